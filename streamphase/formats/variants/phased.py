"""Any phaser's VCF as a table of the phase that its calls state.

This is the only module that reads how other programs write phase: GT with PS, VCF 4.4's PSL, and
GATK's HP. It reads files that the parser has passed.
"""

import functools
import itertools
import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamphase.core.calls import place_keys
from streamphase.core.phred import error_chances
from streamphase.core.types import MAX_PLOIDY, Array
from streamphase.errors import InputError
from streamphase.formats.variants import provenance
from streamphase.formats.variants.catalog import Catalog
from streamphase.formats.variants.fields import ALT, CHROM, FORMAT, POS, SAMPLES
from streamphase.formats.variants.source import CallSource
from streamphase.runtime.bytewise import MAX_DIGITS

MISSING = b"."
REMEMBERED = 1 << 14  # values decoded once; the commonest few hundred are most of a genome
# In place of a set's number: none, the one set of the calls that lack a PS, and the set that
# Genome in a Bottle names PATMAT, whose first allele is the father's.
UNPHASED, UNNAMED, PATERNAL_FIRST = -1, -2, -3
_CALLS_IN_A_BATCH = 20_000
_LISTED = b"PSL:"  # before the name of a set from PSL, which is never that of a PS
_HP_ENTRY = re.compile(rb"(.+)-(\d)")
_KEYS = (b"PS", b"PSL", b"HP", b"PQ", b"JQ", b"OCA", b"SCL", b"PP")
_LEAST_DOUBT = 0.005  # of a chance that is written with two decimals

_GENOTYPE = [
    ("ploidy", "u1"),  # 0 if an allele is missing; MAX_PLOIDY + 1 stands for any that is too high
    ("is_heterozygous", "?"),
    ("is_partial", "?"),  # some alleles are missing, and are -1 below
    # As GT numbers them, in the order of the haplotypes if it is phased. The first pads the rest.
    ("alleles", "i4", MAX_PLOIDY),
]
# One sample's call at one record. Only a heterozygote states a phase.
STATED = np.dtype(
    [
        *_GENOTYPE,
        ("phase_set", "i8"),  # PS. One that is no number gets a number below PATERNAL_FIRST.
        ("pq", "f8"),  # this and the next are NaN where they are not stated
        ("jq", "f8"),
        ("other_allele", "i8"),  # OCA, or -1
        ("subclone", "i8"),  # SCL, or -1
    ]
)
_PACKED = np.dtype(
    [("genotype", f"S{np.dtype(_GENOTYPE).itemsize}"), *STATED.descr[len(_GENOTYPE) :]]
)
_NO_PHASE = UNPHASED, math.nan, math.nan, -1, -1


class Records(NamedTuple):
    """Consecutive records of one contig."""

    contig: str  # as the file names it
    numbers: Array  # counted from 0 through the file
    positions: Array  # POS
    columns: list[list[bytes]]  # of each line, up to the last sample that is read
    calls: Array  # STATED (samples, records)


class SetNumbers(dict[bytes, int]):
    """By the name of a phase set. Files that share their sets must share one of these."""

    def __init__(self) -> None:
        super().__init__({MISSING: UNNAMED, b"PATMAT": PATERNAL_FIRST})

    def of(self, name: bytes) -> int:
        if name.isdigit() and len(name) <= MAX_DIGITS:
            return int(name)
        return self.setdefault(name, UNNAMED - len(self))


class PhasedVcf:
    def __init__(
        self,
        source: CallSource,
        samples: Sequence[int],
        sets: SetNumbers | None = None,
        *,
        is_strict: bool = False,
        is_apart: bool = False,
        halves: bool = False,
    ) -> None:
        """`samples` are places in the header. Unless `is_strict`, a bad PQ or JQ is missing.

        A file that `is_apart` shares no set with others. With `halves`, a call such as `1|.` is
        taken for a heterozygote of REF and ALT.
        """
        self._source, self._is_strict = source, is_strict
        self._sets = SetNumbers() if sets is None else sets
        self._columns = {SAMPLES + sample: _Haplotypes() for sample in samples}
        self._has_stale_qualities = provenance.has_stale_qualities(source.header)
        self._has_stale_sets = provenance.has_stale_sets(source.header)
        self._chance_key, self._halves = provenance.chance_key(source.header), halves
        self._prefix = b"%d:" % id(self) if is_apart else b""

    def __iter__(self) -> Iterator[Records]:
        splits, passed = max(self._columns, default=FORMAT) + 1, 0
        size = max(_CALLS_IN_A_BATCH // max(len(self._columns), 1), 1)
        for lines in self._source.lines():
            # `<name>` is an assembly's contig, which is never phased.
            records = (
                (number, line.split(b"\t", splits))
                for number, line in enumerate(lines, passed)
                if not line.startswith(b"<")
            )
            for contig, own in itertools.groupby(records, lambda record: record[1][CHROM]):
                while batch := list(itertools.islice(own, size)):
                    yield self._read(contig.decode(errors="surrogateescape"), batch)
            passed += len(lines)

    def _read(self, contig: str, batch: list[tuple[int, list[bytes]]]) -> Records:
        numbers, lines = np.array([number for number, _ in batch]), [line for _, line in batch]
        rows = [self._call(line, column) for column in self._columns for line in lines]
        calls = np.array(rows, _PACKED).view(STATED).reshape(-1, len(lines))
        if self._has_stale_qualities:
            calls["pq"] = calls["jq"] = math.nan
        return Records(contig, numbers, np.array([int(line[POS]) for line in lines]), lines, calls)

    def _call(self, line: list[bytes], column: int) -> tuple[object, ...]:
        place, padding, take = _layout(line[FORMAT])
        values = line[column].rstrip().split(b":") + padding
        alleles, is_phased = _written(values[place])
        if line[ALT] == MISSING and any(alleles):
            alleles = ()
        packed, is_heterozygous = _packed(alleles)
        is_half = (
            self._halves and is_phased and len(alleles) == 2 and min(alleles) < 0 <= max(alleles)
        )
        if not (is_heterozygous or is_half) or len(alleles) > MAX_PLOIDY:
            return packed, *_NO_PHASE
        ps, psl, hp, pq, jq, oca, scl, pp = take(values)
        if self._has_stale_sets:
            ps = psl = hp = pq = MISSING
        name = (ps or MISSING) if is_phased else None
        if psl.strip(b".,"):
            alleles, name = self._columns[column].order(alleles, psl.split(b","), is_phased)
        elif not is_phased and hp != MISSING:
            alleles, name = _by_hp(alleles, hp)
        if name is None:
            return packed, *_NO_PHASE[:-2], _count(oca), -1
        qualities = _quality(pq), _quality(jq)
        if self._chance_key:
            qualities = _from_chance(pq if self._chance_key == "PQ" else pp), qualities[1]
        if None in qualities and self._is_strict:  # otherwise numpy makes it NaN
            where = f"{line[CHROM].decode(errors='replace')}:{int(line[POS]):,}"
            raise InputError(f"{self._source.name}, at {where}: a PQ or JQ is not a number")
        return _packed(alleles)[0], self._sets.of(self._prefix + name), *qualities, -1, _count(scl)


class StatedPhases:
    """What a catalog's files state of its heterozygotes, set aside by contig like the catalog."""

    def __init__(self, catalog: Catalog, halves: bool = False) -> None:
        self._spool, sets = catalog.spool, SetNumbers()
        self._tickets: dict[tuple[str, int], list[int]] = {}  # by contig and file
        self.has_paternal_first = False
        are_apart = provenance.are_of_other_runs(catalog.sources)
        for number, file in enumerate(catalog.files):
            shared = {stretch.name: name for name, stretch in file.contigs.items()}
            vcf = PhasedVcf(
                file.source, file.columns, sets, is_apart=are_apart[number], halves=halves
            )
            for records in vcf:
                self.has_paternal_first |= PATERNAL_FIRST in records.calls["phase_set"]
                is_kept = records.calls["is_heterozygous"] | records.calls["is_partial"]
                keys = place_keys(file.numbers[:, None], records.numbers)[is_kept]
                ticket = self._spool.put((keys, records.calls[is_kept]))
                self._tickets.setdefault((shared[records.contig], number), []).append(ticket)

    def of(self, contig: str, calls: Array) -> Array:
        """A STATED row for each of some heterozygous rows of the contig's `CallTable`."""
        stated = np.zeros(len(calls), STATED)
        for file in np.unique(calls["file"]).tolist():
            parts = map(self._spool.get, self._tickets[contig, file])
            keys, rows = map(np.concatenate, zip(*parts, strict=True))
            is_own, order = calls["file"] == file, np.argsort(keys)
            wanted = place_keys(calls["sample"][is_own], calls["record"][is_own])
            stated[is_own] = rows[order[np.searchsorted(keys, wanted, sorter=order)]]
        return stated


def allele_ranks(stated: Array) -> Array:
    """int8 (calls, MAX_PLOIDY): each allele's place among the distinct ones of its genotype."""
    alleles = stated["alleles"]
    ascending = np.sort(alleles, axis=1)
    is_new = np.diff(ascending, axis=1, prepend=-1) > 0
    return ((ascending[:, None] < alleles[..., None]) & is_new[:, None]).sum(axis=2, dtype=np.int8)


def stated_errors(qualities: Array) -> Array:
    """The chances of error by PQ or JQ. A phase without one is taken as it is."""
    return np.nan_to_num(error_chances(qualities))


class _Haplotypes:
    """The names that one sample's PSL has had. Each is that of one haplotype in one phase set."""

    def __init__(self) -> None:
        self._haplotypes: dict[bytes, tuple[bytes, int]] = {}  # its set, and its place in that

    def order(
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
def _layout(format_column: bytes) -> tuple[int, list[bytes], Callable[[list[bytes]], Any]]:
    """The place of GT, what to pad a call's values with, and a function that takes `_KEYS`."""
    places = {key: place for place, key in enumerate(format_column.split(b":"))}
    padding = [MISSING] * (format_column.count(b":") + 1)
    return places.get(b"GT", -1), padding, operator.itemgetter(*(places.get(k, -1) for k in _KEYS))


@functools.lru_cache(REMEMBERED)
def _packed(alleles: tuple[int, ...]) -> tuple[bytes, bool]:
    """The bytes of `_GENOTYPE`, and whether it is heterozygous."""
    is_whole = -1 not in alleles
    ploidy = min(len(alleles), MAX_PLOIDY + 1) * is_whole
    is_mixed = len(set(alleles)) > 1
    kept = (min(alleles), max(alleles)) if len(alleles) > MAX_PLOIDY else alleles or (-1,)
    padded = kept + kept[:1] * (MAX_PLOIDY - len(kept))
    row = ploidy, is_mixed and is_whole, is_mixed and not is_whole, padded
    return np.array(row, _GENOTYPE).tobytes(), row[1]


def _count(text: bytes) -> int:
    return int(text) if text.isdigit() and len(text) <= MAX_DIGITS else -1


@functools.lru_cache(REMEMBERED)
def _quality(text: bytes) -> float | None:
    """NaN if it is missing or negative, and None if it is no number. Some have fractions."""
    try:
        value = math.nan if text in (MISSING, b"") else float(text)
    except ValueError:
        return None
    return value if value >= 0 else math.nan


def _from_chance(text: bytes) -> float | None:
    if (chance := _quality(text)) is None or math.isnan(chance):
        return chance
    return -10 * math.log10(max(1 - chance, _LEAST_DOUBT))


@functools.lru_cache(REMEMBERED)
def _written(text: bytes) -> tuple[tuple[int, ...], bool]:
    """GT's alleles, with -1 for a missing one, and whether all are phased."""
    words = re.findall(rb"\d+|\.", text)
    alleles = (-1 if one == MISSING else min(int(one[:MAX_DIGITS]), 2**31 - 1) for one in words)
    return tuple(alleles), b"/" not in text[1:]  # VCF 4.4 allows a mark before the first allele


def genotype_of(text: bytes) -> tuple[tuple[int, ...], bool]:
    """The alleles, of which there are none if any is missing, and whether all are phased."""
    alleles, is_phased = _written(text)
    return () if -1 in alleles else alleles, is_phased


def _by_hp(alleles: tuple[int, ...], text: bytes) -> tuple[tuple[int, ...], bytes | None]:
    """It has `SET-HAPLOTYPE` for each allele of GT."""
    entries = [found for entry in text.split(b",") if (found := _HP_ENTRY.fullmatch(entry))]
    places = [int(entry[2]) - 1 for entry in entries]
    if sorted(places) != list(range(len(alleles))):
        return alleles, None
    return tuple(allele for _, allele in sorted(zip(places, alleles, strict=True))), entries[0][1]
