"""The rows of a small table as people save it: any usual separator, encoding and line ending."""

import codecs
import csv
import functools
import gzip
import io
import os
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

from streamphase.errors import InputError
from streamphase.files.content import GZIP_MAGIC, OTHER_COMPRESSIONS
from streamphase.outputs import StrPath

_SEPARATORS = "\t ;,"
_LONGEST_LINE = 1 << 16  # characters; room for a pedigree with many further columns
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")  # byte-order mark, zero-width space, DOS end of file
_UNDECODED = re.compile("[\udc80-\udcff]")
_COMMENT = re.compile(r"""["'\s]*(#|sep=.\W*$)""")  # a spreadsheet may name its separator


class Row(NamedTuple):
    file: str
    line: int
    cells: list[str]

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.file}, line {self.line:,}: {fault}")

    def check_names(self, names: list[str], samples: frozenset[str]) -> None:
        """A sample's name that is garbled would pass for someone who is not in the VCF."""
        for name in sorted(set(names) - samples):
            if _UNDECODED.search(name):
                raise self.error("a name is not in UTF-8; save the file as UTF-8")
            if meant := _by_folded_name(samples).get(_folded(name)):
                raise self.error(f"the calls have {meant!a}, not {name!a}; spell it as they do")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


@functools.lru_cache(1)
def _by_folded_name(samples: frozenset[str]) -> dict[str, str]:
    return {_folded(name): name for name in sorted(samples)}


def read_rows(path: StrPath, fit: Callable[[list[str]], int]) -> Iterator[Row]:
    """All but blank lines and comments.

    Names may hold spaces or commas, so a line is split at whichever separator gives the cells
    that `fit` rates highest. The one that served the line before wins a tie.
    """
    separator = _SEPARATORS[0]
    for number, text in _lines(os.fspath(path)):
        if not text.strip(f'{_SEPARATORS}"\xa0') or _COMMENT.match(text):
            continue
        splits = {mark: _split(text, mark) for mark in dict.fromkeys(separator + _SEPARATORS)}
        separator = max(splits, key=lambda mark: fit(splits[mark]))
        yield Row(os.fspath(path), number, splits[separator])


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = " ".join(text.split())
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _lines(name: str) -> Iterator[tuple[int, str]]:
    try:
        with open(name, "rb") as file:
            if file.peek().startswith(tuple(OTHER_COMPRESSIONS)):
                raise InputError(f"{name} is a workbook or an archive; save it as plain text")
            content = gzip.GzipFile(fileobj=file) if file.peek()[:2] == GZIP_MAGIC else file
            text = io.TextIOWrapper(content, _encoding(content.peek(4)), "surrogateescape")
            for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
                if "\0" in line or len(line) == _LONGEST_LINE:
                    raise Row(name, number, []).error("this is no table; save it as plain text")
                yield number, _INVISIBLE.sub("", line.rstrip("\n"))
    except (EOFError, UnicodeError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{name} is damaged or cut short ({error}); make it again") from error
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    return {0: "utf-16-be", 1: "utf-16-le"}.get(start[:2].find(0), "utf-8")
