"""A job's open files as the stages see them, and the checks that need the reads."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import Contig, Regions, match_contig, no_contig_matches
from streamphase.core.relationships import Relationships
from streamphase.core.types import Array
from streamphase.errors import InputError
from streamphase.evidence import aligned
from streamphase.formats.reads.alignments import ReadGroups, Use
from streamphase.formats.reads.stream import ReadStream
from streamphase.formats.reference import Reference
from streamphase.formats.variants.catalog import Catalog, ContigEntry
from streamphase.formats.variants.source import CallSource
from streamphase.options import ScanOptions
from streamphase.runtime.spool import Spool
from streamphase.runtime.threads import Threads

# On another assembly three REF alleles in four differ. A few do on the right one.
WRONG_SHARE = 0.25
LEAST_WRONG_REFS, LEAST_WRONG_REFS_MIDWAY = 3, 500

_CONTIGS_IN_MEMORY = 3  # the one being assembled, and those that the scanners have moved on to
MANY_CONTIGS = 500  # with records; from so many on, the short ones are packed


@dataclass(frozen=True, kw_only=True)
class Scan(ABC):
    """All of a job's calls, or those that one worker is given."""

    reference: Reference | None
    options: ScanOptions
    threads: Threads
    spool: Spool
    regions: Regions | None = None

    @property
    @abstractmethod
    def entries(self) -> Mapping[str, ContigEntry]:
        """The contigs that have records."""

    @abstractmethod
    def load(self, contig: Contig) -> ContigCalls: ...

    def bases(self, calls: ContigCalls, start: int, end: int) -> aligned.Sequence | None:
        """A piece of the reference, if that is given and has the contig."""
        if self.reference is None or not (calls.pack or self.reference.has(calls.name)):
            return None
        return aligned.Sequence(self.reference.codes(calls.pack or calls.name, start, end), start)


class ContigMatcher:
    """The names among the calls of one read file's contigs. No two get the same."""

    def __init__(
        self, reads: str, declared: Iterable[str], calls: str, called: Mapping[str, None]
    ) -> None:
        self._reads, self._declared = reads, set(declared)
        self._calls, self._called = calls, called
        self._matched: dict[str, str] = {}  # the VCF's name: the reads'
        self._unmatched: list[str] = []

    def match(self, contig: str) -> str | None:
        name = match_contig(contig, self._called)
        is_anothers = name != contig and name in self._declared
        if name is None or is_anothers or self._matched.setdefault(name, contig) != contig:
            self._unmatched.append(contig)
            return None
        return name

    def check_any(self) -> None:
        """Without a header, that no contig matches shows only at the end."""
        if self._unmatched and self._called and not (self._matched or self._declared):
            raise no_contig_matches(self._reads, self._unmatched, self._calls, self._called)


class ReferenceCheck:
    """Refuses a reference that too many REF alleles contradict."""

    def __init__(self, reference: Reference | None) -> None:
        self.wrong_refs, self.first_wrong_ref = 0, ""
        self._name, self._checked = reference.name if reference else "", 0

    def count(self, calls: ContigCalls, fitting: int, wrong_refs: Array) -> None:
        """`wrong_refs` are the positions of the sites that do not fit."""
        if len(wrong_refs) and not self.wrong_refs:
            contig, position = calls.place(int(wrong_refs[0]))
            self.first_wrong_ref = f"{contig}:{position + 1:,}"
        self._count(len(wrong_refs), fitting + len(wrong_refs))

    def add(self, other: "ReferenceCheck") -> None:
        self.first_wrong_ref = self.first_wrong_ref or other.first_wrong_ref
        self._count(other.wrong_refs, other._checked)

    def finish(self) -> None:
        self._judge(LEAST_WRONG_REFS)

    def _count(self, wrong: int, checked: int) -> None:
        self.wrong_refs, self._checked = self.wrong_refs + wrong, self._checked + checked
        self._judge(LEAST_WRONG_REFS_MIDWAY)

    def _judge(self, least: int) -> None:
        if self._name and self.wrong_refs >= max(least, WRONG_SHARE * self._checked):
            share = self.wrong_refs / self._checked
            raise InputError(
                f"REF differs from {self._name} at {share:.0%} of "
                f"the sites, first at {self.first_wrong_ref}; it is the wrong assembly, so check -r"
            )


@dataclass(frozen=True)
class ReadFile:
    number: int
    stream: ReadStream
    groups: ReadGroups
    matcher: ContigMatcher
    has_contacts: bool = False  # its molecules are chains of pieces from far apart
    is_tumour: bool = False


@dataclass(frozen=True, kw_only=True)
class Inputs(Scan):
    catalog: Catalog
    files: Sequence[ReadFile]
    relationships: Relationships | None = None
    # The files of further evidence, by the names of their flags.
    further_calls: Mapping[str, Sequence[CallSource]]
    further_reads: Mapping[str, Sequence[ReadFile]]

    @property
    def entries(self) -> Mapping[str, ContigEntry]:
        return self.catalog.contigs

    def load(self, contig: Contig) -> ContigCalls:
        return self._load(contig)

    @functools.cached_property
    def _load(self) -> Callable[[Contig], ContigCalls]:
        return functools.lru_cache(_CONTIGS_IN_MEMORY)(self.catalog.load)

    @property
    def called_contigs(self) -> dict[str, None]:
        return self.catalog.called_contigs

    @property
    def may_pack(self) -> bool:
        """Several files would each make other packs."""
        return len(self.files) == 1 and len(self.catalog.contigs) >= MANY_CONTIGS


_CAUSES = {
    Use.LOW_MAPQ: "the reads' mapping quality is too low; lower --mapq",
    Use.OTHER_SAMPLE: "the reads are of other samples; see --sample and --ignore-read-groups",
    Use.NO_SITE: "no read shows a heterozygous call; check that reads and calls belong together",
    Use.OUTSIDE_REGION: "no read lies in --region or --chromosome",
}


def why_no_read_was_used(uses: Array) -> str:
    """From the counts of records by `Use`."""
    if not uses.any():
        return "there are no reads; check the command that made them, and any --region"
    commonest = Use(int(uses.argmax()))
    return _CAUSES.get(commonest, f"most reads are set aside as {commonest.name.lower()}")
