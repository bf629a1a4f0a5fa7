"""The haplotypes' shares of a library's reads along a contig, as a hidden Markov model.

The state is the share of the first haplotype of the unit or phase set in hand. It stays until a
breakpoint, and where another unit starts it may be mirrored, as that one may lie either way. The
reads are counted in bins, whose counts spread more than a binomial's. That spread and the rate of
breakpoints are learnt. Neither purity nor copy numbers come into it.
"""

from typing import NamedTuple

import numpy as np

from streamphase.core import parameters
from streamphase.core.types import Array
from streamphase.joining.tumour.library import Assigned
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_kernel, lean_step

SHARES = np.linspace(0, 1, 41)
BIN_BASES, SURE_ODDS, ROUNDS = 20_000, 2.0, 4
CLEAR_LEAN = 0.8
_SIGNS = np.sign(np.round(SHARES - 0.5, 9))
# A share next to a half cannot be told from the biases of alignment.
_PRIOR = np.where(np.abs(SHARES - 0.5) < 0.04, 0.0, 1.0)
_PRIOR *= (1 - parameters.EVEN_SEGMENTS) / _PRIOR.sum()
_PRIOR[_SIGNS == 0] = parameters.EVEN_SEGMENTS


class Bins(NamedTuple):
    """The reads of one label in one stretch, for those whose haplotype is sure."""

    labels: Array
    starts: Array
    ends: Array
    reads: Array
    firsts: Array  # those of the first haplotype
    errors: Array  # the share of them that is expected on the wrong one

    @classmethod
    def of(cls, assigned: Assigned) -> "Bins":
        _, labels, positions, odds = (
            own[np.abs(assigned.log_odds) > SURE_ODDS] for own in assigned
        )
        keys = positions.astype(np.int64) // BIN_BASES << 32 | labels
        _, firsts, bins, reads = np.unique_all(keys)
        starts, ends = positions[firsts], positions[firsts]
        np.minimum.at(starts, bins, positions)
        np.maximum.at(ends, bins, positions)
        errors = np.bincount(bins, 1 / (1 + np.exp(np.minimum(np.abs(odds), 50)))) / reads
        return cls(labels[firsts], starts, ends, reads, np.bincount(bins, odds > 0), errors)

    @property
    def middles(self) -> Array:
        return (self.starts + self.ends) / 2


class _Chain(NamedTuple):
    """By bin."""

    fits: Array  # float32 (bins, shares)
    breaks: Array  # the chance of a breakpoint before it
    opens: Array  # its label is not that of the bin before


class Shares:
    """For bins of which there is at least one."""

    def __init__(self, bins: Bins) -> None:
        self.bins, self.spread, self.rate = bins, parameters.SHARE_SPREAD, parameters.BREAKPOINTS
        gaps = np.abs(np.diff(bins.middles, prepend=bins.starts[0])) + 1
        self._posterior = np.empty((len(gaps), len(SHARES)), np.float32)
        self._changes = np.zeros((len(gaps), 2))  # to a fresh share, and to the mirrored one
        opens = np.diff(bins.labels, prepend=-1) != 0
        gaps *= np.where(opens, parameters.BREAKPOINTS_IN_GAPS, 1)
        for _ in range(ROUNDS):
            self._chain = _Chain(self._fits(), -np.expm1(-self.rate * gaps), opens)
            _smooth(self._chain, self._posterior, self._changes, np.empty((3, len(SHARES))))
            self.rate = (self._changes.sum() + 1) / (gaps.sum() + 1 / parameters.BREAKPOINTS)
            self.spread = self._fitted_spread()

    @property
    def leans(self) -> Array:
        """By bin: from -1 to 1, how surely the first haplotype is the larger."""
        return self._posterior @ _SIGNS

    @property
    def even_chance(self) -> float:
        """That the shares are even all along is no likelier than this."""
        return float(self._posterior[:, _SIGNS == 0].min())

    @property
    def imbalances(self) -> Array:
        """By bin: how far the share is from a half."""
        return self._posterior @ np.abs(SHARES - 0.5)

    @property
    def holds(self) -> Array:
        """By bin: as a lean, how surely the larger haplotype is that of the bin before."""
        return np.maximum(1 - self._changes @ [1, 2], 1e-9)

    def segments(self) -> tuple[Array, Array]:
        """By bin, on the likeliest path: the number of its segment, and the first one's share.

        All bins of a segment measure the larger share together.
        """
        bins, shape = self.bins, self._posterior.shape
        states, is_break = np.empty(shape[0], np.int64), np.zeros(shape[0], np.bool_)
        _decode(self._chain, np.empty(shape, np.int8), np.empty((2, shape[1])), states, is_break)
        numbers, signs = np.cumsum(is_break), _SIGNS[states]
        # The one even share may beat each uneven one, and still lose to them together.
        leans = self.leans
        is_uneven = np.bincount(numbers, np.abs(leans) - CLEAR_LEAN) > 0
        signs = np.where((signs == 0) & is_uneven[numbers], np.sign(leans), signs)
        excess = signs * (bins.firsts - bins.reads / 2) / (1 - 2 * bins.errors)
        pooled = np.bincount(numbers, excess) / np.maximum(np.bincount(numbers, bins.reads), 1)
        return numbers, 0.5 + signs * pooled[numbers].clip(0, 0.5)

    def _expected(self) -> Array:
        errors = (self.bins.errors + parameters.STRAY_TUMOUR_READS).astype(np.float32)[:, None]
        return errors + (1 - 2 * errors) * SHARES.astype(np.float32)

    def _fits(self) -> Array:
        """A binomial's, with the bin's reads counting for fewer. Some bins fit no share."""
        bins, expected = self.bins, self._expected()
        weights = 1 / (1 + self.spread * (bins.reads - 1))
        ones, others = ((n * weights)[:, None] for n in (bins.firsts, bins.reads - bins.firsts))
        fits = (ones * np.log(expected) + others * np.log1p(-expected)).astype(np.float32)
        fits = np.exp(fits - fits.max(axis=1, keepdims=True))
        return fits + np.float32(parameters.ODD_BINS) * fits.mean(axis=1, keepdims=True)

    def _fitted_spread(self) -> float:
        bins, expected = self.bins, self._expected()
        residuals = ((bins.firsts / bins.reads)[:, None] - expected) ** 2
        squares = (self._posterior * residuals / (expected * (1 - expected))).sum(axis=1)
        excess = np.minimum(squares * bins.reads, 10 * (1 + self.spread * bins.reads)) - 1
        weight = parameters.SPREAD_PRIOR_READS
        fitted = (excess.sum() + weight * parameters.SHARE_SPREAD) / (
            np.sum(bins.reads - 1) + weight
        )
        return float(max(fitted, parameters.LEAST_SHARE_SPREAD))


@lean_kernel
def _smooth(chain: _Chain, posterior: Array, changes: Array, room: Array) -> None:
    """Forward and backward. `changes` gets the chances of each kind of breakpoint."""
    count, size = posterior.shape
    state, ahead, moved = room[0], room[1], room[2]
    for share in range(size):
        state[share] = _PRIOR[share]
    for row in range(count):
        fresh, mirrored = _chances(chain, row)
        for share in range(size):
            stays = (1 - fresh - mirrored) * state[share] + mirrored * state[size - 1 - share]
            moved[share] = stays + fresh * _PRIOR[share]
        _turn(moved, chain.opens[row])
        _weigh(moved, chain.fits[row], state)
        for share in range(size):
            posterior[row, share] = state[share]
    for share in range(size):
        state[share] = 1
    for row in range(count - 1, 0, -1):
        _weigh(state, chain.fits[row], ahead)
        _turn(ahead, chain.opens[row])
        fresh, mirrored = _chances(chain, row)
        by_prior = by_mirror = total = 0.0
        for share in range(size):
            by_prior += fresh * _PRIOR[share] * ahead[share]
        for share in range(size):
            turned = mirrored * ahead[size - 1 - share]
            state[share] = (1 - fresh - mirrored) * ahead[share] + turned + by_prior
            by_mirror += posterior[row - 1, share] * turned
            total += posterior[row - 1, share] * state[share]
        changes[row, 0], changes[row, 1] = by_prior / total, by_mirror / total
        for share in range(size):
            posterior[row - 1, share] *= state[share] / total


@lean_step
def _chances(chain: _Chain, row: int) -> tuple[float, float]:
    mirrored = chain.breaks[row] * parameters.MIRRORED_BREAKPOINTS
    return chain.breaks[row] - mirrored, mirrored


@lean_step
def _turn(chances: Array, may_turn: bool) -> None:
    for share in range(len(chances) // 2 if may_turn else 0):
        chances[share] = chances[-1 - share] = (chances[share] + chances[-1 - share]) / 2


@lean_step
def _weigh(chances: Array, fits: Array, result: Array) -> None:
    total = 0.0
    for share in range(len(chances)):
        total += chances[share] * fits[share]
    for share in range(len(chances)):
        result[share] = chances[share] * fits[share] / total


@lean_kernel
def _decode(chain: _Chain, sources: Array, room: Array, states: Array, is_break: Array) -> None:
    """Viterbi's algorithm. A source of -1 - s stands for a breakpoint after the state s."""
    count, size = sources.shape
    state, moved, best = room[0], room[1], 0
    for share in range(size):
        state[share] = _PRIOR[share]
    for row in range(count):
        fresh, mirrored = _chances(chain, row)
        for share in range(size):
            twin = size - 1 - share
            is_turned = chain.opens[row] and state[twin] > state[share]
            kept = (1 - fresh - mirrored) * state[twin if is_turned else share]
            by_mirror, by_prior = mirrored * state[twin], fresh * _PRIOR[share] * state[best]
            moved[share] = max(kept, by_mirror, by_prior)
            sources[row, share] = twin if is_turned else share
            if kept < moved[share]:
                sources[row, share] = -1 - (twin if by_mirror > by_prior else best)
            moved[share] *= 0.5 if chain.opens[row] and twin != share else 1.0
        _weigh(moved, chain.fits[row], state)
        for share in range(size):
            best = share if state[share] > state[best] else best
    for row in range(count - 1, -1, -1):
        states[row], source = best, signed(sources[row, best])
        is_break[row], best = row > 0 and source < 0, source if source >= 0 else -1 - source
