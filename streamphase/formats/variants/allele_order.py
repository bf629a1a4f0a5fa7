"""FORMAT values that are listed in the order of GT, and so must move when its alleles do.

They are VCF 4.4's `Number=P`, VCF 4.5's base modifications (`Number=M`), and the per-allele fields
of some callers, whose declarations do not say so.
"""

import functools
import logging
import re
from collections.abc import Sequence

from streamphase.formats.variants.fields import ALT, FORMAT, INFO, REF, SAMPLES
from streamphase.formats.variants.header import VcfHeader
from streamphase.formats.variants.phased import MISSING, REMEMBERED, genotype_of
from streamphase.formats.variants.provenance import chance_key

logger = logging.getLogger(__name__)

_NUMBER = re.compile(r"[<,]\s*Number=([^,>]+)[,>]")
_TRGT_KEYS = (b"AL", b"ALLR", b"SD", b"MC", b"MS", b"AP", b"AM")
# By a key that tells the caller: its keys that have a value for each copy.
_CALLERS_KEYS = {
    "GB": ("GB", "PDP", "PSNP", "HQ", "PHQ"),  # HipSTR and LongTR
    "FRB": ("RB", "FRB", "MRL", "SUP", "SC"),  # STRdust
    "REPCN": ("REPCN", "REPCI", "SO", "ADSP", "ADFL", "ADIR"),  # ExpansionHunter and GangSTR
    "HQ": ("HQ",),  # the specification's haplotype qualities
    "HAD": ("HAD", "HDP"),  # our own, at somatic calls
    "HDS": ("HDS",),  # Minimac
}
_CLEARED_KEYS = ("PSL", "PSO", "PSQ")
# These may have two values, and are by allele, by strand, or cleared.
_OTHER_ORDERS = re.compile(
    r"GT|OGT|PGT|HP|PS[LOQ]|L?AD[FR]?|[LM]?[AV]A?F|LAA|F1R2|F2R1|FAD|[GP][LP]|[RSPD]R|[QA][AO]|BX|CI.*"
)
_SEPARATORS = b",", b"|", b"/"
TRIAL_LINES = 200  # in which unknown fields are looked at
# By the last letter of a modification's key: the bases that can bear it, on either strand.
_BEARERS = {"A": b"ATU", "T": b"ATU", "U": b"ATU", "C": b"CG", "G": b"CG", "N": b"ACGTUN" * 2}


class AlleleOrder:
    """Mends rewritten lines, whose GT has moved and whose other values have not."""

    def __init__(self, name: str, header: VcfHeader, samples: Sequence[int]) -> None:
        self._name, self._trials = name, TRIAL_LINES
        self._columns = [SAMPLES + sample for sample in samples]
        declared = header.declared("FORMAT")
        numbers = {
            key: found[1] for key, line in declared.items() if (found := _NUMBER.search(line))
        }
        self._per_copy = {
            _encode(key) for key in numbers if numbers[key] == "P" and key not in _CLEARED_KEYS
        }
        self._per_copy |= {
            _encode(key) for sign, keys in _CALLERS_KEYS.items() if sign in declared for key in keys
        }
        self._stale = {b"PP"} if chance_key(header) == "PP" else set()
        self._stale |= {b"PHASEDGL"} if "PHASEDGL" in declared else set()
        self._unknown = {
            _encode(key)
            for key, number in numbers.items()
            if (number in ("2", ".") or (number == "1" and "Type=String" in declared[key]))
            and not _OTHER_ORDERS.fullmatch(key)
        } - self._per_copy
        self._per_base = {
            _encode(key): _BEARERS[key[-1]]
            for key in numbers
            if numbers[key] == "M" and key[-1] in _BEARERS
        }
        self._has_known = bool(self._per_copy or self._per_base or self._stale or "AL" in declared)

    @property
    def is_needed(self) -> bool:
        return self._has_known or bool(self._unknown and self._trials > 0)

    def mend(self, before: bytes, after: bytes) -> bytes:
        """The same records, as they were read and as they were rewritten."""
        originals = (line for line in before.split(b"\n") if line.rstrip(b"\r "))
        lines = after.split(b"\n")
        for number, original in enumerate(originals):
            if lines[number] != original and self.is_needed:
                self._trials -= 1
                lines[number] = self._mend_line(original, lines[number])
        return b"\n".join(lines)

    def _mend_line(self, original: bytes, line: bytes) -> bytes:
        content = line.rstrip(b"\r ")
        old, new = original.rstrip(b"\r ").split(b"\t"), content.split(b"\t")
        keys, old_keys = (own[FORMAT].split(b":") for own in (new, old))
        for column in self._columns if len(new) > self._columns[-1] else ():
            if old[column] != new[column]:
                called = dict(zip(old_keys, old[column].split(b":"), strict=False))
                values = new[column].split(b":")
                self._mend_call(new, keys, called, values)
                new[column] = b":".join(values)
        return b"\t".join(new) + line[len(content) :]

    def _mend_call(
        self,
        record: list[bytes],
        keys: list[bytes],
        called: dict[bytes, bytes],
        values: list[bytes],
    ) -> None:
        was, was_phased = genotype_of(called.get(b"GT", MISSING))
        if not was:
            return
        now, is_phased = genotype_of(values[keys.index(b"GT")])
        alleles = [record[REF], *record[ALT].split(b",")]
        if max(was) >= len(alleles):  # GT without an ALT
            return
        is_repeat = b"TRID=" in record[INFO]
        listed = _trgt_order(was, called.get(b"AL", MISSING), alleles) if is_repeat else was
        for place, (key, value) in enumerate(zip(keys, values, strict=False)):
            if key in self._per_copy:
                values[place] = _move(value, was, now)
            elif is_repeat and key in _TRGT_KEYS:
                values[place] = _move(value, listed, now)
            elif bearers := self._per_base.get(key):
                sizes = [_count(allele, bearers) for allele in alleles]
                values[place] = _move_groups(value, sizes, (was, was_phased), (now, is_phased))
            elif key in self._stale:
                values[place] = MISSING
            elif key in self._unknown and _move(value, was, now) != value:
                self._unknown.remove(key)
                logger.warning(
                    f"FORMAT/{key.decode(errors='replace')} in {self._name} may have its values in "
                    "the order of GT; they are left as they were, also where GT is turned round"
                )


def _encode(key: str) -> bytes:
    return key.encode(errors="surrogateescape")


def _trgt_order(was: tuple[int, ...], lengths: bytes, alleles: list[bytes]) -> tuple[int, ...]:
    """Other phasers turn GT round and leave TRGT's fields behind, which AL then gives away."""
    stated = lengths.split(b",")
    if len(was) == len(stated) == 2 and all(length.isdigit() for length in stated):
        by_genotype = len(alleles[was[0]]) - len(alleles[was[1]])
        if by_genotype * (float(stated[0]) - float(stated[1])) < 0:
            return was[::-1]
    return was


def _move(value: bytes, was: tuple[int, ...], now: tuple[int, ...]) -> bytes:
    """A value for each copy. A list of another length, such as a lone `.`, stays as it is."""
    for separator in _SEPARATORS:
        if len(entries := value.split(separator)) == len(was):
            places = _sources(was, now)
            return separator.join(MISSING if place is None else entries[place] for place in places)
    return value


@functools.lru_cache(REMEMBERED)
def _sources(was: tuple[int, ...], now: tuple[int, ...]) -> list[int | None]:
    """The old place of each copy, or None for one that a changed genotype has gained."""
    free = {allele: [n for n, own in enumerate(was) if own == allele] for allele in now}
    return [free[allele].pop(0) if free[allele] else None for allele in now]


def _count(allele: bytes, bearers: bytes) -> int:
    return sum(map(allele.upper().count, bearers)) if allele.isalpha() else 0


_Genotype = tuple[tuple[int, ...], bool]  # its alleles, and whether they are phased


def _move_groups(value: bytes, sizes: list[int], old: _Genotype, new: _Genotype) -> bytes:
    """A group of values for each copy, except that the unphased copies of an allele share one.

    A shared group cannot be taken apart, so the first copy gets it. Groups cannot be pooled
    either, so those of an allele whose copies lose their phase become missing.
    """
    was, now = (
        alleles if phased else tuple(dict.fromkeys(alleles)) for alleles, phased in (old, new)
    )
    entries, groups = value.split(b","), []
    if len(entries) != sum(sizes[allele] for allele in was):
        return value
    for allele in was:
        groups.append(entries[: sizes[allele]])
        del entries[: sizes[allele]]
    for allele, place in zip(now, _sources(was, now), strict=True):
        is_pooled = not new[1] and was.count(allele) > 1
        entries += [MISSING] * sizes[allele] if place is None or is_pooled else groups[place]
    return b",".join(entries) or MISSING
