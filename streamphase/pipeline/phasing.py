"""The second half of a run: closed components through the solver pool to the ordered writer."""

import contextlib
import functools
import operator
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from streamphase.contigs import FAR
from streamphase.flow import Threads, usable_cpus
from streamphase.model import Kind, Outcome
from streamphase.options import Options
from streamphase.outputs import check_paths
from streamphase.pipeline.bundles import Solved, rehearsal, solve_bundle, solve_closed
from streamphase.pipeline.closing import Closing, OpenContig, Step
from streamphase.pipeline.extras import Extras
from streamphase.pipeline.job import Job
from streamphase.pipeline.tally import Tally
from streamphase.pool import Pool
from streamphase.scanning.inputs import Inputs, open_inputs
from streamphase.solvers.registry import check_ploidy, find_solver
from streamphase.summary import Summary
from streamphase.variants.results import ContigResults
from streamphase.variants.sink import choose_type, open_sink
from streamphase.variants.writer import OrderedWriter

if TYPE_CHECKING:
    from streamphase.pipeline.families import Relatives

# Its tasks are calls, and the label of each is the function that takes its result.
SolverPool = Pool[Callable[[], Any], Any]


def run(job: Job) -> Summary:
    started, files, options = time.monotonic(), job.files, job.options
    check_paths(files.outputs, files.inputs)
    choose_type(files.output, options.output_type, options.write_index)
    find_solver(options.solver)
    cpus = options.threads or usable_cpus()
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(SolverPool(operator.call, cpus))
        threads, extras = stack.enter_context(Threads(cpus)), Extras(job, stack)
        inputs = stack.enter_context(
            open_inputs(
                files.calls, extras.reads, files.reference, options, threads, files.ped, files.ibd
            )
        )
        catalog = inputs.catalog
        check_ploidy(options.solver, max(catalog.ploidies, default=2))
        pool.submit(functools.partial(solve_bundle, options, rehearsal(catalog.ploidies)))
        relatives = _relatives(inputs, options, pool)
        sink = stack.enter_context(
            open_sink(files.output, options.output_type, options.write_index, threads)
        )
        sink = extras.listen(inputs, sink)
        writer = OrderedWriter(catalog, sink, inputs.spool, job.command, options.distrust_genotypes)
        closing, tally = Closing(inputs), Tally(catalog.samples)
        _Phasing(inputs, pool, writer, tally, job, relatives).follow(closing)
        pool.close()
        summary = tally.summary(closing, catalog.record_count, options.solver, started)
        if relatives:
            summary = replace(summary, relatives=relatives.findings.report())
        extras.write(inputs, summary)
    return summary


def _relatives(inputs: Inputs, options: Options, pool: SolverPool) -> "Relatives | None":
    if inputs.relationships is None:
        return None
    from streamphase.pipeline.families import Relatives

    return Relatives(inputs.relationships, inputs, options, pool.submit)


class _Phasing:
    def __init__(
        self,
        inputs: Inputs,
        pool: SolverPool,
        writer: OrderedWriter,
        tally: Tally,
        job: Job,
        relatives: "Relatives | None",
    ) -> None:
        self._inputs, self._pool, self._writer, self._tally = inputs, pool, writer, tally
        self._options, self._progress, self._relatives = job.options, job.progress, relatives
        self._results: ContigResults | None = None  # of the contig whose verdicts are coming in
        self._unfinished = dict(inputs.catalog.contigs)
        self._site_count = sum(entry.sites for entry in self._unfinished.values())
        self._sites_passed = 0

    def follow(self, closing: Closing) -> None:
        for step in closing.steps():
            if step:
                self._submit(step)
                self._report(step)
            self._collect(wait_for_all=False)
        self._collect(wait_for_all=True)
        for name, entry in self._unfinished.items():
            if entry.tickets:
                self._finish(ContigResults(self._inputs.load(name)))
                self._collect(wait_for_all=False)
        self._collect(wait_for_all=True)
        self._writer.finish()

    def _submit(self, step: Step) -> None:
        if self._relatives:
            self._relatives.note_closed(step.contig.calls, step.closed)
        settle = functools.partial(self._settle, step.contig, step.closed.settled)
        solve_closed(self._pool.submit, self._options, step.contig.calls, step.closed, settle)

    def _collect(self, wait_for_all: bool) -> None:
        for take, result in self._pool.results(wait_for_all=wait_for_all):
            if take:  # the rehearsal has none
                take(result)

    def _settle(self, contig: OpenContig, position: int, solved: Solved) -> None:
        results = self._results = self._results or ContigResults(contig.calls)
        for sites, verdict in solved.verdicts:
            results.record(sites, verdict)
        self._tally.proofs.add(solved.proofs)
        if self._relatives:
            self._relatives.note_verdicts(contig.calls, solved)
        elif position != FAR:
            self._write(results, position)
        if position == FAR:
            unsolved = results.outcomes == Outcome.NO_READS
            results.outcomes[unsolved & (contig.assembler.depths > 0)] = Outcome.UNLINKED
            is_filtered = contig.calls.sites["kind"] & Kind.FILTERED != 0
            results.outcomes[unsolved & is_filtered] = Outcome.FILTERED
            results.outcomes[contig.misfits] = Outcome.REFERENCE_MISMATCH
            del self._unfinished[contig.calls.name]
            self._results = None
            self._finish(results)

    def _finish(self, results: ContigResults) -> None:
        """The reads have said all that they will of a contig."""
        if self._relatives and len(results.outcomes):
            self._relatives.combine(results, then=self._close)
        else:
            self._close(results)

    def _close(self, results: ContigResults) -> None:
        if len(results.outcomes):
            self._write(results, FAR)
        self._tally.add(results)

    def _write(self, results: ContigResults, position: int) -> None:
        end = self._inputs.catalog.contigs[results.calls.name].records.stop
        self._writer.submit(results.release(position, end))

    def _report(self, step: Step) -> None:
        calls = step.contig.calls
        if step.frontier == FAR:
            self._sites_passed += len(calls.sites)
        elif self._progress:
            passed = self._sites_passed + np.count_nonzero(calls.sites["position"] < step.frontier)
            self._progress(passed / self._site_count, f"{calls.name}:{step.frontier + 1:,}")
