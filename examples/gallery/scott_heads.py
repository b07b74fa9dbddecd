"""Scott Valley, matched to heads

This is a twin of the aquifer above, with the same logs in `fields/scott`. The case file
[scott_heads.toml](../examples/gallery/scott_heads.toml) puts cells of 250 m inside a MODFLOW 6
model with cells of 500 m, and draws each member's recharge under `[scalars]`. Another seed gives
the truth. Its heads are taken where 54 of the valley's water levels were measured, with an error of
0.25 m. Every fourth is held back. These commands take the first of four steps:

```sh
lithogen run scott_heads.toml -o step0.npz
lithogen upscale step0.npz --to model -o flow.npf
mf6    # in each member's folder, with its flow.npf and its recharge from step0_drawn.csv
lithogen assimilate step0.npz --predicted 'step0/realization-*' --observed observed.csv -o step1.npz
```

Plain ES-MDA starts from the same 40 members, and updates the logarithms of the model's
conductivities and of the recharge. The columns are those of [the
waterflood](#a-faulted-field-matched-to-its-waterflood).

| | Misfit | Held back | Held back, in the 90% band | Error of log10 K | Recharge, P5 to P95 |
|---|---|---|---|---|---|
| Prior | 23.0 | 16.4 | 79% | 0.67 | 0.20 to 0.48 |
| lithogen | 3.3 | 4.4 | 86% | 0.64 | 0.21 to 0.32 |
| Plain ES-MDA | 2.2 | 2.3 | 57% | 0.94 | 0.24 to 0.27 |

Both ranges hold the true recharge of 0.26 mm a day. Plain ES-MDA fits the heads more closely, but
it is too sure of those that were held back, and its conductivities end further from the truth than
they began. lithogen keeps the facies and the logs. The script needs `mf6` on the PATH, and pyesmda.
"""

import os
import shutil
import subprocess
from pathlib import Path

import flopy
import numpy as np
import pandas as pd
from _twin import COLOURS, Data, command, match, start
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import lithogen

ORIGIN = (499_977, 4_571_330)
MERGED = 5  # The valley's cells of 100 m, along each side of one of this model's.
LEAKANCE = 0.01  # Of the drains, a day.
ERROR = 0.25  # Of a head, in metres.
ARRAYS = {"K": "conductivity_x", "K22": "conductivity_y", "K33": "conductivity_z"}

here, public = Path(__file__).resolve(), Path(os.environ["LITHOGEN_DATA"]).resolve()
members, steps = start(members=40)
case = here.with_suffix(".toml").read_text().replace("DATA/", f"{public.as_posix()}/")
Path("scott_heads.toml").write_text(case)

# The flow model has the valley's two layers, averaged over larger cells, where both are present.
valley = lithogen.read_grid(public / "fields/scott/SVIHM.nam", origin=ORIGIN)
bases, tops = valley.file_order(np.moveaxis(valley.elevations[..., 0, 0], -1, 0))
surfaces = np.ma.masked_array([tops[0], *bases], [~valley.file_order(valley.mask)[0]] * 3)
columns, rows = np.array(valley.size[:2]) // MERGED
blocks = surfaces.reshape(3, rows, MERGED, columns, MERGED)
top, *botm = blocks.mean(axis=(2, 4)).filled(0)
is_active = (blocks[0].count(axis=(1, 3)) >= MERGED) & (top > botm[0]) & (botm[0] > botm[1])
width = 100 * MERGED

simulation = flopy.mf6.MFSimulation(sim_ws="model", verbosity_level=0)
flopy.mf6.ModflowTdis(simulation)
flopy.mf6.ModflowIms(simulation, outer_maximum=200, inner_maximum=500, inner_dvclose=1e-5)
model = flopy.mf6.ModflowGwf(simulation, modelname="flow")
layers = {"nlay": 2, "top": top, "botm": botm, "idomain": [is_active.astype(int)] * 2}
plan = {"nrow": rows, "ncol": columns, "delr": width, "delc": width, "length_units": "meters"}
flopy.mf6.ModflowGwfdis(model, xorigin=ORIGIN[0], yorigin=ORIGIN[1], **layers, **plan)
drains = [((0, *at), top[*at], LEAKANCE * width**2) for at in np.argwhere(is_active)]
flopy.mf6.ModflowGwfdrn(model, stress_period_data=drains)
flopy.mf6.ModflowGwfrcha(model, recharge={0: {"filename": "recharge.txt", "data": top * 0}})
flopy.mf6.ModflowGwfic(model, strt=[top + 1] * 2)
flopy.mf6.ModflowGwfnpf(model)

# Heads are observed where the valley's water levels were, in one well to a cell.
wells = pd.read_csv(public / "fields/scott/WLs_Oct312021.csv").rename(
    columns={"UTM_x": "x", "UTM_y": "y"}
)
wells["row"] = rows - 1 - ((wells.y - ORIGIN[1]) // width).astype(int)
wells["column"] = ((wells.x - ORIGIN[0]) // width).astype(int)
wells = wells.merge(pd.DataFrame(np.argwhere(is_active), columns=["row", "column"]))
wells = wells.drop_duplicates(["row", "column"], ignore_index=True)
wells["name"] = [f"W{number}" for number in wells.index]
heads = [(well.name, "HEAD", (0, well.row, well.column)) for well in wells.itertuples()]
flopy.mf6.ModflowUtlobs(model, continuous={"heads.csv": heads})
simulation.write_simulation(silent=True)
grid = lithogen.read_grid("model/mfsim.nam")


def modflow(folder, recharge):
    """Run the model with the folder's flow.npf, and return the heads in the wells."""
    shutil.copytree("model", folder, ignore=shutil.ignore_patterns("*.npf"), dirs_exist_ok=True)
    np.savetxt(folder / "recharge.txt", np.full(top.shape, recharge), "%.6g")
    subprocess.run(["mf6"], cwd=folder, capture_output=True, check=True)
    return np.loadtxt(folder / "heads.csv", delimiter=",", skiprows=1)[1:]


def recharges(name):
    return pd.read_csv(f"{name}_drawn.csv").recharge.to_numpy()


def simulate(name):
    command(f"upscale {name}.npz --to model -o flow.npf")
    predicted = []
    for number, recharge in enumerate(recharges(name)):
        folder = Path(name, f"realization-{number}")
        folder.mkdir(parents=True, exist_ok=True)
        Path(f"flow_{number:04d}.npf").replace(folder / "flow.npf")
        predicted.append(modflow(folder, recharge))
    return np.array(predicted)


def conductivities(name):
    """Get the active cells' arrays, shaped (members, arrays, cells)."""
    arrays = lithogen.upscale(lithogen.Ensemble.load(f"{name}.npz"), grid).properties
    return np.stack([arrays[array][:, grid.mask] for array in ARRAYS.values()], axis=1)


def in_layers(values):
    cells = np.ones(grid.shape)
    cells[grid.mask] = values
    return grid.file_order(cells)


def simulate_logarithms(unknowns):
    """The last unknown is the recharge."""
    Path("plain").mkdir(exist_ok=True)
    lines = ["BEGIN GRIDDATA", "ICELLTYPE", "CONSTANT 0"]
    for keyword, values in zip(ARRAYS, np.exp(unknowns[:-1]).reshape(3, -1), strict=True):
        lines += [keyword, "INTERNAL", *(f"{k:.5g}" for k in in_layers(values).flat)]
    Path("plain/flow.npf").write_text("\n".join([*lines, "END GRIDDATA\n"]))
    return modflow(Path("plain"), np.exp(unknowns[-1]))


command("run scott_heads.toml --seed 2030 -n 1 -o truth.npz")
(exact,) = simulate("truth")
data = Data.measure(exact, np.full(len(wells), ERROR), np.arange(len(wells)) % 4 > 0)
table = wells[["name", "x", "y"]].assign(value=data.values, error=ERROR)
table[data.used].round(2).to_csv("observed.csv", index=False)

command(f"run scott_heads.toml -n {members} -o step0.npz")
before, after = match(simulate, steps, "/heads.csv")
truth, prior, matched = map(conductivities, ("truth", "step0", "matched"))
unknowns = np.log(np.c_[prior.reshape(members, -1), recharges("step0")])
logs, plain = data.plain_es_mda(unknowns, before, simulate_logarithms, steps)
predictions = dict(zip(COLOURS, (before, after, plain), strict=True))
rocks = prior, matched, np.exp(logs[:, :-1]).reshape(prior.shape)
fields = {name: rock[:, 0] for name, rock in zip(COLOURS, rocks, strict=True)}
data.print_scores(predictions, fields, truth[0, 0])
found = recharges("step0"), recharges("matched"), np.exp(logs[:, -1])
print(f"\n{data.used.sum()} heads are matched, and {(~data.used).sum()} held back.")
print(f"The true recharge is {recharges('truth')[0] * 1000:.2f} mm a day.")
for name, values in zip(COLOURS, found, strict=True):
    print(f"{name}: P5 to P95 is", *(np.quantile(values, [0.05, 0.95]) * 1000).round(2))

figure = Figure((12, 7.8), layout="constrained")
upper, lower = figure.subfigures(2, height_ratios=(5, 3))
maps = {"Truth": truth[0, 0]} | {f"{name}, member 0": k[0] for name, k in fields.items()}
extent = ORIGIN[0], ORIGIN[0] + columns * width, ORIGIN[1], ORIGIN[1] + rows * width
panels = upper.subplots(1, 4)
for axes, (title, values) in zip(panels, maps.items(), strict=True):
    layer = np.where(is_active, in_layers(values)[0], np.nan)
    image = axes.imshow(layer, "cividis", LogNorm(0.3, 100), extent=extent)
    axes.set(title=title, ylim=(wells.y.min() - 2000, wells.y.max() + 2000))
    axes.set(xticks=[], yticks=[], frame_on=False)
for label, at, face in (("Matched", data.used, "k"), ("Held back", ~data.used, "w")):
    panels[0].plot(wells.x[at], wells.y[at], "ko", mfc=face, ms=4, label=label)
panels[0].legend(loc="lower left", frameon=False)
upper.colorbar(image, ax=panels, label="Conductivity of layer 1, m/day", shrink=0.6)
left, right = lower.subplots(1, 2, width_ratios=(3, 1))
for place, (name, colour) in enumerate(COLOURS.items()):
    band = np.quantile((predictions[name] - data.values)[:, ~data.used], [0.05, 0.95], axis=0)
    left.vlines(np.arange(band.shape[1]) + (place - 1) / 4, *band, colour, lw=5, label=name)
    right.plot(np.full(members, place), found[place] * 1000, "_", color=colour, ms=20)
left.axhline(0, color="k", lw=0.8)
left.set_yscale("symlog", linthresh=1)
left.yaxis.set_major_formatter("{x:g}")
left.set(title="Simulated less observed head in the wells held back, P5 to P95", ylabel="m")
left.set_xticks(range(band.shape[1]), wells.name[~data.used])
left.legend(ncols=3, frameon=False)
right.axhline(recharges("truth")[0] * 1000, color="k", lw=0.8)
right.set(title="Recharge, and the truth's", ylabel="mm/day", xlim=(-0.5, 2.5))
right.set_xticks(range(3), COLOURS)
figure.savefig("scott_heads.png", dpi=110)
