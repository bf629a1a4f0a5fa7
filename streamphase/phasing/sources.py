"""Reads from one source too many: another copy of the region, or a further haplotype.

Each fragment comes from a *source*, and at each site the sources' alleles form a *pattern*. Along
a block there are the sample's haplotypes, and over some stretches an extra source whose alleles
are free. A beam search finds the likeliest patterns and stretches. The sources' shares are those
of the reads at hand, so an imbalance costs nothing.

Three sources that differ win by likelihood, without limit. Where the sample is homozygous, a copy
explains the alleles no better than a haplotype does. It must then pay for its reads that go on
beyond it, and only its *signs* speak for it: depth that is too high, and clipped reads.

An extra source that has a haplotype's alleles, and some of its own, is a subclone. Its reads stay.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from streamphase.blocks.depth import crowding_odds, extra_copy_odds
from streamphase.core import parameters
from streamphase.core.contigs import FAR
from streamphase.core.parameters import CONFINED_REACH
from streamphase.core.types import NO_ALLELE, Array, Block, Mark, Row
from streamphase.phasing.pileups import Pileups
from streamphase.runtime.bytewise import signed
from streamphase.runtime.jit import lean_kernel, lean_step, vector_step

ROUNDS, MARGIN = 3, 20  # each finds one more source in a place, or within so many sites of it
# Hypotheses that are kept; and the nats by which one may trail its like, and the best of all.
BEAM, BEHIND_ITS_LIKE, BEHIND_THE_BEST = 12, 7.0, 22.0
LEAST_READS = 2  # that can start an extra source, or give it an allele
CHIMERA_SHARE = 0.5  # of an even share, which the chimeras of one kind stay under
LONGEST_GAP = 3.0  # usual spacings; a run of homozygosity may be of any length
FADING_GAPS = 5.0  # usual spacings, over which the signs of a source that has ended fade
DENSER = 4  # times as many ALTs of its own show which source is the copy
ONE_PLACE = 100  # bases, within which one misreading may make several differences
OWN_SHARE = 0.12  # of the sample's own reads may show the other copy's allele, by error
_ROWS_PER_LOGARITHM = 128

_HYPOTHESIS = np.dtype(
    [
        ("score", "f8"),
        ("depth", "f8"),  # this and the next two: the log-odds by the signs of its extra source
        ("excess", "f8"),
        ("clips", "f8"),
        ("crowding", "f8"),
        ("history", "i8"),  # its last patterns; of those that share them, only the best can win
        ("parent", "i8"),
        ("pattern", "i8"),  # a bit for each source; past the last stands for a site that is noise
        ("has_extra", "?"),
    ],
    align=True,
)
# A site of a hypothesis. `signs` is the sum of their log-odds so far.
_STEP = np.dtype([("signs", "f4"), ("pattern", "i2"), ("parent", "i1"), ("has_extra", "?")])
_READ = np.dtype(
    [("fragment", "i8"), ("was", "i8"), ("bias", "f8"), ("hold", "f8"), ("is_clipped", "?")],
    align=True,
)


class Extra(NamedTuple):
    is_own: Array  # by fragment
    is_within: Array  # by site: it lies in a stretch whose extra reads are set aside
    other_alleles: Array  # by site, as in `ScoredPhase`


class _Search(NamedTuple):
    block: Block
    pileups: Pileups
    facts: Array  # SITE
    alleles: Array  # (sources, patterns): -1 or 1
    costs: Array  # (called dosage, has_extra, patterns): their log-priors
    gaps: Array  # by site: from the one before, in usual spacings
    last_turns: Array  # by fragment
    places: Array  # by fragment: its place among the reads, or -1
    reads: Array  # _READ: those that show the site in hand, or sites on both sides of it
    beams: Array  # _HYPOTHESIS (2, BEAM + 2): before the site, and after it
    weights: Array  # (2, BEAM + 2, reads, sources): each hypothesis's chances of each read's source
    scratch: Array  # (4, patterns)


def find_extra(block: Block, pileups: Pileups, facts: Array, used: Array, roots: Array) -> Extra:
    """By some of the sites, which are given block by block. `roots` has each site's block."""
    is_own, is_within = np.ones(block.fragment_count, np.bool_), np.zeros(len(roots), np.bool_)
    own, others = pileups, np.full(block.site_count, NO_ALLELE, np.int8)
    for _ in range(ROUNDS):
        steps = best_path(block, own, facts, used, roots)
        is_first = np.diff(roots[used], prepend=-1) != 0
        bounds = np.flatnonzero(is_first | np.diff(steps["has_extra"], prepend=False))
        ends, is_found = np.append(bounds[1:], len(used)), np.zeros(len(roots), np.bool_)
        has_extra = steps["has_extra"][bounds]
        for start, end in zip(bounds[has_extra].tolist(), ends[has_extra].tolist(), strict=True):
            if len(foreign := _foreign(block, own, facts, used[start:end], steps[start:end])):
                span = slice(used[start], used[end - 1] + 1)
                is_own[foreign] = False
                is_found[span] |= roots[span] == roots[used[start]]
        if not is_found.any():
            break
        is_within, others = is_within | is_found, _other_alleles(block, pileups, is_own)
        used = used[np.isin(roots[used], roots[is_found]) & (others[used] == NO_ALLELE)]
        used = used[_is_near(is_within[used], MARGIN)]
        before, own, facts = np.diff(own.bounds), pileups.of_fragments(is_own), facts.copy()
        facts["depth"] *= np.diff(own.bounds) / before.clip(1)
        facts["excess"] = 0
    return Extra(is_own, is_within, others)


def _is_near(is_marked: Array, reach: int) -> Array:
    places, marked = np.arange(len(is_marked)), np.flatnonzero(is_marked)
    return marked.searchsorted(places + reach + 1) > marked.searchsorted(places - reach)


def _foreign(block: Block, pileups: Pileups, facts: Array, sites: Array, steps: Array) -> Array:
    """The fragments of a stretch's extra source, unless something else explains it.

    A source that the search has met late may be the sample's own, and an earlier one the copy.
    """
    is_kept = steps["pattern"] < 2 << block.ploidy
    alleles = _alleles(block.ploidy)[:, steps["pattern"][is_kept]]
    own_alts = ((alleles > 0) & (alleles.sum(axis=0) == 2 - len(alleles))).sum(axis=1)
    if steps["signs"][-1] > parameters.KINSHIP_ODDS and own_alts.max() > DENSER * own_alts[-1]:
        alleles[[own_alts.argmax(), -1]] = alleles[[-1, own_alts.argmax()]]
    bounds, entries = pileups.of_sites(sites[is_kept])
    lengths = np.diff(bounds)
    columns = np.repeat(np.arange(len(lengths)), lengths)
    fragments, owners = np.unique(entries["fragment"], return_inverse=True)
    biases = entries["bias"] * parameters.SOURCE_TRUST[block.kinds[block.sites[entries["cell"]]]]
    fits = np.array([np.bincount(owners, np.log1p(biases * row[columns])) for row in alleles])
    is_extra = fits[-1] > np.logaddexp.reduce(fits[:-1], initial=-np.inf) + 0.1
    sources, signs = fits.argmax(axis=0), steps["signs"][-1]
    sizes, depths = np.bincount(sources, minlength=len(fits)), np.zeros(alleles.shape)
    np.add.at(depths, (sources[owners], columns), 1)
    shown = alleles * (depths >= LEAST_READS)  # 0 where too few of a source's reads show the site
    rival = max(
        _subclone_odds(alleles[:, shown[-1] != 0]),
        _rivals_odds(shown, sizes),
        _kinship_odds(shown, facts["start"][sites[is_kept]]),
        0.0 if _are_chimeras(alleles, sizes) else -math.inf,
    )
    return fragments[is_extra & (signs > rival)]


def _subclone_odds(alleles: Array) -> float:
    """That the extra source has one haplotype's alleles, and some of its own."""
    is_private = (alleles[:-1] != alleles[-1]).all(axis=0)
    is_telling = (alleles[:-1] != alleles[0]).any(axis=0) | (is_private & (alleles[-1] < 0))
    follows = (alleles[:-1, is_telling] == alleles[-1, is_telling]).sum(axis=1).max()
    keeps, strays = 2 * (1 - parameters.SUBCLONE_STRAYS), 2 * parameters.SUBCLONE_STRAYS
    odds = follows * math.log(keeps) + (is_telling.sum() - follows) * math.log(strays)
    return float(odds + parameters.SUBCLONE_ODDS + parameters.PER_MUTATION * is_private.sum())


def _rivals_odds(alleles: Array, sizes: Array) -> float:
    """That the extra source is a haplotype, and the two others are subclones of the second."""
    extra = alleles[-1, alleles[0] * alleles[1] < 0]  # it would have REF wherever they differ
    odds = (extra > 0).sum() * math.log(parameters.SUBCLONE_STRAYS) + (extra < 0).sum() / 3
    # It would have half of the reads and not a third, but for a tumour's imbalance.
    by_share = sizes[-1] * math.log(3 / 2) + sizes[:-1].sum() * math.log(3 / 4)
    odds = min(odds, 0.0) + np.clip(by_share, -parameters.MOST_BY_DEPTH, 0.0)
    return float(odds) + parameters.RIVALS_ODDS if len(alleles) == 3 else -math.inf


def _kinship_odds(alleles: Array, positions: Array) -> float:
    """That two sources are one haplotype, which mutations or misreadings have split.

    A polyploid's own haplotypes are often equal, so they are not compared.
    """
    pairs = itertools.combinations(reversed(alleles), 2)
    places = min(
        np.count_nonzero(np.diff(positions[one * other < 0], prepend=-FAR) > ONE_PLACE)
        for one, other in itertools.islice(pairs, 3 if len(alleles) == 3 else len(alleles) - 1)
    )
    return parameters.KINSHIP_ODDS + parameters.KINSHIP_PER_PLACE * int(places)


def _are_chimeras(alleles: Array, sizes: Array) -> bool:
    """Whether one source is thin, and has no allele of its own."""
    thinnest = sizes.argmin()
    is_shared = (np.delete(alleles, thinnest, axis=0) == alleles[thinnest]).any(axis=0)
    return bool(sizes[thinnest] < CHIMERA_SHARE * sizes.mean() and is_shared.all())


def _other_alleles(block: Block, pileups: Pileups, is_own: Array) -> Array:
    """Where the sample's own reads all have one allele, and the foreign reads brought another."""
    own, foreign = (pileups.counts(mask).sum(axis=1) for mask in (is_own, ~is_own))
    rows, rarer = np.arange(len(own)), (own - foreign / (foreign.max() + 1)).argmin(axis=1)
    own_count, foreign_count = own[rows, rarer], foreign[rows, rarer]
    is_false = (own_count <= OWN_SHARE * own.sum(axis=1)) & (foreign_count > own_count + 1)
    is_false &= block.genotypes[:, -1] == 1
    return np.where(is_false, rarer, NO_ALLELE).astype(np.int8)


@cache
def _alleles(ploidy: int) -> Array:
    return (np.arange(2 << ploidy) >> np.arange(ploidy + 1)[:, None] & 1) * 2.0 - 1


@cache
def _costs(ploidy: int) -> Array:
    """A site at which only the extra source differs costs as much as one of a single haplotype."""
    has_alt = _alleles(ploidy) > 0
    dosages, extra = has_alt[:-1].sum(axis=0), has_alt[-1]
    ways = np.array([math.comb(ploidy, dosage or 1) for dosage in dosages % ploidy])
    is_called = dosages == np.arange(ploidy + 1)[:, None]
    plain = np.where(is_called, 1, parameters.WRONG_DOSAGE) / ways
    beside = plain * np.where(extra, *parameters.BESIDE_A_COPY)
    is_private = dosages == ploidy * ~extra
    chances = np.stack([plain * ~extra, np.where(is_private, 1 / ways, beside)], axis=1)
    return np.log(np.maximum(chances, 1e-300))


def best_path(block: Block, pileups: Pileups, facts: Array, used: Array, roots: Array) -> Array:
    """A _STEP for each of the used sites."""
    last_turns, places = np.full((2, block.fragment_count), -1)
    most, alleles = _survey(pileups, used, last_turns, places), _alleles(block.ploidy)
    gaps = np.zeros(len(facts))
    gaps[used] = np.diff(facts["start"][used], prepend=0) / facts["usual_spacing"][used].clip(1)
    search = _Search(
        block=block,
        pileups=pileups,
        facts=facts,
        alleles=alleles,
        costs=_costs(block.ploidy),
        gaps=gaps.clip(0, LONGEST_GAP),
        last_turns=last_turns,
        places=places,
        reads=np.zeros(most, _READ),
        beams=np.zeros((2, BEAM + 2), _HYPOTHESIS),
        weights=np.zeros((2, BEAM + 2, most, len(alleles))),
        scratch=np.empty((4, alleles.shape[1])),
    )
    steps = np.zeros((len(used), BEAM), _STEP)
    _search(search, used, roots, steps)
    return steps[:, 0]


@lean_kernel
def _survey(pileups: Pileups, used: Array, last_turns: Array, is_open: Array) -> int:
    """Note each fragment's last turn, and return the most that are open at once."""
    count = most = 0
    for turn in range(len(used)):
        for entry in pileups.entries[pileups.bounds[used[turn]] : pileups.bounds[used[turn] + 1]]:
            last_turns[entry["fragment"]] = turn
    for turn in range(len(used)):
        for entry in pileups.entries[pileups.bounds[used[turn]] : pileups.bounds[used[turn] + 1]]:
            count += is_open[entry["fragment"]] < 0
            is_open[entry["fragment"]] = 0
        most = max(most, count)
        for entry in pileups.entries[pileups.bounds[used[turn]] : pileups.bounds[used[turn] + 1]]:
            if last_turns[entry["fragment"]] == turn:
                count, is_open[entry["fragment"]] = count - 1, -1
    return most


@lean_kernel
def _search(search: _Search, used: Array, roots: Array, steps: Array) -> None:
    """The first column of `steps` becomes the best path."""
    size = count = first = 0
    for turn in range(len(used)):
        beam, site = search.beams[0], used[turn]
        if turn == first:
            size, count, beam[0]["score"], beam[0]["has_extra"] = 1, 0, 0.0, False
            _fade(beam[0], 0.0)
        old, count = _take_reads(search, site, turn, count)
        for number in range(size):
            _carry(search, number, old, count)
        kept = 0
        for number in range(_add_changes(search, size, old, count)):
            kept = _extend(search, site, number, old, count, kept)
        size = _prune(search.beams[1], kept)
        for number in range(size):
            child, step = search.beams[1, number], steps[turn, number]
            _update(search, site, number, old, count)
            step["pattern"], step["has_extra"] = child["pattern"], child["has_extra"]
            step["signs"], step["parent"] = _signs(child), beam[child["parent"]]["parent"]
        best = 0
        for number in range(size):
            beam[number] = search.beams[1, number]
            beam[number]["parent"] = number
            best = number if beam[number]["score"] > beam[best]["score"] else best
        if turn + 1 == len(used) or roots[used[turn + 1]] != roots[site]:
            for earlier in range(turn, first - 1, -1):
                steps[earlier, 0] = steps[earlier, best]
                best = signed(steps[earlier, 0]["parent"])
            first = turn + 1


@lean_step
def _take_reads(search: _Search, site: int, turn: int, count: int) -> tuple[int, int]:
    """Let go the reads that have ended, and add new ones. Returns the counts of old and of all."""
    reads, places, old = search.reads, search.places, 0
    for place in range(count):
        fragment = reads[place]["fragment"]
        if search.last_turns[fragment] >= turn:
            read = reads[old]
            read["fragment"], read["was"], read["bias"], read["hold"] = fragment, place, 0.0, 1.0
            read["is_clipped"], places[fragment], old = reads[place]["is_clipped"], old, old + 1
    count, trust = old, parameters.SOURCE_TRUST[search.block.kinds[site]]
    for entry in search.pileups.entries[
        search.pileups.bounds[site] : search.pileups.bounds[site + 1]
    ]:
        if places[entry["fragment"]] < 0:
            places[entry["fragment"]], count = count, count + 1
        read = reads[places[entry["fragment"]]]
        read["fragment"], read["bias"] = entry["fragment"], trust * entry["bias"]
        read["hold"] = max(1 - 2 * search.block.breaks[entry["cell"]], 0.0)
        read["is_clipped"] = entry["marks"] & Mark.CLIPPED.value != 0
    return old, count


@lean_step
def _carry(search: _Search, number: int, old: int, count: int) -> None:
    """Bring a hypothesis's reads to the site. New ones get the shares that the old ones have."""
    before, weights, reads = search.weights[1, number], search.weights[0, number], search.reads
    sources = weights.shape[1] - 1 + search.beams[0, number]["has_extra"]
    for source in range(weights.shape[1]):
        share = parameters.SHARE_READS / sources * (source < sources)
        for row in range(old):
            share += before[reads[row]["was"], source]
        share /= old + parameters.SHARE_READS
        for row in range(old):
            hold = reads[row]["hold"]
            weights[row, source] = hold * before[reads[row]["was"], source] + (1 - hold) * share
        for row in range(old, count):
            weights[row, source] = share


@lean_step
def _add_changes(search: _Search, size: int, old: int, count: int) -> int:
    """The best with an extra source may lose it, and the best without may gain one."""
    beam, total, extra = search.beams[0], size, search.weights.shape[3] - 1
    for has_extra in range(0 if count - old >= LEAST_READS else 1, 2):
        best = -1
        for number in range(size):
            if beam[number]["has_extra"] == has_extra:
                best = number if best < 0 or beam[number]["score"] > beam[best]["score"] else best
        if best < 0:
            continue
        beam[total] = beam[best]
        changed, was, now = beam[total], search.weights[0, best], search.weights[0, total]
        changed["has_extra"], total = not has_extra, total + 1
        changed["score"] += 0.0 if has_extra else parameters.COPY_PRIOR
        for row in range(count):
            stray = was[row, extra] * CONFINED_REACH + 1e-9
            own = 1 - was[row, extra] + stray
            if has_extra and row < old:
                changed["score"] += math.log(own)
            share = 0.0 if has_extra else (CONFINED_REACH if row < old else 1.0) / (extra + 1)
            for source in range(extra):
                now[row, source] = (was[row, source] + stray / extra) / own * (1 - share)
            now[row, extra] = share
    return total


@vector_step
def _extend(search: _Search, site: int, number: int, old: int, count: int, kept: int) -> int:
    """Offer each pattern after one hypothesis. Returns the count of those that are kept."""
    parent, weights, alleles = search.beams[0, number], search.weights[0, number], search.alleles
    leans, products, scores = search.scratch[0], search.scratch[1], search.scratch[2]
    patterns, dosage = alleles.shape[1] >> 1 - parent["has_extra"], 0
    for allele in search.block.genotypes[site]:
        dosage += allele > 0
    costs = search.costs[dosage, signed(parent["has_extra"])]
    if parent["has_extra"]:
        gain = min(
            crowding_odds(search.gaps[site]), parameters.MOST_BY_CROWDING - parent["crowding"]
        )
        parent["score"], parent["crowding"] = parent["score"] + gain, parent["crowding"] + gain
    else:
        _fade(parent, math.exp(-search.gaps[site] / FADING_GAPS))
    for pattern in range(patterns):
        products[pattern], scores[pattern] = 1.0, costs[pattern]
    for row in range(count):
        bias = search.reads[row]["bias"]
        if row <= old and (bias or row == old):
            for pattern in range(patterns):
                leans[pattern] = weights[row, 0] * alleles[0, pattern]
            for source in range(1, len(alleles)):
                for pattern in range(patterns):
                    leans[pattern] += weights[row, source] * alleles[source, pattern]
        # The new reads teach each other the shares, as in Polya's urn.
        rate = 1 / (row + 1 + parameters.SHARE_READS) if row >= old else 0.0
        for pattern in range(patterns if bias else 0):
            lean, fit = leans[pattern], 1 + bias * leans[pattern]
            products[pattern] *= fit
            leans[pattern] += rate * ((lean + bias) / fit - lean) if rate else 0.0
        if (row + 1) % _ROWS_PER_LOGARITHM == 0:
            for pattern in range(patterns):
                scores[pattern] += math.log(products[pattern])
                products[pattern] = 1.0
    best = 0.0
    for pattern in range(patterns):
        best = max(best, products[pattern])
    for pattern in range(patterns):
        if count >= _ROWS_PER_LOGARITHM or products[pattern] > best * 1e-6:
            score = parent["score"] + scores[pattern] + math.log(products[pattern])
            kept = _offer(search, number, pattern, score, kept)
    if not number:
        search.scratch[3, 0] = _as_noise(search.reads[:count])
    return _offer(search, number, alleles.shape[1], parent["score"] + search.scratch[3, 0], kept)


@lean_step
def _fade(one: Row, factor: float) -> None:
    """Signs that a source has had count for the next one only as they fade."""
    one["depth"], one["crowding"] = max(one["depth"], 0) * factor, max(one["crowding"], 0) * factor
    one["excess"], one["clips"] = one["excess"] * factor, one["clips"] * factor


@lean_step
def _as_noise(reads: Array) -> float:
    """The score of a site whose alleles follow no source, at a share that they tell themselves."""
    total, product, lean, seen = math.log(parameters.NOISE_SITE), 1.0, 0.0, 2.0
    for read in reads:
        if read["bias"]:
            fit, seen = 1 + read["bias"] * lean, seen + 1
            product, lean = product * fit, lean + ((lean + read["bias"]) / fit - lean) / seen
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
    return total + math.log(product)


@lean_step
def _offer(search: _Search, number: int, pattern: int, score: float, kept: int) -> int:
    """It takes the place of its twin, or a free one, or that of the worst with its sources."""
    parent, beam = search.beams[0, number], search.beams[1]
    bits = len(search.alleles) + 2
    history = (parent["history"] << bits | pattern << 1 | parent["has_extra"]) & (1 << 50) - 1
    place, alike = -1, 0
    for other in range(kept):
        rival = beam[other]
        if rival["has_extra"] != parent["has_extra"]:
            continue
        is_mirror = rival["parent"] == number and abs(rival["score"] - score) < 1e-9
        if is_mirror or score < rival["score"] - BEHIND_ITS_LIKE:
            return kept
        if rival["history"] == history:
            place, alike = other, BEAM
            break
        alike += 1
        place = other if place < 0 or rival["score"] < beam[place]["score"] else place
    if alike < (2 if parent["has_extra"] else 1) * BEAM // 3:
        place, kept = kept, kept + 1
    elif score <= beam[place]["score"]:
        return kept
    beam[place] = parent
    child = beam[place]
    child["score"], child["history"] = score, history
    child["parent"], child["pattern"] = number, pattern
    return kept


@lean_step
def _prune(beam: Array, count: int) -> int:
    plain, extra, size = -math.inf, -math.inf, 0
    for one in beam[:count]:
        plain = plain if one["has_extra"] else max(plain, one["score"])
        extra = max(extra, one["score"]) if one["has_extra"] else extra
    for number in range(count):
        like = extra if beam[number]["has_extra"] else plain
        if beam[number]["score"] > max(like - BEHIND_ITS_LIKE, max(plain, extra) - BEHIND_THE_BEST):
            beam[size], size = beam[number], size + 1
    return size


@lean_step
def _update(search: _Search, site: int, number: int, old: int, count: int) -> None:
    """Give a new hypothesis its reads' chances, and the signs of its extra source."""
    child, alleles = search.beams[1, number], search.alleles
    before, weights = search.weights[0, child["parent"]], search.weights[1, number]
    is_noise, extra = child["pattern"] == alleles.shape[1], len(alleles) - 1
    pattern = 0 if is_noise else child["pattern"]
    reads = clipped = foreign = foreign_clipped = 0.0
    for row in range(count):
        read, total = search.reads[row], 0.0
        for source in range(len(alleles)):
            weights[row, source] = before[row, source] * (
                1 + read["bias"] * alleles[source, pattern]
            )
            total += weights[row, source]
        for source in range(len(alleles)):
            weights[row, source] *= 1 / total
        if read["bias"]:
            reads, clipped = reads + 1, clipped + read["is_clipped"]
            foreign += weights[row, extra]
            foreign_clipped += weights[row, extra] * read["is_clipped"]
    if child["has_extra"] and foreign >= LEAST_READS - 0.5:
        facts, earlier = search.facts[site], _signs(child)
        odds = extra_copy_odds(facts, facts["depth"], facts["depth"] * (1 - foreign / reads))
        depth = child["depth"] + odds * (count - old) / reads
        child["depth"] = min(max(depth, -2 * parameters.MOST_BY_DEPTH), parameters.MOST_BY_DEPTH)
        child["excess"] = max(child["excess"], facts["excess"] * (odds > 0))
        if foreign_clipped * reads > clipped * foreign:
            odds = _fit(foreign_clipped, foreign) + _fit(clipped - foreign_clipped, reads - foreign)
            odds -= _fit(clipped, reads) + parameters.CLIPS_BY_CHANCE
            child["clips"] = max(child["clips"], min(odds, parameters.MOST_BY_CLIPS))
        child["score"] += _signs(child) - earlier


@lean_step
def _signs(one: Row) -> float:
    return one["depth"] + one["excess"] * (one["depth"] > 0) + one["clips"]


@lean_step
def _fit(some: float, count: float) -> float:
    """The log-likelihood of so many among a count, at their own rate."""
    rate = (some + 1e-6) / (count + 2e-6)
    return some * math.log(max(rate, 1e-12)) + (count - some) * math.log(max(1 - rate, 1e-12))
