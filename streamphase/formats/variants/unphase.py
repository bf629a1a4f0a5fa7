"""`unphase`: a VCF without its phase. Values that are listed in the order of GT move with it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.formats.variants import fields
from streamphase.formats.variants.allele_order import AlleleOrder
from streamphase.formats.variants.annotations import word, word_at
from streamphase.formats.variants.fields import BAR, COLON, DOT, FORMAT, SAMPLES, SLASH
from streamphase.formats.variants.rewrite import KEYS
from streamphase.formats.variants.source import CallSource
from streamphase.runtime.bytewise import (
    NEWLINE,
    TAB,
    copy_bytes,
    find_byte,
    find_nearby,
    line_end,
    write_number,
)
from streamphase.runtime.jit import lean_kernel, lean_step

DROPPED = [key for key in KEYS if key not in ("GT", "OCA", "OGT")] + ["HS"]  # HS is polyphase's
_CODES = np.array([word(key) for key in DROPPED])
_MOST_ALLELES = 1000  # of a GT that is sorted


class _Scratch(NamedTuple):
    columns: Array
    genotype: Array
    is_kept: Array  # by key of FORMAT


def without_phase(source: CallSource) -> Iterator[bytes | memoryview]:
    """The header, and then the records."""
    header = source.header
    outdated = [line for key, line in header.declared("FORMAT").items() if key in DROPPED]
    lines = (
        line for line in header.lines if not (line in outdated or line.startswith("##phasing="))
    )
    yield "".join(lines).encode(errors="surrogateescape")
    order = AlleleOrder(source.name, header, range(len(header.samples)))
    for text in (chunk for chunk in source.records() if chunk is not None):
        output = np.empty(2 * len(text) + 2, np.uint8)  # an empty column becomes a dot
        columns, genotype = np.empty(SAMPLES + 1, np.int64), np.empty(_MOST_ALLELES, np.int64)
        size = _unphase(text, output, _Scratch(columns, genotype, np.empty(len(text), np.bool_)))
        written = output[:size]
        yield order.mend(text.tobytes(), written.tobytes()) if order.is_needed else written.data


@lean_kernel
def _unphase(text: Array, output: Array, scratch: _Scratch) -> int:
    """Returns the size of the output. A line without samples is copied."""
    start = at = 0
    while start < len(text):
        newline = find_byte(text, NEWLINE, start, len(text))
        end = line_end(text, start, newline)
        if end > start:
            if fields.split_columns(text, start, end, scratch.columns):
                at = copy_bytes(text, start, scratch.columns[FORMAT], output, at)
                at, start = _unphase_calls(text, end, output, at, scratch), end
            at = copy_bytes(text, start, newline, output, at)
            output[at], at = NEWLINE, at + 1
        start = newline + 1
    return at


@lean_step
def _unphase_calls(text: Array, end: int, output: Array, at: int, scratch: _Scratch) -> int:
    """FORMAT is treated as the first of the samples' columns."""
    start, count = scratch.columns[FORMAT], 0
    while start < scratch.columns[SAMPLES]:
        stop = find_nearby(text, COLON, start, scratch.columns[SAMPLES] - 1)
        code, scratch.is_kept[count] = word_at(text, start, stop), True
        for dropped in _CODES:
            scratch.is_kept[count] &= code != dropped
        start, count = stop + 1, count + 1
    genotype_key, start = fields.find_key(text, scratch.columns, fields.GT), scratch.columns[FORMAT]
    while start <= end:
        column_end, first, key = find_byte(text, TAB, start, end), at, 0
        is_call = start >= scratch.columns[SAMPLES]
        while start <= column_end:
            stop = find_nearby(text, COLON, start, column_end)
            if is_call and key == genotype_key:
                at = _write_sorted(text, start, stop, scratch.genotype, output, at)
            elif key >= count or scratch.is_kept[key]:
                at = copy_bytes(text, start, stop, output, at)
            if key >= count or scratch.is_kept[key]:
                output[at], at = COLON, at + 1
            start, key = stop + 1, key + 1
        if at == first:
            output[at], at = DOT, at + 2
        output[at - 1] = TAB
    return at - 1


@lean_step
def _write_sorted(
    text: Array, start: int, end: int, genotype: Array, output: Array, at: int
) -> int:
    """A GT with a missing allele keeps its order."""
    ploidy = fields.parse_genotype(text, start, end, genotype)
    if 0 < ploidy <= len(genotype):
        for copy in range(ploidy):
            at = write_number(genotype[copy], output, at) + 1
            output[at - 1] = SLASH
        return at - 1
    for place in range(start + (start < end and text[start] in (SLASH, BAR)), end):
        output[at], at = SLASH if text[place] == BAR else text[place], at + 1
    return at
