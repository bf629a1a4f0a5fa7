"""One input of reads in any format, told by its content, as batches of BAM records."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from streamphase.contigs import Regions
from streamphase.errors import InputError, UsageError
from streamphase.files import bgzf
from streamphase.files.content import Content
from streamphase.files.index import BamIndex, find_index
from streamphase.files.source import Source
from streamphase.flow import Threads
from streamphase.outputs import StrPath, is_stream
from streamphase.reads.decoders import CRAM_MAGIC, CramDecoder, Decoder, SamDecoder
from streamphase.reads.header import (
    BAM_MAGIC,
    ReadsHeader,
    contig_lines,
    take_bam_header,
    take_sam_header,
)
from streamphase.reads.records import RecordBatch, bam_records, check_order, split_by_place
from streamphase.reads.sam import sam_records

Batches = Iterator[RecordBatch | None]

_CALLS_MAGICS = (b"##fi", b"BCF\x02")


class ReadStream:
    """With regions and an index, most reads outside them are skipped. Some may still come."""

    header: ReadsHeader
    _content: Content
    _is_bam: bool

    def __init__(
        self, path: StrPath, threads: Threads, reference: str | None, regions: Regions | None
    ) -> None:
        self._threads, self._reference, self._regions = threads, reference, regions
        self._may_seek = regions is not None and not is_stream(path)
        self._decoder: Decoder | None = None
        with contextlib.ExitStack() as self._resources:
            self.source = self._resources.enter_context(Source.open(path))
            self.name = self.source.name
            self._is_cram = self.source.peek(len(CRAM_MAGIC)) == CRAM_MAGIC
            self._start()
            self._resources = self._resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def batches(self) -> Batches:
        with self._decoder_blamed():
            yield from check_order(self.name, self._unchecked_batches())
        if self._decoder:
            self._decoder.check()

    @property
    def lacks_contigs(self) -> bool:
        """Whether this is SAM with no @SQ line."""
        return not (self._is_bam or self.header.contigs)

    def keep_whole_records(self, lengths: Mapping[str, int]) -> None:
        """Have the batches hold every field and tag, with the contigs numbered as in the header.

        Only SAM needs this. `lengths` are the contigs of one that declares none.
        """
        if self._is_bam:
            return
        text = self.header.text + (contig_lines(lengths.items()) if self.lacks_contigs else b"")
        decoder = SamDecoder(text, self._content, self._threads.count)
        self._decoder = self._resources.enter_context(decoder)
        with self._decoder_blamed():
            self._content = Content(decoder.output, self._threads)
            self.header = replace(self.header, contigs=take_bam_header(self._content).contigs)
        self._is_bam, self._may_seek = True, False

    def _start(self, index: str | None = None) -> None:
        """Read the header."""
        source = self.source
        if self._is_cram:
            regions = [region[1:] for region in self._wanted()] if index else []
            decoder = CramDecoder(source, self._reference, self._threads.count, index, regions)
            self._decoder = self._resources.enter_context(decoder)
            source = decoder.output
        with self._decoder_blamed():
            self._content = Content(source, self._threads)
            magic = self._content.peek(len(BAM_MAGIC))
            self._check_magic(magic)
            self._is_bam = magic == BAM_MAGIC
            self.header = (take_bam_header if self._is_bam else take_sam_header)(self._content)

    def _check_magic(self, magic: bytes) -> None:
        if magic in _CALLS_MAGICS:
            raise UsageError(f"{self.name} holds calls, not reads; the calls come first")
        if magic.startswith(b">"):
            raise UsageError(f"{self.name} is FASTA, not reads; give the reference with -r")
        if not magic:
            raise InputError(
                f"{self.name} is empty, without even a header; check the command that made it "
                "(if there may rightly be no reads, use `samtools view -u` or `-h`)"
            )

    @contextlib.contextmanager
    def _decoder_blamed(self) -> Iterator[None]:
        """When a decoder fails, its BAM is cut short. Its own error says more."""
        try:
            yield
        except InputError:
            if self._decoder:
                self._decoder.check()
            raise

    def _unchecked_batches(self) -> Batches:
        if not self._is_bam:
            lines = self.header.text.count(b"\n")
            return split_by_place(sam_records(self._content, self._threads, lines))
        suffixes = (".crai",) if self._is_cram else (".csi", ".bai")
        if self._may_seek and (index := find_index(self.name, suffixes)):
            if not self._is_cram:
                return self._indexed_batches(BamIndex(index))
            if self._decoder:
                self._decoder.__exit__()
                self._decoder = None
            if not self._wanted():
                return iter([])
            self._start(index)
        return self._bam_batches(self._content)

    def _bam_batches(self, content: Content) -> Batches:
        contigs = [name for name, _ in self.header.contigs]
        return split_by_place(bam_records(self.name, content.chunks(), contigs))

    def _wanted(self) -> list[tuple[int, str, int, int]]:
        """The regions in the header's order: each contig's number and name, start and end."""
        return [
            (number, name, start, end)
            for number, (name, _) in enumerate(self.header.contigs)
            for start, end in (self._regions.on(name) if self._regions else [])
        ]

    def _indexed_batches(self, index: BamIndex) -> Batches:
        bgzf.check_end(self.source)
        sent: dict[str, int] = {}  # the position up to which a contig's reads have gone out
        for number, contig, start, end in self._wanted():
            if (offset := index.first_offset(number, start, end)) is None:
                continue
            self.source.seek(offset >> 16)
            content = Content(self.source, self._threads)
            content.take(offset & 0xFFFF)
            for batch in filter(None, self._bam_batches(content)):
                if batch.contig != contig:
                    break
                first, last = np.searchsorted(batch.positions, [sent.get(contig, 0), end])
                if first < last:
                    wanted = slice(first, last)
                    yield RecordBatch(
                        contig, batch.data, batch.offsets[wanted], batch.positions[wanted]
                    )
                if last < len(batch.positions):
                    break
            sent[contig] = end
