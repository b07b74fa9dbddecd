"""A faulted field, matched to its waterflood

This is the [tutorial's](tutorial.md) field of three zones, with the case file
[match.toml](../examples/field/match.toml). Another seed gives a truth that honours the same wells.
OPM Flow floods it on a grid of 20 x 15 x 4 cells. Three years of five wells' rates are matched,
with errors of 5% and at least 5 m³ a day, and two more years are held back. These commands take the
first of four steps, with 32 members:

```sh
lithogen run match.toml -n 32 -o step0.npz
lithogen upscale step0.npz --to coarse.EGRID -o rock.inc
flow MATCH.DATA    # in each member's folder, with its rock.inc
lithogen assimilate step0.npz --predicted 'step0/realization-*' --observed observed.csv -o step1.npz
```

Plain ES-MDA is pyesmda's, with no localization. It starts from the same members, and updates the
logarithms of the coarse permeabilities and porosity. A misfit is a member's root mean square miss
in standard errors, averaged over the members, so the truth's is about 1. The band is that of the
predictions with their noise. The last column is the root mean square error of the members' mean
logarithm in the coarse cells.

| | Misfit | Held back | Held back, in the 90% band | Error of log10 K |
|---|---|---|---|---|
| Prior | 9.1 | 9.4 | 97% | 0.74 |
| lithogen | 2.3 | 3.0 | 97% | 0.75 |
| Plain ES-MDA | 1.3 | 2.1 | 94% | 0.82 |

lithogen leaves a quarter of the misfit, and fits less closely than plain ES-MDA. Its members still
have facies that honour the wells, which plain ES-MDA's do not. Neither brings the mean permeability
closer to the truth's. The picture's bands run from P5 to P95. The script needs `flow` on the PATH,
pyesmda and the `reservoir` extra. [ERT](ert.md) can run the same loop.
"""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import resfo
from _twin import COLOURS, Data, command, match, start
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import lithogen

RATES = {"WOPR": "Oil", "WWPR": "Water", "WWIR": "Injection"}
KEYS = [f"{rate}:{well}" for rate in ("WOPR", "WWPR") for well in ("P1", "P2", "X1")]
KEYS += ["WWIR:I1", "WWIR:I2"]
DAYS = 180 * np.arange(1, 11)
LAST_MATCHED_DAY = 1080
RELATIVE_ERROR = 0.05
LEAST_ERROR = 5  # Cubic metres a day.
ARRAYS = {"PORO": "porosity"} | {f"PERM{axis.upper()}": f"permeability_{axis}" for axis in "xyz"}
ALONE = os.environ | {"OMP_NUM_THREADS": "1", "OMPI_MCA_ess_singleton_isolated": "1"}
"""So small a run is quickest on one thread, and without Open MPI's daemon."""

field = Path(__file__).resolve().parents[1] / "field"
members, steps = start(members=32)
for file in ("match.toml", "grid.roff", "wells.csv", "coarse.EGRID"):
    shutil.copyfile(field / file, file)
grid = lithogen.read_grid("coarse.EGRID")


def flow(folder):
    """Run the deck on the folder's rock.inc, and return each key's rates on each of the days."""
    shutil.copyfile(field / "MATCH.DATA", folder / "MATCH.DATA")
    shutil.copyfile("rock.grid.grdecl", folder / "rock.grid.grdecl")
    subprocess.run(["flow", "MATCH"], cwd=folder, env=ALONE, capture_output=True, check=True)
    header = {name.strip(): values for name, values in resfo.read(folder / "MATCH.SMSPEC")}
    words = np.char.strip(np.array([header["KEYWORDS"], header["WGNAMES"]], str))
    rows = [values for name, values in resfo.read(folder / "MATCH.UNSMRY") if "PARAMS" in name]
    table = pd.DataFrame(np.array(rows, float), columns=[":".join(pair) for pair in words.T])
    return table.set_index(table.columns[0]).loc[DAYS, KEYS].to_numpy().T.ravel()


def simulate(name, count=members):
    command(f"upscale {name}.npz --to coarse.EGRID -o rock.inc")
    folders = [Path(name, f"realization-{number}") for number in range(count)]
    for number, folder in enumerate(folders):
        folder.mkdir(parents=True, exist_ok=True)
        Path(f"rock_{number:04d}.inc").replace(folder / "rock.inc")
    return np.array([flow(folder) for folder in folders])


def coarse_rock(name):
    """Get the active coarse cells' arrays, shaped (members, arrays, cells)."""
    arrays = lithogen.upscale(lithogen.Ensemble.load(f"{name}.npz"), grid).properties
    return np.stack([arrays[array][:, grid.mask] for array in ARRAYS.values()], axis=1)


def on_grid(values, outside):
    cells = np.full(grid.shape, outside, float)
    cells[grid.mask] = values
    return cells


def simulate_logarithms(unknowns):
    Path("plain").mkdir(exist_ok=True)
    rock = np.exp(unknowns).reshape(len(ARRAYS), -1)
    rock[0] = rock[0].clip(0.01, 0.4)
    with Path("plain/rock.inc").open("w") as file:
        for keyword, values in zip(ARRAYS, rock, strict=True):
            cells = grid.file_order(on_grid(values, 0)).ravel()
            np.savetxt(file, cells, "%.5g", header=keyword, footer="/", comments="")
    return flow(Path("plain"))


command("run match.toml --seed 2030 -n 1 -o truth.npz")
(exact,) = simulate("truth", 1)
table = pd.DataFrame([(key, day) for key in KEYS for day in DAYS], columns=["key", "days"])
errors = np.maximum(RELATIVE_ERROR * exact, LEAST_ERROR)
data = Data.measure(exact, errors, (table.days <= LAST_MATCHED_DAY).to_numpy())
places = pd.read_csv("wells.csv").groupby("well")[["x", "y"]].mean()
table[["x", "y"]] = places.loc[table.key.str[5:]].to_numpy()
table = table.assign(value=data.values, error=errors)
table[data.used].round(1).to_csv("observed.csv", index=False)

command(f"run match.toml -n {members} -o step0.npz")
before, after = match(simulate, steps, "")
truth, prior, matched = map(coarse_rock, ("truth", "step0", "matched"))
unknowns = np.log(prior).reshape(members, -1)
logs, plain = data.plain_es_mda(unknowns, before, simulate_logarithms, steps)
predictions = dict(zip(COLOURS, (before, after, plain), strict=True))
rocks = prior, matched, np.exp(logs).reshape(prior.shape)
permeability = {name: rock[:, 1] for name, rock in zip(COLOURS, rocks, strict=True)}
data.print_scores(predictions, permeability, truth[0, 1])

figure = Figure((12, 8), layout="constrained")
upper, lower = figure.subfigures(2, height_ratios=(2, 1))
for axes, key in zip(upper.subplots(2, 4, sharex=True).flat, KEYS, strict=True):
    own = (table.key == key).to_numpy()
    for name, colour in COLOURS.items():
        band = np.quantile(predictions[name][:, own], [0.05, 0.95], axis=0)
        axes.fill_between(DAYS, *band, color=colour, alpha=0.45, lw=0, label=name)
    for label, at, face in (("Matched", data.used, "k"), ("Held back", ~data.used, "w")):
        rows = table[own & at]
        axes.errorbar(rows.days, rows.value, rows.error, fmt="ko", mfc=face, ms=4, label=label)
    axes.set_title(f"{RATES[key[:4]]} in {key[5:]}, m³/day")
upper.supxlabel("Days", size="medium")
upper.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
maps = {"Truth": truth[0, 1]} | {f"{name}, member 0": k[0] for name, k in permeability.items()}
nodes, panels = grid.nodes().transpose(2, 0, 1), lower.subplots(1, 4)
for axes, (title, values) in zip(panels, maps.items(), strict=True):
    mesh = axes.pcolormesh(*nodes, on_grid(values, np.nan)[1], norm=LogNorm(1, 500), cmap="cividis")
    for well in dict.fromkeys(key[5:] for key in KEYS):
        axes.text(*places.loc[well], well, ha="center", size=8, bbox={"fc": "w", "pad": 1})
    axes.set(title=title, aspect=1)
    axes.axis("off")
lower.colorbar(mesh, ax=panels, label="Top half of Lower, mD", shrink=0.8)
figure.savefig("waterflood.png", dpi=110)
