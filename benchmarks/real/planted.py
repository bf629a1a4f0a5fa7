"""Variants planted in real haploid reads.

The reads are a bacterium's, or HG002's, sorted onto his two assembled haplotypes. Each read is
given to haplotype A or B by lot. At a planted site the reads of one haplotype stay as they are, and
the others get the smallest edit, which keeps their own errors. The reference has either allele. All
reads are then aligned afresh. False calls are put where the reads' own errors pile up. INFO/KIND
tells the sites apart. What this cannot show: errors that the edited allele's new context would
cause, chimeras (reads are cut to their primary alignment), paralogs, and a caller's misses.
Replicates reuse the reads, so they are not independent.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np

from benchmarks.real.records import (
    MIN_DEPTH,
    Contig,
    Read,
    Record,
    Site,
    align,
    changed,
    coverage,
    span,
    turned,
)
from benchmarks.real.sources import WINDOWS, assembly, load_genome, load_reads

KINDS = {"snv": 80, "homopolymer": 10, "repeat": 4, "indel": 6}
FALSE_SHARE = 0.05


class Edit(NamedTuple):
    pos: int
    end: int  # of its repeat
    old: str
    new: str
    kind: str


class Placed:
    """The aligned part of a read. `at[i]` is its index at genome position `start + i`."""

    def __init__(self, record: Record) -> None:
        self.is_reverse, (self.start, self.end) = int(record[1]) & 16, span(record)
        counts, letters = zip(*re.findall(r"(\d+)(\D)", record[5]), strict=False)
        ops = np.repeat(np.array(letters, "S1"), list(map(int, counts)))
        clip = int(counts[0]) * (letters[0] == "S")
        ops = ops[ops != b"S"]
        in_read, in_genome = ops != b"D", ops != b"I"
        self.at = (np.cumsum(in_read, dtype=np.int32) - in_read)[in_genome]
        self.has_base = in_read[in_genome]
        part = slice(clip, clip + int(in_read.sum()))
        self.read = Read(record[0], record[9][part], "" if record[10] == "*" else record[10][part])

    def edited(self, edits: list[Edit]) -> Read:
        name, bases, quals = self.read
        for pos, end, old, new, kind in reversed(edits):
            if not self.start <= pos < end < self.end:
                continue
            i, j = self.at[pos - self.start], self.at[end - self.start]
            has_base = int(self.has_base[pos - self.start])
            if kind == "snv":  # swap the two letters, so that an error stays an error
                if has_base:
                    bases = (
                        bases[:i] + {old: new, new: old}.get(bases[i], bases[i]) + bases[i + 1 :]
                    )
                continue
            i, piece = i + has_base, old[1:] + new[1:]
            copies = (
                [m.start() + i for m in re.finditer(piece, bases[i:j])] if kind != "indel" else []
            )
            if copies:  # a copy from the middle, so that the read's own slip survives
                i = copies[len(copies) // 2]
            if len(new) > len(old):
                bases = bases[:i] + piece + bases[i:]
                quals = (
                    quals
                    and quals[:i] + quals[i : i + len(piece)].ljust(len(piece), "+") + quals[i:]
                )
            else:
                j = i + len(piece) if copies else self.at[pos + len(old) - self.start]
                bases, quals = bases[:i] + bases[j:], quals[:i] + quals[j:]
        read = Read(name, bases, quals)
        return turned(read) if self.is_reverse else read


def differences(genome: str, records: list[Record]) -> Counter[tuple[int, str, str]]:
    """How many reads show each (pos, REF, ALT)."""
    counts = Counter()
    for record in records:
        pos = int(record[3]) - 1
        for op, text in re.findall(
            r"([-+*:])(\w+)", next(f for f in record[11:] if f[:3] == "cs:")[5:].upper()
        ):
            if op == "*":
                counts[pos, text[0], text[1]] += 1
            elif op != ":" and len(text) < 10:
                anchor = genome[pos - 1]
                counts[
                    (pos - 1, anchor, anchor + text)
                    if op == "+"
                    else (pos - 1, anchor + text, anchor)
                ] += 1
            pos += int(text) if op == ":" else {"*": 1, "-": len(text), "+": 0}[op]
    return counts


def indel(genome: str, pos: int, piece: str, is_insertion: bool, kind: str) -> Edit:
    """The Edit that adds or removes `piece` after `pos`, moved to the left end of its repeat."""
    while pos and genome[pos] == piece[-1]:
        pos, piece = pos - 1, piece[-1] + piece[:-1]
    end = pos + 1
    while end < len(genome) - 1 and genome[end] == piece[(end - pos - 1) % len(piece)]:
        end += 1
    short, long = genome[pos], genome[pos] + piece
    return Edit(pos, end, *((short, long) if is_insertion else (long, short)), kind)


def draw_edit(genome: str, pos: int, rng: Random) -> Edit:
    kind = rng.choices(list(KINDS), KINDS.values())[0]
    if kind == "snv":
        old = genome[pos]
        transition = dict(zip("ACGT", "GTAC", strict=False))[old]
        return Edit(
            pos, pos + 1, old, rng.choice([transition] * 3 + [b for b in "ACGT" if b != old]), kind
        )
    is_insertion = rng.random() < 0.5
    pattern = {
        "homopolymer": r"(.)\1{3,}",
        "repeat": r"(?!(?:A{4}|C{4}|G{4}|T{4}))(.{2,4}?)\1{2,}",
    }.get(kind)
    runs = (
        list(re.compile(pattern).finditer(genome, max(pos - 2000, 1), pos + 2000))
        if pattern
        else []
    )
    if runs:  # long repeats vary far more often than short ones
        found = rng.choices(runs, [min(len(m[0]), 15) ** 4 for m in runs])[0]
        return indel(
            genome, found.start() - 1, found[1] * rng.choice((1, 1, 1, 2)), is_insertion, kind
        )
    size = rng.choice((1, 1, 1, 2, 2, 3, 4, 6, 10))
    piece = (
        "".join(rng.choices("ACGT", k=size)) if is_insertion else genome[pos + 1 : pos + 1 + size]
    )
    return indel(genome, pos, piece, is_insertion, "indel")


class Haploid:
    """A genome and its reads, ready for any number of plantings."""

    def __init__(self, genome: str, records: list[Record]) -> None:
        depth = coverage(records, len(genome))
        deep = np.flatnonzero(depth >= MIN_DEPTH)
        left = max(deep[0] - 100_000, 0)  # keep no more of the genome than the reads can reach
        self.genome, self.part = genome, slice(left, deep[-1] + 100_000)
        self.reads = [Placed(record) for record in records]
        self.is_open = depth >= MIN_DEPTH
        self.is_open[:100] = self.is_open[-100:] = False
        self.hot_spots = []
        for (pos, ref, alt), count in sorted(
            i for i in differences(genome, records).items() if i[1] >= 3
        ):
            if count >= 0.8 * depth[pos]:  # the genome may be what is wrong
                self.is_open[max(pos - 10, 0) : pos + 10] = False
            elif count >= 0.3 * depth[pos] and "N" not in ref + alt:
                self.hot_spots.append(
                    Edit(pos, pos + 1, ref, alt, "false")
                    if len(ref) == len(alt)
                    else indel(genome, pos, ref[1:] + alt[1:], len(alt) > 1, "false")
                )

    def plant(self, rng: Random) -> tuple[str, list[Site], list[Read]]:
        """The reference, the sites and the reads of one planting."""
        genome, drawn, pos = self.genome, [], self.part.start
        # The gaps have a median of 500 and a mean of 1,300, like a person's.
        while (pos := pos + 1 + int(rng.lognormvariate(6.2, 1.4))) < min(
            self.part.stop, len(genome)
        ):
            if self.is_open[pos]:
                drawn.append(draw_edit(genome, pos, rng))
        drawn += rng.sample(
            self.hot_spots, min(len(self.hot_spots), round(FALSE_SHARE * len(drawn)))
        )
        sites, in_reference, edits, done, shift = [], {}, ([], []), 0, -self.part.start
        for edit in sorted(drawn):
            pos, end, old, new, kind = edit
            if pos < done or not self.is_open[pos : end + 1].all():
                continue
            done, gt = max(end, pos + len(old)) + 1, (0, 0)
            is_swapped = kind != "false" and rng.random() < 0.5
            if kind != "false":
                carrier = rng.randrange(2)
                edits[carrier].append(edit)
                gt = tuple(int((h == carrier) != is_swapped) for h in (0, 1))
            sites.append(Site(pos + shift, (new, old) if is_swapped else (old, new), gt, kind))
            if is_swapped:
                in_reference[pos - self.part.start] = old, new
                shift += len(new) - len(old)
        reads = []
        for placed in self.reads:
            h = rng.randrange(2)
            reads.append(placed.edited(edits[h])._replace(name=f"{'AB'[h]}{placed.read.name}"))
        return changed(genome[self.part], in_reference), sites, reads


def planted(
    repos: Path, source: str, preset: str, replicates: int, rng: Random
) -> Iterator[Contig]:
    """For each replicate: the reference, the sites and the SAM records."""
    genome = load_genome(repos, source)
    genomes = (
        [changed(genome, changes) for changes in assembly(repos, source)]
        if source in WINDOWS
        else [genome]
    )
    records = [
        r
        for r in align(dict(enumerate(genomes)), load_reads(repos, source), preset)
        if not int(r[1]) & 0x900
    ]
    if source == "clr-ecoli":  # drop the reads of repeats from the rest of the genome
        records = [r for r in records if len(range(*span(r))) > 0.6 * len(r[9])]
    haploids = [
        Haploid(bases, [r for r in records if r[2] == str(i)]) for i, bases in enumerate(genomes)
    ]
    for haploid in haploids * replicates:
        reference, sites, reads = haploid.plant(rng)
        yield reference, sites, align({"x": reference}, reads, preset)
