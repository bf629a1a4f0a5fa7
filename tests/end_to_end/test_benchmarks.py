import hashlib
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

import streamphase
from benchmarks import data, large_variants
from benchmarks.lengthened import lengthened
from benchmarks.measure import Command, CommandError, peak_megabytes, run
from benchmarks.presets import PRESETS
from benchmarks.run import main
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.builders import deletion, snv, vcf_text
from tests.support.phased_vcfs import needs

ROOT = Path(__file__).parents[2]
YARDSTICK = ROOT.parent / "shared" / "yardstick" / "simulate.py"


def content(folder):
    script = "cat ref.fa; zgrep -hv ^# *.vcf.gz; samtools view reads.bam"
    return hashlib.sha256(subprocess.check_output(script, shell=True, cwd=folder)).digest()


@needs("samtools")
@needs("minimap2")
@pytest.mark.skipif(not YARDSTICK.exists(), reason="the yardstick is not there")
def test_a_seed_gives_the_yardsticks_data(tmp_path):
    options = ["--seed=2", "--megabases=0.1", "--depth=3"]
    subprocess.run([sys.executable, YARDSTICK, "trio", tmp_path / "theirs", *options], check=True)
    ours = data.simulated(tmp_path, "trio", 2, {"megabases": 0.1, "depth": 3})
    assert ours.folder.name == "trio-depth3-megabases0.1-seed2"
    assert content(ours.folder) == content(tmp_path / "theirs")


@needs("samtools")
@needs("minimap2")
@needs("bcftools")
@pytest.mark.skipif(not YARDSTICK.exists(), reason="the yardstick is not there")
@pytest.mark.parametrize("name", ["tumour", "person-linked"])
def test_a_seed_gives_the_yardsticks_person(tmp_path, name):
    script = [sys.executable, YARDSTICK.with_name("simulate_person.py"), PRESETS[name].library]
    options = ["--seed=2", "--megabases=0.2", "--depth=4"]
    subprocess.run([*script, tmp_path / "theirs", *options], check=True)
    ours = data.simulated(tmp_path, name, 2, {"megabases": 0.2, "depth": 4})
    assert content(ours.folder) == content(tmp_path / "theirs")


@needs("samtools")
@needs("minimap2")
@needs("tabix")
def test_the_command_scores_a_simulated_set_and_a_real_one(tmp_path):
    simulate_reads(tmp_path / "sets" / "mine-ont", Recipe(length=20_000))
    options = ["--part=accuracy", "--peer=none", "--preset=hifi", "--megabases=0.1", "--depth=8"]
    arguments = [str(tmp_path / "data"), *options, f"--real={tmp_path / 'sets'}", "-t1"]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    rows = [line.replace("|", " ").split() for line in result.stdout.splitlines()[-2:]]
    assert [row[0] for row in rows] == ["`hifi-depth8-megabases0.1`", "`mine-ont`"]
    for _, _, phased, _, _, errors, *_ in rows:
        assert int(phased) > 20 * (int(errors) + 1)


def test_mates_come_in_pairs_to_the_depth_asked_for(tmp_path):
    preset = replace(PRESETS["illumina"], megabases=0.06, depth=2)
    data.write_unaligned(data.Benchmark("small", tmp_path, "illumina"), preset, seed=1)
    lines = (tmp_path / "sample.fq").read_text().splitlines()
    assert lines[0::8] == lines[4::8]
    assert sum(map(len, lines[1::4])) == pytest.approx(120_000, rel=0.02)


def test_a_failure_early_in_a_pipe_is_reported(tmp_path):
    with pytest.raises(CommandError, match=r"exit 3 from: .*\nstatus 3"):
        run(Command("(echo status $((1 + 2)) >&2; exit 3) | cat", tmp_path))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has PSS")
def test_memory_is_summed_over_processes(tmp_path):
    hold = "import os, time; os.fork(); held = b'x' * 50_000_000; time.sleep(1)"
    assert peak_megabytes(Command(shlex.join([sys.executable, "-c", hold]), tmp_path)) > 100


def test_large_calls_are_judged_by_the_snvs_of_their_own_set(lab):
    def written(calls, values):
        pairs = zip(calls, values.split(), strict=True)
        return lab.write(vcf_text([replace(one, format="GT:PS", values=v) for one, v in pairs]))

    small = [snv(position) for position in (1000, 2000, 8000, 9000)]
    large = [deletion(position, 80) for position in (1500, 2500, 7000, 7300, 7600, 7900)]
    score = large_variants.score(
        written(small, "0|1:1 0|1:1 0|1:1 0|1:1"),
        written(small, "0|1:1 0|1:1 1|0:2 1|0:2"),
        written(large, "0|1:1 0|1:1 0|1:1 0|1:1 0|1:1 1|1:1"),
        written(large, "0|1:1 1|0:1 1|0:2 0|1:3 0/1:. 0|1:2"),
    )
    assert score == large_variants.Score(heterozygous=5, phased=3, wrong=1)


@needs("samtools")
def test_a_lengthened_set_has_every_read_and_call_again(tmp_path):
    files = simulate_reads(tmp_path, Recipe(length=10_000, depth=6, read_length=1500))
    longer = lengthened(data.Benchmark("small", tmp_path, "hifi"), 3, level=1).files
    short, long = (
        streamphase.phase(one.calls, one.reads, tmp_path / "out.vcf", reference=one.reference)
        for one in (files, longer)
    )
    assert (long.reads_used, long.heterozygous) == (3 * short.reads_used, 3 * short.heterozygous)
    assert long.phased > 2.5 * short.phased > 0
