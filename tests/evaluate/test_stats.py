import csv
import gzip
import json
import math
import subprocess

import numpy as np
import pysam.bcftools
import pytest

from streamphase.errors import InputError, UsageError
from streamphase.evaluate import tables
from streamphase.evaluate.statistics import PhasedSites, PhasingStatistics
from streamphase.evaluate.stats import (
    StatisticsOutputs,
    file_statistics,
    run_stats,
)
from streamphase.formats.lengths import read_contig_lengths
from streamphase.formats.variants.phased import UNPHASED
from tests.support.builders import snv, vcf_text
from tests.support.phased_vcfs import needs, random_pair, run_command, snvs, write_phased

NESTED = snvs("0|1:10:30 1|0:10:40:9 0|1:30 0|1:30 0/1 0|1:10:200:12 1|1:10 0|1:10 0|1:90 ./.")


@pytest.fixture
def nested(tmp_path):
    return write_phased(tmp_path / "nested.vcf", NESTED)


def read_tsv(path):
    with open(path) as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_a_nested_block_cuts_the_lengths_but_not_the_sizes(nested):
    (statistics,) = file_statistics(nested)
    total = statistics.total()
    assert (total.variants, total.heterozygous_variants) == (10, 8)
    assert (total.phased, total.unphased, total.singletons, total.blocks) == (6, 1, 1, 2)
    assert total.variant_per_block_max == 4
    assert sorted(statistics.piece_lengths()) == [10, 10, 20]
    contig = statistics.contigs()["chr1"]
    assert np.flatnonzero(contig.pq_counts).tolist() == [30, 40, 99]
    assert np.flatnonzero(contig.jq_counts).tolist() == [9, 12]


def test_blocks_as_tracks(nested):
    gathered = file_statistics(nested)
    assert list(tables.blocks_bed(gathered)) == ["chr1\t9\t80\t10", "chr1\t29\t40\t30"]
    exons = [line.split("\t") for line in tables.blocks_gtf(gathered)]
    assert [(exon[3], exon[4], exon[8].split('"')[1]) for exon in exons] == [
        ("10", "20", "chr1:10"),
        ("30", "40", "chr1:30"),
        ("60", "80", "chr1:10"),
    ]


def test_sites_may_come_in_parts():
    random = np.random.default_rng(0)
    sets = random.choice([UNPHASED, 0, 1], 200) + 2 * (np.arange(200) // 30)
    sites = PhasedSites(np.arange(1, 201), sets, random.random(200) < 0.8, sets, sets, sets % 4)
    whole, parts = PhasingStatistics("a", {"c": 200}), PhasingStatistics("a", {"c": 200})
    whole.add("c", sites)
    for start in range(0, 200, 7):
        parts.add("c", PhasedSites(*(column[start : start + 7] for column in sites)))
    assert parts.rows() == whole.rows()
    with pytest.raises(ValueError, match="complete"):
        parts.add("c", sites)


def test_every_way_of_stating_a_phase(tmp_path):
    records = [
        *snvs("0|1 1|0 0|1:PATMAT 1|0:PATMAT |0|1:7 /1|0:7 0|1/1:7 1 .|1:7"),
        "chr1 200 A C,T 1|2:7",
        "chr1 200 A AT,<NON_REF> 0|1|0|1:7",
        "chr1 300 A . 0/0",
    ]
    (statistics,) = file_statistics(write_phased(tmp_path / "forms.vcf", records))
    contig = statistics.contigs()["chr1"]
    assert contig.block_sizes.tolist() == [2, 2, 4]
    assert contig.blocks.names.tolist() == [10, 30, 7]
    assert (contig.variants, contig.unphased, contig.phased_snvs) == (11, 1, 7)


@pytest.mark.parametrize("form", ["gzip", "bcf", "windows", "tiny batches"])
def test_the_form_of_the_file_does_not_matter(tmp_path, monkeypatch, form):
    _, plain = random_pair(tmp_path, 0, sites=100)
    expected, other = file_statistics(plain)[0].rows(), tmp_path / "other.dat"
    text = plain.read_bytes()
    if form == "bcf":
        pysam.bcftools.view("-Ob", "-o", str(other), str(plain), catch_stdout=False)
    elif form == "windows":
        other.write_bytes(
            b"\xef\xbb\xbf" + text.replace(b"0\n", b"0 \n").replace(b"\n", b"\r\n\r\n")[:-4]
        )
    else:
        other.write_bytes(gzip.compress(text))
    if form == "tiny batches":
        monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", "50")
    assert file_statistics(other)[0].rows() == expected


@pytest.mark.parametrize(
    ("records", "complaint"),
    [
        (["chr1 5 A C 0|1"], "line 11: its POS is lower"),
        (["chr1 x A C 0|1"], "line 11: its POS is not"),
        (["chr2 5 A C 0|1", "chr1 50 A C 0|1"], "line 12: the contig 'chr1' comes back"),
        (["chr1 50 A C 0|2"], "line 11: a GT names an allele"),
        (["chr1 50 A C 0-1"], "line 11: a GT is malformed"),
        (["chr1 50 A C 0|1:1:high"], "at chr1:50: a PQ or JQ"),
    ],
)
def test_a_bad_record_is_named(tmp_path, records, complaint):
    with pytest.raises(InputError, match=complaint):
        file_statistics(write_phased(tmp_path / "bad.vcf", snvs("0|1 0|1") + records))


def test_samples_and_contigs_are_chosen(tmp_path):
    records = [f"{c} {p} A C 0/1 0|1:1" for c in ("chr1", "chr2") for p in (1, 900)]
    path = write_phased(tmp_path / "two.vcf", records, samples=("a", "=b"))
    assert [(s.sample, s.total().phased) for s in file_statistics(path)] == [("a", 0)]
    chosen = file_statistics(path, samples=["=b"], chromosomes=["2"])
    rows = [line.split("\t")[:5] for line in tables.statistics_tsv(chosen, "a\tb")][1:]
    assert rows == [["'=b", contig, r"a\tb", "2", "2"] for contig in ("chr2", "ALL")]
    with pytest.raises(UsageError, match=r"'c'.*'a', '=b'"):
        file_statistics(path, samples=["c"])


def test_lengths_may_come_from_a_table(tmp_path, caplog):
    path = write_phased(tmp_path / "bare.vcf", snvs("0|1 0|1"), lengths={})
    assert math.isnan(file_statistics(path)[0].total().block_n50)
    assert "--chr-lengths" in caplog.text
    (table := tmp_path / "lengths").write_text("name length\r\n\r\n1\t20\t6\r\n", "utf-8-sig")
    assert file_statistics(path, lengths=read_contig_lengths(table))[0].total().block_n50 == 10


def test_a_file_without_records_has_a_total(tmp_path, capsys):
    run_stats(write_phased(tmp_path / "empty.vcf", []), StatisticsOutputs(json="-"))
    total = json.loads(capsys.readouterr().out)["samples"][0]["total"]
    assert (total["phased"], total["block_n50"]) == (0, None)


def test_the_command_reads_a_pipe(tmp_path, nested):
    result = run_command("stats", "-", "--json", tmp_path / "out.json", input=nested.read_text())
    assert result.stdout.splitlines()[-1].split()[:6] == ["one", "ALL", "8", "6", "75.0%", "2"]
    content = json.loads((tmp_path / "out.json").read_text())
    assert content["format_version"] == 1
    assert content["samples"][0]["contigs"]["chr1"]["singletons"] == 1


@needs("whatshap")
@pytest.mark.parametrize("only_snvs", [False, True])
def test_the_figures_are_whatshaps(tmp_path, only_snvs):
    _, phased = random_pair(tmp_path, 1, sites=3000)
    run_stats(phased, StatisticsOutputs(tsv=tmp_path / "ours"), only_snvs=only_snvs)
    command = ["whatshap", "stats", "--tsv", tmp_path / "theirs", phased]
    subprocess.run(command + ["--only-snvs"] * only_snvs, check=True, capture_output=True)
    for ours, theirs in zip(
        read_tsv(tmp_path / "ours"), read_tsv(tmp_path / "theirs"), strict=True
    ):
        assert list(ours) == list(theirs)
        ours, theirs = list(ours.values()), list(theirs.values())
        assert ours[:3] == theirs[:3]
        assert list(map(float, ours[3:])) == list(map(float, theirs[3:]))


@needs("multiqc")
def test_multiqc_finds_the_table(tmp_path, nested):
    run_stats(nested, StatisticsOutputs(tsv=tmp_path / "stats.tsv"))
    command = ["multiqc", "--no-version-check", "--no-ai", "--no-report", "--strict", "."]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (row,) = read_tsv(tmp_path / "multiqc_data" / "multiqc_general_stats.txt")
    assert row["Sample"] == "one"
    assert [float(row[key]) for key in row if key.endswith("frac_het_phased")] == [75]


def test_the_phase_in_hp_fields_is_read(tmp_path):
    calls = [
        snv(100 * n, f"0/1:{hp}", format="GT:HP")
        for n, hp in enumerate(["9-1,9-2", "9-2,9-1", "."], 1)
    ]
    (path := tmp_path / "gatk.vcf").write_text(vcf_text(calls))
    total = file_statistics(path)[0].total()
    assert (total.phased, total.unphased, total.blocks) == (2, 1, 1)
