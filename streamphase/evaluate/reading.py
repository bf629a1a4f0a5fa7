"""The genotypes and phases that a VCF states, as arrays."""

import functools
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.errors import InputError
from streamphase.evaluate.statistics import NO_QUALITY, UNPHASED
from streamphase.model import MAX_PLOIDY, MAX_QUALITY, Array
from streamphase.variants.fields import ALT, CHROM, FORMAT, POS, REF, SAMPLES
from streamphase.variants.parser import EXPLANATIONS, Stop
from streamphase.variants.source import CallSource

_FIELDS = [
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

MISSING = b"."
MAX_DIGITS = 18  # of a number that surely fits in 64 bits
REMEMBERED = 1 << 14  # values decoded once; the commonest few hundred are most of a genome
_GENOTYPE = re.compile(rb"[/|]?((?:\d{1,9}|\.)(?:[/|](?:\d{1,9}|\.))*)")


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
    is_phased: bool


class _BadRecordError(Exception):
    """Says what is wrong with a line. Whoever catches it knows which line."""


def read_batches(source: CallSource, samples: Sequence[str]) -> Iterator[Batch]:
    """The calls of some samples. Records must be in order, and each contig in one piece."""
    parser = _Parser(source.header.samples, samples)
    for chunk in source.records():
        if chunk is not None:
            lines = chunk.tobytes().removesuffix(b"\n").split(b"\n")
            try:
                for contig, records in itertools.groupby(parser.split(lines), _contig_of):
                    yield parser.parse(contig, records)
            except _BadRecordError as error:
                raise InputError(f"{source.place(parser.line)}: {error}") from None


def read_contigs(source: CallSource, sample: str) -> Iterator[tuple[str, Array]]:
    """One sample's `CALL`s, a whole contig at a time."""
    for contig, batches in itertools.groupby(read_batches(source, [sample]), _contig_of_batch):
        yield contig, np.concatenate([batch.calls[0] for batch in batches])


def _contig_of(columns: list[bytes]) -> bytes:
    return columns[CHROM]


def _contig_of_batch(batch: Batch) -> str:
    return batch.contig


class _Parser:
    def __init__(self, all_samples: list[str], samples: Sequence[str]) -> None:
        self.line = -1  # since the header
        self._columns = [SAMPLES + all_samples.index(sample) for sample in samples]
        self._tabs = SAMPLES + len(all_samples) - 1
        self._contigs: dict[bytes, int] = {}  # the last position on each
        self._set_names: dict[bytes, int] = {}

    def split(self, lines: list[bytes]) -> Iterator[list[bytes]]:
        """The columns of each record, as far as they are needed."""
        splits = max(self._columns) + 1
        for line in lines:
            self.line += 1
            if line := line.rstrip(b"\r "):
                if line.count(b"\t") < self._tabs or line.startswith(b"\t"):
                    raise _BadRecordError(EXPLANATIONS[Stop.COLUMNS])
                if not line.startswith(b"<"):  # an assembly's contig, which is never phased
                    yield line.split(b"\t", splits)

    def parse(self, contig: bytes, records: Iterator[list[bytes]]) -> Batch:
        name = contig.decode(errors="surrogateescape")
        if contig in self._contigs and contig != next(reversed(self._contigs)):
            raise _BadRecordError(
                f"the contig {name!r} comes back after another; sort the file with `bcftools sort`"
            )
        position, variants, snvs = self._contigs.get(contig, 0), 0, 0
        rows: list[list[tuple[object, ...]]] = [[] for _ in self._columns]
        for columns in records:
            if b"GT" in _keys(columns[FORMAT]):  # as in phasing, the others may stand anywhere
                position = _position(columns[POS], position)
            is_snv = _is_snv(columns[REF], columns[ALT])
            if columns[ALT] != MISSING:
                variants, snvs = variants + 1, snvs + is_snv
            for own, column in zip(rows, self._columns, strict=True):
                if call := self._call(columns, column, position, is_snv):
                    own.append(call)
        self._contigs[contig] = position
        return Batch(name, variants, snvs, [np.array(own, _PACKED_CALL).view(CALL) for own in rows])

    def _call(
        self, columns: list[bytes], column: int, position: int, is_snv: bool
    ) -> tuple[object, ...] | None:
        values = dict(zip(_keys(columns[FORMAT]), columns[column].split(b":"), strict=False))
        genotype = _genotype(columns[REF], columns[ALT], values.get(b"GT") or MISSING)
        if genotype is None:
            return None
        digest, haplotypes, is_heterozygous, is_phased = genotype
        phase_set, pq, jq = UNPHASED, NO_QUALITY, NO_QUALITY
        if is_phased and is_heterozygous:
            phase_set = self._phase_set(values.get(b"PS") or MISSING)
            pq, jq = _quality(values.get(b"PQ")), _quality(values.get(b"JQ"))
        identity, ploidy = hash((position, digest)), len(haplotypes)
        return position, phase_set, identity, ploidy, is_heterozygous, is_snv, pq, jq, haplotypes

    def _phase_set(self, text: bytes) -> int:
        """Calls that lack a PS are all in one set, as the specification has it."""
        if text.isdigit() and len(text) <= MAX_DIGITS:
            return int(text)
        return self._set_names.setdefault(text, UNPHASED - 1 - len(self._set_names))


def _position(text: bytes, previous: int) -> int:
    if not text.isdigit() or len(text) > MAX_DIGITS:
        raise _BadRecordError(EXPLANATIONS[Stop.POSITION])
    if (position := int(text)) < previous:
        raise _BadRecordError(EXPLANATIONS[Stop.ORDER])
    return position


@functools.lru_cache(REMEMBERED)
def _keys(format_column: bytes) -> list[bytes]:
    return format_column.split(b":")


@functools.lru_cache(REMEMBERED)
def _is_snv(reference: bytes, alternatives: bytes) -> bool:
    """A gVCF's stand-in for any other allele does not count."""
    alleles = {reference, *alternatives.split(b",")} - {b"<NON_REF>", b"<*>"}
    return len(alleles) > 1 and all(len(allele) == 1 for allele in alleles)


@functools.lru_cache(REMEMBERED)
def _quality(text: bytes | None) -> int:
    if not text or text == MISSING:
        return NO_QUALITY
    try:
        value = float(text)  # some phasers write fractions
    except ValueError:
        raise _BadRecordError("a PQ or JQ is not a number") from None
    return NO_QUALITY if math.isnan(value) else int(min(max(value, 0), MAX_QUALITY))


@functools.lru_cache(REMEMBERED)
def _genotype(reference: bytes, alternatives: bytes, text: bytes) -> _Genotype | None:
    """None if an allele is missing. A call that is phased only in part counts as unphased."""
    if not (found := _GENOTYPE.fullmatch(text)):
        raise _BadRecordError(EXPLANATIONS[Stop.GENOTYPE])
    if MISSING in text:
        return None
    numbers = [int(number) for number in re.split(rb"[/|]", found[1])]
    if len(numbers) > MAX_PLOIDY:
        raise _BadRecordError(EXPLANATIONS[Stop.PLOIDY])
    if alternatives == MISSING and any(numbers):
        return None
    alleles = [reference.upper(), *alternatives.upper().split(b",")]
    if max(numbers) >= len(alleles):
        raise _BadRecordError(EXPLANATIONS[Stop.ALLELE])
    bases = [alleles[number] for number in numbers]
    ascending = sorted(bases)
    return _Genotype(
        digest=hash((alleles[0], *ascending)),
        haplotypes=bytes(map(ascending.index, bases)),
        is_heterozygous=ascending[0] != ascending[-1],
        is_phased=b"/" not in found[1],
    )
