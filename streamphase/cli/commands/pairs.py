"""`streamphase pairs`"""

from typing import Any

import click

from streamphase.cli import shared_options as shared
from streamphase.cli.messages import logger


@click.command("pairs", short_help="Tell whether two variants of a gene are in cis or in trans.")
@click.argument("phased", nargs=-1, required=True)
@click.option(
    "--variants",
    metavar="VCF",
    required=True,
    help="The variants of interest. Genotypes are not needed.",
)
@click.option(
    "--genes",
    metavar="FILE",
    help="Pair only within these genes: BED, GFF3 or GTF.  [default: within each contig]",
)
@shared.output
@click.option("--gene-table", metavar="FILE", help="Write which genes lie whole in one block.")
@click.option(
    "--variant-table", metavar="FILE", help="Write each listed variant's haplotype and parent."
)
@shared.repeated("--sample", "NAME", "Only this sample.  [default: all]", "samples")
@click.option(
    "--ped",
    metavar="FILE",
    help="Name each variant's parent by this pedigree.  [default: the one that `phase` was given]",
)
@shared.quiet
def command(**given: Any) -> None:
    """Tell for each two variants of interest whether they are on the same copy of a gene.

    PHASED are whole VCFs or BCFs from any phaser: small variants, structural variants and repeats,
    of one sample or of many. The answer is a table of cis, trans or unknown, with a Phred quality.

    \b
    Examples:
      streamphase pairs phased.vcf.gz --variants rare.vcf --genes genes.bed
      streamphase pairs phased.vcf.gz sv.phased.vcf.gz --variants rare.vcf -o pairs.tsv
    """
    from streamphase.pairing.run import write_pairs

    logger.info(write_pairs(**given))
