"""Which haplotype a read is from, given the phase of the sites that it shows.

Tagging, Hi-C and methylation all ask this. Whatever its PQ, a site says nothing of a read with the
chance UNINFORMATIVE_SITE, so that no site outvotes several.
"""

import numpy as np

from streamphase.core.parameters import UNINFORMATIVE_SITE
from streamphase.core.phred import error_chances
from streamphase.core.types import Array, ScoredPhase

NO_HAPLOTYPE = -1  # pads the alleles of a site of a lower ploidy


def haplotype_fits(scores: Array, haplotypes: Array, flips: Array) -> Array:
    """(observations, ploidy): ln P(observation | haplotype), up to a constant in each row."""
    present = haplotypes != NO_HAPLOTYPE
    alleles = np.exp(scores - scores.max(axis=1, keepdims=True))
    chances = np.take_along_axis(alleles, haplotypes.astype(np.intp), axis=1) * present
    anywhere = chances.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
    # Shuffling a diploid site at random flips it half of the time.
    shuffled = np.minimum(2 * flips + UNINFORMATIVE_SITE, 1)[:, None]
    return np.where(present, np.log((1 - shuffled) * chances + shuffled * anywhere), -np.inf)


def first_haplotype_odds(
    log_odds: Array, sites: Array, phase: ScoredPhase, lone_flips: Array | float = 0.0
) -> Array:
    """For a diploid's observations, from their log-odds for the first allele.

    `lone_flips` is how often a site that is in no phase set misleads.
    """
    flips = np.where(phase.phase_sets >= 0, error_chances(phase.pq), lone_flips)
    flips[phase.findings["subclone"] > 0] = 0.5  # both haplotypes have reads with REF
    scores = np.column_stack([log_odds, np.zeros(len(log_odds))])
    fits = haplotype_fits(scores, phase.haplotypes[sites], flips[sites])
    return fits[:, 0] - fits[:, 1]
