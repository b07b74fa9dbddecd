"""History matching of `fluvial3d` on steady heads, beside plain ES-MDA on log conductivity.

The truths are object-based, and no model has seen them. Sixteen wells log them. Of 50 heads in
random cells, 38 are assimilated and 12 are held back. A head's error is a tenth of its spread in
the prior. With --properties the conductivity also varies within each facies, and the wells log it.
"""

import resource
import time
from typing import Any

import covmats
import numpy as np
import pandas as pd
import workload
from darcy import heads
from numpy.typing import NDArray
from pyesmda import ESMDA
from scipy import ndimage

import lithogen
from lithogen.statistics.topology import dead_ends
from train.data.reservoirs import fluvial_volume

SHAPE = (12, 56, 56)
NET_TO_GROSS = 0.35
LOGS = 16
USED = 38
HELD_BACK = 12
STEPS = 4
ERROR_SHARE = 0.1
CONDUCTIVITY = np.array([0.01, 0.1, 1.0])
"""Of the floodplain, the levees and the channels."""
VERTICAL = 25.0
"""Cells of 25 x 25 x 1.6 m, with a kv / kh of 0.1, conduct so many times better upwards."""
SMOOTHING = (1, 4, 4)
"""Of the truth's log conductivity within a facies, in cells. Its standard deviation is 1."""
MEASURED = 20
"""The members in which dead ends and specks are counted."""
Floats = NDArray[np.float64]


class Case:
    def __init__(self, number: int, members: int, properties: bool, placed: bool) -> None:
        rng = np.random.default_rng([number, 28])
        self.truth, self.seed = fluvial_volume(rng, SHAPE, NET_TO_GROSS), number
        wells = workload.logs(self.truth, LOGS, rng)
        count, (layers, rows, columns) = USED + HELD_BACK, SHAPE
        ends = (0, layers), (2, rows - 2), (2, columns - 2)
        self.cells = np.column_stack([rng.integers(*pair, count) for pair in ends])
        noise, truth = rng.standard_normal(count), CONDUCTIVITY[self.truth]
        if properties:
            field = ndimage.gaussian_filter(rng.standard_normal(SHAPE), SMOOTHING, mode="wrap")
            truth = truth * np.exp(field / field.std())
        logs = pd.DataFrame(wells.points, columns=["x", "y", "elevation"])
        logs["well"], logs["facies"] = [f"W{x:g}-{y:g}" for x, y, _ in wells.points], wells.facies
        case: dict[str, Any] = {"grid": {"size": SHAPE[::-1]}, "wells": {"files": logs}}
        case["zones"] = {"All": {"model": "fluvial3d"}}
        if properties:
            logs["K"] = truth[*wells.points.astype(int).T[::-1]]
            case["properties"] = {"conductivity": {"log": "K"}}
        self.prior = lithogen.run(case, n=members, seed=number, note=lambda message: None)
        self.before = self.simulate(conductivities(self.prior))
        self.error, self.true = ERROR_SHARE * self.before.std(axis=0), self.simulate([truth])[0]
        self.observed = self.true + self.error * noise
        table = {"name": [f"h{row}" for row in range(count)], "value": self.observed}
        table["error"] = self.error
        if placed:
            table |= {"x": self.cells[:, 2] + 0.5, "y": self.cells[:, 1] + 0.5}
        self.table = pd.DataFrame(table)[:USED]

    def simulate(self, members: Any) -> Floats:
        still = np.zeros(SHAPE)
        return np.array([heads(k.astype(float), still, VERTICAL)[*self.cells.T] for k in members])

    def scores(self, facies: NDArray[Any], predicted: Floats) -> dict[str, float]:
        squares = np.square((predicted - self.observed) / self.error)
        low, high = np.quantile(predicted[:, USED:], [0.05, 0.95], axis=0)
        misses = [(facies == code).mean(axis=0) - (self.truth == code) for code in range(3)]
        layers = facies[:MEASURED].reshape(-1, *SHAPE[1:])
        return {
            "misfit": float(np.sqrt(squares[:, :USED].mean(axis=1)).mean()),
            "held back": float(np.sqrt(squares[:, USED:].mean(axis=1)).mean()),
            "Brier": float(np.square(misses).sum(axis=0).mean() / 2),
            "dead ends": float(np.mean([dead_ends(layer == 2) for layer in layers])),
            "specks": float(np.mean([workload.specks(one) for one in facies[:MEASURED]])),
            "in 90% band %": 100 * np.mean((low <= self.true[USED:]) & (self.true[USED:] <= high)),
        }

    def ours(self) -> dict[str, float]:
        ensemble, predicted = self.prior, self.before
        for _ in range(STEPS):
            ensemble = lithogen.assimilate(
                ensemble, predicted[:, :USED], self.table, None, STEPS, self.seed, note=print
            )
            predicted = self.simulate(conductivities(ensemble))
        return self.scores(ensemble.facies, predicted)

    def plain(self) -> dict[str, float]:
        """pyesmda's smoother, with its defaults. A cell's facies is that of the nearest mean."""

        def members(columns: Floats) -> Floats:
            return np.exp(columns.T.reshape(-1, *SHAPE).clip(*np.log([1e-4, 100])))

        solver = ESMDA(
            self.observed[:USED],
            np.log(conductivities(self.prior)).reshape(len(self.prior), -1).T.astype(float),
            covmats.CovViaDiagonal(self.error[:USED] ** 2),
            lambda columns: self.simulate(members(columns))[:, :USED].T,
            n_assimilations=STEPS,
            random_state=self.seed,
        )
        solver.solve()
        found, halfway = members(solver.m_posterior), np.sqrt(CONDUCTIVITY[1:] * CONDUCTIVITY[:-1])
        return self.scores(np.digitize(found, halfway), self.simulate(found))


def conductivities(ensemble: lithogen.Ensemble) -> NDArray[Any]:
    return ensemble.properties.get("conductivity", CONDUCTIVITY[ensemble.facies])


def memory(members: int) -> dict[str, float]:
    """Take a first step on a million cells. Blocks' means stand in for a simulator.

    That step draws the members again and gives them fields, so it holds the most arrays.
    """
    ensemble = lithogen.load("fluvial3d").sample((200, 200, 25), members, options={"steps": 2})
    predicted = ensemble.facies[:, :, ::25, ::25].mean(axis=1).reshape(members, -1)
    started = time.perf_counter()
    ensemble = lithogen.assimilate(ensemble, predicted, predicted[-1], 0.1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"members": len(ensemble), "seconds": time.perf_counter() - started, "peak GB": peak}


def main() -> None:
    parser = workload.parser(__doc__, "history3d", image=False)
    add = parser.add_argument
    add("--truths", type=int, nargs="+", default=range(5), help="their numbers")
    add("--members", type=int, default=80)
    add("--properties", action="store_true")
    add("--positions", action="store_true", help="give the observations their x and y")
    add("--no-plain", action="store_true", help="leave out plain ES-MDA")
    add("--memory", action="store_true", help="only measure the memory, on a million cells")
    arguments = parser.parse_args()
    if arguments.memory:
        workload.show("memory", {"a million cells": memory(arguments.members)})
        return
    scores: dict[str, list[dict[str, float]]] = {}
    for number in arguments.truths:
        case = Case(number, arguments.members, arguments.properties, arguments.positions)
        rows = {"prior": case.scores(case.prior.facies, case.before)}
        rows["lithogen assimilate"] = case.ours()
        if not arguments.no_plain:
            rows["plain ES-MDA"] = case.plain()
        workload.show(f"truth {number}", rows)
        for name, row in rows.items():
            scores.setdefault(name, []).append(row)
    means = {name: pd.DataFrame(rows).mean().to_dict() for name, rows in scores.items()}
    workload.show("mean", means)
    workload.save(arguments.output, {"mean": means, "truths": scores})


if __name__ == "__main__":
    main()
