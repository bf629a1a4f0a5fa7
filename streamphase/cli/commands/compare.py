"""`streamphase compare`"""

from typing import Any

import click

from streamphase.cli import shared_options
from streamphase.cli.whatshap import DropIn
from streamphase.options import LIMITS


@click.command("compare", cls=DropIn)
@click.argument("truth")
@click.argument("phased", nargs=-1, required=True)
@shared_options.also_phased
@shared_options.repeated("--also-truth", "TRUTH", "Another VCF with the phase sets of TRUTH.")
@click.option(
    "--sample", metavar="NAME", help="Judge this sample.  [default: the first that is in both]"
)
@click.option("--truth-sample", metavar="NAME", help="Its name in TRUTH, if that is another.")
@shared_options.choosing
@click.option(
    "--min-pq",
    type=click.IntRange(*LIMITS["min_pq"]),
    metavar="Q",
    default=0,
    help="Take calls of PHASED with a lower PQ, or with none, as unphased.",
)
@shared_options.tables
@click.option("--bed", metavar="FILE", help="Write the places of the errors as BED.")
@shared_options.quiet
def command(truth: str, phased: tuple[str, ...], **given: Any) -> None:
    """Count the errors of phased VCFs against a truth.

    It takes any ploidy, and multi-allelic sites. Any one input and any one output may be -.
    A table goes to standard output unless an output does.

    \b
    Examples:
      streamphase compare truth.vcf.gz phased.vcf.gz other.vcf.gz
      streamphase compare truth.vcf.gz phased.vcf.gz --json - --bed errors.bed
      streamphase compare truth.vcf phased.vcf --also-truth truth.sv.vcf --also sv.phased.vcf
    """
    from streamphase.evaluate.compare import ComparisonOutputs, Selection, run_compare

    outputs = ComparisonOutputs(*map(given.pop, ComparisonOutputs._fields))
    run_compare(truth, phased, outputs, Selection(**given))
