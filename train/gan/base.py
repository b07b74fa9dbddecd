"""What every GAN of ours has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from lithogen.models import Layout
from train.data.patches import Patches
from train.gan.hardware import Processes, to_device

Crops = dict[str, Tensor]
"""A batch for each plane, shaped (count, fields, rows, columns). Any trend is one more field."""


class Losses(NamedTuple):
    """The adversarial losses of one step, for the progress bar."""

    generator: float
    critic: float


class Gan(ABC):
    """The networks and optimizers of a run.

    A step depends only on the seed, on the step's number and on what a checkpoint holds. That is
    why a resumed run ends with the same weights as an unbroken one.
    """

    layout: Layout
    settings: dict[str, dict[str, Any]]
    """The manifest's entries for the trained generator and critic."""
    networks: dict[str, nn.Module]
    """All that a checkpoint holds. Its keys are these names and those of their attributes."""
    optimizers: dict[str, Optimizer]
    batch: int
    """The crops that a step counts towards the budget, over all processes."""

    def __init__(self, patches: Mapping[str, Patches], seed: int, processes: Processes) -> None:
        self.patches = patches
        self.seed = seed
        self.processes = processes
        self.device = processes.device
        self.steps = 0

    @property
    def images(self) -> int:
        """The crops that it has been trained on so far."""
        return self.steps * self.batch

    @abstractmethod
    def step(self, progress: float) -> Losses:
        """Update the critic and then the generator, `progress` of the way through the run."""

    @abstractmethod
    def generator(self) -> nn.Module:
        """Return a copy of the generator that is ready to draw with."""

    @abstractmethod
    def critic(self) -> nn.Module:
        """Return the critic, for images as the generator gives them."""

    def _rng(self) -> np.random.Generator:
        """Make the random numbers of this step in this process."""
        return np.random.default_rng([self.seed, self.steps, self.processes.rank])

    def _add_optimizers(self, make: Callable[[str, Iterable[Tensor]], Optimizer]) -> None:
        """Give every network so far an optimizer, which `make` builds from its name and weights."""
        self.optimizers, self._averaging = {}, {}
        for name, network in self.networks.items():
            self.optimizers[name] = make(name, to_device(network, self.device).parameters())
            self._averaging[name] = self.processes.averaging(network)

    def _real_crops(self, rng: np.random.Generator, count: int) -> Crops:
        """Draw crops of the training data in each plane."""
        return {
            plane: torch.from_numpy(patches.draw(rng, count)).to(self.device)
            for plane, patches in self.patches.items()
        }

    def _descend(self, name: str, loss: Tensor) -> None:
        """Move one network's weights a step down the gradient of `loss`."""
        self.optimizers[name].zero_grad()
        self._averaging[name](loss).backward()
        self.optimizers[name].step()


def noise(rng: np.random.Generator, shape: Sequence[int], device: torch.device) -> Tensor:
    """Draw standard normal values, laid out in memory as `to_device` lays out weights."""
    count, channels, *points = shape
    values = torch.from_numpy(rng.standard_normal((count, *points, channels), np.float32))
    return values.to(device).movedim(-1, 1)
