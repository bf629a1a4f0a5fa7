"""What one run of `phase` is asked to do."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamphase.core.extensions import all_flags
from streamphase.errors import UsageError
from streamphase.formats.outputs import StrPath
from streamphase.options import Options

# Is told the share of the sites that the reads have passed, and the place that they are at.
Progress = Callable[[float, str], None]
# The flags of `core.extensions` that are given, each with its files. A switch has none.
Evidence = Mapping[str, Sequence[StrPath]]


def given_evidence(values: Mapping[str, Any]) -> Evidence:
    """From each flag's value: true or false for a switch, or else a path, some paths or None."""
    flags = all_flags()
    return {
        name: listed(value) if flags[name].takes else []
        for name, value in values.items()
        if (listed(value) if flags[name].takes else value)
    }


def listed(given: StrPath | Sequence[StrPath] | None) -> list[StrPath]:
    return [given] if isinstance(given, str | os.PathLike) else list(given or ())


@dataclass(frozen=True, kw_only=True)
class Files:
    """Named as the command's arguments and flags are."""

    calls: StrPath
    reads: Sequence[StrPath]
    output: StrPath
    also: Sequence[tuple[StrPath, StrPath]] = ()  # further calls, each with its output
    reference: StrPath | None = None
    evidence: Evidence = field(default_factory=dict)
    genetic_maps: Sequence[StrPath] = ()
    somatic: tuple[StrPath, StrPath] | None = None  # the calls and their output
    imbalance: StrPath | None = None
    output_bam: StrPath | None = None
    summary: StrPath | None = None
    stats: StrPath | None = None
    report: StrPath | None = None
    other_copies: StrPath | None = None
    output_read_list: StrPath | None = None
    changed_genotype_list: StrPath | None = None
    recombination_list: StrPath | None = None

    def __post_init__(self) -> None:
        for flag, given in (("--somatic", self.somatic), ("--imbalance", self.imbalance)):
            if given and "tumour" not in self.evidence:
                raise UsageError(f"{flag} needs the tumour's reads; name them with --tumour")
        if self.recombination_list and "ped" not in self.evidence:
            raise UsageError("--recombination-list needs a pedigree; name it with --ped")

    @property
    def joiners_paths(self) -> Evidence:
        """The evidence, and the other files that joiners read or write."""
        return {**self.evidence, "somatic": self.somatic or (), "imbalance": listed(self.imbalance)}

    @property
    def further_calls(self) -> list[StrPath]:
        return [calls for calls, _ in self.also]

    @property
    def further_outputs(self) -> list[StrPath]:
        return [output for _, output in self.also]

    @property
    def inputs(self) -> list[StrPath | None]:
        further = [path for paths in self.evidence.values() for path in paths]
        further += [*self.genetic_maps, *(self.somatic or ())[:1]]
        return [self.calls, *self.further_calls, *self.reads, self.reference, *further]

    @property
    def outputs(self) -> list[StrPath | None]:
        return [
            self.output,
            *self.further_outputs,
            self.output_bam,
            self.summary,
            self.stats,
            self.report,
            self.other_copies,
            self.imbalance,
            self.output_read_list,
            self.changed_genotype_list,
            self.recombination_list,
            *(self.somatic or ())[1:],
        ]


@dataclass(frozen=True)
class Job:
    files: Files
    options: Options
    command: str  # for the outputs' headers
    progress: Progress | None = None
