import itertools

import pytest

from streamphase.runtime.threads import MOST_BUSY, SPARE_BATCHES, Threads


@pytest.mark.parametrize("count", [1, 2, 32])
def test_the_look_ahead_starts_from_nothing_and_is_bounded(count):
    pulled = []
    items = (pulled.append(number) or number for number in itertools.count(1))
    with Threads(count) as threads:
        results = itertools.islice(threads.map(lambda number: -number, items), 100)
        for taken, result in enumerate(results, 1):
            assert result == -taken
            assert len(pulled) - taken <= min(taken - 1, MOST_BUSY + SPARE_BATCHES)
