"""`streamphase split`"""

from typing import Any

import click

from streamphase.cli import shared_options as shared
from streamphase.cli.messages import logger


@click.command("split", short_help="Write each haplotype's reads to a file of its own.")
@click.argument("reads")
@click.argument("listing", metavar="LIST")
@click.option("--output-h1", metavar="FILE", help="For the reads of haplotype 1.")
@click.option("--output-h2", metavar="FILE", help="For the reads of haplotype 2.")
@click.option(
    "-o",
    "--output",
    "outputs",
    metavar="FILE",
    multiple=True,
    help="In place of those two, for any ploidy: once for each haplotype, in their order.",
)
@click.option("--output-untagged", metavar="FILE", help="For the reads without a haplotype.")
@click.option("--add-untagged", is_flag=True, help="Add those to every haplotype's file.")
@click.option(
    "--only-largest-block",
    is_flag=True,
    help="Take reads for untagged unless they are in their contig's phase set with the most reads.",
)
@click.option("--discard-unknown-reads", is_flag=True, help="Leave out the reads that LIST lacks.")
@click.option("--read-lengths-histogram", metavar="FILE", help="Write the reads of each length.")
@shared.threads
@shared.quiet
def command(
    reads: str,
    listing: str,
    output_h1: str | None,
    output_h2: str | None,
    outputs: tuple[str, ...],
    output_untagged: str | None,
    **given: Any,
) -> None:
    """Split READS (FASTQ or BAM, in any order) by the LIST of `haplotag --output-haplotag-list`.

    The outputs have the format of READS. FASTQ is gzipped if a name ends in .gz.

    \b
    Examples:
      streamphase split reads.bam list.tsv --output-h1 h1.bam --output-h2 h2.bam
      streamphase split reads.fastq.gz list.tsv -o 1.fq.gz -o 2.fq.gz -o 3.fq.gz -o 4.fq.gz
    """
    if outputs and (output_h1 or output_h2):
        raise click.UsageError("Give either -o, or --output-h1 and --output-h2.")
    if not (outputs or output_h1 or output_h2 or output_untagged):
        raise click.UsageError(
            "No output: give --output-h1 and --output-h2, or -o for each haplotype."
        )
    from streamphase.tagging.splitting import Splitting, split_reads

    paths = [output_untagged, *(outputs or (output_h1, output_h2))]
    logger.info(split_reads(reads, listing, Splitting(outputs=paths, **given)))
