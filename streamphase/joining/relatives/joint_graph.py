"""`--ibd` with `compass`: one graph for two samples' reads over a tract, as in section 2.3 of
Aguiar and Istrail 2013, "Haplotype assembly in polyploid genomes and identical by descent shared
tracts".

The nodes are the loci at which either sample is heterozygous, and the unknown is the shared
haplotype. Each sample's other haplotype is its complement at that sample's sites, so an edge
between two double heterozygotes takes the reads of both, and any other edge those of one.

Departure from the paper: it decodes the shared haplotype across homozygous sites after the
assembly. Here the alleles that homozygosity gives away enter the graph as one more fragment, a read
of the shared haplotype as long as the tract, so that a wrong genotype can be outvoted.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from streamphase.blocks.matrix import select_sites
from streamphase.core.parameters import FAMILY_SNV_ERROR
from streamphase.core.relationships import Tract
from streamphase.core.types import Array, Block, Matrix, ScoredPhase
from streamphase.joining.relatives.family import (
    MISSING,
    Family,
    is_heterozygous,
    joins_between,
    phase_from,
)
from streamphase.joining.relatives.inheritance import crossover_chances
from streamphase.options import Options
from streamphase.phasing.solving import solve_matrix
from streamphase.runtime.ragged import offsets_of

# One sample's fragments: some of its matrices, each with the loci of its sites.
Matrices = Sequence[tuple[Array, Block]]


def phase_tract(
    tract: Tract, family: Family, matrices: Mapping[str, Matrices], options: Options
) -> dict[str, tuple[Array, ScoredPhase]]:
    """For each of the two: the loci of their sites that took part, and a phase of them."""
    start, end = np.searchsorted(family.positions, [tract.start, tract.end])
    pair = np.stack([family.genotypes[name][start:end] for name in tract.pair])
    shared, is_known = _shared_alleles(pair)
    takes_part = is_heterozygous(pair) & (pair == shared[:, None]).any(axis=2)
    nodes = np.flatnonzero(takes_part.any(axis=0))
    is_turned = pair[:, :, 0] != shared  # the shared allele is the node's allele 0
    loci, parts = start + nodes, []
    for name, own, turned in zip(
        tract.pair, takes_part[:, nodes], is_turned[:, nodes], strict=True
    ):
        near = [
            part for part in matrices.get(name, ()) if start <= part[0][-1] and part[0][0] < end
        ]
        parts += [_renumbered(*part, loci, own, turned) for part in near]
    parts.append(_shared_read(np.flatnonzero(is_known[nodes]), family.centimorgans[loci]))
    phase = solve_matrix(
        Matrix(_stacked(parts, family.kinds[loci]), family.filtered[loci]), options
    ).phase
    return {
        name: (loci[own], _part_of(phase, own, turned))
        for name, own, turned in zip(
            tract.pair, takes_part[:, nodes], is_turned[:, nodes], strict=True
        )
    }


def _shared_alleles(pair: Array) -> tuple[Array, Array]:
    """From (2, loci, 2): an allele that the shared haplotype may have, and whether it must."""
    in_both = (pair[0, :, :, None] == pair[1, :, None, :]).any(axis=2) & (pair[0] >= 0)
    common = np.where(in_both[:, 0], pair[0, :, 0], pair[0, :, 1])
    either = np.where(is_heterozygous(pair[0]), pair[0, :, 0], pair[1, :, 0])
    is_called = (pair[:, :, 1] != MISSING).all(axis=0)
    is_known = is_called & in_both.any(axis=1) & ~(in_both.all(axis=1) & is_heterozygous(pair[0]))
    return np.where(in_both.any(axis=1), common, either), is_known


def _renumbered(own_loci: Array, matrix: Block, loci: Array, own: Array, turned: Array) -> Block:
    """A sample's matrix with the graph's nodes for its sites, and their alleles for its own."""
    wanted = np.isin(own_loci, loci[own])
    matrix = select_sites(matrix, wanted)
    nodes = np.searchsorted(loci, own_loci[wanted]).astype(np.int32)[matrix.sites]
    scores = np.where(turned[nodes, None], matrix.scores[:, 1::-1], matrix.scores[:, :2])
    return matrix._replace(sites=nodes, scores=scores)


def _shared_read(nodes: Array, centimorgans: Array) -> Block:
    scores = np.tile(np.array([0, math.log(FAMILY_SNV_ERROR)], np.float32), (len(nodes), 1))
    breaks = crossover_chances(centimorgans[nodes]).astype(np.float32)
    offsets = np.unique([0, len(nodes)])
    return Block(np.empty(0), np.empty(0), offsets, nodes.astype(np.int32), scores, breaks)


def _stacked(parts: Sequence[Block], kinds: Array) -> Block:
    lengths = np.concatenate([np.diff(part.offsets) for part in parts])
    cells = {
        n: np.concatenate([getattr(p, n) for p in parts]) for n in ("sites", "scores", "breaks")
    }
    genotypes = np.tile(np.array([0, 1], np.int8), (len(kinds), 1))
    return Block(genotypes, kinds, offsets_of(lengths), **cells)


def _part_of(phase: ScoredPhase, own: Array, turned: Array) -> ScoredPhase:
    """One sample's share of the phase of the graph."""
    jq, phased = phase.jq.copy(), np.flatnonzero(own & (phase.phase_sets >= 0))
    jq[phased] = joins_between(phase, phased)
    turned = turned ^ (phase.haplotypes[:, 0] == 1)
    return phase_from(phase.phase_sets[own], turned[own], phase.pq[own], jq[own])
