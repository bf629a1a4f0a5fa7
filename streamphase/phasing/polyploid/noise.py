"""How far each polyploid site can be trusted, learnt from how its alleles follow the haplotypes.

A site is in one of these hidden *states*:

- as called, with one rate at which its first allele is misread and one for all the others;
- no heterozygote, so that reads from every haplotype show the later alleles equally often;
- called with a dosage that is off by one.

The states are summed over, as are the arrangements one move away. An observation's emissions are
what the site's other observations predict for it, so that no read vouches for itself.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core import parameters
from streamphase.core.parameters import FALSE_CALL, PRIOR_SITES, WRONG_DOSAGE
from streamphase.core.types import Array
from streamphase.phasing.polyploid import pileups
from streamphase.phasing.polyploid.lattice import RUN, Lattice
from streamphase.phasing.polyploid.pileups import Pileup
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_step, step, vector_step
from streamphase.runtime.lanes import WIDTH, Lanes, larger, load, product, spread, store

_RATES, _RATE_PRIORS = parameters.POLYPLOID_MISREAD_RATES, parameters.POLYPLOID_MISREAD_PRIORS
_USUAL_RATES = _RATE_PRIORS @ _RATES
_FALSE_SHARES = parameters.POLYPLOID_FALSE_SHARES
_LEAST_TRUST = 1e-3  # as good as none, and it keeps the emissions in range
_LEAST_WEIGHT = 1e-20  # of a state, for the same reason

CALLED = len(_RATES) ** 2  # the states come in the order of the list above
MISDOSED = CALLED + len(_FALSE_SHARES)
STATES = MISDOSED + 1
# By state. Where there is no heterozygote, every haplotype has the first allele.
_FIRST_RATES = np.array([*np.repeat(_RATES, len(_RATES)), *_FALSE_SHARES], np.float32)
_LATER_RATES = np.array([*np.tile(_RATES, len(_RATES)), *_FALSE_SHARES], np.float32)
_PRIORS = np.array(
    [
        [
            *np.outer(rates, rates).ravel() * (1 - FALSE_CALL - WRONG_DOSAGE),
            *np.full(len(_FALSE_SHARES), FALSE_CALL / len(_FALSE_SHARES)),
            WRONG_DOSAGE,
        ]
        for rates in _RATE_PRIORS
    ]
)
_MOST_NATS = 200.0  # between two hypotheses; beyond it their odds could overflow
# A move that loses so many nats as the site is trusted now is not weighed state by state. Even the
# noisiest state would leave a swap at the highest PQ, and another dosage far behind.
HOPELESS_SWAP, HOPELESS_DOSAGE = 80.0, 30.0


class Noise(NamedTuple):
    kinds: Array
    genotypes: Array
    priors: Array  # (2, STATES): for SNVs and for indels
    swap_odds: Array  # (pairs, sites), from `learn`: the odds of a swap at that site alone
    is_sound: Array  # by site, from `learn`: whether it is more likely as called than not


# An observation's likelihood is its clean term, and those of slips times the two rates of a state.
_CLEAN, _FIRST, _LATER, _TERMS = range(4)


class _Terms(NamedTuple):
    """Scratch for one site at a time."""

    alleles: Array  # (terms, alleles, depth): if the observation is of that allele
    arranged: Array  # (terms, depth): summed over its haplotypes
    moved: Array  # the same for another arrangement
    weights: Array  # (2, STATES): as arranged, and after a move


@lean_step
def pair_count(ploidy: int) -> int:
    return ploidy * (ploidy - 1) // 2


@lean_step
def pair_number(one: int, other: int) -> int:
    """Pairs of haplotypes are numbered from 0. `one` is the higher."""
    return pair_count(one) + other


@step
def new_noise(kinds: Array, genotypes: Array, swap_odds: Array, is_sound: Array) -> Noise:
    priors = np.empty((2, STATES), np.float64)
    for state in range(STATES):
        priors[0, state], priors[1, state] = _PRIORS[0, state], _PRIORS[1, state]
    return Noise(kinds, genotypes, priors, swap_odds, is_sound)


@lean_step
def trust_as_usual(lattice: Lattice, kinds: Array, genotypes: Array) -> None:
    """Set the emissions as they are before anything is known of the sites but their kinds."""
    for site in range(len(kinds)):
        rate, count = _USUAL_RATES[kinds[site]], genotypes[site, -1] + 1
        for at in range(lattice.bounds[site], lattice.bounds[site + 1], WIDTH):
            for allele in range(count):
                slips = _slips(lattice, at, count, allele)
                emission = load(lattice.likelihoods, allele, at) + rate * slips
                store(emission, lattice.emissions, allele, at)


@lean_step
def _slips(lattice: Lattice, at: int, count: int, allele: int) -> Lanes:
    """What some observations' likelihoods gain if the allele is read as one of the others."""
    total = spread(0.0)
    for other in range(count):
        total += load(lattice.likelihoods, other, at)
    return (total - count * load(lattice.likelihoods, allele, at)) * (1 / (count - 1))


@step
def learn(lattice: Lattice, noise: Noise, pileup: Pileup) -> None:
    """Weigh each site's states, set the emissions from that, and fit the priors to the block.

    The messages must be up to date, and are not so afterwards.
    """
    width, most = pileup.emissions.shape
    terms = _Terms(
        np.empty((_TERMS, width, most), np.float32),
        np.empty((_TERMS, most), np.float32),
        np.empty((_TERMS, most), np.float32),
        np.empty((2, STATES), np.float64),
    )
    seen = np.empty((2, STATES), np.float64)
    for kind in range(2):
        for state in range(STATES):
            seen[kind, state] = PRIOR_SITES * _PRIORS[kind, state]
    for site in range(len(noise.kinds)):
        count = noise.genotypes[site, -1] + 1
        depth = _collect_terms(lattice, site, count, pileup, terms)
        _weigh_states(noise, site, depth, pileup, terms)
        _predict_emissions(lattice, site, count, terms)
        for state in range(STATES):
            seen[noise.kinds[site], state] += terms.weights[0, state]
    for kind in range(2):
        _normalise(seen[kind], 0, STATES)
        for state in range(STATES):
            noise.priors[kind, state] = seen[kind, state]


@lean_step
def _collect_terms(lattice: Lattice, site: int, count: int, pileup: Pileup, terms: _Terms) -> int:
    """Fill the pileup and the terms with a site. Returns its depth."""
    depth = pileups.gather(lattice, site, pileup)
    for row in range(0, depth, WIDTH):
        at = lattice.bounds[site] + row
        for allele in range(count):
            slips = _slips(lattice, at, count, allele)
            store(load(lattice.likelihoods, allele, at), terms.alleles, _CLEAN, allele, row)
            store(slips * (1.0 if allele == 0 else 0.0), terms.alleles, _FIRST, allele, row)
            store(slips * (0.0 if allele == 0 else 1.0), terms.alleles, _LATER, allele, row)
        for term in range(_TERMS):
            total = spread(0.0)
            for haplotype in range(lattice.alleles.shape[1]):
                own = load(terms.alleles, term, pileup.alleles[haplotype], row)
                total += load(pileup.shares, haplotype, row) * own
            store(total, terms.arranged, term, row)
    return depth


@lean_step
def _weigh_states(noise: Noise, site: int, depth: int, pileup: Pileup, terms: _Terms) -> None:
    """Leave the posterior of the states in the first row of weights, and note what it says."""
    ploidy, priors = noise.genotypes.shape[1], noise.priors[noise.kinds[site]]
    weights, spare = terms.weights[0], terms.weights[1]
    pileups.refit(pileup, depth)
    as_arranged = _weigh(terms.arranged, depth, signed(0), signed(CALLED), priors, weights)
    called, misdosed = 1.0, 0.0
    for one in range(1, ploidy + noise.genotypes[site, -1] + 1):
        for other in range(min(one, ploidy)):
            odds = 0.0
            if pileup.alleles[one] != pileup.alleles[other]:
                moved = pileups.gain(pileup, depth, one, other)
                if moved > -(HOPELESS_SWAP if one < ploidy else HOPELESS_DOSAGE):
                    _move(pileup, terms, depth, one, other)
                    moved = _weigh(terms.moved, depth, signed(0), signed(CALLED), priors, spare)
                    moved -= as_arranged
                odds = math.exp(min(max(moved, -_MOST_NATS), _MOST_NATS))
            if one < ploidy:
                noise.swap_odds[pair_number(one, other), site] = odds
                called += odds
            else:
                misdosed += odds * priors[MISDOSED] / 2  # the dosage may be too high or too low
    _take_for_first(terms, depth)
    false = _weigh(terms.moved, depth, signed(CALLED), signed(MISDOSED), priors, weights)
    false = math.exp(min(false - as_arranged, _MOST_NATS)) * _arrangement_count(
        pileup.alleles, ploidy
    )
    total = called + false + misdosed
    for state in range(MISDOSED):
        weights[state] *= (called if state < CALLED else false) / total
    weights[MISDOSED] = misdosed / total
    noise.is_sound[site] = called >= false + misdosed


@lean_step
def _arrangement_count(alleles: Array, ploidy: int) -> float:
    count = 1.0
    for one in range(ploidy):
        alike = 1
        for other in range(one):
            alike += alleles[other] == alleles[one]
        count *= (one + 1) / alike
    return count


@vector_step
def _normalise(weights: Array, first: int, end: int) -> float:
    """Scale some weights to a sum of 1. Returns the logarithm of their former sum."""
    total = 0.0
    for state in range(first, end):
        total += weights[state]
    for state in range(first, end):
        weights[state] = max(weights[state] / total, 1e-150)
    return math.log(total)


@lean_step
def _move(pileup: Pileup, terms: _Terms, depth: int, one: int, other: int) -> None:
    """Find the terms as they would be after a move."""
    for term in range(_TERMS):
        by_allele = terms.alleles[term]
        for row in range(0, depth, WIDTH):
            moved = pileups.difference(pileup.shares, one, other, row)
            change = pileups.difference(by_allele, pileup.alleles[other], pileup.alleles[one], row)
            store(load(terms.arranged, term, row) + moved * change, terms.moved, term, row)


@lean_step
def _take_for_first(terms: _Terms, depth: int) -> None:
    """Find the terms as they would be if every haplotype had the first allele."""
    for term in range(_TERMS):
        for row in range(0, depth, WIDTH):
            store(load(terms.alleles, term, 0, row), terms.moved, term, row)


@lean_step
def _likelihoods(sums: Array, row: int, state: int) -> Lanes:
    slipped = _FIRST_RATES[state] * load(sums, _FIRST, row)
    return load(sums, _CLEAN, row) + slipped + _LATER_RATES[state] * load(sums, _LATER, row)


@lean_step
def _weigh(sums: Array, depth: int, first: int, end: int, priors: Array, weights: Array) -> float:
    """The log-evidence for some of the states, and in `weights` their posterior."""
    total = 0.0
    for state in range(first, end):
        weights[state] = priors[state]
    for run in range(0, max(depth, 1), RUN):
        for state in range(first, end):
            factors = spread(1.0)
            for row in range(run, min(run + RUN, depth), WIDTH):
                factors *= _likelihoods(sums, row, state)
            weights[state] *= product(factors)
        total += _normalise(weights, first, end)
    return total


@lean_step
def _predict_emissions(lattice: Lattice, site: int, count: int, terms: _Terms) -> None:
    """A site with the wrong dosage counts as silent, for lack of a trusted arrangement."""
    weights, first, doubt = terms.weights[0], lattice.bounds[site], 0.0
    for state in range(CALLED, STATES):
        doubt += weights[state]
    doubt = max(doubt, _LEAST_WEIGHT)
    for row in range(0, lattice.bounds[site + 1] - first, WIDTH):
        trust = first_rates = later_rates = spread(0.0)
        for state in range(CALLED):
            weight = max(weights[state], _LEAST_WEIGHT) / _likelihoods(terms.arranged, row, state)
            trust += weight
            first_rates += weight * _FIRST_RATES[state]
            later_rates += weight * _LATER_RATES[state]
        flat = doubt / larger(trust, spread(doubt * _LEAST_TRUST))
        for allele in range(count):
            slipped = first_rates * load(terms.alleles, _FIRST, allele, row)
            slipped += later_rates * load(terms.alleles, _LATER, allele, row)
            emission = load(terms.alleles, _CLEAN, allele, row) + slipped / trust + flat
            store(emission, lattice.emissions, allele, first + row)
