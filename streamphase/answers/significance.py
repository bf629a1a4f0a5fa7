"""The tests of `count`: whether haplotypes have equal shares, and equal methylation."""

import numpy as np
from scipy.special import betaln, chdtrc, gammaln

from streamphase.core.types import Array

ROUNDS = 100  # of sharing out the reads that fit several haplotypes
# The spread is the correlation between two reads of a row. It is learnt from the rows with so many
# reads, if there are enough of those, and is taken for 0 unless another gains so many nats.
LEAST_READS, LEAST_ROWS, LEAST_GAIN = 10, 20, 2.0
_SPREADS = np.append(0, np.geomspace(0.0005, 0.1, 24))
# Some rows are truly uneven, and must not pass for spread.
_UNEVEN_ROWS, _UNEVEN_SPREAD = (0.005, 0.03, 0.1, 0.25, 0.5), 0.5


def share_out(
    rows: Array, fits: Array, counts: Array, ploidies: Array
) -> tuple[Array, Array, Array]:
    """Each row's reads by haplotype, its G statistic for equal shares, and its degrees of freedom.

    The counts are of reads that fit some of the haplotypes, as the bits in `fits` (counts,
    haplotypes) say. The shares are found by expectation-maximisation.
    """
    size, width = len(ploidies), fits.shape[1]
    shares, totals = np.ones((size, width)), np.maximum(np.bincount(rows, counts, size), 1)
    for _ in range(ROUNDS if (fits.sum(axis=1) > 1).any() else 1):
        weights = fits * shares[rows]
        weights *= (counts / weights.sum(axis=1))[:, None]
        reads = np.column_stack([np.bincount(rows, own, size) for own in weights.T]).astype(float)
        shares = reads / totals[:, None]
    gains = np.log((fits * shares[rows]).sum(axis=1) * ploidies[rows] / fits.sum(axis=1))
    apart = np.zeros((size, width), np.bool_)  # from every earlier haplotype
    for one in range(width):
        apart[:, one] = one < ploidies
        for other in range(one):
            apart[:, one] &= np.bincount(rows, fits[:, one] != fits[:, other], size) > 0
    return reads, np.maximum(2 * np.bincount(rows, counts * gains, size), 0), apart.sum(axis=1) - 1


def fit_spread(totals: Array, statistics: Array, freedoms: Array) -> float:
    """G is chi-squared, scaled by how much the spread adds to a multinomial's variance."""
    is_used = (totals >= LEAST_READS) & (freedoms > 0)
    if np.count_nonzero(is_used) < LEAST_ROWS:
        return 0.0
    table, repeats = np.unique(
        np.column_stack([totals, statistics.round(1), freedoms])[is_used],
        axis=0,
        return_counts=True,
    )
    totals, statistics, freedoms = table.T

    def fits(spread: float) -> Array:
        scales = 1 + spread * (totals - 1)
        return -(freedoms * np.log(scales) + statistics / scales) / 2

    uneven = fits(_UNEVEN_SPREAD)
    gains = np.array(
        [
            max(
                repeats @ np.logaddexp(even + np.log1p(-share), uneven + np.log(share))
                for share in _UNEVEN_ROWS
            )
            for even in map(fits, _SPREADS)
        ]
    )
    return float(_SPREADS[np.argmax(gains - LEAST_GAIN * (_SPREADS > 0))])


def two_shares_p(fewer: Array, totals: Array, spread: float) -> Array:
    """The exact two-sided test of a beta-binomial with a mean of a half."""
    values, order = np.ones(len(totals)), np.argsort(totals)
    sizes, starts = np.unique(totals[order], return_index=True)
    for total, rows in zip(sizes.tolist(), np.split(order, starts[1:]), strict=False):
        some = np.arange(fewer[rows].max() + 1)
        chances = gammaln(total + 1) - gammaln(some + 1) - gammaln(total - some + 1)
        if spread:
            shape = (1 / spread - 1) / 2
            chances += betaln(some + shape, total - some + shape) - betaln(shape, shape)
        else:
            chances -= total * np.log(2)
        values[rows] = np.minimum(2 * np.cumsum(np.exp(chances))[fewer[rows]], 1)
    return values


def many_shares_p(statistics: Array, freedoms: Array, totals: Array, spread: float) -> Array:
    return chdtrc(np.maximum(freedoms, 1), statistics / (1 + spread * np.maximum(totals - 1, 0)))


def methylation_p(rows: Array, reads: Array, levels: Array, squares: Array, size: int) -> Array:
    """From each group's reads, the sum of their levels and that of the squares. NaN for one group.

    It is the chance that shuffling the reads among a row's groups explains as much of their
    variance, by the chi-squared form of that permutation test.
    """
    count, total, whole = (np.bincount(rows, own, size) for own in (reads, levels, squares))
    base = total**2 / np.maximum(count, 1)
    between = np.bincount(rows, levels**2 / np.maximum(reads, 1), size) - base
    freedoms = np.bincount(rows, reads > 0, size) - 1
    explained = np.maximum(between, 0) / np.maximum(whole - base, 1e-9)
    return np.where(
        freedoms > 0, chdtrc(np.maximum(freedoms, 1), (count - 1).clip(0) * explained), np.nan
    )
