"""Steady flow in a confined aquifer, by finite volumes with two-point fluxes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded, solveh_banded
from scipy.sparse import diags
from scipy.sparse.linalg import LinearOperator, cg


def drawdowns(conductivity: NDArray[Any], cells: NDArray[np.intp]) -> NDArray[np.float64]:
    """At each well for a unit rate at each, on square cells with a fixed head all round."""
    rows, columns = conductivity.shape
    bands = np.zeros((columns + 1, rows, columns))
    for axis, band in ((0, columns), (1, 1)):
        k, total, link = (
            np.moveaxis(one, axis, 0) for one in (conductivity, bands[0], bands[band])
        )
        faces = 2 / (1 / k[1:] + 1 / k[:-1])
        total[1:] += faces
        total[:-1] += faces
        total[[0, -1]] += 2 * k[[0, -1]]
        link[:-1] = -faces
    wells = np.ravel_multi_index(tuple(cells.T), conductivity.shape)
    rates = np.zeros((conductivity.size, len(wells)))
    rates[wells, range(len(wells))] = 1
    return np.asarray(solveh_banded(bands.reshape(columns + 1, -1), rates, lower=True)[wells])


def heads(
    conductivity: NDArray[Any], rates: NDArray[np.float64], vertical: float
) -> NDArray[np.float64]:
    """In a volume whose head is 1 on its west face and 0 on its east face.

    `rates` is what flows into each cell, and `vertical` is kv / kh times (dx / dz)^2. Conjugate
    gradients solve it, with the diagonal and the flow between whole columns as the preconditioner.
    """
    layers, rows, columns = shape = conductivity.shape
    total, links = np.zeros(shape), []
    for axis in range(3):
        k, link = np.moveaxis(conductivity, axis, 0), np.zeros(shape)
        np.moveaxis(link, axis, 0)[:-1] = faces = (
            2 / (1 / k[1:] + 1 / k[:-1]) * (vertical, 1, 1)[axis]
        )
        np.moveaxis(total, axis, 0)[1:] += faces
        total += link
        links.append(link)
    total[..., [0, -1]] += 2 * conductivity[..., [0, -1]]
    inflow = rates.copy()
    inflow[..., 0] += 2 * conductivity[..., 0]
    steps = rows * columns, columns, 1
    sides = [-link.ravel()[:-step] for link, step in zip(links, steps, strict=True)]
    matrix = diags([total.ravel(), *sides, *sides], [0, *steps, *np.negative(steps)], format="dia")

    bands = np.zeros((columns + 1, rows * columns))
    bands[0] = (total - 2 * links[0]).sum(axis=0).ravel()
    bands[1], bands[columns] = -links[2].sum(axis=0).ravel(), -links[1].sum(axis=0).ravel()
    factor = cholesky_banded(bands, lower=True), True

    def preconditioned(residual: NDArray[np.float64]) -> NDArray[np.float64]:
        by_layer = residual.reshape(layers, -1)
        whole = cho_solve_banded(factor, by_layer.sum(axis=0), check_finite=False)
        return np.ravel(by_layer / total.reshape(layers, -1) + whole)

    solved, failed = cg(
        matrix, inflow.ravel(), rtol=1e-5, M=LinearOperator(matrix.shape, preconditioned)
    )
    assert not failed
    return np.reshape(solved, shape)
