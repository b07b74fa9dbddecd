"""Make the tutorial's invented field again, beside this script: its grids and its wells.

The grid is an anticline that one sloping fault cuts. The wells log a realization that is drawn
from case.toml with no wells. This needs the `reservoir` extra.
"""

import tomllib
from pathlib import Path

import numpy as np
import roffio
import xtgeo

import lithogen

HERE = Path(__file__).resolve().parent
PLAN = lithogen.Grid((40, 30), origin=(460_000, 5_930_000), cell=(50, 50), rotation=20)
ZONES = {"Upper": (8, 12), "Shale": (2, 4), "Lower": (12, 18)}  # Layers, and metres.
FAULT, THROW = 24, 14
VERTICAL = {"I1": (4, 6), "I2": (35, 24), "P1": (15, 14), "P2": (29, 9), "X1": (9, 25)}
SLANTED = {"P3": ((16, 20), (32, 20))}
"""The column that each well is in, or those at the two ends of its log."""
COARSE_SURFACES = [0, 8, 10, 16, 22]
"""Those of the fine grid's surfaces, from the top, that the coarse grid has too."""
DRILLED_LATER = {"P4": (22, 5)}


def make_grids(path: Path, coarse_path: Path) -> None:
    """xtgeo's arrays have i first, layer 0 on top, depths, and four depths at each node."""
    nx, ny = PLAN.size
    xy, (i, j) = PLAN.nodes().transpose(1, 0, 2), np.indices((nx + 1, ny + 1))
    top = 1600 + 30 * ((i - 18) / 20) ** 2 + 18 * ((j - 15) / 15) ** 2
    steps = [metres / layers for layers, metres in ZONES.values() for _ in range(layers)]
    depths = top[..., None] + np.cumsum([0, *steps]) * (0.85 + 0.3 * j / ny)[..., None]
    east = np.stack([i > FAULT, i >= FAULT] * 2, axis=-1)[:, :, None]
    nodes = depths[..., None] + THROW * east
    lean = np.exp(-(((i - FAULT) / 5) ** 2))[..., None] * (xy[1, 0] - xy[0, 0])
    ends = [np.dstack([xy + side * lean, np.full(i.shape, 1640 + 60 * side)]) for side in (-1, 1)]
    active = np.hypot((i - 19.5) / 24, (j - 14.5) / 19)[:-1, :-1, None] < np.ones(len(steps))
    pillars, nodes, active = np.dstack(ends), nodes.astype(np.float32), active.astype(np.int32)
    any_active = active.reshape(nx // 2, 2, ny // 2, 2, -1).max(axis=(1, 3))
    kept = COARSE_SURFACES
    coarse = pillars[::2, ::2], nodes[::2, ::2, kept], any_active[..., kept[:-1]]
    xtgeo.Grid(*map(np.ascontiguousarray, coarse)).to_file(coarse_path, "egrid")
    grid = xtgeo.Grid(pillars, nodes, active)
    grid.set_subgrids({name: layers for name, (layers, _) in ZONES.items()})
    grid.to_file(path)
    zone = grid.get_zoneprop_from_subgrids()
    zone.codes = dict(enumerate(ZONES, 1))
    geometry = roffio.read(path)
    zone.to_file(path, name="Zone")
    tags = geometry | {"parameter": roffio.read(path)["parameter"]}
    tags["parameter"]["codeNames"] = list(ZONES)
    # A node off the fault needs only one of its depths, which makes the file a third of the size.
    four = np.reshape(tags["zvalues"]["data"], (-1, 4))
    counts = np.where(np.ptp(four, axis=1) > 0, 4, 1).astype(np.uint8)
    tags["zvalues"] = {"splitEnz": counts.tobytes(), "data": four[np.arange(4) < counts[:, None]]}
    roffio.write(path, {name: tag for name, tag in tags.items() if name != "eof"})


def make_wells(path: Path, vertical: dict, slanted: dict) -> None:
    case = tomllib.loads((HERE / "case.toml").read_text())
    case |= {"grid": {"file": HERE / "grid.roff"}, "wells": {}}
    truth = lithogen.run(case, n=1, seed=2026, output=[])
    centres, names = truth.grid.centres(), {f.code: f.name for f in truth.legend}
    rows = ["well,x,y,tvdss,facies"]
    for well, (first, last) in ({k: (v, v) for k, v in vertical.items()} | slanted).items():
        start, end = centres[-1, first[1], first[0]], centres[0, last[1], last[0]]
        samples = np.linspace(start, end, 60 if first == last else 200).round(2)
        cells, inside = truth.grid.locate(samples)
        for (x, y, z), cell in zip(samples[inside], cells[inside], strict=True):
            rows.append(f"{well},{x:.1f},{y:.1f},{-z:.2f},{names[truth.facies[0][*cell]]}")
    path.write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    make_grids(HERE / "grid.roff", HERE / "coarse.EGRID")
    make_wells(HERE / "wells.csv", VERTICAL, SLANTED)
    make_wells(HERE / "new-well.csv", DRILLED_LATER, {})
