"""`streamphase pairs`: from the files to the pairs of each gene, and to the tables."""

import contextlib
import itertools
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from typing import NamedTuple, get_args

import numpy as np

from streamphase.core.contigs import match_contig, no_contig_matches, some_names
from streamphase.errors import UsageError
from streamphase.formats.bytes.source import Replayable
from streamphase.formats.genes import Gene, by_called_contig, read_genes
from streamphase.formats.outputs import StrPath, all_or_none, check_paths, open_output
from streamphase.formats.relatives import read_pedigree
from streamphase.formats.tables import tsv_row
from streamphase.formats.variants import provenance
from streamphase.formats.variants.listed import Variant, VariantList
from streamphase.formats.variants.source import CallSource
from streamphase.formats.variants.together import open_further
from streamphase.pairing.matching import NO_CONTIG, Roll
from streamphase.pairing.reading import Cohort
from streamphase.pairing.results import GenePhase, Pair, Phase, VariantPhase
from streamphase.pairing.sets import HOMOZYGOUS, Carried, PhaseSets
from streamphase.pairing.variant_table import VariantRows
from streamphase.runtime.spool import Spool
from streamphase.runtime.threads import Threads

logger = logging.getLogger(__name__)

MANY_PAIRS = 1_000_000  # in one gene: more than anyone reads
WITHOUT_PARTNER, IN_NO_GENE = "have no other beside them", "are in none of the genes"
_PARENTS = ("parent1", "parent2")
_WORDS = {None: ".", True: "yes", False: "no"}


class _Sample(NamedTuple):
    """On one contig."""

    name: str
    contig: str
    sets: PhaseSets
    variants: list[Variant]  # those listed


class Query:
    """The inputs, read and checked. Iterating gives the answers by contig, sample and gene."""

    def __init__(
        self,
        spool: Spool,
        phased: Sequence[StrPath],
        variants: StrPath,
        genes: StrPath | None,
        ped: StrPath | None,
        samples: Sequence[str],
        lists_variants: bool = True,
    ) -> None:
        self._lists_variants = lists_variants
        if not phased:
            raise UsageError("no phased VCF is given")
        self.genes = None if genes is None else read_genes(genes)
        self._listed = listed = VariantList(variants, spool)
        self.cohort = cohort = _read_cohort(Cohort(listed, spool), phased, ped, samples)
        for name, contigs in ((listed.name, listed.tickets), (genes, self.genes)):
            if contigs and cohort.contigs and not _share(contigs, cohort.declared):
                raise no_contig_matches(str(name), contigs, "the phased calls", cohort.declared)
        if strays := [name for name in self.genes or () if not _share([name], cohort.declared)]:
            logger.warning(f"{genes} has genes on {some_names(strays)}, which the calls lack")
        # Calls of listed variants, as iterating finds them. The last are those in no pair.
        self.carried = self.homozygous = 0
        self.alone = Roll()

    def __iter__(self) -> Iterator[Pair | GenePhase | VariantPhase]:
        genes, absent, cohort = (
            by_called_contig(self.genes or {}, self.cohort.declared),
            Roll(),
            self.cohort,
        )
        listed = (match_contig(name, cohort.declared) or name for name in self._listed.tickets)
        for contig in {**cohort.contigs, **genes, **dict.fromkeys(listed)}:
            is_known = contig in cohort.declared
            variants = cohort.variants(contig) if is_known else self._listed.on(contig, [contig])
            lacking = dict.fromkeys(range(len(variants)))
            rows = VariantRows(contig, genes.get(contig, [])) if self._lists_variants else None
            for sample in cohort.samples:
                sets, calls = cohort.calls_of(contig, sample, variants)
                for one in calls:
                    lacking.pop(one.listed, None)
                own = _Sample(sample, contig, sets, variants)
                yield from self._answers(own, calls, genes.get(contig, []))
                opposite = {one.listed: one for one in _with_hemizygous(calls)} if rows else {}
                for one in (opposite.get(one.listed, one) for one in calls):
                    yield from rows.carried(sample, variants[one.listed], one, sets) if rows else ()
            lone = next(iter(cohort.samples)) if len(cohort.samples) == 1 else None
            causes = cohort.why_absent(contig, variants, list(lacking))
            for number, cause in zip(lacking, causes, strict=True):
                absent.add(why := cause if is_known else NO_CONTIG, contig, variants[number])
                yield from rows.absent(lone, variants[number], why) if rows else ()
        for cause, count, names in absent.entries():
            logger.warning(f"{count:,} of the listed variants not found, as {cause}: {names}")
        for heading, count, names in self.alone.entries():
            if heading == IN_NO_GENE:
                logger.warning(
                    f"{count:,} of the heterozygous calls {heading}, and so in no pair: {names}"
                )

    def _answers(
        self, sample: _Sample, calls: list[Carried], genes: list[Gene]
    ) -> Iterator[Pair | GenePhase]:
        carried = _with_hemizygous(calls)
        self.carried += len(carried)
        self.homozygous += len(calls) - len(carried)
        company = np.full(len(carried), len(carried) * (self.genes is None))
        if self.genes is None:
            yield from _pairs(sample, None, carried)
        spans = [
            (one.called if one.called.symbolic() else sample.variants[one.listed]).span()
            for one in carried
        ]
        starts, ends = np.array(spans).reshape(-1, 2).T
        for gene in genes:
            extent = sample.sets.extent(gene.start, gene.end)._asdict()
            yield GenePhase(
                sample=sample.name,
                gene=gene.name,
                chrom=sample.contig,
                start=gene.start + 1,
                end=gene.end,
                **extent,
            )
            touches = np.any([(starts < end) & (ends > start) for start, end in gene.parts], axis=0)
            inside = np.flatnonzero(touches)
            company[inside] = np.maximum(company[inside], len(inside))
            yield from _pairs(sample, gene.name, [carried[number] for number in inside])
        for number in np.flatnonzero(company < 2):
            variant = sample.variants[carried[number].listed]
            self.alone.add(
                WITHOUT_PARTNER if company[number] else IN_NO_GENE, sample.contig, variant
            )


def _with_hemizygous(calls: list[Carried]) -> list[Carried]:
    """Without the homozygous ones, except those that lie opposite a listed deletion."""
    deletions = [
        one
        for one in calls
        if one.site != HOMOZYGOUS and one.others and len(one.called.ref) + one.called.length > 1
    ]
    carried = []
    for one in calls:
        if one.site != HOMOZYGOUS:
            carried.append(one)
        elif gap := next((gap for gap in deletions if gap.called.removes(one.called)), None):
            carried.append(one._replace(site=gap.site, copies=gap.others, others=gap.copies))
    return carried


def _share(contigs: Iterable[str], others: dict[str, None]) -> bool:
    return any(match_contig(name, others) for name in contigs)


def _read_cohort(
    cohort: Cohort, phased: Sequence[StrPath], ped: StrPath | None, samples: Sequence[str]
) -> Cohort:
    """One file is open at a time besides the first, as a cohort may have thousands."""
    seen: dict[str, None] = {}
    with contextlib.ExitStack() as stack:
        table = None if ped is None else stack.enter_context(contextlib.closing(Replayable(ped)))
        first = stack.enter_context(CallSource(phased[0], Threads()))
        for number, path in enumerate(phased):
            with contextlib.ExitStack() as own:
                source = open_further(own, first, [path], (), Threads())[-1] if number else first
                names = provenance.stated_samples(source.header)
                parents = provenance.stated_parents(source.header)
                if table and len(names) > 1:
                    parents = dict(read_pedigree(table, frozenset(names)).parents)
                cohort.add(source, samples, parents)
                seen |= dict.fromkeys(filter(None, names))
    if unknown := [name for name in samples if name not in seen]:
        raise UsageError(
            f"--sample {unknown[0]!r} is not among the calls' samples: {some_names(seen)}"
        )
    if ped is not None and not cohort.has_parents:
        logger.warning(f"{ped} names no parent who is in one VCF with their child")
    cohort.warn_of_parts()
    return cohort


def _pairs(own: _Sample, gene: str | None, carried: list[Carried]) -> Iterator[Pair]:
    sample, contig, sets, variants = own
    if (count := len(carried) * (len(carried) - 1) // 2) > MANY_PAIRS:
        logger.warning(
            f"{sample!r} has {count:,} pairs in {gene or contig!r}; list only the variants of "
            "interest in --variants, and narrow them with --genes"
        )
    described = [(one, variants[one.listed], sets.parent(one)) for one in carried] if count else []
    for (one, first, parent1), (other, second, parent2) in itertools.combinations(described, 2):
        answer = sets.answer(one, other)
        yield Pair(
            sample=sample,
            gene=gene,
            chrom=contig,
            pos1=first.position,
            ref1=first.ref,
            alt1=first.alt,
            pos2=second.position,
            ref2=second.ref,
            alt2=second.alt,
            phase=answer.phase,
            quality=answer.quality,
            parent1=parent1,
            parent2=parent2,
            reason=answer.reason,
        )


def write_pairs(
    phased: Sequence[StrPath],
    variants: StrPath,
    genes: StrPath | None,
    ped: StrPath | None,
    samples: Sequence[str],
    output: StrPath,
    gene_table: StrPath | None,
    variant_table: StrPath | None = None,
) -> str:
    """Write the tables as the answers come, and return a summary for people."""
    check_paths([output, gene_table, variant_table], [*phased, variants, genes, ped])
    if gene_table is not None and genes is None:
        raise UsageError("--gene-table needs --genes")
    phases: Counter[str] = Counter()
    broken, gene_count = Counter[str](), 0
    with all_or_none(), contextlib.ExitStack() as stack:
        spool = stack.enter_context(Spool())
        query = Query(spool, phased, variants, genes, ped, samples, variant_table is not None)
        has_parents = ped is not None or query.cohort.has_parents
        tables = {}
        for kind, path in ((Pair, output), (GenePhase, gene_table), (VariantPhase, variant_table)):
            if path is not None:
                columns = [f.name for f in fields(kind) if has_parents or f.name not in _PARENTS]
                tables[kind] = stream, _ = stack.enter_context(open_output(path)), columns
                stream.write(_line(columns))
        for answer in query:
            if isinstance(answer, Pair):
                phases[answer.phase] += 1
            elif isinstance(answer, GenePhase):
                gene_count += 1
                broken.update([] if answer.whole else [answer.gene])
            if type(answer) in tables:
                stream, columns = tables[type(answer)]
                stream.write(_line([getattr(answer, name) for name in columns]))
    return _summary(query, phases, gene_count, broken)


def _line(cells: Sequence[object]) -> bytes:
    texts = [_WORDS[c] if c is None or isinstance(c, bool) else str(c) for c in cells]
    return f"{tsv_row(texts)}\n".encode(errors="surrogateescape")


def _summary(query: Query, phases: Counter[str], genes: int, broken: Counter[str]) -> str:
    homozygous = query.homozygous
    lines = [
        f"Variants  {query.carried:,} heterozygous calls of those listed"
        + (f", and {homozygous:,} homozygous ones, which are in no pair" if homozygous else ""),
        "Pairs     " + ", ".join(f"{phases[word]:,} {word}" for word in get_args(Phase)),
    ]
    lines += [
        f"Alone     {count:,} {why}: {names}"
        for why, count, names in query.alone.entries()
        if why == WITHOUT_PARTNER
    ]
    if genes:
        lines.append(
            f"Genes     {genes - broken.total():,} of {genes:,} lie whole in one block"
            + (", counting each sample's" if len(query.cohort.samples) > 1 else "")
            + (f"; not so {some_names(broken)}" if broken else "")
        )
    return "\n".join(lines)
