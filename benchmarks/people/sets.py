"""A person's data set on disk. One seed and size give the same person for every library."""

from pathlib import Path
from typing import get_args

import numpy as np

from benchmarks.measure import Command, run
from benchmarks.people import calls
from benchmarks.people.genome import make_person, read_person
from benchmarks.people.libraries import Instrument, sequence
from benchmarks.presets import MINIMAP2_PRESETS, Library, Preset
from streamphase.simulate.reads import write_reference, write_vcf

_GROUP = r"-R '@RG\tID:sample\tSM:sample'"


def write_person(folder: Path, preset: Preset, seed: int, haplotypes: Path | None) -> None:
    """With `haplotypes` the person is a real one, and the calls are the true genotypes."""
    if haplotypes:
        person = read_person(haplotypes, seed)
    else:
        person = make_person(seed, preset.megabases, preset.look_alikes)
    random = np.random.default_rng([seed, get_args(Library).index(preset.library)])
    write_reference(folder / "ref.fa", {one.name: one.reference for one in person})
    with open(folder / "reads.fq", "wb") as fastq:
        regions = sequence(Instrument(random, fastq, preset), person)
    aligner = f"minimap2 -v1 -t2 -yYax {MINIMAP2_PRESETS[preset.technology]} {_GROUP} ref.fa"
    if preset.library == "hic":
        aligner = f"bwa index -p bwa ref.fa; bwa mem -v1 -t2 -5SP -p {_GROUP} bwa"
    script = f"{aligner} reads.fq | samtools sort -o reads.bam; rm -f reads.fq bwa.*"
    run(Command(f"{script}; samtools index reads.bam", folder))
    if haplotypes:
        files = calls.true_genotypes(person)
    else:
        files = calls.call_variants(random, folder, str(preset.library), person, regions)
    copies = {f"{one.name}\t{copy.start}\t{copy.end}\n" for one in person for copy in one.copies}
    (folder / "collapsed.bed").write_text("".join(sorted(copies)))
    lengths = {one.name: len(one.reference) for one in person}
    for name in sorted(files, key=lambda name: name == "truth"):  # the last marks the set as whole
        declared = calls.REPEAT_HEADER if name.endswith("tr") else ()
        write_vcf(folder / f"{name}.vcf.gz", lengths, ["sample"], files[name], declared)
