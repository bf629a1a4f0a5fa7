"""What `haplotag` and `--output-bam` read and write, whatever the tags say."""

import gzip
import itertools
import os
import signal
import subprocess
import threading
from dataclasses import replace

import numpy as np
import pysam
import pytest

from streamphase.errors import InputError, UsageError
from streamphase.formats.reads.records import RecordBatch
from streamphase.tagging import backlog
from tests.support.builders import (
    COMMAND,
    GENOME,
    Read,
    convert,
    pair,
    read,
    run,
    sam_text,
    vcf_text,
    without_header,
)
from tests.support.tagged_reads import alignments, header_lines, phased, raw_records, tag, values

A, ON_CHR2 = phased(1100), phased(1100, "1|0", contig="chr2")
CALLS = [A, ON_CHR2]
TAGS = ("XA:A:x", "XB:B:s,-1,2", "XF:f:0.5", "XH:H:1AE3", "XI:i:-70000", "XZ:Z:HPC PS")
READS = [
    *pair(read(1000, 1150, A, tags=TAGS), read(1400, 1500)),
    read(1001, 1150),
    read(3000, 3100, tags=TAGS),
    read(1000, 1150, A, contig="chr2"),
    Read(0, "*", "ACGTN", flag=4, mapq=0, contig="*", tags=TAGS),
]
HAPLOTYPES = [2, 1, 2, None, 1, None]
NEW_TAG_BYTES = 15


def as_text(path, reference=None):
    return [one.to_string() for one in alignments(path, reference)]


def test_stale_tags_go_and_every_other_byte_stays(lab):
    stale = [replace(one, tags=("HP:i:9", *one.tags, "PS:Z:old", "PC:i:70000")) for one in READS]
    output = tag(lab, CALLS, lab.bam(stale))
    assert values(output) == HAPLOTYPES
    written = zip(raw_records(output), HAPLOTYPES, strict=True)
    kept = [record[:-NEW_TAG_BYTES] if haplotype else record for record, haplotype in written]
    assert kept == raw_records(lab.bam(READS))


def test_a_cigar_in_the_cg_tag_is_kept(lab):
    long = Read(1200, "1M1D" * 40_000 + "1M", GENOME[1199:81_200:2])
    bam = lab.bam([long])
    assert raw_records(tag(lab, CALLS, bam, regions=["chr1:80000-90000"])) == raw_records(bam)


def test_each_run_adds_a_program_line_and_gives_the_same_records(lab):
    first = tag(lab, CALLS, READS, output="first.bam")
    second = tag(lab, CALLS, first)
    assert raw_records(second) == raw_records(first)
    programs = [(line["ID"], line.get("PP")) for line in header_lines(second, "PG")]
    assert programs == [("streamphase", None), ("streamphase.1", "streamphase")]


@pytest.mark.parametrize("form", ["sam", "gzip", "no header", "no header or reference"])
def test_sam_keeps_every_field(lab, form):
    sam = sam_text(READS).replace("\t=\t1400\t0\t", "\t=\t1400\t501\t")
    sam = sam.replace("\t3000\t60\t101M\t*\t0\t", "\t3000\t60\t101M\tchr2\t77\t")
    expected = raw_records(tag(lab, CALLS, lab.bam(sam)))
    given = {"sam": sam, "gzip": gzip.compress(sam.encode())}.get(form, without_header(sam))
    output = tag(lab, CALLS, given, reference=None if "reference" in form else True)
    assert raw_records(output) == expected
    assert [line["SN"] for line in header_lines(output, "SQ")] == ["chr1", "chr2"]


@pytest.mark.parametrize(
    ("sam", "message"),
    [
        (without_header(sam_text(READS)), "lengths; give -r"),
        (sam_text(READS).replace("@SQ\tSN:chr2", "@SQ\tSN:other"), 'reads on "chr2", whose length'),
        (sam_text(READS)[:-3], "cut short"),
        (gzip.compress(sam_text(READS).encode())[:-6], "cut short"),
        (sam_text(READS).replace("XI:i:", "XI:?:"), "cannot be read as SAM"),
        (sam_text(READS[::-1], sort=False), "samtools sort"),
    ],
    ids=["lengths", "contig", "line", "gzip", "tag", "order"],
)
def test_bad_sam_is_refused(lab, sam, message):
    with pytest.raises(InputError, match=message):
        tag(lab, vcf_text(CALLS, contigs=()), sam, reference=None)
    assert not list(lab.folder.glob("*tagged*"))


@pytest.mark.parametrize("place", ["tag", "mate"])
def test_a_damaged_record_is_refused(lab, place):
    record = raw_records(bam := lab.bam(READS))[-1]
    on_no_contig = record[:20] + b"\x07\0\0\0" + record[24:]
    changed = record.replace(b"XAAx", b"XA?x") if place == "tag" else on_no_contig
    with pytest.raises(InputError, match="damaged in its tags or its mate's contig"):
        tag(lab, CALLS, gzip.decompress(bam.read_bytes()).replace(record, changed))


@pytest.mark.parametrize(("name", "suffix"), [("out.bam", ".bai"), ("out.cram", ".crai")])
def test_output_is_indexed_on_request_and_a_stale_index_goes(lab, name, suffix):
    output = tag(lab, CALLS, lab.bam(READS), output=name, write_index=True)
    with pysam.AlignmentFile(output, reference_filename=str(lab.reference)) as file:
        assert file.is_cram == name.endswith("cram")
        assert [one.get_tag("HP") for one in file.fetch("chr2")] == [1]
    assert values(tag(lab, CALLS, output)) == HAPLOTYPES
    assert (lab.folder / (name + suffix)).exists()
    tag(lab, CALLS, lab.bam(READS), output=name)
    assert not (lab.folder / (name + suffix)).exists()


def test_a_contig_over_512_mb_gets_a_csi_index(lab):
    sam = sam_text(READS).replace("@RG", f"@SQ\tSN:long\tLN:{2**30}\n@RG", 1)
    tag(lab, CALLS, lab.bam(sam), write_index=True)
    assert [path.name for path in lab.folder.glob("tagged.bam.*")] == ["tagged.bam.csi"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"output": "out.cram", "reference": None}, "-r"),
        ({"output": "out.sam", "write_index": True}, "--write-index"),
        ({"output": "input0.dat"}, "also an input"),
    ],
)
def test_impossible_outputs_are_refused(lab, settings, message):
    with pytest.raises(UsageError, match=message):
        tag(lab, CALLS, READS, **settings)


@pytest.mark.parametrize("indexed", [False, True])
def test_a_region_gives_the_reads_that_touch_it(lab, indexed):
    bam = lab.bam(READS)
    if indexed:
        pysam.index(str(bam))
    output = tag(lab, CALLS, bam, regions=["chr1:1050-1400"])
    assert values(output) == HAPLOTYPES[:3]


@pytest.mark.parametrize("batch_bytes", ["", "300"])
def test_files_are_merged_in_the_order_of_the_first_header(lab, monkeypatch, batch_bytes):
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", batch_bytes)
    random, orders = np.random.default_rng(0), [("chr1", "chr2"), ("chr3", "chr2", "chr1"), ("2",)]
    files = [
        [read(start, 1150, A, contig=name, mate=5) for name in order for start in starts]
        for order in orders
        for starts in [np.sort(random.integers(1000, 1010, 15)).tolist()]
    ]
    files[0] += READS[-1:]
    bams = [lab.bam(reads, contigs=order) for reads, order in zip(files, orders, strict=True)]
    found = alignments(tag(lab, CALLS, *bams, write_index=True))
    places = {"chr1": 0, "chr2": 1, "2": 1, "chr3": 2, "*": 3}
    expected = sorted(itertools.chain(*files), key=lambda one: (places[one.contig], one.start))
    assert [one.query_name for one in found] == [one.name for one in expected]
    for one, given in zip(found[:-1], expected, strict=False):
        assert one.reference_id == one.next_reference_id == places[given.contig]
        assert dict(one.get_tags()).get("HP") == {0: 2, 1: 1, 2: None}[one.reference_id]


def test_read_groups_that_clash_are_renamed(lab):
    calls = vcf_text([replace(A, values="0|1\t1|0", format="GT")], samples=("one", "two"))
    bams = [lab.bam([read(1000, 1150, A)], groups={"group": name}) for name in ("one", "two")]
    output = tag(lab, calls, *bams)
    assert (values(output), values(output, "RG")) == ([2, 1], ["group", "group-2"])
    assert [(g["ID"], g["SM"]) for g in header_lines(output, "RG")] == [
        ("group", "one"),
        ("group-2", "two"),
    ]


def test_every_id_stays_unique_and_every_tag_names_its_own_line(lab):
    """The first file is like an earlier merge, and the third has the name that the second gets."""

    def file(label, ids):
        lines = [f"@PG\tID:{id_}\tPP:{ids[0]}\tCL:{label}" for id_ in ids[1:]]
        lines += [f"@PG\tID:{ids[0]}\tCL:{label}"]
        lines += [f"@RG\tID:{id_}\tSM:sample\tLB:{label}\tPG:{id_}" for id_ in ids]
        reads = [read(1000, 1150, A, name=label, group=x, tags=(f"PG:Z:{x}",)) for x in ids]
        return lab.bam(sam_text([], groups={}) + "".join(f"{line}\n" for line in lines + reads))

    output = tag(lab, CALLS, file("a", ["x", "x-2"]), file("b", ["x", "y"]), file("c", ["x-3"]))
    groups, programs = (
        {line["ID"]: line for line in header_lines(output, k)} for k in ("RG", "PG")
    )
    assert len(groups) == len(header_lines(output, "RG")) == len(programs) - 1 == 5
    for one in alignments(output):
        group, program = groups[one.get_tag("RG")], programs[one.get_tag("PG")]
        earlier = programs[program.get("PP", program["ID"])]
        labels = {group["LB"], program["CL"], programs[group["PG"]]["CL"], earlier["CL"]}
        assert labels == {one.query_name}


@pytest.mark.parametrize("packing", ["plain", "gzip", "bgzip"])
def test_cram_names_the_reference_that_was_given_though_that_has_no_index(lab, packing):
    reference = lab.folder / "bare.fa"
    with {"plain": open, "gzip": gzip.open, "bgzip": pysam.BGZFile}[packing](
        str(reference), "wb"
    ) as fasta:
        fasta.write(lab.reference.read_bytes())
    output = tag(lab, CALLS, READS, reference=reference, output="tagged.cram", write_index=True)
    assert list(lab.folder.glob("bare.fa?*")) == []
    assert {line["UR"] for line in header_lines(output, "SQ")} == {str(reference)}
    with pysam.AlignmentFile(output, reference_filename=str(lab.reference)) as file:
        fetched = {one.query_sequence for one in file.fetch("chr1")}
    assert fetched == {one.sequence for one in READS if one.contig == "chr1"}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_disk_is_reported_though_the_cram_is_relayed(lab):
    reference = lab.write(lab.reference.read_bytes())
    with pytest.raises(OSError, match="No space"):
        tag(lab, CALLS, READS, reference=reference, output="/dev/full", output_type="cram")


def test_files_that_cannot_be_merged_are_refused(lab):
    unordered = sam_text([READS[4], READS[0]], sort=False)
    with pytest.raises(InputError, match="later than its header says"):
        tag(lab, CALLS, lab.bam(READS), lab.bam(unordered))
    longer = sam_text([]).replace("@RG", "@SQ\tSN:extra\tLN:LENGTH\n@RG")
    with pytest.raises(InputError, match="extra has 6 bases"):
        tag(lab, CALLS, *(lab.bam(longer.replace("LENGTH", length)) for length in "56"))


def test_a_backlog_keeps_a_bounded_share_in_memory(lab, monkeypatch):
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", "100")
    record = raw_records(lab.bam(READS))[0]
    whole, count = len(record).to_bytes(4, "little") + record, 200
    with backlog.Backlog() as held:
        for position in range(count):
            data = np.frombuffer(whole, np.uint8)
            held.add(RecordBatch("chr1", data, np.zeros(1, np.int64), np.array([position])))
        batches = [tagged.batch for tagged in held.release(count)]
    assert [(b.positions[0], b.data.tobytes()) for b in batches] == [
        (n, whole) for n in range(count)
    ]
    in_memory = sum(np.shares_memory(batch.data, data) for batch in batches)
    assert in_memory * len(whole) <= backlog.BATCHES_IN_MEMORY * 100 + len(whole)


def test_as_a_filter_it_writes_before_its_input_ends(lab, long_reads):
    arguments = ["haplotag", long_reads.truth, "-r", long_reads.reference]
    data = convert(long_reads.reads, lab.folder / "plain.bam", "-u").read_bytes()
    with subprocess.Popen(
        [*COMMAND, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        has_written = threading.Event()

        def feed():
            process.stdin.write(data[:-1000])
            process.stdin.flush()
            if has_written.wait(600):
                process.stdin.write(data[-1000:])
            process.stdin.close()

        threading.Thread(target=feed, daemon=True).start()
        start = process.stdout.read(100_000)
        has_written.set()
        piped = lab.write(start + process.stdout.read())
    assert process.returncode == 0
    from_files = tag(lab, long_reads.truth, long_reads.reads, reference=long_reads.reference)
    assert raw_records(piped) == raw_records(from_files)


@pytest.mark.parametrize("kind", ["sam", "cram"])
def test_the_command_writes_to_a_pipe_and_says_what_it_tagged(lab, kind):
    arguments = ["haplotag", lab.write(vcf_text(CALLS)), "-r", lab.reference, "-O", kind]
    done = run(*arguments, stdin=sam_text(READS))
    assert "Tagged 4 of 6 alignments (66.7%): 2 as HP 1, 2 as HP 2." in done.stderr
    assert values(lab.write(done.stdout.encode(errors="surrogateescape"))) == HAPLOTYPES


@pytest.mark.parametrize("kind", ["bam", "cram"])
def test_cut_input_leaves_a_pipe_without_an_end_marker(lab, long_reads, kind):
    arguments = ["haplotag", long_reads.truth, "-r", long_reads.reference, "-O", kind]
    done = run(*arguments, stdin=long_reads.reads.read_bytes()[:-5000])
    assert (done.returncode, "cut short" in done.stderr.splitlines()[-1]) == (1, True)
    with pytest.raises(pysam.SamtoolsError):
        pysam.quickcheck(str(lab.write(done.stdout.encode(errors="surrogateescape"))))


def test_a_closed_pipe_ends_the_helper_quietly(lab):
    closed, end = os.pipe()
    os.close(closed)
    arguments = ["haplotag", lab.write(vcf_text(CALLS)), lab.bam(READS), "-O", "sam", "-q"]
    done = subprocess.run([*COMMAND, *arguments], stdout=end, stderr=subprocess.PIPE)
    os.close(end)
    assert (done.returncode, done.stderr) == (128 + signal.SIGPIPE, b"")
