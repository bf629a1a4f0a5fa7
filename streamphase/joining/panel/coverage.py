"""Where the reads are deep enough to show a variant, and which alleles they show at the sites."""

from typing import NamedTuple

import numpy as np

from streamphase.core.calls import POSITION_BITS, place_keys
from streamphase.core.observations import Observations
from streamphase.core.types import Array
from streamphase.formats.reads import layout
from streamphase.runtime.bytewise import read_u32
from streamphase.runtime.jit import lean_kernel
from streamphase.runtime.ragged import concatenate

BIN_BITS = 6
LEAST_DEPTH = 6  # reads over the start of a bin


class Gleaned(NamedTuple):
    """Of a batch of reads."""

    keys: Array  # the `place_keys` of the bins at which the depth changes,
    changes: Array  # and by how much
    sites: Array  # with the next, as from `Observations.allele_counts`
    counts: Array


class Coverage(NamedTuple):
    """Of a contig."""

    turns: Array  # the keys at which the depth becomes enough and too low, in turns
    counts: Array  # (sites, 2): the reads of each allele

    @classmethod
    def of(cls, parts: list[Gleaned], site_count: int) -> "Coverage":
        counts = np.zeros((site_count, 2), np.int32)
        if not parts:
            return cls(np.empty(0, np.int64), counts)
        whole = concatenate(parts)
        np.add.at(counts, whole.sites, whole.counts)
        order = np.argsort(whole.keys, kind="stable")
        is_deep = np.cumsum(whole.changes[order]) >= LEAST_DEPTH
        return cls(whole.keys[order[np.diff(is_deep, prepend=False)]], counts)

    def is_deep(self, sample: int, positions: Array) -> Array:
        keys = place_keys(np.array(sample), positions >> BIN_BITS)
        return np.searchsorted(self.turns, keys, side="right") % 2 == 1


def glean(data: Array, alignments: Array, shown: Observations) -> Gleaned:
    edges = np.empty((2, len(alignments) + _count_skips(data, alignments)), np.int64)
    _find_edges(data, alignments, edges)
    keys, places = np.unique_inverse(edges.ravel())
    changes = np.bincount(places, np.repeat([1, -1], edges.shape[1]), len(keys))
    kept = np.flatnonzero(changes)
    return Gleaned(keys[kept], changes[kept].astype(np.int32), *shown.allele_counts())


@lean_kernel
def _count_skips(data: Array, alignments: Array) -> int:
    count = 0
    for alignment in alignments:
        for index in range(alignment["operations"]):
            count += data[alignment["cigar"] + 4 * index] & 0xF == layout.SKIP
    return count


@lean_kernel
def _find_edges(data: Array, alignments: Array, edges: Array) -> None:
    """The first bin of each stretch between skips, and the bin after its last."""
    count, has_skips = 0, edges.shape[1] > len(alignments)
    for alignment in alignments:
        origin, at = alignment["sample"] << POSITION_BITS, alignment["start"]
        edges[0, count] = origin - (-at >> BIN_BITS)
        for index in range(alignment["operations"] if has_skips else 0):
            operation = read_u32(data, alignment["cigar"] + 4 * index)
            after = at + layout.reference_bases(operation)
            if operation & 0xF == layout.SKIP:
                edges[1, count] = origin - (-at >> BIN_BITS)
                edges[0, count + 1], count = origin - (-after >> BIN_BITS), count + 1
            at = after
        edges[1, count], count = origin - (-alignment["end"] >> BIN_BITS), count + 1
