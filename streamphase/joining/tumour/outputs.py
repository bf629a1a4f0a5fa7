"""The files of `--somatic` and `--imbalance`. They are written when the last contig has ended."""

import functools
import logging
import threading
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from streamphase.core.calls import NO_OBSTACLE, ContigCalls
from streamphase.core.contigs import match_contig, no_contig_matches
from streamphase.core.types import Array, Outcome
from streamphase.evidence.scanner import Glimpse
from streamphase.evidence.scoring import score_alleles
from streamphase.formats.outputs import open_output
from streamphase.formats.reads.links import find_links
from streamphase.formats.variants.catalog import Catalog
from streamphase.formats.variants.sink import further_type, open_sink
from streamphase.formats.variants.somatic import Placed, SomaticCalls
from streamphase.joining.joiner import Setting
from streamphase.joining.tumour.library import NOTHING, Shown
from streamphase.joining.tumour.shares import Shares
from streamphase.joining.tumour.somatic import Placer
from streamphase.runtime.spool import Spool
from streamphase.summary import SomaticFigures

logger = logging.getLogger(__name__)

_ROW = "\t%d\t%d\t%d\t%.3f\t%d\n"


class SomaticFile:
    """The somatic calls are scored apart from the germline's, so they cannot change its phase."""

    def __init__(self, setting: Setting, owner: str, names: Collection[str]) -> None:
        inputs, enter, (path, output) = (
            setting.inputs,
            setting.stack.enter_context,
            setting.paths["somatic"],
        )
        self._inputs, self._options, self._command = inputs, setting.options, setting.command
        self._source = enter(
            SomaticCalls(path, inputs.threads, inputs.catalog.source, owner, names)
        )
        sources = [*inputs.catalog.sources, self._source]
        self._catalog = Catalog(
            sources, [owner], enter(Spool()), replace(inputs.options, ploidy=None)
        )
        self._file, known = self._catalog.files[-1], inputs.called_contigs
        if self._file.contigs and not any(match_contig(name, known) for name in self._file.contigs):
            raise no_contig_matches(self._source.name, self._file.contigs, sources[0].name, known)
        kind = further_type(output, self._options.output_type)
        self._sink = enter(open_sink(output, kind, self._options.write_index, inputs.threads))
        self._lock, self._cached = threading.Lock(), functools.lru_cache(2)(self._load)
        self._placed: dict[int, Placed] = {}  # by record
        self._reasons: dict[int, str] = {}

    def score(self, glimpse: Glimpse) -> Shown:
        """Runs in any thread."""
        (batch, germline, model), alignments = glimpse.task, glimpse.alignments.copy()
        if not (germline and model and germline.name in self._file.contigs):
            return NOTHING
        calls, alignments["sample"] = self._calls_on(germline.name), 0
        fetch = functools.partial(self._inputs.bases, calls)
        seen = (
            score_alleles(batch.data, alignments, calls, fetch, model.result)
            if len(calls.sites)
            else None
        )
        if seen is None:
            return NOTHING
        seen.alignments["sample"] = glimpse.file.groups.default
        links = find_links(batch, seen.alignments, glimpse.file.number)
        return Shown.of(links["molecule"], seen.observations)

    def place(self, contig: str, placer: Placer, shown: Shown) -> None:
        sites = self._calls_on(contig).sites
        for site, found in placer.place(shown, sites["position"], self._options.min_pq):
            if isinstance(found, str):
                self._reasons[int(sites["record"][site])] = found
            else:
                self._placed[int(sites["record"][site])] = found

    def write(self) -> None:
        names = [stretch.name for stretch in self._file.contigs.values()]
        self._source.write(self._sink, self._placed, names, self._command)

    def figures(self) -> SomaticFigures:
        """Also warns."""
        reasons = Counter[str]()
        for contig in self._file.contigs:
            calls = self._calls_on(contig).table.calls
            own = calls[calls["file"] == len(self._catalog.files) - 1]
            for record, obstacle in own[["record", "obstacle"]].tolist():
                if record not in self._placed:
                    usual = self._reasons.get(record, "no_reads")
                    reasons[Outcome(obstacle).name.lower() if obstacle else usual] += 1
        phased = len(self._placed)
        figures = SomaticFigures(
            calls=phased + reasons.total(), phased=phased, unphased=dict(reasons)
        )
        if not phased:
            logger.warning(
                f"no somatic call of {self._source.name} has a haplotype: {figures.to_text()}"
            )
        return figures

    def _calls_on(self, contig: str) -> ContigCalls:
        with self._lock:
            return self._cached(contig)

    def _load(self, contig: str) -> ContigCalls:
        """The germline's calls stay in the table, where they help to realign their neighbours."""
        loaded = self._catalog.load(contig)
        calls = loaded.table.calls
        is_left = calls["filtered"] | (calls["file"] != len(self._catalog.files) - 1)
        calls["obstacle"][is_left & (calls["obstacle"] == NO_OBSTACLE)] = Outcome.FILTERED
        calls["obstacle"][~is_left & (calls["ploidy"] > 2)] = Outcome.TOO_MANY_ALLELES
        return loaded


class ImbalanceFile:
    """A row for each stretch of a phase set with one share."""

    def __init__(self, setting: Setting) -> None:
        self._stream = setting.stack.enter_context(open_output(setting.paths["imbalance"][0]))
        self._contigs, self._spool = setting.inputs.catalog.files[0].contigs, setting.inputs.spool
        self._tickets: dict[str, int] = {}

    def add(self, contig: str, shares: Shares, labels: Array, positions: Array) -> None:
        """`labels` and `positions` are those of the sites."""
        bins, (segments, firsts) = shares.bins, shares.segments()
        _, heads, rows, _ = np.unique_all(bins.labels << 32 | segments)
        starts, ends, sets = bins.starts[heads], bins.ends[heads], bins.labels[heads]
        np.maximum.at(ends, rows, bins.ends)
        # A set's rows meet halfway, and reach from its first site to its last.
        goes_on, (names, places, *_) = np.diff(sets) == 0, np.unique_all(labels)
        lasts = len(labels) - 1 - np.unique(labels[::-1], return_index=True)[1]
        cuts, own = np.ceil((ends[:-1] + starts[1:]) / 2), np.searchsorted(names, sets)
        starts, ends = positions[places[own]], positions[lasts[own]] + 1
        starts[1:][goes_on] = ends[:-1][goes_on] = cuts[goes_on]
        reads = np.bincount(rows, bins.reads)
        values = np.bincount(rows, bins.reads * firsts) / reads
        name = self._contigs[contig].name if contig in self._contigs else contig
        table = sorted(zip(starts, ends, sets, values, reads, strict=True))
        text = "".join(name + _ROW % row for row in table)
        self._tickets[contig] = self._spool.put(text)

    def write(self) -> None:
        for contig in (
            name for name in {**self._contigs, **self._tickets} if name in self._tickets
        ):
            self._stream.write(
                self._spool.get(self._tickets[contig]).encode(errors="surrogateescape")
            )
        self._stream.flush()
