"""Proportions, vertical curves and probability maps: how much of each facies lies where.

1. `prepared`: the broad shape of what is asked sets the latent's mean and the bodies' widths, by
   the model's measured response (see `search.widths`).
2. `soft_wells`: a map's finer detail becomes wells that each realization draws (see `soft`).
3. `refined`: after the search, a few steps move the latent so that each window nears its share.
4. `reshaped`: what is still missing is made up by the widths.

A window is about a fifth of the grid (see `statistics.windows`). The last two steps measure the
realization as it is, with its wells, so nothing is counted twice. The widths follow from the level
and the request alone, so a latent decodes to its realization.
"""

import math
import threading
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.constraints import soft, trend
from lithogen.conditioning.constraints.base import Constraint, Reading, Refining, continuous_error
from lithogen.conditioning.problem import Problem
from lithogen.conditioning.search import widths
from lithogen.conditioning.search.descent import Goal, descend
from lithogen.conditioning.search.draw import Draw, Found, Shifts, Start
from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.conditioning.search.stack import Stack
from lithogen.conditioning.wells import is_among, locate
from lithogen.formats.shares import read_shares
from lithogen.geology import shares
from lithogen.keywords import SHARES
from lithogen.messages import Caution
from lithogen.models.layout import SPAN
from lithogen.results.contents import Results
from lithogen.runtime import Array
from lithogen.runtime.descent import moved
from lithogen.statistics.windows import FIFTH, Windows

_CLOSE = 0.01
"""A share this near to its target is left alone."""
_LEAST_BODIES = 3
"""A window has space for at least so many bodies. A smaller one would dictate where each lies."""

# Steps 1 and 2.
_BROAD_SMOOTHING = 0.5
"""The smoothing, in spans, that leaves a map's broad shape."""
_FINE_SMOOTHING = 0.1
"""The smoothing, in spans, that only takes out a map's noise."""
_LATENT_REACH = (0.72, 1.35)
"""The latent alone meets one number within these factors of the least and most that shifts give."""
_LEAST_DETAIL = 0.05
"""A map's detail counts where it differs from the broad shape by more than this."""

# Step 3.
_MOVES = 8
"""The most moves of the latent, when the widths will make up the rest."""
_LONGEST_MOVE = 0.1
"""The most that one move changes the latent, as a root mean square."""
_DAMPING = 0.7
"""The share of the Gauss-Newton step that is taken, since windows overlap."""
_STEPS_BACK = 4
"""The steps of the descent back onto the wells that follows each move."""
_MOVE_SLACK = 0.7
"""The ridge of a move's regression, so that no window is fitted until its bodies are forced."""
_STRAYED = 0.2
"""If the final widths leave a well this far off, which is a cell, the wells get another descent."""

# Step 4.
_NEWTON_STEPS = 4
"""The steps in which the widths are fitted."""
_WIDTH_SLACK = 0.3
"""The ridge of their regression."""
_MOST_FITTED = 0.45
"""The most that this fit may add to or take from the widening, for a curve or a map."""
_EDGE = 0.15
"""The cells with a level within this of zero tell how fast a share grows with the widening."""
_LEAST_GAIN = 0.01
"""Added to that rate, so that a window with no edge in it can be solved for."""

# The review.
_PROMISED_IN_EACH = 0.02
"""How near each realization is promised to come to one number."""
_PROMISED_ON_AVERAGE = {2: 0.03, 3: 0.04}
"""How near the ensemble's mean is promised to come in each window, by the number of axes."""
_STANDARD_ERRORS = 3
"""A miss within so many standard errors of that mean may be chance."""
_LEAST_FOR_A_SPREAD = 5
"""With fewer realizations than this, their spread is not measured."""
_USUAL_SPREAD = 0.06
"""The standard deviation of a window's share that is then assumed."""


@dataclass(frozen=True)
class _Target:
    """What is asked of one field. Its arrays broadcast to the user's cells."""

    field: int
    shares: Array
    """Zero where `counts` is."""
    counts: Array
    """The number of active cells that each share speaks of."""
    broad: Array
    """The shares' broad shape, with the model's own share where nothing is asked."""
    windows: Windows | None
    """None if the grid is too small to hold several."""
    widening: Array

    def misses(self, inside: NDArray[np.bool_]) -> Array:
        """Measure how much of the facies each window lacks, from the active cells that hold it."""
        assert self.windows is not None
        lacking = self.shares * self.counts - shares.summed(inside, self.counts.shape)
        return self.windows.means(lacking)


class Proportion(Constraint):
    """Each facies' share: one number, a vertical curve, a map or a cube."""

    keywords = SHARES.names
    returns_to_given = True

    @classmethod
    def read(cls, given: dict[str, Any], reading: Reading) -> dict[str, Any]:
        if not reading.model.legend:
            raise continuous_error(reading.model.name, min(given))
        grid, legend = reading.grid, reading.model.legend
        return read_shares(given, grid, legend, reading.active, reading.note, reading.bad_rows)

    @classmethod
    def review(cls, ensemble: Results) -> list[str]:
        asked = shares.asked(ensemble.data, ensemble.legend, ensemble.grid.shape, ensemble.active)
        advice = (
            "The model cannot draw that, or the wells or the other facies do not allow it. Ask "
            "for a share nearer to what was reached, or use another model."
        )
        misses = (_missed(ensemble, code, asked[code]) for code in asked)
        return [Caution(miss, advice) for miss in misses if miss]

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        request, legend = problem.request, problem.manifest.facies
        asked = shares.asked(request.data, legend, request.grid.shape, request.active)
        self._asked = _by_field(asked, problem)
        self._is_one_number = request.data.keys() & set(self.keywords) == {"proportion"}
        self._span = SPAN / np.multiply(problem.layout.metric, problem.placement.steps).clip(1e-6)
        """About one body across, in the user's cells along each axis."""
        self._targets: tuple[_Target, ...] = ()
        """From the last field to the first, once it is prepared."""
        self._last = threading.local()
        """The level that each thread has last reshaped, and its result."""

    # 1. The latent's mean, and the usual widths.

    def prepared(self, pilot: Draw, shifts: Shifts) -> tuple[Self, Shifts]:
        problem, fields = self.problem, tuple(sorted(self._asked))
        if not fields:
            return self, shifts
        response = widths.response(pilot, fields, problem.manifest)
        targets = tuple(self._target(field) for field in fields[::-1])
        if problem.manifest.trend is not None:
            shift = trend.channel(problem)
        else:
            smooth = (self._smoothed(one.broad, _BROAD_SMOOTHING, upwards=True) for one in targets)
            shift = response.shift(fields, np.asarray(sum(smooth)))
            if shift.any():
                latent = np.multiply.outer(response.direction, problem.on_latent(shift))
                shifts = replace(shifts, latent=latent)

        least, most = response.totals(fields)[[0, -1]] * _LATENT_REACH
        if not (self._is_one_number and least <= targets[0].shares.item() <= most):
            targets = self._widened(targets, response, shift)
            shifts = replace(shifts, level=self._level_shift(targets, response))
        ready = copy(self)
        ready._targets = targets
        ready.warnings = tuple(filter(None, map(self._too_thin, targets)))
        return ready, shifts

    def _target(self, field: int) -> _Target:
        request, asked = self.problem.request, self._asked[field]
        counts = shares.cell_counts(asked, request.grid.shape, request.active)
        window_share = max(FIFTH, _LEAST_BODIES * math.prod(self._span) / counts.sum())
        windows = None
        if window_share < 1 or asked.size == 1:
            windows = Windows(self._smoothed(asked, _FINE_SMOOTHING), counts, window_share)
        # Cells with no data keep the model's own share, and inactive ones follow their neighbours.
        usual = self.problem.manifest.facies[field + 1].proportion
        is_active = shares.cell_counts(counts, request.grid.shape, request.active) > 0
        filled = np.where(np.isnan(asked) & is_active, np.float32(usual), asked)
        broad = np.nan_to_num(self._smoothed(filled, _BROAD_SMOOTHING), nan=usual)
        no_widening = np.zeros((1,) * asked.ndim, np.float32)
        return _Target(field, np.nan_to_num(asked), counts, broad, windows, no_widening)

    def _smoothed(self, values: Array, spans: float, upwards: bool = False) -> Array:
        """Take a Gaussian mean of the values that are not NaN, in map view unless `upwards`."""
        from scipy.ndimage import gaussian_filter

        spreads = np.minimum(spans * self._span, np.subtract(values.shape, 1))
        if not upwards:
            spreads[:-2] = 0
        total, weight = (
            gaussian_filter(part, spreads, output=np.float32, mode="nearest")
            for part in (np.nan_to_num(values), 1.0 - np.isnan(values))
        )
        return np.asarray(total / np.where(weight > 1e-4, weight, np.float32(np.nan)))

    def _widened(
        self, targets: tuple[_Target, ...], response: widths.Response, shift: Array
    ) -> tuple[_Target, ...]:
        """Give each target the widening that meets it, on the cells that later facies leave."""
        by_field, uncovered = {one.field: one for one in targets}, np.ones(1, np.float32)
        for field in reversed(range(self.problem.layout.fields)):
            if (target := by_field.get(field)) is None:
                uncovered = uncovered * (1 - response.share(field, shift))
                continue
            widening = response.widening(field, shift, target.broad / uncovered.clip(min=1e-3))
            by_field[field] = replace(target, widening=widening)
            uncovered = uncovered - target.broad
        return tuple(by_field.values())

    def _level_shift(self, targets: tuple[_Target, ...], response: widths.Response) -> Array:
        """Restate the widenings as a shift of the level, since the search has no midlines."""
        whole = self._widenings(targets).clip(min=widths.NARROWEST)
        crests = response.crests.reshape(-1, *[1] * self.problem.layout.axes)
        return np.where(whole < 0, whole * crests, whole).astype(np.float32)

    def _widenings(self, targets: tuple[_Target, ...]) -> Array:
        """Gather each field's widening, as an array that broadcasts to a level on the domain."""
        by_field = [np.zeros(1, np.float32)] * self.problem.layout.fields
        for target in targets:
            by_field[target.field] = self.problem.on_domain(target.widening)
        return np.array(np.broadcast_arrays(*by_field), np.float32)

    def _too_thin(self, target: _Target) -> Caution | None:
        broken = (target.widening < widths.NARROWEST) & (target.broad > _CLOSE)
        if np.sum(broken * target.counts) < FIFTH * target.counts.sum():
            return None
        most = np.broadcast_to(target.broad, broken.shape)[broken].max()
        return Caution(
            f"The proportion of {self.problem.manifest.facies[target.field + 1].name} is out of "
            f"reach for whole bodies where it is {most:.2f} or less, so they break up there.",
            "Use a model with less of that facies.",
        )

    # 2. A map's detail.

    def soft_wells(self, draw: Draw) -> Inequalities | None:
        """Let one cell of each block stand for it, where the map differs from its broad shape."""
        shape = self.problem.request.grid.shape
        found, steps = Inequalities.none(len(shape)), np.maximum(self._span * soft.BLOCK / SPAN, 1)
        for target in self._targets:
            if target.shares.shape[-2:] == (1, 1):
                continue
            sides = zip(shape, steps, draw.rng.random(len(shape)), strict=True)
            ticks = [np.arange(at * min(step, n), n, step).astype(np.intp) for n, step, at in sides]
            cells = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, len(shape))
            chances, broad, counts = (
                np.broadcast_to(values, shape)[*cells.T]
                for values in (target.shares, target.broad, target.counts)
            )
            if (rows := (np.abs(chances - broad) > _LEAST_DETAIL) & (counts > 0)).any():
                detail = cells[rows], chances[rows], broad[rows]
                found += soft.drawn_wells(self.problem, draw.rng, *detail, target.field)
        return found

    # 3. Moves of the latent.

    def refined(self, draw: Draw, found: Found, stages: Refining) -> Found:
        if not self._targets:
            return found
        if draw.given is not None:
            # The search judges new wells by the usual widths, and not by this realization's own.
            given = draw.at(draw.given)
            return given if self._honours_new_wells(given, stages) else found
        found = self._steered(draw, found, stages)
        if not len(wells := draw.wells):
            return found
        # State the wells for the widths that this realization will really get.
        levels = Stack.of(draw, [found], self.problem.site)
        if self.reshapes(levels, draw.shifts):
            shift = 0 if draw.shifts.level is None else draw.shifts.level
            gained = self.reshaped(found.level + shift, draw.shifts) - found.level
            at_wells = gained[wells.field, *wells.cells.T]
            wells = replace(wells, bound=-at_wells.clip(widths.NARROWEST))
        if levels.fit(wells).min() > -_STRAYED:
            return found
        return descend(draw, Goal(wells), found)

    def _honours_new_wells(self, found: Found, stages: Refining) -> bool:
        request, wells = self.problem.request, self.problem.grid_wells.data
        earlier = locate(request.earlier_wells, request.grid, "earlier_wells")
        new = wells[~is_among(wells.cells, earlier)]
        return bool(len(new) and new.fit(stages.on_grid(found.level, correct=False)).min() > 0)

    def _steered(self, draw: Draw, found: Found, stages: Refining) -> Found:
        """Take turns: a Gauss-Newton step towards the shares, then steps back onto the wells.

        `_lacking` gives a weighted sum S of the level, and the change that S needs. With g = dS/dz,
        the shortest move of the latent z that makes that change is `g * change / |g|^2`.
        """
        if any(target.windows is None for target in self._targets):
            return found
        steps, widening = int(draw.settings["steps"]), None
        if draw.shifts.level is None:
            # No widths will follow, so the latent must go all the way.
            moves, close, damping, steps_back = 2 * steps, _CLOSE, 1.0, math.ceil(steps / 2)
        else:
            moves, close, damping, steps_back = _MOVES, 2 * _CLOSE, _DAMPING, _STEPS_BACK
            widening = self._widenings(self._targets).clip(min=0)
        held = Goal(stages.held(draw, found))
        for _ in range(moves):
            levels = Stack.of(draw, [found], self.problem.site)
            if widening is not None:
                levels = levels.with_values(self._with_usual_widths(found.level)[None])
            weights, change, worst_miss = self._lacking(levels)
            if worst_miss <= close:
                break
            gradient = widths.edge_gradient(draw, found, weights, widening)
            move = gradient * (damping * change / (np.square(gradient).sum() + 1e-20))
            move *= min(1, _LONGEST_MOVE / (np.sqrt(np.square(move).mean()) + 1e-20))
            latent = moved(found.latent, move).astype(np.float32)
            found = descend(draw, held, Start(latent, found.offset, found.steps + 1), steps_back)
        return found

    def _with_usual_widths(self, level: Array) -> Array:
        """Widen or narrow a level's bodies by as much as `prepared` found."""
        level = level.copy()
        for target in self._targets:
            own, widening = level[target.field], self.problem.on_domain(target.widening)
            if widening.min() < -_EDGE:
                own[:] = widths.relative_depth(own, self.problem.layout.metric)
            own += widening
        return level

    def _misses(self, target: _Target, levels: Stack) -> Array:
        """Measure how much of a target's facies each window of one member lacks."""
        inside, active = levels.index()[0] == target.field + 1, self.problem.request.active
        return target.misses(inside if active is None else inside & active)

    def _lacking(self, levels: Stack) -> tuple[Array, float, float]:
        """Weigh each field's uncovered cells by how much of its facies is lacking around them.

        Returns the weights, the change that the weighted level needs, and the worst miss.
        """
        problem, change, worst_miss = self.problem, 0.0, 0.0
        weights = np.zeros((problem.layout.fields, *problem.shape), np.float32)
        on_grid = problem.placement.covered(problem.request.active)
        for target in self._targets:
            assert target.windows is not None
            misses = self._misses(target, levels)
            heights = target.windows.heights(misses, np.ones_like(misses), _MOVE_SLACK)
            lacking = problem.on_domain(target.windows.field(heights) * (target.counts > 0))
            weights[target.field] = lacking * on_grid
            if target.field + 1 < len(weights):
                weights[target.field] *= (levels.values()[0, target.field + 1 :] <= 0).all(axis=0)
            change += float(np.sum(np.square(lacking) * on_grid))
            worst_miss = max(worst_miss, float(np.abs(misses).max()))
        return weights, change, worst_miss

    # 4. This realization's own widths.

    def reshapes(self, levels: Stack, shifts: Shifts) -> bool:
        """Say whether widths were planned, or the latent alone has not met its one number."""
        return shifts.level is not None or any(
            np.abs(self._misses(target, levels)).max() > _CLOSE for target in self._targets
        )

    def reshaped(self, level: Array, shifts: Shifts) -> Array:
        # `refined` has usually just asked for the same level.
        last = vars(self._last)
        if not np.array_equal(level, last.get("level", ())):
            last.update(level=level, result=self._with_widths(level, shifts))
        return np.asarray(last["result"])

    def _with_widths(self, level: Array, shifts: Shifts) -> Array:
        """Replace the level's shift, which stood in for the widths, by the widths themselves."""
        problem = self.problem
        result = level.copy() if shifts.level is None else level - shifts.level
        for target, uncovered in self._uncovered(result):
            own = result[target.field]
            depth = widths.relative_depth(own, problem.layout.metric)
            own[:] = depth + problem.on_domain(target.widening)
            if target.windows is not None:
                own += problem.on_domain(_further_widening(target, self._outward(own), uncovered))
        return result

    def _outward(self, field: Array) -> Array:
        return np.asarray(self.problem.placement.outward(field[None])[0])

    def _uncovered(self, level: Array) -> Iterator[tuple[_Target, NDArray[np.bool_]]]:
        """Yield each target from the last, with the active cells that no later field covers.

        The caller may change a target's field in `level` before it takes the next.
        """
        request, done = self.problem.request, len(level)
        uncovered = np.ones(request.grid.shape, bool) if request.active is None else request.active
        for target in self._targets:
            for later in level[target.field + 1 : done]:
                uncovered = uncovered & (self._outward(later) <= 0)
            done = target.field + 1
            yield target, uncovered


def _further_widening(target: _Target, level: Array, uncovered: NDArray[np.bool_]) -> Array:
    """Fit a smooth widening that brings each window near to its share, by Newton's method.

    The widening is a sum of bells, one a window, with the heights h. A window's share grows with
    the widening at the rate `gain`, the density of cells on an edge. Each step solves
    `gain * effects @ h_new = miss + gain * effects @ h`, as a ridge regression.
    """
    assert target.windows is not None
    reach = _MOST_FITTED if target.shares.size > 1 else np.inf
    spare = target.widening - widths.NARROWEST
    least = -np.where(spare < 0, _EDGE, np.minimum(spare, reach))
    most = np.minimum(reach, widths.WIDEST - target.widening)
    if target.shares.size == 1:
        least, most = least.min(), most.max()
    widening, windows = np.zeros(target.shares.shape, np.float32), target.windows
    heights = np.zeros(len(windows.names), np.float32)
    for _ in range(_NEWTON_STEPS):
        now = level + widening
        misses = target.misses((now > 0) & uncovered)
        on_edges = shares.summed((np.abs(now) < _EDGE) & uncovered, widening.shape)
        gains = windows.means(on_edges) / (2 * _EDGE) + _LEAST_GAIN
        heights = windows.heights(misses + gains * (windows.effects @ heights), gains, _WIDTH_SLACK)
        widening = windows.field(heights).clip(least, most)
    return widening


def _by_field(asked: Mapping[int, Array], problem: Problem) -> dict[int, Array]:
    """Index the shares by field.

    The first facies has no field. Its share is asked through the facies that have none given, which
    divide the rest as the model does.
    """
    first, *legend = problem.manifest.facies
    found = {field: asked[one.code] for field, one in enumerate(legend) if one.code in asked}
    if first.code in asked:
        rest = (1 - asked[first.code] - sum(found.values())).clip(min=0)
        free = {
            field: one.proportion + 1e-6 for field, one in enumerate(legend) if field not in found
        }
        found |= {field: rest * (usual / sum(free.values())) for field, usual in free.items()}
    return {field: values for field, values in found.items() if not np.isnan(values).all()}


def _missed(ensemble: Results, code: int, asked: Array) -> str | None:
    """Say where an ensemble misses a facies' share by more than is promised, and than chance."""
    # Under a residual, a curve or a map holds before the wells, which are then free to move it.
    if asked.size > 1 and ensemble.wells and ensemble.data.get("residual", {}).get("share"):
        return None
    shape, n = ensemble.grid.shape, len(ensemble)
    counts = shares.cell_counts(asked, shape, ensemble.active)
    windows = Windows(asked, counts)
    # A vertical curve is checked in each layer too.
    is_curve = len(shape) == 3 and asked.size == len(asked) > 1
    layers = np.flatnonzero(counts) if is_curve else np.empty(0, np.intp)
    names = [*windows.names, *(f"layer {k + 1} from the base" for k in layers)]

    def means(sums: Array) -> Array:
        return np.r_[windows.means(sums), sums.flat[layers] / counts.flat[layers]]

    wanted = means(np.nan_to_num(asked) * counts)
    got = np.array([means(shares.summed(one == code, asked.shape)) for one in ensemble.facies])
    facies = next(one.name for one in ensemble.legend if one.code == code)
    # Belts share one field, so their proportions hold only on average.
    if asked.size == 1 and code not in ensemble.data.get("belts", ()):
        if not (off := np.count_nonzero(np.abs(got - wanted) > _PROMISED_IN_EACH)):
            return None
        return (
            f"The proportion of {facies} is out of reach in {off} of {n} realizations: "
            f"{wanted[0]:.2f} was asked, and {got.min():.2f} to {got.max():.2f} was reached."
        )
    spread = got.std(axis=0) if n >= _LEAST_FOR_A_SPREAD else _USUAL_SPREAD
    beyond = np.abs(got.mean(axis=0) - wanted) - _STANDARD_ERRORS * spread / math.sqrt(n)
    if beyond[worst := beyond.argmax()] <= _PROMISED_ON_AVERAGE[len(shape)]:
        return None
    return (
        f"The proportion of {facies} is out of reach in {names[worst]}: {wanted[worst]:.2f} was "
        f"asked, and {got[:, worst].mean():.2f} was reached."
    )
