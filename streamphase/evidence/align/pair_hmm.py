"""The probability of a piece of a read given a haplotype, summed over banded alignments."""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.evidence.error_model import (
    DELETION,
    INSERTION,
    LONGEST_RUN,
    ErrorModel,
)
from streamphase.runtime.bytewise import ANY_BASE, unsigned
from streamphase.runtime.jit import lean_step

FLANK_PER_DIAGONAL = 3  # the band reaches past the two corners, and further for noisy reads
IMPOSSIBLE = -1e9
# The next base of an insertion repeats the last one more often than chance would have it.
_REPEATED, _NOT_REPEATED, _RANDOM = 0.55, 0.15, 0.25
_RESCALE_ROWS = 32  # no row can shrink the total by 1e-9, so float64 lasts that long
_IS_ANY = np.sign(np.arange(16.0))  # by a set of bases; a branch on it could not be predicted

# A column for each base of the haplotype, from 1; column 0 stands before them all.
COLUMN = np.dtype(
    [
        ("base", "i8"),
        ("slip_in", "f8"),  # transitions: to repeat this base, to lose it,
        ("slip_out", "f8"),
        ("stay", "f8"),  # and to do neither
        ("matched", "f8"),  # the row's states: in a match, in an insertion, and in any
        ("inserted", "f8"),
        ("ready", "f8"),
    ]
)


class Piece(NamedTuple):
    """Bases of a read. An open side is one where the read ends before the haplotype does."""

    bases: Array
    qualities: Array
    length: int
    open_left: bool
    open_right: bool
    spread: int  # how far off the diagonal an alignment with an open side may have to go


@lean_step
def log_likelihood(piece: Piece, columns: Array, size: int, model: ErrorModel) -> float:
    """ln P(piece | the haplotype in columns[1:size + 1]["base"])"""
    band = model.flank // FLANK_PER_DIAGONAL
    low, high = min(0, size - piece.length) - band, max(0, size - piece.length) + band
    if piece.open_left or piece.open_right:
        centre = size - piece.length if piece.open_left else 0
        low, high = centre - band - piece.spread, centre + band + piece.spread
    _set_transitions(columns, size, model)
    _first_row(piece, columns, max(low, 0), min(high, size), model)
    total = 0.0
    for row in range(1, piece.length + 1):
        first, last = max(row + low, 0), min(row + high, size)
        if first > size:
            return IMPOSSIBLE
        if last >= 0:
            _next_row(piece, row - 1, columns, first, last, model)
        if row % _RESCALE_ROWS == 0:
            total += _rescale(columns, first, last)
    first = max(piece.length + low, 0) if piece.open_right else size
    best = _largest(columns, first, min(piece.length + high, size))
    return total + math.log(best) if best > 0 else IMPOSSIBLE


@lean_step
def _set_transitions(columns: Array, size: int, model: ErrorModel) -> None:
    columns[0]["base"], first = 0, 0
    for place in range(1, size + 2):
        base = columns[first]["base"]
        if place <= size and columns[place]["base"] == base and base != ANY_BASE:
            continue
        run = min(place - first, LONGEST_RUN)
        slip_in, slip_out = model.slipping[INSERTION, run], model.slipping[DELETION, run]
        for member in range(first, place):
            column = columns[unsigned(member)]
            column["slip_in"], column["slip_out"] = slip_in, slip_out
            column["stay"] = 1 - slip_in - slip_out
            column["matched"] = column["inserted"] = column["ready"] = 0.0
        first = place


@lean_step
def _first_row(piece: Piece, columns: Array, first: int, last: int, model: ErrorModel) -> None:
    deleted = model.opening[DELETION, piece.qualities[0]]
    for place in range(first, last + 1):
        column = columns[place]
        if piece.open_left or place == 0:
            column["matched"] = column["ready"] = 1.0
        else:
            column["ready"] = deleted
            deleted *= model.extension[DELETION]


@lean_step
def _next_row(
    piece: Piece, at: int, columns: Array, first: int, last: int, model: ErrorModel
) -> None:
    base, quality = piece.bases[at], piece.qualities[at]
    emission = model.emission[quality, base]
    going_on = model.extension[INSERTION]
    opening = model.opening[INSERTION, quality] * _RANDOM * (1 - going_on)
    going_on *= _REPEATED if at and base == piece.bases[at - 1] else _NOT_REPEATED
    losing = model.opening[DELETION, min(quality, piece.qualities[min(at + 1, piece.length - 1)])]
    losing_more = model.extension[DELETION]
    diagonal = columns[first - 1]["ready"] if first else 0.0
    matched = deleted = 0.0
    for place in range(first, last + 1):
        column = columns[unsigned(place)]
        deleted = deleted * losing_more + matched * (losing + column["slip_out"])
        matched = diagonal * emission[unsigned(column["base"])]
        slip = column["slip_in"] * _IS_ANY[unsigned(base & column["base"])]
        inserted = column["matched"] * (opening + slip) + column["inserted"] * going_on
        diagonal = column["ready"]
        column["matched"], column["inserted"] = matched, inserted
        column["ready"] = matched * column["stay"] + inserted + deleted * (1 - losing_more)


@lean_step
def _largest(columns: Array, first: int, last: int) -> float:
    largest = 0.0
    for place in range(first, last + 1):
        largest = max(largest, columns[place]["ready"])
    return largest


@lean_step
def _rescale(columns: Array, first: int, last: int) -> float:
    scale = _largest(columns, first, last)
    if scale == 0:
        return 0.0
    for place in range(first, last + 1):
        column = columns[place]
        column["matched"] /= scale
        column["inserted"] /= scale
        column["ready"] /= scale
    return math.log(scale)
