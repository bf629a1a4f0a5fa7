"""`--scaffold`"""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import streamphase
from streamphase import InputError
from streamphase.evaluate.compare import compare_files
from streamphase.joining.scaffold.chain import Chain, Sites
from tests.support.builders import (
    SHARED,
    diploid,
    other_base,
    pair,
    read,
    run,
    sam_text,
    snv,
    vcf_text,
)
from tests.support.islands import island, phase_with, stating

LEFT, RIGHT = island(1000, "0101"), island(9000, "0011")
CALLS, READS = LEFT[0] + RIGHT[0], LEFT[1] + RIGHT[1]


@pytest.mark.parametrize(
    ("alleles", "picture"),
    [
        ("01010011", "a0 a1 a0 a1 a0 a0 a1 a1"),
        ("01011100", "a0 a1 a0 a1 a1 a1 a0 a0"),
        (".1....0.", "a0 a1 a0 a1 a1 a1 a0 a0"),  # the reads place what it lacks
        ("00010011", "a0 a1 a0 a1 a0 a0 a1 a1"),  # and overrule a flip
    ],
)
def test_it_joins_blocks(lab, alleles, picture):
    phased = phase_with(lab, CALLS, READS, scaffold=[stating(CALLS, alleles)])
    figures = phased.summary.further_evidence["scaffold"]
    assert phased.picture() == picture
    assert (figures.joins, figures.sites, figures.used) == (1, 0, 8 - alleles.count("."))
    assert 10 < int(phased.values("JQ")[4]) < 25 < int(phased.values("JQ")[5])


def test_it_places_sites_without_reads_unless_they_are_filtered_or_too_unsure(lab):
    calls = [*LEFT[0], snv(5000), snv(6000, filter="low"), *RIGHT[0]]
    scaffold = [stating(calls, "0101110011", filter="PASS")]
    phased = phase_with(lab, calls, READS, scaffold=scaffold)
    assert phased.picture() == "a0 a1 a0 a1 a1 - a0 a0 a1 a1"
    assert phased.summary.further_evidence["scaffold"].sites == 1
    strict = phase_with(lab, calls, READS, scaffold=scaffold, min_pq=30)
    assert strict.picture() == "a0 a1 a0 a1 - - a0 a0 a1 a1"


def test_a_call_that_the_reads_take_for_false_stays_unphased(lab):
    calls, reads = island(1000, "0101", depth=12)
    calls.insert(2, snv(1150))
    phased = phase_with(lab, calls, reads, scaffold=[stating(calls, "01101")])
    assert phased.picture() == "a0 a1 - a0 a1"


def test_it_overrules_a_weak_join_of_the_reads(lab):
    (left, reads), (right, more) = island(1000, "0101"), island(1500, "0011")
    ends = ((1290, left[3]), (1470, right[0]))
    bridge = pair(*(read(start, start + 40, call, qualities="$" * 41) for start, call in ends))
    calls, reads = left + right, [*reads, *more, *bridge]
    assert 6 <= int(lab.phase(calls, reads).values("JQ")[4]) < 20
    assert lab.phase(calls, reads).picture() == "a0 a1 a0 a1 a1 a1 a0 a0"
    phased = phase_with(lab, calls, reads, scaffold=[stating(calls, "01010011")])
    assert phased.picture() == "a0 a1 a0 a1 a0 a0 a1 a1"


@pytest.mark.parametrize(
    ("keys", "values"), [("GT:PS", ["1"] * 4 + ["2"] * 4), ("GT:JQ", ["99"] * 4 + ["3"] * 4)]
)
def test_its_own_sets_and_doubts_are_kept(lab, keys, values):
    scaffold = [
        replace(call, format=keys, values=f"{call.values}:{value}")
        for call, value in zip(stating(CALLS, "01010011"), values, strict=True)
    ]
    assert phase_with(lab, CALLS, READS, scaffold=[scaffold]).picture() == "a0 a1 a0 a1 b0 b0 b1 b1"


@pytest.mark.parametrize(("min_jq", "blocks"), [(5, 1), (6, 2)])
def test_a_doubtful_join_is_made_only_on_request(lab, min_jq, blocks):
    far, reads = island(200_000, "0011")
    calls = LEFT[0] + far
    scaffold = [stating(calls, "01010011")]
    phased = phase_with(lab, calls, LEFT[1] + reads, scaffold=scaffold, min_jq=min_jq)
    assert phased.summary.blocks == blocks


def test_two_scaffolds_add_up(lab):
    same, turned = stating(CALLS, "01010011"), stating(CALLS, "01011100")
    once, twice = (phase_with(lab, CALLS, READS, scaffold=[same] * n) for n in (1, 2))
    assert int(twice.values("JQ")[4]) > int(once.values("JQ")[4]) + 10
    assert phase_with(lab, CALLS, READS, scaffold=[same, turned]).summary.blocks == 2


def test_split_records_and_other_contig_names_are_matched(lab):
    both = replace(snv(5000, "1/2"), alt=f"{other_base(5000)},{other_base(5000, 2)}")
    parts = [replace(both.allele(2), values="1|0"), replace(both.allele(1), values="0|1")]
    scaffold = vcf_text([*stating(LEFT[0], "0101"), *parts], ["other"]).replace("chr", "")
    phased = phase_with(lab, [*LEFT[0], both], LEFT[1], scaffold=[scaffold])
    assert phased.picture() == "a0 a1 a0 a1 a2"


def test_samples_are_matched_by_name_and_need_no_reads(lab):
    calls = [replace(call, values="0/1\t0/1") for call in CALLS[:3]]
    rows = ["0|1\t1|1\t0|1", "0|1\t1|1\t1|0", "1|0\t1|1\t1|0"]
    stated = [replace(call, values=row) for call, row in zip(calls, rows, strict=True)]
    scaffold = vcf_text(stated, ["b", "stranger", "a"])
    phased = phase_with(lab, calls, [], scaffold=[scaffold], samples=["a", "b"])
    assert (phased.picture(0), phased.picture(1)) == ("a0 a1 a1", "a0 a0 a1")


MANY = [snv(1000 + 20 * number) for number in range(60)]
STRANGERS = {
    "genotypes differ": [replace(c, values=("0|1", "1|1")[n % 2]) for n, c in enumerate(MANY)],
    "another assembly": [snv(call.position + 7, "0|1") for call in MANY],
    "unlike that of the reads": stating(MANY, "0011" * 15),
}


@pytest.mark.parametrize("complaint", STRANGERS)
def test_a_stranger_is_reported_and_not_believed(lab, caplog, complaint):
    calls, reads = [*MANY, *RIGHT[0]], [*diploid(950, 2300, MANY, []), *RIGHT[1]]
    scaffold = STRANGERS[complaint] + stating(RIGHT[0], "0...")
    phased = phase_with(lab, calls, reads, scaffold=[scaffold])
    (reason,) = phased.summary.further_evidence["scaffold"].rejected
    assert complaint in reason
    assert reason in caplog.text
    assert phased.records == lab.phase(calls, reads).records


@pytest.mark.parametrize(
    ("scaffold", "complaint"),
    [
        (vcf_text(CALLS), "has no phased heterozygous call"),
        (vcf_text([snv(9, "0|1\t0|1")], ["a", "b"]), "choose one with --sample"),
        (vcf_text([snv(9, "0|1", contig="z")], contigs=["z"]), "share no contig"),
        (vcf_text([snv(9, "0|1")]).replace("=300000", "=400000"), "different assemblies"),
    ],
    ids=range(4),
)
def test_a_file_that_is_no_scaffold_is_refused(lab, scaffold, complaint):
    with pytest.raises(InputError, match=complaint):
        phase_with(lab, CALLS, READS, scaffold=[scaffold])
    assert not lab.output.exists()


def test_the_command_tells_of_the_joins(lab):
    calls, scaffold = (lab.write(vcf_text(one)) for one in (CALLS, stating(CALLS, "01010011")))
    summary, report = lab.folder / "summary.json", lab.folder / "report.html"
    flags = "--scaffold", scaffold, "--summary", summary, "--report", report
    done = run(calls, *flags, stdin=sam_text(READS))
    for text in (done.stderr, report.read_text()):
        assert "1 joins and 0 more sites, from 8 phased calls" in text
    assert json.loads(summary.read_text())["further_evidence"]["scaffold"]["joins"] == 1


def chain_of(units, positions, signs):
    zeros = np.zeros(len(units))
    is_lone, whole = np.bincount(units)[units] == 1, zeros.astype(int)
    return Chain(Sites(whole, units, positions, signs, whole, is_lone, zeros, zeros, zeros))


def test_a_link_is_the_sum_over_all_switches():
    random = np.random.default_rng(0)
    units, positions = np.array([0, 0, 0, 3, 3, 3]), np.sort(random.choice(10**5, 6))
    chain = chain_of(units, positions, random.choice([-1.0, 1.0], 6))
    rates, totals = chain.rates, {1: 0.0, -1: 0.0}
    switch = (1 - np.exp(-2 * (rates.switches + rates.switches_per_base * np.diff(positions)))) / 2
    for turn, *states in itertools.product([1, -1], repeat=7):
        fits = chain.sites.signs * np.where(units, turn, 1) == states
        flips = np.where(fits, 1 - rates.flips[0], rates.flips[0])
        totals[turn] += flips.prod() * np.where(np.diff(states), switch, 1 - switch).prod()
    one, other, log_odds = chain.links(chain.beliefs())
    assert (one.tolist(), other.tolist()) == ([2], [3])
    assert log_odds[0] == pytest.approx(np.log(totals[1] / totals[-1]))


def test_the_rates_are_learnt():
    random, count = np.random.default_rng(0), 60_000
    gaps = random.exponential(2000, count) * random.choice([0.2, 3], count)
    states = np.cumsum(random.poisson(0.004 + 4e-6 * gaps)) + (random.random(count) < 0.03)
    chain = chain_of(np.arange(count) // 50, np.cumsum(gaps), 1 - 2.0 * (states % 2))
    chain.learn()
    assert chain.rates.flips[0] == pytest.approx(0.03, rel=0.2)
    assert chain.rates.switches == pytest.approx(0.004, rel=0.6)
    assert chain.rates.switches_per_base == pytest.approx(4e-6, rel=0.3)


@pytest.mark.skipif(not SHARED.exists(), reason="needs the real data")
def test_a_real_panel_gives_one_block(tmp_path):
    folder, output = SHARED / "data" / "na12878-illumina", tmp_path / "phased.vcf"
    files = {"reference": folder / "ref.fa.gz", "scaffold": folder / "statistical.vcf.gz"}
    streamphase.phase(folder / "calls.vcf.gz", folder / "reads.bam", output, **files)
    score = compare_files(folder / "truth.vcf.gz", [output])[0].comparison.total
    assert (score.blocks, score.errors) == (1, 0)
    assert score.phased >= 256
