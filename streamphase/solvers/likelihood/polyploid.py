"""The most likely polyploid phasing, under the model of `streamphase.likelihood.polyploid`.

A first sweep arranges each site by the reads that come from its left. Two kinds of move then
alternate: further sweeps, which see both sides, and swaps of two haplotypes over a cluster of
sites, which mend switches and the interleaved patches that mate pairs leave. The search runs first
with doubt, to escape local optima, then without, and again once each site's noise is learnt.

While it searches, a site may depart from its called dosage at a cost, so that a wrong call does
not mislead its neighbours. Unless genotypes are distrusted, the dosage is restored at the end.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.jit import kernel, lean_step
from streamphase.likelihood.polyploid import clusters, noise, swaps
from streamphase.likelihood.polyploid.clusters import Clusters
from streamphase.likelihood.polyploid.lattice import EARLIER, Lattice, new_lattice, propagate
from streamphase.model import Array, Block, Phasing
from streamphase.options import SolverOptions
from streamphase.solvers.likelihood.arranging import Bench, new_bench, sweep

DOSAGE_COST = 5.5  # nats; about one call in a hundred has a given haplotype's allele wrong
FORBIDDEN = 1e6  # nats; more than any depth of reads can gain
DOUBT = 16.0  # from 8 to 20 do alike on mate pairs; 1, plain belief propagation, often sticks
SWEEPS = 4  # between swaps of clusters
MOST_ROUNDS = 60  # long reads need two or three, and the thinnest mate pairs all of them
PATIENCE = 3  # rounds without a new best likelihood
LEAST_SWAP_GAIN = 0.05  # nats; the graph leaves out smaller things
# A false heterozygote becomes homozygous only if one allele has this share of the reads.
CLEAR_MAJORITY = 0.6


class Search(NamedTuple):
    lattice: Lattice
    bench: Bench
    graph: swaps.Graph
    clusters: Clusters
    is_sound: Array  # by site
    marks: Array  # (2, sites): the clusters chosen for a swap, and the sites swapped so far


def solve(block: Block, options: SolverOptions) -> Phasing:
    haplotypes, false_chances = block.genotypes.copy(), np.empty(block.site_count)
    _solve(
        *block,
        FORBIDDEN if not options.distrust_genotypes else DOSAGE_COST,
        haplotypes,
        false_chances,
    )
    if options.distrust_genotypes:
        _make_homozygous(block, false_chances > 0.5, haplotypes)
    return Phasing(haplotypes)


def _make_homozygous(block: Block, is_false: Array, haplotypes: Array) -> None:
    votes = np.zeros((block.site_count, block.scores.shape[1]))
    seen = is_false[block.sites]
    np.add.at(votes, (block.sites[seen], block.scores[seen].argmax(axis=1)), 1)
    clear = votes.max(axis=1) > CLEAR_MAJORITY * votes.sum(axis=1)
    haplotypes[clear] = votes[clear].argmax(axis=1, keepdims=True)


@kernel
def _solve(
    genotypes: Array,
    kinds: Array,
    offsets: Array,
    columns: Array,
    scores: Array,
    breaks: Array,
    final_dosage_cost: float,
    haplotypes: Array,
    false_chances: Array,
) -> None:
    lattice = new_lattice(offsets, columns, scores, breaks, haplotypes)
    sites, graph = noise.new_noise(kinds, genotypes), swaps.new_graph(lattice, len(offsets) - 1)
    search = Search(
        lattice,
        new_bench(lattice, genotypes),
        graph,
        clusters.new_clusters(graph),
        sites.is_sound,
        np.empty((2, len(kinds)), np.bool_),
    )
    noise.trust_as_usual(lattice, sites)
    sweep(lattice, search.bench, np.int64(EARLIER), DOSAGE_COST, 0.0)
    _climb(search, DOUBT, DOSAGE_COST)
    _climb(search, 0.0, DOSAGE_COST)
    noise.learn(lattice, sites, search.bench.pile)
    propagate(lattice)
    _climb(search, 0.0, DOSAGE_COST)
    sweep(lattice, search.bench, np.int64(EARLIER), final_dosage_cost, 0.0)
    for site in range(len(kinds)):
        false_chances[site] = sites.false_chances[site]


@lean_step
def _climb(search: Search, doubt: float, dosage_cost: float) -> None:
    """Alternate the two kinds of move. The messages are left up to date."""
    best, waited = -math.inf, 0
    for _ in range(MOST_ROUNDS):
        moves = 0
        for number in range(1, SWEEPS + 1):
            moves = sweep(search.lattice, search.bench, number % 2, dosage_cost, doubt)
            if not moves:
                break
        likelihood = propagate(search.lattice)
        best, waited = (
            max(best, likelihood),
            0 if likelihood > best + LEAST_SWAP_GAIN else waited + 1,
        )
        if waited == PATIENCE or not _swap_clusters(search) + moves:
            break


@lean_step
def _swap_clusters(search: Search) -> int:
    """Swap each pair of haplotypes wherever that gains. Returns how many pairs changed."""
    lattice, alleles, pairs = search.lattice, search.lattice.alleles, 0
    swaps.prepare(lattice, search.graph)
    for one in range(alleles.shape[1]):
        for other in range(one):
            size = swaps.link(lattice, one, other, search.is_sound, search.graph)
            if _choose_sites(search, size):
                for site in range(len(alleles)):
                    if search.marks[1, site]:
                        row = alleles[site]
                        row[one], row[other] = row[other], row[one]
                propagate(lattice)
                swaps.prepare(lattice, search.graph)
                pairs += 1
    return pairs


@lean_step
def _choose_sites(search: Search, size: int) -> bool:
    """Grow clusters, swapping any on the way that gains. Single sites are left to the sweeps."""
    for site in range(len(search.is_sound)):
        search.marks[1, site] = False
    clusters.plant(search.graph, size, search.clusters)
    clusters.survey(search.clusters, size)
    changed = False
    while size:
        size = clusters.merge(search.clusters, size, 0.0)
        clusters.survey(search.clusters, size)
        while _swap_gainers(search.clusters, size, search.marks[0], search.marks[1]):
            clusters.survey(search.clusters, size)
            changed = True
    return changed


@lean_step
def _swap_gainers(grown: Clusters, size: int, chosen: Array, swapped: Array) -> bool:
    """Swap each cluster that gains, unless it has an edge to one that gains more."""
    losses, ends, any_gains = grown.losses, grown.ends, False
    for name in range(len(chosen)):
        chosen[name] = losses[name] < -LEAST_SWAP_GAIN
        any_gains |= chosen[name]
    if not any_gains:
        return False
    for edge in range(size):
        one, other = ends[0, edge], ends[1, edge]
        chosen[other if losses[one] <= losses[other] else one] = False
    for edge in range(size):
        if chosen[ends[0, edge]] or chosen[ends[1, edge]]:
            grown.weights[edge] *= -1
    for site in range(len(swapped)):
        swapped[site] ^= chosen[grown.names[site]]
    return True
