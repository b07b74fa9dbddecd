"""Rules of the design that hold for the whole source."""

import argparse
import pickle
from graphlib import TopologicalSorter

import grimp
import pytest

import lithogen
from lithogen import InputError, keywords, messages
from lithogen.cli import main
from lithogen.messages import Caution, Understood
from lithogen.options.text import as_options
from lithogen.rpc.v1 import lithogen_pb2 as pb
from lithogen.study.case import as_keys
from tests.release import record


def test_imports_have_no_cycle():
    """Imports inside functions count, and so do those that are only for types."""
    graph = grimp.build_graph("lithogen", "train", "export", "serve", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_a_declared_keyword_is_an_option_a_key_and_a_field_of_the_proto():
    options, keys = record.options(record.parser_of("lithogen.cli")), record.case_keys()["zones"]
    fields = pb.ConditionRealizationsRequest.DESCRIPTOR.fields_by_name
    for name, keyword in keywords.by_name(keywords.REQUEST).items():
        assert name in keys
        assert name in fields
        assert (f"condition {keyword.option}" in options) == (keyword.form.parsing is not None)


def test_one_fault_names_a_keyword_an_option_or_a_key(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rock = {"porosity": {"*": 0.2}, "rock_range": [5, 5]}
    with pytest.raises(InputError, match=r"^`rock_range` needs a distribution"):
        lithogen.load("strebelle").sample((8, 8), n=1).save("a.grdecl", **rock)
    assert main(["sample", "--porosity", "*=0.2", "--rock-range", "5", "5", "-o", "a.grdecl"]) == 1
    assert "error: --rock-range needs a distribution" in capsys.readouterr().err
    case = {"grid": {"size": [8, 8]}, "zones": {"A": {"model": "strebelle"}}, "output": rock}
    with pytest.raises(InputError, match=r"^The case: `rock_range` needs a distribution"):
        lithogen.run(case)


@pytest.mark.parametrize(
    ("python", "option", "key"),
    [
        ('`depth_unit="ft"`', "--depth-unit ft", '`depth_unit = "ft"`'),
        ("`skip_outside=True`", "--skip-outside", "`skip_outside = true`"),
        ("`facies={'a b': 1}`", "--facies 'a b'=1", '`facies = { "a b" = 1 }`'),
        ("`soft_points`", "--soft", "`soft_points`"),
        ("`grid_from`", "--grid-from", "`file`"),
        ("`no_such`, `n=(`", "`no_such`, `n=(`", "`no_such`, `n=(`"),
    ],
)
def test_a_keyword_is_spelled_for_its_reader(python, option, key):
    parser = record.parser_of("lithogen.cli")
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    assert messages.respelled(python, as_options(commands.choices["condition"])) == option
    assert messages.respelled(python, as_keys) == key


def test_warnings_that_say_the_same_are_joined_and_name_each_well_once():
    said = [
        messages.in_zone(Caution("Logs are off.", "Check them.", wells), zone)
        for zone, wells in (("Upper", "ABA"), ("Lower", "BC"))
    ]
    notes, warnings = messages.split([*said, "z is depth.", Understood("z is depth.")])
    assert notes == ("z is depth.",)
    assert warnings == ("Zones Upper, Lower: Logs are off. Wells: A, B, C. Check them.",)
    assert pickle.loads(pickle.dumps(warnings[0])).wells == ("A", "B", "C")


def test_a_second_file_for_one_option_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["sample", "--soft", "a.csv", "--soft", "b.csv", "-o", "a.npz"])
    assert "takes one file, not a.csv and b.csv" in capsys.readouterr().err
