"""MM and ML, against htslib."""

import re

import numpy as np
import pysam
import pytest

from streamphase.formats.reads.alignments import Filter, ReadGroups, select_alignments
from streamphase.formats.reads.base_modifications import MODIFICATION_TAGS, Tags, read_cpgs
from streamphase.formats.reads.stream import ReadStream
from streamphase.runtime.threads import Threads
from tests.support.builders import Read, sam_text

SEQUENCE = "ACGTCCGACGTC"  # its CpGs start at 1, 5 and 8, and are its Cs 0, 2 and 3


def decode(path):
    with ReadStream(path, Threads(), None, None) as stream:
        stream.further_tags.update(MODIFICATION_TAGS)
        for batch in filter(None, stream.batches()):
            alignments, _ = select_alignments("", batch, ReadGroups.of({}, 0), Filter(0))
            for row in range(len(alignments)):
                cpgs, counts = read_cpgs(batch.data, alignments[row : row + 1])
                calls = zip(cpgs.positions.tolist(), cpgs.chances.tolist(), strict=True)
                yield dict(calls) if counts[Tags.USABLE] else Tags(counts.argmax())


def random_read(random):
    sequence = "".join(random.choice([*"ACGT", "CG"], random.integers(12, 150)))
    is_reverse, sign = random.integers(2), random.choice(["?", ".", ""])
    original = sequence[::-1].translate(str.maketrans("ACGT", "TGCA")) if is_reverse else sequence
    cytosines = [found.start() for found in re.finditer("C", original)]
    listed = [rank for rank, at in enumerate(cytosines) if original[at : at + 2] == "CG"][1:]
    skips = "".join(f",{skip}" for skip in np.diff(listed, prepend=-1) - 1)
    codes = [["m"], ["h", "m"], ["hm"], ["mh"]][random.integers(4)]
    chances = random.integers(256, size=len(listed) * len("".join(codes)))
    tags = (
        "MM:Z:" + "".join(f"C+{code}{sign}{skips};" for code in codes),
        "ML:B:C" + "".join(f",{chance}" for chance in chances),
    )
    cigar = f"2S3M2I2M4D{len(sequence) - 10}M1S"
    return Read(100, cigar, sequence, flag=16 * is_reverse, tags=tags)


@pytest.mark.parametrize("as_text", [False, True])
def test_the_calls_are_those_that_htslib_finds(lab, as_text):
    random = np.random.default_rng(0)
    reads = [random_read(random) for _ in range(300)]
    bam = lab.bam(reads)
    decoded = decode(lab.write(sam_text(reads)) if as_text else bam)
    with pysam.AlignmentFile(bam) as file:
        for read, found in zip(file, decoded, strict=True):
            bases, places = read.query_sequence, read.get_reference_positions(full_length=True)
            implied = () if "?" in read.get_tag("MM") else re.finditer("CG", bases)
            expected = {cpg.start(): 0 for cpg in implied}
            for query, chance in read.modified_bases.get(("C", int(read.is_reverse), "m"), ()):
                expected[query - read.is_reverse] = chance
            assert found == {places[at]: value for at, value in expected.items() if places[at]}


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("Mm:Z:C+m,0,2; Ml:B:C,7,9", {1: 7, 5: 0, 8: 9}),
        ("MM:Z:A+a?,0,0;C+27551?,0,1;G-m?,0; ML:B:C,1,2,3,4,5", {1: 3, 5: 4}),
        ("MM:Z:C+m?,0,0,0,0,0; ML:B:C,1,2,3,4,5", {1: 1, 5: 3, 8: 4}),
        ("MM:Z:C+m?,2;", {5: 255}),
        ("MM:Z:C+m?,0 ML:B:C,7 MN:i:12", {1: 7}),
        ("NM:i:0", Tags.MISSING),
        ("MM:Z:; ML:B:C", Tags.MISSING),
        ("MM:Z:C+h?,0; ML:B:C,7", Tags.MISSING),
        ("MM:Z:C+m?,0; ML:B:C,7 MN:i:13", Tags.STALE),
        ("MM:Z:C+m?,0,4; ML:B:C,7,7", Tags.STALE),
        ("MM:Z:C+m?,1,2; ML:B:C,7,7", Tags.STALE),
        ("MM:Z:C+m?,0,1; ML:B:C,7", Tags.STALE),
        ("MM:Z:C+m?,0,x; ML:B:C,7,7", Tags.STALE),
        ("MM:Z:C+m?,0,-1; ML:B:C,7,7", Tags.STALE),
    ],
)
def test_other_spellings_and_tags_that_do_not_fit(lab, tags, expected):
    read = Read(1, "12M", SEQUENCE, tags=tuple(tags.split()))
    assert list(decode(lab.write(sam_text([read])))) == [expected]


def test_after_a_hard_clip_only_mn_vouches_for_the_tags(lab):
    tags = "MM:Z:C+m?,0;", "ML:B:C,7"
    reads = [Read(1, "5H12M", SEQUENCE, tags=(*tags, *more)) for more in ((), ["MN:i:12"])]
    assert list(decode(lab.bam(reads))) == [Tags.STALE, {1: 7}]
