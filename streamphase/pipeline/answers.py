"""`count` and `haplotypes`: from the files to their rows."""

import contextlib
import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamphase.answers import significance
from streamphase.answers.count_rows import counts_of, tabulate
from streamphase.answers.counting import Counts
from streamphase.answers.regions import Genes, Regions, Windows
from streamphase.answers.results import Count, Haplotype
from streamphase.answers.sequences import AMBIGUOUS, FALSE, UNKNOWN, Sequences
from streamphase.core import contigs
from streamphase.core.contigs import match_contig, no_contig_matches, some_names
from streamphase.core.strangers import stranger_warning
from streamphase.errors import UsageError
from streamphase.evidence.inputs import Inputs, why_no_read_was_used
from streamphase.formats.genes import Gene, by_called_contig, read_genes
from streamphase.formats.outputs import StrPath, all_or_none, check_paths
from streamphase.formats.reads.alignments import Use
from streamphase.formats.reads.base_modifications import Tags
from streamphase.formats.variants.phased import STATED
from streamphase.options import LEAST_WINDOW, ScanOptions
from streamphase.pairing.origins import Origins
from streamphase.pipeline.inputs import open_inputs
from streamphase.runtime.threads import Threads, usable_cpus
from streamphase.tagging.molecules import NO_SET, Sets
from streamphase.tagging.phases import PhaseCatalog

logger = logging.getLogger(__name__)

MARGIN = 1_000_000  # bases around a region, from which a deletion or a read may reach into it


@dataclass(frozen=True, kw_only=True)
class Question:
    phased: Sequence[StrPath]
    reads: Sequence[StrPath]
    reference: StrPath | None
    scanning: ScanOptions
    genes: StrPath | None = None
    window: int | None = None
    region: str | None = None
    methylation: bool = False

    @property
    def inputs(self) -> list[StrPath | None]:
        return [*self.phased, *self.reads, self.reference, self.genes]


class Answers:
    """The inputs, opened and checked."""

    def __init__(self, question: Question, stack: contextlib.ExitStack, everyone: bool) -> None:
        self._question, scanning = question, question.scanning
        if not question.phased:
            raise UsageError("no phased VCF is given")
        if (
            question.region
            and os.path.splitext(question.region)[1]
            and os.path.isfile(question.region)
        ):
            self._question = question = replace(question, genes=question.region, region=None)
        genes = None if question.genes is None else read_genes(question.genes)
        if question.region is not None:
            scanning = replace(scanning, regions=[question.region])
        threads = stack.enter_context(Threads(scanning.threads or usable_cpus()))
        first, *also = question.phased
        opened = open_inputs(
            first,
            question.reads,
            question.reference,
            scanning,
            threads,
            also,
            margin=MARGIN * (question.region is not None),
            everyone=everyone,
        )
        self._inputs = inputs = stack.enter_context(opened)
        self._phases, self._lengths = PhaseCatalog(inputs), _lengths(inputs)
        self.ploidy = max(inputs.catalog.ploidies, default=2)
        self._genes = self._genes_of(genes)

    def counts(self) -> Iterator[Count]:
        """By contig, sample and gene."""
        inputs, samples = self._inputs, self._inputs.catalog.samples
        counts = Counts(inputs, self._phases, self._regions_on, self._question.methylation)
        origins = Origins(inputs.catalog, self._phases.stated)
        names = [*inputs.called_contigs, *counts.contigs, *self._genes]
        wanted = (
            self._genes if self._question.window is None else {*inputs.entries, *counts.contigs}
        )
        tickets, tests = {}, [np.empty((4, 0))]
        for name in (name for name in dict.fromkeys(names) if name in wanted):
            shape = len(samples), self.ploidy
            table = tabulate(
                self._regions_on(name), *counts.on(name), self._sets(name), origins, shape
            )
            tickets[name] = inputs.spool.put(table)
            columns = np.array(
                [table.samples, table.reads.sum(axis=1), table.statistics, table.freedoms]
            )
            tests.append(columns[:, columns[1] > 0].astype(np.float32))
        tested = np.hstack(tests)
        owners = tested[0]
        spreads = np.array(
            [significance.fit_spread(*tested[1:, owners == n]) for n in range(len(samples))]
        )
        self._warn(counts, has_counts=bool(len(owners)))
        for name, spread in zip(samples, spreads, strict=True):
            if spread:
                logger.info(f"The tests of {name!r} allow for an overdispersion of {spread:.2g}.")
        for name, ticket in tickets.items():
            yield from counts_of(inputs.spool.get(ticket), name, samples, spreads)

    def haplotypes(self) -> Iterator[Haplotype]:
        """By contig, sample and gene."""
        inputs, notes, reference = self._inputs, Counter[str](), self._inputs.reference
        assert reference
        counted = self.counts() if inputs.files else ()
        reads = {
            (row.sample, row.chrom, row.name, row.start, row.phase_set): row for row in counted
        }
        for contig, genes in self._genes.items():
            if not (name := match_contig(contig, reference.lengths)):
                logger.warning(f"{reference.name} lacks {contig!r}, so its genes are left out")
                continue
            calls, sets = inputs.load(contig), self._sets(contig)
            stated = self._phases.stated.of(contig, calls.sites) if sets else np.empty(0, STATED)
            for number, sample in enumerate(inputs.catalog.samples):
                sequences = Sequences(calls, sets, stated, number, reference, notes)
                for gene in genes:
                    end = min(gene.end, reference.lengths[name])
                    notes[_EMPTY] += gene.start >= end
                    for piece in sequences.pieces(gene.start, end):
                        label = (
                            None
                            if piece.label == NO_SET or not sets
                            else int(sets.names[piece.label])
                        )
                        row = reads.get((sample, contig, gene.name, gene.start + 1, label))
                        place = sample, gene.name, contig, piece.start + 1, piece.end, label
                        for text, copies in _distinct(piece.sequences).items():
                            figures = (
                                copies[0] + 1,
                                len(copies),
                                _reads_of(row, copies),
                                piece.quality,
                            )
                            yield Haplotype(*place, *figures, text.decode())
        for kind, (level, message) in _NOTES.items():
            if notes[kind]:
                logger.log(level, message.format(notes[kind]))

    def _genes_of(self, genes: dict[str, list[Gene]] | None) -> dict[str, list[Gene]]:
        known = {**self._inputs.called_contigs}
        known |= {name: None for name in self._lengths if not match_contig(name, known)}
        if self._question.region is not None:
            regions = contigs.Regions.parse([], [self._question.region], known)
            ((contig, [(start, end)]),) = regions.intervals.items()
            end = min(end, self._length(contig) or end)
            return {contig: [Gene(f"{contig}:{start + 1}-{end}", [(start, end)])]}
        own = by_called_contig(genes or {}, known)
        if strays := [name for name in own if name not in known]:
            if len(strays) == len(own):
                raise no_contig_matches(str(self._question.genes), own, "the phased calls", known)
            logger.warning(
                f"{self._question.genes} has genes on {some_names(strays)}, which the calls lack"
            )
        chosen = self._inputs.regions
        return {name: genes for name, genes in own.items() if not chosen or chosen.on(name)}

    def _length(self, contig: str) -> int | None:
        return self._lengths.get(match_contig(contig, self._lengths) or contig)

    def _regions_on(self, contig: str) -> Regions:
        if self._question.window is None:
            return Genes(self._genes.get(contig, ()))
        return Windows(contig, self._question.window, self._length(contig))

    def _sets(self, contig: str) -> Sets | None:
        entry = self._inputs.entries.get(contig)
        return (
            Sets.of(self._inputs.load(contig), self._phases.load(contig))
            if entry and entry.sites
            else None
        )

    def _warn(self, counts: Counts, has_counts: bool) -> None:
        for sample, names in counts.tally.strangers.items():
            logger.warning(stranger_warning(sample, some_names(names), "counts may mean nothing"))
        if not counts.tally.uses[Use.USED]:
            logger.warning(f"no read was counted: {why_no_read_was_used(counts.tally.uses)}")
        elif not has_counts:
            logger.warning("no read has a haplotype: none in the regions shows a heterozygous call")
        usable, stale = counts.tags[[Tags.USABLE, Tags.STALE]]
        if stale:
            logger.warning(
                f"the MM tags of {stale:,} reads do not fit their bases, and are not used"
            )
        elif self._question.methylation and not usable:
            logger.warning("--methylation finds no 5mC calls; the reads need MM and ML tags")


_EMPTY = "empty"
_NOTES = {
    FALSE: (logging.INFO, "{:,} calls are left out, as they are filtered or made by another copy."),
    AMBIGUOUS: (logging.INFO, "{:,} unphased heterozygotes are written as an IUPAC code or as N."),
    UNKNOWN: (
        logging.WARNING,
        "{:,} calls are not applied, as they are breakends or of unknown bases",
    ),
    _EMPTY: (
        logging.WARNING,
        "{:,} genes have no sequence, as they are empty or past a contig's end",
    ),
}


def _lengths(inputs: Inputs) -> dict[str, int]:
    lengths = {name: size for name, size in inputs.catalog.source.header.contigs.items() if size}
    lengths.update(contig for file in inputs.files for contig in file.stream.header.contigs)
    return lengths | (inputs.reference.lengths if inputs.reference else {})


def _distinct(sequences: list[bytes]) -> dict[bytes, list[int]]:
    return {text: [n for n, own in enumerate(sequences) if own == text] for text in sequences}


def _reads_of(row: Count | None, copies: list[int]) -> float | None:
    if row is None or row.phase_set is None:
        return row and row.unassigned
    return round(sum(row.reads[number] for number in copies), 2)


@contextlib.contextmanager
def asking(
    question: Question, outputs: Sequence[StrPath | None], everyone: bool
) -> Iterator[Answers]:
    """`everyone` includes the samples that have no reads."""
    check_paths(outputs, question.inputs)
    other, value = ("--region", question.region) if everyone else ("--window", question.window)
    if (question.genes is None) == (value is None):
        raise UsageError(f"give either --genes or {other}")
    if isinstance(value, int) and value < LEAST_WINDOW:
        raise UsageError(f"--window must be at least {LEAST_WINDOW} bases")
    with all_or_none(), contextlib.ExitStack() as stack:
        yield Answers(question, stack, everyone)
