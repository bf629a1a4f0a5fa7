"""The scored reads of several files as one stream.

Files may order their contigs differently, and any may be a pipe. So when a file is wanted on a
contig that it has not reached, what comes before is scored and parked on disk.
"""

from collections.abc import Generator, Iterator, Sequence

from streamphase.core.contigs import FAR, Contig
from streamphase.evidence.scanner import Scored
from streamphase.runtime.spool import Spool

Stream = Iterator[Scored | None]


class ByContig:
    """One file's stream, from which the contigs can be taken in any order."""

    def __init__(self, stream: Stream, spool: Spool) -> None:
        self._stream, self._spool = stream, spool
        self._head: Scored | None = None
        self._parked: dict[Contig, list[int]] = {}

    def next_contig(self) -> Generator[None, None, Contig | None]:
        """A contig with sites on which this file has reads that have not been taken."""
        if self._parked:
            return next(iter(self._parked))
        while head := (yield from self._peek()):
            if head.contig is not None:
                return head.contig
            self._head = None
        return None

    def on(self, contig: Contig) -> Stream:
        found = contig in self._parked
        yield from map(self._spool.get, self._parked.pop(contig, ()))
        while (head := (yield from self._peek())) and (head.contig == contig or not found):
            self._head, found = None, head.contig == contig
            if found:
                yield head
            elif head.contig is not None:
                self._parked.setdefault(head.contig, []).append(self._spool.put(head))

    def rest(self) -> Stream:
        """What has not been read yet."""
        return self._stream

    def _peek(self) -> Generator[None, None, Scored | None]:
        if self._head is None:
            for self._head in self._stream:  # noqa: B020 - it is kept for the next call
                if self._head is not None:
                    break
                yield None
        return self._head


def merge_files(streams: Sequence[Stream], spool: Spool) -> Stream:
    """Each frontier holds for all the files, and each contig ends with a frontier of FAR."""
    files = [ByContig(stream, spool) for stream in streams]
    for lead in files:
        while (contig := (yield from lead.next_contig())) is not None:
            yield from _interleave([file.on(contig) for file in files])
            yield Scored(contig, FAR)


def _interleave(streams: Sequence[Stream]) -> Stream:
    frontiers = dict.fromkeys(streams, 0)
    while frontiers:
        stream = min(frontiers, key=frontiers.__getitem__)
        for scored in stream:
            if scored is not None:
                frontiers[stream] = scored.frontier
                yield scored._replace(frontier=min(frontiers.values()))
                break
            yield None
        else:
            del frontiers[stream]
