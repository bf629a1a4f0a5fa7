"""The scorer of SNVs and small indels: from the aligned base where that is safe, else realigned.

The sites of repeats and dense clusters go to `clusters` first.
"""

import numpy as np

from streamphase.core.calls import CallTable
from streamphase.core.spellings import is_spelled_out
from streamphase.core.types import Array, Kind, Mark, Row
from streamphase.evidence import aligned, clusters, realignment, repeats, windows
from streamphase.evidence.aligned import Read, Sequence
from streamphase.evidence.batch import UNSEEN, Batch, Slots, normalise
from streamphase.evidence.realignment import Workspace
from streamphase.runtime.bytewise import SAME_AS_REFERENCE, copy_bytes, signed
from streamphase.runtime.jit import lean_kernel, lean_step

# An SNV is read straight from the alignment if no gap is this near, and no mismatch that near.
GAPLESS, MATCHING = 5, 2
GUESSED_INDEL_WEIGHT = 0.6  # without a reference, the read's own errors distort the repeat


def score(batch: Batch, kinds: Array, slots: Slots) -> None:
    clusters.score(batch, slots)
    first = int(batch.first_sites.min(initial=len(batch.site_calls)))
    rulers = np.zeros(batch.last_sites.max(initial=first) - first, repeats.RULER)
    _score(batch, kinds, realignment.new_workspace(), rulers, first, slots)


@lean_kernel
def _score(
    batch: Batch, kinds: Array, space: Workspace, rulers: Array, first: int, slots: Slots
) -> None:
    """`rulers` are those of the sites from `first` on."""
    for row in range(len(batch.alignments)):
        count, segment = aligned.find_segments(batch.data, batch.alignments[row], batch.segments), 0
        read = Read(batch.data, batch.alignments[row], batch.segments, count)
        last_site = batch.last_sites[row] if read.count else 0
        _fetch_ahead(read, batch, batch.first_sites[row], last_site)
        for site in range(batch.first_sites[row], last_site):
            index, slot = batch.site_calls[site], slots.shifts[row] + site
            call = batch.table.calls[index]
            if not kinds[call["kind"]]:
                continue
            if batch.has_reference and not aligned.has_ref(
                batch.reference, call, batch.table.bases
            ):
                slots.is_wrong_ref[slot], slots.jumps[slot] = True, UNSEEN
            segment = aligned.segment_at(read, segment, call["position"])
            if slots.is_wrong_ref[slot] or _in_intron(read, segment, call["position"]):
                continue
            if not slots.marks[slot] & Mark.IN_CLUSTER.value:
                marks = _observe(read, segment, index, batch, space, slots.scores[slot])
                if marks != UNSEEN:
                    slots.jumps[slot], slots.marks[slot] = read.segments[segment]["jumps"], marks
            if call["kind"] == Kind.INDEL and batch.has_reference and slots.jumps[slot] != UNSEEN:
                ruler = rulers[site - first]
                if not ruler["end"]:
                    repeats.lay_ruler(batch.table, index, batch.reference, ruler)
                if ruler["step"]:
                    slots.marks[slot] |= repeats.measure(read, segment, ruler)


@lean_step
def _fetch_ahead(read: Read, batch: Batch, first: int, last: int) -> None:
    """The read has left the cache since it was inflated. Waiting for site after site is slow."""
    segment = 0
    for site in range(first, last):
        position = batch.table.calls[batch.site_calls[site]]["position"]
        segment = aligned.segment_at(read, segment, position)
        own = read.segments[segment]
        aligned.prefetch_base(read, own["query"] + position - own["start"])


@lean_step
def _in_intron(read: Read, index: int, position: int) -> bool:
    before, after = read.segments[index], read.segments[min(index + 1, read.count - 1)]
    return position >= before["end"] and before["introns"] != after["introns"]


@lean_step
def _observe(
    read: Read, segment: int, index: int, batch: Batch, space: Workspace, scores: Array
) -> int:
    """Returns the observation's `Mark` bits, or UNSEEN."""
    table, reference, weight = batch.table, batch.reference, 1.0
    call = table.calls[index]
    is_clean = _is_clean(read, segment, call, batch)
    if is_clean and _read_base(read, segment, call, batch, scores):
        return 0 if normalise(scores, signed(call["allele_count"]), weight) else UNSEEN
    # Without a reference, only a read that spans an indel's repeat can tell where that ends.
    is_guess = not batch.has_reference and call["kind"] == Kind.INDEL
    if not batch.has_reference:
        reference = Sequence(reference.codes, windows.limits(call)[0])
        _stand_in(read, segment, table, index, reference)
        weight = GUESSED_INDEL_WEIGHT if is_guess else weight
    marks = realignment.realign(read, segment, batch, index, reference, is_guess, space, scores)
    if marks == UNSEEN and not _read_base(read, segment, call, batch, scores):
        return UNSEEN
    return max(marks, 0) if normalise(scores, signed(call["allele_count"]), weight) else UNSEEN


@lean_step
def _is_clean(read: Read, index: int, call: Row, batch: Batch) -> bool:
    segment, position = read.segments[index], call["position"]
    if not segment["start"] + GAPLESS <= position < segment["end"] - GAPLESS:
        return False
    query = segment["query"] + position - segment["start"]
    for offset in range(-MATCHING, MATCHING + 1 if batch.has_reference else -MATCHING):
        base = aligned.base_of(read, query + offset)
        differs = not base & aligned.reference_base(batch.reference, position + offset)
        if offset and differs and base != SAME_AS_REFERENCE:
            return False
    return True


@lean_step
def _read_base(read: Read, index: int, call: Row, batch: Batch, scores: Array) -> bool:
    """Score an SNV by the base aligned to it, if there is one and it is one of the alleles."""
    segment, table = read.segments[index], batch.table
    is_snv = call["length"] == 1 and call["kind"] == Kind.SNV
    if not (is_snv and segment["start"] <= call["position"] < segment["end"]):
        return False
    query = segment["query"] + call["position"] - segment["start"]
    base, known = aligned.base_of(read, query), False
    if base == SAME_AS_REFERENCE:
        base = signed(table.bases[call["text"]])
    emission = batch.model.log_emission[aligned.quality_of(read, query), base]
    for number in range(call["allele_count"]):
        allele = table.alleles[call["alleles"] + number]
        wanted = table.bases[allele["text"] if allele["length"] else call["text"]]
        scores[number] = emission[wanted]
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
        if is_spelled_out(call):
            stop = call["text"] + min(signed(call["length"]), end - call["position"])
            copy_bytes(
                table.bases,
                signed(call["text"]),
                stop,
                guess.codes,
                call["position"] - guess.origin,
            )
