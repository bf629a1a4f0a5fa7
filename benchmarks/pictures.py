"""The pictures in the docs.

    python -m benchmarks.pictures TABLES.md FILE.svg

draws the comparison with the peers, from the tables that `benchmarks.run` printed.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import click
import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from streamphase.core.types import Array

COLOURS = {
    "streamphase": "#1f5fa8",
    "LongPhase": "#d9730d",
    "LongHap": "#4c9a6a",
    "HapCUT2": "#c9a45c",
    "WhatsHap": "#8a94a0",
    "floor": "#c8cdd3",
}
PEOPLE, HAPLOTYPES = ("person-hifi", "person-ont"), ("haplotypes-hifi", "haplotypes-ont")
NO_METADATA = {"Date": None, "Creator": None}
LEAST_ERRORS = 3  # in a band, for its rate to be drawn

matplotlib.rcParams.update(
    {
        "svg.fonttype": "none",
        "svg.hashsalt": "streamphase",
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
    }
)


def calibration(tallies: Mapping[str, Mapping[str, Array]]) -> Figure:
    """By quality and source: rows of sites, errors seen and errors stated."""
    figure, rates = Figure((8, 3.6), layout="constrained"), np.array([1e-7, 1])
    for axes, (quality, sources) in zip(figure.subplots(1, 2), tallies.items(), strict=True):
        axes.fill_between(
            rates, rates / 3, rates * 3, color="#e6e9ed", label="within a factor of 3"
        )
        for colour, (source, counts) in zip(COLOURS.values(), sources.items(), strict=False):
            sites, seen, stated = counts[counts[:, 1] >= LEAST_ERRORS].T
            axes.errorbar(
                stated / sites, seen / sites, seen**0.5 / sites, fmt="o", c=colour, label=source
            )
        axes.set(xscale="log", yscale="log", xlim=(1e-6, 1), ylim=(1e-6, 1), title=quality)
        axes.set(xlabel="error rate stated", ylabel="error rate seen")
        axes.legend(loc="lower right")
    return figure


def peers(tables: str) -> Figure:
    rows = list(_rows(tables))
    panels = {
        "Switch and flip errors": ("phaser", "errors", (*PEOPLE, *HAPLOTYPES, "hg002-r10")),
        "False heterozygotes phased": ("phaser", "false", PEOPLE),
        "Seconds, on two cores": ("program", "wall s", (*HAPLOTYPES, "illumina")),
    }
    figure = Figure((10, 3.8), layout="constrained")
    for axes, (title, (who, what, shown_sets)) in zip(
        figure.subplots(1, 3), panels.items(), strict=True
    ):
        own = [row for row in rows if row.get(who) in COLOURS and what in row]
        own = [row for row in own if row.get("benchmark") in shown_sets]
        names = list(dict.fromkeys(row["benchmark"] for row in own))
        for rank, (program, colour) in enumerate(COLOURS.items()):
            shown = [row for row in own if row[who] == program]
            places = [names.index(row["benchmark"]) + (rank - 2.5) / 7 for row in shown]
            values = [float(row[what].replace(",", "")) for row in shown]
            bars = axes.barh(places, values, 1 / 7, color=colour)
            axes.bar_label(bars, fmt="%g", padding=2, fontsize=7)
        axes.set_yticks(range(len(names)), names)
        axes.set(title=title, ylim=(len(names) - 0.5, -0.5))
        axes.margins(x=0.12)
    swatches = [Patch(color=colour, label=program) for program, colour in COLOURS.items()]
    figure.legend(handles=swatches, loc="outside lower center", ncols=len(COLOURS))
    return figure


def _rows(markdown: str) -> Iterator[dict[str, str]]:
    for table in re.findall(r"(?:^\|.*\n)+", markdown, re.MULTILINE):
        cells = (
            [cell.strip(" `") for cell in line.split("|")[1:-1]] for line in table.splitlines()
        )
        heading, _, *body = cells
        yield from (dict(zip(heading, row, strict=True)) for row in body)


@click.command(help=__doc__)
@click.argument("tables", type=click.Path(exists=True, path_type=Path))
@click.argument("picture", type=click.Path(path_type=Path))
def main(tables: Path, picture: Path) -> None:
    peers(tables.read_text()).savefig(picture, metadata=NO_METADATA)


if __name__ == "__main__":
    main()
