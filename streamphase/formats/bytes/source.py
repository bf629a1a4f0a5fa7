"""A file or a pipe, read once in large chunks."""

import contextlib
import fcntl
import functools
import os
import select
import stat
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Self

import numpy as np

from streamphase.core.types import Array
from streamphase.errors import InputError
from streamphase.formats.outputs import STANDARD_STREAM, StrPath
from streamphase.runtime.spool import explaining_a_full_disk
from streamphase.runtime.threads import Threads

# A chunk of None says that a pipe has run dry for now: see streamphase.runtime.threads.
Chunks = Iterator[Array | None]

CHUNK_BYTES = 1 << 21  # large enough to hide Python's cost per chunk, small enough for the cache
PATIENCE = 0.25  # seconds to wait for a pipe to fill a chunk
PIPE_BYTES = 1 << 20  # the most that Linux grants without privileges

NO_BYTES = np.empty(0, np.uint8)


def chunk_bytes() -> int:
    """The size of a batch. Tests make it tiny, so that small inputs cross every boundary."""
    return max(1, int(os.environ.get("STREAMPHASE_BATCH_BYTES") or CHUNK_BYTES))


def cut_short(name: str, sign: str) -> InputError:
    return InputError(f"{name} is cut short: {sign}; check the command or the copy that made it")


class Source:
    """An open input. It is never asked to seek unless it is a regular file."""

    def __init__(self, descriptor: int, name: str) -> None:
        self.descriptor, self.name = descriptor, name
        status = os.fstat(descriptor)
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._is_pipe = stat.S_ISFIFO(status.st_mode)
        self.consumed = 0
        self._start = os.lseek(descriptor, 0, os.SEEK_CUR) if self.size is not None else 0
        self.copy: IO[bytes] | None = None  # gets all that is read
        self._peeked = b""
        self._reader = ThreadPoolExecutor(1, "streamphase-pipe")  # it starts when first needed
        self._poller = select.poll()
        self._poller.register(descriptor, select.POLLIN)
        with contextlib.suppress(OSError, AttributeError):  # not a pipe, or not Linux
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)

    @classmethod
    def open(cls, path: StrPath) -> "Source":
        if isinstance(path, Replayable):
            return path.open()
        name = os.fspath(path)
        if name == STANDARD_STREAM:
            return cls(os.dup(0), "standard input")
        if os.path.isdir(name):
            raise InputError(f"{name} is a folder; give a file")
        try:
            return cls(os.open(name, os.O_RDONLY), name)
        except OSError as error:
            hint = "; pipe remote data in with samtools or bcftools" if "://" in name else ""
            raise InputError(f"cannot read {name}: {error.strerror}{hint}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.shutdown()  # its last read ends within PATIENCE
        os.close(self.descriptor)

    def peek(self, count: int) -> bytes:
        """The next bytes, fewer only at the end of the input. They will be read again."""
        while len(self._peeked) < count:
            more = memoryview(bytearray(count - len(self._peeked)))
            if (size := self._read_soon(more, PATIENCE)) == 0:
                break
            self._peeked += more[: size or 0]
        return self._peeked[:count]

    def seek(self, offset: int) -> None:
        os.lseek(self.descriptor, self._start + offset, os.SEEK_SET)
        self._peeked, self.consumed = b"", offset

    def read_into(self, buffer: Array) -> int | None:
        """Fill as much as comes soon. Returns 0 at the end, and None if nothing has come yet."""
        filled = min(len(self._peeked), len(buffer))
        buffer[:filled] = np.frombuffer(self._peeked, np.uint8, filled)
        self._peeked = self._peeked[filled:]
        view, deadline = buffer.data, time.monotonic() + PATIENCE
        while filled < len(view):
            count = self._read_soon(view[filled:], max(0, deadline - time.monotonic()))
            if count is None and not filled:
                return None
            if not count:
                break
            filled += count
        self.consumed += filled
        return filled

    def chunks(self, scale: int = 1) -> Chunks:
        """The rest of the input, as it is."""
        size = scale * chunk_bytes()
        while (count := self.read_into(buffer := with_headroom(size))) != 0:
            yield None if count is None else buffer[:count]

    def chunks_ahead(self, threads: Threads) -> Chunks:
        """`chunks`, but a file is read in the threads, and a pipe in a thread of its own."""
        if not self.size:
            chunks = self.chunks(threads.batch_scale)
            return self._one_ahead(chunks) if threads.count > 1 else chunks
        offsets = range(self._start + self.consumed, self.size, threads.batch_scale * chunk_bytes())
        return threads.map(functools.partial(self._read_at, offsets), offsets)

    def _one_ahead(self, chunks: Chunks) -> Chunks:
        def following() -> Array | None:
            return next(chunks, NO_BYTES)

        reading = self._reader.submit(following)
        while (chunk := reading.result()) is not NO_BYTES:
            reading = self._reader.submit(following)
            yield chunk

    def _read_at(self, offsets: range, offset: int) -> Array:
        chunk, filled = with_headroom(offsets.step)[: offsets.stop - offset], 0
        while filled < len(chunk):
            if not (count := os.preadv(self.descriptor, [chunk[filled:].data], offset + filled)):
                raise InputError(f"{self.name} became shorter while it was being read")
            filled += count
        return chunk

    def _read_soon(self, view: memoryview, seconds: float) -> int | None:
        """One read. Returns 0 at the end, and None if nothing comes in time."""
        count: int | None = None
        if self._poller.poll(1000 * seconds):
            count = os.readv(self.descriptor, [view])
        elif self._is_pipe:
            count = self._read_at_once(view)
        if count:
            self._record(view[:count])
        return count

    def _read_at_once(self, view: memoryview) -> int | None:
        """On macOS `poll` does not report that a named pipe has been closed. A read tells."""
        was_blocking = os.get_blocking(self.descriptor)
        os.set_blocking(self.descriptor, False)
        try:
            return os.readv(self.descriptor, [view])
        except BlockingIOError:
            return None
        finally:  # other processes may share the setting
            os.set_blocking(self.descriptor, was_blocking)

    def _record(self, data: memoryview) -> None:
        if self.copy:
            with explaining_a_full_disk():
                self.copy.write(data)
                self.copy.flush()


class Replayable(os.PathLike[str]):
    """A path that can be opened again once it has been read to its end, even if it is a pipe.

    A pipe is copied as it is read, to a temporary file that has no name.
    """

    def __init__(self, path: StrPath) -> None:
        self._path = path
        self._kept: IO[bytes] | None = None
        self._name, self._start = "", 0

    def __fspath__(self) -> str:
        return os.fspath(self._path)

    __str__ = __fspath__

    def open(self) -> Source:
        if self._kept:
            os.lseek(self._kept.fileno(), self._start, os.SEEK_SET)
            return Source(os.dup(self._kept.fileno()), self._name)
        source = Source.open(self._path)
        self._name = source.name
        if source.size is None:
            with explaining_a_full_disk():
                self._kept = source.copy = tempfile.TemporaryFile()  # noqa: SIM115 - see close
        else:
            self._start = os.lseek(source.descriptor, 0, os.SEEK_CUR)
            self._kept = os.fdopen(os.dup(source.descriptor), "rb")
        return source

    def close(self) -> None:
        if self._kept:
            with contextlib.suppress(OSError):  # a failed write has been reported, and fails again
                self._kept.close()


# Records straddle chunks. Room is left before each chunk for the end of the one before it.
HEADROOM = 1 << 18


def with_headroom(size: int) -> Array:
    """An empty chunk that `prepend` can extend without copying it."""
    return np.empty(HEADROOM + size, np.uint8)[HEADROOM:]


def prepend(head: Array, chunk: Array) -> Array:
    """`head` and then `chunk`, whose memory before its start must be free for the taking."""
    if not len(head):
        return chunk
    whole = chunk.base
    if isinstance(whole, np.ndarray) and whole.flags.writeable:
        room = chunk.ctypes.data - whole.ctypes.data
        if len(head) <= room:
            whole[room - len(head) : room] = head
            return whole[room - len(head) : room + len(chunk)]
    return np.concatenate([head, chunk])
