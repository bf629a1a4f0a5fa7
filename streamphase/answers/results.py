"""What `count` and `haplotypes` answer. Light to import, for the sake of `--help`."""

from typing import NamedTuple

from streamphase.pairing.results import Parent


class Count(NamedTuple):
    """One sample's molecules in a gene or a window, for one phase set."""

    sample: str
    name: str
    chrom: str
    start: int
    """Counted from 1, and inclusive like `end`."""
    end: int
    phase_set: int | None
    """PS, or the POS of a lone heterozygote. None if the gene has neither."""
    reads: tuple[float, ...]
    """By haplotype. In a polyploid, a read that fits several is shared among them."""
    unassigned: int
    p_value: float | None
    """For equal shares."""
    parent1: Parent | None
    cpgs: int | None
    """This and the rest are None unless methylation is asked for."""
    methylated: tuple[float | None, ...] | None
    """By haplotype: the share of its calls that are methylated."""
    methylation_p_value: float | None


class Haplotype(NamedTuple):
    """A sequence of a gene or a region, or of the part of it that lies in one phase set."""

    sample: str
    name: str
    chrom: str
    start: int
    """On the reference, counted from 1, and inclusive like `end`."""
    end: int
    phase_set: int | None
    haplotype: int
    """The first of those that have this sequence."""
    dosage: int
    reads: float | None
    quality: int | None
    """The Phred chance of any flip or switch within it. None without PQ and JQ."""
    sequence: str
