"""Buried valleys at Kasted, with resistivity

The survey at Kasted, in Denmark, has 112 boreholes, a training image at 50 m, and the probability
of valley fill from airborne resistivity. The data are those of Exizidou, Hoyer and Hansen, from
MPSlib's examples: `fields/kasted/kasted_ti.dat`, `fields/kasted/kasted_soft_res.dat` and
`wells/kasted_hard_well.dat`.

The script learns the image, and conditions on the boreholes with the resistivity as a probability
map. The picture has the map that was asked beside the one that the ensemble gives, above some
realizations. Its model had four minutes on one core; a third argument gives the minutes.
"""

import os
import sys
from pathlib import Path

import numpy as np
from PIL import Image

import lithogen
from lithogen.formats import read_soft_points

data = Path(os.environ["LITHOGEN_DATA"])
out = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
n = int(sys.argv[2]) if len(sys.argv) > 2 else 40
minutes = float(sys.argv[3]) if len(sys.argv) > 3 else 20

names = {0: "plateau", 1: "valley"}
image = data / "fields/kasted/kasted_ti.dat"
lithogen.train(image, minutes, out / "kasted_model", names=names, mirror=True)
model = lithogen.load(out / "kasted_model")

# Of the two columns, it is the second that is high at the boreholes in valleys.
# The probabilities lie on a lattice of 50 m, so each goes to its own cell.
soft = read_soft_points(data / "fields/kasted/kasted_soft_res.dat", "P CLAY")
wells = lithogen.read_wells(data / "wells/kasted_hard_well.dat")
points = np.vstack([soft.points[:, :2], wells.points[:, :2]])
corner = points.min(axis=0) - 25
grid = lithogen.Grid(np.ceil(np.ptp(points, axis=0) / 50).astype(int) + 1, corner, (50, 50))
chance = np.full(grid.shape, np.nan)
chance[*grid.locate(soft.points)[0].T] = soft.probability

ensemble = model.condition(wells, grid, n, probability_map=chance, model_cell=(50, 50))
print(*ensemble.warnings, sep="\n")
print(f"Mean miss: {np.nanmean(ensemble.probability() - chance):+.3f}")
figures = ensemble.plot()
parts = []
for name in ("probability_maps", "realizations"):
    figures[name].savefig(out / "kasted.png", dpi=110)
    parts.append(np.array(Image.open(out / "kasted.png")))
Image.fromarray(np.vstack(parts)).save(out / "kasted.png")
