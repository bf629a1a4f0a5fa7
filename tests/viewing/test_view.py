import io
from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree

import pysam
import pytest
from PIL import Image, ImageColor

import streamphase
from streamphase import UsageError
from streamphase.options import ScanOptions
from streamphase.viewing import picture, run
from tests.support import builders
from tests.support.builders import Call, diploid, pair, read, sam_text, snv, split, vcf_text

FORMAT = "GT:PS:PQ:JQ"
HEADER = ['##FORMAT=<ID=JQ,Number=1,Type=Integer,Description="">']
A, B, C = (
    snv(100, "1|0:100:99:.", format=FORMAT),
    snv(200, "0|1:100:12:99", format=FORMAT),
    snv(300, "1|0:100:99:11", format=FORMAT),
)
REF, ALT = picture.ALLELES[:2]


class Drawing:
    """An SVG, read as a person would."""

    def __init__(self, text):
        self.root = ElementTree.fromstring(text)
        self.texts = [(float(one.get("y")), one.text) for one in self.root.findall("{*}text")]
        self.words = [text for _, text in self.texts]
        self.boxes = [
            (float(box.get("y")), float(box.get("x")), box.get("fill"), box.findtext("{*}title"))
            for box in self.root.findall("{*}rect")
        ]

    def groups(self):
        """By heading: how many rows of reads show each string of alleles."""
        starts = ("Haplotype", "Any of", "Unclear", "Another copy")
        headings = [(y - 8, text) for y, text in self.texts if text.startswith(starts)]
        groups = {text: Counter() for _, text in headings}
        for row in {y for y, _, colour, _ in self.boxes if colour == picture.READ}:
            cells = sorted(box for box in self.boxes if box[0] == row and box[2] in (REF, ALT))
            heading = max(one for one in headings if one[0] <= row)[1]
            groups[heading]["".join(str(int(cell[2] == ALT)) for cell in cells)] += 1
        return groups


@pytest.fixture
def draw(lab):
    def drawn(calls, reads, region="chr1:1-400", samples=("sample",), **options):
        output = lab.folder / "picture.svg"
        files = lab.write(vcf_text(calls, samples, HEADER)), [lab.write(sam_text(reads))]
        run.view(*files, region, output, reference=lab.reference, **options)
        return Drawing(output.read_text())

    return drawn


def test_reads_are_grouped_with_their_alleles_and_doubts_are_shown(draw):
    loose = snv(380)
    reads = [*diploid(50, 350, [A, C], [B], depth=3), read(360, 399, loose), read(1, 40)]
    drawing = draw([A, B, C, loose], reads, marks=[200])
    expected = {"Haplotype 1": {"101": 3}, "Haplotype 2": {"010": 3}, "Unclear": {"1": 1}}
    assert drawing.groups() == expected
    assert [word for word in drawing.words if word.startswith(("JQ", "PS"))] == ["JQ 11", "PS 100"]
    assert {"marked site", "unphased site", "weak site, PQ under 20"} <= set(drawing.words)
    assert "Alignments not drawn: 1 without a site here." in drawing.words


def test_sites_beside_the_region_group_its_reads_and_mates_share_a_row(draw):
    loose = snv(200)
    reads = [read(50, 250, A, loose), *pair(read(180, 220), read(240, 320))]
    groups = draw([A, loose, C], reads, region="chr1:150-350").groups()
    assert groups == {"Haplotype 1": {"1": 1}, "Haplotype 2": {"00": 1}}


def test_parts_that_are_folded_onto_one_place_are_drawn_apart(draw):
    groups = draw([A, B, C], split(read(50, 350, A, C), read(60, 350, B))).groups()
    assert groups == {"Haplotype 1": {"101": 1}, "Haplotype 2": {"010": 1}}


def test_a_polyploid_with_two_haplotypes_alike(draw):
    one, other = snv(100, "1|0|0|0"), snv(200, "0|1|1|0")
    reads = [read(50, 250, *edits) for edits in ([one], [other], [other], [])]
    groups = {name: rows for name, rows in draw([one, other], reads).groups().items() if rows}
    assert groups == {"Haplotype 1": {"10": 1}, "Haplotype 4": {"00": 1}, "Any of 2,3": {"01": 2}}


def test_reads_from_another_copy_stand_apart(draw):
    false = [snv(position, "0/1:1", format="GT:OCA") for position in (120, 140, 160)]
    reads = [read(50, 250, A), read(50, 250, A, *false)]
    groups = draw([A, *false, B], reads).groups()
    assert (groups["Haplotype 1"], groups["Another copy"]) == ({"10000": 1}, {"11110": 1})


def test_two_sets_are_parted_and_a_further_file_is_drawn(lab, draw):
    large = Call(300, "N", "<DEL>", "0|1:300", format="GT:PS", info="SVTYPE=DEL;SVLEN=-60")
    drawing = draw([A, B], [read(50, 250, A)], also=[lab.write(vcf_text([large]))])
    assert "300 DEL 60 bp" in drawing.words
    assert any(word.startswith("a new set") for word in drawing.words)


def test_of_crowded_sites_the_marked_one_and_some_others_have_labels(draw):
    sites = [snv(position, "0|1:10:99:99", format=FORMAT) for position in range(10, 390, 3)]
    words = draw(sites, [read(1, 400)], marks=[13]).words
    labelled = [int(word.split()[0]) for word in words if ">" in word]
    assert 13 in labelled
    assert 10 < len(labelled) < len(sites) / 4
    assert max(labelled) > 360


def test_deep_reads_are_thinned_but_not_the_one_across_a_weak_join(draw):
    reads = [*(read(50, 250, A) for _ in range(300)), read(60, 350, A, C)]
    drawing = draw([A, B, C], reads)
    rows = drawing.groups()["Haplotype 1"]
    assert (rows["101"], rows.total() <= picture.MOST_ROWS) == (1, True)
    assert f"{rows.total()} of 301 reads" in drawing.words


def test_indexed_files_give_the_same_picture_and_are_not_read_whole(lab):
    reads = [*diploid(50, 350, [A, C], [B]), read(50, 250, contig="chr2")]
    bam, plain = lab.bam(reads), lab.write(vcf_text([A, B, C]))
    broken = lab.write(vcf_text([A, B, C, replace(snv(5, "0/7"), contig="chr2")]))
    run.view(plain, [bam], "1:1-400", lab.folder / "plain.svg")
    pysam.index(str(bam))
    packed = pysam.tabix_index(str(broken), preset="vcf")
    run.view(packed, [bam], "1:1-400", lab.folder / "indexed.svg")
    assert (lab.folder / "plain.svg").read_text() == (lab.folder / "indexed.svg").read_text()


def test_every_format_and_names_stay_text(lab):
    name = "</title><script>&\x01"
    calls = lab.write(vcf_text([A, B, C], [name]))
    sam = sam_text([read(50, 350, A, C, name="<img/src=x>")])
    page = builders.run("view", calls, "--region", "chr1:1-400", "-O", "html", stdin=sam).stdout
    assert "<script" not in page
    assert "<img" not in page
    drawing = Drawing(page[page.index("<svg") : page.index("</svg>") + 6])
    assert "</title><script>&?   chr1:1-400" in drawing.words
    y, x, _, tip = next(box for box in drawing.boxes if box[2] == picture.READ)
    assert tip == "<img/src=x>"
    run.view(calls, [lab.write(sam)], "chr1:1-400", lab.folder / "picture.PNG")
    image = Image.open(io.BytesIO((lab.folder / "picture.PNG").read_bytes()))
    assert image.size == tuple(2 * int(drawing.root.get(side)) for side in ("width", "height"))
    assert image.getpixel((2 * x + 4, 2 * y + 4)) == ImageColor.getrgb(picture.READ)


def test_a_sample_is_chosen(draw):
    calls = [snv(100, "0/0\t1|0"), snv(200, "0/1\t0|1")]
    scanning = ScanOptions(samples=["b"], ignore_read_groups=True)
    drawing = draw(calls, [read(50, 250, calls[0])], samples="ab", scanning=scanning)
    assert drawing.groups()["Haplotype 1"] == {"10": 1}


@pytest.mark.parametrize("region", ["chr1:1000-2000", "chr2", "chr1:150-150"])
def test_a_region_without_calls_says_so(draw, caplog, region):
    assert "No call here is heterozygous." in draw([A, B], [read(50, 250)], region).words
    assert "has no heterozygous call" in caplog.text


@pytest.mark.parametrize(
    ("region", "complaint"),
    [
        ("chr9:1-100", "'chr9' is not in"),
        ("chr1:9-1", "is not CONTIG:START-END"),
        ("chr1:900000-900001", "past the end"),
        ("chr1", "has 2,001 heterozygous calls"),
    ],
)
def test_bad_regions(draw, region, complaint):
    with pytest.raises(UsageError, match=complaint):
        draw([snv(10 * number) for number in range(1, 2002)], [read(50, 250)], region)


def test_an_unknown_format_is_refused(lab):
    with pytest.raises(UsageError, match=r"\.svg, \.png or \.html"):
        run.view("calls", ["reads"], "chr1", lab.folder / "picture.pdf")


def test_methylation_is_drawn_for_each_haplotype(draw):
    marked = [replace(read(50, 350, A, C), tags=("MM:Z:C+m.;",)) for _ in range(3)]
    assert "CpGs: methylated" not in draw([A, B, C], diploid(50, 350, [A, C], [B])).words
    drawing = draw([A, B, C], [*marked, read(50, 350, B)])
    assert {tip for *_, colour, tip in drawing.boxes if colour == picture.UNMETHYLATED and tip} == {
        "0% methylated"
    }


def test_the_parents_are_named(lab):
    calls = [snv(at, "0/1\t0/0\t1/1") for at in (100, 200, 300)]
    reads = lab.bam([read(50, 350, *calls * (n < 5)) for n in range(8)])
    text, output = vcf_text(calls, ["sample", "dad", "mum"]), lab.folder / "picture.svg"
    streamphase.phase(lab.write(text), reads, lab.output, ped=lab.write("f sample dad mum\n"))
    run.view(lab.output, [reads], "chr1:1-400", output, reference=lab.reference)
    assert {"3 reads, father", "5 reads, mother"} <= set(Drawing(output.read_text()).words)
