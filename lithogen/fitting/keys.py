"""A zone's choice as the keys of a case, each with a comment that says what it rests on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from lithogen.conditioning.residual.settings import listed
from lithogen.fitting import logs
from lithogen.fitting.cells import Floats
from lithogen.fitting.choice import FEW_HOLES, Choice
from lithogen.fitting.covariances import LEVEL_SHAPE
from lithogen.fitting.patterns import ANY_AZIMUTH, LEAST_HOLES, Match
from lithogen.fitting.zones import OpenZone, Rock
from lithogen.formats.points.codes import SKIP, code_in, word_key
from lithogen.gaussian.variogram import Nested
from lithogen.messages import Caution, first_few
from lithogen.models.folder import GAUSSIAN
from lithogen.uncertainty import is_distribution

_EXTENDED = ("facies", "names", "proportion")
"""Tables of the user's that an estimate may add entries to."""
_NARROW_AZIMUTH = 45
"""In degrees. If the wells leave a wider interval, each member draws its azimuth from it."""
_NARROW_WIDTHS = 1.9
"""The same for a model cell's side, as the ratio of the interval's ends."""
_NARROW_SHARE = 0.02
"""The same for a proportion, as its standard error."""
_MOST_SPREAD = 0.5
"""A proportion's range takes at most this share of itself, and of the background's."""


@dataclass(frozen=True)
class Estimate:
    """A key of a zone. With None as its value, only the comment is written."""

    key: str
    value: Any
    basis: str


def estimates(zone: OpenZone, choice: Choice) -> list[Estimate]:
    """List the keys that the zone's choice adds to those that the user stated."""
    if zone.is_uniform:
        basis = f"All {len(zone.wells):,} logged cells, in {zone.wells.holes:,} hole(s), hold this."
        (rock,) = zone.rocks
        is_bare_code = rock.name == f"facies {rock.key}"
        return [Estimate("fill", rock.key if is_bare_code else rock.name, basis)]
    writer = _Writer(zone, choice)
    every = [
        *writer.model(),
        *writer.facies(),
        writer.azimuth(),
        *writer.model_cell(),
        *writer.shares(),
        *writer.attribute(),
        *writer.residual(),
    ]
    return [
        one
        for one in every
        if one.key not in zone.closed or (one.key in _EXTENDED and one.value is not None)
    ]


def cautions(zone: OpenZone, choice: Choice) -> Iterator[Caution]:
    """Say where the wells are too few to trust the choice, or where it suits them badly."""
    chosen, gaussian, holes = choice.chosen, choice.gaussian, zone.wells.holes
    is_placed = "azimuth" in zone.stated and zone.stated.keys() & {"model_cell", "scale"}
    if len(zone.rocks) > 1 and not is_placed and (holes < FEW_HOLES or choice.gain < logs.CLEAR):
        yield Caution(
            f"The {holes:,} hole(s) are too few, or too far apart, to show how the facies lie in "
            "map view. The direction and the width of the bodies are little more than a guess.",
            "State the model, its azimuth and its size in the case, from what you know of the "
            "area, and fit that again.",
        )
    if choice.calibration and not choice.calibration.is_useful:
        yield Caution(
            f"At the {choice.calibration.cells:,} logged cells that it covers, the attribute does "
            "not clearly tell the facies apart, so it is not used.",
            "Check that it lies in the grid's coordinates and depths.",
        )
    if choice.matches and choice.matches[0].geology.is_image:
        yield Caution(
            f"The image {title(choice.matches[0])} suits the wells best, but no case can run it.",
            "Learn it with lithogen-train, and fit again with that model among `models`.",
        )
    if chosen.match and logs.gain(gaussian.errors, chosen.errors, choice.hole) > 2 * logs.CLEAR:
        yield Caution(
            f"As it was given, {title(chosen.match)} predicts holes clearly worse than the model "
            f"{GAUSSIAN}: a Brier score of {chosen.errors.mean():.3f} against "
            f"{gaussian.errors.mean():.3f}.",
            "Leave more to lithogen fit, or check the case with lithogen validate.",
        )


def title(match: Match | None) -> str:
    """Name a geology without its folder."""
    return Path(match.geology.name).name if match else GAUSSIAN


def summary(table: Mapping[str, Any]) -> str:
    """Describe a zone's model in a few words."""
    if "fill" in table:
        return f"all {table['fill']}"
    models = table["model"] if isinstance(table["model"], Mapping) else [table["model"]]
    words = [" or ".join(Path(model).name for model in models)]
    residual = table.get("residual", {})
    if share := residual.get("share") if isinstance(residual, Mapping) else residual:
        words.append(f"residual {share:g}")
    for key in ("azimuth", "model_cell"):
        values = listed(table.get(key))
        if all(isinstance(one, Real) or is_distribution(one) for one in values):
            texts = (one if isinstance(one, str) else f"{one:g}" for one in values)
            words.append(f"{key.replace('_', ' ')} {' x '.join(texts)}")
    words += [
        f"{key} {_joined(list(map(str, listed(table[key]))))}"
        for key in ("belts", "overprints")
        if key in table
    ]
    return ", ".join(words)


def rounded(number: float, digits: int = 3) -> float:
    """Round to so many significant digits."""
    return float(f"{number:.{digits}g}")


class _Writer:
    def __init__(self, zone: OpenZone, choice: Choice) -> None:
        self._zone, self._choice = zone, choice
        self._chosen, self._match = choice.chosen, choice.chosen.match
        self._axes = len(zone.grid.size)
        self._called: list[int | str] = [rock.key for rock in zone.rocks]
        """What the chosen model's legend calls each of the wells' facies."""
        self._legend = list(self._chosen.order)
        """The facies with the background first, which is the commonest unless the model has one."""
        if self._match is None and not (self._chosen.belts or zone.options.order):
            shares, overprints = choice.curve.flat[0], zone.options.overprints
            self._legend.sort(key=lambda row: (row in overprints, -shares[row]))
        if match := self._match:
            self._called = [rock.name for rock in zone.rocks]
            for own, row in zip(match.drawn, match.mapped, strict=True):
                self._called[row] = match.geology.legend[own].name

    def model(self) -> Iterator[Estimate]:
        choice, wells = self._choice, self._zone.wells
        basis = f"From {len(wells):,} logged cells in {wells.holes:,} holes."
        if len(choice.matches) > 1:
            basis += (
                f" By their patterns, the geologies rank {', '.join(map(title, choice.matches))}."
            )
        if len(choice.tied) > 1:
            basis += f" The wells cannot tell {_joined(list(map(title, choice.tied)))} apart."
        if self._match is None and choice.finalists:
            basis += " Even with a residual, the best of them predict holes worse or miss the beds."
        if far := [title(one) for one in choice.matches if not one.is_within_reach]:
            basis += f" The logs' proportions are far from those of {_joined(far)}."
        score = self._chosen.errors.mean()
        basis += f" Predicting each hole from the others, its Brier score is about {score:.3f}"
        if self._match:
            basis += f", and that of {GAUSSIAN} {choice.gaussian.errors.mean():.3f}"
        yield Estimate("model", self._match.geology.name if self._match else GAUSSIAN, basis + ".")

    def facies(self) -> Iterator[Estimate]:
        zone, match, order = self._zone, self._match, self._chosen.order
        if match is None:
            basis = "The first is the background, and each covers those before it."
            if self._own_order():
                basis = "The first is the background."
            yield Estimate("legend", [self._called[row] for row in self._legend], basis)
        if belts := order[: self._chosen.belts]:
            basis = "Where the logs pass from one of these to another, they hardly ever skip one."
            yield Estimate("belts", [self._called[row] for row in belts], basis)
        if (covered := len(match.mapped) if match else len(belts)) and covered < len(order):
            basis = "These have no place in the model, and come in patches on top of it."
            yield Estimate("overprints", [self._called[row] for row in order[covered:]], basis)
        if mapping := self._mapping():
            basis = "The mapping whose proportions, transitions and patterns suit the logs best."
            if not match:
                basis = ""
            if SKIP in mapping.values():
                basis += " What is skipped fills no cell of this zone."
            stated = zone.stated.get("facies", {})
            kept = {key: to for key, to in stated.items() if str(key) not in mapping}
            yield Estimate("facies", mapping | kept, basis.strip())
        if names := self._names():
            basis = "The results have the wells' own names."
            yield Estimate("names", names | zone.stated.get("names", {}), basis)

    def azimuth(self) -> Estimate:
        match, azimuth = self._match, round(self._chosen.azimuth)
        if match and match.azimuths and match.azimuths != ANY_AZIMUTH:
            low, high = map(round, match.azimuths)
            basis = f"From the patterns among the holes, which allow {low} to {high} degrees."
            is_narrow = high - low <= _NARROW_AZIMUTH
            return Estimate("azimuth", azimuth if is_narrow else f"uniform:{low}:{high}", basis)
        if self._chosen.azimuth != self._zone.options.search.usual.azimuth:
            basis = "Holes are predicted better with ranges that are longer in this direction."
            return Estimate("azimuth", azimuth, basis)
        if match is None:
            return Estimate("azimuth", None, "The wells do not show an azimuth.")
        if match.azimuths:
            basis = "The wells do not show an azimuth, so each member draws its own."
            return Estimate("azimuth", "uniform:0:180", basis)
        basis = (
            "Bodies run along the grid's own x, which suits the wells better than most azimuths."
        )
        return Estimate("azimuth", None, basis)

    def model_cell(self) -> Iterator[Estimate]:
        match, usual = self._match, self._zone.options.search.usual
        if not match or "scale" in self._zone.closed:
            return
        up, across, along = match.placement.cell
        sides: list[float | str] = [rounded(along), rounded(across)]
        basis = "The wells do not show that bodies are wider than in the model's own cells."
        if match.widths:
            low, high = match.widths
            basis = f"In map view, the holes allow {low * along:.3g} to {high * along:.3g}."
            if self._zone.wells.holes < LEAST_HOLES:
                basis = "The holes are too few to show a width, so members vary about the grid's."
            if high / low > _NARROW_WIDTHS:
                ends = ((rounded(low * side), rounded(high * side)) for side in (along, across))
                sides = [f"loguniform:{least:g}:{most:g}" for least, most in ends]
        if not np.isclose(up, usual.cell[0]):
            basis += " The height gives beds like the logs'."
            yield Estimate("model_cell", [*sides, rounded(up)], basis)
        elif isinstance(sides[0], str) and along == across:
            yield Estimate("model_cell", sides[0], basis)
        else:
            yield Estimate("model_cell", sides if match.widths else None, basis)

    def shares(self) -> Iterator[Estimate]:
        zone, choice, match = self._zone, self._choice, self._match
        shares, errors = logs.proportions(zone.wells)
        measured = (
            f"{rock.name} {share:.0%}" + (f" +/- {error:.0%}" if np.isfinite(error) else "")
            for rock, share, error in zip(zone.rocks, shares, errors, strict=True)
        )
        basis = f"Declustered, the logs have {', '.join(measured)}."
        value: dict[str, Any] = {}
        is_bare = match is not None and not self._chosen.share
        has_curve = choice.has_curve
        if match and is_bare:
            # With no residual, a curve has to steer the generator, so it must be clear.
            has_curve = choice.curve.evidence > logs.CLEAR and not self._chosen.residuals
        residual = zone.stated.get("residual")
        is_flat = isinstance(residual, Mapping) and residual.get("vertical_trend") is False
        if is_flat or zone.closed & {"proportion", "probability_map"}:
            basis = ""
        elif choice.calibration and choice.calibration.is_useful:
            basis += " They are part of the probabilities below."
        elif has_curve:
            basis += " A list has each layer's share, smoothed, from the base up."
            for row in self._legend[1:]:
                # Rounding down keeps the sum below 1.
                value[str(self._called[row])] = (
                    np.floor(1000 * choice.curve.smooth[:, row]) / 1000
                ).tolist()
        elif match and is_bare and match.has_own_shares:
            basis += " That agrees with the model's own."
        elif match and is_bare:
            rows = list(match.mapped)
            stated = _ranged(choice.curve.flat[0, rows], errors[rows])
            value = {str(self._called[row]): one for row, one in zip(rows[1:], stated, strict=True)}
        else:
            basis += " A run takes them from the wells, and lets them vary between realizations."
        if unused := self._unused():
            basis += f" The wells have nothing for {_joined(unused)}."
            stated = zone.stated.get("proportion", {})
            assert match is not None
            last = match.geology.legend[-1].name
            value |= dict.fromkeys(unused, 0) | (
                dict(stated) if isinstance(stated, Mapping) else {last: stated}
            )
        yield Estimate("proportion", value or None, basis.strip())

    def attribute(self) -> Iterator[Estimate]:
        found = self._choice.calibration
        if found is None or not found.is_useful:
            return
        basis = (
            "From the attribute at {:,} logged cells. Without any neighbour, it lowers the Brier "
            "score of holes that are left out from {:.3f} to {:.3f}."
        )
        cubes = {
            str(self._called[row]): found.probabilities[row].reshape(self._zone.grid.shape)
            for row in self._legend[1:]
        }
        yield Estimate("probability_map", cubes, basis.format(found.cells, *found.errors))

    def residual(self) -> Iterator[Estimate]:
        chosen, choice = self._chosen, self._choice
        table: dict[str, Any] = {}
        basis = ""
        if self._match and chosen.share:
            table["share"] = chosen.share
            basis = "The least share that predicts holes as well as gaussian, with the logs' beds. "
            if not choice.is_tie:
                basis = "The share with which holes are predicted best. "
        if order := self._own_order():
            table["order"] = order
            basis += "Each facies of the order covers those before it. "
        if chosen.residuals and self._zone.wells.holes < FEW_HOLES:
            if self._match is None or chosen.share:
                table["shape"] = LEVEL_SHAPE
            basis += (
                "The holes are too few to tune any ranges, so a run takes them from variograms."
            )
        elif chosen.residuals:
            if self._axes == 3 and not choice.has_curve:
                table["vertical_trend"] = False
            table["facies"] = {
                str(self._called[row]): self._covariance(nested)
                for row, nested in chosen.residuals.items()
            }
            upwards = ", across it and upwards" if self._axes == 3 else " and across it"
            basis += (
                f"Ranges are along the azimuth{upwards}. They were fitted to the variograms, and "
                "tuned to predict each hole from the others."
            )
        elif self._match:
            basis = "The wells ask for no residual."
        if basis:
            yield Estimate("residual", table or None, basis)

    def _own_order(self) -> list[int | str]:
        """List the facies as they cover each other, unless the legend has them so."""
        order, overprints = self._chosen.order, self._zone.options.overprints
        if list(order) == self._legend:
            return []
        return [self._called[row] for row in order if row not in overprints]

    def _covariance(self, nested: Nested) -> dict[str, Any]:
        return {
            "ranges": [rounded(side) for side in nested.ranges[::-1][: self._axes]],
            "long_ranges": [rounded(side) for side in nested.long_ranges[::-1][: self._axes]],
            "long_share": round(nested.long_share, 2),
            "nugget": min(round(nested.nugget, 3), 0.99),
            "shape": nested.shape,
        }

    def _mapping(self) -> dict[str, int | str]:
        """Map each key that does not already lead to its facies in the chosen model."""
        found: dict[str, int | str] = {}
        for rock, called in zip(self._zone.rocks, self._called, strict=True):
            if word_key(rock.key) != word_key(called) and not self._is_stated(rock):
                found |= dict.fromkeys(rock.sources, called)
        # A word that the model knows would be taken for the model's facies, before any "*".
        for word, row in self._zone.others.items():
            if self._match and code_in(self._match.geology.legend, word) is not None:
                found[word] = self._called[row] if row >= 0 else SKIP
        return found | dict.fromkeys(self._zone.unseen, SKIP)

    def _names(self) -> dict[str, str]:
        """Name each facies that would otherwise keep the model's name, or that of one member."""
        rocks, found = self._zone.rocks, {}
        for rock, called in zip(rocks, self._called, strict=True):
            is_code = isinstance(rock.key, int) and rock.name != called and self._match is not None
            if (rock.mapped or is_code) and not self._is_stated(rock):
                found[str(called)] = rock.name
        return found | dict.fromkeys(self._unused(), rocks[self._chosen.order[0]].name)

    def _is_stated(self, rock: Rock) -> bool:
        """Say whether the case itself maps this facies to one of the chosen model's."""
        if self._match is None or not rock.mapped:
            return False
        is_known = code_in(self._match.geology.legend, rock.key) is not None
        return is_known and (isinstance(rock.key, str) or "model" in self._zone.stated)

    def _unused(self) -> list[str]:
        if self._match is None:
            return []
        legend = self._match.geology.legend
        return [facies.name for own, facies in enumerate(legend) if own not in self._match.drawn]


def _ranged(shares: Floats, errors: Floats) -> list[float | str]:
    """Give each share but the background's a range with its standard error, if that is large."""
    # A uniform range has a standard deviation of its half-width over the root of 3.
    halves = np.minimum(np.sqrt(3) * errors[1:], _MOST_SPREAD * shares[1:])
    halves *= min(1, _MOST_SPREAD * shares[0] / (halves.sum() + 1e-9))
    return [
        f"uniform:{rounded(share - half):g}:{rounded(share + half):g}"
        if error > _NARROW_SHARE
        else rounded(share)
        for share, error, half in zip(shares[1:], errors[1:], halves, strict=True)
    ]


def codes(zone: OpenZone) -> dict[str, int]:
    """List the codes that the case's own mapping gives its facies, where no model is stated."""
    if "model" in zone.stated:
        return {}
    return {
        rock.name: rock.key
        for rock in zone.rocks
        if rock.mapped and isinstance(rock.key, int) and rock.key >= 0
    }


def _joined(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{first_few(words[:-1], 12)} and {words[-1]}"
