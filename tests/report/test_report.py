import base64
from dataclasses import asdict
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from streamphase.evaluate.statistics import PhasedSites, PhasingStatistics, n50
from streamphase.formats.variants.phased import UNPHASED
from streamphase.report.page import render_report
from streamphase.report.plots import format_bases
from streamphase.summary import FamilyFigures, SiteFigures, Summary


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f" {data}"

    def picture_text(self, number):
        svg = ElementTree.fromstring(base64.b64decode(self.links[number].partition(",")[2]))
        return [text.text for text in svg.findall(".//{*}text")]


def gathered(sample, lengths, sites=40, block_size=10, start=1, spacing=100):
    statistics = PhasingStatistics(sample, lengths)
    numbers = np.arange(sites)
    sets = numbers // block_size if block_size else np.full(sites, UNPHASED)
    for contig in lengths:
        columns = start + spacing * numbers, sets, numbers >= 0, numbers % 40, numbers % 100
        statistics.add(contig, PhasedSites(*columns, numbers % 4))
    return statistics


def site_figures(samples):
    totals = [sample.total() for sample in samples]
    return SiteFigures(
        heterozygous=sum(total.heterozygous_variants for total in totals),
        phased=sum(total.phased for total in totals),
        unphased={"no_reads": sum(total.unphased for total in totals)},
        blocks=sum(total.blocks for total in totals),
        n50=n50(np.concatenate([sample.piece_lengths() for sample in samples])),
        changed_genotypes=0,
    )


def report(*samples, command="", relatives=None):
    summary = Summary(
        **asdict(site_figures(samples)),
        samples={sample.sample: site_figures([sample]) for sample in samples},
        records=0,
        reads=100_000,
        reads_used=99_999,
        reads_dropped={"low_mapq": 1, "duplicate": 0},
        fragments_over_depth_cap=0,
        technologies={"reads.bam": "hifi"},
        solver="likelihood",
        proven_blocks=0,
        unproven_blocks=0,
        gap=0,
        relatives=relatives,
        seconds=1.0,
        peak_memory_mb=100.0,
    )
    return render_report(summary, samples, command)


def test_the_page_states_the_figures_and_fetches_nothing():
    page = Page(report(gathered("one", {"chr1": 5000, "chr2": None})))
    assert "Phased 100% 80 of 80 heterozygous calls Blocks 8" in page.text
    assert "Block N50 900 bp" in page.text
    assert "50.0% of phased sites have 20 or more" in page.text
    assert "used 99,999 >99.9% under --mapq 1 <0.1%" in page.text
    assert "duplicate" not in page.text
    assert [link.partition(";")[0] for link in page.links] == ["data:image/svg+xml"] * 4


def test_names_stay_text():
    name, contig = '<script>alert("x")</script>\udce9', r"<b>$\bad$&"
    html = report(gathered(name, {contig: 5000}), gathered("other", {}), command=f"-o '{name}'")
    page = Page(html.encode().decode())
    assert "script" not in page.tags
    assert page.text.count('<script>alert("x")</script>?') == 3
    assert contig in page.text
    assert contig in page.picture_text(0)


def test_a_genome_of_short_blocks_makes_a_small_page():
    lengths = {f"chr{number}": 200_000_000 for number in range(1, 25)}
    statistics = gathered("one", lengths, 20_000, 2, spacing=10_000)
    statistics.add("decoy", PhasedSites(*np.ones((6, 2), int)))
    html = report(statistics)
    assert len(html) < 200_000
    assert "Smaller contigs not shown: 1." in Page(html).text


def test_a_small_region_is_drawn_close_up():
    page = Page(report(gathered("one", {"chr1": 200_000_000}, start=50_000_001)))
    assert "50.002 Mb" in page.picture_text(0)


def test_a_run_that_phased_nothing_says_why():
    page = Page(report(gathered("one", {"chr1": 5000}, block_size=0)))
    assert "Nothing was phased" in page.text
    assert "with no reads 40 100%" in page.text
    assert not page.links


@pytest.mark.parametrize(
    ("bases", "text"), [(0, "0 bp"), (999, "999 bp"), (12_345, "12.3 kb"), (999_900, "1 Mb")]
)
def test_lengths_read_well(bases, text):
    assert format_bases(bases) == text


def test_the_relatives_figures_are_shown():
    sample = gathered("one", {})
    figures = FamilyFigures(conflicts=1200, crossovers=3, rejected=[])
    assert "1,200 conflicts, 3 crossovers" in report(sample, relatives=figures)
    assert "Relatives" not in report(sample)
