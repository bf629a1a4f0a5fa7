"""The second half of a run: closed components through the solver pool to the ordered writer."""

import contextlib
import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from streamphase.contigs import FAR
from streamphase.flow import Threads, usable_cpus
from streamphase.model import Outcome
from streamphase.options import Options
from streamphase.outputs import StrPath, check_outputs, open_output
from streamphase.pipeline.bundles import Part, Solved, bundle, rehearsal, solve_bundle
from streamphase.pipeline.closing import Closing, OpenContig, Step
from streamphase.pipeline.inputs import Inputs, open_inputs
from streamphase.pipeline.tally import Tally
from streamphase.pool import Pool
from streamphase.solvers.registry import check_ploidy, find_solver
from streamphase.summary import Summary
from streamphase.variants.results import ContigResults
from streamphase.variants.sink import choose_type, open_sink
from streamphase.variants.writer import OrderedWriter

# Is told the share of the sites that the reads have passed, and the place that they are at.
Progress = Callable[[float, str], None]
SolverPool = Pool[list[Part], Solved]


@dataclass(frozen=True, kw_only=True)
class Job:
    calls: StrPath
    reads: Sequence[StrPath]
    output: StrPath
    reference: StrPath | None
    summary: StrPath | None
    options: Options
    command: str  # for the header
    progress: Progress | None = None


def run(job: Job) -> Summary:
    started, options = time.monotonic(), job.options
    check_outputs([job.output, job.summary], [job.calls, *job.reads, job.reference])
    choose_type(job.output, options.output_type, options.write_index)
    find_solver(options.solver)
    cpus = options.threads or usable_cpus()
    with (
        Pool(functools.partial(solve_bundle, options), cpus) as pool,
        Threads(cpus) as threads,
        open_inputs(job.calls, job.reads, job.reference, options, threads) as inputs,
        contextlib.ExitStack() as outputs,
    ):
        catalog = inputs.catalog
        check_ploidy(options.solver, max(catalog.ploidies, default=2))
        pool.submit(rehearsal(catalog.ploidies))
        summary_file = job.summary and outputs.enter_context(open_output(job.summary))
        sink = outputs.enter_context(
            open_sink(job.output, options.output_type, options.write_index, threads)
        )
        writer = OrderedWriter(catalog, sink, inputs.spool, job.command, options.distrust_genotypes)
        closing, tally = Closing(inputs), Tally(catalog.samples)
        _Phasing(inputs, pool, writer, tally, job.progress).follow(closing)
        pool.close()
        summary = tally.summary(closing, catalog.record_count, options.solver, started)
        if summary_file:
            summary_file.write(summary.to_json().encode())
            summary_file.flush()
    return summary


class _Phasing:
    def __init__(
        self,
        inputs: Inputs,
        pool: SolverPool,
        writer: OrderedWriter,
        tally: Tally,
        progress: Progress | None,
    ) -> None:
        self._inputs, self._pool, self._writer, self._tally = inputs, pool, writer, tally
        self._progress = progress
        self._results: ContigResults | None = None  # of the contig whose verdicts are coming in
        self._unfinished = dict(inputs.catalog.contigs)
        self._site_count = sum(entry.sites for entry in self._unfinished.values())
        self._sites_passed = 0

    def follow(self, closing: Closing) -> None:
        for step in closing.steps():
            if step:
                label = (step.contig, step.closed.settled)
                self._pool.submit(bundle(step.contig.calls, step.closed), label)
                self._report(step)
            self._collect(wait_for_all=False)
        self._collect(wait_for_all=True)
        for name, entry in self._unfinished.items():
            if entry.tickets:
                self._tally.add(ContigResults(self._inputs.load(name)))
        self._writer.finish()

    def _collect(self, wait_for_all: bool) -> None:
        for label, solved in self._pool.results(wait_for_all=wait_for_all):
            if label:  # the rehearsal has none
                contig, settled = label
                self._settle(contig, settled, solved)

    def _settle(self, contig: OpenContig, position: int, solved: Solved) -> None:
        results = self._results = self._results or ContigResults(contig.calls)
        for sites, verdict in solved.verdicts:
            results.record(sites, verdict)
        self._tally.proofs.add(solved.proofs)
        end = self._inputs.catalog.contigs[contig.calls.name].records.stop
        self._writer.submit(results.release(position, end))
        if position == FAR:
            unsolved = results.outcomes == Outcome.NO_READS
            results.outcomes[unsolved & (contig.assembler.depths > 0)] = Outcome.UNLINKED
            results.outcomes[contig.misfits] = Outcome.REFERENCE_MISMATCH
            self._tally.add(results)
            del self._unfinished[contig.calls.name]
            self._results = None

    def _report(self, step: Step) -> None:
        calls = step.contig.calls
        if step.frontier == FAR:
            self._sites_passed += len(calls.sites)
        elif self._progress:
            passed = self._sites_passed + np.count_nonzero(calls.sites["position"] < step.frontier)
            self._progress(passed / self._site_count, f"{calls.name}:{step.frontier + 1:,}")
