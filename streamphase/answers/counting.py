"""Molecules to counts, by region, phase set and the haplotypes that they fit.

A count's key has the region, then the *owner*, and last the bits of those haplotypes. The owner is
the sample's number for molecules without a phase set, and past those the set's first site.
"""

import functools
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamphase.answers.regions import Regions
from streamphase.core.calls import place_keys
from streamphase.core.contigs import match_contig
from streamphase.core.observations import SURE_LEAD
from streamphase.core.strangers import judge_counts, new_tallies
from streamphase.core.types import MAX_PLOIDY, Array, Kind
from streamphase.evidence.calibration import Task
from streamphase.evidence.inputs import Inputs
from streamphase.formats.reads.alignments import aligned_stretches
from streamphase.formats.reads.base_modifications import (
    METHYLATED,
    MODIFICATION_TAGS,
    Tags,
    read_cpgs,
)
from streamphase.runtime.ragged import concatenate, offsets_of
from streamphase.tagging.molecules import NO_SET, Molecules, Sets, assigned_molecules
from streamphase.tagging.phases import PhaseCatalog
from streamphase.tagging.tally import Tally

OWNER_BITS, FITTING_BITS = 27, MAX_PLOIDY
# What is summed. The last three are over the molecules that have CpGs: 1, the level and its square.
MOLECULES, CALLS, METHYLATED_CALLS, WITH_CPGS, LEVELS, SQUARES = range(6)
_NOTE = np.dtype([("owner", "i8"), ("region", "i8"), ("calls", "i4"), ("methylated", "i4")])


class Sums(NamedTuple):
    keys: Array
    values: Array  # (keys, quantities)

    @classmethod
    def of(cls, keys: Array, values: Array) -> "Sums":
        """With each key once, in ascending order."""
        distinct, places = np.unique_inverse(keys)
        columns = [np.bincount(places, column, len(distinct)) for column in values.T]
        return cls(distinct, np.column_stack(columns).astype(np.float64))


class Counts:
    """Of all the files. They wait on disk by contig, under the calls' name for it."""

    def __init__(
        self,
        inputs: Inputs,
        phases: PhaseCatalog,
        regions: Callable[[str], Regions],
        methylation: bool,
    ) -> None:
        self._inputs, self._methylation, self._lock = inputs, methylation, threading.Lock()
        self._regions, self.tally = functools.lru_cache(4)(regions), Tally(inputs.reference)
        self._tickets: defaultdict[str, list[int]] = defaultdict(list)
        self._cpgs: defaultdict[str, list[Sums]] = defaultdict(list)  # the calls at each, so far
        self.tags = np.zeros(len(Tags), np.int64)
        for file in inputs.files:
            file.stream.further_tags.update(MODIFICATION_TAGS if methylation else ())
            contig: _Contig | None = None
            for molecules in assigned_molecules(inputs, file, phases, self._notes, self.tally):
                if contig and contig.name != molecules.contig:
                    self._close(contig)
                    contig = None
                contig = contig or _Contig(molecules.contig, molecules.sets)
                contig.add(molecules, len(inputs.catalog.samples), methylation)
            if contig:
                self._close(contig)
        self.tally.reference_check.finish()

    @property
    def contigs(self) -> list[str]:
        return list(self._tickets)

    def on(self, contig: str) -> tuple[Sums, Array]:
        """Also the `place_keys` of the CpGs that several of a sample's reads have a call for."""
        nothing = _nothing(6 if self._methylation else 1), _nothing(1)
        parts = [nothing, *map(self._inputs.spool.get, self._tickets.get(contig, ()))]
        sums, cpgs = (Sums.of(*concatenate(own)) for own in zip(*parts, strict=True))
        return sums, cpgs.keys[cpgs.values[:, 0] > 1]

    def _name(self, contig: str) -> str:
        return match_contig(contig, self._inputs.called_contigs) or contig

    def _close(self, contig: "_Contig") -> None:
        name, samples = self._name(contig.name), self._inputs.catalog.samples
        with self._lock:
            cpgs = Sums.of(*concatenate([_nothing(1), *self._cpgs.pop(contig.name, ())]))
        self._tickets[name].append(
            self._inputs.spool.put((Sums.of(*concatenate(contig.parts)), cpgs))
        )
        for sample in contig.strangers(len(samples)):
            self.tally.strangers[samples[sample]].append(name)

    def _notes(self, task: Task, alignments: Array) -> Array:
        """Runs in any thread."""
        if task.batch.contig is None:
            return np.empty(0, _NOTE)
        with self._lock:
            regions = self._regions(self._name(task.batch.contig))
        owners, starts, ends = aligned_stretches(task.batch.data, alignments)
        stretches, numbers, starts, ends = regions.touched(starts, ends)
        notes = np.zeros(len(numbers), _NOTE)
        notes["owner"], notes["region"] = owners[stretches], numbers
        if self._methylation and len(notes):
            places, is_methylated = self._calls_of_cpgs(task, alignments)
            first, last = (
                places.searchsorted(place_keys(notes["owner"], at)) for at in (starts, ends)
            )
            passed = offsets_of(is_methylated)
            notes["calls"], notes["methylated"] = last - first, passed[last] - passed[first]
        return notes

    def _calls_of_cpgs(self, task: Task, alignments: Array) -> tuple[Array, Array]:
        """Their alignments and positions as `place_keys`, and whether each is methylated."""
        found, tags = read_cpgs(task.batch.data, alignments)
        owners = np.repeat(np.arange(len(alignments)), np.diff(found.offsets))
        keys = place_keys(alignments["sample"][owners], found.positions)
        is_kept = np.ones(len(keys), np.bool_)
        if task.calls and len(keys):
            # A CpG that a variant makes or breaks is no difference in methylation.
            is_kept = ~(task.calls.differ_at(keys) | task.calls.differ_at(keys + 1))
        cpgs, calls = np.unique_counts(keys[is_kept])
        with self._lock:
            self.tags += tags
            self._cpgs[str(task.batch.contig)].append(Sums(cpgs, calls[:, None].astype(np.float64)))
        return place_keys(owners, found.positions)[is_kept], found.chances[is_kept] >= METHYLATED


class _Contig:
    """One file's counts on it so far."""

    def __init__(self, name: str, sets: Sets | None) -> None:
        self.name, self._sites = name, sets.calls.sites if sets else None
        self.parts: list[Sums] = []
        self._alleles = np.zeros((0 if self._sites is None else len(self._sites), 2), np.int32)

    def add(self, molecules: Molecules, samples: int, methylation: bool) -> None:
        notes, evidence = molecules.notes, molecules.evidence
        columns = np.column_stack([notes["calls"], notes["methylated"]])
        pairs = Sums.of(notes["region"] << 32 | notes["owner"], columns[:, : 1 + methylation])
        regions, own = pairs.keys >> 32, pairs.keys & 0xFFFF_FFFF
        labels = molecules.labels[own]
        owners = np.where(labels == NO_SET, molecules.samples[own], samples + labels)
        values = [np.ones(len(own))]
        if methylation:
            calls, methylated = pairs.values.T
            levels = methylated / np.maximum(calls, 1)
            values += [calls, methylated, calls > 0, levels, levels**2]
        keys = (regions << OWNER_BITS | owners) << FITTING_BITS | molecules.fitting[own]
        self.parts.append(Sums.of(keys, np.column_stack(values)))
        leads = evidence.scores[:, 1] - evidence.scores[:, 0]
        is_sure = np.abs(leads) > SURE_LEAD
        np.add.at(self._alleles, (evidence.sites[is_sure], (leads[is_sure] > 0).astype(np.intp)), 1)

    def strangers(self, samples: int) -> list[int]:
        """The samples whose reads look like another person's."""
        if (sites := self._sites) is None:
            return []
        is_witness = (sites["kind"] == Kind.SNV) & (sites["ploidy"] == 2) & ~sites["filtered"]
        bounds = np.searchsorted(sites["sample"], np.arange(samples + 1))
        verdicts = np.zeros(len(sites), np.bool_)
        counts = self._alleles * is_witness[:, None]
        judge_counts(counts, bounds[:-1], bounds[1:], new_tallies(samples), verdicts)
        return np.flatnonzero(verdicts[bounds[1:] - 1] & (np.diff(bounds) > 0)).tolist()


def _nothing(quantities: int) -> Sums:
    return Sums(np.empty(0, np.int64), np.empty((0, quantities)))
