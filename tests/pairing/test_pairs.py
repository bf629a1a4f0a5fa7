import itertools
import math

import numpy as np
import pysam
import pytest

import streamphase
from streamphase import InputError, UsageError
from tests.support.builders import Call, diploid, run, sam_text, snv, vcf_text
from tests.support.phased_vcfs import random_pair, snvs, write_phased

TRIO = ("child", "father", "mother")


@pytest.fixture
def ask(lab):
    """Phased files are paths or records. Listed variants are positions of A>C, or lines."""

    def answer(*phased, listed, samples=("one",), **options):
        paths = [
            with_header(lab, one, samples=samples) if isinstance(one, list) else one
            for one in phased
        ]
        lines = [f"chr1 {one} . A C" if isinstance(one, int) else one for one in listed]
        return streamphase.pairs(paths, lab.write("\n".join(lines)), **options)

    return answer


def said(result):
    return [(pair.pos1, pair.pos2, pair.phase) for pair in result.pairs]


def with_header(lab, records, *lines, samples=("one",)):
    lengths = {record.split()[0]: 1000 for record in records}
    text = write_phased(lab.write(""), records, samples, lengths).read_text()
    return lab.write(text.replace("#CHROM", "".join(f"{line}\n" for line in lines) + "#CHROM"))


def test_cis_trans_and_unknown(ask):
    calls = snvs("0|1:10 1|0:10 0|1:10 0|1:40 0/1 1/1 0/0 ./1")
    result = ask(calls, listed=range(10, 100, 10))
    known = [(10, 20, "trans"), (10, 30, "cis"), (20, 30, "trans")]
    assert [row for row in said(result) if row[2] != "unknown"] == known
    assert {pair.pos2 for pair in result.pairs} == {20, 30, 40, 50, 80}
    assert {pair.quality for pair in result.pairs} == {None}


@pytest.mark.parametrize("seed", range(3))
def test_the_quality_is_the_chance_of_an_odd_number_of_mistakes(ask, seed):
    pq, jq = np.random.default_rng(seed).integers(6, 40, (2, 6))
    calls = [f"0|1:10:{pq[n]}:{jq[n] if n else '.'}" for n in range(6)]
    pairs = ask(snvs(" ".join(calls)), listed=range(10, 70, 10)).pairs
    for pair, (one, other) in zip(pairs, itertools.combinations(range(6), 2), strict=True):
        chances = 10 ** (-np.array([pq[one], pq[other], *jq[one + 1 : other + 1]]) / 10)
        odd = [m for m in itertools.product((0, 1), repeat=len(chances)) if sum(m) % 2]
        wrong = np.where(odd, chances, 1 - chances).prod(axis=1).sum()
        assert pair.quality == round(-10 * math.log10(wrong))


def test_only_the_joins_of_the_set_count_and_those_of_every_file(ask):
    small = snvs("0|1:10:99:. 0|1:20:99:. 0|1:20:99:7 0|1:10:99:99")
    assert ask(small, listed=[10, 40]).pairs[0].quality > 90
    assert ask(small, ["chr1 25 A <DEL> 0|1:10:99:12"], listed=[10, 40]).pairs[0].quality == 12


@pytest.mark.parametrize("ploidy", [2, 4])
def test_interleaved_sets_and_many_alleles_against_a_plain_reading(lab, monkeypatch, ploidy):
    monkeypatch.setattr("streamphase.formats.variants.phased._CALLS_IN_A_BATCH", 7)
    _, phased = random_pair(lab.folder, ploidy, ploidy, alleles=3, sites=60)
    variants = []
    for record in pysam.VariantFile(phased):
        call = record.samples[0]
        for allele in sorted(set(call["GT"]) - {0}) if len(set(call["GT"])) > 1 else ():
            copies = {n for n, one in enumerate(call["GT"]) if one == allele}
            variants.append((record.chrom, record.pos, call.get("PS"), copies))
    expected = []
    for one, other in itertools.combinations(variants, 2):
        if one[0] == other[0]:
            is_known = one[1] == other[1] or None is not one[2] == other[2]
            phase = "unknown" if not is_known else "cis" if one[3] & other[3] else "trans"
            expected.append((one[1], other[1], phase))
    assert said(streamphase.pairs(phased, phased)) == expected


@pytest.mark.parametrize(
    ("first", "second", "call", "phase"),
    [
        ("##streamphaseCommand=a", "##streamphaseCommand=a", "0|1:10", "cis"),
        ("##streamphaseCommand=a", "##source=genotyper", "0|1:10", "cis"),
        ("##streamphaseCommand=a", "##streamphaseCommand=b", "0|1:10", "unknown"),
        ("##streamphaseCommand=a", '##commandline="(whatshap 2.8) phase"', "0|1:10", "unknown"),
        ("##source=one", "##source=other", "0|1", "unknown"),
    ],
)
def test_two_files_share_a_set_only_if_one_run_made_it(lab, ask, first, second, call, phase):
    one = with_header(lab, [f"chr1 10 A C {call}"], first)
    other = with_header(lab, [f"chr1 20 A C {call}"], second)
    assert said(ask(one, other, listed=[10, 20])) == [(10, 20, phase)]


@pytest.mark.parametrize("line", ["##source=unknown", "##streamphaseCommand=streamphase a b"])
def test_two_phasings_of_the_same_sites_are_not_mixed(lab, ask, line):
    files = (
        with_header(lab, snvs(one), line) for one in ("0|1:10 0|1:10 0/1", "1|0:10 0/1 1|0:10")
    )
    result = ask(*files, listed=[20, 30])
    assert said(result) == [(20, 30, "unknown")]


def test_our_jq_says_nothing_once_another_phaser_has_run(lab, ask):
    runs = "##streamphaseCommand=a", '##commandline="(whatshap 2.8) phase"'
    phased = with_header(lab, snvs("0|1:10:50:. 0|1:10:50:50"), *runs)
    assert [(p.phase, p.quality) for p in ask(phased, listed=[10, 20]).pairs] == [("cis", None)]


def test_a_cohort_in_one_file_and_in_several(lab):
    joint = with_header(lab, ["1 10 A C 0|1:10 0|1:10", "1 20 A C 0|1:10 1|0:10"], samples="ab")
    files = [with_header(lab, snvs("0|1:10 0|1:20"), samples="c"), joint]
    listed = lab.write("chr1 10 . A C\nchr1 20 . A C")
    result = streamphase.pairs(files, listed)
    assert {p.sample: p.phase for p in result.pairs} == {"a": "cis", "b": "trans", "c": "unknown"}
    assert [p.sample for p in streamphase.pairs(files, listed, samples=["b"]).pairs] == ["b"]
    with pytest.raises(UsageError, match="'d' is not among"):
        streamphase.pairs(files, listed, samples=["d"])


def test_alleles_match_however_they_are_padded_and_symbolic_ones_by_length(lab, ask):
    calls = [
        Call(10, "ATT", "A,CTT", "1|2"),
        Call(50, "N", "<DEL>", "1|0", info="SVLEN=-100"),
        Call(50, "N", "<DEL>", "0|1", info="END=550"),
    ]
    listed = ["1 50 . G <DEL> . . SVLEN=500", "1 10 . a c", "1 10 . ATTG AG", "1 10 . A G"]
    result = ask(lab.write(vcf_text(calls)), listed=listed)
    rows = [(pair.alt1, pair.alt2, pair.phase) for pair in result.pairs]
    assert rows == [("c", "AG", "trans"), ("c", "<DEL>", "cis"), ("AG", "<DEL>", "trans")]


def test_pairs_lie_within_genes_which_a_deletion_need_only_touch(lab, ask):
    places = 20, 21, 30, 31
    calls = [
        Call(5, "A", "<DEL>", "1|0", info="END=15"),
        *(Call(n, "A", "C", "0|1") for n in places),
    ]
    genes = lab.write("chr1 14 20 first\nchr1 20 30 second\nchr1 15 20 third\n")
    result = ask(lab.write(vcf_text(calls)), listed=["chr1 5 . A <DEL>", *places], genes=genes)
    rows = [(pair.gene, pair.pos1, pair.pos2) for pair in result.pairs]
    assert rows == [("first", 5, 20), ("second", 21, 30)]


def test_whole_genes(lab, ask):
    calls = snvs("0|1:10:50:. 0/1 0|1:10:50:20 0|1:40:50:. 0|1:10:50:30 0|1:40:50:50")
    spans = {"spanned": (9, 30), "juts": (8, 30), "empty": (11, 15), "mixed": (35, 50)}
    lines = [f"chr1 {start} {end} {name}" for name, (start, end) in spans.items()]
    genes = ask(calls, listed=[10], genes=lab.write("\n".join([*lines, "chr2 1 9 away"]))).genes
    assert {g.gene: (g.heterozygous, g.phased, g.blocks, g.whole, g.quality) for g in genes} == {
        "spanned": (3, 2, 1, True, 20),
        "juts": (3, 2, 1, False, None),
        "empty": (0, 0, 0, True, 20),
        "mixed": (2, 2, 2, False, None),
        "away": (0, 0, 0, False, None),
    }


@pytest.mark.parametrize(
    ("others", "parents"),
    [
        (["1|0:10:99:99 1/1 0/0"], ("mother", "father")),
        (["0|1:10:99:99 ./. 0/0"], ("father", "mother")),
        (["0|1:10:99:99 1/1 0/1"], ("father", "mother")),
        (["1|0:10:99:99 0/1 0/1"], (None, None)),
        (["1|0:10:99:6 1/1 0/0"], (None, None)),
        (["1|0:30:99:. 1/1 0/0"], (None, None)),
        (["1|0:10:99:99 1/1 0/0"] * 5 + ["0|1:10:99:99 1/1 0/0"] * 4, (None, None)),
    ],
    ids=["both", "one parent", "turned", "nothing tells", "weak join", "other set", "dissent"],
)
def test_the_neighbours_name_the_parent(lab, ask, others, parents):
    calls = ["0|1:10:99:. 0/0 0/0", "1|0:10:99:99 0/1 0/1", *others]
    records = [f"chr1 {10 * n} A C {call}" for n, call in enumerate(calls, 1)]
    ped = lab.write("family child father mother")
    pair = ask(records, listed=[10, 20], samples=TRIO, ped=ped).pairs[0]
    assert (pair.sample, pair.parent1, pair.parent2) == ("child", *parents)


def test_phase_leaves_the_pedigree_for_pairs(lab):
    people = ('a "b", <c>', "father", "mother")
    calls = [snv(100, "0/1\t0/1\t0/0"), snv(200, "0/1\t0/0\t0/1"), snv(300, "0/1\t1/1\t0/0")]
    vcf, ped = lab.write(vcf_text(calls, people)), lab.write("\t".join(["f", *people]))
    streamphase.phase(vcf, [], lab.folder / "phased.bcf", ped=ped)
    done = run("pairs", lab.folder / "phased.bcf", "--variants", vcf, "--sample", people[0])
    header, first, *_ = (line.split("\t") for line in done.stdout.splitlines())
    assert header[-3:] == ["parent1", "parent2", "reason"]
    assert (first[9], first[-3:-1]) == ("trans", ["father", "mother"])


def test_a_further_file_keeps_the_sample_that_phase_took_it_for(lab, caplog):
    one, other = snv(100), snv(200)
    outputs = lab.folder / "one.vcf", lab.folder / "other.vcf"
    reads = lab.write(sam_text(diploid(50, 250, [one], [other])))
    further = lab.write(vcf_text([other], ["SAMPLE"]))
    run(lab.write(vcf_text([one])), reads, "-o", outputs[0], "--also", further, outputs[1])
    listed = lab.write(vcf_text([one, other]))
    (pair,) = streamphase.pairs(outputs, listed).pairs
    assert (pair.sample, pair.phase, caplog.text) == ("sample", "trans", "")
    assert pair.quality > 20
    streamphase.pairs(outputs[0], listed)
    assert "some of that run's VCFs are not given" in caplog.text


def test_the_command_keeps_names_as_text(lab):
    phased = with_header(lab, snvs("0|1:10:30:. 1|0:10:99:99"), samples=["=1+1"])
    genes = lab.write("chr1\tx\tgene\t10\t20\t.\t+\t.\tName=@a%09b\n")
    table = lab.folder / "genes.tsv"
    arguments = "--variants", "-", "--genes", genes, "--gene-table", table
    done = run("pairs", phased, *arguments, stdin=phased.read_text())
    assert done.stdout.splitlines() == [
        "sample\tgene\tchrom\tpos1\tref1\talt1\tpos2\tref2\talt2\tphase\tquality\treason",
        "'=1+1\t'@a\\tb\tchr1\t10\tA\tC\t20\tA\tC\ttrans\t30\t.",
    ]
    assert table.read_text().splitlines()[1] == "'=1+1\t'@a\\tb\tchr1\t10\t20\t2\t2\t1\tyes\t99"
    assert "1 of 1 lie whole" in done.stderr


@pytest.mark.parametrize(
    ("calls", "listed", "complaint"),
    [
        ("0|1:10", ["chr1 10 20 gene"], "line 1: this is no VCF record"),
        ("0|1:10", ["chr1 ten . A C"], "'ten' is not a POS"),
        ("0|1:10", ["chr1 10 . A -"], "'-' is no ALT"),
        ("0|1:10", ["NC_000001 10 . A C"], "share no contig"),
        ("0|1:10", [], "is empty"),
        ("0|1:10:high", [10], "a PQ or JQ is not a number"),
        ("0|5:10", [10], "line 8"),
    ],
)
def test_bad_input(ask, calls, listed, complaint):
    with pytest.raises(InputError, match=complaint):
        ask(snvs(calls), listed=listed)


def test_a_list_in_bcf_without_samples(lab):
    phased, listed = with_header(lab, snvs("0|1:10 0|1:10")), lab.folder / "list.bcf"
    lines = phased.read_text().splitlines()
    source = pysam.VariantFile(
        lab.write("".join("\t".join(line.split("\t")[:8]) + "\n" for line in lines))
    )
    with pysam.VariantFile(listed, "wb", header=source.header) as target:
        for record in source:
            target.write(record)
    assert said(streamphase.pairs(phased, listed)) == [(10, 20, "cis")]
