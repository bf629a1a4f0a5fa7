"""The command's face: help, messages, exit codes and the outputs beside the VCF."""

import json
import os
import pty
import shutil
import subprocess
import sys
from dataclasses import fields

import pysam
import pytest

import streamphase
from streamphase.cli import messages
from streamphase.cli.commands import phase
from streamphase.core.extensions import all_flags
from streamphase.pipeline.job import Files
from streamphase.runtime import threads
from tests.support.builders import COMMAND, diploid, records_of, run, snv, vcf_text

A, B = snv(1100), snv(1400)


def modules_after(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "streamphase", *map(str, arguments)],
        capture_output=True,
        text=True,
        check=True,
    )
    return {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["phase", "-h"]])
def test_help_imports_nothing_heavy(arguments):
    modules = modules_after(*arguments)
    assert "click" in modules
    assert not modules & {"numpy", "numba", "pysam"}


def test_a_plain_run_imports_no_extras(lab, long_reads):
    arguments = long_reads.calls, long_reads.reads, "-o", lab.output, "-t", 1
    run(*arguments)  # compiling imports more
    modules = modules_after(*arguments)
    assert "numba" in modules
    assert not modules & {"matplotlib", "jinja2", "cyvcf2", "scipy.stats", "scipy.linalg"}


def test_every_flag_is_in_the_api_with_the_same_default():
    context = phase.command.make_context("phase", ["calls"])
    defaults = vars(streamphase.Options())
    files = {field.name for field in fields(Files)} - {"evidence"}
    del context.params["no_reads"]  # in Python, an empty list of reads
    assert set(context.params) == {*defaults, *files, *all_flags()}
    assert {name: context.params[name] for name in defaults} == defaults


@pytest.mark.parametrize(
    ("arguments", "code", "complaint"),
    [
        (["--nonsense"], 2, "--nonsense"),
        (["calls.vcf", "reads.bam", "--min-pq", "x"], 2, "--min-pq"),
        (["-", "-"], 2, "only one input"),
        (["absent.vcf", "absent.bam"], 1, "cannot read absent.vcf"),
        ([".", "absent.bam"], 1, "is a folder"),
    ],
)
def test_an_error_is_one_line_and_a_code(lab, arguments, code, complaint):
    done = run(*arguments, cwd=lab.folder)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (code, "", 1)
    assert complaint in done.stderr
    assert "Traceback" in run(*arguments, "--debug", cwd=lab.folder).stderr


def test_the_summary_accounts_for_every_call_and_read(lab, long_reads):
    path = lab.folder / "summary.json"
    done = run(long_reads.calls, long_reads.reads, "-r", long_reads.reference, "--summary", path)
    summary, genotypes = json.loads(path.read_text()), records_of(done.stdout)
    genotypes = [line.split("\t")[9].split(":")[0] for line in genotypes]
    assert summary["phased"] == sum("|" in genotype for genotype in genotypes)
    assert summary["heterozygous"] == sum(genotype[0] != genotype[2] for genotype in genotypes)
    assert summary["heterozygous"] == summary["phased"] + sum(summary["unphased"].values())
    assert summary["reads"] == int(pysam.view("-c", str(long_reads.reads)))
    assert summary["reads"] == summary["reads_used"] + sum(summary["reads_dropped"].values())
    assert summary["blocks"] == done.stdout.count(":.\n") > 3
    assert f"Phased      {summary['phased']} of {summary['heterozygous']}" in done.stderr


def test_all_outputs_in_one_run_from_a_pipe(lab, long_reads):
    names = {"--output-bam": "t.bam", "--stats": "s.tsv", "--report": "r.html", "-o": "p.vcf.gz"}
    outputs = [word for flag, name in names.items() for word in (flag, name)]
    given = {"cwd": lab.folder, "stdin": long_reads.reads.read_bytes()}
    done = run(long_reads.calls, "-r", long_reads.reference, *outputs, "--write-index", **given)
    assert done.returncode == 0, done.stderr
    assert sorted(os.listdir(lab.folder)) == sorted([*names.values(), "t.bam.bai", "p.vcf.gz.tbi"])
    assert (lab.folder / "s.tsv").read_text() == run(
        "stats", "p.vcf.gz", "--tsv", "-", **given
    ).stdout
    assert "<svg" in (page := (lab.folder / "r.html").read_text()) or "image/svg" in page
    with pysam.AlignmentFile(lab.folder / "t.bam") as tagged:
        tags = [record.has_tag("HP") for record in tagged]
    assert len(tags) == int(pysam.view("-c", str(long_reads.reads)))
    assert sum(tags) > 0.8 * len(tags)


@pytest.mark.parametrize(
    "solver", ["likelihood", "bitflip", "bp", "compass", "compass-mec", "bnb", "sdp", "exact"]
)
def test_every_solver_works_in_the_stream_and_may_distrust_a_call(lab, solver):
    false = snv(1250)
    reads = diploid(1000, 1500, [A], [B], depth=10)
    phased = lab.phase([A, false, B], reads, solver=solver)
    assert phased.picture() == "a0 - a1"
    assert phased.values("GT")[1] == "0/1"
    assert phased.summary.proven_blocks == (solver in ("bnb", "exact"))
    # No read has the false call's ALT, which so fits either haplotype equally badly.
    assert phased.summary.optima == ({"2": 1} if solver == "bnb" else {})
    changed = lab.phase([A, false, B], reads, solver=solver, distrust_genotypes=True)
    assert changed.picture() == "a0 - a1"
    assert (changed.values("GT")[1], changed.values("OGT")) == ("0/0", [None, "0/1", None])
    assert changed.summary.changed_genotypes == 1


def test_a_solver_refuses_a_ploidy_and_names_others(lab):
    with pytest.raises(
        streamphase.UsageError, match=r"diploids only.*likelihood, bp, compass, sdp"
    ):
        lab.phase([snv(1100, "0/0/1")], [], solver="exact")


@pytest.mark.parametrize(
    ("haplotypes", "outcome"), [("[[0, 1], [1, 0]]", "1|0"), ("[[0, 7]]", "do not fit")]
)
def test_another_package_can_add_a_solver(lab, haplotypes, outcome):
    lab.write(
        f"import streamphase\nsolve = lambda b, o: streamphase.Phasing({haplotypes})", "extra.py"
    )
    (lab.folder / "extra-1.dist-info").mkdir()
    lab.write("Name: extra\nVersion: 1\n", "extra-1.dist-info/METADATA")
    lab.write("[streamphase.solvers]\nmine = extra:solve\n", "extra-1.dist-info/entry_points.txt")
    inputs = lab.write(vcf_text([A, B])), lab.bam(diploid(1000, 1500, [A], [B]))
    done = run(
        *inputs, "--solver", "mine", "-t", 2, env=os.environ | {"PYTHONPATH": str(lab.folder)}
    )
    assert outcome in done.stdout + done.stderr


@pytest.mark.parametrize("batch", ["", "2000"])
def test_extracted_fragments_solve_to_the_same_phase(lab, long_reads, monkeypatch, batch):
    arguments = long_reads.calls, long_reads.reads, "-r", long_reads.reference
    fragments = run("extract", *arguments).stdout
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", batch)
    assert run("extract", *arguments).stdout == fragments
    run("solve", "-", "--calls", long_reads.calls, "-o", lab.output, stdin=fragments)
    assert sum("1|2" in line or "2|1" in line for line in records_of(lab.output)) > 3
    direct = lab.write(run(*arguments).stdout)
    header, *_, row = (
        line.split("\t")
        for line in run("compare", direct, lab.output, "--tsv", "-").stdout.splitlines()
    )
    figures = dict(zip(header, row, strict=True))
    assert int(figures["phased"]) > 250
    assert float(figures["switches"]) == float(figures["flips"]) == 0


@pytest.mark.skipif(not shutil.which("HAPCUT2"), reason="HAPCUT2 is not on PATH")
def test_hapcut2_accepts_extracted_fragments(lab):
    calls, reads = lab.write(vcf_text([A, B])), lab.bam(diploid(1000, 1500, [A], [B]))
    fragments = lab.write(run("extract", calls, reads).stdout)
    subprocess.run(
        ["HAPCUT2", "--fragments", fragments, "--VCF", calls, "--output", lab.output], check=True
    )
    assert "phased: 2 " in lab.output.read_text()


def test_progress_is_a_bar_on_a_terminal(lab, long_reads):
    ours, theirs = pty.openpty()
    command = [*COMMAND, long_reads.calls, long_reads.reads, "-o", lab.output]
    environment = os.environ | {"STREAMPHASE_BATCH_BYTES": "2000"}
    with subprocess.Popen(command, stderr=theirs, env=environment):
        shown = b""
        while b"Time" not in shown and b"error" not in shown:
            shown += os.read(ours, 4096)
    for descriptor in (ours, theirs):
        os.close(descriptor)
    assert b"% of the sites in" in shown
    assert b"\r\x1b[K[" in shown


def test_progress_is_an_occasional_line_elsewhere(caplog, monkeypatch):
    caplog.set_level("INFO")
    monkeypatch.setattr(messages.time, "monotonic", iter([0, 5, 31, 40]).__next__)
    with messages.progress_display() as show:
        for share in (0.1, 0.5, 0.6):
            show(share, "chr1:5")
    monkeypatch.undo()
    assert caplog.messages == ["50% of the sites in 31 s, at chr1:5"]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        ({"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
    ],
)
def test_the_default_threads_follow_affinity_and_quota(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    for name in threads.GRANTS:
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert threads.usable_cpus(tmp_path) == expected


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, 16),
        ({"SLURM_CPUS_PER_TASK": "2", "SLURM_CPUS_ON_NODE": "8"}, 2),
        ({"SLURM_CPUS_ON_NODE": "8"}, 8),
        ({"NSLOTS": "1"}, 1),
        ({"NCPUS": "3"}, 3),
        ({"PBS_NUM_PPN": "4"}, 4),
        ({"LSB_DJOB_NUMPROC": "5"}, 5),
        ({"NSLOTS": "64"}, 16),
        ({"NSLOTS": "0", "NCPUS": "many", "PBS_NUM_PPN": ""}, 16),
    ],
)
def test_the_default_threads_on_a_large_node(tmp_path, monkeypatch, variables, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(384)), raising=False)
    monkeypatch.setattr(os, "environ", variables)
    assert threads.usable_cpus(tmp_path) == expected


def test_more_threads_than_open_files_allow(lab):
    inputs = lab.write(vcf_text([A, B])), lab.bam(diploid(1000, 1500, [A], [B]))
    limited = ["sh", "-c", 'ulimit -n 64 && exec "$@"', "sh", *COMMAND]
    assert b"|" in subprocess.check_output([*limited, *inputs, "-r", lab.reference, "-t", "99"])
