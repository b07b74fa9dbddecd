"""Moving a latent a short way until its field fits the data.

A datum depends only on the latent points around it, so each part of the latent takes its own
Polyak step: the misfit nearby over the squared gradient nearby. For a lone datum that is the
Gauss-Newton step, the shortest move that fits it, as in conditioning by kriging.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning import widths
from lithogen.conditioning.draw import Draw
from lithogen.conditioning.inequalities import ROOMY, Data
from lithogen.runtime import Array, stepping
from lithogen.runtime.profiles import descent_fits

_USUAL = 0.3, 0.45, 0.5
"""The level asked for at a datum, and what may be left to the exact correction at the first step
and at the last: about two cells."""
_STRICT = 0.15, 0.15, 0.4
"""The same among measured values, and for an update, which must move little."""
_DEPTH_SHARE = 0.75
"""In a layered volume, a datum aims for this share of the usual depth on its side of an edge.

One aim for both sides would leave bodies just clear of the wells that miss them, and add sand.
"""
_POINTS_A_CALL = 2**15
"""Latent points times steps. A caller can cancel only between two calls of the graph."""


@dataclass(frozen=True)
class State:
    latent: Array
    level: Array
    """On the grid."""
    off: Array
    """How far each datum is from its facies, in level; negative inside it."""
    steps: int


@dataclass(frozen=True)
class _Task:
    """The data are in the order of the latent points that they lie under."""

    sign: Array
    base: Array
    """The fit is `sign * level - base`."""
    cap: Array
    """The most that a datum aims for."""
    room: Array
    under: NDArray[np.intp]
    """Its latent point, counted flat."""
    field: NDArray[np.intp]
    placed: NDArray[np.intp]
    """Its cell in the generated field."""
    free: NDArray[np.bool_] | None
    steps: int
    aims: tuple[float, float, float]

    def cells(self, draw: Draw) -> NDArray[np.intp]:
        """Counted flat in the whole level."""
        shape = draw.problem.layout.fields, *draw.problem.field_shape
        return np.ravel_multi_index((self.field, *self.placed.T), shape)


def descend(
    draw: Draw,
    data: Data,
    latent: Array,
    offset: NDArray[np.intp],
    steps: int,
    *,
    exact: bool = False,
    free: NDArray[np.bool_] | None = None,
    enough: Array | None = None,
) -> State:
    """Stop when the data are close enough for the finish, or with `exact` when they all fit.

    `free` marks the latent points that may move. `enough` is a fit for each datum that needs no
    improving.
    """
    problem, placed = draw.problem, data.cells + offset
    under = np.ravel_multi_index(tuple(problem.latent_points(placed).T), latent.shape[1:])
    cap = data.room if enough is None else np.minimum(enough, data.room)
    strict = free is not None or data.room.min(initial=ROOMY) < ROOMY
    aim, *tolerances = _STRICT if strict else _USUAL
    if stepping.layered(problem.layout) and not (strict or exact or problem.manifest.bands):
        depths = widths.usual_depths(draw)[data.field, 1 * (data.sign < 0)]
        aim, cap = ROOMY, np.minimum(cap, _DEPTH_SHARE * depths)
    order = under.argsort(kind="stable")
    columns = data.sign, data.sign * data.bound, cap, data.room, under, data.field, placed
    aims = (aim, 0, 0) if exact else (aim, *tolerances)
    task = _Task(*(column[order] for column in columns), free, steps, aims)  # type: ignore[call-arg]
    run = _graph(draw, task, integers=not (strict or exact)) if len(data) else None
    latent, level, taken = (
        _in_graph(draw, task, latent, run) if run else _in_numpy(draw, task, latent)
    )
    level = level[problem.window(offset)]
    return State(latent, level, np.minimum(cap, 0) - data.fit(level), taken)


def moved(latent: Array, move: Array) -> Array:
    """A move is nearly at right angles to the latent, so this keeps the latent's variance at 1."""
    return (latent + move) / np.sqrt(1 + np.square(move).sum(axis=0) / len(move))


def _in_numpy(draw: Draw, task: _Task, latent: Array) -> tuple[Array, Array, int]:
    """For any backend and any size. Returns the latent, its whole level and the steps taken."""
    points, cells, (usual, first, last) = latent.shape[1:], task.cells(draw), task.aims
    longest, halved_at = stepping.trust(draw.problem.layout)
    bell = [stepping.bell() if side > 1 else np.ones(1) for side in points]
    insistence, awake = np.zeros(len(cells), np.float32), np.ones(len(cells), bool)
    velocity, fit = np.zeros_like(latent), insistence
    if (task.room < ROOMY).any():
        fit = draw.generate(latent).take(cells) * task.sign - task.base

    def nearby(values: NDArray[Any], kernels: list[Any]) -> Array:
        sums = np.bincount(task.under, values, math.prod(points)).astype(np.float32)
        return _filtered(sums.reshape(points), kernels)

    for step in range(1, task.steps + 1):
        aim = np.minimum(usual + insistence, task.cap)
        # The two ends of an interval share a cell. It pulls to the middle from where it last was.
        pulling = awake & (fit <= task.room)
        inputs = {"latent": latent[None], "pull": draw.problem.raster()}
        inputs["bound"] = draw.problem.raster()
        inputs["pull"].put(cells[pulling], task.sign[pulling])
        inputs["bound"].put(cells[pulling], (aim + task.base)[pulling])
        outputs = draw.run("misfit_gradient", inputs)
        fit, share = outputs["level"].take(cells) * task.sign - task.base, step / task.steps
        unfit = np.minimum(task.cap, 0) - fit > first + (last - first) * share**2
        if step == task.steps or not unfit.any():
            break

        gradient = outputs["gradient"][0] * (1 if task.free is None else task.free)
        squares = np.square(gradient).sum(axis=0)
        misfit = nearby(pulling * np.maximum(aim - fit, 0) ** 2, bell)
        energy = _filtered(squares, bell) + 1e-9
        trust = longest / (1 + (share / halved_at) ** 2)
        rate = np.minimum(stepping.GAIN * misfit / energy, trust / np.sqrt(energy))
        # Where nothing pulls, the latent stays exactly as it is.
        velocity = (stepping.MOMENTUM * velocity - rate * gradient) * (squares > 0)
        latent = moved(latent, velocity)
        awake = nearby(unfit, stepping.box(draw.problem.layout)).take(task.under) > 0.5
        raised = insistence + stepping.INSISTENCE * (stepping.INSISTED - fit)
        insistence = raised.clip(0, stepping.MOST_INSISTENCE)
    return latent, outputs["level"][0], step


def _filtered(values: Array, kernels: list[Any]) -> Array:
    from scipy.ndimage import correlate1d

    for axis, kernel in enumerate(kernels):
        values = correlate1d(values, kernel, axis, mode="constant")
    return values


_Run = Callable[[Mapping[str, Array]], dict[str, Array]]


def _graph(draw: Draw, task: _Task, integers: bool) -> _Run | None:
    """What runs the whole loop, if this backend can for this size."""
    backend: Any = draw.backend
    problem = draw.problem
    if sparse := getattr(backend, "sparse", None):
        reads = sparse.reads(problem.latent_shape[1:], task.field, task.placed)
        return reads and (lambda inputs: backend.descend({**inputs, **reads}, integers))
    if getattr(backend, "loops", False) and descent_fits(
        problem.layout, problem.latent_shape, len(task.sign)
    ):
        return partial(draw.run_unshifted, "descent")
    return None


def _in_graph(draw: Draw, task: _Task, latent: Array, run: _Run) -> tuple[Array, Array, int]:
    """As `_in_numpy`."""
    shifts, points = draw.problem.shifts, latent.shape[1:]
    zeros, free = np.zeros((1, *latent.shape), np.float32), np.ones((1, *latent.shape), np.float32)
    if shifts.fixed:
        free[:, list(shifts.fixed)] = 0
        latent = latent * free[0]
    ends = task.under.searchsorted(np.arange(math.prod(points) + 1))
    columns = task.sign, task.base, task.cap, np.minimum(task.cap, 0), task.under, task.cells(draw)
    memory = np.zeros((1, 2, len(task.sign)), np.float32)
    memory[0, 1] = 1
    inputs = {
        "latent": latent[None],
        "velocity": zeros,
        "shift": zeros if shifts.latent is None else zeros + shifts.latent,
        "free": free if task.free is None else free * task.free,
        "ends": np.array([ends[:-1], ends[1:]], np.float32).reshape(1, 2, *points),
        "data": np.array([columns], np.float32),
        "memory": memory,
    }
    taken, going, at_a_time = 0, True, max(1, _POINTS_A_CALL // math.prod(points))
    while going:
        draw.check()
        settings = taken, task.steps, taken + at_a_time, *task.aims
        outputs = run(inputs | {"settings": np.array(settings, np.float32).reshape(1, -1, 1)})
        inputs |= {name: outputs[f"new_{name}"] for name in ("latent", "velocity", "memory")}
        taken, going = outputs["progress"][0].tolist()
    latent = inputs["latent"][0]
    return latent, outputs["level"][0] if "level" in outputs else draw.generate(latent), int(taken)
