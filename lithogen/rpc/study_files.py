"""A case and the files that it reads, into a `RunStudyRequest` and out of one."""

import csv
import glob
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from fnmatch import fnmatch
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats._support import reading
from lithogen.formats.grids.parts import grid_parts
from lithogen.formats.points.sources import expanded
from lithogen.formats.rasters.pictures import WORLD_FILES
from lithogen.geology.corner_point import ECLIPSE_UNITS
from lithogen.messages import quoted
from lithogen.rpc import arrays
from lithogen.rpc.credentials import File
from lithogen.rpc.v1 import lithogen_pb2 as pb
from lithogen.study.case import read_case

_CASE = "case.toml"
_SIDE_FILES = {*WORLD_FILES, ".prj", ".aux.xml", ".msk", ".tab", ".shx", ".dbf", ".cpg"}
"""The endings of what a raster or a Shapefile has beside it."""
_ANY_TYPE = tuple(kind for kind in pb.DataType.values() if kind)
_AT_ONCE = 2**16
"""So many numbers are spelled at a time."""


def gathered(case: File | Mapping[str, Any], more: Iterable[File]) -> pb.RunStudyRequest:
    """Put a case in a request, with the files that it names, their parts, and `more`."""
    import tomlkit

    read = read_case(case)
    path = _whole(_CASE if isinstance(case, Mapping) else case)
    named = [file for file in map(_whole, read.inputs) if file != path]
    files = {*named, *(part for file in named for part in (*grid_parts(file), *_beside(file)))}
    for extra in expanded(more):
        files |= (
            {file for file in extra.rglob("*") if file.is_file()} if extra.is_dir() else {extra}
        )
    files = set(map(_whole, files)) - {path}
    try:
        root = Path(os.path.commonpath([path, *files])) if files else path.parent
    except ValueError:
        raise InputError("The case's files are on several drives. Put them on one.") from None
    given = dict(case) if isinstance(case, Mapping) else tomllib.loads(read.text)
    portable = _portable(given, path.parent, named)
    message = pb.RunStudyRequest(
        case_toml=read.text if read.text and portable == given else tomlkit.dumps(portable),
        case_name=path.relative_to(root).as_posix(),
    )
    for file in sorted(files):
        with reading(file, "a file"):
            message.files.add(name=file.relative_to(root).as_posix(), content=file.read_bytes())
    return message


def _whole(path: File) -> Path:
    """Make a path absolute without following links, so that it keeps the name that a case uses."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def _beside(file: Path) -> list[Path]:
    return [
        other
        for other in file.parent.glob(f"{glob.escape(file.stem)}.*")
        for start in (file.stem, file.name)
        if other.name.removeprefix(start).lower() in _SIDE_FILES
    ]


def _portable(value: Any, folder: Path, named: list[Path]) -> Any:
    """Give a case's value as TOML holds it, with every path leading from the case's folder."""
    if isinstance(value, Mapping):
        return {str(key): _portable(item, folder, named) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_portable(item, folder, named) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, PathLike):
        value = str(_whole(value))
    if isinstance(value, str) and Path(value).is_absolute():
        # It may be a file, a pattern, or FILE:VARIABLE.
        spellings = [str(_whole(text)) for text in (value, value.rpartition(":")[0] or value)]
        if any(str(file) in spellings or fnmatch(str(file), spellings[0]) for file in named):
            return Path(os.path.relpath(value, folder)).as_posix()
    if not isinstance(value, str | int | float):
        raise InputError(
            f"A case for a server holds files, numbers and arrays, and no {type(value).__name__}. "
            "Save it as a file, or use `lithogen.run(case, load=client.load)`."
        )
    return value


def lay_out(message: pb.RunStudyRequest, folder: Path) -> Path:
    """Write a request's files and its case under `folder`. Returns the case's path."""
    case = pb.StudyFile(name=message.case_name or _CASE, content=message.case_toml.encode())
    for field, file in [("case_name", case), *(("files", file) for file in message.files)]:
        try:
            _write(file, folder)
        except InputError as error:
            raise InputError(f"{quoted(file.name)}: {error}", field) from None
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"{quoted(file.name)} is named twice. Rename one.", field) from None
        except OSError as error:
            raise InputError(f"Cannot keep {quoted(file.name)}: {error.strerror}.", field) from None
    return folder / case.name


def _write(file: pb.StudyFile, folder: Path) -> None:
    parts = file.name.split("/")
    if Path(file.name).anchor or {"", ".", ".."} & set(parts) or re.search(r"[\\\0]", file.name):
        raise InputError('Give it a relative path, with "/" between folders and no "..".')
    if not file.WhichOneof("data"):
        raise InputError("It is empty. Set content, table or arrays.")
    path = folder.joinpath(*parts)
    path.parent.mkdir(parents=True, exist_ok=True)
    if file.HasField("content"):
        with path.open("xb") as binary:
            binary.write(file.content)
        return
    with path.open("x", encoding="utf-8", newline="") as text:
        if file.HasField("table"):
            _write_table(file.table, text)
        else:
            _write_keywords(file.arrays, text)


def _write_table(table: pb.Table, file: TextIO) -> None:
    lengths = {len(column.numbers) + len(column.texts) for column in table.columns}
    if len(lengths) != 1 or any(column.numbers and column.texts for column in table.columns):
        raise InputError("Give it columns of one length, each of numbers or of texts.")
    columns = [column.texts or map(_spelled, column.numbers) for column in table.columns]
    writer = csv.writer(file)
    writer.writerow(column.name for column in table.columns)
    writer.writerows(zip(*columns, strict=True))


def _spelled(number: float) -> str:
    """Spell a number so that it reads back exactly, and a code as the whole number that it is."""
    return "" if np.isnan(number) else repr(number).removesuffix(".0")


def _write_keywords(given: pb.GridArrays, file: TextIO) -> None:
    if len(given.size) != 3 or min(given.size) < 1:
        raise InputError("Give its size as (nx, ny, nz), each above zero.")
    if given.unit not in ("", *ECLIPSE_UNITS.values()):
        raise InputError(f"Its unit is METRES, FEET or CM, not {quoted(given.unit)}.")
    file.write("SPECGRID\n {} {} {} 1 F /\n".format(*given.size))
    for name in ("MAPUNITS", "GRIDUNIT") if given.unit else ():
        file.write(f"{name}\n '{given.unit}' /\n")
    for name in sorted(given.keywords):
        if not re.fullmatch(r"[A-Z][A-Z0-9_]{0,7}", name):
            raise InputError(f"{quoted(name)} is no keyword. Use up to 8 capitals and digits.")
        file.write(name)
        _write_numbers(arrays.read(given.keywords[name], "files", *_ANY_TYPE).ravel(), file)
        file.write(" /\n")


def _write_numbers(values: NDArray[Any], file: TextIO) -> None:
    """Write numbers that read back exactly. Eclipse's mark for one that is left out is `1*`."""
    form = " %.9g" if values.dtype == np.float32 else " %r"
    for first in range(0, len(values), _AT_ONCE):
        part = values[first : first + _AT_ONCE].tolist()
        file.write("\n" + (form * len(part) % tuple(part)).replace("nan", "1*"))
