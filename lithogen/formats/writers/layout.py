"""Where cells lie, and what realizations are called, in every format alike."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lithogen.geology import Grid
from lithogen.properties.known import KNOWN
from lithogen.results.contents import Results

if TYPE_CHECKING:
    from lithogen.formats.writers.settings import Settings


def active_cells(ensemble: Results) -> NDArray[np.bool_]:
    """Those of both the ensemble and its grid."""
    masks = (mask for mask in (ensemble.active, ensemble.grid.active) if mask is not None)
    return np.logical_and.reduce([np.ones(ensemble.grid.shape, bool), *masks])


def levels(grid: Grid) -> NDArray[np.float64]:
    """The elevations of a 3D grid's layer boundaries, from the bottom up."""
    return grid.origin[2] + grid.cell[2] * np.arange(grid.size[2] + 1.0)


def variables(ensemble: Results) -> list[str]:
    """`facies`, or each band's name as a word that any format takes."""
    words = [re.sub(r"[^a-z0-9]+", "_", band.name.lower()).strip("_") for band in ensemble.bands]
    # GRDECL keeps eight letters.
    if len({word[:8] for word in words if word[:1].isalpha()}) < len(words):
        return [f"band{index + 1}" for index in range(len(words))]
    return words or ["facies"]


def property_word(name: str) -> str:
    """Give the word that names a property's arrays and files, such as poro."""
    return KNOWN[name].keyword.lower() if name in KNOWN else name.lower()


def names(ensemble: Results, settings: "Settings | None" = None) -> list[str]:
    """One for each realization and band or rock property, such as facies_0000 or poro_0000."""
    words = [*variables(ensemble), *map(property_word, settings.names if settings else ())]
    return [f"{word}_{index:04}" for index in ensemble.members.tolist() for word in words]


def named_cells(
    ensemble: Results, settings: "Settings | None" = None
) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays that `names` names. They are read one realization at a time."""

    def arrays() -> Iterator[NDArray[Any]]:
        for position, cells in enumerate(ensemble.cells):
            yield from np.moveaxis(cells.reshape(*ensemble.grid.shape, -1), -1, 0)
            rock = settings.values(ensemble, position) if settings else {}
            yield from (values.astype(np.float32) for values in rock.values())

    return zip(names(ensemble, settings), arrays(), strict=True)


def printable(text: str) -> str:
    """A user's name on one line, with nothing that would end a string or a record."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
