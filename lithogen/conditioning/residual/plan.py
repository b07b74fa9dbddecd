"""What a request asks of the residual: its facies, its fields, and where its cells lie."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lithogen.conditioning.constraints.base import continuous_error
from lithogen.conditioning.problem import MOST_CELLS
from lithogen.conditioning.residual import settings
from lithogen.conditioning.residual.legend import checked_legend
from lithogen.conditioning.residual.rule import Part, Ranking, band_parts
from lithogen.errors import InputError
from lithogen.gaussian.lattice import Lattice
from lithogen.geology import ModelInfo, Request
from lithogen.geology.variable import Facies, Variable
from lithogen.keywords import CONNECTIONS, GUIDES, RESIDUAL, SHARES, SOFT
from lithogen.models import Manifest
from lithogen.placement.frame import model_cell_size, place


@dataclass(frozen=True, eq=False)
class Plan:
    """A request's residual, belts and overprints, checked against a model. `Plan.of` makes one."""

    request: Request
    has_network: bool
    variable: Variable
    """What the realizations hold: the model's facies and any overprints, or its values."""
    residual: Mapping[str, Any]
    """The checked keyword, which always has a share."""
    belts: list[int]
    overprints: list[int]
    ranking: Ranking
    """It ranks nothing if the model is continuous."""
    parts: list[Part]

    @classmethod
    def of(cls, request: Request, model: ModelInfo) -> "Plan":
        """Raises InputError for what the model cannot do, and for settings that are wrong."""
        data = request.data
        of_facies = {*RESIDUAL.names, *SHARES.names, *SOFT.names} - {"residual"}
        if model.bands and (wrong := sorted(data.keys() & of_facies)):
            raise continuous_error(model.name, wrong[0])
        legend = checked_legend(data, model)
        variable = Variable.of(legend, model.bands)
        belts, overprints = (
            settings.facies_codes(data.get(name, []), legend, name)
            for name in ("belts", "overprints")
        )
        if belts and model.has_network:
            raise InputError(
                f"{model.name} has learned how its facies lie, so it takes no `belts`. Use "
                '`model="gaussian"`.',
                "belts",
            )
        residual = settings.checked(data.get("residual", {}), variable, len(request.grid.size))
        share = residual["share"] = _share(residual, model)
        if "order" in residual and (belts or model.has_network):
            raise InputError(
                "In `residual`, order is for the model gaussian without `belts`. Drop it.",
                "residual",
            )
        ranking = Ranking(_ordered(legend, residual, overprints), belts, overprints, share)
        parts = band_parts(model.bands, share) if model.bands and share else ranking.parts
        plan = cls(
            request, model.has_network, variable, residual, belts, overprints, ranking, parts
        )
        plan._check()
        return plan

    @property
    def share(self) -> float:
        """The residual's share of the variance. An overprint is all residual, whatever this is."""
        return float(self.residual["share"])

    @cached_property
    def model_cell(self) -> tuple[float, ...]:
        """A model cell's sides in the grid's unit, in array order."""
        return model_cell_size(self.request)[::-1]

    @cached_property
    def lattice(self) -> Lattice:
        """The grid in the depositional frame, in the grid's unit."""
        request, shape = self.request, self.request.grid.shape
        placement = place(request, MOST_CELLS)
        columns = np.argwhere(np.ones((*[1] * (len(shape) - 2), *shape[-2:]), bool))
        plan = (placement.positions(columns) * self.model_cell)[:, -2:].T.reshape(2, *shape[-2:])
        heights = None
        if len(shape) == 3:
            layers = np.argwhere(np.ones((shape[0], 1, 1), bool))
            heights = placement.positions(layers)[:, 0].astype(float) * self.model_cell[0]
        active = request.active
        used = None if active is None else np.asarray(active.reshape(-1, *shape[-2:]).any(0))
        return Lattice.under(plan, heights, used)

    def as_json(self) -> dict[str, Any]:
        """Return the residual in JSON values, which can be given as the keyword again."""
        parts = self.residual.items()
        return {key: value.tolist() if key == "curves" else value for key, value in parts}

    def _check(self) -> None:
        data = self.request.data
        keys = [part.key for part in self.parts]
        if strays := [one for one in self.residual.get("facies", ()) if one["facies"] not in keys]:
            names = {facies.code: facies.name for facies in self.variable.legend}
            drawn = ", ".join(part.name for part in self.parts) or "nothing"
            raise InputError(
                f"In `residual`, {names.get(strays[0]['facies'], 'a band')} has settings but no "
                f"Gaussian field. There are fields for {drawn}, and the first facies is what they "
                "leave.",
                "residual",
            )
        curves, grid = self.residual.get("curves"), self.request.grid
        if curves is not None and curves.shape[1] not in (1, (*grid.size, 1)[2]):
            raise InputError("In `residual`, curves need one column, or one a layer.", "residual")
        if "trend" in data and self.share == 1:
            raise InputError(
                "Only a generator follows `trend`, and here the residual draws everything. Give a "
                "`probability_map`, or drop it.",
                "trend",
            )
        if not self.parts and self.has_network:
            return
        if wrong := sorted(data.keys() & CONNECTIONS.names):
            raise InputError(
                f"A residual or an overprint could cut or join bodies, so `{wrong[0]}` cannot be "
                "promised with one. Drop either.",
                wrong[0],
            )
        if data.keys() & GUIDES.names:
            raise InputError(
                "A residual takes no pilot points. Leave the values of the guides out.",
                "residual",
            )


def planned(request: Request, manifest: Manifest) -> Plan | None:
    """Return a request's plan, or None if a generator draws it alone. Raises InputError."""
    if manifest.has_network and request.data.keys().isdisjoint(RESIDUAL.names):
        return None
    model = ModelInfo(
        manifest.name, "", manifest.facies, manifest.bands, manifest.layout.axes, None
    )
    plan = Plan.of(request, model)
    return plan if plan.parts or not model.has_network else None


def _ordered(
    legend: Sequence[Facies], residual: Mapping[str, Any], overprints: Sequence[int]
) -> Sequence[Facies]:
    """Put the legend in the residual's order, if it has one."""
    if "order" not in residual:
        return legend
    order = [*residual["order"], *overprints]
    if sorted(order) != sorted(facies.code for facies in legend):
        names = ", ".join(facies.name for facies in legend if facies.code not in overprints)
        raise InputError(f"In `residual`, order must name each of {names} once.", "residual")
    return sorted(legend, key=lambda facies: order.index(facies.code))


def _share(residual: Mapping[str, Any], model: ModelInfo) -> float:
    if not model.has_network:
        if residual.get("share", 1) != 1:
            raise InputError(
                f"The model {model.name} is all residual, so its share is 1. Drop the share, or "
                "choose a learned model.",
                "residual",
            )
        return 1.0
    if "share" not in residual and residual.keys() & settings.COVARIANCE_KEYS:
        raise InputError(
            'Give the residual its share of the variance, as in `residual={"share": 0.4}`.',
            "residual",
        )
    return float(residual.get("share", 0))
