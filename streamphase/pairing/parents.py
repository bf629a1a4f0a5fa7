"""Which parent a haplotype came from, by the parents' genotypes along its phase set."""

from collections.abc import Iterable

import numpy as np

from streamphase.core import sharing
from streamphase.core.types import Array

PATERNAL_FIRST, MATERNAL_FIRST, CONFLICT = 1, -1, 2  # what a site says; 0 is nothing
WRONG_VOTE = 0.02  # a parent's genotype is wrong, or the variant is new in the child
UNSTATED_SWITCH = 0.01  # between neighbours without a JQ; more than any phaser makes
# A stranger in a parent's place contradicts the child at far more of the telling sites than this.
MOST_DISSENT, LEAST_DISSENTERS = 0.15, 3


def votes_of(child: Array, father: Array | None, mother: Array | None) -> Array:
    """What each site says, from STATED rows. A parent with no genotype may give any allele."""

    def gives(parent: Array | None, copy: int) -> Array:
        if parent is None:
            return np.ones(len(child), np.bool_)
        has_it = (parent["alleles"] == child["alleles"][:, copy, None]).any(axis=1)
        return has_it | (parent["ploidy"] == 0)

    as_stated, swapped = (gives(father, copy) & gives(mother, 1 - copy) for copy in (0, 1))
    votes = np.where(as_stated | swapped, as_stated.astype(int) - swapped, CONFLICT)
    if father is not None and mother is not None:  # a de novo call says nothing against them
        votes[~np.hstack([father["alleles"], mother["alleles"]]).any(axis=1)] = 0
    return votes * (child["ploidy"] == 2)


def paternal_leans(votes: Array, holds: Array) -> Array:
    """For each site of a set, from -1 to 1: how surely its first haplotype is the father's.

    `holds` is 1 less twice the chance of a switch before the site. This is a hidden Markov model
    of two states, so a weak join shields each side from the other's votes.
    """
    own = np.where(votes == CONFLICT, 0, votes) * (1 - 2 * WRONG_VOTE)
    holds = np.where(np.isnan(holds), 1 - 2 * UNSTATED_SWITCH, holds)
    before = _carry(own.tolist(), [*holds[1:].tolist(), 0.0])
    after = _carry(own[::-1].tolist(), holds[::-1].tolist())[::-1]
    leans = np.tanh(np.arctanh(before) + np.arctanh(own) + np.arctanh(after))
    dissenters = np.count_nonzero((votes == CONFLICT) | (own * leans < 0))
    is_doubted = dissenters >= max(LEAST_DISSENTERS, MOST_DISSENT * np.count_nonzero(votes))
    return np.zeros(len(votes)) if is_doubted else leans


def _carry(own: Iterable[float], holds: Iterable[float]) -> Array:
    """What the earlier sites say of each site. Here a hold is that after the site."""
    leans = [0.0]
    for said, hold in zip(own, holds, strict=True):
        leans.append(hold * (leans[-1] + said) / (1 + leans[-1] * said))
    return np.array(leans[:-1])


# What a record says of the child's having a haplotype of the father's, and of the mother's.
SIGN = np.dtype(
    [("position", "i8"), *((name, "?", 2) for name in ("tests", "conflicts", "proofs"))]
)


def signs_at(positions: Array, child: Array, parents: list[Array | None]) -> Array:
    """A SIGN for each record that tests a parent, from STATED rows."""
    signs, own = np.zeros(len(positions), SIGN), _genotypes(child)
    theirs = [None if parent is None else _genotypes(parent) for parent in parents]
    signs["position"] = positions
    for side, parent in enumerate(theirs):
        if parent is not None:
            found = sharing.signs_of(own, parent, theirs[1 - side])
            signs["conflicts"][:, side], signs["proofs"][:, side] = found
            both = np.hstack([own, parent])
            signs["tests"][:, side] = (both.min(axis=1) >= 0) & (np.ptp(both, axis=1) > 0)
    return signs[(signs["tests"] | signs["conflicts"] | signs["proofs"]).any(axis=1)]


def _genotypes(stated: Array) -> Array:
    genotypes = stated["alleles"][:, :2].copy()
    genotypes[stated["ploidy"] != 2, 0] = genotypes[~np.isin(stated["ploidy"], (1, 2)), 1] = -1
    return genotypes


def are_of_both_parents(positions: Array, signs: Array) -> Array:
    """False for the places at which the child seems to have nothing from one of them."""
    signs = signs[np.argsort(signs["position"], kind="stable")]
    is_without = np.zeros(len(signs), np.bool_)
    for tests, conflicts, proofs in zip(
        *(signs[name].T for name in ("tests", "conflicts", "proofs")), strict=True
    ):
        for loci in sharing.stretches_without(sharing.Signs(conflicts, proofs)):
            is_without[loci] = True
        is_without |= sharing.unshared(
            sharing.support(tests & ~is_without, conflicts, sharing.NO_COMMON_ALLELE)
        )
    nearest = signs["position"].searchsorted(positions).clip(max=len(signs) - 1)
    return ~is_without[nearest] if len(signs) else np.ones(len(positions), np.bool_)
