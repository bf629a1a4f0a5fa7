"""The stretch of reference around a site, and the piece of a read, that are realigned."""

from typing import NamedTuple

from streamphase.core.calls import MAX_ALLELE_LENGTH, CallTable
from streamphase.core.spellings import is_spelled_out
from streamphase.core.types import Array, Kind, Row
from streamphase.evidence import aligned
from streamphase.evidence.aligned import Read, Sequence, reference_base
from streamphase.runtime.jit import lean_step

REACH = 100  # the most bases by which repeats and neighbours widen a window on each side
NEIGHBOURS = 10  # the most calls looked at on each side
ANCHOR = 4  # matching bases wanted between a window's edge and a neighbour or a gap
LONGEST_STEP = 30  # an edge inside a longer deletion stops short of it, as at an intron
MARGIN = 2 * (REACH + MAX_ALLELE_LENGTH)  # the reference needed on each side of a site


class Edge(NamedTuple):
    """Where a window ends, on the reference and in the read."""

    position: int
    query: int
    is_open: bool  # the read stops short of the window: it ends, or meets an intron


@lean_step
def limits(call: Row) -> tuple[int, int]:
    """No base of the reference outside these is ever looked at for the call."""
    room = 2 * REACH + call["length"]
    return call["position"] - room, call["position"] + call["length"] + room


@lean_step
def neighbourhood(calls: Array, index: int) -> tuple[int, int]:
    """The range of the same sample's calls that start within reach, the call itself among them."""
    call, first, last = calls[index], index, index + 1
    while first > max(0, index - NEIGHBOURS) and _is_near(call, calls[first - 1]):
        first -= 1
    while last < min(len(calls), index + 1 + NEIGHBOURS) and _is_near(call, calls[last]):
        last += 1
    return first, last


@lean_step
def _is_near(call: Row, other: Row) -> bool:
    distance = other["position"] - call["position"]
    return other["sample"] == call["sample"] and -REACH <= distance <= REACH + call["length"]


@lean_step
def find_window(table: CallTable, index: int, reference: Sequence, flank: int) -> tuple[int, int]:
    """The call with its repeat and flanks, widened until it cuts no neighbour and no run."""
    call = table.calls[index]
    floor, ceiling = call["position"] - REACH, call["position"] + call["length"] + REACH
    start, end = _extent(table, call, reference, floor + flank, ceiling - flank)
    start, end = start - flank, end + flank
    first, last = neighbourhood(table.calls, index)
    for distance in range(1, max(index - first + 1, last - index)):
        for other in (index - distance, index + distance):
            if first <= other < last and _may_widen(table.calls[other], floor, ceiling):
                left, right = _extent(
                    table, table.calls[other], reference, floor + ANCHOR, ceiling - ANCHOR
                )
                if left < end and start < right:
                    start, end = min(start, left - ANCHOR), max(end, right + ANCHOR)
    while start > floor and reference_base(reference, start - 1) == reference_base(
        reference, start
    ):
        start -= 1
    while end < ceiling and reference_base(reference, end - 1) == reference_base(reference, end):
        end += 1
    return start, end


@lean_step
def _may_widen(call: Row, floor: int, ceiling: int) -> bool:
    inside = floor + ANCHOR <= call["position"] <= ceiling - ANCHOR - call["length"]
    return inside and is_spelled_out(call) and (call["length"] > 1 or call["kind"] == Kind.INDEL)


@lean_step
def _extent(
    table: CallTable, call: Row, reference: Sequence, floor: int, ceiling: int
) -> tuple[int, int]:
    """The bases that the call changes, with all the places that its gaps could slide to."""
    start, end = call["position"], call["position"] + call["length"]
    for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
        allele = table.alleles[row]
        size = allele["length"] + allele["replaced"]
        if size == 0 or (allele["length"] and allele["replaced"]):
            continue
        unit = allele["text"] if allele["length"] else call["text"] + allele["kept"]
        left = call["position"] + allele["kept"]
        right, turn = left + allele["replaced"], 0
        while right < ceiling and reference_base(reference, right) & table.bases[unit + turn]:
            right, turn = right + 1, turn + 1 if turn + 1 < size else 0
        turn = size - 1
        while left > floor and reference_base(reference, left - 1) & table.bases[unit + turn]:
            left, turn = left - 1, turn - 1 if turn else size - 1
        start, end = min(start, left), max(end, right)
    return start, end


@lean_step
def left_edge(read: Read, index: int, start: int) -> Edge:
    """Walk from segment `index` to the window's start, which moves out to clear any gap."""
    while read.segments[index]["start"] > start:
        if index == 0 or not _can_cross(read, index - 1, start - read.segments[index - 1]["end"]):
            return Edge(start, read.segments[index]["query"], True)
        index -= 1
    segment = read.segments[index]
    start = max(min(start, segment["end"] - ANCHOR), segment["start"])
    return Edge(start, segment["query"] + start - segment["start"], False)


@lean_step
def right_edge(read: Read, index: int, end: int) -> Edge:
    """The mirror image of `left_edge`."""
    while read.segments[index]["end"] < end:
        last = index + 1 == read.count
        if last or not _can_cross(read, index, read.segments[index + 1]["start"] - end):
            return Edge(end, aligned.query_end(read.segments[index]), True)
        index += 1
    segment = read.segments[index]
    end = min(max(end, segment["start"] + ANCHOR), segment["end"])
    return Edge(end, segment["query"] + end - segment["start"], False)


@lean_step
def shows(read: Read, index: int, position: int, start: int, end: int) -> bool:
    """Whether the position, at or after segment `index`, is aligned or in a gap of the window."""
    segment = read.segments[index]
    if position < segment["end"]:
        return position >= segment["start"]
    if index + 1 == read.count:
        return False
    overshoot = max(start - segment["end"], read.segments[index + 1]["start"] - end)
    return _can_cross(read, index, overshoot)


@lean_step
def _can_cross(read: Read, left: int, overshoot: int) -> bool:
    spliced = read.segments[left]["introns"] != read.segments[left + 1]["introns"]
    return not spliced and overshoot <= LONGEST_STEP
