"""Simulated variants, haplotypes and reads.

A haplotype is the columns of its alignment to the reference. A read is a stretch of those columns
with errors, so its CIGAR is true.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pysam

from streamphase.core.types import Array
from streamphase.simulate.design import MARGIN, Recipe

LETTERS = np.frombuffer(b"ACGT", np.uint8)
MATCH, INSERTION, DELETION = pysam.CMATCH, pysam.CINS, pysam.CDEL

# Everything but SNVs is commoner than in a genome, so that a small set has some of each.
SHAPES = {"snv": 0.72, "mnp": 0.06, "insertion": 0.08, "deletion": 0.08, "multi-allelic": 0.06}
LONGEST_INDEL = 6
CLEARANCE = LONGEST_INDEL + 6  # the least distance between sites, so that none overlap


class Site(NamedTuple):
    position: int  # 0-based
    alleles: list[Array]  # bases as 0 to 3, the reference's first
    haplotypes: Array  # (samples, ploidy): indices into `alleles`


class Columns(NamedTuple):
    """An alignment to the reference, with one entry per column."""

    operations: Array
    bases: Array  # meaningless in a deletion
    positions: Array  # 0-based, on the reference


def spell(bases: Array) -> str:
    """Bases numbered 0 to 3, as letters."""
    return LETTERS[bases].tobytes().decode()


def draw_sites(random: np.random.Generator, reference: Array, recipe: Recipe) -> Iterator[Site]:
    position = MARGIN
    while True:
        position += CLEARANCE + int(random.exponential(max(recipe.spacing - CLEARANCE, 0)))
        if position >= len(reference) - MARGIN:
            return
        alleles = _draw_alleles(random, reference[position:])
        genotypes = [_draw_genotype(random, len(alleles), recipe) for _ in recipe.samples]
        yield Site(position, alleles, np.array(genotypes))


def _draw_alleles(random: np.random.Generator, reference: Array) -> list[Array]:
    """The alleles of a site at the start of `reference`."""
    anchor, size = reference[:1], int(random.integers(1, LONGEST_INDEL + 1))
    longer = np.concatenate([anchor, random.integers(0, 4, size)])
    change = int(random.integers(1, 4))
    match random.choice(list(SHAPES), p=list(SHAPES.values())):
        case "snv":
            return [anchor, anchor ^ change]
        case "mnp":
            return [reference[:2], reference[:2] ^ change]
        case "insertion":
            return [anchor, longer]
        case "deletion":
            return [reference[: 1 + size], anchor]
    return [anchor, anchor ^ change, longer if random.random() < 0.5 else anchor ^ (change % 3 + 1)]


def _draw_genotype(random: np.random.Generator, allele_count: int, recipe: Recipe) -> Array:
    """A heterozygote has the site's last two alleles, so a multi-allelic diploid is 1/2."""
    if recipe.ploidy == 1 or random.random() < recipe.homozygous_share:
        return np.ones(recipe.ploidy, np.int64)
    genotype = random.integers(0, allele_count, recipe.ploidy)
    genotype[:2] = allele_count - 2, allele_count - 1
    return random.permutation(genotype)


def haplotype_of(reference: Array, sites: list[Site], sample: int, haplotype: int) -> Columns:
    operations, bases = np.full(len(reference), MATCH, np.uint8), reference.copy()
    places: list[int] = []
    inserted: list[int] = []
    for position, alleles, haplotypes in sites:
        allele = alleles[haplotypes[sample, haplotype]]
        shared = min(len(allele), len(alleles[0]))
        bases[position : position + shared] = allele[:shared]
        operations[position + shared : position + len(alleles[0])] = DELETION
        places += [position + shared] * (len(allele) - shared)
        inserted.extend(allele[shared:])
    return with_insertions(Columns(operations, bases, np.arange(len(reference))), places, inserted)


def with_insertions(
    columns: Columns, places: Array | list[int], bases: Array | list[int]
) -> Columns:
    """The columns with one base inserted before each of `places`."""
    return Columns(
        np.insert(columns.operations, places, INSERTION),
        np.insert(columns.bases, places, bases),
        np.insert(columns.positions, places, columns.positions[places]),
    )


LONG_READ_LENGTH, MATE_LENGTH = 5000, 150
LENGTH_SPREAD = 0.25  # sigma of the logarithm of a molecule's length
LONG_READ_INDEL_SHARE, MATE_INDEL_SHARE = 0.5, 0.02  # of the sequencing errors
QUALITY_OFFSETS = (-6, 0, 6)  # a base is poor, usual or good
BEST_QUALITY = 60
MAPPING_QUALITY = 60
_RUN = re.compile(rb"\x00+|\x01+|\x02+")  # of one CIGAR operation


def true_haplotype(read_name: str) -> int:
    """The haplotype that a read came from: its place, from 0, in the truth's genotypes."""
    return int(read_name.rpartition(".h")[2])


def _draw_lengths(random: np.random.Generator, median: int, count: int) -> Array:
    return (median * random.lognormal(0, LENGTH_SPREAD, count)).astype(np.int64)


def _draw_spans(random: np.random.Generator, size: int, recipe: Recipe) -> Array:
    """(reads, 2): where one haplotype's reads start and end. Mates follow each other."""
    depth = recipe.depth / recipe.ploidy
    if recipe.paired:
        length = min(recipe.read_length or MATE_LENGTH, size)
        count = round(depth * size / (2 * length))
        inserts = np.clip(_draw_lengths(random, recipe.insert_size, count), length, size)
        starts = random.integers(0, size - inserts + 1)
        ends = starts + inserts
        return np.column_stack([starts, starts + length, ends - length, ends]).reshape(-1, 2)
    # Long reads may hang over a contig's ends, so that those are as deep as the rest.
    length = recipe.read_length or LONG_READ_LENGTH
    count = round(depth * (size + length) / length)
    starts = random.integers(-length, size, count)
    ends = starts + _draw_lengths(random, length, count)
    spans = np.clip(np.column_stack([starts, ends]), 0, size)
    return spans[spans[:, 1] - spans[:, 0] > min(MARGIN, length // 2)]


def _sequence(
    random: np.random.Generator, haplotype: Columns, spans: Array, recipe: Recipe
) -> tuple[Columns, Array, Array]:
    """Read the spans: their columns end to end with errors, qualities, and each read's offset."""
    lengths = spans[:, 1] - spans[:, 0]
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    taken = np.arange(offsets[-1]) + np.repeat(spans[:, 0] - offsets[:-1], lengths)
    columns = Columns(*(array[taken] for array in haplotype))
    qualities, wrong = _draw_errors(random, len(taken), recipe.error_rate)
    indel_share = MATE_INDEL_SHARE if recipe.paired else LONG_READ_INDEL_SHARE
    wrong = wrong[columns.operations[wrong] == MATCH]
    kinds = random.random(len(wrong))
    inside = ~np.isin(wrong, offsets) & ~np.isin(wrong + 1, offsets)  # reads end in a match
    is_indel = inside & (kinds < indel_share)
    is_deletion = kinds < indel_share / 2
    substituted, places = wrong[~is_indel], wrong[is_indel & ~is_deletion]
    columns.bases[substituted] ^= random.integers(1, 4, len(substituted), np.uint8)
    columns.operations[wrong[is_indel & is_deletion]] = DELETION
    return (
        with_insertions(columns, places, random.integers(0, 4, len(places))),
        np.insert(qualities, places, qualities[places]),
        offsets + np.searchsorted(places, offsets),
    )


def _draw_errors(random: np.random.Generator, count: int, rate: float) -> tuple[Array, Array]:
    """The qualities of `count` bases, and the indices of those that are wrong."""
    if not rate:
        return np.full(count, BEST_QUALITY, np.uint8), np.empty(0, np.int64)
    relative = 10 ** (-np.array(QUALITY_OFFSETS) / 10)
    chances = np.minimum(rate * relative / relative.mean(), 1).astype(np.float32)
    qualities = np.minimum(np.round(-10 * np.log10(chances)), BEST_QUALITY).astype(np.uint8)
    levels = random.integers(0, len(chances), count, np.uint8)
    return qualities[levels], np.flatnonzero(random.random(count, np.float32) < chances[levels])


def _haplotype_reads(
    random: np.random.Generator, header: pysam.AlignmentHeader, haplotype: Columns, recipe: Recipe
) -> list[pysam.AlignedSegment]:
    """Reads that have a position, a CIGAR, bases and qualities."""
    matched = np.flatnonzero(haplotype.operations == MATCH)
    spans = _draw_spans(random, len(matched), recipe)
    spans = np.column_stack([matched[spans[:, 0]], matched[spans[:, 1] - 1] + 1])
    columns, qualities, offsets = _sequence(random, haplotype, spans, recipe)
    present = columns.operations != DELETION
    bounds = (offsets - np.searchsorted(np.flatnonzero(~present), offsets)).tolist()
    letters, stated = spell(columns.bases[present]), qualities[present].tobytes()
    operations, edges = columns.operations.tobytes(), offsets.tolist()
    reads = []
    for number, position in enumerate(columns.positions[offsets[:-1]].tolist()):
        read = pysam.AlignedSegment(header)
        read.reference_start, read.mapping_quality = position, MAPPING_QUALITY
        runs = _RUN.findall(operations, edges[number], edges[number + 1])
        read.cigartuples = [(run[0], len(run)) for run in runs]
        read.query_sequence = letters[bounds[number] : bounds[number + 1]]
        read.query_qualities = stated[bounds[number] : bounds[number + 1]]
        reads.append(read)
    return reads


def contig_reads(
    random: np.random.Generator,
    header: pysam.AlignmentHeader,
    contig: str,
    reference: Array,
    sites: list[Site],
    recipe: Recipe,
) -> Iterator[pysam.AlignedSegment]:
    mates = 2 if recipe.paired else 1
    for sample, haplotype in np.ndindex(len(recipe.samples), recipe.ploidy):
        columns = haplotype_of(reference, sites, sample, haplotype)
        reads = _haplotype_reads(random, header, columns, recipe)
        for number, read in enumerate(reads):
            read.query_name = f"s{sample}.{contig}.{number // mates}.h{haplotype}"
            read.reference_name = contig
            read.set_tag("RG", recipe.samples[sample], "Z")
        strands = random.random(len(reads) // mates) < 0.5
        for number, is_reverse in enumerate(strands.tolist()):
            if recipe.paired:
                _pair(reads[2 * number], reads[2 * number + 1], is_reverse)
            else:
                reads[number].is_reverse = is_reverse
        yield from reads


def _pair(left: pysam.AlignedSegment, right: pysam.AlignedSegment, is_reverse: bool) -> None:
    order = (pysam.FREAD2, pysam.FREAD1) if is_reverse else (pysam.FREAD1, pysam.FREAD2)
    proper = int(pysam.FPAIRED) | int(pysam.FPROPER_PAIR)
    left.flag = proper | int(pysam.FMREVERSE) | int(order[0])
    right.flag = proper | int(pysam.FREVERSE) | int(order[1])
    insert = (right.reference_end or 0) - left.reference_start
    for read, mate, length in ((left, right, insert), (right, left, -insert)):
        read.next_reference_id = mate.reference_id
        read.next_reference_start = mate.reference_start
        read.template_length = length
