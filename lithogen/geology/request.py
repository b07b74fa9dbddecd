"""Everything that decides an ensemble, apart from the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.geology.grid import Grid
from lithogen.geology.realization import Latents
from lithogen.geology.wells import Measurements, SoftPoints, Wells

_OWN_FIELDS = ("soft_points", "probability_map", "soft_neutral", "proportion")


@dataclass(frozen=True, eq=False)
class Request:
    """Everything that decides an ensemble, apart from the model. `Model.condition` makes one.

    Parameters
    ----------
    grid : Grid
    wells : Wells or Measurements, optional
    n, seed, start : int
        It asks for realizations `start` to `start + n - 1`.
    method : str
    options : mapping
        Settings of the method, by name.
    soft_points : SoftPoints, optional
    probability_map : array, optional
        The last facies' probability in each cell, shaped like the grid.
    soft_neutral : float, optional
        The probability that carries no information. By default, the facies' proportion.
    proportion : float, optional
        The share of active cells that the last facies should take in each realization.
    active : array of bool, optional
    latents : Latents, optional
        One a realization, the first for `start`: what to decode, or to restart from.
    earlier_wells : Wells or Measurements, optional
        On a restart, the wells that `latents` were conditioned on.
    tolerance : float, optional
        How far a continuous model may be from a measured value. By default, 1% of its range.
    extra : mapping, optional
        Any other data, such as the azimuth, as plain values by the names of the proto's fields.

    Raises
    ------
    InputError
        If a number is out of range, or an array does not fit the grid.

    Examples
    --------
    >>> lithogen.geology.Request(lithogen.Grid((32, 16)), n=10).part(4).start
    4
    """

    grid: Grid
    wells: Wells | Measurements | None = None
    n: int = 1
    seed: int = 0
    start: int = 0
    method: str = "default"
    options: Mapping[str, float] = field(default_factory=dict)
    soft_points: SoftPoints | None = None
    probability_map: NDArray[np.floating] | None = None
    soft_neutral: float | None = None
    proportion: float | None = None
    active: NDArray[np.bool_] | None = None
    latents: Latents | None = None
    earlier_wells: Wells | Measurements | None = None
    tolerance: float | None = None
    extra: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, grid: Grid, data: Mapping[str, Any], **fields: Any) -> "Request":
        """A request whose `data` are those."""
        return cls(grid, **fields).with_data(data)

    @property
    def data(self) -> dict[str, Any]:
        """All that it is conditioned on, besides the wells and the active cells."""
        own = {name: getattr(self, name) for name in _OWN_FIELDS}
        return {
            name: v for name, v in sorted({**own, **(self.extra or {})}.items()) if v is not None
        }

    def with_data(self, data: Mapping[str, Any]) -> "Request":
        """The same request, with these `data` in place of its own."""
        extra = {name: value for name, value in data.items() if name not in _OWN_FIELDS}
        own: dict[str, Any] = {name: data.get(name) for name in _OWN_FIELDS}
        return replace(self, **own, extra=extra or None)

    def __post_init__(self) -> None:
        for name, least, bits in (("n", 1, 31), ("start", 0, 31), ("seed", 0, 63)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or not least <= int(value) < 2**bits:
                raise InputError(
                    f"{name} must be a whole number from {least} to 2^{bits} - 1, not {value}.",
                    name,
                )
            object.__setattr__(self, name, int(value))
        for name in ("proportion", "soft_neutral"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < 1):
                raise InputError(f"{name} must be above 0 and below 1, not {value}.", name)
        tolerance = self.tolerance
        if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance < np.inf):
            raise InputError(f"tolerance must be above 0, not {tolerance}.", "tolerance")
        if tolerance is not None:
            object.__setattr__(self, "tolerance", float(tolerance))
        self._check_maps()
        if self.latents is not None and len(self.latents) != self.n:
            raise InputError(
                f"There are {len(self.latents)} latents for {self.n} realizations. Give one each.",
                "latents",
            )

    def part(self, first: int, count: int | None = None) -> "Request":
        """The request for `count` of these realizations after the `first`; by default the rest."""
        rows = slice(first, self.n if count is None else min(self.n, first + count))
        if rows == slice(0, self.n):
            return self
        given = self.latents
        latents = None if given is None else Latents(given.values[rows], given.offsets[rows])
        return replace(self, start=self.start + first, n=rows.stop - first, latents=latents)

    def _check_maps(self) -> None:
        for name in ("active", "probability_map"):
            values = getattr(self, name)
            if values is not None and values.shape != self.grid.shape:
                raise InputError(
                    f"{name} is shaped {values.shape}, but the grid's arrays are "
                    f"{self.grid.shape}, with x last. Give one value a cell.",
                    name,
                )
        if (own := self.grid.active) is not None:
            object.__setattr__(self, "active", own if self.active is None else own & self.active)
        if self.active is not None and not self.active.any():
            raise InputError("No cell is active. Mark active cells with 1.", "active")
        if self.probability_map is not None:
            valid = (self.probability_map >= 0) & (self.probability_map <= 1)
            if self.active is not None:
                valid |= ~self.active
            if not valid.all():
                cell = tuple(np.argwhere(~valid)[0].tolist())
                raise InputError(
                    f"probability_map has {self.probability_map[cell]:g} in cell {cell[::-1]}. "
                    "Scale it to run from 0 to 1, and make cells with no value inactive.",
                    "probability_map",
                )
