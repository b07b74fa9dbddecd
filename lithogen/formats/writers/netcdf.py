"""An ensemble as an xarray Dataset that follows the CF conventions, and that as NetCDF-4."""

import io
import json
import re
from collections.abc import Collection, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lithogen._version import __version__
from lithogen.errors import InputError
from lithogen.formats._support import optional
from lithogen.formats.writers.layout import active_cells, levels, printable
from lithogen.formats.writers.settings import Settings, with_properties
from lithogen.geology import Grid
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.geology.grid import METRES
from lithogen.geology.plain import to_json
from lithogen.messages import quoted
from lithogen.properties.maps import upright_plan
from lithogen.results.contents import Results
from lithogen.system.rows import batches

if TYPE_CHECKING:
    import xarray

VERSION = 1
_UNITS = {"metre": "m", "foot": "ft", "US survey foot": "US_survey_foot"}


def to_xarray(ensemble: Results, epsg: int | None = None) -> "xarray.Dataset":
    """An ensemble as labelled arrays. This is `Ensemble.to_xarray`.

    Parameters
    ----------
    ensemble : Ensemble
    epsg : int, optional
        The code of the projected coordinate system, if the grid does not know it.

    Returns
    -------
    xarray.Dataset
        With `facies` and `probability`, or `value`, `value_mean` and `value_spread`. Coordinates
        are the cells' centres. On a rotated grid the dimensions are `j` and `i`, and `x` and `y`
        are 2D. On a corner-point grid they are `k`, `j` and `i`, and `x`, `y` and `z` are 3D.
        A case's [properties] are shaped like `facies`, with NaN in inactive cells.
        What each member drew from its case's distributions is in the `drawn_` variables.
        The attribute `data` holds the request's data as JSON, and names their `data_` variables.

    Raises
    ------
    LithogenError
        If xarray is not installed.

    Examples
    --------
    >>> ensemble = lithogen.load("strebelle").sample((32, 24), n=2)
    >>> lithogen.formats.to_xarray(ensemble).facies.dims
    ('realization', 'y', 'x')
    """
    dataset = _dataset(ensemble, epsg)
    names = Settings(**with_properties({}, ensemble)).names
    stacks = {name: np.empty((len(ensemble), *ensemble.grid.shape), np.float32) for name in names}
    for position in range(len(ensemble) if names else 0):
        for name, values in rock(ensemble, Settings(properties=names), position).items():
            stacks[name][position] = values
    cells = dataset["value" if ensemble.bands else "facies"]
    for name, (title, attributes) in property_variables(names, cells, dataset).items():
        dataset[title] = cells.dims, stacks[name], attributes
    return dataset


def property_variables(
    names: Sequence[str], cells: "xarray.DataArray", dataset: "xarray.Dataset"
) -> dict[str, tuple[str, dict[str, str]]]:
    """Give each property a name that the Dataset does not have, and its attributes."""
    taken = {*map(str, (*dataset.variables, *dataset.dims, cells.name))}
    placing = {
        key: cells.attrs[key] for key in ("coordinates", "grid_mapping") if key in cells.attrs
    }
    described = {}
    for name in names:
        attributes = {"long_name": name.replace("_", " "), **placing}
        if name in ("porosity", "water_saturation"):
            attributes["units"] = "1"
        elif name.removeprefix("vertical_") == "permeability":  # CF knows no such unit.
            attributes["long_name"] += " in millidarcies"
        taken.add(title := _unused(name, taken))
        described[name] = title, attributes
    return described


def rock(ensemble: Results, settings: Settings, position: int) -> dict[str, NDArray[np.float32]]:
    """Draw the properties that are written for one member, with NaN in inactive cells."""
    active, drawn = active_cells(ensemble), settings.values(ensemble, position)
    return {name: np.where(active, own, np.nan).astype(np.float32) for name, own in drawn.items()}


def _dataset(ensemble: Results, epsg: int | None) -> "xarray.Dataset":
    """Make all of `to_xarray` but the properties, which a file takes one member at a time."""
    grid = ensemble.grid
    mapping, unit = grid_mapping(Settings(epsg=epsg).crs(grid))
    unit = grid.unit or unit
    axes, coordinates = _coordinates(grid, unit)
    colours = ("band",) * (len(ensemble.bands) > 1)
    variables = _values(ensemble, axes + colours) if ensemble.bands else _facies(ensemble, axes)
    data, arrays = _data(ensemble, axes)
    variables |= arrays | _drawn(ensemble)
    if placing := _geotransform(grid):
        # GDAL heeds the transform only beside a coordinate system, so an unknown one is named.
        unknown = f'LOCAL_CS["unknown",UNIT["{unit}",{METRES.get(unit, 1)}]]'
        mapping = (mapping or {"crs_wkt": unknown}) | placing
    if mapping:
        for dimensions, _, attributes in variables.values():
            attributes |= {"grid_mapping": "crs"} if axes[-1] in dimensions else {}
        variables["crs"] = (), np.int32(0), mapping
    if wells := ensemble.wells:
        for axis, values in zip("xyz", wells.points.T, strict=False):
            described = {"long_name": f"{axis} of the well's cell", "units": unit}
            variables[f"well_{axis}"] = "well", values, described
        for name, values in wells.observed.items():
            column = values if colours else values.ravel()
            variables[f"well_{name}"] = ("well", *colours), column, {"long_name": f"well {name}"}
    numbers = {"standard_name": "realization", "long_name": "realization", "units": "1"}
    model = printable(str(ensemble.provenance.get("model", "a model")))
    return optional("xarray", "Making a Dataset").Dataset(
        variables,
        {"realization": ("realization", ensemble.members.tolist(), numbers), **coordinates},
        {
            "Conventions": "CF-1.11",
            "title": f"Realizations of {model}",
            "history": f"Drawn by lithogen {__version__}",
            "format_version": VERSION,
            "grid": str(grid),
            "provenance": json.dumps(dict(ensemble.provenance)),
            **({"data": json.dumps(data)} if data else {}),
        },
    )


def grid_mapping(crs: str) -> tuple[dict[str, Any], str]:
    """CF's description of a coordinate system, and its unit. With none, metres are assumed."""
    if not crs:
        return {}, "m"
    pyproj = optional("pyproj", "Naming a coordinate system in this format")
    try:
        system = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"There is no coordinate system {quoted(crs)}. Correct `epsg`.") from error
    if not system.is_projected:
        raise InputError(
            f"{crs} is not a projected system, and a grid is in lengths. Correct `epsg`."
        )
    return system.to_cf(), _UNITS.get(system.axis_info[0].unit_name, "m")


def split(
    ensemble: Results, settings: Settings
) -> tuple["xarray.Dataset", "xarray.DataArray", float | None]:
    """The Dataset less its realizations, those to write in batches, and their fill value."""
    dataset, name = _dataset(ensemble, settings.epsg), "value" if ensemble.bands else "facies"
    if ensemble.legend:  # CF wants a coordinate to rise.
        dataset = dataset.sortby("code")
    cells, rest = dataset[name], dataset.drop_vars(name)
    if auxiliary := [str(name) for name in cells.coords if name not in cells.dims]:
        cells.attrs["coordinates"] = " ".join(auxiliary)
    for coordinate in rest.coords.values():
        coordinate.encoding["_FillValue"] = None
    whole = ensemble.legend and ensemble.active is None and ensemble.grid.active is None
    return rest, cells, None if whole else ensemble.variable.inactive


def write(ensemble: Results, path: Path, settings: Settings) -> None:
    import h5netcdf

    rest, cells, fill = split(ensemble, settings)
    encoding: dict[Any, Any] = {name: {"zlib": True} for name in rest.data_vars}
    # CF allows text only in a label, which is an array of characters.
    labels = (name for name, array in rest.variables.items() if array.dtype.kind == "U")
    encoding |= {name: {"dtype": "S1"} for name in labels}
    path.write_bytes(rest.to_netcdf(engine="h5netcdf", encoding=encoding))
    with _Guarded(path, "r+") as file:
        with h5netcdf.File(file, "r+") as root:
            create = partial(
                root.create_variable,
                dimensions=cells.dims,
                chunks=(1, *cells.shape[1:]),
                compression="gzip",
            )
            variable = create(cells.name, dtype=cells.dtype, fillvalue=fill)
            variable.attrs.update(cells.attrs)
            start = 0
            for batch in batches(ensemble.cells):
                variable[start : start + len(batch)] = batch
                start += len(batch)
                if file.failure:
                    break
            stored = {}
            for name, (title, attributes) in property_variables(
                settings.names, cells, rest
            ).items():
                stored[name] = create(title, dtype=np.float32, fillvalue=np.nan)
                stored[name].attrs.update(attributes)
            for position in range(len(ensemble) if stored else 0):
                if file.failure:
                    break
                for name, values in rock(ensemble, settings, position).items():
                    stored[name][position] = values
        if file.failure:
            raise file.failure


class _Guarded(io.FileIO):
    """Keeps a failure from HDF5, which does not recover cleanly from a full disk."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


def _facies(ensemble: Results, axes: tuple[str, ...]) -> dict[str, Any]:
    legend = ensemble.legend
    codes = np.array([facies.code for facies in legend], ensemble.facies.dtype)
    # CF allows few characters in a meaning.
    words = [re.sub(r"[^\w.+@-]+", "_", f.name, flags=re.ASCII).strip("_") for f in legend]
    words = [
        word if word and words.count(word) == 1 else f"{word or 'facies'}_{facies.code}"
        for word, facies in zip(words, legend, strict=True)
    ]
    flags = {
        "long_name": "facies",
        "flag_values": codes,
        "flag_meanings": " ".join(words),
        "facies_names": json.dumps([facies.name for facies in legend]),
        "inactive_code": ensemble.variable.inactive,
    }
    shares = np.array([ensemble.probability(facies.code) for facies in legend], np.float32)
    shares[:, ~active_cells(ensemble)] = np.nan
    share = {"long_name": "share of the realizations that have the facies", "units": "1"}
    return {
        "facies": (("realization", *axes), ensemble.facies, flags),
        "probability": (("code", *axes), shares, share),
        "code": (("code",), codes, {"long_name": "facies code"}),
    }


def _values(ensemble: Results, axes: tuple[str, ...]) -> dict[str, Any]:
    """Not called `values` or `mean`, which are methods of a Dataset."""
    names = [printable(band.name) for band in ensemble.bands]
    mean, spread = ensemble.mean_and_spread()
    return {
        "value": (("realization", *axes), ensemble.values, {"long_name": ", ".join(names)}),
        "value_mean": (axes, mean, {"long_name": "mean"}),
        "value_spread": (axes, spread, {"long_name": "standard deviation"}),
        **({"band": (("band",), names, {"long_name": "colour"})} if "band" in axes else {}),
    }


def _drawn(ensemble: Results) -> dict[str, Any]:
    """Name what each member drew, such as "Lower.azimuth", in the few characters that CF allows."""
    variables: dict[str, Any] = {}
    for title, values in ensemble.drawn.items():
        name = _unused(re.sub(r"\W+", "_", f"drawn_{title}", flags=re.ASCII), variables)
        variables[name] = ("realization",), values, {"long_name": printable(title)}
    return variables


def _unused(stem: str, taken: Collection[str]) -> str:
    names = (f"{stem}_{number}" if number else stem for number in count())
    return next(name for name in names if name not in taken)


def _data(ensemble: Results, axes: tuple[str, ...]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The request's data as JSON values, and the variables that those name in place of arrays."""
    variables: dict[str, Any] = {}
    shape = ensemble.grid.shape

    def keep(keyword: str, array: NDArray[Any]) -> str:
        name = _unused(f"data_{keyword}", variables)
        on_grid = array.shape in (shape, shape[-2:])
        own = tuple(f"{name}_axis_{axis}" for axis in range(array.ndim))
        described = {"long_name": f"{keyword.replace('_', ' ')}, as given"}
        variables[name] = axes[-array.ndim :] if on_grid else own, array, described
        return name

    data = {name: to_json(value, partial(keep, name)) for name, value in ensemble.data.items()}
    return data, variables


def _coordinates(grid: Grid, unit: str) -> tuple[tuple[str, ...], dict[str, Any]]:
    east, north = (
        {"standard_name": f"projection_{axis}_coordinate", "long_name": name, "units": unit}
        for axis, name in (("x", "easting"), ("y", "northing"))
    )
    up = {"standard_name": "altitude", "long_name": "elevation", "units": unit, "positive": "up"}
    if isinstance(grid, CornerPointGrid) and not grid.regular:
        axes: tuple[str, ...] = ("k", "j", "i")
        x, y, z = np.moveaxis(grid.centres(), -1, 0)
        rows = np.arange(1, grid.size[1] + 1)[:: -1 if grid.source.rows_reversed else 1]
        numbers = grid.layer_numbers(), rows, np.arange(1, grid.size[0] + 1)
        return axes, {"x": (axes, x, east), "y": (axes, y, north), "z": (axes, z, up)} | {
            axis: (axis, values, {"long_name": f"{axis.upper()} in the grid's file", "units": "1"})
            for axis, values in zip(axes, numbers, strict=True)
        }
    x, y = np.moveaxis(grid.columns(), -1, 0)
    axes = ("j", "i") if grid.rotation else ("y", "x")
    coordinates: dict[str, Any] = {
        "x": (axes, x, east) if grid.rotation else ("x", x[0], east | {"axis": "X"}),
        "y": (axes, y, north) if grid.rotation else ("y", y[:, 0], north | {"axis": "Y"}),
    }
    if len(grid.size) == 2:
        return axes, coordinates
    heights = "z", levels(grid)[:-1] + grid.cell[2] / 2, up | {"axis": "Z"}
    return ("z", *axes), coordinates | {"z": heights}


def _geotransform(grid: Grid) -> dict[str, str]:
    """Place upright columns whose x and y are no dimensions. GDAL then keeps the rows' order."""
    plan = upright_plan(grid)
    if plan is None or (grid.regular and not grid.rotation):
        return {}
    nodes = plan.nodes()
    (x, y), across, down = nodes[0, 0], nodes[0, 1] - nodes[0, 0], nodes[1, 0] - nodes[0, 0]
    return {
        "GeoTransform": " ".join(
            f"{v:.15g}" for v in (x, across[0], down[0], y, across[1], down[1])
        )
    }
