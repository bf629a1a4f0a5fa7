"""Between log-odds and Phred probabilities."""

import math

import numpy as np

from streamphase.core.types import MAX_QUALITY, Array
from streamphase.runtime.jit import lean_step

PHRED_PER_NAT = 10 / math.log(10)
CERTAIN = 50.0  # nats; far beyond MAX_QUALITY


@lean_step
def phred(loss: float) -> int:
    """The Phred chance of the rival whose log-likelihood is lower by `loss`."""
    return min(int(PHRED_PER_NAT * math.log(1 + math.exp(min(loss, CERTAIN))) + 0.5), MAX_QUALITY)


@lean_step
def least_loss(quality: int) -> float:
    """The lowest loss whose `phred` reaches the quality."""
    return math.log(math.exp((quality - 0.5) / PHRED_PER_NAT) - 1) if quality > 0 else -math.inf


def qualities(chances: Array) -> Array:
    """uint8: the Phred values of chances of error."""
    floor = 10 ** (-MAX_QUALITY / 10)
    return np.rint(-10 * np.log10(np.maximum(chances, floor))).astype(np.uint8)


def error_chances(quality: Array) -> Array:
    """From PQ or JQ. None is worse than a coin toss."""
    return np.minimum(10 ** (quality / -10), 0.5)
