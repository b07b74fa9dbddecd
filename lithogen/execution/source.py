"""Where realizations come from."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from lithogen.geology import Grid, ModelInfo, Realization, Request
from lithogen.geology.variable import Variable

SOURCE_FACTS = ("lithogen", "model", "model_checksum", "backend", "method", "options", "draws")
"""The provenance that parts of one ensemble must share. The rest describes each part's request."""


@dataclass(frozen=True)
class Stream:
    """A request that has been accepted. `realizations` come in order; closing it ends the work."""

    variable: Variable
    provenance: Mapping[str, Any]
    realizations: Generator[Realization, None, None]
    latent_bytes: int = 0
    """The size of one latent, where it is known beforehand."""
    working_bytes: int = 0
    """The memory that drawing takes in this process."""
    drawn_cells: int = 0
    """The cells of the model's own grid, where they are drawn in this process."""

    def row_bytes(self, grid: Grid) -> int:
        """Return what one realization and its latent take."""
        return self.variable.nbytes(grid.cells) + self.latent_bytes


class Source(Protocol):
    """This process, a server or a cluster."""

    @property
    def info(self) -> ModelInfo: ...

    @property
    def folder(self) -> str:
        """Where a model of the user's own lies. It is empty for a bundled or a served one."""

    def start(self, request: Request) -> Stream: ...
