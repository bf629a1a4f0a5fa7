"""The calls and references that users bring, and what is written back."""

import codecs
import gzip
import re
from dataclasses import replace

import pysam
import pysam.bcftools
import pytest

from streamphase import InputError, UsageError, __version__
from streamphase.evaluate.compare import compare_files
from streamphase.evaluate.stats import file_statistics
from streamphase.formats.variants import parser
from tests.support.builders import (
    GENOME,
    Call,
    bases,
    diploid,
    fasta_text,
    insertion,
    other_base,
    read,
    records_of,
    run,
    sam_text,
    snv,
    through_a_named_pipe,
    vcf_text,
)

A, B = snv(1100), snv(1400)
READS = diploid(1000, 1500, [A], [B])
VCF = vcf_text([A, B])


def compressed(lab, text, kind, index=False):
    """As bgzipped VCF (z) or BCF (b)."""
    path = lab.folder / f"calls.{kind}"
    pysam.bcftools.view(f"-O{kind}", "-o", str(path), str(lab.write(text)), catch_stdout=False)
    if index:
        pysam.bcftools.index(str(path))
    return path


FORMS = {
    "plain": lambda lab: VCF,
    "gzip": lambda lab: gzip.compress(VCF.encode()),
    "gzip members": lambda lab: gzip.compress(VCF[:99].encode()) + gzip.compress(VCF[99:].encode()),
    "bgzip": lambda lab: compressed(lab, VCF, "z").read_bytes(),
    "bcf": lambda lab: compressed(lab, VCF, "b").read_bytes(),
    "raw bcf": lambda lab: gzip.decompress(compressed(lab, VCF, "b").read_bytes()),
    "crlf": lambda lab: VCF.replace("\n", "\r\n"),
    "bom": lambda lab: codecs.BOM_UTF8 + VCF.encode(),
    "latin-1": lambda lab: vcf_text([A, B], header=["##by=Zoë"]).encode("latin-1"),
    "blank lines": lambda lab: VCF.replace("\n", "\n\n"),
    "spaces": lambda lab: VCF.replace("\n", " \n \n"),
    "no final newline": lambda lab: VCF.rstrip(),
    "no fileformat": lambda lab: VCF.partition("\n")[2],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_calls_gives_the_same_records(lab, form):
    expected = lab.phase(VCF, READS).records
    assert [line.strip() for line in lab.phase(FORMS[form](lab), READS).records] == expected
    if form != "spaces":  # they stay, and htslib does not take them
        with pysam.VariantFile(lab.output) as readable:
            assert [record.samples[0].phased for record in readable] == [True, True]


@pytest.mark.parametrize("form", ["plain", "bgzip", "bcf"])
def test_calls_from_a_pipe(lab, form):
    done = run("-", lab.bam(READS), "-r", lab.reference, stdin=FORMS[form](lab))
    assert records_of(done.stdout) == lab.phase(VCF, READS).records


def test_a_phased_record_and_the_header(lab):
    done = run(lab.write(VCF), lab.bam(READS), "--min-pq", 10, "-q")
    first, second = (line.split("\t")[8:] for line in records_of(done.stdout))
    assert first[0] == second[0] == "GT:PS:PQ:JQ"
    assert re.fullmatch(r"0\|1:1100:\d+:\.", first[1])
    assert re.fullmatch(r"1\|0:1100:\d+:\d+", second[1])
    assert f"##streamphaseVersion={__version__}\n" in done.stdout
    assert re.search(r"##streamphaseCommand=streamphase .* --min-pq 10 -q\n", done.stdout)
    assert (done.returncode, done.stderr) == (0, "")


def test_nothing_else_in_a_line_changes(lab):
    odd = {"info": f"X=0.10,1e-3;LONG={'é' * 3_000_000}", "format": "GT:AB:CD", "contig": "new"}
    calls = [snv(1100, "0/1\t1|0:007:x", **odd), snv(1400, "1/0:0.50\t.", **odd)]
    text = (
        vcf_text(calls, ["sample", "other"]).replace("\t30\t", "\t30.000\t").replace("\n", "\r\n")
    )
    reads = sam_text([replace(r, contig="new") for r in READS], contigs=["new"])
    phased = lab.phase(text, reads, reference=None)
    assert phased.picture() == "a0 a1"
    assert phased.values("AB") == [None, "0.50"]
    written = lab.output.read_bytes().splitlines(keepends=True)[-2:]
    for before, after in zip(text.encode().splitlines(keepends=True)[-2:], written, strict=True):
        before, after = before.split(b"\t"), after.split(b"\t")
        assert before[:8] + before[10:] == after[:8] + after[10:]


@pytest.mark.parametrize("name", ["out.vcf.gz", "out.bcf"])
def test_compressed_and_indexed_output_with_undeclared_keys(lab, name):
    calls = [snv(1100, "0/1:7", info="NEW=1", format="GT:XX"), B, snv(9000, filter="odd")]
    text = vcf_text(calls, contigs=())
    expected = lab.phase(text, READS).records
    assert lab.phase(text, READS, output=name, write_index=True).records == expected
    with pysam.VariantFile(lab.folder / name) as indexed:
        assert [record.pos for record in indexed.fetch("chr1", 1300, 1500)] == [1400]
    index = f"{name}.csi" if name.endswith("bcf") else f"{name}.tbi"
    assert sorted(path.name for path in lab.folder.glob("*out*")) == [name, index]
    lab.phase(text, READS, output=name)
    assert not (lab.folder / index).exists()


def test_positions_past_512_mb_get_a_csi_index(lab):
    shift = 600_000_000
    calls = vcf_text([replace(call, position=call.position + shift) for call in (A, B)])
    reads = sam_text([replace(r, start=r.start + shift) for r in READS])
    calls, reads = (text.replace(str(len(GENOME)), "700000000") for text in (calls, reads))
    phased = lab.phase(calls, lab.bam(reads), reference=None, output="o.vcf.gz", write_index=True)
    assert phased.values("PS") == ["600001100"] * 2
    assert [path.name for path in lab.folder.glob("*o.vcf.gz.*")] == ["o.vcf.gz.csi"]


def on(contig, items):
    return [replace(item, contig=contig) for item in items]


def test_contigs_in_another_order_or_missing_on_either_side(lab):
    calls = [call for name in ("1", "10", "11", "2") for call in on(name, [A, B])]
    reads = [r for name in ("1", "2", "3", "11") for r in on(name, READS)]
    sam = sam_text(reads, contigs=["1", "2", "3", "11"])
    phased = lab.phase(vcf_text(calls, contigs=()), sam, reference=None)
    assert [line.split("\t")[0] for line in phased.records[::2]] == ["1", "10", "11", "2"]
    assert phased.picture() == "a0 a1 - - b0 b1 c0 c1"


@pytest.mark.parametrize(("in_calls", "in_reads"), [("1", "chr1"), ("chr1", "1"), ("MT", "chrM")])
def test_chr_prefixes_are_matched(lab, in_calls, in_reads):
    calls = vcf_text(on(in_calls, [A, B]), contigs=[in_calls])
    reference = lab.write(fasta_text([in_reads]))
    reads = sam_text(on(in_reads, READS), contigs=[in_reads])
    assert lab.phase(calls, reads, reference=reference).picture() == "a0 a1"


def test_another_assembly_or_no_contig_in_common(lab):
    with pytest.raises(InputError, match="different assemblies"):
        lab.phase(VCF.replace("length=300000", "length=299000"), READS)
    elsewhere = on("scaffold", READS)
    for sam in (sam_text(elsewhere, contigs=["scaffold"]), sam_text(elsewhere, contigs=[])):
        with pytest.raises(InputError, match="share no contig"):
            lab.phase(VCF, sam)
    with pytest.raises(InputError, match="share no contig"):
        lab.phase(VCF, READS, reference=lab.write(fasta_text(["scaffold"])))


@pytest.mark.parametrize(
    ("calls", "complaint"),
    [
        (vcf_text([B, A]), "line 7: its POS is lower"),
        (vcf_text([A, *on("chr2", [A]), B]), "line 8: the contig 'chr1' comes back"),
        (vcf_text([A, snv(1400, "0/2")]), "line 7: a GT names an allele"),
        (vcf_text([snv(1400, "0/x")]), "line 6: a GT is malformed"),
        (vcf_text([replace(A, position="1e3")]), "line 6: its POS is not"),
        (VCF[:-12], "line 7: it has fewer"),
        (vcf_text([A], ["sample", "other"]), "line 6: it has fewer"),
        (vcf_text([], ["sample", "sample"]), "two columns"),
        (vcf_text([], []).replace("\tFORMAT", ""), "no samples"),
        (VCF.replace("\t", " "), "separated by tabs"),
        (VCF.encode("utf-16"), "UTF-16"),
        (VCF.replace("\n", "\r"), "CR alone"),
        (VCF.replace("##contig", '"##contig'), "line 2 is in quotes, as a spreadsheet"),
        (gzip.compress(VCF.encode())[:-9], "cut short"),
        (str(A), "no #CHROM line"),
        ("", "empty"),
    ],
)
@pytest.mark.parametrize("piped", [False, True])
def test_bad_calls_are_refused_before_anything_is_written(lab, calls, complaint, piped):
    if piped:
        calls = through_a_named_pipe(lab, calls.encode() if isinstance(calls, str) else calls)
    with pytest.raises(InputError, match=complaint):
        lab.phase(calls, READS)
    assert not list(lab.folder.glob("*phased*"))


@pytest.mark.parametrize("kind", ["z", "b"])
def test_calls_without_their_end_block(lab, kind):
    with pytest.raises(InputError, match="cut short"):
        lab.phase(compressed(lab, VCF, kind).read_bytes()[:-28], READS)


def test_mistakes_in_usage(lab):
    calls, bam = lab.write(VCF), lab.bam(READS)
    for arguments, options, complaint in [
        ((calls, bam), {"samples": ["nobody"]}, "'nobody' is not among"),
        ((calls, bam), {"ploidy": 4}, "ploidy 2 at chr1:1,100"),
        ((calls, bam), {"solver": "magic"}, "no solver called"),
        ((calls, bam), {"output": calls.name}, "is also an input"),
        ((calls, bam), {"output": "nowhere/out.vcf"}, "does not exist"),
        ((calls, bam), {"write_index": True}, "--write-index needs"),
        ((calls, bam), {"chromosomes": ["chr9"]}, "'chr9' is not in"),
        ((calls, bam), {"regions": ["chr1:9-3"]}, "CONTIG:START-END"),
        ((bam, calls), {}, "the calls come first"),
        ((calls, calls), {}, "the calls come first"),
        ((calls, lab.reference), {}, "with -r"),
    ]:
        with pytest.raises(UsageError, match=complaint):
            lab.phase(*arguments, **options)
    assert calls.read_text() == VCF
    assert not list(lab.folder.glob("*phased*"))


OLD_PHASE = [
    snv(1100, "1|0:PATMAT:5:1-2\t1|0:PATMAT:5:1-2", format="GT:PS:PQ:HP"),
    snv(1400, "|1|0:PATMAT\t1|0:PATMAT", format="GT:PS"),
    snv(5000, "1|0:PATMAT:5\t1|0:PATMAT:5", format="GT:PS:PQ"),
    snv(6000, "1|1:HOMVAR\t1|1:HOMVAR", format="GT:PS"),
]
STRING_PS = ['##FORMAT=<ID=PS,Number=1,Type=String,Description="Phase set">']


def test_old_phase_is_cleared_and_other_samples_keep_theirs(lab):
    phased = lab.phase(vcf_text(OLD_PHASE, ["sample", "other"], STRING_PS), READS)
    assert phased.values("GT") == ["0|1", "1|0", "0/1", "1|1"]
    assert phased.values("PS") == ["1100", "1100", None, "HOMVAR"]
    assert phased.values("HP") == [None] * 4
    assert phased.values("PQ")[2] is None
    assert [r.split("\t")[10] for r in phased.records] == [
        c.values.split("\t")[1] for c in OLD_PHASE
    ]
    assert re.findall("ID=PS,Number=1,Type=(\\w+)", lab.output.read_text()) == ["String"]
    assert lab.phase(lab.output.read_text(), READS).records == phased.records


@pytest.mark.parametrize(
    ("old", "new"),
    [("1|.", "1/."), (".|1", "./1"), ("|0/.", "0/."), ("0|.|1", "0/./1"), ("./1", "./1")],
)
def test_a_half_missing_call_loses_its_old_phase(lab, old, new):
    half = snv(1200, f"{old}:1100:40:7", format="GT:PS:PQ:DP")
    assert lab.phase([A, half, B], READS).records[1].endswith(f"\t{new}:.:.:7")


@pytest.mark.parametrize(
    ("genotype", "counted"),
    [
        ("0/1/2/3/4/5/6/7/8", 1),
        ("1|" * 100_000 + "0", 1),
        ("0|" * 20 + "8", 1),
        ("1/" * 9 + "1", 0),
    ],
    ids=["nine", "lowest last", "highest last", "homozygous"],
)
def test_a_genotype_past_the_limit_is_passed_through_and_counted(lab, genotype, counted):
    ref = bases(1200, 1200)
    wide = Call(1200, ref, ",".join(ref + "A" * n for n in range(1, 9)), genotype)
    phased = lab.phase([A, wide, B], READS, ploidy=2)
    assert phased.picture() == "a0 - a1"
    assert phased.records[1] == str(wide).replace("|", "/")
    assert phased.summary.unphased["too_many_alleles"] == counted
    before = lab.write(vcf_text([wide]))
    total = file_statistics(before)[0].total()
    assert (total.heterozygous_variants, total.unphased) == (counted, counted)
    assert compare_files(before, [before])[0].comparison.mistakes == []


def test_the_warning_names_calls_that_no_read_could_phase(lab, caplog):
    lab.phase([replace(call, alt="<NON_REF>") for call in (A, B)], READS)
    assert (
        "nothing was phased: no heterozygous call is of a kind that can be: 2 symb" in caplog.text
    )


def test_lists_of_phase_sets_give_way_to_ps(lab):
    calls = [snv(at, "|1|0:a,b:1,1:9,9:7", format="GT:PSL:PSO:PSQ:DP") for at in (1100, 1400)]
    assert "\t0|1:.:.:.:7:1100:" in lab.phase(calls, READS).records[0]


def test_ps_becomes_an_integer_when_no_sample_keeps_a_string(lab):
    calls = [replace(call, values=call.values.split("\t")[0]) for call in OLD_PHASE]
    assert lab.phase(vcf_text(calls, header=STRING_PS), READS).values("PS")[1:] == [
        "1100",
        None,
        None,
    ]
    assert re.findall("ID=PS,Number=1,Type=(\\w+)", lab.output.read_text()) == ["Integer"]


def test_what_cannot_be_phased_passes_through(lab):
    others = [
        *(snv(1110 + n, values) for n, values in enumerate(["./.", "./1", "1", ".", "0/0", "1|1"])),
        replace(snv(1120, "0/0"), alt="."),
        snv(1130, "12", format="DP"),
        Call(1140, bases(1140, 1140), "<*>", "0/0", info="END=1190"),
        Call(1200, bases(1200, 1200), "<DEL>"),
        Call(1210, bases(1210, 1210), "<CNV>", info="SVTYPE=CNV;END=1900"),
        insertion(1220, "A" * 100_000, info="TRID=huge"),
    ]
    phased = lab.phase([A, *others, B], READS)
    assert phased.records[1:-1] == list(map(str, others))
    assert phased.picture() == f"a0 {'- ' * len(others)}a1"
    assert {why: n for why, n in phased.summary.unphased.items() if n} == {
        "symbolic": 2,
        "too_long": 1,
    }


def test_a_call_that_is_not_spelled_out_takes_nothing_from_unset_memory(lab, monkeypatch):
    def soiled(size, empty=parser.empty_table):
        table = empty(size)
        for rows in table:
            rows.view("u1")[:] = 0x80
        return table

    monkeypatch.setattr(parser, "empty_table", soiled)
    assert lab.phase([A, Call(1200, "?", "T"), B], READS).picture() == "a0 - a1"


def test_two_blocks_that_start_at_one_position_have_different_names(lab):
    triploid = [snv(1100, "0/0/1"), snv(1300, "0/0/1")]
    reads = [read(1000, 1500, *edits) for edits in ([A, triploid[1]], [B], [B]) for _ in range(8)]
    names = lab.phase([A, triploid[0], triploid[1], B], reads).values("PS")
    assert names == ["1100", "1101", "1101", "1100"]


def test_a_filtered_call_follows_a_block_but_never_joins_two(lab):
    bridge, noise, c, d = snv(1600, filter="q"), snv(1700, filter="q"), snv(1900), snv(2000)
    reads = diploid(1000, 1650, [A], [B, bridge], 12) + diploid(1550, 2100, [c], [bridge, d], 6)
    reads += diploid(1550, 2100, [c, noise], [bridge, noise, d], 6)
    calls = [A, B, bridge, noise, c, d]
    assert lab.phase(calls, reads).picture() in ("a0 a1 a1 - b0 b1", "a0 a1 b0 - b1 b0")
    assert lab.phase(calls, reads, ignore_filters=True).picture() == "a0 a1 a1 - a0 a1"


def test_one_sample_among_thousands(lab):
    names = [f"s{n}" for n in range(3000)]
    calls = [snv(call.position, "\t".join(["0/1"] * 3000)) for call in (A, B)]
    phased = lab.phase(vcf_text(calls, names), sam_text(READS, {"group": "s2900"}))
    assert phased.picture(2900) == "a0 a1"
    assert phased.records[0].split("\t")[9:].count("0/1") == 2999


@pytest.mark.parametrize("kind", ["plain", "z", "b"])
@pytest.mark.parametrize("index", [False, True])
def test_only_the_records_asked_for_are_written(lab, kind, index):
    spanning = Call(1095, bases(1095, 1102), bases(1095, 1095), "0/0")
    text = vcf_text([*on("chr2", [A, B]), spanning, A, B, snv(1401), snv(3000)])
    calls = text if kind == "plain" else compressed(lab, text, kind, index)
    phased = lab.phase(calls, READS, regions=["1:1100-1400"], chromosomes=["chr2"])
    assert [line[:9] for line in phased.records] == [
        f"chr{c}\t{p}" for c in "21" for p in (1100, 1400)
    ]
    assert phased.picture() == "- - a0 a1"


@pytest.mark.parametrize("form", ["lower", "iupac", "gzip", "bgzip", "crlf"])
def test_references_of_every_kind_are_read_and_left_alone(lab, form):
    genome = {"lower": GENOME.lower(), "iupac": f"{GENOME[:1097]}NRN{GENOME[1100:]}"}.get(
        form, GENOME
    )
    text = fasta_text(genome=genome).replace("\n", "\r\n" if form == "crlf" else "\n").encode()
    path = lab.write(gzip.compress(text, 1) if form == "gzip" else text, "ref.plain")
    if form == "bgzip":
        pysam.tabix_compress(str(path), str(path := lab.folder / "ref.packed"))
    assert lab.phase(VCF, READS, reference=path).picture() == "a0 a1"
    assert not list(lab.folder.glob("*.fai"))


def test_ref_alleles_that_disagree_with_the_reference(lab, caplog):
    good = [snv(position) for position in range(1100, 1400, 20)]
    bad = [Call(p, other_base(p), bases(p, p)) for p in range(1410, 1500, 10)]
    reads = diploid(1000, 1500, good, [])
    phased = lab.phase(good + bad[:1], reads)
    assert (phased.summary.phased, phased.summary.unphased["reference_mismatch"]) == (15, 1)
    assert "chr1:1,410" in caplog.text
    with pytest.raises(InputError, match="wrong assembly"):
        lab.phase(good + bad, reads)


def test_odd_names_stay_text_in_the_header(lab):
    name = '=a "b" <script>\''
    calls = lab.write(vcf_text([A, B], [name]), f"{name}\n.vcf")
    run(calls, lab.bam(READS, groups={"group": name}), "--sample", name, "-o", lab.output)
    with pysam.VariantFile(lab.output) as phased:
        assert [record.samples[name].phased for record in phased] == [True, True]
