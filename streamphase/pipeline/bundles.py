"""What travels to a worker and back: many closed components at once."""

from typing import NamedTuple

import numpy as np

from streamphase.blocks.assembler import Closed
from streamphase.blocks.matrix import select_sites
from streamphase.calls import ContigCalls
from streamphase.model import Array, Block, Verdict
from streamphase.options import SolveOptions
from streamphase.solving import Proofs, solve_matrix


class Part(NamedTuple):
    """A bundle's sites of one ploidy. No phase set spans a change of ploidy."""

    sites: Array  # the contig's
    matrix: Block


class Solved(NamedTuple):
    verdicts: list[tuple[Array, Verdict]]  # each with its sites
    proofs: Proofs


def bundle(calls: ContigCalls, closed: Closed) -> list[Part]:
    sites, rows = closed.sites, closed.fragments
    if not len(sites):
        return []
    numbers = np.empty(sites[-1] - sites[0] + 1, np.int32)
    numbers[sites - sites[0]] = np.arange(len(sites))
    ploidies, kinds = calls.sites["ploidy"][sites], calls.sites["kind"][sites]
    untyped = np.empty((len(sites), 0), np.int8)
    whole = Block(untyped, kinds, rows.offsets, numbers[rows.sites - sites[0]], *rows[2:])
    parts = []
    for ploidy in np.flatnonzero(np.bincount(ploidies)).tolist():
        wanted = ploidies == ploidy
        matrix = whole if wanted.all() else select_sites(whole, wanted)
        genotypes = calls.genotypes(sites[wanted], ploidy)
        parts.append(Part(sites[wanted], matrix._replace(genotypes=genotypes)))
    return parts


def solve_bundle(options: SolveOptions, parts: list[Part]) -> Solved:
    proofs = Proofs()
    return Solved(
        [(sites, solve_matrix(matrix, options, proofs.note)) for sites, matrix in parts], proofs
    )


def rehearsal(ploidies: set[int]) -> list[Part]:
    """A bundle of one fragment, which has a worker compile its kernels while we compile ours."""
    sites = np.arange(2, dtype=np.int32)
    rows = (
        np.array([0, 2]),
        sites,
        np.array([[0, -5], [-5, 0]], np.float32),
        np.zeros(2, np.float32),
    )
    genotypes = (np.eye(ploidy, dtype=np.int8)[[-1, -1]] for ploidy in ploidies)
    return [Part(sites, Block(table, np.zeros(2, np.uint8), *rows)) for table in genotypes]
