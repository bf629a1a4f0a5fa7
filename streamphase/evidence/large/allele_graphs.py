"""A graph for each allele of a large site: the reference under a piece of a read, with the edit.

Beside a structural allele, a path may take any neighbour's edits, whose phase is not known yet.
"""

from typing import NamedTuple

import numpy as np

from streamphase.core.calls import CallTable, Shape
from streamphase.core.types import Array, Kind, Row
from streamphase.evidence.align import edit_graph
from streamphase.evidence.align.edit_graph import Graph
from streamphase.evidence.batch import Batch
from streamphase.evidence.large import loci
from streamphase.evidence.large.pieces import Piece
from streamphase.runtime.bytewise import ANY_BASE, copy_bytes, signed, unsigned
from streamphase.runtime.jit import lean_step

MAX_EDITS = 32  # of the site and its neighbours; structural ones go first, and then the nearest
EDIT = np.dtype([(name, "i8") for name in ("start", "end", "text", "length", "allele")])
_ANY_ALLELE = -1
_COMPLEMENTS = np.array([int(f"{code:04b}"[::-1], 2) for code in range(16)], np.uint8)


class Room(NamedTuple):
    graph: Graph
    edits: Array  # EDIT
    junctions: Array  # the positions at which edges meet


def new_room() -> Room:
    junctions = np.empty(2 * MAX_EDITS + 2, np.int64)
    return Room(edit_graph.new_graph(), np.empty(MAX_EDITS, EDIT), junctions)


@lean_step
def build(index: int, piece: Piece, batch: Batch, room: Room) -> tuple[int, int]:
    """Make each allele's graph. Returns the counts of edges and bases, or 0 if it overflows."""
    table, call, graph = batch.table, batch.table.calls[index], room.graph
    size, count = _spell_reference(call, piece, batch, graph.bases), 0
    for number in range(call["allele_count"]):
        allele = table.alleles[call["alleles"] + number]
        if loci.is_edit(allele):
            added, size = _add_edit(table.bases, call, allele, number, piece, size, room, count)
            if added == count:
                return 0, 0
            count = added
    if call["kind"] == Kind.STRUCTURAL:
        count, size = _add_neighbours(table, index, piece, size, room, count)
    junctions, edges = _list_junctions(room.edits, count, piece, room.junctions), 0
    for number in range(call["allele_count"]):
        edges = _add_edges(number, piece, room, count, junctions, edges)
    return edges, size


@lean_step
def _spell_reference(call: Row, piece: Piece, batch: Batch, bases: Array) -> int:
    """Without one, all but a repeat's own REF is unknown. Lengths still tell the alleles apart."""
    if batch.has_reference:
        origin = batch.reference.origin
        return copy_bytes(batch.reference.codes, piece.start - origin, piece.end - origin, bases, 0)
    for place in range(piece.end - piece.start):
        bases[unsigned(place)] = ANY_BASE
    if call["kind"] == Kind.REPEAT:
        text = signed(call["text"])
        copy_bytes(
            batch.table.bases, text, text + call["length"], bases, call["position"] - piece.start
        )
    return piece.end - piece.start


@lean_step
def _add_neighbours(
    table: CallTable, index: int, piece: Piece, size: int, room: Room, count: int
) -> tuple[int, int]:
    """SNVs become ambiguous bases, which costs nothing."""
    first, last = loci.neighbourhood(table.calls, index, piece.start, piece.end)
    alleles = signed(table.calls[index]["allele_count"])
    cells = 4 * alleles * (piece.last - piece.first + 1)  # that an edit's edges need
    most = min(MAX_EDITS, (edit_graph.MAX_CELLS - 2 * alleles * size) // cells)
    for wants_structural in (True, False):
        for step in range(2, 2 * max(index - first + 1, last - index)):
            other = index + step // 2 * (1 if step % 2 else -1)
            if not (first <= other < last and loci.is_neighbour(table, index, other)):
                continue
            near = table.calls[other]
            if (near["kind"] == Kind.STRUCTURAL) != wants_structural:
                continue
            for row in range(near["alleles"], near["alleles"] + near["allele_count"]):
                allele = table.alleles[row]
                place = near["position"] + allele["kept"] - piece.start
                if allele["length"] == allele["replaced"] == 1 and place < piece.end - piece.start:
                    room.graph.bases[place] |= table.bases[allele["text"]]
                elif loci.is_edit(allele) and count < most:
                    count, size = _add_edit(
                        table.bases, near, allele, _ANY_ALLELE, piece, size, room, count
                    )
    return count, size


@lean_step
def _add_edit(
    spelled: Array,
    call: Row,
    allele: Row,
    number: int,
    piece: Piece,
    size: int,
    room: Room,
    count: int,
) -> tuple[int, int]:
    """Spell an allele after the first `size` bases, if it fits. Returns the new count and size."""
    bases, shape, length = room.graph.bases, allele["shape"], signed(allele["length"])
    start = call["position"] + allele["kept"]
    end = start if shape == Shape.DUPLICATION else start + allele["replaced"]
    is_within = piece.start < start and start + allele["replaced"] <= piece.end
    if not is_within or size + length >= edit_graph.MAX_BASES:
        return count, size
    edit, first, at = room.edits[count], start - piece.start, size
    if start == end:  # an edge must lead onwards, so it takes in the base before
        start, bases[at], at = start - 1, bases[first - 1], at + 1
    if shape == Shape.SPELLED:
        copy_bytes(spelled, signed(allele["text"]), allele["text"] + length, bases, at)
    elif shape == Shape.DUPLICATION:
        copy_bytes(bases, first, first + length, bases, at)
    else:
        for place in range(length):
            is_inverted = shape == Shape.INVERSION
            bases[at + place] = (
                _COMPLEMENTS[bases[first + length - 1 - place]] if is_inverted else ANY_BASE
            )
    edit["start"], edit["end"], edit["allele"] = start, end, number
    edit["text"], edit["length"] = size, at + length - size
    return count + 1, at + length


@lean_step
def _list_junctions(edits: Array, count: int, piece: Piece, junctions: Array) -> int:
    """The piece's ends and the edits', ascending and distinct. Returns their count."""
    junctions[0], total = piece.start, 1
    while junctions[total - 1] < piece.end:
        junctions[total] = piece.end
        for number in range(count):
            for position in (edits[number]["start"], edits[number]["end"]):
                if junctions[total - 1] < position < junctions[total]:
                    junctions[total] = position
        total += 1
    return total


@lean_step
def _add_edges(
    allele: int, piece: Piece, room: Room, edits: int, junctions: int, count: int
) -> int:
    """One allele's own edit, and all of the reference and the neighbours that is clear of it."""
    start = end = piece.start
    for number in range(edits):
        if room.edits[number]["allele"] == allele:
            start, end = room.edits[number]["start"], room.edits[number]["end"]
    for number in range(junctions - 1 + edits):
        edge, owner = room.graph.edges[count], _ANY_ALLELE
        if number < edits:
            edit = room.edits[number]
            edge["source"], edge["target"], owner = edit["start"], edit["end"], edit["allele"]
            edge["text"], edge["length"] = edit["text"], edit["length"]
        else:
            edge["source"] = room.junctions[number - edits]
            edge["target"] = room.junctions[number - edits + 1]
            edge["text"] = edge["source"] - piece.start
            edge["length"] = edge["target"] - edge["source"]
        is_clear = edge["target"] <= start or end <= edge["source"]
        if owner == allele or (owner == _ANY_ALLELE and is_clear):
            edge["allele"], count = allele, count + 1
    return count
