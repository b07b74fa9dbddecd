"""The contents of an ensemble: its cells, zones, members and messages.

Writers, figures and measures take `Results`. `lithogen.Ensemble` adds the short cuts that call
them, so that none of them has to import it.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.geology import Band, Facies, Grid, Latents, Measurements, Wells
from lithogen.geology.variable import Variable
from lithogen.messages import Caution, Understood, as_warning, first_few, quoted
from lithogen.results.drawn import Drawn
from lithogen.results.petrophysics import Petrophysics
from lithogen.results.recoding import RecodedWells, own_variable, recoded_cells
from lithogen.results.zone import ALL_LAYERS, ZoneResults, one_tolerance, recorded_tolerances
from lithogen.uncertainty import Distribution

_Kind = TypeVar("_Kind", bound="Results")


@dataclass(frozen=True)
class WholeStudy:
    """What a zone that is taken out of a study remembers of it, so that its rock stays the same."""

    legend: tuple[Facies, ...]
    cell: tuple[float, ...]
    """The mean size of a cell of the whole grid, in which the rock's ranges are measured."""


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """Equally likely realizations on one grid. `lithogen.Ensemble` describes the fields."""

    cells: NDArray[Any]
    grid: Grid
    legend: tuple[Facies, ...]
    latents: Latents
    wells: Wells | Measurements | None = None
    active: NDArray[np.bool_] | None = None
    diagnostics: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    bands: tuple[Band, ...] = ()
    data: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    notes: tuple[str, ...] = ()
    members: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    seeds: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 2), np.int64))
    zones: tuple[ZoneResults, ...] = ()
    history: tuple[Mapping[str, Any], ...] = ()
    rock: Mapping[str, Any] = field(default_factory=dict)
    volumes: Mapping[str, Any] = field(default_factory=dict)
    study: WholeStudy | None = None
    drawn: Drawn = field(default_factory=dict)
    distributions: Mapping[str, Distribution] = field(default_factory=dict)
    petrophysics: Petrophysics | None = None

    def __post_init__(self) -> None:
        """Fill in what a caller left out, or what an earlier release did not store."""
        if self.data:
            self._set(latents=self.latents.remembering(self.data))
        if len(self.members) != len(self):
            first = self.members[0] if len(self.members) else self._recorded_number("start")
            self._set(members=first + np.arange(len(self)))
        if len(self.seeds) != len(self):
            seed = self.seeds[0, 0] if len(self.seeds) else self._recorded_number("seed")
            self._set(seeds=np.column_stack([np.full(len(self), seed), self.members]))
        if not self.history:
            self._set(history=tuple(self.provenance.get("assimilation", ())))
        if self.latents.values.size:
            self._set(zones=(self._only_zone(),))
            (zone,) = self.zones
            if zone.has_own_codes and isinstance(zone.wells, Wells):
                self._set(wells=RecodedWells.of(zone.wells, zone.codes))
        if isinstance(self.wells, Measurements):
            self._set(wells=self.wells.held_to(self.tolerance))

    def _set(self, **fields: object) -> None:
        vars(self).update(fields)

    def _recorded_number(self, name: str) -> int:
        value = self.provenance.get(name, 0)
        return abs(value) if isinstance(value, int) else 0

    def _only_zone(self) -> ZoneResults:
        """Make the zone of a single model's ensemble agree with the ensemble's own fields."""
        if self.zones:
            zone = self.zones[0]
        else:
            zone = ZoneResults.recorded(self.provenance, self.grid, self.variable)
        return replace(
            zone,
            grid=self.grid,
            active=self.active,
            latents=self.latents,
            wells=zone.wells if zone.has_own_codes else self.wells,
            data=self.data,
            diagnostics=self.diagnostics,
        )

    @property
    def is_study(self) -> bool:
        """Whether a case made it. Its latents and data are then its zones', and not its own."""
        return not self.latents.values.size and bool(self.zones)

    @cached_property
    def variable(self) -> Variable:
        """Facies or values, whichever the model draws."""
        return Variable.of(self.legend, self.bands)

    @property
    def tolerance(self) -> float | None:
        """What a request needs to get `tolerances` again. Only the default differs by band."""
        return one_tolerance(self.tolerances)

    @property
    def tolerances(self) -> tuple[float, ...]:
        """For each band, how far a realization may be from a measured value in any zone."""
        stated = [zone.tolerances for zone in self.zones if zone.tolerances]
        if not stated:
            return recorded_tolerances(self.provenance, self.variable)
        return tuple(map(max, zip(*stated, strict=True)))

    @property
    def facies(self) -> NDArray[np.signedinteger]:
        """Codes shaped (n, ny, nx) or (n, nz, ny, nx). Inactive cells hold `inactive_code`."""
        if self.bands:
            raise AttributeError("This ensemble is continuous, and has no facies. Use `values`.")
        return self.cells

    @property
    def values(self) -> NDArray[np.float32]:
        """Shaped as `facies` would be, then the bands if several. Inactive cells hold NaN."""
        if not self.bands:
            raise AttributeError("This ensemble holds facies, not values. Use `facies`.")
        return self.cells

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self)} realizations on {self.grid}>"

    def probability(self, code: int | None = None) -> NDArray[np.float64]:
        """Each cell's share of the realizations that have one facies.

        Parameters
        ----------
        code : int, optional
            By default, that of the legend's last facies.

        Returns
        -------
        array
            Shaped like the grid.

        Raises
        ------
        InputError
            If the ensemble is continuous, or has no such facies.

        Examples
        --------
        >>> ensemble = lithogen.load("strebelle").sample((32, 16), n=4)
        >>> float((ensemble.probability(0) + ensemble.probability(1)).min())
        1.0
        """
        if self.bands:
            raise InputError("This ensemble is continuous. Use `(values > threshold).mean(0)`.")
        codes = [facies.code for facies in self.legend]
        if code is not None and code not in codes:
            raise InputError(f"The ensemble has no facies {code}. Its codes are {codes}.")
        counts = np.zeros(self.grid.shape)
        for realization in self.facies:
            counts += realization == (codes[-1] if code is None else code)
        return counts / len(self)

    def mean_and_spread(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Each cell's mean value and standard deviation.

        Returns
        -------
        tuple of two arrays
            Each is shaped like one realization.

        Raises
        ------
        InputError
            If the ensemble holds facies.

        Examples
        --------
        >>> ensemble = lithogen.load("delta").sample((32, 16), n=4)
        >>> mean, spread = ensemble.mean_and_spread()
        >>> mean.shape == ensemble.values[0].shape
        True
        """
        if not self.bands:
            raise InputError("This ensemble holds facies, which have no mean. Use `probability`.")
        mean = np.zeros(self.values.shape[1:])
        for realization in self.values:
            mean += realization
        mean /= len(self)
        squares = sum(np.square(realization - mean) for realization in self.values)
        return mean.astype(np.float32), np.sqrt(squares / len(self)).astype(np.float32)

    def band(self, cells: NDArray[Any], index: int) -> NDArray[Any]:
        """Take one band of an array, whether the model has one band or several.

        Parameters
        ----------
        cells : array
            Its last axes are those of a realization.
        index : int

        Returns
        -------
        array

        Examples
        --------
        >>> ensemble = lithogen.load("delta").sample((32, 16), n=4)
        >>> ensemble.band(ensemble.values, 0).shape
        (4, 16, 32)
        """
        return cells[..., index] if self.variable.width > 1 else cells

    @property
    def realization_shape(self) -> tuple[int, ...]:
        """What the grid and the bands ask of each row of `cells`."""
        return self.variable.shape(self.grid.shape)

    @property
    def aliases(self) -> dict[str, int | None]:
        """Other names that its facies go by, such as the model's or the wells', with their codes.

        A zone that was taken out of a study knows the study's other facies too, with no code.
        """
        if self.is_study or not self.zones:
            return {}
        return aliases(self.zones[0], self.study)

    def member(self, number: int) -> Self:
        """Take one member, by its lasting number.

        Parameters
        ----------
        number : int
            One of `members`.

        Returns
        -------
        Ensemble
            Of that member alone, with its number, its seed and so its rock.

        Raises
        ------
        InputError
            If no member has that number.

        Examples
        --------
        >>> ensemble = lithogen.load("strebelle").sample((32, 16), n=4, start=10)
        >>> ensemble.member(12).members.tolist()
        [12]
        """
        numbers = self.members.tolist()
        if number not in numbers:
            raise InputError(
                f"The ensemble has no member {number}. Its members are {_runs(self.members)}.",
                "realization",
            )
        position = numbers.index(number)
        return select(self, slice(position, position + 1))

    def zone(self, name: str) -> Self:
        """Take one modelled zone of a study, on its own grid.

        Parameters
        ----------
        name : str

        Returns
        -------
        Ensemble
            It has the study's facies codes, members and rock, and the zone's latents.

        Raises
        ------
        InputError
            If there is no such zone, or it has a fill and no model.

        Examples
        --------
        >>> zones = {"Seal": {"layers": "1:2", "fill": "clay"}}
        >>> zones["Sands"] = {"layers": "3:8", "model": "channels3d"}
        >>> study = lithogen.run({"grid": {"size": [16, 16, 8]}, "zones": zones}, n=1)
        >>> study.zone("Sands").facies.shape
        (1, 6, 16, 16)
        """
        modelled = {zone.name: zone for zone in self.zones if zone.model}
        if name not in modelled:
            known = ", ".join(filter(None, modelled)) or "none"
            raise InputError(
                f"The ensemble has no modelled zone {quoted(name)}. It has {known}.", "zone"
            )
        if not self.is_study:
            return self
        zone = modelled[name]
        if zone.latents is None:
            raise InputError(NO_LATENTS, "ensemble")
        variable = own_variable(zone)
        on_input = tuple(warning for warning in self.warnings if not as_warning(warning).lapses)
        same_codes = {facies.code: facies.code for facies in variable.legend}
        return replace(
            self,
            cells=recoded_cells(self.cells[:, zone.layers], same_codes, self.variable, variable),
            grid=zone.grid,
            legend=variable.legend,
            bands=variable.bands,
            latents=zone.latents,
            wells=zone.wells,
            active=zone.active,
            diagnostics=zone.diagnostics,
            provenance=zone.provenance,
            data=zone.data,
            notes=_about(name, self.notes),
            warnings=(*_about(name, on_input), *zone.warnings),
            zones=(replace(zone, layers=ALL_LAYERS, warnings=(), provenance={}),),
            study=WholeStudy(self.legend, self.grid.cell),
        )

    def with_codes(self, codes: str) -> Self:
        """Give the facies the user's codes and names, or the model's.

        `Model.condition` gives the model's. A study and its zones have the user's.

        Parameters
        ----------
        codes : {"wells", "model"}
            With "wells", a facies is known as the first one of the logs that was taken for it.

        Returns
        -------
        Ensemble

        Raises
        ------
        InputError
            If the model's codes are asked of a study, or of facies that were merged.

        Examples
        --------
        >>> wells = lithogen.read_wells([(3, 4, 7), (20, 9, 5)], facies={7: 1, 5: 0})
        >>> ensemble = lithogen.load("strebelle").condition(wells, (32, 16), n=2)
        >>> ensemble.facies[0, 4, 3].item(), ensemble.with_codes("wells").facies[0, 4, 3].item()
        (1, 7)
        """
        if codes not in ("wells", "model"):
            raise InputError(f'`codes` is "wells" or "model", not {quoted(codes)}.', "codes")
        wanted = codes == "wells"
        if not self.legend or all(zone.has_own_codes == wanted for zone in self.zones):
            return self
        if self.is_study:
            raise InputError(
                "A study's zones have a model each, so it has no one model's codes. Take one "
                "zone first, with `zone`.",
                "codes",
            )
        zone = replace(self.zones[0], has_own_codes=wanted)
        table = {held: zone.codes[code] for code, held in self.zones[0].codes.items()}
        if not wanted and len(table) < len(zone.codes):
            raise InputError(
                "Several of the model's facies share one of your names, so the cells cannot tell "
                "them apart. `Model.decode` draws them again from the ensemble's latents.",
                "codes",
            )
        variable = own_variable(zone)
        return replace(
            self,
            cells=recoded_cells(self.cells, table, self.variable, variable),
            legend=variable.legend,
            wells=zone.wells,
            zones=(zone,),
        )


def aliases(zone: ZoneResults, study: WholeStudy | None) -> dict[str, int | None]:
    """Work out `Results.aliases` for a single model's zone. Later entries are the stronger."""
    codes = zone.codes
    found: dict[str, int | None] = {}
    if zone.own_facies:  # A continuous model's mapping holds intervals, and not codes.
        found = {word: codes.get(code) for word, code in zone.mapping.items() if _is_word(word)}
        for model, own in zip(zone.variable.legend, zone.own_facies, strict=True):
            found |= dict.fromkeys((model.name, own.name), codes[model.code])
    for facies in study.legend if study else ():
        if facies.code not in codes.values():
            found |= dict.fromkeys((facies.name, str(facies.code)))
    return found


NO_LATENTS = (
    "This ensemble has no latents, as a study that an earlier release stored has none. Run its "
    "case again, and use the new file."
)


def select(results: _Kind, rows: slice | NDArray[np.intp]) -> _Kind:
    """Keep some of the members, given by their positions."""
    members = results.members[rows]
    recorded = dict(results.provenance)
    if "start" in recorded:
        recorded["start"] = int(members[0])
    return replace(
        results,
        cells=results.cells[rows],
        latents=results.latents.select(rows),
        diagnostics={name: values[rows] for name, values in results.diagnostics.items()},
        drawn={name: values[rows] for name, values in results.drawn.items()},
        provenance=recorded,
        members=members,
        seeds=results.seeds[rows],
        zones=tuple(zone.select(rows) for zone in results.zones),
    )


def _is_word(key: str) -> bool:
    """Tell a facies' name from its code, and from the "*" that stands for all others."""
    return any(letter.isalpha() for letter in key)


def _about(zone: str, messages: tuple[str, ...]) -> tuple[str, ...]:
    """Keep the messages that hold for one zone."""
    return tuple(
        message
        for message in messages
        if not isinstance(message, Caution | Understood) or zone in (message.zones or [zone])
    )


def _runs(numbers: NDArray[np.int64]) -> str:
    """List rising numbers, as in "0 to 3, 5, 7 to 9"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return first_few([f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs], 8)
