"""`--polish`: the default solver's moves, from another solver's answer."""

import numpy as np
import pytest

from streamphase.core.types import Phasing
from streamphase.options import SolveOptions
from streamphase.phasing.solving import find_phasing, polish
from streamphase.solvers.registry import find_solver
from tests.support.matrices import drawn, same_phase
from tests.support.mec_oracles import plain_mec, simulated


@pytest.mark.parametrize("ploidy", [2, 4])
def test_a_switch_and_a_flip_are_mended_and_the_given_answer_is_left_alone(ploidy):
    block, truth = simulated(0, 60, depth=10 * ploidy, length=12, error=0.02, ploidy=ploidy)
    start = truth.copy()
    start[30:], start[10] = start[30:, ::-1].copy(), np.roll(start[10], 1)
    given = start.copy()
    assert same_phase(polish(block, Phasing(given), SolveOptions()).haplotypes, truth)
    assert (given == start).all()


@pytest.mark.parametrize("flipped", [0, 1])
def test_what_the_reads_leave_open_stays_as_the_solver_had_it(flipped):
    half, links = ["000000", "111111"] * 3, ["-----00", "-----01", "-----10", "-----11"]
    block = drawn("\n".join(half + links + ["------" + row for row in half]))
    start = block.genotypes.copy()
    start[6:] ^= flipped
    assert same_phase(polish(block, Phasing(start), SolveOptions()).haplotypes, start)


def test_polishing_is_only_done_when_asked_for_and_a_proof_follows_it():
    """Two poor reads outvote a good one in the MEC, but not in the likelihood."""
    block = drawn("00\n01\n01")
    block.scores[2:] *= 0.1
    raw = find_phasing(block, SolveOptions(solver="exact"))
    assert (raw.haplotypes == find_solver("exact")(block, SolveOptions()).haplotypes).all()
    assert (plain_mec(block, raw.haplotypes), raw.gap) == (1, 0)
    polished = find_phasing(block, SolveOptions(solver="exact", polish=True))
    assert (plain_mec(block, polished.haplotypes), polished.gap) == (2, 1)
