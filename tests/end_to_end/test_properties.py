"""What must hold of any input, tried on seeded random ones."""

import re
from dataclasses import replace

import numpy as np
import pysam
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from streamphase.blocks import windows
from streamphase.blocks.closing import close_blocks
from streamphase.blocks.molecules import link_molecules
from streamphase.blocks.windows import Stitcher
from streamphase.core.contigs import FAR
from streamphase.core.observations import Rows
from streamphase.evidence.inputs import ReferenceCheck
from streamphase.evidence.merging import merge_files
from streamphase.evidence.scanner import Scanner
from streamphase.formats.bytes import bgzf
from streamphase.formats.reads.alignments import Filter, ReadGroups, select_alignments
from streamphase.formats.reads.stream import ReadStream
from streamphase.options import ScanOptions
from streamphase.pipeline.inputs import open_inputs
from streamphase.runtime.threads import Threads
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.builders import GENOME, Read, convert, records_of, run, sam_text, snv, vcf_text


def random_alignment(rng, edits):
    """Any operators in any order, with tags of every type before the read group."""
    start = position = int(rng.integers(1, 3000))
    cigar, sequence = "", ""
    for operator in ["M", *rng.choice(list("MM=XIDNP"), rng.integers(0, 12)), "M"]:
        size = int(rng.integers(1, 90 if operator in "M=X" else 6))
        if operator in "M=X":
            span = range(position, position + size)
            sequence += "".join(edits.get(at, GENOME[at - 1]) for at in span)
        sequence += "T" * size * (operator == "I")
        cigar, position = f"{cigar}{size}{operator}", position + size * (operator in "M=XDN")
    clip = int(rng.integers(0, 4))
    tags = [
        "Xa:A:c",
        "Xi:i:-70000",
        "Xf:f:1.5",
        "Xz:Z:RG:Z:a",
        "Xh:H:1AE3",
        "Xb:B:s,1,-2",
        "Xc:i:3",
    ]
    return Read(
        start,
        f"2H{clip}S{cigar}" if clip else cigar,
        "G" * clip + sequence,
        flag=int(rng.choice([0, 16, 0, 16, 256, 1024, 2048])),
        mapq=int(rng.choice([0, 20, 60])),
        group=rng.choice(["a", "b"]),
        tags=tuple(rng.permutation(tags)[: rng.integers(0, 8)]),
    )


@pytest.mark.parametrize("as_bam", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_scanner_agrees_with_pysam(lab, seed, as_bam):
    rng, calls = np.random.default_rng(seed), [snv(at) for at in range(50, 3500, 37)]
    reads = [
        random_alignment(rng, {call.position: call.alt for call in calls if rng.random() < 0.5})
        for _ in range(300)
    ]
    sam = sam_text(reads, {"a": "sample", "b": "other"})
    path = lab.bam(sam) if as_bam else lab.write(sam)
    with pysam.AlignmentFile(path) as oracle:
        usable = [r for r in oracle if r.mapping_quality >= 20 and not r.flag & 0x500]

    with ReadStream(path, Threads(), None, None) as stream:
        groups = ReadGroups.of({"a": 0, "b": 1}, 0)
        found = np.concatenate(
            [select_alignments("", b, groups, Filter(20))[0] for b in stream.batches()]
        )
    assert found[["start", "end", "length", "operations", "sample"]].tolist() == [
        (
            r.reference_start,
            r.reference_end,
            r.query_length,
            len(r.cigartuples),
            r.get_tag("RG") == "b",
        )
        for r in usable
    ]

    with open_inputs(
        lab.write(vcf_text(calls)), [path], lab.reference, ScanOptions(), Threads()
    ) as inputs:
        links, rows = Rows.joined([part.rows for part in Scanner(inputs, inputs.files[0]).scored()])
    starts = np.repeat(links["start"], rows.lengths)
    seen = set(zip(starts, rows.sites, rows.scores.argmax(axis=1), strict=True))
    expected = set()
    for record in (record for record in usable if record.get_tag("RG") == "a"):
        record.cigartuples = [
            op for op in record.cigartuples if op[0] != pysam.CPAD
        ]  # it errs at P
        places = {at: query for query, at in record.get_aligned_pairs(matches_only=True)}
        for site, call in enumerate(calls):
            near = [places.get(call.position - 1 + shift, -99) - shift for shift in range(-6, 7)]
            if len(set(near)) == 1:  # in the middle of a gapless stretch
                expected.add(
                    (record.reference_start, site, record.query_sequence[near[0]] == call.alt)
                )
    assert len(expected) > 100
    assert expected <= seen


@pytest.mark.parametrize("batch", ["700", "9000", ""])
def test_streamed_components_are_those_of_the_whole_matrix(mate_pairs, monkeypatch, batch):
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", batch)
    files = mate_pairs.calls, [mate_pairs.reads], mate_pairs.reference
    options = ScanOptions(chromosomes=["chr1"])
    with open_inputs(*files, options, Threads()) as inputs:
        scored = [part.rows for part in Scanner(inputs, inputs.files[0]).scored() if part.rows]
        positions = inputs.load("chr1").sites["position"]
    whole = link_molecules(Rows.joined(scored), FAR)[0].observations
    edges = np.repeat(whole.first_sites, whole.lengths), whole.sites
    graph = coo_array((np.ones(len(whole.sites)), edges), shape=[len(positions)] * 2)
    labels = connected_components(graph, directed=False)[1]
    linked = np.bincount(labels)[labels] > 1
    assert np.any(np.diff(labels[linked]) < 0), "the components should interleave"

    delivered, cells = np.zeros(len(positions), int), 0
    with open_inputs(*files, options, Threads()) as inputs:
        scores = merge_files([Scanner(inputs, inputs.files[0]).scored()], inputs.spool)
        steps = list(close_blocks(scores, inputs, ReferenceCheck(inputs.reference)))
    for closed in steps:
        assert (
            np.flatnonzero(np.isin(labels, labels[closed.sites])).tolist() == closed.sites.tolist()
        )
        delivered[closed.sites] += 1
        cells += sum(len(rows.sites) for rows in closed.chunks)
        assert delivered[linked & (positions < closed.settled)].all()
    assert delivered.tolist() == linked.tolist()
    assert cells == linked[whole.sites].sum()
    assert (sum(len(step.sites) > 0 for step in steps) > 2) == bool(batch)


@pytest.fixture(params=["long_reads", "mate_pairs"])
def data(request):
    return request.getfixturevalue(request.param)


def test_unphasing_the_output_gives_back_the_input(lab, data):
    def unphased(line):
        *fixed, _, values = line.split("\t")
        return "\t".join([*fixed, "GT", "/".join(sorted(re.split("[|/]", values.split(":")[0])))])

    phased = lab.phase(data.calls, data.reads, reference=data.reference)
    assert phased.records != records_of(data.calls)
    assert list(map(unphased, phased.records)) == records_of(data.calls)
    again = lab.phase(lab.output.read_bytes(), data.reads, reference=data.reference)
    assert again.records == phased.records


@pytest.mark.parametrize("with_reference", [True, False])
@pytest.mark.parametrize(
    ("threads", "batch", "sam"), [(1, 300, True), (2, 5000, False), (3, 999, True)]
)
def test_threads_and_batch_size_change_nothing(
    lab, data, monkeypatch, threads, batch, sam, with_reference
):
    reference = data.reference if with_reference else None
    expected = lab.phase(data.calls, data.reads, reference=reference)
    reads = convert(data.reads, lab.folder / "reads.sam", "-h") if sam else data.reads
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", str(batch))
    done = run(data.calls, reads, "-t", threads, *(["-r", reference] if reference else []))
    assert records_of(done.stdout) == expected.records


@pytest.mark.parametrize("batch", ["", "3000"])
def test_a_long_block_solved_in_windows_has_the_same_phase(lab, data, monkeypatch, batch):
    whole = lab.phase(data.calls, data.reads, reference=data.reference, min_pq=15, min_jq=15)
    added, add = [], Stitcher.add
    monkeypatch.setattr(Stitcher, "add", lambda *given: added.append(add(*given)))
    monkeypatch.setattr(windows, "WINDOW_SITES", 4)
    monkeypatch.setattr(windows, "MARGIN_SITES", 12)
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", batch)
    windowed = lab.phase(data.calls, data.reads, reference=data.reference, min_pq=15, min_jq=15)
    assert len(added) > 8
    assert windowed.picture() == whole.picture()
    assert windowed.values("PS") == whole.values("PS")


def test_contig_order_changes_nothing(lab, data):
    expected = lab.phase(data.calls, data.reads, reference=data.reference).records
    backwards = lab.write(
        pysam.view("-h", str(data.reads), "chr2") + pysam.view(str(data.reads), "chr1")
    )
    found = lab.phase(data.calls, backwards, reference=data.reference).records
    assert [r for r in found if r < "chr3"] == [r for r in expected if r < "chr3"]


def test_a_scattered_run_equals_a_whole_one(lab, long_reads):
    given = {"reference": long_reads.reference}
    whole = lab.phase(long_reads.calls, long_reads.reads, **given).records
    parts = [
        lab.phase(long_reads.calls, long_reads.reads, chromosomes=group, **given).records
        for group in (["chr1"], ["chr3", "chr2"])
    ]
    assert parts[0] + parts[1] == whole


def test_a_sample_is_phased_the_same_alone_and_in_company(lab):
    recipe = Recipe(contigs=("chr1",), length=20_000, samples=("x", "y"), read_length=2000)
    data = simulate_reads(lab.folder, replace(recipe, error_rate=0.002))
    both = lab.phase(data.calls, data.reads, reference=data.reference)
    alone = lab.phase(data.calls, data.reads, reference=data.reference, samples=["y"])
    assert alone.picture(1) == both.picture(1) != both.picture(0)


def test_the_inflater_without_direct_calls_agrees(lab, long_reads, monkeypatch):
    expected = lab.phase(long_reads.calls, long_reads.reads, reference=None).records
    monkeypatch.setattr(bgzf, "_link_libdeflate", lambda: False)
    assert lab.phase(long_reads.calls, long_reads.reads, reference=None).records == expected
