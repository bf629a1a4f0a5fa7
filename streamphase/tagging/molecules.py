"""Records that wait for the other parts of their molecule, so that all get the same tags.

Unlike in phasing, a part counts even if it is no evidence itself: it may show no site, be mapped
poorly, or be an unmapped mate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamphase.jit import kernel, lean_step
from streamphase.model import Array
from streamphase.reads.layout import Flag
from streamphase.tagging.votes import Evidence

_ROLE_BITS = Flag.FIRST | Flag.LAST


class Parts(NamedTuple):
    """Records of one contig, known by their serial numbers in the input."""

    serials: Array  # int64, ascending
    links: Array  # LINK
    evidence: Evidence  # whose owners are serial numbers

    @classmethod
    def joined(cls, pieces: Sequence["Parts"]) -> "Parts":
        serials, links, evidence = zip(*pieces, strict=True)
        return cls(
            np.concatenate(serials),
            np.concatenate(links, dtype=links[0].dtype),
            Evidence(*map(np.concatenate, zip(*evidence, strict=True))),
        )


class Molecules(NamedTuple):
    """Records whose molecules are complete. Molecules are numbered from 0, with gaps."""

    serials: Array
    numbers: Array  # of each record's molecule
    evidence: Evidence  # whose owners are molecules


def gather(parts: Parts, frontier: int) -> tuple[Molecules, Parts]:
    """The molecules that no record from `frontier` on can join, and the parts that still wait."""
    serials, links, evidence = parts
    numbers, waits = np.empty(len(links), np.int64), np.empty(len(links), np.bool_)
    _group(links, np.argsort(links["molecule"], kind="stable"), frontier, numbers, waits)
    rows = np.searchsorted(serials, evidence.owners)
    settled = evidence._replace(owners=numbers[rows]).take(~waits[rows])
    return (
        Molecules(serials[~waits], numbers[~waits], settled),
        Parts(serials[waits], links[waits], evidence.take(waits[rows])),
    )


@kernel
def _group(links: Array, order: Array, frontier: int, numbers: Array, waits: Array) -> None:
    """A record joins an earlier one of its name if it starts by where that expects another part."""
    first = 0
    while first < len(order):
        leader, last = links[order[first]], first
        until = leader["start"]
        while last < len(order):
            link = links[order[last]]
            if link["molecule"] != leader["molecule"] or link["start"] > until:
                break
            last, until = last + 1, max(until, link["until"])
        is_one = _is_one_molecule(links, order, first, last)
        for index in range(first, last):
            numbers[order[index]] = order[first if is_one else index]
            waits[order[index]] = until >= frontier
        first = last


@lean_step
def _is_one_molecule(links: Array, order: Array, first: int, last: int) -> bool:
    """Not if one read has two primary alignments: then the name has been used twice."""
    seen = 0
    for index in range(first, last):
        flag = links[order[index]]["flag"]
        if not flag & Flag.SUPPLEMENTARY:
            role = 1 << (flag & _ROLE_BITS) // Flag.FIRST.value
            if seen & role:
                return False
            seen |= role
    return True
