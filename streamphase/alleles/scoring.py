"""A batch of alignments by the contig's sites, to allele scores."""

import math
from typing import NamedTuple

import numpy as np

from streamphase.alleles import aligned, misplacement, realignment, windows
from streamphase.alleles.aligned import SEGMENT, Read, Sequence
from streamphase.alleles.error_model import SHORT_READ, ErrorModel
from streamphase.alleles.realignment import Workspace
from streamphase.bytewise import SAME_AS_REFERENCE, bisect, copy_bytes
from streamphase.calls import POSITION_BITS, CallTable, ContigCalls
from streamphase.jit import lean_kernel, lean_step
from streamphase.model import SCORE_FLOOR, Array, Kind, Row
from streamphase.observations import BREAK_AT_JUMP, BREAK_IN_ALIGNMENT, Observations

# An SNV is read straight from the alignment if no gap is this near, and no mismatch that near.
GAPLESS, MATCHING = 5, 2
GUESSED_INDEL_WEIGHT = 0.6  # without a reference, the read's own errors distort the repeat
LEAST_EVIDENCE = 0.2  # nats between the best allele and the worst; with less, no observation
NEGLIGIBLE_CHANCE = 1e-4  # that a read is misplaced; the sites' own noise is more


class Needs(NamedTuple):
    """What it takes to score some alignments."""

    start: int  # this and the next: the bases of the reference that may be looked at
    end: int
    observations: int
    operations: int  # in the longest CIGAR


class Covering(NamedTuple):
    """Alignments that span a site, each with the range of its sample's sites that it spans."""

    alignments: Array
    first_sites: Array
    last_sites: Array


class Seen(NamedTuple):
    """The alignments that show a site, and what each shows."""

    alignments: Array
    observations: Observations
    misfits: Array  # sites whose REF is not what the reference has


class _Context(NamedTuple):
    table: CallTable
    site_calls: Array
    reference: Sequence  # without one: room for a read to stand in for it
    has_reference: bool
    model: ErrorModel


def find_covering(alignments: Array, contig: ContigCalls) -> tuple[Covering, Needs]:
    room = Covering(np.empty_like(alignments), *np.empty((2, len(alignments)), np.int64))
    count, needs = _find_covering(alignments, contig.site_keys, room)
    return Covering(*(rows[:count] for rows in room)), Needs(*needs)


@lean_kernel
def _find_covering(
    alignments: Array, keys: Array, covering: Covering
) -> tuple[int, tuple[int, ...]]:
    count = first = end = observations = operations = 0
    start = 1 << POSITION_BITS
    for alignment in alignments:
        sample = alignment["sample"] << POSITION_BITS
        first = _first_not_below(keys, sample + alignment["start"], first)
        last = _first_not_below(keys, sample + alignment["end"], first)
        if first < last:
            covering.alignments[count] = alignment
            covering.first_sites[count], covering.last_sites[count] = first, last
            count, observations = count + 1, observations + last - first
            start, end = min(start, keys[first] - sample), max(end, keys[last - 1] - sample)
            operations = max(operations, alignment["operations"])
    return count, (start - windows.MARGIN, end + windows.MARGIN, observations, operations)


@lean_step
def _first_not_below(keys: Array, key: int, guess: int) -> int:
    """For short reads the guess is nearly always right."""
    if (guess == 0 or keys[guess - 1] < key) and (guess == len(keys) or keys[guess] >= key):
        return guess
    return bisect(keys, key)


def score_alleles(
    data: Array,
    covering: Covering,
    needs: Needs,
    contig: ContigCalls,
    reference: Sequence | None,
    model: ErrorModel,
) -> Seen:
    """It uses up `covering`."""
    found = Observations(
        offsets=np.zeros(len(covering.alignments) + 1, np.int64),
        sites=np.empty(needs.observations, np.int32),
        scores=np.empty((needs.observations, contig.most_alleles), np.float32),
        breaks=np.empty(needs.observations, np.float32),
    )
    sequence = reference or Sequence(np.empty(realignment.MAX_WINDOW, np.uint8), 0)
    context = _Context(contig.table, contig.site_calls, sequence, reference is not None, model)
    segments, space = np.empty(needs.operations, SEGMENT), realignment.new_workspace()
    misfits = np.empty(needs.observations, np.int32)
    rows, cells, misfit_count = _score(data, covering, context, segments, space, found, misfits)
    found = Observations(found.offsets[: rows + 1], *(column[:cells] for column in found[1:]))
    return Seen(covering.alignments[:rows], found, misfits[:misfit_count].copy())


@lean_kernel
def _score(
    data: Array,
    covering: Covering,
    context: _Context,
    segments: Array,
    space: Workspace,
    found: Observations,
    misfits: Array,
) -> tuple[int, int, int]:
    """Returns the counts of rows, cells and misfits. The rows' alignments move to the front."""
    rows = filled = misfit_count = 0
    for row in range(len(covering.alignments)):
        alignment = covering.alignments[row]
        read = Read(data, alignment, segments, aligned.find_segments(data, alignment, segments))
        segment = jumps = 0
        for site in range(covering.first_sites[row], covering.last_sites[row] if read.count else 0):
            index = context.site_calls[site]
            call = context.table.calls[index]
            if context.has_reference and not _fits(call, context.table.bases, context.reference):
                misfits[misfit_count] = site
                misfit_count += 1
                continue
            segment = aligned.segment_at(read, segment, call["position"])
            if _in_intron(read, segment, call["position"]):
                continue
            if _observe(read, segment, index, context, space, found.scores[filled]):
                jumped, jumps = segments[segment]["jumps"] != jumps, segments[segment]["jumps"] + 0
                found.sites[filled] = site
                found.breaks[filled] = BREAK_AT_JUMP if jumped else BREAK_IN_ALIGNMENT
                filled += 1
        if filled > found.offsets[rows]:
            if max(alignment["length"], alignment["end"] - alignment["start"]) <= SHORT_READ:
                _doubt_the_place(read, context, found, found.offsets[rows], filled)
            covering.alignments[rows], found.offsets[rows + 1] = alignment, filled
            rows += 1
    return rows, filled, misfit_count


@lean_step
def _doubt_the_place(
    read: Read, context: _Context, found: Observations, start: int, end: int
) -> None:
    calls, site_calls = context.table.calls, context.site_calls
    near = site_calls[found.sites[start]]
    chance = misplacement.stray_chance(
        read, calls, near, context.reference, context.has_reference, context.model
    )
    for cell in range(start, end if chance > NEGLIGIBLE_CHANCE else start):
        count = calls[site_calls[found.sites[cell]]]["allele_count"]
        misplacement.discount(found.scores[cell], count + 0, chance)


@lean_step
def _fits(call: Row, bases: Array, reference: Sequence) -> bool:
    for place in range(call["length"]):
        base = aligned.reference_base(reference, call["position"] + place)
        if not base & bases[call["text"] + place]:
            return False
    return True


@lean_step
def _in_intron(read: Read, index: int, position: int) -> bool:
    before, after = read.segments[index], read.segments[min(index + 1, read.count - 1)]
    return position >= before["end"] and before["introns"] != after["introns"]


@lean_step
def _observe(
    read: Read, segment: int, index: int, context: _Context, space: Workspace, scores: Array
) -> bool:
    table, reference, weight = context.table, context.reference, 1.0
    call = table.calls[index]
    is_clean = _is_clean(read, segment, call, context)
    if is_clean and _read_base(read, segment, call, context, scores):
        return _normalise(scores, call["allele_count"] + 0, weight)
    # Without a reference, only a read that spans an indel's repeat can tell where that ends.
    is_guess = not context.has_reference and call["kind"] & Kind.INDEL != 0
    if not context.has_reference:
        reference = Sequence(reference.codes, windows.limits(call)[0])
        _stand_in(read, segment, table, index, reference)
        weight = GUESSED_INDEL_WEIGHT if is_guess else weight
    is_seen = realignment.realign(
        read, segment, table, index, reference, context.model, is_guess, space, scores
    ) or _read_base(read, segment, call, context, scores)
    return is_seen and _normalise(scores, call["allele_count"] + 0, weight)


@lean_step
def _is_clean(read: Read, index: int, call: Row, context: _Context) -> bool:
    segment, position = read.segments[index], call["position"]
    if not segment["start"] + GAPLESS <= position < segment["end"] - GAPLESS:
        return False
    query = segment["query"] + position - segment["start"]
    for offset in range(-MATCHING, MATCHING + 1 if context.has_reference else -MATCHING):
        base = aligned.base_of(read, query + offset)
        differs = not base & aligned.reference_base(context.reference, position + offset)
        if offset and differs and base != SAME_AS_REFERENCE:
            return False
    return True


@lean_step
def _read_base(read: Read, index: int, call: Row, context: _Context, scores: Array) -> bool:
    """Score an SNV by the base aligned to it, if there is one and it is one of the alleles."""
    segment, table = read.segments[index], context.table
    is_snv = call["length"] == 1 and not call["kind"] & Kind.INDEL
    if not (is_snv and segment["start"] <= call["position"] < segment["end"]):
        return False
    query = segment["query"] + call["position"] - segment["start"]
    base, known = aligned.base_of(read, query), False
    if base == SAME_AS_REFERENCE:
        base = table.bases[call["text"]] + 0
    emission = context.model.emission[aligned.quality_of(read, query), base]
    for number in range(call["allele_count"]):
        allele = table.alleles[call["alleles"] + number]
        wanted = table.bases[allele["text"] if allele["length"] else call["text"]]
        scores[number] = math.log(emission[wanted])
        known |= base == wanted
    return known


@lean_step
def _stand_in(read: Read, segment: int, table: CallTable, index: int, guess: Sequence) -> None:
    """Guess the reference around a call from the read, and from the REF of the calls there."""
    end = windows.limits(table.calls[index])[1]
    aligned.project(read, segment, end, guess)
    first, last = windows.neighbourhood(table.calls, index)
    for other in range(first, last):
        call = table.calls[other]
        if windows.is_spelled_out(call):
            stop = call["text"] + min(call["length"] + 0, end - call["position"])
            copy_bytes(
                table.bases, call["text"] + 0, stop, guess.codes, call["position"] - guess.origin
            )


@lean_step
def _normalise(scores: Array, count: int, weight: float) -> bool:
    best = worst = scores[0]
    for allele in range(1, count):
        best, worst = max(best, scores[allele]), min(worst, scores[allele])
    for allele in range(len(scores)):
        score = weight * (scores[allele] - best) if allele < count else SCORE_FLOOR
        scores[allele] = max(score, SCORE_FLOOR)
    return weight * (best - worst) >= LEAST_EVIDENCE
