"""CRAM, and SAM of which every field is wanted, as streams of BAM from the helper process."""

import abc
import contextlib
import os
import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from typing import IO, Self

import numpy as np

from streamphase.bytewise import NEWLINE
from streamphase.errors import InputError, StreamphaseError
from streamphase.files.content import Content
from streamphase.files.source import Chunks, Source
from streamphase.reads.helper import Helper
from streamphase.spool import explaining_a_full_disk

CRAM_MAGIC = b"CRAM"
_ABOUT_THE_REFERENCE = re.compile(r"reference|md5", re.IGNORECASE)
_UNKNOWN_CONTIG = re.compile(r'unrecognized (?:mate )?reference name (".*");')
_LAST = 2**31 - 1  # position
_EXIT_SECONDS = 2  # for a helper that has closed its output to finish saying why


class Decoder(abc.ABC):
    """Runs the helper on a descriptor, or feeds it chunks. `output` is its BAM."""

    def __init__(
        self, name: str, arguments: Sequence[str], threads: int, given: int | Chunks
    ) -> None:
        self._name = name
        self._stopping = threading.Event()
        self._feeder: threading.Thread | None = None
        self._feeding_error: StreamphaseError | None = None
        with contextlib.ExitStack() as stack:
            ours, theirs = os.pipe()
            self.output = stack.enter_context(Source(ours, name))
            with open(theirs, "wb"):
                descriptor = given if isinstance(given, int) else None
                helper = Helper(["-u", *arguments], threads, theirs, descriptor)
            self._helper = stack.enter_context(helper)
            self._resources = stack.pop_all()
        if helper.stdin:
            self._feeder = threading.Thread(target=self._feed, args=(given, helper.stdin))
            self._feeder.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._resources.close()
        if self._feeder:
            self._feeder.join()

    def check(self) -> None:
        """Raise the error with which the input or the helper has ended, if there is one."""
        said = self._helper.failure(_EXIT_SECONDS)
        if self._feeding_error:
            raise self._feeding_error
        if said:
            raise InputError(f"{self._name} {self._explain(said)}")

    @abc.abstractmethod
    def _explain(self, said: list[str]) -> str:
        """What follows the input's name in an error."""

    def _feed(self, chunks: Chunks, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:  # the helper's exit code tells of its failure
            try:
                for chunk in chunks:
                    if self._stopping.is_set():
                        return
                    if chunk is not None:
                        pipe.write(chunk.data)
                        pipe.flush()
            except StreamphaseError as error:
                self._feeding_error = error


class CramDecoder(Decoder):
    """Of a whole source, or of regions of an indexed file."""

    def __init__(
        self,
        source: Source,
        reference: str | None,
        threads: int,
        index: str | None = None,
        regions: Sequence[tuple[str, int, int]] = (),
    ) -> None:
        self._has_reference = reference is not None
        arguments = ["-T", reference] if reference else []
        files = contextlib.ExitStack()
        if index:  # as BED, the regions can be any number, and their names can hold colons
            bed = files.enter_context(_bed_file(regions))
            arguments += ["-M", "-L", bed, "-X", "--", source.name, index]
        else:
            arguments += ["-"]
        if source.size is not None:
            source.seek(0)
        # A pipe's first bytes have been read to tell its format, so it cannot be handed over.
        given = source.chunks() if source.size is None else source.descriptor
        with files:
            super().__init__(source.name, arguments, threads, given)
            self._resources.push(files.pop_all())

    def check(self) -> None:
        super().check()
        # htslib only warns, although the file may have lost any number of reads.
        if any("EOF marker is absent" in message for message in self._helper.messages()):
            raise InputError(f"{self._name} is cut short: its end-of-file marker is missing")

    def _explain(self, said: list[str]) -> str:
        if any(map(_ABOUT_THE_REFERENCE.search, said)):
            need = "another reference" if self._has_reference else "its reference"
            return f"is CRAM and needs {need}; give the one it was written with, with -r"
        return f"cannot be decoded as CRAM: {said[0]}"


@contextlib.contextmanager
def _bed_file(regions: Sequence[tuple[str, int, int]]) -> Iterator[str]:
    with tempfile.NamedTemporaryFile("w", suffix=".bed", errors="surrogateescape") as bed:
        with explaining_a_full_disk():
            bed.writelines(f"{name}\t{start}\t{min(end, _LAST)}\n" for name, start, end in regions)
            bed.flush()
        yield bed.name


class SamDecoder(Decoder):
    """Of the lines that follow a header which has been taken. It must declare every contig."""

    def __init__(self, header: bytes, content: Content, threads: int) -> None:
        super().__init__(content.name, ["-"], threads, _whole_lines(header, content))

    def check(self) -> None:
        super().check()
        # htslib only warns, and makes such reads unmapped.
        for unknown in filter(None, map(_UNKNOWN_CONTIG.match, self._helper.messages())):
            raise InputError(
                f"{self._name} has reads on {unknown[1]}, whose length neither its header nor, "
                "without one, -r or the calls give; keep the header with `samtools view -u`"
            )

    def _explain(self, said: list[str]) -> str:
        return f"cannot be read as SAM: {said[0]}"


def _whole_lines(header: bytes, content: Content) -> Chunks:
    """htslib would take half a line for a whole one, if it ended among the tags."""
    yield np.frombuffer(header, np.uint8)
    for lines in content.lines():
        if lines is not None and lines[-1] != NEWLINE:
            raise InputError(
                f"{content.name} is cut short: its last line has no end; "
                "check the command or the copy that made it"
            )
        yield lines
