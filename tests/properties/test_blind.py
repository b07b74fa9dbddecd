"""The scores of properties at blind holes."""

import numpy as np
import pytest

import lithogen
from tests.properties.cases import drilled, logged


def scores(wells, **more):
    case = logged(wells, porosity={"log": "PHIT", **more})
    return lithogen.validate(case, folds=2, n=8, note=lambda _: None)


def test_a_log_that_goes_by_layered_facies_is_predicted_to_its_noise(tmp_path):
    wells = drilled(20)
    is_sand, noise = wells.elevation // 1 % 2 == 0, np.random.default_rng(1).normal(0, 0.01, 160)
    wells["facies"], wells["PHIT"] = np.where(is_sand, "sand", "shale"), 0.1 + 0.1 * is_sand + noise
    validation = scores(wells)
    found = validation.properties["porosity"]
    assert (found.cells, found.holes) == (160, 20)
    assert found.errors["mean"].value == pytest.approx(np.hypot(0.05, 0.01), rel=0.05)
    assert 0.009 < found.errors["lithogen"].value < 0.025
    assert 0.009 < found.errors["kriging"].value < 0.025
    assert "Blind porosity" in validation.save(tmp_path)[0].read_text()


def test_a_blind_hole_gives_away_neither_its_log_nor_its_facies():
    wells = drilled(20)
    validation = scores(wells)
    found = validation.properties["porosity"]
    assert found.errors["lithogen"].value == pytest.approx(wells.PHIT.std(), rel=0.2)
    # Nearly all of this log's variance is that between its facies.
    of_facies = validation.error_over_variance.value
    assert found.error_over_variance.value == pytest.approx(of_facies, abs=0.1)
