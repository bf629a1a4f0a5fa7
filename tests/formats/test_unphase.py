"""`unphase`"""

import subprocess

import pytest

from tests.support.builders import Call, bases, records_of, run, snv, vcf_text
from tests.support.phased_vcfs import needs, random_pair


def test_the_phase_goes_and_all_else_stays():
    cases = {
        ("GT:PS:DP:PQ:JQ", "1|0:5:30:9:8\t./.:.:3"): "GT:DP\t0/1:30\t./.:3",
        ("GT:HP", "0/1:5-2,5-1\t1"): "GT\t0/1\t1",
        ("GT", "1|0|1|0\t1|."): "GT\t0/0/1/1\t1/.",
        ("GT:OCA", "0/1:1\t|1|0"): "GT:OCA\t0/1:1\t0/1",
        ("PS", "4\t."): ".\t.\t.",
    }
    calls = [snv(100 + n, values, format=keys) for n, (keys, values) in enumerate(cases)]
    header = ['##FORMAT=<ID=PS,Number=1,Type=Integer,Description="">']
    text = run("unphase", "-", stdin=vcf_text(calls, ["a", "b"], header)).stdout
    assert [line.split("\t", 8)[8] for line in records_of(text)] == [*cases.values()]
    assert "ID=PS" not in text


def test_a_repeat_s_lengths_move_with_their_alleles(lab):
    ref, header = (
        bases(100, 110),
        [
            "##trgtVersion=1.0",
            '##FORMAT=<ID=AL,Number=.,Type=Integer,Description="Length of each allele">',
        ],
    )
    call = Call(100, ref, ref + "CAG", "1|0:13,10:7", format="GT:AL:PS", info="TRID=x")
    output = lab.folder / "out.vcf.gz"
    run("unphase", lab.write(vcf_text([call], header=header)), "-o", output)
    assert records_of(output)[0].endswith("\tGT:AL\t0/1:10,13")


@needs("whatshap")
@pytest.mark.parametrize("ploidy", [2, 4])
def test_whatshap_writes_the_same(tmp_path, ploidy):
    _, phased = random_pair(tmp_path, seed=1, ploidy=ploidy, alleles=3)
    theirs = subprocess.check_output(["whatshap", "unphase", phased], text=True)
    assert records_of(run("unphase", phased).stdout) == records_of(theirs)
