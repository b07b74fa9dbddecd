"""Between a level and what it stands for. This is where the search asks "facies or values?"."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.models import Manifest, coding
from lithogen.runtime import Array

LEAST_TOLERANCE = 1e-3
"""The share of a band's range that a level in 32 bits can safely be held to."""

_NUDGE = 0.1
"""An interval's ends are drawn in by this share of that, so that rounding cannot cross them."""
_KEPT_WITHIN = 0.1
"""A value counts as kept while its level moves by less than this."""
_NEAR = 0.05
"""A value counts as near another within this share of its band's range."""


class Levels(ABC):
    """What a model's level means."""

    has_bodies: ClassVar[bool]
    """Whether a field's zero is the edge of a body."""

    def __init__(self, manifest: Manifest) -> None:
        self.variable, self.fields = manifest.variable, manifest.layout.fields

    @staticmethod
    def of(manifest: Manifest) -> "Levels":
        return ValueLevels(manifest) if manifest.bands else FaciesLevels(manifest)

    @abstractmethod
    def cells(self, level: Array) -> NDArray[Any]:
        """Turn a level into a realization's facies codes or values."""

    @abstractmethod
    def differing(
        self, cells: NDArray[Any], others: NDArray[Any], tolerances: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        """Mark the cells in which two realizations, or two batches, differ."""

    @abstractmethod
    def keeping(self, cells: NDArray[np.intp], level: Array) -> Inequalities:
        """Ask that some cells go on holding what they hold in this level."""

    @abstractmethod
    def near(self, cells: NDArray[np.intp], wanted: Array) -> Inequalities:
        """Ask for positions in the legend, or for about some values. `wanted` has a row a cell."""

    @abstractmethod
    def can_ask(self, wanted: NDArray[Any]) -> bool:
        """Say whether `near` takes these numbers."""

    @abstractmethod
    def hints(self, data: Inequalities) -> Array:
        """Give each datum the number that the learned start was trained to see for it."""


class FaciesLevels(Levels):
    """A cell holds the last facies whose field is above zero, or else the first facies."""

    has_bodies = True

    def cells(self, level: Array) -> NDArray[Any]:
        return self.codes(coding.facies_index(level))

    def codes(self, index: NDArray[np.uint8]) -> NDArray[Any]:
        """Turn positions in the legend into facies codes."""
        codes = [facies.code for facies in self.variable.legend]
        if codes == list(range(len(codes))):
            return index.astype(self.variable.dtype)  # Many times quicker than a look-up.
        return np.array(codes, self.variable.dtype).take(index)

    def differing(
        self, cells: NDArray[Any], others: NDArray[Any], tolerances: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        return np.asarray(cells != others)

    def keeping(self, cells: NDArray[np.intp], level: Array) -> Inequalities:
        return Inequalities.of_facies(cells, coding.facies_index(level[:, *cells.T]), self.fields)

    def near(self, cells: NDArray[np.intp], wanted: Array) -> Inequalities:
        return Inequalities.of_facies(cells, wanted[:, 0].astype(np.intp), self.fields)

    def can_ask(self, wanted: NDArray[Any]) -> bool:
        return bool(np.isin(wanted, range(len(self.variable.legend))).all())

    def hints(self, data: Inequalities) -> Array:
        return data.sign


class ValueLevels(Levels):
    """A table turns each band's field into the distribution of the training data."""

    has_bodies = False

    def __init__(self, manifest: Manifest) -> None:
        super().__init__(manifest)
        self._bands, self._tables = manifest.bands, manifest.levels
        self.low = np.array([band.low for band in self._bands])
        self.high = np.array([band.high for band in self._bands])
        self.ranges = self.high - self.low

    def cells(self, level: Array) -> NDArray[Any]:
        bands = np.moveaxis(coding.values(level, self._bands, self._tables), 0, -1)
        return np.ascontiguousarray(bands).reshape(self.variable.shape(level.shape[1:]))

    def differing(
        self, cells: NDArray[Any], others: NDArray[Any], tolerances: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        beyond = np.abs(cells - others) > tolerances
        return np.asarray(beyond.any(axis=-1) if self.variable.width > 1 else beyond)

    def keeping(self, cells: NDArray[np.intp], level: Array) -> Inequalities:
        held = level[:, *cells.T].T
        return Inequalities.of_intervals(cells, held - _KEPT_WITHIN, held + _KEPT_WITHIN)

    def near(self, cells: NDArray[np.intp], wanted: Array) -> Inequalities:
        values, leeway = wanted.clip(self.low, self.high), _NEAR * self.ranges
        return self.between(cells, values - leeway, values + leeway)

    def can_ask(self, wanted: NDArray[Any]) -> bool:
        return bool(np.isfinite(wanted).all())

    def hints(self, data: Inequalities) -> Array:
        """An interval is shown as the median of the model's levels within it."""
        medians = np.empty(len(data), np.float32)
        for field, table in enumerate(self._tables):
            own, ranks = data[data.field == field], np.arange(len(table))
            ends = np.interp([own.bound, own.bound + 2 * own.sign * own.half_width], table, ranks)
            medians[data.field == field] = np.interp(ends.mean(axis=0), ranks, table)
        return coding.hints(np.tanh(medians))

    def between(
        self, cells: NDArray[np.intp], low: NDArray[np.floating], high: NDArray[np.floating]
    ) -> Inequalities:
        """Ask for values between ends shaped (cells, bands)."""
        nudge = _NUDGE * LEAST_TOLERANCE * self.ranges
        return Inequalities.of_intervals(cells, self._at(low + nudge), self._at(high - nudge))

    def _at(self, values: NDArray[np.floating]) -> NDArray[np.float64]:
        """Look up the levels of some values. Beyond a band's range they are infinite."""
        columns = zip(values.T, self._bands, self._tables, strict=True)
        return np.column_stack(
            [np.interp(one, band.quantiles, table, -np.inf, np.inf) for one, band, table in columns]
        )
