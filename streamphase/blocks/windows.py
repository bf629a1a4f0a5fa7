"""A very long block as overlapping windows.

A block can span a chromosome. Solved whole, it would keep one worker busy and the others idle,
with memory to match. Reads reach only so far, so a window with wide margins finds the same phase.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from streamphase.model import Array, Block
from streamphase.ragged import offsets_of, ranges

WINDOW_SITES = 10_000  # in a window's core, at least
# On each side, for each haplotype. In a diploid with sites 200 bases apart that is the link limit.
MARGIN_SITES = 250
SEAM_SITES = 20  # windows are matched mostly by so many sites on either side of their seam


class Window(NamedTuple):
    """Ranges of the block's sites. The cores tile the block."""

    core: slice
    padded: slice

    @property
    def inner(self) -> slice:
        """The core, among the window's own sites."""
        return slice(self.core.start - self.padded.start, self.core.stop - self.padded.start)

    def of(self, block: Block) -> Block:
        """The window's part of the block. It need not be connected."""
        start, end = self.padded.start, self.padded.stop
        firsts, lasts = block.sites[block.offsets[:-1]], block.sites[block.offsets[1:] - 1]
        fragments = np.flatnonzero((firsts < end) & (lasts >= start))
        lengths = np.diff(block.offsets)[fragments]
        cells = ranges(block.offsets[fragments], lengths)
        inside = (block.sites[cells] >= start) & (block.sites[cells] < end)
        offsets = np.unique(offsets_of(inside)[offsets_of(lengths)])  # with no empty rows
        cells = cells[inside]
        rows = offsets, block.sites[cells] - start, block.scores[cells], block.breaks[cells]
        return Block(block.genotypes[self.padded], block.kinds[self.padded], *rows)


def is_long(site_count: int) -> bool:
    return site_count >= 2 * WINDOW_SITES


def cut_into_windows(site_count: int, ploidy: int) -> list[Window]:
    bounds = np.linspace(0, site_count, site_count // WINDOW_SITES + 1).astype(int).tolist()
    margin = MARGIN_SITES * ploidy
    return [
        Window(slice(start, end), slice(max(start - margin, 0), min(end + margin, site_count)))
        for start, end in itertools.pairwise(bounds)
    ]


def matching_order(earlier: Array, later: Array, distances: Array) -> Array:
    """The order of a later window's haplotypes in which they best continue an earlier one's.

    Both are (sites, ploidy), for the same sites, which lie at these distances from the seam.
    """
    weights = (SEAM_SITES + np.abs(distances)) ** -2.0
    clashes = np.tensordot(weights, earlier[:, :, None] != later[:, None, :], axes=1)
    orders = haplotype_orders(earlier.shape[1])
    return orders[clashes[orders[0], orders].sum(axis=1).argmin()]


@functools.cache
def haplotype_orders(ploidy: int) -> Array:
    """int8 (orders, ploidy): all permutations, in lexical order."""
    return np.array(list(itertools.permutations(range(ploidy))), np.int8)
