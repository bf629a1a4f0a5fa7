"""Each recipe of the manual is run as it stands, and its answer is checked."""

import csv
import itertools
import shutil
from collections import Counter

import pysam
import pytest

from streamphase.evaluate.compare import compare_files
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.manual import (
    ROOT,
    SIZES,
    fenced,
    header_and_records,
    run_script,
    write_examples,
)

SECTIONS = (ROOT / "docs" / "recipes.md").read_text().split("\n## ")[1:]
RECIPES = {section.partition("\n")[0]: "".join(fenced("sh", section)) for section in SECTIONS}
CHECKS = {}


def checks(title):
    return lambda function: CHECKS.setdefault(title, function)


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    write_examples(folder := tmp_path_factory.mktemp("examples"))
    (folder / "phased.vcf.gz").unlink()
    return folder


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_gives_the_right_answer(examples, tmp_path, title):
    folder = shutil.copytree(examples, tmp_path / "work")
    if "tetraploid" in RECIPES[title]:
        data = simulate_reads(folder, Recipe(**SIZES, ploidy=4, depth=80, spacing=100))
        data.calls.rename(folder / "tetraploid.vcf.gz")
        data.reads.rename(folder / "tetraploid.bam")
    run_script(RECIPES[title], folder)
    CHECKS[title](folder)


def table(path):
    with open(path) as file:
        return list(csv.DictReader(file, delimiter="\t"))


def true_sides(folder):
    """By position: 0 if a listed variant is on the first haplotype."""
    records = [line.split("\t") for line in header_and_records(folder / "rare.vcf.gz")[1]]
    return {one[1]: int(one[9].startswith("0|1")) for one in records}


def assert_is_true_phase(folder, name):
    total = compare_files(folder / "truth.vcf.gz", [folder / name])[0].comparison.total
    assert (total.errors, total.phased > 20) == (0, True)


@checks("Rare disease without parents")
def every_pair_is_right(folder):
    sides = true_sides(folder)
    assert {(row["pos1"], row["pos2"]): row["phase"] for row in table(folder / "pairs.tsv")} == {
        (one, other): "cis" if sides[one] == sides[other] else "trans"
        for one, other in itertools.combinations(sides, 2)
    }


@checks("Rare disease with parents")
def every_parent_is_right(folder):
    assert {row["pos"]: row["parent"] for row in table(folder / "variants.tsv")} == {
        position: ("father", "mother")[side] for position, side in true_sides(folder).items()
    }


@checks("A cohort with a panel")
def the_cohort_is_phased(folder):
    assert_is_true_phase(folder, "phased.bcf")


@checks("A tumour")
def the_hit_and_the_shares_are_right(folder):
    every_pair_is_right(folder)
    (hit,) = header_and_records(folder / "somatic.phased.vcf.gz")[1]
    germline = {
        line.split("\t")[1]: line for line in header_and_records(folder / "phased.vcf.gz")[1][::-1]
    }
    assert hit.split("\t")[9][:3] == germline[hit.split("\t")[1]].split("\t")[9][:3]
    shares = [
        float(line.split()[4]) for line in (folder / "imbalance.bed").read_text().splitlines()
    ]
    assert [abs(share - 0.5) for share in shares] == pytest.approx([0.3, 0.3], abs=0.12)


@checks("Allele-specific expression")
def the_gene_is_uneven(folder):
    (row,) = table(folder / "counts.tsv")
    fewer, more = sorted(int(row[name]) for name in ("reads1", "reads2"))
    assert more > 2 * fewer > 0
    assert float(row["p_value"]) < 0.01


@checks("Imprinting")
def the_father_s_copy_is_methylated(folder):
    rows = table(folder / "levels.tsv")
    assert len(rows) == 8
    assert {(row["parent1"], row["methylated1"], row["methylated2"]) for row in rows} == {
        ("father", "1", "0")
    }
    assert (folder / "locus.png").read_bytes().startswith(b"\x89PNG")


@checks("Amplicons")
def there_are_two_alleles(folder):
    rows = table(folder / "alleles.tsv")
    with pysam.FastxFile(folder / "alleles.fa") as file:
        assert [entry.sequence for entry in file] == [row["sequence"] for row in rows]
    assert [(row["dosage"], int(row["reads"]) > 20) for row in rows] == [("1", True)] * 2


@checks("A polyploid crop")
def the_dosages_add_up(folder):
    assert_is_true_phase(folder, "phased.vcf.gz")
    dosages = Counter()
    for row in table(folder / "genes.tsv"):
        dosages[row["start"]] += int(row["dosage"])
    assert set(dosages.values()) == {4}


@checks("Swapping the phaser in a pipeline")
def both_lines_have_phased(folder):
    assert_is_true_phase(folder, "longphase.vcf")
    tags = Counter(
        read.get_tag("HP") for read in reads(folder / "tagged.bam") if read.has_tag("HP")
    )
    assert {number: len(reads(folder / f"h{number}.bam")) for number in (1, 2)} == tags


@checks("In a pipe")
def the_reads_are_stored_and_used(folder):
    assert_is_true_phase(folder, "phased.vcf.gz")
    assert len(reads(folder / "tagged.bam")) == len(reads(folder / "reads.bam"))
    assert len(header_and_records(folder / "confident.vcf.gz")[1]) > 20


def reads(path):
    with pysam.AlignmentFile(path) as file:
        return list(file)
