"""A contig of the panel in overlapping windows, of which only a few are ever in memory."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.formats.variants.panel import Alleles
from streamphase.runtime.ragged import concatenate

# A rarer allele says next to nothing of a sample that lacks it, and most of a large panel's are.
LEAST_FREQUENCY = 0.001
# In alleles that are not so rare. Among people, the overlap is about 400 kb.
CORE, OVERLAP = 24_000, 3000


class Window(NamedTuple):
    alleles: Alleles
    is_rare: Array  # by allele: it is kept only because some sample has it
    start: int  # the positions that it speaks for; those around them are context
    end: int


def cut_into_windows(parts: Iterable[Alleles], haplotypes: int, called: Array) -> Iterator[Window]:
    """`called` has the keys of the samples' alleles, ascending. They do not move the cuts."""
    held: list[Alleles] = []
    start = size = 0
    for part in parts:
        is_rare = _are_rare(part, haplotypes)
        is_called = called[np.searchsorted(called[:-1], part.keys)] == part.keys
        held.append(part.take(~is_rare | is_called))
        size += int(np.count_nonzero(~is_rare))
        while size > CORE + 2 * OVERLAP:
            alleles = concatenate(held)
            is_rare = _are_rare(alleles, haplotypes)
            rows = np.flatnonzero(~is_rare)
            end, last = int(alleles.positions[rows[CORE + OVERLAP]]), rows[CORE + 2 * OVERLAP]
            held, size = [alleles.take(np.arange(rows[CORE], len(is_rare)))], size - CORE
            yield Window(alleles.take(slice(last)), is_rare[:last], start, end)
            start = end
    if held and len((alleles := concatenate(held)).keys):
        held.clear()
        yield Window(alleles, _are_rare(alleles, haplotypes), start, alleles.positions[-1] + 1)


def _are_rare(alleles: Alleles, haplotypes: int) -> Array:
    return np.minimum(alleles.counts, haplotypes - alleles.counts) <= LEAST_FREQUENCY * haplotypes
