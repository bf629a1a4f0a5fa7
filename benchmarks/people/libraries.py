"""A person's unaligned reads, in each kind of library."""

from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks import sequencer
from benchmarks.people.genome import MOSAIC, C, Chromosome, G, Haplotype
from benchmarks.presets import Preset
from streamphase.core.types import Array
from streamphase.simulate.sequencing import spell

MATE = 150
UNIT_SLIPS = 12  # a short repeat slips by a unit at so many times the preset's slippage
TUMOUR_SHARES = 1, 1 / 3, 1 / 9  # of the second haplotype's molecules, in each third of a contig
AMPLICONS, MINOR_SHARES = 25, (0.5, 0.3, 0.15, 0.07)
MOLECULE_LENGTH, MOLECULE_DEPTH, BARCODED = 50_000, 0.2, 0.96
UNLIGATED, LIGATED_NEARBY = 0.25, 0.85  # cumulative; the other pairs are ligated at random

Region = tuple[str, int, int]


class Piece(NamedTuple):
    bases: Array
    methylation: Array  # each base's chance of it; empty for short reads


class Molecule(NamedTuple):
    chromosome: Chromosome
    haplotype: Haplotype
    start: int
    length: int


class Instrument:
    """Writes FASTQ, with SAM tags as the comments."""

    def __init__(self, random: Generator, fastq: BinaryIO, preset: Preset) -> None:
        self.random, self.preset = random, preset
        self._fastq, self._count = fastq, 0
        self._context_bias = sequencer.draw_context_bias(random)

    def piece(self, haplotype: Haplotype, start: int, length: int) -> Piece:
        random, start = self.random, max(0, min(start, len(haplotype.bases) - MATE))
        places = np.arange(start, min(start + length, len(haplotype.bases)))
        if self.preset.mate_length:
            return Piece(haplotype.bases[places], np.empty(0))
        units = haplotype.units[haplotype.origins[places]]
        for at in np.flatnonzero(units > 1)[::-1]:
            if random.random() < UNIT_SLIPS * self.preset.slippage:
                step = units[at] if random.random() < 0.6 else -units[at]
                places = np.concatenate([places[: at + max(0, -step)], places[at + max(0, step) :]])
        origins = haplotype.origins[places]
        levels, cell = haplotype.methylation[origins], random.random(64) < 0.5
        levels = np.where(levels == MOSAIC, 0.1 + 0.8 * cell[origins // 3000 % 64], levels)
        return Piece(haplotype.bases[places], levels)

    def long_read(self, pieces: list[Piece]) -> None:
        bases, levels = map(np.concatenate, zip(*pieces, strict=True))
        if self.random.random() < 0.5:
            bases, levels = 3 - bases[::-1], levels[::-1]
        read = self._read(bases)
        self._write(read, self._methylation_tags(read, levels))
        self._count += 1

    def pair(self, bases: Array, tags: str = "") -> None:
        bases = 3 - bases[::-1] if self.random.random() < 0.5 else bases
        for mate in (bases[:MATE], 3 - bases[::-1][:MATE]):
            self._write(self._read(mate), tags)
        self._count += 1

    def _read(self, bases: Array) -> sequencer.Read:
        error = self.preset.error * self.random.lognormal(*sequencer.READ_LOGNORMAL)
        return sequencer.read_template(self.random, bases, error, self.preset, self._context_bias)

    def _write(self, read: sequencer.Read, tags: str) -> None:
        self._fastq.write(sequencer.fastq_record(f"r{self._count}{tags}", read))

    def _methylation_tags(self, read: sequencer.Read, levels: Array) -> str:
        cytosines = np.flatnonzero(read.bases[:-1] == C)
        cpgs = np.flatnonzero(read.bases[cytosines + 1] == G)
        is_set = self.random.random(len(cpgs)) < levels[read.places[cytosines[cpgs]]]
        sureness = self.random.beta(2.2, 0.35, len(cpgs))
        chances = (255 * np.where(is_set, sureness, 1 - sureness)).astype(int)
        skips = "".join(f",{skip}" for skip in np.diff(cpgs, prepend=-1) - 1)
        return f"\tMM:Z:C+m?{skips};\tML:B:C{''.join(f',{n}' for n in chances)}" if skips else ""


def sequence(instrument: Instrument, person: list[Chromosome]) -> list[Region]:
    """Returns the regions that the library is confined to, if it is."""
    match instrument.preset.library:
        case "amplicon":
            return _amplicons(instrument, person)
        case "linked":
            _linked_reads(instrument, person)
        case "hic":
            _contacts(instrument, person)
        case library:
            _long_reads(instrument, person, is_tumour=library == "tumour")
    return []


def _molecules(
    random: Generator,
    person: list[Chromosome],
    depth: float,
    draw_length: Callable[[], int],
    with_copies: bool = True,
) -> Iterator[Molecule]:
    """Evenly over all that the person has."""
    for chromosome in person:
        copies = [copy.haplotype for copy in chromosome.copies if with_copies]
        for haplotype in chromosome.haplotypes + copies:
            left = depth / 2 * len(haplotype.bases)
            while left > 0:
                length = draw_length()
                left -= length
                yield Molecule(
                    chromosome, haplotype, int(random.integers(len(haplotype.bases))), length
                )


def _long_reads(instrument: Instrument, person: list[Chromosome], is_tumour: bool) -> None:
    random, preset = instrument.random, instrument.preset

    def draw_length() -> int:
        length = int(preset.length * random.lognormal(0, preset.spread))
        return max(sequencer.SHORTEST_MOLECULE, length)

    for one in _molecules(random, person, preset.depth, draw_length, with_copies=not is_tumour):
        haplotypes, third = one.chromosome.haplotypes, 3 * one.start // len(one.haplotype.bases)
        if is_tumour and one.haplotype is haplotypes[1] and random.random() > TUMOUR_SHARES[third]:
            continue
        place = one.haplotype.origins[
            min(one.start + one.length // 2, len(one.haplotype.bases) - 1)
        ]
        if any(a <= place < b for a, b in one.chromosome.divergent) and random.random() < 0.5:
            one = one._replace(haplotype=haplotypes[1])
        pieces = [instrument.piece(one.haplotype, one.start, one.length)]
        if random.random() < preset.chimeras:
            if random.random() < sequencer.NEARBY_CHIMERAS:
                other = one.start + one.length + int(random.integers(sequencer.NEARBY))
            else:
                other = int(random.integers(len(one.chromosome.reference)))
            pieces.append(instrument.piece(haplotypes[random.integers(2)], other, one.length // 2))
        instrument.long_read(pieces)


def _amplicons(instrument: Instrument, person: list[Chromosome]) -> list[Region]:
    """Each starts at a heterozygote, and keeps clear of large variants and of the others."""
    random, length = instrument.random, instrument.preset.length
    regions: list[Region] = []
    for chromosome in person:
        positions = np.array([site.position for site in chromosome.sites])
        positions = positions[chromosome.truth[:, 0] != chromosome.truth[:, 1]]
        large = [(event.start, event.end) for event in chromosome.events] + chromosome.long_repeats
        for start in random.choice(positions, AMPLICONS, replace=False).tolist():
            is_hard = any(
                left - 500 < start + length and start < right + 500 for left, right in large
            )
            others = (other for name, other, _ in regions if name == chromosome.name)
            if not (is_hard or any(abs(start - other) < 2 * length for other in others)):
                regions.append((chromosome.name, start, start + length))
                _amplify(instrument, chromosome, start, start + length)
    return regions


def _amplify(instrument: Instrument, chromosome: Chromosome, start: int, end: int) -> None:
    random, preset = instrument.random, instrument.preset
    minor = random.choice(MINOR_SHARES)
    for _ in range(int(preset.depth)):
        first, second = (chromosome.haplotypes[int(random.random() < minor)] for _ in range(2))
        cut = int(random.integers(start + 200, end - 200))
        is_chimera = random.random() < preset.chimeras
        parts = [(first, start, cut), (second, cut, end)] if is_chimera else [(first, start, end)]
        pieces = [
            instrument.piece(one, _place_of(one, left), right - left) for one, left, right in parts
        ]
        instrument.long_read(pieces)


def _place_of(haplotype: Haplotype, position: int) -> int:
    lowest = max(0, position - 100_000)
    return lowest + int(np.argmax(haplotype.origins[lowest : position + 100_000] == position))


def _linked_reads(instrument: Instrument, person: list[Chromosome]) -> None:
    random, depth = instrument.random, instrument.preset.depth / MOLECULE_DEPTH
    barcodes = int(depth * sum(len(one.reference) for one in person) / MOLECULE_LENGTH)
    for one in _molecules(
        random, person, depth, lambda: int(random.exponential(MOLECULE_LENGTH)) + 500
    ):
        barcode = spell(np.random.default_rng(random.integers(barcodes)).integers(0, 4, 16))
        pairs = random.poisson(MOLECULE_DEPTH * one.length / (2 * MATE))
        for start in one.start + random.integers(0, one.length, pairs):
            if start < len(one.haplotype.bases) - 1000:
                piece = instrument.piece(
                    one.haplotype, start, max(MATE, int(random.normal(400, 70)))
                )
                tags = f"\tBX:Z:{barcode}-1" if random.random() < BARCODED else ""
                instrument.pair(piece.bases, tags)


def _contacts(instrument: Instrument, person: list[Chromosome]) -> None:
    random, depth = instrument.random, instrument.preset.depth
    for one in _molecules(random, person, depth, lambda: 2 * MATE, with_copies=False):
        size, kind = len(one.chromosome.reference), random.random()
        if kind < UNLIGATED:
            instrument.pair(
                instrument.piece(one.haplotype, one.start, int(random.normal(400, 50))).bases
            )
            continue
        distance = int(1000 * (size / 1000) ** random.random()) * random.choice([-1, 1])
        other, place = one.haplotype, one.start + distance
        if kind > LIGATED_NEARBY:
            other = person[random.integers(2)].haplotypes[random.integers(2)]
            place = int(random.integers(size))
        elif random.random() < 0.005 + 0.03 * abs(distance) / 4e6:  # with the other homolog
            other = one.chromosome.haplotypes[one.haplotype is one.chromosome.haplotypes[0]]
        if 0 <= place < size:
            ends = [
                instrument.piece(haplotype, start, int(random.integers(60, 340))).bases
                for haplotype, start in ((one.haplotype, one.start), (other, place))
            ]
            instrument.pair(
                np.concatenate([3 - end[::-1] if random.random() < 0.5 else end for end in ends])
            )
