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
    copy_cell,
)
from streamphase.reads.layout import Flag
from streamphase.reads.links import LINK, MATE_SLACK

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
        whole_rows = f"V{LINK.itemsize}"  # or numpy copies them field by field
        links = np.concatenate([part.links.view(whole_rows) for part in parts]).view(LINK)
        return cls(links, Observations.joined([part.observations for part in parts]))

    def take(self, numbers: Array) -> "Rows":
        return Rows(self.links.take(numbers), self.observations.rows(numbers))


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
    return _merged(alignments, order[~waits], breaks[~waits]), alignments.take(order[waits])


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


def _merged(alignments: Rows, order: Array, breaks: Array) -> Rows:
    """Some alignments in a new order, with the rows of each fragment run together."""
    rows, firsts = alignments.observations, order[breaks == _STARTS_A_FRAGMENT]
    room = rows.blank(np.full(len(firsts) + 1, len(rows.sites)))
    size = _merge(rows, order, breaks, room)
    fragments = Observations(room.offsets, *(cells[:size] for cells in room[1:]))
    return Rows(alignments.links.take(firsts), fragments)


@lean_kernel
def _merge(rows: Observations, order: Array, breaks: Array, fragments: Observations) -> int:
    count = start = size = 0
    for index in range(len(order)):
        first, link = rows.offsets[order[index]], breaks[index]
        if link == _STARTS_A_FRAGMENT:
            fragments.offsets[count] = start = size
            count, link = count + 1, BREAK_BETWEEN_MATES
        for cell in range(first, rows.offsets[order[index] + 1]):
            place = size
            while place > start and fragments.sites[place - 1] > rows.sites[cell]:
                place -= 1
            if place > start and fragments.sites[place - 1] == rows.sites[cell]:
                _add_view(fragments.scores[place - 1], rows.scores[cell])
                continue
            for later in range(size, place, -1):
                copy_cell(fragments, later - 1, fragments, later)
            copy_cell(rows, cell, fragments, place)
            size += 1
            if cell == first:
                fragments.breaks[place] = link
    fragments.offsets[count] = size
    return size


@lean_step
def _add_view(scores: Array, other: Array) -> None:
    """Of one site. Disagreement cancels. Agreement adds nothing, as a PCR error shows in both."""
    best = scores[0] + other[0]
    for allele in range(len(scores)):
        best = max(best, scores[allele] + other[allele])
    for allele in range(len(scores)):
        lowest = min(scores[allele], other[allele])
        scores[allele] = max(scores[allele] + other[allele] - best, lowest)
