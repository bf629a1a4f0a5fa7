"""A small seeded data set with a known answer: a reference, calls, a truth and aligned reads.

No aligner is run. A haplotype is kept as the columns of its alignment to the reference, and a read
is a stretch of those columns with errors added, so its CIGAR is the true one.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pysam

from streamphase.errors import UsageError
from streamphase.model import MAX_PLOIDY, Array
from streamphase.outputs import StrPath

LETTERS = np.frombuffer(b"ACGT", np.uint8)
MATCH, INSERTION, DELETION = pysam.CMATCH, pysam.CINS, pysam.CDEL

# Everything but SNVs is commoner than in a genome, so that a small set has some of each.
SHAPES = {"snv": 0.72, "mnp": 0.06, "insertion": 0.08, "deletion": 0.08, "multi-allelic": 0.06}
LONGEST_INDEL = 6
CLEARANCE = LONGEST_INDEL + 6  # the least distance between sites, so that none overlap
MARGIN = 50  # bases without a site at either end of a contig

LONG_READ_LENGTH, MATE_LENGTH = 5000, 150
LENGTH_SPREAD = 0.25  # sigma of the logarithm of a molecule's length
LONG_READ_INDEL_SHARE, MATE_INDEL_SHARE = 0.5, 0.02  # of the sequencing errors
QUALITY_OFFSETS = (-6, 0, 6)  # a base is poor, usual or good
BEST_QUALITY = 60
MAPPING_QUALITY = 60
FASTA_WIDTH = 60

_PHASE_SET = '##FORMAT=<ID=PS,Number=1,Type=Integer,Description="Phase set">'
_RUN = re.compile(rb"\x00+|\x01+|\x02+")  # of one CIGAR operation


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What to simulate."""

    contigs: tuple[str, ...] = ("chr1", "chr2")
    length: int = 100_000
    """Of each contig."""
    depth: float = 20.0
    """Of each sample, over all its haplotypes."""
    error_rate: float = 0.01
    """Per base. The base qualities state it truly."""
    paired: bool = False
    """Short mates facing each other, in place of long single reads."""
    read_length: int | None = None
    """The median for long reads (5,000 if not given), the exact length for mates (150)."""
    insert_size: int = 500
    """The median length of a pair's molecule."""
    ploidy: int = 2
    samples: tuple[str, ...] = ("sample",)
    """Unrelated individuals, each with a read group of its own name."""
    spacing: int = 300
    """The mean distance between sites."""
    homozygous_share: float = 0.15
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.ploidy <= MAX_PLOIDY:
            raise UsageError(f"the ploidy must be from 1 to {MAX_PLOIDY}, not {self.ploidy}")
        shortest = 2 * max(MARGIN, self.insert_size if self.paired else 0)
        if self.length <= shortest:
            raise UsageError(f"contigs must be longer than {shortest} bases, not {self.length}")


class DataSet(NamedTuple):
    """The files of a simulated set. Each has its index beside it."""

    reference: Path
    reads: Path
    calls: Path
    truth: Path

    @classmethod
    def in_folder(cls, folder: StrPath) -> "DataSet":
        names = ("ref.fa", "reads.bam", "calls.vcf.gz", "truth.vcf.gz")
        return cls(*(Path(folder, name) for name in names))


class _Site(NamedTuple):
    position: int  # 0-based
    alleles: list[Array]  # bases as 0 to 3, the reference's first
    haplotypes: Array  # (samples, ploidy): indices into `alleles`


class _Columns(NamedTuple):
    """An alignment to the reference, with one entry per column."""

    operations: Array
    bases: Array  # meaningless in a deletion
    positions: Array  # 0-based, on the reference


def simulate_reads(folder: StrPath, recipe: Recipe | None = None) -> DataSet:
    """Write a data set into `folder`. The same recipe gives the same records."""
    recipe = recipe or Recipe()
    random = np.random.default_rng(recipe.seed)
    Path(folder).mkdir(parents=True, exist_ok=True)
    files = DataSet.in_folder(folder)
    genome = {name: random.integers(0, 4, recipe.length, np.uint8) for name in recipe.contigs}
    sites = {name: list(_draw_sites(random, bases, recipe)) for name, bases in genome.items()}
    write_reference(files.reference, genome)
    lengths = dict.fromkeys(recipe.contigs, recipe.length)
    write_vcf(files.calls, lengths, recipe.samples, _records(sites, phased=False))
    write_vcf(files.truth, lengths, recipe.samples, _records(sites, phased=True), [_PHASE_SET])
    with pysam.AlignmentFile(str(files.reads), "wb", header=_header(recipe)) as bam:
        for name, bases in genome.items():
            reads = _contig_reads(random, bam.header, name, bases, sites[name], recipe)
            for read in sorted(reads, key=lambda read: read.reference_start):
                bam.write(read)
    pysam.index(str(files.reads))
    return files


def true_haplotype(read_name: str) -> int:
    """The haplotype that a read came from: its place, from 0, in the truth's genotypes."""
    return int(read_name.rpartition(".h")[2])


def spell(bases: Array) -> str:
    """Bases numbered 0 to 3, as letters."""
    return LETTERS[bases].tobytes().decode()


def _draw_sites(random: np.random.Generator, reference: Array, recipe: Recipe) -> Iterator[_Site]:
    position = MARGIN
    while True:
        position += CLEARANCE + int(random.exponential(max(recipe.spacing - CLEARANCE, 0)))
        if position >= len(reference) - MARGIN:
            return
        alleles = _draw_alleles(random, reference[position:])
        genotypes = [_draw_genotype(random, len(alleles), recipe) for _ in recipe.samples]
        yield _Site(position, alleles, np.array(genotypes))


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


def _haplotype(reference: Array, sites: list[_Site], sample: int, haplotype: int) -> _Columns:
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
    return _insert(_Columns(operations, bases, np.arange(len(reference))), places, inserted)


def _insert(columns: _Columns, places: Array | list[int], bases: Array | list[int]) -> _Columns:
    """The columns with one base inserted before each of `places`."""
    return _Columns(
        np.insert(columns.operations, places, INSERTION),
        np.insert(columns.bases, places, bases),
        np.insert(columns.positions, places, columns.positions[places]),
    )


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
    random: np.random.Generator, haplotype: _Columns, spans: Array, recipe: Recipe
) -> tuple[_Columns, Array, Array]:
    """Read the spans: their columns end to end with errors, qualities, and each read's offset."""
    lengths = spans[:, 1] - spans[:, 0]
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    taken = np.arange(offsets[-1]) + np.repeat(spans[:, 0] - offsets[:-1], lengths)
    columns = _Columns(*(array[taken] for array in haplotype))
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
        _insert(columns, places, random.integers(0, 4, len(places))),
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
    random: np.random.Generator, header: pysam.AlignmentHeader, haplotype: _Columns, recipe: Recipe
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


def _contig_reads(
    random: np.random.Generator,
    header: pysam.AlignmentHeader,
    contig: str,
    reference: Array,
    sites: list[_Site],
    recipe: Recipe,
) -> Iterator[pysam.AlignedSegment]:
    mates = 2 if recipe.paired else 1
    for sample, haplotype in np.ndindex(len(recipe.samples), recipe.ploidy):
        columns = _haplotype(reference, sites, sample, haplotype)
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


def _header(recipe: Recipe) -> dict[str, object]:
    return {
        "HD": {"VN": "1.6", "SO": "coordinate"},
        "SQ": [{"SN": name, "LN": recipe.length} for name in recipe.contigs],
        "RG": [{"ID": sample, "SM": sample} for sample in recipe.samples],
    }


def _fasta_record(name: str, bases: Array) -> str:
    letters = spell(bases)
    lines = (letters[start : start + FASTA_WIDTH] for start in range(0, len(letters), FASTA_WIDTH))
    return "\n".join([f">{name}", *lines, ""])


def write_reference(path: Path, genome: Mapping[str, Array]) -> None:
    """Write contigs of numbered bases as FASTA, and index it."""
    path.write_text("".join(_fasta_record(name, bases) for name, bases in genome.items()))
    pysam.faidx(str(path))


def write_vcf(
    path: Path,
    lengths: Mapping[str, int],
    samples: Sequence[str],
    records: Iterable[Sequence[str]],
    declarations: Sequence[str] = (),
) -> None:
    """Write records, given as their columns, to `path`, which ends in .gz, and index it."""
    lines = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={name},length={length}>" for name, length in lengths.items()),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        *declarations,
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples]),
        *map("\t".join, records),
    ]
    plain = path.with_suffix("")
    plain.write_text("\n".join([*lines, ""]), encoding="utf-8")
    pysam.tabix_index(str(plain), preset="vcf", force=True)


def _records(sites: dict[str, list[_Site]], phased: bool) -> Iterator[list[str]]:
    """The truth has one phase set per contig. The calls are its genotypes without the phase."""
    for name, contig_sites in sites.items():
        for position, alleles, haplotypes in contig_sites:
            if phased:
                phase_set = contig_sites[0].position + 1
                calls = ["GT:PS", *(f"{'|'.join(map(str, row))}:{phase_set}" for row in haplotypes)]
            else:
                calls = ["GT", *("/".join(map(str, sorted(row))) for row in haplotypes)]
            spelt = spell(alleles[0]), ",".join(map(spell, alleles[1:]))
            yield [name, str(position + 1), ".", *spelt, "50", "PASS", ".", *calls]
