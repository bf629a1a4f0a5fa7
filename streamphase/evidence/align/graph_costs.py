"""An error model's probabilities as the whole numbers with which `graph_alignment` scores."""

from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.runtime.bytewise import ANY_BASE

GAP_COUNTER = 8  # every score is a multiple of this, but for the count of its long gaps
PER_NAT = 64 * GAP_COUNTER
# In nats. A long insertion costs more by the base than a read's errors, or it would replace them.
LONG_GAP, LONG_GAP_BASE, LONG_INSERTION_SURPRISES = 18.0, 1 / 64, 1.5
LONGEST_SCORED_RUN, _LIKELIEST_SLIP = 40, 0.7
LETTERS = np.array([1, 2, 4, 8, ANY_BASE])


class Costs(NamedTuple):
    """All int32."""

    matching: Array  # (quality, the read's base, letter)
    gaps: Array  # (gap kind, quality, length of the true run that the base belongs to)
    long_inserting: Array  # (quality,)


def costs_of(emission: Array, opening: Array, slipping: Array, surprise: Array) -> Costs:
    """The arguments are as in `ErrorModel`."""
    runs = np.arange(LONGEST_SCORED_RUN + 1)
    slips = slipping.take(runs, axis=1, mode="clip") * runs
    opening = opening * np.array([[1 / 4], [1]])  # an inserted base is one of four
    return Costs(
        matching=_scores(np.log(np.maximum(emission[:, :, LETTERS], 1e-9))),
        gaps=_scores(np.log(np.minimum(opening[:, :, None] + slips[:, None, :], _LIKELIEST_SLIP))),
        long_inserting=_scores(-LONG_GAP_BASE - LONG_INSERTION_SURPRISES * surprise),
    )


def _scores(nats: Array) -> Array:
    return GAP_COUNTER * np.rint(nats * (PER_NAT // GAP_COUNTER)).astype(np.int32, order="C")
