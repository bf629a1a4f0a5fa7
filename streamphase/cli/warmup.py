"""`streamphase warmup`: compile every kernel, by running every command on small inputs."""

import gzip
import logging
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from streamphase.errors import StreamphaseError
from streamphase.evidence.inputs import MANY_CONTIGS
from streamphase.formats.bytes.htslib import quiet_pysam
from streamphase.runtime.children import python_command
from streamphase.runtime.threads import usable_cpus
from streamphase.simulate.design import Design, Recipe
from streamphase.simulate.matrices import simulate_matrix, write_matrix
from streamphase.simulate.reads import simulate_reads
from streamphase.solvers.registry import BUILT_IN

logger = logging.getLogger(__name__)

Command = list[str | Path]

MOST_AT_ONCE = 8  # each takes some 400 MB while it compiles
_READS = Recipe(contigs=("chr1",), length=10_000, depth=12, paired=True, spacing=100)
# Deep and noisy enough that each solver needs all its stages.
_HARD_MATRIX = Design(insert_size=3000, depth=30, error_rate=0.2)


def warm_up(threads: int | None = None) -> None:
    at_once = min(threads or usable_cpus(), MOST_AT_ONCE)
    with tempfile.TemporaryDirectory(prefix="streamphase-") as name:
        for stage in _stages(Path(name)):
            with ThreadPoolExecutor(at_once) as runners:
                for command in runners.map(_run, stage):
                    words = (word for word in command if not isinstance(word, Path))
                    logger.info(f"Ready: {' '.join(words)}")


def _stages(folder: Path) -> Iterator[list[Command]]:
    """The commands of a stage run side by side, so the kernels that they share come earlier."""
    data = simulate_reads(folder / "diploid", _READS)
    long = simulate_reads(folder / "long", replace(_READS, paired=False, samples=("a", "b")))
    contigs = tuple(f"contig{number}" for number in range(MANY_CONTIGS))
    draft = simulate_reads(folder / "draft", replace(_READS, contigs=contigs, length=1200, depth=1))
    polyploid = simulate_reads(folder / "polyploid", replace(_READS, ploidy=4))
    matrices = [
        write_matrix(folder / f"matrix-{ploidy}", simulate_matrix(design, 60, seed=0)).fragments
        for ploidy, design in ((2, _HARD_MATRIX), (4, replace(_HARD_MATRIX, ploidy=4)))
    ]
    sam, cram, ped, ibd = (folder / f"input.{name}" for name in ("sam", "cram", "ped", "ibd"))
    as_cram = "-C", "-T", str(data.reference), "-o", str(cram)
    quiet_pysam().view(*as_cram, str(data.reads), catch_stdout=False)
    sam.write_text(_with_tags(quiet_pysam().view("-h", str(data.reads))))
    filtered, some_filtered = (_edited(one.calls, _with_filtered) for one in (data, polyploid))
    family, flipped = _edited(data.calls, _with_parents), _edited(data.truth, _with_flips)
    ped.write_text("family sample father mother\n")
    ibd.write_text(f"sample father chr1 1 {_READS.length}\n")
    panel, binary_panel = _edited(data.truth, _as_panel), folder / "panel.bcf"
    elsewhere = _edited(data.truth, _elsewhere)
    quiet_pysam().bcftools.view("-Ob", "-o", str(binary_panel), str(elsewhere), catch_stdout=False)
    fragments, tagged, listing = (folder / name for name in ("fragments", "tagged", "listing"))
    (fastq := folder / "reads.fastq").write_text("@read\nA\n+\n?\n")
    tagging = "-r", data.reference, "-o", tagged, "--output-haplotag-list", listing
    tumour = "--tumour", data.reads, "--somatic", flipped, folder / "somatic"

    yield [
        ["extract", data.calls, data.reads, "-r", data.reference, "-o", fragments],
        ["solve", matrices[0]],
    ]
    yield [
        ["solve", matrices[1], "--ploidy=4"],
        ["phase", filtered, sam],
        ["phase", _edited(long.calls, _with_large), long.reads, "-r", long.reference],
        ["solve", matrices[0], "--solver=compass", "--distrust-genotypes"],
    ]
    rest: list[Command] = [
        ["phase", family, data.reads, "--ped", ped, "--ibd", ibd],
        ["phase", family, data.reads, "--ibd", ibd, "--solver=compass"],
        ["phase", data.calls, data.reads, "--scaffold", data.truth, "--hic", data.reads],
        ["phase", data.calls, data.reads, "--panel", panel, "--panel", binary_panel],
        ["phase", _edited(data.calls, _with_gap), sam, "--methylation"],
        ["haplotag", data.truth, cram, *tagging],
        ["phase", data.calls, data.reads, *tumour],
        ["count", data.truth, sam, "--window=1000", "--methylation"],
        ["unphase", data.truth],
        ["solve", fragments, "--calls", data.calls],
        ["compare", data.truth, flipped],
        ["phase", draft.calls, draft.reads],
    ]
    for name, solver in BUILT_IN.items():
        rest.append(["solve", matrices[0], f"--solver={name}", "--distrust-genotypes"])
        if solver.polyploid:
            rest.append(["phase", some_filtered, polyploid.reads, f"--solver={name}"])
    yield rest
    last: list[Command] = [["solve", matrices[0], f"--solver={name}"] for name in BUILT_IN]
    for reads in (tagged, fastq):
        last.append(["split", reads, listing, "--output-h1", reads.with_suffix(".half")])
    yield [*last, ["haplotagphase", data.calls, tagged]]


def _edited(vcf: Path, edit: Callable[[bytes], bytes]) -> Path:
    """Some kernels run only on calls that the simulator does not make."""
    copy = vcf.with_name(edit.__name__)
    copy.write_bytes(edit(gzip.decompress(vcf.read_bytes())))
    return copy


def _with_tags(sam: str) -> str:
    """Each pair gets a barcode of its own, and no CpG is methylated."""
    return re.sub(r"(?m)^([^@\t]+)\t.*", r"\g<0>\tBX:Z:\1\tMM:Z:C+m.;", sam)


def _with_large(calls: bytes) -> bytes:
    repeats = calls.replace(b"\tPASS\t.\t", b"\tPASS\tTRID=repeat\t", 5)
    return repeats.replace(b"\tPASS\t.\t", b"\tPASS\tSVTYPE=INS;SVLEN=100\t", 5)


def _with_filtered(vcf: bytes) -> bytes:
    return vcf.replace(b"\tPASS\t", b"\tq\t", 5)


def _with_gap(vcf: bytes) -> bytes:
    return re.sub(rb"chr1\t[45]\d{3}\t.*\n", b"", vcf)


def _with_flips(vcf: bytes) -> bytes:
    return vcf.replace(b"\t0|1", b"\t1|0", 3)


def _as_panel(truth: bytes) -> bytes:
    """Two people, who each have one of the sample's haplotypes twice."""
    named = truth.replace(b"\tsample\n", b"\tone\tother\n")
    return re.sub(rb"GT\S*\t(\d).(\d).*", rb"GT\t\1|\1\t\2|\2", named)


def _elsewhere(vcf: bytes) -> bytes:
    return vcf.replace(b"chr1", b"chr2")


def _with_parents(vcf: bytes) -> bytes:
    """They have their child's genotypes. Strangers would be rejected before any kernel ran."""
    named = vcf.replace(b"\tsample\n", b"\tsample\tfather\tmother\n")
    return re.sub(rb"(\t\d/\d)\n", rb"\1\1\1\n", named)


def _run(command: Command) -> Command:
    alone = [] if command[0] in ("compare", "unphase") else ["--threads=1"]
    done = subprocess.run(
        [*python_command("from streamphase.cli.main import main; main()"), *command, *alone],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    if done.returncode:
        said = done.stderr.splitlines() or [f"it ended with code {done.returncode}"]
        raise StreamphaseError(f"`{command[0]}` failed during the warm-up: {said[-1]}")
    return command
