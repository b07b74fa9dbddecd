"""Upscaled models beside the fine one: the steady flow that MODFLOW 6 finds through each.

Heads are fixed on two opposite sides of a block of channels, and the other sides are sealed. The
table has the error of the coarse model's flow, for `lithogen.upscale` and for two usual averages.

    python -m benchmarks.upscaling [-n 4] [--model channels3d] [--picture FILE]
"""

import argparse
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import flopy
import numpy as np
import shapely
from numpy.typing import NDArray

from lithogen import Grid, load
from lithogen.plotting.style import LINE, MUTED, REFERENCE, panels, styled
from lithogen.upscaling.api import upscale

FINE = Grid((64, 64, 24), cell=(25, 25, 1))
CONDUCTIVITY = {"background": 0.1, "*": 10.0}
KV_KH = 0.1
METHODS = {"upscale": LINE, "arithmetic mean": REFERENCE, "geometric mean": MUTED}
Errors = dict[str, dict[str, NDArray[np.float64]]]
"""By coarse grid and by method: the relative errors, shaped (members, axes)."""


class Layout(NamedTuple):
    """A box of level layers. `shape` has the keywords of flopy's DIS or DISV for its map."""

    polygons: NDArray[Any]
    shape: dict[str, Any]
    layers: int
    extent: NDArray[np.float64]


def rectangles(plan: Grid) -> NDArray[Any]:
    """Make the polygons of a map's cells, in MODFLOW's order."""
    nodes = plan.nodes()
    return shapely.box(*np.moveaxis(np.dstack([nodes[:-1, :-1], nodes[1:, 1:]]), -1, 0))[
        ::-1
    ].ravel()


def voronoi_cells(plan: Grid, size: float) -> NDArray[Any]:
    """Make polygons of about that width, around the points of a shaken lattice."""
    extent = np.multiply(plan.size, plan.cell)[:2]
    lattice = Grid(np.rint(extent / size).astype(int).tolist(), cell=(size, size)).centres()
    points = lattice + np.random.default_rng(0).uniform(-0.3, 0.3, lattice.shape) * size
    box = shapely.box(0, 0, *extent)
    cells = shapely.voronoi_polygons(shapely.multipoints(points.reshape(-1, 2)), extend_to=box)
    return shapely.intersection(shapely.get_parts(cells), box)


def quadtree_cells(plan: Grid, size: float) -> NDArray[Any]:
    """Make squares of that width, and split those in the middle of the map into four."""
    extent = np.multiply(plan.size, plan.cell)[:2]
    large, small = (
        rectangles(Grid(np.rint(extent / side).astype(int).tolist(), cell=(side, side)))
        for side in (size, size / 2)
    )
    is_split = shapely.within(large, shapely.box(*extent * 0.2, *extent * 0.8))
    small = small[shapely.within(small, shapely.union_all(large[is_split]))]
    # MODFLOW joins cells by their vertices, so a large cell needs its small neighbours' too.
    corners = shapely.multipoints(shapely.get_coordinates(small))
    return np.r_[shapely.snap(large[~is_split], corners, 1e-6), small]


def vertex_lists(polygons: NDArray[Any]) -> dict[str, Any]:
    """Describe polygons as DISV does, clockwise."""
    numbers: dict[tuple[float, ...], int] = {}
    cells = []
    for cell, polygon in enumerate(shapely.orient_polygons(polygons, exterior_cw=True)):
        corners = shapely.get_coordinates(polygon)[:-1].round(6).tolist()
        own = [numbers.setdefault(tuple(xy), len(numbers)) for xy in corners]
        cells.append([cell, polygon.centroid.x, polygon.centroid.y, len(own), *own])
    vertices = [[number, *xy] for xy, number in numbers.items()]
    return {"ncpl": len(cells), "nvert": len(vertices), "vertices": vertices, "cell2d": cells}


def boxes(grid: Grid) -> Layout:
    (nx, ny, nz), (dx, dy, _) = grid.size, grid.cell
    shape = {"nrow": ny, "ncol": nx, "delr": dx, "delc": dy}
    return Layout(rectangles(grid), shape, nz, np.multiply(grid.size, grid.cell))


def voronoi(fine: Grid, size: float, layers: int) -> Layout:
    cells = voronoi_cells(fine, size)
    return Layout(cells, vertex_lists(cells), layers, np.multiply(fine.size, fine.cell))


def _model(layout: Layout, folder: Path) -> Any:
    simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation)
    closure = {"inner_dvclose": 1e-8, "outer_dvclose": 1e-7, "rcloserecord": 1e-6}
    flopy.mf6.ModflowIms(simulation, inner_maximum=2000, linear_acceleration="bicgstab", **closure)
    model = flopy.mf6.ModflowGwf(simulation, modelname="m")
    levels = np.linspace(layout.extent[2], 0, layout.layers + 1).tolist()
    package = flopy.mf6.ModflowGwfdisv if "ncpl" in layout.shape else flopy.mf6.ModflowGwfdis
    package(model, nlay=layout.layers, top=levels[0], botm=levels[1:], **layout.shape)
    return model


def effective(layout: Layout, k: Sequence[NDArray[Any]], axis: str, folder: Path) -> float:
    """Run MODFLOW along an axis, and give the uniform conductivity that would pass as much.

    `k` is the conductivity along x, y and z, in lithogen's order.
    """
    model, along, extent = _model(layout, folder), "xyz".index(axis), layout.extent
    is_disv = "ncpl" in layout.shape
    arrays = [np.flip(one, 0 if is_disv else (0, 1)) for one in k]
    # Without XT3D, MODFLOW's flow between polygons of unlike sizes has an error of its own.
    flopy.mf6.ModflowGwfnpf(model, k=arrays[0], k22=arrays[1], k33=arrays[2], xt3doptions=is_disv)
    flopy.mf6.ModflowGwfic(model, strt=extent[2] + 0.5)
    sides = []
    for head in (0, 1):
        # The conductance from a side to a cell's middle is k area / distance.
        factors = np.zeros((layout.layers, len(layout.polygons)))
        thickness = extent[2] / layout.layers
        if axis == "z":
            factors[-head] = shapely.area(layout.polygons) / (thickness / 2)
        else:
            ends = np.array([[0, 0], extent[:2]])
            ends[:, along] = head * extent[along]
            side = shapely.linestrings(ends)
            widths = shapely.length(shapely.intersection(layout.polygons, side))
            factors[:] = (
                thickness * widths / shapely.distance(shapely.centroid(layout.polygons), side)
            )
        sides.append(factors.reshape(arrays[along].shape) * arrays[along])
    boundaries = [
        (tuple(cell), extent[2] + head, side[*cell])
        for head, side in enumerate(sides)
        for cell in np.argwhere(side)
    ]
    flopy.mf6.ModflowGwfghb(model, stress_period_data=boundaries)
    flopy.mf6.ModflowGwfoc(model, head_filerecord="m.hds", saverecord=[("HEAD", "ALL")])
    model.simulation.write_simulation(silent=True)
    subprocess.run(["mf6"], cwd=folder, capture_output=True, check=True)
    with flopy.utils.HeadFile(folder / "m.hds") as file:
        heads = file.get_data().reshape(sides[0].shape) - extent[2]
    return float((sides[0] * heads).sum() * extent[along] ** 2 / extent.prod())


def errors(ensemble: Any, targets: Mapping[str, Layout], folder: Path, axes: str = "xyz") -> Errors:
    """Compare the flow through each coarse grid with that through the fine one."""

    def flows(layout: Layout, k: Sequence[NDArray[Any]]) -> list[float]:
        return [effective(layout, k, axis, folder) for axis in axes]

    tight, loose = CONDUCTIVITY.values()
    fine = np.where(ensemble.facies == 0, tight, loose)
    truth = np.array([flows(boxes(ensemble.grid), [k, k, KV_KH * k]) for k in fine])
    found: Errors = {}
    for name, layout in targets.items():
        _model(layout, folder).simulation.write_simulation(silent=True)
        rock: Any = {"conductivity": CONDUCTIVITY, "kv_kh": KV_KH}
        coarse = upscale(ensemble, folder, note=lambda _: None, **rock).properties
        share = coarse["share_background"]
        arithmetic = share * tight + (1 - share) * loose
        harmonic = 1 / (share / tight + (1 - share) / loose)
        geometric = tight**share * loose ** (1 - share)
        ways = (
            [coarse[f"conductivity_{axis}"] for axis in "xyz"],
            [arithmetic, arithmetic, KV_KH * harmonic],
            [geometric, geometric, KV_KH * geometric],
        )
        found[name] = {
            method: np.array([flows(layout, k) for k in zip(*way, strict=True)]) / truth - 1
            for method, way in zip(METHODS, ways, strict=True)
        }
    return found


@styled()
def draw(found: Errors, path: Path) -> None:
    figure, (row,) = panels(1, 3, 2.8, 11, sharey=True)
    for at, (axes, title) in enumerate(zip(row, ("Along", "Across", "Vertically"), strict=True)):
        for place, methods in enumerate(found.values()):
            for shift, (method, values) in zip((-0.2, 0, 0.2), methods.items(), strict=True):
                rows = np.full(len(values), place + shift)
                axes.plot(100 * values[:, at], rows, "o", color=METHODS[method], label=method)
        axes.axvline(0, color=MUTED, lw=0.8)
        axes.set(title=title, xlabel="Error of the coarse flow, %", ylim=(len(found) - 0.5, -0.5))
        axes.set_yticks(range(len(found)), list(found))
    figure.keyed().save(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=4, help="members")
    parser.add_argument("--model", default="channels3d")
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    extent = np.multiply(FINE.size, FINE.cell)
    squares = quadtree_cells(FINE, 200)
    targets = {
        "DIS, 4 x 4 x 4 cells": boxes(Grid((16, 16, 6), cell=(100, 100, 4))),
        "DIS, not nested": boxes(Grid((11, 11, 5), cell=(extent / (11, 11, 5)).tolist())),
        "DIS, two layers": boxes(Grid((16, 16, 2), cell=(100, 100, 12))),
        "DISV, Voronoi": voronoi(FINE, 100, 6),
        "DISV, quadtree": Layout(squares, vertex_lists(squares), 6, extent),
    }
    ensemble = load(arguments.model).sample(FINE, n=arguments.n)
    with tempfile.TemporaryDirectory() as folder:
        found = errors(ensemble, targets, Path(folder))
    print("The mean error in percent along x, y and z, and in brackets the worst\n")
    for name, methods in found.items():
        for method, values in methods.items():
            pairs = zip(100 * values.mean(axis=0), 100 * np.abs(values).max(axis=0), strict=True)
            cells = "".join(f"{mean:+8.0f} ({worst:3.0f})" for mean, worst in pairs)
            print(f"{name:<22}{method:<17}{cells}")
    if arguments.picture:
        draw(found, arguments.picture)


if __name__ == "__main__":
    main()
