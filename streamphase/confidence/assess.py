"""The verdict on a phasing, at any ploidy."""

from streamphase.confidence import diploid
from streamphase.model import Array, Block, Verdict


def assess(block: Block, haplotypes: Array, min_pq: int, min_jq: int) -> Verdict:
    if block.ploidy == 2:
        return diploid.assess(block, haplotypes, min_pq, min_jq)
    from streamphase.confidence.polyploid import verdict  # so that a diploid run does not pay

    return verdict.assess(block, haplotypes, min_pq, min_jq)
