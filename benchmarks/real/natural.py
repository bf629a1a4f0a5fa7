"""A person's own variants, in their own reads.

HG002's truth is the assembly's phase. HG003 has bcftools' SNVs, and the truth is which allele his
son HG002 inherited. It leaves out SNVs near inherited indels, and one that the son's reads lack.
Those exclusions were widened after errors were seen there.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.real.records import MIN_DEPTH, Contig, Record, Site, align, coverage, run, write_set
from benchmarks.real.sources import WINDOWS, assembly, load_genome, load_reads


def assembled_sites(repos: Path, source: str) -> Iterator[Site]:
    first, second = assembly(repos, source)
    for pos in sorted({*first, *second}):
        pair = first.get(pos), second.get(pos)
        ref = max((change[0] for change in pair if change), key=len)
        spelled = [change[1] + ref[len(change[0]) :] if change else ref for change in pair]
        alleles = list(dict.fromkeys([ref, *spelled]))
        kind = "snv" if max(map(len, alleles)) == 1 else "indel"
        yield Site(pos, alleles, tuple(map(alleles.index, spelled)), kind)


def inherited_sites(repos: Path, genome: str, records: list[Record]) -> Iterator[Site]:
    """HG003's sure heterozygous SNVs, first the allele that is on HG002's paternal haplotype."""
    paternal = assembly(repos, "hg003")[
        1
    ]  # it has all 76 of his homozygous SNVs here; the other has 68
    unclear = {
        p
        for pos, (ref, alt) in paternal.items()
        if len(ref) != len(alt)
        for p in range(pos - 30, pos + len(ref) + 30)
    }  # near an indel, SNVs have many spellings
    unclear.add(
        9_018_974 - WINDOWS["hg003"][0]
    )  # on the inherited haplotype, but HG002's reads lack it
    with tempfile.TemporaryDirectory() as tmp:
        write_set(Path(tmp), [(genome, [], records)])
        piled = run(
            "bcftools", "mpileup", "-IBOu", "-aAD", "-f", f"{tmp}/ref.fa.gz", f"{tmp}/reads.bam"
        )
    calls = run("bcftools", "call", "-mv", input=piled).decode().splitlines()
    for f in (line.split("\t") for line in calls if line[0] != "#"):
        pos, counts = int(f[1]) - 1, list(map(int, f[9].split(":")[-1].split(",")))
        if f[9][:3] == "0/1" and min(counts) >= max(3, sum(counts) / 4) and pos not in unclear:
            has_alt = int(paternal.get(pos) == (f[3], f[4]))
            yield Site(pos, (f[3], f[4]), (has_alt, 1 - has_alt), "snv")


def natural(repos: Path, source: str, preset: str) -> Contig:
    genome = load_genome(repos, source)
    records = align({"x": genome}, load_reads(repos, source), preset)
    sites = (
        inherited_sites(repos, genome, records)
        if source == "hg003"
        else assembled_sites(repos, source)
    )
    depth = coverage(records, len(genome))
    return genome, [site for site in sites if depth[site.pos] >= MIN_DEPTH], records
