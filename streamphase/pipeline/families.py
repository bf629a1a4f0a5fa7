"""The pipeline's last stage when there are relatives: a contig's verdicts are held back, and each
family's are then combined in the pool."""

import functools
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from streamphase.blocks.assembler import Closed
from streamphase.blocks.matrix import select_sites
from streamphase.calls import ContigCalls
from streamphase.contigs import match_contig, some_names
from streamphase.model import Array, Outcome, Verdict
from streamphase.options import Options, SolveOptions
from streamphase.pipeline.bundles import Solved, Submit, bundle, solve_closed
from streamphase.relatives.combine import Combined, Task, combine
from streamphase.relatives.family import ReadPhase, rows_of, tabulate
from streamphase.relatives.findings import Findings
from streamphase.relatives.joint_graph import Matrices
from streamphase.relatives.relationships import Relationships
from streamphase.scanning.inputs import Inputs
from streamphase.variants.catalog import Catalog
from streamphase.variants.results import ContigResults

logger = logging.getLogger(__name__)

JOINT_GRAPH_SOLVERS = ("compass", "compass-mec")


class _Held:
    """The diploid verdicts on a contig's sites, and the fragments that joint graphs will need."""

    def __init__(self, count: int) -> None:
        genotypes = np.tile(np.array([0, 1], np.int8), (count, 1))
        self.alone, self.evidence = Verdict.unphased(genotypes), Verdict.unphased(genotypes)
        self.tickets: defaultdict[int, list[int]] = defaultdict(list)  # by sample


class Relatives:
    def __init__(
        self, relationships: Relationships, inputs: Inputs, options: Options, submit: Submit
    ) -> None:
        self.findings = Findings()
        self._relationships, self._options, self._submit = relationships, options, submit
        self._spool, self._held = inputs.spool, dict[str, _Held]()
        self._numbers = {name: number for number, name in enumerate(inputs.catalog.samples)}
        # Evidence under the user's thresholds may pass them together with the family's.
        self._lenient = replace(
            options,
            min_pq=min(options.min_pq, SolveOptions.min_pq),
            min_jq=min(options.min_jq, SolveOptions.min_jq),
        )
        relatives = relationships.relatives
        phased = relatives.keys() & self._numbers
        members = sorted(phased.union(*(relatives[name] for name in phased)))
        scan = replace(options, only_snvs=False, ploidy=None)
        self._genotypes = Catalog(inputs.catalog.source, members, self._spool, scan, blanks=True)
        self._members = {name: number for number, name in enumerate(self._genotypes.samples)}
        self._by_graph = set()
        if options.solver in JOINT_GRAPH_SOLVERS:
            self._by_graph = phased - relationships.kin.keys()
        self._warn_of_unusable(inputs)

    def note_closed(self, calls: ContigCalls, closed: Closed) -> None:
        """Take what the families need of components that are on their way to the pool."""
        held = self._holding(calls)
        if self._lenient != self._options:
            keep = functools.partial(_copy_in, held.evidence)
            solve_closed(self._submit, self._lenient, calls, closed, keep)
        if not (self._by_graph and self._relationships.tracts_on(calls.name)):
            return
        diploid = closed.sites[calls.sites["ploidy"][closed.sites] == 2]
        for part in bundle(calls, diploid, closed.chunks):
            sites, matrix = part.sites, part.matrix()
            owners = calls.sites["sample"][sites]
            for number in {self._numbers[name] for name in self._by_graph} & set(owners.tolist()):
                own = sites[owners == number], select_sites(matrix, owners == number)
                held.tickets[number].append(self._spool.put(own))

    def note_verdicts(self, calls: ContigCalls, solved: Solved) -> None:
        _copy_in(self._holding(calls).alone, solved)

    def combine(self, results: ContigResults, then: Callable[[ContigResults], None]) -> None:
        """Revise a contig's finished results family by family, and then pass them on."""
        held = self._holding(results.calls)
        del self._held[results.calls.name]
        held.alone.outcomes[:] = np.where(
            held.alone.phase_sets >= 0, Outcome.PHASED, results.outcomes
        )
        for task in self._tasks(results.calls, held):
            revise = functools.partial(self._revise, results)
            self._submit(functools.partial(combine, self._options, task), revise)
        self._submit(tuple, lambda _: then(results))  # an empty task, to take a turn behind them

    def _holding(self, calls: ContigCalls) -> _Held:
        if calls.name not in self._held:
            self._held[calls.name] = _Held(len(calls.sites))
        return self._held[calls.name]

    def _tasks(self, calls: ContigCalls, held: _Held) -> Iterator[Task]:
        table, relationships = self._genotypes.load(calls.name).table, self._relationships
        evidence = held.alone if self._lenient == self._options else held.evidence
        for names in relationships.families_on(calls.name):
            sites = {name: self._sites_of(calls, name) for name in names if name in self._numbers}
            if not any(map(len, sites.values())):
                continue
            members = {name: self._members[name] for name in names if name in self._members}
            records, family = tabulate(table, members)
            locate = functools.partial(_loci_of, calls, records)
            reads = {
                name: ReadPhase(locate(own), _share(held.alone, own), _share(evidence, own))
                for name, own in sites.items()
            }
            yield Task(
                calls.name,
                family._replace(reads=reads),
                relationships.pedigree,
                [t for t in relationships.tracts_on(calls.name) if members.keys() >= {*t[:2]}],
                {
                    name: self._matrices(held, name, locate)
                    for name in sites.keys() & self._by_graph
                },
            )

    def _sites_of(self, calls: ContigCalls, name: str) -> Array:
        own = rows_of(calls.sites, self._numbers[name])
        return own.start + np.flatnonzero(calls.sites["ploidy"][own] == 2)

    def _matrices(self, held: _Held, name: str, locate: Callable[[Array], Array]) -> Matrices:
        parts = map(self._spool.get, held.tickets[self._numbers[name]])
        return [(locate(sites), matrix) for sites, matrix in parts]

    def _revise(self, results: ContigResults, combined: Combined) -> None:
        for name, verdict in combined.verdicts.items():
            results.record(self._sites_of(results.calls, name), verdict)
        self.findings.add(combined)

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
    return np.searchsorted(records, calls.sites["record"][sites])


def _copy_in(whole: Verdict, solved: Solved) -> None:
    for sites, part in solved.verdicts:
        if part.haplotypes.shape[1] == 2:
            labels = np.where(part.phase_sets >= 0, sites[part.phase_sets], -1)
            for column, values in zip(whole, part._replace(phase_sets=labels), strict=True):
                column[sites] = values


def _share(whole: Verdict, sites: Array) -> Verdict:
    """The verdict on some sites, which hold whole phase sets."""
    part = Verdict(*(column[sites] for column in whole))
    phased = part.phase_sets >= 0
    part.phase_sets[phased] = np.searchsorted(sites, part.phase_sets[phased])
    return part
