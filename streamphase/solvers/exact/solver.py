"""`exact`: the least MEC of a diploid block, with a proof or else with the gap that is left.

The method is this project's own, put together from known parts:

1. `partitions` is dynamic programming over read partitions. It is always exact, and settles any
   block that is shallow or whose fragments are short.
2. Where its tables would be large, `descend` finds a phasing and `packing` a lower bound. The
   deeper the block, the more often the two meet.
3. If they do not, the dynamic programme runs after all, provided that it fits the work limit.
   Otherwise the phasing is returned with its distance from the bound.

With distrusted genotypes the optimum is over homozygous sites too.
"""

import numpy as np

from streamphase.core.types import Array, Block, Phasing
from streamphase.options import SolverOptions
from streamphase.runtime.jit import kernel, lean_step, step
from streamphase.solvers.exact.packing import pack_cycles
from streamphase.solvers.exact.partitions import sweep_within
from streamphase.solvers.greedy import place_greedily
from streamphase.solvers.links import (
    HOMOZYGOUS,
    Links,
    added_cost,
    agreement,
    count_leads,
    haplotypes_of,
    links_of,
    shift_leads,
)

# Work is counted in table entries written or calls looked at, each a few nanoseconds.
QUICK_SWEEP = 100  # per call: no dearer than trying the bounds first
FULL_SWEEP = 5e8  # per block: a second or two
PACKING = 500  # per call
MAX_ATTEMPTS = 12  # at a packing; later ones hardly ever find more


def solve(block: Block, options: SolverOptions) -> Phasing:
    links = links_of(block, options.distrust_genotypes)
    states = np.zeros(block.site_count, np.int8)
    scale, call_count, gap = float(options.work_limit), len(block.sites), 0
    if not sweep_within(links, scale * QUICK_SWEEP * call_count, states):
        gap = _bound(links, scale * PACKING * call_count, states)
        if gap and sweep_within(links, scale * FULL_SWEEP, states):
            gap = 0
    return Phasing(haplotypes_of(links, states), gap)


def _bound(links: Links, work_limit: float, states: Array) -> int:
    """Put a good phasing in `states`, and give how far above the optimum it may be."""
    leads = np.zeros(len(links.calls.offsets) - 1, np.int32)
    upper, lower = descend(links, states, leads), 0
    failures = np.zeros(len(links.places), np.int8)
    for _ in range(MAX_ATTEMPTS):
        if lower == upper or work_limit <= 0:
            break
        cycles, work = pack_cycles(links, states, leads, failures, work_limit)
        lower, work_limit = max(lower, cycles), work_limit - work
    return upper - lower


MAX_PASSES = 30  # a descent takes under ten; this only keeps the time linear on pure noise


@kernel
def descend(links: Links, states: Array, leads: Array) -> int:
    """Fill `states` and `leads` with a phasing that no flip or switch improves; give its MEC."""
    place_greedily(links, states)
    cost = count_leads(links, states, leads)
    for _ in range(MAX_PASSES):
        _restate_sites(links, states, leads)
        _switch_tails(links, states, leads)
        before, cost = cost, count_leads(links, states, leads)
        if cost == before:
            break
    return cost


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
