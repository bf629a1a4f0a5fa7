"""The joiner of `--methylation`. It links each unit to the one before, by the reads between them.

How often a locus differs between the haplotypes is learnt within the contig's phase sets, where the
reads' alleles tell which haplotype each is of.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.posterior import first_haplotype_odds
from streamphase.core.types import NO_ALLELE, Array, ScoredPhase, SitePhase
from streamphase.evidence.notes import Notes
from streamphase.evidence.scanner import Glimpse
from streamphase.formats.reads.base_modifications import MODIFICATION_TAGS, Tags
from streamphase.joining.joiner import Joiner, Proposal, Setting
from streamphase.joining.merger import JOIN, links_as_they_lie
from streamphase.joining.methylation.crossing import EFFECTS, STRENGTHS, cross
from streamphase.joining.methylation.loci import CLASS_SHAPE, Loci, find_loci
from streamphase.joining.methylation.store import Methylated, Store, Stretch, read_methylation
from streamphase.joining.units import units_of
from streamphase.runtime.ragged import offsets_of
from streamphase.runtime.spool import Spool

LONGEST_GAP, FLANK = 500_000, 3000  # bases; the flanks' loci help where the last sites are weak
LEARNING_STRETCHES, LEARNING_BASES = 12, 25_000
# The chances of the STRENGTHS before any read is seen, which weigh as much as so many loci of a
# class; and those of another unit in the gap, which may be of false calls. Set by reasoning.
USUAL_STRENGTHS = np.array(  # by the gain of the class
    [
        [0.98, 0.008, 0.01, 0.002],
        [0.9, 0.03, 0.05, 0.02],
        [0.8, 0.03, 0.07, 0.1],
        [0.75, 0.03, 0.05, 0.17],
    ]
).repeat(CLASS_SHAPE[1], axis=0)
PRIOR_LOCI = 20.0
UNIT_STRENGTHS = np.array([0.4, 0.03, 0.07, 0.5])
# The least chance that a join is wrong, as real cells differ in ways that the model lacks. Set by
# reasoning, and checked on hidden stretches of real reads.
LEAST_ERROR = 0.005
SUREST_READ = 0.98  # of a belief, as a read may be a chimera
LEAST_EXPECTED = 0.02  # a locus that promises less evidence is not worth its time
WEAK_LINK, SHORT_UNIT = 2.0, 20_000  # log-odds, and bases
MOST_STALE = 0.2  # the share of reads with stale tags at which a warning is given
_ROUNDS = 20


class Methylation(Joiner):
    listens, tags = True, MODIFICATION_TAGS

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._tags = np.zeros(len(Tags), np.int64)
        self._stores: dict[str, tuple[Store, Spool]] = {}  # of the contigs still to be joined
        setting.stack.callback(self._drop_stores)

    def glean(self, glimpse: Glimpse) -> Methylated:
        return read_methylation(glimpse.task.batch, glimpse.alignments, glimpse.seen)

    def keep(self, contig: str, gleaned: Methylated) -> None:
        self._tags += gleaned.tags
        if len(gleaned.cpgs.chances) and (store := self._store_for(contig)):
            store.add(gleaned)

    def propose(self, calls: ContigCalls, phases: Mapping[int, SitePhase]) -> Iterator[Proposal]:
        if calls.name not in self._stores:
            return
        store, spool = self._stores.pop(calls.name)
        with spool:
            for number, part in phases.items():
                positions = calls.sites["position"][part.sites]
                sample = _Sample(store, number, part, positions, self.notes)
                if len(links := sample.links()):
                    yield Proposal(number, links)

    def finish(self) -> None:
        usable, stale = self._tags[Tags.USABLE], self._tags[Tags.STALE]
        names = " and ".join(file.stream.name for file in self.inputs.files)
        if stale > MOST_STALE * (usable + stale):
            self.notes.reject(
                f"--methylation cannot use {stale:,} of the {usable + stale:,} reads with MM tags "
                f"in {names}: the tags do not fit the bases, as after trimming or hard clipping; "
                "align untrimmed reads with `minimap2 -y -Y`, or see `modkit repair`"
            )
        elif not usable:
            self.notes.reject(
                f"--methylation finds no 5mC calls in {names or 'any reads'}: check that the reads "
                "have MM and ML tags, which `samtools fastq -T MM,ML` and `minimap2 -y` keep"
            )

    def _store_for(self, contig: str) -> Store | None:
        if contig not in self._stores:
            if 2 not in self.inputs.load(contig).sites["ploidy"]:
                return None
            self._stores[contig] = Store(spool := Spool()), spool
        return self._stores[contig][0]

    def _drop_stores(self) -> None:
        for _, spool in self._stores.values():
            spool.close()


class _Unit(NamedTuple):
    name: int  # its first site
    last: int
    start: int  # the positions of those
    end: int


class _Beliefs(NamedTuple):
    """What each read's alleles say of its haplotype in each unit, by unit and then by read."""

    units: Array
    reads: Array
    values: Array

    def in_unit(self, unit: int, read_count: int) -> Array:
        beliefs, is_own = np.zeros(read_count), self.units == unit
        beliefs[self.reads[is_own]] = self.values[is_own]
        return beliefs


class _Sample:
    """One sample on one contig."""

    def __init__(
        self, store: Store, number: int, part: SitePhase, positions: Array, notes: Notes
    ) -> None:
        self._store, self._number, self._notes = store, number, notes
        self._sites, self._phase, self._positions = part.sites, part.phase, positions
        self._units, self._priors = units_of(part.phase).astype(np.int64), np.empty(0)

    def links(self) -> Array:
        """A short unit that joins neither side may be of false calls, so it is also passed over."""
        units, found = _units(self._phase, self._positions), []
        if len(units) < 2:
            return np.empty(0, JOIN)
        self._priors = self._learn()
        lefts = [units[0]]  # the unit that reaches farthest, and any that it is not joined to
        for right in units[1:]:
            for left in lefts if lefts[0].end - lefts[0].start < SHORT_UNIT else lefts[:1]:
                found.append((left.last, right.name, self._log_odds(left, right)))
                if is_joined := abs(found[-1][2]) >= WEAK_LINK:
                    break
            if right.end > lefts[0].end:
                lefts = [right] if is_joined else [right, lefts[0]]
        one, other, log_odds = map(np.array, zip(*found, strict=True))
        return links_as_they_lie(one, other, log_odds, self._phase.haplotypes)[log_odds != 0]

    def _learn(self) -> Array:
        """By class of locus: the chances of the STRENGTHS, by expectation-maximisation."""
        tiles = np.unique(self._positions[self._phase.phase_sets >= 0] // LEARNING_BASES)
        chosen = np.linspace(0, len(tiles) - 1, LEARNING_STRETCHES).round().astype(int)
        classes, fits = [np.empty(0, np.int64)], [np.empty((0, len(STRENGTHS)))]
        for start in (np.unique(tiles[chosen]) * LEARNING_BASES).tolist():
            if stretch := self._store.stretch(self._number, start, start + LEARNING_BASES):
                beliefs, (loci, own) = self._beliefs(stretch), find_loci(stretch)
                if len(beliefs.units):
                    main = np.bincount(beliefs.units, beliefs.values**2).argmax()
                    classes.append(own)
                    fits.append(_fits(loci, beliefs.in_unit(int(main), len(stretch.reads))))
        priors = learn_strengths(known := np.concatenate(classes), np.concatenate(fits))
        if len(known):
            self._notes.learn("loci_that_differ", 1 - priors[known, 0].mean(), len(known))
        return priors

    def _log_odds(self, left: _Unit, right: _Unit) -> float:
        """The weaker of the walks from either side. Each tests its guesses on the other's reads."""
        start, end = min(left.end, right.start) - FLANK, right.start + FLANK
        stretch = end - start <= LONGEST_GAP and self._store.stretch(self._number, start, end)
        if not stretch:
            return 0.0
        self._notes.used += len(stretch.reads)
        beliefs = self._beliefs(stretch)
        near, far = (beliefs.in_unit(unit.name, len(stretch.reads)) for unit in (left, right))
        # What a read says by its alleles of both units is in the reads' own link already.
        is_nearer = np.abs(near) >= np.abs(far)
        near, far = near * is_nearer, far * ~is_nearer
        places = self._positions[beliefs.units]
        is_between = (start <= places) & (places < end)
        is_between &= (beliefs.units != left.name) & (beliefs.units != right.name)
        loci, rows, priors = self._loci(stretch, _Beliefs(*(own[is_between] for own in beliefs)))
        forward = cross(loci, rows, priors, near, far)
        backward = forward and cross(loci, rows[::-1].copy(), priors, far, near)
        if forward * backward <= 0:
            return 0.0
        belief = np.tanh(min(forward, backward, key=abs) / 2) * (1 - 2 * LEAST_ERROR)
        return float(2 * np.arctanh(belief))

    def _loci(self, stretch: Stretch, between: _Beliefs) -> tuple[Loci, Array, Array]:
        """As `cross` takes them. Each lone site or short unit in the gap is one more locus."""
        loci, classes = find_loci(stretch)
        names, counts = np.unique_counts(between.units)
        strengths = np.vstack([self._priors[classes], np.tile(UNIT_STRENGTHS, (len(names), 1))])
        loci = Loci(
            offsets=offsets_of(np.append(np.diff(loci.offsets), counts)),
            reads=np.append(loci.reads, between.reads.astype(np.int32)),
            values=np.append(loci.values, between.values),
            positions=np.append(loci.positions, self._positions[names]),
        )
        expected = (strengths * STRENGTHS**2).sum(axis=1) * loci.sums(loci.values**2)
        rows, halves = np.flatnonzero(expected >= LEAST_EXPECTED), strengths[:, 1:] / 2
        rows = rows[np.argsort(loci.positions[rows], kind="stable")]
        return loci, rows, np.hstack([strengths[:, :1], halves, halves])

    def _beliefs(self, stretch: Stretch) -> _Beliefs:
        """A read of another copy of the region has none."""
        alleles, phase, read_count = stretch.alleles, self._phase, len(stretch.reads)
        sites = np.minimum(self._sites.searchsorted(alleles["site"]), len(self._sites) - 1)
        is_own, others = self._sites[sites] == alleles["site"], phase.other_alleles[sites]
        is_foreign = is_own & (others != NO_ALLELE) & ((alleles["log_odds"] < 0) == others)
        is_used = is_own & (self._units[sites] >= 0)
        is_used &= ~np.isin(alleles["read"], alleles["read"][is_foreign])
        alleles, sites = alleles[is_used], sites[is_used]
        odds = first_haplotype_odds(alleles["log_odds"], sites, phase)
        keys, numbers = np.unique_inverse(self._units[sites] * read_count + alleles["read"])
        values = np.tanh(np.bincount(numbers, odds, len(keys)) / 2)
        return _Beliefs(*np.divmod(keys, read_count), values.clip(-SUREST_READ, SUREST_READ))


def _units(phase: ScoredPhase, positions: Array) -> list[_Unit]:
    """Those of two sites or more, by their starts."""
    phased, lasts = np.flatnonzero(phase.phase_sets >= 0), np.full(len(positions), -1)
    np.maximum.at(lasts, phase.phase_sets[phased], phased)
    names = np.flatnonzero(lasts >= 0)
    columns = names, lasts[names], positions[names], positions[lasts[names]]
    return [_Unit(*row) for row in np.transpose(columns).tolist()]


def _fits(loci: Loci, beliefs: Array) -> Array:
    """By locus: the likelihood of each of the STRENGTHS, as a share of the best."""
    products = np.outer(loci.values * beliefs[loci.reads], EFFECTS).astype(np.float32)
    logs = np.add.reduceat(np.log1p(products), loci.offsets[:-1])
    fits = np.exp(logs - logs.max(axis=1, keepdims=True))
    fits[:, 1 : len(STRENGTHS)] = (fits[:, 1 : len(STRENGTHS)] + fits[:, len(STRENGTHS) :]) / 2
    return fits[:, : len(STRENGTHS)]


def learn_strengths(classes: Array, fits: Array) -> Array:
    priors, members = USUAL_STRENGTHS, np.eye(len(USUAL_STRENGTHS))[:, classes]
    for _ in range(_ROUNDS):
        joint = priors[classes] * fits
        counts = members @ (joint / joint.sum(axis=1, keepdims=True)) + PRIOR_LOCI * USUAL_STRENGTHS
        priors = counts / counts.sum(axis=1, keepdims=True)
    return priors
