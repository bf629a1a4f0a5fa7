"""From a matrix to its phase sets: screen it, solve its blocks, and place what was held out."""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamphase.blocks.matrix import components, select_fragments, select_sites
from streamphase.core.parameters import FALSE_CALL
from streamphase.core.phred import qualities
from streamphase.core.types import (
    MAX_QUALITY,
    NO_ALLELE,
    Array,
    Block,
    Matrix,
    Outcome,
    Phasing,
    ScoredPhase,
    shift_labels,
)
from streamphase.errors import StreamphaseError
from streamphase.options import SolveOptions, SolverOptions
from streamphase.phasing.diploid import confidence, search
from streamphase.phasing.diploid.search import CLEAR_BALANCE
from streamphase.phasing.pileups import Pileups
from streamphase.phasing.placing import add_to_sets, place
from streamphase.phasing.screening import screen
from streamphase.runtime.ragged import concatenate
from streamphase.solvers.registry import BUILT_IN, check_ploidy, find_solver
from streamphase.summary import Proof

# The highest chance of a false call at which a site is placed. For one that the caller has filtered
# it stands for odds of 100 to 1 from the reads alone, and that site needs so high a PQ too.
MOST_FALSE, MOST_FALSE_IF_FILTERED, LEAST_PQ_IF_FILTERED = 0.12, FALSE_CALL / 100, 20
DOUBTED_FLIP = 0.15  # the least for a site over that, which puts it under the default --min-pq
UNSURE_SHARE = 0.7  # of its observations, over which a phased site gets a second look too

_find_solver = cache(find_solver)


def find_phasing(block: Block, options: SolveOptions) -> Phasing:
    """The chosen solver's answer for a connected block, polished if that is asked for."""
    check_ploidy(options.solver, block.ploidy)
    phasing = _find_solver(options.solver)(block, options)
    if options.solver not in BUILT_IN:
        phasing = _checked(block, phasing, options)
    if options.polish and options.solver != "likelihood":
        phasing = polish(block, phasing, options)
    return phasing


def solve_block(block: Block, options: SolveOptions) -> tuple[Phasing, ScoredPhase]:
    """For a connected block with no filtered site."""
    phasing = find_phasing(block, options)
    return phasing, assess(block, phasing.haplotypes, options.min_pq, options.min_jq)


class Solution(NamedTuple):
    phase: ScoredPhase
    blocks: list[tuple[Array, Phasing]]  # the solver's own answer for each block, with its sites

    def proofs(self) -> list[Proof]:
        return [Proof(own.gap, own.optima) for _, own in self.blocks if own.gap is not None]


def solve_matrix(matrix: Matrix, options: SolveOptions) -> Solution:
    """Only a matrix that comes straight from alignments is screened, and gets a second look."""
    block, filtered = matrix.block, matrix.filtered
    if matrix.sites is None or matrix.marks is None:
        solution = _solve_blocks(block, ~filtered, options)
        if filtered.any():
            _place(block, Pileups.of(block, None), filtered, filtered, solution.phase, options)
        return solution

    pileups = Pileups.of(block, matrix.marks)
    screening = screen(block, pileups, matrix.sites, filtered)
    copies = screening.copies
    if not copies.is_own.all():
        marks = matrix.marks[np.repeat(copies.is_own, np.diff(block.offsets))]
        block = select_fragments(block, copies.is_own)
        pileups = Pileups.of(block, marks)

    is_left = filtered | screening.is_held_out
    solution = _solve_blocks(block, ~is_left, options)
    phase, is_false = solution.phase, copies.other_alleles != NO_ALLELE
    phase.outcomes[is_false], phase.other_alleles[:] = Outcome.OTHER_COPY, copies.other_alleles
    if block.ploidy == 2 and options.solver == "likelihood":
        is_unsure = (phase.outcomes == Outcome.PHASED) & (pileups.shares_unsure() > UNSURE_SHARE)
        phase = _checked_again(block, pileups, is_unsure, phase, options)
        is_left |= (phase.outcomes == Outcome.NOT_HETEROZYGOUS) | (phase.outcomes == Outcome.LOW_PQ)
    if (is_left & ~is_false).any():
        _place(block, pileups, is_left & ~is_false, filtered, phase, options)
    return solution._replace(phase=_within_doubts(phase, copies.doubts, options))


def _solve_blocks(whole: Block, is_wanted: Array, options: SolveOptions) -> Solution:
    numbers = np.flatnonzero(is_wanted)
    solution, parts = Solution(ScoredPhase.unphased(whole.genotypes), []), []
    for sites, block in components(whole if is_wanted.all() else select_sites(whole, is_wanted)):
        phasing, part = solve_block(block, options)
        solution.blocks.append((numbers[sites], phasing))
        parts.append(part)
    if parts:  # all at once, as short reads make thousands of tiny blocks
        sizes, joined = np.array([len(part.pq) for part in parts]), concatenate(parts)
        labels = shift_labels(joined.phase_sets, np.repeat(np.cumsum(sizes) - sizes, sizes))
        sites = np.concatenate([sites for sites, _ in solution.blocks])
        solution.phase.fill(sites, joined._replace(phase_sets=labels))
    return solution


def _place(
    block: Block,
    pileups: Pileups,
    is_wanted: Array,
    filtered: Array,
    phase: ScoredPhase,
    options: SolveOptions,
) -> None:
    """A site that is not accepted gets its reason, unless the solver has given it one."""
    found = place(block, pileups, phase, np.flatnonzero(is_wanted))
    sites, is_filtered = found.sites, filtered[found.sites]
    is_fresh, has_set = phase.outcomes[sites] == Outcome.UNLINKED, found.phase_sets >= 0
    is_false = found.false_chances > np.where(is_filtered, MOST_FALSE_IF_FILTERED, MOST_FALSE)
    least_pq = np.maximum(options.min_pq, np.where(is_filtered, LEAST_PQ_IF_FILTERED, 0))
    # As in the solver's own PQ, half of a real doubt counts as a flip.
    doubted = np.minimum(found.pq, qualities(np.maximum(found.false_chances / 2, DOUBTED_FLIP)))
    found.pq[is_false] = doubted[is_false]
    is_accepted = has_set & ~(is_false & is_filtered) & (found.pq >= least_pq)
    is_accepted &= ~is_filtered | (phase.phase_sets[found.phase_sets] >= 0)
    phase.outcomes[sites[is_fresh]] = np.select(
        [is_filtered, is_false, has_set],
        [Outcome.FILTERED, Outcome.NOT_HETEROZYGOUS, Outcome.LOW_PQ],
        Outcome.UNLINKED,
    )[is_fresh]
    add_to_sets(phase, found, is_accepted)
    if options.distrust_genotypes and block.ploidy == 2:
        counts = pileups.counts(np.ones(block.fragment_count, np.bool_))[sites].sum(axis=1)
        is_changed = is_fresh & ~is_filtered & (found.false_chances > 0.5)
        is_changed &= np.ptp(counts, axis=1) > CLEAR_BALANCE * counts.sum(axis=1)
        phase.haplotypes[sites[is_changed]] = counts[is_changed].argmax(axis=1)[:, None]


def _checked_again(
    block: Block, pileups: Pileups, is_wanted: Array, phase: ScoredPhase, options: SolveOptions
) -> ScoredPhase:
    """Lower the PQ of some phased sites to that of a second look."""
    if not is_wanted.any():
        return phase
    found = place(block, pileups, phase, np.flatnonzero(is_wanted))
    sites = found.sites
    is_same = found.haplotypes[:, 0] == phase.haplotypes[sites, 0]
    pq = np.where(found.phase_sets == phase.phase_sets[sites], found.pq * is_same, MAX_QUALITY)
    phase.pq[sites] = np.minimum(phase.pq[sites], pq)
    return _without_weak(phase, options)


def _without_weak(phase: ScoredPhase, options: SolveOptions) -> ScoredPhase:
    weak = np.flatnonzero((phase.outcomes == Outcome.PHASED) & (phase.pq < options.min_pq))
    return phase.without(weak.tolist(), Outcome.LOW_PQ) if len(weak) else phase


def _within_doubts(phase: ScoredPhase, doubts: Array, options: SolveOptions) -> ScoredPhase:
    """Where reads from another copy may have been missed, the phase may be any."""
    if not doubts.any():
        return phase
    np.minimum(phase.jq, qualities(np.minimum(doubts, 0.5) / 2), out=phase.jq)
    np.minimum(phase.pq, qualities(doubts / 2), out=phase.pq)
    return _without_weak(phase, options)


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


def solve(block: Block, options: SolverOptions, start: Array | None = None) -> Phasing:
    """`--solver likelihood`: the phasing under which the reads are most probable.

    The search improves on the haplotypes `start`, if there are any.
    """
    if block.ploidy == 2:
        return search.solve(block, options, start)
    from streamphase.phasing.polyploid import search as polyploid

    return polyploid.solve(block, options, start)


def polish(block: Block, phasing: Phasing, options: SolverOptions) -> Phasing:
    """`--polish`. A solver's lower bound on the MEC still holds, so the gap moves with the MEC."""
    polished = solve(block, options, phasing.haplotypes).haplotypes
    if phasing.gap is None:
        return phasing._replace(haplotypes=polished)
    from streamphase.solvers.mec import mec

    gap = phasing.gap + mec(block, polished) - mec(block, phasing.haplotypes)
    return phasing._replace(haplotypes=polished, gap=gap)


def assess(block: Block, haplotypes: Array, min_pq: int, min_jq: int) -> ScoredPhase:
    """PQ, JQ and the phase sets of any solver's haplotypes."""
    if block.ploidy == 2:
        return confidence.assess(block, haplotypes, min_pq, min_jq)
    from streamphase.phasing.polyploid import confidence as polyploid

    return polyploid.assess(block, haplotypes, min_pq, min_jq)
