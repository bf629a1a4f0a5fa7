"""Where the reads keep two haplotypes apart.

A *strand* of a pair of haplotypes is a set of sites at which the two differ, and over which the
reads say firmly which is which.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.confidence.scale import CERTAIN
from streamphase.jit import lean_step, step
from streamphase.likelihood.polyploid.lattice import NONE
from streamphase.model import Array

ALIKE = -1  # in place of a distance, at a site where the pair has the same allele


class Strands(NamedTuple):
    """All are (pairs, sites). A strand is named after its first site."""

    names: Array  # the site's strand, or NONE where the pair is alike
    risks: Array  # the summed odds of all rivals between the strand's first site and this one
    lasts: Array  # by strand: its last site
    expiries: Array  # by strand: where the pair goes on in another, or else the number of sites


@step
def find_strands(distances: Array, losses: Array, bar: float) -> Strands:
    """From the `Joins` of every pair. A strand ends at each join whose loss is below the bar."""
    strands = Strands(
        np.empty(distances.shape, np.int32),
        np.empty(distances.shape, np.float64),
        np.empty(distances.shape, np.int32),
        np.empty(distances.shape, np.int32),
    )
    for pair in range(len(distances)):
        _cut(distances[pair], losses[pair], bar, strands, pair)
        _find_expiries(strands.names[pair], strands.lasts[pair], strands.expiries[pair])
    return strands


@lean_step
def _cut(distances: Array, losses: Array, bar: float, strands: Strands, pair: int) -> None:
    names, risks, lasts = strands.names[pair], strands.risks[pair], strands.lasts[pair]
    for site in range(len(names)):
        names[site], risks[site], lasts[site] = NONE if distances[site] == ALIKE else site, 0, site
        previous = site - distances[site]
        if previous < site and names[previous] != NONE and losses[site] >= bar:
            names[site], lasts[names[previous]] = names[previous], site
            risks[site] = risks[previous] + math.exp(-min(max(losses[site], 0.0), CERTAIN))


@lean_step
def _find_expiries(names: Array, lasts: Array, expiries: Array) -> None:
    following = len(names)
    for site in range(len(names) - 1, -1, -1):
        strand = names[site]
        if strand != NONE and lasts[strand] == site:
            expiries[strand] = following
        if strand != NONE and lasts[strand] != strand:  # a lone site is passed over
            following = site
