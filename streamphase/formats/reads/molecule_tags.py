"""The tags that name a molecule beyond one read: barcodes, and the concatemers of Pore-C."""

import numpy as np

from streamphase.core.types import Array
from streamphase.formats.reads import layout
from streamphase.formats.reads.alignments import ReadGroups, sample_of
from streamphase.runtime.bytewise import NINE, ZERO, find_nearby, hash_bytes, read_u16, read_u32
from streamphase.runtime.jit import lean_kernel, lean_step

BX, MI, VX = map(layout.tag_code, ["BX", "MI", "VX"])
# Cell Ranger's and STARsolo's cell and UMI, and the group of UMI-tools, which puts a UMI in BX.
CB, UB, UG = map(layout.tag_code, ["CB", "UB", "UG"])
BARCODE_TAGS = (BX, MI, VX, CB, UB, UG)

NO_BARCODE = 0
OF_RNA = 1  # in place of the barcode of a read that is spliced, or has the tags of a cell
OF_CONCATEMER = 2  # a bit that is set where the barcode is an MI alone
_UNKNOWN_BASE, _SUFFIX, _STLFR_SEPARATOR = b"N-_"
_BASES, _HAPLOTAG_SEGMENTS = tuple(b"ACGT+"), tuple(b"ABCD")


def find_barcodes(
    data: Array, records: Array, groups: ReadGroups, concatemers: bool
) -> Array | None:
    """By record: a hash of its sample, its barcode and any MI. None if no record has one.

    With `concatemers`, an MI of text serves where there is no barcode.
    """
    barcodes = np.empty(len(records), np.int64)
    _find_barcodes(data, np.ascontiguousarray(records), groups, concatemers, barcodes)
    return barcodes if barcodes.any() else None


@lean_kernel
def _find_barcodes(
    data: Array, records: Array, groups: ReadGroups, concatemers: bool, barcodes: Array
) -> None:
    for index in range(len(records)):
        record, barcodes[index] = records[index], NO_BARCODE
        start, end = layout.find_tag(data, record, BX, layout.TEXT)
        if start < 0 and concatemers:
            start, end = layout.find_tag(data, record, MI, layout.TEXT)
            if start >= 0 and end - start > 1:
                name = hash_bytes(data, start, end, sample_of(data, record, groups))
                barcodes[index] = name | OF_CONCATEMER
            continue
        if start < 0 or end - start < 2:
            continue
        validity = layout.find_number(data, record, VX)
        if validity == 0 or (validity < 0 and _is_marked_invalid(data, start, end - 1)):
            continue
        barcode = hash_bytes(data, start, end, sample_of(data, record, groups))
        number = layout.find_number(data, record, MI)
        start, end = layout.find_tag(data, record, MI, layout.TEXT)
        barcode = hash_bytes(data, start, end if start >= 0 else start, barcode + number)
        barcodes[index] = OF_RNA if _is_of_rna(data, record) else barcode & ~OF_CONCATEMER


@lean_step
def _is_marked_invalid(data: Array, start: int, end: int) -> bool:
    """By an N among bases (TELL-seq), a part `0` (stLFR), or a part like `C00` (haplotagging)."""
    end = find_nearby(data, _SUFFIX, start, end)
    has_unknown, is_bases = False, True
    for at in range(start, end):
        has_unknown |= data[at] == _UNKNOWN_BASE
        is_bases &= data[at] == _UNKNOWN_BASE or data[at] in _BASES
        if data[at] == ZERO and (at + 1 == end or not ZERO <= data[at + 1] <= NINE):
            is_alone = data[at - 1] == _STLFR_SEPARATOR if at > start else at + 1 < end
            if is_alone and (at + 1 == end or data[at + 1] == _STLFR_SEPARATOR):
                return True
            if at - start >= 2 and data[at - 1] == ZERO and data[at - 2] in _HAPLOTAG_SEGMENTS:
                return True
    return has_unknown and is_bases


@lean_step
def _is_of_rna(data: Array, record: int) -> bool:
    cigar = layout.cigar_start(data, record)
    count = read_u16(data, record + layout.OPERATION_COUNT)
    for index in range(1, count - 1):
        if read_u32(data, cigar + 4 * index) & 0xF == layout.SKIP:
            return True
    tag, end = layout.tags_start(data, record), layout.record_end(data, record)
    while 0 <= tag < end - 2:
        if read_u16(data, tag) in (CB, UB, UG):
            return True
        tag = layout.tag_end(data, tag, end)
    return False


def name_concatemers(data: Array, alignments: Array, links: Array, file_number: int) -> None:
    """Pore-C's pieces may each have a name of their own, and their read's in MI."""
    _name_concatemers(data, alignments, file_number, links)


@lean_kernel
def _name_concatemers(data: Array, alignments: Array, file: int, links: Array) -> None:
    for index in range(len(alignments)):
        alignment = alignments[index]
        start, end = layout.find_tag(data, alignment["record"], MI, layout.TEXT)
        if start >= 0:
            links[index]["molecule"] = hash_bytes(
                data, start, end, file << 32 | alignment["sample"]
            )
