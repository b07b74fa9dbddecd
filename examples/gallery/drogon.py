"""Drogon: from logs to volumes and to OPM Flow

Drogon is Equinor's synthetic field. Its faulted simulation grid and its nine wells, some of them
deviated, are in `fields/drogon`. The case file [drogon.toml](../examples/gallery/drogon.toml) puts
finer cells inside that grid. Two zones are rivers, from bundled models. The middle one is a
shoreface: Gaussian belts under patches of calcite, whose ranges are stated since so few wells
cannot show them. Porosity and permeability come from the logs. Each member draws its own contact, a
direction and a proportion.

```sh
lithogen run drogon.toml
lithogen volumes drogon.npz -o volumes.csv
lithogen upscale drogon.npz --to simgrid_with_region_zone_attr.roff --realization N -o P50.inc
flow P50.DATA --enable-tuning=true
```

`volumes` ranks the members by the oil that is connected to the four producers. The P90, P50 and
P10 members then go back onto the simulation grid, and OPM Flow floods each with water, by the deck
[drogon.DATA](../examples/gallery/drogon.DATA). The fluids and the wells' controls are made up. The
script prints Flow's pore volume beside that of the fine cells, which is the same but for the
slivers that the deck's `MINPV` removes. It needs `flow` on the PATH. Three years at fixed liquid
rates hardly tell the members apart, and do not put them in the order of their volumes.
"""

import csv
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import resfo
from _commands import command
from matplotlib.figure import Figure
from matplotlib.image import imread

import lithogen

WELLS = {f"55_33-A-{n}": f"P{n}" if n < 5 else f"I{n}" for n in range(1, 7)}

here, data = Path(__file__).resolve(), Path(os.environ["LITHOGEN_DATA"]).resolve()
out = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
count = f"-n {sys.argv[2]}" if len(sys.argv) > 2 else ""
out.mkdir(parents=True, exist_ok=True)
os.chdir(out)


def records(path, keyword):
    return [values for name, values in resfo.read(path) if name.strip() == keyword]


case = here.with_suffix(".toml").read_text().replace("DATA/", f"{data.as_posix()}/")
Path("drogon.toml").write_text(case)
command(f"run drogon.toml {count}")
command("volumes drogon.npz -o volumes.csv")

# The wells are open in every cell that their logs cross.
grid_file = data / "fields/drogon/simgrid_with_region_zone_attr.roff"
grid, ensemble = lithogen.read_grid(grid_file), lithogen.Ensemble.load("drogon.npz")
heads, completions = [], []
for well, name in WELLS.items():
    cells, inside = grid.locate(ensemble.wells.points[np.equal(ensemble.wells.names, well)])
    crossed = np.zeros(grid.shape, bool)
    crossed[*cells[inside].T] = True
    crossed = (np.argwhere(grid.file_order(crossed)) + 1).tolist()
    heads.append(f" {name} G {crossed[0][2]} {crossed[0][1]} 1* OIL /")
    completions += [f" {name} {i} {j} {k} {k} OPEN 2* 0.2 /" for k, j, i in crossed]
schedule = {"heads": "\n".join(heads), "completions": "\n".join(completions)}

figure = Figure((12, 7.6), layout="constrained")
panels = figure.subplot_mosaic("aaa;bcd", height_ratios=(1, 1.15))
members = csv.DictReader(Path("volumes.members.csv").read_text().splitlines())
for row in sorted((row for row in members if row["case"]), key=lambda row: row["case"]):
    name, number = row["case"].replace(" ", "_"), int(row["member"])
    to = shlex.quote(str(grid_file))
    command(f"upscale drogon.npz --to {to} --realization {number} -o {name}.inc")
    deck = here.with_suffix(".DATA").read_text()
    Path(f"{name}.DATA").write_text(deck.format(name=name, contact=row["contact"], **schedule))
    flow = ["flow", f"{name}.DATA", "--enable-tuning=true"]
    subprocess.run(flow, stdout=subprocess.DEVNULL, check=True)

    member = ensemble.member(number)
    fine = member.properties["porosity"][0]
    (coarse,) = records(f"{name}.INIT", "PORV")
    print(f"Pore volume: {(fine * ensemble.grid.volumes()).sum():,.0f} m3 in the fine cells,")
    print(f"             {coarse.sum(dtype=float):,.0f} m3 in OPM Flow")
    (keys,) = records(f"{name}.SMSPEC", "KEYWORDS")
    steps = np.transpose(records(f"{name}.UNSMRY", "PARAMS"))
    curves = {key.decode().strip(): values for key, values in zip(keys, steps, strict=True)}
    label = f"{row['case']}, member {number}"
    panels["d"].plot(curves["TIME"] / 365.25, curves["FOPT"] / 1e6, label=label)
    if "P50" in name:
        porosity = grid.file_order(coarse.reshape(grid.shape)) / grid.volumes().clip(1e-9)
        maps = {"b": (ensemble.grid, fine, -12), "c": (grid, porosity, -6)}

for key, title in (("b", "a fine layer"), ("c", "Flow's layer")):
    own, values, layer = maps[key]
    shown = np.ma.masked_where(~own.mask[layer], values[layer])
    image = panels[key].pcolormesh(*np.moveaxis(own.nodes(), -1, 0), shown, vmin=0, vmax=0.35)
    panels[key].set(title=f"P50's porosity in {title}", aspect=1)
    panels[key].axis("off")
figure.colorbar(image, ax=panels["c"], shrink=0.7)
panels["a"].imshow(imread("volumes.spread.png"))
panels["a"].axis("off")
panels["d"].set(title="Oil produced in OPM Flow, million m³", xlabel="Years")
panels["d"].legend(frameon=False)
figure.savefig("drogon.png", dpi=110)
