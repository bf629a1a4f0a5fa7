"""`phase --output-bam`: the reads once more, now that their haplotypes are known.

A block may span a chromosome, so tagging cannot keep up with phasing in bounded memory. Reads
from a pipe and the phased calls are therefore copied to disk as they pass.
"""

import contextlib
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO, Self, cast

from streamphase.files import bgzf
from streamphase.files.source import Replayable
from streamphase.outputs import StrPath, is_stream
from streamphase.pipeline.inputs import Inputs
from streamphase.reads.stream import ReadStream
from streamphase.spool import explaining_a_full_disk
from streamphase.tagging.header import combine
from streamphase.tagging.options import TagOptions
from streamphase.tagging.run import contig_lengths, tag_inputs
from streamphase.tagging.sink import choose_destination
from streamphase.tagging.tally import TagSummary
from streamphase.variants.catalog import Catalog
from streamphase.variants.sink import Sink
from streamphase.variants.source import CallSource


class SecondPass:
    """Phase with `reads`, write to the sink that `listen` returns, and then call `run`."""

    def __init__(
        self, output: StrPath, reads: Sequence[StrPath], has_reference: bool, write_index: bool
    ) -> None:
        self._options = TagOptions(write_index=write_index and not is_stream(output))
        self._destination = choose_destination(output, self._options, has_reference)
        self.reads = [Replayable(path) for path in reads]
        with explaining_a_full_disk():
            self._calls = tempfile.TemporaryFile()  # noqa: SIM115 - see __exit__

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for path in self.reads:
            path.close()
        with contextlib.suppress(OSError):  # a failed write has been reported, and fails again
            self._calls.close()

    def listen(self, inputs: Inputs, sink: Sink) -> Sink:
        """Also refuses, before the phasing, headers that the output could not be given."""
        for file in inputs.files:
            contig_lengths(inputs, file.stream)
        combine([file.stream for file in inputs.files], command="")
        self._copy = bgzf.BgzfWriter(cast(BinaryIO, self._calls), inputs.threads, bgzf.FAST_LEVEL)
        return _Tee(sink, self._copy)

    def run(self, inputs: Inputs, command: str) -> TagSummary:
        """With the samples, the reference and the options of the first pass."""
        with explaining_a_full_disk():
            self._copy.finish()
            self._calls.seek(0)
        threads, options = inputs.threads, inputs.options
        fasta = inputs.reference.path if inputs.reference else None
        with contextlib.ExitStack() as stack:
            source = stack.enter_context(CallSource(f"/dev/fd/{self._calls.fileno()}", threads))
            source.regions = inputs.catalog.source.regions
            catalog = Catalog(source, inputs.catalog.samples, inputs.spool, options)
            streams = (ReadStream(path, threads, fasta, source.regions) for path in self.reads)
            files = [
                replace(file, stream=stack.enter_context(stream))
                for file, stream in zip(inputs.files, streams, strict=True)
            ]
            again = replace(inputs, catalog=catalog, files=files)
            return tag_inputs(again, self._destination, self._options.min_pc, command)


class _Tee:
    def __init__(self, sink: Sink, copy: Sink) -> None:
        self._sink, self._copy = sink, copy

    def write(self, data: bytes | memoryview, /) -> None:
        self._sink.write(data)
        with explaining_a_full_disk():
            self._copy.write(data)

    def flush(self) -> None:
        self._sink.flush()
