"""The polyploid likelihood: each fragment is a Markov chain over the haplotypes.

A fragment starts on any haplotype alike, which is how depth counts: a sequence that two haplotypes
share is expected to have twice the reads. At a break it moves to any other haplotype.

Observations are stored site by site. Each has a message from either side: the chance of every
haplotype, given that side of its fragment. A walk over the sites renews the messages from one side.
At each site it `receive`s what the fragments carry, may change the site, and then `send`s them on.

The work is done in `lanes`. So each site is filled up with *blanks*, which fit every allele alike.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array, Block
from streamphase.runtime.bytewise import unsigned
from streamphase.runtime.jit import lean_step, step
from streamphase.runtime.lanes import WIDTH, in_whole_lanes, load, product, spread, store, transpose

EARLIER, LATER = 0, 1  # the sides of an observation
NONE = -1
LEAST_BREAK = 1e-5  # keeps every message well above the rounding of 32 bits
RUN = 8 * WIDTH  # observations whose likelihoods can be multiplied within the range of the lanes


class Lattice(NamedTuple):
    """The floats have 32 bits."""

    bounds: Array  # site s has the observations bounds[s]:bounds[s + 1]
    fragments: Array  # by observation; all blanks belong to one further fragment
    holds: Array  # (2, observations): the share of a message that crosses from either side
    likelihoods: Array  # (alleles, observations): from the allele scores
    emissions: Array  # the same, allowing for the site's noise
    messages: Array  # (2, ploidy, observations)
    carried: Array  # (fragments + 1, WIDTH): each one's chances where a walk has last seen it
    tile: Array  # (WIDTH, WIDTH): scratch
    alleles: Array  # (sites, ploidy): the phasing


@step
def new_lattice(block: Block, alleles: Array) -> Lattice:
    """The emissions are still to be set, and no message says anything yet."""
    bounds = np.empty(len(alleles) + 1, np.int64)
    size, width = _lay_out(block.sites, bounds), block.scores.shape[1]
    lattice = Lattice(
        bounds,
        np.empty(size, np.int32),
        np.empty((2, size), np.float32),
        np.empty((width, size), np.float32),
        np.empty((width, size), np.float32),
        np.empty((2, alleles.shape[1], size), np.float32),
        np.empty((len(block.offsets), WIDTH), np.float32),
        np.empty((WIDTH, WIDTH), np.float32),
        alleles,
    )
    _fill_with_blanks(lattice)
    _enter_observations(block, lattice, np.empty(len(alleles), np.int64))
    return lattice


@lean_step
def _lay_out(sites: Array, bounds: Array) -> int:
    """Find the bounds, and return the last."""
    for site in range(len(bounds)):
        bounds[site] = 0
    for site in sites:
        bounds[unsigned(site + 1)] += 1
    for site in range(1, len(bounds)):
        bounds[site] = bounds[site - 1] + in_whole_lanes(bounds[site])
    return bounds[-1]


@lean_step
def _fill_with_blanks(lattice: Lattice) -> None:
    ploidy = lattice.alleles.shape[1]
    for at in range(0, len(lattice.fragments), WIDTH):
        store(len(lattice.carried) - 1, lattice.fragments, at)
        for allele in range(len(lattice.likelihoods)):
            store(1.0, lattice.likelihoods, allele, at)
        for side in range(2):
            store(0.0, lattice.holds, side, at)
            for haplotype in range(ploidy):
                store(1 / ploidy, lattice.messages, side, haplotype, at)
    for fragment in range(len(lattice.carried)):
        store(0.0, lattice.carried, fragment, 0)


@lean_step
def _enter_observations(block: Block, lattice: Lattice, free: Array) -> None:
    """`free` is scratch by site."""
    ploidy = lattice.alleles.shape[1]
    for site in range(len(free)):
        free[site] = lattice.bounds[site]
    for fragment in range(len(block.offsets) - 1):
        first, previous = unsigned(block.offsets[fragment]), unsigned(0)
        for cell in range(first, unsigned(block.offsets[fragment + 1])):
            site = unsigned(block.sites[cell])
            index = unsigned(free[site])
            lattice.fragments[index], free[site] = fragment, free[site] + 1
            if cell > first:
                hold = 1 - max(block.breaks[cell], LEAST_BREAK) * (ploidy / (ploidy - 1))
                lattice.holds[EARLIER, index] = lattice.holds[LATER, previous] = hold
            for allele in range(block.scores.shape[1]):
                lattice.likelihoods[allele, index] = math.exp(block.scores[cell, allele])
            previous = index


@lean_step
def receive(lattice: Lattice, site: int, side: int) -> None:
    """Renew the site's messages from one side. The walk must have sent on all sites before it."""
    tile, ploidy = lattice.tile, lattice.alleles.shape[1]
    for at in range(lattice.bounds[site], lattice.bounds[site + 1], WIDTH):
        for lane in range(WIDTH):
            store(load(lattice.carried, lattice.fragments[unsigned(at + lane)], 0), tile, lane, 0)
        transpose(tile)
        hold = load(lattice.holds, side, at)
        floor = (1 - hold) * (1 / ploidy)
        for haplotype in range(ploidy):
            store(load(tile, haplotype, 0) * hold + floor, lattice.messages, side, haplotype, at)


@lean_step
def send(lattice: Lattice, site: int, side: int) -> float:
    """Let the fragments carry on what the site has received, with what they see there.

    Returns the log-likelihood of its observations given that side.
    """
    first = lattice.bounds[site]
    return send_through(lattice, site, side, lattice.emissions, first, lattice.alleles[site])


@lean_step
def send_through(
    lattice: Lattice, site: int, side: int, emissions: Array, first: int, rows: Array
) -> float:
    """`send`, with emissions[rows[h], first + r] for the site's observation r on haplotype h."""
    tile, start, end, total = lattice.tile, lattice.bounds[site], lattice.bounds[site + 1], 0.0
    for run in range(start, end, RUN):
        fits = spread(1.0)
        for at in range(run, min(run + RUN, end), WIDTH):
            fit = spread(0.0)
            for haplotype in range(len(rows)):
                emission = load(emissions, rows[haplotype], first + at - start)
                chance = load(lattice.messages, side, haplotype, at) * emission
                store(chance, tile, haplotype, 0)
                fit += chance
            fits, scale = fits * fit, 1 / fit
            for haplotype in range(len(rows)):
                store(load(tile, haplotype, 0) * scale, tile, haplotype, 0)
            transpose(tile)
            for lane in range(WIDTH):
                fragment = lattice.fragments[unsigned(at + lane)]
                store(load(tile, lane, 0), lattice.carried, fragment, 0)
        total += math.log(product(fits))
    return total


@lean_step
def site_at(lattice: Lattice, side: int, steps: int) -> int:
    """The site that a walk from one side has reached after so many steps."""
    return steps if side == EARLIER else len(lattice.alleles) - 1 - steps


@lean_step
def walk(lattice: Lattice, side: int, count: int) -> float:
    """Over so many sites, changing none. Returns their log-likelihood."""
    total = 0.0
    for steps in range(count):
        site = site_at(lattice, side, steps)
        receive(lattice, site, side)
        total += send(lattice, site, side)
    return total


@lean_step
def propagate(lattice: Lattice) -> float:
    """Renew all messages. Returns the log-likelihood of the phasing."""
    total = 0.0
    for side in range(2):
        total = walk(lattice, side, len(lattice.alleles))
    return total
