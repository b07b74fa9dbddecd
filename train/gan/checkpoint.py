"""Checkpoints: one safetensors file with the networks, the optimizers and the run's record.

An optimizer's state is under `adam.NETWORK.WEIGHT`, whichever optimizer the recipe names.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open
from safetensors.torch import load, save_file
from torch import Tensor

from lithogen.errors import TrainingError
from lithogen.system.files import atomic
from train.gan.base import Gan

FORMAT_VERSION = 1
FILE = "checkpoint.safetensors"


@dataclass
class Record:
    """What a run was started with, and how far it is."""

    recipe: dict[str, Any]
    """The settings of the preset, with the plan and the number of processes."""
    data: str
    """A checksum of the training data."""
    seed: int
    steps: int = 0
    seconds: float = 0.0
    good_reviews: int = 0
    """How many of the latest reviews in a row were clearly good."""
    steady_at: int = 0
    """The images after which the verdict was first good and steady, or 0 if it has not been."""
    started_from: str = ""
    """The bundled model that the run chose to start from, if any."""


def save(folder: Path, gan: Gan, record: Record) -> None:
    """Replace the folder's checkpoint, in one step that cannot leave half a file."""
    tensors = {
        f"{name}.{key}": value
        for name, network in gan.networks.items()
        for key, value in network.state_dict().items()
    }
    for name, optimizer in gan.optimizers.items():
        for index, state in optimizer.state_dict()["state"].items():
            tensors |= {f"adam.{name}.{index}.{key}": value for key, value in state.items()}
    header = {"format_version": str(FORMAT_VERSION), "record": json.dumps(asdict(record))}
    with atomic(folder / FILE) as scratch:
        save_file(
            {key: value.cpu().contiguous() for key, value in tensors.items()}, scratch, header
        )


def read_record(folder: Path) -> Record:
    """Read what the folder's run was started with. Raises TrainingError if it cannot be read."""
    path = folder / FILE
    try:
        with safe_open(path, "pt") as file:
            header = file.metadata()
        version = int(header["format_version"])
        if version > FORMAT_VERSION:
            raise TrainingError(f"{path} has format version {version}. Upgrade lithogen.")
        return Record(**json.loads(header["record"]))
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise TrainingError(
            f"{path} is not a readable checkpoint ({error}). Give another folder as `out`."
        ) from error


def restore(folder: Path, gan: Gan, record: Record) -> None:
    """Put the networks and the optimizers of `gan` back as the checkpoint has them."""
    # Read, not mapped: Windows cannot replace a file while any tensor still maps it.
    tensors = load((folder / FILE).read_bytes())
    for name, network in gan.networks.items():
        network.load_state_dict(_under(tensors, name))
    for name, optimizer in gan.optimizers.items():
        for index, weight in enumerate(optimizer.param_groups[0]["params"]):
            stored = _under(tensors, f"adam.{name}.{index}")
            optimizer.state[weight] = {key: _beside(one, weight) for key, one in stored.items()}
    gan.steps = record.steps


def _beside(state: Tensor, weight: Tensor) -> Tensor:
    """Put an optimizer's state on its weight's device. Fused Adam needs their layout alike too."""
    if state.shape == weight.shape:
        return weight.detach().clone().copy_(state)
    return state.to(weight.device, copy=True)


def _under(tensors: dict[str, Tensor], prefix: str) -> dict[str, Tensor]:
    """Pick the tensors whose names start with `prefix`, and drop it from them."""
    start = f"{prefix}."
    return {key.removeprefix(start): v for key, v in tensors.items() if key.startswith(start)}
