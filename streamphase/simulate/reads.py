"""A small seeded data set with a known answer: a reference, calls, a truth and aligned reads.

No aligner is run, and each file is written with its index.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pysam

from streamphase.core.types import Array
from streamphase.formats.outputs import StrPath
from streamphase.simulate.design import Recipe
from streamphase.simulate.sequencing import Site, contig_reads, draw_sites, spell

FASTA_WIDTH = 60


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


_PHASE_SET = '##FORMAT=<ID=PS,Number=1,Type=Integer,Description="Phase set">'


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


def simulate_reads(folder: StrPath, recipe: Recipe | None = None) -> DataSet:
    """Write a data set into `folder`. The same recipe gives the same records."""
    recipe = recipe or Recipe()
    random = np.random.default_rng(recipe.seed)
    Path(folder).mkdir(parents=True, exist_ok=True)
    files = DataSet.in_folder(folder)
    genome = {name: random.integers(0, 4, recipe.length, np.uint8) for name in recipe.contigs}
    sites = {name: list(draw_sites(random, bases, recipe)) for name, bases in genome.items()}
    write_reference(files.reference, genome)
    lengths = dict.fromkeys(recipe.contigs, recipe.length)
    write_vcf(files.calls, lengths, recipe.samples, vcf_records(sites, phased=False))
    write_vcf(files.truth, lengths, recipe.samples, vcf_records(sites, phased=True), [_PHASE_SET])
    with pysam.AlignmentFile(str(files.reads), "wb", header=_header(recipe)) as bam:
        for name, bases in genome.items():
            reads = contig_reads(random, bam.header, name, bases, sites[name], recipe)
            for read in sorted(reads, key=lambda read: read.reference_start):
                bam.write(read)
    pysam.index(str(files.reads))
    return files


def _header(recipe: Recipe) -> dict[str, object]:
    return {
        "HD": {"VN": "1.6", "SO": "coordinate"},
        "SQ": [{"SN": name, "LN": recipe.length} for name in recipe.contigs],
        "RG": [{"ID": sample, "SM": sample} for sample in recipe.samples],
    }


def vcf_records(sites: dict[str, list[Site]], phased: bool) -> Iterator[list[str]]:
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
