"""The commands that the docs show, and a folder with every input that they name."""

import gzip
import os
import re
import shutil
import subprocess
import sys
from array import array
from collections import Counter
from pathlib import Path

import pysam
import pysam.bcftools
import pytest

from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.builders import run

ROOT = Path(__file__).parents[2]
SIZES = {"length": 8000, "read_length": 1500}
IN_GENE = re.compile(r"chr1\t[1-4]\d{3}\t\S+\t[ACGT]\t[ACGT]\t.*\t(0\|1|1\|0)")


def run_script(script, folder):
    for program in re.findall(r"\b(samtools|bcftools|minimap2)\b", script):
        if not shutil.which(program):
            pytest.skip(f"{program} is not on PATH")
    prelude = 'streamphase() { "$PYTHON" -m streamphase "$@"; }\n'
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", prelude + script],
        cwd=folder,
        env=os.environ | {"PYTHON": sys.executable},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()
    assert b"nothing was phased" not in done.stderr
    return done.stdout


def fenced(language, text):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def write_examples(folder):
    """The first haplotype is the father's. It is methylated, and the larger in RNA and tumour."""
    data = simulate_reads(folder, Recipe(**SIZES, depth=40, samples=("child",)))
    header, records = header_and_records(data.truth)
    run(data.calls, data.reads, "-o", folder / "phased.vcf.gz")
    run("haplotag", data.truth, data.reads, "-o", folder / "true.bam")
    _write_libraries(folder)
    for name in ("hifi", "hic", "unaligned", "normal", "amplicons", "cohort"):
        shutil.copy(data.reads, folder / f"{name}.bam")
    pysam.sort("-n", "-o", str(folder / "unsorted.bam"), str(data.reads))
    for name in ("sv", "tr", "cohort"):
        shutil.copy(data.calls, folder / f"{name}.vcf.gz")

    def write_vcf(name, lines, samples="child"):
        text = header.replace("\tchild", f"\t{samples}") + "".join(f"{one}\n" for one in lines)
        (folder / name).write_bytes(gzip.compress(text.encode()))

    def with_columns(columns):
        return [re.sub(r"GT\S*\t(\d).(\d).*", f"GT\t{columns}", line) for line in records]

    listed = list(filter(IN_GENE.match, records))
    for name in ("rare", "hits"):
        write_vcf(f"{name}.vcf.gz", listed)
    write_vcf("somatic.vcf.gz", [re.sub(r"\tGT.*", "\tGT\t0/1", listed[2])], "tumour")
    write_vcf("trio.vcf.gz", with_columns(r"\1/\2\t\1/\1\t\2/\2"), "child\tfather\tmother")
    write_vcf("panel.vcf.gz", with_columns(r"\1|\1\t\2|\2"), "one\tother")
    pysam.bcftools.view(
        "-Ob", "-o", str(folder / "panel.bcf"), str(folder / "panel.vcf.gz"), catch_stdout=False
    )
    fragments = run("extract", data.calls, data.reads).stdout
    texts = {
        "trio.ped": "family child father mother\n",
        "genetic.gmap": "pos chr cM\n1 1 0\n8000 1 0.01\n1 2 0\n8000 2 0.01\n",
        "genes.bed": "chr1\t999\t5000\tGENE\n",
        "targets.bed": "chr1\t999\t5000\tGENE\n",
        "genes.gtf": 'chr1\t.\tgene\t1000\t5000\t.\t+\t.\tgene_id "GENE";\n',
        "fragments.txt": fragments,
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    (folder / "fragments.gz").write_bytes(gzip.compress(fragments.encode()))
    (folder / "shared.ibd.gz").write_bytes(gzip.compress(b"child father chr1 1 8000\n"))


def header_and_records(vcf):
    lines = gzip.decompress(vcf.read_bytes()).decode().splitlines()
    header = "".join(f"{line}\n" for line in lines if line[0] == "#")
    return header, [line for line in lines if line[0] != "#"]


def _write_libraries(folder):
    with pysam.AlignmentFile(folder / "true.bam") as file:
        header, reads = file.header, [read for read in file if read.has_tag("HP")]
    seen = Counter()
    with (
        pysam.AlignmentFile(folder / "child.bam", "wb", header=header) as methylated,
        pysam.AlignmentFile(folder / "rna.bam", "wb", header=header) as uneven,
    ):
        for read in reads:
            seen[haplotype := read.get_tag("HP")] += 1
            bases = read.get_forward_sequence()
            cpgs = [bases[at + 1 : at + 2] == "G" for at, base in enumerate(bases) if base == "C"]
            levels = [250 if haplotype == 1 and is_cpg else 5 for is_cpg in cpgs]
            read.set_tags([("RG", "child"), ("MM", f"C+m?{',0' * len(cpgs)};")])
            read.set_tag("ML", array("B", levels))
            methylated.write(read)
            if haplotype == 1 or seen[haplotype] % 4 == 0:
                uneven.write(read)
    shutil.copy(folder / "rna.bam", folder / "tumour.bam")
