"""What a member with a smoother's field stores as its latent: one row of float32.

    3 numbers            a mark, which no latent of a model starts with
    1 + rank numbers     the rank of the model's own latent, and its shape
    2 for each axis      the mesh's spacing, and the width of a body, in cells
    the rest             the model's latent, and then the field at the mesh's nodes

Files, spools, the server and the cluster therefore need nothing new, and whatever decodes a
model's latents decodes these.
"""

import math
from dataclasses import dataclass

import numpy as np

from lithogen.errors import InputError
from lithogen.geology import Latents
from lithogen.geology.mesh import Array, Mesh

_MARK = (-7919.0, 7919.0, -7907.0)
"""Far from anything that a normal distribution gives, and within a server's limit on latents."""
_BASE = 4096
"""A length is written as two digits in this base, to stay within that limit too."""
_MOST_RANK = 4


@dataclass(frozen=True, eq=False)
class RowFormat:
    """The row that all members of a request share."""

    latent_shape: tuple[int, ...]
    mesh: Mesh
    widths: Array

    @classmethod
    def of(cls, latents: Latents, grid: tuple[int, ...], parts: int) -> "RowFormat | None":
        """Read the format of some latents, or give None if they have no field."""
        row = latents.values[0]
        if row.ndim > 1 or tuple(row[: len(_MARK)].tolist()) != _MARK:
            return None
        try:
            rank = min(int(row[len(_MARK)]), _MOST_RANK)
            ends = np.cumsum([len(_MARK) + 1, 2 * rank, len(grid), len(grid)])
            _, digits, spacing, widths, _ = np.split(row, ends)
            shape = tuple((digits.reshape(rank, 2).astype(int) @ (_BASE, 1)).tolist())
            found = cls(shape, Mesh(grid, tuple(spacing.astype(int).tolist())), widths)
            fits = min(*shape, *spacing, *widths) >= 1 and len(row) == found.size(parts)
        except (ValueError, IndexError):
            fits = False
        if not fits:
            raise InputError(
                "These latents were history-matched on another grid, or with other facies. Give "
                "the same ones.",
                "latents.values",
            )
        return found

    @property
    def _header(self) -> list[float]:
        digits = [digit for length in self.latent_shape for digit in divmod(length, _BASE)]
        return [*_MARK, len(self.latent_shape), *digits, *self.mesh.spacing, *self.widths.tolist()]

    def size(self, parts: int) -> int:
        return len(self._header) + math.prod(self.latent_shape) + parts * math.prod(self.mesh.shape)

    def models_own(self, latents: Latents) -> Latents:
        """Take the model's own latents out of some rows."""
        first = len(self._header)
        values = latents.values[:, first : first + math.prod(self.latent_shape)]
        return Latents(values.reshape(-1, *self.latent_shape), latents.offsets)

    def field(self, row: Array) -> Array:
        """Take the field out of one row, shaped (parts, *nodes)."""
        return row[len(self._header) + math.prod(self.latent_shape) :].reshape(-1, *self.mesh.shape)

    def write(self, latent: Array, field: Array) -> Array:
        """Make a member's row. New wells make the latent of a residual longer than the format's."""
        header = RowFormat(latent.shape, self.mesh, self.widths)._header
        return np.concatenate([header, latent.ravel(), field.ravel()]).astype(np.float32)
