"""The files that a study writes, each with those of the case's settings that its format takes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from os.path import lexists
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lithogen.ensemble import Ensemble
from lithogen.errors import InputError, OutputError
from lithogen.execution.destination import Destination, require_room
from lithogen.execution.merging import Outline
from lithogen.formats.writers.dispatch import clear_scratch, settings_of
from lithogen.formats.writers.maps import check_map_path, write_maps
from lithogen.formats.writers.settings import Settings
from lithogen.geology.variable import Variable
from lithogen.keywords import ROCK
from lithogen.messages import Journal, Note
from lithogen.properties.rock import STATED
from lithogen.results.recoding import own_variable
from lithogen.study.case import Case, Table
from lithogen.system.files import make_folder, together


@dataclass(frozen=True)
class Outputs:
    """Where a study goes. Either all of its files are written, or none."""

    whole: list[Destination]
    zones: dict[str, Destination]
    """The files that hold one zone alone."""
    settings: Table
    maps: Sequence[Path]

    @classmethod
    def of(
        cls,
        case: Case,
        instead: str | PathLike[str] | Sequence[str | PathLike[str]] | None,
        single: bool,
    ) -> "Outputs":
        """Take the case's own files and report, or others `instead`. A `single` member has none."""
        given = {k: v for k, v in case.output.items() if k not in ("files", "report", "maps")}
        rock = {}
        if case.properties:
            rock["properties"] = [*case.properties, *(name for name in STATED if name in given)]
        given |= rock
        if instead is None and not single:
            own = {name: zone["output"] for name, zone in case.zones.items() if "output" in zone}
            zones = {name: Destination(path, rock) for name, path in own.items()}
            whole, maps = _of_case(case.output, given), case.output["maps"]
        else:
            zones, maps = {}, []
            paths = [instead] if isinstance(instead, str | PathLike) else instead or []
            whole = [
                Destination(p, _taken(p, given) | {"single": single}) for p in map(Path, paths)
            ]
        if whole and not single:
            whole[0] = replace(whole[0], takes_table=True)
        return cls(whole, zones, given, maps)

    @property
    def first_path(self) -> Path | None:
        return self.whole[0].path if self.whole else None

    def rock(self, variable: Variable) -> dict[str, Any]:
        """Describe the case's rock properties, for the ensemble to keep."""
        return Settings(**self.settings).rock_by_code(variable.legend)

    def check(self, outline: Outline, numbers: range, inputs: Iterable[Path]) -> None:
        """Raise whatever writing would. No folder is made, since other jobs may share it."""
        Settings(**self.settings).check(outline.variable, outline.grid, len(numbers))
        if len(set(paths := self._paths())) < len(paths):
            raise OutputError(f"{max(paths, key=paths.count)} is named twice. Rename one.")
        planned = [(destination, outline.variable, outline.grid) for destination in self.whole]
        for zone in outline.zones:
            if zone.name in self.zones:
                planned.append((self.zones[zone.name], own_variable(zone), zone.grid))
        for destination, variable, grid in planned:
            with _in_existing_folders(destination) as trial:
                trial.check(variable, grid, numbers, inputs)
        for path in self.maps:
            check_map_path(path)
        require_room(planned, len(numbers))

    def make_folders(self) -> None:
        for path in self._paths():
            make_folder(path.parent)

    def write(self, ensemble: Ensemble, resumed: bool, note: Note) -> list[Path]:
        """Write every file, and return their paths."""
        results = [(destination, ensemble) for destination in self.whole]
        results += [(destination, ensemble.zone(name)) for name, destination in self.zones.items()]
        for destination, _ in results if resumed else ():
            clear_scratch(destination.path)
        paths, journal = [], Journal(note)
        with together():
            for destination, result in results:
                paths += destination.write(result, journal.add)
            if self.maps:
                epsg = self.settings.get("epsg")
                paths += write_maps(ensemble, self.maps, note=journal.add, epsg=epsg)
        journal.tell()
        return paths

    def _paths(self) -> list[Path]:
        every = (*self.whole, *self.zones.values())
        return [path for to in every for path in (to.path, to.report) if path]


def _of_case(output: Table, given: Table) -> list[Destination]:
    files, report = list(dict.fromkeys(output["files"])), output["report"]
    if report and not files:
        raise InputError('[output] has a report and no file. Add files = ["field.npz"].')
    taken = [_taken(path, given) for path in files]
    # An .npz keeps the rock for later, so that is of use even if no other file takes it.
    kept = ROCK.names if any(path.suffix.lower() == ".npz" for path in files) else ()
    for name, value in given.items():
        if files and name not in kept and not any(name in some for some in taken):
            taken[0][name] = value  # Its format then says which others take the setting.
    reports = [report if path is files[-1] else None for path in files]
    return [Destination(*parts) for parts in zip(files, taken, reports, strict=True)]


def _taken(path: Path, given: Mapping[str, Any]) -> Table:
    taken = {name: value for name, value in given.items() if name in settings_of(path)}
    if not taken.keys() & {"permeability", "conductivity"}:
        taken.pop("kv_kh", None)
    if not Settings(**taken).varies:
        taken.pop("rock_range", None)
    return taken


@contextmanager
def _in_existing_folders(destination: Destination) -> Iterator[Destination]:
    """Let a temporary folder stand in for each that the run has yet to make."""
    with ExitStack() as stack:

        def stand_in(path: Path) -> Path:
            nearest = next(up for up in path.absolute().parents if lexists(up))
            if nearest == path.absolute().parent:
                return path
            try:
                return Path(stack.enter_context(TemporaryDirectory(dir=nearest)), path.name)
            except OSError as error:
                cause = error.strerror
                raise OutputError(f"Cannot make the folder {path.parent}: {cause}.") from error

        report = destination.report and stand_in(destination.report)
        yield replace(destination, path=stand_in(destination.path), report=report)
