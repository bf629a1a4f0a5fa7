"""From a matrix to its verdict: take it apart, run the solver, and measure the confidence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from streamphase.blocks.matrix import components, select_sites
from streamphase.confidence.assess import assess
from streamphase.errors import StreamphaseError
from streamphase.model import Array, Block, Kind, Phasing, Verdict
from streamphase.options import SolveOptions
from streamphase.solvers.registry import BUILT_IN, check_ploidy, find_solver

_find_solver = cache(find_solver)


@dataclass
class Proofs:
    """What solvers that bound the optimum have said."""

    proven_blocks: int = 0
    unproven_blocks: int = 0
    gap: int = 0

    def note(self, phasing: Phasing) -> None:
        if phasing.gap is not None:
            self.add(Proofs(phasing.gap == 0, phasing.gap > 0, phasing.gap))

    def add(self, other: "Proofs") -> None:
        self.proven_blocks += other.proven_blocks
        self.unproven_blocks += other.unproven_blocks
        self.gap += other.gap


def solve_block(block: Block, options: SolveOptions) -> tuple[Phasing, Verdict]:
    """For a connected block with no filtered site."""
    check_ploidy(options.solver, block.ploidy)
    phasing = _find_solver(options.solver)(block, options)
    if options.solver not in BUILT_IN:
        phasing = _checked(block, phasing, options)
    return phasing, assess(block, phasing.haplotypes, options.min_pq, options.min_jq)


def solve_matrix(
    matrix: Block, options: SolveOptions, observe: Callable[[Phasing], None] | None = None
) -> Verdict:
    """For any matrix. `observe` is shown the phasing of each of its blocks."""
    verdict = Verdict.unphased(matrix.genotypes)
    passes = matrix.kinds & Kind.FILTERED == 0
    trusted = matrix if passes.all() else select_sites(matrix, passes)
    solved = []
    for sites, block in components(trusted):
        phasing, part = solve_block(block, options)
        solved.append((sites, part))
        if observe:
            observe(phasing)
    if solved:
        _fill_in(verdict, np.flatnonzero(passes), solved)
    if not passes.all():
        from streamphase.confidence.placing import place_filtered

        place_filtered(matrix, verdict, options.min_pq)
    return verdict


def _fill_in(verdict: Verdict, numbers: Array, solved: list[tuple[Array, Verdict]]) -> None:
    """Copy in the verdicts on blocks, whose sites are indexes into `numbers`."""
    sites = numbers[np.concatenate([sites for sites, _ in solved])]
    for whole, parts in zip(verdict, zip(*(part for _, part in solved), strict=True), strict=True):
        whole[sites] = np.concatenate(parts)
    sizes = np.array([len(sites) for sites, _ in solved])
    labels = verdict.phase_sets[sites]
    firsts = sites[labels + np.repeat(np.cumsum(sizes) - sizes, sizes)]
    verdict.phase_sets[sites] = np.where(labels >= 0, firsts, -1)


def _checked(block: Block, phasing: Phasing, options: SolveOptions) -> Phasing:
    """Kernels index by a solver's alleles unchecked, and another package's may be anything."""
    haplotypes = np.ascontiguousarray(phasing.haplotypes, np.int8)
    sound = haplotypes.shape == block.genotypes.shape and (
        ((haplotypes >= 0) & (haplotypes <= block.genotypes[:, -1:])).all()
        if options.distrust_genotypes
        else np.array_equal(np.sort(haplotypes, axis=1), block.genotypes)
    )
    if not sound:
        raise StreamphaseError(
            f"the solver {options.solver} gave haplotypes that do not fit the genotypes"
        )
    return phasing._replace(haplotypes=haplotypes)
