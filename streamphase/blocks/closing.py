"""Scored alignments to closed blocks, as the stream moves along a contig.

The *frontier* is the position before which no alignment is still to come. A site is *final* when
it lies before the frontier and before all that waits for a mate or a split part. Fragments are
admitted when all their sites are final, in an order that depends on nothing but themselves. A block
closes when no fragment that is still to be admitted can start within it.
"""

import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamphase.blocks.depth import Depths
from streamphase.blocks.matrix import find_root, replace_by_roots, unite
from streamphase.blocks.molecules import link_molecules
from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import FAR
from streamphase.core.observations import LINK, Observations, Rows
from streamphase.core.types import Array, Outcome
from streamphase.evidence.inputs import ReferenceCheck, Scan
from streamphase.evidence.packing import pack_extents
from streamphase.evidence.scanner import Scored
from streamphase.formats.bytes.source import chunk_bytes
from streamphase.runtime.jit import lean_kernel
from streamphase.runtime.ragged import distinct

# Scores are gathered until they are worth a trip to the pool, or have waited so many seconds.
BYTES_PER_OBSERVATION, LONGEST_WAIT = 64, 1.0


class Closed(NamedTuple):
    """The blocks that have closed in one step along a contig. Each has two or more sites."""

    calls: ContigCalls
    sites: Array  # the contig's, ascending
    roots: Array  # for each of those, its block's first site
    chunks: list[Observations]  # the fragments; one sample's are in order of their first sites
    settled: int  # every site before this position is in these blocks, in earlier ones, or in none
    frontier: int  # FAR in a contig's last step, as `settled` then is
    facts: Array | None = None  # SITE, for all of the contig's sites; complete for these blocks'
    capped: int = 0  # fragments that the depth cap has turned away in this step
    outcomes: Array | None = None  # in the last step, by site: its `Outcome` if it is in no block

    @classmethod
    def without_reads(cls, calls: ContigCalls) -> "Closed":
        outcomes, nothing = np.full(len(calls.sites), Outcome.NO_READS), np.empty(0, np.int64)
        return cls(calls, nothing, nothing, [], FAR, FAR, outcomes=outcomes)


def close_blocks(
    stream: Iterable[Scored | None], scan: Scan, check: ReferenceCheck, packs: bool = False
) -> Iterator[Closed | None]:
    """Every contig that has calls ends with a last step, whether or not it has reads.

    None comes when the input has run dry, and all that could close has.
    """
    unread = dict(scan.entries)
    builder: BlockBuilder | None = None
    for scored in stream:
        if scored is not None and scored.contig is not None:
            builder = builder or BlockBuilder(scan.load(scored.contig))
            builder.add(scored)
        if builder and builder.is_due(has_run_dry=scored is None):
            closed = builder.advance()
            if closed.frontier == FAR:
                builder.report_to(check)
                builder = None
                for name in closed.calls.names:
                    unread.pop(name, None)
            yield closed
        if scored is None:
            yield None
    extents = {name: entry.extent for name, entry in unread.items() if entry.parts}
    yield from map(
        Closed.without_reads, map(scan.load, pack_extents(extents) if packs else extents)
    )


class _Graph(NamedTuple):
    """An entry for each site."""

    parents: Array  # union-find; a block's root is its first site
    last_sites: Array  # of the block, at its root


class BlockBuilder:
    """One contig's open blocks."""

    def __init__(self, calls: ContigCalls) -> None:
        count, self._calls = len(calls.sites), calls
        self._positions = calls.sites["position"].copy()
        self._graph, self._depths = _Graph(np.arange(count), np.arange(count)), Depths(calls)
        self._is_wrong_ref = np.zeros(count, np.bool_)
        nothing = Rows(np.empty(0, LINK), Observations.none(calls.most_alleles))
        self._waiting = self._unsettled = nothing  # alignments, and fragments
        self._is_safe = np.empty(0, np.bool_)  # by unsettled fragment: the depth cap keeps it
        self._admitted: list[tuple[int, Observations]] = []  # each with its highest first site
        self._open_roots = np.empty(0, np.int64)
        self._fresh: list[Rows] = []  # added since the last step
        self._fresh_size, self._frontier, self._has_news = 0, 0, False
        self._enough, self._last_step = chunk_bytes() // BYTES_PER_OBSERVATION, time.monotonic()

    def add(self, scored: Scored) -> None:
        self._frontier, self._has_news = scored.frontier, True
        if scored.rows is not None:
            self._fresh.append(scored.rows)
            self._fresh_size += len(scored.rows.observations.sites)
            self._is_wrong_ref[scored.wrong_refs] = True

    def is_due(self, has_run_dry: bool) -> bool:
        is_late = has_run_dry or time.monotonic() - self._last_step > LONGEST_WAIT
        is_full = self._fresh_size >= self._enough or self._frontier == FAR
        return self._has_news and (is_late or is_full)

    def advance(self) -> Closed:
        alignments, frontier = Rows.joined([self._waiting, *self._fresh]), self._frontier
        self._fresh, self._fresh_size, self._has_news = [], 0, False
        self._last_step = time.monotonic()
        fragments, self._waiting = link_molecules(alignments, frontier)
        final = int(self._positions[self._waiting.observations.first_sites].min(initial=frontier))
        capped = self._thin(fragments, final)
        final = self._admit(final)
        outcomes = self._outcomes() if frontier == FAR else None
        return self._close(final)._replace(capped=capped, outcomes=outcomes)

    def report_to(self, check: ReferenceCheck) -> None:
        fitting = int(np.count_nonzero(self._depths.sites["depth"]))
        check.count(self._calls, fitting, self._positions[self._is_wrong_ref])

    def _outcomes(self) -> Array:
        return np.select(
            [self._is_wrong_ref, self._calls.sites["filtered"], self._depths.sites["depth"] > 0],
            [Outcome.REFERENCE_MISMATCH, Outcome.FILTERED, Outcome.UNLINKED],
            Outcome.NO_READS,
        )

    def _thin(self, fresh: Rows, final: int) -> int:
        """Add fragments to the unsettled ones, and return how many the depth cap turns away."""
        self._depths.count(fresh.observations)
        fragments = Rows.joined([self._unsettled, fresh])
        is_safe = np.append(self._is_safe, np.zeros(len(fresh.links), np.bool_))
        is_kept, is_safe = self._depths.thin(fragments, is_safe, final)
        self._unsettled = fragments if is_kept.all() else fragments.take(np.flatnonzero(is_kept))
        self._is_safe = is_safe[is_kept]
        return len(is_kept) - len(self._is_safe)

    def _admit(self, final: int) -> int:
        """Returns the position before which no fragment starts that is still to be admitted."""
        links, rows = self._unsettled.links, self._unsettled.observations
        firsts = rows.first_sites
        is_open = self._positions[rows.last_sites] >= final
        final = int(self._positions[firsts[is_open]].min(initial=final))
        is_due = self._positions[firsts] < final
        order = np.lexsort(
            (links["molecule"] + links["start"], (firsts.astype(int) << 32) - rows.lengths)
        )
        if is_due.any():
            admitted = rows.rows(order[is_due[order]])
            _connect(admitted.offsets, admitted.sites, self._graph)
            self._admitted.append((int(admitted.first_sites[-1]), admitted))
            self._open_roots = np.concatenate([self._open_roots, admitted.first_sites])
            self._unsettled = self._unsettled.take(np.flatnonzero(~is_due))
            self._is_safe = self._is_safe[~is_due]
        return final

    def _close(self, final: int) -> Closed:
        roots = distinct(self._roots(self._open_roots))
        is_closed = self._positions[self._graph.last_sites[roots]] < final
        self._open_roots = roots[~is_closed]
        settled = int(self._positions[self._open_roots].min(initial=final))
        lowest = int(roots[is_closed].min(initial=FAR))
        leaving, staying = [], []
        for highest, rows in self._admitted:
            if highest >= lowest:  # so the early parts of a long open block are never looked at
                owners = self._roots(rows.first_sites)
                last_sites = self._graph.last_sites[owners]
                leaves = self._positions[last_sites] < final
                leaving.append(rows.rows(leaves & (last_sites > owners)))
                rows = rows.rows(~leaves)
            if len(rows.sites):
                staying.append((highest, rows))
        self._admitted = staying
        chunks = [rows for rows in leaving if len(rows.sites)]
        sites = distinct(np.concatenate([roots[:0], *(rows.distinct_sites() for rows in chunks)]))
        roots, facts = self._roots(sites), self._depths.sites
        return Closed(self._calls, sites, roots, chunks, settled, self._frontier, facts)

    def _roots(self, sites: Array) -> Array:
        roots = sites.astype(np.int64)
        replace_by_roots(self._graph.parents, roots)
        return roots


@lean_kernel
def _connect(offsets: Array, sites: Array, graph: _Graph) -> None:
    for row in range(len(offsets) - 1):
        root = find_root(graph.parents, sites[offsets[row]])
        for site in sites[offsets[row] : offsets[row + 1]]:
            if graph.parents[site] != root:
                other = find_root(graph.parents, site)
                reach = max(graph.last_sites[root], graph.last_sites[other])
                root = unite(graph.parents, root, other)
                graph.last_sites[root] = reach
