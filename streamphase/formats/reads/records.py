"""BAM bytes to batches of whole records, each batch on one contig and checked for order."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.contigs import Pack
from streamphase.core.types import Array
from streamphase.errors import InputError
from streamphase.formats.bytes.content import MAX_RECORD_BYTES
from streamphase.formats.bytes.source import NO_BYTES, Chunks, prepend
from streamphase.formats.reads import layout
from streamphase.runtime.bytewise import prefetch, read_i32
from streamphase.runtime.jit import lean_kernel, lean_step

# No batch crosses a multiple of 2**20 bases. That bounds the piece of reference that it needs,
# and gives later stages boundaries that do not depend on how the bytes arrived.
STRETCH_BITS = 20
_AHEAD, _CACHE_LINE = 2048, 64  # bytes


class Records(NamedTuple):
    """Records whose fixed fields lie within their lengths."""

    data: Array
    offsets: Array  # int64: where each starts in `data`
    positions: Array  # int64, 0-based
    contig_numbers: Array  # int64: index into `contigs`, or -1
    contigs: Sequence[str]


class RecordBatch(NamedTuple):
    contig: str | None  # None for reads that are placed nowhere
    data: Array
    offsets: Array
    positions: Array
    pack: Pack | None = None  # if it holds several contigs, the first of which is `contig`

    @property
    def stretch(self) -> int:
        return int(self.positions[0]) >> STRETCH_BITS

    def take(self, wanted: slice | Array) -> "RecordBatch":
        return self._replace(offsets=self.offsets[wanted], positions=self.positions[wanted])


@lean_kernel
def _walk(data: Array, contig_count: int, found: Array) -> tuple[int, int, bool]:
    """Fill the rows of `found` with offsets, positions and contig numbers.

    Returns the count of whole records, where they end, and whether what follows is damaged.
    """
    count = record = 0
    while record + layout.NAME <= len(data):
        end = layout.record_end(data, record)
        for ahead in range(0, end - record if end - record < _AHEAD else 0, _CACHE_LINE):
            prefetch(data, end + _AHEAD - ahead)  # or each short hop waits for memory
        contig = read_i32(data, record + layout.CONTIG)
        position = read_i32(data, record + layout.POSITION)
        if not layout.tags_start(data, record) <= end <= record + MAX_RECORD_BYTES:
            return count, record, True
        if (
            not -1 <= contig < contig_count
            or position < -1
            or not data[record + layout.NAME_LENGTH]
        ):
            return count, record, True
        if end > len(data):
            break
        found[0, count], found[1, count], found[2, count] = record, position, contig
        count, record = count + 1, end
    return count, record, False


def find_records(data: Array, contigs: Sequence[str]) -> tuple[Records, Array, bool]:
    """The whole records at the start of the data, the rest, and whether that is damaged."""
    found = np.empty((3, len(data) // layout.NAME), np.int64)
    count, end, damaged = _walk(data, len(contigs), found)
    offsets, positions, numbers = found[:, :count].copy()
    return Records(data, offsets, positions, numbers, contigs), data[end:], damaged


def bam_records(name: str, chunks: Chunks, contigs: Sequence[str]) -> Iterator[Records | None]:
    rest, seen = NO_BYTES, 0
    for chunk in chunks:
        if chunk is None:
            yield None
            continue
        records, rest, damaged = find_records(prepend(rest, chunk), contigs)
        seen += len(records.offsets)
        if damaged:
            raise InputError(
                f"{name}: record {seen + 1:,} is damaged, or over the limit of "
                f"{MAX_RECORD_BYTES >> 20} MB; make or copy the file again"
            )
        yield records
    if len(rest):
        raise InputError(f"{name} is cut short inside record {seen + 1:,}")


def split_by_place(stream: Iterable[Records | None]) -> Iterator[RecordBatch | None]:
    for records in stream:
        if records is None:
            yield None
            continue
        data, offsets, positions, numbers, contigs = records
        start = 0
        while start < len(offsets):
            end, number = _place_ends(positions, numbers, start)
            contig = contigs[number] if number >= 0 else None
            yield RecordBatch(contig, data, offsets[start:end], positions[start:end])
            start = end


@lean_kernel
def _place_ends(positions: Array, numbers: Array, start: int) -> tuple[int, int]:
    """The first record after `start` that is in another stretch, and the contig up to there."""
    end, place = start + 1, _place(positions[start], numbers[start])
    while end < len(positions) and _place(positions[end], numbers[end]) == place:
        end += 1
    return end, place[0]


@lean_step
def _place(position: int, contig: int) -> tuple[int, int]:
    return (-1, 0) if position < 0 or contig < 0 else (contig, position >> STRETCH_BITS)


def check_order(name: str, batches: Iterable[RecordBatch | None]) -> Iterator[RecordBatch | None]:
    """Contigs may come in any order, but each once, and with its reads in ascending order."""
    finished: set[str | None] = set()
    contig, position = None, 0
    for batch in batches:
        if batch is not None and batch.contig is not None:
            if batch.contig in finished:
                raise _out_of_order(name, batch, 0, f"reads on {contig}")
            if batch.contig != contig:
                finished.add(contig)
                contig, position = batch.contig, 0
            count, position = _ascending(batch.positions, position)
            if count < len(batch.positions):
                raise _out_of_order(name, batch, count, f"one at {position + 1:,}")
        yield batch


@lean_kernel
def _ascending(positions: Array, last: int) -> tuple[int, int]:
    """How many of the positions ascend from `last`, and the last of those."""
    for index in range(len(positions)):
        if positions[index] < last:
            return index, last
        last = positions[index]
    return len(positions), last


def _out_of_order(name: str, batch: RecordBatch, index: int, predecessor: str) -> InputError:
    return InputError(
        f"{name} is not sorted by coordinate: read "
        f"{layout.read_name(batch.data, batch.offsets[index])} at {batch.contig}:"
        f"{batch.positions[index] + 1:,} comes after {predecessor}; sort it with `samtools sort`"
    )
