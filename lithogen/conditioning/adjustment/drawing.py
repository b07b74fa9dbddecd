"""The last stage of a history-matched member: its field moves the edges that its model drew.

With the model's own realization x, its fields D(x) and the member's smooth field f,

    cells = the realization whose fields are D(x) + w f                               (1)

The weight w is 0 in every well's cell, so the wells hold. A step of the smoother brings a change u.
If it also draws x again as x', the field makes up what the new drawing missed:

    f = clip(f + u + D(x) - D(x'),  -limit,  limit)                                   (2)
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.adjustment.fields import Fields
from lithogen.conditioning.adjustment.row import RowFormat
from lithogen.conditioning.residual.legend import checked_legend
from lithogen.conditioning.wells import locate
from lithogen.errors import InputError
from lithogen.geology import ModelInfo, Realization, Request, shares
from lithogen.geology.mesh import Array, Mesh, clear_of
from lithogen.geology.variable import Variable
from lithogen.models import Manifest

Cells = NDArray[Any]

_CLEAR_OF_WELLS = 0.5
"""The weight w reaches 1 so many widths of a body from a well. Nearer would leave bullseyes."""
_BISECTIONS = 0.5 / 2 ** np.arange(9, dtype=np.float32)
"""The steps by which a field is shifted, to keep a proportion. The last is 1% of a cell's slope."""
_RETREATS = (1.0, 0.5, 0.25, 0.0)
"""The shares of the field that are tried in turn, until the wells connect as was asked."""


class Adjustment:
    """The fields of a request's members. `Adjustment.of` makes one."""

    def __init__(self, request: Request, variable: Variable) -> None:
        assert request.latents is not None
        self._request, self._rows = request, request.latents.values
        shape, parts = request.grid.shape, len(variable.part_names)
        self._stored = RowFormat.of(request.latents, shape, parts)
        self._step = _Step.of(request, parts)
        if self._stored:
            self._format, own = self._stored, self._stored.models_own(request.latents)
        else:
            assert self._step is not None
            own = request.latents
            self._format = RowFormat(own.values.shape[1:], self._step.mesh, self._step.widths)
        active = np.ones(shape, bool) if request.active is None else request.active
        self._fields = Fields.of(variable, active, self._format.widths)
        self._has_bodies = not request.data.get("residual", {}).get("share")
        self.numbers = parts * int(np.prod(self._format.mesh.shape))
        """How many the field adds to a latent."""

        data = {name: value for name, value in request.data.items() if name != "guides"}
        self.as_it_was = replace(request.with_data(data), latents=own, method="decode", options={})
        """The request that gives the model's realizations x."""
        self.redraws = "values" in request.data.get("guides", ())
        self.for_the_model = replace(request, latents=own)
        """The request that gives x'. That is x, unless there are pilot points or new wells."""
        if self._step and not self.redraws:
            self.for_the_model = self.as_it_was

    @classmethod
    def of(cls, request: Request, manifest: Manifest) -> "Adjustment | None":
        """Give None if the members have no field, and get none. Raises InputError."""
        if request.latents is None:
            return None
        axes = manifest.layout.axes
        info = ModelInfo(manifest.name, "", manifest.facies, manifest.bands, axes, None)
        variable = Variable.of(checked_legend(request.data, info), manifest.bands)
        has_field = RowFormat.of(request.latents, request.grid.shape, len(variable.part_names))
        gets_one = "change" in request.data.get("guides", ())
        return cls(request, variable) if has_field or gets_one else None

    def applied(
        self, drawn: Realization, before: Realization, allows: Callable[[Cells], bool]
    ) -> Realization:
        """Add a member's field to the model's realization x'. `before` is x.

        `allows` says whether cells still obey what the request promises of every realization.
        """
        row, mesh = self._rows[drawn.index - self._request.start], self._format.mesh
        fields = self._fields.of_cells(drawn.cells)
        field = np.zeros((len(fields), *mesh.shape), np.float32)
        if self._stored:
            field += self._stored.field(row)
        if self._step:
            field += self._step.change(drawn.index, mesh)
            if self.redraws:
                field += self._fields.on_mesh(self._fields.of_cells(before.cells) - fields, mesh)
            field = field.clip(-self._step.limit, self._step.limit)  # (2)
            self._keep_shares(field, fields, self._step.shares(drawn.index), drawn.cells)
        for share in _RETREATS:
            kept = np.float32(share) * field
            change = self._weights * mesh.spread(kept)
            cells = self._fields.to_cells(fields, change, drawn.cells, self._has_bodies)  # (1)
            cells = _in_their_order(cells, drawn.cells, self._request.data.get("belts", ()))
            if self._request.method == "decode" or allows(cells):
                break
        return replace(drawn, cells=cells, latent=self._format.write(drawn.latent, kept))

    @cached_property
    def _weights(self) -> Array:
        wells = locate(self._request.wells, self._request.grid, "wells")
        return clear_of(wells, self._request.grid.shape, _CLEAR_OF_WELLS * self._format.widths)

    @cached_property
    def _asked(self) -> dict[int, shares.Shares]:
        """The shares that the request states. Those of belts hold only on average."""
        request, legend = self._request, self._fields.variable.legend
        asked = shares.asked(request.data, legend, request.grid.shape, request.active)
        return {code: v for code, v in asked.items() if code not in request.data.get("belts", ())}

    def _keep_shares(self, field: Array, fields: Array, goals: Array, cells: Cells) -> None:
        """Shift each facies' field until it has its share: the stated one, or else its goal."""
        active = self._fields.active
        moved = (fields + self._weights * self._format.mesh.spread(field))[:, active]
        weights = self._weights[active]
        for part, facies in reversed(list(enumerate(self._fields.variable.legend))):
            if (asked := self._asked.get(facies.code)) is not None:
                # A map or a curve says how much there is only together with the model.
                goal = asked.item() if asked.size == 1 else np.mean(cells[active] == facies.code)
            elif 0 < part < len(goals):
                goal = goals[part]
            else:
                continue
            lead = moved[part] - np.delete(moved, part, axis=0).max(axis=0)
            shift = np.float32(0)
            for step in _BISECTIONS:
                shift += step if np.mean(lead + shift * weights > 0) < goal else -step
            field[part] += shift
            moved[part] += shift * weights


class _Step:
    """The change u that one step of the smoother gives each member, from a request's guides."""

    def __init__(self, guides: Mapping[str, Any], shape: tuple[int, ...]) -> None:
        change = guides["change"]
        self.first, self.limit = guides["first"], np.float32(change["limit"])
        self.mesh = Mesh(shape, tuple(change["spacing"]))
        self.widths = np.array(change["widths"], np.float32)
        self._values = np.asarray(change.get("values", ()))
        self._shares = np.asarray(change.get("shares", np.empty((len(self._values), 0))))

    @classmethod
    def of(cls, request: Request, parts: int) -> "_Step | None":
        if "change" not in request.data.get("guides", ()):
            return None
        step = cls(request.data["guides"], shape := request.grid.shape)
        sizes = step.mesh.spacing, step.widths
        fits = (
            all(len(own) == len(shape) and 1 <= min(own) <= max(own) <= max(shape) for own in sizes)
            and step._values.shape[1:] == (parts, *step.mesh.shape)
            and 0 <= request.start - step.first <= len(step._values) - request.n
            and step._shares.shape in ((len(step._values), 0), step._values.shape[:2])
            and 0 <= step.limit < np.inf
            and np.isfinite(step._values[request.start - step.first :][: request.n]).all()
        )
        if not fits:
            raise InputError(
                "The guides do not fit the grid or the model. Let AssimilateEnsemble make them.",
                "guides",
            )
        return step

    def shares(self, index: int) -> Array:
        """Give the share that each facies of one member should have. Values have none."""
        return np.asarray(self._shares[index - self.first])

    def change(self, index: int, mesh: Mesh) -> Array:
        """Give one member's change at the nodes of its own mesh, which its first step chose."""
        values = self._values[index - self.first]
        return values if mesh == self.mesh else mesh.averaged(self.mesh.spread(values))


def _in_their_order(cells: Cells, before: Cells, belts: list[int]) -> Cells:
    """Take back every change that lets a belt touch one that is not its neighbour."""
    while belts:
        rank = np.full(cells.shape, np.nan, np.float32)
        for position, code in enumerate(belts):
            rank[cells == code] = position
        skips = np.zeros(cells.shape, bool)
        for axis in range(cells.ndim):
            faces = np.moveaxis(np.abs(np.diff(rank, axis=axis)) > 1, axis, 0)
            np.moveaxis(skips, axis, 0)[:-1] |= faces
            np.moveaxis(skips, axis, 0)[1:] |= faces
        if not (wrong := skips & (cells != before)).any():
            break
        cells = np.where(wrong, before, cells)
    return cells
