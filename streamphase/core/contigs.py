"""Contig names across files, the regions that narrow a job, and packs of short contigs.

Each contig costs a few milliseconds, however short, and draft genomes have them by the hundred
thousand. So short ones are laid end to end, and the stages before the writer see one.
"""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from streamphase.core.types import Array
from streamphase.errors import InputError, UsageError
from streamphase.runtime.ragged import offsets_of

FAR = 1 << 40  # past the end of any contig
_MITOCHONDRION = ("chrM", "MT", "chrMT", "M")
_INTERVAL = re.compile(r"(.+):([\d,]+)(?:-([\d,]*))?")
_WITH_COLONS = re.compile(r"(.+?):(?:([\d,]+):([\d,]+))?")  # as WhatsHap also takes it


def match_contig(name: str, others: Container[str]) -> str | None:
    """The name among `others` of the same contig: equal, or else with or without `chr`."""
    alias = name[3:] if name.lower().startswith("chr") else f"chr{name}"
    aliases = _MITOCHONDRION if name in _MITOCHONDRION else (alias,)
    return next((other for other in (name, *aliases) if other in others), None)


class SharedNames:
    """One name for each contig of several files: that of the first file that has it."""

    def __init__(self) -> None:
        self._earlier: set[str] = set()
        self._names: dict[str, str] = {}  # the present file's own, to the shared ones
        self._taken: set[str] = set()

    def next_file(self, declared: Iterable[str]) -> None:
        self._earlier |= self._taken
        self._names, self._taken = {}, set()
        for name in sorted(declared, key=lambda name: name not in self._earlier):
            self.of(name)

    def of(self, name: str) -> str:
        if name not in self._names:
            shared = match_contig(name, self._earlier) or name
            while shared in self._taken:  # a file's `1` and `chr1` are two contigs
                shared = name if name not in self._taken else f"{shared}'"
            self._names[name] = shared
            self._taken.add(shared)
        return self._names[name]


def some_names(names: Iterable[str], most: int = 5) -> str:
    """For messages."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more if names else "none"


def no_contig_matches(
    one: str, its_contigs: Iterable[str], other: str, other_contigs: Iterable[str]
) -> InputError:
    return InputError(
        f"{one} and {other} share no contig: the one has {some_names(its_contigs, 3)}, "
        f"the other {some_names(other_contigs, 3)}; check that they are on the same reference"
    )


def compare_lengths(
    one: str,
    its_lengths: Mapping[str, int | None],
    other: str,
    other_lengths: Mapping[str, int | None],
) -> str | None:
    """Refuses two files on different assemblies, and describes any lesser difference.

    Builds of one assembly may differ in a contig or two, as hg19 and GRCh37 do in chrM.
    """
    pairs = [
        (name, own, theirs)
        for name, own in its_lengths.items()
        if own and (theirs := other_lengths.get(match_contig(name, other_lengths) or name))
    ]
    if not (differing := [(name, own, theirs) for name, own, theirs in pairs if own != theirs]):
        return None
    name, own, theirs = differing[0]
    fault = f"{name} has {own:,} bases in {one} and {theirs:,} in {other}"
    if 2 * sum(own for _, own, _ in differing) >= sum(own for _, own, _ in pairs):
        raise InputError(f"{fault}; they are on different assemblies")
    return fault


class Regions:
    """Intervals by contig: 0-based, half-open, ascending and apart."""

    def __init__(self, intervals: Mapping[str, Iterable[tuple[int, int]]]) -> None:
        self.intervals = {name: merged_spans(spans) for name, spans in intervals.items()}
        self._edges: dict[str, Array] = {}

    @classmethod
    def parse(
        cls, chromosomes: Iterable[str], regions: Iterable[str], contigs: Container[str]
    ) -> Self:
        """From `--chromosome` and `--region`. A known contig's name may itself hold a colon."""
        intervals: dict[str, list[tuple[int, int]]] = {}
        whole = [(name, 0, FAR) for name in chromosomes]
        for name, start, end in whole + [_parse_region(text, contigs) for text in regions]:
            intervals.setdefault(match_contig(name, contigs) or name, []).append((start, end))
        return cls(intervals)

    def widened(self, margin: int) -> "Regions":
        return Regions(
            {
                name: [(max(start - margin, 0), min(end + margin, FAR)) for start, end in spans]
                for name, spans in self.intervals.items()
            }
        )

    def on(self, contig: str) -> list[tuple[int, int]]:
        name = match_contig(contig, self.intervals)
        return [] if name is None else self.intervals[name]

    def overlap(self, contig: str, starts: Array, ends: Array) -> Array:
        """Whether each of some intervals touches a region."""
        if contig not in self._edges:
            self._edges[contig] = np.array([*self.on(contig), (2 * FAR, 2 * FAR)]).T.copy()
        firsts, lasts = self._edges[contig]
        return firsts[np.searchsorted(lasts[:-1], starts, side="right")] < ends


def names_a_region(text: str, contigs: Container[str]) -> bool:
    return any(match_contig(name, contigs) for name in (text, text.rpartition(":")[0]))


def _parse_region(text: str, contigs: Container[str]) -> tuple[str, int, int]:
    if text in contigs or ":" not in text:
        return text, 0, FAR
    found = _INTERVAL.fullmatch(text)
    if not (found and match_contig(found[1], contigs)) and (other := _WITH_COLONS.fullmatch(text)):
        return _parse_region(f"{other[1]}:{other[2] or 1}-{other[3] or ''}", contigs)
    if found:
        start, end = ((number or "").replace(",", "") for number in found.group(2, 3))
        first, last = int(start or 0), int(end or FAR)
        if 1 <= first <= last:
            return found[1], min(first - 1, FAR), min(last, FAR)
    raise UsageError(f"--region {text!r} is not CONTIG:START-END, with 1 <= START <= END")


def merged_spans(spans: Iterable[tuple[int, int]], gap: int = 0) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1] + gap:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


class CopyRegion(NamedTuple):
    """Where a sample has reads from another copy: from the first false call to the last."""

    contig: str
    start: int  # 0-based, half-open
    end: int
    sample: str
    calls: int


class Profile(NamedTuple):
    """A tumour along one contig."""

    contig: str
    segments: Array  # (segments, 3): start, end, and the larger haplotype's share of the reads
    bases: Array  # (2, bins of PROFILE_BIN): those of the normal's reads, and of the tumour's


PROFILE_BIN = 20_000
GAP = 2400  # bases after each contig: more than a window around a small variant takes up


class Pack:
    """Positions on it are *packed*. No block reaches from one of its contigs to another."""

    def __init__(self, names: Sequence[str], extents: Sequence[int]) -> None:
        """The names are the calls', or "". An extent is the end of the last read or call."""
        self.names = names
        self.starts = offsets_of(np.array(extents) + GAP)

    def contigs_at(self, positions: Array) -> Array:
        """The number of the contig at each packed position."""
        return np.searchsorted(self.starts, positions, side="right") - 1


Contig = str | Pack
