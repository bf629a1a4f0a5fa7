"""After `warmup`, no command compiles.

Other tests fill the same cache. So these watch which kernels a process asks the cache for.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import streamphase
from streamphase.evidence import scoring, small_variants
from streamphase.runtime.children import python_command
from tests.support.builders import convert, diploid, run, snv, vcf_text

PACKAGE = Path(streamphase.__file__).parent
WATCH = """
import os, sys

def note(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("streamphase.", ".streamphase.")):
        os.write(log, f"{arguments[0]}\\n".encode())

log = os.open(os.path.dirname(__file__) + "/asked", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
sys.addaudithook(note)
"""
OTHER_CPU = "import llvmlite.binding\nllvmlite.binding.get_host_cpu_name = lambda: 'znver2'\n"


def watched(folder, code=""):
    """An environment in which Python first runs the code, and notes the kernels that it wants."""
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(WATCH + code)
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_CPU")}
    return inherited | {"PYTHONPATH": os.pathsep.join([str(folder), str(PACKAGE.parent)])}


def asked(folder):
    return set(re.findall(r"streamphase\.\S+?\.[0-9a-f]{24}", (folder / "asked").read_text()))


@pytest.fixture(scope="module")
def warmed(tmp_path_factory):
    """The kernels of a warm-up. It runs beside another copy of the package, as in a clone."""
    folder = tmp_path_factory.mktemp("warmup")
    (folder / "streamphase").mkdir()
    (folder / "streamphase" / "__init__.py").write_text("raise ImportError('the wrong copy')")
    command = [*python_command("from streamphase.cli.main import main; main()"), "warmup", "-t2"]
    subprocess.run(command, cwd=folder, env=watched(folder / "watch"), check=True)
    return asked(folder / "watch")


def test_nothing_is_left_to_compile_on_another_cpu_model_either(
    warmed, lab, long_reads, mate_pairs
):
    kernels = {
        ".".join([*path.relative_to(PACKAGE.parent).with_suffix("").parts, name])
        for path in PACKAGE.rglob("*.py")
        for name in re.findall(r"^@(?:lean_)?kernel\ndef (\w+)", path.read_text(), re.MULTILINE)
    }
    assert len(kernels) > 30
    assert kernels - {name.rpartition(".")[0] for name in warmed} == set()

    calls, reads, truth = long_reads.calls, long_reads.reads, long_reads.truth
    reference = "-r", long_reads.reference
    cram = convert(reads, lab.folder / "reads.cram", "-C", "-T", long_reads.reference)
    sam = convert(reads, lab.folder / "reads.sam", "-h")
    outputs = "--output-bam", "tagged.bam", "--report", "report.html", "--write-index"
    trio, sites = ("child", "father", "mother"), [snv(n, "0/1\t0/1\t0/1") for n in (100, 200, 300)]
    own = [one for name in trio for one in diploid(50, 400, sites, [], group=name)]
    family = lab.write(vcf_text(sites, trio)), lab.bam(own, groups={name: name for name in trio})
    commands = [
        ["phase", calls, cram, *reference, "-o", "phased.vcf.gz", *outputs, "-t2"],
        ["phase", calls, reads, sam, "--region", "chr2:1-30000", "-o", "phased.bcf", "-t4"],
        ["phase", mate_pairs.calls, mate_pairs.reads, "--distrust-genotypes", "-t1"],
        ["haplotag", "phased.bcf", reads, sam, *reference, "-o", "tagged.cram", "--region", "chr2"],
        ["phase", *family, "--ped", lab.write("f child father mother"), "--min-pq=20"],
        ["phase", *family, "--ibd", lab.write("child mother chr1 1 9000"), "--solver=compass"],
        ["extract", calls, reads, "-o", "fragments"],
        ["solve", "fragments", "--calls", calls, "-o", "solved.vcf"],
        ["stats", "solved.vcf", "--gtf", "blocks.gtf"],
        ["compare", truth, "phased.vcf.gz"],
        ["phase", calls, reads, "--tumour", cram, *reference, "--somatic", calls, "somatic.vcf"],
        ["phase", calls, reads, "--output-read-list", "reads.tsv"],
        ["count", truth, cram, *reference, "--window", "5000", "--methylation"],
        ["haplotypes", truth, *reference, "--region", "chr1:1-9000", "--reads", reads],
        ["haplotagphase", calls, "tagged.bam", *reference],
        ["split", reads, lab.write("read\tH1\n"), "--output-h1", "h1.bam"],
        ["unphase", "phased.bcf"],
        ["plan"],
        ["demo"],
    ]
    elsewhere = watched(lab.folder / "watch", OTHER_CPU)
    for command in commands:
        done = run(*command, cwd=lab.folder, env=elsewhere)
        assert done.returncode == 0, done.stderr
        assert asked(lab.folder / "watch") - warmed == set(), command
    script = (
        "import numba, sys, streamphase; numba.njit(lambda: 1); streamphase.phase(*sys.argv[1:])"
    )
    subprocess.run(
        [sys.executable, "-c", script, calls, reads, lab.output], env=elsewhere, check=True
    )
    assert len(asked(lab.folder / "watch")) > 10
    assert asked(lab.folder / "watch") - warmed == set()


def test_a_worker_compiles_the_very_kernels_that_a_scan_needs(lab, long_reads):
    lab.phase(long_reads.calls, long_reads.reads, reference=long_reads.reference)
    kernels = small_variants._score, scoring._gather
    before = [kernel.signatures for kernel in kernels]
    scoring.load_kernels()
    assert [kernel.signatures for kernel in kernels] == before
