"""What travels to a worker and back: many closed components at once."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamphase.blocks.assembler import Closed
from streamphase.blocks.matrix import select_sites
from streamphase.blocks.stitching import Stitcher
from streamphase.blocks.windows import Window, cut_into_windows, is_long
from streamphase.calls import ContigCalls
from streamphase.model import MAX_PLOIDY, Array, Block, Verdict
from streamphase.observations import Observations
from streamphase.options import SolveOptions
from streamphase.solving import Proofs, solve_matrix


class Part(NamedTuple):
    """A bundle's sites of one ploidy. No phase set spans a change of ploidy."""

    sites: Array  # the contig's
    genotypes: Array
    whole: Block  # with all the sites that the bundle's fragments show, and no genotypes
    wanted: Array  # which of those are this part's

    def matrix(self) -> Block:
        """Left for the worker to make."""
        own = self.whole if self.wanted.all() else select_sites(self.whole, self.wanted)
        return own._replace(genotypes=self.genotypes)


class Solved(NamedTuple):
    verdicts: list[tuple[Array, Verdict]]  # each with its sites
    proofs: Proofs


# Queues a call for the pool, and what is to be done here with its result, in the order given.
Submit = Callable[[Callable[[], Any], Callable[[Any], None]], None]


def solve_closed(
    submit: Submit,
    options: SolveOptions,
    calls: ContigCalls,
    closed: Closed,
    then: Callable[[Solved], None],
) -> None:
    """Queue the components: the very long ones window by window, and the rest as one bundle."""

    def queue(sites: Array, take: Callable[[Solved], None]) -> None:
        near = [
            chunk
            for chunk, (first, last) in zip(closed.chunks, spans, strict=True)
            if len(sites) and first <= sites[-1] and last >= sites[0]
        ]
        submit(functools.partial(solve_bundle, options, bundle(calls, sites, near)), take)

    def stitch(stitcher: Stitcher, window: Window, solved: Solved) -> None:
        stitcher.add(window, solved.verdicts[0][1])

    def finish(solved: Solved) -> None:
        solved.verdicts.extend((sites, stitcher.verdict()) for sites, stitcher in stitchers)
        then(solved)

    spans = [(chunk.sites.min(), chunk.sites.max()) for chunk in closed.chunks]
    stitchers, is_short = [], np.ones(len(closed.sites), np.bool_)
    # The papers' solvers are given whole blocks, as their results and proofs are about those.
    for members, ploidy in _long_blocks(calls, closed) if options.solver == "likelihood" else ():
        sites, is_short[members] = closed.sites[members], False
        stitchers.append((sites, stitcher := Stitcher(calls.genotypes(sites, ploidy))))
        for window in cut_into_windows(len(sites), ploidy):
            queue(sites[window.padded], functools.partial(stitch, stitcher, window))
    queue(closed.sites[is_short], finish)


def _long_blocks(calls: ContigCalls, closed: Closed) -> Iterator[tuple[Array, int]]:
    """The places among the closed sites of each long block's sites of one ploidy, and that."""
    if not is_long(len(closed.sites)):
        return
    ploidies = calls.sites["ploidy"][closed.sites]
    keys = closed.roots * (MAX_PLOIDY + 1) + ploidies
    for key, size in zip(*np.unique_counts(keys), strict=True):
        if is_long(size):
            members = np.flatnonzero(keys == key)
            yield members, int(ploidies[members[0]])


def bundle(calls: ContigCalls, sites: Array, chunks: Sequence[Observations]) -> list[Part]:
    """The matrices of some sites, in ascending order, from the fragments that show them."""
    if not len(sites):
        return []
    is_wanted = np.zeros(len(calls.sites), np.bool_)
    is_wanted[sites] = True
    rows = Observations.joined([chunk.showing(is_wanted) for chunk in chunks])
    columns = rows.distinct_sites()
    numbers = np.empty(columns[-1] - columns[0] + 1, np.int32)
    numbers[columns - columns[0]] = np.arange(len(columns))
    ploidies = np.where(is_wanted[columns], calls.sites["ploidy"][columns], 0)
    untyped, kinds = np.empty((len(columns), 0), np.int8), calls.sites["kind"][columns]
    whole = Block(untyped, kinds, rows.offsets, numbers[rows.sites - columns[0]], *rows[2:])
    parts = []
    for ploidy in np.unique(ploidies[ploidies > 0]).tolist():
        wanted = ploidies == ploidy
        parts.append(Part(columns[wanted], calls.genotypes(columns[wanted], ploidy), whole, wanted))
    return parts


def solve_bundle(options: SolveOptions, parts: list[Part]) -> Solved:
    proofs = Proofs()
    verdicts = [(part.sites, solve_matrix(part.matrix(), options, proofs.note)) for part in parts]
    return Solved(verdicts, proofs)


def rehearsal(ploidies: set[int]) -> list[Part]:
    """A bundle of one fragment, which has a worker compile its kernels while we compile ours."""
    sites, scores = np.arange(2, dtype=np.int32), np.array([[0, -5], [-5, 0]], np.float32)
    rows = np.array([0, 2]), sites, scores, np.zeros(2, np.float32)
    whole = Block(np.empty((2, 0), np.int8), np.zeros(2, np.uint8), *rows)
    genotypes = (np.eye(ploidy, dtype=np.int8)[[-1, -1]] for ploidy in ploidies)
    return [Part(sites, table, whole, np.ones(2, np.bool_)) for table in genotypes]
