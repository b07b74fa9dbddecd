from dataclasses import asdict

import numpy as np
import pytest
from scipy import ndimage

from lithogen.models.targets import Targets
from train.data.patches import patches_by_plane


@pytest.fixture(autouse=True)
def no_export(monkeypatch):
    """Leave out the export that ends a run, which takes longer than these runs do."""
    monkeypatch.setattr("train.api.export_graphs", lambda folder, note: folder)


@pytest.fixture(params=["0", "1"], ids=["float32", "bfloat16"])
def both_precisions(request, monkeypatch):
    """Run a test with bfloat16 forced off and forced on, whatever the processor has."""
    monkeypatch.setenv("LITHOGEN_BFLOAT16", request.param)


@pytest.fixture(scope="session")
def lenses():
    """A smooth random field, or with `shares` its classes between those quantiles."""

    def make(shape, shares=None, spread=4, seed=0):
        field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), spread)
        return field if shares is None else np.digitize(field, np.quantile(field, shares))

    return make


@pytest.fixture(scope="session")
def crops_of():
    """Makes the source of a map's crops, as a run does."""

    def make(data, preset, plan):
        recipe = {**preset.settings(), "plan": asdict(plan)}
        targets = Targets.of(recipe, data.fields, data.bands, has_volumes=False)
        return patches_by_plane(data, targets, plan, 0)["xy"]

    return make


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
