"""`--ped` and `--ibd` from files to files."""

import json
import os
import pty
import subprocess
from dataclasses import replace

import pytest

import streamphase
from streamphase.errors import UsageError
from streamphase.evaluate.compare import Selection, compare_files
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.builders import (
    COMMAND,
    SHARED,
    Phased,
    diploid,
    pair,
    read,
    run,
    sam_text,
    snv,
    vcf_text,
)

SAMPLES = ("child", "father", "mother")
TRIO = "family child father mother 1 0\n"
CEU = SHARED / "data" / "ceu-trio"


def calls_of(*rows, spacing=1000, **fields):
    """A row has the child's, the father's and the mother's genotype."""
    return [snv(spacing * n, row.replace(" ", "\t"), **fields) for n, row in enumerate(rows, 1)]


def linking(first, second, sample="child"):
    """Reads of two haplotypes, each given as the calls whose ALT it has."""
    positions = [call.position for call in (*first, *second)]
    return diploid(min(positions) - 50, max(positions) + 50, first, second, group=sample)


def phase(lab, calls, reads=(), ped=None, ibd=None, **options):
    summary = streamphase.phase(
        lab.write(vcf_text(calls, SAMPLES)),
        lab.write(sam_text(reads, {name: name for name in SAMPLES})),
        lab.output,
        reference=lab.reference,
        ped=ped and lab.write(ped),
        ibd=ibd and lab.write(ibd),
        options=streamphase.Options(**{"threads": 1, **options}),
    )
    return Phased(lab.output, summary)


def test_genotypes_alone_phase_a_trio_with_the_fathers_allele_first(lab):
    calls = calls_of("0/1 1/1 0/0", "0/1 0/0 0/1", "0/1 0/1 0/1", "0/1 0/1 0/0", "0/0 0/1 0/0")
    result = phase(lab, calls, ped=TRIO)
    assert result.values("GT") == ["1|0", "0|1", "0/1", "1|0", "0/0"]
    assert result.picture(1) == "- - - a0 a1"


@pytest.mark.parametrize("given", ["batch job", "terminal", "--no-reads", "piped calls"])
def test_a_trio_needs_no_reads_at_all(lab, given):
    calls, ped = (
        lab.write(vcf_text(calls_of("0/1 1/1 0/0", "0/1 0/0 0/1"), SAMPLES)),
        lab.write(TRIO),
    )
    ours, terminal = pty.openpty()
    arguments, stdin = {
        "batch job": ([calls], {"stdin": subprocess.DEVNULL}),
        "terminal": ([calls], {"stdin": terminal}),
        "--no-reads": ([calls, "--no-reads"], {"input": b""}),
        "piped calls": (["-"], {"input": calls.read_bytes()}),
    }[given]
    subprocess.run([*COMMAND, *arguments, "--ped", ped, "-o", lab.output], check=True, **stdin)
    os.close(ours)
    os.close(terminal)
    assert Phased(lab.output, None).values("GT") == ["1|0", "0|1"]


def test_an_empty_pipe_is_not_taken_for_no_reads(lab):
    done = run(lab.write(vcf_text(calls_of("0/1 1/1 0/0"), SAMPLES)), "--ped", lab.write(TRIO))
    assert (done.returncode, done.stdout) == (1, "")
    assert "--no-reads" in done.stderr


def test_the_outputs_of_a_run_without_reads(lab):
    calls = lab.write(vcf_text(calls_of("0/1 1/1 0/0", "0/1 0/0 0/1"), SAMPLES))
    files = {"ped": lab.write(TRIO), "report": lab.folder / "report.html"}
    summary = streamphase.phase(calls, [], lab.output, **files)
    assert (summary.samples["child"].phased, summary.reads) == (2, 0)
    assert "child" in files["report"].read_text()
    with pytest.raises(UsageError, match="--output-bam needs reads"):
        streamphase.phase(calls, [], lab.output, output_bam=lab.folder / "tagged.bam", **files)
    with pytest.raises(UsageError, match="no reads are given, and no relatives"):
        streamphase.phase(calls, [], lab.output)


def test_a_parents_reads_phase_a_site_at_which_all_are_heterozygous(lab):
    calls = calls_of("0/1 0/1 0/0", "0/1 0/1 0/1")
    result = phase(lab, calls, linking(calls[:1], calls[1:], "father"), ped=TRIO)
    assert result.values("GT") == ["1|0", "0|1"]


def test_a_de_novo_variant_gets_its_parent_of_origin(lab):
    calls = calls_of("0/1 0/0 1/1", "0/1 0/0 0/0", "0/1 1/1 0/0")
    result = phase(lab, calls, linking(calls[:2], []), ped=TRIO)
    assert result.values("GT") == ["0|1", "0|1", "1|0"]
    assert result.summary.relatives.conflicts == 1


@pytest.mark.parametrize(
    ("parents", "carriers", "is_phased"),
    [("0/0 0/0", 1, False), ("0/0 0/0", 6, True), ("0/1 0/0", 1, True)],
)
def test_a_call_that_both_the_parents_and_the_reads_doubt(lab, parents, carriers, is_phased):
    calls = calls_of("0/1 1/1 0/0", f"0/1 {parents}", "0/1 1/1 0/0", spacing=200)
    reads = [read(100, 700, *edits, group="child") for edits in [calls] * carriers + [[]] * 5]
    assert phase(lab, calls, reads).picture() == "a0 a0 a0"
    result = phase(lab, calls, reads, ped=TRIO)
    assert result.values("GT") == ["1|0", "1|0" if is_phased else "0/1", "1|0"]
    assert result.summary.samples["child"].unphased["not_heterozygous"] == (not is_phased)


@pytest.mark.parametrize(
    ("parents", "expected"),
    [("1/1 0/0", "1|0"), ("0/0 0/1", "0|1"), ("./. 1/1", "0|1"), ("0/1 0/1", "0/1")],
)
def test_a_lone_heterozygote_gets_its_parent_of_origin(lab, parents, expected):
    calls = calls_of("0/0 0/0 0/0", f"0/1 {parents}")
    result = phase(lab, calls, ped=TRIO)
    assert result.values("GT")[1] == expected
    assert result.values("PS")[1] == ("2000" if "|" in expected else None)
    assert result.values("PS", 1) == result.values("PS", 2) == [None, None]
    assert phase(lab, calls, ped=TRIO, min_pq=40).values("GT")[1] == "0/1"


def test_a_missing_genotype_is_not_taken_for_the_reference(lab):
    calls = calls_of("0/1 1/1 0/0", "0/1 0/0 0/1", "0/1 ./. 0/1", "0/1 . 1/1", "0/1 0/. 0/1")
    assert phase(lab, calls, ped=TRIO).values("GT") == ["1|0", "0|1", "0/1", "0|1", "0/1"]


def test_good_reads_outweigh_a_parents_wrong_genotype(lab):
    calls = calls_of("0/1 1/1 0/0", "0/1 0/0 0/1", "0/1 1/1 0/0", "0/1 1/1 0/0")
    assert phase(lab, calls, linking(calls, []), ped=TRIO).values("GT") == ["1|0"] * 4


def test_sites_with_several_alleles(lab):
    calls = calls_of("1/2 0/2 0/1", "1/2 1/2 0/2", "0/3 0/3 0/2")
    calls = [replace(call, alt="AA,CC,GG") for call in calls]
    assert phase(lab, calls, ped=TRIO).values("GT") == ["2|1", "1|2", "3|0"]


@pytest.mark.parametrize(
    ("rows", "sample", "expected"),
    [
        (["1 0 0/1", "0 1 0/1", "1 1 0/1"], 2, "a0 a1 a0"),  # a son phases his mother
        (["0/1 0 0/1", "0/1 1 0/1", "0/1 0 0/1"], 0, "a0 a1 a0"),  # a father, his daughter
    ],
)
def test_haploid_calls_on_the_x_chromosome(lab, rows, sample, expected):
    result = phase(lab, calls_of(*rows), ped="family child father mother\n")
    assert result.picture(sample) == expected
    assert result.summary.relatives.conflicts == 0


def test_a_block_nested_in_another_keeps_its_phase_and_joins_by_inheritance(lab):
    calls = calls_of(*["0/1 1/1 0/0", "0/1 0/1 0/1"] * 2, "0/1 0/1 0/1", "0/1 0/1 0/1")
    reads = linking([calls[2]], [calls[3]]) + linking([calls[0]], [calls[1]])
    for edits in [calls, []] * 4:
        reads += pair(
            read(950, 1050, *edits, group="child"), read(4950, 6050, *edits, group="child")
        )
    assert phase(lab, calls, reads).picture() == "a0 a1 b0 b1 a0 a0"
    result = phase(lab, calls, reads, ped=TRIO)
    assert result.values("GT") == ["1|0", "0|1", "1|0", "0|1", "1|0", "1|0"]
    assert set(result.values("PS")) == {"1000"}


def test_a_filtered_record_is_no_evidence(lab):
    calls = [*calls_of("0/1 1/1 0/0", "0/1 1/1 0/0"), snv(3000, "0/1\t1/1\t0/0", filter="LowQual")]
    assert phase(lab, calls, ped=TRIO).picture() == "a0 a0 -"


def test_relatives_outside_the_chosen_samples_help_and_are_left_as_they_are(lab):
    calls = calls_of("0/1 1|0 0/0", "0/1 0/0 1|0", "0/0 1|0 0/0")
    result = phase(lab, calls, linking([calls[0]], []), ped=TRIO, samples=["child"])
    assert result.values("GT") == ["1|0", "0|1", "0/0"]
    assert result.values("GT", 1) == ["1|0", "0/0", "1|0"]


def test_polyploid_calls_are_no_evidence_and_get_a_warning(lab, caplog):
    calls = calls_of("0/1 1/1 0/1", "0/1 0/0/0/1 0/1", "0/1 0/0 0/1")
    assert phase(lab, calls, ped=TRIO, samples=["child"]).values("GT") == ["1|0", "0/1", "0|1"]
    assert "diploids only" in caplog.text


@pytest.mark.parametrize("solver", ["likelihood", "compass"])
def test_a_tract_carries_the_phase_across_a_homozygous_site(lab, solver):
    """Only the father's reads span the child's homozygous site. The last site is past the tract."""
    calls = calls_of(*[f"0/1 {father} 0/0" for father in ("1/1", "0/1")], "1/1 0/1 0/0")
    calls += [snv(position, "0/1\t0/1\t0/0") for position in (4000, 5000, 9000)]
    reads = linking([calls[0]], [calls[1]]) + linking([calls[3]], [calls[4]])
    reads += linking([calls[1]], calls[2:4], "father")
    assert phase(lab, calls, reads, solver=solver).picture() == "a0 a1 - b0 b1 -"
    result = phase(lab, calls, reads, ibd="child father 1 1 6000\n", solver=solver)
    assert result.picture() == "a0 a1 - a0 a1 -"
    assert result.picture(1) == "- a0 a1 a1 a0 -"


@pytest.mark.parametrize("solver", ["likelihood", "compass"])
def test_two_tracts_are_joined_only_by_reads(lab, solver):
    calls = calls_of("0/1 1/1 0/0", "0/1 0/0 0/0", "0/1 0/0 0/0", "0/1 0/0 1/1")
    ibd, options = "child father chr1 1 2000\nmother child chr1 2001 4000\n", {"solver": solver}
    assert phase(lab, calls, ibd=ibd, **options).picture() == "a0 a1 b0 b1"
    reads = linking([calls[1]], [calls[2]])
    assert phase(lab, calls, reads, ibd=ibd, **options).picture() == "a0 a1 a0 a1"


def test_a_wrong_pedigree_is_reported_and_leaves_the_reads_phase(lab, caplog):
    calls = calls_of(*["1/1 0/0 0/0", "0/1 0/0 1/1"] * 8, spacing=100)
    reads = linking(calls[1:8:2], []) + linking(calls[9::2], [])
    alone = phase(lab, calls, reads).records
    result = phase(lab, calls, reads, ped=TRIO)
    assert result.records == alone
    assert [item.claim for item in result.summary.relatives.rejected] == ["father", "mother"]
    assert "'father' does not look like the father of 'child'" in caplog.text


def test_an_output_may_not_overwrite_a_table(lab):
    with pytest.raises(UsageError, match="also an input"):
        streamphase.phase("calls.vcf", "reads.bam", lab.output, ped=lab.output)


def test_threads_and_other_contigs_change_nothing(tmp_path):
    recipe = Recipe(samples=("one", "two"), length=20_000, depth=6, read_length=1500)
    files, ibd = simulate_reads(tmp_path, recipe), tmp_path / "tracts.tsv"
    ibd.write_text("one two chr1 1 2000\none two chr2 1 20000\n")

    def outcome(**options):
        output, options = tmp_path / "out.vcf", streamphase.Options(**options)
        summary = streamphase.phase(files.calls, files.reads, output, ibd=ibd, options=options)
        assert summary.relatives.rejected[-1].place.startswith("chr2:")
        return Phased(output, summary).records

    whole = outcome(threads=1)
    assert outcome(threads=2) == whole
    assert outcome(threads=1, chromosomes=["chr2"]) == [r for r in whole if r.startswith("chr2")]


def test_the_command_imports_the_package_only_when_asked(lab):
    calls = lab.write(vcf_text(calls_of("0/1 1/1 0/0", "0/1 0/0 0/0", "0/1 0/0 1/1"), SAMPLES))
    arguments = [calls, lab.write(sam_text([], {"group": "child"})), "-t1", "--summary", lab.output]
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    assert "streamphase.joining.relatives" not in run(*arguments, env=environment).stderr
    done = run(*arguments, "--ped", lab.write(TRIO), env=environment)
    assert "streamphase.joining.relatives" in done.stderr
    assert "1 conflicts, 0 crossovers" in done.stderr
    assert json.loads(lab.output.read_text())["relatives"]["conflicts"] == 1


@pytest.mark.skipif(not CEU.exists(), reason="the real trio is not there")
def test_a_real_trio(lab):
    reads, options = sorted(CEU.glob("*.bam")), streamphase.Options(threads=1)
    files = {"reference": CEU / "ref.fa.gz", "ped": CEU / "trio.ped"}
    streamphase.phase(CEU / "calls.vcf.gz", reads, lab.output, **files, options=options)
    (compared,) = compare_files(CEU / "truth.vcf.gz", [lab.output], Selection("NA12878"))
    assert (compared.comparison.total.blocks, compared.comparison.total.errors) == (1, 0)
