"""A kind of evidence is one module and one line, as the architecture page shows."""

import re
from pathlib import Path

import streamphase
from streamphase.core import extensions
from tests.support.builders import Phased, diploid, sam_text, snv, vcf_text

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"


def test_the_example_joins_two_blocks(lab, monkeypatch):
    module, line = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    lab.write(module, "known_pairs.py")
    monkeypatch.syspath_prepend(lab.folder)
    line = line.replace("streamphase.joining.known_pairs", "known_pairs")
    calls = [snv(at) for at in (1100, 1200, 5100, 5200)]
    reads = diploid(1000, 1300, calls[:2], []) + diploid(5000, 5300, calls[2:], [])
    files = lab.write(vcf_text(calls)), lab.write(sam_text(reads)), lab.output

    extensions.EXTENSIONS.append(eval(line, vars(extensions))._replace(title="Known pairs"))
    try:
        summary = streamphase.phase(*files, trans=lab.write("chr1 1200 5100\n"))
        assert re.search(r"Known pairs .*1 observations", summary.to_text())
    finally:
        extensions.EXTENSIONS.pop()
    assert Phased(lab.output, summary).picture() == "a0 a0 a1 a1"
