"""The phase of a diploid site whose reads' haplotypes are known, under a wide choice of states.

A state gives the share of each haplotype's reads that show the second allele: on each strand, and
among the reads that fit no allele. Beside the states of `reliability` there are some that would be
too costly or too lenient for the solver: a variant in only some cells, errors on one strand, an
uncalled neighbour, and a repeat that all reads make too short or too long.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamphase.core import parameters
from streamphase.core.phred import qualities
from streamphase.core.types import Array, Mark
from streamphase.phasing.pileups import Pileups
from streamphase.runtime.jit import lean_kernel

_UNEXPLAINED = 2  # after the two strands
_ROWS_PER_LOGARITHM = 64  # none changes a likelihood by more than a factor of 1,000


class _State(NamedTuple):
    rates: Array  # (3, 2): for each class of read, on the haplotype of each allele
    priors: Array | float = 0.0
    prior_if_unsure: float = 0.0
    prior_if_deep: float = 0.0


def _rates(first: float, second: float, biased: int | None = None, rate: float = 0.0) -> Array:
    rates = np.tile([first, second], (3, 1))
    if biased is not None:
        rates[biased] = rate
    return rates


def _heterozygous_states() -> Iterator[_State]:
    usual = list(zip(parameters.MISREAD_RATES, parameters.MISREAD_PRIORS.T, strict=True))
    for (one, one_prior), (other, other_prior) in itertools.product(usual, usual):
        yield _State(_rates(one, 1 - other), one_prior * other_prior)
    for share, prior in zip(parameters.MOSAIC_SHARES, parameters.MOSAIC_PRIORS, strict=True):
        yield _State(_rates(usual[0][0], share), prior_if_deep=prior)
    biased_priors = (
        parameters.BIASED_STRAND_PRIORS / 2,
        parameters.BIASED_STRAND_PRIORS / 2,
        parameters.BIASED_UNEXPLAINED_PRIOR,
    )
    for (rate, prior), biased, shown in itertools.product(
        usual[:3], range(3), parameters.BIASED_RATES
    ):
        priors = prior * biased_priors[biased] / len(parameters.BIASED_RATES)
        yield _State(_rates(rate, 1 - rate, biased, shown), priors)
    for (rate, _), blurred in itertools.product(usual[:3], parameters.BLURRED_RATES):
        for rates in (_rates(rate, 1 - blurred), _rates(blurred, 1 - rate)):
            yield _State(
                rates,
                prior_if_unsure=parameters.BLURRED_PRIOR / (6 * len(parameters.BLURRED_RATES)),
            )
    for shown in parameters.BIASED_RATES:
        yield _State(
            _rates(shown, shown),
            prior_if_unsure=parameters.ALL_BIASED_PRIOR / len(parameters.BIASED_RATES),
        )


def _false_states() -> Iterator[_State]:
    false = parameters.FALSE_CALL
    for share, prior in zip(parameters.FALSE_SHARES, parameters.FALSE_SHARE_PRIORS, strict=True):
        yield _State(_rates(share, share), false * prior * (1 - parameters.FALSE_BY_STRAND))
    pairs = list(itertools.permutations(parameters.BIASED_RATES, 2))
    for forward, reverse in pairs:
        yield _State(
            _rates(forward, forward, 1, reverse), false * parameters.FALSE_BY_STRAND / len(pairs)
        )


# States come in three groups, as in `reliability`: as called, flipped, and no heterozygote.
_CALLED = list(_heterozygous_states())
_STATES = [*_CALLED, *(state._replace(rates=state.rates[:, ::-1]) for state in _CALLED)]
_STATES += _false_states()
_GROUPS = [0, len(_CALLED), 2 * len(_CALLED)]
_HALVES = np.where(np.arange(len(_STATES)) < _GROUPS[2], 0.5, 1.0)
_PRIORS = np.array([np.ones(2) * state.priors for state in _STATES]).T * _HALVES
_PRIORS_IF_UNSURE = np.array([state.prior_if_unsure for state in _STATES]) * _HALVES
_PRIORS_IF_DEEP = np.array([state.prior_if_deep for state in _STATES]) * _HALVES
_FIRST, _SECOND = np.ascontiguousarray(np.array([state.rates for state in _STATES]).T)


def orient(pileups: Pileups, shares: Array, kinds: Array) -> tuple[Array, Array, Array]:
    """By site: whether the first haplotype has the second allele, PQ, and the chance of neither."""
    fits, products = np.zeros((len(kinds), len(_STATES))), np.empty(len(_STATES))
    _weigh(
        pileups, shares[:, 0] - shares[:, 1], _FIRST + _SECOND - 1, _FIRST - _SECOND, products, fits
    )
    priors = _PRIORS[kinds] + pileups.shares_unsure()[:, None] * _PRIORS_IF_UNSURE
    priors += (
        np.minimum(np.diff(pileups.bounds) / parameters.MOSAIC_DEPTH, 1)[:, None] ** 2
        * _PRIORS_IF_DEEP
    )
    weights = priors * np.exp(fits - fits.max(axis=1, keepdims=True)) + 1e-300
    called, flipped, false = np.add.reduceat(weights, _GROUPS, axis=1).T
    pq = qualities(np.minimum(called, flipped) / (called + flipped))
    return flipped > called, pq, false / (called + flipped + false)


@lean_kernel
def _weigh(
    pileups: Pileups, leans: Array, means: Array, splits: Array, products: Array, fits: Array
) -> None:
    """Add up each state's log-likelihood."""
    for site in range(len(fits)):
        for first in range(pileups.bounds[site], pileups.bounds[site + 1], _ROWS_PER_LOGARITHM):
            for state in range(len(products)):
                products[state] = 1.0
            for row in range(first, min(first + _ROWS_PER_LOGARITHM, pileups.bounds[site + 1])):
                bias, marks = pileups.entries[row]["bias"], pileups.entries[row]["marks"]
                kind = (
                    _UNEXPLAINED if marks & Mark.UNEXPLAINED.value else marks & Mark.REVERSE.value
                )
                for state in range(len(products)):
                    products[state] *= 1 + bias * (
                        means[kind, state] + leans[row] * splits[kind, state]
                    )
            for state in range(len(products)):
                fits[site, state] += math.log(products[state])
