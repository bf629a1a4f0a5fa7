"""The depth cap, and how each site's depth compares with that of the sites before it.

A fragment is kept if it is among the first so many that show one of its sites, or that make one of
its links. "First" is by a hash of the read's name, which is the same at every site, so the samples
of neighbouring sites are mostly the same reads. Nothing depends on how the stream is cut up.
"""

import math

import numpy as np

from streamphase.core.calls import POSITION_BITS, ContigCalls, place_keys
from streamphase.core.observations import Observations, Rows
from streamphase.core.types import SITE, Array, Row
from streamphase.runtime.jit import lean_kernel, lean_step
from streamphase.runtime.ragged import ranks_among_equals

DEPTH_PER_HAPLOTYPE = 100  # more reads than this add time, and nothing to the phase
# Noisy reads skip sites in many ways, so each link that skips some has this share of the cap.
SKIPPING_SHARE = 0.15

# The usual depth is the median of the latest samples. One site is sampled in so many bases, so that
# the dense calls of a collapsed duplication do not drag it along, and none where one is likely.
SAMPLING_BASES, LEAST_SAMPLES, MOST_SAMPLES = 4000, 6, 200
LEAST_DEPTH, LEAST_SPREAD = 4, 0.12
_SPREAD_PER_QUARTILES = 0.74  # in a normal distribution
UNUSUAL_DEPTH = 0.01  # the least likelihood of any depth, against that of the usual one
# The evidence for an extra copy passes from site to site, up to a limit, and fades with distance.
MOST_EXCESS, FADING_BASES = 10.0, 20_000
# The calls must be crowded too, or a tumour's gain would pass for a copy. A copy makes them at
# least so many times as dense. The weight allows for the clumps that true variants come in.
CROWDING, CROWDING_WEIGHT = 3.0, 0.5

_TREND = np.dtype(
    [
        ("samples", "i8"),
        ("sampled_at", "i8"),
        ("position", "i8"),
        ("excess", "f8"),  # the evidence of depth,
        ("crowding", "f8"),  # and that of the calls' density
        ("latest", "f8", MOST_SAMPLES),  # the logarithms of the sampled depths, as a ring
        ("ascending", "f8", MOST_SAMPLES),  # the same, sorted
    ]
)


class Depths:
    """Of one contig's sites. Each fragment is counted once, and then thinned until it is final."""

    def __init__(self, calls: ContigCalls) -> None:
        self._calls, self._final = calls, 0
        self.sites = np.zeros(len(calls.sites), SITE)
        self.sites["start"], self.sites["kind"] = calls.sites["position"], calls.sites["kind"]
        self.sites["end"] = calls.sites["position"] + calls.sites["length"]
        samples, gaps = calls.sites["sample"], np.diff(calls.site_keys, prepend=0)
        spacings = np.bincount(samples, gaps.clip(1, FADING_BASES)) / np.bincount(samples).clip(1)
        self.sites["usual_spacing"] = spacings[samples]
        self._starts = np.zeros(len(calls.sites), np.int32)  # fragments that show it first
        self._caps = DEPTH_PER_HAPLOTYPE * calls.sites["ploidy"].astype(np.int32)
        self._trends = np.zeros(calls.sites["sample"].max(initial=0) + 1, _TREND)
        self._is_deep = False

    def count(self, rows: Observations) -> None:
        self._is_deep |= _count(rows.offsets, rows.sites, self._caps, self._starts, self.sites)

    def thin(self, fragments: Rows, is_safe: Array, final: int) -> tuple[Array, Array]:
        """Which fragments to keep for now, and which of them for good.

        They must be all that are kept and show a site that was not final at the last call. Those
        that were then kept for good are `is_safe`. Sites before `final` get no more fragments.
        """
        rows, earlier = fragments.observations, self._final
        self._follow_trends(final)
        starts = self.sites["start"]
        if not (self._is_deep and len(is_safe)):
            return np.ones(len(is_safe), np.bool_), starts[rows.first_sites] < final
        is_wanted = self._are_wanted(fragments) & (starts[rows.sites] >= earlier)
        is_final = starts[rows.sites] < final
        is_safe = is_safe | np.logical_or.reduceat(is_wanted & is_final, rows.offsets[:-1])
        return is_safe | np.logical_or.reduceat(is_wanted, rows.offsets[:-1]), is_safe

    def _are_wanted(self, fragments: Rows) -> Array:
        """By observation: whether its site, or the link that leads to it, still lacks depth."""
        rows, links = fragments.observations, fragments.links
        is_wanted = self.sites["depth"][rows.sites] <= self._caps[rows.sites]
        steps = np.diff(rows.sites, prepend=0)
        steps[rows.offsets[:-1]] = 0
        hashes = np.repeat(links["molecule"] + links["start"], rows.lengths)
        deep = np.flatnonzero(~is_wanted)
        deep = deep[np.argsort(hashes[deep], kind="stable")]
        sites, steps = rows.sites[deep].astype(np.int64), steps[deep]
        link_caps = self._caps[sites] * np.select([steps == 1, steps > 1], [1, SKIPPING_SHARE], 0)
        is_wanted[deep] = (ranks_among_equals(sites) < self._caps[sites]) | (
            ranks_among_equals(sites << 32 | steps) < link_caps
        )
        return is_wanted

    def _follow_trends(self, final: int) -> None:
        samples, keys = np.arange(len(self._trends)), self._calls.site_keys
        ends = np.array([[self._final], [final]]).clip(max=(1 << POSITION_BITS) - 1)
        bounds, self._final = np.searchsorted(keys, place_keys(samples, ends)), final
        _follow(bounds, self._caps, self._starts, self._trends, self.sites)


@lean_kernel
def _count(offsets: Array, shown: Array, caps: Array, starts: Array, sites: Array) -> bool:
    """Tells whether any of the sites is over its cap."""
    is_deep = False
    for row in range(len(offsets) - 1):
        starts[shown[offsets[row]]] += 1
    for site in shown:
        sites[site]["depth"] += 1
        is_deep |= sites[site]["depth"] > caps[site]
    return is_deep


@lean_kernel
def _follow(bounds: Array, caps: Array, starts: Array, trends: Array, sites: Array) -> None:
    for sample in range(len(trends)):
        trend = trends[sample]
        for index in range(bounds[0, sample], bounds[1, sample]):
            site = sites[index]
            if not site["depth"]:
                continue
            if trend["samples"] >= LEAST_SAMPLES:
                _compare(trend, site, starts[index], caps[index] // DEPTH_PER_HAPLOTYPE)
            trend["position"] = site["start"]
            is_due = not trend["samples"] or site["start"] >= trend["sampled_at"] + SAMPLING_BASES
            if is_due and site["depth"] >= LEAST_DEPTH and site["excess"] < MOST_EXCESS / 2:
                _sample(trend, math.log(site["depth"]))


@lean_step
def _compare(trend: Row, site: Row, new_fragments: int, ploidy: int) -> None:
    """Tell a site what is usual, and add its own evidence of an extra copy to the trend's."""
    count, ascending = min(trend["samples"], MOST_SAMPLES), trend["ascending"]
    quartiles = ascending[3 * count // 4] - ascending[count // 4]
    site["usual_depth"] = math.exp(ascending[count // 2])
    site["spread"] = max(
        _SPREAD_PER_QUARTILES * quartiles, LEAST_SPREAD, site["usual_depth"] ** -0.5
    )
    gap, depth = site["start"] - trend["position"], site["depth"]
    excess = trend["excess"] * math.exp(-gap / FADING_BASES)
    site["excess"] = min(excess, trend["crowding"])
    rest = min(max(site["usual_depth"], depth / 3), depth * ploidy / (ploidy + 1))
    excess += new_fragments / depth * extra_copy_odds(site, depth, rest)
    crowding = crowding_odds(gap / site["usual_spacing"])
    trend["excess"] = min(max(excess, 0.0), MOST_EXCESS)
    trend["crowding"] = min(max(trend["crowding"] + crowding, 0.0), MOST_EXCESS)


@lean_step
def _sample(trend: Row, log_depth: float) -> None:
    """It takes the place of the oldest, or a free one, and moves to where it belongs."""
    latest, ascending, turn = trend["latest"], trend["ascending"], trend["samples"] % MOST_SAMPLES
    place, count = trend["samples"], min(trend["samples"] + 1, MOST_SAMPLES)
    if place >= MOST_SAMPLES:
        place = 0
        while ascending[place] != latest[turn]:
            place += 1
    while place and ascending[place - 1] > log_depth:
        ascending[place], place = ascending[place - 1], place - 1
    while place + 1 < count and ascending[place + 1] < log_depth:
        ascending[place], place = ascending[place + 1], place + 1
    latest[turn] = ascending[place] = log_depth
    trend["samples"], trend["sampled_at"] = trend["samples"] + 1, trend["position"]


@lean_step
def crowding_odds(gap: float) -> float:
    """The log-odds of an extra copy, by one gap between calls, in usual spacings."""
    return CROWDING_WEIGHT * (math.log(CROWDING) - (CROWDING - 1) * gap)


@lean_step
def extra_copy_odds(site: Row, depth: float, rest: float) -> float:
    """The log-odds, by one look, that the `rest` of a depth is the usual one, and not all of it.

    The logarithm of the depth follows Student's t with four degrees of freedom. Far from the usual
    depth neither fits, as the usual one may not hold here.
    """
    if not (site["usual_depth"] and rest):
        return 0.0
    scale = 4 * site["spread"] ** 2
    with_copy = (1 + math.log(rest / site["usual_depth"]) ** 2 / scale) ** -2.5
    without = (1 + math.log(depth / site["usual_depth"]) ** 2 / scale) ** -2.5
    return math.log((with_copy + UNUSUAL_DEPTH) / (without + UNUSUAL_DEPTH))
