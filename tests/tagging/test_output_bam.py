"""`phase --output-bam` gives what `haplotag` gives afterwards."""

import pytest

from tests.support.builders import convert, records_of, run
from tests.support.tagged_reads import alignments, raw_records, tag, values


def test_with_bare_sam_from_a_pipe_and_calls_to_a_pipe(lab, mate_pairs):
    reads = convert(mate_pairs.reads, lab.folder / "reads.dat")
    output, reference = lab.folder / "both.bam", mate_pairs.reference
    done = run(mate_pairs.calls, "-r", reference, "--output-bam", output, stdin=reads.read_bytes())
    assert done.returncode == 0, done.stderr
    assert (
        records_of(done.stdout) == lab.phase(mate_pairs.calls, reads, reference=reference).records
    )
    assert raw_records(output) == raw_records(tag(lab, done.stdout, reads, reference=reference))
    assert len(values(output)) == len(alignments(mate_pairs.reads))
    assert set(values(output)) == {None, 1, 2}


@pytest.mark.parametrize("form", ["-b", "-C"])
def test_packed_reads_from_a_pipe_are_read_twice(lab, long_reads, form):
    reads = convert(long_reads.reads, lab.folder / "reads.dat", form, "-T", long_reads.reference)
    output, reference = lab.folder / "both.bam", long_reads.reference
    done = run(long_reads.calls, "-r", reference, "--output-bam", output, stdin=reads.read_bytes())
    assert done.returncode == 0, done.stderr
    assert raw_records(output) == raw_records(tag(lab, done.stdout, reads, reference=reference))


def test_several_inputs_on_one_contig_with_indexes(lab, long_reads):
    output, phased = lab.folder / "both.bam", lab.folder / "phased.bcf"
    arguments = [long_reads.calls, long_reads.reads, "-", "--chromosome", "chr2", "-o", phased]
    piped = long_reads.reads.read_bytes()
    done = run(*arguments, "--write-index", "--output-bam", output, stdin=piped)
    assert done.returncode == 0, done.stderr
    assert (lab.folder / "both.bam.bai").exists()
    twice = [long_reads.reads] * 2
    expected = tag(lab, phased, *twice, reference=None, regions=["chr2"])
    assert raw_records(output) == raw_records(expected)
    assert {read.reference_name for read in alignments(output)} == {"chr2"}


def test_cut_reads_leave_neither_output(lab, long_reads):
    outputs = ["-o", lab.output, "--output-bam", lab.folder / "both.bam"]
    done = run(long_reads.calls, *outputs, stdin=long_reads.reads.read_bytes()[:-5000])
    assert done.returncode == 1
    assert list(lab.folder.iterdir()) == []
