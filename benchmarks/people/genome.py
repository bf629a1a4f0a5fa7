"""One person's two haplotypes: simulated, or a real person's over real sequence.

The rates are rough figures for a human genome. Structural variants and collapsed duplications are
several times as dense as in one, so that a few megabases hold enough of them. How often methylation
differs between the haplotypes is a guess. Published figures depend on the order of the draws.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pysam
from numpy.random import Generator

from benchmarks import genome
from benchmarks.genome import Site, diverge
from benchmarks.presets import PRESETS, LookAlikes
from streamphase.core.types import Array

C, G, T = 1, 2, 3
MOSAIC = -1.0  # methylated in half the cells, on either haplotype
SITE_SPACING = 700
CPG_LOSS = 0.75
FOREIGN_FLANK = 15_000  # bases on each side of an extra copy that are not in the reference

Span = tuple[int, int]
Edit = tuple[int, int, Array]  # position, bases replaced, new bases


class Scatter(NamedTuple):
    """Stretches: one in so many bases, with lengths that are log-normal."""

    every: int
    median: int
    sigma: float


HOMOZYGOUS_RUNS, LONG_REPEATS = Scatter(300_000, 25_000, 0.7), Scatter(25_000, 350, 0.7)
STRUCTURAL, COLLAPSED = Scatter(45_000, 500, 1.4), Scatter(800_000, 30_000, 0.5)
ISLANDS, MOSAIC_PATCHES = Scatter(50_000, 1000, 0.4), Scatter(10_000, 500, 0.6)
ALLELIC_PATCHES = Scatter(40_000, 600, 0.7)
EVENT_SHARES = {"DEL": 0.42, "INS": 0.42, "DUP": 0.08, "INV": 0.08}
COPY_DIVERGENCES = 0.002, 0.012
# A faint copy also differs at the person's homozygous ALTs, which are about as many.
LOOK_ALIKES, FAINT_DIVERGENCE = Scatter(150_000, 30_000, 0.5), 0.0005


@dataclass(frozen=True, eq=False)
class Haplotype:
    bases: Array
    origins: Array  # by base: the position of the reference that it stands at or next to
    methylation: Array  # by position of the reference
    units: Array  # likewise: the length of the unit of a short repeat that starts there


class Event(NamedTuple):
    start: int
    end: int
    kind: str
    inserted: Array
    carriers: tuple[int, ...]


class Repeat(NamedTuple):
    start: int
    end: int
    unit: Array
    alleles: tuple[Array, ...]  # each haplotype's bases, from the one before the repeat


class Copy(NamedTuple):
    """Of a stretch of the reference, which lacks it."""

    start: int
    end: int
    haplotype: Haplotype


@dataclass
class Chromosome:
    name: str
    reference: Array
    sites: list[Site]
    truth: Array  # (sites, 2): allele numbers
    long_repeats: list[Span] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    repeats: list[Repeat] = field(default_factory=list)
    haplotypes: list[Haplotype] = field(default_factory=list)
    copies: list[Copy] = field(default_factory=list)
    divergent: list[Span] = field(default_factory=list)  # the second haplotype has most reads here


def make_person(
    seed: int, megabases: float, look_alikes: LookAlikes | None = None
) -> list[Chromosome]:
    random = np.random.default_rng(seed)
    return [
        _chromosome(random, f"chr{number}", int(megabases * 1e6) // 2, look_alikes)
        for number in (1, 2)
    ]


def read_person(folder: Path, seed: int) -> list[Chromosome]:
    """From `ref.fa.gz` and a phased `truth.vcf.gz`. Of records that overlap, the first counts."""
    random, codes = np.random.default_rng(seed), np.zeros(256, np.uint8)
    codes[list(b"ACGT")] = range(4)

    def encode(letters: str) -> Array:
        return codes[np.frombuffer(letters.upper().encode(), np.uint8)]

    person = []
    with (
        pysam.FastaFile(str(folder / "ref.fa.gz")) as fasta,
        pysam.VariantFile(str(folder / "truth.vcf.gz")) as vcf,
    ):
        for name in fasta.references:
            reference, sites, truth, free = encode(fasta.fetch(name)), [], [], [0, 0]
            for record in vcf.fetch(name):
                pair = record.samples[0]["GT"]
                if None in pair or any(pair[h] and record.start < free[h] for h in (0, 1)):
                    continue
                sites.append(Site(record.start, [encode(allele) for allele in record.alleles]))
                truth.append(pair)
                free = [record.stop if pair[h] else free[h] for h in (0, 1)]
            chromosome = Chromosome(name, reference, sites, np.array(truth))
            levels, units = _methylation(random, len(reference)), np.zeros(len(reference), np.int8)
            for h in (0, 1):
                spelled = _spell(reference, _small_edits(chromosome, h))
                chromosome.haplotypes.append(Haplotype(*spelled, levels[h], units))
            person.append(chromosome)
    return person


def _chromosome(
    random: Generator, name: str, size: int, look_alikes: LookAlikes | None
) -> Chromosome:
    reference = genome.repetitive_sequence(random, size)
    tandems = genome.add_tandems(random, reference)
    units = _deplete_cpgs(random, reference, tandems)
    is_homozygous, is_taken = np.zeros(size, bool), np.zeros(size, bool)
    for start, end in _stretches(random, size, HOMOZYGOUS_RUNS):
        is_homozygous[start:end] = True
    long_repeats = _add_long_repeats(random, reference, is_taken)
    tandems = [(at, unit) for at, unit in tandems if not is_taken[at - 5 : at + 95].any()]
    sites = genome.draw_sites(random, reference, tandems, SITE_SPACING)
    sites = [site for site in sites if not is_taken[site.position - 5 : site.position + 50].any()]
    truth = genome.draw_haplotypes(random, sites, size, PRESETS["hifi"])
    inside = is_homozygous[[site.position for site in sites]]
    truth[inside] = truth[inside].max(axis=1, keepdims=True)
    events = _events(random, size, is_taken, is_homozygous)
    chromosome = Chromosome(name, reference, sites, truth, list(long_repeats), events)
    if look_alikes == "divergent":
        _add_divergent(random, chromosome, is_taken)

    alleles = {}
    for (start, end), parts in long_repeats.items():
        first, second = (
            _other_length(random, parts) if random.random() < 0.45 else reference[start:end]
            for _ in range(2)
        )
        alleles[start, end] = (
            first,
            first if is_homozygous[start] and random.random() < 0.75 else second,
        )
    loci = [(start, end, parts[0]) for (start, end), parts in long_repeats.items()]
    loci = sorted(
        [*loci, *_short_repeats(reference, tandems, is_taken)], key=lambda locus: locus[0]
    )
    _add_haplotypes(chromosome, alleles, loci, _methylation(random, size), units)
    _drop_deleted_heterozygotes(chromosome)
    if look_alikes == "faint":
        _add_faint_copies(random, chromosome)
    elif not look_alikes:
        _add_copies(random, chromosome)
    return chromosome


def _stretches(random: Generator, size: int, scatter: Scatter) -> list[Span]:
    starts = np.sort(random.integers(2000, size - 2000, max(1, size // scatter.every))).tolist()
    ends = [start + scatter.median * random.lognormal(0, scatter.sigma) for start in starts]
    return [(start, int(min(end, size - 1000))) for start, end in zip(starts, ends, strict=True)]


def _apart(spans: list[Span], is_taken: Array, margin: int) -> list[Span]:
    """Those that keep clear of what is taken, which they are added to."""
    kept = []
    for start, end in spans:
        if not is_taken[start - margin : end + margin].any():
            is_taken[start:end] = True
            kept.append((start, end))
    return kept


def _deplete_cpgs(random: Generator, reference: Array, tandems: list[tuple[int, Array]]) -> Array:
    """Outside the tandem repeats. Returns `Haplotype.units`."""
    size, is_cpg = len(reference), (reference[:-1] == C) & (reference[1:] == G)
    in_tandem, units = np.zeros(size, bool), np.zeros(size, np.int8)
    for position, unit in tandems:
        in_tandem[position : position + 90], units[position + 1] = True, len(unit)
    reference[:-1][is_cpg & ~in_tandem[:-1] & (random.random(size - 1) < CPG_LOSS)] = T
    return units


def _add_long_repeats(
    random: Generator, reference: Array, is_taken: Array
) -> dict[Span, list[Array]]:
    """Write imperfect tandem repeats into the reference, and return each one's units."""
    repeats = {}
    for start, end in _apart(_stretches(random, len(reference), LONG_REPEATS), is_taken, 200):
        unit = random.integers(0, 4, random.integers(6, 60))
        units = [diverge(random, unit, 0.04) for _ in range((end - start) // len(unit))]
        if len(units) > 2:
            end = start + len(unit) * len(units)
            reference[start:end], repeats[start, end] = np.concatenate(units), units
    return repeats


def _other_length(random: Generator, units: list[Array]) -> Array:
    count = min(random.geometric(0.25), len(units) - 1)
    at = random.integers(0, len(units) - count + 1)
    copied = [diverge(random, unit, 0.02) for unit in units[at : at + count]]
    rest = units[at + count :] if random.random() < 0.45 else copied + units[at:]
    return np.concatenate(units[:at] + rest)


def _short_repeats(
    reference: Array, tandems: list[tuple[int, Array]], is_taken: Array
) -> list[tuple[int, int, Array]]:
    """Those that a catalogue of repeats would list."""
    loci = []
    for before, unit in tandems:
        end = before + 1
        while end < len(reference) - 1 and reference[end] == unit[(end - before - 1) % len(unit)]:
            end += 1
        if len(unit) > 1 and end - before > 12 and not is_taken[before:end].any():
            loci.append((before + 1, end, unit))
    return loci


def _events(random: Generator, size: int, is_taken: Array, is_homozygous: Array) -> list[Event]:
    events, mobile = [], random.integers(0, 4, 300)
    for start, end in _apart(_stretches(random, size, STRUCTURAL), is_taken, 1500):
        kind = str(random.choice(list(EVENT_SHARES), p=list(EVENT_SHARES.values())))
        if end - start < (50 if kind in ("DEL", "INS") else 400):
            continue
        if random.random() < 0.5:
            inserted = diverge(random, mobile, 0.03)
        else:
            inserted = random.integers(0, 4, min(end - start, 6000))
        is_heterozygous = random.random() < (0.1 if is_homozygous[start] else 0.7)
        carriers = (int(random.integers(2)),) if is_heterozygous else (0, 1)
        events.append(Event(start, start if kind == "INS" else end, kind, inserted, carriers))
    return events


def _methylation(random: Generator, size: int) -> Array:
    levels = np.full((2, size), 0.82, np.float32)
    for scatter, level in ((ISLANDS, 0.05), (MOSAIC_PATCHES, MOSAIC)):
        for start, end in _stretches(random, size, scatter):
            levels[:, start:end] = level
    single = [(start, start + 2) for start in random.integers(0, size - 2, size // 600).tolist()]
    for start, end in _stretches(random, size, ALLELIC_PATCHES) + single:
        pair = [random.uniform(0.7, 0.95), random.uniform(0.05, 0.35)]
        levels[:, start:end] = random.permutation(pair)[:, None]
    return levels


def _small_edits(chromosome: Chromosome, haplotype: int) -> list[Edit]:
    pairs = zip(chromosome.sites, chromosome.truth[:, haplotype], strict=True)
    return [(site.position, len(site.alleles[0]), site.alleles[n]) for site, n in pairs if n]


def _add_haplotypes(
    chromosome: Chromosome,
    alleles: dict[Span, tuple[Array, Array]],
    loci: list[tuple[int, int, Array]],
    methylation: Array,
    units: Array,
) -> None:
    """`alleles` are those of the long repeats, and `loci` are all the repeats to be listed."""
    spelled = []
    for h in (0, 1):
        edits = [(start, end - start, pair[h]) for (start, end), pair in alleles.items()]
        bases, origins = _spell(chromosome.reference, _small_edits(chromosome, h) + edits)
        cuts = np.searchsorted(origins, [(start - 1, end) for start, end, _ in loci])
        spelled.append([bases[left:right] for left, right in cuts])
        own = [event for event in chromosome.events if h in event.carriers]
        chromosome.haplotypes.append(
            Haplotype(*_rearrange(bases, origins, own), methylation[h], units)
        )
    pairs = zip(loci, zip(*spelled, strict=True), strict=True)
    chromosome.repeats = [Repeat(*locus, pair) for locus, pair in pairs]


def _spell(reference: Array, edits: list[Edit]) -> tuple[Array, Array]:
    """The bases and their origins, after edits that do not overlap."""
    pieces, done = [], 0
    for position, length, bases in sorted(edits, key=lambda edit: edit[0]):
        pieces.append((reference[done:position], np.arange(done, position)))
        pieces.append((bases, position + np.minimum(np.arange(len(bases)), length - 1)))
        done = position + length
    return _joined([*pieces, (reference[done:], np.arange(done, len(reference)))])


def _rearrange(bases: Array, origins: Array, events: list[Event]) -> tuple[Array, Array]:
    pieces, done = [], 0
    for event in events:
        left, right = np.searchsorted(origins, [event.start, event.end])
        inner = bases[left:right], origins[left:right]
        made = {
            "DEL": [],
            "DUP": [inner, inner],
            "INV": [(3 - inner[0][::-1], inner[1][::-1])],
            "INS": [(event.inserted, np.full(len(event.inserted), event.start))],
        }
        pieces += [(bases[done:left], origins[done:left]), *made[event.kind]]
        done = right
    return _joined([*pieces, (bases[done:], origins[done:])])


def _joined(pieces: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    bases, origins = map(np.concatenate, zip(*pieces, strict=True))
    return bases.astype(np.uint8), origins.astype(np.int32)


def _drop_deleted_heterozygotes(chromosome: Chromosome) -> None:
    """What is left of a site inside a deletion is no heterozygote."""
    positions, truth = np.array([site.position for site in chromosome.sites]), chromosome.truth
    for event in chromosome.events:
        if event.kind == "DEL":
            inside = (positions >= event.start) & (positions < event.end)
            truth[inside] = truth[inside, 1 - event.carriers[0], None] * (len(event.carriers) == 1)


def _add_copies(random: Generator, chromosome: Chromosome) -> None:
    """The person has each of them once or twice."""
    like = chromosome.haplotypes[0]
    for start, end in _stretches(random, len(chromosome.reference), COLLAPSED):
        copy = diverge(random, chromosome.reference[start:end], random.uniform(*COPY_DIVERGENCES))
        left, right = (random.integers(0, 4, FOREIGN_FLANK) for _ in range(2))
        bases = np.concatenate([left, copy, right]).astype(np.uint8)
        origins = np.clip(np.arange(start - FOREIGN_FLANK, end + FOREIGN_FLANK), start, end)
        haplotype = Haplotype(bases, origins, like.methylation, like.units)
        chromosome.copies += [Copy(start, end, haplotype)] * random.integers(1, 3)


def _add_faint_copies(random: Generator, chromosome: Chromosome) -> None:
    """They have no foreign flanks, so their reads are not clipped."""
    like, size = chromosome.haplotypes[0], len(chromosome.reference)
    for start, end in _apart(_stretches(random, size, LOOK_ALIKES), np.zeros(size, bool), 2000):
        bases = diverge(random, chromosome.reference[start:end], FAINT_DIVERGENCE).astype(np.uint8)
        haplotype = Haplotype(bases, np.arange(start, end), like.methylation, like.units)
        chromosome.copies.append(Copy(start, end, haplotype))


def _add_divergent(random: Generator, chromosome: Chromosome, is_taken: Array) -> None:
    """Stretches in which the second haplotype has as many SNVs of its own as a copy would."""
    reference, is_free = chromosome.reference, ~is_taken
    for site in chromosome.sites:
        is_free[site.position - 2 : site.position + len(site.alleles[0]) + 2] = False
    chromosome.divergent = _stretches(random, len(reference), LOOK_ALIKES)
    rates = np.zeros(len(reference))
    for start, end in chromosome.divergent:
        rates[start:end] = random.uniform(*COPY_DIVERGENCES)
    added = np.flatnonzero(is_free & (random.random(len(rates)) < rates)).tolist()
    pairs = ([reference[[at]], (reference[[at]] + random.integers(1, 4)) % 4] for at in added)
    sites = chromosome.sites + list(map(Site, added, pairs))
    order = np.argsort([site.position for site in sites])
    chromosome.sites = [sites[number] for number in order]
    chromosome.truth = np.vstack([chromosome.truth, np.tile([0, 1], (len(added), 1))])[order]
