"""NetCDF as a CF checker judges it, and as GDAL places it."""

import json
from dataclasses import replace

import numpy as np
import pytest

from lithogen import InputError, run
from lithogen.formats.writers import geotiff
from lithogen.formats.writers.settings import Settings
from lithogen.geology import Band, SoftPoints
from lithogen.geology.plain import checksum, from_json
from tests.formats.test_field_writers import Field

SOFT = SoftPoints([(562_010, 6_225_410, -1505), (562_090, 6_225_410, -1503)], [0.2, 0.9])
DATA = {"azimuth": np.arange(35.0).reshape(5, 7), "proportion": 0.3, "soft": SOFT}


def ensemble_of(kind, build):
    if kind == "faulted":
        return Field(-1).ensemble
    ensemble = build(2 + ("3D" in kind), 30 * ("rotated" in kind))
    if "values" not in kind and "colour" not in kind:
        return replace(ensemble, legend=ensemble.legend[::-1], data=DATA)
    names = ["red", "green", "blue"] if "colour" in kind else ["porosity"]
    cells = np.stack([np.float32(ensemble.cells)] * len(names), axis=-1).squeeze()
    bands = tuple(Band(name, (0.0, 1.0)) for name in names)
    return replace(ensemble, cells=cells, legend=(), bands=bands, wells=None)


@pytest.mark.parametrize("kind", ["2D", "3D rotated", "faulted", "3D values", "2D colour"])
def test_the_cf_checker_finds_no_fault(build, tmp_path, kind):
    suite = pytest.importorskip("compliance_checker.suite").CheckSuite()
    suite.checkers = {"cf": pytest.importorskip("compliance_checker.cf.cf").CF1_11Check}
    (path,) = ensemble_of(kind, build).save(tmp_path / "a.nc", epsg=None if kind == "2D" else 25832)
    with suite.load_dataset(str(path)) as data:
        results, crashes = suite.run_all(data, ["cf"])["cf"]
    assert not crashes and len(results) > 10
    faults = [result for result in results if result.value[0] < result.value[1]]
    # CF recommends y and x last. Colours follow them, and the checker cannot tell what j and i are.
    excused = "§2.4 Dimensions" if kind in ("3D rotated", "2D colour") else None
    assert [fault.msgs for fault in faults if fault.name != excused] == []


@pytest.mark.parametrize("epsg", [None, 25832])
@pytest.mark.parametrize(
    ("axes", "rotation"),
    [(2, 0), (3, 0), (2, 30), (3, -110)],
)
def test_gdal_finds_the_wells(build, tmp_path, axes, rotation, epsg):
    rasterio = pytest.importorskip("rasterio")
    ensemble = build(axes, rotation)
    (path,) = ensemble.save(tmp_path / "a.nc", epsg=epsg)
    with rasterio.open(f"netcdf:{path}:facies") as file:
        assert (file.crs.to_epsg() if file.crs else None) == epsg
        at_wells = np.array(list(file.sample(ensemble.wells.points[:, :2])))
        assert file.nodata == -1
    assert (at_wells[range(3), (0, 1, 2) if axes == 2 else (0, 3, 1)] == 65000).all()


def test_the_system_gives_the_unit_and_must_be_projected(build, tmp_path):
    with pytest.importorskip("netCDF4").Dataset(
        build().save(tmp_path / "a.nc", epsg=2263)[0]
    ) as file:
        assert file["x"].units == "US_survey_foot"
        assert file["facies"].flag_meanings == "mud l_s_sand facies_65000"
    for epsg, message in ((4326, "not a projected"), (1025, "no coordinate system")):
        with pytest.raises(InputError, match=message):
            build().save(tmp_path / "b.nc", epsg=epsg)


def test_colours_are_chosen_by_name(build, tmp_path):
    (path,) = ensemble_of("colour", build).save(tmp_path / "a.nc")
    with pytest.importorskip("xarray").open_dataset(path) as data:
        assert data.value.sel(band="green").shape == (3, 5, 7)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_the_requests_data_are_kept(build, tmp_path, name):
    (path,) = ensemble_of("3D", build).save(tmp_path / name)
    with pytest.importorskip("xarray").open_dataset(path) as file:
        assert file.data_azimuth.sel(x=562_075, y=6_225_450) == 15
        arrays = {name: array.values for name, array in file.items()}
        assert checksum(from_json(json.loads(file.attrs["data"]), arrays)) == checksum(DATA)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_what_each_member_drew_is_kept(build, tmp_path, name):
    drawn = {"Øvre.azimuth": np.array([10.0, 20, 30]), "Åvre.azimuth": np.array([1.0, 2, 3])}
    drawn["model"] = np.array(["fluvial", "délta", "fluvial"])
    (path,) = replace(build(), drawn=drawn).save(tmp_path / name)
    with pytest.importorskip("xarray").open_dataset(path) as file:
        own = [array for key, array in file.sel(realization=1).items() if key.startswith("drawn_")]
        assert {array.long_name: array.item() for array in own} == {
            title: values[1] for title, values in drawn.items()
        }


@pytest.fixture(scope="module")
def with_rock():
    """A turned study with an inactive column, and a property that is called as a variable is."""
    mask = np.ones((6, 8))
    mask[1, 2] = 0
    grid = {"size": [8, 6, 4], "origin": [5e5, 6e6, 0], "rotation": 30, "crs": 25832}
    rock = {name: {"distribution": "normal:0.2:0.03"} for name in ("porosity", "code")}
    case = {"grid": grid, "zones": {"A": {"fill": "sand", "active": mask}}, "properties": rock}
    return run(case, n=2, note=lambda _: None)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", ""])
def test_properties_lie_beside_the_facies(with_rock, tmp_path, name):
    xarray = pytest.importorskip("xarray")
    opened = xarray.open_dataset(with_rock.save(tmp_path / name)[0]) if name else None
    with opened or with_rock.to_xarray() as data:
        for title, own in (("porosity", "porosity"), ("code_1", "code")):
            expected = np.where(with_rock.facies < 0, np.nan, with_rock.properties[own])
            np.testing.assert_array_equal(data[title], expected)
            assert np.isnan(expected).sum() == 8 and data[title].dims == data.facies.dims


def test_gdal_places_a_property(with_rock, tmp_path):
    rasterio, member = pytest.importorskip("rasterio"), with_rock.member(1)
    (path,) = member.save(tmp_path / "a.nc")
    geotiff.write(member, tmp_path / "a.tif", Settings(properties=["porosity"]), "porosity")
    points = member.grid.columns()[(4, 1), (5, 2)]
    for source in (f"netcdf:{path}:porosity", tmp_path / "a.tif"):
        with rasterio.open(source) as file:
            found, inactive = file.sample(points)
        assert (found == member.properties["porosity"][0, :, 4, 5]).all()
        assert np.isnan(inactive).all()
