"""The family model on arrays: against an oracle, and against simulations with a known answer."""

import functools
import itertools
import math

import numpy as np
import pytest

from streamphase.core import sharing
from streamphase.core.parameters import FAMILY_SNV_ERROR
from streamphase.core.relationships import Pedigree, Tract
from streamphase.joining.relatives import hmm
from streamphase.joining.relatives.family import read_chain
from streamphase.joining.relatives.inheritance import crossover_chances, infer_proband
from streamphase.joining.relatives.kindred import MOST_BITS, URN_WEIGHT, draw_kindred, lay_out
from streamphase.joining.relatives.screening import Screened
from streamphase.options import Options
from tests.support.families import QUARTET, THREE_GENERATIONS, TRIO, simulate

FREQUENT_CROSSOVERS = 5000e-6  # cM for each base


def kindred_of(simulated, name):
    family = simulated.family
    chains = {member: read_chain(family, member) for member in family.genotypes}
    return draw_kindred(name, family, chains, Screened(Pedigree(simulated.parents)))


def inferred(simulated, name, options):
    sites = simulated.family.reads[name].loci
    return infer_proband(kindred_of(simulated, name), simulated.family, sites, options)


def urn(alleles):
    def rising(start, count):
        return math.prod(start + step for step in range(count))

    counts = alleles.count(0), alleles.count(1)
    return math.prod(rising(URN_WEIGHT, n) for n in counts) / rising(2 * URN_WEIGHT, len(alleles))


class Oracle:
    """A couple and their children, with a bit for every meiosis and member, and dense matrices."""

    def __init__(self, simulated):
        family, self.children = simulated.family, list(simulated.parents)
        self.names, self.genotypes = list(family.genotypes), family.genotypes
        self.chains = [read_chain(family, name) for name in self.names]
        self.loci = [n for n in range(len(family.positions)) if len(set(self.called(n))) > 1]
        self.crossing = crossover_chances(family.centimorgans[self.loci])

    def called(self, locus):
        return [allele for name in self.names for allele in self.genotypes[name][locus].tolist()]

    @functools.cache  # noqa: B019
    def phased_chances(self, meioses):
        chances = {}
        for alleles in itertools.product((0, 1), repeat=4):
            people = {"father": alleles[:2], "mother": alleles[2:]}
            for number, child in enumerate(self.children):
                people[child] = alleles[meioses[2 * number]], alleles[2 + meioses[2 * number + 1]]
            if len(set(phased := sum((people[name] for name in self.names), ()))) > 1:
                chances[phased] = chances.get(phased, 0) + urn(alleles)
        return {phased: chance / sum(chances.values()) for phased, chance in chances.items()}

    @functools.cache  # noqa: B019
    def emission(self, locus, signed):
        called, count, values = self.called(locus), len(self.names), []
        unrelated = urn(called) / (1 - 2 * urn([0] * len(called)))
        for state in itertools.product((0, 1), repeat=count + 2 * len(self.children)):
            total = 0
            for turns in itertools.product((0, 1), repeat=count):
                phased = tuple(called[n ^ turns[n // 2]] for n in range(2 * count))
                fit = self.phased_chances(state[count:]).get(phased, 0) / unrelated
                weight = (1 - FAMILY_SNV_ERROR) * fit + FAMILY_SNV_ERROR
                for chain, turn, bit in zip(self.chains, turns, state, strict=False):
                    weight *= chain.flips[locus] if turn != bit else 1 - chain.flips[locus]
                total += -weight if signed and turns[self.names.index(signed)] else weight
            values.append(total)
        return np.array(values)

    def mean_product(self, name, loci):
        def total(signed_loci):
            vector = 1.0
            for step, locus in enumerate(self.loci):
                chances = [chain.switches[locus] for chain in self.chains]
                chances += [self.crossing[step]] * 2 * len(self.children)
                move = functools.reduce(np.kron, ([[1 - p, p], [p, 1 - p]] for p in chances))
                vector = move @ vector if step else vector
                vector = vector * self.emission(locus, name if locus in signed_loci else None)
            return vector.sum()

        return total(loci) / total(())


@pytest.mark.parametrize(
    ("parents", "absent", "name"),
    [
        (TRIO, (), "child"),
        (TRIO, (), "father"),
        (TRIO, ["father"], "child"),
        (QUARTET, (), "mother"),
        (QUARTET, ["father", "mother"], "sister"),
    ],
)
def test_correlations_are_those_of_the_full_model(parents, absent, name):
    simulated = simulate(parents, loci=14, absent=absent, block=4, qualities=(4, 15), seed=3)
    family = simulated.family
    family.centimorgans[:] = FREQUENT_CROSSOVERS * family.positions
    oracle, loci = Oracle(simulated), simulated.family.reads[name].loci
    findings, compared = inferred(simulated, name, Options()).findings, 0
    for locus, found in zip(loci, findings, strict=True):
        assert found["mean"] == pytest.approx(oracle.mean_product(name, [locus]), abs=1e-5)
        for anchor in ("latest", "earlier"):
            if found[anchor] != hmm.NONE:
                expected = oracle.mean_product(name, [locus, loci[found[anchor]]])
                assert found[f"with_{anchor}"] == pytest.approx(expected, abs=1e-5)
                compared += 1
    assert compared


def test_checkpoints_change_nothing(monkeypatch):
    simulated = simulate(TRIO, loci=300)
    whole = inferred(simulated, "child", Options())
    monkeypatch.setattr(hmm, "STRETCH_ENTRIES", 56)
    assert np.array_equal(inferred(simulated, "child", Options()).findings, whole.findings)


def test_unshared_stretches_are_the_best_path():
    def score(path, support):
        changes = np.count_nonzero(np.diff(path, prepend=False))
        return support[~np.array(path)].sum() - changes * sharing.BENEFIT_OF_THE_DOUBT

    for support in np.random.default_rng(0).normal(0, 12, (20, 7)):
        unshared = np.empty(7, np.bool_)
        sharing._mark_unshared(support, unshared)
        paths = itertools.product((False, True), repeat=7)
        assert tuple(unshared) == max(paths, key=lambda path: score(path, support))


@pytest.mark.parametrize(
    ("parents", "absent"), [(TRIO, ()), (TRIO, ["mother"]), (QUARTET, ["father", "mother"])]
)
def test_relatives_give_fewer_blocks_and_errors_and_no_fewer_sites(parents, absent):
    simulated = simulate(parents, loci=8000, spacing=20_000, absent=absent, qualities=(10, 40))
    for name, phase in simulated.combine().phases.items():
        alone = simulated.alone(name)
        assert (phase.phase_sets[alone.phase_sets >= 0] >= 0).all()
        assert len(set(phase.phase_sets)) < 0.7 * len(set(alone.phase_sets))
        assert simulated.errors(name, phase)[0] < 0.7 * simulated.errors(name, alone)[0]


@pytest.mark.parametrize("min_pq", [6, 9, 20])
@pytest.mark.parametrize("name", ["child", "father"])
def test_pq_and_jq_foretell_the_errors(name, min_pq):
    simulated = simulate(
        TRIO, loci=30_000, absent=["mother"], qualities=(7, 35), genotype_errors=0.004
    )
    phase = simulated.combine(min_pq=min_pq).phases[name]
    sites = np.flatnonzero(phase.phase_sets >= 0)
    joins = sites[phase.phase_sets[sites] != sites]
    flips, switches = (10 ** (q / -10) for q in (phase.pq[sites], phase.jq[joins]))
    expected = 2 * flips.sum() + switches.sum()
    assert expected > 100
    assert simulated.errors(name, phase)[0] == pytest.approx(expected, rel=0.3)


def test_sites_that_are_kept_for_the_reads_sake_are_as_often_wrong_as_their_pq_says():
    simulated = simulate(TRIO, loci=60_000, qualities=(9, 30), genotype_errors=0.004)
    phase = simulated.combine().phases["child"]
    is_turned = simulated.is_turned("child", phase)
    assert is_turned[phase.pq > 20].mean() < 0.01  # so the father's haplotype is first
    kept = (phase.phase_sets >= 0) & (phase.pq < 9)
    expected = (10 ** (phase.pq[kept] / -10)).sum()
    assert expected > 5
    assert abs(is_turned[kept].sum() - expected) < 4 * math.sqrt(expected)


def test_thresholds_apply_to_the_combined_evidence():
    simulated = simulate(TRIO, qualities=(10, 20))
    for name, reads in simulated.family.reads.items():
        nothing = reads.alone._replace(phase_sets=np.full(len(reads.loci), -1, np.int32))
        simulated.family.reads[name] = reads._replace(alone=nothing)
    phase = simulated.combine(min_pq=32, min_jq=40).phases["child"]
    sites = np.flatnonzero(phase.phase_sets >= 0)
    assert len(sites) > len(phase.pq) / 2
    assert phase.pq[sites].min() == 32
    assert phase.jq[sites[phase.phase_sets[sites] != sites]].min() >= 40


def test_a_large_pedigree_is_phased_by_small_kindreds():
    simulated = simulate(THREE_GENERATIONS, loci=400, without_reads=["father", "child7"])
    phases = simulated.combine().phases
    for name, phase in phases.items():
        assert lay_out(kindred_of(simulated, name).people).bits <= MOST_BITS
        errors, neighbours = simulated.errors(name, phase)
        assert errors == 0
        assert neighbours > 0.85 * len(phase.pq)
    for name in simulated.parents:
        assert not simulated.is_turned(name, phases[name])[phases[name].phase_sets >= 0].any()


def test_crossovers_are_counted():
    simulated = simulate(QUARTET, loci=10_000, spacing=30_000, block=1000)
    assert simulated.crossovers > 10
    assert simulated.combine().crossovers == pytest.approx(simulated.crossovers, abs=1)


@pytest.mark.parametrize(
    ("claimed", "rejected"),
    [
        (TRIO, []),
        ({"child": ("stranger", "mother")}, [("father", "stranger", "child")]),
        ({"father": ("child", "mother")}, [("mother", "mother", "father")]),
        (
            {"child": ("twin", "mother")},
            [("father", "twin", "child"), ("mother", "mother", "child")],
        ),
    ],
)
def test_a_wrong_parent_is_rejected_and_does_no_harm(claimed, rejected):
    simulated = simulate(TRIO | {"cousin": ("stranger", "aunt")}, genotype_errors=0.01)
    simulated.family.genotypes["twin"] = simulated.family.genotypes["mother"]
    combined = simulated.combine(claimed)
    assert [(item.claim, *item.samples) for item in combined.rejections] == rejected
    for name, phase in combined.phases.items():
        assert simulated.errors(name, phase)[0] <= simulated.errors(name, simulated.alone(name))[0]


def test_strangers_are_not_taken_for_siblings():
    simulated = simulate(TRIO, absent=["child"])
    combined = simulated.combine({"father": ("one", "two"), "mother": ("one", "two")})
    assert combined.siblings == {("father", "mother"): False}
    assert simulated.errors("father", combined.phases["father"])[0] == 0


def test_a_tract_that_overshoots_is_trimmed():
    simulated = simulate(TRIO, absent=["child"])
    family, middle = simulated.family, 1200
    shared = simulate(TRIO, absent=["mother"])  # the same seed, so the same father
    family.genotypes["mother"][:middle] = shared.family.genotypes["child"][:middle]
    del family.reads["mother"]
    combined = simulated.combine({}, [Tract("father", "mother", 0, 10**9)])
    (rejection,) = combined.rejections
    start, end = map(int, rejection.place.removeprefix("chr1:").split("-"))
    assert start == pytest.approx(family.positions[middle], abs=50_000)
    assert end == family.positions[-1] + 1
    phase, inside = combined.phases["father"], family.reads["father"].loci < middle
    assert np.unique(phase.phase_sets[inside], return_counts=True)[1].max() > 0.9 * inside.sum()
    assert simulated.errors("father", phase)[0] == 0


def test_a_tract_is_rejected_by_the_reads_alone():
    simulated = simulate(TRIO, absent=["mother"])
    family = simulated.family
    haplotypes = family.reads["child"].alone.haplotypes
    haplotypes[:] = np.random.default_rng(0).permuted(haplotypes, axis=1)
    (rejection,) = simulated.combine({}, [Tract("child", "father", 0, 10**9)]).rejections
    assert rejection.conflicts == 0
