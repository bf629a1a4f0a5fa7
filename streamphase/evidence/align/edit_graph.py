"""The edit distance from a piece of a read to the nearest path through each allele's graph.

This is the wavefront algorithm of Marco-Sola and others (2021), on a graph. It keeps only the
furthest point that so many edits reach on each diagonal of each edge. So its work grows with the
square of the distance, and neither with the alleles' lengths nor with the number of paths. As in
their adaptive variant, diagonals that have fallen far behind the allele's best are dropped.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from streamphase.core.types import MAX_PLOIDY, Array, Row
from streamphase.runtime.bytewise import ANY_BASE, signed, unsigned
from streamphase.runtime.jit import intrinsic, lean_step, types

NONE, UNREACHED = -1, -2  # one more edit must leave the second below 0
MAX_EDGES, MAX_BASES, MAX_CELLS, MAX_ARRIVALS = 1024, 1 << 20, 1 << 21, 1 << 16
MAX_STEPS = 1 << 21  # about 10 ms; only kilobases that fit no allele need more
# A diagonal is dropped when it is so many bases behind. Edits alone gain about two bases each, so
# one that is working through a long gap stays.
LAG, LAG_PER_EDIT = 100, 4
_WORD = 8  # bases that are compared at once

# An edge spells the haplotype from one position of the reference to a later one.
EDGE = np.dtype(
    [
        ("allele", "i8"),  # whose graph it is in
        ("source", "i8"),
        ("target", "i8"),
        ("text", "i8"),  # where its bases are
        ("length", "i8"),
        ("follower", "i8"),  # the first edge that starts at its target, or NONE
        ("sibling", "i8"),  # the next edge that starts at its source, or NONE
        ("cells", "i8"),  # where its main diagonal is in `reached`
        ("low", "i8"),  # the diagonals in play, inclusive. One is the piece's bases less the edge's
        ("high", "i8"),
    ]
)
# So many bases of the piece have been aligned to a path that ends so far into an edge.
POINT = np.dtype([("edge", "i8"), ("read", "i8"), ("passed", "i8")])


class Graph(NamedTuple):
    """Room for the graphs of one site's alleles, a piece of a read, and the search."""

    edges: Array  # EDGE, by allele
    bases: Array  # uint8, in the 4-bit code
    piece: Array
    reached: Array  # int32: by edge and diagonal, the most bases of the edge passed, or UNREACHED
    arrivals: Array  # POINT: at the ends of edges, and still to be led on
    leaders: Array  # POINT, by allele: the furthest in the piece
    distances: Array  # int64, by allele


class Search(NamedTuple):
    edges: int  # this and the next two: how many are in use
    alleles: int
    length: int  # of the piece
    origin: int  # the source of the first edges
    is_open: bool  # the piece may end anywhere, and not only at the end of the graph
    most: int  # edits, after which the search gives up
    usual: int  # edits that the read's errors explain


def new_graph() -> Graph:
    """Memory that is never filled is never mapped."""
    return Graph(
        edges=np.empty(MAX_EDGES, EDGE),
        bases=np.empty(MAX_BASES + _WORD, np.uint8),
        piece=np.empty(MAX_BASES + _WORD, np.uint8),
        reached=np.empty(MAX_CELLS, np.int32),
        arrivals=np.empty(MAX_ARRIVALS, POINT),
        leaders=np.empty(MAX_PLOIDY, POINT),
        distances=np.empty(MAX_PLOIDY, np.int64),
    )


@lean_step
def decisive_lead(best: int, usual: int) -> int:
    """The edits by which an allele must trail the best, so that more would tell nothing new."""
    return 12 + 2 * max(best - usual, 0)


@lean_step
def find_distances(graph: Graph, search: Search) -> bool:
    """Fill in each allele's distance, up to a decisive lead. False if none is within the limits."""
    if not _prepare(graph, search):
        return False
    count = steps = edits = 0
    for number in range(search.edges):
        if graph.edges[number]["source"] == search.origin:
            count = _enter(graph, search, number, 0, count)
    last, unfinished = search.most, search.alleles
    while unfinished and edits <= last and steps <= MAX_STEPS and count < MAX_ARRIVALS:
        for number in range(search.edges if edits else 0):
            edge = graph.edges[number]
            if edge["low"] <= edge["high"] and graph.distances[edge["allele"]] == UNREACHED:
                _narrow(graph, number, LAG + LAG_PER_EDIT * edits)
                count = _advance(graph, search, number, count)
                steps += edge["high"] - edge["low"] + 1
        count, finished = _lead_on(graph, search, count, edits)
        if finished and unfinished == search.alleles:
            last = edits + decisive_lead(edits, search.usual)
        unfinished, edits = unfinished - finished, edits + 1
    for allele in range(search.alleles):
        if graph.distances[allele] == UNREACHED:
            graph.distances[allele] = edits
    return unfinished < search.alleles


@lean_step
def find_length_distances(graph: Graph, search: Search, length: int) -> bool:
    """The same for a piece of so many unknown bases, which takes the place of the piece."""
    graph.piece[:length] = ANY_BASE
    probe = Search(search.edges, search.alleles, length, search.origin, False, search.most, 0)
    return 0 <= length <= MAX_BASES and find_distances(graph, probe)


@lean_step
def _prepare(graph: Graph, search: Search) -> bool:
    cells = 0
    for number in range(search.edges):
        edge = graph.edges[number]
        edge["cells"], edge["follower"], edge["sibling"] = cells + edge["length"], NONE, NONE
        edge["low"], edge["high"] = 0, -1
        cells += edge["length"] + search.length + 1
        for later in range(search.edges - 1, -1, -1):
            other = graph.edges[later]
            if other["allele"] == edge["allele"] and other["source"] == edge["target"]:
                edge["follower"] = later
            elif other["allele"] == edge["allele"] and other["source"] == edge["source"]:
                edge["sibling"] = later if later > number else edge["sibling"]
    for allele in range(search.alleles):
        graph.distances[allele], graph.leaders[allele]["read"] = UNREACHED, NONE
    return cells <= MAX_CELLS


@lean_step
def _enter(graph: Graph, search: Search, number: int, read: int, count: int) -> int:
    """Start along an edge, unless that diagonal is in play. Returns the new count of arrivals."""
    edge = graph.edges[number]
    if edge["low"] > edge["high"]:
        edge["low"], edge["high"] = read, read - 1
    for diagonal in range(read, edge["low"]):
        graph.reached[edge["cells"] + diagonal] = UNREACHED
    for diagonal in range(edge["high"] + 1, read + 1):
        graph.reached[edge["cells"] + diagonal] = UNREACHED
    edge["low"], edge["high"] = min(edge["low"], read), max(edge["high"], read)
    if graph.reached[edge["cells"] + read] != UNREACHED:
        return count
    most = min(edge["length"], search.length - read)
    passed = _follow(graph.piece, read, graph.bases, edge["text"], 0, most)
    graph.reached[edge["cells"] + read] = passed
    _offer_lead(graph.leaders[edge["allele"]], number, read + passed, passed)
    return _arrive(graph.arrivals, count, number, read + passed, passed == edge["length"])


@lean_step
def _advance(graph: Graph, search: Search, number: int, count: int) -> int:
    """Give an edge's diagonals one more edit, and follow their matches. Returns as `_enter`."""
    edge, reached = graph.edges[number], graph.reached
    cells, length, text, high = edge["cells"], edge["length"], edge["text"], edge["high"]
    if edge["low"] > high:
        return count
    first, last = max(edge["low"] - 1, -length), min(high + 1, search.length)
    lower, furthest, best = UNREACHED, NONE, 0
    own = signed(reached[unsigned(cells + first)]) if first == edge["low"] else UNREACHED
    for diagonal in range(first, last + 1):
        upper = signed(reached[unsigned(cells + diagonal + 1)]) if diagonal < high else UNREACHED
        passed = max(lower, max(own, upper) + 1)  # by an insertion, a mismatch or a deletion
        if passed >= 0:
            most = min(length, search.length - diagonal)
            passed = _follow(graph.piece, diagonal, graph.bases, text, min(passed, most), most)
            if passed == length != own:
                count = _arrive(graph.arrivals, count, number, diagonal + passed, True)
            if diagonal + passed > furthest:
                furthest, best = diagonal + passed, passed
        reached[unsigned(cells + diagonal)] = passed if passed >= 0 else UNREACHED
        lower, own = own, upper
    edge["low"], edge["high"] = first, last
    _offer_lead(graph.leaders[edge["allele"]], number, furthest, best)
    return count


@lean_step
def _offer_lead(leader: Row, number: int, read: int, passed: int) -> None:
    if read > leader["read"]:
        leader["edge"], leader["read"], leader["passed"] = number, read, passed


@lean_step
def _arrive(arrivals: Array, count: int, number: int, read: int, is_at_end: bool) -> int:
    if not is_at_end or count == MAX_ARRIVALS:
        return count
    arrivals[count]["edge"], arrivals[count]["read"] = number, read
    return count + 1


@lean_step
def _lead_on(graph: Graph, search: Search, count: int, edits: int) -> tuple[int, int]:
    """Take the arrivals into the following edges, and note the alleles that are now finished.

    Returns the count of arrivals, which is 0 unless they overflow, and that of those alleles.
    """
    finished = 0
    while 0 < count < MAX_ARRIVALS:
        count -= 1
        edge, read = graph.edges[graph.arrivals[count]["edge"]], graph.arrivals[count]["read"]
        allele, follower = edge["allele"], edge["follower"]
        if follower == NONE and read == search.length and graph.distances[allele] == UNREACHED:
            graph.distances[allele], finished = edits, finished + 1
        while follower != NONE:
            count = _enter(graph, search, follower, read, count)
            follower = graph.edges[follower]["sibling"]
    for allele in range(search.alleles if search.is_open else 0):
        if graph.leaders[allele]["read"] == search.length and graph.distances[allele] == UNREACHED:
            graph.distances[allele], finished = edits, finished + 1
    return count, finished


@lean_step
def _narrow(graph: Graph, number: int, lag: int) -> None:
    """Drop the outer diagonals that have left the edge, or trail in both the piece and the path."""
    edge = graph.edges[number]
    leader = graph.leaders[edge["allele"]]
    onward = (graph.edges[leader["edge"]]["source"] - edge["target"]) * (
        edge["target"] - edge["source"]
    )
    behind = 0  # a point that has passed fewer bases than this trails the leader on its own path
    if leader["edge"] == number or onward >= 0:
        behind = leader["passed"] + edge["length"] * (leader["edge"] != number) - lag
    gone = edge["length"] if edge["follower"] != NONE else NONE
    for is_low in (True, False):
        while edge["low"] <= edge["high"]:
            diagonal = edge["low"] if is_low else edge["high"]
            passed = signed(graph.reached[unsigned(edge["cells"] + diagonal)])
            trails = passed < behind and diagonal + passed < leader["read"] - lag
            if not (trails or passed == gone or passed < 0):
                break
            edge["low"], edge["high"] = edge["low"] + is_low, edge["high"] - (not is_low)


@intrinsic  # type: ignore[untyped-decorator]
def _leading_matches(_context: Any, one: Any, other: Any) -> Any:
    """How many of the _WORD bases at two addresses match, before the first that does not."""

    def generate(_target: Any, builder: Any, _signature: Any, addresses: Any) -> Any:
        bases, flags = ir.VectorType(ir.IntType(8), _WORD), ir.IntType(_WORD)
        left, right = (
            builder.load(builder.inttoptr(address, bases.as_pointer()), align=1)
            for address in addresses
        )
        differ = builder.icmp_unsigned("==", builder.and_(left, right), bases([0] * _WORD))
        first = builder.cttz(builder.bitcast(differ, flags), ir.IntType(1)(0))
        return builder.zext(first, ir.IntType(64))

    return types.int64(one, other), generate


@lean_step
def _follow(piece: Array, diagonal: int, bases: Array, text: int, passed: int, most: int) -> int:
    """How far matches lead along a diagonal. Both arrays have a word to spare at their ends."""
    own, its = signed(piece.ctypes.data) + diagonal, signed(bases.ctypes.data) + text
    while True:
        matches = _leading_matches(own + passed, its + passed)
        passed += matches
        if matches < _WORD or passed >= most:
            return min(passed, most)


@lean_step
def spell_only_path(graph: Graph, search: Search, allele: int, columns: Array) -> int:
    """After a search, write a graph without branches into the columns of the pair HMM.

    Returns its length, or NONE if it does not fit.
    """
    number, size = NONE, 0
    for first in range(search.edges):
        if graph.edges[first]["allele"] == allele and graph.edges[first]["source"] == search.origin:
            number = first
    while number != NONE:
        edge = graph.edges[number]
        if size + edge["length"] >= len(columns):
            return NONE
        for place in range(edge["length"]):
            columns[unsigned(size + 1 + place)]["base"] = graph.bases[
                unsigned(edge["text"] + place)
            ]
        number, size = edge["follower"], size + edge["length"]
    return size


@lean_step
def mirror(graph: Graph, edges: int, bases: int, length: int) -> None:
    """Turn the graph and the piece round, for a piece that is open on its left."""
    _reverse(graph.bases, bases)
    _reverse(graph.piece, length)
    for number in range(edges):
        edge = graph.edges[number]
        edge["source"], edge["target"] = edge["target"], edge["source"]
        edge["text"] = bases - edge["text"] - edge["length"]


@lean_step
def _reverse(values: Array, count: int) -> None:
    for place in range(count // 2):
        left, right = unsigned(place), unsigned(count - 1 - place)
        values[left], values[right] = values[right], values[left]
