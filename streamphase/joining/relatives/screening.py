"""Testing what the tables claim, before it is believed.

Two people who share a haplotype have an allele in common at every locus, and their read phases
agree on which haplotype that is. Each locus gives a log-likelihood ratio for sharing against not
sharing, and the best path through those two states marks the stretches that are not shared.

A conflict is put down to a wrong parent last: de novo calls and uniparental stretches come first.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamphase.core.relationships import FATHER, MOTHER, Pedigree, Tract
from streamphase.core.sharing import (
    BENEFIT_OF_THE_DOUBT,
    NO_COMMON_ALLELE,
    signs_of,
    stretches_without,
    support,
    unshared,
)
from streamphase.core.types import Array
from streamphase.joining.relatives.family import ABSENT, MISSING, Family, ReadChain, is_heterozygous
from streamphase.summary import Rejection, Uniparental

ROLES = ("father", "mother")
# Each is the chance of a sign of trouble: if the claim is true, and if it is false.
TRIO_CONFLICT = (0.03, 0.15)  # of a trio, of which each pair has passed
OLD_ALLELE_CONFLICT = (0.01, 0.04)  # the same, where a parent has an ALT, so that it is no de novo
PHASES_DISAGREE = (0.02, 0.25)  # between neighbouring loci that the reads have phased
SURE = 0.01  # the highest chance of a flip or a switch at which a read phase is tested

# With more of its loci in unshared stretches, a claim falls as a whole. Deletions make up far less
# than a tenth, and siblings share nothing over a quarter; tracts often overshoot at their ends.
MOST_UNSHARED_WITH_PARENT, MOST_UNSHARED_OF_TRACT = 0.1, 0.5
LEAST_SHARED_BY_SIBLINGS = 0.1  # half siblings share half of their genomes
MOST_UNSHARED_BY_THREE = 0.2  # where no two of three children have one haplotype of their parent's
# A stranger's conflicts lie all over, and so many of a disomy's in at most two stretches.
DISOMY_CONFLICTS = 0.8
LEAST_HETERODISOMIC = 0.1  # the share of the child's calls with an ALT that are heterozygous


class Comparison(NamedTuple):
    """Of two people, with an entry for each locus of some stretch."""

    informative: Array
    conflicts: Array
    unshared: Array

    @property
    def unshared_part(self) -> float:
        return float((self.unshared & self.informative).sum() / max(self.informative.sum(), 1))


@dataclass
class Screened:
    """What is left of the claims on a contig."""

    pedigree: Pedigree
    tracts: list[Tract] = field(default_factory=list)
    unshared: dict[tuple[str, str], Array] = field(default_factory=dict)
    """By child and parent: the loci of short stretches in which they share nothing."""
    conflicts: int = 0
    ruled_out: dict[str, Array] = field(default_factory=dict)
    """By child: the loci at which parents who are believed there cannot have given its genotype."""
    rejections: list[Rejection] = field(default_factory=list)
    siblings: dict[tuple[str, str], bool] = field(default_factory=dict)
    """Whether those whose common parents have no genotypes share some of this contig."""
    uniparental: list[Uniparental] = field(default_factory=list)
    de_novo: dict[str, int] = field(default_factory=dict)
    """By child: the calls that neither parent has, if they are more than errors explain."""


class Screen:
    def __init__(
        self,
        contig: str,
        family: Family,
        chains: Mapping[str, ReadChain],
        roles: Sequence[str] = ROLES,
    ) -> None:
        """`roles` are what a user calls the pedigree's FATHER and MOTHER."""
        self._contig, self._family, self._chains, self._roles = contig, family, chains, roles

    def apply(self, pedigree: Pedigree, tracts: Sequence[Tract]) -> Screened:
        parents = dict(pedigree.parents)
        result = Screened(Pedigree(parents))
        for child in filter(pedigree.parents.__contains__, self._family.genotypes):
            wrong = self._test_parents(child, pedigree, result)
            # Someone else is the parent, and may still be the parent of the siblings as well.
            father, mother = (f"\0{name}" if name in wrong else name for name in parents[child])
            parents[child] = father, mother
        for (parent, side), brood in self._broods(pedigree).items():
            if not self._have_one_parent(brood, side, result):
                place = self._place(slice(None))
                claim = Rejection(claim="common_parent", samples=(parent, brood[0]), place=place)
                result.rejections.append(claim)
                for child in brood:
                    father, mother = parents[child]
                    parents[child] = (father, None) if side == MOTHER else (None, mother)
        broods = self._broods(pedigree).values()
        for pair in sorted({pair for brood in broods for pair in itertools.pairwise(brood)}):
            if (comparison := self._compare(*pair)).informative.any():
                result.siblings[pair] = comparison.unshared_part < 1 - LEAST_SHARED_BY_SIBLINGS
        for tract in _without_overlaps(tracts):
            self._test_tract(tract, result)
        return result

    def _test_parents(self, child: str, pedigree: Pedigree, result: Screened) -> list[str]:
        """Returns those who are not believed."""
        genotypes, everywhere = self._family.genotypes, slice(0, len(self._family.positions))
        theirs = [genotypes.get(name or "") for name in pedigree.parents_of(child)]
        is_new = is_heterozygous(genotypes[child])  # as a de novo call is
        for own in theirs:
            is_new &= own is not None and own[:, 1] == 0
        tests = self._against_parents(child, pedigree, is_new)
        is_explained = np.zeros(len(self._family.positions), np.bool_)
        stretches = {name: self._without(child, name, tests) for name in tests}
        for loci in itertools.chain(*stretches.values()):
            is_explained[loci] = True
        rest = (
            self._against_parents(child, pedigree, is_new | is_explained)
            if is_explained.any()
            else tests
        )
        wrong = [name for name in rest if rest[name].unshared_part > MOST_UNSHARED_WITH_PARENT]
        conflicts = np.any([rest[name].conflicts for name in rest if name not in wrong], axis=0)
        if len(tests) == 2 and not wrong:
            is_believed, conflicts = self._test_trio(
                child, list(tests), ~is_explained, is_new, result
            )
            if not is_believed:
                wrong = list(tests)
                tests = {name: tests[name]._replace(conflicts=conflicts) for name in tests}
        if len(wrong) < len(tests):
            result.conflicts += int(conflicts.sum())
            apart = np.any([rest[name].unshared for name in tests if name not in wrong], axis=0)
            result.ruled_out[child] = np.flatnonzero(conflicts & ~apart)
        for name, test in tests.items():
            role = self._roles[pedigree.parents_of(child).index(name)]
            if name in wrong:
                result.rejections.append(self._rejection(role, name, child, everywhere, test))
                continue
            result.unshared[child, name] = np.flatnonzero(rest[name].unshared | is_explained)
            result.uniparental += [
                self._stretch(child, role, loci, test) for loci in stretches[name]
            ]
        return wrong

    def _against_parents(
        self, child: str, pedigree: Pedigree, ignored: Array
    ) -> dict[str, Comparison]:
        return {
            parent: self._compare(child, parent, is_father=side == FATHER, ignored=ignored)
            for side, parent in enumerate(pedigree.parents_of(child))
            if parent is not None and parent in self._family.genotypes
        }

    def _without(self, child: str, parent: str, tests: Mapping[str, Comparison]) -> list[slice]:
        """The stretches in which the child has only the other parent's alleles."""
        genotypes, test = self._family.genotypes, tests[parent]
        other = next((genotypes[name] for name in tests if name != parent), None)
        found = stretches_without(signs_of(genotypes[child], genotypes[parent], other))
        most = sum(sorted(test.conflicts[loci].sum() for loci in found)[-2:])
        is_local = test.unshared_part <= MOST_UNSHARED_WITH_PARENT
        return found if is_local or most >= DISOMY_CONFLICTS * test.conflicts.sum() else []

    def _stretch(self, child: str, role: str, loci: slice, test: Comparison) -> Uniparental:
        own = self._family.genotypes[child][loci]
        least = max(LEAST_HETERODISOMIC * np.count_nonzero(own[:, 1] > 0), 2)
        return Uniparental(
            sample=child,
            kind="uniparental disomy"
            if is_heterozygous(own).sum() > least
            else "isodisomy or deletion",
            lacking=role,
            place=self._place(loci),
            conflicts=int(test.conflicts[loci].sum()),
        )

    def _test_trio(
        self, child: str, parents: list[str], is_used: Array, is_new: Array, result: Screened
    ) -> tuple[bool, Array]:
        """Whether the two can both be the parents, and the conflicts."""
        own, father, mother = (self._family.genotypes[name] for name in (child, *parents))
        informative, conflicts = (row & is_used for row in _trio_conflicts(own, father, mother))
        if support(informative, conflicts, TRIO_CONFLICT).sum() >= -BENEFIT_OF_THE_DOUBT:
            return True, conflicts
        if support(informative & ~is_new, conflicts, OLD_ALLELE_CONFLICT).sum() < 0:
            return False, conflicts
        result.de_novo[child] = int(np.count_nonzero(conflicts & is_new))
        return True, conflicts

    def _broods(self, pedigree: Pedigree) -> dict[tuple[str, int], list[str]]:
        """The children of each father and mother who has no genotypes."""
        members, broods = self._family.genotypes, defaultdict(list)
        for child in members:
            for side, parent in enumerate(pedigree.parents_of(child)):
                if parent is not None and parent not in members:
                    broods[parent, side].append(child)
        return broods

    def _have_one_parent(self, brood: list[str], side: int, result: Screened) -> bool:
        """A parent has two haplotypes, so everywhere two of any three children have the same."""
        given = [self._given(child, side, result.pedigree) for child in brood]
        for three in zip(given, given[1:], given[2:], strict=False):
            differ = np.ones(len(self._family.positions), np.bool_)
            for one, other in itertools.combinations(three, 2):
                differ &= unshared(
                    support((one >= 0) & (other >= 0), one != other, NO_COMMON_ALLELE)
                )
            if differ.mean() > MOST_UNSHARED_BY_THREE:
                return False
        return True

    def _given(self, child: str, side: int, pedigree: Pedigree) -> Array:
        """The allele that the child has from the parent on one side, or MISSING."""
        low, high = self._family.genotypes[child].T
        given = np.where((low == high) | ((low == ABSENT) & (side == MOTHER)), high, MISSING)
        other = self._family.genotypes.get(pedigree.parents_of(child)[1 - side] or "")
        if other is None:
            return given
        has_low, has_high = ((other == allele[:, None]).any(axis=1) for allele in (low, high))
        is_told = (low >= 0) & (has_low != has_high)
        return np.where(is_told, np.where(has_low, high, low), given)

    def _test_tract(self, tract: Tract, result: Screened) -> None:
        positions = self._family.positions
        first, end = np.searchsorted(positions, [tract.start, tract.end]).tolist()
        if first == end:
            return
        test = self._compare(tract.one, tract.other, slice(first, end))
        if test.unshared_part > MOST_UNSHARED_OF_TRACT:
            test.unshared[:] = True
        edges = [0, *(np.flatnonzero(np.diff(test.unshared)) + 1).tolist(), end - first]
        for start, stop in itertools.pairwise(edges):
            piece = Comparison(*(column[start:stop] for column in test))
            loci = slice(first + start, first + stop)
            if piece.unshared[0]:
                result.rejections.append(self._rejection("tract", *tract.pair, loci, piece))
            else:
                span = int(positions[loci.start]), int(positions[loci.stop - 1]) + 1
                result.tracts.append(Tract(tract.one, tract.other, *span))
                result.conflicts += int(piece.conflicts.sum())

    def _rejection(
        self, claim: str, one: str, other: str, loci: slice, test: Comparison
    ) -> Rejection:
        return Rejection(
            claim=claim,
            samples=(one, other),
            place=self._place(loci),
            conflicts=int(test.conflicts.sum()),
            sites=int(test.informative.sum()),
        )

    def _place(self, loci: slice) -> str:
        positions = self._family.positions[loci]
        return f"{self._contig}:{positions[0] + 1}-{positions[-1] + 1}"

    def _compare(
        self,
        one: str,
        other: str,
        loci: slice = slice(None),
        *,
        is_father: bool = False,
        ignored: Array | None = None,
    ) -> Comparison:
        """`is_father` says so of the other, from whom a haploid call does not come."""
        pair = np.stack([self._family.genotypes[name][loci] for name in (one, other)])
        informative = _is_informative(pair)
        if ignored is not None:
            informative &= ~ignored
        if is_father:
            informative &= pair[0, :, 0] != ABSENT
        matches = (pair[0, :, :, None] == pair[1, :, None, :]) & (pair[0, :, :, None] >= 0)
        conflicts = informative & ~matches.any(axis=(1, 2))
        supports = support(informative, conflicts, NO_COMMON_ALLELE)
        chains = [ReadChain(*(row[loci] for row in self._chains[name])) for name in (one, other)]
        for tested, disagrees in _phase_tests(pair, matches & informative[:, None, None], chains):
            supports[tested] += support(np.ones_like(disagrees), disagrees, PHASES_DISAGREE)
        return Comparison(informative, conflicts, unshared(supports))


def _without_overlaps(tracts: Sequence[Tract]) -> Iterator[Tract]:
    """A pair's reads must count only once at a locus, even where they share both haplotypes."""
    reached: dict[tuple[str, str], int] = {}
    for tract in sorted(tracts):
        start = max(tract.start, reached.get(tract.pair, 0))
        if start < tract.end:
            reached[tract.pair] = tract.end
            yield tract._replace(start=start)


def _is_informative(genotypes: Array) -> Array:
    """From (people, loci, 2): where all have calls, and these hold more than one allele."""
    differs = (genotypes != genotypes[0, :, 1, None]) & (genotypes >= 0)
    return differs.any(axis=(0, 2)) & (genotypes[:, :, 1] != MISSING).all(axis=0)


def _trio_conflicts(child: Array, father: Array, mother: Array) -> tuple[Array, Array]:
    """Which loci are informative, and at which the parents cannot have had this child."""

    def can_give(parent: Array, allele: Array) -> Array:
        return (parent == allele[:, None]).any(axis=1) | (parent[:, 1] == MISSING) | (allele < 0)

    fits = can_give(father, child[:, FATHER]) & can_give(mother, child[:, MOTHER])
    fits |= can_give(father, child[:, 1]) & can_give(mother, child[:, 0]) & (child[:, 0] >= 0)
    return _is_informative(np.stack([child, father, mother])), ~fits


def _phase_tests(
    pair: Array, matches: Array, chains: Sequence[ReadChain]
) -> Iterator[tuple[Array, Array]]:
    """Loci whose read phase can be held against an earlier one's, and whether they disagree.

    `matches` (loci, 2, 2) tells which alleles of the one are which of the other. Where they have
    just one in common, it must stay on one haplotype of a heterozygote. Where they have both, the
    two people's haplotypes must keep their correspondence.
    """
    stretches = [np.cumsum(chain.switches > SURE) for chain in chains]
    is_sure = [np.minimum(chain.flips, 1 - chain.flips) <= SURE for chain in chains]
    is_turned = [chain.flips > 0.5 for chain in chains]
    both = is_heterozygous(pair).all(axis=0) & (matches.sum(axis=(1, 2)) == 2)
    one = matches.any(axis=(1, 2)) & ~both
    series = [
        (one & is_sure[0], is_turned[0] ^ matches[:, 1, :].any(axis=1), stretches[0]),
        (one & is_sure[1], is_turned[1] ^ matches[:, :, 1].any(axis=1), stretches[1]),
        (both & is_sure[0] & is_sure[1], is_turned[0] ^ is_turned[1], stretches[0] + stretches[1]),
    ]
    for is_usable, sides, stretch in series:
        loci = np.flatnonzero(is_usable)
        linked = np.diff(stretch[loci]) == 0
        yield loci[1:][linked], np.diff(sides[loci])[linked]
