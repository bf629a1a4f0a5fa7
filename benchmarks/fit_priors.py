"""Fit the priors of the sites' states, on sets whose phase is known.

    python -m benchmarks.fit_priors SET... -o streamphase/core/state_priors.txt

Each SET is a folder of `benchmarks.real_sets` or of `benchmarks.run`. With the other sites in their
true phase, the priors are those under which each site's true phase, or its being false, is
likeliest. The reads' own likelihood counts a little too, and the rest is shrunk to a plain guess.
A place counts once in a set however often it is repeated, and no set counts for more than a few
hundred, so that the small real sets are heard. The rows for bare matrices are left as they are.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

import click
import numpy as np
import pysam
from scipy.optimize import minimize
from scipy.special import softmax

from streamphase.blocks.closing import Closed
from streamphase.core.parameters import STATE_PRIORS
from streamphase.core.types import Array
from streamphase.options import ScanOptions
from streamphase.phasing.diploid.confidence import weigh_sites
from streamphase.phasing.pileups import Pileups
from streamphase.phasing.screening import screen
from streamphase.phasing.states import ALIGNED_CLASSES, FALSE, FAMILIES, Family
from streamphase.phasing.tasks import Solved, tasks_for
from streamphase.pipeline.inputs import open_inputs
from streamphase.pipeline.stream import Counts, process_reads
from streamphase.runtime.threads import Threads

MOST_PLACES, READS_WEIGHT, GUESS_SITES = 250, 0.1, 1.5
SUBCLONAL = 0.006  # no set has subclones, so this prior is not fitted
CASE = np.dtype(
    [
        ("fits", "f8", (2, FAMILIES)),  # in the true phase, and flipped
        ("class", "i8"),
        ("is_false", "?"),
        ("position", "i8"),
        ("weight", "f8"),
    ]
)


def true_phases(path: Path) -> dict[tuple[str, int], int]:
    """By contig and 0-based position: 1 if the higher allele is first, -1 if last, 0 if equal."""
    with pysam.VariantFile(str(path)) as vcf:
        calls = ((one.chrom, one.start, one.samples[0]["GT"]) for one in vcf)
        return {(chrom, start): int(np.sign(gt[0] - gt[1])) for chrom, start, gt in calls}


def cases_of(folder: Path) -> Array:
    truth = true_phases(folder / "truth.vcf.gz")
    reference = next(path for name in ("ref.fa", "ref.fa.gz") if (path := folder / name).exists())
    files, options = (folder / "calls.vcf.gz", [folder / "reads.bam"], reference), ScanOptions()
    with Threads(2) as threads, open_inputs(*files, options, threads) as inputs:
        steps = process_reads(inputs, inputs.files, _unsolved, Counts(inputs))
        cases = np.concatenate([part for step in steps for part in _cases(step.closed, truth)])
    _, places, repeats = np.unique(cases["position"], return_inverse=True, return_counts=True)
    cases["weight"] = min(MOST_PLACES / len(repeats), 1) / repeats[places]
    return cases


def _unsolved(steps: Iterable[Closed | None]) -> Iterator[Solved]:
    return (Solved(closed, [], []) for closed in steps if closed)


def _cases(closed: Closed, truth: dict[tuple[str, int], int]) -> Iterator[Array]:
    for task in tasks_for(closed, closed.sites):
        block, filtered, facts, marks = task.matrix()
        phases = np.array([truth.get((closed.calls.name, at), 0) for at in facts["start"].tolist()])
        pileups = Pileups.of(block, marks)
        extra, _, is_held_out = screen(block, pileups, facts, filtered)
        _, verdicts, _ = weigh_sites(block, phases * ~is_held_out * 1.0, pileups, True)
        cases = np.zeros(len(phases), CASE)
        fits = np.where(phases[:, None, None] < 0, verdicts["fits"][:, ::-1], verdicts["fits"])
        cases["fits"] = fits / fits.sum(axis=(1, 2), keepdims=True) + 1e-30
        cases["class"], cases["is_false"] = verdicts["class"], phases == 0
        cases["position"] = facts["start"]
        yield cases[~filtered & ~extra.is_within]


def fit(cases: Array, is_relative: bool) -> Array:
    """One class's priors. The relative states are not weighed at clean SNVs."""
    guess = np.where(np.arange(FAMILIES) < FALSE, 0.03, 0.01)
    guess[[Family.CLEAN, Family.MIXED, Family.SUBCLONAL]] = 0.6, 0.05, 0
    guess[[Family.LONGER, Family.LIKER]] *= is_relative
    is_free, is_true = guess > 0, np.arange(FAMILIES) < FALSE
    kept, flipped = (cases["fits"] * np.where(is_true, 0.5, 1)).transpose(1, 0, 2)
    actual = kept * (is_true != cases["is_false"][:, None])
    anyhow, weights = kept + flipped * is_true, cases["weight"]

    def priors_of(logits: Array) -> Array:
        priors = np.zeros(FAMILIES)
        priors[is_free], priors[Family.SUBCLONAL] = softmax(logits) * (1 - SUBCLONAL), SUBCLONAL
        return priors

    def loss(logits: Array) -> float:
        priors = priors_of(logits)
        fits = np.log(actual @ priors) - (1 - READS_WEIGHT) * np.log(anyhow @ priors)
        return -float(weights @ fits + GUESS_SITES * guess[is_free] @ np.log(priors[is_free]))

    return priors_of(minimize(loss, np.log(guess[is_free]), method="L-BFGS-B").x)


@click.command(help=__doc__)
@click.argument("sets", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("-o", "output", type=click.Path(path_type=Path), required=True)
def main(sets: tuple[Path, ...], output: Path) -> None:
    cases, priors = np.concatenate([cases_of(folder) for folder in sets]), STATE_PRIORS.copy()
    for number in range(ALIGNED_CLASSES):
        priors[number] = fit(cases[cases["class"] == number], is_relative=number > 0)
    np.savetxt(output, priors, "%.5f", header=" ".join(family.name for family in Family))


if __name__ == "__main__":
    main()
