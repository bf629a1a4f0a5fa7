"""The first reading of the calls: checked, and set aside by contig until the reads get there."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import (
    NO_CALLS,
    NO_OBSTACLE,
    TIE_BITS,
    CallTable,
    ContigCalls,
    record_keys,
)
from streamphase.core.contigs import Contig, Pack, SharedNames, match_contig
from streamphase.core.types import MAX_PLOIDY, Array, Kind, Outcome
from streamphase.errors import InputError, UsageError
from streamphase.formats.variants.parser import Part, Wanted, parse_parts
from streamphase.formats.variants.source import CallSource
from streamphase.options import ScanOptions
from streamphase.runtime.jit import lean_kernel
from streamphase.runtime.ragged import concatenate
from streamphase.runtime.spool import Spool

MAX_CONTIG_BASES = 2**31 - 1  # of REF and ALT, in the calls of one contig


class Stored(NamedTuple):
    """A `CallTable` in the spool, with its arrays' bytes end to end."""

    ticket: int
    sizes: tuple[int, ...]  # in bytes


@dataclass(slots=True)
class ContigEntry:
    """A contig's calls, from all the files."""

    sites: int = 0
    bases: int = 0
    extent: int = 0  # the end of the last call
    has_large_calls: bool = False
    parts: list[Stored] = field(default_factory=list)


@dataclass(slots=True)
class Stretch:
    """A contig's records in one file."""

    name: str  # as that file has it
    records: range  # numbered through the file
    sites: int = 0


class CallFile:
    """One of the VCFs. It may lack some of the samples, and have the others in any order."""

    def __init__(self, source: CallSource, samples: Sequence[str]) -> None:
        numbers = {name: number for number, name in enumerate(samples)}
        self.source = source
        self.columns = [column for column, name in enumerate(source.samples) if name in numbers]
        self.numbers = np.array([numbers[source.samples[n]] for n in self.columns], np.int32)
        self.contigs: dict[str, Stretch] = {}  # by the catalog's names, in the file's order
        self.record_count = 0


class Catalog:
    """The calls of some samples, in one VCF or several. Only one contig is ever in memory."""

    def __init__(
        self,
        sources: Sequence[CallSource],
        samples: Sequence[str],
        spool: Spool,
        options: ScanOptions,
        *,
        blanks: bool = False,
        halves: bool = False,
    ) -> None:
        """`blanks` and `halves` are as in `Wanted`."""
        self.sources, self.source = sources, sources[0]
        header = self.source.header
        self.samples = [header.samples[column] for column in header.columns_of(samples)]
        self.files = [CallFile(source, self.samples) for source in sources]
        self.contigs: dict[str, ContigEntry] = {}  # those with records, in the VCFs' order
        self._ploidy_bits = 0
        self.spool, self._options, self._blanks = spool, options, blanks
        names = SharedNames()
        for number, file in enumerate(self.files):
            source = file.source
            names.next_file(source.header.contigs)
            wanted = Wanted(np.array(file.columns, np.int64), len(source.samples), blanks, halves)
            for part in parse_parts(source.records(), wanted, source.place):
                self._store(number, names.of(part.contig), part)

    @property
    def ploidies(self) -> set[int]:
        """Those of the sites."""
        return {ploidy for ploidy in range(MAX_PLOIDY + 1) if self._ploidy_bits >> ploidy & 1}

    @functools.cached_property
    def called_contigs(self) -> dict[str, None]:
        """Those that the first VCF declares, or that any has records on, in order."""
        return dict.fromkeys([*self.contigs, *self.source.header.contigs])

    @property
    def record_count(self) -> int:
        return sum(file.record_count for file in self.files)

    def load(self, contig: Contig, in_file_order: bool = False) -> ContigCalls:
        """`in_file_order` leaves the records of one position as they came, for a single file."""
        pack = contig if isinstance(contig, Pack) else None
        names, starts = (pack.names, pack.starts.tolist()) if pack else ([str(contig)], [0])
        placed = [
            (part, start)
            for name, start in zip(names, starts, strict=False)
            for part in (self.contigs[name].parts if name in self.contigs else ())
        ]
        table = self._joined(*zip(*placed, strict=True)) if placed else concatenate([NO_CALLS])
        calls = table.calls
        keys = calls["record"] if in_file_order else record_keys(calls)
        if len(self.samples) > 1 or (keys[1:] < keys[:-1]).any():
            table = table._replace(calls=calls.take(np.lexsort((keys, calls["sample"]))))
        return ContigCalls(names[0], table, pack)

    def _joined(self, parts: Sequence[Stored], shifts: Sequence[int]) -> CallTable:
        """One table, in which each part's positions are shifted."""
        contents = [bytearray() for _ in NO_CALLS]
        for ticket, sizes in parts:
            for content, size in zip(contents, sizes, strict=True):
                content += self.spool.get_bytes(ticket, size)
                ticket += size
        pairs = zip(contents, NO_CALLS, strict=True)
        table = CallTable(*(np.frombuffer(content, like.dtype) for content, like in pairs))
        counts = np.array([part.sizes for part in parts]) // [like.itemsize for like in NO_CALLS]
        calls, alleles, _ = counts.T
        _, first_alleles, first_bases = (np.cumsum(counts, axis=0) - counts).T
        table.calls["position"] += np.repeat(shifts, calls)
        table.calls["alleles"] += np.repeat(first_alleles, calls)
        table.calls["text"] += np.repeat(first_bases, calls)
        table.alleles["text"] += np.repeat(first_bases, alleles)
        return table

    def _store(self, number: int, contig: str, part: Part) -> None:
        file, table = self.files[number], part.table
        entry = self.contigs.setdefault(contig, ContigEntry())
        fresh = Stretch(part.contig, range(file.record_count, part.until))
        stretch = file.contigs.setdefault(contig, fresh)
        stretch.records, file.record_count = range(stretch.records.start, part.until), part.until
        if not len(table.calls):
            return
        if self._options.only_snvs:
            _set_aside_all_but_snvs(table)
        is_free = table.calls["obstacle"] == NO_OBSTACLE
        if self._options.no_indels:
            table.calls["obstacle"][is_free & (table.calls["kind"] == Kind.INDEL)] = Outcome.NOT_SNV
        if match_contig(contig, self._options.excluded_chromosomes):
            table.calls["obstacle"][is_free] = Outcome.EXCLUDED
        if self._options.ignore_filters:
            table.calls["filtered"] = False
        if number:
            table = self._adopt(number, table)
        sites, ploidy_bits, extent, has_large_calls = _survey(table.calls)
        if ploidy_bits & ~self._ploidy_bits:
            self._ploidy_bits |= ploidy_bits
            self._check_ploidy(contig, ContigCalls(contig, table).sites)
        entry.sites, stretch.sites = entry.sites + sites, stretch.sites + sites
        entry.extent = max(entry.extent, extent)
        entry.has_large_calls |= has_large_calls
        entry.bases += len(table.bases)
        if entry.bases > MAX_CONTIG_BASES:
            raise InputError(
                f"{file.source.name}: the alleles on {part.contig} add up to over 2 GB, which is "
                "the limit; phase it in parts with --region, or write long alleles as symbolic"
            )
        ticket = self.spool.put_bytes(b"".join([array.tobytes() for array in table]))
        entry.parts.append(Stored(ticket, tuple(array.nbytes for array in table)))

    def _adopt(self, number: int, table: CallTable) -> CallTable:
        """Give a further file's calls its number, and those of the first file's samples."""
        calls, numbers = table.calls, self.files[number].numbers
        calls["file"], calls["sample"] = number, numbers[calls["sample"]]
        calls["order"] |= number << TIE_BITS
        absent = np.setdiff1d(np.arange(len(self.samples)), numbers)
        if not (self._blanks and len(absent)):
            return table
        records = calls[np.unique(calls["record"], return_index=True)[1]]
        missing = np.zeros((len(absent), len(records)), calls.dtype)
        for name in ("record", "position", "order", "file"):
            missing[name] = records[name]
        missing["sample"] = absent[:, None]
        return table._replace(calls=np.concatenate([calls, missing.ravel()], dtype=calls.dtype))

    def _check_ploidy(self, contig: str, sites: Array) -> None:
        ploidy = self._options.ploidy
        if ploidy and len(others := sites[sites["ploidy"] != ploidy]):
            call = others[0]
            raise UsageError(
                f"--ploidy is {ploidy}, but {self.samples[call['sample']]!r} has ploidy "
                f"{call['ploidy']} at {contig}:{call['position'] + 1:,}; leave --ploidy out to "
                "take it from each call"
            )


@lean_kernel
def _survey(calls: Array) -> tuple[int, int, int, bool]:
    """The count of sites, a bit for each of their ploidies, the last end, and any large call."""
    sites, ploidy_bits, extent, has_large_calls = 0, 0, 0, False
    for call in calls:
        if call["allele_count"] > 1 and call["obstacle"] == NO_OBSTACLE:
            sites, ploidy_bits = sites + 1, ploidy_bits | 1 << call["ploidy"]
        extent = max(extent, call["position"] + call["length"])
        has_large_calls |= call["kind"] >= Kind.REPEAT
    return sites, ploidy_bits, extent, has_large_calls


def _set_aside_all_but_snvs(table: CallTable) -> None:
    """They stay in the table, where they help to realign their neighbours."""
    calls, alleles = table.calls, table.alleles
    other = (alleles["length"] != alleles["replaced"]) | (alleles["length"] > 1)
    not_snv = np.logical_or.reduceat(other, calls["alleles"]) | (calls["kind"] >= Kind.REPEAT)
    calls["obstacle"][not_snv & (calls["obstacle"] == NO_OBSTACLE)] = Outcome.NOT_SNV
