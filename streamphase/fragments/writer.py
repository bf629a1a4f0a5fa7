"""Writing fragments in HapCUT2's format, a batch at a time."""

import numpy as np

from streamphase.bytewise import NEWLINE, SPACE, ZERO, write_number
from streamphase.fragments.table import MAX_CALL_QUALITY, QUALITY_OFFSET, Fragments
from streamphase.jit import kernel, lean_step
from streamphase.model import Array

_FRAGMENT_WIDTH = 40  # the count of runs and the name, both numbers, and three separators
_CALL_WIDTH = 14  # a call in a run of its own: two spaces, a column, the allele and its quality


def format_fragments(fragments: Fragments, first_number: int = 1) -> bytes:
    """A line for each fragment, named by its number. No allele may be above MAX_ALLELE."""
    table = Fragments(
        fragments.offsets,
        fragments.columns.astype(np.int32),
        fragments.alleles.astype(np.int8),
        np.minimum(fragments.qualities, MAX_CALL_QUALITY).astype(np.uint8),
    )
    size = _FRAGMENT_WIDTH * table.fragment_count + _CALL_WIDTH * len(table.columns)
    text = np.empty(size, np.uint8)
    return text[: _format(table, first_number, text)].tobytes()


@kernel
def _format(table: Fragments, first_number: int, text: Array) -> int:
    end = 0
    for fragment in range(len(table.offsets) - 1):
        first, last, runs = table.offsets[fragment], table.offsets[fragment + 1], 0
        for call in range(first, last):
            runs += _starts_run(table.columns, first, call)
        end = _put(SPACE, text, write_number(runs, text, end))
        end = write_number(first_number + fragment, text, end)
        for call in range(first, last):
            if _starts_run(table.columns, first, call):
                end = write_number(table.columns[call] + 1, text, _put(SPACE, text, end))
                end = _put(SPACE, text, end)
            end = _put(ZERO + table.alleles[call], text, end)
        end = _put(SPACE, text, end)
        for call in range(first, last):
            end = _put(QUALITY_OFFSET + table.qualities[call], text, end)
        end = _put(NEWLINE, text, end)
    return end


@lean_step
def _starts_run(columns: Array, first: int, call: int) -> bool:
    return call == first or columns[call] != columns[call - 1] + 1


@lean_step
def _put(character: int, text: Array, at: int) -> int:
    text[at] = character
    return at + 1
