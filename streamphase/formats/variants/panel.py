"""The files of a reference panel, read contig by contig as bits."""

import contextlib
import itertools
import re
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.contigs import FAR, match_contig
from streamphase.core.types import Array
from streamphase.errors import InputError
from streamphase.formats.bytes import bgzf
from streamphase.formats.bytes.content import MAX_RECORD_BYTES, Content
from streamphase.formats.bytes.index import Index, damaged_index, find_index
from streamphase.formats.bytes.source import NO_BYTES, Source, cut_short, prepend
from streamphase.formats.outputs import StrPath, is_stream
from streamphase.formats.variants import bcf
from streamphase.formats.variants.header import VcfHeader, take_header
from streamphase.formats.variants.keys import alts_of
from streamphase.formats.variants.panel_records import CURSOR, Rows, Stop, read_binary, read_text
from streamphase.formats.variants.parser import Wanted, parse_parts
from streamphase.runtime.spool import Spool
from streamphase.runtime.threads import Threads

_FAULTS = {
    Stop.DAMAGED: "it is damaged, or has fewer genotypes than the header has samples",
    Stop.POLYPLOID: "a GT has more than two alleles, and a panel must be diploid or haploid",
}
_ENTRY = re.compile(r"##(contig|FILTER|INFO|FORMAT)=<(?:.*?,)??\s*ID=([^,>]+)")
_NUMBER = re.compile(r"[<,]\s*IDX=(\d{1,9})[,>]")
_ENOUGH_TO_JUDGE = 1000  # alleles


class Alleles(NamedTuple):
    """ALT alleles of one contig, by position."""

    positions: Array  # 0-based
    keys: Array  # as from `alts_of`, for the first sample
    counts: Array  # of the haplotypes that have it
    bits: Array  # uint8 (alleles, bytes), as in `panel_records`

    def take(self, rows: Array | slice) -> "Alleles":
        return Alleles(*(column[rows] for column in self))


class PanelFile:
    """With an index, a contig is read when it is asked for. Otherwise the file is read at once,
    and the wanted contigs wait in the spool."""

    def __init__(
        self,
        path: StrPath,
        wanted: Collection[str],
        threads: Threads,
        spool: Spool,
        stack: contextlib.ExitStack,
    ) -> None:
        self._source = stack.enter_context(Source.open(path))
        self.name, self._threads, self._spool = self._source.name, threads, spool
        content = Content(self._source, threads)
        self._is_bcf = content.peek(len(bcf.MAGIC)) == bcf.MAGIC
        self.header = bcf.take_header(content) if self._is_bcf else take_header(content)
        self._contig_names, self._genotype_key = _dictionaries(self.header)
        self._indexed: dict[str, int] = {}  # the contigs' numbers in the index
        self._tickets: defaultdict[str, list[int]] = defaultdict(list)
        if index := None if is_stream(path) else find_index(self.name, (".csi", ".tbi")):
            bgzf.check_end(self._source)
            self._read_index(index)
        else:
            self._set_aside(content, wanted)
        self.contigs = dict.fromkeys([*self._indexed, *self._tickets])  # those with records

    def on(self, contig: str, start: int, end: int) -> Iterator[Alleles]:
        """The alleles from `start` to `end`, in parts that are not empty."""
        for alleles in self._from(contig, start):
            first, last = np.searchsorted(alleles.positions, [start, end])
            if first < last:
                yield alleles.take(slice(first, last))
            if last < len(alleles.keys):
                return

    def _from(self, contig: str, start: int) -> Iterator[Alleles]:
        for alleles, packed in map(self._spool.get, self._tickets.get(contig, ())):
            bits = np.frombuffer(zlib.decompress(packed), np.uint8)
            yield alleles._replace(bits=bits.reshape(len(alleles.keys), -1))
        number = self._indexed.get(contig)
        if number is not None and (offset := self._index.first_offset(number, start, FAR)):
            self._source.seek(offset >> 16)
            content = Content(self._source, self._threads)
            content.take(offset & 0xFFFF)
            own = itertools.takewhile(lambda part: part[0] == contig, self._parts(content))
            yield from (alleles for _, alleles in own)

    def _read_index(self, path: str) -> None:
        index = self._index = Index(path)
        names = self._contig_names if self._is_bcf else dict(enumerate(index.names))
        for number in range(len(index)):
            if index.first_offset(number, 0, FAR) is not None:
                if number not in names:
                    raise damaged_index(path)
                self._indexed[names[number]] = number

    def _set_aside(self, content: Content, wanted: Collection[str]) -> None:
        for contig, alleles in self._parts(content):
            tickets = self._tickets[contig]
            if match_contig(contig, wanted):
                packed = zlib.compress(alleles.bits.tobytes(), 1)
                tickets.append(self._spool.put((alleles._replace(bits=NO_BYTES), packed)))

    def _parts(self, content: Content) -> Iterator[tuple[str, Alleles]]:
        rows, cursors = Rows.empty(len(self.header.samples)), np.zeros(1, CURSOR)
        passed = 0  # rows before those in hand

        def lines() -> Iterator[Array]:
            nonlocal passed
            for _ in self._fillings(content, cursors, rows):
                yield rows.text[: cursors[0]["text"]]
                passed += cursors[0]["rows"]
                cursors[0]["rows"] = cursors[0]["text"] = 0

        lone = Wanted(np.zeros(1, np.int64), 1)
        for part in parse_parts(lines(), lone, lambda _: f"a record of {self.name}"):
            alts = alts_of(part.table, np.array(True))
            calls = part.table.calls[alts.rows]
            own = calls["record"] - passed
            if len(own):
                alleles = Alleles(calls["position"], alts.keys, rows.counts[own], rows.bits[own])
                yield self._contig_name(part.contig), alleles

    def _fillings(self, content: Content, cursors: Array, rows: Rows) -> Iterator[None]:
        """Yields whenever the rows are to be taken."""
        cursor, rest, seen = cursors[0], NO_BYTES, 0
        for chunk in content.chunks() if self._is_bcf else content.lines():
            if chunk is None:
                continue
            data, cursor["at"] = prepend(rest, chunk), 0
            while stop := self._fill(data, cursors, rows):
                if stop != Stop.FULL:
                    fault = _FAULTS[Stop(stop)]
                    raise InputError(f"{self.name}, record {cursor['records'] + 1:,}: {fault}")
                if (seen := seen + cursor["rows"]) >= _ENOUGH_TO_JUDGE:
                    self._check_phase(cursors)
                yield
            if len(rest := data[cursor["at"] :]) > MAX_RECORD_BYTES:
                raise InputError(f"{self.name} is damaged: a record is too long to be BCF")
        if len(rest):
            raise cut_short(self.name, "its last record has no end")
        self._check_phase(cursors)
        yield

    def _fill(self, data: Array, cursors: Array, rows: Rows) -> int:
        if self._is_bcf:
            return read_binary(data, self._genotype_key, cursors, rows)
        return read_text(data, cursors, rows)

    def _check_phase(self, cursors: Array) -> None:
        if cursors[0]["unknown"] and not cursors[0]["phased"]:
            raise InputError(f"{self.name} is not phased; a panel needs genotypes such as 0|1")

    def _contig_name(self, written: str) -> str:
        if self._is_bcf and int(written) not in self._contig_names:
            raise InputError(f"{self.name} is damaged: a record's contig is not in the header")
        return self._contig_names[int(written)] if self._is_bcf else written


def _dictionaries(header: VcfHeader) -> tuple[dict[int, str], int]:
    """As BCF numbers them: the contigs, and the key GT."""
    contigs: dict[str, int] = {}
    keys = {"PASS": 0}
    for line in header.lines:
        if found := _ENTRY.match(line):
            numbers, stated = contigs if found[1] == "contig" else keys, _NUMBER.search(line)
            numbers.setdefault(found[2], int(stated[1]) if stated else len(numbers))
    return {number: name for name, number in contigs.items()}, keys.get("GT", -2)
