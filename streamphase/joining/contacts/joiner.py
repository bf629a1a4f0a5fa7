"""The joiner of `--hic`. A contact links two units, unless it is with the other homolog.

How often that is so is learnt by distance. Contacts within the reads' blocks tell it for short
distances. For longer ones, each half of the contacts is checked against the phase that the other
half gives, as a phase fits the contacts that made it too well.
"""

import itertools
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.phred import qualities
from streamphase.core.types import Array, Outcome, ScoredPhase, SitePhase
from streamphase.evidence.inputs import why_no_read_was_used
from streamphase.evidence.merging import ByContig
from streamphase.evidence.scanner import ReadCounts, Scanner
from streamphase.formats.reads.alignments import Use
from streamphase.joining.contacts.pairing import (
    CONTACT,
    END_LENGTH,
    Sample,
    Shown,
    contacts_of,
    without_duplicates,
)
from streamphase.joining.joiner import Joiner, Proposal, Setting
from streamphase.joining.merger import links_as_they_lie, merge
from streamphase.joining.units import FIRM_JQ, false_chances_of, support_of, units_of
from streamphase.runtime.spool import Spool

# The share of contacts that are with the other homolog. It starts from the first value, is expected
# to grow by the factor from each band of distance to the next, and that expectation weighs as much
# as so many contacts. Set by reasoning.
NEAR_TRANS_SHARE, TRANS_GROWTH, TRANS_PRIOR_CONTACTS = 0.01, 1.5, 30.0
LEAST_TRANS_SHARE = 0.002
BANDS = np.array([END_LENGTH * step * 10**power for power in range(5) for step in (1, 3)])
_ROUNDS = 10


class Contacts(Joiner):
    runs_by_contig = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._counts, self._run_counts, self._far = ReadCounts(), setting.counts, 0
        self._files = [
            ByContig(
                Scanner(self.inputs, replace(file, has_contacts=True), self._counts).scored(),
                self.inputs.spool,
            )
            for file in self.inputs.further_reads["hic"]
        ]

    def propose(self, calls: ContigCalls, phases: Mapping[int, SitePhase]) -> Iterator[Proposal]:
        scored = itertools.chain.from_iterable(file.on(calls.name) for file in self._files)
        found = {number: [np.empty(0, CONTACT)] for number in phases}
        with Spool() as spool:
            shown = Shown((one.rows for one in scored if one and one.rows), len(calls.sites), spool)
            samples = {n: _sample(calls, part, shown.allele_counts) for n, part in phases.items()}
            for share, number in ((share, n) for share in shown.shares() for n in samples):
                found[number].append(contacts_of(share, samples[number]))
        for number, sample in samples.items():
            if len(contacts := without_duplicates(np.concatenate(found.pop(number)))):
                yield self._proposal(number, sample, contacts)

    def finish(self) -> None:
        for file in self._files:
            deque(file.rest(), maxlen=0)  # or a file that is cut short would pass
        self._run_counts.add(self._counts)
        uses = self._counts.uses
        if not self._far:
            cause = (
                "no pair or chain shows two heterozygous sites far apart; check that it is "
                "Hi-C, Omni-C or Pore-C, and that mates have the same name"
                if uses[Use.USED]
                else why_no_read_was_used(uses)
            )
            names = " and ".join(file.stream.name for file in self.inputs.further_reads["hic"])
            self.notes.reject(f"--hic finds no long contact in {names}: {cause}")

    def _proposal(self, number: int, sample: Sample, contacts: Array) -> Proposal:
        phase, bands = sample.phase, np.searchsorted(BANDS, contacts["distance"])
        shares = trans_shares(bands, *_held_out(contacts, bands, phase))
        self.notes.used += len(contacts)
        self._far += int(np.count_nonzero(bands))
        for band, count in enumerate(np.bincount(bands).tolist()):
            lowest = BANDS[band - 1] // 1000 if band else 0
            self.notes.learn(f"other_homolog_from_{lowest}_kb", shares[band], count)
        units = units_of(phase)
        is_between = units[contacts["one"]] != units[contacts["other"]]
        links = _links(contacts[is_between], shares[bands[is_between]], phase)
        named, pq = np.union1d(links["one"], links["other"]), phase.pq.copy()
        lone = named[phase.phase_sets[named] < 0]
        pq[lone] = np.maximum(pq[lone], qualities(sample.false_chances[lone] / 2))
        return Proposal(number, links, phase._replace(pq=pq))


def _sample(calls: ContigCalls, part: SitePhase, allele_counts: Array) -> Sample:
    is_lone = (part.phase.phase_sets < 0) & (units_of(part.phase) >= 0)
    chances = np.zeros(len(part.sites))
    chances[is_lone] = false_chances_of(allele_counts[part.sites[is_lone]])
    outcomes = part.phase.outcomes.copy()
    outcomes[(outcomes == Outcome.NO_READS) & allele_counts[part.sites].any(axis=1)] = (
        Outcome.UNLINKED
    )
    phase = part.phase._replace(outcomes=outcomes)
    return Sample(part.sites, calls.sites["position"][part.sites], phase, chances)


def _links(contacts: Array, shares: Array, phase: ScoredPhase) -> Array:
    log_odds = 2 * np.arctanh(contacts["belief"] * (1 - 2 * shares))
    return links_as_they_lie(contacts["one"], contacts["other"], log_odds, phase.haplotypes)


def _held_out(contacts: Array, bands: Array, phase: ScoredPhase) -> tuple[Array, Array]:
    """By contact: whether a phase that it had no part in can judge it, and its belief in that."""
    is_within = (phase.phase_sets[contacts["one"]] == phase.phase_sets[contacts["other"]]) & (
        phase.phase_sets[contacts["one"]] >= 0
    )
    links = _links(contacts, trans_shares(bands, is_within, contacts["belief"])[bands], phase)
    # The contacts of one read stay together.
    halves = (contacts["place"] >> 32) % 2 == 0
    verdicts = np.zeros(len(contacts))
    for half in (halves, ~halves):
        verdicts[half] = np.sign(support_of(links[half], merge(phase, links[~half], FIRM_JQ)))
    return verdicts != 0, verdicts * np.abs(contacts["belief"])


def trans_shares(bands: Array, is_judged: Array, beliefs: Array) -> Array:
    """By band: the share of contacts with the other homolog, by expectation-maximisation."""
    shares, expected = np.empty(len(BANDS) + 1), NEAR_TRANS_SHARE
    for band in range(len(shares)):
        own, share = beliefs[is_judged & (bands == band)].astype(np.float64), expected
        for _ in range(_ROUNDS):
            trans = share * (1 - own) / (share * (1 - own) + (1 - share) * (1 + own))
            share = (trans.sum() + TRANS_PRIOR_CONTACTS * expected) / (
                len(own) + TRANS_PRIOR_CONTACTS
            )
        shares[band] = min(max(share, LEAST_TRANS_SHARE), 0.5)
        expected = min(max(TRANS_GROWTH * share, NEAR_TRANS_SHARE), 0.5)
    return shares
