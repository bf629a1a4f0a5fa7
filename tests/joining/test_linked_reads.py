"""Barcodes, in `phase`, `extract` and `haplotag`."""

from dataclasses import replace

import numpy as np
import pytest

from streamphase.blocks.barcodes import fit_library
from tests.support.builders import pair, read, records_of, run, sam_text, snv, vcf_text
from tests.support.islands import island, phase_with, stating
from tests.support.tagged_reads import alignments, phased, tag

LEFT, RIGHT = island(1000, "0101"), island(21_000, "0011")
CALLS, READS = LEFT[0] + RIGHT[0], LEFT[1] + RIGHT[1]
JOINED, APART = "a0 a1 a0 a1 a0 a0 a1 a1", "a0 a1 a0 a1 b0 b0 b1 b1"


def over(call, has_alt, *tags, **fields):
    edits = [call] if has_alt else []
    return read(call.position - 40, call.position + 40, *edits, tags=tags, **fields)


def molecules(barcodes, *tags, ends=(CALLS[1], CALLS[6])):
    """One for each barcode, of the two haplotypes in turn."""
    return [
        over(call, number % 2, f"BX:Z:{barcode}", *tags)
        for number, barcode in enumerate(barcodes)
        for call in ends
    ]


TEN_X = [f"ACGTACGTACGTACG{base}-1" for base in "ACGT"]


@pytest.mark.parametrize(
    "barcodes",
    [TEN_X, ["A01C10B20D96", "A10C01B30D01"], ["10_200_1", "1_20_300"], ["ACGTT", "TTGCA"]],
)
def test_barcodes_join_blocks(lab, barcodes):
    result = lab.phase(CALLS, READS + molecules(barcodes))
    figures = result.summary.further_evidence["barcodes"]
    assert result.picture() == JOINED
    assert (figures.joins, figures.used, figures.rejected) == (1, len(barcodes), [])


@pytest.mark.parametrize(
    ("barcodes", "tags"),
    [
        (["A00C10B20D96", "A10C01B30D00"], ()),
        (["0_200_1", "1_0_300", "1_2_0", "0_0_0"], ()),
        (["ACNTT", "NNNNN"], ()),
        (TEN_X, ("VX:i:0",)),
    ],
)
def test_invalid_barcodes_link_nothing(lab, barcodes, tags):
    assert lab.phase(CALLS, READS + molecules(barcodes, *tags)).picture() == APART


def test_they_can_be_ignored(lab):
    result = lab.phase(CALLS, READS + molecules(TEN_X), ignore_linked_read=True)
    assert (result.picture(), result.summary.further_evidence) == (APART, {})


def test_mi_tells_the_molecules_of_a_barcode_apart(lab):
    def numbered(number):
        reads = enumerate(molecules(TEN_X))
        return [replace(one, tags=(*one.tags, f"MI:i:{number(n)}")) for n, one in reads]

    assert lab.phase(CALLS, READS + numbered(lambda n: n // 2)).picture() == JOINED
    assert lab.phase(CALLS, READS + numbered(lambda n: n)).picture() == APART


def test_a_barcode_far_away_is_another_molecule(lab):
    far = island(290_000, "0011")
    linked = molecules(TEN_X, ends=(CALLS[1], far[0][2]))
    assert lab.phase(LEFT[0] + far[0], LEFT[1] + far[1] + linked).picture() == APART


@pytest.mark.parametrize("cell_tag", ["CB:Z:ACGT-1", "UB:Z:ACGT"])
def test_the_barcodes_of_cells_link_nothing(lab, caplog, cell_tag):
    assert lab.phase(CALLS, READS + molecules(TEN_X, cell_tag)).picture() == APART
    assert "single cells" in caplog.text


def test_barcodes_that_show_both_haplotypes_link_nothing(lab, caplog):
    cells = [over(call, n % 2, f"BX:Z:{code}") for call in CALLS for code in TEN_X for n in (0, 1)]
    assert lab.phase(CALLS, READS + molecules(TEN_X) + cells).picture() == APART
    assert "show both haplotypes" in caplog.text


def test_one_false_call_does_not_make_them_cells(lab):
    false = snv(10_000)
    noise = [over(false, n % 2, f"BX:Z:{code}T") for code in TEN_X for n in range(8)]
    result = lab.phase([*LEFT[0], false, *RIGHT[0]], READS + molecules(TEN_X) + noise)
    assert result.summary.further_evidence["barcodes"].rejected == []
    assert result.picture() == "a0 a1 a0 a1 - a0 a0 a1 a1"


def test_samples_do_not_share_molecules(lab):
    calls = [replace(call, values="0/1\t0/1") for call in CALLS]
    linked = [replace(one, group="ab"[n % 2]) for n, one in enumerate(molecules(TEN_X))]
    reads = linked + [replace(one, group=name) for one in READS for name in "ab"]
    result = lab.phase(vcf_text(calls, ("a", "b")), sam_text(reads, {"a": "a", "b": "b"}))
    assert [result.picture(0), result.picture(1)] == [APART, APART]


def test_each_kind_is_credited_with_its_own_joins(lab):
    far = island(25_000, "0011")
    calls, reads = CALLS + far[0], READS + far[1] + molecules(TEN_X)
    result = phase_with(lab, calls, reads, scaffold=[stating(calls, "010100110011")])
    assert result.summary.blocks == 1
    joins = {kind: own.joins for kind, own in result.summary.further_evidence.items()}
    assert joins == {"scaffold": 1, "barcodes": 1}


def test_batches_threads_and_formats_change_nothing(lab, monkeypatch):
    reads = READS + molecules(TEN_X)
    expected = lab.phase(CALLS, lab.bam(reads))
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", "300")
    done = run(lab.write(vcf_text(CALLS)), "-r", lab.reference, "-t", 2, stdin=sam_text(reads))
    assert records_of(done.stdout) == expected.records


def test_extract_writes_a_fragment_for_each_molecule(lab):
    done = run("extract", lab.write(vcf_text(CALLS)), lab.bam(molecules(TEN_X)))
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["2"] * 4


@pytest.mark.parametrize("length", [15_000, 100_000])
def test_the_length_of_the_molecules_is_learnt(length):
    random, count = np.random.default_rng(0), 20_000
    starts, lengths = random.integers(10**7, size=count), random.exponential(length, count)
    owners = np.repeat(np.arange(count), random.poisson(lengths / 5000))
    places = starts[owners] + (random.random(len(owners)) * lengths[owners]).astype(int)
    barcodes = random.integers(count * 20, size=count)[owners]
    assert fit_library(barcodes, places).length == pytest.approx(length, rel=0.25)


def haplotypes(lab, reads, places=(1000, 2000), **options):
    tagged = alignments(tag(lab, list(map(phased, places)), reads, **options))
    return {one.query_name: dict(one.tags).get("HP") for one in tagged}


def test_haplotag_tags_a_molecule_together(lab):
    first, second = (f"BX:Z:{code}" for code in TEN_X[:2])
    reads = [
        over(snv(1000), True, first, name="shows"),
        *pair(read(9000, 9099, tags=(first,)), read(9300, 9399, tags=(first,)), "follows"),
        read(9500, 9599, tags=(second,), name="stranger"),
        read(290_000, 290_099, tags=(first,), name="far"),
    ]
    expected = {"shows": 2, "follows": 2, "stranger": None, "far": None}
    assert haplotypes(lab, reads) == expected
    assert haplotypes(lab, reads, ignore_linked_read=True) == expected | {"follows": None}


def test_haplotag_leaves_two_molecules_of_one_barcode_their_own_tags(lab):
    barcode, places = f"BX:Z:{TEN_X[0]}", range(1000, 7000, 1000)
    reads = [over(snv(at), at < 5000, barcode, name=str(at)) for at in places]
    reads.append(read(9000, 9099, tags=(barcode,), name="blank"))
    assert list(haplotypes(lab, reads, places).values()) == [2, 2, 2, 2, 1, 1, None]
