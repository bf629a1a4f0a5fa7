"""An empty table must mean that there is no pair: matching, hemizygotes, parents and absences."""

import numpy as np
import pytest

import streamphase
from streamphase.pairing import matching
from tests.support.builders import Call, run, vcf_text

TRIO = ("child", "father", "mother")
PEDIGREE = "##PEDIGREE=<ID=child,Father=father,Mother=mother>"


def call(position, values="0|1:1", ref="A", alt="C", **fields):
    return Call(position, ref, alt, values.replace(" ", "\t"), format="GT:PS", **fields)


def pairs(lab, calls, listed=None, samples=("one",), header=(), **options):
    listed = vcf_text(calls) if listed is None else listed
    listed = listed if isinstance(listed, str) else vcf_text(listed)
    phased = lab.write(vcf_text(calls, samples, header))
    return streamphase.pairs(phased, lab.write(listed), samples=samples[:1], **options).pairs


def phases(*arguments, **options):
    return [pair.phase for pair in pairs(*arguments, **options)]


OPPOSITE = call(100, "1|0:1")


@pytest.mark.parametrize(
    "listed",
    [
        "CHROM,POS,ID,REF,ALT\nchr1,100,.,A,C\nchr1,200,.,A,C\n,,,,\n",
        'sep=;\n"chrom";"pos";"id";"ref";"alt"\nchr1;100;;A;"C,G"\nchr1;200;;A;C\n',
        "Gene\tChromosome\tPosition\tRef\tAlt\nX\tchr1\t100\tA\tC\n\t1\t200\tA\tC\n",
        "chr1, 100, ., A, C\n1, 200, ., A, C\n",
        "chr1 100 . A C,G . . a;b\n# a note, with commas\n1 200 . A C\n",
    ],
)
def test_a_list_is_read_however_it_was_saved(lab, listed):
    assert phases(lab, [OPPOSITE, call(200)], listed) == ["trans"]


def test_a_contig_may_start_as_the_header_does(lab):
    calls = [call(100, contig="CHROMOSOME_I"), call(200, contig="CHROMOSOME_I")]
    assert phases(lab, calls) == ["cis"]


def large(alt, info=".", ref="A"):
    return call(200, ref=ref, alt=alt, info=info)


@pytest.mark.parametrize(
    ("called", "listed", "is_same"),
    [
        (call(199, ref="GAT", alt="TCT"), call(200), True),
        (call(199, ref="GAT", alt="TGT"), call(200), False),
        (large("<DUP:TANDEM>", "SVLEN=500"), large("<DUP>"), True),
        (large("<INS:ME>"), large("<INS:ME:ALU>"), True),
        (large("<INS:ME:L1>"), large("<INS:ME:ALU>"), False),
        (large("<DEL>", "SVLEN=-60"), large("A", ref="A" + "T" * 60), True),
        (large("A" + "T" * 60), large("<INS>", "SVLEN=60"), True),
        (large("A" + "T" * 60), large("<INS>", "SVLEN=90"), False),
        (large("INS", "SVLEN=60"), large("<INS>"), True),
        (large("A[chr2:500["), large("N[2:500["), True),
        (large("A[chr2:500["), large("<TRA>", "END=500"), True),
        (large("A[chr2:500["), large("A[chr2:900["), False),
    ],
)
def test_spellings_of_one_variant_match(lab, called, listed, is_same):
    assert phases(lab, [OPPOSITE, called], [OPPOSITE, listed]) == ["trans"] * is_same


@pytest.mark.parametrize(("second", "found"), [("0|1:1", 1), ("1/1", 1), ("1|0:1", 0), ("0/1", 0)])
def test_a_listed_mnv_is_found_as_snvs_on_one_haplotype(lab, caplog, second, found):
    calls, listed = (
        [OPPOSITE, call(200), call(201, second)],
        [OPPOSITE, call(200, ref="AA", alt="CC")],
    )
    assert phases(lab, calls, listed) == ["trans"] * found
    assert (matching.IN_PARTS in caplog.text) != found


def test_an_snv_that_both_mnvs_hold_is_homozygous(lab):
    assert not pairs(lab, [OPPOSITE, call(200, "1|2:1", "AA", "CG,CT")], [OPPOSITE, call(200)])


def test_each_variant_that_is_not_found_is_named_with_its_cause(lab, caplog):
    calls = [call(100, "0/0"), call(200, "./."), call(300), call(400, ref="AT", alt="A")]
    causes = {
        call(100): matching.NOT_CARRIED,
        call(200): matching.NO_GENOTYPE,
        call(300, alt="G"): matching.OTHER_ALLELE,
        call(410, ref="TT", alt="T"): matching.SHIFTED,
        call(900): matching.NO_RECORD,
        call(100, contig="chrUn"): matching.NO_CONTIG,
    }
    assert not pairs(lab, calls, list(causes))
    for one, cause in causes.items():
        assert f"{cause}: {one.contig}:{one.position} " in caplog.text


def test_calls_that_are_in_no_pair_are_named(lab):
    calls = lab.write(vcf_text([call(100), call(200), call(300, "1/1")]))
    said = run("pairs", calls, "--variants", calls, "--genes", lab.write("chr1 50 150 A")).stderr
    assert "have no other beside them: chr1:100 A>C" in said
    assert "none of the genes, and so in no pair: chr1:200 A>C" in said
    assert "1 homozygous" in said


@pytest.mark.parametrize("genotype", ["1/1", "1", "./1", "0/1"])
@pytest.mark.parametrize(
    "deletion",
    [large("<DEL>", "END=300"), large("A", ref="A" * 30), call(200, "0/1", "A" * 30, "A")],
)
def test_a_deletion_is_in_trans_with_a_call_inside_it(lab, genotype, deletion):
    assert phases(lab, [deletion, call(220, genotype)]) == ["trans"]
    assert phases(lab, [deletion, call(320, "1/1")]) == []


def test_a_hemizygous_call_is_on_the_haplotype_that_lacks_the_deletion(lab):
    calls = [OPPOSITE, large("<DEL>", "END=300"), call(220, "1/1")]
    assert phases(lab, calls) == ["trans", "cis", "trans"]


@pytest.mark.parametrize("child", ["0|1:200", "0/1"])
@pytest.mark.parametrize(
    ("parents", "phase"),
    [("0/0 0/1", "trans"), ("0/1 0/0", "cis"), ("0/1 0/1", "unknown"), ("0/0 0/0", "unknown")],
)
def test_the_parents_tell_what_the_phase_sets_do_not(lab, child, parents, phase):
    calls = [call(100, "0|1:100 0/1 0/0"), call(200, f"{child} {parents}")]
    assert phases(lab, calls, samples=TRIO, header=[PEDIGREE]) == [phase]


def test_no_parent_is_named_where_both_haplotypes_are_the_mothers(lab):
    father, mother = np.random.default_rng(0).integers(0, 2, (2, 600, 2))
    child = np.column_stack(
        [np.where(np.arange(600) < 400, father[:, 0], mother[:, 0]), mother[:, 1]]
    )
    rows = zip(child, np.sort(father), np.sort(mother), strict=True)
    calls = [
        call(10 * n, "{}|{}:1 {}/{} {}/{}".format(*np.ravel(row))) for n, row in enumerate(rows, 1)
    ]
    listed = [one for one in calls if one.values.startswith("1|0")]
    found = pairs(lab, calls, listed, TRIO, [PEDIGREE])
    assert {pair.parent1 for pair in found if pair.pos1 < 3000} == {"father"}
    assert {pair.parent2 for pair in found if pair.pos2 > 4000} == {None}


def test_a_translocation_touches_only_its_position(lab):
    calls = [call(100, alt="<TRA>", info="CHR2=chr2;END=900"), call(500)]
    assert not pairs(lab, calls, genes=lab.write("chr1 400 600 A"))


GFF = "chr1\tx\t{}\t{}\t{}\t.\t+\t.\t{}\n".format


@pytest.mark.parametrize(
    "genes",
    [
        GFF("SO:0000704", 50, 250, "ID=g;Name=A") + ">chr1\nACGT\n",
        GFF("exon", 190, 250, "Parent=t2,t1")
        + GFF("mRNA", 50, 150, "ID=t1;geneID=g;gene_name=A")
        + GFF("lnc_RNA", 190, 250, "ID=t2;geneID=g;gene_name=A"),
        GFF("mRNA", 50, 150, "ID=t1;Parent=A") + GFF("mRNA", 190, 250, "ID=t2;Parent=A"),
        "Chromosome\tStart\tEnd\tStrand\tGene name\n1\t50\t250\t1\tA\n1\t260\t400\t1\tB\n",
        "chr1 50 150 A\n1 190 250 A\n",
    ],
)
def test_each_form_gives_one_gene(lab, genes):
    found = pairs(lab, [call(100), call(200), call(300)], genes=lab.write(genes))
    assert [(pair.gene, pair.pos1, pair.pos2) for pair in found] == [("A", 100, 200)]


def test_the_list_is_indexed_once_however_many_files_there_are(lab, monkeypatch):
    calls, sizes, index = [call(100), call(200), call(100, contig="chr2")], [], matching._index
    monkeypatch.setattr(matching, "_index", lambda own: sizes.append(len(own)) or index(own))
    listed = lab.write(vcf_text([call(position) for position in range(100, 200)] + calls[1:]))
    files = [lab.write(vcf_text(calls, [name])) for name in "abc"]
    assert len(streamphase.pairs(files, listed).pairs) == 3
    assert sizes.count(101) == 1


@pytest.mark.parametrize(("column", "count"), [("SAMPLE", 1), ("other", 0)])
def test_a_runs_name_for_a_sample_holds_until_its_column_is_renamed(lab, column, count):
    header = ["##streamphaseSample=one", "##streamphaseColumn=SAMPLE"]
    files = (
        lab.write(vcf_text([call(100)], ["one"])),
        lab.write(vcf_text([call(200)], [column], header)),
    )
    assert len(streamphase.pairs(files, lab.write(vcf_text([call(100), call(200)]))).pairs) == count
