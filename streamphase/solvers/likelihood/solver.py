"""`--solver likelihood`: the phasing under which the reads are most probable."""

from streamphase.model import Block, Phasing
from streamphase.options import SolverOptions
from streamphase.solvers.likelihood import diploid


def solve(block: Block, options: SolverOptions) -> Phasing:
    return diploid.solve(block, options)
