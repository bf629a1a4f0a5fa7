"""Telling from the counts of a scan that its inputs do not belong together."""

from streamphase.errors import InputError
from streamphase.files.reference import Reference
from streamphase.model import Array
from streamphase.reads.alignments import Use

# On another assembly three REF alleles in four differ. A few do on the right one.
WRONG_SHARE = 0.25
LEAST_MISFITS, LEAST_MISFITS_MIDWAY = 3, 500

_CAUSES = {
    Use.LOW_MAPQ: "the reads' mapping quality is too low; lower --mapq",
    Use.OTHER_SAMPLE: "the reads are of other samples; see --sample and --ignore-read-groups",
    Use.NO_SITE: "no read shows a heterozygous call; check that reads and calls belong together",
    Use.OUTSIDE_REGION: "no read lies in --region or --chromosome",
}


class ReferenceCheck:
    """Refuses a reference that too many REF alleles contradict."""

    def __init__(self, reference: Reference | None) -> None:
        self.misfits, self.first_misfit = 0, ""
        self._reference, self._checked = reference, 0

    def add(self, contig: str, fitting: int, misfits: Array) -> None:
        """`misfits` are the positions of the sites that do not fit."""
        if len(misfits) and not self.misfits:
            self.first_misfit = f"{contig}:{misfits[0] + 1:,}"
        self.misfits += len(misfits)
        self._checked += fitting + len(misfits)
        self._judge(LEAST_MISFITS_MIDWAY)

    def finish(self) -> None:
        self._judge(LEAST_MISFITS)

    def _judge(self, least: int) -> None:
        if self._reference and self.misfits >= max(least, WRONG_SHARE * self._checked):
            raise InputError(
                f"REF differs from {self._reference.name} at {self.misfits / self._checked:.0%} of "
                f"the sites, first at {self.first_misfit}; it is the wrong assembly, so check -r"
            )


def why_no_read_was_used(uses: Array) -> str:
    """From the counts of records by `Use`."""
    if not uses.any():
        return "there are no reads; check the command that made them, and any --region"
    commonest = Use(int(uses.argmax()))
    return _CAUSES.get(commonest, f"most reads are set aside as {commonest.name.lower()}")
