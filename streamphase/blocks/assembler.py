"""Fragments to closed components, as the stream moves along a contig.

The *frontier* is the position before which no alignment is still to come. A site is *final* when
it lies before the frontier and before all that waits for a mate or a split part. Fragments are
admitted when their first site is final, in an order that depends on nothing but themselves, and
a component closes when its last site is final.
"""

from typing import NamedTuple

import numpy as np

from streamphase.blocks.matrix import find_root, unite
from streamphase.blocks.molecules import Rows, link_molecules
from streamphase.calls import ContigCalls
from streamphase.contigs import FAR
from streamphase.jit import lean_kernel
from streamphase.model import Array
from streamphase.observations import Observations
from streamphase.reads.links import LINK

DEPTH_PER_HAPLOTYPE = 100  # more reads than this add time, and nothing to the phase
# Past the cap, a fragment is still admitted if it reaches a site with fewer than this.
THIN_DEPTH = 10


class Closed(NamedTuple):
    """Whole components of two or more sites."""

    sites: Array  # the contig's, ascending
    roots: Array  # for each of those, its component's first site
    chunks: list[Observations]  # the fragments; one sample's are in order of their first sites
    settled: int  # every site before this position is in these, in earlier ones, or in none


class _Graph(NamedTuple):
    """An entry for each site."""

    parents: Array  # union-find; a component's root is its first site
    last_sites: Array  # of the component, at its root
    depths: Array
    caps: Array


class Assembler:
    def __init__(self, contig: ContigCalls) -> None:
        count = len(contig.sites)
        self.capped = 0  # fragments turned away for depth
        self._positions = contig.sites["position"].copy()
        caps = DEPTH_PER_HAPLOTYPE * contig.sites["ploidy"].astype(np.int32)
        self._graph = _Graph(np.arange(count), np.arange(count), np.zeros(count, np.int32), caps)
        self._waiting = self._unsettled = Rows(
            np.empty(0, LINK), Observations.none(contig.most_alleles)
        )
        self._admitted: list[tuple[int, Observations]] = []  # each with its highest first site
        self._open_roots = np.empty(0, np.int64)

    @property
    def depths(self) -> Array:
        return self._graph.depths

    def advance(self, alignments: list[Rows], frontier: int) -> Closed:
        """Take more alignments. A frontier of FAR ends the contig."""
        fragments, self._waiting = link_molecules(
            Rows.joined([self._waiting, *alignments]), frontier
        )
        final = int(self._positions[self._waiting.observations.first_sites].min(initial=frontier))
        self._admit(Rows.joined([self._unsettled, fragments]), final)
        return self._close(final)

    def _admit(self, fragments: Rows, final: int) -> None:
        """Of the fragments that start at one site, those that show most sites go first."""
        links, rows = fragments
        firsts = rows.first_sites
        order = np.lexsort(
            (links["molecule"] + links["start"], (firsts.astype(int) << 32) - rows.lengths)
        )
        firsts = firsts[order]
        has_chance = (
            np.arange(len(order)) - np.searchsorted(firsts, firsts) < self._graph.caps[firsts]
        )
        is_final = self._positions[firsts] < final
        self._unsettled = fragments.take(order[has_chance & ~is_final])
        candidates = order[has_chance & is_final]
        accepted = np.empty(len(candidates), np.bool_)
        _connect(rows.offsets, rows.sites, candidates, self._graph, accepted)
        self.capped += int((~has_chance).sum() + (~accepted).sum())
        if accepted.any():
            admitted = rows.rows(candidates[accepted])
            self._admitted.append((int(admitted.first_sites[-1]), admitted))
            self._open_roots = np.concatenate([self._open_roots, admitted.first_sites])

    def _close(self, final: int) -> Closed:
        roots = np.unique(self._roots(self._open_roots))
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
        sites = np.unique(np.concatenate([roots[:0], *(rows.distinct_sites() for rows in chunks)]))
        return Closed(sites, self._roots(sites), chunks, settled)

    def _roots(self, sites: Array) -> Array:
        roots = sites.astype(np.int64)
        _replace_by_roots(self._graph.parents, roots)
        return roots


@lean_kernel
def _connect(offsets: Array, sites: Array, rows: Array, graph: _Graph, accepted: Array) -> None:
    for index in range(len(rows)):
        start, end = offsets[rows[index]], offsets[rows[index] + 1]
        first, last = sites[start], sites[end - 1]
        accepted[index] = graph.depths[first] < graph.caps[first] or graph.depths[last] < THIN_DEPTH
        if accepted[index]:
            root = find_root(graph.parents, first)
            for site in sites[start:end]:
                graph.depths[site] += 1
                if graph.parents[site] != root:
                    other = find_root(graph.parents, site)
                    reach = max(graph.last_sites[root], graph.last_sites[other])
                    root = unite(graph.parents, root, other)
                    graph.last_sites[root] = reach


@lean_kernel
def _replace_by_roots(parents: Array, sites: Array) -> None:
    for index in range(len(sites)):
        sites[index] = find_root(parents, sites[index])
