"""One number for an ALT allele, by which files are matched with each other.

It stands for the allele's smallest edit to the reference. So it does not matter whether a file
has split a record of several ALTs, or has padded its alleles with bases that they share.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import CallTable, Shape
from streamphase.core.types import Array
from streamphase.formats.variants.listed import Variant
from streamphase.formats.variants.parser import Wanted, parse_parts
from streamphase.runtime.ragged import ranges

_MIXER = 0x2545F4914F6CDD1D
_VARIANTS_AT_ONCE = 5000


class Alts(NamedTuple):
    """The ALT alleles of some calls."""

    keys: Array  # equal for the same edit in the same sample
    rows: Array  # of the calls
    ranks: Array  # within the genotype


def alts_of(table: CallTable, is_chosen: Array) -> Alts:
    """Of the chosen calls. `*` is another record's allele, and is left out."""
    counts = np.where(is_chosen, table.calls["allele_count"], 0).astype(np.int64)
    rows, ranks = np.repeat(np.arange(len(counts)), counts), ranges(np.zeros_like(counts), counts)
    alleles = table.alleles[table.calls["alleles"][rows] + ranks]
    is_alt = (alleles["number"] > 0) & ~alleles["is_star"]
    rows, ranks, alleles = rows[is_alt], ranks[is_alt], alleles[is_alt]
    calls, is_spelled = table.calls[rows], alleles["shape"] == Shape.SPELLED
    keys = _digests(table.bases, alleles["text"], alleles["length"] * is_spelled)
    old = _digests(table.bases, calls["text"] + alleles["kept"], alleles["replaced"] * is_spelled)
    sizes = alleles["replaced"], alleles["length"], alleles["shape"]
    for part in (old, calls["position"] + alleles["kept"], calls["sample"], *sizes):
        keys = keys * _MIXER + part
    return Alts(keys, rows, ranks)


def keys_of(variants: Sequence[Variant]) -> list[int]:
    """Of one contig's variants, in order of POS. A symbolic one is known by its place alone."""
    keys = np.zeros(len(variants), np.int64)
    wanted = Wanted(np.zeros(1, np.int64), 1)
    for first in range(0, len(variants), _VARIANTS_AT_ONCE):
        lines = "".join(map(_line, variants[first : first + _VARIANTS_AT_ONCE]))
        text = np.frombuffer(bytearray(lines, errors="replace", encoding="ascii"), np.uint8)
        for part in parse_parts(iter([text]), wanted, str):
            alts = alts_of(part.table, np.array(True))
            keys[first + part.table.calls["record"][alts.rows]] = alts.keys
    return list(keys.tolist())


def _line(variant: Variant) -> str:
    """Callers write N for the REF of a large variant, or the true base."""
    alleles = f"{variant.ref}\t{variant.alt}" if variant.is_spelled else "N\t<>"
    return f"c\t{variant.position}\t.\t{alleles}\t.\t.\t.\tGT\t1\n"


def _digests(bases: Array, starts: Array, lengths: Array) -> Array:
    lengths = lengths.astype(np.int64)
    places, digests = ranges(np.zeros_like(lengths), lengths), np.zeros(len(starts), np.int64)
    terms = np.power(_MIXER, places) * bases[np.repeat(starts, lengths) + places]
    np.add.at(digests, np.repeat(np.arange(len(starts)), lengths), terms)
    return digests
