"""The steps of `bp`, run as plain Python against their definitions."""

import itertools

import numpy as np
import pytest
from scipy.special import softmax

from streamphase.core.parameters import WRONG_DOSAGE
from streamphase.solvers.bp import diploid, polyploid
from streamphase.solvers.bp.polyploid import arrangements_of
from streamphase.solvers.code_graph import code_graph
from streamphase.solvers.growth import TELLING_SITES, growth_order
from streamphase.solvers.mec import calls_of, columns_of
from tests.support.matrices import drawn, sampled

ERROR_RATE = 0.05


@pytest.mark.parametrize("start", [0, 3, 7])
def test_beliefs_on_a_tree_are_the_exact_marginals(start):
    block = drawn("010\n--10\n-1--1\n0")
    graph = code_graph(calls_of(block), block.site_count)
    words = np.array(list(itertools.product((0, 1), repeat=len(graph.offsets) - 1)))
    errors = (words[:, graph.sites] ^ words[:, graph.fragments] ^ graph.alleles).sum(axis=1)
    chances = (ERROR_RATE / (1 - ERROR_RATE)) ** (errors + 1 - words[:, start])
    exact = np.log((chances @ words) / (chances @ (1 - words)))
    assert diploid.propagate(graph, start, ERROR_RATE) == pytest.approx(exact, abs=1e-4)


def test_beliefs_with_cycles_are_mostly_a_fixed_point_of_the_papers_rounds():
    """The order of growth is random, and about one order in five ends elsewhere: hence restarts."""
    block, _ = sampled(3, 6, 12, error=0.1)
    graph = code_graph(calls_of(block), block.site_count)
    ends, signs = np.stack([graph.sites, graph.fragments]), 1 - 2 * graph.alleles
    prior = np.zeros(len(graph.offsets) - 1)
    prior[0] = np.log((1 - ERROR_RATE) / ERROR_RATE)
    messages, beliefs = np.zeros(ends.shape), prior
    for _ in range(200):
        others = (beliefs[ends] - messages)[::-1]
        messages = signs * 2 * np.arctanh((1 - 2 * ERROR_RATE) * np.tanh(others / 2))
        beliefs = prior + np.bincount(ends.ravel(), messages.ravel())
    misses = [np.abs(diploid.propagate(graph, 0, ERROR_RATE) - beliefs).max() for _ in range(40)]
    assert np.median(misses) < 0.1


def polyploid_state(block, distrust):
    """With some beliefs of the fragments from elsewhere."""
    calls = calls_of(block)
    columns = columns_of(calls, block.site_count)
    tables = arrangements_of(block.genotypes, distrust)
    state = polyploid.blank_state(calls, columns, block.genotypes, tables)
    state.beliefs[:] = np.random.default_rng(0).normal(0, 2, state.beliefs.shape)
    return columns, state


@pytest.mark.parametrize("distrust", [False, True])
def test_a_polyploids_messages_on_a_tree_give_the_exact_marginals(distrust):
    block = drawn("01\n1\n-2\n-10\n--1", [[0, 0, 1], [0, 1, 2], [0, 1, 1]])
    columns, state = polyploid_state(block, distrust)
    priors, tables = np.exp(state.beliefs), state.arrangements
    for site in [0, 1, 2, 1, 0]:
        polyploid.update_site(columns, state, site, ERROR_RATE)

    exact = np.zeros(priors.shape)
    for picks in itertools.product(*(range(*tables.offsets[t : t + 2]) for t in tables.tables)):
        is_alike = tables.rows[list(picks)][block.sites] == block.hard_calls()[:, None]
        fits = np.multiply.reduceat(np.abs(is_alike - ERROR_RATE), block.offsets[:-1]) * priors
        totals = fits.sum(axis=1, keepdims=True)
        exact += tables.priors[list(picks)].prod() * totals.prod() * fits / totals
    assert softmax(state.beliefs, 1) == pytest.approx(exact / exact.sum(1)[:, None], abs=1e-4)


def test_distrust_adds_the_genotypes_with_one_other_allele():
    tables = arrangements_of(np.int8([[0, 0, 0, 1]]), distrust=True)
    by_dosage = np.bincount(tables.rows.sum(axis=1), tables.priors)
    assert len(np.unique(tables.rows, axis=0)) == len(tables.rows) == 1 + 4 + 6
    assert by_dosage == pytest.approx([WRONG_DOSAGE / 4, 1, WRONG_DOSAGE * 3 / 4])


def test_a_site_with_too_many_arrangements_still_finds_its_best():
    block = drawn("\n".join("01234567"), [list(range(8))])
    columns, state = polyploid_state(block, distrust=False)
    origins = np.random.default_rng(0).permutation(8)
    state.beliefs[:] = 10 * np.eye(8)[origins]
    polyploid.update_site(columns, state, 0, ERROR_RATE)
    assert len(state.arrangements.rows) == 1 + 28
    assert state.haplotypes[0, origins].tolist() == list(range(8))


def test_growth_always_takes_a_site_with_the_most_ties():
    block, _ = sampled(2, 15, 30, length=9, gaps=0.5)
    calls = calls_of(block)
    order = growth_order(calls, columns_of(calls, 15), 6)
    assert order[0] == 6
    assert sorted(order) == list(range(15))
    seen = np.zeros((block.fragment_count, 15), int)
    seen[block.fragment_numbers(), block.sites] = 1
    for place in range(1, 15):
        ties = np.minimum(seen[:, order[:place]].sum(axis=1), TELLING_SITES) @ seen
        assert ties[order[place]] == ties[order[place:]].max()
