"""WhatsHap's command lines, as pipelines have them, against the real WhatsHap's outputs."""

import gzip
import re
import subprocess
from dataclasses import replace

import click
import pysam
import pytest

from streamphase.cli import main, whatshap
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.builders import Phased, read, run, snv, split, vcf_text
from tests.support.phased_vcfs import needs, random_pair


def parsed(line):
    name, *words = line.split()
    command = main.streamphase.get_command(click.Context(main.streamphase), name)
    return command.make_context(name, words).params


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    recipe = Recipe(length=12_000, depth=20, read_length=3000, error_rate=0.002, spacing=300)
    return simulate_reads(tmp_path_factory.mktemp("drop-in"), recipe)


def with_both(line, folder, **files):
    """Run the line as each program, in a folder of its own."""
    words = [str(files.get(word, word)) for word in line.split()]
    folders = ours, theirs = folder / "ours", folder / "theirs"
    ours.mkdir(), theirs.mkdir()
    assert (done := run(*words, cwd=ours)).returncode == 0, done.stderr
    subprocess.run(["whatshap", *words], cwd=theirs, check=True, capture_output=True)
    return folders


@needs("whatshap")
@pytest.mark.parametrize(
    "flags",
    [
        "--reference REF --chromosome chr1 --distrust-genotypes --ignore-read-groups",
        "--reference REF --chromosome chr1 --ignore-read-groups --only-snvs",
        "--reference REF --indels --use-supplementary",
        "--no-reference --only-snvs --tag PS --mapq 10",
    ],
)
def test_phase_agrees_with_whatshap(data, tmp_path, flags):
    line = f"phase --output out.vcf.gz {flags} CALLS READS"
    words = []
    for folder in with_both(line, tmp_path, REF=data.reference, CALLS=data.calls, READS=data.reads):
        pysam.tabix_index(str(folder / "out.vcf.gz"), preset="vcf")
        phased = Phased(folder / "out.vcf.gz", None)
        on_chr1 = sum(record.startswith("chr1\t") for record in phased.records)
        words.append(phased.picture().split()[:on_chr1])
    both = [pair for pair in zip(*words, strict=True) if "-" not in pair]
    assert len(both) > 0.9 * sum(word != "-" for word in words[1]) > 10
    assert len({ours[1] == theirs[1] for ours, theirs in both}) == 1


@needs("whatshap")
@pytest.mark.parametrize(
    "flags",
    [
        "--reference REF --ignore-read-groups --regions chr2 --output-threads 2",
        "--no-reference --skip-missing-contigs --tag-supplementary --ploidy 2",
    ],
)
def test_haplotag_and_its_list_agree_with_whatshap(data, tmp_path, flags):
    line = f"haplotag {flags} --output-haplotag-list list.gz --output out.bam PHASED READS"
    lists = []
    for folder in with_both(
        line, tmp_path, REF=data.reference, PHASED=data.truth, READS=data.reads
    ):
        header, *rows = map(
            str.split, gzip.decompress((folder / "list.gz").read_bytes()).decode().splitlines()
        )
        reads = pysam.AlignmentFile(folder / "out.bam")
        tags = [(r.query_name, f"H{r.get_tag('HP')}" if r.has_tag("HP") else "none") for r in reads]
        assert [tuple(row[:2]) for row in rows] == tags
        lists.append([header, *([row[0], row[1], row[3]] for row in rows)])
    assert lists[0][0] == lists[1][0]
    same = [ours == theirs for ours, theirs in zip(*lists, strict=True)]
    assert sum(same) > 0.9 * len(same) > 50


@needs("whatshap")
def test_stats_writes_the_block_list_of_whatshap(tmp_path):
    _, phased = random_pair(tmp_path, seed=3)
    line = "stats --sample one --tsv t --gtf g --block-list b --chromosome chr1,chr2 PHASED"
    ours, theirs = with_both(line, tmp_path, PHASED=phased)
    assert (ours / "b").read_text() == (theirs / "b").read_text()
    assert re.search(r"\t1\n", (ours / "b").read_text())
    spans = [
        {tuple(row.split("	")[:5:2]) for row in (one / "g").open()} for one in (ours, theirs)
    ]
    assert len(spans[0] & spans[1]) > 0.8 * len(spans[1])
    assert len({(one / "t").read_text().split("\n")[0] for one in (ours, theirs)}) == 1


@needs("whatshap")
@pytest.mark.parametrize("name", [*whatshap.FLAGS, "stats", "split"])
def test_every_flag_of_whatshap_is_known(name):
    usage = subprocess.check_output(["whatshap", name, "--help"], text=True)
    declarations = " ".join(re.findall(r"^  (-.*?)(?:  |$)", usage, re.MULTILINE))
    theirs = set(re.findall(r"(?<!\S)--?[A-Za-z][\w-]*", declarations)) - {"-h", "--help"}
    command = main.streamphase.get_command(click.Context(main.streamphase), name)
    assert len(theirs) > 5
    assert theirs <= {flag for option in command.params for flag in option.opts}


@pytest.mark.parametrize("name", whatshap.FLAGS)
def test_they_are_not_in_the_help(name):
    command = main.streamphase.get_command(click.Context(main.streamphase), name)
    words = set(re.findall(r"--[\w-]+", command.get_help(click.Context(command))))
    assert "--quiet" in words
    assert not words & {word for flag in whatshap.FLAGS[name] for word in flag.names.split()}


@pytest.mark.parametrize(
    ("line", "changed", "note"),
    [
        ("phase --indels --use-supplementary --supplementary-distance 100000 a b", {}, None),
        ("phase --supplementary-distance 5 a b", {}, "up to 100,000 bases"),
        ("phase -H 0 a b", {}, "--max-coverage has no effect"),
        ("phase a b c.vcf.gz", {"scaffold": ("c.vcf.gz",)}, None),
        ("haplotag --out-threads 3 a b", {"threads": 3}, None),
        ("haplotag --ploidy 4 a b", {"ploidy": 4}, None),
        ("haplotag --tag-supplementary a b", {"lists_split_parts": True}, None),
        (
            "haplotag --tag-supplementary independent-or-skip a b",
            {"lists_split_parts": True},
            "share",
        ),
        ("haplotag --skip-missing-contigs a b", {}, "are written untagged"),
    ],
)
def test_a_flag_is_honoured_or_noted(caplog, line, changed, note):
    assert parsed(line) == parsed(f"{line.split()[0]} a b") | changed
    assert note in caplog.text if note else not caplog.text


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("phase --tag HP a b", "--tag HP is not offered"),
        ("phase --no-reference -r ref.fa a b", "leave out one"),
        ("haplotag --tag-supplementary=skip a b", "samtools view"),
        ("compare --tsv-pairwise out a b", "use --tsv"),
    ],
)
def test_a_flag_is_refused_with_a_remedy(line, remedy):
    with pytest.raises(click.UsageError, match=remedy):
        parsed(line)


def test_another_command_is_refused_with_a_remedy():
    done = run("genotype", "calls.vcf", "reads.bam")
    assert (done.returncode, "use a variant caller" in done.stderr) == (2, True)


@pytest.mark.parametrize("flags", [[], ["--tag-supplementary"]])
def test_the_list_of_reads(lab, flags):
    one, other = snv(100, "0|1:100", format="GT:PS"), snv(300, "0|1:100", format="GT:PS")
    parts = split(read(50, 150, one, name="=split"), read(250, 350, other))
    reads = [*parts, replace(read(60, 90), flag=0x100), read(50, 90, name="bare", contig="chr2")]
    files = lab.write(vcf_text([one, other])), lab.bam(reads)
    done = run(
        "haplotag", "--output-haplotag-list", "-", "-o", lab.folder / "out.bam", *flags, *files
    )
    rows = ["'=split\tH2\t100\tchr1"] * (1 + len(flags))
    assert done.stdout.splitlines()[1:] == [*rows, "bare\tnone\tnone\tchr2"]
