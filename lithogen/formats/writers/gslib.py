"""A GSLIB grid with one column for each realization and band or property."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.formats.writers.layout import active_cells, names
from lithogen.formats.writers.settings import Settings
from lithogen.results.contents import Results
from lithogen.system.rows import batches, stacked

_MISSING = "-999"
_VALUES_AT_ONCE = 2**21
_SPELLED_AT_ONCE = 2**16


def write(ensemble: Results, path: Path, settings: Settings) -> None:
    grid = ensemble.grid
    numbers = (*grid.size, 1)[:3] + (*grid.cell, 1)[:3] + (*grid.origin, 0)[:3]
    title = " ".join(f"{value:.15g}" for value in numbers)
    title += f" rotation {grid.rotation:.15g}" if grid.rotation else ""
    if not grid.regular:
        title = "{} {} {} corner-point cells, from the lowest layer up".format(*grid.size)
    columns, spell = names(ensemble, settings), _spelling(ensemble, settings)
    cells = _with_properties(ensemble, settings) if settings.names else ensemble.cells
    lines = _lines(cells.reshape(len(ensemble), grid.cells, -1))
    with path.open("w", encoding="ascii", newline="\n") as file:
        print(title, len(columns), *columns, sep="\n", file=file)
        file.writelines(" ".join(map(spell, row)) + "\n" for row in lines)


def _with_properties(ensemble: Results, settings: Settings) -> NDArray[np.float32]:
    """Give each cell's facies and then its properties, with NaN in inactive cells."""
    active = active_cells(ensemble)[..., None]
    members = (
        np.where(active, np.stack([cells, *settings.values(ensemble, at).values()], -1), np.nan)
        for at, cells in enumerate(ensemble.cells)
    )
    return stacked(members, np.float32, (*ensemble.cells.shape, 1 + len(settings.names)))


def _lines(cells: NDArray[Any]) -> Iterator[list[Any]]:
    """Give each cell's values in all realizations, read for a block of cells at a time."""
    columns = len(cells) * cells.shape[2]
    step = max(1, _VALUES_AT_ONCE // columns)
    for start in range(0, cells.shape[1], step):
        block: NDArray[Any] = np.concatenate(list(batches(cells[:, start : start + step])))
        for lines in np.array_split(block.swapaxes(0, 1), block.size // _SPELLED_AT_ONCE + 1):
            yield from lines.reshape(-1, columns).tolist()


def _spelling(ensemble: Results, settings: Settings) -> Callable[[Any], str]:
    if ensemble.bands or settings.names:
        return lambda value: _MISSING if math.isnan(value) else f"{value:.9g}"
    spelled = {facies.code: str(facies.code) for facies in ensemble.legend}
    return (spelled | {int(ensemble.variable.inactive): _MISSING}).__getitem__
