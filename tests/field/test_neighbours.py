"""Cells that touch, parts of cells, and finer grids."""

import numpy as np
import pytest

import lithogen
from lithogen import CornerPointGrid, Grid, InputError, Wells
from lithogen.geology import pillars
from lithogen.geology.neighbours import Neighbours
from lithogen.geology.refinement import refined


def thrown(size, throw):
    """Layers of 1, whose eastern half has dropped."""
    nx, ny, nz = size
    top = np.where(np.arange(nx) < nx // 2, 0.0, -throw) * np.ones((ny, 1))
    return CornerPointGrid.between(Grid((nx, ny)), top, top - nz, layers=nz)


def sideways(grid):
    pairs = np.stack(np.unravel_index(Neighbours(grid).pairs, grid.shape))
    return sorted(map(tuple, pairs[0][:, pairs[2, 0] != pairs[2, 1]].T.tolist()))


def test_cells_touch_where_their_faces_overlap_but_in_modflow_by_layer():
    assert sideways(thrown((2, 1, 3), 1)) == [(0, 1), (1, 2)]
    assert sideways(thrown((2, 1, 3), 1.5)) == [(0, 1), (0, 2), (1, 2)]
    assert sideways(thrown((2, 1, 3), 3)) == []
    modflow = thrown((2, 1, 3), 3).changed(pass_through=np.zeros((3, 1, 2)))
    assert sideways(modflow) == [(0, 0), (1, 1), (2, 2)]


def test_faces_that_cross_like_scissors_touch_only_in_the_middle():
    grid = thrown((2, 1, 1), 0)
    z = grid.elevations.copy()
    z[:, :, 1] += np.array([[5], [-5]], np.float32)
    assert sideways(grid.changed(elevations=z)) == [(0, 0)]


@pytest.mark.parametrize(("gap", "bodies"), [(0, 1), (1, 2)])
def test_an_inactive_layer_parts_bodies_unless_it_has_pinched_out(gap, bodies):
    faces = np.array([[0, 1], [1, 1 + gap], [1 + gap, 4]]).reshape(3, 1, 1, 2, 1, 1)
    z = np.broadcast_to(faces, (3, 1, 1, 2, 2, 2))
    grid = thrown((1, 1, 3), 0).changed(elevations=z, active=np.reshape([1, 0, 1], (3, 1, 1)))
    assert len(set(Neighbours(grid).bodies(grid.mask)[grid.mask])) == bodies


def test_wells_connect_through_the_layers_that_a_fault_puts_side_by_side():
    wells = Wells([(8.5, 15.5, -9.5), (23.5, 15.5, -11.5)], [1, 1], names=["A", "B"])
    model = lithogen.load("channels3d")
    ensemble = model.condition(wells, thrown((32, 32, 12), 9), 2, connect=["A", "B"])
    for facies in ensemble.facies:
        # The same cells in a box, each at its true height.
        box = np.zeros((21, 32, 32), bool)
        box[9:, :, :16], box[:12, :, 16:] = facies[..., :16], facies[..., 16:]
        bodies = Neighbours(Grid((32, 32, 21))).bodies(box)
        assert bodies[11, 15, 8] == bodies[9, 15, 23] > 0
    wells = Wells([(8.5, 15.5, -9.5), (23.5, 15.5, -20.5)], [1, 1], names=["A", "B"])
    with pytest.raises(InputError, match="faults or other wells leave no way"):
        model.condition(wells, thrown((32, 32, 12), 12), 1, connect=["A", "B"])


def test_the_share_of_a_dipping_cell_above_a_level_is_exact():
    """With z = w + u + v on the unit cube, it is the Irwin-Hall distribution of three terms."""
    w, v, u = np.indices((2, 2, 2), float)
    cell = np.stack([50 * u + 7 * w, 30 * v, w + u + v], axis=-1)
    levels = np.linspace(-0.25, 3.25, 29)
    below = sum(c * (levels - k).clip(0) ** 3 for k, c in enumerate((1, -3, 3, -1))) / 6
    shares = pillars.shares_above(np.broadcast_to(cell, (29, 2, 2, 2, 3)), levels)
    np.testing.assert_allclose(shares, 1 - below, atol=1e-12)


def test_a_finer_grid_fills_the_same_cells_and_keeps_zones_and_faults(faulted):
    grid = faulted()
    fine = refined(grid, (50, 27), [1, 2, 1, 1, 3, 1])
    assert fine.size == (18, 21, 9)
    assert [(zone.name, zone.first, zone.last) for zone in fine.zones] == [
        ("Upper", 1, 3),
        ("Lower", 4, 9),
    ]
    summed = np.add.reduceat(fine.volumes(), [0, 1, 4, 5, 6, 8]).reshape(6, 7, 3, 9, 2)
    np.testing.assert_allclose(summed.sum(axis=(2, 4)), grid.volumes(), rtol=1e-3, atol=1)


@pytest.mark.parametrize(
    ("cell", "layers", "message"),
    [
        ((50,), None, "two or three lengths"),
        ((50, -1), None, "above 0"),
        ((50, 50, 1), 2, "Keep one"),
        (None, [2, 2], "each of the grid's 6 layers"),
        (None, 1.5, "whole number"),
        ((0.01, 0.01), None, "larger cells"),
    ],
)
def test_a_bad_refinement_is_refused(faulted, cell, layers, message):
    with pytest.raises(InputError, match=message):
        refined(faulted(), cell, layers)
