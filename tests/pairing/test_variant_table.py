"""`pairs --variant-table`: a row for each listed variant."""

import streamphase
from tests.support.builders import diploid, insertion, run, snv, vcf_text
from tests.support.tagged_reads import phased


def test_every_listed_variant_has_a_row(lab):
    long = insertion(1500, "ACGTT" * 20, "0|1:7", format="GT:PS")
    calls = [phased(1100, "1|0"), snv(1200), snv(1300, "1/1"), long]
    files = [lab.write(vcf_text(own)) for own in (calls, [*calls, snv(1600)])]
    genes, table = lab.write("chr1\t1000\t1400\tGENE\n"), lab.folder / "table.tsv"
    done = run(
        "pairs", files[0], "--variants", files[1], "--genes", genes, "--variant-table", table
    )
    assert done.returncode == 0, done.stderr
    header, *rows = (line.split("\t") for line in table.read_text().splitlines())
    assert " ".join(header) == (
        "sample gene chrom pos ref alt genotype phase_set haplotype quality parent length note"
    )
    assert [(row[1], row[3], *row[6:9], row[11], row[12].split(":")[0]) for row in rows] == [
        ("GENE", "1100", "1|0", "7", "1", ".", "."),
        ("GENE", "1200", "0/1", ".", ".", ".", "unphased"),
        ("GENE", "1300", "1/1", ".", ".", ".", "homozygous"),
        (".", "1500", "0|1", "7", "2", "100", "."),
        (".", "1600", ".", ".", ".", ".", "not found"),
    ]
    assert rows[3][5] == "101bp"


def test_a_de_novo_variant_has_the_parent_of_its_neighbours(lab):
    inherited = [snv(at, "0/1\t0/0\t1/1") for at in (1100, 1200, 1400)]
    new = snv(1300, "0/1\t0/0\t0/0")
    calls = lab.write(vcf_text([*inherited[:2], new, inherited[2]], ["sample", "dad", "mum"]))
    reads = lab.bam(diploid(1050, 1450, [new], inherited, depth=8))
    streamphase.phase(calls, reads, lab.output, ped=lab.write("f sample dad mum\n"))
    (row,) = streamphase.pairs(lab.output, lab.write(vcf_text([snv(1300)]))).variants
    assert (row.sample, row.parent, row.haplotype) == ("sample", "father", "1")
