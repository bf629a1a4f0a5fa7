"""`--output-haplotag-list`: each read's name and haplotype, in WhatsHap's columns."""

import contextlib
import gzip
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, cast

import numpy as np

from streamphase.core.types import Array
from streamphase.formats.outputs import StrPath, open_output
from streamphase.formats.reads import layout
from streamphase.formats.reads.layout import Flag
from streamphase.formats.tables import tsv_row
from streamphase.tagging.records import Tagged

_COLUMNS = ("#readname", "haplotype", "phaseset", "chromosome")


def read_names(data: Array, records: Array) -> list[bytes]:
    """Of the records at some offsets."""
    starts = records + layout.NAME
    ends, text = starts + data[records + layout.NAME_LENGTH] - 1, data.data
    return [
        bytes(text[start:end]) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
    ]


@contextlib.contextmanager
def open_list(path: StrPath, columns: Sequence[str] = _COLUMNS) -> Iterator[IO[bytes]]:
    """A table with its header written, which is gzipped if its name says so."""
    with contextlib.ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(open_output(path))
        if os.fspath(path).endswith(".gz"):
            packed = gzip.GzipFile("", "wb", compresslevel=1, fileobj=stream, mtime=0)
            stream = cast(IO[bytes], stack.enter_context(packed))
        stream.write("\t".join(columns).encode() + b"\n")
        yield stream


def listed(
    batches: Iterable[Tagged | None], stream: IO[bytes], with_split_parts: bool
) -> Iterator[Tagged | None]:
    """The batches again, once a line is written for each primary record that has a contig."""
    left_out = Flag.SECONDARY | (0 if with_split_parts else Flag.SUPPLEMENTARY)
    for tagged in batches:
        if tagged is not None and (contig := tagged.batch.contig) is not None:
            data, records = tagged.batch.data, tagged.batch.offsets
            wanted = (data[records + layout.FLAG + 1].astype(np.int64) << 8) & left_out == 0
            tags = tagged.tags[["haplotype", "phase_set"]][wanted].tolist()
            rows = (
                [name.decode(errors="surrogateescape"), *_words(*tag), contig]
                for name, tag in zip(read_names(data, records[wanted]), tags, strict=True)
            )
            stream.write(
                "".join(f"{tsv_row(row)}\n" for row in rows).encode(errors="surrogateescape")
            )
        yield tagged


def _words(haplotype: int, phase_set: int) -> tuple[str, str]:
    return (f"H{haplotype}", str(phase_set)) if haplotype else ("none", "none")
