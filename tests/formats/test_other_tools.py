"""Fields are read by their declaration, and by who wrote them."""

from dataclasses import replace

import pytest

import streamphase
from streamphase.evaluate.stats import file_statistics
from tests.support.builders import (
    GENOME,
    Call,
    bases,
    diploid,
    fasta_text,
    insertion,
    read,
    sam_text,
    snv,
    vcf_text,
)
from tests.support.islands import island, phase_with, stating
from tests.support.large_variants import breakend, joined, symbolic, times
from tests.support.tagged_reads import phased, tag, values

LEFT, RIGHT = snv(1100), snv(2400)


def declared(key, number=".", kind="String", description="."):
    return f'##FORMAT=<ID={key},Number={number},Type={kind},Description="{description}">'


def turned(lab, keys, given, *header):
    """The values of a call whose GT the reads turn round."""
    call = snv(1200, f"0|1:{given}", format=f"GT:{keys}")
    result = lab.phase(vcf_text([LEFT, call], header=header), diploid(1000, 1500, [call], [LEFT]))
    assert result.values("GT")[1] == "1|0"
    return ":".join(result.values(key)[1] or "." for key in keys.split(":"))


@pytest.mark.parametrize(
    ("keys", "before", "after"),
    [
        ("GB:PDP:PSNP:ALLREADS", "-6|30:8|9:1|2:0|5;3|4", "30|-6:9|8:2|1:0|5;3|4"),
        ("FRB:RB:MRL:SUP:SC", "1,2:3,4:5,6:7,8:9,0", "2,1:4,3:6,5:8,7:0,9"),
        ("REPCN:REPCI:AD", "9/20:9-9/18-22:3,4", "20/9:18-22/9-9:3,4"),
        ("PGT:PID:HQ", "0|1:1200_A_C:10,20", ".:.:20,10"),
    ],
)
def test_fields_turn_with_gt_or_go(lab, caplog, keys, before, after):
    assert turned(lab, keys, before, *map(declared, keys.split(":"))) == after
    assert "WARNING" not in caplog.text


def test_shapeits_pp_goes_and_gatks_stays(lab):
    assert turned(lab, "PP", "0.9", declared("PP", "1", "Float")) == "."
    assert turned(lab, "PP", "9,0,9", declared("PP", "G", "Integer")) == "9,0,9"


def test_an_unknown_field_that_may_follow_gt_gets_a_warning(lab, caplog):
    assert turned(lab, "XY", "1,2", declared("XY", "2")) == "1,2"
    assert "FORMAT/XY" in caplog.text


@pytest.mark.parametrize(("chance", "tags"), [("1.00", [2, 1]), ("0.50", [None, None])])
def test_a_pq_that_is_a_probability_is_read_as_one(lab, chance, tags):
    header = [declared("PQ", "1", "Float", "Posterior probability of phased genotype")]
    calls = vcf_text([snv(1100, f"0|1:{chance}", format="GT:PQ")], header=header)
    assert values(tag(lab, calls, [read(1000, 1500, LEFT), read(1001, 1500)])) == tags


def test_files_of_two_runs_share_no_phase_set(lab, caplog):
    one, other = (
        lab.write(vcf_text([phased(at), phased(at + 10)], header=[f"##streamphaseCommand={at}"]))
        for at in (100, 200)
    )
    assert file_statistics(one, also=[other])[0].rows()[-1][1].blocks == 2
    assert "different runs" in caplog.text


def test_longphases_header_makes_our_qualities_stale(lab):
    header = [
        declared("JQ", "1", "Integer"),
        "##streamphaseCommand=x",
        '##commandline="phase -s a"',
    ]
    calls = [snv(at, "0|1:1:50:50", format="GT:PS:PQ:JQ") for at in (100, 200)]
    path = lab.write(vcf_text(calls, header=header))
    assert streamphase.pairs(path, path).pairs[0].quality is None


def test_a_sample_with_reads_of_its_own_is_not_renamed(lab):
    reads = sam_text(diploid(1000, 1500, [LEFT], []), {"group": "sample", "other": "TUMOR"})
    also = [(lab.write(vcf_text([snv(1200)], ["TUMOR"])), lab.folder / "somatic.vcf")]
    with pytest.raises(streamphase.InputError, match="'TUMOR', which has reads of its own"):
        streamphase.phase(lab.write(vcf_text([LEFT])), lab.write(reads), lab.output, also=also)


def test_symbolic_alleles_of_one_name_differ(lab):
    call = Call(1200, "N", "<DEL>,<DEL>", "1|2:7", "GT:PS", info="SVLEN=100,300")
    figures = file_statistics(lab.write(vcf_text([phased(1100), call])))[0].rows()[-1][1]
    assert (figures.phased, figures.blocks) == (2, 1)


(NEAR, READS), (FAR, MORE) = island(1000, "0101"), island(9000, "0011")
CALLS, READS = NEAR + FAR, READS + MORE


def with_scaffold(lab, scaffold, *header, calls=CALLS):
    result = phase_with(lab, calls, READS, scaffold=[vcf_text(scaffold, header=header)])
    return "".join(text[0] if "|" in text else "-" for text in result.values("GT")), result


@pytest.mark.parametrize("alleles", ["10101100", "01011100", "1...0..."])
def test_a_set_keeps_the_order_of_its_scaffold(lab, alleles):
    found, result = with_scaffold(lab, stating(CALLS, alleles))
    assert all(stated in (own, ".") for stated, own in zip(alleles, found, strict=True))
    assert result.summary.blocks == 1


def test_eagle_leaves_old_phase_sets_that_mean_nothing(lab):
    stated = stating(CALLS, "01010011")
    scaffold = [
        replace(one, format="GT:PS", values=f"{one.values}:{one.position // 5000}")
        for one in stated
    ]
    assert with_scaffold(lab, scaffold)[1].summary.blocks == 2
    assert with_scaffold(lab, scaffold, "##eagleCommand=eagle")[1].summary.blocks == 1


def test_half_calls_phase_heterozygotes_and_say_nothing_of_genotypes(lab):
    halves = ["1|.", ".|1", ".|0", "0|.", "1|.", ".|0", ".|1", "0|."]
    scaffold = [replace(one, values=half) for one, half in zip(CALLS, halves, strict=True)]
    homozygous = [snv(20_000 + 10 * number, "1/1") for number in range(20)]
    scaffold += [replace(one, values="1|.") for one in homozygous]
    assert with_scaffold(lab, scaffold, calls=CALLS + homozygous)[0].rstrip("-") == "10101100"


@pytest.mark.parametrize(("chance", "letter"), [("0.5", "-"), ("1", "1")])
def test_shapeits_pp_is_a_doubt(lab, chance, letter):
    scaffold = [*stating(NEAR, "0101"), snv(1600, f"1|0:{chance}", format="GT:PP")]
    found, _ = with_scaffold(lab, scaffold, declared("PP", "1", "Float"), calls=[*NEAR, snv(1600)])
    assert found == f"0101{letter}"


def test_a_scaffold_is_judged_on_each_contig_by_itself(lab, caplog):
    calls = [
        snv(100 * n, contig=name)
        for name, count in (("chr1", 300), ("chr2", 30))
        for n in range(1, count)
    ]
    stated = [
        replace(one, values="1|1" if one.contig == "chr2" and one.position % 200 else "0|1")
        for one in calls
    ]
    whole = phase_with(lab, calls, [], scaffold=[stated]).records
    assert "on 'chr2'" in caplog.text
    assert (
        whole[-29:] == phase_with(lab, calls, [], scaffold=[stated], chromosomes=["chr2"]).records
    )


def test_a_polyploid_scaffold_is_said_to_be_that(lab, caplog):
    calls = [snv(100, "0/0/0/1"), snv(200, "0/0/0/1")]
    phase_with(lab, calls, READS, scaffold=[[replace(one, values="0|0|0|1") for one in calls]])
    assert "polyploid" in caplog.text


def test_pore_c_pieces_are_joined_and_tagged_together_whatever_their_flags(lab):
    def pieces(number, *edits):
        spans = (1250, 1350), (5000, 5100), (8950, 9050)
        return [read(a + number, b, *edits, flag=65, tags=(f"MI:Z:m{number}",)) for a, b in spans]

    contacts = [
        one for n in range(8) for one in (pieces(n, NEAR[3], FAR[0]) if n % 2 else pieces(n))
    ]
    result = phase_with(lab, CALLS, READS, hic=[contacts])
    assert result.picture() == "a0 a1 a0 a1 a1 a1 a0 a0"
    tags = values(tag(lab, result.path, contacts))
    assert tags[8:16] == tags[:8] == tags[16:] == [2, 1] * 4


REPEAT = f"{GENOME[:1499]}T{'CAG' * 15}T{GENOME[1546:]}"


@pytest.mark.parametrize("has_reference", [True, False])
@pytest.mark.parametrize("copies", [(19, 45), (45, 19), (15, 22), (8, 15), (17, 11)])
@pytest.mark.parametrize(
    ("alt", "info"),
    [
        ("<STR{0}>,<STR{1}>", "END=1545;REF=15;RL=45;RU=CAG"),
        ("<CNV:TR>,<CNV:TR>", "SVLEN=45,45;RUS=CAG,CAG;RUC={0},{1}.0"),
        ("<CNV:TR>,<CNV:TR>", "SVLEN=45,45;RN=2,1;RB=3,.,.;RUL=3,3,3;RUC=.,{2},{1}"),
    ],
)
def test_a_symbolic_repeat_is_phased_by_its_lengths(lab, alt, info, copies, has_reference):
    call = Call(1500, "T", alt.format(*copies), "1/2", info=info.format(*copies, copies[0] - 1))
    first, second = (
        Call(1500, "T" + "CAG" * max(15 - n, 0), "T" + "CAG" * max(n - 15, 0)) for n in copies
    )
    reads = diploid(1000, 2500, [second], [LEFT, first], depth=8, genome=REPEAT)
    reference = lab.write(fasta_text(genome=REPEAT)) if has_reference else None
    assert lab.phase([LEFT, call], reads, reference=reference).values("GT") == ["0|1", "2|1"]


def test_severuss_bare_ins_is_an_insertion(lab):
    call = Call(1500, "N", "INS", info="SVTYPE=INS;SVLEN=200")
    reads = diploid(1000, 2500, [], [LEFT, insertion(1500, bases(5001, 5200))], depth=6)
    assert lab.phase([LEFT, call], reads).picture() == "a0 a0"


@pytest.mark.parametrize("call", [breakend(1500, "]chr1:1900]N"), breakend(1900, "N[chr1:1500[")])
@pytest.mark.parametrize("is_split", [True, False])
def test_a_duplication_is_phased_at_either_breakend(lab, call, is_split):
    def carrier():
        if is_split:
            return joined(read(1000, 1900, LEFT), read(1500, 2500, RIGHT))
        return read(1000, 2500, LEFT, insertion(1499, bases(1500, 1900)), RIGHT)

    reads = times(8, carrier) + times(8, lambda: read(1000, 2500))
    assert lab.phase([LEFT, call, RIGHT], reads).picture() == "a0 a0 a0"


@pytest.mark.parametrize(("claim", "genotype"), [("D", "0/1"), ("DJ", "0/0")])
def test_a_call_from_depth_alone_is_not_judged_by_breakpoints(lab, claim, genotype):
    call = symbolic(1500, "DEL", 400, info=f"SVCLAIM={claim}")
    reads = diploid(1000, 2500, [LEFT], [RIGHT], depth=12)
    assert (
        lab.phase([LEFT, call, RIGHT], reads, distrust_genotypes=True).values("GT")[1] == genotype
    )


@pytest.mark.parametrize(("length", "is_stale"), [(("MN:i:501",), False), ((), True)])
def test_mn_vouches_for_calls_that_are_not_at_cpgs(lab, caplog, length, is_stale):
    own = [place for place, base in enumerate(bases(1000, 1500)) if base == "C"]
    skip = next(n for n, place in enumerate(own) if bases(1001 + place, 1001 + place) != "G")
    tags = (f"MM:Z:C+m.,{skip};", "ML:B:C,20", *length)
    lab.phase([LEFT], diploid(1000, 1500, [LEFT], [], tags=tags), methylation=True)
    assert ("do not fit the bases" in caplog.text) == is_stale
