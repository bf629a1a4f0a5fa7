"""CRAM, as a stream of BAM from a helper process."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Self

from streamphase.errors import InputError
from streamphase.files.source import Source
from streamphase.spool import explaining_a_full_disk

CRAM_MAGIC = b"CRAM"
_HELPER = Path(__file__).with_name("cram_helper.py")
_ABOUT_THE_REFERENCE = re.compile(r"reference|md5", re.IGNORECASE)
_EXIT_SECONDS = 2  # for a helper that has closed its output to finish saying why


class CramDecoder:
    """Runs the helper on a source, or on regions of an indexed file. `output` is its BAM."""

    def __init__(
        self,
        source: Source,
        reference: str | None,
        threads: int,
        index: str | None = None,
        regions: Sequence[str] = (),
    ) -> None:
        self._name, self._has_reference = source.name, reference is not None
        self._stopping = threading.Event()
        self._feeder: threading.Thread | None = None
        with contextlib.ExitStack() as stack:
            with explaining_a_full_disk():
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="streamphase-"))
            self._log = Path(folder, "log")
            ours, theirs = os.pipe()
            self.output = stack.enter_context(Source(ours, source.name))
            options = ["-u", "--no-PG", "-o", f"/dev/fd/{theirs}"]
            options += ["-@", str(threads)] if threads > 1 else []
            options += ["-T", reference] if reference else []
            inputs = ["-M", "-X", "--", source.name, index, *regions] if index else ["-"]
            if source.size is not None:
                source.seek(0)
            with open(theirs, "wb"), open(self._log, "wb") as log:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", _HELPER, *options, *inputs],
                    stdin=subprocess.PIPE if source.size is None else source.descriptor,
                    stdout=subprocess.DEVNULL,
                    stderr=log,
                    pass_fds=[theirs],
                    env=_offline_environment(folder),
                    start_new_session=True,  # Ctrl-C is ours to handle
                )
            self._resources = stack.pop_all()
        if self._process.stdin:
            self._feeder = threading.Thread(target=self._feed, args=(source, self._process.stdin))
            self._feeder.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._process.kill()
        self._process.wait()
        if self._feeder:
            self._feeder.join()
        self._resources.close()

    def check(self) -> None:
        """Raise the helper's error, if it has ended with one."""
        try:
            code = self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return
        if code == 0:
            return
        log = self._log.read_text(errors="replace").strip()
        if _ABOUT_THE_REFERENCE.search(log):
            need = "another reference" if self._has_reference else "its reference"
            raise InputError(
                f"{self._name} is CRAM and needs {need}; give the one it was written with, with -r"
            )
        reason = log.splitlines()[0] if log else f"its decoder ended with code {code}"
        raise InputError(f"{self._name} cannot be decoded as CRAM: {reason}")

    def _feed(self, source: Source, pipe: IO[bytes]) -> None:
        """A pipe's first bytes have been read to tell its format, so it cannot be handed over."""
        with contextlib.suppress(OSError), pipe:  # the helper's exit code tells of any failure
            for chunk in source.chunks():
                if self._stopping.is_set():
                    return
                if chunk is not None:
                    pipe.write(chunk.data)
                    pipe.flush()


def _offline_environment(folder: str) -> dict[str, str]:
    """htslib looks on the network for a missing reference unless REF_PATH names only folders."""
    search_path = os.environ.get("REF_PATH", "")
    if not search_path or re.search(r"URL=|(^|:)(https?|ftp|s3|gs):|://", search_path):
        search_path = folder
    return {**os.environ, "REF_PATH": search_path, "TMPDIR": folder}
