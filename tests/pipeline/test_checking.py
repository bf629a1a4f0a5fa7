"""Reads that do not fit the sample, what only looks like that, and the caller's qualities."""

import os

import numpy as np
import pysam
import pytest

from tests.support.builders import diploid, run, snv, vcf_text
from tests.support.hard_reads import Sample, Source

seeds = pytest.mark.parametrize("seed", [1, 2])


def random_haplotype(sample, depth):
    return Source({at for at in sample.truth if sample.random.random() < 0.45}, depth)


def with_a_strangers_reads(seed, is_parent=False):
    sample = Sample(np.random.default_rng(seed))
    shared = Source(sample.alts(0), 10) if is_parent else random_haplotype(sample, 10)
    sample.sources += [shared, random_haplotype(sample, 10)]
    return sample


@seeds
@pytest.mark.parametrize("is_parent", [False, True])
def test_another_persons_reads_phase_nothing(lab, caplog, seed, is_parent):
    sample = with_a_strangers_reads(seed, is_parent)
    summary = lab.phase(sample.calls(), sample.reads()).summary
    assert summary.unphased["other_person"] >= 0.8 * len(sample.truth)
    assert "another person's" in caplog.text
    assert "another person's" in summary.misfits[0]


def tagging(lab, sample, **settings):
    truth = [snv(at, "{:d}|{:d}".format(*row)) for at, row in sorted(sample.truth.items())]
    files = lab.write(vcf_text(truth)), lab.bam(sample.reads()), "-r", lab.reference
    done = run("haplotag", *files, "-q", "-o", output := lab.folder / "tagged.bam", **settings)
    assert done.returncode == 0
    with pysam.AlignmentFile(output) as reads:
        return np.array([one.has_tag("HP") for one in reads]), done.stderr


def test_another_persons_reads_get_no_tags_whatever_the_batches(lab):
    is_tagged, said = tagging(lab, with_a_strangers_reads(1))
    assert is_tagged.mean() < 0.5
    assert "another person's" in said
    small = os.environ | {"STREAMPHASE_BATCH_BYTES": "20000"}
    assert np.array_equal(tagging(lab, with_a_strangers_reads(1), env=small)[0], is_tagged)


def test_a_tumour_that_has_lost_a_haplotype_is_tagged(lab):
    sample = Sample(np.random.default_rng(0))
    sample.add_haplotypes(20, 0)
    is_tagged, said = tagging(lab, sample)
    assert is_tagged.mean() > 0.9
    assert not said


@seeds
def test_three_haplotypes_along_a_contig_are_reported(lab, seed):
    sample = Sample(np.random.default_rng(seed), ploidy=3)
    sample.add_haplotypes(10, 10, 10)
    [warning] = lab.phase([snv(at) for at in sorted(sample.truth)], sample.reads()).summary.misfits
    assert "three haplotypes" in warning


@seeds
def test_thin_foreign_reads_are_reported_as_contamination(lab, seed):
    sample = Sample(np.random.default_rng(seed), spacing=500)
    sample.add_haplotypes(20, 20)
    sample.sources += [random_haplotype(sample, 1.5) for _ in range(2)]
    [warning] = lab.phase(sample.calls(), sample.reads(length=12_000)).summary.misfits
    assert "contamination" in warning
    assert 3 <= int(warning.split()[1].rstrip("%")) <= 14


@seeds
@pytest.mark.parametrize(
    ("depths", "error", "false_spacing"),
    [
        ((1.5, 1.5), 0.05, 10**6),
        ((28, 2), 0.003, 10**6),
        ((30, 0), 0.003, 10**6),
        ((12, 12), 0.05, 1500),
    ],
    ids=["low depth", "a tumour", "a lost haplotype", "a noisy caller"],
)
def test_what_sets_off_no_warning(lab, seed, depths, error, false_spacing):
    sample = Sample(np.random.default_rng(seed))
    sample.add_haplotypes(*depths)
    calls = sample.calls(sample.scatter(500, 149_000, false_spacing))
    assert not lab.phase(calls, sample.reads(error=error)).summary.misfits


@pytest.mark.parametrize(("quality", "is_phased"), [(60, True), (3, False)])
def test_a_doubtful_call_is_judged_by_others_of_its_quality(lab, quality, is_phased):
    """The calls of GQ 3 before it were all false, and those of GQ 60 all true."""
    calls, reads = [], []
    for start in range(1000, 49_000, 500):
        own = [
            snv(start + 100 * n, f"0/1:{gq}", format="GT:GQ") for n, gq in enumerate([60, 3, 60])
        ]
        calls, reads = calls + own, reads + diploid(start - 50, start + 300, own[:1], own[2:], 10)
    last = [
        snv(50_000 + 100 * n, f"0/1:{gq}", format="GT:GQ") for n, gq in enumerate([60, quality, 60])
    ]
    reads += diploid(49_950, 50_300, last[:2], last[2:], depth=1)
    reads += diploid(49_950, 50_050, last[:1], [], 5) + diploid(50_150, 50_300, [], last[2:], 5)
    assert bool(lab.phase(calls + last, reads).values("PS")[-2]) == is_phased
