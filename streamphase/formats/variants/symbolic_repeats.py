"""How many bases a symbolic repeat allele adds to the reference: steps for the parser.

`<STR12>` is ExpansionHunter's, and has 12 copies of the unit RU. `<CNV:TR>` is VCF 4.4's. It is
made of RN repeats, each of RB bases, or else of RUC copies of a unit.
"""

from streamphase.core.types import Array, Row
from streamphase.formats.variants import annotations
from streamphase.formats.variants.annotations import entry_of, find_info, word, word_at
from streamphase.formats.variants.fields import DOT
from streamphase.runtime.bytewise import parse_digits
from streamphase.runtime.jit import lean_step

UNKNOWN = 1 << 40
_STR, _CNV_TR, _RU, _RL, _RN, _RB, _RUC, _RUL, _RUS = map(
    word, ["<STR", "<CNV:TR", "RU", "RL", "RN", "RB", "RUC", "RUL", "RUS"]
)


@lean_step
def change_of_length(
    text: Array, columns: Array, start: int, end: int, cursor: Row, number: int
) -> int:
    """For the allele of that number, at text[start:end]. UNKNOWN if it is no such repeat."""
    old = annotations.stated_span(text, columns, cursor["notes"], number, cursor["position"])
    new = -1
    if word_at(text, start, min(start + 4, end)) == _STR:
        first, last = find_info(text, columns, _RU)
        copies = parse_digits(text, start + 4, end)[0]
        new = min(copies, UNKNOWN >> 20) * (last - first) if first < last else -1
        first, last = find_info(text, columns, _RL)
        old = max(parse_digits(text, first, last)[0], 0) or old
    elif word_at(text, start, end) == _CNV_TR:
        new = _total_bases(text, columns, number)
    return new - old if new >= 0 and old else UNKNOWN


@lean_step
def _total_bases(text: Array, columns: Array, number: int) -> int:
    """Or -1, if those of any of the allele's repeats are not stated."""
    first = count = total = 0
    for earlier in range(number):
        start, end = entry_of(text, columns, _RN, earlier)
        first, count = first + count, parse_digits(text, start, end)[0]
        count = 1 if count < 0 else count
    for index in range(first, first + count):
        start, end = entry_of(text, columns, _RB, index)
        bases = parse_digits(text, start, end)[0]
        bases = bases if bases >= 0 else _bases_of_units(text, columns, index)
        if not 0 <= bases < UNKNOWN:
            return -1
        total += bases
    return total


@lean_step
def _bases_of_units(text: Array, columns: Array, index: int) -> int:
    start, end = entry_of(text, columns, _RUL, index)
    unit = parse_digits(text, start, end)[0]
    if unit < 0:
        start, end = entry_of(text, columns, _RUS, index)
        unit = end - start if start < end and text[start] != DOT else -1
    start, end = entry_of(text, columns, _RUC, index)
    copies, point = parse_digits(text, start, end)
    fraction, after = parse_digits(text, min(point + 1, end), end)
    share = max(fraction, 0) * 0.1 ** max(after - point - 1, 0)
    return int(min((copies + share) * unit + 0.5, UNKNOWN)) if min(unit, copies) >= 0 else -1
