"""The averages that make a coarse cell's rock from the parts of fine cells in it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from lithogen.errors import InputError
from lithogen.formats import crs
from lithogen.formats.grids.mesh import Mesh
from lithogen.formats.grids.parts import grid_parts
from lithogen.formats.grids.read import read_as_it_is
from lithogen.geology import CornerPointGrid, Grid, inactive_code, pillars
from lithogen.messages import Caution, Note, Understood, log_note, shorten
from lithogen.properties.known import VERTICAL
from lithogen.results.contents import Results
from lithogen.upscaling import files
from lithogen.upscaling.flow import Permeameter
from lithogen.upscaling.overlap import Coarse, overlap
from lithogen.volumetrics.rock import EnsembleOrPath, Net, Rock, Values

_LOSS = 1e-3
"""A greater share of the rock that lies in no coarse cell gets a warning."""
_LEAST_OVERLAP = 0.01
"""Grids that share less of both their volumes are taken to meet only by chance."""
_UNEVEN = 0.02
"""A note says so if coarse cells often hold this much more or less than their own volume."""


def upscale(
    ensemble: EnsembleOrPath,
    to: Grid | str | PathLike[str],
    *,
    origin: Sequence[float] | None = None,
    rotation: float | None = None,
    reservoir: Sequence[str | int] | str | None = None,
    cutoff: Mapping[str, float | str] | None = None,
    net_only: bool = False,
    note: Note = log_note,
    **rock: Any,
) -> "Upscaled":
    """Take an ensemble's rock onto a simulator's coarser grid, and conserve its pore volume.

    Permeability and conductivity come from a flow solution in each coarse cell, along each axis.

    Parameters
    ----------
    ensemble : Ensemble or path
    to : Grid or path
        Any corner-point grid, or a MODFLOW model with DIS or DISV. It need not nest.
    origin, rotation : (x, y) and float, optional
        They place a file whose grid starts at (0, 0), as for `read_grid`.
    reservoir, cutoff : optional
        The net rock, as for `volumes`.
    net_only : bool
        Leave out the rock that is not net. Porosity and horizontal permeability are then those of
        the net rock, which a simulator multiplies by the net-to-gross.
    note : callable
        Takes each note and warning. By default it is logged.
    **rock
        `porosity`, `permeability`, `conductivity`, `kv_kh`, `rock_range` and a map's `layer`, as
        for `Ensemble.save`, where the ensemble lacks them.

    Returns
    -------
    Upscaled
        `member(number)` gives one member's arrays by name, `properties` all members', and `save`
        writes the simulator's files.

    Raises
    ------
    InputError
        If the grids do not overlap, or differ in their unit or their coordinate system.

    Examples
    --------
    >>> zones = {"A": {"layers": "1:3", "fill": "sand"}, "B": {"layers": "4:4", "fill": "clay"}}
    >>> output = {"conductivity": {"sand": 10, "clay": 0.01}}
    >>> study = lithogen.run({"grid": {"size": [4, 4, 4]}, "zones": zones, "output": output}, n=1)
    >>> coarse = lithogen.upscale(study, lithogen.Grid((1, 1, 1), cell=(4, 4, 4)))
    >>> [round(coarse.member(0)[f"conductivity_{axis}"].item(), 2) for axis in "xz"]
    [7.5, 0.04]
    """
    members = Rock(ensemble, rock)
    if isinstance(to, Grid):
        if origin is not None or rotation is not None:
            raise InputError("A `Grid` has its own place. Leave out `origin` and `rotation`.", "to")
        target: Grid | Mesh = to
        inputs = set()
    else:
        target = read_as_it_is(to, origin, rotation, note)
        inputs = {Path(to), *grid_parts(Path(to))}
    usual = members.results.volumes
    if reservoir is None and cutoff is None:
        reservoir, cutoff = usual.get("reservoir"), usual.get("cutoff")
    coarse = _coarse(target, members)
    net = Net(members, reservoir, cutoff)
    return Upscaled(members, net, coarse, inputs, net_only, note)


def _coarse(target: Grid | Mesh, rock: Rock) -> Coarse:
    """Check that the two grids are measured alike. A map goes onto a map as one layer."""
    fine = rock.grid
    if fine.unit and target.unit and fine.unit != target.unit:
        raise InputError(
            f"The ensemble's grid is in {fine.unit}, and the coarse one in {target.unit}. Draw the "
            "ensemble on a grid in the same unit, as `fine_cell` makes from the coarse one.",
            "to",
        )
    if fine.crs and target.crs and not crs.is_same(crs.system(fine.crs), crs.system(target.crs)):
        raise InputError(
            f"The ensemble's grid is in {shorten(fine.crs)}, and the coarse one in "
            f"{shorten(target.crs)}. Draw the ensemble in the coarse grid's coordinate system.",
            "to",
        )
    if isinstance(target, Mesh):
        return target
    if len(target.size) == len(rock.results.grid.size) == 2:
        base, top = fine.bounds()[:, 2]
        return CornerPointGrid.between(target, top, base, layers=1)
    return CornerPointGrid.of(target)


class Upscaled:
    """An ensemble on a coarse grid. A member's arrays are computed when they are asked for.

    They are shaped (nz, ny, nx), or (layers, cells) on DISV, with layer 0 lowest.
    `grid.file_order` puts one in the simulator's order.
    """

    def __init__(
        self, rock: Rock, net: Net, grid: Coarse, inputs: set[Path], net_only: bool, note: Note
    ) -> None:
        self.grid, self.members = grid, rock.results.members
        self._contents = files.Contents(grid, inputs, rock.results, rock.names, net_only)
        self._rock, self._net, self._net_only, self._note = rock, net, net_only, note
        # An inactive cell between active ones is a barrier, so it counts as rock without pores.
        active = rock.active
        enclosed = np.maximum.accumulate(active) & np.maximum.accumulate(active[::-1])[::-1]
        has_volume = pillars.thickness(rock.grid.elevations) > pillars.rounding(
            rock.grid.elevations
        )
        present = active | (enclosed & has_volume)
        if rock.grid.pass_through is not None:
            present &= ~rock.grid.pass_through
        self._parts = overlap(rock.grid, present, grid, rock.has_elevations)
        self._own_volumes = grid.volumes().ravel()
        self._held = self._sum(1.0)
        self._is_filled = (self._held > 0).reshape(grid.shape)
        self._is_overfull = False
        self._review()

    def __repr__(self) -> str:
        return (
            f"Upscaled to {self.grid}, which hold {self._parts.held:.2%} of the fine grid's volume"
        )

    def member(self, number: int) -> Values:
        """Compute the arrays of the member with that lasting number, by name."""
        self._rock.results.member(number)
        self._net.explain(self._note)
        return self._arrays(self.members.tolist().index(number))

    @cached_property
    def properties(self) -> Values:
        """The same for all members, along a first axis."""
        self._net.explain(self._note)
        each = list(self._each(progress=False))
        return {name: np.array([arrays[name] for arrays in each]) for name in each[0]}

    def save(
        self, path: str | PathLike[str], *, single: bool = False, progress: bool = False
    ) -> list[Path]:
        """Write .inc or .grdecl, .npf or .mf6, or .npz, and return the files' paths.

        With `single`, the one member goes to exactly that name, with no number.
        """
        if self._net_only or Path(path).suffix.lower() not in (".inc", ".npf"):
            self._net.explain(self._note)
        return files.write(Path(path), self._contents, self._each(progress), single)

    def _each(self, progress: bool) -> Iterator[Values]:
        positions = range(len(self.members))
        bar = tqdm(positions, "Upscaling", leave=False, disable=None if progress else True)
        return map(self._arrays, bar)

    @cached_property
    def _permeameter(self) -> Permeameter:
        return Permeameter(self._parts, self._rock.grid.shape, self._own_volumes.size)

    def _sum(self, values: NDArray[Any] | float) -> NDArray[Any]:
        """Integrate the parts' values over each coarse cell."""
        return np.bincount(self._parts.coarse, self._parts.volumes * values, self._own_volumes.size)

    def _arrays(self, position: int) -> Values:
        rock, cells = self._rock, self._parts.fine
        flowing = {along: across for across, along in VERTICAL.items() if along in rock.names}
        values = rock.values(position, [*rock.names, *flowing.values()])
        facies, is_active = rock.facies(position), rock.active.flat[cells]
        is_net = self._net.cells(facies, values).flat[cells]
        counts = is_net if self._net_only else is_active
        values = {name: array.flat[cells] * counts for name, array in values.items()}
        arrays = _shares(rock.results, facies.flat[cells], is_active, self._sum)
        arrays["net_to_gross"] = _ratio(self._sum(is_net), self._held)
        # What a simulator multiplies porosity and horizontal permeability by.
        factor = arrays["net_to_gross"] if self._net_only else 1.0
        weights = dict.fromkeys(values, counts)
        if "porosity" in values:
            weights["water_saturation"] = pores = values.pop("porosity")
            arrays["pore_volume"] = self._sum(pores)
            arrays["porosity"] = self._porosity(arrays["pore_volume"], factor)
        for along, across in flowing.items():
            z, j, i = self._permeameter(values.pop(along), values.pop(across))
            turn = _ratio(self._sum(self._parts.alignment), self._held)
            x, y = (_ratio(a * turn + b * (1 - turn), factor) for a, b in ((i, j), (j, i)))
            arrays |= {f"{along}_x": x, f"{along}_y": y, f"{along}_z": z}
        for name, own in values.items():
            arrays[name] = _ratio(self._sum(own * weights[name]), self._sum(weights[name]))
        for name in (name for name in arrays if name.startswith("conductivity_")):
            arrays[name] = arrays[name][self._nearest_filled]
        return {name: array.reshape(self.grid.shape) for name, array in arrays.items()}

    def _porosity(self, pores: NDArray[Any], factor: NDArray[Any] | float) -> NDArray[np.float64]:
        """Give each coarse cell the porosity at which its own volume has those pores."""
        porosity = _ratio(pores, self._own_volumes * factor)
        excess = (pores * (1 - 1 / porosity.clip(1))).sum()
        if excess > _LOSS * pores.sum() and not self._is_overfull:
            self._is_overfull = True
            problem = "Some coarse cells are smaller than the pores that they get, so "
            problem += f"{excess / pores.sum():.1%} of the pore volume is lost."
            self._note(Caution(problem, "Check that porosity is a fraction, and their thickness."))
        return porosity.clip(0, 1)

    @cached_property
    def _nearest_filled(self) -> NDArray[np.intp]:
        """For each coarse cell itself, or if it is active and has no rock, the nearest that has.

        That is one in its own layer, if the layer has any.
        """
        from scipy.spatial import KDTree

        grid, is_filled = self.grid, self._is_filled.ravel()
        nearest, empty = np.arange(is_filled.size), np.flatnonzero(grid.mask.ravel() & ~is_filled)
        if len(empty):
            xy = grid.columns().reshape(-1, 2)
            layer, column = np.divmod(nearest, len(xy))
            places = np.column_stack([xy[column], layer * 2 * np.ptp(xy, axis=0).sum() + layer])
            nearest[empty] = nearest[is_filled][KDTree(places[is_filled]).query(places[empty])[1]]
        return nearest

    def _review(self) -> None:
        """Say how well the two grids fit each other."""
        note, active = self._note, self.grid.mask
        if max(self._parts.held, self._held.sum() / self._own_volumes.sum()) < _LEAST_OVERLAP:
            raise InputError(
                f"The two grids hardly overlap: they share under {_LEAST_OVERLAP:.0%} of either's "
                "volume. Check their origins, their rotations and the sign of their depths.",
                "grid",
            )
        if (lost := 1 - self._parts.held) > _LOSS:
            problem = f"{lost:.1%} of the fine grid's volume is in no active coarse cell."
            note(Caution(problem, "Its pores are left out. Check the two grids' extents."))
        if empty := np.count_nonzero(active.ravel() & (self._own_volumes > 0) & (self._held == 0)):
            problem = f"{empty:,} of the {active.sum():,} active coarse cells hold no fine cell."
            filled = "They get no pores and no permeability, and the nearest cell's conductivity."
            note(Caution(problem, f"{filled} Draw the ensemble on a grid that covers them."))
        fullness = _ratio(self._held, self._own_volumes)[self._held > 0]
        low, high = np.quantile(fullness, [0.05, 0.95])
        if "porosity" in self._rock.names and max(1 - low, high - 1) > _UNEVEN:
            text = f"Nine coarse cells in ten hold {low:.2f} to {high:.2f} times their own volume "
            note(Understood(text + "of fine cells. Their porosity makes up for that.", "Grid"))


def _shares(results: Results, facies: NDArray[Any], is_active: NDArray[Any], total: Any) -> Values:
    """Give each facies' share of the coarse cells, and the code of the commonest."""
    if not (legend := results.legend):
        return {}
    volumes = np.array([total(is_active & (facies == place)) for place in range(len(legend))])
    codes = np.array([one.code for one in legend])[volumes.argmax(axis=0)]
    shares = zip(legend, _ratio(volumes, volumes.sum(axis=0)), strict=True)
    commonest = np.where(volumes.any(axis=0), codes, inactive_code(legend))
    return {"facies": commonest} | {f"share_{one.name}": share for one, share in shares}


def _ratio(part: NDArray[Any], whole: NDArray[Any] | float) -> NDArray[np.float64]:
    """Divide, and give 0 where there is nothing to divide by."""
    return part / np.where(np.greater(whole, 0), whole, np.inf)
