"""Simulated references and calls on disk, each with its index."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pysam

from streamphase.model import Array
from streamphase.simulate.genome import spell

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
