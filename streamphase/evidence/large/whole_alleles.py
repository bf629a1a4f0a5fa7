"""How far a read's own bases are from each allele of a large site, taken as a whole."""

import math
import threading
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamphase.core import parameters
from streamphase.core.types import MAX_PLOIDY, Array
from streamphase.evidence.align import edit_graph
from streamphase.evidence.align.edit_graph import Search
from streamphase.evidence.aligned import Read
from streamphase.evidence.batch import Batch, normalise
from streamphase.evidence.large import allele_graphs, loci, pieces
from streamphase.evidence.large.allele_graphs import Room
from streamphase.evidence.large.loci import Locus
from streamphase.evidence.large.pieces import Piece
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_step

_REMEMBERED = 64  # loci
_LOCUS = np.dtype([(name, "i8") for name in ("call", *Locus._fields)])
_kept = threading.local()


class Fit(IntEnum):
    NONE = 0  # the read does not span the locus, and its bases tell nothing
    SPANS = 1
    OPEN = 2  # it does not span the locus, but its bases tell
    TOO_FAR = 3  # it spans the locus, but is too far from every allele


class Comparison(NamedTuple):
    fit: int  # a `Fit`
    piece: Piece
    search: Search
    worth: float  # the nats of a lead of one edit


class Workspace(NamedTuple):
    room: Room
    qualities: Array  # the piece's
    words: Array  # see `loci.find_locus`
    loci: Array  # those found last, by their calls
    distances: Array  # int64, by allele, for the scorer's own use


def workspace() -> Workspace:
    """The thread's own, ready for a batch. It is kept, as fresh memory is slow at first touch."""
    if not hasattr(_kept, "space"):
        _kept.space = _new_workspace()
    space: Workspace = _kept.space
    space.loci["call"] = -1
    return space


def _new_workspace() -> Workspace:
    return Workspace(
        room=allele_graphs.new_room(),
        qualities=np.empty(edit_graph.MAX_BASES, np.uint8),
        words=np.zeros(4**loci.WORD, np.bool_),
        loci=np.empty(_REMEMBERED, _LOCUS),
        distances=np.empty(MAX_PLOIDY, np.int64),
    )


@lean_step
def compare(read: Read, index: int, batch: Batch, space: Workspace, scores: Array) -> Comparison:
    """If it spans or is open, the scores of call `index` and the graph's distances are set."""
    call, graph = batch.table.calls[index], space.room.graph
    event, count = loci.event_of(batch.table, call), signed(call["allele_count"])
    piece = pieces.choose(read, call, event, locus_of(index, batch, space), batch.has_reference)
    length, is_open = piece.last - piece.first, piece.open_side != 0
    fit = Fit.NONE.value if is_open or length <= 0 else Fit.TOO_FAR.value
    if not 0 < length <= edit_graph.MAX_BASES // 2:
        return Comparison(
            fit, piece, Search(0, count, length, 0, is_open, 0, 0), parameters.LEAST_PER_EDIT
        )
    edits = parameters.EDITS_PER_ERROR * pieces.copy(
        read, piece, batch, graph.piece, space.qualities
    )
    worth = min(
        max(math.log(length / edits) - parameters.EDIT_DISCOUNT, parameters.LEAST_PER_EDIT),
        parameters.MOST_PER_EDIT,
    )
    edges, bases = allele_graphs.build(index, piece, batch, space.room)
    if piece.open_side < 0:
        edit_graph.mirror(graph, edges, bases, length)
    usual, misfit = int(edits + math.sqrt(edits)), int(parameters.OPEN_MISFIT * length)
    if not is_open:
        misfit += max(event.gain, event.loss) // 2
    origin = piece.end if piece.open_side < 0 else piece.start
    search = Search(edges, count, length, origin, is_open, 2 * usual + misfit, usual)
    if edges and edit_graph.find_distances(graph, search):
        doubt = parameters.OPEN_LEAD + call["slack"] // 2 if is_open else 0
        scores[:count] = 0.0
        tells = weigh(graph.distances, count, usual, worth, doubt, scores)
        fit = (Fit.OPEN.value if tells else Fit.NONE.value) if is_open else Fit.SPANS.value
    return Comparison(fit, piece, search, worth)


@lean_step
def weigh(
    distances: Array, count: int, usual: int, worth: float, doubt: int, scores: Array
) -> bool:
    """Add the log-likelihoods of some distances to the scores. False if no lead passes `doubt`."""
    best, tells = least(distances, count), False
    scale = max(best - usual, 0) + parameters.EDIT_TAIL / worth
    for allele in range(count):
        lead = max(distances[allele] - best - doubt, 0)
        scores[allele] -= parameters.EDIT_TAIL * math.log1p(lead / scale)
        tells |= lead > 0
    return tells


@lean_step
def least(distances: Array, count: int) -> int:
    found = distances[0]
    for allele in range(count):
        found = min(found, distances[allele])
    return found


@lean_step
def settle(scores: Array, count: int, most: float) -> bool:
    """`normalise`, with no allele more than so many nats behind."""
    best = scores[0]
    for allele in range(count):
        best = max(best, scores[allele])
    for allele in range(count):
        scores[allele] = max(scores[allele] - best, -most)
    return normalise(scores, count, 1.0)


@lean_step
def locus_of(index: int, batch: Batch, space: Workspace) -> Locus:
    known = space.loci[index % _REMEMBERED]
    if known["call"] != index:
        new = loci.find_locus(batch.table, index, batch.reference, batch.has_reference, space.words)
        known["call"], known["start"], known["end"] = index, new.start, new.end
        known["floor"], known["ceiling"] = new.floor, new.ceiling
        known["least_gap"], known["gap_search"] = new.least_gap, new.gap_search
    return Locus(
        start=known["start"],
        end=known["end"],
        floor=known["floor"],
        ceiling=known["ceiling"],
        least_gap=known["least_gap"],
        gap_search=known["gap_search"],
    )
