"""Starting a run from another model's weights."""

import copy
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn import functional

from lithogen.errors import InputError
from lithogen.models import WEIGHTS, ModelFolder, bundled, open_folder
from lithogen.networks.levelset import SectionCritics
from train.data.planes import TrainingData
from train.gan.presets import Preset, Published


def adapted(preset: Preset | Published, source: ModelFolder, axes: int) -> Preset:
    """Give `preset` the sizes of the source's networks. Raises InputError if it is no start."""
    name, networks = source.manifest.name, source.manifest.networks
    generator = networks.get("generator", {})
    if not source.has(WEIGHTS) or generator.get("kind") != "levelset_generator":
        raise InputError(
            f"Training cannot start from {name}. Give `start_from` a bundled model, or one "
            "that was trained with a preset other than the published ones."
        )
    if source.manifest.layout.axes != axes:
        raise InputError(
            f"{name} is {source.manifest.layout.axes}D and the training data are {axes}D. "
            f"Give `start_from` a {axes}D model."
        )
    assert isinstance(preset, Preset)
    critics = networks["critic"].get("planes", {"xy": networks["critic"]})
    upright = critics.get("xz") or critics.get("yz") or critics["xy"]
    flat = critics.get("xy") if generator.get("layered") else None
    return replace(
        preset,
        stages=tuple(map(tuple, generator["stages"])),
        latent_channels=generator["latent_channels"],
        critic_widths=tuple(upright["widths"]),
        critic_strides=tuple(upright["strides"]),
        map_widths=tuple(flat["widths"]) if flat else preset.map_widths,
        map_strides=tuple(flat["strides"]) if flat else preset.map_strides,
    )


def kindred(preset: Preset, data: TrainingData) -> list[ModelFolder]:
    """List the bundled models that have the preset's networks, and the data's kind of fields."""
    kind = data.axes, len(data.facies), len(data.bands)
    found = []
    for folder in map(open_folder, bundled()):
        manifest = folder.manifest
        is_alike = (manifest.layout.axes, len(manifest.facies), len(manifest.bands)) == kind
        if is_alike and adapted(preset, folder, data.axes) == preset:
            found.append(folder)
    return found


def transposed(networks: nn.ModuleDict) -> nn.ModuleDict:
    """Copy a model's generator and critics with x and y swapped, so that its bodies run along y."""
    swapped = copy.deepcopy(networks)
    in_map_view = [swapped["generator"], swapped["critic"]]
    if isinstance(critics := swapped["critic"], SectionCritics):
        critics["xz"], critics["yz"] = critics["yz"], critics["xz"]
        in_map_view[1] = critics["xy"]
    for network in in_map_view:
        for weight in network.parameters():
            if weight.ndim > 2:
                weight.data = weight.data.mT
    return swapped


@torch.no_grad()
def copy_weights(source: nn.Module, target: nn.Module) -> None:
    """Copy the weights that fit, and resize the layer next to the cells if it does not."""
    theirs = source.state_dict()
    for key, weight in target.state_dict().items():
        if key in theirs and theirs[key].shape == weight.shape:
            weight.copy_(theirs[key])
        elif key in ("head.weight", "head.bias", "body.0.weight"):
            weight.copy_(_resized(theirs[key], weight.shape, summed=key.startswith("body")))


def _resized(weight: Tensor, shape: torch.Size, summed: bool) -> Tensor:
    """Resize a kernel for another scale or number of facies. `summed` keeps its sum.

    Fields are matched from the last, since that facies covers the others in both models.
    """
    axis = min(weight.ndim - 1, 1)
    picks = torch.linspace(weight.shape[axis] - 1, 0, shape[axis]).round().long().flip(0)
    resized = weight.index_select(axis, picks)
    if weight.ndim > 1:
        mode = "bilinear" if weight.ndim == 4 else "trilinear"
        resized = functional.interpolate(resized, shape[2:], mode=mode)
    return resized * (weight.numel() / resized.numel() if summed else 1)
