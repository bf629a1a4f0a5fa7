"""`stats --fragments`: how well any phaser's VCF explains a fragment file, with no truth.

FMPR and BFM are those of Aguiar and Istrail 2012, section 3.1. As there, a phase that a fragment
states and the VCF leaves open counts against the VCF, so nothing is gained by breaking blocks.
"""

import logging
from typing import NamedTuple

import numpy as np

from streamphase.core.types import MAX_PLOIDY, Array
from streamphase.errors import InputError
from streamphase.evaluate.objectives import objectives
from streamphase.evaluate.statistics import FragmentFit, share
from streamphase.formats.fragment_file import MAX_ALLELE, Fragments
from streamphase.formats.variants.phased import UNPHASED, PhasedVcf
from streamphase.formats.variants.source import CallSource
from streamphase.solvers.mec import Calls

logger = logging.getLogger(__name__)

NO_SET = -1  # of a call that is not heterozygous
MISSING_ALLELE = -1
# A phaser may make some calls homozygous, but fragments are made at heterozygous ones.
SUSPICIOUS_SHARE = 0.25


class Records(NamedTuple):
    """One sample's calls, for every record of the VCF."""

    haplotypes: Array
    """int8 (records, MAX_PLOIDY): a lower ploidy is padded with its first haplotype."""
    ploidies: Array
    sets: Array
    """A number for each phase set and for each unphased heterozygote, or NO_SET."""


def fit_fragments(fragments: Fragments, source: CallSource, sample: str) -> FragmentFit:
    """Column n is record n. The source must have passed the parser's checks."""
    records = _read_records(source, sample)
    if (columns := int(fragments.columns.max(initial=-1)) + 1) > len(records.sets):
        raise InputError(
            f"the fragments reach column {columns:,}, but {source.name} has "
            f"{len(records.sets):,} records; give a phasing of the VCF that they were made from"
        )
    elsewhere = np.count_nonzero(records.sets[fragments.columns] == NO_SET)
    if elsewhere > SUSPICIOUS_SHARE * len(fragments.columns):
        logger.warning(
            f"{elsewhere:,} of the {len(fragments.columns):,} alleles in the fragments are at "
            f"records with no heterozygous call; were they made from the calls in {source.name}?"
        )
    return _fit(_numbered_as_in(records, fragments), records)


def _read_records(source: CallSource, sample: str) -> Records:
    count = sum(map(len, source.lines()))
    alleles = np.full((count, MAX_PLOIDY), MISSING_ALLELE, np.int8)
    ploidies, sets = np.zeros(count, np.uint8), np.full(count, NO_SET)
    firsts: dict[tuple[str, int, int], int] = {}
    for contig, numbers, _, _, (calls,) in PhasedVcf(source, [source.samples.index(sample)]):
        alleles[numbers] = np.minimum(calls["alleles"], MAX_ALLELE + 1)
        ploidies[numbers] = calls["ploidy"]
        numbers, calls = numbers[calls["is_heterozygous"]], calls[calls["is_heterozygous"]]
        names = calls[["phase_set", "ploidy"]].tolist()
        sets[numbers] = [
            number if name == UNPHASED else firsts.setdefault((contig, name, ploidy), number)
            for number, (name, ploidy) in zip(numbers.tolist(), names, strict=True)
        ]
    return Records(alleles, ploidies, sets)


def _numbered_as_in(records: Records, fragments: Fragments) -> Fragments:
    """At a diploid heterozygote 0 and 1 are the lower and the higher allele, as for `solve`."""
    columns, alleles = fragments.columns, fragments.alleles
    is_ranked = (records.ploidies == 2) & (records.sets != NO_SET)
    is_ranked[columns[alleles > 1]] = False
    by_rank = np.sort(records.haplotypes[:, :2], axis=1)[columns, np.minimum(alleles, 1)]
    return fragments._replace(alleles=np.where(is_ranked[columns], by_rank, alleles))


def _fit(fragments: Fragments, records: Records) -> FragmentFit:
    """A fragment's *part* is its calls in one set. A homozygous call is in phase with any part."""
    sizes, columns, sets = np.diff(fragments.offsets), fragments.columns, records.sets
    owners = np.repeat(np.arange(len(sizes)), sizes)
    has_allele = records.haplotypes[columns] == fragments.alleles[:, None]
    is_heterozygous, is_known = sets[columns] != NO_SET, has_allele.any(axis=1)

    def per_fragment(is_counted: Array) -> Array:
        return np.bincount(owners[is_counted], minlength=len(sizes))

    cells = np.flatnonzero(is_heterozygous & is_known)
    cells = cells[np.lexsort((sets[columns[cells]], owners[cells]))]
    labels = np.stack([owners[cells], sets[columns[cells]]])
    starts = np.flatnonzero(np.diff(labels, prepend=-1).any(axis=0))
    alleles = fragments.alleles[cells].astype(np.int8)
    parts = Calls(np.append(starts, len(cells)), columns[cells], alleles)
    within = objectives(parts, records.haplotypes)

    left_open = _pairs(per_fragment(is_heterozygous & is_known)) - _pairs(np.diff(parts.offsets))
    with_unknown = _pairs(sizes) - _pairs(per_fragment(is_known))
    fits = np.logical_and.reduceat(has_allele, fragments.offsets[:-1]).any(axis=1)
    fits &= np.bincount(owners[cells[starts]], minlength=len(sizes)) <= 1
    linking = int(np.count_nonzero(sizes > 1))
    return FragmentFit(
        fragments=linking,
        pairs=_pairs(sizes),
        fmpr=within.fmpr + with_unknown + left_open,
        unphased_pairs=left_open,
        bfm=round(100 * share(int(np.count_nonzero(~fits & (sizes > 1))), linking), 3),
        mec=within.mec + int(np.count_nonzero(~is_known)),
    )


def _pairs(sizes: Array) -> int:
    return int((sizes * (sizes - 1) // 2).sum())
