"""One sample's phase sets on a contig: what they say of two variants, a gene or a parent."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.types import MAX_QUALITY, Array
from streamphase.formats.variants.listed import Variant
from streamphase.formats.variants.phased import UNNAMED, UNPHASED
from streamphase.formats.variants.provenance import may_span_files
from streamphase.pairing.parents import CONFLICT, WRONG_VOTE, paternal_leans
from streamphase.pairing.results import Parent, Phase, Reason

SURE_OF_PARENT = 0.9  # a lean; the other parent then has a chance of 1 in 20
HOMOZYGOUS = -1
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
        ("has_parents", "?"),  # nothing suggests that both haplotypes are of one parent here
    ]
)
_SPAN = np.dtype([("label", "i8"), ("first", "i8"), ("last", "i8")])  # of a set, by POS


class Carried(NamedTuple):
    """A listed variant in a call."""

    listed: int  # its number among the contig's
    site: int  # HOMOZYGOUS, or that of the call or of a deletion opposite it
    copies: int  # a bit for each place in GT that has it; none if part of GT is missing
    others: int  # the same for those that lack it
    called: Variant  # as the phased VCF spells it
    genotype: str = "."
    length: int | None = None  # of a repeat's allele, or of a structural variant
    doubt: str | None = None  # what its record says against it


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

    def __init__(self, sites: Array, runs: Sequence[str | None]) -> None:
        """`runs` has the command line that phased each file, where that is known."""
        self._sites = sites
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
            return self._without_phase(one, other, reason)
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

    def _without_phase(self, one: Carried, other: Carried, reason: Reason) -> Answer:
        """A deleted base has no variant, and each parent has passed on one haplotype."""
        if one.called.removes(other.called) or other.called.removes(one.called):
            return Answer("trans", None)
        hold = self._paternal_lean(one) * self._paternal_lean(other)
        if not hold or (hold > 0 and (self._sites["subclone"][[one.site, other.site]] > 0).all()):
            return Answer("unknown", None, reason)
        return Answer("cis" if hold > 0 else "trans", _quality(abs(hold)))

    def parent(self, one: Carried) -> Parent | None:
        lean = self._paternal_lean(one)
        return None if not lean else "father" if lean > 0 else "mother"

    def parent_of_first(self, position: int) -> Parent | None:
        """That of the first haplotype at a POS."""
        rows = np.searchsorted(self._positions, (position, position + 1))
        named = (
            self.parent(Carried(0, site, 1, 2, Variant(position, "N", "N")))
            for site in self._by_position[slice(*rows)].tolist()
        )
        return next(filter(None, named), None)

    def place(self, one: Carried) -> tuple[int, int | None] | None:
        """Its PS and its PQ, if it is phased. A set without a number goes by its first POS."""
        if not self.is_phased(one):
            return None
        site, first = self._sites[[one.site, self._members(self._labels[one.site])[0]]]
        name = site["name"] if site["name"] >= 0 else first["position"]
        return int(name), _quality(self._flips[one.site])

    def _paternal_lean(self, one: Carried) -> float:
        """0 unless it is sure, and the parents' genotypes at the site itself allow it."""
        site = self._sites[one.site]
        if one.copies not in (1, 2) or not site["has_parents"]:
            return 0.0
        lean = vote = site["vote"] * (site["vote"] != CONFLICT) * (1 - 2 * WRONG_VOTE)
        if self.is_phased(one):
            lean = self._leans(self._labels[one.site]).get(one.site, 0.0)
            lean *= np.nan_to_num(self._flips[one.site], nan=1.0)
        is_sure = abs(lean) >= SURE_OF_PARENT and lean * vote >= 0
        return float(lean if one.copies == 1 else -lean) * bool(is_sure)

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
