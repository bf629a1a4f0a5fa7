"""How well structural variants and tandem repeats are phased, and how fast, beside LongPhase.

Run it as `python -m benchmarks.large_variants FOLDER`. A large call is judged if it is
heterozygous, and has the true alleles. It is *phased* if its set has true SNVs too, and *wrong* if
most of the five nearest of those put it on the other haplotype. LongPhase takes no repeats.
"""

import gzip
from pathlib import Path
from shlex import quote
from typing import NamedTuple

import click
import numpy as np
from tabulate import tabulate

from benchmarks import data
from benchmarks.data import Benchmark
from benchmarks.measure import Command, median_seconds, peak_megabytes, run, scratch_folder
from benchmarks.phasers import OUTPUT, PEERS, floor_script, quoted_inputs, streamphase_script
from benchmarks.speed import FLOOR, time_cells
from streamphase.core.types import Array
from streamphase.evaluate.compare import compare_files
from streamphase.evaluate.reading import read_contigs
from streamphase.formats.variants.fields import ALT, INFO, REF
from streamphase.formats.variants.phased import UNPHASED
from streamphase.formats.variants.source import CallSource
from streamphase.runtime.threads import Threads

PRESETS = ("person-hifi", "person-ont", "haplotypes-hifi", "haplotypes-ont")
CLASSES = {"sv": "structural", "tr": "repeats"}  # by the names of their files
OUTPUTS = {"sv": "phased_SV.vcf", "tr": "phased_TR.vcf"}  # the first is LongPhase's choice
NEAREST, THREADS = 5, 2
PLAIN, OURS = "streamphase, no `--also`", "streamphase"


class Score(NamedTuple):
    heterozygous: int = 0
    phased: int = 0
    wrong: int = 0


def _judged(truth: Path, phased: Path) -> dict[str, tuple[Array, Array]]:
    """By contig: the heterozygous calls with the true alleles, and which have the true order."""
    with CallSource(truth, Threads()) as first, CallSource(phased, Threads()) as second:
        true, ours = (dict(read_contigs([one], one.samples[0])) for one in (first, second))
    found = {}
    for contig in true.keys() & ours.keys():
        known, calls = true[contig], ours[contig][ours[contig]["is_heterozygous"]]
        _, rows, own = np.intersect1d(known["identity"], calls["identity"], return_indices=True)
        found[contig] = calls[own], calls["haplotypes"][own, 0] == known["haplotypes"][rows, 0]
    return found


def score(truth: Path, phased: Path, large_truth: Path, large_phased: Path) -> Score:
    small, heterozygous, verdicts = _judged(truth, phased), 0, []
    for contig, (calls, agrees) in _judged(large_truth, large_phased).items():
        sites, sites_agree = small.get(contig, (calls[:0], agrees[:0]))
        heterozygous += len(calls)
        for row in np.flatnonzero(calls["phase_set"] != UNPHASED):
            own = np.flatnonzero(sites["is_snv"] & (sites["phase_set"] == calls["phase_set"][row]))
            distances = abs(sites["position"][own] - calls["position"][row])
            if len(nearest := own[np.argsort(distances)[:NEAREST]]):
                verdicts.append(bool((sites_agree[nearest] == agrees[row]).mean() < 0.5))
    return Score(heterozygous, len(verdicts), sum(verdicts))


def _with_lengths(calls: Path) -> Path:
    """LongPhase reads a length only from SVLEN, which an assembly's calls lack."""
    with gzip.open(calls, "rt") as text:
        rows = [line.split("\t") for line in text]
    for row in rows:
        if not row[0].startswith("#") and row[INFO] == ".":
            change = max((len(alt) - len(row[REF]) for alt in row[ALT].split(",")), key=abs)
            row[INFO] = f"SVTYPE={'INS' if change > 0 else 'DEL'};SVLEN={change}"
    (path := calls.with_name("sv.lengths.vcf")).write_text("".join(map("\t".join, rows)))
    return path


def _scripts(benchmark: Benchmark) -> dict[str, str]:
    paths = {name: benchmark.folder / f"{name}.vcf.gz" for name in CLASSES}
    files = {name: quote(str(path)) for name, path in paths.items() if path.exists()}
    plain = streamphase_script(benchmark, THREADS)
    also = " ".join(f"--also {path} {OUTPUTS[name]}" for name, path in files.items())
    scripts, peer = {PLAIN: plain, OURS: f"{plain} {also}"}, PEERS["longphase"]
    if peer.is_installed and (command := peer.command(benchmark, Path(), THREADS)):
        structural = quote(str(_with_lengths(paths["sv"])))
        scripts[peer.name] = f"{command.script} --sv-file {structural}"
    return scripts


def accuracy(benchmark: Benchmark, phaser: str, script: str) -> dict[str, str]:
    row, truth = {"set": f"`{benchmark.name}`", "phaser": phaser}, benchmark.files.truth
    with scratch_folder() as folder:
        run(Command(script, folder))
        for name, title in CLASSES.items():
            row[title] = ""
            if (output := folder / OUTPUTS[name]).exists():
                own = score(truth, folder / OUTPUT, truth.with_name(f"truth.{name}.vcf.gz"), output)
                row[title] = f"{own.phased} of {own.heterozygous} / {own.wrong}"
        small = compare_files(truth, [folder / OUTPUT])[0].comparison.total
    figures = f"{small.phased:,} / {small.errors:g}"
    return {**row, "small variants": figures, "auc kb": f"{small.auc / 1000:,.0f}"}


def _with_methylation(benchmark: Benchmark, scripts: dict[str, str]) -> dict[str, str]:
    """LongPhase calls the methylation in a pass of its own."""
    added = {f"{OURS} `--methylation`": f"{scripts[OURS]} --methylation"}
    if phasing := scripts.get(PEERS["longphase"].name):
        reference, reads, calls = quoted_inputs(benchmark)
        calling = f"longphase modcall -t {THREADS} -s {calls} -b {reads} -r {reference} -o cpgs"
        added["LongPhase, after `modcall`"] = f"{calling}; {phasing} --mod-file cpgs.vcf"
    return added


def speed(benchmark: Benchmark, rounds: int, with_methylation: bool) -> list[dict[str, str]]:
    scripts = {FLOOR: floor_script(benchmark, THREADS), **_scripts(benchmark)}
    if with_methylation:
        scripts |= _with_methylation(benchmark, scripts)
    with scratch_folder() as folder:
        commands = {name: Command(script, folder) for name, script in scripts.items()}
        megabytes = {name: peak_megabytes(command) for name, command in commands.items()}
        seconds = median_seconds(commands, rounds)
    return [
        {
            "set": f"`{benchmark.name}`",
            "BAM GB": f"{benchmark.files.reads.stat().st_size / 1e9:.2f}",
            "program": name,
            **time_cells(seconds[name], seconds[FLOOR]),
            "MB": f"{megabytes[name]:.0f}",
        }
        for name in scripts
    ]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(resolve_path=True, path_type=Path))
@click.option("--part", type=click.Choice(["accuracy", "speed"]), default="accuracy")
@click.option("--preset", "presets", type=click.Choice(PRESETS), multiple=True, default=PRESETS[:2])
@click.option("--seed", "seeds", type=int, multiple=True, default=[data.DEFAULT_SEED])
@click.option("--depth", type=float, help="In place of the preset's.")
@click.option(
    "--haplotypes",
    type=click.Path(exists=True, resolve_path=True, path_type=Path),
    help="The folder of a real person's haplotypes, for the presets of that name.",
)
@click.option("--tile", default=data.DEFAULT_TILES, show_default=True, help="For the speed.")
@click.option("--rounds", default=5, show_default=True, help="For the speed.")
@click.option("--methylation", is_flag=True, help="Also time both phasers with methylation.")
def main(
    folder: Path,
    part: str,
    presets: tuple[str, ...],
    seeds: tuple[int, ...],
    depth: float | None,
    haplotypes: Path | None,
    tile: int,
    rounds: int,
    methylation: bool,
) -> None:
    changes = {"depth": depth} if depth else {}
    sets = [data.simulated(folder, p, seed, changes, haplotypes) for p in presets for seed in seeds]
    if part == "speed":
        rows = [row for one in sets for row in speed(data.tiled(one, tile), rounds, methylation)]
    else:
        rows = [accuracy(one, *phaser) for one in sets for phaser in _scripts(one).items()]
    click.echo(tabulate(rows, "keys", "pipe", disable_numparse=True))


if __name__ == "__main__":
    main()
