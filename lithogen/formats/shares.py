"""Proportions and probability maps, from what a user gives for each facies to a request's data."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats.points.curves import read_curves
from lithogen.formats.rasters.placed import on_grid
from lithogen.geology import Facies, Grid
from lithogen.geology.shares import Shares, asked, known_code
from lithogen.messages import Note

_NO_DATA = "There the model keeps its own share."


def read_shares(
    given: Mapping[str, Any],
    grid: Grid,
    legend: Sequence[Facies],
    active: NDArray[np.bool_] | None,
    note: Note,
    bad_rows: str,
) -> dict[str, Any]:
    """From the keywords `proportion` and `probability_map`, or from earlier results of this.

    One number or one whole map of the last facies keeps its keyword's name, which any server knows.
    """
    data: dict[str, Any] = {}
    curves = partial(_proportions, bad_rows=bad_rows)
    for name, reader in (("proportion", curves), ("probability_map", _maps)):
        sources = [
            one for key in (name, f"{name}s") for one in sources_by_facies(given.get(key, []))
        ]
        entries = []
        for key, source in sources:
            code = None if key is None else known_code(key, legend, name)
            entries += reader(source, code, grid, legend, note)
        if entries:
            data[f"{name}s"] = [{"facies": code, "values": values} for code, values in entries]
        if [code for code, _ in entries] != [legend[-1].code]:
            continue
        values = entries[0][1]
        if name == "proportion" and values.shape == (1,) and 0 < values[0] < 1:
            data[name] = float(str(data.pop("proportions")[0]["values"][0]))
        elif name == "probability_map" and values.shape == grid.shape:
            used = values if active is None else values[active]
            if ((used >= 0) & (used <= 1)).all():
                data[name] = data.pop("probability_maps")[0]["values"]
    try:
        asked(data, legend, grid.shape, active)
    except InputError as error:
        error.field = str(error.field).removesuffix("s")
        raise
    return data


def sources_by_facies(given: Any) -> Iterator[tuple[object, Any]]:
    """Yield each number, array or file, with the facies that it was given for, or None."""
    if isinstance(given, Mapping):
        stored = given.keys() == {"facies", "values"}
        yield from [(given["facies"], given["values"])] if stored else given.items()
    elif isinstance(given, list | tuple) and (
        not given or any(isinstance(part, Mapping | str | PathLike) for part in given)
    ):
        for part in given:
            yield from sources_by_facies(part)
    else:
        yield None, given


def _maps(
    source: Any, code: int | None, grid: Grid, legend: Sequence[Facies], note: Note
) -> list[tuple[int, Shares]]:
    values = on_grid(source, grid, what="probability_map", gaps=_NO_DATA, note=note)
    with np.errstate(over="ignore"):
        return [(legend[-1].code if code is None else code, values.filled(np.nan).astype("f4"))]


def _proportions(
    source: Any, code: int | None, grid: Grid, legend: Sequence[Facies], note: Note, bad_rows: str
) -> list[tuple[int, Shares]]:
    if isinstance(source, str | PathLike) or hasattr(source, "columns"):
        return read_curves(source, code, grid, legend, note, bad_rows)
    try:
        with np.errstate(over="ignore"):
            values = np.ma.filled(np.ma.asarray(source, np.float32), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A proportion is a number, one number a layer, or a table: {error}.", "proportion"
        ) from error
    if isinstance(source, Real) or not values.ndim:
        values = values.reshape(1)
    return [(legend[-1].code if code is None else code, values)]
