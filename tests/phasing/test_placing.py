"""Sites that are placed after the solver: mosaic calls, and errors on one strand."""

import numpy as np
import pytest

from tests.support.builders import diploid, read, snv
from tests.support.hard_reads import Sample, Source, by_position, wrong_links

LEFT, MIDDLE, RIGHT = snv(1100), snv(1250), snv(1400)
REVERSE = 0x10


@pytest.mark.parametrize("distrust", [False, True])
def test_an_alt_on_some_reads_of_one_haplotype_is_phased(lab, distrust):
    reads = diploid(1000, 1500, [LEFT], [RIGHT], depth=32)
    reads += diploid(1000, 1500, [LEFT], [MIDDLE, RIGHT], depth=8)
    assert (
        lab.phase([LEFT, MIDDLE, RIGHT], reads, distrust_genotypes=distrust).picture() == "a0 a1 a1"
    )


def test_an_alt_on_some_reads_of_both_is_not(lab):
    reads = diploid(1000, 1500, [LEFT], [RIGHT], depth=36)
    reads += diploid(1000, 1500, [LEFT, MIDDLE], [MIDDLE, RIGHT], depth=4)
    phased = lab.phase([LEFT, MIDDLE, RIGHT], reads)
    assert phased.picture() == "a0 - a1"
    assert phased.summary.unphased["not_heterozygous"] == 1


def test_most_calls_with_a_tenth_of_80_reads_are_phased_and_none_wrongly(lab):
    sample = Sample(np.random.default_rng(0))
    mosaic = sample.scatter(10_000, 140_000, 1300)
    sides = sample.random.integers(0, 2, len(mosaic))
    for part in range(10):  # each call is on one fifth of its haplotype's reads
        own = {
            at for at, side in zip(mosaic, sides, strict=True) if at // 10 % 5 * 2 + side == part
        }
        sample.sources.append(Source(sample.alts(part % 2) | own, 8))
    phased = lab.phase(sample.calls(mosaic), sample.reads(length=3000))
    truth = {at: np.arange(2) == side for at, side in zip(mosaic, sides, strict=True)}
    assert wrong_links(phased, sample.truth | truth)[0] == 0
    assert sum(bool(by_position(phased, "PS")[at]) for at in mosaic) >= 0.8 * len(mosaic)


def test_one_strand_phases_a_site_that_the_other_always_misreads(lab):
    reads = diploid(1000, 1500, [LEFT, MIDDLE], [MIDDLE, RIGHT], depth=12)
    reads += diploid(1000, 1500, [LEFT], [MIDDLE, RIGHT], depth=12, flag=REVERSE)
    assert lab.phase([LEFT, MIDDLE, RIGHT], reads).picture() == "a0 a1 a1"


def test_errors_of_one_strand_are_not_phased_with_each_other(lab):
    reads = [read(1000, 1500, LEFT, RIGHT) for _ in range(15)]
    reads += [read(1000, 1500, flag=REVERSE) for _ in range(15)]
    assert lab.phase([LEFT, RIGHT], reads).picture() == "- -"


def test_the_join_after_a_site_placed_ahead_of_its_set_is_as_weak_as_that_site(lab):
    first = snv(1020, filter="LowQual")
    reads = diploid(1000, 1500, [first, LEFT], [RIGHT], depth=4)
    phased = lab.phase([first, LEFT, RIGHT], reads + diploid(1050, 1500, [LEFT], [RIGHT], depth=9))
    assert phased.values("PS") == ["1020"] * 3
    assert int(phased.values("JQ")[1]) == int(phased.values("PQ")[0]) < int(phased.values("JQ")[2])


@pytest.mark.parametrize(("filter", "picture"), [("PASS", "a0 a0 a1"), ("LowQual", "a0 - a1")])
def test_a_filtered_call_needs_more_evidence(lab, filter, picture):
    middle = snv(1250, filter=filter)
    reads = diploid(1000, 1500, [LEFT, middle], [RIGHT], depth=2)
    assert lab.phase([LEFT, middle, RIGHT], reads).picture() == picture
