"""`streamphase pairs`: from the files to the pairs of each gene, and to the tables."""

import contextlib
import itertools
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from typing import get_args

import numpy as np

from streamphase.core.contigs import match_contig, no_contig_matches, some_names
from streamphase.errors import UsageError
from streamphase.formats.bytes.source import Replayable
from streamphase.formats.genes import Gene, read_genes
from streamphase.formats.outputs import StrPath, check_paths, open_output
from streamphase.formats.relatives import read_pedigree
from streamphase.formats.tables import tsv_row
from streamphase.formats.variants import provenance
from streamphase.formats.variants.listed import Variant, VariantList
from streamphase.formats.variants.source import CallSource
from streamphase.formats.variants.together import open_further
from streamphase.pairing.reading import Cohort
from streamphase.pairing.results import GenePhase, Pair, Phase
from streamphase.pairing.sets import Carried, PhaseSets
from streamphase.runtime.spool import Spool
from streamphase.runtime.threads import Threads

logger = logging.getLogger(__name__)

MANY_PAIRS = 1_000_000  # in one gene: more than anyone reads
_WORDS = {None: ".", True: "yes", False: "no"}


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
    ) -> None:
        if not phased:
            raise UsageError("no phased VCF is given")
        self.genes = None if genes is None else read_genes(genes)
        listed = VariantList(variants, spool)
        self.cohort = cohort = _read_cohort(Cohort(listed, spool), phased, ped, samples)
        for name, contigs in ((listed.name, listed.tickets), (genes, self.genes)):
            if contigs and cohort.contigs and not _share(contigs, cohort.declared):
                raise no_contig_matches(str(name), contigs, "the phased calls", cohort.declared)
        if strays := [name for name in self.genes or () if not _share([name], cohort.declared)]:
            logger.warning(f"{genes} has genes on {some_names(strays)}, which the calls lack")
        self.carried = 0  # heterozygous calls of listed variants, counted while iterating

    def __iter__(self) -> Iterator[Pair | GenePhase]:
        genes = self.genes or {}
        named = {match_contig(name, self.cohort.contigs) or name: name for name in genes}
        for contig in {**self.cohort.contigs, **named}:
            for sample in self.cohort.samples:
                yield from self._answers(contig, sample, genes.get(named.get(contig, ""), []))

    def _answers(self, contig: str, sample: str, genes: list[Gene]) -> Iterator[Pair | GenePhase]:
        sets, variants = self.cohort.phase_sets(contig, sample), self.cohort.variants(contig)
        carried = _best_calls(sets, variants)
        self.carried += len(carried)
        if self.genes is None:
            yield from _pairs(sample, None, contig, carried, sets, variants)
        starts, ends = np.array([one.called.span() for one in carried]).reshape(-1, 2).T
        for gene in genes:
            extent = sets.extent(gene.start, gene.end)._asdict()
            yield GenePhase(
                sample=sample,
                gene=gene.name,
                chrom=contig,
                start=gene.start + 1,
                end=gene.end,
                **extent,
            )
            touches = np.any([(starts < end) & (ends > start) for start, end in gene.parts], axis=0)
            inside = [carried[number] for number in np.flatnonzero(touches)]
            yield from _pairs(sample, gene.name, contig, inside, sets, variants)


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
                seen |= dict.fromkeys(names)
    if unknown := [name for name in samples if name not in seen]:
        raise UsageError(
            f"--sample {unknown[0]!r} is not among the calls' samples: {some_names(seen)}"
        )
    if ped is not None and not cohort.has_parents:
        logger.warning(f"{ped} names no parent who is in one VCF with their child")
    cohort.warn_of_parts()
    return cohort


def _best_calls(sets: PhaseSets, variants: list[Variant]) -> list[Carried]:
    """One call of each variant, in order. A repeat's record and a small one may both spell it."""

    def rank(one: Carried) -> tuple[int, bool, bool]:
        return one.listed, not sets.is_phased(one), one.called != variants[one.listed]

    groups = itertools.groupby(sorted(sets.carried, key=rank), lambda one: one.listed)
    return [next(calls) for _, calls in groups]


def _pairs(
    sample: str,
    gene: str | None,
    contig: str,
    carried: list[Carried],
    sets: PhaseSets,
    variants: list[Variant],
) -> Iterator[Pair]:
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
) -> str:
    """Write the tables as the answers come, and return a summary for people."""
    check_paths([output, gene_table], [*phased, variants, genes, ped])
    if gene_table is not None and genes is None:
        raise UsageError("--gene-table needs --genes")
    phases: Counter[str] = Counter()
    broken, gene_count = Counter[str](), 0
    with contextlib.ExitStack() as stack:
        query = Query(stack.enter_context(Spool()), phased, variants, genes, ped, samples)
        has_parents = ped is not None or query.cohort.has_parents
        tables = {}
        for kind, path in ((Pair, output), (GenePhase, gene_table)):
            if path is not None:
                columns = [f.name for f in fields(kind) if has_parents or "parent" not in f.name]
                tables[kind] = stream, _ = stack.enter_context(open_output(path)), columns
                stream.write(_line(columns))
        for answer in query:
            if isinstance(answer, Pair):
                phases[answer.phase] += 1
            else:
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
    homozygous = query.cohort.homozygous
    if not query.carried + homozygous:
        logger.warning(
            "no sample has any of the listed variants; if one should, check that both files are "
            "on one assembly, and give both the same `bcftools norm`"
        )
    lines = [
        f"Variants  {query.carried:,} heterozygous calls of those listed"
        + (f", and {homozygous:,} homozygous ones, which are in no pair" if homozygous else ""),
        "Pairs     " + ", ".join(f"{phases[word]:,} {word}" for word in get_args(Phase)),
    ]
    if genes:
        lines.append(
            f"Genes     {genes - broken.total():,} of {genes:,} lie whole in one block"
            + (", counting each sample's" if len(query.cohort.samples) > 1 else "")
            + (f"; not so {some_names(broken)}" if broken else "")
        )
    return "\n".join(lines)
