"""Wells and grids in any coordinate system. GDAL's own transformation is the reference."""

import numpy as np
import pytest
from rasterio.warp import transform

import lithogen
from lithogen import Ensemble, Grid, InputError, read_wells
from lithogen.cli import main
from lithogen.formats.crs import with_crs
from lithogen.formats.points.flow import read_observations
from lithogen.messages import Caution
from tests.formats.test_simulators import ERT

pytest.importorskip("pyproj")

ALBERS = -239_885.0493, 384_591.4687
UTM = 511_043.1316, 4_588_249.262
"""One hole, as California's table of logs has it and as Scott Valley's modellers do."""


def position(table, **options):
    return read_wells(table | {"facies": [1]}, **{"note": lambda _: None} | options).points[0]


@pytest.mark.parametrize(
    ("code", "longitude", "latitude"),
    [(31467, 9.3, 50), (2193, 175, -41), (2225, -122.9, 41.5), (5972, 9.5, 60), (2053, 29.2, -26)],
    ids=["northing first", "southern", "feet", "with heights", "westing"],
)
def test_degrees_go_to_any_system(code, longitude, latitude):
    table, notes = {"lat": [latitude], "lon": [longitude]}, []
    expected = np.ravel(transform("EPSG:4326", f"EPSG:{code}", [longitude], [latitude]))
    for project in (code, str(code), f"epsg:{code}"):
        assert position(table, project=project, note=notes.append) == pytest.approx(expected, abs=1)
    assert not any(isinstance(note, Caution) for note in notes)


def test_another_projected_system_is_stated_by_a_keyword_or_in_the_header():
    x, y = [ALBERS[0]], [ALBERS[1]]
    for table, stated in (
        ({"x": x, "y": y}, 3310),
        ({"x (EPSG:3310)": x, "y (EPSG:3310)": y}, None),
        ({"X_EPSG3310": x, "Y_EPSG3310": y}, 2225),
        ({"x": [UTM[0]], "y": [UTM[1]]}, 26910),
    ):
        assert position(table, project=26910, project_from=stated) == pytest.approx(UTM, abs=0.01)
    assert position({"x": x, "y": y}, project="utm", project_from=3310) == pytest.approx(UTM, abs=3)


def test_degrees_may_have_an_old_datum():
    table = {"lon": [-122.9], "lat": [41.5]}
    shift = position(table, project=26910, project_from=4267) - position(table, project=26910)
    assert shift == pytest.approx((-93, -19), abs=6)


def test_a_grid_in_feet_takes_heights_in_feet_too():
    x, y = np.ravel(transform("EPSG:3310", "EPSG:2225", *np.reshape(ALBERS, (2, 1))))
    grid = with_crs(Grid((3, 3, 10), (x - 150, y - 150, 2800), (100, 100, 1)), "EPSG:2225")
    table = {"x_m": [ALBERS[0]], "y_m": [ALBERS[1]], "elevation_m": [855.3]}
    found = position(table, grid=grid, project_from=3310)
    assert grid.locate([found])[0].tolist() == [[6, 1, 1]]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"x": [41.5], "y": [-122.9]}, {"project": 26910}, "swapped"),
        ({"lon": [9], "lat": [50]}, {"project": 4326}, "gives no lengths"),
        ({"lon": [9], "lat": [50]}, {"project": "EPSG:1"}, "no coordinate system"),
        ({"x": [5e5], "y": [4e6]}, {"project_from": 3310}, "`project="),
        ({"x": [5e5], "y": [4e6]}, {"project": 3310, "project_from": 4326}, "are no degrees"),
        ({"x_m": [6e6], "y_m": [2e6]}, {"project": 3310, "project_from": 2225}, "is in m"),
    ],
)
def test_what_cannot_be_projected_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        position(table, **options)


def test_swapped_axes_that_could_be_degrees_get_a_warning():
    position({"x": [52.1], "y": [9.3]}, project=25832, note=(notes := []).append)
    assert isinstance(notes[0], Caution) and "longitude 52.1 and latitude 9.3" in notes[0]


def test_a_grids_own_system_and_unit_are_not_overruled():
    with pytest.raises(InputError, match="own file is in NAD83 / UTM"):
        with_crs(Grid((2, 2), crs="EPSG:26910"), 3310)
    with pytest.raises(InputError, match="lengths are in ft"):
        with_crs(Grid((2, 2), unit="ft"), 26910)


def test_a_case_states_its_system_once(tmp_path, put):
    import rasterio

    pytest.importorskip("pyogrio")
    put(f"x,y,z,facies\n{ALBERS[0]},{ALBERS[1]},805,1\n")
    corners = np.add(UTM, [(-250, -250), (250, -250), (250, 250), (-250, 250), (-250, -250)])
    ring = np.transpose(transform("EPSG:26910", "EPSG:4326", *corners.T)).tolist()
    put(f'{{"type": "Polygon", "coordinates": [{ring}]}}', "site.geojson")
    case = f"""
        realizations = 2
        grid.size = [9, 9, 4]
        grid.origin = [{UTM[0] - 450}, {UTM[1] - 450}]
        grid.cell = [100, 100]
        grid.top = 808
        grid.base = 800
        grid.crs = "EPSG:26910"
        wells = {{ files = "wells.csv", project_from = 3310 }}
        zones.Aquifer = {{ model = "channels3d", active = "site.geojson" }}
        output = {{ files = "site.npz", maps = "gis/site.tif", conductivity = {{ "*" = 5 }} }}
    """
    lithogen.run(put(case, "case.toml"), note=lambda _: None)
    stored = Ensemble.load(tmp_path / "site.npz")
    assert (stored.facies[:, 2, 4, 4] == 1).all() and (stored.facies[0, 0] >= 0).sum() == 25
    again = ["maps", str(tmp_path / "site.npz"), "-o", str(tmp_path / "again.tif")]
    assert main([*again, "--only", "transmissivity", "--conductivity", "*=7"]) == 0
    for name, expected in (("gis/site", 40), ("again", 56)):
        with rasterio.open(tmp_path / f"{name}_transmissivity_mean.tif") as file:
            assert (file.crs.to_epsg(), *next(file.sample([UTM]))) == (26910, expected)


def test_observations_may_have_positions(put):
    grid = Grid((9, 9, 9), crs="EPSG:26910")
    table = (
        "well,x (EPSG:3310),y,ground,depth,value\na,-239885.0493,384591.4687,855,20,1\nb,,,,,2\n"
    )
    found = read_observations(put(table), 1, [].append, grid=grid)
    expected = [[511_043.1316, 4_588_249.262, 835], [np.nan] * 3]
    np.testing.assert_allclose(found.positions, expected, atol=0.01)
    of_ert = read_observations(put(ERT), None, [].append).positions
    np.testing.assert_array_equal(of_ert[:2], [[250, 150, np.nan], [np.nan] * 3])
    levels = read_observations(put("well,x,y,depth\na,500,400,3\n"), 1, [].append, grid=grid)
    np.testing.assert_array_equal([*levels.values, *levels.positions[0]], [3, 500, 400, np.nan])
