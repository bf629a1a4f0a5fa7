"""The stream from reads to solved blocks, as `phase`, its workers and `extract` all run it."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence

from streamphase.blocks.closing import Closed, close_blocks
from streamphase.blocks.linked_reads import BarcodeCounts, LinkedReads
from streamphase.evidence.inputs import ReadFile, ReferenceCheck, Scan
from streamphase.evidence.merging import Stream, merge_files
from streamphase.evidence.scanner import ReadCounts, Scanner
from streamphase.joining.joiner import Joiner
from streamphase.phasing.tasks import Solved
from streamphase.pipeline.checking import Misfits, check

logger = logging.getLogger(__name__)


class Counts:
    """What the stages count. Those of a job's parts add up to those of the whole."""

    def __init__(self, scan: Scan) -> None:
        self.reads, self.barcodes = ReadCounts(), BarcodeCounts()
        self.misfits, self.reference = Misfits(), ReferenceCheck(scan.reference)

    def add(self, other: "Counts") -> None:
        self.reads.add(other.reads)
        self.misfits.add(other.misfits)
        self.barcodes.add(other.barcodes)
        self.reference.add(other.reference)

    def conclude(self) -> None:
        """The errors and warnings that only a whole job can give."""
        self.barcodes.conclude()
        self.reference.finish()
        if self.reference.wrong_refs:
            logger.warning(
                f"{self.reference.wrong_refs:,} heterozygous calls are left unphased because their "
                f"REF is not the reference's, the first at {self.reference.first_wrong_ref}"
            )


def process_reads(
    scan: Scan,
    files: Sequence[ReadFile],
    solve: Callable[[Iterable[Closed | None]], Iterator[Solved]],
    counts: Counts,
    *,
    joiners: Sequence[Joiner] = (),
    packs: bool = False,
    min_pq: int = 0,
) -> Iterator[Solved]:
    """Each stage is a generator, so a block leaves while later reads are still arriving."""
    listeners = [joiner for joiner in joiners if joiner.listens]
    scanners = [
        Scanner(scan, file, counts.reads, packs=packs, listeners=listeners) for file in files
    ]
    linked_reads = LinkedReads(scan, counts.barcodes)

    scored = merge_files([scanner.scored() for scanner in scanners], scan.spool)
    molecules = linked_reads.link(_handing_over(scored, listeners))
    solved = solve(close_blocks(molecules, scan, counts.reference, packs))
    for step in check(solved, min_pq, counts.misfits):
        linked_reads.count(step.closed, step.phases)
        yield step


def _handing_over(stream: Stream, listeners: Sequence[Joiner]) -> Stream:
    for scored in stream:
        if scored and scored.gleaned:
            for listener, gleaned in zip(listeners, scored.gleaned, strict=True):
                listener.keep(str(scored.contig), gleaned)
        yield scored
