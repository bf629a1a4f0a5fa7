"""The phase that a call of any phaser's VCF states: by GT with PS or PSL, or by GATK's HP."""

import functools
import itertools
import math
import re
from typing import NamedTuple

from streamphase.options import MAX_PLOIDY

MISSING = b"."
REMEMBERED = 1 << 14  # values decoded once; the commonest few hundred are most of a genome
_LISTED = b"PSL:"  # before the name of a set from PSL, which is never that of a PS
_HP_ENTRY = re.compile(rb"(.+)-(\d)")


class StatedCall(NamedTuple):
    alleles: tuple[int, ...]
    """As GT numbers them, in the order of the haplotypes if it is phased."""
    phase_set: bytes | None
    """None unless it is phased whole. Calls that lack a PS are all in the set MISSING."""
    pq: bytes
    jq: bytes
    other_allele: bytes  # OCA


class StatedCalls:
    """Reads one sample's calls, in the order of the file."""

    def __init__(self) -> None:
        # A name in PSL is that of one haplotype: its phase set, and its place in that.
        self._haplotypes: dict[bytes, tuple[bytes, int]] = {}

    def read(self, format_column: bytes, column: bytes) -> StatedCall | None:
        """For a line that the parser has passed. None if an allele is missing."""
        values = dict(zip(_keys(format_column), column.rstrip().split(b":"), strict=False))
        alleles, is_phased = genotype_of(values.get(b"GT") or MISSING)
        if not alleles:
            return None
        phase_set = (values.get(b"PS") or MISSING) if is_phased else None
        if len(alleles) > MAX_PLOIDY:
            phase_set = None
        elif values.get(b"PSL", MISSING).strip(b".,"):
            alleles, phase_set = self._by_list(alleles, values[b"PSL"].split(b","), is_phased)
        elif not is_phased and b"HP" in values:
            alleles, phase_set = _by_hp(alleles, values[b"HP"])
        pq, jq = values.get(b"PQ", MISSING), values.get(b"JQ", MISSING)
        return StatedCall(alleles, phase_set, pq, jq, values.get(b"OCA", MISSING))

    def _by_list(
        self, alleles: tuple[int, ...], names: list[bytes], is_phased: bool
    ) -> tuple[tuple[int, ...], bytes | None]:
        """PSL has a name for each allele of GT, or `.` for one that is not phased."""
        if len(set(names)) == 1:  # one name for all is a set's, as PS is
            return alleles, _LISTED + names[0] if is_phased else None
        if len(names) != len(alleles):
            return alleles, None
        known = [self._haplotypes.get(name) for name in names]
        first = next(name for name in names if name not in (MISSING, b""))
        phase_set = next((one[0] for one in known if one), _LISTED + first)
        places = [one[1] if one and one[0] == phase_set else None for one in known]
        free = [place for place in range(len(alleles)) if place not in places]
        if len(free) != places.count(None):
            return alleles, None
        # Alleles that are tied to no haplotype of the set take the rest, if they are all alike.
        is_loose = [place is None for place in places] if any(known) else map(MISSING.__eq__, names)
        if len(set(itertools.compress(alleles, is_loose))) > 1:
            return alleles, None
        ordered = list(alleles)
        for allele, name, place in zip(alleles, names, places, strict=True):
            place = free.pop(0) if place is None else place
            ordered[place] = allele
            if name != MISSING:
                self._haplotypes.setdefault(name, (phase_set, place))
        return tuple(ordered), phase_set


@functools.lru_cache(REMEMBERED)
def quality(text: bytes) -> float:
    """Of PQ or JQ, or NaN if it is missing. Some phasers write fractions. Raises ValueError."""
    return math.nan if text in (MISSING, b"") else float(text)


def quality_if_any(text: bytes) -> float:
    """For those who can do without PQ and JQ: one that makes no sense counts as missing."""
    try:
        value = quality(text)
    except ValueError:
        return math.nan
    return value if value >= 0 else math.nan


def error_chance(text: bytes) -> float:
    """Of PQ or JQ. A phase without one is taken as it is, and none is worse than a coin toss."""
    value = quality_if_any(text)
    return 0.0 if math.isnan(value) else min(10 ** (-value / 10), 0.5)


@functools.lru_cache(REMEMBERED)
def _keys(format_column: bytes) -> list[bytes]:
    return format_column.split(b":")


@functools.lru_cache(REMEMBERED)
def genotype_of(text: bytes) -> tuple[tuple[int, ...], bool]:
    """The alleles, of which there are none if any is missing, and whether all are phased."""
    alleles = () if MISSING in text else tuple(map(int, re.findall(rb"\d+", text)))
    return alleles, b"/" not in text[1:]  # VCF 4.4 allows a mark before the first allele


def _by_hp(alleles: tuple[int, ...], text: bytes) -> tuple[tuple[int, ...], bytes | None]:
    """It has `SET-HAPLOTYPE` for each allele of GT."""
    entries = [found for entry in text.split(b",") if (found := _HP_ENTRY.fullmatch(entry))]
    places = [int(entry[2]) - 1 for entry in entries]
    if sorted(places) != list(range(len(alleles))):
        return alleles, None
    return tuple(allele for _, allele in sorted(zip(places, alleles, strict=True))), entries[0][1]
