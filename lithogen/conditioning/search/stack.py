"""The levels of a batch, which the last stages read, correct and threshold together.

They lie in the host's memory, or stay on a GPU. The stages do not ask which.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search import correction
from lithogen.conditioning.search.draw import Draw, Found
from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.conditioning.search.levels import FaciesLevels, Levels
from lithogen.models import coding
from lithogen.runtime import Array
from lithogen.runtime.profiles import facies_fit


class Stack(ABC):
    """One level for each member of a batch. Every array that it gives leads with the batch."""

    @staticmethod
    def of(draw: Draw, found: Sequence[Found], as_they_are: bool = True) -> "Stack":
        """Take the levels that some searches ended at.

        A GPU keeps those of a map of facies, if they are to be corrected `as_they_are`.
        """
        domain, wells = draw.domain, draw.wells
        on_device = (
            as_they_are
            and "facies" in draw.networks.graphs
            and draw.levels.has_bodies
            and facies_fit(domain.layout, domain.latent_shape, len(wells))
            and not correction.may_crowd(wells, domain.layout.metric)
        )
        if on_device:
            return _DeviceStack(draw, found, np.zeros((len(found), len(wells))))
        return HostStack(np.array([one.level for one in found]))

    @abstractmethod
    def is_finite(self) -> bool:
        """Say whether every number in it is finite."""

    @abstractmethod
    def fit(self, data: Inequalities) -> Array:
        """Measure how far each datum is on its right side."""

    @abstractmethod
    def corrected(self, data: Inequalities, metric: tuple[float, ...]) -> "Stack":
        """Return levels that honour the data, or the stack itself if it does already."""

    @abstractmethod
    def index(self) -> NDArray[np.uint8]:
        """Find each cell's position in the legend."""

    @abstractmethod
    def cells(self, levels: Levels) -> NDArray[Any]:
        """Turn the levels into facies codes or values."""

    @abstractmethod
    def values(self) -> Array:
        """Return the levels themselves, shaped (batch, fields, *cells)."""


@dataclass(frozen=True, eq=False)
class HostStack(Stack):
    """Levels in an array."""

    levels: Array

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.levels).all())

    def fit(self, data: Inequalities) -> Array:
        return data.fit(self.levels)

    def corrected(self, data: Inequalities, metric: tuple[float, ...]) -> Stack:
        levels = correction.corrected(self.levels, data, metric)
        return self if levels is self.levels else HostStack(levels)

    def index(self) -> NDArray[np.uint8]:
        return coding.facies_index(self.levels.swapaxes(0, 1))

    def cells(self, levels: Levels) -> NDArray[Any]:
        return levels.cells(self.levels.swapaxes(0, 1))

    def values(self) -> Array:
        return self.levels


@dataclass(frozen=True, eq=False)
class _DeviceStack(Stack):
    """Latents, and the heights of the kernels at the wells. `runtime.thresholding` does the rest.

    It is corrected once, and for its draw's wells.
    """

    draw: Draw
    found: Sequence[Found]
    heights: NDArray[np.float64]

    def is_finite(self) -> bool:
        return bool(np.isfinite(self._outputs["mean"]).all())

    def fit(self, data: Inequalities) -> Array:
        assert not self.heights.any()
        if not self._are_wells(data):
            return data.fit(self.values())
        return data.sign * (self._outputs["at_data"][:, : len(data)] - data.bound)

    def corrected(self, data: Inequalities, metric: tuple[float, ...]) -> Stack:
        assert self._are_wells(data) and not self.heights.any()
        kernels = correction.kernels_for(self.fit(data), data, metric)
        heights = np.zeros_like(self.heights)
        heights[kernels.member, kernels.datum] = kernels.height
        return replace(self, heights=heights) if heights.any() else self

    def index(self) -> NDArray[np.uint8]:
        whole, window = self._outputs["index"], self.draw.domain.window
        cut = [one[window(at.offset)[1:]] for one, at in zip(whole, self.found, strict=True)]
        return np.array(cut, np.uint8)

    def cells(self, levels: Levels) -> NDArray[Any]:
        assert isinstance(levels, FaciesLevels)
        return levels.codes(self.index())

    def values(self) -> Array:
        assert not self.heights.any()
        return np.array([one.level for one in self.found])

    def _are_wells(self, data: Inequalities) -> bool:
        wells = self.draw.wells
        return np.array_equal(data.cells, wells.cells) and np.array_equal(data.field, wells.field)

    @cached_property
    def _outputs(self) -> dict[str, Array]:
        draw, heights = self.draw, self.heights.astype(np.float32)
        cells = draw.domain.flat_cells(draw.wells, np.array([one.offset for one in self.found]))
        if not len(draw.wells):  # An engine takes no empty input.
            heights = np.zeros((len(self.found), 1), np.float32)
            cells = heights.astype(np.intp)
        latents = draw.shifts.applied(np.array([one.latent for one in self.found]))
        inputs = {"latent": latents, "cells": cells.astype(np.float32), "heights": heights}
        return draw.networks.run("facies", inputs)
