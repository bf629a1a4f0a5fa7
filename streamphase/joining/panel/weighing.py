"""One sample against one window of the panel: from its genotypes to links between its units."""

from typing import NamedTuple

import numpy as np

from streamphase.core import parameters
from streamphase.core.types import Array
from streamphase.formats.variants.panel import Alleles
from streamphase.joining.merger import JOIN, follow_links
from streamphase.joining.panel import copying
from streamphase.joining.panel.copying import NO_STEP, SEGMENT, Findings, Steps
from streamphase.joining.panel.neighbours import UNORDERED, Matches, Neighbours, choose_states
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_kernel, lean_step
from streamphase.runtime.ragged import concatenate

STATES = (64, 128)  # in each round. The second also has the matches of the phase of the first.
STEP_SITES = 12  # the most homozygous sites in a step
WORST_FIT = 1e-7  # of a step: calls go wrong together, as in an uncalled deletion
LEAST_DISTANCE = 1e-5  # cM
# A person of the panel is the sample if so many of its calls are compared, and this share agree.
LEAST_COMPARED, MOST_COMPARED, SAME_PERSON = 40, 500, 0.95


class Genotypes(NamedTuple):
    """A sample's, at the alleles of a window."""

    pair: Array  # int8 (alleles, 2): 1 where a haplotype has it, as the reads' units lie
    rows: Array  # those that are heterozygous; the rest are by these
    sites: Array
    units: Array
    flips: Array


class Weighed(NamedTuple):
    """Its log-odds are for the sites as they lie, and `other` is the later of a link's ends."""

    links: Array  # JOIN
    sites: Array
    site_odds: Array  # that each lies rightly within its unit
    true_odds: Array  # and that it is a heterozygote


def look_alikes(alleles: Alleles, pair: Array, people: int) -> Array:
    """The people of the panel who have the sample's genotypes, wherever it has an ALT allele."""
    rows = np.flatnonzero((pair > 0).any(axis=1))
    if len(rows) < LEAST_COMPARED:
        return np.empty(0, np.int64)
    rows = rows[:: -(-len(rows) // MOST_COMPARED)]
    bits = np.unpackbits(alleles.bits[rows], 1, 2 * people, "little")
    agrees = bits[:, ::2] + bits[:, 1::2] == pair[rows].sum(axis=1, dtype=np.uint8)[:, None]
    return np.flatnonzero(agrees.mean(axis=0) >= SAME_PERSON)


def weigh(
    alleles: Alleles, centimorgans: Array, neighbours: Neighbours, own: Genotypes, allowed: Array
) -> Weighed:
    """`allowed` is a mask of the haplotypes that may be copied."""
    hosts, total = _hosts(own.units), int(np.count_nonzero(allowed))
    ends = _step_ends(own)
    at, is_host = np.searchsorted(ends, own.rows), hosts == own.units
    opens, flips = np.zeros(len(ends), np.bool_), np.zeros(len(ends), np.float32)
    opens[at], flips[at] = np.diff(hosts, prepend=-1) != 0, np.where(is_host, own.flips, 0.5)
    distances = np.maximum(np.diff(centimorgans[ends], prepend=centimorgans[0]), LEAST_DISTANCE)
    jumps = -np.expm1(-0.04 * parameters.POPULATION_SIZE * distances / total).astype(np.float32)
    segments = np.searchsorted(ends[:-1], np.arange(len(own.pair))) // SEGMENT
    guess = own.pair.copy()
    guess[own.rows] = UNORDERED
    shares = (alleles.counts + 0.5) / (len(allowed) + 1)
    errors = parameters.COPYING_ERROR * np.column_stack([1 - shares, shares])
    found: list[Matches] = []
    for states in STATES:
        found.append(neighbours.of(guess))
        slots = choose_states(concatenate(found), segments, allowed, min(states, total))
        fits = np.empty((len(ends), 2, slots.shape[1]), np.float32)
        _fit(alleles.bits, own.pair, errors, ends, slots, fits)
        findings = copying.infer(Steps(fits, flips, opens, jumps, slots, total))
        is_turned = _are_turned(findings, opens, flips)[at, None]
        guess[own.rows] = own.pair[own.rows] ^ is_turned
    return _links(own, hosts, at, findings)


def _hosts(units: Array) -> Array:
    """By site: the unit whose haplotypes the model follows there. That lasts to its last site, so
    the sites of a unit that starts within it are its *guests*."""
    _, numbers = np.unique_inverse(units)
    lasts = np.zeros(len(units), np.int64)
    lasts[numbers] = np.arange(len(units))
    hosts, site = units.copy(), 0
    while site < len(units):
        end = lasts[numbers[site]] + 1
        hosts[site:end], site = units[site], end
    return hosts


def _step_ends(own: Genotypes) -> Array:
    known = np.flatnonzero(own.pair[:, 0] >= 0)
    is_last = own.pair[known, 0] != own.pair[known, 1]
    places = np.arange(len(known))
    since = places - np.maximum.accumulate(np.where(is_last, places, -1))
    return known[(since % STEP_SITES == 0) | (places == places[-1])]


@lean_kernel
def _fit(bits: Array, pair: Array, errors: Array, ends: Array, slots: Array, fits: Array) -> None:
    """Fill in `Steps.fits`. `errors` has the chance of each allele where the copy has the other."""
    for step in range(len(ends)):
        haplotypes, first, second = slots[step // SEGMENT], fits[step, 0], fits[step, 1]
        for state in range(len(first)):
            first[state] = 1
        for row in range(ends[step - 1] + 1 if step else 0, ends[step] + 1):
            own = pair[row, 0]
            for state in range(len(first) if own >= 0 and own == pair[row, 1] else 0):
                if _allele(bits, row, haplotypes[state]) != own:
                    first[state] = max(first[state] * errors[row, own], WORST_FIT)
        best, row = first[0], ends[step]
        for fit in first:
            best = max(best, fit)
        for state in range(len(first)):
            first[state] = second[state] = first[state] / best
            if pair[row, 0] != pair[row, 1]:
                allele = _allele(bits, row, haplotypes[state])
                fits[step, signed(allele == pair[row, 0]), state] *= errors[row, 1 - allele]


@lean_step
def _allele(bits: Array, row: int, haplotype: int) -> int:
    return signed(bits[row, haplotype >> 3]) >> (haplotype & 7) & 1


def _are_turned(findings: Findings, opens: Array, flips: Array) -> Array:
    """By step, in the likeliest phase."""
    steps, is_linked = np.arange(len(opens)), findings.parents != NO_STEP
    _, turns = follow_links(np.where(is_linked, findings.parents, steps), findings.link_odds < 0)
    is_flipped = flips > (1 - flips) * np.exp(findings.site_odds)
    return turns[np.maximum.accumulate(np.where(opens, steps, 0))] ^ is_flipped


def _links(own: Genotypes, hosts: Array, at: Array, findings: Findings) -> Weighed:
    """A guest's sites share their copies, so its link has the mean of their odds."""
    is_guest, odds = hosts != own.units, findings.site_odds[at]
    linked = np.flatnonzero(findings.parents[at] != NO_STEP)
    parents = np.searchsorted(at, findings.parents[at[linked]])
    guests = np.flatnonzero(is_guest)
    openers = np.maximum.accumulate(np.where(np.diff(hosts, prepend=-1), np.arange(len(at)), 0))
    _, firsts, visits, sizes = np.unique_all(own.units[guests] * len(at) + openers[guests])
    links = np.zeros(len(linked) + len(firsts), JOIN)
    links["one"] = own.sites[np.append(parents, openers[guests[firsts]])]
    links["other"] = own.sites[np.append(linked, guests[firsts])]
    means = np.bincount(visits, odds[guests], len(firsts)) / sizes
    links["log_odds"] = np.append(findings.link_odds[at[linked]], means)
    return Weighed(links, own.sites, np.where(is_guest, 0, odds), findings.true_odds[at])
