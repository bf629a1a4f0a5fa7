"""Which tags a read gets."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from streamphase.core.parameters import UNINFORMATIVE_SITE
from streamphase.errors import InputError
from streamphase.formats.variants.phased import UNPHASED
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from streamphase.simulate.sequencing import true_haplotype
from streamphase.tagging import votes
from streamphase.tagging.phases import Phases
from tests.support.builders import (
    GENOME,
    Call,
    Read,
    bases,
    deletion,
    fasta_text,
    insertion,
    other_base,
    pair,
    read,
    sam_text,
    snv,
    split,
    vcf_text,
)
from tests.support.tagged_reads import alignments, phased, tag, values

A, B, C = phased(1100), phased(1200, "1|0"), phased(1300)


def test_reads_get_the_haplotype_whose_alleles_they_show(lab):
    reads = [read(1000, 1400, B), read(1001, 1400, A, C), read(1002, 1150, A), read(2000, 2100)]
    output = tag(lab, [A, B, C], reads)
    assert values(output) == [1, 2, 2, None]
    assert values(output, "PS") == [7, 7, 7, None]
    three_sites, _, one_site, none = values(output, "PC")
    assert three_sites > 2 * one_site > 40
    assert none is None


def test_an_even_vote_gives_no_tag_and_min_pc_drops_a_weak_one(lab):
    assert values(tag(lab, [A, C], [read(1000, 1400, A, qualities="~" * 401)])) == [None]
    assert values(tag(lab, [A], [read(1000, 1400, A)], min_pc=40)) == [None]


def test_a_doubtful_site_gives_way_to_a_sure_one(lab):
    calls = [snv(p, f"0|1:7:{pq}", format="GT:PS:PQ") for p, pq in ((1100, 5), (1300, 60))]
    assert values(tag(lab, calls, [read(1000, 1400, calls[0]), read(1001, 1200)])) == [1, None]


@pytest.mark.parametrize("pq", [0, 1, 2])
def test_a_site_that_is_worse_than_a_coin_toss_says_nothing(lab, pq):
    """Taken at its word, it would speak for the other haplotype."""
    calls = [snv(p, f"0|1:7:{own}", format="GT:PS:PQ") for p, own in ((1100, pq), (1300, 60))]
    reads = [read(1000, 1200, *calls), read(1001, 1400, *calls), read(1200, 1400, *calls)]
    output = tag(lab, calls, reads, min_pc=0)
    assert values(output) == [None, 2, 2]
    assert values(output, "PC")[1] == values(output, "PC")[2]


def test_a_read_across_two_phase_sets_takes_the_surer(lab):
    calls = [phased(1100, phase_set=1), phased(1200, phase_set=2), phased(1300, phase_set=2)]
    output = tag(lab, calls, [read(1000, 1400, *calls[1:])])
    assert (values(output), values(output, "PS")) == ([2], [2])


@pytest.mark.parametrize(
    ("keys", "call", "haplotype", "phase_set"),
    [
        ("GT", "1|0", 1, 1100),
        ("GT:PS", "1|0:.", 1, 1100),
        ("GT:PS", "1|0:PATMAT", 1, 1100),
        ("GT:PS", f"1|0:{2**40}", 1, 1100),
        ("GT:PS", "|0|1:0", 2, 0),
        ("PS:GT:PQ", "3000000000:0|1:nan", 2, 3_000_000_000),
        ("GT:HP", "0/1:55-2,55-1", 1, 55),
        ("GT:HP", "0/1:55-1,55-2", 2, 55),
        ("GT:HP", "0/1:55-1,55-1", None, None),
        ("GT:PS", "0/1:55", None, None),
        ("GT:PS", "0|0/1:55", None, None),
        ("GT:PS", "1|1:55", None, None),
    ],
)
def test_every_notation_of_phase(lab, keys, call, haplotype, phase_set):
    text = vcf_text([snv(900, "0/0"), snv(1100, call, format=keys)]).replace("\n", "\r\n\r\n")
    output = tag(lab, text, [read(1000, 1400, A)])
    assert (values(output), values(output, "PS")) == ([haplotype], [phase_set])


@pytest.mark.parametrize("reference", [True, None])
def test_indels_and_multi_allelic_sites_are_evidence(lab, reference):
    both = Call(1500, bases(1500, 1500), f"{other_base(1500)},{other_base(1500, 2)}", "2|1")
    calls = [deletion(1100, 4, "0|1"), insertion(1300, "TTTTT", "1|0"), both]
    edits = [*calls[:2], both.allele(1), both.allele(2)]
    reads = [read(edit.position - 50, edit.position + 50, edit) for edit in edits]
    assert values(tag(lab, calls, reads, reference=reference)) == [2, 1, 2, 1]
    assert values(tag(lab, calls, reads, only_snvs=True)) == [None, None, 2, 1]


def test_a_polyploid_read_is_tagged_only_where_one_haplotype_stands_out(lab):
    calls = [phased(1100, "0|0|1|1"), phased(1300, "0|1|0|1"), phased(5000, phase_set=9)]
    one, two, diploid = calls
    reads = [read(1000, 1400, *edits) for edits in ([], [two], [one], [one, two])]
    reads += [read(1001, 1200, one), read(4900, 5100, diploid)]
    assert values(tag(lab, calls, reads)) == [1, 2, 3, 4, None, 2]


def test_each_sample_has_its_own_phase_and_its_own_names(lab):
    calls = vcf_text([snv(1100, "0|1\t1|0")], samples=("one", "two"))
    mates = pair(read(1000, 1150, A), read(1500, 1600), "same")
    reads = [replace(mate, group=group) for mate in mates for group in "ab"]
    sam = sam_text(reads, groups={"a": "one", "b": "two"})
    assert values(tag(lab, calls, sam)) == [2, 1, 2, 1]
    assert values(tag(lab, calls, sam, samples=["two"])) == [None, 1, None, 1]


@pytest.mark.parametrize("batch_bytes", ["", "200"])
@pytest.mark.parametrize(
    "parts",
    [
        pair(read(500, 600), read(1050, 1150, A)),
        pair(read(1050, 1150, A), read(90_000, 90_100)),
        pair(read(1050, 1150, A), read(1250, 1350, mapq=0)),
        pair(read(1050, 1350, A, C), read(1190, 1210, B)),
        split(read(1050, 1150, A), read(100, 200)),
        split(read(50_000, 50_200), read(1050, 1150, A)),
        [
            replace(read(1050, 1150, A), name="half", flag=73, mate=1050),
            Read(1050, "*", "ACGT", name="half", flag=133, mate=1050),
        ],
    ],
    ids=["before", "far", "mapq", "outvoted", "split", "primary-last", "unmapped"],
)
def test_the_parts_of_a_molecule_agree(lab, monkeypatch, batch_bytes, parts):
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", batch_bytes)
    between = [read(start, start + 50) for start in range(2000, 80_000, 1000)]
    found = alignments(tag(lab, [A, B, C], parts + between))
    first, second = (one.get_tags()[-3:] for one in found if one.query_name == parts[0].name)
    assert first == second
    assert first[:2] == [("HP", 2), ("PS", 7)]
    assert sum(one.has_tag("HP") for one in found) == 2


NEAR = [phased(position) for position in range(1100, 1700, 100)]
SAME_SET = [phased(position) for position in range(5100, 5500, 100)]
NEXT_SET = [phased(position, phase_set=9) for position in range(8100, 8500, 100)]


def tags_of(lab, parts, calls=(*NEAR, *SAME_SET, *NEXT_SET)):
    output = tag(lab, list(calls), parts)
    return list(zip(values(output), values(output, "PS"), strict=True))


@pytest.mark.parametrize("join", [split, pair])
@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        (read(1000, 1700), read(5000, 5500, *SAME_SET), [(1, 7), (2, 7)]),
        (read(1000, 1450), read(5000, 5500, *SAME_SET), [(1, 7), (2, 7)]),
        (read(1000, 1700), read(8000, 8500, *NEXT_SET), [(1, 7), (2, 9)]),
        (read(1000, 1700), read(8000, 8150), [(1, 7), (1, 9)]),
        (read(1000, 1700), read(8000, 8250, NEXT_SET[0]), [(1, 7), (None, None)]),
    ],
    ids=["other haplotype", "as many sites", "other set", "weaker set", "no haplotype"],
)
def test_a_part_keeps_what_its_own_sites_say(lab, join, one, other, expected):
    assert tags_of(lab, join(one, other)) == expected


@pytest.mark.parametrize(("join", "haplotype"), [(split, 2), (pair, 1)])
def test_one_poor_base_tells_a_split_part_from_the_rest_but_not_a_mate(lab, join, haplotype):
    parts = join(read(1000, 1700), read(5000, 5150, SAME_SET[0], qualities="0" * 151))
    assert tags_of(lab, parts) == [(1, 7), (haplotype, 7)]


@pytest.mark.parametrize(("edits", "middle"), [([], (1, 7)), (SAME_SET, (None, None))])
def test_a_part_without_sites_is_tagged_only_if_the_others_agree(lab, edits, middle):
    primary, last = split(read(1000, 1700), read(5000, 5500, *edits))
    between = replace(read(3000, 3100), name=primary.name, flag=0x800)
    assert tags_of(lab, [primary, between, last])[1] == middle


def test_a_polyploid_part_does_not_take_a_haplotype_that_it_rules_out(lab):
    calls = [phased(position, "1|0|0|0") for position in (1100, 1200, 1300, 5100)]
    parts = split(read(1000, 1400, *calls), read(5000, 5200))
    assert tags_of(lab, parts, calls) == [(1, 7), (None, None)]


def test_a_name_that_is_used_twice_links_nothing(lab):
    reads = [
        mate
        for edits in ([A], [])
        for mate in pair(read(1050, 1150, *edits), read(1500, 1600), "x")
    ]
    assert values(tag(lab, [A], reads)) == [2, 1, None, None]


def test_duplicates_are_tagged_but_not_secondary_or_poorly_mapped_reads(lab):
    same = read(1000, 1400, A)
    reads = [replace(same, flag=0x400), replace(same, flag=0x100), read(1000, 1400, A, mapq=5)]
    output = tag(lab, [A], reads)
    assert values(output) == [2, None, None]
    assert [one.flag for one in alignments(output)] == [0x400, 0x100, 0]
    assert values(tag(lab, [A], reads, mapq=5)) == [2, None, 2]


@pytest.mark.parametrize(
    ("calls", "reads", "cause"),
    [
        ([snv(1100)], [read(1000, 1400)], "no heterozygous call is phased"),
        ([A], [], "no reads"),
        ([A], [read(1000, 1400, mapq=0)], "--mapq"),
        ([A], [read(2000, 2400)], "--min-pc"),
    ],
)
def test_with_nothing_to_tag_the_reads_are_written_and_the_cause_named(
    lab, caplog, calls, reads, cause
):
    assert values(tag(lab, calls, reads)) == [None] * len(reads)
    assert cause in caplog.text


def test_another_assembly_is_refused(lab):
    wrong = lab.write(fasta_text(genome=GENOME[1:] + "A"))
    with pytest.raises(InputError, match="wrong assembly"):
        tag(lab, [A, B, C], [read(1000, 1400)], reference=wrong)
    assert not (lab.folder / "tagged.bam").exists()


@pytest.fixture(scope="module")
def tetraploid(tmp_path_factory):
    recipe = Recipe(length=20_000, depth=12, ploidy=4, read_length=3000, spacing=150)
    return simulate_reads(tmp_path_factory.mktemp("tetraploid"), recipe)


@pytest.mark.parametrize(
    ("name", "least_share"), [("long_reads", 0.85), ("mate_pairs", 0.35), ("tetraploid", 0.8)]
)
def test_simulated_reads_go_back_to_their_haplotypes(lab, request, monkeypatch, name, least_share):
    data = request.getfixturevalue(name)
    output = tag(lab, data.truth, data.reads, reference=data.reference)
    found = zip(alignments(output), values(output), strict=True)
    right = [hp == true_haplotype(one.query_name) + 1 for one, hp in found if hp]
    assert len(right) > least_share * len(values(output))
    assert np.mean(right) > 0.99

    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", "5000")
    again = tag(lab, data.truth, data.reads, reference=data.reference, output="2.bam", threads=2)
    assert again.read_bytes() == output.read_bytes()


def plain_vote(observations, phases):
    """The phase set, haplotype and chance of error of one molecule."""
    by_site, by_set = defaultdict(float), {}
    for site, scores in observations:
        by_site[site] += scores.astype(float)
    for site, scores in by_site.items():
        if (name := phases.phase_sets[site]) != UNPHASED:
            chances = np.exp(scores[phases.haplotypes[site]])
            shuffled = min(2 * phases.flips[site] + UNINFORMATIVE_SITE, 1)
            by_set[name] = by_set.get(name, 1) * (chances + shuffled * (chances.mean() - chances))
    ranked = [(1 - own.max() / own.sum(), name, own.argmax() + 1) for name, own in by_set.items()]
    return min(ranked, default=(1, 0, 0))


@pytest.mark.parametrize("ploidy", [2, 3, 6])
def test_the_vote_equals_its_plain_twin(ploidy):
    random, sites, molecules, count = np.random.default_rng(ploidy), 12, 200, 900
    haplotypes = random.integers(0, 3, (sites, ploidy), np.int8)
    phase_sets, no_copies = random.integers(-1, 2, sites), np.full(sites, -1, np.int8)
    phases = Phases(phase_sets, haplotypes, random.random(sites) / 20, no_copies)
    scores = -8 * random.random((count, 3), np.float32)
    owners = random.integers(0, molecules, count)
    evidence = votes.Evidence(owners, random.integers(0, sites, count, np.int32), scores)
    expected = []
    for molecule in range(molecules):
        own = evidence.take(owners == molecule)
        doubt, name, haplotype = plain_vote(zip(own.sites, own.scores, strict=True), phases)
        confidence = round(-10 * math.log10(doubt))
        expected.append((name, haplotype, confidence, 0) if confidence >= 5 else (0, 0, 0, 0))
    assert votes.choose_haplotypes(evidence, molecules, phases, 5).tolist() == expected
    assert any(haplotype for _, haplotype, *_ in expected)
