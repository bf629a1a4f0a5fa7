"""Short contigs are phased in packs, with the result that each would have alone."""

import json
from dataclasses import replace

import numpy as np
import pytest

from streamphase.evidence import inputs, packing
from tests.support.builders import (
    Call,
    deletion,
    diploid,
    fasta_text,
    pair,
    read,
    sam_text,
    snv,
    split,
    vcf_text,
    without_header,
)

NAMES = tuple(f"contig{number}" for number in range(40))


def draft_genome(random):
    """Contigs of every sort: without reads, without sites, with mates, and with split reads."""
    calls, reads = [], []
    for number, contig in enumerate(NAMES):
        start, sort = int(random.integers(1, 300)), number % 8
        own = [snv(start + 20), deletion(start + 90, 3), snv(start + 700), snv(start + 740)]
        sides = random.integers(0, 2, len(own))
        haplotypes = [[c for c, side in zip(own, sides, strict=True) if side == n] for n in (0, 1)]
        own_reads = diploid(start, start + 800, *haplotypes)
        if sort in (1, 2):
            join = pair if sort == 1 else split
            own_reads = [
                part
                for edits in haplotypes * 6
                for part in join(
                    read(start, start + 150, *edits, contig=contig),
                    read(start + 650, start + 800, *edits, contig=contig),
                )
            ]
        if sort == 3:
            own = [replace(call, values="1/1") for call in own]
        if sort == 4 and number < 8:
            own.append(Call(start + 760, snv(start + 760).ref, "<DEL>", info="SVLEN=-500"))
        calls += [replace(call, contig=contig) for call in own if sort != 5]
        reads += [replace(one, contig=contig) for one in own_reads if sort != 6]
    return vcf_text(calls, contigs=NAMES), reads


def phases(phased):
    summary = json.loads(phased.summary.to_json())
    figures = {key: summary[key] for key in ("unphased", "blocks", "n50", "reads_dropped")}
    return phased.values("GT"), phased.values("PS"), figures


@pytest.fixture
def draft(lab):
    lab.reference = lab.write(fasta_text(NAMES), "draft.fa")
    return draft_genome(np.random.default_rng(0))


@pytest.mark.parametrize("arrival", ["bam", "shuffled", "headerless", "tiny batches", "chosen"])
def test_packs_change_no_phase(lab, draft, monkeypatch, arrival):
    calls, reads = draft
    order = tuple(np.random.default_rng(0).permutation(NAMES)) if arrival == "shuffled" else NAMES
    text = sam_text(reads, contigs=order)
    given = without_header(text) if arrival == "headerless" else lab.bam(text)
    options = {"chromosomes": NAMES[3:30]} if arrival == "chosen" else {}
    alone = phases(lab.phase(calls, given, **options))
    assert alone[2]["blocks"] >= 15

    packs, move = [], packing._move
    monkeypatch.setattr(packing, "_move", lambda *given: packs.append(move(*given)))
    monkeypatch.setattr(inputs, "MANY_CONTIGS", 10)
    monkeypatch.setattr(packing, "MOST_EXTENT", 30_000)
    if arrival == "tiny batches":
        monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", "700")
    assert phases(lab.phase(calls, given, **options)) == alone
    assert len(packs) > 2


def test_a_deep_contig_goes_alone(lab, draft, monkeypatch):
    calls, reads = draft
    alone = phases(lab.phase(calls, sam_text(reads, contigs=NAMES)))
    monkeypatch.setattr(inputs, "MANY_CONTIGS", 10)
    monkeypatch.setattr(packing, "MOST_BASES", 4 * 6500)
    assert phases(lab.phase(calls, sam_text(reads, contigs=NAMES))) == alone


def test_the_parts_of_a_read_on_two_contigs_are_not_joined(lab, monkeypatch):
    monkeypatch.setattr(inputs, "MANY_CONTIGS", 2)
    calls = [snv(place, contig=contig) for contig in NAMES[:2] for place in (120, 160)]
    reads = [
        part
        for edits in (calls[:2], []) * 6
        for part in split(*(read(100, 200, *edits, contig=contig) for contig in NAMES[:2]))
    ]
    phased = lab.phase(
        vcf_text(calls, contigs=NAMES), sam_text(reads, contigs=NAMES), reference=None
    )
    assert phased.values("PS") == ["120"] * 4
    assert phased.summary.blocks == 2


def test_a_wrong_ref_is_reported_where_it_is(lab, draft, monkeypatch, caplog):
    monkeypatch.setattr(inputs, "MANY_CONTIGS", 10)
    calls, reads = draft
    line = next(line for line in calls.splitlines() if line.startswith("contig7\t"))
    contig, position, _, ref, alt, *rest = line.split("\t")
    calls = calls.replace(line, "\t".join([contig, position, ".", alt, ref, *rest]))
    lab.phase(calls, sam_text(reads, contigs=NAMES))
    assert f"the first at contig7:{position}" in caplog.text
