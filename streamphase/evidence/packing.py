"""Gathering the batches of short contigs into packs.

The contigs of a pack follow one another in the reads. Where a pack ends depends on the reads and
the calls alone, and not on how the bytes arrived.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from streamphase.core.contigs import GAP, Pack
from streamphase.core.types import Array
from streamphase.formats.reads import layout
from streamphase.formats.reads.records import STRETCH_BITS, RecordBatch
from streamphase.formats.reads.stream import Batches
from streamphase.runtime.bytewise import read_i32, read_u16, read_u32, write_u32
from streamphase.runtime.jit import lean_kernel

# A pack is held in memory until it is complete. A contig that would take over a quarter of one
# goes alone. Each read counts for its bases and for some more, which its other fields take up.
MOST_EXTENT, MOST_BASES, BASES_PER_READ = 1 << STRETCH_BITS, 8_000_000, 100


@dataclass
class _Held:
    name: str  # as the calls have it
    extent: int
    bases: int = 0
    batches: list[RecordBatch] = field(default_factory=list)

    @property
    def is_short(self) -> bool:
        return self.extent <= MOST_EXTENT // 4 and self.bases <= MOST_BASES // 4


def pack_batches(
    batches: Batches,
    describe: Callable[[str], tuple[str, int] | None],
    has_barcodes: Callable[[RecordBatch], bool],
) -> Batches:
    """`describe` gives a contig's name among the calls and their extent, if it may be packed.

    One with barcodes goes alone, as they link reads by their distance.
    """
    pack, contig, held = _Open(), None, None
    for batch in batches:
        if batch is None:
            yield None
            continue
        if batch.contig != contig:
            yield from pack.add(held) if held else ()
            contig = batch.contig
            held = _Held(*found) if contig is not None and (found := describe(contig)) else None
        waiting = [batch]
        if held:
            end, bases = _measure(batch.data, batch.offsets)
            held.extent, held.bases = max(held.extent, end), held.bases + bases
            held.batches.append(batch)
            if held.is_short and not has_barcodes(batch):
                continue
            waiting, held = held.batches, None
        yield from pack.close()
        yield from waiting
    yield from pack.add(held) if held else ()
    yield from pack.close()


def pack_extents(extents: Mapping[str, int]) -> Iterator[Pack]:
    """For contigs without reads. A long one is alone in its pack."""
    names: list[str] = []
    room = MOST_EXTENT
    for name, extent in extents.items():
        if names and extent > room:
            yield Pack(names, [extents[name] for name in names])
            names, room = [], MOST_EXTENT
        names.append(name)
        room -= extent + GAP
    if names:
        yield Pack(names, [extents[name] for name in names])


class _Open:
    """The pack that is being filled."""

    def __init__(self) -> None:
        self._contigs: list[_Held] = []
        self._extent = self._bases = 0

    def add(self, contig: _Held) -> Iterator[RecordBatch]:
        if self._extent + contig.extent > MOST_EXTENT or self._bases + contig.bases > MOST_BASES:
            yield from self.close()
        self._contigs.append(contig)
        self._extent, self._bases = self._extent + contig.extent + GAP, self._bases + contig.bases

    def close(self) -> Iterator[RecordBatch]:
        """Batches that share their bytes become one, which has the first contig's name."""
        contigs, self._contigs, self._extent, self._bases = self._contigs, [], 0, 0
        if not contigs:
            return
        pack = Pack([own.name for own in contigs], [own.extent for own in contigs])
        placed = [
            (batch, start)
            for own, start in zip(contigs, pack.starts.tolist(), strict=False)
            for batch in own.batches
        ]
        for _, sharing in itertools.groupby(placed, lambda pair: id(pair[0].data)):
            batches, starts = zip(*sharing, strict=True)
            offsets = np.concatenate([batch.offsets for batch in batches])
            shifts = np.repeat(starts, [len(batch.offsets) for batch in batches])
            positions = np.concatenate([batch.positions for batch in batches]) + shifts
            _move(batches[0].data, offsets, shifts)
            yield RecordBatch(placed[0][0].contig, batches[0].data, offsets, positions, pack)


@lean_kernel
def _measure(data: Array, records: Array) -> tuple[int, int]:
    """The last end of any of the records, and the bases that they count for."""
    last = bases = 0
    for record in records:
        cigar, end = layout.cigar_start(data, record), read_i32(data, record + layout.POSITION) + 1
        for index in range(read_u16(data, record + layout.OPERATION_COUNT)):
            end += layout.reference_bases(read_u32(data, cigar + 4 * index))
        last = max(last, end)
        bases += read_u32(data, record + layout.READ_LENGTH) + BASES_PER_READ
    return last, bases


@lean_kernel
def _move(data: Array, records: Array, shifts: Array) -> None:
    """Give the records packed positions. That of a mate on another contig is never read."""
    for index in range(len(records)):
        for place in (layout.POSITION, layout.MATE_POSITION):
            position = read_i32(data, records[index] + place)
            if position >= 0:
                write_u32(data, records[index] + place, position + shifts[index])
