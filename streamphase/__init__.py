"""A streaming haplotype phaser. The names here are the public API; all else may change."""

from typing import TYPE_CHECKING

from streamphase.answers.results import Count, Haplotype
from streamphase.api import count, haplotypes, pairs, phase
from streamphase.errors import InputError, StreamphaseError, UsageError
from streamphase.options import Options, SolverOptions
from streamphase.pairing.results import GenePhase, Pair, Pairs, VariantPhase
from streamphase.summary import Summary
from streamphase.version import __version__

if TYPE_CHECKING:
    from streamphase.core.types import Block, Phasing

__all__ = [
    "Block",
    "Count",
    "GenePhase",
    "Haplotype",
    "InputError",
    "Options",
    "Pair",
    "Pairs",
    "Phasing",
    "SolverOptions",
    "StreamphaseError",
    "Summary",
    "UsageError",
    "VariantPhase",
    "__version__",
    "count",
    "haplotypes",
    "pairs",
    "phase",
]


def __getattr__(name: str) -> object:
    """The types of a solver need numpy, which `--help` must not wait for."""
    if name in ("Block", "Phasing"):
        from streamphase.core import types

        return getattr(types, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
