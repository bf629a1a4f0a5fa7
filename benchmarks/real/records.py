"""Reads and sites: aligning them, and writing them as a set."""

import re
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pysam

from streamphase.core.types import Array

COMPLEMENT = str.maketrans("ACGT", "TGCA")
MIN_DEPTH = 5  # at which a site is called


class Read(NamedTuple):
    name: str
    bases: str
    quals: str  # empty if there are none


class Site(NamedTuple):
    pos: int  # from 0
    alleles: Sequence[str]
    gt: tuple[int, ...]
    kind: str


Record = list[str]  # the fields of a line of SAM
Changes = dict[int, tuple[str, str]]  # REF and ALT, by position
Contig = tuple[str, list[Site], list[Record]]  # with its bases first


def run(*words: object, **options: Any) -> Any:
    return subprocess.run([*map(str, words)], check=True, capture_output=True, **options).stdout


def turned(read: Read) -> Read:
    return Read(read.name, read.bases.translate(COMPLEMENT)[::-1], read.quals[::-1])


def changed(genome: str, changes: Changes) -> str:
    pieces, done = [], 0
    for pos, (ref, alt) in sorted(changes.items()):
        shared = max(done - pos, 0)
        if shared <= 1:  # an indel may be anchored on the last base of the change before
            pieces += genome[done:pos], alt[shared:]
            done = pos + len(ref)
    return "".join(pieces) + genome[done:]


def align(genomes: Mapping[Any, str], reads: list[Read], preset: str) -> list[Record]:
    """The fields of each SAM record, for {name: bases}."""
    text = "".join(f"@{n}\n{b}\n+\n{q}\n" if q else f">{n}\n{b}\n" for n, b, q in reads)
    with tempfile.NamedTemporaryFile("w", suffix=".fa") as fasta:
        print(
            *(f">{name}\n{bases}" for name, bases in genomes.items()),
            sep="\n",
            file=fasta,
            flush=True,
        )
        sam = run(
            "minimap2",
            "-t1",
            "-ax",
            preset,
            "-Y",
            "--cs",
            "--secondary=no",
            "--sam-hit-only",
            fasta.name,
            "-",
            input=text,
            text=True,
        )
    return [line.split("\t") for line in sam.splitlines() if line[0] != "@"]


def span(record: Record) -> tuple[int, int]:
    start = int(record[3]) - 1
    return start, start + sum(map(int, re.findall(r"(\d+)[MD]", record[5])))


def coverage(records: list[Record], length: int) -> Array:
    depth = np.zeros(length, int)
    for record in records:
        depth[slice(*span(record))] += 1
    return depth


def write_set(folder: Path, contigs: Sequence[Contig]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    lengths = {f"c{i}": len(contig[0]) for i, contig in enumerate(contigs)}
    with pysam.BGZFile(str(folder / "ref.fa.gz"), "wb") as fasta:
        fasta.write("".join(f">c{i}\n{contig[0]}\n" for i, contig in enumerate(contigs)).encode())
    pysam.faidx(str(folder / "ref.fa.gz"))
    header = pysam.AlignmentHeader.from_dict(
        {
            "HD": {"VN": "1.6", "SO": "coordinate"},
            "RG": [{"ID": "s", "SM": "s"}],
            "SQ": [{"SN": name, "LN": n} for name, n in lengths.items()],
        }
    )
    with pysam.AlignmentFile(
        folder / "reads.bam", "wb", header=header, format_options=[b"level=1"]
    ) as bam:
        for name, (_, _, records) in zip(lengths, contigs, strict=False):
            for r in sorted(records, key=lambda r: int(r[3])):
                tags = [tag.replace("x,", f"{name},") for tag in r[11:] if tag[:2] in ("NM", "SA")]
                fields = [f"{r[0]}.{name}", r[1], name, *r[3:11], *tags, "RG:Z:s"]
                bam.write(pysam.AlignedSegment.fromstring("\t".join(fields), header))
    pysam.index(str(folder / "reads.bam"))
    for stem in ("truth", "calls"):
        lines = [
            "##fileformat=VCFv4.2",
            *(f"##contig=<ID={name},length={n}>" for name, n in lengths.items()),
            '##INFO=<ID=KIND,Number=1,Type=String,Description="Kind of site">',
            '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
            "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ts",
        ]
        for name, (_, sites, _) in zip(lengths, contigs, strict=False):
            for pos, (ref, *alts), gt, kind in sites:
                called = "0/1" if kind == "false" else "{}/{}".format(*sorted(gt))
                info, call = (
                    (f"KIND={kind}", "{}|{}".format(*gt)) if stem == "truth" else (".", called)
                )
                lines.append(
                    f"{name}\t{pos + 1}\t.\t{ref}\t{','.join(alts)}\t50\tPASS\t{info}\tGT\t{call}"
                )
        (folder / f"{stem}.vcf").write_text("\n".join(lines) + "\n")
        pysam.tabix_index(str(folder / f"{stem}.vcf"), preset="vcf", force=True)
