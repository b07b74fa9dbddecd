"""What every image format is read into, and the checks that they share."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lithogen.errors import InputError
from lithogen.formats._limits import check_cells
from lithogen.formats._text import Line
from lithogen.geology import Grid
from lithogen.messages import Caution, Note, first_few, quoted
from lithogen.number_text import MISSING_NUMBERS, MISSING_WORDS, decimal_marks, number

_CHUNK = 2**22
_SPACE = re.compile(r"\s")


@dataclass(frozen=True)
class Raster:
    values: np.ma.MaskedArray
    """Shaped (nz, ny, nx), with x, y and z rising along their axes."""
    grid: Grid | None = None
    """Where the file says that it lies."""
    coloured: bool = False
    """Whether the layers are red, green and blue instead."""
    names: Mapping[int, str] = field(default_factory=dict)
    """What the file calls its codes."""
    colours: Mapping[int, str] = field(default_factory=dict)
    """The colour that each code stands for, in a picture of a few colours."""
    sharpened: bool = False
    """Whether blurred edges were removed, so that the colours are known only roughly."""
    degrees: bool = False
    """Whether `grid` is in longitude and latitude."""
    warped: bool = False
    """Whether the file places its cells in a way that no `Grid` can describe."""
    nominal: bool = False
    """Whether `grid` comes from a header that programs often fill with ones and zeros."""
    crs: str = ""
    """The coordinate system, as the file states it. Once it is placed, only one that is known."""
    unit: str = ""
    """The unit of the values, as the file states it."""
    unoriented: bool = False
    """Whether it is a property without its grid, so that its rows run as that grid's file's do."""


@dataclass(frozen=True)
class Choice:
    """What the caller says about a file."""

    name: str
    size: tuple[int, ...] | None
    variable: str | None
    note: Note
    colour: bool = False
    """Whether to keep a photograph's colours."""
    _: KW_ONLY
    sharpen: bool = False
    """Whether to take a picture of a few colours with blurred edges for those colours alone."""
    grid_size: tuple[int, ...] | None = None
    """The size of the run's grid, which a simulator's include file takes for granted."""
    beside: Callable[[str], bytes | None] = lambda _: None
    """The content of the file with the same name and that ending, such as a world file."""
    will_project: bool = False
    """Whether the caller takes the raster to a coordinate system of its own."""
    any_variable: bool = False
    """Whether only the file's grid is wanted."""
    expected: str = (
        "Give a GSLIB, SGeMS, geone, GRDECL, ROFF, VTK, ESRI ASCII, Irap, ZMAP, PNG, JPEG, BMP, "
        "TIFF or .npy file, or a zip of one."
    )

    def shape(self, stated: Sequence[int] | None, way_out: str = "") -> tuple[int, ...]:
        """Give (nz, ny, nx), from the size that the file states, or else the caller's."""
        size = stated or self.size
        if not size:
            raise InputError(f"{self.name} does not state its size. {way_out}")
        check_cells(self.name, size)
        return (*size, 1)[2::-1]

    def column(self, names: Sequence[str]) -> int:
        """Find the chosen variable, else the one named facies, else the first."""
        keys = [(name.split() or [""])[0].casefold() for name in names]
        listing = first_few([quoted(name) for name in names], 8)
        if self.variable is not None:
            for known in ([name.casefold() for name in names], keys):
                if self.variable.casefold() in known:
                    return known.index(self.variable.casefold())
            raise InputError(f"{self.name} has no {quoted(self.variable)}. Choose from {listing}.")
        if "facies" not in keys and len(names) > 1 and not self.any_variable:
            problem = f"{self.name} holds {listing}. The first was read."
            self.note(Caution(problem, "For another, add its name to the file's, after a colon."))
        return keys.index("facies") if "facies" in keys else 0


def placed(
    values: np.ma.MaskedArray, corner: ArrayLike, across: ArrayLike, down: ArrayLike
) -> Raster:
    """Place a raster by the outer corner of its first cell, and the world steps along a
    row and to the next row. The rows are turned to run anticlockwise from the columns.
    """
    start, step, row = np.array([corner, across, down], float)
    _, ny, nx = values.shape
    with np.errstate(all="ignore"):
        if step[0] * row[1] < step[1] * row[0]:
            values, start, row = values[:, ::-1], start + ny * row, -row
        cell = math.hypot(*step), math.hypot(*row)
        if not (abs(step @ row) < 1e-6 * math.prod(cell) < math.inf and np.isfinite(start).all()):
            return Raster(values, warped=True)
    rotation = round(math.degrees(math.atan2(step[1], step[0])), 9) + 0.0
    grid = Grid((nx, ny), start.tolist(), cell, rotation)
    # Tiny cells far from the origin, within the range of longitude and latitude.
    degrees = (
        max(cell) < 0.02 and abs(start[0]) <= 360 and abs(start[1]) <= 90 < 90 * abs(start).max()
    )
    return Raster(values, grid, degrees=bool(degrees))


def is_clockwise(origin: NDArray[Any], a: NDArray[Any], b: NDArray[Any]) -> bool:
    """Tell whether the way from `origin` to `b` lies clockwise of that to `a`, on a map."""
    with np.errstate(all="ignore"):
        (ax, ay), (bx, by) = (a - origin)[:2], (b - origin)[:2]
        return bool(ax * by < ay * bx)


def masked(values: NDArray[Any], no_data: Sequence[float] = MISSING_NUMBERS) -> np.ma.MaskedArray:
    """Mask NaN, the markers of no data, and GIS programs' huge stand-ins."""
    mask = np.isin(values, no_data)
    if values.dtype.kind == "f":
        with np.errstate(over="ignore"):
            mask |= np.isin(values, np.array(no_data, values.dtype))  # As the file rounds them.
        mask |= ~(np.abs(values) < np.float64(1e21))
    return np.ma.masked_array(values, mask)


def read_variable(
    text: str,
    after: Line,
    names: Sequence[str],
    shape: Sequence[int],
    choice: Choice,
    no_data: Sequence[float] = MISSING_NUMBERS,
) -> np.ma.MaskedArray:
    """Read one variable of the rows of numbers that follow a header, flat."""
    column, cells = choice.column(names), math.prod(shape)
    parts, start, count = [], after.end, 0
    while start < len(text):
        gap = _SPACE.search(text, start + _CHUNK)
        end = gap.end() if gap else len(text)
        values = _numbers(text, start, end, choice.name)
        parts.append(values[(column - count) % len(names) :: len(names)].copy())
        start, count = end, count + len(values)
    if count != cells * len(names):
        raise InputError(
            f"{choice.name} has {count:,} values, but {' x '.join(map(str, shape[::-1]))} cells "
            f"of {len(names)} variable(s) need {cells * len(names):,}. Correct the header, or "
            "check that the file is whole."
        )
    return masked(np.concatenate(parts), no_data)


def _numbers(text: str, start: int, end: int, name: str) -> NDArray[np.float64]:
    chunk = text[start:end]
    tokens = chunk.split()
    if "_" not in chunk:  # Python would read 1_0 as ten.
        try:
            return np.array(tokens, float)
        except ValueError:
            pass
    spelled = dict.fromkeys(tokens)
    decimal = "," if "." not in decimal_marks(spelled) and "," in chunk else "."
    known = {t: math.nan if t.casefold() in MISSING_WORDS else number(t, decimal) for t in spelled}
    for token, value in known.items():
        if value is None:
            found = re.search(rf"(?<!\S){re.escape(token)}(?!\S)", chunk)
            line = text.count("\n", 0, start + (found.start() if found else 0)) + 1
            raise InputError(f"{name} line {line} has {quoted(token)}. Make it a number.")
    return np.array([known[token] for token in tokens], float)
