"""PQ, JQ and phase sets of a polyploid phasing, from what its rivals would lose in likelihood.

Every rival swaps two haplotypes: at one site for PQ, and over several for JQ. A swap that only
renames the haplotypes of a phase set is no rival.
"""

from typing import NamedTuple

import numpy as np

from streamphase.blocks.windows import cut_into_windows, is_long
from streamphase.confidence.polyploid import joins, sets, strands
from streamphase.confidence.polyploid.strands import ALIKE, Strands
from streamphase.confidence.scale import least_loss
from streamphase.jit import kernel, lean_step
from streamphase.likelihood.polyploid import clusters, noise, piles, swaps
from streamphase.likelihood.polyploid.lattice import NONE, new_lattice, propagate
from streamphase.model import Array, Block, Outcome, Verdict

LEARNING_ROUNDS = 2  # the second sees the reads as sorted without the false sites


class Rivals(NamedTuple):
    """All that the verdict needs from the reads. Each is (pairs of haplotypes, sites)."""

    distances: Array  # as in `Joins`, or ALIKE, which it also is at a site that cannot be trusted
    losses: Array  # as in `Joins`
    swap_odds: Array  # as in `Noise`

    @classmethod
    def blank(cls, block: Block) -> "Rivals":
        shape = noise.pair_count(block.ploidy), block.site_count
        return cls(np.empty(shape, np.int32), np.empty(shape, np.float32), np.empty(shape))


def assess(block: Block, haplotypes: Array, min_pq: int, min_jq: int) -> Verdict:
    small = np.empty((3, block.site_count), np.uint8)
    verdict = Verdict(haplotypes, np.empty(block.site_count, np.int32), *small)
    _judge(*weigh_rivals(block, haplotypes, min_jq), min_pq, min_jq, verdict)
    return verdict


def weigh_rivals(block: Block, haplotypes: Array, min_jq: int) -> Rivals:
    rivals = Rivals.blank(block)
    if not is_long(block.site_count):
        _weigh_rivals(*block, haplotypes, min_jq, *rivals)
        return rivals
    for window in cut_into_windows(block.site_count, block.ploidy):  # to bound the memory
        part = window.of(block)
        own = Rivals.blank(part)
        _weigh_rivals(*part, haplotypes[window.padded], min_jq, *own)
        for whole, piece in zip(rivals, own, strict=True):
            whole[:, window.core] = piece[:, window.inner]
    return rivals


@kernel
def _weigh_rivals(
    genotypes: Array,
    kinds: Array,
    offsets: Array,
    columns: Array,
    scores: Array,
    breaks: Array,
    haplotypes: Array,
    min_jq: int,
    distances: Array,
    losses: Array,
    swap_odds: Array,
) -> None:
    lattice = new_lattice(offsets, columns, scores, breaks, haplotypes)
    graph, pile = swaps.new_graph(lattice, len(offsets) - 1), piles.new_pile(lattice)
    sites = noise.new_noise(kinds, genotypes, swap_odds, graph.is_usable)
    noise.trust_as_usual(lattice, kinds, genotypes)
    propagate(lattice)
    for _ in range(LEARNING_ROUNDS):
        noise.learn(lattice, sites, pile)
        propagate(lattice)
    grown, found = clusters.new_clusters(graph), joins.new_joins(len(kinds))
    swaps.prepare(lattice, graph)
    for one in range(haplotypes.shape[1]):
        for other in range(one):
            size, pair = swaps.link(lattice, one, other, graph), noise.pair_number(one, other)
            joins.weigh_joins(graph, size, grown, least_loss(min_jq), found)
            for site in range(len(kinds)):
                is_node = swaps.is_node(lattice, one, other, graph, site)
                distances[pair, site] = found.distances[site] if is_node else ALIKE
                losses[pair, site] = found.losses[site]


@kernel
def _judge(
    distances: Array, losses: Array, swap_odds: Array, min_pq: int, min_jq: int, verdict: Verdict
) -> None:
    found = strands.find_strands(distances, losses, least_loss(min_jq))
    _judge_sites(swap_odds, found, min_pq, verdict)
    sets.assemble(found, sets.new_sets(found), min_jq, verdict)


@lean_step
def _judge_sites(swap_odds: Array, found: Strands, min_pq: int, verdict: Verdict) -> None:
    """PQ, and whether each site is good enough. Being alone in a strand is a matter for JQ."""
    for site in range(len(verdict.pq)):
        odds, is_heterozygous = 0.0, False
        for pair in range(len(found.names)):
            strand = found.names[pair, site]
            is_heterozygous |= strand != NONE
            if strand == NONE or found.lasts[pair, strand] != strand:
                odds += swap_odds[pair, site]
        verdict.pq[site], verdict.outcomes[site] = sets.quality(odds), Outcome.PHASED.value
        if not is_heterozygous:
            verdict.outcomes[site] = Outcome.NOT_HETEROZYGOUS.value
        elif verdict.pq[site] < min_pq:
            verdict.outcomes[site] = Outcome.LOW_PQ.value
