"""Scott Valley: from drillers' logs to MODFLOW 6, on DIS and on DISV

Scott Valley, in California, has 286 drillers' logs in the state's table, and a groundwater model of
two layers, in `fields/scott`. The logs are in the drillers' own words and in another coordinate
system. Many share a position, and a few have bad intervals. There is no training image.

The case file [scott.toml](../examples/gallery/scott.toml) merges the words into two facies, and
asks for 15 fine layers inside the model's two. It names no geology, so `fit` chooses one.

```sh
lithogen fit scott.toml -o fitted.toml
lithogen run fitted.toml
lithogen upscale scott.npz --to dis --realization 0 -o dis/flow.npf
lithogen upscale scott.npz --to disv --realization 0 -o disv/flow.npf
```

The script builds two MODFLOW 6 models with flopy: `dis` on the valley's own grid, and `disv` on
Voronoi cells of about 250 m. Each has even recharge, and drains at the ground. `upscale` writes
their NPF packages, and `mf6`, which must be on the PATH, runs them as they are. Neither model is
calibrated. The logs differ much from hole to hole, so they say little of the ground between.
"""

import os
import subprocess
import sys
from pathlib import Path

import flopy
import numpy as np
import shapely
from _commands import command
from flopy.utils.cvfdutil import get_disv_gridprops, to_cvfd
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import lithogen

ORIGIN = (499_977, 4_571_330)
RECHARGE = 3e-4  # Metres a day.
LEAKANCE = 0.01  # Of the drains, a day.
SPACING = 250  # Of the Voronoi cells, in metres.

here, data = Path(__file__).resolve(), Path(os.environ["LITHOGEN_DATA"]).resolve()
out = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
count = f"-n {sys.argv[2]}" if len(sys.argv) > 2 else ""
out.mkdir(parents=True, exist_ok=True)
os.chdir(out)


def simulate(name, package, areas, **geometry):
    """Write a steady model, give it the upscaled conductivity and run it."""
    simulation = flopy.mf6.MFSimulation(sim_ws=name, verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation)
    flopy.mf6.ModflowIms(simulation, outer_maximum=200, inner_maximum=500, inner_dvclose=1e-5)
    model = flopy.mf6.ModflowGwf(simulation, modelname="flow")
    package(model, nlay=2, xorigin=ORIGIN[0], yorigin=ORIGIN[1], length_units="meters", **geometry)
    top, is_active = geometry["top"], geometry["idomain"][0] > 0
    drains = [((0, *at), top[*at], LEAKANCE * areas[*at]) for at in np.argwhere(is_active)]
    flopy.mf6.ModflowGwfdrn(model, stress_period_data=drains)
    flopy.mf6.ModflowGwfrcha(model, recharge=RECHARGE)
    flopy.mf6.ModflowGwfic(model, strt=[top + 1] * 2)
    flopy.mf6.ModflowGwfnpf(model)
    flopy.mf6.ModflowGwfoc(model, head_filerecord="flow.hds", saverecord=[("HEAD", "ALL")])
    simulation.write_simulation(silent=True)
    command(f"upscale scott.npz --to {name} --realization 0 -o {name}/flow.npf")
    subprocess.run(["mf6"], cwd=name, stdout=subprocess.DEVNULL, check=True)
    read = flopy.mf6.MFSimulation.load(sim_ws=name, verbosity_level=0, load_only=["npf"])
    with flopy.utils.HeadFile(f"{name}/flow.hds") as file:
        heads = file.get_data()[0].reshape(top.shape)
    return read.get_model().npf.k.array[0][is_active], heads[is_active]


case = here.with_suffix(".toml").read_text().replace("DATA/", f"{data.as_posix()}/")
Path("scott.toml").write_text(case)
command("fit scott.toml -o fitted.toml")
command(f"run fitted.toml {count}")

# The valley's own grid is for MODFLOW-NWT. These are its arrays, for MODFLOW 6.
grid = lithogen.read_grid(data / "fields/scott/SVIHM.nam", origin=ORIGIN)
botm, tops = grid.file_order(np.moveaxis(grid.elevations[..., 0, 0], -1, 0))
idomain = grid.file_order(grid.mask).astype(int)
rows = {"nrow": grid.size[1], "ncol": grid.size[0], "delr": 100, "delc": 100}
layers = {"top": tops[0], "botm": botm, "idomain": idomain}
on_dis = simulate("dis", flopy.mf6.ModflowGwfdis, np.full(tops[0].shape, 1e4), **rows, **layers)

# Voronoi cells that fill the same outline, each with the layers of the cell at its seed.
active = np.argwhere(idomain[0])
centres = grid.file_order(grid.columns().transpose(2, 0, 1)[:, None])[:, 0, *active.T].T - ORIGIN
squares = shapely.box(*np.round(centres - 50).T, *np.round(centres + 50).T)
seeds = np.unique(centres // SPACING, axis=0, return_index=True)[1]
points = centres[seeds] + np.random.default_rng(0).uniform(-45, 45, (len(seeds), 2))
valley = shapely.coverage_union_all(squares)
cells = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=valley, ordered=True)
cells = shapely.orient_polygons(shapely.intersection(cells.geoms, valley), exterior_cw=True)
cells = [max(shapely.get_parts(cell), key=shapely.area) for cell in cells]
rings = {at: list(map(tuple, np.round(cell.exterior.coords, 3))) for at, cell in enumerate(cells)}
vertices = get_disv_gridprops(*to_cvfd(rings, skip_hanging_node_check=True))
layers = {key: values[..., *active[seeds].T] for key, values in layers.items()}
on_disv = simulate("disv", flopy.mf6.ModflowGwfdisv, shapely.area(cells), **vertices, **layers)

gaps = on_disv[1] - on_dis[1][seeds]
print(
    f"\nAt the Voronoi cells' seeds, the heads differ by a median of {np.median(abs(gaps)):.2f} m."
)

figure = Figure((12, 6), layout="constrained")
panels = figure.subplots(1, 5, sharex=True, sharey=True)
outlines = [[shapely.get_coordinates(one.exterior) for one in own] for own in (squares, cells)]
fine = lithogen.Ensemble.load("scott.npz").member(0).properties["conductivity"][0, -3]
conductivity = {"norm": LogNorm(0.1, 100), "cmap": "cividis"}
depth = {"clim": (0, 20), "cmap": "viridis"}
maps = {
    "Conductivity, m/d\nin a fine layer": (0, fine[::-1][*active.T], conductivity),
    "\nin layer 1 of DIS": (0, on_dis[0], conductivity),
    "\nin layer 1 of DISV": (1, on_disv[0], conductivity),
    "Depth to water, m\non DIS": (0, tops[0][*active.T] - on_dis[1], depth),
    "\non DISV": (1, layers["top"] - on_disv[1], depth),
}
for axes, (title, (kind, values, look)) in zip(panels, maps.items(), strict=True):
    axes.add_collection(PolyCollection(outlines[kind], array=values, antialiased=False, **look))
    axes.set(title=title, aspect=1)
    axes.autoscale()
    axes.axis("off")
for group in (panels[:3], panels[3:]):
    figure.colorbar(group[0].collections[0], ax=group, location="bottom", shrink=0.6)
figure.savefig("scott.png", dpi=110)
