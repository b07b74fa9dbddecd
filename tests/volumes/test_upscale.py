import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import lithogen
from benchmarks import upscaling
from lithogen import CornerPointGrid, Grid, InputError, OutputError
from lithogen.cli import main
from lithogen.geology.refinement import refined
from lithogen.upscaling import flow

flopy = pytest.importorskip("flopy")
needs_modflow = pytest.mark.skipif(not shutil.which("mf6"), reason="MODFLOW 6 is not installed")
ROCK = {"porosity": (0.05, 0.25), "permeability": (1, 100)}


def sands(grid):
    return np.random.default_rng(0).random(grid.shape) < 0.5


def upscaled(*arguments, **keywords):
    said = []
    return lithogen.upscale(*arguments, note=said.append, **keywords).member(0), " ".join(said)


def test_boxes_that_do_not_nest_share_their_cells_by_volume(ensemble_of):
    fine, coarse = Grid((7, 5, 5), cell=(3, 4, 3)), Grid((3, 4, 3), cell=(7, 5, 5))
    sand = sands(fine)
    found, said = upscaled(ensemble_of(fine, sand, **ROCK), coarse, reservoir="sand")
    units = sand.repeat(3, 0).repeat(4, 1).repeat(3, 2)
    shares = units.reshape(3, 5, 4, 5, 3, 7).mean(axis=(1, 3, 5))
    for name in ("share_sand", "net_to_gross"):
        np.testing.assert_allclose(found[name], shares, atol=1e-9)
    np.testing.assert_allclose(found["porosity"], 0.05 + 0.2 * shares, rtol=1e-6)
    assert (found["facies"] == np.where(shares > 0.5, 4, 0))[shares != 0.5].all() and not said


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_beds_give_the_harmonic_mean_across_and_the_arithmetic_along(ensemble_of, axis):
    fine = Grid((5, 5, 5), cell=(20, 30, 2))
    sand = np.indices(fine.shape)[axis] % 2 == 1
    ensemble = ensemble_of(fine, sand, **ROCK)
    found, _ = upscaled(ensemble, Grid((2, 2, 2), cell=(50, 75, 5)), kv_kh=0.1)
    expected = np.full(3, 0.6 * 1 + 0.4 * 100)
    expected[axis] = 1 / (0.6 / 1 + 0.4 / 100)
    for name, value in zip("zyx", expected * [0.1, 1, 1], strict=True):
        np.testing.assert_allclose(found[f"permeability_{name}"], value, rtol=1e-6)
    turned = Grid((2, 2, 2), (100, 0, 0), (75, 50, 5), 90)
    np.testing.assert_allclose(upscaled(ensemble, turned)[0]["permeability_y"], expected[2], 1e-6)


@needs_modflow
@pytest.mark.parametrize("most_band", [flow._MOST_BAND, 0])
def test_one_coarse_cell_passes_what_modflow_finds_through_its_fine_ones(
    ensemble_of, tmp_path, monkeypatch, most_band
):
    monkeypatch.setattr(flow, "_MOST_BAND", most_band)
    fine = Grid((8, 6, 4), cell=(10, 10, 3))
    ensemble = ensemble_of(fine, sands(fine), conductivity=(0.01, "lognormal:10:10"))
    found, _ = upscaled(ensemble, Grid((1, 1, 1), cell=(80, 60, 12)))
    k = ensemble.properties["conductivity"][0]
    for axis in "xyz":
        reference = upscaling.effective(upscaling.boxes(fine), [k] * 3, axis, tmp_path)
        assert found[f"conductivity_{axis}"].item() == pytest.approx(reference, rel=1e-4)


@needs_modflow
def test_a_coarse_model_of_channels_passes_nearly_the_fine_flow(tmp_path):
    fine = Grid((32, 32, 12), cell=(25, 25, 1))
    ensemble = lithogen.load("channels3d").sample(fine, n=1)
    targets = {"Voronoi": upscaling.voronoi(fine, 100, 3)}
    errors = upscaling.errors(ensemble, targets, tmp_path, "x")["Voronoi"]
    assert np.abs(errors["upscale"]).max() < 0.2 < np.abs(errors["geometric mean"]).max()


@pytest.mark.parametrize("net_only", [False, True])
def test_opm_flow_finds_the_fine_pore_volume_on_the_coarse_grid(
    field, ensemble_of, flow_reads, tmp_path, net_only
):
    fine = refined(field, (50, 27), 3)
    ensemble = ensemble_of(fine, sands(fine), **ROCK)
    coarse = lithogen.upscale(ensemble, field, reservoir="sand", net_only=net_only)
    coarse.save(tmp_path / "a.inc")
    read = flow_reads(tmp_path / "a.inc")
    pores = fine.volumes() * ensemble.properties["porosity"][0]
    pores = np.where(ensemble.facies[0] == 4, pores, 0) if net_only else pores
    expected = pores.reshape(6, 3, 8, 3, 12, 2).sum(axis=(1, 3, 5))
    np.testing.assert_allclose(read["PORV"], field.file_order(expected).ravel(), rtol=2e-4)
    along = field.file_order(coarse.member(0)["permeability_y"]).ravel()[read["ACTNUM"] > 0]
    np.testing.assert_allclose(read["PERMY"], along, rtol=1e-6)
    assert along.max() <= 100.001


def dome(size, cell, layers):
    plan = Grid(size, cell=cell)
    x, y = np.moveaxis(plan.nodes(), -1, 0)
    top = -1500 - ((x - 300) ** 2 + (y - 200) ** 2) / 4000
    return CornerPointGrid.between(plan, top, top - 8, layers=layers)


def test_layers_keep_their_rock_where_a_coarse_grid_cuts_the_corners_of_a_dome(ensemble_of):
    fine, coarse = dome((20, 14), (30, 30), 8), dome((3, 3), (200, 140), 2)
    ensemble = ensemble_of(fine, np.indices(fine.shape)[0] >= 4, **ROCK)
    found, said = upscaled(ensemble, coarse, reservoir=4)
    np.testing.assert_allclose(found["share_sand"], np.indices(coarse.shape)[0], atol=1e-9)
    np.testing.assert_allclose(found["permeability_x"][1], 100, rtol=1e-6)
    assert (found["porosity"] * coarse.volumes()).sum() == pytest.approx(600 * 420 * 8 * 0.15)
    assert not said


def test_a_layer_that_has_pinched_out_nearly_everywhere_keeps_its_own_rock(ensemble_of):
    plan = Grid((1000, 1))
    levels = [9, 5, np.array([[5] * 999 + [3]]), 0]
    parts = [CornerPointGrid.between(plan, *pair, layers=1) for pair in pairwise(levels)]
    coarse = CornerPointGrid.stacked(dict(zip("ABC", parts, strict=True))).changed(zones=[])
    fine = refined(coarse, None, 2)
    found, _ = upscaled(ensemble_of(fine, np.indices(fine.shape)[0] // 2 == 1, **ROCK), coarse)
    np.testing.assert_allclose(found["pore_volume"][:, 0, -1], [0.15, 0.5, 0.2], rtol=1e-6)


def test_level_layers_cut_through_dipping_ones(ensemble_of):
    top = 20 - 0.1 * np.arange(101) * np.ones((2, 1))
    fine = CornerPointGrid.between(Grid((100, 1)), top, top - 10, layers=5)
    ensemble = ensemble_of(fine, np.ones(fine.shape), **ROCK)
    found, said = upscaled(ensemble, Grid((10, 1, 4), cell=(10, 1, 5)))
    np.testing.assert_allclose(
        found["pore_volume"].sum(axis=(1, 2)) / 0.25, [125, 375, 375, 125], 1e-3
    )
    assert "active coarse cells hold no fine cell" in said


def test_what_lies_outside_the_coarse_grid_is_told_and_not_squeezed_in(ensemble_of):
    fine = Grid((10, 10, 10))
    ensemble = ensemble_of(fine, np.ones(fine.shape), **ROCK)
    found, said = upscaled(ensemble, Grid((1, 1, 1), cell=(7.5, 10, 9)))
    assert found["porosity"].item() == pytest.approx(0.25) and "32.5% of the fine" in said


def test_an_inactive_layer_within_a_coarse_cell_is_a_barrier(ensemble_of):
    fine = CornerPointGrid.of(Grid((2, 2, 3))).changed(active=np.indices((3, 2, 2))[0] != 1)
    found, _ = upscaled(
        ensemble_of(fine, np.ones(fine.shape), **ROCK), Grid((1, 1, 1), cell=(2, 2, 3))
    )
    assert found["permeability_z"] < 1e-6
    assert found["permeability_x"].item() == pytest.approx(200 / 3)


def test_a_map_fills_every_layer_of_its_column(ensemble_of):
    ensemble = ensemble_of(Grid((4, 2)), [[1, 0, 1, 1]] * 2, **ROCK)
    found, _ = upscaled(ensemble, Grid((2, 1, 3), (0, 0, 700), (2, 2, 9)))
    np.testing.assert_allclose(found["porosity"][:, 0], [[0.15, 0.25]] * 3, rtol=1e-6)
    np.testing.assert_allclose(
        upscaled(ensemble, Grid((2, 1), cell=(2, 2)))[0]["share_sand"], [[[0.5, 1]]]
    )


def two_layers(folder, kind):
    """Write a sloping, turned model whose second layer is partly absent, and give flopy's."""
    simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation), flopy.mf6.ModflowIms(simulation)
    model = flopy.mf6.ModflowGwf(simulation, modelname="m")
    plan, place = Grid((12, 8), cell=(50, 50)), {"xorigin": 5e5, "yorigin": 4e6, "angrot": 20}
    if kind == "DIS":
        x = plan.centres()[..., 0]
        shape, package = {"nrow": 8, "ncol": 12, "delr": 50, "delc": 50}, flopy.mf6.ModflowGwfdis
    else:
        cells = (
            upscaling.voronoi_cells(plan, 100)
            if kind == "Voronoi"
            else upscaling.quadtree_cells(plan, 100)
        )
        shape, package = upscaling.vertex_lists(cells), flopy.mf6.ModflowGwfdisv
        x = np.array([cell[1] for cell in shape["cell2d"]])
    top = 800 + x / 20
    levels = {"top": top, "botm": [top - 10 - x / 200, top - 30], "idomain": [x > 0, x > 150]}
    levels["idomain"] = np.array(levels["idomain"], int)
    package(model, nlay=2, **shape, **levels, **place)
    flopy.mf6.ModflowGwfic(model, strt=850), flopy.mf6.ModflowGwfnpf(model)
    flopy.mf6.ModflowGwfchd(model, stress_period_data=[((0,) * (1 + x.ndim), 850)])
    if kind == "quadtree":
        simulation.set_all_data_external()
    simulation.write_simulation(silent=True)
    return model


CASE = """
realizations = 1
grid = { file = "model/mfsim.nam", fine_cell = [25, 25], fine_layers = [3, 4] }
zones = { Layer1 = { fill = "gravel" }, Layer2 = { fill = "clay" } }
[output]
files = ["a.npz"]
porosity = { gravel = 0.3, clay = 0.4 }
conductivity = { gravel = 50, clay = 0.01 }
kv_kh = 0.1
"""


@needs_modflow
@pytest.mark.parametrize("kind", ["DIS", "Voronoi", "quadtree"])
def test_a_two_layer_model_gets_fine_layers_and_its_two_layers_back(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = two_layers("model", kind)
    Path("a.toml").write_text(CASE)
    line = "upscale a.npz --to model --realization 0 -o model/m.npf"
    assert main(["run", "a.toml"]) == main(line.split()) == 0
    assert model.simulation.run_simulation(silent=True)[0]
    read = flopy.mf6.MFSimulation.load(sim_ws="model", verbosity_level=0).get_model("m")
    active = model.modelgrid.idomain > 0
    for name, ratio in (("k", 1), ("k22", 1), ("k33", 0.1)):
        for layer, value in enumerate((50, 0.01)):
            values = getattr(read.npf, name).array[layer][active[layer]]
            np.testing.assert_allclose(values, value * ratio, rtol=0.01)
    (binary,) = Path("model").glob("*.grb")
    coarse = lithogen.upscale("a.npz", binary)
    porosity = np.loadtxt("model/m.porosity.mf6").reshape(active.shape)
    np.testing.assert_allclose(coarse.grid.file_order(coarse.member(0)["porosity"]), porosity, 1e-4)
    pores = (coarse.grid.file_order(coarse.grid.volumes()) * porosity).sum()
    assert pores == pytest.approx(lithogen.volumes("a.npz").totals["pore"][0], rel=1e-5)
    if kind != "DIS":
        with pytest.raises(InputError, match="Give their size with `fine_cell`"):
            lithogen.read_grid("model")
        with pytest.raises(OutputError, match="cannot describe a DISV"):
            coarse.save("b.inc")


def test_grids_that_only_graze_each_other_are_refused_but_a_small_sector_is_not(ensemble_of):
    fine = Grid((40, 40, 2))
    ensemble = ensemble_of(fine, [sands(fine)], **ROCK)
    with pytest.raises(InputError, match="hardly overlap"):
        lithogen.upscale(ensemble, Grid((20, 20, 1), (38, 38, 0), (2, 2, 2)), note=[].append)
    sector = lithogen.upscale(ensemble, Grid((1, 1, 1), (8, 8, 0), (2, 2, 2)), note=[].append)
    assert sector.properties["porosity"].item() > 0


def test_every_format_holds_the_same_arrays(ensemble_of, tmp_path):
    fine = Grid((4, 4, 4))
    ensemble = ensemble_of(fine, [sands(fine), ~sands(fine)], conductivity=(1, 9), **ROCK)
    said = []
    coarse = lithogen.upscale(ensemble, Grid((2, 2, 2), cell=(2, 2, 2)), note=said.append)
    assert coarse.save(tmp_path / "b.inc") and not said
    for name in ("a.npz", "a.mf6", "a.grdecl"):
        coarse.save(tmp_path / name)
    assert [note.topic for note in said] == ["Net rock"]
    shares = coarse.properties["share_sand"]
    np.testing.assert_allclose(np.load(tmp_path / "a.npz")["share_sand"], shares)
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "a_0001.share_4.mf6").ravel(), shares[1, ::-1, ::-1].ravel()
    )
    image = lithogen.formats.read_image(
        tmp_path / "a_0001.grdecl", size=(2, 2, 2), variable="SHARE4"
    )
    np.testing.assert_allclose(image, shares[1])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--to far.npz -o b.npz", "do not overlap"),
        ("--to high.npz -o b.npz", "elevation 50 to 54"),
        ("--to feet.npz -o b.npz", "the coarse one in ft"),
        ("--to a.npz -o b.inc", "Give --porosity or --permeability"),
        ("--to a.npz -o b.npf --porosity *=0.2", "Give --conductivity"),
        ("--to a.npz -o b.npf --net-only", "no net-to-gross"),
        ("--to a.npz -o b.vtk", "End it in"),
        ("--to a.npz -o b.npz --realization 3", "no member 3"),
        ("--to same.npz -o same.npz", "is an input"),
        ("--to far.npz -o a.npz", "is an input"),
        ("--to absent.disv -o b.npz", "Check the path"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_file(
    ensemble_of, tmp_path, monkeypatch, capsys, line, message
):
    monkeypatch.chdir(tmp_path)
    places = {
        "a": ((0, 0, 0), "m"),
        "same": ((0, 0, 0), "m"),
        "far": ((9, 0, 0), "m"),
        "high": ((0, 0, 50), "m"),
        "feet": ((0, 0, 0), "ft"),
    }
    for name, (origin, unit) in places.items():
        grid = Grid((4, 4, 4), origin, unit=unit)
        ensemble_of(grid, sands(grid)).save(f"{name}.npz")
    assert main(["upscale", "a.npz", *line.split()]) == 1
    assert message in capsys.readouterr().err and len(list(tmp_path.iterdir())) == 5
