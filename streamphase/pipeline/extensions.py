"""The joiners of the further evidence that a job is given."""

import contextlib
import logging
from pkgutil import resolve_name
from typing import Any

from streamphase.core.extensions import EXTENSIONS
from streamphase.evidence.inputs import Inputs
from streamphase.evidence.notes import Notes
from streamphase.formats.genetic_map import GeneticMap
from streamphase.joining.joiner import Joiner, Setting
from streamphase.pipeline.job import Job
from streamphase.pipeline.stream import Counts
from streamphase.runtime.pool import Pool

logger = logging.getLogger(__name__)


class Extensions:
    def __init__(
        self, job: Job, inputs: Inputs, pool: Pool, stack: contextlib.ExitStack, counts: Counts
    ) -> None:
        self.joiners: list[Joiner] = []
        self._notes: dict[str, Notes] = {}
        self._barcodes, given = counts.barcodes, job.files.evidence
        if job.files.genetic_maps and not given.keys() & {"panel", "ped", "ibd"}:
            logger.warning("--genetic-map has no effect without --panel, --ped or --ibd")
        contigs = {name: None for name, entry in inputs.entries.items() if entry.sites}
        self.genetic_map = distances = GeneticMap(
            job.files.genetic_maps, job.options.recombination_rate, contigs
        )
        paths = job.files.joiners_paths
        for extension in EXTENSIONS:
            if any(flag.name in given for flag in extension.flags):
                setting = Setting(
                    inputs,
                    job.options,
                    paths,
                    distances,
                    job.command,
                    pool,
                    stack,
                    Notes(),
                    counts.reads,
                )
                self.joiners += resolve_name(extension.joiner).open(setting)
                if extension.title:
                    self._notes[extension.flags[0].name] = setting.notes
        if self._notes and max(inputs.catalog.ploidies, default=2) > 2:
            *others, last = (f"--{one.flags[0].name}" for one in EXTENSIONS if one.title)
            logger.warning(
                f"{', '.join(others)} and {last} serve diploids only: polyploid calls are phased "
                "by their reads alone"
            )

    def figures(self) -> dict[str, Any]:
        """Their fields of the `Summary`."""
        notes = self._notes | (
            {"barcodes": self._barcodes.notes} if self._barcodes.are_seen else {}
        )
        own = {key: value for joiner in self.joiners for key, value in joiner.figures().items()}
        return {"further_evidence": {kind: one.figures() for kind, one in notes.items()}, **own}
