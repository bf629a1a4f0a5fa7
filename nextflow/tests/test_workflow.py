"""The workflow under a real engine. It needs `nextflow`, `bcftools` and `streamphase` on PATH."""

import csv
import gzip
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pysam
import pytest

from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads

WORKFLOW = Path(__file__).parents[1]
ODD = """-Zoë's "best" $(touch oops) <b>"""
CONTIGS = ("chr1", "chr2", "HLA-A*01:01", "a$b;c", "chr10")

# The first task that phases is killed, as one is that wants too much memory.
FAILING_ONCE = """#!/bin/bash
[[ $1 == phase ]] && mkdir "$0.failed" 2> /dev/null && kill -KILL $$
exec '{}' "$@"
"""
QUICK_POLLS = "executor { pollInterval = '200ms'; queueStatInterval = '2s' }"


def nextflow(folder, *arguments, environment=None):
    return subprocess.run(
        ["nextflow", "run", WORKFLOW, *map(str, arguments)],
        cwd=folder,
        env={**os.environ, **(environment or {})},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=1200,
    )


def write_sheet(path, rows, further=("Pedigree", "SV_VCF", "Repeat_VCF", "Scaffold", "HiC")):
    """As Excel saves "CSV UTF-8" where the decimal mark is a comma."""
    with open(path, "w", encoding="utf-8-sig", newline="") as sheet:
        header = ["Sample", "VCF", "Reads", *further]
        csv.writer(sheet, delimiter=";").writerows([header, *rows])
    return path


def records(text):
    return [line for line in text.decode().splitlines() if not line.startswith("#")]


def reads(path):
    with pysam.AlignmentFile(path) as file:
        return [read.to_string() for read in file.fetch()]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """A folder with a sheet, and each sample's calls, reads and options."""
    folder = tmp_path_factory.mktemp("cohort")
    recipe = Recipe(contigs=CONTIGS, length=6000, depth=12, read_length=1500, samples=("child",))
    data = simulate_reads(folder / "data", recipe)
    calls, first, second = (folder / name for name in ("it's.vcf.gz", 'a "b"/x.bam', "c d/x.bam"))
    for suffix in ("", ".tbi"):
        shutil.copy(f"{data.calls}{suffix}", f"{calls}{suffix}")
    first.parent.mkdir(), second.parent.mkdir()
    pysam.view(
        "-s", "0.5", "-b", "-o", str(first), "-U", str(second), str(data.reads), catch_stdout=False
    )
    pysam.index(str(first)), pysam.index(str(second))

    # Plain calls with a father, in another order than their header's, and reads with no index.
    lines = gzip.decompress(data.calls.read_bytes()).decode().splitlines()
    header = "\n".join(line for line in lines if line.startswith("#")) + "\tfather\n"
    body = sorted((line for line in lines if line[0] != "#"), key=lambda line: line.split()[0])
    (duo := folder / "duo.vcf").write_text(header + "".join(f"{line}\t1/1\n" for line in body))
    (pedigree := folder / "duo.ped").write_text("family child father 0\n")
    bare = shutil.copy(data.reads, folder / "bare.bam")
    rows = [[ODD, calls.name, path.relative_to(folder), ""] for path in (first, second)]

    # Further calls of one name. One has a contig that the first calls lack, and no `chr`.
    snvs = [line for line in lines if re.search(r"\t[ACGT]\t[ACGT]\t.*\t0/1$", line)]
    own = [snvs[0].removeprefix("chr"), snvs[-1], snvs[-1].replace("chr10", "unplaced")]
    head = [line for line in lines if line.startswith(("##fileformat", "##FORMAT", "#CHROM"))]
    further = {"sv": first.parent / "more.vcf", "repeats": second.parent / "more.vcf"}
    for path, chosen in zip(further.values(), (own, snvs[1:2]), strict=True):
        path.write_text("\n".join([*head, *chosen, ""]))
    rows[0] += [*further.values(), data.truth, data.reads]
    also = [word for kind, path in further.items() for word in ("--also", path, folder / kind)]
    also += ["--scaffold", data.truth, "--hic", data.reads]
    write_sheet(folder / "sheet.csv", [*rows, ["duo", duo, bare, pedigree.name], [""] * 4])
    samples = {ODD: (calls, [first, second], also), "duo": (duo, [bare], ["--ped", pedigree])}
    return folder, data.reference, samples


@pytest.fixture(scope="module")
def results(cohort):
    folder, reference, _ = cohort
    options = ["--groups", 3, "--phase_args=--only-snvs --seed 1", "--max_cpus", 1, "--haplotag"]
    options += ["--methylation", "true"]
    done = nextflow(folder, "--input", "sheet.csv", "--fasta", reference, *options)
    assert done.returncode == 0, done.stdout
    assert "Reads of 'duo' have no index" in done.stdout
    assert not list(folder.rglob("oops"))
    return folder / "results"


@pytest.mark.parametrize("name", [ODD, "duo"], ids=["odd names", "pedigree"])
def test_the_gathered_records_equal_those_of_a_whole_run(cohort, results, name):
    _, reference, samples = cohort
    calls, files, options = samples[name]
    command = [
        "streamphase",
        calls,
        *files,
        "-r",
        reference,
        "--only-snvs",
        "--seed",
        "1",
        *options,
    ]
    whole = records(subprocess.check_output(command))
    gathered = results / name / f"{name}.phased.vcf.gz"
    assert records(gzip.decompress(gathered.read_bytes())) == whole
    for kind in ("sv", "repeats") if name == ODD else ():
        further = results / name / f"{name}.{kind}.phased.vcf.gz"
        expected = records((cohort[0] / kind).read_bytes())
        assert records(gzip.decompress(further.read_bytes())) == expected
        assert "|" in expected[0]
        assert Path(f"{further}.tbi").exists()
    with pysam.TabixFile(str(gathered)) as indexed:
        assert set(indexed.contigs) == set(CONTIGS)
    parts = [json.loads(path.read_text()) for path in (results / name / "summaries").iterdir()]
    assert len(parts) == 3
    assert all(part["phased"] for part in parts)
    kinds = {"methylation", "scaffold", "hic"} if name == ODD else {"methylation"}
    assert all(set(part["further_evidence"]) == kinds for part in parts)
    assert (results / name / f"{name}.other_copies.bed").read_bytes() == b""


def test_the_tagged_reads_equal_those_of_the_command(cohort, results, tmp_path):
    _, reference, samples = cohort
    phased, expected = results / ODD / f"{ODD}.phased.vcf.gz", tmp_path / "expected.bam"
    arguments = [phased, *samples[ODD][1], "-r", reference, "-o", expected, "--write-index"]
    for kind in ("sv", "repeats"):
        arguments += ["--also", results / ODD / f"{ODD}.{kind}.phased.vcf.gz"]
    subprocess.run(["streamphase", "haplotag", *arguments], check=True)
    assert reads(results / ODD / f"{ODD}.tagged.bam") == reads(expected)
    assert str(pysam.view("-H", str(results / ODD / f"{ODD}.tagged.bam"))).count("--also") == 2
    assert any("HP:i:" in read for read in reads(expected))
    assert (results / "versions.yml").read_text().count("streamphase: ") == 2


def test_each_phased_sample_has_statistics_for_multiqc(results, tmp_path):
    files = [results / ODD / f"{ODD}{kind}.phased.vcf.gz" for kind in ("", ".repeats", ".sv")]
    also = [f"--also={path}" for path in files[1:]]
    whole = subprocess.check_output(["streamphase", "stats", files[0], *also, "--tsv=-"])
    (gathered,) = (results / ODD / "stats").iterdir()
    tables = [
        [row.split(b"\t")[3:] for row in text.splitlines()]
        for text in (whole, gathered.read_bytes())
    ]
    assert tables[0] == tables[1]
    if not shutil.which("multiqc"):
        pytest.skip("multiqc is not on PATH")
    command = ["multiqc", "--no-version-check", "--no-report", "-m", "whatshap", results / "duo"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    rows = (tmp_path / "multiqc_data" / "multiqc_general_stats.txt").read_text().splitlines()
    assert [row.split("\t")[0] for row in rows] == ["Sample", "child", "father"]


def test_a_panel_a_tumour_and_the_answers_equal_those_of_the_commands(tmp_path):
    data = simulate_reads(tmp_path / "data", Recipe(length=6000, depth=20, read_length=1500))
    truth = gzip.decompress(data.truth.read_bytes()).decode().replace("\tsample\n", "\ta\tb\n")
    lines = re.sub(r"GT\S*\t(\d).(\d).*", r"GT\t\1|\1\t\2|\2", truth).splitlines(keepends=True)
    for name, other in (("chr1", "chr2"), ("chr2", "chr1")):
        panel = tmp_path / f"panel.{name}.vcf"
        panel.write_text("".join(line for line in lines if not line.startswith(other)))
        pysam.tabix_index(str(panel), preset="vcf")
        (tmp_path / f"{name}.map").write_text("position rate cM\n1 1 0\n6000 1 0.01\n")
    lines = gzip.decompress(data.calls.read_bytes()).decode().splitlines(keepends=True)
    hits = [line for line in lines if re.search(r"\t[ACGT]\t[ACGT]\t.*\t0/1$", line)][::9]
    (tmp_path / "calls.vcf").write_text("".join(line for line in lines if line not in hits))
    (tmp_path / "hits.vcf").write_text("".join([line for line in lines if line[0] == "#"] + hits))
    (tmp_path / "genes.bed").write_text("chr1\t0\t4000\tGENE\n")
    pysam.view("-s", "0.5", "-bo", str(tmp_path / "rna.bam"), str(data.reads), catch_stdout=False)
    row = ["one", "calls.vcf", data.reads, data.reads, "hits.vcf", "rna.bam"]
    write_sheet(tmp_path / "sheet.csv", [row], ["tumour_reads", "somatic_vcf", "rna_reads"])
    options = ["--input", "sheet.csv", "--fasta", data.reference, "--groups", 2, "--max_cpus", 1]
    options += ["--panel", "panel.*", "--genetic_map", "*.map", "--genes", "genes.bed"]
    options += ["--variants", data.calls, "--count", "true", "--haplotypes", "true", "--haplotag"]
    done = nextflow(tmp_path, *options)
    assert done.returncode == 0, done.stdout

    script = """
        streamphase calls.vcf data/reads.bam -r data/ref.fa -o phased.vcf.gz \\
            --tumour data/reads.bam --panel=panel.chr{1,2}.vcf.gz --genetic-map=chr{1,2}.map \\
            --somatic hits.vcf somatic.phased.vcf.gz --imbalance imbalance.bed
        streamphase count phased.vcf.gz rna.bam -r data/ref.fa --genes genes.bed -o counts.tsv
        streamphase haplotypes phased.vcf.gz -r data/ref.fa --genes genes.bed -o haplotypes.fa
        streamphase pairs phased.vcf.gz somatic.phased.vcf.gz --variants data/calls.vcf.gz \\
            --genes genes.bed -o pairs.tsv --variant-table variants.tsv
    """
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, check=True)
    results = tmp_path / "results" / "one"
    for name in ("phased.vcf.gz", "somatic.phased.vcf.gz"):
        ours, whole = (path.read_bytes() for path in (results / f"one.{name}", tmp_path / name))
        assert records(gzip.decompress(ours)) == records(gzip.decompress(whole))
        assert b"0|1:" in gzip.decompress(ours) or b"1|0:" in gzip.decompress(ours)
    for name in ("imbalance.bed", "counts.tsv", "haplotypes.fa", "pairs.tsv", "variants.tsv"):
        assert (results / f"one.{name}").read_text() == (tmp_path / name).read_text() != "", name
    assert all("panel" in path.read_text() for path in (results / "summaries").iterdir())
    assert any("HP:i:" in read for read in reads(results / "one.tumour.tagged.bam"))


@pytest.mark.skipif("THROWAWAY_SLURM" not in os.environ, reason="run it under .ci/with-slurm")
def test_slurm_retries_a_killed_task_and_resumes(cohort, results, tmp_path):
    folder, reference, _ = cohort
    (programs := tmp_path / "bin").mkdir()
    (programs / "streamphase").write_text(FAILING_ONCE.format(shutil.which("streamphase")))
    (programs / "streamphase").chmod(0o755)
    (tmp_path / "quick.config").write_text(QUICK_POLLS)
    row = ["duo", *(folder / name for name in ("duo.vcf", "bare.bam", "duo.ped"))]
    options = ["--input", write_sheet(tmp_path / "sheet.csv", [row]), "--fasta", reference]
    options += ["-profile", "slurm", "--queue", "short", "-c", "quick.config", "--groups", 2]
    options += ["--phase_args=--only-snvs --seed 1", "--max_cpus", 1]

    def jobs_after(*more):
        path = {"PATH": f"{programs}:{os.environ['PATH']}"}
        done = nextflow(tmp_path, *options, *more, environment=path)
        assert done.returncode == 0, done.stdout
        asked = ["squeue", "--states=all", "--noheader", "--sort=i", "--format=%P %T %m %j"]
        return [line.split() for line in subprocess.check_output(asked, text=True).splitlines()]

    jobs = jobs_after()
    assert {job[0] for job in jobs} == {"short"}
    assert [job[2:] for job in jobs if job[1] == "FAILED"] == [["3G", "nf-STREAMPHASE_PHASE_(duo)"]]
    assert sorted(job[2] for job in jobs if "PHASE_(" in job[3]) == ["3G", "3G", "6G"]
    ours, local = (one / "duo" / "duo.phased.vcf.gz" for one in (tmp_path / "results", results))
    assert records(gzip.decompress(ours.read_bytes())) == records(
        gzip.decompress(local.read_bytes())
    )

    resumed = jobs_after("-resume", "--haplotag_args=-O cram", "--haplotag")[len(jobs) :]
    assert [job[3] for job in resumed] == ["nf-STREAMPHASE_HAPLOTAG_(duo)"]
    assert (tmp_path / "results" / "duo" / "duo.tagged.cram.crai").exists()


def test_the_stubs_run(cohort, tmp_path):
    sheet = cohort[0] / "sheet.csv"
    options = ["--genes", sheet, "--variants", sheet, "--fasta", cohort[1], "--groups", 1]
    options += ["--count", "true", "--haplotypes", "true", "--haplotag"]
    done = nextflow(tmp_path, "--input", sheet, "-stub-run", *options)
    assert done.returncode == 0, done.stdout
    assert gzip.decompress((tmp_path / "results/duo/duo.phased.vcf.gz").read_bytes()) == b""
    assert (tmp_path / "results/duo/duo.tagged.bam.bai").exists()
    assert len(list(tmp_path.glob("results/duo/duo.*.tsv"))) == 4


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        (["one", "calls.vcf", ""], [], "line 2 has no reads"),
        (["one", "absent.vcf", "x.bam"], [], "absent.vcf, which does not exist"),
        ([], ["-profile", "docker"], "--container"),
    ],
)
def test_mistakes_are_named(tmp_path, row, options, message):
    done = nextflow(tmp_path, "--input", write_sheet(tmp_path / "sheet.csv", [row]), *options)
    assert done.returncode
    assert message in done.stdout
