"""The outputs beside the VCF: tagged reads, the summary, statistics, the report and BED.

Each is imported only if it is asked for. The files are staged before the work starts, so that a
bad path costs no time.
"""

import contextlib
import logging
import os
import tempfile
from collections.abc import Sequence

from streamphase.core.contigs import CopyRegion, Profile
from streamphase.evidence.inputs import Inputs
from streamphase.formats.outputs import open_output
from streamphase.formats.variants.sink import CopyingSink, Sink
from streamphase.formats.variants.source import CallSource
from streamphase.pipeline.job import Job
from streamphase.pipeline.tally import bed_lines
from streamphase.summary import Summary

logger = logging.getLogger(__name__)


class SideOutputs:
    """Phase with `reads` and `evidence`, write to the sinks of `listen`, and then call `write`."""

    def __init__(self, job: Job, stack: contextlib.ExitStack) -> None:
        self._job, self._stack, files = job, stack, job.files
        self.reads, self.evidence, self._second_pass = files.reads, dict(files.evidence), None
        if files.output_bam:
            from streamphase.tagging.run import SecondPass

            has_reference, write_index = files.reference is not None, job.options.write_index
            reads = [*files.reads, *files.evidence.get("tumour", ())]
            second_pass = SecondPass(files.output_bam, reads, has_reference, write_index)
            self._second_pass = stack.enter_context(second_pass)
            self.reads = second_pass.reads[: len(files.reads)]
            if tumour := second_pass.reads[len(files.reads) :]:
                self.evidence["tumour"] = tumour
        self._summary, self._stats, self._report, self._bed = (
            stack.enter_context(open_output(path)) if path else None
            for path in (files.summary, files.stats, files.report, files.other_copies)
        )

    def listen(self, inputs: Inputs, sinks: Sequence[Sink]) -> Sequence[Sink]:
        if self._second_pass:
            self._second_pass.check(inputs)
        if not (self._second_pass or self._stats or self._report):
            return sinks
        enter = self._stack.enter_context
        self._copies = [enter(CopyingSink(sink, inputs.threads)) for sink in sinks]
        return self._copies

    def write(
        self, inputs: Inputs, summary: Summary, regions: list[CopyRegion], profiles: list[Profile]
    ) -> None:
        if self._bed:
            self._bed.writelines(bed_lines(regions))
        if self._summary:
            self._summary.write(summary.to_json().encode())
        if self._stats or self._report:
            self._describe(inputs, summary, regions, profiles)
        for stream in filter(None, (self._summary, self._stats, self._report, self._bed)):
            stream.flush()  # a full disk must show before a stream gets its end marker
        if self._second_pass:
            tagged = self._second_pass.run(inputs, self._phased(inputs), self._job.command)
            logger.info(tagged.to_text())

    def _phased(self, inputs: Inputs) -> list[CallSource]:
        """The copies from their start, with the samples and the regions of their originals."""
        sources = []
        for copy, original in zip(self._copies, inputs.catalog.sources, strict=True):
            source = self._stack.enter_context(CallSource(copy.rewound(), inputs.threads))
            source.samples, source.regions = original.samples, original.regions
            sources.append(source)
        return sources

    def _describe(
        self, inputs: Inputs, summary: Summary, regions: list[CopyRegion], profiles: list[Profile]
    ) -> None:
        from streamphase.evaluate import stats, tables

        fasta = inputs.reference
        lengths = dict(fasta.lengths) if fasta else {}
        lengths.update(contig for file in inputs.files for contig in file.stream.header.contigs)
        samples = inputs.catalog.samples
        gathered = stats.statistics_of(self._phased(inputs), samples, lengths=lengths)
        if self._stats:
            lines = tables.statistics_tsv(gathered, os.fspath(self._job.files.output))
            self._stats.writelines(f"{line}\n".encode(errors="surrogateescape") for line in lines)
        if self._report:
            if "MPLCONFIGDIR" not in os.environ and not os.access(os.path.expanduser("~"), os.W_OK):
                folder = self._stack.enter_context(tempfile.TemporaryDirectory())
                os.environ["MPLCONFIGDIR"] = folder  # or matplotlib warns, and leaves one behind
                self._stack.callback(os.environ.pop, "MPLCONFIGDIR")
            from streamphase.report.page import render_report

            page = render_report(summary, gathered, self._job.command, regions, profiles)
            self._report.write(page.encode())
