"""`haplotagphase`: calls are phased by the reads' tags."""

import pytest

from tests.support.builders import Phased, deletion, read, run, snv, vcf_text
from tests.support.tagged_reads import phased

KNOWN, SNV, GAP, FALSE = phased(1100, "1|0"), snv(1200), deletion(1300, 3), snv(1400)


def tagged(haplotype, *edits, count=8, phase_set=7):
    tags = f"HP:i:{haplotype}", f"PS:i:{phase_set}"
    return [read(1050, 1450, *edits, tags=tags) for _ in range(count)]


def outcome(lab, calls, reads, *flags):
    files = lab.write(vcf_text(calls)), lab.bam(reads)
    done = run("haplotagphase", *files, "-r", lab.reference, "-o", lab.output, *flags)
    assert done.returncode == 0, done.stderr
    return Phased(lab.output, None), done.stderr


@pytest.mark.parametrize(("flags", "second"), [([], "0|1"), (["--only-indels"], "0/1")])
def test_calls_follow_the_tags(lab, flags, second):
    reads = tagged(1, KNOWN, GAP) + tagged(2, SNV) + tagged(1, SNV, count=2, phase_set=9)
    result, _ = outcome(lab, [KNOWN, SNV, GAP, FALSE], reads, *flags)
    assert result.values("GT") == ["1|0", second, "1|0", "0/1"]
    assert result.values("PS")[::2] == ["7", "7"]
    assert result.records[0] == str(KNOWN)
    assert int(result.values("PQ")[2]) > 20


def test_a_tetraploid(lab):
    reads = [one for n in range(1, 5) for one in tagged(n, *[SNV] * (n in (1, 3)))]
    assert outcome(lab, [snv(1200, "0/0/1/1")], reads)[0].values("GT") == ["1|0|1|0"]


def test_reads_without_tags_get_a_warning(lab):
    result, said = outcome(lab, [SNV], [read(1050, 1450, SNV)], "-q")
    assert (result.values("GT"), "has HP and PS tags" in said) == (["0/1"], True)
