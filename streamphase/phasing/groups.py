"""Sites that travel together: those whose second allele is on the same reads.

In a diploid the true sites form two groups, one for the ALTs of each haplotype. The differences of
another copy form a third. A group's *plus* side is the reads with its second alleles.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array, Block
from streamphase.phasing.pileups import Pileups, log_beta
from streamphase.runtime.bytewise import signed, unsigned
from streamphase.runtime.jit import lean_kernel, lean_step
from streamphase.runtime.lanes import WIDTH, in_whole_lanes, load, spread, store

NO_GROUP = -1
MISREAD = 0.04  # the chance that a sure observation is on the wrong side of its group
LEAST_SIDE = 2  # reads on each side of a group that a site must share with it
LENIENCY = 1.5  # nats by which a side may look mixed rather than pure, since most sites do follow
OPEN_PER_HAPLOTYPE = 4  # groups that can be joined at a time; the stalest makes way

_OPEN = np.dtype([("size", "i8"), ("latest", "i8"), ("reach", "i8")])
_PLUS, _PLUS_SECOND, _MINUS, _MINUS_SECOND = range(4)


class Groups(NamedTuple):
    """By site. A group is named after its first site."""

    labels: Array  # or NO_GROUP
    is_uninformative: Array  # the reads of both sides of a group show it, and all show one allele


class _Places(NamedTuple):
    """For the open groups. All but the first are int32, by place along their last axis."""

    opened: Array  # _OPEN
    groups: Array
    votes: Array  # by fragment: the sum of the alleles that it shows,
    voted_in: Array  # and the group that this is for, which may have made way since
    counts: Array  # of a site's reads on either side, and of those that have the second allele


def find_groups(block: Block, pileups: Pileups, used: Array, roots: Array, is_own: Array) -> Groups:
    """Among some sites, given block by block, and by the fragments that are the sample's own.

    `roots` has each site's block.
    """
    count, places = block.site_count, OPEN_PER_HAPLOTYPE * block.ploidy
    groups = Groups(np.full(count, NO_GROUP), np.zeros(count, np.bool_))
    opened, columns = np.zeros(places, _OPEN), in_whole_lanes(places)
    opened["reach"], last_sites = -1, block.sites[block.offsets[1:] - 1]
    votes, voted_in = np.zeros((2, block.fragment_count, columns), np.int32)
    names, counts = np.zeros(columns, np.int32), np.empty((4, columns), np.int32)
    room = _Places(opened, names, votes, voted_in, counts)
    _find(pileups, used, roots, is_own, last_sites, room, groups)
    return groups


@lean_kernel
def _find(
    pileups: Pileups,
    used: Array,
    roots: Array,
    is_own: Array,
    last_sites: Array,
    places: _Places,
    groups: Groups,
) -> None:
    """Each site in turn joins the open group that it follows best, or opens one."""
    opened = places.opened
    for turn in range(len(used)):
        site = used[turn]
        if turn and roots[site] != roots[used[turn - 1]]:
            for place in range(len(opened)):
                opened[place]["reach"] = -1
        entries = pileups.entries[pileups.bounds[site] : pileups.bounds[site + 1]]
        _count_sides(entries, places)
        chosen, best = -1, 0
        for place in range(len(opened)):
            if opened[place]["reach"] >= site:
                lead, is_uninformative = _compare(places.counts, place)
                groups.is_uninformative[site] |= is_uninformative and opened[place]["size"] > 1
                if lead > best:
                    chosen, best = place, lead
        if chosen < 0:
            if not _has_both_alleles(entries, is_own):
                continue
            chosen = _stalest(opened, site, turn)
            places.groups[chosen], opened[chosen]["size"], opened[chosen]["reach"] = site, 0, 0
        group, name = opened[chosen], places.groups[chosen]
        groups.labels[site], groups.is_uninformative[site] = name, False
        group["size"], group["latest"] = group["size"] + 1, turn
        for entry in entries:
            fragment = unsigned(entry["fragment"])
            if entry["shown"] and is_own[fragment]:
                places.votes[fragment, chosen] *= places.voted_in[fragment, chosen] == name
                places.votes[fragment, chosen] += entry["shown"]
                places.voted_in[fragment, chosen] = name
                group["reach"] = max(group["reach"], last_sites[fragment])


@lean_step
def _count_sides(entries: Array, places: _Places) -> None:
    for at in range(0, len(places.groups), WIDTH):
        plus = minus = plus_second = minus_second = spread(0)
        for entry in entries:
            fragment, is_second = entry["fragment"], signed(entry["shown"] > 0)
            is_current = load(places.voted_in, fragment, at) == load(places.groups, at)
            votes = load(places.votes, fragment, at) * is_current * abs(entry["shown"])
            plus, plus_second = plus + (votes > 0), plus_second + (votes > 0) * is_second
            minus, minus_second = minus + (votes < 0), minus_second + (votes < 0) * is_second
        store(plus, places.counts, _PLUS, at)
        store(plus_second, places.counts, _PLUS_SECOND, at)
        store(minus, places.counts, _MINUS, at)
        store(minus_second, places.counts, _MINUS_SECOND, at)


@lean_step
def _compare(counts: Array, place: int) -> tuple[int, bool]:
    """The reads that agree with a group less those that do not, or 0 if the site does not follow.

    Also tells whether the site is uninformative.
    """
    plus, plus_second = signed(counts[_PLUS, place]), signed(counts[_PLUS_SECOND, place])
    minus, minus_second = signed(counts[_MINUS, place]), signed(counts[_MINUS_SECOND, place])
    if min(plus, minus) < LEAST_SIDE:
        return 0, False
    one, other = pure_allele(plus, plus_second), pure_allele(minus, minus_second)
    lead = 2 * (plus_second + minus - minus_second) - plus - minus
    return lead if one > 0 > other else 0, one * other > 0 and min(plus, minus) > LEAST_SIDE


@lean_step
def pure_allele(reads: int, second: int) -> int:
    """-1 or +1 if some reads all have the first or the second allele, but for errors; else 0."""
    fewer = min(second, reads - second)
    if fewer:
        pure = fewer * math.log(MISREAD) + (reads - fewer) * math.log(1 - MISREAD)
        if 3 * fewer > reads - 1 or pure + LENIENCY < log_beta(fewer + 1.0, reads - fewer + 1.0):
            return 0
    return 1 if 2 * second > reads else -1


@lean_step
def _has_both_alleles(entries: Array, is_own: Array) -> bool:
    first = second = 0
    for entry in entries:
        if is_own[unsigned(entry["fragment"])]:
            first, second = first + (entry["shown"] < 0), second + (entry["shown"] > 0)
    return min(first, second) >= LEAST_SIDE


@lean_step
def _stalest(opened: Array, site: int, turn: int) -> int:
    """A place whose group no read reaches from, or else the least grown for its age."""
    stalest, most = 0, 0.0
    for place in range(len(opened)):
        if opened[place]["reach"] < site:
            return place
        staleness = (turn - opened[place]["latest"]) / opened[place]["size"]
        if staleness > most:
            stalest, most = place, staleness
    return stalest
