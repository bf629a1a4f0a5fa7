"""From vectors to clusters of fragments, by a random projection."""

import math

import numpy as np

from streamphase.jit import lean_step, step
from streamphase.model import Array

# Directions that follow the vectors first find their clusters, over this many times their memory.
RUN_UP = 10


@step
def project(vectors: Array, order: Array, ploidy: int, rate: float) -> Array:
    """int8 (fragments,): for each vector, which of `ploidy` random directions it lies furthest on.

    Between two directions, that is the sign of the projection on their difference. With a `rate`
    above 0, a direction moves that share of the way to each vector that it takes, in `order`.
    """
    directions = np.zeros((ploidy, vectors.shape[1]), np.float64)
    for cluster in range(ploidy):
        for column in range(vectors.shape[1]):
            directions[cluster, column] = np.random.standard_normal()
    if rate > 0:
        for place in range(min(len(order), int(RUN_UP * ploidy / rate)) - 1, -1, -1):
            _take_vector(vectors, order[place], directions, rate)
    clusters = np.zeros(len(order), np.int8)
    for fragment in order:
        clusters[fragment] = _take_vector(vectors, fragment, directions, rate)
    return clusters


@lean_step
def _take_vector(vectors: Array, fragment: int, directions: Array, rate: float) -> int:
    chosen, furthest = 0, -math.inf
    for cluster in range(len(directions)):
        projection = 0.0
        for column in range(vectors.shape[1]):
            projection += vectors[fragment, column] * directions[cluster, column]
        if projection > furthest:
            chosen, furthest = cluster, projection
    for column in range(vectors.shape[1]):
        distance = vectors[fragment, column] - directions[chosen, column]
        directions[chosen, column] += rate * distance
    return chosen
