"""Where the reads keep two haplotypes apart.

A *strand* of a pair of haplotypes is a set of sites at which the two differ, and over which the
reads say firmly which is which. The rivals to that are a switch between any two of its sites, and
a swap of any cluster of `likelihood.polyploid.clusters`.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.confidence.scale import CERTAIN
from streamphase.jit import lean_step, step
from streamphase.likelihood.polyploid import clusters
from streamphase.likelihood.polyploid.clusters import Clusters
from streamphase.likelihood.polyploid.lattice import NONE
from streamphase.likelihood.polyploid.swaps import Graph
from streamphase.model import Array


class Strands(NamedTuple):
    """All are (pairs, sites). A strand is named after its first site."""

    names: Array  # the site's strand, or NONE where the pair is alike
    risks: Array  # the summed odds of all rivals between the strand's first site and this one
    lasts: Array  # by strand: its last site
    expiries: Array  # by strand: where the pair goes on in another, if it ever does


class Joins(NamedTuple):
    """Scratch by site, for one pair at a time."""

    previous: Array  # the site before it in its fully grown cluster, or NONE
    losses: Array  # of the best rival that parts it from that site
    changes: Array
    latest: Array


@step
def new_strands(site_count: int, ploidy: int) -> tuple[Strands, Joins]:
    shape = ploidy * (ploidy - 1) // 2, site_count
    strands = Strands(
        np.empty(shape, np.int32),
        np.empty(shape, np.float64),
        np.empty(shape, np.int32),
        np.empty(shape, np.int32),
    )
    joins = Joins(
        np.empty(site_count, np.int32),
        np.empty(site_count, np.float64),
        np.empty(site_count, np.float64),
        np.empty(site_count, np.int32),
    )
    return strands, joins


@lean_step
def weigh_joins(graph: Graph, size: int, grown: Clusters, bar: float, joins: Joins) -> None:
    """Grow clusters while their edges reach the bar, and weigh the joins inside them."""
    clusters.plant(graph, size, grown)
    left = size
    while left:
        clusters.survey(grown, left)
        left = clusters.merge(grown, left, bar)
    size = _drop_outer_edges(graph, size, grown.names)
    _weigh_switches(graph, size, grown.names, joins)
    _weigh_clusters(graph, size, grown, bar, joins)


@lean_step
def _drop_outer_edges(graph: Graph, size: int, names: Array) -> int:
    """What lies in another phase set is no evidence, and may well be arranged wrongly."""
    ends, kept = graph.ends, 0
    for edge in range(size):
        if names[ends[0, edge]] == names[ends[1, edge]]:
            ends[0, kept], ends[1, kept] = ends[0, edge], ends[1, edge]
            graph.weights[kept] = graph.weights[edge]
            kept += 1
    return kept


@lean_step
def _weigh_switches(graph: Graph, size: int, names: Array, joins: Joins) -> None:
    """The loss from a switch is the weight of the edges that pass over it."""
    for site in range(len(names)):
        joins.changes[site], joins.latest[site] = 0.0, NONE
    for edge in range(size):
        joins.changes[graph.ends[0, edge]] += graph.weights[edge]
        joins.changes[graph.ends[1, edge]] -= graph.weights[edge]
    for site in range(len(names)):
        previous = joins.previous[site] = joins.latest[names[site]]
        joins.latest[names[site]], joins.losses[site] = site, 0.0
        if previous != NONE:
            joins.losses[site] = joins.losses[previous] + joins.changes[previous]


@lean_step
def _weigh_clusters(graph: Graph, size: int, grown: Clusters, bar: float, joins: Joins) -> None:
    """Grow the clusters again. Each of several sites is a rival to the joins at its borders."""
    names, is_several = grown.names, joins.latest
    clusters.plant(graph, size, grown)
    for site in range(len(names)):
        is_several[site] = False
    while size:
        clusters.survey(grown, size)
        for site in range(len(names)):
            is_several[names[site]] |= names[site] != site
        for site in range(len(names)):
            previous = joins.previous[site]
            if previous != NONE and names[previous] != names[site]:
                for name in (names[previous], names[site]):
                    if is_several[name]:
                        joins.losses[site] = min(joins.losses[site], grown.losses[name])
        size = clusters.merge(grown, size, bar)


@lean_step
def cut(is_node: Array, joins: Joins, bar: float, strands: Strands, pair: int) -> None:
    """Fill in a pair's strands, which end at every join that does not reach the bar."""
    names, risks, lasts = strands.names[pair], strands.risks[pair], strands.lasts[pair]
    for site in range(len(names)):
        previous, loss = joins.previous[site], joins.losses[site]
        names[site], risks[site], lasts[site] = site if is_node[site] else NONE, 0.0, site
        if previous != NONE and loss >= bar:
            names[site], lasts[names[previous]] = names[previous], site
            risks[site] = risks[previous] + math.exp(-min(max(loss, 0.0), CERTAIN))
    following = len(names)
    for site in range(len(names) - 1, -1, -1):
        if names[site] != NONE:
            if lasts[names[site]] == site:
                strands.expiries[pair, names[site]] = following
            if lasts[names[site]] != names[site]:  # a lone site is passed over
                following = site
