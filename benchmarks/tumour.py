"""A tumour with its normal: the errors, the joins where there is no imbalance, and the time.

    python -m benchmarks.tumour accuracy PAIR...
    python -m benchmarks.tumour control SET...
    python -m benchmarks.tumour speed PAIR

A PAIR has ref.fa, normal.bam, tumour.bam, calls.vcf.gz and somatic.vcf.gz, and their true phase in
truth.vcf.gz and truth.somatic.vcf.gz. A SET has calls.vcf.gz and a healthy person's reads.bam.
"""

import zlib
from pathlib import Path

import click
import pysam
from tabulate import tabulate

import streamphase
from benchmarks import calibrate, large_variants
from benchmarks.answers import FOLDER, reference_in
from benchmarks.measure import Command, median_seconds, peak_megabytes, scratch_folder
from benchmarks.phasers import STREAMPHASE
from streamphase.evaluate.compare import compare_files


@click.group(help=__doc__)
def main() -> None:
    pysam.set_verbosity(0)


@main.command()
@click.argument("pairs", nargs=-1, type=FOLDER, required=True)
def accuracy(pairs: list[Path]) -> None:
    rows, joins = [], []
    with scratch_folder() as scratch:
        phased, somatic = scratch / "phased.vcf", scratch / "somatic.vcf"
        for folder in pairs:
            truth = folder / "truth.vcf.gz"
            summary = streamphase.phase(
                *(folder / "calls.vcf.gz", folder / "normal.bam", phased),
                reference=folder / "ref.fa",
                tumour=folder / "tumour.bam",
                somatic=(folder / "somatic.vcf.gz", somatic),
            )
            score = compare_files(truth, [phased])[0].comparison.total
            own = large_variants.score(truth, phased, folder / "truth.somatic.vcf.gz", somatic)
            false = summary.somatic.phased - own.phased
            germline = score.phased, score.errors, summary.blocks
            rows.append([folder.name, *germline, own.phased, own.wrong, false])
            joins += calibrate.verdicts(truth, phased)
    columns = ["pair", "germline", "errors", "blocks", "somatic", "wrong", "false"]
    click.echo(tabulate(rows, columns, "pipe") + "\n")
    click.echo(tabulate([calibrate.cells(calibrate.tally(joins, "JQ"))], calibrate.BANDS, "pipe"))


@main.command()
@click.argument("sets", nargs=-1, type=FOLDER, required=True)
@click.option("--seeds", default=3)
def control(sets: list[Path], seeds: int) -> None:
    """Half of the molecules pass for a tumour's. That should join no more than both halves do."""
    rows, options = [], streamphase.Options(ignore_read_groups=True)
    with scratch_folder() as scratch:
        halves = [scratch / "one.bam", scratch / "other.bam"]
        for folder in sets:
            given = {"reference": reference_in(folder), "options": options}
            calls, output, joins = folder / "calls.vcf.gz", scratch / "phased.vcf", 0
            for seed in range(seeds):
                _halve(folder / "reads.bam", halves, seed)
                summary = streamphase.phase(calls, halves[0], output, tumour=halves[1], **given)
                joins += summary.further_evidence["tumour"].joins
            rows.append([folder.name, summary.blocks, joins])
    click.echo(tabulate(rows, ["set", "blocks", f"joins in {seeds} draws"], "pipe"))


def _halve(reads: Path, halves: list[Path], seed: int) -> None:
    with pysam.AlignmentFile(str(reads)) as whole:
        files = [pysam.AlignmentFile(str(path), "wb0", template=whole) for path in halves]
        with files[0], files[1]:
            for read in whole:
                files[zlib.crc32(f"{read.query_name}".encode()) >> seed & 1].write(read)


@main.command()
@click.argument("folder", metavar="PAIR", type=FOLDER)
@click.option("--rounds", default=3)
def speed(folder: Path, rounds: int) -> None:
    with scratch_folder() as scratch:
        outputs = f"{scratch}/somatic.vcf -o {scratch}/phased.vcf --imbalance {scratch}/shares.bed"
        scripts = {
            "floor": "samtools view -c -@2 normal.bam; samtools view -c -@2 tumour.bam",
            "streamphase": f"{STREAMPHASE} calls.vcf.gz normal.bam -r ref.fa -t 2 "
            f"--tumour tumour.bam --somatic somatic.vcf.gz {outputs}",
        }
        commands = {name: Command(script, folder) for name, script in scripts.items()}
        megabytes = peak_megabytes(commands["streamphase"])  # it also fills the caches
        floor, ours = median_seconds(commands, rounds).values()
    click.echo(
        f"{ours.wall:.1f} s, {ours.wall / floor.wall:.2f} times the floor, {megabytes:.0f} MB"
    )


if __name__ == "__main__":
    main()
