"""Realizations a second on 128 x 128 with 50 wells, beside other tools, with the quality of each.

`--volumes` does the same for a reservoir.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import peers
import reservoirs
import step
import workload
from numpy.typing import NDArray
from tqdm import trange
from workload import GRID, SIZE, Maps

import lithogen
from lithogen import Wells
from lithogen.models import open_folder
from lithogen.runtime import BACKENDS
from lithogen.runtime.backend import cores
from lithogen.statistics.topology import dead_ends
from train.data.fluvial import fluvial_image

MODEL, WELLS, WELL_SETS = "strebelle", 50, 6
USUAL_PEERS = ("boitata SNESIM", "boitata quilting")
"""Speeds are also given as multiples of the faster of these."""
_COMMAND_SETS = 3
_COMMAND_COUNT = 1000
_BOITATA_COUNT = 100
"""Enough that the search trees which it builds in each call hardly count."""
Row = dict[str, float]


def main() -> None:
    parser = workload.parser(__doc__, "throughput")
    parser.add_argument("--headline", action="store_true", help="only the commands and boitata")
    parser.add_argument("--volumes", action="store_true", help="fluvial3d beside boitata")
    arguments = parser.parse_args()
    if arguments.volumes:
        _volumes(arguments.output)
        return
    image = workload.training_image(arguments.image)
    if arguments.headline:
        _headline(image, arguments.output)
        return
    backends = list(_working_backends())
    rows = _race(dict(_contenders(image, backends)), image)
    workload.show(f"{MODEL}, {WELLS} wells", rows)
    steps = step.measure(open_folder(MODEL), [b for b in backends if b.endswith("cpu")], SIZE)
    workload.show("gradient step, one core", steps)
    shares = _host_shares(image)
    workload.show("one realization, one core", shares)
    commands = _commands(_wells(image, WELLS, 0))
    workload.show("command, from cold", commands)
    _plot(rows, arguments.output.with_suffix(".png"))
    workload.save(
        arguments.output, {"throughput": rows, "step": steps | shares, "commands": commands}
    )


def _headline(image: Maps, output: Path) -> None:
    model = lithogen.load(MODEL)
    ours = _Contender(lambda wells: model.condition(wells, GRID, 300).facies > 0, _COMMAND_SETS)
    rows = _race(_boitata(image) | {"default, in Python": ours}, image)
    rows |= _host_shares(image)
    workload.show(f"{MODEL}, {WELLS} wells", rows)
    workload.save(output, rows)


def _boitata(image: Maps) -> dict[str, "_Contender"]:
    def draw(tool: peers.Boitata, wells: Wells) -> Maps:
        return tool(image, wells, GRID.shape, _BOITATA_COUNT) > 0

    return {name: _Contender(partial(draw, t), _COMMAND_SETS) for name, t in peers.BOITATA.items()}


def _volumes(output: Path) -> None:
    """Wells in an object-based volume. boitata learns from another, larger one."""
    rng, shape = np.random.default_rng(15), reservoirs.SHAPE
    truth, image = (
        reservoirs.BUILDERS["fluvial3d"](rng, sides, reservoirs.NET_TO_GROSS)
        for sides in (shape, reservoirs.IMAGE)
    )
    wells, model = workload.logs(truth, reservoirs.WELLS, rng), lithogen.load("fluvial3d")

    def ends(volumes: NDArray[Any]) -> Row:
        layers = volumes.reshape(-1, *shape[1:]) > 0
        return {"dead ends a layer": float(np.mean([dead_ends(layer) for layer in layers]))}

    tools: dict[str, Callable[[], NDArray[Any]]] = {
        "fluvial3d": lambda: model.condition(wells, shape[::-1], 16 * cores()).facies
    }
    for name, tool in peers.BOITATA.items():
        tools[name] = partial(tool, image, wells, shape, cores())
    rows = {"the truth": ends(truth)}
    for name, draw in tools.items():
        started = time.perf_counter()
        volumes = draw()
        rows[name] = {"seconds each": (time.perf_counter() - started) / len(volumes)} | ends(
            volumes
        )
    workload.show(f"{' x '.join(map(str, shape[::-1]))}, {reservoirs.WELLS} wells", rows)
    workload.save(output, rows)


def _host_shares(image: Maps) -> dict[str, Row]:
    wells = _wells(image, WELLS, 0)
    return {
        f"one {MODEL}": step.host_share(MODEL, wells, batched=False),
        f"one {MODEL}, batched": step.host_share(MODEL, wells, batched=True),
        f"one {MODEL}, batched and played back": step.host_alone(MODEL, wells),
        "one fluvial": step.host_share("fluvial", _wells(_fluvial(0), WELLS, 0), batched=False),
    }


def _working_backends() -> Iterator[str]:
    for name in BACKENDS:
        try:
            lithogen.load(MODEL, name)
        except lithogen.BackendError:
            continue
        yield name


@dataclass
class _Contender:
    draw: Callable[[Wells], Maps]
    sets: int = WELL_SETS
    wells: int = WELLS
    first: Row = field(default_factory=dict)
    seconds: float = 0.0
    runs: list[tuple[Wells | None, Maps]] = field(default_factory=list)


def _race(contenders: dict[str, _Contender], image: Maps) -> dict[str, Row]:
    """All take each set of wells in turn, so that a drift in the machine's speed hits all alike."""
    commands = dict.fromkeys((MODEL, "fluvial"), 0.0)
    for number in trange(WELL_SETS, desc="Well sets", leave=False, disable=None):
        for one in contenders.values():
            if number < one.sets:
                wells, started = _wells(image, one.wells, number), time.perf_counter()
                one.runs.append((wells, one.draw(wells)))
                one.seconds += time.perf_counter() - started
        for model in commands if number < _COMMAND_SETS else ():
            commands[model] += _by_command(image, model, number)
    rows = {
        name: {"a second": sum(len(maps) for _, maps in one.runs) / one.seconds}
        | one.first
        | workload.quality(one.runs, image)
        for name, one in contenders.items()
    }
    count = _COMMAND_SETS * _COMMAND_COUNT
    rows |= {f"the command, {k}": {"a second": count / took} for k, took in commands.items()}
    if not (usual := [rows[name]["a second"] for name in USUAL_PEERS if name in rows]):
        return rows
    return {name: {"x boitata": row["a second"] / max(usual), **row} for name, row in rows.items()}


def _wells(image: Maps, count: int, number: int) -> Wells:
    return workload.drill(image, count, np.random.default_rng(number))


def _contenders(image: Maps, backends: list[str]) -> Iterator[tuple[str, _Contender]]:
    def ours(model: lithogen.Model, method: str, n: int, **more: int) -> _Contender:
        def draw(wells: Wells, n: int = n) -> Maps:
            return model.condition(wells, GRID, n, method=method).facies > 0

        contender = _Contender(draw, **more)  # type: ignore[arg-type]
        wells, started = _wells(image, contender.wells, 0), time.perf_counter()
        draw(wells, 1)
        contender.first["first, ms"] = 1e3 * (time.perf_counter() - started)
        return contender

    def peer(tool: Callable[..., Maps], each: int, sets: int) -> _Contender:
        return _Contender(lambda wells: tool(image, wells, SIZE, each, cores()), sets)

    for backend in backends:
        n = 20 if "torch" in backend else 100
        yield f"default, {backend}", ours(lithogen.load(MODEL, backend), "default", n)
    best = backends[0]
    yield f"default, 300 wells, {best}", ours(lithogen.load(MODEL), "default", 40, wells=300)
    for method in ("mcmc", "inpaint"):
        yield f"{method}, {best}", ours(lithogen.load(MODEL), method, cores(), sets=2)
    if peers.installed("torch"):
        # A short training, for the speed alone. `quality.py` trains it in full.
        with tempfile.TemporaryDirectory() as folder:
            model = workload.amortized(MODEL, _wells(image, WELLS, 0), GRID, 100, Path(folder))
            yield f"amortized, {best}", ours(model, "amortized", 300, sets=1)
    if peers.installed("boitata"):
        yield from _boitata(image).items()
    if peers.installed("mpslib"):
        yield "SNESIM fast", peer(peers.SNESIM_FAST, 10, WELL_SETS)
        yield "SNESIM careful", peer(peers.SNESIM_CAREFUL, 4, 1)
    else:
        print("MPSlib's SNESIM is left out: install scikit-mps.")
    if peers.installed("geone"):
        yield "DeeSse", peer(peers.deesse, 8, 1)


def _by_command(image: Maps, model: str, number: int) -> float:
    """The seconds of `lithogen condition`, from a cold start to its file."""
    wells = _wells(image if model == MODEL else _fluvial(number), WELLS, number)
    with tempfile.TemporaryDirectory() as folder:
        line = _condition(wells, model, folder)
        return workload.command(f"{line} {_COMMAND_COUNT}", folder)["seconds"]


def _fluvial(number: int) -> Maps:
    """Wells for the default model are drilled in its own kind of geology."""
    return fluvial_image(np.random.default_rng(number))


def _condition(wells: Wells, model: str, folder: str) -> str:
    """The command, less its number of realizations. It writes the wells into the folder."""
    table = np.column_stack([wells.points, wells.facies])
    np.savetxt(Path(folder, "w.csv"), table, "%g", ",", header="x,y,facies", comments="")
    return f"condition w.csv --grid {SIZE} {SIZE} --model {model} -o out.npz -n"


def _commands(wells: Wells) -> dict[str, Row]:
    with tempfile.TemporaryDirectory() as folder:
        condition = _condition(wells, MODEL, folder)
        lines = {"--help": "--help", "1 realization": f"{condition} 1"}
        rows = {
            name: min(
                (workload.command(line, folder) for _ in range(3)), key=lambda row: row["seconds"]
            )
            for name, line in lines.items()
        }
        return rows | {"1,000 realizations": workload.command(f"{condition} 1000", folder)}


def _plot(rows: dict[str, Row], path: Path) -> None:
    from matplotlib.figure import Figure

    names = sorted(rows, key=lambda name: rows[name]["a second"])
    colours = ["#0072B2" if "," in name else "#999999" for name in names]
    figure = Figure((10, 4), layout="constrained")
    speed, quality = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    for axes, column in ((speed, "a second"), (quality, "dead ends")):
        bars = axes.barh(names, [rows[name].get(column, np.nan) for name in names], color=colours)
        axes.bar_label(bars, fmt="%.3g", padding=3)
        axes.spines[["top", "right"]].set_visible(False)
    speed.set(xscale="log", xlabel="realizations a second")
    quality.set(xlabel="dead ends a realization")
    figure.suptitle(f"{SIZE} x {SIZE}, {WELLS} wells. {workload.machine()}", fontsize=10)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
