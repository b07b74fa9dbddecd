"""One zone of an ensemble: where it lies, and all that it takes to draw it again."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.geology import Facies, Grid, Latents, Measurements, Request, Wells
from lithogen.geology.variable import Variable
from lithogen.results.drawn import Drawn, DrawnSetting, drawn_name, member_data

ALL_LAYERS = slice(None)


@dataclass(frozen=True)
class ModelName:
    """Which model drew a zone."""

    name: str
    checksum: str = ""
    """Of its weights. It is empty if that is not known."""
    folder: str = ""
    """Where it lay, unless it is bundled or on a server."""


class RockChange(NamedTuple):
    """What history matching has added to the normal scores of one property."""

    spacing: tuple[int, ...]
    """Of a `Mesh` on the zone's grid."""
    nodes: NDArray[np.float32]
    """With a row for each member."""


@dataclass(frozen=True, eq=False, repr=False)
class ZoneResults:
    """A zone's model, request and latents. Everything here is in the model's own facies codes."""

    name: str
    grid: Grid
    variable: Variable
    """What the model draws."""
    layers: slice = field(default_factory=lambda: ALL_LAYERS)
    """The zone's part of an array on the ensemble's grid."""
    active: NDArray[np.bool_] | None = None
    model: ModelName | None = None
    """None if the zone has one fill throughout."""
    fill: float | None = None
    """That fill, as the ensemble's cells hold it."""
    latents: Latents | None = None
    """None for a fill, and in a study that was stored before studies kept their latents."""

    wells: Wells | Measurements | None = None
    data: Mapping[str, Any] = field(default_factory=dict)
    method: str = "default"
    options: Mapping[str, float] = field(default_factory=dict)
    """The settings of the method, which later updates keep."""
    tolerances: tuple[float, ...] = ()

    own_facies: tuple[Facies, ...] = ()
    """The user's code and name for each facies of the model's legend, in its order."""
    has_own_codes: bool = False
    """Whether the ensemble's cells and wells hold those codes, and not the model's."""
    mapping: Mapping[str, Any] = field(default_factory=dict)
    """How the wells' codes and words were taken for the model's, as `read_wells` is told."""

    drawn_settings: tuple[DrawnSetting, ...] = ()
    """What each member draws for itself. `data` has the medians."""
    choices: Mapping[str, "ZoneResults"] = field(default_factory=dict)
    """If each member draws its model: the zone as each model draws it, but for the latents."""
    rock_changes: Mapping[str, RockChange] = field(default_factory=dict)
    """By the properties' names."""

    diagnostics: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    """Those about this zone's own realizations, within a study."""
    provenance: Mapping[str, Any] = field(default_factory=dict)
    """The record of this zone's own run, within a study."""

    @classmethod
    def recorded(
        cls, provenance: Mapping[str, Any], grid: Grid, variable: Variable
    ) -> "ZoneResults":
        """Make the one zone of a single model's run, from the record that the run left."""
        model = None
        if "model" in provenance:
            facts = (provenance.get(key, "") for key in ("model", "model_checksum", "model_path"))
            model = ModelName(*map(str, facts))
        return cls(
            grid.zones[0].name if len(grid.zones) == 1 else "",
            grid,
            variable,
            model=model,
            method=provenance.get("method", "default"),
            options=provenance.get("options", {}),
            tolerances=recorded_tolerances(provenance, variable),
            own_facies=variable.legend,
        )

    def __repr__(self) -> str:
        content = self.model.name if self.model else "one fill"
        return f"<Zone {self.name or 'without a name'}: {content}>"

    @property
    def codes(self) -> dict[int, int]:
        """For each code of the model, the code that the ensemble's cells hold."""
        held = self.own_facies if self.has_own_codes else self.variable.legend
        return {a.code: b.code for a, b in zip(self.variable.legend, held, strict=True)}

    @property
    def models(self) -> Mapping[str, "ZoneResults"]:
        """The zone as each of its `choices` draws it. With one model, that is itself, under ""."""
        own = {label: replace(one, latents=self.latents) for label, one in self.choices.items()}
        return own or {"": self}

    @property
    def drawn_names(self) -> list[str]:
        """Those names in `Results.drawn` that decide the zone's cells."""
        names = [setting.name for one in self.models.values() for setting in one.drawn_settings]
        if self.choices:
            names.insert(0, drawn_name(self.name, "model"))
        return list(dict.fromkeys(names))

    def model_of(self, drawn: Drawn, position: int) -> str:
        """Say which of `models` draws the member at a position."""
        return str(drawn[drawn_name(self.name, "model")][position]) if self.choices else ""

    def data_of(self, drawn: Drawn, position: int) -> dict[str, Any]:
        """Return the `data` of the member at a position, with its own azimuth and so on."""
        own = self.choices[self.model_of(drawn, position)] if self.choices else self
        return member_data(own.data, own.variable.legend, own.drawn_settings, drawn, position)

    def codes_of(self, choice: "ZoneResults") -> dict[int, int]:
        """For each code of one of its `choices`, give the code of that facies in the zone."""
        pairs = zip(self.own_facies, self.variable.legend, strict=True)
        by_own_code = {own.code: facies.code for own, facies in pairs}
        return {code: by_own_code[own] for code, own in choice.codes.items()}

    @property
    def tolerance(self) -> float | None:
        """What a request needs to get `tolerances` again. Only the default differs by band."""
        return one_tolerance(self.tolerances)

    @property
    def request(self) -> Request:
        """What the zone was asked for, starting from its present latents."""
        return Request.of(
            self.grid,
            self.data,
            wells=self.wells,
            n=len(self.latents or ()) or 1,
            method=self.method,
            options=self.options,
            active=self.active,
            latents=self.latents,
            tolerance=self.tolerance,
        )

    def select(self, rows: slice | NDArray[np.intp]) -> "ZoneResults":
        """Keep some of the members, given by their positions."""
        return replace(
            self,
            latents=self.latents and self.latents.select(rows),
            diagnostics={name: values[rows] for name, values in self.diagnostics.items()},
            rock_changes={
                name: RockChange(spacing, nodes[rows])
                for name, (spacing, nodes) in self.rock_changes.items()
            },
        )


def one_tolerance(tolerances: tuple[float, ...]) -> float | None:
    """Return the tolerance that all bands share, or None if each has its own default."""
    same = set(tolerances) - {0}
    return same.pop() if len(same) == 1 else None


def recorded_tolerances(provenance: Mapping[str, Any], variable: Variable) -> tuple[float, ...]:
    """Read from a run's record how far each band may be from a measured value."""
    return tuple(map(float, provenance.get("tolerance", [0] * len(variable.bands))))


def zone_seed(seed: int, name: str) -> int:
    """Derive a zone's seed from its name, so that adding or moving other zones leaves it alone."""
    digest = hashlib.sha256(f"{seed} {name}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:6])
