"""What a user gets: the figures, one picture, or one HTML page that needs no other file."""

import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lithogen.messages import Understood, as_note, split
from lithogen.plotting.style import Picture
from lithogen.report.facies import FaciesSummary
from lithogen.report.properties import PropertySummary, drawn_rows
from lithogen.report.summary import Exhibit, Summary, counted
from lithogen.report.values import ValuesSummary
from lithogen.results.contents import Results
from lithogen.system.files import atomic

_SUMMARIES = {"facies": FaciesSummary, "values": ValuesSummary}
_MOST_ROWS = 1000
"""The rows of the table of wells, and of that of members."""
_KEYWORD = re.compile(r"`([a-z][a-z_.]*(?: ?=[^`]+)?)`")
"""How a message names a keyword or a key, which the page sets as code."""
_MEANINGS = {
    "steps": "Steps that the search took.",
    "wells_honoured": "Well samples whose cell agrees with them.",
    "mixed_cells": "Well cells that held more than one facies, and took the longest.",
    "finish_share": "Share of cells changed after the search, to honour the last wells. "
    "Near 0, the model explains the wells by itself.",
    "latent_distance": "How unusual the realization is for the model, in standard deviations. "
    "Without wells, nearly all lie between -3 and 3.",
    "acceptance": "Share of the Markov chain's moves that were accepted.",
    "r_hat": "Compares parts of the Markov chain. Well above 1, it needs more steps.",
}
_SHOWN_APART = ("command", "case", "assimilation", "zones")
_TITLES = {
    "model": "Model",
    "model_path": "Model folder",
    "model_checksum": "Model checksum",
    "method": "Method",
    "options": "Options",
    "tolerance": "Tolerance",
    "data": "Other data",
    "seed": "Seed",
    "start": "First realization",
    "backend": "Backend",
    "lithogen": "lithogen version",
}


class _Figures(dict[str, Figure]):
    """A notebook shows them all."""

    def _repr_html_(self) -> str:
        return "".join(
            f'<p><img alt="{name}" src="{figure.data_url()}" width="900" style="max-width:100%">'
            for name, figure in self.items()
            if isinstance(figure, Picture)
        )


def summarize(ensemble: Results) -> Summary:
    """Choose between facies and values, for the whole of a report."""
    return _SUMMARIES[ensemble.variable.name](ensemble)


def plot(ensemble: Results) -> dict[str, Figure]:
    """Draw the report's figures. A notebook shows the whole dictionary, or any one of them.

    Parameters
    ----------
    ensemble : Ensemble

    Returns
    -------
    dict of matplotlib.figure.Figure
        By the names in `docs/report.md`. A figure that would say nothing, such as a single
        realization's entropy, is left out.

    Raises
    ------
    InputError
        If the ensemble is empty, or does not fit its grid.

    Examples
    --------
    >>> from lithogen.report import plot
    >>> list(plot(lithogen.load("strebelle").sample((32, 32), n=1)))
    ['realizations', 'proportions', 'variograms', 'connectivity']
    """
    summary = summarize(ensemble)
    figures = summary.figures() | {one.name: one.picture for one in _exhibits(summary)}
    for one in PropertySummary(ensemble).exhibits() if ensemble.petrophysics else ():
        figures[f"property_{one.name}"] = one.picture
    return _Figures(figures)


def write_overview(ensemble: Results, path: str | PathLike[str]) -> None:
    """Write one picture: up to four realizations beside their probability map or their mean.

    Parameters
    ----------
    ensemble : Ensemble
        A 3D ensemble shows its layer with the most well samples.
    path : str or path
        A PNG file, which will be 1,500 pixels wide.

    Raises
    ------
    OutputError
        If the file cannot be written.

    Examples
    --------
    >>> from lithogen.report import write_overview
    >>> write_overview(lithogen.load("strebelle").sample((32, 32), n=1), "overview.png")
    """
    summarize(ensemble).overview().save(path)


def write_report(
    ensemble: Results, path: str | PathLike[str], zones: Mapping[str, Results] | None = None
) -> None:
    """Write one HTML page that needs no other file, no network and no script.

    Parameters
    ----------
    ensemble : Ensemble
    path : str or path
        An earlier file there is replaced only once the new one is whole.
    zones : dict of Ensemble, optional
        Only a study that an earlier release stored has a use for this, since its file lacks what
        each zone was asked for. It gives the zones' own ensembles, by their names.

    Raises
    ------
    OutputError
        If the file cannot be written.

    Examples
    --------
    >>> from lithogen.report import write_report
    >>> write_report(lithogen.load("strebelle").sample((32, 32), n=1), "report.html")
    """
    summary = summarize(ensemble)
    page = render(
        f"{ensemble.variable.name}.html",
        ensemble=summary.ensemble,
        summary=summary,
        n=len(ensemble),
        made=ensemble.provenance,
        figures=summary.figures(),
        exhibits=_exhibits(summary, zones),
        properties=PropertySummary(ensemble) if ensemble.petrophysics else None,
        drawn=drawn_rows(ensemble),
        listed=min(len(ensemble), _MOST_ROWS),
        inactive=0 if ensemble.active is None else np.count_nonzero(~ensemble.active),
        honoured=np.count_nonzero(summary.honoured == len(ensemble)),
        well_rows=np.argsort(summary.honoured, kind="stable")[:_MOST_ROWS],
        warnings=summary.warnings,
        notes=by_topic(ensemble.notes),
        diagnostics=[
            (name, _MEANINGS.get(name, ""), np.percentile(values, [0, 50, 100]))
            for name, values in summary.diagnostics.items()
        ],
        settings=settings(ensemble),
        python=python_call(ensemble),
    )
    with atomic(Path(path)) as scratch:
        scratch.write_bytes(page)


def _exhibits(summary: Summary, given: Mapping[str, Results] | None = None) -> list[Exhibit]:
    """Show the whole grid, and then how each zone of a study follows what was asked of it."""
    ensemble, zones = summary.ensemble, dict(given or {})
    if ensemble.is_study and any(zone.latents for zone in ensemble.zones):
        zones = {zone.name: ensemble.zone(zone.name) for zone in ensemble.zones if zone.latents}
    found = list(summary.exhibits())
    for number, (name, zone) in enumerate(zones.items(), 1):
        found += [
            one._replace(name=f"{one.name}_{number}", title=f"{one.title} in {name}")
            for one in summarize(zone).targets(only_asked=True)
        ]
    return found


def by_topic(notes: Iterable[str]) -> dict[str, list[Understood]]:
    """Sort notes by topic, in the order in which the topics came up."""
    topics: dict[str, list[Understood]] = {}
    for note in map(as_note, split(notes)[0]):
        topics.setdefault(note.topic, []).append(note)
    return topics


def render(template: str, **values: Any) -> bytes:
    """Fill in a page of the `templates` folder. Whatever comes from users stays text."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "counted": counted,
        "in_order": _in_order,
        "around_keywords": _KEYWORD.split,
        "count": "{:,}".format,
        "percent": "{:.1%}".format,
        "figure": lambda value: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}",
        "coordinate": "{:.10g}".format,
    }
    # A label can hold a file name that is not valid Unicode.
    return templates.get_template(template).render(**values).encode(errors="replace")


def settings(ensemble: Results) -> list[tuple[str, str]]:
    """List the run's record by title, less what has a place of its own, and then the grid."""
    made = ensemble.provenance
    names = [name for name in dict.fromkeys([*_TITLES, *made]) if name in made]
    rows = [
        (_TITLES.get(name, name), _text(made[name])) for name in names if name not in _SHOWN_APART
    ]
    for zone in made.get("zones", ()):
        record = {name: value for name, value in zone.items() if name not in ("name", "facies")}
        rows.append((f"Zone {zone['name']}", _text(record)))
    return [*rows, ("Grid", str(ensemble.grid))]


def python_call(ensemble: Results) -> str | None:
    """Write code that draws the ensemble again, if its record and its wells are all it takes."""
    made, grid = ensemble.provenance, ensemble.grid
    needed = {"model", "backend", "method", "seed"}
    others = set(made.get("data", ())) - {"active"}
    if not needed <= made.keys() or others or made["method"] == "decode":
        return None
    if ensemble.is_study or ensemble.history or not grid.regular:
        return None
    if (np.diff(ensemble.members) != 1).any():
        return None
    keywords = {"n": len(ensemble)} | {
        name: made[name] for name in ("seed", "start", "method", "options") if name in made
    }
    arguments = [f"{name}={value!r}" for name, value in keywords.items()]
    if ensemble.tolerance is not None:
        arguments.append(f"tolerance={ensemble.tolerance!r}")
    if ensemble.active is not None:
        arguments.append("active=active")
    call = "condition(\n    wells, grid" if ensemble.wells else "sample(\n    grid"
    return (
        "import lithogen\n\n"
        f"model = lithogen.load({made['model']!r}, backend={made['backend']!r})\n"
        f"grid = lithogen.Grid({grid.size}, {grid.origin}, {grid.cell}, {grid.rotation})\n"
        f"ensemble = model.{call}, {', '.join(arguments)}\n)"
    )


def _in_order(names: Iterable[str]) -> list[str]:
    """List names once each, with numbers in them counted as such: A-2 comes before A-10."""
    return sorted(
        set(names), key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name)
    )


def _text(value: object, is_nested: bool = False) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{name} = {_text(item, True)}" for name, item in value.items())
    elif isinstance(value, list):
        text = ", ".join(_text(item, True) for item in value)
    else:
        return f"{value:.12g}" if isinstance(value, float) else str(value)
    return f"({text})" if text and is_nested else text or "none"
