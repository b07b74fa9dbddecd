"""The grid of a MODFLOW model: DIS of MODFLOW 6, -2000, -2005 or -NWT, or MODFLOW 6's DISV.

flopy reads only the binary grid file. In text it takes a multiplier of 0 for 0, knows no repeat
counts, and fails on parts of a model that the grid does not need.
"""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats._support import coordinate_system, optional, reading
from lithogen.formats.grids.arrays import Package
from lithogen.formats.grids.mesh import Mesh
from lithogen.geology import pillars
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.geology.grid import METRES, length_unit
from lithogen.messages import Caution, Note, Understood, first_few, quoted
from lithogen.number_text import number, plain

_LENUNI = {"0": "", "1": "ft", "2": "m", "3": "cm"}
_PLACE = ("xll", "yll", "xul")
_OPTIONS = {"xorigin": "xll", "yorigin": "yll", "angrot": "rotation", "length_units": "unit"}
_HARMLESS = re.compile(r"begin|end|nlay|nrow|ncol|ncpl|nvert|nogrb|grb6|export_array_\w+")
_REFERENCE_ENTRY = re.compile(r"""^\s*(\w+)[ \t]+['"]?([^#\n]*?)['"]?\s*(?:#|$)""", re.M)
_NO_VALUE = 1e11
"""Inactive cells may hold a marker such as 1e30."""


class _Model(NamedTuple):
    plan: tuple[NDArray[Any], NDArray[Any]] | NDArray[Any]
    """DELR and DELC; or for DISV the cells' outlines, as `Mesh` has them."""
    faces: NDArray[Any]
    """The cells' tops and bottoms, shaped (nlay, 2, nrow, ncol) or (nlay, 2, ncpl)."""
    idomain: NDArray[Any]
    facts: dict[str, str]
    """Its `unit`, and its place in the words of flopy's header, such as xll and rotation."""


def read(path: Path, note: Note) -> CornerPointGrid | Mesh:
    """Read the grid of a name file, a .dis or .disv file, or a binary .grb file."""
    if path.suffix.lower() == ".disu":
        raise _unstructured(path)
    if path.suffix.lower() == ".grb":
        model = _binary(path)
    else:
        files = packages(path)
        model = _six(files[-1], note) if _is_six(files[0]) else _older(files, note)
    active = model.idomain > 0
    depths = np.where((np.abs(model.faces) > _NO_VALUE) & ~active[:, None], 0, -model.faces)
    facts = _with_reference(model.facts, path.with_name("usgs.model.reference"), note)
    placed = any(_number(facts, key, path) for key in _PLACE)
    units, turn = _units(facts, placed, path, note), _number(facts, "rotation", path)
    corner = complex(_number(facts, "xll", path), _number(facts, "yll", path))
    if not isinstance(model.plan, tuple):
        mesh = _mesh(model.plan, -depths, model.idomain, path, **units)
        return mesh.moved((corner.real, corner.imag), turn) if corner or turn else mesh
    delr, delc = model.plan
    # Row 1 is at the far end of the y axis.
    x, y = np.meshgrid(np.r_[0, delr.cumsum()], np.r_[0, delc[::-1].cumsum()][::-1])
    grid = CornerPointGrid.from_keywords(
        *pillars.upright(x, y, depths, np.zeros(x.shape)),
        active,
        pass_through=model.idomain[::-1, ::-1] < 0,
        **units,
    )
    if placed and "xul" in facts:
        side = np.ptp(grid.pillars[..., 1]) * 1j * np.exp(1j * math.radians(turn))
        corner = complex(_number(facts, "xul", path), _number(facts, "yul", path)) - side
    return grid.moved((corner.real, corner.imag), turn) if corner or turn else grid


def packages(path: Path) -> list[Package]:
    """Open the given file and those that it leads to, as far as the DIS or DISV package."""
    # Paths start from the simulation's folder, which may lie above the model's.
    above = [folder for folder in path.absolute().parents if (folder / "mfsim.nam").is_file()]
    files = [Package(path, [path.parent, *above[:1]])]
    if not _is_six(files[0]):
        return files + files[0].named("DIS")[:1] + files[0].named("BAS6")[:1]
    if re.search(r"(?im)^\s*begin\s+models", files[-1].text):
        models = files[-1].named("GWF6") or files[-1].named("GW[TE]6")
        if len(models) != 1:
            names = first_few([str(model.path) for model in models])
            raise InputError(f"{path} has {len(models)} models: {names}. Give one's name file.")
        files += models
    return files + files[-1].named("DISV?6")[:1]


def _is_six(file: Package) -> bool:
    return bool(re.search(r"(?im)^\s*begin\s", file.text))


def _six(dis: Package, note: Note) -> _Model:
    shape = _dimensions(dis, "nlay", "nrow", "ncol") or _dimensions(dis, "nlay", "ncpl")
    if not shape:
        raise _unstructured(dis.path)
    pillars.check_size((*shape[::-1], 1)[:3])
    nlay, is_disv = shape[0], len(shape) == 2
    shapes = {"top": shape[1:], "botm": shape, "idomain": shape}
    if not is_disv:
        shapes |= {"delr": shape[2:], "delc": shape[1:2]}
    arrays, facts = {"idomain": np.ones(shape)}, dis.header()
    lists: dict[str, list[list[str]]] = {"vertices": [], "cell2d": []}
    while words := dis.next_words():
        key, value = words[0].lower(), " ".join(words[1:2])
        if key in shapes:
            parts = nlay if value.lower() == "layered" and key in ("botm", "idomain") else 1
            size = math.prod(shapes[key]) // parts
            values = [dis.array(key.upper(), 1, size) for _ in range(parts)]
            arrays[key] = np.reshape(values, shapes[key])
        elif key == "begin" and value.lower() in lists:
            lists[value.lower()] = dis.rows()
        elif key in (*_OPTIONS, "crs"):
            facts[_OPTIONS.get(key, key)] = value
        elif key == "ncf6":
            system = re.search(r"(?im)^\s*wkt2?\s+'(.*)'", dis.open(words[-1]).text)
            facts |= {"crs": system[1]} if system else {}
        elif not _HARMLESS.fullmatch(key):
            problem = f"lithogen does not apply {words[0]} in {dis.path}."
            note(Caution(problem, "If it changes the grid, give MODFLOW's own .grb file."))
    if lacking := sorted(shapes.keys() - arrays.keys()):
        raise InputError(f"{dis.path} has no {' or '.join(lacking).upper()}. Add it.", "grid")
    faces = _faces(arrays["top"], arrays["botm"], np.zeros(nlay))
    plan = _listed_outlines(dis.path, **lists) if is_disv else (arrays["delr"], arrays["delc"])
    return _Model(plan, faces, arrays["idomain"], facts)


def _dimensions(dis: Package, *names: str) -> tuple[int, ...]:
    """Read these sizes, or none if the package lacks one of them."""
    sizes = [re.search(rf"(?im)^\s*{name}\s+(\d{{1,9}})\b", dis.text) for name in names]
    return tuple(int(size[1]) for size in sizes if size) if all(sizes) else ()


def _listed_outlines(
    path: Path, vertices: list[list[str]], cell2d: list[list[str]]
) -> NDArray[np.float64]:
    """A row of VERTICES is a number, x and y. One of CELL2D goes on to a count and its vertices."""
    with reading(path, "a DISV package with VERTICES and CELL2D"):
        points = {int(n): [float(plain(word, ".")) for word in (x, y)] for n, x, y, *_ in vertices}
        cells = {int(row[0]): [row[4 + n] for n in range(int(row[3]))] for row in cell2d}
        return _padded([[points[int(n)] for n in cells[at + 1]] for at in range(len(cells))])


def _padded(outlines: list[list[Any]]) -> NDArray[np.float64]:
    most = max(map(len, outlines))
    return np.array([one + one[-1:] * (most - len(one)) for one in outlines], float)


def _mesh(
    outlines: NDArray[Any],
    faces: NDArray[Any],
    idomain: NDArray[Any],
    path: Path,
    unit: str,
    grid_unit: str = "",
    crs: str = "",
) -> Mesh:
    """Make a DISV grid, with its lengths in the map's unit."""
    if len(outlines) != idomain.shape[1]:
        raise InputError(f"{path} has {len(outlines):,} cells in CELL2D, not NCPL. Correct it.")
    if outlines.shape[1] < 3 or not np.isfinite(outlines).all():
        raise InputError(f"{path} has a cell without three finite vertices. Correct it.")
    scale = METRES[grid_unit] / METRES[unit] if grid_unit else 1
    elevations = faces[::-1, ::-1].swapaxes(1, 2) * scale
    mesh = Mesh(outlines * scale, elevations, idomain[::-1], unit=unit, crs=crs)
    if not (mesh.volumes()[mesh.mask] > 0).any():
        raise InputError(f"{path} has no active cell with a volume. Check IDOMAIN, TOP and BOTM.")
    return mesh


def _older(files: list[Package], note: Note) -> _Model:
    """`files` is a DIS package alone, or a name file with its DIS and any BAS6."""
    dis = files[1] if len(files) > 1 else files[0]
    if not re.fullmatch(r"(\d{1,9} ){3}.*", first := " ".join(dis.next_words())):
        raise _unstructured(files[0].path)
    shape = nlay, nrow, ncol = tuple(map(int, first.split()[:3]))
    pillars.check_size(shape[::-1])
    lenuni = [*first.split()[5:], "0"][0]
    # flopy writes an origin of 0 for a model that it has only loaded. ModelMuse's is in the DIS.
    facts = files[0].header()
    if not any(number(facts.get(key, "0")) for key in _PLACE):
        facts |= dis.header()
    facts |= {"unit": _LENUNI.get(lenuni, f"LENUNI {lenuni}")}
    beds = np.r_[dis.values("LAYCBD", 1, nlay)[:-1] != 0, False]
    delr, delc = dis.array("DELR", 1, ncol), dis.array("DELC", 1, nrow)
    top, *bottoms = (
        dis.array("BOTM" if level else "TOP", nrow, ncol).reshape(nrow, ncol)
        for level in range(1 + nlay + beds.sum())
    )
    ibound = np.ones(shape)
    if len(files) < 3:
        problem = f"{files[0].path} does not say which cells are inactive, so all are active."
        note(Caution(problem, "Give the model's name file, with its BAS6 package."))
    elif "XSECTION" in files[2].options():
        ibound = files[2].array("IBOUND", nlay, ncol)
    else:
        ibound = np.array([files[2].array("IBOUND", nrow, ncol) for _ in range(nlay)])
    # In IBOUND, a negative cell has a fixed head and is part of the aquifer.
    return _Model((delr, delc), _faces(top, bottoms, beds), np.abs(ibound).reshape(shape), facts)


def _binary(path: Path) -> _Model:
    flopy = optional("flopy", f"Reading the grid of {path}")
    with reading(path, "MODFLOW's binary grid"):
        file = flopy.mf6.utils.MfGrdFile(path)
        if file.grid_type == "DIS":
            plan: Any = file.delr, file.delc
        elif file.grid_type == "DISV":
            plan = _padded([file.verts[cell].tolist() for cell in file.iverts])
        else:
            raise _unstructured(path)
        shape = file.shape
        faces = _faces(file.top.reshape(shape[1:]), file.bot.reshape(shape), np.zeros(file.nlay))
        facts = {"xll": file.xorigin, "yll": file.yorigin, "rotation": file.angrot, "crs": file.crs}
        stated = {key: str(value) for key, value in facts.items() if value}
        return _Model(plan, faces, file.idomain.reshape(shape), stated)


def _faces(top: NDArray[Any], bottoms: Any, beds: NDArray[Any]) -> NDArray[Any]:
    """A layer may have a confining bed under it, which has a bottom but is no layer."""
    levels, upper = np.array([top, *bottoms]), np.r_[0, np.cumsum(1 + beds[:-1])].astype(int)
    return np.stack([levels[upper], levels[upper + 1]], axis=1)


def _with_reference(facts: dict[str, str], path: Path, note: Note) -> dict[str, str]:
    """Apply the file that places a model in the archives of the US Geological Survey."""
    if not path.is_file():
        return facts
    stated = {key.lower(): text for key, text in _REFERENCE_ENTRY.findall(Package(path, []).text)}
    if not stated.keys() & {"xul", "xll"}:
        return facts | stated
    note(Understood(f"The grid was placed as {path} says.", "Grid", str(path)))
    return stated | {"unit": facts.get("unit", "")}


def _units(facts: dict[str, str], placed: bool, path: Path, note: Note) -> dict[str, Any]:
    """Give the model's unit, and the unit and coordinate system of the map that it lies on."""
    stated = next(filter(None, map(facts.get, ("epsg", "proj4", "crs", "proj4_str"))), "")
    system = coordinate_system(stated, path, note)
    if system.degrees:
        text = f"{path} names {stated}, which is in degrees, while its cells are in lengths. "
        text += "The grid has no coordinate system."
        note(Caution(text, "Check its origin.") if placed else Understood(text, "Grid", str(path)))
    named = length_unit(facts.get("length_units", facts.get("units", "")), path)
    own = length_unit(facts.get("unit", ""), path) or named
    if system.unit and named not in ("", own, system.unit):
        problem = f"{path} has cells in {own} by its DIS package, and in {named} by its reference."
        note(Caution(problem, f"They were taken in {own}. If that is wrong, correct the package."))
    if not (placed or system.name):
        return {"unit": own}
    unit, multiplier = system.unit or named or own, _number(facts, "length_multiplier", path)
    scale = METRES[own] / METRES[unit] if own else 1
    if multiplier and not math.isclose(multiplier, scale, rel_tol=1e-3):
        raise InputError(
            f"{path} has cells in {own or 'no unit'} on a map in {unit or 'no unit'}, and a "
            f"length_multiplier of {multiplier:g}, which does not fit them. Correct one of these."
        )
    if scale != 1 and not multiplier:
        problem = f"{path} has cells in {own}, and its origin was taken to be in its map's {unit}."
        note(Caution(problem, f"If the origin is in {own}, name a coordinate system in {own}."))
    return {"unit": unit, "grid_unit": "" if scale == 1 else own, "crs": system.name}


def _number(facts: dict[str, str], key: str, path: Path) -> float:
    if (value := number(facts.get(key, "0"))) is None:
        raise InputError(f"The {key} of {path} is {quoted(facts[key])}. Make it a number.", "grid")
    return value


def _unstructured(path: Path) -> InputError:
    return InputError(f"{path} has no DIS or DISV grid. A DISU grid is not read.", "grid")
