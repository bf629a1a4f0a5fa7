"""The stretch of reference that a large site may change, with the repeat that it lies in.

An aligner may put an event's gap anywhere in the repeat around it, in one piece or in several. Only
outside that repeat does it tell truly which base of the read belongs to which of the reference.
"""

from typing import NamedTuple

from streamphase.core.calls import NO_OBSTACLE, SHORT_EVENT, CallTable, Shape
from streamphase.core.types import Array, Kind, Row
from streamphase.evidence import aligned
from streamphase.evidence.aligned import Sequence
from streamphase.runtime.bytewise import signed, unsigned
from streamphase.runtime.jit import lean_step

# All in bases.
REACH = 3000  # the most by which repeats, neighbours and gaps widen a locus on each side
OVERRUN = 2500  # of reference beyond that, for a read that ends within the locus
MARGIN = REACH + OVERRUN  # the reference needed on each side of a large site
FLANK = 25  # between a locus and an anchor
LEAST_FLANK = 10  # the same, for a read that ends there
LONG_CHANGE = 30  # from here on a repeat's alleles are looked for as far out as a structural one's
GAP_SEARCH, WIDE_GAP_SEARCH = 100, 1000  # for a stray gap; wide if the repeat is unknown
WORD = 10  # a repeat goes on while words of this length recur,
LONGEST_PAUSE = 50  # with no more bases than this between them
SEED_FLANK = 30
NEIGHBOURS = 200  # the most calls looked at on each side
_TWO_BITS = (-1, 0, 1, -1, 2, -1, -1, -1, 3, -1, -1, -1, -1, -1, -1, -1)  # by the 4-bit code


class Event(NamedTuple):
    """What a call's alleles do, taken together."""

    start: int  # on the reference: 0-based, half-open
    end: int
    gain: int  # the most bases that an allele adds
    loss: int  # or removes


class Locus(NamedTuple):
    start: int
    end: int
    floor: int  # no anchor lies outside these two
    ceiling: int
    least_gap: int  # a gap this long may be a piece of the event,
    gap_search: int  # if it is this near


@lean_step
def change_of(allele: Row) -> int:
    """The bases that an allele adds to the haplotype, or takes from it."""
    if allele["is_star"]:
        return 0
    copied = allele["shape"] == Shape.DUPLICATION
    return signed(allele["length"]) - (0 if copied else allele["replaced"])


@lean_step
def is_edit(allele: Row) -> bool:
    return allele["number"] != 0 and not allele["is_star"]


@lean_step
def event_of(table: CallTable, call: Row) -> Event:
    first, last, gain, loss = 1 << 32, 0, 0, 0
    for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
        allele = table.alleles[row]
        if is_edit(allele):
            first = min(first, signed(allele["kept"]))
            last = max(last, signed(allele["kept"]) + allele["replaced"])
            gain, loss = max(gain, change_of(allele)), max(loss, -change_of(allele))
    if call["kind"] == Kind.REPEAT:
        first, last = 0, signed(call["length"])
    return Event(call["position"] + min(first, last), call["position"] + last, gain, loss)


@lean_step
def can_be_spelled(table: CallTable, call: Row) -> bool:
    """Whether each allele of a structural call has a known length, and is short enough."""
    for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
        allele = table.alleles[row]
        if (
            allele["shape"] >= Shape.OPEN_RIGHT
            or max(allele["length"], allele["replaced"]) > SHORT_EVENT
        ):
            return False
        if allele["shape"] == Shape.INSERTION and not allele["length"]:
            return False
    return True


@lean_step
def find_locus(
    table: CallTable, index: int, reference: Sequence, has_reference: bool, words: Array
) -> Locus:
    """`words` has a flag for each word of WORD bases. They are all false, and are left so."""
    call = table.calls[index]
    event = event_of(table, call)
    start = event.start - call["slack"]
    end = event.end + call["slack"]
    size = max(event.gain, event.loss)
    floor, ceiling = event.start - REACH, event.end + REACH
    if call["kind"] == Kind.REPEAT and size < LONG_CHANGE:
        return Locus(start, end, floor, ceiling, max(size, 2), 0)
    is_unknown = not has_reference or _has_unknown_bases(table, call)
    if has_reference:
        _mark_words(table, call, event, reference, words, True)
        start = min(start, _repeat_edge(reference, words, event.start - SEED_FLANK, floor, -1))
        end = max(end, _repeat_edge(reference, words, event.end + SEED_FLANK, ceiling, 1))
        _mark_words(table, call, event, reference, words, False)
    first, last = neighbourhood(table.calls, index, floor, ceiling)
    for other in range(first, last if call["kind"] == Kind.STRUCTURAL else first):
        if table.calls[other]["kind"] == Kind.STRUCTURAL and is_neighbour(table, index, other):
            near = event_of(table, table.calls[other])
            if near.start < end + GAP_SEARCH and start - GAP_SEARCH < near.end:
                start, end = min(start, near.start), max(end, near.end)
    start, end = max(start, floor + 2 * FLANK), min(end, ceiling - 2 * FLANK)
    least_gap = min(max(size // 3, 10), LONG_CHANGE)
    return Locus(
        start, end, floor, ceiling, least_gap, WIDE_GAP_SEARCH if is_unknown else GAP_SEARCH
    )


@lean_step
def _has_unknown_bases(table: CallTable, call: Row) -> bool:
    found = False
    for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
        found |= table.alleles[row]["shape"] == Shape.INSERTION
    return found


@lean_step
def neighbourhood(calls: Array, index: int, start: int, end: int) -> tuple[int, int]:
    """The range of the same sample's calls that start in a stretch, the call itself among them."""
    sample, first, last = calls[index]["sample"], index, index + 1
    while first > max(0, index - NEIGHBOURS) and _lies_in(calls[first - 1], sample, start, end):
        first -= 1
    while last < min(len(calls), index + NEIGHBOURS) and _lies_in(calls[last], sample, start, end):
        last += 1
    return first, last


@lean_step
def _lies_in(call: Row, sample: int, start: int, end: int) -> bool:
    return call["sample"] == sample and start <= call["position"] < end


@lean_step
def is_neighbour(table: CallTable, index: int, other: int) -> bool:
    """Whether a read may have the other call's edit beside a structural one's, or in place of it.

    One caller writes each change once. Another caller's records, a repeat's, and one that makes the
    very same change of length may spell the same event again, and would explain it away.
    """
    call, near = table.calls[index], table.calls[other]
    if other == index or near["caller"] != call["caller"] or near["kind"] == Kind.REPEAT:
        return False
    if not near["length"] or near["obstacle"] != NO_OBSTACLE or not can_be_spelled(table, near):
        return False
    own, its = event_of(table, call), event_of(table, near)
    return near["kind"] != Kind.STRUCTURAL or own.gain != its.gain or own.loss != its.loss


@lean_step
def _mark_words(
    table: CallTable, call: Row, event: Event, reference: Sequence, words: Array, flag: bool
) -> None:
    first, last = event.start - SEED_FLANK, event.end + SEED_FLANK
    _mark(reference.codes, first - reference.origin, last - reference.origin, words, flag)
    for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
        allele = table.alleles[row]
        if allele["shape"] == Shape.SPELLED:
            first = signed(allele["text"])
            _mark(table.bases, first, first + allele["length"], words, flag)


@lean_step
def _mark(codes: Array, start: int, end: int, words: Array, flag: bool) -> None:
    word = known = 0
    for place in range(start, end):
        bits = _TWO_BITS[codes[unsigned(place)]]
        word, known = (word << 2 | bits & 3) % len(words), known + 1 if bits >= 0 else 0
        if known >= WORD:
            words[unsigned(word)] = flag


@lean_step
def _repeat_edge(reference: Sequence, words: Array, start: int, limit: int, step: int) -> int:
    """Walk away from the event while its words recur, and return where the last one ends."""
    edge, position, word, known = start - step * SEED_FLANK, start - (step < 0), 0, 0
    while (limit - position) * step > 0 and (position - edge) * step < LONGEST_PAUSE + SEED_FLANK:
        bits = _TWO_BITS[aligned.reference_base(reference, position)]
        if step > 0:
            word = (word << 2 | bits & 3) % len(words)
        else:
            word = word >> 2 | (bits & 3) << 2 * (WORD - 1)
        known, position = known + 1 if bits >= 0 else 0, position + step
        if known >= WORD and words[unsigned(word)]:
            edge = position
    return edge
