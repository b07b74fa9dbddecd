"""A Zarr store for xarray: the NetCDF file's variables, with the latents and the diagnostics.

It is Zarr's format 2, which every reader takes, with consolidated metadata.
"""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import OutputError
from lithogen.formats.writers.netcdf import property_variables, rock, split
from lithogen.formats.writers.settings import Settings
from lithogen.results.contents import Results
from lithogen.system.rows import batch_rows, batches


def check_replaceable(path: Path) -> None:
    """Writing deletes what is at `path`, so that must be a store or an empty folder."""
    stored = (path / ".zgroup").is_file() or (path / "zarr.json").is_file()
    if path.exists() and not stored and (not path.is_dir() or any(path.iterdir())):
        raise OutputError(f"Cannot write {path}: it exists, and is not a Zarr store. Rename it.")


def write(ensemble: Results, path: Path, settings: Settings) -> None:
    import zarr

    rest, cells, fill = split(ensemble, settings)
    rest.attrs["warnings"] = list(ensemble.warnings)
    rest["offsets"] = ("realization", "offset_axis"), ensemble.latents.offsets
    for name, values in ensemble.diagnostics.items():
        rest[name] = "realization", values
    rest.to_zarr(path, zarr_format=2, consolidated=False)
    group, latents = zarr.open_group(path, zarr_format=2), ensemble.latents.values
    _add(group, str(cells.name), ensemble.cells, cells.dims, fill, cells.attrs)
    axes = "realization", *(f"latent_{axis}" for axis in range(latents.ndim - 1))
    _add(group, "latents", latents, axes, None, {})
    stored = {}
    described = property_variables(settings.names, cells, rest.assign(latents=0))
    for name, (title, attributes) in described.items():
        stored[name] = group.create_array(
            title,
            shape=cells.shape,
            dtype=np.float32,
            chunks=(1, *cells.shape[1:]),
            fill_value=np.nan,
            attributes=attributes | {"_ARRAY_DIMENSIONS": list(map(str, cells.dims))},
        )
    for position in range(len(ensemble) if stored else 0):
        for name, drawn in rock(ensemble, settings, position).items():
            stored[name][position] = drawn
    zarr.consolidate_metadata(path, zarr_format=2)


def _add(
    group: Any,
    name: str,
    rows: NDArray[Any],
    axes: Sequence[Hashable],
    fill: float | None,
    attributes: Mapping[Any, Any],
) -> None:
    step = batch_rows(rows)
    plain = {key: np.asarray(value).tolist() for key, value in attributes.items()}
    array = group.create_array(
        name,
        shape=rows.shape,
        dtype=rows.dtype,
        chunks=(step, *rows.shape[1:]),
        fill_value=fill,
        attributes=plain | {"_ARRAY_DIMENSIONS": list(axes)},
        config={"write_empty_chunks": True},
    )
    for number, batch in enumerate(batches(rows)):
        array[number * step : (number + 1) * step] = batch
