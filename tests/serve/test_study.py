"""`RunStudy` against `lithogen run`, and what a case and its files may reach."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import grpc
import numpy as np
import psutil
import pytest
import resfo
from grpc import StatusCode
from PIL import Image

import lithogen
from benchmarks.serving import Server
from lithogen.models.folder import BUNDLED
from lithogen.rpc import arrays, members
from lithogen.rpc.v1 import lithogen_pb2 as pb
from serve import confinement, settings, study
from serve.calls import Refusal
from tests.serve.support import WAIT, npm_package, refused, until

NX, NY, NZ = 12, 8, 12
SHALE, SAND = 10, 20
WELLS = {"A-1": (2, 3, [1, 2, 9]), "A-2": (NX - 3, NY - 2, [3, 8, 10])}
"""Each well's I and J, and the K of its sands, from 0. The Node example has the same study."""
CASE = """
[grid]
file = "grid.grdecl"

[wells]
files = ["logs"]
facies = { 10 = "background", 20 = "channel" }

[zones.Upper]
layers = "1:5"
model = "channels3d"
names = { background = "shale", channel = "sand" }

[zones.Seal]
layers = "6:7"
fill = "shale"

[zones.Lower]
layers = "8:12"
model = "channels3d"
names = { background = "shale", channel = "sand" }
azimuth = "uniform:60:120"

[output]
porosity = { shale = 0.05, sand = "normal:0.25:0.03" }
"""
FILLED = '[grid]\nsize = [4, 3]\n[zones.All]\nfill = "sand"\n'
BOX = "DIMENS\n4 3 2 /\nDX\n24*1 /\nDY\n24*1 /\nDZ\n24*1 /\nTOPS\n12*0 /\n"


@pytest.fixture(scope="module")
def server():
    limits = "--max-cells=1000000", "--max-process-mib=700", "--max-realizations=100000"
    with Server("--model", "channels3d", "gaussian", *limits) as running:
        yield running
        assert '"level": "error"' not in running.log


@pytest.fixture(scope="module")
def client(server):
    with lithogen.Client(server.address) as opened:
        yield opened


def geometry():
    """A grid with a fault, whose first row is in the north."""
    j, i = np.indices((NY + 1, NX + 1))
    coord = np.stack([np.dstack([25 * i, 25 * (NY - j), z + 0 * i]) for z in (1500, 1600)], 2)
    tops = np.repeat(1500 + 4 * (np.arange(NX) >= NX / 2), 2)
    zcorn = np.ceil(np.arange(2 * NZ) / 2)[:, None, None] + np.tile(tops, (2 * NY, 1))
    return {"COORD": coord.astype(float), "ZCORN": zcorn}


def grdecl(keywords):
    return "".join(f"{k}\n{' '.join(map(str, v.ravel()))} /\n" for k, v in keywords.items())


def logs():
    rows = [
        (name, 25 * (i + 0.5), 25 * (NY - j - 0.5), 1500 + 4 * (i >= NX / 2) + (at + 0.5) / 5, code)
        for name, (i, j, sands) in WELLS.items()
        for at in range(5 * NZ)
        for code in [SAND if at // 5 in sands else SHALE]
    ]
    return "well,x,y,tvdss,facies\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def keywords_of(path):
    """Read a GRDECL file of properties, by a parser of this test's own."""
    lines = [line for line in path.read_text().splitlines() if not line.startswith("--")]
    found = {}
    for name, *words in filter(None, map(str.split, " ".join(lines).split("/"))):
        runs = [word.rpartition("*") for word in words]
        found[name] = np.array([float(v) for count, _, v in runs for _ in range(int(count or 1))])
    return found


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """The case's file, whose deck includes a file of another folder, and what a local run gives."""
    folder = tmp_path_factory.mktemp("field")
    for name, text in {
        "cases/field.toml": CASE,
        "cases/grid.grdecl": f"DIMENS\n{NX} {NY} {NZ} /\nINCLUDE\n'../include/corners.inc' /\n",
        "include/corners.inc": grdecl(geometry()),
        "cases/logs": logs(),
    }.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    case = folder / "cases/field.toml"
    ensemble = lithogen.run(case, n=5, seed=7, output=folder / "out" / "field.grdecl")
    written = map(keywords_of, sorted((folder / "out").glob("field_0*[0-9].grdecl")))
    return case, ensemble, list(written)


def test_members_equal_the_files_that_a_local_run_writes(client, field):
    case, ensemble, written = field
    stream = client.run_study(case, n=5, seed=7)
    assert stream.legend == ensemble.legend
    assert [(facies.code, facies.name) for facies in stream.legend] == [(10, "shale"), (20, "sand")]
    assert (stream.rows_reversed, stream.layers_from_base, stream.n) == (True, False, 5)
    assert len(stream.notes) == len(ensemble.notes) > 0
    for position, (member, files) in enumerate(zip(stream, written, strict=True)):
        assert member.number == position
        np.testing.assert_array_equal(member.cells.ravel(), files["FACIES"])
        np.testing.assert_allclose(member.properties["porosity"].ravel(), files["PORO"], 1e-6)
        assert member.drawn == {name: drawn[position] for name, drawn in ensemble.drawn.items()}
        assert len(member.drawn) == 1
        for i, j, sands in WELLS.values():
            assert np.flatnonzero(member.cells[:, j, i] == SAND).tolist() == sands


def test_a_broken_stream_is_resumed(client, field, monkeypatch):
    case, _, written = field
    usual, starts = client._call, []

    class Breaking(grpc.RpcError):
        """A call that loses its connection after one member."""

        def __init__(self, call):
            self.cancel, self._call = call.cancel, call
            self.code, self.trailing_metadata = lambda: StatusCode.UNAVAILABLE, tuple

        def __iter__(self):
            for response in self._call:
                yield response
                if response.HasField("member"):
                    raise self

    def call(rpc, message, *timeout):
        if rpc != "RunStudy":
            return usual(rpc, message, *timeout)
        starts.append(message.start)
        return Breaking(usual(rpc, message))

    monkeypatch.setattr(client, "_call", call)
    taken = [member.cells.ravel() for member in client.run_study(case, n=2, seed=7, start=3)]
    np.testing.assert_array_equal(taken, [files["FACIES"] for files in written[3:]])
    assert starts == [3, 4]


def test_the_node_example_sends_arrays_and_gets_the_same(server, field, tmp_path):
    def node(model):
        command = ["node", npm_package("examples/node") / "client.js", "--server", server.address]
        command += [f"--model={model}", f"--nx={NX}", f"--ny={NY}", "--n=2", "--seed=7"]
        command += [f"--out={tmp_path / 'members.bin'}"]
        return subprocess.run(command, capture_output=True, text=True, timeout=WAIT)

    done = node("channels3d")
    assert done.returncode == 0, done.stderr
    cells = NX * NY * NZ
    taken = np.fromfile(tmp_path / "members.bin", [("facies", "i1", cells), ("rock", "<f4", cells)])
    np.testing.assert_array_equal(taken["facies"], [files["FACIES"] for files in field[2][:2]])
    np.testing.assert_allclose(taken["rock"], [files["PORO"] for files in field[2][:2]], 1e-6)
    done = node("granite")
    assert done.returncode == 1
    assert "NOT_FOUND: model:" in done.stderr


@pytest.mark.parametrize("upward", [False, True])
def test_an_array_comes_back_in_the_order_that_it_was_sent_in(stub, upward):
    keywords = geometry()
    if upward:
        keywords["ZCORN"] = keywords["ZCORN"][::-1].copy()
    mask = np.random.default_rng(0).integers(0, 2, (NZ, NY, NX), np.int8)
    case = '[grid]\nfile = "g"\n[zones.All]\nfill = 3\nactive = "cubes:NET"'
    files = [
        {"name": name, "arrays": {"size": [NX, NY, NZ], "keywords": written}}
        for name, given in (("g", keywords), ("cubes", {"NET": mask, "OTHER": 1 - mask}))
        for written in [{keyword: arrays.write(values) for keyword, values in given.items()}]
    ]
    *_, first, last = stub.RunStudy(pb.RunStudyRequest(case_toml=case, files=files, n=1), WAIT)
    assert (first.header.layers_from_base, first.header.rows_reversed) == (upward, True)
    expected = np.where(mask, 3, first.header.inactive_code)
    np.testing.assert_array_equal(members.joined([last.member]).cells, expected)


def test_a_dictionary_may_have_arrays_patterns_and_absolute_paths(client, tmp_path):
    (tmp_path / "a.csv").write_text("x,y,facies\n0.5,0.5,1\n2.5,3.5,2\n7.5,1.5,2\n5.5,4.5,1\n")
    # Only the world file beside this mask says that its active pixel covers eight columns.
    Image.fromarray(np.array([[1, 0]], np.uint8)).save(tmp_path / "mask.png")
    (tmp_path / "mask.pgw").write_text("8\n0\n0\n-6\n4\n3\n")
    zone = {"model": "gaussian", "active": tmp_path / "mask.png", "residual": {"ranges": [3, 3]}}
    case = {"grid": {"size": np.array([10, 6])}, "wells": {"files": str(tmp_path / "*.csv")}}
    case |= {"zones": {"All": zone}, "realizations": 3, "output": {"flip_y": True}}
    taken = [member.cells for member in client.run_study(case, start=1)]
    np.testing.assert_array_equal(taken, lithogen.run(case).cells[1:, ::-1])
    with pytest.raises(lithogen.InputError, match=r"no Grid\. Save it as a file"):
        client.run_study(case | {"grid": lithogen.Grid((10, 6))})


def test_properties_go_through_the_logs_that_were_sent(client, tmp_path):
    rng = np.random.default_rng(0)
    cells = rng.choice(24 * 16, 60, replace=False)
    codes = rng.integers(1, 3, 60)
    porosity = (0.1 * codes + rng.uniform(0, 0.05, 60)).round(3)
    rows = np.column_stack([cells % 24 + 0.5, cells // 24 + 0.5, codes, porosity])
    np.savetxt(tmp_path / "w.csv", rows, "%g", ",", header="x,y,facies,PHIT", comments="")
    case = {"grid": {"size": [24, 16]}, "wells": {"files": tmp_path / "w.csv"}}
    case |= {"zones": {"All": {"model": "gaussian"}}, "properties": {"porosity": {"log": "PHIT"}}}
    taken = [member.properties["porosity"] for member in client.run_study(case, n=2, start=3)]
    np.testing.assert_array_equal(taken, lithogen.run(case, n=5).properties["porosity"][3:])
    np.testing.assert_allclose(taken[0].flat[cells], porosity, atol=1e-3)


def test_a_large_member_crosses_in_small_messages():
    rng = np.random.default_rng(0)
    rock = {name: rng.random((3, 500, 400), np.float32) for name in ("porosity", "a", "b")}
    sent = members.Member(9, rock.pop("a"), rock, {"azimuth": 3.5, "model": "fluvial3d"})
    parts = [pb.Member.FromString(part.SerializeToString()) for part in members.split(sent)]
    assert [part.more for part in parts] == [True] * 6 + [False]
    assert max(part.ByteSize() for part in parts) < 1.01 * 2**20
    np.testing.assert_equal(vars(members.joined(parts)), vars(sent))


def test_memory_does_not_grow_with_the_members_and_a_cancel_ends_the_process(server, client):
    parent = psutil.Process(server.process.pid)

    def descendants():
        return set(parent.children(recursive=True))

    case = {"grid": {"size": [500, 400]}, "zones": {"All": {"fill": "sand"}}}
    case["output"] = {"porosity": {"sand": 0.2}}
    list(client.run_study(case, n=1))
    until(lambda: not server.metric("lithogen_calls_running"))
    before = descendants()
    with client.run_study(case, n=100_000) as stream:
        (child,) = descendants() - before
        used = []
        for member in stream:
            if member.number in (40, 240):  # 200 MB go by between the two.
                used.append(child.memory_info().rss + parent.memory_info().rss)
            if len(used) == 2:
                break
    assert used[1] - used[0] < 30e6
    until(lambda: descendants() == before and not server.metric("lithogen_calls_running"))


def attempt(stub, case, files=None, **more):
    sent = [{"name": name, "content": data} for name, data in (files or {}).items()]
    return stub.RunStudy(pb.RunStudyRequest(case_toml=case, files=sent, **{"n": 1} | more), WAIT)


@pytest.mark.parametrize(
    ("field", "cause", "case", "more"),
    [
        ("case_toml", "no case", "", {}),
        ("case_toml", "not valid TOML", "[grid", {}),
        ("case_toml", "limit is 1,000,000", FILLED.replace("4, 3", "99999, 99999"), {}),
        (
            "case_toml",
            "limit is 1,000,000",
            "[grid]\nsize = [101, 100]\ntop = 9\nbase = 0\nlayers = 100\n[zones.A]\nfill = 1",
            {},
        ),
        ("case_toml", "limit is 100,000", f"realizations = 100001\n{FILLED}", {"n": None}),
        ("case_toml", "none starts at 100", FILLED, {"n": None, "start": 100}),
        (
            "case_toml",
            "zone All: There is no method 'x'",
            '[grid]\nsize = [4, 3, 2]\n[zones.All]\nmodel = "channels3d"\nmethod = "x"',
            {},
        ),
        ("n", "not 0", FILLED, {"n": 0}),
        ("start", "not -1", FILLED, {"start": -1}),
        ("case_name", "relative path", FILLED, {"case_name": "../case.toml"}),
        ("files", "relative path", FILLED, {"files": {"a/../../b": b"1"}}),
        ("files", "named twice", FILLED, {"files": {"case.toml": b"1"}}),
        ("files", "named twice", FILLED, {"files": {"a": b"1", "a/b": b"1"}}),
    ],
)
def test_a_wrong_study_names_its_field(stub, field, cause, case, more):
    error = refused(attempt(stub, case, **more))
    assert error.code() == StatusCode.INVALID_ARGUMENT
    assert error.details().startswith(f"{field}: ")
    assert cause in error.details()


def test_a_small_file_that_unpacks_to_much_is_stopped(stub):
    deck = BOX.replace("4 3 2", "400 400 100").replace("24*", "16000000*").replace("12*", "160000*")
    case = FILLED.replace("size = [4, 3]", 'file = "g.grdecl"')
    error = refused(attempt(stub, case, {"g.grdecl": deck.encode()}))
    assert error.code() == StatusCode.RESOURCE_EXHAUSTED
    assert "over 700 MiB of memory" in error.details()


def modflow(folder):
    arrays = (
        f"DELR\nCONSTANT 1\nDELC\nCONSTANT 1\nTOP\nOPEN/CLOSE {folder}/top.txt\nBOTM\nCONSTANT -2"
    )
    sizes = "BEGIN DIMENSIONS\nNLAY 1\nNROW 3\nNCOL 4\nEND DIMENSIONS"
    return f"{sizes}\nBEGIN GRIDDATA\n{arrays}\nEND GRIDDATA\n"


def on_grid(name):
    return FILLED.replace("size = [4, 3]", f'file = "{name}"')


def with_wells(pattern):
    zone = 'model = "gaussian"\nresidual = { ranges = [2, 2] }'
    return FILLED.replace('fill = "sand"', zone) + f'[wells]\nfiles = ["{pattern}"]'


WAYS_OUT = {
    "a grid": lambda to: (on_grid(f"{to}/box.grdecl"), {}),
    "a pattern": lambda to: (with_wells(f"{to}/w*.csv"), {}),
    "a variable": lambda to: (f'{FILLED}active = "{to}/mask.grdecl:NET"', {}),
    "a zip": lambda to: (f'{FILLED}active = "{to}/mask.zip"', {}),
    "polygons": lambda to: (f'{FILLED}active = "{to}/area.geojson"', {}),
    "INCLUDE": lambda to: (on_grid("a.data"), {"a.data": f"INCLUDE\n'{to}/box.grdecl' /\n"}),
    "PATHS": lambda to: (
        on_grid("a.data"),
        {"a.data": f"PATHS\n'P' '{to}' /\n/\nINCLUDE\n'$P/box.grdecl' /\n"},
    ),
    "IMPORT": lambda to: (on_grid("a.data"), {"a.data": f"{BOX}IMPORT\n'{to}/actnum.bin' /\n"}),
    "OPEN/CLOSE": lambda to: (on_grid("a.dis"), {"a.dis": modflow(to)}),
}


@pytest.fixture(scope="module")
def outside(tmp_path_factory):
    """A folder of files that would each make a study work, and that no request carries."""
    folder = tmp_path_factory.mktemp("outside")
    mask = "SPECGRID\n4 3 1 /\nNET\n12*1 /\n"
    for name, text in {
        "box.grdecl": BOX,
        "wells.csv": "x,y,facies\n0.5,0.5,1\n2.5,1.5,2\n",
        "mask.grdecl": mask,
        "top.txt": "0 0 0 0\n" * 3,
        "area.geojson": '{"type": "Polygon", "coordinates": [[[0,0], [400,0], [0,400], [0,0]]]}',
    }.items():
        (folder / name).write_text(text)
    with zipfile.ZipFile(folder / "mask.zip", "w") as archive:
        archive.writestr("mask.grdecl", mask)
    resfo.write(folder / "actnum.bin", [("ACTNUM  ", np.ones(24, np.int32))])
    return folder


@pytest.mark.parametrize("way", WAYS_OUT)
def test_a_file_outside_the_request_is_as_if_it_were_not_there(stub, outside, way):
    def call(to, carried=()):
        case, files = WAYS_OUT[way](to)
        sent = {f"sent/{file.name}": file.read_bytes() for file in carried}
        return attempt(stub, case, sent | {name: text.encode() for name, text in files.items()})

    def said(to):
        error = refused(call(to))
        assert error.code() == StatusCode.INVALID_ARGUMENT
        return error.details()

    assert list(call("sent", outside.iterdir()))[-1].HasField("member")
    missing = outside.with_name(outside.name[:-1] + "x")
    for start in ("", "../" * 8):
        there, not_there = (said(f"{start}{folder}") for folder in (outside, missing))
        assert there.replace(outside.name, missing.name) == not_there


def test_not_even_the_installation_can_be_named(stub):
    for file in (np.__file__, lithogen.__file__):
        error = refused(attempt(stub, on_grid(file)))
        assert "not among the request's files" in error.details()


def test_a_model_is_a_served_name_and_no_output_is_written(stub, tmp_path):
    copy = shutil.copytree(BUNDLED / "strebelle", tmp_path / "copy")
    sent = {f"mine/{file.name}": b"1" for file in copy.iterdir()}
    for name in (copy, "mine", "strebelle"):
        error = refused(attempt(stub, FILLED.replace('fill = "sand"', f'model = "{name}"'), sent))
        assert error.code() == StatusCode.NOT_FOUND
    case = (
        f'[grid]\nsize = [4, 3, 2]\n[zones.All]\nmodel = "channels3d"\noutput = "{tmp_path}/a.npz"'
    )
    case += f'\n[output]\nfiles = ["{tmp_path}/b.npz"]\nreport = "{tmp_path}/c.html"'
    assert list(attempt(stub, case))[-1].HasField("member")
    assert list(tmp_path.iterdir()) == [copy]


@pytest.mark.skipif(not confinement.landlock_version(), reason="needs Linux with Landlock")
def test_the_kernel_holds_libraries_that_bypass_python(outside, tmp_path):
    (tmp_path / "own").touch()
    script = """
import ctypes, pathlib, sys
from serve.confinement import confine
confine(pathlib.Path(sys.argv[1]))
libc = ctypes.CDLL(None)
print(*(libc.open(path.encode(), 0) >= 0 for path in sys.argv[2:]))
"""
    command = [sys.executable, "-c", script, tmp_path, tmp_path / "own", outside / "wells.csv"]
    root = Path(confinement.__file__).parents[1]
    done = subprocess.run([*command, root / "pyproject.toml"], capture_output=True, cwd=root)
    assert done.stdout.split() == [b"True", b"False", b"False"], done.stderr


@pytest.mark.skipif(not confinement.landlock_version(), reason="needs Linux with Landlock")
@pytest.mark.filterwarnings("ignore:.*init=:FutureWarning")
def test_a_coordinate_system_cannot_name_a_file(client, tmp_path):
    (tmp_path / "systems").write_text("<1> +proj=utm +zone=32 +datum=WGS84 <>\n")
    (tmp_path / "w.csv").write_text("longitude,latitude,facies\n9.001,55.001,1\n9.004,55.002,2\n")

    def case(system):
        return {
            "grid": {"size": [20, 30], "origin": [500_000, 6_094_790], "cell": [20, 20]},
            "wells": {"files": tmp_path / "w.csv", "project": system},
            "zones": {"All": {"model": "gaussian", "residual": {"ranges": [99, 99]}}},
        }

    expected = lithogen.run(case(f"+init={tmp_path}/systems:1"), n=1)
    (member,) = client.run_study(case("EPSG:32632"), n=1)
    np.testing.assert_array_equal(member.cells, expected.cells[0])
    with pytest.raises(lithogen.InputError, match="is no coordinate system"):
        client.run_study(case(f"+init={tmp_path}/systems:1"))


def test_without_landlock_only_loopback_runs_studies_unless_told(monkeypatch):
    monkeypatch.setattr(confinement, "landlock_version", lambda: 0)
    study.check_confinement(settings.parse([]))
    study.check_confinement(settings.parse(["--host=0.0.0.0", "--trust-studies"]))
    with pytest.raises(Refusal, match="no Landlock"):
        study.check_confinement(settings.parse(["--host=0.0.0.0", "--insecure"]))
