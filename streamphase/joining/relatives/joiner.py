"""The joiner of `--ped` and `--ibd`: each family's phases on a contig are combined in the pool."""

import functools
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamphase.core.calls import ContigCalls, record_keys
from streamphase.core.contigs import match_contig, some_names
from streamphase.core.types import Array, SitePhase
from streamphase.evidence.inputs import Inputs
from streamphase.formats.variants.catalog import Catalog
from streamphase.joining.joiner import Joiner, Proposal, Setting
from streamphase.joining.relatives.combine import Task, combine
from streamphase.joining.relatives.family import ReadPhase, rows_of, tabulate
from streamphase.joining.relatives.single_copies import Inheritance, drop_hemizygous, inheritance_of
from streamphase.joining.stage import by_sample
from streamphase.options import SolveOptions
from streamphase.phasing.tasks import Solved, solve_blocks, tasks_for
from streamphase.summary import FamilyFigures, Rejection, Uniparental

logger = logging.getLogger(__name__)

JOINT_GRAPH_SOLVERS = ("compass", "compass-mec")
MOST_WARNINGS = 10
_CLAIMS = {
    "father": "{!r} does not look like the father of {!r}",
    "mother": "{!r} does not look like the mother of {!r}",
    "common_parent": "the children of {!r}, such as {!r}, do not all seem to have that parent",
    "siblings": "{!r} and {!r} do not look like siblings",
    "tract": "{!r} and {!r} do not look as if they share a haplotype",
}


class Relatives(Joiner):
    is_primary = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        inputs, options, relationships = self.inputs, self.options, self.inputs.relationships
        assert relationships
        self._relationships, self._pool = relationships, setting.pool
        self._map = setting.genetic_map
        self._numbers = {name: number for number, name in enumerate(inputs.catalog.samples)}
        # Evidence under the user's thresholds may pass them together with the family's.
        self._lenient = replace(
            options,
            min_pq=min(options.min_pq, SolveOptions.min_pq),
            min_jq=min(options.min_jq, SolveOptions.min_jq),
        )
        self._lenient_phases: list[SitePhase] = []
        relatives, self._spool = relationships.relatives, inputs.spool
        phased = relatives.keys() & self._numbers
        members = sorted(phased.union(*(relatives[name] for name in phased)))
        scan = replace(options, only_snvs=False, ploidy=None)
        self._genotypes = Catalog(inputs.catalog.sources, members, self._spool, scan, blanks=True)
        self._members = {name: number for number, name in enumerate(self._genotypes.samples)}
        by_graph = (
            phased - relationships.kin.keys() if options.solver in JOINT_GRAPH_SOLVERS else ()
        )
        self._by_graph = {self._numbers[name] for name in by_graph}
        self._fragments: defaultdict[int, list[int]] = defaultdict(list)  # tickets, by sample
        self._conflicts, self._crossovers = 0, 0.0
        self._rejections: list[Rejection] = []
        self._uniparental: list[Uniparental] = []
        self._de_novo = Counter[str]()
        self._siblings: defaultdict[tuple[str, str], bool] = defaultdict(bool)
        self._warn_of_unusable(inputs)

    def observe(self, solved: Solved) -> None:
        closed, calls = solved.closed, solved.closed.calls
        diploid = closed.sites[calls.sites["ploidy"][closed.sites] == 2]
        if self._lenient != self.options:
            (again,) = solve_blocks([closed], self._pool, self._lenient)
            self._lenient_phases += [p for p in again.phases if p.phase.haplotypes.shape[1] == 2]
        if self._by_graph and self._relationships.tracts_on(calls.name):
            owners = calls.sites["sample"][diploid]
            for sample in self._by_graph & set(owners.tolist()):
                for task in tasks_for(closed, diploid[owners == sample]):
                    ticket = self._spool.put((task.sites, task.matrix().block))
                    self._fragments[sample].append(ticket)

    def propose(self, calls: ContigCalls, phases: Mapping[int, SitePhase]) -> Iterator[Proposal]:
        tasks = self._tasks(calls, phases)
        for future in [self._pool.submit(combine, self.options, task) for task in tasks]:
            combined = future.result()
            self._conflicts += combined.conflicts
            self._crossovers += combined.crossovers
            self._rejections += combined.rejections
            self._uniparental += combined.uniparental
            self._de_novo.update(combined.de_novo)
            for pair, shares in combined.siblings.items():
                self._siblings[pair] |= shares
            for name, phase in combined.phases.items():
                yield Proposal(
                    self._numbers[name], combined.links[name], phase, combined.firsts.get(name)
                )
        self._lenient_phases.clear()
        self._fragments.clear()

    def figures(self) -> dict[str, Any]:
        """Also warns. Siblings may share nothing on one contig, so all contigs judge them."""
        strangers = [pair for pair, shares in self._siblings.items() if not shares]
        rejected = self._rejections + [Rejection(claim="siblings", samples=p) for p in strangers]
        rejected.sort(key=lambda item: (item.claim, item.samples, item.place or ""))
        _warn(rejected)
        stretches = sorted(self._uniparental, key=lambda one: (one.sample, one.place))
        _warn_of_uniparental(stretches)
        for name, count in sorted(self._de_novo.items()):
            logger.info(
                f"{count:,} calls of {name!r} are in neither parent. So many are expected only if "
                "the VCF was cut down to such calls; otherwise check the pedigree."
            )
        figures = FamilyFigures(
            conflicts=self._conflicts,
            crossovers=round(self._crossovers),
            rejected=rejected,
            uniparental=stretches,
        )
        return {"relatives": figures}

    def _tasks(self, calls: ContigCalls, phases: Mapping[int, SitePhase]) -> Iterator[Task]:
        table, relationships = self._genotypes.load(calls.name).table, self._relationships
        on_map = functools.partial(self._map.centimorgans, calls.name)
        is_strict = self._lenient != self.options
        evidence = by_sample(calls, self._lenient_phases) if is_strict else phases
        for names in relationships.families_on(calls.name):
            samples = {
                name: self._numbers[name] for name in names if self._numbers.get(name) in phases
            }
            if not samples:
                continue
            members = {name: self._members[name] for name in names if name in self._members}
            records, family = tabulate(table, members, on_map)
            inheritance = inheritance_of(calls.name, family, relationships.pedigree)
            if inheritance == Inheritance.ONE_PARENT:
                continue
            for name, number in members.items():
                own = table.calls[rows_of(table.calls, number)]
                drop_hemizygous(family.genotypes[name], family.positions, own, table.alleles)
            locate = functools.partial(_loci_of, calls, records)
            reads = {
                name: ReadPhase(locate(phases[n].sites), phases[n].phase, evidence[n].phase)
                for name, n in samples.items()
            }
            matrices = {
                name: [(locate(s), block) for s, block in map(self._spool.get, self._fragments[n])]
                for name, n in samples.items()
                if n in self._by_graph
            }
            tracts = [t for t in relationships.tracts_on(calls.name) if {*t.pair} <= members.keys()]
            family = family._replace(reads=reads)
            yield Task(calls.name, family, relationships.pedigree, tracts, matrices, inheritance)

    def _warn_of_unusable(self, inputs: Inputs) -> None:
        if max(self._genotypes.ploidies, default=2) > 2:
            logger.warning(
                "--ped and --ibd serve diploids only: polyploid calls are phased by their own reads"
            )
        tracts = self._relationships.tracts
        if unknown := [name for name in tracts if not match_contig(name, inputs.called_contigs)]:
            logger.warning(
                f"tracts on {some_names(unknown)} are not used: the calls lack the contig"
            )


def _loci_of(calls: ContigCalls, records: Array, sites: Array) -> Array:
    return np.searchsorted(records, record_keys(calls.sites[sites]))


def _warn_of_uniparental(stretches: list[Uniparental]) -> None:
    places: defaultdict[tuple[str, str, str], list[str]] = defaultdict(list)
    for one in stretches:
        places[one.sample, one.kind, one.lacking].append(one.place)
    for (name, kind, role), where in list(places.items())[:MOST_WARNINGS]:
        logger.warning(
            f"{name!r} has no haplotype from the {role} at {some_names(where, 3)}, which looks "
            f"like {kind}; the parents are not used there"
        )
    if len(places) > MOST_WARNINGS:
        logger.warning("more samples lack a parent's haplotype; --summary lists them")


def _warn(rejected: list[Rejection]) -> None:
    places: defaultdict[str, list[str]] = defaultdict(list)
    for item in rejected:
        places[_CLAIMS[item.claim].format(*item.samples)] += [item.place] if item.place else []
    for claim, where in list(places.items())[:MOST_WARNINGS]:
        extent = f" at {some_names(where, 3)}, so that is not used there" if where else ""
        logger.warning(f"{claim}{extent}; check the table and the samples' names")
    if len(places) > MOST_WARNINGS:
        logger.warning(f"{len(places) - MOST_WARNINGS:,} more claims fail; --summary lists them")
