"""Reading and blocking property logs, and refusing bad ones before anything is drawn."""

import numpy as np
import pandas as pd
import pytest

from lithogen.errors import InputError
from tests.properties.cases import SIZE, cells_of, code, drilled, filled, logged, run, said

LAS = """~V
VERS. 2.0 :
WRAP. NO :
~W
NULL. -999.25 :
WELL. A-1 :
XWELL.m 0.5 :
YWELL.m 0.5 :
EKB.m 2 :
~C
DEPT.m :
{curve} :
~A
0.25 {0}
0.75 {1}
1.25 {2}
1.75 -999.25
"""


def column(values, name="porosity", header="v", **table):
    """Block a log of equal steps in one cell."""
    heights = (np.arange(len(values)) + 0.5) / len(values)
    wells = pd.DataFrame({"well": "A", "x": 0.5, "y": 0.5, "elevation": heights, header: values})
    tables = {name: {"log": header, **table}}
    return run(filled((1, 1, 1), wells, **tables)).properties[name].item()


@pytest.mark.parametrize(
    ("name", "table", "mean"),
    [
        ("grade", {}, 37),
        ("permeability", {}, 10),
        ("conductivity", {}, 10),
        ("vertical_permeability", {}, 3 / 1.11),
        ("permeability", {"average": "arithmetic"}, 37),
    ],
)
def test_each_property_has_its_own_mean(name, table, mean):
    assert column([1, 10, 100], name, **table) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("name", "header", "table", "values", "mean"),
    [
        ("porosity", "PHI (%)", {}, [20, 30], 0.25),
        ("porosity", "PHI [p.u.]", {}, [20, 30], 0.25),
        ("porosity", "PHI", {"unit": "percent"}, [20, 30], 0.25),
        ("porosity", "PHI (v/v)", {}, [0.2, -999.25, 0.3], 0.25),
        ("porosity", "PHI", {"limits": [0, 0.4]}, [-0.1, 0.3], 0.15),
        ("porosity", "PHI", {"limits": [0, 0.22]}, [0.2, 0.3], 0.22),
        ("permeability", "K (D)", {}, [1, 4], 2000),
        ("permeability", "Perm_darcy", {}, [1, 4], 2000),
        ("permeability", "K (m2)", {}, [9.869233e-13] * 2, 1000),
        ("permeability", "K (mD)", {}, [0, 1, 8], 2),
        ("permeability", "K", {}, ["<0.01", "100"], 1),
        ("conductivity", "logK", {"unit": "log10"}, [-5, -3], 1e-4),
    ],
)
def test_units_nulls_and_limits(name, header, table, values, mean):
    assert column(values, name, header, **table) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("name", "header", "values", "message"),
    [
        ("porosity", "PHI", [22, 31], 'is a fraction, and row 2 .* has 31.*unit = "percent"'),
        ("porosity", "PHI (%)", [0.2] * 6, "said to be in percent, but never exceeds 1"),
        ("porosity", "PHI", [0.2, -1, 0.3], "row 2 .* porosity of -1.*`missing`"),
        ("permeability", "K", [10, -2], "permeability of -2.*log10"),
        ("permeability", "K", [0, 0], "Every sample of permeability is 0"),
        ("porosity", "PHI", [-999, -999], "no row with a position and a value of PHI"),
        ("porosity", "PHI", ["0.2", "tight"], "'tight' in column 'PHI', which is no number"),
    ],
)
def test_impossible_samples_are_refused(name, header, values, message):
    with pytest.raises(InputError, match=message):
        column(values, name, header)


def test_las_files_may_differ_in_name_and_unit(tmp_path):
    (tmp_path / "a.las").write_text(LAS.format(20, 30, 12, curve="PHIE.%"))
    other = LAS.replace("XWELL.m 0.5", "XWELL.m 1.5").replace("A-1", "A-2")
    (tmp_path / "b.las").write_text(other.format(0.1, 0.2, 0.3, curve="PHIT.V/V"))
    case = filled((2, 1, 2), str(tmp_path / "*.las"), porosity={"log": ["PHIT", "PHIE"]})
    values = run(case).properties["porosity"].ravel()
    assert values == pytest.approx([0.12, 0.3, 0.25, 0.15])
    case["properties"]["porosity"]["log"] = "PHIT"
    assert "Some wells have no PHIT log, and were left out. Well: A-1" in said(run(case))


def test_only_samples_of_the_cells_own_facies_count_also_from_another_file(tmp_path):
    (tmp_path / "beds.csv").write_text(
        "well,x,y,elevation,from,to,facies\n"
        "A,0.5,0.5,2,0,0.7,sand\nA,0.5,0.5,2,0.7,2,shale\nB,1.5,0.5,2,0,2,sand\n"
    )
    plugs = [(1.9, 0.3), (1.7, 0.2), (1.5, 0.25), (1.29, 0.02), (0.5, 0.05)]
    rows = "".join(f"A,0.5,0.5,{z},{value}\n" for z, value in plugs)
    (tmp_path / "cores.csv").write_text(f"well,x,y,elevation,CPOR\n{rows}")
    (tmp_path / "case.toml").write_text(
        '[grid]\nsize = [2, 1, 2]\n[wells]\nfiles = "beds.csv"\n[zones.All]\nmodel = "gaussian"\n'
        '[properties.porosity]\nlog = "CPOR"\nwells = { files = "cores.csv" }\n'
    )
    ensemble = run(tmp_path / "case.toml")
    assert ensemble.properties["porosity"][0, :, 0, 0] == pytest.approx([0.05, 0.25], abs=0.001)
    assert "without 1 that have another facies than their cell" in said(ensemble)


def test_a_facies_that_wins_no_cell_has_the_values_of_its_thin_beds():
    wells = drilled(4)
    thick = pd.concat([wells.assign(elevation=wells.elevation + up) for up in (-0.25, 0)])
    streaks = wells.assign(elevation=wells.elevation + 0.25, facies="coal", PHIT=0.01)
    ensemble = run(logged(pd.concat([thick, streaks]), porosity={"log": "PHIT"}))
    model = ensemble.petrophysics.zones["Main"].models["porosity"][code(ensemble, "coal")]
    assert model.quantiles == pytest.approx(0.01)
    assert "the histogram of its 32 thin bed(s) in Main" in said(ensemble)
    assert ensemble.properties["porosity"][0][cells_of(wells)] == pytest.approx(wells.PHIT)


def test_intervals_count_by_their_lengths_in_the_cell():
    assays = {"well": "A", "x": 0.5, "y": 0.5, "elevation": 2, "from": [0, 0.25], "to": [0.25, 2]}
    case = filled((1, 1, 2), pd.DataFrame(assays | {"Au": [5, 1]}), gold={"log": "Au"})
    assert run(case).properties["gold"].ravel() == pytest.approx([1, 2])


def test_a_saturation_is_weighted_by_pore_volume():
    rows = {"well": "A", "x": 0.5, "y": 0.5, "elevation": [0.25, 0.75]}
    wells = pd.DataFrame(rows | {"Sw": [0.2, 0.8], "PHI": [0.3, 0.1]})
    case = filled((1, 1, 1), wells, water_saturation={"log": "Sw"}, porosity={"log": "PHI"})
    assert run(case).properties["water_saturation"].item() == pytest.approx(0.35)


def test_a_saturation_across_a_contact_gets_a_warning_whose_advice_works():
    wells = drilled()
    wells = wells.assign(
        elevation=wells.elevation - 108, Sw=np.where(wells.elevation < 3, 1, wells.PHIT)
    )
    case = filled(SIZE, wells, water_saturation={"log": "Sw"})
    case["grid"]["origin"] = (0, 0, -108)
    assert "seem to cross a contact" in said(run(case))
    case["properties"]["water_saturation"]["wells"] = {"depth": [0, 105]}
    assert run(case).properties["water_saturation"].max() < 0.4


def test_a_log_of_few_cells_follows_one_of_many():
    wells = drilled()
    cored = wells.assign(KLOG=wells.KLOG.where(wells.index < 64))
    ensemble = run(logged(cored, permeability={"log": "KLOG"}, porosity={"log": "PHIT"}), 2)
    rest = wells[64:].query("facies == 'sand'")
    drawn = np.log(ensemble.properties["permeability"][:, *cells_of(rest)]).mean(axis=0)
    assert np.corrcoef(drawn, rest.PHIT)[0, 1] > 0.6


NORMAL = {"distribution": "normal:5:1"}


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        ({"porosity": {"log": "PHIE"}}, "No well has the log 'PHIE'.*PHIT"),
        ({"porosity": {"logs": "PHIT"}}, "unknown key 'logs'. Did you mean 'log'"),
        ({"porosity": {}}, "no `log`, and no `distribution` for"),
        ({"Porosity": {"log": "PHIT"}}, "Call the property Porosity porosity"),
        ({"poro": {"log": "PHIT"}}, "Call the property poro porosity"),
        ({"a b": NORMAL}, "name is a letter"),
        ({"longname1": NORMAL, "longname2": NORMAL}, "Files keep eight letters"),
        ({"porosity": {"log": "PHIT", "mean": 25}}, "mean porosity must run from 0 to 1"),
        ({"porosity": {"log": "PHIT", "limits": [0, 35]}}, "fractions and not percentages"),
        ({"porosity": {"log": "PHIT", "limits": [0, 0.3], "mean": 0.5}}, "reaches a mean of"),
        ({"porosity": {"log": "PHIT", "unit": "darcy"}}, "unit is fraction or percent"),
        ({"porosity": {"log": "PHIT", "ranges": [5, 5]}}, r"\[properties.porosity\], ranges are 3"),
        ({"porosity": {"log": "PHIT", "trend": "up"}}, "trend is one of"),
        ({"porosity": {"log": "PHIT", "trend": [0.1, 0.2]}}, "Give each facies its own trend"),
        ({"porosity": {"log": "PHIT", "kv_kh": 0.1}}, "kv_kh is for a permeability"),
        ({"porosity": {"log": "PHIT", "facies": {"snad": {}}}}, "names the facies 'snad'"),
        ({"porosity": {"log": "PHIT", "facies": {"sand": 0.2}}}, "facies holds tables"),
        ({"porosity": {"log": "PHIT", "zones": {"Top": {}}}}, "The zones are Main"),
        ({"a": NORMAL | {"correlation": {"b": 0.5}}}, "correlation names 'b'"),
        ({"a": NORMAL | {"correlation": {"b": 80}}, "b": NORMAL}, "number from -1 to 1, not '80'"),
        (
            {"a": NORMAL | {"correlation": {"b": 0.5}}, "b": NORMAL | {"correlation": {"a": 0.6}}},
            "both 0.5 and 0.6",
        ),
        (
            {
                "porosity": {"log": "PHIT"},
                "permeability": {"log": "KLOG"},
                "a": NORMAL | {"correlation": {"porosity": 0.9, "permeability": -0.9}},
            },
            "correlations of a are impossible.* between porosity and permeability",
        ),
    ],
)
def test_a_wrong_case_is_refused_and_writes_nothing(properties, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(logged(drilled(4), **properties), output=tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


def test_a_property_is_given_in_one_table():
    case = filled((2, 2), vertical_permeability=NORMAL) | {"output": {"permeability": {"*": 1}}}
    with pytest.raises(InputError, match="Keep to one table"):
        run(case)


def test_logs_that_miss_the_grid_or_the_statement_are_told_of():
    wells = drilled(4)
    with pytest.raises(InputError, match="None of the 32 values of PHIT"):
        run(filled(SIZE, wells.assign(elevation=wells.elevation + 50), porosity={"log": "PHIT"}))
    with pytest.raises(InputError, match="no files to read the log of porosity from"):
        run(filled(SIZE, porosity={"log": "PHIT"}))
    far = {"log": "PHIT", "distribution": "normal:0.4:0.01"}
    assert "disagree with what the case states" in said(run(filled(SIZE, wells, porosity=far)))
