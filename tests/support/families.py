"""Simulated families on one contig, whose read phases err as often as their PQ and JQ say."""

from dataclasses import dataclass

import numpy as np

from streamphase.core.relationships import Pedigree
from streamphase.joining.merger import merge
from streamphase.joining.relatives.combine import Task, combine
from streamphase.joining.relatives.family import Family, ReadPhase, phase_from
from streamphase.options import Options

TRIO = {"child": ("father", "mother")}
QUARTET = TRIO | {"sister": ("father", "mother")}
THREE_GENERATIONS = {
    "father": ("grandfather", "grandmother"),
    **{f"child{number}": ("father", "mother") for number in range(8)},
}


@dataclass
class Simulated:
    parents: dict
    truth: dict  # name: (loci, 2), the father's haplotype first
    family: Family
    crossovers: int

    def combine(self, parents=None, tracts=(), **options):
        pedigree = Pedigree(self.parents if parents is None else parents)
        options = Options(**options)
        combined = combine(options, Task("chr1", self.family, pedigree, tracts, {}))
        for name, links in combined.links.items():
            combined.phases[name] = merge(combined.phases[name], links, options.min_jq)
        return combined

    def alone(self, name):
        return self.family.reads[name].alone

    def is_turned(self, name, phase):
        """For each site, whether the phase has the haplotypes in another order than the truth."""
        return phase.haplotypes[:, 0] != self.truth[name][self.family.reads[name].loci, 0]

    def errors(self, name, phase):
        """Neighbours in a phase set whose relative phase is wrong, and all such neighbours."""
        sites = np.flatnonzero(phase.phase_sets >= 0)
        sites = sites[np.argsort(phase.phase_sets[sites], kind="stable")]
        together = np.diff(phase.phase_sets[sites]) == 0
        return np.diff(self.is_turned(name, phase)[sites])[together].sum(), together.sum()


def simulate(
    parents,
    *,
    loci=2000,
    spacing=1000,
    absent=(),
    without_reads=(),
    block=30,
    qualities=(30, 60),
    genotype_errors=0.0,
    seed=0,
):
    """`absent` people have no genotypes. Crossovers come at the default rate."""
    random = np.random.default_rng(seed)
    positions = np.cumsum(random.integers(1, 2 * spacing, loci))
    truth, crossovers = _inherit(random, parents, positions)
    genotypes, reads = {}, {}
    for name in sorted(truth.keys() - set(absent)):
        genotypes[name] = np.sort(truth[name], axis=1).astype(np.int16)
        is_wrong = (random.random(loci) < genotype_errors) & (truth[name].sum(axis=1) == 1)
        genotypes[name][is_wrong] = random.integers(2, size=(is_wrong.sum(), 1))
        sites = np.flatnonzero(genotypes[name].sum(axis=1) == 1)
        size = 1 if name in without_reads else block
        phase = _read_phase(random, truth[name][sites, 0] == 1, size, qualities)
        reads[name] = ReadPhase(sites, phase, phase)
    centimorgans = 1e-6 * Options.recombination_rate * positions
    family = Family(
        positions, centimorgans, np.zeros(loci, np.uint8), np.zeros(loci, bool), genotypes, reads
    )
    return Simulated(parents, truth, family, crossovers)


def _inherit(random, parents, positions):
    frequencies, truth, crossovers = random.beta(0.7, 1.2, len(positions)), {}, 0
    chances = np.diff(positions, prepend=0) * Options.recombination_rate * 1e-8
    for child, couple in parents.items():
        passed = []
        for parent in couple:
            if parent not in truth:
                truth[parent] = (random.random((len(positions), 2)) < frequencies[:, None]) * 1
            crosses = random.random(len(positions)) < chances
            sides = (np.cumsum(crosses) + random.integers(2)) % 2
            passed.append(truth[parent][np.arange(len(positions)), sides])
            crossovers += crosses.sum()
        truth[child] = np.column_stack(passed)
    return truth, crossovers


def _read_phase(random, turned, block, qualities):
    pq, jq = random.integers(*qualities, (2, len(turned)), np.uint8)
    opens = random.random(len(turned)) < 1 / block
    switches = random.random(len(turned)) < np.where(opens, 0.5, 10 ** (jq / -10))
    flips = random.random(len(turned)) < 10 ** (pq / -10)
    return phase_from(np.cumsum(opens), turned ^ flips ^ (np.cumsum(switches) % 2 == 1), pq, jq)
