"""Flow data from the files that OPM Flow and MODFLOW 6 really write, and from ERT's and PEST's."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from lithogen import InputError
from lithogen.formats.points.flow import read_observations
from lithogen.messages import Caution
from tests.flow_data import read_flow_data

DECK = """RUNSPEC\nDIMENS\n3 2 2 /\nOIL\nWATER\nMETRIC\nSTART\n1 JAN 2030 /\nWELLDIMS\n2 2 1 2 /
{output}\nGRID\nDX\n12*100 /\nDY\n12*100 /\nDZ\n12*5 /\nTOPS\n6*2000 /\nPORO\n12*0.2 /
PERMX\n12*{k} /\nPERMY\n12*100 /\nPERMZ\n12*10 /\nPROPS\nSWOF\n0.2 0 1 0\n0.8 0.6 0 0 /
PVTW\n200 1 4e-5 0.5 0 /\nPVCDO\n200 1.1 1e-4 2 0 /\nDENSITY\n850 1000 1 /\nROCK\n200 5e-5 /
SOLUTION\nEQUIL\n2000 200 3000 0 /\nSUMMARY\nFOPT\nWOPR\n/\nGOPT\n'G' /\nRPR\n1 /\nBPR\n3 1 2 /\n/
COPR\n'P-1' /\n/\nSCHEDULE\nWELSPECS\n'INJ' 'G' 1 1 1* WATER /\n'P-1' 'G' 3 2 1* OIL /\n/
COMPDAT\n'*' 2* 1 2 OPEN 2* 0.2 /\n/\nWCONINJE\n'INJ' WATER OPEN BHP 2* 230 /\n/
WCONPROD\n'P*' OPEN BHP 5* 170 /\n/
DATES\n1 FEB 2030 /\n1 FEB 2030 '07:20:00' /\n1 JAN 2060 '07:20:00' /\n/\nEND
"""
ERT = """-- Tests; of {February}
SUMMARY_OBSERVATION RATE { VALUE = 80; ERROR = 4; DATE = 01/02/2030; KEY = WOPR:P-1;
    LOCALIZATION { EAST = 250; NORTH = 150; RADIUS = 900; }; };
SUMMARY_OBSERVATION LATER
{
    VALUE = 2500;  -- sm3
    ERROR = 0.1; ERROR_MODE = REL;
    DATE  = 2030-02-01T07:20:00;
    KEY   = FOPT;
};
SUMMARY_OBSERVATION P { VALUE=200; ERROR=.01; ERROR_MODE=RELMIN; ERROR_MIN=3; DAYS=31; KEY=RPR:1; };
SUMMARY_OBSERVATION B { VALUE=-190; ERROR=.1; ERROR_MODE=RELMIN; HOURS=744; KEY=BPR:3,1,2; };
SUMMARY_OBSERVATION C { VALUE=0; ERROR=.1; ERROR_MODE=RELMIN; DAYS=31; KEY=COPR:P-1:3,2,2; };
SUMMARY_OBSERVATION G { VALUE=1; ERROR=2; DATE=2060-01-01T07:20:00; KEY=GOPT:G; };
"""
STEPS = {"WOPR:P-1": 0, "FOPT": 1, "RPR:1": 0, "BPR:3,1,2": 0, "COPR:P-1:3,2,2": 0, "GOPT:G": 2}


def run(program, folder, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    alone = os.environ | {"OMP_NUM_THREADS": "1"}
    return subprocess.run([program, *arguments], cwd=folder, env=alone, capture_output=True).stdout


def read(predicted, observed, members=range(2), error=None):
    notes = []
    return *read_flow_data(predicted, observed, error, members, notes.append), notes


@pytest.fixture(scope="module")
def flow_runs(tmp_path_factory):
    """Runs in ERT's folders, each in another form of summary, and OPM's own reading of them."""
    root, expected = tmp_path_factory.mktemp("flow"), []
    for member, output in enumerate(["UNIFOUT", "", "UNIFOUT\nFMTOUT"]):
        folder = root / f"realization-{member}" / "iter-0" / "model"
        folder.mkdir(parents=True)
        (folder / f"A-{member}.DATA").write_text(DECK.format(output=output, k=50 + member % 2 * 99))
        run("flow", folder, f"A-{member}.DATA")
        for binary in folder.glob("*.SMSPEC"):
            lines = run("summary", folder, "-r", binary.name, *STEPS).decode().strip().split("\n")
            expected.append(np.loadtxt(lines[-3:])[list(STEPS.values()), range(len(STEPS))])
    # That reader takes no text, so the last run repeats the first.
    return root, np.array(expected)[[0, 1, 0]]


@pytest.mark.parametrize("pattern", ["realization-*", "realization-*/iter-0/model/*SMSPEC"])
def test_summaries_give_what_opms_own_reader_does(flow_runs, put, pattern):
    root, expected = flow_runs
    predicted, values, errors, _ = read(root / pattern, put(ERT, "obs.txt"), range(3))
    assert predicted == pytest.approx(expected, rel=1e-5) and expected[1, 0] > 1.5 * expected[0, 0]
    assert values.tolist() == [80, 2500, 200, -190, 0, 1]
    assert errors == pytest.approx([4, 250, 3, 19, 0.1, 2])


@pytest.mark.parametrize(
    "observed",
    [
        "name,key,date,value\na,WOPR:P-1,2030-02-01,1\nb,FOPT,1.2.2030 07:20,1\n",
        "well,keyword,date,time,value\nP-1,WOPR,1 FEB 2030,,1\n,FOPT,1 FEB 2030,07:20,1\n",
        "vector,days,value\nwopr:p-1,31,1\nFOPT,31.305556,1\n",
        {"WOPR:P-1 2030-02-01": 1, "FOPT 2030-02-01 07:20:00": 1},
    ],
)
def test_a_table_names_a_summarys_vectors_and_times(flow_runs, put, observed):
    root, expected = flow_runs
    observed = put(observed) if isinstance(observed, str) else observed
    assert read(root / "real*", observed, range(3), 1)[0] == pytest.approx(
        expected[:, :2], rel=1e-5
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("FOPT,2030-02-02", "nothing then: the nearest is 2030-02-01 07:20:00 or 2060"),
        ("FOPT,2030-02-01 07:21", "nothing then"),
        ("FOPT,2030-01-02", "nothing then"),  # The simulator chose to stop here, between reports.
        ("FOPT,2070-01-01", "No member.*ends at 2060"),
        ("FOPT,01/02/2030", "unclear"),
        ("FOPT,", "has no time"),
        ("WOPR:P-2,2030-02-01", "no 'WOPR:P-2'. The nearest that it has: 'WOPR:P-1'"),
    ],
)
def test_no_other_time_or_vector_stands_in(flow_runs, put, row, message):
    with pytest.raises(InputError, match=message):
        read(flow_runs[0] / "real*", put(f"name,date,value\n{row},1\n"), range(3), 1)


def test_a_summary_that_is_cut_anywhere_is_a_failed_member(flow_runs, put, tmp_path):
    root = Path(shutil.copytree(flow_runs[0], tmp_path / "runs"))
    observed = put(ERT, "obs.txt")
    (root / "realization-3").mkdir()
    for path in (*root.glob("*-0/*/*/*SM[RS]*"), *root.glob("*-2/*/*/*.FUNSMRY")):
        whole = path.read_bytes()
        for length in (0, 7, 30, len(whole) // 2, len(whole) - 6):
            path.write_bytes(whole[:length])
            predicted, _, _, notes = read(root / "realization-*", observed, range(5))
            is_text = path.suffix == ".FUNSMRY"
            assert np.isnan(predicted).all(axis=1).tolist() == [not is_text, 0, is_text, 1, 1]
            assert isinstance(notes[-1], Caution) and path.stem in notes[-1]
        path.write_bytes(whole)


def modflow(folder, head, iterations=50, calendar="START_DATE_TIME 2021-10-01T06:00:00"):
    """Five cells between heads of 10 and `head`, which rises by 4 after a day. Time is in hours."""
    periods = {f"period {n + 1}": f"1 1 1 10\n1 1 5 {head + 4 * n}" for n in range(2)}
    sizes = "\n".join(f"{name}\nCONSTANT 1" for name in ("DELR", "DELC", "TOP"))
    files = {
        "mfsim.nam": {
            "timing": "TDIS6 a.tdis",
            "models": "GWF6 a.nam a",
            "exchanges": "",
            "solutiongroup 1": "IMS6 a.ims a",
        },
        "a.tdis": {
            "options": f"TIME_UNITS hours\n{calendar}",
            "dimensions": "NPER 2",
            "perioddata": "24 3 1.3\n48 2 1",
        },
        "a.ims": {"nonlinear": f"OUTER_DVCLOSE 1e-9\nOUTER_MAXIMUM {iterations}"},
        "a.nam": {"packages": "DIS6 a.dis\nIC6 a.ic\nNPF6 a.npf\nCHD6 a.chd\nOBS6 a.obs"},
        "a.dis": {"dimensions": "NLAY 1\nNROW 1\nNCOL 5", "griddata": f"{sizes}\nBOTM\nCONSTANT 0"},
        "a.ic": {"griddata": "STRT\nCONSTANT 0"},
        "a.npf": {"griddata": "ICELLTYPE\nCONSTANT 0\nK\nCONSTANT 1"},
        "a.chd": {"dimensions": "MAXBOUND 2", **periods},
        "a.obs": {
            "continuous FILEOUT heads.csv": "w1 head 1 1 2\nw-2 head 1 1 3",
            "continuous FILEOUT more3.bsv BINARY": "w3 head 1 1 4",
        },
    }
    folder.mkdir()
    for name, blocks in files.items():
        parts = (f"BEGIN {key}\n{body}\nEND {key.split()[0]}\n" for key, body in blocks.items())
        (folder / name).write_text("".join(parts))
    run("mf6", folder)


@pytest.mark.parametrize(
    "observed",
    [
        "well,time,head\nw1,24,1\nW-2,72,1\nw3,48,1\n",
        "well,time (days),head\nw1,1,1\nW-2,3,1\nw3,2,1\n",
        "well,x,y,date,head\nw1,1,2,2021-10-02 06:00,1\nW-2,1,2,2021-10-04T06:00,1\n"
        "w3,1,2,03.10.2021 06:00,1\n",
        "name,value\nw1_24,1\nw_2_72.0,1\nw3_48,1\n",
    ],
)
def test_modflows_heads_are_those_of_a_straight_line(tmp_path, put, observed):
    for member, head in ((0, 14), (2, 22)):
        modflow(tmp_path / f"run{member}", head)
    for pattern in ("run*", ["run*/heads.csv", "run*/*.bsv"]):
        paths = [tmp_path / one for one in np.atleast_1d(pattern)]
        predicted = read(paths, put(observed), range(3), 1)[0]
        np.testing.assert_allclose(predicted, [[11, 14, 16], [np.nan] * 3, [13, 18, 22]])


def test_modflow_runs_that_failed_are_named(tmp_path, put):
    modflow(tmp_path / "run0", 14)
    modflow(tmp_path / "run1", 14, iterations=1)
    text = (tmp_path / "run0" / "heads.csv").read_text()
    first = "".join(text.splitlines(keepends=True)[:2])
    dry = first.split("\n")[0] + "\n6.015037593985,11.0,-0.10000000E+31\n"
    for member, content in enumerate([first[:-18], dry, first.split("\n")[0], first], 2):
        (tmp_path / f"run{member}").mkdir()
        put(content, f"run{member}/heads.csv")
    observed = put("well,time,head\nw-2,6.015037594,1\n")
    predicted, _, _, notes = read(tmp_path / "run*/heads.csv", observed, range(6), 1)
    np.testing.assert_allclose(predicted.ravel(), [12, np.nan, np.nan, np.nan, np.nan, 12])
    assert "4 run(s)" in notes[-1] and "normal termination" in notes[-1] and "dry" in notes[-1]


def test_modflow_is_not_shifted_to_a_date(tmp_path, put):
    for member in range(2):
        modflow(tmp_path / f"a{member}", 14)
        modflow(tmp_path / f"b{member}", 14, calendar="")
    observed = put("well,date,head\nw1,2021-10-02,1\n")
    with pytest.raises(InputError, match=r"nearest is 2021-10-01 19:50:05 or 2021-10-02 06:00"):
        read(tmp_path / "a*", observed, error=1)
    with pytest.raises(InputError, match="START_DATE_TIME"):
        read(tmp_path / "b*", observed, error=1)
    with pytest.raises(InputError, match="is one run"):
        read(tmp_path / "a0", observed, error=1)


def test_erts_general_observations_pick_lines_of_bare_numbers(put, tmp_path):
    put("1.5 0.25\n25 5\n5 1\n", "values.txt")
    text = "GENERAL_OBSERVATION A { DATA = D; INDEX_LIST = 0,3-4; OBS_FILE = values.txt; };\n"
    text += "GENERAL_OBSERVATION B { DATA = D; INDEX_LIST = 1; VALUE = 7; ERROR = 2; };"
    for member, count in enumerate((6, 4)):
        put("\n".join(map(str, range(10, 10 + count))), f"result{member}.out")
    predicted, values, errors, _ = read(tmp_path / "result*", put(text, "obs"))
    np.testing.assert_array_equal(predicted, [[10, 13, 14, 11], [np.nan] * 4])
    assert (values.tolist(), errors.tolist()) == ([1.5, 25, 5, 7], [0.25, 5, 1, 2])
    with pytest.raises(InputError, match="several results"):
        read(tmp_path / "result*", put(text.replace("D;", "E;", 1), "obs"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ERROR = 4;", "", "line 2: .*'RATE' has no ERROR"),
        ("ERROR = 4;", "ERROR = 4", "KEY = VALUE"),
        ("ERROR = 4;", "ERROR = 4,500;", "Give a number"),
        ("ERROR = 4;", "ERROR = 4; ERORR_MODE = REL;", "extra 'ERORR_MODE'"),
        ("= REL;", "= PERCENT;", "line 4: .*Give ABS"),
        ("0; ERROR=.1; ERROR_MODE=RELMIN; DAYS", "0; ERROR=.1; ERROR_MODE=REL; DAYS", "above zero"),
        ("HOURS=744", "RESTART=1", "no RESTART"),
        ("01/02/2030", "02/30/2030", "Write it as"),
        ("LATER", "RATE", "'RATE' twice"),
        ("GOPT:G; };", "GOPT:G;", "breaks off"),
        ("-- Tests", "HISTORY_OBSERVATION FOPR; --", "line 1 has 'HISTORY_OBSERVATION'"),
    ],
)
def test_a_fault_in_erts_file_is_named_with_its_line(put, old, new, message):
    with pytest.raises(InputError, match=message):
        read_observations(put(ERT.replace(old, new)), None, [].append)


CONTROL = """pcf
* control data
restart estimation
* observation groups
heads
regul_k
* observation data
h1   1.0D+01  2.0   heads  # By the river.
h0   1e30     0.0   less_than
++ies_num_reals(2)
102  20       0.25  heads
k1   0        1     regul_k
* model command line
run 1 2 3
"""
TABLE = (
    "obsnme,obsval,weight,obgnme,standard_deviation\nh1,10,2,heads,\nh0,,0,heads,1\n102,20,9,h,4\n"
)
RESIDUALS = """ MODEL OUTPUTS AT END OF OPTIMISATION ITERATION NO.   3:-

 Note that weights in the following table are those used in this iteration.

 Name  Group  Measured  Modelled  Residual  Weight  Weight*Measured  Weight*Modelled  Measurement_sd
 H1    heads  10.00000  {0:.6E}   1.000000  2.0000  20.00000         0.000000         0.5000000
 h0    heads  5.000000  6.000000  1.000000  0.0000  0.000000         0.000000         na
 102   heads  20.00000  {1:.6E}   1.000000  0.2500  5.000000         0.000000         4.000000
"""
ENSEMBLES = (
    "real_name,h0,h1,102\n0,5,11,21\n2,5,13,23\nbase,5,9,9\n",
    "run_id,input_run_id,failed_flag,phi,H1,102\n0,2,0,1,13,23\n1,1,1,-1e10,-1e10,-1e10\n"
    "2,0,0,1,11,21\n",
)


@pytest.mark.parametrize(
    "observed",
    [
        CONTROL,
        TABLE,
        RESIDUALS.format(1, 2),
        "pcf version=2\n* observation data external\nOBS.csv\n",
    ],
    ids=["control", "table", "residuals", "external"],
)
def test_pests_weights_are_inverse_deviations(put, tmp_path, observed):
    put(TABLE, "obs.csv")
    for member in (0, 2):
        (tmp_path / f"run{member}").mkdir()
        put(RESIDUALS.format(11 + member, 21 + member), f"run{member}/case.res")
    put(RESIDUALS.format(0, 0), "run0/case.rei")
    tables = [put(text, f"case.{n}.obs.csv") for n, text in enumerate(ENSEMBLES)]
    for source in (tmp_path / "run*", *tables):
        predicted, values, errors, _ = read(source, put(observed, "case.pst"), range(3))
        np.testing.assert_array_equal(predicted, [[11, 21], [np.nan] * 2, [13, 23]])
        assert (values.tolist(), errors.tolist()) == ([10, 20], [0.5, 4])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.0   less", "1.0   less", "line 9: .* is a bound"),
        ("heads\nregul", "heads cov.mat\nregul", "covariance matrix"),
        ("0.25", "-1", "weight of 0 or more"),
        ("0.25", "", "line 11 has no"),
        ("102", "H1", "twice"),
    ],
)
def test_what_pest_means_otherwise_is_refused(put, old, new, message):
    with pytest.raises(InputError, match=message):
        read_observations(put(CONTROL.replace(old, new)), None, [].append)
