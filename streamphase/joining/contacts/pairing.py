"""A contig's contact reads to pairs of ends, in bounded memory.

Mates may lie a chromosome apart, so nothing waits for one. What each alignment shows goes to disk.
When the contig has ended it is read back in shares, by the hash of the molecule's name.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.observations import Rows
from streamphase.core.posterior import first_haplotype_odds
from streamphase.core.types import NO_ALLELE, Array, ScoredPhase
from streamphase.formats.bytes.source import chunk_bytes
from streamphase.joining.units import units_of
from streamphase.runtime.spool import Spool

END_LENGTH = 1000  # bases; sites of a molecule that are no farther apart are on one piece of DNA
_SHOWN_PER_BYTE = 0.25  # of a batch: how many observations are paired at once

SHOWN = np.dtype(
    [
        ("molecule", "i8"),
        ("start", "i4"),  # of the alignment
        ("site", "i4"),
        ("log_odds", "f4"),  # for the site's first allele
    ]
)
CONTACT = np.dtype(
    [
        ("one", "i4"),  # a site of each end, among its sample's
        ("other", "i4"),
        ("distance", "i4"),
        # Without any change of homolog: the chance that the two units lie right, less that they
        # are turned.
        ("belief", "f4"),
        ("place", "i8"),  # of both alignments, which is the same for duplicates
    ]
)


class Shown:
    """All that a contig's contact reads show."""

    def __init__(self, batches: Iterable[Rows], site_count: int, spool: Spool) -> None:
        self._spool, self._tickets, self._count = spool, [], 0
        self.allele_counts = np.zeros((site_count, 2))
        for rows in batches:
            cells, shown = rows.observations, np.empty(len(rows.observations.sites), SHOWN)
            for name in ("molecule", "start"):
                shown[name] = np.repeat(rows.links[name], cells.lengths)
            shown["site"], shown["log_odds"] = cells.sites, cells.scores[:, 0] - cells.scores[:, 1]
            np.add.at(self.allele_counts, (cells.sites, (shown["log_odds"] < 0).astype(int)), 1)
            self._tickets.append(spool.put(shown))
            self._count += len(shown)

    def shares(self) -> Iterator[Array]:
        """SHOWN rows of whole molecules, by molecule and then by site."""
        count = int(-(-self._count // max(_SHOWN_PER_BYTE * chunk_bytes(), 1000)))
        for share in range(count):
            parts = map(self._spool.get, self._tickets)
            own = np.concatenate([part[(part["molecule"] >> 8) % count == share] for part in parts])
            yield own[np.lexsort((own["start"], own["site"], own["molecule"]))]


class Sample(NamedTuple):
    sites: Array  # the contig's, ascending
    positions: Array
    phase: ScoredPhase
    false_chances: Array  # that a site is no heterozygote


def contacts_of(shown: Array, sample: Sample) -> Array:
    """A CONTACT for each two neighbouring *ends* of a molecule: its pieces, each in one unit."""
    places = np.minimum(np.searchsorted(sample.sites, shown["site"]), len(sample.sites) - 1)
    units, phase = units_of(sample.phase), sample.phase
    is_own = sample.sites[places] == shown["site"]
    others = phase.other_alleles[places]
    is_foreign = is_own & (others != NO_ALLELE) & ((shown["log_odds"] < 0) == others)
    is_repeated = np.append(
        False, (np.diff(shown["molecule"]) == 0) & (np.diff(shown["site"]) == 0)
    )
    is_used = is_own & (units[places] >= 0) & ~is_repeated[: len(shown)]
    is_used &= ~np.isin(shown["molecule"], shown["molecule"][is_foreign])
    shown, sites = shown[is_used], places[is_used]
    if len(shown) < 2:
        return np.empty(0, CONTACT)

    odds = first_haplotype_odds(shown["log_odds"], sites, phase, sample.false_chances / 2)
    goes_on, gaps = np.diff(shown["molecule"]) == 0, np.diff(sample.positions[sites])
    is_first = np.append(True, ~goes_on | (np.diff(units[sites]) != 0) | (gaps > END_LENGTH))
    firsts = np.flatnonzero(is_first)
    ends = np.tanh(np.add.reduceat(odds, firsts) / 2)

    later = np.flatnonzero(goes_on[firsts[1:] - 1]) + 1
    cells = firsts[later]
    contacts = np.empty(len(later), CONTACT)
    contacts["one"], contacts["other"] = sites[cells - 1], sites[cells]
    contacts["distance"], contacts["belief"] = gaps[cells - 1], ends[later - 1] * ends[later]
    contacts["place"] = shown["start"][cells - 1].astype(np.int64) << 32 | shown["start"][cells]
    # A chain that goes from one unit to another and back has told of them only once.
    is_return = np.append(False, units[sites[firsts[:-2]]] == units[sites[firsts[2:]]])[later - 1]
    is_return &= np.isin(later - 1, later) & (units[contacts["one"]] != units[contacts["other"]])
    return contacts[~is_return]


def without_duplicates(contacts: Array) -> Array:
    """In an order that depends on nothing but themselves. Hi-C's duplicates are seldom marked."""
    keys = [contacts[name] for name in ("other", "one", "place")]
    order = np.lexsort((contacts["belief"], *keys))
    is_new = np.any([np.diff(key[order], prepend=-1) != 0 for key in keys], axis=0)
    return contacts[order[is_new]]
