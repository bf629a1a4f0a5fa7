"""Phased calls in the form in which they are counted and compared."""

import functools
import itertools
import operator
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import place_keys
from streamphase.core.types import MAX_PLOIDY, MAX_QUALITY, Array, Kind
from streamphase.evaluate.statistics import NO_QUALITY
from streamphase.formats.variants import provenance
from streamphase.formats.variants.catalog import Catalog
from streamphase.formats.variants.fields import ALT, INFO, REF
from streamphase.formats.variants.phased import (
    MISSING,
    REMEMBERED,
    UNPHASED,
    PhasedVcf,
    Records,
    SetNumbers,
)
from streamphase.formats.variants.source import CallSource
from streamphase.options import ScanOptions
from streamphase.runtime.spool import Spool

_SHORT_ALLELES = 200  # bases
# A call with no allele missing.
CALL = np.dtype(
    [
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
        # The rank of each one's bases in the genotype, which does not depend on the order of ALT.
        ("haplotypes", "i1", MAX_PLOIDY),
    ]
)


class Batch(NamedTuple):
    """Consecutive records of one contig."""

    contig: str
    variants: int
    """The records with an ALT allele."""
    snvs: int
    calls: list[Array]
    """For each sample asked for, its `CALL`s."""


class _Alleles(NamedTuple):
    """Those of a record, with REF first."""

    is_snv: bool
    digests: list[int]
    ranks: list[int]  # in the order of their bases


def read_batches(sources: Sequence[CallSource], samples: Sequence[str]) -> Iterator[Batch]:
    """The calls of some samples. The files must pass the same checks as for phasing.

    Several files share their phase sets, and come merged, a whole contig at a time.
    """
    sets = SetNumbers()
    with Spool() as spool:
        catalog = Catalog(sources, samples, spool, ScanOptions())
        are_apart = enumerate(provenance.are_of_other_runs(sources))
        readers = [_Reader(catalog, n, samples, sets, is_apart) for n, is_apart in are_apart]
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
        self,
        catalog: Catalog,
        number: int,
        samples: Sequence[str],
        sets: SetNumbers,
        is_apart: bool,
    ) -> None:
        self._file, self._file_number = catalog.files[number], number
        self._vcf = PhasedVcf(
            self._file.source, self._file.columns, sets, is_strict=True, is_apart=is_apart
        )
        self._samples = [catalog.samples.index(name) for name in samples]
        self._load = functools.lru_cache(1)(lambda contig: self._sorted_calls(catalog, contig))

    def batches(self) -> Iterator[Batch]:
        shared = {stretch.name: name for name, stretch in self._file.contigs.items()}
        return (self._read(shared[records.contig], records) for records in self._vcf)

    def _read(self, contig: str, records: Records) -> Batch:
        described = [_briefly(line[REF], _told_apart(line)) for line in records.columns]
        by_sample = dict(zip(self._file.numbers.tolist(), _calls(records, described), strict=True))
        keys, kinds = self._load(contig)
        for sample, calls in by_sample.items():
            wanted = place_keys(np.array(sample), calls["record"][calls["is_heterozygous"]])
            calls["kind"][calls["is_heterozygous"]] = kinds[np.searchsorted(keys, wanted)]
        return Batch(
            contig=contig,
            variants=sum(line[ALT] != MISSING for line in records.columns),
            snvs=sum(
                own.is_snv
                for own, line in zip(described, records.columns, strict=True)
                if line[ALT] != MISSING
            ),
            calls=[by_sample.get(sample, np.empty(0, CALL)) for sample in self._samples],
        )

    def _sorted_calls(self, catalog: Catalog, contig: str) -> tuple[Array, Array]:
        """The classes that the parser gave the file's calls, by sample and record."""
        calls = catalog.load(contig).table.calls
        calls = calls[calls["file"] == self._file_number]
        keys = place_keys(calls["sample"], calls["record"])
        order = np.argsort(keys)
        return keys[order], calls["kind"][order]


def _calls(records: Records, described: list[_Alleles]) -> Iterator[Array]:
    """The `CALL`s of each sample."""
    are_snvs, all_digests, all_ranks = zip(*described, strict=True)
    is_snv, firsts = np.array(are_snvs), np.cumsum([0, *map(len, all_ranks)])
    digests = np.fromiter(itertools.chain.from_iterable(all_digests), np.int64)
    ranks = np.fromiter(itertools.chain.from_iterable(all_ranks), np.int64)
    for own in records.calls:
        rows = np.flatnonzero(own["ploidy"])
        stated, calls = own[rows], np.zeros(len(rows), CALL)
        width = stated["ploidy"].max(initial=1)
        alleles = firsts[rows, None] + stated["alleles"][:, :width]
        is_copy = np.arange(alleles.shape[1]) < stated["ploidy"][:, None]
        lower = ((ranks[alleles][:, None] < ranks[alleles][..., None]) & is_copy[:, None]).sum(2)
        calls["record"], calls["position"] = records.numbers[rows], records.positions[rows]
        calls["kind"], calls["is_snv"] = Kind.SNV, is_snv[rows]
        calls["identity"] = calls["position"] + (digests[alleles] * is_copy).sum(axis=1)
        calls["is_heterozygous"] = lower.any(axis=1)
        is_counted = stated["ploidy"] > MAX_PLOIDY  # and no more than that
        calls["ploidy"] = np.where(is_counted, 1, stated["ploidy"])
        calls["haplotypes"][:, :width] = lower * is_copy * ~is_counted[:, None]
        calls["phase_set"] = np.where(calls["is_heterozygous"], stated["phase_set"], UNPHASED)
        for key in ("pq", "jq"):
            calls[key] = np.nan_to_num(np.minimum(stated[key], MAX_QUALITY), nan=NO_QUALITY)
        yield calls


def _told_apart(line: list[bytes]) -> bytes:
    """ALT, in which symbolic alleles of one name have their lengths, or failing that a number."""
    if b">,<" not in line[ALT] or len({*(alts := line[ALT].split(b","))}) == len(alts):
        return line[ALT]
    lists = [found.split(b",") for found in re.findall(rb"(?:^|;)(?:RB|SVLEN)=([^;]*)", line[INFO])]
    telling = (
        own for own in lists if len(own) == len({*zip(alts, own, strict=False)}) == len(alts)
    )
    marks = next(telling, [b"%d" % number for number in range(len(alts))])
    return b",".join(alt + mark.lstrip(b"-") for alt, mark in zip(alts, marks, strict=True))


def _briefly(reference: bytes, alternatives: bytes) -> _Alleles:
    """The cache must not hold on to long alleles."""
    is_short = len(reference) + len(alternatives) <= _SHORT_ALLELES
    return (_describe if is_short else _describe.__wrapped__)(reference, alternatives)


@functools.lru_cache(REMEMBERED)
def _describe(reference: bytes, alternatives: bytes) -> _Alleles:
    real = {reference, *alternatives.split(b",")} - {b"<NON_REF>", b"<*>"}  # a gVCF's stand-ins
    alleles = [reference.upper(), *alternatives.upper().split(b",")]
    return _Alleles(
        is_snv=len(real) > 1 and all(len(allele) == 1 for allele in real),
        digests=[hash(alleles[0] + b">" + allele) for allele in alleles],
        ranks=list(map(sorted(alleles).index, alleles)),
    )
