"""What a phased VCF says of each of the catalog's sites: its haplotypes and its phase set."""

import functools
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.calls import ContigCalls
from streamphase.model import Array
from streamphase.scanning.inputs import Inputs
from streamphase.variants.fields import FORMAT, SAMPLES

UNPHASED, NO_HAPLOTYPE = -1, -1
MAX_PHASE_SET = 2**32 - 1  # what a BAM tag holds
_REMEMBERED = 1 << 12  # values decoded once; a genome has a few hundred
_HP_ENTRY = re.compile(rb"(.+)-(\d)")


class Phases(NamedTuple):
    """A row for each site of a contig."""

    phase_sets: Array
    """int64: the value for the PS tag, or UNPHASED."""
    haplotypes: Array
    """int8 (sites, ploidy), as in `Phasing`. NO_HAPLOTYPE pads the sites of a lower ploidy."""
    flips: Array
    """float64: the chance that the site is out of phase, by its PQ; 0 if it has none."""


class _Phase(NamedTuple):
    set_name: bytes
    haplotypes: tuple[int, ...]
    flip: float


class PhaseCatalog:
    """A second reading of the calls, set aside by contig like the first."""

    def __init__(self, inputs: Inputs) -> None:
        self.phased_count = 0
        self._spool, catalog = inputs.spool, inputs.catalog
        self._tickets: dict[str, int] = {}
        records = enumerate(_lines(inputs))
        for name, entry in catalog.contigs.items():
            if entry.sites:
                phases = _read_phases(records, catalog.load(name), catalog.columns)
                self.phased_count += int(np.count_nonzero(phases.phase_sets != UNPHASED))
                self._tickets[name] = self._spool.put(phases)

    def load(self, contig: str) -> Phases:
        return self._spool.get(self._tickets[contig])


def _lines(inputs: Inputs) -> Iterator[bytes]:
    for chunk in inputs.catalog.source.records():
        if chunk is not None:
            yield from filter(None, (line.rstrip(b"\r") for line in chunk.tobytes().split(b"\n")))


def _read_phases(
    records: Iterator[tuple[int, bytes]], calls: ContigCalls, columns: list[int]
) -> Phases:
    """`records` are numbered lines, of which those up to the contig's last site are taken."""
    sites = calls.sites
    phases = Phases(
        np.full(len(sites), UNPHASED, np.int64),
        np.full((len(sites), sites["ploidy"].max()), NO_HAPLOTYPE, np.int8),
        np.zeros(len(sites)),
    )
    numbers, samples, positions = (sites[key].tolist() for key in ("record", "sample", "position"))
    set_numbers: dict[tuple[int, bytes], int] = {}
    in_file_order = np.argsort(sites["record"], kind="stable").tolist()
    for wanted, group in itertools.groupby(in_file_order, numbers.__getitem__):
        line = next(line for number, line in records if number == wanted)
        fields = line.split(b"\t", SAMPLES + columns[-1] + 1)
        for site in group:
            if phase := _phase(fields[FORMAT], fields[SAMPLES + columns[samples[site]]]):
                number = _set_number(phase.set_name, positions[site])
                key = samples[site], phase.set_name
                phases.phase_sets[site] = set_numbers.setdefault(key, number)
                phases.haplotypes[site, : len(phase.haplotypes)] = phase.haplotypes
                phases.flips[site] = phase.flip
    return phases


def _set_number(name: bytes, position: int) -> int:
    """A set with no PS, or with one such as `PATMAT`, is named by its first position."""
    fits = name.isdigit() and len(name) <= len(str(MAX_PHASE_SET)) and int(name) <= MAX_PHASE_SET
    return int(name) if fits else min(position + 1, MAX_PHASE_SET)


def _phase(keys: bytes, call: bytes) -> _Phase | None:
    """From GT and PS, or from HP. A call that is phased only in part counts as unphased."""
    values = dict(zip(keys.split(b":"), call.rstrip().split(b":"), strict=False))
    genotype, flip = values[b"GT"].lstrip(b"/|"), _flip(values.get(b"PQ", b"."))
    if b"/" not in genotype:
        return _Phase(values.get(b"PS") or b".", _ranks(genotype), flip)
    return _phase_in_hp(_ranks(genotype), values.get(b"HP", b""), flip)


def _phase_in_hp(alleles: tuple[int, ...], text: bytes, flip: float) -> _Phase | None:
    """GATK's notation: for each allele of GT, `SET-HAPLOTYPE`."""
    entries = [found for entry in text.split(b",") if (found := _HP_ENTRY.fullmatch(entry))]
    places = [int(entry[2]) - 1 for entry in entries]
    if sorted(places) != list(range(len(alleles))):
        return None
    haplotypes = tuple(allele for _, allele in sorted(zip(places, alleles, strict=True)))
    return _Phase(entries[0][1], haplotypes, flip)


@functools.lru_cache(_REMEMBERED)
def _ranks(genotype: bytes) -> tuple[int, ...]:
    """The alleles in the order of GT, numbered as in `Block`."""
    alleles = [int(number) for number in re.findall(rb"\d+", genotype)]
    return tuple(map(sorted(set(alleles)).index, alleles))


@functools.lru_cache(_REMEMBERED)
def _flip(quality: bytes) -> float:
    try:
        value = float(quality)  # some phasers write fractions
    except ValueError:
        return 0.0
    return 10 ** (-value / 10) if value >= 0 else 0.0
