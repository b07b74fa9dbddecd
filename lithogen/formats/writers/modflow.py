"""MODFLOW 6: arrays for OPEN/CLOSE, the NPF package, and the grid as a DIS package.

Layers run from the top, and rows from the far end of the grid's y axis, as on a printed map.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.formats.writers.layout import active_cells, printable
from lithogen.formats.writers.settings import Settings
from lithogen.geology import Grid
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.geology.grid import METRES
from lithogen.results.contents import Results

_ENDINGS = {"conductivity": "k", "vertical_conductivity": "k33"}
_UNITS = {"m": "METERS", "ft": "FEET", "cm": "CENTIMETERS"}
_TOLERANCE = 0.01
"""Of a cell's size."""


def ending(name: str) -> str:
    """Give the ending of the file that holds a property's array."""
    return f".{_ENDINGS.get(name, name.lower())}.mf6"


def write_array(ensemble: Results, path: Path, settings: Settings, name: str = "") -> None:
    """Write one realization's cells, or its rock property of that name."""
    values = (
        settings.values(ensemble, 0, [name])[name] if name else np.nan_to_num(ensemble.cells[0])
    )
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(array_lines(values))


def write_npf(ensemble: Results, path: Path, settings: Settings) -> None:
    """Every cell is confined."""
    rock = settings.rock(ensemble, 0)
    arrays = {"ICELLTYPE": np.zeros(1, int), "K": rock["K"], "K33": rock["K33"]}
    write_package(path, "Conductivity of a lithogen ensemble.", {"OPTIONS": ["SAVE_FLOWS"]}, arrays)


def write_dis(ensemble: Results, path: Path, settings: Settings) -> None:
    """A cell gets the mean elevation of its corners. One that has pinched out lets flow through."""
    grid = CornerPointGrid.of(settings.volume(ensemble.grid))
    origin, turn, widths, heights = _plan(grid)
    bottoms, tops = np.moveaxis(grid.elevations.mean(axis=(4, 5), dtype=float), -1, 0)
    active = active_cells(ensemble).reshape(grid.shape)
    options = [f"XORIGIN {origin.real:.12g}", f"YORIGIN {origin.imag:.12g}", f"ANGROT {turn:.9g}"]
    # On a known map, the lengths go back to the model's own unit.
    unit = (grid.crs and grid.source.grid_unit) or grid.unit
    scale = METRES[grid.unit] / METRES[unit] if unit else 1
    options += [f"LENGTH_UNITS {_UNITS[unit]}"] if unit else []
    sizes = [f"{name} {n}" for name, n in zip(("NLAY", "NROW", "NCOL"), grid.shape, strict=True)]
    arrays = {"DELR": widths, "DELC": heights[::-1], "TOP": tops[-1], "BOTM": bottoms}
    arrays = {name: lengths * scale for name, lengths in arrays.items()}
    thin = tops <= bottoms
    passing = thin & active.any(axis=0)
    if grid.pass_through is not None:
        passing = grid.pass_through | (passing & grid.mask)
    arrays["IDOMAIN"] = np.where(passing, -1, active & ~thin)
    title = "The grid of a lithogen ensemble."
    if grid.crs:  # As flopy's header has it. Only the newest MODFLOW knows the option CRS.
        title += f"\n# crs:{printable(grid.crs)}; length_multiplier:{1 / scale:.9g}"
    write_package(path, title, {"OPTIONS": options, "DIMENSIONS": sizes}, arrays)


def holds(grid: Grid) -> bool:
    """Tell whether a DIS package can describe the grid: upright columns in rows, with no gaps."""
    if grid.regular or not isinstance(grid, CornerPointGrid):
        return True
    origin, turn, widths, heights = _plan(grid)
    ticks = [np.r_[0, np.cumsum(lengths)] for lengths in (widths, heights)]
    nodes = origin + (ticks[0] + 1j * ticks[1][:, None]) * np.exp(1j * np.radians(turn))
    off = np.abs(grid.pillars[..., 0] + 1j * grid.pillars[..., 1] - nodes[..., None]).max()
    gaps = np.abs(grid.elevations[1:, :, :, 0] - grid.elevations[:-1, :, :, 1]).max(initial=0)
    least = min(widths.min(), heights.min())
    return bool(off < _TOLERANCE * least and gaps < _TOLERANCE * grid.cell[2])


def _plan(grid: Grid) -> tuple[complex, float, NDArray[np.float64], NDArray[np.float64]]:
    """Give the origin, the rotation, and the widths of the columns and of the rows."""
    nodes = grid.nodes() @ [1, 1j]
    turn = round(float(np.angle(nodes[0, -1] - nodes[0, 0], deg=True)), 7) + 0.0
    widths, heights = (np.abs(np.diff(side)).round(6) for side in (nodes[0], nodes[:, 0]))
    return complex(nodes[0, 0]), turn, widths, heights


def write_package(
    path: Path, title: str, blocks: Mapping[str, list[str]], arrays: Mapping[str, NDArray[Any]]
) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"# {title}\n")
        for block, lines in blocks.items():
            print(f"BEGIN {block}", *lines, sep="\n  ", end=f"\nEND {block}\n\n", file=file)
        file.write("BEGIN GRIDDATA\n")
        for name, values in arrays.items():
            if values.min() == values.max():
                file.write(f"  {name}\n    CONSTANT {values.flat[0]:.9g}\n")
            else:
                file.write(f"  {name}\n    INTERNAL FACTOR 1\n")
                file.writelines(array_lines(values))
        file.write("END GRIDDATA\n")


def array_lines(values: NDArray[Any]) -> Iterator[str]:
    layers = values.reshape(-1, *np.atleast_2d(values).shape[-2:])
    form = " ".join(["%.9g" if values.dtype.kind == "f" else "%d"] * values.shape[-1]) + "\n"
    return (form % tuple(row.tolist()) for layer in layers[::-1] for row in layer[::-1])
