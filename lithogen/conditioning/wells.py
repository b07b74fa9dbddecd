"""Wells, checked against a model, and moved from the world to the grid and then to the domain."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search.inequalities import ONE_SIDED, Inequalities
from lithogen.conditioning.search.levels import LEAST_TOLERANCE, FaciesLevels, Levels, ValueLevels
from lithogen.errors import InputError
from lithogen.geology import Grid, Measurements, Request, SoftPoints, Wells
from lithogen.geology.wells import name_rows
from lithogen.messages import Caution
from lithogen.placement.frame import Placement

Rows = NDArray[np.intp]

_USUAL_TOLERANCE = 0.01
"""The share of its band's range by which a realization may miss a measured value."""


@dataclass(frozen=True)
class GridWells:
    """The wells in the user's cells: as inequalities, and row by row as they were given."""

    data: Inequalities
    """In the order of their cells, whatever the order of the rows."""
    cells: Rows
    """Each row's cell."""
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    """What each row's cell must keep within, shaped (rows, bands). For facies, its code."""
    given: Wells | Measurements | None

    def rows_at(self, cells: Rows) -> tuple[int, ...]:
        """List the rows that lie in any of `cells`."""
        if not len(cells):
            return ()
        return tuple(np.flatnonzero(is_among(self.cells, cells)).tolist())


def is_among(cells: Rows, others: Rows) -> NDArray[np.bool_]:
    """Mark the cells that are among the others."""
    if not len(others):
        return np.zeros(len(cells), bool)
    shape = np.vstack([cells, others]).max(axis=0) + 1
    ours, theirs = (np.ravel_multi_index(tuple(some.T), shape) for some in (cells, others))
    return np.isin(ours, theirs)


def tolerances_for(request: Request, levels: Levels) -> NDArray[np.float64]:
    """Work out how far each band may be from a well, in its own unit. Facies get one zero."""
    if not isinstance(levels, ValueLevels):
        if request.tolerance is not None:
            raise InputError(
                "A facies model honours wells exactly. Drop the tolerance.", "tolerance"
            )
        return np.zeros(1)
    if request.tolerance is None:
        return _USUAL_TOLERANCE * levels.ranges
    if request.tolerance < (least := LEAST_TOLERANCE * levels.ranges.max()):
        raise InputError(
            f"`tolerance` is {request.tolerance:g}, finer than this model resolves. Give at least "
            f"{least * 1.01:.3g}.",
            "tolerance",
        )
    return np.full(len(levels.ranges), request.tolerance)


def locate(points: Wells | Measurements | SoftPoints | None, grid: Grid, field: str) -> Rows:
    """Find each point's cell. Raises InputError, for the request's `field`, if one has none."""
    axes = len(grid.size)
    if points is None or not len(points):
        return np.empty((0, axes), np.intp)
    if points.points.shape[1] < axes:
        raise InputError(f"The grid is 3D and the {field} have no z. Add a z column.", field)
    cells, inside = grid.locate(points.points)
    if not inside.all():
        rows = np.flatnonzero(~inside)
        skip = " `skip_outside=True` leaves them out." if field != "earlier_wells" else ""
        where = ", ".join(f"{value:.10g}" for value in points.points[rows[0], :axes])
        raise InputError(
            f"Outside the grid: {name_rows(points.labels, rows)}. The first is at ({where}), and "
            f"the grid is {grid}. Change the grid's size, origin or cell, or remove these rows."
            + skip,
            field,
        )
    return cells


def on_grid(
    wells: Wells | Measurements | None, request: Request, model: str, levels: Levels, field: str
) -> GridWells:
    """Check the wells against the grid, the model and each other, and make their inequalities."""
    cells = locate(wells, request.grid, field)
    if wells is None or not len(wells):
        ends = np.empty((0, levels.variable.width))
        return GridWells(Inequalities.none(cells.shape[1]), cells, ends, ends, wells)
    if request.active is not None and len(rows := np.flatnonzero(~request.active[*cells.T])):
        raise InputError(
            f"In an inactive cell: {name_rows(wells.labels, rows)}. Make these cells active, or "
            "remove these rows.",
            field,
        )
    if isinstance(wells, Wells) and isinstance(levels, FaciesLevels):
        return _facies_on_grid(wells, cells, levels, field)
    if isinstance(wells, Measurements) and isinstance(levels, ValueLevels):
        return _values_on_grid(wells, cells, levels, tolerances_for(request, levels), field)
    needs = "facies codes, not values" if levels.has_bodies else "values or intervals, not facies"
    raise InputError(f"The model {model} needs {needs}. Give those.", field)


def _facies_on_grid(wells: Wells, cells: Rows, levels: FaciesLevels, field: str) -> GridWells:
    legend = levels.variable.legend
    matches = wells.facies[:, None] == [facies.code for facies in legend]
    if len(rows := np.flatnonzero(~matches.any(axis=1))):
        known = " and ".join(f"{facies.code} ({facies.name})" for facies in legend)
        raise InputError(
            f"Unknown facies code in {name_rows(wells.labels, rows)}: the first has "
            f"{wells.facies[rows[0]]}, and the model knows {known}. Map yours with `facies`, or "
            "choose a model that has them.",
            f"{field}.facies",
        )
    index, (first, group) = matches.argmax(axis=1), _by_cell(cells)
    if len(clashes := np.flatnonzero(index != index[first][group])):
        pair = first[group][clashes[0]], clashes[0]
        named = [f"{wells.labels[row]} ({legend[index[row]].name})" for row in pair]
        others = clashes[1:]
        more = f" So do {name_rows(wells.labels, others)}, in theirs." if len(others) else ""
        advice = " Use smaller cells, or keep one of them."
        raise InputError(_disagreement(named, cells[pair[0]]) + more + advice, field)
    codes = wells.facies[:, None].astype(float)
    data = Inequalities.of_facies(cells[first], index[first], levels.fields)
    return GridWells(data, cells, codes, codes, wells)


def _values_on_grid(
    wells: Measurements,
    cells: Rows,
    levels: ValueLevels,
    tolerances: NDArray[np.float64],
    field: str,
) -> GridWells:
    """A value, or an interval narrower than twice the tolerance, is widened to that."""
    bands, narrowest = levels.variable.bands, LEAST_TOLERANCE * levels.ranges
    if wells.low.shape[1] != len(bands):
        raise InputError(
            f"The wells have {wells.low.shape[1]} band(s), and the model has "
            f"{', '.join(band.name for band in bands)}. Give a column for each.",
            field,
        )
    low, high = wells.widened(tolerances)
    beyond = (low > levels.high - narrowest / 2) | (high < levels.low + narrowest / 2)
    if len(rows := np.flatnonzero(beyond.any(axis=1))):
        band = bands[beyond[rows[0]].argmax()]
        raise InputError(
            f"Beyond the model's range: {name_rows(wells.labels, rows)}. Its {band.name} runs from "
            f"{band.low:g} to {band.high:g}. Convert the values to that scale, or remove the rows.",
            field,
        )
    # The rows in one cell must all hold, so the cell gets what their intervals have in common.
    first, group = _by_cell(cells)
    least = np.full((len(first), len(bands)), -np.inf)
    most = -least
    np.maximum.at(least, group, low)
    np.minimum.at(most, group, high)
    if len(empty := np.argwhere(most - least < narrowest)):
        rows, column = np.flatnonzero(group == empty[0, 0]), empty[0, 1]
        pair = np.sort(rows[[low[rows, column].argmax(), high[rows, column].argmin()]])
        named = [wells.labels[row] for row in pair]
        advice = " Use smaller cells or a wider tolerance, or keep one of them."
        raise InputError(_disagreement(named, cells[pair[0]]) + advice, field)
    return GridWells(levels.between(cells[first], least, most), cells, low, high, wells)


def _by_cell(cells: Rows) -> tuple[Rows, Rows]:
    """Group the rows by their cells. Return the first row of each group, and each row's group."""
    flat = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
    _, first, group = np.unique(flat, return_index=True, return_inverse=True)
    return first, group


def _disagreement(named: list[str], cell: Rows) -> str:
    return f"{' and '.join(named)} disagree in cell {tuple(cell[::-1].tolist())}."


def in_domain(wells: GridWells, placement: Placement) -> tuple[Inequalities, tuple[str, ...]]:
    """Move the wells' data to the model's cells, and warn if the model cannot tell some apart."""
    kept, clashing = to_domain(wells.data, placement)
    if not len(clashing):
        return kept, ()
    named = wells.rows_at(wells.data.cells[clashing])
    assert wells.given is not None
    warning = Caution(
        "Some well data differ, and lie closer together than one model cell. They are honoured, "
        "but the geology around them is forced.",
        "Use a smaller `model_cell` or `scale`.",
        [wells.given.names[row] or wells.given.labels[row] for row in named],
    )
    return kept, (warning,)


def to_domain(data: Inequalities, placement: Placement) -> tuple[Inequalities, Rows]:
    """Move data to the model's cells, and list those that contradict another in one of them.

    Where several of the user's cells share a model cell, the tightest bound on each side holds. If
    they contradict each other, the search follows the one nearest to that cell's centre, and the
    correction in the user's cells honours the others.
    """
    if placement.is_identity or not len(data):
        return data, np.empty(0, np.intp)
    moved = replace(data, cells=placement.cells(data.cells))
    keys = np.column_stack([moved.cells, moved.field])
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    off_centre = np.linalg.norm(placement.positions(data.cells) - moved.cells, axis=1)
    nearest = _least_of(group, off_centre)[group]
    is_nearest = (data.cells == data.cells[nearest]).all(axis=1)

    low = np.full(group.max() + 1, -np.inf)
    high = -low
    np.maximum.at(low, group[data.sign > 0], data.bound[data.sign > 0])
    np.minimum.at(high, group[data.sign < 0], data.bound[data.sign < 0])
    clash = (low >= high)[group]

    rows = np.flatnonzero(~clash | is_nearest)
    sides = np.unique(2 * group[rows] + (data.sign[rows] > 0), return_inverse=True)[1]
    tightest = rows[_least_of(sides, -(data.sign * data.bound)[rows])]
    shared = np.minimum(data.half_width, (high - low)[group] / 2)
    half_width = np.where(clash, data.half_width, shared).astype(np.float32)
    kept = replace(moved, half_width=half_width)[tightest]

    differs = (data.sign != data.sign[nearest]) | (data.half_width < ONE_SIDED)
    overruled = np.flatnonzero(clash & ~is_nearest & differs)
    return kept, np.r_[nearest[overruled], overruled]


def _least_of(group: Rows, cost: NDArray[np.floating]) -> Rows:
    """Find, for each group from 0 up, its row with the least cost."""
    order = np.lexsort((cost, group))
    return order[np.unique(group[order], return_index=True)[1]]
