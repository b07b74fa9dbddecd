"""GeoTIFF: one band a realization of a map, or one band a layer of a single volume.

A map in colour is a single realization too, with its own bands.
"""

import io
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError, OutputError
from lithogen.formats.writers.layout import active_cells, named_cells, names
from lithogen.formats.writers.settings import Settings
from lithogen.geology import Grid
from lithogen.properties.maps import upright_plan
from lithogen.results.contents import Results

MOST_BANDS = 65535
_STRIP_BYTES = 2**18
_CLASSIC_BYTES = 2**32 - 2**25
"""A larger file must be a BigTIFF."""


def check(grid: Grid, settings: Settings) -> None:
    """Refuse a grid that no raster can place, and a coordinate system that does not exist."""
    if upright_plan(grid) is None:
        raise OutputError(
            "A GeoTIFF holds upright columns of equal rectangles, and this grid's are not. Write "
            ".vtu, .roff, .grdecl or .nc, which keep their true positions. For a GIS, write maps, "
            "as with `lithogen maps`."
        )
    check_system(settings.crs(grid))


def check_system(crs: str) -> None:
    """Refuse a coordinate system that does not exist."""
    _georeference(Grid((1, 1)), 1, crs)


def write(ensemble: Results, path: Path, settings: Settings, name: str = "") -> None:
    """Write the cells, or else the property with that `name`."""
    import tifffile

    grid, step = ensemble.grid, -1 if settings.flip_y else 1
    ny, nx = grid.shape[-2:]
    dtype: np.dtype[Any]
    if name:
        titles = [f"{name}_{number:04}" for number in ensemble.members.tolist()]
        arrays, dtype, no_data = _property(ensemble, settings, name), np.dtype(np.float32), np.nan
    else:
        titles, no_data = names(ensemble), ensemble.variable.inactive
        arrays = (cells for _, cells in named_cells(ensemble))
        # GDAL before 3.7 reads int8 as unsigned.
        dtype = np.dtype(np.int16) if ensemble.cells.dtype == np.int8 else ensemble.cells.dtype
    if len(grid.size) == 3:
        titles = [f"layer_{k}" for k in range(grid.size[2])]
    height = min(ny, max(1, _STRIP_BYTES // (nx * dtype.itemsize)))
    strips = (
        zlib.compress(band[row : row + height].astype(dtype).tobytes())
        for cells in arrays
        for band in cells.reshape(-1, ny, nx)[:, ::step]
        for row in range(0, ny, height)
    )
    tifffile.imwrite(
        path,
        strips,
        shape=(len(titles), ny, nx) if len(titles) > 1 else (ny, nx),
        dtype=dtype,
        rowsperstrip=height,
        bigtiff=len(titles) * ny * nx * dtype.itemsize > _CLASSIC_BYTES,
        photometric="rgb" if len(ensemble.bands) == 3 else "minisblack",
        planarconfig="separate" if len(titles) > 1 else None,
        compression="zlib",
        metadata=None,
        extratags=[
            *_georeference(grid, step, settings.crs(grid)),
            *_band_tags(titles, no_data),
        ],
    )


def _property(ensemble: Results, settings: Settings, name: str) -> Iterator[NDArray[Any]]:
    active = active_cells(ensemble)
    for position in range(len(ensemble)):
        yield np.where(active, settings.values(ensemble, position, [name])[name], np.nan)


def write_map(path: Path, raster: Grid, values: NDArray[Any], title: str) -> None:
    """Write one map, with NaN for no data. Its last row comes first, so that north is up."""
    import tifffile

    tags = [*_georeference(raster, -1, raster.crs), *_band_tags([title], np.nan)]
    pixels = values[::-1].astype(np.float32)
    tifffile.imwrite(path, pixels, compression="zlib", metadata=None, extratags=tags)


def _band_tags(titles: Sequence[str], no_data: float) -> list[tuple[Any, ...]]:
    """Make the tags in which GDAL keeps the bands' names and the marker of no data."""
    items = "".join(
        f'<Item name="DESCRIPTION" sample="{band}" role="description">{title}</Item>'
        for band, title in enumerate(titles)
    )
    return [
        ("GDAL_METADATA", "s", 0, f"<GDALMetadata>{items}</GDALMetadata>".encode(), True),
        ("GDAL_NODATA", "s", 0, str(no_data), True),
    ]


def _georeference(grid: Grid, step: int, crs: str) -> list[tuple[Any, ...]]:
    """Take the tags that GDAL gives one pixel, since it alone can spell any coordinate system."""
    import rasterio
    import tifffile

    corner, across, down = grid.nodes()[::step][[0, 0, -1], [0, -1, 0]]
    steps = (across - corner) / grid.size[0], (down - corner) / grid.size[1]
    place = rasterio.Affine(*np.column_stack([*steps, corner]).ravel())
    pixel = {"width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with warnings.catch_warnings(action="ignore"), rasterio.Env(), rasterio.MemoryFile() as memory:
        try:
            memory.open(driver="GTiff", transform=place, crs=crs or None, **pixel).close()
        except rasterio.errors.CRSError as error:
            raise InputError(f"There is no coordinate system {crs}. Correct `epsg`.") from error
        with tifffile.TiffFile(io.BytesIO(memory.read())) as file:
            tags = file.pages.first.tags
            return [tag.astuple() for tag in tags if tag.name.startswith(("Model", "Geo"))]
