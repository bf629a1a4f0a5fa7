"""Reads from a copy that the reference lacks, and the honest imbalances that resemble one."""

import json
import os
from dataclasses import replace

import numpy as np
import pysam
import pytest

import streamphase
from streamphase.core.types import SITE
from streamphase.phasing.pileups import SURE, Pileups
from streamphase.phasing.sources import best_path
from tests.support.builders import Phased, diploid, read, run, snv, vcf_text
from tests.support.hard_reads import Sample, Source, by_position, wrong_links

START, END = 80_000, 110_000
seeds = pytest.mark.parametrize("seed", [1, 2, 3])


def with_a_copy(seed, ploidy=2, depth=10, copies=1, spacing=200):
    sample = Sample(np.random.default_rng(seed), ploidy, 1800 // ploidy)
    sample.add_haplotypes(*[depth] * ploidy)
    false = sample.scatter(START, END, spacing)
    sample.sources.append(Source(set(false), copies * depth, START, END))
    return sample, false


@seeds
@pytest.mark.parametrize(("ploidy", "copies"), [(2, 1), (2, 2), (4, 1)])
def test_the_copys_calls_are_left_and_the_true_ones_phased(lab, seed, ploidy, copies):
    sample, false = with_a_copy(seed, ploidy, depth=12, copies=copies)
    phased = lab.phase(sample.calls(false), sample.reads())
    wrong, count = wrong_links(phased, sample.truth)
    assert wrong == 0
    assert count >= 0.97 * len(sample.truth)
    alleles = by_position(phased, "OCA")
    assert sum(alleles[position] == "1" for position in false) >= 0.97 * len(false)
    assert phased.summary.unphased["other_copy"] == sum(map(bool, alleles.values()))
    assert phased.summary.other_copy_regions == 1


@seeds
def test_with_short_reads(lab, seed):
    sample, false = with_a_copy(seed, depth=15, spacing=120)
    phased = lab.phase(sample.calls(false), sample.reads(length=400))
    assert wrong_links(phased, sample.truth)[0] <= 3
    sets = by_position(phased, "PS")
    assert sum(bool(sets[position]) for position in false) < 0.25 * len(false)


def test_where_the_sample_itself_has_no_heterozygote(lab):
    sample, false = with_a_copy(4)
    for position in [position for position in sample.truth if START - 9000 < position < END + 9000]:
        del sample.truth[position]
        for source in sample.sources:
            source.alts.discard(position)
    phased = lab.phase(sample.calls(false), sample.reads())
    assert phased.summary.unphased["other_copy"] >= 0.97 * len(false)


@seeds
def test_calls_that_no_read_shows_are_not_phased(lab, seed):
    """The copy's reads are gone. Its calls would all fit if one haplotype had no reads."""
    sample, false = with_a_copy(seed)
    sample.sources.pop()
    phased = lab.phase(sample.calls(false), sample.reads())
    assert not any(by_position(phased, "PS")[position] for position in false)
    assert wrong_links(phased, sample.truth) == (0, len(sample.truth))


@seeds
@pytest.mark.parametrize("depths", [(27, 3), (10, 10)])
def test_a_tumours_imbalance_and_its_gains_are_no_copy(lab, seed, depths):
    sample = Sample(np.random.default_rng(seed))
    sample.add_haplotypes(*depths)
    sample.sources.append(Source({at for at in sample.alts(0) if at > START}, 12, START))
    phased = lab.phase(sample.calls(), sample.reads())
    assert phased.summary.other_copy_regions == 0
    assert wrong_links(phased, sample.truth)[1] >= 0.97 * len(sample.truth)


@pytest.mark.parametrize("length", [400, 8000])
def test_a_hybrid_with_all_its_alts_on_one_haplotype_is_no_copy(lab, length):
    sample = Sample(np.random.default_rng(length), spacing=120)
    sample.truth = dict.fromkeys(sample.truth, np.array([False, True]))
    sample.add_haplotypes(8, 8)
    phased = lab.phase(sample.calls(), sample.reads(length))
    assert phased.summary.other_copy_regions == 0
    assert np.mean([int(pq) >= 30 for pq in phased.values("PQ") if pq]) > 0.9


@seeds
def test_a_subclone_is_no_copy(lab, seed):
    sample = Sample(np.random.default_rng(seed))
    sample.add_haplotypes(30, 40)
    somatic = sample.scatter(START, END, 1000)
    sample.sources.append(Source(sample.alts(0) | set(somatic), 10))
    phased = lab.phase(sample.calls(somatic), sample.reads())
    assert phased.summary.other_copy_regions == 0
    wrong, count = wrong_links(phased, sample.truth | dict.fromkeys(somatic, np.array([1, 0])))
    assert wrong <= 1
    assert count >= len(sample.truth) + 0.8 * len(somatic)


@seeds
def test_a_faint_copy_without_clips_is_found_by_its_alleles(lab, seed):
    """It differs by 0.1%. Half of the differences are the sample's, so the copy has REF there."""
    sample = Sample(np.random.default_rng(seed))
    sample.add_haplotypes(15, 15)
    false = sample.scatter(START, END, 1000)
    for source in sample.sources:
        source.alts |= set(false[::2])
    sample.sources.append(Source(set(false[1::2]), 15, START, END))
    reads = [replace(one, cigar=one.cigar.partition("M")[0] + "M") for one in sample.reads()]
    phased = lab.phase(sample.calls(false), reads)
    assert sum(bool(by_position(phased, "PS")[at]) for at in false) <= 0.2 * len(false)
    assert wrong_links(phased, sample.truth)[0] == 0


def test_the_chimeras_of_an_amplicon_are_no_copy(lab):
    calls = [snv(1000 + 300 * number) for number in range(8)]
    reads = diploid(900, 3500, calls[::2], calls[1::2], depth=80)
    reads += [read(900, 3500, *calls[:4:2], *calls[5::2]) for _ in range(16)]
    assert lab.phase(calls, reads).picture() == "a0 a1 a0 a1 a0 a1 a0 a1"


def test_the_outputs_show_the_region_and_its_reads_get_no_tag(lab):
    sample, false = with_a_copy(5)
    names = {"other_copies": "bed", "summary": "json", "report": "html", "output_bam": "bam"}
    files = {key: lab.folder / f"out.{suffix}" for key, suffix in names.items()}
    calls, reads = lab.write(vcf_text(sample.calls(false))), lab.bam(sample.reads())
    options = streamphase.Options(threads=1)
    summary = streamphase.phase(
        calls, reads, lab.output, reference=lab.reference, options=options, **files
    )
    expected = ["chr1", false[0] - 1, false[-1], "sample", summary.unphased["other_copy"]]
    assert files["other_copies"].read_text() == "\t".join(map(str, expected)) + "\n"
    assert json.loads(files["summary"].read_text())["other_copy_regions"] == 1
    assert "a copy that the reference lacks: 1" in files["report"].read_text()

    with pysam.AlignmentFile(files["output_bam"]) as bam:
        inside = [read for read in bam if START + 1000 < read.reference_start < END - 5000]
    foreign, own = (
        [r.has_tag("HP") for r in inside if (r.query_name[0] == "2") == f] for f in (1, 0)
    )
    assert len(foreign) > 10
    assert not any(foreign)
    assert np.mean(own) > 0.9

    again = lab.phase(Phased(lab.output, summary).path, lab.bam([]), output="again.vcf")
    assert not any(again.values("OCA"))


def test_nothing_depends_on_which_blocks_close_together(lab):
    sample, false = with_a_copy(6, depth=15, spacing=150)
    calls, reads = lab.write(vcf_text(sample.calls(false))), lab.bam(sample.reads(length=700))
    small = os.environ | {"STREAMPHASE_BATCH_BYTES": "20000"}
    done = run(calls, reads, "-r", lab.reference, "-t2", env=small)
    assert done.stdout.splitlines()[-len(false) :] == lab.phase(calls, reads).records[-len(false) :]


def planted(random, patterns, reads=12):
    """Every fragment shows every site. A pattern has each haplotype's allele."""
    alleles = np.repeat(np.array(patterns).T, reads, axis=0)
    weights = random.choice([0.5, 6, 6, 6, 6, 6], alleles.shape)
    scores = np.stack([-weights * alleles, -weights * (1 - alleles)], axis=-1).astype(np.float32)
    return streamphase.Block(
        genotypes=np.tile(np.array([0, 1], np.int8), (len(patterns), 1)),
        kinds=np.zeros(len(patterns), np.uint8),
        offsets=np.arange(len(alleles) + 1) * len(patterns),
        sites=np.tile(np.arange(len(patterns), dtype=np.int32), len(alleles)),
        scores=scores.reshape(-1, 2),
        breaks=np.zeros(alleles.size, np.float32),
    )


@seeds
@pytest.mark.parametrize("sources", [2, 3])
def test_the_search_finds_the_planted_sources(seed, sources):
    random = np.random.default_rng(seed)
    patterns = np.array([random.permutation(sources) < 1 for _ in range(40)]) * 1
    block, facts = planted(random, patterns), np.zeros(40, SITE)
    facts["start"], facts["usual_spacing"] = 1000 * np.arange(40), 1000
    steps = best_path(block, Pileups.of(block, None), facts, np.arange(40), np.zeros(40, np.int64))
    assert (steps["has_extra"] == (sources == 3)).all()
    found = steps["pattern"] >> np.arange(sources)[:, None] & 1
    assert sorted(found.tolist()) == sorted(patterns.T.tolist())


def test_pileups_equal_their_plain_twin():
    random = np.random.default_rng(0)
    block = planted(random, random.integers(0, 2, (9, 3)))
    marks, is_counted = random.integers(0, 4, len(block.sites), np.int16), random.random(36) < 0.7
    biases = np.tanh((block.scores[:, 1] - block.scores[:, 0]) / 2)
    counted = (np.abs(biases) > SURE) & is_counted[block.fragment_numbers()]
    expected = np.zeros((9, 2, 2), int)
    np.add.at(expected, (block.sites[counted], marks[counted] & 1, (biases[counted] > 0) * 1), 1)
    pileups = Pileups.of(block, marks)
    assert np.array_equal(pileups.counts(is_counted), expected)
    assert pileups.entries["bias"] == pytest.approx(biases[np.argsort(block.sites, kind="stable")])
