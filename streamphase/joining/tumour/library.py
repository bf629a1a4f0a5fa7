"""What a library's reads show on one contig, kept on disk until the germline's phase is known."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.contigs import PROFILE_BIN
from streamphase.core.observations import Observations
from streamphase.core.posterior import first_haplotype_odds
from streamphase.core.types import Array, SitePhase
from streamphase.runtime.ragged import concatenate
from streamphase.runtime.spool import Spool


class Shown(NamedTuple):
    """Observations, with those of one alignment together."""

    molecules: Array
    sites: Array
    log_odds: Array  # for the first allele

    @classmethod
    def of(cls, molecules: Array, rows: Observations) -> "Shown":
        odds = rows.scores[:, 0] - rows.scores[:, 1]
        return cls(np.repeat(molecules, rows.lengths), rows.sites, odds)

    def take(self, wanted: Array) -> "Shown":
        return Shown(*(column[wanted] for column in self))


NOTHING = Shown(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.float32))


class Gleaned(NamedTuple):
    """Of a batch of reads."""

    is_tumour: bool
    germline: Shown
    counts: tuple[Array, Array]  # as from `Observations.allele_counts`
    somatic: Shown
    bases: tuple[int, Array]  # the first bin of a `Profile`, and those from there on


class Assigned(NamedTuple):
    """Molecules, each with the phase set or unit that tells most of its haplotype."""

    molecules: Array
    labels: Array
    positions: Array  # the mean of those sites'
    log_odds: Array  # for the first haplotype


def bases_by_bin(alignments: Array) -> tuple[int, Array]:
    bins = (alignments["start"] + alignments["end"]) // (2 * PROFILE_BIN)
    first = int(bins.min()) if len(bins) else 0
    return first, np.bincount(bins - first, alignments["length"])


class Library:
    def __init__(self, spool: Spool, site_count: int) -> None:
        self._spool, self._tickets = spool, list[int]()
        self.counts, self.bases = np.zeros((site_count, 2), np.int32), np.zeros(0)
        self._somatic = [NOTHING]

    def add(self, gleaned: Gleaned) -> None:
        self._tickets.append(self._spool.put(gleaned.germline))
        self._somatic += [gleaned.somatic] if len(gleaned.somatic.sites) else []
        sites, counts = gleaned.counts
        self.counts[sites] += counts
        first, bases = gleaned.bases
        self.bases = np.append(self.bases, np.zeros(max(first + len(bases) - len(self.bases), 0)))
        self.bases[first : first + len(bases)] += bases

    @property
    def somatic(self) -> Shown:
        return concatenate(self._somatic)

    def assigned(self, part: SitePhase, labels: Array, positions: Array) -> Assigned:
        """`labels` and `positions` are by the part's sites. A label of -1 leaves a site out."""
        places = np.full(len(self.counts), -1)
        places[part.sites[labels >= 0]] = np.flatnonzero(labels >= 0)
        found = []
        for shown in self._batches():
            molecules, sites, odds = shown.take(places[shown.sites] >= 0)
            sites = places[sites]
            odds = first_haplotype_odds(odds, sites, part.phase)
            found.append(_surest(Assigned(molecules, labels[sites], positions[sites], odds)))
        return concatenate(found)

    def _batches(self) -> Iterator[Shown]:
        yield NOTHING
        yield from map(self._spool.get, self._tickets)


def _surest(cells: Assigned) -> Assigned:
    """From a row for each observation to one for each molecule."""
    is_new = (np.diff(cells.molecules, prepend=0) | np.diff(cells.labels, prepend=-1)) != 0
    starts, runs = np.flatnonzero(is_new), np.cumsum(is_new) - 1
    odds = np.bincount(runs, cells.log_odds).astype(np.float64)  # also if there are none
    positions = np.bincount(runs, cells.positions) / np.bincount(runs)
    molecules = cells.molecules[starts]
    order = np.lexsort((-np.abs(odds), molecules))
    best = order[np.diff(molecules[order], prepend=0) != 0]
    return Assigned(molecules[best], cells.labels[starts[best]], positions[best], odds[best])
