"""Where a child has no haplotype from a parent, by their genotypes.

Genotypes are (loci, 2) arrays of alleles. A negative second allele is a missing call, and a
negative first one a haploid call, which is taken to come from the mother.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.runtime.jit import kernel

# In nats. About four conflicts close together overturn a claim; twice that, a stretch within it.
BENEFIT_OF_THE_DOUBT = 10.0
# The chance of a sign at a locus where the two are not the same homozygote: if they share a
# haplotype, and if they do not.
NO_COMMON_ALLELE = (0.005, 0.08)
# And that of an allele which the other parent cannot have given.
NEW_ALLELE = (0.2, 0.005)
# Nats for a locus that shows neither. It lacks a proof, and so speaks a little against the parent.
# But a stretch must have enough conflicts for its length, or it is a mere run of homozygosity.
_NO_PROOF, _NO_CONFLICT = -0.1, 0.03


class Signs(NamedTuple):
    """By locus, of a child and one parent."""

    conflicts: Array  # they have no allele in common
    proofs: Array  # the child has an allele that the other parent lacks, or two if that is unknown


def have_common_allele(one: Array, other: Array) -> Array:
    return ((one[:, :, None] == other[:, None, :]) & (one[:, :, None] >= 0)).any(axis=(1, 2))


def signs_of(child: Array, parent: Array, other: Array | None) -> Signs:
    is_known = (child[:, 0] >= 0) & (parent[:, 1] >= 0)
    conflicts = is_known & ~have_common_allele(child, parent)
    if other is None:
        proofs = child[:, 0] != child[:, 1]
    else:
        is_others = (child[:, :, None] == other[:, None, :]).any(axis=2).all(axis=1)
        proofs = ~is_others & (other[:, 1] >= 0)
    return Signs(conflicts, is_known & proofs & ~conflicts)


def stretches_without(signs: Signs) -> list[slice]:
    """The loci at which all of the child's alleles seem to be the other parent's.

    A stretch reaches as far as the nearest loci that prove this parent's part.
    """
    count = len(signs.conflicts)
    ratios = [math.log(true / false) for true, false in (NO_COMMON_ALLELE, NEW_ALLELE)]
    is_without = unshared(np.select(list(signs), ratios, _NO_PROOF))
    edges = np.flatnonzero(np.diff(is_without, prepend=False, append=False)).reshape(-1, 2)
    bounds = np.concatenate([[-1], np.flatnonzero(signs.proofs & ~is_without), [count]])
    places = np.unique(np.searchsorted(bounds, edges[:, 0]))
    found = (slice(int(bounds[place - 1]) + 1, int(bounds[place])) for place in places)
    supports = np.where(signs.conflicts, ratios[0], _NO_CONFLICT)
    return [loci for loci in found if supports[loci].sum() < -BENEFIT_OF_THE_DOUBT]


def support(informative: Array, trouble: Array, chances: tuple[float, float]) -> Array:
    """In nats, for a claim, at each locus. Trouble has the `chances` if it is true, or false."""
    if_true, if_false = chances
    ratios = math.log(if_true / if_false), math.log((1 - if_true) / (1 - if_false))
    return informative * np.where(trouble, *ratios)


def unshared(supports: Array) -> Array:
    """By locus: whether the best path through sharing and not sharing is in the latter."""
    marks = np.empty(len(supports), np.bool_)
    _mark_unshared(supports.astype(np.float64), marks)
    return marks


@kernel
def _mark_unshared(supports: Array, marks: Array) -> None:
    """Viterbi over two states, for which the lead of sharing over not sharing is all the state."""
    leads, lead = np.empty(len(supports), np.float64), BENEFIT_OF_THE_DOUBT
    for locus in range(len(supports)):
        lead = min(max(lead, -BENEFIT_OF_THE_DOUBT), BENEFIT_OF_THE_DOUBT) + supports[locus]
        leads[locus] = lead
    is_unshared = lead < 0
    for locus in range(len(supports) - 1, -1, -1):
        if abs(leads[locus]) > BENEFIT_OF_THE_DOUBT:
            is_unshared = leads[locus] < 0
        marks[locus] = is_unshared
