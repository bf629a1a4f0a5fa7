"""Opening several VCFs of the same samples."""

import contextlib
import logging
from collections.abc import Sequence

from streamphase.core.calls import FILE_BITS
from streamphase.core.contigs import compare_lengths, some_names
from streamphase.errors import InputError, UsageError
from streamphase.formats.outputs import StrPath
from streamphase.formats.variants.source import CallSource
from streamphase.runtime.threads import Threads

logger = logging.getLogger(__name__)

MAX_FILES = 1 << FILE_BITS


def open_further(
    stack: contextlib.ExitStack,
    first: CallSource,
    paths: Sequence[StrPath],
    wanted: Sequence[str],
    threads: Threads,
) -> list[CallSource]:
    """The first source and the others, which take its regions and its names for the samples."""
    if len(paths) >= MAX_FILES:
        raise UsageError(
            f"--also is given {len(paths)} times, and the limit is {MAX_FILES - 1}; "
            "merge some of the files with `bcftools concat -a`"
        )
    sources = [first]
    for path in paths:
        source = stack.enter_context(
            CallSource(path, threads, within=first.regions, is_alone=False)
        )
        if len(wanted) == len(source.samples) == 1 and source.samples[0] not in first.samples:
            logger.info(
                f"The calls in {source.name} are of {source.samples[0]!r}; "
                f"they are taken to be those of {wanted[0]!r}."
            )
            source.samples = list(wanted)
        check_samples(source, wanted, first)
        compare_lengths(source.name, source.header.contigs, first.name, first.header.contigs)
        sources.append(source)
    first.lacking = [name for name in first.lacking if all(name in s.lacking for s in sources)]
    first.check_contigs(first.lacking)
    return sources


def check_samples(source: CallSource, wanted: Sequence[str], first: CallSource) -> None:
    if wanted and not set(wanted) & set(source.samples):
        raise InputError(
            f"{source.name} has {some_names(source.samples)}, but the samples of {first.name} in "
            f"use are {some_names(wanted)}; choose one with --sample, or rename them with "
            "`bcftools reheader -s`"
        )
