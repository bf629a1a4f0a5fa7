"""What the solved blocks say together: how far the caller can be trusted, and whose reads they are.

Whatever changes records is learnt for each contig by itself, from its blocks up to the one in hand,
in the order of their ends. So neither batches nor other contigs matter. The rest only warns.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core import parameters
from streamphase.core.calls import QUALITY_BANDS, ContigCalls
from streamphase.core.contigs import FAR, some_names
from streamphase.core.strangers import APART, TALLY_SIZE, is_stranger, stranger_warning
from streamphase.core.types import FINDING, Array, Kind, Outcome, Row, SitePhase, Zygosity
from streamphase.phasing.findings import without_false_calls
from streamphase.phasing.tasks import Solved
from streamphase.runtime.jit import lean_kernel, lean_step

logger = logging.getLogger(__name__)

ROUNDS = 3  # of fitting the caller's rates to a block
WITNESS_SPACING = 1000  # bases; calls that no read shows come in runs, so closer ones count less
THIRD_COVERS, LEAST_THIRD = 0.5, 20  # the share of a contig, and the sites, for three haplotypes
THIRD_SHARE = 0.15  # of a site's reads; a thinner source is contamination
LEAST_STRAYS, LEAST_STRAY_SHARE = 10, 0.015

_SO_FAR = np.dtype(
    [
        ("contig", "i8"),
        ("false", "f8", (len(Kind), QUALITY_BANDS)),  # calls that the reads found false,
        ("expected", "f8", (len(Kind), QUALITY_BANDS)),  # and that the priors expected to be
        ("tally", "f8", TALLY_SIZE),
    ]
)


class _Sites(NamedTuple):
    """Of some blocks, one after the other."""

    calls: Array  # CALL
    contigs: Array
    ends: Array  # equal for the sites of one block
    findings: Array
    false_chances: Array
    priors: Array  # those that they now rest on
    is_strangers: Array


class Misfits:
    """How the reads do not fit, by sample. Those of a job's parts add up."""

    def __init__(self) -> None:
        self.strangers: defaultdict[int, list[str]] = defaultdict(list)  # contigs
        self.thirds: defaultdict[int, list[str]] = defaultdict(list)
        self.reads, self.strays = Counter[int](), Counter[int]()

    def add(self, other: "Misfits") -> None:
        self.reads, self.strays = self.reads + other.reads, self.strays + other.strays
        for ours, theirs in ((self.strangers, other.strangers), (self.thirds, other.thirds)):
            for sample, contigs in theirs.items():
                ours[sample] += contigs

    def warnings(self, samples: Sequence[str]) -> Iterator[str]:
        for number, name in enumerate(samples):
            share = self.strays[number] / max(self.reads[number], 1) / parameters.STRAYS_SEEN
            if contigs := self.strangers.get(number):
                yield stranger_warning(name, some_names(contigs), "calls are left unphased")
            elif contigs := self.thirds.get(number):
                yield (
                    f"the reads of {name!r} show three haplotypes along {some_names(contigs)}, "
                    "which may be a trisomy, a duplication or a mixture; two of them are phased"
                )
            elif self.strays[number] >= LEAST_STRAYS and share >= LEAST_STRAY_SHARE:
                yield (
                    f"about {share:.0%} of the reads of {name!r} fit neither haplotype, which is "
                    "likely contamination"
                )


def check(steps: Iterable[Solved], min_pq: int, misfits: Misfits) -> Iterator[Solved]:
    """The steps, without their false calls and without what another person's reads have phased."""
    contig: _Contig | None = None
    for step in steps:
        contig = contig or _Contig(step.closed.calls)
        yield step._replace(phases=contig.checked(step, min_pq))
        if step.closed.frontier == FAR:
            contig.report_to(misfits)
            contig = None


class _Contig:
    """Or a pack of them."""

    def __init__(self, calls: ContigCalls) -> None:
        self._calls, sites = calls, calls.sites
        self._so_far = np.zeros(sites["sample"].max(initial=0) + 1, _SO_FAR)
        self._findings, self._chances = np.zeros(len(sites), FINDING), np.zeros(len(sites))
        self._is_strangers = np.zeros(len(sites), np.bool_)
        self._contigs = np.broadcast_to(0, len(sites))
        if calls.pack:
            self._contigs = calls.pack.contigs_at(sites["position"])

    def checked(self, step: Solved, min_pq: int) -> list[SitePhase]:
        diploid = [part for part in step.phases if part.phase.haplotypes.shape[1] == 2]
        if not diploid:
            return step.phases
        for sites, phase in diploid:
            self._findings.put(sites, phase.findings)
            self._chances[sites] = phase.false_chances
        sites, roots = step.closed.sites, step.closed.roots
        ends = np.zeros(len(sites), np.int64)
        np.maximum.at(ends, blocks := np.searchsorted(sites, roots), sites)
        order = np.argsort(ends[blocks], kind="stable")
        sites = sites[order]
        own = _Sites(
            calls=self._calls.sites.take(sites),
            contigs=self._contigs[sites],
            ends=ends[blocks[order]],
            findings=self._findings.take(sites),
            false_chances=self._chances[sites],
            priors=self._findings["false_prior"][sites].astype(np.float64),
            is_strangers=self._is_strangers[sites],
        )
        _check(own, self._so_far)
        self._chances[sites], self._is_strangers[sites] = own.false_chances, own.is_strangers
        return [self._revised(part, min_pq) for part in step.phases]

    def _revised(self, part: SitePhase, min_pq: int) -> SitePhase:
        sites, phase = part
        if phase.haplotypes.shape[1] > 2:
            return part
        phase.false_chances[:] = self._chances[sites]
        if len(theirs := np.flatnonzero(self._is_strangers[sites])):
            phase.haplotypes[theirs], phase.false_chances[theirs] = (0, 1), 0
            phase = phase.without(theirs, Outcome.OTHER_PERSON)
        return SitePhase(sites, without_false_calls(phase, min_pq))

    def report_to(self, misfits: Misfits) -> None:
        sites, findings, names = self._calls.sites, self._findings, self._calls.names
        keys, owners = np.unique_inverse(sites["sample"] * np.int64(len(names)) + self._contigs)
        gaps = np.diff(sites["position"], prepend=0) * (np.diff(owners, prepend=-1) == 0)
        has_extra = findings["extra_share"] > THIRD_SHARE
        columns = self._is_strangers, has_extra, gaps * has_extra, gaps
        columns += findings["reads"], findings["strays"]  # type: ignore[assignment]
        totals = (np.bincount(owners, column, len(keys)).tolist() for column in columns)
        for key, theirs, thirds, covered, span, reads, strays in zip(
            keys.tolist(), *totals, strict=True
        ):
            sample, contig = divmod(key, len(names))
            if theirs:
                misfits.strangers[sample].append(names[contig])
            elif thirds >= LEAST_THIRD and covered > THIRD_COVERS * span:
                misfits.thirds[sample].append(names[contig])
            else:
                misfits.reads[sample] += int(reads)
                misfits.strays[sample] += int(strays)


@lean_kernel
def _check(sites: _Sites, by_sample: Array) -> None:
    start = 0
    for end in range(1, len(sites.ends) + 1):
        if end < len(sites.ends) and sites.ends[end] == sites.ends[start]:
            continue
        so_far = by_sample[sites.calls[start]["sample"]]
        if so_far["contig"] != sites.contigs[start]:
            _start_afresh(so_far, sites.contigs[start])
        _learn_the_caller(sites, start, end, so_far)
        for site in range(start, end):
            zygosity = sites.findings[site]["zygosity"] * (not sites.calls[site]["filtered"])
            so_far["tally"][zygosity] += 1
            gap = sites.calls[site]["position"] - sites.calls[max(site - 1, start)]["position"]
            if zygosity == Zygosity.FIRST_ALLELE:
                so_far["tally"][APART] += min(gap / WITNESS_SPACING, 1.0) if site > start else 1.0
        verdict = is_stranger(so_far["tally"])
        for site in range(start, end):
            sites.is_strangers[site] = verdict
        start = end


@lean_step
def _start_afresh(so_far: Row, contig: int) -> None:
    so_far["contig"] = contig
    for place in range(TALLY_SIZE):
        so_far["tally"][place] = 0.0
    for kind in range(len(so_far["false"])):
        for band in range(QUALITY_BANDS):
            so_far["false"][kind, band] = so_far["expected"][kind, band] = 0.0


@lean_step
def _learn_the_caller(sites: _Sites, start: int, end: int, so_far: Row) -> None:
    """Scale each call's odds by how often the calls of its kind and quality have proved false.

    Each call's part in the counts is put right in turn, as in incremental EM.
    """
    false, expected, weight = so_far["false"], so_far["expected"], parameters.CALLER_PRIOR_CALLS
    for turn in range(ROUNDS + 1):
        for site in range(start, end):
            call, chance = sites.calls[site], sites.false_chances[site]
            place, prior = (call["kind"], call["quality"]), sites.findings[site]["false_prior"]
            if call["filtered"] or not prior:
                continue
            if not turn:
                false[place], expected[place] = false[place] + chance, expected[place] + prior
                continue
            factor = (false[place] - chance + weight) / (expected[place] - prior + weight)
            fitted = min(prior * factor, parameters.MOST_FALSE_CALLS)
            odds = fitted / (1 - fitted) * (1 - sites.priors[site]) / sites.priors[site]
            sites.false_chances[site] = chance * odds / (chance * odds + 1 - chance)
            sites.priors[site], false[place] = (
                fitted,
                false[place] + sites.false_chances[site] - chance,
            )
