"""What can be checked of the Galaxy tools, the workflow and the recipes without running them."""

import itertools
import re
import runpy
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

from streamphase import __version__
from streamphase.cli.main import streamphase
from streamphase.solvers.registry import BUILT_IN

ROOT = Path(__file__).parents[2]
MACROS = ElementTree.parse(ROOT / "galaxy" / "macros.xml").getroot()
SHEET = runpy.run_path(str(ROOT / "nextflow" / "bin" / "read_sheet.py"))
GROUPING = runpy.run_path(str(ROOT / "nextflow" / "bin" / "group_contigs.py"))
GROUP = GROUPING["group"]


def form_of(name):
    """The parameters of a tool that stand for a flag, by that flag."""

    def walk(element):
        for child in element.iter():
            yield child
            if child.tag == "expand":
                yield from walk(MACROS.find(f"xml[@name='{child.get('macro')}']"))

    inputs = ElementTree.parse(ROOT / "galaxy" / f"streamphase_{name}.xml").find("inputs")
    return {one.get("argument"): one for one in walk(inputs) if "--" in one.get("argument", "")}


@pytest.mark.parametrize(
    "name", ["phase", "haplotag", "stats", "compare", "view", "pairs", "count", "haplotypes"]
)
def test_a_galaxy_form_has_the_commands_flags_and_defaults(name):
    command = streamphase.get_command(None, name)
    options = {flag: option for option in command.params for flag in option.opts}
    form = form_of(name)
    assert len(form) > 3
    for flag, parameter in form.items():
        if parameter.get("type") in ("integer", "float") and not options[flag].multiple:
            assert flag == "--window" or float(parameter.get("value")) == options[flag].default
        elif choices := getattr(options[flag].type, "choices", None):
            assert {option.get("value") for option in parameter.iter("option")} <= set(choices)


def test_galaxy_offers_every_solver():
    assert [option.get("value") for option in form_of("phase")["--solver"]] == list(BUILT_IN)


def test_the_wrappers_and_the_recipe_follow_the_package():
    recipe = (ROOT / "packaging" / "conda" / "meta.yaml").read_text()
    assert MACROS.findtext("token[@name='@TOOL_VERSION@']") == __version__
    assert f"version: {__version__}\n" in recipe
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert [need for need in needs if need not in re.sub(r"(-base)? >", ">", recipe)] == []


PLAIN = 'sample,vcf,reads,pedigree\nZoë,a.vcf,"1,2.bam",\n007,b.vcf,3.bam,x.ped\nZoë,a.vcf,4.bam,\n'
TABS = re.sub(r",(?!2)", "\t", PLAIN)


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r").encode(),
        TABS.encode("utf-16"),
        ("sep=;\nCohort 1;;;\n" + TABS.replace("\t", ";") + ";;;\n").encode(),
        PLAIN.replace("sample,vcf", " Sample , VCF").replace("007", "007\xa0").encode(),
        PLAIN.replace(",\n", "\n").encode(),
    ],
    ids=["plain", "windows", "mac", "unicode text", "semicolons", "padded", "short rows"],
)
def test_a_sample_sheet_means_the_same_however_it_was_saved(data):
    assert [tuple(filter(None, vars(one).values())) for one in SHEET["read_sheet"](data)] == [
        ("Zoë", "a.vcf", ["1,2.bam", "4.bam"]),
        ("007", "b.vcf", ["3.bam"], "x.ped"),
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PLAIN.encode("cp1252"), "line 2 is not UTF-8"),
        (b"PK\x03\x04", "workbook"),
        (PLAIN.replace("vcf,reads", "vcf,bam"), "sample, vcf, reads"),
        (PLAIN.replace("pedigree", "ped"), "call it pedigree"),
        (PLAIN.replace("pedigree", "reads"), "two columns"),
        (PLAIN.replace("x.ped", "x,ped"), "line 3 has too many cells"),
        (PLAIN.replace('2.bam"', "2.bam"), "quotes"),
        (PLAIN.replace("a.vcf,4", "c.vcf,4"), "line 4 .* second vcf"),
        (PLAIN.replace("4.bam", '"1,2.bam"'), "again"),
        (PLAIN.replace("007", "../7"), "cannot name a folder"),
        ("sample,vcf,reads\n", "no samples"),
    ],
    ids=itertools.count(),
)
def test_a_sample_sheet_that_is_unclear_is_refused(data, message):
    with pytest.raises(SHEET["SheetError"], match=message):
        SHEET["read_sheet"](data if isinstance(data, bytes) else data.encode())


def test_further_calls_may_stand_in_any_one_row_of_a_sample():
    sheet = "sample,vcf,reads,SV_VCF,repeat_vcf\na,a.vcf,1.bam,sv.vcf,\na,a.vcf,2.bam,,tr.vcf\n"
    (sample,) = SHEET["read_sheet"](sheet.encode())
    assert (sample.sv_vcf, sample.repeat_vcf) == ("sv.vcf", "tr.vcf")
    with pytest.raises(SHEET["SheetError"], match=r"line 3 .* second sv_vcf"):
        SHEET["read_sheet"](sheet.replace(",,", ",other.vcf,").encode())


def test_a_sample_may_have_a_scaffold_and_several_files_of_contacts():
    rows = ["1.bam,panel.vcf,x.bam", "2.bam,,x.bam", "2.bam,,y.bam"]
    sheet = "sample,vcf,reads,Scaffold,HiC\n" + "".join(f"a,a.vcf,{row}\n" for row in rows)
    (sample,) = SHEET["read_sheet"](sheet.encode())
    assert (sample.reads, sample.hic) == (["1.bam", "2.bam"], ["x.bam", "y.bam"])
    assert sample.scaffold == "panel.vcf"


def test_a_sample_may_have_a_tumour_and_rna():
    header = "sample,vcf,reads,tumour,somatic,Tumour_Reads,somatic_vcf,rna_reads\n"
    sheet = header + "a,a.vcf,1.bam,yes,yes,x.bam,s.vcf,\na,a.vcf,1.bam,,,y.bam,,r.bam\n"
    (one,) = SHEET["read_sheet"](sheet.encode())
    assert (one.reads, one.tumour_reads) == (["1.bam"], ["x.bam", "y.bam"])
    assert (one.somatic_vcf, one.rna_reads) == ("s.vcf", ["r.bam"])
    with pytest.raises(SHEET["SheetError"], match="no tumour_reads"):
        SHEET["read_sheet"](f"{header}a,a.vcf,1.bam,,,,s.vcf".encode())


def test_only_contigs_that_the_first_calls_lack_are_added_to_the_groups():
    assert GROUPING["further"](["1", "MT", "Y", "chrY", "Y"], ["chr1", "chrM"]) == ["Y"]


def test_groups_of_contigs_are_even_and_keep_the_order_of_the_calls():
    counts = {"1": 50, "10": 20, "2": 30, "X": 45, "tiny": 1, "M": 4}
    assert GROUP(counts, 3) == [["1"], ["10", "2"], ["X", "tiny", "M"]]
    assert GROUP(counts, 1) == [list(counts)]
    assert GROUP(counts, 1000) == [[name] for name in counts]
    assert GROUP({}, 3) == [[]]


@pytest.mark.parametrize(
    ("column", "meant"),
    [
        ("SV VCF", "sv_vcf"),
        ("Hi-C", "hic"),
        ("scaffolds", "scaffold"),
        ("repeats", "repeat_vcf"),
        ("tumor_bam", "tumour_reads"),
        ("Tumor reads", "tumour_reads"),
        ("RNA BAM", "rna_reads"),
    ],
)
def test_a_near_miss_among_the_columns_gets_a_suggestion(column, meant):
    with pytest.raises(SHEET["SheetError"], match=f"call it {meant}"):
        SHEET["read_sheet"](
            f"sample,vcf,reads,sex,notes,tumour,somatic,rna,{column}\na,a.vcf,a.bam".encode()
        )


def test_names_that_differ_only_in_case_are_refused():
    with pytest.raises(SHEET["SheetError"], match="spell them alike"):
        SHEET["read_sheet"](b"sample,vcf,reads\ntrio,a.vcf,a.bam\nTrio,a.vcf,b.bam")


def test_the_modules_environments_name_this_version():
    files = list((ROOT / "nextflow").rglob("environment.yml"))
    assert files
    assert all(f"streamphase=={__version__}" in file.read_text() for file in files)
