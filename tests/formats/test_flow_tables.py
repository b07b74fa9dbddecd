"""Observations and predictions, as simulators and calibration programs write them."""

import pytest

from lithogen import InputError
from tests.flow_data import read_flow_data

OBSERVED = "name,value,error\nw1,10,1\nw2,20,2\n"
PREDICTED = "realization,w2,w1\n0,21,11\n1,22,12\n"
RIGHT = [[[11, 21], [12, 22]], [10, 20], [1, 2]]
TIMED = "well,time,value,error\nw1,5,10,1\nw1,10,20,2\n"


def read(put, observed=OBSERVED, predicted=PREDICTED, members=(0, 1), bad_rows="refuse"):
    told = []
    if "{" in predicted:
        paths = [
            put(predicted.format(11 + n, 21 + n), f"run{m}.out") for n, m in enumerate(members)
        ]
    else:
        paths = put(predicted, "p.csv")
    found = read_flow_data(paths, put(observed, "o.csv"), None, members, told.append, bad_rows)
    return [values.tolist() for values in found], " ".join(told)


@pytest.mark.parametrize(
    "observed",
    [
        "Name;Value (m);Std dev (cm);\nW1;10,0;100;\nW2;20,0;200;\n",
        "well,date,value,error\nw1,2020-01-01,10,1\nw2,2020-01-01,20,2\n",
        "site,sampled,head,sd\nw1,May,10,1\nw2,May,20,2\n",
        "name,sim,obs,residual,sigma\nw1,3,10,7,1\nw2,4,20,16,2\n",
        "name,value,error\nw1,10,10 %\nw2,20,2\n",
        "name,value,Error (%)\nw1,10,10\nw2,20,10\n",
        "name,value (barrels),error (barrels)\nw1,10,1\nw2,20,2\n",
        "name,value,error (fraction)\nw1,10,0.1\nw2,20,0.1\n",
        "name,value,Relative std\nw1,10,0.1\nw2,20,0.1\n",
        "name,value,error,kind\nw1,10,10,percent\nw2,20,2,absolute\n",
        "id,Messstelle,head_obs,error\n7,w1,10,1\n8,w2,20,2\n",
        "name,value,rel_error\nw1,10,0.1\nw2,20,0.1\n",
        "LABEL,VALUE,ERROR,ERROR_MODE,ERROR_MIN\nw1,10,0.01,RELMIN,1\nw2,20,2,ABS,\n",
        "name,value,error\n-,[bar],[bar]\nw1,10,1\nw2,20,2\n",
        "Heads of May\nname,value,error\n,m,m\nw1,10,1\nw2,20,2\n",
    ],
)
def test_every_way_to_write_observations_gives_the_same(put, observed):
    assert read(put, observed)[0] == RIGHT


@pytest.mark.parametrize(
    ("predicted", "left_out"),
    [
        ("time,W2,W1,W3\n1.0,{1},{0},5\n", "'time'"),
        ("name,value,model,x\nw2,20,{1},0\nw1,10,{0},0\n", "'value'"),
        ("run,w2,w1,w3\n1,22,12,0\n0,21,11,0\n", "'w3'"),
        ("real,Date,W2 (m),W1 (m),\n1,May,22,12,\n0,May,21,11,\n", "'Date'"),
        (
            " MODEL OUTPUTS AT END OF OPTIMISATION ITERATION NO. 3:-\n\n"
            "Name Group Measured Modelled Residual Weight\nw2 h 20 {1} 0 1\nw1 h 10 {0} 0 1\n",
            "'Measured'",
        ),
        (
            '"SIMULATED EQUIVALENT" "OBSERVED VALUE" "OBSERVATION NAME"\n{1} 20 w2\n{0} 10 w1\n',
            "'OBSERVED VALUE'",
        ),
    ],
)
def test_predictions_go_by_name_and_the_rest_is_named(put, predicted, left_out):
    found, notes = read(put, predicted=predicted)
    assert found == RIGHT
    assert left_out in notes


@pytest.mark.parametrize(
    "predicted",
    [
        "time,W1\n5.0,{0}\n7.5,0\n1.0E+01,{1}\n",
        "well,time,value\nw1,10,{1}\nw1,5,{0}\n",
        "member,w1_10,w1:5\n0,21,11\n1,22,12\n",
    ],
)
def test_a_series_goes_by_name_and_time(put, predicted):
    assert read(put, TIMED, predicted)[0] == RIGHT


def test_members_keep_their_numbers_and_position_is_said(put):
    found, notes = read(put, predicted="{0}\n{1}\n", members=(3, 8))
    assert found == RIGHT
    assert "go by position" in notes


@pytest.mark.parametrize(
    ("observed", "predicted", "message"),
    [
        (OBSERVED, "member,w1,w2,w2\n0,1,2,3\n", "'w2' twice"),
        ("name,value,error\n", PREDICTED, "has no rows"),
        (OBSERVED, "member,a,b\n0,1,2\n", "no 'w1', 'w2' and has 'a', 'b'"),
        (OBSERVED, "member,w1,w2\n0,1,2\n1,dry,2\n", "p.csv line 3 has 'dry'"),
        (OBSERVED, "time,w1,w2\n1,{0},{1}\n2,{0},{1}\n", "no 'w1', 'w2' and has 'w1 1'"),
        ("name,value,error\nq (A),1,1\n", "member,q (B)\n0,1\n", "has no 'q .A.'"),
        ("name,value,error (95%)\nw1,1,1\n", PREDICTED, "one standard deviation"),
        ("name,value,error (variance)\nw1,1,1\n", PREDICTED, "one standard deviation"),
        (OBSERVED, "name,value,fit\nw1,10,{0}\nw2,20,{1}\n", "equal the observations"),
        ("name,value,error\nw1,10,some\n", PREDICTED, "o.csv line 2 has the error 'some'"),
        ("name,value,value,error\nw1,1,2,1\n", PREDICTED, "could each be the observed"),
        ("name,value (m),error\nw1,1,1\n", "name,value (ft)\nw1,{0}\n", "is not in m"),
        ("name,value (bar),error (psi)\nw1,1,1\n", PREDICTED, "bar.*psi"),
    ],
)
def test_what_is_unclear_is_refused(put, observed, predicted, message):
    with pytest.raises(InputError, match=message):
        read(put, observed, predicted)


def test_names_that_are_numbers_are_matched_under_any_title(put):
    observed = "Pegel,value (bar),error\n101,10,1\n102,20,2\n"
    assert read(put, observed, "member,102 (bar),101 (bar)\n0,21,11\n1,22,12\n")[0] == RIGHT


def test_bad_rows_are_all_listed_and_can_be_skipped(put):
    observed = "name,value,error\nw0,dry,1\nw1,10,1\nw3,5,0\nw2,20,2\nw4,1,2,3\n"
    with pytest.raises(InputError, match=r"(?s)line 2 has 'dry'.*line 4 .*line 6 .*bad_rows"):
        read(put, observed)
    found, notes = read(put, observed, PREDICTED + "base,20,10\n", bad_rows="skip")
    assert found == RIGHT
    assert "o.csv line 2, 4, 6." in notes
    assert "p.csv line 4." in notes
