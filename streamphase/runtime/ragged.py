"""Helpers for arrays: rows of different lengths laid end to end, and named tuples of columns.

numpy indexes an array of records field by field. Its `take`, `put` and `compress` copy whole rows,
which is thirty times as fast, so the stream uses those.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Columns = TypeVar("Columns", bound=tuple[Any, ...])


def offsets_of(lengths: Array) -> Array:
    """Where each of several runs starts when they are laid end to end, and where the last ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def ranges(starts: Array, lengths: Array) -> Array:
    """The concatenation of range(start, start + length) for each start and length."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def distinct(values: Array) -> Array:
    """In ascending order. Asked for counts, `np.unique` sorts, which beats its hashing by far."""
    return np.unique(values, return_counts=True)[0]


def ranks_among_equals(keys: Array) -> Array:
    """How many equal keys come before each."""
    order, ranks = np.argsort(keys, kind="stable"), np.empty(len(keys), np.int64)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


def concatenate(parts: Sequence[Columns]) -> Columns:
    """Several named tuples of arrays as one, field by field."""
    columns = zip(*parts, strict=True)
    return type(parts[0])(*(np.concatenate(arrays, dtype=arrays[0].dtype) for arrays in columns))
