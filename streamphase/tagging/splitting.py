"""`split`: reads to a file for each haplotype, by a list of their names."""

import contextlib
import functools
import logging
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamphase.core.types import Array
from streamphase.errors import InputError
from streamphase.formats.bytes import bgzf
from streamphase.formats.bytes.content import Content
from streamphase.formats.bytes.source import Source
from streamphase.formats.outputs import StrPath, all_or_none, check_paths, open_output
from streamphase.formats.reads.haplotag_list import read_list
from streamphase.formats.reads.named import Named, NamedReads
from streamphase.runtime.bytewise import copy_bytes
from streamphase.runtime.jit import lean_kernel
from streamphase.runtime.threads import Threads, usable_cpus
from streamphase.tagging.listing import open_list

logger = logging.getLogger(__name__)

UNLISTED = -1


@dataclass(frozen=True, kw_only=True)
class Splitting:
    outputs: Sequence[StrPath | None]
    """For the untagged reads, and then for each haplotype."""
    add_untagged: bool = False
    only_largest_block: bool = False
    discard_unknown_reads: bool = False
    read_lengths_histogram: StrPath | None = None
    threads: int | None = None


def split_reads(reads: StrPath, listing: StrPath, how: Splitting) -> str:
    """Returns a summary for people."""
    check_paths([*how.outputs, how.read_lengths_histogram], [reads, listing])
    counts = Counter[tuple[int, int]]()  # by haplotype and length
    with all_or_none(), contextlib.ExitStack() as stack:
        enter = stack.enter_context
        threads = enter(Threads(how.threads or usable_cpus()))
        with Source.open(listing) as source:
            names, haplotypes = _haplotypes_by_name(
                source.name, read_list(Content(source, threads)), how
            )
        records = NamedReads(Content(enter(Source.open(reads)), threads))
        paths = {number: path for number, path in enumerate(how.outputs) if path is not None}
        streams = [enter(open_output(path)) for path in paths.values()]
        are_packed = [records.is_bam or os.fspath(path).endswith(".gz") for path in paths.values()]
        for stream in streams:
            stream.write(_packed(np.frombuffer(records.header, np.uint8)))
        share = functools.partial(
            _share, names, haplotypes, how, dict(zip(paths, are_packed, strict=True))
        )
        for pieces, own in filter(None, threads.map(share, records)):
            counts.update(own)
            for stream, piece in zip(streams, pieces, strict=True):
                stream.write(piece)
        for stream, is_packed in zip(streams, are_packed, strict=True):
            stream.write(bgzf.END_OF_FILE * is_packed)
        if how.read_lengths_histogram is not None:
            _write_histogram(how.read_lengths_histogram, counts, how)
    return _summary(counts, how)


def _haplotypes_by_name(file: str, listed: Array, how: Splitting) -> tuple[Array, Array]:
    """The names in ascending order, with one more at the end. A name's last haplotype counts."""
    if (highest := listed["haplotype"].max(initial=0)) >= len(how.outputs):
        raise InputError(
            f"{file} has reads of H{highest}; give an output for each haplotype with -o"
        )
    if how.only_largest_block:
        if not listed["contig"].all():
            raise InputError(
                f"--only-largest-block needs four columns in {file}, as `haplotag` writes"
            )
        tagged = listed[listed["haplotype"] > 0]
        sets, firsts, _, sizes = np.unique_all(tagged[["contig", "phase_set"]])
        order = np.lexsort((firsts, -sizes))
        largest = sets[order[np.unique(sets["contig"][order], return_index=True)[1]]]
        is_in = np.isin(tagged[["contig", "phase_set"]], largest)
        listed["haplotype"] *= np.isin(listed["name"], tagged["name"][is_in])
    order = np.lexsort((listed["haplotype"] > 0, listed["name"]))
    names, haplotypes = listed["name"][order], listed["haplotype"][order]
    is_last = np.append(names[1:] != names[:-1], True)[: len(names)]
    return np.append(names[is_last], 0), np.append(haplotypes[is_last], UNLISTED)


def _share(
    names: Array, haplotypes: Array, how: Splitting, are_packed: dict[int, bool], records: Named
) -> tuple[list[bytes | memoryview], dict[tuple[int, int], int]]:
    """Each output's bytes, and the counts. Runs in any thread."""
    rows = np.searchsorted(names[:-1], records.names)
    own = np.where(names[rows] == records.names, haplotypes[rows], UNLISTED)
    is_untagged = own == 0 if how.discard_unknown_reads else own <= 0
    pieces: list[bytes | memoryview] = []
    for number, is_packed in are_packed.items():
        is_chosen = (own == number) | is_untagged & (how.add_untagged or not number)
        output = np.empty(np.diff(records.bounds) @ is_chosen, np.uint8)
        _gather(records.data, records.bounds, is_chosen, output)
        pieces.append(_packed(output) if is_packed else output.data)
    keys, counts = np.unique_counts(own << 32 | records.lengths)
    return pieces, {
        divmod(key, 1 << 32): n for key, n in zip(keys.tolist(), counts.tolist(), strict=True)
    }


def _packed(text: Array) -> bytes:
    return bgzf.deflate_blocks(bgzf.FAST_LEVEL, text)


@lean_kernel
def _gather(data: Array, bounds: Array, is_chosen: Array, output: Array) -> None:
    at = 0
    for row in range(len(is_chosen)):
        if is_chosen[row]:
            at = copy_bytes(data, bounds[row], bounds[row + 1], output, at)


def _write_histogram(path: StrPath, counts: Counter[tuple[int, int]], how: Splitting) -> None:
    """Of the reads that were written."""
    written, numbers = Counter[tuple[int, int]](), range(len(how.outputs))
    for (haplotype, length), count in counts.items():
        number = max(haplotype, 0)
        is_wanted = how.outputs[number] is not None or (how.add_untagged and not number)
        if is_wanted and not (haplotype == UNLISTED and how.discard_unknown_reads):
            written[number, length] += count
    columns = ["#length", "count-untagged", *(f"count-h{number}" for number in numbers[1:])]
    with open_list(path, columns) as stream:
        for length in sorted({length for _, length in written}):
            cells = [length, *(written[number, length] for number in numbers)]
            stream.write("\t".join(map(str, cells)).encode() + b"\n")


def _summary(counts: Counter[tuple[int, int]], how: Splitting) -> str:
    totals = Counter[int]()
    for (haplotype, _), count in counts.items():
        totals[haplotype] += count
    if totals[UNLISTED] == totals.total():
        logger.warning("no read is in the list; check that both have the same names for the reads")
    parts = [f"{totals[number]:,} of H{number}" for number in range(1, len(how.outputs))]
    fate = "left out" if how.discard_unknown_reads else "taken for untagged"
    return (
        f"Of {totals.total():,} reads, {', '.join(parts)} and {totals[0]:,} untagged; "
        f"{totals[UNLISTED]:,} that the list lacks were {fate}."
    )
