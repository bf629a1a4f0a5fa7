"""What phased VCFs say of each of the catalog's sites: its haplotypes and its phase set."""

from typing import NamedTuple

import numpy as np

from streamphase.core.posterior import NO_HAPLOTYPE
from streamphase.core.types import NO_ALLELE, Array
from streamphase.evidence.inputs import Inputs
from streamphase.formats.variants.phased import UNPHASED, StatedPhases, allele_ranks, stated_errors

MAX_PHASE_SET = 2**32 - 1  # what a BAM tag holds


class Phases(NamedTuple):
    """A row for each site of a contig."""

    phase_sets: Array
    """int64: the value for the PS tag, or UNPHASED."""
    haplotypes: Array
    """int8 (sites, ploidy), as in `Phasing`. NO_HAPLOTYPE pads the sites of a lower ploidy."""
    flips: Array
    """float64: the chance that the site is out of phase, by its PQ; 0 if it has none. A subclonal
    call has an even chance, as both haplotypes have reads with REF."""
    other_alleles: Array
    """int8: as in `ScoredPhase`."""


class PhaseCatalog:
    """A second reading of the calls, set aside by contig like the first."""

    def __init__(self, inputs: Inputs) -> None:
        self.phased_count = 0
        self._spool, stated = inputs.spool, StatedPhases(inputs.catalog)
        self.stated = stated
        self._tickets: dict[str, int] = {}
        for name in (name for name, entry in inputs.catalog.contigs.items() if entry.sites):
            sites = inputs.load(name).sites
            phases = phases_of(sites, stated.of(name, sites))
            self.phased_count += int(np.count_nonzero(phases.phase_sets != UNPHASED))
            self._tickets[name] = self._spool.put(phases)

    def load(self, contig: str) -> Phases:
        return self._spool.get(self._tickets[contig])


def phases_of(sites: Array, stated: Array) -> Phases:
    """From a STATED row for each site."""
    is_phased, width = stated["phase_set"] != UNPHASED, sites["ploidy"].max()
    ranks = allele_ranks(stated)[:, :width]
    is_stated = is_phased[:, None] & (np.arange(width) < sites["ploidy"][:, None])
    is_other = stated["alleles"][:, :width] == stated["other_allele"][:, None]
    return Phases(
        phase_sets=np.where(is_phased, _tag_values(sites, stated["phase_set"]), UNPHASED),
        haplotypes=np.where(is_stated, ranks, NO_HAPLOTYPE),
        flips=np.where(stated["subclone"] > 0, 0.5, stated_errors(stated["pq"])),
        other_alleles=np.where(is_other, ranks, NO_ALLELE).max(axis=1),
    )


def _tag_values(sites: Array, sets: Array) -> Array:
    """A set with no PS, or with one such as `PATMAT`, is named by its first position."""
    values, rows = sets.copy(), np.flatnonzero((sets < UNPHASED) | (sets > MAX_PHASE_SET))
    rows = rows[np.argsort(sites["file"][rows], kind="stable")]
    names = np.stack([sites["sample"][rows], sets[rows]])
    _, firsts, own = np.unique(names, axis=1, return_index=True, return_inverse=True)
    values[rows] = np.minimum(sites["position"][rows[firsts[own.ravel()]]] + 1, MAX_PHASE_SET)
    return values
