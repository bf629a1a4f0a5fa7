"""The simulations of Das and Vikalo 2015 (SDhaP), with its figures beside ours, as Markdown.

    python -m benchmarks.simulations > tables.md

A solver's whole answer is scored: no site is dropped and no block is cut for lack of confidence.
"""

import itertools
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import click
import numpy as np

from streamphase.blocks.matrix import components
from streamphase.core.types import Array, Block
from streamphase.options import SolveOptions, SolverOptions
from streamphase.phasing.solving import polish
from streamphase.simulate.design import Design
from streamphase.simulate.matrices import simulate_matrix
from streamphase.solvers.mec import mec
from streamphase.solvers.registry import BUILT_IN, find_solver

DEFAULT = SolveOptions.solver
SOLVERS = (DEFAULT, "sdp", "bp", "bitflip", "compass", "compass-mec", "bnb")
SCALING_SITES, SCALING_DEPTH = (12_500, 25_000, 50_000, 100_000), 30
WARM_UP_SITES = 100
TIE = 1e-6  # nats


class Case(NamedTuple):
    ploidy: int
    sites: int
    depth: int
    genotype_errors: float = 0.0
    published: float | None = None
    """SDhaP's switch error rate."""
    error_rate: float = Design.error_rate

    @property
    def design(self) -> Design:
        return Design(ploidy=self.ploidy, depth=self.depth, error_rate=self.error_rate)


def _diploids(error_rate: float, miscalled: float, *published: float) -> list[Case]:
    rows = zip(itertools.product((1000, 10_000, 100_000), (10, 20, 30)), published, strict=False)
    return [Case(2, sites, depth, miscalled, rate, error_rate) for (sites, depth), rate in rows]


# All three captions speak of genotyping errors. The MECs show that only table 3 has any: there
# SDhaP's is well below that of the solvers that keep every site heterozygous.
DIPLOID_TABLES = {
    "3": _diploids(0.01, 0.01, 0.002, 0.001, 0.001, 0.003, 0.003, 0.004),
    "4": _diploids(0.01, 0, 0.001, 0.001, 0.001, 0.008, 0.004, 0.004, 0.008, 0.007, 0.005),
    "5": _diploids(0.05, 0, 0.04, 0.007, 0.003, 0.099, 0.037, 0.015, 0.21, 0.12, 0.03),
}
# Ploidy, depth, the share of miscalled genotypes, and the rates for 1,000 and for 10,000 sites.
_POLYPLOIDS = (
    (3, 15, 0.0348, 0.0130, 0.0143),
    (3, 30, 0.0135, 0.0027, 0.0038),
    (3, 45, 0.0064, 0.0013, 0.0025),
    (4, 20, 0.0487, 0.0105, 0.0233),
    (4, 40, 0.0217, 0.0050, 0.0096),
    (4, 80, 0.0081, 0.0015, 0.0072),
    (6, 30, 0.0480, 0.1338, 0.3370),
    (6, 60, 0.0283, 0.0215, 0.1100),
    (6, 120, 0.0177, 0.0170, 0.0353),
    (6, 180, 0.0087, 0.0017, 0.0210),
)
TABLES_6_TO_8 = {
    sites: [Case(k, sites, depth, wrong, rates[column]) for k, depth, wrong, *rates in _POLYPLOIDS]
    for column, sites in enumerate((1000, 10_000))
}


class Score(NamedTuple):
    switch_rate: float
    """By haplotype."""
    position_rate: float
    wrong_genotypes: float
    """The share of the sites in blocks. These have no right phase, and are not scored for one."""
    mec: float
    """This and the next are for one matrix."""
    seconds: float
    """CPU time in the solver."""


class Answer(NamedTuple):
    block: Block
    truth: Array
    haplotypes: Array
    seconds: float


def _fitting_orders(found: Array, truth: Array) -> tuple[Array, Iterator[Array]]:
    """All orders of the haplotypes, and for each site whether each turns it into the truth."""
    orders = np.array(list(itertools.permutations(range(truth.shape[1]))), np.int8)
    rows = zip(found, truth, strict=True)
    return orders, ((ours[orders] == true).all(axis=1) for ours, true in rows)


def count_switches(found: Array, truth: Array) -> int:
    """The fewest switches that turn one phasing into another with the same genotypes.

    A flipped site is two switches. Above ploidy 2 this is the vector error, in which every
    haplotype that changes places counts: two for an exchange that a diploid counts as one.
    """
    if truth.shape[1] == 2:
        return count_switch_positions(found, truth)
    orders, fits = _fitting_orders(found, truth)
    moves = _moves(truth.shape[1])
    fitted, costs = np.arange(len(orders)), np.zeros(len(orders), np.int32)
    for fitting in map(np.flatnonzero, fits):
        fitted, costs = fitting, (costs[:, None] + moves[fitted][:, fitting]).min(axis=0)
    return int(costs.min())


@cache
def _moves(ploidy: int) -> Array:
    orders = np.array(list(itertools.permutations(range(ploidy))), np.int8)
    return (orders[:, None] != orders).sum(axis=2, dtype=np.int8)


def count_switch_positions(found: Array, truth: Array) -> int:
    """The fewest places at which the haplotypes must be reordered, however many of them move."""
    if truth.shape[1] == 2:
        return int(np.count_nonzero(np.diff(found[:, 0] == truth[:, 0])))
    orders, fits = _fitting_orders(found, truth)
    possible, count = np.ones(len(orders), np.bool_), 0
    for fitting in fits:
        possible &= fitting
        if not possible.any():
            possible, count = fitting, count + 1
    return count


def _blocks(case: Case, seeds: int) -> Iterator[tuple[Block, Array]]:
    """With their truth, from the matrices of the seeds 0 to `seeds` - 1."""
    for seed in range(seeds):
        simulation = simulate_matrix(
            case.design, case.sites, genotype_errors=case.genotype_errors, seed=seed
        )
        for sites, block in components(simulation.matrix()):
            yield block, simulation.truth[sites]


def _pooled(answers: Sequence[Answer], seeds: int) -> Score:
    counts = Counter[str]()
    for block, truth, found, _ in answers:
        right = (np.sort(found, axis=1) == np.sort(truth, axis=1)).all(axis=1)
        scored = right & (np.ptp(truth, axis=1) > 0)
        counts.update(
            switches=count_switches(found[scored], truth[scored]),
            positions=count_switch_positions(found[scored], truth[scored]),
            pairs=max(int(scored.sum()) - 1, 0),
            wrong=int((~right).sum()),
            linked=len(truth),
            mec=mec(block, found),
        )
    return Score(
        counts["switches"] / counts["pairs"],
        counts["positions"] / counts["pairs"],
        counts["wrong"] / counts["linked"],
        counts["mec"] / seeds,
        sum(answer.seconds for answer in answers) / seeds,
    )


def scores(solver: str, case: Case, seeds: int, distrust: bool) -> Iterator[Score]:
    """Of the solver's own answers, and then of the same answers after `--polish`."""
    solve, options = find_solver(solver), SolverOptions(distrust_genotypes=distrust)
    small = next(components(simulate_matrix(case.design, WARM_UP_SITES).matrix()))[1]
    small_phasing, phasings, answers = solve(small, options), [], []
    for block, truth in _blocks(case, seeds):
        start = time.process_time()
        phasings.append(solve(block, options))
        answers.append(Answer(block, truth, phasings[-1].haplotypes, time.process_time() - start))
    yield _pooled(answers, seeds)
    polish(small, small_phasing, options)
    for number, (block, truth, _, seconds) in enumerate(answers):
        start = time.process_time()
        polished = polish(block, phasings[number], options).haplotypes
        answers[number] = Answer(block, truth, polished, seconds + time.process_time() - start)
    yield _pooled(answers, seeds)


def score(solver: str, case: Case, seeds: int, distrust: bool = False) -> Score:
    return next(scores(solver, case, seeds, distrust))


def floor(case: Case, seeds: int, wins_ties: bool) -> Score:
    """Of an oracle that knows every genotype, and the true phase of all sites but the one in hand.

    It takes that site's likeliest arrangement. In a tie it takes the true one, or else any.
    """
    random, answers = np.random.default_rng(0), []
    for block, truth in _blocks(case, seeds):
        found, calls, owners = truth.copy(), block.hard_calls(), block.fragment_numbers()
        odds = math.log(case.error_rate / (1 - case.error_rate))
        misses = truth[block.sites] != calls[:, None]
        distances = np.add.reduceat(misses, block.offsets[:-1], dtype=np.int64)
        for site, true in enumerate(truth):
            cells = np.flatnonzero(block.sites == site)
            rivals = _arrangements(tuple(true.tolist()))
            elsewhere = distances[owners[cells]] - misses[cells]
            totals = elsewhere + (rivals[:, None] != calls[cells, None])
            fits = np.log(np.exp(odds * totals).sum(axis=2)).sum(axis=1)
            best = rivals[fits > fits.max() - TIE]
            if not (wins_ties and (best == true).all(axis=1).any()):
                found[site] = random.choice(best)
        answers.append(Answer(block, truth, found, 0.0))
    return _pooled(answers, seeds)


@cache
def _arrangements(alleles: tuple[int, ...]) -> Array:
    return np.unique(list(itertools.permutations(alleles)), axis=0)


def _row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def _heading(title: str, *columns: str) -> Iterator[str]:
    yield from (f"\n## {title}\n", _row(*columns), _row(*["---"] * len(columns)))


def _rates(result: Score) -> str:
    return f"{result.switch_rate:.4f} / {result.position_rate:.4f}"


class Settings(NamedTuple):
    solvers: Sequence[str]
    sites: int
    distrust: bool

    def seeds(self, case: Case) -> int:
        return max(1, self.sites // case.sites)


def diploid_table(number: str, settings: Settings) -> Iterator[str]:
    title = f"Table {number}: switch error rate (CPU seconds)"
    yield from _heading(title, "sites", "depth", "published", *settings.solvers)
    for case in DIPLOID_TABLES[number]:
        distrust = settings.distrust and case.genotype_errors > 0
        results = [score(name, case, settings.seeds(case), distrust) for name in settings.solvers]
        cells = (f"{result.switch_rate:.4f} ({result.seconds:.2f})" for result in results)
        yield _row(f"{case.sites:,}", case.depth, case.published, *cells)


def polyploid_table(sites: int, settings: Settings) -> Iterator[str]:
    able = [name for name in settings.solvers if BUILT_IN[name].polyploid]
    kinds = {name: ["", " polished"][: 1 + (name != DEFAULT)] for name in able}
    title = (
        f"Tables 6 to 8, {sites:,} sites: switch error rate by haplotype / by position "
        "(MEC, wrong genotypes, CPU seconds)"
    )
    columns = (name + kind for name in able for kind in kinds[name])
    yield from _heading(title, "ploidy", "depth", "published", *columns)
    for case in TABLES_6_TO_8[sites]:
        cells = [
            f"{_rates(own)} ({own.mec:.0f}, {own.wrong_genotypes:.1%}, {own.seconds:.1f})"
            for name in able
            for own in itertools.islice(
                scores(name, case, settings.seeds(case), settings.distrust), len(kinds[name])
            )
        ]
        yield _row(case.ploidy, case.depth, f"{case.published:.4f}", *cells)


def floor_table(settings: Settings) -> Iterator[str]:
    title = "What an oracle gets: switch error rate by haplotype / by position"
    yield from _heading(title, "ploidy", "depth", "published", "winning ties", "guessing in ties")
    for case in TABLES_6_TO_8[1000]:
        cells = (_rates(floor(case, settings.seeds(case), wins)) for wins in (True, False))
        yield _row(case.ploidy, case.depth, f"{case.published:.4f}", *cells)


def scaling_table(settings: Settings) -> Iterator[str]:
    title = f"CPU seconds for a diploid at {SCALING_DEPTH}x"
    yield from _heading(title, "sites", *settings.solvers)
    for sites in SCALING_SITES:
        results = [score(name, Case(2, sites, SCALING_DEPTH), 1) for name in settings.solvers]
        yield _row(f"{sites:,}", *(f"{result.seconds:.2f}" for result in results))


PARTS: dict[str, Callable[[Settings], Iterator[str]]] = {
    "table-3": lambda settings: diploid_table("3", settings),
    "table-4": lambda settings: diploid_table("4", settings),
    "table-5": lambda settings: diploid_table("5", settings),
    "polyploid": lambda settings: polyploid_table(1000, settings),
    "long-polyploid": lambda settings: polyploid_table(10_000, settings),
    "floor": floor_table,
    "scaling": scaling_table,
}


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--part",
    "parts",
    type=click.Choice(list(PARTS)),
    multiple=True,
    help="May be repeated.  [default: all]",
)
@click.option(
    "--solver",
    "solvers",
    type=click.Choice(list(BUILT_IN)),
    multiple=True,
    default=SOLVERS,
    help="May be repeated.  [default: all but exact]",
)
@click.option(
    "--sites",
    type=click.IntRange(min=1),
    default=5000,
    show_default=True,
    help="A smaller matrix is simulated with as many seeds as make up this many sites.",
)
@click.option(
    "--keep-genotypes",
    is_flag=True,
    help="Trust the calls, though some are wrong. SDhaP does not.",
)
def main(parts: Sequence[str], solvers: Sequence[str], sites: int, keep_genotypes: bool) -> None:
    """Run the solvers on SDhaP's simulations."""
    for part in parts or PARTS:
        for line in PARTS[part](Settings(solvers, sites, distrust=not keep_genotypes)):
            click.echo(line)


if __name__ == "__main__":
    main()
