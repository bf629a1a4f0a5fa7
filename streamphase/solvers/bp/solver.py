"""Minimum error correction by belief propagation: algorithms 2 and 3 of Puljiz and Vikalo,
"Decoding genetic variations: communications-inspired haplotype assembly" (2016).

Sites and fragments exchange beliefs along the calls, from a random start outwards, until the
beliefs settle. That is repeated from new starts while the MEC improves. `diploid` and `polyploid`
each say where they depart from the paper.
"""

from streamphase.core.types import Block, Phasing
from streamphase.options import SolverOptions
from streamphase.solvers.bp.diploid import decode_diploid
from streamphase.solvers.mec import calls_of, diploid, phasing_of

# The paper's p_e: the rate that it saw in the 1000 Genomes and the fosmid data alike.
ERROR_RATE = 0.02


def solve(block: Block, options: SolverOptions) -> Phasing:
    calls = calls_of(block)
    if block.ploidy == 2:
        bits = decode_diploid(calls, block.site_count, ERROR_RATE, options.seed)
        return phasing_of(block, diploid(bits[: block.site_count]), options)
    from streamphase.solvers.bp.polyploid import arrangements_of, decode_polyploid

    arrangements = arrangements_of(block.genotypes, options.distrust_genotypes)
    haplotypes = decode_polyploid(calls, block.genotypes, arrangements, ERROR_RATE, options.seed)
    if arrangements.is_partial.any():  # those sites' messages know only the called genotype
        sites = arrangements.is_partial[arrangements.tables]
        haplotypes[sites] = phasing_of(block, haplotypes, options).haplotypes[sites]
    return Phasing(haplotypes)
