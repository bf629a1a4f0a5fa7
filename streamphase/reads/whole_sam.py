"""SAM of which every field is wanted, as a stream of BAM from the helper process."""

import contextlib
import os
import re
from typing import Self

import numpy as np

from streamphase.errors import InputError
from streamphase.files.content import Content
from streamphase.files.source import Chunks, Source
from streamphase.reads.feeder import Feeder
from streamphase.reads.helper import Helper
from streamphase.reads.sam import ended_lines

_UNKNOWN_CONTIG = re.compile(r'unrecognized (?:mate )?reference name (".*");')
_EXIT_SECONDS = 2  # for a helper that has closed its output to finish saying why


class SamConverter:
    """Of the lines that follow a header which has been taken. It must declare every contig."""

    def __init__(self, header: bytes, content: Content, threads: int) -> None:
        self._name = content.name
        with contextlib.ExitStack() as stack:
            ours, theirs = os.pipe()
            self.output = stack.enter_context(Source(ours, self._name))
            with open(theirs, "wb"):
                self._helper = stack.enter_context(Helper(["-u", "-"], threads, theirs))
            self._resources = stack.pop_all()
        self._feeder = Feeder(_with_header(header, content), self._helper.stdin)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
        self._feeder.join()

    def check(self) -> None:
        """Raise the error with which the input or the helper has ended, if there is one."""
        said = self._helper.failure(_EXIT_SECONDS)
        self._feeder.check()
        if said:
            raise InputError(f"{self._name} cannot be read as SAM: {said[0]}")
        # htslib only warns, and makes such reads unmapped.
        for unknown in filter(None, map(_UNKNOWN_CONTIG.match, self._helper.messages())):
            raise InputError(
                f"{self._name} has reads on {unknown[1]}, whose length neither its header nor, "
                "without one, -r or the calls give; keep the header with `samtools view -u`"
            )


def _with_header(header: bytes, content: Content) -> Chunks:
    yield np.frombuffer(header, np.uint8)
    yield from ended_lines(content)
