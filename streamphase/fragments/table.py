"""What a fragment file holds."""

from typing import NamedTuple

import numpy as np

from streamphase.model import Array
from streamphase.ragged import offsets_of

QUALITY_OFFSET = 33  # a quality is written as the character with this code plus the quality
MAX_CALL_QUALITY = 93  # `~`, the last printable character
MAX_ALLELE = 9  # an allele is one digit


class Fragments(NamedTuple):
    """Fragments by columns, as a sparse matrix stored row by row.

    Column n is record n of the VCF, and alleles are numbered as in that record.
    """

    offsets: Array
    """int64 (fragments + 1,): fragment f owns the calls offsets[f]:offsets[f + 1]."""
    columns: Array
    """int32 (calls,): counted from 0, and strictly ascending within a fragment."""
    alleles: Array
    """int8 (calls,)"""
    qualities: Array
    """uint8 (calls,): the Phred chance that the allele is wrong."""

    @property
    def fragment_count(self) -> int:
        return len(self.offsets) - 1

    def select(self, wanted: Array) -> "Fragments":
        """Only the calls where `wanted` is true, and the fragments that keep any."""
        offsets = np.unique(offsets_of(wanted)[self.offsets])
        return Fragments(offsets, *(values[wanted] for values in self[1:]))
