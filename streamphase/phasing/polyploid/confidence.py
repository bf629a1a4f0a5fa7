"""PQ, JQ and phase sets of a polyploid phasing, from what its rivals would lose in likelihood.

Every rival swaps two haplotypes: at one site for PQ, and over several for JQ. The rivals to a join
are a switch just there, and a swap of any cluster that holds one of its sites. A swap that only
renames the haplotypes of a phase set is no rival.
"""

from typing import NamedTuple

import numpy as np

from streamphase.blocks import clusters
from streamphase.blocks.clusters import Clusters, new_clusters
from streamphase.blocks.windows import cut_into_windows, is_long
from streamphase.core.phred import least_loss
from streamphase.core.types import Array, Block, Outcome, ScoredPhase
from streamphase.phasing.polyploid import noise, pileups, sets, swaps
from streamphase.phasing.polyploid.lattice import NONE, new_lattice, propagate
from streamphase.phasing.polyploid.sets import ALIKE, PairSets
from streamphase.phasing.polyploid.swaps import Graph
from streamphase.runtime.jit import kernel, lean_step, step

LEARNING_ROUNDS = 2  # the second sees the reads as sorted without the false sites


class Rivals(NamedTuple):
    """All that PQ and JQ need from the reads. Each is (pairs of haplotypes, sites)."""

    distances: Array  # as in `Joins`, or ALIKE, which it also is at a site that cannot be trusted
    losses: Array  # as in `Joins`
    swap_odds: Array  # as in `Noise`

    @classmethod
    def blank(cls, block: Block) -> "Rivals":
        shape = noise.pair_count(block.ploidy), block.site_count
        return cls(np.empty(shape, np.int32), np.empty(shape, np.float32), np.empty(shape))


def assess(block: Block, haplotypes: Array, min_pq: int, min_jq: int) -> ScoredPhase:
    phase = ScoredPhase.unphased(haplotypes)
    _judge(weigh_rivals(block, haplotypes, min_jq), min_pq, min_jq, phase)
    return phase


def weigh_rivals(block: Block, haplotypes: Array, min_jq: int) -> Rivals:
    rivals = Rivals.blank(block)
    if not is_long(block.site_count):
        _weigh_rivals(block, haplotypes, min_jq, rivals)
        return rivals
    for window in cut_into_windows(block.site_count, block.ploidy):  # to bound the memory
        part = window.of(block)
        own = Rivals.blank(part)
        _weigh_rivals(part, haplotypes[window.padded], min_jq, own)
        for name, piece in own._asdict().items():
            getattr(rivals, name)[:, window.core] = piece[:, window.inner]
    return rivals


@kernel
def _weigh_rivals(block: Block, haplotypes: Array, min_jq: int, rivals: Rivals) -> None:
    genotypes, kinds = block.genotypes, block.kinds
    lattice = new_lattice(block, haplotypes)
    graph, pileup = swaps.new_graph(lattice), pileups.new_pileup(lattice)
    sites = noise.new_noise(kinds, genotypes, rivals.swap_odds, graph.is_usable)
    noise.trust_as_usual(lattice, kinds, genotypes)
    propagate(lattice)
    for _ in range(LEARNING_ROUNDS):
        noise.learn(lattice, sites, pileup)
        propagate(lattice)
    grown, found = new_clusters(len(kinds), len(graph.weights)), new_joins(len(kinds))
    swaps.prepare(lattice, graph)
    for one in range(haplotypes.shape[1]):
        for other in range(one):
            size, pair = swaps.link(lattice, one, other, graph), noise.pair_number(one, other)
            weigh_joins(graph, size, grown, least_loss(min_jq), found)
            for site in range(len(kinds)):
                is_node = swaps.is_node(lattice, one, other, graph, site)
                rivals.distances[pair, site] = found.distances[site] if is_node else ALIKE
                rivals.losses[pair, site] = found.losses[site]


@kernel
def _judge(rivals: Rivals, min_pq: int, min_jq: int, phase: ScoredPhase) -> None:
    found = sets.find_pair_sets(rivals.distances, rivals.losses, least_loss(min_jq))
    _judge_sites(rivals.swap_odds, found, min_pq, phase)
    sets.assign(found, sets.new_sets(found), min_jq, phase)


@lean_step
def _judge_sites(swap_odds: Array, found: PairSets, min_pq: int, phase: ScoredPhase) -> None:
    """PQ, and whether each site is good enough. Being alone in a pair set is a matter for JQ."""
    for site in range(len(phase.pq)):
        odds, is_heterozygous = 0.0, False
        for pair in range(len(found.names)):
            pair_set = found.names[pair, site]
            is_heterozygous |= pair_set != NONE
            if pair_set == NONE or found.lasts[pair, pair_set] != pair_set:
                odds += swap_odds[pair, site]
        phase.pq[site], phase.outcomes[site] = sets.quality(odds), Outcome.PHASED.value
        if not is_heterozygous:
            phase.outcomes[site] = Outcome.NOT_HETEROZYGOUS.value
        elif phase.pq[site] < min_pq:
            phase.outcomes[site] = Outcome.LOW_PQ.value


class Joins(NamedTuple):
    """By site, for one pair of haplotypes."""

    distances: Array  # in sites, back to the previous one of its fully grown cluster, or 0
    losses: Array  # of the best rival that parts the two
    changes: Array  # scratch
    latest: Array  # scratch


@step
def new_joins(site_count: int) -> Joins:
    numbers, reals = np.empty((2, site_count), np.int32), np.empty((2, site_count), np.float64)
    return Joins(numbers[0], reals[0], reals[1], numbers[1])


@lean_step
def weigh_joins(graph: Graph, size: int, grown: Clusters, bar: float, joins: Joins) -> None:
    """Grow clusters while their edges reach the bar, and weigh the joins inside them."""
    clusters.plant(graph.ends, graph.weights, size, grown)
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
        previous, joins.latest[names[site]] = joins.latest[names[site]], site
        joins.distances[site], joins.losses[site] = 0, 0.0
        if previous != NONE:
            joins.distances[site] = site - previous
            joins.losses[site] = joins.losses[previous] + joins.changes[previous]


@lean_step
def _weigh_clusters(graph: Graph, size: int, grown: Clusters, bar: float, joins: Joins) -> None:
    """Grow the clusters again. Each of several sites is a rival to the joins at its borders."""
    names, is_several = grown.names, joins.latest
    clusters.plant(graph.ends, graph.weights, size, grown)
    for site in range(len(names)):
        is_several[site] = False
    while size:
        clusters.survey(grown, size)
        for site in range(len(names)):
            is_several[names[site]] |= names[site] != site
        for site in range(len(names)):
            previous = site - joins.distances[site]
            if names[previous] != names[site]:
                for name in (names[previous], names[site]):
                    if is_several[name]:
                        joins.losses[site] = min(joins.losses[site], grown.losses[name])
        size = clusters.merge(grown, size, bar)
