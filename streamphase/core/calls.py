"""A contig's calls as arrays: what the VCF parser makes and the allele scorer reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamphase.core import spellings
from streamphase.core.contigs import Pack
from streamphase.core.types import Array, Kind

# All in bases.
STRUCTURAL_LENGTH = 50  # a change of so many makes a call structural, as the field has it
MAX_ALLELE_LENGTH = 1000  # of a small variant; a record with a longer one is structural too
MAX_REPEAT_LENGTH = 100_000  # of a repeat's allele
MAX_EVENT_LENGTH = 2**31 - 1  # as a position in BAM
SHORT_EVENT = 10_000  # an event up to this long is judged as a whole, and a longer one at its POS
MAX_SLACK = 500  # how far from a large site an alignment may stop, and still show it
PART_OF_A_DELETION = 10  # a small deletion this long, within a large one, may spell some of that

POSITION_BITS = 40
TIE_BITS, FILE_BITS, ORDER_BITS = 16, 6, 24
NO_OBSTACLE = 0
QUALITY_BANDS = 16


class Shape(IntEnum):
    """What an allele does to the reference."""

    SPELLED = 0  # its bases are in the table
    DELETION = 1
    INSERTION = 2  # of unknown bases, and of unknown length if that is 0
    DUPLICATION = 3  # in tandem; it and the next have the span as `replaced` and as `length`
    INVERSION = 4
    OPEN_RIGHT = 5  # a breakend: the haplotype follows the reference up to here,
    OPEN_LEFT = 6  # or from here on,
    OPEN_EITHER = 7  # or the record does not say which


# One sample's genotype at one record, unless that is missing or all REF. Where *blanks* are asked
# for, a missing genotype is a row of ploidy 0 and a haploid REF one of ploidy 1, with no alleles.
CALL = np.dtype(
    [
        ("record", "i8"),  # counted from 0 through its VCF
        ("position", "i8"),  # 0-based
        ("sample", "i4"),  # among the samples being phased
        ("alleles", "i4"),  # its first row in the allele table
        ("text", "i4"),  # where its REF is in the bases
        ("length", "i4"),  # of REF; of a structural call, what it replaces if that is short, or 1
        # Ranks the records of one position: small ones, repeats and then structural ones, so that
        # merging files changes nothing. Its lower bits are the file and the order in that.
        ("order", "u4"),
        ("caller", "u2"),  # equal for records that one program wrote, and seldom for others
        ("slack", "u2"),  # bases by which a structural call may be misplaced
        ("file", "u1"),  # which of the run's VCFs it is from
        ("ploidy", "u1"),
        ("allele_count", "u1"),  # distinct alleles, so 1 for a homozygote
        ("kind", "u1"),  # a `Kind`
        ("quality", "u1"),  # the lower of QUAL and GQ, in bands that widen; the last is for none
        ("filtered", "?"),  # FILTER is not PASS
        ("obstacle", "u1"),  # NO_OBSTACLE, or the `Outcome` that it has whatever the reads say
    ],
    align=True,
)

# An allele as the smallest edit to REF: after `kept` bases, `replaced` give way to `length` others.
ALLELE = np.dtype(
    [
        ("number", "i4"),  # as in GT
        ("text", "i4"),  # where the new bases are
        ("kept", "i4"),
        ("replaced", "i4"),
        ("length", "i4"),
        ("mate", "i4"),  # the position of a breakend's other side, or -1
        ("shape", "u1"),  # a `Shape`
        ("dosage", "u1"),
        ("is_star", "?"),  # `*`: another record's deletion removes these bases
    ],
    align=True,
)


class CallTable(NamedTuple):
    calls: Array  # CALL, ordered by sample and then by `record_keys`
    alleles: Array  # ALLELE, ordered by number within a call, but not by call
    bases: Array  # uint8, in the 4-bit code


NO_CALLS = CallTable(np.empty(0, CALL), np.empty(0, ALLELE), np.empty(0, np.uint8))


class Reach(NamedTuple):
    """Where alignments may show sites, as `place_keys`. A small site is shown only at its POS."""

    firsts: Array  # ascending: none before this shows the site, or a later one
    lasts: Array  # ascending: none after this shows the site, or an earlier one
    longest: int  # the most bases that a large site takes up


@dataclass(frozen=True)
class ContigCalls:
    """A contig's calls. Its *sites* are the heterozygous ones that can be phased, in that order."""

    name: str
    table: CallTable
    pack: Pack | None = None  # if they are those of several contigs, the first of which is `name`

    @property
    def names(self) -> Sequence[str]:
        return self.pack.names if self.pack else [self.name]

    def place(self, position: int) -> tuple[str, int]:
        """A position of the table as a user knows it."""
        if self.pack is None:
            return self.name, position
        number = int(self.pack.contigs_at(np.array(position)))
        return self.pack.names[number], position - int(self.pack.starts[number])

    @cached_property
    def site_calls(self) -> Array:
        """The row of each site in the calls."""
        calls = self.table.calls
        return np.flatnonzero((calls["allele_count"] > 1) & (calls["obstacle"] == NO_OBSTACLE))

    @cached_property
    def sites(self) -> Array:
        return self.table.calls.take(self.site_calls)

    @cached_property
    def site_keys(self) -> Array:
        return place_keys(self.sites["sample"], self.sites["position"])

    @cached_property
    def leaders(self) -> Array:
        return spellings.find_leaders(spellings.Table(**self.table._asdict()))

    @cached_property
    def has_large_sites(self) -> bool:
        return bool(self.has_kind[Kind.REPEAT :].any())

    @cached_property
    def reach(self) -> Reach:
        if not self.has_large_sites:
            return Reach(self.site_keys, self.site_keys, 0)
        sites, alleles = self.sites, self.table.alleles
        slack = np.where(sites["kind"] >= Kind.REPEAT, MAX_SLACK, 0)
        spans = np.zeros(len(sites), int)
        for number in range(self.most_alleles):
            rows = sites["alleles"] + np.minimum(number, sites["allele_count"] - 1)
            replaced = alleles["replaced"][rows]
            spans = np.maximum(spans, alleles["kept"][rows] + replaced * (replaced <= SHORT_EVENT))
        spans = np.where(slack, np.maximum(spans, sites["length"]), 0)
        firsts = self.site_keys - np.minimum(slack, sites["position"])
        lasts = np.maximum.accumulate(self.site_keys + spans + slack)
        return Reach(np.minimum.accumulate(firsts[::-1])[::-1].copy(), lasts, int(spans.max()))

    def frontier_of_sites(self, frontier: int) -> int:
        """The position before which alignments that start from `frontier` on show no site."""
        if not self.has_large_sites:
            return frontier
        samples = np.arange(self.sites["sample"][-1] + 1)
        firsts = np.searchsorted(self.reach.lasts, place_keys(samples, np.array(frontier)))
        sites = self.sites[np.minimum(firsts, len(self.sites) - 1)]
        is_own = (firsts < len(self.sites)) & (sites["sample"] == samples)
        return int(sites["position"][is_own].min(initial=frontier))

    def differ_at(self, keys: Array) -> Array:
        """By `place_keys`: whether a site's REF, or what its last allele deletes, covers it."""
        return self._covered[np.searchsorted(self.site_keys, keys, side="right")] > keys

    @cached_property
    def _covered(self) -> Array:
        last = self.table.alleles[self.sites["alleles"] + self.sites["allele_count"] - 1]
        deleted = (last["kept"] + last["replaced"]) * (last["shape"] <= Shape.DELETION)
        ends = self.site_keys + np.maximum(self.sites["length"], deleted)
        return np.maximum.accumulate(np.append(0, ends))

    @cached_property
    def has_kind(self) -> Array:
        """By `Kind`: whether any site is of it."""
        return np.bincount(self.sites["kind"], minlength=len(Kind)) > 0

    @cached_property
    def most_alleles(self) -> int:
        return int(self.sites["allele_count"].max(initial=2))

    def genotypes(self, sites: Array, ploidy: int) -> Array:
        """`Block.genotypes` for some sites of one ploidy."""
        if ploidy == 2:  # a site's alleles are numbered among those in its genotype
            return np.tile(np.array([0, 1], np.int8), (len(sites), 1))
        calls = self.sites.take(sites)
        local = np.arange(self.most_alleles, dtype=np.int8)
        present = local < calls["allele_count"][:, None]
        dosages = self.table.alleles["dosage"][(calls["alleles"][:, None] + local)[present]]
        alleles = np.broadcast_to(local, present.shape)[present]
        return np.repeat(alleles, dosages).reshape(-1, ploidy)


def record_keys(calls: Array) -> Array:
    """Numbers that tell a contig's records apart, whatever their files, and sort by position."""
    return calls["position"] << ORDER_BITS | calls["order"]


def place_keys(samples: Array, positions: Array) -> Array:
    """Numbers that sort by sample, and then by position."""
    return (samples.astype(np.int64) << POSITION_BITS) + positions
