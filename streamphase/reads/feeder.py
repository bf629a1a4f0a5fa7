"""A thread that pours chunks into a pipe, for htslib to read."""

import contextlib
import threading
from typing import IO

from streamphase.errors import StreamphaseError
from streamphase.files.source import Chunks


class Feeder:
    """It closes the pipe when the chunks end or fail."""

    def __init__(self, chunks: Chunks, pipe: IO[bytes]) -> None:
        self._stopping = threading.Event()
        self._error: StreamphaseError | None = None
        self._thread = threading.Thread(target=self._feed, args=(chunks, pipe))
        self._thread.start()

    def stop(self) -> None:
        """Have it close the pipe soon, unless it is waiting for room there."""
        self._stopping.set()

    def join(self) -> None:
        """For when the reader has closed its end."""
        self.stop()
        self._thread.join()

    def check(self) -> None:
        """Raise the error with which the chunks have ended, if there is one."""
        if self._error:
            raise self._error

    def _feed(self, chunks: Chunks, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:  # a reader that has gone says why itself
            try:
                for chunk in chunks:
                    if self._stopping.is_set():
                        return
                    if chunk is not None:
                        pipe.write(chunk.data)
                        pipe.flush()
            except StreamphaseError as error:
                self._error = error
