"""The report's plots, as SVG text whose size does not grow with the number of blocks."""

import contextlib
import io
import itertools
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator, PercentFormatter

from streamphase.core.contigs import PROFILE_BIN, CopyRegion, Profile
from streamphase.core.types import MAX_QUALITY, Array
from streamphase.evaluate.statistics import ContigPhasing, Intervals, n50
from streamphase.runtime.ragged import offsets_of

# Told apart under the common kinds of colour blindness.
DARK, LIGHT, SHORT, ACCENT = "#1f5fa8", "#7db8e8", "#c9a45c", "#d9730d"
EMPTY, INK = "#e6e9ed", "#39424e"
WIDE, HALF = 10.0, (4.9, 2.7)  # inches
TRACK_HEIGHT, TRACK_PITCH, TRACK_MARGINS = 0.66, 0.3, 1.0  # of a row; inches; inches
TRACK_CELLS = 500  # across the plot. A block shorter than one only adds to that cell's shade.
RASTER_DPI = 200
LONGEST_LABEL = 24
LENGTH_BINS_PER_DECADE = 5
QUALITY_BAND = 5

_STYLE = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],  # of the same width, as the browser draws text
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "streamphase",  # or the identifiers are random
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": INK,
    "axes.labelcolor": INK,
    "xtick.color": INK,
    "ytick.color": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_SHADES = LinearSegmentedColormap.from_list("short blocks", [EMPTY, SHORT])
_drawing = threading.Lock()  # matplotlib's settings and the warnings' filters are the process's


def format_bases(bases: float, digits: int = 3) -> str:
    rounded = float(f"{bases:.{digits}g}")
    for unit, size in (("Gb", 1e9), ("Mb", 1e6), ("kb", 1e3)):
        if rounded >= size:
            return f"{rounded / size:.{digits}g} {unit}"
    return f"{bases:.0f} bp"


def blocks_along_contigs(
    contigs: Mapping[str, ContigPhasing], regions: Sequence[CopyRegion] = ()
) -> str:
    """A row for each contig. At least one must have a block."""
    left, right = _window(list(contigs.values()))
    edges = np.linspace(left, right, TRACK_CELLS + 1)
    with _axes((WIDE, TRACK_MARGINS + TRACK_PITCH * len(contigs))) as (axes, svg):
        has_short_blocks = False
        for row, (name, contig) in enumerate(contigs.items()):
            has_short_blocks |= _draw_track(axes, row, contig, edges)
            _draw_copies(axes, row, [one for one in regions if one.contig == name], edges)
        axes.set_yticks(range(len(contigs)), map(_label, contigs))
        axes.set(xlim=(left, right), ylim=(len(contigs) - 0.4, -0.5))
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
        axes.xaxis.set_major_formatter(lambda x, _: format_bases(x, digits=10) if x else "0")
        axes.spines["left"].set_visible(False)
        axes.tick_params(left=False)
        _add_track_legend(axes, edges[1] - edges[0] if has_short_blocks else None, bool(regions))
    return svg.getvalue()


def tumour_along_contigs(profiles: Sequence[Profile]) -> str:
    """The contigs end to end. Without a normal, the depth is the tumour's alone."""
    sizes = np.array([one.bases.shape[1] for one in profiles])
    starts, step = offsets_of(sizes) * PROFILE_BIN, -(-sizes.sum() // TRACK_CELLS)
    with _axes((WIDE, 4.0)) as (shares, svg):
        shares.set_subplotspec((grid := shares.figure.add_gridspec(2))[0])
        depth, points = shares.figure.add_subplot(grid[1], sharex=shares), []
        for start, one in zip(starts, profiles, strict=False):
            firsts, lasts, larger = one.segments.T
            for values, colour in ((1 - larger, LIGHT), (larger, DARK)):
                shares.hlines(
                    values, start + firsts, start + lasts, colour, linewidth=3, rasterized=True
                )
            cells = np.arange(0, one.bases.shape[1], step)
            points.append(
                [start + (cells + step / 2) * PROFILE_BIN, *np.add.reduceat(one.bases, cells, 1)]
            )
        places, normal, tumour = np.hstack(points)
        normal = normal if normal.any() else tumour > 0
        ratios = tumour[normal > 0] / normal[normal > 0]
        ratios /= np.median(ratios) or 1
        depth.plot(places[normal > 0], ratios, ".", color=INK, markersize=3, rasterized=True)
        shares.set(ylim=(-0.03, 1.03), ylabel="share of the reads", xlim=(0, starts[-1]))
        depth.set(ylim=(0, min(max(2, 1.05 * ratios.max()), 5)), ylabel="relative depth")
        depth.set_xticks((starts[:-1] + starts[1:]) / 2, [_label(one.contig) for one in profiles])
        depth.tick_params("x", bottom=False, labelrotation=90 * (len(profiles) > 8))
        shares.tick_params(bottom=False, labelbottom=False)
        for axes, start in itertools.product((shares, depth), starts[1:-1]):
            axes.axvline(start, color=EMPTY, zorder=0)
    return svg.getvalue()


def block_lengths(lengths: Array) -> str:
    """The share of blocks, and of the bases that they span, by length. There must be some."""
    lengths = np.maximum(lengths, 1)
    lowest, highest = int(np.log10(lengths.min())), int(np.log10(lengths.max())) + 1
    edges = np.logspace(lowest, highest, (highest - lowest) * LENGTH_BINS_PER_DECADE + 1)
    with _axes((WIDE, HALF[1])) as (axes, svg):
        bases = np.histogram(lengths, edges, weights=lengths / lengths.sum())[0]
        blocks = np.histogram(lengths, edges)[0] / len(lengths)
        axes.stairs(bases, edges, fill=True, color=LIGHT, label="share of the bases in blocks")
        axes.stairs(blocks, edges, color=DARK, linewidth=1.6, label="share of the blocks")
        middle = n50(lengths)
        axes.axvline(middle, color=ACCENT, linestyle="--", label=f"N50, {format_bases(middle)}")
        axes.set(xscale="log", xlim=(edges[0], edges[-1]), xlabel="block length")
        axes.xaxis.set_major_locator(LogLocator(subs=(1,) if highest - lowest > 3 else (1, 2, 5)))
        axes.xaxis.set_major_formatter(lambda x, _: format_bases(x))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.figure.legend(loc="outside upper right", ncols=3)
    return svg.getvalue()


def qualities(counts: Array, name: str, counted: str) -> str:
    """A histogram of PQ or JQ. The scale is logarithmic, as the few low values matter most."""
    starts = np.arange(0, MAX_QUALITY + 1, QUALITY_BAND)
    bands = np.add.reduceat(counts, starts)
    with _axes(HALF) as (axes, svg):
        axes.bar(starts, bands, 0.9 * QUALITY_BAND, align="edge", color=DARK, log=True)
        axes.set(xlim=(0, MAX_QUALITY + 1), ylim=(0.5, max(10, 2 * bands.max())))
        axes.set(xlabel=name, ylabel=f"{counted} (log scale)")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:,.0f}"))
        axes.yaxis.set_minor_locator(NullLocator())
    return svg.getvalue()


@contextlib.contextmanager
def _axes(size: tuple[float, float]) -> Iterator[tuple[Axes, io.StringIO]]:
    """Axes to draw on, and a buffer that holds the drawing afterwards."""
    svg = io.StringIO()
    with _drawing, matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has other fonts
        figure = Figure(size, layout="constrained")
        yield figure.subplots(), svg
        figure.savefig(svg, format="svg", dpi=RASTER_DPI, metadata={"Date": None})


def _label(name: str) -> str:
    name = "".join(letter if letter.isprintable() else "?" for letter in name)
    return name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}…"


def _window(contigs: list[ContigPhasing]) -> tuple[float, float]:
    """Whole contigs, unless all blocks lie in a small part of them, as after `--region`."""
    first = min(int(contig.blocks.starts[0]) for contig in contigs if len(contig.block_sizes))
    last = max(int(contig.blocks.ends.max(initial=0)) for contig in contigs)
    longest = max(contig.extent for contig in contigs)
    if last - first > longest / 2:
        return 0, longest
    margin = max((last - first) / 20, 10)
    return max(first - margin, 0), min(last + margin, longest)


def _draw_track(axes: Axes, row: int, contig: ContigPhasing, edges: Array) -> bool:
    """Tells whether the contig has blocks that are too short to draw."""
    starts, ends = contig.blocks.starts, contig.blocks.ends
    is_short = ends - starts < edges[1] - edges[0]
    bottom = row - TRACK_HEIGHT / 2
    axes.pcolormesh(
        np.minimum(edges, max(contig.extent, edges[0])),
        [bottom, bottom + TRACK_HEIGHT],
        _coverage(Intervals(*(column[is_short] for column in contig.blocks)), edges)[None],
        cmap=_SHADES,
        norm=PowerNorm(0.5, 0, 1, clip=True),  # so that a little coverage shows
        rasterized=True,
    )
    long_blocks = np.column_stack([starts, ends - starts])[~is_short].tolist()
    axes.broken_barh(long_blocks, (bottom, TRACK_HEIGHT), facecolors=[DARK, LIGHT], rasterized=True)
    return bool(is_short.any())


def _draw_copies(axes: Axes, row: int, regions: Sequence[CopyRegion], edges: Array) -> None:
    """A band under the track. Each region is at least a cell wide, so that it shows."""
    bars = [(one.start, max(one.end - one.start, edges[1] - edges[0])) for one in regions]
    if bars:
        band = (row + TRACK_HEIGHT / 2, (1 - TRACK_HEIGHT) / 2)
        axes.broken_barh(bars, band, facecolors=ACCENT, rasterized=True)


def _coverage(blocks: Intervals, edges: Array) -> Array:
    """The share of each cell that short blocks cover, counting each where its middle is."""
    middles, lengths = (blocks.starts + blocks.ends) / 2, blocks.ends - blocks.starts
    return np.histogram(middles, edges, weights=lengths)[0] / np.diff(edges)


def _add_track_legend(axes: Axes, shortest_drawn: float | None, has_copies: bool) -> None:
    entries = [Patch(color=DARK, label="a block"), Patch(color=LIGHT, label="the next block")]
    if shortest_drawn:
        label = f"blocks under {format_bases(shortest_drawn)} (darker where they cover more)"
        entries.append(Patch(color=SHORT, label=label))
    entries.append(Patch(color=EMPTY, label="no block"))
    if has_copies:
        entries.append(Patch(color=ACCENT, label="reads from another copy"))
    axes.figure.legend(handles=entries, loc="outside upper right", ncols=len(entries))
