"""A streaming haplotype phaser. The names here are the public API; all else may change."""

from streamphase.api import phase
from streamphase.errors import InputError, StreamphaseError, UsageError
from streamphase.options import Options
from streamphase.summary import Summary
from streamphase.version import __version__

__all__ = [
    "InputError",
    "Options",
    "StreamphaseError",
    "Summary",
    "UsageError",
    "__version__",
    "phase",
]
