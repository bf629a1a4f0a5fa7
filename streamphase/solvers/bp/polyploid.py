"""Algorithm 3: belief propagation for polyploids.

A fragment's belief, over the haplotypes that it may come from, is the product of its sites'
messages. A site's belief, over the `arrangements` of its alleles, is the product of its fragments'.
A run starts from one fragment on each haplotype, each the least like those chosen before it.

Where this departs from the paper:

- Its sites have a belief for each haplotype alone. They add up their fragments' messages, and a
  bias keeps the dosage. Here a site's messages are exact sums over its arrangements, which serves
  any number of alleles and makes far fewer switches.
- A site with too many arrangements sums over its best one and those that are one exchange away.
- The active set grows by a site at a time, in the order of `growth`, and only its newest sites are
  updated meanwhile. Rounds over the whole block follow, until it converges.
- As for diploids, a belief is not multiplied by the previous one (line 16).
"""

import itertools
import math
from collections import Counter, defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from streamphase.core.parameters import WRONG_DOSAGE
from streamphase.core.types import Array
from streamphase.runtime.jit import kernel, lean_step, step, vector_step
from streamphase.runtime.ragged import offsets_of
from streamphase.solvers.code_graph import allowed_runs
from streamphase.solvers.growth import growth_order
from streamphase.solvers.mec import Calls, Columns, assign_fragments, columns_of

# Enough for any biallelic genotype, and for any genotype up to ploidy 5. Eight alleles have 40,320.
MOST_ARRANGEMENTS = 200


class Arrangements(NamedTuple):
    """A table for each distinct genotype. Table t has the rows offsets[t]:offsets[t + 1]."""

    tables: Array
    """int64 (sites,)"""
    offsets: Array
    rows: Array
    """int8 (rows, ploidy): each haplotype's allele."""
    priors: Array
    """float64 (rows,)"""
    is_partial: Array
    """bool (tables,): the genotype has too many arrangements. The rows then number haplotypes in
    place of alleles, and say how to reorder the site's best arrangement so far."""


def arrangements_of(genotypes: Array, distrust: bool) -> Arrangements:
    """With `distrust`, a site may also have one allele other than was called."""
    distinct, tables = np.unique(genotypes, axis=0, return_inverse=True)
    rows, priors, is_partial = zip(
        *(_table(tuple(genotype), distrust) for genotype in distinct.tolist()), strict=True
    )
    return Arrangements(
        tables.ravel(),
        offsets_of(np.array([len(own) for own in rows])),
        np.concatenate(rows),
        np.concatenate(priors),
        np.array(is_partial),
    )


@cache
def _table(genotype: tuple[int, ...], distrust: bool) -> tuple[Array, Array, bool]:
    ploidy, chances = len(genotype), defaultdict(float, {genotype: 1.0})
    if _count(genotype) > MOST_ARRANGEMENTS:
        rows = np.tile(np.arange(ploidy, dtype=np.int8), (1 + math.comb(ploidy, 2), 1))
        for row, (one, other) in enumerate(itertools.combinations(range(ploidy), 2), 1):
            rows[row, one], rows[row, other] = other, one
        return rows, np.ones(len(rows)), True
    for place, allele in itertools.product(range(ploidy * distrust), range(genotype[-1] + 1)):
        if allele != genotype[place]:
            changed = tuple(sorted((*genotype[:place], allele, *genotype[place + 1 :])))
            chances[changed] += WRONG_DOSAGE / (ploidy * genotype[-1])
    dealt = [sorted(set(itertools.permutations(own))) for own in chances]
    priors = [chance / len(own) for own, chance in zip(dealt, chances.values(), strict=True)]
    return np.concatenate(dealt).astype(np.int8), np.repeat(priors, list(map(len, dealt))), False


def _count(genotype: tuple[int, ...]) -> int:
    repeats = map(math.factorial, Counter(genotype).values())
    return math.factorial(len(genotype)) // math.prod(repeats)


TOLERANCE = 0.01  # the paper's epsilon: the root mean square change of a message's logarithm
MAX_ROUNDS = 10  # its MAXITER
# A site is updated as it joins, and again 1, 2, 4 ... sites later, up to this many: by then even a
# long insert's mates have joined.
LAST_REVISIT = 128
PATIENCE = 8  # runs in a row without a better MEC, before giving up
LEAST_GAIN = 1e-6  # of one arrangement over another; less is rounding error
RUN = 16  # a site's chances are rescaled after so many fragments,
LEAST_CHANCE = 1e-250  # and kept above this, which leaves them in the range of a float


class State(NamedTuple):
    arrangements: Arrangements
    haplotypes: Array
    """int8 (sites, ploidy): each site's likeliest arrangement."""
    beliefs: Array
    """float64 (fragments, ploidy): the logarithm of a fragment's belief, not normalised."""
    messages: Array
    """float32 (calls, ploidy), in the order of `Columns`: ln P(call | haplotype), from the site."""
    heard: Array
    """float64 (calls, ploidy), for the calls of one site: the fragments' messages to it."""
    dealt: Array
    """float32 (ploidy, arrangements), for one site: each haplotype's allele."""
    fits: Array
    """float32 (calls, arrangements), for one site: P(call | arrangement)."""
    chances: Array
    """float64 (arrangements,), for one site: its belief, not normalised."""


@kernel
def decode_polyploid(
    calls: Calls, genotypes: Array, arrangements: Arrangements, error_rate: float, seed: int
) -> Array:
    """int8 (sites, ploidy): the haplotypes with the lowest MEC that the runs find."""
    np.random.seed(seed)
    columns = columns_of(calls, len(genotypes))
    assignment = np.zeros(len(calls.offsets) - 1, np.int8)
    best, lowest, stalled = genotypes.copy(), len(calls.sites) + 1, 0
    work = len(calls.sites) * genotypes.shape[1] ** 2  # against a diploid run
    for _ in range(allowed_runs(len(genotypes), work)):
        state = blank_state(calls, columns, genotypes, arrangements)
        order = growth_order(calls, columns, np.random.randint(0, len(genotypes)))
        _grow(columns, state, order, error_rate)
        _converge(columns, state, order, error_rate)
        cost, stalled = assign_fragments(calls, state.haplotypes, assignment), stalled + 1
        if cost < lowest:
            best, lowest, stalled = state.haplotypes, cost, 0
        if lowest == 0 or stalled == PATIENCE:
            break
    return best


@step
def blank_state(
    calls: Calls, columns: Columns, genotypes: Array, arrangements: Arrangements
) -> State:
    ploidy, deepest, most = genotypes.shape[1], 0, 0
    for site in range(len(genotypes)):
        deepest = max(deepest, columns.offsets[site + 1] - columns.offsets[site])
    for table in range(len(arrangements.is_partial)):
        most = max(most, arrangements.offsets[table + 1] - arrangements.offsets[table])
    return State(
        arrangements,
        genotypes.copy(),
        np.zeros((len(calls.offsets) - 1, ploidy), np.float64),
        np.zeros((len(calls.sites), ploidy), np.float32),
        np.zeros((deepest, ploidy), np.float64),
        np.zeros((ploidy, most), np.float32),
        np.zeros((deepest, most), np.float32),
        np.zeros(most, np.float64),
    )


@lean_step
def _grow(columns: Columns, state: State, order: Array, error_rate: float) -> None:
    for place in range(len(order)):
        if place < state.haplotypes.shape[1]:
            _plant(columns, state, order[place], place, error_rate)
        lag = 0
        while lag <= min(place, LAST_REVISIT):
            update_site(columns, state, order[place - lag], error_rate)
            lag = max(1, 2 * lag)


@lean_step
def _converge(columns: Columns, state: State, order: Array, error_rate: float) -> None:
    for _ in range(MAX_ROUNDS):
        change = 0.0
        for place in range(len(order)):
            change += update_site(columns, state, order[place], error_rate)
        if change < TOLERANCE**2 * state.messages.size:
            break


@lean_step
def _plant(columns: Columns, state: State, site: int, haplotype: int, error_rate: float) -> None:
    """Start a haplotype with the site's fragment that is least likely to be from an earlier one."""
    first, ploidy = columns.offsets[site], state.haplotypes.shape[1]
    _listen(columns, state, site)
    chosen, lowest = first, math.inf
    for entry in range(first, columns.offsets[site + 1]):
        share = LEAST_GAIN * np.random.random()
        for earlier in range(haplotype):
            share += state.heard[entry - first, earlier]
        if share < lowest:
            chosen, lowest = entry, share
    odds = (1 - error_rate) / (error_rate / (ploidy - 1))
    state.beliefs[columns.fragments[chosen], haplotype] += math.log(odds)


@lean_step
def update_site(columns: Columns, state: State, site: int, error_rate: float) -> float:
    """Hear the site's fragments and answer them. Gives the squared change of its messages."""
    _listen(columns, state, site)
    table = state.arrangements.tables[site]
    for _ in range(2 * state.haplotypes.shape[1]):  # exchanges enough to reach any arrangement
        count = _lay_out(state, site)
        best = _weigh(columns, state, site, count, error_rate)
        for haplotype in range(state.haplotypes.shape[1]):
            state.haplotypes[site, haplotype] = state.dealt[haplotype, best]
        if best == 0 or not state.arrangements.is_partial[table]:
            break
    return _answer(columns, state, site, count, error_rate)


@lean_step
def _listen(columns: Columns, state: State, site: int) -> None:
    """Fill `heard` with what each fragment believes from its other sites."""
    heard, ploidy = state.heard, state.haplotypes.shape[1]
    for row in range(columns.offsets[site + 1] - columns.offsets[site]):
        entry = columns.offsets[site] + row
        highest, total = -math.inf, 0.0
        for haplotype in range(ploidy):
            belief = state.beliefs[columns.fragments[entry], haplotype]
            heard[row, haplotype] = belief - state.messages[entry, haplotype]
            highest = max(highest, heard[row, haplotype])
        for haplotype in range(ploidy):
            heard[row, haplotype] = math.exp(np.float32(max(heard[row, haplotype] - highest, -40)))
            total += heard[row, haplotype]
        for haplotype in range(ploidy):
            heard[row, haplotype] /= total


@lean_step
def _lay_out(state: State, site: int) -> int:
    """Fill `dealt` with the site's arrangements, and `chances` with their priors. Counts them."""
    arrangements, table = state.arrangements, state.arrangements.tables[site]
    first, end = arrangements.offsets[table], arrangements.offsets[table + 1]
    for number in range(end - first):
        state.chances[number] = arrangements.priors[first + number]
        for haplotype in range(state.haplotypes.shape[1]):
            entry = arrangements.rows[first + number, haplotype]
            is_place = arrangements.is_partial[table]
            state.dealt[haplotype, number] = state.haplotypes[site, entry] if is_place else entry
    return end - first


@vector_step
def _weigh(columns: Columns, state: State, site: int, count: int, error_rate: float) -> int:
    """Make `chances` the belief, with 1 for the best arrangement, and give that one's number."""
    fits, chances, best = state.fits, state.chances, 0
    depth = columns.offsets[site + 1] - columns.offsets[site]
    for row in range(depth):
        allele = np.float32(columns.alleles[columns.offsets[site] + row])
        for number in range(count):
            fits[row, number] = error_rate
        for haplotype in range(state.haplotypes.shape[1]):
            share = np.float32((1 - 2 * error_rate) * state.heard[row, haplotype])
            for number in range(count):
                fits[row, number] += share * np.float32(state.dealt[haplotype, number] == allele)
        for number in range(count):
            chances[number] *= fits[row, number]
        if row % RUN == RUN - 1 or row == depth - 1:
            best = 0
            for number in range(count):
                best = number if chances[number] > chances[best] * (1 + LEAST_GAIN) else best
            highest = chances[best]
            for number in range(count):
                chances[number] = max(chances[number] / highest, LEAST_CHANCE)
    return best


@vector_step
def _answer(columns: Columns, state: State, site: int, count: int, error_rate: float) -> float:
    """Each fragment gets the belief without its own share, which takes the place of its `fits`."""
    others, change = state.fits, 0.0
    for number in range(count):
        state.chances[number] = max(state.chances[number], 1e-20)  # to fit 32 bits
    for row in range(columns.offsets[site + 1] - columns.offsets[site]):
        entry, total = columns.offsets[site] + row, np.float32(0)
        allele = np.float32(columns.alleles[entry])
        for number in range(count):
            others[row, number] = np.float32(state.chances[number]) / others[row, number]
            total += others[row, number]
        for haplotype in range(state.haplotypes.shape[1]):
            alike = np.float32(0)
            for number in range(count):
                alike += others[row, number] * np.float32(state.dealt[haplotype, number] == allele)
            message = math.log(np.float32(error_rate + (1 - 2 * error_rate) * alike / total))
            difference = float(message) - state.messages[entry, haplotype]
            state.beliefs[columns.fragments[entry], haplotype] += difference
            state.messages[entry, haplotype] = message
            change += difference * difference
    return change
