"""`bnb`: the least MEC of a diploid block, by algorithms 1 and 2 of Das and Vikalo, "Optimal
haplotype assembly via a branch-and-bound algorithm".

Level k of a tree decides site k, depth first. A node is pruned when the cost of its reads, whole
and partial, plus a lower bound on the sites below it exceeds the upper bound. That starts as a
high quantile of the binomial number of errors, and falls with each solution. If there is no
solution under it, it is raised and the search starts again.

Departures from the paper:

- It may run for ever. Here one path is first followed to a leaf regardless of the bound, so that
  there is an answer when the work limit is reached.
- It tries the branches in a fixed order, and so that leaf would be poor. Here the Viterbi path
  guides the order, and then the leaf itself does, for as long as that leads to a better one. That
  path knows nothing of long inserts, so a greedy phasing is tried as a guide too.
- It runs the Viterbi algorithm once for each of many levels. One backward pass does for all.
- It counts the optimal solutions as it searches. Their number doubles with every tie in the block,
  so here the search prunes ties, and a second one counts them once the optimum is proven.
- Distrusted genotypes add a third branch, as its results section suggests.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array, Block, Phasing
from streamphase.options import SolverOptions
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import kernel, lean_step, step
from streamphase.solvers.bnb.viterbi import lower_bounds
from streamphase.solvers.greedy import place_greedily
from streamphase.solvers.links import (
    FORBIDDEN,
    HOMOZYGOUS,
    Links,
    added_cost,
    agreement,
    haplotypes_of,
    links_of,
    shift_leads,
)

CONFIDENCE = 0.99  # that the first upper bound admits a solution: the paper's 1 - epsilon
MAX_DIVES = 10  # each is guided by the one before; they stop gaining after two or three

# Work is counted in calls looked at or words costed, each a few nanoseconds.
SEARCH_PER_BLOCK = 2e6  # enough to visit a whole tree of a dozen levels
SEARCH_PER_CALL = 300
TRELLIS_PER_CALL = 2000
MAX_TRELLIS = MAX_SEARCH = 2e9  # some seconds


# A branch is as promising as the leaf that it reaches by following a guide, or its mirror image.
# The order of the branches never changes what a finished search finds.
class Guide(NamedTuple):
    states: Array
    """int8 (sites,)"""
    outlooks: Array
    """int32 (calls,): what the read's later calls add to its lead if they follow the guide."""
    biases: Array
    """int32 (sites, 3): twice what following the guide saves over following its mirror image,
    below each branch of the nodes on the current path."""


class Optima(NamedTuple):
    phasing: Phasing
    total: int | None
    """How many phasings have the least MEC, or None if the work limit came first. The order of
    the haplotypes does not tell two apart, and nor does the allele of a homozygous site."""


class _Tree(NamedTuple):
    """The path from the root to the current node, and what guides the search; all int32."""

    bounds: Array
    """(sites + 1,): a lower bound on what the sites from each level on will add."""
    guide: Guide
    leads: Array
    """(fragments,)"""
    costs: Array
    """(sites + 1,): the cost of the reads, whole and partial, above each level."""
    branches: Array
    """(sites, 3): each level's states, in the order in which they are tried."""
    tried: Array
    """(sites,): how many of them have been."""


def solve(block: Block, options: SolverOptions) -> Phasing:
    links, calls = links_of(block, options.distrust_genotypes), len(block.sites)
    bounds, states = np.zeros(block.site_count + 1, np.int32), np.zeros(block.site_count, np.int8)
    trellis_limit = options.work_limit * min(TRELLIS_PER_CALL * calls, MAX_TRELLIS)
    lower_bounds(links, float(trellis_limit), bounds, states)
    search_limit = options.work_limit * min(SEARCH_PER_BLOCK + SEARCH_PER_CALL * calls, MAX_SEARCH)
    gap, total = _search(links, block.scores, bounds, float(search_limit), states)
    return Phasing(haplotypes_of(links, states), gap, total or None)


def count_optima(block: Block, options: SolverOptions) -> Optima:
    phasing = solve(block, options)
    return Optima(phasing, phasing.optima)


@lean_step
def error_quantile(calls: int, error_rate: float) -> int:
    """The paper's equation 3: the fewest errors that are enough with `CONFIDENCE`."""
    log_chance, total = calls * math.log1p(-error_rate), 0.0
    for errors in range(calls):
        total += math.exp(log_chance)
        if total > CONFIDENCE:
            return errors
        log_chance += math.log((calls - errors) / (errors + 1) * error_rate / (1 - error_rate))
    return calls


@lean_step
def _mean_error_rate(scores: Array) -> float:
    total = 0.0
    for call in range(len(scores)):
        total += 1 / (1 + math.exp(abs(scores[call, 0] - scores[call, 1])))
    return total / max(len(scores), 1)


@kernel
def _search(
    links: Links, scores: Array, bounds: Array, limit: float, best: Array
) -> tuple[int, int]:
    """Replace the guide in `best` by the best leaf.

    Gives the gap, and the number of optima, or 0 if they were not all counted. The search and the
    count may each take `limit` work.
    """
    lower, upper = signed(bounds[0]), _dive(links, bounds, best)
    if upper > lower:
        other = best.copy()
        place_greedily(links, other)
        if _dive(links, bounds, other) < upper:
            upper = _traverse(links, _plant(links, bounds, other), FORBIDDEN, False, 0.0, best)[0]
    tree, work = _plant(links, bounds, best), limit
    bound, raise_by = max(lower, error_quantile(len(scores), _mean_error_rate(scores))), 1
    while lower < upper:
        bound = min(bound, upper - 1)
        cost, count, work = _traverse(links, tree, bound, False, work, best)
        upper = cost if count else upper
        if work < 0:
            return upper - lower, 0
        lower, bound, raise_by = upper if count else bound + 1, bound + raise_by, 2 * raise_by
    _, count, work = _traverse(links, tree, upper, True, limit, best.copy())
    return 0, count if work >= 0 else 0


@step
def _dive(links: Links, bounds: Array, guide: Array) -> int:
    """Replace a guide by the first leaf that it leads to, while that gains; give its cost."""
    cost = FORBIDDEN
    for _ in range(MAX_DIVES):
        before = cost
        cost = _traverse(links, _plant(links, bounds, guide), FORBIDDEN, False, 0.0, guide)[0]
        if cost in (before, signed(bounds[0])):
            break
    return cost


@step
def _plant(links: Links, bounds: Array, guide: Array) -> _Tree:
    return _Tree(
        bounds,
        guide_along(links, guide),
        np.zeros(len(links.calls.offsets) - 1, np.int32),
        np.zeros(len(guide) + 1, np.int32),
        np.zeros((len(guide), 3), np.int32),
        np.zeros(len(guide), np.int32),
    )


@lean_step
def _traverse(
    links: Links, tree: _Tree, bound: int, counting: bool, work: float, best: Array
) -> tuple[int, int, float]:
    """Visit every node within the bound, and keep the best leaf in `best`.

    Gives its cost, the leaves found at that cost, and the work left, which is negative if it ran
    out. With no bound (`FORBIDDEN`), the first leaf is reached whatever the work.
    """
    columns, last = links.columns, len(best) - 1
    for fragment in range(len(tree.leads)):
        tree.leads[fragment] = 0
    least, count, level = bound, 0, 0
    first_heterozygous = last + 1  # on the path; it is in state 0, since the haplotypes can swap
    _open_level(links, tree, level)
    while level >= 0 and (work >= 0 or bound == FORBIDDEN):
        if tree.tried[level] == links.state_count:
            level -= 1
            if level >= 0:
                shift_leads(columns, tree.leads, level, _state(tree, level), -1)
            if level == first_heterozygous:
                first_heterozygous = last + 1
            continue
        tree.tried[level] += 1
        state = _state(tree, level)
        work -= 2 * (columns.offsets[level + 1] - columns.offsets[level])
        cost = tree.costs[level] + added_cost(links, tree.leads, level, state)
        if cost + tree.bounds[level + 1] > bound or (state == 1 and first_heterozygous > level):
            continue
        if level == last:
            count = count + 1 if cost == least else 1
            least, bound, work = cost, cost if counting else cost - 1, work - len(best)
            for site in range(len(best)):
                best[site] = _state(tree, site)
            if bound < tree.bounds[0]:
                return least, count, 0.0
            continue
        if state != HOMOZYGOUS:
            first_heterozygous = min(first_heterozygous, level)
        shift_leads(columns, tree.leads, level, state, 1)
        level += 1
        tree.costs[level] = cost
        _open_level(links, tree, level)
    return least, count, work


@lean_step
def _open_level(links: Links, tree: _Tree, level: int) -> None:
    bias = tree.guide.biases[level - 1, _state(tree, level - 1)] if level else 0
    for rank, state in enumerate(order_branches(links, tree.guide, tree.leads, level, bias)):
        tree.branches[level, rank] = state
    tree.tried[level] = 0


@lean_step
def _state(tree: _Tree, level: int) -> int:
    return tree.branches[level, tree.tried[level] - 1]


@step
def guide_along(links: Links, states: Array) -> Guide:
    calls = links.calls
    outlooks = np.zeros(len(calls.sites), np.int32)
    for fragment in range(len(calls.offsets) - 1):
        for call in range(calls.offsets[fragment + 1] - 1, calls.offsets[fragment], -1):
            added = agreement(calls.alleles[call], states[calls.sites[call]])
            outlooks[call - 1] = outlooks[call] + added
    return Guide(states.copy(), outlooks, np.zeros((len(states), 3), np.int32))


@lean_step
def order_branches(
    links: Links, guide: Guide, leads: Array, site: int, bias: int
) -> tuple[int, int, int]:
    """A site's states, best first, given the bias above it. A tie goes to the lower state."""
    columns = links.columns
    for entry in range(columns.offsets[site], columns.offsets[site + 1]):
        lead, outlook = leads[columns.fragments[entry]], guide.outlooks[links.places[entry]]
        outlook += agreement(columns.alleles[entry], guide.states[site])
        bias -= abs(lead + outlook) - abs(lead - outlook)
    zero = _prospect(links, guide, leads, site, 0, bias)
    one = _prospect(links, guide, leads, site, 1, bias)
    better = 1 if one < zero else 0
    may_be_homozygous = links.state_count > HOMOZYGOUS
    if may_be_homozygous and _prospect(links, guide, leads, site, HOMOZYGOUS, bias) < min(
        zero, one
    ):
        return HOMOZYGOUS, better, 1 - better
    return better, 1 - better, HOMOZYGOUS


@lean_step
def _prospect(links: Links, guide: Guide, leads: Array, site: int, state: int, bias: int) -> int:
    """Twice the MEC of a branch's leaf, up to a constant. `bias` leaves out the site's reads."""
    columns, along, mirrored = links.columns, bias, 0
    for entry in range(columns.offsets[site], columns.offsets[site + 1]):
        lead = leads[columns.fragments[entry]] + agreement(columns.alleles[entry], state)
        along += abs(lead + guide.outlooks[links.places[entry]])
        mirrored += abs(lead - guide.outlooks[links.places[entry]])
    guide.biases[site, state] = along - mirrored
    if state == HOMOZYGOUS:
        return 2 * links.homozygous_costs[site] - max(along, mirrored)
    return columns.offsets[site + 1] - columns.offsets[site] - max(along, mirrored)
