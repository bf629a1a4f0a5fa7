"""The second reading of the calls, which trails the results and writes each record once."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from streamphase.core.relationships import Relationships
from streamphase.errors import InputError
from streamphase.formats.bytes.source import NO_BYTES, chunk_bytes
from streamphase.formats.variants import rewrite
from streamphase.formats.variants.allele_order import AlleleOrder
from streamphase.formats.variants.catalog import CallFile
from streamphase.formats.variants.provenance import with_people
from streamphase.formats.variants.results import RESULT, Results
from streamphase.formats.variants.sink import Sink
from streamphase.runtime.spool import Spool


class Manner(NamedTuple):
    original_genotypes: bool = False  # some may be changed
    phase_all: bool = False  # this and the next are as in `rewrite.Job`
    only_adds: bool = False


class OrderedWriter:
    """Takes results contig by contig in any order, and writes records in the order of the VCF."""

    def __init__(
        self,
        file: CallFile,
        sink: Sink,
        spool: Spool,
        command: str,
        manner: Manner,
        relationships: Relationships | None = None,
    ) -> None:
        self._manner = manner
        self._file, self._sink, self._spool = file, sink, spool
        self._contigs = deque(file.contigs)
        self._waiting: defaultdict[str, deque[int]] = defaultdict(deque)
        self._chunks, self._text = file.source.records(), NO_BYTES
        self._cursors, self._scratch = np.zeros(1, rewrite.CURSOR), rewrite.new_scratch()
        self._output = np.empty(chunk_bytes(), np.uint8)
        self._samples = np.array(file.columns, np.int64)
        self._places = np.zeros(file.numbers.max(initial=0) + 1, np.int32)  # of samples among those
        self._places[file.numbers] = np.arange(len(file.numbers))
        header = with_people(file.source, relationships.pedigree.parents if relationships else {})
        self._order = AlleleOrder(file.source.name, header, file.columns)
        # A PS that is declared a String must stay one while other samples keep theirs.
        self._scrub = len(file.columns) == len(header.samples) and bool(
            header.misdeclared_formats()
        )
        self._scrub &= not manner.only_adds
        sink.write(
            header.for_phased_output(
                command,
                [stretch.name for stretch in file.contigs.values()],
                redeclare=self._scrub,
                original_genotypes=manner.original_genotypes,
                joins=not manner.only_adds,
            )
        )

    def submit(self, results: Results) -> None:
        """Write these results if it is their turn, and whatever was waiting for them."""
        self._advance(reads_ended=False)
        if self._contigs and results.contig == self._contigs[0]:
            self._write(results)
            self._advance(reads_ended=False)
        else:
            self._waiting[results.contig].append(self._spool.put(results))
        self._sink.flush()

    def finish(self) -> None:
        """No more results will come: write the rest."""
        self._advance(reads_ended=True)

    def _advance(self, reads_ended: bool) -> None:
        while self._contigs:
            contig = self._contigs[0]
            entry = self._file.contigs[contig]
            for ticket in self._waiting.pop(contig, ()):
                self._write(self._spool.get(ticket))
            if self._cursors[0]["record"] < entry.records.stop:
                if entry.sites and not reads_ended:
                    return
                nothing = np.empty(0, RESULT), np.empty((0, 2), np.int32)
                self._write(Results(contig, entry.records.stop, *nothing))
            self._contigs.popleft()

    def _write(self, results: Results) -> None:
        rows, alleles = results.rows, results.alleles
        rows["sample"] = self._places[rows["sample"]]
        if (np.diff(self._file.numbers) < 0).any():
            order = np.lexsort((rows["sample"], rows["record"]))
            rows, alleles = rows[order], alleles[order]
        job = rewrite.Job(
            self._samples, self._scrub, *self._manner[1:], results.until, rows, alleles
        )
        cursor = self._cursors[0]
        cursor["row"] = 0
        while cursor["record"] < job.until:
            if cursor["read"] >= len(self._text):
                self._next_chunk()
            start, cursor["written"] = int(cursor["read"]), 0
            room = rewrite.rewrite_lines(
                self._text, job, self._cursors, self._output, self._scratch
            )
            lines = self._output[: cursor["written"]]
            if self._order.is_needed:
                before = self._text[start : cursor["read"]]
                self._sink.write(self._order.mend(before.tobytes(), lines.tobytes()))
            else:
                self._sink.write(lines.data)
            if room > len(self._output):
                self._output = np.empty(room, np.uint8)

    def _next_chunk(self) -> None:
        if (text := next(self._chunks, None)) is None:
            raise InputError(f"{self._file.source.name} changed while it was being phased")
        self._text, self._cursors[0]["read"] = text, 0
