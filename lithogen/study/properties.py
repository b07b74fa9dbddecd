"""A case's [properties], from its logs to their fitted models, before anything is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lithogen.blocking.properties import LogBlocker, first_model, logged_facies, within_limits
from lithogen.errors import InputError
from lithogen.gaussian.covariance import Floats
from lithogen.geology import Grid
from lithogen.geology.variable import Variable
from lithogen.messages import Journal
from lithogen.placement.flow import map_positions
from lithogen.properties import estimation
from lithogen.properties.estimation import Population, Sample, Stated
from lithogen.properties.fields import Frame, active_cells, azimuth_of
from lithogen.properties.known import VERTICAL
from lithogen.results.petrophysics import BlockedLog, Petrophysics, ZoneProperties
from lithogen.results.zone import ZoneResults
from lithogen.statistics.logs import declustered
from lithogen.study.case import Case
from lithogen.study.property_keys import PropertyKeys
from lithogen.uncertainty import Distribution

Blocked = Mapping[str, Mapping[str, BlockedLog]]
"""By zone, and then by property."""

_MODEL_CELLS = 10
"""In a zone's expected shares of facies, its model's own count as this many logged cells."""


def fit_properties(
    case: Case, grid: Grid, variable: Variable, zones: Sequence[ZoneResults], journal: Journal
) -> tuple[Petrophysics | None, dict[str, Distribution]]:
    """Read, check and fit a case's properties. Also give the means that each member is to draw.

    Each of the `zones` has its blocked `wells`, and its request's `data`, or else each of
    its `choices` has.
    """
    if not case.properties:
        return None, {}
    properties = CaseProperties(case, variable, zones)
    blocked = properties.block(grid, journal)
    return properties.fit(blocked, journal), properties.to_draw


class CaseProperties:
    """A case's [properties], with their keys checked against its zones and facies."""

    def __init__(self, case: Case, variable: Variable, zones: Sequence[ZoneResults]) -> None:
        if variable.bands:
            raise InputError(
                "Properties are modelled within facies, and this study is continuous. Drop "
                "[properties], or use models of facies."
            )
        self._case, self._zones = case, zones
        self._thin_beds: Mapping[tuple[str, str], BlockedLog] = {}
        self._keys = {name: PropertyKeys(name, case.properties, zones) for name in case.properties}
        for name in self._keys:
            if (along := VERTICAL.get(name, name)) in case.output:
                raise InputError(
                    f"[output] gives the {along}, and [properties] the {name}. Keep to one table."
                )
        self._stated = {
            zone.name: {
                facies.code: _both_ways(
                    {name: keys.stated(zone.name, facies) for name, keys in self._keys.items()}
                )
                for facies in zone.own_facies
            }
            for zone in zones
        }
        own_ratios = (one.kv_kh is not None for by in self._every() for one in by.values())
        if "kv_kh" in case.output and any(own_ratios):
            raise InputError("Both [output] and [properties] give `kv_kh`. Drop one.")

    def _every(self) -> list[dict[str, Stated]]:
        """List what is stated of the properties, for each facies of each zone."""
        return [by_name for by_code in self._stated.values() for by_name in by_code.values()]

    @property
    def to_draw(self) -> dict[str, Distribution]:
        """The means that are distributions, by their names in `Results.drawn`."""
        return {
            stated.mean_name: stated.mean
            for by_name in self._every()
            for stated in by_name.values()
            if stated.mean and stated.mean.kind != "constant"
        }

    def block(self, grid: Grid, journal: Journal) -> Blocked:
        """Read each log, and block it in every zone."""
        blocked: dict[str, dict[str, BlockedLog]] = {zone.name: {} for zone in self._zones}
        logs = {name: keys.log for name, keys in self._keys.items() if keys.log}
        if not logs:
            return blocked
        blocker = LogBlocker(grid, self._zones, self._case.wells, journal)
        for name in sorted(logs, key=lambda name: name != "porosity"):
            for zone, own in blocker.block(name, logs[name], self._keys[name].wells).items():
                limits = {code: stated[name].limits for code, stated in self._stated[zone].items()}
                blocked[zone][name] = within_limits(name, own, limits, journal.about(zone))
            if not any(len(own[name].values) for own in blocked.values()):
                raise InputError(
                    f"No sample of {name} has the facies of its cell. Check that its depths are "
                    "measured as those of the facies are."
                )
        self._thin_beds = blocker.thin_beds
        return blocked

    def fit(self, blocked: Blocked, journal: Journal) -> Petrophysics:
        """Fit whatever the case does not state."""
        plans = {zone.name: _plan(zone) for zone in self._zones}
        populations = [
            population
            for zone in self._zones
            for population in self._populations(zone, plans[zone.name], blocked[zone.name])
        ]
        names = self._order(blocked)
        for name in names:
            estimation.fit(name, populations, journal)
        zones = {}
        for zone, plan in plans.items():
            own = [one for one in populations if one.zone == zone]
            models = {name: {one.facies.code: one.models[name] for one in own} for name in names}
            zones[zone] = ZoneProperties(plan, blocked[zone], models)
        logs = {name: self._keys[name].log for name in blocked[self._zones[0].name]}
        return Petrophysics(tuple(names), {k: log for k, log in logs.items() if log}, zones)

    def _order(self, blocked: Blocked) -> list[str]:
        """Put first what is logged in the most cells, since later properties follow earlier ones.

        Among equals, the first is the one that most others have a stated correlation with.
        """

        def rank(name: str) -> tuple[int, int]:
            cells = sum(len(own[name].values) for own in blocked.values() if name in own)
            return -cells, -max(len(by_name[name].correlation) for by_name in self._every())

        return sorted(self._keys, key=rank)

    def _populations(
        self, zone: ZoneResults, plan: Floats | None, blocked: Mapping[str, BlockedLog]
    ) -> list[Population]:
        frame = Frame(zone, azimuth_of(first_model(zone).data, zone.grid, plan))
        logged = logged_facies(zone)
        in_zone = {name: _weighted(own) for name, own in blocked.items()}
        thin = {name: own for (z, name), own in self._thin_beds.items() if z == zone.name}
        legend = {facies.code: facies for facies in zone.own_facies}
        counts = {code: np.count_nonzero(logged == code) + 1e-9 for code in legend}
        for facies in zone.own_facies:
            counts[facies.code] += _MODEL_CELLS * facies.proportion
        return [
            Population(
                zone.name,
                facies,
                frame,
                float(frame.active.sum() * counts[code] / sum(counts.values())),
                self._stated[zone.name][code],
                {name: in_zone[name].taken(own.facies == code) for name, own in blocked.items()},
                in_zone,
                {name: _weighted(own.taken(own.facies == code)) for name, own in thin.items()},
            )
            for code, facies in legend.items()
        ]


def _both_ways(stated: Mapping[str, Stated]) -> dict[str, Stated]:
    """Give each property the correlations that the others state with it."""
    found = {name: dict(own.correlation) for name, own in stated.items()}
    for name, own in stated.items():
        for other, value in own.correlation.items():
            if found[other].setdefault(name, value) != value:
                raise InputError(
                    f"The correlation of {name} and {other} is both {value:g} and "
                    f"{found[other][name]:g}. State it in the tables of one of them."
                )
    return {name: replace(own, correlation=found[name]) for name, own in stated.items()}


def _weighted(blocked: BlockedLog) -> Sample:
    blocks, weights = np.empty(0, np.intp), np.empty(0)
    if len(blocked.values):
        blocks, weights = declustered(blocked.cells)
    return Sample(blocked.cells, blocked.values, weights, blocks)


def _plan(zone: ZoneResults) -> Floats | None:
    """Place the columns along the zone's map of azimuths, if any of its models has one."""
    grid = zone.grid
    for model in zone.models.values():
        if np.ndim(azimuth := model.data.get("azimuth", 0)):
            used = np.asarray(active_cells(zone).reshape(-1, *grid.shape[-2:]).any(axis=0))
            return map_positions(grid.columns(), azimuth, 1.0, (1.0, 1.0), used, grid)[0]
    return None
