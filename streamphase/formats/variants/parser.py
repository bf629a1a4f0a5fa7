"""Lines of VCF to rows of calls and alleles."""

import math
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import (
    ALLELE,
    CALL,
    MAX_EVENT_LENGTH,
    NO_OBSTACLE,
    QUALITY_BANDS,
    CallTable,
)
from streamphase.core.types import MAX_PLOIDY, Array, Row
from streamphase.errors import InputError
from streamphase.formats.bytes.source import Chunks
from streamphase.formats.variants import alleles, annotations, fields
from streamphase.formats.variants.annotations import ABSENT
from streamphase.formats.variants.fields import (
    CHROM,
    COLON,
    POS,
)
from streamphase.runtime.bytewise import (
    NEWLINE,
    TAB,
    find_byte,
    line_end,
    parse_digits,
    parse_number,
    same_bytes,
)
from streamphase.runtime.jit import lean_kernel, lean_step

_ANGLE_BRACKET = ord("<")


class Stop(IntEnum):
    """Why the parser returned. The cursor is then at the line in question."""

    END = 0
    NEW_CONTIG = 1
    COLUMNS = 2
    POSITION = 3
    ORDER = 4
    GENOTYPE = 5
    ALLELE = 6


EXPLANATIONS = {
    Stop.COLUMNS: "it has fewer tab-separated columns than the #CHROM line; is the file cut short?",
    Stop.POSITION: f"its POS is not a whole number up to {MAX_EVENT_LENGTH:,}, which is the limit",
    Stop.ORDER: "its POS is lower than the one before; sort the file with `bcftools sort`",
    Stop.GENOTYPE: "a GT is malformed",
    Stop.ALLELE: "a GT names an allele that ALT does not have",
}

CURSOR = np.dtype(
    [
        ("at", "i8"),  # in the chunk
        ("lines", "i8"),  # this and the next: passed since the header
        ("records", "i8"),
        ("position", "i8"),  # of the last record on this contig
        ("tie", "i8"),  # how many records have that position
        ("calls", "i8"),  # this and the next two: rows filled
        ("alleles", "i8"),
        ("bases", "i8"),
        ("text", "i8"),  # where this line's REF is in the bases, or -1 if it is not there yet
        ("notes", annotations.NOTES),
    ]
)


class Wanted(NamedTuple):
    samples: Array  # int64, ascending: which of the header's samples to read
    sample_count: int  # in the header
    blanks: bool = False  # keep the rows that tell other calls from a diploid REF: see CALL
    halves: bool = False  # take `1|.` and `.|0` for `0/1`


def empty_table(text_bytes: int) -> CallTable:
    """Room for all that so much text can hold. Memory that is never filled is never mapped."""
    rows = text_bytes + 1  # a blank may be a bare tab
    return CallTable(np.empty(rows, CALL), np.empty(rows, ALLELE), np.empty(text_bytes, np.uint8))


@lean_kernel
def parse_lines(
    text: Array, contig: Array, wanted: Wanted, cursors: Array, table: CallTable, scratch: Array
) -> int:
    """Add to the table the lines from the cursor on, while they are on the contig.

    `scratch` has two int64 rows of at least SAMPLES + 1. Returns a `Stop`.
    """
    cursor, columns, genotype = cursors[0], scratch[0], scratch[1]
    while cursor["at"] < len(text):
        start = cursor["at"]
        newline = find_byte(text, NEWLINE, start, len(text))
        end = line_end(text, start, newline)
        if end > start:
            if not fields.split_columns(text, start, end, columns) or columns[POS] == start + 1:
                return Stop.COLUMNS.value
            if not _has_all_samples(text, columns[fields.SAMPLES], end, wanted.sample_count):
                return Stop.COLUMNS.value
            # `<name>` is a contig of another file's assembly, on which no read can lie.
            if text[start] != _ANGLE_BRACKET or not len(contig):
                if not same_bytes(text, columns[CHROM], columns[POS] - 1, contig, 0, len(contig)):
                    return Stop.NEW_CONTIG.value
                stop = _parse_record(text, columns, end, wanted, genotype, cursor, table)
                if stop:
                    return stop
            cursor["records"] += 1
        cursor["at"], cursor["lines"] = newline + 1, cursor["lines"] + 1
    return Stop.END.value


@lean_step
def _parse_record(
    text: Array,
    columns: Array,
    end: int,
    wanted: Wanted,
    genotype: Array,
    cursor: Row,
    table: CallTable,
) -> int:
    position = parse_number(text, columns[POS], columns[POS + 1] - 1)
    if not 0 <= position <= MAX_EVENT_LENGTH:
        return Stop.POSITION.value
    if position < cursor["position"]:  # without GT it is only copied, and may stand anywhere
        return Stop.END.value if fields.find_key(text, columns, fields.GT) < 0 else Stop.ORDER.value
    cursor["tie"] = cursor["tie"] + 1 if position == cursor["position"] else 1
    cursor["position"], cursor["text"], cursor["notes"]["tier"] = position, -1, ABSENT
    return _parse_samples(text, columns, end, wanted, genotype, cursor, table)


@lean_step
def _has_all_samples(text: Array, start: int, end: int, count: int) -> bool:
    rest, tabs = text[start:end], 0
    for at in range(len(rest) if count > 1 else 0):
        tabs += rest[at] == TAB
    return tabs + 1 >= count


@lean_step
def _parse_samples(
    text: Array,
    columns: Array,
    end: int,
    wanted: Wanted,
    genotype: Array,
    cursor: Row,
    table: CallTable,
) -> int:
    key, samples = fields.find_key(text, columns, fields.GT), wanted.samples
    start, passed = columns[fields.SAMPLES], 0
    for sample in range(len(samples) if key >= 0 else 0):
        start = fields.skip_fields(text, TAB, samples[sample] - passed, start, end)
        passed, stop = samples[sample], find_byte(text, TAB, start, end)
        value = fields.skip_fields(text, COLON, key, start, stop)
        ploidy = fields.parse_genotype(text, value, stop, genotype)
        if ploidy == fields.MALFORMED:
            return Stop.GENOTYPE.value
        if wanted.halves and ploidy == fields.MISSING and fields.is_half(text, value, stop):
            ploidy, genotype[0], genotype[1] = 2, 0, max(genotype[1], 1)
        if ploidy > MAX_PLOIDY:
            ploidy = _narrow(genotype, ploidy)
        has_alt = ploidy != fields.MISSING and genotype[ploidy - 1] > 0
        if has_alt or (wanted.blanks and ploidy < 2):
            call = table.calls[cursor["calls"]]
            call["record"], call["position"] = cursor["records"], max(cursor["position"] - 1, 0)
            call["sample"], call["ploidy"] = sample, ploidy
            call["quality"] = _quality_band(text, columns, start, stop)
            alleles.annotate(text, columns, call, cursor)
            if not has_alt:
                call["alleles"] = call["text"] = call["allele_count"] = call["kind"] = 0
                call["length"] = 0
                call["filtered"], call["obstacle"] = False, NO_OBSTACLE
                cursor["calls"] += 1
            elif not alleles.describe(text, columns, genotype, call, cursor, table):
                return Stop.ALLELE.value
    return Stop.END.value


@lean_step
def _quality_band(text: Array, columns: Array, start: int, end: int) -> int:
    """For the sample's values from `start` to `end`."""
    quality, _ = parse_digits(text, columns[fields.QUAL], columns[fields.FILTER])
    key = fields.find_key(text, columns, fields.GQ)
    value = fields.skip_fields(text, COLON, key, start, end) if key >= 0 else end
    own, _ = parse_digits(text, value, end)
    lower = min(quality, own) if min(quality, own) >= 0 else max(quality, own)
    if lower < 0:
        return QUALITY_BANDS - 1
    return min(int(math.sqrt(lower)), QUALITY_BANDS - 2)


@lean_step
def _narrow(genotype: Array, ploidy: int) -> int:
    """A GT past the limit is only counted. Its lowest and its highest allele stand for it."""
    genotype[MAX_PLOIDY] = genotype[min(ploidy, len(genotype)) - 1]
    for copy in range(1, MAX_PLOIDY):
        genotype[copy] = genotype[0]
    return MAX_PLOIDY + 1


class Part(NamedTuple):
    """The calls of consecutive records on one contig."""

    contig: str
    table: CallTable  # its memory serves the next part too
    until: int  # the number of the record after them


def parse_parts(chunks: Chunks, wanted: Wanted, place: Callable[[int], str]) -> Iterator[Part]:
    """`chunks` are the whole lines after the header, and `place` names one of them."""
    cursors = np.zeros(1, CURSOR)
    scratch = np.empty((2, fields.SAMPLES + 1), np.int64)
    cursor, name, contig, seen = cursors[0], np.empty(0, np.uint8), "", set()
    for text in chunks:
        if text is None:
            continue
        table, cursor["at"] = empty_table(len(text)), 0
        while True:
            stop = Stop(parse_lines(text, name, wanted, cursors, table, scratch))
            if contig:
                filled = (getattr(table, key)[: cursor[key]] for key in CallTable._fields)
                yield Part(contig, CallTable(*filled), int(cursor["records"]))
                cursor["calls"] = cursor["alleles"] = cursor["bases"] = 0
            if stop == Stop.END:
                break
            if stop != Stop.NEW_CONTIG:
                raise InputError(f"{place(cursor['lines'])}: {EXPLANATIONS[stop]}")
            name = text[scratch[0, fields.CHROM] : scratch[0, fields.POS] - 1].copy()
            contig, cursor["position"] = name.tobytes().decode(errors="surrogateescape"), 0
            if contig in seen:
                raise InputError(
                    f"{place(cursor['lines'])}: the contig {contig!r} comes back after another; "
                    "sort the file with `bcftools sort`"
                )
            seen.add(contig)
