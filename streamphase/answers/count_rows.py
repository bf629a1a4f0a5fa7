"""Counts to the rows of `count`. A molecule is in one row of each gene that it touches."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamphase.answers import counting, significance
from streamphase.answers.counting import FITTING_BITS, OWNER_BITS, Sums
from streamphase.answers.regions import Regions
from streamphase.answers.results import Count
from streamphase.core.calls import POSITION_BITS, place_keys
from streamphase.core.types import Array
from streamphase.formats.variants.phased import UNPHASED
from streamphase.pairing.origins import Origins
from streamphase.pairing.results import Parent
from streamphase.tagging.molecules import NO_SET, Sets

_OWNER = (1 << OWNER_BITS) - 1


class Table(NamedTuple):
    """A contig's rows before their shares are tested, by sample, region and set."""

    samples: Array
    names: list[str]
    starts: Array
    ends: Array
    phase_sets: Array  # NO_SET for none
    ploidies: Array
    reads: Array  # (rows, highest ploidy)
    unassigned: Array
    statistics: Array  # with the next, as from `share_out`
    freedoms: Array
    parents: list[Parent | None]
    methylation: tuple[Array, Array, Array] | None  # CpGs, levels, and the p-value


def tabulate(
    regions: Regions,
    sums: Sums,
    cpgs: Array,
    sets: Sets | None,
    origins: Origins,
    shape: tuple[int, int],
) -> Table:
    """`shape` has the count of the samples, and the highest ploidy."""
    count, width = shape
    owners = np.append(np.arange(count), sets.calls.sites["sample"] if sets else np.empty(0, int))
    fitting, values = sums.keys & (1 << FITTING_BITS) - 1, sums.values
    keys, rows = _rows(
        sums.keys >> FITTING_BITS, fitting > 0, values[:, 0], regions, sets, owners, count
    )
    numbers, labels, samples = keys >> OWNER_BITS, (keys & _OWNER) - count, owners[keys & _OWNER]
    has_set, ploidies, names = labels >= 0, np.full(len(keys), width), np.full(len(keys), NO_SET)
    if sets:
        ploidies[has_set] = sets.calls.sites["ploidy"][labels[has_set]]
        names[has_set] = sets.names[labels[has_set]]
    unassigned = np.bincount(rows, values[:, 0] * (fitting == 0), len(keys)).astype(np.int64)
    rows, values, fits = (
        rows[fitting > 0],
        values[fitting > 0],
        fitting[fitting > 0, None] >> np.arange(width) & 1,
    )
    reads, statistics, freedoms = significance.share_out(rows, fits, values[:, 0], ploidies)
    titles, starts, ends = regions.describe(numbers)
    parents: list[Parent | None] = [None] * len(keys)
    if sets and origins.are_known:
        for row, own in _members(sets, labels, starts, ends):
            parents[row] = origins.of_first(sets.calls.name, sets.calls.sites[own])
    methylation = None
    if values.shape[1] > 1:
        places = cpgs & (1 << POSITION_BITS) - 1
        touched, within, _, _ = regions.touched(places, places + 1)
        found = np.sort(place_keys(cpgs[touched] >> POSITION_BITS, within))
        first, last = (found.searchsorted(place_keys(samples, numbers + step)) for step in (0, 1))
        methylation = last - first, *_methylation(rows, fits, values, len(keys))
    return Table(
        samples,
        titles,
        starts,
        ends,
        names,
        ploidies,
        reads,
        unassigned,
        statistics,
        freedoms,
        parents,
        methylation,
    )


def _rows(
    keys: Array,
    is_assigned: Array,
    molecules: Array,
    regions: Regions,
    sets: Sets | None,
    owners: Array,
    count: int,
) -> tuple[Array, Array]:
    """The rows' keys, and the row of each count.

    A set has a row if it has assigned reads in the region, or several sites of which one is there.
    The other molecules go to the region's row with the most reads, which may have no set.
    """
    wanted = [keys[is_assigned]]
    if sets:
        sites = np.flatnonzero((sets.phases.phase_sets != UNPHASED) & ~sets.is_lone)
        positions = sets.calls.sites["position"][sites]
        touched, numbers, _, _ = regions.touched(positions, positions + 1)
        wanted.append(numbers << OWNER_BITS | count + sets.phases.phase_sets[sites[touched]])

    def places_of(some: Array) -> Array:
        return owners[some & _OWNER] << 32 | some >> OWNER_BITS

    listed = np.unique(np.concatenate(wanted))
    everywhere = (np.arange(count)[:, None] << 32 | np.arange(regions.count)).ravel()
    bare = np.setdiff1d(np.append(everywhere, places_of(keys)), places_of(listed))
    listed = np.sort(np.append(listed, (bare & 0xFFFF_FFFF) << OWNER_BITS | bare >> 32))
    rows = np.searchsorted(listed[:-1], keys)
    is_listed, places = listed[rows] == keys, places_of(listed)
    weights = np.bincount(rows[is_assigned], molecules[is_assigned], len(listed))
    heaviest = np.lexsort((-weights, places))
    rows = np.where(is_listed, rows, heaviest[np.searchsorted(places[heaviest], places_of(keys))])
    order = np.argsort(places, kind="stable")
    return listed[order], np.argsort(order)[rows]


def _members(sets: Sets, labels: Array, starts: Array, ends: Array) -> Iterator[tuple[int, Array]]:
    """For each row with a set: its outermost sites in the region, or else the nearest."""
    keys = place_keys(sets.phases.phase_sets, sets.calls.sites["position"])
    order = np.argsort(keys, kind="stable")
    bounds = [np.zeros_like(starts), starts, ends, np.full_like(ends, 1 << POSITION_BITS)]
    found = np.searchsorted(keys[order], place_keys(labels, np.array(bounds)))
    for row in np.flatnonzero(labels >= 0).tolist():
        lowest, first, last, highest = found[:, row]
        yield row, order[np.clip([first, last - 1], lowest, highest - 1)]


def _methylation(rows: Array, fits: Array, values: Array, size: int) -> tuple[Array, Array]:
    calls, methylated = (
        np.column_stack([np.bincount(rows, own * values[:, column], size) for own in fits.T])
        for column in (counting.CALLS, counting.METHYLATED_CALLS)
    )
    levels = np.where(calls > 0, methylated / np.maximum(calls, 1), np.nan)
    reads, sums, squares = values[:, counting.WITH_CPGS :].T
    return levels, significance.methylation_p(rows, reads, sums, squares, size)


def counts_of(table: Table, contig: str, samples: Sequence[str], spreads: Array) -> Iterator[Count]:
    """`spreads` are by sample."""
    totals, p_values = np.rint(table.reads.sum(axis=1)).astype(np.int64), np.empty(len(table.names))
    for sample, spread in enumerate(spreads.tolist()):
        own = np.arange(*np.searchsorted(table.samples, [sample, sample + 1]))
        two, many = own[table.ploidies[own] == 2], own[table.ploidies[own] != 2]
        fewer = np.rint(table.reads[two, :2].min(axis=1)).astype(np.int64)
        p_values[two] = significance.two_shares_p(fewer, totals[two], spread)
        p_values[many] = significance.many_shares_p(
            table.statistics[many], table.freedoms[many], totals[many], spread
        )
    ploidies, nothing = table.ploidies.tolist(), [None] * len(totals)
    reads = (
        table.reads.round(2) if table.reads.shape[1] > 2 else np.rint(table.reads).astype(np.int64)
    )
    methylation: list[list[Any]] = [nothing] * 3
    if table.methylation:
        cpgs, levels, values = table.methylation
        by_row = [
            tuple(map(_known, own[:n])) for own, n in zip(levels.tolist(), ploidies, strict=True)
        ]
        methylation = [cpgs.tolist(), by_row, list(map(_known, values.tolist()))]
    columns = (
        [samples[number] for number in table.samples.tolist()],
        table.names,
        [contig] * len(totals),
        (table.starts + 1).tolist(),
        table.ends.tolist(),
        [None if name == NO_SET else name for name in table.phase_sets.tolist()],
        [tuple(own[:ploidy]) for own, ploidy in zip(reads.tolist(), ploidies, strict=True)],
        table.unassigned.tolist(),
        map(_known, np.where(totals > 0, p_values, np.nan).tolist()),
        table.parents,
        *methylation,
    )
    return map(Count._make, zip(*columns, strict=True))


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
