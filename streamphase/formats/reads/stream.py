"""One input of reads in any format, told by its content, as batches of BAM records."""

import contextlib
import functools
import itertools
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from streamphase.core.contigs import Regions, merged_spans
from streamphase.errors import InputError, UsageError
from streamphase.formats.bytes import bgzf
from streamphase.formats.bytes.content import Content
from streamphase.formats.bytes.index import Index, find_index
from streamphase.formats.bytes.source import Chunks, Source
from streamphase.formats.outputs import StrPath, is_stream
from streamphase.formats.reads import layout
from streamphase.formats.reads.cram import CRAM_MAGIC, CramConverter, CramReader
from streamphase.formats.reads.decoder import is_htslib_known
from streamphase.formats.reads.header import (
    BAM_MAGIC,
    ReadsHeader,
    contig_lines,
    take_bam_header,
    take_sam_header,
)
from streamphase.formats.reads.helper import Converter, SamConverter
from streamphase.formats.reads.records import RecordBatch, bam_records, check_order, split_by_place
from streamphase.formats.reads.sam import sam_records
from streamphase.formats.reference import Reference
from streamphase.runtime.threads import Threads

logger = logging.getLogger(__name__)

Batches = Iterator[RecordBatch | None]

WORTH_SEEKING = 500_000  # bases between two regions
_BAM_INDEXES = (".csi", ".bai")
_CALLS_MAGICS = (b"##fi", b"BCF\x02")


class Span(NamedTuple):
    """Contigs that follow one another in a BAM file."""

    contigs: list[str]
    offset: int | None  # virtual; None for the file's first reads
    size: int  # about, in compressed bytes


@dataclass
class Edges:
    """The fixed fields of two reads, or nothing where there is no such read."""

    first: bytes = b""  # the first of a span that has a place
    beyond: bytes = b""  # the one after its last


class ReadStream:
    """With regions and an index, most reads outside them are skipped. Some may still come."""

    header: ReadsHeader
    _content: Content  # of all that no `CramReader` reads

    def __init__(
        self, path: StrPath, threads: Threads, reference: Reference | None, regions: Regions | None
    ) -> None:
        self._threads, self._regions = threads, regions
        self._is_file, self._has_sought, self._is_sam = not is_stream(path), False, False
        self.further_tags: set[int] = set()  # the codes of those to keep from SAM text
        self._span: Span | None = None
        self._edges = Edges()
        self._cram: CramReader | None = None
        self._converter: Converter | None = None
        with contextlib.ExitStack() as stack:
            source = self._source = stack.enter_context(Source.open(path))
            self.name = source.name
            if source.peek(len(CRAM_MAGIC)) != CRAM_MAGIC:
                self._take_header()
            elif is_htslib_known():
                self._cram = stack.enter_context(CramReader(source, reference, threads.count))
                self.header = self._cram.header
            else:
                logger.info(f"{self.name} is read more slowly, as this pysam's htslib is untested.")
                converter = stack.enter_context(CramConverter(source, reference, threads.count))
                self.header = converter.header = self._read_through(converter)
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def batches(self) -> Batches:
        with self._converter_blamed(), self._index_blamed():
            yield from check_order(self.name, self._unchecked_batches())
        if self._converter:
            self._converter.check()

    def spans(self, least_bytes: int, most: int) -> list[Span]:
        """All of an indexed BAM file of at least that size, in about so many parts; or nothing."""
        size = self._source.size or 0
        is_bam = not (self._cram or self._is_sam)
        if not (is_bam and self._is_file and size >= least_bytes) or self._regions:
            return []
        if not (path := find_index(self.name, _BAM_INDEXES)):
            return []
        index, contigs = Index(path), enumerate(self.header.contigs)
        offsets = (
            (index.first_offset(n, 0, layout.MAX_POSITION), name) for n, (name, _) in contigs
        )
        starts = sorted((offset, name) for offset, name in offsets if offset is not None)
        spans: list[Span] = []
        for (offset, name), (end, _) in itertools.pairwise([*starts, (size << 16, "")]):
            if not spans or spans[-1].size * most >= size:
                spans.append(Span([], offset if spans else None, 0))
            spans[-1].contigs.append(name)
            spans[-1] = spans[-1]._replace(size=spans[-1].size + (end - offset >> 16))
        return spans

    def narrow_to(self, span: Span) -> Edges:
        """Have the batches hold only those reads. The edges are known once all have been taken."""
        self._span = span
        return self._edges

    @property
    def lacks_contigs(self) -> bool:
        """Whether this is SAM with no @SQ line."""
        return self._is_sam and not self.header.contigs

    def keep_whole_records(self, lengths: Mapping[str, int]) -> None:
        """Have the batches hold every field and tag, with the contigs numbered as in the header.

        `lengths` are the contigs of SAM that declares none.
        """
        if self._cram:
            self._cram.restore_tags = True
        if not self._is_sam:
            return
        text = self.header.text + (contig_lines(lengths.items()) if self.lacks_contigs else b"")
        converter = SamConverter(text, self._content, self._threads.count)
        converted = self._read_through(self._resources.enter_context(converter))
        self.header = replace(self.header, contigs=converted.contigs)

    def _read_through(self, converter: Converter) -> ReadsHeader:
        """From now on the content is the converter's BAM. Returns its header."""
        self._converter, self._is_sam, self._is_file = converter, False, False
        with self._converter_blamed():
            self._content = Content(converter.output, self._threads)
            return take_bam_header(self._content)

    def _take_header(self) -> None:
        self._content = Content(self._source, self._threads)
        magic = self._content.peek(len(BAM_MAGIC))
        if magic in _CALLS_MAGICS:
            raise UsageError(f"{self.name} holds calls, not reads; the calls come first")
        if magic.startswith(b">"):
            raise UsageError(f"{self.name} is FASTA, not reads; give the reference with -r")
        if not magic:
            raise InputError(
                f"{self.name} is empty, without even a header; check the command that made it "
                "(if there may rightly be no reads, use `samtools view -u` or `-h`; "
                "to phase by relatives, a scaffold or Hi-C alone, give --no-reads)"
            )
        self._is_sam = magic != BAM_MAGIC
        self.header = (take_sam_header if self._is_sam else take_bam_header)(self._content)

    @contextlib.contextmanager
    def _converter_blamed(self) -> Iterator[None]:
        """When the converter fails, its BAM is cut short. Its own error says more."""
        try:
            yield
        except InputError:
            if self._converter:
                self._converter.check()
            raise

    @contextlib.contextmanager
    def _index_blamed(self) -> Iterator[None]:
        """Another file's index leads to places where a sound file looks damaged."""
        try:
            yield
        except InputError as error:
            if not self._has_sought:
                raise
            raise InputError(
                f"{error}; but first run `samtools index` again, as it was read by its index"
            ) from error

    def _unchecked_batches(self) -> Batches:
        if self._is_sam:
            lines = self.header.text.count(b"\n")
            return split_by_place(
                sam_records(self._content, self._threads, lines, self.further_tags)
            )
        if self._span:
            return self._batches_of(self._span)
        may_seek = self._is_file and self._regions is not None
        suffixes = (".crai",) if self._cram else _BAM_INDEXES
        if not (index := may_seek and find_index(self.name, suffixes)):
            return self._bam_batches((self._cram or self._content).chunks())
        if self._cram:
            self._cram.use_index(index)
            return self._indexed_batches(self._cram.chunks_in)
        bgzf.check_end(self._source)
        return self._indexed_batches(functools.partial(self._chunks_from, Index(index)))

    def _bam_batches(self, chunks: Chunks) -> Batches:
        contigs = [name for name, _ in self.header.contigs]
        return split_by_place(bam_records(self.name, chunks, contigs))

    def _chunks_from(self, index: Index, contig: int, start: int, end: int) -> Chunks:
        """The rest of a BAM file, from the first read that may overlap an interval."""
        offset = index.first_offset(contig, start, end)
        return iter([]) if offset is None else self._chunks_at(offset)

    def _chunks_at(self, offset: int) -> Chunks:
        self._source.seek(offset >> 16)
        self._has_sought = True
        content = Content(self._source, self._threads)
        content.take(offset & 0xFFFF)
        return content.chunks()

    def _batches_of(self, span: Span) -> Batches:
        chunks = self._content.chunks() if span.offset is None else self._chunks_at(span.offset)
        for batch in filter(None, self._bam_batches(chunks)):
            if batch.contig is not None:
                read = batch.data[batch.offsets[0] : batch.offsets[0] + layout.NAME].tobytes()
                self._edges.first = self._edges.first or read
                if batch.contig not in span.contigs:
                    self._edges.beyond = read
                    return
            yield batch

    def _indexed_batches(self, chunks_at: Callable[[int, int, int], Chunks]) -> Batches:
        for number, (contig, _) in enumerate(self.header.contigs):
            sent = 0  # the position up to which the contig's reads have gone out
            regions = self._regions.on(contig) if self._regions else ()
            for start, end in merged_spans(regions, WORTH_SEEKING):
                batches = self._bam_batches(chunks_at(number, start, end))
                yield from _starting_within(batches, contig, sent, end)
                sent = end


def _starting_within(batches: Batches, contig: str, start: int, end: int) -> Batches:
    for batch in filter(None, batches):
        if batch.contig != contig:
            return
        first, last = np.searchsorted(batch.positions, [start, end])
        if first < last:
            yield batch.take(slice(first, last))
        if last < len(batch.positions):
            return
