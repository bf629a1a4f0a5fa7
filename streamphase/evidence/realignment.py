"""Scoring a site's alleles by aligning a read to each local haplotype that the calls allow.

Neighbouring SNVs become ambiguous bases, which costs nothing. Other neighbours are tried in each
combination, and an allele's score is that of its best one.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import MAX_ALLELE_LENGTH, CallTable
from streamphase.core.spellings import is_spelled_out
from streamphase.core.types import Array, Kind, Mark, Row
from streamphase.evidence import aligned, repeats, windows
from streamphase.evidence.align import pair_hmm
from streamphase.evidence.align.pair_hmm import IMPOSSIBLE, Piece
from streamphase.evidence.aligned import Read, Sequence
from streamphase.evidence.batch import UNSEEN, Batch
from streamphase.evidence.error_model import ErrorModel
from streamphase.runtime.bytewise import SAME_AS_REFERENCE, copy_bytes, signed, unsigned
from streamphase.runtime.jit import lean_step

MAX_COMBINATIONS = 8  # of the neighbours' alleles; the farthest neighbours are left out
MAX_MEMBERS = 2 * windows.NEIGHBOURS + 1
MAX_WINDOW = 2 * windows.MARGIN
MAX_HAPLOTYPE = MAX_WINDOW + MAX_MEMBERS * MAX_ALLELE_LENGTH
MAX_EXCESS = MAX_ALLELE_LENGTH + 2 * windows.REACH  # a longer insertion explains no allele
CLASH = -1
# Some pieces are far noisier than the model knows, and each of their errors means less.
OUTLIER_LOG_CHANCE, OUTLIER_WEIGHT = -5.0, 0.4
UNEXPLAINED_FIT = -5.0  # nats, against what a piece of its qualities should score

EDIT = np.dtype([("start", "i8"), ("end", "i8"), ("text", "i8"), ("length", "i8")])


class Workspace(NamedTuple):
    window: Array  # the window's reference, with neighbouring SNVs in it
    members: Array  # the calls that edit it, the site first
    edits: Array  # those of one combination, ascending
    columns: Array
    bases: Array  # the read's piece
    qualities: Array


def new_workspace() -> Workspace:
    return Workspace(
        window=np.empty(MAX_WINDOW, np.uint8),
        members=np.empty(MAX_MEMBERS, np.int64),
        edits=np.empty(MAX_MEMBERS, EDIT),
        columns=np.empty(MAX_HAPLOTYPE + 1, pair_hmm.COLUMN),
        bases=np.empty(MAX_WINDOW + MAX_EXCESS, np.uint8),
        qualities=np.empty(MAX_WINDOW + MAX_EXCESS, np.uint8),
    )


@lean_step
def realign(
    read: Read,
    segment: int,
    batch: Batch,
    index: int,
    reference: Sequence,
    must_span: bool,
    space: Workspace,
    scores: Array,
) -> int:
    """Put the log-likelihood of each allele of call `index` into `scores`.

    Returns the observation's `Mark` bits, or UNSEEN if the read does not show the call.
    """
    table, model = batch.table, batch.model
    call = table.calls[index]
    start, end = windows.find_window(table, index, reference, model.flank)
    if not windows.shows(read, segment, call["position"], start, end):
        return UNSEEN
    left, right = windows.left_edge(read, segment, start), windows.right_edge(read, segment, end)
    length = right.query - left.query
    if (
        left.is_open + right.is_open > (0 if must_span else 1)
        or not 0 < length <= end - start + MAX_EXCESS
    ):
        return UNSEEN
    # On an open side the haplotypes run on, so that the shortest still holds the whole piece.
    spread = _longest_gap(table, call)
    padding = min(spread + windows.LONGEST_STEP, call["length"] + windows.REACH)
    start = left.position - (padding if left.is_open else 0)
    end = right.position + (padding if right.is_open else 0)
    _copy_piece(read, segment, left.query, length, reference, space)
    piece = Piece(space.bases, space.qualities, length, left.is_open, right.is_open, spread)

    copy_bytes(reference.codes, start - reference.origin, end - reference.origin, space.window, 0)
    members, combinations = _gather_members(batch, index, start, end, space)
    for allele in range(call["allele_count"]):
        scores[allele] = IMPOSSIBLE
        for combination in range(combinations):
            edits = _choose_edits(table, members, allele, combination, space)
            if edits != CLASH:
                size = _spell(table.bases, edits, start, end, space)
                score = pair_hmm.log_likelihood(piece, space.columns, size, model)
                scores[allele] = max(scores[allele], score)
    is_unexplained = _discount_outliers(piece, model, scores, signed(call["allele_count"]))
    if call["kind"] == Kind.INDEL and batch.has_reference:
        repeats.allow_for_slips(table, call, reference, model, scores)
    return is_unexplained * Mark.UNEXPLAINED.value


@lean_step
def _discount_outliers(piece: Piece, model: ErrorModel, scores: Array, count: int) -> bool:
    """A piece that fits no allele holds something that was not called, and counts for less.

    Tells whether this is such a piece.
    """
    expected, is_outlier = 0.0, True
    for place in range(piece.length):
        expected -= model.surprise[unsigned(piece.qualities[unsigned(place)])]
    for allele in range(count):
        usual = scores[allele] - expected
        unusual = OUTLIER_LOG_CHANCE + OUTLIER_WEIGHT * usual
        scores[allele] = max(usual, unusual) + math.log(1 + math.exp(-abs(usual - unusual)))
        is_outlier &= usual < UNEXPLAINED_FIT
    return is_outlier


@lean_step
def _longest_gap(table: CallTable, call: Row) -> int:
    longest = 0
    for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
        longest = max(longest, abs(table.alleles[row]["length"] - table.alleles[row]["replaced"]))
    return longest


@lean_step
def _copy_piece(
    read: Read, segment: int, first: int, length: int, reference: Sequence, space: Workspace
) -> None:
    for place in range(length):
        base = aligned.base_of(read, first + place)
        if base == SAME_AS_REFERENCE:
            base = aligned.base_under(read, segment, first + place, reference)
        space.bases[unsigned(place)] = base
        space.qualities[unsigned(place)] = aligned.quality_of(read, first + place)


@lean_step
def _gather_members(
    batch: Batch, index: int, start: int, end: int, space: Workspace
) -> tuple[int, int]:
    """Take in the calls that lie within the window. Returns counts of members and combinations."""
    space.members[0], members, combinations, table = index, 1, 1, batch.table
    first, last = windows.neighbourhood(table.calls, index)
    for distance in range(1, max(index - first + 1, last - index)):
        for other in (index - distance, index + distance):
            if not first <= other < last:
                continue
            leader = batch.leaders[other]
            if leader in (other, index):  # it is spelled by others, or the site spells it
                continue
            call = table.calls[other]
            if not (is_spelled_out(call) and start <= call["position"] <= end - call["length"]):
                continue
            if call["length"] == 1 and call["kind"] == Kind.SNV:
                _mark_snv(table, call, table.calls[index], space.window, call["position"] - start)
            elif combinations * call["allele_count"] <= MAX_COMBINATIONS:
                space.members[members] = other
                members, combinations = members + 1, combinations * call["allele_count"]
    return members, combinations


@lean_step
def _mark_snv(table: CallTable, call: Row, site: Row, window: Array, place: int) -> None:
    under_site = 0 <= call["position"] - site["position"] < site["length"]
    if table.alleles[call["alleles"]]["number"] != 0 and not under_site:
        window[place] = 0  # no haplotype has REF here
    for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
        allele = table.alleles[row]
        window[place] |= table.bases[allele["text"] if allele["length"] else call["text"]]


@lean_step
def _choose_edits(
    table: CallTable, members: int, allele: int, combination: int, space: Workspace
) -> int:
    """List the edits of one local haplotype, and return their count, or CLASH."""
    site, count, site_is_deleted = table.calls[space.members[0]], 0, False
    for member in range(1, members):
        call = table.calls[space.members[member]]
        chosen = table.alleles[call["alleles"] + combination % call["allele_count"]]
        combination //= call["allele_count"]
        if chosen["is_star"]:
            continue
        added = _add_edit(call, chosen, space.edits, count)
        if added == CLASH and call["allele_count"] > 1:
            return CLASH
        if added > count:
            offset = site["position"] - call["position"] - chosen["kept"]
            count, site_is_deleted = added, site_is_deleted or 0 <= offset < chosen["replaced"]
    chosen = table.alleles[site["alleles"] + allele]
    if site_is_deleted and _has_star(table, site):
        return count if chosen["is_star"] else CLASH
    return _add_edit(site, chosen, space.edits, count)


@lean_step
def _has_star(table: CallTable, call: Row) -> bool:
    found = False
    for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
        found |= table.alleles[row]["is_star"]
    return found


@lean_step
def _add_edit(call: Row, allele: Row, edits: Array, count: int) -> int:
    if allele["length"] == 0 and allele["replaced"] == 0:
        return count
    start = call["position"] + allele["kept"]
    end, place = start + allele["replaced"], 0
    for other in range(count):
        before, after = edits[other]["end"] <= start, end <= edits[other]["start"]
        if before == after:  # they overlap, or both insert at one point
            return CLASH
        place += before
    for other in range(count, place, -1):
        edits[other] = edits[other - 1]
    edit = edits[place]
    edit["start"], edit["end"] = start, end
    edit["text"], edit["length"] = allele["text"], allele["length"]
    return count + 1


@lean_step
def _spell(bases: Array, count: int, start: int, end: int, space: Workspace) -> int:
    """Write the edited window into the columns, and return its length."""
    size, done = 0, start
    for index in range(count):
        edit = space.edits[index]
        size = _append(space.window, done - start, edit["start"] - start, space.columns, size)
        size = _append(bases, edit["text"], edit["text"] + edit["length"], space.columns, size)
        done = edit["end"]
    return _append(space.window, done - start, end - start, space.columns, size)


@lean_step
def _append(bases: Array, start: int, end: int, columns: Array, size: int) -> int:
    for place in range(start, end):
        size += 1
        columns[unsigned(size)]["base"] = bases[unsigned(place)]
    return size
