"""The Gaussian residual, the model "gaussian", belts and overprints, through the Python API."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import ndimage, stats

import lithogen
from lithogen import Grid
from lithogen.errors import InputError
from lithogen.messages import Caution
from tests.serve.tiny import tiny_model

ROUND = {"ranges": [12, 12], "nugget": 0}
BELTS = ["offshore", "lower", "upper", "dune"]
load = cache(lithogen.load)


def drilled(cells, count, seed=0):
    """Rows of (x, y[, z], facies) for whole columns of a realization."""
    chosen = np.random.default_rng(seed).permutation(math.prod(cells.shape[-2:])) < count
    index = np.argwhere(np.broadcast_to(chosen.reshape(cells.shape[-2:]), cells.shape))
    return np.column_stack([index[:, ::-1] + 0.5, cells[*index.T]])


def held(ensemble):
    cells = ensemble.grid.locate(ensemble.wells.points)[0]
    return ensemble.cells[:, *cells.T]


def holds(ensemble):
    return (held(ensemble) == ensemble.wells.facies).all()


def changes(cells, axis):
    return (np.diff(cells, axis=axis) != 0).mean()


@cache
def interbedded():
    """A volume with thin beds that no bundled geology has, and 40 logs through it."""
    noise = np.random.default_rng(0).standard_normal((12, 32, 32))
    truth = (ndimage.gaussian_filter(noise, (0.6, 3, 3)) > 0.01).astype(int)
    return truth, drilled(truth, 40)


def test_a_lone_well_gives_the_probabilities_of_the_bivariate_normal():
    grid, curves = Grid((7, 1)), {"curves": [[0.7], [0.3]], **ROUND}
    ensemble = load("gaussian").condition(
        [(0.5, 0.5, 1)], grid, n=300, legend={"clay": 0, "sand": 1}, residual=curves
    )
    threshold = stats.norm.ppf(0.3)
    for lag in (1, 3, 6):
        correlation = math.exp(-3 * lag / 12)
        both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
        wanted = both.cdf([threshold, threshold]) / 0.3
        assert ensemble.facies[:, 0, lag].mean() == pytest.approx(wanted, abs=0.07)


def test_the_gaussian_model_draws_the_wells_own_facies(tmp_path):
    rows = "x,y,facies\n2,2,gravel\n20,4,Clay\n9,17,peat\n15,15,clay\n"
    (tmp_path / "wells.csv").write_text(rows)
    ensemble = load("gaussian").condition(tmp_path / "wells.csv", (24, 20), n=3)
    names = {facies.code: facies.name.lower() for facies in ensemble.legend}
    assert sorted(names.values()) == ["clay", "gravel", "peat"]
    assert {names[code] for code in ensemble.facies[:, 17, 9]} == {"peat"}
    assert any("too few wells" in warning for warning in ensemble.warnings)
    coded = load("gaussian").condition([(2, 2, 2, 40), (9, 9, 5, 7)], n=1)
    assert [facies.code for facies in coded.legend] == [7, 40]
    assert coded.facies.ndim == 4
    assert holds(coded)


def test_beds_are_as_thick_as_the_logs_and_no_well_stands_out():
    truth, wells = interbedded()
    ensemble = load("gaussian").condition(wells, (32, 32, 12), n=4)
    assert holds(ensemble)
    logs = wells[:, 3].reshape(12, -1)
    assert changes(ensemble.facies, 1) == pytest.approx(changes(logs, 0), rel=0.15)
    assert (ensemble.facies == truth).mean() > 0.65
    beside = np.roll(ensemble.facies, 1, axis=3) != ensemble.facies
    at_wells = beside[:, *ensemble.grid.locate(wells[:, :3])[0].T].mean()
    assert at_wells == pytest.approx(beside.mean(), rel=0.3)


def test_a_residual_takes_up_thin_beds_that_a_generator_is_forced_through():
    truth, wells = interbedded()
    model = load("channels3d")
    plain, mixed = (model.condition(wells, (32, 32, 12), n=3, residual=s) for s in (None, 0.6))
    assert holds(mixed)
    assert mixed.diagnostics["finish_share"].max() < 0.001 < plain.diagnostics["finish_share"].min()
    assert abs(changes(mixed.facies, 1) - changes(truth, 0)) < 0.06


def test_a_small_residual_keeps_the_channels():
    def along_over_across(share):
        residual = {"share": share, **ROUND}
        cells = load("strebelle").sample((64, 64), n=4, residual=residual).facies
        assert cells.mean() == pytest.approx(load("strebelle").legend[1].proportion, abs=0.06)
        return changes(cells, 2) / changes(cells, 1)

    assert along_over_across(0.02) < 0.6 < 0.9 < along_over_across(1)


def test_the_learned_bodies_follow_the_wells_beyond_the_residuals_range():
    wells = [(x, 16, 1) for x in (8, 16, 24)] + [(x, 26, 0) for x in (8, 16, 24)]
    residual = {"share": 0.05, "ranges": [2, 2]}
    between = load("strebelle").condition(wells, (32, 32), n=12, residual=residual).facies[..., 12]
    assert between[:, 16].mean() > 0.8 > 0.2 > between[:, 26].mean()


def test_no_share_is_no_residual():
    wells = [(10, 20, 1), (30, 7, 0)]
    plain, none = (load("strebelle").condition(wells, (40, 32), n=2, residual=s) for s in (None, 0))
    assert np.array_equal(plain.facies, none.facies)
    assert not none.data


BENT = np.linspace(60, 120, 30) * np.ones((24, 1))
CASES = {
    "gaussian": ("gaussian", (30, 24), {"azimuth": BENT}),
    "belts": ("gaussian", (30, 24, 5), {"belts": [0, 1, 2], "azimuth": 30}),
    "turned": ("strebelle", (30, 24), {"residual": 0.4, "azimuth": 30, "proportion": 0.4}),
    "three facies": ("fluvial3d", (30, 24, 5), {"residual": 0.4, "model_cell": [2, 2, 1.5]}),
    "overprint": ("strebelle", (30, 24), {"overprints": [2], "proportion": 0.35}),
    "both": ("strebelle", (30, 24), {"overprints": [2], "residual": 0.3, "scale": 0.8}),
}


@pytest.mark.parametrize("case", CASES)
def test_an_ensemble_is_stored_decoded_and_updated(case, tmp_path):
    name, size, data = CASES[case]
    model, kinds = load(name), 2 if case == "turned" else 3
    smooth = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(size[::-1]), 3)
    truth = stats.rankdata(smooth).reshape(smooth.shape) * kinds // (smooth.size + 1)
    wells, active = drilled(truth, 16), np.ones(size[::-1], bool)
    active[..., 0, 0] = False
    ensemble = model.condition(wells, size, n=4, active=active, **data)
    assert holds(ensemble)
    assert (ensemble.facies[..., 0, 0] == -1).all()
    last = model.condition(wells[::-1], size, n=1, start=3, active=active, **data)
    assert np.array_equal(last.facies[0], ensemble.facies[3])

    ensemble.save(tmp_path / "first.npz")
    ensemble = lithogen.Ensemble.load(tmp_path / "first.npz")
    assert np.array_equal(model.decode(ensemble).facies, ensemble.facies)
    again = model.decode(ensemble.latents, size, wells, active=active)
    assert np.array_equal(again.facies, ensemble.facies)

    # A cell that the members disagree on most.
    cell = np.unravel_index((ensemble.facies == 1).std(axis=0).argmax(), size[::-1])
    updated = model.update(ensemble, [(*np.add(cell, 0.5)[::-1], 1)])
    agreed = ensemble.facies[:, *cell] == 1
    assert holds(updated)
    assert not any("set outright" in warning for warning in updated.warnings)
    assert np.array_equal(updated.facies[agreed], ensemble.facies[agreed])
    assert 0 < (updated.facies != ensemble.facies)[~agreed].mean() < 0.3
    assert np.array_equal(model.decode(updated).facies, updated.facies)
    if case not in ("belts", "overprint"):
        # The fields themselves pass through the wells, and at most one cell is set outright.
        assert updated.diagnostics["finish_share"].max() < 1.5 / truth.size


def test_a_continuous_model_keeps_its_histogram_and_its_wells():
    model = load("delta")
    band, rng = model.bands[0], np.random.default_rng(0)
    points, values = rng.uniform(0, 48, (12, 2)), rng.choice(band.quantiles, 12)
    wells = lithogen.Measurements(points, values)
    ensemble = model.condition(wells, (48, 48), n=3, residual=0.5, tolerance=2)
    assert np.abs(held(ensemble) - values).max() <= 2
    assert np.array_equal(model.decode(ensemble).values, ensemble.values)
    updated = model.update(ensemble, lithogen.Measurements([(3, 44)], [np.nan], high=[60]))
    assert updated.values[:, 44, 3].max() <= 60
    drawn = model.sample((96, 96), n=8, residual={"share": 0.5, **ROUND}).values
    shares = [(drawn < np.quantile(band.quantiles, q)).mean() for q in (0.1, 0.5, 0.9)]
    assert shares == pytest.approx([0.1, 0.5, 0.9], abs=0.08)


def test_belts_never_skip_and_an_overprint_comes_in_patches():
    residual = {"ranges": [9, 9, 3], "facies": {"calcite": {"ranges": [6, 6, 1], "nugget": 0}}}
    wells = [(5, 5, 0.5, "offshore"), (5, 5, 3.5, "dune"), (9, 9, 2.5, "calcite")]
    ensemble = load("gaussian").condition(
        wells, (24, 24, 6), n=3, belts=BELTS, overprints="calcite", residual=residual,
        proportion={"calcite": 0.1},
    )  # fmt: skip
    assert holds(ensemble)
    ranks = np.full(ensemble.facies.shape, np.nan)
    for facies in ensemble.legend:
        if facies.name in BELTS:
            ranks[ensemble.facies == facies.code] = BELTS.index(facies.name)
    assert [np.nanmax(np.abs(np.diff(ranks, axis=axis))) for axis in (1, 2, 3)] == [1, 1, 1]
    assert ranks[:, 1:3, 5, 5][~np.isnan(ranks[:, 1:3, 5, 5])].min() == 1
    calcite = np.isnan(ranks)
    assert calcite.mean(axis=(1, 2, 3)) == pytest.approx(0.1, abs=0.005)
    assert (calcite[..., 1:] & calcite[..., :-1]).mean() > 0.03


def test_a_log_that_skips_a_belt_is_honoured_and_named():
    wells = lithogen.Wells([(2, 2, 0.5), (2, 2, 1.5), (7, 7, 1.5)], [0, 2, 1], names=list("AAB"))
    ensemble = load("gaussian").condition(wells, (9, 9, 3), n=1, belts=[0, 1, 2])
    assert holds(ensemble)
    (warning,) = [one for one in ensemble.warnings if "skip a belt" in one]
    assert isinstance(warning, Caution)
    assert warning.wells == ("A",)


def test_curves_under_an_overprint_share_what_it_leaves_in_each_layer():
    """Coal takes most of the lower layers, and the sands nearly all of the upper ones."""
    curves = {"coal": [0.7, 0.7, 0, 0], "channel": [0.1, 0.1, 0.6, 0.6], "levee": [0, 0, 0.2, 0.2]}
    drawn = load("fluvial3d").sample((32, 32, 4), n=1, overprints="coal", proportion=curves)
    coal = drawn.variable.part(drawn.facies[0], drawn.variable.part_names.index("coal"))
    assert coal[:2].mean() > 0.3 > coal[2:].mean()


def test_an_overprint_leaves_the_models_own_realization_under_it():
    model = load("strebelle")
    plain, covered = (model.sample((48, 48), n=2, overprints=own) for own in (None, ["coal"]))
    assert [facies.name for facies in covered.legend] == ["background", "coal", "channel"]
    bare = covered.facies != covered.legend[1].code
    assert 0.7 < bare.mean() < 1
    assert np.array_equal(plain.facies[bare], covered.facies[bare])


def test_proportions_hold_in_each_member_and_curves_and_maps_on_average():
    model, legend = load("gaussian"), {"clay": 0, "silt": 1, "sand": 2}
    wells = drilled(np.tile([0, 1, 2, 2], (20, 5)), 30)
    asked = {"silt": 0.15, "sand": 0.5}
    ensemble = model.condition(wells, (20, 20), n=4, legend=legend, proportion=asked)
    assert holds(ensemble)
    assert (ensemble.facies == 1).mean(axis=(1, 2)) == pytest.approx(0.15, abs=0.01)
    assert (ensemble.facies == 2).mean(axis=(1, 2)) == pytest.approx(0.5, abs=0.01)

    curve, ramp = [0.1, 0.3, 0.5, 0.0], np.linspace(0, 0.4, 30) * np.ones((30, 1))
    ensemble = model.sample(
        (30, 30, 4), n=12, legend=legend, proportion={"sand": curve},
        probability_map={"silt": ramp}, residual={"ranges": [3, 3, 2]},
    )  # fmt: skip
    assert (ensemble.facies == 2).mean(axis=(0, 2, 3)) == pytest.approx(curve, abs=0.03)
    assert (ensemble.facies == 1).mean(axis=(0, 1, 2)) == pytest.approx(ramp[0], abs=0.06)


def test_the_vertical_curve_follows_the_logs_unless_it_is_turned_off():
    chances = np.linspace(0.05, 0.95, 10)[:, None, None]
    wells = drilled(np.random.default_rng(0).random((10, 30, 30)) < chances, 200)
    flat = 0.5 + (chances.ravel() - 0.5) * 200 / 900  # The logs' own cells keep their trend.
    for is_on, wanted in ((True, chances.ravel()), (False, flat)):
        residual = {"vertical_trend": is_on, "ranges": [1, 1, 1]}
        ensemble = load("gaussian").condition(wells, (30, 30, 10), n=2, residual=residual)
        assert ensemble.facies.mean(axis=(0, 2, 3)) == pytest.approx(wanted, abs=0.08)


def test_clustered_wells_do_not_set_the_proportions():
    spread = [(x, y, 0) for x in range(5, 100, 20) for y in range(5, 100, 20)]
    cluster = [(50 + x, 50 + y, 1) for x in range(5) for y in range(5)]
    ensemble = load("gaussian").condition(spread + cluster, (100, 100), n=1)
    assert ensemble.legend[1].proportion < 0.15


def test_ranges_are_lengths_along_the_azimuth():
    grid, residual = Grid((60, 30), cell=(10, 20)), {"ranges": [400, 40]}
    cells = load("gaussian").sample(
        grid, n=6, legend=["a", "b"], residual=residual, azimuth=0, scale=3, proportion=0.5
    ).facies  # fmt: skip
    # At a threshold of zero, two cells differ with the probability acos(correlation) / pi.
    for axis, correlation in ((1, math.exp(-3 * 20 / 400)), (2, math.exp(-3 * 10 / 40))):
        wanted = math.acos(0.98 * correlation) / math.pi
        assert changes(cells, axis) == pytest.approx(wanted, abs=0.02)


def test_soft_points_hold_their_probability_among_wells():
    wells = [(x, y, (x + y) // 8 % 2) for x in range(2, 32, 8) for y in range(2, 32, 8)]
    soft = lithogen.SoftPoints([(6.5, 6.5), (22.5, 14.5)], [0.04, 0.89])
    residual = {"ranges": [6, 6]}
    ensemble = load("gaussian").condition(wells, (32, 32), 150, soft_points=soft, residual=residual)
    assert ensemble.facies[:, [6, 14], [6, 22]].mean(0) == pytest.approx([0.04, 0.89], abs=0.08)


TWO = {"legend": ["clay", "sand"]}


@pytest.mark.parametrize(
    ("name", "data", "says"),
    [
        ("strebelle", {"residual": {"shar": 0.4}}, "Did you mean share"),
        ("strebelle", {"residual": 40}, "share is a number from 0 to 1"),
        ("strebelle", {"residual": {"ranges": [5, 5]}}, "Give the residual its share"),
        ("strebelle", {"residual": {"share": 0.4, "ranges": [5, 5, 5]}}, "2 lengths"),
        ("strebelle", {"residual": {"share": 0.4, "ranges": [5, np.nan]}}, "above 0"),
        ("strebelle", {"residual": {"share": 0.4, "shape": "cubic"}}, "exponential, spherical"),
        ("strebelle", {"residual": {"share": 0.4, "facies": {0: {}}}}, "no Gaussian field"),
        ("strebelle", {"residual": "strong"}, "is a table"),
        ("strebelle", {"belts": [0, 1]}, "takes no `belts`"),
        ("strebelle", {"overprints": "channel"}, "already"),
        ("strebelle", TWO, "takes no `legend`"),
        ("delta", {"overprints": "coal"}, "continuous"),
        ("gaussian", {}, "which facies"),
        ("gaussian", {"legend": list(range(13))}, "limit is 12"),
        ("gaussian", {"legend": {"a": 1, "b": 1}}, "two facies the code 1"),
        ("gaussian", {**TWO, "residual": 0.5}, "its share is 1"),
        ("gaussian", {**TWO, "belts": ["clay", "silt"]}, "sand is not"),
        ("gaussian", {**TWO, "overprints": ["clay", "sand"]}, "Every facies"),
        ("gaussian", {**TWO, "method": "mcmc"}, "Drop `method`"),
        ("gaussian", {**TWO, "azimuth": 45, "residual": {"ranges": [1e7, 1]}}, "far longer"),
    ],
)
def test_wrong_settings_are_explained(name, data, says):
    with pytest.raises(InputError, match=says):
        load(name).sample((16, 16), n=1, **data)


def test_what_a_residual_cannot_do_is_refused():
    model, wells = load("strebelle"), lithogen.Wells([(3, 3), (12, 9)], [1, 1], names=["A", "B"])
    with pytest.raises(InputError, match="`connect` cannot be promised"):
        model.condition(wells, (16, 16), n=1, residual=0.3, connect=[["A", "B"]])
    ensemble = model.condition(wells, (16, 16), n=4, residual=0.3)
    with pytest.raises(InputError, match="tied to its wells"):
        model.decode(ensemble, wells=[(3, 3, 1), (12, 8, 1)])
    other = model.decode(ensemble, wells=[(3, 3, 0), (12, 9, 0)])
    assert any("set outright" in warning for warning in other.warnings)


@pytest.mark.parametrize("kind", ["rgb", "many"])
def test_a_model_of_one_size_with_three_fields_takes_a_residual(kind, tmp_path):
    model = lithogen.load(tiny_model(tmp_path, kind))
    truth = model.sample(n=1).cells[0]
    wells = [(x + 0.5, 2.5, *np.atleast_1d(truth[2, x])) for x in (1, 4)]
    ensemble = model.condition(
        wells, model.info.fixed_size, n=2, residual=0.5, options={"steps": 5}
    )
    assert (ensemble.diagnostics["wells_honoured"] == 2).all()
    assert not any("set outright" in warning for warning in ensemble.warnings)
    assert np.array_equal(model.decode(ensemble).cells, ensemble.cells)


def test_the_order_says_which_facies_covers_the_others():
    short, long = {"ranges": [1.5, 1.5]}, {"ranges": [30, 30], "shape": "gaussian", "nugget": 0}
    residual = {"order": ["gravel", "sand", "clay"], "facies": {"sand": short, "clay": long}}
    model = lithogen.load("gaussian")
    ensemble = model.sample((64, 64), n=8, legend=["clay", "sand", "gravel"], residual=residual)
    assert [facies.name for facies in ensemble.legend] == ["clay", "sand", "gravel"]
    # The clay is on top, so the fine mixture of the others never shows through it.
    changes = [np.diff(ensemble.facies == code).mean() for code in range(3)]
    assert changes[0] < 0.05 < 0.2 < min(changes[1:])
    assert np.array_equal(model.decode(ensemble).facies, ensemble.facies)
    with pytest.raises(InputError, match="each of clay, sand once"):
        model.sample((8, 8), n=1, legend=["clay", "sand"], residual={"order": ["sand"]})
