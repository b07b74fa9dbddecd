"""The model of a property in each zone and facies: what the case states, and the rest from logs.

Properties are fitted in the order in which they are drawn. For each, the steps are the histogram,
the slopes on earlier properties, the vertical trend of what those leave, and the variogram of what
is then left. `lithogen.properties.fields` has the equation that they make up.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lithogen.errors import InputError
from lithogen.gaussian.covariance import Floats
from lithogen.gaussian.lattice import Indices
from lithogen.gaussian.variogram import Nested, Variogram
from lithogen.geology import Facies
from lithogen.messages import Caution, Journal, Understood, first_few
from lithogen.properties import histogram, trends
from lithogen.properties.fields import Frame
from lithogen.properties.known import TOPIC, kind_of
from lithogen.results.petrophysics import DrawnMean, FaciesModel, Trend
from lithogen.uncertainty import Distribution

_FOR_A_HISTOGRAM = 10
"""A facies with fewer blocked values borrows its histogram and its correlations."""
_ALL_ALIKE = 3
"""So many equal values, as a cemented facies has, are taken to have no spread."""
_FOR_A_VARIOGRAM = 30
"""A facies with fewer borrows its variogram, and has no trend unless the case asks for one."""
_LEAST_SPREAD = 0.05
"""What is left to a property's own field, so that it can honour its logs at any correlation."""
_MOST_TREND = 0.9
"""The largest share of a variance that a trend takes."""
_DISAGREEING = 2.0
"""There is a warning if the logs lie this many standard deviations from the model, on average."""
_WATER = 0.99
"""A higher saturation is that of a water leg, in a facies that elsewhere has one below `_OIL`."""
_OIL = 0.4
_MIXED = 0.1
"""There is a warning if more than this share of a facies' cells has each."""
_RANGES_ACROSS_GRID = 8
"""Where the wells say nothing, a zone is about this many short ranges across, and as many high."""
_LEAST_RANGE = 3
"""That range is at least this many cells."""
_LONG_OVER_SHORT = 5
_USUAL = Nested((), (), long_share=0.4, nugget=0.05)
"""Where the wells say nothing, the variance is shared like this."""


@dataclass(frozen=True)
class Stated:
    """What a case says of one property in one facies of one zone."""

    limits: tuple[float, float]
    distribution: Distribution | None = None
    mean: Distribution | None = None
    mean_name: str = ""
    """All that have this name have that mean together."""
    correlation: Mapping[str, float] = field(default_factory=dict)
    trend: str | tuple[float, ...] = ""
    covariance: Mapping[str, Any] = field(default_factory=dict)
    """Keywords of `Nested`."""
    azimuth: float | None = None
    kv_kh: float | None = None


@dataclass(frozen=True)
class Sample:
    """Blocked values, with weights that even out crowded wells."""

    cells: Indices
    values: Floats
    weights: Floats
    blocks: Indices
    """Values that lie close together on the map share a block."""

    def __len__(self) -> int:
        return len(self.values)

    def taken(self, rows: Any) -> "Sample":
        return Sample(self.cells[rows], self.values[rows], self.weights[rows], self.blocks[rows])


@dataclass(eq=False)
class Population:
    """One facies of one zone, and what is known so far of the properties in it."""

    zone: str
    facies: Facies
    frame: Frame
    cells: float
    """About how many cells it will have."""
    stated: Mapping[str, Stated]
    samples: Mapping[str, Sample]
    """Of each property that has a log."""
    in_zone: Mapping[str, Sample]
    """The same in the whole zone, whatever the facies."""
    thin_beds: Mapping[str, Sample]
    """Its beds in cells that have another facies."""

    models: dict[str, FaciesModel] = field(default_factory=dict)
    scores: dict[str, Floats] = field(default_factory=dict)
    """Of `samples`."""
    correlations: dict[frozenset[str], float] = field(default_factory=dict)
    """Those that the models give. That of a property with itself is 1."""
    mean_scores: dict[str, Any] = field(default_factory=dict)
    """What the trends give, in arrays that broadcast to the grid."""

    def __str__(self) -> str:
        return f"{self.facies.name} of zone {self.zone}"

    def sample(self, name: str) -> Sample:
        nothing = np.empty((0, len(self.frame.grid.size)), np.intp)
        return self.samples.get(name, Sample(nothing, np.empty(0), np.empty(0), nothing[:, 0]))

    def scores_at(self, name: str, cells: Indices) -> Floats:
        """Give a property's logged scores in some cells, and NaN where it has none."""
        own = map(tuple, self.sample(name).cells.tolist())
        known = dict(zip(own, self.scores[name].tolist(), strict=True))
        return np.array([known.get(cell, np.nan) for cell in map(tuple, cells.tolist())], float)


def fit(name: str, populations: Sequence[Population], journal: Journal) -> None:
    """Add the model of the next property to every population."""
    tables = {one: _histogram(name, one, populations, journal) for one in populations}
    for one, quantiles in tables.items():
        one.scores[name] = histogram.scores_of(quantiles, one.sample(name).values)
    if name == "water_saturation":
        _check_water_leg(populations, journal)
    variograms = {}
    for one, quantiles in tables.items():
        stated, is_constant = one.stated[name], quantiles[0] == quantiles[-1]
        slopes, spread = dict[str, float](), 1.0
        if not is_constant:
            slopes, spread = _slopes(name, one, populations, journal)
        left = _left_over(name, one, slopes, spread)
        model = FaciesModel(quantiles, stated.limits, slopes, None, spread, _USUAL)
        model = replace(model, azimuth=stated.azimuth, kv_kh=stated.kv_kh)
        one.mean_scores[name] = sum(b * one.mean_scores[other] for other, b in slopes.items())
        if not is_constant:
            model, left = _with_trend(name, one, model, left, journal)
            _check_agreement(name, one, left, journal)
        one.models[name] = model
        one.mean_scores[name] = one.mean_scores[name] + one.frame.trend(model.trend)
        if len(left) >= _FOR_A_HISTOGRAM and np.ptp(left.values):
            positions = one.frame.lattice(stated.azimuth).positions(left.cells)
            centred = left.values - left.values.mean()
            variograms[one] = Variogram.measure(left.cells, positions, centred)
    _fit_covariances(name, populations, variograms, journal)
    _set_means(name, populations, journal)


def _histogram(
    name: str, one: Population, populations: Sequence[Population], journal: Journal
) -> Floats:
    """Give the stated histogram, or the logs' own, or the best that can be borrowed."""
    stated, own = one.stated[name], one.sample(name)
    if stated.distribution is not None:
        values = np.full(histogram.SCORES.shape, stated.distribution.at(histogram.SCORES))
        return np.maximum.accumulate(values).clip(*stated.limits)
    if len(own) >= _FOR_A_HISTOGRAM:
        return _pooled([own])
    has = f"{one.facies.name} has {len(own) or 'no'} cell(s) with a logged {name}, so"
    tell = journal.about(one.zone)
    alike = [other for other in populations if other.facies.code == one.facies.code]
    samples, what = {other: other.sample(name) for other in alike}, "cell(s)"
    if not any(samples.values()):
        samples = {other: other.thin_beds[name] for other in alike if name in other.thin_beds}
        what = "thin bed(s)"
    count = sum(map(len, samples.values()))
    donors = [other for other in populations if len(other.sample(name)) >= _FOR_A_HISTOGRAM]
    if count:
        quantiles = _pooled(list(samples.values()))
        zones = first_few([other.zone for other, sample in samples.items() if sample], 8)
        is_one_value = count >= _ALL_ALIKE and not np.ptp(quantiles)
        text = f"{has} it has the histogram of its {count} {what} in {zones}."
        if count < _FOR_A_HISTOGRAM and donors and not is_one_value:
            quantiles, donor = _reshaped(name, quantiles, donors)
            text = f"{has} it has the mean of its {count} {what} in {zones}, and the spread of "
            text += f"{donor}."
        tell(Understood(text, TOPIC))
    else:
        everywhere = {other.zone: other.in_zone[name] for other in populations}
        is_in_zone = len(one.in_zone[name]) > 0
        quantiles = _pooled([one.in_zone[name]] if is_in_zone else list(everywhere.values()))
        problem = f"{has} it has the histogram of all facies in "
        problem += "the zone." if is_in_zone else "the other zones."
        tell(Caution(problem, f"Give it a `distribution` in [properties.{name}]."))
    return quantiles.clip(*stated.limits)


def _check_water_leg(populations: Sequence[Population], journal: Journal) -> None:
    """Warn if a facies has logs from both sides of a contact, which no histogram keeps apart."""
    for one in populations:
        values = one.sample("water_saturation").values
        if len(values) and min(np.mean(values > _WATER), np.mean(values < _OIL)) > _MIXED:
            problem = (
                "The logs of water_saturation seem to cross a contact, so realizations will have "
                "water above it and oil below."
            )
            advice = "Keep to the oil leg, with wells = { depth = [0, CONTACT] } in its table."
            journal.about(one.zone)(Caution(problem, advice))


def _pooled(samples: Sequence[Sample]) -> Floats:
    values = np.concatenate([sample.values for sample in samples])
    return histogram.quantiles_of(values, np.concatenate([sample.weights for sample in samples]))


def _reshaped(name: str, few: Floats, donors: Sequence[Population]) -> tuple[Floats, Population]:
    """Give the histogram of a few values the shape of the well-logged facies that is most alike."""
    tables = {donor: _pooled([donor.sample(name)]) for donor in donors}
    varied = [donor for donor, table in tables.items() if np.ptp(table)] or donors
    donor = min(varied, key=lambda other: abs(np.median(tables[other]) - np.median(few)))
    logged = np.concatenate([few, *tables.values()])
    old, new = histogram.mean_of(tables[donor]), histogram.mean_of(few)
    is_ratio = logged.min() >= 0 and old > 0
    most = logged.max() if new < logged.max() else kind_of(name).most
    least = max(kind_of(name).least, 0 if is_ratio else -math.inf)
    return histogram.moved(tables[donor], old, new, is_ratio, (least, most)), donor


def _slopes(
    name: str, one: Population, populations: Sequence[Population], journal: Journal
) -> tuple[dict[str, float], float]:
    """Regress a property's score on those of earlier ones. Also give the spread that is left.

        slopes = R^-1 r            spread^2 = 1 - slopes . r

    r has its correlations with them, and R theirs with each other. Only those count whose
    correlation is stated or logged, and the others follow.
    """
    earlier = [other for other, model in one.models.items() if np.ptp(model.quantiles)]
    stated = {k: v for k, v in one.stated[name].correlation.items() if k in earlier}
    logged = {}
    for other in (other for other in earlier if other not in stated):
        found = _correlation(name, other, [one])
        if found is None and (found := _correlation(name, other, populations)) is not None:
            text = f"The correlation of {name} with {other} is that within all facies"
            journal.add(Understood(f"{text}, wherever too few cells have both logs.", TOPIC))
        if found is not None:
            logged[other] = found
    known = stated | dict(sorted(logged.items(), key=lambda entry: -abs(entry[1])))
    while True:
        matrix = np.array([[one.correlations[frozenset((a, b))] for a in known] for b in known])
        wanted = np.array(list(known.values()))
        slopes = np.linalg.solve(matrix, wanted) if known else wanted
        variance = 1 - slopes @ wanted
        if variance > -(_LEAST_SPREAD**2):
            break
        if len(known) == len(stated):
            raise _impossible(name, one, stated)
        # Correlations from different cells need not fit each other. The weakest gives way.
        known.popitem()
    spread = math.sqrt(max(variance, _LEAST_SPREAD**2))
    if variance < spread**2:
        slopes *= math.sqrt((1 - spread**2) / (1 - variance))
    one.correlations[frozenset([name])] = 1.0
    for other in earlier:
        through = [one.correlations[frozenset((other, between))] for between in known]
        one.correlations[frozenset((name, other))] = float(slopes @ through)
    if earlier and not known:
        text = f"Nothing ties {name} to {' or '.join(earlier)}, so it is independent"
        journal.add(Understood(f"{text} wherever it has no `correlation`.", TOPIC))
    return {other: b for other, b in zip(known, slopes.tolist(), strict=True) if b}, spread


def _correlation(name: str, other: str, populations: Sequence[Population]) -> float | None:
    """Correlate two properties' scores within facies, if enough cells have both."""
    sums, count = np.zeros((2, 2)), 0
    for one in populations:
        sample = one.sample(name)
        pairs = np.stack([one.scores[name], one.scores_at(other, sample.cells)])
        both = ~np.isnan(pairs[1])
        if both.sum() > 1:
            weights = sample.weights[both]
            sums += weights.sum() * np.cov(pairs[:, both], aweights=weights, bias=True)
            count += both.sum()
    if count < _FOR_A_HISTOGRAM or sums.diagonal().min() < 1e-9:
        return None
    return float(sums[0, 1] / math.sqrt(sums.diagonal().prod()))


def _impossible(name: str, one: Population, stated: Mapping[str, float]) -> InputError:
    asked = " and ".join(f"{value:g} with {other}" for other, value in stated.items())
    between = ", ".join(
        f"{one.correlations[frozenset((a, b))]:.2f} between {a} and {b}"
        for place, a in enumerate(stated)
        for b in list(stated)[place + 1 :]
    )
    return InputError(
        f"The correlations of {name} are impossible in {one}: it cannot have {asked}, while there "
        f"is {between}. Weaken one, or state that last `correlation` to fit them."
    )


def _left_over(name: str, one: Population, slopes: Mapping[str, float], spread: float) -> Sample:
    """Give what earlier properties leave of the logged scores, in units of its spread.

    Where those were seldom logged in the same cells, the scores themselves stand in for it.
    """
    sample = replace(one.sample(name), values=one.scores[name])
    given = sum(slope * one.scores_at(other, sample.cells) for other, slope in slopes.items())
    left = replace(sample, values=(sample.values - given) / spread)
    left = left.taken(~np.isnan(left.values))
    return left if 2 * len(left) >= len(sample) else sample


def _with_trend(
    name: str, one: Population, model: FaciesModel, left: Sample, journal: Journal
) -> tuple[FaciesModel, Sample]:
    """Give a model its stated or its logged trend, and take that from what is `left`."""
    asked, frame = one.stated[name].trend, one.frame
    if len(frame.grid.size) == 2 or asked == "none":
        return model, left

    def heights(along: str) -> Floats:
        return np.broadcast_to(frame.heights(along), frame.grid.shape)[*left.cells.T].astype(float)

    if isinstance(asked, tuple):
        trend, share = _stated_trend(name, one, model, asked)
    elif len(left) < (_FOR_A_HISTOGRAM if asked else _FOR_A_VARIOGRAM) or not np.ptp(left.values):
        if asked:
            text = f"{one.facies.name} has too few logged cells for a trend of {name}."
            journal.about(one.zone)(Understood(text, TOPIC))
        return model, left
    else:
        ways = [asked] if asked else ["layers"] if frame.grid.regular else ["layers", "depth"]
        by_way = {along: heights(along) for along in ways}
        found = trends.fitted(by_way, left.values, left.weights, left.blocks, is_sure=bool(asked))
        if found is None:
            return model, left
        trend, share = found
        trend = replace(trend, scores=model.spread * trend.scores)
        way = "from layer to layer" if trend.along == "layers" else "with depth"
        text = f"In {one.facies.name}, {name} has a trend {way}."
        journal.about(one.zone)(Understood(text, TOPIC))
    kept = math.sqrt(1 - min(share, _MOST_TREND))
    given = np.interp(heights(trend.along), trend.heights, trend.scores) / model.spread
    left = replace(left, values=(left.values - given) / kept)
    return replace(model, trend=trend, spread=model.spread * kept), left


def _stated_trend(
    name: str, one: Population, model: FaciesModel, medians: Sequence[float]
) -> tuple[Trend, float]:
    """Make the trend that gives the layers these medians, from the top down. Also give its share.

    Earlier properties bring their own trends, so it is the difference from those.
    """
    low, high = model.quantiles[[0, -1]]
    if not low <= min(medians) <= max(medians) <= high:
        raise InputError(
            f"The `trend` of {name} runs from {min(medians):g} to {max(medians):g}, and its values "
            f"in {one} only from {low:.4g} to {high:.4g}. Give each facies its own trend, within "
            "its values."
        )
    frame = one.frame
    heights = frame.heights("layers").ravel().astype(float)
    values = np.interp(heights, np.linspace(heights[0], heights[-1], len(medians)), medians[::-1])
    scores = histogram.scores_of(model.quantiles, values)
    brought = np.broadcast_to(one.mean_scores[name], frame.grid.shape).mean(axis=(1, 2))
    share = max(scores.var() - brought.var(), 0) / model.spread**2
    return Trend("layers", heights, scores - brought), float(share)


def _check_agreement(name: str, one: Population, left: Sample, journal: Journal) -> None:
    if len(left) >= _FOR_A_HISTOGRAM and np.square(left.values).mean() > _DISAGREEING**2:
        problem = (
            f"The logs of {name} in {one.facies.name} disagree with what the case states. They are "
            "honoured, so the wells will stand out."
        )
        advice = "Check its `distribution`, `correlation` and `trend`, or leave them to the logs."
        journal.about(one.zone)(Caution(problem, advice))


def _fit_covariances(
    name: str,
    populations: Sequence[Population],
    variograms: Mapping[Population, Variogram],
    journal: Journal,
) -> None:
    """Fit one covariance to all variograms, and from there each facies' to its own."""
    pooled = None
    if variograms:
        parts = zip(*(vars(variogram).values() for variogram in variograms.values()), strict=True)
        largest = max(variograms, key=lambda one: len(one.sample(name)))
        pooled = usual_covariance(largest.frame).fitted(Variogram(*map(np.concatenate, parts)), {})
    is_sideways = any(variogram.lags[:, -2:].any() for variogram in variograms.values())
    is_stated = all("ranges" in one.stated[name].covariance for one in populations)
    if pooled and not is_sideways and not is_stated:
        text = f"Too few wells show how far {name} reaches in map view, so there its `ranges` go by"
        journal.add(Understood(f"{text} the zone's size.", TOPIC))
    borrowing: dict[str, list[str]] = {}
    for one in populations:
        stated, model = dict(one.stated[name].covariance), one.models[name]
        if "ranges" in stated and "long_ranges" not in stated:
            stated.setdefault("long_share", 0.0)  # Whoever states one set means one structure.
        if name not in one.samples:
            stated.setdefault("nugget", 0.0)
        nested = replace(pooled or usual_covariance(one.frame), **stated)
        count = len(one.sample(name))
        if one in variograms and count >= _FOR_A_VARIOGRAM:
            nested = nested.fitted(variograms[one], stated)
        elif "ranges" not in stated and np.ptp(model.quantiles):
            borrowing.setdefault(one.zone, []).append(one.facies.name)
        one.models[name] = replace(model, covariance=nested)
    for zone, facies in borrowing.items():
        text = f"Too few logs give a variogram of {name} in {', '.join(facies)}, so "
        if pooled:
            text += "the one that fits all facies holds there."
        else:
            text += "its `ranges` go by the zone's size."
        journal.about(zone)(Understood(text, TOPIC))


def usual_covariance(frame: Frame) -> Nested:
    """Make the covariance that holds where the wells say nothing."""
    grid = frame.grid
    side = math.sqrt(grid.cell[0] * grid.cell[1])
    ranges = [
        side * max(math.sqrt(grid.size[0] * grid.size[1]) / _RANGES_ACROSS_GRID, _LEAST_RANGE)
    ]
    ranges *= 2
    if len(grid.size) == 3:
        layer = float(np.diff(grid.layer_heights()).mean())
        ranges.insert(0, layer * max(grid.size[2] / _RANGES_ACROSS_GRID, _LEAST_RANGE))
    long_ranges = tuple(_LONG_OVER_SHORT * length for length in ranges)
    return replace(_USUAL, ranges=tuple(ranges), long_ranges=long_ranges)


def _set_means(name: str, populations: Sequence[Population], journal: Journal) -> None:
    """Move the histograms that have a stated mean together, or prepare them for a drawn one."""
    groups: dict[str, list[Population]] = {}
    for one in populations:
        groups.setdefault(one.stated[name].mean_name, []).append(one)
    for title, group in groups.items():
        if (mean := group[0].stated[name].mean) is None:
            continue
        usual = _mean(name, group, [one.models[name].quantiles for one in group])
        least = min(mean.median, *(one.models[name].quantiles[0] for one in group))
        is_ratio = usual > 0 and least >= 0
        tables = [
            histogram.moved(model.quantiles, usual, mean.median, is_ratio, model.limits)
            for model in (one.models[name] for one in group)
        ]
        reached = _mean(name, group, tables)
        if abs(reached - mean.median) > 0.05 * max(abs(mean.median), abs(mean.median - usual)):
            raise InputError(
                f"{title} is {mean}, but within its limits {name} reaches a mean of "
                f"{reached:.4g}. Change the mean or the `limits`."
            )
        journal.add(Understood(f"{title} is {mean}. Without it, it would be {usual:.4g}.", TOPIC))
        for one, quantiles in zip(group, tables, strict=True):
            if mean.kind == "constant":
                one.models[name] = replace(one.models[name], quantiles=quantiles)
            else:
                one.models[name] = replace(one.models[name], mean=DrawnMean(title, usual, is_ratio))


def _mean(name: str, group: Sequence[Population], tables: Sequence[Floats]) -> float:
    """Give the mean over all cells of some populations, with their trends."""
    means = []
    for one, quantiles in zip(group, tables, strict=True):
        active = one.frame.active
        mean_score = np.broadcast_to(one.mean_scores[name], active.shape)[active].mean()
        means.append(histogram.mean_of(quantiles, float(mean_score)))
    return float(np.average(means, weights=[one.cells for one in group]))
