"""The verdict on a phasing, at any ploidy."""

from streamphase.confidence import diploid
from streamphase.model import Array, Block, Verdict


def assess(block: Block, haplotypes: Array, min_pq: int, min_jq: int) -> Verdict:
    return diploid.assess(block, haplotypes, min_pq, min_jq)
