"""Options that several commands take, declared once."""

from collections.abc import Callable
from typing import Any

import click

from streamphase.cli.messages import show_warnings_only
from streamphase.options import SolveOptions
from streamphase.solvers.registry import BUILT_IN

Decorator = Callable[[Any], Any]


def combined(*options: Decorator) -> Decorator:
    """One decorator that adds the options in the order given."""

    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _set_quiet(_context: click.Context, _parameter: click.Parameter, quiet: bool) -> None:
    if quiet:
        show_warnings_only()


quiet = click.option(
    "-q",
    "--quiet",
    is_flag=True,
    expose_value=False,
    callback=_set_quiet,
    help="Print only warnings and errors.",
)
output = click.option(
    "-o",
    "--output",
    metavar="FILE",
    default="-",
    help="Where to write.  [default: standard output]",
)
reference = click.option(
    "-r", "--reference", metavar="FASTA", help="The reference, plain or bgzipped."
)
threads = click.option(
    "-t",
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="CPUs to use.  [default: all that this job may use]",
)
seed = click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    metavar="N",
    default=SolveOptions.seed,
    show_default=True,
    help="Seed of all random choices.",
)
summary = click.option("--summary", metavar="FILE", help="Write the run's figures as JSON.")

# One for each field of SolveOptions, under the field's name.
solving = combined(
    click.option(
        "--solver",
        metavar="NAME",
        default=SolveOptions.solver,
        show_default=True,
        help=f"One of {', '.join(BUILT_IN)}.",
    ),
    click.option(
        "--min-pq",
        type=click.IntRange(0, 99),
        metavar="Q",
        default=SolveOptions.min_pq,
        show_default=True,
        help="Leave a site unphased if its PQ (Phred chance of a flip) is lower.",
    ),
    click.option(
        "--min-jq",
        type=click.IntRange(0, 99),
        metavar="Q",
        default=SolveOptions.min_jq,
        show_default=True,
        help="Start a new phase set where JQ (Phred chance of a switch) is lower.",
    ),
    click.option(
        "--distrust-genotypes",
        is_flag=True,
        help="Let the reads make a site homozygous, or change its dosage.",
    ),
    click.option(
        "--work-limit",
        type=click.FloatRange(min=0, min_open=True),
        metavar="X",
        default=SolveOptions.work_limit,
        show_default=True,
        help="bnb, exact: allow X times the usual work on a block.",
    ),
    click.option(
        "--weighted-edges", is_flag=True, help="compass, compass-mec: weigh reads by quality."
    ),
    click.option(
        "--binning",
        type=click.Choice(["greedy", "probabilistic"]),
        default=SolveOptions.binning,
        show_default=True,
        help="compass, for polyploids: how reads phase a pair of sites.",
    ),
    seed,
)
