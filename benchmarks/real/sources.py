"""Public reads, genomes and HG002's assembly, from clones of repositories and from Debian.

source                                  what                          licence
Debian wtdbg2-examples                  E. coli, PacBio CLR           GPL-3.0-or-later (package)
Debian ragout-examples                  E. coli MG1655's genome       BSD-3-Clause (package)
hasindu2008/f5c                         E. coli, nanopore R9          MIT
UCSC-nanopore-cgl/margin                HG002, nanopore R9            MIT
antomicblitz/deepvariant-linux-arm64    HG002 R10 and Revio, HG003    BSD-3-Clause
                                        HiFi, GRCh38 chr20
ACEnglish/truvari                       HG002's assembly calls        MIT
"""

import gzip
import io
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import pysam

from benchmarks.real.records import Changes, Read, run, turned

DV, MARGIN = "antomicblitz/deepvariant-linux-arm64", "UCSC-nanopore-cgl/margin"
BAMS = {
    "revio": (
        DV,
        "deepvariant/testdata/input/aligned.sorted.hg002.m84034_240730_194815_s1"
        ".hifi_reads.ccs.chr20_100kbp_at_9mb.bam",
    ),
    "hg003": (DV, "deepvariant/testdata/input/test_pacbio.chr20_100kbp_at_9mb.bam"),
    "r10": (DV, "deeptrio/testdata/input/HG002_R10_chr20_5050000_5075000.bam"),
    "r9": (MARGIN, "tests/data/realData/HG002.r94g360.chr20_59M_100k.bam"),
    "r9-ecoli": ("hasindu2008/f5c", "test/ecoli_2kb_region/reads.sorted.bam"),
}
# Of GRCh38's chromosome 20.
WINDOWS = {
    "revio": (8_970_000, 9_130_000),
    "hg003": (8_970_000, 9_130_000),
    "r10": (4_975_000, 5_130_000),
    "r9": (59_000_000, 59_100_000),
}
CLR_SPAN = 1_500_000


def from_git(repos: Path, repo: str, path: str) -> bytes:
    clone = repos / repo.split("/")[1]
    if not clone.is_dir():
        raise SystemExit(f"{repos} has no clone of {repo}")
    return run("git", "-C", clone, "show", f"HEAD:{path}")


@cache
def from_debian(package: str, path: str) -> bytes:
    with tempfile.TemporaryDirectory() as tmp:
        run("apt-get", "download", package, cwd=tmp)
        run("dpkg", "-x", *Path(tmp).glob("*.deb"), tmp)
        return Path(tmp, "usr/share/doc", path).read_bytes()


def first_sequence(fasta: bytes) -> str:
    return "".join(fasta.decode().split(">")[1].splitlines()[1:]).upper()


def load_reads(repos: Path, source: str) -> list[Read]:
    """The reads as the sequencer gave them."""
    if source == "clr-ecoli":
        packed = from_debian("wtdbg2-examples", "wtdbg2-examples/selfSampleData.tar.gz")
        with tarfile.open(fileobj=io.BytesIO(packed)) as tar:
            lines = (
                tar.extractfile("selfSampleData/pacbio_filtered.fastq").read().decode().splitlines()
            )
        return [Read(f"r{i}", lines[i + 1], lines[i + 3]) for i in range(0, len(lines), 4)]
    with tempfile.NamedTemporaryFile(suffix=".bam") as file:
        Path(file.name).write_bytes(from_git(repos, *BAMS[source]))
        with pysam.AlignmentFile(file.name) as bam:
            records = [r for r in bam if not r.flag & 0x904]
    reads = [Read(f"r{i}", r.query_sequence, r.qual or "") for i, r in enumerate(records)]
    return [turned(read) if r.is_reverse else read for read, r in zip(reads, records, strict=False)]


def load_genome(repos: Path, source: str) -> str:
    if source == "r9":
        return first_sequence(from_git(repos, MARGIN, "tests/data/realData/hg38.chr20_59M_100k.fa"))
    if source in WINDOWS:
        packed = from_git(repos, DV, "deepvariant/testdata/input/grch38.chr20_and_21_10M.fa.gz")
        return first_sequence(gzip.decompress(packed))[slice(*WINDOWS[source])]
    packed = from_debian("ragout-examples", "ragout/examples/E.Coli/references/MG1655-K12.fasta.gz")
    return first_sequence(gzip.decompress(packed))[: CLR_SPAN if source == "clr-ecoli" else None]


@cache
def assembly(repos: Path, source: str) -> tuple[Changes, Changes]:
    """For each of HG002's haplotypes, {pos: (REF, ALT)} within the window."""
    start, end = WINDOWS[source]
    packed = from_git(
        repos, "ACEnglish/truvari", "repo_utils/test_files/refine_data/hg002_comp.vcf.gz"
    )
    changes = {}, {}
    for f in (
        line.split("\t") for line in gzip.decompress(packed).decode().splitlines() if line[0] != "#"
    ):
        if start < int(f[1]) < end - len(f[3]):
            for haplotype, allele in zip(changes, f[9][:3].split("/"), strict=False):
                if allele == "1":
                    pos = int(f[1]) - 1 - start
                    ref, alt = haplotype.get(pos, (f[3][0].upper(),) * 2)
                    if (
                        len(f[3]) == len(f[4]) == 1
                    ):  # an SNV and an indel may share their first base
                        haplotype[pos] = ref, f[4].upper() + alt[1:]
                    else:
                        haplotype[pos] = f[3].upper(), alt[0] + f[4].upper()[1:]
    return changes
