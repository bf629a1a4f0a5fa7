"""The wavefront search, against the textbook edit distance to every path."""

import itertools

import numpy as np
import pytest

from streamphase.evidence.align import edit_graph
from streamphase.evidence.align.edit_graph import Search
from streamphase.runtime.jit import numba

find_distances = numba.njit(lambda graph, search: edit_graph.find_distances(graph, search))


def textbook(piece, path, is_open):
    row = list(range(len(path) + 1))
    for count, base in enumerate(piece, 1):
        above, row = row, [count]
        for place, other in enumerate(path):
            row.append(min(above[place] + (not base & other), above[place + 1] + 1, row[-1] + 1))
    return min(row) if is_open else row[-1]


def paths(edges, source):
    onward = [edge for edge in edges if edge[0] == source]
    return [[*bases, *rest] for _, to, bases in onward for rest in paths(edges, to)] or [[]]


def search(graphs, piece, is_open, is_mirrored, most=99, usual=0):
    graph, count, size = edit_graph.new_graph(), 0, 0
    for allele, edges in enumerate(graphs):
        for source, target, bases in edges:
            edge = graph.edges[count]
            edge["allele"], edge["source"], edge["target"] = allele, source, target
            edge["text"], edge["length"] = size, len(bases)
            graph.bases[size : size + len(bases)] = bases
            count, size = count + 1, size + len(bases)
    graph.piece[: len(piece)] = piece
    if is_mirrored:
        edit_graph.mirror(graph, count, size, len(piece))
    origin = max(target for _, target, _ in graphs[0]) if is_mirrored else 0
    wanted = Search(count, len(graphs), len(piece), origin, is_open, most, usual)
    return find_distances(graph, wanted), graph.distances[: len(graphs)].tolist()


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_the_distance_is_that_of_the_nearest_path(is_open, is_mirrored):
    random = np.random.default_rng(0)

    def some_bases(most):
        return random.choice(
            [1, 2, 4, 15], random.integers(most), p=[0.5, 0.3, 0.15, 0.05]
        ).tolist()

    def some_graph():
        detours = [sorted(random.choice(5, 2, replace=False).tolist()) for _ in range(3)]
        return [(*ends, some_bases(6)) for ends in [*itertools.pairwise(range(5)), *detours]]

    for _ in range(150):
        graphs, piece = [some_graph(), some_graph()], [1, *some_bases(14)]
        turn = -1 if is_mirrored else 1
        expected = [
            min(textbook(piece[::turn], path[::turn], is_open) for path in paths(edges, 0))
            for edges in graphs
        ]
        found, distances = search(graphs, piece, is_open, is_mirrored)
        last = min(expected) + edit_graph.decisive_lead(min(expected), 0)
        assert (found, distances) == (True, [min(d, last + 1) for d in expected]), (graphs, piece)


def test_the_search_stops_at_a_decisive_lead_and_at_its_limit():
    graphs = [[(0, 1, [1] * 5)], [(0, 1, [1] * 500)]]
    assert search(graphs, [1] * 5, False, False) == (True, [0, edit_graph.decisive_lead(0, 0) + 1])
    assert not search(graphs, [1] * 50, False, False, most=20)[0]


@pytest.mark.parametrize("gap", [0, 60, -60, 300, -300])
@pytest.mark.parametrize("seed", [0, 1, 25])
def test_dropping_diagonals_loses_no_noisy_read_and_no_long_gap(gap, seed):
    """The best path through a long gap's random bases may lag, and the next best is then found."""
    random = np.random.default_rng(seed)
    path = random.choice([1, 2, 4, 8], 1500)
    extra = random.choice([1, 2, 4, 8], max(gap, 0))
    piece = np.concatenate([path[:200], extra, path[200 - min(gap, 0) :]])
    piece[random.integers(len(piece), size=20)] = 1
    piece = np.delete(piece, random.integers(len(piece), size=20)).tolist()
    edges = [(n, n + 1, part.tolist()) for n, part in enumerate(np.split(path, [25, 900]))]
    expected = textbook(piece, path.tolist(), False)
    found, (distance,) = search([edges], piece, False, False, most=999)
    assert found
    assert expected <= distance <= expected + (abs(gap) > edit_graph.LAG) * abs(gap) // 50


def test_a_neighbour_of_unknown_bases_does_not_outrun_the_true_path():
    path = np.random.default_rng(0).choice([1, 2, 4, 8], 1200).tolist()
    piece = [base for place, base in enumerate(path) if place % 50 != 49]
    edges = [(0, 1, path[:20]), (1, 2, path[20:21]), (1, 2, [15] * 900), (2, 3, path[21:])]
    assert search([edges], piece, False, False) == (True, [len(path) - len(piece)])
