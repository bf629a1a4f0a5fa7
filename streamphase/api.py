"""The public functions, which do what the commands do."""

import os
from collections.abc import Sequence

from streamphase.answers.results import Count, Haplotype
from streamphase.core.extensions import all_flags
from streamphase.errors import UsageError
from streamphase.formats.bytes.htslib import restoring_log_levels
from streamphase.formats.outputs import StrPath, check_paths, check_takes_bytes
from streamphase.options import Options
from streamphase.pairing.results import GenePhase, Pair, Pairs, VariantPhase
from streamphase.pipeline.job import Files, Job, given_evidence, listed
from streamphase.summary import Summary


def phase(
    calls: StrPath,
    reads: StrPath | Sequence[StrPath],
    output: StrPath,
    *,
    also: Sequence[tuple[StrPath, StrPath]] = (),
    reference: StrPath | None = None,
    ped: StrPath | None = None,
    ibd: StrPath | None = None,
    output_bam: StrPath | None = None,
    summary: StrPath | None = None,
    stats: StrPath | None = None,
    report: StrPath | None = None,
    options: Options | None = None,
    other_copies: StrPath | None = None,
    scaffold: StrPath | Sequence[StrPath] = (),
    hic: StrPath | Sequence[StrPath] = (),
    panel: StrPath | Sequence[StrPath] = (),
    genetic_map: StrPath | Sequence[StrPath] = (),
    tumour: StrPath | Sequence[StrPath] = (),
    somatic: tuple[StrPath, StrPath] | None = None,
    imbalance: StrPath | None = None,
    **evidence: StrPath | Sequence[StrPath] | bool | None,
) -> Summary:
    """Phase the calls with the reads, and write them to `output`.

    The other files, and the fields of the options, are the flags of the same names. `scaffold`,
    `hic`, `panel`, `genetic_map` and `tumour` are one file or a list. With further evidence,
    `reads` may be an empty list. `somatic` is a pair of calls and their output, and `also` is a
    list of such pairs.

    `-` stands for standard input or output. Raises `StreamphaseError` for bad input or options,
    and `OSError` if an output cannot be written; no output file is then made or changed.
    """
    from streamphase.pipeline.phase import run

    if unknown := sorted(evidence.keys() - all_flags().keys()):
        raise TypeError(f"phase() got an unexpected keyword argument {unknown[0]!r}")
    paths = listed(reads)
    options = options or Options()
    command = f"phase({str(calls)!r}, {list(map(str, paths))!r}, options={options!r})"
    also = also if isinstance(also, str | os.PathLike) else list(also)
    if not isinstance(also, list) or not all(map(_is_pair, also)):
        raise UsageError(f"also must be a list of (calls, output) pairs, not {also!r}")
    if also:
        command = f"{command[:-1]}, also={[tuple(map(str, pair)) for pair in also]!r})"
    if somatic is not None:
        if not _is_pair(somatic):
            raise UsageError(f"somatic must be a (calls, output) pair, not {somatic!r}")
        command = f"{command[:-1]}, somatic={tuple(map(str, somatic))!r})"
    named = {
        "ped": ped,
        "ibd": ibd,
        "scaffold": scaffold,
        "hic": hic,
        "panel": panel,
        "tumour": tumour,
    }
    files = Files(
        calls=calls,
        reads=paths,
        output=output,
        also=also,
        reference=reference,
        evidence=given_evidence({"methylation": options.methylation, **named, **evidence}),
        genetic_maps=listed(genetic_map),
        somatic=somatic,
        imbalance=imbalance,
        output_bam=output_bam,
        summary=summary,
        stats=stats,
        report=report,
        other_copies=other_copies,
    )
    is_binary = options.output_type in ("z", "b")
    check_takes_bytes(output_bam, *([output, *files.further_outputs] if is_binary else ()))
    with restoring_log_levels():
        return run(Job(files, options, command))


def pairs(
    phased: StrPath | Sequence[StrPath],
    variants: StrPath,
    *,
    genes: StrPath | None = None,
    ped: StrPath | None = None,
    samples: Sequence[str] = (),
) -> Pairs:
    """Tell for each two of the listed variants in a gene whether they are in cis or in trans.

    The arguments are those of `streamphase pairs`, and the result has the rows of its tables.
    Raises `StreamphaseError` for bad input.
    """
    from streamphase.pairing.run import Query
    from streamphase.runtime.spool import Spool

    if isinstance(samples, str):
        raise UsageError(f"samples must be a list of strings, not {samples!r}")
    paths = listed(phased)
    check_paths([], [*paths, variants, genes, ped])
    with restoring_log_levels(), Spool() as spool:
        answers = list(Query(spool, paths, variants, genes, ped, samples))
    return Pairs(
        pairs=[answer for answer in answers if isinstance(answer, Pair)],
        genes=[answer for answer in answers if isinstance(answer, GenePhase)],
        variants=[answer for answer in answers if isinstance(answer, VariantPhase)],
    )


def count(
    phased: StrPath | Sequence[StrPath],
    reads: StrPath | Sequence[StrPath],
    *,
    genes: StrPath | None = None,
    window: int | None = None,
    reference: StrPath | None = None,
    methylation: bool = False,
    options: Options | None = None,
) -> list[Count]:
    """Count the molecules of each haplotype, in each gene or in windows of so many bases.

    `phased` is one VCF, or a list that shares its phase sets. Of the options, those that choose
    reads and samples are used. Raises `StreamphaseError` for bad input.
    """
    from streamphase.pipeline.answers import Question, asking

    question = Question(
        phased=listed(phased),
        reads=listed(reads),
        reference=reference,
        scanning=options or Options(),
        genes=genes,
        window=window,
        methylation=methylation,
    )
    with restoring_log_levels(), asking(question, [], everyone=False) as answers:
        return list(answers.counts())


def haplotypes(
    phased: StrPath | Sequence[StrPath],
    reference: StrPath,
    *,
    genes: StrPath | None = None,
    region: str | None = None,
    reads: StrPath | Sequence[StrPath] = (),
    options: Options | None = None,
) -> list[Haplotype]:
    """Spell out the haplotypes of each gene, or of one region. The rest is as for `count`."""
    from streamphase.pipeline.answers import Question, asking

    question = Question(
        phased=listed(phased),
        reads=listed(reads),
        reference=reference,
        scanning=options or Options(),
        genes=genes,
        region=region,
    )
    with restoring_log_levels(), asking(question, [], everyone=True) as answers:
        return list(answers.haplotypes())


def _is_pair(given: object) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2
