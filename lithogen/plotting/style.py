"""How every figure looks, whatever the user's own matplotlib settings are."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patheffects import withStroke
from PIL import Image

from lithogen.system.files import atomic

WIDTH = 9.0
"""Inches."""
INK = "#1d2833"
MUTED = "#566370"
RULE = "#c5ccd3"
INACTIVE = "#d5d9dd"
LINE = "#2a6f8e"
"""The colour of an ensemble in a chart."""
REFERENCE = "#c4500b"
"""The colour of what it is compared with, and of wells that a warning names."""
HALO: Any = [withStroke(linewidth=2.2, foreground="white")]
"""Keeps text and lines clear on top of cells."""
_LARGE_FILE = 200_000
"""Bytes. A larger picture is stored in 256 colours."""
_LONGEST_NAME = 24
_EAST_ASIAN_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")
_SETTINGS = {
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titlepad": 6.5,
    "axes.edgecolor": RULE,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "grid.color": "#e9ecef",
    "legend.frameon": False,
    "xtick.color": RULE,
    "ytick.color": RULE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply lithogen's matplotlib settings until the block ends."""
    fonts = ["DejaVu Sans", *sorted(set(_EAST_ASIAN_FONTS) & set(get_font_names()))]
    with (
        matplotlib.style.context(["default", _SETTINGS, {"font.family": fonts}]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Picture(Figure):
    """A figure that pyplot knows nothing of, and that a notebook shows all the same."""

    def png(self, dpi: float = 160) -> bytes:
        packed = io.BytesIO()
        self._image(dpi).save(packed, "PNG", dpi=(dpi, dpi))
        return packed.getvalue()

    def data_url(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png()).decode()

    def save(self, path: str | PathLike[str], pixels: int = 1500) -> None:
        """Write a small PNG of that width. It replaces an earlier file only once it is whole."""
        image = self._image(pixels / self.get_figwidth())
        with atomic(Path(path)) as scratch:
            image.save(scratch, "PNG")
            if scratch.stat().st_size > _LARGE_FILE:
                few = image.quantize(method=Image.Quantize.MAXCOVERAGE)
                few.save(scratch, "PNG", optimize=True)

    def keyed(self, handles: Sequence[Artist] = ()) -> "Picture":
        """Add a key of `handles` below the figure, or else of whatever has a label."""
        found = handles or [h for axes in self.axes for h in axes.get_legend_handles_labels()[0]]
        if entries := list({handle.get_label(): handle for handle in found}.values()):
            short_names = sum(len(str(entry.get_label())) + 8 for entry in entries) < 110
            columns = len(entries) if short_names else 4
            self.legend(handles=entries, loc="outside lower center", ncols=columns)
        return self

    def _image(self, dpi: float) -> Image.Image:
        """Draw it once. `savefig` would draw it twice, the first time only to lay it out."""
        own_canvas, own_dpi = self.canvas, self.dpi
        try:
            self.set_dpi(dpi)
            with styled():
                (canvas := FigureCanvasAgg(self)).draw()
            return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        finally:
            self.set_canvas(own_canvas)
            self.set_dpi(own_dpi)

    def _repr_png_(self) -> bytes:
        return self.png(dpi=100)


def panels(
    rows: int, columns: int, height: float, width: float = WIDTH, **more: Any
) -> tuple[Picture, Any]:
    """Make a figure with space for a key, and its rows of axes, each `height` inches high."""
    size = max(width, WIDTH), 0.8 + rows * height
    figure = Picture(size, layout=ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.07))
    return figure, figure.subplots(rows, columns, squeeze=False, **more)


def skip_empty_labels(axes: Axes) -> None:
    """Fix the place of an axis' label if it has none, or matplotlib measures every tick for it."""
    for axis, place in ((axes.xaxis, (0.5, -0.1)), (axes.yaxis, (-0.1, 0.5))):
        if not axis.get_label_text():
            axis.set_label_coords(*place)


def short(text: str) -> str:
    """Cut a name to one line that fits beside a figure."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return line if len(line) <= _LONGEST_NAME else line[: _LONGEST_NAME - 1] + "…"
