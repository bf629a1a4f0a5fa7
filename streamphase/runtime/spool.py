"""Somewhere on disk for what has to wait, so that memory does not grow with the input."""

import contextlib
import pickle
import tempfile
from collections.abc import Iterator
from typing import Any, Self

from streamphase.errors import StreamphaseError

KEPT_IN_MEMORY = 1 << 20  # bytes; a small job then needs no temporary folder


@contextlib.contextmanager
def explaining_a_full_disk() -> Iterator[None]:
    """For writes to temporary files, whose place a user would not guess."""
    try:
        yield
    except OSError as error:
        raise StreamphaseError(
            f"cannot write a temporary file in {tempfile.tempdir or 'any usual place'}: "
            f"{error.strerror}; set TMPDIR to a folder with room"
        ) from error


class Spool:
    """Objects in a temporary file. It has no name, so it goes however the process ends."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(KEPT_IN_MEMORY)  # noqa: SIM115 - see `close`
        self._size = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a failed write has been reported, and fails again
            self._file.close()

    def put(self, item: object) -> int:
        """Store an object, and return the ticket that fetches it."""
        with self._appending() as ticket:
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
        return ticket

    def put_bytes(self, data: bytes) -> int:
        """Quicker than `put`, for what is small and frequent."""
        with self._appending() as ticket:
            self._file.write(data)
        return ticket

    def get_bytes(self, ticket: int, size: int) -> bytes:
        self._file.seek(ticket)
        return self._file.read(size)

    def get(self, ticket: int) -> Any:
        self._file.seek(ticket)
        return pickle.load(self._file)

    @contextlib.contextmanager
    def _appending(self) -> Iterator[int]:
        with explaining_a_full_disk():
            yield self._file.seek(self._size)
            self._file.flush()
        self._size = self._file.tell()
