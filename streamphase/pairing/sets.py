"""One sample's phase sets on a contig: what they say of two variants, a gene or a parent."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.types import MAX_QUALITY, Array
from streamphase.formats.variants.listed import Variant
from streamphase.formats.variants.phased import UNNAMED, UNPHASED
from streamphase.formats.variants.provenance import may_span_files
from streamphase.pairing.results import Parent, Phase, Reason

SURE_OF_PARENT = 0.9  # a lean; the other parent then has a chance of 1 in 20
_LEAST_HOLD = 1e-9  # in place of the 0 of a coin toss, which has no logarithm

# A heterozygous call.
SITE = np.dtype(
    [
        ("position", "i8"),  # POS
        ("file", "i8"),
        ("name", "i8"),  # as `phase_set` in STATED
        ("opens", "?"),  # its POS is its PS, as at the first site of a set
        ("pq", "f8"),  # this and the next are NaN where they are not stated
        ("jq", "f8"),
        ("subclone", "i8"),
        ("vote", "i1"),  # as in `parents`
    ]
)
_SPAN = np.dtype([("label", "i8"), ("first", "i8"), ("last", "i8")])  # of a set, by POS


class Carried(NamedTuple):
    """A listed variant in a heterozygous call."""

    listed: int  # its number among the contig's
    site: int
    copies: int  # a bit for each place in GT that has it; none if part of GT is missing
    called: Variant  # as the phased VCF spells it


class Answer(NamedTuple):
    phase: Phase
    quality: int | None
    reason: Reason | None = None


class Extent(NamedTuple):
    """As in `GenePhase`."""

    heterozygous: int
    phased: int
    blocks: int
    whole: bool
    quality: int | None


class PhaseSets:
    """Each set is a chain of sites, along which the phase may switch with the chances in JQ.

    The phase of two sites is wrong if the switches between them and their own flips are an odd
    number. With a *hold* of 1 - 2p for each such chance p, the pair's hold is their product.
    """

    def __init__(self, sites: Array, carried: list[Carried], runs: Sequence[str | None]) -> None:
        """`runs` has the command line that phased each file, where that is known."""
        self._sites, self.carried = sites, carried
        self._labels = labels = _labels(sites, runs)
        self._by_position = np.argsort(sites["position"], kind="stable")
        self._positions = sites["position"][self._by_position]
        self._by_set = self._by_position[np.argsort(labels[self._by_position], kind="stable")]
        self._sorted_labels = labels[self._by_set]
        self._flips, self._joins = _holds(sites["pq"]), _holds(sites["jq"])
        self._passed = np.zeros(len(sites))  # the sum of the joins' logarithms, up to each site
        self._passed[self._by_set] = np.nancumsum(np.log(self._joins[self._by_set]))
        self._leans = functools.cache(self._paternal_leans)

    def is_phased(self, one: Carried) -> bool:
        return self._labels[one.site] != UNPHASED

    def answer(self, one: Carried, other: Carried) -> Answer:
        sites = one.site, other.site
        is_one_call = one.site == other.site and one.copies and other.copies
        if not is_one_call and (reason := self._why_unknown(one, other)):
            return Answer("unknown", None, reason)
        hold = self._flips[one.site] * self._flips[other.site] * self._across(*sites)
        if is_one_call:  # two alleles of one genotype need no phase
            hold = math.nan if math.isnan(hold) else 1.0
        return Answer("cis" if one.copies & other.copies else "trans", _quality(hold))

    def _why_unknown(self, one: Carried, other: Carried) -> Reason | None:
        if not (self.is_phased(one) and self.is_phased(other)):
            return "unphased"
        if self._labels[one.site] != self._labels[other.site]:
            return "different_sets"
        first, second = sorted(self._sites["subclone"][[one.site, other.site]])
        return "different_subclones" if one.copies & other.copies and 0 < first < second else None

    def parent(self, one: Carried) -> Parent | None:
        if not self.is_phased(one) or one.copies not in (1, 2):
            return None
        lean = self._leans(self._labels[one.site]).get(one.site, 0.0)
        if abs(lean) * np.nan_to_num(self._flips[one.site], nan=1.0) < SURE_OF_PARENT:
            return None
        return "father" if (lean > 0) == (one.copies == 1) else "mother"

    def extent(self, start: int, end: int) -> Extent:
        """Of a stretch that is 0-based and half-open."""
        first, last = np.searchsorted(self._positions, (start, end), side="right")
        labels = self._labels[self._by_position[first:last]]
        inside = set(labels.tolist()) - {UNPHASED}
        counts = len(labels), int(np.count_nonzero(labels != UNPHASED)), len(inside)
        spans = self._spans
        for label in spans["label"][(spans["first"] <= start + 1) & (spans["last"] >= end)]:
            if inside <= {label}:
                members = self._members(label)
                before = np.searchsorted(self._sites["position"][members], start + 1, side="right")
                after = np.searchsorted(self._sites["position"][members], end)
                ends = members[before - 1], members[after]
                is_stated = not np.isnan(self._flips[[*ends]]).any()
                return Extent(*counts, True, _quality(self._across(*ends)) if is_stated else None)
        return Extent(*counts, False, None)

    @functools.cached_property
    def _spans(self) -> Array:
        labels, firsts, _, sizes = np.unique_all(self._sorted_labels)
        positions = self._sites["position"][self._by_set]
        columns = [labels, positions[firsts], positions[firsts + sizes - 1]]
        return np.rec.fromarrays(columns, _SPAN)[labels != UNPHASED]

    def _members(self, label: int) -> Array:
        return self._by_set[slice(*np.searchsorted(self._sorted_labels, (label, label + 1)))]

    def _across(self, one: int, other: int) -> float:
        return math.exp(-abs(self._passed[one] - self._passed[other]))

    def _paternal_leans(self, label: int) -> dict[int, float]:
        members = self._members(label)
        if not (votes := self._sites["vote"][members]).any():
            return {}
        leans = paternal_leans(votes, self._joins[members])
        return dict(zip(members.tolist(), leans.tolist(), strict=True))


def _labels(sites: Array, runs: Sequence[str | None]) -> Array:
    """A number for each phase set. A PS in two files is one set, unless two runs gave it.

    A file that names no run, as from a genotyper of tagged reads, goes with the sample's only
    run. But a set has one first site, so two files that both have it share no set, unless one
    run is known to have written both.
    """
    files = np.unique(sites["file"]).tolist()
    known = {runs[file] for file in files} - {None}
    fallback = next(iter(known)) if len(known) == 1 else None
    owners = np.zeros(len(runs), np.int64)  # by file: the first one of its run
    firsts: dict[str | None, int] = {}
    for file in files:
        owners[file] = firsts.setdefault(runs[file] or fallback, file)
    openers = np.unique(sites[["name", "file"]][sites["opens"]])
    names, counts = np.unique_counts(openers["name"])
    contested = np.isin(openers["name"], names[counts > 1])
    apart = [file for file in openers["file"][contested].tolist() if not may_span_files(runs[file])]
    owners[apart] = len(runs) + np.array(apart, np.int64)
    # Without a PS, nothing ties two files.
    own = np.where(sites["name"] == UNNAMED, sites["file"], owners[sites["file"]])
    labels = np.unique_inverse(sites["name"])[1] * 2 * len(runs) + own
    return np.where(sites["name"] == UNPHASED, UNPHASED, labels)


def _holds(qualities: Array) -> Array:
    chances = 10 ** (-np.clip(qualities, 0, MAX_QUALITY) / 10)
    return np.maximum(1 - 2 * chances, _LEAST_HOLD)


def _quality(hold: float) -> int | None:
    if math.isnan(hold):
        return None
    return round(-10 * math.log10(max((1 - hold) / 2, 10 ** (-MAX_QUALITY / 10))))


PATERNAL_FIRST, MATERNAL_FIRST, CONFLICT = 1, -1, 2  # what a site says; 0 is nothing
WRONG_VOTE = 0.02  # a parent's genotype is wrong, or the variant is new in the child
UNSTATED_SWITCH = 0.01  # between neighbours without a JQ; more than any phaser makes
# A stranger in a parent's place contradicts the child at far more of the telling sites than this.
MOST_DISSENT, LEAST_DISSENTERS = 0.15, 3


def votes_of(child: Array, father: Array | None, mother: Array | None) -> Array:
    """What each site says, from STATED rows. A parent with no genotype may give any allele."""

    def gives(parent: Array | None, copy: int) -> Array:
        if parent is None:
            return np.ones(len(child), np.bool_)
        has_it = (parent["alleles"] == child["alleles"][:, copy, None]).any(axis=1)
        return has_it | (parent["ploidy"] == 0)

    as_stated, swapped = (gives(father, copy) & gives(mother, 1 - copy) for copy in (0, 1))
    votes = np.where(as_stated | swapped, as_stated.astype(int) - swapped, CONFLICT)
    return votes * ((child["ploidy"] == 2) & (child["phase_set"] != UNPHASED))


def paternal_leans(votes: Array, holds: Array) -> Array:
    """For each site of a set, from -1 to 1: how surely its first haplotype is the father's.

    `holds` is 1 less twice the chance of a switch before the site. This is a hidden Markov model
    of two states, so a weak join shields each side from the other's votes.
    """
    own = np.where(votes == CONFLICT, 0, votes) * (1 - 2 * WRONG_VOTE)
    holds = np.where(np.isnan(holds), 1 - 2 * UNSTATED_SWITCH, holds)
    before = _carry(own.tolist(), [*holds[1:].tolist(), 0.0])
    after = _carry(own[::-1].tolist(), holds[::-1].tolist())[::-1]
    leans = np.tanh(np.arctanh(before) + np.arctanh(own) + np.arctanh(after))
    dissenters = np.count_nonzero((votes == CONFLICT) | (own * leans < 0))
    is_doubted = dissenters >= max(LEAST_DISSENTERS, MOST_DISSENT * np.count_nonzero(votes))
    return np.zeros(len(votes)) if is_doubted else leans


def _carry(own: Iterable[float], holds: Iterable[float]) -> Array:
    """What the earlier sites say of each site. Here a hold is that after the site."""
    leans = [0.0]
    for said, hold in zip(own, holds, strict=True):
        leans.append(hold * (leans[-1] + said) / (1 + leans[-1] * said))
    return np.array(leans[:-1])
