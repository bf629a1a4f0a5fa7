"""Running `haplotag` on small inputs, and reading what it wrote."""

import gzip
import struct
from dataclasses import fields, replace

import pysam

from streamphase.options import ScanOptions, TagOptions
from streamphase.pipeline.haplotag import haplotag
from tests.support.builders import snv, vcf_text


def phased(position, genotype="0|1", phase_set=7, **others):
    return snv(position, f"{genotype}:{phase_set}", format="GT:PS", **others)


def tag(lab, calls, *reads, reference=True, output="tagged.bam", **options):
    """Inputs are as for `Lab.phase`. Returns the output's path."""

    def path(given, build):
        given = build(given) if isinstance(given, list) else given
        return lab.write(given) if isinstance(given, str | bytes) else given

    own = {key.name: options.pop(key.name) for key in fields(TagOptions) if key.name in options}
    haplotag(
        path(calls, vcf_text),
        [path(part, lab.bam) for part in reads],
        lab.folder / output,
        reference=lab.reference if reference is True else reference,
        scanning=replace(ScanOptions(threads=1), **options),
        options=TagOptions(**own),
    )
    return lab.folder / output


def alignments(path, reference=None):
    with pysam.AlignmentFile(path, reference_filename=reference and str(reference)) as file:
        return list(file)


def values(path, key="HP"):
    return [read.get_tag(key) if read.has_tag(key) else None for read in alignments(path)]


def header_lines(path, kind):
    with pysam.AlignmentFile(path) as file:
        return file.header.to_dict().get(kind, [])


def raw_records(path):
    """The bytes of each record of a BAM file, after its length field."""
    data, records = gzip.decompress(path.read_bytes()), []

    def number(at):
        return struct.unpack_from("<I", data, at)[0]

    at = 12 + number(4)
    for _ in range(number(at - 4)):
        at += 8 + number(at)
    while at < len(data):
        records.append(data[at + 4 : at + 4 + number(at)])
        at += 4 + number(at)
    return records
