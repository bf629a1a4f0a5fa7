"""Workers that take whole contigs give what the stream gives."""

import shutil
from dataclasses import replace

import pysam
import pytest

import streamphase
from streamphase.pipeline import by_contig
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.builders import records_of, run

CONTIGS = tuple(f"chr{number}" for number in range(1, 11))
RECIPE = Recipe(contigs=CONTIGS, length=12_000, depth=8, read_length=1500, samples=("a", "b"))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return simulate_reads(tmp_path_factory.mktemp("contigs"), RECIPE)


@pytest.fixture
def spans(monkeypatch):
    """Those that workers were given. Two workers count as many, and any file as large."""
    given, assign = [], by_contig.ContigWorkers._assignment
    monkeypatch.setattr(by_contig, "LEAST_WORKERS", 2)
    monkeypatch.setattr(by_contig, "LEAST_CHUNKS", 0)
    monkeypatch.setattr(by_contig, "STREAM_SERIAL_SHARE", 0.5)
    monkeypatch.setattr(
        by_contig.ContigWorkers, "_assignment", lambda *own: given.append(own[1]) or assign(*own)
    )
    return given


def edited(lab, reads, edit, *indexing, names=None):
    """A copy with the reads that `edit` returns, and with an unmapped one at its end."""
    path = lab.folder / "edited.bam"
    with pysam.AlignmentFile(reads) as source:
        header = source.header.to_dict()
        for line in header["SQ"] if names else ():
            line["SN"] = names(line["SN"])
        with pysam.AlignmentFile(path, "wb", header=header) as target:
            unmapped = pysam.AlignedSegment(target.header)
            unmapped.query_name, unmapped.flag = "nowhere", 4
            for read in [*filter(None, map(edit, source)), unmapped]:
                target.write(read)
    pysam.index(*indexing, str(path))
    return path


def both_ways(lab, calls, reads, reference, **options):
    runs = [lab.phase(calls, reads, reference=reference, threads=n, **options) for n in (1, 2)]
    first, second = (replace(one.summary, seconds=0, peak_memory_mb=0) for one in runs)
    assert runs[1].records == runs[0].records
    assert second == first
    assert first.phased > 100
    return first


@pytest.mark.parametrize("indexing", [(), ("-c",)], ids=["bai", "csi"])
@pytest.mark.parametrize("solver", ["likelihood", "exact"])
def test_records_and_summary_are_the_same(lab, data, spans, indexing, solver):
    """One contig has no reads, one has no calls, one a wrong REF, and the reads name all anew."""
    reads = edited(
        lab,
        data.reads,
        lambda read: read.reference_name != "chr3" and read,
        *indexing,
        names=lambda name: name.removeprefix("chr"),
    )
    with pysam.VariantFile(data.calls) as file:
        lines = [str(record).split("\t") for record in file if record.chrom != "chr5"]
        wrong = next(
            row for row in lines if row[0] == "chr7" and "0/1" in row[9] and not row[3][1:]
        )
        wrong[3] = min(set("ACGT") - {wrong[3], *wrong[4].split(",")})
        calls = lab.write(str(file.header) + "".join(map("\t".join, lines)))
    summary = both_ways(lab, calls, reads, data.reference, solver=solver)
    assert [span.contigs for span in spans] == [[name[3:]] for name in CONTIGS if name != "chr3"]
    assert summary.reads == int(pysam.view("-c", str(reads)))
    assert summary.unphased["reference_mismatch"] > 0 < summary.unphased["no_reads"]


def test_short_contigs_go_together_and_barcodes_are_counted(lab, data, spans, monkeypatch):
    def with_a_barcode(read):
        read.set_tag("BX", read.query_name)
        return read

    monkeypatch.setattr(by_contig, "SPANS_PER_WORKER", 2)
    summary = both_ways(lab, data.calls, edited(lab, data.reads, with_a_barcode), None)
    assert [name for span in spans for name in span.contigs] == list(CONTIGS)
    assert 2 <= len(spans) <= 4
    assert "barcodes" in summary.further_evidence


def test_barcodes_that_are_refused_get_one_warning(lab, data, spans, caplog):
    def of_a_cell(read):
        read.set_tag("BX", read.query_name)
        read.set_tag("CB", "ACGT")
        return read

    summary = both_ways(lab, data.calls, edited(lab, data.reads, of_a_cell), None)
    assert len(spans) > 1 == len(summary.further_evidence["barcodes"].rejected)
    assert caplog.text.count("barcodes link no reads") == 2  # one in each of the two runs


def test_a_scaffold_joins_the_workers_blocks(lab, data, spans):
    outputs = [lab.folder / f"{threads}.vcf" for threads in (1, 2)]
    for threads, output in enumerate(outputs, 1):
        options = streamphase.Options(threads=threads)
        streamphase.phase(data.calls, data.reads, output, scaffold=data.truth, options=options)
    assert spans
    assert records_of(outputs[0]) == records_of(outputs[1])


@pytest.mark.parametrize("lacking", ["chr1", "chr4", "chr10"])
def test_the_index_of_another_file_loses_no_reads(lab, data, spans, lacking):
    other = edited(lab, data.reads, lambda read: read.reference_name != lacking and read)
    index = shutil.copy(f"{other}.bai", lab.folder / "kept")
    reads = edited(lab, data.reads, lambda read: read)
    shutil.copy(index, f"{reads}.bai")
    with pytest.raises(streamphase.InputError, match="samtools index"):
        lab.phase(data.calls, reads, reference=None, threads=2)


def test_the_stream_is_kept_where_workers_would_not_gain(lab, data, spans):
    uneven = edited(lab, data.reads, lambda read: read.reference_name == "chr2" and read)
    lab.phase(data.calls, uneven, reference=None, threads=2)
    bare = shutil.copy(data.reads, lab.folder / "bare.bam")
    lab.phase(data.calls, bare, threads=2, reference=None)
    lab.phase(data.calls, data.reads, reference=None, threads=2, regions=["chr1", "chr2"])
    assert spans == []


def test_the_command_with_many_threads(lab, data, monkeypatch):
    expected = lab.phase(data.calls, data.reads, reference=data.reference).records
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", "2000")
    assert data.reads.stat().st_size > 2000 * by_contig.LEAST_CHUNKS
    done = run(data.calls, data.reads, "-r", data.reference, "-t", 10)
    assert records_of(done.stdout) == expected
