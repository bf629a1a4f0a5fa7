"""How far a gap can slide along a tandem repeat, and reads that slip by the repeat's unit."""

import math

import numpy as np

from streamphase.core import parameters
from streamphase.core.calls import CallTable
from streamphase.core.types import ALLELE_STEP, Array, Kind, Mark, Row
from streamphase.evidence import aligned, windows
from streamphase.evidence.aligned import Read, Sequence, reference_base
from streamphase.evidence.error_model import DELETION, INSERTION, LONGEST_RUN, ErrorModel
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_step

# A gap slides for as long as the bases repeat with its length as their period, nearly: a match
# gains 1, a mismatch loses this, and the search ends so far below its best, or after so many bases.
MISMATCH, DROP, FARTHEST = 2, 14, 1500
LONGEST_UNIT = 6  # bases; reads rarely slip by more
UNREADABLE_RUN = 3 * LONGEST_RUN // 2
# A repeat is measured if its gap can slide by so many bases, with this margin on each side.
LEAST_SLIDE, MARGIN = 5, 2

# Where reads are measured at a site. `step` is 0 if they are not, and `end` until that is known.
RULER = np.dtype([("start", "i8"), ("end", "i8"), ("zero", "i8"), ("step", "i8")])


@lean_step
def slide_allele(table: CallTable, call: Row, allele: Row, reference: Sequence) -> tuple[int, int]:
    """The stretch of reference over which an allele's gap can slide."""
    start = call["position"] + allele["kept"]
    end, size = start + allele["replaced"], signed(allele["length"] - allele["replaced"])
    if allele["length"] and allele["replaced"]:
        return start, end
    text = allele["text"] if size > 0 else call["text"] + allele["kept"]
    gap = table.bases[text : text + abs(size)]
    return start - _slide(gap, reference, start - 1, -1), end + _slide(gap, reference, end, 1)


@lean_step
def slide_gap(read: Read, index: int, reference: Sequence, scratch: Array) -> tuple[int, int]:
    """The same for the gap before a read's segment. `scratch` must hold its bases."""
    before, after = read.segments[index - 1], read.segments[index]
    start, end, query = before["end"], after["start"], aligned.query_end(before)
    size = max(end - start, after["query"] - query)
    for place in range(size):
        is_deleted = size == end - start
        base = (
            _base_or_none(reference, start + place)
            if is_deleted
            else aligned.base_of(read, query + place)
        )
        scratch[place] = base
    gap = scratch[:size]
    return start - _slide(gap, reference, start - 1, -1), end + _slide(gap, reference, end, 1)


@lean_step
def _slide(gap: Array, reference: Sequence, position: int, step: int) -> int:
    score = best = farthest = 0
    for distance in range(FARTHEST if len(gap) else 0):
        if distance < len(gap):
            earlier = signed(gap[distance if step > 0 else len(gap) - 1 - distance])
        else:
            earlier = _base_or_none(reference, position + step * (distance - len(gap)))
        score += (
            1 if earlier == _base_or_none(reference, position + step * distance) > 0 else -MISMATCH
        )
        if score > best:
            best, farthest = score, distance + 1
        elif score < best - DROP:
            break
    return farthest


@lean_step
def _base_or_none(reference: Sequence, position: int) -> int:
    is_known = 0 <= position - reference.origin < len(reference.codes)
    return reference_base(reference, position) if is_known else 0


@lean_step
def lay_ruler(table: CallTable, index: int, reference: Sequence, ruler: Row) -> None:
    """For an indel of two alleles in a repeat, if no other heterozygote changes its length."""
    call, changes = table.calls[index], 0
    start, end = call["position"], call["position"] + call["length"]
    for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
        allele = table.alleles[row]
        change = signed(allele["length"] - allele["replaced"])
        ruler["zero"], ruler["step"], changes = changes, change - changes, change
        if change:
            left, right = slide_allele(table, call, allele, reference)
            start, end = min(start, left), max(end, right)
    ruler["start"], ruler["end"] = start - MARGIN, end + MARGIN
    is_measured = call["allele_count"] == 2 and end - start - call["length"] >= LEAST_SLIDE
    first, last = windows.neighbourhood(table.calls, index)
    for number in range(first, last):
        other = table.calls[number]
        if number != index and other["kind"] != Kind.SNV and other["allele_count"] > 1:
            is_measured &= not start - MARGIN - other["length"] <= other["position"] <= end + MARGIN
    ruler["step"] *= is_measured and end - start <= windows.REACH


@lean_step
def measure(read: Read, segment: int, ruler: Row) -> int:
    """The `Mark` bits for the read's length there, or 0. `segment` is the one at the site."""
    left = windows.left_edge(read, segment, ruler["start"])
    right = windows.right_edge(read, segment, ruler["end"])
    if left.is_open or right.is_open:
        return 0
    change = right.query - left.query - (right.position - left.position)
    length = round(ALLELE_STEP * (change - ruler["zero"]) / ruler["step"])
    return min(max(length, -128), 127) * 256 + Mark.MEASURED.value


@lean_step
def allow_for_slips(
    table: CallTable, call: Row, reference: Sequence, model: ErrorModel, scores: Array
) -> None:
    """A read of one allele may have slipped into another that is some whole units away.

    Slips in a homopolymer are in the scores already, up to the lengths that reads can measure.
    """
    first, count, best = call["alleles"], signed(call["allele_count"]), 0
    unit, units = 0, 0
    for number in range(count):
        best = number if scores[number] > scores[best] else best
        if not unit:
            unit, units = _repeat_of(table, call, table.alleles[first + number], reference)
    seen, run = table.alleles[first + best], min(units, LONGEST_RUN)
    is_noisy = model.slipping[DELETION, run] >= parameters.UNREADABLE_SLIPS
    for number in range(count if unit == 1 and units >= UNREADABLE_RUN and is_noisy else 0):
        scores[number] = max(scores[number], scores[best] - parameters.UNREADABLE_EVIDENCE)
    if unit < 2 or units < 3:
        return
    for number in range(count):
        allele = table.alleles[first + number]
        gained = seen["length"] - seen["replaced"] - allele["length"] + allele["replaced"]
        if gained and gained % unit == 0:
            rate = (
                parameters.UNIT_SLIP_SHARE
                * run
                * model.slipping[INSERTION if gained > 0 else DELETION, run]
            )
            slipped = scores[best] + abs(gained // unit) * math.log(min(max(rate, 1e-9), 0.2))
            scores[number] = max(scores[number], slipped)


@lean_step
def _repeat_of(table: CallTable, call: Row, allele: Row, reference: Sequence) -> tuple[int, int]:
    """The unit that an allele gains or loses, and how many the reference has there; or zeros."""
    size = signed(allele["length"] + allele["replaced"])
    if not size or (allele["length"] and allele["replaced"]):
        return 0, 0
    text = allele["text"] if allele["length"] else call["text"] + allele["kept"]
    for unit in range(1, min(size, LONGEST_UNIT) + 1):
        is_period = size % unit == 0
        for place in range(unit, size if is_period else unit):
            is_period &= table.bases[text + place] == table.bases[text + place - unit]
        if is_period:
            start = end = call["position"] + allele["kept"]
            while end < start + UNREADABLE_RUN * unit and (
                _base_or_none(reference, end) == table.bases[text + (end - start) % unit]
            ):
                end += 1
            left = start
            while left > end - UNREADABLE_RUN * unit and (
                _base_or_none(reference, left - 1) == table.bases[text + (left - 1 - start) % unit]
            ):
                left -= 1
            return unit, (end - left) // unit
    return 0, 0
