"""The stream of assigned molecules, for those who need their haplotypes and not their records."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from streamphase.blocks.molecules import group
from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import FAR
from streamphase.core.observations import LINK
from streamphase.core.phred import least_loss
from streamphase.core.posterior import NO_HAPLOTYPE
from streamphase.core.types import NO_ALLELE, Array
from streamphase.evidence.calibration import Task
from streamphase.evidence.inputs import Inputs, ReadFile
from streamphase.evidence.scanner import Scanner
from streamphase.formats.reads.links import find_links
from streamphase.formats.variants.phased import UNPHASED
from streamphase.options import TagOptions
from streamphase.runtime.ragged import concatenate
from streamphase.tagging.phases import PhaseCatalog, Phases
from streamphase.tagging.tally import Tally
from streamphase.tagging.votes import Evidence, evidence_of, fit_sets, foreign_chances

NO_SET = -1

# Takes notes on a batch's usable alignments, in any thread. They are rows of a structured array,
# whose field `owner` has the alignment's number.
Noting = Callable[[Task, Array], Array]


class Sets(NamedTuple):
    """A contig's phase sets, among which a lone heterozygote is one of its own."""

    calls: ContigCalls
    phases: Phases  # in which a set is known by its first site
    names: Array  # by site: PS, or its POS if it is alone
    is_lone: Array

    @classmethod
    def of(cls, calls: ContigCalls, phases: Phases) -> "Sets":
        sites, is_phased = calls.sites, phases.phase_sets != UNPHASED
        keys = np.where(is_phased, phases.phase_sets, -1 - np.arange(len(sites)))
        _, firsts, sets, sizes = np.unique_all(
            sites["sample"].astype(np.int64) << 34 | keys + 2**32
        )
        is_false = (sites["filtered"] & ~is_phased) | (phases.other_alleles != NO_ALLELE)
        haplotypes, is_lone = phases.haplotypes.copy(), sizes[sets] == 1
        for ploidy in np.unique(sites["ploidy"]).tolist():
            own = np.flatnonzero(~is_phased & (sites["ploidy"] == ploidy))
            haplotypes[own, :ploidy] = calls.genotypes(own, ploidy)
        labelled = phases._replace(
            phase_sets=np.where(is_false, UNPHASED, firsts[sets]),
            haplotypes=haplotypes,
            flips=np.where(is_lone, 0, phases.flips),
        )
        names = np.where(is_phased, phases.phase_sets, sites["position"] + 1)
        return cls(calls, labelled, names, is_lone)


class Molecules(NamedTuple):
    """Complete ones, of one contig."""

    contig: str  # as the reads name it
    sets: Sets | None  # if it has sites
    samples: Array
    labels: Array  # the first site of the set that tells most of its haplotype, or NO_SET
    fitting: Array  # a bit for each haplotype that it fits; none if it fits them all
    evidence: Evidence  # this and the next are owned by the molecules
    notes: Array


class _Parts(NamedTuple):
    """Alignments that wait for the rest of their molecules."""

    links: Array
    samples: Array
    evidence: Evidence
    notes: Array

    def owned_by(self, owners: Array) -> tuple[Evidence, Array]:
        """`owners` has a new number for each alignment, or -1 to leave it out."""
        evidence = self.evidence._replace(owners=owners[self.evidence.owners])
        notes = self.notes[owners[self.notes["owner"]] >= 0]
        notes["owner"] = owners[notes["owner"]]
        return evidence.take(evidence.owners >= 0), notes


def assigned_molecules(
    inputs: Inputs, file: ReadFile, phases: PhaseCatalog, noting: Noting, tally: Tally
) -> Iterator[Molecules]:
    scanner, contig = Scanner(inputs, file), None

    def scan(task: Task) -> tuple[Task, _Parts, Array, Array]:
        alignments, uses = scanner.select(task.batch)
        seen = scanner.observe(task, alignments)
        evidence = evidence_of(alignments["record"], task.calls, seen)
        links = find_links(task.batch, alignments, file.number)
        parts = _Parts(links, alignments["sample"].copy(), evidence, noting(task, alignments))
        return task, parts, uses, seen.wrong_refs if seen else evidence.sites

    for task, parts, uses, wrong_refs in filter(
        None, inputs.threads.map(scan, scanner.tasks(file.stream.batches()))
    ):
        tally.uses += uses
        if (name := task.batch.contig) is None:
            continue
        if contig and contig.name != name:
            yield contig.settle(FAR)
        if task.calls:
            tally.count_sites(task.calls, parts.evidence.sites, wrong_refs)
        if not contig or contig.name != name:
            sets = Sets.of(task.calls, phases.load(task.calls.name)) if task.calls else None
            contig = _OpenContig(name, sets)
        if contig.add(parts):
            yield contig.settle(int(task.batch.positions[-1]))
    if contig:
        yield contig.settle(FAR)


class _OpenContig:
    WORTH_SETTLING = 2000  # alignments

    def __init__(self, name: str, sets: Sets | None) -> None:
        self.name, self._sets = name, sets
        self._pieces: list[_Parts] = []
        self._count = self._waiting = 0

    def add(self, parts: _Parts) -> bool:
        """Tells whether it is time to settle."""
        evidence, notes = parts.owned_by(self._count + np.arange(len(parts.links)))
        self._pieces.append(parts._replace(evidence=evidence, notes=notes))
        self._count += len(parts.links)
        return self._count >= 2 * self._waiting + self.WORTH_SETTLING

    def settle(self, frontier: int) -> Molecules:
        links, samples, evidence, notes = zip(*self._pieces, strict=True)
        parts = _Parts(
            np.concatenate(links, dtype=LINK),
            np.concatenate(samples),
            concatenate(evidence),
            np.concatenate(notes),
        )
        molecules, waiting = group(parts.links, frontier)
        complete, held = np.full((2, self._count), -1)
        complete[molecules.members] = np.cumsum(molecules.is_first) - 1
        held[waiting] = np.arange(len(waiting))
        self._pieces = [_Parts(parts.links[waiting], parts.samples[waiting], *parts.owned_by(held))]
        self._count = self._waiting = len(waiting)
        owners, shown = (
            parts.samples[molecules.members[molecules.is_first]],
            parts.owned_by(complete),
        )
        return Molecules(
            self.name, self._sets, owners, *_assign(shown[0], len(owners), self._sets), *shown
        )


def _assign(evidence: Evidence, count: int, sets: Sets | None) -> tuple[Array, Array]:
    """A set of several sites comes before a lone one, and then the surest."""
    labels, fitting = np.full(count, NO_SET), np.zeros(count, np.int64)
    if sets is None:
        return labels, fitting
    is_own = foreign_chances(evidence, count, sets.phases) < 0.5
    is_used = (sets.phases.phase_sets[evidence.sites] != UNPHASED) & is_own[evidence.owners]
    if not is_used.any():
        return labels, fitting
    owners, own_labels, fits = fit_sets(evidence.take(is_used), sets.phases)
    fits -= fits.max(axis=1, keepdims=True)
    is_fitting = fits > -least_loss(TagOptions.min_pc)
    is_vague = (is_fitting | (sets.phases.haplotypes[own_labels] == NO_HAPLOTYPE)).all(axis=1)
    is_lone = sets.is_lone[own_labels]
    order = np.lexsort((np.exp(fits).sum(axis=1) * ~is_lone, is_lone, is_vague, owners))
    best = order[np.diff(owners[order], prepend=-1) != 0]
    labels[owners[best]] = own_labels[best]
    fitting[owners[best]] = is_fitting[best] @ (1 << np.arange(fits.shape[1])) * ~is_vague[best]
    return labels, fitting
