"""`streamphase view`: from the files to the picture of one region."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace

from streamphase.core.contigs import FAR, Regions, match_contig
from streamphase.errors import UsageError
from streamphase.evidence.inputs import Inputs
from streamphase.formats.outputs import StrPath, check_paths, is_stream, open_output
from streamphase.options import ScanOptions
from streamphase.pipeline.inputs import open_inputs
from streamphase.runtime.threads import Threads, usable_cpus
from streamphase.viewing.canvas import Canvas
from streamphase.viewing.picture import draw
from streamphase.viewing.scene import Window, gather

logger = logging.getLogger(__name__)

MARGIN = 30_000  # bases on either side, whose sites help to tell a long read's haplotype
MOST_SITES = 2000
WRITERS = {"svg": Canvas.to_svg, "png": Canvas.to_png, "html": Canvas.to_html}


def view(
    phased: StrPath,
    reads: Sequence[StrPath],
    region: str,
    output: StrPath,
    *,
    output_type: str | None = None,
    also: Sequence[StrPath] = (),
    reference: StrPath | None = None,
    marks: Sequence[int] = (),
    scanning: ScanOptions | None = None,
) -> None:
    check_paths([output], [phased, *also, *reads, reference])
    write = WRITERS[output_type or _type_of(output)]
    scanning = replace(scanning or ScanOptions(), regions=[region])
    with (
        Threads(scanning.threads or usable_cpus()) as threads,
        open_inputs(phased, reads, reference, scanning, threads, also, margin=MARGIN) as inputs,
    ):
        if not (samples := inputs.catalog.samples):
            raise UsageError("the sample has no reads; see --sample and --ignore-read-groups")
        if len(samples) > 1:
            logger.info(f"Drawing the first sample, {samples[0]!r}. --sample chooses another.")
        ((contig, [(start, end)]),) = Regions.parse(
            [], [region], inputs.called_contigs
        ).intervals.items()
        scene = gather(inputs, _checked(inputs, Window(contig, start, end)))
    window = scene.window
    shown = {site.position for site in scene.sites if window.start < site.position <= window.end}
    for position in sorted(set(marks) - shown):
        logger.warning(f"--mark {position} is not the POS of a heterozygous call in the region")
    if not shown:
        logger.warning(f"{scene.sample!r} has no heterozygous call in {region}")
    elif not scene.groups:
        logger.warning(f"no read shows a call in {region}; check the reads, and --mapq")
    with open_output(output) as stream:
        stream.write(write(draw(scene, frozenset(marks))))


def _type_of(output: StrPath) -> str:
    suffix = os.path.splitext(output)[1][1:].lower()
    if suffix not in WRITERS and not is_stream(output):
        raise UsageError(f"end the name {os.fspath(output)} in .svg, .png or .html, or give -O")
    return suffix if suffix in WRITERS else "svg"


def _checked(inputs: Inputs, window: Window) -> Window:
    """Cut at the contig's end."""
    lengths = {name: size for file in inputs.files for name, size in file.stream.header.contigs}
    name = match_contig(window.contig, inputs.catalog.contigs)
    sites = inputs.load(name).sites if name else None
    positions = [] if sites is None else sites["position"][sites["sample"] == 0].tolist()
    if length := lengths.get(match_contig(window.contig, lengths) or ""):
        if window.start >= length:
            raise UsageError(f"--region starts past the end of {window.contig}, at {length:,}")
        window = window._replace(end=min(window.end, length))
    elif window.end == FAR:
        window = window._replace(end=max([window.start, *positions]) + 1)
    inside = [position for position in positions if window.start <= position < window.end]
    if len(inside) > MOST_SITES:
        raise UsageError(
            f"the region has {len(inside):,} heterozygous calls, and a picture holds "
            f"{MOST_SITES:,}; narrow it, as to {window.contig}:{window.start + 1}-{inside[100]}"
        )
    return window
