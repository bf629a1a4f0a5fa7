"""Whether PQ and JQ mean what they say: errors seen against errors stated, in bands of ten.

    python -m benchmarks.calibration FOLDER --real-sets SETS --haplotypes PERSON --fosmid FOSMIDS

Most sets are shallow, so that there are errors to count.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from shlex import join

import click
from tabulate import tabulate

from benchmarks import calibrate, data, pictures
from benchmarks.measure import Command, run, scratch_folder
from benchmarks.phasers import OUTPUT, STREAMPHASE, streamphase_script
from benchmarks.presets import PRESETS
from streamphase.core.types import Array

HARD = ("person-hifi", "person-ont", "haplotypes-hifi", "haplotypes-ont")
SETS = {  # preset, seed, depth
    **{
        f"hard, {depth}x": [(name, 10 * depth + number, depth) for number, name in enumerate(HARD)]
        for depth in (20, 8, 6)
    },
    "clean": [
        ("ont-noisy", 11, 10),
        ("ont-noisy", 12, 6),
        ("ont-noisy", 13, 4),
        ("ont", 14, 5),
        ("hifi", 15, 4),
        ("illumina", 16, 15),
    ],
}
QUALITIES = {"PQ": "--min-pq 0", "JQ": "--min-jq 0"}  # each is judged with its threshold off

Job = tuple[str, Path]  # a script that writes OUTPUT, and the truth


def tally(jobs: Sequence[Job], quality: str) -> Array:
    found: list[calibrate.Verdict] = []
    for script, truth in jobs:
        with scratch_folder() as folder:
            run(Command(f"{script} {QUALITIES[quality]}", folder))
            found += calibrate.verdicts(truth, folder / OUTPUT)
    return calibrate.tally(found, quality)


def _real_jobs(folder: Path, is_planted: bool) -> Iterator[Job]:
    for one in sorted(folder.glob("*/")):
        if one.name.startswith("planted") == is_planted:
            words = [one / "calls.vcf.gz", one / "reads.bam", "-r", one / "ref.fa.gz", "-o", OUTPUT]
            yield f"{STREAMPHASE} {join(map(str, words))}", one / "truth.vcf.gz"


def _simulated_jobs(folder: Path, kind: str, haplotypes: Path | None) -> Iterator[Job]:
    for name, seed, depth in SETS[kind]:
        if haplotypes or not PRESETS[name].is_real:
            benchmark = data.simulated(folder, name, seed, {"depth": depth}, haplotypes)
            yield streamphase_script(benchmark, 2), benchmark.files.truth


def _fosmid_jobs(folder: Path) -> Iterator[Job]:
    for truth in sorted(folder.glob("*.truth.vcf.gz")):
        stem = str(truth).removesuffix(".truth.vcf.gz")
        words = [f"{stem}.fragments.gz", "--calls", f"{stem}.calls.vcf.gz", "-o", OUTPUT]
        yield f"{STREAMPHASE} solve {join(words)} --min-pq 9", truth


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(resolve_path=True, path_type=Path))
@click.option("--real-sets", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--fosmid", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--haplotypes", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--picture", type=click.Path(path_type=Path))
def main(
    folder: Path,
    real_sets: Path | None,
    fosmid: Path | None,
    haplotypes: Path | None,
    picture: Path | None,
) -> None:
    sources = {}
    if real_sets:
        sources["natural"] = list(_real_jobs(real_sets, is_planted=False))
        sources["planted"] = list(_real_jobs(real_sets, is_planted=True))
    sources |= {kind: list(_simulated_jobs(folder, kind, haplotypes)) for kind in SETS}
    if fosmid:
        sources["fosmid"] = list(_fosmid_jobs(fosmid))
    tallies = {
        quality: {source: tally(jobs, quality) for source, jobs in sources.items()}
        for quality in QUALITIES
    }
    rows = [
        [quality, source, *calibrate.cells(counts)]
        for quality, by_source in tallies.items()
        for source, counts in by_source.items()
    ]
    click.echo(tabulate(rows, ["errors seen / stated", "data", *calibrate.BANDS], "pipe"))
    if picture:
        pictures.calibration(tallies).savefig(picture, metadata=pictures.NO_METADATA)


if __name__ == "__main__":
    main()
