"""A sequencing experiment, to simulate or to plan. Light to import, for the sake of `--help`."""

from dataclasses import dataclass

from streamphase.errors import UsageError
from streamphase.options import MAX_PLOIDY


@dataclass(frozen=True, kw_only=True)
class Design:
    """A library and the genome that it samples. The defaults are SDhaP's simulation."""

    read_length: int = 500
    insert_size: int = 10_000
    """The mean distance between the outer ends of a pair, or 0 for single reads."""
    insert_spread: float = 0.1
    """The standard deviation of the insert size, as a share of its mean."""
    depth: float = 20.0
    """Reads over a base, from all haplotypes together."""
    error_rate: float = 0.01
    """The chance that a read shows the wrong allele at a site."""
    dropout: float = 0.0
    """The chance that a read shows no allele at a site that it covers."""
    spacing: float = 300
    """The mean distance between heterozygous sites, in bases."""
    ploidy: int = 2

    def __post_init__(self) -> None:
        if 0 < self.insert_size < self.read_length:
            raise UsageError(
                f"an insert of {self.insert_size} bases cannot hold reads of {self.read_length}; "
                "give a larger --insert-size, or 0 for single reads"
            )

    @property
    def paired(self) -> bool:
        return self.insert_size > 0

    @property
    def fragment_rate(self) -> float:
        """Fragments that start at each base."""
        return self.depth / (self.read_length * (2 if self.paired else 1))

    @property
    def longest_fragment(self) -> int:
        """In bases. Inserts are cut off at four standard deviations, which 1 in 30,000 exceeds."""
        return max(self.read_length, round(self.insert_size * (1 + 4 * self.insert_spread)))


DESIGNS = {
    # Das and Vikalo 2015, tables 3 to 8; Puljiz and Vikalo, figure 7.
    "long-insert": Design(),
    # Puljiz and Vikalo, figure 8: a Poisson number of sites in a read, 40 on average.
    "fosmid": Design(read_length=12_000, insert_size=0, depth=8, dropout=0.1),
    # The rest have a human's density of heterozygous sites.
    "illumina": Design(read_length=150, insert_size=450, depth=30, error_rate=0.002, spacing=1500),
    "hifi": Design(read_length=15_000, insert_size=0, depth=30, error_rate=0.002, spacing=1500),
    "ont": Design(read_length=30_000, insert_size=0, depth=30, error_rate=0.03, spacing=1500),
}


MARGIN = 50  # bases without a site at either end of a contig


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What to simulate."""

    contigs: tuple[str, ...] = ("chr1", "chr2")
    length: int = 100_000
    """Of each contig."""
    depth: float = 20.0
    """Of each sample, over all its haplotypes."""
    error_rate: float = 0.01
    """Per base. The base qualities state it truly."""
    paired: bool = False
    """Short mates facing each other, in place of long single reads."""
    read_length: int | None = None
    """The median for long reads (5,000 if not given), the exact length for mates (150)."""
    insert_size: int = 500
    """The median length of a pair's molecule."""
    ploidy: int = 2
    samples: tuple[str, ...] = ("sample",)
    """Unrelated individuals, each with a read group of its own name."""
    spacing: int = 300
    """The mean distance between sites."""
    homozygous_share: float = 0.15
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.ploidy <= MAX_PLOIDY:
            raise UsageError(f"the ploidy must be from 1 to {MAX_PLOIDY}, not {self.ploidy}")
        shortest = 2 * max(MARGIN, self.insert_size if self.paired else 0)
        if self.length <= shortest:
            raise UsageError(f"contigs must be longer than {shortest} bases, not {self.length}")
