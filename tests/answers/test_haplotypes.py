"""`haplotypes`: sequences and dosages."""

from dataclasses import replace

import numpy as np
import pytest

import streamphase
from tests.support.builders import (
    Call,
    bases,
    deletion,
    diploid,
    insertion,
    read,
    run,
    snv,
    vcf_text,
)

seeds = pytest.mark.parametrize("seed", range(5))
HEADER = ['##FORMAT=<ID=JQ,Number=1,Type=Integer,Description="">']
IUPAC = {"AC": "M", "AG": "R", "AT": "W", "CG": "S", "CT": "Y", "GT": "K"}


def on(call, genotype, phase_set=7, qualities="99:99"):
    return replace(call, values=f"{genotype}:{phase_set}:{qualities}", format="GT:PS:PQ:JQ")


def spelled(lab, *files, region="chr1:1001-2000", **given):
    paths = [lab.write(vcf_text(calls, header=HEADER)) for calls in files]
    return streamphase.haplotypes(paths, lab.reference, region=region, **given)


def sequence(*edits, start=1001, end=2000):
    return read(start, end, *edits).sequence


A, B = on(snv(1100), "1|0"), on(snv(1300), "0|1")


@seeds
@pytest.mark.parametrize("ploidy", [2, 4])
def test_any_edits_are_applied_as_a_read_has_them(lab, seed, ploidy):
    random, calls, carriers = np.random.default_rng(seed), [], []
    for at in range(1010, 1950, 30):
        kinds = snv(at), deletion(at, random.integers(1, 20)), insertion(at, "TTGCA")
        carriers.append(random.integers(2, size=ploidy))
        calls.append(on(kinds[random.integers(3)], "|".join(map(str, carriers[-1]))))
    true = [sequence(*np.array(calls)[own == 1]) for own in np.transpose(carriers)]
    assert [row.sequence for row in spelled(lab, calls)] == true


def test_equal_haplotypes_are_one_row(lab):
    calls = [on(snv(1100), "1|0|1|0"), on(snv(1300), "0|0|0|1")]
    reads = lab.bam([read(1050, 1350, *own) for own in [calls[:1]] * 7 + [[]] * 3 + [calls[1:]]])
    rows = spelled(lab, calls, reads=reads)
    assert [(row.haplotype, row.dosage, row.reads) for row in rows] == [
        (1, 2, 7),
        (2, 1, 3),
        (4, 1, 1),
    ]


def test_a_sequence_ends_between_two_sets(lab):
    others, both = [on(snv(at), "1|0", 1701) for at in (1701, 1800)], snv(1550, "1/1")
    rows = spelled(lab, [A, B, both, *others])
    assert [(row.start, row.end, row.phase_set, row.sequence) for row in rows] == [
        (1001, 1500, 7, sequence(A, end=1500)),
        (1001, 1500, 7, sequence(B, end=1500)),
        (1501, 2000, 1701, sequence(both, *others, start=1501)),
        (1501, 2000, 1701, sequence(both, start=1501)),
    ]


def test_unphased_calls_are_vague_and_false_ones_are_left_out(lab):
    vague, gap = snv(1200), deletion(1400, 3)
    false = [snv(1500, "0/1:1", format="GT:OCA"), snv(1600, filter="LowQual")]
    code = replace(vague, alt=IUPAC["".join(sorted(vague.ref + vague.alt))])
    masked = replace(gap, alt=gap.alt + "NNN")
    rows = spelled(lab, [A, vague, B, gap, *false])
    assert [row.sequence for row in rows] == [sequence(own, code, masked) for own in (A, B)]


def test_structural_variants_and_repeats_come_from_their_own_files(lab):
    gone = Call(1400, bases(1400, 1400), "<DEL>", info="SVTYPE=DEL;END=1600;SVLEN=-200")
    longer = Call(1700, bases(1700, 1720), bases(1700, 1720) + "CAG" * 9, info="TRID=x;END=1720")
    again = on(insertion(1710, "CAG"), "0|1")  # as the caller of small variants saw the repeat
    rows = spelled(lab, [A, B, snv(1500, "1/1"), again], [on(gone, "1|0")], [on(longer, "0|1")])
    true = sequence(A, deletion(1400, 200)), sequence(B, snv(1500), longer)
    assert tuple(row.sequence for row in rows) == true


def test_the_quality_is_that_of_any_flip_or_switch(lab):
    calls = [on(snv(1100), "1|0", 7, "20:3"), on(snv(1300), "0|1", 7, "99:20")]
    assert {row.quality for row in spelled(lab, calls)} == {17}


def test_a_gene_without_calls_is_the_reference_twice(lab):
    (row,) = spelled(lab, [A, B], region="chr2:1001-2000")
    assert (row.dosage, row.phase_set, row.sequence) == (2, None, sequence())


def test_another_reference_is_refused(lab):
    with pytest.raises(streamphase.InputError, match="REF at chr1:1,100"):
        spelled(lab, [replace(A, ref=A.alt, alt=A.ref), B])


def test_the_files_from_a_pipe(lab):
    genes, table = lab.write("chr1\t1090\t1110\tmy gene\n"), lab.folder / "table.tsv"
    reads = lab.bam(diploid(1050, 1350, [A], [B], depth=3))
    flags = "-r", lab.reference, "--genes", genes, "--table", table, "--reads", reads
    done = run("haplotypes", "-", *flags, stdin=vcf_text([A, B], header=HEADER))
    texts = [sequence(*own, start=1091, end=1110) for own in ([A], [])]
    assert done.stdout.splitlines()[1::2] == texts
    assert done.stdout.startswith(">sample|my_gene|chr1:1091-1110|h1 phase_set=7 dosage=1 ")
    assert table.read_text().splitlines()[:2] == [
        "sample\tname\tchrom\tstart\tend\tphase_set\thaplotype\tdosage\treads\tquality\tsequence",
        f"sample\tmy gene\tchr1\t1091\t1110\t7\t1\t1\t3\t99\t{texts[0]}",
    ]
