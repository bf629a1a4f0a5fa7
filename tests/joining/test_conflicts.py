"""Conflicts with a true pedigree: de novo calls, deletions, sex chromosomes and disomy."""

from dataclasses import replace

import numpy as np
import pytest

import streamphase
from tests.support.builders import Phased, diploid, sam_text, snv, vcf_text
from tests.support.families import simulate
from tests.support.islands import island, stating
from tests.support.large_variants import symbolic

TRIO = ("child", "father", "mother")
seeds = pytest.mark.parametrize("seed", [1, 2, 3])


def haplotypes(seed, count=900):
    """The father's and the mother's, as (loci, 2)."""
    random = np.random.default_rng(seed)
    return (random.random((2, count, 2)) < random.uniform(0.1, 0.7, (count, 1))) * 1


def calls_of(*people, contig="chr1"):
    rows = zip(*map(np.sort, people), strict=True)
    texts = ("\t".join("/".join(map(str, own)) for own in row) for row in rows)
    return [snv(100 * number, text, contig=contig) for number, text in enumerate(texts, 1)]


def phase(lab, calls, reads=(), sex=0, samples=TRIO, **further):
    ped, text = (
        lab.write(f"f child father mother {sex}"),
        vcf_text(calls, samples, contigs=[calls[0].contig]),
    )
    reads = [lab.write(sam_text(reads, {"group": "child"}))] if reads else []
    options = streamphase.Options(threads=1)
    summary = streamphase.phase(
        lab.write(text), reads, lab.output, ped=ped, options=options, **further
    )
    return Phased(lab.output, summary)


@seeds
@pytest.mark.parametrize(("first", "end"), [(0, 900), (200, 700), (450, 900)])
@pytest.mark.parametrize(
    ("copy", "kind"), [(0, "uniparental disomy"), (1, "isodisomy or deletion")]
)
def test_a_stretch_from_one_parent_is_reported_as_that(lab, caplog, seed, first, end, copy, kind):
    father, mother = haplotypes(seed)
    child = np.column_stack([father[:, 0], mother[:, 1]])
    child[first:end, 0] = mother[first:end, copy]
    figures = phase(lab, calls_of(child, father, mother)).summary.relatives
    [found] = figures.uniparental
    assert (found.sample, found.kind, found.lacking, figures.rejected) == (
        "child",
        kind,
        "father",
        [],
    )
    bounds = [int(place) // 100 for place in found.place.removeprefix("chr1:").split("-")]
    assert bounds == pytest.approx([first, end], abs=50)
    assert kind in caplog.text


@seeds
def test_a_stranger_is_still_no_father(lab, seed):
    (father, mother), (stranger, _) = haplotypes(seed), haplotypes(seed + 1000)
    child = np.column_stack([stranger[:, 0], mother[:, 1]])
    figures = phase(lab, calls_of(child, father, mother)).summary.relatives
    assert ([one.claim for one in figures.rejected], figures.uniparental) == (["father"], [])


@pytest.mark.parametrize("carrier", [0, 1])
def test_a_called_deletion_explains_the_conflicts_within_it(lab, caplog, carrier):
    father, mother = haplotypes(1)
    child = np.column_stack([father[:, 0], mother[:, 1]])
    child[200:400, 0] = mother[200:400, 1]
    father[200:400, 0] = father[200:400, 1 if carrier else 0]
    deletion = symbolic(20_050, "DEL", 20_000, f"0/1\t0/{carrier}\t0/0")
    calls = sorted([*calls_of(child, father, mother), deletion], key=lambda one: one.position)
    assert phase(lab, calls).summary.relatives.conflicts == 1 - carrier
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("contig", "sex", "single"), [("chrX", 1, 0), ("X", 0, 0), ("chrZ", 2, 1), ("chrM", 1, 0)]
)
def test_one_copy_that_is_called_as_two_is_no_conflict(lab, caplog, contig, sex, single):
    """The first 60 loci are pseudoautosomal. `single` is the parent who has one copy elsewhere."""
    parents = haplotypes(1)
    child = parents[:, :, 0].T.copy()
    child[60:, single], parents[single, 60:, 1] = child[60:, 1 - single], parents[single, 60:, 0]
    phased = phase(lab, calls_of(child, *parents, contig=contig), sex=sex)
    assert "father" not in caplog.text
    assert "mother" not in caplog.text
    found = [
        (text, row) for text, row in zip(phased.values("GT"), child, strict=True) if "|" in text
    ]
    assert all(text == "{}|{}".format(*row) for text, row in found)
    assert (len(found) > 10) == (contig != "chrM")


def test_a_daughter_with_one_x_is_reported(lab, caplog):
    father, mother = haplotypes(1)
    phase(lab, calls_of(mother[:, [0, 0]], father[:, [0, 0]], mother, contig="chrX"), sex=2)
    assert "isodisomy or deletion" in caplog.text


def test_de_novo_calls_are_put_down_to_a_parent(lab, caplog):
    calls, reads = [], []
    for start in range(1000, 21_000, 1000):
        calls += [new := snv(start, "0/1\t0/0\t0/0"), old := snv(start + 50, "0/1\t0/0\t0/1")]
        reads += diploid(start - 50, start + 100, [new], [old], depth=12)
    assert phase(lab, calls, reads).values("GT") == ["1|0", "0|1"] * 20
    assert "WARNING" not in caplog.text


def test_paternal_first_survives_a_scaffolds_join_and_order(lab):
    (few, reads), (many, more) = island(1000, "11"), island(3000, "00101")
    scaffold = lab.write(vcf_text(stating(few + many, "0011010"), ["child"]))
    calls = [replace(one, values="0/1\t1/1\t0/0") for one in few]
    calls += [replace(one, values="0/1\t0/1\t0/1") for one in many]
    phased = phase(lab, calls, reads + more, scaffold=scaffold)
    assert [text[0] for text in phased.values("GT")] == list("1100101")


def test_a_childs_reads_are_not_taken_for_its_mothers(lab):
    calls, reads = island(1000, "01")
    with pytest.raises(streamphase.InputError, match="another person by the pedigree"):
        phase(lab, calls, reads, samples=["mother"])


@seeds
@pytest.mark.parametrize("sires", [["sire"] * 3, ["one", "two", "three"]])
def test_a_parent_without_genotypes_is_tested_through_three_children(seed, sires):
    true = {f"kid{number}": (sire, "dam") for number, sire in enumerate(sires)}
    herd = simulate(true, absent=sires, without_reads=[*true, "dam"], seed=seed)
    combined = herd.combine(dict.fromkeys(true, ("sire", "dam")))
    assert [one.claim for one in combined.rejections] == ["common_parent"] * (len(set(sires)) > 1)
    assert herd.errors("kid0", combined.phases["kid0"])[0] <= 2
