"""`streamphase view`"""

import os
from typing import Any

import click

from streamphase.cli import shared_options as shared
from streamphase.options import ScanOptions


@click.command("view", short_help="Draw the phase and the reads of one region.")
@click.argument("phased")
@click.argument("reads", nargs=-1)
@click.option("--region", metavar="CONTIG:START-END", required=True, help="What to draw.")
@shared.output
@click.option(
    "-O",
    "--output-type",
    type=click.Choice(["svg", "png", "html"]),
    help="[default: by the end of the name, or svg]",
)
@shared.also_phased
@shared.reference
@click.option(
    "--mark",
    "marks",
    type=click.IntRange(min=1),
    metavar="POS",
    multiple=True,
    help="Point out the site at this position. May be repeated.",
)
@click.option("--sample", metavar="NAME", help="[default: the first that has reads]")
@shared.ignore_read_groups
@shared.quality("--mapq", ScanOptions.mapq, "Leave out alignments of lower mapping quality.")
@shared.quiet
def command(
    reads: tuple[str, ...], sample: str | None, ignore_read_groups: bool, mapq: int, **given: Any
) -> None:
    """Draw READS grouped by haplotype, with their alleles, the phase sets and the weak joins.

    PHASED is a VCF or BCF from any phaser. The reads need no tags. With an index beside each file
    only the region is read.

    \b
    Examples:
      streamphase view phased.vcf.gz reads.bam -r ref.fa --region chr1:20000-60000 -o gene.png
      streamphase view phased.vcf.gz reads.bam --region chr1:1-9000 --mark 4711 -o gene.html
    """
    reads = shared.reads_or_standard_input(reads)
    if given["output"] == "-" and os.isatty(1):
        raise click.UsageError("A picture is not for a terminal: give -o FILE.svg, .png or .html.")
    from streamphase.viewing.run import view

    samples = [] if sample is None else [sample]
    scanning = ScanOptions(samples=samples, ignore_read_groups=ignore_read_groups, mapq=mapq)
    view(reads=reads, scanning=scanning, **given)
