"""`streamphase solve`"""

from typing import Any

import click

from streamphase.cli import shared_options as shared
from streamphase.cli.messages import logger
from streamphase.options import FRAGMENTS_MIN_PQ, MAX_PLOIDY, Options


@click.command("solve", short_help="Phase a file of fragments in HapCUT2's format.")
@click.argument("fragments")
@click.option(
    "--calls", metavar="VCF", help="The calls, whose record n is column n. Then a VCF is written."
)
@shared.vcf_output
@click.option(
    "--sample", metavar="NAME", help="Whose fragments they are, if the calls have several."
)
@shared.ignore_filters
@click.option(
    "--ploidy",
    type=click.IntRange(2, MAX_PLOIDY),
    metavar="K",
    help="The number of haplotypes.  [default: each call's own, or 2 without --calls]",
)
@shared.solving(least_pq=FRAGMENTS_MIN_PQ)
@shared.threads
@shared.summary
@shared.quiet
def command(
    fragments: str,
    calls: str | None,
    output: str,
    sample: str | None,
    summary: str | None,
    **options: Any,
) -> None:
    """Phase FRAGMENTS (plain, gzipped or `-`), and write haplotype blocks as HapCUT2 does.

    Without --calls every column is taken to be heterozygous, and its alleles and their dosage
    are estimated from the fragments.

    \b
    Examples:
      streamphase solve fragments.txt --calls calls.vcf.gz -o phased.vcf.gz
      streamphase solve fragments.gz --solver exact --summary figures.json > blocks.txt
      streamphase solve fragments.txt --ploidy 4 -o blocks.txt
    """
    from streamphase.pipeline.solve.run import solve

    figures = solve(
        fragments,
        output,
        calls=calls,
        summary=summary,
        options=Options(samples=() if sample is None else (sample,), **options),
        command=shared.command_line(),
    )
    logger.info(figures.to_text())
