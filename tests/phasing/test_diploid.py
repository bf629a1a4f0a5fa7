"""The diploid solver and its confidence, against plain twins and exhaustive search."""

import numba
import numpy as np
import pytest

from streamphase.blocks.matrix import components, select_sites
from streamphase.core.types import Outcome
from streamphase.options import SolveOptions, SolverOptions
from streamphase.phasing.diploid import chains, clusters, reliability, search
from streamphase.phasing.solving import assess, solve_block
from tests.support.matrices import block_of, diploid_phasings, drawn, same_phase, sampled


def plain_likelihood(block, haplotypes, stray=0.0):
    """Each fragment as a two-state Markov chain, by the textbook forward algorithm."""
    total = 0.0
    for start, end in zip(block.offsets, block.offsets[1:], strict=False):
        state = np.array([0.5, 0.5])
        for cell in range(start, end):
            state = (1 - block.breaks[cell]) * state + block.breaks[cell] * state[::-1]
            seen = np.exp(block.scores[cell].astype(float))[haplotypes[block.sites[cell]]]
            state = state * ((1 - stray) * seen + stray * seen[::-1])
        total += np.log(state.sum())
    return total


def chain_of(block, haplotypes):
    chain = chains.new_chain(block.offsets, block.sites, block.breaks)
    phases = (haplotypes[:, 0] - haplotypes[:, 1])[block.sites]
    signals = phases * np.tanh((block.scores[:, 1].astype(float) - block.scores[:, 0]) / 2)
    chain["out"], chain["into"], chain["through"] = signals, signals, 1
    return chain


def flipped(haplotypes, where):
    return np.where(where[:, None], haplotypes[:, ::-1], haplotypes)


@numba.njit
def losses_after_merging(chain, parents):
    size = chains.contract(chain, parents, np.ones(len(parents)), chain)
    losses = np.empty(len(parents))
    chains.flip_losses(chain[:size], losses, np.empty(len(parents), np.int64))
    return losses


@pytest.mark.parametrize("seed", range(10))
def test_the_loss_of_flipping_any_set_of_sites_is_exact(seed):
    rng = np.random.default_rng(seed)
    block, truth = sampled(seed, 12, 30, length=8, error=0.2)
    block = block._replace(breaks=rng.choice(np.float32([0.001, 0.3]), len(block.breaks)))
    parents = rng.integers(0, 5, 12)
    here = plain_likelihood(block, truth)
    expected = [here - plain_likelihood(block, flipped(truth, parents == n)) for n in range(12)]
    assert losses_after_merging(chain_of(block, truth), parents) == pytest.approx(
        expected, abs=1e-4
    )


@numba.njit
def searched(chain, count):
    forest, phases = clusters.new_forest(count, len(chain)), np.ones(count)
    for turn in range(2):
        search.search(chain, forest, turn == 0, np.empty_like(chain))
        phases *= forest.flips
    return phases


def shortfall(seed, sites):
    block, _ = sampled(seed, sites, 2 * sites, length=6, error=0.15, gaps=0.5)
    start = block.genotypes
    found = flipped(start, searched(chain_of(block, start), sites) < 0)
    chain = chain_of(block, start)
    best = max(diploid_phasings(sites), key=lambda h: chained(chain, 1.0 - 2 * h[:, 0]))
    return plain_likelihood(block, best) - plain_likelihood(block, found)


@numba.njit
def chained(chain, signs):
    return chains.log_likelihood(chain, signs)


@pytest.mark.parametrize("seed", range(10))
def test_small_blocks_get_the_optimum(seed):
    block, _ = sampled(seed, 6, 14, error=0.2)
    found = flipped(block.genotypes, searched(chain_of(block, block.genotypes), 6) < 0)
    best = max(plain_likelihood(block, phasing) for phasing in diploid_phasings(6))
    assert plain_likelihood(block, found) == pytest.approx(best)


def test_larger_sparse_noisy_blocks_nearly_always_get_it():
    shortfalls = np.array([shortfall(seed, 12) for seed in range(40)])
    assert np.mean(shortfalls < 1e-4) >= 0.85
    assert shortfalls.mean() < 0.2


def test_site_states_are_weighed_as_their_definition_says():
    block, truth = sampled(0, 6, 40, error=0.1)
    chain = chains.new_chain(block.offsets, block.sites, block.breaks)
    sites = reliability.new_sites(chain, block.scores, block.kinds)
    sites.phases[:] = truth[:, 0] - truth[:, 1]
    reliability.trust_as_usual(chain, sites)
    priors = sites.priors[0].copy()
    numba.njit(lambda chain, sites: reliability.learn(chain, sites))(chain, sites)
    for site in range(6):
        cells = np.flatnonzero(block.sites == site)
        has_one = (1 + sites.phases[site] * chains.cavity(chain[cells]))[:, None] / 2
        rates = (1 + reliability._MEANS + np.outer([-1, 1], reliability._SPLITS)) / 2
        shows_one = (1 - has_one) * rates[0] + has_one * rates[1]
        zero, one = np.exp(block.scores[cells].astype(float)).T[:, :, None]
        weights = priors * ((1 - shows_one) * zero + shows_one * one).prod(axis=0)
        kept, turned, false = np.add.reduceat(weights, np.arange(3) * reliability.ORIENTED)
        assert sites.flip_losses[site] == pytest.approx(np.log(kept / turned), abs=1e-4)
        assert sites.false_chances[site] == pytest.approx(false / weights.sum(), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_interleaved_block_is_phased_without_a_confident_error(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(0, 2, 2000)
    ends = [
        (start, start + rng.integers(5, 40)) for start in np.sort(rng.integers(0, 1960, 12_000))
    ]
    sides, slips = rng.integers(0, 2, len(ends)), rng.random((len(ends), 2)) < 0.02
    rows = [
        {site: truth[site] ^ side ^ slip for site, slip in zip(pair, wrong, strict=True)}
        for pair, side, wrong in zip(ends, sides, slips, strict=True)
    ]
    (sites, block), *_ = components(block_of(rows, [[0, 1]] * 2000, error=0.02))
    phase = solve_block(block, SolveOptions(min_pq=30))[1]
    in_largest = phase.phase_sets == np.bincount(phase.phase_sets + 1)[1:].argmax()
    assert in_largest.sum() > 1900
    assert len(set((phase.haplotypes[:, 0] ^ truth[sites])[in_largest])) == 1


def judged(picture, min_pq=9, min_jq=6, **rates):
    return solve_block(drawn(picture, **rates), SolveOptions(min_pq=min_pq, min_jq=min_jq))[1]


TWO_HALVES = "000\n111\n000\n111\n---000\n---111\n---000\n---111\n"


def test_a_join_on_one_read_is_kept_and_has_a_low_jq():
    phase = judged(TWO_HALVES + "--01")
    assert phase.phase_sets.tolist() == [0] * 6
    assert phase.jq[3] == 10  # either of two alleles may be wrong, each one time in twenty
    assert min(phase.jq[1], phase.jq[2], phase.jq[4], phase.pq.min()) > 30
    assert judged(TWO_HALVES + "--01", min_jq=11).phase_sets.tolist() == [0, 0, 0, 3, 3, 3]


def test_a_coin_toss_is_cut():
    assert judged(TWO_HALVES + "--01\n--00").phase_sets.tolist() == [0, 0, 0, 3, 3, 3]


def test_a_weak_join_between_interleaved_sites_is_seen():
    odd_and_even = "0-0-0\n1-1-1\n" * 3 + "-0-0-0\n-1-1-1\n" * 3
    assert judged(odd_and_even + "00\n01").phase_sets.tolist() == [0, 1, 0, 1, 0, 1]
    joined = judged(odd_and_even + "00")
    assert joined.phase_sets.tolist() == [0] * 6
    assert joined.jq[1:].tolist() == [10] * 5


def test_a_doubtful_site_is_dropped_without_cutting_the_block():
    picture = "0-0\n1-1\n" * 4 + "000\n010"
    phase = judged(picture)
    assert phase.phase_sets.tolist() == [0, -1, 0]
    assert (phase.outcomes[1], phase.pq[1]) == (Outcome.LOW_PQ, 3)
    assert judged(picture, min_pq=0).phase_sets.tolist() == [0, 0, 0]


def test_a_false_heterozygote_is_left_out_or_made_homozygous():
    picture = "000\n101\n" * 9 + "010\n111\n"
    assert judged(picture, error=0.005).outcomes[1] == Outcome.NOT_HETEROZYGOUS
    block = drawn(picture, error=0.005)
    trusting, distrusting = (SolverOptions(distrust_genotypes=flag) for flag in (False, True))
    assert sorted(search.solve(block, trusting).haplotypes[1]) == [0, 1]
    assert search.solve(block, distrusting).haplotypes.tolist() == [[0, 1], [0, 0], [0, 1]]


def test_a_site_that_shows_one_allele_goes_with_most_of_its_reads():
    block = drawn("000\n000\n000\n101\n1-1\n1-1", error=0.001)
    assert same_phase(search.solve(block, SolverOptions()).haplotypes, [[0, 1]] * 3)


def test_confidence_sees_another_solvers_mistake():
    block, truth = sampled(1, 30, 300, error=0.02)
    phase = assess(block, flipped(truth, (np.arange(30) >= 20) | (np.arange(30) == 8)), 9, 6)
    assert phase.phase_sets[:17].tolist() == [0] * 8 + [-1] + [0] * 8
    assert not set(phase.phase_sets[:20]) & set(phase.phase_sets[20:]) - {-1}


def test_pq_is_calibrated():
    stated, wrong = [], []
    for seed in range(150):
        block, truth = sampled(seed, 40, 60, length=10, error=0.12, gaps=0.55)
        phase = solve_block(block, SolveOptions(min_pq=0))[1]
        agrees, sets = phase.haplotypes[:, 0] == truth[:, 0], phase.phase_sets
        inner = (sets[:-2] == sets[2:]) & (sets[1:-1] >= 0) & (agrees[:-2] == agrees[2:])
        stated.append(phase.pq[1:-1][inner])
        wrong.append((agrees[1:-1] != agrees[2:])[inner])
    stated, wrong = np.concatenate(stated).astype(float), np.concatenate(wrong)
    for band in (stated < 10, (stated >= 10) & (stated < 20)):
        assert 1 / 3 < wrong[band].sum() / (10 ** (-stated[band] / 10)).sum() < 3


def test_dropping_a_site_passes_its_break_on():
    block = drawn("010\n-1")._replace(breaks=np.float32([0, 0.1, 0.2, 0]))
    kept = select_sites(block, np.array([True, False, True]))
    assert (kept.offsets.tolist(), kept.sites.tolist()) == ([0, 2], [0, 1])
    assert kept.breaks[1] == pytest.approx(0.1 * 0.8 + 0.9 * 0.2)
