"""The lists of `phase` that are in WhatsHap's columns: reads, changed genotypes and crossovers."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.phred import qualities
from streamphase.core.relationships import FATHER, MOTHER, Parents
from streamphase.core.types import Array
from streamphase.evidence.calibration import Task
from streamphase.evidence.inputs import Inputs
from streamphase.formats.genetic_map import GeneticMap
from streamphase.formats.variants.fields import ALT, CHROM, FORMAT, POS, REF, SAMPLES
from streamphase.formats.variants.phased import MISSING, UNPHASED, PhasedVcf, genotype_of
from streamphase.formats.variants.source import CallSource
from streamphase.joining.relatives.inheritance import crossover_chances
from streamphase.pairing.parents import CONFLICT, votes_of
from streamphase.runtime.ragged import concatenate
from streamphase.tagging.listing import read_names
from streamphase.tagging.molecules import Molecules, assigned_molecules
from streamphase.tagging.phases import PhaseCatalog
from streamphase.tagging.tally import Tally

READ_COLUMNS = [
    "#readname",
    "source_id",
    "sample",
    "phaseset",
    "haplotype",
    "covered_variants",
    "first_variant_pos",
    "last_variant_pos",
]
CHANGE_COLUMNS = ["#sample", "chromosome", "position", "REF", "ALT", "old_gt", "new_gt"]
CROSSOVER_COLUMNS = [
    "#child_id",
    "chromosome",
    "position1",
    "position2",
    "transmitted_hap_father1",
    "transmitted_hap_father2",
    "transmitted_hap_mother1",
    "transmitted_hap_mother2",
    "recombination_cost",
]
LEAST_RUN = 3  # sites in a row from one haplotype of a parent; fewer are taken for wrong calls

Line = Sequence[object]
_NAME = np.dtype([("owner", "i8"), ("name", "O")])


def read_lines(inputs: Inputs) -> Iterator[Line]:
    """For the phased calls: each molecule that has a haplotype, by two or more sites of its set."""
    phases, tally = PhaseCatalog(inputs), Tally(inputs.reference)
    for number, file in enumerate(inputs.files):
        for molecules in assigned_molecules(inputs, file, phases, _names, tally):
            yield from _read_lines(molecules, number, inputs.catalog.samples)


def _names(task: Task, alignments: Array) -> Array:
    return np.array(list(enumerate(read_names(task.batch.data, alignments["record"]))), _NAME)


def _read_lines(molecules: Molecules, file: int, samples: Sequence[str]) -> Iterator[Line]:
    if (sets := molecules.sets) is None:
        return
    owners, sites, _ = molecules.evidence
    shown = np.unique(
        (owners << 32 | sites)[sets.phases.phase_sets[sites] == molecules.labels[owners]]
    )
    positions, names = (
        sets.calls.sites["position"][shown & 0xFFFF_FFFF] + 1,
        dict(molecules.notes.tolist()),
    )
    for owner, first, count in zip(
        *np.unique(shown >> 32, return_index=True, return_counts=True), strict=True
    ):
        if count > 1 and (fitting := int(molecules.fitting[owner])).bit_count() == 1:
            who = (
                names[owner].decode(errors="surrogateescape"),
                file,
                samples[molecules.samples[owner]],
            )
            phase = sets.names[molecules.labels[owner]], fitting.bit_length() - 1
            yield *who, *phase, count, positions[first], positions[first + count - 1]


def change_lines(phased: CallSource) -> Iterator[Line]:
    """Positions count from 0 here, as WhatsHap's do."""
    for line in itertools.chain.from_iterable(phased.lines()):
        if b":OGT" not in line:
            continue
        columns = line.split(b"\t")
        contig, ref, alt = (columns[n].decode(errors="surrogateescape") for n in (CHROM, REF, ALT))
        for sample, call in zip(phased.header.samples, columns[SAMPLES:], strict=False):
            values = dict(zip(columns[FORMAT].split(b":"), call.split(b":"), strict=False))
            old, new = (sorted(genotype_of(values.get(key, MISSING))[0]) for key in (b"OGT", b"GT"))
            if old and old != new:
                genotypes = ("/".join(map(str, alleles)) for alleles in (old, new))
                yield sample, contig, int(columns[POS]) - 1, ref, alt, *genotypes


class _Passed(NamedTuple):
    """The sites at which it shows which of a parent's phased haplotypes a child has."""

    positions: Array
    phase_sets: Array
    haplotypes: Array


def crossover_lines(
    phased: CallSource, parents: Mapping[str, Parents], distances: GeneticMap
) -> Iterator[Line]:
    """A crossover shows only within a phase set of the parent."""
    rows = {name: row for row, name in enumerate(phased.header.samples)}
    children = {name: own for name, own in parents.items() if name in rows}
    records = PhasedVcf(phased, range(len(rows)))
    for contig, batches in itertools.groupby(records, lambda batch: batch.contig):
        found: defaultdict[str, list[list[_Passed]]] = defaultdict(list)
        for batch in batches:
            for child, own in children.items():
                calls = [batch.calls[rows[name]] if name in rows else None for name in own]
                found[child].append(list(_passed(batch.positions, batch.calls[rows[child]], calls)))
        for child, parts in found.items():
            father, mother = (_steady(concatenate(own)) for own in zip(*parts, strict=True))
            for ends in sorted({*_crossovers(father), *_crossovers(mother)}):
                cost = qualities(
                    crossover_chances(distances.centimorgans(contig, np.array(ends)))[1]
                )
                yield (
                    child,
                    contig,
                    *ends,
                    *_haplotypes_at(father, ends),
                    *_haplotypes_at(mother, ends),
                    cost,
                )


def _passed(positions: Array, child: Array, parents: list[Array | None]) -> Iterator[_Passed]:
    votes = votes_of(child, *parents)
    is_known = (
        (child["ploidy"] == 2) & (votes != CONFLICT) & ((votes != 0) | ~child["is_heterozygous"])
    )
    for side in (FATHER, MOTHER):
        parent = parents[side]
        if parent is None:
            yield _Passed(*np.empty((3, 0), np.int64))
            continue
        allele = np.where(votes > 0, child["alleles"][:, side], child["alleles"][:, 1 - side])
        is_used = is_known & (parent["phase_set"] != UNPHASED) & (parent["ploidy"] == 2)
        haplotypes = (parent["alleles"][:, 1] == allele).astype(np.int64)
        yield _Passed(positions[is_used], parent["phase_set"][is_used], haplotypes[is_used])


def _steady(passed: _Passed) -> _Passed:
    """By phase set, and without its short runs."""
    order = np.argsort(passed.phase_sets, kind="stable")
    keys = 2 * passed.phase_sets[order] + passed.haplotypes[order]
    runs = np.cumsum(np.diff(keys, prepend=keys[:1]) != 0)
    return _Passed(*(column[order[np.bincount(runs)[runs] >= LEAST_RUN]] for column in passed))


def _crossovers(passed: _Passed) -> list[tuple[int, int]]:
    rows = np.flatnonzero((np.diff(passed.phase_sets) == 0) & (np.diff(passed.haplotypes) != 0))
    return list(
        zip(passed.positions[rows].tolist(), passed.positions[rows + 1].tolist(), strict=True)
    )


def _haplotypes_at(passed: _Passed, ends: tuple[int, int]) -> list[int]:
    """Both are those of the nearest site, unless this parent's crossover lies there."""
    if not len(passed.positions):
        return [0, 0]
    places = ends if ends in _crossovers(passed) else ends[:1] * 2
    return [int(passed.haplotypes[np.abs(passed.positions - place).argmin()]) for place in places]
