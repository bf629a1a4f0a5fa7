"""The joiner of `--tumour`. Across a gap within one segment, the larger haplotype is the same."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import Profile
from streamphase.core.observations import Observations
from streamphase.core.phred import qualities
from streamphase.core.strangers import judge_counts, new_tallies
from streamphase.core.types import Array, Kind, SitePhase
from streamphase.errors import InputError
from streamphase.evidence.scanner import Glimpse
from streamphase.formats.variants.results import ContigResults
from streamphase.joining.joiner import Joiner, Proposal, Setting
from streamphase.joining.merger import links_as_they_lie
from streamphase.joining.tumour.library import NOTHING, Gleaned, Library, Shown, bases_by_bin
from streamphase.joining.tumour.outputs import ImbalanceFile, SomaticFile
from streamphase.joining.tumour.shares import Bins, Shares
from streamphase.joining.tumour.somatic import Placer
from streamphase.joining.units import false_chances_of, units_of
from streamphase.phasing.findings import FALSE_ABOVE
from streamphase.runtime.spool import Spool

LEAST_LINK = 0.5  # a lean. With less, the sample is as likely balanced there.
# Of a balanced sample's many contigs, some seem uneven by chance.
SURELY_UNEVEN = 0.002
# An imbalance that the normal has this much of is one of alignment, and not of the tumour.
SHARED_WITH_THE_NORMAL = 0.5
LEAST_WITNESSES = 20  # the last sites of a contig, at all of which the tumour must look foreign


class Tumour(Joiner):
    listens = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        files = [file for file in self.inputs.files if file.is_tumour]
        self._sample, self._name = files[0].groups.default, files[0].stream.name
        self._owner = self.inputs.catalog.samples[self._sample]
        names = {name for file in files for name in file.stream.header.read_groups.values() if name}
        self._somatic = (
            SomaticFile(setting, self._owner, names) if setting.paths["somatic"] else None
        )
        self._imbalance = ImbalanceFile(setting) if setting.paths["imbalance"] else None
        self._libraries: dict[str, tuple[Library, Library, Spool]] = {}  # of the open contigs
        self._stack = setting.stack
        self._tally, self._profiles = new_tallies(1), list[Profile]()

    def glean(self, glimpse: Glimpse) -> Gleaned:
        is_tumour, rows = glimpse.file.is_tumour, glimpse.rows
        shown = rows.observations if rows else Observations.none(2)
        own = glimpse.alignments[glimpse.alignments["sample"] == self._sample]
        return Gleaned(
            is_tumour=is_tumour,
            germline=Shown.of(rows.links["molecule"], shown) if rows else NOTHING,
            counts=shown.allele_counts(),
            somatic=self._somatic.score(glimpse) if self._somatic and is_tumour else NOTHING,
            bases=bases_by_bin(own),
        )

    def keep(self, contig: str, gleaned: Gleaned) -> None:
        if contig not in self._libraries:
            spool, count = self._stack.enter_context(Spool()), self.inputs.entries[contig].sites
            self._libraries[contig] = Library(spool, count), Library(spool, count), spool
        normal, tumour, _ = self._libraries[contig]
        (tumour if gleaned.is_tumour else normal).add(gleaned)

    def propose(self, calls: ContigCalls, phases: Mapping[int, SitePhase]) -> Iterator[Proposal]:
        if calls.name not in self._libraries or self._sample not in phases:
            return
        (normal, tumour, _), part = self._libraries[calls.name], phases[self._sample]
        self._check_identity(calls.sites[part.sites], part, normal, tumour)
        phase, units = part.phase, units_of(part.phase)
        lone, pq = np.flatnonzero((phase.phase_sets < 0) & (units >= 0)), phase.pq.copy()
        doubts = false_chances_of(normal.counts[part.sites[lone]])
        units[lone[doubts > FALSE_ABOVE]] = -1
        pq[lone] = np.maximum(pq[lone], qualities(doubts / 2))
        positions = calls.sites["position"][part.sites]
        bins, control = (Bins.of(one.assigned(part, units, positions)) for one in (tumour, normal))
        if not len(bins.reads):
            return
        shares = Shares(bins)
        self.notes.used += int(bins.reads.sum())
        self.notes.learn("breakpoints_per_megabase", 1e6 * shares.rate, len(bins.reads))
        self.notes.learn("overdispersion", shares.spread, len(bins.reads))
        if shares.even_chance > SURELY_UNEVEN:
            return
        one, other, log_odds = _links(shares, _own_leans(shares, control))
        links = links_as_they_lie(one, other, log_odds, phase.haplotypes)
        yield Proposal(self._sample, links, phase._replace(pq=pq))

    def follow(self, results: ContigResults) -> None:
        calls = results.calls
        if calls.name not in self._libraries:
            return
        normal, tumour, spool = self._libraries.pop(calls.name)
        sites = np.flatnonzero(
            (calls.sites["sample"] == self._sample) & (calls.sites["ploidy"] == 2)
        )
        phase, positions = results.diploid_phase(sites), calls.sites["position"][sites]
        with spool:
            assigned = tumour.assigned(SitePhase(sites, phase), phase.phase_sets, positions)
        if not len((bins := Bins.of(assigned)).reads):
            return
        shares = Shares(bins)
        self._profiles.append(_profile(calls.name, shares, normal.bases, tumour.bases))
        if self._imbalance:
            self._imbalance.add(calls.name, shares, phase.phase_sets, positions)
        if self._somatic:
            self._somatic.place(
                calls.name, Placer(shares, assigned, phase, positions), tumour.somatic
            )

    def finish(self) -> None:
        if not self.notes.used:
            self.notes.reject(f"no read of the tumour in {self._name} shows a heterozygous call")
        for output in (self._somatic, self._imbalance):
            if output:
                output.write()

    def figures(self) -> dict[str, Any]:
        return {"somatic": self._somatic.figures()} if self._somatic else {}

    def profiles(self) -> list[Profile]:
        return self._profiles

    def _check_identity(
        self, sites: Array, part: SitePhase, normal: Library, tumour: Library
    ) -> None:
        """By the SNVs of all contigs so far, other than those that the normal lacks too."""
        is_witness = (sites["kind"] == Kind.SNV) & ~sites["filtered"]
        is_witness &= false_chances_of(normal.counts[part.sites]) < FALSE_ABOVE
        counts = tumour.counts[part.sites[is_witness]]
        verdicts, bounds = np.zeros(len(counts), np.bool_), np.array([[0], [len(counts)]])
        judge_counts(counts, bounds[0], bounds[1], self._tally, verdicts)
        if len(counts) >= LEAST_WITNESSES and verdicts[-LEAST_WITNESSES:].all():
            raise InputError(
                f"the reads in {self._name} are homozygous at many heterozygous calls of "
                f"{self._owner!r}, as another person's would be; check that it is their tumour"
            )


def _own_leans(shares: Shares, control: Bins) -> Array:
    if not len(control.reads):
        return shares.leans
    order = np.argsort(control.middles)
    usual = np.interp(
        shares.bins.middles, control.middles[order], Shares(control).imbalances[order]
    )
    return shares.leans * (usual < SHARED_WITH_THE_NORMAL * shares.imbalances)


def _links(shares: Shares, leans: Array) -> tuple[Array, Array, Array]:
    """Each unit is linked where it starts, to the earlier bin that tells most of that place."""
    labels, passed = shares.bins.labels, np.cumsum(np.log(shares.holds))
    worth = np.log(np.abs(leans) + 1e-300) - passed
    is_best = worth == np.maximum.accumulate(worth)
    starts = np.unique(labels, return_index=True)[1]
    starts = starts[starts > 0]
    anchors = np.maximum.accumulate(np.where(is_best, np.arange(len(labels)), 0))[starts - 1]
    alike = leans[anchors] * np.exp(passed[starts] - passed[anchors]) * leans[starts]
    is_firm = np.abs(alike) > LEAST_LINK
    log_odds = 2 * np.arctanh(alike[is_firm].clip(-1 + 1e-9, 1 - 1e-9))
    return labels[anchors[is_firm]], labels[starts[is_firm]], log_odds


def _profile(contig: str, shares: Shares, *bases: Array) -> Profile:
    numbers, firsts = shares.segments()
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    bounds = (
        np.minimum.reduceat(shares.bins.starts, starts),
        np.maximum.reduceat(shares.bins.ends, starts),
    )
    size = max(map(len, bases))
    depths = np.array([np.pad(own, (0, size - len(own))) for own in bases])
    return Profile(contig, np.column_stack([*bounds, 0.5 + np.abs(firsts[starts] - 0.5)]), depths)
