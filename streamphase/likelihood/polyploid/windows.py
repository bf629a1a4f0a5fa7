"""A long block in overlapping pieces, so that the messages of only one are held at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.model import Block
from streamphase.ragged import offsets_of, ranges

CORE_SITES = 20_000  # with the margins, about 150 MB at ploidy 8 and a depth of 60
MARGIN_SITES = 2_000  # more than all but the longest reads see


class Window(NamedTuple):
    """The cores of a block's windows lie end to end, and each has a margin on either side."""

    block: Block  # its sites are numbered from 0, and need not be connected
    start: int  # its first site in the whole block
    core: slice  # in the whole block


def is_long(block: Block) -> bool:
    return block.site_count > CORE_SITES + MARGIN_SITES


def windows(block: Block) -> Iterator[Window]:
    count = block.site_count
    firsts, lasts = block.sites[block.offsets[:-1]], block.sites[block.offsets[1:] - 1]
    lengths = np.diff(block.offsets)
    for seam in range(0, count, CORE_SITES):
        start, end = max(seam - MARGIN_SITES, 0), min(seam + CORE_SITES + MARGIN_SITES, count)
        fragments = np.flatnonzero((firsts < end) & (lasts >= start))
        cells = ranges(block.offsets[fragments], lengths[fragments])
        inside = (block.sites[cells] >= start) & (block.sites[cells] < end)
        offsets = np.unique(offsets_of(inside)[offsets_of(lengths[fragments])])  # no empty rows
        cells = cells[inside]
        rows = offsets, block.sites[cells] - start, block.scores[cells], block.breaks[cells]
        part = Block(block.genotypes[start:end], block.kinds[start:end], *rows)
        yield Window(part, start, slice(seam, min(seam + CORE_SITES, count)))
