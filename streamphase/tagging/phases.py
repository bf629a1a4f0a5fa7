"""What phased VCFs say of each of the catalog's sites: its haplotypes and its phase set."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core.types import NO_ALLELE, Array
from streamphase.evidence.inputs import Inputs
from streamphase.formats.variants.catalog import CallFile
from streamphase.formats.variants.fields import FORMAT, SAMPLES
from streamphase.formats.variants.stated import MISSING, StatedCalls, error_chance

UNPHASED, NO_HAPLOTYPE = -1, -1
MAX_PHASE_SET = 2**32 - 1  # what a BAM tag holds


class Phases(NamedTuple):
    """A row for each site of a contig."""

    phase_sets: Array
    """int64: the value for the PS tag, or UNPHASED."""
    haplotypes: Array
    """int8 (sites, ploidy), as in `Phasing`. NO_HAPLOTYPE pads the sites of a lower ploidy."""
    flips: Array
    """float64: the chance that the site is out of phase, by its PQ; 0 if it has none."""
    other_alleles: Array
    """int8: as in `ScoredPhase`."""


class PhaseCatalog:
    """A second reading of the calls, set aside by contig like the first."""

    def __init__(self, inputs: Inputs) -> None:
        self.phased_count = 0
        self._spool, catalog = inputs.spool, inputs.catalog
        self._tickets: dict[str, int] = {}
        stated: defaultdict[str, list[int]] = defaultdict(list)
        for number, file in enumerate(catalog.files):
            records = enumerate(itertools.chain.from_iterable(file.source.lines()))
            for name in (name for name, stretch in file.contigs.items() if stretch.sites):
                calls = _read_calls(records, inputs.load(name).sites, number, file)
                stated[name].append(self._spool.put(calls))
        for name, tickets in stated.items():
            phases = _phases(inputs.load(name).sites, map(self._spool.get, tickets))
            self.phased_count += int(np.count_nonzero(phases.phase_sets != UNPHASED))
            self._tickets[name] = self._spool.put(phases)

    def load(self, contig: str) -> Phases:
        return self._spool.get(self._tickets[contig])


class _Stated(NamedTuple):
    """The phased sites of one file. Their sets are still named as the file names them."""

    sites: Array
    names: list[bytes]
    haplotypes: Array
    flips: Array
    other_alleles: dict[int, int]  # by site, for those that another copy has caused


def _read_calls(
    records: Iterator[tuple[int, bytes]], sites: Array, number: int, file: CallFile
) -> _Stated:
    """`records` are numbered lines, of which those up to the contig's last site are taken."""
    own = np.flatnonzero(sites["file"] == number)
    own = own[np.argsort(sites["record"][own], kind="stable")]
    haplotypes = np.full((len(own), sites["ploidy"].max()), NO_HAPLOTYPE, np.int8)
    flips, names, rows, others = np.zeros(len(own)), [], [], {}
    columns = dict(zip(file.numbers.tolist(), file.columns, strict=True))
    numbers, samples = (sites[key][own].tolist() for key in ("record", "sample"))
    stated: defaultdict[int, StatedCalls] = defaultdict(StatedCalls)
    for wanted, group in itertools.groupby(range(len(own)), numbers.__getitem__):
        line = next(line for number, line in records if number == wanted)
        fields = line.split(b"\t", SAMPLES + file.columns[-1] + 1)
        for row in group:
            column = fields[SAMPLES + columns[samples[row]]]
            call = stated[samples[row]].read(fields[FORMAT], column)
            if call and call.phase_set is not None:
                ascending = sorted(set(call.alleles))
                haplotypes[row, : len(call.alleles)] = [*map(ascending.index, call.alleles)]
                flips[row] = error_chance(call.pq)
                names.append(call.phase_set)
                rows.append(row)
            elif call and call.other_allele != MISSING:
                written = [b"%d" % allele for allele in sorted(set(call.alleles))]
                if call.other_allele in written:
                    others[int(own[row])] = written.index(call.other_allele)
    return _Stated(own[rows], names, haplotypes[rows], flips[rows], others)


def _phases(sites: Array, files: Iterable[_Stated]) -> Phases:
    phases = Phases(
        np.full(len(sites), UNPHASED, np.int64),
        np.full((len(sites), sites["ploidy"].max()), NO_HAPLOTYPE, np.int8),
        np.zeros(len(sites)),
        np.full(len(sites), NO_ALLELE, np.int8),
    )
    set_numbers: dict[tuple[int, bytes], int] = {}
    for file in files:
        phases.haplotypes[file.sites], phases.flips[file.sites] = file.haplotypes, file.flips
        phases.other_alleles[list(file.other_alleles)] = list(file.other_alleles.values())
        samples, positions = (sites[key][file.sites].tolist() for key in ("sample", "position"))
        phases.phase_sets[file.sites] = [
            set_numbers.setdefault((sample, name), _set_number(name, position))
            for sample, name, position in zip(samples, file.names, positions, strict=True)
        ]
    return phases


def _set_number(name: bytes, position: int) -> int:
    """A set with no PS, or with one such as `PATMAT`, is named by its first position."""
    fits = name.isdigit() and len(name) <= len(str(MAX_PHASE_SET)) and int(name) <= MAX_PHASE_SET
    return int(name) if fits else min(position + 1, MAX_PHASE_SET)
