"""`streamphase compare`: phased VCFs against a truth, and the files that the scores go to."""

import contextlib
import logging
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamphase.core.contigs import match_contig, some_names
from streamphase.core.types import Array
from streamphase.errors import InputError, UsageError
from streamphase.evaluate import tables
from streamphase.evaluate.comparison import TrueContig, compare_calls
from streamphase.evaluate.reading import read_contigs
from streamphase.evaluate.tables import ComparedFile
from streamphase.formats.outputs import StrPath, check_paths
from streamphase.formats.variants.phased import UNPHASED
from streamphase.formats.variants.source import CallSource
from streamphase.formats.variants.together import open_further
from streamphase.runtime.threads import Threads

logger = logging.getLogger(__name__)


class ComparisonOutputs(NamedTuple):
    tsv: StrPath | None = None
    json: StrPath | None = None
    bed: StrPath | None = None


class Selection(NamedTuple):
    """Which calls are judged."""

    sample: str | None = None
    """By default the first of the first phased file that the truth has too."""
    truth_sample: str | None = None
    """Its name in the truth, where that is another."""
    chromosomes: Sequence[str] = ()
    only_snvs: bool = False
    min_pq: int = 0
    """Calls with a lower PQ, or with none, are taken as unphased."""
    also: Sequence[StrPath] = ()
    """Further files with the phase sets of the one phased file."""
    also_truth: Sequence[StrPath] = ()


def run_compare(
    truth: StrPath, phased: Sequence[StrPath], outputs: ComparisonOutputs, selection: Selection
) -> None:
    """Write the outputs, and a table to standard output unless one of them goes there."""
    check_paths(outputs, [truth, *phased, *selection.also, *selection.also_truth])
    files = compare_files(truth, phased, selection)
    contents = (
        tables.comparison_tsv(files),
        tables.comparison_json(files, os.fspath(truth)),
        tables.mistakes_bed(files),
    )
    tables.write_all(outputs, contents, tables.comparison_table(files))


def compare_files(
    truth: StrPath, phased: Sequence[StrPath], selection: Selection | None = None
) -> list[ComparedFile]:
    """Score each phased file. Only the truth, and one contig of one file, are held in memory."""
    selection = selection or Selection()
    paths = [os.fspath(path) for path in (truth, *phased)]
    if selection.also and len(phased) > 1:
        raise UsageError("--also belongs to one PHASED; compare each phasing by itself")
    with contextlib.ExitStack() as stack:
        true_source, *sources = (
            stack.enter_context(CallSource(path, Threads(), selection.chromosomes))
            for path in paths
        )
        true_sample, samples = _pair_samples(true_source, sources, selection)
        truths = open_further(stack, true_source, selection.also_truth, [true_sample], Threads())
        contigs = _read_truth(truths, true_sample, selection.only_snvs)
        files = []
        for path, source, sample in zip(paths[1:], sources, samples, strict=True):
            together = open_further(stack, source, selection.also, [sample], Threads())
            calls = _matched_contigs(together, sample, contigs, selection.min_pq)
            files.append(ComparedFile(path, sample, compare_calls(contigs, calls)))
    return files


def _pair_samples(
    truth: CallSource, sources: list[CallSource], selection: Selection
) -> tuple[str, list[str]]:
    """The sample's name in the truth, and in each of the phased files."""
    in_truth, in_first = truth.header.samples, sources[0].header.samples
    sample = selection.sample or selection.truth_sample
    if sample is None:
        sample = next((name for name in in_first if name in in_truth), in_first[0])
        if len(in_first) > 1 and sample in in_truth:
            logger.info("Comparing the sample %r. --sample chooses another.", sample)
    true_sample = selection.truth_sample or sample
    may_guess = not selection.truth_sample and len(in_first) == 1 and sample in in_first
    return _find_sample(truth, true_sample, may_guess, "--truth-sample"), [
        _find_sample(source, sample, not selection.sample, "--sample") for source in sources
    ]


def _find_sample(source: CallSource, name: str, may_guess: bool, option: str) -> str:
    samples = source.header.samples
    if name in samples:
        return name
    if may_guess and len(samples) == 1:
        logger.info("Taking %r, the only sample of %s, for %r.", samples[0], source.name, name)
        return samples[0]
    raise UsageError(
        f"the sample {name!r} is not in {source.name}, which has {some_names(samples)}; "
        f"name one with {option}"
    )


def _read_truth(sources: list[CallSource], sample: str, only_snvs: bool) -> dict[str, TrueContig]:
    source = sources[0]
    truth = {
        name: TrueContig.from_calls(calls, source.header.contigs.get(name), only_snvs)
        for name, calls in read_contigs(sources, sample)
    }
    if not any((contig.heterozygous["phase_set"] != UNPHASED).any() for contig in truth.values()):
        logger.warning("%s phases no call of %r; the truth comes first", source.name, sample)
    return truth


def _matched_contigs(
    sources: list[CallSource], sample: str, truth: dict[str, TrueContig], min_pq: int
) -> Iterator[tuple[str, Array]]:
    """The contigs that the truth has too, under its names for them."""
    names: dict[str, str | None] = {}
    source = sources[0]
    for name, calls in read_contigs(sources, sample):
        names[name] = true_name = match_contig(name, truth)
        if true_name is None:
            continue
        lengths = source.header.contigs.get(name), truth[true_name].length
        if None not in lengths and lengths[0] != lengths[1]:
            raise InputError(
                f"{name!r} has {lengths[0]:,} bases in {source.name} and {lengths[1]:,} in the "
                "truth; use a truth on the same assembly"
            )
        if min_pq:
            calls["phase_set"][calls["pq"] < min_pq] = UNPHASED
        yield true_name, calls
    if names and truth and not any(names.values()):
        raise InputError(
            f"{source.name} has calls on {some_names(names)} and the truth on "
            f"{some_names(truth)}; no contig is in both"
        )
    if renamed := [(name, true) for name, true in names.items() if true not in (name, None)]:
        logger.info("Matching contigs with and without 'chr', such as %r and %r.", *renamed[0])
