"""Logs that may be wrong. They leave the wells, and become soft points of every facies.

A log of reliability r is right with the chance r, and otherwise says nothing. In its cells a facies
with the usual share p therefore has the probability

    r [the log shows it] + (1 - r) p
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.constraints.soft import by_facies
from lithogen.conditioning.residual.estimate import as_completed
from lithogen.conditioning.residual.plan import planned
from lithogen.errors import InputError
from lithogen.formats.points.codes import OTHERS
from lithogen.geology import Facies, Measurements, Request, SoftPoints, Wells
from lithogen.geology.wells import joined, noted, taken
from lithogen.messages import Note, Understood, first_few, quoted
from lithogen.models import Manifest


def softened(
    request: Request, reliability: object, legend: Sequence[Facies], note: Note
) -> Request:
    """Turn the request's unreliable logs into soft points.

    `reliability` is one number, or numbers by the wells' names, where "*" is all others.
    """
    wells = request.wells
    if not legend:
        raise InputError(
            "A continuous model takes no `reliability`. Give a wider `tolerance`.", "reliability"
        )
    if request.soft_neutral:
        raise InputError(
            "`soft_neutral` would rescale the logs that `reliability` makes soft. Drop either.",
            "reliability",
        )
    stated = _checked(reliability)
    if not isinstance(wells, Wells) or not len(wells):
        return request
    if unknown := sorted(stated.keys() - {OTHERS, *wells.names}):
        if not any(wells.names):
            raise InputError(
                "`reliability` names wells, and these have no names. Give one number, or a column "
                "of names.",
                "reliability",
            )
        listed = first_few(list(map(quoted, unknown)))
        note(Understood(f"`reliability` names {listed}, with no data here.", "Reliability"))
    trust = _trust(wells, stated)
    if not len(rows := np.flatnonzero(trust < 1)):
        return request
    soft, entries = by_facies({"soft_facies": request.data.get("soft_facies", ())}, legend), []
    axes, labels = len(request.grid.size), [wells.labels[row] for row in rows]
    for facies in legend:
        is_logged = wells.facies[rows] == facies.code
        chance = trust[rows] * is_logged + (1 - trust[rows]) * facies.proportion
        points = SoftPoints(wells.points[rows, :axes], chance, labels)
        if other := soft.get(facies.code):
            both = np.vstack([other.points[:, :axes], points.points])
            points = SoftPoints(both, np.r_[other.probability, chance], [*other.labels, *labels])
        entries.append({"facies": facies.code, "points": points})
    text = (
        f"Took {len(rows):,} of {len(wells):,} well cells as soft points, by their `reliability`."
    )
    note(Understood(text, "Reliability"))
    found = wells.notes, wells.mixed_cells, wells.own_facies, wells.taken_as
    extra = {**(request.extra or {}), "soft_facies": entries}
    return replace(request, wells=noted(taken(wells, trust == 1), *found), extra=extra)


def softened_on_server(request: Request, reliability: object, manifest: Manifest) -> Request:
    """Do for a server's caller what the Python API does before it sends a request."""
    legend, earlier = manifest.facies, request.earlier_wells
    if plan := planned(request, manifest):
        # The residual is estimated from every log.
        extra = {**(request.extra or {}), "residual": as_completed(plan).residual}
        request, legend = replace(request, extra=extra), plan.variable.legend
    found = softened(request, reliability, legend, lambda message: None)
    if not isinstance(earlier, Wells):
        return found
    sure_earlier = taken(earlier, _trust(earlier, _checked(reliability)) == 1)
    if len(request.wells or ()) - len(found.wells or ()) > len(earlier) - len(sure_earlier):
        _check_update(request)
    return replace(found, earlier_wells=sure_earlier)


def with_new_wells(
    restart: Request,
    new: Wells | Measurements,
    reliability: object,
    legend: Sequence[Facies],
    note: Note,
) -> Request:
    """Add wells to the request that draws an ensemble again. `reliability` may be None."""
    old, request = restart.wells, replace(restart, wells=new)
    if reliability is not None:
        request = softened(request, reliability, legend, note)
    assert request.wells is not None
    if len(request.wells) < len(new):
        _check_update(request)
    return replace(request, wells=request.wells if old is None else joined(old, request.wells))


def _check_update(request: Request) -> None:
    """A generator draws for soft points only in a new realization. A residual's cuts move."""
    if not request.data.get("residual", {}).get("share"):
        raise InputError(
            "Only an ensemble with a `residual`, or of the model gaussian, can be updated with a "
            "`reliability` below 1. Drop it, or draw a new ensemble on all the wells.",
            "reliability",
        )


def _trust(wells: Wells, stated: Mapping[str, float]) -> NDArray[np.float64]:
    """Return each row's reliability."""
    return np.array([stated.get(name, stated.get(OTHERS, 1.0)) for name in wells.names])


def _checked(reliability: object) -> dict[str, float]:
    given: Mapping[Any, Any] = (
        reliability if isinstance(reliability, Mapping) else {OTHERS: reliability}
    )
    for value in given.values():
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) <= 1):
            raise InputError(
                f"`reliability` is above 0 and at most 1, not {quoted(value)}. Give one number, or "
                "one for each well by its name.",
                "reliability",
            )
    return {str(name): float(value) for name, value in given.items()}
