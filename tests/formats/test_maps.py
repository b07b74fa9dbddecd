"""Maps and layered models as GDAL and xtgeo read them, at points whose values are known."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
from rasterio.transform import xy

from lithogen import CornerPointGrid, Ensemble, Grid, InputError, Latents, OutputError
from lithogen.formats.rasters.placed import on_grid
from lithogen.formats.writers.maps import write_maps
from lithogen.geology import Band, Facies

ORIGIN = 511_000 + 4_588_000j
CELL = 50, 20
ROCK = {"conductivity": {"clay": 1e-9, "sand": 2e-5}, "porosity": {"clay": 0.05, "sand": 0.25}}
UPPER = 8.0 + np.arange(20).reshape(4, 5)
"""The upper zone's thickness, in 4 layers. The lower has 2 layers of 3."""


def world(i, j, rotation):
    point = ORIGIN + complex(i * CELL[0], j * CELL[1]) * np.exp(1j * np.radians(rotation))
    return point.real, point.imag


def ensemble_on(grid):
    cells = np.random.default_rng(0).choice([0, 7], (3, *grid.shape)).astype(np.int8)
    if grid.active is not None:
        cells[:, ~grid.active] = -1
    legend = Facies(0, "clay", 0.5), Facies(7, "sand", 0.5)
    return Ensemble(cells, grid, legend, Latents(np.ones((3, 1)), np.zeros((3, 3), int)))


def layered(rotation=30.0, crs="EPSG:26910"):
    plan = Grid((5, 4), (ORIGIN.real, ORIGIN.imag), CELL, rotation, crs=crs)
    top = 800 + UPPER
    top[3, 0] = np.nan
    middle = np.where(np.isnan(top), np.nan, 800)
    upper = CornerPointGrid.between(plan, top, 800, layers=4)
    lower = CornerPointGrid.between(plan, middle, 794, layers=2)
    return ensemble_on(CornerPointGrid.stacked({"Upper": upper, "Øvre <2>": lower}))


def at(path, *point):
    with rasterio.open(path) as file:
        return next(file.sample([point]))


@pytest.mark.parametrize("rotation", [0, 30, -110])
def test_gdal_reads_each_maps_value_at_a_known_point(tmp_path, rotation):
    ensemble = layered(rotation)
    paths = write_maps(ensemble, tmp_path / "gis" / "a.tif", **ROCK)
    is_sand = ensemble.facies[:, :, 1, 3] == 7
    upper, lower = is_sand[:, 2:].sum(axis=1) * UPPER[1, 3] / 4, is_sand[:, :2].sum(axis=1) * 3
    sand, gross = upper + lower, UPPER[1, 3] + 6
    pores = (0.25 * upper + 0.05 * (UPPER[1, 3] - upper)) * 50 * 20
    expected = {
        "thickness": gross,
        "Upper_thickness": UPPER[1, 3],
        "Øvre-2-_thickness_sand_mean": lower.mean(),
        "thickness_sand_sd": sand.std(),
        "probability_sand_mean": sand.mean() / gross,
        "Upper_probability_clay_sd": upper.std() / UPPER[1, 3],
        "transmissivity_mean": np.mean(2e-5 * sand + 1e-9 * (gross - sand)),
        "Upper_pore_volume_mean": pores.mean(),
        "Upper_pore_volume_sd": pores.std(),
    }
    assert all(expected.values()) and sorted(paths) == sorted((tmp_path / "gis").iterdir())
    for name, value in expected.items():
        path = tmp_path / "gis" / f"a_{name}.tif"
        for inside in ((3.05, 1.05), (3.95, 1.95)):
            assert at(path, *world(*inside, rotation)) == pytest.approx(value, rel=1e-5), name
        assert np.isnan(at(path, *world(0.5, 3.5, rotation)))
        with rasterio.open(path) as file:
            assert (file.crs.to_epsg(), file.descriptions) == (26910, (name,))
            assert np.isnan(file.nodata) and file.transform.determinant < 0


@pytest.mark.parametrize(("ending", "kind"), [(".irap", "irap_ascii"), (".gri", "irap_binary")])
def test_xtgeo_and_our_own_reader_place_irap(tmp_path, ending, kind):
    xtgeo, ensemble = pytest.importorskip("xtgeo"), layered(-110)
    write_maps(ensemble, [tmp_path / f"a{ending}", tmp_path / "a.tif"], **ROCK)
    path = tmp_path / f"a_Upper_thickness{ending}"
    surface = xtgeo.surface_from_file(path, fformat=kind)
    x, y = surface.get_xy_values()
    assert (x[3, 1], y[3, 1]) == pytest.approx(world(3.5, 1.5, -110), abs=0.5)
    assert surface.values[3, 1] == UPPER[1, 3]
    assert np.argwhere(surface.values.mask).tolist() == [[0, 3]]
    again = on_grid(path, ensemble.grid, what="map", nearest=True, note=lambda _: None)
    assert again.compressed().tolist() == np.delete(UPPER, 15).tolist()
    small = xtgeo.surface_from_file(tmp_path / f"a_transmissivity_mean{ending}", fformat=kind)
    same = at(tmp_path / "a_transmissivity_mean.tif", *world(3.5, 1.5, -110))
    assert small.values[3, 1] == pytest.approx(same[0], rel=1e-5)


def sheared():
    """Columns of unequal widths, on pillars that lean and are not in straight rows."""
    grid = layered().grid
    pillars = grid.pillars.copy()
    pillars[..., :2] += np.random.default_rng(1).uniform(-6, 6, (5, 6, 1, 2))
    pillars[:, :, 0, 0] += 25
    return ensemble_on(grid.changed(pillars=pillars))


def test_a_corner_point_grid_keeps_its_pore_volume_and_its_place(tmp_path):
    shapely, ensemble, notes = pytest.importorskip("shapely"), sheared(), []
    write_maps(ensemble, tmp_path / "a.tif", note=notes.append, **ROCK)
    grid = ensemble.grid
    pores = grid.volumes() * np.choose(ensemble.facies.clip(-1, 1) + 1, (0, 0.05, 0.25))
    with rasterio.open(tmp_path / "a_pore_volume_mean.tif") as file:
        values, place = file.read(1), file.transform
    assert np.nansum(values) == pytest.approx(pores.sum() / 3, rel=1e-5)
    middles = grid.corners().mean(axis=3)[..., :2].reshape(-1, 4, 2)
    outlines = shapely.polygons(middles[:, [0, 1, 3, 2]])
    for row, column in np.ndindex(values.shape):
        corners = [xy(place, row, column, offset=corner) for corner in ("ul", "ur", "lr", "ll")]
        shared = shapely.area(shapely.intersection(outlines, shapely.Polygon(corners)))
        expected = pores.mean(axis=0).ravel() @ (shared / shapely.area(outlines))
        assert np.nan_to_num(values[row, column]) == pytest.approx(expected, rel=1e-4, abs=1e-3)
    assert "not upright" in notes[0]


def test_a_map_gives_probabilities_and_a_continuous_model_its_means(build, tmp_path):
    flat = build(2, 30)
    paths = write_maps(flat, tmp_path / "a.tif", epsg=25832)
    assert len(paths) == 6
    assert at(tmp_path / "a_probability_-_mean.tif", *flat.wells.points[1]) == 1
    solid = layered()
    values = np.where(solid.cells < 0, np.nan, solid.cells).astype(np.float32)
    solid = replace(solid, cells=values, legend=(), bands=(Band("grade", (0, 7)),), zones=())
    write_maps(solid.member(1), tmp_path / "b.tif", "value")
    mean = at(tmp_path / "b_Upper_value_grade.tif", *world(3.5, 1.5, 30))
    assert mean == pytest.approx(values[1, 2:, 1, 3].mean())


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("a.png", {}, "End it in .tif"),
        ("a.tif", {"only": ["transmissivity"]}, "needs `conductivity`"),
        ("a.tif", {"only": ["isochore"]}, "Choose from probability"),
        ("a.tif", {"epsg": 1025}, "no coordinate system"),
        ("a.tif", {"flip_y": True}, "no setting"),
        ("a.irap", {"permeability": {"*": 1e6}}, "takes for no data"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, name, given, message):
    with pytest.raises((InputError, OutputError), match=message):
        write_maps(layered(), tmp_path / name, **given)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("crs", ["", "EPSG:26910"])
@pytest.mark.parametrize("rotation", [0, 30])
@pytest.mark.parametrize("ending", [".tif", ".nc"])
def test_a_model_between_surfaces_lands_in_place(tmp_path, ending, rotation, crs):
    ensemble = layered(rotation, crs).member(0)
    (path,) = ensemble.save(tmp_path / f"a{ending}")
    name = f"netcdf:{path}:facies" if ending == ".nc" else path
    with rasterio.open(name) as file:
        assert (file.crs.to_epsg() if file.crs else None) == (26910 if crs else None)
        points = [world(i + 0.9, j + 0.1, rotation) for j, i in np.ndindex(4, 5)]
        found = np.array(list(file.sample(points)))
    assert (found.T.reshape(6, 4, 5) == ensemble.facies[0]).all()


def test_leaning_columns_are_sent_to_the_maps(tmp_path):
    with pytest.raises(OutputError, match="lithogen maps"):
        sheared().save(tmp_path / "a.tif")
