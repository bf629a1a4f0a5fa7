"""Records to alignments: those that are evidence, each with its sample and its parts located."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from streamphase.core.types import Array, Row
from streamphase.errors import InputError
from streamphase.formats.reads import layout
from streamphase.formats.reads.layout import Flag
from streamphase.formats.reads.records import RecordBatch
from streamphase.runtime.bytewise import bisect, hash_bytes, prefetch, read_i32, read_u16, read_u32
from streamphase.runtime.jit import lean_kernel, lean_step

ALIGNMENT = np.dtype(
    [
        ("record", "i8"),  # this and the next two are offsets into the batch's bytes
        ("cigar", "i8"),
        ("sequence", "i8"),  # two bases to a byte, and then the qualities
        ("start", "i8"),  # on the reference: 0-based, half-open
        ("end", "i8"),
        ("operations", "i4"),
        ("length", "i4"),
        ("sample", "i8"),
    ]
)

NO_SAMPLE, _UNREADABLE = -1, -2
_AHEAD = 8  # records whose start is on its way from memory


class Use(IntEnum):
    """What became of a record. The summary counts these by their names."""

    USED = 0
    UNMAPPED = 1
    SECONDARY = 2
    DUPLICATE = 3
    QC_FAILED = 4
    LOW_MAPQ = 5
    NO_SEQUENCE = 6
    OTHER_SAMPLE = 7
    NO_SITE = 8  # it shows no heterozygous site; a later stage finds that
    OUTSIDE_REGION = 9  # likewise


_BAD_TAGS, _BAD_CIGAR = -1, -2
_EXPLANATIONS = {
    _BAD_TAGS: "its tags are damaged",
    _BAD_CIGAR: "its CIGAR is malformed, or does not add up to the length of its SEQ",
}


class Filter(NamedTuple):
    min_mapq: int
    duplicates: bool = False


class ReadGroups(NamedTuple):
    """Which sample the reads of each read group belong to."""

    hashes: Array  # int64, ascending
    samples: Array
    default: int  # for reads with no RG tag or an unknown one

    @classmethod
    def of(cls, samples: Mapping[str, int], default: int) -> Self:
        """Groups that go to the default are left out: if all do, no tag has to be read."""
        names = {name.encode(errors="surrogateescape"): sample for name, sample in samples.items()}
        rows = sorted(
            (_hash_name(np.frombuffer(bytearray(name), np.uint8)), sample)
            for name, sample in names.items()
            if sample != default
        )
        table = np.array(rows, np.int64).reshape(-1, 2)
        return cls(table[:, 0].copy(), table[:, 1].copy(), default)


@lean_kernel
def _hash_name(name: Array) -> int:
    return hash_bytes(name, 0, len(name), 0)


def select_alignments(
    name: str, batch: RecordBatch, groups: ReadGroups, wanted: Filter
) -> tuple[Array, Array]:
    """The usable alignments of a batch, as ALIGNMENT rows, and the count of records by `Use`."""
    alignments = np.empty(len(batch.offsets), ALIGNMENT)
    uses = np.zeros(len(Use), np.int64)
    if fault := _select(batch.data, batch.offsets, groups, wanted, alignments, uses):
        culprit = layout.read_name(batch.data, batch.offsets[uses.sum()])
        raise InputError(f"{name}: read {culprit} cannot be used: {_EXPLANATIONS[fault]}")
    return alignments[: uses[Use.USED]], uses


def aligned_stretches(data: Array, alignments: Array) -> Array:
    """(3, stretches): the alignment, the start and the end of each stretch between introns."""
    stretches = np.empty((3, len(alignments) + _count_skips(data, alignments)), np.int64)
    _find_stretches(data, alignments, stretches)
    return stretches


@lean_kernel
def _count_skips(data: Array, alignments: Array) -> int:
    count = 0
    for alignment in alignments:
        for index in range(alignment["operations"]):
            count += data[alignment["cigar"] + 4 * index] & 0xF == layout.SKIP
    return count


@lean_kernel
def _find_stretches(data: Array, alignments: Array, stretches: Array) -> None:
    count, has_skips = 0, stretches.shape[1] > len(alignments)
    for row in range(len(alignments)):
        alignment = alignments[row]
        stretches[0, count], at = row, alignment["start"]
        stretches[1, count] = at
        for index in range(alignment["operations"] if has_skips else 0):
            operation = read_u32(data, alignment["cigar"] + 4 * index)
            after = at + layout.reference_bases(operation)
            if operation & 0xF == layout.SKIP:
                stretches[2, count], count = at, count + 1
                stretches[0, count], stretches[1, count] = row, after
            at = after
        stretches[2, count], count = alignment["end"], count + 1


@lean_kernel
def _select(
    data: Array, records: Array, groups: ReadGroups, wanted: Filter, alignments: Array, uses: Array
) -> int:
    for index in range(len(records)):
        record, soon = records[index], records[min(index + _AHEAD, len(records) - 1)]
        prefetch(data, soon)
        prefetch(data, soon + 64)
        use = _judge_fields(data, record, wanted)
        if use == Use.USED:
            alignment = alignments[uses[use]]
            use = _find_sample(data, record, groups, alignment)
            if use == Use.USED:
                use = _locate_parts(data, record, alignment)
        if use < 0:
            return use
        uses[use] += 1
    return 0


@lean_step
def _judge_fields(data: Array, record: int, wanted: Filter) -> int:
    flag = read_u16(data, record + layout.FLAG)
    placed = read_i32(data, record + layout.CONTIG) | read_i32(data, record + layout.POSITION) >= 0
    if flag & Flag.UNMAPPED or not placed or not read_u16(data, record + layout.OPERATION_COUNT):
        return Use.UNMAPPED.value
    if flag & Flag.SECONDARY:
        return Use.SECONDARY.value
    if flag & Flag.DUPLICATE and not wanted.duplicates:
        return Use.DUPLICATE.value
    if flag & Flag.QC_FAILED:
        return Use.QC_FAILED.value
    if data[record + layout.MAPQ] < wanted.min_mapq:
        return Use.LOW_MAPQ.value
    if not read_u32(data, record + layout.READ_LENGTH):
        return Use.NO_SEQUENCE.value
    return Use.USED.value


@lean_step
def _find_sample(data: Array, record: int, groups: ReadGroups, alignment: Row) -> int:
    sample = alignment["sample"] = sample_of(data, record, groups)
    if sample == _UNREADABLE:
        return _BAD_TAGS
    return Use.OTHER_SAMPLE.value if sample == NO_SAMPLE else Use.USED.value


@lean_step
def sample_of(data: Array, record: int, groups: ReadGroups) -> int:
    """It is negative if the record is of none."""
    if len(groups.hashes):
        start, end = layout.find_tag(data, record, layout.RG, layout.TEXT)
        if start == layout.MALFORMED:
            return _UNREADABLE
        if start != layout.NOT_FOUND:
            wanted = hash_bytes(data, start, end - 1, 0)
            low = min(bisect(groups.hashes, wanted), len(groups.hashes) - 1)
            if groups.hashes[low] == wanted:
                return groups.samples[low]
    return groups.default


@lean_step
def _locate_parts(data: Array, record: int, alignment: Row) -> int:
    length = read_u32(data, record + layout.READ_LENGTH)
    cigar, count = layout.cigar_start(data, record), read_u16(data, record + layout.OPERATION_COUNT)
    if read_u32(data, cigar) == length << 4 | layout.SOFT_CLIP:
        start, _ = layout.find_tag(data, record, layout.CG, layout.NUMBERS)
        if start == layout.MALFORMED:
            return _BAD_TAGS
        if start != layout.NOT_FOUND and data[start] in (layout.UINT32, layout.INT32):
            cigar, count = start + 5, read_u32(data, start + 1)
    read_bases = reference_bases = 0
    for index in range(count):
        operation = read_u32(data, cigar + 4 * index)
        operator, size = operation & 0xF, operation >> 4
        if operator >= len(layout.OPERATORS):
            return _BAD_CIGAR
        read_bases += size * (layout.USES_READ >> operator & 1)
        reference_bases += size * (layout.USES_REFERENCE >> operator & 1)
    if read_bases != length or reference_bases >= 1 << 32:
        return _BAD_CIGAR
    position = read_i32(data, record + layout.POSITION)
    alignment["record"], alignment["cigar"], alignment["operations"] = record, cigar, count
    alignment["sequence"], alignment["length"] = layout.sequence_start(data, record), length
    alignment["start"], alignment["end"] = position, position + reference_bases
    return Use.USED.value
