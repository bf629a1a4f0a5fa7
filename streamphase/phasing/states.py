"""The hidden states of a diploid site, and how likely each is, given its reads' haplotypes.

Allele scores know sequencing errors. They do not know that a site lies in a repeat that misleads
every fifth read, or that the call is false. A *state* gives the share of each haplotype's reads
that look like the second allele: on each strand, and among the reads that fit no allele. With m
the mean of the two shares and d half their difference, both as leans, an observation of bias t on
a fragment of lean c has the likelihood 1 + t * (m + c * d).

Where reads slip, both haplotypes may look like one allele, or like neither. The *relative* states
ask only which haplotype's reads are longer, or look more like the second allele, than the others.

States come in *families*. Their priors depend on the site's class, and follow the block's sites.
"""

import itertools
import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamphase.core import parameters
from streamphase.core.parameters import BIASED_RATES, MISREAD_RATES
from streamphase.core.types import ALLELE_STEP, Array, Mark, Row
from streamphase.phasing.pileups import Pileups
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_kernel, lean_step, vector_step


class Family(IntEnum):
    CLEAN = 0
    SLIGHT = 1  # this and the next two: some reads show the other haplotype's allele
    NOISY = 2
    ONE_SIDED = 3  # many of one haplotype's do
    BY_STRAND = 4  # one strand says nothing
    BY_NEIGHBOUR = 5  # nor do the reads that fit no allele
    SILENT = 6  # nor do any
    SUBCLONAL = 7  # the second allele is on some of its haplotype's reads
    LONGER = 8  # this and the next are relative
    LIKER = 9
    NO_ALT = 10  # from here on the call is no heterozygote
    MIXED = 11
    ALL_ALT = 12
    STRAND_ERRORS = 13


FAMILIES, FALSE = len(Family), Family.NO_ALT.value
ALIGNED_CLASSES = 9  # three kinds of site, each with three degrees of doubt
_UNEXPLAINED = 2  # the class of read after the two strands
_RESCALE_EVERY = 32  # observations; none changes a state's likelihood by more than 1e-4


def _rates(first: float, second: float, odd: int = 0, rate: float | None = None) -> Array:
    """(classes of read, haplotypes)"""
    rates = np.tile([first, second], (3, 1))
    rates[odd] = rates[odd] if rate is None else rate
    return rates


def _misread(*pairs: tuple[int, int]) -> list[Array]:
    both_ways = sorted({*pairs, *(pair[::-1] for pair in pairs)})
    return [_rates(MISREAD_RATES[one], 1 - MISREAD_RATES[other]) for one, other in both_ways]


def _biased(*classes: int) -> list[Array]:
    cases = itertools.product(MISREAD_RATES[[0, 2]], classes, BIASED_RATES)
    return [_rates(rate, 1 - rate, odd, shown) for rate, odd, shown in cases]


_STATES = {
    Family.CLEAN: _misread((0, 0)),
    Family.SLIGHT: _misread((0, 1), (1, 1)),
    Family.NOISY: _misread((0, 2), (1, 2), (2, 2), (3, 3)),
    Family.ONE_SIDED: _misread((0, 3), (1, 3), (2, 3), (0, 4), (2, 4)),
    Family.BY_STRAND: _biased(0, 1),
    Family.BY_NEIGHBOUR: _biased(_UNEXPLAINED),
    Family.SILENT: [_rates(rate, rate) for rate in BIASED_RATES],
    Family.SUBCLONAL: [_rates(MISREAD_RATES[0], share) for share in parameters.SUBCLONE_SHARES],
    Family.NO_ALT: [_rates(share, share) for share in parameters.FALSE_SHARES[:1]],
    Family.MIXED: [_rates(share, share) for share in parameters.FALSE_SHARES[1:-1]],
    Family.ALL_ALT: [_rates(share, share) for share in parameters.FALSE_SHARES[-1:]],
    Family.STRAND_ERRORS: [_rates(a, a, 1, b) for a, b in itertools.permutations(BIASED_RATES, 2)],
}
_FAMILY = np.repeat([*_STATES], [len(own) for own in _STATES.values()])
_WITHIN = 1 / np.bincount(_FAMILY)[_FAMILY]
_FIRST, _SECOND = np.ascontiguousarray(np.concatenate([*_STATES.values()]).T)
_MEANS, _SPLITS, _COUNT = _FIRST + _SECOND - 1, _SECOND - _FIRST, len(_FAMILY)

# What the reads say of a site. The first haplotype has the second allele, or else it is *flipped*.
VERDICT = np.dtype(
    [
        ("fits", "f8", (2, FAMILIES)),  # likelihoods, up to a factor: as it is, and flipped
        ("odds", "f8"),  # the log-odds against a flip, if it is a heterozygote
        ("false", "f8"),  # the chance that it is none,
        ("prior", "f8"),  # and that chance before its reads were seen
        ("subclonal", "f8"),
        ("class", "i8"),  # its row of the priors
    ]
)


class Witnesses(NamedTuple):
    """Sites with their observations, to be weighed."""

    pileups: Pileups
    leans: Array  # by entry: towards the first haplotype, by the fragment's other sites
    kinds: Array
    roots: Array  # equal for the sites of one block
    is_aligned: bool  # they come from alignments, and so have marks and true scores


class _Scratch(NamedTuple):
    weights: Array  # (2, states)
    relative: Array  # (2, entries): the biases under the relative states
    seen: Array  # (classes, families): the priors, and the block's sites so far
    priors: Array


def weigh(sites: Witnesses) -> tuple[Array, Array]:
    """A VERDICT for each site, and by entry its signal: how far it speaks for the second allele."""
    count, size = len(sites.kinds), len(sites.leans)
    verdicts, signals, priors = np.zeros(count, VERDICT), np.empty(size), parameters.STATE_PRIORS
    scratch = _Scratch(np.empty((2, _COUNT)), np.zeros((2, size)), priors.copy(), priors[0].copy())
    _weigh_all(sites, np.argsort(sites.roots, kind="stable"), priors, scratch, verdicts, signals)
    return verdicts, signals


@lean_kernel
def _weigh_all(
    sites: Witnesses, order: Array, usual: Array, scratch: _Scratch, verdicts: Array, signals: Array
) -> None:
    root, seen, priors = -1, scratch.seen, scratch.priors
    for site in order:
        for row in range(len(usual) if sites.roots[site] != root else 0):
            for family in range(FAMILIES):
                seen[row, family] = parameters.PRIOR_SITES * usual[row, family]
        root, verdict = sites.roots[site], verdicts[site]
        start, end = sites.pileups.bounds[site], sites.pileups.bounds[site + 1]
        row = verdict["class"] = _class_of(sites, site)
        _fit_states(sites, start, end, scratch.weights, verdict)
        if sites.is_aligned and row:
            _fit_relative(sites, start, end, scratch.relative, verdict)
        _allow_for_neighbours(sites.pileups.entries[start:end], verdict["fits"])
        for family in range(FAMILIES):
            priors[family] = seen[row, family]
        # It takes depth to call a subclone's allele.
        shallowness = 1 - min((end - start) / parameters.SUBCLONE_DEPTH, 1.0) ** 2
        priors[Family.SUBCLONAL.value] -= (
            shallowness * parameters.PRIOR_SITES * usual[row, Family.SUBCLONAL.value]
        )
        total = _summarise(priors, verdict)
        for family in range(FAMILIES):
            priors[family] /= total
            seen[row, family] += priors[family] * _either_way(verdict, family)
        _set_signals(sites, start, end, scratch, verdict, signals)


@lean_step
def _class_of(sites: Witnesses, site: int) -> int:
    """SNV, indel or repeat, each by how often its scores expect to err. Bare ones come last."""
    entries = sites.pileups.entries[sites.pileups.bounds[site] : sites.pileups.bounds[site + 1]]
    doubt = measured = 0.0
    for entry in entries:
        doubt += (1 - abs(entry["bias"])) / 2
        measured += entry["marks"] & Mark.MEASURED.value != 0
    row = 3 * (2 if 2 * measured > len(entries) else signed(sites.kinds[site]))
    for bar in parameters.DOUBTFUL_SCORES:
        row += doubt > bar * len(entries)
    return row if sites.is_aligned else ALIGNED_CLASSES + signed(sites.kinds[site])


@lean_step
def _class_of_read(entry: Row) -> int:
    marks = signed(entry["marks"])
    return _UNEXPLAINED if marks & Mark.UNEXPLAINED.value else marks & Mark.REVERSE.value


@vector_step
def _fit_states(sites: Witnesses, start: int, end: int, weights: Array, verdict: Row) -> None:
    kept, flipped = weights[0], weights[1]
    for state in range(_COUNT):
        kept[state] = flipped[state] = _WITHIN[state]
    for row in range(start, end):
        entry = sites.pileups.entries[row]
        bias, kind = np.float64(entry["bias"]), _class_of_read(entry)
        lean, means, splits = bias * sites.leans[row], _MEANS[kind], _SPLITS[kind]
        for state in range(_COUNT):
            level, swing = 1 + bias * means[state], lean * splits[state]
            kept[state] *= level + swing
            flipped[state] *= level - swing
        if (end - 1 - row) % _RESCALE_EVERY == 0:
            total = 0.0
            for state in range(_COUNT):
                total += kept[state] + flipped[state]
            for state in range(_COUNT):
                kept[state] = max(kept[state] * (1 / total), 1e-100)
                flipped[state] = max(flipped[state] * (1 / total), 1e-100)
    for state in range(_COUNT):
        verdict["fits"][0, _FAMILY[state]] += kept[state]
        verdict["fits"][1, _FAMILY[state]] += flipped[state]


@lean_step
def _fit_relative(sites: Witnesses, start: int, end: int, biases: Array, verdict: Row) -> None:
    """The alleles' shares are as likely as at a false call. Their order may follow the reads'."""
    entries, fits = sites.pileups.entries[start:end], verdict["fits"]
    by_slips = _compare_lengths(entries, sites.leans[start:end], biases[0, start:end])
    likeness, centre = biases[1, start:end], 0.0
    for row in range(end - start):
        likeness[row] = math.atanh(min(max(entries[row]["bias"], -0.999999), 0.999999))
        likeness[row] *= _class_of_read(entries[row]) != _UNEXPLAINED  # it is like neither
        centre += likeness[row] / (end - start)
    for row in range(end - start):
        likeness[row] = math.tanh(likeness[row] - centre)
    _centre(likeness)
    shares = (fits[0, FALSE] + 6 * fits[0, Family.MIXED.value] + fits[0, Family.ALL_ALT.value]) / 8
    for view in range(2):
        kept = flipped = shares * (1.0 if view else by_slips)
        for row in range(start, end):
            agreement = sites.leans[row] * biases[view, row]
            kept, flipped = (
                min(kept * (1 + agreement), 1e100),
                min(flipped * (1 - agreement), 1e100),
            )
        fits[0, Family.LONGER.value + view], fits[1, Family.LONGER.value + view] = kept, flipped


@lean_step
def _allow_for_neighbours(entries: Array, fits: Array) -> None:
    """In a cluster, a slight difference between the haplotypes may be that of another site."""
    chance = 0.0
    for entry in entries:
        chance += (entry["marks"] & Mark.IN_CLUSTER.value != 0) * parameters.MISLED / len(entries)
    for family in range(Family.SUBCLONAL.value, FALSE):
        shift = chance * (fits[1, family] - fits[0, family])
        fits[0, family], fits[1, family] = fits[0, family] + shift, fits[1, family] - shift


@lean_step
def _compare_lengths(entries: Array, leans: Array, biases: Array) -> float:
    """Two normal distributions, one step apart, with the site's own centre and spread.

    The tails are heavy, so lengths count only up to a reach, as in Huber's estimate of a mean.
    Returns how well slips explain that the centre is not between the alleles.
    """
    centre, reach, count, squares = 0.0, math.inf, 0, 0.0
    for _ in range(4):
        total = distances = squares = 0.0
        count = 0
        for row in range(len(entries)):
            marks = signed(entries[row]["marks"])
            is_measured = marks & Mark.MEASURED.value != 0
            distance = ((marks >> 8) / ALLELE_STEP - centre) * is_measured
            biases[row] = min(max(distance, -reach), reach)
            total, squares = total + biases[row], squares + biases[row] ** 2
            count, distances = count + is_measured, distances + abs(distance)
        centre += total / max(count, 1)
        reach = max(parameters.LENGTH_REACH * distances / max(count, 1), 1.0)
    spread = (squares + parameters.LENGTH_SQUARES) / (count + 1) - 1 / 4
    between = 0.0
    for row in range(len(entries)):
        between += leans[row] * biases[row] / max(count, 1)
        biases[row] = math.tanh(biases[row] / max(spread, parameters.LEAST_LENGTH_VARIANCE) / 2)
    _centre(biases)
    within = max(squares / max(count, 1) - between**2, 0.0)
    shifts = parameters.SLIP_SHIFT**2 * within + parameters.LEAST_SHIFT_VARIANCE
    return math.exp(-((centre - 0.5) ** 2) / shifts / 2)


@lean_step
def _centre(biases: Array) -> None:
    """So that reads which are all of one haplotype say nothing."""
    mean, largest = 0.0, 1.0
    for bias in biases:
        mean += bias / len(biases)
    for bias in biases:
        largest = max(largest, abs(bias - mean))
    for row in range(len(biases)):
        biases[row] = (biases[row] - mean) / largest * parameters.RELATIVE_TRUST


@lean_step
def _either_way(verdict: Row, family: int) -> float:
    return (verdict["fits"][0, family] + verdict["fits"][1, family]) / 2


@lean_step
def _summarise(priors: Array, verdict: Row) -> float:
    """Returns the sum over all states."""
    kept = flipped = false = 1e-200
    mass = false_mass = 0.0
    for family in range(FALSE):
        kept += priors[family] * verdict["fits"][0, family] / 2
        flipped += priors[family] * verdict["fits"][1, family] / 2
        mass += priors[family]
    for family in range(FALSE, FAMILIES):
        false += priors[family] * verdict["fits"][0, family]
        false_mass += priors[family]
    subclonal = priors[Family.SUBCLONAL.value] * _either_way(verdict, Family.SUBCLONAL.value)
    verdict["odds"], verdict["subclonal"] = math.log(kept / flipped), subclonal / (kept + flipped)
    verdict["false"] = false / (kept + flipped + false)
    verdict["prior"] = false_mass / (mass + false_mass)
    return kept + flipped + false


@vector_step
def _set_signals(
    sites: Witnesses, start: int, end: int, scratch: _Scratch, verdict: Row, signals: Array
) -> None:
    """A fragment sees t * d / (1 + t * m), with the site's expected m and d."""
    priors, weights, chances = scratch.priors, scratch.weights[0], scratch.weights[1]
    longer = priors[Family.LONGER.value] * _either_way(verdict, Family.LONGER.value)
    liker = priors[Family.LIKER.value] * _either_way(verdict, Family.LIKER.value)
    rest = 1e-100
    for state in range(_COUNT):
        weights[state] = priors[_FAMILY[state]] * (weights[state] + chances[state]) / 2
        rest += weights[state]
    for kind in range(3):
        mean = width = 0.0
        for state in range(_COUNT):
            mean += weights[state] * _MEANS[kind, state]
            width += weights[state] * _SPLITS[kind, state]
        chances[kind], chances[3 + kind] = mean / rest, width
    for row in range(start, end):
        entry = sites.pileups.entries[row]
        bias, kind = entry["bias"], _class_of_read(entry)
        signals[row] = bias * chances[3 + kind] / (1 + bias * chances[kind])
        signals[row] += longer * scratch.relative[0, row] + liker * scratch.relative[1, row]
