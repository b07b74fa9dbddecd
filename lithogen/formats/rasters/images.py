"""Images from files. A file's content decides its format, not its extension."""

import io
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from numbers import Integral
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from lithogen.errors import InputError
from lithogen.formats import _text
from lithogen.formats._limits import MOST_BYTES, array_header, check_archive, check_cells
from lithogen.formats._support import coordinate_system, reading
from lithogen.formats.rasters import grdecl, gslib, pictures, roff, surfaces, vtk
from lithogen.formats.rasters.facies import without_no_data
from lithogen.formats.rasters.raster import Choice, Raster, masked
from lithogen.geology import Grid
from lithogen.messages import Caution, Note, first_few, log_note, quoted
from lithogen.number_text import number

__all__ = ["MOST_BYTES", "may_be_image", "parse", "read_bands", "read_image", "read_raster"]

_HEADER_LINES = 20_000
_BINARY = (pictures.read, pictures.read_tiff, roff.read, surfaces.read_irap_binary, vtk.read)
_TEXT = (surfaces.read_esri, surfaces.read_irap, surfaces.read_zmap, gslib.read_geone, gslib.read)
_SIDECARS = {*pictures.WORLD_FILES, ".msk", ".prj", ".tab", ".xml", ".ovr", ".md", ".pdf"}


def read_image(
    path: str | PathLike[str],
    *,
    size: Sequence[int] | None = None,
    variable: str | None = None,
    continuous: bool = False,
    missing: Sequence[float] | None = None,
    note: Note = log_note,
) -> np.ma.MaskedArray:
    """Read a map, a section or a volume.

    Parameters
    ----------
    path : path
        A file in any of the image formats, or a zip of one.
    size : sequence of int, optional
        (nx, ny[, nz]), for a file that states none.
    variable : str, optional
        One of several variables by its name, or a TIFF's band by its number from 1.
    continuous : bool
        Keep a picture's every shade. Otherwise a picture of a few colours with blurred edges, as
        antialiasing and JPEG leave them, comes back as those colours alone.
    missing : sequence of float, optional
        The codes that mean no data, besides the file's own and the usual ones such as -999. By
        default, a lone code far from all others is taken for one.
    note : callable
        Takes a message about each thing that was assumed.

    Returns
    -------
    numpy.ma.MaskedArray
        Shaped (ny, nx) or (nz, ny, nx), with row 0 at the lowest y and no-data masked. A vertical
        section is 2D, with row 0 at the bottom. Colour comes back as brightness.

    Raises
    ------
    InputError
        If the file is damaged, too large or of no known format.

    Examples
    --------
    >>> np.save("image.npy", [[0, 1, -999], [1, 1, 0]])
    >>> lithogen.formats.read_image("image.npy").tolist()
    [[0, 1, None], [1, 1, 0]]
    """
    raster = read_raster(Path(path), size, variable, note, sharpen=not continuous)
    return as_bands(raster, str(path), missing, note)[0]


def read_bands(
    path: str | PathLike[str],
    *,
    size: Sequence[int] | None = None,
    variable: str | None = None,
    continuous: bool = False,
    missing: Sequence[float] | None = None,
    note: Note = log_note,
) -> np.ma.MaskedArray:
    """Read an image, and keep a photograph's colours.

    Parameters
    ----------
    path, size, variable, continuous, missing, note
        As for `read_image`.

    Returns
    -------
    numpy.ma.MaskedArray
        With a first axis of bands: red, green and blue for a photograph, else one.

    Raises
    ------
    InputError
        If the file is damaged, too large or of no known format.

    Examples
    --------
    >>> np.save("image.npy", np.eye(4))
    >>> lithogen.formats.read_bands("image.npy").shape
    (1, 4, 4)
    """
    raster = read_raster(Path(path), size, variable, note, colour=True, sharpen=not continuous)
    return as_bands(raster, str(path), missing, note)


def as_bands(
    raster: Raster, name: str, missing: Sequence[float] | None, note: Note
) -> np.ma.MaskedArray:
    """Shape the values (bands, ny, nx) or (bands, nz, ny, nx), with whole numbers as integers."""
    values = raster.values
    if not raster.coloured:
        values = without_no_data(values, name, note, missing, named=raster.names or raster.colours)
        if 1 in values.shape:
            values = values.squeeze(values.shape.index(1))
        values = values[np.newaxis]
    if not values.count():
        raise InputError(f"{name} has no data in any cell. Check its no-data value.")
    data = values.filled(0)
    if data.dtype.kind == "b":
        data = data.astype(np.uint8)
    elif data.dtype.kind == "f" and np.abs(data).max() < 2.0**31 and (data == data.round()).all():
        data = data.astype(np.int32)
    return np.ma.masked_array(np.ascontiguousarray(data), np.ma.getmaskarray(values))


def read_raster(
    path: Path,
    size: Sequence[int] | None,
    variable: str | None,
    note: Note,
    colour: bool = False,
    **more: Any,
) -> Raster:
    """Read a file's values and all that it says about them. `Choice` explains the arguments."""
    if size is not None and not (
        np.shape(size) in ((2,), (3,)) and all(isinstance(n, Integral) for n in size)
    ):
        raise InputError(f"An image's size is two or three whole numbers, not {size}.")
    name, content, beside = _open(path)
    stated = None if size is None else tuple(size)
    choice = Choice(name, stated, variable, note, colour, beside=beside, **more)
    raster = parse(content, choice)
    if not content.startswith(pictures.TIFF_MARKS):  # GDAL has read a TIFF's.
        raster = _with_gdal_notes(raster, choice)
    if raster.grid and not raster.nominal:
        named = raster.crs or (beside(".prj") or b"").decode("utf-8-sig", "replace")
        system, grid = coordinate_system(named, name, note), raster.grid
        # Metres are left unsaid, since a map in metres may well hold heights in feet.
        unit = "" if system.unit == "m" else system.unit
        grid = Grid(grid.size, grid.origin, grid.cell, grid.rotation, unit=unit, crs=system.name)
        degrees = system.degrees or (raster.degrees and not system.name)
        known = named if system.degrees else system.name
        raster = replace(raster, grid=grid, degrees=degrees, crs=known)
    if raster.degrees and not (raster.crs and choice.will_project):
        problem = f"{name} is in degrees of longitude and latitude, which are not lengths: away "
        problem += "from the equator its bodies are stretched east to west."
        note(Caution(problem, "Project it to metres, as with `gdalwarp -t_srs`."))
    return raster


def _with_gdal_notes(raster: Raster, choice: Choice) -> Raster:
    """Apply the .aux.xml in which GDAL keeps what an image's own format cannot hold."""
    text = (choice.beside(".aux.xml") or b"").decode(errors="replace")
    stated = dict(re.findall(r"<(\w+)[^>]*>([^<]*)", text))
    if unapplied := stated.keys() & {"GeoTransform", "GCPList", "Scale", "Offset"}:
        problem = f"The {min(unapplied)} in the .aux.xml of {choice.name} is not applied."
        choice.note(Caution(problem, "Convert the two to a GeoTIFF, as with `gdal_translate`."))
    if (marker := number(stated.get("NoDataValue", "").strip())) is not None:
        raster = replace(raster, values=np.ma.masked_where(raster.values == marker, raster.values))
    return replace(raster, crs=stated.get("SRS", ""), unit=stated.get("UnitType", ""))


def parse(content: bytes, choice: Choice) -> Raster:
    """Read a file's content with the first reader that knows it. The others answer None."""
    for read in (*_BINARY, _read_npy):
        if raster := read(content, choice):
            return raster
    if foreign := _text.binary_format(content[:4096]):
        raise InputError(f"{choice.name} is {foreign}, which is not read here. {choice.expected}")
    text = _text.decode(content, choice.name)
    head = list(islice(_text.lines(text), _HEADER_LINES))
    if head and head[0].text.startswith(("# vtk", "<", "roff-asc")):  # In another encoding.
        plain = text.lstrip().encode()
        raster = vtk.read(plain, choice) or roff.read(plain, choice)
    for read_text in _TEXT if head else ():
        raster = raster or read_text(text, head, choice)
    raster = raster or grdecl.read(text, choice)
    if raster is None:
        raise InputError(
            f"{choice.name} is not an image or a grid that lithogen reads, or is cut short. "
            f"{choice.expected}"
        )
    return raster


def _read_npy(content: bytes, choice: Choice) -> Raster | None:
    if not content.startswith(b"\x93NUMPY"):
        return None
    with reading(choice.name, "a NumPy array"):
        shape, dtype = array_header(io.BytesIO(content), choice.name, len(content))
        if len(shape) not in (2, 3) or dtype.kind not in "biuf":
            raise InputError(
                f"{choice.name} holds {dtype} shaped {shape}. Give numbers shaped (ny, nx) or "
                "(nz, ny, nx)."
            )
        check_cells(choice.name, shape[::-1])
        values = np.load(io.BytesIO(content), allow_pickle=False)
    return Raster(masked(values.reshape(-1, *shape[-2:])))


def _open(path: Path) -> tuple[str, bytes, Callable[[str], bytes | None]]:
    """Give the image's name and content, and a way to the files beside it, on disk or in a zip."""
    content = _text.read_bytes(path, MOST_BYTES)
    if not content.startswith(b"PK\3\4"):

        def on_disk(ending: str) -> bytes | None:
            files = (path.with_name(name) for name in _names(path.name, ending))
            with reading(path, "an image"):
                found = next((f for f in files if f.is_file() and f.stat().st_size), None)
            return _text.read_bytes(found, MOST_BYTES) if found else None

        return str(path), content, on_disk
    check_archive(content, str(path), MOST_BYTES)
    archive = zipfile.ZipFile(io.BytesIO(content))
    images = [name for name in archive.namelist() if not name.endswith("/") and may_be_image(name)]
    if len(images) != 1:
        listing = first_few([quoted(name) for name in images]) or "no image"
        raise InputError(f"{path} holds {listing}. Unpack it, and give one image.")

    def unpack(member: str) -> bytes:
        with reading(path, "a zip"), archive.open(member) as file:
            return file.read(archive.getinfo(member).file_size)

    def in_zip(ending: str) -> bytes | None:
        return next((unpack(n) for n in _names(images[0], ending) if n in archive.NameToInfo), None)

    return f"{quoted(images[0])} in {path}", unpack(images[0]), in_zip


def _names(name: str, ending: str) -> list[str]:
    """GIS programs put an ending in place of the image's own, or after it."""
    stems = name.rpartition(".")[0] or name, name
    return [stem + end for stem in stems for end in (ending, ending.upper())]


def may_be_image(name: str) -> bool:
    """Tell an image from the files that often lie beside one.

    Parameters
    ----------
    name : str
        A file's name.

    Returns
    -------
    bool
        False for hidden files, notes, licences and the side files of GIS programs.

    Examples
    --------
    >>> [lithogen.formats.may_be_image(name) for name in ("map.tif", "map.tfw", "README")]
    [True, False, False]
    """
    path = PurePosixPath(name.casefold())
    return not (path.name.startswith((".", "readme", "licen")) or path.suffix in _SIDECARS)
