"""What a solved block shows besides its phase: false calls, subclones and reads that do not fit."""

import numpy as np

from streamphase.core import parameters
from streamphase.core.phred import qualities
from streamphase.core.types import NO_ALLELE, Array, Block, Outcome, ScoredPhase, Zygosity
from streamphase.phasing.pileups import Pileups
from streamphase.phasing.states import Family
from streamphase.runtime.jit import lean_kernel

# PQ takes a site for a heterozygote. If that is this doubtful, half the doubt counts as a flip.
FALSE_ABOVE = 0.2
CLEAR_ZYGOSITY = 20.0  # the odds by which the reads must favour one
SAME_READS = 0.7  # of the reads that show either of two calls of one subclone, so many show both
NEAREST_SUBCLONAL = 20  # earlier calls that one is compared with
_ZYGOSITIES = [Family.CLEAN, Family.NO_ALT, Family.ALL_ALT, Family.MIXED]


def note_verdicts(phase: ScoredPhase, sites: Array | slice, verdicts: Array) -> None:
    phase.false_chances[sites], findings = verdicts["false"], phase.findings
    findings["false_prior"][sites] = verdicts["prior"]
    findings["subclone"][sites] = verdicts["subclonal"] > 0.5
    fits = verdicts["fits"][:, :, _ZYGOSITIES].max(axis=1)
    best = fits.argmax(axis=1)
    is_clear = fits.max(axis=1) > CLEAR_ZYGOSITY * np.where(
        best, fits[:, 0], fits[:, 1:].max(axis=1)
    )
    is_snv = verdicts["class"] < 3
    findings["zygosity"][sites] = np.where(
        is_clear & is_snv & (best < 3), best + 1, Zygosity.UNCLEAR
    )


def without_false_calls(phase: ScoredPhase, min_pq: int) -> ScoredPhase:
    """A call that is probably no heterozygote gets a low PQ, and that reason if it is left."""
    is_judged = np.isin(phase.outcomes, [Outcome.PHASED, Outcome.LOW_PQ, Outcome.UNLINKED])
    is_false = is_judged & (phase.false_chances > FALSE_ABOVE)
    if not is_false.any():
        return phase
    pq = np.where(is_false, np.minimum(phase.pq, qualities(phase.false_chances / 2)), phase.pq)
    is_left = is_false & ((pq < min_pq) | (phase.phase_sets < 0))
    return phase._replace(pq=pq).without(np.flatnonzero(is_left), Outcome.NOT_HETEROZYGOUS)


def name_subclones(phase: ScoredPhase, pileups: Pileups, positions: Array) -> None:
    """Subclonal calls whose second alleles are on the same reads are of one subclone."""
    marks = phase.findings["subclone"]
    sites = np.flatnonzero(marks).tolist()
    shown = [pileups.entries[slice(*pileups.bounds[site : site + 2])] for site in sites]
    for number, (site, own) in enumerate(zip(sites, shown, strict=True)):
        nearest = [n for n in range(number) if phase.phase_sets[sites[n]] == phase.phase_sets[site]]
        for earlier in reversed(nearest[-NEAREST_SUBCLONAL:]):
            other = shown[earlier]
            _, here, there = np.intersect1d(own["fragment"], other["fragment"], True, True)
            one, two = own["shown"][here] > 0, other["shown"][there] > 0
            if (one & two).sum() >= max(SAME_READS * (one | two).sum(), 2):
                marks[site] = marks[sites[earlier]] + positions[site] - positions[sites[earlier]]
                break


@lean_kernel
def count_strays(block: Block, phase: ScoredPhase) -> None:
    """A stray read changes haplotype from SNV to SNV as if by chance. Copies' are left out."""
    for fragment in range(len(block.offsets) - 1):
        first, latest, side, links, changes = -1, -1, False, 0, 0
        for cell in range(block.offsets[fragment], block.offsets[fragment + 1]):
            site, lead = block.sites[cell], block.scores[cell, 1] - block.scores[cell, 0]
            if phase.other_alleles[site] != NO_ALLELE:
                links = 0
                break
            is_sure = min(phase.pq[site], 10 * abs(lead)) >= parameters.SURE_SITE
            is_plain = block.kinds[site] == 0 and not phase.findings[site]["subclone"]
            if is_sure and is_plain and phase.phase_sets[site] >= 0:
                now = (lead > 0) == (phase.haplotypes[site, 0] > 0)
                if phase.phase_sets[site] == latest:
                    links, changes = links + 1, changes + (now != side)
                first, latest, side = site if first < 0 else first, phase.phase_sets[site], now
        if links >= parameters.LEAST_LINKS:
            phase.findings[first]["reads"] += 1
            is_stray = changes >= max(parameters.LEAST_CHANGES, parameters.STRAY_CHANGES * links)
            phase.findings[first]["strays"] += is_stray
