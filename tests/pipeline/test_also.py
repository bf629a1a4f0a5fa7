"""Several VCFs in, and as many out, with one numbering of phase sets."""

import json
from dataclasses import replace

import pysam
import pytest

import streamphase
from streamphase import InputError, StreamphaseError, UsageError
from streamphase.evaluate.compare import Selection, compare_files
from streamphase.evaluate.stats import file_statistics
from tests.support.builders import (
    SHARED,
    Phased,
    bases,
    deletion,
    diploid,
    insertion,
    records_of,
    run,
    sam_text,
    snv,
    through_a_named_pipe,
    vcf_text,
)
from tests.support.large_variants import repeat, symbolic

A, B, C, D = snv(1100), snv(1400), snv(5500), snv(5800)
GONE, SV = deletion(3000, 400), symbolic(3000, "DEL", -400)
LONGER = insertion(1050, "ACAC")
TR = repeat(1050, bases(1051, 1060), "ACAC" + bases(1051, 1060))
# Only the deletion joins A and B to C and D.
READS = diploid(1000, 4200, [LONGER, A, GONE], [B], 6) + diploid(2200, 6000, [GONE, D], [C], 6)


def phase(lab, calls, *further, reads=READS, ending="vcf", options=None, **files):
    """The outcome for each VCF, which is a path, its text or its calls."""
    paths = [lab.path_of(one, vcf_text) for one in (calls, *further)]
    outputs = [lab.folder / f"phased{number}.{ending}" for number in range(len(paths))]
    summary = streamphase.phase(
        paths[0],
        lab.path_of(reads, sam_text),
        outputs[0],
        also=list(zip(paths[1:], outputs[1:], strict=True)),
        reference=lab.reference,
        options=streamphase.Options(**{"threads": 1, **(options or {})}),
        **files,
    )
    return [Phased(output, summary) for output in outputs]


def on(contig, items):
    return [replace(item, contig=contig) for item in items]


def test_the_files_share_their_sets_and_equal_one_merged_file(lab):
    small, structural, repeats = phase(lab, [LONGER, A, B, C, D], [SV], [TR])
    assert small.picture() == "a0 a0 a1 a1 a0"
    for own in (structural, repeats):
        assert (own.values("GT"), own.values("PS")) == (small.values("GT")[:1], ["1050"])
    for tied in ([LONGER, TR], [TR, LONGER]):
        merged = lab.phase([*tied, A, B, SV, C, D], READS).records
        assert sorted(merged) == sorted(small.records + structural.records + repeats.records)
    counts = {name: (own.phased, own.heterozygous) for name, own in small.summary.classes.items()}
    assert counts == {"snv": (4, 4), "indel": (1, 1), "repeat": (1, 1), "structural": (1, 1)}
    assert (small.summary.records, small.summary.blocks) == (7, 1)


def test_a_cluster_whose_records_are_in_two_files(lab):
    first, second = [deletion(1200, 3), insertion(1215, "TT")], [snv(1208), deletion(1222, 2)]
    wide = replace(insertion(1211, "G", "1/2"), alt=f"{bases(1211, 1211)}G,*")
    reads = diploid(1000, 1500, [A, *first, wide.allele(1)], [B, *second], 6)
    found = phase(lab, [A, wide, B], first, second, reads=reads)
    calls = sorted([A, wide, B, *first, *second], key=lambda call: call.position)
    merged = lab.phase(calls, reads)
    assert sorted(line for own in found for line in own.records) == sorted(merged.records)
    assert merged.picture() == "a0 a0 a1 a2 a0 a1 a1"


@pytest.mark.parametrize("threads", [1, 2])
def test_batches_and_threads_change_nothing(lab, monkeypatch, threads):
    reads = READS + diploid(3100, 6000, [D], [C])[4:]
    expected = [own.records for own in phase(lab, [A, B, C, D], [SV], [TR], reads=reads)]
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", "300")
    found = phase(lab, [A, B, C, D], [SV], [TR], reads=reads, options={"threads": threads})
    assert [own.records for own in found] == expected


def test_one_event_in_several_files_counts_once_and_has_one_phase(lab):
    reads = diploid(1000, 4200, [A, GONE], [B], 6) + diploid(2200, 6000, [GONE, D], [C], 1)
    reads += diploid(5000, 6000, [D], [C], 6)
    once = phase(lab, [A, B, C, D], [SV], reads=reads)[0]
    moved = replace(symbolic(3008, "DEL", 395), format="GT:DV", values="0/1:7")
    whole = repeat(2990, bases(2991, 3410), bases(2991, 3000) + bases(3401, 3410))
    small, *others = phase(lab, [A, B, GONE, C, D], [SV], [moved], [whole], reads=reads)
    assert small.picture() == "a0 a1 a0 a1 a0"
    assert {own.values("GT")[0] for own in others} == {small.values("GT")[2]}
    assert int(small.values("JQ")[3]) <= int(once.values("JQ")[2]) + 1 < 99


def test_each_file_keeps_its_own_order_names_and_records(lab):
    reads = READS + on("chr2", READS)
    others = [*on("2", [SV]), *on("unplaced", [SV]), *on("1", [symbolic(9, "INS", 90, "1/1"), SV])]
    text = vcf_text(others, contigs=()).replace("\n", "\r\n")
    small, structural, empty = phase(lab, [A, B, *on("chr2", [A, B])], text, [], reads=reads)
    assert structural.values("PS") == ["1100", None, None, "1100"]
    assert structural.records[1:3] == list(map(str, others[1:3]))
    assert b"##contig=<ID=unplaced>\r\n" in structural.path.read_bytes()
    assert (small.picture(), empty.records) == ("a0 a1 b0 b1", [])


def test_a_contig_that_only_a_further_file_has(lab):
    calls, both = vcf_text([A, B], contigs=["chr1"]), on("chr2", [TR, SV])
    for options in ({}, {"chromosomes": ["chr2"]}):
        assert (
            phase(lab, calls, both, reads=on("chr2", READS), options=options)[1].picture()
            == "a0 a0"
        )
    with pytest.raises(UsageError, match="'chr9' is not in"):
        phase(lab, calls, both, options={"chromosomes": ["chr9"]})


def test_regions_hold_for_every_file(lab):
    further = vcf_text(on("chr2", [SV]), contigs=["chr2"])
    found = phase(lab, [A, B, C, D], [TR, SV], further, options={"regions": ["chr1:1-2000"]})
    assert [len(own.records) for own in found] == [2, 1, 0]


def test_samples_are_matched_by_name_in_any_order(lab):
    def for_all(calls, count):
        return [replace(call, values="\t".join(["0/1"] * count)) for call in calls]

    reads = [replace(one, group="x") for one in READS]
    reads += diploid(1000, 4200, [A], [B, GONE], 6, group="y")
    small, structural, only_y = phase(
        lab,
        vcf_text(for_all([A, B], 2), ["x", "y"]),
        vcf_text(for_all([SV], 3), ["y", "stranger", "x"]),
        vcf_text([GONE], ["y"]),
        reads=sam_text(reads, {"x": "x", "y": "y"}),
        output_bam=lab.folder / "tagged.bam",
        stats=lab.folder / "stats.tsv",
    )
    assert structural.values("GT", 2) == small.values("GT", 0)[:1]
    assert structural.values("GT", 0) == only_y.values("GT") == small.values("GT", 1)[1:]
    assert structural.values("GT", 1) == ["0/1"]
    rows = [line.split("\t") for line in (lab.folder / "stats.tsv").read_text().splitlines()]
    assert {row[0]: row[4] for row in rows if row[1] == "ALL"} == {"x": "3", "y": "4"}


def test_a_lone_sample_of_another_name_is_paired_with_a_note(lab, caplog):
    caplog.set_level("INFO")
    structural = phase(lab, [A, B], vcf_text([SV], ["SAMPLE"]), output_bam=lab.folder / "t.bam")[1]
    assert structural.values("PS") == ["1100"]
    assert "\tSAMPLE\n" in structural.path.read_text()
    assert "are of 'SAMPLE'; they are taken to be those of 'sample'" in caplog.text


@pytest.mark.parametrize(
    ("further", "complaint"),
    [
        (vcf_text([replace(SV, values="0/1\t0/1")], ["p", "q"]), r"has 'p', 'q', but .* 'sample'"),
        (vcf_text([SV]).replace("300000", "299000"), "different assemblies"),
        (vcf_text(on("scaffold", [SV]), contigs=()), "share no contig"),
        (vcf_text([SV, TR]), "line 7: its POS is lower"),
    ],
    ids=range(4),
)
def test_a_file_that_does_not_belong_is_refused_before_anything_is_written(lab, further, complaint):
    with pytest.raises(InputError, match=complaint):
        phase(lab, [A, B], further)
    assert not list(lab.folder.glob("*phased*"))


def test_mistakes_in_usage(lab):
    calls, reads, sv = lab.write(vcf_text([A, B])), lab.bam(READS), lab.write(vcf_text([SV]))
    for also, complaint in [
        ([(sv, sv)], "is also an input"),
        ([(sv, lab.output)], "is also another output"),
        ([(sv, "/dev/null")] * 64, "the limit is 63"),
        ((sv, lab.folder / "out.vcf"), "pairs"),
        (str(sv), "pairs"),
    ]:
        with pytest.raises(UsageError, match=complaint):
            streamphase.phase(calls, reads, lab.output, also=also)


@pytest.mark.parametrize("ending", ["vcf.gz", "bcf"])
def test_no_output_takes_its_name_until_all_are_complete(lab, ending, monkeypatch):
    options = {"write_index": True}
    found = phase(lab, [A, B], [SV], [TR], ending=ending, options=options)
    for own, position in zip(found, (1100, 3000, 1050), strict=True):
        with pysam.VariantFile(own.path) as indexed:
            assert next(indexed.fetch("chr1")).pos == position
    before = {path: path.read_bytes() for path in lab.folder.glob("*phased*")}
    index = pysam.bcftools.index

    def failing_for_one(*arguments):
        if "phased1" in arguments[-1]:
            raise pysam.SamtoolsError("full")
        index(*arguments)

    monkeypatch.setattr(pysam.bcftools, "index", failing_for_one)
    with pytest.raises(StreamphaseError, match="cannot index"):
        phase(lab, [C, D], [GONE], [LONGER], ending=ending, options=options)
    assert {path: path.read_bytes() for path in lab.folder.glob("*phased*")} == before


def test_the_commands_take_the_files_together(lab):
    small, structural, page = (lab.folder / name for name in ("small", "sv.vcf", "report.html"))
    reads = lab.bam(READS + diploid(2500, 4000, [GONE], [], 1, mapq=59))
    piped = through_a_named_pipe(lab, vcf_text([SV]).encode())
    arguments = ["--also", piped, structural, "-r", lab.reference, "--report", page]
    done = run(lab.write(vcf_text([A, B, C, D])), reads, "-o", small, "-Oz", *arguments)
    assert "4 SNVs and MNVs, 1 structural variants" in done.stderr
    assert "<td>structural variants</td>" in page.read_text()
    assert small.read_bytes().startswith(b"\x1f\x8b")
    assert len(records_of(structural)) == 1

    def tags_of_reads_that_show_only_the_deletion(*also):
        tagged = run("haplotag", small, reads, "-r", lab.reference, "-Osam", *also).stdout
        lines = (line for line in tagged.splitlines() if "\t2500\t59\t" in line)
        return [line.partition("HP:i:")[2][:1] for line in lines]

    first = records_of(structural)[0].split("\t")[9].startswith("1")
    assert tags_of_reads_that_show_only_the_deletion() == ["", ""]
    assert tags_of_reads_that_show_only_the_deletion("--also", structural) == list(
        "12" if first else "21"
    )
    (sample,) = json.loads(run("stats", small, "--also", structural, "--json", "-").stdout)[
        "samples"
    ]
    assert (sample["total"]["phased"], sample["total"]["blocks"]) == (5, 1)
    assert sample["classes"]["structural"]["phased"] == 1


def test_stats_and_compare_equal_those_of_merged_files(lab):
    def written(*calls):
        return lab.write(vcf_text([replace(c, values=v, format="GT:PS") for c, v in calls]))

    ours = [(TR, "0|1:7"), (A, "0|1:7"), (B, "1|0:7"), (SV, "1|0:7"), (C, "1|0:7"), (D, "0|1:7")]
    true = [*ours[:3], (SV, "0|1:7"), *ours[4:]]
    small, large = written(*ours[1:3], *ours[4:]), written(ours[0], ours[3])
    (merged,), (together,) = file_statistics(written(*ours)), file_statistics(small, also=[large])
    assert (together.rows(), together.classes()["repeat"]) == (merged.rows(), (1, 1, 1.0))
    selection = Selection(also=[large], also_truth=[written(true[0], true[3])])
    (compared,) = compare_files(small, [small], selection)
    assert compared.comparison == compare_files(written(*true), [written(*ours)])[0].comparison
    assert (compared.comparison.total.phased, compared.comparison.total.flips) == (6, 1)
    with pytest.raises(UsageError, match="one PHASED"):
        compare_files(small, [small, small], selection)


@pytest.mark.parametrize("has_parents", [True, False])
def test_relatives_phase_further_calls_and_are_not_taken_for_ref_where_absent(lab, has_parents):
    trio = ["sample", "father", "mother"]
    calls = [snv(at, "0/1\t1/1\t0/0") for at in range(20_000, 23_000, 100)]
    far = symbolic(21_550, "INS", 300, "0/1\t0/0\t0/1" if has_parents else "0/1\t0/1")
    further = vcf_text([far], trio if has_parents else trio[:2])
    ped = lab.write("f sample father mother\n")
    small, structural = phase(lab, vcf_text(calls, trio), further, ped=ped)
    assert small.values("GT")[0] == "1|0"
    assert structural.values("GT") == ["0|1" if has_parents else "0/1"]


@pytest.mark.parametrize("name", ["sv", "sv.symbolic"])
def test_real_structural_variants(lab, name):
    if not (folder := SHARED / "data" / "hg002-hifi-sv").exists():
        pytest.skip("the real data is not here")
    also = [(folder / f"{name}.vcf.gz", lab.output)]
    inputs = folder / "calls.vcf.gz", folder / "reads.bam", lab.folder / "small.vcf"
    streamphase.phase(*inputs, also=also, reference=folder / "ref.fa.gz")
    assert Phased(lab.output, None).picture() == "a0 a0 a0 a1"
