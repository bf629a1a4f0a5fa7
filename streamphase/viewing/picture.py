"""Laying out a scene. From the top: a ruler, the sites, the phase sets, and each group of reads."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from streamphase.core.types import MAX_PLOIDY, Array, Kind
from streamphase.formats.variants.listed import Variant
from streamphase.viewing.canvas import INK, Box, Canvas, Line, Text, text_width
from streamphase.viewing.scene import OTHER_COPY, UNCLEAR, Group, Read, Scene, Site

WEAK = 20  # a PQ or JQ under this is pointed out
MOST_ROWS = 40  # of a group

# Told apart under the common kinds of colour blindness. REF comes first, and then each ALT.
ALLELES = ("#3f7fbf", "#e8820c", "#1a9e77", "#8e5ea2", "#b8a000", "#7a4a2b", "#d977b5", "#222222")
FADED = ("#b2cce5", "#f6cd9e", "#a3d8c9", "#d2bfda", "#e3d999", "#cab7aa", "#f0c9e1", "#a7a7a7")
SETS = ("#55606e", "#98a3b1")
READ, FAINT, MUTED, BORDER = "#d9dde3", "#c3c9d1", "#6b7580", "#000000"
ALARM, ALARM_TINT, MARK_TINT, COPY = "#c81e3c", "#fdeaed", "#fff3b8", "#8e5ea2"
METHYLATED, UNMETHYLATED = "#1a6e57", "#cfe8df"

# All in units of the canvas.
LEFT, RIGHT, PLOT = 130, 24, 946
WIDEST_COLUMN, NARROWEST_COLUMN = 14, 3
COLUMNS_SHARE = 0.8  # of the plot, at most. The rest shows the distances between sites.
LABELLED_COLUMN, SPARSE_LABELS, LABEL_SIZE = 10, 45, 9
ROW, BAR, TRACK = 7, 5, 14
CPG_CELL, CPG_TRACK = 6, 22
_HEADINGS = {UNCLEAR: "Unclear", OTHER_COPY: "Another copy"}


def draw(scene: Scene, marks: Collection[int]) -> Canvas:
    """`marks` are the POS of sites to point out."""
    return _Picture(scene, marks).canvas


class _Picture:
    """Each site has a column of its own, however near the next one is, so the scale is uneven."""

    def __init__(self, scene: Scene, marks: Collection[int]) -> None:
        self._scene, self._marks, window = scene, marks, scene.window
        self._shown = {
            number: site
            for number, site in enumerate(scene.sites)
            if window.start < site.position <= window.end
        }
        count = len(self._shown)
        self._column = min(
            max(COLUMNS_SHARE * PLOT / max(count, 1), NARROWEST_COLUMN), WIDEST_COLUMN
        )
        self._right = LEFT + max(PLOT, math.ceil(count * self._column / COLUMNS_SHARE))
        self._places = np.array([site.position - 0.5 for site in self._shown.values()])
        self._per_base = (self._right - LEFT - count * self._column) / (window.end - window.start)
        middles = (self._places - window.start) * self._per_base
        middles += LEFT + (np.arange(count) + 0.5) * self._column
        self._middles = dict(zip(self._shown, middles.tolist(), strict=True))
        self._legend: dict[str, str] = {}
        self._stripes: list[tuple[float, float, str]] = []  # left, right and colour
        self._weak: list[tuple[float, float]] = []  # the ends of the weak joins
        self._y = 20.0
        title = f"{scene.sample}   {window.contig}:{window.start + 1:,}-{window.end:,}"
        self.canvas = Canvas(title, self._right + RIGHT)
        self.canvas.add(Text(12, self._y, title, 15))
        self._ruler()
        self._labels()
        top = self._y
        self._phase_sets()
        self._doubts()
        self._groups()
        behind = [Box(a, top, b - a, self._y - top, colour) for a, b, colour in self._stripes]
        self.canvas.shapes[:0] = behind
        self._key()
        self.canvas.height = math.ceil(self._y)

    def _x(self, place: float) -> float:
        """Of the boundary before a 0-based position."""
        window = self._scene.window
        place = min(max(place, window.start), window.end)
        columns = int(np.searchsorted(self._places, place))
        return LEFT + (place - window.start) * self._per_base + columns * self._column

    def _middle(self, number: int) -> float:
        """Of a site's column, or the edge of the plot if it lies beyond that."""
        return self._middles.get(number) or self._x(self._scene.sites[number].position - 1)

    def _cell(self, number: int, y: float, height: float, colour: str, tip: str = "") -> None:
        width = self._column * 0.85
        self.canvas.add(Box(self._middles[number] - width / 2, y, width, height, colour, tip))

    def _heading(self, text: str, colour: str = INK, size: float = 12) -> None:
        self.canvas.add(Text(12, self._y + TRACK / 2, text, size, colour))

    def _ruler(self) -> None:
        """At the true scale, with a line from each site's place to its column."""
        window, y = self._scene.window, self._y + 38
        length = window.end - window.start
        scale = (self._right - LEFT) / length
        power = 10 ** max(int(math.log10(length / 8)), 0)
        step = next(n * power for n in (1, 2, 5, 10) if n * power >= length / 8)
        for position in range((window.start // step + 1) * step, window.end + 1, step):
            x, label = LEFT + (position - 0.5 - window.start) * scale, f"{position:,}"
            middle = min(x, self.canvas.width - text_width(label, 10) / 2)
            self.canvas.add(
                Line(x, y - 4, x, y, INK), Text(middle, y - 12, label, 10, INK, "middle")
            )
        for place, middle in zip(self._places.tolist(), self._middles.values(), strict=True):
            self.canvas.add(
                Line(LEFT + (place - window.start) * scale, y, middle, y + 22, FAINT, 0.6)
            )
        self.canvas.add(Line(LEFT, y, self._right, y, INK))
        self._y = y + 26

    def _labels(self) -> None:
        """All if there is room. Otherwise the marked sites, the large ones that fit, and enough
        of the others to show the scale."""
        labels: dict[int, str] = {}
        for number, site in sorted(
            self._shown.items(),
            key=lambda one: (one[1].position not in self._marks, one[1].kind < Kind.REPEAT),
        ):
            middle, is_marked = self._middles[number], site.position in self._marks
            if is_marked:
                self._stripes.append(
                    (middle - self._column / 2 - 1, middle + self._column / 2 + 1, MARK_TINT)
                )
                self._legend["marked site"] = MARK_TINT
            room = LABELLED_COLUMN if is_marked or site.kind >= Kind.REPEAT else SPARSE_LABELS
            if self._column >= LABELLED_COLUMN or all(
                abs(middle - self._middles[n]) >= room for n in labels
            ):
                labels[number] = _label(site)
        self._y += max((text_width(label, LABEL_SIZE) for label in labels.values()), default=0)
        for number, label in labels.items():
            colour = (
                INK if self._shown[number].position in self._marks or not self._marks else MUTED
            )
            self.canvas.add(
                Text(self._middles[number], self._y, label, LABEL_SIZE, colour, is_upright=True)
            )
        self._y += 6

    def _phase_sets(self) -> None:
        members = defaultdict(list)
        for number, site in enumerate(self._scene.sites):
            if site.phase_set is not None:
                members[site.phase_set].append(number)
        spans = {
            name: (max(left - self._column / 2, LEFT), min(right + self._column / 2, self._right))
            for name, own in members.items()
            if (left := self._middle(own[0])) < self._right - 0.1
            and (right := self._middle(own[-1])) > LEFT + 0.1
        }
        self._heading("Phase sets")
        lanes = _pack(spans.values(), gap=0)
        weak = [self._weak_joins(members[name]) for name in spans]
        pitch = TRACK + 6 + 12 * any(weak)
        reached = float(LEFT)
        for turn, (name, (left, right)) in enumerate(spans.items()):
            y, label = self._y + lanes[turn] * pitch, f"PS {name}"
            if parent := self._scene.parents.get(name):
                label += f", haplotype 1 from the {parent}"
            colour = SETS[(lanes[turn] + lanes[:turn].count(lanes[turn])) % 2]
            self.canvas.add(Box(left, y, right - left - 1, TRACK, colour, label))
            written = self._mark_joins(weak[turn], y)
            if any(lanes):  # sets interleave, so a bar does not tell which sites are its own
                for number in sorted(self._shown.keys() & members[name]):
                    self._cell(number, y - 3, 3, INK, label)
                self._legend["above a bar: a site of that set"] = INK
            if (place := _room_for(text_width(label, 10) + 8, left, right, written)) is not None:
                self.canvas.add(Text(place + 4, y + TRACK / 2, label, 10, "#ffffff"))
            if turn and reached <= left + 0.01:
                self._stripes.append(((reached + left) / 2 - 1, (reached + left) / 2 + 1, BORDER))
                self._legend["a new set, whose haplotypes are numbered afresh"] = BORDER
            reached = max(reached, right)
        self._y += (max(lanes, default=0) + 1) * pitch + 2

    def _weak_joins(self, members: list[int]) -> list[tuple[float, float, str]]:
        joins = (
            (self._middle(one), self._middle(other), f"JQ {jq:g}")
            for one, other in itertools.pairwise(members)
            if (jq := self._scene.sites[other].jq) < WEAK
        )
        return [(left, right, label) for left, right, label in joins if right - left > 0.1]

    def _mark_joins(
        self, joins: list[tuple[float, float, str]], y: float
    ) -> list[tuple[float, float]]:
        """Returns the stretches that they take."""
        free = 0.0
        for left, right, label in joins:
            self._legend[f"weak join, JQ under {WEAK}"] = ALARM
            self._weak.append((left, right))
            self._stripes.insert(0, (left, right, ALARM_TINT))
            self.canvas.add(Box(left, y, right - left, TRACK, ALARM, label))
            middle, half = (left + right) / 2, text_width(label, 9) / 2 + 2
            if middle - half > free:
                self.canvas.add(Text(middle, y + TRACK + 7, label, 9, ALARM, "middle"))
                free = middle + half
        return [(left, right) for left, right, _ in joins]

    def _doubts(self) -> None:
        doubts = {n: doubt for n, site in self._shown.items() if (doubt := _doubt(site))}
        for number, (meaning, colour) in doubts.items():
            self._legend[meaning] = colour
            self._cell(number, self._y + 3, TRACK - 6, colour, _details(self._shown[number]))
        if doubts:
            self._heading("Doubtful sites")
            self._y += TRACK

    def _groups(self) -> None:
        found = {group.copies: group for group in self._scene.groups}
        ploidy = max([0, *(len(site.haplotypes) for site in self._shown.values())])
        labels = {*found, *(1 << number for number in range(ploidy))}
        for label in sorted(labels, key=lambda one: (one <= 0, one.bit_count(), abs(one))):
            self._y += 8
            self.canvas.add(Line(12, self._y, self._right, self._y, FAINT, 0.6))
            self._y += 6
            self._group(found.get(label, Group(label, [], 0)))

    def _group(self, group: Group) -> None:
        top = self._y
        numbers = [str(n + 1) for n in range(MAX_PLOIDY) if max(group.copies, 0) >> n & 1]
        if len(numbers) == 1:
            self._heading(f"Haplotype {numbers[0]}")
            self._haplotype(group.copies.bit_length() - 1)
        elif numbers:
            self._heading(f"Any of {','.join(numbers)}", size=12 if len(numbers) < 6 else 10)
        else:
            self._heading(_HEADINGS[group.copies], COPY if group.copies == OTHER_COPY else INK)
        if group.copies > 0 and group.cpgs is not None and len(group.cpgs):
            self._methylation(group.cpgs)
        reads, rows = self._fitting(group.reads)
        for read, row in zip(reads, rows, strict=True):
            self._read(read, self._y + row * ROW)
        some = f"{len(reads):,} of " if len(reads) < group.size else ""
        count = f"{some}{group.size:,} read{'s' * (group.size != 1)}"
        self.canvas.add(Text(12, top + TRACK + 9, count + self._origin(group), 10, MUTED))
        self._y = max(self._y + (max(rows, default=0) + 1) * ROW, top + 2 * TRACK + 2)

    def _origin(self, group: Group) -> str:
        """Only if it is the same in every phase set of the picture."""
        sets = {site.phase_set for site in self._shown.values() if site.phase_set is not None}
        parents = {self._scene.parents.get(name) for name in sets}
        if group.copies not in (1, 2) or len(parents) != 1 or None in parents:
            return ""
        return ", father" if (parents == {"father"}) == (group.copies == 1) else ", mother"

    def _methylation(self, cpgs: Array) -> None:
        """A bar for the share of methylated calls in each stretch."""
        places, owners = np.unique_inverse(cpgs["position"])
        cells = (np.array([self._x(place) for place in places.tolist()]) // CPG_CELL).astype(int)
        calls, methylated = (
            np.bincount(cells[owners], own) for own in (None, cpgs["is_methylated"])
        )
        for cell in np.flatnonzero(calls).tolist():
            level = methylated[cell] / calls[cell]
            x, height, tip = cell * CPG_CELL, level * CPG_TRACK, f"{level:.0%} methylated"
            self.canvas.add(
                Box(x, self._y, CPG_CELL, CPG_TRACK, UNMETHYLATED, tip),
                Box(x, self._y + CPG_TRACK - height, CPG_CELL, height, METHYLATED, tip),
            )
        self._legend |= {"CpGs: methylated": METHYLATED, "CpGs: unmethylated": UNMETHYLATED}
        self._y += CPG_TRACK + 5

    def _haplotype(self, number: int) -> None:
        """Its alleles, as the VCF has them."""
        for index, site in self._shown.items():
            if number < len(site.haplotypes):
                colour = self._colour(site, site.haplotypes[number], is_clear=True)
                self._cell(index, self._y, TRACK, colour, _details(site))
        self._y += TRACK + 5

    def _fitting(self, reads: list[Read]) -> tuple[list[Read], list[int]]:
        """As many as MOST_ROWS hold, and the row of each.

        They are taken evenly, but the few that cross a weak join are what one wants to see.
        """
        reads = sorted(reads, key=lambda read: read.parts[0])
        spans = [(self._x(r.parts[0][0]), self._x(max(end for _, end in r.parts))) for r in reads]
        crossing = [
            n for n, (a, b) in enumerate(spans) if any(a < c < d < b for c, d in self._weak)
        ]
        count = len(reads)
        while True:
            even = (number * len(reads) // count for number in range(count))
            chosen = sorted({*even, *crossing[: MOST_ROWS // 2]})
            rows = _pack((spans[number] for number in chosen), gap=4)
            if (needed := max(rows, default=0) + 1) <= MOST_ROWS:
                return [reads[number] for number in chosen], rows
            count = count * MOST_ROWS // needed

    def _read(self, read: Read, y: float) -> None:
        parts = [(self._x(start), self._x(end)) for start, end in read.parts]
        if len(parts) > 1:
            self.canvas.add(Line(parts[0][1], y + BAR / 2, parts[-1][0], y + BAR / 2, FAINT, 0.8))
        for left, right in parts:
            self.canvas.add(Box(left, y, max(right - left, 1), BAR, READ, read.name))
        for seen in read.sightings:
            colour = self._colour(self._shown[seen.site], seen.allele, seen.is_clear)
            self._cell(seen.site, y, BAR, colour)

    def _colour(self, site: Site, allele: int, is_clear: bool) -> str:
        rank = min(allele + (site.alleles[0] is not None), len(ALLELES) - 1)
        if rank > 1:
            self._legend[f"ALT {rank}"] = ALLELES[rank]
        return (ALLELES if is_clear else FADED)[rank]

    def _key(self) -> None:
        scene, x = self._scene, float(LEFT)
        self._y += 20
        entries = {"REF": ALLELES[0], "ALT": ALLELES[1], "pale: the read is unsure": FADED[1]}
        for meaning, colour in (entries | dict(sorted(self._legend.items()))).items():
            if x + (width := text_width(meaning, 10) + 26) > LEFT + PLOT:
                x, self._y = LEFT, self._y + 17
            self.canvas.add(Box(x, self._y - 5, 10, 10, colour), Text(x + 14, self._y, meaning, 10))
            x += width
        hidden = {"without a site here": scene.uninformative, "mapped poorly": scene.poorly_mapped}
        note = ", ".join(f"{count:,} {why}" for why, count in hidden.items() if count)
        if not self._shown or note:
            self._y += 18
            note = (
                f"Alignments not drawn: {note}." if self._shown else "No call here is heterozygous."
            )
            self.canvas.add(Text(LEFT, self._y, note, 10, MUTED))
        self._y += 16


def _pack(spans: Iterable[tuple[float, float]], gap: float) -> list[int]:
    """The first row with room for each span. They come in order of their starts."""
    ends: list[float] = []
    rows = []
    for start, end in spans:
        row = next((n for n, last in enumerate(ends) if last + gap <= start + 0.01), len(ends))
        ends[row : row + 1] = [end]
        rows.append(row)
    return rows


def _room_for(
    width: float, left: float, right: float, taken: Sequence[tuple[float, float]]
) -> float | None:
    """Where the first gap starts that is wide enough."""
    for start, end in [*taken, (right, right)]:
        if start - left >= width:
            return left
        left = end
    return None


def _doubt(site: Site) -> tuple[str, str] | None:
    """Its entry in the key, and its colour."""
    if site.is_other_copy:
        return "false call, made by another copy", COPY
    if site.phase_set is None:
        return "unphased site", SETS[1]
    return (f"weak site, PQ under {WEAK}", "#f08a9b") if site.pq < WEAK else None


_LONGEST_SPELLED = 8  # bases of REF and ALT together


def _label(site: Site) -> str:
    changes = [_change(one, site.kind) for one in site.alleles if one]
    prefix = "repeat " if site.kind == Kind.REPEAT else ""
    return f"{site.position:,} {prefix}{', '.join(changes[:2])}{'…' * (len(changes) > 2)}"


def _change(variant: Variant, kind: Kind) -> str:
    ref, alt = variant.ref, variant.alt
    if alt.startswith("<"):
        return f"{alt[1:4]} {variant.length:,} bp" if variant.length else alt[1:-1][:12]
    if not alt.isalpha() and alt != "*":
        return "breakend"
    if len(ref) + len(alt) <= _LONGEST_SPELLED and kind != Kind.REPEAT:
        return f"{ref}>{alt}"
    return f"{len(alt) - len(ref):+,} bp" if len(alt) != len(ref) else f"{len(ref):,} bp changed"


def _details(site: Site) -> str:
    stated = {"PS": site.phase_set or math.nan, "PQ": site.pq, "JQ": site.jq}
    figures = [f"{key} {value:.0f}" for key, value in stated.items() if not math.isnan(value)]
    return ", ".join([_label(site), *(figures if site.haplotypes else ["unphased"])])
