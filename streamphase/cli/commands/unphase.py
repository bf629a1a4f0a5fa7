"""`streamphase unphase`"""

import click

from streamphase.cli import shared_options as shared
from streamphase.options import OutputType


@click.command("unphase", short_help="Take the phase out of a VCF.")
@click.argument("phased")
@shared.vcf_output
@shared.quiet
def command(phased: str, output: str, output_type: OutputType | None, write_index: bool) -> None:
    """Write PHASED (VCF or BCF) with sorted, unphased genotypes, and without PS, PQ, JQ and HP.

    Values that follow the order of GT, such as a repeat's lengths, move with their alleles.

    \b
    Examples:
      streamphase unphase phased.vcf.gz > unphased.vcf
    """
    from streamphase.formats.outputs import check_paths
    from streamphase.formats.variants.sink import open_sink
    from streamphase.formats.variants.source import CallSource
    from streamphase.formats.variants.unphase import without_phase
    from streamphase.runtime.threads import Threads, usable_cpus

    check_paths([output], [phased])
    with (
        Threads(usable_cpus()) as threads,
        CallSource(phased, threads) as source,
        open_sink(output, output_type, write_index, threads) as sink,
    ):
        for text in without_phase(source):
            sink.write(text)
