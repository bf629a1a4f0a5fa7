"""The reference FASTA, through pysam. Nothing is ever written beside it."""

import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from streamphase.core.contigs import GAP, Contig, Pack, match_contig
from streamphase.core.types import Array
from streamphase.errors import InputError, UsageError
from streamphase.formats.bytes import bgzf
from streamphase.formats.bytes.content import GZIP_MAGIC, Content
from streamphase.formats.bytes.htslib import quiet_pysam
from streamphase.formats.bytes.source import Source
from streamphase.formats.outputs import StrPath, is_stream
from streamphase.runtime.bytewise import ANY_BASE, BASE_CODES, unsigned
from streamphase.runtime.jit import lean_kernel
from streamphase.runtime.spool import explaining_a_full_disk
from streamphase.runtime.threads import Threads

logger = logging.getLogger(__name__)

SLOW_TO_INDEX = 100_000_000  # bytes


class Reference:
    """An indexed FASTA file that any number of threads may read at once."""

    def __init__(self, name: str, path: str) -> None:
        self.name = name
        self.path = path  # with its indexes beside it
        fasta = self._open()
        self._idle = [fasta]  # a thread that finds none opens the file once more
        self._packs: WeakKeyDictionary[Pack, bytes] = WeakKeyDictionary()
        self.lengths = dict(zip(fasta.references, fasta.lengths, strict=True))

    def has(self, contig: str) -> bool:
        return match_contig(contig, self.lengths) is not None

    def fetch(self, contig: str, start: int, end: int) -> bytes:
        """The letters from `start` to `end`, 0-based and half-open, as far as the contig goes."""
        name = match_contig(contig, self.lengths) or contig
        start, end = (min(place, self.lengths[name]) for place in (start, end))
        try:
            letters = self._read(name, start, end).encode()
        except (OSError, ValueError) as error:
            raise self._unreadable(name) from error
        if len(letters) != end - start or b">" in letters:
            raise self._unreadable(name)
        return letters

    def codes(self, contig: Contig, start: int, end: int) -> Array:
        """The same in the 4-bit code, with N beyond the ends of the contig."""
        if isinstance(contig, Pack):
            letters = self._packed(contig)[max(start, 0) : end]
        else:
            letters = self.fetch(contig, max(start, 0), end)
        codes = np.empty(end - start, np.uint8)
        _encode(np.frombuffer(letters, np.uint8), max(-start, 0), codes)
        return codes

    def _packed(self, pack: Pack) -> bytes:
        """Each contig runs on into the gap after it, but leaves the next one an N before it."""
        if pack not in self._packs:
            rooms = np.diff(pack.starts).tolist()
            self._packs[pack] = b"".join(
                (self.fetch(name, 0, room - GAP // 2) if name else b"").ljust(room, b"N")
                for name, room in zip(pack.names, rooms, strict=True)
            )
        return self._packs[pack]

    def close(self) -> None:
        idle, self._idle = self._idle, []
        for fasta in idle:
            fasta.close()

    def _open(self) -> Any:
        try:
            return quiet_pysam().FastaFile(self.path)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self.name} or its index cannot be read as FASTA; check it with `samtools faidx`"
            ) from error

    def _read(self, contig: str, start: int, end: int) -> str:
        """pysam lets go of the GIL for this."""
        try:
            fasta = self._idle.pop()
        except IndexError:
            fasta = self._open()
        try:
            return fasta.fetch(contig, start, end)
        finally:
            self._idle.append(fasta)

    def _unreadable(self, contig: str) -> InputError:
        return InputError(
            f"{self.name}: {contig} cannot be read; the file is cut short or its index is stale, "
            "so run `samtools faidx` on it"
        )


@lean_kernel
def _encode(letters: Array, first: int, codes: Array) -> None:
    for place in range(len(codes)):
        codes[place] = ANY_BASE
    for place in range(len(letters)):
        codes[unsigned(first + place)] = BASE_CODES[letters[place]]


@contextlib.contextmanager
def open_reference(path: StrPath) -> Iterator[Reference]:
    name = os.fspath(path)
    if is_stream(path):
        raise UsageError(f"the reference must be a file, and {name} is a pipe or a device")
    with contextlib.ExitStack() as stack:
        with Source.open(path) as source:
            if Content(source, Threads()).peek(1) != b">":
                raise InputError(f"{name} is not FASTA: it does not start with `>`; check -r")
            source.seek(0)
            suffixes = [".fai", ".gzi"] if source.peek(2) == GZIP_MAGIC else [".fai"]
            indexed = name
            if not all(os.path.exists(name + suffix) for suffix in suffixes):
                if (source.size or 0) > SLOW_TO_INDEX:
                    logger.info(f"Indexing {name}; `samtools faidx` would save that in each run.")
                with explaining_a_full_disk():
                    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="streamphase-"))
                    indexed = _stand_in(source, Path(folder))
        yield stack.enter_context(contextlib.closing(Reference(name, os.path.abspath(indexed))))


def _stand_in(source: Source, folder: Path) -> str:
    """The reference under a name where htslib may index it. Plain gzip has to be unpacked."""
    path = folder / "reference.fa"
    if source.peek(2) == GZIP_MAGIC and not bgzf.is_bgzf(source):
        with open(path, "wb") as plain:
            chunks = Content(source, Threads()).chunks()
            plain.writelines(chunk.data for chunk in chunks if chunk is not None)
    else:
        path.symlink_to(os.path.abspath(source.name))
    return str(path)
