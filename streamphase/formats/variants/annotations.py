"""What a record's ALT and INFO say of a structural variant or a repeat, as steps for the parser."""

import numpy as np

from streamphase.core.calls import MAX_SLACK, STRUCTURAL_LENGTH, Shape
from streamphase.core.types import Array, Row
from streamphase.formats.variants.fields import (
    ALT,
    COLON,
    COMMA,
    DOT,
    FORMAT,
    INFO,
    REF,
    SAMPLES,
    skip_fields,
)
from streamphase.runtime.bytewise import find_byte, find_nearby, parse_digits, signed
from streamphase.runtime.jit import lean_step

ABSENT = -1
_SEMICOLON, _EQUALS, _MINUS, _ANGLE, _LEFT, _RIGHT = b";=-<[]"
PRECISE_SLACK, IMPRECISE_SLACK = 10, 100  # bases by which callers misplace a breakpoint

# What INFO has. Values are given by their places in the text, or are ABSENT.
NOTES = np.dtype(
    [
        ("svtype", "i8"),
        ("svlen", "i8"),
        ("end", "i8"),
        ("slack", "i8"),  # this and the next: as in CALL
        ("caller", "i8"),
        ("tier", "i8"),  # the highest bits of CALL's order, or ABSENT until the notes are taken
        ("is_repeat", "?"),
    ],
    align=True,
)


def word(text: str) -> int:
    return int.from_bytes(text.encode()[:7], "little")


_SVTYPE, _SVLEN, _END, _CIPOS, _IMPRECISE, _TRID = map(
    word, ["SVTYPE", "SVLEN", "END", "CIPOS", "IMPRECISE", "TRID"]
)
_SVCLAIM, _DEPTH_ONLY = word("SVCLAIM"), word("D")
_PHASE_KEYS = tuple(map(word, ["PS", "PQ", "JQ", "OCA", "SCL", "OGT"]))
_DEL, _INS, _DUP, _INV, _BND, _TRA = map(word, ["DEL", "INS", "DUP", "INV", "BND", "TRA"])


@lean_step
def word_at(text: Array, start: int, end: int) -> int:
    word = 0
    for at in range(min(end, start + 7) - 1, start - 1, -1):
        word = word << 8 | signed(text[at])
    return word


@lean_step
def take_notes(text: Array, columns: Array, notes: Row) -> None:
    notes["svtype"] = notes["svlen"] = notes["end"] = ABSENT
    notes["slack"], notes["is_repeat"] = 0, False
    start, end = columns[INFO], columns[FORMAT] - 1
    while start < end:
        stop = find_byte(text, _SEMICOLON, start, end)
        value = find_nearby(text, _EQUALS, start, stop) + 1
        key = word_at(text, start, value - 1)
        if key == _SVTYPE:
            notes["svtype"], notes["slack"] = value, max(notes["slack"], PRECISE_SLACK)
        elif key == _SVLEN:
            notes["svlen"] = value
        elif key == _END:
            notes["end"] = value
        elif key == _IMPRECISE:
            notes["slack"] = max(notes["slack"], IMPRECISE_SLACK)
        elif key == _CIPOS:
            spread = max(_number(text, value, stop, 0), _number(text, value, stop, 1))
            notes["slack"] = max(notes["slack"], min(spread, MAX_SLACK))
        notes["is_repeat"] |= key == _TRID
        start = stop + 1
    is_long = columns[ALT + 1] - columns[REF] > STRUCTURAL_LENGTH
    is_large = is_long or notes["svtype"] != ABSENT or text[columns[ALT]] == _ANGLE
    notes["tier"] = 1 if notes["is_repeat"] else 2 * is_large
    notes["caller"] = _fingerprint(text, columns, notes["svtype"] != ABSENT)


@lean_step
def _fingerprint(text: Array, columns: Array, has_type: bool) -> int:
    """Callers differ in their FORMAT keys, which a record keeps when files are merged."""
    value, start, end = 1 if has_type else 0, columns[FORMAT], columns[SAMPLES] - 1
    while start < end:
        stop = find_nearby(text, COLON, start, end)
        key = word_at(text, start, stop)
        if key not in _PHASE_KEYS:
            value = (31 * value + key) % 65521
        start = stop + 1
    return value


@lean_step
def _number(text: Array, start: int, end: int, index: int) -> int:
    """The size of an entry in a value's list, or of its only one. -1 if that is no number."""
    end = find_nearby(text, _SEMICOLON, start, end)
    entry = skip_fields(text, COMMA, min(index, end - start), start, end)
    entry = start if entry > end else entry
    return parse_digits(text, entry + (entry < end and text[entry] == _MINUS), end)[0]


@lean_step
def find_info(text: Array, columns: Array, key: int) -> tuple[int, int]:
    """The bounds of a value that few records have, which are equal if this one lacks it."""
    start, end = columns[INFO], columns[FORMAT] - 1
    while start < end:
        stop = find_byte(text, _SEMICOLON, start, end)
        value = find_nearby(text, _EQUALS, start, stop)
        if word_at(text, start, value) == key:
            return min(value + 1, stop), stop
        start = stop + 1
    return end, end


@lean_step
def entry_of(text: Array, columns: Array, key: int, index: int) -> tuple[int, int]:
    """`find_info` for one entry of a list."""
    start, end = find_info(text, columns, key)
    start = min(skip_fields(text, COMMA, min(index, end - start), start, end), end)
    return start, find_nearby(text, COMMA, start, end)


@lean_step
def claims_no_breakpoint(text: Array, columns: Array, number: int) -> bool:
    """An allele that was called from depth alone may have its bases anywhere."""
    start, end = entry_of(text, columns, _SVCLAIM, number - 1)
    return word_at(text, start, end) == _DEPTH_ONLY


@lean_step
def stated_length(text: Array, columns: Array, notes: Row, number: int) -> int:
    """SVLEN for an allele, whichever its sign, or 0."""
    if notes["svlen"] == ABSENT:
        return 0
    return max(_number(text, notes["svlen"], columns[FORMAT] - 1, number - 1), 0)


@lean_step
def stated_span(text: Array, columns: Array, notes: Row, number: int, position: int) -> int:
    """The bases of the reference that an allele takes up after POS, by SVLEN or else by END."""
    span = stated_length(text, columns, notes, number)
    if span or notes["end"] == ABSENT:
        return span
    return max(_number(text, notes["end"], columns[FORMAT] - 1, 0) - position, 0)


@lean_step
def stated_shape(text: Array, columns: Array, notes: Row) -> int:
    """The `Shape` that SVTYPE names, or ABSENT."""
    return ABSENT if notes["svtype"] == ABSENT else _named(text, notes["svtype"], columns[FORMAT])


@lean_step
def symbolic_shape(text: Array, start: int, end: int) -> int:
    """The `Shape` of an ALT that is not bases, or ABSENT if that is of no known kind."""
    if end - start < 2:
        return ABSENT
    if text[start] == _ANGLE:
        return _named(text, start + 1, end)
    if end - start == 3 and _named(text, start, end) != ABSENT:  # Severus writes a bare INS
        return _named(text, start, end)
    if text[start] in (_LEFT, _RIGHT, DOT):
        return Shape.OPEN_LEFT.value
    return Shape.OPEN_RIGHT.value if text[end - 1] in (_LEFT, _RIGHT, DOT) else ABSENT


@lean_step
def _named(text: Array, start: int, end: int) -> int:
    """By the first three letters, so `<DUP:TANDEM>` is a duplication."""
    name = word_at(text, start, min(start + 3, end))
    if name in (_BND, _TRA) or (name == _INV and word_at(text, start + 3, end) & 0xFFFFFF == _DUP):
        return Shape.OPEN_EITHER.value
    if name in (_DEL, _INS):
        return Shape.DELETION.value if name == _DEL else Shape.INSERTION.value
    if name in (_DUP, _INV):
        return Shape.DUPLICATION.value if name == _DUP else Shape.INVERSION.value
    return ABSENT


@lean_step
def mate_position(text: Array, start: int, end: int) -> int:
    """Of a breakend such as `G]chr2:321]`, 0-based, or -1. The contig's name may hold colons."""
    while end > start and text[end - 1] != COLON:
        end -= 1
    return max(parse_digits(text, end, len(text))[0] - 1, -1) if end > start else -1
