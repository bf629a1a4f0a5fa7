"""The scorer of structural variants: by the read's bases where they tell, else by its breakpoints.

It runs after the scorer of small variants, as it overrules that within a deletion.
"""

import math

from streamphase.core import parameters
from streamphase.core.calls import PART_OF_A_DELETION, STRUCTURAL_LENGTH, CallTable, Shape
from streamphase.core.types import SCORE_FLOOR, Array, Kind, Row
from streamphase.evidence import aligned
from streamphase.evidence.align import edit_graph
from streamphase.evidence.aligned import Read
from streamphase.evidence.batch import Batch, Slots, normalise
from streamphase.evidence.large import breakpoints, loci, pieces, whole_alleles
from streamphase.evidence.large.whole_alleles import Comparison, Fit, Workspace
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_kernel, lean_step


def score(batch: Batch, kinds: Array, slots: Slots) -> None:
    _score(batch, kinds, whole_alleles.workspace(), slots)


@lean_kernel
def _score(batch: Batch, kinds: Array, space: Workspace, slots: Slots) -> None:
    for row in range(len(batch.alignments)):
        alignment, count, segment = batch.alignments[row], 0, 0
        for site in range(batch.first_sites[row], batch.last_sites[row]):
            index, slot = batch.site_calls[site], slots.shifts[row] + site
            call = batch.table.calls[index]
            if not kinds[call["kind"]]:
                continue
            count = count or aligned.find_segments(batch.data, alignment, batch.segments)
            read = Read(batch.data, alignment, batch.segments, count)
            if read.count and _observe(read, index, batch, space, slots.scores[slot]):
                segment = aligned.segment_at(read, segment, call["position"])
                slots.jumps[slot] = read.segments[segment]["jumps"]
                _score_deleted(read, row, site, batch, slots)


@lean_step
def _observe(read: Read, index: int, batch: Batch, space: Workspace, scores: Array) -> bool:
    table, call, clips_only = batch.table, batch.table.calls[index], False
    count = signed(call["allele_count"])
    if _can_compare(table, call, batch.has_reference):
        found = whole_alleles.compare(read, index, batch, space, scores)
        if found.fit == Fit.SPANS and not _add_lengths(read, index, batch, found, space, scores):
            return False
        if found.fit in (Fit.SPANS.value, Fit.OPEN.value):
            return whole_alleles.settle(scores, count, parameters.MOST_EVIDENCE)
        clips_only = found.fit == Fit.NONE  # a read that ends in the repeat may yet have the event
        if clips_only and _has_rival(table, index):
            return False
    for number in range(count):
        allele = table.alleles[call["alleles"] + number]
        scores[number] = 0.0
        if loci.is_edit(allele):
            scores[number] = breakpoints.support(read, call, allele, clips_only)
    return normalise(scores, count, 1.0)


@lean_step
def _add_lengths(
    read: Read, index: int, batch: Batch, found: Comparison, space: Workspace, scores: Array
) -> bool:
    """Where the bases fit no allele well, lengths count too: callers are surer of those.

    The read's is that of its piece, or that of its long gaps alone, which is what callers measure.
    False if the best allele is an ALT of quite another length.
    """
    graph, piece, count = space.room.graph, found.piece, found.search.alleles
    if whole_alleles.least(graph.distances, count) - found.search.usual < parameters.INEXACT:
        return True
    least_gap = whole_alleles.locus_of(index, batch, space).least_gap
    change = pieces.long_gaps(read, piece.start, piece.end, least_gap).change
    space.distances[:] = found.search.most
    for length in (found.search.length, piece.end - piece.start + change):
        if edit_graph.find_length_distances(graph, found.search, length):
            for number in range(count):
                space.distances[number] = min(space.distances[number], graph.distances[number])
    noise = int(math.sqrt(found.search.usual))
    whole_alleles.weigh(space.distances, count, 0, found.worth / (1 + noise), 0, scores)
    best = scores[:count].argmax()
    size = abs(loci.change_of(batch.table.alleles[batch.table.calls[index]["alleles"] + best]))
    return size == 0 or space.distances[best] <= parameters.OTHER_LENGTH * size + noise


@lean_step
def _can_compare(table: CallTable, call: Row, has_reference: bool) -> bool:
    """Without a reference only lengths are compared, so those must differ."""
    event = loci.event_of(table, call)
    return loci.can_be_spelled(table, call) and (has_reference or event.gain + event.loss > 0)


@lean_step
def _has_rival(table: CallTable, index: int) -> bool:
    """Whether another structural call would leave the same clips."""
    position, found = table.calls[index]["position"], False
    miss = 2 * parameters.LONG_MISS
    first, last = loci.neighbourhood(table.calls, index, position - miss, position + miss)
    for other in range(first, last):
        found |= table.calls[other]["kind"] == Kind.STRUCTURAL and loci.is_neighbour(
            table, index, other
        )
    return found


@lean_step
def _score_deleted(read: Read, row: int, site: int, batch: Batch, slots: Slots) -> None:
    """A read that has a deletion has no small variant that lies in both that and its gap."""
    table, shift = batch.table, slots.shifts[row]
    call = table.calls[batch.site_calls[site]]
    allele = table.alleles[call["alleles"] + slots.scores[shift + site].argmax()]
    if allele["shape"] > Shape.DELETION or loci.change_of(allele) > -STRUCTURAL_LENGTH:
        return
    start, segment = call["position"] + allele["kept"], 0
    for inner in range(site + 1, batch.last_sites[row]):
        small = table.calls[batch.site_calls[inner]]
        if small["position"] >= start + allele["replaced"]:
            break
        segment = aligned.segment_at(read, segment, small["position"])
        if small["kind"] > Kind.INDEL or small["position"] < start or segment + 1 == read.count:
            continue
        is_in_gap = read.segments[segment]["end"] <= small["position"]
        is_long = pieces.gap_before(read, segment + 1) <= -STRUCTURAL_LENGTH
        if is_in_gap and is_long and _score_absence(table, small, slots.scores[shift + inner]):
            slots.jumps[shift + inner] = read.segments[segment]["jumps"]


@lean_step
def _score_absence(table: CallTable, call: Row, scores: Array) -> bool:
    """Favour `*`, or else REF. False if the call has neither, or may be part of the deletion."""
    absent = -1
    for number in range(call["allele_count"]):
        allele = table.alleles[call["alleles"] + number]
        absent = absent if loci.is_edit(allele) else number
        if loci.change_of(allele) <= -PART_OF_A_DELETION:
            return False
    for number in range(len(scores) if absent >= 0 else 0):
        scores[number] = -parameters.DELETED if number < call["allele_count"] else SCORE_FLOOR
        scores[number] *= number != absent
    return absent >= 0
