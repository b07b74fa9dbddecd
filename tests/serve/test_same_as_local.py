"""A server gives what the library gives, to Python, the command line and Node."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lithogen
from lithogen.conditioning.methods import METHODS
from lithogen.rpc.realizations import join
from lithogen.rpc.v1 import lithogen_pb2 as pb
from tests.serve.support import GRID, MODEL, WAIT, assert_same, message

LARGE = (2100, 2000)
"""More than 4 MiB of facies."""


def outcome(work):
    try:
        return work()
    except lithogen.LithogenError as error:
        return type(error), str(error), getattr(error, "field", None)


def test_conditioning(remote, local, wells):
    ensemble = remote.condition(wells, GRID, n=12, seed=2**63 - 1, start=5)
    assert type(remote) is type(local)
    assert (remote.name, remote.legend) == (local.name, local.legend)
    assert_same(ensemble, local.condition(wells, GRID, n=12, seed=2**63 - 1, start=5))
    assert (ensemble.diagnostics["wells_honoured"] == len(wells)).all()


def test_warnings_about_strained_wells(remote, local):
    cells = np.argwhere(np.ones((6, 6))) * 4
    board = lithogen.Wells(cells + 0.5, cells.sum(axis=1) // 4 % 2)
    ensembles = [m.condition(board, (24, 24), 3, options={"steps": 1}) for m in (remote, local)]
    assert ensembles[0].warnings
    assert_same(*ensembles)


@pytest.mark.parametrize(
    "more",
    [
        {"soft_points": lithogen.SoftPoints(GRID.to_world([[3, 3], [30, 9]]), [0.9, 0.1])},
        {"probability_map": np.tile(np.linspace(0, 1, 40), (24, 1)), "soft_neutral": 0.4},
        {"proportion": 0.35},
        {"active": np.tri(24, 40, 20)},
        *({"method": name, "options": {"steps": 20}} for name in METHODS),
    ],
    ids=lambda more: more.get("method", next(iter(more))),
)
def test_other_data_and_methods(remote, local, more):
    well = lithogen.Wells(GRID.to_world([[5.5, 10.5]]), [1])
    ours, theirs = (
        outcome(lambda m=m: m.condition(well, GRID, 2, **more)) for m in (remote, local)
    )
    if isinstance(theirs, tuple):
        assert ours == theirs
    else:
        assert_same(ours, theirs)


def test_decoding_gives_the_ensemble_back(remote, local, wells):
    ensemble = remote.condition(wells, GRID, n=3)
    decoded = remote.decode(ensemble.latents, GRID, wells)
    np.testing.assert_array_equal(decoded.facies, ensemble.facies)
    assert_same(decoded, local.decode(ensemble.latents, GRID, wells))


def test_restarting_with_a_new_well(remote, local, wells):
    ensemble = local.condition(wells, GRID, n=3, start=4)
    new = lithogen.Wells(GRID.to_world([[0.5, 0.5]]), [1])
    assert_same(remote.update(ensemble, new, seed=3), local.update(ensemble, new, seed=3))


def test_other_callers_change_nothing(remote, local, wells):
    with ThreadPoolExecutor(6) as pool:
        ensembles = list(pool.map(lambda seed: remote.condition(wells, GRID, 3, seed), range(6)))
    for seed, ensemble in enumerate(ensembles):
        assert_same(ensemble, local.condition(wells, GRID, 3, seed))


@pytest.mark.parametrize(
    ("rows", "more"),
    [
        (lithogen.Wells([[99, 1]], [1], ["wells.csv line 7"]), {}),
        (lithogen.Wells([[1, 1], [1, 1]], [0, 1]), {}),
        (None, {"method": ""}),
        (None, {"options": {"nope": 1}}),
    ],
)
def test_errors_are_the_same(remote, local, rows, more):
    ours, theirs = (
        outcome(lambda m=m: m.condition(rows, (8, 8), 1, **more)) for m in (remote, local)
    )
    assert ours[1:] == theirs[1:]
    assert issubclass(ours[0], lithogen.InputError) and issubclass(theirs[0], lithogen.InputError)


def test_the_models_are_listed(server, stub, local):
    with lithogen.Client(server.address) as client:
        assert client.models() == [MODEL]
        with pytest.raises(lithogen.ModelError, match=f"no model granite. Choose .*{MODEL}"):
            client.load("granite")
        model = client.load(MODEL)
    with pytest.raises(lithogen.ServerError, match="closed"):
        model.sample(n=1)
    listed = {each.name: each for each in stub.ListModels(pb.ListModelsRequest()).models}[MODEL]
    header = next(stub.ConditionRealizations(message())).header
    assert listed == header.model
    assert (listed.axes, listed.inactive_code) == (2, -1)
    assert listed.checksum == local.sample((8, 8), 1).provenance["model_checksum"]


def test_the_command_line(server, tmp_path):
    (tmp_path / "w.csv").write_text("x,y,facies\n562350,6225850,1\n564050,6226350,0\n")

    def condition(name, *more):
        command = [sys.executable, "-X", "importtime", "-m", "lithogen", "condition"]
        command += [tmp_path / "w.csv", "--model", MODEL, "-n", "2", "-o", tmp_path / name]
        command += ["--grid", "24", "16", "--origin", "562000", "6225400", "--cell", "100", "100"]
        done = subprocess.run([*command, *more], capture_output=True, text=True, timeout=WAIT)
        assert done.returncode == 0, done.stderr[-2000:]
        return lithogen.Ensemble.load(tmp_path / name), "grpc" in done.stderr

    here, imported_grpc = condition("here.npz")
    there, _ = condition("there.npz", "--server", server.address)
    assert here.provenance.pop("command") != there.provenance.pop("command")
    assert_same(here, there)
    assert not imported_grpc


def test_a_large_grid_passes_the_default_message_limit(remote, local):
    large = remote.sample(LARGE, n=1)
    assert large.facies.nbytes > 4 * 2**20
    assert_same(large, local.sample(LARGE, n=1))


def test_a_caller_can_state_the_reliability_of_a_log(stub, local):
    points, names = [[2.5, 3.5], [11.5, 8.5]], ["A", "B"]
    rows = {"x": [2.5, 11.5], "y": [3.5, 8.5], "facies": [1, 1], "names": names}
    call = stub.ConditionRealizations(message(n=30, wells=rows, reliability={"B": 0.6}))
    drawn = [one.cells for one in join(part for each in call for part in each.realizations)]
    wells = lithogen.Wells(points, [1, 1], names=names)
    np.testing.assert_equal(
        drawn, local.condition(wells, (16, 12), 30, reliability={"B": 0.6}).cells
    )
    assert {cells[8, 11] for cells in drawn} == {0, 1}
