"""Calls that are written as homozygous, where a person has only one copy.

That is so on a sex chromosome, and opposite a deletion. Taken as written, they would contradict a
true pedigree.
"""

import re
from enum import Enum, auto

import numpy as np

from streamphase.core.calls import NO_OBSTACLE, Shape
from streamphase.core.relationships import FATHER, MOTHER, Pedigree
from streamphase.core.types import Array
from streamphase.joining.relatives.family import ABSENT, MISSING, Family, is_heterozygous

# Of a person's calls with an ALT, fewer are heterozygous where there is one copy. It takes so many
# calls to tell a sex that the pedigree does not give.
MOST_HETEROZYGOUS, LEAST_CALLS = 0.15, 5


class Inheritance(Enum):
    AUTOSOMAL = auto()
    X = auto()  # a male has one copy, his mother's
    Z = auto()  # a female has one copy, her father's
    ONE_PARENT = auto()  # Y, W and the mitochondrion, which have no phase to inherit


_NAMES = {
    Inheritance.X: r"X|NC_000023\.\d+",
    Inheritance.Z: r"Z",
    Inheritance.ONE_PARENT: r"Y|W|MT?|NC_(000024|012920)\.\d+",
}


def inheritance_of(contig: str, family: Family, pedigree: Pedigree) -> Inheritance:
    """By its name. Failing that, a contig on which only females have haploid calls is a Z."""
    for kind, pattern in _NAMES.items():
        if re.fullmatch(f"(chr(omosome)?_?)?({pattern})", contig, re.IGNORECASE):
            return kind
    haploids = (name for name, own in family.genotypes.items() if (own[:, 0] == ABSENT).any())
    sexes = {pedigree.sexes.get(name) for name in haploids} - {None}
    return Inheritance.Z if sexes == {MOTHER} else Inheritance.AUTOSOMAL


def make_males_haploid(family: Family, pedigree: Pedigree) -> None:
    """For an X. Their heterozygotes stay, so the pseudoautosomal regions follow the autosomes."""
    for name, own in family.genotypes.items():
        is_male = pedigree.sexes[name] == FATHER if name in pedigree.sexes else _is_single(own)
        if is_male:
            own[(own[:, 0] == own[:, 1]) & (own[:, 0] >= 0), 0] = ABSENT


def _is_single(genotypes: Array) -> bool:
    count = np.count_nonzero(genotypes[:, 1] > 0)
    return bool(
        count >= LEAST_CALLS and is_heterozygous(genotypes).sum() < MOST_HETEROZYGOUS * count
    )


def drop_hemizygous(genotypes: Array, positions: Array, calls: Array, alleles: Array) -> None:
    """Take as missing one person's homozygous genotypes that lie within a deletion of theirs.

    A deletion with many heterozygotes inside is not believed.
    """
    calls = calls[
        (calls["allele_count"] > 0) & (calls["obstacle"] == NO_OBSTACLE) & ~calls["filtered"]
    ]
    last = alleles[calls["alleles"] + calls["allele_count"] - 1]
    is_deletion = (last["shape"] <= Shape.DELETION) & (last["replaced"] > last["length"])
    starts = calls["position"] + np.maximum(last["kept"], 1)
    ends = calls["position"] + last["kept"] + last["replaced"]
    spans = np.searchsorted(positions, [starts, ends]).T[is_deletion & ~last["is_star"]]
    for first, end in spans[spans[:, 0] < spans[:, 1]].tolist():
        inside = genotypes[first:end]
        is_mixed = is_heterozygous(inside)
        if is_mixed.sum() <= max(MOST_HETEROZYGOUS * np.count_nonzero(inside[:, 1] > 0), 1):
            inside[~is_mixed] = MISSING
