"""Whether reads are another person's, from the zygosity that they show at heterozygous calls."""

import math

import numpy as np

from streamphase.core.parameters import OWN_SHARES, STRANGER_BAR, STRANGER_SHARES
from streamphase.core.types import Array, Zygosity
from streamphase.runtime.jit import lean_kernel, lean_step

# A tally has a count for each `Zygosity`, and then the independent ones among FIRST_ALLELE.
APART = len(Zygosity)
TALLY_SIZE = APART + 1
# A tally of counts also has the homozygous sites in a row, and the log-odds of an even share.
_RUN, _EVENNESS, COUNT_TALLY_SIZE = range(TALLY_SIZE, TALLY_SIZE + 3)
LEAST_DEPTH, HOMOZYGOUS_SHARE = 7, 0.07  # the reads that tell, and the most with the rarer allele
# A tumour may have lost a haplotype. So only this many homozygous sites count, until the reads
# favour an even share over an uneven one by so many nats.
LONGEST_RUN, UNEVEN_SHARE, EVEN_AGAIN = 6, 0.15, 2.5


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


@lean_kernel
def judge_counts(
    counts: Array, starts: Array, ends: Array, tallies: Array, verdicts: Array
) -> None:
    """Add each sample's range of SNVs to its tally, from the reads of their two alleles.

    A site's verdict is that of the sites up to it.
    """
    for sample in range(len(tallies)):
        tally = tallies[sample]
        for site in range(starts[sample], ends[sample]):
            depth, rarer = counts[site, 0] + counts[site, 1], min(counts[site, 0], counts[site, 1])
            if depth >= LEAST_DEPTH and rarer <= HOMOZYGOUS_SHARE * depth:
                tally[_RUN] += 1
                shown = Zygosity.FIRST_ALLELE.value + (counts[site, 1] > counts[site, 0])
                tally[shown] += tally[_RUN] <= LONGEST_RUN
            elif depth >= LEAST_DEPTH and rarer > 1:
                tally[Zygosity.HETEROZYGOUS.value] += 1
            odds = _odds(rarer, depth - rarer, UNEVEN_SHARE, 0.5) + math.log(2)
            odds -= math.log1p((UNEVEN_SHARE / (1 - UNEVEN_SHARE)) ** (depth - 2 * rarer))
            tally[_EVENNESS] = max(tally[_EVENNESS] + odds, 0.0)
            if tally[_EVENNESS] > EVEN_AGAIN:
                tally[_RUN] = tally[_EVENNESS] = 0
            verdicts[site] = is_stranger(tally)


def new_tallies(samples: int) -> Array:
    """For `judge_counts`. A contig may start where a haplotype is lost."""
    tallies = np.zeros((samples, COUNT_TALLY_SIZE))
    tallies[:, _RUN] = LONGEST_RUN
    return tallies


def stranger_warning(sample: str, contigs: str, consequence: str) -> str:
    return (
        f"the reads are homozygous at many heterozygous calls of {sample!r}, as another person's "
        f"would be, so {consequence} on {contigs}; check that reads and calls belong together"
    )
