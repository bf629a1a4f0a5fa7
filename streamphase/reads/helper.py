"""htslib in a helper process, which turns SAM into uncompressed BAM, and that into CRAM or SAM."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Self, cast

from streamphase.files.htslib import offline_search_path
from streamphase.spool import explaining_a_full_disk

_SCRIPT = Path(__file__).with_name("helper_script.py")
_LAST_WORDS = 20  # lines; more than any one failure prints
_LOG_PREFIX = re.compile(r"^(\[\S+\]|samtools view:) ")


class Helper:
    """`samtools view`, which reads `stdin` and writes to a descriptor."""

    def __init__(self, arguments: Sequence[str], threads: int, output: int) -> None:
        options = ["--no-PG", *(["-@", str(threads)] if threads > 1 else [])]
        with contextlib.ExitStack() as stack:
            with explaining_a_full_disk():
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="streamphase-"))
            self._log = Path(folder, "log")
            # The copy has a number of its own, as the helper's standard output is pysam's.
            with open(self._log, "wb") as log, open(os.dup(output), "wb") as copy:
                options += ["-o", f"/dev/fd/{copy.fileno()}"]
                self._process = subprocess.Popen(
                    [sys.executable, "-P", _SCRIPT, *options, *arguments],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=log,
                    pass_fds=[copy.fileno()],
                    env={**os.environ, "REF_PATH": offline_search_path(), "TMPDIR": folder},
                    start_new_session=True,  # Ctrl-C is ours to handle
                )
            self._resources = stack.pop_all()
        self.stdin = cast(IO[bytes], self._process.stdin)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        self._resources.close()

    def failure(self, patience: float | None) -> list[str]:
        """What it said, if it has failed or does so within that many seconds."""
        try:
            code = self._process.wait(patience)
        except subprocess.TimeoutExpired:
            return []
        if code == -signal.SIGPIPE:
            raise BrokenPipeError  # whoever read its output has gone
        if code == 0:
            return []
        return list(deque(self.messages(), _LAST_WORDS)) or [f"htslib ended with code {code}"]

    def messages(self) -> Iterator[str]:
        """There may be a warning for every read."""
        with open(self._log, errors="replace") as log:
            yield from (_LOG_PREFIX.sub("", line.strip()) for line in log if line.strip())
