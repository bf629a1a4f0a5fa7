"""Who is related to whom: parents from a pedigree, and tracts that pairs share by descent."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from streamphase.core.contigs import match_contig

FATHER, MOTHER = 0, 1  # as an index of `Parents`, and of a child's haplotypes
Parents = tuple[str | None, str | None]
NO_PARENTS: Parents = (None, None)

FARTHEST = 4  # meioses, as between first cousins; more distant kin seldom share a given place


class Tract(NamedTuple):
    """Two samples have a haplotype in common from `start` up to `end`, counted from 0."""

    one: str
    other: str
    start: int
    end: int

    @property
    def pair(self) -> tuple[str, str]:
        return self.one, self.other


@dataclass(frozen=True)
class Pedigree:
    parents: Mapping[str, Parents]
    """By child. A name that is no sample's stands for someone without genotypes."""
    sexes: Mapping[str, int] = field(default_factory=dict)
    """FATHER for a male and MOTHER for a female, where the table or a role says so."""
    people: frozenset[str] = frozenset()
    """All that the table names, as it spells them."""

    def mirrored(self) -> "Pedigree":
        """With the sexes changed round, in which a bird's Z is inherited as an X."""
        parents = {child: (mother, father) for child, (father, mother) in self.parents.items()}
        return Pedigree(parents, {name: 1 - sex for name, sex in self.sexes.items()}, self.people)

    def parents_of(self, person: str) -> Parents:
        return self.parents.get(person, NO_PARENTS)

    @cached_property
    def children(self) -> dict[str, list[str]]:
        children = defaultdict(list)
        for child, parents in sorted(self.parents.items()):
            for parent in filter(None, parents):
                children[parent].append(child)
        return dict(children)

    def paths_to_kin(self, person: str, samples: Container[str]) -> Iterator[list[str]]:
        """The way to each relative among the samples, nearest first, without `person`."""
        paths, seen = [[person]], {person}
        for path in paths:
            if len(path) > 1 and path[-1] in samples:
                yield path[1:]
            if len(path) <= FARTHEST:
                steps = [name for name in self._steps(path, samples) if name not in seen]
                seen.update(steps)
                paths += [[*path, name] for name in steps]

    def _steps(self, path: Sequence[str], samples: Container[str]) -> Iterator[str]:
        """A child's other parent tells nothing unless the child has genotypes."""
        last = path[-1]
        came_down = len(path) > 1 and path[-2] in self.parents_of(last)
        if last in samples or not came_down:
            yield from filter(None, self.parents_of(last))
        yield from self.children.get(last, ())


@dataclass(frozen=True)
class Relationships:
    pedigree: Pedigree
    tracts: Mapping[str, Sequence[Tract]]
    """By contig, as the table names it."""
    samples: frozenset[str]
    """All those of the VCF."""

    def tracts_on(self, contig: str) -> Sequence[Tract]:
        return self.tracts.get(match_contig(contig, self.tracts) or contig, ())

    @cached_property
    def kin(self) -> dict[str, set[str]]:
        """Each sample's relatives by the pedigree, if it has any."""
        named = self.samples & {*self.pedigree.parents, *self.pedigree.children}
        found = {
            name: {path[-1] for path in self.pedigree.paths_to_kin(name, self.samples)}
            for name in named
        }
        return {name: relatives for name, relatives in found.items() if relatives}

    @cached_property
    def relatives(self) -> dict[str, set[str]]:
        """Each sample's relatives by the pedigree or by a tract on any contig, if it has any."""
        return self._with_partners([tract for some in self.tracts.values() for tract in some])

    def families_on(self, contig: str) -> Iterator[list[str]]:
        """The groups of samples that are related on a contig."""
        remaining = self._with_partners(self.tracts_on(contig))
        for first in sorted(remaining):
            family, waiting = [], [first]
            while waiting:
                if (name := waiting.pop()) in remaining:
                    family.append(name)
                    waiting += remaining.pop(name)
            if family:
                yield sorted(family)

    def _with_partners(self, tracts: Sequence[Tract]) -> dict[str, set[str]]:
        relatives = defaultdict(set, {name: set(kin) for name, kin in self.kin.items()})
        for tract in tracts:
            relatives[tract.one].add(tract.other)
            relatives[tract.other].add(tract.one)
        return dict(relatives)
