"""Make sets of real reads whose phase is known, each at full depth, 10x and 5x.

    python -m benchmarks.real_sets FOLDER --repos CLONES

Every replicate is a contig. CLONES holds the repositories that `benchmarks/real/sources.py` lists,
each under its own name. It needs minimap2, bcftools, git, apt-get and dpkg.
"""

from collections import defaultdict
from pathlib import Path
from random import Random

import click
import numpy as np
import pysam

from benchmarks.real.natural import natural
from benchmarks.real.planted import planted
from benchmarks.real.records import Contig, coverage, write_set
from streamphase.core.types import Array

SETS = {  # reads, minimap2's preset, replicates
    "hg003-hifi": ("hg003", "map-hifi", 10),
    "hg002-r10": ("r10", "map-ont", 10),
    "hg002-r9": ("r9", "map-ont", 10),
    "planted-revio": ("revio", "map-hifi", 16),
    "planted-r10": ("r10", "map-ont", 16),
    "planted-r9": ("r9", "map-ont", 12),
    "planted-r9-ecoli": ("r9-ecoli", "map-ont", 24),
    "planted-clr-ecoli": ("clr-ecoli", "map-pb", 1),
}
DEPTHS = {"full": np.inf, "10x": 10, "5x": 5}


def thinned(contig: Contig, target: float, rng: Random) -> tuple[Contig, Array]:
    """The contig with about `target` reads over the average site, and that depth at each site."""
    genome, sites, records = contig
    positions, lot = [site.pos for site in sites], defaultdict(rng.random)
    share = target / coverage(records, len(genome))[positions].mean()
    kept = [record for record in records if lot[record[0]] < share]
    return (genome, sites, kept), coverage(kept, len(genome))[positions]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--repos", type=click.Path(exists=True, path_type=Path), required=True)
@click.option("--seed", default=1)
@click.option("--only", type=click.Choice(SETS), multiple=True)
def main(folder: Path, repos: Path, seed: int, only: tuple[str, ...]) -> None:
    pysam.set_verbosity(0)
    for name in only or SETS:
        source, preset, replicates = SETS[name]
        rng, is_planted = Random(f"{name} {seed}"), name.startswith("planted")
        if is_planted:
            contigs = [one for one in planted(repos, source, preset, replicates, rng) if one[1]]
        else:  # its replicates differ only in which reads are kept
            contigs = [natural(repos, source, preset)] * replicates
        for label, target in DEPTHS.items():
            chosen = contigs if is_planted or label != "full" else contigs[:1]
            kept, depths = zip(*(thinned(contig, target, rng) for contig in chosen), strict=True)
            write_set(folder / f"{name}.{label}", kept)
            click.echo(f"{name}.{label}\t{np.concatenate(depths).mean():.1f}x")


if __name__ == "__main__":
    main()
