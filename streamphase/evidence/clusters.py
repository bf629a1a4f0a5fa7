"""Scoring the records of a repeat or a dense cluster together, against whole local haplotypes.

An aligner and a caller spell a long allele in different ways, so no small window around one record
holds the same bases in both. An *active region* is a stretch of a long read to align whole. It
grows from calls that lie close together, and from the read's long gaps, each with all the places
that it could slide to. Its sites are scored by `graph_alignment`.
"""

import threading
from typing import NamedTuple

import numpy as np

from streamphase.core.spellings import changes_bases, is_spelled_out
from streamphase.core.types import Array, Kind, Mark, Row
from streamphase.evidence import aligned, repeats, windows
from streamphase.evidence.align import graph_alignment
from streamphase.evidence.align.graph_alignment import NEVER, Graph, Shape
from streamphase.evidence.align.graph_costs import GAP_COUNTER, PER_NAT
from streamphase.evidence.aligned import Read
from streamphase.evidence.batch import Batch, Slots, normalise
from streamphase.evidence.error_model import SHORT_READ
from streamphase.runtime.bytewise import SAME_AS_REFERENCE, copy_bytes, signed
from streamphase.runtime.jit import lean_kernel, lean_step
from streamphase.runtime.lanes import in_whole_lanes

# Bases on each side of all that a region holds. Things nearer than two flanks are one region.
FLANK = 12
LONG_GAP, LONGEST_GAP = 5, 3000  # a read's gaps between these lengths make regions
DENSE_CALLS, DENSE_SPACING = 4, 8  # so many SNVs, so many bases apart, may be aligned as gaps
OUTER_CALLS = 100  # homozygous ones that are looked at beyond each of a read's outer sites
SLACK, MOST_SLACK = 6, 60  # diagonals beyond those of the read's own alignment
# A piece is unexplained if it costs this many times what its errors should, and so many nats more.
UNEXPLAINED_FACTOR, UNEXPLAINED_NATS = 2.0, 12.0
UNEXPLAINED_WEIGHT, UNEXPLAINED_MARGIN = 0.5, 2.0

STRETCH = np.dtype(
    [
        ("start", "i8"),
        ("end", "i8"),
        ("first", "i8"),  # the range of its calls in the table
        ("last", "i8"),
        ("indels", "i8"),
        ("size", "i8"),  # the sum of the lengths of their gaps
        ("gaps", "i8"),  # the read's long ones,
        ("gap_size", "i8"),  # and the sum of their lengths
    ]
)


class _Room(NamedTuple):
    regions: Array  # STRETCH, for one read
    extents: Array  # STRETCH: those of the calls that were met last, which other reads share
    graph: Graph


_REMEMBERED = 1024  # extents
_kept = threading.local()  # a thread's graph, as fresh memory is slow at first touch


def score(batch: Batch, slots: Slots) -> None:
    """Marks the slots that it has dealt with, whether or not they show anything."""
    if batch.has_reference and batch.alignments["length"].max() > SHORT_READ:
        calls = batch.site_calls[batch.last_sites - 1] - batch.site_calls[batch.first_sites]
        regions = np.empty(calls.max() + 1 + 2 * OUTER_CALLS + len(batch.segments), STRETCH)
        _kept.graph = getattr(_kept, "graph", None) or graph_alignment.new_graph()
        _score(batch, _Room(regions, np.zeros(_REMEMBERED, STRETCH), _kept.graph), slots)


@lean_kernel
def _score(batch: Batch, room: _Room, slots: Slots) -> None:
    for row in range(len(batch.alignments)):
        alignment, site, last = batch.alignments[row], batch.first_sites[row], batch.last_sites[row]
        if alignment["length"] <= SHORT_READ:
            continue
        count = aligned.find_segments(batch.data, alignment, batch.segments)
        read = Read(batch.data, alignment, batch.segments, count)
        count = _find_regions(read, batch, room, batch.site_calls[site], batch.site_calls[last - 1])
        for region in room.regions[: count if read.count else 0]:
            if region["last"] - region["first"] + region["gaps"] < 2:  # a lone call, as most are
                continue
            while site < last and batch.site_calls[site] < min(region["first"], region["last"]):
                site += 1
            end = site
            while end < last and batch.site_calls[end] < region["last"]:
                end += 1
            if site < end and _is_tangled(region, read):
                _untangle(region, read, batch, room, slots, slots.shifts[row], site, end)


@lean_step
def _is_in_graph(batch: Batch, index: int) -> bool:
    """A record that others spell again is left to them. One of REF and `*` has no detour."""
    call = batch.table.calls[index]
    own = batch.table.alleles[call["alleles"] : call["alleles"] + call["allele_count"]]
    if len(own) == 2 and own[0]["number"] == 0 and own[1]["is_star"]:
        return False
    return is_spelled_out(call) and batch.leaders[index] != index


@lean_step
def _push(stretches: Array, count: int) -> int:
    """Take in the stretch after the first so many, merging it with those that it comes near."""
    while count:
        earlier, later = stretches[count - 1], stretches[count]
        if later["start"] >= earlier["end"] + 2 * FLANK:
            break
        earlier["start"] = min(earlier["start"], later["start"])
        earlier["end"] = max(earlier["end"], later["end"])
        earlier["first"] = min(earlier["first"], later["first"])
        earlier["last"] = max(earlier["last"], later["last"])
        earlier["indels"] += later["indels"]
        earlier["size"] += later["size"]
        earlier["gaps"] += later["gaps"]
        earlier["gap_size"] += later["gap_size"]
        count -= 1
    return count + 1


@lean_step
def _find_regions(read: Read, batch: Batch, room: _Room, first: int, last: int) -> int:
    """From the read's long gaps and the calls under it. `first` and `last` are its outer sites'."""
    calls, count, gap, index = batch.table.calls, 0, 1, first
    while index > max(first - OUTER_CALLS, 0) and _is_under(calls[index - 1], read.alignment):
        index -= 1
    end = min(last + 1 + OUTER_CALLS, len(calls))
    while True:
        while gap < read.count and not LONG_GAP <= _gap_length(read, gap) <= LONGEST_GAP:
            gap += 1
        has_call = index < end and _is_under(calls[index], read.alignment)
        if has_call and (
            gap >= read.count or calls[index]["position"] < read.segments[gap]["start"]
        ):
            extent = room.extents[index % _REMEMBERED]
            if extent["last"] != index + 1:
                _find_extent(extent, index, batch)
            room.regions[count], index = extent, index + 1
        elif gap < read.count:
            region = room.regions[count]
            region["indels"] = region["size"] = 0
            region["start"], region["end"] = repeats.slide_gap(
                read, gap, batch.reference, room.graph.bases
            )
            region["first"], region["last"] = len(calls), 0
            region["gaps"], region["gap_size"], gap = 1, _gap_length(read, gap), gap + 1
        else:
            return count
        count = _push(room.regions, count)


@lean_step
def _is_under(call: Row, alignment: Row) -> bool:
    is_within = alignment["start"] <= call["position"] < alignment["end"]
    return is_within and call["sample"] == alignment["sample"]


@lean_step
def _find_extent(region: Row, index: int, batch: Batch) -> None:
    """All the bases that a call changes, or that its gaps could slide over."""
    table, reference, call = batch.table, batch.reference, batch.table.calls[index]
    region["start"], region["end"] = call["position"], call["position"] + 1
    region["first"], region["last"], region["indels"], region["size"] = index, index + 1, 0, 0
    if (call["length"] == 1 and call["kind"] == Kind.SNV) or not _is_in_graph(batch, index):
        return
    region["end"], region["indels"] = call["position"] + call["length"], call["kind"] == Kind.INDEL
    for row in range(call["alleles"], call["alleles"] + call["allele_count"] * region["indels"]):
        size = abs(signed(table.alleles[row]["length"] - table.alleles[row]["replaced"]))
        if size:
            start, end = repeats.slide_allele(table, call, table.alleles[row], reference)
            region["start"], region["end"] = min(region["start"], start), max(region["end"], end)
            region["size"] = max(region["size"], size)


@lean_step
def _gap_length(read: Read, index: int) -> int:
    """Of the gap before a segment. An intron is none."""
    before, after = read.segments[index - 1], read.segments[index]
    size = max(after["start"] - before["end"], after["query"] - aligned.query_end(before))
    return size if before["introns"] == after["introns"] else 0


@lean_step
def _is_tangled(region: Row, read: Read) -> bool:
    """Whether it is more than a small window around each record can sort out."""
    calls = region["last"] - region["first"]
    if calls == 1:
        is_its_own = region["indels"] and region["end"] - region["start"] <= windows.REACH
        return region["gaps"] > 0 and not is_its_own
    if region["indels"] > 1 or (region["indels"] and calls > 2):
        return True
    if region["gaps"]:
        return (
            region["gaps"] > 1
            or region["gap_size"] != region["size"]
            or region["end"] - region["start"] > windows.REACH
        )
    if calls < DENSE_CALLS or region["end"] - region["start"] > DENSE_SPACING * calls:
        return False
    segment = read.segments[aligned.segment_at(read, 0, region["start"] - FLANK)]
    return segment["end"] < min(region["end"] + FLANK, read.alignment["end"])


@lean_step
def _untangle(
    region: Row,
    read: Read,
    batch: Batch,
    room: _Room,
    slots: Slots,
    shift: int,
    first: int,
    last: int,
) -> None:
    """Score the sites first:last, unless the region is too large or holds an intron."""
    reference, graph = batch.reference, room.graph
    start, end = region["start"] - FLANK, region["end"] + FLANK
    left = aligned.segment_at(read, 0, start)
    right = aligned.segment_at(read, left, end - 1)
    right += end > read.segments[right]["end"] and right + 1 < read.count
    one, other = read.segments[left], read.segments[right]
    is_cut_short = start < one["start"] or end > other["end"]
    start = max(min(start, one["end"] - 1), one["start"])
    end = min(max(end, other["start"] + 1), other["end"])
    is_known = reference.origin <= start < end <= reference.origin + len(reference.codes)
    if one["introns"] != other["introns"] or not is_known:
        return
    query = one["query"] + start - one["start"]
    lowest = highest = 0
    for segment in read.segments[left : right + 1]:
        diagonal = segment["query"] - query - (segment["start"] - start)
        lowest, highest = min(lowest, diagonal), max(highest, diagonal)
    diagonals = in_whole_lanes(highest - lowest + 1 + 2 * min(SLACK + region["size"], MOST_SLACK))
    shape = Shape(
        bases=other["query"] + end - other["start"] - query,
        reference=end - start,
        detours=_list_detours(region, batch, start, end, graph.detours),
        lowest=(lowest + highest + 1 - diagonals) // 2,
        diagonals=diagonals,
    )
    if not (shape.detours and graph_alignment.fits(shape)):
        return
    copy_bytes(
        reference.codes, start - reference.origin, end - reference.origin, graph.reference, 0
    )
    expected = _copy_piece(read, left, query, shape.bases, batch, graph)
    best = graph_alignment.align(graph, shape, batch.table.bases, batch.model.costs)
    is_costly = -best / PER_NAT > UNEXPLAINED_FACTOR * expected + UNEXPLAINED_NATS
    is_unexplained = is_cut_short or is_costly or best % GAP_COUNTER != 0
    for site in range(first, last):
        index, slot = batch.site_calls[site], shift + site
        call = batch.table.calls[index]
        if _is_in_graph(batch, index):
            slots.marks[slot] = Mark.IN_CLUSTER.value | is_unexplained * Mark.UNEXPLAINED.value
            scores = slots.scores[slot]
            if _score_alleles(call, batch, graph, shape.detours, is_unexplained, scores):
                own = aligned.segment_at(read, left, call["position"])
                slots.jumps[slot] = read.segments[own]["jumps"]


@lean_step
def _list_detours(region: Row, batch: Batch, start: int, end: int, detours: Array) -> int:
    """Returns their count, or 0 if there are too many."""
    table, count = batch.table, 0
    for index in range(region["first"], region["last"]):
        call = table.calls[index]
        if not (_is_in_graph(batch, index) and start <= call["position"] <= end - call["length"]):
            continue
        for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
            allele = table.alleles[row]
            if not changes_bases(allele):
                continue
            if count == len(detours):
                return 0
            detour, place = detours[count], call["position"] + allele["kept"] - start
            detour["start"] = 2 * place + (allele["replaced"] > 0)
            detour["end"] = 2 * (place + allele["replaced"]) + (allele["replaced"] == 0)
            detour["text"], detour["length"] = allele["text"], allele["length"]
            detour["allele"] = row
            count += 1
    return count


@lean_step
def _copy_piece(
    read: Read, segment: int, first: int, count: int, batch: Batch, graph: Graph
) -> float:
    """Returns the nats that its errors are expected to cost."""
    expected = 0.0
    for place in range(count):
        base = aligned.base_of(read, first + place)
        quality = aligned.quality_of(read, first + place)
        if base == SAME_AS_REFERENCE:
            base = aligned.base_under(read, segment, first + place, batch.reference)
        graph.bases[place], graph.qualities[place] = base, quality
        expected += batch.model.surprise[quality]
    return expected


@lean_step
def _score_alleles(
    call: Row, batch: Batch, graph: Graph, count: int, is_unexplained: bool, scores: Array
) -> bool:
    """REF and `*` have the score of the best path that takes none of the call's detours."""
    first, alleles = signed(call["alleles"]), signed(call["allele_count"])
    any_own, best = -1, NEVER
    for number in range(count):
        if first <= graph.detours[number]["allele"] < first + alleles:
            any_own, best = number, max(best, graph.detours[number]["taken"])
    if any_own < 0:
        return False
    without = graph_alignment.best_without(graph, count, any_own, first, first + alleles)
    for allele in range(alleles):
        scores[allele] = (without - best) / PER_NAT
    for detour in graph.detours[max(any_own + 1 - alleles, 0) : any_own + 1]:
        if first <= detour["allele"] < first + alleles:
            scores[detour["allele"] - first] = (detour["taken"] - best) / PER_NAT
    repeats.allow_for_slips(batch.table, call, batch.reference, batch.model, scores)
    if not is_unexplained:
        return normalise(scores, alleles, 1.0)
    normalise(scores, alleles, 1.0)
    for allele in range(alleles):
        scores[allele] = min(scores[allele] + UNEXPLAINED_MARGIN, 0.0)
    return normalise(scores, alleles, UNEXPLAINED_WEIGHT)
