"""Counting what was tagged, and saying why if nothing was."""

import logging
from dataclasses import dataclass

import numpy as np

from streamphase.errors import InputError
from streamphase.files.reference import Reference
from streamphase.model import MAX_PLOIDY, Array
from streamphase.pipeline.closing import LEAST_MISFITS, SURELY_ENOUGH, WRONG_SHARE
from streamphase.reads.alignments import Use

logger = logging.getLogger(__name__)

_NO_TAGS_BECAUSE = {
    Use.LOW_MAPQ: "the reads' mapping quality is too low; lower --mapq",
    Use.OTHER_SAMPLE: "the reads are of other samples; see --sample and --ignore-read-groups",
    Use.USED: "no read shows phased calls clearly enough for --min-pc",
}


@dataclass(frozen=True)
class TagSummary:
    alignments: int
    by_haplotype: tuple[int, ...]
    """The alignments tagged with HP 1, 2 and so on."""

    @property
    def tagged(self) -> int:
        return sum(self.by_haplotype)

    def to_text(self) -> str:
        counts = (f"{count:,} as HP {n}" for n, count in enumerate(self.by_haplotype, start=1))
        share = (
            f" ({self.tagged / self.alignments:.1%}): {', '.join(counts)}" if self.tagged else ""
        )
        return f"Tagged {self.tagged:,} of {self.alignments:,} alignments{share}."


class Tally:
    def __init__(self, reference: Reference | None) -> None:
        self.uses = np.zeros(len(Use), np.int64)
        self._haplotypes = np.zeros(MAX_PLOIDY + 1, np.int64)  # the untagged come first
        self._reference = reference
        self._fitting = self._misfits = 0  # sites, once in each batch that covers them

    def count_tags(self, tags: Array) -> None:
        self._haplotypes += np.bincount(tags["haplotype"], minlength=len(self._haplotypes))

    def count_sites(self, observed: Array, misfits: Array | None) -> None:
        if misfits is not None:
            self._fitting += len(np.unique(observed))
            self._misfits += len(np.unique(misfits))
            self.check_reference(SURELY_ENOUGH)

    def summary(self, phased_sites: int) -> TagSummary:
        by_haplotype = tuple(np.trim_zeros(self._haplotypes[1:], "b").tolist())
        if not by_haplotype:
            logger.warning(f"no read was tagged: {self._cause(phased_sites)}")
        return TagSummary(int(self._haplotypes.sum()), by_haplotype)

    def check_reference(self, least: int = LEAST_MISFITS) -> None:
        """Refuse a reference that too many REF alleles contradict."""
        checked = self._fitting + self._misfits
        if self._reference and self._misfits >= max(least, WRONG_SHARE * checked):
            raise InputError(
                f"REF differs from {self._reference.name} at {self._misfits / checked:.0%} of the "
                "sites; it is the wrong assembly, so check -r"
            )

    def _cause(self, phased_sites: int) -> str:
        if not phased_sites:
            return "no heterozygous call is phased; give the output of `streamphase phase`"
        if not self.uses.any():
            return "there are no reads; check the command that made them, and any --region"
        commonest = Use.USED if self.uses[Use.USED] else Use(int(self.uses.argmax()))
        return _NO_TAGS_BECAUSE.get(commonest, f"most are {commonest.name.lower()}")
