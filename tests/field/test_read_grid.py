import random

import numpy as np
import pytest

from lithogen import Grid, InputError
from lithogen.formats.grids.read import read_grid
from lithogen.messages import Caution

pytestmark = pytest.mark.filterwarnings("ignore")
BLOCKS = "DIMENS\n3 2 2 /\nDX\n12*25 /\nDY\n12*50 /\nDZ\n6*2 6*4 /\nTOPS\n6*2000 /\n"


def xtgeo_field(flip):
    """Rotated, with leaning pillars, a fault, a pinched layer and inactive cells."""
    xtgeo = pytest.importorskip("xtgeo")
    grid = xtgeo.create_box_grid(
        (5, 4, 6), origin=(1000, 2000, 1500), increment=(50, 40, 2), rotation=35, flip=flip
    )
    grid._zcornsv += np.random.default_rng(1).uniform(0, 3, (6, 5, 1, 1)).astype(np.float32)
    grid._zcornsv[4:] += 5
    grid._zcornsv[3, :, :, 1::2] += 5
    grid._zcornsv[:2, :, 3] = grid._zcornsv[:2, :, 2]
    grid._coordsv[:, :, 3] += 4
    grid._actnumsv[4, 0, :2] = 0
    return grid


def xtgeo_centres(grid):
    return np.stack([axis.values.data.T for axis in grid.get_xyz(asmasked=False)], -1) * (1, 1, -1)


def in_file_order(grid, points):
    return np.moveaxis(grid.file_order(np.moveaxis(points, -1, 0)), 0, -1)


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.roff", "roff"),
        ("a.bin", "roff"),
        ("a.roffasc", "roff_ascii"),
        ("a.GRDECL", "grdecl"),
        ("a.EGRID", "egrid"),
        ("a.FEGRID", "fegrid"),
        ("a.bgrdecl", "bgrdecl"),
    ],
)
def test_cells_lie_where_xtgeo_has_them(tmp_path, flip, name, kind):
    source = xtgeo_field(flip)
    source.to_file(tmp_path / name, fformat=kind)
    if kind == "roff_ascii":  # xtgeo spells its flags in a way that it cannot read itself.
        text = (tmp_path / name).read_text()
        (tmp_path / name).write_text(text.replace("True", "1").replace("False", "0"))
    grid, centres = read_grid(tmp_path / name), xtgeo_centres(source)
    assert grid.source.rows_reversed == (flip == -1)
    assert np.allclose(in_file_order(grid, grid.centres()), centres, rtol=0, atol=0.01)
    assert np.array_equal(grid.file_order(grid.active), source.actnum_array.T)
    cells, inside = grid.locate(centres)
    numbers = grid.file_order(np.arange(grid.cells).reshape(grid.shape))
    solid = source.get_dz().values.filled(0).T > 0
    assert inside[solid].all()
    assert np.array_equal(numbers[tuple(cells[solid].T)], np.flatnonzero(solid))


@pytest.mark.parametrize("axes", ["500 1100 500 1000 600 1000", "560 920 500 1000 580 1060",
                                  "500 900 500 1000 600 1000"])  # fmt: skip
@pytest.mark.parametrize("unit", ["METRES", "FEET"])
def test_mapaxes_and_units_are_applied_and_given_back(tmp_path, axes, unit):
    xtgeo, path = pytest.importorskip("xtgeo"), tmp_path / "a.grdecl"
    xtgeo_field(1).to_file(path, fformat="grdecl")
    local = read_grid(path).keywords()
    body = path.read_text()
    body = body[body.index("COORD") :]
    head = f"MAPUNITS\nMETRES /\nMAPAXES\n{axes} /\nGRIDUNIT\n{unit} /\nSPECGRID\n5 4 6 1 F /\n"
    path.write_text(head + body)
    grid = read_grid(path, note=(notes := []).append)
    expected = xtgeo_centres(xtgeo.grid_from_file(path))
    assert np.allclose(in_file_order(grid, grid.centres()), expected, rtol=0, atol=0.01)
    assert bool(notes) == (unit == "FEET")
    again = grid.keywords()
    assert (again["GRIDUNIT"], again["MAPAXES"]) == (unit, tuple(map(float, axes.split())))
    for keyword in ("COORD", "ZCORN", "ACTNUM"):
        assert np.allclose(again[keyword], local[keyword], rtol=0, atol=1e-3)


def test_zones_take_their_names_from_a_property_or_else_numbers(tmp_path):
    xtgeo, path, source = pytest.importorskip("xtgeo"), tmp_path / "a.roff", xtgeo_field(-1)
    source.set_subgrids({"a": 2, "b": 4})
    source.to_file(path)
    assert [(z.name, z.first, z.last) for z in read_grid(path).zones] == [
        ("Zone1", 1, 2),
        ("Zone2", 3, 6),
    ]
    codes = np.broadcast_to([7, 7, 3, 3, 3, 3], (5, 4, 6)).copy()
    zone = xtgeo.GridProperty(source, values=codes, discrete=True, codes={7: "Ness", 3: "Etive"})
    zone.to_file(tmp_path / "z.roff", name="Zones")
    roffio = pytest.importorskip("roffio")
    tags = roffio.read(path) | {"parameter": roffio.read(tmp_path / "z.roff")["parameter"]}
    tags["parameter"]["codeNames"] = ["Ness", "Etive"]
    roffio.write(path, {name: tag for name, tag in tags.items() if name != "eof"})
    etive = read_grid(path, zone="etive")
    assert np.allclose(in_file_order(etive, etive.centres()), xtgeo_centres(source)[2:], atol=0.01)
    with pytest.raises(InputError, match="no geometry"):
        read_grid(tmp_path / "z.roff")


def test_a_block_centred_box_is_a_regular_grid(put):
    path = put(BLOCKS.replace("6*2 6*4", "12*2"))
    assert type(read_grid(path)) is Grid
    assert read_grid(path) == Grid((3, 2, 2), (0, 0, -2004), (25, 50, 2))
    assert read_grid(put(BLOCKS), map_view=True) == Grid((3, 2), (0, 0), (25, 50))


DECKS = {
    "vectors": "DIMENS\n3 2 2 /\nDXV\n3*25 /\nDYV\n50 50/\nDZV\n2 4 /\nTOPS\n6*2.0D3 /",
    "top layer only": "DIMENS\n3 2 2 /\nDX\n6*25 /\nDY\n6*50 /\nDZ\n6*2 6*4 /\nTOPS\n6*2000 6* /",
    "lower case": BLOCKS.lower(),
    "size last": BLOCKS[15:] + BLOCKS[:15],
    "comments": BLOCKS.replace("/\n", "/ DX isn't 5 /\n-- DY 'a\n").replace("DZ\n", "DZ -- m/s\n"),
    "equals": "DIMENS\n3 2 2 /\nEQUALS\nDX 25 /\n'PORO' .2 /\n'DZ' 2 4* 1 1 /\nTOPS 2000 /\n"
    "DZ 4 1 3 1 2 2 2 /\n/\nCOPY\nDX DY /\n/\nMULTIPLY\nDY 2 /\n/\n",
    "box": BLOCKS.replace("6*2 6*4", "12*2") + "BOX\n1 3 1 2 2 2 /\nDZ\n6*4 /\nENDBOX\n",
    "deck": f"RUNSPEC\nTITLE\nFIELD study\nRPTRUNSP\nGRID\n{BLOCKS}FAULTS\nDX 1 1 1 1 1 1 X /\n/\n"
    "SKIP\nDX\n12*1 /\nENDSKIP\nCARFIN\nA 1 1 1 1 1 1 2 2 2 /\nDZ\n8*1 /\nENDFIN\nPROPS\n"
    "INCLUDE\n'absent.inc' /",
    "room for local grids": f"RUNSPEC\nLGR\n2 100 /\nGRID\n{BLOCKS}",
    "for one simulator": f"SKIP300\n{BLOCKS}ENDSKIP\nSKIP100\nDX\n12*1 /\nENDSKIP\n",
    "a word for data": BLOCKS + "JFUNC\nWATER 22 /\nNONNC\n",
    "report switches": BLOCKS + "RPTGRID\n DX DY\n DZ PORO /\nRPTINIT\nTOPS=1 /\n",
    "limits": BLOCKS.replace("6*2 6*4", "6*1 6*9") + "MINVALUE\n'DZ' 2 /\n/\nMAXVALUE\nDZ 4 /\n/\n",
    "rules": f"GRID ======\n{BLOCKS}NOECHO\nVSH\n11*.1 0 /\nMULTZ-\n6*1 /\nPINCH\n/\n"
    "MULTFLT\nDZ 0.1 /\n/\nGDORIENT\nINC INC INC DOWN RIGHT /\nEDIT\nMULTIPLY\nTRANX 2 /\n/\n",
    "the end of an include": f"{BLOCKS}ENDINC\nDX\n12*1 /\n",
    "includes": "INCLUDE\n'./in c/../sub/b.inc' /\n",
    "unquoted include": "INCLUDE\n sub/b.inc /\n",
    "paths": "PATHS\n'G' 'sub' /\n/\nINCLUDE\n'$G/b.inc' /\n",
}


@pytest.mark.parametrize("form", DECKS)
def test_every_way_to_write_a_deck_gives_the_same_cells(put, form):
    put(BLOCKS, "sub/b.inc"), put("", "in c/other")
    grid = read_grid(put(DECKS[form], "A.DATA"), note=(notes := []).append)
    assert len(notes) == (form == "deck")  # That one has a local grid.
    assert grid.unit == ""
    assert grid.centres()[:, 1, 2].tolist() == [[62.5, 75, -2004], [62.5, 75, -2001]]


def test_feet_zones_and_inactive_cells_of_a_deck_are_kept(put):
    more = "EQUALS\nACTNUM 0 1 1 2 2 1 1 /\n/\nFIPZON\n6*1 6*2 /\n"
    grid = read_grid(put(f"FIELD\n{BLOCKS}{more}"), note=(notes := []).append)
    assert (grid.unit, np.argwhere(~grid.active).tolist()) == ("ft", [[1, 1, 0]])
    assert "in ft" in notes[0]
    assert grid.zone("Zone2").bounds()[:, 2].tolist() == [-2006, -2002]


def test_a_file_whose_layers_count_upward_keeps_its_order(put, faulted):
    grid = faulted()
    z = grid.keywords()["ZCORN"][::-1, ::-1]
    arrays = {"COORD": grid.keywords()["COORD"], "ZCORN": z, "ACTNUM": grid.active * 1}
    text = "".join(f"{k}\n{' '.join(map(str, v.ravel()))} /\n" for k, v in arrays.items())
    again = read_grid(put(f"SPECGRID\n9 7 6 /\n{text}"))
    assert again == grid
    assert again.layers("1:2") == slice(0, 2)
    assert np.array_equal(again.keywords()["ZCORN"], z)


BAD = {
    "holds no grid": "PORO\n1 2 /",
    "no COORD or ZCORN": "SPECGRID\n1 1 1 /",
    "no TOPS": BLOCKS[: BLOCKS.index("TOPS")],
    "DX in .* has 11 values": BLOCKS.replace("12*25", "11*25"),
    "has 999,999,999,999 values": BLOCKS.replace("12*25", "999999999999*25"),
    "has 'DY'": BLOCKS.replace("12*25 /", "12*25"),
    "do not line up": BLOCKS.replace("12*25", "30 11*25"),
    "50,000,000 cells": BLOCKS.replace("3 2 2", "9999 9999 9999"),
    "radial": BLOCKS.replace("DIMENS\n3 2 2", "SPECGRID\n3 2 2 1 T"),
    "ends inside TOPS": BLOCKS[:-2],
    "no such file": "INCLUDE\n'b.inc' /",
    "includes itself": "INCLUDE\n'a.grdecl' /",
    "ADDZCORN": f"{BLOCKS}ADDZCORN\n1 /\n/",
    "DUALPORO": f"RUNSPEC\nDUALPORO\nGRID\n{BLOCKS}",
    "DUALPERM": f"RUNSPEC\ndualperm\nGRID\n{BLOCKS}",
    "SPIDER": f"RUNSPEC\nSPIDER\nGRID\n{BLOCKS}",
    "ADD in .* changes ZCORN": f"{BLOCKS}ADD\nZCORN 5 /\n/",
    "MULTIREG in .* changes DZ": f"{BLOCKS}MULTIREG\nDZ 2 1 M /\n/",
    "COPYBOX in .* changes ACTNUM": f"{BLOCKS}COPYBOX\nACTNUM 1 1 1 1 1 1 2 2 1 1 1 1 /\n/",
    "OPERATER in .* changes TOPS": f"{BLOCKS}OPERATER\nTOPS 1 MULTX DZ 2 /\n/",
    "COPY in .* changes ACTNUM": f"{BLOCKS}COPY\nSATNUM ACTNUM /\n/",
    "GDORIENT in .* reverses": f"{BLOCKS}GDORIENT\nINC DEC INC DOWN LEFT /",
    "FILEUNIT in .* other units": f"METRIC\n{BLOCKS}FILEUNIT\nFIELD /",
    "outside the grid": f"{BLOCKS}BOX\n1 4 1 1 1 1 /",
    "no active cell": f"{BLOCKS}ACTNUM\n12*0 /",
    "two axes": f"{BLOCKS}MAPAXES\n1 1 0 0 2 2 /",
    "unit 'YARDS'": f"{BLOCKS}GRIDUNIT\nYARDS /",
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_deck_names_the_cause(put, message):
    with pytest.raises(InputError, match=message):
        read_grid(put(BAD[message]))


PASSED_OVER = {
    "MINPV": "MINPV\n100 /",
    "MINPVV": "MINPVV\n12*100 /",
    "AQUNUM": "AQUNUM\n1 1 1 1 1e4 1e3 .2 100 /\n/",
    "COARSEN": "COARSEN\n1 2 1 2 1 1 1 1 1 /\n/",
    "NEWWORD": "NEWWORD\n",
    "a PORO of 0 (in 2 active": "PORO\n2*0 10*.2 /",
    "a NTG of 0 (in 6 active": "EQUALS\nNTG 0 4* 2 2 /\n/",
    "PINCH (in 6 active": "PINCH\n3 GAP /",
    "DEPTH": "EDIT\nDEPTH\n12*3000 /",
    "ADD on DEPTH": "EDIT\nADD\nDEPTH 5 /\n/",
    "absent.inc": "EDIT\nINCLUDE\nabsent.inc /",
    "ACTNUM": "PERMX\n12*100\nACTNUM\n0 11*1 /",
}


@pytest.mark.parametrize("name", PASSED_OVER)
def test_what_may_change_the_cells_and_is_not_applied_is_named(put, name):
    grid = read_grid(put(BLOCKS + PASSED_OVER[name]), note=(notes := []).append)
    assert grid == read_grid(put(BLOCKS))
    assert isinstance(notes[0], Caution) and name in notes[0]


@pytest.mark.parametrize("form", ["UNFORMATTED", "FORMATTED"])
def test_imported_arrays_count(put, tmp_path, faulted, form):
    resfo, whole = pytest.importorskip("resfo"), faulted()
    kinds = {"COORD": float, "ZCORN": np.float32, "ACTNUM": np.int32}
    arrays = [(f"{k:8}", whole.keywords()[k].ravel().astype(kind)) for k, kind in kinds.items()]
    resfo.write(tmp_path / "cells.bin", arrays, resfo.Format[form])
    grid = read_grid(put(f"DIMENS\n9 7 6 /\nIMPORT\n'cells.bin' {form} /\n"))
    np.testing.assert_allclose(grid.corners(), whole.corners(), rtol=0, atol=1e-3)
    assert np.array_equal(grid.active, whole.active)


def test_an_egrid_serves_a_deck_unless_it_is_cut_short(put, tmp_path):
    xtgeo_field(1).to_file(path := tmp_path / "G.EGRID", fformat="egrid")
    assert read_grid(put("DIMENS\n5 4 6 /\nGDFILE\nG /\n")) == read_grid(path)
    content = path.read_bytes()
    path.write_bytes(content[: content.index(b"ACTNUM") - 4])
    with pytest.raises(InputError, match="cut short"):
        read_grid(path)


@pytest.mark.parametrize(
    ("more", "unit", "east"),
    [
        ("", "m", 500 + 75 * 0.3048),
        ("MAPUNITS\n'US_SURVE' /\n", "ft", 575),
        ("MAPUNITS\nftUS /\n", "ft", 575),
    ],
)
def test_mapaxes_are_in_metres_unless_mapunits_differ(put, more, unit, east):
    path = put(f"FIELD\n{BLOCKS}{more}MAPAXES\n500 1100 500 1000 600 1000 /")
    grid = read_grid(path, note=(notes := []).append)
    assert grid.unit == unit and grid.bounds()[:, 0].tolist() == pytest.approx([500, east])
    assert ("no MAPUNITS" in notes[0]) == (not more)


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("Parquet", b"PAR1\x15\0\x15" + bytes(40)),
        ("shapefile", b"\0\0\x27\x0a" + bytes(24) + b"\xe8\3\0\0" + bytes(68)),
        ("old Eclipse GRID", b"\0\0\0\x10DIMENS  \0\0\0\3INTE\0\0\0\x10" + bytes(40)),
    ],
)
def test_a_foreign_format_is_named_with_what_is_read(tmp_path, kind, content):
    (path := tmp_path / "a.data").write_bytes(content)
    with pytest.raises(InputError, match=f"{kind}.*Give a ROFF, GRDECL, EGRID"):
        read_grid(path)


def test_a_mangled_deck_gives_a_grid_or_an_input_error(put):
    chance = random.Random(0)
    words = [
        *" ".join([*DECKS.values(), *BAD.values()]).split(),
        "nan",
        "-1",
        "1e308",
        "0*",
        "'",
        "",
    ]
    for _ in range(600):
        parts = chance.choice(list(DECKS.values())[:12]).replace("\n", " \n ").split(" ")
        for _ in range(chance.randint(1, 3)):
            parts[chance.randrange(len(parts))] = chance.choice(words)
        try:
            grid = read_grid(put(" ".join(parts)), note=[].append)
        except InputError:
            continue
        assert np.isfinite(grid.centres()).all()


@pytest.mark.parametrize("flip", [1, -1])
def test_the_volumes_of_faulted_cells_are_xtgeos(tmp_path, flip):
    source = xtgeo_field(flip)
    source._coordsv[3, :, 3:5] += 9  # The fault leans, so cells widen on one side of it.
    source.to_file(tmp_path / "a.roff")
    grid = read_grid(tmp_path / "a.roff")
    expected = source.get_bulk_volume(asmasked=True, precision=4).values.T
    volumes = grid.file_order(grid.volumes())
    np.testing.assert_allclose(volumes[~expected.mask], expected.compressed(), rtol=2e-4, atol=0.01)


@pytest.mark.public_data
def test_the_volumes_of_drogon_are_xtgeos(data):
    path = data / "fields" / "drogon" / "simgrid_with_region_zone_attr.roff"
    source = pytest.importorskip("xtgeo").grid_from_file(path)
    expected, grid = source.get_bulk_volume(precision=4).values.T, read_grid(path)
    volumes = grid.file_order(grid.volumes())
    np.testing.assert_allclose(volumes[~expected.mask], expected.compressed(), rtol=1e-4, atol=0.1)


@pytest.mark.parametrize(
    "record", ["MULTREGP\n1 0 /\n/", "PINCHREG\n3 /", "GDORIENT\nINC INC INC UP RIGHT /"]
)
def test_keywords_that_only_look_harmless_are_named(put, record):
    read_grid(put(BLOCKS + record, "a.grdecl"), note=(notes := []).append)
    assert record.split()[0] in notes[0]


def test_a_roff_node_may_have_one_two_four_or_eight_elevations(tmp_path):
    """Two cells, one above the other, with a gap and a tilt between them."""
    import roffio

    # The south-western node, the north-western, the south-eastern and the north-eastern.
    middles = [[-11], [0, -13, 0, 0], [-12, -11], [-14, 0, 0, 0, -10.5, 0, 0, 0]]
    nodes = [own for middle in middles for own in ([-20], middle, [0])]
    lines = [(x, y, z) for x in (0, 1) for y in (0, 1) for z in (-20, 0)]
    tags = {
        "dimensions": {"nX": 1, "nY": 1, "nZ": 2},
        "cornerLines": {"data": np.float32(lines).ravel()},
        "zvalues": {"splitEnz": bytes(map(len, nodes)), "data": np.hstack(nodes, dtype="f4")},
    }
    roffio.write(tmp_path / "grid.roff", tags)
    lower, upper = read_grid(tmp_path / "grid.roff").elevations[:, 0, 0]
    assert lower[1].tolist() == [[-11, -12], [-13, -14]]
    assert upper[0].tolist() == [[-11, -11], [-13, -10.5]]
