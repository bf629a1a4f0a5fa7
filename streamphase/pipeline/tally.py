"""Counting what became of the calls and the reads, and where other copies were found."""

import logging
import resource
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamphase.core.calls import NO_OBSTACLE, ContigCalls
from streamphase.core.contigs import FAR, CopyRegion
from streamphase.core.types import Array, Kind, Outcome
from streamphase.evaluate.statistics import n50
from streamphase.evidence.inputs import why_no_read_was_used
from streamphase.evidence.scanner import ReadCounts
from streamphase.formats.reads.alignments import Use
from streamphase.formats.variants.catalog import Catalog
from streamphase.formats.variants.results import NO_PHASE_SET, ContigResults
from streamphase.phasing.tasks import Solved
from streamphase.pipeline.job import Progress
from streamphase.summary import (
    CLASSES,
    ClassFigures,
    Proof,
    SiteFigures,
    Summary,
    proof_figures,
    reasons_text,
)

logger = logging.getLogger(__name__)

_WHATEVER_THE_READS = (
    "excluded",
    "symbolic",
    "too_long",
    "too_many_alleles",
    "not_snv",
    "reference_mismatch",
)
LONGEST_GAP = 5000  # bases between two calls of a region that another copy has caused


class Tally:
    def __init__(self, catalog: Catalog, progress: Progress | None) -> None:
        self._catalog, self._progress, samples = catalog, progress, catalog.samples
        self._site_count = sum(entry.sites for entry in catalog.contigs.values())
        self._sites_passed = self._capped = 0
        self._proofs: Counter[Proof] = Counter()
        self._outcomes = np.zeros((len(samples), len(Kind), len(Outcome)), np.int64)
        self._changed = np.zeros(len(samples), np.int64)
        self._blocks = [np.empty((0, 2), np.int64)]  # sample and span
        self.copy_regions: list[CopyRegion] = []

    def add_step(self, step: Solved) -> None:
        calls, frontier = step.closed.calls, step.closed.frontier
        self._capped += step.closed.capped
        self._proofs.update(step.proofs)
        if self._progress and len(positions := calls.sites["position"]):
            passed = self._sites_passed + np.count_nonzero(positions < frontier)
            contig, position = calls.place(int(positions.max()) if frontier == FAR else frontier)
            self._progress(passed / self._site_count, f"{contig}:{position + 1:,}")
        if frontier == FAR:
            self._sites_passed += len(calls.sites)

    def add_contig(self, results: ContigResults) -> None:
        self.copy_regions += find_regions(results.calls, results.outcomes, self._catalog.samples)
        rows, calls = results.rows, results.calls.table.calls
        left = calls.compress((calls["allele_count"] > 1) & (calls["obstacle"] != NO_OBSTACLE))
        for own, outcomes in ((rows, results.outcomes), (left, left["obstacle"])):
            np.add.at(self._outcomes, (own["sample"], own["kind"], outcomes), 1)
        np.add.at(self._changed, rows["sample"][rows["changed"]], 1)
        phased = np.flatnonzero(rows["phase_set"] != NO_PHASE_SET)
        if len(phased):
            phased = phased[np.lexsort((rows["phase_set"][phased], rows["sample"][phased]))]
            firsts, positions = np.flatnonzero(rows["opens_set"][phased]), rows["position"][phased]
            spans = np.maximum.reduceat(positions, firsts) - positions[firsts]
            self._blocks.append(np.column_stack([rows["sample"][phased[firsts]], spans]))

    def summary(
        self, reads: ReadCounts, further: Mapping[str, Any], solver: str, started: float
    ) -> Summary:
        owners, spans = np.concatenate(self._blocks).T
        order = np.argsort(owners, kind="stable")
        by_sample = np.split(
            spans[order], np.searchsorted(owners[order], range(1, len(self._catalog.samples)))
        )
        uses = reads.uses
        total = _figures(self._outcomes.sum(axis=0), spans, self._changed.sum())
        _warn_if_none_phased(total, uses, bool(reads.presets))
        return Summary(
            **vars(total),
            **further,
            **proof_figures(self._proofs),
            samples={
                name: _figures(self._outcomes[number], by_sample[number], self._changed[number])
                for number, name in enumerate(self._catalog.samples)
            },
            records=self._catalog.record_count,
            reads=int(uses.sum()),
            reads_used=int(uses[Use.USED]),
            reads_dropped={use.name.lower(): int(uses[use]) for use in Use if use != Use.USED},
            fragments_over_depth_cap=self._capped,
            technologies=reads.technologies,
            solver=solver,
            seconds=round(time.monotonic() - started, 2),
            peak_memory_mb=_peak_memory_mb(),
            other_copy_regions=len(self.copy_regions),
        )


def _figures(by_class: Array, spans: Array, changed: int) -> SiteFigures:
    outcomes = by_class.sum(axis=0)
    return SiteFigures(
        heterozygous=int(outcomes.sum()),
        phased=int(outcomes[Outcome.PHASED]),
        unphased={why.name.lower(): int(outcomes[why]) for why in Outcome if why != Outcome.PHASED},
        blocks=len(spans),
        n50=n50(spans),
        changed_genotypes=int(changed),
        classes={
            name: ClassFigures(heterozygous=int(own.sum()), phased=int(own[Outcome.PHASED]))
            for name, own in zip(CLASSES, by_class, strict=True)
        },
    )


def _warn_if_none_phased(sites: SiteFigures, uses: Array, has_reads: bool) -> None:
    if sites.phased or sites.unphased["other_person"]:
        return
    if not sites.heterozygous and has_reads:
        cause = "there are no heterozygous calls; check --sample, --chromosome and --region"
    elif not sites.heterozygous:
        cause = "no reads are given, and nobody with a relative has a heterozygous call"
    elif sites.unphased["filtered"] == sites.heterozygous:
        cause = "no call's FILTER is PASS; use --ignore-filters"
    elif sites.unphased["not_snv"] == sites.heterozygous:
        cause = "no heterozygous call is an SNV; leave out --only-snvs"
    elif sum(sites.unphased[why] for why in _WHATEVER_THE_READS) == sites.heterozygous:
        cause = f"no heterozygous call is of a kind that can be: {reasons_text(sites.unphased)}"
    elif not has_reads:
        cause = "no reads are given, and the relatives' genotypes settle no call"
    elif not uses[Use.USED]:
        cause = why_no_read_was_used(uses)
    else:
        cause = "no read ties two sites firmly enough for --min-pq and --min-jq"
    logger.warning(f"nothing was phased: {cause}")


def _peak_memory_mb() -> float:
    whose = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    peak = max(resource.getrusage(who).ru_maxrss for who in whose)
    return round(peak / (1 << 20 if sys.platform == "darwin" else 1 << 10), 1)


def find_regions(calls: ContigCalls, outcomes: Array, samples: Sequence[str]) -> list[CopyRegion]:
    """In order of their starts."""
    sites = np.flatnonzero(outcomes == Outcome.OTHER_COPY)
    if not len(sites):
        return []
    is_cut = np.diff(calls.site_keys[sites]) > LONGEST_GAP
    if calls.pack:
        is_cut |= np.diff(calls.pack.contigs_at(calls.sites["position"][sites])) != 0
    groups = np.split(calls.sites[sites], np.flatnonzero(is_cut) + 1)
    groups.sort(key=lambda own: own["position"][0])
    return [_region(calls, own, samples[own["sample"][0]]) for own in groups]


def _region(calls: ContigCalls, own: Array, sample: str) -> CopyRegion:
    first, end = int(own["position"][0]), int((own["position"] + own["length"]).max())
    contig, start = calls.place(first)
    return CopyRegion(contig, start, start + end - first, sample, len(own))


def bed_lines(regions: Iterable[CopyRegion]) -> Iterator[bytes]:
    for region in regions:
        yield ("\t".join(map(str, region)) + "\n").encode(errors="surrogateescape")
