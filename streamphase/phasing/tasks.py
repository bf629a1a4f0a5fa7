"""Closed blocks through the solver pool: many small ones in a task, and long ones in windows."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from streamphase.blocks.closing import Closed
from streamphase.blocks.matrix import select_columns
from streamphase.blocks.windows import Stitcher, cut_into_windows, is_long
from streamphase.core.observations import Observations
from streamphase.core.types import MAX_PLOIDY, SITE, Array, Matrix, SitePhase
from streamphase.options import SolveOptions
from streamphase.phasing.solving import solve_aligned
from streamphase.runtime.pool import Pool
from streamphase.summary import Proof


class Solved(NamedTuple):
    closed: Closed
    phases: list[SitePhase]
    proofs: list[Proof]  # of each block, from a solver that bounds the optimum


class Task(NamedTuple):
    """Sites of one ploidy, with the fragments that show them. No phase set spans two ploidies."""

    sites: Array  # the contig's
    genotypes: Array
    whole: Matrix  # with all the sites that the fragments show, and no genotypes
    wanted: Array  # which of those are the task's

    def matrix(self) -> Matrix:
        """It is cut out in the worker, to spare the main thread."""
        matrix = select_columns(self.whole, self.wanted)
        return matrix._replace(block=matrix.block._replace(genotypes=self.genotypes))


def solve_blocks(
    steps: Iterable[Closed | None], pool: Pool, options: SolveOptions
) -> Iterator[Solved]:
    """The steps in their order, each as soon as it is solved. A None only collects what is."""
    queue: deque[Queued] = deque()
    for closed in steps:
        if closed is not None:
            queue.append(Queued(closed, pool, options))
        pool.check_workers()
        while queue and queue[0].is_done():
            yield queue.popleft().result()
    while queue:
        yield queue.popleft().result()


class Queued:
    """One step's blocks, in the pool."""

    def __init__(self, closed: Closed, pool: Pool, options: SolveOptions) -> None:
        self._closed, self._pool, self._options = closed, pool, options
        self._spans = [(chunk.sites.min(), chunk.sites.max()) for chunk in closed.chunks]
        self._futures: list[Future[tuple[SitePhase, list[Proof]]]] = []
        # The papers' solvers are given whole blocks, as their results and proofs are about those.
        self._long = list(_long_blocks(closed)) if options.solver == "likelihood" else []
        is_short = np.ones(len(closed.sites), np.bool_)
        for members, ploidy in self._long:
            is_short[members] = False
            for window in cut_into_windows(len(members), ploidy):
                self._submit(closed.sites[members[window.padded]])
        self._submit(closed.sites[is_short])

    def is_done(self) -> bool:
        return all(future.done() for future in self._futures)

    def result(self) -> Solved:
        """The futures are in the order of submission: the windows, and then the short blocks."""
        closed, results = self._closed, (future.result() for future in self._futures)
        solved = Solved(closed, [], [])
        for members, ploidy in self._long:
            stitcher = Stitcher(closed.calls.genotypes(closed.sites[members], ploidy))
            for window in cut_into_windows(len(members), ploidy):
                stitcher.add(window, next(results)[0].phase)
            solved.phases.append(SitePhase(closed.sites[members], stitcher.phase()))
        for phase, proofs in results:
            solved.phases.append(phase)
            solved.proofs.extend(proofs)
        return solved

    def _submit(self, sites: Array) -> None:
        near = [
            chunk
            for chunk, (first, last) in zip(self._closed.chunks, self._spans, strict=True)
            if len(sites) and first <= sites[-1] and last >= sites[0]
        ]
        for task in tasks_for(self._closed._replace(chunks=near), sites):
            self._futures.append(self._pool.submit(_solve, task, self._options))


def _long_blocks(closed: Closed) -> Iterator[tuple[Array, int]]:
    """For each long block and ploidy: its places among the closed sites, and that ploidy."""
    if not is_long(len(closed.sites)):
        return
    ploidies = closed.calls.sites["ploidy"][closed.sites]
    keys = closed.roots * (MAX_PLOIDY + 1) + ploidies
    for key, size in zip(*np.unique_counts(keys), strict=True):
        if is_long(size):
            members = np.flatnonzero(keys == key)
            yield members, int(ploidies[members[0]])


def tasks_for(closed: Closed, sites: Array) -> Iterator[Task]:
    """For some of the closed sites, in ascending order."""
    if not len(sites):
        return
    calls, is_wanted = closed.calls, np.zeros(len(closed.calls.sites), np.bool_)
    is_wanted[sites] = True
    rows = Observations.joined([chunk.showing(is_wanted) for chunk in closed.chunks])
    columns = rows.distinct_sites()
    numbers = np.empty(columns[-1] - columns[0] + 1, np.int32)
    numbers[columns - columns[0]] = np.arange(len(columns))
    rows = rows._replace(sites=numbers[rows.sites - columns[0]])
    block = rows.as_block(np.empty((len(columns), 0), np.int8), calls.sites["kind"][columns])
    facts = None if closed.facts is None else closed.facts.take(columns)
    whole = Matrix(block, calls.sites["filtered"][columns], facts, rows.marks)
    ploidies = np.where(is_wanted[columns], calls.sites["ploidy"][columns], 0)
    for ploidy in np.unique(ploidies[ploidies > 0]).tolist():
        wanted = ploidies == ploidy
        yield Task(columns[wanted], calls.genotypes(columns[wanted], ploidy), whole, wanted)


def _solve(task: Task, options: SolveOptions) -> tuple[SitePhase, list[Proof]]:
    """Runs in a worker."""
    solution = solve_aligned(task.matrix(), options)
    return SitePhase(task.sites, solution.phase), solution.proofs()


def load_kernels(ploidies: set[int], options: SolveOptions) -> None:
    """Solve one tiny block, so that a worker loads its kernels while the main process loads its."""
    sites, scores = np.arange(2, dtype=np.int32), np.array([[0, -5], [-5, 0]], np.float32)
    marks, facts = np.zeros(2, np.int16), np.zeros(2, SITE)
    rows = Observations(np.array([0, 2]), sites, scores, np.zeros(2, np.float32), marks)
    for ploidy in ploidies:
        block = rows.as_block(np.eye(ploidy, dtype=np.int8)[[-1, -1]], np.zeros(2, np.uint8))
        solve_aligned(Matrix(block, np.zeros(2, np.bool_), facts, marks), options)
