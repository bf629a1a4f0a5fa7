"""The types that the stages hand to each other: a block, its phasing, and its phase sets."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamphase.options import MAX_PLOIDY as MAX_PLOIDY
from streamphase.options import MAX_QUALITY as MAX_QUALITY

Array = NDArray[Any]
Row = Any  # one row of a structured array, whose fields are read and set in place


# The lowest score of an allele. No single read is surer than this, and it pads unused columns.
SCORE_FLOOR = -30.0


class Kind(IntEnum):
    """The class of a site. It decides how its alleles are scored, and how far they are trusted."""

    SNV = 0  # or several substitutions in a row
    INDEL = 1  # the alleles differ in length
    REPEAT = 2  # a tandem repeat, given as whole alleles
    STRUCTURAL = 3


class Mark(IntEnum):
    """Bits that tell how an observation came about."""

    REVERSE = 1  # the read is of the reverse strand
    CLIPPED = 2  # a long end of the read is not aligned here
    UNEXPLAINED = 4  # it fits no allele well, so it holds something that was not called
    IN_CLUSTER = 8  # it was scored together with the other records of a repeat or a cluster
    MEASURED = 16  # the read spans the site's repeat, and the upper byte has its length there
    TUMOUR = 32  # the read is of the tumour


# That length is signed. It is 0 for the site's first allele, and this much for its second.
ALLELE_STEP = 8


# What is known of a site besides its observations.
SITE = np.dtype(
    [
        ("start", "i8"),  # of its REF: 0-based, half-open
        ("end", "i8"),
        ("depth", "f4"),  # fragments that show it, before the depth cap
        ("usual_depth", "f4"),  # of the sample's earlier sites; 0 while there are too few
        ("spread", "f4"),  # the standard deviation of the logarithm of their depths
        ("usual_spacing", "f4"),  # the mean distance between the sample's sites on the contig
        ("excess", "f4"),  # the log-odds that the sites just before it have an extra copy's reads
        ("kind", "u1"),
    ],
    align=True,
)
NO_ALLELE = -1

# What the reads have shown of a site besides its phase. Zeros say nothing.
FINDING = np.dtype(
    [
        ("false_prior", "f4"),  # the chance of a false call before its reads were seen
        ("extra_share", "f4"),  # of its reads: those of an extra source, which were set aside
        ("subclone", "i4"),  # if it is subclonal: 1 + the bases back to its subclone's first site
        ("reads", "u2"),  # those that start here and show enough sites to be judged,
        ("strays", "u2"),  # and those of them that fit neither haplotype
        ("zygosity", "u1"),  # a `Zygosity`
    ],
    align=True,
)


class Zygosity(IntEnum):
    """What the reads of both haplotypes show at an SNV."""

    UNCLEAR = 0
    HETEROZYGOUS = 1
    FIRST_ALLELE = 2
    SECOND_ALLELE = 3


class Block(NamedTuple):
    """One sample's fragments by heterozygous sites, as a sparse matrix stored row by row.

    Sites are numbered from 0 in the order of the genome, and a solver's block is connected. The
    alleles of a site are numbered from 0 too, counting only those in its genotype: at a diploid
    site they are 0 and 1 whatever the VCF calls them. A fragment may have a single observation.
    All arrays are C-contiguous and must not be changed.
    """

    genotypes: Array
    """int8 (sites, ploidy): each site's alleles in ascending order, as often as their dosage."""
    kinds: Array
    """uint8 (sites,): 0 for a substitution, and 1 for an indel or anything larger."""
    offsets: Array
    """int64 (fragments + 1,): fragment f owns the observations offsets[f]:offsets[f + 1]."""
    sites: Array
    """int32 (observations,): the site observed, strictly ascending within a fragment."""
    scores: Array
    """float32 (observations, alleles): ln P(read | allele), from SCORE_FLOOR to 0 for the best."""
    breaks: Array
    """float32 (observations,): the chance that the fragment has changed haplotype since its
    previous observation, as a chimera does. It is high across doubtful links, and unused for a
    fragment's first observation."""

    @property
    def ploidy(self) -> int:
        return self.genotypes.shape[1]

    @property
    def site_count(self) -> int:
        return len(self.genotypes)

    @property
    def fragment_count(self) -> int:
        return len(self.offsets) - 1

    def hard_calls(self) -> Array:
        """int8 (observations,): the best allele of each observation."""
        return self.scores.argmax(axis=1).astype(np.int8)

    def fragment_numbers(self) -> Array:
        """int64 (observations,): the fragment that each observation belongs to."""
        return np.repeat(np.arange(self.fragment_count), np.diff(self.offsets))


class Matrix(NamedTuple):
    """A `Block` that need not be connected, with what solvers are not told of its sites."""

    block: Block
    filtered: Array
    """bool (sites,): FILTER is not PASS. Such a site is placed after the others are solved."""
    sites: Array | None = None
    """SITE (sites,). Only a matrix that comes straight from alignments has this and the next."""
    marks: Array | None = None
    """int16 (observations,): `Mark` bits."""


class Phasing(NamedTuple):
    """A solver's answer."""

    haplotypes: Array
    """int8 (sites, ploidy): each row is a permutation of the site's genotype, unless genotypes
    are distrusted."""
    gap: int | None = None
    """From a solver that bounds the optimum: how far above it the MEC may be. 0 is a proof."""
    optima: int | None = None
    """From a solver that counts them: how many phasings of the block have the least MEC."""


class Outcome(IntEnum):
    """What became of a heterozygous call. The summary counts these by their names."""

    PHASED = 0
    NO_READS = 1
    UNLINKED = 2  # reads cover it, but none ties it firmly to another site
    LOW_PQ = 3
    NOT_HETEROZYGOUS = 4  # its alleles do not follow the haplotypes
    FILTERED = 5
    CLASH = 6  # the reads put it on the same haplotype as a call that it overlaps
    SYMBOLIC = 7
    TOO_LONG = 8
    NOT_SNV = 9
    REFERENCE_MISMATCH = 10
    TOO_MANY_ALLELES = 11  # its GT has more than MAX_PLOIDY
    OTHER_COPY = 12  # one of its alleles is shown only by reads from another copy of the region
    OTHER_PERSON = 13  # the reads contradict the genotypes as another person's would
    EXCLUDED = 14  # its contig is


class ScoredPhase(NamedTuple):
    """A phasing with its confidence, cut into phase sets of two or more sites."""

    haplotypes: Array
    """int8 (sites, ploidy)"""
    phase_sets: Array
    """int32 (sites,): the first site of the site's phase set, or -1 if it is left unphased."""
    pq: Array
    """uint8 (sites,): the Phred chance that the site alone is out of phase."""
    jq: Array
    """uint8 (sites,): the Phred chance of a switch since the previous site of its phase set."""
    outcomes: Array
    """uint8 (sites,): an `Outcome`, which is PHASED exactly where there is a phase set."""
    other_alleles: Array
    """int8 (sites,): the other copy's allele where the outcome is OTHER_COPY, else NO_ALLELE."""
    false_chances: Array
    """float32 (sites,): the chance that the call is no heterozygote. It is 0 if not worked out."""
    findings: Array
    """FINDING (sites,)"""

    @classmethod
    def unphased(cls, genotypes: Array) -> "ScoredPhase":
        count = len(genotypes)
        return cls(
            haplotypes=genotypes.copy(),
            phase_sets=np.full(count, -1, np.int32),
            pq=np.zeros(count, np.uint8),
            jq=np.zeros(count, np.uint8),
            outcomes=np.full(count, Outcome.UNLINKED, np.uint8),
            other_alleles=np.full(count, NO_ALLELE, np.int8),
            false_chances=np.zeros(count, np.float32),
            findings=np.zeros(count, FINDING),
        )

    def part(self, sites: Array) -> "ScoredPhase":
        """Some of the sites, in ascending order, which hold whole phase sets."""
        part = ScoredPhase(**{name: column[sites] for name, column in self._asdict().items()})
        labels = np.where(part.phase_sets < 0, -1, np.searchsorted(sites, part.phase_sets))
        return part._replace(phase_sets=labels.astype(np.int32))

    def fill(self, sites: Array, part: "ScoredPhase") -> None:
        """The reverse of `part`."""
        labels = np.where(part.phase_sets < 0, -1, sites[part.phase_sets])
        for name, column in part._replace(phase_sets=labels)._asdict().items():
            getattr(self, name)[sites] = column

    def shifted(self, shift: int) -> "ScoredPhase":
        """The same phase, after `shift` has been added to the number of every site."""
        return self._replace(phase_sets=shift_labels(self.phase_sets, shift))

    def without(self, sites: Sequence[int] | Array, outcome: Outcome) -> "ScoredPhase":
        """This phase with some sites taken out of their phase sets, for the given reason."""
        labels, outcomes, jq = self.phase_sets.copy(), self.outcomes.copy(), self.jq.copy()
        is_gone = np.zeros(len(labels), np.bool_)
        is_gone[np.asarray(sites, np.intp)] = True
        # The joins of those that go pass to the next site of their set.
        order = np.argsort(labels, kind="stable")
        is_passed_on = is_gone[order][:-1] & (np.diff(labels[order]) == 0)
        starts = np.flatnonzero(np.append(True, ~is_passed_on))[: len(labels)]
        ends = order[np.append(starts[1:], len(labels))[: len(starts)] - 1]
        jq[ends] = np.minimum.reduceat(jq[order], starts)
        labels[is_gone], outcomes[is_gone] = -1, outcome
        _, first, inverse, sizes = np.unique(
            labels, return_index=True, return_inverse=True, return_counts=True
        )
        alone = (labels >= 0) & (sizes[inverse] == 1)
        outcomes[alone] = Outcome.UNLINKED
        phase_sets = np.where((labels < 0) | alone, -1, first[inverse]).astype(np.int32)
        return self._replace(phase_sets=phase_sets, jq=jq, outcomes=outcomes)


class SitePhase(NamedTuple):
    """The phase of some of a contig's sites, which are of one ploidy and in ascending order."""

    sites: Array
    phase: ScoredPhase


def shift_labels(labels: Array, shift: int | Array) -> Array:
    """Labels that are site numbers, after the sites have been moved. -1 stays as it is."""
    return np.where(labels < 0, labels, labels + shift)
