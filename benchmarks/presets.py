"""The simulated benchmarks: a technology, a depth and a kind of genome each."""

from dataclasses import dataclass, replace
from typing import Literal

Technology = Literal["hifi", "ont", "illumina"]
Library = Literal[
    "hifi", "ont", "linked", "hic", "tumour", "amplicon"
]  # the order sets their seeds
LookAlikes = Literal["faint", "divergent"]
MINIMAP2_PRESETS = {"hifi": "map-hifi", "ont": "map-ont", "illumina": "sr"}


@dataclass(frozen=True, kw_only=True)
class Preset:
    technology: Technology
    megabases: float
    depth: float
    length: int
    """The median length of a molecule."""
    spread: float
    """Sigma of the logarithm of that length."""
    error: float
    """Per base, outside homopolymers."""
    indel_share: float
    slippage: float
    """The chance of a length error, per base of a homopolymer past the second."""
    chimeras: float = 0.0
    mate_length: int = 0
    """0 for single reads."""
    ploidy: int = 2
    spacing: int = 800
    """The mean distance between variants."""
    trio: bool = False
    library: Library | None = None
    """If it is given, the genome is a hard one, from `benchmarks.people`."""
    is_real: bool = False
    """The person's haplotypes are read from a folder."""
    look_alikes: LookAlikes | None = None
    """In place of the usual copies: faint ones, or true haplotypes that look like one."""

    @property
    def samples(self) -> list[str]:
        return ["father", "mother", "child"] if self.trio else ["sample"]


_HIFI = Preset(
    technology="hifi",
    megabases=12,
    depth=30,
    length=15_000,
    spread=0.2,
    error=0.0015,
    indel_share=0.8,
    slippage=0.004,
    chimeras=0.002,
)
_ONT = Preset(
    technology="ont",
    megabases=12,
    depth=30,
    length=12_000,
    spread=0.8,
    error=0.015,
    indel_share=0.55,
    slippage=0.012,
    chimeras=0.01,
)
_ILLUMINA = Preset(
    technology="illumina",
    megabases=6,
    depth=30,
    length=450,
    spread=0.22,
    error=0.003,
    indel_share=0.02,
    slippage=0.0004,
    mate_length=150,
)
_PERSON_HIFI = replace(_HIFI, megabases=8, depth=20, library="hifi")
_PERSON_ONT = replace(_ONT, megabases=8, depth=20, error=0.02, library="ont")
PRESETS = {
    "person-hifi": _PERSON_HIFI,
    "person-ont": _PERSON_ONT,
    "haplotypes-hifi": replace(_PERSON_HIFI, is_real=True),
    "haplotypes-ont": replace(_PERSON_ONT, is_real=True),
    "faint-copies": replace(_PERSON_HIFI, megabases=3, depth=30, look_alikes="faint"),
    "divergent": replace(_PERSON_HIFI, megabases=3, depth=30, look_alikes="divergent"),
    "person-linked": replace(_ILLUMINA, megabases=4, depth=25, library="linked"),
    "person-hic": replace(_ILLUMINA, megabases=8, depth=10, library="hic"),
    "tumour": replace(_HIFI, megabases=4, library="tumour"),
    "amplicon": replace(
        _PERSON_ONT, megabases=2, depth=600, length=6000, chimeras=0.15, library="amplicon"
    ),
    "hifi": _HIFI,
    "ont": _ONT,
    "ont-noisy": replace(
        _ONT, megabases=20, depth=10, length=9_000, error=0.065, indel_share=0.6, slippage=0.035
    ),
    "illumina": _ILLUMINA,
    "tetraploid": replace(_HIFI, megabases=1, depth=60, ploidy=4, spacing=150),
    "tetraploid-noisy": replace(
        _ONT,
        megabases=2,
        depth=40,
        length=7_000,
        spread=0.6,
        error=0.04,
        slippage=0.02,
        ploidy=4,
        spacing=200,
    ),
    "hexaploid": replace(_HIFI, megabases=1, depth=60, ploidy=6, spacing=150),
    "trio": replace(_HIFI, megabases=6, depth=8, trio=True, spacing=550),
}
