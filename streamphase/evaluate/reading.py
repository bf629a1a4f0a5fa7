"""The genotypes and phases that VCFs state, as arrays."""

import functools
import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamphase.core.calls import place_keys
from streamphase.core.types import MAX_PLOIDY, MAX_QUALITY, Array, Kind
from streamphase.errors import InputError
from streamphase.evaluate.statistics import NO_QUALITY, UNPHASED
from streamphase.formats.variants.catalog import Catalog
from streamphase.formats.variants.fields import ALT, CHROM, FORMAT, POS, REF, SAMPLES
from streamphase.formats.variants.source import CallSource
from streamphase.formats.variants.stated import MISSING, REMEMBERED, StatedCalls, quality
from streamphase.options import ScanOptions
from streamphase.runtime.bytewise import MAX_DIGITS
from streamphase.runtime.spool import Spool

_SHORT_ALLELES = 200  # bases
_FIELDS = [
    ("record", "i8"),  # counted from 0 through its file
    ("kind", "u1"),  # a `Kind`, if it is heterozygous
    ("position", "i8"),  # POS
    ("phase_set", "i8"),  # as in PhasedSites
    ("identity", "i8"),  # a hash of POS, REF and the genotype's bases, equal for equal calls
    ("ploidy", "i1"),
    ("is_heterozygous", "?"),
    ("is_snv", "?"),  # every allele of the record is one base
    ("pq", "i1"),
    ("jq", "i1"),
]
# A call with no allele missing. Each haplotype has the rank of its allele's bases in the genotype,
# which does not depend on the order of ALT.
CALL = np.dtype([*_FIELDS, ("haplotypes", "i1", MAX_PLOIDY)])
_PACKED_CALL = np.dtype([*_FIELDS, ("haplotypes", f"S{MAX_PLOIDY}")])  # quicker to fill


class Batch(NamedTuple):
    """Consecutive records of one contig."""

    contig: str
    variants: int
    """The records with an ALT allele."""
    snvs: int
    calls: list[Array]
    """For each sample asked for, its `CALL`s."""


class _Genotype(NamedTuple):
    digest: int
    haplotypes: bytes
    is_heterozygous: bool


def read_batches(sources: Sequence[CallSource], samples: Sequence[str]) -> Iterator[Batch]:
    """The calls of some samples. The files must pass the same checks as for phasing.

    Several files share their phase sets, and come merged, a whole contig at a time.
    """
    set_names: dict[bytes, int] = {}
    with Spool() as spool:
        catalog = Catalog(sources, samples, spool, ScanOptions())
        readers = [_Reader(catalog, n, samples, set_names) for n in range(len(sources))]
        if len(readers) == 1:
            yield from readers[0].batches()
            return
        tickets: defaultdict[str, list[int]] = defaultdict(list)
        for batch in itertools.chain.from_iterable(reader.batches() for reader in readers):
            tickets[batch.contig].append(spool.put(batch))
        for own in tickets.values():
            yield _merged([spool.get(ticket) for ticket in own])


def read_contigs(sources: Sequence[CallSource], sample: str) -> Iterator[tuple[str, Array]]:
    """One sample's `CALL`s, a whole contig at a time."""
    batches = read_batches(sources, [sample])
    for contig, own in itertools.groupby(batches, operator.attrgetter("contig")):
        yield contig, np.concatenate([batch.calls[0] for batch in own])


def _merged(batches: list[Batch]) -> Batch:
    joined = map(np.concatenate, zip(*(batch.calls for batch in batches), strict=True))
    return Batch(
        contig=batches[0].contig,
        variants=sum(batch.variants for batch in batches),
        snvs=sum(batch.snvs for batch in batches),
        calls=[calls[np.lexsort((calls["kind"], calls["position"]))] for calls in joined],
    )


class _Reader:
    """One of a catalog's files."""

    def __init__(
        self, catalog: Catalog, number: int, samples: Sequence[str], set_names: dict[bytes, int]
    ) -> None:
        self._file, self._file_number, self._set_names = catalog.files[number], number, set_names
        self._name, own = self._file.source.name, self._file.source.samples
        self._columns = [SAMPLES + own.index(name) if name in own else None for name in samples]
        self._stated = {column: StatedCalls() for column in self._columns}
        self._numbers = [catalog.samples.index(name) for name in samples]
        self._load = functools.lru_cache(1)(lambda contig: self._sorted_calls(catalog, contig))

    def batches(self) -> Iterator[Batch]:
        shared = {stretch.name: name for name, stretch in self._file.contigs.items()}
        splits, passed = max(filter(None, self._columns)) + 1, 0
        for lines in self._file.source.lines():
            # `<name>` is an assembly's contig, which is never phased.
            records = (
                (number, line.split(b"\t", splits))
                for number, line in enumerate(lines, passed)
                if not line.startswith(b"<")
            )
            for contig, own in itertools.groupby(records, lambda record: record[1][CHROM]):
                yield self._read(shared[contig.decode(errors="surrogateescape")], own)
            passed += len(lines)

    def _read(self, contig: str, records: Iterator[tuple[int, list[bytes]]]) -> Batch:
        variants = snvs = 0
        rows: list[list[tuple[object, ...]]] = [[] for _ in self._columns]
        for number, columns in records:
            is_snv = _briefly(_is_snv, columns)(columns[REF], columns[ALT])
            if columns[ALT] != MISSING:
                variants, snvs = variants + 1, snvs + is_snv
            for own, column in zip(rows, self._columns, strict=True):
                if column and (call := self._call(columns, column, is_snv)):
                    own.append((number, Kind.SNV, *call))
        by_sample = [np.array(own, _PACKED_CALL).view(CALL) for own in rows]
        keys, kinds = self._load(contig)
        for sample, calls in zip(self._numbers, by_sample, strict=True):
            wanted = place_keys(np.array(sample), calls["record"][calls["is_heterozygous"]])
            calls["kind"][calls["is_heterozygous"]] = kinds[np.searchsorted(keys, wanted)]
        return Batch(contig, variants, snvs, by_sample)

    def _sorted_calls(self, catalog: Catalog, contig: str) -> tuple[Array, Array]:
        """The classes that the parser gave the file's calls, by sample and record."""
        calls = catalog.load(contig).table.calls
        calls = calls[calls["file"] == self._file_number]
        keys = place_keys(calls["sample"], calls["record"])
        order = np.argsort(keys)
        return keys[order], calls["kind"][order]

    def _call(self, columns: list[bytes], column: int, is_snv: bool) -> tuple[object, ...] | None:
        call = self._stated[column].read(columns[FORMAT], columns[column])
        if call is None or (columns[ALT] == MISSING and any(call.alleles)):
            return None
        genotype = _briefly(_genotype, columns)(columns[REF], columns[ALT], call.alleles)
        haplotypes, is_heterozygous = genotype.haplotypes, genotype.is_heterozygous
        position, phase_set, pq, jq = int(columns[POS]), UNPHASED, NO_QUALITY, NO_QUALITY
        if call.phase_set is not None and is_heterozygous:
            try:
                phase_set, pq, jq = self._number(call.phase_set), _whole(call.pq), _whole(call.jq)
            except ValueError:
                place = f"{columns[CHROM].decode(errors='replace')}:{position:,}"
                raise InputError(f"{self._name}, at {place}: a PQ or JQ is not a number") from None
        identity, ploidy = hash((position, genotype.digest)), len(haplotypes)
        return position, phase_set, identity, ploidy, is_heterozygous, is_snv, pq, jq, haplotypes

    def _number(self, phase_set: bytes) -> int:
        if phase_set.isdigit() and len(phase_set) <= MAX_DIGITS:
            return int(phase_set)
        return self._set_names.setdefault(phase_set, UNPHASED - 1 - len(self._set_names))


def _briefly(cached: Any, columns: list[bytes]) -> Any:
    """The function without its cache, if that would hold on to long alleles."""
    return cached if len(columns[REF]) + len(columns[ALT]) <= _SHORT_ALLELES else cached.__wrapped__


@functools.lru_cache(REMEMBERED)
def _is_snv(reference: bytes, alternatives: bytes) -> bool:
    """A gVCF's stand-in for any other allele does not count."""
    alleles = {reference, *alternatives.split(b",")} - {b"<NON_REF>", b"<*>"}
    return len(alleles) > 1 and all(len(allele) == 1 for allele in alleles)


@functools.lru_cache(REMEMBERED)
def _whole(text: bytes) -> int:
    value = quality(text)
    return NO_QUALITY if math.isnan(value) else int(min(max(value, 0), MAX_QUALITY))


@functools.lru_cache(REMEMBERED)
def _genotype(reference: bytes, alternatives: bytes, numbers: tuple[int, ...]) -> _Genotype:
    alleles = [reference.upper(), *alternatives.upper().split(b",")]
    bases = [alleles[number] for number in numbers]
    ascending = sorted(bases)  # a call past the limit of ploidy keeps one, and is only counted
    return _Genotype(
        digest=hash((alleles[0], *ascending)),
        haplotypes=bytes(
            map(ascending.index, bases if len(bases) <= MAX_PLOIDY else ascending[:1])
        ),
        is_heterozygous=ascending[0] != ascending[-1],
    )
