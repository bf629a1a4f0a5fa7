"""`streamphase haplotag`"""

import os
from typing import Any, get_args

import click

from streamphase.cli import shared_options as shared
from streamphase.cli.messages import logger
from streamphase.cli.whatshap import DropIn
from streamphase.options import LOWEST_PC, MAX_QUALITY, ReadsType, ScanOptions, TagOptions


@click.command(
    "haplotag", cls=DropIn, short_help="Tag reads with their haplotype, from a phased VCF."
)
@click.argument("phased")
@click.argument("reads", nargs=-1)
@shared.also_phased
@shared.output
@click.option(
    "-O",
    "--output-type",
    type=click.Choice(get_args(ReadsType)),
    help="ubam is uncompressed BAM, for a pipe.  [default: by the end of the name, or bam]",
)
@click.option("--write-index", is_flag=True, help="Index the output: BAI, CSI or CRAI.")
@click.option(
    "--output-haplotag-list",
    metavar="FILE",
    help="Also write each read's name and haplotype, gzipped if the name ends in .gz.",
)
@shared.reference
@shared.threads
@shared.samples
@shared.ignore_read_groups
@shared.ignore_linked_read
@shared.repeated(
    "--region",
    "CONTIG[:START-END]",
    "Write only the reads that touch this, tagged by the calls in it.",
    "--regions",
    "--chromosome",
    "regions",
)
@shared.preset
@shared.quality(
    "--mapq",
    ScanOptions.mapq,
    "Alignments of lower mapping quality get tags only from their mate or other parts.",
)
@click.option("--only-snvs", is_flag=True, help="Take evidence from SNVs alone.")
@click.option(
    "--min-pc",
    type=click.IntRange(LOWEST_PC, MAX_QUALITY),
    metavar="Q",
    default=TagOptions.min_pc,
    show_default=True,
    help="Leave a read untagged if its PC (Phred chance of another haplotype) is lower.",
)
@shared.quiet
def command(
    phased: str,
    reads: tuple[str, ...],
    also: tuple[str, ...],
    output: str,
    output_type: ReadsType | None,
    write_index: bool,
    reference: str | None,
    min_pc: int,
    output_haplotag_list: str | None,
    lists_split_parts: bool = False,
    **scanning: Any,
) -> None:
    """Write READS (BAM, CRAM or SAM, sorted by coordinate) with HP, PS and PC tags from PHASED.

    PHASED is a VCF or BCF of any ploidy, from any phaser. No index is needed. READS defaults to
    standard input, and several files are merged.

    \b
    Examples:
      streamphase haplotag phased.vcf.gz reads.bam -r ref.fa -o tagged.bam --write-index
      samtools view -u reads.bam | streamphase haplotag phased.vcf.gz -r ref.fa > tagged.bam
    """
    reads = shared.reads_or_standard_input(reads)
    if output == "-" and output_type != "sam" and os.isatty(1):
        raise click.UsageError("BAM is not for a terminal: give -o, a pipe, or -O sam.")
    from streamphase.pipeline.haplotag import haplotag

    summary = haplotag(
        phased,
        reads,
        output,
        also=also,
        reference=reference,
        haplotag_list=output_haplotag_list,
        scanning=ScanOptions(**scanning),
        options=TagOptions(
            min_pc=min_pc,
            output_type=output_type,
            write_index=write_index,
            lists_split_parts=lists_split_parts,
        ),
        command=shared.command_line(),
    )
    logger.info(summary.to_text())
