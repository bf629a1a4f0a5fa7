"""Solving a whole matrix in the pool, and writing the solution as HapCUT2's block file."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamphase.blocks.matrix import part_of
from streamphase.core.types import Array, Block, Matrix, ScoredPhase
from streamphase.evaluate.objectives import Objectives, objectives
from streamphase.options import SolveOptions
from streamphase.phasing.file_matrix import FileMatrix, calls_of
from streamphase.phasing.solving import solve_matrix
from streamphase.runtime.pool import Pool
from streamphase.runtime.ragged import concatenate, offsets_of, ranges
from streamphase.solvers.mec import voted_freely
from streamphase.summary import Proof

BUNDLE_CALLS = 20_000  # in one task: enough to dwarf the cost of sending it
MAX_DOSAGE_PASSES = 3  # the second mends most dosages, and the third the few that hid behind them

NO_BLOCK = -1


class Solution(NamedTuple):
    """For the sites of a matrix, with the alleles numbered as in its block."""

    phase: ScoredPhase
    haplotypes: Array
    """int8 (sites, ploidy): the solver's own, before any site is dropped or any block is cut."""
    blocks: Array
    """int32 (sites,): the first site of each site's block, or NO_BLOCK."""
    proofs: list[Proof]


Solver = Callable[[FileMatrix], Solution]


def solve_in(pool: Pool, options: SolveOptions, matrix: FileMatrix) -> Solution:
    futures = [
        pool.submit(_solve_range, options, Matrix(block, matrix.filtered[sites]), sites.start)
        for sites, block in bundles(matrix.block, BUNDLE_CALLS)
    ]
    parts = [future.result() for future in futures]
    return Solution(
        concatenate([part.phase for part in parts]),
        np.concatenate([part.haplotypes for part in parts]),
        np.concatenate([part.blocks for part in parts]),
        [proof for part in parts for proof in part.proofs],
    )


def _solve_range(options: SolveOptions, matrix: Matrix, first_site: int) -> Solution:
    """Runs in a worker."""
    solved, haplotypes = solve_matrix(matrix, options), matrix.block.genotypes.copy()
    blocks = np.full(len(haplotypes), NO_BLOCK, np.int32)
    for sites, phasing in solved.blocks:
        haplotypes[sites], blocks[sites] = phasing.haplotypes, first_site + sites[0]
    return Solution(solved.phase.shifted(first_site), haplotypes, blocks, solved.proofs())


def solve_with_dosages(solve: Solver, matrix: FileMatrix) -> tuple[FileMatrix, Solution]:
    """Solve a polyploid whose genotypes were estimated from the counts of alleles.

    The counts often miss a dosage by one. Once the fragments are parted among the haplotypes,
    each haplotype's own fragments tell its allele, and the matrix is solved again with those.
    """
    solution = solve(matrix)
    for _ in range(MAX_DOSAGE_PASSES - 1):
        voted = np.sort(voted_freely(matrix.calls, matrix.renumbered(solution.haplotypes)), axis=1)
        usable = (voted[:, 0] != voted[:, -1]) & (solution.blocks != NO_BLOCK)
        genotypes = np.where(usable[:, None], voted, matrix.genotypes)
        if np.array_equal(genotypes, matrix.genotypes):
            break
        matrix = replace(matrix, genotypes=genotypes)
        solution = solve(matrix)
    return matrix, solution


def objectives_of(matrix: FileMatrix, solution: Solution) -> Objectives:
    """Over the sites in blocks. A call of an allele that no haplotype has is a correction too."""
    fragments = matrix.fragments.select(solution.blocks[matrix.fragments.columns] != NO_BLOCK)
    return objectives(calls_of(fragments), matrix.renumbered(solution.haplotypes))


def bundles(block: Block, call_count: int) -> Iterator[tuple[slice, Block]]:
    """Ranges of sites that no fragment joins, of about so many calls each, with their matrices.

    The fragments are put in the order of their first sites.
    """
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
        yield slice(left, right), part_of(block, slice(left, right), rows - rows[0], calls)


_END_OF_BLOCK = "********\n"
_UNKNOWN_PLACE = ".\t.\t.\t."  # contig, position, REF and ALT, which only a VCF knows


def format_blocks(matrix: FileMatrix, solution: Solution) -> Iterator[bytes]:
    """Each phase set, with the sites of its block that were left unphased beside it."""
    homes, block = _homes(solution), matrix.block
    lengths = np.diff(block.offsets)
    depths = np.bincount(block.sites[np.repeat(lengths > 1, lengths)], minlength=len(homes))
    lines = list(_site_lines(matrix, solution, depths))
    starts = homes[block.sites[block.offsets[:-1][lengths > 1]]]
    fragment_counts = np.bincount(starts[starts >= 0], minlength=len(homes))
    listed = np.flatnonzero(homes >= 0)
    listed = listed[np.argsort(homes[listed], kind="stable")]
    for sites in np.split(listed, np.flatnonzero(np.diff(homes[listed], prepend=-1)))[1:]:
        first, last = matrix.columns[sites[[0, -1]]] + 1
        phased = np.count_nonzero(solution.phase.phase_sets[sites] >= 0)
        head = (
            f"BLOCK: offset: {first} len: {last - first + 1} phased: {phased} "
            f"SPAN: 0 fragments {fragment_counts[homes[sites[0]]]}\n"
        )
        yield "".join([head, *(lines[site] for site in sites.tolist()), _END_OF_BLOCK]).encode()


def _homes(solution: Solution) -> Array:
    """The phase set under which each site is listed, or -1: its own, or else the latest of its
    block before it, or else the block's first."""
    homes, blocks = solution.phase.phase_sets.tolist(), solution.blocks.tolist()
    for sites in (range(len(homes)), reversed(range(len(homes)))):
        latest: dict[int, int] = {}
        for site in sites:
            if homes[site] < 0 and blocks[site] != NO_BLOCK:
                homes[site] = latest.get(blocks[site], -1)
            latest[blocks[site]] = homes[site]
    return np.array(homes, np.int64)


def _site_lines(matrix: FileMatrix, solution: Solution, depths: Array) -> Iterator[str]:
    phase = solution.phase
    fields = (
        matrix.columns + 1,
        matrix.renumbered(phase.haplotypes),
        matrix.genotypes,
        phase.phase_sets,
        phase.jq,
        phase.pq,
        depths,
    )
    rows = zip(*(values.tolist() for values in fields), strict=True)
    for site, (column, alleles, genotype, phase_set, jq, pq, depth) in enumerate(rows):
        dropped = phase_set < 0 and len(set(alleles)) > 1
        shown = "\t".join("-" if dropped else str(allele) for allele in alleles)
        yield (
            f"{column}\t{shown}\t{_UNKNOWN_PLACE}\t{'/'.join(map(str, genotype))}\t{dropped:d}\t"
            f"{'.' if phase_set in (-1, site) else jq}\t{pq}\t{depth}\n"
        )
