"""`streamphase phase`"""

from typing import Any

import click

from streamphase.cli import shared_options as shared
from streamphase.cli.messages import logger
from streamphase.cli.progress import progress_display
from streamphase.options import Options


@click.command("phase", short_help="Phase a VCF with sorted reads. This is the default command.")
@shared.calls_and_reads
@shared.output
@click.option(
    "-O",
    "--output-type",
    type=click.Choice(["v", "z", "b"]),
    help="VCF, bgzipped VCF or BCF.  [default: by the end of the name]",
)
@click.option("--write-index", is_flag=True, help="Index the output: TBI where it serves, or CSI.")
@shared.reference
@shared.scanning
@shared.solving
@click.option("--ped", metavar="FILE", help="Phase relatives together, by this pedigree.")
@click.option("--ibd", metavar="FILE", help="Phase pairs together over the tracts that they share.")
@click.option(
    "--recombination-rate",
    "--recombrate",
    type=click.FloatRange(min=0, max=1e6, min_open=True),
    metavar="X",
    default=Options.recombination_rate,
    show_default=True,
    help="--ped, --ibd: crossovers to expect, in cM/Mb.",
)
@shared.summary
@shared.quiet
def command(
    calls: str,
    reads: tuple[str, ...],
    output: str,
    reference: str | None,
    ped: str | None,
    ibd: str | None,
    summary: str | None,
    **options: Any,
) -> None:
    """Phase CALLS (VCF or BCF) with READS (BAM, CRAM or SAM, sorted by coordinate).

    No index is needed. READS defaults to standard input, and either may be `-`.

    \b
    Examples:
      streamphase calls.vcf.gz reads.bam -r ref.fa -o phased.vcf.gz --write-index
      samtools view -u reads.bam | streamphase calls.vcf.gz -r ref.fa > phased.vcf
      streamphase calls.bcf hifi.bam illumina.cram -r ref.fa --min-pq 20 -o phased.bcf
      streamphase trio.vcf.gz child.bam -r ref.fa --ped trio.ped -o phased.vcf.gz
    """
    reads = shared.reads_or_standard_input(reads)
    from streamphase.pipeline.phasing import Job, run

    with progress_display() as progress:
        job = Job(
            calls=calls,
            reads=reads,
            output=output,
            reference=reference,
            ped=ped,
            ibd=ibd,
            summary=summary,
            options=Options(**options),
            command=shared.command_line(),
            progress=progress,
        )
        figures = run(job)
    logger.info(figures.to_text())
