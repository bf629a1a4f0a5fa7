"""PQ, JQ and phase sets of a polyploid phasing, from what its rivals would lose in likelihood.

Every rival swaps two haplotypes: at one site for PQ, and over several for JQ. A swap that only
renames the haplotypes of a phase set is no rival.
"""

import numpy as np

from streamphase.confidence.polyploid import sets, strands
from streamphase.confidence.polyploid.strands import Strands
from streamphase.confidence.scale import least_loss
from streamphase.jit import kernel, lean_step
from streamphase.likelihood.polyploid import clusters, noise, piles, swaps
from streamphase.likelihood.polyploid.lattice import NONE, new_lattice, propagate
from streamphase.likelihood.polyploid.noise import Noise, pair_number
from streamphase.model import Array, Block, Outcome, Verdict

LEARNING_ROUNDS = 2


def assess(block: Block, haplotypes: Array, min_pq: int, min_jq: int) -> Verdict:
    pq, jq, outcomes = np.empty((3, block.site_count), np.uint8)
    verdict = Verdict(haplotypes, np.empty(block.site_count, np.int32), pq, jq, outcomes)
    _assess(*block, min_pq, min_jq, *verdict)
    return verdict


@kernel
def _assess(
    genotypes: Array,
    kinds: Array,
    offsets: Array,
    columns: Array,
    scores: Array,
    breaks: Array,
    min_pq: int,
    min_jq: int,
    haplotypes: Array,
    phase_sets: Array,
    pq: Array,
    jq: Array,
    outcomes: Array,
) -> None:
    lattice = new_lattice(offsets, columns, scores, breaks, haplotypes)
    sites, pile = noise.new_noise(kinds, genotypes), piles.new_pile(lattice)
    noise.trust_as_usual(lattice, sites)
    propagate(lattice)
    for _ in range(LEARNING_ROUNDS):
        noise.learn(lattice, sites, pile)
        propagate(lattice)
    graph, bar = swaps.new_graph(lattice, len(offsets) - 1), least_loss(min_jq)
    grown = clusters.new_clusters(graph)
    found, joins = strands.new_strands(len(kinds), haplotypes.shape[1])
    swaps.prepare(lattice, graph)
    for one in range(haplotypes.shape[1]):
        for other in range(one):
            size = swaps.link(lattice, one, other, sites.is_sound, graph)
            strands.weigh_joins(graph, size, grown, bar, joins)
            strands.cut(graph.is_node, joins, bar, found, pair_number(one, other))
    verdict = Verdict(haplotypes, phase_sets, pq, jq, outcomes)
    _judge_sites(sites, found, min_pq, verdict)
    sets.assemble(found, sets.new_sets(found), min_jq, verdict)


@lean_step
def _judge_sites(sites: Noise, found: Strands, min_pq: int, verdict: Verdict) -> None:
    """PQ, and whether each site is good enough. Being alone in a strand is a matter for JQ."""
    for site in range(len(verdict.pq)):
        odds, is_heterozygous = 0.0, False
        for pair in range(len(found.names)):
            strand = found.names[pair, site]
            is_heterozygous |= strand != NONE
            if strand == NONE or found.lasts[pair, strand] != strand:
                odds += sites.swap_odds[site, pair]
        verdict.pq[site], verdict.outcomes[site] = sets.quality(odds), Outcome.PHASED.value
        if not is_heterozygous:
            verdict.outcomes[site] = Outcome.NOT_HETEROZYGOUS.value
        elif verdict.pq[site] < min_pq:
            verdict.outcomes[site] = Outcome.LOW_PQ.value
