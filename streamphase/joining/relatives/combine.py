"""A worker's task: from a family's genotypes and read phases on a contig to its final phases."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.phred import error_chances
from streamphase.core.relationships import Pedigree, Tract
from streamphase.core.types import Array, Outcome, ScoredPhase
from streamphase.joining.merger import joins, merge
from streamphase.joining.relatives.family import (
    Family,
    drop_discredited,
    drop_doubted,
    is_heterozygous,
    phase_from,
    read_chain,
)
from streamphase.joining.relatives.inheritance import infer_proband, phase_of, pq_as_phased
from streamphase.joining.relatives.joint_graph import Matrices, phase_tract
from streamphase.joining.relatives.kindred import draw_kindred
from streamphase.joining.relatives.screening import ROLES, Screen
from streamphase.joining.relatives.single_copies import Inheritance, make_males_haploid
from streamphase.options import Options
from streamphase.summary import Rejection, Uniparental

KNOWN_PARENT = 0.1  # a lean; a weaker one may be no more than rounding


class Task(NamedTuple):
    contig: str
    family: Family
    pedigree: Pedigree
    tracts: Sequence[Tract]
    matrices: Mapping[str, Matrices]
    """Of the members whose tracts are to be solved as joint graphs."""
    inheritance: Inheritance = Inheritance.AUTOSOMAL


class Combined(NamedTuple):
    phases: dict[str, ScoredPhase]
    """What the family says of the sites of the members that have any relative left."""
    links: dict[str, Array]
    """For the merger: what those members' own reads add to that."""
    firsts: dict[str, Array]
    """As in `Proposal`: the father's haplotype goes first."""
    conflicts: int
    crossovers: float
    rejections: list[Rejection]
    siblings: dict[tuple[str, str], bool]
    uniparental: list[Uniparental]
    de_novo: dict[str, int]


def combine(options: Options, task: Task) -> Combined:
    family, is_mirrored = task.family, task.inheritance == Inheritance.Z
    pedigree = task.pedigree.mirrored() if is_mirrored else task.pedigree
    if task.inheritance != Inheritance.AUTOSOMAL:
        make_males_haploid(family, pedigree)
    drop_discredited(family)
    chains = {name: read_chain(family, name) for name in family.genotypes}
    screened = Screen(task.contig, family, chains, ROLES[::-1] if is_mirrored else ROLES).apply(
        pedigree, task.tracts
    )
    doubted = [
        name
        for name, loci in screened.ruled_out.items()
        if name in family.reads and drop_doubted(family, name, loci)
    ]
    chains |= {name: read_chain(family, name) for name in doubted}
    joint, crossovers = _by_joint_graphs(task, screened.tracts, options), 0.0
    phases, links, firsts = {}, {}, {}
    for name, reads in family.reads.items():
        weighed, findings = np.zeros(len(reads.loci), np.bool_), None
        has_sites = is_heterozygous(family.genotypes[name][reads.loci]).any()
        if has_sites and name not in task.matrices:
            kindred = draw_kindred(name, family, chains, screened)
            if len(kindred.people) > 1:
                findings, count = infer_proband(kindred, family, reads.loci, options)
                joint[name] = phase_of(findings, reads.alone.phase_sets >= 0, options)
                weighed = chains[name].sets[reads.loci] >= 0
                means = np.where(np.abs(findings["mean"]) > KNOWN_PARENT, findings["mean"], 0)
                firsts[name], crossovers = means if is_mirrored else -means, crossovers + count
        if name in doubted:
            joint.setdefault(name, reads.alone)
        if name not in joint:
            continue
        phase = phases[name] = _with_the_reads_sites(joint[name], reads.alone)
        links[name] = _read_links(joint[name], reads.alone, weighed, family.filtered[reads.loci])
        # The family has weighed these sites' reads and leaves them out, so their PQ is too high.
        if findings is not None and (overruled := weighed & (phase.phase_sets < 0)).any():
            final = merge(phase, links[name], options.min_jq)
            phase.pq[overruled] = pq_as_phased(findings, final)[overruled]
    return Combined(
        phases=phases,
        links=links,
        firsts=firsts,
        conflicts=screened.conflicts,
        crossovers=crossovers,
        rejections=screened.rejections,
        siblings=screened.siblings,
        uniparental=screened.uniparental,
        de_novo=screened.de_novo,
    )


def _with_the_reads_sites(joint: ScoredPhase, alone: ScoredPhase) -> ScoredPhase:
    """The family's phase, in which the sites that it leaves out are as the reads alone had them."""
    is_joint = joint.phase_sets >= 0
    outcomes = np.where(alone.phase_sets >= 0, Outcome.UNLINKED, alone.outcomes)
    return alone._replace(
        haplotypes=np.where(is_joint[:, None], joint.haplotypes, alone.haplotypes),
        phase_sets=joint.phase_sets,
        pq=np.where(is_joint, joint.pq, alone.pq),
        jq=joint.jq,
        outcomes=np.where(is_joint, Outcome.PHASED, outcomes).astype(np.uint8),
    )


def _read_links(joint: ScoredPhase, alone: ScoredPhase, weighed: Array, filtered: Array) -> Array:
    """Links between neighbours in the reads' phase sets, so that no site of those is lost.

    A link that the family has weighed at both ends, or that has a filtered end, must not join two
    of the family's sets. It may only attach a site that is in none.
    """
    sites = np.flatnonzero(alone.phase_sets >= 0)
    sites = sites[np.argsort(alone.phase_sets[sites], kind="stable")]
    one, other, is_left_out = sites[:-1], sites[1:], joint.phase_sets < 0
    is_new = ~(filtered[one] | filtered[other] | (weighed[one] & weighed[other]))
    attaches = is_left_out[other] | (is_left_out[one] & (alone.phase_sets[one] == one))
    links = joins(one, other, error_chances(alone.jq[other]), alone.haplotypes)
    return links[(alone.phase_sets[one] == alone.phase_sets[other]) & (is_new | attaches)]


def _by_joint_graphs(
    task: Task, tracts: Sequence[Tract], options: Options
) -> dict[str, ScoredPhase]:
    """Where a member's tracts overlap, the longer one counts."""
    family = task.family
    parts: dict[str, list[tuple[Array, ScoredPhase]]] = {name: [] for name in task.matrices}
    for tract in sorted(tracts, key=lambda tract: tract.start - tract.end):
        if tract.one in parts or tract.other in parts:
            for name, part in phase_tract(tract, family, task.matrices, options).items():
                if name in parts and len(part[0]):
                    parts[name].append(part)
    return {name: _side_by_side(family.reads[name].loci, found) for name, found in parts.items()}


def _side_by_side(loci: Array, parts: Sequence[tuple[Array, ScoredPhase]]) -> ScoredPhase:
    """One phase of a member's sites, each from the first tract that has phased it."""
    labels, turned = np.full(len(loci), -1), np.zeros(len(loci), np.bool_)
    pq, jq = np.zeros((2, len(loci)), np.uint8)
    for own_loci, phase in parts:
        is_new = np.isin(own_loci, loci[labels < 0]) & (phase.phase_sets >= 0)
        sites = np.searchsorted(loci, own_loci[is_new])
        labels[sites] = labels.max(initial=0) + 1 + phase.phase_sets[is_new]
        turned[sites] = phase.haplotypes[is_new, 0] == 1
        pq[sites], jq[sites] = phase.pq[is_new], phase.jq[is_new]
    return phase_from(labels, turned, pq, jq)
