"""A person's *kindred*: the nearest relatives that fit into a hidden Markov model of bounded size.

The model's state is a number whose bits say, for a meiosis, which haplotype the parent passed on,
and for someone with reads, which way round their read phase lies. Bit 0 is that of the
proband, the person being phased. A *move* toggles some bits: a crossover, or a switch in a read
phase.

A founder's two haplotypes are interchangeable, which saves a bit for each but the proband: the
first is by definition the one that went to the first child, and a crossover on the way to that
child toggles all the founder's other bits instead.

The emissions say how well the genotypes fit each state.
Founders' alleles are drawn from a Pólya urn, which stands in for unknown allele frequencies. A VCF
lists only the places that vary, so chances are conditional on that: otherwise every locus would
count against sharing. Loci with the same pattern of genotypes have one row of the table.
"""

import graphlib
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.relationships import Parents, Pedigree, Tract
from streamphase.core.types import Array
from streamphase.joining.relatives.family import (
    ABSENT,
    MISSING,
    Family,
    ReadChain,
    share_out,
    silent_chain,
)
from streamphase.joining.relatives.screening import Screened
from streamphase.runtime.jit import kernel, lean_step

MOST_BITS = 9  # time doubles with each; this holds both parents of three children
MOST_GENOTYPED = 6  # the tables of emissions grow about sixfold with each
MOST_LAYERS = 3  # tracts used at any one locus
FOUNDER, NO_BIT = -1, 0


class Person(NamedTuple):
    genotypes: Array | None
    """As in `Family`; None for someone who only connects others."""
    chain: ReadChain | None
    """None if the reads are not used."""
    parents: tuple[int, int]
    """Places in the kindred, or FOUNDER."""
    tract_starts: Array | None = None
    """Set for a *layer*: the proband's partners in tracts, laid end to end as if they were one
    child of the proband, on the mother's side so that haploid calls count. These are the loci at
    which another tract starts."""


class Kindred(NamedTuple):
    people: list[Person]
    """The proband first."""
    masked: Array
    """The loci at which the family's evidence is not to be used."""


class Layout(NamedTuple):
    """The bits of a kindred's state, as masks."""

    bits: int
    phases: Array
    """(people,): the bit of the read phase, or NO_BIT."""
    meioses: Array
    """(people, 2): the bit that picks the father's and the mother's haplotype, or NO_BIT."""
    crossovers: Array
    """(people, 2): what a crossover in each of those meioses toggles."""


def draw_kindred(
    proband: str, family: Family, chains: Mapping[str, ReadChain], screened: Screened
) -> Kindred:
    """Take in relatives while there is room: with their reads, or failing that without."""
    pedigree, names, with_reads = screened.pedigree, [proband], {proband}
    genotyped = {proband}

    def people(names: Sequence[str], genotyped: set[str], with_reads: set[str]) -> list[Person]:
        places = {name: place for place, name in enumerate(names)}
        return [
            Person(
                family.genotypes[name] if name in genotyped else None,
                chains[name] if name in with_reads else None,
                _places(pedigree.parents_of(name), places),
            )
            for name in names
        ]

    for path in _candidates(proband, pedigree, family.genotypes):
        wider, relative = _with_common_parents([*names, *path], pedigree), {path[-1]}
        has_reads = bool((chains[path[-1]].sets >= 0).any())
        for readers in (with_reads | relative, with_reads)[not has_reads :]:
            if _fits(people(wider, genotyped | relative, readers)):
                names, genotyped, with_reads = wider, genotyped | relative, readers
                break
    kindred = people(names, genotyped, with_reads)
    tracts = [t for t in screened.tracts if genotyped.intersection(t.pair) == {proband}]
    for layer in _layers(proband, tracts, family, chains):
        if _fits([*kindred, layer]):
            kindred.append(layer)
    masked = [loci for pair, loci in screened.unshared.items() if genotyped.issuperset(pair)]
    return Kindred(kindred, np.concatenate([np.empty(0, np.int64), *masked]))


def _places(parents: Parents, places: Mapping[str, int]) -> tuple[int, int]:
    father, mother = (places.get(name or "", FOUNDER) for name in parents)
    return father, mother


def _candidates(proband: str, pedigree: Pedigree, samples: Container[str]) -> Iterator[list[str]]:
    """Paths to relatives, nearest first, but with each child's other parent right behind it."""
    paths = {path[-1]: path for path in pedigree.paths_to_kin(proband, samples)}
    for name in list(paths):
        for relative in (name, *(pedigree.parents_of(name) if name in paths else ())):
            if relative in paths and (relative == name or proband in pedigree.parents_of(name)):
                yield paths.pop(relative)


def _with_common_parents(names: Sequence[str], pedigree: Pedigree) -> list[str]:
    """Leaving out a parent of two would make half siblings of full ones."""
    unique = dict.fromkeys(names)
    counts = Counter(parent for name in unique for parent in pedigree.parents_of(name))
    common = [name for name, count in counts.items() if name and count > 1 and name not in unique]
    return _with_common_parents([*unique, *common], pedigree) if common else list(unique)


def _fits(people: Sequence[Person]) -> bool:
    genotyped = sum(person.genotypes is not None for person in people)
    return genotyped <= MOST_GENOTYPED and lay_out(people).bits <= MOST_BITS


def _layers(
    proband: str, tracts: Sequence[Tract], family: Family, chains: Mapping[str, ReadChain]
) -> Iterator[Person]:
    count = len(family.positions)
    spans = np.array([tract[2:] for tract in tracts], np.int64).reshape(-1, 2)
    starts, ends = np.searchsorted(family.positions, spans).T
    layers = share_out(starts, ends, np.argsort(starts - ends, kind="stable"), MOST_LAYERS)
    for layer in range(layers.max(initial=-1) + 1):
        genotypes, chain = np.full((count, 2), MISSING, np.int16), silent_chain(count)
        for number in np.flatnonzero(layers == layer).tolist():
            tract, loci = tracts[number], slice(starts[number], ends[number])
            partner = tract.other if tract.one == proband else tract.one
            genotypes[loci] = family.genotypes[partner][loci]
            for column, source in zip(chain, chains[partner], strict=True):
                column[loci] = source[loci]
        has_reads = (chain.sets >= 0).any()
        yield Person(genotypes, chain if has_reads else None, (FOUNDER, 0), starts[layers == layer])


def lay_out(people: Sequence[Person]) -> Layout:
    phases, meioses = [NO_BIT] * len(people), [[NO_BIT, NO_BIT] for _ in people]
    bits = 0
    for place, person in enumerate(people):
        if person.chain is not None:
            phases[place], bits = 1 << bits, bits + 1
    firsts: dict[int, tuple[int, int]] = {}  # by founder: the meiosis that needs no bit
    toggled = list(phases)  # by founder: what a crossover in that meiosis toggles
    for place, person in enumerate(people):
        for side, parent in enumerate(person.parents):
            if parent == FOUNDER:
                continue
            if parent and parent not in firsts and people[parent].parents == (FOUNDER, FOUNDER):
                firsts[parent] = place, side
            else:
                meioses[place][side], bits = 1 << bits, bits + 1
                toggled[parent] |= meioses[place][side]
    crossovers = np.array(meioses, np.int64)
    for founder, meiosis in firsts.items():
        crossovers[meiosis] = toggled[founder]
    return Layout(bits, np.array(phases, np.int64), np.array(meioses, np.int64), crossovers)


def parents_first(people: Sequence[Person]) -> list[int]:
    ancestry = {place: set(person.parents) - {FOUNDER} for place, person in enumerate(people)}
    return list(graphlib.TopologicalSorter(ancestry).static_order())


URN_WEIGHT = 0.5  # of each allele before any draw; below 1, as most variants are rare


class _Descent(NamedTuple):
    order: Array  # the people, parents first
    parents: Array  # (people, 2)
    phases: Array  # these two as in Layout
    meioses: Array


def emission_table(people: Sequence[Person], layout: Layout, loci: Array) -> tuple[Array, Array]:
    """The pattern of each locus, and a float32 (patterns, states) table.

    An entry is the chance of the genotypes relative to that among unrelated people. Here someone's
    phase bit says that their first haplotype has the higher allele.
    """
    genotypes = np.full((len(loci), len(people), 2), MISSING, np.int16)
    for place, person in enumerate(people):
        if person.genotypes is not None:
            genotypes[:, place] = person.genotypes[loci]
    rows = genotypes.reshape(len(loci), -1).view(f"V{genotypes[0].nbytes}").ravel()
    _, firsts, patterns = np.unique(rows, return_index=True, return_inverse=True)
    parents = np.array([person.parents for person in people])
    descent = _Descent(np.array(parents_first(people)), parents, layout.phases, layout.meioses)
    table = np.empty((len(firsts), 1 << layout.bits), np.float32)
    _fill(_renumbered(genotypes[firsts]), descent, table)
    return patterns, table


def _renumbered(patterns: Array) -> Array:
    """Name each allele by where it first appears in its pattern."""
    flat = patterns.reshape(len(patterns), -1)
    firsts = (flat[:, :, None] == flat[:, None, :]).argmax(axis=2)
    return np.where(flat < 0, flat, firsts).reshape(patterns.shape).astype(np.int64)


@kernel
def _fill(patterns: Array, descent: _Descent, table: Array) -> None:
    people = patterns.shape[1]
    origins, scratch = np.empty((people, 2), np.int64), np.empty((2, 2 * people), np.int64)
    for row in range(len(patterns)):
        genotypes = patterns[row]
        for person in range(people):
            origins[person, 0], origins[person, 1] = 2 * person, 2 * person + 1
        unrelated = _mean_chance(genotypes, descent.phases, 0, origins, scratch)
        for state in range(table.shape[1]):
            _trace(genotypes, descent, state, origins)
            related = _mean_chance(genotypes, descent.phases, state, origins, scratch)
            table[row, state] = related / unrelated


@lean_step
def _trace(genotypes: Array, descent: _Descent, state: int, origins: Array) -> None:
    """Find the founder's haplotype that each haplotype is a copy of."""
    for person in descent.order:
        for side in range(2):
            parent, passed = descent.parents[person, side], state & descent.meioses[person, side]
            origins[person, side] = (
                origins[parent, 1 if passed else 0] if parent >= 0 else 2 * person + side
            )
        if genotypes[person, 0] == ABSENT:  # a male's one X is his mother's
            origins[person, 0] = origins[person, 1]


@lean_step
def _mean_chance(
    genotypes: Array, phases: Array, state: int, origins: Array, scratch: Array
) -> float:
    """Over the phases of the heterozygotes who have no bit in the state."""
    turned = free = 0  # each with a bit for each person
    for person in range(len(phases)):
        if 0 <= genotypes[person, 0] != genotypes[person, 1]:
            turned |= 1 << person if state & phases[person] else 0
            free |= 0 if phases[person] else 1 << person
    total, count, subset = 0.0, 0, free
    while True:
        total, count = total + _chance(genotypes, turned | subset, origins, scratch), count + 1
        if not subset:
            return total / count
        subset = (subset - 1) & free


@lean_step
def _chance(genotypes: Array, turned: int, origins: Array, scratch: Array) -> float:
    """Of the phased genotypes, given that they vary."""
    alleles, counts = scratch[0], scratch[1]  # by founder's haplotype, and by allele
    for index in range(len(alleles)):
        alleles[index], counts[index] = MISSING, 0
    chance, all_alike, drawn = 1.0, 2.0, 0
    for person in range(len(genotypes)):
        for side in range(2):
            allele, origin = genotypes[person, side ^ (turned >> person & 1)], origins[person, side]
            if allele >= 0 and alleles[origin] == MISSING:
                chance *= (counts[allele] + URN_WEIGHT) / (drawn + 2 * URN_WEIGHT)
                all_alike *= (drawn + URN_WEIGHT) / (drawn + 2 * URN_WEIGHT)
                alleles[origin], counts[allele], drawn = allele, counts[allele] + 1, drawn + 1
            elif allele >= 0 and alleles[origin] != allele:
                return 0.0
    return chance / (1 - all_alike) if drawn > 1 else 1.0
