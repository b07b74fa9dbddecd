"""Rasters that other libraries wrote, placed on a grid. A plane's value is known everywhere."""

import numpy as np
import pytest
from PIL import Image

from lithogen import Ensemble, Grid, InputError, Latents
from lithogen.cli import main
from lithogen.formats import read_grid
from lithogen.formats.rasters import placed
from lithogen.formats.rasters.placed import active_on_grid, on_grid
from lithogen.geology import Facies
from lithogen.messages import Caution

GRID = Grid((12, 8), (500_100, 6_000_050), (10, 15), 20)
BOX = Grid((6, 4, 3), (500_100, 6_000_050, -30), (10, 15, 2))


def plane(x, y):
    return 0.5 * (x - 500_000) - 0.25 * (y - 6_000_000)


def centres(grid):
    j, i = np.indices(grid.shape[-2:]) + 0.5
    z = (i * grid.cell[0] + 1j * j * grid.cell[1]) * np.exp(1j * np.radians(grid.rotation))
    return z.real + grid.origin[0], z.imag + grid.origin[1]


def gdal(path, transform, values=None, mask=None, **profile):
    rasterio = pytest.importorskip("rasterio")
    transform = rasterio.Affine(*transform)
    if values is None:
        j, i = np.indices((40, 50)) + 0.5
        a, b, c, d, e, f = transform[:6]
        values = plane(a * i + b * j + c, d * i + e * j + f)
    shape = {"height": len(values), "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", transform=transform, **shape, **profile) as file:
        file.write(values, 1)
        if mask is not None:
            file.write_mask(mask)
    return path


NORTH_UP = (8, 0, 500_000, 0, -8, 6_000_300)


@pytest.mark.parametrize(
    ("name", "transform", "profile"),
    [
        ("a.tif", NORTH_UP, {}),
        ("a.tif", (8, 0, 500_000, 0, 7, 6_000_000), {}),
        ("a.tif", (-8, 0, 500_300, 0, -8, 6_000_300), {}),
        ("a.tif", (8, 6, 499_800, 6, -8, 6_000_150), {}),
        ("a.tif", NORTH_UP, {"PROFILE": "BASELINE", "TFW": "YES"}),
        ("a.asc", NORTH_UP, {"driver": "AAIGrid"}),
        ("a.asc", (8, 0, 500_000, 0, -7, 6_000_280), {"driver": "AAIGrid"}),
        ("a.dat", NORTH_UP, {"driver": "ZMap"}),
    ],
)
def test_a_map_from_gdal_is_read_at_the_cells_centres(tmp_path, name, transform, profile):
    path, notes = gdal(tmp_path / name, transform, **profile), []
    values = on_grid(path, GRID, what="top", note=notes.append)
    np.testing.assert_allclose(values, plane(*centres(GRID)), atol=1e-4)
    assert not values.mask.any() and not notes
    assert on_grid(path, BOX, what="top").shape == (4, 6)


@pytest.mark.parametrize("form", ["irap_binary", "irap_ascii", "zmap_ascii"])
@pytest.mark.parametrize("yflip", [1, -1])
def test_a_surface_from_xtgeo(tmp_path, form, yflip):
    xtgeo = pytest.importorskip("xtgeo")
    turn = 0 if "zmap" in form else 10
    surface = xtgeo.RegularSurface(50, 60, 9, 8, 499_950, 6_000_100 - 200 * yflip, yflip, turn, 0.0)
    surface.values = plane(*surface.get_xy_values())
    surface.values[0, 0] = np.ma.masked
    surface.to_file(tmp_path / "top", fformat=form)
    values = on_grid(tmp_path / "top", GRID, what="top")
    np.testing.assert_allclose(values.filled(np.nan), plane(*centres(GRID)), atol=1e-3)


def test_a_shifted_mask_says_what_it_does_not_cover(tmp_path):
    values = np.ones((4, 6), np.uint8)
    values[0, 1] = 0
    path, notes = gdal(tmp_path / "a.tif", (10, 0, 500_120, 0, -15, 6_000_110), values), []
    active = active_on_grid(path, BOX, note=notes.append)
    assert active.shape == BOX.shape
    assert active[1].astype(int).tolist() == [[0, 0, 1, 1, 1, 1]] * 3 + [[0, 0, 1, 0, 1, 1]]
    assert "does not cover 8 of the grid's 24 columns (33%), within x 500105 to 500115" in notes[0]


@pytest.mark.parametrize("kind", ["internal", "beside", "no data", "no data beside"])
def test_a_mask_band_and_a_no_data_value_count(tmp_path, kind):
    rasterio = pytest.importorskip("rasterio")
    shown = np.indices((4, 6)).sum(axis=0) > 1
    profile = {"nodata": 7} if "no data" in kind else {"mask": shown}
    if kind == "no data beside":  # Its place and its no-data value go to an .aux.xml.
        profile["PROFILE"] = "BASELINE"
    values = np.where(shown, 1, 7).astype(np.uint8)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind == "internal"):
        path = gdal(tmp_path / "a.tif", (10, 0, 500_100, 0, -15, 6_000_110), values, **profile)
    assert (active_on_grid(path, BOX) == shown[::-1]).all()


def test_a_gap_does_not_spread_or_leak_into_its_neighbours(tmp_path):
    values = np.ones((4, 6), np.float32)
    values[1, 2] = -5
    path = gdal(tmp_path / "a.tif", (10, 0, 500_103, 0, -15, 6_000_114), values, nodata=-5)
    found = on_grid(path, BOX, what="trend")
    assert np.argwhere(found.mask).tolist() == [[2, 2]]
    assert (found == 1).all()


def test_packed_integers_are_scaled(tmp_path):
    path = gdal(tmp_path / "a.tif", NORTH_UP, np.full((40, 50), 30, np.int16))
    with pytest.importorskip("rasterio").open(path, "r+") as file:
        file.scales, file.offsets = [0.01], [0.5]
    np.testing.assert_allclose(on_grid(path, GRID, what="trend"), 0.8)


def test_a_picture_is_placed_by_its_world_file(tmp_path, put):
    Image.fromarray(np.uint8([[255, 0], [255, 255]])).save(tmp_path / "a.png")
    put("30\r\n0\r\n0\r\n-30\r\n500115\r\n6000095\r\n", "a.pgw")
    expected = [[1] * 6] * 2 + [[1, 1, 1, 0, 0, 0]] * 2
    assert active_on_grid(tmp_path / "a.png", BOX)[0].tolist() == expected


def test_idomain_marks_only_positive_cells_active():
    idomain, notes = np.resize([1, -1, 0, 2], BOX.shape), []
    assert (active_on_grid(idomain, BOX, note=notes.append) == (idomain > 0)).all()
    assert "18 negative cells" in notes[0] and "IDOMAIN" in notes[0]


def test_a_command_reads_its_mask_once(put, tmp_path, monkeypatch):
    reads, read_raster = [], placed.read_raster
    monkeypatch.setattr(
        placed, "read_raster", lambda *a, **k: reads.append(a) or read_raster(*a, **k)
    )
    np.save(mask := tmp_path / "mask.npy", np.tri(16))
    wells, output = put("x,y,facies\n2.5,9.5,1\n"), tmp_path / "a.npz"
    words = ["condition", wells, "--grid", 16, 16, "--active", mask, "-n", 1, "-o", output]
    assert not main(list(map(str, words)))
    assert len(reads) == 1 and (Ensemble.load(output).active == np.tri(16)).all()


def test_a_cube_is_placed_in_depth_too(put):
    z = np.repeat(np.arange(-39.5, -20), 4)
    text = "2 2 20 100 100 1 500050 6000000 -40\n1\nv\n" + "\n".join(map(str, z))
    cube = on_grid(put(text), BOX, what="trend")
    assert cube.shape == BOX.shape and cube[:, 2, 3].tolist() == [-29, -27, -25]


@pytest.mark.parametrize(
    "frame", ["", "1 1 1 0 0 0", "1 1 1 0.5 0.5 0.5", "10 15 2", "10 15 2 500105 6000057.5 -29"]
)
def test_a_gslib_header_that_says_nothing_new_lies_on_the_grid(put, frame):
    path = put(f"6 4 3 {frame}\n2\na\nb\n" + "".join(f"0 {n}\n" for n in range(72)))
    assert on_grid(f"{path}:b", BOX, what="trend").ravel().tolist() == list(range(72))


def test_an_include_file_takes_the_grids_size(put):
    path = put("PORO\n24*0.1 24*0.2 24*0.3 /\n")
    assert on_grid(path, BOX, what="trend")[:, 0, 0].tolist() == [0.3, 0.2, 0.1]
    with pytest.raises(InputError, match="has 72 values, and the grid needs 96"):
        on_grid(path, GRID, what="trend")


def test_the_aux_xml_of_another_format_is_applied_or_named(put):
    path = put("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0 4\n", "a.asc")
    band = "<NoDataValue>0.0E+00</NoDataValue><Scale>2</Scale>"
    put(f'<PAMDataset><PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>', "a.asc.aux.xml")
    values = on_grid(path, Grid((2, 1)), what="trend", note=(notes := []).append)
    assert values.tolist() == [[None, 4]]
    assert isinstance(notes[0], Caution) and "Scale in the .aux.xml" in notes[0]


def test_a_zmap_may_have_comments_among_its_values(put):
    head = "@a, GRID, 4\n15, -99999.0, , 4, 1\n2, 3, 5, 25, 5, 15\n0, 0, 0\n@\n"
    path = put(f"{head}+ Values follow\n+4 1\n! The second\n5 2\n+\n6 3\n")
    assert on_grid(path, Grid((3, 2), cell=(10, 10)), what="top").tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("system", "step"), [("EPSG:32631", 8), ("EPSG:4326", 1e-4), ("EPSG:32632", 8)]
)
def test_a_map_in_another_coordinate_system_is_projected(tmp_path, system, step):
    """The map holds the plane at each pixel's place in ED50, some 200 m from WGS 84's."""
    from rasterio.warp import transform

    grid = Grid(GRID.size, GRID.origin, GRID.cell, crs="EPSG:23031")
    (west,), (north,) = transform(grid.crs, system, [500_050], [6_000_250])
    j, i = np.indices((40, 50)).reshape(2, -1) + 0.5
    places = np.array(transform(system, grid.crs, west + step * i, north - step * j))
    values, notes = plane(*places).reshape(40, 50), []
    path = gdal(tmp_path / "a.tif", (step, 0, west, 0, -step, north), values, crs=system)
    found = on_grid(path, grid, what="trend", note=notes.append)
    assert found.filled(np.nan) == pytest.approx(plane(*centres(grid)), abs=0.01)
    assert len(notes) == 1 and notes[0].startswith("Projected")


OWN_SYSTEM = "+proj=tmerc +lat_0=3 +lon_0=11.5 +k=0.9 +x_0=700 +ellps=GRS80 +units=us-ft"


@pytest.mark.parametrize(("crs", "unit"), [("EPSG:25832", ""), (OWN_SYSTEM, "ft")])
@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid"])
def test_a_rasters_coordinate_system_reaches_a_geotiff(tmp_path, crs, unit, driver):
    rasterio = pytest.importorskip("rasterio")
    grid = read_grid(gdal(tmp_path / "a.map", NORTH_UP, crs=crs, driver=driver))
    assert grid.unit == unit
    latents = Latents(np.zeros((1, 2)), np.zeros((1, 2), int))
    cells = np.zeros((1, *grid.shape), np.int8)
    Ensemble(cells, grid, (Facies(0, "mud", 1),), latents).save(tmp_path / "b.npz")
    Ensemble.load(tmp_path / "b.npz").save(tmp_path / "b.tif", flip_y=True)
    with rasterio.open(tmp_path / "b.tif") as file:
        assert file.crs.to_dict() == rasterio.CRS.from_user_input(crs).to_dict()
        assert file.transform[:6] == NORTH_UP


def test_degrees_are_named(tmp_path):
    path, notes = gdal(tmp_path / "a.tif", (0.1, 0, 9, 0, -0.1, 57), crs="EPSG:4326"), []
    with pytest.raises(InputError, match="Project it from degrees"):
        on_grid(path, GRID, what="top", note=notes.append)
    assert "degrees of longitude and latitude" in notes[0]


def test_what_cannot_be_placed_is_refused(tmp_path):
    for source, message in [
        (np.ones((12, 8)), "has 8 x 12 cells and no georeference.*Transpose"),
        (np.ones((2, 8, 12)), "12 x 8 x 2 cells"),
        (np.ones(96), r"shaped \(96,\)"),
        (np.full((8, 12), np.nan), "no data in any cell"),
        ({"a": 1}, "must be a file"),
        (tmp_path / "absent.tif", "absent.tif"),
        (gdal(tmp_path / "a.tif", (8, 0, 0, 0, -8, 320)), "spans x 0 to 400, y 0 to 320"),
        (gdal(tmp_path / "b.tif", (8, 3, 500_000, 0, -8, 6_000_300)), "not equal rectangles"),
    ]:
        with pytest.raises(InputError, match=message) as caught:
            on_grid(source, GRID, what="trend")
        assert caught.value.field == "trend"


@pytest.mark.parametrize("depths", ["4*10 8*11 4*12", "4*12 8*11 4*10"])
def test_a_property_beside_its_grid_follows_that_grids_layers(put, depths):
    pillars = " ".join(f"{x} {y} 0 {x} {y} 20" for y in (0, 5) for x in (0, 5))
    path = put(f"SPECGRID\n1 1 2 /\nCOORD\n{pillars} /\nZCORN\n{depths} /\nNET\n1 0 /", "g.grdecl")
    grid = read_grid(path, note=lambda _: None)
    first_layer = -10.5 if depths.startswith("4*10") else -11.5
    assert grid.centres()[active_on_grid(f"{path}:NET", grid)][:, 2].tolist() == [first_layer]


def test_a_short_grdecl_is_not_taken_for_gslib(put):
    path = put("SPECGRID\n 4 3 1 1 F /\nNET\n 1 0 1 1 0 1 1 1 0 1 1 1\n /\n", "a.grdecl")
    assert np.argwhere(~active_on_grid(path, Grid((4, 3)))).tolist() == [[0, 1], [1, 0], [2, 0]]
