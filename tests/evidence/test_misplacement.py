"""Short reads that look as if they belonged elsewhere count for less."""

import math
import re
from dataclasses import replace

import pytest

from streamphase.core import parameters as model
from streamphase.evidence import calibration, misplacement
from streamphase.evidence.error_model import PRESETS, ErrorCounts, fit
from streamphase.evidence.scanner import Scanner
from streamphase.options import ScanOptions
from streamphase.pipeline.inputs import open_inputs
from streamphase.runtime.threads import Threads
from tests.support.builders import deletion, insertion, read, sam_text, snv, vcf_text

A, B, HOMOZYGOUS = snv(1140), snv(1160), snv(1120, "1/1")
ERRORS = fit(ErrorCounts.none(), PRESETS["illumina"])
QUALITY = 30  # of every base that the builders make


def clipped(one, count, letter="S"):
    extra = "A" * count if letter == "S" else ""
    return replace(one, cigar=f"{one.cigar}{count}{letter}", sequence=one.sequence + extra)


def with_nm(one, count):
    return replace(one, tags=(f"NM:i:{count}",))


def plain_chance(one, mismatches, gaps):
    """Of a read with so many differences that no call explains."""
    sizes = dict.fromkeys("MIDSH", 0)
    for size, letter in re.findall(r"(\d+)(\D)", one.cigar):
        sizes[letter] += int(size)
    odds = max(10 ** (-one.mapq / 10), model.LEAST_STRAY_PRIOR)
    if sizes["S"] + sizes["H"] >= model.LONG_CLIP:
        odds *= model.CLIPPED_IF_STRAY / model.CLIPPED_IF_NOT
    else:
        odds *= (1 - model.CLIPPED_IF_STRAY) / (1 - model.CLIPPED_IF_NOT)
    odds *= (
        1 + model.STRAY_GAPS / (ERRORS.opening[:, QUALITY].sum() + model.UNCALLED_GAPS)
    ) ** gaps
    odds *= math.exp(-(model.STRAY_MISMATCHES + model.STRAY_GAPS) * sizes["M"])
    usual = ERRORS.mismatch[QUALITY] + model.UNCALLED_MISMATCHES
    odds *= (1 + model.STRAY_MISMATCHES / usual) ** mismatches
    return min(odds / (1 + odds), misplacement.MOST_CHANCE)


def doubt(lab, one, calls, reference):
    """The likelihood of REF against that of ALT, for a read that shows the ALT of A."""
    paths = lab.write(vcf_text(calls)), [lab.bam([one])]
    with open_inputs(*paths, reference, ScanOptions(), Threads()) as inputs:
        (scored,) = Scanner(inputs, inputs.files[0]).scored()
    return math.exp(scored.rows.observations.scores[0, 0])


@pytest.mark.parametrize("has_reference", [True, False])
@pytest.mark.parametrize("start", [1100, 1101])  # bases lie two to a byte
@pytest.mark.parametrize(
    ("edits", "calls", "clip", "mapq", "unexplained"),
    [
        ([], [], (25, "S"), 20, (0, 0)),
        ([snv(1105), snv(1150)], [], (25, "H"), 29, (2, 0)),
        ([snv(1105), snv(1120), snv(1150)], [HOMOZYGOUS], (25, "S"), 29, (2, 0)),
        ([insertion(1110, "TTT"), snv(1111), snv(1170)], [], (3, "S"), 60, (2, 1)),
        (
            [deletion(1110, 3), snv(1150), snv(1155)],
            [deletion(1110, 3, "1/1")],
            (30, "S"),
            20,
            (2, 0),
        ),
        ([snv(place) for place in range(1102, 1130, 3)], [], (3, "S"), 60, (10, 0)),
    ],
)
def test_the_chance_is_the_plain_one(
    lab, monkeypatch, has_reference, start, edits, calls, clip, mapq, unexplained
):
    monkeypatch.setattr(calibration.error_model, "fit", lambda *_: ERRORS)
    differences = 1 + sum(abs(len(edit.ref) - len(edit.alt)) or 1 for edit in edits)
    one = with_nm(clipped(read(start, 1170, A, *edits, mapq=mapq), *clip), differences)
    reference = lab.reference if has_reference else None
    sure, chance = doubt(lab, read(900, 1400, A), [A], reference), plain_chance(one, *unexplained)
    stray = chance * (1 + sure) / 2
    expected = ((1 - chance) * sure + stray) / (1 - chance + stray)
    assert expected > 1.5 * sure
    assert doubt(lab, one, [*calls, A], reference) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("form", ["sam", "bam", "no reference"])
def test_one_sound_read_outweighs_two_stray_ones(lab, form):
    strays = [read(1130, 1190, A, *map(snv, range(1167, 1190, 4 + n))) for n in range(2)]
    reads = [with_nm(clipped(one, 40), 7) for one in strays]
    reads += [read(1100, 1200, A, B), read(1050, 1150), read(1150, 1250)]
    given = lab.bam(reads) if form == "bam" else sam_text(reads)
    phased = lab.phase([A, B], given, reference=None if form == "no reference" else True)
    assert phased.picture() == "a0 a0"
