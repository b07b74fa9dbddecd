"""Modelled properties in files, which other libraries read back, and in the report."""

import numpy as np
import pytest

import lithogen
from lithogen.errors import InputError
from lithogen.properties import member_properties
from tests.properties.cases import SIZE, drilled, filled, logged, run


@pytest.fixture(scope="module")
def study():
    case = logged(
        drilled(),
        porosity={"log": "PHIT", "mean": "normal:0.17:0.01"},
        permeability={"log": "KLOG", "kv_kh": 0.1},
        conductivity={"distribution": "lognormal:5:2"},
        Vshale_total={"distribution": "uniform:0:1"},
    )
    return run(case, 2)


@pytest.fixture(scope="module")
def rock(study):
    return member_properties(study, 1)


def test_a_single_members_roff_has_fixed_names_of_real_numbers(study, rock, tmp_path):
    """ERT refuses a discrete parameter, and a name of over eight letters."""
    xtgeo = pytest.importorskip("xtgeo")
    (path,) = study.member(1).save(tmp_path / "a.roff")
    for name, values in {
        "PORO": rock["porosity"],
        "poro_0001": rock["porosity"],
        "PERMY": rock["permeability"],
        "PERMZ": 0.1 * rock["permeability"],
        "VSHALE_T": rock["Vshale_total"],
        "FACIES": study.facies[1],
    }.items():
        read = xtgeo.gridproperty_from_file(path, name=name)
        assert not read.isdiscrete
        assert read.values.data.T[::-1] == pytest.approx(values)
    assert xtgeo.gridproperty_from_file(path, name="facies_0001").isdiscrete
    assert b"PORO" not in study.save(tmp_path / "b.roff")[0].read_bytes()


def test_a_decks_include_has_only_what_a_simulator_takes(study, rock, tmp_path):
    xtgeo = pytest.importorskip("xtgeo")
    study.save(tmp_path / "a.grdecl")

    def keywords(name):
        return [line for line in (tmp_path / name).read_text().splitlines() if line[:1].isalpha()]

    assert keywords("a_0001.inc") == ["PORO", "PERMX", "PERMY", "PERMZ"]
    assert keywords("a_0001.grdecl") == ["FACIES", "PORO", "PERMX", "PERMY", "PERMZ", "VSHALE_T"]
    grid = xtgeo.create_box_grid(SIZE)
    read = xtgeo.gridproperty_from_file(
        tmp_path / "a_0001.grdecl", "grdecl", name="PORO", grid=grid
    )
    assert read.values.data.T[::-1] == pytest.approx(rock["porosity"], rel=1e-6)


def test_modflow_gslib_and_geotiff_hold_them(study, rock, tmp_path):
    tifffile = pytest.importorskip("tifffile")
    for name in ("a.mf6", "a.npf", "a.gslib", "a.tif"):
        study.save(tmp_path / name)
    array = np.loadtxt(tmp_path / "a_0001.k.mf6").reshape(SIZE[::-1])[::-1, ::-1]
    assert array == pytest.approx(rock["conductivity"])
    assert not list(tmp_path.glob("*permeability.mf6"))
    assert np.array_equal(tifffile.imread(tmp_path / "a_0001.porosity.tif"), rock["porosity"])
    lines = (tmp_path / "a.gslib").read_text().splitlines()
    names = lines[2 : 2 + int(lines[1])]
    columns = dict(zip(names, np.loadtxt(lines[2 + len(names) :]).T, strict=True))
    assert np.array_equal(columns["facies_0001"], study.facies[1].ravel())
    assert columns["permz_0001"] == pytest.approx(rock["vertical_permeability"].ravel())


def test_settings_choose_among_them_and_replace_them(study, rock, tmp_path):
    vtk = pytest.importorskip("vtk")
    settings = {"properties": ["porosity", "permeability"], "porosity": {"*": 0.5}, "kv_kh": 2}
    reader = vtk.vtkXMLImageDataReader()
    reader.SetFileName(str(study.save(tmp_path / "a.vti", **settings)[0]))
    reader.Update()
    arrays = reader.GetOutput().GetCellData()
    assert arrays.GetArray("k_0001") is None
    assert arrays.GetArray("poro_0001").GetRange() == (0.5, 0.5)
    assert np.array(arrays.GetArray("permz_0001")) == pytest.approx(
        2 * rock["permeability"].ravel()
    )
    with pytest.raises(InputError, match="no property 'gold'"):
        study.save(tmp_path / "b.vti", properties=["gold"])


def test_the_released_distributions_keep_their_values_beside_modelled_ones(tmp_path):
    stated = {"permeability": {"sand": "lognormal:100:50"}, "rock_range": [4, 4], "kv_kh": 0.2}
    case = filled((12, 10), porosity={"distribution": "normal:0.2:0.02"}) | {"output": stated}
    mixed = run(case, output=tmp_path / "a.inc").properties
    assert list(mixed) == ["permeability", "porosity", "vertical_permeability"]
    assert np.array_equal(
        mixed["permeability"], run(case | {"properties": {}}).properties["permeability"]
    )
    assert "PORO" in (tmp_path / "a_0000.inc").read_text()


def test_a_single_job_writes_them_with_the_outputs_kv_kh(tmp_path):
    case = filled((2, 2), permeability={"distribution": 50}) | {"output": {"kv_kh": 0.2}}
    lithogen.run(case, realization=3, output=tmp_path / "a.inc")
    assert "PERMZ\n 4*10 /" in (tmp_path / "a.inc").read_text()


def test_the_report_shows_them_beside_the_logs(tmp_path):
    wells = drilled().query("elevation < 1").drop(columns="elevation")
    tables = {
        "porosity": {"log": "PHIT", "mean": "normal:0.17:0.01"},
        "permeability": {"log": "KLOG"},
    }
    page = run(filled(SIZE[:2], wells, **tables), 2).report(tmp_path / "a.html").read_text()
    for part in ("porosity", "porosity_histograms", "permeability_variograms", "cross_plots"):
        assert f'id="property_{part}"' in page
    assert f'<td>sand</td><td class="number">{len(wells)}</td>' in page
    assert "<td>porosity.mean</td><td>normal:0.17:0.01</td>" in page
