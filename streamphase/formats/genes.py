"""Reading genes from BED, GFF3 or GTF, which are told apart by their content."""

import contextlib
import itertools
import re
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple
from urllib.parse import unquote

from streamphase.core.contigs import FAR, match_contig
from streamphase.errors import InputError
from streamphase.formats.bytes.source import Replayable, Source
from streamphase.formats.outputs import StrPath
from streamphase.formats.tables import (
    MOST_TITLE_LINES,
    NOT_A_ROW,
    Row,
    read_rows,
    text_lines,
    whole_number,
)

_GFF_COLUMNS = 9
_GFF_LINE = re.compile(r'([^\t]*\t){6}"?[-+.?]"?\t"?[.012]"?(\t|$)')
_SPACED_GFF_LINE = re.compile(r"[ ,;]\d+[ ,;]+\d+[ ,;]+\S+?[ ,;]+[-+.?][ ,;]+[.012][ ,;]+\S*\w[= ]")
_ATTRIBUTE = re.compile(r'([\w.-]+)(?:=([^;]*)|\s+"([^"]*)"|\s+([^;]*))')
# GFF3 gives a type by its name in the Sequence Ontology, or by its accession there.
_GENE_TYPE = re.compile(r"(\w+_|pseudo)?gene|SO:000(0704|0336|1217|1263)")
_GENE_PART = re.compile(r"exon|CDS|\w*(RNA|transcript)|SO:0000(147|316|234|673|655)")
_NAME_KEYS = ("gene_name", "Name", "gene", "gene_id", "geneID", "ID")
_GENE_KEYS = ("gene_id", "geneID", "gene", "gene_name")  # by which another feature names its gene
_KEPT_KEYS = {*_NAME_KEYS, "Parent"}
_NO_NAME = re.compile(r"strand|score|.*(length|size|type|band)\W*", re.IGNORECASE)
_HEADINGS = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(chr|contig|scaffold|seq)\D*",
        r"\D*(start|begin|from)\D*",
        r"\D*(end|stop)\D*|to",
    )
)
_NO_CONTIG = re.compile(r"|(grand )?totals?:?", re.IGNORECASE)
# A line as programs write it, which needs none of the guesses that a spreadsheet's does.
_PLAIN_BED_LINE = re.compile(
    r"^(?!(?i:track|browser|total))(\w[\w.-]*)\t(\d{1,10})\t(\d{1,10})"
    r"(?:\t([\w.][\w.:|/+-]*)(?:\t.*)?)?\n",
    re.ASCII | re.MULTILINE,
)
_BED_COLUMNS = "a contig, a start counted from 0, an end, and if you like a name"


class Gene(NamedTuple):
    name: str
    parts: list[tuple[int, int]]
    """0-based and half-open. There are several where lines of a BED file share the name."""

    @property
    def start(self) -> int:
        return min(self.parts)[0]

    @property
    def end(self) -> int:
        return max(end for _, end in self.parts)


class _Feature(NamedTuple):
    row: Row
    contig: str
    start: int
    end: int
    notes: dict[str, str]

    def first_of(self, keys: tuple[str, ...]) -> str | None:
        return next((self.notes[key] for key in keys if self.notes.get(key)), None)


def read_genes(path: StrPath) -> dict[str, list[Gene]]:
    """By contig, in order of their starts."""
    genes = defaultdict(list)
    with contextlib.closing(Replayable(path)) as twice:
        with Source.open(twice) as source:
            name, lines = source.name, _numbered(text_lines(source))
            first = list(itertools.islice(lines, MOST_TITLE_LINES))
            is_gff = any(_GFF_LINE.match(line) for _, line in first)
            if is_gff:
                found = list(_gff_genes(name, itertools.chain(first, lines)))
            else:
                found = _plain_bed_genes(line for _, line in itertools.chain(first, lines))
        for number, line in () if is_gff else first:
            if _SPACED_GFF_LINE.search(line):
                raise Row(name, number, []).error("GFF3 and GTF need tabs between their columns")
        for contig, gene in found if is_gff or found else _bed_genes(twice):
            genes[contig].append(gene)
    if not genes:
        raise InputError(f"{name} lists no gene; give a BED, GFF3 or GTF file")
    return {contig: sorted(own, key=lambda gene: gene.start) for contig, own in genes.items()}


def by_called_contig(genes: dict[str, list[Gene]], called: Container[str]) -> dict[str, list[Gene]]:
    """A file that was pasted together may spell one contig in two ways."""
    merged: dict[str, list[Gene]] = {}
    for name, own in genes.items():
        earlier = merged.setdefault(match_contig(name, called) or name, own)
        if earlier is own:
            continue
        by_name = {gene.name: gene for gene in earlier}
        for gene in own:
            if gene.name in by_name:
                by_name[gene.name].parts.extend(gene.parts)
            else:
                earlier.append(gene)
        earlier.sort(key=lambda gene: gene.start)
    return merged


def _numbered(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Without comments, and without the sequences that may end a GFF3."""
    has_ended = False
    for number, line in enumerate(lines, 1):
        line = line.lstrip("\ufeff")
        has_ended |= line.startswith(("##FASTA", ">"))
        if not has_ended and line.strip() and not line.lstrip('" \t').startswith(("#", "```")):
            yield number, line


def _is_for_a_browser(text: str) -> bool:
    return bool(re.match(r"(track|browser)\b", text))


def _gff_genes(file: str, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[str, Gene]]:
    """The features that are genes. A file without any has each gene's other features merged."""
    genes: dict[tuple[str, str], Gene] = {}
    pieces: list[_Feature] = []
    for number, line in lines:
        row = Row(file, number, [*map(_unquoted, line.split("\t", _GFF_COLUMNS - 1))])
        if len(row.cells) < _GFF_COLUMNS:
            if _is_for_a_browser(line):
                continue
            raise row.error(f"GFF3 and GTF have nine columns with tabs between; {NOT_A_ROW}")
        kind = row.cells[2]
        if _GENE_TYPE.fullmatch(kind):
            feature = _feature(row)
            _add(genes, feature, feature.first_of(("ID", "gene_id")), feature.first_of(_NAME_KEYS))
            pieces.clear()
        elif _GENE_PART.fullmatch(kind) and not genes:
            pieces.append(_feature(row))
    by_id = {(one.contig, one.notes["ID"]): one for one in pieces if "ID" in one.notes}
    for piece in pieces:
        for parent in piece.notes.get("Parent", "").split(","):
            top = by_id.get((piece.contig, parent), piece)  # an exon's transcript
            lacking = top.notes.get("Parent") if top is not piece else parent
            identity = top.first_of(_GENE_KEYS) or lacking or top.notes.get("ID")
            _add(genes, piece, identity, top.first_of(("gene_name", "gene")) or identity)
    for (contig, _), gene in genes.items():
        yield contig, gene


def _feature(row: Row) -> _Feature:
    start, end = _interval(row, row.cells[3], row.cells[4], first_base=1)
    notes = {key: value for key, value in _attributes(row.cells[-1]).items() if key in _KEPT_KEYS}
    return _Feature(row._replace(cells=[]), unquote(row.cells[0]), start, end, notes)


def _add(
    genes: dict[tuple[str, str], Gene], feature: _Feature, identity: str | None, name: str | None
) -> None:
    row, contig, start, end, _ = feature
    place = _place(contig, start, end)
    fresh = Gene(row.name(name or place, frozenset()), [(start, end)])
    gene = genes.setdefault((contig, identity or f"{name} {place}"), fresh)
    gene.parts[0] = min(start, gene.start), max(end, gene.end)


def _unquoted(cell: str) -> str:
    """Without the quotes that a spreadsheet may have put around it."""
    cell = cell.strip()
    return cell[1:-1].replace('""', '"') if cell[:1] == cell[-1:] == '"' else cell


def _attributes(text: str) -> dict[str, str]:
    return {
        key: unquote(escaped.strip()) or quoted or bare.strip()
        for key, escaped, quoted, bare in _ATTRIBUTE.findall(text)
    }


def _plain_bed_genes(lines: Iterable[str]) -> list[tuple[str, Gene]]:
    """What `_bed_genes` finds, ten times as fast. Nothing, unless every line is plain."""
    text = "\n".join([*lines, ""])
    rows, genes = _PLAIN_BED_LINE.findall(text), defaultdict(list)
    for contig, first, last, name in rows:
        if (start := int(first)) > (end := int(last)) or end >= FAR:
            return []
        genes[contig, _place(contig, start, end) if name in ("", ".") else name].append(
            (start, end)
        )
    is_plain = len(rows) == text.count("\n")
    return [(contig, Gene(name, parts)) for (contig, name), parts in genes.items() if is_plain]


def _bed_genes(path: StrPath) -> Iterator[tuple[str, Gene]]:
    genes: dict[tuple[str, str], Gene] = {}
    names = 3  # their column
    for number, row in enumerate(read_rows(path, _fit)):
        if _is_for_a_browser(row.cells[0]):
            continue
        if _is_heading(row):
            names = _column_of_names(row)
            continue
        if not genes and number < MOST_TITLE_LINES and _is_title(row):
            row.pass_over_as_title()
            continue
        if (
            len(row.cells) < 3
            or _NO_CONTIG.fullmatch(row.cells[0])
            or not row.cells[1][:1].isdigit()
        ):
            raise row.error(f"BED has {_BED_COLUMNS}; {NOT_A_ROW}")
        name = "".join(row.cells[names : names + 1])
        if name in ("+", "-", "-1"):
            raise row.error("the fourth column is the gene's name, and here it is a strand")
        contig, name = (row.name(cell, frozenset()) for cell in (row.cells[0], name))
        start, end = _interval(row, row.cells[1], row.cells[2], first_base=0)
        name = _place(contig, start, end) if name in ("", ".") else name
        genes.setdefault((contig, name), Gene(name, [])).parts.append((start, end))
    for (contig, _), gene in genes.items():
        yield contig, gene


def _fit(cells: list[str]) -> int:
    return sum(whole_number(cell) is not None for cell in cells[1:3])


def _is_heading(row: Row) -> bool:
    columns = [
        next((number for number, cell in enumerate(row.cells) if heading.fullmatch(cell)), None)
        for heading in _HEADINGS
    ]
    if None in columns or _fit(row.cells):
        return row.cells[:3] == ["V1", "V2", "V3"]  # as R names them
    if columns != [0, 1, 2]:
        raise row.error("the columns must be in the order contig, start, end, name")
    return True


def _column_of_names(heading: Row) -> int:
    """The fourth, unless it is headed as something else. It may lie past the last."""
    rest = list(enumerate(heading.cells))[3:]
    others = [(number, cell) for number, cell in rest if not _NO_NAME.fullmatch(cell)]
    if others[:1] == rest[:1]:
        return 3
    named = (number for number, cell in others if re.search("name|symbol|gene|id", cell, re.I))
    return next(named, len(heading.cells))


def _is_title(row: Row) -> bool:
    """A row that has lost a column still has a number after its contig."""
    return (row.is_lone or not any(row.cells[1:])) and not "".join(row.cells[1:2])[:1].isdigit()


def _interval(row: Row, start: str, end: str, first_base: int) -> tuple[int, int]:
    first, last = row.number(start, "start") - first_base, row.number(end, "end")
    if not 0 <= first <= last < FAR:
        raise row.error(
            f"{start} to {end} is no stretch of a contig; the start, which counts from "
            f"{first_base}, comes before the end on either strand"
        )
    return first, last


def _place(contig: str, start: int, end: int) -> str:
    return f"{contig}:{start + 1}-{end}"
