"""Which parent a phase set's first haplotype came from, for `count` and `view`."""

import functools

from streamphase.core.types import Array
from streamphase.formats.variants import provenance
from streamphase.formats.variants.catalog import Catalog
from streamphase.formats.variants.phased import StatedPhases
from streamphase.pairing.reading import Cohort
from streamphase.pairing.results import Parent
from streamphase.pairing.sets import PhaseSets


class Origins:
    """The files are read again only if they name parents."""

    def __init__(self, catalog: Catalog, stated: StatedPhases) -> None:
        self._cohort, self._samples = Cohort(None, catalog.spool), catalog.samples
        for source in catalog.sources:
            if (parents := provenance.stated_parents(source.header)) or stated.has_paternal_first:
                self._cohort.add(source, catalog.samples, parents)
        self.are_known = self._cohort.has_parents
        self._sets = functools.lru_cache(1)(self._load)

    def of_first(self, contig: str, sites: Array) -> Parent | None:
        """By some CALL rows of one set. None unless those that tell a parent all agree."""
        if not (self.are_known and len(sites)):
            return None
        sets = self._sets(contig, self._samples[sites["sample"][0]])
        named = {sets.parent_of_first(position + 1) for position in sites["position"].tolist()}
        named.discard(None)
        return named.pop() if len(named) == 1 else None

    def _load(self, contig: str, sample: str) -> PhaseSets:
        return self._cohort.calls_of(contig, sample, [])[0]
