import numpy as np
import pytest

from streamphase.options import SolverOptions
from streamphase.solvers.exact.packing import pack_cycles
from streamphase.solvers.exact.partitions import sweep_within
from streamphase.solvers.exact.solver import descend, solve
from streamphase.solvers.links import count_leads, haplotypes_of, links_of
from tests.support.matrices import drawn, same_phase
from tests.support.mec_oracles import (
    exhaustive,
    fosmid_blocks,
    mec,
    needs_fosmid,
    scrambled,
    simulated,
)

either_trust = pytest.mark.parametrize("distrust", [False, True])


@either_trust
@pytest.mark.parametrize("fragments", [1, 6, 40])  # few are swept as rows, and many as columns
def test_the_sweep_equals_exhaustive_search(fragments, distrust):
    for seed in range(20):
        block = scrambled(seed, 2 + seed % 6, fragments)
        links, states = links_of(block, distrust), np.zeros(block.site_count, np.int8)
        assert sweep_within(links, 1e9, states)
        assert mec(block, haplotypes_of(links, states)) == exhaustive(block, distrust)[0]


@either_trust
def test_cycles_never_outnumber_the_optimum_whatever_phasing_they_start_from(distrust):
    rng, tight = np.random.default_rng(0), 0
    for seed in range(200):
        block = scrambled(seed, 10, seed % 30, error=0.05 * (seed % 7))
        links, states = links_of(block, distrust), np.zeros(block.site_count, np.int8)
        assert sweep_within(links, 1e9, states)
        optimum = mec(block, haplotypes_of(links, states))
        leads = np.zeros(len(links.calls.offsets) - 1, np.int32)
        assert descend(links, states, leads) == mec(block, haplotypes_of(links, states))
        for _ in range(3):
            cycles, _ = pack_cycles(links, states, leads, np.zeros(len(links.places), np.int8), 1e9)
            assert cycles <= optimum
            tight += cycles == optimum > 0
            states[rng.integers(len(states))] = rng.integers(links.state_count)
            count_leads(links, states, leads)
    assert tight > 50


@either_trust
def test_a_block_too_deep_to_sweep_is_proven_by_its_bounds(distrust):
    block, truth = simulated(0, 300, depth=60, length=40, error=0.1)
    assert not sweep_within(links_of(block, distrust), np.inf, np.zeros(300, np.int8))
    phasing = solve(block, SolverOptions(distrust_genotypes=distrust))
    assert phasing.gap == 0
    assert same_phase(phasing.haplotypes, truth)


@either_trust
def test_past_the_work_limit_the_gap_covers_the_optimum(distrust):
    block = scrambled(3, 12, 80, error=0.4)
    full = solve(block, SolverOptions(distrust_genotypes=distrust))
    cut_short = solve(block, SolverOptions(distrust_genotypes=distrust, work_limit=1e-5))
    assert full.gap == 0 < cut_short.gap
    assert 0 <= mec(block, cut_short.haplotypes) - mec(block, full.haplotypes) <= cut_short.gap


def test_a_site_becomes_homozygous_only_if_that_is_cheaper():
    block = drawn("""
        0100
        0100
        111-
        111-
    """)
    haplotypes = solve(block, SolverOptions(distrust_genotypes=True)).haplotypes
    assert same_phase(haplotypes, [[0, 1], [1, 1], [0, 1], [0, 1]])


@needs_fosmid
@pytest.mark.parametrize(
    ("contig", "distrust", "optimum"),
    [("chr1", False, 9533), ("chr22", False, 3258), ("chr22", True, 2422), ("chr6", True, 5248)],
)
def test_the_published_optima(contig, distrust, optimum):
    blocks = fosmid_blocks(contig)
    phasings = [solve(block, SolverOptions(distrust_genotypes=distrust)) for block in blocks]
    assert {phasing.gap for phasing in phasings} == {0}
    assert sum(mec(b, p.haplotypes) for b, p in zip(blocks, phasings, strict=True)) == optimum
