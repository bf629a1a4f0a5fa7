"""Belief propagation, for any ploidy."""

from streamphase.solvers.bp.solver import solve

__all__ = ["solve"]
