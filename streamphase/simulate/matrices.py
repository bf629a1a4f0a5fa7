"""Fragment matrices with a known answer, as in the papers' simulations.

Sites lie at geometric distances, fragments start uniformly and come from any haplotype alike, and
every call is wrong with the same chance. Fragments may hang over the ends of the region, so that
the first and last sites are as deep as the rest.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array, Block
from streamphase.errors import UsageError
from streamphase.formats.fragment_file import Fragments, format_fragments
from streamphase.formats.outputs import StrPath, all_or_none, open_output
from streamphase.phasing.file_matrix import FileMatrix
from streamphase.runtime.ragged import offsets_of, ranges
from streamphase.simulate.design import Design

BEST_QUALITY = 60  # stated for reads without errors
BATCH = 1 << 20  # fragments drawn at once. With short reads, most see no site and are dropped.
MAX_DRAWS = 5e8  # of fragments and calls: minutes of work, and more memory than most machines have


class Simulation(NamedTuple):
    """Reads and calls, and the haplotypes that they came from."""

    positions: Array
    """int64 (sites,): from 1."""
    truth: Array
    """int8 (sites, ploidy). Where the genotype was miscalled, a row may be homozygous."""
    genotypes: Array
    """int8 (sites, ploidy): the calls. All are heterozygous, with no allele number left out."""
    fragments: Fragments
    """Those with two calls or more, in the order of their first sites."""

    def matrix(self) -> Block:
        """The whole matrix as a solver sees it. It need not be connected: see `components`."""
        columns, kinds = np.arange(len(self.genotypes)), np.zeros(len(self.genotypes), np.uint8)
        filtered = np.zeros(len(columns), np.bool_)
        return FileMatrix(columns, self.genotypes, kinds, filtered, self.fragments).block


def simulate_matrix(
    design: Design, sites: int, *, genotype_errors: float = 0.0, alleles: int = 2, seed: int = 0
) -> Simulation:
    """Sequence so many called heterozygotes, each with up to `alleles` alleles.

    At a share `genotype_errors` of them, one haplotype's allele is not what the call says.
    """
    if draws_per_site(design) * (sites + design.longest_fragment / design.spacing) > MAX_DRAWS:
        raise UsageError(
            f"{sites} sites of this design take too many reads to simulate; "
            "ask for fewer sites, less depth, longer reads or shorter inserts"
        )
    random = np.random.default_rng(seed)
    positions = np.cumsum(random.geometric(1 / design.spacing, sites))
    called = _draw_haplotypes(random, sites, design.ploidy, alleles)
    allele_counts = called.max(axis=1) + 1
    truth = called.copy()
    miscalled = np.flatnonzero(random.random(sites) < genotype_errors)
    cells = miscalled, random.integers(design.ploidy, size=len(miscalled))
    truth[cells] = _other_alleles(random, truth[cells], allele_counts[miscalled])

    offsets, columns = _draw_layout(random, design, positions)
    origins = random.integers(design.ploidy, size=len(offsets) - 1)
    seen = truth[columns, np.repeat(origins, np.diff(offsets))]
    wrong = np.flatnonzero(random.random(len(seen)) < design.error_rate)
    seen[wrong] = _other_alleles(random, seen[wrong], allele_counts[columns[wrong]])
    quality = -10 * np.log10(max(design.error_rate, 10 ** (-BEST_QUALITY / 10)))
    qualities = np.full(len(seen), round(quality), np.uint8)
    fragments = Fragments(offsets, columns, seen, qualities)
    return Simulation(positions, truth, np.sort(called, axis=1), fragments)


def draws_per_site(design: Design) -> float:
    """The fragments and calls that a site takes, which is what a simulation costs."""
    return design.fragment_rate * design.spacing + design.depth


def _draw_haplotypes(random: np.random.Generator, sites: int, ploidy: int, alleles: int) -> Array:
    """Independent alleles, drawn again at a homozygous site, and numbered without gaps."""
    if min(ploidy, alleles) < 2:
        raise ValueError("a heterozygote needs two haplotypes and two alleles")
    haplotypes = np.zeros((sites, ploidy), np.int64)
    while len(homozygous := np.flatnonzero(np.ptp(haplotypes, axis=1) == 0)):
        haplotypes[homozygous] = random.integers(alleles, size=(len(homozygous), ploidy))
    present = np.zeros((sites, alleles), bool)
    np.put_along_axis(present, haplotypes, True, axis=1)
    return np.take_along_axis(present.cumsum(axis=1) - 1, haplotypes, axis=1).astype(np.int8)


def _other_alleles(random: np.random.Generator, alleles: Array, allele_counts: Array) -> Array:
    return (alleles + random.integers(1, allele_counts)) % allele_counts


def _draw_layout(
    random: np.random.Generator, design: Design, positions: Array
) -> tuple[Array, Array]:
    """The offsets and the columns of the fragments that see two sites or more."""
    first, end = 1 - design.longest_fragment, int(positions[-1]) + 1
    stride = math.ceil(BATCH / design.fragment_rate)
    batches = [
        _observe(random, design, positions, range(start, min(start + stride, end)))
        for start in range(first, end, stride)
    ]
    sizes, columns = map(np.concatenate, zip(*batches, strict=True))
    starts = offsets_of(sizes)[:-1]
    order = np.argsort(columns[starts], kind="stable")
    return offsets_of(sizes[order]), columns[ranges(starts[order], sizes[order])]


def _observe(
    random: np.random.Generator, design: Design, positions: Array, region: range
) -> tuple[Array, Array]:
    """The sizes and the columns of the useful fragments that start in a region."""
    bounds = np.searchsorted(positions, _draw_reads(random, design, region))
    lengths = bounds[:, :, 1] - bounds[:, :, 0]
    columns = ranges(bounds[:, :, 0].ravel(), lengths.ravel()).astype(np.int32)
    seen = random.random(len(columns)) >= design.dropout
    sizes = np.diff(offsets_of(seen)[offsets_of(lengths.sum(axis=1))])
    return sizes[sizes > 1], columns[seen][np.repeat(sizes > 1, sizes)]


def _draw_reads(random: np.random.Generator, design: Design, region: range) -> Array:
    """(fragments, mates, 2): where each read starts and ends. Overlapping mates count once."""
    count = random.poisson(design.fragment_rate * len(region))
    starts = np.sort(random.integers(region.start, region.stop, count))
    edges = [starts, starts + design.read_length]
    if design.paired:
        inserts = (random.normal(1, design.insert_spread, count) * design.insert_size).round()
        inserts = np.clip(inserts, design.read_length, design.longest_fragment)
        ends = starts + inserts.astype(np.int64)
        edges += [np.maximum(ends - design.read_length, edges[1]), ends]
    return np.column_stack(edges).reshape(count, len(edges) // 2, 2)


CONTIG, SAMPLE = "chr1", "sample"
BASES = "ACGT"  # allele n of every site


class MatrixFiles(NamedTuple):
    fragments: Path
    calls: Path
    truth: Path


@all_or_none()
def write_matrix(folder: StrPath, simulation: Simulation) -> MatrixFiles:
    """Write the three files into `folder`, which is made if need be."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    names = ("fragments.txt", "calls.vcf", "truth.vcf")
    files = MatrixFiles(*(Path(folder, name) for name in names))
    contents = (
        format_fragments(simulation.fragments),
        _format_calls(simulation, phased=False),
        _format_calls(simulation, phased=True),
    )
    for path, content in zip(files, contents, strict=True):
        with open_output(path) as stream:
            stream.write(content)
    return files


def _format_calls(simulation: Simulation, phased: bool) -> bytes:
    """The called genotypes as a VCF, or the true haplotypes as one phase set."""
    positions = simulation.positions.tolist()
    lines = [
        "##fileformat=VCFv4.2",
        f"##contig=<ID={CONTIG},length={positions[-1]}>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        '##FORMAT=<ID=PS,Number=1,Type=Integer,Description="Phase set">',
        f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{SAMPLE}",
    ]
    rows = zip(positions, simulation.genotypes.tolist(), simulation.truth.tolist(), strict=True)
    for position, genotype, haplotypes in rows:
        if phased:
            call = f"GT:PS\t{'|'.join(map(str, haplotypes))}:{positions[0]}"
        else:
            call = f"GT\t{'/'.join(map(str, genotype))}"
        alternatives = ",".join(BASES[1 : genotype[-1] + 1])
        lines.append(f"{CONTIG}\t{position}\t.\t{BASES[0]}\t{alternatives}\t50\tPASS\t.\t{call}")
    return "\n".join([*lines, ""]).encode()
