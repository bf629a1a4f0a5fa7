"""The data sets on disk: simulated, tiled and real. What is already there is used again."""

import gzip
import logging
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pysam

from benchmarks.genome import Contig, make_contig
from benchmarks.measure import Command, run
from benchmarks.people.sets import write_person
from benchmarks.presets import MINIMAP2_PRESETS, PRESETS, Preset, Technology
from benchmarks.sequencer import draw_context_bias, fastq_records
from streamphase.errors import UsageError
from streamphase.simulate.reads import DataSet, write_reference, write_vcf
from streamphase.simulate.sequencing import spell

logger = logging.getLogger(__name__)

CONTIGS = ("chr1", "chr2")
DEFAULT_SEED = 1
DEFAULT_TILES = 8  # enough that start-up does not hide the speed
PEDIGREE = "family\tchild\tfather\tmother\t1\t0\n"


@dataclass(frozen=True)
class Benchmark:
    name: str
    folder: Path
    technology: Technology
    ploidy: int = 2
    trio: bool = False
    is_real: bool = False  # its read groups need not name the sample

    @property
    def files(self) -> DataSet:
        return DataSet.in_folder(self.folder)

    @property
    def pedigree(self) -> Path:
        return self.folder / "family.ped"


def simulated(
    root: Path, name: str, seed: int, changes: dict[str, float], haplotypes: Path | None = None
) -> Benchmark:
    """A preset with some fields changed. Its folder's name tells what differs from the default."""
    changes = {key: value for key, value in changes.items() if getattr(PRESETS[name], key) != value}
    preset = replace(PRESETS[name], **changes)  # type: ignore[arg-type]
    suffixes = [f"{field}{value:g}" for field, value in sorted(changes.items())]
    name = "-".join([name, *suffixes, *([f"seed{seed}"] if seed != DEFAULT_SEED else [])])
    benchmark = Benchmark(name, root / name, preset.technology, preset.ploidy, preset.trio)
    if not _is_complete(benchmark):
        if preset.is_real and not haplotypes:
            raise UsageError(f"{name} needs --haplotypes")
        logger.info("Simulating %s", name)
        benchmark.folder.mkdir(parents=True, exist_ok=True)
        if preset.library:
            write_person(benchmark.folder, preset, seed, haplotypes if preset.is_real else None)
        else:
            write_unaligned(benchmark, preset, seed)
            _align(benchmark, preset.samples)
    return benchmark


def write_unaligned(benchmark: Benchmark, preset: Preset, seed: int) -> None:
    """The reference, the calls, the truth, and SAMPLE.fq for each sample."""
    random, files = np.random.default_rng(seed), benchmark.files
    context_bias = draw_context_bias(random)
    size = int(preset.megabases * 1e6) // len(CONTIGS)
    contigs = {}
    for name in CONTIGS:
        contigs[name] = contig = make_contig(random, size, preset)
        for number, sample in enumerate(preset.samples):
            reads = fastq_records(random, f"{sample}.{name}", contig, number, preset, context_bias)
            mode = "wb" if name == CONTIGS[0] else "ab"
            with open(benchmark.folder / f"{sample}.fq", mode) as fastq:
                fastq.writelines(reads)
    write_reference(files.reference, {name: contig.reference for name, contig in contigs.items()})
    for path, is_truth in ((files.calls, False), (files.truth, True)):
        records = _records(contigs, preset.ploidy, is_truth)
        write_vcf(path, dict.fromkeys(CONTIGS, size), preset.samples, records)
    if preset.trio:
        benchmark.pedigree.write_text(PEDIGREE)


def _records(contigs: dict[str, Contig], ploidy: int, is_truth: bool) -> Iterator[list[str]]:
    for name, contig in contigs.items():
        for index, (position, alleles) in enumerate(contig.sites):
            if is_truth:
                calls = ["|".join(map(str, row)) for row in contig.truth[index].reshape(-1, ploidy)]
            elif contig.is_called[index]:
                rows = np.sort(contig.calls[index].reshape(-1, ploidy))
                calls = ["/".join(map(str, row)) for row in rows]
            else:
                continue
            spelt = spell(alleles[0]), ",".join(map(spell, alleles[1:]))
            yield [name, str(position + 1), ".", *spelt, "30", "PASS", ".", "GT", *calls]


def _align(benchmark: Benchmark, samples: list[str]) -> None:
    mode = MINIMAP2_PRESETS[benchmark.technology]
    steps = [
        f"minimap2 -v1 -t2 -ax {mode} -R '@RG\\tID:{sample}\\tSM:{sample}' ref.fa {sample}.fq"
        f" | samtools sort -l1 -o {sample}.bam; rm {sample}.fq"
        for sample in samples
    ]
    parts = " ".join(f"{sample}.bam" for sample in samples)
    steps += [f"samtools merge -@2 -f reads.bam {parts}", f"rm {parts}", "samtools index reads.bam"]
    run(Command("\n".join(steps), benchmark.folder))


def tiled(benchmark: Benchmark, copies: int) -> Benchmark:
    """Every contig so many times over under new names: a big job without the aligner's time."""
    if copies == 1:
        return benchmark
    folder = "tiled" if copies == DEFAULT_TILES else f"tiled-{copies}"
    larger = replace(benchmark, folder=benchmark.folder / folder)
    if not _is_complete(larger):
        logger.info("Tiling %s %d times", benchmark.name, copies)
        larger.folder.mkdir(exist_ok=True)
        level = "-b" if copies <= DEFAULT_TILES else "-1"  # the largest sets are not timed
        script = f"""
            each() {{
                for n in $(seq {copies}); do eval "$1" | LC_ALL=C sed "s/chr/chr${{n}}_/g"; done
            }}
            each 'cat ../ref.fa' > ref.fa
            samtools faidx ref.fa
            for vcf in $(cd ..; ls {{calls,sv,tr,truth}}.vcf.gz 2>/dev/null); do
                {{ zgrep '^##' ../$vcf | grep -v '^##contig'; each 'zgrep ^##contig ../$vcf'
                   zgrep '^#CHROM' ../$vcf; each 'zgrep -v ^# ../$vcf'; }} | bgzip > $vcf
                tabix -f $vcf
            done
            {{ samtools view -H --no-PG ../reads.bam | grep -E '^@(HD|RG)'
               each 'samtools view -H ../reads.bam | grep ^@SQ'
               each 'samtools view ../reads.bam $(cut -f1 ../ref.fa.fai)'
            }} | samtools view {level} -@2 -o reads.bam
            if [ -e ../family.ped ]; then cp ../family.ped .; fi
            samtools index reads.bam
        """
        run(Command(script, larger.folder))
    return larger


def cram(benchmark: Benchmark) -> Path:
    path = benchmark.folder / "reads.cram"
    if not path.exists():
        logger.info("Converting %s to CRAM", benchmark.name)
        script = f"samtools view -C -@2 -T ref.fa -o partial reads.bam; mv partial {path.name}"
        run(Command(script, benchmark.folder))
    return path


def real_sets(root: Path, source: Path) -> Iterator[Benchmark]:
    """The folders of `source` that have reads, calls, a truth and a reference.

    `source` is only read: each set is linked into `root`, with the plain reference that peers need.
    If a set has `genotypes.vcf.gz`, those are its calls.
    """
    for folder in sorted(source.iterdir()):
        reference, *others = DataSet.in_folder(folder)
        packed = reference.with_name("ref.fa.gz")
        if all(path.exists() for path in others) and (reference.exists() or packed.exists()):
            place = root / "real" / folder.name
            benchmark = Benchmark(folder.name, place, _technology(folder), is_real=True)
            if not _is_complete(benchmark):
                _link_set(benchmark, reference if reference.exists() else packed, others)
            yield benchmark


def _technology(folder: Path) -> Technology:
    words = set(re.split(r"[-_.]", folder.name.lower()))
    if {"ont", "r9", "r10"} & words:
        return "ont"
    return "hifi" if {"hifi", "revio", "clr"} & words else "illumina"


def _link_set(benchmark: Benchmark, reference: Path, others: list[Path]) -> None:
    benchmark.folder.mkdir(parents=True, exist_ok=True)
    files = benchmark.files
    for path in others:
        (benchmark.folder / path.name).unlink(missing_ok=True)
        genotypes = path.with_name("genotypes.vcf.gz")
        is_replaced = path.name == files.calls.name and genotypes.exists()
        (benchmark.folder / path.name).symlink_to((genotypes if is_replaced else path).resolve())
    opener = gzip.open if reference.suffix == ".gz" else open
    with opener(reference, "rb") as packed, open(files.reference, "wb") as plain:
        shutil.copyfileobj(packed, plain)
    pysam.faidx(str(files.reference))
    for vcf in (files.calls, files.truth):
        pysam.tabix_index(str(vcf), preset="vcf", force=True)
    pysam.index(str(files.reads))


def _is_complete(benchmark: Benchmark) -> bool:
    """One of these is made last."""
    return all((benchmark.folder / name).exists() for name in ("reads.bam.bai", "truth.vcf.gz.tbi"))
