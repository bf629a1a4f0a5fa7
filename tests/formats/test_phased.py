"""The one reader of phased VCF."""

import numpy as np
import pytest

from streamphase.errors import InputError
from streamphase.evaluate.stats import file_statistics
from streamphase.formats.variants.phased import UNNAMED, UNPHASED, PhasedVcf
from streamphase.formats.variants.source import CallSource
from streamphase.runtime.threads import Threads
from tests.support.builders import Call, snv, vcf_text


def stated(lab, format, columns, header=(), **settings):
    calls = [Call(at, "A", "C,G", column, format) for at, column in enumerate(columns.split(), 1)]
    with CallSource(lab.write(vcf_text(calls, header=header)), Threads()) as source:
        return np.concatenate([records.calls[0] for records in PhasedVcf(source, [0], **settings)])


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("0|1:a,b 1|0:a,b 0|1:c,d", "01a 10a 01b"),
        ("0|1:a,b 0|1:b,a", "01a 10a"),
        ("|0/1:a,. /0|1:.,a 1|2:b,a |0/1:b,.", "01a 10a 21a 10a"),
        ("0|1:a,a 1|0:a,a 0|1:b", "01a 10a 01b"),
        ("0|1|2:a,b,c 0|1|2:c,a,b |1/0/0:b,.,. |1/0/2:b,.,. 0|1|2:a,x,y", "012a 120a 010a - -"),
        ("0|1:a,b,c 0/1:.,. 0|1:.", "- - 01."),
    ],
)
def test_each_name_is_one_haplotype(lab, columns, expected):
    letters, words = {UNNAMED: "."}, []
    for call in stated(lab, "GT:PSL", columns):
        alleles = "".join(map(str, call["alleles"][: call["ploidy"]]))
        letter = letters.setdefault(call["phase_set"], "abc"[len(letters) - 1])
        words.append("-" if call["phase_set"] == UNPHASED else alleles + letter)
    assert " ".join(words) == expected


def test_sets_are_told_apart_by_number_or_else_by_name(lab):
    sets = stated(lab, "PS:GT", "007:0|1 7:1|0 x:0|1 y:0|1 x:0|1 .:0|1 7:0/1 7:1|1")["phase_set"]
    assert sets[[0, 1, 5, 6, 7]].tolist() == [7, 7, UNNAMED, UNPHASED, UNPHASED]
    assert sets[2] == sets[4] != sets[3] < UNNAMED


def test_a_quality_that_is_no_number_is_missing_or_an_error(lab):
    calls = stated(lab, "GT:PQ", "0|1:12.5 0|1:high 0|1:-3 0|1")
    np.testing.assert_array_equal(calls["pq"], [12.5, np.nan, np.nan, np.nan])
    with pytest.raises(InputError, match="at chr1:2: a PQ or JQ is not a number"):
        stated(lab, "GT:PQ", "0|1:12.5 0|1:high", is_strict=True)


def test_our_qualities_say_nothing_once_another_phaser_has_run(lab):
    header = ['##FORMAT=<ID=JQ,Number=1,Type=Integer,Description="">', "##streamphaseCommand=x"]
    assert stated(lab, "GT:PQ:JQ", "0|1:9:8", header)[["pq", "jq"]].tolist() == [(9, 8)]
    later = stated(lab, "GT:PQ:JQ", "0|1:9:8", [*header, '##commandline="(whatshap 2.8) phase"'])
    assert np.isnan([later["pq"], later["jq"]]).all()


def test_two_lists_are_two_blocks(lab):
    calls = [
        snv(at, f"0|1:{at // 100}*1,{at // 100}*2", format="GT:PSL") for at in (1, 9, 101, 109)
    ]
    assert file_statistics(lab.write(vcf_text(calls)))[0].total().blocks == 2
