"""From what a user gives, as values or as files, to a `Request` of plain values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from lithogen.blocking.wells import as_wells
from lithogen.conditioning import constraints
from lithogen.conditioning.constraints.base import Reading
from lithogen.conditioning.reliability import softened
from lithogen.conditioning.residual.legend import checked_legend, is_skip, settled
from lithogen.conditioning.residual.reading import with_residual
from lithogen.errors import InputError
from lithogen.formats.points.codes import OTHERS
from lithogen.formats.rasters.placed import active_on_grid
from lithogen.geology import Grid, Measurements, ModelInfo, Request, Wells
from lithogen.messages import Note, log_note
from lithogen.results.recoding import RecodedWells


def read_request(
    model: ModelInfo,
    wells: object,
    grid: Grid | Sequence[int] | None,
    n: int,
    seed: int = 0,
    *,
    start: int = 0,
    method: str = "default",
    options: Mapping[str, float] | None = None,
    tolerance: float | None = None,
    reliability: float | Mapping[str, float] | None = None,
    active: ArrayLike | str | PathLike[str] | None = None,
    bad_rows: str = "refuse",
    note: Note = log_note,
    **data: Any,
) -> Request:
    """Read and check the arguments of `Model.condition`."""
    if isinstance(wells, RecodedWells):
        wells = wells.for_model
    if grid is None and wells is not None:
        drawn = settle(model, data, wells, None, bad_rows=bad_rows)
        wells = read = as_wells(wells, drawn, None, bad_rows=bad_rows, note=note)
        grid = Grid.around(read.points, axes=drawn.axes, size=model.fixed_size)
    if not isinstance(grid, Grid):
        grid = Grid(model.usual_size if grid is None else grid)
    if model.has_network and len(grid.size) != model.axes:
        raise InputError(
            f"The model is {model.axes}D and the grid is {len(grid.size)}D. Give "
            f"{model.axes} grid sizes.",
            "grid.size",
        )
    mask = None if active is None else active_on_grid(active, grid, note=note)
    mask = Request(grid, active=mask).active
    reading: dict[str, Any] = {"active": mask, "bad_rows": bad_rows}
    drawn = settle(model, data, wells, grid, **reading)
    blocked = None if wells is None else as_wells(wells, drawn, grid, note=note, **reading)
    if tolerance is None and isinstance(blocked, Measurements):
        tolerance = blocked.tolerance
    request = Request.of(
        grid,
        constraints.read(data, Reading(grid, drawn, mask, note, bad_rows)),
        wells=blocked,
        n=n,
        seed=seed,
        start=start,
        method=method,
        options=options or {},
        active=mask,
        tolerance=tolerance,
    )
    request = with_residual(request, data, model, drawn, note)
    if reliability is None:
        return request
    # This comes last, so that the residual is estimated from every log.
    return softened(request, reliability, checked_legend(request.data, model), note)


def settle(
    model: ModelInfo, given: Mapping[str, Any], source: object, grid: Grid | None, **options: Any
) -> ModelInfo:
    """Return the model with the legend and the axes that it has for these keywords and wells.

    Only overprints and the model "gaussian" change anything. `options` are those of `read_wells`.
    """

    @cache
    def logged() -> Wells | Measurements:
        # Every facies is read as one, since nothing is known of them yet.
        as_one = {key: None if is_skip(to) else 0 for key, to in mapping.items() if key != OTHERS}
        quietly = {"facies": {OTHERS: 0} | as_one, "note": lambda message: None}
        return as_wells(source, replace(model, axes=axes), grid, **options | quietly)

    mapping = options.get("facies") or {}
    axes = model.axes or (len(grid.size) if grid else 0)
    if not axes:
        axes = 2 if source is None else logged().points.shape[1]
    wells = source if source is None or isinstance(source, Wells) else logged
    return settled(model, given, axes, wells, mapping)
