"""What the families' tasks have found, added up for the summary and the log."""

import logging
from collections import defaultdict

from streamphase.contigs import some_names
from streamphase.relatives.combine import Combined
from streamphase.summary import FamilyFigures, Rejection

logger = logging.getLogger(__name__)

MOST_WARNINGS = 10
_CLAIMS = {
    "father": "{!r} does not look like the father of {!r}",
    "mother": "{!r} does not look like the mother of {!r}",
    "siblings": "{!r} and {!r} do not look like siblings",
    "tract": "{!r} and {!r} do not look as if they share a haplotype",
}


class Findings:
    def __init__(self) -> None:
        self._conflicts, self._crossovers = 0, 0.0
        self._rejections: list[Rejection] = []
        self._siblings: defaultdict[tuple[str, str], bool] = defaultdict(bool)

    def add(self, combined: Combined) -> None:
        self._conflicts += combined.conflicts
        self._crossovers += combined.crossovers
        self._rejections += combined.rejections
        for pair, shares in combined.siblings.items():
            self._siblings[pair] |= shares

    def report(self) -> FamilyFigures:
        """Also warns. Siblings may share nothing on one contig, so all contigs judge them."""
        strangers = [pair for pair, shares in self._siblings.items() if not shares]
        rejected = self._rejections + [Rejection(claim="siblings", samples=p) for p in strangers]
        rejected.sort(key=lambda item: (item.claim, item.samples, item.place or ""))
        _warn(rejected)
        return FamilyFigures(
            conflicts=self._conflicts, crossovers=round(self._crossovers), rejected=rejected
        )


def _warn(rejected: list[Rejection]) -> None:
    places: defaultdict[str, list[str]] = defaultdict(list)
    for item in rejected:
        places[_CLAIMS[item.claim].format(*item.samples)] += [item.place] if item.place else []
    for claim, where in list(places.items())[:MOST_WARNINGS]:
        extent = f" at {some_names(where, 3)}, so that is not used there" if where else ""
        logger.warning(f"{claim}{extent}; check the table and the samples' names")
    if len(places) > MOST_WARNINGS:
        logger.warning(f"{len(places) - MOST_WARNINGS:,} more claims fail; --summary lists them")
