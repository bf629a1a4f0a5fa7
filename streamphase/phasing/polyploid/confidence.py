"""PQ, JQ and phase sets of a polyploid phasing, from what its rivals would lose in likelihood.

Every rival swaps two haplotypes: at one site for PQ, and over several for JQ. A swap that only
renames the haplotypes of a phase set is no rival.
"""

from typing import NamedTuple

import numpy as np

from streamphase.blocks.windows import cut_into_windows, is_long
from streamphase.core.phred import least_loss
from streamphase.core.types import Array, Block, Outcome, ScoredPhase
from streamphase.phasing.polyploid import joins, noise, pileups, sets, swaps
from streamphase.phasing.polyploid.lattice import NONE, new_lattice, propagate
from streamphase.phasing.polyploid.sets import ALIKE, PairSets
from streamphase.runtime.jit import kernel, lean_step
from streamphase.solvers.clusters import new_clusters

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
    grown, found = new_clusters(len(kinds), len(graph.weights)), joins.new_joins(len(kinds))
    swaps.prepare(lattice, graph)
    for one in range(haplotypes.shape[1]):
        for other in range(one):
            size, pair = swaps.link(lattice, one, other, graph), noise.pair_number(one, other)
            joins.weigh_joins(graph, size, grown, least_loss(min_jq), found)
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
