"""Positions in degrees or in another coordinate system: noticing them, and projecting them."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats import crs
from lithogen.formats.points import names
from lithogen.formats.points.samples import Samples, Settings
from lithogen.messages import Caution, Understood

_Floats = NDArray[np.float64]
_WAY_ON = (
    'Give the grid\'s coordinate system, as in `project="EPSG:32632"`, or `project="utm"` for the '
    "points' own UTM zone."
)
_CODE_IN_A_NAME = re.compile(r"(?i)epsg[\W_]*([0-9]{4,6})")
_MARGIN = 6
"""Degrees by which points may lie beyond the area that a system is made for: one UTM zone."""


class Projection:
    """Takes every table to one coordinate system: the one that the user asks for, or the grid's."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._note = settings, settings.note
        self._of_grid = settings.grid.crs if settings.grid else ""
        self._target = settings.project or self._of_grid

    def __call__(
        self, samples: Samples, x: _Floats, y: _Floats
    ) -> tuple[_Floats, _Floats, str] | None:
        """Give x, y and their unit, or None if they are to be used as they stand."""
        points, title = np.column_stack([x, y]), samples.table.title
        known = points[~np.isnan(x + y)]
        source = self._source(samples, known) if len(known) else None
        if source is None:
            return None
        if not self._target:
            raise InputError(f"The positions in {title} are in {crs.title(source)}. {_WAY_ON}")
        # Only where they lie on the globe is needed, for which any datum will do.
        on_globe = crs.transformed(known, source, source.geodetic_crs, title, self._note)
        target = self._target_system(on_globe)
        if crs.is_same(source, target):
            return None
        self._check_area(on_globe, source, target, title)
        text = f"Projected {title} from {crs.title(source)} to {crs.title(target)}."
        self._note(Understood(text, "Positions", title))
        east, north = crs.transformed(points, source, target, title, self._note).T
        return east, north, crs.map_unit(target)

    def _source(self, samples: Samples, points: _Floats) -> Any:
        """Find the system that a table is in, or None if it is taken to be in the grid's."""
        title, headings = samples.table.title, [samples.title(axis) for axis in "xy"]
        in_range = crs.may_be_degrees(points)
        named = in_range and all(map(names.in_degrees, headings))
        own = _CODE_IN_A_NAME.search(" ".join(headings)) if self._target else None
        if stated := own[1] if own else self._settings.project_from:
            source = crs.system(stated, "project_from")
            if source.is_projected and not named:
                _check_unit(samples, source)
                return source
            if not source.is_projected:
                if not (source.is_geographic and in_range):
                    raise InputError(
                        f"The positions in {title} are no degrees of {crs.title(source)}. Check "
                        "the system, and that x is the longitude and y the latitude.",
                        "wells",
                    )
                return source
        if not in_range:
            if self._settings.project and crs.may_be_degrees(points[:, ::-1]):
                raise InputError(
                    f"In {title}, y is beyond 90, so it is no latitude. If x and y are swapped, "
                    'say so with `columns={"x": "LONGITUDE", "y": "LATITUDE"}`.',
                    "wells",
                )
            return None
        if not named and (samples.unit("x") or not (self._settings.project or _look(points))):
            return None
        if self._target:
            return crs.system(crs.WGS84)
        if named and "x" not in samples.chosen:
            raise InputError(
                f"The positions in {title} are degrees of longitude and latitude, which are not "
                f"lengths. {_WAY_ON}",
                "wells",
            )
        stretch = 1 / max(math.cos(math.radians(points[:, 1].mean())), 0.01)
        problem = f"The positions in {title} look like degrees, but were used as lengths."
        effect = f"If they are degrees, bodies are stretched {stretch:.2g} times north to south."
        self._note(Caution(problem, f"{effect} {_WAY_ON}"))
        return None

    def _target_system(self, on_globe: _Floats) -> Any:
        """Look up the system to project to. The first table settles which UTM zone that is."""
        if crs.is_utm(self._target):
            longitude, latitude = np.median(on_globe, axis=0)
            zone = int((longitude + 180) % 360 // 6) + 1
            self._target = f"EPSG:{(32600 if latitude >= 0 else 32700) + zone}"
        target = crs.projected_system(self._target, "project")
        if self._of_grid and not crs.is_same(target, theirs := crs.system(self._of_grid)):
            problem = (
                f"The wells go to {crs.title(target)}, and the grid is in {crs.title(theirs)}."
            )
            self._note(Caution(problem, "Leave out `project`, and they go to the grid's system."))
        return target

    def _check_area(self, on_globe: _Floats, source: Any, target: Any, title: str) -> None:
        """Warn of points far from where their systems hold, as swapped axes leave them."""
        longitude, latitude = np.median(on_globe, axis=0)
        for system in (source, target):
            if system.area_of_use is None:
                continue
            west, south, east, north = system.area_of_use.bounds
            width = east - west if east > west else east - west + 360
            is_between = (longitude - west + _MARGIN) % 360 <= width + 2 * _MARGIN
            if not (is_between and south - _MARGIN <= latitude <= north + _MARGIN):
                problem = f"{title} lies at longitude {longitude:.1f} and latitude {latitude:.1f}, "
                problem += f"far from the area of {crs.title(system)}."
                advice = "Check the systems, and that x is the easting or the longitude."
                self._note(Caution(problem, advice))
                return


def _check_unit(samples: Samples, source: Any) -> None:
    """Refuse a column whose name states another unit than its coordinate system has."""
    stated = samples.unit("x")
    metres = source.axis_info[0].unit_conversion_factor
    if stated and not math.isclose(names.metres(stated), metres, rel_tol=crs.SAME_FOOT):
        raise InputError(
            f"In {samples.table.title}, {samples.called('x')} is in {stated}, and "
            f"{crs.title(source)} is not. Give the system that the positions are in.",
            "wells",
        )


def _look(points: _Floats) -> bool:
    """Whether points lie close together far from the origin, and are given to many decimals."""
    hundredths = points[:1000] * 100
    fine = np.mean(np.abs(hundredths - np.round(hundredths)) > 1e-6) > 0.5
    spans, far = np.ptp(points, axis=0), np.abs(points).min(axis=0).max()
    close = spans.max() < 1 and far > 5 and spans.min() > 0
    return bool(close or (fine and spans.max() < 8 and far > max(3 * spans.max(), 1)))
