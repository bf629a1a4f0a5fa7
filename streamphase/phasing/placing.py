"""Placing sites into solved phase sets, by the haplotypes that the other sites give their reads.

These are the sites that were held out, and those whose FILTER is not PASS. None of them can change
the phase of another site.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.parameters import FALSE_CALL
from streamphase.core.phred import phred, qualities
from streamphase.core.types import MAX_QUALITY, Array, Block, Outcome, Row, ScoredPhase
from streamphase.phasing import states
from streamphase.phasing.findings import note_verdicts
from streamphase.phasing.pileups import Pileups
from streamphase.runtime.bytewise import signed, unsigned
from streamphase.runtime.jit import lean_kernel, lean_step

NEAREST = 5  # observations on each side that tell a fragment's haplotype
FARTHEST = 1000  # observations that are passed in search of them
STRAY = 0.01  # the chance that an observation misleads, whatever its score
NO_SET = -1


class Placements(NamedTuple):
    """A row for each site that was to be placed."""

    sites: Array
    phase_sets: Array  # the set that its reads show most, or NO_SET
    haplotypes: Array
    pq: Array  # if it is a heterozygote
    false_chances: Array  # that its alleles do not follow the haplotypes


class Anchors(NamedTuple):
    """By site. An anchor is an observation at a site whose phase is settled."""

    labels: Array  # its phase set, itself if it is alone, or NO_SET
    haplotypes: Array


def place(
    block: Block, pileups: Pileups, phase: ScoredPhase, sites: Array, is_aligned: bool
) -> Placements:
    """`sites` are in ascending order. One whose outcome is UNLINKED serves as a set of its own."""
    labels = np.where(phase.outcomes == Outcome.UNLINKED, np.arange(block.site_count), NO_SET)
    labels = np.where(phase.phase_sets >= 0, phase.phase_sets, labels)
    labels[sites] = NO_SET
    anchors = Anchors(labels, phase.haplotypes)
    own = pileups.of_sites(sites)
    shares, chosen = np.ones((len(own.entries), block.ploidy)), np.empty(len(sites), np.int64)
    votes, message = np.zeros(block.site_count, np.int64), np.empty(block.ploidy)
    _share_out(block, anchors, own, votes, message, chosen, shares)
    shares /= shares.sum(axis=1, keepdims=True)
    found, verdicts = judge(block, own, shares, sites, chosen, is_aligned)
    if verdicts is not None:
        note_verdicts(phase, sites, verdicts)
    return found


def judge(
    block: Block, own: Pileups, shares: Array, sites: Array, phase_sets: Array, is_aligned: bool
) -> tuple[Placements, Array | None]:
    """From the sites' pileups, and each entry's chances of the haplotypes.

    For a diploid it also gives the VERDICT rows.
    """
    pq, false_chances = np.zeros(len(sites), np.uint8), np.ones(len(sites))
    found = Placements(sites, phase_sets, block.genotypes[sites], pq, false_chances)
    if block.ploidy > 2:
        likelihoods = (1 - STRAY) * np.exp(block.scores[own.entries["cell"]]) + STRAY
        _arrange_all(own.bounds, likelihoods, shares, found)
        return found, None
    leans = shares[:, 0] - shares[:, 1]
    verdicts, _ = states.weigh(states.Witnesses(own, leans, block.kinds[sites], sites, is_aligned))
    found.pq[:] = qualities(1 / (1 + np.exp(np.abs(verdicts["odds"]))))
    found.haplotypes[verdicts["odds"] > 0], found.false_chances[:] = (1, 0), verdicts["false"]
    return found, verdicts


def add_to_sets(phase: ScoredPhase, found: Placements, is_accepted: Array) -> None:
    sites = found.sites[is_accepted]
    labels = found.phase_sets[is_accepted]
    pq = found.pq[is_accepted]
    phase.haplotypes[sites] = found.haplotypes[is_accepted]
    phase.phase_sets[sites], phase.pq[sites], phase.jq[sites] = labels, pq, MAX_QUALITY
    phase.false_chances[sites] = found.false_chances[is_accepted]
    was_alone = phase.phase_sets[labels] < 0
    phase.pq[labels[was_alone]] = 0
    np.maximum.at(phase.pq, labels[was_alone], pq[was_alone])
    phase.phase_sets[labels] = labels
    phase.outcomes[sites] = phase.outcomes[labels] = Outcome.PHASED
    # A site placed ahead of its set now names it, and its own PQ is the join to the next.
    labels = phase.phase_sets
    names, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    moved = (names >= 0) & (names != firsts)
    phase.jq[names[moved]] = phase.pq[firsts[moved]]
    labels[:] = np.where(labels >= 0, firsts[inverse], -1)


@lean_kernel
def _share_out(
    block: Block,
    anchors: Anchors,
    own: Pileups,
    votes: Array,
    message: Array,
    chosen: Array,
    shares: Array,
) -> None:
    """Choose each site's phase set, and weigh its reads' haplotypes by the sites of that set."""
    for site in range(len(chosen)):
        entries = own.entries[own.bounds[site] : own.bounds[site + 1]]
        chosen[site] = _most_seen(block, anchors, entries, votes)
        for row in range(own.bounds[site], own.bounds[site + 1]):
            for step in (-1, 1):
                entry = own.entries[row]
                start = _find_anchor(block, anchors, entry, step, NEAREST)
                _pass_along(block, anchors, chosen[site], start, entry["cell"], message)
                for haplotype in range(len(message)):
                    shares[row, haplotype] *= message[haplotype]


@lean_step
def _find_anchor(block: Block, anchors: Anchors, entry: Row, step: int, count: int) -> int:
    """The last of up to so many anchors on one side of an entry, or its own cell if it has none."""
    cell = found = signed(entry["cell"])
    first = max(block.offsets[entry["fragment"]], cell - FARTHEST)
    end = min(block.offsets[entry["fragment"] + 1], cell + FARTHEST)
    while count and first <= cell + step < end:
        cell += step
        if anchors.labels[block.sites[cell]] != NO_SET:
            found, count = cell, count - 1
    return found


@lean_step
def _most_seen(block: Block, anchors: Anchors, entries: Array, votes: Array) -> int:
    """Each read votes with its nearest anchor on each side. `votes` is left as zeros."""
    chosen, most = NO_SET, 0
    for change in (1, -1):
        for entry in entries:
            for step in (-1, 1):
                label = anchors.labels[block.sites[_find_anchor(block, anchors, entry, step, 1)]]
                if label != NO_SET:
                    votes[label] += change
                    if votes[label] > most:
                        chosen, most = label, votes[label]
    return chosen


@lean_step
def _pass_along(
    block: Block, anchors: Anchors, label: int, start: int, target: int, message: Array
) -> None:
    """What a fragment's anchors from `start` on say of its haplotype at the target."""
    for haplotype in range(len(message)):
        message[haplotype] = 1 / len(message)
    step, hold = 1 if start < target else -1, 1.0
    for cell in range(start, target, step):
        site = unsigned(block.sites[unsigned(cell)])
        if anchors.labels[site] == label:
            _fade(message, hold)
            for haplotype in range(len(message)):
                score = block.scores[unsigned(cell), anchors.haplotypes[site, haplotype]]
                message[haplotype] *= (1 - STRAY) * math.exp(score) + STRAY if score else 1.0
            hold = 1.0
        hold *= max(1 - 2 * block.breaks[unsigned(max(cell, cell + step))], 0.0)
    _fade(message, hold)


@lean_step
def _fade(message: Array, hold: float) -> None:
    """Scale it to a sum of 1, and carry it across links that hold with this chance."""
    total = 0.0
    for chance in message:
        total += chance
    scale, floor = hold / total, (1 - hold) / len(message)
    for haplotype in range(len(message)):
        message[haplotype] = message[haplotype] * scale + floor


@lean_kernel
def _arrange_all(bounds: Array, likelihoods: Array, shares: Array, found: Placements) -> None:
    for site in range(len(found.sites)):
        start, end = bounds[site], bounds[site + 1]
        lead, gain = _arrange(likelihoods[start:end], shares[start:end], found.haplotypes[site])
        found.pq[site] = phred(lead)
        found.false_chances[site] = FALSE_CALL / (FALSE_CALL + math.exp(gain))


@lean_step
def _arrange(likelihoods: Array, shares: Array, alleles: Array) -> tuple[float, float]:
    """Swap alleles while that gains. Returns its lead over any swap, and over chance."""
    best, rival = _fit(likelihoods, shares, alleles, 0.0), math.inf
    while rival > best:
        rival, one, other = -math.inf, 0, 0
        for first in range(len(alleles)):
            for second in range(first):
                if alleles[first] != alleles[second]:
                    alleles[first], alleles[second] = alleles[second], alleles[first]
                    value = _fit(likelihoods, shares, alleles, 0.0)
                    alleles[first], alleles[second] = alleles[second], alleles[first]
                    if value > rival:
                        rival, one, other = value, first, second
        if rival > best:
            alleles[one], alleles[other] = alleles[other], alleles[one]
            best, rival = rival, math.inf
    return best - rival, best - _fit(likelihoods, shares, alleles, 1e100)


@lean_step
def _fit(likelihoods: Array, shares: Array, alleles: Array, blur: float) -> float:
    """The site's log-likelihood. A large `blur` forgets which haplotype each read is from."""
    total = 0.0
    for row in range(len(shares)):
        weighted = weight = 0.0
        for haplotype in range(len(alleles)):
            weighted += (shares[row, haplotype] + blur) * likelihoods[row, alleles[haplotype]]
            weight += shares[row, haplotype] + blur
        total += math.log(weighted / weight)
    return total
