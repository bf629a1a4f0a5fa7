"""`streamphase count`"""

from typing import Any

import click

from streamphase.cli import shared_options as shared
from streamphase.cli.messages import logger
from streamphase.options import LEAST_WINDOW, ScanOptions


@click.command("count", short_help="Count each haplotype's reads and methylation in genes.")
@click.argument("phased")
@click.argument("reads", nargs=-1)
@shared.genes
@click.option(
    "--window",
    type=click.IntRange(min=LEAST_WINDOW),
    metavar="N",
    help="Count in windows of so many bases, in place of genes.",
)
@click.option("--methylation", is_flag=True, help="Also compare the 5mC calls in MM and ML tags.")
@shared.output
@shared.also_phased
@shared.reference
@shared.repeated("--chromosome", "NAME", "Only this contig.", "chromosomes")
@shared.assigning
@shared.quiet
def command(
    phased: str,
    reads: tuple[str, ...],
    genes: str | None,
    window: int | None,
    methylation: bool,
    output: str,
    also: tuple[str, ...],
    reference: str | None,
    **scanning: Any,
) -> None:
    """Count the molecules of READS by haplotype, with a row for each gene and phase set.

    The reads may be of DNA or RNA, and need no tags. They default to standard input.

    \b
    Examples:
      streamphase count phased.vcf.gz rna.bam -r ref.fa --genes genes.gtf -o counts.tsv
      streamphase count phased.vcf.gz reads.bam -r ref.fa --window 2000 --methylation
    """
    reads = shared.reads_or_standard_input(reads)
    from streamphase.pipeline.answer_tables import write_counts
    from streamphase.pipeline.answers import Question

    question = Question(
        phased=[phased, *also],
        reads=reads,
        reference=reference,
        scanning=ScanOptions(**scanning),
        genes=genes,
        window=window,
        methylation=methylation,
    )
    logger.info(write_counts(question, output))
