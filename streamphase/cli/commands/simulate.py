"""`streamphase simulate`"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from streamphase.cli import design_options, shared_options
from streamphase.cli.messages import logger

folder = click.argument("folder", type=click.Path(file_okay=False))


@click.group("simulate")
def command() -> None:
    """Make test data with a known answer.

    \b
    Examples:
      streamphase simulate matrix sim --sites 10000 --depth 30
      streamphase simulate reads sim --ploidy 4 --depth 60
    """


@command.command()
@folder
@design_options.design
@click.option(
    "--sites",
    type=click.IntRange(min=2),
    metavar="N",
    default=1000,
    show_default=True,
    help="Calls to make, all heterozygous.",
)
@click.option(
    "--genotype-errors",
    type=design_options.NumberRange(0, 1),
    metavar="P",
    default=0.0,
    show_default=True,
    help="The chance that a call has one allele wrong.",
)
@click.option(
    "--alleles",
    type=click.IntRange(2, 4),
    metavar="N",
    default=2,
    show_default=True,
    help="The most that a site may have.",
)
@shared_options.seed
@shared_options.quiet
def matrix(
    folder: str, sites: int, genotype_errors: float, alleles: int, seed: int, **options: Any
) -> None:
    """Write a fragment file, its calls and the truth into FOLDER."""
    from streamphase.simulate.matrices import simulate_matrix, write_matrix

    design = design_options.chosen_design(**options)
    simulation = simulate_matrix(
        design, sites, genotype_errors=genotype_errors, alleles=alleles, seed=seed
    )
    _announce(write_matrix(folder, simulation))


@command.command()
@folder
@click.option(
    "--length",
    type=click.IntRange(1, design_options.MAX_LENGTH),
    metavar="BASES",
    help="Of each of the two contigs.",
)
@design_options.read_length
@design_options.insert_size
@design_options.depth
@design_options.error_rate
@design_options.spacing
@design_options.ploidy
@shared_options.seed
@shared_options.quiet
def reads(folder: str, **options: Any) -> None:
    """Write a reference, aligned reads, calls and the truth into FOLDER.

    By default that is a diploid with two contigs of 100 kb and a variant every 300 bases, read to
    20x in 5 kb reads with 1% error. With --insert-size, reads are pairs of 150 bases.
    """
    from streamphase.simulate.design import Recipe
    from streamphase.simulate.reads import simulate_reads

    recipe = Recipe(paired=bool(options["insert_size"]), **design_options.given(options))
    _announce(simulate_reads(folder, recipe))


def _announce(paths: Iterable[Path]) -> None:
    logger.info("Wrote %s", ", ".join(map(str, paths)))
