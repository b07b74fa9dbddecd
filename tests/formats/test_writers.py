"""Each format is read back by another library, and each well is looked up by world position."""

import json
import sys
from dataclasses import fields, replace

import numpy as np
import pytest

from lithogen import Ensemble, InputError, LithogenError, OutputError
from lithogen.formats import read_grid, read_image
from lithogen.formats.writers import grdecl

frames = pytest.mark.parametrize(("axes", "rotation"), [(2, 0), (2, 30), (3, 0), (3, -110)])
UNSET = ("taken_as", "mixed_cells", "own_facies")
ROCK = {"porosity": {"mud": 0.05, 4: 0.2, "65000": 0.3}, "permeability": {0: 1, 4: 50, 65000: 900}}


def positions(ensemble, z=-0.5):
    """The wells in 3D."""
    points = ensemble.wells.points
    return points if points.shape[1] == 3 else np.insert(points, 2, z, axis=1)


@pytest.mark.parametrize("bare", [False, True])
def test_npz_keeps_every_field(build, tmp_path, bare):
    old = build(3, 30)
    if bare:
        old = replace(old, wells=None, active=None, diagnostics={}, provenance={}, warnings=())
    (path,) = old.save(tmp_path / "a.NPZ")
    new = Ensemble.load(path)
    for entry in fields(old):
        a, b = getattr(old, entry.name), getattr(new, entry.name)
        if entry.name in ("wells", "latents") and a is not None:
            a, b = (
                {k: v for k, v in vars(one).items() if np.size(v) and k not in UNSET}
                for one in (a, b)
            )
        if entry.name == "zones":
            a, b = (
                {k: v for k, v in vars(one).items() if k not in ("wells", "latents")}
                for (one,) in (a, b)
            )
        np.testing.assert_equal(b, a)
    with np.load(path, allow_pickle=False) as arrays:
        assert dict(arrays)["facies"].dtype == old.facies.dtype
        assert json.loads(str(arrays["provenance"])) == old.provenance


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "format version 4"),
        ({"facies": np.zeros((3, 7, 5), int)}, r"shaped \(3, 7, 5\)"),
        ({"facies": np.full((3, 5, 7), 9)}, "not in the legend"),
        ({"latents": np.zeros((2, 4)), "offsets": np.zeros((2, 2), int)}, "2 latents for 3"),
        ({"provenance": np.array([{}], object)}, "as an ensemble"),
        ({"active": np.ones(3)}, "`active` is shaped"),
    ],
)
def test_an_edited_npz_is_checked(build, tmp_path, change, message):
    (path,) = build().save(tmp_path / "a.npz")
    np.savez(path, **{**np.load(path), **change})
    with pytest.raises(InputError, match=message):
        Ensemble.load(path)


def test_other_files_are_no_ensembles(build, put, tmp_path):
    np.savez(tmp_path / "b.npz", facies=np.zeros(3))
    whole = build().save(tmp_path / "a.npz")[0].read_bytes()
    for path in (tmp_path / "b.npz", put(whole[:500]), tmp_path / "absent.npz", tmp_path):
        with pytest.raises(InputError, match=path.name):
            Ensemble.load(path)


@pytest.mark.parametrize("axes", [2, 3])
def test_gslib_in_mpslib(build, tmp_path, axes):
    eas = pytest.importorskip("mpslib.eas")
    ensemble = build(axes)
    (path,) = ensemble.save(tmp_path / "a.gslib")
    read = eas.read(str(path))
    size, cell, origin = np.array(read["title"].split(), float).reshape(3, 3)
    i, j, k = ((positions(ensemble, 0.5) - origin) // cell).astype(int).T
    assert (read["D"][(i + size[0] * (j + size[1] * k)).astype(int)] == 65000).all()
    expected = np.where(ensemble.active, ensemble.facies, -999)
    np.testing.assert_array_equal(read["D"].T, expected.reshape(3, -1))


@frames
@pytest.mark.parametrize("form", ["grdecl", "flipped", "roff"])
def test_corner_point_grids_in_xtgeo(build, tmp_path, axes, rotation, form):
    xtgeo = pytest.importorskip("xtgeo")
    ensemble = build(axes, rotation)
    settings = {"layer": (2000, 10)} if axes == 2 else {}
    if form == "roff":
        (path,) = ensemble.save(tmp_path / "a.roff", **settings)
        grid = xtgeo.grid_from_file(path)
        facies = xtgeo.gridproperty_from_file(path, name="facies_0002")
        assert facies.codes[0] == "mud"
    else:
        paths = ensemble.save(tmp_path / "a.grdecl", flip_y=form == "flipped", **settings)
        grid = xtgeo.grid_from_file(paths[0])
        facies = xtgeo.gridproperty_from_file(paths[3], name="FACIES", grid=grid)
    x, y, depth = (axis.values.compressed() for axis in grid.get_xyz())
    centres, values = np.column_stack([x, y, -depth]), facies.values.compressed()
    assert len(values) == ensemble.active.sum()
    for well in positions(ensemble, -2005):
        distances = np.linalg.norm(centres - well, axis=1)
        assert values[distances.argmin()] == 65000
        assert distances.min() == pytest.approx(np.hypot(5, 2), abs=0.25)  # xtgeo uses float32.
    cells, _ = ensemble.grid.locate(centres)
    np.testing.assert_array_equal(values, ensemble.facies[2][tuple(cells.T)])
    assert (np.diff(grid.get_xyz(asmasked=False)[2].values, axis=2) > 0).all()


def test_grdecl_has_rock_properties_by_facies(build, tmp_path):
    xtgeo = pytest.importorskip("xtgeo")
    ensemble = replace(build(3), members=np.arange(41, 44))
    paths = ensemble.save(tmp_path / "a.grdecl", kv_kh=0.1, **ROCK)
    assert [path.name for path in paths[:3]] == ["a.grid.grdecl", "a_0041.grdecl", "a_0041.inc"]
    assert len(paths) == 7
    full, rock = (path.read_text("utf-8") for path in paths[1:3])
    assert "FACIES" not in rock
    assert rock[rock.index("PORO") :] == full[full.index("PORO") :]
    grid = xtgeo.grid_from_file(paths[0])
    columns = [
        xtgeo.gridproperty_from_file(paths[1], name=name, grid=grid).values.compressed()
        for name in ("FACIES", "PORO", "PERMX", "PERMY", "PERMZ")
    ]
    expected = [(0, 0.05, 1, 1, 0.1), (4, 0.2, 50, 50, 5), (65000, 0.3, 900, 900, 90)]
    np.testing.assert_allclose(np.unique(np.column_stack(columns), axis=0), expected)
    assert max(len(line) for path in paths for line in path.read_bytes().splitlines()) <= 132


@frames
@pytest.mark.parametrize("suffix", [".vti", ".vtk"])
def test_vtk_in_pyvista(build, tmp_path, axes, rotation, suffix):
    pyvista = pytest.importorskip("pyvista")
    ensemble = build(axes, rotation)
    mesh = pyvista.read(ensemble.save(tmp_path / f"a{suffix}")[0])
    np.testing.assert_array_equal(mesh["facies_0001"], ensemble.facies[1].ravel())
    assert np.flatnonzero(mesh["vtkGhostType"]) == np.flatnonzero(~ensemble.active)
    mesh.cell_data.remove("vtkGhostType")  # Hidden cells would get no centre.
    centres = mesh.cell_centers(vertex=False).points
    distances = np.linalg.norm(centres - positions(ensemble)[:, None], axis=-1)
    assert distances.min(axis=1) == pytest.approx(np.hypot(5, 2), abs=0.01)
    cells = distances.argmin(axis=1)
    assert (mesh["facies_0001"][cells] == 65000).all()
    assert (mesh["probability_65000"][cells] == 1).all()


@frames
@pytest.mark.parametrize("flip_y", [False, True])
def test_geotiff_in_gdal(build, tmp_path, axes, rotation, flip_y):
    rasterio = pytest.importorskip("rasterio")
    ensemble = build(axes, rotation)
    paths = ensemble.save(tmp_path / "a.tif", flip_y=flip_y, epsg=25832)
    assert len(paths) == (1 if axes == 2 else 3)
    with rasterio.open(paths[-1]) as file:
        assert file.crs.to_epsg() == 25832
        assert file.descriptions[1] == ("facies_0001" if axes == 2 else "layer_1")
        bands = file.read(masked=True)
        at_wells = np.array(list(file.sample(ensemble.wells.points[:, :2])))
    assert (at_wells[range(3), (0, 1, 2) if axes == 2 else (0, 3, 1)] == 65000).all()
    expected = ensemble.facies if axes == 2 else ensemble.facies[-1]
    np.testing.assert_array_equal(bands.data, expected[:, :: -1 if flip_y else 1])
    np.testing.assert_array_equal(bands.mask, bands.data == -1)


@frames
def test_netcdf_in_the_c_library(build, tmp_path, axes, rotation):
    netcdf = pytest.importorskip("netCDF4")
    ensemble = build(axes, rotation)
    with netcdf.Dataset(ensemble.save(tmp_path / "a.nc")[0]) as file:
        facies, x, y = (file[name][:] for name in ("facies", "x", "y"))
        z = file["z"][:] if axes == 3 else None
    x, y = (x, y) if rotation else np.meshgrid(x, y)
    for well in ensemble.wells.points:
        distances = np.hypot(x - well[0], y - well[1])
        layer = facies if z is None else facies[:, np.abs(z - well[2]).argmin()]
        assert distances.min() == pytest.approx(np.hypot(5, 2))
        assert (layer.reshape(3, -1)[:, distances.argmin()] == 65000).all()
    np.testing.assert_array_equal(facies.filled(-1), ensemble.facies)
    assert facies.mask.sum() == 3


def test_xarray_selects_by_world_position(build):
    pytest.importorskip("xarray")
    data = build(3).to_xarray()
    at_wells = data.sel(x=data.well_x, y=data.well_y, z=data.well_z, method="nearest")
    assert (at_wells.facies == 65000).all()
    assert (at_wells.probability.sel(code=65000) == 1).all()


@frames
@pytest.mark.parametrize("suffix", [".npz", ".gslib", ".tif", ".roff", ".grdecl"])
def test_written_grids_can_be_taken_again(build, tmp_path, axes, rotation, suffix):
    pytest.importorskip("xtgeo")
    ensemble = build(axes, rotation, n=1)
    flip = {"flip_y": True} if suffix in (".tif", ".grdecl") and rotation <= 0 else {}
    grid = read_grid(ensemble.save(tmp_path / f"a{suffix}", **flip)[0], note=[].append)
    kept = 2 if suffix == ".tif" else axes
    assert grid.size == ensemble.grid.size[:kept]
    assert grid.origin == pytest.approx(ensemble.grid.origin[:kept], abs=1e-3)
    assert grid.cell == pytest.approx(ensemble.grid.cell[:kept], abs=0.05)
    assert grid.rotation == pytest.approx(rotation, abs=0.05)


def test_a_gslib_realization_reads_as_an_image(build, tmp_path):
    ensemble = build(3)
    image = read_image(ensemble.save(tmp_path / "a.gslib")[0], variable="facies_0002")
    np.testing.assert_array_equal(image.filled(-1), ensemble.facies[2])
    np.testing.assert_array_equal(image.mask, ~ensemble.active)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("a.xyz", {}, "End it in .npz"),
        ("absent/a.npz", {}, "no folder"),
        ("absent/a.png", {}, "no folder"),
        ("a" * 250 + ".npz", {}, "too long"),
        ("a.npz", ROCK, "`porosity` does not apply to .npz"),
        ("a.png", {"epsg": 0}, "`epsg` does not apply"),
        ("a.npz", {"colour": 1}, "no setting 'colour'"),
        ("a.grdecl", {"porosity": {0: 0.1, 4: 0.2}}, "no porosity for facies 65000"),
        ("a.grdecl", {"porosity": {0: 10, 4: 20, 65000: 30}}, "from 0 to 1"),
        ("a.grdecl", {"porosity": {"coal": 0.1}}, "names 'coal'"),
        ("a.grdecl", {"kv_kh": 0.1}, "Give `permeability`"),
        ("a.grdecl", {"layer": (100, 0)}, "thickness above 0"),
        ("a.tif", {"epsg": 1}, "EPSG"),
    ],
)
def test_a_refused_write_leaves_nothing(build, tmp_path, name, settings, message):
    with pytest.raises(LithogenError, match=message):
        build().save(tmp_path / name, **settings)
    assert not list(tmp_path.iterdir())


def test_a_failure_in_one_file_leaves_all_as_they_were(build, tmp_path, monkeypatch):
    before = {path: path.read_bytes() for path in build().save(tmp_path / "a.grdecl")}
    write = grdecl.write_keywords

    def full_disk(path, *content, **options):
        write(path, *content, **options)
        if path.name.endswith("0002.grdecl"):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(grdecl, "write_keywords", full_disk)
    with pytest.raises(OutputError, match=r"a_0002\.grdecl: No space"):
        build(3).save(tmp_path / "a.grdecl")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_files_of_an_earlier_larger_run_are_pointed_out(build, tmp_path, caplog):
    build(n=2).save(tmp_path / "a.grdecl", **ROCK)
    build(n=1).save(tmp_path / "a.grdecl")
    assert caplog.messages == [
        "Left in place from an earlier run: a_0000.inc, a_0001.grdecl, a_0001.inc. Delete them."
    ]


@pytest.mark.parametrize(("name", "library"), [("a.roff", "roffio"), ("a.nc", "xarray")])
def test_a_missing_library_names_the_extra(build, tmp_path, monkeypatch, name, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(LithogenError, match=rf"needs {library}.*\[reservoir\]"):
        build().save(tmp_path / name)
