"""`phase`: the main loop."""

import contextlib
import time
from collections.abc import Iterable
from dataclasses import replace

from streamphase.blocks.closing import close_blocks
from streamphase.evidence import scoring
from streamphase.evidence.inputs import Inputs, open_inputs
from streamphase.evidence.merging import merge_files
from streamphase.evidence.scanner import Scanner
from streamphase.formats.outputs import StrPath, check_paths
from streamphase.formats.variants.results import ContigResults
from streamphase.formats.variants.sink import choose_type, further_type, open_sink
from streamphase.formats.variants.writer import OrderedWriter
from streamphase.joining.stage import Joiner, join_phase_sets
from streamphase.options import OutputType
from streamphase.phasing import tasks
from streamphase.phasing.tasks import Solved, solve_blocks
from streamphase.pipeline.by_contig import ContigWorkers, plan_spans
from streamphase.pipeline.further_evidence import FurtherEvidence
from streamphase.pipeline.job import Job
from streamphase.pipeline.side_outputs import SideOutputs
from streamphase.pipeline.tally import Tally
from streamphase.runtime.pool import Pool
from streamphase.runtime.threads import Threads, usable_cpus
from streamphase.solvers.registry import check_ploidy, find_solver
from streamphase.summary import Summary


def run(job: Job) -> Summary:
    started, files, options = time.monotonic(), job.files, job.options
    check_paths(files.outputs, files.inputs)
    for path, output_type in _vcf_outputs(job):
        choose_type(path, output_type, options.write_index)
    find_solver(options.solver)
    cpus = options.threads or usable_cpus()
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        pool, threads, side = enter(Pool(cpus)), enter(Threads(cpus)), SideOutputs(job, stack)
        if files.reads and cpus > 1:
            pool.submit(scoring.load_kernels)
        inputs = enter(
            open_inputs(
                files.calls,
                side.reads,
                files.reference,
                options,
                threads,
                files.ped,
                files.ibd,
                files.further_calls,
                scaffolds=files.scaffold,
                hic=files.hic,
            )
        )
        catalog = inputs.catalog
        check_ploidy(options.solver, max(catalog.ploidies, default=2))
        pool.submit(tasks.load_kernels, catalog.ploidies, options)
        joiners, further = _joiners(job, inputs, pool), FurtherEvidence(inputs, options, stack)
        naming, writing = enter(contextlib.ExitStack()), enter(contextlib.ExitStack())
        sinks = [
            writing.enter_context(open_sink(path, kind, options.write_index, threads, naming))
            for path, kind in _vcf_outputs(job)
        ]
        writers = [
            OrderedWriter(
                file,
                sink,
                inputs.spool,
                job.command,
                options.distrust_genotypes,
                inputs.relationships,
            )
            for file, sink in zip(catalog.files, side.listen(inputs, sinks), strict=True)
        ]
        packs = inputs.may_pack and not (joiners or further.linkers)
        scanners = [
            Scanner(inputs, file, packs=packs, methylation=options.methylation)
            for file in inputs.files
        ]
        tally = Tally(catalog, job.progress)

        # Each stage is a generator, so a block is written while later reads are still arriving.
        if not (joiners or options.methylation) and (spans := plan_spans(inputs, pool.size)):
            workers = ContigWorkers(inputs, options, scanners[0], further.linked_reads)
            solved = workers.solved(spans, pool)  # each worker runs the three stages below
        else:
            evidence = merge_files([scanner.scored() for scanner in scanners], inputs.spool)
            blocks = close_blocks(further.molecules(evidence), inputs, packs)
            solved = further.linked_reads.count(solve_blocks(blocks, pool, options))
        joined = join_phase_sets(solved, joiners, further.linkers, options)
        _write(joined, inputs, writers, tally)

        pool.close()
        summary = tally.summary([*scanners, *further.scanners], joiners, options.solver, started)
        summary = replace(summary, further_evidence=further.figures())
        side.write(inputs, summary, tally.copy_regions, finish_calls=writing.close)
    return summary


def _vcf_outputs(job: Job) -> list[tuple[StrPath, OutputType | None]]:
    chosen = job.options.output_type
    further = [(path, further_type(path, chosen)) for path in job.files.further_outputs]
    return [(job.files.output, chosen), *further]


def _joiners(job: Job, inputs: Inputs, pool: Pool) -> list[Joiner]:
    """Those that the job has evidence for. Each is imported only then."""
    joiners: list[Joiner] = []
    if inputs.relationships:
        from streamphase.joining.relatives.joiner import Relatives

        joiners.append(Relatives(inputs.relationships, inputs, job.options, pool))
    return joiners


def _write(
    steps: Iterable[Solved], inputs: Inputs, writers: list[OrderedWriter], tally: Tally
) -> None:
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
            results = None
    for writer in writers:
        writer.finish()
