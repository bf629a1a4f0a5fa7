"""The scorer of tandem repeats, whose records give each allele as a whole."""

import numpy as np

from streamphase.core import parameters
from streamphase.core.calls import CallTable
from streamphase.core.parameters import UNREADABLE_EVIDENCE, UNREADABLE_SLIPS
from streamphase.core.types import Array, Row
from streamphase.evidence import aligned, repeats
from streamphase.evidence.align import edit_graph, pair_hmm
from streamphase.evidence.aligned import Read
from streamphase.evidence.batch import Batch, Slots
from streamphase.evidence.error_model import DELETION, LONGEST_RUN
from streamphase.evidence.large import loci, whole_alleles
from streamphase.evidence.large.whole_alleles import Comparison, Fit, Workspace
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_kernel, lean_step

CLOSE_CALL, LONGEST_REALIGNED = 12, 3000  # edits between alleles, and bases, for the pair HMM


def score(batch: Batch, kinds: Array, slots: Slots) -> None:
    columns = np.empty(2 * LONGEST_REALIGNED, pair_hmm.COLUMN)
    _score(batch, kinds, whole_alleles.workspace(), columns, slots)


@lean_kernel
def _score(batch: Batch, kinds: Array, space: Workspace, columns: Array, slots: Slots) -> None:
    for row in range(len(batch.alignments)):
        alignment, count, segment = batch.alignments[row], 0, 0
        for site in range(batch.first_sites[row], batch.last_sites[row]):
            index, slot = batch.site_calls[site], slots.shifts[row] + site
            call, bases = batch.table.calls[index], batch.table.bases
            if not kinds[call["kind"]]:
                continue
            if batch.has_reference and not aligned.has_ref(batch.reference, call, bases):
                slots.is_wrong_ref[slot] = True
                continue
            count = count or aligned.find_segments(batch.data, alignment, batch.segments)
            read = Read(batch.data, alignment, batch.segments, count)
            if count and _observe(read, index, batch, space, columns, slots.scores[slot]):
                segment = aligned.segment_at(read, segment, call["position"])
                slots.jumps[slot] = read.segments[segment]["jumps"]


@lean_step
def _observe(
    read: Read, index: int, batch: Batch, space: Workspace, columns: Array, scores: Array
) -> bool:
    call, most = batch.table.calls[index], parameters.MOST_EVIDENCE
    found = whole_alleles.compare(read, index, batch, space, scores)
    if found.fit == Fit.NONE:
        return False
    if found.fit == Fit.TOO_FAR and not _by_length(batch.table, call, found, space, scores):
        return False
    if found.fit == Fit.SPANS and not _is_near(batch.table, call, found, space, scores):
        return False
    if found.fit == Fit.SPANS and _is_close_call(space.room.graph.distances, found):
        _realign(call, found, batch, space, columns, scores)
        is_slippery = batch.model.slipping[DELETION, LONGEST_RUN] > UNREADABLE_SLIPS
        if is_slippery and _longest_run(batch.table.bases, call) > LONGEST_RUN:
            most = UNREADABLE_EVIDENCE
    return whole_alleles.settle(scores, signed(call["allele_count"]), most)


@lean_step
def _by_length(
    table: CallTable, call: Row, found: Comparison, space: Workspace, scores: Array
) -> bool:
    """For an expansion that is too long or too varied to align. False if no length is near."""
    piece, count = found.piece, found.search.alleles
    change = piece.last - piece.first - (piece.end - piece.start)
    for number in range(count):
        space.distances[number] = abs(
            change - loci.change_of(table.alleles[call["alleles"] + number])
        )
    scores[:count] = 0.0
    whole_alleles.weigh(space.distances, count, 0, found.worth, found.search.usual, scores)
    best = space.distances[:count].argmin()
    size = abs(loci.change_of(table.alleles[call["alleles"] + best]))
    return size >= loci.LONG_CHANGE and space.distances[best] < size // 2


@lean_step
def _is_near(
    table: CallTable, call: Row, found: Comparison, space: Workspace, scores: Array
) -> bool:
    """Whether the best allele explains the piece. None does if a deletion has taken the repeat."""
    best, search = scores[: found.search.alleles].argmax(), found.search
    leeway = abs(loci.change_of(table.alleles[call["alleles"] + best])) + search.length // 2
    return space.room.graph.distances[best] <= search.usual + leeway // 2


@lean_step
def _is_close_call(distances: Array, found: Comparison) -> bool:
    best, rivals = whole_alleles.least(distances, found.search.alleles), 0
    for allele in range(found.search.alleles):
        rivals += distances[allele] < best + CLOSE_CALL
    return rivals > 1 and found.search.length <= LONGEST_REALIGNED


@lean_step
def _realign(
    call: Row, found: Comparison, batch: Batch, space: Workspace, columns: Array, scores: Array
) -> None:
    """By the pair HMM, which knows which edits a read is prone to."""
    graph, search = space.room.graph, found.search
    piece = pair_hmm.Piece(graph.piece, space.qualities, search.length, False, False, 0)
    best = whole_alleles.least(graph.distances, search.alleles)
    for allele in range(search.alleles):
        size = edit_graph.spell_only_path(graph, search, allele, columns)
        scores[allele] = pair_hmm.IMPOSSIBLE
        if size != edit_graph.NONE and graph.distances[allele] < best + CLOSE_CALL:
            scores[allele] = pair_hmm.log_likelihood(piece, columns, size, batch.model)
    if batch.has_reference:
        repeats.allow_for_slips(batch.table, call, batch.reference, batch.model, scores)
    for allele in range(search.alleles):
        scores[allele] *= parameters.REALIGNED_WEIGHT / (
            1 + max(best - search.usual, 0) / parameters.HALVING_MISFIT
        )


@lean_step
def _longest_run(bases: Array, call: Row) -> int:
    """Of one base, in REF."""
    longest = run = 1
    for place in range(call["text"] + 1, call["text"] + call["length"]):
        run = run + 1 if bases[place] == bases[place - 1] else 1
        longest = max(longest, run)
    return longest
