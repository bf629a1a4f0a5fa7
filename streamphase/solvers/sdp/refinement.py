"""Refinement: change one site at a time, or exchange alleles over many, while the MEC falls.

The paper changes single sites only. Here rounds of that alternate with exchanges of alleles
between two haplotypes over a cluster of sites, which mend the switches that rounding leaves. The
MEC has wide plateaus, so in those rounds a site also takes changes that cost nothing.
"""

from typing import NamedTuple

import numpy as np

from streamphase.blocks.clusters import Clusters, choose_swaps, new_clusters, plant
from streamphase.core.types import Array
from streamphase.runtime.jit import lean_step, step
from streamphase.solvers.mec import Calls, Columns, mismatches

MAX_PASSES = 20  # the paper's "a few rounds". Nearly every block is done in five.
MAX_ROUNDS = 60
PATIENCE = 3  # rounds without a lower MEC, for each haplotype
WANDERING_PASSES = 3  # in a round
# In the rounds, an allele that departs from the genotype costs as much as so many calls. If that
# were free, wrong genotypes would soak up the very misfits by which a switch is found.
DEPARTURE_COST = 1.5


class Fit(NamedTuple):
    """Haplotypes, and how the fragments fit them. A set of haplotypes is a bit mask."""

    genotypes: Array
    haplotypes: Array
    distances: Array
    """int32 (fragments, ploidy): mismatches."""
    nearest: Array
    """int32 (fragments,): the set of nearest haplotypes, leaving the site in hand out."""
    carriers: Array
    """int32 (ploidy,): for each allele of that site, the set of haplotypes that have it."""


@step
def refine(
    calls: Calls, columns: Columns, genotypes: Array, distrust: bool, haplotypes: Array
) -> None:
    """With `distrust`, an allele may also be replaced. In the end no change of one site helps."""
    fragment_count, ploidy = len(calls.offsets) - 1, haplotypes.shape[1]
    fit = Fit(
        genotypes,
        haplotypes.copy(),
        np.zeros((fragment_count, ploidy), np.int32),
        np.zeros(fragment_count, np.int32),
        np.zeros(ploidy, np.int32),
    )
    links, departure_cost = new_links(calls, len(haplotypes)), DEPARTURE_COST * (ploidy > 2)
    _measure(calls, fit)
    lowest, stalled = _total_cost(fit, departure_cost), 0
    for _ in range(MAX_ROUNDS):
        if lowest == 0 or stalled == PATIENCE * ploidy:
            break
        for one in range(ploidy):
            for other in range(one):
                exchange(calls, fit.haplotypes, fit.distances, one, other, links)
        for _ in range(WANDERING_PASSES):
            _pass_over_sites(columns, fit, distrust, departure_cost, 0.5)
        cost, stalled = _total_cost(fit, departure_cost), stalled + 1
        if cost < lowest:
            lowest, stalled = cost, 0
            _copy(fit.haplotypes, haplotypes)
    _copy(haplotypes, fit.haplotypes)
    _measure(calls, fit)
    for _ in range(MAX_PASSES):
        if not _pass_over_sites(columns, fit, distrust, 0.0, 0.0):
            break
    _copy(fit.haplotypes, haplotypes)


@lean_step
def _copy(source: Array, target: Array) -> None:
    """An assignment to a slice would take seconds to compile."""
    for site in range(len(source)):
        for haplotype in range(source.shape[1]):
            target[site, haplotype] = source[site, haplotype]


@lean_step
def _measure(calls: Calls, fit: Fit) -> None:
    for fragment in range(len(fit.distances)):
        for haplotype in range(fit.haplotypes.shape[1]):
            distance = mismatches(calls, fragment, fit.haplotypes, haplotype)
            fit.distances[fragment, haplotype] = distance


@lean_step
def _total_cost(fit: Fit, departure_cost: float) -> float:
    total = 0.0
    for fragment in range(len(fit.distances)):
        least = fit.distances[fragment, 0]
        for haplotype in range(fit.distances.shape[1]):
            least = min(least, fit.distances[fragment, haplotype])
        total += least
    for site in range(len(fit.haplotypes)):
        total += departure_cost * _departures(fit, site)
    return total


@lean_step
def _pass_over_sites(
    columns: Columns, fit: Fit, distrust: bool, departure_cost: float, wandering: float
) -> bool:
    """A change that costs nothing is made with the chance `wandering`. Tells whether any gained."""
    improved = False
    for site in range(len(fit.haplotypes)):
        _count_site(columns, fit, site, np.int64(-1))
        free_alleles = fit.genotypes[site, -1] + 1 if distrust else 0
        improved |= _improve_site(columns, fit, site, free_alleles, departure_cost, wandering)
        _count_site(columns, fit, site, np.int64(1))
    return improved


@lean_step
def _count_site(columns: Columns, fit: Fit, site: int, sign: np.int64) -> None:
    """Add a site's mismatches to the distances, or take them away."""
    for entry in range(columns.offsets[site], columns.offsets[site + 1]):
        fragment, least = columns.fragments[entry], len(fit.haplotypes) + 1
        for haplotype in range(fit.haplotypes.shape[1]):
            differs = fit.haplotypes[site, haplotype] != columns.alleles[entry]
            distance = fit.distances[fragment, haplotype] + sign * differs
            fit.distances[fragment, haplotype] = distance
            if distance < least:
                least, fit.nearest[fragment] = distance, 0
            if distance == least:
                fit.nearest[fragment] |= 1 << haplotype


@lean_step
def _improve_site(
    columns: Columns,
    fit: Fit,
    site: int,
    free_alleles: int,
    departure_cost: float,
    wandering: float,
) -> bool:
    """Try every exchange, and every replacement by an allele below `free_alleles`."""
    row, ploidy = fit.haplotypes[site], fit.haplotypes.shape[1]
    lowest = before = _site_cost(columns, fit, site) + departure_cost * _departures(fit, site)
    for one in range(ploidy):
        for other in range(one + 1, ploidy + free_alleles):
            is_exchange = other < ploidy
            mine, theirs = row[one], row[other] if is_exchange else other - ploidy
            if mine == theirs:
                continue
            giver = other if is_exchange else one
            row[giver], row[one] = mine, theirs
            cost = _site_cost(columns, fit, site) + departure_cost * _departures(fit, site)
            if cost < lowest or (cost == lowest and np.random.random() < wandering):
                lowest = cost
            else:
                row[giver], row[one] = theirs, mine
    return lowest < before


@lean_step
def _departures(fit: Fit, site: int) -> int:
    """The site's alleles that its genotype does not have. It uses `carriers` for their surplus."""
    surplus, count = fit.carriers, 0
    for allele in range(len(surplus)):
        surplus[allele] = 0
    for haplotype in range(len(surplus)):
        surplus[fit.haplotypes[site, haplotype]] += 1
        surplus[fit.genotypes[site, haplotype]] -= 1
    for allele in range(len(surplus)):
        count += max(surplus[allele], 0)
    return count


@lean_step
def _site_cost(columns: Columns, fit: Fit, site: int) -> int:
    """What the site adds to the MEC: 1 for a fragment whose nearest haplotypes all differ."""
    for allele in range(len(fit.carriers)):
        fit.carriers[allele] = 0
    for haplotype in range(len(fit.carriers)):
        fit.carriers[fit.haplotypes[site, haplotype]] |= 1 << haplotype
    cost = 0
    for entry in range(columns.offsets[site], columns.offsets[site + 1]):
        cost += not fit.nearest[columns.fragments[entry]] & fit.carriers[columns.alleles[entry]]
    return cost


class Links(NamedTuple):
    """Scratch for the graph of one pair of haplotypes."""

    ends: Array
    """int32 (2, calls): the earlier and the later site."""
    weights: Array
    """float32 (calls,)"""
    grown: Clusters


@step
def new_links(calls: Calls, site_count: int) -> Links:
    size = len(calls.sites)
    ends, weights = np.empty((2, size), np.int32), np.empty(size, np.float32)
    return Links(ends, weights, new_clusters(site_count, size))


@lean_step
def exchange(
    calls: Calls, haplotypes: Array, distances: Array, one: int, other: int, links: Links
) -> None:
    """`distances` is (fragments, ploidy), and is kept up to date."""
    size = link(calls, haplotypes, distances, one, other, links)
    plant(links.ends, links.weights, size, links.grown)
    if not choose_swaps(links.grown, size):
        return
    for fragment in range(len(distances)):
        for call in range(calls.offsets[fragment], calls.offsets[fragment + 1]):
            if links.grown.is_swapped[calls.sites[call]]:
                lead = _lead(calls, call, haplotypes, one, other)
                distances[fragment, one] += lead
                distances[fragment, other] -= lead
    for site in range(len(haplotypes)):
        if links.grown.is_swapped[site]:
            row = haplotypes[site]
            row[one], row[other] = row[other], row[one]


@lean_step
def link(
    calls: Calls, haplotypes: Array, distances: Array, one: int, other: int, links: Links
) -> int:
    """Fill in the edges, and give their number. They never promise more than a switch gains.

    A fragment gains from a switch anywhere near the place where it changes sides. Only that place
    gets the edge, or the gains of neighbouring edges would be taken to add up.
    """
    size = 0
    for fragment in range(len(distances)):
        mine, theirs, rest = distances[fragment, one], distances[fragment, other], len(haplotypes)
        for haplotype in range(haplotypes.shape[1]):
            if haplotype not in (one, other):
                rest = min(rest, distances[fragment, haplotype])
        before, previous, last_lead = min(mine, theirs, rest), -1, 0
        for call in range(calls.offsets[fragment], calls.offsets[fragment + 1]):
            site = calls.sites[call]
            if haplotypes[site, one] != haplotypes[site, other]:
                lead = _lead(calls, call, haplotypes, one, other)
                growth = min(mine, theirs, rest) - before
                if previous >= 0 and (growth > 0 or (growth < 0 and lead != last_lead)):
                    links.ends[0, size], links.ends[1, size] = previous, site
                    links.weights[size], size = growth, size + 1
                mine, theirs, previous, last_lead = mine + lead, theirs - lead, site, lead
    return size


@lean_step
def _lead(calls: Calls, call: int, haplotypes: Array, one: int, other: int) -> int:
    """1 if the call is the first haplotype's allele alone, and -1 if it is the second's."""
    site, allele = calls.sites[call], calls.alleles[call]
    return int(haplotypes[site, one] == allele) - int(haplotypes[site, other] == allele)
