"""Growing clusters of sites along the heaviest edges of a graph, as Boruvka's method does.

An edge weighs what would be lost if two haplotypes changed places at just one of its ends. Each
cluster on the way holds together better than it holds to the rest. So these are the cuts that
solvers try and that confidence measures, however the sites interleave.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.blocks.matrix import unite
from streamphase.core.types import Array
from streamphase.runtime.jit import lean_step, step

NONE = -1
LEAST_GAIN = 0.05  # of a swap, in nats or in calls; a graph leaves out smaller things
# An edge waits for a later round unless it has this share of the heaviest, or is sure anyway.
BAR_SHARE, SURE_WEIGHT = 0.5, 16.0


class Clusters(NamedTuple):
    """A cluster is named after its first site. Edges join clusters, the lower name first."""

    names: Array  # by site: its cluster
    ends: Array  # (2, edges)
    weights: Array  # by edge
    losses: Array  # by cluster, from `survey`: the weight of all its edges,
    heaviest: Array  # and the one that weighs most, or NONE
    heads: Array  # scratch: the first of a cluster's edges,
    chained: Array  # and by edge the next
    slots: Array  # scratch by cluster
    is_chosen: Array  # the same
    is_swapped: Array  # by site, from `choose_swaps`


@step
def new_clusters(count: int, size: int) -> Clusters:
    """For so many sites, and at most so many edges."""
    return Clusters(
        np.empty(count, np.int32),
        np.empty((2, size), np.int32),
        np.empty(size, np.float32),
        np.empty(count, np.float64),
        np.empty(count, np.int32),
        np.empty(count, np.int32),
        np.empty(size, np.int32),
        np.empty(count, np.int32),
        np.empty(count, np.bool_),
        np.empty(count, np.bool_),
    )


@lean_step
def plant(ends: Array, weights: Array, size: int, clusters: Clusters) -> None:
    """Make each site a cluster of its own."""
    for site in range(len(clusters.names)):
        clusters.names[site] = site
    for edge in range(size):
        clusters.ends[0, edge], clusters.ends[1, edge] = ends[0, edge], ends[1, edge]
        clusters.weights[edge] = weights[edge]


@lean_step
def survey(clusters: Clusters, size: int) -> None:
    """Find what each cluster would lose if swapped alone, and its heaviest edge."""
    heaviest, weights = clusters.heaviest, clusters.weights
    for name in range(len(heaviest)):
        clusters.losses[name], heaviest[name] = 0.0, NONE
    for edge in range(size):
        for side in range(2):
            name = clusters.ends[side, edge]
            clusters.losses[name] += weights[edge]
            if heaviest[name] == NONE or weights[edge] > weights[heaviest[name]]:
                heaviest[name] = edge


@lean_step
def merge(clusters: Clusters, size: int, least_weight: float) -> int:
    """After a survey, merge along heavy edges. Returns how many edges are left.

    That is 0 if none had the least weight.
    """
    names, top = clusters.names, -math.inf
    for edge in range(size):
        top = max(top, clusters.weights[edge])
    if top < least_weight:
        return 0
    bar = max(least_weight, min(SURE_WEIGHT, BAR_SHARE * top)) if top > 0 else least_weight
    for edge in clusters.heaviest:
        if edge != NONE and clusters.weights[edge] >= bar:
            unite(names, clusters.ends[0, edge], clusters.ends[1, edge])
    for site in range(len(names)):
        names[site] = names[names[site]]
    _add_up_parallel_edges(clusters, size)
    ends, kept = clusters.ends, 0
    for edge in range(size):
        if ends[0, edge] != ends[1, edge]:
            ends[0, kept], ends[1, kept] = ends[0, edge], ends[1, edge]
            clusters.weights[kept] = clusters.weights[edge]
            kept += 1
    return kept


@lean_step
def _add_up_parallel_edges(clusters: Clusters, size: int) -> None:
    """Rename the ends. Of the edges between two clusters one takes all weight; the rest loop."""
    ends, heads, slots = clusters.ends, clusters.heads, clusters.slots
    for name in range(len(heads)):
        heads[name] = slots[name] = NONE
    for edge in range(size):
        one, other = clusters.names[ends[0, edge]], clusters.names[ends[1, edge]]
        ends[0, edge], ends[1, edge] = min(one, other), max(one, other)
        clusters.chained[edge], heads[ends[0, edge]] = heads[ends[0, edge]], edge
    for name in range(len(heads)):
        edge = heads[name]
        while edge != NONE:
            twin = slots[ends[1, edge]]
            if twin != NONE and ends[0, twin] == name:
                clusters.weights[twin] += clusters.weights[edge]
                ends[1, edge] = name
            else:
                slots[ends[1, edge]] = edge
            edge = clusters.chained[edge]


@lean_step
def choose_swaps(clusters: Clusters, size: int) -> bool:
    """Grow planted clusters, swapping any of several sites that gains. Tells whether any did."""
    for site in range(len(clusters.is_swapped)):
        clusters.is_swapped[site] = False
    survey(clusters, size)
    changed = False
    while size:
        size = merge(clusters, size, 0.0)
        survey(clusters, size)
        while _swap_gainers(clusters, size):
            survey(clusters, size)
            changed = True
    return changed


@lean_step
def _swap_gainers(clusters: Clusters, size: int) -> bool:
    """Swap each cluster that gains, unless it has an edge to one that gains more."""
    losses, ends, chosen, any_gains = clusters.losses, clusters.ends, clusters.is_chosen, False
    for name in range(len(chosen)):
        chosen[name] = losses[name] < -LEAST_GAIN
        any_gains |= chosen[name]
    if not any_gains:
        return False
    for edge in range(size):
        one, other = ends[0, edge], ends[1, edge]
        chosen[other if losses[one] <= losses[other] else one] = False
    for edge in range(size):
        if chosen[ends[0, edge]] or chosen[ends[1, edge]]:
            clusters.weights[edge] *= -1
    for site in range(len(chosen)):
        clusters.is_swapped[site] ^= chosen[clusters.names[site]]
    return True
