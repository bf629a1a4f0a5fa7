"""The reads' CpGs beside their alleles: taken from each batch, and kept on disk by contig."""

from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.evidence.scoring import Seen
from streamphase.formats.reads.base_modifications import CpGs, read_cpgs
from streamphase.formats.reads.layout import Flag
from streamphase.formats.reads.links import find_links
from streamphase.formats.reads.records import RecordBatch
from streamphase.runtime.ragged import offsets_of
from streamphase.runtime.spool import Spool

READ = np.dtype(
    [
        ("name", "i8"),  # a hash
        ("start", "i4"),
        ("end", "i4"),
        ("sample", "i4"),
        ("is_reverse", "?"),
    ]
)
ALLELE = np.dtype(
    [
        ("read", "i4"),
        ("site", "i4"),
        ("log_odds", "f4"),  # for the site's first allele
    ]
)
MOST_DEPTH = 80  # on average over a stretch; more reads cost time, and add little


class Methylated(NamedTuple):
    reads: Array  # READ
    alleles: Array  # ALLELE
    cpgs: CpGs
    tags: Array  # the count of the reads by `Tags`


def read_methylation(batch: RecordBatch, alignments: Array, seen: Seen | None) -> Methylated:
    """Runs in any thread. Reads that show no site are kept too, as they are what crosses a gap."""
    reads, links = np.empty(len(alignments), READ), find_links(batch, alignments, 0)
    reads["name"], reads["is_reverse"] = links["molecule"], links["flag"] & Flag.REVERSE.value
    for field in ("start", "end", "sample"):
        reads[field] = alignments[field]
    alleles = np.empty(len(seen.observations.sites) if seen else 0, ALLELE)
    if seen:
        cells = seen.observations
        owners = alignments["record"].searchsorted(seen.alignments["record"])
        alleles["read"], alleles["site"] = np.repeat(owners, cells.lengths), cells.sites
        alleles["log_odds"] = cells.scores[:, 0] - cells.scores[:, 1]
    return Methylated(reads, alleles, *read_cpgs(batch.data, alignments))


class Stretch(NamedTuple):
    """One sample's reads between two positions, in an order that no batch size changes."""

    reads: Array  # READ
    alleles: Array  # ALLELE, along the whole of each read
    owners: Array  # this and the next two are by call of a CpG
    positions: Array
    chances: Array


class Store:
    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._batches: list[tuple[int, int, int, int]] = []  # start, end and two tickets

    def add(self, batch: Methylated) -> None:
        start, end = int(batch.reads["start"].min()), int(batch.reads["end"].max())
        has_calls = np.diff(batch.cpgs.offsets) > 0
        tickets = self._spool.put((batch.reads, has_calls)), self._spool.put(batch[1:3])
        self._batches.append((start, end, *tickets))

    def stretch(self, sample: int, start: int, end: int) -> Stretch | None:
        """None if no read has a call there."""
        batches = [one for one in self._batches if one[0] < end and one[1] > start]
        if not batches:
            return None
        tables, has_calls = zip(*(self._spool.get(one[2]) for one in batches), strict=True)
        reads = np.concatenate(tables)
        spans = np.minimum(reads["end"], end) - np.maximum(reads["start"], start)
        is_kept = (spans > 0) & (reads["sample"] == sample) & np.concatenate(has_calls)
        share = MOST_DEPTH * (end - start) / max(spans[is_kept].sum(), 1)
        kept = np.flatnonzero(is_kept & ((reads["name"] >> 8) % 4096 < 4096 * share))
        kept = kept[np.lexsort((reads["name"][kept], reads["start"][kept]))]
        numbers = np.full(len(reads), -1, np.int32)
        numbers[kept] = np.arange(len(kept))
        by_batch = np.split(numbers, offsets_of(np.array(list(map(len, tables))))[1:-1])
        parts = [
            self._part(one[3], own, start, end)
            for one, own in zip(batches, by_batch, strict=True)
            if own.max() >= 0
        ]
        if not any(len(part[1]) for part in parts):
            return None
        return Stretch(reads.take(kept), *map(np.concatenate, zip(*parts, strict=True)))

    def _part(self, ticket: int, numbers: Array, start: int, end: int) -> tuple[Array, ...]:
        alleles, cpgs = self._spool.get(ticket)
        alleles["read"] = numbers[alleles["read"]]
        owners = np.repeat(numbers, np.diff(cpgs.offsets))
        cells = np.flatnonzero((owners >= 0) & (cpgs.positions >= start) & (cpgs.positions < end))
        shown = alleles.compress(alleles["read"] >= 0)
        return shown, owners[cells], cpgs.positions[cells], cpgs.chances[cells]
