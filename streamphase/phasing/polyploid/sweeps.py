"""A sweep walks over the sites, and gives each the arrangement that best fits its fragments.

With *doubt*, a site does not tell its fragments just that arrangement, but a blend of it and its
rivals, as in belief propagation. Rivals weigh more than their odds, so a patch of sites that merely
agree with each other melts, and is then overgrown by a neighbouring one that the reads hold firmly.

A site that has led all its rivals by far is *firm*. Later sweeps pass it on without weighing it.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.parameters import WRONG_DOSAGE
from streamphase.core.types import Array
from streamphase.phasing.polyploid import pileups
from streamphase.phasing.polyploid.lattice import (
    EARLIER,
    Lattice,
    receive,
    send,
    send_through,
    walk,
)
from streamphase.phasing.polyploid.pileups import Pileup
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_step, step
from streamphase.runtime.lanes import WIDTH, load, store

DOSAGE_COST = -math.log(WRONG_DOSAGE / 2)  # nats; the dosage may be too high or too low
LEAST_GAIN = 1e-3  # nats; below this is rounding
FIRM_LEAD = 25.0  # nats; no doubt would blend in a rival that is so far behind
LEAST_WEIGHT = 0.01  # of a rival that is worth blending in


class Doubt(NamedTuple):
    """A rival arrangement weighs `factor * odds ** power`."""

    factor: float
    power: float


NO_DOUBT = Doubt(0.0, 1.0)


class Bench(NamedTuple):
    """The called genotypes, and scratch for one site at a time."""

    genotypes: Array
    pileup: Pileup
    surplus: Array  # by allele: its copies in the arrangement, less those in the genotype
    gains: Array  # (ploidy + alleles, ploidy): of each move
    blend: Array  # (ploidy + alleles, depth): emissions by haplotype
    totals: Array  # (depth,): the weight of all that is blended
    haplotypes: Array  # the numbers 0 to ploidy - 1
    has_moved: Array  # by site: sweeps set it, and never clear it
    leads: Array  # by site: the nats by which it led every rival when it was last weighed


@step
def new_bench(genotypes: Array, pileup: Pileup, has_moved: Array) -> Bench:
    ploidy, (width, depth) = genotypes.shape[1], pileup.emissions.shape
    haplotypes = np.empty(ploidy, np.int8)
    for haplotype in range(ploidy):
        haplotypes[haplotype] = haplotype
    bench = Bench(
        genotypes,
        pileup,
        np.empty(width, np.int64),
        np.empty((ploidy + width, ploidy), np.float64),
        np.empty((ploidy + width, depth), np.float32),
        np.empty(depth, np.float32),
        haplotypes,
        has_moved,
        np.empty(len(genotypes), np.float64),
    )
    forget_leads(bench)
    return bench


@lean_step
def forget_leads(bench: Bench) -> None:
    """Have the next sweep weigh every site."""
    for site in range(len(bench.leads)):
        bench.leads[site] = 0.0


@lean_step
def sweep(
    lattice: Lattice,
    bench: Bench,
    side: int,
    start: int,
    stop: int,
    dosage_cost: float,
    doubt: Doubt,
) -> int:
    """Walk over a range of sites from one side, renewing its messages. Returns the moves made.

    Each allele that departs from the genotype costs `dosage_cost` nats.
    """
    moves = 0
    walk(lattice, side, start if side == EARLIER else len(lattice.alleles) - stop)
    for steps in range(stop - start):
        site = start + steps if side == EARLIER else stop - 1 - steps
        receive(lattice, site, side)
        if bench.leads[site] > FIRM_LEAD:
            send(lattice, site, side)
            continue
        depth = pileups.gather(lattice, site, bench.pileup)
        while _make_best_move(bench, site, depth, dosage_cost):
            moves, bench.has_moved[site] = moves + 1, True
        for haplotype in range(len(bench.haplotypes)):
            lattice.alleles[site, haplotype] = bench.pileup.alleles[haplotype]
        if doubt.factor > 0 and _blend_rivals(bench, site, depth, doubt):
            send_through(lattice, site, side, bench.blend, signed(0), bench.haplotypes)
        else:
            send(lattice, site, side)
    return moves


@lean_step
def count_surplus(bench: Bench, site: int, alleles: Array) -> None:
    for allele in range(len(bench.surplus)):
        bench.surplus[allele] = 0
    for haplotype in range(len(bench.haplotypes)):
        bench.surplus[alleles[haplotype]] += 1
        bench.surplus[bench.genotypes[site, haplotype]] -= 1


@lean_step
def _make_best_move(bench: Bench, site: int, depth: int, dosage_cost: float) -> bool:
    """Weigh all moves, and make the best if it gains."""
    pileup, surplus, ploidy = bench.pileup, bench.surplus, len(bench.haplotypes)
    pileups.refit(pileup, depth)
    count_surplus(bench, site, pileup.alleles)
    best, giver, taker, bench.leads[site] = LEAST_GAIN, 0, 0, math.inf
    for one in range(1, ploidy + bench.genotypes[site, -1] + 1):
        for other in range(min(one, ploidy)):
            taken, given = pileup.alleles[one], pileup.alleles[other]
            gain = pileups.gain(pileup, depth, one, other) if taken != given else -math.inf
            if one >= ploidy:
                gain -= dosage_cost * ((surplus[taken] >= 0) - (surplus[given] > 0))
            bench.gains[one, other], bench.leads[site] = gain, min(bench.leads[site], -gain)
            if gain > best:
                best, giver, taker = gain, one, other
    given, pileup.alleles[taker] = pileup.alleles[taker], pileup.alleles[giver]
    if giver < ploidy:
        pileup.alleles[giver] = given
    return giver != taker


@lean_step
def _blend_rivals(bench: Bench, site: int, depth: int, doubt: Doubt) -> bool:
    """Fill in the blend, unless no rival is close enough to matter."""
    pileup, ploidy, blended = bench.pileup, len(bench.haplotypes), False
    least_gain = math.log(LEAST_WEIGHT / doubt.factor) / doubt.power
    for one in range(1, ploidy + bench.genotypes[site, -1] + 1):
        for other in range(min(one, ploidy)):
            if bench.gains[one, other] > least_gain:
                if not blended:
                    _clear_blend(bench, depth)
                weight = doubt.factor * math.exp(doubt.power * bench.gains[one, other])
                _add_rival(bench, depth, one, other, weight)
                blended = True
    for haplotype in range(ploidy if blended else 0):
        for row in range(0, depth, WIDTH):
            shift = load(bench.blend, haplotype, row) / load(bench.totals, row)
            own = load(pileup.emissions, pileup.alleles[haplotype], row)
            store(own + shift, bench.blend, haplotype, row)
    return blended


@lean_step
def _clear_blend(bench: Bench, depth: int) -> None:
    for row in range(0, depth, WIDTH):
        store(1.0, bench.totals, row)
        for haplotype in range(len(bench.blend)):
            store(0.0, bench.blend, haplotype, row)


@lean_step
def _add_rival(bench: Bench, depth: int, one: int, other: int, weight: float) -> None:
    """Each observation hears the weight that the site's other observations give the rival.

    Until all are added, the blend has only the weighted changes that they make to the emissions.
    """
    pileup, blend = bench.pileup, bench.blend
    given, taken = pileup.alleles[one], pileup.alleles[other]
    for row in range(0, depth, WIDTH):
        heard = weight / pileups.ratios(pileup, one, other, row)
        shift = heard * pileups.difference(pileup.emissions, taken, given, row)
        store(load(bench.totals, row) + heard, bench.totals, row)
        store(load(blend, other, row) - shift, blend, other, row)
        store(load(blend, one, row) + shift, blend, one, row)
