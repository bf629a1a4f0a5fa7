"""`streamphase haplotagphase`"""

from typing import Any

import click

from streamphase.cli import shared_options as shared
from streamphase.cli.messages import logger
from streamphase.cli.whatshap import DropIn
from streamphase.options import Options
from streamphase.pipeline.job import Files, Job


@click.command("haplotagphase", cls=DropIn, short_help="Phase more calls by the tags of reads.")
@click.argument("calls")
@click.argument("reads", required=False)
@shared.vcf_output
@shared.reference
@click.option("-i", "--only-indels", is_flag=True, help="Leave the SNVs as they are.")
@shared.min_pq(Options.min_pq)
@shared.repeated("--chromosome", "NAME", "Read and write only this contig.", "chromosomes")
@shared.excluded
@shared.ignore_filters
@shared.assigning
@shared.quiet
def command(
    calls: str,
    reads: str | None,
    output: str,
    reference: str | None,
    only_indels: bool,
    **given: Any,
) -> None:
    """Give the unphased CALLS the phase that READS have in their HP and PS tags, with a PQ.

    Calls that have a phase keep it. READS defaults to standard input.

    \b
    Examples:
      streamphase haplotagphase phased.vcf.gz tagged.bam -r ref.fa --only-indels -o more.vcf.gz
    """
    paths = shared.reads_or_standard_input((reads,) if reads else ())
    from streamphase.pipeline.haplotagphase import phase_by_tags

    files = Files(calls=calls, reads=paths, output=output, reference=reference)
    logger.info(phase_by_tags(Job(files, Options(**given), shared.command_line()), only_indels))
