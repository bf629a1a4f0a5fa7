"""Where a VCF says that a sample has the reference's alleles: 0/0 records and a gVCF's blocks."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.formats.variants import annotations, fields
from streamphase.formats.variants.catalog import Catalog
from streamphase.formats.variants.fields import ALT, COLON, POS, REF, SAMPLES
from streamphase.runtime.bytewise import NEWLINE, TAB, find_byte, line_end, parse_digits
from streamphase.runtime.jit import lean_kernel, lean_step
from streamphase.runtime.ragged import concatenate

LEAST_GQ = 10  # callers write 0/0 with a lower one where they have no reads
_END = annotations.word("END")


class Spans(NamedTuple):
    """An entry for each record, which is 0-based and half-open."""

    starts: Array
    ends: Array
    bits: Array  # uint8 (records, bytes): the samples whose GT is surely REF

    def over(self, positions: Array, sample: int) -> tuple[Array, Array]:
        """By position: whether a record says that the sample has REF, and whether one does not."""
        is_reference = self.bits[:, sample >> 3] >> (sample & 7) & 1 == 1
        return self._cover(is_reference, positions), self._cover(~is_reference, positions)

    def _cover(self, is_chosen: Array, positions: Array) -> Array:
        reach = np.maximum.accumulate(np.append(0, self.ends[is_chosen]))
        return reach[np.searchsorted(self.starts[is_chosen], positions, side="right")] > positions


class ReferenceCalls:
    """Those of a catalog's first file, which is read once more for them."""

    def __init__(self, catalog: Catalog) -> None:
        file, self._spool = catalog.files[0], catalog.spool
        self._tickets: defaultdict[str, list[int]] = defaultdict(list)
        names, samples = list(file.contigs), np.array(file.columns, np.int64)
        firsts, passed = [one.records.start for one in file.contigs.values()], 0
        scratch = np.empty((2, SAMPLES + 1), np.int64)
        for text in (chunk for chunk in file.source.records() if chunk is not None):
            room = np.count_nonzero(text == NEWLINE) + 1
            starts, ends = np.empty((2, room), np.int64)
            spans = Spans(starts, ends, np.zeros((room, (len(samples) + 7) // 8), np.uint8))
            count = _read_spans(text, samples, spans, scratch)
            owners = np.searchsorted(firsts, passed + np.arange(count), side="right") - 1
            for owner, first in zip(*np.unique(owners, return_index=True), strict=True):
                last = np.searchsorted(owners, owner, side="right")
                own = Spans(*(column[first:last] for column in spans))
                self._tickets[names[owner]].append(self._spool.put(own))
            passed += count

    def on(self, contig: str) -> Spans | None:
        if not (tickets := self._tickets.get(contig)):
            return None
        spans: Spans = concatenate([self._spool.get(ticket) for ticket in tickets])
        order = np.argsort(spans.starts, kind="stable")
        return Spans(*(column[order] for column in spans))


@lean_kernel
def _read_spans(text: Array, samples: Array, spans: Spans, scratch: Array) -> int:
    """For lines that the parser has passed. Returns their count."""
    count = start = 0
    columns, genotype = scratch[0], scratch[1]
    while start < len(text):
        newline = find_byte(text, NEWLINE, start, len(text))
        end = line_end(text, start, newline)
        if end > start:
            fields.split_columns(text, start, end, columns)
            first = parse_digits(text, columns[POS], end)[0] - 1
            value, stop = annotations.find_info(text, columns, _END)
            stated = parse_digits(text, value, stop)[0]
            spans.starts[count] = first
            spans.ends[count] = max(first + columns[ALT] - 1 - columns[REF], stated)
            _mark_samples(text, columns, end, samples, genotype, spans.bits[count])
            count += 1
        start = newline + 1
    return count


@lean_step
def _mark_samples(
    text: Array, columns: Array, end: int, samples: Array, genotype: Array, bits: Array
) -> None:
    key, quality = (
        fields.find_key(text, columns, fields.GT),
        fields.find_key(text, columns, fields.GQ),
    )
    start, passed = columns[SAMPLES], 0
    for sample in range(len(samples) if key >= 0 else 0):
        start = fields.skip_fields(text, TAB, samples[sample] - passed, start, end)
        passed, stop = samples[sample], find_byte(text, TAB, start, end)
        value = fields.skip_fields(text, COLON, key, start, stop)
        ploidy = fields.parse_genotype(text, value, stop, genotype)
        value = fields.skip_fields(text, COLON, quality, start, stop) if quality >= 0 else stop
        is_sure = not 0 <= parse_digits(text, value, stop)[0] < LEAST_GQ
        if ploidy > 0 and not genotype[min(ploidy, len(genotype)) - 1] and is_sure:
            bits[sample >> 3] |= 1 << (sample & 7)
