#!/usr/bin/env python3
"""Usage: read_sheet.py SHEET

Prints the samples of a sample sheet as JSON, however a spreadsheet or an editor saved it.
"""

from __future__ import annotations

import codecs
import csv
import difflib
import io
import json
import re
import sys
import unicodedata
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path

REQUIRED = ("sample", "vcf", "reads")
OPTIONAL = ("pedigree", "sv_vcf", "repeat_vcf", "scaffold", "somatic_vcf")
LIBRARIES = ("hic", "tumour_reads", "rna_reads")  # optional too, and each row may add a file
OURS = (*REQUIRED, *OPTIONAL, *LIBRARIES)
LABELS = ("tumour", "tumor", "somatic", "rna")  # columns of a user's that are near ours
SYNONYMS = {
    **dict.fromkeys(("sv", "svs"), "svvcf"),
    **dict.fromkeys(("repeat", "repeats", "trvcf", "strvcf"), "repeatvcf"),
    **dict.fromkeys(("omnic", "porec"), "hic"),
    **dict.fromkeys(("tumour", "tumor"), "tumourreads"),
    "rna": "rnareads",
    "scaffoldvcf": "scaffold",
}
SEPARATORS = ",;\t|"
# UTF-32 first: its little-endian mark starts with that of UTF-16.
MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PADDING = re.compile(r"^[\s\ufeff\u200b\x1a]+|[\s\ufeff\u200b\x1a]+$")
_UNFIT_NAME = re.compile(r"^\.|[/\\\x00-\x1f]")  # it names a folder, and files that a glob finds
_REMEDY = "save it as CSV in UTF-8"


class SheetError(Exception):
    """Says what is wrong, and what to do."""


@dataclass
class Sample:
    sample: str
    vcf: str
    reads: list[str]
    pedigree: str = ""
    sv_vcf: str = ""
    repeat_vcf: str = ""
    scaffold: str = ""
    somatic_vcf: str = ""
    hic: list[str] = field(default_factory=list)
    tumour_reads: list[str] = field(default_factory=list)
    rna_reads: list[str] = field(default_factory=list)


def read_sheet(data: bytes) -> list[Sample]:
    """A sample with several files of reads, of any kind, has a row for each."""
    samples: dict[str, Sample] = {}
    spellings: dict[str, str] = {}
    for line, row in _rows(_decode(data)):
        name, vcf, reads = (row.get(column, "") for column in REQUIRED)
        if empty := [column for column in REQUIRED if not row.get(column)]:
            raise SheetError(f"line {line} has no {empty[0]}; fill it in")
        if _UNFIT_NAME.search(name):
            raise SheetError(f"line {line}: {name!r} cannot name a folder; rename the sample")
        name = unicodedata.normalize("NFC", name)
        if name != (known := spellings.setdefault(name.casefold(), name)):
            raise SheetError(
                f"line {line} has {name!r}, and an earlier one {known!r}; spell them alike"
            )
        sample = samples.setdefault(name, Sample(name, vcf, []))
        for column in ("vcf", *OPTIONAL):
            given, known = row.get(column, ""), getattr(sample, column)
            if given and known and given != known:
                raise SheetError(f"line {line} gives {name!r} a second {column}; keep one")
            setattr(sample, column, known or given)
        added = [
            c for c in ("reads", *LIBRARIES) if row.get(c, "") not in ("", *getattr(sample, c))
        ]
        if not added:
            raise SheetError(f"line {line} gives {name!r} the reads {reads} again; delete it")
        for column in added:
            getattr(sample, column).append(row[column])
    for sample in samples.values():
        if sample.somatic_vcf and not sample.tumour_reads:
            raise SheetError(f"{sample.sample!r} has a somatic_vcf and no tumour_reads; add them")
    if not samples:
        raise SheetError("it has no samples; add a row under the header")
    return list(samples.values())


def _decode(data: bytes) -> str:
    if data.startswith(WORKBOOKS):
        raise SheetError(f"it is a workbook; {_REMEDY}")
    encoding = next((name for name, marks in MARKS.items() if data.startswith(marks)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SheetError(f"line {line} is not {encoding.upper()} text; {_REMEDY}") from None
    if "\0" in text:
        raise SheetError(f"it is binary, or UTF-16 without a byte-order mark; {_REMEDY}")
    return text.lstrip("\ufeff")


def _rows(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    """The rows under the header, with their line numbers. What is above it is a title."""
    lines = io.StringIO(text, newline=None).readlines()
    above, separator, header = _find_header(lines)
    reader = csv.reader(lines[above + 1 :], delimiter=separator, skipinitialspace=True)
    for row in reader:
        line, cells = above + 1 + reader.line_num, _trimmed(row)
        if any("\n" in cell for column, cell in zip(header, cells) if column in REQUIRED):  # noqa: B905
            raise SheetError(f"a cell runs over several lines, up to line {line}; check its quotes")
        if any(cells[len(header) :]):
            raise SheetError(f"line {line} has too many cells; quote those with a {separator!r}")
        is_comment = "".join(cells[:1]).startswith("#") and not any(cells[1:])
        if any(cells) and not is_comment and [cell.lower() for cell in cells] != header:
            yield line, dict(zip(header, cells))  # noqa: B905 - empty last cells may be left out


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines):
        for separator in SEPARATORS:
            cells = next(csv.reader([line.lower()], delimiter=separator, skipinitialspace=True), [])
            if set(header := _trimmed(cells)) >= set(REQUIRED):
                _check_header(header)
                return number, separator, header
    raise SheetError(f"no line names the columns {', '.join(REQUIRED)}; add that header")


def _check_header(header: list[str]) -> None:
    """Other columns are the user's own, unless one looks like one of ours that would be missed."""
    lacking = {column.replace("_", ""): column for column in OURS if column not in header}
    for column in header:
        if column in OURS and header.count(column) > 1:
            raise SheetError(f"two columns are called {column}; give further reads further rows")
        plain = re.sub(r"[\W_]|(file|path|bam)s?$", "", column)
        plain = "pedigree" if plain.startswith("ped") else SYNONYMS.get(plain, plain)
        if column not in (*OURS, *LABELS):
            for near in difflib.get_close_matches(plain, lacking, n=1, cutoff=0.8):
                raise SheetError(
                    f"it has a column {column!r}; call it {lacking[near]}, or something else"
                )


def _trimmed(cells: list[str]) -> list[str]:
    return [_PADDING.sub("", cell) for cell in cells]


def main() -> None:
    try:
        samples = read_sheet(Path(sys.argv[1]).read_bytes())
    except (SheetError, csv.Error) as error:
        sys.exit(f"The sample sheet cannot be used: {error}")
    json.dump([asdict(sample) for sample in samples], sys.stdout, indent=1)


if __name__ == "__main__":
    main()
