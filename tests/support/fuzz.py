"""Feed our parsers mutated files, with numba's bounds checks on.

    python -m tests.support.fuzz --seconds 600 [TARGET]...

Anything but success or a StreamphaseError is a finding: its input is kept, and the exit code is 1.
A case that takes too long ends the process, and memory is capped.
"""

import os

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import argparse
import faulthandler
import gzip
import logging
import random
import resource
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from dataclasses import replace
from pathlib import Path

import streamphase
from streamphase.formats.fragment_file import read_fragments
from streamphase.formats.relatives import read_relationships
from streamphase.options import ScanOptions
from streamphase.pipeline.haplotag import haplotag
from tests.support import builders
from tests.support.builders import Call, deletion, diploid, insertion, pair, read, snv, split
from tests.support.large_variants import breakend, joined, repeat, symbolic, turned

MEMORY_LIMIT = 4 << 30  # of address space, of which the libraries take about a quarter
CASE_SECONDS = 600  # any case may be the first to need a kernel, and compile it
NUMBERS = [0, 1, 2, 15, 255, 256, 65_535, 65_536, 2**28 - 1, 2**31 - 1, 2**32 - 1, 10**18, 10**30]
TOKENS = [
    *(bytes([mark]) for mark in b"\t\n\r\0 :;,./|*=<@#-\"'"),
    b"\xff\xfe",
    b"<*>",
    b"GT",
    b"PS",
]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        at, length = rng.randrange(len(data) + 1), rng.choice([1, 1, 2, 4, 20, 300])
        other, number = rng.randrange(len(data) + 1), rng.choice(NUMBERS)
        replaced, new = rng.choice(
            [
                (1, rng.randbytes(1)),
                (length, rng.randbytes(length)),
                (length, b""),
                (0, data[other : other + length]),
                (length, data[other : other + length]),
                (rng.choice([0, 1]), rng.choice(TOKENS)),
                (rng.choice([0, 1, 3]), str(number).encode()),
                (1, str(rng.randrange(10)).encode()),
                (4, (number % 2**32).to_bytes(4, "little")),
                (len(data) * (rng.random() < 0.2), b""),
            ]
        )
        data[at : at + replaced] = new
    return bytes(data)


def targets(lab):
    """For each: a sound file, and what reads a file like it."""
    calls = [
        snv(110, "0/1\t1|0"),
        deletion(120, 8, "0|1:120:9\t./.", format="GT:PS:PQ"),
        replace(snv(124, "1/2\t0/0"), alt=f"{builders.other_base(124)},*"),
        insertion(140, "TTTT", "|1|0:110\t1", format="GT:PS"),
        snv(150, "0/1\t0/1", filter="q"),
        Call(160, builders.bases(160, 160), "<DEL>", "0/1\t0/0"),
        symbolic(180, "DUP", 60, "0/1\t0|1", "CIPOS=-5,5"),
        replace(repeat(200, builders.bases(201, 206), "", "CAG" * 20), values="1|2\t0/1"),
        deletion(220, 60, "0|1\t0/1"),
        breakend(290, "N]chr1:305]", "0/1\t0/1"),
        symbolic(300, "INV", None, "0/1\t1/1", "END=360"),
        snv(310, "1|0\t0/1"),
        snv(110, "0/1\t0/1", contig="chr2"),
    ]
    tags = ("Xb:B:s,1,2", "Xf:f:1.5", "HP:i:1", "Xz:Z:text", "NM:i:12")
    reads = [
        *diploid(100, 170, [calls[0], calls[1]], [calls[3]], depth=1, tags=tags),
        *pair(read(105, 145, calls[0]), read(300, 330, calls[-2])),
        *diploid(100, 520, [calls[7].allele(2)], [calls[8]], depth=1),
        *joined(read(100, 290), turned(read(305, 420))),
        *split(read(108, 135), read(305, 320)),
        replace(read(100, 160, group="other"), cigar="2H3S10=1X5M2I1P10M3D10M90N20M"),
        replace(read(100, 130, contig="chr2"), cigar="31S31N", tags=("CG:B:I,496",)),
    ]
    vcf = lab.write(builders.vcf_text(calls, ["sample", "second"]))
    sam = builders.sam_text(reads, {"group": "sample", "other": "second"})
    bam, names = lab.bam(sam), frozenset(["child", "father", "mother"])

    def phase(calls, reads, rng):
        os.environ["STREAMPHASE_BATCH_BYTES"] = rng.choice(["", "", "97"])
        reference, options = rng.choice([lab.reference, None]), streamphase.Options(threads=1)
        streamphase.phase(calls, reads, lab.output, reference=reference, options=options)

    def tag(path, _):
        haplotag(vcf, [path], lab.folder / "tagged.bam", scanning=ScanOptions(threads=1))

    def tables(path, rng):
        read_relationships(*rng.choice([(path, None), (None, path)]), sorted(names))

    # Version 2.1 has no checksums, so that damage reaches the decoder.
    cram = lab.bam(sam.replace("31S31N", "31M"), "-O", "cram,version=2.1", "-T", lab.reference)
    raw_bam = gzip.decompress(bam.read_bytes())
    return {
        "bgzf": (bam.read_bytes(), lambda path, rng: phase(vcf, path, rng)),
        "bam": (raw_bam, lambda path, rng: phase(vcf, path, rng)),
        "tags": (raw_bam, tag),
        "sam": (sam.encode(), lambda path, rng: phase(vcf, path, rng)),
        "cram": (cram.read_bytes(), lambda path, rng: phase(vcf, path, rng)),
        "vcf": (vcf.read_bytes(), lambda path, rng: phase(path, bam, rng)),
        "fragments": (
            b"2 9\n2 a 1 011 7 0 ????\n1 b 2 10 5I\n",
            lambda path, _: read_fragments(path),
        ),
        "tables": (b"#a table\nf child father mother 1\nchild father chr1 5 900\n", tables),
    }


def fuzz(name, sound, consume, lab, arguments):
    rng, accepted, cases = random.Random(f"{name}{arguments.seed}"), 0, 0
    deadline = time.monotonic() + arguments.seconds
    while cases < arguments.cases or time.monotonic() < deadline:
        path, cases = lab.write(mutated(sound, rng), f"case.{name}"), cases + 1
        faulthandler.dump_traceback_later(CASE_SECONDS, exit=True)
        try:
            consume(path, rng)
            accepted += 1
        except streamphase.StreamphaseError:
            pass
        except Exception:
            traceback.print_exc()
            kept = shutil.copy(path, tempfile.mkdtemp(prefix="finding-"))
            sys.exit(f"{name}: case {cases} is a finding, and is kept as {kept}")
    print(f"{name}: {cases} cases, {accepted} accepted, no finding", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "targets", nargs="*", help="bgzf, bam, tags, sam, cram, vcf, fragments, tables"
    )
    parser.add_argument("--seconds", type=float, default=0, help="for each target")
    parser.add_argument("--cases", type=int, default=200, help="at least, for each target")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT, MEMORY_LIMIT))
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory(prefix="fuzz-") as folder:
        lab = builders.Lab(Path(folder), None)
        lab.reference = lab.write(builders.fasta_text(genome=builders.GENOME[:1000]))
        for name, target in targets(lab).items():
            if name in (arguments.targets or [name]):
                fuzz(name, *target, lab, arguments)


if __name__ == "__main__":
    main()
