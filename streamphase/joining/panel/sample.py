"""One sample on one contig: its calls as the panel's alleles, and the panel's word on its phase."""

import numpy as np

from streamphase.core import parameters
from streamphase.core.calls import NO_OBSTACLE, CallTable, ContigCalls
from streamphase.core.phred import error_chances, qualities
from streamphase.core.types import Array, Outcome, ScoredPhase, SitePhase, Zygosity
from streamphase.formats.variants.keys import alts_of
from streamphase.formats.variants.reference_calls import Spans
from streamphase.joining.joiner import Proposal
from streamphase.joining.merger import JOIN, LEAST_LOG_ODDS, links_as_they_lie, merge
from streamphase.joining.panel.coverage import Coverage
from streamphase.joining.panel.neighbours import UNKNOWN
from streamphase.joining.panel.weighing import Genotypes, Weighed
from streamphase.joining.panel.windows import Window
from streamphase.joining.relatives.family import rows_of
from streamphase.joining.units import false_chances_of, flip_chances, units_of
from streamphase.phasing.findings import FALSE_ABOVE

# Calls that have less than this share of the homozygotes that the panel expects were filtered.
LEAST_CALLED, ENOUGH_EXPECTED = 0.3, 20
MOST_FALSE = 0.95  # above this chance of a false call, the reads have the last word
NO_SITE = -1


class Sample:
    def __init__(
        self,
        number: int,
        calls: ContigCalls,
        part: SitePhase,
        spans: Spans | None,
        coverage: Coverage,
    ) -> None:
        self.number, self._spans, self._coverage = number, spans, coverage
        self._phase = phase = _with_lone_sites_judged(part.phase, coverage.counts[part.sites])
        self._units, self.positions = units_of(phase), calls.sites["position"][part.sites]
        self._is_doubted = _are_doubted(phase)
        self._units[self._is_doubted] = np.flatnonzero(self._is_doubted)
        rows = rows_of(calls.table.calls, number)
        own = calls.table.calls[rows].copy()
        own["sample"] = 0
        is_chosen = (own["ploidy"] <= 2) & (own["obstacle"] == NO_OBSTACLE)
        alts = alts_of(CallTable(own, calls.table.alleles, calls.table.bases), is_chosen)
        self.keys, firsts = np.unique(alts.keys, return_index=True)
        sites = np.full(len(own), NO_SITE)
        sites[calls.site_calls[part.sites] - rows.start] = np.arange(len(part.sites))
        self._sites, chosen = sites[alts.rows[firsts]], own[alts.rows[firsts]]
        self._pairs = np.full((len(firsts), 2), UNKNOWN, np.int8)
        self._pairs[(chosen["allele_count"] == 1) & ~chosen["filtered"]] = 1
        is_open = (self._sites != NO_SITE) & (self._units[self._sites] >= 0)
        haplotypes = part.phase.haplotypes[self._sites[is_open]]
        self._pairs[is_open] = haplotypes == alts.ranks[firsts][is_open, None]
        self.is_matched = np.zeros(len(self.positions), np.bool_)  # by site: the panel has it
        self._weighed: list[Weighed] = []

    def genotypes(self, window: Window, haplotypes: int) -> Genotypes:
        """Runs in any thread."""
        alleles = window.alleles
        entries = np.searchsorted(self.keys[:-1], alleles.keys)
        is_called = self.keys[entries] == alleles.keys
        pair = np.where(is_called[:, None], self._pairs[entries], np.int8(UNKNOWN))
        sites = np.where(is_called, self._sites[entries], NO_SITE)
        self.is_matched[sites[sites != NO_SITE]] = True
        rows = np.flatnonzero(pair[:, 0] != pair[:, 1])
        once = np.sort(rows[np.unique(sites[rows], return_index=True)[1]])
        pair[np.setdiff1d(rows, once)] = UNKNOWN  # as the second ALT of a 1/2
        pair[self._are_reference(window, pair, haplotypes) & ~is_called & ~window.is_rare] = 0
        sites, phase = sites[once], self._phase
        flips = np.where(phase.phase_sets[sites] < 0, 0, error_chances(phase.pq[sites]))
        return Genotypes(pair, once, sites, self._units[sites], flips)

    def _are_reference(self, window: Window, pair: Array, haplotypes: int) -> Array:
        """By allele: a record says so, or else it has no record although it has reads."""
        positions = window.alleles.positions
        if self._spans is None:
            return np.zeros(len(positions), np.bool_)
        is_stated, is_other = self._spans.over(positions, self.number)
        is_read = self._coverage.is_deep(self.number, positions)
        expected = np.sum((window.alleles.counts[is_read] / haplotypes) ** 2)
        called = np.count_nonzero((pair[is_read] == 1).all(axis=1))
        is_whole = expected < ENOUGH_EXPECTED or called >= LEAST_CALLED * expected
        return (is_stated | is_read & is_whole) & ~is_other

    def add(self, window: Window, weighed: Weighed) -> None:
        """Keep what the window speaks for."""

        def are_inside(sites: Array) -> Array:
            return (window.start <= self.positions[sites]) & (self.positions[sites] < window.end)

        links, is_own = weighed.links, are_inside(weighed.sites)
        links = links[are_inside(links["other"])]
        self._weighed.append(Weighed(links, *(column[is_own] for column in weighed[1:])))

    def proposal(self, min_pq: int) -> Proposal | None:
        if not self._weighed:
            return None
        links, *by_site = map(np.concatenate, zip(*self._weighed, strict=True))
        phase = self._mended(*by_site)
        haplotypes = phase.haplotypes
        odds = _tempered(links["log_odds"], parameters.PANEL_SWITCHES)
        links = links_as_they_lie(links["one"], links["other"], odds, haplotypes)
        links = np.append(links, self._tosses(links))
        whole, is_left = merge(phase, links, 0), units_of(phase) < 0
        pq = np.minimum(qualities(flip_chances(links, whole)), phase.pq)
        links = _bypassing(links, is_left | (pq < min_pq) & (phase.phase_sets < 0))
        links = links[~(is_left[links["one"]] | is_left[links["other"]])]
        is_in = np.isin(whole.phase_sets, whole.phase_sets[links["one"]])
        firsts = is_in * (whole.haplotypes[:, 0] - whole.haplotypes[:, 1])
        return Proposal(self.number, links, phase, firsts)

    def _mended(self, sites: Array, site_odds: Array, true_odds: Array) -> ScoredPhase:
        """The phase after the panel has spoken of each site by itself."""
        phase = ScoredPhase._make(column.copy() for column in self._phase)
        is_lone, falses = phase.phase_sets[sites] < 0, phase.false_chances[sites]
        falses = np.minimum(falses, _updated(falses, true_odds))
        wrong = _updated(error_chances(phase.pq[sites]), site_odds)
        wrong[is_lone] = parameters.PANEL_FLIPS
        doubts = np.where(self._is_doubted[sites], falses / 2, 0)
        phase.pq[sites] = qualities(np.maximum(np.minimum(wrong, 1 - wrong), doubts))
        phase.haplotypes[sites[wrong > 0.5]] = phase.haplotypes[sites[wrong > 0.5], ::-1]
        phase.false_chances[sites] = falses
        phase.outcomes[sites[self._is_doubted[sites] & (falses < FALSE_ABOVE)]] = Outcome.UNLINKED
        return phase

    def _tosses(self, links: Array) -> Array:
        """Links that say nothing, across stretches without a heterozygote that no window spans."""
        sites = np.flatnonzero(self.is_matched & (self._units >= 0))
        firsts = np.sort(sites[np.unique(self._units[sites], return_index=True)[1]])
        loose = np.flatnonzero(~np.isin(self._units[firsts], self._units[links["other"]]))
        tosses = np.zeros(len(loose := loose[loose > 0]), JOIN)
        tosses["one"], tosses["other"] = firsts[loose - 1], firsts[loose]
        tosses["log_odds"] = LEAST_LOG_ODDS
        return tosses


def _with_lone_sites_judged(phase: ScoredPhase, counts: Array) -> ScoredPhase:
    """The solver has not seen those that no read links to another."""
    sites = np.flatnonzero((phase.outcomes == Outcome.UNLINKED) & (phase.false_chances == 0))
    outcomes, chances = phase.outcomes.copy(), phase.false_chances.copy()
    chances[sites] = false_chances_of(counts[sites])
    outcomes[sites[chances[sites] > FALSE_ABOVE]] = Outcome.NOT_HETEROZYGOUS
    return phase._replace(outcomes=outcomes, false_chances=chances)


def _are_doubted(phase: ScoredPhase) -> Array:
    """The calls that the reads doubt but do not reject. The panel may yet vouch for those."""
    is_open = (phase.false_chances > 0) & (phase.false_chances < MOST_FALSE)
    is_open &= phase.findings["zygosity"] < Zygosity.FIRST_ALLELE
    is_open &= np.ptp(phase.haplotypes, axis=1) > 0
    return is_open & (phase.outcomes == Outcome.NOT_HETEROZYGOUS)


def _updated(chances: Array, log_odds_against: Array) -> Array:
    factors = np.exp(_tempered(log_odds_against, parameters.PANEL_FLIPS))
    return chances / (chances + (1 - chances) * factors)


def _tempered(log_odds: Array, errors: float) -> Array:
    """The model is surer than people's haplotypes and a panel's own phase allow."""
    odds = 2 * np.arctanh((1 - 2 * errors) * np.tanh(log_odds / 2))
    return np.copysign(np.maximum(np.abs(odds), LEAST_LOG_ODDS), odds)


def _bypassing(links: Array, is_weak: Array) -> Array:
    """A lone site that cannot reach --min-pq must not be what holds its neighbours together."""
    links = links[np.argsort(links["other"], kind="stable")]
    upward: dict[int, tuple[int, float]] = {}  # by weak site: its parent, and their log-odds
    for row in np.flatnonzero(is_weak[links["one"]] | is_weak[links["other"]]):
        one, other, odds = links[row].item()
        if one in upward:
            one, before = upward[one]
            lean = np.tanh(before / 2) * np.tanh(odds / 2)
            odds = np.copysign(max(abs(2 * np.arctanh(lean)), LEAST_LOG_ODDS), lean)
            links[row] = one, other, odds
        if is_weak[other]:
            upward[other] = one, odds
    return links
