import pickle

import numpy as np
import pytest

from lithogen import Grid, InputError
from lithogen.geology.corner_point import CornerPointGrid, Source, grid_from_plain


def trilinear(corners, fractions):
    for share in fractions.T:
        share = share.reshape(-1, *[1] * (corners.ndim - 2))
        corners = corners[:, 0] * (1 - share) + corners[:, 1] * share
    return corners


@pytest.mark.parametrize(("fanned", "margin"), [(False, 1e-3), (True, 0.02)])
def test_points_are_found_in_the_cells_that_they_were_made_in(faulted, fanned, margin):
    grid, random = faulted(fanned), np.random.default_rng(0)
    thick = np.diff(grid.elevations, axis=3).min(axis=(3, 4, 5)) > 1
    cells = random.choice(np.argwhere(thick & grid.active), 5000)
    points = trilinear(grid.corners(tuple(cells.T)), random.uniform(margin, 1 - margin, (5000, 3)))
    found, inside = grid.locate(points)
    assert inside.all()
    assert (found == cells).all()


def test_inactive_cells_and_the_space_around_hold_no_point(faulted):
    grid = faulted()
    centres = grid.centres()
    cells, inside = grid.locate(centres)
    assert inside[grid.active].all()
    assert grid.active[tuple(cells.T)].all()
    assert not inside[:, -2:, :2].any()
    for shift in ((0, 0, 100), (0, 0, -100), (5000, 0, 0), (np.nan, 0, 0), (0, np.inf, 0)):
        assert not grid.locate(centres + shift)[1].any()
    assert grid.locate(np.empty((0, 3)))[0].shape == (0, 3)


@pytest.mark.parametrize("fanned", [False, True])
def test_no_line_that_enters_a_cell_is_ruled_out(faulted, fanned):
    grid, random = faulted(fanned), np.random.default_rng(0)
    low, high = grid.bounds()
    start = random.uniform(low - 50, high + 50, (3000, 3))
    end = start + random.normal(size=start.shape) * random.choice([1, 10, 100], (len(start), 1))
    enters = grid.locate(np.linspace(start, end, 9))[1].any(axis=0)
    kept = grid.may_meet(start, end)
    assert enters.sum() > 100 and kept[enters].all() and not kept[~enters].all()


def test_a_point_on_a_face_goes_to_the_later_cell_as_on_a_regular_grid():
    box = Grid((4, 3, 5), (10, 20, -30), (2, 4, 1.5))
    z = CornerPointGrid.of(box).elevations.copy()
    z[0, 0, 0, 0] -= 1
    bent = CornerPointGrid.of(box).changed(elevations=z)
    points = box.to_world(np.array(list(np.ndindex(5, 4, 6))))
    assert not bent.regular
    assert np.array_equal(bent.locate(points)[0], box.locate(points)[0])
    assert bent.locate(points)[1].all()


def test_a_box_equals_its_regular_grid():
    box = Grid((4, 3, 5), (1e5, 2e6, -30), (20, 40, 1.5), 25)
    same = CornerPointGrid.of(box).changed()
    assert same.regular
    assert same == box == same
    assert hash(same) == hash(box)
    assert np.allclose(same.corners().mean(axis=(3, 4, 5)), box.centres(), rtol=0, atol=1e-4)
    assert np.allclose(same.volumes(), box.volumes())


def test_the_depositional_frame_ignores_the_fault_and_the_erosion(faulted):
    grid = faulted()
    assert np.diff(grid.layer_heights())[1:] == pytest.approx(4, abs=0.6)
    steps = np.linalg.norm(np.diff(grid.columns(), axis=1), axis=-1)
    assert steps == pytest.approx(100, abs=5)
    assert (grid.rotation, *grid.cell[:2]) == pytest.approx((30, 100, 80), abs=2)


def test_a_zone_is_picked_by_name_or_by_layers_from_the_top(faulted):
    grid = faulted()
    assert grid.layers("upper") == grid.layers("1:2") == slice(4, 6)
    lower = grid.zone("Lower")
    assert np.array_equal(lower.elevations, grid.elevations[:4])
    assert np.array_equal(grid.zone("2:3").cut(grid.elevations), grid.elevations[3:5])
    assert lower.layer_numbers().tolist() == [6, 5, 4, 3]
    assert lower.zone("4:4") == grid.zone("4:4")
    with pytest.raises(InputError, match=r"Did you mean 'Lower'.*Upper \(1:2\)"):
        grid.zone("Lover")
    with pytest.raises(InputError, match="within 1:6"):
        grid.zone("5:7")


def test_the_plain_form_is_whole_and_small(faulted):
    source = Source(rows_reversed=True, mapaxes=(0, 1, 0, 0, 1, 0), grid_unit="ft")
    grid = faulted(unit="m", crs="EPSG:23031", source=source).zone("Lower")
    for again in (grid_from_plain(grid.plain()), pickle.loads(pickle.dumps(grid))):
        assert again == grid
        assert (again.zones, again.source, again.crs) == (grid.zones, grid.source, grid.crs)
    assert grid.plain()["corner_point"]["packed_elevations"].nbytes < grid.elevations.nbytes / 4
    box = Grid((3, 2), (1, 2), (3, 4), 5)
    assert grid_from_plain(box.plain()) == box


@pytest.mark.parametrize(
    "damage",
    [
        {"pillars": np.zeros(5)},
        {"pillars": np.full((8, 10, 2, 3), np.nan)},
        {"pillars": np.zeros((8, 10, 2, 3))},
        {"packed_elevations": b"nonsense"},
        {"packed_elevations": b""},
        {"active": b"\x01"},
        {"zones": [{"name": "a", "first": 2, "last": 9}]},
        {"unit": "furlong"},
        {"source": {"mapaxes": [0] * 6}},
    ],
)
def test_a_damaged_plain_form_is_refused(faulted, damage):
    plain = faulted().plain()
    plain["corner_point"] |= damage
    with pytest.raises(InputError):
        grid_from_plain(plain)


@pytest.mark.parametrize(
    ("layering", "expected"),
    [("proportional", [0, 2, 4, 6]), ("top", [0, 0, 2, 6]), ("base", [0, 4, 6, 6])],
)
def test_layers_follow_the_surface_that_is_asked_for(layering, expected):
    grid = CornerPointGrid.between(Grid((2, 1)), [[12, 6]], 0, layering, layers=3)
    thin = grid.elevations[:, 0, 1, :, 0, 0]
    assert [*thin[:, 0], thin[-1, 1]] == expected
    assert np.array_equal(grid.volumes() > 0, grid.keywords()["ACTNUM"][::-1])


def test_crossing_surfaces_are_refused_with_the_place():
    with pytest.raises(InputError, match=r"1 of 2 columns, by up to 3 at \(1.5, 0.5\)"):
        CornerPointGrid.between(Grid((2, 1)), [[12, 6]], 9, layers=3)
