"""One site's observations, each with the haplotypes that the rest of its fragment speaks for.

A *move* changes the site's arrangement: two haplotypes exchange their alleles, or one takes
another allele, which changes the dosage. The second is written as an exchange with a spare
haplotype that no read comes from, so that both kinds are weighed alike.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.phasing.polyploid.lattice import EARLIER, LATER, RUN, Lattice
from streamphase.runtime.jit import lean_step, step
from streamphase.runtime.lanes import WIDTH, Lanes, load, product, spread, store


class Pileup(NamedTuple):
    """Scratch for one site at a time. The last axis is by observation, up to the site's depth."""

    shares: Array  # (ploidy + alleles, depth): the chance of each haplotype, 0 for the spare ones
    emissions: Array  # (alleles, depth)
    inverse_fits: Array  # one over the observation's likelihood, as arranged
    alleles: Array  # (ploidy + alleles,): the arrangement, and a spare haplotype for each allele


@step
def new_pileup(lattice: Lattice) -> Pileup:
    ploidy, width, depth = lattice.alleles.shape[1], len(lattice.emissions), 0
    for site in range(len(lattice.alleles)):
        depth = max(depth, lattice.bounds[site + 1] - lattice.bounds[site])
    pileup = Pileup(
        np.empty((ploidy + width, depth), np.float32),
        np.empty((width, depth), np.float32),
        np.empty(depth, np.float32),
        np.empty(ploidy + width, np.int64),
    )
    for allele in range(width):
        pileup.alleles[ploidy + allele] = allele
        for row in range(0, depth, WIDTH):
            store(0.0, pileup.shares, ploidy + allele, row)
    return pileup


@lean_step
def gather(lattice: Lattice, site: int, pileup: Pileup) -> int:
    """Fill the pileup with a site. Returns its depth, with the blanks."""
    messages, shares, ploidy = lattice.messages, pileup.shares, lattice.alleles.shape[1]
    first, depth = lattice.bounds[site], lattice.bounds[site + 1] - lattice.bounds[site]
    for haplotype in range(ploidy):
        pileup.alleles[haplotype] = lattice.alleles[site, haplotype]
    for row in range(0, depth, WIDTH):
        at, total = first + row, spread(0.0)
        for haplotype in range(ploidy):
            share = load(messages, EARLIER, haplotype, at) * load(messages, LATER, haplotype, at)
            store(share, shares, haplotype, row)
            total += share
        scale = 1 / total
        for haplotype in range(ploidy):
            store(load(shares, haplotype, row) * scale, shares, haplotype, row)
        for allele in range(len(pileup.emissions)):
            store(load(lattice.emissions, allele, at), pileup.emissions, allele, row)
    return depth


@lean_step
def refit(pileup: Pileup, depth: int) -> None:
    """Bring `inverse_fits` up to date with the arrangement."""
    for row in range(0, depth, WIDTH):
        fit = spread(0.0)
        for haplotype in range(len(pileup.shares) - len(pileup.emissions)):
            emission = load(pileup.emissions, pileup.alleles[haplotype], row)
            fit += load(pileup.shares, haplotype, row) * emission
        store(1 / fit, pileup.inverse_fits, row)


@lean_step
def difference(values: Array, one: int, other: int, row: int) -> Lanes:
    return load(values, one, row) - load(values, other, row)


@lean_step
def ratios(pileup: Pileup, one: int, other: int, row: int) -> Lanes:
    """By how much a move would multiply the likelihoods of the observations from `row` on."""
    moved = difference(pileup.shares, one, other, row)
    change = difference(pileup.emissions, pileup.alleles[other], pileup.alleles[one], row)
    return 1 + moved * change * load(pileup.inverse_fits, row)


@lean_step
def gain(pileup: Pileup, depth: int, one: int, other: int) -> float:
    """The log-likelihood that two haplotypes would gain by exchanging their alleles."""
    total = 0.0
    for run in range(0, depth, RUN):
        factors = spread(1.0)
        for row in range(run, min(run + RUN, depth), WIDTH):
            factors *= ratios(pileup, one, other, row)
        total += math.log(product(factors))
    return total
