"""The first half of every run: from the open inputs to closed components, as they close."""

import logging
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.blocks.assembler import Assembler, Closed
from streamphase.blocks.molecules import Rows
from streamphase.calls import ContigCalls
from streamphase.contigs import FAR
from streamphase.files.source import chunk_bytes
from streamphase.pipeline.merging import merge
from streamphase.scanning.diagnosis import ReferenceCheck
from streamphase.scanning.inputs import Inputs
from streamphase.scanning.scanner import Scanner, Scored

logger = logging.getLogger(__name__)

# Scores are gathered until they are worth a trip to the pool, or have waited long enough.
BYTES_PER_OBSERVATION, LONGEST_WAIT = 64, 1.0


class OpenContig:
    def __init__(self, calls: ContigCalls) -> None:
        self.calls = calls
        self.assembler = Assembler(calls)
        self.misfits = np.zeros(len(calls.sites), np.bool_)
        self.rows: list[Rows] = []
        self.observations = self.frontier = 0
        self.since = time.monotonic()
        self._enough = chunk_bytes() // BYTES_PER_OBSERVATION

    def add(self, scored: Scored) -> None:
        self.frontier = scored.frontier
        if scored.rows is not None:
            self.rows.append(scored.rows)
            self.observations += len(scored.rows.observations.sites)
            self.misfits[scored.misfits] = True

    def is_due(self) -> bool:
        is_full = self.observations >= self._enough
        return is_full or self.frontier == FAR or time.monotonic() - self.since > LONGEST_WAIT

    def advance(self) -> "Step":
        rows, self.rows, self.observations, self.since = self.rows, [], 0, time.monotonic()
        return Step(self, self.assembler.advance(rows, self.frontier), self.frontier)


class Step(NamedTuple):
    contig: OpenContig
    closed: Closed
    frontier: int  # FAR in the contig's last step


class Closing:
    def __init__(self, inputs: Inputs) -> None:
        self.scanners = [Scanner(inputs, file) for file in inputs.files]
        self.capped = 0
        self._inputs = inputs
        self._check = ReferenceCheck(inputs.reference)

    def steps(self) -> Iterator[Step | None]:
        """None comes when the input has run dry, and all that could close has."""
        contig: OpenContig | None = None
        is_stale = False
        for scored in merge([scanner.scored() for scanner in self.scanners], self._inputs.spool):
            if scored is not None and scored.contig is not None:
                contig = contig or OpenContig(self._inputs.load(scored.contig))
                contig.add(scored)
                is_stale = True
            if contig and is_stale and (scored is None or contig.is_due()):
                step, is_stale = contig.advance(), False
                if step.frontier == FAR:
                    self._finish(contig)
                    contig = None
                yield step
            if scored is None:
                yield None
        self._check.finish()
        if self._check.misfits:
            logger.warning(
                f"{self._check.misfits:,} heterozygous calls are left unphased because their REF "
                f"is not the reference's, the first at {self._check.first_misfit}"
            )

    def _finish(self, contig: OpenContig) -> None:
        self.capped += contig.assembler.capped
        calls, fitting = contig.calls, int(np.count_nonzero(contig.assembler.depths))
        self._check.add(calls.name, fitting, calls.sites["position"][contig.misfits])
