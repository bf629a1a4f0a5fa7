"""One file's records, through the allele scorer, to the same records with their tags."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from streamphase.blocks.barcodes import Barcoded, Grouper
from streamphase.blocks.molecules import Molecules, group
from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import FAR
from streamphase.core.observations import LINK
from streamphase.core.types import Array
from streamphase.evidence.calibration import Task
from streamphase.evidence.inputs import Inputs, ReadFile
from streamphase.evidence.scanner import Scanner
from streamphase.formats.reads import layout
from streamphase.formats.reads.layout import Flag
from streamphase.formats.reads.links import find_links
from streamphase.formats.reads.molecule_tags import NO_BARCODE
from streamphase.formats.reads.records import RecordBatch
from streamphase.formats.reads.stream import Batches
from streamphase.runtime.ragged import concatenate
from streamphase.tagging.backlog import Backlog
from streamphase.tagging.identity import Identity
from streamphase.tagging.parts import share_tags, tag_parts
from streamphase.tagging.phases import PhaseCatalog, Phases
from streamphase.tagging.records import Tagged, locate
from streamphase.tagging.tally import Tally
from streamphase.tagging.votes import Evidence, evidence_of

_HIGH_FLAGS, _SECONDARY = layout.FLAG + 1, Flag.SECONDARY >> 8  # the flag's byte, and its bit


class Parts(NamedTuple):
    """Records of one contig that wait for the rest of their molecules, to be tagged together.

    Unlike in phasing, a part counts even if it is no evidence itself: it may show no site, be
    mapped poorly, or be an unmapped mate.
    """

    serials: Array  # int64, ascending: the records' numbers in the input
    links: Array  # LINK
    evidence: Evidence  # whose owners are serial numbers
    barcodes: Array


class _Scanned(NamedTuple):
    batch: RecordBatch
    calls: ContigCalls | None
    parts: Parts | None  # with serial numbers that count from the batch's first record
    wrong_refs: Array | None
    uses: Array


class _OpenContig:
    """The records of a contig whose tags are not yet decided."""

    def __init__(self, calls: ContigCalls, phases: Phases, min_pc: int) -> None:
        self.calls, self._phases, self._min_pc = calls, phases, min_pc
        self.frontier, self._grouper, self.identity = 0, Grouper(), Identity(calls)
        self._pieces: list[Parts] = []
        self._waiting = self._fresh = 0

    def add(self, parts: Parts, first_serial: int, frontier: int) -> None:
        evidence = parts.evidence._replace(owners=parts.evidence.owners + first_serial)
        self._pieces.append(parts._replace(serials=parts.serials + first_serial, evidence=evidence))
        self.identity.count(evidence)
        self._fresh, self.frontier = self._fresh + len(parts.serials), frontier

    def is_due(self) -> bool:
        """At great depth, sorting all waiting records for every batch would take quadratic time."""
        return 2 * self._fresh >= self._waiting

    def settle(self, backlog: Backlog) -> Iterator[Tagged]:
        """Tag the complete molecules, and release the records before the first that waits."""
        if self.frontier <= self.identity.waits_until:
            return iter(())
        serials = np.concatenate([piece.serials for piece in self._pieces])
        links = np.concatenate([piece.links for piece in self._pieces], dtype=LINK)
        evidence = concatenate([piece.evidence for piece in self._pieces])
        barcodes = np.concatenate([piece.barcodes for piece in self._pieces])
        starts = links["start"][np.searchsorted(serials, evidence.owners)]
        evidence = evidence.take(
            ~self.identity.are_strangers(evidence.sites, starts, self.frontier)
        )
        parts = Parts(serials, links, evidence, barcodes)
        molecules, waiting = group(links, self.frontier)
        linked = None
        if barcodes.any() and not self._grouper.objection:
            molecules, waiting, linked = self._link(parts, molecules, waiting)
        owners = _places(parts, molecules.members)
        complete = evidence._replace(owners=owners).take(owners >= 0)
        tags = tag_parts(molecules, complete, self._phases, self._min_pc)
        if linked and len(linked.members):
            tags = self._shared(tags, molecules, linked, complete)
        backlog.set_tags(serials[molecules.members], tags)
        waiting.sort()
        rest = evidence.take(owners < 0)
        self._pieces = [Parts(serials[waiting], links[waiting], rest, barcodes[waiting])]
        self._waiting, self._fresh = len(waiting), 0
        return backlog.release(int(serials[waiting].min(initial=backlog.end)))

    def _link(
        self, parts: Parts, pairs: Molecules, waiting: Array
    ) -> tuple[Molecules, Array, Molecules]:
        """Group whole pairs by their first part's barcode.

        Returns the pairs that need not wait, the records that do, and the barcoded molecules, whose
        members count those pairs.
        """
        numbers, firsts = np.cumsum(pairs.is_first) - 1, pairs.members[pairs.is_first]
        barcoded = np.flatnonzero(parts.barcodes[firsts] != NO_BARCODE)
        heads, evidence = firsts[barcoded], parts.evidence
        owners = _places(parts, heads)
        shown = evidence._replace(owners=owners).take(owners >= 0)
        reads = Barcoded(parts.barcodes[heads], parts.links[heads], **shown._asdict())
        frontier = int(parts.links["start"][waiting].min(initial=self.frontier))
        linked, held = self._grouper.group(reads, frontier)
        is_ready = np.ones(len(firsts), np.bool_)
        is_ready[barcoded[held]] = False
        ready = Molecules(pairs.members[is_ready[numbers]], pairs.breaks[is_ready[numbers]])
        members = (np.cumsum(is_ready) - 1)[barcoded[linked.members]]
        waiting = np.append(waiting, pairs.members[~is_ready[numbers]])
        return ready, waiting, linked._replace(members=members)

    def _shared(
        self, tags: Array, pairs: Molecules, linked: Molecules, evidence: Evidence
    ) -> Array:
        """The tags of the pairs' parts, after the pairs of each barcoded molecule have met."""
        numbers, own = np.cumsum(pairs.is_first) - 1, tags[pairs.is_first]
        places = np.full(len(own), -1)
        places[linked.members] = np.arange(len(linked.members))
        owners = places[numbers[evidence.owners]]
        shown, shared = evidence._replace(owners=owners).take(owners >= 0), own.copy()
        shared[linked.members] = share_tags(
            own[linked.members], linked, shown, self._phases, self._min_pc
        )
        return np.where((shared != own)[numbers], shared[numbers], tags)


def _places(parts: Parts, members: Array) -> Array:
    """By observation: the place of its record among the members, or -1."""
    places = np.full(len(parts.serials), -1)
    places[members] = np.arange(len(members))
    return places[np.searchsorted(parts.serials, parts.evidence.owners)]


class Tagger:
    def __init__(
        self, inputs: Inputs, file: ReadFile, phases: PhaseCatalog, min_pc: int, tally: Tally
    ) -> None:
        self._inputs, self._file, self._phases = inputs, file, phases
        self._min_pc, self._tally = min_pc, tally
        # A duplicate is no evidence for a phase, but it has a haplotype like any other read.
        self._scanner = Scanner(inputs, file, keep_duplicates=True)

    def tagged(self) -> Generator[Tagged | None, None, None]:
        """Every record, in order. None comes when the input has run dry."""
        with Backlog() as backlog:
            for tagged in self._decided(backlog):
                if tagged is not None:
                    tagged.tags["file"] = self._file.number
                    self._tally.count_tags(tagged.tags)
                yield tagged

    def _decided(self, backlog: Backlog) -> Iterator[Tagged | None]:
        contig: _OpenContig | None = None
        for scanned in self._inputs.threads.map(self._scan, self._scanner.tasks(self._batches())):
            if scanned is None:
                yield from contig.settle(backlog) if contig else ()
                yield None
                continue
            batch, calls, parts = scanned.batch, scanned.calls, scanned.parts
            self._tally.uses += scanned.uses
            if contig and contig.calls is not calls:
                yield from self._finish(contig, backlog)
                contig = None
            first_serial = backlog.end
            backlog.add(batch)
            if calls is None or parts is None:
                yield from backlog.release(backlog.end)
                continue
            if scanned.wrong_refs is not None:
                self._tally.count_sites(calls, parts.evidence.sites, scanned.wrong_refs)
            contig = contig or _OpenContig(calls, self._phases.load(calls.name), self._min_pc)
            contig.add(parts, first_serial, int(batch.positions[-1]))
            yield from contig.settle(backlog) if contig.is_due() else ()
        yield from self._finish(contig, backlog) if contig else ()

    def _finish(self, contig: _OpenContig, backlog: Backlog) -> Iterator[Tagged]:
        contig.frontier = FAR
        yield from contig.settle(backlog)
        for sample in contig.identity.strangers:
            self._tally.strangers[self._inputs.catalog.samples[sample]].append(contig.calls.name)

    def _batches(self) -> Batches:
        """With regions, the records that touch one, whether or not an index has skipped others."""
        regions = self._inputs.catalog.source.regions
        for batch in self._file.stream.batches():
            if batch is None or regions is None:
                yield batch
            elif batch.contig is not None and regions.on(batch.contig):
                rows = locate(batch)
                if (inside := regions.overlap(batch.contig, rows["start"], rows["end"])).any():
                    yield batch.take(inside)

    def _scan(self, task: Task) -> _Scanned:
        """Runs in any thread."""
        batch, calls = task.batch, task.calls
        alignments, uses = self._scanner.select(batch)
        if calls is None:
            return _Scanned(batch, None, None, None, uses)
        seen = self._scanner.observe(task, alignments)
        # A secondary alignment is a guess at another place, and no part of the molecule.
        serials = np.flatnonzero(batch.data[batch.offsets + _HIGH_FLAGS] & _SECONDARY == 0)
        links = find_links(batch, locate(batch).take(serials), 0)
        if (
            barcodes := self._scanner.barcodes(batch, batch.offsets[serials], concatemers=True)
        ) is None:
            barcodes = np.full(len(serials), NO_BARCODE)
        parts = Parts(serials, links, evidence_of(batch.offsets, calls, seen), barcodes)
        return _Scanned(batch, calls, parts, seen.wrong_refs if seen else None, uses)
