"""A tumour with its normal: joins by imbalance, somatic calls, and what is made of them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import streamphase
from streamphase.core import parameters
from streamphase.joining.tumour import shares
from tests.support.builders import Phased, diploid, read, run, sam_text, snv, vcf_text
from tests.support.populations import packed
from tests.support.tagged_reads import alignments, tag

seeds = pytest.mark.parametrize("seed", range(5))
LEFT, RIGHT = ([snv(start + 100 * n) for n in range(3)] for start in (1000, 4000))
# By island: its bounds, and the edits of its first and of its second haplotype.
ISLANDS = [(900, 1400, LEFT[::2], LEFT[1:2]), (3900, 4400, RIGHT[1:2], RIGHT[::2])]
NORMAL = [one for island in ISLANDS for one in diploid(*island, depth=8)]
HIT, RIVAL = snv(1150), snv(1250)
JOINED, APART = "a0 a1 a0 a1 a0 a1", "a0 a1 a0 b0 b1 b0"


def tumour_reads(first, second, *hits):
    """So many reads of each haplotype. A hit is (haplotype, call, the numbers of its reads)."""
    return [
        read(start, end, *edits[side], *(c for h, c, own in hits if h == side and n in own))
        for start, end, *edits in ISLANDS
        for side, count in enumerate((first, second))
        for n in range(count)
    ]


def phase(lab, tumour, somatic=None, normal=NORMAL, calls=LEFT + RIGHT, regions=(), **files):
    """The germline's outcome, and the somatic calls'."""
    output = lab.folder / "somatic.vcf"
    summary = streamphase.phase(
        lab.write(vcf_text(calls)),
        [lab.bam(normal)] if normal else [],
        lab.output,
        reference=lab.reference,
        tumour=lab.bam(tumour, groups={"group": "cancer"}),
        somatic=somatic and (lab.path_of(somatic, vcf_text), output),
        options=streamphase.Options(threads=1, regions=regions),
        **files,
    )
    return Phased(lab.output, summary), somatic and Phased(output, summary)


def side_of(germline, somatic, number=0, sample=0):
    """0 if that somatic call is on the islands' first haplotype."""
    return int(somatic.values("GT", sample)[number] != germline.values("GT")[0])


@pytest.mark.parametrize(
    ("first", "second", "picture"),
    [(45, 5, JOINED), (5, 45, JOINED), (50, 0, JOINED), (25, 25, APART), (3, 1, APART)],
)
def test_imbalance_joins_blocks(lab, first, second, picture):
    assert phase(lab, tumour_reads(first, second))[0].picture() == picture


def test_an_imbalance_that_the_normal_has_too_joins_nothing(lab):
    assert phase(lab, tumour_reads(80, 20), normal=tumour_reads(80, 20))[0].picture() == APART


def test_the_normal_s_reads_may_be_absent(lab):
    assert phase(lab, tumour_reads(45, 8), normal=None)[0].picture() == JOINED


def test_the_normal_alone_says_whether_a_call_is_true(lab):
    deep = [one for island in ISLANDS for one in diploid(*island, depth=20)]
    reads, calls = tumour_reads(25, 25, (0, HIT, range(25))), [*LEFT[:2], HIT, LEFT[2]]
    assert phase(lab, reads, normal=deep, calls=calls)[0].picture() == "a0 a1 - a0"


def test_the_segments(lab):
    germline, _ = phase(lab, tumour_reads(40, 10), imbalance=lab.folder / "shares.bed")
    ((*place, share, reads),) = map(str.split, (lab.folder / "shares.bed").read_text().splitlines())
    assert (place, reads) == (["chr1", "999", "4200", "1000"], "100")
    assert float(share) == pytest.approx(
        0.8 if germline.values("GT")[0] == "1|0" else 0.2, abs=0.01
    )


@pytest.mark.parametrize("side", [0, 1])
def test_a_somatic_call_gets_a_haplotype_and_changes_no_other(lab, side):
    reads = tumour_reads(30, 20, (side, HIT, range(9)))
    without = phase(lab, reads)[0].records
    germline, somatic = phase(lab, reads, [HIT, RIVAL])
    assert germline.records == without
    assert side_of(germline, somatic) == side
    assert somatic.values("PS") == ["1000", None]
    assert int(somatic.values("PQ")[0]) > 15
    order = slice(None, None, 1 if somatic.values("GT")[0] == "1|0" else -1)
    assert somatic.values("HAD")[0].split(",")[order] == ["9", "0"]
    assert somatic.values("HDP")[0].split(",")[order] == ["30", "20"][:: 1 - 2 * side]
    assert germline.summary.somatic.unphased == {"not_in_reads": 1}


@pytest.mark.parametrize("kind", ["v", "z", "b"])
@pytest.mark.parametrize(("region", "sets"), [("chr1:1-1200", ["1000"]), ("chr1:3000-5000", [])])
def test_a_region_narrows_the_somatic_calls_too(lab, kind, region, sets):
    text, reads = vcf_text([HIT, RIVAL]), tumour_reads(30, 20, (0, HIT, range(9)))
    calls = text if kind == "v" else packed(lab, text, kind)
    assert phase(lab, reads, calls, regions=[region])[1].values("PS") == sets


def test_a_call_on_both_haplotypes_gets_none(lab):
    reads = tumour_reads(25, 25, (0, HIT, range(6)), (1, HIT, range(6)))
    assert phase(lab, reads, [HIT])[1].values("PS") == [None]


def test_a_call_on_most_reads_is_on_the_major_haplotype(lab):
    lone = snv(2500)
    between = [read(2400, 2600, *[lone] * (n < 38)) for n in range(50)]
    germline, somatic = phase(lab, tumour_reads(45, 5) + between, [lone])
    assert (somatic.values("PS"), side_of(germline, somatic)) == (["1000"], 0)


@pytest.mark.parametrize(
    ("samples", "header", "keys", "values"),
    [
        pytest.param(["SAMPLE"], [], "GT:AF", "1/1:0.9", id="ClairS"),
        pytest.param(["cancer"], [], "GT", "1/1", id="DeepSomatic"),
        pytest.param(["b", "a"], ["##tumor_sample=a"], "GT:AD", "0|0:9,0\t0|1:5,4", id="Mutect2"),
        pytest.param(["NORMAL", "TUMOR"], [], "DP:AU", "9:1,1\t8:2,2", id="Strelka"),
        pytest.param(["sample", "other"], [], "GT", "0/0\t0/1", id="by elimination"),
    ],
)
def test_the_callers_files(lab, samples, header, keys, values):
    text = vcf_text([replace(HIT, format=keys, values=values)], samples, header)
    germline, somatic = phase(lab, tumour_reads(30, 20, (1, HIT, range(15))), text)
    assert side_of(germline, somatic, sample=len(samples) - 1) == 1
    for sample, call in enumerate(values.split("\t")):
        assert all(
            somatic.values(key, sample) == [value]
            for key, value in zip(keys.split(":"), call.split(":"), strict=True)
            if key != "GT"
        )


def test_two_columns_of_which_either_may_be_the_tumour(lab):
    with pytest.raises(streamphase.InputError, match="any may be the tumour"):
        phase(lab, tumour_reads(9, 9), vcf_text([snv(1150, "0/1\t0/1")], ["x", "y"]))


@pytest.mark.parametrize(
    ("side", "carriers", "answer"),
    [(0, range(6), "cis"), (0, range(12, 22), "unknown"), (1, range(12), "trans")],
)
def test_two_somatic_calls_are_cis_only_on_one_molecule(lab, side, carriers, answer):
    reads = tumour_reads(30, 20, (0, HIT, range(12)), (side, RIVAL, carriers))
    files = [one.path for one in phase(lab, reads, [HIT, RIVAL])]
    found = streamphase.pairs(files, lab.write(vcf_text([LEFT[0], HIT, RIVAL]))).pairs
    assert [one.phase for one in found] == ["cis", ["cis", "trans"][side], answer]


def test_the_tumour_s_reads_are_tagged_and_drawn(lab):
    reads, both, page = tumour_reads(50, 0), lab.folder / "both.bam", lab.folder / "page.html"
    germline, _ = phase(lab, reads, output_bam=both, report=page)
    names = {one.name for one in reads}
    alone = tag(
        lab, germline.path, lab.bam(reads, groups={"group": "cancer"}), ignore_read_groups=True
    )
    for path in (both, alone):
        tags = [one.get_tag("HP") for one in alignments(path) if one.query_name in names]
        assert tags == [1 if germline.values("GT")[0] == "1|0" else 2] * 100
    assert "tumour" in page.read_text()


@pytest.mark.parametrize("is_theirs", [True, False])
def test_another_person_s_tumour_is_refused_and_a_lost_haplotype_is_not(lab, is_theirs):
    calls = [snv(1000 + 200 * n) for n in range(150)]
    first, second = calls[::2], calls[1::2]
    # A stranger is homozygous at two sites in three, and heterozygous between them.
    theirs = (first, first) if is_theirs else (calls[::3] + calls[1::3], calls[::3])
    files = [
        lab.write(sam_text(diploid(900, 31_100, *own, 12))) for own in ((first, second), theirs)
    ]
    done = run(lab.write(vcf_text(calls)), files[0], "--tumour", files[1], "-o", lab.output)
    assert (done.returncode, "another person" in done.stderr) == (1 - is_theirs, not is_theirs)
    assert lab.output.exists() == is_theirs


@pytest.mark.parametrize("flags", [["--imbalance", "x.bed"], ["--somatic", "a.vcf", "b.vcf"]])
def test_its_outputs_need_a_tumour(lab, flags):
    lab.write(vcf_text([HIT]), "a.vcf")
    done = run(lab.write(vcf_text(LEFT)), lab.bam(NORMAL), *flags, cwd=lab.folder)
    assert (done.returncode, "--tumour" in done.stderr) == (2, True)


def random_chain(seed, count=3):
    """A chain, and by bin the chances of staying, of a fresh share and of the mirrored one."""
    random, size = np.random.default_rng(seed), len(shares.SHARES)
    fits = (random.random((count, size)) ** 8 + 1e-6).astype(np.float32)
    chain = shares._Chain(fits, random.random(count) / 2, random.random(count) < 0.5)
    same, steps = np.eye(size), []
    for chance, opens in zip(chain.breaks, chain.opens, strict=True):
        mirrored = chance * parameters.MIRRORED_BREAKPOINTS
        fresh = (chance - mirrored) * np.tile(shares._PRIOR, (size, 1))
        turn = (same + same[::-1]) / 2 if opens else same
        steps.append(np.array([(1 - chance) * same, fresh, mirrored * same[::-1]]) @ turn)
    return chain, steps


@seeds
def test_smoothing_is_the_sum_over_all_paths(seed):
    chain, steps = random_chain(seed)
    posterior, changes = np.empty_like(chain.fits), np.zeros((3, 2))
    shares._smooth(chain, posterior, changes, np.empty((3, len(shares.SHARES))))
    paths = np.einsum(
        "a,a,kab,b,lbc,c->aklbc",
        shares._PRIOR,
        *chain.fits[:1],
        steps[1],
        chain.fits[1],
        steps[2],
        chain.fits[2],
    )
    paths /= paths.sum()
    expected = [np.einsum(f"aklbc->{axis}", paths) for axis in "abckl"]
    assert posterior == pytest.approx(np.array(expected[:3]), abs=1e-5)
    assert changes[1:] == pytest.approx(np.array(expected[3:])[:, 1:], abs=1e-5)


@pytest.mark.parametrize("true", list(itertools.permutations([0.5, 0.1, 0.75], 2)))
def test_segments_are_found_whichever_way_the_sets_lie(true):
    labels, starts = np.arange(60) // 10, 20_000 * np.arange(60)
    firsts = np.repeat(true, [25, 35])
    firsts = np.where(labels % 2, 1 - firsts, firsts)
    bins = shares.Bins(
        labels, starts, starts + 19_000, np.full(60, 200), 200 * firsts, np.zeros(60)
    )
    numbers, found = shares.Shares(bins).segments()
    assert numbers.tolist() == [0] * 25 + [1] * 35
    assert found == pytest.approx(firsts, abs=0.005)
