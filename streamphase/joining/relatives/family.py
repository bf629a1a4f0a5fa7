"""A family on one contig, as arrays: everyone's genotypes, and what their own reads said.

Its *loci* are the records at which any member has an allele other than REF. A member's *sites* are
the loci at which that member has a diploid heterozygous call that can be phased.
"""

import bisect
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import NO_OBSTACLE, CallTable, record_keys
from streamphase.core.parameters import TRUE_CALL_CONFLICTS
from streamphase.core.phred import error_chances
from streamphase.core.types import Array, Kind, Outcome, ScoredPhase

MISSING = -1  # both alleles of a genotype that is not to be relied on
ABSENT = -2  # the first allele of a haploid call
MOST_FALSE_ODDS = 0.25  # of a call that stays phased, as when only the reads doubt it

_DISCREDITED = (Outcome.NOT_HETEROZYGOUS, Outcome.REFERENCE_MISMATCH)


class ReadPhase(NamedTuple):
    """What one member's reads say by themselves."""

    loci: Array
    """Of the member's sites, ascending."""
    alone: ScoredPhase
    """At the run's thresholds: the result if there were no relatives."""
    evidence: ScoredPhase
    """At thresholds low enough to keep whatever is worth weighing."""


class Family(NamedTuple):
    positions: Array
    """int64 (loci,), from 0."""
    centimorgans: Array
    kinds: Array
    """uint8 (loci,): INDEL if any member's call is one."""
    filtered: Array
    """bool (loci,): FILTER is not PASS."""
    genotypes: Mapping[str, Array]
    """int16 (loci, 2) for each member: alleles as GT numbers them, ascending."""
    reads: dict[str, ReadPhase]
    """For the members that are being phased."""


class ReadChain(NamedTuple):
    """A member's read phase as a chain along the loci. Each array has an entry for each locus."""

    sets: Array
    """The phase set, or -1 where the reads say nothing."""
    flips: Array
    """The chance that the set's first haplotype has the higher allele."""
    switches: Array
    """The chance that the set's haplotypes have changed places since the locus before."""


def rows_of(calls: Array, sample: int) -> slice:
    """numpy's own search would copy the whole cohort's column first."""
    samples = calls["sample"]
    return slice(bisect.bisect_left(samples, sample), bisect.bisect_right(samples, sample))


def tabulate(
    table: CallTable, members: Mapping[str, int], on_map: Callable[[Array], Array]
) -> tuple[Array, Family]:
    """The `record_keys` of the loci, and the family without its reads.

    The table is a `Catalog`'s with blanks, and `members` gives each one's number in it.
    """
    own = [table.calls[rows_of(table.calls, number)] for number in members.values()]
    variants = np.concatenate([calls[calls["allele_count"] > 0] for calls in own])
    records, firsts, loci = np.unique(record_keys(variants), return_index=True, return_inverse=True)
    kinds = np.zeros(len(records), np.uint8)
    np.maximum.at(kinds, loci, np.minimum(variants["kind"], Kind.INDEL.value))
    filtered = variants["filtered"][firsts]
    genotypes = {
        name: _genotypes(calls[np.isin(record_keys(calls), records)], table.alleles, records)
        for name, calls in zip(members, own, strict=True)
    }
    for alleles in genotypes.values():
        alleles[filtered] = MISSING
    positions = variants["position"][firsts]
    return records, Family(positions, on_map(positions), kinds, filtered, genotypes, {})


def _genotypes(calls: Array, alleles: Array, records: Array) -> Array:
    rows = np.zeros((len(calls), 2), np.int64)
    has_alt = calls["allele_count"] > 0
    first, count = calls["alleles"][has_alt], calls["allele_count"][has_alt]
    rows[has_alt] = alleles["number"][np.column_stack([first, first + count - 1])]
    rows[calls["ploidy"] == 1, 0] = ABSENT
    is_usable = np.isin(calls["ploidy"], (1, 2)) & (calls["obstacle"] == NO_OBSTACLE)
    rows[~is_usable | (rows[:, 1] > np.iinfo(np.int16).max)] = MISSING
    genotypes = np.zeros((len(records), 2), np.int16)
    genotypes[np.searchsorted(records, record_keys(calls))] = rows
    return genotypes


def drop_discredited(family: Family) -> None:
    """Take as missing the calls that a member's own reads, or the reference, speak against."""
    for name, reads in family.reads.items():
        is_bad = np.isin(reads.alone.outcomes, _DISCREDITED)
        family.genotypes[name][reads.loci[is_bad]] = MISSING


def drop_doubted(family: Family, name: str, ruled_out: Array) -> bool:
    """Unphase a child's calls at loci that the parents rule out, unless the reads are sure of them.

    Returns whether there were any.
    """
    reads = family.reads[name]
    chances = reads.evidence.false_chances
    is_doubted = chances / TRUE_CALL_CONFLICTS > MOST_FALSE_ODDS * (1 - chances)
    sites = np.flatnonzero(is_doubted & np.isin(reads.loci, ruled_out))
    sites = sites[reads.evidence.phase_sets[sites] >= 0].tolist()
    family.reads[name] = reads._replace(
        alone=reads.alone.without(sites, Outcome.NOT_HETEROZYGOUS),
        evidence=reads.evidence.without(sites, Outcome.NOT_HETEROZYGOUS),
    )
    family.genotypes[name][reads.loci[sites]] = MISSING
    return bool(sites)


def is_heterozygous(genotypes: Array) -> Array:
    return (genotypes[..., 0] >= 0) & (genotypes[..., 0] != genotypes[..., 1])


def chained_sites(family: Family, name: str) -> Array:
    """The sites in a member's chain. Of phase sets that interleave, only the largest fits in."""
    reads = family.reads[name]
    labels = reads.evidence.phase_sets
    sites = np.flatnonzero((labels >= 0) & is_heterozygous(family.genotypes[name][reads.loci]))
    _, firsts, sets, sizes = np.unique(
        labels[sites], return_index=True, return_inverse=True, return_counts=True
    )
    ends = np.zeros(len(sizes), np.int64)
    np.maximum.at(ends, sets, np.arange(len(sites)) + 1)
    return sites[share_out(firsts, ends, np.argsort(-sizes, kind="stable"), 1)[sets] == 0]


def read_chain(family: Family, name: str) -> ReadChain:
    chain = silent_chain(len(family.positions))
    if name in family.reads and len(sites := chained_sites(family, name)):
        loci, phase = family.reads[name].loci[sites], family.reads[name].evidence
        labels, errors = phase.phase_sets[sites], error_chances(phase.pq[sites])
        chain.sets[loci] = labels
        chain.flips[loci] = np.where(phase.haplotypes[sites, 0] == 1, 1 - errors, errors)
        goes_on = labels == np.append(-1, labels[:-1])
        chain.switches[loci] = np.where(goes_on, error_chances(joins_between(phase, sites)), 0.5)
    return chain


def phase_from(labels: Array, turned: Array, pq: Array, jq: Array) -> ScoredPhase:
    """Sites with one label, other than -1, become a phase set if there are two or more."""
    haplotypes = np.column_stack([turned, ~turned]).astype(np.int8)
    outcomes = np.where(labels >= 0, Outcome.PHASED, Outcome.UNLINKED).astype(np.uint8)
    phase = ScoredPhase.unphased(haplotypes)._replace(phase_sets=labels, pq=pq, jq=jq)
    return phase._replace(outcomes=outcomes).without([], Outcome.UNLINKED)


def silent_chain(count: int) -> ReadChain:
    return ReadChain(np.full(count, -1, np.int64), np.full(count, 0.5), np.zeros(count))


def joins_between(phase: ScoredPhase, sites: Array) -> Array:
    """The JQ of some phased sites when the others are left out: the lowest on the way."""
    order = np.argsort(phase.phase_sets, kind="stable")
    places = np.argsort(order)[sites]
    ascending, joins = np.sort(places), phase.jq[order][: places.max(initial=0) + 1]
    lowest = np.minimum.reduceat(joins, np.append(-1, ascending)[:-1] + 1)
    return lowest[np.searchsorted(ascending, places)]


def share_out(starts: Array, ends: Array, order: Sequence[int] | Array, layers: int) -> Array:
    """Give each interval, in some order, the first layer that is free for it, or else -1."""
    chosen = np.full(len(starts), -1)
    is_taken = np.zeros((layers, ends.max(initial=0)), np.bool_)
    for item in order:
        for layer in range(layers):
            if not (span := is_taken[layer, starts[item] : ends[item]]).any():
                span[:], chosen[item] = True, layer
                break
    return chosen
