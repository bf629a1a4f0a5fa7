"""Scoring a structural allele by the shape of an alignment: its clips, split parts and long gaps.

This serves where the read's bases cannot be compared with the allele's: for breakends, long events
and hard clips, and for clips when there is no reference.
"""

from streamphase.core import parameters
from streamphase.core.calls import MAX_SLACK, SHORT_EVENT, STRUCTURAL_LENGTH, Shape
from streamphase.core.parameters import LONG_CLIP
from streamphase.core.types import Row
from streamphase.evidence.aligned import Read
from streamphase.evidence.error_model import SHORT_READ
from streamphase.evidence.large import loci, pieces
from streamphase.formats.reads import layout
from streamphase.runtime.bytewise import find_nearby, parse_digits, signed
from streamphase.runtime.jit import lean_step

_COMMA, _SEMICOLON = b",;"
_ON_REFERENCE = tuple(b"MDN=X")


@lean_step
def support(read: Read, call: Row, allele: Row, clips_only: bool) -> float:
    """ln P(alignment | allele) - ln P(alignment | REF)"""
    start = call["position"] + allele["kept"]
    clip = pieces.clip_of(read, -1) + pieces.clip_of(read, 1)
    is_long = read.alignment["end"] - read.alignment["start"] + clip > SHORT_READ
    miss = call["slack"] + (parameters.LONG_MISS if is_long else parameters.SHORT_MISS)
    least_clip = parameters.LONG_MISS if is_long else LONG_CLIP
    # The far end counts only for a read that could have shown both: else it would join them.
    sees_end = allele["replaced"] <= min(SHORT_EVENT, read.alignment["length"] + clip)
    best = 0.0
    for side in (-1, 1):
        if pieces.clip_of(read, side) >= least_clip:
            best = max(best, _of_clip(read, allele, start, side, miss, sees_end))
    spans = read.alignment["start"] + miss < start < read.alignment["end"] - miss
    return _of_passage(read, allele, start, miss) if spans and not (best or clips_only) else best


@lean_step
def _of_clip(read: Read, allele: Row, start: int, side: int, miss: int, sees_end: bool) -> float:
    """For an alignment that is clipped on its left (-1) or on its right (1)."""
    shape, end = allele["shape"], start + allele["replaced"]
    edge = read.alignment["start"] if side < 0 else read.alignment["end"]
    # The side on which its alignments are clipped at the allele's start, and not at its end.
    clipped = -1 if shape in (Shape.DUPLICATION, Shape.OPEN_LEFT) else 1
    is_either = shape in (Shape.INVERSION, Shape.OPEN_EITHER)
    has_ends, best = allele["replaced"] >= STRUCTURAL_LENGTH, 0.0
    if side == clipped or is_either:
        best = _of_edge(read, edge - start, end if has_ends else signed(allele["mate"]), miss)
    if (side != clipped or is_either) and sees_end and shape < Shape.OPEN_RIGHT:
        best = max(best, _of_edge(read, edge - end, start if has_ends else -1, miss))
    return best


@lean_step
def _of_edge(read: Read, offset: int, other_end: int, miss: int) -> float:
    """A read that goes on elsewhere has another event that starts at the same place."""
    tag, end = layout.find_tag(read.data, read.alignment["record"], layout.SA, layout.TEXT)
    if tag < 0 or other_end < 0:
        return parameters.BARE_CLIP if abs(offset) <= miss else 0.0
    while tag < end and abs(offset) <= MAX_SLACK:
        start, stop = _part_at(read, tag, end)
        if start >= 0 and min(abs(start - other_end), abs(stop - other_end)) <= miss + abs(offset):
            return parameters.JUNCTION
        tag = find_nearby(read.data, _SEMICOLON, tag, end) + 1
    return 0.0


@lean_step
def _part_at(read: Read, tag: int, end: int) -> tuple[int, int]:
    """Where a part of the SA tag starts and ends. It reads `contig,position,strand,CIGAR,...`."""
    position, at = parse_digits(read.data, find_nearby(read.data, _COMMA, tag, end) + 1, end)
    at, span = at + len(",+,"), 0
    while at < end:
        size, at = parse_digits(read.data, at, end)
        if size < 0 or at >= end:
            break
        span, at = span + size * (read.data[at] in _ON_REFERENCE), at + 1
    return position - 1, position - 1 + span


@lean_step
def _of_passage(read: Read, allele: Row, start: int, miss: int) -> float:
    """For an alignment that goes on past the allele's start."""
    shape, end, wanted = allele["shape"], start + allele["replaced"], loci.change_of(allele)
    is_breakend = shape >= Shape.OPEN_RIGHT
    search = miss if is_breakend else loci.WIDE_GAP_SEARCH
    first, last = start, end if shape in (Shape.DUPLICATION, Shape.INVERSION) else start
    if is_breakend and allele["mate"] >= 0:
        wanted = -abs(allele["mate"] - start)  # as it would be, if the two were a deletion's ends
        # One that leads back is an end of a duplication, which may be an insertion anywhere in it.
        back = Shape.OPEN_RIGHT.value if allele["mate"] < start else Shape.OPEN_LEFT.value
        if shape == back and -wanted <= SHORT_EVENT:
            first, last, wanted = min(start, allele["mate"]), max(start, allele["mate"]), -wanted
    gaps = pieces.long_gaps(read, first - search, last + search, parameters.LEAST_GAP)
    change, is_unknown = gaps.change, shape == Shape.INSERTION and not wanted
    if gaps.is_spliced:
        return 0.0
    if (
        change >= STRUCTURAL_LENGTH
        if is_unknown
        else wanted and parameters.LEAST_RATIO < change / wanted < parameters.MOST_RATIO
    ):
        return parameters.JUNCTION
    if shape == Shape.INVERSION:
        total = pieces.long_gaps(read, start, end, 1).total
        shown = max(min(end, read.alignment["end"]) - start, STRUCTURAL_LENGTH)
        return (
            parameters.BARE_CLIP if total > parameters.SCRAMBLED * shown else -parameters.UNBROKEN
        )
    if abs(change) >= (
        STRUCTURAL_LENGTH if is_breakend or is_unknown else max(abs(wanted) // 2, 1)
    ):
        return 0.0
    if is_breakend:
        return -parameters.UNBROKEN_AT_BREAKEND
    may_be_copy = (
        wanted > 0 and shape != Shape.INSERTION and read.alignment["end"] < start + wanted + miss
    )
    return -parameters.UNBROKEN_AT_COPY if may_be_copy else -parameters.UNBROKEN
