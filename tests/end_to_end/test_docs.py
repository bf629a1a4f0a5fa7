"""The commands and the code that the docs show are run, and their links are followed."""

import gzip
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pysam
import pytest

from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.builders import convert, run

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "benchmarks" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These install, or need an engine. .ci/run runs the README's two and the workflow.
NOT_HERE = re.compile(r"^(python3|nextflow|docker|conda) ", re.MULTILINE)
TUTORIAL = ROOT / "docs" / "tutorial.md"


def run_script(script, folder):
    for program in re.findall(r"\b(samtools|bcftools|minimap2)\b", script):
        if not shutil.which(program):
            pytest.skip(f"{program} is not on PATH")
    prelude = 'streamphase() { "$PYTHON" -m streamphase "$@"; }\n'
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", prelude + script],
        cwd=folder,
        env=os.environ | {"PYTHON": sys.executable},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()
    assert b"nothing was phased" not in done.stderr
    return done.stdout


def fenced(language, text):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def scripts():
    for page in (page for page in PAGES if page != TUTORIAL):
        text = page.read_text()
        indented = re.findall(r"(?:^    streamphase .*\n)+", text, re.MULTILINE)
        for number, script in enumerate(fenced("sh", text) + indented):
            if not NOT_HERE.search(script):
                yield pytest.param(script, id=f"{page.stem}-{number}")


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """A folder with every input that the docs name."""
    folder, recipe = tmp_path_factory.mktemp("examples"), {"length": 8000, "read_length": 1500}
    data = simulate_reads(folder, Recipe(**recipe))
    family = simulate_reads(
        folder / "family", Recipe(**recipe, samples=("child", "father", "mother"))
    )
    for name in ("trio", "cohort"):
        shutil.copy(family.calls, folder / f"{name}.vcf.gz")
    for name in ("child", "father", "mother"):
        convert(family.reads, folder / f"{name}.bam", "-b", "-r", name)
    (folder / "trio.ped").write_text("family child father mother\n")
    (folder / "cohort.ibd.gz").write_bytes(gzip.compress(b"child father chr1 1 8000\n"))
    for name in ("hifi", "hic", "unaligned"):
        shutil.copy(data.reads, folder / f"{name}.bam")
    convert(data.reads, folder / "illumina.cram", "-C", "-T", data.reference)
    pysam.sort("-n", "-o", str(folder / "unsorted.bam"), str(data.reads))
    run(data.calls, data.reads, "-o", folder / "phased.vcf.gz")
    for name in ("rare", "sv", "tr"):
        shutil.copy(data.calls, folder / f"{name}.vcf.gz")
    (folder / "genes.bed").write_text("chr1\t1000\t5000\tGENE\n")
    fragments = run("extract", data.calls, data.reads).stdout.encode()
    (folder / "fragments.txt").write_bytes(fragments)
    (folder / "fragments.gz").write_bytes(gzip.compress(fragments))
    return folder


@pytest.mark.parametrize("script", list(scripts()))
def test_a_documented_command_runs(examples, tmp_path, script):
    folder = shutil.copytree(examples, tmp_path / "work")
    if "cohort.vcf.gz" in script:
        shutil.copy(folder / "family" / "reads.bam", folder)
    shutil.copy(folder / ("family" if "trio.vcf.gz" in script else ".") / "ref.fa", tmp_path)
    shutil.move(tmp_path / "ref.fa", folder / "ref.fa")
    run_script(script, folder)


def test_the_tutorial_prints_what_it_shows(tmp_path):
    def without_qualities(text):
        lines = (" ".join(line.split()) for line in text.splitlines())
        return {re.sub(r"(:\d+:\d+| \d+ \.)$", "", line) for line in lines}

    text = TUTORIAL.read_text()
    printed = run_script("".join(fenced("sh", text)), tmp_path).decode()
    shown = "".join(fenced("text", text) + fenced("text", PAGES[0].read_text()))
    assert set() < without_qualities(shown) <= without_qualities(printed)


def test_the_python_examples_run(examples, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work"))
    text = "".join((ROOT / "docs" / name).read_text() for name in ("phasing.md", "pairs.md"))
    for code in fenced("python", text):
        exec(code, {})
    assert int(capsys.readouterr().out.split()[0]) > 20


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
        slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
        assert not anchor or anchor in slugs, anchor
