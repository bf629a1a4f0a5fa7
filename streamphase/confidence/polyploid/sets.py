"""From the strands of all pairs of haplotypes to phase sets.

A phase set holds, for each pair, sites of one strand only. So a site need not be tied to a set in
the pairs that are alike at the site, or all through the set: no order of those could be wrong.
Where two haplotypes run alike for longer than the reads, one set ends and another begins.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.bytewise import signed
from streamphase.confidence.polyploid.strands import Strands
from streamphase.confidence.scale import phred
from streamphase.jit import lean_step, step
from streamphase.likelihood.polyploid.lattice import NONE
from streamphase.model import Array, Outcome, Verdict

COIN_TOSS = 1.0  # the odds of a switch between two strands


class Sets(NamedTuple):
    """A phase set is named after its first site."""

    latest: Array  # (pairs, sets): the set's last site so far at which the pair differs, or NONE
    owners: Array  # (pairs, strands): the set that the strand is going into, or NONE
    expiries: Array  # by set: the earliest of its strands' expiries
    sizes: Array  # by set
    lasts: Array  # by set: its last site so far
    is_start: Array  # by site: whether it must start a set


@step
def new_sets(strands: Strands) -> Sets:
    pairs, count = strands.names.shape
    by_pair, plain = np.empty((2, pairs, count), np.int32), np.empty((4, count), np.int32)
    for site in range(count):
        plain[3, site] = False
    return Sets(by_pair[0], by_pair[1], plain[0], plain[1], plain[2], plain[3])


@lean_step
def assemble(strands: Strands, sets: Sets, min_jq: int, verdict: Verdict) -> None:
    """Give a set and a JQ to each site whose outcome is PHASED, unless it is left alone."""
    _share_out(strands, sets, min_jq, verdict)
    if _move_cuts(strands, sets, verdict):
        _share_out(strands, sets, min_jq, verdict)
    for site in range(len(sets.sizes)):
        if sets.sizes[site] == 1:
            verdict.phase_sets[site], verdict.outcomes[site] = NONE, Outcome.UNLINKED.value


@lean_step
def _share_out(strands: Strands, sets: Sets, min_jq: int, verdict: Verdict) -> None:
    """From left to right, so that every set runs on for as long as it can."""
    recent = signed(NONE)
    for site in range(len(sets.sizes)):
        verdict.phase_sets[site], verdict.jq[site] = NONE, 0
        sets.expiries[site], sets.sizes[site] = len(sets.sizes), 0
        for pair in range(len(strands.names)):
            sets.latest[pair, site] = sets.owners[pair, site] = NONE
        if verdict.outcomes[site] != Outcome.PHASED:
            continue
        chosen = site if sets.is_start[site] else _choose_set(strands, sets, site, recent, min_jq)
        if chosen != site:
            verdict.jq[site] = quality(_switch_odds(strands, sets, site, chosen))
        elif recent != NONE and _switch_odds(strands, sets, site, recent) < COIN_TOSS:
            sets.expiries[recent] = site  # it ends here, though none of its strands does
        _enter(strands, sets, site, chosen)
        verdict.phase_sets[site] = recent = chosen


@lean_step
def _move_cuts(strands: Strands, sets: Sets, verdict: Verdict) -> bool:
    """The sites between two strands fit the set on either side. Mark them for the larger."""
    earlier, moved = NONE, False
    for later in range(len(sets.sizes)):
        if sets.sizes[later] < 2:
            continue
        is_smaller = earlier != NONE and sets.sizes[earlier] < sets.sizes[later]
        if is_smaller and _last_bound_site(strands, sets, earlier, later) > earlier:
            start = _last_bound_site(strands, sets, earlier, sets.lasts[later]) + 1
            while start < later and verdict.phase_sets[start] != earlier:
                start += 1
            if start <= sets.lasts[earlier] < later:
                sets.is_start[start] = moved = True
        earlier = later
    return moved


@lean_step
def _last_bound_site(strands: Strands, sets: Sets, phase_set: int, end: int) -> int:
    """The set's last site in a strand that expires by `end`, or its first if there is none."""
    last = phase_set
    for pair in range(len(strands.names)):
        site = sets.latest[pair, phase_set]
        if site != NONE and strands.expiries[pair, strands.names[pair, site]] <= end:
            last = max(last, site)
    return last


@lean_step
def quality(odds: float) -> int:
    """The Phred chance of an error that has these odds."""
    return phred(-math.log(odds))


@lean_step
def _choose_set(strands: Strands, sets: Sets, site: int, recent: int, min_jq: int) -> int:
    """Of the sets that the site may join, the one that lasts longest, and then the oldest."""
    chosen, pairs = site, len(strands.names)
    for pair in range(pairs + 1):
        candidate = recent
        if pair < pairs and strands.names[pair, site] != NONE:
            candidate = sets.owners[pair, strands.names[pair, site]]
        if candidate in (NONE, chosen):
            continue
        lead = 1 if chosen == site else sets.expiries[candidate] - sets.expiries[chosen]
        is_better = lead > 0 or (lead == 0 and candidate < chosen)
        if is_better and quality(_switch_odds(strands, sets, site, candidate)) >= min_jq:
            chosen = candidate
    return chosen


@lean_step
def _switch_odds(strands: Strands, sets: Sets, site: int, phase_set: int) -> float:
    """The odds that some pair has changed places between the set and the site."""
    odds = 0.0
    for pair in range(len(strands.names)):
        strand, previous = strands.names[pair, site], sets.latest[pair, phase_set]
        if strand != NONE and previous != NONE:
            risk = strands.risks[pair, site] - strands.risks[pair, previous]
            odds += risk if strands.names[pair, previous] == strand else COIN_TOSS
    return odds


@lean_step
def _enter(strands: Strands, sets: Sets, site: int, phase_set: int) -> None:
    sets.sizes[phase_set] += 1
    sets.lasts[phase_set] = site
    for pair in range(len(strands.names)):
        strand = strands.names[pair, site]
        if strand != NONE:
            sets.latest[pair, phase_set] = site
            sets.expiries[phase_set] = min(sets.expiries[phase_set], strands.expiries[pair, strand])
            if phase_set != site or sets.owners[pair, strand] == NONE:
                sets.owners[pair, strand] = phase_set
