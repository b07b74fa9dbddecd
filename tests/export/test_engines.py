"""Real TensorRT builds. TensorRT-RTX needs no GPU for them, but cannot load what it builds."""

import hashlib
import platform
import sys

import onnx
import pytest

from export.command import main
from lithogen.errors import BackendError
from lithogen.models import FixedLayout, bundled, open_folder
from lithogen.runtime import GRAPHS
from lithogen.runtime.profiles import profile_for, standard_profile
from lithogen.runtime.trt.build import build_engine
from lithogen.runtime.trt.library import find_library

# Where the `dev` extra brings TensorRT-RTX, its absence is a failure and not a reason to skip.
pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) not in [("linux", "x86_64"), ("win32", "AMD64")],
    reason="TensorRT-RTX has no wheel for this platform",
)
LAYOUT = FixedLayout((1, 4, 4), (4, 4))


@pytest.mark.parametrize("kind", [".fp16", ""], ids=["fp16", "fp32"])
@pytest.mark.parametrize("model", bundled())
def test_every_engine_of_every_bundled_model_builds(model, kind, tmp_path, capfd):
    options = ["--keep-graphs", "--tensorrt", *(["--fp16"] if kind else [])]
    assert main([model, "-o", str(tmp_path), *options]) == 0
    folder, printed = open_folder(tmp_path), capfd.readouterr()
    graphs = [graph for graph in GRAPHS if open_folder(model).has(f"{graph}.onnx")]
    if printed.err:
        (warning,) = printed.err.splitlines()
        assert "The fp16 graph prior_gradient was left out" in warning
        graphs.remove("prior_gradient")
    made = ["descent", "windows", *([] if folder.manifest.bands else ["edges", "facies"])]
    assert folder.manifest.engines.keys() == {f"{name}{kind}.engine" for name in graphs + made}
    for graph in graphs:
        name, source = f"{graph}{kind}.engine", folder.read(f"{graph}{kind}.onnx")
        record = folder.manifest.engines[name]
        assert len(folder.read(name)) > len(source) / 4
        assert record["library"] == str(find_library())
        assert record["graph_sha256"] == hashlib.sha256(source).hexdigest()
        assert tuple(record["profile"]) == GRAPHS[graph].inputs
        assert name in printed.out


def test_a_grid_outside_the_standard_profile_builds():
    folder = open_folder("fluvial")
    layout = folder.manifest.layout
    latent = layout.latent_shape((2000, 700))
    field = (1, *layout.field_shape(latent))
    profile = profile_for(layout, "misfit_gradient", [latent, field, field])
    assert profile.batch < standard_profile(layout, "misfit_gradient").batch
    assert build_engine(find_library(), folder.read("misfit_gradient.onnx"), profile)


def graph(batch, body):
    return onnx.parser.parse_model(f"""
        <ir_version: 8, opset_import: ["": 18, "other": 1]>
        g (float[{batch}, 1, 4, 4] latent) => (float[{batch}, 1, 4, 4] level) {{ {body} }}
    """).SerializeToString()


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (
            graph("n", "level = other.Unheard(latent)"),
            "could not read the generator graph.*Unheard",
        ),
        (graph("n", "h = Cast<to = 10>(latent) level = Add(h, latent)"), "Add: .*Half and Float"),
        (graph("1", "level = Relu(latent)"), "free batch size"),
    ],
    ids=["operator", "mixed types", "fixed batch"],
)
def test_a_failed_build_gives_tensorrts_reason(source, reason):
    with pytest.raises(BackendError, match=reason):
        build_engine(find_library(), source, standard_profile(LAYOUT, "generator"))
