"""Maps and sections in world coordinates, with their wells.

matplotlib's layout engines fit axes to a figure, which leaves gaps around maps of a fixed shape.
Here the figure's height follows from the maps. Lengths are inches, from the top left corner.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import transforms
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from lithogen.geology import Measurements, Wells
from lithogen.plotting.palettes import Dots, Palette, ring
from lithogen.plotting.style import (
    HALO,
    INACTIVE,
    INK,
    RULE,
    WIDTH,
    Picture,
    skip_empty_labels,
    styled,
)
from lithogen.plotting.views import Label, Numbers, View

_TITLE = 0.32  # above a panel, for its title
_TICKS = 0.5  # below a block of panels, for the ticks and the axis label
_LINE = 0.24  # the height of a line of the key
_BAR = 0.72  # the height of a colour bar with its labels
_RIGHT = 0.35  # the right margin
_LETTER = 0.08  # the usual width of a letter
_NARROWEST = 1.5  # a panel takes at least this width, so that its title fits
_TALLEST = 5.2  # the height of a map that stands alone
_OVERVIEW = 11.0  # the width of the overview picture
_EDGE = 0.25  # its margin
_GAP = 0.14  # between its small maps
_LEAST_FOR_NAMES = 2.0  # a narrower panel shows no wells' names
_NAME_SIZE = np.array([4.8, 9.0])
"""The width of a letter of a well's name, and its height, in points."""
_NAME_PLACES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
"""The sides of a well on a map on which its name may stand, the best first."""
_NAME_PLACES_IN_SECTION = ((0, 1), (0, 2), (0, 3))


class Strokes(NamedTuple):
    """Short lines on a map, which show directions."""

    label: str
    segments: Numbers
    colour: str
    width: float


class Map(NamedTuple):
    """One thing to show in every view."""

    title: str
    cells: Callable[[View], NDArray[Any]]
    palette: Palette
    strokes: Sequence[Strokes] = ()

    @classmethod
    def of(cls, title: str, cells: NDArray[Any], palette: Palette) -> "Map":
        """Show an array on the whole grid."""
        return cls(title, lambda view: view.take(cells), palette)


class Group(NamedTuple):
    """Panels of one shape under one heading, in at most `tallest` inches."""

    heading: str
    panels: Sequence[tuple[View, Map]]
    tallest: float

    @classmethod
    def of(cls, view: View, maps: Sequence[Map], tallest: float) -> "Group":
        return cls(view.note(), [(view, one) for one in maps], tallest)


def map_figure(
    views: Sequence[View], maps: Sequence[Map], wells: Wells | Measurements | None
) -> Picture:
    """Draw all the maps in each view."""
    if len(views) > 1:
        tallest = 3.4 if len(maps) <= 3 else 5.0
    else:
        tallest = _TALLEST if len(maps) <= 2 else 8.5
    return grouped_figure([Group.of(view, maps, tallest) for view in views], wells)


@styled()
def grouped_figure(groups: Sequence[Group], wells: Wells | Measurements | None) -> Picture:
    """Draw the groups from the top down, then the scales and the key, which they share."""
    layout = _Layout(WIDTH, wells)
    for group in groups:
        layout.block(group)
    return layout.close([panel for group in groups for panel in group.panels])


@styled()
def overview_figure(
    views: Sequence[View],
    small: Sequence[Map],
    large: Map | None,
    wells: Wells | Measurements | None,
) -> Picture:
    """Draw up to four small maps and a large one in the first view, and one map in any others."""
    layout, (view, *others) = _Layout(_OVERVIEW, wells), views
    layout.depth = 0.15
    if large is None:
        layout.block(Group.of(view, small, _TALLEST))
    else:
        _beside(layout, view, small, large)
    for other in others:
        layout.block(Group.of(other, small[:1], _TALLEST))
    return layout.close([(one, small[0]) for one in views], bars=large is None)


def _beside(layout: "_Layout", view: View, small: Sequence[Map], large: Map) -> None:
    """Put the large map beside the small ones, or below them if they are flat."""
    layout.note(view.note())
    count, between, shape = len(small), _margin(view) + 0.1, view.shape
    space, top = _OVERVIEW - 2 * _EDGE - between - 0.7, layout.depth + _TITLE
    if shape < 0.35:
        width = side = space
        columns, left = 1, _EDGE + between
        x, y = left, top + count * (width * shape + _TITLE)
    else:
        columns, rows = (count, 1) if shape > 1.8 or count == 3 else (math.ceil(count / 2), 2)
        # The large map is as high as the rows of small ones, with the titles between them.
        extra = (rows - 1) * _TITLE / shape
        width = (space - extra - (columns - 1) * _GAP) / (columns + rows)
        width = min(width, (_TALLEST / shape - extra) / rows)
        side, block = rows * width + extra, columns * (width + _GAP) - _GAP
        left = _EDGE + (space - block - side) / 2
        x, y = left + block + between, top
    for index, one in enumerate(small):
        row, column = divmod(index, columns)
        place = left + column * (width + _GAP), top + row * (width * shape + _TITLE)
        layout.panel(view, one, *place, width, _OVERVIEW).set(xticks=[], yticks=[])
    _label_edges(layout.panel(view, large, x, y, side, _OVERVIEW - x - 0.1), view, True, True)
    if bar := large.palette.bar:
        axes = layout.axes(x + side + _GAP, y, 0.13, side * shape)
        layout.figure.colorbar(bar, axes).ax.spines[:].set_visible(False)
    layout.depth = y + side * shape + 0.5


class _Layout:
    """Takes blocks of maps, from the top down."""

    def __init__(self, width: float, wells: Wells | Measurements | None) -> None:
        self.figure, self.wells = Picture((width, 1)), wells
        self.width, self.depth = width, 0.05
        self._boxes: list[tuple[Axes, transforms.Bbox]] = []
        corner = transforms.ScaledTranslation(0, 1, transforms.BboxTransformTo(self.figure.bbox))
        self._from_top = self.figure.dpi_scale_trans + corner

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        box = transforms.Bbox.from_bounds(left, -top - height, width, height)
        self._boxes.append((self.figure.add_axes((0, 0, 1, 1)), box))
        return self._boxes[-1][0]

    def note(self, text: str) -> None:
        if text:
            self.depth += 0.27
            self.figure.text(0.25, 0.05 - self.depth, text, weight="bold", transform=self._from_top)

    def block(self, group: Group) -> None:
        """Draw a group's panels as large as fits."""
        view, tallest = group.panels[0][0], group.tallest
        left, count, gap = _margin(view), len(group.panels), 0.1 + _label_width(view, 0)
        gap = gap if count < 3 else min(gap, 0.25)
        space = self.width - left - _RIGHT

        def widest(columns: int) -> float:
            height = max(tallest / math.ceil(count / columns) - _TITLE, 0.4)
            return min((space + gap) / columns - gap, height / view.shape)

        most = min(count, max(1, int((space + gap) / (_NARROWEST + gap))))
        width = widest(columns := max(range(1, most + 1), key=widest))
        rise, pitch = _TITLE + width * view.shape, max(width, _NARROWEST) + gap
        left += (space - (columns - 1) * pitch - width) / 2
        self.note(group.heading)
        for index, (view, one) in enumerate(group.panels):
            row, column = divmod(index, columns)
            place = left + column * pitch, self.depth + _TITLE + row * rise
            axes = self.panel(view, one, *place, width, pitch - 0.15)
            _label_edges(axes, view, bottom=index + columns >= count, left=not column)
        self.depth += math.ceil(count / columns) * rise + _TICKS

    def panel(
        self, view: View, one: Map, left: float, top: float, width: float, title_width: float
    ) -> Axes:
        height = width * view.shape
        axes = self.axes(left, top, width, height)
        known = None if view.active is None else view.take(view.active)
        view.draw(axes, one.palette.paint(one.cells(view), known))
        size = min(10.5, 10 * title_width / (_LETTER * len(one.title)))
        axes.set_title(one.title, y=1, size=size)  # With no `y`, every tick is measured for it.
        xlim, ylim = np.sort(view.corners, axis=0)[[0, -1]].T
        axes.set(xlim=xlim, ylim=ylim, aspect=view.stretch)
        axes.spines[:].set_visible(False)
        axes.xaxis.set_major_locator(_ticks(width / (_label_width(view, 0) + 0.25), least=1))
        axes.yaxis.set_major_locator(_ticks(height / 0.45, least=2))
        if view.downward:
            axes.yaxis.set_major_formatter(FuncFormatter(lambda z, _: f"{0 - z:.10g}"))
        if len(view.well_rows):
            _draw_wells(axes, view, one.palette.dots(self.wells), width * height)
        _annotate(axes, view, one.strokes, width)
        return axes

    def close(self, panels: Sequence[tuple[View, Map]], bars: bool = True) -> Picture:
        """Add the scales and the key, and give the figure its height."""
        scales = {one.palette.label: bar for _, one in panels if bars and (bar := one.palette.bar)}
        for place, (label, scale) in enumerate(scales.items()):
            middle = self.width * (place + 0.5) / len(scales)
            axes = self.axes(middle - 1.75, self.depth + 0.1, 3.5, 0.13)
            self.figure.colorbar(scale, axes, orientation="horizontal", label=label)
            axes.spines[:].set(edgecolor=RULE, linewidth=0.6)
        if scales:
            self.depth += _BAR
        first = panels[0][1]
        key = first.palette.patches + (first.palette.dots(self.wells).key if self.wells else [])
        key += [
            Line2D([], [], color=s.colour, lw=s.width, label=s.label)
            for s in first.strokes
            if s.label
        ]
        if any(view.has_grey for view, _ in panels):
            key.append(Patch(color=INACTIVE, label="inactive"))
        if widths := [0.55 + _LETTER * len(str(entry.get_label())) for entry in key]:
            columns = len(key) if sum(widths) < self.width else int(self.width / max(widths))
            self.figure.legend(
                handles=key, ncols=columns, loc="upper center", borderaxespad=0,
                bbox_to_anchor=(self.width / 2, -self.depth), bbox_transform=self._from_top,
                handlelength=1.2, handletextpad=0.5, columnspacing=1.6,
            )  # fmt: skip
            self.depth += _LINE * math.ceil(len(key) / columns) + 0.06
        self.figure.set_size_inches(self.width, self.depth + 0.05)
        for axes, box in self._boxes:
            axes.set_position(box.transformed(self._from_top - self.figure.transFigure))
        return self.figure


def _draw_wells(axes: Axes, view: View, dots: Dots, area: float) -> None:
    """Draw wells as framed logs in a section, and otherwise as dots. `area` is the panel's."""
    rows = view.well_rows
    fills, markers = dots.fills[rows], np.broadcast_to(dots.markers, len(dots.fills))[rows]
    if view.logs is not None and (markers == "o").all():
        width = float(np.clip(1.2 * math.sqrt(area), 1.5, 4))
        for colour, extra in ((INK, 2.8), ("white", 1.8)):
            axes.add_collection(_lines(view.logs, colour, width + extra), False)
        axes.add_collection(_lines(view.logs, fills, width), False)
        return
    # Dots shrink as they crowd.
    size = float(np.clip(15 * np.sqrt(area / len(rows)), 1.5, 5.5 if area > 3.5 else 4.5))
    for marker in np.unique(markers).tolist():
        own, dot = markers == marker, size**2 * (1.5 if marker in "^v" else 1)
        x, y = view.well_points[own].T
        axes.scatter(x, y, dot, fills[own], marker=marker, clip_on=False, zorder=3,
                     ec=list(map(ring, fills[own].tolist())), lw=size / 5.5)  # fmt: skip


def _annotate(axes: Axes, view: View, strokes: Sequence[Strokes], width: float) -> None:
    if view.lines:
        lines = _lines(view.lines, INK, 1.0, 2, path_effects=HALO)
        axes.add_collection(lines if view.logs is None else _lines(view.lines, "white", 0.8, 2))
    for one in strokes:
        axes.add_collection(_lines(one.segments, one.colour, one.width, 2.5), False)
    text: dict[str, Any] = {"textcoords": "offset points", "path_effects": HALO, "zorder": 4}
    if width > _LEAST_FOR_NAMES:
        for (name, point), offset in _placed_names(view, width):
            axes.annotate(name, tuple(point), offset, ha="center", va="center", size=7.5, **text)
    for name, point in view.zone_names:
        axes.annotate(name, tuple(point), (4, 0), va="center", size=8.5, weight="bold", **text)


def _placed_names(view: View, width: float) -> Iterator[tuple[Label, tuple[float, float]]]:
    """Find for each well's name an offset, in points, at which it touches no earlier name.

    A name that has no such place is left out.
    """
    scale = 72 * width / np.ptp(view.corners[:, 0]) * np.array([1, view.stretch])
    places = _NAME_PLACES if view.logs is None else _NAME_PLACES_IN_SECTION
    taken = [(label.point * scale, np.full(2, 2.0)) for label in view.well_names]
    for label in view.well_names:
        half = _NAME_SIZE * (len(label.text), 1) / 2
        for place in places:
            offset = place * (half + 4.5)
            middle = label.point * scale + offset
            if all((np.abs(middle - at) >= half + reach).any() for at, reach in taken):
                taken.append((middle, half))
                yield label, tuple(offset)
                break


def _lines(
    lines: Any, colours: Any, width: float, zorder: float = 3, **more: Any
) -> LineCollection:
    return LineCollection(lines, colors=colours, lw=width, capstyle="butt", zorder=zorder, **more)


def _label_width(view: View, axis: int) -> float:
    """Find the width of a tick label on the horizontal axis, 0, or the vertical one, 1."""
    ends = view.corners[:, axis]
    decimals = max(0, math.ceil(-math.log10(np.ptp(ends) / 8)))
    return _LETTER * max(len(f"{value:.{decimals}f}") for value in ends)


def _margin(view: View) -> float:
    return 0.42 + _label_width(view, 1)


def _label_edges(axes: Axes, view: View, bottom: bool, left: bool) -> None:
    axes.tick_params(bottom=bottom, labelbottom=bottom, left=left, labelleft=left)
    axes.set(xlabel=view.labels[0] if bottom else "", ylabel=view.labels[1] if left else "")
    skip_empty_labels(axes)


def _ticks(count: float, least: int) -> MaxNLocator:
    return MaxNLocator(int(np.clip(count, 1, 7)), steps=[1, 2, 5, 10], min_n_ticks=least)
