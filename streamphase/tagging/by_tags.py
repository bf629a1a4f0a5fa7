"""`haplotagphase`: unphased calls get the phase of the reads' HP and PS tags."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.observations import Observations
from streamphase.core.phred import error_chances
from streamphase.core.types import Array, Kind
from streamphase.evidence.calibration import Task
from streamphase.evidence.inputs import Inputs
from streamphase.evidence.scanner import Scanner
from streamphase.evidence.scoring import Seen
from streamphase.formats.reads import layout
from streamphase.formats.reads.links import find_links
from streamphase.formats.reads.records import RecordBatch
from streamphase.formats.variants.phased import UNPHASED
from streamphase.formats.variants.results import RESULT, Results
from streamphase.phasing.findings import FALSE_ABOVE
from streamphase.phasing.pileups import Pileups
from streamphase.phasing.placing import Placements, judge
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_kernel
from streamphase.runtime.ragged import concatenate
from streamphase.tagging.phases import PhaseCatalog, Phases
from streamphase.tagging.records import HP, PC, PS
from streamphase.tagging.tally import Tally

# The chance that a tag is wrong is at least this, as other programs' PC is no Phred value.
WRONG_TAG = 0.01


class _Cells(NamedTuple):
    """Observations of tagged reads."""

    sites: Array
    scores: Array
    marks: Array
    tags: Array  # (observations, 3): HP, PS and PC, or a negative number for one that is absent
    molecules: Array


class TagPhaser:
    def __init__(self, inputs: Inputs, min_pq: int, only_indels: bool) -> None:
        self._inputs, self._min_pq, self._only_indels = inputs, min_pq, only_indels
        self._phases, self.tally = PhaseCatalog(inputs), Tally(inputs.reference)
        self.earlier, self.added, self.tagged_reads = self._phases.phased_count, 0, 0

    def results(self) -> Iterator[Results]:
        """For each contig on which the one file has reads."""
        (file,) = self._inputs.files
        file.stream.further_tags.update((HP, PS, PC))
        scanner, calls, held = Scanner(self._inputs, file), None, list[_Cells]()

        def scan(task: Task) -> tuple[ContigCalls | None, Array, Seen | None, _Cells | None]:
            alignments, uses = scanner.select(task.batch)
            seen = scanner.observe(task, alignments)
            return task.calls, uses, seen, seen and _cells_of(task.batch, seen)

        tasks = scanner.tasks(file.stream.batches())
        for own, uses, seen, cells in filter(None, self._inputs.threads.map(scan, tasks)):
            self.tally.uses += uses
            if not (own and seen and cells):
                continue
            if own is not calls:
                yield from [self._placed(calls, concatenate(held))] if calls else []
                calls, held = own, []
                is_open = self._are_open(own, self._phases.load(own.name))
            self.tally.count_sites(own, seen.observations.sites, seen.wrong_refs)
            is_tagged = cells.tags[:, :2].min(axis=1) > 0
            self.tagged_reads += int(is_tagged[seen.observations.offsets[:-1]].sum())
            kept = is_tagged & is_open[cells.sites]
            held.append(_Cells(*(column[kept] for column in cells)))
        yield from [self._placed(calls, concatenate(held))] if calls else []
        self.tally.reference_check.finish()

    def _are_open(self, calls: ContigCalls, phases: Phases) -> Array:
        is_open = (
            (phases.phase_sets == UNPHASED) & (phases.other_alleles < 0) & ~calls.sites["filtered"]
        )
        return is_open & ~(self._only_indels & (calls.sites["kind"] == Kind.SNV))

    def _placed(self, calls: ContigCalls, cells: _Cells) -> Results:
        cells, sets = _of_commonest_sets(cells, calls.sites["ploidy"])
        rows = np.zeros(len(calls.sites), RESULT)
        alleles = np.zeros((len(rows), calls.sites["ploidy"].max()), np.int32)
        for ploidy in np.unique(calls.sites["ploidy"][cells.sites]).tolist():
            own = _Cells(
                *(column[calls.sites["ploidy"][cells.sites] == ploidy] for column in cells)
            )
            sites, found = _judged(calls, own, ploidy)
            is_sure = (found.pq >= max(self._min_pq, 1)) & (found.false_chances < FALSE_ABOVE)
            rows["phase_set"][sites], rows["pq"][sites] = sets[sites] * is_sure, found.pq
            numbers = calls.table.alleles["number"]
            alleles[sites, :ploidy] = numbers[
                calls.sites["alleles"][sites, None] + found.haplotypes
            ]
        for name in ("record", "sample"):
            rows[name] = calls.sites[name]
        rows["other_allele"], rows["opens_set"] = -1, True
        order = np.argsort(rows["record"], kind="stable")
        order = order[rows["phase_set"][order] > 0]
        self.added += len(order)
        until = self._inputs.catalog.files[0].contigs[calls.name].records.stop
        return Results(calls.name, until, rows[order], alleles[order])


def _cells_of(batch: RecordBatch, seen: Seen) -> _Cells:
    """Runs in any thread."""
    tags, found = np.empty((len(seen.alignments), 3), np.int64), seen.observations
    _read_tags(batch.data, seen.alignments, tags)
    molecules = find_links(batch, seen.alignments, 0)["molecule"]
    by_cell = (np.repeat(column, found.lengths, axis=0) for column in (tags, molecules))
    return _Cells(found.sites, found.scores, found.marks, *by_cell)


@lean_kernel
def _read_tags(data: Array, alignments: Array, tags: Array) -> None:
    for row in range(len(alignments)):
        record = alignments[row]["record"]
        tags[row, 0] = layout.find_number(data, record, signed(HP))
        tags[row, 1] = layout.find_number(data, record, signed(PS))
        tags[row, 2] = layout.find_number(data, record, signed(PC))


def _of_commonest_sets(cells: _Cells, ploidies: Array) -> tuple[_Cells, Array]:
    """The observations of each site's commonest PS, one for each molecule, and that PS by site."""
    keys = cells.sites.astype(np.int64) << 32 | cells.tags[:, 1]
    pairs, counts = np.unique_counts(keys)
    pairs = pairs[np.argsort(counts, kind="stable")]
    sets = np.zeros(len(ploidies), np.int64)
    sets[pairs >> 32] = pairs & 0xFFFF_FFFF
    rows = np.flatnonzero(
        (cells.tags[:, 1] == sets[cells.sites]) & (cells.tags[:, 0] <= ploidies[cells.sites])
    )
    rows = rows[np.sort(np.unique(cells.molecules[rows] + cells.sites[rows], return_index=True)[1])]
    return _Cells(*(column[rows] for column in cells)), sets


def _judged(calls: ContigCalls, cells: _Cells, ploidy: int) -> tuple[Array, Placements]:
    """Each observation is a fragment of its own, whose haplotype is told by its tags."""
    sites, columns = np.unique_inverse(cells.sites)
    offsets, breaks = np.arange(len(columns) + 1), np.zeros(len(columns), np.float32)
    rows = Observations(offsets, columns.astype(np.int32), cells.scores, breaks, cells.marks)
    block = rows.as_block(calls.genotypes(sites, ploidy), calls.sites["kind"][sites])
    pileups = Pileups.of(block, cells.marks)
    haplotypes, _, confidences = cells.tags[pileups.entries["cell"]].T
    doubts = np.maximum(np.where(confidences < 0, 0, error_chances(confidences.clip(0))), WRONG_TAG)
    is_own = np.arange(1, ploidy + 1) == haplotypes[:, None]
    shares = np.where(is_own, 1 - doubts[:, None], doubts[:, None] / (ploidy - 1))
    numbers = np.arange(len(sites))
    return sites, judge(block, pileups, shares, numbers, numbers, is_aligned=True)[0]
