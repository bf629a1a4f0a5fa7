"""How far the search can trust each diploid site, by the commonest of the states in `states`.

They are few, and the same for all reads, so that they can be weighed again in every round.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.core.parameters import (
    FALSE_CALL,
    FALSE_SHARE_PRIORS,
    FALSE_SHARES,
    MISREAD_PRIORS,
    MISREAD_RATES,
    PRIOR_SITES,
)
from streamphase.core.types import Array
from streamphase.phasing.diploid import chains
from streamphase.runtime.bytewise import unsigned
from streamphase.runtime.jit import lean_step, step, vector_step

_FIRST, _SECOND = (
    grid.ravel() for grid in np.meshgrid(MISREAD_RATES[:4], MISREAD_RATES[:4], indexing="ij")
)
# States come in three groups: as phased, flipped, and no heterozygote.
ORIENTED = len(_FIRST)
STATES = 2 * ORIENTED + len(FALSE_SHARES)
_MEANS = np.concatenate([_FIRST - _SECOND, _FIRST - _SECOND, 2 * FALSE_SHARES - 1])
_SPLITS = np.concatenate([1 - _FIRST - _SECOND, _FIRST + _SECOND - 1, 0 * FALSE_SHARES])
_WIDTHS = np.abs(_SPLITS)
_PRIORS = np.array(
    [
        [
            *np.tile(np.outer(errors, errors).ravel(), 2) * (1 - FALSE_CALL) / 2,
            *FALSE_SHARE_PRIORS * FALSE_CALL,
        ]
        for errors in MISREAD_PRIORS
    ]
)
_PRIOR_WIDTHS = _PRIORS @ _WIDTHS
_RESCALE_EVERY = 32  # observations; none changes a state's likelihood by more than 1e-4


class Sites(NamedTuple):
    kinds: Array
    phases: Array  # +1 where the first haplotype has allele 1, -1 where it has allele 0
    biases: Array  # by observation: from -1 for surely allele 0 to +1 for surely allele 1
    bounds: Array  # with `members`: each site's observations, as from chains.index_by_node
    members: Array
    priors: Array  # (2, STATES), for SNVs and for indels
    flip_losses: Array  # from here on, what `learn` found: the log-odds against a flip,
    false_chances: Array  # the chance of being no heterozygote,
    balances: Array  # and the mean m, which leans to the allele that most reads show


@step
def new_sites(chain: Array, scores: Array, kinds: Array) -> Sites:
    count = len(kinds)
    biases, reals = np.empty(len(chain), np.float64), np.empty((4, count), np.float64)
    priors = np.empty((2, STATES), np.float64)
    bounds, members = np.empty(count + 2, np.int64), np.empty(len(chain), np.int32)
    chains.index_by_node(chain, bounds, members)
    for index in range(len(chain)):
        odds = math.exp(np.float64(scores[index, 1] - scores[index, 0]))
        biases[index] = (odds - 1) / (odds + 1)
    for state in range(STATES):
        priors[0, state], priors[1, state] = _PRIORS[0, state], _PRIORS[1, state]
    return Sites(kinds, reals[0], biases, bounds, members, priors, reals[1], reals[2], reals[3])


@lean_step
def trust_as_usual(chain: Array, sites: Sites) -> None:
    """Set the signals as they are before anything is known of the sites but their kinds."""
    for index in range(len(chain)):
        site = chain[index]["node"]
        width = _PRIOR_WIDTHS[sites.kinds[site]]
        chains.set_signal(chain[index], sites.biases[index] * width * sites.phases[site])


@step
def learn(chain: Array, sites: Sites) -> None:
    """Weigh each site's states, set the signals from that, and fit the priors to the block."""
    chains.propagate(chain)
    scratch = np.empty((3, STATES), np.float64)
    weights, seen = scratch[0], scratch[1:]
    for state in range(STATES):
        for kind in range(2):
            seen[kind, state] = PRIOR_SITES * _PRIORS[kind, state]
    for site in range(len(sites.kinds)):
        kind = sites.kinds[site]
        _weigh_states(chain, sites, site, sites.priors[kind], weights)
        _summarise(sites, site, weights)
        _set_signals(chain, sites, site, weights)
        for state in range(STATES):
            seen[kind, state] += weights[state]
    for kind in range(2):
        _scale_to_one(seen[kind])
        for state in range(STATES):
            mirror = (state + ORIENTED) % (2 * ORIENTED) if state < 2 * ORIENTED else state
            sites.priors[kind, state] = (seen[kind, state] + seen[kind, mirror]) / 2


@vector_step
def _scale_to_one(weights: Array) -> None:
    total = 0.0
    for state in range(STATES):
        total += weights[state]
    for state in range(STATES):
        weights[state] = max(weights[state] * (1 / total), 1e-150)


@vector_step
def _weigh_states(chain: Array, sites: Sites, site: int, priors: Array, weights: Array) -> None:
    for state in range(STATES):
        weights[state] = priors[state]
    for member in range(sites.bounds[site], sites.bounds[site + 1]):
        index = unsigned(sites.members[member])
        bias, lean = sites.biases[index], chains.cavity(chain[index]) * sites.phases[site]
        for state in range(STATES):
            weights[state] *= 1 + bias * (_MEANS[state] + lean * _SPLITS[state])
        if (member + 1 - sites.bounds[site]) % _RESCALE_EVERY == 0:
            _scale_to_one(weights)
    _scale_to_one(weights)


@vector_step
def _summarise(sites: Sites, site: int, weights: Array) -> None:
    as_phased = flipped = false = balance = 0.0
    for state in range(ORIENTED):
        as_phased, flipped = as_phased + weights[state], flipped + weights[ORIENTED + state]
    for state in range(2 * ORIENTED, STATES):
        false, balance = false + weights[state], balance + weights[state] * _MEANS[state]
    sites.flip_losses[site] = math.log(as_phased / flipped)
    sites.false_chances[site], sites.balances[site] = false, balance / false


@vector_step
def _set_signals(chain: Array, sites: Sites, site: int, weights: Array) -> None:
    mean = width = 0.0
    for state in range(STATES):
        mean, width = mean + weights[state] * _MEANS[state], width + weights[state] * _WIDTHS[state]
    for member in range(sites.bounds[site], sites.bounds[site + 1]):
        index = unsigned(sites.members[member])
        bias = sites.biases[index]
        chains.set_signal(chain[index], sites.phases[site] * bias * width / (1 + bias * mean))
