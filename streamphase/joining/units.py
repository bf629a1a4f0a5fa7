"""The units that further evidence links: the firm stretches of phase sets, and lone sites.

The reads' sets are cut at their weak joins, and each cut gets a link of its old strength. Further
evidence then adds to that link, or overrules it.
"""

from collections.abc import Sequence

import numpy as np

from streamphase.core.parameters import FALSE_CALL, PRIOR_SITES
from streamphase.core.phred import error_chances, qualities
from streamphase.core.types import Array, Outcome, ScoredPhase
from streamphase.evidence.notes import Notes, gains
from streamphase.joining.joiner import Joiner, Proposal
from streamphase.joining.merger import JOIN, joins, merge
from streamphase.options import SolveOptions

FIRM_JQ = 20  # further evidence is seldom surer of one join than this
# A join that no read makes must reach this, unless --min-jq is lowered. Such joins are few and
# long, so a wrong one misphases far more pairs of sites than a switch within short reads does.
LEAST_FURTHER_JQ = 10

# The reads say nothing against these. A call that they take for false, or a filtered one, stays.
_PLACEABLE = (Outcome.NO_READS, Outcome.UNLINKED, Outcome.LOW_PQ)
MINOR_SHARE_IF_FALSE = 0.03  # of the reads at a call that is no heterozygote
_ROUNDS = 10


def either(one: Array, other: Array | float) -> Array:
    """The chance that just one of two errors happens, as two undo each other."""
    return one + other - 2 * one * other


def units_of(phase: ScoredPhase) -> Array:
    """By site: the first site of its unit, or -1 if no further evidence may phase it."""
    is_lone = np.isin(phase.outcomes, _PLACEABLE) & (np.ptp(phase.haplotypes, axis=1) > 0)
    return np.where(is_lone, np.arange(len(is_lone)), phase.phase_sets)


def false_chances_of(counts: Array) -> Array:
    """That lone sites are homozygous, by the reads of each allele. How many are is learnt."""
    shares = np.log([[2 * MINOR_SHARE_IF_FALSE, 2 - 2 * MINOR_SHARE_IF_FALSE]])
    odds = np.logaddexp((counts * shares).sum(axis=1), (counts[:, ::-1] * shares).sum(axis=1))
    ratios, prior = np.exp(np.minimum(odds, 100)) / 2, FALSE_CALL
    for _ in range(_ROUNDS):
        chances = prior * ratios / (prior * ratios + 1 - prior)
        prior = (chances.sum() + PRIOR_SITES * FALSE_CALL) / (len(chances) + PRIOR_SITES)
    return chances


class Linked:
    """One sample's phase on a contig, and all the links within it so far."""

    def __init__(self, phase: ScoredPhase) -> None:
        self.sets = phase  # as the reads and the primary joiners have left them
        self._primary: list[Array] = []  # those joiners' links
        self._units: ScoredPhase | None = None
        self._links = np.empty(0, JOIN)  # between the units
        self._kinds = np.empty(0, np.int64)  # by link: its place among the notes, or -1
        self._notes: list[Notes] = []
        self._firsts: list[Array] = []

    @property
    def units(self) -> ScoredPhase:
        """The sets are cut when this is first asked for."""
        if self._units is None:
            self._units, weak_joins = loosen(self.sets)
            self._links = np.concatenate([*self._primary, weak_joins])
            self._kinds = np.full(len(self._links), -1)
        return self._units

    def add(self, joiner: Joiner, proposal: Proposal) -> None:
        links, revised, notes = proposal.links, proposal.revised, joiner.notes
        self._firsts += [] if proposal.firsts is None else [proposal.firsts]
        if joiner.is_primary:
            self._primary.append(links)
            self.sets = revised or self.sets
            return
        if revised:  # links are between units, so earlier ones follow a site that turns in its own
            is_turned = revised.haplotypes[:, 0] != self.units.haplotypes[:, 0]
            ends = is_turned[self._links["one"]], is_turned[self._links["other"]]
            self._links["log_odds"][np.not_equal(*ends)] *= -1
            self._units = revised
        self._notes += [] if notes in self._notes else [notes]
        self._links = np.concatenate([self._links, links])
        self._kinds = np.append(self._kinds, np.full(len(links), self._notes.index(notes)))

    def merged(self, options: SolveOptions) -> ScoredPhase:
        phase = self._merged(options)
        for firsts in reversed(self._firsts):
            is_phased = phase.phase_sets >= 0
            agreements = firsts * (phase.haplotypes[:, 0] - phase.haplotypes[:, 1]) * is_phased
            votes = np.bincount(phase.phase_sets.clip(0), agreements, len(firsts))
            is_turned = (is_phased & (votes[phase.phase_sets] < 0))[:, None]
            haplotypes = np.where(is_turned, phase.haplotypes[:, ::-1], phase.haplotypes)
            phase = phase._replace(haplotypes=haplotypes)
        return phase

    def _merged(self, options: SolveOptions) -> ScoredPhase:
        """Also notes what each kind has gained over the reads and the primary joiners."""
        plain = self.sets
        if self._primary:
            plain = merge(plain, np.concatenate(self._primary), options.min_jq)
        if not self._notes:
            return plain
        added, kinds = self._links[self._kinds >= 0], self._kinds[self._kinds >= 0]
        is_judged = np.zeros(len(plain.pq), np.bool_)
        is_judged[added["one"]] = is_judged[added["other"]] = True
        is_judged &= self.units.phase_sets < 0
        phase = merge_and_place(self.units, self._links, is_judged, plain.phase_sets, options)
        support = support_of(added, phase)
        credit(plain.phase_sets, phase.phase_sets, added, support, kinds, self._notes)
        return phase


def loosen(phase: ScoredPhase) -> tuple[ScoredPhase, Array]:
    """The phase cut at its weak joins, and JOIN rows that would put it together again."""
    order = np.argsort(phase.phase_sets, kind="stable")
    order = order[phase.phase_sets[order] >= 0]
    is_first = np.diff(phase.phase_sets[order], prepend=-1) != 0
    is_weak = ~is_first & (phase.jq[order] < FIRM_JQ)
    cuts, stretches = np.flatnonzero(is_weak), np.cumsum(is_first | is_weak) - 1
    links = joins(
        order[cuts - 1], order[cuts], error_chances(phase.jq[order[cuts]]), phase.haplotypes
    )
    sets, outcomes = phase.phase_sets.copy(), phase.outcomes.copy()
    sets[order] = order[is_first | is_weak][stretches]
    is_at_cut = is_weak | np.append(is_weak[1:], False)
    alone = order[is_at_cut & (np.bincount(stretches)[stretches] == 1)]
    sets[alone], outcomes[alone] = -1, Outcome.UNLINKED
    return phase._replace(phase_sets=sets, outcomes=outcomes), links


def support_of(links: Array, phase: ScoredPhase) -> Array:
    """By link: the log-odds that it gives for this phase. It is 0 between two sets."""
    one, other, sets = links["one"], links["other"], phase.phase_sets
    signs = np.where(phase.haplotypes[one, 0] == phase.haplotypes[other, 0], 1, -1)
    return np.where((sets[one] == sets[other]) & (sets[one] >= 0), signs * links["log_odds"], 0)


def merge_and_place(
    phase: ScoredPhase, links: Array, is_judged: Array, plain_sets: Array, options: SolveOptions
) -> ScoredPhase:
    """`merge`, in which some lone sites get no higher a PQ than all their links give together.

    One that falls under `min_pq` is left out, and the rest are merged again without it. A site
    of a set that a joiner has put in doubt is left out at the end.
    """
    is_dropped = np.zeros(len(phase.pq), np.bool_)
    min_pq, min_jq = options.min_pq, options.min_jq
    bar = max(min_jq, LEAST_FURTHER_JQ) if min_jq >= SolveOptions.min_jq else min_jq
    while True:
        links = links[~(is_dropped[links["one"]] | is_dropped[links["other"]])]
        old_sets = plain_sets[links["one"]]
        was_within = (old_sets >= 0) & (old_sets == plain_sets[links["other"]])
        merged = merge(merge(phase, links, bar), links[was_within], min_jq)
        pq = np.minimum(phase.pq, qualities(flip_chances(links, merged)))
        is_placed = is_judged & (merged.phase_sets >= 0)
        is_weak = is_placed & (pq < min_pq)
        if not is_weak.any():
            break
        is_dropped |= is_weak
    merged = merged._replace(
        pq=np.where(is_placed, pq, phase.pq),
        outcomes=np.where(is_dropped, Outcome.LOW_PQ, merged.outcomes).astype(np.uint8),
    )
    doubted = np.flatnonzero((merged.phase_sets >= 0) & (merged.pq < min_pq))
    return merged.without(doubted.tolist(), Outcome.LOW_PQ) if len(doubted) else merged


def flip_chances(links: Array, phase: ScoredPhase) -> Array:
    """By site, from its links. Those of a false call agree by chance, and half of it is a flip."""
    ends, support = np.append(links["one"], links["other"]), np.tile(support_of(links, phase), 2)
    right, flipped = (
        np.bincount(ends, np.log(2) - np.logaddexp(0, sign * support), len(phase.pq))
        for sign in (-1, 1)
    )
    wrong = np.logaddexp(flipped, np.log(FALSE_CALL))
    return np.exp(wrong - np.logaddexp(wrong, np.logaddexp(right, np.log(FALSE_CALL))))


def credit(
    before: Array, after: Array, links: Array, support: Array, kinds: Array, notes: Sequence[Notes]
) -> None:
    """Give each gain to the kind whose links speak for it most. `kinds` index `notes` by link.

    A set is credited by its links to earlier sets, if it has any, and a site by all of its links.
    """
    units = np.where(before >= 0, before, np.arange(len(before)))
    one, other = units[links["one"]], units[links["other"]]
    support = np.where(one == other, 0, support)
    backward, forward = np.zeros((2, len(before), len(notes)))
    np.add.at(backward, (np.maximum(one, other), kinds), support)
    np.add.at(forward, (np.minimum(one, other), kinds), support)
    sets, sites = gains(before, after)
    total = backward + forward
    of_sets = np.where(backward[sets].any(axis=1, keepdims=True), backward[sets], total[sets])
    for number, own in enumerate(notes):
        own.joins += _times_best(of_sets, number)
        own.sites += _times_best(total[sites], number)


def _times_best(supports: Array, column: int) -> int:
    return int(np.count_nonzero((supports.argmax(axis=1) == column) & (supports[:, column] > 0)))
