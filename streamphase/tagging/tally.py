"""Counting what was tagged, and saying why if nothing was."""

import logging
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import some_names
from streamphase.core.strangers import stranger_warning
from streamphase.core.types import MAX_PLOIDY, Array
from streamphase.evidence.inputs import ReferenceCheck, why_no_read_was_used
from streamphase.formats.reads.alignments import Use
from streamphase.formats.reference import Reference

logger = logging.getLogger(__name__)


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
        self.strangers: defaultdict[str, list[str]] = defaultdict(list)  # contigs, by sample
        self.reference_check = ReferenceCheck(reference)

    def count_tags(self, tags: Array) -> None:
        self._haplotypes += np.bincount(tags["haplotype"], minlength=len(self._haplotypes))

    def count_sites(self, calls: ContigCalls, observed: Array, wrong_refs: Array) -> None:
        """A site counts once in each batch that covers it."""
        positions = calls.sites["position"][np.unique(wrong_refs)]
        self.reference_check.count(calls, len(np.unique(observed)), positions)

    def summary(self, phased_sites: int) -> TagSummary:
        by_haplotype = tuple(np.trim_zeros(self._haplotypes[1:], "b").tolist())
        for sample, contigs in self.strangers.items():
            logger.warning(stranger_warning(sample, some_names(contigs), "reads are left untagged"))
        if not (by_haplotype or self.strangers):
            logger.warning(f"no read was tagged: {self._cause(phased_sites)}")
        return TagSummary(int(self._haplotypes.sum()), by_haplotype)

    def _cause(self, phased_sites: int) -> str:
        if not phased_sites:
            return "no heterozygous call is phased; give the output of `streamphase phase`"
        if not self.uses[Use.USED]:
            return why_no_read_was_used(self.uses)
        return "no read shows phased calls clearly enough for --min-pc"
