"""Phased VCFs to each sample's heterozygous calls by contig, and the listed variants among them."""

import functools
import itertools
import logging
import math
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamphase.core.contigs import SharedNames
from streamphase.core.relationships import NO_PARENTS, Parents
from streamphase.core.types import Array
from streamphase.formats.variants import phased, provenance
from streamphase.formats.variants.fields import ALT, FORMAT, INFO, POS, REF
from streamphase.formats.variants.keys import keys_of
from streamphase.formats.variants.listed import Variant, VariantList
from streamphase.formats.variants.parser import Wanted, parse_parts
from streamphase.formats.variants.phased import PhasedVcf, Records, SetNumbers
from streamphase.formats.variants.source import CallSource
from streamphase.pairing.sets import PATERNAL_FIRST, SITE, Carried, PhaseSets, votes_of
from streamphase.runtime.spool import Spool

logger = logging.getLogger(__name__)


class _Batch(NamedTuple):
    """Consecutive calls of one sample in one file."""

    sites: Array  # SITE
    carried: list[Carried]


class _Person(NamedTuple):
    """The numbers are rows of a file's `Records.calls`."""

    name: str
    row: int
    parents: list[int | None]


class _Match(NamedTuple):
    record: int  # within its `Records`
    allele: int  # as in GT
    called: Variant
    listed: int  # its number among the contig's listed variants


class _Finder:
    """Finds the alleles of records among a contig's listed variants."""

    def __init__(self, variants: list[Variant]) -> None:
        self.variants = variants
        self._by_key = defaultdict(list)
        for number, key in enumerate(keys_of(variants)):
            self._by_key[key].append(number)

    def find(self, records: Records) -> list[_Match]:
        lines = records.columns if self.variants else []
        alts = [
            (
                record,
                allele,
                Variant.of(int(line[POS]), _text(line[REF]), alt, allele, _text(line[INFO])),
            )
            for record, line in enumerate(lines)
            if b"GT" in line[FORMAT].split(b":")
            for allele, alt in enumerate(_text(line[ALT]).split(","), 1)
        ]
        return [
            _Match(*alt, listed)
            for alt, key in zip(alts, keys_of([alt[-1] for alt in alts]), strict=True)
            for listed in self._by_key.get(key, ())
            if alt[-1].may_be(self.variants[listed])
        ]


class Cohort:
    """The calls of all the files. They wait on disk, so memory holds one sample's contig."""

    def __init__(self, listed: VariantList, spool: Spool) -> None:
        self.samples: dict[str, None] = {}
        self.contigs: dict[str, None] = {}  # those with records, in the files' order
        self.declared: dict[str, None] = {}  # those too that only a header names
        self.has_parents = False
        self.homozygous = 0  # calls of listed variants
        self._spool, self._names = spool, SharedNames()
        self._runs: list[str | None] = []
        self._tickets: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        self._sets = SetNumbers()
        self._files_of: defaultdict[str, Counter[str]] = defaultdict(Counter)  # by sample and run
        self._finder = functools.lru_cache(1)(lambda contig: _Finder(listed.on(contig)))

    def variants(self, contig: str) -> list[Variant]:
        return self._finder(contig).variants

    def add(
        self, source: CallSource, wanted: Sequence[str], parents: Mapping[str, Parents]
    ) -> None:
        """Read the wanted samples of a file, or with none named all of them."""
        names = provenance.stated_samples(source.header)
        chosen = [name for name in names if name in wanted or not wanted]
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
            matches = self._finder(contig).find(records)
            for person in people:
                batch = self._batch(records, person, matches, has_joins)
                if len(batch.sites):
                    self._tickets[contig, person.name].append(self._spool.put(batch))

    def phase_sets(self, contig: str, sample: str) -> PhaseSets:
        batchs: list[_Batch] = [self._spool.get(one) for one in self._tickets[contig, sample]]
        starts = itertools.accumulate((len(batch.sites) for batch in batchs), initial=0)
        carried = [
            one._replace(site=one.site + start)
            for batch, start in zip(batchs, starts, strict=False)
            for one in batch.carried
        ]
        sites = np.concatenate([np.empty(0, SITE), *(batch.sites for batch in batchs)])
        return PhaseSets(sites, carried, self._runs)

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
        self, records: Records, person: _Person, matches: list[_Match], has_joins: bool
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
        if person.parents != [None, None]:
            parents = (
                None if row is None else records.calls[row, is_site] for row in person.parents
            )
            sites["vote"] = votes_of(stated, *parents)
        if (is_ordered := stated["phase_set"] == phased.PATERNAL_FIRST).any():
            sites["vote"][is_ordered], self.has_parents = PATERNAL_FIRST, True
        places, carried = np.cumsum(is_site) - 1, []
        has_allele = [one.allele for one in matches] == calls["alleles"][
            [one.record for one in matches]
        ].T
        for number in np.flatnonzero(has_allele.any(axis=0)):
            match = matches[number]
            if is_site[match.record]:
                copies = np.flatnonzero(has_allele[: calls["ploidy"][match.record], number])
                site = int(places[match.record])
                carried.append(Carried(match.listed, site, int((1 << copies).sum()), match.called))
            else:
                self.homozygous += 1
        return _Batch(sites, carried)


def _text(column: bytes) -> str:
    return column.decode(errors="surrogateescape")
