"""The joining stage: holds a contig's phase sets until its reads end, and lets joiners extend them.

A *joiner* is one kind of further evidence. Far links belong here and not among the fragments,
where a single one would hold back all output before it.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamphase.core.calls import ContigCalls
from streamphase.core.types import Outcome, ScoredPhase, SitePhase
from streamphase.joining.joiner import Joiner
from streamphase.joining.units import Linked
from streamphase.options import SolveOptions
from streamphase.phasing.tasks import Solved


def join_phase_sets(
    steps: Iterable[Solved],
    joiners: Sequence[Joiner],
    options: SolveOptions,
) -> Iterator[Solved]:
    """Without joiners, the steps pass as they come. Polyploid sites are never joined."""
    if not joiners:
        yield from steps
        return
    held: list[SitePhase] = []
    for step in steps:
        for joiner in joiners:
            joiner.observe(step)
        closed = step.closed
        held += [part for part in step.phases if part.phase.haplotypes.shape[1] == 2]
        passing = [part for part in step.phases if part.phase.haplotypes.shape[1] != 2]
        if closed.outcomes is None:
            yield step._replace(closed=closed._replace(settled=0), phases=passing)
            continue
        phases, held = by_sample(closed.calls, held), []
        for part in phases.values():
            is_unsolved = part.phase.outcomes == Outcome.NO_READS
            part.phase.outcomes[is_unsolved] = closed.outcomes[part.sites[is_unsolved]]
        joined = _join(closed.calls, phases, joiners, options) if phases else []
        yield step._replace(phases=passing + joined)
    for joiner in joiners:
        joiner.finish()


def by_sample(calls: ContigCalls, parts: Iterable[SitePhase]) -> dict[int, SitePhase]:
    """Each sample's diploid sites, from diploid parts. Sites in no part have NO_READS."""
    whole = ScoredPhase.unphased(calls.genotypes(np.arange(len(calls.sites)), 2))
    whole.outcomes[:] = Outcome.NO_READS
    for part in parts:
        whole.fill(part.sites, part.phase)
    diploid = np.flatnonzero(calls.sites["ploidy"] == 2)
    samples, firsts = np.unique(calls.sites["sample"][diploid], return_index=True)
    by_number = zip(samples.tolist(), np.split(diploid, firsts)[1:], strict=True)
    return {sample: SitePhase(sites, whole.part(sites)) for sample, sites in by_number}


def _join(
    calls: ContigCalls,
    phases: dict[int, SitePhase],
    joiners: Sequence[Joiner],
    options: SolveOptions,
) -> list[SitePhase]:
    """The joiners take turns, each on what the earlier have left. All links are merged at once."""
    linked = {sample: Linked(part.phase) for sample, part in phases.items()}
    for joiner in joiners:
        shown = {
            n: part._replace(phase=linked[n].sets if joiner.is_primary else linked[n].units)
            for n, part in phases.items()
        }
        for proposal in joiner.propose(calls, shown):
            linked[proposal.sample].add(joiner, proposal)
    return [part._replace(phase=linked[n].merged(options)) for n, part in phases.items()]
