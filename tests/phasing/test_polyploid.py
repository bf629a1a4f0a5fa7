"""The polyploid likelihood, its solver and its confidence, against exhaustive search."""

import itertools

import numpy as np
import pytest

from streamphase.blocks import clusters, windows
from streamphase.blocks.matrix import components
from streamphase.core.types import Outcome
from streamphase.evaluate.switches import explain
from streamphase.options import SolveOptions, SolverOptions
from streamphase.phasing.polyploid import annealing, noise, pileups, swaps
from streamphase.phasing.polyploid.confidence import weigh_rivals
from streamphase.phasing.polyploid.lattice import new_lattice, propagate
from streamphase.phasing.solving import assess, solve, solve_block
from streamphase.runtime.jit import kernel
from streamphase.simulate.design import Design
from streamphase.simulate.matrices import simulate_matrix
from tests.support.matrices import block_of, drawn, same_phase, sampled

OPTIONS = SolveOptions(min_pq=6, min_jq=7)


def plain_likelihood(block, haplotypes):
    """The forward algorithm, fragment by fragment, with the scores taken at their word."""
    ploidy, total = block.ploidy, 0.0
    for first, end in itertools.pairwise(block.offsets):
        chances = np.full(ploidy, 1 / ploidy)
        for cell in range(first, end):
            broken = float(block.breaks[cell]) if cell > first else 0
            chances = (1 - broken) * chances + broken * (chances.sum() - chances) / (ploidy - 1)
            chances = chances * np.exp(block.scores[cell, haplotypes[block.sites[cell]]])
        total += np.log(chances.sum())
    return total


def phasings(genotypes):
    """Every phasing that leaves the first site as it is called."""
    choices = [sorted(set(itertools.permutations(row))) for row in genotypes[1:].tolist()]
    return (np.array([genotypes[0], *rest], np.int8) for rest in itertools.product(*choices))


def swapped(haplotypes, sites, one, other):
    result = haplotypes.copy()
    result[sites, one], result[sites, other] = haplotypes[sites, other], haplotypes[sites, one]
    return result


@kernel
def plain_lattice(block, haplotypes):
    """With the scores taken at their word, and its log-likelihood."""
    lattice = new_lattice(block, haplotypes)
    for allele in range(len(lattice.emissions)):
        for index in range(len(lattice.fragments)):
            lattice.emissions[allele, index] = lattice.likelihoods[allele, index]
    return lattice, propagate(lattice)


@kernel
def gain_of_move(lattice, site, one, other):
    pileup = pileups.new_pileup(lattice)
    depth = pileups.gather(lattice, site, pileup)
    pileups.refit(pileup, depth)
    return pileups.gain(pileup, depth, one, other)


@kernel
def graph_of(lattice, one, other):
    """And the count of its edges."""
    graph = swaps.new_graph(lattice)
    swaps.prepare(lattice, graph)
    return graph, swaps.link(lattice, one, other, graph)


def copies(truth, spans, count=4):
    """Fragments without errors: so many from each haplotype over each span of sites."""
    return [
        {site: int(column[site]) for site in span}
        for span in spans
        for column in np.transpose(truth)
        for _ in range(count)
    ]


def simulated(sites, seed=0, genotype_errors=0.0, alleles=2, **design):
    """The largest block of a simulation, and its truth."""
    simulation = simulate_matrix(
        Design(**design), sites, genotype_errors=genotype_errors, alleles=alleles, seed=seed
    )
    columns, block = max(components(simulation.matrix()), key=lambda part: len(part[0]))
    return block, simulation.truth[columns]


def mistakes(found, truth):
    """Switches and flips."""
    story = explain(np.ascontiguousarray(found), np.ascontiguousarray(truth))
    return (story.moved.sum() + story.misfits.sum()) / 2


def phase_sets(phase):
    names = np.unique(phase.phase_sets[phase.phase_sets >= 0])
    return [np.flatnonzero(phase.phase_sets == name).tolist() for name in names]


def phase_on(fragments, genotypes, options=OPTIONS):
    return solve_block(block_of(fragments, genotypes, error=0.01), options)[1]


@pytest.mark.parametrize("fragments", [3, 25, 400])
@pytest.mark.parametrize("ploidy", [3, 5, 8])
def test_messages_give_the_likelihood(ploidy, fragments):
    block, truth = sampled(ploidy, 7, fragments, ploidy=ploidy)
    assert plain_lattice(block, truth)[1] == pytest.approx(plain_likelihood(block, truth), abs=1e-3)


@pytest.mark.parametrize("fragments", [30, 400])
def test_a_move_gains_what_the_likelihood_does(fragments):
    block, truth = sampled(1, 6, fragments, ploidy=4)
    lattice, before = plain_lattice(block, truth)
    for other, one in itertools.combinations(range(4), 2):
        after = plain_likelihood(block, swapped(truth, 3, one, other))
        assert gain_of_move(lattice, 3, one, other) == pytest.approx(after - before, abs=1e-3)
    changed = truth.copy()
    changed[3, 0] ^= 1
    gain = gain_of_move(lattice, 3, 4 + changed[3, 0], 0)
    assert gain == pytest.approx(plain_likelihood(block, changed) - before, abs=1e-3)


@pytest.mark.parametrize("fragments", [40, 400])
def test_the_edges_over_a_gap_weigh_what_a_switch_loses(fragments):
    block, truth = sampled(2, 9, fragments, ploidy=4, length=5)
    lattice, before = plain_lattice(block, truth)
    for other, one in itertools.combinations(range(4), 2):
        graph, size = graph_of(lattice, one, other)
        (firsts, lasts), weights = graph.ends[:, :size], graph.weights[:size]
        for site in range(1, 9):
            after = plain_likelihood(block, swapped(truth, slice(site, None), one, other))
            passing = weights[(firsts < site) & (site <= lasts)]
            assert passing.sum() == pytest.approx(before - after, abs=0.05)


def test_a_cluster_loses_the_weight_of_its_border():
    block, truth = simulated(80, ploidy=3, depth=15)
    lattice, _ = plain_lattice(block, truth)
    graph, size = graph_of(lattice, 1, 0)
    grown, left, rounds = clusters.new_clusters(block.site_count, size), size, 0
    clusters.plant(graph.ends, graph.weights, size, grown)
    while left:
        clusters.survey(grown, left)
        ends = grown.names[graph.ends[:, :size]]
        border = graph.weights[:size] * (ends[0] != ends[1])
        expected = sum(np.bincount(end, border, block.site_count) for end in ends)
        assert grown.losses == pytest.approx(expected, abs=1e-3)
        left, rounds = clusters.merge(grown, left, 0.0), rounds + 1
    assert rounds > 2


@pytest.mark.parametrize(("ploidy", "sites"), [(3, 5), (4, 4), (5, 3), (8, 2)])
def test_small_blocks_come_out_as_in_exhaustive_search(ploidy, sites):
    """The solver allows for noise beyond the scores, so it may settle a near tie the other way."""
    shortfalls = []
    for seed in range(8):
        block, _ = sampled(seed, sites, 8 * ploidy, ploidy=ploidy, error=0.03)
        best = max(plain_likelihood(block, rival) for rival in phasings(block.genotypes))
        found = solve(block, SolverOptions()).haplotypes
        assert np.array_equal(np.sort(found, axis=1), block.genotypes)
        shortfalls.append(best - plain_likelihood(block, found))
    assert np.median(shortfalls) < 1e-3
    assert max(shortfalls) < 0.5


def test_the_odds_of_a_swap_are_those_of_the_likelihood():
    """Where the scores are so poor that the site's own noise hardly matters."""
    block, truth = sampled(4, 5, 40, ploidy=4, error=0.2)
    odds = weigh_rivals(block, truth, OPTIONS.min_jq).swap_odds
    before = plain_likelihood(block, truth)
    for site, (other, one) in itertools.product(range(5), itertools.combinations(range(4), 2)):
        stated = odds[noise.pair_number(one, other), site]
        if truth[site, one] == truth[site, other]:
            assert stated == 0
        else:
            gain = plain_likelihood(block, swapped(truth, site, one, other)) - before
            assert np.log(stated) == pytest.approx(gain, rel=0.15, abs=0.2)


@pytest.mark.parametrize("ploidy", [3, 8])
def test_the_surest_reads_at_the_greatest_depth_keep_the_odds_in_range(ploidy):
    """One site has an allele for each haplotype, and all its reads contradict the phasing."""
    truth = np.tile(np.arange(ploidy, dtype=np.int8), (5, 1))
    block = block_of(copies(truth, [range(5)], count=100), truth, error=1e-12)
    rotated = truth.copy()
    rotated[2] = np.roll(truth[2], 1)
    rivals = weigh_rivals(block, rotated, OPTIONS.min_jq)
    assert np.isfinite(rivals.swap_odds).all()
    assert np.isfinite(rivals.losses).all()
    assert rivals.swap_odds[:, 2].max() > 1e20 > 1e-20 > rivals.swap_odds[:, [0, 1, 3, 4]].max()
    assert same_phase(solve(block, SolverOptions(), rotated).haplotypes, truth)


@pytest.mark.parametrize(("ploidy", "alleles"), [(3, 2), (3, 3), (4, 4), (6, 2), (8, 3)])
def test_long_reads_give_the_truth(ploidy, alleles):
    reads = {"read_length": 9000, "insert_size": 0, "error_rate": 0.03}
    block, truth = simulated(300, alleles=alleles, ploidy=ploidy, depth=14 * ploidy, **reads)
    phasing, phase = solve_block(block, OPTIONS)
    assert same_phase(phasing.haplotypes, truth)
    assert phase_sets(phase) == [list(range(300))]
    assert phase.jq[0] == 0


@pytest.mark.parametrize(("ploidy", "depth"), [(3, 30), (4, 40), (6, 120)])
def test_mate_pairs_leave_no_interleaved_patches(ploidy, depth):
    block, truth = simulated(600, ploidy=ploidy, depth=depth)
    found = solve(block, SolverOptions()).haplotypes
    assert mistakes(found, truth) <= 1
    assert np.array_equal(found, solve(block, SolverOptions()).haplotypes)


@pytest.mark.parametrize("ploidy", range(3, 9))
def test_a_round_robin_has_every_pair_once_and_nobody_twice_in_a_turn(ploidy):
    met = []
    for turn in range(ploidy - 1 + ploidy % 2):
        opponents = [swaps.opponent(one, turn, ploidy) for one in range(ploidy)]
        assert [opponents[other] for other in opponents] == list(range(ploidy))
        met += [(one, other) for one, other in enumerate(opponents) if one < other]
    assert sorted(met) == list(itertools.combinations(range(ploidy), 2))


def test_annealing_mends_a_scrambled_stretch_and_the_switch_that_it_hides(monkeypatch):
    monkeypatch.setattr(annealing, "STRETCH_SITES", 100)
    block, truth = simulated(400, ploidy=4, depth=60)
    start, is_restless = truth.copy(), np.zeros(len(truth), np.bool_)
    start[170:220], start[220:] = block.genotypes[170:220], truth[220:, [1, 2, 3, 0]]
    assert not annealing.anneal(block, start, is_restless)
    is_restless[170:220] = True
    assert annealing.anneal(block, start, is_restless)
    assert mistakes(start, truth) <= 1


def test_annealing_raises_the_likelihood_of_thin_mate_pairs(monkeypatch):
    monkeypatch.setattr(annealing, "MOST_PASSES", 0)
    blocks = [simulated(200, seed, ploidy=6, depth=30)[0] for seed in range(3)]
    before = [plain_likelihood(b, solve(b, SolverOptions()).haplotypes) for b in blocks]
    monkeypatch.setattr(annealing, "MOST_PASSES", 2)
    after = [plain_likelihood(b, solve(b, SolverOptions()).haplotypes) for b in blocks]
    assert sum(after) > sum(before) + 20


def test_depth_tells_which_haplotype_is_doubled():
    """Both phasings explain every read, but only one expects them in these numbers."""
    genotypes = [[0, 0, 0, 1, 1, 1]] * 2
    for alike, unlike in ((20, 10), (10, 20)):
        block = drawn("00\n11\n" * alike + "01\n10\n" * unlike, genotypes)
        found = solve(block, SolverOptions()).haplotypes
        assert np.count_nonzero(found[0] == found[1]) == alike // 5


def test_dosage_phases_a_haplotype_without_reads():
    truth = np.array([[0, 1, 1], [1, 0, 1], [0, 1, 0], [1, 0, 0]], np.int8)
    phase = phase_on(copies(truth[:, :2], [range(4)]), truth)
    assert same_phase(phase.haplotypes, truth)
    assert phase_sets(phase) == [[0, 1, 2, 3]]


def with_twins(before, after):
    """A triploid whose last two haplotypes are the same over five sites."""
    parting = [[0, 1, 0], [0, 0, 1]]
    return np.array(parting * before + [[1, 0, 0]] * 5 + parting * after, np.int8)


@pytest.mark.parametrize(("before", "after", "cut"), [(3, 2, 11), (2, 3, 4)])
def test_twins_longer_than_the_reads_cut_the_block_and_go_to_the_larger_side(before, after, cut):
    truth = with_twins(before, after + 3 * (after > before))
    fragments = copies(truth, [range(start, start + 3) for start in range(len(truth) - 2)])
    phase = phase_on(fragments, truth)
    assert phase_sets(phase) == [list(range(cut)), list(range(cut, len(truth)))]
    assert phase.jq[cut] == 0
    uncut = phase_on(fragments, truth, SolveOptions(min_pq=0, min_jq=0))
    assert len(phase_sets(uncut)) == 1
    assert uncut.jq[2 * before + 5] == 3  # a coin toss
    assert np.count_nonzero(uncut.jq[1:] < 30) == 1


def test_one_read_across_the_twins_joins_the_block():
    truth = with_twins(2, 2)
    fragments = copies(truth, [range(start, start + 3) for start in range(len(truth) - 2)])
    phase = phase_on([*fragments, dict(enumerate(truth[:, 1].tolist()))], truth)
    assert same_phase(phase.haplotypes, truth)
    assert phase_sets(phase) == [list(range(len(truth)))]
    assert phase.jq[9] == phase.jq[1:].min() < 40


def test_haplotypes_that_are_alike_throughout_cost_no_confidence():
    truth = np.array([[1, 0, 0, 0, 0], [0, 1, 0, 0, 0]], np.int8)
    phase = phase_on(copies(truth, [range(2)], count=8), truth)
    assert phase_sets(phase) == [[0, 1]]
    assert min(*phase.pq, phase.jq[1]) > 30


def test_interleaved_sites_that_are_barely_linked_form_two_sets():
    truth = np.array([[0, 1, 2]] * 6, np.int8)
    fragments = [*copies(truth, [(0, 2, 4), (1, 3, 5)]), {0: 0, 1: 0}]
    assert phase_sets(phase_on(fragments, truth)) == [[0, 2, 4], [1, 3, 5]]


def test_another_solvers_switch_is_cut_and_its_flip_left_out():
    truth = np.array([[0, 1, 2]] * 20, np.int8)
    block = block_of(copies(truth, [range(start, start + 5) for start in range(16)]), truth)
    phase = assess(block, swapped(truth, slice(10, None), 0, 1), 6, 7)
    assert all(max(sites) < 10 or min(sites) >= 10 for sites in phase_sets(phase))
    assert len(phase_sets(phase)) == 2
    phase = assess(block, swapped(truth, 10, 0, 1), 6, 7)
    assert phase_sets(phase) == [[*range(10), *range(11, 20)]]


def with_a_wrong_call(true_alleles, called):
    truth = np.array([[0, 0, 1, 1], [0, 1, 0, 1]] * 3 + [true_alleles] + [[0, 1, 1, 0]], np.int8)
    return copies(truth, [range(8)], count=10), [*truth[:6], called, truth[7]], truth


def test_a_false_heterozygote_is_left_unphased():
    fragments, genotypes, _ = with_a_wrong_call([0, 0, 0, 0], [0, 0, 0, 1])
    for fragment in fragments[::5]:
        fragment[6] = 1
    phase = phase_on(fragments, genotypes)
    assert phase.outcomes[6] == Outcome.NOT_HETEROZYGOUS
    assert phase_sets(phase) == [[0, 1, 2, 3, 4, 5, 7]]
    distrusted = phase_on(fragments, genotypes, SolveOptions(distrust_genotypes=True))
    assert distrusted.haplotypes[6].tolist() == [0, 0, 0, 0]
    assert distrusted.outcomes[6] == Outcome.NOT_HETEROZYGOUS


def test_dosage_changes_only_if_genotypes_are_distrusted():
    fragments, genotypes, truth = with_a_wrong_call([1, 0, 0, 1], [0, 0, 0, 1])
    phase = phase_on(fragments, genotypes)
    assert phase.haplotypes[6].sum() == 1
    assert phase_sets(phase) == [[0, 1, 2, 3, 4, 5, 7]]
    distrusted = phase_on(fragments, genotypes, SolveOptions(distrust_genotypes=True))
    assert same_phase(distrusted.haplotypes, truth)
    assert phase_sets(distrusted) == [list(range(8))]


def test_errors_are_about_as_many_as_pq_and_jq_say():
    made = stated = 0.0
    for seed in range(4):
        reads = {"read_length": 4000, "insert_size": 0, "error_rate": 0.08}
        block, truth = simulated(1500, seed, ploidy=4, depth=14, **reads)
        phase = solve_block(block, OPTIONS)[1]
        for sites in phase_sets(phase):
            made += mistakes(phase.haplotypes[sites], truth[sites])
            qualities = np.concatenate([phase.pq[sites], phase.jq[sites[1:]]])
            stated += np.sum(10 ** (qualities / -10))
    assert made > 30
    assert 0.5 < made / stated < 2


def test_windows_give_the_same_phase_as_the_whole_block(monkeypatch):
    block, _ = simulated(500, ploidy=4, depth=50, read_length=6000, insert_size=0)
    whole = solve_block(block, OPTIONS)[1]
    monkeypatch.setattr(windows, "WINDOW_SITES", 80)
    monkeypatch.setattr(windows, "MARGIN_SITES", 10)
    assert len(windows.cut_into_windows(500, 4)) == 6
    pieced = solve_block(block, OPTIONS)[1]
    assert same_phase(pieced.haplotypes, whole.haplotypes)
    assert phase_sets(pieced) == phase_sets(whole) == [list(range(500))]


def test_twins_longer_than_the_margin_still_cut_the_block(monkeypatch):
    truth = with_twins(4, 2)
    fragments = copies(truth, [range(start, start + 3) for start in range(len(truth) - 2)])
    monkeypatch.setattr(windows, "WINDOW_SITES", 4)
    monkeypatch.setattr(windows, "MARGIN_SITES", 1)
    assert phase_sets(phase_on(fragments, truth)) == [list(range(13)), list(range(13, 17))]
