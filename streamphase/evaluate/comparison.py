"""A phasing against a truth: which calls are the same, and where their phases part."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.evaluate.statistics import n50, ng50, share
from streamphase.evaluate.switches import explain, wrong_alleles
from streamphase.formats.variants.phased import UNPHASED
from streamphase.runtime.ragged import offsets_of

HAPLOTYPES_PER_ERROR = 2  # a switch or a flip exchanges two


class TrueContig(NamedTuple):
    """What is kept of the truth on one contig."""

    heterozygous: Array
    """`CALL` records."""
    homozygous: Array
    """The positions at which every call is homozygous."""
    extent: int
    """From the first call to the last."""
    length: int | None

    @classmethod
    def from_calls(cls, calls: Array, length: int | None, only_snvs: bool) -> "TrueContig":
        extent = int(np.ptp(calls["position"])) if len(calls) else 0
        judged = calls["is_snv"] | (not only_snvs)
        heterozygous = calls["is_heterozygous"]
        homozygous = np.setdiff1d(calls["position"][judged], calls["position"][heterozygous])
        return cls(calls[judged & heterozygous], homozygous, extent, length)


class Mistake(NamedTuple):
    """A switch lies between the sites at `start` and `end`. The others are at one site."""

    contig: str
    start: int
    end: int
    kind: Literal["switch", "flip", "false"]


class Score(NamedTuple):
    """A row of the comparison. Lengths are in bases, and NaN stands for what is not defined."""

    heterozygous: int
    """Heterozygous calls that the truth phases."""
    phased: int
    """Those of them that share a block with another, in both files."""
    phased_fraction: float
    blocks: int
    switches: float
    flips: float
    errors: float
    error_rate: float
    """Errors per pair of neighbouring sites in a block."""
    hamming: float
    """The flips that would be needed if no switch were allowed."""
    hamming_rate: float
    false: int
    """Phased as heterozygous where the truth is homozygous."""
    other_genotype: int
    """Phased where the truth is heterozygous with other alleles, and so not judged."""
    n50: int
    ng50: float
    auc: float
    """The length of the switch-free stretch around a base, averaged over the truth's extent."""
    switch_positions: int
    """The places with a switch, however many haplotypes take part. For diploids, `switches`."""


class Comparison(NamedTuple):
    total: Score
    contigs: dict[str, Score]
    mistakes: list[Mistake]


class _Tally(NamedTuple):
    counts: Counter[str]
    spans: list[Array]
    mistakes: list[Mistake]


def compare_calls(
    truth: Mapping[str, TrueContig], phased: Iterable[tuple[str, Array]]
) -> Comparison:
    """Score contigs of `CALL` records, in any order. A contig not in the truth is not judged."""
    found = {name: _tally(name, truth[name], calls) for name, calls in phased if name in truth}
    tallies = {name: found.get(name, _Tally(Counter(), [], [])) for name in truth}
    return Comparison(
        total=_score(list(truth.values()), list(tallies.values())),
        contigs={name: _score([truth[name]], [tally]) for name, tally in tallies.items()},
        mistakes=[mistake for tally in tallies.values() for mistake in sorted(tally.mistakes)],
    )


def _score(truth: list[TrueContig], tallies: list[_Tally]) -> Score:
    counts = sum((tally.counts for tally in tallies), Counter[str]())
    spans = np.concatenate([np.empty(0, int), *(part for tally in tallies for part in tally.spans)])
    heterozygous = sum(int((true.heterozygous["phase_set"] != UNPHASED).sum()) for true in truth)
    phased = counts["phased"]
    switches, flips, hamming = (
        counts[name] / HAPLOTYPES_PER_ERROR for name in ("moved", "misfits", "wrong alleles")
    )
    return Score(
        heterozygous=heterozygous,
        phased=phased,
        phased_fraction=share(phased, heterozygous),
        blocks=len(spans),
        switches=switches,
        flips=flips,
        errors=switches + flips,
        error_rate=share(switches + flips, phased - len(spans)),
        hamming=hamming,
        hamming_rate=share(hamming, phased),
        false=counts["false"],
        other_genotype=counts["other genotype"],
        n50=n50(spans),
        ng50=ng50(spans, [true.length for true in truth]),
        auc=share(counts["squared stretches"], sum(true.extent for true in truth)),
        switch_positions=counts["switch positions"],
    )


def _tally(contig: str, truth: TrueContig, calls: Array) -> _Tally:
    calls = calls[calls["is_heterozygous"] & (calls["phase_set"] != UNPHASED)]
    positions = calls["position"]
    false = positions[np.isin(positions, truth.homozygous)].tolist()
    ours, true = _same_calls(calls, truth.heterozygous)
    unmatched = np.setdiff1d(positions, ours["position"])
    other_genotype = int(np.isin(unmatched, truth.heterozygous["position"]).sum())
    tally = _Tally(
        Counter({"false": len(false), "other genotype": other_genotype}),
        [],
        [Mistake(contig, position, position, "false") for position in false],
    )
    for ploidy in np.unique(ours["ploidy"]):
        judged = (ours["ploidy"] == ploidy) & (true["phase_set"] != UNPHASED)
        _tally_blocks(tally, contig, _shared_blocks(ours[judged], true[judged], ploidy))
    return tally


def _same_calls(ours: Array, true: Array) -> tuple[Array, Array]:
    """The calls with the same position, REF and genotype in both, side by side and in order."""
    _, our_rows, true_rows = np.intersect1d(ours["identity"], true["identity"], return_indices=True)
    order = np.argsort(true_rows)
    return ours[our_rows[order]], true[true_rows[order]]


class _Blocks(NamedTuple):
    """Block b has the sites offsets[b]:offsets[b + 1]."""

    offsets: Array
    positions: Array
    ours: Array  # int8 (sites, ploidy)
    true: Array


def _shared_blocks(ours: Array, true: Array, ploidy: int) -> _Blocks:
    """The groups of two or more sites that are in one phase set in both files."""
    labels = np.column_stack([ours["phase_set"], true["phase_set"]])
    _, groups, sizes = np.unique(labels, axis=0, return_inverse=True, return_counts=True)
    groups = groups.ravel()
    order = np.argsort(groups, kind="stable")
    order = order[sizes[groups[order]] > 1]
    offsets = offsets_of(sizes[sizes > 1])
    haplotypes = [calls["haplotypes"][order, :ploidy].copy() for calls in (ours, true)]
    return _Blocks(offsets, true["position"][order], *haplotypes)


def _tally_blocks(tally: _Tally, contig: str, blocks: _Blocks) -> None:
    offsets, positions, ours, true = blocks
    wrong = wrong_alleles(ours, true, offsets)
    moved, misfits = np.zeros((2, len(positions)), np.int64)
    for block in np.flatnonzero(wrong):
        sites = slice(offsets[block], offsets[block + 1])
        moved[sites], misfits[sites] = explain(ours[sites], true[sites])
    stretches = _spans(positions, np.union1d(offsets, np.flatnonzero(moved)))
    tally.spans.append(_spans(positions, offsets))
    tally.mistakes.extend(_mistakes(contig, positions, moved, misfits))
    tally.counts.update(
        {
            "phased": len(positions),
            "moved": int(moved.sum()),
            "switch positions": int(np.count_nonzero(moved)),
            "misfits": int(misfits.sum()),
            "wrong alleles": int(wrong.sum()),
            "squared stretches": sum(length**2 for length in stretches.tolist()),
        }
    )


def _spans(positions: Array, offsets: Array) -> Array:
    return positions[offsets[1:] - 1] - positions[offsets[:-1]]


def _mistakes(contig: str, positions: Array, moved: Array, misfits: Array) -> Iterator[Mistake]:
    for site in np.flatnonzero(moved):
        yield Mistake(contig, int(positions[site - 1]), int(positions[site]), "switch")
    for position in positions[misfits > 0].tolist():
        yield Mistake(contig, position, position, "flip")
