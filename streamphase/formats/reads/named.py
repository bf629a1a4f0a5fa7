"""The records of FASTQ or BAM in any order, known only by their bytes, names and lengths."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.errors import InputError
from streamphase.formats.bytes.content import MAX_RECORD_BYTES, Content
from streamphase.formats.bytes.source import NO_BYTES, prepend
from streamphase.formats.reads import layout
from streamphase.formats.reads.header import BAM_MAGIC, bam_header_bytes, take_bam_header
from streamphase.formats.reads.records import bam_records
from streamphase.runtime.bytewise import (
    NEWLINE,
    SPACE,
    find_byte,
    hash_bytes,
    line_end,
    read_u16,
    read_u32,
)
from streamphase.runtime.jit import lean_kernel

_AT, _PLUS = b"@+"
_SAM_STARTS = (b"@HD\t", b"@SQ\t", b"@RG\t", b"@PG\t", b"@CO\t")
_SHORTEST = 6  # bytes of a FASTQ record


class Named(NamedTuple):
    data: Array
    bounds: Array  # record r is data[bounds[r]:bounds[r + 1]]
    names: Array  # hashes
    lengths: Array


class NamedReads:
    def __init__(self, content: Content) -> None:
        self._content, start = content, content.peek(len(BAM_MAGIC))
        self.is_bam = start == BAM_MAGIC
        if not self.is_bam and (start[:1] != b"@" or start in _SAM_STARTS):
            fault = "is neither FASTQ nor BAM" if start else "is empty"
            raise InputError(f"{content.name} {fault}; pipe SAM or CRAM in with `samtools view -u`")
        self._header = take_bam_header(content) if self.is_bam else None
        self.header = bam_header_bytes(self._header) if self._header else b""

    def __iter__(self) -> Iterator[Named]:
        if not self._header:
            yield from self._fastq()
            return
        contigs = [name for name, _ in self._header.contigs]
        for records in bam_records(self._content.name, self._content.chunks(), contigs):
            if records and len(records.offsets):
                bounds = np.append(records.offsets, 0)
                named = Named(records.data, bounds, *np.empty((2, len(records.offsets)), np.int64))
                _describe_bam(named)
                yield named

    def _fastq(self) -> Iterator[Named]:
        rest, seen = NO_BYTES, 0
        ending = np.full(1, NEWLINE, np.uint8)
        for chunk in (chunk for chunk in self._content.lines() if chunk is not None):
            data = prepend(rest, chunk if chunk[-1] == NEWLINE else np.append(chunk, ending))
            room = Named(data, *np.empty((3, len(data) // _SHORTEST + 1), np.int64))
            count, is_damaged = _find_fastq(room)
            seen, rest = seen + count, data[room.bounds[count] :]
            if is_damaged or len(rest) > MAX_RECORD_BYTES:
                raise InputError(
                    f"{self._content.name}: record {seen + 1:,} is not the four lines of FASTQ, "
                    "with as many qualities as bases"
                )
            yield Named(data, room.bounds[: count + 1], room.names[:count], room.lengths[:count])
        if rest.tobytes().strip():
            raise InputError(f"{self._content.name} is cut short inside record {seen + 1:,}")


@lean_kernel
def _describe_bam(named: Named) -> None:
    """A record without SEQ has the length that its CIGAR gives."""
    data = named.data
    for row in range(len(named.names)):
        record = named.bounds[row]
        cigar, length = (
            layout.cigar_start(data, record),
            read_u32(data, record + layout.READ_LENGTH),
        )
        for index in range(0 if length else read_u16(data, record + layout.OPERATION_COUNT)):
            operation = read_u32(data, cigar + 4 * index)
            length += (operation >> 4) * (layout.USES_READ >> (operation & 0xF) & 1)
        named.names[row] = hash_bytes(data, record + layout.NAME, cigar - 1, 0)
        named.lengths[row], named.bounds[row + 1] = length, layout.record_end(data, record)


@lean_kernel
def _find_fastq(named: Named) -> tuple[int, bool]:
    """The count of whole records, and whether what follows is damaged."""
    data, count, start = named.data, 0, 0
    named.bounds[0] = 0
    while True:
        while start < len(data) and data[start] <= SPACE:
            start += 1
        bases = find_byte(data, NEWLINE, start, len(data)) + 1
        plus = find_byte(data, NEWLINE, bases, len(data)) + 1
        qualities = find_byte(data, NEWLINE, plus, len(data)) + 1
        end = find_byte(data, NEWLINE, qualities, len(data))
        if end >= len(data):
            return count, False
        length, stop = line_end(data, bases, plus - 1) - bases, start
        if data[start] != _AT or data[plus] != _PLUS:
            return count, True
        if line_end(data, qualities, end) - qualities != length:
            return count, True
        while data[stop] > SPACE:
            stop += 1
        named.names[count], named.lengths[count] = hash_bytes(data, start + 1, stop, 0), length
        count, start = count + 1, end + 1
        named.bounds[count] = start
