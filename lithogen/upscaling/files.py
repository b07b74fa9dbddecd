"""The files of an upscaled ensemble, in the order of the coarse grid's own file."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError, OutputError
from lithogen.formats.grids.mesh import Mesh
from lithogen.formats.writers import grdecl, modflow
from lithogen.formats.writers.dispatch import check_path
from lithogen.formats.writers.layout import printable
from lithogen.formats.writers.settings import Settings
from lithogen.properties.known import kind_of
from lithogen.results.contents import Results
from lithogen.system.files import atomic, together
from lithogen.upscaling.overlap import Coarse
from lithogen.volumetrics.rock import Values

_ECLIPSE = {
    "porosity": "PORO",
    "permeability_x": "PERMX",
    "permeability_y": "PERMY",
    "permeability_z": "PERMZ",
}
_NPF = {"conductivity_x": "K", "conductivity_y": "K22", "conductivity_z": "K33"}
_SUFFIXES = (".inc", ".grdecl", ".npf", ".mf6", ".npz")
_TITLE = "A lithogen realization, upscaled."
_Files = Iterator[tuple[str, Callable[[Path], object]]]
"""The ending of each of a member's files, and what writes it."""


class Contents(NamedTuple):
    """What all members' files share."""

    grid: Coarse
    inputs: set[Path]
    """The files of that grid, which no output may replace."""
    results: Results
    properties: Sequence[str]
    net_only: bool


def check_output(path: Path) -> None:
    """Raise OutputError unless the path has a known extension, and can be written."""
    if path.suffix.lower() not in _SUFFIXES:
        raise OutputError(f"Cannot write {path}. End it in {', '.join(_SUFFIXES)}.")
    check_path(path)


def write(path: Path, contents: Contents, members: Iterable[Values], single: bool) -> list[Path]:
    """Write all files or none. `members` are computed one at a time, as they are needed."""
    check_output(path)
    suffix, numbers, grid = path.suffix.lower(), contents.results.members, contents.grid
    _check(suffix, contents)
    if single and len(numbers) != 1:
        raise InputError(f"`single` is for one member, and there are {len(numbers):,}.")
    written: list[Path] = []

    def put(target: Path, writer: Callable[[Path], object]) -> None:
        if target.exists() and any(map(target.samefile, contents.inputs)):
            raise OutputError(f"{target} is an input: it holds the coarse grid. Name a new file.")
        with atomic(target) as scratch:
            writer(scratch)
        written.append(target)

    with together():
        if suffix == ".npz":
            put(path, partial(_write_npz, numbers, members))
            return written
        is_eclipse = suffix in (".inc", ".grdecl")
        if is_eclipse and not isinstance(grid, Mesh):
            geometry = partial(grdecl.write_geometry, grid, grid.mask, settings=Settings())
            put(path.with_suffix(".grid.grdecl"), geometry)
        for number, arrays in zip(numbers, members, strict=True):
            own = path if single else path.with_stem(f"{path.stem}_{number:04}")
            for ending, writer in (_eclipse if is_eclipse else _modflow)(suffix, contents, arrays):
                put(own if ending == suffix else own.with_suffix(ending), writer)
    return written


def _check(suffix: str, contents: Contents) -> None:
    """Raise an error if the format cannot hold what there is, or needs what there is not."""
    if suffix in (".inc", ".grdecl") and isinstance(contents.grid, Mesh):
        raise OutputError("Eclipse's files cannot describe a DISV grid. Write .npf, .mf6 or .npz.")
    if suffix in (".npf", ".mf6") and contents.net_only:
        raise InputError("MODFLOW has no net-to-gross. Leave out `net_only`.", "net_only")
    needed = {".inc": ("porosity", "permeability"), ".npf": ("conductivity",)}.get(suffix, ())
    if needed and not set(needed) & set(contents.properties):
        names = " or ".join(f"`{name}`" for name in needed)
        raise InputError(f"A {suffix} file holds rock, and the ensemble lacks it. Give {names}.")


def _write_npz(numbers: NDArray[Any], members: Iterable[Values], path: Path) -> None:
    each = [{name: _small(array) for name, array in arrays.items()} for arrays in members]
    stacks: dict[str, Any] = {name: [arrays[name] for arrays in each] for name in each[0]}
    stacks["members"] = numbers
    with path.open("wb") as file:
        np.savez_compressed(file, **stacks)


def _small(array: NDArray[Any]) -> NDArray[Any]:
    return array.astype(np.float32 if array.dtype.kind == "f" else np.int32)


def _with_codes(arrays: Values, results: Results) -> Values:
    """Name the facies' shares by their codes, which any file can hold."""
    names = {f"share_{facies.name}": f"share_{facies.code}" for facies in results.legend}
    return {names.get(name, name): array for name, array in arrays.items() if name != "pore_volume"}


def _eclipse(suffix: str, contents: Contents, arrays: Values) -> _Files:
    """A deck includes the .inc. The .grdecl, for viewers, has more, which a simulator refuses."""
    grid, legend = contents.grid, contents.results.legend
    ordered = {n: grid.file_order(v) for n, v in _with_codes(arrays, contents.results).items()}
    names = _ECLIPSE | ({"net_to_gross": "NTG"} if contents.net_only else {})
    rock = {keyword: ordered.pop(name) for name, keyword in names.items() if name in ordered}
    if rock:
        yield ".inc", lambda path: grdecl.write_keywords(path, [_TITLE], rock, rounded=True)
    if suffix == ".grdecl":
        others = {_keyword(name): array for name, array in ordered.items()}
        comments = [_TITLE, *(f"Facies {one.code}: {printable(one.name)[:60]}" for one in legend)]
        yield (
            suffix,
            lambda path: grdecl.write_keywords(path, comments, rock | others, rounded=True),
        )


def _keyword(name: str) -> str:
    """Spell a name in eight letters. Under NTG, a simulator would apply the net-to-gross twice."""
    spelled = {"net_to_gross": "NETSHARE"} | {key: f"COND{key[-1].upper()}" for key in _NPF}
    return spelled.get(name) or kind_of(name.replace("share_", "SHARE")).keyword


def _modflow(suffix: str, contents: Contents, arrays: Values) -> _Files:
    """Write the NPF package, with any porosity beside it; or each array for OPEN/CLOSE."""
    shape = contents.grid.shape
    layers = {
        name: array.reshape(shape[0], -1, shape[-1])
        for name, array in _with_codes(arrays, contents.results).items()
    }
    if suffix == ".npf":
        package = {"ICELLTYPE": np.zeros(1, int)} | {
            key: layers[name] for name, key in _NPF.items()
        }
        options = {"OPTIONS": ["SAVE_FLOWS"]}
        yield suffix, lambda path: modflow.write_package(path, _TITLE, options, package)
        layers = {name: layers[name] for name in layers.keys() & {"porosity"}}
    for name, array in layers.items():
        word = re.sub(r"[^\w-]", "_", _NPF.get(name, name).lower())
        yield ".mf6" if name == "facies" else f".{word}.mf6", partial(_write_array, array)


def _write_array(array: NDArray[Any], path: Path) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(modflow.array_lines(array))
