"""Rows of allele scores on their way from alignments to blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamphase.bytewise import unsigned
from streamphase.jit import lean_kernel, lean_step
from streamphase.model import Array
from streamphase.ragged import offsets_of

# The chance that a molecule changes haplotype between two observations: `Block.breaks`.
BREAK_IN_ALIGNMENT = 3e-4
BREAK_BETWEEN_MATES = 1e-3
BREAK_BETWEEN_DISTANT_MATES = 0.015  # long-insert libraries are made by ligation, which misjoins
# One read that jumps is as likely a chimera as a structural variant, so it takes two to join.
BREAK_AT_JUMP = 0.33


class Observations(NamedTuple):
    """A row for each alignment or fragment, laid out as in `Block`. Sites are the contig's."""

    offsets: Array
    sites: Array
    scores: Array
    breaks: Array

    @classmethod
    def none(cls, alleles: int) -> "Observations":
        scores = np.empty((0, alleles), np.float32)
        return cls(np.zeros(1, np.int64), np.empty(0, np.int32), scores, np.empty(0, np.float32))

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        if len(parts) == 1:
            return parts[0]
        offsets = offsets_of(np.concatenate([part.lengths for part in parts]))
        return cls(offsets, *(np.concatenate([part[n] for part in parts]) for n in (1, 2, 3)))

    @property
    def lengths(self) -> Array:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def first_sites(self) -> Array:
        return self.sites[self.offsets[:-1]]

    def distinct_sites(self) -> Array:
        lowest = self.sites.min()
        return np.flatnonzero(np.bincount(self.sites - lowest)) + lowest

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
        cells = (np.empty((offsets[-1], *like.shape[1:]), like.dtype) for like in self[1:])
        return Observations(offsets, *cells)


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
    for allele in range(source.scores.shape[1]):
        target.scores[new, allele] = source.scores[old, allele]
