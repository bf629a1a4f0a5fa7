"""How a technology errs: a preset's expectations, corrected by errors counted in the reads.

A gap opens either at a rate that follows the base quality, or by slipping in a homopolymer, at a
rate that follows the run's length.
"""

from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.evidence.align.graph_costs import Costs, costs_of

MAX_BASE_QUALITY, UNKNOWN_QUALITY = 62, 63
SHORT_RUN, LONGEST_RUN = 2, 16  # no slipping up to the first; runs over the second count as it
INSERTION, DELETION = 0, 1


class Technology(NamedTuple):
    """Errors per base, for a base of the typical quality."""

    quality: int
    mismatch: float
    insertion: float
    deletion: float
    slip: float  # of either kind, per base of a long homopolymer
    extension: float  # the chance that a gap goes on


PRESETS = {
    "illumina": Technology(25, 0.003, 0.00003, 0.00005, 0.001, 0.1),
    "hifi": Technology(27, 0.0004, 0.0006, 0.0006, 0.005, 0.1),
    "ont": Technology(15, 0.013, 0.007, 0.012, 0.025, 0.3),
    "clr": Technology(9, 0.02, 0.07, 0.035, 0.03, 0.25),
}

SHORT_READ = 400  # bases
_ACCURATE_GAP_RATE = 0.004  # per base, between HiFi and the best nanopore reads
_PRIOR_EVENTS = 3  # a preset's rate weighs as much as so many counted errors
_MOST_WRONG = 0.7
# Wider flanks cost time, and only noisy reads need them to anchor a window.
_FLANK, _NOISY_FLANK, _NOISY_GAP_RATE = 7, 12, 0.02

_QUALITIES = UNKNOWN_QUALITY + 1
# What each base quality admits to.
_LEAST_MISMATCHES = np.minimum(10 ** (-np.arange(_QUALITIES) / 10), _MOST_WRONG)
_SHORT, _LONG = slice(SHORT_RUN + 1), slice(SHORT_RUN + 1, None)
_RUNS = np.arange(LONGEST_RUN + 1)[_LONG]
# Long runs are rare, so each length borrows the counts of those near it.
_ALIKE = np.exp(-(((_RUNS[:, None] - _RUNS) / (_RUNS[:, None] - SHORT_RUN) * 4) ** 2) / 2)
_BITS = np.arange(16)[:, None] >> np.arange(4) & 1
_SHARES = _BITS / np.maximum(_BITS.sum(axis=1, keepdims=True), 1)  # code by base
_TRANSITIONS = np.roll(np.eye(4), 2, axis=1)  # A with G, and C with T


class ErrorCounts(NamedTuple):
    """What calibration has seen. All int64."""

    bases: Array  # (quality,) compared with the reference
    mismatches: Array  # (quality, 2): transversions and transitions
    places: Array  # (gap kind, run length, quality) where a gap could have opened
    gaps: Array  # the same, where one did
    sizes: Array  # (gap kind, run length, 2): the sums of their lengths, and of the squares
    reads: Array  # (2,): short ones and long ones

    @classmethod
    def none(cls) -> "ErrorCounts":
        by_context = (2, LONGEST_RUN + 1, _QUALITIES)
        shapes = [_QUALITIES, (_QUALITIES, 2), by_context, by_context, (2, LONGEST_RUN + 1, 2), 2]
        return cls(*(np.zeros(shape, np.int64) for shape in shapes))

    def add_reads(self, lengths: Array) -> None:
        self.reads[:] += np.bincount(lengths > SHORT_READ, minlength=2)

    def gap_rates(self) -> Array:
        return self.gaps.sum(axis=(1, 2)) / np.maximum(self.places.sum(axis=(1, 2)), 1)


class ErrorModel(NamedTuple):
    """Probabilities, all float64."""

    emission: Array  # (quality, read's base, haplotype's base), in the 4-bit code
    log_emission: Array
    mismatch: Array  # (quality,): of any kind
    opening: Array  # (gap kind, quality)
    slipping: Array  # (gap kind, run length), per base of the run
    extension: Array  # (gap kind,)
    surprise: Array  # (quality,): the nats that a base's errors cost on average
    flank: int  # bases on each side of a window
    costs: Costs  # the same model, for the alignment to a graph


def recognise(counts: ErrorCounts) -> str:
    """The preset that is closest to the reads."""
    if counts.reads[0] > counts.reads[1]:
        return "illumina"
    insertions, deletions = counts.gap_rates()
    if insertions + deletions < _ACCURATE_GAP_RATE:
        return "hifi"
    return "clr" if insertions > max(1.3 * deletions, _NOISY_GAP_RATE) else "ont"


def fit(counts: ErrorCounts, technology: Technology) -> ErrorModel:
    stated = 10 ** ((technology.quality - np.arange(_QUALITIES)) / 10)
    stated[UNKNOWN_QUALITY] = 1
    stated = np.maximum(stated, 0.02)  # the highest qualities overstate
    gaps, places = (array[:, _SHORT].sum(axis=1) for array in (counts.gaps, counts.places))
    rates = technology.insertion, technology.deletion
    opening = np.array([_blend(gaps[kind], places[kind], rates[kind] * stated) for kind in (0, 1)])
    bases = counts.sizes[:, _SHORT, 0].sum(axis=1)
    prior_bases = _PRIOR_EVENTS / technology.extension
    extension = (bases - gaps.sum(axis=1) + _PRIOR_EVENTS) / (bases + prior_bases)
    noisy = counts.gap_rates().sum() > _NOISY_GAP_RATE
    emission, opening = _emission(counts, technology, stated), np.minimum(opening, _MOST_WRONG / 2)
    outcomes = np.column_stack([emission[:, 1, [1, 2, 4, 8]], opening.T])  # of reading an A
    surprise = -(outcomes * np.log(outcomes)).sum(axis=1)
    slipping = _slipping(counts, technology, opening, extension)
    return ErrorModel(
        emission=emission,
        log_emission=np.log(np.maximum(emission, 1e-300)),
        mismatch=1 - outcomes[:, 0],
        opening=opening,
        surprise=surprise,
        slipping=slipping,
        extension=extension,
        flank=_NOISY_FLANK if noisy else _FLANK,
        costs=costs_of(emission, opening, slipping, surprise),
    )


def _slipping(
    counts: ErrorCounts, technology: Technology, opening: Array, extension: Array
) -> Array:
    """The rates that explain the mean and the variance of the runs' lengths in the reads.

    Counting gaps would not do: a base gained and a base lost in one run leave no gap at all.
    """
    bases = counts.places[INSERTION, _LONG].sum(axis=1)
    sums, squares = counts.sizes[:, _LONG].transpose(2, 0, 1) / np.maximum(bases, 1)
    mean = sums[INSERTION] - sums[DELETION]
    variance = squares.sum(axis=0) - _RUNS * mean**2
    # The moments of one gap's length, which is geometric. A slip inserts a single base.
    loss = 1 / (1 - extension[DELETION])
    loss_squared = (1 + extension[DELETION]) * loss**2
    deleting = np.maximum((variance - mean) / (loss + loss_squared), -mean / loss)
    inserting = mean + deleting * loss
    slipping = np.zeros((2, LONGEST_RUN + 1))
    expected = technology.slip * np.minimum((_RUNS - SHORT_RUN) / 4, 1)
    for kind, (rate, in_kind) in enumerate([(inserting, 1 / 4), (deleting, 1)]):
        slips = rate * bases - in_kind * counts.places[kind, _LONG] @ opening[kind]
        slipping[kind, _LONG] = _blend(np.maximum(_ALIKE @ slips, 0), _ALIKE @ bases, expected)
    return np.minimum(slipping, _MOST_WRONG / 3)


def _blend(events: Array, trials: Array, expected: Array, floor: Array | float = 0) -> Array:
    """Rates in bins: the expected ones, scaled to the total of events, then moved bin by bin.

    Only a bin's own counts can take it below the floor.
    """
    expected = np.minimum(expected, _MOST_WRONG)
    scaled = expected * (events.sum() + _PRIOR_EVENTS) / (trials @ expected + _PRIOR_EVENTS)
    return (events + _PRIOR_EVENTS) / (trials + _PRIOR_EVENTS / np.maximum(scaled, floor))


def _emission(counts: ErrorCounts, technology: Technology, stated: Array) -> Array:
    mismatches = counts.mismatches.sum(axis=1)
    wrong = _blend(mismatches, counts.bases, technology.mismatch * stated, _LEAST_MISMATCHES)
    if not counts.bases.any():  # no reference: without qualities, go by the gaps
        usual = technology.insertion + technology.deletion
        wrong[UNKNOWN_QUALITY] *= max(counts.gap_rates().sum() / usual, 0.3)
    wrong = np.minimum(wrong, _MOST_WRONG)[:, None, None]
    transversions, transitions = counts.mismatches.sum(axis=0) + _PRIOR_EVENTS * np.array([2, 1])
    kinds = np.where(_TRANSITIONS, transitions, transversions / 2) / (transitions + transversions)
    by_base = np.where(np.eye(4), 1 - wrong, wrong * kinds)
    return np.ascontiguousarray(_SHARES @ by_base @ _SHARES.T)
