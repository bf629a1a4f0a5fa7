"""The options of a run, with their defaults. Light to import, for the sake of `--help`."""

from dataclasses import dataclass
from typing import Literal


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
    min_pq: int = 6
    """Leave a site unphased when its PQ is lower."""
    min_jq: int = 7
    """Start a new phase set where JQ is lower."""
