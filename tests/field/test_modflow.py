"""MODFLOW's grids, against flopy where it reads them, and else against arrays known here."""

import random
from pathlib import Path

import numpy as np
import pytest

from lithogen import Grid, InputError
from lithogen.cli import main
from lithogen.formats import read_ensemble, read_grid
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.messages import Caution
from tests.field.test_read_grid import in_file_order
from tests.formats.test_field_writers import on

pytestmark = pytest.mark.filterwarnings("ignore")


def modflow_arrays():
    top = 50 + np.arange(12.0).reshape(3, 4)
    flags = np.ones((2, 3, 4), int)
    flags[0, 0, 1], flags[1, 2, 3] = 0, -1
    shape = {"nlay": 2, "nrow": 3, "ncol": 4, "delr": [10, 20, 30, 40], "delc": [5, 15, 25]}
    return shape | {"top": top, "botm": np.array([top - 10, top * 0])}, flags


def assert_same_as_flopy(grid, model_grid):
    x, y, z = model_grid.xyzcellcenters
    expected = np.stack(np.broadcast_arrays(x, y, z), axis=-1)
    assert np.allclose(in_file_order(grid, grid.centres()), expected, rtol=0, atol=1e-3)
    assert isinstance(grid, CornerPointGrid)


@pytest.mark.parametrize("name", ["", "mfsim.nam", "aquifer.nam", "aquifer.dis"])
def test_a_modflow_6_grid_lies_where_flopy_has_it(tmp_path, name):
    mf6, (arrays, flags) = pytest.importorskip("flopy").mf6, modflow_arrays()
    simulation = mf6.MFSimulation(sim_ws=tmp_path, verbosity_level=0)
    mf6.ModflowTdis(simulation), mf6.ModflowIms(simulation)
    model = mf6.ModflowGwf(simulation, modelname="aquifer")
    place = {"xorigin": 6e5, "yorigin": 2e5, "angrot": 20, "length_units": "feet"}
    mf6.ModflowGwfdis(model, idomain=flags, **arrays, **place).botm.store_as_external_file("b.txt")
    simulation.write_simulation(silent=True)
    grid = read_grid(tmp_path / name, note=[].append)
    assert_same_as_flopy(grid, model.modelgrid)
    assert np.array_equal(grid.file_order(grid.active), flags > 0)
    assert grid.unit == "ft"


@pytest.mark.parametrize("bed", [0, 1])
def test_a_modflow_2005_grid_lies_where_flopy_has_it(tmp_path, bed):
    modflow, (arrays, flags) = pytest.importorskip("flopy").modflow, modflow_arrays()
    model = modflow.Modflow("old", model_ws=tmp_path)
    if bed:
        arrays["botm"] = np.array([arrays["botm"][0], arrays["botm"][0] - 5, arrays["botm"][1]])
    modflow.ModflowDis(model, laycbd=[bed, 0], **arrays), modflow.ModflowBas(model, ibound=flags)
    model.modelgrid.set_coord_info(xoff=6e5, yoff=2e5, angrot=-15)
    model.write_input()
    grid = read_grid(tmp_path / "old.nam")
    assert np.array_equal(grid.file_order(grid.active), flags != 0)
    assert np.allclose(grid.file_order(grid.columns()[None, ..., 0]), model.modelgrid.xcellcenters)
    assert grid.elevations[:, -1, 0, :, 0, 0].tolist() == [[0, 40 - 5 * bed], [40, 50]]
    assert read_grid(tmp_path / "old.dis", note=[].append).size == (4, 3, 2)


def test_an_unstructured_modflow_grid_is_refused(put):
    with pytest.raises(InputError, match="DISU grid is not read"):
        read_grid(put("BEGIN packages\n DISU6 a.disu\nEND packages", "a.nam"))
    with pytest.raises(InputError, match="Check the path"):
        read_grid(Path("absent.roff"))


TOP = [[31, 32, 33], [34, 35, 35]]
ROWS = "31 32 33\n34 35 35\n"
OLDER = (
    "# Units: metres and days\n2 2 3 1 4 {unit}\n0 0\n"
    "CONSTANT 10\nCONSTANT 20\n{top}CONSTANT 8\nCONSTANT -4\n"
)
SIX = (
    "BEGIN OPTIONS\n{options}\nEND OPTIONS\nBEGIN DIMENSIONS\n NLAY 2\n NROW 2 # rows\n NCOL 3\n"
    "END DIMENSIONS\nBEGIN GRIDDATA\n DELR\n  CONSTANT 10\n DELC\n  CONSTANT 20\n TOP\n{top}"
    " BOTM LAYERED\n  CONSTANT 8\n  CONSTANT -4\n{more}END GRIDDATA\n"
)


@pytest.fixture
def older(put):
    def write(top=f"INTERNAL 1 (FREE)\n{ROWS}", header="", unit=2, ibound="CONSTANT 1\n"):
        put(OLDER.format(top=top, unit=unit), "m.dis")
        put(f"# Cells\n\nCONSTANT 1\n{ibound}", "m.bas")
        put(ROWS, "Arrays/Top.txt")
        return put(f"#{header}\nDIS 29 m.dis\nBAS6 1 m.bas\nDATA 50 Arrays/Top.txt\n", "m.nam")

    return write


def six(top=f"INTERNAL\n{ROWS}", options="", more=""):
    return SIX.format(top=top, options=options, more=more)


def tops(path):
    grid = read_grid(path, note=[].append)
    return grid.file_order(grid.elevations[..., 1, 0, 0])[0].tolist()


OLDER_ARRAYS = {
    "a multiplier of 0": f"INTERNAL 0 (FREE) -1\n{ROWS}",
    "a multiplier": "internal 0.5 (free) -1 top\n62 64\n66 row 1\n68,2*70\n",
    "fixed fields that touch": "INTERNAL 1.0 (2F4.1) 0\n31.032.0\n 330\n34.035.0\n35.0\n",
    "a fixed control line": f"{29:10}{1.0:10}{'(3e10.3)':20}-1\n"
    + " 3.100D+01 3.200e+01 3.300e+01\n"
    " 3.400e+01 3.500e+01 3.500e+01\n",
    "one line": "INTERNAL 1 (FREE) 0\n31 32 33 34 2*35\n",
    "another unit": "EXTERNAL 50 1 (FREE) 0\n",
    "another unit, fixed": f"{50:10}{0:10}(FREE)\n",
    "a file from Windows": "OPEN/CLOSE '.\\arrays\\TOP.TXT' 1 (FREE) 0\n",
}


@pytest.mark.parametrize("form", OLDER_ARRAYS)
def test_every_way_to_write_an_older_array_gives_the_same_top(older, form):
    assert tops(older(OLDER_ARRAYS[form])) == TOP


SIX_ARRAYS = {
    "repeats": "INTERNAL FACTOR 1.0\n31 32 33 34 2*35.0\n",
    "a factor": "internal iprn 3 factor 2\n15.5 16 16.5\n17 17.5 17.5 # the south\n",
    "a factor of 0": f"INTERNAL FACTOR 0\n{ROWS}",
    "a file from Windows": "OPEN/CLOSE in\\top.txt\n",
    "a binary file": "OPEN/CLOSE top.bin FACTOR 1.0 (BINARY)\n",
}


@pytest.mark.parametrize("form", SIX_ARRAYS)
def test_every_way_to_write_an_array_of_modflow_6_gives_the_same_top(put, form):
    put(ROWS, "in/top.txt")
    put("", "top.bin").write_bytes(bytes(52) + np.array(TOP, float).tobytes())
    assert tops(put(six(SIX_ARRAYS[form]), "m.dis")) == TOP


def test_ibound_with_a_multiplier_of_0_keeps_its_cells(older):
    grid = read_grid(older(ibound="INTERNAL 0 (3I2) 2\n 1-1 0\n 1\n"), note=[].append)
    assert grid.file_order(grid.active)[1].tolist() == [[1, 1, 0], [1, 0, 0]]


def test_paths_start_from_the_simulations_folder(put):
    put("BEGIN MODELS\n GWF6 flow/m.nam m\nEND MODELS\n", "sim/mfsim.nam")
    put(ROWS, "sim/in/top.txt")
    dis = put(six("OPEN/CLOSE in/top.txt\n"), "sim/flow/m.dis")
    name_file = put("BEGIN PACKAGES\n DIS6 flow/m.dis\nEND PACKAGES\n", "sim/flow/m.nam")
    assert tops(name_file) == tops(dis) == tops(dis.parents[1]) == TOP


@pytest.mark.parametrize(
    ("header", "reference"),
    [
        ("xll:7000; yll:9000; rotation:90; crs:EPSG:26910", ""),
        ("xul:6960, yul:9000, rotation:90, proj4_str:+init=epsg:26910, units:meters", ""),
        ("xll:0; yll:0; rotation:0", "# Place\nxul 6960\nyul 9000 # m\nrotation 90\nepsg 26910\n"),
    ],
)
def test_an_older_model_is_placed_by_its_header_or_its_reference_file(
    older, put, header, reference
):
    if reference:
        put(reference, "usgs.model.reference")
    grid = read_grid(older(header=header), note=(notes := []).append)
    np.testing.assert_allclose(grid.bounds(), [[6960, 9000, -4], [7000, 9030, 35]])
    assert (grid.crs, len(notes)) == ("EPSG:26910", bool(reference))


def test_feet_on_a_map_in_metres_are_converted_and_written_back(older, tmp_path):
    header = "xul:7000; yul:9000; proj4_str:EPSG:26910; units:meters; length_multiplier:0.3048"
    grid = read_grid(older(header=header, unit=1), note=[].append)
    expected = np.array([[0, -40, -4], [30, 0, 35]]) * 0.3048 + (7000, 9000, 0)
    np.testing.assert_allclose(grid.bounds(), expected, atol=1e-5)
    dis = on(grid, np.zeros((1, *grid.shape), np.int8)).save(tmp_path / "out.mf6")[0]
    assert "LENGTH_UNITS FEET" in dis.read_text() and "DELR\n    CONSTANT 10\n" in dis.read_text()
    again = read_grid(dis, note=(notes := []).append)
    np.testing.assert_allclose(again.bounds(), expected, atol=1e-5)
    assert again.crs == "EPSG:26910" and not any(isinstance(note, Caution) for note in notes)
    with pytest.raises(InputError, match="in ft on a map in m"):
        read_grid(older(header=header.replace("0.3048", "1"), unit=1))


def test_a_model_with_no_place_says_so_and_takes_an_origin(older):
    path = older(header="xul:0; yul:40; proj4_str:EPSG:4326; units:meters", unit=1)
    grid = read_grid(path, note=(notes := []).append)
    assert (grid.crs, grid.unit, grid.bounds()[0, :2].tolist()) == ("", "ft", [0, 0])
    assert "degrees" in notes[0] and "states no origin" in notes[-1]
    placed = read_grid(path, origin=(500, 600), rotation=90, map_view=True, note=notes.append)
    assert placed == Grid((3, 2), (500, 600), (10, 20), 90) and placed.unit == "ft"
    with pytest.raises(InputError, match="says where it lies"):
        read_grid(older(header="xll:7000; yll:9000"), origin=(500, 600))


def test_pass_through_cells_and_the_coordinate_system_reach_the_outputs(put, tmp_path):
    flopy, idomain = pytest.importorskip("flopy"), [1, 1, 1, 1, -1, 0, 1, -1, 0, 1, 1, 1]
    more = f" IDOMAIN\n INTERNAL\n {' '.join(map(str, idomain))}\n"
    path = put(six(options="CRS 'EPSG:26910'", more=more), "m.dis")
    command = ["sample", "--model", "channels3d", "-n", "1", "--grid-from", str(path)]
    assert not main([*command, "--origin", "7000", "9000", "-o", str(tmp_path / "a.npz")])
    ensemble = read_ensemble(tmp_path / "a.npz")
    assert ensemble.grid.crs == "EPSG:26910"
    assert ensemble.grid.zone("2:2").pass_through.sum() == 1
    ensemble.save(tmp_path / "out.mf6")
    model = flopy.mf6.ModflowGwf(flopy.mf6.MFSimulation(sim_ws=tmp_path, verbosity_level=0))
    model.name_file.packages = [("DIS6", "out.grid.dis", "dis")]
    model.load_package("dis", "out.grid.dis", "dis", True, ".")
    assert model.dis.idomain.array.ravel().tolist() == idomain
    assert model.modelgrid.extent == (7000, 7030, 9000, 9040)


def test_an_unknown_option_is_named(put):
    read_grid(put(six(options="ZORIGIN 5\nXORIGIN 9"), "m.dis"), note=(notes := []).append)
    assert isinstance(notes[0], Caution) and "ZORIGIN" in notes[0]


BAD = {
    "'absent.txt', and there is no such file": six("OPEN/CLOSE absent.txt\n"),
    "TOP in .* has 'BOTM'": six("INTERNAL\n1 2 3 4 5\n"),
    "'NETCDF' where TOP should start": six("NETCDF\n"),
    "has no DELC": six().replace(" DELC\n  CONSTANT 20\n", ""),
    "unit 'furlongs'": six(options="LENGTH_UNITS furlongs"),
    "is 'west'": six(options="XORIGIN west"),
    "ends after 3 of the 6 values of TOP": OLDER[: OLDER.index("{top}")].format(unit=2)
    + "INTERNAL 1 (FREE)\n1 2 3\n",
    "in unit 50. Give a name file": OLDER.format(unit=2, top="EXTERNAL 50 1 (FREE)\n"),
    "format '.1X,3F4.0.'": OLDER.format(unit=2, top="INTERNAL 1 (1X,3F4.0)\n"),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_package_names_the_cause(put, message):
    with pytest.raises(InputError, match=message):
        read_grid(put(BAD[message], "m.dis"), note=[].append)


def test_a_mangled_package_gives_a_grid_or_an_input_error(put):
    chance = random.Random(0)
    texts = [OLDER.format(unit=1, top=top) for top in list(OLDER_ARRAYS.values())[:4]]
    texts += [six(top, "ANGROT 9") for top in list(SIX_ARRAYS.values())[:3]]
    words = [*" ".join([*texts, *BAD.values()]).split(), "nan", "-1", "1e308", "0*", "'", ""]
    for _ in range(400):
        parts = chance.choice(texts).replace("\n", " \n ").split(" ")
        for _ in range(chance.randint(1, 2)):
            parts[chance.randrange(len(parts))] = chance.choice(words)
        try:
            grid = read_grid(put(" ".join(parts).replace(" \n ", "\n"), "m.dis"), note=[].append)
        except InputError:
            continue
        assert np.isfinite(grid.centres()).all()


@pytest.mark.public_data
def test_scott_valley_is_placed_by_its_origin(data):
    folder = data / "fields" / "scott"
    grid = read_grid(folder / "SVIHM.nam", origin=(499_977, 4_571_330))
    assert grid.nodes()[[0, -1], [0, -1]].round().tolist() == [[499977, 4571330], [520977, 4615330]]
    top = np.loadtxt(folder / "SVIHM.dis", skiprows=6, max_rows=440 * 21).reshape(440, 210)
    np.testing.assert_allclose(grid.elevations[-1, ::-1, :, 1, 0, 0], top, rtol=1e-6)
    assert 0 < grid.active.sum() < grid.cells / 2


def test_modelmuse_places_a_model_in_its_comments(older):
    name_file = older(header="xll:None; yll:None; rotation:0")
    assert read_grid(name_file, note=[].append).bounds()[0].tolist() == [0, 0, -4]
    dis = name_file.with_name("m.dis")
    comments = (
        "# Upper left corner: (6960, 9000)\n# Lower left corner: (7000, 9000)\n"
        "# Grid angle (in degrees counterclockwise): 90\n"
    )
    dis.write_text(comments + dis.read_text())
    np.testing.assert_allclose(read_grid(name_file).bounds(), [[6960, 9000, -4], [7000, 9030, 35]])


def test_a_reference_in_another_unit_than_the_model_gets_a_warning(older, put):
    put("xul 6960\nyul 9000\nlength_units feet\nepsg 26910\n", "usgs.model.reference")
    read_grid(older(), note=(notes := []).append)
    assert "in m by its DIS package, and in ft" in notes[-1]
