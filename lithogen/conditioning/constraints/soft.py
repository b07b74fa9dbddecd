"""Soft points, as wells that each realization draws for itself.

Let p be a point's probability of a facies, and p0 the neutral probability, which says nothing. The
point is read as a mixture: with the chance q it is a well, and otherwise nothing is known there.

    p > p0:   a well in that facies,     q = (p - p0) / (1 - p0)
    p < p0:   a well outside it,         q = (p0 - p) / p0

A lone point then holds the facies in a share p of the realizations. Neighbouring probabilities are
seldom independent evidence, so the points in one block share one random number.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lithogen import formats
from lithogen.conditioning.constraints.base import Constraint, Reading, Refining, continuous_error
from lithogen.conditioning.problem import Problem
from lithogen.conditioning.search.descent import Goal, descend
from lithogen.conditioning.search.draw import Draw, Found
from lithogen.conditioning.search.inequalities import Inequalities, distances
from lithogen.conditioning.search.stack import Stack
from lithogen.conditioning.wells import Rows, is_among, locate
from lithogen.errors import InputError
from lithogen.formats.points.codes import word_key
from lithogen.geology import Facies, Grid, ModelInfo, Request, SoftPoints
from lithogen.geology.shares import known_code
from lithogen.keywords import SOFT
from lithogen.messages import Caution, Note
from lithogen.results.contents import Results

BLOCK = 8
"""A block's side, in the unit of `layout.metric`. That is half a body's width."""
_CLEARANCE = 3
"""Within so many model cells of a well, soft data give way to it."""
_MOST_TOTAL = 1.5
"""Probabilities in one cell are scaled to add up to 1. Beyond this total they are a mistake."""
_LEAST_EFFECT = 0.3
"""An ensemble that moves less than this share of the way to its soft points gets a warning."""
_STANDARD_ERRORS = 3
"""It must fall short by so many too, so that a small ensemble is not warned by chance."""
_LONGER = 5
"""No correction follows for soft wells, so their last descent may be this many times as long."""
_STREAM = 2
"""Tells a realization's soft wells from its other random numbers. The residual has 1."""
_SHARED_WITH_WELLS = ("facies", "grid_unit", "project", "project_from", "bad_rows")


class Soft(Constraint):
    """Points with the probability of the model's last facies, or of any."""

    keywords = SOFT.names

    @classmethod
    def read(cls, given: dict[str, Any], reading: Reading) -> dict[str, Any]:
        wells = {"bad_rows": reading.bad_rows}
        return given | read_beside_wells(given, reading.model, reading.grid, wells, reading.note)

    @classmethod
    def review(cls, ensemble: Results) -> list[str]:
        """Warn if the ensemble hardly follows its soft points.

        The effect is the slope of `frequency - p0` on `p - p0`, over the points in no well's cell.
        """
        grid, usual = ensemble.grid, {one.code: one.proportion for one in ensemble.legend}
        asked, got = [], []
        for code, points in by_facies(ensemble.data, ensemble.legend).items():
            cells = locate(points, grid, "soft_points")
            free = ~is_among(cells, locate(ensemble.wells, grid, "wells"))
            if ensemble.active is not None:
                free &= ensemble.active[*cells.T]
            is_last = code == ensemble.legend[-1].code
            p0 = ensemble.data.get("soft_neutral", usual[code]) if is_last else usual[code]
            asked.append(points.probability[free] - p0)
            got.append([(one[*cells[free].T] == code) - usual[code] for one in ensemble.facies])
        if len(ensemble) < 2 or not any(one.any() for one in asked):
            return []
        moves = np.concatenate(asked)
        effects = np.hstack(got) @ moves / (moves @ moves)
        # Members that all agree by chance have no spread, so one more member's worth is allowed.
        error = np.hypot(effects.std() / np.sqrt(len(effects)), 1 / len(effects))
        if effects.mean() + _STANDARD_ERRORS * error > _LEAST_EFFECT:
            return []
        advice = "Check them against the logs."
        if "residual" not in ensemble.data:
            advice += " Among wells they count for more with a `residual`."
        return [Caution("The soft points have hardly changed the realizations.", advice)]

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        request, legend = problem.request, problem.manifest.facies
        self._asked: list[_Asked] = []
        if "soft_facies" not in request.data:
            if request.soft_points is not None and len(request.soft_points):
                cells = locate(request.soft_points, request.grid, "soft_points")
                neutral = request.soft_neutral or legend[-1].proportion
                chances = request.soft_points.probability
                self._asked.append(_Asked(len(legend) - 2, cells, chances, neutral))
            return
        # A facies' field decides between it and the facies before it, where no later one lies.
        usual = np.array([[facies.proportion] for facies in legend]) + 1e-9
        cells, stated = soft_table(request, legend)
        chances = filled(stated, usual) + 1e-9
        chances, neutrals = (own / own.cumsum(axis=0) for own in (chances, usual))
        for field, (own, neutral) in enumerate(zip(chances[1:], neutrals[1:, 0], strict=True)):
            if (rows := np.abs(own - neutral) > 1e-6).any():
                self._asked.append(_Asked(field, cells[rows], own[rows], neutral))

    def needing_gradients(self) -> tuple[str, ...]:
        return ("soft_points", "soft_facies")

    def soft_wells(self, draw: Draw) -> Inequalities | None:
        # They have random numbers of their own, so that `refined` gets the same wells again.
        key = np.random.SeedSequence(self.problem.request.seed, spawn_key=[draw.index, _STREAM])
        drawn, rng = Inequalities.none(len(self.problem.shape)), np.random.default_rng(key)
        for field, cells, chances, neutral in self._asked:
            drawn += drawn_wells(self.problem, rng, cells, chances, neutral, field)
        return drawn

    def refined(self, draw: Draw, found: Found, stages: Refining) -> Found:
        """Descend once more with the soft wells, if the search for the hard ones undid some."""
        if draw.given is not None or not len(draw.wells) or not (soft := self.soft_wells(draw)):
            return found
        soft = draw.unshifted(soft)
        if Stack.of(draw, [found], self.problem.site).fit(soft).min() > 0:
            return found
        steps = _LONGER * int(draw.settings["steps"])
        return descend(draw, Goal(draw.wells + soft, exact=True), found, steps)

    def held(self, draw: Draw, found: Found) -> Inequalities | None:
        """Hold one point of each block on the side that the search has left it on."""
        points = Inequalities.none(len(self.problem.shape))
        for asked in self._asked:
            cells = self.problem.placement.cells(asked.cells)
            blocks = (cells * self.problem.layout.metric // BLOCK).astype(np.intp)
            cells = cells[np.unique(blocks, axis=0, return_index=True)[1]]
            points += draw.unshifted(Inequalities.of(cells, 1, asked.field))
        fit = Stack.of(draw, [found], self.problem.site).fit(points)[0]
        return replace(points, sign=np.sign(fit))


class _Asked(NamedTuple):
    """The chances that one field is above zero in some of the user's cells."""

    field: int
    cells: Rows
    chances: NDArray[np.float64]
    neutral: float


def _sources(given: object) -> Iterator[tuple[object, object]]:
    """Yield each facies with its points or its file, from a mapping or from a list of those."""
    if isinstance(given, list | tuple):
        for part in given:
            yield from _sources(part)
    elif not isinstance(given, Mapping) or None in given:
        raise InputError(
            '`soft_facies` names the facies of each table, as in `soft_facies={"sand": "p.csv"}`.',
            "soft_facies",
        )
    elif given.keys() == {"facies", "points"}:
        yield given["facies"], given["points"]
    else:
        yield from given.items()


def read_beside_wells(
    given: Mapping[str, Any], model: ModelInfo, grid: Grid, wells: Mapping[str, Any], note: Note
) -> dict[str, Any]:
    """Read `soft_points` and `soft_facies`, of the keywords that are `given`.

    `wells` are the keywords that the wells were read with. Soft points share their names of facies
    and their coordinate system.
    """
    shared = {name: wells[name] for name in _SHARED_WITH_WELLS if name in wells}
    within = grid if wells.get("skip_outside") else None

    def points(source: object, legend: Sequence[Facies]) -> SoftPoints:
        if isinstance(source, SoftPoints):
            return source
        return formats.read_soft_points(
            source, legend=legend, grid=grid, within=within, note=note, **shared
        )

    found: dict[str, Any] = {}
    if given.get("soft_points") is not None:
        found["soft_points"] = points(given["soft_points"], model.legend)
    if given.get("soft_facies") is not None:
        if not model.legend:
            raise continuous_error(model.name, "soft_facies")
        mapped = {word_key(own): to for own, to in shared.get("facies", {}).items()}
        found["soft_facies"] = []
        for key, source in _sources(given["soft_facies"]):
            if not isinstance(source, SoftPoints):
                key = mapped.get(word_key(key), key)
            code = known_code(key, model.legend, "soft_facies")
            # The reader looks for the column of the last facies.
            own_last = sorted(model.legend, key=lambda facies: facies.code == code)
            found["soft_facies"].append({"facies": code, "points": points(source, own_last)})
    return found


def by_facies(data: Mapping[str, Any], legend: Sequence[Facies]) -> dict[int, SoftPoints]:
    """Return a request's soft points by their facies' code. Raises InputError."""
    found: dict[int, SoftPoints] = {}
    for entry in data.get("soft_facies", ()):
        code = known_code(entry.get("facies"), legend, "soft_facies")
        if code in found or not isinstance(entry.get("points"), SoftPoints):
            raise InputError("`soft_facies` takes one table for each facies.", "soft_facies")
        found[code] = entry["points"]
    if (points := data.get("soft_points")) is not None:
        if (other := found.get(legend[-1].code)) is not None:
            axes = min(points.points.shape[1], other.points.shape[1])
            places = np.vstack([points.points[:, :axes], other.points[:, :axes]])
            chances = np.r_[points.probability, other.probability]
            points = SoftPoints(places, chances, points.labels + other.labels)
        found[legend[-1].code] = points
    return found


def soft_table(request: Request, legend: Sequence[Facies]) -> tuple[Rows, NDArray[np.float64]]:
    """Return the cells that have soft points, and a row of probabilities for each facies.

    Points in one cell give their mean, and NaN says nothing. `soft_neutral` becomes the last
    facies' own proportion. Raises InputError if a cell's probabilities add up to over 1.
    """
    given = by_facies(request.data, legend)
    located = [locate(given.get(facies.code), request.grid, "soft_points") for facies in legend]
    cells, group = np.unique(np.vstack(located), return_inverse=True, axis=0)
    groups = np.split(group.ravel(), np.cumsum([len(own) for own in located])[:-1])
    table = np.full((len(legend), len(cells)), np.nan)
    for row, facies, own in zip(table, legend, groups, strict=True):
        if len(own):
            counts = np.bincount(own, minlength=len(cells))
            sums = np.bincount(own, given[facies.code].probability, len(cells))
            np.divide(sums, counts, out=row, where=counts > 0)
    if request.soft_neutral:
        ends = [0, request.soft_neutral, 1], [0, legend[-1].proportion, 1]
        table[-1] = np.interp(table[-1], *ends)
    total = np.nansum(table, axis=0)
    if total.max(initial=0) > _MOST_TOTAL:
        raise InputError(
            f"The soft points' probabilities add up to {total.max():.3g} in cell "
            f"{tuple(cells[total.argmax(), ::-1].tolist())}. Those of all facies add up to 1.",
            "soft_facies",
        )
    return cells, table


def filled(stated: NDArray[np.float64], usual: NDArray[np.float64]) -> NDArray[np.float64]:
    """Share out what `soft_table` leaves in each cell, among its other facies as is `usual`."""
    free = np.isnan(stated) * (usual + 1e-9)
    rest = np.maximum(1 - np.nansum(stated, axis=0), 0) / free.sum(axis=0).clip(min=1e-12)
    return np.asarray(np.nan_to_num(stated) + rest * free)


def drawn_wells(
    problem: Problem,
    rng: np.random.Generator,
    cells: NDArray[np.intp],
    chances: NDArray[Any],
    neutral: ArrayLike,
    field: int,
) -> Inequalities:
    """Draw wells in the model's cells, from the chances of a field's facies in the user's cells."""
    p, p0 = chances, np.asarray(neutral)
    above = p > p0
    q = np.abs(p - p0) / np.where(above, 1 - p0, p0).clip(min=1e-6)
    if (active := problem.request.active) is not None:
        q *= active[*cells.T]
    cells = problem.placement.cells(cells)
    # The blocks lie elsewhere in each realization, so that their sides do not show.
    blocks = cells * problem.layout.metric / BLOCK + rng.random(cells.shape[1])
    block = np.unique(blocks.astype(np.intp), axis=0, return_inverse=True)[1].ravel()
    keep = rng.random(len(cells))[block] < q
    if len(problem.wells):
        keep &= distances(cells, problem.wells.cells) > _CLEARANCE
    # Of several in one cell, any one stands for all.
    rows = rng.permutation(np.flatnonzero(keep))
    rows = rows[np.unique(cells[rows], axis=0, return_index=True)[1]]
    return Inequalities.of(cells[rows], np.where(above[rows], 1, -1), field)
