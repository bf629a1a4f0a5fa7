"""One person's phase from the model of their kindred: its inputs, and its posterior read off."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.parameters import FAMILY_INDEL_ERROR, FAMILY_SNV_ERROR
from streamphase.core.phred import qualities
from streamphase.core.relationships import MOTHER
from streamphase.core.types import MAX_QUALITY, Array, Kind, Outcome, ScoredPhase
from streamphase.joining.merger import follow_links, joins, merge
from streamphase.joining.relatives import hmm
from streamphase.joining.relatives.family import Family, is_heterozygous, phase_from
from streamphase.joining.relatives.hmm import NONE
from streamphase.joining.relatives.kindred import Kindred, Layout, emission_table, lay_out
from streamphase.options import Options

# A site whose phase is less sure than this (PQ 7) starts another set, and leaves the old one open.
MOST_DOUBT = 0.2
NO_TOSS_UP = 6  # a PQ, and odds of about 3 to 1
CLEAR_CROSSOVER = 10  # a crossover counts where the data have made it so many times as likely
_LEAST_MORGANS = 1e-8  # between two loci: about one base
_NEARLY_HALF = 0.499  # a move of chance 1/2 could not be undone to find its posterior
_NO_CORRELATION = 1e-6  # but for rounding


class Inherited(NamedTuple):
    findings: Array
    """`hmm.FINDING` for each of the proband's sites, with sites for anchors."""
    crossovers: float
    """The expected number of clear ones in the two meioses that made the proband."""


class _Move(NamedTuple):
    mask: int
    chances: Array
    is_watched: bool = False


def infer_proband(kindred: Kindred, family: Family, sites: Array, options: Options) -> Inherited:
    """`sites` are the proband's loci."""
    layout, loci = lay_out(kindred.people), _telling_loci(kindred)
    patterns, table = emission_table(kindred.people, layout, loci)
    errors = np.where(family.kinds == Kind.INDEL, FAMILY_INDEL_ERROR, FAMILY_SNV_ERROR)
    errors[kindred.masked] = 1
    crossing = crossover_chances(family.centimorgans[loci])
    moves = [move for move in _moves(kindred, layout, loci, crossing) if move.mask]
    steps = hmm.Steps(
        patterns=patterns,
        errors=errors[loci],
        flips=np.column_stack([one.chain.flips[loci] for one in kindred.people if one.chain]),
        chances=np.column_stack([move.chances for move in moves]),
        is_site=np.isin(loci, sites) & is_heterozygous(_own_genotypes(kindred)[loci]),
    )
    allowed = 10 ** (-(min(options.min_pq, options.min_jq) - 0.5) / 10)
    model = hmm.Model(
        table=table,
        moves=np.array([move.mask for move in moves], np.int64),
        watched=np.flatnonzero([move.is_watched for move in moves]),
        least_correlation=max(1 - 2 * max(MOST_DOUBT, allowed), _NO_CORRELATION),
    )
    findings, moved = hmm.infer(model, steps)
    crossovers = moved[moved > CLEAR_CROSSOVER * crossing[:, None]].sum()
    return Inherited(_by_site(findings, steps.is_site, loci, sites), float(crossovers))


def _by_site(findings: Array, is_site: Array, loci: Array, sites: Array) -> Array:
    numbers = np.append(np.searchsorted(sites, loci), NONE)  # so that NONE stays NONE
    own = np.zeros(len(sites), hmm.FINDING)
    for anchor in ("latest", "earlier", "nearest"):
        own[anchor], findings[anchor] = NONE, numbers[findings[anchor]]
    own[numbers[:-1][is_site]] = findings[is_site]
    return own


def _own_genotypes(kindred: Kindred) -> Array:
    genotypes = kindred.people[0].genotypes
    assert genotypes is not None
    return genotypes


def _telling_loci(kindred: Kindred) -> Array:
    """Those at which the kindred has more than one allele, or at which a tract starts."""
    highest = _own_genotypes(kindred)[:, 1].copy()
    lowest = np.full_like(highest, np.iinfo(highest.dtype).max)
    starts = []
    for person in kindred.people:
        if person.genotypes is not None:
            for alleles in person.genotypes.T:
                np.maximum(highest, alleles, out=highest)
                np.minimum(lowest, alleles, out=lowest, where=alleles >= 0)
        if person.tract_starts is not None:
            starts.append(person.tract_starts)
    is_telling = lowest < highest
    for loci in starts:
        is_telling[loci] = True
    return np.flatnonzero(is_telling)


def crossover_chances(centimorgans: Array) -> Array:
    """Haldane's map function, of the distance from the place before."""
    morgans = np.maximum(np.diff(centimorgans, prepend=centimorgans[:1]) / 100, _LEAST_MORGANS)
    return -_NEARLY_HALF * np.expm1(-2 * morgans)


def _moves(kindred: Kindred, layout: Layout, loci: Array, crossing: Array) -> Iterator[_Move]:
    for place, person in enumerate(kindred.people):
        phase, crossovers = int(layout.phases[place]), layout.crossovers[place].tolist()
        if person.chain:
            yield _Move(phase, person.chain.switches[loci])
        if person.tract_starts is None:
            yield from (_Move(mask, crossing, is_watched=place == 0) for mask in crossovers)
            continue
        # A new tract may be on any two haplotypes. Within one, either may give way to its twin,
        # as it does between a parent and a child.
        for mask in (phase, crossovers[MOTHER]):
            yield _Move(mask, np.where(np.isin(loci, person.tract_starts), 0.5, crossing))


def phase_of(findings: Array, owed: Array, options: Options) -> ScoredPhase:
    """From the findings of `infer_proband`.

    The reads alone would phase the `owed` sites, so these keep any phase that is not a toss-up.
    """
    use_earlier = np.abs(findings["with_earlier"]) > np.abs(findings["with_latest"])
    use_earlier &= findings["earlier"] != NONE
    anchors = np.where(use_earlier, findings["earlier"], findings["latest"])
    correlations = np.where(use_earlier, findings["with_earlier"], findings["with_latest"])
    anchors = np.where(anchors == NONE, np.arange(len(findings)), anchors)
    labels, turned = follow_links(anchors, (correlations < 0) & (findings["latest"] != NONE))
    # Where the parent of origin is known, the signs have a mean, and the father's goes first.
    votes = np.bincount(labels, np.where(turned, -1, 1) * findings["mean"], len(labels))
    flips, switches = _flips_and_switches(findings, _distance(correlations))
    pq = qualities(flips)
    is_kept = (pq >= options.min_pq) | (owed & (pq >= NO_TOSS_UP))
    sites = phase_from(np.full(len(pq), -1), turned ^ (votes[labels] < 0), pq, np.zeros_like(pq))
    phase = merge(sites, _along_sets(sites, labels, switches, is_kept), options.min_jq)
    return _with_lone_sites(phase, np.where(owed, 0, findings["mean"]), options.min_pq)


def _with_lone_sites(phase: ScoredPhase, means: Array, min_pq: int) -> ScoredPhase:
    """A site that is tied to no other is a set by itself if its parent of origin is known."""
    pq = qualities((1 - np.abs(means)) / 2)
    lone = np.flatnonzero((phase.phase_sets < 0) & (pq >= max(min_pq, NO_TOSS_UP)))
    phase.haplotypes[lone] = np.column_stack([means[lone] < 0, means[lone] > 0])
    phase.phase_sets[lone], phase.pq[lone], phase.outcomes[lone] = lone, pq[lone], Outcome.PHASED
    return phase


def pq_as_phased(findings: Array, phase: ScoredPhase) -> Array:
    """The PQ of sites that lie as in `phase`, whatever the model would choose.

    Each is judged against the site of its set that says most of it. With none, it is a toss-up.
    """
    one = np.flatnonzero(findings["nearest"] != NONE)
    one = one[phase.phase_sets[one] == phase.phase_sets[findings["nearest"][one]]]
    one = one[np.argsort(np.abs(findings["with_nearest"][one]), kind="stable")]
    other, agreements = findings["nearest"][one], np.zeros(len(findings))
    signs = np.where(phase.haplotypes[one, 0] == phase.haplotypes[other, 0], 1, -1)
    ends = np.column_stack([one, other]).ravel()
    agreements[ends] = np.repeat(signs * findings["with_nearest"][one], 2)  # the strongest is last
    return qualities((1 - agreements) / 2)


def _along_sets(sites: ScoredPhase, labels: Array, switches: Array, is_kept: Array) -> Array:
    """Links between neighbours. A site that is not kept passes its join on to the next."""
    order = np.argsort(labels, kind="stable")
    is_kept = is_kept[order]
    kept = order[is_kept]
    errors = np.bincount(np.cumsum(is_kept) - is_kept, switches[order])[1 : len(kept)]
    goes_on = np.diff(labels[kept]) == 0
    return joins(kept[:-1], kept[1:], errors, sites.haplotypes)[goes_on]


def _flips_and_switches(findings: Array, to_anchor: Array) -> tuple[Array, Array]:
    """The chance that each site alone is wrong, and that of a switch since its set's last site.

    Independent errors multiply correlations, so minus their logarithms add up as distances do, on
    a tree in which each site hangs off the chromosome by a twig. The twig is the site's own error,
    and the distances among three sites give that of the middle one.
    """
    joined = np.flatnonzero(findings["latest"] != NONE)
    previous = findings["latest"][joined]
    to_latest, to_earlier = (
        _distance(findings[name][joined]) for name in ("with_latest", "with_earlier")
    )
    is_inner = findings["earlier"][joined] != NONE
    middles, twigs = previous[is_inner], np.zeros(len(findings))
    twigs[middles] = (to_anchor[middles] + (to_latest - to_earlier)[is_inner]) / 2
    twigs[middles] = np.clip(twigs[middles], 0, np.minimum(to_anchor[middles], to_latest[is_inner]))
    trunks = np.zeros(len(findings))
    trunks[joined] = np.maximum(to_latest - twigs[previous] - twigs[joined], 0)
    # A set's ends have one neighbour, and to switch either is to flip it.
    lasts, seconds = np.setdiff1d(joined, previous), joined[~is_inner]
    twigs[previous[~is_inner]], twigs[lasts] = trunks[seconds], trunks[lasts]
    return _error(twigs), _error(trunks)


def _distance(correlations: Array) -> Array:
    return -np.log(np.clip(np.abs(correlations), 10 ** (-MAX_QUALITY / 10), 1))


def _error(distances: Array) -> Array:
    return -np.expm1(-distances) / 2
