"""What a failed run leaves behind, and what it says."""

import resource

import pytest

from tests.support.builders import diploid, run, sam_text, snv, vcf_text

CALLS = [snv(100, "0|1"), snv(200, "1|0")]
FULL = "/dev/full"


@pytest.fixture
def files(lab):
    lab.write(vcf_text(CALLS), "calls.vcf")
    lab.write(sam_text(diploid(50, 250, CALLS[:1], CALLS[1:])), "reads.sam")
    lab.write("chr1 0 300 A", "genes.bed")
    (lab.folder / "out").mkdir()
    return lab.folder


@pytest.mark.parametrize(
    "command",
    [
        f"phase calls.vcf reads.sam -O b -o {FULL} --output-bam out/a.bam --summary out/a.json",
        f"phase calls.vcf reads.sam -o out/a.vcf.gz --write-index --stats {FULL}",
        f"haplotag calls.vcf reads.sam -o out/a.bam --write-index --output-haplotag-list {FULL}",
        f"pairs calls.vcf --variants calls.vcf --genes genes.bed --gene-table out/a -o {FULL}",
        f"stats calls.vcf --tsv out/a --gtf {FULL}",
        f"compare calls.vcf calls.vcf --tsv out/a --json {FULL}",
    ],
)
def test_a_failed_run_names_no_output_and_says_which_was_full(files, command):
    done = run(*command.split(), cwd=files)
    assert done.returncode == 1
    assert f"{FULL}: No space left" in done.stderr
    assert not list((files / "out").iterdir())


@pytest.mark.parametrize("name", ["a.bam", "a.sam"])
def test_a_file_without_room_is_named(files, name):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))

    arguments = "haplotag", "calls.vcf", "reads.sam", "-t1", "-o", f"out/{name}"
    assert run(*arguments[:-1], name, cwd=files).returncode == 0  # so that all is compiled
    assert f"out/{name}" in run(*arguments, cwd=files, preexec_fn=limit).stderr


def test_a_position_past_the_limit_is_refused_with_its_line(lab, files):
    lab.write(vcf_text(CALLS).replace("\t200\t", f"\t{2**31}\t"), "calls.vcf")
    assert "line 7: its POS" in run("calls.vcf", "reads.sam", cwd=files).stderr


def test_a_mistyped_command_gets_a_suggestion(files):
    assert "Did you mean 'haplotag'?" in run("hapltag", "calls.vcf", cwd=files).stderr
    assert "streamphase stats" in run("help", "stats", cwd=files).stdout


def test_statistics_of_two_samples_warn_of_multiqc(lab):
    calls = lab.write(vcf_text([snv(100, "0|1\t0|1")], ["a", "b"]))
    assert "MultiQC" in run("stats", calls, "--sample=a", "--sample=b", "--tsv=-").stderr
    assert "MultiQC" not in run("stats", calls, "--sample=a", "--sample=b").stderr


def test_a_contig_with_colons_can_be_viewed(lab):
    name = "HLA-A*01:01:01:01"
    calls = lab.write(vcf_text(CALLS).replace("chr1", name))
    reads = lab.write(sam_text(diploid(50, 250, CALLS[:1], CALLS[1:])).replace("chr1", name))
    for region in (name, f"{name}:1-300"):
        assert "<svg" in run("view", calls, reads, "--region", region).stdout
