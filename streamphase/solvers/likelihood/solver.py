"""`--solver likelihood`: the phasing under which the reads are most probable."""

from streamphase.model import Block, Phasing
from streamphase.options import SolverOptions
from streamphase.solvers.likelihood import diploid


def solve(block: Block, options: SolverOptions) -> Phasing:
    if block.ploidy == 2:
        return diploid.solve(block, options)
    from streamphase.solvers.likelihood import polyploid  # so that a diploid run does not pay

    return polyploid.solve(block, options)
