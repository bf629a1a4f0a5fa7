"""`extract`: closed blocks to a fragment file, in place of the solver pool and the VCF writer."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamphase.blocks.closing import Closed
from streamphase.core import phred
from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import some_names
from streamphase.core.observations import Observations
from streamphase.errors import UsageError
from streamphase.formats.fragment_file import MAX_ALLELE, Fragments, format_fragments
from streamphase.formats.outputs import StrPath, check_paths, open_output
from streamphase.options import ScanOptions
from streamphase.phasing.tasks import Solved
from streamphase.pipeline.inputs import open_inputs
from streamphase.pipeline.stream import Counts, process_reads
from streamphase.runtime.threads import Threads, usable_cpus

LEAST_QUALITY = 4  # below this an allele is hardly likelier right than wrong


def extract_fragments(
    calls: StrPath,
    reads: Sequence[StrPath],
    output: StrPath,
    reference: StrPath | None,
    options: ScanOptions,
) -> int:
    """Write the fragments of two or more alleles in order of their first sites, and count them."""
    check_paths([output], [calls, *reads, reference])
    count = 0
    with (
        Threads(options.threads or usable_cpus()) as threads,
        open_inputs(calls, reads, reference, options, threads) as inputs,
    ):
        if len(inputs.catalog.samples) > 1:
            raise UsageError(
                "a fragment file holds one sample; choose with --sample from "
                f"{some_names(inputs.catalog.samples)}"
            )
        with open_output(output) as stream:
            held: list[Observations] = []  # closed, but after the start of one that is open
            counts = Counts(inputs)
            for closed, *_ in process_reads(inputs, inputs.files, _unsolved, counts):
                if not (held or closed.chunks):
                    continue
                rows = Observations.joined([*held, *closed.chunks])
                order = np.argsort(rows.first_sites, kind="stable")
                is_due = closed.calls.sites["position"][rows.first_sites[order]] < closed.settled
                held = [] if is_due.all() else [rows.rows(order[~is_due])]
                fragments = _hard_calls(closed.calls, rows.rows(order[is_due]))
                stream.write(format_fragments(fragments, first_number=count + 1))
                count += fragments.fragment_count
            counts.conclude()
    return count


def _unsolved(steps: Iterable[Closed | None]) -> Iterator[Solved]:
    return (Solved(closed, [], []) for closed in steps if closed)


def _hard_calls(calls: ContigCalls, rows: Observations) -> Fragments:
    others = np.exp(np.sort(rows.scores, axis=1)[:, :-1].astype(np.float64)).sum(axis=1)
    qualities = phred.qualities(others / (1 + others))
    sites, ranks = calls.sites[rows.sites], rows.scores.argmax(axis=1)
    # HapCUT2 knows a diploid's two alleles as 0 and 1. A polyploid's keep their numbers.
    numbers = calls.table.alleles["number"][sites["alleles"] + ranks]
    alleles = np.where(sites["ploidy"] == 2, ranks, numbers)
    # The sites of one position need not be in the order of their records.
    order = np.lexsort((sites["record"], np.repeat(np.arange(len(rows.lengths)), rows.lengths)))
    alleles, qualities = alleles[order], qualities[order]
    fragments = Fragments(rows.offsets, sites["record"][order], alleles, qualities)
    fragments = fragments.select((qualities >= LEAST_QUALITY) & (alleles <= MAX_ALLELE))
    lengths = np.diff(fragments.offsets)
    return fragments.select(np.repeat(lengths > 1, lengths))
