"""`--panel`, from the files to the phase."""

import logging
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from streamphase import InputError
from streamphase.joining.panel import sample, windows
from tests.support.builders import Call, diploid, read, records_of, run, snv, vcf_text
from tests.support.populations import Population, packed, phase_by_panel

seeds = pytest.mark.parametrize("seed", range(3))


@pytest.fixture(scope="module")
def people():
    return Population.of(0)


@seeds
def test_a_panel_alone_phases_a_contig(lab, seed):
    people = Population.of(seed)
    phased = phase_by_panel(lab, people.calls(), people.text())
    score = people.score(lab, phased)
    assert (score.phased, score.blocks, score.errors) == (people.heterozygous, 1, 0)
    figures = phased.summary.further_evidence["panel"]
    assert figures.learnt == {"share_matched": 1}
    assert "(100.0%)" in phased.summary.to_text()


@seeds
def test_windows_and_threads_leave_no_seam(lab, monkeypatch, seed):
    people = Population.of(seed)
    monkeypatch.setattr(windows, "CORE", 70)
    monkeypatch.setattr(windows, "OVERLAP", 60)
    alone = phase_by_panel(lab, people.calls(), people.text())
    score = people.score(lab, alone)
    assert (score.phased, score.blocks, score.errors) == (people.heterozygous, 1, 0)
    assert phase_by_panel(lab, people.calls(), people.text(), threads=2).records == alone.records


def test_a_stretch_without_heterozygotes_is_joined_only_on_demand(lab, monkeypatch, people):
    monkeypatch.setattr(windows, "CORE", 40)
    monkeypatch.setattr(windows, "OVERLAP", 20)
    calls = [one for one in people.calls() if not 15_000 < one.position < 45_000]
    assert phase_by_panel(lab, calls, people.text()).summary.blocks == 2
    joined = phase_by_panel(lab, calls, people.text(), min_jq=0)
    assert (joined.summary.blocks, joined.values("JQ").count("3")) == (1, 1)


def test_a_private_site_follows_its_reads_and_a_rejected_call_stays(lab, people):
    private, calls = snv(20_001), people.calls()
    rejected = next(one for one in calls if one.values == "0/1" and one.position > 21_000)
    sides = [[s for s, has in zip(people.sites, own, strict=True) if has] for own in people.own.T]
    sides = [[site for site in side if site.position != rejected.position] for side in sides]
    reads = diploid(18_000, 26_000, [*sides[0], private], sides[1], depth=12)
    calls = sorted([*calls, private], key=lambda call: call.position)
    phased = phase_by_panel(lab, calls, people.text(), reads)
    words = dict(zip(calls, phased.picture().split(), strict=True))
    known = next(one for one in calls if one.values == "0/1")
    is_with_first = people.own[people.sites.index(known), 0]
    assert (words[private] == words[known]) == is_with_first
    assert words[private][0] == "a"
    assert words[rejected] == "-"


def test_a_lone_call_that_the_reads_reject_stays_unphased(lab, people):
    call = [one for one in people.calls() if one.values == "0/1"][30]
    reads = diploid(call.position - 40, call.position + 40, [], [], depth=10)
    unphased = phase_by_panel(lab, people.calls(), people.text(), reads).summary.unphased
    assert unphased["not_heterozygous"] == sum(unphased.values()) == 1


def _two_sites(people):
    """Neighbouring heterozygotes, and the haplotypes of reads that contradict the panel there."""
    numbers = np.flatnonzero(people.own[:, 0] != people.own[:, 1])[50:52]
    one, other = (people.sites[number] for number in numbers)
    is_cis = people.own[numbers[0], 0] == people.own[numbers[1], 0]
    return one, other, ([one], [other]) if is_cis else ([one, other], [])


@pytest.mark.parametrize(("depth", "quality", "follows_reads"), [(6, "?", True), (1, "'", False)])
def test_a_firm_join_stands_and_a_weak_one_is_overruled(lab, people, depth, quality, follows_reads):
    one, other, sides = _two_sites(people)
    reads = diploid(one.position - 20, other.position + 20, *sides, depth=depth)[: 2 * depth - 1]
    reads = [replace(own, qualities=quality * len(own.sequence)) for own in reads]
    phased = phase_by_panel(lab, people.calls(), people.text(), reads, min_jq=0, preset="ont")
    assert (people.score(lab, phased).errors > 0) == follows_reads


def test_the_panel_vouches_for_a_call_that_the_reads_doubt(lab, people):
    number = np.flatnonzero(people.own[:, 0] > people.own[:, 1])[20]
    site = people.sites[number]
    span = site.position - 2000, site.position + 2000
    reads = people.reads(*span, depth=2)
    others = [s for s, has in zip(people.sites, people.own[:, 0], strict=True) if has and s != site]
    reads[0] = read(*span, *others)
    assert lab.phase(people.calls(), reads).summary.unphased["not_heterozygous"] == 1
    phased = phase_by_panel(lab, people.calls(), people.text(), reads)
    score = people.score(lab, phased)
    assert (score.phased, score.errors) == (people.heterozygous, 0)


@pytest.mark.parametrize("name", ["sample", "renamed"])
def test_a_sample_is_not_copied_from_itself(lab, caplog, people, name):
    """Its own entry has a switch in the middle, and nobody else says anything."""
    own = people.own.copy()
    own[200:] = own[200:, ::-1]
    blank = Population(np.hstack([own, np.zeros((len(own), 4), int)]), people.own)
    with caplog.at_level(logging.INFO):
        phased = phase_by_panel(lab, people.calls(), blank.text(people=[name, "a", "b"]))
    assert phased.summary.phased == 0
    assert f"'sample' is not copied from {name!r}" in caplog.text


def test_each_sample_of_a_cohort_comes_out_as_it_does_alone(lab, people):
    second = Population(people.panel, people.panel[:, [1, 3]])
    columns = [["/".join(map(str, sorted(pair))) for pair in one.own] for one in (people, second)]
    calls = [replace(s, values=f"{a}\t{b}") for s, a, b in zip(people.sites, *columns, strict=True)]
    both = phase_by_panel(lab, calls, people.text(), samples=("sample", "second"))
    for number, column in enumerate(columns):
        own = [replace(s, values=value) for s, value in zip(people.sites, column, strict=True)]
        alone = phase_by_panel(lab, own, people.text())
        assert alone.summary.phased > 100
        for key in ("GT", "PS", "PQ", "JQ"):
            assert both.values(key, number) == alone.values(key)


def test_the_parents_order_comes_before_the_panels(lab, people):
    """The father has the sample's second haplotype twice, and the mother is heterozygous."""
    calls = [
        replace(site, values=f"{min(one, other)}/{max(one, other)}\t{other}/{other}\t0/1")
        for site, (one, other) in zip(people.sites, people.own, strict=True)
    ]
    files = {"ped": lab.write("family sample father mother\n")}
    names = "sample", "father", "mother"
    phased = phase_by_panel(lab, calls, people.text(), files=files, samples=names)
    expected = [f"{b}|{a}" if a != b else f"{a}/{b}" for a, b in people.own]
    assert phased.values("GT") == expected


@pytest.fixture
def filled(monkeypatch):
    """The positions that were taken for 0/0."""
    found, genotypes = [], sample.Sample.genotypes

    def noting(self, window, haplotypes):
        own = genotypes(self, window, haplotypes)
        found.extend(window.alleles.positions[~own.pair.any(axis=1)] + 1)
        return own

    monkeypatch.setattr(sample.Sample, "genotypes", noting)
    return found


def _uncalled(people, start, end):
    is_common = np.ptp(people.panel, axis=1) > 0
    sites = np.array([site.position for site in people.sites])[~people.own.any(axis=1) & is_common]
    return [position for position in sites if start <= position <= end]


def test_uncalled_sites_are_reference_only_under_enough_reads(lab, people, filled):
    reads = people.reads(10_240, 20_480) + people.reads(30_000, 40_000, depth=2)
    spliced = replace(read(45_057, 45_184), cigar="64M9000N64M")
    phase_by_panel(lab, people.calls(), people.text(), reads + [spliced] * 8)
    exons = _uncalled(people, 45_057, 45_120) + _uncalled(people, 54_145, 54_208)
    assert filled == _uncalled(people, 10_241, 20_480) + exons


def test_a_gvcf_says_where_the_sample_has_the_reference(lab, people, filled):
    """Each block lies around one site of the panel."""
    positions = _uncalled(people, 5000, 50_000)[:3]
    blocks = [
        Call(position - 10, "N", "<*>", values, "GT:GQ", info=f"END={position + 10}")
        for position, values in zip(positions, ["0/0:40", "0/0:0", "./.:40"], strict=True)
    ]
    calls = sorted(people.calls() + blocks, key=lambda call: call.position)
    phase_by_panel(lab, calls, people.text())
    assert filled == positions[:1]


def test_calls_that_were_cut_down_to_heterozygotes_are_not_filled(lab, people, filled):
    calls = [one for one in people.calls() if one.values == "0/1"]
    phase_by_panel(lab, calls, people.text(), people.reads(500, 62_000))
    assert filled == []


def test_a_panel_of_another_assembly_is_refused(lab, people):
    moved = [replace(one, position=one.position + 7) for one in people.records()]
    with pytest.raises(InputError, match=r"only 0 of .* another assembly"):
        phase_by_panel(lab, people.calls(), people.text(moved))
    with pytest.raises(InputError, match="different assemblies"):
        phase_by_panel(lab, people.calls(), people.text().replace("=300000", "=200000"))
    with pytest.raises(InputError, match="share no contig"):
        phase_by_panel(lab, people.calls(), people.text().replace("chr1", "chr7"))
    assert not lab.output.exists()


def test_a_contig_that_the_panel_lacks_is_named(lab, caplog, people):
    calls = people.calls() + [replace(one, contig="chr2") for one in people.calls()]
    phased = phase_by_panel(lab, calls, people.text())
    assert "the panel is not used on 'chr2'" in caplog.text
    assert phased.summary.further_evidence["panel"].learnt == {"share_matched": 0.5}


def test_files_may_share_out_the_contigs_and_their_parts(lab, people):
    calls = people.calls() + [replace(one, contig="chr2") for one in people.calls()]
    first, second = people.records(), [replace(one, contig="chr2") for one in people.records()]
    whole = phase_by_panel(lab, calls, people.text(first + second))
    assert whole.summary.blocks == 2
    texts = [people.text(part).replace("chr", "") for part in (second, first[90:], first[:90])]
    files = [packed(lab, texts[0], "b"), packed(lab, texts[1], "z"), texts[2]]
    assert phase_by_panel(lab, calls, files).records == whole.records
    with pytest.raises(InputError, match="not overlap"):
        phase_by_panel(lab, calls, [people.text(), people.text(first[90:])])


def test_a_hotspot_weakens_the_join_across_it(lab, people):
    points = "pos chr cM\n1 1 0\n30010 1 0.03\n30020 1 40\n70000 1 40.04\n"
    files = {"genetic_map": lab.write(points)}
    assert phase_by_panel(lab, people.calls(), people.text(), files=files).summary.blocks == 2


def test_phase_all_bars_every_complete_genotype(lab):
    values = ["0/1", "0/1", "1/1", "0/0", "1/0", "./1", "./.", "1", "0/0/1"]
    calls = [snv(1000 + 100 * number, value) for number, value in enumerate(values)]
    phased = lab.phase(calls, diploid(950, 1150, calls[:1], calls[1:2]), phase_all=True)
    assert phased.values("GT")[2:] == ["1|1", "0|0", "1|0", "./1", "./.", "1", "0|0|1"]
    assert phased.values("PS") == ["1000", "1000", None, None, "1400", None, None, None, "1800"]
    assert phased.values("PQ")[2:] == [None, None, "3", None, None, None, "3"]
    assert phased.summary.phased == 2


@pytest.mark.skipif(not shutil.which("beagle"), reason="needs beagle")
def test_beagle_takes_the_output_of_phase_all_for_a_panel(lab, people):
    calls = sorted([*people.calls(), snv(20_001)], key=lambda call: call.position)
    target, panel = lab.write(vcf_text(calls, ["target"]), "target.vcf"), lab.write(people.text())

    run(target, "--no-reads", "--panel", panel, "--phase-all", "-o", lab.output)
    words = ["beagle", f"gt={lab.write(vcf_text(calls), 'new.vcf')}", f"ref={lab.output}"]
    subprocess.run([*words, f"out={lab.folder / 'out'}"], check=True, timeout=120)
    assert len(records_of(lab.folder / "out.vcf.gz")) == len(calls)
