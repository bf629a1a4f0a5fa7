"""Values that are listed in the order of GT move with it."""

from dataclasses import replace

import pytest

from streamphase.formats.variants.allele_order import AlleleOrder
from streamphase.formats.variants.header import VcfHeader
from tests.support.builders import Call, diploid, insertion, snv, vcf_text

NUMBERS = {"XP": "P", "M5mC": "M", "MxaoN": "M", "AD": "R", "AL": ".", "SD": "."}
HEADER = [f'##FORMAT=<ID={k},Number={n},Type=String,Description="">' for k, n in NUMBERS.items()]


def mended(call, genotype):
    """The values after GT, once that has been rewritten."""
    order = AlleleOrder("calls", VcfHeader(vcf_text([], header=HEADER).splitlines(True), 0), [0])
    after = replace(call, values=f"{genotype}:{call.values.partition(':')[2]}")
    line = order.mend(f"\r\n{call}\r\n".encode(), f"{after}\r\n".encode()).decode()
    assert line.endswith("\r\n")
    return line.rstrip().split("\t")[9].partition(":")[2]


@pytest.mark.parametrize(
    ("key", "old", "genotype", "new"),
    [
        ("XP", "0/1:a,b", "1|0", "b,a"),
        ("XP", "1|0:a,b", "0/1", "b,a"),
        ("XP", "0/1:a,b", "0|1", "a,b"),
        ("XP", "0/1:.", "1|0", "."),
        ("XP", "0/0/2:a,b,c", "2|0|0", "c,a,b"),
        ("XP", "0/1:a,b", "1/1", "b,."),
        ("AD", "0/1:3,4", "1|0", "3,4"),
        ("SD", "0/1:3,4", "1|0", "3,4"),  # it is no record of TRGT's
        ("M5mC", "0/1:a,b,c", "1|0", "b,c,a"),
        ("M5mC", "0/2:a", "2|0", "a"),
        ("M5mC", "0/0/1:a,b,c", "1|0|0", "b,c,a,."),
        ("M5mC", "1|0|0:a,b,c,d", "0/0/1", ".,a,b"),
        ("MxaoN", "0/2:a,b,c,d", "2|0", "c,d,a,b"),
    ],
)
def test_values_follow_their_alleles(key, old, genotype, new):
    assert mended(Call(9, "C", "CGA,T", old, format=f"GT:{key}"), genotype) == new


@pytest.mark.parametrize(
    ("old", "new", "values"), [("1/2", "2|1", "6,4:20,10"), ("2|1", "1|2", "4,6:10,20")]
)
def test_trgt_fields_even_where_another_phaser_left_them_behind(old, new, values):
    call = Call(9, "CAT", "CATAT,CATATAT", f"{old}:4,6:10,20", "GT:AL:SD", info="TRID=x")
    assert mended(call, new) == values


def test_through_the_whole_run(lab):
    calls = [snv(1100), insertion(1400, "AC")]
    reads = diploid(1000, 1500, calls[:1], calls[1:])
    calls = [replace(call, values="0/1:r,a\t1/0:a,r", format="GT:XP") for call in calls]
    phased = lab.phase(vcf_text(calls, ["sample", "other"], HEADER), reads)
    assert (phased.values("GT"), phased.values("XP")) == (["0|1", "1|0"], ["r,a", "a,r"])
    assert phased.values("XP", 1) == ["a,r", "a,r"]
