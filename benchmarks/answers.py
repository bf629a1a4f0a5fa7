"""`count`, `haplotypes`, `split` and `unphase`: how right they are, and how fast.

    python -m benchmarks.answers shares SET...
    python -m benchmarks.answers sequences SET --haplotypes FOLDER
    python -m benchmarks.answers speed SET

A SET has calls.vcf.gz, reads.bam, and ref.fa or ref.fa.gz. That of `sequences` is simulated from
the haplotypes, as `haplotypes-hifi` is. That of `speed` is a tiled one, with truth.vcf.gz.
"""

import itertools
import shutil
from collections import Counter
from pathlib import Path
from shlex import quote

import click
import numpy as np
import pysam
from tabulate import tabulate

import streamphase
from benchmarks.measure import Command, median_seconds, peak_megabytes, run, scratch_folder
from benchmarks.people.genome import read_person
from benchmarks.phasers import STREAMPHASE
from streamphase.simulate.sequencing import spell

FOLDER = click.Path(exists=True, resolve_path=True, path_type=Path)
LEAST_READS = 10  # of a row that is judged. With fewer, hardly any count has a p-value under 0.05.
WINDOW = 10_000
GENE_COUNTS, GENE_LENGTH = (20_000, 200_000), 2000
_OPTIONS = streamphase.Options(ignore_read_groups=True)


@click.group(help=__doc__)
def main() -> None:
    pysam.set_verbosity(0)


def reference_in(folder: Path) -> Path | None:
    return next(
        (path for path in map(folder.joinpath, ("ref.fa", "ref.fa.gz")) if path.exists()), None
    )


@main.command()
@click.argument("sets", nargs=-1, type=FOLDER, required=True)
@click.option("--window", default=2000)
def shares(sets: list[Path], window: int) -> None:
    """DNA of a healthy person has no imbalance, so a twentieth of the rows should seem to."""
    rows = []
    with scratch_folder() as scratch:
        for folder in sets:
            reads, phased = folder / "reads.bam", scratch / "phased.vcf"
            given = {"reference": reference_in(folder), "options": _OPTIONS}
            streamphase.phase(folder / "calls.vcf.gz", reads, phased, **given)
            counts = streamphase.count(phased, reads, window=window, **given)
            values = np.array([row.p_value for row in counts if sum(row.reads) >= LEAST_READS])
            rows.append([folder.name, len(values), np.sum(values < 0.05), np.sum(values < 0.001)])
    rows.append(["all", *(sum(row[column] for row in rows) for column in (1, 2, 3))])
    click.echo(tabulate(rows, ["set", "rows", "under 0.05", "under 0.001"], "pipe"))


@main.command()
@click.argument("folder", metavar="SET", type=FOLDER)
@click.option("--haplotypes", type=FOLDER, required=True)
def sequences(folder: Path, haplotypes: Path) -> None:
    """Of the windows that lie in one phase set, those that are exactly the two true sequences."""
    person, reference = {one.name: one for one in read_person(haplotypes, 0)}, folder / "ref.fa"
    with scratch_folder() as scratch:
        outputs, genes = [scratch / "small.vcf", scratch / "large.vcf"], scratch / "windows.bed"
        genes.write_text(
            "".join(
                f"{name}\t{start}\t{start + WINDOW}\n"
                for name, one in person.items()
                for start in range(0, len(one.reference) - WINDOW + 1, WINDOW)
            )
        )
        also = [(folder / "sv.vcf.gz", outputs[1])]
        given = folder / "calls.vcf.gz", folder / "reads.bam", outputs[0]
        streamphase.phase(*given, reference=reference, also=also)
        found = streamphase.haplotypes(outputs, reference, genes=genes)
    verdicts, stated = Counter[str](), 0.0
    for _, window in itertools.groupby(found, lambda row: row.name):
        first, *_ = rows = list(window)
        if first.end - first.start + 1 < WINDOW:
            verdicts["in several sets"] += 1
            continue
        truth = [
            spell(one.bases[(first.start - 1 <= one.origins) & (one.origins < first.end)])
            for one in person[first.chrom].haplotypes
        ]
        ours = [row.sequence for row in rows for _ in range(row.dosage)]
        if set("".join(ours)) - set("ACGT"):
            verdicts["with an unphased call"] += 1
            continue
        verdicts["exact" if sorted(ours) == sorted(truth) else "wrong"] += 1
        stated += 0 if first.quality is None else 10 ** (-first.quality / 10)
    click.echo(tabulate([*verdicts.items(), ["wrong, as stated", stated]], ["windows", ""], "pipe"))


@main.command()
@click.argument("folder", metavar="SET", type=FOLDER)
@click.option("--rounds", default=3)
@click.option("--part", "parts", type=click.Choice(["count", "split"]), multiple=True)
def speed(folder: Path, rounds: int, parts: tuple[str, ...]) -> None:
    names = "truth.vcf.gz", "reads.bam", "ref.fa"
    phased, reads, reference = (quote(str(folder / name)) for name in names)
    inputs = f"{phased} {reads} -r {reference} -t 2"
    tag = f"{STREAMPHASE} haplotag {inputs} -o tagged.bam"
    with scratch_folder() as scratch:
        if not parts or "count" in parts:
            scripts = {"samtools view -c": f"samtools view -c -@2 {reads}", "haplotag": tag}
            for count in GENE_COUNTS:
                _write_genes(scratch / f"{count}.bed", folder / "ref.fa", count)
                scripts[f"count, {count:,} genes"] = (
                    f"{STREAMPHASE} count {inputs} --genes {count}.bed"
                )
            _compare(scripts, scratch, rounds)
        if not parts or "split" in parts:
            fastq = f"samtools fastq {reads} > reads.fastq"
            run(Command(f"{tag} --output-haplotag-list list.tsv; {fastq}", scratch))
            lines = [
                f"split {reads} list.tsv --output-h1 1.bam --output-h2 2.bam",
                "split reads.fastq list.tsv --output-h1 1.fastq --output-h2 2.fastq",
                "split reads.fastq list.tsv --output-h1 1.fastq.gz --output-h2 2.fastq.gz",
                f"unphase {phased}",
            ]
            programs = {"streamphase": STREAMPHASE, "whatshap": shutil.which("whatshap")}
            for line in lines:
                click.echo(line)
                scripts = {name: f"{path} {line}" for name, path in programs.items() if path}
                _compare(scripts, scratch, rounds)


def _write_genes(path: Path, reference: Path, count: int) -> None:
    random = np.random.default_rng(1)
    with pysam.FastaFile(str(reference)) as fasta, open(path, "w") as bed:
        for name, length in zip(fasta.references, fasta.lengths, strict=True):
            starts = np.sort(random.integers(length - GENE_LENGTH, size=count // len(fasta)))
            bed.writelines(f"{name}\t{at}\t{at + GENE_LENGTH}\t{name}.{at}\n" for at in starts)


def _compare(scripts: dict[str, str], folder: Path, rounds: int) -> None:
    commands = {name: Command(script, folder) for name, script in scripts.items()}
    sizes = {
        name: peak_megabytes(command)  # it also fills the caches
        for name, command in commands.items()
        if STREAMPHASE in command.script
    }
    seconds = median_seconds(commands, rounds)
    first = next(iter(seconds.values())).wall
    rows = [[name, one.wall, one.wall / first, sizes.get(name)] for name, one in seconds.items()]
    columns = ["command", "wall s", "times the first", "MB"]
    click.echo(tabulate(rows, columns, "pipe", floatfmt=".2f") + "\n")


if __name__ == "__main__":
    main()
