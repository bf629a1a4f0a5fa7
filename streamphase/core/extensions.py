"""The kinds of further evidence that `phase` takes. Light to import, for the sake of `--help`.

The command's flags, the arguments of `streamphase.phase`, the opening of files and the summary all
follow from this list. A kind's module is imported only when it is asked for.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple


class Flag(NamedTuple):
    name: str
    """`--NAME` for the command, and `NAME=` in Python."""
    help: str
    takes: Literal["PHASED", "READS", "PANEL", "FILE"] | None = None
    """None is a switch, and all but a FILE may be repeated. PHASED and READS are opened and matched
    with the calls before the joiner gets them. The others are handed on as paths."""
    aliases: Sequence[str] = ()


class Extension(NamedTuple):
    joiner: str
    """A subclass of `joining.joiner.Joiner`, as MODULE:CLASS."""
    flags: Sequence[Flag]
    """Any of them turns it on. The first one's name is its key in the summary."""
    title: str = ""
    """Of its line in the summary. It is empty if the joiner has a field of its own there."""
    counted: str = "observations"
    """What its notes count as used."""


# In the order in which they take their turns on a contig.
EXTENSIONS = [
    Extension(
        "streamphase.joining.relatives.joiner:Relatives",
        [
            Flag("ped", "Phase relatives together, by this pedigree.", "FILE"),
            Flag("ibd", "Phase pairs together over the tracts that they share.", "FILE"),
        ],
    ),
    Extension(
        "streamphase.joining.scaffold.joiner:Scaffold",
        [
            Flag(
                "scaffold",
                "Join blocks by the phase from another method, such as a panel.",
                "PHASED",
            )
        ],
        "Scaffold",
        "phased calls",
    ),
    Extension(
        "streamphase.joining.panel.joiner:Panel",
        [Flag("panel", "Join blocks by other people's phased haplotypes, VCF or BCF.", "PANEL")],
        "Panel",
        "calls that it has",
    ),
    Extension(
        "streamphase.joining.contacts.joiner:Contacts",
        [
            Flag(
                "hic", "Join blocks by Hi-C, Omni-C or Pore-C reads, sorted by coordinate.", "READS"
            )
        ],
        "Hi-C",
        "contacts",
    ),
    Extension(
        "streamphase.joining.tumour.joiner:Tumour",
        [
            Flag(
                "tumour",
                "Reads of the sample's tumour. Its imbalance joins blocks.",
                "READS",
                ["tumor"],
            )
        ],
        "Imbalance",
        "reads of the tumour",
    ),
    Extension(
        "streamphase.joining.methylation.joiner:Methylation",
        [Flag("methylation", "Join blocks by the 5mC calls in the reads' MM and ML tags.")],
        "Methylation",
        "reads at gaps",
    ),
]


def all_flags() -> dict[str, Flag]:
    return {flag.name: flag for extension in EXTENSIONS for flag in extension.flags}


def summary_words() -> dict[str, tuple[str, str]]:
    """By key in the summary: a title, and what is counted. Barcodes are used without a flag."""
    words = {one.flags[0].name: (one.title, one.counted) for one in EXTENSIONS if one.title}
    return words | {"barcodes": ("Barcodes", "molecules")}
