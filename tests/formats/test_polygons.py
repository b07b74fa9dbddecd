"""Boundaries and regions, from files that GDAL writes."""

import json
import zipfile

import numpy as np
import pytest

from lithogen import Grid, InputError
from lithogen.formats import read_grid
from lithogen.formats.rasters.placed import active_on_grid, regions_on_grid
from lithogen.messages import Caution

pyogrio, shapely, pyproj = map(pytest.importorskip, ("pyogrio", "shapely", "pyproj"))
pytestmark = pytest.mark.filterwarnings("ignore:.*crs. was not provided")

X, Y = 511_000, 4_588_000
GRID = Grid((6, 4), (X, Y), (100, 100), crs="EPSG:26910")
UNSTATED = Grid((6, 4), (X, Y), (100, 100))


def box(i0, j0, i1, j1):
    return shapely.box(X + 100 * i0, Y + 100 * j0, X + 100 * i1, Y + 100 * j1)


def drawn(cells):
    """The columns as a map shows them, with north up."""
    return ["".join("." if value < 0 else str(value) for value in row) for row in cells[::-1]]


def mask(source, grid=GRID, note=lambda _: None):
    return drawn(np.where(active_on_grid(source, grid, note=note), 1, -1))


RING = box(0, 0, 3, 3) - box(1, 1, 2, 2)
ISLANDS = shapely.MultiPolygon([RING, box(5, 3, 6, 4)])
ISLANDS_DRAWN = [".....1", "111...", "1.1...", "111..."]


@pytest.fixture
def save(tmp_path):
    def write(file, shapes, crs="EPSG:26910", layer=None, **attributes):
        if crs not in (None, "EPSG:26910"):
            move = pyproj.Transformer.from_crs("EPSG:26910", crs, always_xy=True).transform
            shapes = shapely.transform(shapes, move, interleaved=False)
        columns = [
            np.array(v, object if isinstance(v[0], str) else None) for v in attributes.values()
        ]
        path = tmp_path / file
        kind = {"geometry_type": shapes[0].geom_type, "crs": crs, "layer": layer}
        pyogrio.raw.write(path, shapely.to_wkb(shapes), columns, list(attributes), **kind)
        return path

    return write


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson"])
@pytest.mark.parametrize("crs", ["EPSG:26910", "EPSG:3310", "EPSG:2225", "EPSG:4326", "EPSG:4267"])
def test_holes_and_islands_land_from_any_system(save, name, crs):
    notes = []
    assert mask(save(name, [ISLANDS], crs), note=notes.append) == ISLANDS_DRAWN
    assert ("Projected" in notes[0]) == (crs != "EPSG:26910")
    assert not any(isinstance(note, Caution) for note in notes)


def test_a_zip_has_a_layer_for_each_shapefile(save, tmp_path):
    save("valley.shp", [ISLANDS], "EPSG:3310")
    for name, message in (("one.zip", None), ("two.zip", "layers 'county', 'valley'")):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for part in sorted(tmp_path.glob("*.[sdp]??")):
                archive.write(part, f"shapes/{part.name}")
            archive.writestr("__MACOSX/shapes/._valley.shp", "shadow")
        if message:
            with pytest.raises(InputError, match=message):
                mask(tmp_path / name)
        save("county.shp", [box(0, 0, 6, 4)])
    assert mask(tmp_path / "one.zip") == mask(f"{tmp_path}/two.zip:valley") == ISLANDS_DRAWN


def test_a_layer_an_attribute_and_a_value_are_chosen_after_a_colon(save):
    save("a.gpkg", [shapely.Point(X, Y)], layer="wells")
    shapes = [box(0, 0, 2, 4), box(2, 0, 5, 2), box(5, 0, 6, 1)]
    path = save("a.gpkg", shapes, layer="basins", basin=["B 10", "B 2", "B 10"], owner=[1, 2, 3])
    with pytest.raises(InputError, match=r"which attribute.*'basin' \('B 10', 'B 2'\)"):
        regions_on_grid(path, GRID)
    index, names = regions_on_grid(f"{path}:BASIN", GRID, note=lambda _: None)
    assert (drawn(index), names) == (["11....", "11....", "11000.", "110001"], ("B 2", "B 10"))
    save("a.gpkg", [RING], layer="outline")
    assert mask(f"{path}:basins,owner=2") == ["......", "......", "..111.", "..111."]
    for choice, message in (
        ("", "layers 'basins', 'outline'"),
        (":basins,basin", "basins,basin=B 10"),
        (":basins,basin=C", "Choose from 'B 10', 'B 2'"),
        (":basins,name", "attributes are 'basin', 'owner'"),
    ):
        with pytest.raises(InputError, match=message) as refusal:
            mask(f"{path}{choice}")
        assert refusal.value.field == "active"


def test_a_region_within_another_wins_and_a_partial_overlap_is_refused(save):
    more = {"id": [1, 2, 3], "Name": ["well field", "valley", "far away"], "depth": [5, 6, 7]}
    notes, solid = [], Grid((6, 4, 2), (X, Y, 0), (100, 100, 1))
    path = save("a.shp", [box(1, 1, 2, 3), box(0, 0, 4, 4), box(9, 9, 10, 10)], **more)
    index, names = regions_on_grid(path, solid, note=notes.append)
    assert names == ("valley", "well field") and index.shape == solid.shape
    assert drawn(index[1]) == ["0000..", "0100..", "0100..", "0000.."]
    assert "lies within" in " ".join(notes) and "left out: 'far away'" in notes[-1]
    with pytest.raises(InputError, match="shares 50% of its area"):
        regions_on_grid(save("b.shp", [box(0, 0, 4, 4), box(3, 0, 5, 1)]), GRID)
    with pytest.raises(InputError, match="have no 'name'"):
        regions_on_grid(save("c.shp", [box(0, 0, 1, 1), box(3, 0, 5, 1)], name=["a", ""]), GRID)


def test_centres_on_a_shared_edge_go_to_one_region(save):
    path = save("a.geojson", [box(0, 0, 2.5, 4), box(2.5, 0, 6, 1.5), box(2.5, 1.5, 6, 4)])
    index, _ = regions_on_grid(path, GRID, note=lambda _: None)
    assert drawn(index) == ["002222", "002222", "002222", "001111"]


def test_a_rotated_grid_is_cut_in_the_world(save):
    turned = Grid((4, 6), (X + 600, Y), (100, 100), 90)
    assert drawn(np.rot90(active_on_grid(save("a.shp", [ISLANDS]), turned), -1) * 2 - 1) == (
        ISLANDS_DRAWN
    )


def test_closed_lines_are_outlines_and_open_ones_are_refused(save):
    outer = shapely.get_coordinates(RING.exterior)
    pieces = [outer[:3], outer[2:], RING.interiors[0].coords, box(5, 3, 6, 4).exterior.coords]
    lines = list(map(shapely.LineString, pieces))
    assert mask(save("a.shp", lines)) == ISLANDS_DRAWN
    with pytest.raises(InputError, match=r"does not close, near \(511"):
        mask(save("b.shp", lines[1:]))


def test_a_bow_tie_is_mended_with_a_warning(save):
    notes, tie = [], shapely.Polygon([(X, Y), (X + 600, Y + 400), (X + 600, Y), (X, Y + 400)])
    assert mask(save("a.gpkg", [tie]), note=notes.append)[1] == "11..11"
    assert isinstance(notes[0], Caution) and "Self-intersection" in notes[0]


def test_files_that_state_no_system(save, put):
    notes = []
    assert mask(save("a.shp", [ISLANDS], None), note=notes.append) == ISLANDS_DRAWN
    assert "states no coordinate system" in notes[0]
    assert mask(put(shapely.to_geojson(ISLANDS), "lengths.json")) == ISLANDS_DRAWN
    degrees = save("b.shp", [ISLANDS], "EPSG:4326")
    degrees.with_suffix(".prj").unlink()
    assert mask(degrees, note=(notes := []).append) == ISLANDS_DRAWN
    assert isinstance(notes[0], Caution) and "taken for degrees" in notes[0]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3310"])
def test_a_grid_with_no_system_is_asked_for_it(save, crs):
    with pytest.raises(InputError, match="`crs="):
        mask(save("a.geojson", [ISLANDS], crs), UNSTATED)


def test_broken_files_are_named(save, put):
    path = save("a.shp", [RING, box(5, 3, 6, 4)], name=["a", "b"])
    with pytest.raises(InputError, match=r"Give the \.shp"):
        mask(path.with_suffix(".dbf"))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="no shape"):
        mask(path)
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"no \.shx"):
        mask(path)
    for content in ("{", "<OGRVRTDataSource/>", json.dumps({"a": 1})):
        with pytest.raises(InputError, match=r"Cannot read .*b\.geojson"):
            mask(put(content, "b.geojson"))
    with pytest.raises(InputError, match="no polygons"):
        mask(save("c.shp", [shapely.Point(X, Y)]))


def test_regions_from_a_map_and_from_a_property(put):
    index, names = regions_on_grid([[7, 7], [np.nan, 3]], Grid((2, 2)), note=lambda _: None)
    assert (index.tolist(), names) == ([[1, 1], [-1, 0]], ("3", "7"))
    path = put("SATNUM\n4*1 /\nFIPNUM\n1 1 2 10 /\n", "regions.grdecl")
    index, names = regions_on_grid(f"{path}:FIPNUM", Grid((2, 1, 2)))
    assert (index[:, 0].tolist(), names) == ([[1, 2], [0, 0]], ("1", "2", "10"))
    with pytest.raises(InputError, match="whole number"):
        regions_on_grid([[0.25, 1]], Grid((2, 1)))


@pytest.mark.public_data
def test_scott_valleys_outline_is_its_flow_models(data):
    folder = data / "fields" / "scott"
    grid = read_grid(folder / "SVIHM.nam", origin=(499_977, 4_571_330), note=lambda _: None)
    inside = active_on_grid(folder / "Model_Domain_20180222.shp", grid, note=lambda _: None)
    assert (inside[-1] != grid.active[-1]).sum() < 10
