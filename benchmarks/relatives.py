"""A child and its mother phased alone, and together over the tracts that they share.

This is the experiment of section 3.5 of Aguiar and Istrail 2013, on a simulated trio. Run it as
`python -m benchmarks.relatives FOLDER`.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path

import click
import pysam
from tabulate import tabulate

import streamphase
from benchmarks import data
from benchmarks.measure import scratch_folder
from streamphase.evaluate.compare import Selection, compare_files
from streamphase.simulate.reads import DataSet

PAIR = ("child", "mother")
SOLVERS = ("likelihood", "compass")


def true_tracts(truth: Path) -> Iterator[str]:
    """Lines for `--ibd`: the stretches between the crossovers in the mother's meiosis."""
    with pysam.VariantFile(str(truth)) as records:
        passed = [
            (record.chrom, mother.index(record.samples["child"]["GT"][1]), record.pos)
            for record in records
            if len(set(mother := record.samples["mother"]["GT"])) > 1
        ]
    for (contig, _), sites in itertools.groupby(passed, key=lambda site: site[:2]):
        positions = [position for *_, position in sites]
        yield "\t".join([*PAIR, contig, str(positions[0]), str(positions[-1])]) + "\n"


def rows(files: DataSet, solver: str) -> Iterator[dict[str, str]]:
    options = streamphase.Options(solver=solver, samples=PAIR)
    with scratch_folder() as folder:
        tracts, outputs = folder / "tracts.tsv", [folder / "alone.vcf", folder / "together.vcf"]
        tracts.write_text("".join(true_tracts(files.truth)))
        for output, ibd in zip(outputs, (None, tracts), strict=True):
            streamphase.phase(
                files.calls,
                files.reads,
                output,
                reference=files.reference,
                ibd=ibd,
                options=options,
            )
        for sample in PAIR:
            compared = compare_files(files.truth, outputs, Selection(sample))
            for output, file in zip(outputs, compared, strict=True):
                score = file.comparison.total
                yield {
                    "solver": f"`{solver}`",
                    "sample": sample,
                    "phased": output.stem,
                    "sites": f"{score.phased:,}",
                    "blocks": f"{score.blocks:,}",
                    "N50 kb": f"{score.n50 / 1000:,.0f}",
                    "errors": f"{score.errors:g}",
                }


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--seed", default=data.DEFAULT_SEED, show_default=True)
@click.option("--depth", default=4.0, show_default=True, help="Of each sample.")
@click.option("--error", default=0.05, show_default=True, help="Of the reads, per base.")
@click.option("--length", default=5000, show_default=True, help="The reads' median.")
def main(folder: Path, seed: int, **changes: float) -> None:
    files = data.simulated(folder.resolve(), "trio", seed, changes).files
    table = [row for solver in SOLVERS for row in rows(files, solver)]
    click.echo(tabulate(table, headers="keys", tablefmt="github", disable_numparse=True))


if __name__ == "__main__":
    main()
