"""From the alleles that a molecule shows to the haplotype that it most likely came from.

Each phase set that the molecule touches is judged by itself, as the sets' haplotypes do not
correspond. The molecule is tagged with the set in which its haplotype is surest. One that shows
the alleles of another copy of the region is from none of the haplotypes, and gets no tag.
"""

from typing import NamedTuple

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.parameters import COPY_LACKS_ALLELE, OWN_HAS_ALLELE
from streamphase.core.phred import qualities
from streamphase.core.posterior import haplotype_fits
from streamphase.core.types import NO_ALLELE, Array
from streamphase.evidence.scoring import Seen
from streamphase.formats.variants.phased import UNPHASED
from streamphase.tagging.phases import Phases

TAG = np.dtype(
    [
        ("phase_set", "u4"),  # PS
        ("haplotype", "u1"),  # HP, from 1; or UNTAGGED
        ("confidence", "u1"),  # PC: the Phred chance that the molecule is from another haplotype
        ("file", "u2"),  # which input the record is from
    ]
)
UNTAGGED = 0


class Evidence(NamedTuple):
    """Observations, each with its owner: a record or a molecule."""

    owners: Array  # int64
    sites: Array
    scores: Array  # as in `Block`

    def take(self, wanted: Array) -> "Evidence":
        return Evidence(self.owners[wanted], self.sites[wanted], self.scores[wanted])


def evidence_of(records: Array, calls: ContigCalls | None, seen: Seen | None) -> Evidence:
    """The owners are places among the `records`, which are ascending offsets into a batch."""
    if seen is None:
        no_scores = np.empty((0, calls.most_alleles if calls else 2), np.float32)
        return Evidence(np.empty(0, np.int64), np.empty(0, np.int32), no_scores)
    owners, found = np.searchsorted(records, seen.alignments["record"]), seen.observations
    return Evidence(np.repeat(owners, found.lengths), found.sites, found.scores)


def choose_haplotypes(evidence: Evidence, count: int, phases: Phases, min_pc: int) -> Array:
    """A TAG for each of so many molecules."""
    tags = np.zeros(count, TAG)
    foreign = foreign_chances(evidence, count, phases)
    evidence = evidence.take(phases.phase_sets[evidence.sites] != UNPHASED)
    if not len(evidence.owners):
        return tags
    owners, phase_sets, fits = fit_sets(evidence, phases)
    doubts = _doubts(fits)
    order = np.lexsort((doubts, owners))
    surest = order[np.diff(owners[order], prepend=-1) != 0]
    foreign = foreign[owners[surest]]
    confidences = qualities(doubts[surest] + (1 - doubts[surest]) * foreign)
    is_sure = (confidences >= min_pc) & (foreign < 0.5)
    chosen = surest[is_sure]
    tags["phase_set"][owners[chosen]] = phase_sets[chosen]
    tags["haplotype"][owners[chosen]] = fits[chosen].argmax(axis=1) + 1
    tags["confidence"][owners[chosen]] = confidences[is_sure]
    return tags


def foreign_chances(evidence: Evidence, count: int, phases: Phases) -> Array:
    """By molecule: the chance that it is from another copy, if it shows a call that one caused."""
    chances = np.zeros(count)
    evidence = evidence.take(phases.other_alleles[evidence.sites] != NO_ALLELE)
    if len(evidence.owners):
        owners, sites, scores = _sum_by(evidence.owners, evidence.sites, evidence.scores)
        alleles = np.exp(scores - scores.max(axis=1, keepdims=True))
        share = alleles[np.arange(len(sites)), phases.other_alleles[sites]] / alleles.sum(axis=1)
        if_foreign = share + COPY_LACKS_ALLELE * (1 - 2 * share)
        if_own = 1 - share - OWN_HAS_ALLELE * (1 - 2 * share)
        odds = np.bincount(owners, np.log(if_foreign / if_own)) - np.log(phases.haplotypes.shape[1])
        chances[owners] = (1 + np.tanh(odds[owners] / 2)) / 2
    return chances


def _sum_by(owners: Array, labels: Array, rows: Array) -> tuple[Array, Array, Array]:
    """The distinct pairs of an owner and a 32-bit label, with the sum of the rows of each."""
    keys = owners << 32 | labels
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    sums = np.add.reduceat(rows[order].astype(np.float64), starts)
    return owners[order[starts]], labels[order[starts]], sums


def fit_sets(evidence: Evidence, phases: Phases) -> tuple[Array, Array, Array]:
    """For observations at phased sites: each owner and set, with its haplotypes' likelihoods."""
    # Mates that overlap are two looks at one site, and not two sites.
    owners, sites, scores = _sum_by(evidence.owners, evidence.sites, evidence.scores)
    fits = haplotype_fits(scores, phases.haplotypes[sites], phases.flips[sites])
    return _sum_by(owners, phases.phase_sets[sites], fits)


def _doubts(fits: Array) -> Array:
    """The posterior chance of all the haplotypes but the best."""
    ascending = np.sort(fits, axis=1)
    odds = np.exp(ascending[:, :-1] - ascending[:, -1:]).sum(axis=1)
    return odds / (1 + odds)
