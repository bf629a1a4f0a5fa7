"""Counting what became of the calls and the reads."""

import logging
import resource
import sys
import time
from collections.abc import Sequence

import numpy as np

from streamphase.evaluate.statistics import n50
from streamphase.model import Array, Outcome
from streamphase.pipeline.closing import Closing
from streamphase.reads.alignments import Use
from streamphase.scanning.diagnosis import why_no_read_was_used
from streamphase.solving import Proofs
from streamphase.summary import SiteFigures, Summary
from streamphase.variants.results import NO_PHASE_SET, ContigResults

logger = logging.getLogger(__name__)


class Tally:
    def __init__(self, samples: Sequence[str]) -> None:
        self.proofs = Proofs()
        self._samples = samples
        self._outcomes = np.zeros((len(samples), len(Outcome)), np.int64)
        self._changed = np.zeros(len(samples), np.int64)
        self._blocks = [np.empty((0, 2), np.int64)]  # sample and span

    def add(self, results: ContigResults) -> None:
        rows, outcomes = results.heterozygous()
        np.add.at(self._outcomes, (rows["sample"], outcomes), 1)
        np.add.at(self._changed, rows["sample"][rows["changed"]], 1)
        phased = rows[rows["phase_set"] != NO_PHASE_SET]
        if len(phased):
            phased = phased[np.lexsort((phased["phase_set"], phased["sample"]))]
            firsts = np.flatnonzero(phased["opens_set"])
            spans = np.maximum.reduceat(phased["position"], firsts) - phased["position"][firsts]
            self._blocks.append(np.column_stack([phased["sample"][firsts], spans]))

    def summary(self, closing: Closing, records: int, solver: str, started: float) -> Summary:
        owners, spans = np.concatenate(self._blocks).T
        order = np.argsort(owners, kind="stable")
        by_sample = np.split(
            spans[order], np.searchsorted(owners[order], range(1, len(self._samples)))
        )
        uses = np.sum([scanner.uses for scanner in closing.scanners], axis=0)
        total = _figures(self._outcomes.sum(axis=0), spans, self._changed.sum())
        _warn_if_idle(total, uses)
        return Summary(
            **vars(total),
            **vars(self.proofs),
            samples={
                name: _figures(self._outcomes[number], by_sample[number], self._changed[number])
                for number, name in enumerate(self._samples)
            },
            records=records,
            reads=int(uses.sum()),
            reads_used=int(uses[Use.USED]),
            reads_dropped={use.name.lower(): int(uses[use]) for use in Use if use != Use.USED},
            fragments_over_depth_cap=closing.capped,
            technologies={
                scanner.name: scanner.technology
                for scanner in closing.scanners
                if scanner.technology
            },
            solver=solver,
            seconds=round(time.monotonic() - started, 2),
            peak_memory_mb=_peak_memory_mb(),
        )


def _figures(outcomes: Array, spans: Array, changed: int) -> SiteFigures:
    return SiteFigures(
        heterozygous=int(outcomes.sum()),
        phased=int(outcomes[Outcome.PHASED]),
        unphased={why.name.lower(): int(outcomes[why]) for why in Outcome if why != Outcome.PHASED},
        blocks=len(spans),
        n50=n50(spans),
        changed_genotypes=int(changed),
    )


def _warn_if_idle(sites: SiteFigures, uses: Array) -> None:
    if sites.phased:
        return
    if not sites.heterozygous:
        cause = "there are no heterozygous calls; check --sample, --chromosome and --region"
    elif sites.unphased["filtered"] == sites.heterozygous:
        cause = "no call's FILTER is PASS; use --ignore-filters"
    elif sites.unphased["not_snv"] == sites.heterozygous:
        cause = "no heterozygous call is an SNV; leave out --only-snvs"
    elif not uses[Use.USED]:
        cause = why_no_read_was_used(uses)
    else:
        cause = "no read ties two sites firmly enough for --min-pq and --min-jq"
    logger.warning(f"nothing was phased: {cause}")


def _peak_memory_mb() -> float:
    whose = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    peak = max(resource.getrusage(who).ru_maxrss for who in whose)
    return round(peak / (1 << 20 if sys.platform == "darwin" else 1 << 10), 1)
