"""Minimum error correction by way of correlation clustering: SDhaP, algorithms 1 and 2 of Das and
Vikalo, "SDhaP: haplotype assembly for diploids and polyploids via semi-definite programming"
(2015).

Fragments that overlap are joined, by a weight that says how alike they are (`graph`). The best
clustering of that graph is relaxed to a semidefinite program and solved in a rank that grows as
needed, with Lagrange multipliers above ploidy 2 (`relaxation`). Random projections make clusters
of the solution (`project`), each cluster votes on a haplotype, and its alleles are then changed
while the MEC falls (`refinement`).

Where this departs from the paper:

- Its multipliers are kept below 0, which would reward a broken constraint. Here they are above.
  Its two loops also swing for ever, so vectors get some inertia and multipliers look a step ahead.
- In a polyploid most fragments agree by chance, and its weights then favour one big cluster. Here
  what the dosage leads one to expect is taken off. A diploid's weights are the paper's.
- A deep site joins each fragment to a random sample of the others, the rank is capped, and so are
  the sweeps. That keeps time and memory linear.
- Each vector starts from its neighbours, in the order of `growth`. The optimum is the same as from
  a random start, but that takes quadratic time to untwist along a block.
- What twist remains defeats a fixed projection, so every third one follows the vectors along.
- The projection kept is the one whose vote has the lowest MEC, not the best cut. A weight does not
  tell an overlap of one site from one of forty, and the best cut costs up to 8% more on fosmids.
- The refinement also exchanges two haplotypes over many sites at once, and crosses plateaus.
- A polyploid's clusters vote within the called genotypes. Only the refinement may distrust them.
"""

import math

import numpy as np

from streamphase.core.types import Array, Block, Phasing
from streamphase.options import SolverOptions
from streamphase.runtime.jit import kernel, lean_step, step
from streamphase.solvers.growth import growth_order
from streamphase.solvers.mec import Calls, Columns, assign_fragments, calls_of, columns_of, vote
from streamphase.solvers.sdp.graph import read_graph
from streamphase.solvers.sdp.refinement import refine
from streamphase.solvers.sdp.relaxation import relax

PROJECTIONS_PER_DOUBLING = 6  # of the number of fragments: the paper asks for O(log m)


def solve(block: Block, options: SolverOptions) -> Phasing:
    calls = calls_of(block)
    return Phasing(_assemble(calls, block.genotypes, options.distrust_genotypes, options.seed))


@kernel
def _assemble(calls: Calls, genotypes: Array, distrust: bool, seed: int) -> Array:
    np.random.seed(seed)
    columns = columns_of(calls, len(genotypes))
    order = _fragment_order(calls, columns)
    vectors = relax(read_graph(calls, columns, genotypes), order, genotypes.shape[1])
    haplotypes = _best_vote(calls, genotypes, distrust and genotypes.shape[1] == 2, vectors, order)
    refine(calls, columns, genotypes, distrust, haplotypes)
    return haplotypes


@step
def _best_vote(
    calls: Calls, genotypes: Array, distrust: bool, vectors: Array, order: Array
) -> Array:
    """The haplotypes with the lowest MEC among those that the projections' clusters vote for."""
    best, lowest = genotypes.copy(), len(calls.sites) + 1
    depth = len(calls.sites) / len(genotypes)
    for attempt in range(1 + int(PROJECTIONS_PER_DOUBLING * math.log2(len(order)))):
        # A direction that follows remembers about as many vectors as one site has fragments.
        rate = 1 / (1 + depth) if attempt % 3 == 0 else 0.0
        clusters, haplotypes = project(vectors, order, genotypes.shape[1], rate), genotypes.copy()
        vote(calls, clusters, genotypes, distrust, haplotypes)
        cost = assign_fragments(calls, haplotypes, clusters)
        if cost < lowest:
            best, lowest = haplotypes, cost
        if lowest == 0:
            break
    return best


@step
def _fragment_order(calls: Calls, columns: Columns) -> Array:
    """int32 (fragments,): as they are met when the sites are taken up from the first."""
    order = np.zeros(len(calls.offsets) - 1, np.int32)
    is_met, count = np.zeros(len(order), np.int8), 0
    for site in growth_order(calls, columns, np.int64(0)):
        for entry in range(columns.offsets[site], columns.offsets[site + 1]):
            fragment = columns.fragments[entry]
            if not is_met[fragment]:
                is_met[fragment], order[count] = True, fragment
                count += 1
    return order


# Directions that follow the vectors first find their clusters, over this many times their memory.
RUN_UP = 10
CANDIDATES_PER_DIRECTION = 4  # already drawn: enough to meet the last cluster 49 times in 50


@step
def project(vectors: Array, order: Array, ploidy: int, rate: float) -> Array:
    """int8 (fragments,): for each vector, which of `ploidy` random directions it lies furthest on.

    Between two directions, that is the sign of the projection on their difference. With a `rate`
    above 0, the directions are drawn from the vectors, and each moves that share of the way to
    every vector that it takes, in `order`.
    """
    directions = np.zeros((ploidy, vectors.shape[1]), np.float64)
    for cluster in range(ploidy):
        for column in range(vectors.shape[1]):
            directions[cluster, column] = np.random.standard_normal()
    if rate > 0:
        run_up = min(len(order), int(RUN_UP * ploidy / rate))
        _draw_apart(vectors, order, min(run_up, int(ploidy / rate)), directions)
        for place in range(run_up - 1, -1, -1):
            _take_vector(vectors, order[place], directions, rate)
    clusters = np.zeros(len(order), np.int8)
    for fragment in order:
        clusters[fragment] = _take_vector(vectors, fragment, directions, rate)
    return clusters


@lean_step
def _draw_apart(vectors: Array, order: Array, pool: int, directions: Array) -> None:
    """Draw each direction from the first `pool` vectors, away from the directions before it.

    Eight random directions take one cluster each only about once in 400 tries.
    """
    for cluster in range(len(directions)):
        lowest = math.inf
        for _ in range(CANDIDATES_PER_DIRECTION * cluster + 1):
            fragment = order[np.random.randint(0, pool)]
            projection = _furthest(vectors, fragment, directions, cluster)[1]
            if projection < lowest:
                lowest = projection
                for column in range(vectors.shape[1]):
                    directions[cluster, column] = vectors[fragment, column]


@lean_step
def _take_vector(vectors: Array, fragment: int, directions: Array, rate: float) -> int:
    chosen = _furthest(vectors, fragment, directions, len(directions))[0]
    for column in range(vectors.shape[1]):
        distance = vectors[fragment, column] - directions[chosen, column]
        directions[chosen, column] += rate * distance
        # Where one of a diploid's haplotypes has all the reads, the other must keep up.
        if rate > 0 and len(directions) == 2:
            directions[1 - chosen, column] = -directions[chosen, column]
    return chosen


@lean_step
def _furthest(vectors: Array, fragment: int, directions: Array, count: int) -> tuple[int, float]:
    """On which of the first `count` directions a vector projects furthest, and how far."""
    chosen, furthest = 0, -math.inf
    for cluster in range(count):
        projection = 0.0
        for column in range(vectors.shape[1]):
            projection += vectors[fragment, column] * directions[cluster, column]
        if projection > furthest:
            chosen, furthest = cluster, projection
    return chosen, furthest
