"""`--hic`"""

from dataclasses import replace

import numpy as np
import pytest

import streamphase
from streamphase import InputError
from streamphase.joining.contacts.joiner import BANDS, trans_shares
from tests.support.builders import pair, read, records_of, run, sam_text, snv, vcf_text
from tests.support.islands import island, phase_with, stating

LEFT, MIDDLE, RIGHT = island(1000, "0101"), island(150_000, "01"), island(280_000, "0011")
CALLS, READS = LEFT[0] + RIGHT[0], LEFT[1] + RIGHT[1]
JOINED, APART = "a0 a1 a0 a1 a0 a0 a1 a1", "a0 a1 a0 a1 b0 b0 b1 b1"


def end(call, has_alt, shift=0, **fields):
    edits = [call] if has_alt else []
    return read(call.position - 40 + shift, call.position + 40, *edits, **fields)


def contacts(one, other, count, is_cis=True):
    """Pairs that have both ALTs or neither, if `is_cis`."""
    pairs = (pair(end(one, n % 2, n), end(other, n % 2 == is_cis)) for n in range(count))
    return [mate for mates in pairs for mate in mates]


def test_pairs_join_blocks_however_far_apart(lab):
    hic = contacts(CALLS[1], CALLS[6], 5) + contacts(CALLS[0], CALLS[7], 1)
    phased = phase_with(lab, CALLS, READS, hic=[hic])
    figures = phased.summary.further_evidence["hic"]
    assert phased.picture() == JOINED
    assert (figures.joins, figures.used, figures.rejected) == (1, 6, [])
    assert lab.phase(CALLS, READS, hic).picture() == APART


def test_contacts_that_cancel_join_nothing(lab):
    hic = contacts(CALLS[1], CALLS[6], 3) + contacts(CALLS[0], CALLS[7], 3)
    assert phase_with(lab, CALLS, READS, hic=[hic]).picture() == APART


def test_duplicates_count_once(lab):
    copies = [mate for _ in range(5) for mate in contacts(CALLS[1], CALLS[6], 1)]
    assert phase_with(lab, CALLS, READS, hic=[copies]).summary.further_evidence["hic"].used == 1


@pytest.mark.parametrize("named_by", ["name", "MI"])
def test_a_chain_of_pore_c_links_all_its_pieces(lab, named_by):
    calls, hic = LEFT[0] + MIDDLE[0] + RIGHT[0], []
    for number in range(4):
        for piece, call in enumerate([calls[1], calls[5], calls[8]]):
            fields = {"name": f"chain{number}", "flag": 2048 * bool(piece)}
            if named_by == "MI":
                fields = {"tags": (f"MI:Z:chain{number}",)}
            hic.append(end(call, number % 2, number, **fields))
    phased = phase_with(lab, calls, READS + MIDDLE[1], hic=[hic])
    assert phased.picture() == "a0 a1 a0 a1 a0 a1 a0 a0 a1 a1"


def test_contacts_alone_phase_all_but_a_false_call(lab):
    calls = [snv(position) for position in (1000, 50_000, 120_000, 250_000)]
    hic = contacts(calls[0], calls[1], 4) + contacts(calls[1], calls[3], 4, is_cis=False)
    for shift in range(14):
        hic += pair(end(calls[0], True, shift), end(calls[2], False))
    hic += [end(calls[0], False, shift) for shift in range(14)]
    phased = phase_with(lab, calls, [], hic=[hic])
    assert phased.picture() == "a0 a0 - a1"
    assert phased.summary.further_evidence["hic"].sites == 3


def test_contacts_overrule_a_scaffold_and_get_the_credit(lab):
    scaffold, hic = stating(CALLS, "01011100"), contacts(CALLS[1], CALLS[6], 8)
    phased = phase_with(lab, CALLS, READS, hic=[hic], scaffold=[scaffold])
    assert phased.picture() == JOINED
    joins = {kind: own.joins for kind, own in phased.summary.further_evidence.items()}
    assert joins == {"scaffold": 0, "hic": 1}


def test_a_pipe_in_another_contig_order_and_tiny_batches_change_nothing(lab, monkeypatch):
    def twice(items):
        return items + [replace(item, contig="chr2") for item in items]

    hic = twice([m for n in range(4) for m in contacts(CALLS[n], CALLS[7 - n], 40, is_cis=n < 1)])
    expected = phase_with(lab, twice(CALLS), twice(READS), hic=[hic])
    assert expected.summary.further_evidence["hic"].joins == 2
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", "500")
    inputs = lab.write(vcf_text(twice(CALLS))), lab.bam(twice(READS)), "-r", lab.reference
    done = run(*inputs, "--hic", "-", "-t", 2, stdin=sam_text(hic, contigs=("chr2", "chr1")))
    assert records_of(done.stdout) == expected.records


def test_reads_without_contacts_are_reported(lab, caplog):
    assert phase_with(lab, CALLS, READS, hic=[READS]).picture() == APART
    assert "--hic finds no long contact" in caplog.text


def test_a_file_that_is_cut_short_after_the_last_contig_is_refused(lab, monkeypatch):
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", "500")
    later = [read(start, start + 99, contig="chr2") for start in range(1, 200)]
    hic = lab.write(sam_text(contacts(CALLS[1], CALLS[6], 5) + later)[:-20])
    with pytest.raises(InputError, match="cut short"):
        streamphase.phase(lab.write(vcf_text(CALLS)), lab.bam(READS), lab.output, hic=hic)
    assert not lab.output.exists()


def test_the_share_with_the_other_homolog_is_learnt_by_distance():
    random, true = np.random.default_rng(0), np.linspace(0.02, 0.3, len(BANDS) + 1)
    bands = random.integers(len(true), size=200_000)
    is_wrong = (random.random(len(bands)) < true[bands]) ^ (random.random(len(bands)) < 0.01)
    beliefs = np.where(is_wrong, -0.98, 0.98)
    assert trans_shares(bands, bands >= 0, beliefs) == pytest.approx(true, abs=0.02)
