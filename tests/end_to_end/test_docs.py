"""The commands and the code that the docs show are run, and their links are followed."""

import re
import runpy
import shutil

import pytest

from tests.support.manual import ROOT, fenced, run_script, write_examples

PAGES = [ROOT / "README.md", ROOT / "benchmarks" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These install, or need an engine. .ci/run runs the README's two and the workflow.
NOT_HERE = re.compile(r"^(python3|nextflow|docker|conda) ", re.MULTILINE)
TUTORIAL = ROOT / "docs" / "tutorial.md"


def scripts():
    for page in (page for page in PAGES if page.stem not in ("tutorial", "recipes")):
        text = page.read_text()
        indented = re.findall(r"(?:^    streamphase .*\n)+", text, re.MULTILINE)
        for number, script in enumerate(fenced("sh", text) + indented):
            if not NOT_HERE.search(script):
                yield pytest.param(script, id=f"{page.stem}-{number}")


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    write_examples(folder := tmp_path_factory.mktemp("examples"))
    return folder


@pytest.mark.parametrize("script", list(scripts()))
def test_a_documented_command_runs(examples, tmp_path, script):
    run_script(script, shutil.copytree(examples, tmp_path / "work"))


def test_the_reference_of_the_commands_is_what_their_help_gives():
    maker = runpy.run_path(str(ROOT / "docs" / "make_commands.py"))
    assert maker["PAGE"].read_text() == maker["page"](), "run python docs/make_commands.py"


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
    text = "".join(
        (ROOT / "docs" / name).read_text() for name in ("phasing.md", "pairs.md", "count.md")
    )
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
