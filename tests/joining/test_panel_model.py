"""The panel's kernels against plain twins."""

import itertools

import numpy as np
import pytest

from streamphase.formats.variants.panel import Alleles
from streamphase.joining.panel import copying, neighbours

seeds = pytest.mark.parametrize("seed", range(5))


def _likelihood(steps, turns, site=None, sides=None):
    """Of one order of the units. A site may be given other alleles, as rows of its fits."""
    matrix, unit = np.ones((steps.slots.shape[1],) * 2), -1
    for step, fits in enumerate(steps.fits.astype(float)):
        before, now = steps.slots[[max(step - 1, 0) // copying.SEGMENT, step // copying.SEGMENT]]
        move = np.diag((before == now) * (1 - steps.jumps[step])) + steps.jumps[step] / 50
        unit, flip = unit + steps.opens[step], steps.flips[step]
        emission = (1 - flip) * np.outer(*fits) + flip * np.outer(*fits[::-1])
        emission = np.outer(*fits[list(sides)]) if step == site else emission
        matrix = move.T @ matrix @ move * (emission.T if turns[unit] else emission)
    return matrix.sum()


@seeds
def test_the_odds_are_those_of_all_phases_summed(seed):
    random, count = np.random.default_rng(seed), 2 * copying.SEGMENT + 3
    opens = np.isin(np.arange(count), [0, *random.choice(np.arange(1, count), 4, replace=False)])
    steps = copying.Steps(
        fits=random.choice([1, 0.1], (count, 2, 4)).astype(np.float32),
        flips=random.choice([0, 0.1, 0.5], count).astype(np.float32),
        opens=opens,
        jumps=random.uniform(0.01, 0.3, count).astype(np.float32),
        slots=np.array([[0, 1, 2, 3], [0, 7, 2, 3], [0, 7, 2, 9]], np.int32),
        haplotypes=50,
    )
    found, starts = copying.infer(steps), np.flatnonzero(opens).tolist()
    orders = np.array(list(itertools.product([0, 1], repeat=len(starts))))
    weights = np.array([_likelihood(steps, turns) for turns in orders])

    def link_odds(one, other):
        is_alike = orders[:, one] == orders[:, other]
        return np.log(weights[is_alike].sum() / weights[~is_alike].sum())

    for unit, step in list(enumerate(starts))[1:]:
        expected = link_odds(starts.index(found.parents[step]), unit)
        assert found.link_odds[step] == pytest.approx(expected, abs=1e-3)
        assert abs(expected) >= abs(link_odds(unit - 1, unit)) - 1e-3
    site = int(random.integers(count))
    given, turned, *equal = (
        sum(_likelihood(steps, turns, site, sides) for turns in orders)
        for sides in ((0, 1), (1, 0), (0, 0), (1, 1))
    )
    assert found.site_odds[site] == pytest.approx(np.log(given / turned), abs=1e-3)
    assert found.true_odds[site] == pytest.approx(np.log((given + turned) / sum(equal)), abs=1e-3)


@seeds
def test_the_nearest_neighbours_have_the_longest_match(seed):
    random = np.random.default_rng(seed)
    table = np.array([random.permutation(150) < random.integers(30, 120) for _ in range(40)])
    pair = random.integers(0, 2, (40, 2)).astype(np.int8)
    rows = np.arange(len(table))
    alleles = Alleles(rows, rows, table.sum(axis=1), np.packbits(table, 1, "little"))
    found = neighbours.Neighbours(alleles, 150).of(pair)
    for row, step in ((15, -1), (31, -1), (39, -1), (24, 1), (8, 1), (0, 1)):
        nearest = found.haplotypes[(found.rows == row) & (found.weights == 1)]
        for own in pair.T:
            lengths = np.cumprod(table[row::step] == own[row::step, None], axis=0).sum(axis=0)
            assert lengths[nearest].max() == lengths.max()


@seeds
def test_the_states_are_the_best_matches_and_keep_their_slots(seed):
    random = np.random.default_rng(seed)
    matches = neighbours.Matches(*random.integers(0, [[12], [30]], (2, 400)), random.random(400))
    allowed = np.arange(30) % 7 != 0
    slots = neighbours.choose_states(matches, np.arange(12), allowed, 5)
    for segment, own in enumerate(slots):
        apart = np.abs(matches.rows - segment)
        weights = matches.weights * neighbours.FADING**apart * (apart <= neighbours.AROUND)
        scores = np.bincount(matches.haplotypes, weights, 30) * allowed
        assert set(own) == set(np.argsort(scores)[-5:])
    for before, now in itertools.pairwise(slots):
        assert (before == now).sum() == len(set(before) & set(now))
