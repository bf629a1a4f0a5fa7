"""The chance that a short read belongs elsewhere, and so says nothing of the sites under it.

Mapping quality misses many such reads, above all those placed only for their mate's sake. They
give themselves away by clipped ends, and by differences from the reference that no call explains.
"""

import math

import numpy as np

from streamphase.core import parameters
from streamphase.core.observations import Observations
from streamphase.core.types import SCORE_FLOOR, Array, Kind, Row
from streamphase.evidence import aligned
from streamphase.evidence.aligned import Read, Sequence
from streamphase.evidence.batch import Batch
from streamphase.evidence.error_model import DELETION, INSERTION, SHORT_READ, ErrorModel
from streamphase.evidence.windows import REACH
from streamphase.formats.reads import layout
from streamphase.runtime.bytewise import SAME_AS_REFERENCE, signed, unsigned
from streamphase.runtime.jit import lean_kernel, lean_step

MOST_CHANCE = 0.8  # where all reads differ alike, the sample does too, and they must still count
NEGLIGIBLE_CHANCE = 1e-4  # the sites' own noise is more


def discount_strays(batch: Batch, found: Observations) -> None:
    """Weaken what each short read shows. `found` has a row for each of the batch's alignments."""
    reads = batch.alignments
    is_short = (reads["length"] <= SHORT_READ) & (reads["end"] - reads["start"] <= SHORT_READ)
    if is_short.any():
        _discount_rows(batch, found, np.flatnonzero(is_short))


@lean_kernel
def _discount_rows(batch: Batch, found: Observations, rows: Array) -> None:
    calls, site_calls = batch.table.calls, batch.site_calls
    for row in rows:
        count = aligned.find_segments(batch.data, batch.alignments[row], batch.segments)
        read = Read(batch.data, batch.alignments[row], batch.segments, count)
        near = site_calls[found.sites[found.offsets[row]]]
        chance = stray_chance(read, calls, near, batch.reference, batch.has_reference, batch.model)
        if chance > NEGLIGIBLE_CHANCE:
            for cell in range(found.offsets[row], found.offsets[row + 1]):
                alleles = calls[site_calls[found.sites[cell]]]["allele_count"]
                discount(found.scores[cell], signed(alleles), chance)


@lean_step
def stray_chance(
    read: Read, calls: Array, near: int, reference: Sequence, has_reference: bool, model: ErrorModel
) -> float:
    """`near` is any of the sample's calls that the read covers."""
    substitutions, indels = _called_around(calls, near, read.alignment)
    prior = max(
        0.1 ** (read.data[read.alignment["record"] + layout.MAPQ] / 10),
        parameters.LEAST_STRAY_PRIOR,
    )
    odds = prior * _clip_odds(read) * _gap_odds(read, indels, model)
    mismatches = _mismatches(read, reference) if has_reference else _stated_mismatches(read)
    odds *= _mismatch_odds(read, mismatches - substitutions, model)
    return min(1 - 1 / (1 + odds), MOST_CHANCE)


@lean_step
def discount(scores: Array, count: int, chance: float) -> None:
    """Mix into an observation's scores those of a read that shows any allele alike."""
    mean = 0.0
    for allele in range(count):
        mean += math.exp(scores[allele]) / count
    best = 1 - chance + chance * mean
    for allele in range(count):
        likelihood = (1 - chance) * math.exp(scores[allele]) + chance * mean
        scores[allele] = max(math.log(likelihood / best), SCORE_FLOOR)


@lean_step
def _called_around(calls: Array, near: int, alignment: Row) -> tuple[int, int]:
    """How many mismatches and gaps the calls can explain. Callers move gaps to the left."""
    index, substitutions, indels = near, 0, 0
    while index and _is_around(calls[index - 1], alignment):
        index -= 1
    while index < len(calls) and _is_around(calls[index], alignment):
        call, index = calls[index], index + 1
        if call["kind"] >= Kind.INDEL:
            indels += 1
        elif call["position"] + call["length"] > alignment["start"]:
            substitutions += call["length"]
    return substitutions, indels


@lean_step
def _is_around(call: Row, alignment: Row) -> bool:
    is_near = alignment["start"] - REACH <= call["position"] < alignment["end"]
    return is_near and call["sample"] == alignment["sample"]


@lean_step
def _clip_odds(read: Read) -> float:
    if aligned.clipped_bases(read.data, read.alignment) >= parameters.LONG_CLIP:
        return parameters.CLIPPED_IF_STRAY / parameters.CLIPPED_IF_NOT
    return (1 - parameters.CLIPPED_IF_STRAY) / (1 - parameters.CLIPPED_IF_NOT)


@lean_step
def _gap_odds(read: Read, excuses: int, model: ErrorModel) -> float:
    odds = 1.0
    for index in range(1, read.count):
        before, after = read.segments[index - 1], read.segments[index]
        if before["introns"] != after["introns"]:
            continue
        excuses -= 1
        if excuses < 0:
            quality = aligned.quality_of(read, after["query"])
            usual = model.opening[INSERTION, quality] + model.opening[DELETION, quality]
            odds *= 1 + parameters.STRAY_GAPS / (usual + parameters.UNCALLED_GAPS)
    return odds


@lean_step
def _mismatch_odds(read: Read, unexplained: int, model: ErrorModel) -> float:
    """The ratio of two Poisson distributions."""
    length, usual = 0, 0.0
    for index in range(read.count):
        segment = read.segments[index]
        length += segment["end"] - segment["start"]
        for query in range(segment["query"], aligned.query_end(segment) if unexplained > 0 else 0):
            usual += (
                parameters.UNCALLED_MISMATCHES + model.mismatch[aligned.quality_of(read, query)]
            )
    odds = math.exp(-(parameters.STRAY_MISMATCHES + parameters.STRAY_GAPS) * length)
    return (
        odds * (1 + parameters.STRAY_MISMATCHES * length / usual) ** unexplained
        if unexplained > 0
        else odds
    )


@lean_step
def _mismatches(read: Read, reference: Sequence) -> int:
    count = 0
    for index in range(read.count):
        segment = read.segments[index]
        query, end = segment["query"], aligned.query_end(segment)
        shift = segment["start"] - query
        for single in range(query, query + (query & 1)):
            count += _differs(aligned.base_of(read, single), reference, single + shift)
        for pair in range(query + 1 >> 1, end >> 1):  # two bases to a byte
            bases = read.data[unsigned(read.alignment["sequence"] + pair)]
            count += _differs(bases >> 4, reference, 2 * pair + shift)
            count += _differs(bases & 0xF, reference, 2 * pair + 1 + shift)
        for single in range(end - (end & 1), end):
            count += _differs(aligned.base_of(read, single), reference, single + shift)
    return count


@lean_step
def _differs(base: int, reference: Sequence, position: int) -> bool:
    return (base & aligned.reference_base(reference, position) == 0) & (base != SAME_AS_REFERENCE)


@lean_step
def _stated_mismatches(read: Read) -> int:
    """By the NM tag, which counts the bases of gaps too. With no tag there are none."""
    count = layout.find_number(read.data, read.alignment["record"], layout.NM)
    for index in range(1, read.count):
        before, after = read.segments[index - 1], read.segments[index]
        count -= after["query"] - aligned.query_end(before)
        count -= after["start"] - before["end"] if before["introns"] == after["introns"] else 0
    return max(count, 0)
