"""Kernels that turn a panel's records, of VCF or BCF, into a row of bits for each ALT allele.

Person p has the bits 2p and 2p + 1, counted from the lowest of each byte, and a haploid call sets
both. An allele that is missing, or whose haplotype is not stated, is taken for the commoner one.
Each row also gets a line of VCF that holds its ALT alone, from which the parser makes its key.
BCF is read as section 6 of the VCF specification has it.
"""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from streamphase.core.types import Array, Row
from streamphase.formats.variants import fields
from streamphase.formats.variants.fields import ALT, BAR, COMMA, DOT, POS, REF, SAMPLES, SLASH
from streamphase.runtime.bytewise import (
    NEWLINE,
    TAB,
    ZERO,
    copy_bytes,
    find_byte,
    find_nearby,
    line_end,
    parse_digits,
    read_i32,
    read_u16,
    read_u32,
    signed,
    unsigned,
    write_number,
)
from streamphase.runtime.jit import lean_kernel, lean_step

MOST_ALTS, LONGEST_ALLELE = 62, 200  # further alleles and longer ones are passed over
ROWS_AT_ONCE = 1024
_LONGEST_PLACE = 1000  # bytes of CHROM and POS
_LINE_END = np.frombuffer(b"\t.\t.\t.\tGT\t1\n", np.uint8).copy()
_IS_LETTER = np.array([bytes([byte]).isalpha() for byte in range(256)])
_LINE_ROOM = _LONGEST_PLACE + 2 * LONGEST_ALLELE + 32

# An allele's code in BCF is twice one more than its number, plus 1 if it is phased.
_NO_SECOND, _ANOTHER = 0x81, 2 * (MOST_ALTS + 1)
_INT8, _FIXED_BYTES, _LONG_LIST = 1, 32, 15
_LOW_BITS, _GATHER = 0x0101_0101_0101_0101, 0x0102_0408_1020_4080
_PHASE_BITS = 0x0100_0100_0100_0100  # of the second allele of each of four people


class Stop(IntEnum):
    END = 0  # of the whole records in the data
    FULL = 1
    DAMAGED = 2
    POLYPLOID = 3


CURSOR = np.dtype(
    [
        ("at", "i8"),  # in the data
        ("records", "i8"),  # passed so far
        ("rows", "i8"),  # this and the next: filled so far
        ("text", "i8"),
        ("phased", "i8"),  # the rows so far that have a phased heterozygote,
        ("unknown", "i8"),  # and those that have a missing or an unphased call
    ]
)


class Rows(NamedTuple):
    """Room for the kernels' results."""

    people: int
    bits: Array  # uint8 (rows, bytes)
    counts: Array  # of ALT
    text: Array
    codes: Array  # one record's, two for each person, padded with phased REF alleles
    words: Array  # the same memory as int64
    columns: Array

    @classmethod
    def empty(cls, people: int) -> Self:
        size = (people + 3) // 4
        codes = np.full(8 * size, 3, np.uint8)
        return cls(
            people=people,
            bits=np.empty((ROWS_AT_ONCE, size), np.uint8),
            counts=np.empty(ROWS_AT_ONCE, np.int32),
            text=np.empty(ROWS_AT_ONCE * _LINE_ROOM, np.uint8),
            codes=codes,
            words=codes.view(np.int64),
            columns=np.empty(SAMPLES + 1, np.int64),
        )


@lean_kernel
def read_text(text: Array, cursors: Array, rows: Rows) -> int:
    """Add the lines from the cursor on. Returns a `Stop`."""
    cursor, columns = cursors[0], rows.columns
    while cursor["at"] < len(text):
        if cursor["rows"] + MOST_ALTS > ROWS_AT_ONCE:
            return Stop.FULL.value
        start = cursor["at"]
        newline = find_byte(text, NEWLINE, start, len(text))
        end = line_end(text, start, newline)
        if end > start:
            if not fields.split_columns(text, start, end, columns):
                return Stop.DAMAGED.value
            if columns[POS + 1] - start > _LONGEST_PLACE:
                return Stop.DAMAGED.value
            if fields.find_key(text, columns, fields.GT) == 0:
                stop = _text_codes(text, columns[SAMPLES], end, rows)
                if stop:
                    return stop
                _add_text_alleles(text, start, cursor, rows)
            cursor["records"] += 1
        cursor["at"] = newline + 1
    return Stop.END.value


@lean_step
def _text_codes(text: Array, at: int, end: int, rows: Rows) -> int:
    codes = rows.codes
    if end - at == 4 * rows.people - 1 and _plain_codes(text[at:end], rows.people, codes):
        return Stop.END.value
    for person in range(rows.people):
        if at > end:
            return Stop.DAMAGED.value
        at += at < end and text[at] in (SLASH, BAR)
        codes[2 * person], at = _text_code(text, at, end)
        codes[2 * person + 1] = _NO_SECOND
        if at < end and text[at] in (SLASH, BAR):
            code, after = _text_code(text, at + 1, end)
            codes[2 * person + 1], at = code | (text[at] == BAR), after
        if at < end and text[at] not in (TAB, fields.COLON):
            return Stop.POLYPLOID.value if text[at] in (SLASH, BAR) else Stop.DAMAGED.value
        at = find_nearby(text, TAB, at, end) + 1
    return Stop.END.value


@lean_step
def _plain_codes(text: Array, people: int, codes: Array) -> bool:
    """Whether every genotype is two digits around a bar, as in most panels."""
    faults = 0
    for person in range(people):
        at, code = unsigned(4 * person), unsigned(2 * person)
        first, second = signed(text[at]) - ZERO, signed(text[at + unsigned(2)]) - ZERO
        faults |= (first | second) & ~7 | text[at + unsigned(1)] ^ BAR
        codes[code], codes[code + unsigned(1)] = 2 * first + 2, 2 * second + 3
    return not faults


@lean_step
def _text_code(text: Array, at: int, end: int) -> tuple[int, int]:
    allele, at = parse_digits(text, at, end)
    return min(2 * allele + 2, _ANOTHER), at + (allele < 0 and at < end and text[at] == DOT)


@lean_step
def _add_text_alleles(text: Array, line: int, cursor: Row, rows: Rows) -> None:
    columns = rows.columns
    start, end = columns[ALT], columns[ALT + 1] - 1
    for number in range(1, MOST_ALTS):
        if start >= end:
            break
        stop = find_nearby(text, COMMA, start, end)
        at = copy_bytes(text, line, columns[POS + 1], rows.text, cursor["text"])
        _add_row(text, (columns[REF], columns[ALT] - 1), (start, stop), number, at, cursor, rows)
        start = stop + 1


@lean_kernel
def read_binary(data: Array, genotype_key: int, cursors: Array, rows: Rows) -> int:
    """Add the whole records from the cursor on. Their lines have the contig's number for CHROM."""
    cursor = cursors[0]
    while cursor["at"] + _FIXED_BYTES <= len(data):
        start = cursor["at"]
        middle = start + 8 + read_u32(data, start)
        end = middle + read_u32(data, start + 4)
        if middle < start + _FIXED_BYTES or read_i32(data, start + 8) < 0:
            return Stop.DAMAGED.value
        if end > len(data):
            break
        if cursor["rows"] + MOST_ALTS > ROWS_AT_ONCE:
            return Stop.FULL.value
        key, at = _integer(data, middle, end)
        if key == genotype_key:
            stop = _binary_codes(data, at, end, rows)
            if stop:
                return stop
            if not _add_binary_alleles(data, start, middle, cursor, rows):
                return Stop.DAMAGED.value
        cursor["at"], cursor["records"] = end, cursor["records"] + 1
    return Stop.END.value


@lean_step
def _integer(data: Array, at: int, end: int) -> tuple[int, int]:
    """A typed integer that is not negative, or else -1, and the place after it."""
    width = 1 << max((data[at] & 3) - 1, 0) if at < end else 0
    if at + 1 + width > end:
        return -1, end
    value = 0
    for byte in range(width):
        value |= signed(data[at + 1 + byte]) << 8 * byte
    return value, at + 1 + width


@lean_step
def _string(data: Array, at: int, end: int) -> tuple[int, int]:
    """The bounds of a typed string. They pass `end` if it is damaged."""
    if at >= end:
        return at, end + 1
    length, start = signed(data[at]) >> 4, at + 1
    if length == _LONG_LIST:
        length, start = _integer(data, start, end)
    return start, start + length if length >= 0 else end + 1


@lean_step
def _binary_codes(data: Array, at: int, end: int, rows: Rows) -> int:
    if at >= end:
        return Stop.DAMAGED.value
    ploidy, width = signed(data[at]) >> 4, 1 << max((data[at] & 3) - _INT8, 0)
    if ploidy > 2:
        return Stop.POLYPLOID.value
    if not ploidy or at + 1 + ploidy * width * rows.people > end:
        return Stop.DAMAGED.value
    if ploidy == 2 and width == 1:
        copy_bytes(data, at + 1, at + 1 + 2 * rows.people, rows.codes, 0)
        return Stop.END.value
    for copy in range(2 * rows.people):
        place = at + 1 + width * (copy // 2 * ploidy + copy % 2)
        if copy % 2 == ploidy or data[place + width - 1] >= 0x80:
            rows.codes[copy] = _NO_SECOND * (copy % 2)
        else:
            code = read_u16(data, place) if width > 1 else signed(data[place])
            rows.codes[copy] = min(code, _ANOTHER | code & 1)
    return Stop.END.value


@lean_step
def _add_binary_alleles(data: Array, record: int, end: int, cursor: Row, rows: Rows) -> bool:
    _, after_name = _string(data, record + _FIXED_BYTES, end)
    reference = allele = _string(data, after_name, end)
    for number in range(1, min(read_u16(data, record + 26), MOST_ALTS)):
        allele = _string(data, allele[1], end)
        if allele[1] > end:
            return False
        at = write_number(read_i32(data, record + 8), rows.text, cursor["text"])
        rows.text[at] = TAB
        at = write_number(max(read_i32(data, record + 12) + 1, 0), rows.text, at + 1)
        rows.text[at] = TAB
        _add_row(data, reference, allele, number, at + 1, cursor, rows)
    return True


@lean_step
def _add_row(
    data: Array,
    reference: tuple[int, int],
    alt: tuple[int, int],
    number: int,
    at: int,
    cursor: Row,
    rows: Rows,
) -> None:
    """The line is written up to `at`, which is after POS. Only spelled alleles get a row."""
    if not (_is_short_word(data, reference) and _is_short_word(data, alt)):
        return
    bits, text = rows.bits[cursor["rows"]], rows.text
    count, unknown = _pack(rows, number, 0, bits)
    cursor["phased"] += _has_heterozygote(bits)
    cursor["unknown"] += unknown > 0
    if unknown and 2 * count > 2 * rows.people - unknown:
        count, _ = _pack(rows, number, 1, bits)
    text[at], text[at + 1] = DOT, TAB
    at = copy_bytes(data, reference[0], reference[1], text, at + 2)
    text[at] = TAB
    at = copy_bytes(data, alt[0], alt[1], text, at + 1)
    cursor["text"] = copy_bytes(_LINE_END, 0, len(_LINE_END), text, at)
    rows.counts[cursor["rows"]] = count
    cursor["rows"] += 1


@lean_step
def _has_heterozygote(bits: Array) -> bool:
    found = 0
    for byte in range(len(bits)):
        found |= (bits[byte] ^ bits[byte] >> 1) & 0x55
    return found != 0


@lean_step
def _is_short_word(data: Array, bounds: tuple[int, int]) -> bool:
    at, end = bounds
    while at < end and _IS_LETTER[data[at]]:
        at += 1
    return at == end and 0 < end - bounds[0] <= LONGEST_ALLELE


@lean_step
def _pack(rows: Rows, number: int, filler: int, bits: Array) -> tuple[int, int]:
    """Returns how many bits are set, and how many are the filler's."""
    count = unknown = 0
    for byte in range(len(bits)):
        word = rows.words[byte]
        alts = word >> 2 & _LOW_BITS
        # Nearly always, four people have nothing but phased zeros and ones.
        plain = 2 * _LOW_BITS + 2 * alts | _PHASE_BITS
        if number == 1 and word & ~(_LOW_BITS ^ _PHASE_BITS) == plain:
            bits[byte], count = alts * _GATHER >> 56 & 0xFF, count + (alts * _LOW_BITS >> 56)
            continue
        value = 0
        for person in range(4):
            first = signed(rows.codes[8 * byte + 2 * person])
            second = signed(rows.codes[8 * byte + 2 * person + 1])
            second = first if second == _NO_SECOND else second
            is_open = not second & 1 and (first >> 1 == number + 1) != (second >> 1 == number + 1)
            for copy in range(2):
                code = second if copy else first
                is_known = 2 <= code < 0x80 and not is_open
                bit = signed(code >> 1 == number + 1) if is_known else filler
                value |= bit << 2 * person + copy
                count, unknown = count + bit, unknown + (not is_known)
        bits[byte] = value
    return count, unknown
