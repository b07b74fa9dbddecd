"""The choice for one zone: its geology, placement, residual and proportions.

1. Every geology is matched to the wells by its patterns (see `patterns`).
2. A truncated Gaussian model is tuned on the wells (see `levels`). It is the one to beat.
3. Each of the best geologies takes the least residual with which it predicts holes that are left
   out about as well as that model, and has beds as thick as the logs'.
4. The one that leaves the most to learned bodies is kept. If none is left, the Gaussian model is.
"""

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lithogen.fitting import logs, names
from lithogen.fitting.attributes import Calibration, calibrate
from lithogen.fitting.cells import Floats, Indices, WellCells
from lithogen.fitting.covariances import TUNING_CELLS
from lithogen.fitting.geologies import Geology
from lithogen.fitting.levels import Level, facies_probabilities
from lithogen.fitting.patterns import (
    ANY_AZIMUTH,
    LEAST_HOLES,
    MOST_OVERPRINTED,
    Match,
    Matcher,
    Search,
)
from lithogen.gaussian.covariance import Covariance
from lithogen.gaussian.variogram import Nested
from lithogen.models import DEFAULT

SHARES = (0.0, 0.05, 0.15, 0.3, 0.5, 0.7)
"""The residual's shares that are tried. With more, little of a learned body is left to see."""
_TIE = 1.0
"""A setting that is behind by less than so many standard errors cannot be told from the best."""
_REFUTED = 3.0
"""In standard errors. Patterns use one layer only, so even the right ones lag by up to this."""
_DEFAULT_LEAD = 4.0
"""In total loss: what another geology must gain on the default. That is odds of about 3 to 1."""
FEW_HOLES = 15
"""Fewer holes than this have too few pairs to show anything in map view."""
_MIXING_COST = 3.0
"""Realizations with a residual lose about this many times what their Gaussian score says.

The search follows the wells only in part, and the residual makes up for what it misses.
"""
_TUNED_NUMBERS = 4
"""About so many of a covariance's numbers are free. Each flatters its score by 2 / cells."""
_FINALISTS = 2
_BED_TOLERANCE = 0.2
"""The logarithm of the factor by which beds may be thicker or thinner than the logs'."""
_CURVE_EVIDENCE = 1.0
"""In standard errors: what a vertical curve must gain over flat proportions."""
_MOST_SKIPS = 0.05
"""The share of the contacts between belts that may skip a belt, as blocking a thin one does."""
_MOST_SKIPS_FORGIVEN = 0.15
"""The same for a learned geology that is to stand for belts, and for belts that are named so."""
_LEAST_CONTACTS = 12
"""Belts are not inferred from fewer contacts between them."""
_MOST_BELTS = 6
"""Only so many of the commonest facies are tried as belts."""


@dataclass(frozen=True)
class Options:
    """What the case leaves open, and what it has settled. Facies are indices into the wells'."""

    search: Search
    geologies: Sequence[Geology]
    bound: Callable[[Geology], Mapping[int, int]] = lambda geology: {}
    """Gives the geology's facies, by its place in the legend, for those that are mapped already."""
    shares: Sequence[float] = SHARES
    may_be_gaussian: bool = True
    order: Sequence[int] = ()
    """The facies of a Gaussian model from the background up, if the case says."""
    belts: Sequence[int] = ()
    overprints: Collection[int] = ()
    attribute: Floats | None = None
    """Its normal scores, shaped (layers, columns)."""


@dataclass(frozen=True)
class Setting:
    """One way to model the zone, and how it predicts holes that are left out."""

    match: Match | None
    """None for the Gaussian model."""
    share: float
    azimuth: float
    order: tuple[int, ...]
    """The facies, from the background to the last that covers the others."""
    belts: int
    """So many at the start of `order` are belts."""
    residuals: Mapping[int, Nested]
    """By facies. That of belts is under the last belt."""
    errors: Floats = field(repr=False)
    """The Brier score at each of the cells where settings are compared."""
    contacts: float
    """How often its facies change from layer to layer, over how often the logs' do."""


@dataclass(frozen=True)
class Choice:
    """What was chosen, and the evidence."""

    chosen: Setting
    gaussian: Setting
    matches: list[Match]
    """Of every geology, the best first."""
    finalists: list[Setting]
    curve: logs.Curve
    has_curve: bool
    gain: float
    """By how many standard errors the choice predicts holes better than the proportions do."""
    tied: list[Match]
    """The geologies that the wells cannot tell from the best."""
    is_tie: bool
    """Whether a learned geology was kept since it ties with the Gaussian model."""
    hole: Indices
    """Of each of the cells where settings are compared."""
    calibration: Calibration | None
    """Of the attribute, if there is one."""


def choose(wells: WellCells, options: Options, tick: Callable[[], object] = lambda: None) -> Choice:
    """Choose a zone's setting. `tick` is called after each geology, and twice more."""
    curve = logs.vertical_curve(wells)
    has_curve = curve.evidence > _CURVE_EVIDENCE
    shares = curve.smooth if has_curve else curve.flat
    judge = _Judge(wells, shares, options)
    hole = wells.hole[judge.rows]
    matcher, matches = Matcher(wells, shares, options.search, judge.rows), []
    for geology in options.geologies:
        if match := matcher.match(geology, options.bound(geology), options.overprints):
            matches.append(match)
        tick()
    matches.sort(key=lambda match: match.loss)
    gaussian = judge.gaussian()
    tick()
    tied = _tied(matches, wells)
    runnable = [match for match in matches if not match.geology.is_image]
    reachable = [match for match in runnable if match.is_within_reach]
    runnable = _tied(reachable if reachable or options.may_be_gaussian else runnable, wells)
    for match in runnable[:_FINALISTS]:
        gaussian = judge.reordered(gaussian, match)
    finalists = [judge.least_residual(match, gaussian) for match in runnable[:_FINALISTS]]
    passed = [one for one in finalists if judge.ties(one, gaussian)]
    if passed:
        most = max(map(judge.learned, passed))
        chosen, *others = (one for one in passed if judge.learned(one) == most)
        chosen = next((one for one in others if judge.is_safer(one, chosen)), chosen)
    elif finalists and not options.may_be_gaussian:
        chosen = min(finalists, key=lambda one: one.errors.mean())
    else:
        chosen = gaussian
    tick()
    best = min([chosen.errors, *(match.errors for match in matches[:1])], key=np.mean)
    gain = logs.gain(best, judge.plain, hole)
    attribute = options.attribute
    return Choice(
        chosen,
        gaussian,
        matches,
        finalists,
        curve,
        has_curve=has_curve,
        gain=gain,
        tied=tied,
        is_tie=bool(passed),
        hole=hole,
        calibration=None if attribute is None else calibrate(wells, attribute, shares),
    )


def _tied(matches: Sequence[Match], wells: WellCells) -> list[Match]:
    """Keep the first match, and those that it does not clearly beat."""
    return [
        one for one in matches if logs.gain(matches[0].losses, one.losses, wells.hole) < logs.CLEAR
    ]


class _Judge:
    """Scores settings at the same logged cells, each predicted from the other holes."""

    def __init__(self, wells: WellCells, curve: Floats, options: Options) -> None:
        self._wells, self._curve, self._options = wells, curve, options
        self.rows = wells.some_rows(TUNING_CELLS)
        self._hole = wells.hole[self.rows]
        self.plain = logs.brier(curve[wells.layer[self.rows]], wells.facies[self.rows])
        """The errors of a prediction with no neighbours."""
        self._commonest: list[int] = np.argsort(-curve.mean(axis=0), kind="stable").tolist()
        self._known: dict[tuple[frozenset[int], tuple[int, ...]], Level] = {}
        self._wholes: dict[tuple[Level, float], Nested] = {}
        above = wells.above()
        is_contact = (wells.facies != wells.facies[above])[above >= 0].astype(float)
        self._bed_error = 1 / math.sqrt(is_contact.sum() + 1)
        """The relative standard error of the number of contacts: by count, or by hole."""
        if is_contact.any():
            by_hole = logs.standard_error(is_contact, wells.hole[above >= 0]) / is_contact.mean()
            self._bed_error = max(self._bed_error, float(by_hole))

    def gaussian(self) -> Setting:
        """Tune the Gaussian model: its direction, and its belts or else the order of its facies."""
        options = self._options
        stated = options.belts or options.order
        patchy = {*options.overprints, *([] if stated else names.overprints(self._wells.names))}

        def order(start: Sequence[int]) -> list[int]:
            every = [*start, *(one for one in self._commonest if one not in start)]
            return sorted(every, key=lambda one: one in patchy)

        common_first = order(stated)
        base = [one for one in common_first if one not in patchy]
        # On top, the commonest facies has a level that every logged cell shows.
        first = common_first if stated or len(base) < 3 else order(base[::-1])
        azimuth = self._azimuth(self._levels(first, len(options.belts)), len(base))
        best = self._setting(None, 1.0, azimuth, first, len(options.belts))
        if first != common_first:
            other = self._setting(None, 1.0, azimuth, common_first, 0)
            best = other if logs.gain(other.errors, best.errors, self._hole) > _TIE else best
        if stated or not (belts := _belts(self._wells, self._commonest, options.overprints)):
            return best
        belted = self._setting(None, 1.0, azimuth, order(belts), len(belts))
        return best if logs.gain(best.errors, belted.errors, self._hole) > logs.CLEAR else belted

    def _azimuth(self, levels: Sequence[Level], unprinted: int) -> float:
        """Find a direction, if the last level under the overprints clearly has one.

        So many facies are `unprinted`: they are no overprints.
        """
        search = self._options.search
        if search.may_turn and levels and self._wells.holes >= LEAST_HOLES:
            overprints = len(self._commonest) - unprinted
            level = levels[max(0, len(levels) - 1 - overprints)]
            turned = level.tuning.fit(None)
            if level.tuning.gain(turned, level.round) > logs.CLEAR:
                return float(round(turned.azimuth) % 180)
        return search.usual.azimuth

    def reordered(self, gaussian: Setting, match: Match) -> Setting:
        """Give the Gaussian model a geology's order of facies, if it predicts better so.

        The geology would otherwise get the credit for that order.
        """
        options = self._options
        if gaussian.belts or options.order or options.overprints or len(gaussian.order) < 3:
            return gaussian
        other = self._setting(None, 1.0, gaussian.azimuth, self._order(match), 0)
        return min(gaussian, other, key=lambda one: one.errors.mean())

    def _order(self, match: Match) -> list[int]:
        return [*match.mapped, *(one for one in self._commonest if one not in match.mapped)]

    def least_residual(self, match: Match, gaussian: Setting) -> Setting:
        """Raise a geology's residual until it ties with the Gaussian model. Else give the best."""
        order = self._order(match)
        azimuth = gaussian.azimuth if match.azimuths == ANY_AZIMUTH else match.placement.azimuth
        # Only a residual's cuts can switch a facies of the model off.
        is_whole = len(match.drawn) == len(match.geology.legend)
        shares = [one for one in self._options.shares if one or is_whole] or self._options.shares
        tried = []
        for share in shares:
            tried.append(self._setting(match, share, azimuth, order, 0))
            if self.ties(tried[-1], gaussian):
                return tried[-1]
        return min(tried, key=lambda one: one.errors.mean())

    def ties(self, setting: Setting, gaussian: Setting) -> bool:
        """Say whether the wells cannot tell a learned setting from the Gaussian model.

        A setting is scored as if its levels were Gaussian, which misses what its shapes add. With
        no residual, the score of the geology's own patterns may therefore stand in for that. A
        geology whose patterns are clearly worse gets no benefit of the doubt, and has to be ahead.
        """
        assert setting.match is not None
        tolerance = max(_BED_TOLERANCE, logs.CLEAR * self._bed_error)
        if abs(math.log(setting.contacts)) > tolerance + abs(math.log(gaussian.contacts)):
            return False
        if gaussian.belts and not _keeps_order(setting.match, gaussian.order[: gaussian.belts]):
            return False
        if self._wells.holes < FEW_HOLES:
            # The Gaussian model has all but learned these few holes by heart.
            rival = gaussian.errors * (1 + _TUNED_NUMBERS / self._wells.holes / 2)
            return logs.gain(rival, setting.errors, self._hole) < logs.CLEAR
        patterns = logs.gain(gaussian.errors, setting.match.errors, self._hole)
        # A residual has the tuned covariances too, and shares their advantage.
        if setting.share or patterns > _REFUTED:
            behind = _MIXING_COST * logs.gain(gaussian.errors, setting.errors, self._hole)
            return behind < (-_TIE if patterns > logs.CLEAR else _TIE)
        rival = gaussian.errors * (1 + 2 * _TUNED_NUMBERS / len(self.rows))
        scores = setting.errors, setting.match.errors
        return min(logs.gain(rival, errors, self._hole) for errors in scores) < _TIE

    def is_safer(self, setting: Setting, best: Setting) -> bool:
        """Say whether this is the default model, which is the most varied, and hardly worse."""
        assert setting.match is not None and best.match is not None
        return (
            setting.match.geology.name == DEFAULT
            and len(self._wells) * (setting.match.loss - best.match.loss) < _DEFAULT_LEAD
            and logs.gain(best.errors, setting.errors, self._hole) < _TIE
        )

    def learned(self, setting: Setting) -> float:
        """Return how much of the zone's variation learned bodies explain."""
        assert setting.match is not None
        shares = self._curve.mean(axis=0)
        return round((1 - setting.share) * float(shares[list(setting.match.mapped)].sum()), 6)

    def _setting(
        self, match: Match | None, share: float, azimuth: float, order: Sequence[int], belts: int
    ) -> Setting:
        levels, residuals, above = self._levels(order, belts), {}, []
        contacts = logged = 1.0
        for place, level in enumerate(levels, 1):
            covariance: Covariance
            if match is None or place >= len(match.drawn):
                residuals[level.over[-1]] = self._whole(level, azimuth)
                covariance = residuals[level.over[-1]].covariance
            else:
                statistics = match.geology.statistics[match.drawn[place] - 1]
                covariance = statistics.covariance(match.placement.cell)
                if share:
                    residual = residuals[level.over[-1]] = self._whole(level, azimuth)
                    covariance = covariance.scaled(1 - share) + residual.covariance.scaled(share)
            above.append(level.above(covariance, azimuth))
            contacts, logged = contacts + level.contacts(covariance), logged + level.logged_contacts
        chances = facies_probabilities(levels, above, order[0], (len(self.rows), len(order)))
        errors = logs.brier(chances, self._wells.facies[self.rows])
        ratio = match.contacts if match and not share else contacts / logged
        return Setting(match, share, azimuth, tuple(order), belts, residuals, errors, ratio)

    def _levels(self, order: Sequence[int], belts: int) -> list[Level]:
        starts = [1, *range(max(belts, 2), len(order) + 1)] if len(order) > 1 else []
        levels = []
        for first, stop in itertools.pairwise(starts):
            key = frozenset(order[:first]), tuple(order[first:stop])
            if key not in self._known:
                self._known[key] = Level(self._wells, self._curve, order[:first], key[1])
            levels.append(self._known[key])
        return levels

    def _whole(self, level: Level, azimuth: float) -> Nested:
        """Tune a level's covariance. It is stretched along the azimuth only if that gains."""
        if (level, azimuth) not in self._wholes:
            best, search = level.round, self._options.search
            if azimuth != search.usual.azimuth or not search.may_turn:
                stretched = level.tuning.fit(azimuth)
                best = stretched if level.tuning.gain(stretched, best) > _TIE else best
            self._wholes[level, azimuth] = best.nested
        return self._wholes[level, azimuth]


def _keeps_order(match: Match, belts: Sequence[int]) -> bool:
    """Say whether a geology has a place for each belt, and seldom skips one."""
    if not set(belts) <= set(match.mapped):
        return False
    places = [match.mapped.index(one) for one in belts]
    contacts = (match.steps + match.steps.T)[np.ix_(places, places)]
    return bool(np.triu(contacts, 2).sum() <= _MOST_SKIPS_FORGIVEN * np.triu(contacts, 1).sum())


def _belts(wells: WellCells, commonest: Sequence[int], overprints: Collection[int]) -> list[int]:
    """Find the most facies that the logs pass through in one order, hardly ever skipping one."""
    contacts = logs.transitions(wells) * (1 - np.eye(len(wells.names)))
    contacts += contacts.T
    shore = [one for one in names.shore_belts(wells.names) if one not in overprints]
    own = contacts[np.ix_(np.array(shore, int), np.array(shore, int))]
    if len(shore) > 2 and np.triu(own, 2).sum() <= _MOST_SKIPS_FORGIVEN * np.triu(own, 1).sum():
        return shore
    patchy = {*overprints, *names.overprints(wells.names)}
    facies = [one for one in commonest if one not in patchy][:_MOST_BELTS]
    shares = np.bincount(wells.facies, minlength=len(contacts)) / len(wells)
    for count in range(len(facies), 2, -1):
        found = {}
        for order in itertools.permutations(facies, count):
            if shares[list(order)].sum() < 1 - MOST_OVERPRINTED:
                continue
            own = contacts[np.ix_(order, order)]
            steps, skips = np.diag(own, 1), np.triu(own, 2).sum()
            # Two rare facies may fail to meet by chance alone.
            chance = np.outer(shares[list(order)], shares[list(order)])
            by_chance = (
                (steps.sum() + skips)
                * np.triu(chance, 2).sum()
                / (np.triu(chance, 1).sum() + 1e-12)
            )
            is_seen = steps.sum() >= _LEAST_CONTACTS and steps.all() and by_chance > 3 * (skips + 1)
            if is_seen and skips <= _MOST_SKIPS * steps.sum():
                found[order] = shares[list(order)].sum(), -skips, shares[order[0]]
        if found:
            return list(max(found, key=found.__getitem__))
    return []
