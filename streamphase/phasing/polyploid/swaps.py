"""What two haplotypes would lose by changing places over any set of sites, as a weighted graph.

Its nodes are the sites where the two differ. Each fragment links every such site that it sees to
the one before, with the log-likelihood that it would lose if the two haplotypes changed places in
between. The weight of a cut is then exact if no fragment crosses it twice, as for a switch.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.blocks import clusters
from streamphase.blocks.clusters import Clusters
from streamphase.core.types import Array
from streamphase.phasing.polyploid.lattice import EARLIER, LATER, NONE, Lattice, propagate
from streamphase.runtime.bytewise import unsigned
from streamphase.runtime.jit import lean_step, step
from streamphase.runtime.lanes import WIDTH, Lanes, larger, load, spread, store

NEGLIGIBLE = 1e-3  # nats. Most fragments are of neither haplotype, and lose less than this.
_LEAST_RATIO = 1e-7  # of two likelihoods; below it is rounding
_RUN = 5 * WIDTH  # so many ratios can be multiplied with 64 bits


class Graph(NamedTuple):
    ends: Array  # (2, edges): the earlier and the later site
    weights: Array  # by edge, in nats
    is_usable: Array  # by site: whether it may be a node. All may, until told otherwise.
    inverse_fits: Array  # by observation: one over its fragment's likelihood, by its messages
    ratios: Array  # scratch for a run of them: what a switch before each multiplies that by
    latest: Array  # scratch by fragment
    slots: Array  # scratch by site


@step
def new_graph(lattice: Lattice) -> Graph:
    size, count = len(lattice.fragments), len(lattice.alleles)
    is_usable = np.empty(count, np.bool_)
    for site in range(count):
        is_usable[site] = True
    return Graph(
        np.empty((2, size), np.int32),
        np.empty(size, np.float32),
        is_usable,
        np.empty(size, np.float32),
        np.empty(_RUN, np.float32),
        np.empty(len(lattice.carried), np.int32),
        np.empty(count, np.int32),
    )


@lean_step
def prepare(lattice: Lattice, graph: Graph) -> None:
    """Work out what all pairs share. The messages must be up to date."""
    for site in range(len(lattice.alleles)):
        for at in range(lattice.bounds[site], lattice.bounds[site + 1], WIDTH):
            fit = spread(0.0)
            for haplotype in range(lattice.alleles.shape[1]):
                earlier = load(lattice.messages, EARLIER, haplotype, at)
                fit += earlier * _onward(lattice, site, haplotype, at)
            store(1 / fit, graph.inverse_fits, at)


@lean_step
def _onward(lattice: Lattice, site: int, haplotype: int, at: int) -> Lanes:
    """The likelihoods of some observations and of all that follows each, on one haplotype."""
    emission = load(lattice.emissions, lattice.alleles[site, haplotype], at)
    return emission * load(lattice.messages, LATER, haplotype, at)


@lean_step
def is_node(lattice: Lattice, one: int, other: int, graph: Graph, site: int) -> bool:
    return graph.is_usable[site] and lattice.alleles[site, one] != lattice.alleles[site, other]


@lean_step
def link(lattice: Lattice, one: int, other: int, graph: Graph) -> int:
    """Build the graph of two haplotypes. Returns the number of edges."""
    for fragment in range(len(graph.latest)):
        graph.latest[fragment] = NONE
    size = 0
    for site in range(len(lattice.alleles)):
        graph.slots[site] = NONE
        if is_node(lattice, one, other, graph, site):
            first_edge, end = size, lattice.bounds[site + 1]
            for start in range(lattice.bounds[site], end, _RUN):
                stop = min(start + _RUN, end)
                _weigh_switches(lattice, site, one, other, start, stop, graph)
                size = _add_edges(lattice.fragments[start:stop], site, graph, first_edge, size)
    return size


@lean_step
def _weigh_switches(
    lattice: Lattice, site: int, one: int, other: int, start: int, stop: int, graph: Graph
) -> None:
    """Fill in the ratios for some of a site's observations."""
    messages = lattice.messages
    for at in range(start, stop, WIDTH):
        lead = load(messages, EARLIER, one, at) - load(messages, EARLIER, other, at)
        onward = _onward(lattice, site, one, at) - _onward(lattice, site, other, at)
        ratios = 1 - lead * onward * load(graph.inverse_fits, at)
        store(larger(ratios, spread(_LEAST_RATIO)), graph.ratios, at - start)


@lean_step
def _add_edges(fragments: Array, site: int, graph: Graph, first_edge: int, size: int) -> int:
    """Long reads mostly come from the same site, and those in a row need only one logarithm."""
    row = 0
    while row < len(fragments):
        previous, ratio = graph.latest[unsigned(fragments[unsigned(row)])], 1.0
        while row < len(fragments) and graph.latest[unsigned(fragments[unsigned(row)])] == previous:
            graph.latest[unsigned(fragments[unsigned(row)])] = site
            row, ratio = row + 1, ratio * graph.ratios[unsigned(row)]
        if abs(ratio - 1) > NEGLIGIBLE and previous != NONE:
            if graph.slots[previous] < first_edge:
                graph.ends[EARLIER, size], graph.ends[LATER, size] = previous, site
                graph.slots[previous], graph.weights[size] = size, 0.0
                size += 1
            graph.weights[graph.slots[previous]] -= math.log(ratio)
    return size


@lean_step
def swap_clusters(lattice: Lattice, graph: Graph, grown: Clusters, start: int, stop: int) -> bool:
    """Swap each pair of haplotypes wherever that gains, and keep the messages up to date.

    The sites before `start` are swapped all together or not at all, and so are those from `stop`.
    Pairs that share no haplotype hardly affect each other, so they go by the same messages.
    """
    ploidy, changed, is_stale = lattice.alleles.shape[1], False, True
    for turn in range(ploidy - 1 + ploidy % 2):
        if is_stale:
            prepare(lattice, graph)
        is_stale = False
        for one in range(ploidy):
            other = opponent(one, turn, ploidy)
            if other < one:
                is_stale |= _swap_pair(lattice, graph, grown, one, other, start, stop)
        if is_stale:
            propagate(lattice)
        changed |= is_stale
    return changed


@lean_step
def opponent(one: int, turn: int, ploidy: int) -> int:
    """In a round robin among the haplotypes. One that sits the turn out gets itself."""
    circle = ploidy - 1 + ploidy % 2
    if one == circle:
        return turn
    return ploidy - 1 if one == turn and circle < ploidy else (2 * turn - one) % circle


@lean_step
def _swap_pair(
    lattice: Lattice, graph: Graph, grown: Clusters, one: int, other: int, start: int, stop: int
) -> bool:
    size, ends, kept = link(lattice, one, other, graph), graph.ends, 0
    for edge in range(size):
        ends[EARLIER, kept] = _node_of(ends[EARLIER, edge], start, stop)
        ends[LATER, kept] = _node_of(ends[LATER, edge], start, stop)
        graph.weights[kept] = graph.weights[edge]
        kept += ends[EARLIER, kept] != ends[LATER, kept]
    clusters.plant(ends, graph.weights, kept, grown)
    if not clusters.choose_swaps(grown, kept):
        return False
    for site in range(len(lattice.alleles)):
        if grown.is_swapped[_node_of(site, start, stop)]:
            row = lattice.alleles[site]
            row[one], row[other] = row[other], row[one]
    return True


@lean_step
def _node_of(site: int, start: int, stop: int) -> int:
    return min(max(site, start - 1), stop)
