"""The descent: moving a latent a short way, until the generator's level fits some inequalities.

Datum d has a sign s, a bound b and a cell c. With the latent z and the level L(z):

    fit        f_d = s_d (L(z)[c_d] - b_d)                                            (1)
    aim        a_d = min(aim + insistence_d, cap_d)                                   (2)
    misfit     E   = sum_d max(a_d - f_d, 0)^2 / 2,  whose gradient is g = dE/dz      (3)

A datum depends only on the latent points around it, so each point p takes a step of its own, after
Polyak (1969): the misfit nearby over the squared gradient nearby. With <.> for a Gaussian average
over neighbouring points,

    rate       r_p = min(GAIN <2 E>_p / <|g|^2>_p,  trust / sqrt(<|g|^2>_p))          (4)
    velocity   v_p = MOMENTUM v_p - r_p g_p                                           (5)
    latent     z_p = (z_p + v_p) / sqrt(1 + mean over the channels of v_p^2)          (6)

For a lone datum (4) is the Gauss-Newton step: the shortest move that fits it, as in conditioning by
kriging. The descent stops once no datum is further off than a tolerance, which grows with the share
t of the steps that it has used:

    min(cap_d, 0) - f_d  <=  first + (last - first) t^2                               (7)

`step_by_step` is this method in NumPy. `lithogen.runtime.loop` writes the same equations as one
graph, which `in_graph` drives.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.models import GridLayout, Layout
from lithogen.runtime.graphs import Array, Run
from lithogen.runtime.profiles import MOST_BATCH
from lithogen.runtime.tiles import Tiles

Check = Callable[[], None]
"""Raises once the caller has given up."""

GAIN = 0.8
"""The share of the Polyak step that is taken, since momentum adds to it."""
MOMENTUM = 0.3
"""The share of its last move that a latent point repeats."""
LONGEST_MOVE = 0.4
"""The trust of (4) at the start. The level is not linear in the latent over longer moves."""
LEAST_ENERGY = 1e-9
"""Keeps (4) finite where there is no gradient."""
INSISTED_FIT = 0.05
"""A datum's aim rises while its fit is below this, which is a quarter of a cell."""
INSISTENCE = 0.4
"""The share of that miss which each step adds to the aim."""
MOST_INSISTENCE = 0.5
"""Bounds the rise, so that a datum which cannot be met does not pull the others off."""

_TRUST_HALVED_AT = 0.3
"""The share of the steps after which the trust is halved, so that the descent settles."""
_LAYERED_TRUST_HALVED_AT = 0.2
"""The same in a layered volume, where a log pulls on many latent points in one column."""
_NEARBY_SPREAD = 1.2
"""The standard deviation of the average <.>, in latent points."""
_NEARBY_RADIUS = 5
"""Where that average is cut off, in latent points."""
_WAKING_SPANS = {2: 6, 3: 3}
"""A datum stops pulling when no datum within so many spans is unfit. By the number of axes."""
_POINT_STEPS_A_CALL = 2**15
"""Latent points times steps in one call of a graph. A caller can cancel only between calls."""
_STEPS_TO_REGROUP = 4
"""A GPU's batch runs until its slowest member ends, so the others leave after so many steps."""


@dataclass(frozen=True)
class LatentShift:
    """A change to the latent's mean, made just before the generator sees it."""

    latent: Array | None = None
    """What is added."""
    fixed: tuple[int, ...] = ()
    """The channels that it sets outright, so that they hold no noise and never move."""

    def applied(self, latent: Array) -> Array:
        """Return what the generator gets, for one latent or a batch."""
        if self.latent is None:
            return latent
        noisy = ~np.isin(np.arange(len(self.latent)), self.fixed)
        return latent * noisy.reshape(-1, *[1] * (self.latent.ndim - 1)) + self.latent

    def run(self, run: Run, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Run a graph of the generator, as a function of the latent before its shift."""
        if self.latent is None:
            return run(graph, inputs)
        outputs = run(graph, {**inputs, "latent": self.applied(inputs["latent"])})
        if "gradient" in outputs:
            outputs["gradient"][:, list(self.fixed)] = 0
        return outputs


@dataclass(frozen=True, eq=False)
class DescentTask:
    """A batch of descents towards the same data: where each starts, and when it stops."""

    layout: Layout
    latents: Array
    offsets: NDArray[np.intp]
    """For each latent, where the domain lies in the field that it generates."""
    shift: LatentShift
    free: NDArray[np.bool_] | None
    """The latent points that may move. None for all."""

    field: NDArray[np.intp]
    """For each datum, the field of the level that it speaks of."""
    cells: NDArray[np.intp]
    """Its cell in the domain, as a row of array indices."""
    sign: Array
    bound: Array
    cap: Array
    """The most fit that it aims for."""
    half_width: Array | None
    """The fit at the middle of its interval. None if no datum is an end of an interval."""

    steps: int
    aim: float
    first_tolerance: float
    last_tolerance: float
    may_round: bool
    """Whether the generator may be computed in 8-bit integers, which blurs small moves."""

    @property
    def latent_shape(self) -> tuple[int, ...]:
        return self.latents.shape[1:]

    @property
    def level_shape(self) -> tuple[int, ...]:
        return self.layout.fields, *self.layout.field_shape(self.latent_shape)

    def members(self) -> list["DescentTask"]:
        """Split it into batches of one."""
        pairs = zip(self.latents[:, None], self.offsets[:, None], strict=True)
        return [replace(self, latents=latent, offsets=offset) for latent, offset in pairs]

    @cached_property
    def field_cells(self) -> NDArray[np.intp]:
        """Each datum's cell in the generated field, shaped (batch, data, axes)."""
        return self.cells + self.offsets[:, None]

    def flat_cells(self) -> NDArray[np.intp]:
        """Number each datum's cell within the whole level, for each member."""
        cells = np.moveaxis(self.field_cells, -1, 0)
        return np.ravel_multi_index((self.field, *cells), self.level_shape)

    @cached_property
    def flat_points(self) -> NDArray[np.intp]:
        """The number of the latent point that each datum lies under, for each member."""
        points = self.layout.points_over(self.field_cells.reshape(-1, self.layout.axes))
        numbers = np.ravel_multi_index(tuple(points.T), self.latent_shape[1:])
        return np.broadcast_to(numbers, len(points)).reshape(len(self.latents), -1)

    @cached_property
    def order(self) -> NDArray[np.intp]:
        """Each member's data, sorted by their latent points, as a descent's graph needs them."""
        return self.flat_points.argsort(kind="stable")


@dataclass(frozen=True, eq=False)
class Descended:
    """Where a batch of descents ended, and the steps that each took."""

    latents: Array
    steps: NDArray[np.intp]

    @classmethod
    def joined(cls, parts: Iterable["Descended"]) -> "Descended":
        latents, steps = zip(*((part.latents, part.steps) for part in parts), strict=True)
        return cls(np.concatenate(latents), np.concatenate(steps))


def step_by_step(task: DescentTask, run: Run, check: Check) -> Descended:
    """Descend with one call of the gradient's graph a step. This suits any backend and any size."""
    if len(task.latents) > 1:
        return Descended.joined(step_by_step(one, run, check) for one in task.members())

    def checked(graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        check()
        return run(graph, inputs)

    def nearby(values: NDArray[Any], kernels: list[Any]) -> Array:
        """Add up the data's values under each latent point, and filter the sums."""
        sums = np.bincount(under, values, math.prod(points)).astype(np.float32)
        return _filtered(sums.reshape(points), kernels)

    tiled = Tiles(checked, task.layout).run
    latent, points = task.latents[0], task.latent_shape[1:]
    cells, under, base = task.flat_cells()[0], task.flat_points[0], task.sign * task.bound
    bell = [nearby_weights() if side > 1 else np.ones(1) for side in points]
    velocity = np.zeros_like(latent)
    insistence = fit = np.zeros(len(cells), np.float32)
    awake = np.ones(len(cells), bool)
    if task.half_width is not None:
        level = task.shift.run(tiled, "generator", {"latent": latent[None]})["level"]
        fit = level.take(cells) * task.sign - base

    for step in range(1, task.steps + 1):
        used = step / task.steps
        aim = np.minimum(task.aim + insistence, task.cap)  # (2)
        # The two ends of an interval share a cell, so only the nearer one pulls.
        pulling = awake if task.half_width is None else awake & (fit <= task.half_width)
        pull, bound = np.zeros((2, 1, *task.level_shape), np.float32)
        pull.put(cells[pulling], task.sign[pulling])
        bound.put(cells[pulling], (aim + base)[pulling])
        inputs = {"latent": latent[None], "pull": pull, "bound": bound}
        outputs = task.shift.run(tiled, "misfit_gradient", inputs)  # (3)
        fit = outputs["level"].take(cells) * task.sign - base  # (1)
        tolerance = task.first_tolerance + (task.last_tolerance - task.first_tolerance) * used**2
        unfit = np.minimum(task.cap, 0) - fit > tolerance  # (7)
        if step == task.steps or not unfit.any():
            break

        gradient = outputs["gradient"][0]
        if task.free is not None:
            gradient = gradient * task.free
        squares = np.square(gradient).sum(axis=0)
        misfit = nearby(pulling * np.maximum(aim - fit, 0) ** 2, bell)
        energy = _filtered(squares, bell) + LEAST_ENERGY
        trust = LONGEST_MOVE / (1 + (used / trust_halved_at(task.layout)) ** 2)
        rate = np.minimum(GAIN * misfit / energy, trust / np.sqrt(energy))  # (4)
        # Where nothing pulls, the latent stays exactly as it is.
        velocity = (MOMENTUM * velocity - rate * gradient) * (squares > 0)  # (5)
        latent = moved(latent, velocity)  # (6)
        awake = nearby(unfit, waking_weights(task.layout)).take(under) > 0.5
        insistence = (insistence + INSISTENCE * (INSISTED_FIT - fit)).clip(0, MOST_INSISTENCE)
    return Descended(latent[None], np.array([step]))


def moved(latent: Array, move: Array) -> Array:
    """Add a move to a latent, and keep its variance at 1.

    A move is nearly at right angles to the latent, so their variances add. That gives (6).
    """
    return (latent + move) / np.sqrt(1 + np.square(move).sum(axis=0) / len(move))


def graph_inputs(task: DescentTask, *more_rows: NDArray[np.intp]) -> dict[str, Array]:
    """Make a graph's inputs for the first step, but for `settings`. `loop.declared` lists them."""
    latents, under, points = task.latents, task.flat_points, task.latent_shape[1:]
    zeros, free = np.zeros(latents.shape, np.float32), np.ones(latents.shape, np.float32)
    if task.shift.fixed:
        free[:, list(task.shift.fixed)] = 0
        latents = latents * free
    batch, size = np.arange(len(under))[:, None], math.prod(points)
    counts = np.bincount((under + size * batch).ravel(), minlength=size * len(batch))
    counts = counts.reshape(-1, *points)
    after = counts.reshape(-1, size).cumsum(axis=1).reshape(counts.shape)
    shared = task.sign, task.sign * task.bound, task.cap, np.minimum(task.cap, 0)
    own = (row[batch, task.order] for row in (under, *more_rows))
    memory = np.zeros((len(batch), 2, len(task.sign)), np.float32)
    memory[:, 1] = 1  # Every datum starts awake, and with no insistence.
    return {
        "latent": latents,
        "velocity": zeros,
        "shift": zeros if task.shift.latent is None else zeros + task.shift.latent,
        "free": free if task.free is None else free * task.free,
        "ends": np.stack([after - counts, after], axis=1, dtype=np.float32),
        "data": np.stack([*(row[task.order] for row in shared), *own], axis=1, dtype=np.float32),
        "memory": memory,
    }


def in_graph(
    task: DescentTask,
    inputs: dict[str, Any],
    run: Callable[[Mapping[str, Any]], dict[str, Array]],
    check: Check,
    speed: int = 1,
) -> Descended:
    """Call a descent's graph until every member of `inputs` ends.

    It pauses after some steps, or `speed` times as many on a device that is quicker than a core.
    """
    latents = np.empty_like(inputs["latent"])
    steps, going = np.zeros(len(latents), np.intp), np.arange(len(latents))
    steps_a_call = max(1, speed * _POINT_STEPS_A_CALL // math.prod(task.latent_shape[1:]))
    aims = task.aim, task.first_tolerance, task.last_tolerance
    while True:
        check()
        pause = min(steps_a_call, _STEPS_TO_REGROUP) if len(going) > MOST_BATCH else steps_a_call
        settings = [(taken, task.steps, taken + pause, *aims) for taken in steps[going].tolist()]
        outputs = run(inputs | {"settings": np.array(settings, np.float32)[..., None]})
        latents[going] = outputs["new_latent"]
        steps[going], unfinished = outputs["progress"].T
        if not unfinished.any():
            return Descended(latents, steps)
        inputs |= {name: outputs[f"new_{name}"] for name in ("latent", "velocity", "memory")}
        if not unfinished.all():
            going = going[unfinished > 0]
            inputs = {name: rows[unfinished > 0] for name, rows in inputs.items()}


def trust_halved_at(layout: Layout) -> float:
    """Return the share of the steps after which a latent point's longest move is halved."""
    return _LAYERED_TRUST_HALVED_AT if layout.is_layered else _TRUST_HALVED_AT


@cache
def nearby_weights() -> Array:
    """Return the weights of the Gaussian average over latent points, along one axis."""
    distances = np.arange(-_NEARBY_RADIUS, _NEARBY_RADIUS + 1)
    weights = np.exp(-((distances / _NEARBY_SPREAD) ** 2) / 2)
    return np.asarray(weights / weights.sum(), np.float32)


def waking_weights(layout: Layout) -> list[Array]:
    """Return, for each axis, ones over the latent points that an unfit datum keeps awake."""
    if not isinstance(layout, GridLayout):
        return []
    radii = _WAKING_SPANS[layout.axes] * np.array(layout.span) // layout.stride
    return [np.ones(2 * radius + 1, np.float32) for radius in radii]


def _filtered(values: Array, kernels: list[Any]) -> Array:
    """Apply a kernel along each axis in turn."""
    from scipy.ndimage import correlate1d

    for axis, kernel in enumerate(kernels):
        values = correlate1d(values, kernel, axis, mode="constant")
    return values
