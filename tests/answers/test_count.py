"""`count`: molecules and methylation by gene and phase set."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pysam
import pytest
from scipy import stats

import streamphase
from streamphase.answers import significance
from streamphase.answers.regions import Genes
from streamphase.formats.genes import Gene
from tests.support.builders import (
    GENOME,
    SHARED,
    Call,
    Read,
    bases,
    diploid,
    pair,
    read,
    run,
    sam_text,
    snv,
    split,
    vcf_text,
)
from tests.support.tagged_reads import phased

seeds = pytest.mark.parametrize("seed", range(5))
A, B = phased(1100, "1|0"), phased(1300, "0|1")
GENE = "chr1\t1000\t2000\tGENE\n"
PEG3 = SHARED / "data" / "mouse-peg3-ont"


def count(lab, calls, reads, genes=GENE, **given):
    where = {} if "window" in given else {"genes": lab.write(genes)}
    files = lab.path_of(calls, vcf_text), lab.path_of(reads, sam_text)
    return streamphase.count(*files, reference=lab.reference, **where, **given)


def brief(rows):
    return [(row.name, row.phase_set, *row.reads, row.unassigned) for row in rows]


def test_rows_never_mix_sets(lab):
    other = [phased(1700, "0|1", 1700), phased(1800, "0|1", 1700)]
    reads = [read(1050, 1350, A) for _ in range(9)] + [read(1050, 1350, B), read(1400, 1600)]
    reads += diploid(1650, 1850, other, [], depth=2)
    rows = count(lab, [A, B, *other], reads, GENE + "chr1\t5000\t6000\tBARE\n")
    assert brief(rows) == [("GENE", 7, 9, 1, 1), ("GENE", 1700, 2, 2, 0), ("BARE", None, 0, 0, 0)]
    assert [row.p_value for row in rows] == pytest.approx([stats.binomtest(9, 10).pvalue, 1, None])
    assert rows[0][:5] == ("sample", "GENE", "chr1", 1001, 2000)


def test_mates_and_split_parts_count_once(lab):
    reads = pair(read(1050, 1150, A), read(1500, 1600)) + split(
        read(1250, 1350, B), read(1500, 1600)
    )
    assert brief(count(lab, [A, B], reads)) == [("GENE", 7, 1, 1, 0)]
    genes = "chr1\t1450\t1700\tFAR\n"
    assert brief(count(lab, [A, B], reads, genes)) == [("FAR", 7, 1, 1, 0)]


def test_a_spliced_read_counts_only_where_it_has_bases(lab):
    spliced = Read(1051, "100M1000N100M", read(1051, 1150, A).sequence + bases(2151, 2250))
    genes = "chr1\t1000\t1200\tFIRST\nchr1\t1500\t1800\tINTRON\nchr1\t2200\t2300\tLAST\n"
    rows = brief(count(lab, [A, B], [spliced], genes))
    assert rows == [("FIRST", 7, 1, 0, 0), ("INTRON", None, 0, 0, 0), ("LAST", 7, 1, 0, 0)]


def test_a_lone_heterozygote_is_a_set_of_one(lab):
    reads = [read(1050, 1150, *[A] * (n < 2)) for n in range(7)]
    assert brief(count(lab, [snv(1100)], reads)) == [("GENE", 1100, 5, 2, 0)]


def test_equal_haplotypes_share_their_reads(lab):
    calls = [phased(1100, "1|1|0|0"), phased(1300, "0|0|1|0")]
    reads = [read(1050, 1350, *edits) for edits in [calls[:1]] * 9 + [calls[1:]] * 4 + [[]] * 5]
    assert brief(count(lab, calls, reads)) == [("GENE", 7, 4.5, 4.5, 4, 5, 0)]


def test_the_table_from_a_pipe(lab):
    reads = lab.bam([read(1050, 1350, A), read(1050, 1350, A), read(1450, 1550)])
    done = run("count", lab.write(vcf_text([A, B])), "--window", 1500, stdin=reads.read_bytes())
    assert [line.split("\t") for line in done.stdout.splitlines()] == [
        line.split()
        for line in (
            "sample name chrom start end phase_set reads1 reads2 unassigned p_value parent1",
            "sample chr1:1-1500 chr1 1 1500 7 2 0 1 0.5 .",
            "sample chr1:1501-3000 chr1 1501 3000 . 0 0 1 . .",
        )
    ]


@pytest.mark.parametrize(("father", "parent"), [("1/1", "father"), ("0/0", "mother")])
def test_the_parent_is_named(lab, father, parent):
    mother = {"1/1": "0/0", "0/0": "1/1"}[father]
    calls = [snv(at, f"0/1\t{father}\t{mother}") for at in (1100, 1200, 1300)]
    reads = lab.bam([read(1050, 1350, *calls * (n < 8)) for n in range(11)])
    text = vcf_text(calls, ["sample", "dad", "mum"])
    streamphase.phase(lab.write(text), reads, lab.output, ped=lab.write("f sample dad mum\n"))
    (row,) = count(lab, lab.output, reads)
    assert (row.parent1, row.reads) == ("father", (8, 3) if parent == "father" else (3, 8))


@pytest.mark.parametrize(
    ("genes", "error"), [("chr9\t1\t9\tG\n", "chr9"), ("chr1\t9\t1\tG\n", "no stretch")]
)
def test_bad_genes(lab, genes, error):
    with pytest.raises(streamphase.InputError, match=error):
        count(lab, [A, B], [read(1050, 1350, A)], genes)


def test_an_empty_answer_says_why(lab, caplog):
    count(lab, [A, B], [read(1050, 1350, A, mapq=0)], methylation=True)
    assert "no read was counted" in caplog.text
    assert "MM and ML" in caplog.text


def with_methylation(one, is_methylated):
    """`is_methylated` is given each CpG's position."""
    cytosines = [found.start() for found in re.finditer("C", one.sequence)]
    ranks = [n for n, at in enumerate(cytosines) if one.sequence[at : at + 2] == "CG"]
    skips = "".join(f",{skip}" for skip in np.diff(ranks, prepend=-1) - 1)
    chances = "".join(f",{255 * is_methylated(one.start + cytosines[n])}" for n in ranks)
    return replace(one, tags=(f"MM:Z:C+m?{skips};", f"ML:B:C{chances}"))


def test_a_cpg_that_a_variant_breaks_is_no_difference(lab):
    at = GENOME.index("CG", 1200) + 1
    calls = [A, Call(at, "C", "T", "1|0:7", format="GT:PS")]
    reads = [with_methylation(one, at.__eq__) for one in diploid(1050, 1350, calls, [], 6)]
    (row,) = count(lab, calls, reads, methylation=True)
    assert (row.methylated, row.methylation_p_value) == ((0, 0), 1)


def test_the_read_is_the_unit_of_the_methylation_test(lab):
    def row_for(depth):
        reads = diploid(1050, 1950, [A], [B], depth)
        marked = [with_methylation(one, lambda _, n=n: n < depth) for n, one in enumerate(reads)]
        return count(lab, [A, B], marked, methylation=True)[0]

    few, many = row_for(2), row_for(10)
    assert few.methylated == many.methylated == (1, 0)
    assert few.cpgs > 30
    assert few.methylation_p_value > 0.05 > 0.001 > many.methylation_p_value


@pytest.mark.skipif(not PEG3.exists(), reason="it needs the real reads")
def test_an_imprinted_locus_agrees_with_htslib(lab):
    tagged, (start, end) = lab.folder / "tagged.bam", (6_728_000, 6_730_000)
    given = {"reference": PEG3 / "ref.fa.gz"}
    streamphase.phase(
        PEG3 / "calls.vcf.gz", PEG3 / "reads.bam", lab.output, output_bam=tagged, **given
    )
    genes = lab.write(f"chr7\t{start}\t{end}\tPeg3\n")
    (row,) = streamphase.count(
        lab.output, PEG3 / "reads.bam", genes=genes, methylation=True, **given
    )
    calls = {1: [], 2: []}
    for one in (one for one in pysam.AlignmentFile(tagged) if one.has_tag("HP")):
        places = dict(one.get_aligned_pairs(matches_only=True))
        for index, chance in one.modified_bases[("C", int(one.is_reverse), "m")]:
            calls[one.get_tag("HP")] += [chance >= 128] * (start <= places.get(index, 0) < end)
    assert row.methylated == pytest.approx([np.mean(calls[1]), np.mean(calls[2])], abs=0.015)
    assert sorted(row.methylated) == pytest.approx([0.1, 0.92], abs=0.02)


@seeds
def test_genes_are_touched_as_a_plain_loop_finds(seed):
    random = np.random.default_rng(seed)
    genes = [
        Gene("", [tuple(sorted(pair)) for pair in random.integers(200, size=(3, 2)).tolist()])
        for _ in range(20)
    ]
    starts, ends = np.sort(random.integers(220, size=(2, 50)), axis=0)
    found = Counter()
    for stretch, gene, left, right in zip(*Genes(genes).touched(starts, ends), strict=True):
        found[stretch, gene] += right - left
    covered = [{at for part in gene.parts for at in range(*part)} for gene in genes]
    assert found == Counter(
        (stretch, gene)
        for stretch, bounds in enumerate(zip(starts, ends, strict=True))
        for gene, own in enumerate(covered)
        for _ in own.intersection(range(*bounds))
    )


@seeds
@pytest.mark.parametrize("spread", [0, 0.03])
def test_a_twentieth_of_even_rows_seem_uneven(seed, spread):
    random, size = np.random.default_rng(seed), 6000
    shape = (1 / (spread or 1e-9) - 1) / 2
    true = np.where(np.arange(size) < 300, 0.97, random.beta(shape, shape, size))
    totals = random.integers(50, 300, size)
    firsts = random.binomial(totals, true)
    rows, fits = np.tile(np.arange(size), 2), np.repeat(np.eye(2, dtype=int), size, axis=0)
    counts = np.append(firsts, totals - firsts)
    _, *tested = significance.share_out(
        rows[counts > 0], fits[counts > 0], counts[counts > 0], np.full(size, 2)
    )
    learnt = significance.fit_spread(totals, *tested)
    values = significance.two_shares_p(np.minimum(firsts, totals - firsts), totals, learnt)
    assert 0.02 < np.mean(values[300:] < 0.05) < 0.075
    assert (values[:300] < 0.05).all()
