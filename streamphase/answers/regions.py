"""The genes or the windows of a contig, and which of them some stretches touch."""

from collections.abc import Sequence
from itertools import chain
from typing import Protocol

import numpy as np

from streamphase.core.contigs import FAR, merged_spans
from streamphase.core.types import Array
from streamphase.formats.genes import Gene
from streamphase.runtime.ragged import offsets_of, ranges


class Regions(Protocol):
    """All is 0-based and half-open."""

    count: int
    """The regions from 0 up to this get a row even if they have nothing."""

    def touched(self, starts: Array, ends: Array) -> tuple[Array, Array, Array, Array]:
        """For each overlap: the stretch, the region, and its start and end."""

    def describe(self, numbers: Array) -> tuple[list[str], Array, Array]:
        """The regions' names, starts and ends."""


class Windows:
    count = 0

    def __init__(self, contig: str, size: int, length: int | None) -> None:
        self._contig, self._size, self._length = contig, size, length or FAR

    def touched(self, starts: Array, ends: Array) -> tuple[Array, Array, Array, Array]:
        firsts = starts // self._size
        counts = np.maximum((ends - 1) // self._size - firsts + 1, 0)
        owners, numbers = np.repeat(np.arange(len(starts)), counts), ranges(firsts, counts)
        bounds = numbers * self._size
        return (
            owners,
            numbers,
            np.maximum(starts[owners], bounds),
            np.minimum(ends[owners], bounds + self._size),
        )

    def describe(self, numbers: Array) -> tuple[list[str], Array, Array]:
        starts = numbers * self._size
        ends = np.minimum(starts + self._size, np.maximum(self._length, starts + 1))
        pairs = zip(starts.tolist(), ends.tolist(), strict=True)
        return [f"{self._contig}:{start + 1}-{end}" for start, end in pairs], starts, ends


class Genes:
    """A stretch touches the parts that cover its start, and those that start within it."""

    def __init__(self, genes: Sequence[Gene]) -> None:
        self.count, self._names = len(genes), [gene.name for gene in genes]
        parts = [gene.parts if len(gene.parts) == 1 else merged_spans(gene.parts) for gene in genes]
        bounds = np.fromiter(chain.from_iterable(chain.from_iterable(parts)), np.int64)
        owners = np.repeat(np.arange(self.count), np.fromiter(map(len, parts), np.int64))
        table = np.column_stack([bounds.reshape(-1, 2), owners])
        self._starts, self._ends, self._genes = table[
            np.argsort(table[:, 0], kind="stable")
        ].T.copy()
        self._spans = np.array([[FAR], [0]]).repeat(self.count, axis=1)
        np.minimum.at(self._spans[0], self._genes, self._starts)
        np.maximum.at(self._spans[1], self._genes, self._ends)
        # Between two edges, the same parts cover every base.
        self._edges = np.unique(np.concatenate([[-1], self._starts, self._ends]))
        firsts, lasts = np.searchsorted(self._edges, [self._starts, self._ends])
        cells = ranges(firsts, lasts - firsts)
        self._covering = np.repeat(np.arange(len(firsts)), lasts - firsts)[np.argsort(cells)]
        self._bounds = offsets_of(np.bincount(cells, minlength=len(self._edges)))

    def touched(self, starts: Array, ends: Array) -> tuple[Array, Array, Array, Array]:
        cells = np.searchsorted(self._edges, starts, side="right") - 1
        around = self._bounds[cells + 1] - self._bounds[cells]
        firsts = np.searchsorted(self._starts, starts, side="right")
        within = np.maximum(np.searchsorted(self._starts, ends) - firsts, 0)
        parts = np.append(
            self._covering[ranges(self._bounds[cells], around)], ranges(firsts, within)
        )
        owners = np.repeat(np.tile(np.arange(len(starts)), 2), np.append(around, within))
        lefts = np.maximum(starts[owners], self._starts[parts])
        rights = np.minimum(ends[owners], self._ends[parts])
        kept = lefts < rights
        return owners[kept], self._genes[parts[kept]], lefts[kept], rights[kept]

    def describe(self, numbers: Array) -> tuple[list[str], Array, Array]:
        starts, ends = self._spans[:, numbers]
        return [self._names[number] for number in numbers.tolist()], starts, ends
