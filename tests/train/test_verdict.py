import numpy as np
import pytest

from lithogen.geology import Facies
from train.data.planes import TrainingData
from train.verdict import Judge


@pytest.fixture(scope="module")
def verdict_on(lenses):
    image = np.ma.asarray(lenses((500, 500), [0.7])[None])
    data = TrainingData("image", {"xy": [image]}, (Facies(0, "mud", 0.7), Facies(1, "sand", 0.3)))

    judge = Judge(data)

    def verdict(share=0.7, spread=4, seeds=range(1, 21)):
        return judge(np.array([lenses((150, 150), [share], spread, s)[None] for s in seeds]))

    return verdict


def test_the_same_geology_is_good(verdict_on):
    assert verdict_on().warning() is None and "POOR" not in str(verdict_on())


def test_a_wrong_proportion_is_measured(verdict_on):
    verdict = verdict_on(share=0.65)
    assert verdict.figures()["proportion"] == pytest.approx(0.05, abs=1e-3)
    assert "poor in its proportion" in verdict.warning()


def test_a_wrong_range_is_placed_on_its_axis(verdict_on):
    verdict = verdict_on(spread=(4, 8))
    assert "variogram" in verdict.warning() and "along x" in verdict.gaps["variogram"][1]


def test_one_map_over_and_over_is_a_collapse(verdict_on):
    assert "collapsed" in verdict_on(seeds=[1] * 6).warning()
