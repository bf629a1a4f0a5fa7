"""Batches that wait to be written, in memory while they are few and on disk beyond that."""

from collections import deque
from collections.abc import Iterator
from typing import Self

import numpy as np

from streamphase.core.types import Array
from streamphase.formats.bytes.source import chunk_bytes
from streamphase.formats.reads.records import RecordBatch
from streamphase.runtime.spool import Spool
from streamphase.tagging.records import Tagged, trimmed
from streamphase.tagging.votes import TAG

BATCHES_IN_MEMORY = 32  # the 100 kb over which parts are linked fill 3 at a depth of 30


class Backlog:
    """Records leave in the order in which they came. Their serial numbers count from 0."""

    def __init__(self) -> None:
        self.first = self.end = 0  # the serial numbers of those that are here
        self._tags = np.empty(0, TAG)
        self._batches: deque[RecordBatch | int] = deque()  # or a batch's ticket in the spool
        self._bytes, self._spooled = 0, 0
        self._spool = Spool()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def add(self, batch: RecordBatch) -> None:
        self.end += len(batch.offsets)
        if self._bytes < BATCHES_IN_MEMORY * chunk_bytes():
            self._batches.append(batch := trimmed(batch))
            self._bytes += len(batch.data)
        else:
            self._batches.append(self._spool.put(trimmed(batch)))
            self._spooled += 1

    def set_tags(self, serials: Array, tags: Array) -> None:
        self._make_room()
        self._tags[serials - self.first] = tags

    def release(self, until: int) -> Iterator[Tagged]:
        """The records before a serial number."""
        self._make_room()
        while self.first < until:
            batch = self._take()
            count = min(len(batch.offsets), until - self.first)
            if count < len(batch.offsets):
                self._batches.appendleft(rest := trimmed(batch.take(slice(count, None))))
                self._bytes += len(rest.data)
            tags, self._tags = self._tags[:count], self._tags[count:]
            self.first += count
            yield Tagged(trimmed(batch.take(slice(count))), tags)

    def _make_room(self) -> None:
        if missing := self.end - self.first - len(self._tags):
            self._tags = np.concatenate([self._tags, np.zeros(missing, TAG)])

    def _take(self) -> RecordBatch:
        if not isinstance(entry := self._batches.popleft(), int):
            self._bytes -= len(entry.data)
            return entry
        batch, self._spooled = self._spool.get(entry), self._spooled - 1
        if not self._spooled:  # give the disk back
            self._spool.close()
            self._spool = Spool()
        return batch
