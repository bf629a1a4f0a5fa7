"""The lines that pipelines run, in their own order, so that each output feeds the next line."""

import gzip
import shutil
import subprocess

import pysam
import pytest

from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.builders import SHARED, Phased, deletion, diploid, run, snv, vcf_text
from tests.support.phased_vcfs import needs
from tests.support.tagged_reads import values

REAL = SHARED / "data" / "hg002-r10"
GROUPS = "--reference ref.fa --ignore-read-groups"
# The last VCF of each is `final.vcf.gz`, and its tagged reads are `tagged.bam`.
PIPELINES = {
    "Clair3": [
        f"phase --output first.vcf.gz {GROUPS} --chromosome CONTIG --distrust-genotypes "
        "calls.vcf.gz reads.bam",
        "phase -s calls.vcf.gz -b reads.bam -r ref.fa -t 2 -o other --ont",
        f"phase --output final.vcf.gz {GROUPS} other.vcf reads.bam",
        f"haplotag --output tagged.bam {GROUPS} final.vcf.gz reads.bam",
    ],
    "wf-human-variation": [
        f"phase --output snvs.vcf.gz {GROUPS} --chromosome CONTIG --only-snvs "
        "calls.vcf.gz reads.bam",
        f"haplotag {GROUPS} --regions CONTIG -o tagged.bam snvs.vcf.gz reads.bam",
        f"haplotagphase {GROUPS} --only-indels --output final.vcf.gz snvs.vcf.gz tagged.bam",
        "stats final.vcf.gz --gtf blocks.gtf",
    ],
    "nallo": [
        "phase --threads 2 -o out --reference ref.fa --snp-file calls.vcf.gz --bam reads.bam "
        "--ont --indels --sv-file sv.vcf",
        "haplotag --threads 2 -o tagged --reference ref.fa --snp-file out.vcf --bam reads.bam "
        "--sv-file out_SV.vcf",
        f"phase -o final.vcf.gz {GROUPS} --indels --use-supplementary calls.vcf.gz reads.bam",
        "stats --tsv stats.tsv --gtf blocks.gtf final.vcf.gz",
    ],
    "nf-core": [
        "unphase calls.vcf.gz -o bare.vcf",
        f"polyphase --ploidy 2 -B 3 --output final.vcf.gz {GROUPS} bare.vcf reads.bam",
        f"haplotag -o tagged.bam {GROUPS} --output-threads 2 --output-haplotag-list list.tsv.gz "
        "final.vcf.gz reads.bam",
        "split --output-h1 h1.bam --output-h2 h2.bam tagged.bam list.tsv.gz",
    ],
}


@pytest.fixture
def folder(tmp_path):
    """With real reads where they are at hand."""
    if REAL.exists():
        for name in ("calls.vcf.gz", "reads.bam"):
            shutil.copyfile(REAL / name, tmp_path / name)
        (tmp_path / "ref.fa").write_bytes(gzip.decompress((REAL / "ref.fa.gz").read_bytes()))
    else:
        simulate_reads(tmp_path, Recipe(contigs=("chr1",), length=50_000))
    with pysam.VariantFile(tmp_path / "calls.vcf.gz") as calls:
        (tmp_path / "sv.vcf").write_text(str(calls.header))
    return tmp_path


@pytest.mark.parametrize("name", PIPELINES)
def test_a_pipeline_runs_to_its_end(folder, name):
    contig = next(pysam.VariantFile(folder / "calls.vcf.gz")).contig
    for line in PIPELINES[name]:
        done = run(*line.replace("CONTIG", contig).split(), cwd=folder)
        assert done.returncode == 0, (line, done.stderr)
    genotypes = Phased(folder / "final.vcf.gz", None).values("GT")
    assert sum("|" in one for one in genotypes) > 3 * genotypes.count("0/1")
    assert set(values(folder / "tagged.bam")) >= {1, 2}


A, GAP, B, LARGE = snv(1100), deletion(1200, 2), snv(1300), deletion(1500, 200)


@pytest.mark.parametrize(("flags", "picture"), [([], "a0 - a1"), (["--indels"], "a0 a0 a1")])
def test_the_files_of_longphase(lab, flags, picture):
    reads, prefix = lab.bam(diploid(1000, 2000, [A, GAP], [B, LARGE], 8)), lab.folder / "out"
    small, large, marks = (lab.write(vcf_text(own)) for own in ([A, GAP, B], [LARGE], [snv(9)]))
    shared = "-b", reads, "-r", lab.reference, "-o", prefix
    done = run(
        "phase", "-s", small, *shared, "--pb", "--sv-file", large, "--mod-file", marks, *flags
    )
    assert done.returncode == 0, done.stderr
    assert Phased(lab.folder / "out.vcf", None).picture() == picture
    assert Phased(lab.folder / "out_SV.vcf", None).values("PS") == ["1100"]
    assert (lab.folder / "out_mod.vcf").read_text() == marks.read_text()
    run("haplotag", "-s", lab.folder / "out.vcf", *shared, "--log")
    assert set(values(lab.folder / "out.bam")) == {1, 2}
    assert (lab.folder / "out.out").exists()


def test_a_failed_line_of_longphase_leaves_no_file(lab):
    calls = lab.write(vcf_text([A, B]))
    done = run("phase", "-s", calls, "-b", "absent.bam", "--mod-file", calls, cwd=lab.folder)
    assert (done.returncode, list(lab.folder.iterdir())) == (1, [calls])


def test_a_value_that_looks_like_its_flag_keeps_its_meaning(lab):
    files = lab.write(vcf_text([A, B])), lab.bam(diploid(1000, 2000, [A], [B]))
    assert run(*files, "-o", "-s.vcf", cwd=lab.folder).returncode == 0
    assert Phased(lab.folder / "-s.vcf", None).picture() == "a0 a1"


def test_contigs_are_excluded_and_regions_come_from_bed(lab):
    others = [snv(at, contig="chr2") for at in (1100, 1300)]
    reads = [one for name in ("chr1", "chr2") for one in diploid(1000, 2000, [A], [B], contig=name)]
    assert lab.phase([A, B, *others], reads, excluded_chromosomes=["chr1"]).picture() == "- - a0 a1"
    bed = lab.write("chr2\t1099\t1300\n", "regions.bed")
    assert lab.phase([A, B, *others], reads, regions=[str(bed)]).records == list(
        lab.phase([A, B, *others], reads, regions=["chr2"]).records
    )


@pytest.fixture
def lists(lab):
    """A child with a false call, and with a crossover in its father. Returns a line's lists."""
    sites = [snv(at) for at in range(1100, 2100, 100)]
    calls = [
        snv(one.position, f"{'0/1' if n < 5 else '0/0'}\t0/1\t0/0\t0/1")
        for n, one in enumerate(sites)
    ]
    names = "child", "dad", "mum", "other"
    calls.append(snv(2150, "0/1\t0/1\t0/1\t0/0"))
    own = {"child": sites[:5], "dad": sites, "other": sites}
    reads = [one for name in own for one in diploid(1000, 2200, own[name], [], 12, group=name)]
    bam = lab.bam(reads, groups={name: name for name in names})
    pysam.index(str(bam))
    inputs = "-r", lab.reference, lab.write(vcf_text(calls, names), "calls.vcf"), bam
    lab.write("f child dad mum 0 0\n", "trio.ped")

    def written(program, *flags):
        words = ["phase", "-o", lab.output, *flags, "list.tsv", *inputs]
        if program == "whatshap":
            subprocess.run([program, *words], cwd=lab.folder, check=True)
        else:
            assert (done := run(*words, cwd=lab.folder)).returncode == 0, done.stderr
        return [line.split() for line in (lab.folder / "list.tsv").read_text().splitlines()]

    return written


READ_LIST = "--sample", "dad", "--output-read-list"
CHANGES = "--sample", "child", "--distrust-genotypes", "--changed-genotype-list"
CROSSOVERS = "--ped", "trio.ped", "--use-ped-samples", "--recombination-list"


def test_the_lists(lab, lists):
    rows = lists("streamphase", *READ_LIST)[1:]
    assert (len(rows), {row[4] for row in rows}) == (24, {"0", "1"})
    assert {(*row[1:4], *row[5:]) for row in rows} == {("0", "dad", "1100", "10", "1100", "2000")}
    false = snv(2150)
    changed = ["child", "chr1", "2149", false.ref, false.alt, "0/1", "0/0"]
    assert lists("streamphase", *CHANGES)[1:] == [changed]
    assert [row[:4] for row in lists("streamphase", *CROSSOVERS)[1:]] == [
        ["child", "chr1", "1500", "1600"]
    ]
    assert set(Phased(lab.output, None).values("PS", 3)) == {None}


@needs("whatshap")
@pytest.mark.parametrize("flags", [READ_LIST, CHANGES, CROSSOVERS], ids=lambda flags: flags[-1])
def test_the_lists_have_the_columns_of_whatshap(lists, flags):
    ours, theirs = (lists(program, *flags) for program in ("streamphase", "whatshap"))
    assert ours[0] == theirs[0]
    assert len(ours[1]) == len(ours[0])
