"""What a phased VCF says of our sites, and whether it is of the same person and assembly at all."""

import copy
import logging
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import NO_OBSTACLE, CallTable, ContigCalls
from streamphase.core.contigs import match_contig, no_contig_matches, some_names
from streamphase.core.types import Array
from streamphase.errors import InputError
from streamphase.evidence.inputs import Inputs
from streamphase.formats.variants.catalog import Catalog
from streamphase.formats.variants.keys import alts_of
from streamphase.formats.variants.phased import UNPHASED, StatedPhases, stated_errors
from streamphase.formats.variants.source import CallSource
from streamphase.options import ScanOptions

logger = logging.getLogger(__name__)

# Of the ALT alleles that both files have, two call sets of one person differ in dosage at about
# the first share. Those of two people differ at the second or more. Set by reasoning.
OWN_DISCORDANCE, STRANGER_DISCORDANCE = 0.04, 0.3
# Of the heterozygotes of the file that has fewer, the other has at least the first share. On
# another assembly it has about the second.
OWN_OVERLAP, MISPLACED_OVERLAP = 0.3, 0.01
DOUBT_TO_REJECT = 5.0  # nats

STATEMENT = np.dtype(
    [
        ("site", "i8"),  # among the contig's sites
        ("phase_set", "i8"),  # numbered in the order of their first calls
        ("flip", "f4"),  # the chances of error that the file itself gives, by PQ and JQ, or 0
        ("switch", "f4"),
        ("is_half", "?"),  # the file has it as `1|.`, so it says nothing of the genotype
        ("allele", "i1"),  # ours, on the scaffold's first haplotype; -1 if it is not phased
    ]
)


def is_unlike(count: int, total: int, usual: float, unusual: float) -> bool:
    """Whether `count` of `total` is far likelier at the unusual share."""
    odds = count * np.log(unusual / usual) + (total - count) * np.log((1 - unusual) / (1 - usual))
    return bool(odds > DOUBT_TO_REJECT)


class Doubt(NamedTuple):
    """That the scaffold is the sample's."""

    reason: str
    contigs: list[str]  # on which it is not used. Each is judged by itself, so there may be none.


class ScaffoldFile:
    """It is read whole before any read is, and set aside by contig."""

    def __init__(self, source: CallSource, inputs: Inputs) -> None:
        self.name, self._inputs = source.name, inputs
        self.doubts: dict[int, Doubt] = {}  # this and the next are by sample
        self._counts: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self._tickets: dict[str, int] = {}
        self._phased = 0
        if not (names := [name for name in inputs.catalog.samples if name in source.samples]):
            return
        catalog = _catalog_of(source, names, inputs)
        file, ours = catalog.files[0], inputs.catalog
        samples = np.array([ours.samples.index(source.samples[n]) for n in file.columns])
        phases = StatedPhases(catalog, halves=True)
        for name in file.contigs:
            if (contig := match_contig(name, ours.contigs)) and ours.contigs[contig].sites:
                table = catalog.load(name).table
                stated = self._read(phases, name, table.calls)
                table.calls["sample"] = samples[table.calls["sample"]]
                self._tickets[contig] = inputs.spool.put(self._match(contig, table, stated))
        self._check(catalog)

    def on(self, contig: str) -> Array:
        """STATEMENT rows for the sites that it phases, in their order."""
        ticket = self._tickets.get(contig)
        return np.empty(0, STATEMENT) if ticket is None else self._inputs.spool.get(ticket)

    def _read(self, phases: StatedPhases, contig: str, calls: Array) -> Array:
        """A STATEMENT for each call, with the alleles numbered as in the scaffold."""
        rows = np.flatnonzero((calls["allele_count"] == 2) & (calls["ploidy"] == 2))
        rows = rows[np.argsort(calls["record"][rows], kind="stable")]
        stated = phases.of(contig, calls[rows])
        rows, stated = (one[stated["phase_set"] != UNPHASED] for one in (rows, stated))
        self._phased += len(rows)
        _, firsts, sets, _ = np.unique_all(stated["phase_set"])
        found = np.zeros(len(calls), STATEMENT)
        found["allele"], found["phase_set"][rows] = -1, firsts[sets]
        first, second = stated["alleles"][:, :2].T
        found["allele"][rows] = np.where(first < 0, second == 0, first > np.maximum(second, 0))
        found["is_half"][rows] = stated["is_partial"]
        found["flip"][rows] = stated_errors(stated["pq"])
        found["switch"][rows] = stated_errors(stated["jq"])
        return found

    def _match(self, contig: str, table: CallTable, stated: Array) -> Array:
        calls = self._inputs.load(contig)
        ours, theirs = (alts_of(one, one.calls["ploidy"] == 2) for one in (calls.table, table))
        _, here, there = np.intersect1d(ours.keys, theirs.keys, return_indices=True)
        rows, others = ours.rows[here], theirs.rows[there]
        found, ours_calls = stated[others], calls.table.calls
        is_whole = ~found["is_half"] | (ours_calls["allele_count"][rows] > 1)
        rejected = self._judge(contig, ours_calls, table.calls, rows[is_whole], others[is_whole])
        is_kept = (found["allele"] >= 0) & _are_sites(calls, rows)
        is_kept &= ~np.isin(ours_calls["sample"][rows], rejected)
        found["allele"] ^= (ours.ranks[here] ^ theirs.ranks[there]).astype(np.int8)
        found["site"] = np.searchsorted(calls.site_calls, rows)
        found = found[is_kept]
        return found[np.unique(found["site"], return_index=True)[1]]

    def _judge(
        self, contig: str, ours: Array, theirs: Array, rows: Array, others: Array
    ) -> list[int]:
        """The samples that it does not fit. Rows with an ALT allele in common are side by side."""
        is_het, is_other_het = ours["allele_count"][rows] > 1, theirs["allele_count"][others] > 1
        owners = {
            "both": ours["sample"][rows[is_het & is_other_het]],
            "one": ours["sample"][rows[is_het != is_other_het]],
            "ours": ours["sample"][ours["allele_count"] > 1],
            "theirs": theirs["sample"][theirs["allele_count"] > 1],
        }
        by_sample: defaultdict[int, Counter[str]] = defaultdict(Counter)
        for key, samples in owners.items():
            for sample, count in zip(*np.unique_counts(samples), strict=True):
                by_sample[int(sample)][key] = int(count)
        rejected = []
        for sample, counts in by_sample.items():
            self._counts[sample] += counts
            if reason := _misfit(counts):
                self.doubts.setdefault(sample, Doubt(reason, [])).contigs.append(contig)
                rejected.append(sample)
        return rejected

    def _check(self, catalog: Catalog) -> None:
        calls = self._inputs.catalog.source
        known = self._inputs.called_contigs
        if known and catalog.contigs and not any(match_contig(n, known) for n in catalog.contigs):
            raise no_contig_matches(self.name, catalog.contigs, calls.name, known)
        if not self._phased and max(catalog.ploidies, default=2) > 2:
            logger.warning(f"{self.name} is not used: its calls are polyploid, and not diploid")
        elif not self._phased:
            fault = f"{self.name} has no phased heterozygous call of {some_names(catalog.samples)}"
            if not calls.regions and (self._tickets or not catalog.contigs):
                raise InputError(f"{fault}; a scaffold needs genotypes such as 0|1")
            logger.warning(f"{fault} where there are calls to phase")
        for sample, counts in self._counts.items():
            if reason := _misfit(counts):
                self.doubts.setdefault(sample, Doubt(reason, []))


def _misfit(counts: Counter[str]) -> str | None:
    shared, fewer = counts["both"] + counts["one"], min(counts["ours"], counts["theirs"])
    if is_unlike(counts["both"], fewer, OWN_OVERLAP, MISPLACED_OVERLAP):
        return (
            f"only {counts['both']:,} of {fewer:,} heterozygous calls are in both files, "
            "so it may be on another assembly or of another person"
        )
    if is_unlike(counts["one"], shared, OWN_DISCORDANCE, STRANGER_DISCORDANCE):
        return (
            f"{counts['one']:,} of {shared:,} genotypes differ from the calls, "
            "so it may be of another person"
        )
    return None


def _catalog_of(source: CallSource, names: list[str], inputs: Inputs) -> Catalog:
    """By the header's own names, which the source may have been given others for."""
    own = [source.header.samples[source.samples.index(name)] for name in names]
    source = copy.copy(source)
    source.samples = source.header.samples
    return Catalog([source], own, inputs.spool, ScanOptions(), halves=True)


def _are_sites(calls: ContigCalls, rows: Array) -> Array:
    own = calls.table.calls[rows]
    return (own["allele_count"] == 2) & (own["obstacle"] == NO_OBSTACLE)
