"""How well a geology explains the wells, and at which direction and size. Nothing is simulated.

In map view, a logged cell's nearest neighbours in other holes of its layer are laid over many
places in a sample of the geology, turned and scaled. A place counts less for each neighbour that
disagrees with it, and most so for the nearest. The facies at the places' centres, so weighted, give
the cell's probabilities:

    P(facies) = sum over places of w [the centre has that facies] / sum of w
    w = exp(-sum over the neighbours that disagree of 8 / (1 + the neighbour's rank))

Up the logs, each cell is predicted from the one below it, by the sample's own transitions. The loss
of a cell is minus the logarithm of the probabilities that the two gave to what was logged.

Each direction and size then has the probability `prior * exp(-weight * total loss)`. Half of the
prior is on the grid's own, since a grid is usually laid out to suit its geology.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import logsumexp, ndtri

from lithogen.fitting import logs, names
from lithogen.fitting.cells import Floats, Indices, WellCells, turned
from lithogen.fitting.geologies import Geology
from lithogen.fitting.prediction import neighbours

_COMPARISONS = 1_200_000
"""Logged cells times places, for one placement. Fewer cells thus get more places."""
_MOST_PLACES = 6000
_REACH = 40
"""In model cells. A neighbour that is farther off says nothing."""
_NEIGHBOURS = 12
_PENALTY_UNIT = 0.25
_PENALTIES = np.rint(8 / np.arange(2, _NEIGHBOURS + 2) / _PENALTY_UNIT).astype(np.uint8)
"""For a neighbour that disagrees, the nearest first. Their sum fits a byte."""
_DOUBT = 0.02
"""The share of each probability that comes from the proportions, so that none is zero."""
_TARGETS = 800
"""Placements are compared at so many of the logged cells."""
_BATCH_ENTRIES = 100_000
"""Cells are taken in batches of about this many comparisons, which fit a processor's cache."""
_AZIMUTH_STEP = 15
_SIZE_STEP = 0.5
"""In doublings."""
_SIZES = 2.0 ** np.arange(_SIZE_STEP, 5.5, _SIZE_STEP)
"""The sides of a model cell that are tried besides the usual, in cells of the grid."""
_LEAST_SPAN = 32
"""The zone's diagonal is at least so many model cells, which is two or three bodies."""
_THICKNESSES = 2.0 ** np.arange(-1, 2.6, 0.25)
"""The heights of a model cell that are tried, in layers."""
_LAGS = (1, 2, 3, 4)
"""In layers: the thickness is chosen so that the facies change as often as the logs' over these."""
_MAPPED = 6
"""Only so many of the commonest facies may be mapped to a geology's own."""
_MAPPINGS = 2
"""So many mappings, the best by their proportions and transitions, are tried in map view."""
_FARTHEST_CUT = 0.6
"""In standard deviations: how far a level's cut may move before its bodies are others.

A share of 0.25 may then be anything from 0.10 to 0.47.
"""
MOST_OVERPRINTED = 0.25
"""If more of the zone is facies that a geology lacks, it is not that zone's geology."""
LEAST_HOLES = 12
"""With fewer, neither a direction nor a width is taken from the wells."""
_LOSS_WEIGHT = 0.3
"""Holes predict each other, so each counts several times in the total loss. This undoes that."""
_EVEN = 0.01
"""Within this of even odds the wells say nothing: the direction is open, and the size usual."""
_QUANTILES = (0.1, 0.9)
"""Of a direction's or a width's probability: the ends of the interval that the wells allow."""
_WIDEST_AZIMUTH = 120
"""In degrees. An interval that is wider shows no direction."""
ANY_AZIMUTH = (0.0, 180.0)
_GUESSED_WIDTHS = (0.7, 1.4)
"""With too few holes, a model cell is taken to be from and to so many of the grid's."""


@dataclass(frozen=True)
class Placement:
    """Where a geology's cells lie: the azimuth, and their sides up, across and along."""

    azimuth: float
    cell: tuple[float, float, float]


@dataclass(frozen=True)
class Search:
    """The placement that holds if the wells say nothing, and which parts of it are open."""

    usual: Placement
    may_turn: bool
    may_widen: bool
    may_thicken: bool


@dataclass(frozen=True)
class Match:
    """One geology, with one mapping of the facies, where it suits the wells best."""

    geology: Geology
    drawn: tuple[int, ...]
    """The geology's facies that are used, by their place in its legend. The background is first."""
    mapped: tuple[int, ...]
    """The wells' facies that each of those stands for."""
    placement: Placement
    azimuths: tuple[float, float] | None
    """The interval that the wells leave. None if the usual azimuth holds."""
    widths: tuple[float, float] | None
    """The same for a model cell's sides in map view, as factors on those of `placement`."""
    has_own_shares: bool
    """Whether the geology's own proportions agree with the wells'."""
    is_within_reach: bool
    """Whether it can have the wells' proportions, and still be itself."""
    contacts: float
    """How often its facies change from layer to layer, over how often the logs' do."""
    steps: Floats
    """The share of each pair of its facies from one layer to the next, in the order of `drawn`."""
    losses: Floats
    """At each logged cell. They include a cost for all the placements that had to be tried."""
    errors: Floats
    """The Brier score of its patterns, at the cells where settings are compared."""

    @property
    def loss(self) -> float:
        return float(self.losses.mean())


class Matcher:
    """Holds what all geologies are compared with."""

    def __init__(self, wells: WellCells, curve: Floats, search: Search, compared: Indices) -> None:
        self._wells, self._curve, self._search = wells, curve, search
        self._shares, self._errors = logs.proportions(wells)
        self._rows, self._compared = wells.some_rows(_TARGETS), compared
        near = neighbours(wells, wells, _NEIGHBOURS, 1e3 * wells.extent / wells.thickness, 1)
        self._near = np.where(wells.layer[near] == wells.layer[:, None], near, -1)
        self._lags = wells.positions()[near] - wells.positions()[:, None]
        self._above = wells.above()
        self._places = min(_MOST_PLACES, _COMPARISONS // len(self._rows))

    def match(
        self, geology: Geology, bound: Mapping[int, int], overprints: Collection[int]
    ) -> Match | None:
        """Map, turn and scale a geology. `bound` has its facies for some of the wells'.

        Gives None if no mapping is left.
        """
        matches = [
            self._placed(geology, *one) for one in self._mappings(geology, bound, overprints)
        ]
        if not matches:
            return None
        best = min(matches, key=lambda match: match.loss)
        # Unless the wells refuse it, the background is a fine rock, or else the commonest.
        named = names.backgrounds(self._wells.names)
        for match in sorted(matches, key=lambda match: match.loss):
            is_usual = match.mapped[0] in (named or [int(self._shares.argmax())])
            if is_usual and logs.gain(best.losses, match.losses, self._wells.hole) < logs.CLEAR:
                return match
        return best

    def _mappings(
        self, geology: Geology, bound: Mapping[int, int], overprints: Collection[int]
    ) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        """List the likeliest ways to give each of the geology's facies one of the wells'.

        If the wells have fewer, the geology's rarest are left out.
        """
        wells, fixed = self._wells, {own: theirs for theirs, own in bound.items()}
        commonest = np.argsort(-self._shares, kind="stable").tolist()
        taken = {*bound, *overprints, *names.overprints(wells.names)}
        free = [one for one in commonest if one not in taken][:_MAPPED]
        by_need = sorted(
            range(len(geology.legend)),
            key=lambda own: (own > 0 and own not in fixed, -geology.legend[own].proportion),
        )
        drawn = tuple(sorted(by_need[: len(free) + len(fixed)]))
        if len(drawn) < 2 or drawn[0] or not fixed.keys() <= set(drawn):
            return []
        sample, losses = self._sample(geology, drawn), {}
        for chosen in map(iter, itertools.permutations(free, len(drawn) - len(fixed))):
            mapped = tuple(fixed[own] if own in fixed else next(chosen) for own in drawn)
            steps = sample.steps(1 / self._thickness(sample, mapped))
            own = self._with_overprints(sample.shares[None], mapped, self._shares[None])[0]
            alone = -np.log(own[wells.facies] + 1e-3)
            loss = float(np.mean(alone + self._losses_upwards(steps, mapped)))
            losses[mapped] = not self._is_within_reach(sample, mapped), loss
        best = sorted(losses, key=losses.__getitem__)[:_MAPPINGS]
        # A mapping that is out of reach only serves to rank its geology, and one does for that.
        best = [mapped for mapped in best if not losses[mapped][0]] or best[:1]
        # Channels of clay in a plain of sand have to beat the reverse, however far that is.
        named = [mapped for mapped in losses if mapped[0] in names.backgrounds(wells.names)]
        if named and set(named).isdisjoint(best):
            best.append(min(named, key=losses.__getitem__))
        return [(drawn, mapped) for mapped in best]

    def _sample(
        self, geology: Geology, drawn: Sequence[int], shares: Floats | None = None
    ) -> "_Sample":
        return _Sample(geology.facies(drawn, shares), len(drawn), self._places)

    def _placed(self, geology: Geology, drawn: tuple[int, ...], mapped: tuple[int, ...]) -> Match:
        wells, search, own = self._wells, self._search, list(mapped)
        sample, total = self._sample(geology, drawn), self._shares[own].sum() + 1e-9
        agrees = np.abs(sample.shares * total - self._shares[own]) <= logs.CLEAR * self._errors[own]
        is_within_reach = self._is_within_reach(sample, mapped)
        if not agrees.all() and not geology.is_image:
            sample = self._sample(geology, drawn, self._shares[own] + 1e-3)
        layers = self._thickness(sample, mapped)
        height = layers * wells.thickness
        usual = Placement(search.usual.azimuth, (height, *search.usual.cell[1:]))
        azimuths, cells = [usual.azimuth], [usual.cell]
        if search.may_turn:
            azimuths = ((usual.azimuth + np.arange(0, 180, _AZIMUTH_STEP)) % 180).tolist()
        if search.may_widen:
            sides = wells.cell * _SIZES
            cells += [(height, s, s) for s in sides[sides <= wells.extent / _LEAST_SPAN].tolist()]

        def losses(placement: Placement) -> Floats:
            chances = self._chances(sample, mapped, placement, self._rows)
            return -np.log(chances[np.arange(len(chances)), wells.facies[self._rows]])

        tried = np.array([[losses(Placement(a, cell)) for cell in cells] for a in azimuths])
        weight = _LOSS_WEIGHT / _repetition(tried, wells.hole[self._rows])
        totals = weight * tried.sum(axis=2)
        placement, turns, widths = self._likeliest(totals, azimuths, cells)
        # The loss in map view is that of the mean likelihood over all placements.
        prior = np.outer(_prior(len(azimuths)), _prior(len(cells)))
        mean_loss = -logsumexp(-totals, b=prior) / weight / len(self._rows)
        in_plan, steps = losses(placement), sample.steps(1 / layers)
        every = self._losses_upwards(steps, mapped) + mean_loss - in_plan.mean()
        every[self._rows] += in_plan * len(wells) / len(self._rows)
        contacts = (1 - np.trace(steps) + 1e-3) / (self._changes(mapped)[0] + 1e-3)
        chances = self._chances(sample, mapped, placement, self._compared)
        errors = logs.brier(chances, wells.facies[self._compared])
        return Match(
            geology,
            drawn,
            mapped,
            placement,
            azimuths=turns,
            widths=widths,
            has_own_shares=bool(agrees.all()),
            is_within_reach=is_within_reach,
            contacts=float(np.nan_to_num(contacts, nan=1)),
            steps=steps,
            losses=every,
            errors=errors,
        )

    def _is_within_reach(self, sample: "_Sample", mapped: Sequence[int]) -> bool:
        """Say whether the wells allow proportions that are near to the geology's own."""
        shares, errors = self._shares[list(mapped)], logs.CLEAR * self._errors[list(mapped)]
        if shares.sum() < 1 - MOST_OVERPRINTED:
            return False
        nearest = np.clip(sample.shares * shares.sum(), shares - errors, shares + errors)
        own, logged = (
            ndtri((one / one.cumsum())[1:]) for one in (sample.shares + 1e-3, nearest + 1e-3)
        )
        return bool(np.abs(own - logged).max() <= _FARTHEST_CUT)

    def _likeliest(
        self, totals: Floats, azimuths: Sequence[float], cells: Sequence[tuple[float, float, float]]
    ) -> tuple[Placement, tuple[float, float] | None, tuple[float, float] | None]:
        """Choose among placements, whose weighted losses are shaped (azimuths, cells).

        The first azimuth and the first cell are the usual. Each stays unless the wells find it less
        likely than the average of all. Returns the choice, with the intervals that are left.
        """
        azimuth, cell, turns, widths = azimuths[0], cells[0], None, None
        if self._wells.holes < LEAST_HOLES:
            turns = ANY_AZIMUTH if self._search.may_turn else None
            widths = _GUESSED_WIDTHS if self._search.may_widen else None
            return Placement(azimuth, cell), turns, widths
        likelihood = np.exp(totals.min() - totals)
        by_azimuth, by_size = likelihood @ _prior(len(cells)), _prior(len(azimuths)) @ likelihood
        if len(azimuths) > 1 and by_azimuth[0] < (1 + _EVEN) * by_azimuth.mean():
            centre = np.degrees(np.angle(by_azimuth @ np.exp(2j * np.radians(azimuths)))) / 2
            offsets = (np.array(azimuths) - centre + 90) % 180 - 90
            low, high = centre % 180 + _interval(offsets, by_azimuth, _AZIMUTH_STEP)
            azimuth = float(round(centre) % 180)
            turns = (low, high) if high - low <= _WIDEST_AZIMUTH else ANY_AZIMUTH
        if by_size[0] < (1 - _EVEN) * by_size.mean():
            doublings = np.log2([across * along for _, across, along in cells]) / 2
            middle = float(np.average(doublings, weights=by_size))
            low, high = 2 ** _interval(doublings - middle, by_size, _SIZE_STEP)
            cell, widths = (cell[0], 2**middle, 2**middle), (low, high)
        return Placement(azimuth, cell), turns, widths

    def _chances(
        self, sample: "_Sample", mapped: Sequence[int], placement: Placement, rows: Indices
    ) -> Floats:
        """Return the probability of each of the wells' facies at some rows, from map view."""
        wells, near = self._wells, self._near[rows]
        own = np.where(near >= 0, self._positions_in(mapped)[wells.facies[near]], -1)
        lags = turned(self._lags[rows], placement.azimuth)[..., 1:] / placement.cell[1:]
        chances, curve = sample.chances(lags, own), self._curve[wells.layer[rows]]
        # The vertical curve multiplies the odds.
        trend = (curve / self._curve.mean(axis=0))[:, list(mapped)]
        chances = ((1 - _DOUBT) * chances + _DOUBT * (sample.shares + 1e-3)) * trend
        return self._with_overprints(chances / chances.sum(axis=1, keepdims=True), mapped, curve)

    def _with_overprints(self, chances: Floats, mapped: Sequence[int], shares: Floats) -> Floats:
        """Give the facies that are not mapped their shares, and the others the rest."""
        found = shares.copy()
        found[:, list(mapped)] = chances * shares[:, list(mapped)].sum(axis=1, keepdims=True)
        return found

    def _losses_upwards(self, steps: Floats, mapped: Sequence[int]) -> Floats:
        """Return each cell's loss for the cell above it. An overprint lies anywhere."""
        wells, own = self._wells, np.array(mapped)
        counts, shares = self._transitions, self._curve.mean(axis=0)
        stays = (np.diag(counts) + 0.5) / (counts.sum(axis=1) + 1)
        onward = shares * (1 - np.eye(len(shares)))
        matrix = np.diag(stays) + (1 - stays)[:, None] * onward / onward.sum(1, keepdims=True)
        covers = np.delete(shares * (1 - stays), own) / shares[own].sum()
        learned = (steps + 1e-9) / (steps + 1e-9).sum(axis=1, keepdims=True)
        matrix[own] = 0
        matrix[np.ix_(own, own)] = learned * max(1 - covers.sum(), _DOUBT)
        matrix[np.ix_(own, np.delete(np.arange(len(shares)), own))] = covers
        matrix = (1 - _DOUBT) * matrix / matrix.sum(axis=1, keepdims=True) + _DOUBT * shares
        return -np.log(matrix[wells.facies, wells.facies[self._above]]) * (self._above >= 0)

    def _thickness(self, sample: "_Sample", mapped: Sequence[int]) -> float:
        """Find the layers in a model cell. The usual number stays unless the logs refuse it."""
        usual = self._search.usual.cell[0] / self._wells.thickness
        logged = self._changes(mapped)
        count = logged[0] * np.count_nonzero(self._above >= 0)
        if not self._search.may_thicken or not count > 0:
            return usual

        def misfit(layers: float) -> float:
            rates = [1 - np.trace(sample.steps(lag / layers)) for lag in _LAGS]
            return float(
                np.sqrt(np.nanmean(np.square(np.log((np.add(rates, 1e-3)) / (logged + 1e-3)))))
            )

        best = min(_THICKNESSES.tolist(), key=misfit)
        return usual if misfit(usual) - misfit(best) < logs.CLEAR / math.sqrt(count) else best

    def _changes(self, mapped: Sequence[int]) -> Floats:
        """Return how often the mapped facies differ between cells at each of `_LAGS`, or NaN."""
        pairs = self._lagged[:, list(mapped)][:, :, list(mapped)]
        with np.errstate(invalid="ignore"):
            return np.asarray(1 - np.trace(pairs, axis1=1, axis2=2) / pairs.sum(axis=(1, 2)))

    @cached_property
    def _lagged(self) -> Floats:
        return np.array([logs.transitions(self._wells, lag) for lag in _LAGS])

    @property
    def _transitions(self) -> Floats:
        return np.asarray(self._lagged[0])

    def _positions_in(self, mapped: Sequence[int]) -> Indices:
        """Return the place in `mapped` of each of the wells' facies, or -1."""
        places = np.full(len(self._wells.names), -1)
        places[list(mapped)] = np.arange(len(mapped))
        return places


def _prior(count: int) -> Floats:
    """Give the first of some values half of the probability, and share the rest among all."""
    return (np.eye(count)[0] + 1 / count) / 2


def _repetition(losses: Floats, hole: Indices) -> float:
    """Find how many cells of a hole say the same of a placement (Kish's design effect)."""
    contrasts = (losses - losses.mean(axis=(0, 1))).reshape(-1, len(hole))
    contrasts -= contrasts.mean(axis=1, keepdims=True)
    by_hole = np.array([np.bincount(hole, one) for one in contrasts])
    return max(1.0, float(np.square(by_hole).sum() / (np.square(contrasts).sum() + 1e-12)))


def _interval(values: Floats, weights: Floats, step: float) -> Floats:
    """Return the `_QUANTILES` of weighted values, each of which stands for a `step` around it."""
    order = np.argsort(values)
    edges = np.r_[values[order][0] - step / 2, values[order] + step / 2]
    return np.interp(_QUANTILES, np.r_[0, weights[order].cumsum()] / weights.sum(), edges)


class _Sample:
    """A geology's facies, shaped (layers, rows, columns)."""

    def __init__(self, facies: NDArray[np.uint8], count: int, places: int) -> None:
        self._facies, self._count, self._places = facies, count, places
        self.shares = np.bincount(facies.ravel(), minlength=count) / facies.size

    def steps(self, lag: float) -> Floats:
        """Return the share of each pair of facies, below and above, so many cells apart."""
        whole = min(int(lag), len(self._pairs) - 1)
        below, above = self._pairs[whole], self._pairs[min(whole + 1, len(self._pairs) - 1)]
        return np.asarray(below + (above - below) * (lag % 1))

    def chances(self, lags: Floats, facies: Indices) -> Floats:
        """Weigh the places for rows of neighbours at (across, along). A facies of -1 is none."""
        cells = np.rint(lags).astype(np.intp) + _REACH
        is_seen = (facies >= 0) & ((cells >= 0) & (cells <= 2 * _REACH)).all(axis=-1)
        # The table's last row is all zeros, and so agrees everywhere with a facies of zero.
        rows = np.where(is_seen, cells @ [2 * _REACH + 1, 1], -1)
        wanted = np.where(is_seen, facies, 0).astype(np.uint8)
        centres = np.eye(self._count, dtype=np.float32)[self._table[len(self._table) // 2 - 1]]
        found = np.tile(self.shares, (len(rows), 1))
        informed = np.flatnonzero(is_seen.any(axis=1))
        size = _BATCH_ENTRIES // self._places
        for batch in np.split(informed, range(size, len(informed), size)):
            penalties = np.zeros((len(batch), self._places), np.uint8)
            for rank in np.flatnonzero(is_seen[batch].any(axis=0)):
                differs = self._table[rows[batch, rank]] != wanted[batch, rank, None]
                penalties += differs.view(np.uint8) * _PENALTIES[rank]
            penalties -= penalties.min(axis=1, keepdims=True)
            # The shares that are already there count as one more place that agrees.
            found[batch] += np.exp(np.float32(-_PENALTY_UNIT) * penalties) @ centres
        return np.asarray(found / found.sum(axis=1, keepdims=True))

    @cached_property
    def _pairs(self) -> Floats:
        facies, count = self._facies[:, ::3, ::3].astype(np.intp), self._count
        lags = range(min(len(facies), math.ceil(max(_LAGS) / _THICKNESSES[0]) + 2))
        codes = ((facies[: len(facies) - lag] * count + facies[lag:]).ravel() for lag in lags)
        shares = [np.bincount(one, minlength=count**2) / len(one) for one in codes]
        return np.reshape(shares, (-1, count, count))

    @cached_property
    def _table(self) -> NDArray[np.uint8]:
        """The facies at each lag (rows) from each place (columns). The sample's edges mirror it."""
        rng, side, count = np.random.default_rng(0), 2 * _REACH + 1, self._places
        padded = np.pad(self._facies, [(0, 0), *[(_REACH, _REACH)] * 2], mode="reflect")
        layers, *plan = self._facies.shape
        margins = [min(_REACH, length // 8) for length in plan]
        places = [
            rng.integers(m, length - m, count) for m, length in zip(margins, plan, strict=True)
        ]
        windows = sliding_window_view(padded, (side, side), axis=(1, 2))
        table = np.zeros((side * side + 1, count), np.uint8)
        table[:-1] = windows[rng.integers(layers, size=count), *places].reshape(count, -1).T
        return table
