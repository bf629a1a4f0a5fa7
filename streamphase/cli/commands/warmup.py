"""`streamphase warmup`"""

import click

from streamphase.cli import shared_options as shared


@click.command("warmup", short_help="Compile everything now, as for a container image.")
@shared.threads
@shared.quiet
def command(threads: int | None) -> None:
    """Compile every kernel, so that no later run waits for it.

    The code is kept inside the installation if that can be written, or in $STREAMPHASE_CACHE if
    that is set. It serves any CPU of the same family: on x86-64, any that has AVX2.
    """
    from streamphase.cli.warmup import warm_up

    warm_up(threads)
