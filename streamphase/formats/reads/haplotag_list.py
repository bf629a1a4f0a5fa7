"""A list of reads with their haplotypes, as `--output-haplotag-list` writes it, read as hashes."""

import numpy as np

from streamphase.core.types import Array
from streamphase.errors import InputError
from streamphase.formats.bytes.content import Content
from streamphase.runtime.bytewise import (
    NEWLINE,
    TAB,
    find_byte,
    hash_bytes,
    line_end,
    parse_number,
    same_bytes,
)
from streamphase.runtime.jit import lean_kernel

LISTED = np.dtype(
    [
        ("name", "i8"),
        ("haplotype", "i8"),  # from 1, or 0 for none
        ("phase_set", "i8"),  # this and the next are 0 if the list has only two columns
        ("contig", "i8"),
    ]
)
_NONE = np.frombuffer(b"none", np.uint8).copy()
_HASH, _LETTER, _APOSTROPHE = b"#H'"
_ESCAPED = tuple(b'=+-@"')
_SHORTEST = 4  # bytes of a line


def read_list(content: Content) -> Array:
    """A LISTED row for each line."""
    if content.peek(3) == b"\xef\xbb\xbf":
        content.take(3)
    parts, passed = [np.empty(0, LISTED)], 0
    for text in (chunk for chunk in content.lines() if chunk is not None):
        rows = np.empty(len(text) // _SHORTEST + 1, LISTED)
        count, lines, is_whole = _parse(text, rows)
        passed += lines
        if not is_whole:
            raise InputError(
                f"{content.name}, line {passed + 1:,}: it needs a read's name, a tab, and "
                "`none` or a haplotype such as H1"
            )
        parts.append(rows[:count].copy())
    if not passed:
        raise InputError(f"{content.name} is empty; check the command that made it")
    return np.concatenate(parts)


@lean_kernel
def _parse(text: Array, rows: Array) -> tuple[int, int, bool]:
    """The counts of the rows and of the sound lines, and whether that is all."""
    count = lines = start = 0
    while start < len(text):
        newline = find_byte(text, NEWLINE, start, len(text))
        end = line_end(text, start, newline)
        if end > start and text[start] != _HASH:
            second = find_byte(text, TAB, start, end) + 1
            third = find_byte(text, TAB, second, end) + 1
            fourth = find_byte(text, TAB, third, end) + 1
            if not start + 1 < second < end:
                return count, lines, False
            haplotype = parse_number(text, second + 1, third - 1) if text[second] == _LETTER else 0
            if haplotype <= 0 and not same_bytes(text, second, third - 1, _NONE, 0, len(_NONE)):
                return count, lines, False
            start += text[start] == _APOSTROPHE and text[start + 1] in _ESCAPED
            row, count = rows[count], count + 1
            row["name"], row["haplotype"] = hash_bytes(text, start, second - 1, 0), haplotype
            row["phase_set"] = hash_bytes(text, third, fourth - 1, 0) * (fourth < end)
            last = find_byte(text, TAB, fourth, end)
            row["contig"] = hash_bytes(text, fourth, last, 0) * (fourth < end)
        start, lines = newline + 1, lines + 1
    return count, lines, True
