"""Genetic maps as SHAPEIT, PLINK, Eagle and HapMap have them, told apart by their content."""

import itertools
import logging
import os
import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.contigs import match_contig, no_contig_matches, some_names
from streamphase.core.types import Array
from streamphase.errors import InputError
from streamphase.formats.bytes.source import Source
from streamphase.formats.outputs import StrPath
from streamphase.formats.tables import text_lines, whole_number

logger = logging.getLogger(__name__)

LEAST_RATE = 0.01  # cM/Mb. It is added to a map, in whose flat stretches crossovers still happen.
_TRIAL_LINES = 200
_SEPARATORS = str.maketrans(dict.fromkeys(',;"\ufeff', " "))
_UNIT = re.compile(r"\s+\(")  # as in `Position (bp)`
_IN_FILE_NAME = re.compile(r"chr(?:om)?_?([0-9]+|[XYZW])(?![0-9a-z])", re.IGNORECASE)
_NUMBERED = {"23": "X", "chr23": "chrX"}  # in human maps

_Line = tuple[int, list[str]]  # its number and its cells


class _Layout(NamedTuple):
    width: int
    contig: int | None
    position: int
    distance: int


_LAYOUTS = (
    _Layout(3, 1, 0, 2),  # SHAPEIT: pos chr cM
    _Layout(3, None, 0, 2),  # HapMap and IMPUTE: position rate cM
    _Layout(4, 0, 3, 2),  # PLINK: chr id cM pos
    _Layout(4, 0, 1, 3),  # Eagle and HapMap: chr position rate cM
)


class GeneticMap:
    """Beyond the files' points, and without any file, crossovers come at one rate in cM/Mb."""

    def __init__(self, paths: Sequence[StrPath], rate: float, contigs: Collection[str]) -> None:
        """Only the points on the `contigs` are kept."""
        self._rate, self._contigs = rate, contigs
        self._points: dict[str, tuple[Array, Array]] = {}
        self._seen: dict[str, None] = {}
        for path in paths:
            with Source.open(path) as source:
                self._read(source)
        if paths and contigs and not self._points:
            raise no_contig_matches(os.fspath(paths[0]), self._seen, "the calls", contigs)
        if paths and (lacking := [name for name in contigs if name not in self._points]):
            logger.warning(
                f"the genetic map lacks {some_names(lacking)}: {rate} cM/Mb is used there"
            )

    def centimorgans(self, contig: str, positions: Array) -> Array:
        if contig not in self._points:
            return self._rate * 1e-6 * positions
        places, distances = self._points[contig]
        beyond = positions - positions.clip(places[0], places[-1])
        within = np.interp(positions, places, distances)
        return within + 1e-6 * (self._rate * beyond + LEAST_RATE * positions)

    def _read(self, source: Source) -> None:
        lines = _lines(source)
        trial = list(itertools.islice(lines, _TRIAL_LINES))
        has_header = bool(trial) and not any(map(_is_number, trial[0][1]))
        layout = _layout_of(source.name, trial[0][1] if has_header else [], trial[has_header:])
        lone = self._contig_of_file(source.name) if layout.contig is None else ""
        points: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        for number, cells in itertools.chain(trial[has_header:], lines):
            if len(cells) != layout.width or not (point := _point(cells, layout)):
                raise InputError(
                    f"{source.name}, line {number:,}: it does not have a position and a distance "
                    "in cM where the first lines do"
                )
            points[lone if layout.contig is None else cells[layout.contig]].extend(point)
        for name, values in points.items():
            self._add(source.name, name, np.array(values).reshape(-1, 2))

    def _add(self, file: str, name: str, points: Array) -> None:
        self._seen[name] = None
        contig = match_contig(name, self._contigs)
        if not (contig := contig or match_contig(_NUMBERED.get(name, name), self._contigs)):
            return
        if contig in self._points:
            raise InputError(f"{file} is the second genetic map of {name!r}; give only one")
        places, distances = points[np.lexsort(points.T[::-1])].T
        if len(falls := np.flatnonzero(np.diff(distances) < 0)):
            raise InputError(
                f"{file}: the distance in cM falls at {name}:{places[falls[0] + 1]:,.0f}; a map "
                "must rise with the position, so take out the points that do not"
            )
        if len(places) > 1 and distances[-1] == distances[0]:
            raise InputError(f"{file} has the same cM all along {name!r}, so it is no genetic map")
        self._points[contig] = places - 1, distances

    def _contig_of_file(self, path: str) -> str:
        if found := _IN_FILE_NAME.search(os.path.basename(path)):
            return found[1].upper()
        if len(self._contigs) > 1:
            raise InputError(
                f"{path} does not say which chromosome it is of; put that in its name, as in "
                "map.chr20.txt, or choose one with --chromosome"
            )
        return next(iter(self._contigs), "")


def _lines(source: Source) -> Iterator[_Line]:
    for number, line in enumerate(text_lines(source), 1):
        text = _UNIT.sub("(", line) if "(" in line else line
        if (cells := text.translate(_SEPARATORS).split()) and not cells[0].startswith("#"):
            yield number, cells


def _is_number(cell: str) -> bool:
    return cell.lstrip("-").replace(".", "", 1).isdecimal()


def _point(cells: list[str], layout: _Layout) -> tuple[float, float] | None:
    cell = cells[layout.position]
    try:
        position = int(cell) if cell.isdecimal() else whole_number(cell)
        distance = float(cells[layout.distance])
    except ValueError:
        return None
    return None if position is None or not abs(distance) < 1e9 else (position, distance)


def _layout_of(file: str, header: list[str], lines: list[_Line]) -> _Layout:
    """A header names the columns. Otherwise it is the known layout that the lines fit best."""
    words = [cell.lower() for cell in header]
    contig, position, distance = (
        next((n for n, word in enumerate(words) if re.search(pattern, word)), None)
        for pattern in (
            "^chr|contig",
            "^(?!.*(?:cm|gen)).*(pos|bp)",
            "^(?!.*(?:rate|/)).*(cm|map|gen)",
        )
    )
    if lines and position is not None and distance is not None:
        return _Layout(len(header), contig, position, distance)
    rows = [cells for _, cells in lines]
    best = max(_LAYOUTS, key=lambda layout: _fit(layout, rows))
    if not _fit(best, rows):
        raise InputError(
            f"{file} is no genetic map; its columns must be `pos chr cM`, `position rate cM`, "
            "`chr id cM pos` or `chr position rate cM`"
        )
    return best


def _fit(layout: _Layout, rows: list[list[str]]) -> int:
    """How many positions it finds. A rate is told from a contig by its decimals or by changing."""
    rows = [cells for cells in rows if len(cells) == layout.width]
    if layout.contig is not None:
        names = [cells[layout.contig] for cells in rows]
        returns = len(list(itertools.groupby(names))) > len(set(names))
        if returns or any(_is_number(name) and "." in name for name in names):
            return 0
    return len({point[0] for cells in rows if (point := _point(cells, layout))})
