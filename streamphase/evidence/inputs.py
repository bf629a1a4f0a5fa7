"""Opening a job's files, matching their samples and contigs, and noticing when they do not fit."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from streamphase.core.calls import ContigCalls
from streamphase.core.contigs import compare_lengths, match_contig, no_contig_matches, some_names
from streamphase.core.packs import Contig
from streamphase.core.relationships import Relationships
from streamphase.core.types import Array
from streamphase.errors import UsageError
from streamphase.evidence.scan import ContigMatcher, Scan
from streamphase.formats.outputs import StrPath
from streamphase.formats.reads.alignments import ReadGroups, Use
from streamphase.formats.reads.samples import assign_samples, number_samples
from streamphase.formats.reads.stream import ReadStream
from streamphase.formats.reference import open_reference
from streamphase.formats.variants.catalog import Catalog, ContigEntry
from streamphase.formats.variants.source import CallSource
from streamphase.formats.variants.together import check_samples, open_further
from streamphase.options import ScanOptions
from streamphase.runtime.spool import Spool
from streamphase.runtime.threads import Threads

logger = logging.getLogger(__name__)

_CONTIGS_IN_MEMORY = 3  # the one being assembled, and those that the scanners have moved on to
MANY_CONTIGS = 500  # with records; from so many on, the short ones are packed


@dataclass(frozen=True)
class ReadFile:
    number: int
    stream: ReadStream
    groups: ReadGroups
    matcher: ContigMatcher
    has_contacts: bool = False  # it is given with --hic


@dataclass(frozen=True, kw_only=True)
class Inputs(Scan):
    catalog: Catalog
    files: Sequence[ReadFile]
    relationships: Relationships | None = None
    scaffolds: Sequence[CallSource] = ()
    contacts: Sequence[ReadFile] = ()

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


@contextlib.contextmanager
def open_inputs(
    calls: StrPath,
    reads: Sequence[StrPath],
    reference: StrPath | None,
    options: ScanOptions,
    threads: Threads,
    ped: StrPath | None = None,
    ibd: StrPath | None = None,
    also: Sequence[StrPath] = (),
    scaffolds: Sequence[StrPath] = (),
    hic: Sequence[StrPath] = (),
) -> Iterator[Inputs]:
    if not (reads or hic or scaffolds) and ped is None and ibd is None:
        raise UsageError("no reads are given, and no relatives; name reads, or --ped or --ibd")
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(
            CallSource(calls, threads, options.chromosomes, options.regions, is_alone=not also)
        )
        wanted = [source.header.samples[n] for n in source.header.columns_of(options.samples)]
        wanted = wanted or source.header.samples
        sources = open_further(stack, source, also, wanted, threads)
        phased = open_further(stack, source, scaffolds, wanted, threads)[1:]
        relationships = _read_relationships(ped, ibd, source.header.samples)
        fasta = None if reference is None else stack.enter_context(open_reference(reference))
        streams = [
            stack.enter_context(ReadStream(path, threads, fasta, source.regions))
            for path in (*reads, *hic)
        ]
        headers = [stream.header for stream in streams]
        owners = [
            file
            for own in (headers[: len(reads)], headers[len(reads) :])
            for file in assign_samples(
                own, source.header.samples, wanted, options.ignore_read_groups
            )
        ]
        phasable = {name for file in owners for name in file.values()}
        phasable.update(relationships.relatives if relationships else ())
        phasable.update(name for scaffold in phased for name in scaffold.samples)
        if not (reads or hic or scaffolds):
            logger.info("No reads are given, so the phase comes from the relatives alone.")
        if without := [name for name in options.samples if name not in phasable]:
            logger.warning(f"no read group is of {some_names(without)}, which is left as it is")
        spool = stack.enter_context(Spool())
        samples = [name for name in wanted if name in phasable]
        for further in sources[1:]:
            check_samples(further, samples, source)
        catalog = Catalog(sources, samples, spool, options)
        files = [
            read_file(n, stream, number_samples(owners[n], catalog.samples), catalog)
            for n, stream in enumerate(streams)
        ]
        inputs = Inputs(
            reference=fasta,
            options=options,
            threads=threads,
            spool=spool,
            regions=source.regions,
            catalog=catalog,
            files=files[: len(reads)],
            relationships=relationships,
            scaffolds=phased,
            contacts=[replace(file, has_contacts=True) for file in files[len(reads) :]],
        )
        for stream in streams:
            _check_contigs(inputs, stream)
        _check_further_contigs(inputs)
        _check_reference(inputs)
        threads.share_among(len(reads))
        yield inputs


def read_file(number: int, stream: ReadStream, groups: ReadGroups, catalog: Catalog) -> ReadFile:
    declared = (name for name, _ in stream.header.contigs)
    matcher = ContigMatcher(stream.name, declared, catalog.source.name, catalog.called_contigs)
    return ReadFile(number, stream, groups, matcher)


def _read_relationships(
    ped: StrPath | None, ibd: StrPath | None, samples: Sequence[str]
) -> Relationships | None:
    if ped is None and ibd is None:
        return None
    from streamphase.formats.relatives import read_relationships

    return read_relationships(ped, ibd, samples)


def _check_contigs(inputs: Inputs, stream: ReadStream) -> None:
    lengths, source = dict(stream.header.contigs), inputs.catalog.source
    called = inputs.called_contigs
    if lengths and called and not any(match_contig(name, lengths) for name in called):
        raise no_contig_matches(stream.name, lengths, source.name, called)
    if fault := compare_lengths(source.name, source.header.contigs, stream.name, lengths):
        logger.warning(f"{fault}; its phase cannot be trusted")


def _check_further_contigs(inputs: Inputs) -> None:
    """A further VCF must share a contig with the first, or with some reads."""
    first, *others = inputs.catalog.files
    known = {*first.contigs, *first.source.header.contigs}
    known.update(name for file in inputs.files for name, _ in file.stream.header.contigs)
    for file in others if known else ():
        names = [*file.contigs, *file.source.header.contigs]
        if file.contigs and not any(match_contig(name, known) for name in names):
            raise no_contig_matches(
                file.source.name, file.contigs, first.source.name, sorted(known)
            )


def _check_reference(inputs: Inputs) -> None:
    if (reference := inputs.reference) is None:
        return
    needed = [name for name, entry in inputs.catalog.contigs.items() if entry.sites]
    if missing := [name for name in needed if not reference.has(name)]:
        if not any(map(reference.has, inputs.called_contigs)):
            calls, called = inputs.catalog.source.name, inputs.called_contigs
            raise no_contig_matches(reference.name, reference.lengths, calls, called)
        logger.warning(f"{reference.name} lacks {some_names(missing)}: phasing there without it")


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
