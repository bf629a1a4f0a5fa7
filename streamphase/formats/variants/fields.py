"""Steps that find their way around a line of VCF, for the parser and the writer."""

from streamphase.core.types import Array
from streamphase.runtime.bytewise import TAB, find_byte, find_nearby, parse_digits, read_u16
from streamphase.runtime.jit import lean_step

CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO, FORMAT, SAMPLES = range(10)
COLON, COMMA, DOT, SLASH, BAR, STAR = b":,./|*"
GT, GQ = (int.from_bytes(key, "little") for key in (b"GT", b"GQ"))

MISSING, MALFORMED = 0, -1  # in place of a ploidy


@lean_step
def split_columns(text: Array, start: int, end: int, columns: Array) -> bool:
    """Column n becomes text[columns[n]:columns[n + 1] - 1], for those before the samples'."""
    columns[CHROM] = start
    for column in range(SAMPLES):
        columns[column + 1] = find_byte(text, TAB, columns[column], end) + 1
    return columns[SAMPLES] <= end


@lean_step
def skip_fields(text: Array, separator: int, count: int, start: int, end: int) -> int:
    """The start of the field that is `count` further on. It is past `end` if there is none."""
    for _ in range(count):
        start = find_nearby(text, separator, start, end) + 1
    return start


@lean_step
def find_key(text: Array, columns: Array, wanted: int) -> int:
    """Which of FORMAT's keys it is, or -1. GT should be the first, and is not always."""
    key, start, end = 0, columns[FORMAT], columns[SAMPLES] - 1
    while start < end:
        stop = find_nearby(text, COLON, start, end)
        if stop - start == 2 and read_u16(text, start) == wanted:
            return key
        key, start = key + 1, stop + 1
    return -1


@lean_step
def is_half(text: Array, start: int, end: int) -> bool:
    """Whether a GT is phased, and has the allele of only one of two haplotypes."""
    is_short = find_nearby(text, COLON, start, end) == start + 3
    return is_short and text[start + 1] == BAR and (text[start] == DOT) != (text[start + 2] == DOT)


@lean_step
def parse_genotype(text: Array, start: int, end: int, alleles: Array) -> int:
    """Put the alleles of the GT value at `start` into `alleles`, ascending.

    If they do not all fit, only the first and the last are sure: the lowest and the highest.
    Returns the ploidy, or MISSING if any allele is, or MALFORMED.
    """
    if start < end and text[start] in (SLASH, BAR):  # allowed since VCF 4.4
        start += 1
    if start >= end or text[start] == COLON:
        return MISSING
    ploidy, complete = 0, True
    while True:
        allele, start = parse_digits(text, start, end)
        if allele < 0:
            if start >= end or text[start] != DOT:
                return MALFORMED
            start, complete = start + 1, False
        place = min(ploidy, len(alleles) - 1)
        if ploidy == place or allele > alleles[place]:
            while place and alleles[place - 1] > allele:
                alleles[place] = alleles[place - 1]
                place -= 1
            alleles[place] = allele
        else:
            alleles[0] = min(alleles[0], allele)
        ploidy += 1
        if start >= end or text[start] == COLON:
            return ploidy if complete else MISSING
        if text[start] not in (SLASH, BAR):
            return MALFORMED
        start += 1
