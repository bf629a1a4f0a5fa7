"""`streamphase haplotypes`"""

from typing import Any

import click

from streamphase.cli import shared_options as shared
from streamphase.cli.messages import logger
from streamphase.options import ScanOptions


@click.command("haplotypes", short_help="Write the haplotypes' sequences and dosages.")
@click.argument("phased", nargs=-1, required=True)
@click.option("-r", "--reference", metavar="FASTA", required=True, help="Plain or bgzipped.")
@shared.genes
@click.option("--region", metavar="CONTIG:START-END", help="One region, in place of genes.")
@shared.repeated("--reads", "READS", "Count each haplotype's reads.")
@click.option(
    "-o",
    "--output",
    metavar="FASTA",
    help="Where to write the sequences.  [default: standard output, unless the table goes there]",
)
@click.option("--table", metavar="FILE", help="Write a row for each sequence, with its quality.")
@shared.assigning
@shared.quiet
def command(
    phased: tuple[str, ...],
    reference: str,
    genes: str | None,
    region: str | None,
    reads: tuple[str, ...],
    output: str | None,
    table: str | None,
    **scanning: Any,
) -> None:
    """Spell out the haplotypes of each gene. No sequence crosses from one phase set to another.

    PHASED are the VCFs of one run: small variants, structural variants and repeats.

    \b
    Examples:
      streamphase haplotypes phased.vcf.gz -r ref.fa --genes genes.bed -o genes.fa --table genes.tsv
      streamphase haplotypes phased.vcf.gz sv.phased.vcf.gz -r ref.fa --region chr1:2001-6000
    """
    from streamphase.pipeline.answer_tables import write_haplotypes
    from streamphase.pipeline.answers import Question

    question = Question(
        phased=phased,
        reads=reads,
        reference=reference,
        scanning=ScanOptions(**scanning),
        genes=genes,
        region=region,
    )
    logger.info(write_haplotypes(question, output or (None if table == "-" else "-"), table))
