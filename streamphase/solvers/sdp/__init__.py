"""SDhaP: semidefinite programming, for any ploidy."""

from streamphase.solvers.sdp.solver import solve

__all__ = ["solve"]
