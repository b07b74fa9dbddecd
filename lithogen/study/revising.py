"""Updating any ensemble, a whole study included, with the models that drew its zones."""

from collections.abc import Callable, Mapping
from functools import cache
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from lithogen.ensemble import Ensemble
from lithogen.errors import ModelError
from lithogen.execution import matching, revision
from lithogen.execution.source import Source
from lithogen.messages import Note, log_note
from lithogen.model import Model, load
from lithogen.results.zone import ModelName

_Path = str | PathLike[str]


def update(
    ensemble: Ensemble,
    wells: object,
    seed: int = 0,
    *,
    spool: _Path | None = None,
    resume: bool = False,
    progress: bool = False,
    model: _Path | None = None,
    load: Callable[[str], Model] = load,
    note: Note = log_note,
    **reading: Any,
) -> Ensemble:
    """Add wells to a study, or to one model's ensemble, and change only their surroundings.

    Every member keeps its number and its seed, and so its rock wherever the facies stay.

    Parameters
    ----------
    ensemble : Ensemble
    wells
        The new wells alone, in any form that `read_wells` takes. Their facies have the names or
        the codes of the earlier wells, and `Wells` have the ensemble's codes.
    seed, spool, resume, progress, note
        As for `Model.condition`. A study's zones have a spool each, numbered from 1.
    model : str or path, optional
        Where to find a model that has moved since it drew the ensemble.
    load : callable
        Opens a zone's model by its folder or its name. Pass a `Client`'s `load` for a server.
    **reading
        Keywords of `read_wells`, such as `collars`. `facies` adds to the mapping that each zone
        remembers. `reliability` is as for `Model.condition`, and needs a residual.

    Returns
    -------
    Ensemble
        It holds the old wells and the new.

    Raises
    ------
    InputError
        If the new wells cannot be read, miss the grid or contradict the old.
    ModelError
        If a zone's model cannot be opened, or has other weights now.

    Examples
    --------
    >>> zones = {"Seal": {"layers": "1:2", "fill": "clay"}}
    >>> zones["Sands"] = {"layers": "3:8", "model": "channels3d", "names": {"channel": "sand"}}
    >>> study = lithogen.run({"grid": {"size": [16, 16, 8]}, "zones": zones}, n=2)
    >>> study = lithogen.update(study, [(4.5, 7.5, 2.5, "sand")])
    >>> [study.legend[code].name for code in study.facies[:, 2, 7, 4]]
    ['sand', 'sand']
    """
    sources = open_sources(ensemble, load, None if model is None else str(model))
    planned = revision.updating(ensemble, sources, wells, seed, note, **reading)
    return planned.run(spool, resume, progress)


def assimilate(
    ensemble: Ensemble,
    predicted: object,
    observed: object,
    error: ArrayLike | Mapping[str, float] | None = None,
    inflation: float = 4.0,
    seed: int = 0,
    *,
    scalars: object = None,
    keep_numbers: bool = False,
    score_only: bool = False,
    bad_rows: str = "refuse",
    spool: _Path | None = None,
    resume: bool = False,
    progress: bool = False,
    model: _Path | None = None,
    load: Callable[[str], Model] = load,
    note: Note = log_note,
) -> Ensemble:
    """Take one ES-MDA step of history matching, in every modelled zone of an ensemble.

    In a study, a member that failed leaves a gap in the numbers.

    Parameters
    ----------
    ensemble, predicted, observed, error, inflation, seed, scalars, keep_numbers, score_only
        As for `Model.assimilate`.
    bad_rows, spool, resume, progress, model, load, note
        As for `update`.

    Returns
    -------
    Ensemble

    Raises
    ------
    InputError, ModelError
        As `Model.assimilate` and `update` do.

    Examples
    --------
    >>> prior = lithogen.load("strebelle").sample((32, 32), n=10)
    >>> predicted = prior.facies[:, 12:20, 12:20].mean(axis=(1, 2))[:, None]
    >>> len(lithogen.assimilate(prior, predicted, [0.9], error=0.05).history)
    1
    """
    sources = open_sources(ensemble, load, None if model is None else str(model))
    flow = predicted, observed, error, inflation
    match = matching.Match(*flow, seed, scalars, keep_numbers, score_only, bad_rows)
    planned = matching.assimilating(ensemble, sources, match, note)
    return planned.run(spool, resume, progress)


def open_sources(
    ensemble: Ensemble, load: Callable[[str], Model], model: str | None = None
) -> dict[str, Source]:
    """Open each zone's model: the `model` that is given, or its own by its folder or its name."""
    opened, sources = cache(load), {}
    is_alone = not ensemble.is_study and not any(zone.choices for zone in ensemble.zones)
    for zone in revision.models_of(ensemble):
        own = zone.model or ModelName("")
        places = [model] if model and is_alone else [model, own.folder, own.name]
        faults = []
        for place in filter(None, places):
            try:
                found = opened(place)
            except ModelError as error:
                faults.append(str(error))
                continue
            if own.checksum in ("", found.info.checksum):
                sources[zone.name] = found.source
                break
            faults.append(f"{place} has other weights.")
        else:
            what = f"zone {zone.name}" if ensemble.is_study else "the ensemble"
            raise ModelError(
                " ".join([f"Pass `model` with the model that made {what}.", *faults[:1]])
            )
    if model and not is_alone and opened(model).source not in sources.values():
        raise ModelError(f"No zone was made by {model}. Leave out `model`.")
    return sources
