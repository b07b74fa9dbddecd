"""`fit`: from wells and a grid, or from a case with gaps, to a case that runs."""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from tqdm import tqdm

from lithogen.errors import InputError, OutputError
from lithogen.fitting import casefile, keys, pages, zones
from lithogen.fitting.choice import Choice, choose
from lithogen.fitting.keys import Estimate
from lithogen.fitting.zones import OpenZone
from lithogen.formats.points.codes import word_key
from lithogen.formats.points.parsing import parse_wells
from lithogen.geology import Grid, Wells
from lithogen.keywords import by_name
from lithogen.messages import Journal, Note, Understood, log_note, quoted
from lithogen.model import load
from lithogen.study.api import Study, run
from lithogen.study.case import Case, Table, read_case
from lithogen.system.files import atomic, together
from lithogen.well_keywords import PARSING, WELLS

_Path = str | PathLike[str]
_REPORTED_MEMBERS = 4
"""The report measures so many realizations."""


@dataclass(frozen=True)
class _ZoneFit:
    zone: OpenZone
    choice: Choice
    estimates: list[Estimate]


class FittedCase(dict[str, Any]):
    """The tables of a case, as `lithogen.run` and `lithogen.validate` take them. `fit` makes one.

    Attributes
    ----------
    ranking : dict
        For each zone that was fitted, the learned models and images, the best first.
    warnings : tuple of str
        Where the wells were too few to say, or the result may otherwise be wrong.

    Examples
    --------
    >>> wells = [(x, y, "sand" if y // 8 % 2 else "clay") for x in (4, 20) for y in range(0, 32, 3)]
    >>> case = lithogen.fit(wells, (32, 32), models=["gaussian"])
    >>> case["zones"]["Main"]["model"]
    'gaussian'
    """

    def __init__(
        self,
        tables: Table,
        source: Case,
        given: Table,
        folder: Path,
        fits: Sequence[_ZoneFit],
        said: Sequence[str],
    ) -> None:
        super().__init__(tables)
        self._source, self._given, self._folder = source, given, folder
        self._fits, self._said = fits, said
        self._as_fitted = zones.digest(_marks(self))
        self.ranking = {
            one.zone.name: [match.geology.name for match in one.choice.matches] for one in fits
        }
        self.warnings = pages.warnings(said)

    def save(self, path: _Path) -> None:
        """Write the case file, with comments that say what each estimate rests on.

        Parameters
        ----------
        path : path
            A `.toml` file. The paths in it start from its own folder. Any probabilities from an
            attribute go into `.npy` files beside it.

        Raises
        ------
        OutputError
            If the wells or the grid were not given as files, or the file cannot be written.

        Examples
        --------
        >>> lithogen.fit("wells.csv", (64, 48)).save("case.toml")  # doctest: +SKIP
        """
        path = check_case_path(path, self._source.inputs[1 if self._source.text else 0 :])
        if zones.digest(_marks(self)) != self._as_fitted:
            raise OutputError(
                "The case has been changed since the fit. Save it first, and edit the file."
            )
        document = casefile.document(self._source.text, self._given)
        records = _copied(self["fitted"])
        arrays: dict[Path, Any] = {}
        for one in self._fits:
            name = one.zone.name
            estimates, own = _in_files(one, records[name], path, self._folder)
            dropped = self._source.zones[name].keys() - one.zone.stated.keys()
            casefile.add_zone(document, name, sorted(dropped), estimates)
            arrays |= own
        for name, code in self.get("codes", {}).items():
            document.setdefault("codes", {}).setdefault(name, code)
        if "output" not in document:
            document["output"] = {}
        casefile.add_record(document, records)
        folder = path.parent.resolve()
        casefile.move_paths(document, self._folder, folder)
        if not document["output"]:
            document["output"].update(files=[f"{path.stem}.npz"], report=f"{path.stem}.html")
        with together():
            for file, array in arrays.items():
                with atomic(file) as scratch:
                    np.save(scratch, array)
            with atomic(path) as scratch:
                scratch.write_text(casefile.as_text(document), "utf-8")

    def report(self, path: _Path, progress: bool = False) -> None:
        """Write a page with the wells' statistics beside those of a few realizations of the case.

        Parameters
        ----------
        path : path
            An `.html` file.
        progress : bool
            Show a progress bar on a terminal while they are drawn.

        Raises
        ------
        OutputError
            If the file cannot be written.

        Examples
        --------
        >>> lithogen.fit("wells.csv", (64, 48)).report("fit.html")  # doctest: +SKIP
        """
        path = pages.check_page_path(path)
        ensemble = run(self, n=_REPORTED_MEMBERS, output=[], progress=progress, note=zones.quiet)
        parts = [(one.zone, one.choice, one.estimates) for one in self._fits]
        pages.write_fit(path, parts, ensemble, self._said)


def fit(
    wells: object,
    grid: Grid | Sequence[int] | _Path | Mapping[str, Any] | None = None,
    *,
    models: Sequence[_Path] | None = None,
    attribute: object = None,
    progress: bool = False,
    note: Note = log_note,
    **reading: Any,
) -> FittedCase:
    """Choose the geology, direction, size, proportions and residual that suit the wells.

    Whatever a case already states stays. `docs/fitting.md` describes the method.

    Parameters
    ----------
    wells : path, list of paths, DataFrame, rows, or a case
        Wells in your own facies, as `read_wells` takes them. A `.toml` file, or a dictionary with
        the tables "grid" and "wells", is a case whose gaps are to be filled.
    grid : Grid, its size, a file, or the table [grid] of a case, optional
        By default, a grid is fitted around the wells.
    models : list of names or paths, optional
        The bundled models, model folders and training images to choose among, and "gaussian". By
        default these are "gaussian" and every bundled model of facies that suits the grid.
    attribute : path, array or DataFrame, optional
        A map, a cube, points or SEG-Y of something that may tell the facies apart, such as
        resistivity. The wells turn it into probabilities. A path may end in `:COLUMN`.
    progress : bool
        Show a progress bar on a terminal.
    note : callable
        Takes each message on what was assumed, and each warning. By default, it is logged.
    **reading
        The keys of a case's [wells], such as `collars` and `facies`.

    Returns
    -------
    FittedCase
        A dictionary that `run` and `validate` take. Its `save` writes it as a case file.

    Raises
    ------
    InputError
        If the files cannot be read, or a zone without a model has no wells or over 12 facies.
    ModelError
        If one of `models` cannot be opened.

    Examples
    --------
    >>> wells = [(x, y, "sand" if y // 8 % 2 else "clay") for x in (4, 20) for y in range(0, 32, 3)]
    >>> case = lithogen.fit(wells, (32, 32))
    >>> sorted(facies.name for facies in lithogen.run(case, n=1).legend)
    ['clay', 'sand']
    """
    if isinstance(models, str | PathLike):
        models = [models]
    if models is not None and not len(models):
        raise InputError("`models` is empty. Name some, or leave it out.", "models")
    with Journal(note) as journal:
        source, given, folder = _as_case(wells, grid, reading, journal.add)
        asked = _from_root({"models": models and list(models), "attribute": attribute})
        with zones.about(source):
            source, whole, grids = zones.laid_out(source, journal.add)
            case = zones.with_parsed_wells(source, whole, journal.add)
        tables = _copied(given) | {"zones": _copied(given.get("zones") or source.zones)}
        casefile.move_paths(tables, folder, None)
        opened = []
        for name, own in grids.items():
            tell = journal.about(name if len(grids) > 1 else "")
            with zones.about(case, name):
                among = zones.recorded(case, name, folder) | asked
                if zone := zones.open_zone(case, name, own, whole, among, tell):
                    opened.append((zone, among, tell))
        if not opened:
            raise InputError(f"{case.name} has no zone that can be fitted.")
        fits, steps = [], sum(len(zone.options.geologies) + 2 for zone, _, _ in opened)
        with tqdm(total=steps, disable=None if progress else True, leave=False, unit="step") as bar:
            for zone, among, tell in opened:
                with zones.about(case, zone.name):
                    choice = choose(zone.wells, zone.options, bar.update)
                fits.append(_ZoneFit(zone, choice, keys.estimates(zone, choice)))
                _enter(tables, fits[-1], among)
                for caution in keys.cautions(zone, choice):
                    tell(caution)
        # Whatever a run of the fitted case would raise is raised now.
        Study(tables, 1, None, None, [], load, zones.quiet).check()
    return FittedCase(tables, source, given, folder, fits, journal.messages)


def check_case_path(path: _Path, inputs: Iterable[Path] = ()) -> Path:
    """Refuse a name that no case file should have."""
    path = Path(path)
    if path.suffix.lower() != ".toml":
        raise OutputError(f"A case file's name ends in .toml, and {path} does not. Rename it.")
    if not path.parent.is_dir():
        raise OutputError(f"There is no folder {path.parent}. Make it, or write somewhere else.")
    if path.exists() and any(path.samefile(other) for other in inputs):
        raise OutputError(f"{path} is an input of the case. Choose another name.")
    return path


def _as_case(wells: Any, grid: Any, reading: Table, note: Note) -> tuple[Case, Table, Path]:
    """Return the case, its tables as they were given, and the folder of their paths."""
    is_file = isinstance(wells, str | PathLike) and Path(wells).suffix.lower() == ".toml"
    if is_file or (isinstance(wells, Mapping) and {"grid", "wells"} <= wells.keys()):
        if grid is not None or reading:
            loose = "grid" if grid is not None else min(reading)
            raise InputError(f"A case has its own grid and wells. Put `{loose}` in it.", loose)
        if is_file:
            case = read_case(wells, needs_zones=False)
            return case, tomllib.loads(case.text), Path(wells).parent.resolve()
        given = dict(wells)
    else:
        for key in sorted(reading.keys() - by_name(WELLS).keys()):
            raise InputError(
                f"`fit` takes no {quoted(key)}. State it in a zone of a case, and fit that."
            )
        given = {"grid": grid, "wells": {"files": wells, **reading}}
    given["wells"] = _wells_table(given["wells"])
    given["grid"] = _grid_table(given["grid"], given["wells"], note)
    return read_case(given, needs_zones=False), given, Path.cwd().resolve()


def _wells_table(table: Table) -> Table:
    """Give wells in memory a form that a case takes, and that a mapping of facies applies to."""
    wells = table.get("files")
    if isinstance(wells, list | tuple) and wells and not isinstance(wells[0], str | PathLike):
        return table | {"files": tuple(wells)}  # A case takes a list for one of paths.
    if isinstance(wells, dict):
        return table | {"files": MappingProxyType(wells)}  # And a dictionary for a table of keys.
    if not isinstance(wells, Wells):
        return table
    words = {
        code: wells.own_facies.get(value) or value
        for value, code in reversed(list(wells.taken_as.items()))
    }
    columns: Table = dict(zip(("x", "y", "elevation"), wells.points.T, strict=False))
    columns["facies"] = [words.get(code, code) for code in wells.facies.tolist()]
    if all(wells.names):
        columns["well"] = list(wells.names)
    return table | {"files": MappingProxyType(columns)}


def _grid_table(grid: Any, wells: Table, note: Note) -> Table:
    if isinstance(grid, str | PathLike):
        return {"file": grid}
    if grid is None or (isinstance(grid, Mapping) and not grid.keys() & {"file", "size", "top"}):
        system = {"crs": grid["crs"]} if grid and "crs" in grid else {}
        projected = {"project": system["crs"]} | wells if system else wells
        return _grid_table(_around(projected, grid or {}, note), wells, note) | system
    if isinstance(grid, Mapping):
        return dict(grid)
    if not isinstance(grid, Grid):
        grid = Grid(grid)
    if not grid.regular or grid.unit or grid.crs:
        return {"file": grid}
    return {key: value for key, value in grid.plain().items() if value}


def _around(wells: Table, frame: Mapping[str, Any], note: Note) -> Grid:
    """Fit a volume around logs, and a map around wells that have one sample each."""
    parsing = {key: value for key, value in wells.items() if key in PARSING.names}
    points = parse_wells(wells["files"], note=zones.quiet, **parsing).unblocked().points
    has_logs = len({*map(tuple, points.tolist())}) > len({*map(tuple, points[:, :2].tolist())})
    cell = frame.get("cell")
    axes = len(cell) if cell else 3 if has_logs else 2
    grid = Grid.around(points, frame.get("origin"), cell, frame.get("rotation", 0.0), axes=axes)
    note(Understood(f"Fitted a grid around the wells: {grid}.", "Grid"))
    return grid


def _copied(tables: Mapping[str, Any]) -> Table:
    """Copy the tables of a case, but not the data in them."""
    return {
        k: _copied(v) if isinstance(v, dict) else copy(v) if isinstance(v, list) else v
        for k, v in tables.items()
    }


def _marks(value: Any) -> Any:
    """Stand in for a case's data by their identity, so that it can be digested."""
    if isinstance(value, dict):
        return {str(key): _marks(item) for key, item in value.items()}
    return value if isinstance(value, str | int | float | list) else id(value)


def _from_root(asked: Table) -> Table:
    """Keep what was asked for, with whole paths."""
    tables = {"fitted": {"": {key: value for key, value in asked.items() if value is not None}}}
    casefile.move_paths(tables, Path.cwd().resolve(), None)
    return tables["fitted"][""]


def _in_files(
    fitted: _ZoneFit, record: Table, path: Path, old: Path
) -> tuple[list[Estimate], dict[Path, Any]]:
    """Make a zone's estimates and its `record` name files, which lead from the folder `old`.

    Returns the estimates, and the arrays to write beside the case at `path`.
    """

    def from_folder(file: Any) -> Any:
        is_whole = isinstance(file, str) and Path(file).is_absolute()
        return f"./{Path(casefile.relative(Path(file), old)).as_posix()}" if is_whole else file

    if "models" in record:
        record["models"] = list(map(from_folder, record["models"]))
    if "attribute" in record:
        record["attribute"] = from_folder(record["attribute"])
    estimates, arrays = [], {}
    for one in fitted.estimates:
        if one.key == "model":
            one = replace(one, value=from_folder(one.value))
        if one.key == "probability_map":
            files = {}
            for number, (facies, cube) in enumerate(one.value.items(), 1):
                name = re.sub(r"\W+", "_", f"{fitted.zone.name}_{number}_{facies}")
                file = path.parent.resolve() / f"{path.stem}_{name}.npy"
                files[facies], arrays[file] = from_folder(str(file)), cube
            one = replace(one, value=files)
            record["marks"][one.key] = zones.mark(one.key, files)
        estimates.append(one)
    return estimates, arrays


def _enter(tables: Table, fitted: _ZoneFit, asked: Table) -> None:
    """Put a zone's estimates in the case, and record that they are estimates."""
    zone = fitted.zone
    found = {one.key: one.value for one in fitted.estimates if one.value is not None}
    # The zone's own table has its paths as the fitted case needs them.
    own, earlier = tables["zones"][zone.name], tables.get("fitted", {}).get(zone.name, {})
    stated = zones.without_estimates(own, earlier)[0]
    tables["zones"][zone.name] = stated | found
    # A key that the user took out stays marked, so that it stays out.
    marks = dict.fromkeys(sorted(zone.closed - stated.keys()), "")
    record: Table = {"marks": marks | {key: zones.mark(key, value) for key, value in found.items()}}
    if extended := {key: stated[key] for key in found if key in stated}:
        record["stated"] = extended
    tables.setdefault("fitted", {})[zone.name] = record | asked
    for name, code in keys.codes(zone).items():
        codes = tables.setdefault("codes", {})
        if word_key(name) not in map(word_key, codes) and code not in codes.values():
            codes[name] = code
