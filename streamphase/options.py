"""The options of a run, with their defaults. Light to import, for the sake of `--help`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

MAX_PLOIDY = 8
# `solve` drops only coin tosses, so that its output compares with that of other fragment solvers.
FRAGMENTS_MIN_PQ = 4

Preset = Literal["auto", "illumina", "hifi", "ont", "clr"]
OutputType = Literal["v", "z", "b"]  # VCF, bgzipped VCF and BCF, as bcftools calls them


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """What a solver is told besides the block."""

    seed: int = 0
    """With the block, it decides every random choice."""
    distrust_genotypes: bool = False
    """Let a site come out homozygous, or with another dosage."""
    work_limit: float = 1.0
    """`bnb` and `exact`: the work allowed on one block, as a multiple of the usual."""
    weighted_edges: bool = False
    """`compass` and `compass-mec`: weigh reads by their quality."""
    binning: Literal["greedy", "probabilistic"] = "probabilistic"
    """`compass` above ploidy 2: how reads decide the phase of a pair of sites."""


@dataclass(frozen=True, kw_only=True)
class SolveOptions(SolverOptions):
    """How a block becomes phase sets."""

    solver: str = "likelihood"
    min_pq: int = 9
    """Leave a site unphased when its PQ is lower."""
    min_jq: int = 6
    """Start a new phase set where JQ is lower."""


@dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """How reads and calls become fragments."""

    threads: int | None = None
    """CPUs to use. By default, all that the job may."""
    preset: Preset = "auto"
    """The technology, from which the error model starts before it learns from the reads."""
    samples: Sequence[str] = ()
    """By default, every sample that has reads."""
    ignore_read_groups: bool = False
    mapq: int = 20
    """Alignments of lower mapping quality are no evidence."""
    only_snvs: bool = False
    ignore_filters: bool = False
    """Treat calls whose FILTER is not PASS like the others."""
    ploidy: int | None = None
    """Check that every heterozygous call has this ploidy."""
    chromosomes: Sequence[str] = ()
    regions: Sequence[str] = ()
    """CONTIG:START-END, 1-based and inclusive."""


@dataclass(frozen=True, kw_only=True)
class Options(ScanOptions, SolveOptions):
    """Everything that `phase` can be told besides its files. The fields are the command's flags."""

    output_type: OutputType | None = None
    """By default, told by the end of the output's name."""
    write_index: bool = False
    recombination_rate: float = 1.26
    """Between relatives, in cM/Mb. The default is about the human average."""
