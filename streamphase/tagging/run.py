"""The open inputs through the taggers to the sink, for `haplotag` and `phase --output-bam`."""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from streamphase.errors import InputError
from streamphase.evidence.inputs import Inputs
from streamphase.formats.reads.header import bam_header_bytes
from streamphase.formats.reads.stream import ReadStream
from streamphase.options import LOWEST_PC, TagOptions
from streamphase.tagging.header import Combined, combine
from streamphase.tagging.listing import listed
from streamphase.tagging.merging import SortedFile, merge
from streamphase.tagging.phases import PhaseCatalog
from streamphase.tagging.records import Tagged, rewrite
from streamphase.tagging.sink import Destination, write_reads
from streamphase.tagging.tagger import Tagger
from streamphase.tagging.tally import TagSummary, Tally


def tag_inputs(
    inputs: Inputs,
    destination: Destination,
    options: TagOptions,
    command: str,
    listing: IO[bytes] | None = None,
) -> TagSummary:
    """For inputs of which only the headers have been read."""
    streams = [file.stream for file in inputs.files]
    for stream in streams:
        stream.keep_whole_records(contig_lengths(inputs, stream))
    combined, phases = combine(streams, command), PhaseCatalog(inputs)
    tally, min_pc = Tally(inputs.reference), max(options.min_pc, LOWEST_PC)
    with contextlib.ExitStack() as stack:
        taggers = [Tagger(inputs, file, phases, min_pc, tally) for file in inputs.files]
        tagged = [stack.enter_context(contextlib.closing(tagger.tagged())) for tagger in taggers]
        names = [stream.name for stream in streams]
        to_bytes = functools.partial(rewrite, translation=combined.translation, names=names)
        ordered = _in_order(inputs, tagged, combined, tally)
        if listing:
            ordered = listed(ordered, listing, options.lists_split_parts)
        content = itertools.chain(
            [np.frombuffer(bam_header_bytes(combined.header), np.uint8)],
            inputs.threads.map(to_bytes, ordered),
        )
        write_reads(destination, combined.header, content, inputs.reference, inputs.threads)
    return tally.summary(phases.phased_count)


def contig_lengths(inputs: Inputs, stream: ReadStream) -> dict[str, int]:
    """The contigs to give to SAM that declares none, since BAM must. Otherwise nothing."""
    if not stream.lacks_contigs:
        return {}
    called = inputs.catalog.source.header.contigs
    lengths = {name: length for name, length in called.items() if length}
    if inputs.reference:
        lengths = inputs.reference.lengths
    if not lengths:
        raise InputError(
            f"{stream.name} has no @SQ lines, and tagged reads need the contigs' lengths; "
            "give -r, or keep the header with `samtools view -u`"
        )
    return lengths


def _in_order(
    inputs: Inputs,
    streams: Sequence[Iterator[Tagged | None]],
    combined: Combined,
    tally: Tally,
) -> Iterator[Tagged | None]:
    if len(streams) == 1:
        yield from streams[0]
    else:
        files = [
            SortedFile(file.stream.name, stream, numbers, inputs.spool)
            for file, stream, numbers in zip(inputs.files, streams, combined.numbers, strict=True)
        ]
        yield from merge(files, len(combined.header.contigs))
    tally.reference_check.finish()  # while the output is still unfinished


def check_headers(inputs: Inputs) -> None:
    """Refuse, before any work, those that tagged reads could not be given."""
    for file in inputs.files:
        contig_lengths(inputs, file.stream)
    combine([file.stream for file in inputs.files], command="")
