"""Gaussian fields, against closed forms, GSTools and rejection sampling."""

import math

import numpy as np
import pytest
from scipy import stats

from lithogen.gaussian.covariance import SHAPES, Covariance, Structure
from lithogen.gaussian.field import Field, padded_nodes
from lithogen.gaussian.kriging import Kriging, quickest
from lithogen.gaussian.lattice import Lattice
from lithogen.gaussian.precision import Precision, first_part
from lithogen.gaussian.truncated import Truncated
from lithogen.gaussian.variogram import Nested, Variogram, indicator_variogram

NESTED = Covariance((Structure(0.5, (3, 6, 9)), Structure(0.4, (8, 40, 90), "spherical")), 0.1)


def turned(shape, degrees=30):
    """The columns of a regular grid in a frame that is turned against it."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    rows, columns = np.indices(shape[-2:])
    return np.array([rows * cos - columns * sin, rows * sin + columns * cos])


def every_cell(shape):
    return np.argwhere(np.ones(shape, bool))


def logs(rng, shape, holes):
    columns = rng.permutation(every_cell(shape[1:]))[:holes]
    return np.array([(layer, *column) for column in columns for layer in range(shape[0])])


def test_the_shapes_are_those_of_gstools():
    gstools = pytest.importorskip("gstools")
    lags = np.random.default_rng(0).normal(0, 6, (50, 2))
    for shape, kind, rescale in (
        ("exponential", gstools.Exponential, 3),
        ("gaussian", gstools.Gaussian, math.sqrt(3)),
        ("spherical", gstools.Spherical, 1),
    ):
        theirs = kind(dim=2, var=2, len_scale=[20, 7], rescale=rescale)
        ours = Covariance((Structure(2, (20, 7), shape),))
        assert ours.at(lags) == pytest.approx(theirs.cov_spatial(lags.T), abs=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "ranges", [(2, 5, 10), (4, 30, 90), (3, 500, 2000), (1000, 5, 5), (1e-9, 1e-9, 1e-9)]
)
def test_no_range_wraps_around_the_grid(shape, ranges):
    lattice = Lattice.under(turned((30, 40)), np.arange(8.0))
    covariance = Covariance((Structure(1, ranges, shape),))
    field, positions = Field(covariance, lattice), lattice.positions(every_cell(lattice.shape))
    for node in (0, 4321):
        reached = field.spread(every_cell(lattice.shape)[[node]], np.ones(1)).ravel()
        assert reached == pytest.approx(covariance.at(positions - positions[node]), abs=0.005)


@pytest.mark.parametrize("cells", [10, 100, 1000, 100_000])
def test_a_long_range_needs_little_padding(cells):
    covariance = Covariance((Structure(1, (cells / 2, cells)),))
    assert padded_nodes(covariance, Lattice.regular((400, 400))) < 2 * 400**2


def test_draws_have_the_covariance_at_short_lags_and_long():
    covariance = Covariance((Structure(0.3, (4, 8)), Structure(0.6, (150, 400))), 0.1)
    field = Field(covariance, Lattice.under(turned((40, 60))))
    rng = np.random.default_rng(0)
    draws = np.array([field.draw(rng) for _ in range(400)])
    assert draws.dtype == np.float32
    assert np.square(draws).mean() == pytest.approx(1, abs=0.12)
    for (up, along), error in (((0, 1), 0.01), ((1, 0), 0.01), ((3, 5), 0.02), ((0, 55), 0.06)):
        pairs = draws[:, up:, along:] - draws[:, : 40 - up, : 60 - along]
        wanted = 1 - covariance.at(np.array([up, along]) @ field.lattice.steps)
        assert np.square(pairs).mean() / 2 == pytest.approx(wanted, rel=error)


def test_a_seed_gives_one_field():
    """Ensembles store seeds, so these values must hold in every release."""
    structures = Structure(0.5, (3, 6, 9)), Structure(0.4, (8, 400, 900), "spherical")
    field = Field(Covariance(structures, 0.1), Lattice.regular((4, 50, 60)))
    first, again, other = (field.draw(np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert first.ravel()[::3001] == pytest.approx([-1.062, -1.7752, -1.265, -0.7534], abs=1e-3)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (1, 6, 7), (5, 1, 1), (4, 6, 7)])
def test_a_regular_grid_is_its_own_lattice(shape):
    lattice = Lattice.under(2.5 * turned(shape), 0.5 * np.arange(shape[0]) if shape[2:] else None)
    assert lattice.nodes is None
    covariance = Covariance((Structure(1, (20.0,) * len(shape)),))
    assert Field(covariance, lattice).draw(np.random.default_rng(0)).shape == shape


def test_a_bent_grid_with_uneven_layers_lies_near_its_nodes():
    rows, columns = np.indices((30, 40))
    plan = np.array([rows + 6 * np.sin(columns / 9), columns * (1 + rows / 100)])
    heights = np.cumsum([1, 1, 1, 2, 2, 3.0])
    lattice, cells = Lattice.under(plan, heights), every_cell((6, 30, 40))
    true = np.column_stack([heights[cells[:, 0]], *plan[:, *cells.T[1:]]])
    offsets = lattice.positions(cells) - true
    assert np.ptp(offsets, axis=0).max() < 1.5
    kriging = Kriging(Field(NESTED, lattice), cells[::7])
    values = np.random.default_rng(0).standard_normal(len(kriging.cells), np.float32)
    assert np.array_equal(kriging.draw(np.random.default_rng(1), values).ravel()[::7], values)


def test_the_sparse_inverse_is_exact_for_few_data_and_close_for_many():
    rng = np.random.default_rng(0)
    few = rng.uniform(0, 20, (25, 3))
    inverse = Precision(NESTED, few) @ np.eye(25)
    assert inverse == pytest.approx(np.linalg.inv(NESTED.matrix(few)), abs=1e-5)
    many = logs(rng, (20, 40, 40), 30).astype(float)
    product = Precision(NESTED, many) @ NESTED.matrix(many)
    divergence = (np.trace(product) - len(many) - np.linalg.slogdet(product)[1]) / 2
    assert divergence / len(many) < 0.003


@pytest.mark.parametrize("nugget", [0, 0.1])
def test_kriging_is_the_dense_solution_in_every_cell(nugget):
    rng, shape = np.random.default_rng(0), (10, 20, 24)
    covariance = Covariance(NESTED.structures, nugget)
    lattice, cells = Lattice.under(turned(shape), np.arange(10.0)), logs(rng, shape, 20)
    field = Field(covariance, lattice)
    values = 1 + field.draw(rng)[*cells.T]
    kriged = Kriging(field, cells).condition(np.zeros(shape, np.float32), values)
    assert np.array_equal(kriged[*cells.T], values)
    data, everywhere = lattice.positions(cells), lattice.positions(every_cell(shape))
    weights = np.linalg.solve(covariance.matrix(data), values)
    wanted = (covariance.at(everywhere[:, None] - data) @ weights).reshape(shape)
    wanted[*cells.T] = values
    assert kriged == pytest.approx(wanted, abs=0.02)


def test_conditional_draws_have_the_mean_and_variance_of_gstools():
    gstools = pytest.importorskip("gstools")
    rng, shape = np.random.default_rng(0), (20, 30)
    cells, values = rng.permutation(every_cell(shape))[:40], rng.standard_normal(40)
    field = Field(Covariance((Structure(1, (9, 18)),)), Lattice.regular(shape))
    kriging = Kriging(field, cells)
    draws = np.array([kriging.draw(rng, values) for _ in range(500)])
    model = gstools.Exponential(dim=2, len_scale=[9, 18], rescale=3)
    mean, variance = gstools.krige.Simple(model, cells.T, values).structured(
        [np.arange(side) for side in shape]
    )
    assert draws.mean(axis=0) == pytest.approx(mean, abs=0.17)
    assert draws.var(axis=0) == pytest.approx(variance, rel=0.3, abs=1e-6)
    assert draws.var(axis=0).mean() == pytest.approx(variance.mean(), rel=0.02)


def test_no_data_leave_a_field_as_it_is():
    kriging = Kriging(Field(NESTED, Lattice.regular((3, 4, 5))), np.empty((0, 3), np.intp))
    rng, none = np.random.default_rng(0), np.empty(0)
    field = kriging.field.draw(rng)
    assert np.array_equal(kriging.condition(field, none), field)
    assert Truncated(kriging.precision).draw(rng, none, none).shape == (0,)


def copies(covariance, heights, low, high, count):
    """Draw for many copies of one log at once. They lie too far apart to know of each other."""
    positions = np.array([(height, 1e4 * copy) for copy in range(count) for height in heights])
    sampler = Truncated(Precision(covariance, positions))
    values = sampler.draw(np.random.default_rng(0), np.tile(low, count), np.tile(high, count))
    return values.reshape(count, -1)


def test_lone_data_follow_the_truncated_normal():
    low, high = np.array([[0, 2.5, -np.inf, 1, -np.inf], [np.inf, np.inf, 1, 1.05, np.inf]])
    values = copies(Covariance((Structure(1, (1, 1)),)), 100.0 * np.arange(5), low, high, 1500)
    for column, ends in zip(values.T, zip(low, high, strict=True), strict=True):
        assert stats.kstest(column, stats.truncnorm(*ends).cdf).statistic < 0.05


def test_a_log_follows_rejection_sampling():
    covariance = Covariance((Structure(0.95, (15, 1)),), 0.05)
    signs, heights = np.array([1, 1, 1, 1, 1, -1, -1, 1]), np.arange(8.0)
    low, high = np.where(signs > 0, 0.3, -np.inf), np.where(signs > 0, np.inf, 0.3)
    matrix = covariance.matrix(np.column_stack([heights, 0 * heights]))
    tried = np.random.default_rng(1).multivariate_normal(np.zeros(8), matrix, 1_000_000)
    kept = tried[((low < tried) & (tried < high)).all(axis=1)]
    values = copies(covariance, heights, low, high, 1500)
    assert ((low < values) & (values < high)).all()
    assert values.mean(axis=0) == pytest.approx(kept.mean(axis=0), abs=0.05)
    assert np.cov(values.T) == pytest.approx(np.cov(kept.T), abs=0.04)


def test_a_long_run_of_one_sign_forgets_its_start():
    covariance = Covariance((Structure(1, (200, 1)),))
    heights = np.arange(40.0)
    matrix = covariance.matrix(np.column_stack([heights, 0 * heights]))
    tried = np.random.default_rng(1).multivariate_normal(np.zeros(40), matrix, 40_000)
    kept = tried[(tried > 0).all(axis=1)].mean(axis=1)
    means = copies(covariance, heights, np.zeros(40), np.full(40, np.inf), 200).mean(axis=1)
    assert means.mean() == pytest.approx(kept.mean(), abs=0.12)
    assert means.std() == pytest.approx(kept.std(), abs=0.12)


def test_equal_bounds_fix_a_value_and_its_neighbour_follows():
    covariance = Covariance((Structure(1, (10, 1)),))
    values = copies(covariance, [0.0, 1.0], [2, -np.inf], [2, np.inf], 1500)
    assert (values[:, 0] == 2).all()
    assert values[:, 1].mean() == pytest.approx(2 * math.exp(-0.3), abs=0.06)
    assert values[:, 1].var() == pytest.approx(1 - math.exp(-0.6), abs=0.06)


def test_a_sum_is_split_as_the_closed_form_says():
    rng, other = np.random.default_rng(0), Covariance((Structure(0.7, (2, 3, 30)),))
    positions, sums = rng.uniform(0, 8, (6, 3)), rng.standard_normal(6)
    both = Precision(NESTED, positions), Precision(other, positions)
    parts = np.array([first_part(rng, sums, *both) for _ in range(1000)])
    own = NESTED.matrix(positions)
    gain = own @ np.linalg.inv(own + other.matrix(positions))
    assert parts.mean(axis=0) == pytest.approx(gain @ sums, abs=0.07)
    assert np.cov(parts.T) == pytest.approx(own - gain @ own, abs=0.06)


def test_an_indicators_variogram_follows_the_bivariate_normal():
    for correlation in (0.2, 0.9, 0.99):
        both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([-0.8, -0.8])
        share = stats.norm.sf(0.8)
        gamma = indicator_variogram(np.array([0.8]))(np.array([correlation]))
        assert gamma == pytest.approx((share - both) / (share * (1 - share)), abs=0.002)


def test_a_fit_to_signs_finds_the_covariance_behind_them():
    rng, shape = np.random.default_rng(0), (40, 80, 80)
    truth = Nested((6, 10, 30), (6, 10, 30), 0, 0.05).covariance
    cells = logs(rng, shape, 300)
    signs = Field(truth, Lattice.regular(shape)).draw(rng)[*cells.T] > 0.5
    variogram = Variogram.measure(cells, cells.astype(float), signs - signs.mean())
    start = Nested((3, 8, 8), (15, 40, 40), 0.4, 0.02)
    fitted = start.fitted(variogram, {}, indicator_variogram(np.array([0.5])))
    lags = [(1, 0, 0), (3, 0, 0), (0, 3, 0), (0, 0, 3), (0, 0, 12), (0, 20, 0)]
    assert fitted.covariance.at(lags) == pytest.approx(truth.at(lags), abs=0.07)


def test_a_fit_keeps_what_is_stated_and_without_data_keeps_all():
    start, cells = Nested((8.0, 8.0), (40.0, 40.0), 0.4, 0.02), every_cell((9, 9))
    noise = Variogram.measure(cells, 1.0 * cells, np.random.default_rng(0).standard_normal(81))
    assert start.fitted(noise, {"nugget": 0.0, "ranges": (5, 6)}).ranges == (5, 6)
    assert start.fitted(noise, {}).covariance.at([0, 1]) < 0.3
    assert start.fitted(Variogram.measure(cells[:1], 1.0 * cells[:1], np.ones(1)), {}) == start


@pytest.mark.parametrize(("shape", "ranges"), [((9, 12), (5, 14)), ((60, 75), (2, 3))])
def test_fields_that_are_drawn_as_waves_have_the_covariance_and_are_gaussian(shape, ranges):
    covariance = Covariance((Structure(1, ranges),))
    field, rng = Field(covariance, Lattice.regular(shape)), np.random.default_rng(0)
    drawn = np.array([field.draw(rng, as_waves=True) for _ in range(600_000 // math.prod(shape))])
    for rows, columns in ((0, 0), (1, 0), (0, 1), (4, 0), (2, 8)):
        products = drawn[:, rows:, columns:] * drawn[:, : shape[0] - rows, : shape[1] - columns]
        assert products.mean() == pytest.approx(covariance.at([rows, columns]), abs=0.025)
    assert abs(stats.kurtosis(drawn, axis=None)) < 0.06


def test_the_quickest_kriging_is_simple_kriging():
    rng, shape = np.random.default_rng(0), (8, 30, 40)
    field, cells = Field(NESTED, Lattice.regular(shape)), logs(rng, shape, 12)
    values, kriging = rng.standard_normal(len(cells)), quickest(field, cells)
    assert type(kriging) is not Kriging
    weights = np.linalg.solve(NESTED.matrix(cells.astype(float)), values)
    exact = (NESTED.at(every_cell(shape)[:, None] - cells) @ weights).reshape(shape)
    exact[*cells.T] = values
    assert kriging.condition(np.zeros(shape, np.float32), values) == pytest.approx(exact, abs=0.03)
