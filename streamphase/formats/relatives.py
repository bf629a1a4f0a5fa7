"""Reading the tables of `--ped` and `--ibd`."""

import graphlib
import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from streamphase.core.contigs import FAR, match_contig, some_names
from streamphase.core.relationships import Parents, Pedigree, Relationships, Tract
from streamphase.formats.outputs import StrPath
from streamphase.formats.tables import MOST_TITLE_LINES, NOT_A_ROW, Row, read_rows, whole_number

logger = logging.getLogger(__name__)

_PED_COLUMNS = 4  # family, individual, father and mother; sex and phenotype may be left out
_UNKNOWN = {"", "0", "0.0", ".", "-", "-9", "na", "n/a", "#n/a"}
_ROLE_OF_SEX = {"1": 0, "m": 0, "male": 0, "2": 1, "f": 1, "female": 1}
_HEADINGS = (
    re.compile(r"(father|pat(ernal)?|dad|sire)[\W_]*(id)?", re.IGNORECASE),
    re.compile(r"(mother|mat(ernal)?|m[ou]m|dam)[\W_]*(id)?", re.IGNORECASE),
)

_IBD_COLUMNS, _HAP_IBD_COLUMNS = 5, 7  # hap-ibd follows each sample with a haplotype, 1 or 2


def read_relationships(
    ped: StrPath | None, ibd: StrPath | None, samples: Collection[str]
) -> Relationships:
    """`samples` are those of the VCF."""
    known = frozenset(samples)
    pedigree = Pedigree({}) if ped is None else read_pedigree(ped, known)
    relationships = Relationships(pedigree, {} if ibd is None else read_tracts(ibd, known), known)
    for path, found in ((ped, relationships.kin), (ibd, relationships.tracts)):
        if path is not None and not found:
            logger.warning(
                f"{path} relates no two samples of the calls, which has {some_names(samples)}; "
                "check its names and columns"
            )
    return relationships


class _Entry(NamedTuple):
    row: Row
    person: str
    parents: Parents


def read_pedigree(path: StrPath, samples: frozenset[str]) -> Pedigree:
    entries: dict[str, _Entry] = {}
    roles: dict[str, tuple[int, int]] = {}  # FATHER or MOTHER, and the line that says so
    for entry in _entries(path, samples):
        first = entries.setdefault(entry.person, entry)
        if first.parents != entry.parents:
            raise entry.row.error(
                f"{entry.row.cells[1]!r} has other parents on line {first.row.line:,}; "
                "keep one of the two lines"
            )
        _check_roles(entry, roles)
    _check_for_loops(entries)
    named = {*entries, *roles}
    if absent := sorted(named.difference(samples)):
        logger.info(f"People in {path} who are not in the calls: {some_names(absent)}.")
    spelt = {cell for entry in entries.values() for cell in entry.row.cells[1:_PED_COLUMNS]}
    return Pedigree(
        parents={name: entry.parents for name, entry in entries.items() if any(entry.parents)},
        sexes={name: role for name, (role, _) in roles.items()},
        people=frozenset(name for name in spelt if name.lower() not in _UNKNOWN),
    )


def _entries(path: StrPath, samples: frozenset[str]) -> Iterator[_Entry]:
    def fit(cells: list[str]) -> int:
        return 1 + sum(name in samples for name in cells[1:4]) if len(cells) >= _PED_COLUMNS else 0

    has_begun = False
    for number, row in enumerate(read_rows(path, fit)):
        is_short = len(row.cells) < _PED_COLUMNS
        if not is_short and _is_heading(row, samples):
            continue
        if not has_begun and number < MOST_TITLE_LINES and _is_title(row, samples):
            row.pass_over_as_title()
            continue
        if is_short:
            raise row.error(
                "it needs the columns family, individual, father and mother, "
                f"with 0 for an unknown parent; {NOT_A_ROW}"
            )
        names = [row.name(cell, samples) for cell in row.cells[1:4]]
        person, father, mother = (_identity(row.cells[0], name, samples) for name in names)
        if person is None:
            raise row.error(f"the second column, the individual's, has no name; {NOT_A_ROW}")
        has_begun = True
        yield _Entry(row, person, (father, mother))


def _is_title(row: Row, samples: frozenset[str]) -> bool:
    names = row.cells[1:_PED_COLUMNS]
    if len(row.cells) < _PED_COLUMNS or not any(names):
        return not row.opens_with(samples)
    # Prose has as many words as a row, but no numbers where the parents and the sex would be.
    return row.is_lone and not row.opens_with(samples) and not any(map(str.isdigit, row.cells[2:5]))


def _identity(family: str, name: str, samples: frozenset[str]) -> str | None:
    """Others than samples are told apart by family too, as each may have a `1` or a `father`."""
    if name != "0" and name in samples:
        return name
    return None if name.lower() in _UNKNOWN else f"{family}/{name}"


def _is_heading(row: Row, samples: frozenset[str]) -> bool:
    """People may really be called `father` and `mother`, so the sex and the samples count too."""
    has_sex = "".join(row.cells[4:5]).isdigit()
    if has_sex or any(cell in samples for cell in row.cells[:_PED_COLUMNS]):
        return False
    columns = [
        next((number for number, cell in enumerate(row.cells) if heading.fullmatch(cell)), None)
        for heading in _HEADINGS
    ]
    if None not in columns and columns != [2, 3]:
        raise row.error("the columns must be in the order family, individual, father, mother")
    return None not in columns


def _check_roles(entry: _Entry, roles: dict[str, tuple[int, int]]) -> None:
    row = entry.row
    claims = [(name, role, row.cells[2 + role]) for role, name in enumerate(entry.parents)]
    if (role := _ROLE_OF_SEX.get("".join(row.cells[4:5]).lower())) is not None:
        claims.append((entry.person, role, row.cells[1]))
    for name, role, spelt in claims:
        if name is not None and roles.setdefault(name, (role, row.line))[0] != role:
            sexes = ("male or a father", "female or a mother")
            raise row.error(
                f"{spelt!r} is {sexes[role]} here, and {sexes[1 - role]} on line "
                f"{roles[name][1]:,}; correct one of them"
            )


def _check_for_loops(entries: Mapping[str, _Entry]) -> None:
    ancestry = {name: list(filter(None, entry.parents)) for name, entry in entries.items()}
    try:
        graphlib.TopologicalSorter(ancestry).prepare()
    except graphlib.CycleError as error:
        row = max(entries[name].row for name in error.args[1])
        raise row.error(f"{row.cells[1]!r} is their own ancestor; correct the parents") from None


def read_tracts(path: StrPath, samples: frozenset[str]) -> dict[str, list[Tract]]:
    """By contig. Only tracts between two of the samples are kept."""

    def fit(cells: list[str]) -> int:
        if not _is_filled(cells):
            return int(len(cells) >= _IBD_COLUMNS)
        return 2 + sum(name in samples for name in cells[:3])

    tracts: defaultdict[str, list[Tract]] = defaultdict(list)
    absent: set[str] = set()
    for row in _from_the_first_tract(read_rows(path, fit), samples):
        one, other, contig, first, last = _tract_cells(row)
        if any(cell in samples and whole_number(cell) is None for cell in (first, last)):
            raise row.error("the columns must be in the order sample, sample, contig, start, end")
        one, other = row.name(one, samples), row.name(other, samples)
        start, end = (min(row.number(cell, "position"), FAR) for cell in (first, last))
        if end < start:
            raise row.error(f"the tract ends at {end:,}, before its start at {start:,}; swap them")
        if one == other:
            raise row.error(f"it names {one!r} twice; a tract is shared by two samples")
        absent.update(name for name in (one, other) if name not in samples)
        if one in samples and other in samples:
            tract = Tract(min(one, other), max(one, other), max(start - 1, 0), end)
            tracts[match_contig(contig, tracts) or contig].append(tract)
    if absent:
        logger.info(f"People in {path} who are not in the calls: {some_names(sorted(absent))}.")
    return dict(tracts)


def _from_the_first_tract(rows: Iterator[Row], samples: frozenset[str]) -> Iterator[Row]:
    """Without a title, which lacks a tract's cells, and a header, which lacks its numbers."""
    for place, row in enumerate(rows):
        numbers = sum(whole_number(cell) is not None for cell in row.cells)
        is_title = (row.is_lone or not _is_filled(row.cells)) and numbers < 2
        if row.opens_with(samples) or (numbers and not is_title) or place >= MOST_TITLE_LINES:
            yield row
            break
        if is_title:
            row.pass_over_as_title()
    yield from rows


def _is_filled(cells: list[str]) -> bool:
    return len(cells) >= _IBD_COLUMNS and all(cells[:_IBD_COLUMNS])


def _tract_cells(row: Row) -> list[str]:
    cells = row.cells
    if len(cells) >= _HAP_IBD_COLUMNS and {cells[1], cells[3]} <= {"1", "2"}:
        return [cells[0], cells[2], *cells[4:7]]
    if not _is_filled(cells):
        fault = f"column {cells.index('') + 1} is empty, but " if "" in cells[:_IBD_COLUMNS] else ""
        raise row.error(
            f"{fault}it needs the columns sample, sample, contig, start and end, "
            f"or those of hap-ibd; {NOT_A_ROW}"
        )
    return cells[:_IBD_COLUMNS]
