"""Ensembles on a faulted grid, read back by the libraries of the programs that will use them."""

import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from lithogen import Ensemble, Grid, InputError, Latents, OutputError
from lithogen.formats import read_image
from lithogen.formats.rasters.placed import on_grid
from lithogen.geology import Facies
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.geology.grid import Zone

LEGEND = (Facies(0, "Shale", 0.5), Facies(3, "Grès fin", 0.3), Facies(7, "Channel", 0.2))
ROCK = {
    "porosity": {"Shale": 0.05, 3: "uniform:0.1:0.2", "channel": "normal(0.25, 0.02)"},
    "permeability": {"*": 2, "Channel": "lognormal:500:200"},
}
NX, NY, NZ = 7, 5, 4


def on(grid, cells, **provenance):
    latents = Latents(np.zeros((len(cells), 2)), np.zeros((len(cells), 3), int))
    return Ensemble(cells, grid, LEGEND, latents, active=grid.active, provenance=provenance)


class Field:
    """A user's grid as xtgeo holds it, and an ensemble whose cells are known by I, J and K."""

    def __init__(self, flip, leaning=True):
        self.xtgeo = pytest.importorskip("xtgeo")
        i, j = np.meshgrid(np.arange(NX + 1), np.arange(NY + 1))
        xy = 460_000 + 5_930_000j + (100 * i + 3 * i**2 + 80j * flip * j) * np.exp(0.5j)
        xy = xy.round() if leaning else xy  # xtgeo reads GRDECL in single precision.
        top = np.stack([xy.real, xy.imag, np.full(xy.shape, 1500)], axis=-1)
        coord = np.stack([top, np.add(top, (30 * leaning, 0, 200))], axis=2)
        depth = 1600 + 6 * np.sin(i / 2) + 2 * j + np.cumsum([0, 2, 3, 4, 5])[:, None, None]
        zcorn = depth.repeat(2, 0).repeat(2, 1).repeat(2, 2)[1:-1, 1:-1, 1:-1].copy()
        zcorn[:, :, 8:] += 6
        self.actnum = np.ones((NZ, NY, NX), bool)
        self.actnum[0, 0, 1:3] = False
        zones = [Zone("Upper", 1, 1), Zone("Lower", 2, 4)]
        self.grid = CornerPointGrid.from_keywords(
            coord, zcorn.reshape(NZ, 2, NY, 2, NX, 2), self.actnum, zones=zones, unit="m"
        )
        self.text = f"SPECGRID\n{NX} {NY} {NZ} 1 F /\n" + "".join(
            f"{name}\n{' '.join(map(str, values.ravel()))} /\n"
            for name, values in {"COORD": coord, "ZCORN": zcorn, "ACTNUM": 1 * self.actnum}.items()
        )
        self.kji = np.random.default_rng(0).choice(np.int8([0, 3, 7]), (3, NZ, NY, NX))
        cells = np.where(self.actnum, self.kji, np.int8(-1))[:, ::-1, ::flip]
        self.ensemble = on(self.grid, cells, seed=5, start=10)

    def own(self, folder):
        (folder / "own.grdecl").write_text(self.text)
        return self.xtgeo.grid_from_file(folder / "own.grdecl")


@pytest.fixture(params=[1, -1], ids=["right", "left"])
def field(request):
    return Field(request.param)


def corners(grid):
    return np.array([axis.values.filled(0) for axis in grid.get_xyz_corners()])


def test_roff_has_the_users_geometry_order_zones_and_names(field, tmp_path):
    (path,) = field.ensemble.save(tmp_path / "a.roff", **ROCK)
    grid = field.xtgeo.grid_from_file(path)
    np.testing.assert_allclose(corners(grid), corners(field.own(tmp_path)), rtol=0, atol=0.01)
    assert list(grid.get_subgrids().values()) == [1, 3]
    facies, porosity = (
        field.xtgeo.gridproperty_from_file(path, name=name) for name in ("facies_0012", "poro_0012")
    )
    assert facies.isdiscrete and facies.codes == {0: "Shale", 3: "Gres fin", 7: "Channel"}
    assert (facies.values.T.filled(-1) == np.where(field.actnum, field.kji[2], -1)).all()
    assert (porosity.values[facies.values.filled(-1) == 0] == np.float32(0.05)).all()


def test_roff_closes_a_gap_at_an_inactive_cell_and_refuses_any_other(tmp_path):
    field, z = Field(1), Field(1).grid.elevations.copy()
    z[-1, 0, 1, 0] += 1  # It is inactive.
    (path,) = replace(field.ensemble, grid=field.grid.changed(elevations=z)).save(
        tmp_path / "a.roff"
    )
    grid = field.xtgeo.grid_from_file(path)
    np.testing.assert_allclose(corners(grid), corners(field.own(tmp_path)), rtol=0, atol=0.01)
    z[-1, 2, 2] += 3
    with pytest.raises(OutputError, match=r"gaps or overlaps of up to 3 .*grdecl"):
        replace(field.ensemble, grid=field.grid.changed(elevations=z)).save(tmp_path / "b.roff")
    assert not (tmp_path / "b.roff").exists()


def test_grdecl_fits_the_users_own_grid_file(field, tmp_path):
    paths, own = field.ensemble.save(tmp_path / "a.grdecl"), field.own(tmp_path)
    grid = field.xtgeo.grid_from_file(paths[0])
    np.testing.assert_allclose(corners(grid), corners(own), rtol=0, atol=0.001)
    facies = field.xtgeo.gridproperty_from_file(paths[2], name="FACIES", grid=own)
    assert (facies.values.T[field.actnum] == field.kji[1][field.actnum]).all()


@pytest.mark.parametrize("form", ["roff", "roffasc", "grdecl"])
def test_a_property_of_the_users_grid_lands_in_its_own_cells(field, tmp_path, form):
    values = field.kji[0].T.astype(float)
    field.xtgeo.GridProperty(field.own(tmp_path), values=values, name="P").to_file(
        tmp_path / "p", form
    )
    placed = on_grid(tmp_path / "p", field.grid, what="trend")
    assert (placed == field.ensemble.facies[0])[field.grid.active].all()
    lower = on_grid(tmp_path / "p", field.grid.zone("Lower"), what="trend")
    assert (lower == field.ensemble.facies[0, :3]).all()
    with pytest.raises(InputError, match=r"the grid (has|needs)"):
        on_grid(tmp_path / "p", Grid((NX, NY + 1, NZ)), what="trend")


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_vtk_has_the_true_cells(field, tmp_path, suffix):
    mesh = pytest.importorskip("pyvista").read(
        field.ensemble.save(tmp_path / f"a{suffix}", **ROCK)[0]
    )
    own = field.own(tmp_path)
    centres = np.stack([axis.values.T[field.actnum] for axis in own.get_xyz()], axis=-1)
    np.testing.assert_allclose(mesh.cell_centers().points * (1, 1, -1), centres, rtol=0, atol=0.01)
    volumes = own.get_bulk_volume().values.T[field.actnum]
    np.testing.assert_allclose(mesh.compute_cell_sizes()["Volume"], volumes, rtol=0.02)
    assert (mesh["facies_0011"] == field.kji[1][field.actnum]).all()
    assert (mesh["facies_0011"] == field.kji[1][mesh["K"] - 1, mesh["J"] - 1, mesh["I"] - 1]).all()
    assert (mesh["permx_0011"][mesh["facies_0011"] == 3] == 2).all()
    assert mesh.n_points < 2.5 * mesh.n_cells


def test_netcdf_has_each_cells_position_and_numbers(field, tmp_path):
    xarray = pytest.importorskip("xarray")
    with xarray.open_dataset(field.ensemble.save(tmp_path / "a.nc")[0]) as data:
        cell = data.facies.sel(realization=12, k=2, j=4, i=6).load()
    x, y, depth = (axis.values[5, 3, 1] for axis in field.own(tmp_path).get_xyz())
    assert (cell.x, cell.y, cell.z) == pytest.approx((x, y, -depth), abs=0.01)
    assert cell == field.kji[2, 1, 3, 5]


def test_formats_of_boxes_say_that_they_cannot_hold_it(field, tmp_path, caplog):
    for name in ("a.tif", "a.vti"):
        with pytest.raises(OutputError, match=r"equal (boxes|rectangles).*\.vtu"):
            field.ensemble.save(tmp_path / name)
    assert not list(tmp_path.iterdir())
    (path,) = field.ensemble.save(tmp_path / "a.gslib")
    assert (read_image(path, variable="facies_0011").filled(-1) == field.ensemble.facies[1]).all()
    assert field.ensemble.save(tmp_path / "a.mf6")[0].name == "a_0010.mf6"
    assert ["not their positions" in message for message in caplog.messages] == [True, True]


def modflow(folder, npf):
    flopy = pytest.importorskip("flopy")
    files = {
        "mfsim.nam": "BEGIN TIMING\nTDIS6 t\nEND TIMING\nBEGIN MODELS\nGWF6 m.nam m\nEND MODELS\n"
        "BEGIN EXCHANGES\nEND EXCHANGES\nBEGIN SOLUTIONGROUP 1\nIMS6 s m\nEND SOLUTIONGROUP\n",
        "t": "BEGIN DIMENSIONS\nNPER 1\nEND DIMENSIONS\nBEGIN PERIODDATA\n1 1 1\nEND PERIODDATA\n",
        "s": "BEGIN OPTIONS\nEND OPTIONS\n",
        "m.nam": f"BEGIN PACKAGES\nDIS6 a.grid.dis\nNPF6 {npf}\nEND PACKAGES\n",
        "own.npf": "BEGIN GRIDDATA\nICELLTYPE\nCONSTANT 0\nK\nOPEN/CLOSE a_0011.k.mf6\n"
        "K33\nOPEN/CLOSE a_0011.k33.mf6\nEND GRIDDATA\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return flopy.mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0).get_model()


@pytest.mark.parametrize(("name", "npf"), [("a.mf6", "own.npf"), ("a.npf", "a_0011.npf")])
def test_modflow_6_in_flopy(tmp_path, name, npf):
    field = Field(-1, leaning=False)
    conductivity = {0: 1e-8, 3: 2e-5, 7: 3e-3}
    field.ensemble.save(tmp_path / name, conductivity=conductivity, kv_kh=0.1)
    model = modflow(tmp_path, npf)
    expected = np.vectorize(conductivity.get)(field.kji[1]) * field.actnum
    np.testing.assert_allclose(model.npf.k.array, expected)
    np.testing.assert_allclose(model.npf.k33.array, expected / 10)
    assert (model.dis.idomain.array == field.actnum).all()
    x, y, depth = (axis.values.data.T for axis in field.own(tmp_path).get_xyz(asmasked=False))
    for got, true in zip(model.modelgrid.xyzcellcenters, (x[0], y[0], -depth), strict=True):
        np.testing.assert_allclose(got, true, rtol=1e-7)


def test_a_map_for_modflow_has_its_northern_row_first(build, tmp_path):
    ensemble = replace(build(2, 30), members=np.arange(10, 13))
    ensemble.save(tmp_path / "a.mf6", conductivity={"*": 1, 65000: 9}, layer=(-20, 15))
    model = modflow(tmp_path, "own.npf")
    for x, y in ensemble.wells.points:
        assert model.npf.k.array[0][model.modelgrid.intersect(x, y)] == 9
    assert (model.dis.top.array == 20).all() and (model.dis.botm.array == 5).all()
    assert (np.loadtxt(tmp_path / "a_0011.mf6") == ensemble.facies[1, ::-1]).all()


@pytest.mark.parametrize("suffix", [".grdecl", ".inc"])
def test_one_realization_goes_to_the_named_file_and_equals_that_member(field, tmp_path, suffix):
    settings = ROCK | {"rock_range": (300, 200, 5)}
    field.ensemble.save(tmp_path / f"all{suffix}", **settings)
    one, path = (
        on(field.grid, field.ensemble.cells[1:2], seed=5, start=11),
        tmp_path / f"one{suffix}",
    )
    assert one.save(path, single=True, **settings) == [path]
    assert path.read_bytes() == (tmp_path / f"all_0011{suffix}").read_bytes()
    for other in ({"seed": 6, "start": 11}, {"seed": 5, "start": 12}):
        on(field.grid, one.cells, **other).save(path, single=True, **settings)
        assert path.read_bytes() != (tmp_path / f"all_0011{suffix}").read_bytes()
    with pytest.raises(InputError, match="one realization"):
        field.ensemble.save(path, single=True, **settings)


def porosity(tmp_path, spelled, **settings):
    ensemble = on(Grid((120, 100), cell=(10, 20)), np.zeros((1, 100, 120), np.int8))
    ensemble.save(tmp_path / "a.mf6", porosity={"*": spelled}, single=True, **settings)
    return np.loadtxt(tmp_path / "a.porosity.mf6")


@pytest.mark.parametrize(
    ("spelled", "true"),
    [
        ("normal:0.05:0.04", stats.truncnorm(-1.25, 23.75, 0.05, 0.04)),
        ("lognormal:0.1:0.05", stats.lognorm(np.log(1.25) ** 0.5, scale=0.1 / 1.25**0.5)),
        ("Uniform(0.1, 0.3)", stats.uniform(0.1, 0.2)),
        ("loguniform:1e-3:0.5", stats.loguniform(1e-3, 0.5)),
        ("triangular:0.1:0.15:0.3", stats.triang(0.25, 0.1, 0.2)),
    ],
)
def test_each_distribution_is_scipys(tmp_path, spelled, true):
    assert stats.kstest(porosity(tmp_path, spelled).ravel(), true.cdf).statistic < 0.015


def test_the_range_is_in_world_units(tmp_path):
    values = (porosity(tmp_path, "normal:0.5:0.05", rock_range=(40, 160)) - 0.5) / 0.05
    assert values.std() == pytest.approx(1, abs=0.08)
    for near, far in ((values[:, :-2], values[:, 2:]), (values[:-4], values[4:])):
        assert np.corrcoef(near.ravel(), far.ravel())[0, 1] == pytest.approx(
            np.exp(-0.75), abs=0.06
        )


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("a.inc", {}, "Give `porosity` or `permeability`"),
        ("a.npf", {}, "Give `conductivity`"),
        ("a.mf6", {"permeability": {"*": 1}}, "`permeability` does not apply"),
        ("a.mf6", {"conductivity": {"*": 0}}, "above 0"),
        ("a.inc", {"porosity": 0.2}, "by facies"),
        ("a.inc", {"porosity": {"*": "gauss:0.2:0.1"}}, "normal:MEAN:SD"),
        ("a.inc", {"porosity": {"*": "normal:0.2"}}, "normal:MEAN:SD"),
        ("a.inc", {"porosity": {"*": "normal:20:3"}}, "from 0 to 1"),
        ("a.inc", {"porosity": {"*": "normal:0.2:0"}}, "SD above 0"),
        ("a.inc", {"porosity": {"*": "uniform:0.3:0.2"}}, "rising"),
        ("a.inc", {"porosity": {"*": 0.2}, "rock_range": (1, 1)}, "needs a distribution"),
        ("a.inc", {"porosity": {"*": "uniform:0:1"}, "rock_range": (1, 1, 1)}, "takes 2 lengths"),
    ],
)
def test_wrong_rock_settings_name_the_fix(build, tmp_path, name, settings, message):
    with pytest.raises(InputError, match=message):
        build().save(tmp_path / name, **settings)
    assert not list(tmp_path.iterdir())


DECK = """RUNSPEC\nDIMENS\n7 5 4 /\nOIL\nWATER\nMETRIC\nSTART\n1 JAN 2030 /\nWELLDIMS\n2 4 1 2 /
TABDIMS\n/\nEQLDIMS\n/\nUNIFOUT\nGRID\nINIT\nINCLUDE\n'a.grid.grdecl' /\nINCLUDE\n'rock.inc' /
PROPS\nSWOF\n0.2 0 1 0\n0.8 0.6 0 0 /\nPVTW\n200 1 4e-5 0.5 0 /\nPVCDO\n200 1.1 1e-4 2 0 /
DENSITY\n850 1000 1 /\nROCK\n200 5e-5 /\nSOLUTION\nEQUIL\n1600 200 3000 0 /\nSUMMARY\nFOPT
SCHEDULE\nWELSPECS\n'I' 'G' 1 1 1* WATER /\n'P' 'G' 7 5 1* OIL /\n/
COMPDAT\n'*' 2* 1 4 OPEN 2* 0.2 /\n/\nWCONINJE\n'I' WATER OPEN BHP 2* 230 /\n/
WCONPROD\n'P' OPEN BHP 5* 170 /\n/\nTSTEP\n30 /\nEND
"""


@pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
def test_opm_flow_runs_one_realization_across_the_fault(tmp_path):
    resfo, field = pytest.importorskip("resfo"), Field(-1)
    field.ensemble.save(tmp_path / "a.grdecl")
    one = on(field.grid, field.ensemble.cells[1:2], seed=5, start=11)
    one.save(tmp_path / "rock.inc", single=True, kv_kh=0.1, **ROCK)
    (tmp_path / "A.DATA").write_text(DECK)
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    run = subprocess.run(
        ["flow", "A.DATA"], cwd=tmp_path, env=one_thread, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout[-2000:]
    read = {
        name.strip(): values
        for suffix in ("INIT", "EGRID", "SMSPEC", "UNSMRY")
        for name, values in resfo.read(tmp_path / f"A.{suffix}")
    }
    facies = field.kji[1][field.actnum]
    assert ((read["PORO"] == np.float32(0.05)) == (facies == 0)).all()
    assert ((read["PERMZ"] > 1) == (facies == 7)).all()
    assert len(read["NNC1"]) > 0
    assert read["PARAMS"][[word.strip() for word in read["KEYWORDS"]].index(b"FOPT")] > 0
