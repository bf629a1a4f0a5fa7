"""The graph aligner against an oracle that aligns the piece to every path in turn."""

import itertools

import numpy as np
import pytest

from streamphase.evidence.align import graph_alignment
from streamphase.evidence.align.graph_alignment import NEVER, Shape, align, best_without
from streamphase.evidence.align.graph_costs import LONG_GAP, LONG_GAP_BASE, PER_NAT
from streamphase.evidence.error_model import PRESETS, ErrorCounts, fit
from streamphase.runtime.jit import lean_kernel

QUALITY, LETTERS = 20, np.array([1, 2, 4, 8], np.uint8)
OPENING, DELETING = int(LONG_GAP * PER_NAT) + 1, int(LONG_GAP_BASE * PER_NAT)


@lean_kernel
def compiled(graph, shape, texts, costs):
    return align(graph, shape, texts, costs)


def plain_score(piece, path, costs):
    """Global alignment with no band. A base lost or gained in a run of the piece is a slip."""
    runs = [len(run) for _, group in itertools.groupby(piece) for run in [list(group)] for _ in run]
    long_inserting = int(costs.long_inserting[QUALITY])

    def losing(row, base):
        beside = [
            runs[at] + 1 for at in (row - 1, row) if 0 <= at < len(piece) and piece[at] == base
        ]
        return int(costs.gaps[1, QUALITY, max(beside, default=0)])

    best = np.full((len(path) + 1, len(piece) + 1), NEVER)
    deleting, inserting = best.copy(), best.copy()
    for x, row in itertools.product(range(len(path) + 1), range(len(piece) + 1)):
        ways = [NEVER if x or row else 0]
        if x:
            deleting[x, row] = max(deleting[x - 1, row], best[x - 1, row] - OPENING) - DELETING
            ways += [deleting[x, row], best[x - 1, row] + losing(row, path[x - 1])]
        if row:
            inserting[x, row] = (
                max(inserting[x, row - 1], best[x, row - 1] - OPENING) + long_inserting
            )
            ways += [
                inserting[x, row],
                best[x, row - 1] + costs.gaps[0, QUALITY, runs[row - 1] - 1],
            ]
        if x and row:
            letter = int(np.log2(path[x - 1]))
            ways.append(best[x - 1, row - 1] + costs.matching[QUALITY, piece[row - 1], letter])
        best[x, row] = max(ways)
    return best[-1, -1]


def spelled(reference, edits):
    """None if two of the edits cannot both be made."""
    path, node = [], 0
    for start, end, bases in sorted(edits, key=lambda edit: edit[:2]):
        if start < node:
            return None
        path, node = [*path, *reference[node // 2 : start // 2], *bases], end
    return [*path, *reference[node // 2 :]]


def draw_edit(random, length):
    place, replaced = int(random.integers(2, length - 8)), int(random.choice([0, 1, 1, 5]))
    bases = random.choice(LETTERS, random.choice([1, 6] if replaced < 5 else [0, 2])).tolist()
    return 2 * place + (replaced > 0), 2 * (place + replaced) + (replaced == 0), bases


@pytest.mark.parametrize("seed", range(12))
def test_every_allele_gets_the_best_path_with_it_and_without_it(seed):
    random, graph = np.random.default_rng(seed), graph_alignment.new_graph()
    costs = fit(ErrorCounts.none(), PRESETS["ont"]).costs
    reference = random.choice(LETTERS[: 2 + seed % 3], 30).tolist()
    edits = [draw_edit(random, len(reference)) for _ in range(4)]
    paths = {
        taken: path
        for taken in itertools.product([False, True], repeat=len(edits))
        if (path := spelled(reference, itertools.compress(edits, taken))) is not None
    }
    piece = list(paths.values())[random.integers(len(paths))].copy()
    piece[random.integers(len(piece))] = LETTERS[0]
    at = random.integers(len(piece) - 8)
    piece[at : at + 7 * (seed % 2)] = random.choice(LETTERS, 9 * (seed % 4 == 0)).tolist()

    graph.bases[: len(piece)], graph.qualities[: len(piece)] = piece, QUALITY
    graph.reference[: len(reference)], texts = reference, []
    for number, (start, end, bases) in enumerate(edits):
        graph.detours[number] = start, end, len(texts), len(bases), number, 0, 0
        texts += bases
    shape = Shape(len(piece), len(reference), len(edits), lowest=-60, diagonals=120)
    best = compiled(graph, shape, np.array([*texts, 0], np.uint8), costs)

    scores = {taken: plain_score(piece, path, costs) for taken, path in paths.items()}
    assert best == max(scores.values())
    for number in range(len(edits)):
        with_it, without = ([s for t, s in scores.items() if t[number] == has] for has in (1, 0))
        assert graph.detours[number]["taken"] == max(with_it)
        assert best_without(graph, len(edits), number, number, number + 1) == max(without)
