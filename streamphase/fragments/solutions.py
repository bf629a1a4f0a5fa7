"""Solving a whole matrix in the pool."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamphase.blocks.matrix import components, select_sites
from streamphase.evaluate.objectives import Objectives, objectives
from streamphase.fragments.matrices import Matrix
from streamphase.model import Array, Block, Kind, Phasing, Verdict, shift_labels
from streamphase.options import SolveOptions
from streamphase.pool import Pool
from streamphase.ragged import offsets_of, ranges
from streamphase.solvers.mec import Calls, voted_freely
from streamphase.solving import solve_matrix

BUNDLE_CALLS = 20_000  # in one task: enough to dwarf the cost of sending it
MAX_DOSAGE_PASSES = 3  # the second mends most dosages, and the third the few that hid behind them

NO_BLOCK = -1


class Solution(NamedTuple):
    """For the sites of a matrix, with the alleles numbered as in its block."""

    verdict: Verdict
    haplotypes: Array
    """int8 (sites, ploidy): the solver's own, before any site is dropped or any block is cut."""
    blocks: Array
    """int32 (sites,): the first site of each site's block, or NO_BLOCK."""
    gaps: list[int | None]
    """Each block's `Phasing.gap`."""


SolverPool = Pool[Block, Solution]


def solve_range(options: SolveOptions, bundle: Block) -> Solution:
    """What a worker does."""
    phasings: list[Phasing] = []
    verdict = solve_matrix(bundle, options, phasings.append)
    haplotypes, blocks = bundle.genotypes.copy(), np.full(bundle.site_count, NO_BLOCK, np.int32)
    passing = bundle.kinds & Kind.FILTERED == 0
    numbers, solved = np.flatnonzero(passing), components(select_sites(bundle, passing))
    for (sites, _), phasing in zip(solved, phasings, strict=True):
        haplotypes[numbers[sites]], blocks[numbers[sites]] = phasing.haplotypes, numbers[sites[0]]
    return Solution(verdict, haplotypes, blocks, [phasing.gap for phasing in phasings])


def solve_in(pool: SolverPool, matrix: Matrix) -> Solution:
    for first_site, bundle in bundles(matrix.block, BUNDLE_CALLS):
        pool.submit(bundle, first_site)
    parts = [_shifted(part, first) for first, part in pool.results(wait_for_all=True)]
    return Solution(
        Verdict(*map(np.concatenate, zip(*(part.verdict for part in parts), strict=True))),
        np.concatenate([part.haplotypes for part in parts]),
        np.concatenate([part.blocks for part in parts]),
        [gap for part in parts for gap in part.gaps],
    )


def solve_with_dosages(pool: SolverPool, matrix: Matrix) -> tuple[Matrix, Solution]:
    """Solve a polyploid whose genotypes were estimated from the counts of alleles.

    The counts often miss a dosage by one. Once the fragments are parted among the haplotypes,
    each haplotype's own fragments tell its allele, and the matrix is solved again with those.
    """
    solution = solve_in(pool, matrix)
    for _ in range(MAX_DOSAGE_PASSES - 1):
        voted = np.sort(voted_freely(matrix.calls, matrix.renumbered(solution.haplotypes)), axis=1)
        usable = (voted[:, 0] != voted[:, -1]) & (solution.blocks != NO_BLOCK)
        genotypes = np.where(usable[:, None], voted, matrix.genotypes)
        if np.array_equal(genotypes, matrix.genotypes):
            break
        matrix = replace(matrix, genotypes=genotypes)
        solution = solve_in(pool, matrix)
    return matrix, solution


def objectives_of(matrix: Matrix, solution: Solution) -> Objectives:
    """Over the sites in blocks. A call of an allele that no haplotype has is a correction too."""
    fragments = matrix.fragments.select(solution.blocks[matrix.fragments.columns] != NO_BLOCK)
    return objectives(Calls(*fragments[:3]), matrix.renumbered(solution.haplotypes))


def bundles(block: Block, call_count: int) -> Iterator[tuple[int, Block]]:
    """Ranges of sites that no fragment joins, of about so many calls each: the first site of
    each, and its matrix. The fragments are put in the order of their first sites."""
    firsts, lasts = block.sites[block.offsets[:-1]], block.sites[block.offsets[1:] - 1]
    order = np.argsort(firsts, kind="stable")
    lengths = np.diff(block.offsets)[order]
    offsets, picks = offsets_of(lengths), ranges(block.offsets[order], lengths)
    firsts, reaches = firsts[order], np.maximum.accumulate(lasts[order])
    gaps = 1 + np.flatnonzero(firsts[1:] > reaches[:-1])
    cuts = gaps[np.diff(offsets[gaps] // call_count, prepend=0) > 0]
    row_bounds = pairwise([0, *cuts.tolist(), len(order)])
    site_bounds = pairwise([0, *firsts[cuts].tolist(), block.site_count])
    for (top, bottom), (left, right) in zip(row_bounds, site_bounds, strict=True):
        rows, calls = offsets[top : bottom + 1], picks[offsets[top] : offsets[bottom]]
        cells = block.sites[calls] - left, block.scores[calls], block.breaks[calls]
        sites = block.genotypes[left:right], block.kinds[left:right]
        yield left, Block(*sites, rows - rows[0], *cells)


def _shifted(solution: Solution, shift: int) -> Solution:
    blocks = shift_labels(solution.blocks, shift)
    return solution._replace(verdict=solution.verdict.shifted(shift), blocks=blocks)
