import shutil
import subprocess

import numpy as np
import pytest

import lithogen
from lithogen import CornerPointGrid, Ensemble, Grid, Latents
from lithogen.geology import Facies, Zone

LEGEND = Facies(0, "shale", 0.5), Facies(4, "sand", 0.5)
DECK = """RUNSPEC
DIMENS
 {} {} {} /
WATER
METRIC
NOSIM
GRID
INIT
INCLUDE
 '{name}.grid.grdecl' /
INCLUDE
 '{name}_0000.inc' /
PROPS
PVTW
 170 1.0 4e-5 0.5 0 /
DENSITY
 850 1000 1 /
ROCK
 170 5e-5 /
SOLUTION
PRESSURE
 {cells}*170 /
SCHEDULE
END
"""


@pytest.fixture
def ensemble_of():
    """Makes an ensemble from masks of sand, with rock by facies as (shale, sand)."""

    def make(grid, sand, wells=None, **rock):
        cells = np.where(np.reshape(sand, (-1, *grid.shape)), 4, 0).astype(np.int8)
        if grid.active is not None:
            cells[:, ~grid.active] = -1
        latents = Latents(np.empty((len(cells), 0)), np.zeros((len(cells), len(grid.size)), int))
        tables = {name: {"0": str(shale), "4": str(sand)} for name, (shale, sand) in rock.items()}
        return Ensemble(cells, grid, LEGEND, latents, wells, rock=tables)

    return make


@pytest.fixture(scope="session")
def field():
    """A rotated dome of 12 x 8 x 6 cells in UTM, whose leaning fault has a throw that dies out."""
    plan = Grid((12, 8), (460_000, 5_930_000), (100, 80), 30)
    j, i = np.indices((9, 13))
    top = -1600 - 0.6 * (i - 5) ** 2 - 0.9 * (j - 3) ** 2
    whole = CornerPointGrid.between(plan, top, top - 18 - 0.7 * i, layers=6)
    pillars, z = whole.pillars.copy(), whole.elevations.copy()
    z[:, :, 8:] -= (1.7 * np.add.outer(np.arange(8), [0, 1]) - 3)[:, None, None, :, None]
    pillars[:, :, 1, 0] += 25
    active = np.ones(whole.shape, bool)
    active[:, -2:, :2] = False
    return CornerPointGrid(pillars, z, active, zones=[Zone("Upper", 1, 2), Zone("Lower", 3, 6)])


@pytest.fixture
def flow_reads():
    """Lets OPM Flow read NAME.grid.grdecl and NAME_0000.inc, and gives its INIT and EGRID."""
    resfo = pytest.importorskip("resfo")
    if not shutil.which("flow"):
        pytest.skip("OPM Flow is not installed")

    def read(path):
        grid = lithogen.read_grid(path.with_suffix(".grid.grdecl"))
        deck = path.with_name("CASE.DATA")
        deck.write_text(DECK.format(*grid.size, name=path.stem, cells=grid.cells))
        run = subprocess.run(["flow", deck.name], cwd=deck.parent, capture_output=True, text=True)
        assert not run.returncode, run.stdout[-2000:]
        files = deck.with_suffix(".INIT"), deck.with_suffix(".EGRID")
        return {name.strip(): values for file in files for name, values in resfo.read(file)}

    return read
