"""One call's class, and its alleles as edits to the reference: steps for the parser.

The cursor is the parser's.
"""

import numpy as np

from streamphase.core.calls import (
    FILE_BITS,
    MAX_ALLELE_LENGTH,
    MAX_EVENT_LENGTH,
    MAX_REPEAT_LENGTH,
    NO_OBSTACLE,
    STRUCTURAL_LENGTH,
    TIE_BITS,
    CallTable,
    Shape,
)
from streamphase.core.types import MAX_PLOIDY, Array, Kind, Outcome, Row
from streamphase.formats.variants import annotations, fields, symbolic_repeats
from streamphase.formats.variants.annotations import ABSENT
from streamphase.formats.variants.fields import (
    ALT,
    COMMA,
    DOT,
    FILTER,
    REF,
    STAR,
)
from streamphase.runtime.bytewise import (
    BASE_CODES,
    find_byte,
    read_u32,
    signed,
)
from streamphase.runtime.jit import lean_step

_PASS = int.from_bytes(b"PASS", "little")
# Sites within a call's `length` count as one witness with it. Over a longer span, a wrong call
# would keep too many true sites from the solver.
_LONGEST_SHARED = 200
_LEAST_TYPED = 20  # bases; some callers of structural variants go below the usual length
_IS_BASE = np.zeros(256, np.bool_)
_IS_BASE[list(b"ACGTUNRYSWKMBDHVacgtunryswkmbdhv")] = True


@lean_step
def annotate(text: Array, columns: Array, call: Row, cursor: Row) -> None:
    notes = cursor["notes"]
    if notes["tier"] == ABSENT:  # once for all samples
        annotations.take_notes(text, columns, notes)
    call["order"] = notes["tier"] << FILE_BITS + TIE_BITS | min(cursor["tie"], (1 << TIE_BITS) - 1)
    call["caller"], call["slack"], call["file"] = notes["caller"], notes["slack"], 0


@lean_step
def describe(
    text: Array, columns: Array, genotype: Array, call: Row, cursor: Row, table: CallTable
) -> bool:
    """Fill in the call and its alleles. False if ALT lacks one of them."""
    if text[columns[ALT]] == DOT and columns[ALT + 1] - columns[ALT] == 2:
        return True  # with no ALT there is nothing to phase, whatever GT says
    call["kind"] = Kind.REPEAT.value if cursor["notes"]["is_repeat"] else Kind.SNV.value
    call["filtered"], call["obstacle"] = not _passes(text, columns), NO_OBSTACLE
    if not _is_spelled(text, columns[REF], columns[ALT] - 1):
        call["obstacle"] = Outcome.SYMBOLIC.value
    if call["ploidy"] > MAX_PLOIDY:
        call["obstacle"] = Outcome.TOO_MANY_ALLELES.value
    call["alleles"], call["allele_count"] = cursor["alleles"], 0
    call["text"] = call["length"] = 0  # as they stay if there is an obstacle
    for copy in range(call["ploidy"]):
        if copy and genotype[copy] == genotype[copy - 1]:
            table.alleles[cursor["alleles"] - 1]["dosage"] += 1
            continue
        start, end = _find_allele(text, columns, genotype[copy])
        if start > end:
            return False
        allele = table.alleles[cursor["alleles"]]
        allele["number"], allele["dosage"] = genotype[copy], 1
        allele["text"] = allele["kept"] = allele["replaced"] = allele["length"] = 0
        allele["shape"], allele["mate"] = Shape.SPELLED.value, -1
        allele["is_star"] = end - start == 1 and text[start] == STAR
        if call["obstacle"] == NO_OBSTACLE:
            _store_bases(text, columns, cursor, table.bases)
            call["text"], call["length"] = cursor["text"], columns[ALT] - 1 - columns[REF]
            call["obstacle"] = _read_allele(
                text, columns, start, end, cursor, table.bases, call, allele
            )
        call["allele_count"] += 1
        cursor["alleles"] += 1
    if call["kind"] == Kind.STRUCTURAL:
        call["length"] = _replaced_span(call, table.alleles)
    if call["obstacle"] != NO_OBSTACLE and call["length"] > MAX_ALLELE_LENGTH:
        call["length"] = 0
    cursor["calls"] += 1
    return True


@lean_step
def _read_allele(
    text: Array,
    columns: Array,
    start: int,
    end: int,
    cursor: Row,
    bases: Array,
    call: Row,
    allele: Row,
) -> int:
    """Make text[start:end] an edit, and raise the call's class to fit it. Returns an obstacle."""
    notes, is_spelled = cursor["notes"], allele["is_star"] or _is_spelled(text, start, end)
    longest = max(end - start, call["length"])
    if is_spelled:
        size = 0 if allele["is_star"] else end - start
        _trim(bases, call, cursor["text"] + start - columns[REF], size, allele)
    if call["kind"] == Kind.REPEAT:
        if longest > MAX_REPEAT_LENGTH:
            return Outcome.TOO_LONG.value
        return NO_OBSTACLE if is_spelled else Outcome.SYMBOLIC.value
    if longest > MAX_ALLELE_LENGTH:
        call["kind"] = Kind.STRUCTURAL.value
    if not is_spelled:
        number = signed(allele["number"])
        change = symbolic_repeats.change_of_length(text, columns, start, end, cursor, number)
        if change != symbolic_repeats.UNKNOWN:
            return _read_change(change, call, allele)
        shape = annotations.symbolic_shape(text, start, end)
        if shape != ABSENT or notes["svtype"] != ABSENT:
            call["kind"] = Kind.STRUCTURAL.value
        if annotations.claims_no_breakpoint(text, columns, number):
            return Outcome.SYMBOLIC.value
        allele["mate"] = min(annotations.mate_position(text, start, end), MAX_EVENT_LENGTH)
        return _read_symbolic(text, columns, shape, cursor, call, allele)
    if allele["number"] == 0 or allele["is_star"]:
        if allele["length"] != allele["replaced"]:
            call["kind"] = max(call["kind"], Kind.INDEL.value)
        return NO_OBSTACLE
    size = max(allele["length"], allele["replaced"])
    shape = annotations.stated_shape(text, columns, notes)
    stated = annotations.stated_length(text, columns, notes, signed(allele["number"]))
    if shape != ABSENT and stated >= max(2 * size, _LEAST_TYPED):  # the bases are a mere stand-in
        call["kind"] = Kind.STRUCTURAL.value
        return _read_symbolic(text, columns, shape, cursor, call, allele)
    if size >= (STRUCTURAL_LENGTH if shape == ABSENT else _LEAST_TYPED):
        call["kind"] = Kind.STRUCTURAL.value
    elif allele["length"] != allele["replaced"]:
        call["kind"] = max(call["kind"], Kind.INDEL.value)
    return NO_OBSTACLE


@lean_step
def _read_change(change: int, call: Row, allele: Row) -> int:
    """A repeat whose bases are not given is an insertion or a deletion at its start."""
    call["kind"], allele["kept"] = Kind.STRUCTURAL.value, 1
    if abs(change) > MAX_REPEAT_LENGTH:
        return Outcome.TOO_LONG.value
    allele["length"], allele["replaced"] = max(change, 0), max(-change, 0)
    allele["shape"] = Shape.INSERTION.value if change > 0 else Shape.DELETION.value
    return NO_OBSTACLE


@lean_step
def _read_symbolic(
    text: Array, columns: Array, shape: int, cursor: Row, call: Row, allele: Row
) -> int:
    """The event follows the base at POS. Returns an obstacle."""
    notes, number, size = cursor["notes"], signed(allele["number"]), 0
    if shape == Shape.INSERTION:
        size = annotations.stated_length(text, columns, notes, number)
    elif shape < Shape.OPEN_RIGHT:
        size = annotations.stated_span(text, columns, notes, number, cursor["position"])
        if shape == ABSENT or not size:
            return Outcome.SYMBOLIC.value
    if size > MAX_EVENT_LENGTH:
        return Outcome.TOO_LONG.value
    allele["shape"], allele["kept"] = shape, shape != Shape.OPEN_LEFT
    allele["replaced"] = 0 if shape == Shape.INSERTION else size
    allele["length"] = 0 if shape == Shape.DELETION else size
    call["slack"] = max(call["slack"], annotations.PRECISE_SLACK)
    return NO_OBSTACLE


@lean_step
def _replaced_span(call: Row, alleles: Array) -> int:
    """The `length` of a structural call. Sites within an inversion or a duplication stay."""
    span = 1
    for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
        if alleles[row]["shape"] <= Shape.DELETION and alleles[row]["number"]:
            span = max(span, signed(alleles[row]["kept"]) + alleles[row]["replaced"])
    return span if span <= _LONGEST_SHARED else 1


@lean_step
def _passes(text: Array, columns: Array) -> bool:
    start, length = columns[FILTER], columns[FILTER + 1] - 1 - columns[FILTER]
    return (length == 1 and text[start] == DOT) or (length == 4 and read_u32(text, start) == _PASS)


@lean_step
def _find_allele(text: Array, columns: Array, number: int) -> tuple[int, int]:
    if number == 0:
        return columns[REF], columns[ALT] - 1
    end = columns[ALT + 1] - 1
    start = fields.skip_fields(text, COMMA, min(number - 1, end - columns[ALT]), columns[ALT], end)
    return start, find_byte(text, COMMA, start, end)


@lean_step
def _is_spelled(text: Array, start: int, end: int) -> bool:
    at = start
    while at < end and _IS_BASE[text[at]]:
        at += 1
    return start < at == end


@lean_step
def _store_bases(text: Array, columns: Array, cursor: Row, bases: Array) -> None:
    """Keep REF and ALT as they are laid out in the line, once for all its samples."""
    if cursor["text"] < 0:
        cursor["text"] = cursor["bases"]
        for at in range(columns[REF], columns[ALT + 1] - 1):
            bases[cursor["bases"]] = BASE_CODES[text[at]]
            cursor["bases"] += 1


@lean_step
def _trim(bases: Array, call: Row, start: int, length: int, allele: Row) -> None:
    """Make an allele the smallest edit to REF, after the anchor base if there is one."""
    reference, replaced, kept = call["text"], signed(call["length"]), 0
    while (
        min(length, replaced) > 1 and bases[start + length - 1] == bases[reference + replaced - 1]
    ):
        length, replaced = length - 1, replaced - 1
    while min(length, replaced) > 0 and bases[start + kept] == bases[reference + kept]:
        length, replaced, kept = length - 1, replaced - 1, kept + 1
    if min(length, replaced) == 1 and (
        bases[start + kept + length - 1] == bases[reference + kept + replaced - 1]
    ):
        length, replaced = length - 1, replaced - 1
    allele["text"], allele["length"] = start + kept, length
    allele["kept"], allele["replaced"] = kept, replaced
