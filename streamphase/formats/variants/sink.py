"""Where the phased text goes: to VCF, bgzipped VCF or BCF, with an index if one is wanted."""

import contextlib
import functools
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Protocol, Self, cast

from streamphase.errors import InputError, StreamphaseError, UsageError
from streamphase.formats.bytes import bgzf
from streamphase.formats.bytes.bgzf import END_OF_FILE, BgzfWriter
from streamphase.formats.bytes.htslib import quiet_cyvcf2, quiet_pysam
from streamphase.formats.outputs import StrPath, is_stream, open_indexed, open_named, staged
from streamphase.options import OutputType
from streamphase.runtime.spool import explaining_a_full_disk
from streamphase.runtime.threads import Threads

_INDEX_SUFFIXES = (".tbi", ".csi")


class Sink(Protocol):
    def write(self, data: bytes | memoryview, /) -> object: ...

    def flush(self) -> None: ...


def choose_type(path: StrPath, chosen: OutputType | None, write_index: bool) -> OutputType:
    name = os.fspath(path).lower()
    by_name: OutputType = "b" if name.endswith(".bcf") else "v"
    output_type = chosen or ("z" if name.endswith((".gz", ".bgz")) else by_name)
    if write_index and (output_type == "v" or is_stream(path)):
        raise UsageError(
            "--write-index needs each VCF to go to a file that ends in .vcf.gz or .bcf"
        )
    return output_type


def further_type(path: StrPath, chosen: OutputType | None) -> OutputType | None:
    """For an output of `--also`, whose name comes before `-O` if it tells a type."""
    return None if os.fspath(path).lower().endswith((".vcf", ".gz", ".bgz", ".bcf")) else chosen


@contextlib.contextmanager
def open_sink(
    path: StrPath, output_type: OutputType | None, write_index: bool, threads: Threads
) -> Iterator[Sink]:
    output_type = choose_type(path, output_type, write_index)
    indexer = functools.partial(_index, path, output_type) if write_index else None
    with (
        open_indexed(path, _INDEX_SUFFIXES, indexer) as stream,
        _encoder(stream, output_type, threads) as sink,
    ):
        yield sink


@contextlib.contextmanager
def _encoder(stream: BinaryIO, output_type: OutputType, threads: Threads) -> Iterator[Sink]:
    if output_type == "v":
        yield stream
    elif output_type == "z":
        writer = BgzfWriter(stream, threads)
        yield writer
        writer.finish()
    else:
        with explaining_a_full_disk():
            folder = tempfile.TemporaryDirectory(prefix="streamphase-")
        with folder:
            text, binary = Path(folder.name, "phased.vcf"), Path(folder.name, "phased.bcf")
            with open_named(text, text) as sink:
                yield sink
            _convert_to_bcf(text, binary)
            with open(binary, "rb") as finished:
                shutil.copyfileobj(finished, stream)


def _convert_to_bcf(text: Path, binary: Path) -> None:
    """BCF must declare every key first. htslib declares those it meets, so it reads twice."""
    cyvcf2 = quiet_cyvcf2()
    try:
        with contextlib.closing(cyvcf2.VCF(text)) as survey:
            declared = len(survey.raw_header.splitlines()) - 1
            for _ in survey:
                pass
            undeclared = survey.raw_header.splitlines()[declared:-1]
        with contextlib.closing(cyvcf2.VCF(text)) as records:
            for line in undeclared:
                records.add_to_header(line)
            with contextlib.closing(cyvcf2.Writer(binary, records, mode="wb")) as writer:
                writer.write_header()
                codes = {writer.write_record(record) for record in records}
    except Exception as error:  # cyvcf2 raises nothing narrower
        raise InputError(f"the calls do not fit into BCF ({error}); write VCF instead") from error
    # cyvcf2 does not say if closing failed, but the end block is written last.
    with open(binary, "rb") as written:
        written.seek(max(0, binary.stat().st_size - len(END_OF_FILE)))
        if min(codes, default=0) < 0 or written.read() != END_OF_FILE:
            raise StreamphaseError(f"cannot write BCF in {binary.parent.parent}; is it full?")


def _index(path: StrPath, kind: OutputType, partial: Path) -> str:
    """Stage an index: TBI for bgzipped VCF, unless positions pass its 512 Mb; otherwise CSI."""
    pysam = quiet_pysam()
    for suffix in _INDEX_SUFFIXES if kind == "z" else _INDEX_SUFFIXES[1:]:
        with contextlib.suppress(pysam.SamtoolsError), staged(os.fspath(path) + suffix) as index:
            pysam.bcftools.index(f"--{suffix[1:]}", "-f", "-o", str(index), str(partial))
            return suffix
    raise StreamphaseError(f"cannot index {os.fspath(path)}; is the disk full?")


class CopyingSink:
    """Keeps a temporary copy for the outputs that are made from the phased VCF afterwards.

    The VCF itself may have gone down a pipe, or be BCF that is not finished yet.
    """

    def __init__(self, sink: Sink, threads: Threads) -> None:
        with explaining_a_full_disk():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 - see __exit__
        self._sink = sink
        self._copy = bgzf.BgzfWriter(cast(BinaryIO, self._file), threads, bgzf.FAST_LEVEL)
        self._is_finished = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):  # a failed write has been reported, and fails again
            self._file.close()

    def write(self, data: bytes | memoryview, /) -> None:
        self._sink.write(data)
        with explaining_a_full_disk():
            self._copy.write(data)

    def flush(self) -> None:
        self._sink.flush()

    def rewound(self) -> str:
        """End the copy, and give a path that reads it from the start."""
        with explaining_a_full_disk():
            if not self._is_finished:
                self._copy.finish()
            self._is_finished = True
            self._file.seek(0)
        return f"/dev/fd/{self._file.fileno()}"
