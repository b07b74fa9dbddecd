"""Wells for a model and a grid, from files, from tables or from logs that are already parsed."""

from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lithogen.blocking.cells import block
from lithogen.blocking.crossings import Cells
from lithogen.errors import InputError
from lithogen.formats.points.codes import Translation, check_codes
from lithogen.formats.points.logs import POINT, Logs
from lithogen.formats.points.parsing import parse_wells
from lithogen.geology import Band, Facies, Grid, Measurements, ModelInfo, Wells
from lithogen.geology.wells import noted
from lithogen.messages import Note, Understood, log_note, quoted
from lithogen.number_text import MISSING_NUMBERS
from lithogen.well_keywords import PARSING


def read_wells(
    source: object,
    *,
    collars: object = None,
    survey: object = None,
    columns: Mapping[str, str | int] | None = None,
    facies: Mapping[Any, int | str | None] | None = None,
    intervals: Mapping[Any, Any] | None = None,
    depth: Sequence[float] | None = None,
    z_is: str | None = None,
    datum: float | None = None,
    depth_unit: str | None = None,
    grid_unit: str | None = None,
    project: str | int | None = None,
    project_from: str | int | None = None,
    bad_rows: str = "refuse",
    missing: Iterable[float | str] = MISSING_NUMBERS,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    legend: Sequence[Facies] = (),
    bands: Sequence[Band] = (),
    axes: int | None = None,
    grid: Grid | None = None,
    whole: Grid | None = None,
    active: ArrayLike | None = None,
    fill: bool = True,
    skip_outside: bool = False,
    by_zone_log: bool = False,
    conflicts: str = "vote",
    note: Note = log_note,
) -> Wells | Measurements:
    """Read points, logs or logged intervals. `docs/formats.md` describes the formats.

    Parameters
    ----------
    source : path, pattern, list of those, DataFrame, dict of columns, or rows
        A pattern is such as "wells/*.las". Rows are (x, y, facies) or (x, y, z, facies).
    collars, survey : the same, optional
        Each hole's position and elevation; and its depths with angles or with positions.
    columns : dict, optional
        Names, or numbers from 1, by role: x, y, z, top, base, datum, well, zone, facies and others.
    facies : dict, optional
        Your codes or words to the model's. "*" is all others, and None skips the rows.
    intervals : dict, optional
        For a continuous model: your codes or words to (low, high), with None for an open end.
    depth : (top, base), optional
        Keep only what lies between these vertical depths, positive down.
    z_is : {"depth", "elevation"}, optional
        In place of what the column's name or the format says.
    datum : float, optional
        The elevation that all depths are measured from, in place of any in the files.
    depth_unit, grid_unit : {"m", "ft"}, optional
        Of depths and elevations whose column states no unit; and of the grid's z.
    project : str or int, optional
        The coordinate system to take positions to, such as "EPSG:32632" or "utm". By default, the
        grid's.
    project_from : str or int, optional
        The system that x and y are in, for tables that do not state theirs; see `docs/gis.md`.
    bad_rows : {"refuse", "skip", "trim"}
        "trim" skips too, but starts an interval that overlaps another where that one ends.
    missing : sequence, optional
        The markers of a missing value. Blanks and NaN always are.
    decimal : {".", ","}, optional
        Where the file does not show which.
    encoding : str, optional
        Of text that is neither Unicode nor Windows-1252.
    sheet : str, optional
        Of a workbook.
    legend : sequence of Facies, optional
        A model's facies, whose names then need no mapping.
    bands : sequence of Band, optional
        A continuous model's bands.
    axes : {2, 3}, optional
        Whether the wells are for a map or a volume. `grid` settles this.
    grid : Grid, optional
        Block the wells on it now. Otherwise that happens when they are conditioned on. With a
        grid, or one zone of it, only the facies inside it need to be known.
    whole : Grid, optional
        The grid that `grid` is one zone of. The wells must reach that, and may all miss the zone.
    active : array of bool, optional
        False in the cells of `grid` that take no data.
    fill : bool
        In a volume, give a log's data to the cells that it crosses between two samples.
    skip_outside : bool
        Leave out the wells that are outside `grid`.
    by_zone_log : bool
        Stretch each log between its picks, so that a sample counts in the zone that it logs.
    conflicts : {"vote", "free"}
        Where logs disagree on a cell's facies, count all their lengths, or leave the cell free.
    note : callable, optional
        Is given each message on what was understood, skipped or assumed. By default it logs them.

    Returns
    -------
    Wells or Measurements
        z is elevation. With `bands` or `intervals`, or a column chosen as the value, low or high,
        the result is `Measurements`. Until it is blocked, an interval shows as its two ends.

    Raises
    ------
    InputError
        If a file is ambiguous, rows are bad, a facies is unknown, or wells miss the grid.

    Examples
    --------
    >>> log = {"hole": ["B1", "B1"], "from": [0, 1], "to": [1, 3], "lithology": ["clay", "sand"]}
    >>> collars = {"hole": ["B1"], "x": [0.5], "y": [0.5], "elevation": [103]}
    >>> grid = lithogen.Grid((1, 1, 3), origin=(0, 0, 100))
    >>> wells = lithogen.read_wells(log, collars=collars, facies={"clay": 0, "sand": 1}, grid=grid)
    >>> wells.points[:, 2].tolist(), wells.facies.tolist()
    ([102.5, 101.5, 100.5], [0, 1, 1])
    """
    parsing = {name: value for name, value in locals().items() if name in PARSING.names}
    if grid is None and (skip_outside or active is not None):
        raise InputError("Skipping the wells outside the grid needs a grid. Give one.", "grid")
    if conflicts not in ("vote", "free"):
        raise InputError(f"`conflicts` is vote or free, not {quoted(conflicts)}.")
    if legend and intervals:
        raise InputError("`intervals` is for continuous models. Map words to codes with `facies`.")
    if (bands or intervals) and facies:
        raise InputError("A continuous model has no facies. Give words values with `intervals`.")
    given = source if isinstance(source, Wells | Measurements) else None
    if given is not None and (grid is None or not len(given)):
        return given
    notes: list[str] = []

    def keep(message: str) -> None:
        notes.append(message)
        note(message)

    if given is not None:
        logs = Logs.of(given)
    elif isinstance(source, Logs):
        logs = source
    else:
        parsing |= {"intervals": intervals, "bands": bands, "grid": grid, "axes": axes}
        logs = parse_wells(source, note=keep, **parsing)
    if given is None and (legend or facies) and not logs.are_facies:
        raise InputError("No column plays a value for a model of facies. Name that of the facies.")
    steps = logs.steps if fill else logs.steps[:0]
    logs = replace(logs, steps=steps, by_zone_log=by_zone_log or logs.by_zone_log)
    coded = _Coded(logs, facies or {}, legend, keep)
    wells, mixed = None, 0
    if grid is None or not len(logs.points):
        coded.review(np.arange(len(coded.logs.points)))
    else:
        cells = Cells(grid, _mask(active, grid))
        wells, mixed = block(coded.logs, cells, whole, skip_outside, conflicts, coded.check, keep)
    if given is None:
        wells = coded.logs.unblocked() if wells is None else wells
        return noted(wells, notes, mixed, coded.own_facies, coded.taken_as)
    if wells is None:
        return given
    notes, mixed = [*given.notes, *notes], given.mixed_cells + mixed
    return noted(wells, notes, mixed, given.own_facies, given.taken_as)


def as_wells(
    source: object, model: ModelInfo, grid: Grid | None, **options: Any
) -> Wells | Measurements:
    """Wells for a model, from whatever `read_wells` takes or gives.

    Parameters
    ----------
    source : Wells, Measurements, or what `read_wells` takes
    model : ModelInfo
    grid : Grid or None
        The grid to block logs on, if it is settled.
    **options
        Of `read_wells`, such as `active`, `note`, `collars` and `facies`. `remembered` is an
        earlier mapping of facies or intervals, which holds where the one given now does not.

    Returns
    -------
    Wells or Measurements

    Raises
    ------
    InputError
        As `read_wells` does, and for facies where the model needs values.

    Examples
    --------
    >>> model = lithogen.load("fluvial").info
    >>> lithogen.formats.as_wells([(3, 4, "channel")], model, None).facies.tolist()
    [1]
    """
    if model.bands and isinstance(source, Wells) and len(source):
        raise InputError(
            f"The model {model.name} needs values or intervals, not facies. Give `Measurements`, "
            "or read the wells with `bands=model.bands`.",
            "wells",
        )
    if remembered := options.pop("remembered", None):
        key = "intervals" if model.bands else "facies"
        options[key] = ChainMap(dict(options.get(key) or {}), remembered)
    return read_wells(
        source, legend=model.legend, bands=model.bands, axes=model.axes, grid=grid, **options
    )


def _mask(active: ArrayLike | None, grid: Grid) -> NDArray[np.bool_] | None:
    if active is not None and np.shape(active) != grid.shape:
        raise InputError(
            f"active is shaped {np.shape(active)}, and an array on this grid {grid.shape}. Give "
            "one value a cell.",
            "active",
        )
    return None if active is None else np.asarray(active, bool)


class _Coded:
    """Logs in a model's codes, without the rows that the mapping skips."""

    def __init__(
        self, logs: Logs, mapping: Mapping[Any, Any], legend: Sequence[Facies], note: Note
    ) -> None:
        self._translation, self._legend, self._note = Translation(mapping, legend), legend, note
        self._own = self.logs = logs
        self.own_facies: dict[int | str, str] = {}
        self.taken_as: dict[int | str, int] = {}
        if logs.facies is None:
            return
        codes = [self._translation.code(own)[0] for own in logs.facies.own]
        wanted = np.array([code is not None for code in codes], bool)[logs.observed.astype(np.intp)]
        if not wanted.all():
            if not wanted.any():
                raise InputError("`facies` skips every row. Map some facies to a code.", "wells")
            note(Understood(f"Skipped {np.sum(~wanted):,} row(s), as `facies` asks.", "Facies"))
        self._own = logs = logs.taken(wanted)
        table = np.array(
            [np.nan if isinstance(code, str | None) else code for code in codes], float
        )
        self.logs = replace(logs, observed=table[logs.observed.astype(np.intp)], facies=None)

    def review(self, used: NDArray[np.intp]) -> None:
        """Check the user's facies in the rows that matter, and record what they became."""
        if classes := self._own.facies:
            numbers, origins = self._own.observed[used], self.logs.origins
            self.own_facies = classes.named(numbers)
            self.taken_as = self._translation.review(
                classes, numbers, lambda row: origins.label(used[row]), self._note
            )

    def check(self, used: NDArray[np.intp]) -> None:
        """Review those rows, and refuse the codes that the model lacks among those of logs."""
        self.review(used)
        logs, logged = self.logs, used[self.logs.log[used] != POINT]
        if logs.are_facies:
            check_codes(
                logs.observed[logged], self._legend, lambda r: logs.origins.label(logged[r])
            )
