"""Panels and genetic maps as people have them."""

import contextlib
import gzip
from dataclasses import replace

import numpy as np
import pytest

from streamphase import InputError
from streamphase.formats.genetic_map import LEAST_RATE, GeneticMap
from streamphase.formats.variants.panel import PanelFile
from streamphase.runtime.ragged import concatenate
from streamphase.runtime.spool import Spool
from streamphase.runtime.threads import Threads
from tests.support.builders import Call, snv, through_a_named_pipe, vcf_text
from tests.support.populations import Population, packed

PEOPLE = list("abcde")
FORMS = {
    "text": lambda lab, text: lab.write(text),
    "crlf": lambda lab, text: lab.write(text.replace("\n", "\r\n").rstrip()),
    "gzip": lambda lab, text: lab.write(gzip.compress(text.encode())),
    "tabix": lambda lab, text: packed(lab, text, "z"),
    "bcf": lambda lab, text: packed(lab, text, "b"),
    "piped bcf": lambda lab, text: through_a_named_pipe(lab, packed(lab, text, "b").read_bytes()),
}


def alleles_in(path, people, contig="chr1", start=0):
    with contextlib.ExitStack() as stack:
        file = PanelFile(path, [contig], Threads(), stack.enter_context(Spool()), stack)
        found = concatenate(list(file.on(contig, start, 10**9)))
    return found._replace(bits=np.unpackbits(found.bits, 1, 2 * people, "little"))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_has_the_same_bits(lab, form):
    people = Population.of(0, sites=1500, people=13)
    records = people.records() + [replace(one, contig="chr2") for one in people.records()]
    for contig in ("chr1", "chr2"):
        found = alleles_in(FORMS[form](lab, people.text(records)), 13, contig, 1100)
        assert found.positions.tolist() == [site.position - 1 for site in people.sites[1:]]
        assert np.array_equal(found.bits, people.panel[1:])
        assert np.array_equal(found.counts, people.panel[1:].sum(axis=1))


@pytest.mark.parametrize("form", ["text", "bcf"])
@pytest.mark.parametrize(
    ("alt", "calls", "rows"),
    [
        ("C", "0|1 1 0 1|0 0|0", ["0111001000"]),
        ("C", "1 0 1 0 0", ["1100110000"]),
        ("C", "0|1 0/1 .|. 1/1 0|0", ["0100001100"]),
        ("C", "0|1 0/1 ./. 1/1 1|.", ["0111111111"]),
        ("C,G", "0|1 2|1 2|2 0|0 1|0", ["0101000010", "0010110000"]),
        ("*,<DEL>,G", "0|1 2|3 3|0 0|0 0|0", ["0001100000"]),
    ],
)
def test_odd_genotypes(lab, form, alt, calls, rows):
    first, second = snv(50, "\t".join(["0|1"] * 5)), Call(99, "A", alt, calls.replace(" ", "\t"))
    found = alleles_in(FORMS[form](lab, vcf_text([first, second], PEOPLE)), 5, start=60)
    assert ["".join(map(str, row)) for row in found.bits] == rows


def test_split_and_merged_alleles_have_the_same_keys(lab):
    values = "\t".join(["0|1:0.5"] * 5)
    merged = [Call(99, "ACC", "AC,GCC", values, "GT:DS")]
    split = [Call(99, "AC", "A", values, "GT:DS"), Call(99, "A", "G", values, "GT:DS")]
    one, other = (alleles_in(lab.write(vcf_text(calls, PEOPLE)), 5) for calls in (merged, split))
    assert one.keys.tolist() == other.keys.tolist()
    assert len(set(one.keys)) == 2


@pytest.mark.parametrize(
    ("calls", "fault"),
    [
        (["0/1 0/0 1/1 0/1 0/0"], "is not phased"),
        (["0|1 0|0 1|1 0|1 0|0|1"], "record 1: a GT has more than two"),
        (["0|1 0|0 1|1 0|1 0|0", "0|1 0|0"], "record 2: it is damaged"),
        (["0|1 0|0 1|1 0|1 0|x"], "damaged"),
    ],
)
def test_a_bad_panel_is_refused(lab, calls, fault):
    records = [snv(50 + n, one.replace(" ", "\t")) for n, one in enumerate(calls)]
    with pytest.raises(InputError, match=fault):
        alleles_in(lab.write(vcf_text(records, PEOPLE)), 5)


def test_a_panel_out_of_order_or_cut_short_is_refused(lab):
    people = Population.of(0)
    with pytest.raises(InputError, match="bcftools sort"):
        alleles_in(lab.write(people.text(people.records()[::-1])), 30)
    whole = gzip.decompress(packed(lab, people.text(), "b").read_bytes())
    with pytest.raises(InputError, match="cut short"):
        alleles_in(lab.write(whole[:-9]), 30)


def test_damaged_bcf_is_read_or_refused(lab):
    """It is never read out of bounds."""
    random, people = np.random.default_rng(0), Population.of(0, sites=8)
    whole, refused = gzip.decompress(packed(lab, people.text(), "b").read_bytes()), 0
    for _ in range(200):
        data = np.frombuffer(whole, np.uint8).copy()
        data[-random.integers(1, 800, 30)] = random.integers(0, 256, 30)
        try:
            alleles_in(lab.write(data.tobytes()), 30)
        except InputError:
            refused += 1
    assert refused > 100


MAPS = {
    "shapeit": "pos\tchr\tcM\n1001\t23\t0.5\n2001\t23\t1.5\n4001\t23\t2.0\n",
    "bare shapeit": "1001 chrX 0.5\n2001 chrX 1.5\n4001 chrX 2\n",
    "plink": "X . 0.5 1001\nX rs2 1.5 2001\nX . 2 4001\n",
    "eagle": "chr position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n"
    "1 5 0 0\n1 9 0 1\n23 1001 1000 0.5\n23 2001 250 1.5\n23 4001 0 2\n",
    "bare eagle": "23 1001 1000 0.5\n23 2001 250 1.5\n23 4001 0 2\n",
    "hapmap": "Chromosome\tPosition(bp)\tRate(cM/Mb)\tMap(cM)\n"
    "chrX\t1001\t1e3\t0.5\nchrX\t2001\t250\t1.5\nchrX\t4001\t0\t2\n",
    "impute": "position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n"
    "1001 1000 0.5\n2001 250 1.5\n4001 0 2",
    "bare impute": "1001 1000.0 0.5\n2001 250.0 1.5\n4001 0.0 2\n",
    "spreadsheet": "\ufeffChr,Position (bp),Map (cM)\r\nX,1001,0.5\r\nX,4001,2\r\nX,2001,1.5\r\n",
}


@pytest.mark.parametrize("form", MAPS)
def test_every_map_gives_the_same_distances(lab, form):
    positions = np.array([0, 1500, 3000, 5000])
    found = GeneticMap([lab.write(MAPS[form])], 100, ["chrX"]).centimorgans("chrX", positions)
    assert found - 1e-6 * LEAST_RATE * positions == pytest.approx([0.4, 1, 1.75, 2.1])


def test_a_map_without_contigs_goes_by_its_name(lab, caplog):
    found = GeneticMap([lab.write(MAPS["impute"], "map_chr2_b37.txt")], 1, ["1", "2"])
    distances = [found.centimorgans(name, np.array([2000]))[0] for name in "12"]
    assert distances == pytest.approx([0.002, 1.5], abs=1e-4)
    assert "the genetic map lacks '1'" in caplog.text


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", "no genetic map"),
        ("some words\nand more\n", "no genetic map"),
        (MAPS["impute"], "which chromosome"),
        (MAPS["plink"].replace("X", "7"), "share no contig"),
        (MAPS["plink"].replace("1.5", "0.1"), "falls at X:2,001"),
        ("X . 0 1001\nX . 0 2001\n", "the same cM"),
        (MAPS["shapeit"].replace("1.5", "NA"), "line 3"),
    ],
)
def test_a_bad_map_is_refused(lab, text, fault):
    with pytest.raises(InputError, match=fault):
        GeneticMap([lab.write(text)], 1, ["X", "Y"])
