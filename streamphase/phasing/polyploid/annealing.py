"""The rounds of the polyploid search, and a harder search for the stretches left restless.

With few reads for each haplotype, and those in pairs, the likelihood has many optima. A stretch is
melted by strong doubt and cooled again, while the sites around it hold their phase. The result is
kept if it is more likely. As each stretch is judged alone, luck in one is not lost to another.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.blocks.clusters import LEAST_GAIN, Clusters, new_clusters
from streamphase.blocks.matrix import select_fragments
from streamphase.blocks.windows import Window, matching_order
from streamphase.core.types import Array, Block
from streamphase.phasing.polyploid.lattice import Lattice, new_lattice, propagate
from streamphase.phasing.polyploid.noise import trust_as_usual
from streamphase.phasing.polyploid.pileups import new_pileup
from streamphase.phasing.polyploid.swaps import Graph, new_graph, swap_clusters
from streamphase.phasing.polyploid.sweeps import (
    DOSAGE_COST,
    NO_DOUBT,
    Bench,
    Doubt,
    count_surplus,
    new_bench,
    sweep,
)
from streamphase.runtime.jit import kernel, lean_step, step

SWEEPS = 4  # in a round, unless one makes no move
SETTLING_ROUNDS = 8  # at most; two or three are usual


class Search(NamedTuple):
    """The sites from `start` to `stop` are free. Those on either side keep their own phase."""

    lattice: Lattice
    bench: Bench
    graph: Graph
    grown: Clusters
    start: int
    stop: int


@step
def new_search(block: Block, haplotypes: Array, start: int, stop: int) -> Search:
    """It changes `haplotypes` as it goes. No message is sent yet."""
    lattice, count = new_lattice(block, haplotypes), len(haplotypes)
    trust_as_usual(lattice, block.kinds, block.genotypes)
    bench = new_bench(block.genotypes, new_pileup(lattice), np.empty(count, np.bool_))
    graph = new_graph(lattice)
    return Search(lattice, bench, graph, new_clusters(count, len(graph.weights)), start, stop)


@lean_step
def play(search: Search, doubt: Doubt) -> bool:
    """One round. Tells whether any cluster was swapped."""
    _sweep_back_and_forth(search, doubt)
    propagate(search.lattice)
    return swap_clusters(search.lattice, search.graph, search.grown, search.start, search.stop)


@lean_step
def settle(search: Search, may_swap: bool) -> None:
    """Go to the nearest optimum. `may_swap` is false if the last round has found no swap."""
    best = -math.inf
    for _ in range(SETTLING_ROUNDS):
        if not (_sweep_back_and_forth(search, NO_DOUBT) or may_swap):
            break
        likelihood = propagate(search.lattice)
        may_swap = swap_clusters(
            search.lattice, search.graph, search.grown, search.start, search.stop
        )
        if not may_swap or likelihood < best + LEAST_GAIN:
            break
        best = likelihood


@lean_step
def _sweep_back_and_forth(search: Search, doubt: Doubt) -> bool:
    """Tells whether any site has moved."""
    lattice, start, stop = search.lattice, search.start, search.stop
    for number in range(SWEEPS):
        if not sweep(lattice, search.bench, number % 2, start, stop, DOSAGE_COST, doubt):
            return number > 0
    return True


# These were chosen on SDhaP's simulations of tetraploids at 20x and of hexaploids at 30x.
STRETCH_SITES = 300  # each pass moves the cuts between the stretches
FEWEST_RESTLESS = 3  # sites, in a stretch that is worth the work
MOST_PASSES = 9
COOLING_ROUNDS = 30
# The passes take these in turn: from the first doubt to the second. Each melts other patches.
COOLINGS = (
    (Doubt(1.0, 0.2), Doubt(1.0, 0.7)),
    (Doubt(16.0, 1.0), Doubt(3.0, 1.0)),
    (Doubt(1.0, 0.4), Doubt(1.0, 0.7)),
)
SAME = 1.0  # nats; a stretch that has had every cooling, and comes back to within this, is at rest
GOLDEN_SHARE = 0.618  # its multiples spread evenly


def anneal(block: Block, haplotypes: Array, is_restless: Array) -> bool:
    """Improve `haplotypes`, and tell whether they have changed. `is_restless` is used up."""
    changed = False
    for number in range(MOST_PASSES):
        if np.count_nonzero(is_restless) < FEWEST_RESTLESS:
            break
        doubts = np.geomspace(*COOLINGS[number % len(COOLINGS)], COOLING_ROUNDS)
        for core in _stretches(block.site_count, number):
            if np.count_nonzero(is_restless[core]) >= FEWEST_RESTLESS:
                gain = _try_stretch(block, core, np.ascontiguousarray(doubts), haplotypes)
                is_restless[core] &= abs(gain) > SAME or number + 1 < len(COOLINGS)
                changed |= gain > 0
    return changed


def _stretches(site_count: int, number: int) -> Iterator[slice]:
    first = int(STRETCH_SITES * (0.5 + number * GOLDEN_SHARE % 1))
    cuts = range(first, site_count - STRETCH_SITES // 2, STRETCH_SITES)
    return itertools.starmap(slice, itertools.pairwise([0, *cuts, site_count]))


def _try_stretch(block: Block, core: slice, doubts: Array, haplotypes: Array) -> float:
    """Anneal it with the fragments that reach it. Keeps a result that gains, and gives the gain."""
    firsts, lasts = block.sites[block.offsets[:-1]], block.sites[block.offsets[1:] - 1]
    reaches = (firsts < core.stop) & (lasts >= core.start)
    start, stop = firsts[reaches].min(initial=core.start), lasts[reaches].max(initial=core.stop - 1)
    window = Window(core, slice(int(start), int(stop) + 1))
    inner, before = window.inner, haplotypes[window.padded]
    after, part = before.copy(), window.of(select_fragments(block, reaches))
    gain = _anneal(part, inner.start, inner.stop, doubts, after)
    if gain > 0:
        after = after[:, _order_that_turns(after[: inner.start], before[: inner.start])]
        onward = _order_that_turns(before[inner.stop :], after[inner.stop :])
        haplotypes[core], haplotypes[core.stop :] = after[inner], haplotypes[core.stop :, onward]
    return gain


def _order_that_turns(these: Array, into: Array) -> Array:
    return matching_order(into, these, np.zeros(len(these)))


@kernel
def _anneal(block: Block, start: int, stop: int, doubts: Array, haplotypes: Array) -> float:
    """A round for each row of `doubts`. Gives the gain in nats."""
    search = new_search(block, haplotypes, start, stop)
    propagate(search.lattice)
    play(search, NO_DOUBT)  # lets wrong calls depart from their dosage, as they may afterwards
    before, may_swap = _worth(search), True
    for number in range(len(doubts)):
        may_swap = play(search, Doubt(doubts[number, 0], doubts[number, 1]))
    settle(search, may_swap)
    return _worth(search) - before


@lean_step
def _worth(search: Search) -> float:
    """The log-likelihood, less the cost of the alleles that depart from the calls."""
    worth = propagate(search.lattice)
    for site in range(search.start, search.stop):
        count_surplus(search.bench, site, search.lattice.alleles[site])
        for copies in search.bench.surplus:
            worth -= DOSAGE_COST * max(copies, 0)
    return worth
