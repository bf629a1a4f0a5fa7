"""The tag of each part of a molecule: mates, split reads, and the pairs that share a barcode."""

import numpy as np

from streamphase.blocks.molecules import Molecules
from streamphase.core.parameters import BREAK_AT_JUMP
from streamphase.core.phred import qualities
from streamphase.core.types import Array
from streamphase.formats.variants.phased import UNPHASED
from streamphase.tagging.phases import Phases
from streamphase.tagging.votes import UNTAGGED, Evidence, choose_haplotypes, fit_sets

# Parts disagree when they are so much less likely from one haplotype than from any. That is the
# chance of a break for mates. A jump is itself a sign of a rearrangement, so there it takes little.
DISAGREEMENT_AT_JUMP = 0.5
_NO_HAPLOTYPE = -1e9  # in place of a log-likelihood of minus infinity, which cannot be subtracted


def tag_parts(molecules: Molecules, evidence: Evidence, phases: Phases, min_pc: int) -> Array:
    """A TAG for each of the molecules' members. The evidence's owners are places among those."""
    numbers, count = np.cumsum(molecules.is_first) - 1, len(molecules.members)
    joint = evidence._replace(owners=numbers[evidence.owners])
    tags = choose_haplotypes(joint, count, phases, min_pc)[numbers]
    is_phased = phases.phase_sets[evidence.sites] != UNPHASED
    is_witness = np.bincount(evidence.owners[is_phased], minlength=count) > 0
    has_company = np.bincount(numbers, is_witness)[joint.owners] > 1
    if not has_company.any():
        return tags
    parts, phase_sets, fits = fit_sets(evidence.take(has_company & is_phased), phases)
    _, groups = np.unique_inverse(numbers[parts] << 32 | phase_sets)
    breaks = np.maximum.reduceat(molecules.breaks, np.flatnonzero(molecules.is_first))
    bars = np.where(breaks >= np.float32(BREAK_AT_JUMP), DISAGREEMENT_AT_JUMP, breaks)
    disagreeing = parts[_agreements(fits, groups) < bars[numbers[parts]]]
    is_apart = np.isin(numbers, numbers[disagreeing])
    elsewhere = np.setdiff1d(parts, parts[tags["phase_set"][parts] == phase_sets])
    is_apart[elsewhere] |= tags["haplotype"][elsewhere] != UNTAGGED
    own = choose_haplotypes(evidence.take(is_apart[evidence.owners]), count, phases, min_pc)
    tags[is_apart] = own[is_apart]
    return tags


def _agreements(fits: Array, groups: Array) -> Array:
    """For each row: the Bayes factor for its being of one haplotype with the rest of its group."""
    exists, fits = np.isfinite(fits), np.maximum(fits, _NO_HAPLOTYPE)
    totals = np.zeros((groups.max() + 1, fits.shape[1]))
    np.add.at(totals, groups, fits)
    others = np.where(exists, totals[groups] - fits, _NO_HAPLOTYPE)
    return exists.sum(axis=1) * (_chances(fits) * _chances(others)).sum(axis=1)


def _chances(fits: Array) -> Array:
    weights = np.exp(fits - fits.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


# Of a molecule's tagged pairs. One that contradicts the rest is taken for a sequencing error.
LEAST_CONTRADICTING, CONTRADICTING_SHARE = 2, 0.2


def share_tags(
    own: Array, molecules: Molecules, evidence: Evidence, phases: Phases, min_pc: int
) -> Array:
    """The TAGs of the molecules' members, from their `own`. Owners are places among those."""
    numbers, count = np.cumsum(molecules.is_first) - 1, len(own)
    joint = evidence._replace(owners=numbers[evidence.owners])
    shared = choose_haplotypes(joint, count, phases, min_pc)[numbers]
    has_own = own["haplotype"] != UNTAGGED
    is_witness = has_own & (own["phase_set"] == shared["phase_set"])
    against = np.bincount(numbers, is_witness & (own["haplotype"] != shared["haplotype"]))
    witnesses = np.bincount(numbers, is_witness)
    is_whole = against < np.maximum(LEAST_CONTRADICTING, CONTRADICTING_SHARE * witnesses)
    # A pair with no evidence of its own is no surer than its link to the molecule.
    breaks = np.where(molecules.is_first, 1, molecules.breaks)
    by_link = qualities(np.minimum(breaks, np.append(breaks[1:], 1)))
    confidences = np.minimum(shared["confidence"], by_link)
    shared["confidence"] = np.where(is_witness, shared["confidence"], confidences)
    is_shared = (shared["haplotype"] != UNTAGGED) & is_whole[numbers] & (is_witness | ~has_own)
    is_shared &= (shared["confidence"] >= min_pc) & (np.bincount(numbers)[numbers] > 1)
    return np.where(is_shared, shared, own)
