"""From the strands of all pairs of haplotypes to phase sets.

A phase set holds, for each pair, sites of one strand only. So a site need not be tied to a set in
the pairs that are alike at the site, or all through the set: no order of those could be wrong.
Where two haplotypes run alike for longer than the reads, the set ends when they part again.
"""

import math
from typing import NamedTuple

import numpy as np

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


@step
def new_sets(strands: Strands) -> Sets:
    pairs, count = strands.names.shape
    sets = Sets(
        np.empty((pairs, count), np.int32),
        np.empty((pairs, count), np.int32),
        np.empty(count, np.int32),
        np.empty(count, np.int32),
    )
    for site in range(count):
        sets.expiries[site], sets.sizes[site] = count, 0
        for pair in range(pairs):
            sets.latest[pair, site] = sets.owners[pair, site] = NONE
    return sets


@lean_step
def assemble(strands: Strands, sets: Sets, min_jq: int, verdict: Verdict) -> None:
    """Give a set and a JQ to each site whose outcome is PHASED, unless it is left alone."""
    recent = np.int64(NONE)
    for site in range(len(sets.sizes)):
        verdict.phase_sets[site], verdict.jq[site] = NONE, 0
        if verdict.outcomes[site] == Outcome.PHASED:
            chosen = _choose_set(strands, sets, site, recent, min_jq)
            if chosen != site:
                verdict.jq[site] = quality(_switch_odds(strands, sets, site, chosen))
            elif recent != NONE and _switch_odds(strands, sets, site, recent) < COIN_TOSS:
                sets.expiries[recent] = site  # it ends on the sum of several pairs' doubts
            _enter(strands, sets, site, chosen)
            verdict.phase_sets[site] = recent = chosen
    for site in range(len(sets.sizes)):
        if sets.sizes[site] == 1:
            verdict.phase_sets[site], verdict.outcomes[site] = NONE, Outcome.UNLINKED.value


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
    for pair in range(len(strands.names)):
        strand = strands.names[pair, site]
        if strand != NONE:
            sets.latest[pair, phase_set] = site
            sets.expiries[phase_set] = min(sets.expiries[phase_set], strands.expiries[pair, strand])
            if phase_set != site or sets.owners[pair, strand] == NONE:
                sets.owners[pair, strand] = phase_set
