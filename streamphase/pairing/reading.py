"""Phased VCFs to each sample's heterozygous calls by contig, and the listed variants among them."""

import itertools
import logging
import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.calls import STRUCTURAL_LENGTH
from streamphase.core.contigs import SharedNames
from streamphase.core.relationships import NO_PARENTS, Parents
from streamphase.core.types import Array, Row
from streamphase.formats.variants import phased, provenance
from streamphase.formats.variants.fields import FILTER, FORMAT, INFO, SAMPLES
from streamphase.formats.variants.listed import Variant, VariantList
from streamphase.formats.variants.parser import Wanted, parse_parts
from streamphase.formats.variants.phased import PhasedVcf, Records, SetNumbers
from streamphase.formats.variants.source import CallSource
from streamphase.pairing import matching
from streamphase.pairing.matching import EXTENT, WHOLE, Match, Matcher
from streamphase.pairing.parents import (
    PATERNAL_FIRST,
    SIGN,
    are_of_both_parents,
    signs_at,
    votes_of,
)
from streamphase.pairing.sets import HOMOZYGOUS, SITE, Carried, PhaseSets
from streamphase.runtime.spool import Spool

logger = logging.getLogger(__name__)


class _Batch(NamedTuple):
    """Consecutive calls of one sample in one file."""

    sites: Array  # SITE
    signs: Array  # SIGN
    found: list[tuple[Match, Carried]]


class _Person(NamedTuple):
    """The numbers are rows of a file's `Records.calls`."""

    name: str
    row: int
    parents: list[int | None]


class Cohort:
    """The calls of all the files. They wait on disk, so memory holds one sample's contig."""

    def __init__(self, listed: VariantList | None, spool: Spool) -> None:
        self.samples: dict[str, None] = {}
        self.contigs: dict[str, None] = {}  # those with records, in the files' order
        self.declared: dict[str, None] = {}  # those too that only a header names
        self.has_parents = False
        self._spool, self._names = spool, SharedNames()
        self._runs: list[str | None] = []
        self._tickets: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        self._sets = SetNumbers()
        self._files_of: defaultdict[str, Counter[str]] = defaultdict(Counter)  # by sample and run
        self._records: defaultdict[str, list[int]] = defaultdict(list)  # tickets, by contig
        self._listed, self._matcher = listed, listed and Matcher(listed, self.declared)

    def variants(self, contig: str) -> list[Variant]:
        return self._listed.on(contig, self.declared) if self._listed else []

    def add(
        self, source: CallSource, wanted: Sequence[str], parents: Mapping[str, Parents]
    ) -> None:
        """Read the wanted samples of a file, or with none named all of them."""
        names = provenance.stated_samples(source.header)
        chosen = [name for name in names if name and (name in wanted or not wanted)]
        needed = {*chosen, *(one for name in chosen for one in parents.get(name, ()))}
        used = [number for number, name in enumerate(names) if name in needed]
        rows = {names[number]: row for row, number in enumerate(used)}
        people = [
            _Person(
                name, rows[name], [rows.get(one or "") for one in parents.get(name, NO_PARENTS)]
            )
            for name in chosen
        ]
        checked = Wanted(np.array(used, np.int64), len(names))
        deque(parse_parts(source.records(), checked, source.place), maxlen=0)
        self._runs.append(run := provenance.last_run(source.header))
        for person in people:
            self.samples[person.name] = None
            self.has_parents |= person.parents != [None, None]
            self._files_of[person.name].update([run] if run else [])
        self._names.next_file(source.header.contigs)
        self.declared |= dict.fromkeys(source.header.contigs)
        has_joins = provenance.states_joins(source.header)
        for records in PhasedVcf(source, used, self._sets, is_strict=True) if people else ():
            contig = self._names.of(records.contig)
            self.contigs[contig] = self.declared[contig] = None
            matches, extents = (
                self._matcher.find(contig, records) if self._matcher else ([], np.empty(0, EXTENT))
            )
            is_missing = (records.calls["ploidy"][[one.row for one in people]] == 0).any(axis=0)
            seen = [(match, bool(is_missing[match.record])) for match in matches]
            self._records[contig].append(self._spool.put((seen, extents)))
            for person in people:
                batch = self._batch(records, person, matches, has_joins)
                if len(batch.sites) or len(batch.signs) or batch.found:
                    self._tickets[contig, person.name].append(self._spool.put(batch))

    def calls_of(
        self, contig: str, sample: str, variants: list[Variant]
    ) -> tuple[PhaseSets, list[Carried]]:
        """A sample's phase sets, and its calls of the listed variants."""
        batches: list[_Batch] = [self._spool.get(one) for one in self._tickets[contig, sample]]
        sites = np.concatenate([np.empty(0, SITE), *(batch.sites for batch in batches)])
        signs = np.concatenate([np.empty(0, SIGN), *(batch.signs for batch in batches)])
        sites["has_parents"] = are_of_both_parents(sites["position"], signs)
        sets = PhaseSets(sites, self._runs)
        starts = itertools.accumulate((len(batch.sites) for batch in batches), initial=0)
        by_part: defaultdict[int, dict[int, list[Carried]]] = defaultdict(dict)
        for batch, start in zip(batches, starts, strict=False):
            for match, one in (pair for pair in batch.found if pair[0].holds(variants)):
                site = one.site if one.site == HOMOZYGOUS else one.site + start
                by_part[match.listed].setdefault(match.part, []).append(one._replace(site=site))
        best = (_best_call(by_part[n], variants[n], sets) for n in sorted(by_part))
        return sets, list(filter(None, best))

    def why_absent(self, contig: str, variants: list[Variant], absent: list[int]) -> list[str]:
        """For some of the listed variants, which no sample has."""
        causes: dict[int, str] = {}
        parts = [self._spool.get(ticket) for ticket in self._records[contig]]
        for match, is_missing in (one for seen, _ in parts for one in seen):
            if match.part != WHOLE:
                causes.setdefault(match.listed, matching.IN_PARTS)
            elif match.holds(variants) and causes.get(match.listed) != matching.NO_GENOTYPE:
                causes[match.listed] = matching.NO_GENOTYPE if is_missing else matching.NOT_CARRIED
        extents = np.concatenate([np.empty(0, EXTENT), *(extents for _, extents in parts)])
        others = matching.causes_of_absence([variants[number] for number in absent], extents)
        return [causes.get(number, other) for number, other in zip(absent, others, strict=True)]

    def warn_of_parts(self) -> None:
        """Once all files are read."""
        for sample, counts in self._files_of.items():
            if any(count < provenance.outputs_of(run) for run, count in counts.items()):
                logger.warning(
                    f"{sample!r} was phased with --also, and some of that run's VCFs are not "
                    "given; without their joins a quality may be too high"
                )
                return

    def _batch(
        self, records: Records, person: _Person, matches: list[Match], has_joins: bool
    ) -> _Batch:
        calls = records.calls[person.row]
        is_site = calls["is_heterozygous"] | calls["is_partial"]
        stated, sites = calls[is_site], np.zeros(np.count_nonzero(is_site), SITE)
        sites["position"], sites["file"] = records.positions[is_site], len(self._runs) - 1
        sites["name"], sites["opens"] = (
            stated["phase_set"],
            stated["phase_set"] == sites["position"],
        )
        sites["subclone"] = stated["subclone"]
        for key in ("pq", "jq"):  # without JQ, a PQ does not tell how sure a pair is
            sites[key] = stated[key] if has_joins else math.nan
        signs = np.empty(0, SIGN)
        if person.parents != [None, None]:
            parents = [None if row is None else records.calls[row] for row in person.parents]
            sites["vote"] = votes_of(calls, *parents)[is_site]
            signs = signs_at(records.positions, calls, parents)
        if (is_ordered := stated["phase_set"] == phased.PATERNAL_FIRST).any():
            sites["vote"][is_ordered], self.has_parents = PATERNAL_FIRST, True
        return _Batch(sites, signs, list(_calls_with(matches, calls, is_site, records.columns)))


def _calls_with(
    matches: list[Match], calls: Array, is_site: Array, lines: list[list[bytes]]
) -> Iterator[tuple[Match, Carried]]:
    """Several ALTs of a record may hold one variant, as two MNVs may share an SNV."""
    places, merged = np.cumsum(is_site) - 1, defaultdict(list)
    wanted = np.array([one.allele for one in matches])[:, None]
    has_allele = calls["alleles"][[one.record for one in matches]] == wanted
    for match in itertools.compress(matches, has_allele.any(axis=1)):
        is_small = match.called.symbolic() is None
        merged[match.record, match.listed, match.part, 0 if is_small else match.allele].append(
            match
        )
    for match, *more in merged.values():
        call, alleles = calls[match.record], [one.allele for one in (match, *more)]
        copies = int(
            (1 << np.flatnonzero(np.isin(call["alleles"][: call["ploidy"]], alleles))).sum()
        )
        others = (1 << int(call["ploidy"])) - 1 - copies
        site = int(places[match.record]) if others or call["is_partial"] else HOMOZYGOUS
        line = lines[match.record]
        details = _genotype(call), _length(match.called, line), _doubt(call, line)
        yield match, Carried(match.listed, site, copies, others, match.called, *details)


def _genotype(call: Row) -> str:
    alleles = call["alleles"][: call["ploidy"] or 2].tolist()
    mark = "/" if call["phase_set"] == phased.UNPHASED else "|"
    return mark.join("." if allele < 0 else str(allele) for allele in alleles)


def _length(called: Variant, line: list[bytes]) -> int | None:
    """A repeat's is that of its whole allele. TRGT's AL leaves out any padding base."""
    if b"TRID=" in line[INFO] and called.is_spelled:
        keys, size = line[FORMAT].split(b":"), len(called.alt)
        calls = (
            dict(zip(keys, own.split(b"\t")[0].split(b":"), strict=False)) for own in line[SAMPLES:]
        )
        stated = {length for call in calls for length in call.get(b"AL", b"").split(b",")}
        return size - (b"%d" % (size - 1) in stated and b"%d" % size not in stated)
    if large := called.symbolic():
        return large.length or None
    change = abs(len(called.alt) - len(called.ref))
    return change if change >= STRUCTURAL_LENGTH else None


def _doubt(call: Row, line: list[bytes]) -> str | None:
    if call["other_allele"] >= 0:
        return "reads from another copy of the region made the call"
    if call["is_partial"]:
        return "part of the genotype is missing"
    is_filtered = line[FILTER] not in (b"PASS", b".")
    return f"its FILTER is {line[FILTER].decode(errors='replace')}" if is_filtered else None


def _best_call(
    by_part: dict[int, list[Carried]], listed: Variant, sets: PhaseSets
) -> Carried | None:
    """A repeat's record and a small one may both spell a variant. An MNV may be called as SNVs."""

    def rank(one: Carried) -> tuple[bool, bool, bool]:
        is_homozygous = one.site == HOMOZYGOUS
        return is_homozygous, is_homozygous or not sets.is_phased(one), one.called != listed

    if WHOLE in by_part:
        return min(by_part[WHOLE], key=rank)
    first, *rest = sorted((min(calls, key=rank) for calls in by_part.values()), key=rank)
    is_whole = len(by_part) == len(listed.snvs()) and all(
        one.site == HOMOZYGOUS or sets.answer(first, one).phase == "cis" for one in rest
    )
    return first._replace(called=listed) if is_whole else None
