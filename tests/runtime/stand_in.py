"""A GPU's backend, with ONNX Runtime's CPU in the place of the device."""

from lithogen.runtime.batching import Batched
from lithogen.runtime.graphs import exported_graphs, made_graphs
from lithogen.runtime.loop import graph_bytes
from lithogen.runtime.onnx_backend import cpu_session
from lithogen.runtime.onnx_gpu import BoundSession


def batched_on_cpu(folder, padded=True):
    """Unless it is `padded`, the zeros that fill a batch are not computed, which is far quicker."""
    layout, graphs = folder.manifest.layout, exported_graphs(folder)

    def load(profile):
        graph = graph_bytes(profile.graph, False, layout, folder.read)
        session = BoundSession(cpu_session(graph), profile.graph, "cpu")

        def unpadded(inputs):
            rows = sum(latent.any() for latent in inputs["latent"])
            return session({name: values[:rows] for name, values in inputs.items()})

        return session if padded else unpadded

    return Batched("batched", graphs | {*made_graphs(folder.manifest, graphs)}, layout, load)
