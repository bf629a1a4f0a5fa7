"""A sample's calls to the sequences of its haplotypes, one phase set at a time.

Each allele is an *edit* of the reference. Where edits of one haplotype overlap, a repeat's comes
first, then a structural variant's, and then that of a record which spells several others.
"""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import MAX_SLACK, NO_OBSTACLE, STRUCTURAL_LENGTH, ContigCalls, Shape
from streamphase.core.phred import error_chances, qualities
from streamphase.core.spellings import NO_LEADER
from streamphase.core.types import NO_ALLELE, Array, Kind, Row
from streamphase.errors import InputError
from streamphase.formats.reference import Reference
from streamphase.formats.variants.phased import UNPHASED
from streamphase.runtime.bytewise import BASE_CODES, BASE_LETTERS
from streamphase.tagging.molecules import NO_SET, Sets

_LETTERS = np.frombuffer(BASE_LETTERS, np.uint8)
_COMPLEMENTS = bytes.maketrans(b"ACGTMRWSYKVHDB", b"TGCAKYWSRMBDHV")
_RANKS = {Kind.REPEAT: 0, Kind.STRUCTURAL: 1}  # and then leaders, and the rest
SAME_LENGTH = 0.8  # the least ratio of two nearby changes that two callers have for one event
FALSE, UNKNOWN, AMBIGUOUS = "false or filtered", "of unknown bases", "unphased"


class Edit(NamedTuple):
    start: int  # 0-based, half-open
    end: int
    bases: bytes
    shape: int = Shape.SPELLED

    @property
    def change(self) -> int:
        return len(self.bases) - (self.end - self.start)


class _Call(NamedTuple):
    position: int
    rank: int
    file: int
    label: int  # its set's first site if it is a phased heterozygote, or else NO_SET
    site: int
    edits: list[Edit | None]  # by haplotype; a single one is for all


class Piece(NamedTuple):
    """The part of a region that lies in one phase set."""

    start: int
    end: int
    label: int
    quality: int | None
    sequences: list[bytes]


class Sequences:
    """Of one sample on one contig. `notes` counts the calls that are not simply applied."""

    def __init__(
        self,
        calls: ContigCalls,
        sets: Sets | None,
        stated: Array,
        sample: int,
        reference: Reference,
        notes: Counter[str],
    ) -> None:
        self._calls, self._sets, self._stated, self._reference = calls, sets, stated, reference
        self._notes, table = notes, calls.table.calls
        self._rows = np.flatnonzero(table["sample"] == sample)
        own = table[self._rows]
        last = calls.table.alleles[own["alleles"] + own["allele_count"] - 1]
        self._starts = own["position"]
        self._ends = self._starts + np.maximum(own["length"], last["kept"] + last["replaced"]).clip(
            1
        )
        self._reach = np.maximum.accumulate(self._ends)
        self._sites = np.full(len(table), NO_SET)
        self._sites[calls.site_calls] = np.arange(len(calls.sites))
        self._ploidy = int(np.bincount(own["ploidy"]).argmax()) if len(own) else 2

    def pieces(self, start: int, end: int) -> Iterator[Piece]:
        """They meet halfway between the heterozygotes of two sets."""
        near = np.arange(
            np.searchsorted(self._reach, start, "right"), np.searchsorted(self._starts, end)
        )
        rows = self._rows[near[self._ends[near] > start]]
        calls = [call for call in map(self._call, rows.tolist()) if call]
        phased = (call for call in calls if call.label != NO_SET)
        runs = [list(run) for _, run in itertools.groupby(phased, lambda call: call.label)] or [[]]
        cuts = [start]
        for run, following in itertools.pairwise(runs):
            ends = [edit.end for call in run for edit in call.edits if edit]
            reach = max([run[-1].position + 1, *ends])
            halfway = min((reach + following[0].position + 1) // 2, following[0].position)
            cuts.append(max(halfway, cuts[-1]))
        usual = int(self._calls.table.calls["ploidy"][rows].max(initial=0)) or self._ploidy
        for run, first, last in zip(runs, cuts, [*cuts[1:], end], strict=True):
            label, ploidy = (run[0].label, len(run[0].edits)) if run else (NO_SET, usual)
            own = [call for call in calls if call.label in (NO_SET, label)]
            if first < last:
                texts = [self._spell(_chosen(own, number), first, last) for number in range(ploidy)]
                yield Piece(first, last, label, self._quality(run), texts)

    def _call(self, row: int) -> _Call | None:
        call, site, table = self._calls.table.calls[row], self._sites[row], self._calls.table
        alleles = table.alleles[call["alleles"] :][: call["allele_count"]]
        if call["obstacle"] != NO_OBSTACLE or (alleles["shape"] >= Shape.OPEN_RIGHT).any():
            self._notes[UNKNOWN] += 1
            return None
        edits, label = [self._edit(call, allele) for allele in alleles], NO_SET
        if self._sets is None or site == NO_SET:
            is_false = call["filtered"]
        elif (other := self._sets.phases.other_alleles[site]) != NO_ALLELE:
            self._notes[FALSE] += 1
            edits, is_false = edits[:other] + edits[other + 1 :], False
        else:
            is_false = self._sets.phases.phase_sets[site] == UNPHASED
            if not (is_false or self._sets.is_lone[site]):
                label, doubtful = int(self._sets.phases.phase_sets[site]), self._either(edits)
                edits = [
                    edits[rank] for rank in self._sets.phases.haplotypes[site, : call["ploidy"]]
                ]
                if self._stated["subclone"][site] > 0:
                    edits = [edit and doubtful for edit in edits]
        if is_false:
            self._notes[FALSE] += 1
            return None
        if label == NO_SET and len(edits) > 1:
            self._notes[AMBIGUOUS] += 1
            edits = [self._either(edits)]
        rank = _RANKS.get(call["kind"], 2 if self._calls.leaders[row] == row else 3)
        is_follower = self._calls.leaders[row] not in (NO_LEADER, row)
        if is_follower and self._is_spelled_by(self._calls.leaders[row], label):
            return None
        return _Call(int(call["position"]), rank, call["file"], label, site, edits)

    def _is_spelled_by(self, leader: int, label: int) -> bool:
        """Whether the leader says all that a follower with this label does."""
        site = self._sites[leader]
        if self._sets is None or site == NO_SET:
            return not self._calls.table.calls["filtered"][leader]
        return bool(label != NO_SET and self._sets.phases.phase_sets[site] == label)

    def _edit(self, call: Row, allele: Row) -> Edit | None:
        """A repeat's allele takes up its whole record, even if it is REF."""
        bases, position = self._calls.table.bases, int(call["position"])
        start, shape = position + int(allele["kept"]), int(allele["shape"])
        end = start + int(allele["replaced"])
        if shape != Shape.SPELLED:
            return Edit(
                start, end, b"N" * max(allele["length"], 1) * (shape == Shape.INSERTION), shape
            )
        ours = self._letters(position, position + max(call["length"], 1))
        theirs = BASE_CODES[np.frombuffer(ours, np.uint8)]
        if not (bases[call["text"] :][: len(theirs)] & theirs).all() or not ours:
            raise InputError(
                f"REF at {self._calls.name}:{position + 1:,} is not what {self._reference.name} "
                "has; give the reference that the calls were made with"
            )
        new = _LETTERS[bases[allele["text"] :][: allele["length"]]].tobytes()
        if call["kind"] == Kind.REPEAT and not allele["is_star"]:
            whole = ours[: start - position] + new + ours[end - position :]
            return Edit(position, position + len(ours), whole)
        return Edit(start, end, new) if allele["number"] and not allele["is_star"] else None

    def _either(self, edits: list[Edit | None]) -> Edit | None:
        """An IUPAC code where the alleles are of one length, and otherwise N."""
        if not (real := [edit for edit in edits if edit]):
            return None
        start, end = min(edit.start for edit in real), max(edit.end for edit in real)
        if any(edit.change or edit.shape != Shape.SPELLED for edit in real):
            return Edit(start, end, b"N" * max(end - start, 1))
        texts = [self._spell([edit] if edit else [], start, end) for edit in edits]
        codes = np.bitwise_or.reduce([BASE_CODES[np.frombuffer(text, np.uint8)] for text in texts])
        return Edit(start, end, _LETTERS[codes].tobytes())

    def _spell(self, edits: list[Edit], start: int, end: int) -> bytes:
        """The edits are in order. One that reaches over an end is cut there."""
        parts, done = [], start
        for number, edit in enumerate(edits):
            first, last = max(edit.start, done), min(edit.end, end)
            if not (first < last or done <= edit.start == edit.end <= end) or edit.end == start:
                continue
            parts.append(self._letters(done, first))
            if edit.shape == Shape.INVERSION:
                inner = self._spell(edits[number + 1 :], first, last)
                parts.append(inner.translate(_COMPLEMENTS)[::-1])
            elif edit.shape == Shape.DUPLICATION:
                parts.append(2 * self._spell(edits[number + 1 :], first, last))
            else:
                parts.append(
                    edit.bases[first - edit.start : None if last == edit.end else last - edit.start]
                )
            done = last
        return b"".join([*parts, self._letters(done, end)])

    def _letters(self, start: int, end: int) -> bytes:
        return self._reference.fetch(self._calls.name, start, end).upper() if start < end else b""

    def _quality(self, run: list[_Call]) -> int | None:
        stated = self._stated[[call.site for call in run]]
        if (
            not run
            or np.isnan(stated["pq"]).any()
            or (len(run) > 1 and np.isnan(stated["jq"]).all())
        ):
            return None
        errors = error_chances(np.append(stated["pq"], stated["jq"][1:])) * (len(run) > 1)
        return int(qualities(np.array(-math.expm1(np.nansum(np.log1p(-errors))))))


def _chosen(calls: list[_Call], haplotype: int) -> list[Edit]:
    """One haplotype's edits, in order, without those that a surer one overlaps or repeats."""
    taken: list[Edit] = []
    around: list[Edit] = []  # inversions and duplications, which hold other edits
    large: list[tuple[int, Edit]] = []
    for call in sorted(calls, key=lambda call: (call.rank, call.label == NO_SET)):
        if (edit := call.edits[haplotype % len(call.edits)]) is None:
            continue
        if edit.shape in (Shape.INVERSION, Shape.DUPLICATION):
            around.append(edit)
            continue
        place = bisect.bisect(taken, edit[:2], key=lambda other: other[:2])
        is_large = abs(edit.change) >= SAME_LENGTH * STRUCTURAL_LENGTH
        if any(_overlap(edit, other) for other in taken[max(place - 1, 0) : place + 1]) or (
            is_large and any(file != call.file and _are_one(edit, other) for file, other in large)
        ):
            continue
        taken.insert(place, edit)
        large += [(call.file, edit)] * is_large
    return sorted([*around, *taken], key=lambda edit: (edit.start, edit.end > edit.start))


def _overlap(one: Edit, other: Edit) -> bool:
    return one[:2] == other[:2] or (one.start < other.end and other.start < one.end)


def _are_one(one: Edit, other: Edit) -> bool:
    is_near = one.start - MAX_SLACK < other.end and other.start - MAX_SLACK < one.end
    return is_near and SAME_LENGTH <= one.change / other.change <= 1 / SAME_LENGTH
