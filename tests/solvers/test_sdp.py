"""The steps of `sdp`, run as plain Python against dense linear algebra."""

import itertools

import numpy as np
import pytest

from streamphase.solvers.mec import calls_of, columns_of
from streamphase.solvers.sdp import graph as graphs
from streamphase.solvers.sdp import refinement
from streamphase.solvers.sdp.refinement import refine
from streamphase.solvers.sdp.relaxation import RANK_THRESHOLD, has_full_rank, relax
from streamphase.solvers.sdp.solver import project
from tests.support.matrices import drawn, sampled
from tests.support.mec_oracles import mec, simulated


@pytest.fixture(autouse=True)
def _seeded():
    np.random.seed(0)


def graph_of(block):
    calls = calls_of(block)
    return graphs.read_graph(calls, columns_of(calls, block.site_count), block.genotypes)


def dense(graph):
    size = len(graph.offsets) - 1
    weights = np.zeros((size, size))
    rows = np.repeat(np.arange(size), np.diff(graph.offsets))
    np.add.at(weights, (rows, graph.neighbours), graph.weights)
    return weights


def test_diploid_weights_are_the_papers():
    block, _ = sampled(0, 10, 30, error=0.2)
    signs = np.zeros((block.fragment_count, block.site_count))
    signs[block.fragment_numbers(), block.sites] = 2 * block.hard_calls() - 1
    expected = signs @ signs.T / np.maximum(abs(signs) @ abs(signs).T, 1)
    np.fill_diagonal(expected, 0)
    assert dense(graph_of(block)) == pytest.approx(expected)


def test_polyploid_weights_average_zero_over_the_haplotypes():
    weights = dense(graph_of(drawn("0\n0\n0\n0\n1\n2\n" * 2, [[0, 0, 0, 0, 1, 2]])))[:6, 6:]
    assert weights.sum(axis=1) == pytest.approx(0, abs=1e-5)
    assert weights[4, 4] > weights[0, 0] > 0 > weights[0, 4]


def test_a_deep_site_is_sampled_symmetrically():
    weights = dense(graph_of(drawn("0\n" * 100)))
    assert (weights == weights.T).all()
    assert (weights.sum(axis=1) == 2 * graphs.WIDEST_REACH).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_diploid_relaxation_is_solved_as_its_dual_proves(seed):
    graph = graph_of(sampled(seed, 6, 16, error=0.3)[0])
    vectors, weights = relax(graph, np.arange(16), 2), dense(graph)
    assert np.linalg.norm(vectors, axis=1) == pytest.approx(1, abs=1e-5)
    duals = (weights @ vectors * vectors).sum(axis=1)
    assert np.linalg.eigvalsh(np.diag(duals) - weights).min() > -0.01


def test_multipliers_hold_polyploid_clusters_at_the_corners_of_a_simplex():
    # Unconstrained, the two fragments that are least alike would end up opposite each other.
    block = drawn("0000\n1110\n1111\n" * 2, [[0, 1, 1]] * 3 + [[0, 0, 1]])
    vectors = relax(graph_of(block), np.arange(6), 3)
    products = vectors @ vectors.T
    assert products.min() == pytest.approx(-1 / 2, abs=0.03)
    assert products[0, 3] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("least", [0.0, 0.09, 0.11, 1.0])
def test_the_rank_test_agrees_with_the_singular_values(least):
    left, values, right = np.linalg.svd(np.random.normal(size=(9, 4)), full_matrices=False)
    values[-1] = least
    assert has_full_rank(left * values @ right, 4) == (least > RANK_THRESHOLD)


def test_only_directions_that_follow_the_vectors_survive_a_twist():
    sides, angles = np.arange(1000) % 2, np.linspace(0, 2 * np.pi, 1000)
    vectors = np.column_stack([np.cos(angles), np.sin(angles)]) * (2 * sides - 1)[:, None]
    fixed, following = (project(vectors, np.arange(1000), 2, rate) ^ sides for rate in (0, 0.2))
    assert np.count_nonzero(np.diff(fixed)) == 2
    assert np.count_nonzero(np.diff(following)) == 0


@pytest.mark.parametrize("distrust", [False, True])
@pytest.mark.parametrize("ploidy", [2, 4])
def test_refinement_leaves_no_better_change_of_one_site(ploidy, distrust):
    block, _ = sampled(4, 8, 40, error=0.2, ploidy=ploidy)
    calls, haplotypes = calls_of(block), block.genotypes.copy()
    refine(calls, columns_of(calls, 8), block.genotypes, distrust, haplotypes)
    cost = mec(block, haplotypes)
    assert cost < mec(block, block.genotypes)
    assert distrust or (np.sort(haplotypes, axis=1) == block.genotypes).all()
    for site, one, other in itertools.product(range(8), range(ploidy), range(ploidy)):
        changed = haplotypes.copy()
        changed[site, [one, other]] = haplotypes[site, [other, one]]
        changed[site, one] ^= distrust and one == other
        assert mec(block, changed) >= cost


def distances_of(block, haplotypes):
    misses = haplotypes[block.sites] != block.hard_calls()[:, None]
    return np.add.reduceat(misses, block.offsets[:-1], dtype=np.int32)


@pytest.mark.parametrize("ploidy", [2, 4])
@pytest.mark.parametrize("length", [2, 5])
def test_the_links_over_a_gap_weigh_at_least_what_a_switch_adds_to_the_mec(ploidy, length):
    block, truth = sampled(2, 9, 40, error=0.15, ploidy=ploidy, length=length)
    links = refinement.new_links(calls_of(block), 9)
    for other, one in itertools.combinations(range(ploidy), 2):
        size = refinement.link(
            calls_of(block), truth, distances_of(block, truth), one, other, links
        )
        (firsts, lasts), weights = links.ends[:, :size], links.weights[:size]
        for site in range(1, 9):
            switched = truth.copy()
            switched[site:, [one, other]] = truth[site:, [other, one]]
            passing = weights[(firsts < site) & (site <= lasts)]
            growth = mec(block, switched) - mec(block, truth)
            assert passing.sum() == growth if length == 2 else passing.sum() >= growth


@pytest.mark.parametrize("ploidy", [2, 4])
def test_an_exchange_mends_a_switch_and_keeps_the_distances(ploidy):
    block, truth = simulated(1, 50, depth=8 * ploidy, length=10, error=0.01, ploidy=ploidy)
    haplotypes, calls = truth.copy(), calls_of(block)
    haplotypes[25:, :2] = truth[25:, 1::-1]
    distances = distances_of(block, haplotypes)
    assert mec(block, haplotypes) > mec(block, truth)
    refinement.exchange(calls, haplotypes, distances, 1, 0, refinement.new_links(calls, 50))
    assert mec(block, haplotypes) == mec(block, truth)
    assert (distances == distances_of(block, haplotypes)).all()
