"""A temporary copy of the phased VCF, for outputs that are made from it afterwards.

The VCF itself may have gone down a pipe, or be BCF that is not finished yet.
"""

import contextlib
import tempfile
from typing import BinaryIO, Self, cast

from streamphase.files import bgzf
from streamphase.flow import Threads
from streamphase.spool import explaining_a_full_disk
from streamphase.variants.sink import Sink


class CopyingSink:
    def __init__(self, sink: Sink, threads: Threads) -> None:
        with explaining_a_full_disk():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 - see __exit__
        self._sink = sink
        self._copy = bgzf.BgzfWriter(cast(BinaryIO, self._file), threads, bgzf.FAST_LEVEL)
        self._is_finished = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):  # a failed write has been reported, and fails again
            self._file.close()

    def write(self, data: bytes | memoryview, /) -> None:
        self._sink.write(data)
        with explaining_a_full_disk():
            self._copy.write(data)

    def flush(self) -> None:
        self._sink.flush()

    def rewound(self) -> str:
        """End the copy, and give a path that reads it from the start."""
        with explaining_a_full_disk():
            if not self._is_finished:
                self._copy.finish()
            self._is_finished = True
            self._file.seek(0)
        return f"/dev/fd/{self._file.fileno()}"
