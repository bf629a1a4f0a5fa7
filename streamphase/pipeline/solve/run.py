"""`solve`: from a fragment file to haplotype blocks, or to a phased VCF."""

import contextlib
import functools
import logging
import os
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamphase.errors import UsageError
from streamphase.formats.fragment_file import Fragments, read_fragments
from streamphase.formats.outputs import StrPath, all_or_none, check_paths, open_output
from streamphase.options import FRAGMENTS_MIN_PQ, MAX_PLOIDY, Options
from streamphase.phasing.file_matrix import FileMatrix, matrix_without_calls
from streamphase.pipeline.solve.solutions import (
    NO_BLOCK,
    Solution,
    Solver,
    format_blocks,
    objectives_of,
    solve_in,
    solve_with_dosages,
)
from streamphase.runtime.pool import Pool
from streamphase.runtime.threads import Threads, usable_cpus
from streamphase.solvers.registry import check_ploidy, find_solver
from streamphase.summary import as_json, labelled, optima_text, proof_figures, proofs_text

Solved = Sequence[tuple[FileMatrix, Solution]]


@dataclass(frozen=True, kw_only=True)
class SolveSummary:
    solver: str
    fragments: int
    sites: int
    phased: int
    phase_sets: int
    changed_genotypes: int
    mec: int
    """This and the next three are the `Objectives` of the solver's full solution."""
    fmpr: int
    bfm: float
    mwer: int | None
    blocks: int
    """Connected components of two or more sites. Doubtful joins may cut one into phase sets."""
    proven_blocks: int
    unproven_blocks: int
    gap: int
    """From `bnb` and `exact`: how far the MEC may be above the optimum."""
    optima: dict[str, int]
    """As in `Summary`."""
    seconds: float

    def to_json(self) -> str:
        return as_json(self)

    def to_text(self) -> str:
        lines = {
            "Phased": f"{self.phased:,} of {self.sites:,} sites, in {self.phase_sets:,} phase sets",
            "MEC": f"{self.mec:,}, over {self.fragments:,} fragments in {self.blocks:,} blocks",
            "Genotypes": self.changed_genotypes and f"{self.changed_genotypes:,} changed",
            "Proofs": proofs_text(self.proven_blocks, self.unproven_blocks, self.gap),
            "Optima": optima_text(self.optima),
            "Time": f"{self.seconds:.1f} s",
        }
        return labelled(lines)


def summarise(solved: Solved, fragment_count: int, solver: str, started: float) -> SolveSummary:
    scores = [objectives_of(matrix, solution) for matrix, solution in solved]
    weights = [score.mwer for score in scores if score.mwer is not None]
    linking = sum(score.linking_fragments for score in scores)
    phase_sets = [solution.phase.phase_sets for _, solution in solved]
    changes = [
        (np.sort(solution.phase.haplotypes, axis=1) != matrix.block.genotypes).any(axis=1)
        for matrix, solution in solved
    ]
    return SolveSummary(
        solver=solver,
        fragments=fragment_count,
        sites=sum(map(len, phase_sets)),
        phased=sum(int((labels >= 0).sum()) for labels in phase_sets),
        phase_sets=sum(len(np.unique(labels[labels >= 0])) for labels in phase_sets),
        changed_genotypes=sum(int(changed.sum()) for changed in changes),
        mec=sum(score.mec for score in scores),
        fmpr=sum(score.fmpr for score in scores),
        bfm=round(sum(s.bfm * s.linking_fragments for s in scores) / max(linking, 1), 3),
        mwer=sum(weights) if len(weights) == len(scores) else None,
        blocks=sum(len(np.setdiff1d(solution.blocks, NO_BLOCK)) for _, solution in solved),
        **proof_figures(Counter(proof for _, solution in solved for proof in solution.proofs)),
        seconds=round(time.monotonic() - started, 2),
    )


logger = logging.getLogger(__name__)


def solve(
    fragments: StrPath,
    output: StrPath,
    *,
    calls: StrPath | None = None,
    summary: StrPath | None = None,
    options: Options | None = None,
    command: str | None = None,
) -> SolveSummary:
    """Phase a fragment file, and write blocks to `output`, or with `calls` a phased VCF.

    Of the options, those about reads and regions do not apply. `command` goes into the VCF's
    header. Raises `StreamphaseError` for bad input or options; no output file is then made.
    """
    started, options = time.monotonic(), options or Options(min_pq=FRAGMENTS_MIN_PQ)
    _check(calls, options)
    check_paths([output, summary], [fragments, calls])
    cpus = options.threads or usable_cpus()
    with (
        all_or_none(),
        Pool(cpus) as pool,
        contextlib.ExitStack() as outputs,
    ):
        table, solver = read_fragments(fragments), functools.partial(solve_in, pool, options)
        if not table.fragment_count:
            logger.warning(f"{os.fspath(fragments)} has no fragments, so nothing is phased")
        summary_file = summary and outputs.enter_context(open_output(summary))
        if calls is None:
            solved = _solve_to_blocks(table, output, options, solver, outputs)
        else:
            command = command or f"solve({os.fspath(fragments)!r}, options={options!r})"
            solved = _solve_to_vcf(table, calls, output, options, command, solver, outputs)
        figures = summarise(solved, table.fragment_count, options.solver, started)
        if summary_file:
            summary_file.write(figures.to_json().encode())
    return figures


def _check(calls: StrPath | None, options: Options) -> None:
    find_solver(options.solver)
    if not 2 <= (options.ploidy or 2) <= MAX_PLOIDY:
        raise UsageError(f"--ploidy must be from 2 to {MAX_PLOIDY}; a haploid has nothing to phase")
    check_ploidy(options.solver, options.ploidy or 2)
    if len(options.samples) > 1:
        raise UsageError("a fragment file is of one sample; give --sample once")
    if calls is None and (options.samples or options.output_type or options.write_index):
        raise UsageError("--sample, --output-type and --write-index need a VCF; give --calls")


def _solve_to_blocks(
    fragments: Fragments,
    output: StrPath,
    options: Options,
    solver: Solver,
    outputs: contextlib.ExitStack,
) -> Solved:
    stream, ploidy = outputs.enter_context(open_output(output)), options.ploidy or 2
    matrix = matrix_without_calls(fragments, ploidy)
    solved = (matrix, solver(matrix)) if ploidy == 2 else solve_with_dosages(solver, matrix)
    stream.writelines(format_blocks(*solved))
    return [solved]


def _solve_to_vcf(
    fragments: Fragments,
    calls: StrPath,
    output: StrPath,
    options: Options,
    command: str,
    solver: Solver,
    outputs: contextlib.ExitStack,
) -> Solved:
    from streamphase.formats.variants.catalog import Catalog
    from streamphase.formats.variants.sink import open_sink
    from streamphase.formats.variants.source import CallSource
    from streamphase.formats.variants.writer import Manner, OrderedWriter
    from streamphase.pipeline.solve.called import CalledFragments, choose_sample
    from streamphase.runtime.spool import Spool

    threads, spool = outputs.enter_context(Threads()), outputs.enter_context(Spool())
    source = outputs.enter_context(CallSource(calls, threads))
    sample = choose_sample(source, next(iter(options.samples), None))
    catalog = Catalog([source], [sample], spool, options)
    check_ploidy(options.solver, max(catalog.ploidies, default=2))
    called = CalledFragments(fragments, catalog)
    sink = outputs.enter_context(
        open_sink(output, options.output_type, options.write_index, threads)
    )
    solved = [(matrix, solver(matrix)) for matrix in called.matrices]
    manner = Manner(options.distrust_genotypes)
    writer = OrderedWriter(catalog.files[0], sink, spool, command, manner)
    for results in called.results([solution.phase for _, solution in solved]):
        writer.submit(results)
    writer.finish()
    return solved
