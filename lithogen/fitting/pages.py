"""The page of a fit, and the files of a validation."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from lithogen._version import __version__
from lithogen.ensemble import Ensemble
from lithogen.errors import OutputError
from lithogen.fitting import keys
from lithogen.fitting.blind_properties import PropertyScores
from lithogen.fitting.cells import WellCells
from lithogen.fitting.choice import Choice
from lithogen.fitting.keys import Estimate
from lithogen.fitting.scores import BlindCells, Score, Scores
from lithogen.fitting.zones import OpenZone
from lithogen.formats.writers.table import write_table
from lithogen.messages import split
from lithogen.report.page import by_topic, render
from lithogen.report.summary import grouped
from lithogen.system.files import atomic, make_folder, together

_COLUMNS_MEASURED = 800
"""A realization's statistics come from so many of its columns, drawn at random."""
_VALIDATION_FILES = ("validation.html", "scores.json", "cells.csv")


def warnings(said: Iterable[str]) -> tuple[str, ...]:
    """Pick the warnings out of some messages."""
    return split(said)[1]


def check_page_path(path: str | PathLike[str]) -> Path:
    """Refuse a name that no page should have."""
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise OutputError(f"A report's name ends in .html, and {path} does not. Rename it.")
    if not path.parent.is_dir():
        raise OutputError(f"There is no folder {path.parent}. Make it, or write somewhere else.")
    return path


def write_fit(
    path: Path,
    zones: Sequence[tuple[OpenZone, Choice, Sequence[Estimate]]],
    ensemble: Ensemble,
    said: Sequence[str],
) -> None:
    """Write the page that sets each zone's logs beside the ensemble's realizations."""
    parts = []
    for zone, choice, estimates in zones:
        figures = {}
        if not zone.is_uniform:
            figures = _figures(zone.wells, ensemble.zone(zone.name), choice.chosen.azimuth)
        table = zone.stated | {one.key: one.value for one in estimates if one.value is not None}
        finalists = {id(one.match): one for one in choice.finalists}
        parts.append(
            {
                "name": zone.name,
                "summary": keys.summary(table),
                "estimates": [one for one in estimates if one.basis],
                "ranking": [
                    (keys.title(one), one, finalists.get(id(one))) for one in choice.matches
                ],
                "gaussian": choice.gaussian,
                "names": zone.wells.names,
                "figures": figures,
            }
        )
    page = _page(
        "fit.html", [zone.name for zone, _, _ in zones], said, parts=parts, n=len(ensemble)
    )
    with atomic(path) as scratch:
        scratch.write_bytes(page)


def _figures(wells: WellCells, ensemble: Ensemble, azimuth: float) -> dict[str, str]:
    """Draw a zone's logs beside its realizations. Each picture is a data URL, by its title."""
    from lithogen.fitting import charts

    drawn = list(_measured(wells, ensemble))
    figures = {"Proportions": charts.proportions(wells, drawn)}
    if wells.layers > 1:
        figures["Vertical curves"] = charts.curves(wells, drawn)
        figures["Bed thicknesses"] = charts.beds(wells, [_as_long(one, wells) for one in drawn])
        figures["Transitions"] = charts.transitions(wells, drawn)
    figures["Variograms"] = charts.variograms(wells, drawn, azimuth)
    return {title: figure.data_url() for title, figure in figures.items()}


def _measured(wells: WellCells, ensemble: Ensemble) -> Iterator[WellCells]:
    """Drill each realization at columns drawn at random, and give its cells the wells' facies."""
    members = np.asarray(ensemble.facies).reshape(len(ensemble), -1)
    # Every realization holds the wells, so their cells say which code is which facies.
    meanings = dict(zip(members[0, wells.flat].tolist(), wells.facies.tolist(), strict=True))
    used = np.flatnonzero(wells.active.any(axis=0))
    columns = np.random.default_rng(0).permutation(used)[:_COLUMNS_MEASURED]
    layer, hole = np.nonzero(wells.active[:, columns])
    for member in members:
        cells = replace(wells, layer=layer, column=columns[hole], hole=hole)
        facies = np.array([meanings.get(code, -1) for code in member[cells.flat].tolist()])
        yield replace(cells, facies=facies).taken(facies >= 0)


def _as_long(drawn: WellCells, wells: WellCells) -> WellCells:
    """Cut each column of a realization to the layers of one log, since a log's ends cut beds."""
    columns, own = np.unique(wells.column, return_inverse=True)
    is_logged = np.zeros((len(columns), wells.layers), bool)
    is_logged[own, wells.layer] = True
    return drawn.taken(is_logged[drawn.hole % len(columns), drawn.layer])


def check_validation_folder(folder: Path, inputs: Iterable[Path] = ()) -> list[Path]:
    """List a validation's files, and refuse a folder that cannot take them."""
    if folder.is_file():
        raise OutputError(f"{folder} is a file, and a validation takes a folder. Name another.")
    paths = [folder / name for name in _VALIDATION_FILES]
    for path in paths:
        if path.exists() and any(path.samefile(other) for other in inputs):
            raise OutputError(f"{path} is an input of the case. Choose another folder.")
    return paths


def write_validation(
    folder: Path,
    zones: Sequence[BlindCells],
    properties: Mapping[str, PropertyScores],
    said: Sequence[str],
    inputs: Sequence[Path],
) -> list[Path]:
    """Write the page, the scores and the cells' predictions, or none of them."""
    from lithogen.fitting import charts

    paths = check_validation_folder(folder, inputs)
    whole, each = Scores(zones), {one.zone: Scores([one]) for one in zones}
    parts = [
        {
            "blind": one,
            "scores": each[one.zone],
            "bars": charts.scores(each[one.zone].brier).data_url(),
            "reliability": charts.reliabilities(one).data_url(),
        }
        for one in zones
    ]
    page = _page(
        "validation.html", list(each), said, whole=whole, parts=parts, properties=properties
    )
    record = _plain(whole) | {"zones": {name: _plain(one) for name, one in each.items()}}
    if properties:
        record["properties"] = {name: _plain_property(one) for name, one in properties.items()}
    make_folder(folder)
    with together():
        with atomic(paths[0]) as scratch:
            scratch.write_bytes(page)
        with atomic(paths[1]) as scratch:
            scratch.write_text(json.dumps(record, indent=2) + "\n", "utf-8")
        columns = [_columns(one) for one in zones]
        write_table(
            paths[2], {key: np.concatenate([c[key] for c in columns]) for key in columns[0]}
        )
    return paths


def _columns(blind: BlindCells) -> dict[str, Any]:
    """List each blind cell, with the probability that each method gave to what was logged there."""
    wells, (x, y) = blind.wells, blind.places.round(3).T
    columns = {
        "zone": np.full(len(wells), blind.zone),
        "x": x,
        "y": y,
        "layer": wells.layers - wells.layer,
        "hole": wells.hole + 1,
        "fold": blind.fold + 1,
        "facies": np.array(wells.names)[wells.facies],
    }
    for method, chances in blind.probabilities.items():
        columns[method] = chances[np.arange(len(wells)), wells.facies].round(4)
    return columns


def _pair(score: Score) -> dict[str, float | None]:
    return {"value": score.value, "error": score.error if math.isfinite(score.error) else None}


def _plain_property(scores: PropertyScores) -> dict[str, Any]:
    return {
        "holes": scores.holes,
        "cells": scores.cells,
        "rms_error": {method: _pair(score) for method, score in scores.errors.items()},
        "above_kriging": _pair(scores.above_kriging),
        "error_over_variance": _pair(scores.error_over_variance),
    }


def _plain(scores: Scores) -> dict[str, Any]:
    return {
        "holes": scores.holes,
        "cells": scores.cells,
        "brier": {method: _pair(score) for method, score in scores.brier.items()},
        "above_kriging": _pair(scores.above_kriging),
        "error_over_variance": _pair(scores.error_over_variance),
        "sure": scores.sure,
        "sure_and_wrong": scores.sure_and_wrong,
    }


def _page(template: str, modelled: Sequence[str], said: Sequence[str], **values: Any) -> bytes:
    notes, cautions = split(said)
    told = {"warnings": grouped(cautions), "notes": by_topic(notes), "modelled": modelled}
    return render(template, lithogen=__version__, **told, **values)
