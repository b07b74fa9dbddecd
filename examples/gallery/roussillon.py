"""The Roussillon aquifer, with a trend and flow directions

The Pliocene of the Roussillon plain passes from alluvial fans in the west to meandering rivers near
the sea, and its rivers fan out. The data are those of Dall'Alba et al. (2020), in
`fields/roussillon`: a training image with a `trend` variable, flow directions at points, and
boreholes.

The script learns the image with its trend. It then draws the level at z = -156 m, with a trend that
runs from west to east and with the directions interpolated between their points. The picture has
one realization, with the directions that were asked and those that the ensemble has. Its model had
four minutes on one core; a third argument gives the minutes.
"""

import os
import sys
from pathlib import Path

import numpy as np

import lithogen

data = Path(os.environ["LITHOGEN_DATA"], "fields/roussillon")
out = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
n = int(sys.argv[2]) if len(sys.argv) > 2 else 30
minutes = float(sys.argv[3]) if len(sys.argv) > 3 else 20

folder = out / "roussillon_model"
lithogen.train(data / "ti_roussillon.gslib", minutes, folder, trend="trend")
model = lithogen.load(folder)

grid = lithogen.Grid((200, 230), origin=(664_000, 6_153_000), cell=(200, 200))
wells = lithogen.read_wells(data / "hd_merge.csv", grid=grid, depth=(154, 158), skip_outside=True)
# The file's angles are clockwise from east.
angle, x, y = np.loadtxt(data / "rotationPointsSet.csv", delimiter=",", skiprows=1, quotechar='"').T
ensemble = model.condition(
    wells,
    grid,
    n,
    azimuth={"x": x, "y": y, "azimuth": angle + 90},
    trend=np.tile(np.linspace(0, 1, 200), (230, 1)),
)
print(*ensemble.warnings, sep="\n")
ensemble.plot()["direction"].savefig(out / "roussillon.png", dpi=110)
