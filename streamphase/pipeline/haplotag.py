"""`haplotag`: from the files to the tagged reads."""

import contextlib
from collections.abc import Sequence

from streamphase.formats.outputs import StrPath, all_or_none, check_paths
from streamphase.options import ScanOptions, TagOptions
from streamphase.pipeline.inputs import open_inputs
from streamphase.runtime.threads import Threads, usable_cpus
from streamphase.tagging.listing import open_list
from streamphase.tagging.run import tag_inputs
from streamphase.tagging.sink import choose_destination
from streamphase.tagging.tally import TagSummary


def haplotag(
    phased: StrPath,
    reads: Sequence[StrPath],
    output: StrPath,
    *,
    also: Sequence[StrPath] = (),
    reference: StrPath | None = None,
    scanning: ScanOptions | None = None,
    options: TagOptions | None = None,
    command: str = "haplotag()",
    haplotag_list: StrPath | None = None,
) -> TagSummary:
    """Write all the reads to `output`, with HP, PS and PC on those whose haplotype is clear."""
    scanning, options = scanning or ScanOptions(), options or TagOptions()
    check_paths([output, haplotag_list], [phased, *also, *reads, reference])
    destination = choose_destination(output, options, reference is not None)
    with (
        all_or_none(),
        Threads(scanning.threads or usable_cpus()) as threads,
        open_inputs(phased, reads, reference, scanning, threads, also=also) as inputs,
        contextlib.nullcontext() if haplotag_list is None else open_list(haplotag_list) as names,
    ):
        return tag_inputs(inputs, destination, options, command, names)
