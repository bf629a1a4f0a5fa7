"""The outputs beside the VCF: tagged reads, the summary, statistics, the report, BED and lists.

Each is imported only if it is asked for. The files are staged before the work starts, so that a
bad path costs no time.
"""

import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace

from streamphase.core.contigs import CopyRegion
from streamphase.errors import UsageError
from streamphase.evidence.inputs import Inputs
from streamphase.formats.bytes.source import Replayable
from streamphase.formats.outputs import StrPath, is_stream, open_output
from streamphase.formats.reads.stream import ReadStream
from streamphase.formats.tables import tsv_row
from streamphase.formats.variants.catalog import Catalog
from streamphase.formats.variants.sink import CopyingSink, Sink
from streamphase.formats.variants.source import CallSource
from streamphase.options import TagOptions
from streamphase.pipeline.extensions import Extensions
from streamphase.pipeline.job import Job
from streamphase.pipeline.tally import bed_lines
from streamphase.summary import Summary

logger = logging.getLogger(__name__)


class SideOutputs:
    """Phase with `reads` and `evidence`, write to the sinks of `listen`, and then call `write`."""

    def __init__(self, job: Job, stack: contextlib.ExitStack) -> None:
        self._job, self._stack, files = job, stack, job.files
        self.reads, self.evidence = files.reads, dict(files.evidence)
        if files.output_bam or files.output_read_list:
            self.reads = self._replayable(files.reads)
            if "tumour" in self.evidence:
                self.evidence["tumour"] = self._replayable(files.evidence["tumour"])
        self._all_reads = [*self.reads, *self.evidence.get("tumour", ())]
        if files.output_bam:
            from streamphase.tagging.sink import choose_destination

            if not self._all_reads:
                raise UsageError("--output-bam needs reads, and none are given")
            tagging = TagOptions(
                write_index=job.options.write_index and not is_stream(files.output_bam)
            )
            self._tagged = choose_destination(
                files.output_bam, tagging, files.reference is not None
            )
        self._summary, self._stats, self._report, self._bed = (
            stack.enter_context(open_output(path)) if path else None
            for path in (files.summary, files.stats, files.report, files.other_copies)
        )
        self._lists = files.output_read_list, files.changed_genotype_list, files.recombination_list

    def listen(self, inputs: Inputs, sinks: Sequence[Sink]) -> Sequence[Sink]:
        if self._job.files.output_bam:
            from streamphase.tagging.run import check_headers

            check_headers(inputs)
        if not (self._job.files.output_bam or self._stats or self._report or any(self._lists)):
            return sinks
        enter = self._stack.enter_context
        self._copies = [enter(CopyingSink(sink, inputs.threads)) for sink in sinks]
        return self._copies

    def write(
        self, inputs: Inputs, summary: Summary, regions: list[CopyRegion], extensions: Extensions
    ) -> None:
        if self._bed:
            self._bed.writelines(bed_lines(regions))
        if self._summary:
            self._summary.write(summary.to_json().encode())
        if self._stats or self._report:
            self._describe(inputs, summary, regions, extensions)
        for stream in filter(None, (self._summary, self._stats, self._report, self._bed)):
            stream.flush()  # a full disk must show before a stream gets its end marker
        if any(self._lists):
            self._write_lists(inputs, extensions)
        if self._job.files.output_bam:
            from streamphase.tagging.run import tag_inputs

            with self._second_pass(inputs) as again:
                tagged = tag_inputs(again, self._tagged, TagOptions(), self._job.command)
            logger.info(tagged.to_text())

    def _replayable(self, paths: Sequence[StrPath]) -> list[Replayable]:
        return [self._stack.enter_context(contextlib.closing(Replayable(path))) for path in paths]

    @contextlib.contextmanager
    def _second_pass(self, inputs: Inputs) -> Iterator[Inputs]:
        """The same reads, samples and options, with the phased calls."""
        phased = self._phased(inputs)
        catalog = Catalog(phased, inputs.catalog.samples, inputs.spool, inputs.options)
        with contextlib.ExitStack() as stack:
            streams = (
                ReadStream(path, inputs.threads, inputs.reference, phased[0].regions)
                for path in self._all_reads
            )
            files = [
                replace(file, stream=stack.enter_context(stream))
                for file, stream in zip(inputs.files, streams, strict=True)
            ]
            yield replace(inputs, catalog=catalog, files=files)

    def _write_lists(self, inputs: Inputs, extensions: Extensions) -> None:
        from streamphase.pipeline import lists
        from streamphase.tagging.listing import open_list

        def write(path: StrPath, columns: Sequence[str], lines: Iterator[lists.Line]) -> None:
            with open_list(path, columns) as stream:
                texts = (tsv_row(map(str, line)) + "\n" for line in lines)
                stream.writelines(text.encode(errors="surrogateescape") for text in texts)

        reads, changes, crossovers = self._lists
        if reads:
            with self._second_pass(inputs) as again:
                write(reads, lists.READ_COLUMNS, lists.read_lines(again))
        if changes:
            lines = (line for one in self._phased(inputs) for line in lists.change_lines(one))
            write(changes, lists.CHANGE_COLUMNS, lines)
        if crossovers and inputs.relationships:
            given = self._phased(inputs)[0], inputs.relationships.pedigree.parents
            write(
                crossovers,
                lists.CROSSOVER_COLUMNS,
                lists.crossover_lines(*given, extensions.genetic_map),
            )

    def _phased(self, inputs: Inputs) -> list[CallSource]:
        """The copies from their start, with the samples and the regions of their originals."""
        sources = []
        for copy, original in zip(self._copies, inputs.catalog.sources, strict=True):
            source = self._stack.enter_context(CallSource(copy.rewound(), inputs.threads))
            source.samples, source.regions = original.samples, original.regions
            sources.append(source)
        return sources

    def _describe(
        self, inputs: Inputs, summary: Summary, regions: list[CopyRegion], extensions: Extensions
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

            profiles = [one for joiner in extensions.joiners for one in joiner.profiles()]
            page = render_report(summary, gathered, self._job.command, regions, profiles)
            self._report.write(page.encode())
