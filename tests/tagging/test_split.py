"""`split`, and the same command of WhatsHap."""

import gzip
import subprocess

import numpy as np
import pysam
import pytest

from streamphase.errors import InputError
from streamphase.tagging.splitting import Splitting, split_reads
from tests.support.builders import read, run
from tests.support.phased_vcfs import needs

LIST = "#readname\thaplotype\tphaseset\tchromosome\n" + "".join(
    f"{name}\t{haplotype}\t{phase_set}\tchr1\n"
    for name, haplotype, phase_set in map(str.split, ["a H1 5", "b H2 5", "c none none", "d H1 9"])
)
READS = [read(100, 110 + n, name=name) for n, name in enumerate("abcde")]
FASTQ = "".join(
    f"@{one.name} more\n{one.sequence}\n+\n{'@' * len(one.sequence)}\n" for one in READS
)
FLAGS = {
    "": ["ce", "ad", "b"],
    "--add-untagged": ["ce", "acde", "bce"],
    "--discard-unknown-reads": ["c", "ad", "b"],
    "--only-largest-block": ["cde", "a", "b"],
}


def names_in(path):
    if path.suffix == ".bam":
        return "".join(one.query_name for one in pysam.AlignmentFile(path, check_sq=False))
    return "".join(one.name for one in pysam.FastxFile(path))


def line(lab, kind, flag, prefix):
    reads = lab.bam(READS) if kind == "bam" else lab.write(FASTQ, "reads.fastq")
    paths = [lab.folder / f"{prefix}{n}.{kind}" for n in range(3)]
    outputs = zip(["--output-untagged", "--output-h1", "--output-h2"], paths, strict=True)
    words = [*(word for pair in outputs for word in pair), *flag.split()]
    return ["split", *words, reads, lab.write(LIST, "list.tsv")], paths


@pytest.mark.parametrize("kind", ["bam", "fastq", "fastq.gz"])
@pytest.mark.parametrize("flag", FLAGS)
def test_each_read_goes_to_its_file(lab, kind, flag):
    words, paths = line(lab, kind, flag, "ours")
    assert (done := run(*words)).returncode == 0, done.stderr
    assert list(map(names_in, paths)) == FLAGS[flag]


@needs("whatshap")
@pytest.mark.parametrize(("kind", "flag"), [("bam", ""), *(("fastq", flag) for flag in FLAGS)])
def test_whatshap_writes_the_same(lab, kind, flag):
    (ours, our_paths), (theirs, their_paths) = (line(lab, kind, flag, name) for name in "ab")
    histograms = lab.folder / "a.tsv", lab.folder / "b.tsv"
    run(*ours, "--read-lengths-histogram", histograms[0])
    subprocess.run(["whatshap", *theirs, "--read-lengths-histogram", histograms[1]], check=True)
    content = gzip.decompress if kind == "bam" else bytes
    for one, other in zip(our_paths, their_paths, strict=True):
        assert content(one.read_bytes()) == content(other.read_bytes())
    assert histograms[0].read_text() == histograms[1].read_text()


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_many_reads_of_a_tetraploid_from_a_pipe(lab, ending):
    own = np.random.default_rng(0).integers(1, 5, 30_000).tolist()
    records = [
        f"@r{n}\n{'A' * (n % 99)}\n+\n{'+' * (n % 99)}\n".replace("\n", ending)
        for n in range(len(own))
    ]
    listing = lab.write("".join(f"r{n}\tH{number}{ending}" for n, number in enumerate(own)))
    paths = [lab.folder / f"{number}.fq" for number in range(1, 5)]
    outputs = (word for path in paths for word in ("-o", path))
    done = run("split", "-", listing, *outputs, stdin=gzip.compress("".join(records).encode(), 1))
    assert done.returncode == 0, done.stderr
    for number, path in enumerate(paths, 1):
        expected = "".join(one for one, n in zip(records, own, strict=True) if n == number)
        assert path.read_bytes() == expected.encode()


@pytest.mark.parametrize(
    ("reads", "listing", "error"),
    [
        (FASTQ[:-20], LIST, "cut short inside record 5"),
        (FASTQ.replace("@@@\n@b", "\n@b"), LIST, "record 1 is not the four lines"),
        (">a\nACGT\n", LIST, "neither FASTQ nor BAM"),
        (FASTQ, "a\tH3\n", "has reads of H3"),
        (FASTQ, "a\tH1\nb 2\n", "line 2"),
        (FASTQ, "", "is empty"),
    ],
    ids=range(6),
)
def test_bad_input_leaves_no_file(lab, reads, listing, error):
    outputs = [None, lab.folder / "1.fq", lab.folder / "2.fq"]
    with pytest.raises(InputError, match=error):
        split_reads(lab.write(reads), lab.write(listing), Splitting(outputs=outputs))
    assert not list(lab.folder.glob("*.fq"))
