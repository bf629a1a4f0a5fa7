"""PQ, JQ and phase sets of a diploid phasing, from what its rivals would lose in likelihood.

The rivals are: one site flipped; everything after a gap switched; and any node of
`clusters` flipped, which finds the weak joins between sites that interleave.
"""

import math
from typing import NamedTuple

import numpy as np

from streamphase.blocks.matrix import first_sites_of_blocks
from streamphase.core.phred import CERTAIN, least_loss, phred
from streamphase.core.types import Array, Block, Outcome, ScoredPhase
from streamphase.phasing import states
from streamphase.phasing.diploid import chains, clusters, reliability
from streamphase.phasing.diploid.clusters import NO_PARTNER, Forest
from streamphase.phasing.findings import note_verdicts
from streamphase.phasing.pileups import Pileups
from streamphase.runtime.jit import kernel, lean_step, step

NONE = -1


class Tree(NamedTuple):
    """All nodes that have been: the sites first, and then each merge after its parts."""

    parents: Array
    losses: Array
    current: Array  # by the forest's node: its place here


def assess(
    block: Block, haplotypes: Array, min_pq: int, min_jq: int, marks: Array | None = None
) -> ScoredPhase:
    """The block need not be connected. Each site is taken for a heterozygote."""
    phase, pileups = ScoredPhase.unphased(haplotypes), Pileups.of(block, marks)
    phases = (haplotypes[:, 0] - haplotypes[:, 1]).astype(np.float64)  # 0 if it is homozygous
    chain, verdicts, signals = weigh_sites(block, phases, pileups, marks is not None)
    note_verdicts(phase, slice(None), verdicts)
    phase.false_chances[phases == 0] = 1
    _assess(chain, pileups, signals, phases, phases * verdicts["odds"], min_pq, min_jq, phase)
    return phase


def weigh_sites(
    block: Block, phases: Array, pileups: Pileups, is_aligned: bool
) -> tuple[Array, Array, Array]:
    """The fragments as a chain, and what `states.weigh` says of each site, given the others."""
    chain, leans = np.empty(len(block.sites), chains.ELEMENT), np.empty(len(block.sites))
    _first_look(block, phases, pileups, chain, leans)
    roots = first_sites_of_blocks(block)
    return chain, *states.weigh(states.Witnesses(pileups, leans, block.kinds, roots, is_aligned))


@kernel
def _first_look(block: Block, phases: Array, pileups: Pileups, chain: Array, leans: Array) -> None:
    """The haplotype of each observation's read, by the search's states of the other sites."""
    own = chains.new_chain(block.offsets, block.sites, block.breaks)
    sites = reliability.new_sites(own, block.scores, block.kinds)
    for site in range(len(phases)):
        sites.phases[site] = phases[site]
    reliability.trust_as_usual(own, sites)
    reliability.learn(own, sites)
    chains.propagate(own)
    for row in range(len(leans)):
        chain[row], leans[row] = own[row], chains.cavity(own[pileups.entries[row]["cell"]])


@kernel
def _assess(
    chain: Array,
    pileups: Pileups,
    signals: Array,
    phases: Array,
    flips: Array,
    min_pq: int,
    min_jq: int,
    phase: ScoredPhase,
) -> None:
    for site in range(len(flips)):  # one that a solver got wrong must not weaken its joins too
        sign = -phases[site] if flips[site] < 0 else phases[site]
        for row in range(pileups.bounds[site], pileups.bounds[site + 1]):
            chains.set_signal(chain[pileups.entries[row]["cell"]], sign * signals[row])
    forest = clusters.new_forest(len(flips), len(chain))
    tree = _grow_groups(chain, forest, least_loss(min(min_pq, min_jq)), least_loss(min_jq))
    switches = _switch_losses(chain, forest.nodes, len(flips))
    _judge_sites(flips, phases, forest, tree, min_pq, phase)
    _cut_into_sets(flips, forest, tree, switches, min_jq, phase)


@step
def _grow_groups(chain: Array, forest: Forest, site_bar: float, join_bar: float) -> Tree:
    """Merge nodes while their links reach the bars. What is left are the *groups*."""
    count = len(forest.flips)
    numbers = np.empty((2, 2 * count), np.int64)
    tree = Tree(numbers[0], np.empty(2 * count, np.float64), numbers[1])
    for site in range(count):
        tree.parents[site], tree.losses[site], tree.current[site] = NONE, CERTAIN, site
    clusters.plant(forest)
    spare = np.empty(len(chain), chains.ELEMENT)
    size, used = chains.contract(chain, forest.parents, forest.signs, spare), count
    bar, least = clusters.FIRST_BAR, max(site_bar, 0.0)
    while size:
        level = spare[:size]
        clusters.find_partners(level, forest, bar <= least and site_bar < 0)
        if used > count:
            chains.flip_losses(level, forest.losses, forest.marks)
        _hold_back_weak_joins(forest, tree, join_bar)
        size, merges = clusters.merge(level, forest, max(bar, least), level)
        used = _record_merges(forest, tree, used)
        if bar <= least and not merges:
            break
        bar = clusters.next_bar(bar, least)
    return tree


@lean_step
def _hold_back_weak_joins(forest: Forest, tree: Tree, join_bar: float) -> None:
    """Note each node's loss. A lone site may still join on a link that only PQ allows."""
    count = len(forest.flips)
    for node in range(count):
        if forest.partners[node] != NO_PARTNER and tree.current[node] >= count:
            tree.losses[tree.current[node]] = forest.losses[node]
            if min(forest.strengths[node], forest.losses[node]) < join_bar:
                forest.partners[node] = NO_PARTNER


@lean_step
def _record_merges(forest: Forest, tree: Tree, used: int) -> int:
    older = used
    for node in range(len(forest.flips)):
        root = forest.parents[node]
        if root != node:
            if tree.current[root] < older:
                tree.parents[tree.current[root]] = used
                tree.parents[used], tree.losses[used], tree.current[root] = NONE, CERTAIN, used
                used += 1
            tree.parents[tree.current[node]] = tree.current[root]
    return used


@lean_step
def _weakest_cut(tree: Tree, one: int, other: int) -> float:
    """The lowest loss of any node of several sites that holds only one of two sites of a group.

    If one of them was alone until they met, such a cut is that site's flip, and no switch.
    """
    loss, alone_until = CERTAIN, max(tree.parents[one], tree.parents[other])
    while one != other:
        one, other = min(one, other), max(one, other)
        loss, one = min(loss, tree.losses[one]), tree.parents[one]
    return CERTAIN if alone_until == one else loss


@step
def _switch_losses(chain: Array, groups: Array, count: int) -> Array:
    """For each site, the loss from switching it and all that follows it in its group."""
    losses, leans = np.empty(count, np.float64), np.empty(count, np.float64)
    changes, latest = np.empty(count, np.float64), np.empty(count, np.int64)
    earlier, holds = np.empty(len(chain), np.int64), np.empty(len(chain), np.float64)
    for site in range(count):
        changes[site], latest[site] = 0.0, NONE
    start = 0
    for index in range(len(chain)):  # forward, with each group's elements as a chain of their own
        element, group = chain[index], groups[chain[index]["node"]]
        start = index if element["hold"] == 0 else start
        earlier[index], holds[index] = latest[group], 0.0
        if latest[group] >= start:
            holds[index] = 1.0
            for between in range(latest[group] + 1, index + 1):
                holds[index] *= chain[between]["hold"]
        element["before"] = leans[group] * holds[index] if holds[index] else 0.0
        element["after"] = 0.0
        latest[group], leans[group] = index, chains.forward(element, element["before"], 1.0)[1]
    for index in range(len(chain) - 1, -1, -1):
        if holds[index]:
            element, previous = chain[index], chain[earlier[index]]
            lean = (element["into"] + element["after"]) / (1 + element["into"] * element["after"])
            previous["after"] = lean * holds[index]
            loss = math.log((1 + element["before"] * lean) / (1 - element["before"] * lean))
            changes[previous["node"]] += loss
            changes[element["node"]] -= loss
    for site in range(count):  # `leans` now holds each group's running total
        losses[site] = leans[groups[site]] if groups[site] != site else 0.0
        leans[groups[site]] = losses[site] + changes[site]
    return losses


@lean_step
def _judge_sites(
    flips: Array, phases: Array, forest: Forest, tree: Tree, min_pq: int, phase: ScoredPhase
) -> None:
    """PQ, and whether each site is good enough. A node can flip a site that it holds alone."""
    count, latest, cuts = len(flips), forest.marks, forest.odds
    for site in range(count):
        phase.pq[site] = phred(flips[site])
        group = forest.nodes[site]
        cuts[site] = CERTAIN if group == site else _weakest_cut(tree, latest[group], site)
        if group != site:
            previous = latest[group]
            phase.pq[previous] = min(phase.pq[previous], phred(max(cuts[previous], cuts[site])))
        latest[group] = site
    for site in range(count):
        is_weak = phases[site] == 0 or phase.pq[site] < min_pq
        phase.outcomes[site] = Outcome.LOW_PQ.value if is_weak else Outcome.PHASED.value


@lean_step
def _cut_into_sets(
    flips: Array, forest: Forest, tree: Tree, switches: Array, min_jq: int, phase: ScoredPhase
) -> None:
    """JQ from each good site to the next of its group, and a new phase set where that is low."""
    latest, odds, sizes = forest.marks, forest.odds, forest.partners
    for site in range(len(switches)):
        group, sizes[site] = forest.nodes[site], 0
        if group == site:
            latest[group], odds[group] = NONE, 0.0
        odds[group] += math.exp(-max(switches[site], -CERTAIN))
        phase.phase_sets[site], phase.jq[site] = NONE, 0
        if phase.outcomes[site] != Outcome.PHASED:  # it may lie on either side of a switch
            odds[group] /= 1 + math.exp(-abs(flips[site]))
            continue
        previous, phase_set = latest[group], site
        if previous != NONE:
            phase.jq[site] = phred(min(-math.log(odds[group]), _weakest_cut(tree, previous, site)))
            if phase.jq[site] >= min_jq:
                phase_set = phase.phase_sets[previous]
        phase.phase_sets[site], latest[group], odds[group] = phase_set, site, 0.0
        sizes[phase_set] += 1
    for site in range(len(switches)):
        if sizes[site] == 1:
            phase.phase_sets[site], phase.outcomes[site] = NONE, Outcome.UNLINKED.value
