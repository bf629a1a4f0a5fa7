"""Li and Stephens' (2003) copying model for a diploid whose reads have phased it in parts.

A state (i, j) names the haplotypes of the panel that the sample's first and second one copy. Within
a unit the reads say which is the first. Between units the two may change places, which transposes
the matrix of states. The sum over all that gives the odds that two units lie alike.

A unit may be unsure of its own place while those on both sides are sure of each other. So the
forward pass keeps two matrices, for the unit in hand lying as its *anchor* does and for it lying
turned, and links the next unit to whichever of those two tells more. The links are a tree.
"""

from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.runtime.jit import lean_kernel, lean_step, vector_step

SEGMENT = 16  # steps with the same states
NO_STEP = -1
# Matrices sum to the first, and no state has less than the second. That keeps float32 normal.
_TOTAL, _FLOOR = 1e15, np.float32(1e-3)


class Steps(NamedTuple):
    """A step is some homozygous sites, and at most one heterozygote after them."""

    fits: Array  # float32 (steps, 2, states): of each state to the first and the second haplotype
    flips: Array  # float32: the chance that the heterozygote is turned within its unit
    opens: Array  # bool: it starts a unit
    jumps: Array  # float32: the chance that a haplotype has left its copy since the step before
    slots: Array  # (segments, states): the panel's haplotypes
    haplotypes: int  # in the panel


class Findings(NamedTuple):
    """By step."""

    parents: Array  # where a unit opens: the step that opened the one that it is linked to
    link_odds: Array  # the log-odds that those two lie alike
    site_odds: Array  # that the heterozygote lies as it is given, if its flip were a coin toss
    true_odds: Array  # and that it is one, if that were


class _Room(NamedTuple):
    saved: Array  # (segments, states, states): the backward matrix at each segment's last step
    after: Array  # (SEGMENT, states, states): those of one segment
    pair: Array  # (2, states, states): the forward matrices
    spare: Array  # two more
    lines: Array  # (3, states)


def infer(steps: Steps) -> Findings:
    count, (segments, states) = len(steps.flips), steps.slots.shape
    matrices = [np.ones((n, states, states), np.float32) for n in (segments, SEGMENT, 2, 2)]
    room = _Room._make([*matrices, np.empty((3, states), np.float32)])
    findings = Findings(np.full(count, NO_STEP), *np.zeros((3, count)))
    _infer(steps, room, findings)
    return findings


@lean_kernel
def _infer(steps: Steps, room: _Room, findings: Findings) -> None:
    for segment in range(len(room.saved) - 1, 0, -1):
        _go_back(steps, segment, room)
    anchor = current = NO_STEP
    for step in range(len(steps.flips)):
        if step % SEGMENT == 0:
            _go_back(steps, step // SEGMENT, room)
        after, pair = room.after[step % SEGMENT], room.pair
        scale = _TOTAL / (_sum(pair[0]) + _sum(pair[1]))
        for side in range(2):
            _recombine(pair[side], steps, step, scale, room.lines)
        if steps.opens[step]:
            by_anchor, by_current = _weigh_unit(steps, step, after, room)
            keeps_anchor = anchor != NO_STEP and abs(by_anchor) > abs(by_current)
            anchor, current = anchor if keeps_anchor else current, step
            findings.parents[step] = anchor
            findings.link_odds[step] = by_anchor if keeps_anchor else by_current
            _open_unit(pair, keeps_anchor, room.spare[0])
        findings.site_odds[step], findings.true_odds[step] = _weigh_site(pair, steps, step, after)
        for side in range(2):
            _emit(pair[side], steps, step)


@lean_step
def _go_back(steps: Steps, segment: int, room: _Room) -> None:
    """Fill in a segment's backward matrices from its last, and the last of the one before."""
    first = segment * SEGMENT
    last = min(first + SEGMENT, len(steps.flips)) - 1
    _copy(room.saved[segment], room.after[last - first])
    for step in range(last, max(first, 1) - 1, -1):
        matrix = room.after[step - first - 1] if step > first else room.saved[segment - 1]
        _copy(room.after[step - first], matrix)
        _emit(matrix, steps, step)
        if steps.opens[step]:
            _transpose(matrix, room.spare[0])
            _add(room.spare[0], matrix)
        _recombine(matrix, steps, step, _TOTAL / _sum(matrix), room.lines)


@lean_step
def _weigh_unit(steps: Steps, step: int, after: Array, room: _Room) -> tuple[float, float]:
    """The log-odds that the unit that opens lies as the anchor does, and as the unit before."""
    ahead, turned = room.spare[0], room.spare[1]
    _copy(after, ahead)
    _emit(ahead, steps, step)
    _transpose(ahead, turned)
    both_alike, last_turned = _dot(room.pair[0], ahead), _dot(room.pair[0], turned)
    both_turned, middle_turned = _dot(room.pair[1], ahead), _dot(room.pair[1], turned)
    by_anchor = (both_alike + middle_turned) / (last_turned + both_turned)
    return np.log(by_anchor), np.log((both_alike + both_turned) / (last_turned + middle_turned))


@lean_step
def _open_unit(pair: Array, keeps_anchor: bool, spare: Array) -> None:
    if keeps_anchor:
        _transpose(pair[1], spare)
    _add(spare if keeps_anchor else pair[1], pair[0])
    _transpose(pair[0], pair[1])


@vector_step
def _weigh_site(pair: Array, steps: Steps, step: int, after: Array) -> tuple[float, float]:
    first, second = steps.fits[step, 0], steps.fits[step, 1]
    given = turned = equal = 1e-300
    for one in range(len(after)):
        as_first = as_second = np.float32(0)
        for other in range(len(after)):
            weight = (pair[0, one, other] + pair[1, one, other]) * after[one, other]
            as_first += weight * second[other]
            as_second += weight * first[other]
        given, turned = given + as_first * first[one], turned + as_second * second[one]
        equal += as_first * second[one] + as_second * first[one]
    return np.log(given / turned), np.log((given + turned) / equal)


@vector_step
def _emit(matrix: Array, steps: Steps, step: int) -> None:
    first, second, flip = steps.fits[step, 0], steps.fits[step, 1], steps.flips[step]
    for one in range(len(matrix)):
        given, turned = (np.float32(1) - flip) * first[one], flip * second[one]
        for other in range(len(matrix)):
            matrix[one, other] *= given * second[other] + turned * first[other]


@vector_step
def _recombine(matrix: Array, steps: Steps, step: int, scale: float, lines: Array) -> None:
    """Either haplotype may jump to any of the panel's. A new state is reached only so."""
    stays, rows, columns = lines[0], lines[1], lines[2]
    before, now = steps.slots[max(step - 1, 0) // SEGMENT], steps.slots[step // SEGMENT]
    for state in range(len(matrix)):
        stays[state], columns[state] = (before[state] == now[state]) * (1 - steps.jumps[step]), 0
    total = np.float32(0)
    for one in range(len(matrix)):
        row = np.float32(0)
        for other in range(len(matrix)):
            row += matrix[one, other]
            columns[other] += matrix[one, other]
        rows[one], total = row, total + row
    enters, factor = np.float32(steps.jumps[step] / steps.haplotypes), np.float32(scale)
    for state in range(len(matrix)):
        columns[state] = factor * enters * (columns[state] * stays[state] + enters * total)
    for one in range(len(matrix)):
        kept, moved = factor * stays[one], factor * enters * stays[one] * rows[one] + _FLOOR
        for other in range(len(matrix)):
            matrix[one, other] = matrix[one, other] * kept * stays[other] + moved + columns[other]


@vector_step
def _dot(one: Array, other: Array) -> float:
    total = np.float32(0)
    for row in range(len(one)):
        for column in range(len(one)):
            total += one[row, column] * other[row, column]
    return np.float64(total)


@vector_step
def _sum(matrix: Array) -> float:
    total = np.float32(0)
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            total += matrix[row, column]
    return np.float64(total)


@lean_step
def _add(source: Array, target: Array) -> None:
    for row in range(len(source)):
        for column in range(len(source)):
            target[row, column] += source[row, column]


@lean_step
def _copy(source: Array, target: Array) -> None:
    for row in range(len(source)):
        for column in range(len(source)):
            target[row, column] = source[row, column]


@lean_step
def _transpose(source: Array, target: Array) -> None:
    for row in range(len(source)):
        for column in range(len(source)):
            target[row, column] = source[column, row]
