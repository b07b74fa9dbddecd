"""A study from its case to its files: everything is read and checked, and then zones are drawn."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cache, partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from lithogen import messages
from lithogen._version import __version__
from lithogen.ensemble import Ensemble
from lithogen.errors import InputError, LithogenError, OutputError
from lithogen.execution import spool
from lithogen.execution.drawing import Interrupted, Task, draw, draw_in_parts
from lithogen.execution.gather import ADVICE_TO_FIT
from lithogen.execution.merging import Outline
from lithogen.execution.revision import fill_note
from lithogen.formats.writers.dispatch import is_written
from lithogen.messages import Journal, Note, log_note
from lithogen.model import Model, load
from lithogen.results.zone import ZoneResults
from lithogen.study.case import as_keys, read_case
from lithogen.study.layout import zoned_grid
from lithogen.study.outline import outline
from lithogen.study.outputs import Outputs
from lithogen.study.properties import fit_properties
from lithogen.study.zones import CaseZone, parsed_once
from lithogen.uncertainty import Distribution, draws
from lithogen.volumetrics.api import case_keywords
from lithogen.volumetrics.parts import uncertain_fluids

_Path = str | PathLike[str]
_MEMBERS_A_PART = 4
"""A study that is streamed holds so many members at a time."""


def run(
    case: _Path | Mapping[str, Any],
    *,
    n: int | None = None,
    seed: int | None = None,
    realization: int | None = None,
    output: _Path | Sequence[_Path] | None = None,
    resume: bool = False,
    progress: bool = False,
    load: Callable[[str], Model] = load,
    note: Note = log_note,
) -> Ensemble:
    """Run a whole study: a grid and its wells, a model or a fill for each zone, and the outputs.

    Everything is read and checked before the first zone is drawn. `docs/field.md` lists the keys.

    Parameters
    ----------
    case : path or mapping
        A TOML case file, whose paths start from its own folder; or the same tables as a dictionary,
        which may also hold arrays and DataFrames.
    n, seed : int, optional
        In place of the case's `realizations` and `seed`.
    realization : int, optional
        Draw only the realization with this number, counted from 0. It equals that member of the
        whole ensemble, and is written only to `output`, under exactly that name.
    output : path or list of paths, optional
        Write these in place of the case's files and report. An empty list writes nothing.
    resume : bool
        Go on with a run that was interrupted.
    progress : bool
        Show a progress bar on a terminal.
    load : callable
        Opens a zone's model by its name. Pass a `Client`'s `load` to draw on a server.
    note : callable
        Takes each message on what was skipped or assumed. By default, it is logged.

    Returns
    -------
    Ensemble
        On the whole grid, in the user's own facies names and codes. Its `zones` have each zone's
        model, request and latents.

    Raises
    ------
    InputError
        If the case has an unknown key or a wrong value, or its files do not fit each other.
    ModelError, OutputError
        If a zone's model cannot be opened, or an output cannot be written.

    Examples
    --------
    >>> zones = {"Seal": {"layers": "1:2", "fill": "clay"}}
    >>> zones["Sands"] = {"layers": "3:8", "model": "channels3d"}
    >>> ensemble = lithogen.run({"grid": {"size": [16, 16, 8]}, "zones": zones}, n=1)
    >>> [(facies.code, facies.name) for facies in ensemble.legend]
    [(0, 'clay'), (1, 'background'), (2, 'channel')]
    """
    study = Study(case, n, seed, realization, output, load, note)
    return study.run(resume, progress)[0]


class Study:
    """A case whose grid, wells, models and data have been read, and found to fit each other."""

    def __init__(
        self,
        source: _Path | Mapping[str, Any],
        n: int | None,
        seed: int | None,
        realization: int | None,
        output: _Path | Sequence[_Path] | None,
        load: Callable[[str], Model],
        note: Note,
        start: int = 0,
    ) -> None:
        self.case = case = read_case(source)
        self._note = note
        self._is_job = realization is not None
        self._seed = case.seed if seed is None else seed
        with self._about():
            self.numbers = _numbers(case.realizations if n is None else n, self._seed, realization)
            self.numbers = range(self.numbers.start + start, self.numbers.stop + start)
            if realization is not None and n is not None:
                raise InputError("Ask for one realization by its number or for several, not both.")
            self.outputs = Outputs.of(case, output, single=realization is not None)
        modelled = [name for name, table in case.zones.items() if "fill" not in table]
        with Journal(note, as_keys, modelled) as journal:
            self._zones, self.outline = self._read_zones(cache(load), journal)
            self._tasks = self._read_requests(journal)
            with self._about():
                grid, variable = self.outline.grid, self.outline.variable
                zones = list(map(self._as_read, self._zones, self.outline.zones))
                self.zones_with_data = zones
                """The zones as they are read, with their blocked wells and their requests' data."""
                self.petrophysics, means = fit_properties(case, grid, variable, zones, journal)
                self._volumes = case_keywords(case.volumes, grid, variable.legend, journal.add)
                self._distributions = means | uncertain_fluids(self._volumes)
                self._distributions |= self._own_scalars()
        self._said = journal.messages

    def check(self, resume: bool = False) -> None:
        """Raise whatever drawing and writing would."""
        for task in self._tasks.values():
            task.check(resume)
        with self._about():
            self.outputs.check(self.outline, self.numbers, self.case.inputs)
        begun = self._begun_spools()
        if begun and not resume:
            raise OutputError(
                f"{begun[0]} holds realizations of an earlier run. Go on with `resume=True`, or "
                "delete it and any like it."
            )
        first = self.outputs.first_path
        if resume and not begun and (first is None or len(self.numbers) == 1 or is_written(first)):
            raise OutputError("There is no unfinished run of this case. Drop `resume`.")

    def run(
        self, resume: bool, progress: bool, recorded: Mapping[str, Any] | None = None
    ) -> tuple[Ensemble, list[Path]]:
        """Draw the ensemble and write it. Returns it, and the files that were written.

        After Ctrl-C, the members that are finished are written all the same. `recorded` is added
        to the provenance.
        """
        self.check(resume)
        self.outputs.make_folders()
        assemble = partial(self._assemble, self.numbers, recorded or {})
        try:
            try:
                ensemble = draw(list(self._tasks.values()), assemble, resume, progress)
            except Interrupted as interrupt:
                self.outputs.write(interrupt.ensemble, resume, self._note)
                self._note(f"Wrote the {len(interrupt.ensemble):,} members that were finished.")
                raise
            paths = self.outputs.write(ensemble, resume, self._note)
        except BaseException:
            if kept := self._begun_spools():
                self._note(
                    f"{kept[-1]} and any like it keep what was drawn. To finish, run the same "
                    "again with `resume=True`."
                )
            raise
        for task in self._tasks.values():
            if task.spool:
                spool.remove(task.spool)
        return ensemble, paths

    def members(self) -> Generator[Ensemble, None, None]:
        """Draw the ensemble a few whole members at a time, in order, and write nothing.

        Each part has the notes, and the warnings about its own members. Closing the generator
        ends the work.
        """
        firsts = range(0, len(self.numbers), _MEMBERS_A_PART)
        with closing(draw_in_parts(list(self._tasks.values()), _MEMBERS_A_PART)) as drawing:
            for first in firsts:
                parts = next(drawing) if self._tasks else []
                yield self._assemble(self.numbers[first : first + _MEMBERS_A_PART], {}, parts)

    def described(self, drawn: Mapping[str, Ensemble]) -> list[dict[str, Any]]:
        """Describe each zone for the provenance, as far as it is drawn."""
        return [
            zone.described(outlined, drawn.get(zone.name))
            for zone, outlined in zip(self._zones, self.outline.zones, strict=True)
        ]

    def _read_zones(
        self, load: Callable[[str], Model], journal: Journal
    ) -> tuple[list[CaseZone], Outline]:
        """Open each zone's model and block its wells. Then settle the legend of the whole."""
        case, zones = self.case, []
        with self._about():
            grid, grids = zoned_grid(case, journal.add)
        for name, own in grids.items():
            with self._about(name):
                tell = journal.about(name)
                zones.append(CaseZone.open(name, case.zones[name], own, grid, load, tell))
        if case.wells and any(zone.model for zone in zones):
            with self._about():
                wells = parsed_once(case.wells, zones, grid, journal.add)
            for position, zone in enumerate(zones):
                with self._about(zone.name):
                    zones[position] = zone.with_wells(wells, grid, journal.about(zone.name))
            if filled := [zone.name for zone in zones if not zone.model]:
                journal.add(fill_note(filled))
        return zones, outline(grid, zones, case.codes, self._about)

    def _read_requests(self, journal: Journal) -> dict[str, Task]:
        pairs = zip(self._zones, self.outline.zones, strict=True)
        modelled = [(zone, outlined) for zone, outlined in pairs if zone.model]
        # Zones wait beside the first output until all are drawn. One realization does not.
        first = self.outputs.first_path if len(self.numbers) > 1 else None
        folders = spool.folders(first and f"{first}.partial", len(modelled), is_study=True)
        tasks = {}
        for (zone, outlined), folder in zip(modelled, folders, strict=True):
            about, tell = partial(self._about, zone.name), journal.about(zone.name)
            with about():
                task = zone.task(outlined, self.numbers, self._seed, tell, self.case.wells)
            tasks[zone.name] = replace(
                task, spool=folder, about=about, sizes_bodies=not self._is_job
            )
        return tasks

    def _own_scalars(self) -> dict[str, Distribution]:
        """Read [scalars], whose names must differ from those of all else that members draw."""
        zones = (task.variation.zone for task in self._tasks.values() if task.variation)
        taken = {"member", *self._distributions, *(n for zone in zones for n in zone.drawn_names)}
        if clashes := self.case.scalars.keys() & taken:
            name = min(clashes)
            raise InputError(f"The table of draws has a column {name} already. Rename the scalar.")
        given = self.case.scalars.items()
        return {name: Distribution.parse(f"scalar {name}", value) for name, value in given}

    def _as_read(self, zone: CaseZone, outlined: ZoneResults) -> ZoneResults:
        """Give a zone the wells and the data that it will be drawn with."""
        if zone.model is None:
            return outlined
        task = self._tasks[zone.name]
        if not zone.choices:
            return replace(outlined, wells=zone.wells, data=task.request.data)
        assert task.variation is not None
        choices = {
            label: replace(one.zone, wells=zone.choices[label].wells, data=one.request.data)
            for label, one in task.variation.choices.items()
        }
        return replace(outlined, choices=choices)

    def _assemble(
        self, numbers: range, recorded: Mapping[str, Any], parts: list[Ensemble]
    ) -> Ensemble:
        drawn = dict(zip(self._tasks, parts, strict=True))
        first = self.outputs.first_path
        ensemble = self.outline.merge(
            drawn,
            len(parts[0]) if parts else len(numbers),
            first.parent if first else None,
            provenance=self._provenance(drawn, numbers[0]) | dict(recorded),
            rock=self.outputs.rock(self.outline.variable),
            petrophysics=self.petrophysics,
            volumes=self._volumes,
        )
        more = {name: draws(one, name, ensemble.seeds) for name, one in self._distributions.items()}
        found = [messages.respelled(warning, as_keys) for warning in ensemble.warnings]
        if self.case.fitted:
            found = list(map(_without_advice_to_fit, found))
        notes, warnings = messages.split([*self._said, *found])
        return replace(
            ensemble,
            notes=notes,
            warnings=warnings,
            drawn={**ensemble.drawn, **more},
            distributions={**ensemble.distributions, **self._distributions},
        )

    def _provenance(self, drawn: Mapping[str, Ensemble], start: int) -> dict[str, Any]:
        def listed(key: str) -> str:
            values = dict.fromkeys(zone.provenance[key] for zone in drawn.values())
            return ", ".join(values) or "none"

        record = {
            "lithogen": __version__,
            **{key: listed(key) for key in ("model", "backend", "method")},
            "seed": self._seed,
            "start": start,
            "zones": self.described(drawn),
        }
        if self.case.text:
            record["case"] = self.case.text
        if tolerances := [zone.tolerances for zone in drawn.values() if zone.tolerances]:
            record["tolerance"] = list(map(max, zip(*tolerances, strict=True)))
        return record

    def _begun_spools(self) -> list[Path]:
        folders = (task.spool for task in self._tasks.values())
        return [folder for folder in folders if folder and spool.is_begun(folder)]

    @contextmanager
    def _about(self, zone: str = "") -> Iterator[None]:
        """Name the case and the zone in any error, and spell its keywords as keys."""
        try:
            yield
        except LithogenError as error:
            where = f"{self.case.name}, zone {zone}" if zone else self.case.name
            error.args = (f"{where}: {messages.respelled(str(error), as_keys)}",)
            raise


def _without_advice_to_fit(message: str) -> str:
    warning = messages.as_warning(message)
    return warning.changed(advice=warning.advice.replace(ADVICE_TO_FIT, ""))


def _numbers(count: int, seed: int, realization: int | None) -> range:
    for name, value, least, bits in (
        ("The number of realizations", count, 1, 31),
        ("The seed", seed, 0, 63),
        ("A realization's number", realization or 0, 0, 31),
    ):
        if not isinstance(value, Integral) or not least <= int(value) < 2**bits:
            raise InputError(f"{name} is a whole number from {least} to 2^{bits} - 1, not {value}.")
    return range(count) if realization is None else range(realization, realization + 1)
