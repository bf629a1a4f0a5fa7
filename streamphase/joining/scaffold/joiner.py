"""The joiner of one `--scaffold`."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import some_names
from streamphase.core.phred import error_chances, qualities
from streamphase.core.types import Array, Kind, ScoredPhase, SitePhase
from streamphase.formats.variants.source import CallSource
from streamphase.joining.joiner import Joiner, Proposal, Setting
from streamphase.joining.merger import JOIN, links_as_they_lie
from streamphase.joining.scaffold.chain import Chain, Sites
from streamphase.joining.scaffold.reading import ScaffoldFile, is_unlike
from streamphase.joining.units import units_of

logger = logging.getLogger(__name__)

# The share of neighbouring sites that a poor scaffold phases otherwise than the reads, and that a
# stranger's does. Set by reasoning.
OWN_DISAGREEMENT, STRANGER_DISAGREEMENT = 0.12, 0.4


class Scaffold(Joiner):
    runs_by_contig = True

    @classmethod
    def open(cls, setting: Setting) -> list[Self]:
        return [cls(setting, source) for source in setting.inputs.further_calls["scaffold"]]

    def __init__(self, setting: Setting, source: CallSource) -> None:
        super().__init__(setting)
        self._file = ScaffoldFile(source, self.inputs)
        self._refuted: defaultdict[int, list[str]] = defaultdict(list)  # contigs, by sample
        for sample, doubt in self._file.doubts.items():
            self._reject(sample, doubt.reason, doubt.contigs)

    def propose(self, calls: ContigCalls, phases: Mapping[int, SitePhase]) -> Iterator[Proposal]:
        stated = self._file.on(calls.name)
        owners = calls.sites["sample"][stated["site"]]
        for sample in sorted(phases):
            own, part = stated[owners == sample], phases[sample]
            own = own[np.argsort(own["phase_set"], kind="stable")]
            sites = np.searchsorted(part.sites, own["site"])
            is_usable = units_of(part.phase)[sites] >= 0
            own, sites = own[is_usable], sites[is_usable]
            firsts = np.zeros(len(part.sites))
            firsts[sites] = (2 * own["allele"] - 1) * (1 - 2 * own["flip"])
            if len(sites) < 2:
                yield from [Proposal(sample, np.empty(0, JOIN), firsts=firsts)] * len(sites)
                continue
            chain = Chain(_beside_reads(own, calls, sites, part.phase))
            if is_unlike(*chain.disagreements(), OWN_DISAGREEMENT, STRANGER_DISAGREEMENT):
                self._refuted[sample].append(calls.name)
                continue
            chain.learn()
            self._note(chain)
            # A lone site that cannot reach --min-pq must not be what holds its neighbours together.
            is_kept = ~chain.sites.is_lone | (qualities(chain.flips()) >= self.options.min_pq)
            if is_kept.any():
                kept = Chain(_beside_reads(own[is_kept], calls, sites[is_kept], part.phase))
                kept.rates = chain.rates
                yield self._proposal(sample, kept, sites[is_kept], part.phase)._replace(
                    firsts=firsts
                )

    def finish(self) -> None:
        for sample, contigs in self._refuted.items():
            reason = "its phase is unlike that of the reads, so it may be of another person"
            self._reject(sample, reason, contigs)

    @staticmethod
    def _proposal(sample: int, chain: Chain, sites: Array, phase: ScoredPhase) -> Proposal:
        """The links are between units, so they follow any site that is turned within its own."""
        beliefs, is_lone = chain.beliefs(), chain.sites.is_lone
        wrong, pq, haplotypes = chain.read_flips(beliefs), phase.pq.copy(), phase.haplotypes.copy()
        lone, turned = sites[is_lone], sites[wrong > 0.5]
        pq[sites] = qualities(np.minimum(wrong, 1 - wrong))
        pq[lone] = np.maximum(phase.pq[lone], qualities(chain.flips()[is_lone]))
        haplotypes[turned] = haplotypes[turned, ::-1]
        one, other, log_odds = chain.links(beliefs)
        links = links_as_they_lie(sites[one], sites[other], log_odds, haplotypes)
        return Proposal(sample, links, phase._replace(haplotypes=haplotypes, pq=pq))

    def _note(self, chain: Chain) -> None:
        self.notes.used += len(chain.sites.signs)
        _, pairs = chain.disagreements()
        self.notes.learn("flips_per_site", chain.rates.flips[0], pairs)
        self.notes.learn("switches_per_site", chain.rates.switches, pairs)
        self.notes.learn("switches_per_megabase", 1e6 * chain.rates.switches_per_base, pairs)

    def _reject(self, sample: int, reason: str, contigs: list[str]) -> None:
        name, file = self.inputs.catalog.samples[sample], self._file.name
        if contigs:
            self.notes.reject(
                f"{file} is not used for {name!r} on {some_names(contigs, 3)}: {reason}"
            )
        else:
            logger.warning(f"{file} is used for {name!r}, but over all contigs {reason}")


def _beside_reads(stated: Array, calls: ContigCalls, sites: Array, phase: ScoredPhase) -> Sites:
    """`sites` are those of the statements, numbered within the phase."""
    is_lone, facts = phase.phase_sets[sites] < 0, calls.sites[stated["site"]]
    return Sites(
        sets=stated["phase_set"],
        units=units_of(phase)[sites],
        positions=facts["position"],
        signs=np.where(stated["allele"] == phase.haplotypes[sites, 0], 1.0, -1.0),
        classes=(facts["kind"] != Kind.SNV).astype(np.intp),
        is_lone=is_lone,
        read_flips=np.where(is_lone, 0, error_chances(phase.pq[sites])),
        stated_flips=stated["flip"].astype(np.float64),
        stated_switches=stated["switch"].astype(np.float64),
    )
