"""The options that describe a sequencing experiment, for `simulate` and `plan`."""

import dataclasses
import math
from typing import Any

import click

from streamphase.cli.shared_options import Decorator, combined
from streamphase.options import MAX_PLOIDY
from streamphase.simulate.design import DESIGNS, Design

MAX_DEPTH = 1000
MAX_LENGTH = 10**9  # in bases: more than any chromosome
MAX_ERROR_RATE = 0.4  # at a half, a read says nothing


class NumberRange(click.FloatRange):
    """click's own range lets `nan` through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def _option(name: str, kind: click.ParamType[Any], metavar: str, explanation: str) -> Decorator:
    return click.option(name, type=kind, metavar=metavar, help=explanation)


read_length = _option("--read-length", click.IntRange(1, MAX_LENGTH), "BASES", "Of each read.")
insert_size = _option(
    "--insert-size",
    click.IntRange(0, MAX_LENGTH),
    "BASES",
    "Of a pair, from end to end; 0 for single reads.",
)
depth = _option("--depth", NumberRange(0.01, MAX_DEPTH), "X", "Over all haplotypes together.")
error_rate = _option(
    "--error-rate", NumberRange(0, MAX_ERROR_RATE), "P", "The chance that a base is wrong."
)
spacing = _option(
    "--spacing", click.IntRange(1, MAX_LENGTH), "BASES", "The mean distance between variants."
)
ploidy = _option("--ploidy", click.IntRange(2, MAX_PLOIDY), "K", "Haplotypes in the genome.")

# A design by name, and one option for each of its fields.
design = combined(
    click.option(
        "--design",
        type=click.Choice(list(DESIGNS)),
        default="long-insert",
        show_default=True,
        help="The experiment to start from. The next eight options change it.",
    ),
    read_length,
    insert_size,
    _option(
        "--insert-spread", NumberRange(0, 1), "SHARE", "The inserts' deviation over their mean."
    ),
    depth,
    error_rate,
    _option("--dropout", NumberRange(0, 0.9), "P", "The chance that a read misses a site."),
    spacing,
    ploidy,
)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value is not None}


def chosen_design(design: str, **changes: Any) -> Design:
    return dataclasses.replace(DESIGNS[design], **given(changes))
