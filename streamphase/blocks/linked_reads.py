"""The stage that makes one fragment of each barcoded molecule, before the blocks are built.

Alignments without a barcode pass straight through. The frontier is held back to the first that
waits for the rest of its molecule.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from streamphase.blocks.barcodes import Barcoded, Grouper
from streamphase.blocks.closing import Closed
from streamphase.blocks.matrix import replace_by_roots, unite
from streamphase.blocks.molecules import Molecules, merge_molecules
from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import FAR, some_names
from streamphase.core.observations import Rows
from streamphase.core.types import Array, SitePhase
from streamphase.evidence.inputs import Scan
from streamphase.evidence.notes import Notes, gains
from streamphase.evidence.scanner import Scored
from streamphase.formats.reads.molecule_tags import NO_BARCODE
from streamphase.runtime.jit import lean_kernel

_FRESH_SHARE = 0.25  # of those that wait; grouping them for every batch would take quadratic time


@dataclass
class BarcodeCounts:
    notes: Notes = field(default_factory=Notes)
    are_seen: bool = False
    objections: dict[str, list[str]] = field(default_factory=dict)
    """Why barcodes link nothing, and on which contigs."""

    def add(self, other: "BarcodeCounts") -> None:
        self.notes.add(other.notes)
        self.are_seen |= other.are_seen
        for objection, names in other.objections.items():
            self.objections.setdefault(objection, []).extend(names)

    def conclude(self) -> None:
        for objection, names in self.objections.items():
            self.notes.reject(f"barcodes link no reads on {some_names(names, 3)}: {objection}")


class LinkedReads:
    def __init__(self, scan: Scan, counts: BarcodeCounts) -> None:
        self._scan, self._counts = scan, counts
        self._contigs: dict[str, _Contig] = {}  # those whose last block is still to be solved

    def link(self, stream: Iterable[Scored | None]) -> Iterator[Scored | None]:
        contig: _Contig | None = None
        for scored in stream:
            if scored is None and contig and contig.fresh:
                yield contig.advance([])
            if scored and scored.contig and scored.barcodes is not None and not contig:
                self._counts.are_seen, calls = True, self._scan.load(scored.contig)
                contig = self._contigs[calls.name] = _Contig(calls, self._counts.notes)
            if not (scored and scored.contig and contig):
                yield scored
                continue
            yield contig.add(scored)
            if scored.frontier == FAR:
                if objection := contig.grouper.objection:
                    self._counts.objections.setdefault(objection, []).append(contig.name)
                contig = None

    def count(self, closed: Closed, phases: Iterable[SitePhase]) -> None:
        """Note what the phase sets have gained over the blocks that the mates alone connect."""
        if contig := self._contigs.get(closed.calls.name):
            for part in phases:
                joined, placed = gains(contig.blocks_of(part.sites), part.phase.phase_sets)
                self._counts.notes.joins += len(joined)
                self._counts.notes.sites += len(placed)
            if closed.frontier == FAR:
                del self._contigs[contig.name]


class _Contig:
    def __init__(self, calls: ContigCalls, notes: Notes) -> None:
        self.name, self.grouper, self.fresh = calls.name, Grouper(), 0
        self._calls, self._notes, self._positions = calls, notes, calls.sites["position"].copy()
        self._rows: list[Rows] = []  # that wait
        self._barcodes: list[Array] = []
        self._waiting, self._frontier, self._earliest = 0, 0, FAR
        self._parents = np.arange(len(calls.sites))  # union-find, by mates alone
        self._is_linked = np.zeros(len(calls.sites), np.bool_)

    def add(self, scored: Scored) -> Scored:
        self._frontier, passing = scored.frontier, []
        if rows := scored.rows:
            if scored.barcodes is not None and not self.grouper.objection:
                has_barcode = scored.barcodes != NO_BARCODE
                self._hold(rows.take(np.flatnonzero(has_barcode)), scored.barcodes[has_barcode])
                self.fresh += int(np.count_nonzero(has_barcode))
                rows = rows.take(np.flatnonzero(~has_barcode))
            self._connect(rows)
            passing.append(rows)
        is_due = self.fresh >= _FRESH_SHARE * self._waiting or self._frontier == FAR
        result = self.advance(passing) if is_due and self._rows else self._passing(passing)
        return result._replace(wrong_refs=scored.wrong_refs) if scored.rows else result

    def advance(self, passing: list[Rows]) -> Scored:
        rows, barcodes = Rows.joined(self._rows), np.concatenate(self._barcodes)
        cells, was_known = rows.observations, self.grouper.library
        owners = np.repeat(np.arange(len(barcodes)), cells.lengths)
        reads = Barcoded(barcodes, rows.links, owners, cells.sites, cells.scores)
        molecules, waiting = self.grouper.group(reads, self._frontier)
        if (library := self.grouper.library) and not was_known:
            self._notes.learn("molecule_length", library.length, len(self._positions))
            self._notes.learn("crowding", library.crowding, len(self._positions))
        self._rows, self._barcodes, self._earliest = [], [], FAR
        self._waiting, self.fresh = len(waiting), 0
        if len(waiting):
            self._hold(rows.take(waiting), barcodes[waiting])
        if len(molecules.members):
            self._connect(rows.take(molecules.members))
            passing = [*passing, *self._fragments(rows, molecules)]
        return self._passing(passing)

    def blocks_of(self, sites: Array) -> Array:
        """Each site's block by mates alone, or -1."""
        roots = sites.astype(np.int64)
        replace_by_roots(self._parents, roots)
        return np.where(self._is_linked[sites], roots, -1)

    def _fragments(self, rows: Rows, molecules: Molecules) -> list[Rows]:
        """An alignment that its barcode links to no other stays as it was, to meet its mate."""
        is_alone = molecules.is_first & np.append(molecules.is_first[1:], True)
        linked = Molecules(molecules.members[~is_alone], molecules.breaks[~is_alone])
        fragments = merge_molecules(rows, linked)
        fragments.links["until"] = -1
        fragments.links["molecule"] = ~fragments.links["molecule"]
        self._notes.used += len(fragments.links)
        return [fragments, rows.take(molecules.members[is_alone])]

    def _hold(self, rows: Rows, barcodes: Array) -> None:
        self._rows.append(rows)
        self._barcodes.append(barcodes)
        first_site = self._positions[rows.observations.first_sites].min()
        self._earliest = int(min(self._earliest, rows.links["start"].min(), first_site))

    def _passing(self, parts: list[Rows]) -> Scored:
        frontier, rows = min(self._frontier, self._earliest), Rows.joined(parts) if parts else None
        return Scored(self._calls.name, frontier, rows, np.empty(0, np.int64))

    def _connect(self, rows: Rows) -> None:
        names = np.repeat(rows.links["molecule"], rows.observations.lengths)
        order = np.argsort(names, kind="stable")
        sites = rows.observations.sites[order]
        _unite_by_name(names[order], sites, self._parents, self._is_linked)


@lean_kernel
def _unite_by_name(names: Array, sites: Array, parents: Array, is_linked: Array) -> None:
    for cell in range(1, len(names)):
        if names[cell] == names[cell - 1] and sites[cell] != sites[cell - 1]:
            unite(parents, sites[cell - 1], sites[cell])
            is_linked[sites[cell - 1]] = is_linked[sites[cell]] = True
