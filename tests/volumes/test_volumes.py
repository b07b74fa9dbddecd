import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lithogen
from lithogen import CornerPointGrid, Grid, InputError, Wells
from lithogen.cli import main
from lithogen.geology.neighbours import Neighbours
from lithogen.geology.refinement import refined
from lithogen.messages import Caution

BOX = Grid((4, 2, 4), (0, 0, -1520), (50, 50, 5))


def sands(grid, n=1):
    return np.random.default_rng(0).random((n, *grid.shape)) < 0.5


def test_pore_volume_and_the_cells_that_touch_are_opm_flows(
    field, ensemble_of, flow_reads, tmp_path
):
    ensemble = ensemble_of(field, sands(field))
    rock = {"porosity": {"shale": 0.05, "sand": "normal:0.25:0.03"}, "permeability": {"*": 100}}
    ensemble.save(tmp_path / "a.inc", **rock)
    flow = flow_reads(tmp_path / "a.inc")
    found = lithogen.volumes(ensemble, **rock)
    by_layer = flow["PORV"].reshape(6, -1).sum(axis=1, dtype=float)
    by_zone = found.by_part["pore"].sum(axis=(0, 2, 3))
    np.testing.assert_allclose(by_zone, [by_layer[:2].sum(), by_layer[2:].sum()], rtol=1e-4)

    in_file = field.file_order(np.arange(field.cells).reshape(field.shape)).ravel()
    pairs = np.sort(in_file[Neighbours(field).pairs], axis=0)
    ours = set(zip(*pairs.tolist(), strict=True))
    theirs = {tuple(sorted(pair)) for pair in zip(flow["NNC1"] - 1, flow["NNC2"] - 1, strict=True)}
    assert len(theirs) > 40
    active = np.flatnonzero(flow["ACTNUM"])
    for name, step in (("TRANX", 1), ("TRANY", 12), ("TRANZ", 96)):
        theirs |= {(cell, cell + step) for cell in active[flow[name] > 0]}
    assert ours == theirs


def test_a_contact_cuts_a_dipping_slab_as_the_formula_says(ensemble_of):
    """The top falls by 1 in 10, so a contact h below the crest leaves a wedge 10 h long."""
    top = -1500 - 5.0 * np.arange(9) * np.ones((3, 1))
    grid = CornerPointGrid.between(Grid((8, 2), cell=(50, 50)), top, top - 6, layers=3)
    ensemble = ensemble_of(grid, np.ones(grid.shape), porosity=(0, 0.25))
    for h in (3.3, 17.7):
        found = lithogen.volumes(
            ensemble, contact=1500 + h, water_saturation=0.2, volume_factor=1.6
        )
        bulk = 100 * 5 * (h**2 - max(h - 6, 0) ** 2)
        assert found.totals["bulk"][0] == pytest.approx(bulk, rel=1e-6)
        assert found.totals["oil"][0] == pytest.approx(bulk * 0.25 * 0.8 / 1.6, rel=1e-6)


def test_the_volume_above_a_contact_is_that_of_random_points(field, ensemble_of):
    low, high = field.bounds()
    points = np.random.default_rng(0).uniform(low, [*high[:2], high[2]], (200_000, 3))
    share = np.mean(field.locate(points)[1] & (points[:, 2] > -1622))
    found = lithogen.volumes(ensemble_of(field, sands(field)), contact=1622)
    assert found.totals["bulk"][0] == pytest.approx(share * np.prod(high - low), rel=0.02)


def test_contacts_and_saturations_go_by_the_closest_name(ensemble_of):
    zones = [lithogen.geology.Zone("Upper", 1, 2), lithogen.geology.Zone("Lower", 3, 4)]
    grid = CornerPointGrid.of(BOX).changed(zones=zones)
    sand = np.broadcast_to([[True], [False]], grid.shape)
    found = lithogen.volumes(
        ensemble_of(grid, sand, porosity=(0.1, 0.25)),
        regions=np.array([[1, 2, 2, 2]] * 2),
        contact={"upper": 1504, "1": 1517, "Lower/2": 1511},
        water_saturation={"shale": 0.9, "*": 0.2},
        volume_factor=2,
    )
    assert (found.zones, found.regions) == (("Upper", "Lower"), ("1", "2"))
    heights = np.array([[10, 3 * 4], [7, 3 * 1]])
    expected = 2500 * heights[..., None] * [0.1 * 0.1, 0.25 * 0.8] / 2
    np.testing.assert_allclose(found.by_part["oil"][0], expected, rtol=1e-6)


def test_net_rock_is_a_models_bodies_or_what_is_asked():
    ensemble = lithogen.load("fluvial3d").sample((16, 16, 8), n=1)
    counts, said = np.bincount(ensemble.facies.ravel()), []
    assert lithogen.volumes(ensemble, note=said.append).totals["net"][0] == counts[1:].sum()
    assert "Net rock is levee, channel" in said[0] and "no porosity" in said[1]
    assert lithogen.volumes(ensemble, reservoir="channel").totals["net"][0] == counts[2]
    porosity = {"background": 0.05, "levee": 0.15, "channel": 0.25}
    for limit, net in ((0.2, counts[2]), ("<0.2", counts[:2].sum())):
        found = lithogen.volumes(ensemble, porosity=porosity, cutoff={"porosity": limit})
        assert found.totals["net"][0] == net


def test_a_body_that_was_named_as_the_background_is_not_net():
    zone = {"model": "fluvial3d", "names": {"background": "mud", "levee": "mud"}}
    study = lithogen.run({"grid": {"size": [24, 24, 6]}, "zones": {"Z": zone}}, n=1)
    channel = next(facies.code for facies in study.legend if facies.name == "channel")
    assert lithogen.volumes(study).totals["net"] == pytest.approx((study.facies == channel).sum())


def test_connection_crosses_a_fault_to_another_layer_and_stops_at_the_contact(ensemble_of):
    top = np.array([[-100, -100, -102, -102]])
    grid = CornerPointGrid.between(Grid((4, 1)), top, top - 4, layers=4)
    sand = np.zeros(grid.shape, bool)
    sand[1, 0], sand[3, 0, 2:] = True, True
    wells = Wells([(0.5, 0.5, -102.5), (0.5, 0.5, -100.5)], [4, 0], names=["A", "Dry"])
    ensemble, said = ensemble_of(grid, sand, wells), []
    asked = {"reservoir": "sand", "note": said.append}
    found = lithogen.volumes(ensemble, connected_to=["A", "Dry"], **asked)
    assert (found.totals["net"][0], found.totals["connected_net"][0]) == (6, 4)
    assert said[-1].wells == ("Dry",)
    found = lithogen.volumes(ensemble, connected_to="New=3.5,0.5", **asked)
    assert found.totals["connected_net"][0] == 6
    found = lithogen.volumes(ensemble, connected_to="New=3.5,0.5", contact=102.5, **asked)
    assert found.totals["connected_net"][0] == 2


def test_p90_is_the_low_member_and_the_contact_drives_the_spread(ensemble_of):
    ensemble = replace(ensemble_of(BOX, sands(BOX, 21)), members=np.arange(21) + 100)
    ensemble = replace(ensemble, drawn={"A.azimuth": np.r_[np.nan, np.arange(20.0)]})
    found = lithogen.volumes(ensemble, contact="uniform:1502:1518")
    depths = found.drawn["contact"]
    np.testing.assert_allclose(found.totals["bulk"], 20_000 * (depths - 1500))
    ordered = 100 + np.argsort(depths)
    assert [one.member for one in found.percentiles.values()] == ordered[[2, 10, 18]].tolist()
    assert list(found.drivers) == ["contact", "A.azimuth"]
    assert found.drivers["contact"] == pytest.approx(1)
    alone = lithogen.volumes(ensemble.member(107), contact="uniform:1502:1518")
    assert alone.totals["bulk"][0] == found.totals["bulk"][7]


def test_the_regions_of_a_coarse_grid_serve_the_fine_one(field, ensemble_of, tmp_path):
    grid_file, _ = ensemble_of(field, sands(field)).save(tmp_path / "a.grdecl")
    grid_file.write_text(grid_file.read_text() + "FIPNUM\n 96*1 480*2 /\n")
    fine = refined(field, (50, 40), 2)
    found = lithogen.volumes(ensemble_of(fine, sands(fine)), regions=f"{grid_file}:FIPNUM")
    top = field.volumes()[-1][field.mask[-1]].sum()
    assert found.by_part["bulk"][0, :, 0].sum() == pytest.approx(top, rel=1e-4)


def test_a_map_has_volumes_in_its_layer_and_a_continuous_model_has_cutoffs():
    ensemble = lithogen.load("delta").sample((16, 8), n=1)
    (name,) = (band.name for band in ensemble.bands)
    level = float(np.median(ensemble.values))
    found = lithogen.volumes(ensemble, layer=(100, 4), contact=103, cutoff={name: level})
    assert found.totals["net"][0] == 3 * (ensemble.values >= level).sum()
    with pytest.raises(InputError, match="Give `layer`"):
        lithogen.volumes(ensemble, contact=103)


CASE = """
realizations = 5
grid = { size = [16, 16, 4], origin = [0, 0, -1520], cell = [50, 50, 5] }
zones.Sands = { model = "channels3d" }
output = { files = ["a.npz"], porosity = { background = 0.05, channel = 0.25 } }
volumes = { contact = "uniform:1505:1515", water_saturation = 0.2, volume_factor = 1.25 }
"""


def test_the_command_takes_the_cases_table_and_writes_what_it_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(CASE)
    assert main(["run", "a.toml"]) == main(["volumes", "a.npz", "-o", "v.csv"]) == 0
    assert "P90 is the low case" in capsys.readouterr().out
    parts, members = (
        list(csv.DictReader(Path(name).read_text().splitlines()))
        for name in ("v.csv", "v.members.csv")
    )
    depths = lithogen.Ensemble.load("a.npz").drawn["contact"]
    for row, depth in zip(members, depths, strict=True):
        assert float(row["bulk"]) == pytest.approx(800**2 * (depth - 1500))
        assert float(row["oil"]) == pytest.approx(float(row["net"]) * 0.25 * 0.8 / 1.25)
        own = [float(part["oil"]) for part in parts if part["member"] == row["member"]]
        assert sum(own) == pytest.approx(float(row["oil"]))
    assert [row["rank"] for row in members if "P50" in row["case"]] == ["3"]
    assert Path("v.spread.png").stat().st_size > 10_000
    matched = replace(lithogen.Ensemble.load("a.npz"), drawn={"contact": np.full(5, 1507.0)})
    np.testing.assert_allclose(lithogen.volumes(matched).totals["bulk"], 800**2 * 7)
    assert np.ptp(lithogen.volumes(matched, contact="uniform:1505:1510").totals["bulk"]) > 0
    assert "contact" not in lithogen.volumes("a.npz", contact=1510).drawn
    assert main(["volumes", "a.npz", "--connected-to", "X", "-o", "w.csv"]) == 1
    assert not list(tmp_path.glob("w*"))
    Path("a.toml").write_text(CASE.replace("uniform:1505:1515", "-1510"))
    assert main(["run", "a.toml", "--check"]) == 1
    assert "so give 1510" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"contact": -1510}, "minus the elevation, so give 1510"),
        ({"contact": 460}, "nothing is above"),
        ({"contact": "deep"}, "Give a number"),
        ({"contact": {"North": 1510}}, "names 'North'"),
        ({"contact": {"1": 1510}, "regions": np.array([[1, 2, 2, 2]] * 2)}, "no `contact` for 2"),
        ({"water_saturation": 20, "volume_factor": 1}, "from 0 to 1"),
        ({"water_saturation": 0.2, "volume_factor": 0}, "above 0"),
        ({"water_saturation": 0.2, "volume_factor": 1}, "needs a porosity"),
        ({"water_saturation": 0.2, "porosity": {"*": 0.2}}, "needs `volume_factor`"),
        ({"volume_factor": 1.2, "porosity": {"*": 0.2}}, "needs `water_saturation`"),
        ({"cutoff": {"porosity": 10}, "porosity": {"*": 0.2}}, "Give a fraction"),
        ({"cutoff": {"vsh": 0.4}}, "properties are none"),
        ({"reservoir": ["chalk"]}, "names 'chalk'"),
        ({"connected_to": ["A-9"]}, "no well 'A-9'"),
        ({"connected_to": ["New=900,0"]}, "outside the grid"),
        ({"rank_by": "oil"}, "one of bulk, net"),
        ({"contacts": 1510}, "no keyword 'contacts'"),
    ],
)
def test_bad_input_is_refused(ensemble_of, keywords, message):
    with pytest.raises(InputError, match=message):
        lithogen.volumes(ensemble_of(BOX, sands(BOX)), **keywords)


def test_a_contact_below_the_grid_gets_a_warning(ensemble_of):
    said = []
    found = lithogen.volumes(ensemble_of(BOX, sands(BOX)), contact=4950, note=said.append)
    assert found.totals["bulk"][0] == 400_000
    assert any(isinstance(one, Caution) and "cuts nothing" in one for one in said)
