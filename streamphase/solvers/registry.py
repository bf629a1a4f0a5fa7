"""Solvers by name. A module is imported only when its solver is asked for."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from streamphase.errors import UsageError
from streamphase.options import SolverOptions

if TYPE_CHECKING:
    from streamphase.core.types import Block, Phasing

Solver = Callable[["Block", SolverOptions], "Phasing"]

ENTRY_POINT_GROUP = "streamphase.solvers"


class BuiltIn(NamedTuple):
    module: str  # under streamphase; it defines `solve`
    polyploid: bool


BUILT_IN = {
    "likelihood": BuiltIn("phasing.solving", polyploid=True),
    "bitflip": BuiltIn("solvers.bitflip", polyploid=False),
    "bp": BuiltIn("solvers.bp.solver", polyploid=True),
    "compass": BuiltIn("solvers.compass.solver", polyploid=True),
    "compass-mec": BuiltIn("solvers.compass.mec", polyploid=False),
    "bnb": BuiltIn("solvers.bnb.solver", polyploid=False),
    "sdp": BuiltIn("solvers.sdp.solver", polyploid=True),
    "exact": BuiltIn("solvers.exact.solver", polyploid=False),
}


def find_solver(name: str) -> Solver:
    """A built-in solver, or one that another package offers through an entry point."""
    if name in BUILT_IN:
        return import_module(f"streamphase.{BUILT_IN[name].module}").solve
    from importlib.metadata import entry_points

    offered = entry_points(group=ENTRY_POINT_GROUP)
    if name not in offered.names:
        names = ", ".join([*BUILT_IN, *sorted(offered.names)])
        raise UsageError(f"there is no solver called {name!r}; choose from {names}")
    return offered[name].load()


def check_ploidy(name: str, ploidy: int) -> None:
    """Refuse a ploidy that the named solver cannot serve."""
    if ploidy > 2 and name in BUILT_IN and not BUILT_IN[name].polyploid:
        able = ", ".join(other for other, solver in BUILT_IN.items() if solver.polyploid)
        raise UsageError(
            f"--solver {name} phases diploids only, and the ploidy here is {ploidy}; "
            f"use one of {able}"
        )
