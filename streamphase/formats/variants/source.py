"""The calls as VCF text that can be read twice, whatever form they came in.

A text file is read where it is. A pipe, BCF, and the records of chosen regions are first copied
to a temporary file that has no name.
"""

import bisect
import contextlib
import os
import tempfile
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import IO, Any, Self

import numpy as np

from streamphase.core.contigs import FAR, Regions, match_contig, names_a_region, some_names
from streamphase.errors import InputError, UsageError
from streamphase.formats.bytes import bgzf
from streamphase.formats.bytes.content import Content
from streamphase.formats.bytes.htslib import quiet_cyvcf2, quiet_pysam
from streamphase.formats.bytes.index import find_index
from streamphase.formats.bytes.source import Chunks, Source
from streamphase.formats.genes import by_called_contig, read_genes
from streamphase.formats.outputs import StrPath, is_stream
from streamphase.formats.variants import bcf
from streamphase.formats.variants.header import VcfHeader, take_header
from streamphase.formats.variants.parser import Wanted, parse_parts
from streamphase.runtime.spool import explaining_a_full_disk
from streamphase.runtime.threads import Threads


class CallSource:
    """An open VCF or BCF. A record is in a region if its POS is."""

    header: VcfHeader
    samples: list[str]  # the header's, or what the first of several files calls them
    regions: Regions | None = None

    def __init__(
        self,
        path: StrPath,
        threads: Threads,
        chromosomes: Sequence[str] = (),
        regions: Sequence[str] = (),
        within: Regions | None = None,
        is_alone: bool = True,
        margin: int = 0,
    ) -> None:
        """`within` are another file's regions. Only a lone file must have their contigs.

        The regions are widened by the `margin`.
        """
        self.lacking: list[str] = []  # the chosen contigs that it does not have
        self._threads = threads
        with contextlib.ExitStack() as self._resources:
            self._source = self._resources.enter_context(Source.open(path))
            self.name = self._source.name
            if self._source.size is None:
                self._drain(check_records=not (chromosomes or regions or within))
            self._is_bcf = self._content().peek(len(bcf.MAGIC)) == bcf.MAGIC
            self.header = self._bcf_header() if self._is_bcf else take_header(self._content())
            self.samples = self.header.samples
            if chromosomes or regions or within:
                chosen, listed = (within, set()) if within else self._chosen(chromosomes, regions)
                self.regions = chosen.widened(margin)
                index = None if is_stream(path) else find_index(self.name, (".tbi", ".csi"))
                self._keep(self._in_regions(self.regions, index))
                if listed - set(self.lacking):  # a BED file may have more contigs than the calls
                    self.lacking = [name for name in self.lacking if name not in listed]
                if is_alone:
                    self.check_contigs(self.lacking)
            elif self._is_bcf:
                self._keep(self._bcf_lines())
            self._resources = self._resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def records(self) -> Chunks:
        """The lines after the header, from the first again. A subclass may rewrite them."""
        return self._own_records()

    def _own_records(self) -> Chunks:
        content = self._content()
        take_header(content)
        return content.lines()

    def lines(self) -> Iterator[list[bytes]]:
        """The file's own records, a chunk at a time, without blank lines and line endings."""
        for chunk in self._own_records():
            if chunk is not None:
                lines = (line.rstrip(b"\r ") for line in chunk.tobytes().split(b"\n"))
                yield [line for line in lines if line]

    def place(self, line: int) -> str:
        """For messages: the line that has so many between it and the header."""
        if self._is_bcf or self.regions:
            chosen = " of those chosen" if self.regions else ""
            return f"{self.name}, record {line + 1:,}{chosen}"
        return f"{self.name}, line {self.header.line_count + line + 1:,}"

    def check_contigs(self, unknown: Sequence[str]) -> None:
        if unknown:
            raise UsageError(
                f"the contig {unknown[0]!r} is not in {self.name}, which has "
                f"{some_names(sorted(self._contigs))}"
            )

    def _chosen(
        self, chromosomes: Sequence[str], regions: Sequence[str]
    ) -> tuple[Regions, set[str]]:
        """Also the contigs that BED files name."""
        known = self.header.contigs
        files = [text for text in regions if _is_a_file(text, known)]
        named = Regions.parse(chromosomes, [text for text in regions if text not in files], known)
        intervals, listed = defaultdict(list, named.intervals), set()
        for path in files:
            for contig, genes in by_called_contig(read_genes(path), known).items():
                intervals[contig] += [part for gene in genes for part in gene.parts]
                listed.add(contig)
        return Regions(intervals), listed

    def _content(self) -> Content:
        self._source.seek(0)
        return Content(self._source, self._threads)

    def _drain(self, check_records: bool) -> None:
        """Copy a pipe, with the checks of a file on the way: it may never end by itself."""
        with explaining_a_full_disk():
            copy = self._source.copy = tempfile.TemporaryFile()  # noqa: SIM115 - closed below
        try:
            content = Content(self._source, self._threads)
            self._is_bcf = content.peek(len(bcf.MAGIC)) == bcf.MAGIC
            if self._is_bcf:
                bcf.check(content)
            else:
                self.header = take_header(content)
                nobody = Wanted(np.empty(0, np.int64), len(self.header.samples))
                lines = content.lines()
                deque(parse_parts(lines, nobody, self.place) if check_records else lines, maxlen=0)
            self._switch_to(copy)
        finally:
            with contextlib.suppress(OSError):  # a failed write has been reported, and fails again
                copy.close()

    def _replace(self, pieces: Iterable[bytes | memoryview]) -> None:
        with explaining_a_full_disk(), tempfile.TemporaryFile() as copy:
            copy.writelines(pieces)
            self._switch_to(copy)

    def _switch_to(self, copy: IO[bytes]) -> None:
        copy.seek(0)
        self._source = self._resources.enter_context(Source(os.dup(copy.fileno()), self.name))

    def _keep(self, lines: Iterator[bytes]) -> None:
        def text() -> Iterator[bytes]:
            yield "".join(self.header.lines).encode(errors="surrogateescape")
            yield from lines

        self._replace(text())

    def _in_regions(self, regions: Regions, index: str | None) -> Iterator[bytes]:
        seen = self._contigs = set(self.header.contigs)
        if index:
            bgzf.check_end(self._source)
            lines = self._indexed_lines(regions, index, seen)
        else:
            lines = self._bcf_lines() if self._is_bcf else self._text_lines()
        contig, intervals = None, []
        for line in lines:
            name, position, *_ = [*line.split(b"\t", 2), b""]
            if name != contig:
                contig, intervals = name, regions.on(name.decode(errors="surrogateescape"))
                seen.add(name.decode(errors="surrogateescape"))
            # A POS that is no number is kept, for the parser to refuse.
            if intervals and (not position.isdigit() or _is_within(int(position), intervals)):
                yield line
        self.lacking = [name for name in regions.intervals if not match_contig(name, seen)]

    def _text_lines(self) -> Iterator[bytes]:
        for chunk in self._own_records():
            if chunk is not None:
                yield from chunk.tobytes().splitlines(keepends=True)

    def _indexed_lines(self, regions: Regions, index: str, seen: set[str]) -> Iterator[bytes]:
        """The records of each chosen contig from its first region to its last, in file order."""
        pysam, path = quiet_pysam(), os.path.abspath(self.name)
        with self._htslib_errors(f"or {index} "), contextlib.ExitStack() as stack:
            if self._is_bcf:
                file = stack.enter_context(pysam.VariantFile(path, index_filename=index))
                names = [name for name in file.index if regions.on(name)]
                # A BCF's index lists contigs in the header's order, which may not be the file's.
                offsets = {name: file.tell() for name in names if next(file.fetch(name), None)}
                names = sorted(offsets, key=offsets.__getitem__)
            else:
                file = stack.enter_context(pysam.TabixFile(path, index=index, encoding="latin-1"))
                seen.update(file.contigs)
                names = [name for name in file.contigs if regions.on(name)]
            for name in names:
                start, end = regions.on(name)[0][0], regions.on(name)[-1][1]
                for record in file.fetch(name, start, end if end < FAR else None):
                    yield str(record).encode() if self._is_bcf else f"{record}\n".encode("latin-1")

    def _bcf_header(self) -> VcfHeader:
        bcf.header_text(self._content())
        with self._htslib_errors(), contextlib.closing(self._open_bcf()) as file:
            text = file.raw_header.encode(errors="surrogateescape")
        original = self._source
        self._replace([text])
        header, self._source = take_header(self._content()), original
        return header

    def _bcf_lines(self) -> Iterator[bytes]:
        bcf.check(self._content())
        with self._htslib_errors(), contextlib.closing(self._open_bcf()) as file:
            yield from (str(record).encode(errors="surrogateescape") for record in file)

    def _open_bcf(self) -> Any:
        self._source.seek(0)
        return quiet_cyvcf2().VCF(f"/dev/fd/{self._source.descriptor}", lazy=True)

    @contextlib.contextmanager
    def _htslib_errors(self, also: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as error:  # cyvcf2 raises nothing narrower
            raise InputError(f"{self.name} {also}is damaged: {error}") from error


def _is_a_file(text: str, contigs: Collection[str]) -> bool:
    """If the header declares no contigs, a bare word is taken for one."""
    may_be = (contigs or "." in text or "/" in text) and not names_a_region(text, contigs)
    return bool(may_be) and os.path.exists(text) and not os.path.isdir(text)


def _is_within(position: int, intervals: list[tuple[int, int]]) -> bool:
    after = bisect.bisect(intervals, (max(position, 1), 0))
    return after > 0 and max(position, 1) <= intervals[after - 1][1]
