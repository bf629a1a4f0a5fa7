"""Phasing with a reference panel: its errors, its calibration, and its cost on large panels.

    python -m benchmarks.panel accuracy SET...
    python -m benchmarks.panel scale SET FOLDER --people 3200 --copies 20

A SET has calls.vcf.gz, reads.bam, truth.vcf.gz, panel.bcf, genetic.gmap and perhaps ref.fa.gz,
all of one contig. `scale` repeats it end to end, with people who are mosaics of its panel's.
"""

import shutil
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import click
import numpy as np
import pysam
import pysam.bcftools
from tabulate import tabulate

import streamphase
from benchmarks import calibrate
from benchmarks.measure import Command, median_seconds, peak_megabytes, scratch_folder
from benchmarks.phasers import STREAMPHASE
from streamphase.core.types import Array
from streamphase.evaluate.compare import compare_files
from streamphase.formats.bytes import bgzf
from streamphase.joining.panel import coverage
from streamphase.runtime.threads import Threads

SITES_PER_PIECE = 2000  # of a mosaic
FOLDER = click.Path(resolve_path=True, path_type=Path)
SCRIPTS = {
    "streamphase": f"{STREAMPHASE} calls.vcf.gz --no-reads --panel panel.bcf "
    "--genetic-map genetic.gmap -t 2 -q -o ours.vcf.gz",
    "shapeit4": "shapeit4 -I calls.vcf.gz -H panel.bcf -M genetic.gmap -R chr1 --sequencing "
    "--thread 2 -O shapeit4.vcf.gz",
    "beagle": "beagle gt=calls.vcf.gz ref=panel.vcf.gz map=plink.map impute=false nthreads=2 "
    "out=beagle",
}


@click.group(help=__doc__)
def main() -> None:
    pysam.set_verbosity(0)


@main.command()
@click.argument("sets", nargs=-1, type=FOLDER, required=True)
@click.option("--called-only", is_flag=True, help="Take no uncalled site for 0/0.")
def accuracy(sets: list[Path], called_only: bool) -> None:
    """Sets whose names differ only in their digits are summed."""
    totals: defaultdict[str, Counter[str]] = defaultdict(Counter)
    joins: defaultdict[str, list[calibrate.Verdict]] = defaultdict(list)
    depth = np.inf if called_only else coverage.LEAST_DEPTH
    with scratch_folder() as scratch, mock.patch.object(coverage, "LEAST_DEPTH", depth):
        for folder in sets:
            name, output = folder.name.rstrip("0123456789"), scratch / "phased.vcf"
            streamphase.phase(
                *(folder / "calls.vcf.gz", folder / "reads.bam", output),
                reference=next(folder.glob("ref.fa.gz"), None),
                panel=folder / "panel.bcf",
                genetic_map=folder / "genetic.gmap",
                options=streamphase.Options(min_jq=0),
            )
            score = compare_files(folder / "truth.vcf.gz", [output])[0].comparison.total
            totals[name].update(phased=score.phased, errors=score.errors, false=score.false)
            joins[name] += calibrate.verdicts(folder / "truth.vcf.gz", output)
    rows = [
        [name, *own.values(), *calibrate.cells(calibrate.tally(joins[name], "JQ"))]
        for name, own in totals.items()
    ]
    click.echo(tabulate(rows, ["set", "phased", "errors", "false", *calibrate.BANDS], "pipe"))


@main.command()
@click.argument("source", metavar="SET", type=FOLDER)
@click.argument("folder", type=FOLDER)
@click.option("--people", default=3200)
@click.option("--copies", default=20)
@click.option("--peer", "peers", type=click.Choice(["shapeit4", "beagle"]), multiple=True)
@click.option("--rounds", default=1)
def scale(
    source: Path, folder: Path, people: int, copies: int, peers: list[str], rounds: int
) -> None:
    """Without reads, so that all programs have the same input."""
    if not folder.exists():
        _enlarge(source, folder, people, copies, with_text="beagle" in peers)
    names = ["streamphase", *filter(shutil.which, peers)]
    commands = {name: Command(SCRIPTS[name], folder) for name in names}
    rows = [[name, *taken] for name, taken in median_seconds(commands, rounds).items()]
    rows[0].append(peak_megabytes(commands["streamphase"]))
    click.echo(tabulate(rows, ["program", "wall s", "CPU s", "MB"], "pipe", floatfmt=".1f"))


def _enlarge(source: Path, folder: Path, people: int, copies: int, with_text: bool) -> None:
    folder.mkdir(parents=True)
    with pysam.VariantFile(source / "calls.vcf.gz") as calls:
        (length,) = (contig.length for contig in calls.header.contigs.values())
        records = [str(record).split("\t", 2)[1:] for record in calls]
    shifts = range(0, copies * length, length)
    lines = (f"chr1\t{int(at) + shift}\t{rest}" for shift in shifts for at, rest in records)
    (folder / "calls.vcf").write_text(_header(copies * length, ["sample"]) + "".join(lines))
    pysam.tabix_index(str(folder / "calls.vcf"), preset="vcf")

    places, distances = np.loadtxt(source / "genetic.gmap", skiprows=1, usecols=(0, 2)).T
    points = [
        (int(place) + shift, distance + copy * (np.ptp(distances) + 0.01))
        for copy, shift in enumerate(shifts)
        for place, distance in zip(places, distances, strict=True)
    ]
    text = "".join(f"{place}\tchr1\t{distance:.6f}\n" for place, distance in points)
    (folder / "genetic.gmap").write_text(f"pos\tchr\tcM\n{text}")
    (folder / "plink.map").write_text("".join(f"chr1 . {cm:.6f} {at}\n" for at, cm in points))

    header = _header(copies * length, [f"person{number}" for number in range(people)]).encode()
    start = b"BCF\2\2" + struct.pack("<I", len(header) + 1) + header + b"\0"
    forms = [("panel.bcf", start, _binary), ("panel.vcf.gz", header, _text)][: 1 + with_text]
    for name, head, encode in forms:
        pieces = (b"".join(encode(*piece)) for piece in _mosaics(source, people, shifts))
        chunks = (np.frombuffer(data, np.uint8) for part in ([head], pieces) for data in part)
        with Threads(2) as threads, open(folder / name, "wb") as file:
            file.writelines(filter(None, bgzf.deflated(chunks, threads, bgzf.FAST_LEVEL)))
    pysam.bcftools.index(str(folder / "panel.bcf"))


def _header(length: int, samples: list[str]) -> str:
    return (
        '##fileformat=VCFv4.2\n##FILTER=<ID=PASS,Description="Passed">\n'
        f"##contig=<ID=chr1,length={length}>\n"
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">\n'
        + "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples])
        + "\n"
    )


Site = tuple[int, bytes, bytes]


def _mosaics(source: Path, people: int, shifts: range) -> Iterator[tuple[list[Site], Array]]:
    """Each haplotype copies another of the small panel from a random place in each piece on."""
    text = pysam.bcftools.query("-f", "%POS %REF %ALT [%GT|]\n", str(source / "panel.bcf"))
    lines = [line.split() for line in text.encode().splitlines()]
    table = np.array([np.frombuffer(line[3], np.uint8)[::2] & 1 for line in lines])
    random = np.random.default_rng(1)
    copied = random.integers(table.shape[1], size=2 * people)
    for shift in shifts:
        for first in range(0, len(lines), SITES_PER_PIECE):
            piece, before = table[first : first + SITES_PER_PIECE], copied
            copied = random.integers(table.shape[1], size=2 * people)
            is_before = np.arange(len(piece))[:, None] < random.integers(
                len(piece), size=2 * people
            )
            sites = [(int(at) + shift, *rest[:2]) for at, *rest in lines[first:][: len(piece)]]
            yield sites, np.where(is_before, piece.take(before, 1), piece.take(copied, 1))


def _text(sites: list[Site], table: Array) -> Iterator[bytes]:
    line = np.frombuffer(bytearray(b"0|0\t" * (table.shape[1] // 2))[:-1] + b"\n", np.uint8)
    for site, alleles in zip(sites, table, strict=True):
        line[::2] = alleles + ord("0")
        yield b"chr1\t%d\t.\t%s\t%s\t.\tPASS\t.\tGT\t" % site + line.tobytes()


def _binary(sites: list[Site], table: Array) -> Iterator[bytes]:
    """bcftools would take ten times as long to make this from the text."""
    people = table.shape[1] // 2
    codes = 2 * table + np.tile(np.array([2, 3], np.uint8), people)
    for (position, *alleles), own in zip(sites, codes, strict=True):
        shared = struct.pack(
            "<iiifII", 0, position - 1, len(alleles[0]), 0, 2 << 16, 1 << 24 | people
        )
        words = (b"\xf7\x12" + struct.pack("<H", len(allele)) + allele for allele in alleles)
        shared += b"\x07" + b"".join(words) + b"\x11\0"
        yield struct.pack("<II", len(shared), 3 + len(own)) + shared + b"\x11\1\x21" + own.tobytes()


if __name__ == "__main__":
    main()
