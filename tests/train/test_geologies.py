"""The rule-based geologies, against closed forms and the rules of stratigraphy."""

import numpy as np
import pytest
from scipy import ndimage

from lithogen.errors import InputError
from train.data import braided, delta, deposits, meander, valleys
from train.data.deposits import Body, Deposits
from train.data.objects import GEOLOGIES, reservoir_volumes

RULE_BASED = ["braided3d", "meander3d", "delta3d", "valleys3d"]
MAP = (96, 96)


def alone(draw, count, shape=MAP):
    """Draw bodies that reach the map, each in a volume of its own with its top layer first."""
    rng, volumes = np.random.default_rng(0), []
    while len(volumes) < count:
        one = Deposits((deposits.DEEPEST, *shape))
        one.add(draw(rng, shape), deposits.DEEPEST - 1)
        if one.facies.any():
            volumes.append(one.facies[::-1])
    return np.array(volumes)


def all_reach_the_rim(present):
    bodies, count = ndimage.label(present)
    rim = np.concatenate([bodies[[0, -1]].ravel(), bodies[:, [0, -1]].ravel()])
    return set(rim) >= set(range(1, count + 1))


@pytest.mark.parametrize("steepness", [2, 4])
def test_a_scour_has_the_section_of_its_closed_form(steepness):
    across = (np.arange(400) - 199.5)[:, None] / 150
    volume = Deposits((12, 400, 1))
    volume.add(Body(1, 10 * deposits.trough(across, steepness)), 11)
    assert volume.facies.sum() == pytest.approx(300 * 10 * steepness / (steepness + 1), rel=0.01)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("erodes", "log"), [(True, [0, 3, 3, 2, 1, 1]), (False, [0, 3, 3, 3, 3, 1])]
)
def test_bodies_meet_alike_in_whichever_order_they_are_added(order, erodes, log):
    older = Body(3, np.full((1, 1), 4.0), erodes=erodes), 4
    younger = Body(1, np.full((1, 1), 3.0), [(2, 2, np.inf)], erodes), 5
    volume = Deposits((6, 1, 1))
    for body, top in [older, younger][::order]:
        volume.add(body, top)
    assert volume.facies.ravel().tolist() == log


def test_courses_are_as_common_in_a_corner_as_in_the_middle():
    rng = np.random.default_rng(0)
    lefts = [deposits.course(rng, (12, 16), 0.6, 5)[1] for _ in range(4000)]
    # A strip 10 wide, somewhere across the map's diagonal of 20 and a reach of 5 on both sides.
    np.testing.assert_allclose(np.mean(np.abs(lefts) < 5, axis=0), 10 / 30, atol=0.03)


def test_a_wave_has_unit_variance_and_its_wavelength():
    values = deposits.wave(np.random.default_rng(0), np.arange(20_000.0), 50)
    assert values.var() == pytest.approx(1, abs=0.05)
    assert 2 * len(values) / np.count_nonzero(np.diff(values > 0)) == pytest.approx(50, rel=0.2)


def test_the_distance_to_a_circle_is_that_of_its_radius():
    circle = 3 + 20j + 12 * np.exp(1j * np.linspace(0, 2 * np.pi, 2000))
    y, x = np.indices((30, 40))
    exact = np.abs(np.hypot(x - 3, y - 20) - 12)
    found = deposits.distance_to(circle, (30, 40), 4.1)
    np.testing.assert_allclose(found, np.where(exact < 4.1, exact, np.inf), atol=0.02)
    assert np.isinf(deposits.distance_to(circle - 100, (30, 40), 4)).all()


@pytest.mark.parametrize("wavelength", [20, 50, 200])
def test_a_gentle_bend_grows_and_moves_downstream_as_linear_theory_says(wavelength):
    x, k = np.arange(400) / 2, 2 * np.pi / wavelength
    moved = meander.movement(x + 0.01j * np.cos(k * x), 200).imag
    rate = 2 * np.mean(moved * np.exp(-1j * k * x)) / 0.01
    # For y = exp(ikx) the curvature is -k^2 y, and its mean upstream is that over 1 + ikL.
    expected = -np.expm1(-17 * k**2) * (2.5 / (1 + 6.5j * k) - 1)
    assert rate == pytest.approx(expected, rel=0.01)


def test_bends_have_a_radius_of_two_to_three_widths_and_some_are_cut_off():
    rng = np.random.default_rng(0)
    rivers, radii = [meander.migrate(rng, 300, life) for life in range(*meander.LIFE)], []
    for river in rivers:
        steps = np.diff(river.courses[-1])
        turns = np.angle(steps[1:] / steps[:-1])
        bends = np.split(turns, 1 + np.flatnonzero(np.diff(turns > 0)))[1:-1]
        radii += [np.abs(steps).mean() / abs(one.mean()) for one in bends if abs(one.sum()) > 1]
    assert 2 < np.median(radii) / meander.WIDTH < 3
    loops = [loop for river in rivers for _, loop in river.oxbows]
    assert loops
    assert all(np.abs(np.diff(one)).sum() > 2 * abs(one[-1] - one[0]) for one in loops)


def test_the_last_channel_of_a_belt_is_one_plug_on_a_floor_of_sand():
    plug, bar = map(meander.FACIES.index, ["mud plug", "point bar"])
    belts = [one for one in alone(meander.belt, 10, (200, 96)) if not one[0, [0, -1]].any()]
    assert belts, "some lie wholly between the map's sides"
    for belt in belts:
        for present in (belt[0] == plug, (belt == bar).any(axis=0)):
            bodies, _ = ndimage.label(present)
            assert set(bodies[:, 0]) & set(bodies[:, -1]) - {0}


def test_a_braided_sheet_has_bars_that_are_long_with_the_flow_under_a_cap_of_sand():
    sheets = alone(braided.sheet, 12)
    gravel = sheets == braided.FACIES.index("gravel")
    assert not gravel[:, 0].any()
    # Only the scours at confluences reach below the sheet, and they hold sand.
    scours = sheets[:, braided.THICKNESS[1] :]
    assert set(np.unique(scours)) == {0, braided.FACIES.index("sand")}
    assert np.count_nonzero(scours) < 0.05 * np.count_nonzero(sheets)
    across, along = (np.count_nonzero(np.diff(gravel, axis=axis)) for axis in (2, 3))
    assert 2 < across / along < 4


def test_distributaries_are_unbroken_and_the_delta_front_coarsens_upwards():
    lobes = alone(delta.lobe, 8)
    assert (np.diff(lobes.astype(int), axis=1) <= 0).all()
    channels = lobes[:, 0] == delta.FACIES.index("distributary")
    assert channels.any()
    assert all(map(all_reach_the_rim, channels))


def test_a_valley_has_its_size_and_a_fill_that_fines_upwards():
    fills = alone(valleys.valley, 30).astype(int)
    below = fills[:, 1:]
    assert ((below >= fills[:, :-1]) | (below == 0)).all()
    widths = [2 * ndimage.distance_transform_edt(one[0]).max() for one in fills]
    assert valleys.WIDTH[0] < np.median(widths) < valleys.WIDTH[1]
    depths = np.count_nonzero(fills, axis=1).max(axis=(1, 2))
    assert valleys.DEPTH[0] < np.median(depths) <= valleys.DEPTH[1]


@pytest.mark.parametrize("name", RULE_BASED)
@pytest.mark.parametrize("end", [0, 1])
def test_a_volume_has_its_net_to_gross_at_both_ends_of_the_range(name, end):
    geology = GEOLOGIES[name]
    volume = geology.draw(np.random.default_rng(0), (24, 80, 80), geology.net_to_gross[end])
    assert np.isin(volume, geology.net).mean() == pytest.approx(geology.net_to_gross[end], abs=0.04)
    assert set(np.unique(volume)) == set(range(len(geology.facies)))


def test_stacked_bodies_fill_the_top_and_the_base_as_they_do_the_middle():
    def block(rng, shape):
        return Body(1, 6.0 * (np.abs(deposits.course(rng, shape, 0, 2)[1]) < 2))

    rng = np.random.default_rng(0)
    volumes = [deposits.stack(block, [1], rng, (16, 60, 1), 0.4, 0) for _ in range(60)]
    np.testing.assert_allclose(np.mean(volumes, axis=(0, 2, 3)), 0.4, atol=0.05)


def test_a_net_to_gross_that_the_bodies_cannot_fill_is_refused():
    half_mud = Body(1, np.array([[2.0, 0.0]]))
    with pytest.raises(InputError, match=r"cannot fill a net-to-gross of 0\.9"):
        deposits.stack(lambda *_: half_mud, [1], np.random.default_rng(0), (2, 1, 2), 0.9, 0)


def test_training_data_run_from_the_least_net_to_gross_to_the_most():
    data = reservoir_volumes("valleys3d", 0, count=2)
    shares = [np.isin(volume, valleys.NET).mean() for volume in data.volumes]
    assert shares == pytest.approx([0.1, 0.4], abs=0.01)
    assert [trend.mean() for trend in data.volume_trends] == [-1, 1]
    assert [facies.name for facies in data.facies] == ["till", "clay", "sand", "gravel"]
    assert sum(facies.proportion for facies in data.facies[2:]) == pytest.approx(0.25, abs=0.01)
