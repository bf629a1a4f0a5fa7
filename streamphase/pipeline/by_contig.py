"""With many cores and an indexed BAM file, each worker takes whole contigs from reads to phase.

In the usual stream one thread does the Python of every batch, which limits what more cores gain.
Here it only joins and writes. The result is the same.
"""

import contextlib
import functools
import heapq
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import NamedTuple

from streamphase.blocks.closing import Closed
from streamphase.core.calls import CallTable, ContigCalls
from streamphase.core.contigs import Contig
from streamphase.core.types import Array, SitePhase
from streamphase.errors import InputError
from streamphase.evidence.inputs import ContigMatcher, Inputs, ReadFile, Scan
from streamphase.formats.bytes.source import chunk_bytes
from streamphase.formats.reads.alignments import ReadGroups
from streamphase.formats.reads.stream import Edges, ReadStream, Span
from streamphase.formats.reference import Reference
from streamphase.formats.variants.catalog import ContigEntry
from streamphase.options import Options
from streamphase.phasing.tasks import Solved, solve_blocks
from streamphase.pipeline.stream import Counts, process_reads
from streamphase.runtime.pool import Pool
from streamphase.runtime.spool import Spool
from streamphase.runtime.threads import Threads
from streamphase.summary import Proof

LEAST_WORKERS = 8
LEAST_CHUNKS = 128  # in the file; a smaller one is done before so many workers have started
SPANS_PER_WORKER = 8  # at most, as short contigs go together
STREAM_SERIAL_SHARE = 0.1  # of the usual stream's work


def plan_spans(inputs: Inputs, workers: int) -> list[Span]:
    """The shares of the reads, or none if the stream is as quick, as with one long contig."""
    if workers < LEAST_WORKERS or len(inputs.files) != 1 or inputs.may_pack:
        return []
    spans = inputs.files[0].stream.spans(LEAST_CHUNKS * chunk_bytes(), SPANS_PER_WORKER * workers)
    loads = [0] * workers
    for span in spans:
        heapq.heapreplace(loads, loads[0] + span.size)
    in_a_stream = sum(loads) * (STREAM_SERIAL_SHARE + (1 - STREAM_SERIAL_SHARE) / workers)
    return spans if max(loads) < in_a_stream else []


class _Assignment(NamedTuple):
    reads: str
    span: Span
    groups: ReadGroups
    matcher: ContigMatcher
    calls: Mapping[str, tuple[ContigEntry, CallTable]]
    reference: tuple[str, str] | None  # its name, and its path
    options: Options


class _Phased(NamedTuple):
    """A whole contig."""

    name: str
    phases: list[SitePhase]
    proofs: list[Proof]
    capped: int
    outcomes: Array


class _Report(NamedTuple):
    contigs: list[_Phased]
    counts: Counts
    edges: Edges


class ContigWorkers:
    def __init__(self, inputs: Inputs, options: Options, counts: Counts) -> None:
        self._inputs, self._options, self._counts = inputs, options, counts
        self._file = inputs.files[0]
        self._next_read: bytes | None = None

    def solved(self, spans: Sequence[Span], pool: Pool) -> Iterator[Solved]:
        """The contigs in the order of the reads. Those without any come last."""
        unread = {name for name, entry in self._inputs.entries.items() if entry.parts}
        queue: deque[Future[_Report]] = deque()
        # The matcher must not change while it is being sent.
        matches = [list(map(self._file.matcher.match, span.contigs)) for span in spans]
        for span, matched in zip(spans, matches, strict=True):
            if len(running := [future for future in queue if not future.done()]) >= pool.size:
                wait(running, return_when=FIRST_COMPLETED)
            names = [name for name in matched if name in unread]
            unread.difference_update(names)
            queue.append(pool.submit(_phase_span, self._assignment(span, names)))
            while queue and queue[0].done():
                yield from self._steps(queue.popleft().result())
        while queue:
            yield from self._steps(queue.popleft().result())
        self._expect(b"")
        for name in filter(unread.__contains__, self._inputs.entries):
            yield Solved(Closed.without_reads(self._inputs.load(name)), [], [])

    def _assignment(self, span: Span, names: Sequence[str]) -> _Assignment:
        inputs, file = self._inputs, self._file
        calls = {name: (inputs.entries[name], inputs.catalog.load(name).table) for name in names}
        reference = (inputs.reference.name, inputs.reference.path) if inputs.reference else None
        return _Assignment(
            file.stream.name, span, file.groups, file.matcher, calls, reference, self._options
        )

    def _expect(self, read: bytes) -> None:
        """Each span must begin where the one before has ended, or reads would be lost."""
        if self._next_read not in (None, read):
            raise InputError(
                f"the index of {self._file.stream.name} does not fit it; run `samtools index` again"
            )

    def _steps(self, report: _Report) -> Iterator[Solved]:
        self._expect(report.edges.first)
        self._next_read = report.edges.beyond
        self._counts.add(report.counts)
        for contig in report.contigs:
            closed = Closed.without_reads(self._inputs.load(contig.name))
            closed = closed._replace(capped=contig.capped, outcomes=contig.outcomes)
            yield Solved(closed, contig.phases, contig.proofs)


@dataclass(frozen=True, kw_only=True)
class _Excerpt(Scan):
    calls: Mapping[Contig, ContigCalls]
    own_entries: Mapping[str, ContigEntry]

    @property
    def entries(self) -> Mapping[str, ContigEntry]:
        return self.own_entries

    def load(self, contig: Contig) -> ContigCalls:
        return self.calls[contig]


def _phase_span(task: _Assignment) -> _Report:
    """Runs in a worker, which does all the stages itself."""
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        fasta = enter(contextlib.closing(Reference(*task.reference))) if task.reference else None
        scan = _Excerpt(
            reference=fasta,
            options=task.options,
            threads=Threads(),
            spool=enter(Spool()),
            calls={name: ContigCalls(name, table) for name, (_, table) in task.calls.items()},
            own_entries={name: entry for name, (entry, _) in task.calls.items()},
        )
        stream = enter(ReadStream(task.reads, scan.threads, None, None))
        edges = stream.narrow_to(task.span)
        files, counts = [ReadFile(0, stream, task.groups, task.matcher)], Counts(scan)
        solve = functools.partial(solve_blocks, pool=Pool(1), options=task.options)
        steps = process_reads(scan, files, solve, counts, min_pq=task.options.min_pq)
        return _Report(list(_by_contig(steps)), counts, edges)


def _by_contig(steps: Iterator[Solved]) -> Iterator[_Phased]:
    """A step's fragments are let go at once."""
    phases: list[SitePhase] = []
    proofs: list[Proof] = []
    capped = 0
    for step in steps:
        phases += step.phases
        proofs += step.proofs
        capped += step.closed.capped
        if step.closed.outcomes is not None:
            yield _Phased(step.closed.calls.name, phases, proofs, capped, step.closed.outcomes)
            phases, proofs, capped = [], [], 0
