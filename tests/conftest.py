import os
import random
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from tests import windows

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# Rounding depends on the number of threads and on the precision, so neither is left to the
# machine. Set these yourself to run the suite another way. Processes that tests start inherit them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("LITHOGEN_BFLOAT16", "0")
# What the tests measure and build stays out of the user's own cache.
_CACHE = tempfile.TemporaryDirectory(prefix="lithogen-tests-", ignore_cleanup_errors=True)
os.environ["XDG_CACHE_HOME"] = _CACHE.name


@pytest.fixture(autouse=True)
def own_global_state():
    """Start each test from the same seeds, and undo whatever it changes for the whole process."""
    environment, folder, errors = dict(os.environ), Path.cwd(), np.geterr()
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    # Most tests need no torch, and it takes seconds to import.
    if torch := sys.modules.get("torch"):
        threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
        torch.default_generator.manual_seed(0)
    yield
    if torch:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)
        torch.set_grad_enabled(True)
    np.seterr(**errors)
    os.chdir(folder)
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment)


@pytest.fixture(scope="session")
def data():
    """The public data that lies beside a checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the public data is not in {folder}")
    return folder


@pytest.fixture(scope="session", autouse=True)
def windows_rules():
    with pytest.MonkeyPatch.context() as patch:
        windows.impose(patch)
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.public_data)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    excused = item.get_closest_marker("gpu") or "could not import 'tensorrt'" in report.longreprtext
    excused = excused or "ERT is not installed" in report.longreprtext
    return report if excused else _without_skip(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _without_skip((yield))


def _without_skip(report):
    """In CI, only the tests that need a GPU or standard TensorRT may skip."""
    if report.skipped and os.environ.get("CI") == "true" and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = (
            f"In CI a test may skip only for a GPU or for TensorRT. {report.longrepr[-1]}"
        )
    return report
