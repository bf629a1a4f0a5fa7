"""Each operation on lanes against numpy's."""

import numpy as np
import pytest

from streamphase.runtime import jit, lanes
from streamphase.runtime.lanes import WIDTH, load, store


@jit.lean_kernel
def of_any_numbers(rows, number, results):
    one, other = load(rows, 0, 1), load(rows, 1, 0)
    total = lanes.spread(number)
    total += one
    total *= other
    total -= 1
    store(total, results, 0, 0)
    store(number - one * number + other, results, 1, 0)
    store(lanes.larger(one, other), results, 2, 0)
    store(lanes.running_largest(one), results, 3, 0)
    store(lanes.spread_last(one), results, 4, 0)
    store(lanes.moved_down(one, other), results, 5, 0)
    store(number, results, 6, 0)
    lanes.transpose(results)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", [np.int32, np.float32])
def test_the_operations_on_integers_and_floats(kind, seed):
    rows = np.random.default_rng(seed).normal(0, 50, (2, WIDTH + 1)).astype(kind)
    one, other, number = rows[0, 1:], rows[1, :-1], kind(3.5)
    results = np.zeros((WIDTH, WIDTH), kind)
    of_any_numbers(rows, number, results)
    assert results.T.tolist() == [
        ((number + one) * other - 1).tolist(),
        (number - one * number + other).tolist(),
        np.maximum(one, other).tolist(),
        np.maximum.accumulate(one).tolist(),
        [one[-1]] * WIDTH,
        [*one[1:], other[0]],
        [number] * WIDTH,
        [0] * WIDTH,
    ]


@jit.lean_kernel
def signs_and_equals(numbers):
    one, other = load(numbers, 0, 0), load(numbers, 1, 0)
    store((one > 0) - (one < 0), numbers, 0, 0)
    store(one == other, numbers, 1, 0)


def test_comparisons_give_zero_or_one():
    numbers = np.array([range(-4, 4), [-4, 3] * 4], np.int32)
    expected = [np.sign(numbers[0]).tolist(), (numbers[0] == numbers[1]).tolist()]
    signs_and_equals(numbers)
    assert numbers.tolist() == expected


def product_of_inverses(values, at):
    return lanes.product(1 / load(values, at))


def test_a_product_has_the_range_of_64_bits():
    values = np.geomspace(1e-30, 1e-20, WIDTH, dtype=np.float32)
    assert jit.lean_kernel(product_of_inverses)(values, 0) == pytest.approx(1e200, rel=1e-5)


@pytest.mark.parametrize("at", [-20, 1])
def test_bounds_checks_see_every_lane(at):
    checked = jit.numba.njit(boundscheck=True)(product_of_inverses)
    assert checked(np.ones(WIDTH, np.float32), 0) == 1
    with pytest.raises(IndexError):
        checked(np.ones(WIDTH, np.float32), at)


def test_counts_are_rounded_up():
    assert [lanes.in_whole_lanes(count) for count in (0, 1, 8, 9)] == [0, 8, 8, 16]
