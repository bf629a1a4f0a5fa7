"""What each kind of further evidence has done, for the summary."""

import logging
import statistics
from collections import defaultdict

import numpy as np

from streamphase.core.types import Array
from streamphase.summary import EvidenceFigures

logger = logging.getLogger(__name__)


class Notes:
    """Of one kind of evidence, over all contigs and samples."""

    def __init__(self) -> None:
        self.joins = self.sites = self.used = 0
        self._rejected: list[str] = []
        self._learnt: defaultdict[str, list[tuple[float, int]]] = defaultdict(list)

    def learn(self, name: str, value: float, weight: int) -> None:
        """A value that was fitted on one contig, to so much evidence."""
        if weight:
            self._learnt[name].append((value, weight))

    def reject(self, message: str) -> None:
        """Warn that some of the evidence is not used."""
        self._rejected.append(message)
        logger.warning(message)

    def add(self, other: "Notes") -> None:
        self.joins, self.sites = self.joins + other.joins, self.sites + other.sites
        self.used += other.used
        self._rejected += other._rejected
        for name, fits in other._learnt.items():
            self._learnt[name] += fits

    def figures(self) -> EvidenceFigures:
        means = {
            name: statistics.fmean([value for value, _ in fits], [weight for _, weight in fits])
            for name, fits in self._learnt.items()
        }
        return EvidenceFigures(
            joins=self.joins,
            sites=self.sites,
            used=self.used,
            learnt={name: float(f"{mean:.3g}") for name, mean in means.items()},
            rejected=self._rejected,
        )


def gains(before: Array, after: Array) -> tuple[Array, Array]:
    """From each site's set before and after: the sets that were joined, and the sites put in.

    A set is named by its first site, and is -1 for none. The first old set in a new one is not
    counted, so the joins are as many as the sets that have gone.
    """
    phased = np.flatnonzero(after >= 0)
    old = phased[before[phased] >= 0]
    heads = np.sort(old[np.unique(before[old], return_index=True)[1]])
    is_later = np.ones(len(heads), np.bool_)
    is_later[np.unique(after[heads], return_index=True)[1]] = False
    return before[heads[is_later]], phased[before[phased] < 0]
