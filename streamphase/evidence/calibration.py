"""Learning a contig's error model: counting the errors in a sample of reads, away from the calls.

The model is refitted at the start of each stretch of the contig, with the first reads there, and
the stretch's batches wait for it. Once it has seen enough of the contig, it stays.
"""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.types import Array, Row
from streamphase.evidence import aligned, error_model
from streamphase.evidence.aligned import SEGMENT, Read, Sequence
from streamphase.evidence.error_model import (
    DELETION,
    INSERTION,
    LONGEST_RUN,
    ErrorCounts,
    ErrorModel,
)
from streamphase.evidence.inputs import Scan
from streamphase.formats.reads.records import RecordBatch
from streamphase.runtime.bytewise import ANY_BASE, SAME_AS_REFERENCE, signed, unsigned
from streamphase.runtime.jit import lean_kernel, lean_step
from streamphase.runtime.ragged import ranges

READ_SPAN = 10_000  # reference bases counted of one read, so that a sample holds many reads
LONGEST_ERROR = 10  # a longer gap is a variant that was not called
_PURINES, _PYRIMIDINES = 0b0101, 0b1010


def count_errors(
    data: Array, alignments: Array, calls: Array, reference: Sequence | None, counts: ErrorCounts
) -> None:
    """Add to the counts. The reference must cover READ_SPAN from each alignment's start."""
    origin, end = int(alignments["start"][0]), int(alignments["start"][-1]) + READ_SPAN
    near = calls[(calls["position"] >= origin) & (calls["position"] < end)]
    called = ranges(near["position"] - origin, near["length"] + 1)
    is_called = np.zeros(end - origin, np.bool_)
    is_called[called[called < len(is_called)]] = True
    sequence = reference or Sequence(np.empty(READ_SPAN, np.uint8), 0)
    segments = np.empty(alignments["operations"].max(), SEGMENT)
    runs = np.empty(READ_SPAN, np.int64)
    _count(data, alignments, sequence, reference is not None, is_called, segments, runs, counts)
    counts.add_reads(alignments["length"])


@lean_kernel
def _count(
    data: Array,
    alignments: Array,
    reference: Sequence,
    has_reference: bool,
    is_called: Array,
    segments: Array,
    runs: Array,
    counts: ErrorCounts,
) -> None:
    """`bases`, `runs` and `skip` are all indexed from the start of the alignment at hand."""
    for alignment in alignments:
        read = Read(data, alignment, segments, aligned.find_segments(data, alignment, segments))
        start = alignment["start"]
        span = min(alignment["end"] - start, READ_SPAN)
        first = start - reference.origin if has_reference else 0
        bases = reference.codes[first : first + span]
        skip = is_called[start - alignments[0]["start"] :]
        if not has_reference:
            aligned.project(read, 0, start + span, Sequence(bases, start))
            _fill_deletions(bases)
        _measure_runs(bases, runs)
        for index in range(read.count):
            _count_bases(read, segments[index], start, bases, runs, skip, has_reference, counts)
            if index and segments[index]["start"] - start < span:
                _count_gap(read, index, start, bases, runs, skip, counts)


@lean_step
def _fill_deletions(bases: Array) -> None:
    """Aligners put a gap at the left of its run, so a lost base most likely equals the next."""
    for place in range(len(bases) - 2, -1, -1):
        if bases[place] == ANY_BASE:
            bases[place] = bases[place + 1]


@lean_step
def _measure_runs(bases: Array, runs: Array) -> None:
    """Count up along each run, and then hand the count back. Neither loop has to branch."""
    length = last = 0
    for place in range(len(bases)):
        length, last = length * (bases[unsigned(place)] == last) + 1, signed(bases[unsigned(place)])
        runs[unsigned(place)] = min(length, LONGEST_RUN)
    length = 0
    for place in range(len(bases) - 1, -1, -1):
        length = max(length * (bases[unsigned(place)] == last), runs[unsigned(place)])
        runs[unsigned(place)], last = length, signed(bases[unsigned(place)])


@lean_step
def _count_bases(
    read: Read,
    segment: Row,
    start: int,
    bases: Array,
    runs: Array,
    skip: Array,
    has_reference: bool,
    counts: ErrorCounts,
) -> None:
    shift = segment["query"] - segment["start"] + start
    quality = unsigned(aligned.quality_of(read, max(segment["query"] - 1, 0)))
    for place in range(segment["start"] - start, min(segment["end"] - start, len(bases))):
        before, quality = quality, unsigned(aligned.quality_of(read, place + shift))
        wanted, run = bases[unsigned(place)], unsigned(runs[unsigned(place)])
        if skip[unsigned(place)] or wanted == ANY_BASE:
            continue
        counts.places[INSERTION, run, quality] += 1
        counts.places[DELETION, run, min(quality, before)] += 1
        if has_reference:
            counts.bases[quality] += 1
            base = aligned.base_of(read, place + shift)
            if base != SAME_AS_REFERENCE and not base & wanted:
                transition = (base | wanted) in (_PURINES, _PYRIMIDINES)
                counts.mismatches[quality, 1 if transition else 0] += 1


@lean_step
def _count_gap(
    read: Read, index: int, start: int, bases: Array, runs: Array, skip: Array, counts: ErrorCounts
) -> None:
    left, right = read.segments[index - 1], read.segments[index]
    place, query = left["end"] - start, aligned.query_end(left)
    if skip[place] or left["introns"] != right["introns"]:
        return
    inserted, deleted = right["query"] - query, right["start"] - left["end"]
    quality = aligned.quality_of(read, query)
    if inserted:
        base = aligned.base_of(read, query)
        run = max(
            runs[place] * (base == bases[place]), runs[place - 1] * (base == bases[place - 1])
        )
        _add_gap(counts, INSERTION, max(run, 1), quality, inserted)
    if deleted:
        quality = min(quality, aligned.quality_of(read, query - 1))
        _add_gap(counts, DELETION, runs[place], quality, deleted)


@lean_step
def _add_gap(counts: ErrorCounts, kind: int, run: int, quality: int, length: int) -> None:
    if length <= LONGEST_ERROR:
        counts.gaps[kind, run, quality] += 1
        counts.sizes[kind, run, 0] += length
        counts.sizes[kind, run, 1] += length * length


# A stretch's sample ends when it holds so many bases, or so far from the start of its first read.
SAMPLE_BASES, SAMPLE_SPAN = 300_000, 20_000
ENOUGH_BASES = 1_200_000


class Task(NamedTuple):
    batch: RecordBatch
    calls: ContigCalls | None  # None if the contig has no sites
    model: Future[ErrorModel] | None  # None if nothing is to be scored


class Calibrator:
    """`select` finds a batch's usable alignments. `technologies` gets the preset of each fit."""

    def __init__(
        self,
        scan: Scan,
        calls: ContigCalls,
        select: Callable[[RecordBatch], tuple[Array, Array]],
        technologies: list[str],
    ) -> None:
        self._scan, self._calls = scan, calls
        self._select, self._technologies = select, technologies
        self._counts = ErrorCounts.none()  # of the whole contig, as of the last fit
        self._model: Future[ErrorModel] | None = None
        self._held: list[RecordBatch] = []
        self._sample: list[tuple[Array, Array]] = []  # bytes, and alignments in them
        self._stretch, self._bases = -1, 0
        self._last_start: int | None = None

    def add(self, batch: RecordBatch) -> Iterator[Task]:
        if batch.stretch != self._stretch:
            yield from self.release()
            self._open_stretch(batch.stretch)
        self._held.append(batch)
        if self._model or self._take_sample(batch):
            yield from self.release()
        elif self._last_start is None:  # no alignment is usable yet, so none waits for a model
            yield Task(self._held.pop(), self._calls, None)

    def release(self) -> Iterator[Task]:
        if self._held and not self._model:
            sample, self._sample = self._sample, []
            self._model = self._scan.threads.submit(functools.partial(self._fit, sample))
        while self._held:
            yield Task(self._held.pop(0), self._calls, self._model)

    def _open_stretch(self, stretch: int) -> None:
        self._stretch, self._bases, self._last_start = stretch, 0, None
        if self._model:
            self._model.result()  # the counts are not complete before
        if self._counts.places[0].sum() < ENOUGH_BASES:
            self._model = None

    def _take_sample(self, batch: RecordBatch) -> bool:
        """Take the batch's share of the sample, and say whether that is complete."""
        alignments, _ = self._select(batch)
        if self._last_start is None:
            if not len(alignments):
                return False
            self._last_start = int(alignments["start"][0]) + SAMPLE_SPAN
        spans = np.minimum(alignments["end"] - alignments["start"], READ_SPAN)
        has_room = self._bases + np.cumsum(spans) - spans < SAMPLE_BASES
        if len(sample := alignments[has_room & (alignments["start"] <= self._last_start)]):
            self._sample.append((batch.data, sample))
        self._bases += int(spans.sum())
        return self._bases >= SAMPLE_BASES or batch.positions[-1] > self._last_start

    def _fit(self, sample: list[tuple[Array, Array]]) -> ErrorModel:
        """Runs in any thread."""
        calls, counts, preset = self._calls, self._counts, self._scan.options.preset
        for data, alignments in sample:
            first, last = alignments["start"][[0, -1]].tolist()
            reference = self._scan.bases(calls, first, last + READ_SPAN)
            count_errors(data, alignments, calls.table.calls, reference, counts)
        technology = error_model.recognise(counts) if preset == "auto" else preset
        self._technologies.append(technology)
        return error_model.fit(counts, error_model.PRESETS[technology])
