"""`phase`: the main loop."""

import contextlib
import functools
import logging
import time
from collections.abc import Iterable, Iterator, Sequence

from streamphase.evidence import scoring
from streamphase.evidence.inputs import Inputs
from streamphase.formats.outputs import StrPath, all_or_none, check_paths
from streamphase.formats.variants.results import ContigResults
from streamphase.formats.variants.sink import choose_type, further_type, open_sink
from streamphase.formats.variants.writer import Manner, OrderedWriter
from streamphase.joining.joiner import Joiner
from streamphase.joining.stage import join_phase_sets
from streamphase.options import Options, OutputType
from streamphase.phasing import tasks
from streamphase.phasing.tasks import Solved, solve_blocks
from streamphase.pipeline.by_contig import ContigWorkers, plan_spans
from streamphase.pipeline.extensions import Extensions
from streamphase.pipeline.inputs import open_inputs
from streamphase.pipeline.job import Job
from streamphase.pipeline.side_outputs import SideOutputs
from streamphase.pipeline.stream import Counts, process_reads
from streamphase.pipeline.tally import Tally
from streamphase.runtime.pool import Pool
from streamphase.runtime.threads import Threads, usable_cpus
from streamphase.solvers.registry import check_ploidy, find_solver
from streamphase.summary import Summary

logger = logging.getLogger(__name__)


def run(job: Job) -> Summary:
    started, files, options = time.monotonic(), job.files, job.options
    check_paths(files.outputs, files.inputs)
    for path, output_type in _vcf_outputs(job):
        choose_type(path, output_type, options.write_index)
    for path in (files.somatic or ())[1:]:
        choose_type(path, further_type(path, options.output_type), options.write_index)
    find_solver(options.solver)
    cpus = options.threads or usable_cpus()
    with all_or_none(), contextlib.ExitStack() as stack:
        enter = stack.enter_context
        pool, threads, side = enter(Pool(cpus)), enter(Threads(cpus)), SideOutputs(job, stack)
        if side.reads and cpus > 1:
            pool.submit(scoring.load_kernels)
        given = files.calls, side.reads, files.reference, options, threads
        inputs = enter(
            open_inputs(*given, files.further_calls, side.evidence, everyone=options.phase_all)
        )
        catalog = inputs.catalog
        check_ploidy(options.solver, max(catalog.ploidies, default=2))
        pool.submit(tasks.load_kernels, catalog.ploidies, options)
        counts, tally = Counts(inputs), Tally(catalog, job.progress)
        extensions = Extensions(job, inputs, pool, stack, counts)
        sinks = [
            enter(open_sink(path, kind, options.write_index, threads))
            for path, kind in _vcf_outputs(job)
        ]
        manner = Manner(options.distrust_genotypes, options.phase_all)
        writers = [
            OrderedWriter(file, sink, inputs.spool, job.command, manner, inputs.relationships)
            for file, sink in zip(catalog.files, side.listen(inputs, sinks), strict=True)
        ]

        joiners = extensions.joiners
        solved = _solved(inputs, options, joiners, pool, counts)
        for results in _write(join_phase_sets(solved, joiners, options), inputs, writers, tally):
            for joiner in joiners:
                joiner.follow(results)

        pool.close()
        misfits = list(counts.misfits.warnings(catalog.samples))
        for warning in misfits:
            logger.warning(warning)
        summary = tally.summary(
            counts.reads, {**extensions.figures(), "misfits": misfits}, options.solver, started
        )
        side.write(inputs, summary, tally.copy_regions, extensions)
    return summary


def _vcf_outputs(job: Job) -> list[tuple[StrPath, OutputType | None]]:
    chosen = job.options.output_type
    further = [(path, further_type(path, chosen)) for path in job.files.further_outputs]
    return [(job.files.output, chosen), *further]


def _solved(
    inputs: Inputs, options: Options, joiners: Sequence[Joiner], pool: Pool, counts: Counts
) -> Iterator[Solved]:
    """From one stream, or from workers that each run one of their own."""
    may_split = all(joiner.runs_by_contig for joiner in joiners)
    if may_split and (spans := plan_spans(inputs, pool.size)):
        yield from ContigWorkers(inputs, options, counts).solved(spans, pool)
    else:
        solve = functools.partial(solve_blocks, pool=pool, options=options)
        packs = inputs.may_pack and not joiners
        yield from process_reads(
            inputs, inputs.files, solve, counts, joiners=joiners, packs=packs, min_pq=options.min_pq
        )
    counts.conclude()


def _write(
    steps: Iterable[Solved], inputs: Inputs, writers: list[OrderedWriter], tally: Tally
) -> Iterator[ContigResults]:
    """Yields each contig when it is complete."""
    results: ContigResults | None = None
    for step in steps:
        closed = step.closed
        results = results or ContigResults(closed.calls)
        for part in step.phases:
            results.record(part.sites, part.phase)
        for number, file in enumerate(inputs.catalog.files):
            for released in results.release(closed.settled, number, file.contigs):
                writers[number].submit(released)
        tally.add_step(step)
        if closed.outcomes is not None:
            results.complete(closed.outcomes)
            tally.add_contig(results)
            yield results
            results = None
    for writer in writers:
        writer.finish()
