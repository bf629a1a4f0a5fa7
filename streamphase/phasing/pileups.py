"""A block column by column, for the steps that judge sites before and after the solver."""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array, Block, Mark
from streamphase.runtime.bytewise import unsigned
from streamphase.runtime.jit import lean_kernel
from streamphase.runtime.ragged import offsets_of, ranges

SURE = 0.8  # the least bias that counts as showing an allele: odds of 9 to 1

ENTRY = np.dtype(
    [
        ("cell", "i4"),  # the observation's number in the block
        ("fragment", "i4"),
        ("bias", "f4"),  # from -1 for surely the first allele to +1 for surely another
        ("shown", "i1"),  # the sign of a sure bias, or else 0
        ("marks", "i2"),
    ],
    align=True,
)


class Pileups(NamedTuple):
    """Site s has the entries bounds[s]:bounds[s + 1], in the order of the fragments."""

    bounds: Array
    entries: Array  # ENTRY

    @classmethod
    def of(cls, block: Block, marks: Array | None) -> "Pileups":
        pileups = cls(np.zeros(block.site_count + 2, np.int64), np.empty(len(block.sites), ENTRY))
        _pile_up(block, np.zeros(len(block.sites), np.int16) if marks is None else marks, pileups)
        return pileups._replace(bounds=pileups.bounds[:-1])

    def counts(self, is_counted: Array) -> Array:
        """(sites, strand, allele): the sure observations of those fragments."""
        counts = np.zeros((len(self.bounds) - 1, 2, 2), np.int64)
        _count(self, is_counted, counts)
        return counts

    def shares(self, is_counted: Array) -> Array:
        """By site: the share of its entries that are counted."""
        return np.diff(offsets_of(is_counted)[self.bounds]) / np.maximum(np.diff(self.bounds), 1)

    def shares_marked(self, mark: Mark) -> Array:
        return self.shares(self.entries["marks"] & mark.value != 0)

    def of_fragments(self, is_wanted: Array) -> "Pileups":
        is_kept = is_wanted[self.entries["fragment"]]
        return Pileups(offsets_of(is_kept)[self.bounds], self.entries.compress(is_kept))

    def of_sites(self, sites: Array) -> "Pileups":
        lengths = np.diff(self.bounds)[sites]
        return Pileups(offsets_of(lengths), self.entries.take(ranges(self.bounds[sites], lengths)))


@lean_kernel
def _pile_up(block: Block, marks: Array, pileups: Pileups) -> None:
    bounds = pileups.bounds
    for site in block.sites:
        bounds[unsigned(site + 2)] += 1
    for site in range(2, len(bounds)):
        bounds[site] += bounds[site - 1]
    for fragment in range(len(block.offsets) - 1):
        for cell in range(block.offsets[fragment], block.offsets[fragment + 1]):
            slot, other = unsigned(block.sites[cell] + 1), block.scores[cell, 1]
            for allele in range(2, block.scores.shape[1]):
                other = max(other, block.scores[cell, allele])
            odds = math.exp(other - block.scores[cell, 0])
            entry, bias = pileups.entries[unsigned(bounds[slot])], (odds - 1) / (odds + 1)
            entry["cell"], entry["fragment"], entry["marks"] = cell, fragment, marks[cell]
            entry["bias"], entry["shown"] = bias, (bias > SURE) - (bias < -SURE)
            bounds[slot] += 1


@lean_kernel
def _count(pileups: Pileups, is_counted: Array, counts: Array) -> None:
    for site in range(len(counts)):
        for entry in pileups.entries[pileups.bounds[site] : pileups.bounds[site + 1]]:
            if entry["shown"] and is_counted[entry["fragment"]]:
                counts[site, entry["marks"] & Mark.REVERSE.value, entry["shown"] + 1 >> 1] += 1
