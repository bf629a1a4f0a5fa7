"""Algorithm 2: sum-product decoding of a diploid's code graph.

Where this departs from the paper:

- Beliefs are kept as log odds, since products of probabilities underflow in deep data.
- Line 20 multiplies a site's belief by its previous one, which counts every call again in each
  round. The belief here is the plain product of the messages, as in line 17.
- The active set grows by a node at a time, and sure nodes tend to join first. The paper adds all
  neighbours at once, and a site that hangs by one wrong call then leads all beyond it astray. That
  cost up to 2% in MEC on the fosmid data, even with hundreds of restarts.
- Convergence is tested node by node: one whose belief has stopped moving sends nothing until a
  message wakes it. The paper updates the whole set in every round, which takes quadratic time.
- A node that is reached with next to no belief, as beyond a tie, is nudged to one side. Otherwise
  everything past it would stay at even odds.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.runtime.jit import kernel, lean_step, step
from streamphase.solvers.code_graph import (
    CodeGraph,
    allowed_runs,
    code_graph,
    links,
    settle_fragments,
)
from streamphase.solvers.mec import Calls
from streamphase.solvers.tournament import add_to_key, winner

TOLERANCE = 0.01  # the paper's epsilon, as a change of log odds
MAX_UPDATES = 60  # its MAXITER, for each node. Most settle within ten.
NUDGE = 0.1  # log odds: well above the tolerance, and far below what one call is worth
CERTAINTY = 12.0  # log odds beyond which a message is at its limit, to four digits
PATIENCE = 30  # runs in a row without a better MEC, before giving up
KEY_SCALE = 1 << 20  # turns log odds into a tournament's whole numbers
JOINED = -(1 << 62)


class State(NamedTuple):
    """Everything is in log odds that a bit is 1."""

    beliefs: Array
    """float64 (nodes,): the node's prior plus the messages to it."""
    announced: Array
    """float64 (nodes,): the belief when the node last sent its messages."""
    updates: Array
    """int8 (nodes,): how often it has."""
    messages: Array
    """float32 (edges, 2): to the site, and to the fragment."""
    candidates: Array
    """A tournament of the nodes that are yet to join the active set."""
    queue: Array
    """int32 (nodes,): a ring of the active nodes that have news to send."""
    is_queued: Array
    """int8 (nodes,)"""


@kernel
def decode_diploid(calls: Calls, site_count: int, error_rate: float, seed: int) -> Array:
    """int8 (nodes,): the bits with the lowest MEC that the runs find."""
    np.random.seed(seed)
    graph = code_graph(calls, site_count)
    best = np.zeros(len(graph.offsets) - 1, np.int8)
    lowest, stalled = len(graph.alleles) + 1, 0
    for _ in range(allowed_runs(site_count, len(graph.alleles))):
        beliefs = propagate(graph, np.random.randint(0, len(best)), error_rate)
        bits = np.zeros(len(best), np.int8)
        for node in range(len(bits)):
            bits[node] = beliefs[node] > 0
        cost, stalled = settle_fragments(graph, bits), stalled + 1
        if cost < lowest:
            best, lowest, stalled = bits, cost, 0
        if lowest == 0 or stalled == PATIENCE:
            break
    return best


@step
def propagate(graph: CodeGraph, start: int, error_rate: float) -> Array:
    """The beliefs of all nodes, given that the bit of `start` is 1 but for an error."""
    size = len(graph.offsets) - 1
    state = State(
        np.zeros(size, np.float64),
        np.zeros(size, np.float64),
        np.zeros(size, np.int8),
        np.zeros((len(graph.alleles), 2), np.float32),
        np.zeros(2 * size, np.int64),
        np.zeros(size, np.int32),
        np.zeros(size, np.int8),
    )
    state.beliefs[start] = math.log((1 - error_rate) / error_rate)
    for joined in range(size):
        _admit(graph, state, winner(state.candidates) if joined else start, error_rate)
    return state.beliefs


@lean_step
def _admit(graph: CodeGraph, state: State, newcomer: int, error_rate: float) -> None:
    """Add a node to the active set, and pass messages within the set until it has converged."""
    size = len(state.beliefs)
    add_to_key(state.candidates, newcomer, JOINED)
    state.queue[0], head, tail = newcomer, 0, 1
    while head < tail:
        node = np.int64(state.queue[head % size])
        head, state.is_queued[node] = head + 1, False
        _send(graph, state, node, error_rate)
        for link in links(graph, node):
            neighbour = np.int64(graph.neighbours[link])
            if state.updates[neighbour] == 0:
                # The random factor lets every run meet a doubtful stretch in another order.
                key = 1 + int(abs(state.beliefs[neighbour]) * KEY_SCALE * np.random.random())
                add_to_key(state.candidates, neighbour, key - state.candidates[size + neighbour])
            elif not state.is_queued[neighbour] and _has_news(state, neighbour):
                state.queue[tail % size], state.is_queued[neighbour] = neighbour, True
                tail += 1


@lean_step
def _has_news(state: State, node: int | np.int64) -> bool:
    now = min(max(state.beliefs[node], -CERTAINTY), CERTAINTY)
    before = min(max(state.announced[node], -CERTAINTY), CERTAINTY)
    return abs(now - before) > TOLERANCE and state.updates[node] < MAX_UPDATES


@lean_step
def _send(graph: CodeGraph, state: State, node: int | np.int64, error_rate: float) -> None:
    """Tell each neighbour what all the node's other neighbours imply about it."""
    belief = state.beliefs[node]
    if state.updates[node] == 0 and abs(belief) < NUDGE:
        belief = state.beliefs[node] = math.copysign(NUDGE, belief or np.random.random() - 0.5)
    state.announced[node] = belief
    state.updates[node] += 1
    inward = int(node >= graph.site_count)
    limit = math.log((1 - error_rate) / error_rate)
    for link in links(graph, node):
        edge = graph.edges[link]
        others = belief - state.messages[edge, inward]
        if abs(others) > CERTAINTY:
            message = math.copysign(limit, others)
        else:
            odds = math.exp(others)
            slip = error_rate * (odds - 1)
            message = math.log((odds - slip) / (1 + slip))
        message *= 1 - 2 * graph.alleles[edge]
        state.beliefs[graph.neighbours[link]] += message - state.messages[edge, 1 - inward]
        state.messages[edge, 1 - inward] = message
