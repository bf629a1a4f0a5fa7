"""A good phasing of a deep block, quickly: the upper bound that `packing` tries to meet."""

from typing import NamedTuple

import numpy as np

from streamphase.jit import kernel, lean_step, step
from streamphase.model import Array
from streamphase.solvers.links import (
    HOMOZYGOUS,
    Links,
    added_cost,
    agreement,
    count_leads,
    shift_leads,
)

SURE_MARGIN = 8  # a site with this many more votes one way than the other is as sure as any
MAX_PASSES = 30  # a descent takes under ten; this only keeps the time linear on pure noise

_UNPLACED = -1


class _Waiting(NamedTuple):
    """A stack of sites for each margin. One that has lost its margin is passed over later."""

    votes: Array
    """int32 (sites,): for state 0, less those for state 1."""
    stacks: Array
    stacked: Array
    """int32 (margins, sites): whether the site is in that stack."""
    heights: Array


@kernel
def descend(links: Links, states: Array, leads: Array) -> int:
    """Fill `states` and `leads` with a phasing that no flip or switch improves; give its MEC."""
    _grow(links, states, leads)
    cost = count_leads(links, states, leads)
    for _ in range(MAX_PASSES):
        _restate_sites(links, states, leads)
        _switch_tails(links, states, leads)
        before, cost = cost, count_leads(links, states, leads)
        if cost == before:
            break
    return cost


@step
def _grow(links: Links, states: Array, leads: Array) -> None:
    """Place the sites one by one, always one on which the fragments placed so far agree most."""
    calls, columns, shape = links.calls, links.columns, (SURE_MARGIN + 1, len(states))
    waiting = _Waiting(
        np.zeros(len(states), np.int32),
        np.zeros(shape, np.int32),
        np.zeros(shape, np.int32),
        np.zeros(SURE_MARGIN + 1, np.int32),
    )
    for site in range(len(states) - 1, -1, -1):
        states[site] = _UNPLACED
        _add_votes(waiting, site, 0)
    for _ in range(len(states)):
        site = _pop_surest(waiting, states)
        states[site] = waiting.votes[site] < 0
        for entry in range(columns.offsets[site], columns.offsets[site + 1]):
            fragment = columns.fragments[entry]
            side = np.sign(leads[fragment])
            leads[fragment] += agreement(columns.alleles[entry], states[site])
            change = np.sign(leads[fragment]) - side
            if change:
                for call in range(calls.offsets[fragment], calls.offsets[fragment + 1]):
                    votes = change * (1 - 2 * calls.alleles[call])
                    _add_votes(waiting, calls.sites[call], votes)


@lean_step
def _add_votes(waiting: _Waiting, site: int, votes: int) -> None:
    waiting.votes[site] += votes
    margin = min(abs(waiting.votes[site]), SURE_MARGIN)
    if not waiting.stacked[margin, site]:
        waiting.stacks[margin, waiting.heights[margin]], waiting.stacked[margin, site] = site, 1
        waiting.heights[margin] += 1


@lean_step
def _pop_surest(waiting: _Waiting, states: Array) -> int:
    for margin in range(SURE_MARGIN, -1, -1):
        while waiting.heights[margin]:
            waiting.heights[margin] -= 1
            site = waiting.stacks[margin, waiting.heights[margin]]
            waiting.stacked[margin, site] = 0
            if states[site] == _UNPLACED and abs(waiting.votes[site]) >= margin:
                return site
    return -1


@lean_step
def _restate_sites(links: Links, states: Array, leads: Array) -> None:
    """Give each site in turn its best state, letting its fragments change haplotype."""
    for site in range(len(states)):
        shift_leads(links.columns, leads, site, states[site], -1)
        least = added_cost(links, leads, site, states[site])
        for state in range(links.state_count):
            cost = added_cost(links, leads, site, state)
            if cost < least:
                least, states[site] = cost, state
        shift_leads(links.columns, leads, site, states[site], 1)


@step
def _switch_tails(links: Links, states: Array, leads: Array) -> None:
    """Swap the haplotypes from each site on where that gains, unless a fragment spans two such."""
    calls = links.calls
    gain_steps, reaches = np.zeros(len(states), np.int32), np.zeros(len(states), np.int32)
    for fragment in range(len(leads)):
        first, last, head = calls.offsets[fragment], calls.offsets[fragment + 1] - 1, 0
        reaches[calls.sites[first]] = max(reaches[calls.sites[first]], calls.sites[last])
        for call in range(first, last):
            head += agreement(calls.alleles[call], states[calls.sites[call]])
            gain = abs(2 * head - leads[fragment]) - abs(leads[fragment])
            gain_steps[calls.sites[call]] += gain
            gain_steps[calls.sites[call + 1]] -= gain
    gain = reach = blocked_until = swapped = 0
    for site in range(1, len(states)):
        gain, reach = gain + gain_steps[site - 1], max(reach, reaches[site - 1])
        if gain > 0 and gain_steps[site] <= 0 and site > blocked_until:
            swapped, blocked_until = 1 - swapped, reach
        if states[site] != HOMOZYGOUS:
            states[site] ^= swapped
