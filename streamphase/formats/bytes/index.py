"""Finding an index, and where a BAI, TBI or CSI index says that a region's records begin.

pysam hands out records but no file offsets, and it is the offset that lets our own inflate
threads read a region. The formats are those of the SAM specification, 5.2, tabix and CSIv1.
"""

import gzip
import logging
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from streamphase.errors import InputError

logger = logging.getLogger(__name__)

_BAI_SHIFT, _BAI_DEPTH = 14, 5
_COPY_SECONDS = 60  # a file and its index that were copied together may come in either order


def find_index(path: str, suffixes: tuple[str, ...]) -> str | None:
    """An index beside the file, unless it is older than the file and so may describe another."""
    for index in (stem + end for stem in (path, os.path.splitext(path)[0]) for end in suffixes):
        if os.path.isfile(index):
            if os.path.getmtime(index) + _COPY_SECONDS >= os.path.getmtime(path):
                return index
            logger.info(f"{index} is older than {path}, so it is not used.")
    return None


def damaged_index(path: str) -> InputError:
    return InputError(f"the index {path} is damaged; make it again")


class Index:
    def __init__(self, path: str) -> None:
        self._path = path
        self.names: list[str] = []  # of the contigs, if the indexed file is text
        try:
            data = Path(path).read_bytes()
            self._data = data if data.startswith(b"BAI\x01") else gzip.decompress(data)
            self._is_csi = self._data.startswith(b"CSI\x01")
            self._shift, self._depth, self._at = _BAI_SHIFT, _BAI_DEPTH, 4
            if self._is_csi:
                self._shift, self._depth, extra = self._take("<III")
                if extra:
                    self._take_names()
            (count,) = self._take("<I")
            if self._data.startswith(b"TBI\x01"):
                self._take_names()
            self._starts = []
            for _ in range(count):
                self._starts.append(self._at)
                self._take_contig()
        except (OSError, EOFError, zlib.error, struct.error) as error:
            raise damaged_index(path) from error

    def __len__(self) -> int:
        return len(self._starts)

    def first_offset(self, contig: int, start: int, end: int) -> int | None:
        """A virtual offset at or before the first read that overlaps the interval, if any does."""
        if contig >= len(self._starts) or self._shift + 3 * self._depth > 62:
            raise damaged_index(self._path)
        self._at = self._starts[contig]
        bins, windows = self._take_contig()
        earliest = windows[min(start >> self._shift, len(windows) - 1)] if windows else 0
        offsets: list[tuple[int, int]] = []
        for first, last in self._bin_ranges(start, end):
            earliest = max(earliest, bins[first][0] if first in bins else 0)
            for number, (_, chunks) in bins.items():
                if first <= number <= last:
                    offsets += zip(chunks[::2], chunks[1::2], strict=True)
        return min(
            (max(begin, earliest) for begin, stop in offsets if stop > earliest), default=None
        )

    def _bin_ranges(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """For each level, the first and last bin that overlap the interval."""
        for level in range(self._depth + 1):
            shift, base = self._shift + 3 * (self._depth - level), (8**level - 1) // 7
            yield base + (start >> shift), base + min((end - 1) >> shift, 8**level - 1)

    def _take_names(self) -> None:
        (names,) = self._take(f"{self._take('<24xI')[0]}s")
        self.names = bytes(names).decode(errors="surrogateescape").split("\0")[:-1]

    def _take_contig(self) -> tuple[dict[int, tuple[int, tuple[int, ...]]], tuple[int, ...]]:
        """Each bin's lowest offset (CSI) and chunks, and each window's lowest offset (BAI)."""
        bins = {}
        for _ in range(self._take("<I")[0]):
            number, *lowest, count = self._take("<IQI" if self._is_csi else "<II")
            bins[number] = sum(lowest), self._take(f"<{2 * count}Q")
        return bins, () if self._is_csi else self._take(f"<{self._take('<I')[0]}Q")

    def _take(self, layout: str) -> tuple[int, ...]:
        values = struct.unpack_from(layout, self._data, self._at)
        self._at += struct.calcsize(layout)
        return values
