"""Linked reads: which alignments of one barcode are of one molecule, and how surely.

A molecule that covers one place goes on to another, d bases away, with the chance exp(-d / length).
Another molecule of the same barcode covers that place with the chance `crowding`. So the share of
the pairs of reads d apart that have one barcode is proportional to the sum of the two. Both numbers
are fitted to those shares at the start of each contig.
"""

from typing import NamedTuple

import numpy as np

from streamphase.blocks.molecules import STARTS_A_MOLECULE, Molecules
from streamphase.core.parameters import BREAK_BETWEEN_MATES
from streamphase.core.types import Array
from streamphase.formats.reads.molecule_tags import OF_CONCATEMER, OF_RNA

# What is expected before any read is seen, each with the spread of its logarithm. The length is
# that of the kits' protocols, and the crowding is set by reasoning.
USUAL_MOLECULE, MOLECULE_SPREAD = 50_000, 1.0
USUAL_CROWDING, CROWDING_SPREAD = 0.01, 1.5
LEARNING_BASES = 1_000_000
LONGEST_GAP = 200_000  # bases between two reads of a molecule
LONGEST_MOLECULE = 1 << 22  # so that no chain of chance neighbours holds back a whole contig
# Barcodes name no molecules if so many of their reads are of RNA, if they fit no longer ones or no
# lower crowding, or if so many of the reads that share one differ at a site.
MOST_RNA, SHORTEST_MOLECULE, MOST_CROWDING, MOST_DISCORDANT = 0.02, 1500, 0.4, 0.2
_LEAST_DISCORDANT, _SURE_SCORE = 3, -4.0

_EDGES = 1000 << np.arange(11)  # of the bands of distance; nearer reads may be mates
_LENGTHS, _CROWDINGS = np.geomspace(500, 1e6, 80), np.geomspace(5e-4, 10, 60)


class Barcoded(NamedTuple):
    """Alignments that have a barcode, and what they show."""

    barcodes: Array
    links: Array  # LINK
    owners: Array  # by observation: its alignment
    sites: Array
    scores: Array


class Library(NamedTuple):
    length: float
    crowding: float
    longest_gap: int = LONGEST_GAP

    @property
    def reach(self) -> int:
        """The gap at which the next read is as likely of another molecule."""
        return int(min(-self.length * np.log(self.crowding), self.longest_gap))

    def breaks(self, gaps: Array) -> Array:
        """Another molecule is of the other haplotype half of the time."""
        others = self.crowding / (self.crowding + np.exp(-gaps / self.length))
        return np.maximum(others / 2, BREAK_BETWEEN_MATES)


# No two of Pore-C's concatemers share a name, but about 2% of their links are to the other homolog.
CONCATEMERS = Library(length=1e8, crowding=0.04, longest_gap=2_000_000)


class Grouper:
    """One contig's barcodes. What it learns, and so its molecules, depend on the reads alone."""

    def __init__(self) -> None:
        self.library: Library | None = None
        self.objection: str | None = None  # why the barcodes are not linked

    def group(self, reads: Barcoded, frontier: int) -> tuple[Molecules, Array]:
        """As `molecules.group`. After an objection, every alignment is a molecule of its own."""
        starts, every = reads.links["start"], np.arange(len(reads.barcodes))
        if len(every) and not (self.library or self.objection):
            if frontier <= (end := starts.min() + LEARNING_BASES):
                return Molecules(every[:0], np.empty(0, np.float32)), every
            self._learn(reads, starts < end)
        if not (self.library and len(every)):
            return Molecules(every, np.full(len(every), STARTS_A_MOLECULE, np.float32)), every[:0]
        names = reads.links["molecule"]
        order = np.lexsort((reads.links["flag"], names, starts, reads.barcodes))
        barcodes, starts, reach = reads.barcodes[order], starts[order], self.library.reach
        gaps = np.diff(starts)
        stretches = (starts + barcodes % LONGEST_MOLECULE) // LONGEST_MOLECULE
        goes_on = (np.diff(barcodes) == 0) & (gaps <= reach) & (np.diff(stretches) == 0)
        goes_on &= barcodes[1:] != OF_RNA
        is_mate = np.diff(names[order]) == 0
        breaks = np.full(len(order), STARTS_A_MOLECULE, np.float32)
        breaks[1:][goes_on] = self.library.breaks(gaps[goes_on])
        breaks[1:][goes_on & is_mate] = BREAK_BETWEEN_MATES
        is_open = starts[np.append(~goes_on, True)] + reach >= frontier
        waits = is_open[np.cumsum(np.append(False, ~goes_on))]
        return Molecules(order[~waits], breaks[~waits]), order[waits]

    def _learn(self, reads: Barcoded, is_sampled: Array) -> None:
        if (reads.barcodes[is_sampled] & OF_CONCATEMER).all():
            self.library = CONCATEMERS
            return
        is_rna = reads.barcodes == OF_RNA
        if is_rna[is_sampled].mean() > MOST_RNA:
            self.objection = "the reads are spliced, or have the tags of single cells"
            return
        is_sampled = is_sampled & ~is_rna
        library = fit_library(reads.barcodes[is_sampled], reads.links["start"][is_sampled])
        if _are_discordant(reads, is_sampled):
            self.objection = "reads that share one show both haplotypes, as those of a cell do"
        elif library.crowding > MOST_CROWDING or library.length < SHORTEST_MOLECULE:
            self.objection = "reads that share one do not lie together as those of a molecule do"
        else:
            self.library = library


def fit_library(barcodes: Array, starts: Array) -> Library:
    """The likeliest on a grid. The pairs of a barcode go together, so each counts once in all."""
    _, numbers, sizes = np.unique(barcodes, return_inverse=True, return_counts=True)
    same, every = _pairs_by_band(numbers.astype(np.int64) << 32 | starts), _pairs_by_band(starts)
    weight = min(np.count_nonzero(sizes > 2) / max(same.sum(), 1), 1)
    lengths, crowdings = _LENGTHS[:, None, None], _CROWDINGS[None, :, None]
    going_on = -np.diff(np.exp(-_EDGES / lengths)) * lengths / np.diff(_EDGES)
    expected = np.maximum(every, 1e-9) * (going_on + crowdings)
    fits = weight * (same * np.log(expected / expected.sum(axis=2, keepdims=True))).sum(axis=2)
    fits -= (np.log(lengths[..., 0] / USUAL_MOLECULE) / MOLECULE_SPREAD) ** 2 / 2
    fits -= (np.log(crowdings[..., 0] / USUAL_CROWDING) / CROWDING_SPREAD) ** 2 / 2
    length, crowding = np.unravel_index(fits.argmax(), fits.shape)
    return Library(float(_LENGTHS[length]), float(_CROWDINGS[crowding]))


def _pairs_by_band(places: Array) -> Array:
    places = np.sort(places)
    return np.diff([np.searchsorted(places, places + edge).sum() for edge in _EDGES])


def _are_discordant(reads: Barcoded, is_sampled: Array) -> bool:
    """Each site has one vote, for a molecule's reads do differ at a false call."""
    is_sure = is_sampled[reads.owners] & (np.sort(reads.scores, axis=1)[:, -2] < _SURE_SCORE)
    owners, sites, alleles = reads.owners[is_sure], reads.sites[is_sure], reads.scores[is_sure]
    barcodes = reads.barcodes[owners]
    names = reads.links["molecule"][owners]
    alleles = alleles.argmax(axis=1)
    order = np.lexsort((alleles, names, sites, barcodes))
    is_pair = (np.diff(barcodes[order]) == 0) & (np.diff(sites[order]) == 0)
    is_pair &= np.diff(names[order]) != 0
    numbers = np.unique_inverse(sites[order][1:][is_pair]).inverse_indices
    shares = np.bincount(numbers, np.diff(alleles[order])[is_pair] != 0) / np.bincount(numbers)
    return bool(np.count_nonzero(shares) >= _LEAST_DISCORDANT and shares.mean() > MOST_DISCORDANT)
