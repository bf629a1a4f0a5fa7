"""The compass graph: a node for each site, and an edge where a fragment has calls at both ends."""

from typing import NamedTuple

import numpy as np

from streamphase.core.phred import PHRED_PER_NAT
from streamphase.core.types import Array, Block
from streamphase.runtime.jit import kernel, step
from streamphase.solvers.links import Links

# A shorter reach loses links, and a longer one lets one long read outvote several short ones.
DIPLOID_REACH = 16

# These shorten the reach in huge blocks.
MAX_PAIRS = 200_000_000  # about a second
MAX_EDGES = 4_000_000  # about 300 MB with all that is kept for each


class Graph(NamedTuple):
    lefts: Array
    """int32 (edges,): the lower site."""
    rights: Array
    """int32 (edges,)"""
    tallies: Array
    """int32 (edges, alleles, alleles): the strength of the fragments with each pair of alleles."""
    offsets: Array
    """int64 (sites + 1,): site s is an end of the edges incident[offsets[s]:offsets[s + 1]]."""
    incident: Array
    """int32 (2 * edges,)"""
    strengths: Array
    """int32 (calls,): see `call_strengths`."""
    reach: int
    """With how many of its next calls a fragment pairs each call."""


def graph_of(block: Block, links: Links, reach: int, weighted: bool) -> Graph:
    affordable = min(MAX_PAIRS // max(len(block.sites), 1), MAX_EDGES // block.site_count)
    strengths = call_strengths(block, links, weighted)
    allele_count = 2 if block.ploidy == 2 else int(block.genotypes.max()) + 1
    return _build(links, strengths, max(1, min(reach, affordable)), allele_count)


def call_strengths(block: Block, links: Links, weighted: bool) -> Array:
    """int32 (calls,): 1, or how many Phred points the best allele has over the next, from 1 up.

    A pair of calls is as strong as the weaker.
    """
    if not weighted:
        return np.ones(len(links.origins), np.int32)
    margins = -np.sort(block.scores[links.origins], axis=1)[:, -2]
    return np.maximum(np.rint(PHRED_PER_NAT * margins), 1).astype(np.int32)


def diploid_weights(graph: Graph) -> Array:
    """int32 (edges,): the evidence for the phasing 00/11, less that for 01/10."""
    tallies = graph.tallies
    return tallies[:, 0, 0] + tallies[:, 1, 1] - tallies[:, 0, 1] - tallies[:, 1, 0]


@kernel
def _build(links: Links, strengths: Array, reach: int, allele_count: int) -> Graph:
    calls, columns, site_count = links.calls, links.columns, len(links.homozygous_costs)
    edge_count = _count_edges(links, reach)
    lefts, rights = np.zeros(edge_count, np.int32), np.zeros(edge_count, np.int32)
    tallies = np.zeros((edge_count, allele_count, allele_count), np.int32)
    latest = np.full(site_count, -1, np.int32)  # the last edge made with each site on its right
    made = 0
    for left in range(site_count):
        first_edge = made
        for entry in range(columns.offsets[left], columns.offsets[left + 1]):
            call, end = links.places[entry], calls.offsets[columns.fragments[entry] + 1]
            for other in range(call + 1, min(call + 1 + reach, end)):
                right = calls.sites[other]
                if latest[right] < first_edge:
                    lefts[made], rights[made], latest[right] = left, right, made
                    made += 1
                strength = min(strengths[call], strengths[other])
                tallies[latest[right], calls.alleles[call], calls.alleles[other]] += strength
    offsets, incident = _incidence(lefts, rights, site_count)
    return Graph(lefts, rights, tallies, offsets, incident, strengths, reach)


@step
def _count_edges(links: Links, reach: int) -> int:
    calls, columns = links.calls, links.columns
    latest_lefts, count = np.full(len(links.homozygous_costs), -1, np.int32), 0
    for left in range(len(latest_lefts)):
        for entry in range(columns.offsets[left], columns.offsets[left + 1]):
            call, end = links.places[entry], calls.offsets[columns.fragments[entry] + 1]
            for other in range(call + 1, min(call + 1 + reach, end)):
                count += latest_lefts[calls.sites[other]] != left
                latest_lefts[calls.sites[other]] = left
    return count


@step
def _incidence(lefts: Array, rights: Array, site_count: int) -> tuple[Array, Array]:
    offsets, incident = np.zeros(site_count + 2, np.int64), np.zeros(2 * len(lefts), np.int32)
    for edge in range(len(lefts)):
        offsets[lefts[edge] + 2] += 1
        offsets[rights[edge] + 2] += 1
    for site in range(site_count):
        offsets[site + 2] += offsets[site + 1]
    for edge in range(len(lefts)):
        for site in (lefts[edge], rights[edge]):
            incident[offsets[site + 1]] = edge
            offsets[site + 1] += 1
    return offsets[:-1], incident
