"""The states of a site: slipping repeats, subclones, and the plain twin of their likelihoods."""

import numpy as np
import pytest

import streamphase
from streamphase.core.types import ALLELE_STEP, Mark
from streamphase.phasing import states
from streamphase.phasing.pileups import ENTRY, Pileups
from streamphase.phasing.states import FALSE, Family
from tests.support.builders import diploid, read, snv, vcf_text

LEFT, ONE, OTHER, RIGHT = (snv(1100 + 100 * number) for number in range(4))


def weighed(biases, leans, marks):
    entries = np.zeros(len(biases), ENTRY)
    entries["bias"], entries["marks"] = biases, marks
    pileups, zero = Pileups(np.array([0, len(entries)]), entries), np.zeros(1, np.int64)
    return states.weigh(states.Witnesses(pileups, leans, np.ones(1, np.uint8), zero, True))[0][0]


@pytest.mark.parametrize("depth", [0, 3, 150])
def test_the_likelihoods_equal_their_plain_twin(depth):
    random = np.random.default_rng(depth)
    biases, leans = random.uniform(-1, 1, (2, depth)).astype(np.float32).astype(float)
    marks = random.integers(0, 8, depth)
    kinds = np.where(marks & Mark.UNEXPLAINED, 2, marks & Mark.REVERSE)
    expected = np.zeros((2, states.FAMILIES))
    for family, own in states._STATES.items():
        for rates in own:
            for side, on_first in enumerate([(1 + leans) / 2, (1 - leans) / 2]):
                shown = on_first * rates[kinds, 1] + (1 - on_first) * rates[kinds, 0]
                fits = shown * (1 + biases) + (1 - shown) * (1 - biases)
                expected[side, family] += fits.prod() / len(own)
    found, expected = (
        one[:, [*states._STATES]] for one in (weighed(biases, leans, marks)["fits"], expected)
    )
    assert found / found.sum() == pytest.approx(expected / expected.sum(), abs=1e-9)


def slipping(seed, difference):
    """Each haplotype has 30 reads, which are all so short that they look like the first allele."""
    leans = np.repeat([0.99, -0.99], 30)
    lengths = np.random.default_rng(seed).normal(-3, 1, 60) + difference * (leans > 0)
    marks = (np.round(lengths) * ALLELE_STEP).astype(np.int16) << 8 | Mark.MEASURED
    return weighed(np.full(60, -0.4), leans, marks)


def test_a_repeat_is_phased_by_which_haplotypes_reads_are_longer():
    verdicts = np.array([slipping(seed, 1) for seed in range(100)])
    assert np.mean(verdicts["odds"] > 2) > 0.7
    assert np.mean(verdicts["odds"] < -2) < 0.02


def test_slips_that_both_haplotypes_share_give_no_phase():
    assert np.mean([abs(slipping(seed, 0)["odds"]) > 2 for seed in range(100)]) < 0.1


def test_the_priors_of_each_class_sum_to_one():
    priors = streamphase.core.parameters.STATE_PRIORS
    assert priors.sum(axis=1) == pytest.approx(1, abs=1e-3)
    assert (priors[:, :FALSE].sum(axis=1) > 0.5).all()
    assert priors.shape[1] == len(Family)


def asked(lab, *reads):
    phased = lab.phase([LEFT, ONE, OTHER, RIGHT], [one for part in reads for one in part])
    [pair] = streamphase.pairs(phased.path, lab.write(vcf_text([ONE, OTHER]))).pairs
    return phased.values("SCL"), pair.phase, pair.reason


def clones(count, *alts):
    return [read(1000, 1500, *alts) for _ in range(count)]


@pytest.mark.parametrize(("first", "second", "rest"), [(15, 15, 10), (20, 20, 0), (8, 20, 12)])
def test_rivals_on_one_haplotype_are_neither_cis_nor_trans(lab, first, second, rest):
    own = clones(first, LEFT, ONE), clones(second, LEFT, OTHER), clones(rest, LEFT)
    marks, *answer = asked(lab, *own, clones(40, RIGHT))
    assert [mark or "" for mark in marks] == ["", "1200", "1300", ""]
    assert answer == ["unknown", "different_subclones"]


def test_two_calls_of_one_subclone_are_in_cis(lab):
    marks, *answer = asked(lab, clones(12, LEFT, ONE, OTHER), clones(28, LEFT), clones(40, RIGHT))
    assert (marks[1:3], answer) == (["1200", "1200"], ["cis", None])


def test_subclones_of_different_haplotypes_are_in_trans(lab):
    own = clones(12, LEFT, ONE), clones(12, OTHER, RIGHT), diploid(1000, 1500, [LEFT], [RIGHT], 28)
    assert asked(lab, *own)[1] == "trans"


@pytest.mark.parametrize(("major", "minor"), [(96, 4), (50, 6)])
def test_an_imbalance_is_only_a_share(lab, major, minor):
    reads = clones(major // 2, LEFT, ONE, OTHER) + clones(major // 2, LEFT, OTHER)
    phased = lab.phase([LEFT, ONE, OTHER, RIGHT], reads + clones(minor, RIGHT))
    assert phased.picture() == "a0 a0 a0 a1"
