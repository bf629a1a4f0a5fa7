import gzip

import pytest

from streamphase import InputError
from streamphase.formats.genes import read_genes
from tests.support.builders import through_a_named_pipe

BED = "chr1\t999\t2000\tHBA 1\nchr2\t0\t50\tβ\n"


def gff(*lines):
    rows = (line.split(" ", 4) for line in lines)
    return "".join(
        f"{c}\tsource\t{kind}\t{s}\t{e}\t.\t-\t.\t{rest}\n" for c, kind, s, e, rest in rows
    )


GFF3 = gff(
    "chr1 region 1 9000 ID=chr1",
    "chr1 gene 1000 2000 ID=gene:1;Name=HBA%201",
    "chr1 mRNA 1000 1500 ID=a;Parent=gene:1;Name=other",
    "chr2 ncRNA_gene 1 50 ID=β",
)
GTF = gff('chr1 gene 1000 2000 gene_id "1"; gene_name "HBA 1";', 'chr2 gene 1 50 gene_id "β";')
EXONS = gff(
    'chr1 exon 1900 2000 gene_id "HBA 1"; transcript_id "a";',
    'chr2 exon 1 50 gene_id "β"; transcript_id "c";',
    'chr1 exon 1000 1100 gene_id "HBA 1"; transcript_id "b";',
)


@pytest.mark.parametrize(
    "content",
    [
        BED,
        f'browser position chr1:1-9\ntrack name="my genes"\n{BED}',
        f"Genes of my panel\nchrom\tchromStart\tchromEnd\tname\n{BED}",
        BED.replace("\t", ";").replace("\n", "\r\n").encode("utf-16"),
        BED.replace("2000", "2,000"),
        f"##gff-version 3\n{GFF3}##FASTA\n>chr1\nACGT\n",
        gzip.compress(GTF.encode("utf-8-sig")),
        EXONS,
        EXONS.replace("gene_id ", "gene_id\xa0", 1),
        "".join(
            '"' + line.replace('"', '""').replace("\t", '"\t"') + '"\n' for line in GTF.splitlines()
        ),
    ],
    ids=range(10),
)
def test_every_form_gives_the_same_genes(lab, content):
    content = content if isinstance(content, bytes) else content.encode()
    expected = {"chr1": [("HBA 1", [(999, 2000)])], "chr2": [("β", [(0, 50)])]}
    assert read_genes(lab.write(content)) == expected
    assert read_genes(through_a_named_pipe(lab, content)) == expected


def test_lines_of_bed_share_a_name_but_features_only_an_id(lab):
    bed = read_genes(lab.write("c 10 20 Y\nc 50 60 Y\nc 70 80\n"))
    assert bed == {"c": [("Y", [(10, 20), (50, 60)]), ("c:71-80", [(70, 80)])]}
    features = read_genes(lab.write(gff("c gene 11 20 ID=1;Name=Y", "c gene 51 60 ID=2;Name=Y")))
    assert features == {"c": [("Y", [(10, 20)]), ("Y", [(50, 60)])]}


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "lists no gene"),
        (f"{BED}chr3\t5\n", "line 3: BED has a contig"),
        (f"{BED}Total\t999\t2050\n", "line 3: .* a total or a note"),
        ("chr1\t20\t10\tA\n", "comes before the end"),
        ("chr1\t1.23E+08\t2.5E+08\tA\n", "with all its digits"),
        ("gene\tchrom\tstart\tend\nA\t1\t5\t9\n", "in the order contig, start, end"),
        ("chr1\t5\t9\tg\xe8ne\n".encode("latin-1"), "not in UTF-8"),
        (GTF.replace("\t", " "), "need tabs"),
        (GTF + "chr2\tsource\tgene\t1", "line 3: GFF3 and GTF have nine columns"),
        (gff("chr1 gene 0 10 ID=a"), "counts from 1"),
    ],
)
def test_bad_files(lab, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read_genes(lab.write(content))


def test_a_plain_bed_file_is_read_as_a_spreadsheet_s_is(lab):
    text = "chr1\t5\t9\tA\t0\t+\nchr1\t1\t3\tA\n2\t0\t7\nchr1\t2\t4\t.\t1\n"
    assert read_genes(lab.write(text)) == read_genes(lab.write(text.replace("\t", ";")))
    assert read_genes(lab.write(text))["chr1"][0] == ("A", [(5, 9), (1, 3)])
