"""Opening a job's files, matching their samples and contigs, and noticing when they do not fit."""

import contextlib
import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

from streamphase.core.contigs import compare_lengths, match_contig, no_contig_matches, some_names
from streamphase.core.extensions import all_flags
from streamphase.core.relationships import Relationships
from streamphase.errors import InputError, UsageError
from streamphase.evidence.inputs import ContigMatcher, Inputs, ReadFile
from streamphase.formats.outputs import StrPath
from streamphase.formats.reads.alignments import ReadGroups
from streamphase.formats.reads.header import ReadsHeader
from streamphase.formats.reads.samples import Owners, assign_samples, number_samples
from streamphase.formats.reads.stream import ReadStream
from streamphase.formats.reference import open_reference
from streamphase.formats.variants.catalog import Catalog
from streamphase.formats.variants.source import CallSource
from streamphase.formats.variants.together import check_samples, open_further
from streamphase.options import ScanOptions
from streamphase.pipeline.job import Evidence
from streamphase.runtime.spool import Spool
from streamphase.runtime.threads import Threads

logger = logging.getLogger(__name__)

_RELATIVES = ("ped", "ibd")


@contextlib.contextmanager
def open_inputs(
    calls: StrPath,
    reads: Sequence[StrPath],
    reference: StrPath | None,
    options: ScanOptions,
    threads: Threads,
    also: Sequence[StrPath] = (),
    evidence: Evidence | None = None,
    margin: int = 0,
    everyone: bool = False,
) -> Iterator[Inputs]:
    """The regions are widened by the `margin`. `everyone` includes samples without evidence."""
    evidence = evidence or {}
    if not (reads or everyone or any(evidence.values())):
        raise UsageError(
            "no reads are given, and no relatives; name reads, or --panel, --ped or --ibd"
        )
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(
            CallSource(
                calls,
                threads,
                options.chromosomes,
                options.regions,
                is_alone=not also,
                margin=margin,
            )
        )
        wanted = [source.header.samples[n] for n in source.header.columns_of(options.samples)]
        wanted = wanted or source.header.samples
        relationships = _read_relationships(evidence, source.header.samples)
        if options.use_ped_samples:
            wanted = _in_the_pedigree(wanted, relationships)
        sources = open_further(stack, source, also, wanted, threads)
        phased = {
            name: open_further(stack, source, paths, wanted, threads)[1:]
            for name, paths in _taking("PHASED", evidence).items()
        }
        fasta = None if reference is None else stack.enter_context(open_reference(reference))
        libraries = {
            name: [
                stack.enter_context(ReadStream(path, threads, fasta, source.regions))
                for path in paths
            ]
            for name, paths in {"reads": reads, **_taking("READS", evidence)}.items()
        }
        owners = {
            name: assign_samples(
                [stream.header for stream in streams],
                source.header.samples,
                wanted,
                options.ignore_read_groups,
            )
            for name, streams in libraries.items()
            if name != "tumour"
        }
        headers = [stream.header for name in owners for stream in libraries[name]]
        if not options.ignore_read_groups:
            _check_renaming(headers, [*itertools.chain(*owners.values())], sources, relationships)
        if tumours := libraries.get("tumour"):
            owners["tumour"] = [{None: _owner_of(tumours, owners["reads"], wanted)}] * len(tumours)
        for file in (*sources, *itertools.chain(*phased.values())):
            _check_identity(file.name, file.header.samples[0], file.samples[0], relationships)
        phasable = {name for file in itertools.chain(*owners.values()) for name in file.values()}
        phasable.update(name for file in itertools.chain(*phased.values()) for name in file.samples)
        if relationships:
            phasable.update(relationships.relatives)
        if everyone or "panel" in evidence or _taking("FILE", evidence).keys() - _RELATIVES:
            phasable.update(wanted)  # only its joiner knows whom such a file speaks of
        if without := [name for name in options.samples if name not in phasable]:
            logger.warning(f"no read group is of {some_names(without)}, which is left as it is")
        spool = stack.enter_context(Spool())
        samples = [name for name in wanted if name in phasable]
        for further in sources[1:]:
            check_samples(further, samples, source)
        catalog = Catalog(sources, samples, spool, options)
        numbers = itertools.count()
        files = {
            name: [
                _read_file(next(numbers), stream, number_samples(own, catalog.samples), catalog)
                for stream, own in zip(streams, owners[name], strict=True)
            ]
            for name, streams in libraries.items()
        }
        inputs = Inputs(
            reference=fasta,
            options=options,
            threads=threads,
            spool=spool,
            regions=source.regions,
            catalog=catalog,
            files=files.pop("reads")
            + [replace(one, is_tumour=True) for one in files.pop("tumour", ())],
            relationships=relationships,
            further_calls=phased,
            further_reads=files,
        )
        for stream in itertools.chain(*libraries.values()):
            _check_contigs(inputs, stream)
        _check_further_contigs(inputs)
        _check_reference(inputs)
        threads.share_among(len(inputs.files))
        yield inputs


def _taking(kind: str, evidence: Evidence) -> Evidence:
    flags = all_flags()
    return {name: paths for name, paths in evidence.items() if flags[name].takes == kind}


def _owner_of(
    tumours: Sequence[ReadStream], normals: Sequence[Owners], wanted: Sequence[str]
) -> str:
    """The sample whose tumour it is. The reads' own name for it is usually another."""
    names = set()
    for stream in tumours:
        if len(own := set(filter(None, stream.header.read_groups.values()))) > 1:
            raise InputError(
                f"{stream.name} has reads of {some_names(sorted(own))}, and --tumour takes those "
                "of one tumour; pick them with `samtools view -R`"
            )
        names |= own
    with_reads = {name for file in normals for name in file.values()}
    candidates = [name for name in wanted if name in with_reads] or list(wanted)
    if len(candidates) > 1 and len(named := names.intersection(candidates)) == 1:
        return named.pop()
    if len(candidates) > 1:
        raise UsageError(
            f"--tumour may be that of {some_names(candidates)}; choose one with --sample"
        )
    return candidates[0]


def _check_renaming(
    headers: Sequence[ReadsHeader],
    owners: Sequence[Owners],
    sources: Sequence[CallSource],
    relationships: Relationships | None,
) -> None:
    """A lone sample may go by another name in each file, unless that is known to be another's."""
    with_reads = {name for header in headers for name in header.read_groups.values() if name}
    for header, own in zip(headers, owners, strict=True):
        for group, name in header.read_groups.items():
            _check_identity(
                "the reads", name or "", own.get(group) or own.get(None, ""), relationships
            )
    for source in sources[1:]:
        name, taken = source.header.samples[0], source.samples[0]
        if name != taken and name in with_reads and len(with_reads) > 1:
            raise InputError(
                f"the calls in {source.name} are of {name!r}, which has reads of its own, so they "
                f"are not those of {taken!r}; merge the VCFs, or phase each in a run of its own"
            )


def _check_identity(file: str, name: str, taken: str, relationships: Relationships | None) -> None:
    if relationships and name != taken and {name, taken} <= relationships.pedigree.people:
        raise InputError(
            f"the sample in {file} is {name!r}, and the calls are of {taken!r}, who is another "
            "person by the pedigree; give files of the same people"
        )


def _read_file(number: int, stream: ReadStream, groups: ReadGroups, catalog: Catalog) -> ReadFile:
    declared = (name for name, _ in stream.header.contigs)
    matcher = ContigMatcher(stream.name, declared, catalog.source.name, catalog.called_contigs)
    return ReadFile(number, stream, groups, matcher)


def _read_relationships(evidence: Evidence, samples: Sequence[str]) -> Relationships | None:
    """They are read here, as they decide who is phased, and the output's header names them."""
    ped, ibd = (evidence.get(name, [None])[0] for name in _RELATIVES)
    if ped is None and ibd is None:
        return None
    from streamphase.formats.relatives import read_relationships

    return read_relationships(ped, ibd, samples)


def _in_the_pedigree(samples: Sequence[str], relationships: Relationships | None) -> list[str]:
    people = relationships.pedigree.people if relationships else frozenset()
    if not (named := [name for name in samples if name in people]):
        raise UsageError("--use-ped-samples needs a --ped that names some of the calls' samples")
    return named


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
