"""`streamphase demo`: make a small data set, phase it as any other, and score the result."""

import contextlib
import logging
import shlex
import tempfile
from pathlib import Path
from typing import NamedTuple

from streamphase.api import phase
from streamphase.errors import UsageError
from streamphase.evaluate.compare import compare_files
from streamphase.evaluate.comparison import Score
from streamphase.formats.outputs import StrPath
from streamphase.options import Options
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import DataSet, simulate_reads
from streamphase.summary import Summary

logger = logging.getLogger(__name__)

PHASED_NAME = "phased.vcf.gz"
# Long reads with enough errors that alleles must be realigned, and sites as far apart as in people.
CONTIG_LENGTH, DEPTH, ERROR_RATE, READ_LENGTH, SPACING = 300_000, 15, 0.05, 8000, 1000

NEXT_STEP = """\
To phase your own files, with the reads sorted by coordinate:
  streamphase calls.vcf.gz reads.bam -r ref.fa -o phased.vcf.gz"""


class Demo(NamedTuple):
    summary: Summary
    score: Score
    folder: Path | None
    """Where the files were kept, if they were."""

    def to_text(self) -> str:
        score = self.score
        phase = (
            f"Against the truth: {score.phased:,} of {score.heterozygous:,} sites phased, "
            f"{score.switches:g} switch errors, {score.flips:g} flip errors."
        )
        return "\n\n".join([self.summary.to_text(), phase, self._about_the_files(), NEXT_STEP])

    def _about_the_files(self) -> str:
        if self.folder is None:
            return "The files are gone again; `streamphase demo FOLDER` keeps them."
        files = DataSet.in_folder(self.folder)
        phased = self.folder / PHASED_NAME
        commands = [
            [files.calls, files.reads, "-r", files.reference, "-o", phased],
            ["compare", files.truth, phased],
        ]
        lines = [f"  streamphase {shlex.join(map(str, command))}" for command in commands]
        return "\n".join(["The same, step by step:", *lines])


def run_demo(folder: StrPath | None = None, seed: int = 0, threads: int | None = None) -> Demo:
    """The files are kept in `folder`, which must be new or empty, if one is given."""
    kept = None if folder is None else Path(folder)
    if kept and kept.exists() and (not kept.is_dir() or any(kept.iterdir())):
        raise UsageError(f"{kept} is in use; give a folder that is new or empty")
    recipe = Recipe(
        length=CONTIG_LENGTH,
        depth=DEPTH,
        error_rate=ERROR_RATE,
        read_length=READ_LENGTH,
        spacing=SPACING,
        seed=seed,
    )
    with contextlib.ExitStack() as stack:
        place = kept or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        kilobases = len(recipe.contigs) * recipe.length // 1000
        logger.info(
            f"Simulating {kilobases} kb of a diploid, with {DEPTH}x of long reads "
            f"that have {ERROR_RATE:.0%} errors, and phasing it.\n"
        )
        files, phased = simulate_reads(place, recipe), place / PHASED_NAME
        options = Options(seed=seed, threads=threads)
        summary = phase(
            files.calls, files.reads, phased, reference=files.reference, options=options
        )
        return Demo(summary, compare_files(files.truth, [phased])[0].comparison.total, kept)
