"""Where the reads are deep enough to show a variant, and which alleles they show at the sites."""

from typing import NamedTuple

import numpy as np

from streamphase.core.calls import place_keys
from streamphase.core.observations import Observations
from streamphase.core.types import Array
from streamphase.formats.reads.alignments import aligned_stretches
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
    stretches = aligned_stretches(data, alignments)
    edges = place_keys(alignments["sample"][stretches[0]], -(-stretches[1:] >> BIN_BITS))
    keys, places = np.unique_inverse(edges.ravel())
    changes = np.bincount(places, np.repeat([1, -1], edges.shape[1]), len(keys))
    kept = np.flatnonzero(changes)
    return Gleaned(keys[kept], changes[kept].astype(np.int32), *shown.allele_counts())
