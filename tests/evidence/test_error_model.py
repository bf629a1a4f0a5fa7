"""The pair HMM against a full-matrix twin, and what calibration learns from reads."""

import numba
import numpy as np
import pytest

from streamphase.evidence import error_model
from streamphase.evidence.align import pair_hmm
from streamphase.evidence.error_model import DELETION, INSERTION, PRESETS, ErrorCounts
from streamphase.runtime.bytewise import BASE_CODES
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.builders import GENOME, Call, fasta_text, read, snv

MODEL = error_model.fit(ErrorCounts.none(), PRESETS["ont"])


def coded(text):
    return BASE_CODES[list(text.encode())]


@numba.njit
def banded(bases, qualities, columns, model):
    piece = pair_hmm.Piece(bases, qualities, len(bases), False, False, 0)
    return pair_hmm.log_likelihood(piece, columns, len(columns) - 1, model)


def plain_forward(bases, qualities, haplotype, model):
    """All cells of the three matrices, with no band, no reuse of rows and no rescaling."""
    haplotype, size = np.append(0, haplotype), len(haplotype)
    labels = np.cumsum(np.diff(haplotype, prepend=0) != 0)
    runs = np.minimum(np.bincount(labels)[labels], error_model.LONGEST_RUN)
    slip_in, slip_out = model.slipping[:, runs]
    more_in, more_out = model.extension
    matched, inserted, deleted, ready = np.zeros((4, len(bases) + 1, size + 1))
    matched[0, 0] = ready[0, 0] = 1
    ready[0, 1:] = model.opening[DELETION, qualities[0]] * more_out ** np.arange(size)
    for i, (base, quality) in enumerate(zip(bases, qualities, strict=True), start=1):
        losing = model.opening[DELETION, qualities[i - 1 : i + 1].min()]
        repeats = 0.55 if i > 1 and base == bases[i - 2] else 0.15
        for j in range(size + 1):
            opening = model.opening[INSERTION, quality] / 4 * (1 - more_in)
            opening += slip_in[j] * (base == haplotype[j])
            inserted[i, j] = matched[i - 1, j] * opening + inserted[i - 1, j] * more_in * repeats
            if j:
                matched[i, j] = ready[i - 1, j - 1] * model.emission[quality, base, haplotype[j]]
                deleted[i, j] = deleted[i, j - 1] * more_out
                deleted[i, j] += matched[i, j - 1] * (losing + slip_out[j])
            ready[i, j] = matched[i, j] * (1 - slip_in[j] - slip_out[j])
            ready[i, j] += inserted[i, j] + deleted[i, j] * (1 - more_out)
    return np.log(ready[-1, -1])


@pytest.mark.parametrize("seed", range(12))
def test_the_banded_hmm_agrees_with_the_full_one(seed):
    rng = np.random.default_rng(seed)
    haplotype = np.repeat(1 << rng.integers(0, 4, 40), rng.choice([1, 1, 1, 4], 40)).astype(
        np.uint8
    )
    bases = np.delete(haplotype, 10 + np.arange(seed % 3))
    bases = np.insert(bases, 30, [2] * (seed % 2))
    bases[rng.integers(len(bases))] = 8
    qualities = rng.integers(8, 30, len(bases)).astype(np.uint8)
    columns = np.zeros(len(haplotype) + 1, pair_hmm.COLUMN)
    columns["base"][1:] = haplotype
    expected = plain_forward(bases, qualities, haplotype, MODEL)
    assert banded(bases, qualities, columns, MODEL) == pytest.approx(expected, abs=0.05)


def test_a_gap_costs_less_in_a_homopolymer():
    def lost_one(haplotype):
        columns = np.zeros(len(haplotype) + 1, pair_hmm.COLUMN)
        columns["base"][1:] = coded(haplotype)
        bases = coded(haplotype[:8] + haplotype[9:])
        return banded(bases, np.full(len(bases), 30, np.uint8), columns, MODEL)

    assert lost_one("ACGTCAAAAAAAGTCA") > lost_one("ACGTCAGTCATCGTCA") + 3


@pytest.fixture
def learnt(monkeypatch):
    """The models that a run fits."""
    models, fit = [], error_model.fit
    monkeypatch.setattr(error_model, "fit", lambda *given: models.append(fit(*given)) or models[-1])
    return models


@pytest.mark.parametrize(
    ("recipe", "technology"),
    [
        (Recipe(error_rate=0.002), "hifi"),
        (Recipe(error_rate=0.06), "ont"),
        (Recipe(error_rate=0.004, paired=True), "illumina"),
    ],
)
def test_the_technology_and_its_rates_are_learnt(lab, learnt, recipe, technology):
    small = Recipe(**vars(recipe) | {"contigs": ("chr1",), "length": 30_000, "depth": 10})
    data = simulate_reads(lab.folder, small)
    summary = lab.phase(data.calls, data.reads, reference=data.reference).summary
    assert list(summary.technologies.values()) == [technology]
    quality = round(-10 * np.log10(recipe.error_rate))
    model = learnt[-1]
    errors = 1 - model.emission[quality, 1, 1] + model.opening[:, quality].sum()
    assert errors == pytest.approx(recipe.error_rate, rel=0.6)


def test_slips_that_cancel_are_still_counted(lab, learnt):
    rng, run, rate = np.random.default_rng(0), 12, 0.04
    genome = "".join(f"{GENOME[at : at + 36]}C{'A' * run}C" for at in range(0, 10_000, 50))

    def slipped():
        changes = rng.binomial(run, rate, 200) - rng.binomial(run, rate, 200)
        for at, change in zip(range(37, 9_900, 50), changes, strict=False):
            if change:
                yield Call(at, "C" + "A" * max(-change, 0), "C" + "A" * max(change, 0))

    reads = [read(1, 10_000, *slipped(), genome=genome) for _ in range(25)]
    lab.phase([snv(5)], reads, reference=lab.write(fasta_text(genome=genome)))
    (gain, loss), extension = learnt[0].slipping[:, run], learnt[0].extension[DELETION]
    assert gain == pytest.approx(loss / (1 - extension), rel=0.2)
    assert gain + loss * (1 + extension) / (1 - extension) ** 2 == pytest.approx(2 * rate, rel=0.2)
