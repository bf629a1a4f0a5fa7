"""Where the tagged records go: to BAM, CRAM or SAM, with an index if one is wanted."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from streamphase.errors import StreamphaseError, UsageError
from streamphase.formats.bytes import bgzf
from streamphase.formats.bytes.htslib import quiet_pysam
from streamphase.formats.bytes.source import Chunks
from streamphase.formats.outputs import (
    StrPath,
    is_stream,
    one_line,
    open_indexed,
    open_named,
    staged,
)
from streamphase.formats.reads import cram_header
from streamphase.formats.reads.header import ReadsHeader
from streamphase.formats.reads.helper import Helper
from streamphase.formats.reference import Reference
from streamphase.options import ReadsType, TagOptions
from streamphase.runtime.threads import Threads

MAX_BAI_LENGTH = 1 << 29  # of a contig
_INDEX_SUFFIXES = (".bai", ".csi", ".crai")
_CRAM = "cram,version=3.0"  # htsjdk, and so IGV and GATK, came late to 3.1


class Destination(NamedTuple):
    path: StrPath
    kind: ReadsType
    write_index: bool


def choose_destination(path: StrPath, options: TagOptions, has_reference: bool) -> Destination:
    name = os.fspath(path).lower()
    by_name: ReadsType = "cram" if name.endswith(".cram") else "bam"
    kind = options.output_type or ("sam" if name.endswith(".sam") else by_name)
    if kind == "cram" and not has_reference:
        raise UsageError("CRAM is written against the reference; give it with -r, or write BAM")
    if options.write_index and (kind == "sam" or is_stream(path)):
        raise UsageError("--write-index needs the reads to go to a BAM or CRAM file with a name")
    return Destination(path, kind, options.write_index)


def write_reads(
    destination: Destination,
    header: ReadsHeader,
    content: Chunks,
    reference: Reference | None,
    threads: Threads,
) -> None:
    """`content` is a whole BAM file before compression."""
    path, kind, write_index = destination.path, destination.kind, destination.write_index
    indexer = functools.partial(_index, path, _index_suffix(kind, header), threads)
    with open_indexed(path, _INDEX_SUFFIXES, indexer if write_index else None) as stream:
        _encode(content, destination, reference, threads, stream)


def _encode(
    content: Chunks,
    destination: Destination,
    reference: Reference | None,
    threads: Threads,
    stream: IO[bytes],
) -> None:
    kind, name = destination.kind, os.fspath(destination.path)
    blocks = bgzf.deflated(content, threads, bgzf.USUAL_LEVEL if kind == "bam" else bgzf.STORED)
    if kind in ("bam", "ubam"):
        _pour(blocks, stream)
        return
    arguments, descriptor = ["-h"], stream.fileno()
    with contextlib.ExitStack() as stack:
        if reference and kind == "cram":
            arguments = ["-O", _CRAM, "-T", reference.path]
            if reference.path != os.path.abspath(reference.name):
                descriptor = stack.enter_context(_naming_the_original(reference, descriptor, name))
        helper = stack.enter_context(Helper([*arguments, "-"], threads.count, descriptor))
        _feed(blocks, helper.stdin)
        if said := helper.failure(patience=None):
            raise StreamphaseError(
                f"cannot write {name} as {kind.upper()} ({said[0]}); is the disk full?"
            )


@contextlib.contextmanager
def _naming_the_original(reference: Reference, output: int, name: str) -> Iterator[int]:
    """A descriptor for CRAM that is written against a temporary stand-in for the reference."""
    old, new = (
        b"\tUR:" + os.fsencode(os.path.abspath(path))
        for path in (reference.path, one_line(reference.name))
    )
    (ours, theirs), copy = os.pipe(), os.dup(output)
    errors: list[Exception] = []

    def relay() -> None:
        with open(ours, "rb") as source:
            try:
                with open_named(copy, name) as target:
                    cram_header.copy_replacing(source, target, old, new)
            except EOFError:  # the helper has failed, and says why
                pass
            except Exception as error:
                errors.append(error)

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        with open(theirs, "wb"):
            yield theirs
        thread.join()  # not after an error, when it may be waiting for a stalled reader
    finally:
        if errors:  # the helper has then seen only a broken pipe
            raise errors[0]


def _feed(blocks: Iterable[bytes | None], pipe: IO[bytes]) -> None:
    """After an error of ours the pipe stays open, or the helper would finish the file."""
    with contextlib.suppress(BrokenPipeError):  # the helper's exit code tells of its failure
        _pour(blocks, pipe)
        pipe.close()


def _pour(blocks: Iterable[bytes | None], stream: IO[bytes]) -> None:
    for block in blocks:
        if block is None:
            stream.flush()
        else:
            stream.write(block)


def _index_suffix(kind: ReadsType, header: ReadsHeader) -> str:
    if kind == "cram":
        return ".crai"
    return ".csi" if any(length > MAX_BAI_LENGTH for _, length in header.contigs) else ".bai"


def _index(path: StrPath, suffix: str, threads: Threads, reads: Path) -> str:
    pysam, options = quiet_pysam(), ["-c"] if suffix == ".csi" else []
    try:
        with staged(os.fspath(path) + suffix) as index:
            pysam.index(*options, "-@", str(threads.count - 1), "-o", str(index), str(reads))
    except pysam.SamtoolsError as error:
        raise StreamphaseError(
            f"cannot index {os.fspath(path)}; either the disk is full, or the input has unplaced "
            "reads among the others and needs `samtools sort`"
        ) from error
    return suffix
