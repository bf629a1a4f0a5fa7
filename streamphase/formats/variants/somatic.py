"""Somatic calls as ClairS, DeepSomatic, Mutect2, Strelka and Severus write them, and their phase.

A call's GT may be 0/1, 1/1 or absent, and the file may have a column for the normal. The parser is
shown each as a heterozygote of the sample whose tumour it is.
"""

import itertools
import re
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamphase.core.contigs import compare_lengths, some_names
from streamphase.errors import InputError
from streamphase.formats.bytes.source import Chunks
from streamphase.formats.outputs import StrPath
from streamphase.formats.variants.fields import ALT, FILTER, FORMAT, SAMPLES
from streamphase.formats.variants.parser import Wanted, parse_parts
from streamphase.formats.variants.phased import MISSING, genotype_of
from streamphase.formats.variants.provenance import NOBODY, with_people
from streamphase.formats.variants.rewrite import KEYS
from streamphase.formats.variants.sink import Sink
from streamphase.formats.variants.source import CallSource
from streamphase.runtime.threads import Threads

_FORMATS = {
    "HAD": "Reads of the tumour with the ALT allele, on each haplotype",
    "HDP": "Reads of the tumour on each haplotype",
}
_STALE = {key.encode() for key in (*KEYS, *_FORMATS)} - {b"GT", b"OGT"}
_TUMOUR, _NORMAL = (re.compile(words, re.IGNORECASE) for words in ("tumou?r", "normal|control"))


class Placed(NamedTuple):
    """A somatic call that has a haplotype."""

    haplotype: int  # 0 or 1
    phase_set: int
    pq: int
    subclone: int
    alt_reads: tuple[int, int]
    reads: tuple[int, int]


class SomaticCalls(CallSource):
    def __init__(
        self,
        path: StrPath,
        threads: Threads,
        germline: CallSource,
        owner: str,
        names: Collection[str],
    ) -> None:
        """The tumour is the `owner`'s, and its reads have the `names`."""
        super().__init__(path, threads, within=germline.regions, is_alone=False)
        try:
            compare_lengths(self.name, self.header.contigs, germline.name, germline.header.contigs)
            self._column = SAMPLES + self._tumours_column(owner, names)
            self.samples = [NOBODY] * len(self.samples)
            self.samples[self._column - SAMPLES] = owner
            nobody = Wanted(np.empty(0, np.int64), len(self.samples))
            deque(parse_parts(super().records(), nobody, self.place), maxlen=0)
        except BaseException:
            self.__exit__()
            raise

    def records(self) -> Chunks:
        for chunk in (chunk for chunk in super().records() if chunk is not None):
            lines = map(self._as_heterozygote, chunk.tobytes().split(b"\n"))
            yield np.frombuffer(bytearray(b"\n".join(lines)), np.uint8)

    def write(
        self, sink: Sink, placed: Mapping[int, Placed], contigs: Iterable[str], command: str
    ) -> None:
        """Every record, with the phase of those whose numbers are `placed`."""
        header, declared = with_people(self, {}), self.header.declared("FORMAT")
        ours = [
            f'##FORMAT=<ID={key},Number=2,Type=Integer,Description="{description}">\n'
            for key, description in _FORMATS.items()
            if key not in declared
        ]
        header = replace(header, lines=[*header.lines[:-1], *ours, header.lines[-1]])
        sink.write(
            header.for_phased_output(command, contigs, redeclare=True, original_genotypes=True)
        )
        for number, line in enumerate(itertools.chain.from_iterable(self.lines())):
            sink.write(self._rewritten(line.split(b"\t"), placed.get(number)))

    def _tumours_column(self, owner: str, names: Collection[str]) -> int:
        """Each sign narrows the columns down, unless it fits none of them."""
        stated = re.findall(r"(?m)^##tumor_sample=(.*?)\s*$", "".join(self.header.lines))
        signs: tuple[Callable[[str], object], ...] = (
            stated.__contains__,
            (set(names) - {owner}).__contains__,
            _TUMOUR.search,
            lambda name: not _NORMAL.search(name),
            owner.__ne__,
        )
        left = self.samples
        for sign in signs:
            left = list(filter(sign, left)) or left
        if len(left) > 1:
            raise InputError(
                f"{self.name} has {some_names(left)}, and any may be the tumour; keep only its "
                "column with `bcftools view -s`"
            )
        return self.samples.index(left[0])

    def _as_heterozygote(self, line: bytes) -> bytes:
        if len(columns := line.rstrip(b"\r ").split(b"\t")) <= self._column:
            return line
        call = b"/".join(b"%d" % allele for allele in [0, *self._alts(columns)])
        return b"\t".join([*columns[:FORMAT], b"GT", *[call] * len(self.samples)])

    def _alts(self, columns: list[bytes]) -> list[int]:
        """The tumour's. Callers mark with 0/0 what they have rejected, unless it has passed."""
        alleles, _ = genotype_of(_values(columns, self._column).get(b"GT", MISSING))
        if any(alleles) or (alleles and columns[FILTER] != b"PASS"):
            return sorted(set(alleles) - {0})
        return list(range(1, columns[ALT].count(b",") + 2))

    def _rewritten(self, columns: list[bytes], placed: Placed | None) -> bytes:
        values = _values(columns, self._column)
        called = values.get(b"GT", MISSING).replace(b"|", b"/")
        fresh = dict.fromkeys(values.keys() & _STALE, MISSING)
        fresh |= {b"GT": called} if b"GT" in values else {}
        if placed:
            pair = [0, *self._alts(columns)]
            fresh |= _fields(placed, pair if placed.haplotype else pair[::-1])
            fresh |= {} if sorted(genotype_of(called)[0]) in (pair, []) else {b"OGT": called}
        keys = columns[FORMAT].split(b":")
        if placed and b"GT" not in keys:
            keys, columns[SAMPLES:] = [b"GT", *keys], [b"./.:" + own for own in columns[SAMPLES:]]
        keys += [key for key in fresh if key not in keys]
        own = [(values | fresh).get(key) for key in keys]
        while own[-1] is None:
            own.pop()
        columns[FORMAT] = b":".join(keys)
        columns[self._column] = b":".join(MISSING if one is None else one for one in own)
        return b"\t".join(columns) + b"\n"


def _values(columns: list[bytes], column: int) -> dict[bytes, bytes]:
    return dict(zip(columns[FORMAT].split(b":"), columns[column].split(b":"), strict=False))


def _fields(placed: Placed, alleles: list[int]) -> dict[bytes, bytes]:
    return {
        b"GT": b"%d|%d" % tuple(alleles),
        b"PS": b"%d" % placed.phase_set,
        b"PQ": b"%d" % placed.pq,
        b"SCL": b"%d" % placed.subclone,
        b"HAD": b"%d,%d" % placed.alt_reads,
        b"HDP": b"%d,%d" % placed.reads,
    }
