"""Drawing an ensemble again from its latents: as it is, with new wells, or on flow data.

Each of the three makes a request for every modelled zone, the last in `matching`. A `Revision`
draws those, and gives the result what the old ensemble had: its members, their seeds, and the
user's facies. A single model's ensemble has one zone, and takes the same path as a study.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from lithogen import messages
from lithogen.blocking.properties import with_new_logs
from lithogen.conditioning.reliability import with_new_wells
from lithogen.ensemble import Ensemble
from lithogen.errors import InputError, LithogenError
from lithogen.execution import spool as spooling
from lithogen.execution.drawing import Task, draw
from lithogen.execution.merging import Outline
from lithogen.execution.new_wells import read_new_wells
from lithogen.execution.source import Source
from lithogen.execution.variation import Choice, Variation
from lithogen.geology import Request
from lithogen.messages import Caution, Journal, Note, Understood
from lithogen.results.contents import NO_LATENTS, select
from lithogen.results.drawn import Drawn
from lithogen.results.zone import ZoneResults, zone_seed

_KEPT = (
    *("members", "seeds", "history", "study"),
    *("rock", "petrophysics", "volumes", "drawn", "distributions"),
)
"""The fields of an ensemble that drawing it again leaves as they are."""


@dataclass(frozen=True)
class Revision:
    """An ensemble, and what is to be drawn in each of its modelled zones."""

    old: Ensemble
    """It has the members that the result will have, under their new numbers."""
    tasks: Mapping[str, Task]
    """By the zones' names."""
    said: Sequence[str] = ()
    """The notes and warnings on the new input."""
    recorded: Mapping[str, Any] = field(default_factory=dict)
    """What the result's provenance says in place of the drawing's own record."""
    codes: str | None = None
    """Whose codes the result has, as for `with_codes`. By default it keeps the old ensemble's."""

    def run(
        self, spool: str | PathLike[str] | None = None, resume: bool = False, progress: bool = False
    ) -> Ensemble:
        folders = spooling.folders(spool, len(self.tasks), self.old.is_study, resume)
        tasks = [
            replace(task, spool=folder, about=partial(about_zone, self.old, name))
            for (name, task), folder in zip(self.tasks.items(), folders, strict=True)
        ]
        scratch = None if spool is None else Path(spool).parent
        return draw(tasks, partial(self._assemble, scratch), resume, progress)

    def _assemble(self, scratch: Path | None, parts: list[Ensemble]) -> Ensemble:
        old = select(self.old, slice(len(parts[0]))) if parts else self.old
        zones = {zone.name: zone for zone in old.zones}
        drawn = {
            name: self._as_before(part, zones[name])
            for name, part in zip(self.tasks, parts, strict=True)
        }
        if old.is_study:
            new = Outline(old.grid, old.variable, old.zones).merge(drawn, len(old), scratch)
            provenance = _study_record(old, new.zones)
        else:
            (new,) = drawn.values()
            new = new.with_codes(self.codes or ("wells" if old.zones[0].has_own_codes else "model"))
            provenance = dict(new.provenance)
        provenance |= {"start": int(old.members[0]), **self.recorded}
        if old.history:
            provenance["assimilation"] = [
                {key: value for key, value in step.items() if key != "data"} for step in old.history
            ]
        lasting = [w for w in old.warnings if isinstance(w, Caution) and not w.lapses]
        notes, warnings = messages.split([*old.notes, *lasting, *self.said, *new.warnings])
        kept = {name: getattr(old, name) for name in _KEPT}
        return replace(new, provenance=provenance, notes=notes, warnings=warnings, **kept)

    def _as_before(self, part: Ensemble, old: ZoneResults) -> Ensemble:
        """Give a zone that was drawn again its name, the user's facies, and its settings."""
        zone = replace(part.zones[0], name=old.name, own_facies=old.own_facies, mapping=old.mapping)
        zone = replace(zone, rock_changes=old.rock_changes)
        if zone.model and old.model and not zone.model.folder:
            zone = replace(zone, model=replace(zone.model, folder=old.model.folder))
        if self.tasks[old.name].request.method == "decode":
            zone = replace(zone, method=old.method, options=old.options)
        return replace(part, zones=(zone,))


def modelled_zones(ensemble: Ensemble) -> list[ZoneResults]:
    """List the zones that a model drew. Raises InputError if they cannot be drawn again."""
    zones = [zone for zone in ensemble.zones if zone.model or zone.latents]
    if not ensemble.zones or any(zone.latents is None for zone in zones):
        raise InputError(NO_LATENTS, "ensemble")
    return zones


def models_of(ensemble: Ensemble) -> list[ZoneResults]:
    """List each zone once for each of its models. A `sources` has a source for each, by name."""
    return [one for zone in modelled_zones(ensemble) for one in zone.models.values()]


def decoding(ensemble: Ensemble, sources: Mapping[str, Source]) -> Revision:
    """Plan to generate the ensemble's own cells again, with no search."""
    tasks = {zone.name: as_it_is(ensemble, zone, sources) for zone in modelled_zones(ensemble)}
    seed = {"seed": ensemble.provenance["seed"]} if "seed" in ensemble.provenance else {}
    return Revision(ensemble, tasks, recorded=seed)


def updating(
    ensemble: Ensemble,
    sources: Mapping[str, Source],
    wells: object,
    seed: int,
    note: Note,
    reliability: float | Mapping[str, float] | None = None,
    **reading: Any,
) -> Revision:
    """Plan to add wells. A zone that they miss stays as it is."""
    zones, tasks, added = modelled_zones(ensemble), {}, {}
    with Journal(note, zones=[zone.name for zone in zones]) as journal:
        for zone in zones:
            with about_zone(ensemble, zone.name):
                own_seed = zone_seed(seed, zone.name) if ensemble.is_study else seed
                tell, requests, is_missed = journal.about(zone.name), {}, ensemble.is_study
                for label, one in zone.models.items():
                    legend, axes = one.variable.legend, len(one.grid.size)
                    info = replace(sources[one.name].info, legend=legend, axes=axes)
                    added[one.name] = new = read_new_wells(
                        wells, ensemble, one, info, tell, **reading
                    )
                    request = restart(ensemble, one, own_seed)
                    requests[label] = with_new_wells(request, new, reliability, legend, tell)
                    is_missed = is_missed and not new
                if is_missed:
                    tasks[zone.name] = as_it_is(ensemble, zone, sources)
                else:
                    tasks[zone.name] = zone_task(zone, sources, requests, ensemble.drawn)
        if filled := [zone.name for zone in ensemble.zones if zone not in zones]:
            journal.add(fill_note(filled))
        petrophysics = with_new_logs(ensemble, wells, added, journal, **reading)
    old = replace(ensemble, petrophysics=petrophysics)
    return Revision(old, tasks, journal.messages, {"seed": seed})


def restart(ensemble: Ensemble, zone: ZoneResults, seed: int) -> Request:
    """Make the request that searches again from a zone's own latents."""
    return replace(
        zone.request,
        seed=seed,
        start=int(ensemble.members[0]),
        method="default",
        options=zone.options if zone.method == "default" else {},
        earlier_wells=zone.wells,
    )


def fill_note(zones: Sequence[str]) -> Understood:
    """Say that wells do not change the zones that have a fill."""
    return Understood(f"A fill holds whatever the wells logged, in {', '.join(zones)}.", "Zones")


@contextmanager
def about_zone(ensemble: Ensemble, name: str) -> Iterator[None]:
    """Name the zone in any error, if the ensemble is a study."""
    try:
        yield
    except LithogenError as error:
        if ensemble.is_study:
            error.args = (f"Zone {name}: {error}",)
        raise


def zone_task(
    zone: ZoneResults, sources: Mapping[str, Source], requests: Mapping[str, Request], drawn: Drawn
) -> Task:
    """Make a zone's task, from a request for each of its `models`."""
    choices = {
        label: Choice(one, sources[one.name], requests[label]) for label, one in zone.models.items()
    }
    return Task.of(Variation(zone, choices, drawn, {}))


def as_it_is(ensemble: Ensemble, zone: ZoneResults, sources: Mapping[str, Source]) -> Task:
    """Make the task that decodes a zone."""
    requests = {
        label: replace(one.request, start=int(ensemble.members[0]), method="decode", options={})
        for label, one in zone.models.items()
    }
    return zone_task(zone, sources, requests, ensemble.drawn)


def _study_record(old: Ensemble, zones: Sequence[ZoneResults]) -> dict[str, Any]:
    """Bring the counts of wells in a study's record up to date."""
    counts = {zone.name: {"wells": len(zone.wells or ())} for zone in zones if zone.model}
    rows = [row | counts.get(row["name"], {}) for row in old.provenance.get("zones", ())]
    return {**old.provenance, "zones": rows}
