"""Writing fragments in HapCUT2's format, a batch at a time."""

from collections.abc import Sequence

import numpy as np

from streamphase.fragments.table import MAX_ALLELE, MAX_CALL_QUALITY, QUALITY_OFFSET, Fragments
from streamphase.jit import kernel, lean_step
from streamphase.model import Array
from streamphase.ragged import offsets_of

_SPACE, _NEWLINE, _ZERO, _UNDERSCORE = b" \n0_"
_NUMBER_WIDTH = 20  # digits of the largest int64
_CALL_WIDTH = 14  # a call in a run of its own: two spaces, a column, the allele and its quality


def format_fragments(
    fragments: Fragments, names: Sequence[bytes] | None = None, *, first_number: int = 1
) -> bytes:
    """A line for each fragment that has calls. Batches may be written one after another.

    Fragments without a name are numbered from `first_number`. Qualities are capped at 93, and
    calls of alleles above 9 are left out: the format has one character for each.
    """
    names = [b""] * fragments.fragment_count if names is None else names
    if len(names) != fragments.fragment_count:
        raise ValueError(f"{len(names)} names for {fragments.fragment_count} fragments")
    written = fragments.alleles <= MAX_ALLELE
    table = Fragments(
        offsets_of(written)[fragments.offsets],
        fragments.columns[written].astype(np.int32),
        fragments.alleles[written].astype(np.int8),
        np.clip(fragments.qualities[written], 0, MAX_CALL_QUALITY).astype(np.uint8),
    )
    letters = np.frombuffer(b"".join(names), np.uint8)
    letters = np.where(letters > _SPACE, letters, np.uint8(_UNDERSCORE))
    name_offsets = offsets_of(np.fromiter(map(len, names), np.int64, len(names)))
    size = len(letters) + 2 * _NUMBER_WIDTH * len(names) + _CALL_WIDTH * len(table.columns)
    text = np.empty(size, np.uint8)
    return text[: _format(table, letters, name_offsets, first_number, text)].tobytes()


@kernel
def _format(
    table: Fragments, letters: Array, name_offsets: Array, first_number: int, text: Array
) -> int:
    end = 0
    for fragment in range(len(table.offsets) - 1):
        first, last = table.offsets[fragment], table.offsets[fragment + 1]
        if first == last:
            continue
        runs = 0
        for call in range(first, last):
            runs += _starts_run(table.columns, first, call)
        end = _put(text, _put_number(text, end, runs), _SPACE)
        if name_offsets[fragment] == name_offsets[fragment + 1]:
            end = _put_number(text, end, first_number + fragment)
        for letter in range(name_offsets[fragment], name_offsets[fragment + 1]):
            end = _put(text, end, letters[letter])
        for call in range(first, last):
            if _starts_run(table.columns, first, call):
                end = _put_number(text, _put(text, end, _SPACE), table.columns[call] + 1)
                end = _put(text, end, _SPACE)
            end = _put(text, end, _ZERO + table.alleles[call])
        end = _put(text, end, _SPACE)
        for call in range(first, last):
            end = _put(text, end, QUALITY_OFFSET + table.qualities[call])
        end = _put(text, end, _NEWLINE)
    return end


@lean_step
def _starts_run(columns: Array, first: int, call: int) -> bool:
    return call == first or columns[call] != columns[call - 1] + 1


@lean_step
def _put(text: Array, end: int, character: int) -> int:
    text[end] = character
    return end + 1


@lean_step
def _put_number(text: Array, end: int, number: int) -> int:
    power = 1
    while power <= number // 10:
        power *= 10
    while power:
        end = _put(text, end, _ZERO + number // power % 10)
        power //= 10
    return end
