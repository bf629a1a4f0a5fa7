"""`--variant-table`: what is known of each listed variant by itself."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamphase.core.types import MAX_PLOIDY
from streamphase.formats.genes import Gene
from streamphase.formats.variants.listed import Variant
from streamphase.pairing.results import VariantPhase
from streamphase.pairing.sets import HOMOZYGOUS, Carried, PhaseSets

LONGEST_SPELLED = 30  # bases


class VariantRows:
    """Of one contig. A variant has a row for each gene that it touches."""

    def __init__(self, contig: str, genes: Sequence[Gene]) -> None:
        self._contig, self._names = contig, [gene.name for gene in genes for _ in gene.parts]
        self._starts, self._ends = np.array([p for g in genes for p in g.parts]).reshape(-1, 2).T

    def absent(self, sample: str | None, variant: Variant, cause: str) -> Iterator[VariantPhase]:
        return (
            replace(row, note=f"not found: {cause}") for row in self._rows(sample, variant, variant)
        )

    def carried(
        self, sample: str, variant: Variant, one: Carried, sets: PhaseSets
    ) -> Iterator[VariantPhase]:
        is_homozygous = one.site == HOMOZYGOUS
        place = None if is_homozygous else sets.place(one)
        copies = ",".join(str(n + 1) for n in range(MAX_PLOIDY) if one.copies >> n & 1)
        for row in self._rows(sample, variant, one.called if one.called.symbolic() else variant):
            yield replace(
                row,
                genotype=one.genotype,
                phase_set=place and place[0],
                haplotype=place and copies,
                quality=place and place[1],
                parent=None if is_homozygous else sets.parent(one),
                length=one.length,
                note=_note(one, place is not None),
            )

    def _rows(self, sample: str | None, variant: Variant, extent: Variant) -> list[VariantPhase]:
        start, end = extent.span()
        touched = np.flatnonzero((self._starts < end) & (self._ends > start))
        ref, alt = (
            f"{len(one)}bp" if len(one) > LONGEST_SPELLED and one.isalpha() else one
            for one in (variant.ref, variant.alt)
        )
        genes: list[str | None] = [*dict.fromkeys(self._names[part] for part in touched)]
        return [
            VariantPhase(
                sample=sample, gene=gene, chrom=self._contig, pos=variant.position, ref=ref, alt=alt
            )
            for gene in genes or [None]
        ]


def _note(one: Carried, is_phased: bool) -> str | None:
    if one.site == HOMOZYGOUS:
        return "homozygous" if "/" in one.genotype else "haploid"
    if len(set(one.genotype.split("/"))) == 1 and "/" in one.genotype:
        return "hemizygous: the other haplotype has a deletion here"
    if is_phased:
        return None
    return f"unphased: {one.doubt or 'the reads do not tie it firmly to another call'}"
