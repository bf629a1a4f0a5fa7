"""A very long diploid block as overlapping windows, and their verdicts stitched together again.

A block can span a chromosome. Solved whole, it would keep one worker busy and the others idle,
with memory to match. Reads reach only so far, so a window with wide margins finds the same phase.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamphase.model import Outcome, Verdict

WINDOW_SITES = 10_000  # in a window's core, at least
MARGIN_SITES = 500  # on each side; as long as the link limit where sites are 200 bases apart
VOTERS = 9  # the last sites of the overlap say which way round a phase set goes on


class Window(NamedTuple):
    """Ranges of the block's sites. The cores tile the block."""

    core: slice
    padded: slice


def is_long(site_count: int) -> bool:
    return site_count >= 2 * WINDOW_SITES


def cut_into_windows(site_count: int) -> list[Window]:
    bounds = np.linspace(0, site_count, site_count // WINDOW_SITES + 1).astype(int).tolist()
    return [
        Window(slice(start, end), slice(max(start - MARGIN_SITES, 0), end + MARGIN_SITES))
        for start, end in pairwise(bounds)
    ]


class Stitcher:
    """Is given the windows' verdicts from left to right."""

    def __init__(self, site_count: int) -> None:
        qualities = np.zeros((3, site_count), np.uint8)
        haplotypes, labels = np.zeros((site_count, 2), np.int8), np.zeros(site_count, np.int32)
        self._whole = Verdict(haplotypes, labels, *qualities)

    def add(self, window: Window, verdict: Verdict) -> None:
        whole, shift = self._whole, window.padded.start
        overlap = window.core.start - shift
        labels = np.where(verdict.phase_sets >= 0, verdict.phase_sets + shift, -1)
        haplotypes, known = verdict.haplotypes.copy(), whole.phase_sets[shift : window.core.start]
        for label in np.intersect1d(verdict.phase_sets[:overlap], verdict.phase_sets[overlap:]):
            members = verdict.phase_sets == label
            shared = np.flatnonzero(members[:overlap] & (known >= 0))
            if label >= 0 and len(shared):
                labels[members] = known[shared[-1]]
                voters = shared[known[shared] == known[shared[-1]]][-VOTERS:]
                if np.mean(haplotypes[voters, 0] == whole.haplotypes[shift + voters, 0]) < 0.5:
                    haplotypes[members] = haplotypes[members, ::-1]
            elif label >= 0:  # its name may be taken by the window before
                labels[members] = window.core.start + np.argmax(members[overlap:])
        for target, values in zip(whole, (haplotypes, labels, *verdict[2:]), strict=True):
            target[window.core] = values[overlap : window.core.stop - shift]

    def verdict(self) -> Verdict:
        return self._whole.without([], Outcome.UNLINKED)  # which drops the sets of one site
