"""Whether reads are another person's, from the zygosity that they show at heterozygous calls."""

import math

from streamphase.core.parameters import OWN_SHARES, STRANGER_BAR, STRANGER_SHARES
from streamphase.core.types import Array, Zygosity
from streamphase.runtime.jit import lean_step

# A tally has a count for each `Zygosity`, and then the independent ones among FIRST_ALLELE.
APART = len(Zygosity)
TALLY_SIZE = APART + 1


@lean_step
def is_stranger(tally: Array) -> bool:
    """A noisy caller has false calls with no ALT, but a stranger is homozygous both ways.

    So the calls with only ALT must show it, and those with none need only agree.
    """
    mixed = tally[Zygosity.HETEROZYGOUS.value]
    both_ways = min(
        _odds(tally[Zygosity.FIRST_ALLELE.value], mixed, OWN_SHARES[0], STRANGER_SHARES[0])
        + STRANGER_BAR,
        _odds(tally[Zygosity.SECOND_ALLELE.value], mixed, OWN_SHARES[1], STRANGER_SHARES[1]),
    )
    one_way = _odds(tally[APART], mixed, OWN_SHARES[2], STRANGER_SHARES[2])
    return max(both_ways, one_way) > STRANGER_BAR


@lean_step
def _odds(some: float, others: float, usual: float, unusual: float) -> float:
    return some * math.log(unusual / usual) + others * math.log((1 - unusual) / (1 - usual))


def stranger_warning(sample: str, contigs: str, consequence: str) -> str:
    return (
        f"the reads are homozygous at many heterozygous calls of {sample!r}, as another person's "
        f"would be, so {consequence} on {contigs}; check that reads and calls belong together"
    )
