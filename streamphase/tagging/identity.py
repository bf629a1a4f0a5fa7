"""Whether a contig's reads are the sample's. Another person's get no tags.

A read is judged by the SNVs before its start, whose reads have all been seen, so batches do not
matter. The first reads of a contig wait until there are enough of those.
"""

import numpy as np

from streamphase.core.calls import POSITION_BITS, ContigCalls, place_keys
from streamphase.core.contigs import FAR
from streamphase.core.observations import SURE_LEAD
from streamphase.core.strangers import judge_counts, new_tallies
from streamphase.core.types import Array, Kind
from streamphase.tagging.votes import Evidence

FIRST_SITES, FIRST_BASES = 60, 100_000  # the first reads wait for whichever ends sooner


class Identity:
    def __init__(self, calls: ContigCalls) -> None:
        sites, self._keys = calls.sites, calls.site_keys
        self._is_witness = (sites["kind"] == Kind.SNV) & (sites["ploidy"] == 2) & ~sites["filtered"]
        self._samples = np.arange(sites["sample"].max(initial=0) + 1)
        self._firsts = self._done = self._places(self._samples, 0)
        self._owners, self._counts = sites["sample"], np.zeros((len(sites), 2), np.int32)
        self._tallies = new_tallies(len(self._samples))
        self._verdicts = np.zeros(len(sites), np.bool_)  # by the sites up to each
        early = np.arange(len(sites)) - self._firsts[self._owners] < FIRST_SITES
        positions = sites["position"][early]
        self.waits_until = int(
            min(positions.max(initial=0), positions.min(initial=FAR) + FIRST_BASES)
        )
        self.strangers: set[int] = set()  # samples

    def count(self, evidence: Evidence) -> None:
        leads = evidence.scores[:, 1] - evidence.scores[:, 0]
        is_sure = self._is_witness[evidence.sites] & (np.abs(leads) > SURE_LEAD)
        np.add.at(self._counts, (evidence.sites[is_sure], (leads[is_sure] > 0).astype(np.intp)), 1)

    def are_strangers(self, sites: Array, starts: Array, frontier: int) -> Array:
        """By observation, given its read's start. The frontier must be past `waits_until`."""
        ends = self._places(self._samples, frontier)
        judge_counts(self._counts, self._done, ends, self._tallies, self._verdicts)
        self._done, samples = ends, self._owners[sites]
        ends = self._places(samples, np.maximum(starts, self.waits_until + 1))
        verdicts = self._verdicts[ends - 1] & (ends > self._firsts[samples])
        self.strangers.update(np.unique(samples[verdicts]).tolist())
        return verdicts

    def _places(self, samples: Array, positions: Array | int) -> Array:
        positions = np.minimum(positions, (1 << POSITION_BITS) - 1)
        return np.searchsorted(self._keys, place_keys(samples, positions))
