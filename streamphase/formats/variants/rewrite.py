"""Lines of VCF with results put in. Only FORMAT and the phased samples' columns ever change."""

from typing import NamedTuple

import numpy as np

from streamphase.core.types import MAX_PLOIDY, NO_ALLELE, Array, Row
from streamphase.formats.variants import fields
from streamphase.formats.variants.fields import BAR, COLON, DOT, FORMAT, POS, SAMPLES, SLASH
from streamphase.formats.variants.results import NO_PHASE_SET
from streamphase.runtime.bytewise import (
    NEWLINE,
    TAB,
    copy_bytes,
    find_byte,
    find_nearby,
    line_end,
    signed,
    write_number,
)
from streamphase.runtime.jit import lean_kernel, lean_step

# The keys that we write, and those that we only clear: HP, PGT and PID are the phase as GATK
# writes it, and the rest are VCF 4.4's lists of phase sets, which may not stand beside a PS.
KEYS = ("GT", "PS", "PQ", "JQ", "OCA", "SCL", "OGT", "HP", "PGT", "PID", "PSL", "PSO", "PSQ")
GT, PS, PQ, JQ, OCA, SCL, OGT = range(7)
ABSENT = -1
COIN_TOSS = 3  # a PQ
_KEY_CODES = np.array([int.from_bytes(key.encode(), "little") for key in KEYS])

# The most that a result adds to a column: two genotypes, PS, PQ, JQ, SCL and their separators.
_ROOM_PER_SAMPLE = 2 * 11 * MAX_PLOIDY + 60

CURSOR = np.dtype([("read", "i8"), ("written", "i8"), ("record", "i8"), ("row", "i8")])


class Job(NamedTuple):
    samples: Array  # int64, ascending: the phased samples among the header's
    scrub: bool  # clear PS, PQ and JQ from all their calls: the old values are of another type
    phase_all: bool  # a heterozygote without a result becomes a phase set of its own
    only_adds: bool  # a call without a result keeps its old phase, and no JQ is written
    until: int  # the record to stop before
    rows: Array  # with `alleles`, as in Results
    alleles: Array


class Scratch(NamedTuple):
    columns: Array  # as from split_columns
    keys: Array  # which of the line's FORMAT keys each of KEYS is, or ABSENT
    genotype: Array


def new_scratch() -> Scratch:
    return Scratch(*(np.empty(size, np.int64) for size in (SAMPLES + 1, len(KEYS), MAX_PLOIDY)))


@lean_kernel
def rewrite_lines(text: Array, job: Job, cursors: Array, output: Array, scratch: Scratch) -> int:
    """Rewrite lines that the parser has passed, from the cursor to the end of the text or the job.

    Returns 0, or the room that the next line may need if the output has less left.
    """
    cursor = cursors[0]
    while cursor["read"] < len(text) and cursor["record"] < job.until:
        start = cursor["read"]
        newline = find_byte(text, NEWLINE, start, len(text))
        end = line_end(text, start, newline)
        if end > start:
            fields.split_columns(text, start, end, scratch.columns)
            padding = 2 * (scratch.columns[SAMPLES] - scratch.columns[FORMAT])
            room = newline + 1 - start + len(job.samples) * (_ROOM_PER_SAMPLE + padding)
            if cursor["written"] + room > len(output):
                return room
            copied, at = _rewrite_line(text, end, job, cursor, output, scratch)
            at = copy_bytes(text, copied, newline, output, at)
            output[at] = NEWLINE
            cursor["written"], cursor["record"] = at + 1, cursor["record"] + 1
        cursor["read"] = newline + 1
    return 0


@lean_step
def _rewrite_line(
    text: Array, end: int, job: Job, cursor: Row, output: Array, scratch: Scratch
) -> tuple[int, int]:
    """Write up to the last phased sample. Returns how far that is in the text and the output."""
    columns, keys = scratch.columns, scratch.keys
    at = copy_bytes(text, cursor["read"], columns[SAMPLES] - 1, output, cursor["written"])
    key_count = _find_keys(text, columns[FORMAT], columns[SAMPLES] - 1, keys)
    needed = (1 << PS | 1 << PQ) * (job.phase_all and _has_heterozygote(text, end, job, scratch))
    at = _add_keys(job, cursor, needed, keys, key_count, output, at)
    copied, start, passed = columns[SAMPLES] - 1, columns[SAMPLES], 0
    for sample in range(len(job.samples) if keys[GT] != ABSENT else 0):
        start = fields.skip_fields(text, TAB, job.samples[sample] - passed, start, end)
        passed, stop = job.samples[sample], find_byte(text, TAB, start, end)
        row = cursor["row"]
        if row < len(job.rows) and (
            job.rows[row]["record"] == cursor["record"] and job.rows[row]["sample"] == sample
        ):
            cursor["row"] += 1
        else:
            row = ABSENT
        at = copy_bytes(text, copied, start, output, at)
        at, copied = _rewrite_column(text, start, stop, job, row, scratch, output, at), stop
    return copied, at


@lean_step
def _has_heterozygote(text: Array, end: int, job: Job, scratch: Scratch) -> bool:
    start, passed, found = scratch.columns[SAMPLES], 0, False
    for sample in range(len(job.samples) if scratch.keys[GT] != ABSENT else 0):
        start = fields.skip_fields(text, TAB, job.samples[sample] - passed, start, end)
        passed, stop = job.samples[sample], find_byte(text, TAB, start, end)
        value = fields.skip_fields(text, COLON, scratch.keys[GT], start, stop)
        ploidy = fields.parse_genotype(text, value, stop, scratch.genotype)
        found |= _is_heterozygous(scratch.genotype, ploidy)
    return found


@lean_step
def _is_heterozygous(alleles: Array, ploidy: int) -> bool:
    return ploidy > 1 and alleles[0] != alleles[min(ploidy, len(alleles)) - 1]


@lean_step
def _find_keys(text: Array, start: int, end: int, keys: Array) -> int:
    for key in range(len(keys)):
        keys[key] = ABSENT
    count = 0
    while start <= end:
        stop, code = find_nearby(text, COLON, start, end), 0
        for at in range(min(stop, start + 4) - 1, start - 1, -1):
            code = code << 8 | text[at]
        for key in range(len(keys)):
            if code == _KEY_CODES[key] and keys[key] == ABSENT:
                keys[key] = count
        start, count = stop + 1, count + 1
    return count


@lean_step
def _keys_of(result: Row) -> int:
    """A bit for each of KEYS that it needs."""
    needed = (result["phase_set"] != NO_PHASE_SET) * (1 << PS | 1 << PQ | 1 << JQ)
    needed |= (result["other_allele"] != NO_ALLELE) << OCA | (result["subclone"] != 0) << SCL
    return needed | result["changed"] << OGT


@lean_step
def _add_keys(
    job: Job, cursor: Row, needed: int, keys: Array, count: int, output: Array, at: int
) -> int:
    """Append to FORMAT the keys that this record's results need and that it lacks."""
    row = cursor["row"]
    while row < len(job.rows) and job.rows[row]["record"] == cursor["record"]:
        row, needed = row + 1, needed | _keys_of(job.rows[row])
    needed &= ~(job.only_adds << JQ)
    for key in range(PS, OGT + 1):
        if keys[key] == ABSENT and needed >> key & 1:
            keys[key], count = count, count + 1
            code = _KEY_CODES[key] << 8 | COLON
            while code:
                output[at] = code & 0xFF
                code, at = code >> 8, at + 1
    return at


@lean_step
def _rewrite_column(
    text: Array, start: int, end: int, job: Job, row: int, scratch: Scratch, output: Array, at: int
) -> int:
    """Write one sample's values: with the result in `row`, or else with any old phase cleared."""
    keys, called = scratch.keys, scratch.genotype
    value = fields.skip_fields(text, COLON, keys[GT], start, end)
    ploidy = fields.parse_genotype(text, value, end, called)
    heterozygous = _is_heterozygous(called, ploidy)
    # A half-missing call, such as `1|.`, states a phase as a heterozygote does.
    is_cleared = heterozygous or (ploidy == fields.MISSING and _names_an_allele(text, value, end))
    is_barred = job.phase_all and ploidy > 1
    if not (is_cleared or is_barred or job.scrub) or (job.only_adds and row == ABSENT):
        return copy_bytes(text, start, end, output, at)
    needed, last, key = 0 if row == ABSENT else _keys_of(job.rows[row]), 0, 0
    phased = needed >> PS & 1
    is_alone = is_barred and heterozygous and not phased
    needed |= is_alone * (1 << PS | 1 << PQ)
    for known in range(PS, OGT + 1):
        last = max(last, keys[known] * (needed >> known & 1))
    while start <= end or key <= last:
        stop = find_nearby(text, COLON, start, end)
        if key:
            output[at] = COLON
            at += 1
        if key == keys[GT] and row != ABSENT:
            separator = BAR if phased or is_barred else SLASH
            at = _write_genotype(job.alleles[row], ploidy, separator, output, at)
        elif key == keys[GT] and is_barred:
            at = _copy_genotype(text, start, stop, BAR, output, at)
        elif key == keys[GT] and is_cleared and find_nearby(text, BAR, start, stop) < stop:
            if 0 < ploidy <= len(called):
                at = _write_genotype(called, ploidy, SLASH, output, at)
            else:
                at = _copy_genotype(text, start, stop, SLASH, output, at)
        elif key == keys[OGT] and needed >> OGT & 1:
            at = _write_genotype(called, ploidy, SLASH, output, at)
        elif key == keys[SCL] and needed >> SCL & 1:
            at = write_number(job.rows[row]["subclone"], output, at)
        elif key == keys[OCA] and needed >> OCA & 1:
            at = write_number(signed(job.rows[row]["other_allele"]), output, at)
        elif is_alone and key == keys[PS]:
            at = copy_bytes(text, scratch.columns[POS], scratch.columns[POS + 1] - 1, output, at)
        elif is_alone and key == keys[PQ]:
            at = write_number(COIN_TOSS, output, at)
        elif phased and key == keys[PS]:
            at = write_number(job.rows[row]["phase_set"], output, at)
        elif phased and key == keys[PQ]:
            at = write_number(signed(job.rows[row]["pq"]), output, at)
        elif phased and key == keys[JQ] and not job.rows[row]["opens_set"]:
            at = write_number(signed(job.rows[row]["jq"]), output, at)
        elif start > end or _is_phase_key(keys, key):
            output[at] = DOT
            at += 1
        else:
            at = copy_bytes(text, start, stop, output, at)
        start, key = stop + 1, key + 1
    return at


@lean_step
def _names_an_allele(text: Array, start: int, end: int) -> bool:
    while start < end and text[start] in (DOT, SLASH, BAR):
        start += 1
    return start < end and text[start] != COLON


@lean_step
def _copy_genotype(
    text: Array, start: int, end: int, separator: int, output: Array, at: int
) -> int:
    """A GT with its alleles in their old order, and no mark before the first."""
    for place in range(start + (text[start] in (SLASH, BAR)), end):
        output[at] = separator if text[place] in (SLASH, BAR) else text[place]
        at += 1
    return at


@lean_step
def _is_phase_key(keys: Array, key: int) -> bool:
    found = False
    for known in range(PS, len(keys)):
        found |= known != OGT and keys[known] == key
    return found


@lean_step
def _write_genotype(alleles: Array, ploidy: int, separator: int, output: Array, at: int) -> int:
    for copy in range(ploidy):
        if copy:
            output[at] = separator
            at += 1
        at = write_number(signed(alleles[copy]), output, at)
    return at
