"""Somatic calls to haplotypes, by their reads and by the haplotypes' shares.

ALT is on some share of one haplotype's reads. A read is of that haplotype by the germline sites
that it shows, or else as often as the local share says. So a call on more reads than the smaller
haplotype has is on the larger one, even if none of them reaches a germline site.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core import parameters
from streamphase.core.parameters import SOMATIC_SHARES
from streamphase.core.phred import error_chances, qualities
from streamphase.core.types import Array, ScoredPhase
from streamphase.formats.variants.somatic import Placed
from streamphase.joining.tumour.library import Assigned, Shown
from streamphase.joining.tumour.shares import SURE_ODDS, Shares
from streamphase.phasing.findings import FALSE_ABOVE, NEAREST_SUBCLONAL

NEAR_BINS = 20  # on each side of a call, among which its phase set is looked for
LEAST_TOGETHER = 2  # reads with both ALTs, which show that two calls are on one molecule
SURELY_TOGETHER = 0.99  # or the chance that their shares of the haplotype add up to more than all
_ARE_OVER_ALL = SOMATIC_SHARES[:, None] + SOMATIC_SHARES > 1.05


class _Call(NamedTuple):
    site: int
    placed: Placed  # with its own POS for a subclone
    segment: int
    shares: Array  # the chances of SOMATIC_SHARES
    carriers: set[int]  # the molecules with ALT


class Placer:
    def __init__(
        self, shares: Shares, assigned: Assigned, phase: ScoredPhase, positions: Array
    ) -> None:
        """All by the final phase, whose sites have the `positions`."""
        self._shares, self._leans = shares, np.abs(shares.leans)
        self._segments, self._firsts = shares.segments()
        order = np.lexsort((-np.abs(assigned.log_odds), assigned.molecules))
        self._assigned = Assigned(*(column[order] for column in assigned))
        self._by_middle = np.argsort(shares.bins.middles)
        self._middles = shares.bins.middles[self._by_middle]
        is_phased = phase.phase_sets >= 0
        self._joins = positions[is_phased], phase.phase_sets[is_phased], phase.jq[is_phased]

    def place(
        self, shown: Shown, positions: Array, min_pq: int
    ) -> Iterator[tuple[int, Placed | str]]:
        """Each somatic site that is shown, with its phase or the reason why it has none."""
        order = np.argsort(shown.sites, kind="stable")
        sites, starts = np.unique(shown.sites[order], return_index=True)
        groups: list[list[_Call]] = []
        for site, rows in zip(sites.tolist(), np.split(order, starts[1:]), strict=False):
            call = self._place(site, int(positions[site]), shown.take(rows))
            if call is None or call.placed.pq < min_pq:
                yield site, "low_pq" if call else "not_in_reads"
                continue
            recent = reversed(groups[-NEAREST_SUBCLONAL:])
            group = next((own for own in recent if all(_together(call, one) for one in own)), [])
            groups += [] if group else [group]
            group.append(call)
            yield site, call.placed._replace(subclone=group[0].placed.subclone)

    def _place(self, site: int, position: int, shown: Shown) -> _Call | None:
        """None if the reads doubt the call."""
        molecules, owners = np.unique_inverse(shown.molecules)
        biases = np.tanh(-np.bincount(owners, shown.log_odds) / np.bincount(owners) / 2)
        labels, odds = self._haplotypes_of(molecules)
        row = self._bin_for(position, labels, np.abs(np.tanh(odds / 2)) * (biases + 1.1))
        label = int(self._shares.bins.labels[row])
        odds = np.where(labels == label, odds, 0)
        # The share there holds here too, unless a breakpoint lies between.
        apart = abs(position - self._shares.bins.middles[row])
        trust = self._leans[row] * np.exp(-2 * self._shares.rate * apart)
        share = self._firsts[row].clip(0.02, 0.98)
        cases = ((share, (1 + trust) / 2), (1 - share, (1 - trust) / 4), (0.5, (1 - trust) / 4))
        fits = np.logaddexp.reduce([_fits(biases, odds, *case) for case in cases])
        false = _fit_if_false(biases)
        chances = np.exp(fits - np.logaddexp.reduce(fits, axis=None, initial=false))
        sides, haplotype = chances.sum(axis=1), int(chances.sum(axis=1).argmax())
        if sides.sum() < 1 - FALSE_ABOVE:
            return None
        wrong = sides[1 - haplotype] + (1 - sides.sum()) / 2 + self._switch_at(position, label)
        is_alt, is_sure = biases > 0, np.abs(odds) > SURE_ODDS
        alt_reads, reads = (
            (int(np.sum(own & (odds > 0))), int(np.sum(own & (odds < 0))))
            for own in (is_sure & is_alt, is_sure)
        )
        pq = int(qualities(np.minimum(wrong, 0.5)))
        placed = Placed(haplotype, label, pq, position + 1, alt_reads, reads)
        carriers = set(molecules[is_alt].tolist())
        return _Call(
            site, placed, self._segments[row], chances[haplotype] / sides[haplotype], carriers
        )

    def _haplotypes_of(self, molecules: Array) -> tuple[Array, Array]:
        known = self._assigned
        rows = np.searchsorted(known.molecules[:-1], molecules)
        is_known = known.molecules[rows] == molecules
        return np.where(is_known, known.labels[rows], -1), known.log_odds[rows] * is_known

    def _bin_for(self, position: int, labels: Array, weights: Array) -> int:
        """The nearest of the phase set that the call's reads show best, or else of any."""
        middle = int(np.searchsorted(self._middles, position))
        near = self._by_middle[max(middle - NEAR_BINS, 0) : middle + NEAR_BINS]
        votes = (self._shares.bins.labels[near, None] == labels) @ weights
        apart = np.abs(self._shares.bins.middles[near] - position)
        return int(near[np.lexsort((apart, -votes))[0]])

    def _switch_at(self, position: int, label: int) -> float:
        """The chance of a switch between the germline sites on either side."""
        positions, labels, joins = self._joins
        after = slice(first := int(np.searchsorted(positions, position)), first + NEAR_BINS)
        return float(error_chances(joins[after][labels[after] == label][:1]).sum())


def _fits(biases: Array, odds: Array, share: float, weight: float) -> Array:
    """(haplotypes, SOMATIC_SHARES): log-likelihoods with their priors, given the first's share.

    A haplotype with more reads has more of the tumour's DNA, and so of its mutations.
    """
    first = (1 + np.tanh((odds + np.log(share / (1 - share))) / 2)) / 2
    rates = np.array([first, 1 - first])[:, None] * SOMATIC_SHARES[:, None]
    priors = np.array([[share], [1 - share]]) * max(weight, 1e-9) / len(SOMATIC_SHARES)
    return _fit(biases, rates) + np.log(priors)


def _fit_if_false(biases: Array) -> float:
    mixed = np.logaddexp.reduce(_fit(biases, SOMATIC_SHARES[:, None] ** 2))
    mixed += np.log(parameters.SOMATIC_ARTEFACT / len(SOMATIC_SHARES))
    return np.logaddexp(mixed, _fit(biases, np.zeros(1)) + np.log(parameters.ABSENT_SOMATIC))


def _fit(biases: Array, rates: Array) -> Array:
    """Of all the reads, which are the last axis, if they have ALT at these rates."""
    trust = 1 - 2 * parameters.STRAY_TUMOUR_READS
    return np.log1p(trust * biases * (2 * rates - 1)).sum(axis=-1)


def _together(one: _Call, other: _Call) -> bool:
    """Whether some molecules surely have both."""
    if one.placed[:2] != other.placed[:2]:
        return False
    if len(one.carriers & other.carriers) >= LEAST_TOGETHER:
        return True
    chance = one.shares @ _ARE_OVER_ALL @ other.shares
    return bool(one.segment == other.segment and chance > SURELY_TOGETHER)
