"""`validate`: how well a case predicts holes that it has not seen, beside simpler predictions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from lithogen.conditioning.wells import locate
from lithogen.errors import InputError
from lithogen.execution.drawing import draw
from lithogen.execution.merging import Outline
from lithogen.fitting import keys, logs, pages, zones
from lithogen.fitting.blind_properties import PropertyScores, blind_properties
from lithogen.fitting.cells import Floats, Indices, WellCells
from lithogen.fitting.choice import FEW_HOLES, choose
from lithogen.fitting.covariances import indicator_kriging
from lithogen.fitting.scores import BlindCells, Scores
from lithogen.fitting.zones import OpenZone
from lithogen.formats.points.codes import word_key
from lithogen.geology import Grid, Wells
from lithogen.geology.wells import noted, taken
from lithogen.messages import Caution, Journal, Note, Understood, log_note
from lithogen.model import Model, load
from lithogen.results.zone import ZoneResults
from lithogen.study.api import Study
from lithogen.study.case import Case, Table, as_keys, read_case
from lithogen.study.outline import outline
from lithogen.study.zones import CaseZone

_LEAST_HOLES = 3
_MOST_ERROR_OVER_VARIANCE = 1.15


class Validation(Scores):
    """The scores of a case over all of its zones. `validate` makes one, and printing it lists them.

    Attributes
    ----------
    holes, cells : int
        How many were predicted. Wells that share a column of the grid are one hole.
    brier : dict
        For "lithogen", "kriging", "vertical curve" and "proportions", the Brier score as a `value`
        and its standard `error`. 0 is perfect, and 0.25 is a coin's toss between two facies.
    above_kriging : (value, error)
        The first of those less the second. It is below zero where lithogen is better.
    error_over_variance : (value, error)
        1 if the realizations differ from the blind holes as much as they expect to. Above 1, the
        ensemble is too sure of itself.
    sure, sure_and_wrong : int
        The cells where at least 90% of the realizations agreed, and those of them that were wrong.
    zones : dict
        The same for each zone, by its name.
    properties : dict
        For each property that has a log: the root mean square `errors` of "lithogen", "kriging" and
        the "mean", with `above_kriging` and `error_over_variance`.
    warnings : tuple of str

    Examples
    --------
    >>> lithogen.validate("case.toml").brier["kriging"].value  # doctest: +SKIP
    0.149
    """

    def __init__(
        self,
        parts: Sequence[BlindCells],
        properties: Mapping[str, PropertyScores],
        said: Sequence[str],
        inputs: Sequence[Path],
    ) -> None:
        super().__init__(parts)
        self._parts, self._said, self._inputs = parts, said, inputs
        self.zones = {part.zone: Scores([part]) for part in parts}
        self.properties = properties
        self.warnings = pages.warnings(said)

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write a page with the reliability plots, the scores as JSON, and each cell's prediction.

        Parameters
        ----------
        folder : path
            It is made if need be.

        Returns
        -------
        list of Path
            `validation.html`, `scores.json` and `cells.csv` in that folder.

        Raises
        ------
        OutputError
            If a file cannot be written, or is an input of the case.

        Examples
        --------
        >>> lithogen.validate("case.toml").save("validation")  # doctest: +SKIP
        """
        return pages.write_validation(
            Path(folder), self._parts, self.properties, self._said, self._inputs
        )


def validate(
    case: str | PathLike[str] | Mapping[str, Any],
    folds: int = 5,
    *,
    n: int = 20,
    seed: int = 0,
    progress: bool = False,
    load: Callable[[str], Model] = load,
    note: Note = log_note,
) -> Validation:
    """Predict holes that are left out, and score that beside proportions and indicator kriging.

    The holes are dealt into folds. For each fold, whatever `fit` estimated is estimated again from
    the other holes, and realizations are drawn on those as `run` would draw them.

    Parameters
    ----------
    case : path or mapping
        A case, as `run` takes it. A zone with no model is fitted in each fold.
    folds : int
        Into how many groups the holes are dealt. With fewer holes, each is left out alone.
    n : int
        The realizations of each fold. The scores are corrected for this number.
    seed : int
        Of the dealing and of the realizations.
    progress, load, note
        As for `run`.

    Returns
    -------
    Validation

    Raises
    ------
    InputError
        If the case would not run, is continuous, or has no zone with three holes.
    ModelError
        If a zone's model cannot be opened.

    Examples
    --------
    >>> wells = [(x, y, int(y // 8 % 2)) for x in (4, 20) for y in range(0, 32, 3)]
    >>> case = {"grid": {"size": [32, 32]}, "wells": {"files": tuple(wells)}}
    >>> case["zones"] = {"Main": {"model": "strebelle"}}
    >>> list(lithogen.validate(case, folds=2, n=2).brier)
    ['lithogen', 'kriging', 'vertical curve', 'proportions']
    """
    for name, value, least in (("folds", folds, 2), ("n", n, 2), ("seed", seed, 0)):
        if not isinstance(value, Integral) or not least <= value < 2**31:
            raise InputError(f"`{name}` is a whole number from {least} up, not {value}.", name)
    folder = Path() if isinstance(case, Mapping) else Path(case).parent
    source = read_case(case, needs_zones=False)
    with Journal(note, as_keys) as journal:
        with zones.about(source):
            source, whole, grids = zones.laid_out(source, journal.add)
            parsed = zones.with_parsed_wells(source, whole, journal.add)
        field, study = _Field(parsed, source.wells, whole, cache(load)), None
        is_whole = all(table.keys() & {"model", "fill"} for table in source.zones.values())
        if source.properties and is_whole:
            # A wrong log is refused now, before any work.
            study = Study(case, 1, seed, None, [], field.load, zones.quiet)
        elif source.properties:
            text = "Properties are scored once every zone has a model. Fit the case first."
            journal.add(Understood(text, "Validation"))
        trials = []
        for name, grid in grids.items():
            tell = journal.about(name if len(grids) > 1 else "")
            with zones.about(source, name):
                if trial := _Trial.of(field, name, grid, folder, tell):
                    trials.append(trial)
        if not trials:
            raise InputError(
                f"{source.name} has no modelled zone with {_LEAST_HOLES} holes or more, so none "
                "can be left out."
            )
        rounds = [min(folds, trial.wells.holes) for trial in trials]
        scored = []
        with tqdm(
            total=sum(rounds), disable=None if progress else True, leave=False, unit="fold"
        ) as bar:
            for trial, count in zip(trials, rounds, strict=True):
                with zones.about(source, trial.name):
                    scored.append(trial.run(count, n, seed, bar.update))
                tell = journal.about(trial.name if len(grids) > 1 else "")
                for caution in _cautions(Scores(scored[-1:]), trial.gaps is not None):
                    tell(caution)
        properties = blind_properties(study, scored, folds, n, seed, journal.add) if study else {}
    return Validation(scored, properties, journal.messages, source.inputs)


def _cautions(scores: Scores, is_fitted: bool) -> Iterator[Caution]:
    advice = "Let lithogen fit choose the model, its placement and a residual."
    if is_fitted:
        advice = 'State less before you fit, or use `model="gaussian"` in place of a learned model.'
    if scores.above_kriging.value > logs.CLEAR * scores.above_kriging.error:
        yield Caution("Blind holes are predicted clearly worse than by kriging.", advice)
    ratio, error = scores.error_over_variance
    if ratio - logs.CLEAR * error > _MOST_ERROR_OVER_VARIANCE:
        problem = "The ensemble is too sure of itself: it misses blind holes more than it expects."
        yield Caution(problem, advice)


@dataclass(frozen=True)
class _Field:
    """A case whose wells are parsed, and its whole grid."""

    case: Case
    written_wells: Table
    """The case's [wells] as it was given, with which its soft points are read."""
    whole: Grid
    load: Callable[[str], Model]

    def opened(self, name: str, table: Table, grid: Grid, note: Note) -> tuple[CaseZone, Outline]:
        """Open a zone as a run does, and settle what its results hold."""
        zone = CaseZone.open(name, table, grid, self.whole, self.load, note)
        if zone.model and zone.model.bands:
            raise InputError(f"Only facies can be validated, and {zone.model.name} is continuous.")
        zone = zone.with_wells(self.case.wells, self.whole, note)
        unnamed = partial(zones.about, replace(self.case, text="", zones={}))
        return zone, outline(self.whole, [zone], {}, unnamed)

    def logged(self, name: str, grid: Grid, note: Note) -> WellCells | None:
        """Block the wells of a zone that has no gaps, in the facies of its results."""
        zone, results = self.opened(name, self.case.zones[name], grid, note)
        wells, codes = _wells_of(zone, results.zones[0])
        if not len(wells):
            return None
        zone.task(results.zones[0], range(1), 0, note, self.written_wells).check()
        seen, facies = np.unique(codes, return_inverse=True)
        names = {one.code: one.name for one in results.variable.legend}
        return zones.well_cells(wells, grid, zone.active, facies, [names[code] for code in seen])


@dataclass(frozen=True)
class _Trial:
    """One zone, and all of its logged cells."""

    field: _Field
    name: str
    grid: Grid
    wells: WellCells
    gaps: OpenZone | None
    """None if nothing of the zone is to be fitted."""

    @classmethod
    def of(cls, field: _Field, name: str, grid: Grid, folder: Path, note: Note) -> "_Trial | None":
        case, gaps = field.case, None
        table = case.zones[name]
        if "fill" not in table and ("model" not in table or name in case.fitted):
            asked = zones.recorded(case, name, folder)
            gaps = zones.open_zone(case, name, grid, field.whole, asked, note)
        if "fill" in table or (gaps and gaps.is_uniform):
            note(Understood("It has one facies throughout, and is not scored.", "Validation"))
            return None
        wells = gaps.wells if gaps else field.logged(name, grid, note)
        if wells is None or wells.holes < _LEAST_HOLES:
            note(Understood(f"It has under {_LEAST_HOLES} holes, and is not scored.", "Validation"))
            return None
        if wells.holes < FEW_HOLES:
            problem = f"With only {wells.holes} holes, the scores are largely chance."
            note(Caution(problem, "Compare them only as far as their standard errors allow."))
        return cls(field, name, grid, wells, gaps)

    def run(self, folds: int, n: int, seed: int, tick: Callable[[], object]) -> BlindCells:
        """Leave out each fold in turn."""
        wells, count = self.wells, len(self.wells.names)
        fold = np.random.default_rng(seed).permutation(wells.hole.max() + 1)[wells.hole] % folds
        # The last column is for what the model draws and no well has logged.
        found: dict[str, Floats] = {
            method: np.zeros((len(wells), count + 1))
            for method in ("lithogen", "kriging", "vertical curve", "proportions")
        }
        models = []
        for number in range(folds):
            is_blind = fold == number
            known, blind = wells.taken(~is_blind), wells.taken(is_blind)
            table = self._table(known)
            models.append(keys.summary(table))
            drawn = self._drawn(table, known, blind, range(number * n, (number + 1) * n), seed)
            found["lithogen"][is_blind] = np.eye(count + 1)[drawn].mean(axis=0)
            curve = logs.vertical_curve(known)
            found["kriging"][is_blind, :count] = indicator_kriging(known, blind)
            found["vertical curve"][is_blind, :count] = curve.smooth[blind.layer]
            found["proportions"][is_blind, :count] = curve.flat[blind.layer]
            tick()
        places = self.grid.columns().reshape(-1, 2)[wells.column]
        return BlindCells(self.name, wells, places, fold, n, found, models)

    def _table(self, known: WellCells) -> Table:
        """Give the zone's keys, with its gaps filled from the known cells alone."""
        if self.gaps is None:
            return self.field.case.zones[self.name]
        zone = replace(self.gaps, wells=known)
        estimates = keys.estimates(zone, choose(known, zone.options))
        return zone.stated | {one.key: one.value for one in estimates if one.value is not None}

    def _drawn(
        self, table: Table, known: WellCells, blind: WellCells, members: range, seed: int
    ) -> Indices:
        """Draw realizations on the known cells. Return their facies at the blind ones."""
        zone, results = self.field.opened(self.name, table, self.grid, zones.quiet)
        (outlined,), written = results.zones, self.field.written_wells
        task = _on_known_wells(zone, known).task(outlined, members, seed, zones.quiet, written)
        ensemble = draw([task], lambda parts: parts[0])
        # Each code of the results stands for the facies that the wells have where they hold it.
        logged = dict(zip(self.wells.flat.tolist(), self.wells.facies.tolist(), strict=True))
        wells, codes = _wells_of(zone, outlined)
        pairs = zip(_flat(wells, self.grid).tolist(), codes, strict=True)
        meanings = {code: logged[cell] for cell, code in pairs if cell in logged}
        held = np.array([np.ravel(member)[blind.flat] for member in ensemble.facies])
        drawn = np.full(held.shape, len(self.wells.names))
        for own, code in outlined.codes.items():
            drawn[held == own] = meanings.get(code, len(self.wells.names))
        return drawn


def _wells_of(zone: CaseZone, outlined: ZoneResults) -> tuple[Wells, list[int]]:
    """Return a zone's blocked wells, and their codes in the results. Any of its models has all."""
    label, first = next(iter((zone.choices or {"": zone}).items()))
    assert isinstance(first.wells, Wells)
    codes = outlined.models[label].codes
    return first.wells, [codes[code] for code in first.wells.facies.tolist()]


def _flat(wells: Wells, grid: Grid) -> Indices:
    return np.ravel_multi_index(tuple(locate(wells, grid, "wells").T), grid.shape)


def _on_known_wells(zone: CaseZone, known: WellCells) -> CaseZone:
    """Leave a zone, and each of its models, only the wells in the known cells."""
    if zone.choices:
        choices = {label: _on_known_wells(one, known) for label, one in zone.choices.items()}
        return replace(zone, choices=choices)
    every = zone.wells
    assert isinstance(every, Wells)
    is_known = np.isin(_flat(every, zone.grid), known.flat)
    kept = noted(taken(every, is_known), (), 0, every.own_facies, every.taken_as)
    return replace(
        zone, wells=kept, table=_without_blind_wells(zone.table, every.names, kept.names)
    )


def _without_blind_wells(table: Table, every: Sequence[str], kept: Sequence[str]) -> Table:
    """Take the blind wells out of `connect` and `disconnect`."""
    blind = set(map(word_key, every)) - set(map(word_key, kept))
    found = dict(table)
    for key in table.keys() & {"connect", "disconnect"}:
        given = table[key]
        groups = given if all(isinstance(one, list | tuple) for one in given) else [given]
        left = [[well for well in group if word_key(well) not in blind] for group in groups]
        found[key] = [group for group in left if len(group) > 1]
        if not found[key]:
            del found[key]
    if not found.keys() & {"connect", "disconnect"}:
        found.pop("reservoir", None)
    return found
