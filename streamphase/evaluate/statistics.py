"""The statistics of a phasing, gathered from arrays of sites. It needs no truth and no file.

Definitions and names are those of `whatshap stats`, so that MultiQC and people can read either.
"""

import heapq
import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.types import MAX_QUALITY, Array, Kind
from streamphase.formats.variants.phased import UNPHASED
from streamphase.summary import CLASSES

NO_QUALITY = -1
ALL_CONTIGS = "ALL"


class PhasedSites(NamedTuple):
    """Heterozygous calls of one sample on one contig, phased or not, in order of position."""

    positions: Array
    """integers (sites,): POS, so counted from 1."""
    phase_sets: Array
    """integers (sites,): PS, or UNPHASED. Numbers below that stand for sets without a number."""
    is_snv: Array
    """bool (sites,)"""
    pq: Array
    """integers (sites,): NO_QUALITY where there is none. It is ignored at unphased sites."""
    jq: Array
    """integers (sites,): likewise. It is ignored at the first site of a set too."""
    kinds: Array
    """integers (sites,): a `Kind`."""


class Intervals(NamedTuple):
    """Stretches of a contig, from one site's POS to another's, in order of their starts."""

    starts: Array
    ends: Array
    names: Array
    """The PS of the block, or its first position if it has none."""


class ContigPhasing(NamedTuple):
    """What is kept of a contig once its sites are dropped. A block has two sites or more."""

    length: int | None
    variants: int
    heterozygous: int
    heterozygous_snvs: int
    unphased: int
    phased_snvs: int
    blocks: Intervals
    block_sizes: Array
    singletons: Intervals
    runs: Intervals
    """The parts of blocks that no site of another block interrupts."""
    piece_lengths: Array
    """The lengths of the blocks, after cutting them so that none overlap."""
    pq_counts: Array
    """(MAX_QUALITY + 1,): the phased sites with each PQ."""
    jq_counts: Array
    class_counts: Array
    """(classes, 2): by `Kind`, the heterozygous calls and the phased ones."""

    @property
    def extent(self) -> int:
        """The length, or where that is unknown, as much of it as the blocks show."""
        return max(self.length or 0, int(self.blocks.ends.max(initial=0)))


class Figures(NamedTuple):
    """A row of the statistics table. NaN stands for a figure that is not defined."""

    variants: int
    phased: int
    unphased: int
    singletons: int
    blocks: int
    variant_per_block_median: float
    variant_per_block_avg: float
    variant_per_block_min: int
    variant_per_block_max: int
    variant_per_block_sum: int
    bp_per_block_median: float
    bp_per_block_avg: float
    bp_per_block_min: int
    bp_per_block_max: int
    bp_per_block_sum: int
    heterozygous_variants: int
    heterozygous_snvs: int
    phased_snvs: int
    phased_fraction: float
    phased_snvs_fraction: float
    block_n50: float
    """Despite its name an NG50, over the length of the contigs that have a block."""


class ClassCounts(NamedTuple):
    heterozygous_variants: int
    phased: int
    phased_fraction: float


class FragmentFit(NamedTuple):
    """How well the phasing explains a fragment file. Lower is better."""

    fragments: int
    """Those of two or more alleles."""
    pairs: int
    """Of alleles in one fragment."""
    fmpr: int
    """The pairs that no haplotype is said to have."""
    unphased_pairs: int
    """Those of them whose phase is left open."""
    bfm: float
    """The percentage of the fragments that fit no haplotype of one phase set."""
    mec: int
    """Each phase set's part of a fragment is corrected by itself, so a cut costs nothing here."""


class PhasingStatistics:
    """Gathers one sample's statistics. It holds the sites of one contig at a time."""

    def __init__(self, sample: str, contig_lengths: Mapping[str, int | None] | None = None) -> None:
        self.sample = sample
        self.fragment_fit: FragmentFit | None = None
        self._lengths = {} if contig_lengths is None else contig_lengths
        self._contigs: dict[str, ContigPhasing] = {}
        self._open_contig = ""
        self._open_sites: list[PhasedSites] = []
        self._open_variants = 0

    def add(self, contig: str, sites: PhasedSites, variants: int | None = None) -> None:
        """Take a contig's sites, at once or in consecutive parts that are in order.

        `variants` counts the records with an ALT allele that the sites were picked from.
        """
        if contig != self._open_contig:
            self._close_contig()
        if contig in self._contigs:
            raise ValueError(f"the statistics of {contig} are already complete")
        self._open_contig = contig
        self._open_sites.append(sites)
        self._open_variants += len(sites.positions) if variants is None else variants

    def contigs(self) -> dict[str, ContigPhasing]:
        """The contigs in the order they came. Nothing more can be added to them."""
        self._close_contig()
        return self._contigs

    def total(self) -> Figures:
        return figures(list(self.contigs().values()))

    def rows(self) -> list[tuple[str, Figures]]:
        """The figures of each contig, and last those of ALL."""
        rows = [(name, figures([contig])) for name, contig in self.contigs().items()]
        return [*rows, (ALL_CONTIGS, self.total())]

    def classes(self) -> dict[str, ClassCounts]:
        none = np.zeros((len(Kind), 2), np.int64)
        counts = sum((contig.class_counts for contig in self.contigs().values()), none).tolist()
        return {
            name: ClassCounts(called, phased, share(phased, called))
            for name, (called, phased) in zip(CLASSES, counts, strict=True)
        }

    def piece_lengths(self) -> Array:
        return _joined([contig.piece_lengths for contig in self.contigs().values()])

    def _close_contig(self) -> None:
        if self._open_sites:
            sites = PhasedSites(*map(np.concatenate, zip(*self._open_sites, strict=True)))
            length = self._lengths.get(self._open_contig)
            self._contigs[self._open_contig] = _condense(sites, self._open_variants, length)
        self._open_sites, self._open_variants = [], 0


def n50(lengths: Array, total: int | None = None) -> int:
    """The length such that blocks at least as long cover half of `total`, or 0 if none does.

    `total` is by default the sum of the lengths. The length of the genome gives the NG50.
    """
    longest_first = np.sort(lengths)[::-1]
    half = (longest_first.sum() if total is None else total) / 2
    rank = np.searchsorted(np.cumsum(longest_first), half)
    return int(longest_first[rank]) if rank < len(lengths) else 0


def ng50(lengths: Array, contig_lengths: Sequence[int | None]) -> float:
    """NaN if there is no contig, or the length of one is unknown."""
    if not contig_lengths or None in contig_lengths:
        return math.nan
    return n50(lengths, sum(filter(None, contig_lengths)))


def share(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


def figures(contigs: Sequence[ContigPhasing]) -> Figures:
    """The figures of some contigs taken together."""
    sizes = _joined([contig.block_sizes for contig in contigs])
    lengths = _joined([contig.piece_lengths for contig in contigs])
    heterozygous = sum(contig.heterozygous for contig in contigs)
    snvs = sum(contig.heterozygous_snvs for contig in contigs)
    phased, phased_snvs = int(sizes.sum()), sum(contig.phased_snvs for contig in contigs)
    unphased = sum(contig.unphased for contig in contigs)
    return Figures(
        sum(contig.variants for contig in contigs),
        phased,
        unphased,
        heterozygous - phased - unphased,
        len(sizes),
        *_describe(sizes),
        *_describe(lengths),
        heterozygous,
        snvs,
        phased_snvs,
        share(phased, heterozygous) if phased else 0.0,
        share(phased_snvs, snvs) if phased else 0.0,
        ng50(lengths, [contig.length for contig in contigs if len(contig.block_sizes)]),
    )


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([np.empty(0, np.int64), *arrays])


def _describe(values: Array) -> tuple[float, float, int, int, int]:
    """Median, mean, least, greatest and sum."""
    if not len(values):
        return math.nan, math.nan, 0, 0, 0
    total = int(values.sum())
    return (
        float(np.median(values)),
        total / len(values),
        int(values.min()),
        int(values.max()),
        total,
    )


def _condense(sites: PhasedSites, variants: int, length: int | None) -> ContigPhasing:
    marked = np.flatnonzero(sites.phase_sets != UNPHASED)
    _, sets, set_sizes = np.unique(
        sites.phase_sets[marked], return_inverse=True, return_counts=True
    )
    phased = marked[set_sizes[sets] > 1]
    alone = marked[set_sizes[sets] == 1]
    lone, lone_sets = sites.positions[alone], sites.phase_sets[alone]
    positions, labels = sites.positions[phased].astype(np.int64), sites.phase_sets[phased]
    names, firsts, blocks, sizes = np.unique_all(labels)
    names = np.where(names < 0, positions[firsts], names)
    by_block, ends = positions[np.argsort(blocks, kind="stable")], np.cumsum(sizes)
    order = np.argsort(firsts)
    run_starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    run_ends = np.flatnonzero(np.diff(blocks, append=-1))
    return ContigPhasing(
        length=length,
        variants=variants,
        heterozygous=len(sites.positions),
        heterozygous_snvs=int(sites.is_snv.sum()),
        unphased=len(sites.positions) - len(marked),
        phased_snvs=int(sites.is_snv[phased].sum()),
        blocks=Intervals(positions[firsts][order], by_block[ends - 1][order], names[order]),
        block_sizes=sizes[order],
        singletons=Intervals(lone, lone, np.where(lone_sets < 0, lone, lone_sets)),
        runs=Intervals(positions[run_starts], positions[run_ends], names[blocks[run_starts]]),
        piece_lengths=_piece_lengths(by_block.tolist(), (ends - sizes).tolist(), ends.tolist()),
        pq_counts=_quality_counts(sites.pq[phased]),
        jq_counts=_quality_counts(np.delete(sites.jq[phased], firsts)),
        class_counts=np.column_stack(
            [np.bincount(own, minlength=len(Kind)) for own in (sites.kinds, sites.kinds[phased])]
        ),
    )


def _quality_counts(qualities: Array) -> Array:
    stated = qualities[qualities >= 0].astype(np.int64)
    return np.bincount(np.minimum(stated, MAX_QUALITY), minlength=MAX_QUALITY + 1)


def _piece_lengths(positions: list[int], starts: list[int], ends: list[int]) -> Array:
    """Cut blocks until none overlap, so that one far-reaching link cannot inflate the lengths.

    Block b is positions[starts[b]:ends[b]]. Where a later block starts inside it, it gives up its
    sites within that block's extent, and what is left on either side counts separately.
    """
    waiting = sorted(
        (positions[start], start, end) for start, end in zip(starts, ends, strict=True)
    )
    lengths = []
    while waiting:
        first, start, end = heapq.heappop(waiting)
        if waiting and waiting[0][0] < positions[end - 1]:
            inner_first, _, inner_end = waiting[0]
            resume = bisect_right(positions, positions[inner_end - 1], start, end)
            if end - resume > 1:
                heapq.heappush(waiting, (positions[resume], resume, end))
            end = bisect_left(positions, inner_first, start, end)
        if end - start > 1:
            lengths.append(positions[end - 1] - first)
    return np.array(lengths, np.int64)
