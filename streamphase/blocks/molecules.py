"""Alignments to fragments: the mates and split parts of one molecule become one row."""

from typing import NamedTuple

import numpy as np

from streamphase.jit import lean_kernel, lean_step
from streamphase.model import Array, Row
from streamphase.observations import (
    BREAK_AT_JUMP,
    BREAK_BETWEEN_DISTANT_MATES,
    BREAK_BETWEEN_MATES,
    Observations,
)
from streamphase.ragged import offsets_of
from streamphase.reads.layout import Flag
from streamphase.reads.links import MATE_SLACK

# Mates farther apart than a long insert are a jump, unless the aligner calls them a proper pair.
SHORT_INSERT, LONG_INSERT = 1_000, 20_000
_ROLE = Flag.FIRST | Flag.LAST
_STARTS_A_FRAGMENT = -1.0  # in place of a break


class Rows(NamedTuple):
    """Alignments or fragments. A fragment has the link of its first alignment."""

    links: Array  # LINK
    observations: Observations

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        links = np.concatenate([part.links for part in parts], dtype=parts[0].links.dtype)
        return cls(links, Observations.joined([part.observations for part in parts]))

    def take(self, wanted: Array) -> "Rows":
        return Rows(self.links[wanted], self.observations.rows(wanted))


def link_molecules(alignments: Rows, frontier: int) -> tuple[Rows, Rows]:
    """The fragments that no alignment from `frontier` on can join, and the alignments that wait.

    An alignment joins an earlier one of its name if it starts where that one expects another
    part. That depends on the reads alone, and not on when this is called.
    """
    links = alignments.links
    if links["until"].max(initial=-1) < 0:
        return alignments, alignments.take(np.empty(0, np.int64))
    order = np.lexsort((links["start"], links["molecule"]))
    waits, breaks = np.empty(len(order), np.bool_), np.empty(len(order), np.float32)
    _group(links.take(order), frontier, waits, breaks)
    return _merged(alignments.take(order[~waits]), breaks[~waits]), alignments.take(order[waits])


@lean_kernel
def _group(links: Array, frontier: int, waits: Array, breaks: Array) -> None:
    """For links sorted by molecule and start: which wait, and how firmly each follows the last."""
    first = 0
    while first < len(links):
        last, until = first + 1, links[first]["until"]
        while last < len(links) and (
            links[last]["molecule"] == links[first]["molecule"] and links[last]["start"] <= until
        ):
            last, until = last + 1, max(until, links[last]["until"])
        is_one = _is_one_molecule(links, first, last)
        for index in range(first, last):
            waits[index], breaks[index] = until >= frontier, _STARTS_A_FRAGMENT
            if is_one and index > first:
                breaks[index] = _break_between(links[index - 1], links[index])
        first = last


@lean_step
def _is_one_molecule(links: Array, first: int, last: int) -> bool:
    """A molecule has one primary alignment, or two that point at each other."""
    primary, count = -1, 0
    for index in range(first, last):
        if not links[index]["flag"] & Flag.SUPPLEMENTARY:
            if count == 2 or (count == 1 and not _are_mates(links[primary], links[index])):
                return False
            primary, count = index, count + 1
    return True


@lean_step
def _are_mates(one: Row, other: Row) -> bool:
    apart = max(abs(one["mate"] - other["start"]), abs(other["mate"] - one["start"]))
    return (one["flag"] ^ other["flag"]) & _ROLE != 0 and apart <= MATE_SLACK


@lean_step
def _break_between(one: Row, other: Row) -> float:
    distance = other["start"] - one["start"]
    if (one["flag"] | other["flag"]) & Flag.SUPPLEMENTARY:
        return BREAK_AT_JUMP
    if distance <= SHORT_INSERT:
        return BREAK_BETWEEN_MATES
    is_usual = distance <= LONG_INSERT or other["flag"] & Flag.PROPER_PAIR
    return BREAK_BETWEEN_DISTANT_MATES if is_usual else BREAK_AT_JUMP


def _merged(alignments: Rows, breaks: Array) -> Rows:
    """Run together the rows of each fragment. Two views of one site become one observation."""
    starts = breaks == _STARTS_A_FRAGMENT
    if starts.all():
        return alignments
    rows = alignments.observations
    rows.breaks[rows.offsets[:-1]] = np.where(starts, BREAK_BETWEEN_MATES, breaks)
    cells = np.repeat(np.cumsum(starts) - 1, rows.lengths) << 32 | rows.sites
    order = np.argsort(cells, kind="stable")
    cells, scores = cells[order], rows.scores.take(order, axis=0)
    is_new = np.diff(cells, prepend=-1) != 0
    merged = scores[is_new]
    if not is_new.all():
        # Disagreement cancels. Agreement adds nothing, as a PCR error shows in both mates.
        repeats, targets = scores[~is_new], (np.cumsum(is_new) - 1)[~is_new]
        lowest, touched = merged.copy(), np.unique(targets)
        np.minimum.at(lowest, targets, repeats)
        np.add.at(merged, targets, repeats)
        total = merged[touched] - merged[touched].max(axis=1, keepdims=True)
        merged[touched] = np.maximum(total, lowest[touched])
    offsets = offsets_of(np.bincount(cells[is_new] >> 32))
    kept = order[is_new]
    fragments = Observations(offsets, rows.sites[kept], merged, rows.breaks[kept])
    return Rows(alignments.links[starts], fragments)
