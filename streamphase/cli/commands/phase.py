"""`streamphase phase`"""

import os
import stat
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from streamphase.cli import shared_options as shared
from streamphase.cli.messages import logger, progress_display
from streamphase.cli.whatshap import DropIn
from streamphase.core.extensions import all_flags
from streamphase.options import Options
from streamphase.pipeline.job import Evidence, Files, Job, given_evidence


def _further_evidence(function: Callable[..., None]) -> Callable[..., None]:
    for name, flag in reversed(all_flags().items()):
        repeats = flag.takes not in (None, "FILE")
        function = click.option(
            f"--{name.replace('_', '-')}",
            *(f"--{alias}" for alias in flag.aliases),
            metavar=flag.takes,
            is_flag=not flag.takes,
            multiple=repeats,
            help=flag.help + " May be repeated." * repeats,
        )(function)
    return function


@click.command(
    "phase", cls=DropIn, short_help="Phase a VCF with sorted reads. This is the default command."
)
@shared.calls_and_reads
@shared.vcf_output
@click.option(
    "--also",
    nargs=2,
    metavar="CALLS OUTPUT",
    multiple=True,
    help="Phase another VCF of the same samples, such as structural variants or repeats, into "
    "the same sets. May be repeated.",
)
@shared.reference
@shared.scanning
@shared.solving()
@_further_evidence
@click.option(
    "--somatic",
    nargs=2,
    metavar="CALLS OUTPUT",
    help="Give the tumour's somatic calls a haplotype in the same sets.",
)
@click.option(
    "--imbalance", metavar="FILE", help="Write as BED the haplotypes' shares of the tumour."
)
@click.option("--no-reads", is_flag=True, help="Phase by relatives or further evidence alone.")
@shared.repeated(
    "--genetic-map",
    "FILE",
    "Crossover rates for --panel, --ped and --ibd: a map of SHAPEIT, PLINK, Eagle or HapMap.",
    "--genmap",
    "genetic_maps",
)
@click.option(
    "--phase-all", is_flag=True, help="Write | in every complete genotype, as a panel needs."
)
@click.option(
    "--recombination-rate",
    "--recombrate",
    type=click.FloatRange(min=0, max=1e6, min_open=True),
    metavar="X",
    default=Options.recombination_rate,
    show_default=True,
    help="Crossovers to expect where there is no --genetic-map, in cM/Mb.",
)
@click.option("--output-bam", metavar="FILE", help="Write all reads, with HP, PS and PC tags.")
@shared.summary
@click.option("--stats", metavar="FILE", help="Write WhatsHap's TSV of statistics, for MultiQC.")
@click.option("--report", metavar="FILE", help="Write a self-contained HTML page about the run.")
@click.option(
    "--other-copies", metavar="FILE", help="Write as BED where reads come from another copy."
)
@click.option("--output-read-list", metavar="FILE", help="Write the reads that link phased calls.")
@click.option(
    "--changed-genotype-list", metavar="FILE", help="Write what --distrust-genotypes has changed."
)
@click.option("--recombination-list", metavar="FILE", help="Write the crossovers that --ped shows.")
@click.option("--use-ped-samples", is_flag=True, help="Phase only the samples that --ped names.")
@shared.quiet
def command(reads: tuple[str, ...], no_reads: bool, **given: Any) -> None:
    """Phase CALLS (VCF or BCF) with READS (BAM, CRAM or SAM, sorted by coordinate).

    No index is needed. READS defaults to standard input, and either may be `-`. Relatives need no
    reads.

    \b
    Examples:
      streamphase calls.vcf.gz reads.bam -r ref.fa -o phased.vcf.gz --write-index
      samtools view -u reads.bam | streamphase calls.vcf.gz -r ref.fa > phased.vcf
      streamphase calls.bcf hifi.bam illumina.cram -r ref.fa --min-pq 20 -o phased.bcf
      streamphase calls.vcf.gz reads.bam -r ref.fa -o phased.vcf.gz --also sv.vcf sv.phased.vcf
      streamphase calls.vcf.gz reads.bam --panel panel.bcf --genetic-map chr20.gmap -o phased.bcf
      streamphase trio.vcf.gz child.bam -r ref.fa --ped trio.ped -o phased.vcf.gz
    """
    evidence = given_evidence({name: given[name] for name in all_flags()})
    options = Options(**{field.name: given[field.name] for field in fields(Options)})
    files = {field.name: given[field.name] for field in fields(Files) if field.name in given}
    chosen = _chosen_reads(reads, no_reads, files["calls"], evidence)
    job_files = Files(reads=chosen, evidence=evidence, **files)
    from streamphase.pipeline.phase import run

    with progress_display() as progress:
        figures = run(Job(job_files, options, shared.command_line(), progress))
    logger.info(figures.to_text())


def _chosen_reads(
    named: tuple[str, ...], no_reads: bool, calls: str, evidence: Evidence
) -> tuple[str, ...]:
    """An empty pipe is not taken to mean that there are none: a failed command leaves one too."""
    if named and no_reads:
        raise click.UsageError(f"--no-reads is given, and so is {named[0]}; leave out one.")
    others = [path for paths in evidence.values() for path in paths]
    is_taken = "-" in (calls, *others)
    if no_reads or (others and not named and (is_taken or _is_standard_input_unused())):
        return ()
    return shared.reads_or_standard_input(named)


def _is_standard_input_unused() -> bool:
    """Whether it is a terminal, or as in a batch job /dev/null or closed."""
    try:
        return stat.S_ISCHR(os.fstat(0).st_mode)
    except OSError:
        return True
