"""Geological realizations from a GAN, conditioned on wells.

ensemble = lithogen.load("fluvial").condition("wells.csv", lithogen.Grid((128, 128)), n=100)
"""

import os
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from lithogen._version import __version__
from lithogen.errors import (
    BackendError,
    InputError,
    LithogenError,
    ModelError,
    OutputError,
    ServerError,
)

# ONNX Runtime sends usage data to its makers, unless this is set before it is imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

if TYPE_CHECKING:
    from export.api import export
    from lithogen import formats
    from lithogen.ensemble import Ensemble
    from lithogen.evaluation.api import evaluate
    from lithogen.evaluation.backends import check_backends
    from lithogen.fitting.api import fit
    from lithogen.fitting.validation import validate
    from lithogen.formats import read_grid, read_wells
    from lithogen.formats.grids.surfaces import layered_grid
    from lithogen.geology import CornerPointGrid, Grid, Latents, Measurements, SoftPoints, Wells
    from lithogen.model import Model, load
    from lithogen.rpc.client import Client
    from lithogen.study.api import run
    from lithogen.study.revising import assimilate, update
    from lithogen.upscaling.api import upscale
    from lithogen.volumetrics.api import volumes
    from train.api import train

__all__ = [
    "BackendError",
    "Client",
    "CornerPointGrid",
    "Ensemble",
    "Grid",
    "InputError",
    "Latents",
    "LithogenError",
    "Measurements",
    "Model",
    "ModelError",
    "OutputError",
    "ServerError",
    "SoftPoints",
    "Wells",
    "__version__",
    "assimilate",
    "check_backends",
    "evaluate",
    "export",
    "fit",
    "formats",
    "layered_grid",
    "load",
    "read_grid",
    "read_wells",
    "run",
    "train",
    "update",
    "upscale",
    "validate",
    "volumes",
]

# Imported on first use, so that `lithogen --help` waits for neither NumPy nor gRPC.
_HOMES = {
    "Client": "rpc.client",
    "CornerPointGrid": "geology",
    "Ensemble": "ensemble",
    "Grid": "geology",
    "Latents": "geology",
    "Measurements": "geology",
    "Model": "model",
    "SoftPoints": "geology",
    "Wells": "geology",
    "assimilate": "study.revising",
    "check_backends": "evaluation.backends",
    "evaluate": "evaluation.api",
    "fit": "fitting.api",
    "layered_grid": "formats.grids.surfaces",
    "load": "model",
    "read_grid": "formats",
    "read_wells": "formats",
    "run": "study.api",
    "update": "study.revising",
    "upscale": "upscaling.api",
    "validate": "fitting.validation",
    "volumes": "volumetrics.api",
}


def __getattr__(name: str) -> object:
    if name == "formats":
        return import_module("lithogen.formats")
    if name in ("train", "export"):
        return _with_torch(name)
    if name not in _HOMES:
        raise AttributeError(f"module 'lithogen' has no attribute {name!r}")
    return getattr(import_module(f"lithogen.{_HOMES[name]}"), name)


def _with_torch(name: str) -> object:
    """The function of the package with that name. Without it, a function that says what to do."""
    spec = find_spec(name)
    if (
        spec is None
        or not spec.origin
        or not Path(spec.origin).with_name("api.py").exists()
        or not spec.submodule_search_locations
    ):
        problem = (
            f"lithogen.{name} needs lithogen's own package {name!r}, and "
            f"{(spec and spec.origin) or 'a namesake'} hides it. Rename that file or folder."
        )
    elif find_spec("torch") is None:
        problem = f'lithogen.{name} needs PyTorch. Install it with pip install "lithogen[train]".'
    else:
        return getattr(import_module(f"{name}.api"), name)

    def refuse(*arguments: object, **keywords: object) -> None:
        raise LithogenError(problem)

    return refuse


def __dir__() -> list[str]:
    return __all__
