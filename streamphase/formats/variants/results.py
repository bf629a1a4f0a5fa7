"""A contig's phases, gathered as they come and released in the order of the records."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import PART_OF_A_DELETION, STRUCTURAL_LENGTH, ContigCalls, Shape
from streamphase.core.contigs import FAR
from streamphase.core.spellings import NO_LEADER
from streamphase.core.types import (
    MAX_PLOIDY,
    MAX_QUALITY,
    NO_ALLELE,
    Array,
    Kind,
    Outcome,
    ScoredPhase,
)
from streamphase.formats.variants.catalog import Stretch

NO_PHASE_SET = 0

# A call that was phased, whose genotype was changed, or that another copy has caused.
RESULT = np.dtype(
    [
        ("record", "i8"),
        ("position", "i8"),  # 1-based
        ("phase_set", "i8"),  # PS, or NO_PHASE_SET
        ("subclone", "i8"),  # SCL, or 0
        ("sample", "i4"),
        ("other_allele", "i4"),  # OCA, or NO_ALLELE
        ("ploidy", "u1"),
        ("kind", "u1"),
        ("pq", "u1"),
        ("jq", "u1"),
        ("opens_set", "?"),  # it is the first of its phase set, and so has no JQ
        ("changed", "?"),
    ],
    align=True,
)


class Results(NamedTuple):
    """All that has not been written yet, from a contig's first record up to `until`."""

    contig: str
    until: int  # a record's number
    rows: Array  # RESULT, by record and then by sample
    alleles: Array  # int32 (rows, highest ploidy): each haplotype's allele, numbered as in GT


class ContigResults:
    def __init__(self, calls: ContigCalls) -> None:
        self.calls = calls
        sites = calls.sites
        self.outcomes = np.full(len(sites), Outcome.NO_READS, np.uint8)
        self.rows = _unphased_rows(sites)  # RESULT, by site
        self._alleles = np.zeros((len(sites), sites["ploidy"].max(initial=2)), np.int32)
        # PS is a set's first position. Calls at one position take the next free numbers instead.
        rank = np.arange(len(sites))
        shift = np.maximum.accumulate(calls.site_keys - rank) + rank - calls.site_keys
        self._names = self.rows["position"] + shift
        order = np.argsort(sites["record"], kind="stable")
        # By file: the sites that are still to be released, in its order, and their positions.
        self._held = {
            file: (own := order[sites["file"][order] == file], sites["position"][own])
            for file in np.flatnonzero(np.bincount(sites["file"])).tolist()
        }

    def record(self, sites: Array, phase: ScoredPhase) -> None:
        """Take the phase of some sites of one ploidy, given in ascending order."""
        ploidy = phase.haplotypes.shape[1]
        allele_rows = self.calls.sites["alleles"][sites, None] + phase.haplotypes
        phase = without_clashes(self.calls, sites, allele_rows, phase)
        phased, rows = phase.phase_sets >= 0, self.rows
        self.outcomes[sites] = phase.outcomes
        self._alleles[sites, :ploidy] = self.calls.table.alleles["number"][allele_rows]
        names = self._names[sites[phase.phase_sets]]
        rows["phase_set"][sites] = np.where(phased, names, NO_PHASE_SET)
        rows["opens_set"][sites] = phase.phase_sets == np.arange(len(sites))
        rows["pq"][sites], rows["jq"][sites] = phase.pq, phase.jq
        back = phase.findings["subclone"]
        rows["subclone"][sites] = np.where(
            phased & (back > 0), rows["position"][sites] + 1 - back, 0
        )
        copies = np.flatnonzero(phase.outcomes == Outcome.OTHER_COPY)
        others = self.calls.sites["alleles"][sites[copies]] + phase.other_alleles[copies]
        rows["other_allele"][sites[copies]] = self.calls.table.alleles["number"][others]
        called = self.calls.genotypes(sites, ploidy)
        rows["changed"][sites] = (np.sort(phase.haplotypes, axis=1) != called).any(axis=1)

    def diploid_phase(self, sites: Array) -> ScoredPhase:
        """As it is written, so a phase set is known by its PS."""
        rows, alleles = self.rows.take(sites), self._alleles[sites]
        phase = ScoredPhase.unphased(np.argsort(alleles[:, :2], axis=1).astype(np.int8))
        phase.findings["subclone"] = rows["subclone"]
        return phase._replace(
            phase_sets=np.where(rows["phase_set"] == NO_PHASE_SET, -1, rows["phase_set"]),
            pq=rows["pq"],
            jq=np.where(rows["opens_set"], MAX_QUALITY, rows["jq"]),
            outcomes=self.outcomes[sites],
        )

    def complete(self, outcomes: Array) -> None:
        """Give the sites that were in no block their outcomes."""
        self.outcomes = np.where(self.outcomes == Outcome.NO_READS, outcomes, self.outcomes)

    def release(self, position: int, file: int, stretches: Mapping[str, Stretch]) -> list[Results]:
        """A file's results before a 0-based position. Those of a pack wait for its end."""
        if file not in self._held or (self.calls.pack and position < FAR):
            return []
        held, positions = self._held[file]
        count = int(np.searchsorted(positions, position))
        sites, self._held[file] = held[:count], (held[count:], positions[count:])
        rows = self.rows.take(sites)
        wanted = (rows["phase_set"] != NO_PHASE_SET) | rows["changed"]
        wanted |= rows["other_allele"] != NO_ALLELE
        rows, alleles = rows.compress(wanted), self._alleles[sites[wanted]]
        if count < len(held):
            until = int(self.rows["record"][held[count]])
            return [Results(self.calls.name, until, rows, alleles)]
        if pack := self.calls.pack:
            shifts = pack.starts[pack.contigs_at(rows["position"] - 1)]
            rows["position"] -= shifts
            for name in ("phase_set", "subclone"):
                rows[name] -= shifts * (rows[name] != 0)
        runs = _runs_of_records(self.calls.names, stretches)
        cuts = np.searchsorted(rows["record"], [until for _, until in runs[:-1]])
        pieces = zip(runs, np.split(rows, cuts), np.split(alleles, cuts), strict=True)
        return [Results(*run, own_rows, own_alleles) for run, own_rows, own_alleles in pieces]


def _runs_of_records(
    names: Iterable[str], stretches: Mapping[str, Stretch]
) -> list[tuple[str, int]]:
    """For contigs that follow one another in a file: the first, and the record after the last."""
    own = {name: stretches[name] for name in names if name in stretches and stretches[name].sites}
    runs: list[tuple[str, int]] = []
    for name, stretch in sorted(own.items(), key=lambda item: item[1].records.start):
        follows = runs and runs[-1][1] == stretch.records.start
        runs.append((runs.pop()[0] if follows else name, stretch.records.stop))
    return runs


def _unphased_rows(calls: Array) -> Array:
    rows = np.zeros(len(calls), RESULT)
    for name in ("record", "sample", "ploidy", "kind"):
        rows[name] = calls[name]
    rows["position"], rows["other_allele"] = calls["position"] + 1, NO_ALLELE
    return rows


# A deletion that more small variants contradict has moved its bases elsewhere, or is no deletion.
MOST_INSIDE = 8


def without_clashes(
    contig: ContigCalls, sites: Array, allele_rows: Array, phase: ScoredPhase
) -> ScoredPhase:
    """`allele_rows` has each haplotype's row in the allele table.

    Repeats and structural variants never clash with each other, as they may spell one event.
    """
    calls, edits = contig.sites.take(sites), contig.table.alleles
    small = np.flatnonzero(calls["kind"] <= Kind.INDEL)
    keys = contig.site_keys[sites[small]]
    rows = contig.site_calls[sites]
    spelled = np.where(contig.leaders[rows] == NO_LEADER, rows, contig.leaders[rows])
    losers = _overlapping(calls, small, keys, edits.take(allele_rows), spelled, phase)
    for site in np.flatnonzero((calls["kind"] == Kind.STRUCTURAL) & (phase.phase_sets >= 0)):
        origin, slack = contig.site_keys[sites[site]], int(calls["slack"][site])
        for haplotype, edit in enumerate(edits[allele_rows[site]]):
            if _is_deletion(edit):
                start = origin + edit["kept"]
                first, last = np.searchsorted(
                    keys, [start + slack, start + edit["replaced"] - slack]
                )
                inside = small[first:last]
                inside = inside[phase.phase_sets[inside] == phase.phase_sets[site]]
                own = edits[allele_rows[inside, haplotype]]
                inside = inside[_is_real(own) & (own["replaced"] < PART_OF_A_DELETION)]
                losers.update(inside.tolist() if len(inside) <= MOST_INSIDE else ())
    return phase.without(list(losers), Outcome.CLASH) if losers else phase


def _is_deletion(edit: Array) -> bool:
    lost = int(edit["replaced"]) - int(edit["length"])
    is_edit = bool(edit["shape"] <= Shape.DELETION and not edit["is_star"])
    return is_edit and lost >= STRUCTURAL_LENGTH


def _is_real(edits: Array) -> Array:
    return ((edits["replaced"] > 0) | (edits["length"] > 0)) & ~edits["is_star"]


def _overlapping(
    calls: Array, small: Array, keys: Array, edits: Array, spelled: Array, phase: ScoredPhase
) -> set[int]:
    """Where two small records' edits of the same bases share a haplotype, the less sure.

    Records that spell one change have the same number in `spelled`, and do not clash.
    """
    reach = np.searchsorted(keys, keys + calls["length"][small])
    pairs = [
        (int(small[one]), int(small[other]))
        for one in np.flatnonzero(reach > np.arange(len(small)) + 1).tolist()
        for other in range(one + 1, min(reach[one], one + 1 + 8 * MAX_PLOIDY))
    ]
    losers: set[int] = set()
    for one, other in pairs:
        same_set = phase.phase_sets[one] == phase.phase_sets[other] >= 0
        if (
            same_set
            and spelled[one] != spelled[other]
            and not losers & {one, other}
            and _clash(calls["position"][[one, other], None], edits[[one, other]])
        ):
            losers.add(one if phase.pq[one] < phase.pq[other] else other)
    return losers


def _clash(positions: Array, edits: Array) -> bool:
    """Whether two calls' edits, a column for each haplotype, cannot both be made on one of them."""
    starts = positions + edits["kept"]
    ends = starts + edits["replaced"]
    overlap = (starts[0] < ends[1]) & (starts[1] < ends[0])
    same_insertion_point = (starts[0] == starts[1]) & (edits["replaced"] == 0).all(axis=0)
    return bool(((overlap | same_insertion_point) & _is_real(edits).all(axis=0)).any())
