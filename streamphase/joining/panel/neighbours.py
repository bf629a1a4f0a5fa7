"""The panel's haplotypes that match a sample's best, place by place.

The positional Burrows-Wheeler transform (Durbin 2014) sorts the haplotypes at each site by their
alleles before it. A sample's haplotype is followed through those orders in constant time for each
site, and its neighbours there have the longest matches with it. That is done from both ends, since
one mismatch ends a match. Rare alleles are left out of it, and name their carriers instead.
"""

from typing import NamedTuple

import numpy as np

from streamphase.core.types import Array
from streamphase.formats.variants.panel import Alleles
from streamphase.runtime.bytewise import signed, unsigned
from streamphase.runtime.jit import lean_kernel, lean_step

UNKNOWN, UNORDERED = -1, -2  # in place of a sample's allele; the second is a heterozygote's
RARE_SHARE, RARE_COUNT = 0.01, 4  # an allele of at most so many haplotypes names its carriers
STRIDE = 16  # sites between the orders that are kept
REACH, VOTERS = 12, 2  # neighbours on each side: those that are listed, and that guess an allele
AROUND, FADING = 4, 0.6  # a match counts for so many segments on each side, less in each
_ONES = np.array([byte.bit_count() for byte in range(256)], np.int64)


class _Transform(NamedTuple):
    rows: Array  # of the window, in the order in which they are passed
    columns: Array  # uint8 (rows, bytes): their bits, in the order of the haplotypes at each
    ranks: Array  # int32 (rows, words + 1): the set bits before each 64, and in all
    orders: Array  # int32 (stops, haplotypes): after every STRIDE rows, and the last


class Matches(NamedTuple):
    rows: Array
    haplotypes: Array
    weights: Array


class Neighbours:
    """The index of one window, which serves every sample."""

    def __init__(self, alleles: Alleles, haplotypes: int) -> None:
        self._alleles, self._count = alleles, haplotypes
        self._minor = np.minimum(alleles.counts, haplotypes - alleles.counts)
        self._is_rare = self._minor <= min(
            max(RARE_SHARE * haplotypes, RARE_COUNT), haplotypes / 10
        )
        rows = np.flatnonzero(~self._is_rare)
        self._transforms = [self._transform(rows), self._transform(rows[::-1].copy())]

    def of(self, pair: Array) -> Matches:
        """`pair` is int8 (rows, 2), with the alleles of a sample's two haplotypes."""
        found = [self._carriers(pair)]
        closeness = 1 / (np.abs(np.arange(2 * REACH) - REACH + 0.5) + 0.5)
        for transform in self._transforms if len(self._transforms[0].rows) else ():
            listed = np.empty((len(transform.orders), 2, 2 * REACH), np.int32)
            _follow(transform, pair, listed)
            ends = np.minimum(STRIDE * np.arange(1, len(listed) + 1), len(transform.rows))
            stops, _, places = np.nonzero(listed >= 0)
            rows = transform.rows[ends[stops] - 1]
            found.append(Matches(rows, listed[listed >= 0], closeness[places]))
        return Matches(*map(np.concatenate, zip(*found, strict=True)))

    def _carriers(self, pair: Array) -> Matches:
        is_alt_rare = self._alleles.counts == self._minor
        has_it = ((pair == is_alt_rare[:, None]) | (pair == UNORDERED)).any(axis=1)
        rows = np.flatnonzero(self._is_rare & has_it)
        bits = np.unpackbits(self._alleles.bits[rows], 1, self._count, "little")
        places, haplotypes = np.nonzero(bits == is_alt_rare[rows, None])
        return Matches(rows[places], haplotypes, RARE_COUNT / self._minor[rows[places]])

    def _transform(self, rows: Array) -> _Transform:
        words = self._count // 64 + 1
        transform = _Transform(
            rows=rows,
            columns=np.zeros((len(rows), 8 * words), np.uint8),
            ranks=np.empty((len(rows), words + 1), np.int32),
            orders=np.empty((-(-len(rows) // STRIDE), self._count), np.int32),
        )
        order = np.tile(np.arange(self._count, dtype=np.int32), (2, 1))
        _sort(self._alleles.bits, transform, order)
        return transform


@lean_kernel
def _sort(bits: Array, transform: _Transform, orders: Array) -> None:
    """Durbin's first algorithm. `orders` has the haplotypes' order, and room for as many."""
    order, behind = orders[0], orders[1]
    for site in range(len(transform.rows)):
        row, column, zeros, ones = bits[transform.rows[site]], transform.columns[site], 0, 0
        for word in range(transform.ranks.shape[1] - 1):
            transform.ranks[site, word], value = ones, 0
            for place in range(min(64, len(order) - 64 * word)):
                haplotype = order[unsigned(64 * word + place)]
                bit = signed(row[unsigned(haplotype >> 3)]) >> (haplotype & 7) & 1
                order[unsigned(zeros)] = behind[unsigned(ones)] = haplotype
                zeros, ones, value = zeros + 1 - bit, ones + bit, value | bit << place
            for byte in range(8):
                column[8 * word + byte] = value >> 8 * byte & 0xFF
        transform.ranks[site, -1] = ones
        for place in range(ones):
            order[unsigned(zeros + place)] = behind[unsigned(place)]
        if _is_stop(transform, site):
            for place in range(len(order)):
                transform.orders[site // STRIDE, place] = order[place]


@lean_step
def _is_stop(transform: _Transform, site: int) -> bool:
    return (site + 1) % STRIDE == 0 or site + 1 == len(transform.rows)


@lean_kernel
def _follow(transform: _Transform, pair: Array, listed: Array) -> None:
    """List each haplotype's neighbours at each stop, or -1. They guess its unknown alleles."""
    count = transform.orders.shape[1]
    one = other = count // 2
    for site in range(len(transform.rows)):
        row, column = transform.rows[site], transform.columns[site]
        first, second = signed(pair[row, 0]), signed(pair[row, 1])
        if first < 0:
            for_one, for_other = _vote(column, one, count), _vote(column, other, count)
            if first == UNKNOWN:
                first, second = signed(for_one > 0), signed(for_other > 0)
            else:
                first, second = signed(for_one > for_other), signed(for_one <= for_other)
        one, other = _moved(transform, site, one, first), _moved(transform, site, other, second)
        if _is_stop(transform, site):
            for side, place in enumerate((one, other)):
                for step in range(2 * REACH):
                    at = place - REACH + step
                    neighbour = transform.orders[site // STRIDE, at] if 0 <= at < count else -1
                    listed[site // STRIDE, side, step] = neighbour


@lean_step
def _vote(column: Array, place: int, count: int) -> int:
    """Above 0 for ALT. Nearer neighbours weigh more."""
    total = 0
    for at in range(max(place - VOTERS, 0), min(place + VOTERS, count)):
        weight = VOTERS - (at - place if at >= place else place - 1 - at)
        total += weight * (2 * (signed(column[at >> 3]) >> (at & 7) & 1) - 1)
    return total


@lean_step
def _moved(transform: _Transform, site: int, place: int, allele: int) -> int:
    """A haplotype's place in the next order."""
    column, ones = transform.columns[site], signed(transform.ranks[site, place >> 6])
    for byte in range(place >> 6 << 3, place >> 3):
        ones += _ONES[column[byte]]
    ones += _ONES[column[place >> 3] & (1 << (place & 7)) - 1]
    zeros = transform.orders.shape[1] - transform.ranks[site, -1]
    return zeros + ones if allele else place - ones


def choose_states(matches: Matches, segments: Array, allowed: Array, count: int) -> Array:
    """int32 (segments, count): the haplotypes that match best in and around each segment.

    `segments` has the segment of each row, and `allowed` is a mask of the haplotypes. One that is
    chosen again keeps its slot.
    """
    total, size = int(segments[-1]) + 1, len(allowed)
    rows, haplotypes, weights = (column[allowed[matches.haplotypes]] for column in matches)
    keys, places = np.unique_inverse(segments[rows] * size + haplotypes)
    owners, haplotypes = np.divmod(keys, size)
    slots = np.tile(np.flatnonzero(allowed)[:count].astype(np.int32), (total, 1))
    bounds = np.searchsorted(owners, np.arange(total + 1))
    _choose(bounds, haplotypes, np.bincount(places, weights), slots, np.zeros((2, size)))
    return slots


@lean_kernel
def _choose(bounds: Array, haplotypes: Array, weights: Array, slots: Array, room: Array) -> None:
    """Each candidate takes the slot of the weakest holder, if it is stronger than that."""
    scores, is_in = room[0], room[1]
    for slot in slots[0]:
        is_in[slot] = 1
    for segment in range(len(slots)):
        own, first, last = (
            slots[segment],
            max(segment - AROUND, 0),
            min(segment + AROUND + 1, len(slots)),
        )
        for slot in range(len(own)):
            own[slot] = slots[max(segment - 1, 0), slot]
        for near in range(first, last):
            for entry in range(bounds[near], bounds[near + 1]):
                scores[haplotypes[entry]] += weights[entry] * FADING ** abs(near - segment)
        weakest = _weakest(own, scores)
        for haplotype in haplotypes[bounds[first] : bounds[last]]:
            if not is_in[haplotype] and scores[haplotype] > scores[own[weakest]]:
                is_in[own[weakest]], is_in[haplotype], own[weakest] = 0, 1, haplotype
                weakest = _weakest(own, scores)
        for haplotype in haplotypes[bounds[first] : bounds[last]]:
            scores[haplotype] = 0


@lean_step
def _weakest(haplotypes: Array, scores: Array) -> int:
    weakest = 0
    for slot in range(1, len(haplotypes)):
        weakest = slot if scores[haplotypes[slot]] < scores[haplotypes[weakest]] else weakest
    return weakest
