"""Statistics and comparisons as files: tables to read, TSV, JSON, and tracks for a browser."""

import itertools
import json
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from streamphase.evaluate.statistics import ALL_CONTIGS, Figures, Intervals, PhasingStatistics
from streamphase.formats.outputs import STANDARD_STREAM, StrPath, all_or_none, open_output
from streamphase.formats.tables import ESCAPES, tsv_row
from streamphase.summary import CLASSES

if TYPE_CHECKING:  # it brings numba, which statistics do without
    from streamphase.evaluate.comparison import Comparison

FORMAT_VERSION = 1
UNDEFINED = "-"

# Heading, field and format.
_STATISTICS_COLUMNS = (
    ("heterozygous", "heterozygous_variants", ",.0f"),
    ("phased", "phased", ",.0f"),
    ("share", "phased_fraction", ".1%"),
    ("blocks", "blocks", ",.0f"),
    ("median bp", "bp_per_block_median", ",.0f"),
    ("longest bp", "bp_per_block_max", ",.0f"),
    ("NG50 bp", "block_n50", ",.0f"),
)
_FIT_COLUMNS = (
    ("fragments", "fragments", ",.0f"),
    ("pairs", "pairs", ",.0f"),
    ("FMPR", "fmpr", ",.0f"),
    ("of which unphased", "unphased_pairs", ",.0f"),
    ("BFM %", "bfm", ".2f"),
    ("MEC", "mec", ",.0f"),
)
_COMPARISON_COLUMNS = (
    ("phased", "phased", ",.0f"),
    ("share", "phased_fraction", ".1%"),
    ("blocks", "blocks", ",.0f"),
    ("switches", "switches", ",.10g"),
    ("flips", "flips", ",.10g"),
    ("error rate", "error_rate", ".3%"),
    ("Hamming", "hamming", ",.10g"),
    ("false", "false", ",.0f"),
    ("N50 bp", "n50", ",.0f"),
    ("NG50 bp", "ng50", ",.0f"),
    ("auc bp", "auc", ",.0f"),
)

logger = logging.getLogger(__name__)


class ComparedFile(NamedTuple):
    name: str
    sample: str
    comparison: "Comparison"


def write_lines(path: StrPath, lines: Iterable[str]) -> None:
    with open_output(path) as stream:
        stream.writelines(f"{line}\n".encode(errors="surrogateescape") for line in lines)


@all_or_none()
def write_all(
    paths: Sequence[StrPath | None], contents: Sequence[Iterable[str]], table: Iterable[str]
) -> None:
    """Write each content that has a path, and the table if that leaves standard output free."""
    for path, lines in zip(paths, contents, strict=True):
        if path is not None:
            write_lines(path, lines)
    if STANDARD_STREAM not in paths:
        write_lines(STANDARD_STREAM, table)


def statistics_tsv(samples: Sequence[PhasingStatistics], file_name: str) -> Iterator[str]:
    """The columns of `whatshap stats --tsv`, by whose header MultiQC knows the file."""
    if len(samples) > 1:
        logger.warning(
            f"the statistics are of {len(samples)} samples, and MultiQC shows only the last of a "
            "file; for that, write one for each with `streamphase stats --sample`"
        )
    yield "\t".join(["#sample", "chromosome", "file_name", *Figures._fields])
    for statistics in samples:
        for contig, figures in statistics.rows():
            yield tsv_row([statistics.sample, contig, file_name], figures)


def statistics_json(samples: Sequence[PhasingStatistics], file_name: str) -> Iterator[str]:
    entries = []
    for statistics in samples:
        *contigs, (_, total) = statistics.rows()
        entries.append({"sample": statistics.sample, **_json_figures(total, dict(contigs))})
        entries[-1]["classes"] = {key: _defined(own) for key, own in statistics.classes().items()}
        if statistics.fragment_fit:
            entries[-1]["fragment_fit"] = _defined(statistics.fragment_fit)
    yield _json({"file": file_name, "samples": entries})


def statistics_table(samples: Sequence[PhasingStatistics]) -> Iterator[str]:
    """Contigs without a heterozygous call are left out. Classes follow if any is a large one."""
    rows = [
        ([statistics.sample, contig], figures)
        for statistics in samples
        for contig, figures in statistics.rows()
        if figures.heterozygous_variants or contig == ALL_CONTIGS
    ]
    yield _table(["sample", "contig"], _STATISTICS_COLUMNS, rows)
    by_class = [(own.sample, *item) for own in samples for item in own.classes().items()]
    by_class = [row for row in by_class if row[2].heterozygous_variants]
    if {key for _, key, _ in by_class} - {"snv", "indel"}:
        counted = [([sample, CLASSES[key]], counts) for sample, key, counts in by_class]
        yield f"\n{_table(['sample', 'class'], _STATISTICS_COLUMNS[:3], counted)}"
    if fits := [([own.sample], own.fragment_fit) for own in samples if own.fragment_fit]:
        yield f"\n{_table(['sample'], _FIT_COLUMNS, fits)}"


def blocks_bed(samples: Sequence[PhasingStatistics]) -> Iterator[str]:
    """A line per block, from its first site to its last."""
    for contig, start, end, name in _features(samples, "blocks"):
        yield f"{contig}\t{start - 1}\t{end}\t{name}"


def blocks_gtf(samples: Sequence[PhasingStatistics]) -> Iterator[str]:
    """A block is a gene, with an intron wherever another block interrupts it."""
    for contig, start, end, name in _features(samples, "runs"):
        gene = f"{contig}:{name}".translate({ord('"'): "%22", ord(";"): "%3B"})
        attributes = f'gene_id "{gene}"; transcript_id "{gene}";'
        yield f"{contig}\tstreamphase\texon\t{start}\t{end}\t.\t+\t.\t{attributes}"


def block_list(samples: Sequence[PhasingStatistics]) -> Iterator[str]:
    """As `whatshap stats --block-list`: a line for each phase set, even one of a single site."""
    yield "#sample\tchromosome\tphase_set\tfrom\tto\tvariants"
    for statistics in samples:
        for name, contig in statistics.contigs().items():
            blocks, alone = contig.blocks, contig.singletons
            rows = [
                *zip(blocks.names, blocks.starts, blocks.ends, contig.block_sizes, strict=True),
                *zip(alone.names, alone.starts, alone.ends, itertools.repeat(1)),
            ]
            yield from (tsv_row([statistics.sample, name], row) for row in sorted(rows))


def comparison_tsv(files: Sequence[ComparedFile]) -> Iterator[str]:
    yield "\t".join(["#sample", "chromosome", "file_name", *files[0].comparison.total._fields])
    for name, sample, comparison in files:
        for contig, score in [*comparison.contigs.items(), (ALL_CONTIGS, comparison.total)]:
            yield tsv_row([sample, contig, name], score)


def comparison_json(files: Sequence[ComparedFile], truth_name: str) -> Iterator[str]:
    entries = [
        {"file": name, "sample": sample, **_json_figures(comparison.total, comparison.contigs)}
        for name, sample, comparison in files
    ]
    yield _json({"truth": truth_name, "files": entries})


def comparison_table(files: Sequence[ComparedFile]) -> Iterator[str]:
    rows = [([file.name], file.comparison.total) for file in files]
    yield _table(["file"], _COMPARISON_COLUMNS, rows)


def mistakes_bed(files: Sequence[ComparedFile]) -> Iterator[str]:
    """A switch reaches from the site before it to the site after it."""
    for file in files:
        suffix = f":{file.name.translate(ESCAPES)}" if len(files) > 1 else ""
        for contig, start, end, kind in file.comparison.mistakes:
            yield f"{contig}\t{start - 1}\t{end}\t{kind}{suffix}"


def _features(
    samples: Sequence[PhasingStatistics], field: str
) -> Iterator[tuple[str, int, int, str]]:
    """The intervals of all samples, sorted within each contig. Names tell samples apart."""
    for contig in dict.fromkeys(name for sample in samples for name in sample.contigs()):
        features = []
        for sample in samples:
            if phasing := sample.contigs().get(contig):
                intervals: Intervals = getattr(phasing, field)
                suffix = f":{sample.sample}" if len(samples) > 1 else ""
                rows = zip(*(column.tolist() for column in intervals), strict=True)
                features += [(contig, start, end, f"{name}{suffix}") for start, end, name in rows]
        yield from sorted(features)


def _json_figures(total: NamedTuple, contigs: Mapping[str, NamedTuple]) -> dict[str, Any]:
    return {"total": _defined(total), "contigs": {key: _defined(contigs[key]) for key in contigs}}


def _defined(row: NamedTuple) -> dict[str, Any]:
    return {name: None if math.isnan(value) else value for name, value in row._asdict().items()}


def _json(content: dict[str, Any]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2, allow_nan=False)


def _table(
    headings: list[str],
    columns: Sequence[tuple[str, str, str]],
    rows: Sequence[tuple[list[str], NamedTuple]],
) -> str:
    from tabulate import tabulate  # only people read these, so a plain run does not import it

    def cell(value: float, style: str) -> str:
        return UNDEFINED if math.isnan(value) else format(value, style)

    return tabulate(
        [
            [*names, *(cell(getattr(figures, field), style) for _, field, style in columns)]
            for names, figures in rows
        ],
        [*headings, *(heading for heading, _, _ in columns)],
        colalign=["left"] * len(headings) + ["right"] * len(columns),
        disable_numparse=True,
    )
