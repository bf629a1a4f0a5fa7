"""Rows of allele scores on their way from alignments to blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.parameters import BREAK_BETWEEN_MATES, BREAK_PER_BASE, MOST_BREAK
from streamphase.core.types import Array, Block, Kind
from streamphase.runtime.bytewise import unsigned
from streamphase.runtime.jit import lean_kernel, lean_step
from streamphase.runtime.ragged import concatenate, offsets_of

# What ties an alignment to the others of its molecule.
LINK = np.dtype(
    [
        ("molecule", "i8"),  # a hash of the file, the sample and the read's name
        ("start", "i8"),
        ("until", "i8"),  # the last position where another part may start, or -1
        ("mate", "i4"),  # where the mate is said to start, or -1
        ("flag", "i4"),
    ]
)
SURE_LEAD = 2.2  # nats, by which a read shows an allele
_CELLS = ("sites", "scores", "breaks", "marks")  # the fields with an entry for each observation


class Observations(NamedTuple):
    """A row for each alignment or fragment, laid out as in `Block`. Sites are the contig's."""

    offsets: Array
    sites: Array
    scores: Array
    breaks: Array
    marks: Array  # int16: `Mark` bits

    @classmethod
    def none(cls, alleles: int) -> "Observations":
        scores = np.empty((0, alleles), np.float32)
        sites, breaks, marks = (np.empty(0, kind) for kind in (np.int32, np.float32, np.int16))
        return cls(np.zeros(1, np.int64), sites, scores, breaks, marks)

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        if len(parts) == 1:
            return parts[0]
        offsets = offsets_of(np.concatenate([part.lengths for part in parts]))
        return concatenate(parts)._replace(offsets=offsets)

    @property
    def lengths(self) -> Array:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def first_sites(self) -> Array:
        return self.sites[self.offsets[:-1]]

    @property
    def last_sites(self) -> Array:
        return self.sites[self.offsets[1:] - 1]

    def distinct_sites(self) -> Array:
        lowest = self.sites.min()
        return np.flatnonzero(np.bincount(self.sites - lowest)) + lowest

    def allele_counts(self) -> tuple[Array, Array]:
        """The sites that are shown, and how many rows surely show each of the first two alleles."""
        leads = self.scores[:, 1] - self.scores[:, 0]
        sites, places = np.unique_inverse(self.sites)
        counts = np.bincount(2 * places + (leads > 0), np.abs(leads) > SURE_LEAD, 2 * len(sites))
        return sites, counts.reshape(-1, 2).astype(np.int32)

    def showing(self, is_wanted: Array) -> "Observations":
        """The rows that show any of the wanted sites."""
        return self.rows(np.logical_or.reduceat(is_wanted[self.sites], self.offsets[:-1]))

    def rows(self, wanted: Array) -> "Observations":
        """Some rows, by a mask or by their numbers."""
        if wanted.dtype == np.bool_ and wanted.all():
            return self
        numbers = np.flatnonzero(wanted) if wanted.dtype == np.bool_ else wanted
        chosen = self.blank(offsets_of(self.lengths[numbers]))
        _copy_rows(self, numbers, chosen)
        return chosen

    def blank(self, offsets: Array) -> "Observations":
        """Rows like these, still to be filled."""
        cells = {name: getattr(self, name) for name in _CELLS}
        for name, like in cells.items():
            cells[name] = np.empty((offsets[-1], *like.shape[1:]), like.dtype)
        return Observations(offsets=offsets, **cells)

    def first(self, rows: int) -> "Observations":
        """The first rows, for when a kernel has filled only those."""
        cells = {name: getattr(self, name)[: self.offsets[rows]] for name in _CELLS}
        return Observations(offsets=self.offsets[: rows + 1], **cells)

    def as_block(self, genotypes: Array, kinds: Array) -> Block:
        kinds = np.minimum(kinds, Kind.INDEL.value)
        return Block(genotypes, kinds, self.offsets, self.sites, self.scores, self.breaks)


class Rows(NamedTuple):
    """Alignments or fragments. A fragment has the link of its first alignment."""

    links: Array  # LINK
    observations: Observations

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        whole_rows = f"V{LINK.itemsize}"  # or numpy copies them field by field
        links = np.concatenate([part.links.view(whole_rows) for part in parts]).view(LINK)
        return cls(links, Observations.joined([part.observations for part in parts]))

    def take(self, numbers: Array) -> "Rows":
        return Rows(self.links.take(numbers), self.observations.rows(numbers))


@lean_step
def break_across(bases: Array) -> Array:
    """The chance of a break across so many bases that were not read. It also takes one number."""
    return np.minimum(np.maximum(BREAK_PER_BASE * bases, BREAK_BETWEEN_MATES), MOST_BREAK)


@lean_kernel
def _copy_rows(source: Observations, numbers: Array, target: Observations) -> None:
    for row in range(len(numbers)):
        shift = source.offsets[numbers[row]] - target.offsets[row]
        for cell in range(target.offsets[row], target.offsets[row + 1]):
            copy_cell(source, cell + shift, target, cell)


@lean_step
def copy_cell(source: Observations, cell: int, target: Observations, place: int) -> None:
    old, new = unsigned(cell), unsigned(place)
    target.sites[new], target.breaks[new] = source.sites[old], source.breaks[old]
    target.marks[new] = source.marks[old]
    for allele in range(source.scores.shape[1]):
        target.scores[new, allele] = source.scores[old, allele]
