"""How well a case's properties are predicted at holes that are left out, beside kriging.

In each fold, the properties are fitted again to the other holes, and drawn as a run draws them. A
blind cell's facies is not known either: each realization draws it from the probabilities that
`validate` found there. The rival is kriging of the same log, which takes no heed of facies.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from lithogen.blocking.properties import first_model, logged_facies
from lithogen.fitting import logs
from lithogen.fitting.cells import Floats, Indices, Mask, holes
from lithogen.fitting.scores import BlindCells, Score
from lithogen.gaussian.field import Field
from lithogen.gaussian.kriging import quickest
from lithogen.gaussian.variogram import Variogram
from lithogen.geology import Latents
from lithogen.messages import Journal, Note, Understood, log_note
from lithogen.properties import member_properties, trends
from lithogen.properties.estimation import usual_covariance
from lithogen.properties.fields import Frame, active_cells, azimuth_of
from lithogen.properties.known import on_scale, scale_title
from lithogen.results.contents import Results
from lithogen.results.petrophysics import BlockedLog, Petrophysics, ZoneProperties
from lithogen.results.zone import ZoneResults
from lithogen.statistics.logs import declustered
from lithogen.study.api import Study
from lithogen.study.properties import CaseProperties
from lithogen.uncertainty import draws

_Key = tuple[str, str]
_LEAST_HOLES = 3
_METHODS = ("lithogen", "kriging", "mean")


@dataclass(frozen=True)
class PropertyScores:
    """The scores of one property at blind cells. A permeability's are those of its log10."""

    name: str
    cells: int
    holes: int
    errors: Mapping[str, Score]
    """The root mean square error of "lithogen", of "kriging", and of the zone's "mean"."""
    above_kriging: Score
    """The first of those less the second."""
    error_over_variance: Score
    """1 if the realizations differ from the blind holes as much as they expect to."""

    @classmethod
    def of(cls, name: str, found: Floats, hole: Indices) -> "PropertyScores":
        """`found` has each cell's squared error by each method, and then lithogen's variance."""
        squares = {
            method: Score.of(own, hole) for method, own in zip(_METHODS, found, strict=False)
        }
        roots = {method: math.sqrt(max(one.value, 1e-300)) for method, one in squares.items()}
        errors = {m: Score(root, squares[m].error / (2 * root)) for m, root in roots.items()}
        above = Score.of((found[0] - found[1]) / (roots["lithogen"] + roots["kriging"]), hole)
        expected = max(float(found[-1].mean()), 1e-300)
        ratio = squares["lithogen"].value / expected
        slack = logs.standard_error(found[0] - ratio * found[-1], hole) / expected
        return cls(name, len(hole), len(np.unique(hole)), errors, above, Score(ratio, slack))

    @property
    def title(self) -> str:
        return scale_title(self.name)

    def rows(self) -> list[tuple[str, str]]:
        """List the scores as titles and texts."""
        return [
            ("Blind", f"{self.cells:,} cells in {self.holes:,} holes"),
            *((f"RMS error, {method}", f"{score:.3g}") for method, score in self.errors.items()),
            ("Above kriging", f"{self.above_kriging:+.2g}"),
            ("Error over variance", f"{self.error_over_variance:.2f}"),
        ]

    def __repr__(self) -> str:
        return "\n".join([self.title, *(f"{title:<29}{text}" for title, text in self.rows())])


def blind_properties(
    study: Study, facies: Sequence[BlindCells], folds: int, n: int, seed: int, note: Note
) -> dict[str, PropertyScores]:
    """Score each property that has a log. `facies` has the blind predictions of some zones."""
    if study.petrophysics is None or not study.petrophysics.logs:
        return {}
    trial, rng = _Trial(study, study.petrophysics, facies), np.random.default_rng(seed)
    dealt = rng.permutation(1 + max(own.max(initial=0) for own in trial.hole.values())) % folds
    for fold in np.unique(dealt):
        seeds = np.column_stack([np.full(n, seed), fold * n + np.arange(n)])
        trial.run({key: dealt[own] == fold for key, own in trial.hole.items()}, seeds, rng)
    scores = {}
    for name in study.petrophysics.logs:
        keys = [key for key in trial.hole if key[1] == name]
        found = np.hstack([trial.found[key] for key in keys])
        is_scored = ~np.isnan(found[0])
        hole = np.concatenate([trial.hole[key] for key in keys])[is_scored]
        if len(np.unique(hole)) >= _LEAST_HOLES:
            scores[name] = PropertyScores.of(name, found[:, is_scored], hole)
        else:
            note(Understood(f"Too few holes have a log of {name} to score it.", "Validation"))
    return scores


class _Trial:
    """A study's blocked logs, and their errors so far. A key is a zone's name and a property's."""

    def __init__(self, study: Study, whole: Petrophysics, facies: Sequence[BlindCells]) -> None:
        self._outline, self._zones = study.outline, study.zones_with_data
        self._names = list(whole.logs)
        self._properties = CaseProperties(study.case, study.outline.variable, self._zones)
        self._chances = {
            zone.name: _chances(zone, whole.zones[zone.name], facies) for zone in self._zones
        }
        self._blocked = {
            (zone, name): own.blocked[name]
            for zone, own in whole.zones.items()
            for name in self._names
        }
        self.hole = _holes(self._blocked, study.outline.grid.shape[-2:])
        self.found = {
            key: np.full((len(_METHODS) + 1, len(own)), np.nan) for key, own in self.hole.items()
        }

    def run(self, is_blind: Mapping[_Key, Mask], seeds: Indices, rng: np.random.Generator) -> None:
        """Predict one fold, with a member for each of the `seeds`."""
        known: dict[str, dict[str, BlockedLog]] = {zone.name: {} for zone in self._zones}
        for (zone_name, name), log in self._blocked.items():
            known[zone_name][name] = log.taken(~is_blind[zone_name, name])
        if not all(any(len(own[name].cells) for own in known.values()) for name in self._names):
            return  # This fold has all of a log, and leaves nothing to fit it to.
        fitted = self._properties.fit(known, Journal(log_note))  # Its messages are never told.
        blind = {key: log.taken(is_blind[key]) for key, log in self._blocked.items()}
        drawn: dict[_Key, list[Floats]] = {key: [] for key in blind}
        # Each cell takes every rank once, so that the members have its facies as often as the
        # facies' own realizations had. Drawing them anew would add an error that is not the case's.
        starts = rng.integers(len(seeds), size=self._outline.grid.shape)
        for position, seed in enumerate(seeds):
            ranks = ((starts + position) % len(seeds) + 0.5) / len(seeds)
            rock = member_properties(self._member(fitted, seed, ranks), 0, self._names)
            for zone, name in product(self._zones, self._names):
                cells = blind[zone.name, name].cells
                drawn[zone.name, name].append(rock[name][zone.layers][*cells.T])
        for zone, name in product(self._zones, self._names):
            key, own = (zone.name, name), known[zone.name][name]
            if len(blind[key].cells) and len(own.cells):
                azimuth = azimuth_of(first_model(zone).data, zone.grid, fitted.zones[key[0]].plan)
                rivals = _rivals(name, Frame(zone, azimuth), own, blind[key].cells)
                errors = _squared_errors(name, blind[key], drawn[key], rivals)
                self.found[key][:, is_blind[key]] = errors

    def _member(self, fitted: Petrophysics, seed: Indices, ranks: Floats) -> Results:
        """Make a member whose facies are right in the known cells, and else go by `ranks`."""
        grid, variable, zones = self._outline.grid, self._outline.variable, []
        cells = np.full(grid.shape, variable.inactive, variable.dtype)
        for zone in self._zones:
            overall, flat, own = self._chances[zone.name]
            index = np.searchsorted(overall, ranks[zone.layers])
            index.put(flat, (own > ranks[zone.layers].take(flat)[:, None]).argmax(axis=1))
            facies = np.take([one.code for one in zone.own_facies], index)
            for log in fitted.zones[zone.name].blocked.values():
                certain = log.taken(~np.isnan(log.facies))
                facies[*certain.cells.T] = certain.facies
            cells[zone.layers] = np.where(active_cells(zone), facies, variable.inactive)
            zones.append(replace(zone, data=first_model(zone).data, choices={}, drawn_settings=()))
        means = self._properties.to_draw
        return Results(
            cells[None],
            grid,
            variable.legend,
            Latents(np.empty((1, 0)), np.zeros((1, len(grid.size)), int)),
            seeds=seed[None],
            zones=tuple(zones),
            drawn={name: draws(one, name, seed[None]) for name, one in means.items()},
            petrophysics=fitted,
        )


def _holes(blocked: Mapping[_Key, BlockedLog], plan: tuple[int, ...]) -> dict[_Key, Indices]:
    """Number the holes alike in all zones and logs, so that a blind hole has none of its logs."""
    cells = np.vstack([log.cells[:, -2:] for log in blocked.values()])
    names = np.concatenate([log.wells for log in blocked.values()]).tolist()
    every = holes(np.asarray(np.ravel_multi_index(tuple(cells.T), plan)), names)
    ends = np.cumsum([len(log.cells) for log in blocked.values()])
    return dict(zip(blocked, np.split(every, ends[:-1]), strict=True))


def _chances(
    zone: ZoneResults, properties: ZoneProperties, facies: Sequence[BlindCells]
) -> tuple[Floats, Indices, Floats]:
    """Give the cumulative chances of a zone's facies: overall, and in some flat cells of wells.

    A logged cell that has no facies takes the chances of the nearest in its column that has one.
    """
    codes = np.array([one.code for one in zone.own_facies])
    blind = next((one for one in facies if one.zone == zone.name), None)
    if blind is None:
        overall = np.array([one.proportion for one in zone.own_facies]) + 1e-9
        return overall.cumsum() / overall.sum(), np.empty(0, np.intp), np.empty((0, len(codes)))
    # Each of the wells' facies stands for the code that the cells have where they log it.
    wells = blind.wells
    meanings = (
        wells.indicators().T @ (logged_facies(zone).take(wells.flat)[:, None] == codes) + 1e-9
    )
    meanings /= meanings.sum(axis=1, keepdims=True)
    chances = (blind.probabilities["lithogen"][:, :-1] @ meanings + 1e-9).cumsum(axis=1)
    chances /= chances[:, -1:]
    cells = np.vstack([log.cells for log in properties.blocked.values()])
    flat = np.unique(np.ravel_multi_index(tuple(cells.T), zone.grid.shape))
    layer, column = np.divmod(flat, len(wells.plan))
    tree = KDTree(np.column_stack([wells.layer, wells.layers * wells.column]))
    nearest = tree.query(np.column_stack([layer, wells.layers * column]))[1]
    has_one = wells.column[nearest] == column
    return chances.mean(axis=0), flat[has_one], chances[nearest[has_one]]


def _rivals(name: str, frame: Frame, known: BlockedLog, cells: Indices) -> tuple[Floats, float]:
    """Predict blind cells by simple kriging about any trend by layers, and by the zone's mean."""
    (blocks, weights), values = declustered(known.cells), on_scale(name, known.values)
    mean, shape = float(np.average(values, weights=weights)), frame.grid.shape
    if not np.ptp(values):
        return np.full(len(cells), mean), mean
    expected = np.full(shape, mean)
    if len(shape) == 3:
        heights = {"layers": frame.heights("layers").ravel()[known.cells[:, 0]].astype(float)}
        if found := trends.fitted(heights, values, weights, blocks, is_sure=False):
            expected += frame.trend(found[0])
    left, lattice = (values - expected[*known.cells.T]) / values.std(), frame.lattice(None)
    variogram = Variogram.measure(known.cells, lattice.positions(known.cells), left)
    field = Field(usual_covariance(frame).fitted(variogram, {}).covariance, lattice)
    kriged = quickest(field, known.cells).condition(np.zeros(shape, np.float32), left)
    return (expected + values.std() * kriged)[*cells.T], mean


def _squared_errors(
    name: str, blind: BlockedLog, drawn: Sequence[Floats], rivals: tuple[Floats, float]
) -> list[Floats]:
    """Give what `PropertyScores.of` takes. The members' error is corrected for their number."""
    truth, members = on_scale(name, blind.values), on_scale(name, np.array(drawn, float))
    variance = members.var(axis=0, ddof=1)
    own = np.square(members.mean(axis=0) - truth) - variance / len(members)
    return [own, *(np.square(rival - truth) for rival in rivals), variance]
