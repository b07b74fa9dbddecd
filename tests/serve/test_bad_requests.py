"""Wrong requests get a status that names the field, and leave the server well."""

import math

import grpc
import numpy as np
import pytest
from grpc import StatusCode
from hypothesis import given, settings
from hypothesis import strategies as st

import lithogen
from benchmarks.serving import Server
from lithogen.models.folder import BUNDLED
from lithogen.rpc import arrays
from lithogen.rpc.v1 import lithogen_pb2 as pb
from tests.serve.support import MODEL, WAIT, indices, message, refused

NAN, INF = math.nan, math.inf
SIZE = [16, 12]
CONDITION = "/lithogen.v1.LithogenService/ConditionRealizations"
LIMITS = {"cells": 10_000, "wells": 2000, "soft-points": 5, "realizations": 3, "steps": 5000}


@pytest.fixture(scope="module")
def server():
    limits = [f"--max-{name}={value}" for name, value in LIMITS.items()]
    with Server("--model", MODEL, "--max-request-mib=1", *limits) as running:
        yield running
        assert running.process.poll() is None
        assert '"level": "error"' not in running.log


@pytest.fixture(scope="module")
def latent_shape(local):
    return local.sample(SIZE, 1).latents.values.shape[1:]


def grid(**changes):
    return {"grid": {"size": SIZE} | changes}


def rows(count=1, **changes):
    return {"x": [1] * count, "y": [1] * count, "facies": [1] * count} | changes


def soft(count=1, **changes):
    return {"x": [1] * count, "y": [1] * count, "probability": [0.5] * count} | changes


def array(value, dtype, shape=SIZE[::-1]):
    return arrays.write(np.full(shape, value, dtype))


def assert_refused(error, field, code=StatusCode.INVALID_ARGUMENT):
    assert error.code() == code, error.details()
    assert dict(error.trailing_metadata())["lithogen-field"] == field
    assert error.details().startswith(f"{field}: ")


CASES = [
    ("grid.size", {"grid": None}),
    ("grid.size", grid(size=[-4, 4])),
    ("grid.size", grid(size=[4, 4, 4])),
    ("grid.size", grid(size=[2**31 - 1] * 2)),
    ("grid.size", grid(size=[1] * 100_000)),
    ("grid.size", grid(size=[101, 100])),
    ("grid.size", grid(size=[10_000, 1])),
    ("grid.origin", grid(origin=[NAN, 0])),
    ("grid.origin", grid(origin=[0])),
    ("grid.cell", grid(cell=[0, 1])),
    ("grid.rotation", grid(rotation=INF)),
    ("n", {"n": 0}),
    ("n", {"n": -1}),
    ("n", {"n": 4}),
    ("seed", {"seed": -1}),
    ("start", {"start": 2**62}),
    ("method", {"method": "é" * 100_000}),
    ("options", {"options": {"nope": 1}}),
    ("options", {"options": {"steps": NAN}}),
    ("options", {"options": {"steps": 5001}}),
    ("options", {"options": {str(number): 1 for number in range(1000)}}),
    ("wells", {"wells": rows(x=[NAN])}),
    ("wells", {"wells": rows(x=[1e308])}),
    ("wells", {"wells": rows(2, facies=[0, 1])}),
    ("wells", {"wells": rows(2001)}),
    ("wells", {"wells": rows(2000, x=[99] * 2000, labels=["ø" * 200] * 2000)}),
    ("wells.y", {"wells": rows(y=[])}),
    ("wells.z", {"wells": rows(z=[1, 2])}),
    ("wells.facies", {"wells": rows(facies=[1, 1])}),
    ("wells.facies", {"wells": rows(facies=[7])}),
    ("wells.labels", {"wells": rows(labels=["a", "b"])}),
    ("earlier_wells", {"earlier_wells": rows(2001)}),
    ("earlier_wells.facies", {"earlier_wells": rows(facies=[])}),
    ("soft_points", {"soft_points": soft(6)}),
    ("soft_points.probability", {"soft_points": soft(probability=[NAN])}),
    ("proportion", {"proportion": 0}),
    ("soft_neutral", {"soft_neutral": NAN}),
    ("probability_map", {"probability_map": array(1e300, "f8")}),
    ("probability_map", {"probability_map": array(0.5, "f4", SIZE)}),
    ("probability_map.type", {"probability_map": {"type": 99}}),
    ("active", {"active": array(0, "u1")}),
    ("active.shape", {"active": {"type": pb.DATA_TYPE_UINT8, "shape": [-1, -1], "data": b"1"}}),
    ("active.data", {"active": {"type": pb.DATA_TYPE_UINT8, "shape": [2**31 - 1] * 8}}),
    ("latents.values.type", {"latents": {}}),
]


@pytest.mark.parametrize(("field", "changes"), CASES, ids=[field for field, _ in CASES])
def test_the_field_is_named(stub, field, changes):
    assert_refused(refused(stub.ConditionRealizations(message(**changes))), field)


@pytest.mark.parametrize(
    ("field", "count", "value", "offset"),
    [
        ("latents", 4, 0, 0),
        ("latents.values", 1, NAN, 0),
        ("latents.values", 1, -3e38, 0),
        ("latents.offsets", 1, 0, -1),
    ],
)
def test_bad_latents(stub, latent_shape, field, count, value, offset):
    values, offsets = array(value, "f4", (count, *latent_shape)), array(offset, "i4", (count, 2))
    latents = {"values": values, "offsets": offsets}
    request = pb.DecodeLatentsRequest(model=MODEL, latents=latents, **grid())
    assert_refused(refused(stub.DecodeLatents(request)), field)


def test_nothing_to_decode(stub):
    request = pb.DecodeLatentsRequest(model=MODEL, **grid())
    assert_refused(refused(stub.DecodeLatents(request)), "latents")


@pytest.mark.parametrize("name", ["", "fluvial", str(BUNDLED / MODEL), "x" * 100_000], ids=range(4))
def test_a_model_is_a_served_name_and_never_a_path(stub, name):
    error = refused(stub.ConditionRealizations(message(model=name)))
    assert_refused(error, "model", StatusCode.NOT_FOUND)
    assert error.details().endswith(f"Choose {MODEL}.")


def test_the_limits_are_stated_and_can_be_reached(stub):
    stated = {name.replace("-", "_"): value for name, value in LIMITS.items()}
    listed = stub.ListModels(pb.ListModelsRequest()).limits
    sizes = {"request_bytes": 2**20, "unpacked_bytes": 2**29, "process_bytes": 2**33}
    assert listed == pb.Limits(**stated, **sizes, prepare_seconds=600)
    full = message(n=3, wells=rows(2000), options={"steps": 5000}, **grid(size=[100, 100]))
    assert list(indices(stub.ConditionRealizations(full))) == [0, 1, 2]


def test_a_request_that_is_too_large(stub, remote, latent_shape):
    error = refused(stub.ConditionRealizations(message(method="x" * 2**20)))
    assert error.code() == StatusCode.RESOURCE_EXHAUSTED
    assert "grpc-retry-pushback-ms" not in dict(error.trailing_metadata())
    count = 2**20 // math.prod(latent_shape)
    latents = lithogen.Latents(np.zeros((count, *latent_shape)), [[0, 0]] * count)
    with pytest.raises(lithogen.InputError, match="fewer latents"):
        remote.decode(latents, SIZE)


def test_bytes_that_are_no_message(channel):
    assert_refused(refused(channel.unary_stream(CONDITION)(b"\x0a\x01\xff")), "request")
    assert_refused(refused(channel.stream_stream(CONDITION)(iter(()))), "request")


def assert_answered(call):
    try:
        assert list(call)[-1].realizations
    except grpc.RpcError as error:
        assert error.code() in (StatusCode.INVALID_ARGUMENT, StatusCode.NOT_FOUND), error.details()
        assert error.details().startswith(dict(error.trailing_metadata())["lithogen-field"])


def some(**entries):
    """One to three of the fields, since a request that is wrong all over gets no further."""
    names = st.lists(st.sampled_from(sorted(entries)), min_size=1, max_size=3, unique=True)
    return names.flatmap(lambda chosen: st.fixed_dictionaries({n: entries[n] for n in chosen}))


floats = st.floats(0, 12) | st.floats(0, 1) | st.floats()
int32 = st.integers(-1, 20) | st.integers(-(2**31), 2**31 - 1)
int64 = st.integers(-1, 3) | st.integers(-(2**63), 2**63 - 1)
pairs = st.lists(floats, min_size=2, max_size=2) | st.lists(floats, max_size=4)
columns = {"x": pairs, "y": pairs, "z": pairs, "labels": st.lists(st.text(), max_size=3)}
any_wells = some(**columns, facies=st.lists(int32, max_size=3), values=pairs, low=pairs).map(
    lambda c: rows(2, **c)
)
any_array = some(type=int32, shape=st.lists(int32, max_size=9), data=st.binary()) | st.builds(
    lambda value, dtype: arrays.write(np.resize(np.frombuffer(value, dtype), SIZE[::-1])),
    st.binary(min_size=8, max_size=8),
    st.sampled_from(["u1", "i4", "f4", "f8"]),
)
any_grid = some(size=st.lists(int32, max_size=4), origin=pairs, cell=pairs, rotation=floats)
shared = {
    "grid": any_grid.map(lambda changes: grid(**changes)["grid"]),
    "wells": any_wells,
    "active": any_array,
    "start": int64,
    "tolerance": floats,
    "latents": some(values=any_array, offsets=any_array),
}


@settings(max_examples=200)
@given(
    some(
        **shared,
        n=int64,
        seed=int64,
        method=st.text() | st.just("decode"),
        options=st.dictionaries(st.text() | st.just("steps"), floats, max_size=2),
        soft_points=some(**columns, probability=pairs).map(lambda c: soft(2, **c)),
        probability_map=any_array,
        soft_neutral=floats,
        proportion=floats,
        earlier_wells=any_wells,
    )
)
def test_any_request_is_answered_or_refused_by_field(stub, changes):
    assert_answered(stub.ConditionRealizations(message(**changes), timeout=WAIT))


@settings(max_examples=100)
@given(some(**shared), st.floats(-1e4, 1e4) | floats)
def test_any_decoding_is_answered_or_refused_by_field(stub, latent_shape, changes, value):
    latents = {"values": array(value, "f8", (1, *latent_shape)), "offsets": array(0, "i4", (1, 2))}
    request = pb.DecodeLatentsRequest(**{"model": MODEL, "latents": latents} | grid() | changes)
    assert_answered(stub.DecodeLatents(request, timeout=WAIT))


@given(st.binary(max_size=12), st.integers(0, 50))
def test_any_damaged_message_is_answered_or_refused_by_field(channel, damage, at):
    data = message(wells=rows()).SerializeToString()
    call = channel.unary_stream(CONDITION, None, pb.ConditionRealizationsResponse.FromString)
    assert_answered(call(data[:at] + damage + data[at + len(damage) :], timeout=WAIT))
