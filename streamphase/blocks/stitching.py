"""The verdicts on a long block's windows, made one."""

import numpy as np

from streamphase.blocks.windows import Window, matching_order
from streamphase.model import Array, Outcome, Verdict


class Stitcher:
    """Is given the windows' verdicts from left to right."""

    def __init__(self, genotypes: Array) -> None:
        self._whole = Verdict.unphased(genotypes)

    def add(self, window: Window, verdict: Verdict) -> None:
        own, seam = verdict.phase_sets, window.inner.start
        part = verdict._replace(haplotypes=verdict.haplotypes.copy()).shifted(window.padded.start)
        for label in np.intersect1d(own[:seam][own[:seam] >= 0], own[window.inner]):
            members = np.flatnonzero(own[: window.inner.stop] == label)
            part.phase_sets[members] = self._continue(window, part.haplotypes, members)
        for target, values in zip(self._whole, part, strict=True):
            target[window.core] = values[window.inner]

    def verdict(self) -> Verdict:
        return self._whole.without([], Outcome.UNLINKED)  # which drops the sets of one site

    def _continue(self, window: Window, haplotypes: Array, members: Array) -> int:
        """Reorder a set that crosses the seam to go on from an earlier one, and give its label."""
        whole, shift, seam = self._whole, window.padded.start, window.inner.start
        shared, fresh = members[members < seam], members[members >= seam]
        labels = whole.phase_sets[shift + shared]
        if (labels < 0).all():
            return shift + fresh[0]
        label = labels[labels >= 0][-1]
        shared = shared[labels == label]
        order = matching_order(whole.haplotypes[shift + shared], haplotypes[shared], shared - seam)
        haplotypes[members] = haplotypes[members][:, order]
        # Two haplotypes that are alike all through the overlap may have changed places.
        is_open = _differ(haplotypes[fresh]) & ~_differ(haplotypes[shared])
        if is_open.any() and (is_open & _differ(whole.haplotypes[whole.phase_sets == label])).any():
            return shift + fresh[0]
        return label


def _differ(haplotypes: Array) -> Array:
    """bool (ploidy, ploidy): whether two haplotypes differ at any of the sites."""
    return (haplotypes[:, :, None] != haplotypes[:, None, :]).any(axis=0)
