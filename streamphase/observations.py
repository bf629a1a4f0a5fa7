"""Rows of allele scores on their way from alignments to blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamphase.model import Array
from streamphase.ragged import offsets_of, ranges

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
        lengths = self.lengths[wanted]
        picks = ranges(self.offsets[:-1][wanted], lengths)
        return Observations(offsets_of(lengths), *(cells.take(picks, axis=0) for cells in self[1:]))
