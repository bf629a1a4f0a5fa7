"""What the picture shows: a region's sites, and its reads as `haplotag` would group them."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import match_contig
from streamphase.core.types import Array, Kind
from streamphase.evidence.inputs import Inputs, ReadFile, ReferenceCheck
from streamphase.evidence.scanner import Scanner
from streamphase.formats.reads import layout
from streamphase.formats.reads.alignments import Use
from streamphase.formats.reads.base_modifications import METHYLATED, MODIFICATION_TAGS, read_cpgs
from streamphase.formats.reads.stream import Batches
from streamphase.formats.variants.fields import ALT, INFO, REF
from streamphase.formats.variants.listed import Variant
from streamphase.formats.variants.phased import UNPHASED, StatedPhases
from streamphase.options import TagOptions
from streamphase.pairing.origins import Origins
from streamphase.pairing.results import Parent
from streamphase.runtime.ragged import concatenate
from streamphase.tagging.listing import read_names
from streamphase.tagging.phases import Phases, phases_of
from streamphase.tagging.records import locate
from streamphase.tagging.votes import (
    UNTAGGED,
    Evidence,
    choose_haplotypes,
    fit_sets,
    foreign_chances,
)

UNCLEAR, OTHER_COPY = 0, -1  # as `Group.copies`
MOST_SHARED_GROUPS = 4  # of reads that fit several haplotypes; those of rarer ones are unclear
FOLDED = 100  # bases that two parts of a split read share, if they are from two copies of a place
MOST_READS = 1000  # of a group, taken evenly from all
CLEARLY = 2.0  # nats by which one allele or haplotype beats another; about 7 to 1


CPG = np.dtype([("molecule", "i8"), ("position", "i8"), ("is_methylated", "?")])


class Window(NamedTuple):
    contig: str
    start: int  # 0-based, half-open
    end: int


class Site(NamedTuple):
    position: int  # POS
    kind: Kind
    alleles: list[Variant | None]
    """Those of the genotype in ascending order, with None for REF."""
    phase_set: int | None
    haplotypes: list[int]
    """Each one's place in `alleles`. Empty if the site is unphased."""
    pq: float  # this and the next are NaN where they are not stated
    jq: float
    is_other_copy: bool


class Sighting(NamedTuple):
    site: int
    allele: int  # a place in the site's `alleles`
    is_clear: bool


class Read(NamedTuple):
    """The alignments that share a name."""

    name: str
    parts: list[tuple[int, int]]  # 0-based, half-open, ascending
    sightings: list[Sighting]


class Group(NamedTuple):
    copies: int  # a bit for each haplotype that its reads fit; or UNCLEAR or OTHER_COPY
    reads: list[Read]
    size: int  # of all its reads, which may be more
    cpgs: Array | None = None  # CPG, of all of them


class Scene(NamedTuple):
    sample: str
    window: Window
    sites: list[Site]
    """Also some on either side of the window, which help to group its reads."""
    groups: list[Group]
    uninformative: int
    """Alignments in the window that show none of its sites and have no haplotype."""
    poorly_mapped: int
    parents: dict[int, Parent]
    """By phase set, where it is known: that of the first haplotype."""


class _Alignments(NamedTuple):
    molecules: Array
    starts: Array
    ends: Array


def gather(inputs: Inputs, window: Window) -> Scene:
    """Of the inputs' first sample."""
    sample, name = inputs.catalog.samples[0], match_contig(window.contig, inputs.catalog.contigs)
    if name is None or not inputs.catalog.contigs[name].sites:
        return Scene(sample, window, [], [], 0, 0, {})
    calls = inputs.load(name)
    stated = (statements := StatedPhases(inputs.catalog)).of(name, calls.sites)
    phases = phases_of(calls.sites, stated)
    sites = _sites(inputs, calls, stated, phases)
    reader = _Reader(inputs, calls, window)
    for file in inputs.files:
        reader.read(file)
    reader.check.finish()
    is_shown = np.array([window.start < site.position <= window.end for site in sites], np.bool_)
    groups, drawn = reader.groups(phases, is_shown)
    origins, shown = Origins(inputs.catalog, statements), np.flatnonzero(is_shown)
    parents = {
        label: parent
        for label in set(phases.phase_sets[shown].tolist()) - {UNPHASED}
        if (parent := origins.of_first(name, calls.sites[shown[phases.phase_sets[shown] == label]]))
    }
    return Scene(
        sample, window, sites, groups, reader.usable - drawn, reader.poorly_mapped, parents
    )


def _sites(inputs: Inputs, calls: ContigCalls, stated: Array, phases: Phases) -> list[Site]:
    files, sites = inputs.catalog.files, []
    lines = [list(itertools.chain.from_iterable(file.source.lines())) for file in files]
    for number, row in enumerate(calls.sites[calls.sites["sample"] == 0]):
        call, position = stated[number], int(row["position"]) + 1
        columns = lines[row["file"]][row["record"]].split(b"\t")
        ref, alts, info = (columns[n].decode(errors="replace") for n in (REF, ALT, INFO))
        is_phased = phases.phase_sets[number] != UNPHASED
        sites.append(
            Site(
                position=position,
                kind=Kind(row["kind"]),
                alleles=[
                    Variant.of(position, ref, alts.split(",")[n - 1], n, info) if n else None
                    for n in np.unique(call["alleles"]).tolist()
                ],
                phase_set=int(phases.phase_sets[number]) if is_phased else None,
                haplotypes=phases.haplotypes[number, : row["ploidy"] * is_phased].tolist(),
                pq=float(call["pq"]),
                jq=float(call["jq"]),
                is_other_copy=bool(call["other_allele"] >= 0),
            )
        )
    return sites


def _labels(evidence: Evidence, count: int, phases: Phases) -> Array:
    """Each molecule's `Group.copies`."""
    tags = choose_haplotypes(evidence, count, phases, TagOptions.min_pc)["haplotype"]
    labels = (1 << tags.astype(np.int64)) >> 1
    untagged = (tags[evidence.owners] == UNTAGGED) & (phases.phase_sets[evidence.sites] != UNPHASED)
    if phases.haplotypes.shape[1] > 2 and untagged.any():  # haplotypes are often alike
        owners, _, fits = fit_sets(evidence.take(untagged), phases)
        is_fitting = fits > fits.max(axis=1, keepdims=True) - CLEARLY
        sizes = is_fitting.sum(axis=1)
        masks = is_fitting @ (1 << np.arange(fits.shape[1]))
        masks[(sizes < 2) | (sizes == np.isfinite(fits).sum(axis=1))] = UNCLEAR
        common = Counter(filter(None, masks.tolist())).most_common(MOST_SHARED_GROUPS)
        is_kept = np.isin(masks, [mask for mask, _ in common])
        labels[owners[is_kept]] = masks[is_kept]
    return np.where(foreign_chances(evidence, count, phases) < 0.5, labels, OTHER_COPY)


class _Reader:
    def __init__(self, inputs: Inputs, calls: ContigCalls, window: Window) -> None:
        self.usable = self.poorly_mapped = 0
        self.check = ReferenceCheck(inputs.reference)
        self._inputs, self._calls, self._window = inputs, calls, window
        self._names: list[bytes] = []  # of the molecules
        self._alignments: list[_Alignments] = []
        self._evidence: list[Evidence] = []
        self._cpgs = [np.empty(0, CPG)]

    def read(self, file: ReadFile) -> None:
        scanner = Scanner(self._inputs, file)
        file.stream.further_tags.update(MODIFICATION_TAGS)
        latest: dict[bytes, tuple[int, int]] = {}
        for task in filter(None, scanner.tasks(self._batches(file))):
            alignments, uses = scanner.select(task.batch)
            alignments = alignments[alignments["sample"] == 0]
            self.usable += len(alignments)
            self.poorly_mapped += int(uses[Use.LOW_MAPQ])
            if not (seen := scanner.observe(task, alignments)):
                continue
            rows, found = seen.alignments, seen.observations
            own = np.fromiter(self._molecules(task.batch.data, rows, latest), np.int64)
            self._alignments.append(_Alignments(own, rows["start"], rows["end"]))
            self._evidence.append(
                Evidence(np.repeat(own, found.lengths), found.sites, found.scores)
            )
            self._note_cpgs(task.batch.data, rows, own)
            wrong = self._calls.sites["position"][np.unique(seen.wrong_refs)]
            self.check.count(self._calls, len(np.unique(found.sites)), wrong)

    def _note_cpgs(self, data: Array, rows: Array, molecules: Array) -> None:
        found, _ = read_cpgs(data, rows)
        cpgs = np.empty(len(found.positions), CPG)
        cpgs["molecule"], cpgs["position"] = (
            np.repeat(molecules, np.diff(found.offsets)),
            found.positions,
        )
        cpgs["is_methylated"] = found.chances >= METHYLATED
        is_inside = (found.positions >= self._window.start) & (found.positions < self._window.end)
        self._cpgs.append(cpgs[is_inside])

    def _molecules(
        self, data: Array, rows: Array, latest: dict[bytes, tuple[int, int]]
    ) -> Iterator[int]:
        """Each alignment's number. `latest` has the number and the end of each name's last part."""
        is_paired = data[rows["record"] + layout.FLAG] & layout.Flag.PAIRED.value != 0
        columns = (column.tolist() for column in (rows["start"], rows["end"], is_paired))
        for name, start, end, has_mate in zip(
            read_names(data, rows["record"]), *columns, strict=True
        ):
            number, reached = latest.get(name, (None, 0))
            if number is None or (not has_mate and start + FOLDED < reached):
                number = len(self._names)
                self._names.append(name)
            latest[name] = number, end
            yield number

    def groups(self, phases: Phases, is_shown: Array) -> tuple[list[Group], int]:
        """With the number of alignments in them."""
        if not (count := len(self._names)):
            return [], 0
        evidence, alignments = concatenate(self._evidence), concatenate(self._alignments)
        labels = _labels(evidence, count, phases)
        evidence = evidence.take(is_shown[evidence.sites])
        is_drawn = (np.bincount(evidence.owners, minlength=count) > 0) | (labels != UNCLEAR)
        groups, cpgs = [], np.concatenate(self._cpgs)
        for label in np.unique(labels[is_drawn]).tolist():
            members = np.flatnonzero(is_drawn & (labels == label))
            chosen = members[:: math.ceil(len(members) / MOST_READS)]
            reads = [*self._reads(chosen, alignments, evidence)]
            groups.append(
                Group(label, reads, len(members), cpgs[labels[cpgs["molecule"]] == label])
            )
        return groups, int(is_drawn[alignments.molecules].sum())

    def _reads(self, chosen: Array, alignments: _Alignments, evidence: Evidence) -> Iterator[Read]:
        reads = {n: Read(self._names[n].decode(errors="replace"), [], []) for n in chosen.tolist()}
        for row in np.flatnonzero(np.isin(alignments.molecules, chosen)):
            part = int(alignments.starts[row]), int(alignments.ends[row])
            reads[alignments.molecules[row]].parts.append(part)
        own = evidence.take(np.isin(evidence.owners, chosen))
        is_clear = np.sort(own.scores, axis=1)[:, -2] <= -CLEARLY
        columns = own.owners, own.sites, own.scores.argmax(axis=1), is_clear
        for owner, site, allele, clear in zip(*(one.tolist() for one in columns), strict=True):
            reads[owner].sightings.append(Sighting(site, allele, clear))
        yield from reads.values()

    def _batches(self, file: ReadFile) -> Batches:
        """The records that touch the window."""
        window = self._window
        for batch in filter(None, file.stream.batches()):
            if batch.contig is not None and match_contig(batch.contig, [window.contig]):
                rows = locate(batch)
                if (inside := (rows["start"] < window.end) & (rows["end"] > window.start)).any():
                    yield batch.take(inside)
