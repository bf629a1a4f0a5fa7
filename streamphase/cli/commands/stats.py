"""`streamphase stats`"""

from typing import Any

import click

from streamphase.cli import shared_options
from streamphase.cli.whatshap import DropIn


@click.command("stats", cls=DropIn)
@click.argument("phased")
@shared_options.also_phased
@shared_options.repeated(
    "--sample", "NAME", "Describe this sample.  [default: the first]", "samples"
)
@shared_options.choosing
@click.option(
    "--chr-lengths",
    "lengths_file",
    metavar="FILE",
    help="Contig lengths for the NG50, such as a .fai file.  [default: the header's]",
)
@click.option(
    "--fragments",
    metavar="FILE",
    help="Also score the phasing against these fragments, by FMPR, BFM and MEC.",
)
@shared_options.tables
@click.option("--bed", metavar="FILE", help="Write the blocks as BED.")
@click.option("--gtf", metavar="FILE", help="Write the blocks as GTF, which shows interleaving.")
@click.option("--block-list", metavar="FILE", help="Write the phase sets in WhatsHap's columns.")
@shared_options.quiet
def command(phased: str, **given: Any) -> None:
    """Describe the blocks of a phased VCF or BCF.

    The TSV has the columns of `whatshap stats`, so MultiQC reads it. PHASED or any one output may
    be -. A table goes to standard output unless an output does.

    \b
    Examples:
      streamphase stats phased.vcf.gz
      streamphase stats phased.vcf.gz --tsv stats.tsv --gtf blocks.gtf
      streamphase stats phased.vcf.gz --fragments fragments.txt
      streamphase stats phased.vcf.gz --also sv.phased.vcf.gz --also tr.phased.vcf.gz
    """
    from streamphase.evaluate.stats import StatisticsOutputs, run_stats

    outputs = StatisticsOutputs(*map(given.pop, StatisticsOutputs._fields))
    run_stats(phased, outputs, **given)
