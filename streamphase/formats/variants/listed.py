"""A list of variants: a VCF or BCF in any order, of which only the alleles are read."""

import contextlib
import csv
import itertools
import operator
import re
from collections import defaultdict, deque
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from streamphase.core.calls import STRUCTURAL_LENGTH
from streamphase.core.contigs import FAR, match_contig
from streamphase.errors import InputError
from streamphase.formats.bytes.content import Content
from streamphase.formats.bytes.htslib import quiet_cyvcf2
from streamphase.formats.bytes.source import Replayable, Source
from streamphase.formats.outputs import StrPath
from streamphase.formats.tables import NOT_A_ROW, Row, text_lines, whole_number
from streamphase.formats.variants import bcf
from streamphase.formats.variants.fields import ALT, CHROM, INFO, POS, REF
from streamphase.runtime.spool import Spool
from streamphase.runtime.threads import Threads

_NO_VARIANT = {".", "*", "<*>", "<NON_REF>"}
_BASES = re.compile(r"[ACGTNRYKMSWBDHV]+", re.IGNORECASE)
_LARGE = re.compile(r"<[^<>]+>|.*[\[\]].*|\.[A-Za-z]+|[A-Za-z]+\.|INS")
_SVLEN = re.compile(r"(?:^|;)SVLEN=([^;]*)")
_END = re.compile(r"(?:^|;)END=(\d{1,12})(?:;|$)")
_BREAKENDS = ("<BND", "<TRA")  # their END may be a place on another contig
_NO_ROW = re.compile(r"""["\s,;]*(##|sep=.\W*$|$)""")
_HEADINGS = {
    CHROM: re.compile(r"#? ?(chr(om(osome)?)?|contig)", re.IGNORECASE),
    POS: re.compile(r"pos(ition)?", re.IGNORECASE),
    REF: re.compile(r"ref(erence)?([ _]allele)?", re.IGNORECASE),
    ALT: re.compile(r"alt(ernat(iv)?e)?([ _]allele)?", re.IGNORECASE),
    INFO: re.compile(r"info", re.IGNORECASE),
}
_USUAL_PLACES = {column: column for column in _HEADINGS}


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
        if not (alt.startswith("<") or alt == "INS") or alt.startswith(_BREAKENDS):
            return cls(position, ref, alt)
        lengths = found[1].split(",") if (found := _SVLEN.search(info)) else [""]
        length = lengths[min(number, len(lengths)) - 1].lstrip("-")
        if length.isdecimal() and len(length) <= 12:
            return cls(position, ref, alt, int(length))
        end = int(found[1]) if (found := _END.search(info)) else position
        return cls(position, ref, alt, max(end - position, 0))

    @property
    def is_spelled(self) -> bool:
        return bool(_BASES.fullmatch(self.alt))

    def symbolic(self) -> "Variant | None":
        """Itself if it is symbolic, or a long deletion or insertion as such an allele."""
        if not self.is_spelled:
            return self
        change = len(self.alt) - len(self.ref)
        if abs(change) < STRUCTURAL_LENGTH or min(len(self.ref), len(self.alt)) > 1:
            return None
        return Variant(self.position, self.ref[0], "<INS>" if change > 0 else "<DEL>", abs(change))

    def snvs(self) -> list["Variant"]:
        """Those that an MNV is made of."""
        if not (self.is_spelled and 1 < len(self.ref) == len(self.alt) < STRUCTURAL_LENGTH):
            return []
        bases = enumerate(zip(self.ref.upper(), self.alt.upper(), strict=True), self.position)
        snvs = [Variant(place, old, new) for place, (old, new) in bases if old != new]
        return snvs if len(snvs) > 1 else []

    def may_be(self, other: "Variant") -> bool:
        """For two of one key. Large ones must agree in type, and in length if both give one."""
        one, two = self.symbolic(), other.symbolic()
        if one is None or two is None:
            return one is two
        types = zip(_type_of(one.alt), _type_of(two.alt), strict=False)
        return (
            all(its == theirs for its, theirs in types) and len({one.length, two.length} - {0}) < 2
        )

    def span(self) -> tuple[int, int]:
        """0-based and half-open: from POS to the last base that it replaces."""
        taken = 0 if self.alt.lstrip("<").startswith("INS") else self.length
        return self.position - 1, self.position - 1 + len(self.ref) + taken

    def removes(self, other: "Variant") -> bool:
        """Whether it is a deletion of all the other's bases."""
        is_deletion = self.alt.startswith("<DEL") or self.ref.upper().startswith(self.alt.upper())
        (start, end), (first, last) = self.span(), other.span()
        return (
            is_deletion and start + (len(self.alt) if self.is_spelled else 1) <= first < last <= end
        )


def _type_of(alt: str) -> list[str]:
    """With its subtypes. That of a breakend is its other side."""
    if alt.startswith(_BREAKENDS):
        return ["BND"]
    if alt.startswith("<") or alt == "INS":
        return alt.upper().strip("<>").split(":")
    bases = "ACGTN"
    return [
        "BND",
        re.sub(r"(?<=[\[\]])CHR", "", alt.upper().strip(bases)),
        str(alt[0].upper() in bases),
    ]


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

    def on(self, contig: str, called: Container[str]) -> list[Variant]:
        """In order of position, each once. Rows may spell the calls' contig in several ways."""
        names = [name for name in self.tickets if match_contig(name, called) == contig]
        parts = (self._spool.get(ticket) for name in names for ticket in self.tickets[name])
        distinct = dict.fromkeys(itertools.chain.from_iterable(parts))
        return sorted(distinct, key=operator.attrgetter("position"))


def _bcf_lines(source: Source) -> Iterator[str]:
    try:
        with contextlib.closing(quiet_cyvcf2().VCF(f"/dev/fd/{source.descriptor}")) as file:
            yield "#CHROM"
            yield from map(str, file)
    except Exception as error:  # cyvcf2 raises nothing narrower
        raise InputError(f"{source.name} is damaged: {error}") from error


def _split(line: str, position: int) -> list[str]:
    """At tabs, or else at whichever separator puts a number, or its heading, where POS is."""
    if "\t" in line:
        return [cell.strip(' "') for cell in line.split("\t")]
    marks = ";," if len(line) < csv.field_size_limit() else ""
    splits = (next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for mark in marks)
    for cells in itertools.chain([line.split()], splits):
        cells = [cell.strip(' "') for cell in cells]
        if len(cells) > max(position, REF) and (
            whole_number(cells[position]) is not None or _columns(cells)
        ):
            return cells
    return line.split()


def _columns(cells: list[str]) -> dict[int, int] | None:
    """If they are a header: the places of VCF's columns among them."""
    places = {
        column: place
        for column, heading in _HEADINGS.items()
        for place, cell in reversed(list(enumerate(cells)))
        if heading.fullmatch(cell)
    }
    return places if places.keys() >= {CHROM, POS, REF, ALT} else None


def _variants(file: str, lines: Iterable[str]) -> Iterator[tuple[str, Variant]]:
    """A list that was typed, or saved from a spreadsheet, may have any columns under a header."""
    is_empty, places = True, _USUAL_PLACES
    for number, line in enumerate(lines, 1):
        line = line.lstrip("\ufeff")
        is_empty &= not line.strip()
        if _NO_ROW.match(line):
            continue
        cells = _split(line.rstrip(), places[POS])
        is_comment = line.lstrip('" \t').startswith("#")
        if is_comment or not "".join(cells[places[POS] :][:1]).isdecimal():
            places = (header := _columns(cells)) or places
            if is_comment or header:
                continue
        if not (cells[0] or places[CHROM]):  # it is indented
            cells = _split(line.strip(), places[POS])
        own = dict(enumerate(cells))
        row = Row(file, number, [own.get(places.get(column, -1), "") for column in range(INFO + 1)])
        if not (row.cells[ALT] and _BASES.fullmatch(row.cells[REF])):
            raise row.error(
                "this is no VCF record, which starts with CHROM, POS, ID, REF and ALT; "
                f"columns in another order need those names in a header; {NOT_A_ROW}"
            )
        position, info = row.number(row.cells[POS], "POS"), row.cells[INFO]
        if position >= FAR:
            raise row.error(f"POS {position:,} lies past the end of any contig")
        for allele, alt in enumerate(row.cells[ALT].split(","), 1):
            if _BASES.fullmatch(alt) or (alt not in _NO_VARIANT and _LARGE.fullmatch(alt)):
                yield row.cells[CHROM], Variant.of(position, row.cells[REF], alt, allele, info)
            elif alt not in _NO_VARIANT:
                raise row.error(f"{alt!r} is no ALT; an indel starts with the base before it")
    if is_empty:
        raise InputError(f"{file} is empty; check the command that made it")
