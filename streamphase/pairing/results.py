"""What `pairs` answers. Light to import, for the sake of `--help`."""

from dataclasses import dataclass, field
from typing import Literal

Phase = Literal["cis", "trans", "unknown"]
Parent = Literal["father", "mother"]
Reason = Literal["unphased", "different_sets", "different_subclones"]


@dataclass(frozen=True, kw_only=True, slots=True)
class Pair:
    """Two variants of interest that a sample has in one gene. The fields are the columns."""

    sample: str
    gene: str | None
    """None if no genes were given."""
    chrom: str
    pos1: int
    ref1: str
    alt1: str
    pos2: int
    ref2: str
    alt2: str
    phase: Phase
    """`cis` if some haplotype has both variants, and `trans` if none has."""
    quality: int | None
    """The Phred chance that `phase` is wrong. None if it is unknown, or from another phaser."""
    parent1: Parent | None
    """Who passed on the haplotype with the first variant, where a pedigree tells."""
    parent2: Parent | None
    reason: Reason | None = None
    """Why `phase` is unknown."""


@dataclass(frozen=True, kw_only=True, slots=True)
class GenePhase:
    """How much of a gene is phased in one sample. The fields are the columns."""

    sample: str
    gene: str
    chrom: str
    start: int
    """Counted from 1, and inclusive like `end`."""
    end: int
    heterozygous: int
    """The heterozygous calls whose POS lies in the gene."""
    phased: int
    blocks: int
    """The phase sets that those are in."""
    whole: bool
    """One block reaches over both ends of the gene, and no other has a call in it."""
    quality: int | None
    """If it is whole: the Phred chance that the phase switches within it."""


@dataclass(frozen=True, kw_only=True, slots=True)
class VariantPhase:
    """A listed variant in one sample and one gene. The fields are the columns."""

    sample: str | None
    """None if it is not found, and there are several samples."""
    gene: str | None
    chrom: str
    pos: int
    ref: str
    """This and the next are shortened to their length if they are long, as in `312bp`."""
    alt: str
    genotype: str | None = None
    phase_set: int | None = None
    haplotype: str | None = None
    """Those that have it, as in `1` or `2,4`."""
    quality: int | None = None
    """Its PQ."""
    parent: Parent | None = None
    length: int | None = None
    """Of a repeat's allele, or of a structural variant."""
    note: str | None = None
    """Why it is unphased or not found."""


@dataclass(frozen=True, kw_only=True)
class Pairs:
    pairs: list[Pair]
    genes: list[GenePhase]
    """Empty if no genes were given."""
    variants: list[VariantPhase] = field(default_factory=list)
