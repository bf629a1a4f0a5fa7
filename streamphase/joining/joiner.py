"""What a kind of further evidence is to the rest of the program."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import Profile
from streamphase.core.types import Array, ScoredPhase, SitePhase
from streamphase.evidence.inputs import Inputs
from streamphase.evidence.notes import Notes
from streamphase.evidence.scanner import Glimpse, ReadCounts
from streamphase.formats.genetic_map import GeneticMap
from streamphase.formats.outputs import StrPath
from streamphase.formats.variants.results import ContigResults
from streamphase.options import Options
from streamphase.phasing.tasks import Solved
from streamphase.runtime.pool import Pool


class Setting(NamedTuple):
    """What a joiner is made with."""

    inputs: Inputs
    options: Options
    paths: Mapping[str, Sequence[StrPath]]  # by flag; those of calls and reads are open in `inputs`
    genetic_map: GeneticMap
    command: str  # for the header of an output
    pool: Pool
    stack: contextlib.ExitStack  # for what must be closed when the run ends
    notes: Notes  # for the summary
    counts: ReadCounts  # of the run, for a joiner that has reads of its own


class Proposal(NamedTuple):
    """What a joiner says of one sample's diploid sites on a contig."""

    sample: int
    links: Array
    """JOIN rows for the merger, among the sample's sites."""
    revised: ScoredPhase | None = None
    """Replaces the sample's phase, for the merger and for later joiners. A lone site that a link
    names needs its PQ here: the highest that the joiner can vouch for."""
    firsts: Array | None = None
    """By site: a vote, above 0 that the haplotype with its second allele is to be written first,
    and below 0 for the other. Each final set follows the earliest joiner that has votes in it."""


class Joiner(ABC):
    """It must `propose`. The other methods do nothing unless it overrides them."""

    listens = False
    """It is asked to `glean` from the reads, and to `keep` that."""
    tags: Collection[int] = ()
    """The tags of the reads that it then needs."""
    runs_by_contig = False
    """It neither listens nor observes, so each worker may phase whole contigs."""
    is_primary = False
    """It weighs the reads' sets itself, so it gets them whole, and its links need only --min-jq.
    Such joiners come first in the list. The others get the sets cut into `units`."""

    def __init__(self, setting: Setting) -> None:
        self.inputs, self.options, self.notes = setting.inputs, setting.options, setting.notes

    @classmethod
    def open(cls, setting: Setting) -> Sequence[Self]:
        """Several, if each of its files is to take a turn of its own."""
        return [cls(setting)]

    @abstractmethod
    def propose(self, calls: ContigCalls, phases: Mapping[int, SitePhase]) -> Iterable[Proposal]:
        """Called when a contig's last block is solved, with each sample's diploid sites.

        The table of the calls has the homozygous ones too.
        """

    def glean(self, glimpse: Glimpse) -> Any:
        """Called in any thread for each batch of reads. The result goes to `keep`."""

    def keep(self, contig: str, gleaned: Any) -> None:
        """Called in the main thread, in the order of the reads."""

    def observe(self, solved: Solved) -> None:
        """Called for every step along a contig, while its fragments are still at hand."""

    def follow(self, results: ContigResults) -> None:
        """Called with a contig's final phase, for outputs of its own."""

    def finish(self) -> None:
        """Called after the last contig, to check the rest of its input and to warn."""

    def figures(self) -> dict[str, Any]:
        """Fields of the `Summary` that are its own."""
        return {}

    def profiles(self) -> Sequence[Profile]:
        """For the report."""
        return ()
