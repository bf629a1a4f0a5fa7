"""A list of variants: a VCF or BCF in any order, of which only the alleles are read."""

import contextlib
import itertools
import operator
import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamphase.core.contigs import FAR, match_contig
from streamphase.errors import InputError
from streamphase.formats.bytes.content import Content
from streamphase.formats.bytes.htslib import quiet_cyvcf2
from streamphase.formats.bytes.source import Replayable, Source
from streamphase.formats.outputs import StrPath
from streamphase.formats.tables import Row, text_lines
from streamphase.formats.variants import bcf
from streamphase.formats.variants.fields import ALT, CHROM, INFO, POS, REF
from streamphase.runtime.spool import Spool
from streamphase.runtime.threads import Threads

_NO_VARIANT = {".", "*", "<*>", "<NON_REF>"}
_BASES = re.compile(r"[ACGTNRYKMSWBDHV]+", re.IGNORECASE)
_LARGE = re.compile(r"<[^<>]+>|.*[\[\]].*|\.[A-Za-z]+|[A-Za-z]+\.")
_SVLEN = re.compile(r"(?:^|;)SVLEN=([^;]*)")
_END = re.compile(r"(?:^|;)END=(\d{1,12})(?:;|$)")


class Variant(NamedTuple):
    """One ALT of a record."""

    position: int  # POS
    ref: str
    alt: str
    length: int = 0
    """Of a symbolic allele, if its record says."""

    @classmethod
    def of(cls, position: int, ref: str, alt: str, number: int, info: str) -> "Variant":
        """`number` is the allele's in GT."""
        if not alt.startswith("<"):
            return cls(position, ref, alt)
        lengths = found[1].split(",") if (found := _SVLEN.search(info)) else [""]
        length = lengths[min(number, len(lengths)) - 1].lstrip("-")
        if length.isdecimal() and len(length) <= 12:
            return cls(position, ref, alt, int(length))
        end = int(found[1]) if (found := _END.search(info)) else position
        return cls(position, ref, alt, max(end - position, 0))

    def may_be(self, other: "Variant") -> bool:
        """For two of one key. Symbolic alleles must have one name, and one length if both say."""
        if self.alt.isalpha() or other.alt.isalpha():
            return self.alt.isalpha() == other.alt.isalpha()
        names = {one.alt.upper().strip("ACGTN") for one in (self, other)}
        return len(names) == 1 and len({self.length, other.length} - {0}) < 2

    def span(self) -> tuple[int, int]:
        """0-based and half-open: from POS to the last base that it replaces."""
        taken = 0 if self.alt.startswith("<INS") else self.length
        return self.position - 1, self.position - 1 + len(self.ref) + taken


class VariantList:
    """Set aside by contig, as it may be a whole database."""

    def __init__(self, path: StrPath, spool: Spool) -> None:
        self._spool = spool
        self.tickets: defaultdict[str, list[int]] = defaultdict(list)  # by contig
        with contextlib.closing(Replayable(path)) as twice:
            with Source.open(twice) as source:
                self.name, content = source.name, Content(source, Threads())
                if is_bcf := content.peek(len(bcf.MAGIC)) == bcf.MAGIC:
                    bcf.check(content)
                else:
                    deque(content.chunks(), maxlen=0)
            with Source.open(twice) as source:
                variants = _variants(self.name, (_bcf_lines if is_bcf else text_lines)(source))
                for contig, own in itertools.groupby(variants, operator.itemgetter(0)):
                    self.tickets[contig].append(spool.put([variant for _, variant in own]))

    def on(self, contig: str) -> list[Variant]:
        """In order of position, each once."""
        parts = map(self._spool.get, self.tickets.get(match_contig(contig, self.tickets) or "", ()))
        distinct = dict.fromkeys(itertools.chain.from_iterable(parts))
        return sorted(distinct, key=operator.attrgetter("position"))


def _bcf_lines(source: Source) -> Iterator[str]:
    try:
        with contextlib.closing(quiet_cyvcf2().VCF(f"/dev/fd/{source.descriptor}")) as file:
            yield "#CHROM"
            yield from map(str, file)
    except Exception as error:  # cyvcf2 raises nothing narrower
        raise InputError(f"{source.name} is damaged: {error}") from error


def _variants(file: str, lines: Iterable[str]) -> Iterator[tuple[str, Variant]]:
    """A list that was typed may have no header, spaces for tabs, and no columns after ALT."""
    is_empty = True
    for number, line in enumerate(lines, 1):
        line = line.strip().lstrip("\ufeff")
        is_empty &= not line
        if not line or line.lstrip('"').startswith(("#", "CHROM")):
            continue
        cells = line.split("\t" if "\t" in line else None, INFO + 1)
        row = Row(file, number, [cell.strip(' "') for cell in cells[: INFO + 1]])
        if len(row.cells) <= ALT or not _BASES.fullmatch(row.cells[REF]):
            raise row.error("this is no VCF record, which starts with CHROM, POS, ID, REF and ALT")
        position, info = row.number(row.cells[POS], "POS"), "".join(row.cells[INFO:])
        if position >= FAR:
            raise row.error(f"POS {position:,} lies past the end of any contig")
        for allele, alt in enumerate(row.cells[ALT].split(","), 1):
            if _BASES.fullmatch(alt) or (alt not in _NO_VARIANT and _LARGE.fullmatch(alt)):
                yield row.cells[CHROM], Variant.of(position, row.cells[REF], alt, allele, info)
            elif alt not in _NO_VARIANT:
                raise row.error(f"{alt!r} is no ALT; an indel starts with the base before it")
    if is_empty:
        raise InputError(f"{file} is empty; check the command that made it")
