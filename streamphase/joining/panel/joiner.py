"""The joiner of `--panel`."""

import functools
import itertools
import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import compare_lengths, match_contig, no_contig_matches, some_names
from streamphase.core.observations import Observations
from streamphase.core.types import Array, SitePhase
from streamphase.errors import InputError
from streamphase.evidence.scanner import Glimpse
from streamphase.formats.variants.panel import Alleles, PanelFile
from streamphase.formats.variants.reference_calls import ReferenceCalls
from streamphase.joining.joiner import Joiner, Proposal, Setting
from streamphase.joining.panel.coverage import Coverage, Gleaned, glean
from streamphase.joining.panel.neighbours import Neighbours
from streamphase.joining.panel.sample import Sample
from streamphase.joining.panel.weighing import Weighed, look_alikes, weigh
from streamphase.joining.panel.windows import Window, cut_into_windows

logger = logging.getLogger(__name__)

# A panel of array sites has a tenth of a genome's heterozygotes, and one of another assembly has
# a few in a thousand by chance. So many calls are needed to tell: at the end, and before it.
LEAST_MATCHED, ENOUGH_CALLS, ENOUGH_CALLS_MIDWAY = 0.02, 20, 1000
MOST_NOTES = 5


class _Task(NamedTuple):
    window: Window
    centimorgans: Array
    neighbours: Future[Neighbours]
    people: list[str]
    sample: Sample


class Panel(Joiner):
    listens = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        inputs, calls = self.inputs, self.inputs.catalog.source
        self._map = setting.genetic_map
        self._gleaned: defaultdict[str, list[Gleaned]] = defaultdict(list)
        wanted = {name: None for name, entry in inputs.entries.items() if entry.sites}
        self._files = [
            PanelFile(path, wanted, inputs.threads, inputs.spool, setting.stack)
            for path in setting.paths["panel"]
        ]
        self._name = " and ".join(file.name for file in self._files[:2])
        self._check_files(wanted, {calls.name: calls.header.contigs})
        self._reference_calls = ReferenceCalls(inputs.catalog)
        self._calls = self._matched = self._within = 0  # heterozygous; the last in the panel's span
        self._lacking: list[str] = []
        self._selves: defaultdict[str, set[str]] = defaultdict(set)

    def glean(self, glimpse: Glimpse) -> Gleaned | None:
        """A tumour's reads say nothing of the germline's calls."""
        if glimpse.file.is_tumour:
            return None
        shown = glimpse.rows.observations if glimpse.rows else Observations.none(2)
        return glean(glimpse.task.batch.data, glimpse.alignments, shown)

    def keep(self, contig: str, gleaned: Gleaned | None) -> None:
        self._gleaned[contig] += [gleaned] if gleaned else []

    def propose(self, calls: ContigCalls, phases: Mapping[int, SitePhase]) -> Iterator[Proposal]:
        coverage = Coverage.of(self._gleaned.pop(calls.name, []), len(calls.sites))
        spans = self._reference_calls.on(calls.name)
        samples = [Sample(n, calls, part, spans, coverage) for n, part in phases.items()]
        first, last = np.inf, -np.inf
        tasks = self._tasks(calls, samples)
        for task, weighed in filter(None, self.inputs.threads.map(self._weigh, tasks)):
            positions = task.window.alleles.positions
            first, last = min(first, positions[0]), max(last, positions[-1])
            if weighed:
                task.sample.add(task.window, weighed)
        within = sum(
            np.count_nonzero((s.positions >= first) & (s.positions <= last)) for s in samples
        )
        matched = sum(int(sample.is_matched.sum()) for sample in samples)
        self._calls += sum(len(sample.positions) for sample in samples)
        self._matched, self._within = self._matched + matched, self._within + int(within)
        self._check_share(ENOUGH_CALLS_MIDWAY)
        if matched <= LEAST_MATCHED * within:
            self._lacking.append(calls.name)
            return
        self.notes.used += matched
        yield from filter(None, (sample.proposal(self.options.min_pq) for sample in samples))

    def finish(self) -> None:
        self._check_share(ENOUGH_CALLS)
        self.notes.learn("share_matched", self._matched / max(self._calls, 1), self._calls)
        if self._lacking:
            self.notes.reject(
                f"the panel is not used on {some_names(self._lacking)}, where it has next to none "
                "of the heterozygous calls"
            )
        for name, people in sorted(self._selves.items())[:MOST_NOTES]:
            logger.info(f"{name!r} is not copied from {some_names(sorted(people))} of the panel.")

    def _tasks(self, calls: ContigCalls, samples: list[Sample]) -> Iterator[_Task]:
        positions = calls.table.calls["position"]
        people, parts = self._alleles(calls.name, positions.min(), positions.max() + 1)
        called = np.unique(np.concatenate([sample.keys for sample in samples] + [[0]]))
        for window in cut_into_windows(parts, 2 * len(people), called):
            index = functools.partial(Neighbours, window.alleles, 2 * len(people))
            distances = self._map.centimorgans(calls.name, window.alleles.positions)
            shared = window, distances, self.inputs.threads.submit(index), people
            yield from (_Task(*shared, sample) for sample in samples if len(sample.keys))

    def _alleles(self, contig: str, start: int, end: int) -> tuple[list[str], Iterator[Alleles]]:
        """The people and the alleles of all the files that have the stretch."""
        found = []
        for file in self._files:
            if name := match_contig(contig, file.contigs):
                parts = file.on(name, start, end)
                found += [(head, parts, file) for head in itertools.islice(parts, 1)]
        found.sort(key=lambda one: one[0].positions[0])
        people = found[0][2].header.samples if found else []

        def chained() -> Iterator[Alleles]:
            reached = -1
            for head, parts, file in found:
                if head.positions[0] < reached or file.header.samples != people:
                    raise InputError(
                        f"{found[0][2].name} and {file.name} both have {contig!r}, so they must be "
                        "of the same people and not overlap; join them with bcftools"
                    )
                for part in itertools.chain([head], parts):
                    yield part
                    reached = part.positions[-1]

        return people, chained()

    def _weigh(self, task: _Task) -> tuple[_Task, Weighed | None]:
        """Runs in any thread."""
        alleles, people = task.window.alleles, task.people
        own = task.sample.genotypes(task.window, 2 * len(people))
        name = self.inputs.catalog.samples[task.sample.number]
        selves = look_alikes(alleles, own.pair, len(people)).tolist()
        selves += [people.index(name)] if name in people else []
        allowed = np.ones((len(people), 2), np.bool_)
        allowed[selves] = False
        if selves:
            self._selves[name].update(people[number] for number in selves)
        if not (len(own.rows) and allowed.any()):
            return task, None
        neighbours = task.neighbours.result()
        return task, weigh(alleles, task.centimorgans, neighbours, own, allowed.ravel())

    def _check_files(
        self, wanted: Mapping[str, None], lengths: dict[str, Mapping[str, int | None]]
    ) -> None:
        lengths |= {one.stream.name: dict(one.stream.header.contigs) for one in self.inputs.files}
        for file, (name, theirs) in itertools.product(self._files, lengths.items()):
            own = {contig: file.header.contigs.get(contig) for contig in file.contigs}
            compare_lengths(file.name, own, name, theirs)
        contigs = {name: None for file in self._files for name in file.contigs}
        called = self.inputs.called_contigs
        if wanted and not any(match_contig(name, contigs) for name in called):
            raise no_contig_matches(self._name, contigs, self.inputs.catalog.source.name, called)

    def _check_share(self, enough: int) -> None:
        if self._within >= enough and self._matched <= LEAST_MATCHED * self._within:
            raise InputError(
                f"only {self._matched:,} of {self._within:,} heterozygous calls are in "
                f"{self._name}, so the panel is on another assembly; give one on that of the calls"
            )
