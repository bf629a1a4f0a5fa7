"""Whether the PQ and JQ of phased files mean what they say: errors seen against errors stated.

    python -m benchmarks.calibrate TRUTH PHASED [TRUTH PHASED]...

Each phase set is explained by the fewest flips and switches. Where two explanations tie, as at a
set's end, the lower qualities take the blame. A join that passes over sites that cannot be judged
has the sum of their chances. It is for diploids.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import pysam
from tabulate import tabulate

from streamphase.core.types import Array

BANDS = ("0-9", "10-19", "20-29", "30-39", "40+")
SITES, SEEN, STATED = range(3)


class Site(NamedTuple):
    place: str
    side: int  # 1 if its GT is the truth's, reversed
    pq: float
    jq: float


class Verdict(NamedTuple):
    field: str  # PQ or JQ
    place: str
    quality: float
    is_wrong: bool


def judged_sets(truth_path: Path, phased_path: Path) -> Iterable[list[Site]]:
    """The true heterozygotes that share a phase set in both files."""
    with pysam.VariantFile(str(truth_path)) as vcf:
        calls = ((record.chrom, record.pos, record.samples[0]) for record in vcf)
        truth = {(c, p): (call.alleles, call.get("PS")) for c, p, call in calls if call.phased}
    sets, pending = defaultdict(list), defaultdict(float)
    with pysam.VariantFile(str(phased_path)) as vcf:
        for record in vcf:
            call = record.samples[0]
            if not call.phased or call.get("PQ") is None:
                continue
            key = record.chrom, call.get("PS")
            pending[key] += 0 if call.get("JQ") is None else 10 ** (-call["JQ"] / 10)
            alleles, true_set = truth.get((record.chrom, record.pos), ((), None))
            if len(set(alleles)) == 2 and set(alleles) == set(call.alleles):
                jq = -10 * math.log10(min(pending.pop(key), 0.5) or 1)
                place = f"{record.chrom}:{record.pos}"
                sets[key, true_set].append(Site(place, alleles != call.alleles, call["PQ"], jq))
    return (sites for sites in sets.values() if len(sites) > 1)


def explain(sites: list[Site]) -> list[int]:
    """The side that the set is on at each site, by Viterbi's algorithm."""
    costs, parents = [0.0, 0.0], []
    for site in sites:
        steps = [[costs[a] + (a != b) * (1 + site.jq / 1e4) for a in (0, 1)] for b in (0, 1)]
        parents.append([step.index(min(step)) for step in steps])
        costs = [min(steps[b]) + (b != site.side) * (1 + site.pq / 1e4) for b in (0, 1)]
    path = [costs.index(min(costs))]
    for parent in reversed(parents[1:]):
        path.append(parent[path[-1]])
    return path[::-1]


def verdicts(truth: Path, phased: Path) -> Iterator[Verdict]:
    for sites in judged_sets(truth, phased):
        path = explain(sites)
        for number, site in enumerate(sites):
            yield Verdict("PQ", site.place, site.pq, site.side != path[number])
            if number:
                yield Verdict("JQ", site.place, site.jq, path[number] != path[number - 1])


def tally(found: Iterable[Verdict], field: str) -> Array:
    """(bands, 3): sites, errors seen, and errors stated."""
    counts = np.zeros((len(BANDS), 3))
    for one in (one for one in found if one.field == field):
        band = min(round(one.quality) // 10, len(BANDS) - 1)
        counts[band] += 1, one.is_wrong, 10 ** (-one.quality / 10)
    return counts


def cells(counts: Array) -> list[str]:
    return [f"{row[SEEN]:.0f} / {row[STATED]:.1f}" for row in counts]


@click.command(help=__doc__)
@click.argument("files", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--list", "least", type=int, help="Also list the errors of at least this quality.")
def main(files: tuple[Path, ...], least: int | None) -> None:
    if len(files) % 2:
        raise click.UsageError("the files must come in pairs")
    pysam.set_verbosity(0)
    found = [one for pair in zip(files[::2], files[1::2], strict=True) for one in verdicts(*pair)]
    for one in found:
        if one.is_wrong and least is not None and one.quality >= least:
            click.echo(f"{one.field} {one.quality:.0f} at {one.place}")
    rows = [[field, *cells(tally(found, field))] for field in ("PQ", "JQ")]
    click.echo(tabulate(rows, ["errors seen / stated", *BANDS], "pipe"))


if __name__ == "__main__":
    main()
