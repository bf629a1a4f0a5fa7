"""Before the solver: which reads are the sample's own, and which sites may shape the phase.

The solver takes each site for an independent witness. Sites that would mislead it together are
held out, and are placed afterwards, when the reads' haplotypes are known.

A matrix holds whichever blocks closed together, and that must not matter. So sites are taken block
by block here, and a site's neighbours are those of its own block.
"""

from typing import NamedTuple

import numpy as np

from streamphase.blocks.matrix import first_sites_of_blocks
from streamphase.core.types import NO_ALLELE, Array, Block, Kind, Mark
from streamphase.phasing.pileups import Pileups
from streamphase.phasing.sources import Extra, find_extra
from streamphase.runtime.ragged import ranks_among_equals

CLUSTERED_SHARE = 0.25  # of a site's observations, from which on it is a part of a cluster
CLUSTER_GAP, LONGEST_CLUSTER = 300, 5000  # bases between a cluster's sites, and across them all
SUSPECT_CLIPS, SUSPECT_EXCESS, SUSPECT_REACH = 0.08, 3.0, 20_000  # a share, log-odds and bases
LARGE_MARGIN = 50  # bases by which a structural variant's place may be off
# So many calls in a row at which all reads have REF are not one haplotype's by chance.
UNSEEN_RUN, UNSEEN_DEPTH, UNSEEN_SHARE = 20, 5, 0.07
STRAND_ODDS = 9.0  # that a site's alleles go by strand, from which on it is held out


class Screening(NamedTuple):
    extra: Extra
    events: Array  # by site: equal for sites that err together
    is_held_out: Array  # by site


def screen(block: Block, pileups: Pileups, facts: Array, filtered: Array) -> Screening:
    roots = first_sites_of_blocks(block)
    order = np.argsort(roots, kind="stable")
    blocks = np.cumsum(np.diff(roots[order], prepend=roots[0]) != 0)
    sites, counts = facts.take(order), pileups.counts(np.ones(block.fragment_count, np.bool_))
    is_clustered = pileups.shares_marked(Mark.IN_CLUSTER)[order] > CLUSTERED_SHARE

    # An event's best witnesses are those with most reads for their rarer allele.
    merits = np.where(filtered, -1, counts.sum(axis=1).min(axis=1))[order]
    events = _events(sites, is_clustered, blocks)
    is_held = ~_are_best(events, merits, block.ploidy - 1)
    parts = events + np.cumsum(np.diff(sites["start"] // CLUSTER_GAP, prepend=0) != 0)
    is_used = _are_best(parts, merits, block.ploidy - 1)
    if block.ploidy > 2:
        is_used &= _are_suspect(pileups, order, sites, blocks)
    extra = find_extra(block, pileups, facts, order[is_used], roots)

    if block.ploidy == 2:
        counts = (counts if extra.is_own.all() else pileups.counts(extra.is_own))[order]
        is_held |= _are_never_seen(counts.sum(axis=1), blocks)
        is_held |= _are_one_sided(pileups, order, sites["kind"], blocks)
        is_held |= _strand_odds(counts) > STRAND_ODDS
    back = np.argsort(order)
    return Screening(extra, events[back], is_held[back] | (extra.other_alleles != NO_ALLELE))


def _are_suspect(pileups: Pileups, order: Array, sites: Array, blocks: Array) -> Array:
    """A polyploid has many patterns, so it is searched for copies only near the signs of one."""
    is_clipped = pileups.shares_marked(Mark.CLIPPED)[order] > SUSPECT_CLIPS
    places = sites["start"] + blocks * (sites["end"].max() + SUSPECT_REACH)
    signs = places[is_clipped | (sites["excess"] > SUSPECT_EXCESS)]
    return signs.searchsorted(places + SUSPECT_REACH) > signs.searchsorted(places - SUSPECT_REACH)


def _events(sites: Array, is_clustered: Array, blocks: Array) -> Array:
    """Ascending numbers that are equal for sites that overlap, or that lie in one cluster."""
    margins = np.where(sites["kind"] == Kind.STRUCTURAL, LARGE_MARGIN, 0)
    shifts = blocks * (sites["end"].max() + LONGEST_CLUSTER + CLUSTER_GAP)
    starts = shifts + sites["start"] - margins
    ends = shifts + sites["end"] + margins + (sites["kind"] != Kind.SNV)
    is_apart = np.minimum.accumulate(starts[::-1])[::-1][1:] >= np.maximum.accumulate(ends)[:-1]
    is_near = is_clustered[:-1] & is_clustered[1:] & (np.diff(starts) < CLUSTER_GAP)
    is_near &= np.diff(sites["start"] // LONGEST_CLUSTER) == 0
    return np.append(0, np.cumsum(is_apart & ~is_near))


def _are_best(labels: Array, merits: Array, count: int) -> Array:
    """Whether each is among the first so many by merit of those with its label."""
    by_merit, is_best = np.argsort(-merits, kind="stable"), np.empty(len(labels), np.bool_)
    is_best[by_merit] = ranks_among_equals(labels[by_merit]) < count
    return is_best


def _count_nearby(is_counted: Array, blocks: Array, radius: int) -> Array:
    """Among each site and so many on each side of it."""
    places = np.arange(len(blocks)) + radius * blocks
    counted = places[is_counted]
    return np.searchsorted(counted, places + radius + 1) - np.searchsorted(counted, places - radius)


def _are_never_seen(counts: Array, blocks: Array) -> Array:
    """Long runs of calls whose second allele no read shows, unbroken by one that lacks its first.

    Where one haplotype truly has no reads, the other has as many ALTs as REFs.
    """
    depths = counts.sum(axis=1, keepdims=True)
    lacks_first, lacks_second = ((depths >= UNSEEN_DEPTH) & (counts <= UNSEEN_SHARE * depths)).T
    is_sparse = _count_nearby(lacks_second, blocks, 4) < 4
    runs = np.cumsum(lacks_first | is_sparse) + blocks
    return lacks_second & (np.bincount(runs, lacks_second)[runs] >= UNSEEN_RUN)


def _are_one_sided(pileups: Pileups, order: Array, kinds: Array, blocks: Array) -> Array:
    """Runs of large calls at which the reads all lean one way, however weakly.

    They link nothing, and the solver would part the true sites that they stand between.
    """
    shares, depths = pileups.shares(pileups.entries["bias"] > 0), np.diff(pileups.bounds)
    is_alike = (np.minimum(shares, 1 - shares) <= UNSEEN_SHARE) & (depths >= UNSEEN_DEPTH)
    is_alike = is_alike[order] & (kinds >= Kind.REPEAT)
    return is_alike & (_count_nearby(is_alike, blocks, 2) > 1)


def _strand_odds(counts: Array) -> Array:
    """The log-odds that the two strands show the alleles at different rates."""
    log_factorials = np.append(0, np.log(np.arange(1, counts.sum(axis=(1, 2)).max() + 2)).cumsum())

    def log_likelihood(pairs: Array) -> Array:
        return log_factorials[pairs].sum(axis=-1) - log_factorials[pairs.sum(axis=-1) + 1]

    return log_likelihood(counts).sum(axis=1) - log_likelihood(counts.sum(axis=1))
