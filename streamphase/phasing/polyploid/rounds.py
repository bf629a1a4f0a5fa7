"""A round of the polyploid search: some sweeps, and then swaps over clusters."""

import math
from typing import NamedTuple

import numpy as np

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
    new_bench,
    sweep,
)
from streamphase.runtime.jit import lean_step, step
from streamphase.solvers.clusters import LEAST_GAIN, Clusters, new_clusters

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
