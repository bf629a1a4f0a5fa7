"""The options of a run, with their defaults. Light to import, for the sake of `--help`."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal, get_args

from streamphase.errors import UsageError

MAX_PLOIDY = 8
LEAST_WINDOW = 10  # bases, for `count`
MAX_QUALITY = 99  # of PQ and JQ
# `solve` drops only coin tosses, so that its output compares with that of other fragment solvers.
FRAGMENTS_MIN_PQ = 4

Preset = Literal["auto", "illumina", "hifi", "ont", "clr"]
Binning = Literal["greedy", "probabilistic"]
OutputType = Literal["v", "z", "b"]  # VCF, bgzipped VCF and BCF, as bcftools calls them


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """What a solver is told besides the block."""

    seed: int = 0
    """With the block, it decides every random choice."""
    distrust_genotypes: bool = False
    """Let a site come out homozygous, or with another dosage."""
    work_limit: float = 1.0
    """`bnb` and `exact`: the work allowed on one block, as a multiple of the usual."""
    weighted_edges: bool = False
    """`compass` and `compass-mec`: weigh reads by their quality."""
    binning: Binning = "probabilistic"
    """`compass` above ploidy 2: how reads decide the phase of a pair of sites."""


@dataclass(frozen=True, kw_only=True)
class SolveOptions(SolverOptions):
    """How a block becomes phase sets."""

    solver: str = "likelihood"
    min_pq: int = 9
    """Leave a site unphased when its PQ is lower."""
    min_jq: int = 6
    """Start a new phase set where JQ is lower."""
    polish: bool = False
    """Finish the solver's answer with the default solver's moves."""


@dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """How reads and calls become fragments."""

    threads: int | None = None
    """CPUs to use. By default, those granted to the job, up to 16."""
    preset: Preset = "auto"
    """The technology, from which the error model starts before it learns from the reads."""
    samples: Sequence[str] = ()
    """By default, every sample that has reads."""
    ignore_read_groups: bool = False
    mapq: int = 20
    """Alignments of lower mapping quality are no evidence."""
    only_snvs: bool = False
    no_indels: bool = False
    """Leave small indels unphased, but not structural variants or repeats."""
    ignore_filters: bool = False
    """Treat calls whose FILTER is not PASS like the others."""
    ploidy: int | None = None
    """Check that every heterozygous call has this ploidy."""
    chromosomes: Sequence[str] = ()
    excluded_chromosomes: Sequence[str] = ()
    """Their calls are written unphased."""
    regions: Sequence[str] = ()
    """CONTIG:START-END, 1-based and inclusive; or the name of a BED file."""
    use_ped_samples: bool = False
    """Phase only the samples that the pedigree names."""
    ignore_linked_read: bool = False
    """Do not link reads by their barcodes."""


@dataclass(frozen=True, kw_only=True)
class Options(ScanOptions, SolveOptions):
    """Everything that `phase` can be told besides its files. The fields are the command's flags."""

    output_type: OutputType | None = None
    """By default, told by the end of the output's name."""
    write_index: bool = False
    recombination_rate: float = 1.26
    """In cM/Mb, where there is no genetic map. The default is about the human average."""
    methylation: bool = False
    """Join blocks by the reads' MM and ML tags."""
    phase_all: bool = False
    """Write `|` in every complete genotype, as a panel needs."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not field.default and (wanted := _lack(field.name, value)):
                raise UsageError(f"{field.name} must be {wanted}, not {value!r}")


# The lowest and the highest value of each option that is a whole number.
LIMITS: dict[str, tuple[int, int | None]] = {
    "seed": (0, 2**32 - 1),
    "min_pq": (0, MAX_QUALITY),
    "min_jq": (0, MAX_QUALITY),
    "threads": (1, None),
    "mapq": (0, 255),
    "ploidy": (1, MAX_PLOIDY),
}
_CHOICES = {"preset": Preset, "binning": Binning, "output_type": OutputType}


def _lack(name: str, value: object) -> str | None:
    """What an option's value should be, if it is not."""
    if name in LIMITS:
        low, high = LIMITS[name]
        fits = isinstance(value, numbers.Integral) and low <= int(value) <= (high or math.inf)
        return None if fits else f"a whole number from {low}" + (f" to {high}" if high else "")
    if name in _CHOICES and value not in (choices := get_args(_CHOICES[name])):
        return f"one of {', '.join(choices)}"
    if name in ("work_limit", "recombination_rate"):
        return None if isinstance(value, numbers.Real) and float(value) > 0 else "above 0"
    if name in ("samples", "chromosomes", "excluded_chromosomes", "regions") and isinstance(
        value, str
    ):
        return "a list of strings"
    return None


ReadsType = Literal["bam", "ubam", "cram", "sam"]  # ubam is not compressed, and is for pipes

LOWEST_PC = 4  # 3 is a tie between two haplotypes


@dataclass(frozen=True, kw_only=True)
class TagOptions:
    """What tagging is told besides the `ScanOptions`."""

    min_pc: int = 7
    """Leave a molecule untagged when its PC is lower."""
    output_type: ReadsType | None = None
    """By default, told by the end of the output's name."""
    write_index: bool = False
    lists_split_parts: bool = False
    """Give supplementary records a line in the list of reads too."""
