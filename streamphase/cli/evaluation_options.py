"""The options that `stats` and `compare` share."""

import click

from streamphase.cli.shared_options import combined

choosing = combined(
    click.option(
        "--chromosome",
        "chromosomes",
        metavar="NAME",
        multiple=True,
        help="Look only at this contig. May be repeated.",
    ),
    click.option("--only-snvs", is_flag=True, help="Look only at SNVs."),
)
tables = combined(
    click.option("--tsv", metavar="FILE", help="Write every figure, by contig and for ALL."),
    click.option("--json", metavar="FILE", help="Write the same as JSON."),
)
