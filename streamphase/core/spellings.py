"""Records that spell one change: an MNV and its SNVs, or a whole allele and its small variants.

The record that spans the others is their *leader*, and they are its *followers*. They are not
rivals: a haplotype that has the leader's ALT has theirs too.
"""

from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array, Kind, Outcome, Row
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_kernel, lean_step

NO_LEADER = -1
MOST_FOLLOWERS = 32  # records within one REF that are looked at
_MOST_STATES = 256

# How far some followers spell the leader's ALT: to which base of its REF and of that ALT.
_STATE = np.dtype([("reference", "i8"), ("allele", "i8"), ("used", "i8")])


class Table(NamedTuple):
    """The fields of a `CallTable`."""

    calls: Array
    alleles: Array
    bases: Array


def find_leaders(table: Table) -> Array:
    """By call: the row of its leader, its own if it is one, or NO_LEADER."""
    leaders = np.full(len(table.calls), NO_LEADER, np.int32)
    _find_leaders(table, leaders, np.empty(_MOST_STATES, _STATE))
    return leaders


@lean_kernel
def _find_leaders(table: Table, leaders: Array, states: Array) -> None:
    calls = table.calls
    for index in range(len(calls)):
        call, start, end = calls[index], index, index + 1
        if leaders[index] != NO_LEADER or not is_spelled_out(call):
            continue
        while start > max(0, index - MOST_FOLLOWERS // 4) and _is_around(call, calls[start - 1]):
            start -= 1
        while end < min(len(calls), start + MOST_FOLLOWERS) and _is_around(call, calls[end]):
            end += 1
        if end == start + 1:
            continue
        used = 0
        for row in range(call["alleles"], call["alleles"] + call["allele_count"]):
            used |= _followers(table, calls[start:end], index - start, table.alleles[row], states)
        for other in range(start, end if used else start):
            if other == index or used >> other - start & 1:
                leaders[other] = index


@lean_step
def is_spelled_out(call: Row) -> bool:
    """Whether it is a small variant whose bases are known."""
    is_known = call["obstacle"] != Outcome.SYMBOLIC and call["obstacle"] != Outcome.TOO_LONG
    return is_known and call["kind"] <= Kind.INDEL


@lean_step
def _is_around(call: Row, other: Row) -> bool:
    """An indel's record starts a base before its gap."""
    distance = other["position"] - call["position"]
    return other["sample"] == call["sample"] and -1 <= distance < call["length"]


@lean_step
def _followers(table: Table, calls: Array, leader: int, allele: Row, states: Array) -> int:
    """A bit for each of the calls whose ALTs together turn the leader's REF into the allele.

    In an MNV any SNV that it has is a follower, even if the others are not listed.
    """
    if not changes_bases(allele):
        return 0
    whole, count, agreeing = calls[leader], 1, 0
    states[0]["reference"] = states[0]["allele"] = states[0]["used"] = 0
    for index in range(len(calls)):
        call, earlier = calls[index], count
        if call["length"] >= whole["length"] + (index > leader) or not is_spelled_out(call):
            continue
        for edit in table.alleles[call["alleles"] : call["alleles"] + call["allele_count"]]:
            start = call["position"] + edit["kept"] - whole["position"]
            if not (changes_bases(edit) and 0 <= start <= whole["length"] - edit["replaced"]):
                continue
            if allele["length"] == allele["replaced"] and edit["length"] == edit["replaced"]:
                agreeing |= _has_edit(table, whole, allele, start, edit) << index
            for state in states[:earlier]:
                at = state["allele"] + start - state["reference"]
                fits = _keeps_reference(table, whole, allele, state, start)
                if fits and count < len(states) and _has_edit(table, whole, allele, at, edit):
                    fresh, count = states[count], count + 1
                    fresh["reference"] = start + edit["replaced"]
                    fresh["allele"] = at + edit["length"]
                    fresh["used"] = state["used"] | 1 << index
    for state in states[1:count]:
        is_as_long = state["allele"] - state["reference"] == allele["length"] - allele["replaced"]
        if is_as_long and _keeps_reference(table, whole, allele, state, signed(whole["length"])):
            agreeing |= state["used"]
    return agreeing


@lean_step
def changes_bases(allele: Row) -> bool:
    return not allele["is_star"] and allele["length"] + allele["replaced"] > 0


@lean_step
def _has_edit(table: Table, call: Row, allele: Row, at: int, edit: Row) -> bool:
    return _spells(table, call, allele, at, signed(edit["text"]), signed(edit["length"]))


@lean_step
def _keeps_reference(table: Table, call: Row, allele: Row, state: Row, end: int) -> bool:
    """Whether the allele goes on from a state as the REF does, up to that base of the REF."""
    text, length = call["text"] + state["reference"], end - state["reference"]
    return length >= 0 and _spells(table, call, allele, state["allele"], text, length)


@lean_step
def _spells(table: Table, call: Row, allele: Row, at: int, text: int, length: int) -> bool:
    """Whether the allele, written out whole, has these bases from place `at` on."""
    if at + length > call["length"] + allele["length"] - allele["replaced"]:
        return False
    for place in range(at, at + length):
        source = call["text"] + place
        if place >= allele["kept"] + allele["length"]:
            source += allele["replaced"] - allele["length"]
        elif place >= allele["kept"]:
            source = allele["text"] + place - allele["kept"]
        if table.bases[source] != table.bases[text + place - at]:
            return False
    return True
