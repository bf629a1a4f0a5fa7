"""Reads from a copy of the region that the reference lacks, and the false calls that they cause.

Such a copy's differences travel together, so they form a group of sites. One side of a group is
taken for another copy by the sum of five kinds of evidence:

- It has ALT at nearly all of the group's sites, and these lie close together.
- The depth is too high by a haplotype or more.
- Its reads are clipped, where the copy ends.
- Its reads do not reach the sites beyond the group, as the other side's do.
- Other sites split the other side in two, so there are three haplotypes.

An imbalance between two haplotypes, as in a tumour or an amplicon, is none of these.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.blocks.depth import extra_copy_odds
from streamphase.core import parameters
from streamphase.core.types import NO_ALLELE, Array, Block, Mark, Row
from streamphase.phasing.groups import Groups, find_groups, pure_allele
from streamphase.phasing.pileups import Pileups, log_beta
from streamphase.runtime.jit import lean_kernel, lean_step
from streamphase.runtime.ragged import ranges

ROUNDS = 4  # each finds one more copy in a place
BEYOND = 1000  # bases past a group's last site, from which on a site is outside its region
OWN_SHARE = 0.12  # of the sample's own reads may show the other copy's allele, by error
ONE_PLACE = 6  # bases
LEAST_READS = 3  # that make a haplotype at a site
LOOKS_OF_A_PART = 10  # a group with more sets of reads end to end is judged by its own depth
NEGLIGIBLE = -7.0  # log-odds

CANDIDATE = np.dtype([("first", "i8"), ("last", "i8"), ("odds", "f8"), ("side", "i8")])
_SIDE = np.dtype(
    [
        ("reads", "i8"),
        ("clipped", "i8"),
        ("beyond", "i8"),
        ("seconds", "i8"),  # sites at which it has the second allele
        ("depth_odds", "f8"),
        ("splits", "i8"),  # other sites that split this side alone,
        ("changes", "i8"),  # how often the other side goes over to the other part of it,
        ("splitter", "i8"),  # the latest one's group,
        ("is_second", "?"),  # and the other side's allele there
    ]
)


class Copies(NamedTuple):
    is_own: Array  # by fragment
    other_alleles: Array  # by site, as in `ScoredPhase`
    doubts: Array  # by site: the chance that a copy was missed here
    is_uninformative: Array  # by site, as in `Groups`


class _Survey(NamedTuple):
    """What the judging of a group looks at, and its scratch."""

    block: Block
    pileups: Pileups
    sites: Array  # SITE
    groups: Groups
    is_own: Array
    votes: Array  # by fragment: for the group in hand, and otherwise 0
    sides: Array  # _SIDE, for the minus side and the plus side


def find_copies(block: Block, pileups: Pileups, sites: Array, used: Array, roots: Array) -> Copies:
    """The likeliest copy in each place is taken out, and the rest of the reads are judged again.

    `used` and `roots` are as for `find_groups`.
    """
    is_own = np.ones(block.fragment_count, np.bool_)
    votes, sides = np.zeros(block.fragment_count, np.int32), np.zeros(2, _SIDE)
    for turn in range(ROUNDS + 1):
        groups = find_groups(block, pileups, used, roots, is_own)
        survey = _Survey(block, pileups, sites, groups, is_own, votes, sides)
        members = np.argsort(groups.labels, kind="stable")
        bounds = np.flatnonzero(np.diff(groups.labels[members], prepend=-1, append=len(sites)))
        candidates = np.zeros(len(bounds) - 1, CANDIDATE)
        _judge_all(survey, members, bounds, candidates)
        chosen = _likeliest_apart(candidates, roots) if turn < ROUNDS else []
        for number in chosen:
            own = members[bounds[number] : bounds[number + 1]]
            is_own[_fragments_on(candidates["side"][number], own, pileups)] = False
        if not chosen:
            break
    doubts = np.zeros(len(sites))
    for left in candidates[candidates["odds"] > NEGLIGIBLE]:
        span = _span_of(left, roots)
        doubts[span] = np.maximum(doubts[span], 1 / (1 + math.exp(-left["odds"])))
    return Copies(is_own, _other_alleles(block, pileups, is_own), doubts, groups.is_uninformative)


def _span_of(candidate: Row, roots: Array) -> Array:
    """The sites of its block from its first to its last."""
    first, last = candidate["first"], candidate["last"]
    return first + np.flatnonzero(roots[first : last + 1] == roots[first])


def _likeliest_apart(candidates: Array, roots: Array) -> list[int]:
    """Those that are likelier than not, unless a likelier one overlaps them."""
    likely = np.flatnonzero(candidates["odds"] > 0)
    is_taken, chosen = np.zeros(len(roots), np.bool_), []
    for number in likely[np.argsort(-candidates["odds"][likely], kind="stable")].tolist():
        span = _span_of(candidates[number], roots)
        if not is_taken[span].any():
            is_taken[span] = True
            chosen.append(number)
    return chosen


def _fragments_on(side: int, members: Array, pileups: Pileups) -> Array:
    lengths = np.diff(pileups.bounds)[members]
    entries = pileups.entries[ranges(pileups.bounds[members], lengths)]
    fragments, owners = np.unique(entries["fragment"], return_inverse=True)
    return fragments[side * np.bincount(owners, entries["bias"]) > 0]


def _other_alleles(block: Block, pileups: Pileups, is_own: Array) -> Array:
    """Where the sample's own reads all have one allele, and the foreign reads brought another."""
    if is_own.all():
        return np.full(block.site_count, NO_ALLELE, np.int8)
    own, foreign = (pileups.counts(mask).sum(axis=1) for mask in (is_own, ~is_own))
    rows, rarer = np.arange(len(own)), (own - foreign / (foreign.max() + 1)).argmin(axis=1)
    own_count, foreign_count = own[rows, rarer], foreign[rows, rarer]
    is_false = (own_count <= OWN_SHARE * own.sum(axis=1)) & (foreign_count > own_count + 1)
    is_false &= block.genotypes[:, -1] == 1
    return np.where(is_false, rarer, NO_ALLELE).astype(np.int8)


@lean_kernel
def _judge_all(survey: _Survey, members: Array, bounds: Array, candidates: Array) -> None:
    for number in range(len(candidates)):
        own, candidate = members[bounds[number] : bounds[number + 1]], candidates[number]
        candidate["first"], candidate["last"], candidate["odds"] = own[0], own[-1], -np.inf
        if len(own) > 1:
            _judge(survey, own, candidate)


@lean_step
def _judge(survey: _Survey, members: Array, candidate: Row) -> None:
    pileups, votes, sides = survey.pileups, survey.votes, survey.sides
    for side in sides:
        side["reads"] = side["clipped"] = side["beyond"] = side["seconds"] = side["depth_odds"] = 0
        side["splits"] = side["changes"] = 0
    for site in members:
        for entry in pileups.entries[pileups.bounds[site] : pileups.bounds[site + 1]]:
            votes[entry["fragment"]] += entry["shown"] * survey.is_own[entry["fragment"]]
    sides[1]["seconds"] = len(members)
    seen = _weigh_depths(survey, members)
    is_diploid = survey.block.genotypes.shape[1] == 2
    span = _survey_others(survey, members[0], members[-1]) if is_diploid else 0
    _tally_and_clear(survey, members)
    looks = (sides[0]["reads"] + sides[1]["reads"]) * len(members) / seen  # independent ones
    first, last = survey.sites[members[0]], survey.sites[members[-1]]
    most_by_ends = (
        parameters.FIRST_BY_ENDS + (last["start"] - first["start"]) / parameters.BASES_PER_ODDS
    )
    density = _by_density(survey.sites, members)
    for side in range(2):
        own, other = sides[side], sides[1 - side]
        odds = parameters.COPY_PRIOR + _by_depth(first, own["depth_odds"] / len(members), looks)
        odds += min(_by_ends(own, other), most_by_ends, parameters.MOST_BY_ENDS)
        if is_diploid:
            odds += density + _by_alleles(own["seconds"], other["seconds"])
            odds += _by_splits(other, span)
        else:  # each haplotype of a polyploid has its own ALTs, and other sites split the rest
            odds += min(density, 0.0) + (parameters.BY_POLYPLOID_ALLELES if side else -np.inf)
        if odds > candidate["odds"]:
            candidate["odds"], candidate["side"] = odds, 2 * side - 1


@lean_step
def _weigh_depths(survey: _Survey, members: Array) -> int:
    """Sum the sites' odds that each side is a copy too many. Returns the count of observations."""
    pileups, seen = survey.pileups, 0
    for site in members:
        own = plus = minus = 0
        for entry in pileups.entries[pileups.bounds[site] : pileups.bounds[site + 1]]:
            votes = survey.votes[entry["fragment"]]
            own += survey.is_own[entry["fragment"]]
            plus, minus = plus + (votes > 0), minus + (votes < 0)
        facts, seen = survey.sites[site], seen + own
        scale = facts["depth"] / (pileups.bounds[site + 1] - pileups.bounds[site])  # by the cap
        survey.sides[0]["depth_odds"] += extra_copy_odds(facts, own * scale, (own - minus) * scale)
        survey.sides[1]["depth_odds"] += extra_copy_odds(facts, own * scale, (own - plus) * scale)
    return seen


@lean_step
def _tally_and_clear(survey: _Survey, members: Array) -> None:
    """Count each side's fragments, those that are clipped, and those that reach beyond."""
    block, pileups, sites = survey.block, survey.pileups, survey.sites
    start, end = sites[members[0]]["start"] - BEYOND, sites[members[-1]]["start"] + BEYOND
    for site in members:
        for entry in pileups.entries[pileups.bounds[site] : pileups.bounds[site + 1]]:
            fragment = entry["fragment"]
            if survey.votes[fragment]:
                side = survey.sides[1 if survey.votes[fragment] > 0 else 0]
                first = sites[block.sites[block.offsets[fragment]]]["start"]
                last = sites[block.sites[block.offsets[fragment + 1] - 1]]["start"]
                side["reads"] += 1
                side["clipped"] += entry["marks"] & Mark.CLIPPED.value != 0
                side["beyond"] += first < start or last > end
                survey.votes[fragment] = 0


@lean_step
def _survey_others(survey: _Survey, first: int, last: int) -> int:
    """Count the other sites that mirror a group, and those that split just one of its sides.

    Returns the bases over which both sides have the reads to show that.
    """
    labels, pileups, block = survey.groups.labels, survey.pileups, survey.block
    lowest, highest, start, end = first, last, first, last
    for site in (first, last):
        for entry in pileups.entries[pileups.bounds[site] : pileups.bounds[site + 1]]:
            lowest = min(lowest, block.sites[block.offsets[entry["fragment"]]])
            highest = max(highest, block.sites[block.offsets[entry["fragment"] + 1] - 1])
    for site in range(lowest, highest + 1):
        if labels[site] < 0 or labels[site] == labels[first]:
            continue
        plus = minus = plus_second = minus_second = 0
        for entry in pileups.entries[pileups.bounds[site] : pileups.bounds[site + 1]]:
            votes = survey.votes[entry["fragment"]] * abs(entry["shown"])
            is_second = entry["shown"] > 0
            plus, plus_second = plus + (votes > 0), plus_second + (votes > 0) * is_second
            minus, minus_second = minus + (votes < 0), minus_second + (votes < 0) * is_second
        if min(plus, minus) >= LEAST_READS:
            start, end = min(start, site), max(end, site)
        if first < site < last and plus and minus:
            is_mirror = pure_allele(plus, plus_second) < 0 < pure_allele(minus, minus_second)
            survey.sides[0]["seconds"] += is_mirror
        if _is_split(plus, plus_second) and _is_whole(minus, minus_second):
            _add_split(survey.sides[1], labels[site], 2 * minus_second > minus)
        elif _is_split(minus, minus_second) and _is_whole(plus, plus_second):
            _add_split(survey.sides[0], labels[site], 2 * plus_second > plus)
    return survey.sites[end]["start"] - survey.sites[start]["start"]


@lean_step
def _add_split(side: Row, group: int, is_second: bool) -> None:
    """`is_second` is the other side's allele. A subclone's changes just when the group does."""
    if side["splits"]:
        side["changes"] += (side["splitter"] != group) != (side["is_second"] != is_second)
    side["splits"], side["splitter"], side["is_second"] = side["splits"] + 1, group, is_second


@lean_step
def _is_split(reads: int, second: int) -> bool:
    return min(second, reads - second) >= max(LEAST_READS, reads / 8)


@lean_step
def _is_whole(reads: int, second: int) -> bool:
    return reads >= LEAST_READS and pure_allele(reads, second) != 0


@lean_step
def _by_depth(first: Row, odds: float, looks: float) -> float:
    """What the sites before the group suggest counts only if its own depth agrees."""
    own = min(max(odds * looks, -2 * parameters.MOST_BY_DEPTH), parameters.MOST_BY_DEPTH)
    return own + (first["excess"] if odds > 0 else 0.0) * min(LOOKS_OF_A_PART / looks, 1.0)


@lean_step
def _by_splits(other: Row, span: int) -> float:
    """Beside a copy the true sites split the other side, unless the sample is homozygous there.

    So they do beside a tumour's subclone. But a subclone goes with one haplotype at all of them.
    """
    by_errors = parameters.STRAY_SPLITS + span / parameters.STRAY_SPLIT_SPACING
    by_sites = max(span, BEYOND) / parameters.SPLIT_SPACING
    odds = min(
        other["splits"] * math.log(1 + by_sites / by_errors) - by_sites, parameters.MOST_BY_SPLITS
    )
    odds = math.log(parameters.HOMOZYGOUS + (1 - parameters.HOMOZYGOUS) * math.exp(odds))
    same = max(other["splits"] - 1 - other["changes"], 0)
    no_subclone = other["changes"] * math.log(parameters.COPY_CHANGES / parameters.SUBCLONE_CHANGES)
    no_subclone += same * math.log(
        (1 - parameters.COPY_CHANGES) / (1 - parameters.SUBCLONE_CHANGES)
    )
    return min(odds, max(no_subclone - parameters.SUBCLONE_ODDS, -parameters.MOST_BY_SPLITS / 2))


@lean_step
def _by_density(sites: Array, members: Array) -> float:
    """Sites that lie side by side may be one error. A group needs two places to be a copy."""
    places = 1
    for index in range(1, len(members)):
        places += sites[members[index]]["start"] - sites[members[index - 1]]["start"] >= ONE_PLACE
    if places == 1:
        return -np.inf
    spacing = (sites[members[-1]]["start"] - sites[members[0]]["start"]) / (places - 1)
    usual = parameters.COPY_SPACING_SHARE * sites[members[0]]["usual_spacing"]
    odds = math.log(places - 1) / 2 * math.log(min(parameters.COPY_SPACING, usual) / spacing)
    return min(max(odds, -parameters.MOST_BY_DENSITY), parameters.MOST_BY_DENSITY)


@lean_step
def _by_alleles(seconds: int, firsts: int) -> float:
    """A copy's share of ALT follows Beta(8, 1), and a haplotype's Beta(2, 2)."""
    copy = log_beta(seconds + 8.0, firsts + 1.0) - log_beta(8.0, 1.0)
    return copy - log_beta(seconds + 2.0, firsts + 2.0) + log_beta(2.0, 2.0)


@lean_step
def _by_ends(side: Row, other: Row) -> float:
    """A haplotype's reads are clipped, and reach beyond, as often as the other side's."""
    clipped, beyond = side["clipped"], side["beyond"]
    as_copy = log_beta(clipped + 2.0, side["reads"] - clipped + 2.0) - log_beta(2.0, 2.0)
    as_copy = as_copy if clipped * other["reads"] > other["clipped"] * side["reads"] else -np.inf
    odds = _if_shown(as_copy - _as_other(clipped, side["reads"], other["clipped"], other["reads"]))
    as_copy = beyond * math.log(parameters.CONFINED_REACH)
    as_copy += (side["reads"] - beyond) * math.log(1 - parameters.CONFINED_REACH)
    as_other = _as_other(beyond, side["reads"], other["beyond"], other["reads"])
    return odds + (_if_shown(as_copy - as_other) if other["beyond"] else 0.0)


@lean_step
def _as_other(count: int, reads: int, other_count: int, other_reads: int) -> float:
    """The log-likelihood of a count, at the rate that the other side's count suggests."""
    some, rest = other_count + 0.5, other_reads - other_count + 0.5
    return log_beta(count + some, reads - count + rest) - log_beta(some, rest)


@lean_step
def _if_shown(odds: float) -> float:
    return math.log(
        1
        - parameters.COPY_SHOWS_ENDS
        + parameters.COPY_SHOWS_ENDS * math.exp(min(odds, parameters.MOST_BY_ENDS))
    )
