"""Minimum error correction by bit flipping: algorithm 1 of Puljiz and Vikalo, "Decoding genetic
variations: communications-inspired haplotype assembly" (2016).

The calls are a codeword with errors. A breadth-first tree of the code's graph, from a random root,
gives the parity checks: each call outside the tree closes one cycle, whose calls must sum to zero.
The call with the widest margin of violated over satisfied checks is flipped, ties going at random,
until none is violated. That is repeated with new trees while the MEC improves.

Where this departs from the paper:

- Line 8 has the wrong sign: it would flip the call that is most surely right. The text is followed.
- The paper starts every run afresh and keeps the best, which in a long block is never right
  everywhere. Here each fresh run is followed by others whose trees start with the corrections
  found so far, so that gains in different places add up.
- The parity-check matrix is never stored, and a cycle that climbs more than MAX_CLIMB levels gives
  no check. So time and memory are linear, where the paper's may be quadratic.
"""

from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array, Block, Phasing
from streamphase.options import SolverOptions
from streamphase.runtime.jit import kernel, lean_step, step
from streamphase.solvers.code_graph import (
    CodeGraph,
    allowed_runs,
    code_graph,
    links,
    settle_fragments,
)
from streamphase.solvers.mec import Calls, calls_of, diploid, phasing_of
from streamphase.solvers.tournament import add_to_key, play_all, winner

# A check on 128 calls is violated by chance almost half the time at 1% error, so says nothing.
MAX_CLIMB = 64
PATIENCE = 8  # runs in a row without a better MEC, before giving up
MARGIN = 1 << 24  # one check, in a call's key. The lower bits are random, and break ties.
NONE = -1


class Tree(NamedTuple):
    """A breadth-first spanning tree. Every array is int32 (nodes,)."""

    order: Array
    """The nodes as they were reached."""
    levels: Array
    parents: Array
    edges: Array
    """The edge to the parent."""
    summits: Array
    """The lowest level number that a check reaches from the node or from any below it."""


class Checks(NamedTuple):
    """The parity checks of a tree, each under the number of the edge that closes its cycle."""

    summits: Array
    """int32 (edges,): the level at which the cycle turns, or NONE if the edge closes no check."""
    votes: Array
    """int32 (edges,): 1 for a violated check, -1 for a satisfied one."""
    keys: Array
    """A tournament of the edges, by the sum of their checks' votes."""


def solve(block: Block, options: SolverOptions) -> Phasing:
    bits = _decode(calls_of(block), block.site_count, options.seed)
    return phasing_of(block, diploid(bits[: block.site_count]), options)


@kernel
def _decode(calls: Calls, site_count: int, seed: int) -> Array:
    """The best bits of all nodes that the runs find."""
    np.random.seed(seed)
    graph = code_graph(calls, site_count)
    best = np.zeros(len(graph.offsets) - 1, np.int8)
    lowest, stalled = len(graph.alleles) + 1, 0
    runs_left = allowed_runs(site_count, len(graph.alleles))
    while lowest > 0 and stalled < PATIENCE and runs_left:
        bits, cost, runs_left = _run_while_improving(graph, runs_left)
        stalled += 1
        if cost < lowest:
            best, lowest, stalled = bits, cost, 0
    return best


@step
def _run_while_improving(graph: CodeGraph, runs_left: int) -> tuple[Array, int, int]:
    """A fresh run and its followers: their best bits, the MEC, and the runs now left."""
    best = np.zeros(len(graph.offsets) - 1, np.int8)
    lowest, stalled, first = len(graph.alleles) + 1, 0, runs_left
    while lowest > 0 and stalled < PATIENCE and runs_left:
        tree, bits = grow_tree(graph, np.random.randint(0, len(best))), best.copy()
        if runs_left == first:
            read_off_tree(graph, tree, bits)
        flip_greedily(graph, tree, build_checks(graph, tree, bits), bits)
        cost = settle_fragments(graph, bits)
        stalled = 0 if cost < lowest else stalled + 1
        runs_left -= 1
        if cost <= lowest:
            best, lowest = bits, cost
    return best, lowest, runs_left


@step
def grow_tree(graph: CodeGraph, root: int) -> Tree:
    size = len(graph.offsets) - 1
    tree = Tree(
        np.zeros(size, np.int32),
        np.zeros(size, np.int32),
        np.zeros(size, np.int32),
        np.zeros(size, np.int32),
        np.zeros(size, np.int32),
    )
    for node in range(size):
        tree.levels[node] = tree.edges[node] = NONE
    tree.order[0], tree.levels[root] = root, 0
    reached = level_end = 1
    for place in range(size):
        if place == level_end:
            level_end = reached
        pick = np.random.randint(place, level_end)  # a level is taken in random order
        node = tree.order[pick]
        tree.order[pick], tree.order[place] = tree.order[place], node
        for link in links(graph, node):
            child = graph.neighbours[link]
            if tree.levels[child] == NONE:
                tree.levels[child] = tree.summits[child] = tree.levels[node] + 1
                tree.parents[child], tree.edges[child] = node, graph.edges[link]
                tree.order[reached] = child
                reached += 1
    return tree


@lean_step
def read_off_tree(graph: CodeGraph, tree: Tree, bits: Array) -> None:
    """The bits under which every call of the tree is right."""
    for place in range(1, len(bits)):
        node = tree.order[place]
        bits[node] = bits[tree.parents[node]] ^ graph.alleles[tree.edges[node]]


@step
def build_checks(graph: CodeGraph, tree: Tree, bits: Array) -> Checks:
    """The checks on the calls, once those of the tree are corrected to agree with `bits`."""
    size = len(graph.alleles)
    checks = Checks(
        np.zeros(size, np.int32), np.zeros(size, np.int32), np.zeros(2 * size, np.int64)
    )
    margins = np.zeros(len(bits), np.int64)
    for edge in range(size):
        site, fragment = graph.sites[edge], graph.fragments[edge]
        top, checks.summits[edge] = _top_of_cycle(graph, tree, edge), NONE
        if top != NONE:
            checks.summits[edge] = tree.levels[top]
            checks.votes[edge] = 2 * (bits[site] ^ bits[fragment] ^ graph.alleles[edge]) - 1
            for end in (site, fragment):
                tree.summits[end] = min(tree.summits[end], tree.levels[top])
                margins[end] += checks.votes[edge]
                margins[top] -= checks.votes[edge]
        checks.keys[size + edge] = checks.votes[edge] * MARGIN + np.random.randint(0, MARGIN)
    # Summed from the leaves up, a vote stays on exactly the edges between its ends and its top.
    for place in range(len(bits) - 1, 0, -1):
        node = tree.order[place]
        parent = tree.parents[node]
        margins[parent] += margins[node]
        tree.summits[parent] = min(tree.summits[parent], tree.summits[node])
        checks.keys[size + tree.edges[node]] += margins[node] * MARGIN
    play_all(checks.keys)
    return checks


@lean_step
def _top_of_cycle(graph: CodeGraph, tree: Tree, edge: int) -> int:
    """The common ancestor of an edge's ends, or NONE if the edge is in the tree or that is far."""
    one, other = graph.sites[edge], graph.fragments[edge]
    if edge == tree.edges[one] or edge == tree.edges[other]:
        return NONE
    # The graph is bipartite, so the two are exactly one level apart.
    if tree.levels[one] > tree.levels[other]:
        one = tree.parents[one]
    else:
        other = tree.parents[other]
    for _ in range(MAX_CLIMB):
        if one == other:
            return one
        one, other = tree.parents[one], tree.parents[other]
    return NONE


@step
def flip_greedily(graph: CodeGraph, tree: Tree, checks: Checks, bits: Array) -> None:
    """Flip calls until no check is violated, and bring `bits` into line with the result."""
    inverted = np.zeros(len(bits), np.int8)  # whether the edge to the node's parent was flipped
    stack = np.zeros(len(bits), np.int32)
    while checks.keys[1] >= MARGIN:
        edge = winner(checks.keys)
        if checks.summits[edge] != NONE:
            _toggle_check(graph, tree, checks, edge)
        else:
            site = graph.sites[edge]
            lower = site if tree.edges[site] == edge else graph.fragments[edge]
            inverted[lower] ^= 1
            _toggle_checks_above(graph, tree, checks, lower, stack)
    for place in range(1, len(bits)):
        node = tree.order[place]
        inverted[node] ^= inverted[tree.parents[node]]
        bits[node] ^= inverted[node]


@lean_step
def _toggle_checks_above(
    graph: CodeGraph, tree: Tree, checks: Checks, top: int, stack: Array
) -> None:
    """Toggle each check that passes through the edge from `top` to its parent."""
    stack[0], height = top, 1
    while height:
        height -= 1
        node = stack[height]
        for link in links(graph, node):
            edge, neighbour = graph.edges[link], graph.neighbours[link]
            if NONE < checks.summits[edge] < tree.levels[top]:
                _toggle_check(graph, tree, checks, np.int64(edge))
            elif edge == tree.edges[neighbour] and tree.summits[neighbour] < tree.levels[top]:
                stack[height] = neighbour
                height += 1


@lean_step
def _toggle_check(graph: CodeGraph, tree: Tree, checks: Checks, edge: int | np.int64) -> None:
    checks.votes[edge] *= -1
    change = 2 * MARGIN * checks.votes[edge]
    add_to_key(checks.keys, edge, change)
    for node in (graph.sites[edge], graph.fragments[edge]):
        while tree.levels[node] > checks.summits[edge]:
            add_to_key(checks.keys, np.int64(tree.edges[node]), change)
            node = tree.parents[node]
