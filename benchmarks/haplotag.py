"""`python -m benchmarks.haplotag FOLDER`: the speed of tagging, and how right the tags are."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from shlex import join

import click
import pysam

from benchmarks import data
from benchmarks.accuracy import Row
from benchmarks.measure import Command, median_seconds, peak_megabytes, run, scratch_folder
from benchmarks.phasers import STREAMPHASE
from benchmarks.run import TIMED_PRESETS, markdown
from benchmarks.speed import time_cells
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import DataSet, simulate_reads
from streamphase.simulate.sequencing import true_haplotype

OUTPUT = "tagged.bam"
FLOOR = "`samtools view -b`"
# These reads have their haplotype in their names, which those of the aligned presets do not.
RECIPES = {
    "long, 1% errors": Recipe(length=500_000, spacing=1000),
    "long, 12% errors": Recipe(length=500_000, spacing=1000, error_rate=0.12),
    "mate pairs": Recipe(length=200_000, spacing=1000, paired=True, error_rate=0.005),
    "tetraploid, 5% errors": Recipe(length=100_000, depth=40, ploidy=4, error_rate=0.05),
}


def _arguments(files: DataSet) -> str:
    return join(map(str, [files.truth, files.reads, "-r", files.reference, "-o", OUTPUT]))


def speed_rows(benchmark: data.Benchmark, threads: int, rounds: int) -> Iterator[Row]:
    with scratch_folder() as folder:
        copy = join(["samtools", "view", "-b", f"-@{threads}", str(benchmark.files.reads)])
        tag = f"{STREAMPHASE} haplotag {_arguments(benchmark.files)} -t {threads}"
        floor, ours = Command(f"{copy} -o {OUTPUT}", folder), Command(tag, folder)
        megabytes = peak_megabytes(ours)  # it also fills the caches
        seconds = median_seconds({FLOOR: floor, "streamphase": ours}, rounds)
    for name, taken in seconds.items():
        yield {
            "benchmark": f"`{benchmark.name}`",
            "program": name,
            **time_cells(taken, seconds[FLOOR]),
            "peak MB": "" if name == FLOOR else f"{megabytes:,.0f}",
        }


def accuracy_rows(name: str, recipe: Recipe) -> Iterator[Row]:
    with scratch_folder() as folder:
        arguments = _arguments(simulate_reads(folder, recipe))
        scripts = {"streamphase": f"{STREAMPHASE} haplotag {arguments}"}
        if shutil.which("whatshap"):
            scripts["whatshap"] = f"whatshap haplotag {arguments} --ploidy {recipe.ploidy}"
        for program, script in scripts.items():
            run(Command(script, folder))
            with pysam.AlignmentFile(str(folder / OUTPUT)) as reads:
                phases = [_is_right(read) for read in reads]
            yield {
                "benchmark": name,
                "program": program,
                "reads": f"{len(phases):,}",
                "tagged": f"{len(phases) - phases.count(None):,}",
                "wrong": f"{phases.count(False):,}",
            }


def _is_right(read: pysam.AlignedSegment) -> bool | None:
    if not read.has_tag("HP"):
        return None
    return read.get_tag("HP") == true_haplotype(read.query_name or "") + 1


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, resolve_path=True, path_type=Path))
@click.option("--part", "parts", type=click.Choice(["accuracy", "speed"]), multiple=True)
@click.option("--preset", "presets", type=click.Choice(TIMED_PRESETS), multiple=True)
@click.option("--tile", type=click.IntRange(min=1), default=data.DEFAULT_TILES, show_default=True)
@click.option("--threads", type=click.IntRange(min=1), default=2, show_default=True)
@click.option("--rounds", type=click.IntRange(min=1), default=3, show_default=True)
def main(
    folder: Path,
    parts: tuple[str, ...],
    presets: tuple[str, ...],
    tile: int,
    threads: int,
    rounds: int,
) -> None:
    """Benchmark `streamphase haplotag`. FOLDER is that of `benchmarks.run`."""
    if not parts or "accuracy" in parts:
        rows = [row for name, recipe in RECIPES.items() for row in accuracy_rows(name, recipe)]
        click.echo(f"## Tags against the true haplotypes\n\n{markdown(rows)}\n")
    if not parts or "speed" in parts:
        rows = []
        for preset in presets or TIMED_PRESETS:
            benchmark = data.simulated(folder, preset, data.DEFAULT_SEED, {})
            rows += speed_rows(data.tiled(benchmark, tile), threads, rounds)
        click.echo(f"## Time against copying the BAM\n\n{markdown(rows)}")


if __name__ == "__main__":
    main()
