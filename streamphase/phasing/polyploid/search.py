"""The most likely polyploid phasing, under the model of `lattice` and `noise`.

A first sweep arranges each site by the reads that come from its left. Two kinds of move then
alternate: further `sweeps`, which see both sides, and `swaps` of two haplotypes over a cluster of
sites, which mend switches and the interleaved patches that mate pairs leave. The search runs first
with doubt, to escape local optima. Then it runs without, to settle in the nearest one. Last, each
site's noise is learnt and the swaps are tried once more, so that no false site decides a join.
Stretches that did not come to rest under doubt are then searched harder, by `annealing`.

While it searches, a site may depart from its called dosage at a cost, so that a wrong call does
not mislead its neighbours. Unless genotypes are distrusted, the dosage is restored at the end.
A site is always arranged under the usual noise, as its learnt noise would excuse a wrong choice.
"""

import numpy as np

from streamphase.blocks.windows import cut_into_windows, is_long, matching_order
from streamphase.core.types import Array, Block, Phasing
from streamphase.options import SolverOptions
from streamphase.phasing.polyploid import noise
from streamphase.phasing.polyploid.annealing import anneal, new_search, play, settle
from streamphase.phasing.polyploid.lattice import EARLIER, LATER, propagate, walk
from streamphase.phasing.polyploid.swaps import swap_clusters
from streamphase.phasing.polyploid.sweeps import DOSAGE_COST, NO_DOUBT, Doubt, forget_leads, sweep
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import kernel

FORBIDDEN = 1e6  # nats; more than any depth of reads can gain
DOUBT = Doubt(16.0, 1.0)  # from 8 to 20 do alike on mate pairs; 1, plain belief propagation, sticks
DOUBTING_ROUNDS = 10  # at most. Long reads need two or three.
LATE_ROUND = 7  # a site that still moves from this round on is restless


def solve(block: Block, options: SolverOptions, start: Array | None = None) -> Phasing:
    """From scratch, or by improving on the haplotypes `start`."""
    if not is_long(block.site_count):
        return Phasing(_solve_whole(block, options, start))
    haplotypes, known = block.genotypes.copy(), 0
    for window in cut_into_windows(block.site_count, block.ploidy):  # to bound the memory
        given = None if start is None else start[window.padded]
        first, found = window.padded.start, _solve_whole(window.of(block), options, given)
        distances = np.arange(first, known) - window.core.start
        order = matching_order(haplotypes[first:known], found[: known - first], distances)
        known = window.padded.stop
        haplotypes[window.core.start : known] = found[window.inner.start :, order]
    return Phasing(haplotypes)


def _solve_whole(block: Block, options: SolverOptions, start: Array | None) -> Array:
    haplotypes = (block.genotypes if start is None else start).copy()
    dosage_cost = DOSAGE_COST if options.distrust_genotypes else FORBIDDEN
    is_restless = np.empty(block.site_count, np.bool_)
    _solve(block, dosage_cost, start is None, DOUBTING_ROUNDS, haplotypes, is_restless)
    if anneal(block, haplotypes, is_restless):
        _solve(block, dosage_cost, False, 0, haplotypes, is_restless)
    return haplotypes


@kernel
def _solve(
    block: Block,
    final_dosage_cost: float,
    from_scratch: bool,
    doubting_rounds: int,
    haplotypes: Array,
    is_restless: Array,
) -> None:
    genotypes, kinds, start, stop = block.genotypes, block.kinds, signed(0), len(haplotypes)
    search = new_search(block, haplotypes, start, stop)
    lattice, bench, graph = search.lattice, search.bench, search.graph
    if not from_scratch:
        propagate(lattice)
    for site in range(stop):
        is_restless[site] = False
    may_swap = True
    for round_ in range(doubting_rounds):
        for site in range(stop):
            bench.has_moved[site] = False
        may_swap = play(search, DOUBT)
        if not may_swap:
            break
        for site in range(stop if round_ >= LATE_ROUND else 0):
            is_restless[site] |= bench.has_moved[site]
    settle(search, may_swap)

    odds = np.empty((noise.pair_count(genotypes.shape[1]), stop), np.float64)
    noise.learn(lattice, noise.new_noise(kinds, genotypes, odds, graph.is_usable), bench.pileup)
    propagate(lattice)
    swap_clusters(lattice, graph, search.grown, start, stop)

    noise.trust_as_usual(lattice, kinds, genotypes)
    walk(lattice, signed(EARLIER), stop)
    sweep(lattice, bench, signed(LATER), start, stop, DOSAGE_COST, NO_DOUBT)
    forget_leads(bench)
    sweep(lattice, bench, signed(EARLIER), start, stop, final_dosage_cost, NO_DOUBT)
