"""A batch of alignments by the contig's sites, through each class's scorer, to observations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import NO_CALLS, POSITION_BITS, ContigCalls, Reach, place_keys
from streamphase.core.observations import Observations
from streamphase.core.parameters import BREAK_AT_JUMP, BREAK_IN_ALIGNMENT, LONG_CLIP, LONG_READ_CLIP
from streamphase.core.types import Array, Kind, Mark, Row
from streamphase.evidence import aligned, misplacement, realignment, small_variants, windows
from streamphase.evidence.aligned import SEGMENT, Sequence
from streamphase.evidence.batch import UNSEEN, Batch, Scorer, Slots
from streamphase.evidence.error_model import PRESETS, SHORT_READ, ErrorCounts, ErrorModel, fit
from streamphase.evidence.large import loci, repeats, structural
from streamphase.formats.reads import layout
from streamphase.formats.reads.alignments import ALIGNMENT
from streamphase.runtime.bytewise import bisect, read_u16, signed
from streamphase.runtime.jit import lean_kernel, lean_step

SCORERS: dict[Scorer, Array] = {
    small_variants.score: np.isin(list(Kind), [Kind.SNV, Kind.INDEL]),
    repeats.score: np.isin(list(Kind), [Kind.REPEAT]),
    structural.score: np.isin(list(Kind), [Kind.STRUCTURAL]),
}


class Seen(NamedTuple):
    """The alignments that show a site, and what each shows."""

    alignments: Array
    observations: Observations
    wrong_refs: Array  # sites whose REF is not what the reference has


def score_alleles(
    data: Array,
    alignments: Array,
    contig: ContigCalls,
    fetch: Callable[[int, int], Sequence | None],
    model: Callable[[], ErrorModel],
) -> Seen | None:
    """None if no alignment spans a site. `fetch` gives a range of the reference, if any."""
    spanning, ranges = np.empty_like(alignments), np.empty((3, len(alignments)), np.int64)
    count, size, start, end, operations = _find_spanning(
        alignments, contig.site_keys, contig.reach, spanning, ranges
    )
    if not count:
        return None
    first_sites, last_sites, shifts = ranges[:, :count]
    margin = max(windows.MARGIN, loci.MARGIN * contig.has_large_sites)
    reference = fetch(start - margin, end + contig.reach.longest + margin)
    batch = Batch(
        data=data,
        alignments=spanning[:count],
        first_sites=first_sites,
        last_sites=last_sites,
        table=contig.table,
        site_calls=contig.site_calls,
        leaders=contig.leaders,
        reference=reference or Sequence(np.empty(realignment.MAX_WINDOW, np.uint8), 0),
        has_reference=reference is not None,
        model=model(),
        segments=np.empty(operations, SEGMENT),
    )
    found, slots = _make_room(shifts, size, contig.most_alleles)
    for scorer, kinds in SCORERS.items():
        if (kinds & contig.has_kind).any():
            own, own_slots = (
                _spanning_only(batch, slots, contig) if kinds[Kind.SNV] else (batch, slots)
            )
            if len(own.alignments):
                scorer(own, kinds, own_slots)
    wrong_refs = np.flatnonzero(slots.is_wrong_ref)
    wrong_refs -= shifts[np.searchsorted(shifts + last_sites, wrong_refs, side="right")]
    rows = _gather(batch, slots, found)
    seen = Seen(batch.alignments[:rows], found.first(rows), wrong_refs)
    misplacement.discount_strays(batch._replace(alignments=seen.alignments), seen.observations)
    return seen


def load_kernels() -> None:
    """Score no reads, so that in a first run a worker compiles what every scan needs."""
    none, codes = np.empty(0, np.int64), np.empty(0, np.uint8)
    batch = Batch(
        data=codes,
        alignments=np.empty(0, ALIGNMENT),
        first_sites=none,
        last_sites=none,
        table=NO_CALLS,
        site_calls=none,
        leaders=none.astype(np.int32),
        reference=Sequence(codes, 0),
        has_reference=False,
        model=fit(ErrorCounts.none(), PRESETS["hifi"]),
        segments=np.empty(0, SEGMENT),
    )
    found, slots = _make_room(none, 0, 2)
    small_variants.score(batch, SCORERS[small_variants.score], slots)
    _gather(batch, slots, found)


def _make_room(shifts: Array, size: int, alleles: int) -> tuple[Observations, Slots]:
    """The two share their scores."""
    found = Observations.none(alleles).blank(np.full(len(shifts) + 1, size))
    return found, Slots(
        shifts=shifts,
        scores=found.scores,
        marks=np.zeros(size, np.int16),
        jumps=np.full(size, UNSEEN, np.int32),
        is_wrong_ref=np.zeros(size, np.bool_),
    )


def _spanning_only(batch: Batch, slots: Slots, contig: ContigCalls) -> tuple[Batch, Slots]:
    """Without the sites that an alignment has only for the sake of a large one near its ends."""
    if not contig.has_large_sites:
        return batch, slots
    alignments = batch.alignments
    firsts, lasts = (
        np.searchsorted(contig.site_keys, place_keys(alignments["sample"], alignments[end]))
        for end in ("start", "end")
    )
    rows = np.flatnonzero(firsts < lasts)
    batch = batch._replace(first_sites=firsts[rows], last_sites=lasts[rows])
    return batch._replace(alignments=alignments[rows]), slots._replace(shifts=slots.shifts[rows])


@lean_kernel
def _find_spanning(
    alignments: Array, keys: Array, reach: Reach, spanning: Array, ranges: Array
) -> tuple[int, ...]:
    """Copy those that reach a site, each with its first site, its last, and its slots' shift.

    Returns their count, that of their slots, the stretch of reference that they need, and the
    most operations in a CIGAR.
    """
    count = first = end = slots = operations = 0
    start = 1 << POSITION_BITS
    for alignment in alignments:
        sample = alignment["sample"] << POSITION_BITS
        first = _first_not_below(reach.lasts, sample + alignment["start"], first)
        last = _first_not_below(reach.firsts, sample + alignment["end"], first)
        if first < last:
            spanning[count] = alignment
            ranges[0, count], ranges[1, count], ranges[2, count] = first, last, slots - first
            count, slots = count + 1, slots + last - first
            start, end = min(start, keys[first] - sample), max(end, keys[last - 1] - sample)
            if alignment["length"] > SHORT_READ:  # an active region may reach to its ends
                start, end = min(start, alignment["start"]), max(end, alignment["end"])
            operations = max(operations, alignment["operations"])
    return count, slots, start, end, operations


@lean_step
def _first_not_below(keys: Array, key: int, guess: int) -> int:
    """For short reads the guess is nearly always right."""
    if (guess == 0 or keys[guess - 1] < key) and (guess == len(keys) or keys[guess] >= key):
        return guess
    return bisect(keys, key)


@lean_kernel
def _gather(batch: Batch, slots: Slots, found: Observations) -> int:
    """Make a row of each alignment's filled slots. The rows' alignments move to the front."""
    rows = filled = found.offsets[0] = 0
    for row in range(len(batch.alignments)):
        alignment, jumps = batch.alignments[row], 0
        marks = _marks_of(batch.data, alignment)
        for site in range(batch.first_sites[row], batch.last_sites[row]):
            slot = slots.shifts[row] + site
            if slots.jumps[slot] != UNSEEN:
                has_jumped, jumps = slots.jumps[slot] != jumps, signed(slots.jumps[slot])
                found.sites[filled], found.marks[filled] = site, slots.marks[slot] | marks
                found.breaks[filled] = BREAK_AT_JUMP if has_jumped else BREAK_IN_ALIGNMENT
                for allele in range(found.scores.shape[1]):
                    found.scores[filled, allele] = slots.scores[slot, allele]
                filled += 1
        if filled > found.offsets[rows]:
            batch.alignments[rows], found.offsets[rows + 1] = alignment, filled
            rows += 1
    return rows


@lean_step
def _marks_of(data: Array, alignment: Row) -> int:
    is_reverse = read_u16(data, alignment["record"] + layout.FLAG) & layout.Flag.REVERSE != 0
    least = LONG_CLIP if alignment["length"] <= SHORT_READ else LONG_READ_CLIP
    is_clipped = aligned.clipped_bases(data, alignment) >= least
    return is_reverse * Mark.REVERSE.value | is_clipped * Mark.CLIPPED.value
