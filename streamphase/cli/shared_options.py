"""Options that several commands take, declared once."""

import os
import shlex
import sys
from collections.abc import Callable
from typing import Any, get_args

import click

from streamphase.cli.messages import show_warnings_only
from streamphase.options import LIMITS, Binning, OutputType, Preset, ScanOptions, SolveOptions
from streamphase.solvers.registry import BUILT_IN

Decorator = Callable[[Any], Any]


def combined(*options: Decorator) -> Decorator:
    """One decorator that adds the options in the order given."""

    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def repeated(flag: str, metavar: str, help: str, *names: str) -> Decorator:
    sentence, mark, default = help.partition("  [")
    help = f"{sentence} May be repeated.{mark}{default}"
    return click.option(flag, *names, metavar=metavar, multiple=True, help=help)


def quality(flag: str, default: int, help: str, *names: str) -> Decorator:
    bounds = click.IntRange(*LIMITS[flag[2:].replace("-", "_")])
    return click.option(
        flag, *names, type=bounds, metavar="Q", default=default, show_default=True, help=help
    )


def _set_quiet(_context: click.Context, _parameter: click.Parameter, quiet: bool) -> None:
    if quiet:
        show_warnings_only()


quiet = click.option(
    "-q",
    "--quiet",
    is_flag=True,
    expose_value=False,
    callback=_set_quiet,
    help="Print only warnings and errors.",
)
output = click.option(
    "-o",
    "--output",
    metavar="FILE",
    default="-",
    help="Where to write.  [default: standard output]",
)
vcf_output = combined(
    output,
    click.option(
        "-O",
        "--output-type",
        type=click.Choice(get_args(OutputType)),
        help="VCF, bgzipped VCF or BCF.  [default: by the end of the name]",
    ),
    click.option("--write-index", is_flag=True, help="Index the output: TBI if it serves, or CSI."),
)
ignore_filters = click.option(
    "--ignore-filters", is_flag=True, help="Trust calls whose FILTER is not PASS."
)
reference = click.option(
    "-r", "--reference", metavar="FASTA", help="The reference, plain or bgzipped."
)
threads = click.option(
    "-t",
    "--threads",
    type=click.IntRange(*LIMITS["threads"]),
    metavar="N",
    help="CPUs to use.  [default: those granted to this job, up to 16]",
)
seed = click.option(
    "--seed",
    type=click.IntRange(*LIMITS["seed"]),
    metavar="N",
    default=SolveOptions.seed,
    show_default=True,
    help="Seed of all random choices.",
)
summary = click.option("--summary", metavar="FILE", help="Write the run's figures as JSON.")


def min_pq(default: int) -> Decorator:
    help = "Leave a site unphased if its PQ (Phred chance of a flip) is lower."
    return quality("--min-pq", default, help)


def solving(least_pq: int = SolveOptions.min_pq) -> Decorator:
    """One for each field of SolveOptions, under the field's name."""
    return combined(
        click.option(
            "--solver",
            metavar="NAME",
            default=SolveOptions.solver,
            show_default=True,
            help=f"One of {', '.join(BUILT_IN)}.",
        ),
        click.option(
            "--polish",
            is_flag=True,
            help="Finish another solver's answer with the default solver's moves.",
        ),
        min_pq(least_pq),
        quality(
            "--min-jq",
            SolveOptions.min_jq,
            "Start a new phase set where JQ (Phred chance of a switch) is lower.",
        ),
        click.option(
            "--distrust-genotypes",
            is_flag=True,
            help="Let the reads make a site homozygous, or change its dosage.",
        ),
        click.option(
            "--work-limit",
            type=click.FloatRange(min=0, min_open=True),
            metavar="X",
            default=SolveOptions.work_limit,
            show_default=True,
            help="bnb, exact: allow X times the usual work on a block.",
        ),
        click.option(
            "--weighted-edges", is_flag=True, help="compass, compass-mec: weigh reads by quality."
        ),
        click.option(
            "--binning",
            type=click.Choice(get_args(Binning)),
            default=SolveOptions.binning,
            show_default=True,
            help="compass, for polyploids: how reads phase a pair of sites.",
        ),
        seed,
    )


calls_and_reads = combined(click.argument("calls"), click.argument("reads", nargs=-1))
also_phased = repeated(
    "--also", "PHASED", "Another VCF with the same phase sets, as `phase --also` writes."
)
ignore_read_groups = click.option(
    "--ignore-read-groups", is_flag=True, help="Take all reads to be of the one sample."
)
ignore_linked_read = click.option(
    "--ignore-linked-read", is_flag=True, help="Do not link reads by their BX barcodes."
)
samples = repeated(
    "--sample", "NAME", "Only this sample.  [default: all that have reads]", "samples"
)
preset = click.option(
    "--preset",
    type=click.Choice(get_args(Preset)),
    default=ScanOptions.preset,
    show_default=True,
    help="The technology that the error model starts from.",
)

genes = click.option(
    "--genes", metavar="FILE", help="The genes or other regions: BED, GFF3 or GTF."
)
mapq = quality(
    "--mapq", ScanOptions.mapq, "Ignore alignments of lower mapping quality.", "--mapping-quality"
)
assigning = combined(threads, samples, ignore_read_groups, preset, mapq)
excluded = repeated(
    "--exclude-chromosome", "NAME", "Write this contig's calls unphased.", "excluded_chromosomes"
)

# The fields of ScanOptions, under their names.
scanning = combined(
    threads,
    samples,
    ignore_read_groups,
    ignore_linked_read,
    repeated("--chromosome", "NAME", "Read and write only this contig.", "chromosomes"),
    excluded,
    repeated(
        "--region",
        "REGION",
        "Read and write only the records whose POS lies here: CONTIG:START-END, or a BED file.",
        "--regions",
        "regions",
    ),
    preset,
    mapq,
    click.option("--only-snvs", is_flag=True, help="Leave all calls but SNVs unphased."),
    click.option("--no-indels", is_flag=True, help="Leave small indels unphased."),
    ignore_filters,
    click.option(
        "--ploidy",
        type=click.IntRange(*LIMITS["ploidy"]),
        metavar="K",
        help="Check that heterozygous calls have this ploidy.  [default: each call's own]",
    ),
)


def reads_or_standard_input(reads: tuple[str, ...]) -> tuple[str, ...]:
    if not reads and os.isatty(0):
        raise click.UsageError("No reads: name a BAM, CRAM or SAM file, or pipe one in.")
    return reads or ("-",)


def command_line() -> str:
    """For the header of an output."""
    return shlex.join(["streamphase", *sys.argv[1:]])


choosing = combined(
    repeated("--chromosome", "NAME", "Look only at this contig.", "chromosomes"),
    click.option("--only-snvs", is_flag=True, help="Look only at SNVs."),
)
tables = combined(
    click.option("--tsv", metavar="FILE", help="Write every figure, by contig and for ALL."),
    click.option("--json", metavar="FILE", help="Write the same as JSON."),
)
