"""The rows of `count` and `haplotypes` to tables and FASTA."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from streamphase.answers.results import Count, Haplotype
from streamphase.formats.outputs import StrPath, open_output
from streamphase.formats.tables import tsv_cell, tsv_row
from streamphase.pipeline.answers import Question, asking

FASTA_LINE, ROWS_AT_ONCE = 80, 10_000


def write_counts(question: Question, output: StrPath) -> str:
    """Returns a summary for people."""
    totals = Counter[str]()
    with asking(question, [output], everyone=False) as answers, open_output(output) as stream:
        numbers = range(1, answers.ploidy + 1)
        columns = [*Count._fields[:6], *(f"reads{n}" for n in numbers), *Count._fields[7:10]]
        if question.methylation:
            columns += ["cpgs", *(f"methylated{n}" for n in numbers), "methylation_p_value"]
        stream.write(_line(columns))
        rows = answers.counts()
        while batch := list(itertools.islice(rows, ROWS_AT_ONCE)):
            stream.write(_count_lines(batch, answers.ploidy).encode(errors="surrogateescape"))
            values = [row.p_value for row in batch if row.p_value is not None]
            totals.update(rows=len(batch), tested=len(values), uneven=sum(p < 0.05 for p in values))
    return (
        f"Wrote {totals['rows']:,} rows. Of the {totals['tested']:,} with assigned reads, "
        f"{totals['uneven']:,} have a p_value under 0.05."
    )


def _count_lines(rows: list[Count], ploidy: int) -> str:
    """Column by column, as there may be millions of rows with few distinct values."""

    def by_haplotype(column: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
        return itertools.zip_longest(*column, [None] * ploidy)

    sample, name, chrom, start, end, phase_set, reads, *rest = zip(*rows, strict=True)
    unassigned, p_value, parent, cpgs, levels, levels_p_value = rest
    figures = [phase_set, *by_haplotype(reads), unassigned]
    columns = [_texts(tsv_cell, sample), map(tsv_cell, name), _texts(tsv_cell, chrom)]
    columns += [map(str, start), map(str, end), *(_texts(_text, column) for column in figures)]
    columns += [_texts(_short, p_value), _texts(_text, parent)]
    if levels[0] is not None:
        columns += [_texts(_text, cpgs)]
        columns += [map(_short, column) for column in (*by_haplotype(levels), levels_p_value)]
    return "\n".join([*map("\t".join, zip(*columns, strict=False)), ""])


def _texts(spell: Callable[[Any], str], column: Sequence[Any]) -> Iterator[str]:
    return map({value: spell(value) for value in set(column)}.__getitem__, column)


def write_haplotypes(question: Question, output: StrPath | None, table: StrPath | None) -> str:
    """Returns a summary for people."""
    count = 0
    with (
        asking(question, [output, table], everyone=True) as answers,
        contextlib.ExitStack() as stack,
    ):
        fasta, rows = (
            None if path is None else stack.enter_context(open_output(path))
            for path in (output, table)
        )
        if rows:
            rows.write(_line(Haplotype._fields))
        for one in answers.haplotypes():
            count += 1
            if rows:
                rows.write(_line(one[:3], [*one[3:-1], one.sequence or None]))
            if fasta:
                fasta.write(_fasta_entry(one))
    return f"Wrote {count:,} sequences."


def _fasta_entry(one: Haplotype) -> bytes:
    words = one.sample, one.name, f"{one.chrom}:{one.start}-{one.end}", f"h{one.haplotype}"
    name = "_".join("|".join(words).split())
    facts = " ".join(
        f"{key}={_text(getattr(one, key))}" for key in ("phase_set", "dosage", "quality")
    )
    lines = (one.sequence[at : at + FASTA_LINE] for at in range(0, len(one.sequence), FASTA_LINE))
    return "\n".join([f">{name} {facts}", *lines, ""]).encode(errors="surrogateescape")


def _short(value: float | None) -> str:
    return "." if value is None else f"{value:.4g}"


def _text(cell: object) -> str:
    return "." if cell is None else str(cell).removesuffix(".0")


def _line(names: Iterable[str], cells: Iterable[object] = ()) -> bytes:
    return "\t".join([tsv_row(names), *map(_text, cells)]).encode(errors="surrogateescape") + b"\n"
