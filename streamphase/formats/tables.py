"""Text files and small tables as people save them: in any usual encoding, with any separator."""

import codecs
import csv
import functools
import io
import itertools
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from streamphase.errors import InputError
from streamphase.formats.bytes.content import MAX_RECORD_BYTES, ZIP_MAGIC, Content, line_too_long
from streamphase.formats.bytes.source import Source
from streamphase.formats.outputs import StrPath
from streamphase.runtime.threads import Threads

logger = logging.getLogger(__name__)

# The longer marks come first, because UTF-32's begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DOS_END_OF_FILE = "\x1a"


def text_lines(source: Source) -> Iterator[str]:
    """Without their endings. Bytes that are not UTF-8 become surrogates."""
    rest: list[str] = []
    size = 0
    for text in text_pieces(source):
        *lines, last = text.split("\n")
        if lines:
            lines[0], rest, size = "".join([*rest, lines[0]]), [], 0
        yield from lines
        rest.append(last)
        if (size := size + len(last)) > MAX_RECORD_BYTES:
            raise line_too_long(source.name)
    if size:
        yield "".join(rest)


def text_pieces(source: Source) -> Iterator[str]:
    """The content, unpacked and decoded, with a plain newline for every kind of line ending."""
    if source.peek(len(ZIP_MAGIC)) == ZIP_MAGIC:
        raise InputError(f"{source.name} is a workbook or an archive; save it as plain text")
    content = Content(source, Threads())
    decoder = _decoder(content.peek(len(codecs.BOM_UTF32_LE)))
    chunks = (chunk.tobytes() for chunk in content.chunks() if chunk is not None and len(chunk))
    for chunk in itertools.chain(chunks, [b""]):
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            raise InputError(f"{source.name} is damaged or cut short ({error})") from error
        if "\0" in text:
            raise InputError(f"{source.name} is not text; give a plain or gzipped text file")
        yield text.replace(_DOS_END_OF_FILE, "")


def _decoder(start: bytes) -> io.IncrementalNewlineDecoder:
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(start[:2].find(0), "utf-8")
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), unmarked)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    return io.IncrementalNewlineDecoder(decoder, translate=True)


_SEPARATORS = "\t ;,"
_LONGEST_LINE = 1 << 16  # characters; room for a pedigree with many further columns
_INVISIBLE = re.compile("[\ufeff\u200b]")  # a byte-order mark, and a space of no width
_UNDECODED = re.compile("[\udc80-\udcff]")
_COMMENT = re.compile(r"""["'\s,;]*(#|```|sep=.\W*$)""")  # a spreadsheet may name its separator
_WORD = re.compile("[\\w\udc80-\udcff]")
_TRIAL_LINES = 100  # by which the margin and the usual separator are told
_WHOLE_NUMBER = re.compile(r"(\d{1,18}|\d{1,3}(?:[,\s']\d{3}){1,5})(?:\.00?)?")
_POWER = re.compile(r"\d(?:\.(?P<decimals>\d+))?(?P<letter>[eE])\+(?P<exponent>\d\d)")

MOST_TITLE_LINES = 5  # so that another kind of file does not pass for a long title
NOT_A_ROW = "if the line is a title, a total or a note, start it with #"

# Rates the cells of a line: the higher, the more they look like a row of the table.
Fit = Callable[[list[str]], int]


class Row(NamedTuple):
    file: str
    line: int
    cells: list[str]
    is_lone: bool = False
    """It has a single cell, as a title has, when split as most lines are."""

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.file}, line {self.line:,}: {fault}")

    def opens_with(self, samples: frozenset[str]) -> bool:
        """Whether a sample is among its first two cells or words. It is then no title."""
        words = re.split(f"[{_SEPARATORS}]+", " ".join(self.cells).strip(_SEPARATORS))
        return not samples.isdisjoint(self.cells[:2] + words[:2])

    def pass_over_as_title(self) -> None:
        logger.info(f"Line {self.line:,} of {self.file} is taken for a title.")

    def name(self, cell: str, samples: frozenset[str]) -> str:
        """As the calls have it. A garbled one would pass for someone who is not in the VCF."""
        if cell in samples:
            return cell
        if _UNDECODED.search(cell):
            raise self.error("a name is not in UTF-8; save the file as UTF-8")
        name, meant = _composed(cell), _by_folded_name(samples).get(_folded(cell))
        if meant and _composed(meant) != name:
            raise self.error(f"the calls have {meant!a}, not {cell!a}; spell it as they do")
        return meant or name

    def number(self, cell: str, what: str) -> int:
        if (number := whole_number(cell)) is None:
            raise self.error(f"{cell!r} is not a {what}; write a whole number, with all its digits")
        return number


def whole_number(cell: str) -> int | None:
    """R's 1.23e+08 is exact, but a spreadsheet's 1.23E+08 has been rounded."""
    if found := _WHOLE_NUMBER.fullmatch(cell):
        return int(re.sub(r"\D", "", found[1]))
    if found := _POWER.fullmatch(cell):
        has_all_digits = len(found["decimals"] or "") >= int(found["exponent"])
        return round(float(cell)) if has_all_digits or found["letter"] == "e" else None
    return None


def _composed(name: str) -> str:
    """A letter and its accent may be one character or two, and look the same."""
    return unicodedata.normalize("NFC", name)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip(".,;:*'") or name


@functools.lru_cache(1)
def _by_folded_name(samples: frozenset[str]) -> dict[str, str]:
    return {_folded(name): name for name in sorted(samples)}


def read_rows(path: StrPath, fit: Fit) -> Iterator[Row]:
    """All but comments and lines without a word, less any empty columns at the left.

    Names may hold spaces or commas, so a line is split at whichever separator gives the cells
    that `fit` rates highest. The one that serves most lines wins a tie.
    """
    with Source.open(path) as source:
        lines = _lines(source)
        first = list(itertools.islice(lines, _TRIAL_LINES))
        usual, margin = _layout([text for _, text in first], fit)
        for number, line in itertools.chain(first, lines):
            text = _without_margin(line, usual, margin)
            others = [
                mark for mark in _SEPARATORS.replace(usual, "") if mark in text or mark == " "
            ]
            splits = [_split(text, mark) for mark in (usual, *others)]
            is_lone = sum(map(bool, splits[0])) == 1
            yield Row(source.name, number, max(splits, key=fit), is_lone)


def _layout(lines: list[str], fit: Fit) -> tuple[str, int]:
    """The separator, and the number of empty columns at the left, that suit the lines best."""
    body = lines[1:] or lines  # the first may be a title

    def rating(layout: tuple[str, int]) -> int:
        return sum(fit(_split(_without_margin(line, *layout), layout[0])) for line in body)

    layouts = []
    for mark in _SEPARATORS:
        empty = min((len(line) - len(line.lstrip(mark)) for line in body), default=0)
        layouts += [(mark, margin) for margin in range(1 if mark == " " else empty + 1)]
    return max(layouts, key=rating)


def _without_margin(line: str, separator: str, margin: int) -> str:
    return line.removeprefix(separator * margin)


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = " ".join(text.split())
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _lines(source: Source) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text_lines(source), 1):
        if len(line) >= _LONGEST_LINE:
            raise Row(source.name, number, []).error("this is no table; save it as plain text")
        if _WORD.search(text := _INVISIBLE.sub("", line)) and not _COMMENT.match(text):
            yield number, text


# A spreadsheet would take a cell that starts with one of these for a formula, or for quoted text.
_SPECIAL_STARTS = ("=", "+", "-", "@", '"')
ESCAPES = str.maketrans({"\t": r"\t", "\n": r"\n", "\r": r"\r"})


def tsv_cell(name: str) -> str:
    text = f"'{name}" if name.startswith(_SPECIAL_STARTS) and len(name) > 1 else name
    return text if text.isprintable() else text.translate(ESCAPES)


def tsv_row(names: Iterable[str], figures: Iterable[float] = ()) -> str:
    return "\t".join([*map(tsv_cell, names), *map(str, figures)])
