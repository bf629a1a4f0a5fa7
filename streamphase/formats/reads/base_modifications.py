"""The methylation of each CpG of a read, from its MM and ML tags (SAM tags specification, 1.7).

MM counts the Cs that it skips along the read as it was sequenced, so for a reversed read it counts
the Gs of SEQ from the end. The bases are searched 16 at a time, as the half bytes of a word.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array, Row
from streamphase.formats.reads import layout
from streamphase.runtime.bytewise import (
    NINE,
    ZERO,
    find_byte,
    parse_digits,
    read_u16,
    read_u32,
    signed,
    unsigned,
)
from streamphase.runtime.jit import lean_kernel, lean_step

MM, ML, MN, OLD_MM, OLD_ML = MODIFICATION_TAGS = tuple(
    map(layout.tag_code, ["MM", "ML", "MN", "Mm", "Ml"])
)
SURE, METHYLATED = 255, 128  # chances as ML has them: that of a bare call, and a half
_CHEBI_5MC = 27551
_CYTOSINE, _SAME_STRAND, _METHYL, _COMMA, _END, _OTHERS_UNKNOWN, _OTHERS_UNMODIFIED = b"C+m,;?."
_BYTES = tuple(b"Cc")
_C, _G = 2, 4  # in the 4-bit code
_ONES, _LOW_HALVES = 0x1111_1111_1111_1111, 0x0F0F_0F0F_0F0F_0F0F


class Tags(IntEnum):
    """What a read's tags are good for."""

    USABLE = 0
    MISSING = 1  # or they are not of 5mC
    STALE = 2  # they do not fit the bases, as after clipping


class CpGs(NamedTuple):
    """A row of calls for each alignment."""

    offsets: Array
    positions: Array  # int32, ascending in a row: of the C on the forward strand
    chances: Array  # uint8: that it is methylated, in 256ths


class _Entry(NamedTuple):
    """The part of the tags that is of 5mC. The first three are offsets into the bytes."""

    skips: int
    end: int
    chances: int  # negative without ML
    stride: int  # of the chances
    lists_all: bool  # else a C that is skipped is unmethylated
    has_length: bool  # MN, which shows that no base has been lost


def read_cpgs(data: Array, alignments: Array) -> tuple[CpGs, Array]:
    """The calls at aligned CpGs, and the count of the alignments by `Tags`."""
    lengths = alignments["length"]
    room, longest = int(lengths.sum()) // 2 + 1, int(lengths.max(initial=0))
    offsets, counts = np.zeros(len(alignments) + 1, np.int64), np.zeros(len(Tags), np.int64)
    found = CpGs(offsets, np.empty(room, np.int32), np.empty(room, np.uint8))
    _read_cpgs(data, alignments, np.empty(longest, np.int32), found, counts)
    size = offsets[-1]
    return CpGs(offsets, found.positions[:size].copy(), found.chances[:size].copy()), counts


@lean_kernel
def _read_cpgs(data: Array, alignments: Array, ranks: Array, found: CpGs, counts: Array) -> None:
    for row in range(len(alignments)):
        alignment, size = alignments[row], found.offsets[row]
        state, entry = _find_entry(data, alignment)
        if state == Tags.USABLE:
            places, chances = found.positions[size:], found.chances[size:]
            is_reverse = read_u16(data, alignment["record"] + layout.FLAG) & layout.Flag.REVERSE > 0
            count, cytosines = _find_cpgs(data, alignment, is_reverse, places, ranks)
            if _match(data, entry, is_reverse, cytosines, ranks[:count], chances):
                size += _align(data, alignment, ranks[:count], places, chances)
            else:
                state = Tags.STALE.value
        found.offsets[row + 1] = size
        counts[state] += 1


@lean_step
def _find_either(data: Array, record: int, code: int, old_code: int, kind: int) -> tuple[int, int]:
    start, end = layout.find_tag(data, record, code, kind)
    return (start, end) if start >= 0 else layout.find_tag(data, record, old_code, kind)


@lean_step
def _find_entry(data: Array, alignment: Row) -> tuple[int, _Entry]:
    """MM is a list of entries such as `C+mh?,3,0;`, and ML has a byte for each code and number."""
    record, entry, used = alignment["record"], _Entry(-1, 0, 0, 0, False, False), 0
    stated = layout.find_number(data, record, MN)
    at, end = _find_either(data, record, signed(MM), signed(OLD_MM), signed(layout.TEXT))
    chances, last = _find_either(data, record, signed(ML), signed(OLD_ML), signed(layout.NUMBERS))
    first_chance = chances + 5  # after the type and the count
    while 0 <= at < end - 3:
        stop = find_byte(data, _END, at, end - 1)
        skips, calls = find_byte(data, _COMMA, at, stop), 0
        for place in range(skips, stop):
            calls += data[unsigned(place)] == _COMMA
        codes_end = skips - (data[skips - 1] in (_OTHERS_UNKNOWN, _OTHERS_UNMODIFIED))
        codes, own = codes_end - at - 2, find_byte(data, _METHYL, at + 2, codes_end) - at - 2
        if ZERO <= data[at + 2] <= NINE:
            codes, own = 1, signed(parse_digits(data, at + 2, codes_end)[0] != _CHEBI_5MC)
        if data[at] == _CYTOSINE and data[at + 1] == _SAME_STRAND and own < codes:
            first = first_chance + used + own if chances >= 0 else -1
            entry = _Entry(
                skips, stop, first, codes, data[skips - 1] == _OTHERS_UNKNOWN, stated >= 0
            )
        at, used = stop + 1, used + max(codes, 0) * calls
    if entry.skips < 0:
        return Tags.MISSING.value, entry
    is_whole = chances < 0 or (data[chances] in _BYTES and last - first_chance == used)
    fits = stated == alignment["length"] if stated >= 0 else not _is_hard_clipped(data, alignment)
    return Tags.USABLE.value if is_whole and fits else Tags.STALE.value, entry


@lean_step
def _is_hard_clipped(data: Array, alignment: Row) -> bool:
    first, last = alignment["cigar"], alignment["cigar"] + 4 * (alignment["operations"] - 1)
    return layout.HARD_CLIP in (signed(data[first] & 0xF), signed(data[last] & 0xF))


@lean_step
def _word(data: Array, alignment: Row, first: int) -> int:
    """16 bases from an even place on, the first lowest. They are 0 beyond the read's end."""
    at, left, word = alignment["sequence"] + first // 2, alignment["length"] - first, 0
    if left >= 16:
        word = read_u32(data, at) | read_u32(data, at + 4) << 32
    else:
        for pair in range((left + 1) // 2):
            word |= signed(data[at + pair] & (0xFF if 2 * pair + 1 < left else 0xF0)) << 8 * pair
    return word >> 4 & _LOW_HALVES | (word & _LOW_HALVES) << 4


@lean_step
def _where(word: int, base: int) -> int:
    """The lowest bit of each half byte that is the base."""
    differing = word ^ base * _ONES
    differing |= differing >> 2
    return ~(differing | differing >> 1) & _ONES


@lean_step
def _count(bits: int) -> int:
    """Of a word from `_where`. The product sums 15 half bytes in the highest."""
    return ((bits >> 4) * _ONES >> 60 & 0xF) + (bits & 1)


@lean_step
def _find_cpgs(
    data: Array, alignment: Row, is_reverse: bool, places: Array, ranks: Array
) -> tuple[int, int]:
    """Each CpG's place in SEQ, and its rank among the Cs, or among the Gs if the read is reversed.

    Returns the count of the CpGs, and that of those bases.
    """
    count = seen = carried = 0
    for first in range(0, alignment["length"], 16):
        word = _word(data, alignment, first)
        cs, gs = _where(word, _C), _where(word, _G)
        after_cs = cs << 4 | carried
        ends, counted, carried = after_cs & gs, gs if is_reverse else after_cs, cs >> 60
        while ends:
            before = (ends & -ends) - 1
            places[unsigned(count)] = first + _count(before & _ONES) - 1
            ranks[unsigned(count)] = seen + _count(before & counted)
            count, ends = count + 1, ends & ends - 1
        seen += _count(counted)
    return count, seen + (0 if is_reverse else carried)


@lean_step
def _match(
    data: Array, entry: _Entry, is_reverse: bool, cytosines: int, ranks: Array, chances: Array
) -> bool:
    """Give each CpG its chance, or a rank of -1 if it has none. False if the tags cannot be right.

    The skips of a read that has lost bases run past its end, or else fall on CpGs only by chance.
    """
    at, calls, hits, done, count = entry.skips, 0, 0, 0, len(ranks)
    listed = -1
    while done < count or at < entry.end:
        is_call = at < entry.end
        skip = cytosines
        if is_call:
            skip, at = parse_digits(data, at + 1, entry.end)
            if skip < 0 or listed + skip + 1 >= cytosines:
                return False
        listed += skip + 1
        while done < count:
            cpg = unsigned(count - 1 - done if is_reverse else done)
            rank = cytosines - 1 - ranks[cpg] if is_reverse else signed(ranks[cpg])
            if rank > listed:
                break
            done += 1
            if rank == listed:
                place = unsigned(entry.chances + entry.stride * calls)
                chances[cpg], hits = data[place] if entry.chances >= 0 else SURE, hits + 1
                break
            chances[cpg], ranks[cpg] = 0, -1 if entry.lists_all else 0
        calls += is_call
    return entry.has_length or 2 * hits >= min(calls, count)


@lean_step
def _align(data: Array, alignment: Row, ranks: Array, places: Array, chances: Array) -> int:
    """Turn places into positions, for the CpGs with a call and an aligned C, and count them."""
    shift, query = alignment["start"], 0
    cpg = kept = 0
    for index in range(alignment["operations"]):
        operation = read_u32(data, alignment["cigar"] + 4 * index)
        in_read = (operation >> 4) * (layout.USES_READ >> (operation & 0xF) & 1)
        in_reference = layout.reference_bases(operation)
        query += in_read
        while cpg < len(ranks) and places[unsigned(cpg)] < query:
            places[unsigned(kept)] = places[unsigned(cpg)] + shift
            chances[unsigned(kept)] = chances[unsigned(cpg)]
            kept, cpg = kept + (in_reference > 0 and ranks[unsigned(cpg)] >= 0), cpg + 1
        shift += in_reference - in_read
    return kept
