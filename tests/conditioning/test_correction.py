import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from lithogen.conditioning.search import correction
from lithogen.conditioning.search.correction import MARGIN
from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.conditioning.search.stack import HostStack, Site


def stack(levels, data, metric):
    return HostStack(Site.plain(metric, data, levels.shape[2:]), levels)


def corrected(level, data, metric):
    return stack(level[None], data, metric).corrected().grid_values()[0]


def wendland(distance):
    r = np.minimum(distance / 12, 1)
    return (1 - r) ** 4 * (4 * r + 1)


fields = given(
    st.integers(0, 2**32),
    st.sampled_from([1, 5, 60, 600]),
    st.sampled_from([((24, 25), (1, 1)), ((24, 25), (2, 0.5)), ((6, 10, 10), (4, 1, 0.5))]),
)


def drilled(seed, count, shape):
    rng = np.random.default_rng(seed)
    cells = np.array(np.unravel_index(rng.choice(600, count, replace=False), shape)).T
    return rng, cells, rng.standard_normal((2, *shape), np.float32)


@fields
def test_any_wells_get_their_facies_in_any_field(seed, count, grid):
    rng, cells, level = drilled(seed, count, grid[0])
    index = rng.integers(3, size=count)
    first, second = corrected(level, Inequalities.of_facies(cells, index, 2), grid[1])[:, *cells.T]
    np.testing.assert_array_equal(np.where(second > 0, 2, first > 0), index)


@fields
def test_any_intervals_are_met_in_any_field(seed, count, grid):
    rng, cells, level = drilled(seed, count, grid[0])
    low = rng.standard_normal((count, 2))
    high = low + rng.choice([0.002, 0.1, np.inf], low.shape)
    held = corrected(level, Inequalities.of_intervals(cells, low, high), grid[1])[:, *cells.T].T
    assert ((low < held) & (held < high)).all()


@pytest.mark.parametrize("count", [5, 60, 600])
@pytest.mark.parametrize("grid", [((24, 25), (1, 1)), ((6, 10, 10), (4, 1, 0.5))])
def test_a_member_is_corrected_as_it_is_alone(count, grid, monkeypatch):
    monkeypatch.setattr(correction, "_MOST_FITS", 3600)  # 600 wells go in two parts.
    rng, cells, level = drilled(0, count, grid[0])
    data = Inequalities.of_facies(cells, rng.integers(3, size=count), 2)
    levels = np.array([level, corrected(level, data, grid[1]), level - 1, -level / 4])
    for one, together in zip(
        levels, stack(levels, data, grid[1]).corrected().grid_values(), strict=True
    ):
        np.testing.assert_array_equal(corrected(one, data, grid[1]), together)


def test_the_quick_solver_finds_what_the_sure_one_does(monkeypatch):
    rng, cells, level = drilled(0, 40, (24, 25))
    data = Inequalities.of_facies(cells, rng.integers(3, size=40), 2)
    quick = corrected(level, data, (1, 1))
    monkeypatch.setattr(correction, "_EXCHANGES", 0)
    np.testing.assert_allclose(quick, corrected(level, data, (1, 1)), atol=1e-5)


def test_a_field_that_honours_the_wells_is_left_alone():
    level = np.full((1, 1, 9, 9), -0.02, np.float32)
    levels = stack(level, Inequalities.of([[4, 4]], -1), (1, 1))
    assert levels.corrected() is levels


def test_it_is_the_least_norm_correction_that_a_general_solver_finds():
    cells, sign = np.array([[20, 20], [21, 22], [20, 25], [23, 19]]), np.float32([1, 1, -1, 1])
    level = np.full((60, 60), -0.3, np.float32)
    level[21, 22], level[20, 25] = -0.01, 0.2
    kernel = wendland(np.linalg.norm(cells[:, None] - cells, axis=-1))
    fits = {"type": "ineq", "fun": lambda a: sign * (level[*cells.T] + kernel @ a) - MARGIN}
    best = minimize(lambda a: a @ kernel @ a, np.zeros(4), constraints=fits, tol=1e-12).x
    distance = np.linalg.norm(
        np.moveaxis(np.indices((60, 60)), 0, -1)[..., None, :] - cells, axis=-1
    )
    expected = level + wendland(distance) @ best
    np.testing.assert_allclose(
        corrected(level[None], Inequalities.of(cells, sign), (1, 1))[0], expected, atol=1e-4
    )
