"""Branch and bound over haplotypes, after Das and Vikalo."""

from streamphase.solvers.bnb.search import solve

__all__ = ["solve"]
