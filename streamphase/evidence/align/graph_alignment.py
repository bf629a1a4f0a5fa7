"""The best alignments of a piece of a read to a graph: the reference, with each allele as a detour.

One pass from the left and one from the right give, for every allele, the best alignment that takes
it and the best that does not. So the cost grows with the graph's size, not with its many paths.
Short gaps cost by the base, as sequencing errors do. A long gap costs little more than its opening,
and stands for a variant that was not called.

Node 2x is before any insertion at base x of the reference, and node 2x + 1 is after it. A *front*
holds the best scores at a node, by diagonal within a band. Scores are whole numbers, whose lowest
bits count the long gaps.
"""

from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.evidence.align.graph_costs import (
    LETTERS,
    LONG_GAP,
    LONG_GAP_BASE,
    LONGEST_SCORED_RUN,
    PER_NAT,
    Costs,
)
from streamphase.evidence.error_model import DELETION, INSERTION
from streamphase.runtime.bytewise import signed, unsigned
from streamphase.runtime.jit import lean_step
from streamphase.runtime.lanes import (
    WIDTH,
    larger,
    load,
    moved_down,
    running_largest,
    spread,
    spread_last,
    store,
)

MOST_BASES, MOST_DETOURS, MOST_STORED = 20_000, 2000, 400_000  # the last is detours by diagonals
MOST_DIAGONALS, MOST_CELLS = 4000, 6_000_000
NEVER = -(1 << 29)
_LONG_OPENING, _LONG_DELETING = int(LONG_GAP * PER_NAT) + 1, int(LONG_GAP_BASE * PER_NAT)

_LETTER_OF = np.full(16, 4)
_LETTER_OF[LETTERS] = range(5)
_BEST, _DELETING = 0, 1  # a front's rows: in any state, and inside a long deletion
_ENTERING, _LEAVING = 0, 1
# A piece's rows: five for matching each letter and five for losing it, and then the running totals
# of what its bases cost in a short insertion and in a long one.
_MATCHING, _LOSING, _SHORT_TOTALS, _LONG_TOTALS = 0, 5, 10, 11

DETOUR = np.dtype(
    [
        ("start", "i8"),  # nodes
        ("end", "i8"),
        ("text", "i8"),  # its bases, as in ALLELE
        ("length", "i8"),
        ("allele", "i8"),  # its row in the allele table
        ("taken", "i8"),  # the best score that takes it,
        ("passed", "i8"),  # and the best that follows the reference from its start
    ]
)


class Graph(NamedTuple):
    """A piece and a graph, and room to align them."""

    bases: Array
    qualities: Array
    reference: Array
    detours: Array  # DETOUR
    orders: Array  # (2, detours): by start, and by end
    rows: Array  # (12, bases + 1)
    front: Array  # (2, diagonals + WIDTH); those last are NEVER
    stored: Array  # two rows: the fronts that enter each detour, and that leave it


class Shape(NamedTuple):
    bases: int
    reference: int
    detours: int
    lowest: int  # diagonal: a place in the piece less a place in the reference
    diagonals: int  # a multiple of WIDTH


def new_graph() -> Graph:
    bases, qualities, reference = np.empty((3, MOST_BASES), np.uint8)
    return Graph(
        bases=bases,
        qualities=qualities,
        reference=reference,
        detours=np.empty(MOST_DETOURS, DETOUR),
        orders=np.empty((2, MOST_DETOURS), np.int64),
        rows=np.empty((12, MOST_BASES + 1 + WIDTH), np.int32),
        front=np.empty((2, MOST_DIAGONALS + 2 * WIDTH), np.int32),
        stored=np.empty((2, 2 * (MOST_STORED + WIDTH * (MOST_DETOURS + 1))), np.int32),
    )


@lean_step
def fits(shape: Shape) -> bool:
    return (
        max(shape.bases, shape.reference) <= MOST_BASES
        and shape.diagonals <= MOST_DIAGONALS
        and shape.detours * (shape.diagonals + 1) <= MOST_STORED
        and shape.reference * shape.diagonals <= MOST_CELLS
    )


@lean_step
def align(graph: Graph, shape: Shape, texts: Array, costs: Costs) -> int:
    """Fill in the detours' scores, and return the best of all. There must be a detour.

    The two walks meet only where detours start, so neither goes beyond the last such node.
    """
    _sort(graph.detours, shape.detours, graph.orders)
    first, last = graph.orders[0, 0], graph.orders[0, shape.detours - 1]
    for is_mirrored in (False, True):
        _score_rows(graph, shape.bases, costs, is_mirrored)
        lowest, stop = shape.lowest, graph.detours[last]["start"]
        if is_mirrored:
            lowest = shape.bases - shape.reference - (shape.lowest + shape.diagonals - 1)
            stop = 2 * shape.reference + 1 - graph.detours[first]["start"]
        _walk(graph, shape, lowest, stop, texts, is_mirrored)
    return best_without(graph, shape.detours, first, signed(0), signed(0))


@lean_step
def best_without(graph: Graph, count: int, detour: int, first: int, last: int) -> int:
    """The best score that takes no allele of the rows first:last: those of the detour, or none."""
    node, best = graph.detours[detour]["start"], graph.detours[detour]["passed"]
    for other in graph.detours[:count]:
        if other["start"] <= node < other["end"] and not first <= other["allele"] < last:
            best = max(best, other["taken"])
    return best


@lean_step
def _sort(detours: Array, count: int, orders: Array) -> None:
    """By insertion, as they come nearly in order."""
    for by_end in range(2):
        for number in range(count):
            place, key = number, detours[number]["end"] if by_end else detours[number]["start"]
            while place:
                before = detours[orders[by_end, place - 1]]
                if (before["end"] if by_end else before["start"]) <= key:
                    break
                orders[by_end, place], place = orders[by_end, place - 1], place - 1
            orders[by_end, place] = number


@lean_step
def _score_rows(graph: Graph, count: int, costs: Costs, is_mirrored: bool) -> None:
    """Row r has the scores of using the piece's r-th base, and of losing a base after it."""
    rows, start = graph.rows, 0
    first_loss = costs.gaps[DELETION, graph.qualities[count - 1 if is_mirrored else 0], 0]
    rows[_SHORT_TOTALS, 0] = rows[_LONG_TOTALS, 0] = 0
    for letter in range(len(LETTERS)):
        rows[_MATCHING + letter, 0], rows[_LOSING + letter, 0] = 0, first_loss
    while start < count:
        base, end = graph.bases[count - 1 - start if is_mirrored else start], start + 1
        while end < count and graph.bases[count - 1 - end if is_mirrored else end] == base:
            end += 1
        shorter = min(end - start - 1, LONGEST_SCORED_RUN)
        longer = min(end - start + 1, LONGEST_SCORED_RUN)
        for row in range(start + 1, end + 1):
            at = count - row if is_mirrored else row - 1
            quality = graph.qualities[at]
            between = min(
                quality, graph.qualities[max(at - 1, 0) if is_mirrored else min(row, count - 1)]
            )
            for letter in range(len(LETTERS)):
                rows[_MATCHING + letter, row] = costs.matching[quality, base, letter]
                rows[_LOSING + letter, row] = costs.gaps[DELETION, between, 0]
            rows[_LOSING + _LETTER_OF[base], row] = costs.gaps[DELETION, between, longer]
            inserting = costs.gaps[INSERTION, quality, shorter]
            rows[_SHORT_TOTALS, row] = rows[_SHORT_TOTALS, row - 1] + inserting
            rows[_LONG_TOTALS, row] = rows[_LONG_TOTALS, row - 1] + costs.long_inserting[quality]
        rows[_LOSING + _LETTER_OF[base], start] = rows[_LOSING + _LETTER_OF[base], end]
        start = end


@lean_step
def _walk(
    graph: Graph, shape: Shape, lowest: int, stop: int, texts: Array, is_mirrored: bool
) -> None:
    """The first walk stores the front that enters each detour, and the second one meets it."""
    width, stride = shape.diagonals, shape.diagonals + WIDTH
    best, deleting = graph.front[_BEST], graph.front[_DELETING]
    for place in range(0, stride, WIDTH):
        store(NEVER, best, place)
        store(NEVER, deleting, place)
    for row in range(min(width + lowest, shape.bases + 1)):
        long_gap = graph.rows[_LONG_TOTALS, row] - _LONG_OPENING
        best[row - lowest] = max(graph.rows[_SHORT_TOTALS, row], long_gap)
    started = ended = 0
    entered, next_start = _detour_at(graph, shape, started, False, is_mirrored)
    left, next_end = _detour_at(graph, shape, ended, True, is_mirrored)
    for node in range(stop + 1):
        offset, arriving = lowest + (node >> 1), ended
        while next_end == node:
            if is_mirrored:
                graph.detours[left]["passed"] = _meet(graph, shape, left, offset, best, deleting)
            ended += 1
            left, next_end = _detour_at(graph, shape, ended, True, is_mirrored)
        for turn in range(arriving, ended):
            number = _detour_at(graph, shape, turn, True, is_mirrored)[0]
            leaving = graph.stored[_LEAVING, 2 * number * stride :]
            if is_mirrored:
                graph.detours[number]["taken"] = _meet(
                    graph, shape, number, offset, leaving, leaving[stride:]
                )
            for place in range(0, width, WIDTH):
                store(larger(load(best, place), load(leaving, place)), best, place)
                store(larger(load(deleting, place), load(leaving, stride + place)), deleting, place)
        while next_start == node:
            _take_detour(graph, shape, entered, offset, texts, is_mirrored)
            started += 1
            entered, next_start = _detour_at(graph, shape, started, False, is_mirrored)
        if node & 1 and node < stop:
            base = graph.reference[shape.reference - 1 - node // 2 if is_mirrored else node // 2]
            _step(best, deleting, graph.rows, _LETTER_OF[base], offset + 1, shape)


@lean_step
def _detour_at(
    graph: Graph, shape: Shape, turn: int, is_end: bool, is_mirrored: bool
) -> tuple[int, int]:
    """The detour that a walk enters, or leaves, at that turn; and the node where it does, or -1."""
    if turn == shape.detours:
        return 0, -1
    by_end = is_end != is_mirrored
    number = graph.orders[1 if by_end else 0, shape.detours - 1 - turn if is_mirrored else turn]
    node = graph.detours[number]["end"] if by_end else graph.detours[number]["start"]
    return number, 2 * shape.reference + 1 - node if is_mirrored else node


@lean_step
def _take_detour(
    graph: Graph, shape: Shape, number: int, offset: int, texts: Array, is_mirrored: bool
) -> None:
    detour, width, stride = graph.detours[number], shape.diagonals, shape.diagonals + WIDTH
    entering = graph.stored[_ENTERING, 2 * number * stride :]
    leaving = graph.stored[_LEAVING, 2 * number * stride :]
    for row in range(2):
        for place in range(0, width + 1, WIDTH):
            scores = load(graph.front, row, place)
            store(scores, leaving, row * stride + place)
            if not is_mirrored:
                store(scores, entering, row * stride + place)
    for turn in range(detour["length"]):
        base = texts[detour["text"] + (detour["length"] - 1 - turn if is_mirrored else turn)]
        _step(leaving, leaving[stride:], graph.rows, _LETTER_OF[base], offset + turn + 1, shape)
    # Its front is now on other diagonals than the reference's, by the difference in length.
    shift = detour["length"] - (detour["end"] // 2 - detour["start"] // 2)
    for row in range(2):
        own = leaving[row * stride :]
        for turn in range(width if shift else 0):
            place = width - 1 - turn if shift > 0 else turn
            own[unsigned(place)] = (
                own[unsigned(place - shift)] if 0 <= place - shift < width else NEVER
            )


@lean_step
def _step(
    best: Array, deleting: Array, rows: Array, letter: int, offset: int, shape: Shape
) -> None:
    """Move a front over one base. Its first diagonal then stands at the row `offset`.

    An insertion costs a difference between two running totals. So the best one that ends in a row
    comes from the running largest of the scores less those totals.
    """
    first, last = max(0, -offset), min(shape.diagonals, shape.bases - offset + 1)
    short_start = long_start = spread(2 * NEVER)
    for place in range(first, last, WIDTH):
        row, level = offset + place, load(best, place)
        above = moved_down(level, load(best, place + WIDTH))
        deleted = moved_down(load(deleting, place), load(deleting, place + WIDTH))
        deleted = larger(deleted, above - _LONG_OPENING) - _LONG_DELETING
        score = larger(level + load(rows, _MATCHING + letter, row), deleted)
        score = larger(score, above + load(rows, _LOSING + letter, row))
        short_total, long_total = load(rows, _SHORT_TOTALS, row), load(rows, _LONG_TOTALS, row)
        short_starts = running_largest(score - short_total)
        long_starts = running_largest(score - long_total)
        short_gap = larger(short_starts, short_start) + short_total
        long_gap = larger(long_starts, long_start) + (long_total - _LONG_OPENING)
        store(deleted, deleting, place)
        store(larger(short_gap, long_gap), best, place)
        short_start = larger(short_start, spread_last(short_starts))
        long_start = larger(long_start, spread_last(long_starts))
    store(NEVER, best, shape.diagonals)
    store(NEVER, deleting, shape.diagonals)


@lean_step
def _meet(
    graph: Graph, shape: Shape, number: int, offset: int, best: Array, deleting: Array
) -> int:
    """The best score over a mirrored front and the one that entered the detour from the left."""
    width, total = shape.diagonals, NEVER
    entering = graph.stored[_ENTERING, 2 * number * (width + WIDTH) :]
    for place in range(max(0, -offset), min(width, shape.bases - offset + 1)):
        here, there = unsigned(place), unsigned(width - 1 - place)
        total = max(total, best[here] + entering[there])
        total = max(
            total, deleting[here] + entering[there + unsigned(width + WIDTH)] + _LONG_OPENING
        )
    return total
