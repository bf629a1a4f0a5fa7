"""From a matrix to its phase sets: screen it, solve its blocks, and place what was held out."""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamphase.blocks.matrix import (
    components,
    first_sites_of_blocks,
    select_fragments,
    select_sites,
)
from streamphase.core.parameters import FALSE_CALL
from streamphase.core.phred import qualities
from streamphase.core.types import (
    NO_ALLELE,
    Array,
    Block,
    Mark,
    Matrix,
    Outcome,
    Phasing,
    ScoredPhase,
)
from streamphase.errors import StreamphaseError
from streamphase.options import SolveOptions, SolverOptions
from streamphase.phasing.diploid import confidence, search
from streamphase.phasing.diploid.search import CLEAR_BALANCE
from streamphase.phasing.findings import (
    count_strays,
    name_subclones,
    note_verdicts,
    without_false_calls,
)
from streamphase.phasing.pileups import Pileups
from streamphase.phasing.placing import add_to_sets, place
from streamphase.phasing.screening import screen
from streamphase.solvers.registry import BUILT_IN, check_ploidy, find_solver
from streamphase.summary import Proof

# The highest chance of a false call at which a site is placed in a polyploid, or after the search
# has changed it. For a filtered one it stands for odds of 100 to 1 from the reads alone, and that
# site needs so high a PQ too.
MOST_FALSE, MOST_FALSE_IF_FILTERED, LEAST_PQ_IF_FILTERED = 0.12, FALSE_CALL / 100, 20
DOUBTED_FLIP = 0.15  # the least for a site over that, which puts it under the default --min-pq
# An event of so many sites looks like two switches if it flips. Under this quality it is a set of
# its own, since those switches would cancel, and yet weaken every pair across it.
LEAST_EVENT, FIRM_EVENT = 3, 20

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
    phase = assess(block, phasing.haplotypes, options.min_pq, options.min_jq)
    return phasing, without_false_calls(phase, options.min_pq) if block.ploidy == 2 else phase


class Solution(NamedTuple):
    phase: ScoredPhase
    blocks: list[tuple[Array, Phasing]]  # the solver's own answer for each block, with its sites

    def proofs(self) -> list[Proof]:
        return [Proof(own.gap, own.optima) for _, own in self.blocks if own.gap is not None]


def solve_matrix(matrix: Matrix, options: SolveOptions) -> Solution:
    """For a matrix from a file. It is not screened, and its false calls are judged at once."""
    block, filtered = matrix.block, matrix.filtered
    solution = _solve_blocks(block, None, ~filtered, options)
    _place(block, None, filtered, filtered, solution.phase, options)
    if block.ploidy > 2:
        return solution
    return solution._replace(phase=without_false_calls(solution.phase, options.min_pq))


def solve_aligned(matrix: Matrix, options: SolveOptions) -> Solution:
    """For a matrix straight from alignments. A diploid's false calls are left to `checking`."""
    block, filtered, marks = matrix.block, matrix.filtered, matrix.marks
    assert matrix.sites is not None
    assert marks is not None
    pileups = Pileups.of(block, marks)
    extra, events, is_held_out = screen(block, pileups, matrix.sites, filtered)
    shares = np.zeros(block.site_count)
    if not extra.is_own.all():
        shares = pileups.shares(~extra.is_own[pileups.entries["fragment"]]) * extra.is_within
        marks = marks[np.repeat(extra.is_own, np.diff(block.offsets))]
        block = select_fragments(block, extra.is_own)
        pileups = Pileups.of(block, marks)

    is_left, is_foreign = filtered | is_held_out, extra.other_alleles != NO_ALLELE
    solution = _solve_blocks(block, marks, ~is_left, options)
    phase = solution.phase
    phase.outcomes[is_foreign], phase.other_alleles[:] = Outcome.OTHER_COPY, extra.other_alleles
    phase.findings["extra_share"] = shares
    if block.ploidy > 2:
        _place(block, pileups, is_left & ~is_foreign, filtered, phase, options)
        return solution
    if options.solver == "likelihood":  # the search knew fewer states
        is_left |= phase.outcomes == Outcome.LOW_PQ
    _place(block, pileups, is_left & ~is_foreign, filtered, phase, options)
    phase = _with_events(phase, events, options)
    _judge_by_the_normal(block, marks, phase)
    name_subclones(phase, pileups, matrix.sites["start"])
    count_strays(matrix.block, phase)
    return solution._replace(phase=phase)


def _judge_by_the_normal(block: Block, marks: Array, phase: ScoredPhase) -> None:
    """A tumour's reads phase the calls, but only the normal's say whether they are true."""
    is_normal = marks[block.offsets[:-1]] & Mark.TUMOUR.value == 0
    if is_normal.all() or not is_normal.any():
        return
    marks, block = (
        marks[np.repeat(is_normal, np.diff(block.offsets))],
        select_fragments(block, is_normal),
    )
    sides = (phase.haplotypes[:, 0] - phase.haplotypes[:, 1]).astype(np.float64)
    _, verdicts, _ = confidence.weigh_sites(
        block, sides * (phase.phase_sets >= 0), Pileups.of(block, marks), True
    )
    judged = np.flatnonzero((phase.findings["false_prior"] > 0) & (sides != 0))
    note_verdicts(phase, judged, verdicts[judged])


def _solve_blocks(
    whole: Block, marks: Array | None, is_wanted: Array, options: SolveOptions
) -> Solution:
    numbers = np.flatnonzero(is_wanted)
    solution = Solution(ScoredPhase.unphased(whole.genotypes), [])
    block = whole if is_wanted.all() else select_sites(whole, is_wanted)
    haplotypes, bars = block.genotypes.copy(), (options.min_pq, options.min_jq)
    for sites, part in components(block):
        phasing = find_phasing(part, options)
        solution.blocks.append((numbers[sites], phasing))
        haplotypes[sites] = phasing.haplotypes
        if block.ploidy > 2:
            solution.phase.fill(numbers[sites], assess(part, phasing.haplotypes, *bars))
    if block.ploidy == 2 and solution.blocks:  # all at once, as short reads make thousands
        marks = None if marks is None else marks[is_wanted[whole.sites]]
        phase = confidence.assess(block, haplotypes, *bars, marks)
        roots = first_sites_of_blocks(block)
        phase.outcomes[np.bincount(roots)[roots] == 1] = Outcome.UNLINKED
        solution.phase.fill(numbers, phase)
    return solution


def _place(
    block: Block,
    pileups: Pileups | None,
    is_wanted: Array,
    filtered: Array,
    phase: ScoredPhase,
    options: SolveOptions,
) -> None:
    """A site that is not accepted gets its reason. Only alignments come with pileups."""
    if not is_wanted.any():
        return
    own = pileups or Pileups.of(block, None)
    found = place(block, own, phase, np.flatnonzero(is_wanted), pileups is not None)
    sites, is_filtered = found.sites, filtered[found.sites]
    is_fresh, has_set = phase.outcomes[sites] == Outcome.UNLINKED, found.phase_sets >= 0
    most_false = MOST_FALSE if block.ploidy > 2 else 1
    is_false = found.false_chances > np.where(is_filtered, MOST_FALSE_IF_FILTERED, most_false)
    least_pq = np.maximum(options.min_pq, np.where(is_filtered, LEAST_PQ_IF_FILTERED, 0))
    # As in the solver's own PQ, half of a real doubt counts as a flip.
    doubted = np.minimum(found.pq, qualities(np.maximum(found.false_chances / 2, DOUBTED_FLIP)))
    found.pq[is_false] = doubted[is_false]
    is_accepted = has_set & ~(is_false & is_filtered) & (found.pq >= least_pq)
    is_accepted &= ~is_filtered | (phase.phase_sets[found.phase_sets] >= 0)
    is_accepted &= (np.ptp(phase.haplotypes[sites], axis=1) > 0) | (
        found.false_chances < MOST_FALSE
    )
    phase.outcomes[sites[is_fresh]] = np.select(
        [is_filtered, is_false, has_set],
        [Outcome.FILTERED, Outcome.NOT_HETEROZYGOUS, Outcome.LOW_PQ],
        Outcome.UNLINKED,
    )[is_fresh]
    if options.distrust_genotypes and block.ploidy == 2:
        counts = own.counts(np.ones(block.fragment_count, np.bool_))[sites].sum(axis=1)
        is_changed = is_fresh & ~is_filtered & (found.false_chances > 0.5)
        is_changed &= np.ptp(counts, axis=1) > CLEAR_BALANCE * counts.sum(axis=1)
        phase.haplotypes[sites[is_changed]] = counts[is_changed].argmax(axis=1)[:, None]
        is_accepted &= ~is_changed
    add_to_sets(phase, found, is_accepted)


def _with_events(phase: ScoredPhase, events: Array, options: SolveOptions) -> ScoredPhase:
    """The sites of an event flip as one if its surest does, as the same bases judge them.

    So do its doubtful sites by themselves, where several come in a row.
    """
    phased = np.flatnonzero(phase.phase_sets >= 0)
    phased = phased[np.lexsort((events[phased], phase.phase_sets[phased]))]
    keys = events[phased], phase.phase_sets[phased], phase.pq[phased] < FIRM_EVENT
    is_new = np.diff(keys, prepend=-1) != 0
    starts = np.flatnonzero(is_new.any(axis=0))
    ends, surest = np.append(starts[1:], len(phased)), np.maximum.reduceat(phase.pq[phased], starts)
    is_alone = is_new[1, starts] & np.append(is_new[1, starts[1:]], True)[: len(starts)]
    apart = []
    for number in np.flatnonzero((ends[: len(starts)] - starts >= LEAST_EVENT) & ~is_alone):
        if surest[number] < FIRM_EVENT and options.min_jq:
            apart.append(phased[starts[number] : ends[number]])
        else:
            edges = phased[[starts[number], min(ends[number], len(phased) - 1)]]
            edges = edges[phase.phase_sets[edges] == phase.phase_sets[edges[0]]]
            phase.jq[edges] = np.minimum(phase.jq[edges], surest[number])
    phase = phase.without(np.concatenate(apart), Outcome.PHASED) if apart else phase
    for sites in apart:
        phase.phase_sets[sites] = sites[0]
    return phase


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
