"""The report's page, from a run's summary and the statistics of its samples."""

import base64
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jinja2
import numpy as np

from streamphase.core.contigs import CopyRegion, Profile
from streamphase.core.types import MAX_QUALITY, Array
from streamphase.evaluate.statistics import ContigPhasing, PhasingStatistics, n50
from streamphase.report import plots
from streamphase.summary import CLASSES, REASONS, Summary
from streamphase.version import __version__

# These keep the page small and readable for any cohort or assembly. `--stats` has everything.
MOST_DRAWN_SAMPLES, MOST_LISTED_SAMPLES, MOST_CONTIGS = 4, 200, 30
LEAST_VISIBLE = 0.005  # of the longest contig; decoys and the like would be empty rows
CONFIDENT = 20  # the Phred value for one error in a hundred


class _ContigRow(NamedTuple):
    name: str
    heterozygous: int
    phased: int
    blocks: int
    n50: int
    longest: int


class _Tracks(NamedTuple):
    sample: str
    picture: str | None  # None if there is no block
    rows: list[_ContigRow]
    contigs_left_out: int


class _Confidence(NamedTuple):
    picture: str
    confident: int
    total: int


def render_report(
    summary: Summary,
    samples: Sequence[PhasingStatistics],
    command: str = "",
    regions: Sequence[CopyRegion] = (),
    profiles: Sequence[Profile] = (),
) -> str:
    """One HTML page that fetches nothing and runs no script."""
    contigs = [contig for sample in samples for contig in sample.contigs().values()]
    lengths = np.concatenate([np.empty(0, np.int64), *map(_block_lengths, contigs)])
    page = _template().render(
        summary=summary,
        version=__version__,
        command=command,
        longest=lengths.max(initial=0),
        listed_samples=list(summary.samples.items())[:MOST_LISTED_SAMPLES],
        tracks=[_tracks(sample, regions) for sample in samples[:MOST_DRAWN_SAMPLES]],
        lengths_picture=plots.block_lengths(lengths) if len(lengths) else None,
        tumour_picture=_tumour_picture(profiles),
        confident=CONFIDENT,
        pq=_confidence([contig.pq_counts for contig in contigs], "PQ", "sites"),
        jq=_confidence([contig.jq_counts for contig in contigs], "JQ", "joins"),
        classes=[(CLASSES[key], own) for key, own in summary.classes.items() if own.heterozygous],
        site_fates=_commonest_first(summary.unphased),
        read_fates=_commonest_first(summary.reads_dropped),
    )
    return page.encode(errors="replace").decode()  # a name need not be UTF-8


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("streamphase.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number="{:,.0f}".format, bases=plots.format_bases, share_of=_share_of, svg_url=_svg_url
    )
    return environment.get_template("page.html")


def _share_of(part: int, whole: int) -> str:
    """Only all is 100%, and only none is 0%."""
    if part in (0, whole):
        return "100%" if part else "0%"
    text = f"{part / whole:.1%}"
    return {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(text, text)


def _svg_url(svg: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def _block_lengths(contig: ContigPhasing) -> Array:
    return contig.blocks.ends - contig.blocks.starts


def _tracks(sample: PhasingStatistics, regions: Sequence[CopyRegion]) -> _Tracks:
    """The contigs with the most phased calls, in the order of the VCF."""
    contigs = {name: contig for name, contig in sample.contigs().items() if contig.heterozygous}

    def importance(name: str) -> tuple[int, int]:
        return contigs[name].block_sizes.sum(), contigs[name].heterozygous

    longest = max((c.extent for c in contigs.values() if len(c.block_sizes)), default=0)
    visible = [name for name in contigs if contigs[name].extent >= LEAST_VISIBLE * longest]
    chosen = set(sorted(visible, key=importance, reverse=True)[:MOST_CONTIGS])
    shown = {name: contig for name, contig in contigs.items() if name in chosen}
    rows = [_contig_row(name, contig) for name, contig in shown.items()]
    own = [region for region in regions if region.sample == sample.sample]
    picture = plots.blocks_along_contigs(shown, own) if any(row.blocks for row in rows) else None
    return _Tracks(sample.sample, picture, rows, len(contigs) - len(shown))


def _tumour_picture(profiles: Sequence[Profile]) -> str | None:
    lengths = sorted((one.bases.shape[1] for one in profiles), reverse=True)[:MOST_CONTIGS]
    shown = [
        one
        for one in profiles
        if one.bases.shape[1] >= max(lengths[-1], LEAST_VISIBLE * lengths[0])
    ]
    return plots.tumour_along_contigs(shown[:MOST_CONTIGS]) if shown else None


def _contig_row(name: str, contig: ContigPhasing) -> _ContigRow:
    lengths, phased = _block_lengths(contig), int(contig.block_sizes.sum())
    longest = int(lengths.max(initial=0))
    return _ContigRow(name, contig.heterozygous, phased, len(lengths), n50(lengths), longest)


def _confidence(by_contig: list[Array], name: str, counted: str) -> _Confidence | None:
    counts = sum(by_contig, np.zeros(MAX_QUALITY + 1, np.int64))
    if not counts.any():
        return None
    picture = plots.qualities(counts, name, counted)
    return _Confidence(picture, int(counts[CONFIDENT:].sum()), int(counts.sum()))


def _commonest_first(counts: Mapping[str, int]) -> list[tuple[str, int]]:
    ranked = sorted(counts.items(), key=lambda item: -item[1])
    return [(REASONS.get(reason, reason), count) for reason, count in ranked if count]
