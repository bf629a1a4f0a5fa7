"""Finding the listed variants among a file's records, and saying why some were not found."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.formats.variants.fields import ALT, FORMAT, INFO, POS, REF
from streamphase.formats.variants.keys import keys_of
from streamphase.formats.variants.listed import Variant, VariantList
from streamphase.formats.variants.phased import Records

WHOLE = -1  # in place of the number of an MNV's SNV
NEARBY = 50  # bases, within which an indel may have been aligned otherwise
MOST_NAMED = 50

# A record's ALT: the bases that it replaces, and how many it adds.
EXTENT = np.dtype([(name, "i8") for name in ("start", "end", "change")])

NO_CONTIG = "the calls lack the contig"
NO_GENOTYPE = "a genotype is missing at the record"
NOT_CARRIED = "the genotypes at the record lack the allele"
IN_PARTS = "only some of the MNV's bases are called, or not on one haplotype; list them as SNVs"
OTHER_ALLELE = "a call at the same place has other alleles; compare REF, ALT and any length"
SHIFTED = "an indel of the same length is called nearby; give both files the same `bcftools norm`"
NO_RECORD = "no record lies there; if one should, check the position and the assembly"


class Match(NamedTuple):
    record: int  # within its `Records`
    allele: int  # as in GT
    called: Variant
    listed: int  # its number among the contig's listed variants
    part: int  # WHOLE, or which of the listed MNV's SNVs it is

    def holds(self, variants: Sequence[Variant]) -> bool:
        """A key does not tell a symbolic allele's type."""
        return self.called.may_be(variants[self.listed])


class Matcher:
    """Each contig of the list is indexed once, and only its keys are kept in memory."""

    def __init__(self, listed: VariantList, called: Container[str]) -> None:
        self._listed, self._called = listed, called
        self._indexes: dict[str, Array] = {}  # rows of keys, ascending; of variants; and of parts

    def find(self, contig: str, records: Records) -> tuple[list[Match], Array]:
        """Also gives an EXTENT for each ALT."""
        keys, numbers, parts = self._index(contig)
        alts = [
            (
                record,
                allele,
                Variant.of(int(line[POS]), _text(line[REF]), alt, allele, _text(line[INFO])),
            )
            for record, line in enumerate(records.columns if len(keys) else ())
            if b"GT" in line[FORMAT].split(b":")
            for allele, alt in enumerate(_text(line[ALT]).split(","), 1)
            if alt not in (".", "*", "<*>", "<NON_REF>")
        ]
        own, owners, _ = _index([alt[-1] for alt in alts])
        rows = zip(owners, keys.searchsorted(own), keys.searchsorted(own, "right"), strict=True)
        matches = {
            Match(*alts[int(owner)], int(numbers[row]), int(parts[row])): None
            for owner, first, end in rows
            for row in range(first, end)
        }
        return list(matches), np.array([_extent(alt[-1]) for alt in alts], EXTENT)

    def _index(self, contig: str) -> Array:
        if contig not in self._indexes:
            self._indexes[contig] = _index(self._listed.on(contig, self._called))
        return self._indexes[contig]


def _index(variants: Sequence[Variant]) -> Array:
    """An MNV is also known by its SNVs, and a long allele by its place alone."""
    forms = [(variant, number, WHOLE) for number, variant in enumerate(variants)]
    for number, variant in enumerate(variants):
        if len(variant.ref) + len(variant.alt) > 2 and variant.is_spelled:
            forms += [(snv, number, part) for part, snv in enumerate(variant.snvs())]
            forms += [(large, number, WHOLE) for large in filter(None, [variant.symbolic()])]
    forms.sort(key=lambda form: form[0].position)
    keys = keys_of([form[0] for form in forms])
    index = np.array([keys, *([form[column] for form in forms] for column in (1, 2))], np.int64)
    return np.ascontiguousarray(index[:, np.argsort(keys, kind="stable")])


def _extent(variant: Variant) -> tuple[int, int, int]:
    change = len(variant.alt) - len(variant.ref) if variant.is_spelled else 0
    return variant.position - 1, variant.position - 1 + len(variant.ref), change


def _text(column: bytes) -> str:
    return column.decode(errors="surrogateescape")


def causes_of_absence(variants: Sequence[Variant], extents: Array) -> list[str]:
    """For listed variants that no record of the contig has."""
    own = np.array([*map(_extent, variants)], EXTENT)
    extents = np.sort(extents, order="start")
    reach = np.append(0, np.maximum.accumulate(extents["end"]))
    is_overlapped = reach[extents["start"].searchsorted(own["end"])] > own["start"]
    indels, places = (one["change"] << 41 | one["start"] for one in (extents, own))
    near = np.sort(indels).searchsorted([places - NEARBY, places + NEARBY + 1])
    is_shifted = (own["change"] != 0) & (near[1] > near[0])
    return np.select([is_shifted, is_overlapped], [SHIFTED, OTHER_ALLELE], NO_RECORD).tolist()


class Roll:
    """Some variants under each of several headings. Only the first few are kept by name."""

    def __init__(self) -> None:
        self._counts: defaultdict[str, int] = defaultdict(int)
        self._names: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, heading: str, contig: str, variant: Variant) -> None:
        self._counts[heading] += 1
        if len(names := self._names[heading]) < MOST_NAMED:
            ref, alt = (f"{one[:12]}..." if len(one) > 24 else one for one in variant[1:3])
            names.append(f"{contig}:{variant.position} {ref}>{alt}")

    def entries(self) -> Iterable[tuple[str, int, str]]:
        """Each heading, with its count and its names."""
        for heading, names in self._names.items():
            more = self._counts[heading] - len(names)
            yield (
                heading,
                self._counts[heading],
                ", ".join(names) + f" and {more:,} more" * (more > 0),
            )
