"""One file's batches of reads, through the thread pool, to allele scores."""

import functools
import statistics
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import FAR, Contig, Pack
from streamphase.core.observations import Rows
from streamphase.core.types import Array, Mark
from streamphase.evidence.calibration import Calibrator, Task
from streamphase.evidence.inputs import ReadFile, Scan
from streamphase.evidence.packing import pack_batches
from streamphase.evidence.scoring import Seen, score_alleles
from streamphase.formats.reads.alignments import Filter, Use, select_alignments
from streamphase.formats.reads.links import find_links
from streamphase.formats.reads.molecule_tags import (
    BARCODE_TAGS,
    MI,
    find_barcodes,
    name_concatemers,
)
from streamphase.formats.reads.records import RecordBatch
from streamphase.formats.reads.stream import Batches


class Scored(NamedTuple):
    contig: Contig | None  # as the VCF names it; None if it has no sites
    frontier: int  # no later alignment starts before this position, or shows a site before it
    rows: Rows | None = None
    wrong_refs: Array | None = None  # sites whose REF is not what the reference has
    barcodes: Array | None = None  # by row, if any has one
    gleaned: Sequence[Any] = ()  # by each `Listener`


class Glimpse(NamedTuple):
    """What a listener is shown of a batch of reads."""

    file: ReadFile
    task: Task
    alignments: Array  # the usable ones
    seen: Seen | None
    rows: Rows | None  # those that show a site


class Listener(Protocol):
    """Further evidence that lies in the reads."""

    tags: Collection[int]

    def glean(self, glimpse: Glimpse) -> Any: ...


@dataclass
class ReadCounts:
    uses: Array = field(default_factory=lambda: np.zeros(len(Use), np.int64))
    """The records by `Use`."""
    presets: dict[str, list[str]] = field(default_factory=dict)
    """By file: the preset of each fit of an error model."""

    def add(self, other: "ReadCounts") -> None:
        self.uses += other.uses
        for name, presets in other.presets.items():
            self.presets.setdefault(name, []).extend(presets)

    @property
    def technologies(self) -> dict[str, str]:
        """By file: the preset that its error models have mostly started from."""
        return {name: statistics.mode(sorted(own)) for name, own in self.presets.items() if own}


class Scanner:
    def __init__(
        self,
        scan: Scan,
        file: ReadFile,
        counts: ReadCounts | None = None,
        *,
        keep_duplicates: bool = False,
        packs: bool = False,
        listeners: Sequence[Listener] = (),
    ) -> None:
        self.name, self._counts = file.stream.name, counts or ReadCounts()
        self._presets = self._counts.presets.setdefault(self.name, [])
        self._scan, self._file, self._packs = scan, file, packs
        self._filter = Filter(scan.options.mapq, keep_duplicates)
        self._contig: str | None = None  # that the stream has reached
        self._links_barcodes = not (scan.options.ignore_linked_read or file.has_contacts)
        if self._links_barcodes:
            file.stream.further_tags.update(BARCODE_TAGS)
        if file.has_contacts:
            file.stream.further_tags.add(MI)
        self._listeners = listeners
        file.stream.further_tags.update(*(listener.tags for listener in listeners))

    def scored(self) -> Iterator[Scored | None]:
        reported, batches = None, self._file.stream.batches()
        if self._packs:
            batches = pack_batches(batches, self._describe, self._has_barcodes)
        tasks = self.tasks(batches)
        for result in self._scan.threads.map(self._score, tasks):
            if result is None:
                if reported != self._contig:  # its reads are held back, but the last one has ended
                    yield Scored(None, 0)
                yield None
                continue
            contig, scored, uses = result
            self._counts.uses += uses
            if contig is not None:
                reported = contig
                yield scored

    def select(self, batch: RecordBatch) -> tuple[Array, Array]:
        regions = self._scan.regions
        alignments, uses = select_alignments(self.name, batch, self._file.groups, self._filter)
        if regions and batch.contig is not None:
            inside = regions.overlap(batch.contig, alignments["start"], alignments["end"])
            alignments = alignments[inside]
            _keep_only(uses, len(alignments), Use.OUTSIDE_REGION)
        return alignments, uses

    def tasks(self, batches: Batches) -> Iterator[Task | None]:
        """Every batch, in order, with what `observe` needs for it."""
        calibrator = None
        for batch in batches:
            if batch is None:
                yield None
                continue
            if calibrator and batch.contig != self._contig:
                yield from calibrator.release()
            if batch.contig is not None and batch.contig != self._contig:
                self._contig, calls = batch.contig, self._calls_on(batch.contig, batch.pack)
                calibrator = calls and self._calibrator(calls)
            if calibrator and batch.contig is not None:
                yield from calibrator.add(batch)
            else:
                yield Task(batch, None, None)
        yield from calibrator.release() if calibrator else ()
        if not self._scan.regions:  # a region may rightly hold no reads
            self._file.matcher.check_any()

    def observe(self, task: Task, alignments: Array) -> Seen | None:
        """Score the alignments that `select` found in the task's batch. Runs in any thread."""
        if not (task.calls and task.model):
            return None
        fetch = functools.partial(self._scan.bases, task.calls)
        return score_alleles(task.batch.data, alignments, task.calls, fetch, task.model.result)

    def barcodes(
        self, batch: RecordBatch, records: Array, concatemers: bool = False
    ) -> Array | None:
        """As `find_barcodes`, unless they are to be ignored. Runs in any thread."""
        if not self._links_barcodes:
            return None
        return find_barcodes(batch.data, records, self._file.groups, concatemers)

    def _calibrator(self, calls: ContigCalls) -> Calibrator:
        return Calibrator(self._scan, calls, self.select, self._presets)

    def _calls_on(self, contig: str, pack: Pack | None) -> ContigCalls | None:
        if pack:
            calls = self._scan.load(pack)
            return calls if len(calls.sites) else None
        if (name := self._file.matcher.match(contig)) is None:
            return None
        entry = self._scan.entries.get(name)
        return self._scan.load(name) if entry and entry.sites else None

    def _describe(self, contig: str) -> tuple[str, int] | None:
        """For `pack_batches`. Large calls need a contig's name and its true positions."""
        scan, name = self._scan, self._file.matcher.match(contig)
        regions, entry = scan.regions, scan.entries.get(name or "")
        is_whole = not regions or regions.on(contig) == [(0, FAR)]
        is_known = not (scan.reference and name) or scan.reference.has(name)
        if not (is_whole and is_known) or (entry and entry.has_large_calls):
            return None
        return name or "", entry.extent if entry else 0

    def _has_barcodes(self, batch: RecordBatch) -> bool:
        return self.barcodes(batch, batch.offsets) is not None

    def _score(self, task: Task) -> tuple[str | None, Scored, Array]:
        """Runs in any thread."""
        batch, calls = task.batch, task.calls
        alignments, uses = self.select(batch)
        scored, used = Scored(None, int(batch.positions[-1])), 0
        if calls:
            scored = Scored(calls.pack or calls.name, calls.frontier_of_sites(scored.frontier))
        if seen := self.observe(task, alignments):
            links = find_links(batch, seen.alignments, self._file.number)
            if self._file.is_tumour:
                seen.observations.marks[:] |= Mark.TUMOUR.value
            if self._file.has_contacts:
                name_concatemers(batch.data, seen.alignments, links, self._file.number)
            scored = scored._replace(
                rows=Rows(links, seen.observations),
                wrong_refs=seen.wrong_refs,
                barcodes=self.barcodes(batch, seen.alignments["record"]),
            )
            used = len(links)
        if calls and self._listeners:
            glimpse = Glimpse(self._file, task, alignments, seen, scored.rows)
            scored = scored._replace(gleaned=[one.glean(glimpse) for one in self._listeners])
        _keep_only(uses, used, Use.NO_SITE)
        return batch.contig, scored, uses


def _keep_only(uses: Array, used: int, reason: Use) -> None:
    uses[reason] += uses[Use.USED] - used
    uses[Use.USED] = used
