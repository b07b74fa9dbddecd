"""Times on all cores for a field study: volumes, an azimuth, a long table and Drogon."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import workload

import lithogen

DROGON = Path(__file__).with_name("drogon.toml")


def seconds(model: lithogen.Model, wells: Any, size: tuple[int, ...], n: int, **more: Any) -> float:
    """For each realization."""
    started = time.perf_counter()
    model.condition(wells, size, n, **more)
    return (time.perf_counter() - started) / n


def volumes() -> dict[str, dict[str, float]]:
    rows = {}
    for name in ("channels3d", "fluvial3d", "turbidite3d"):
        model, rng = lithogen.load(name), np.random.default_rng(0)
        small, large = (64, 64, 64), (256, 256, 64)
        few, many = (
            workload.logs(model.sample(size, 1, 9).facies[0], count, rng)
            for size, count in ((small, 8), (large, 50))
        )
        seconds(model, few, small, 2)
        plain, drilled = seconds(model, None, small, 40), seconds(model, few, small, 12)
        rows[name] = {"64^3": plain, "with 8 wells": drilled, "times": drilled / plain}
        rows[name]["256 x 256 x 64, 50 wells"] = seconds(model, many, large, 2)
    return rows


def azimuths() -> dict[str, dict[str, float]]:
    """Each set of wells is drilled in a realization with its own azimuth."""
    rows = {}
    for name, size, n in (("fluvial", (128, 128), 40), ("fluvial3d", (64, 64, 32), 6)):
        model, rng = lithogen.load(name), np.random.default_rng(0)
        times = np.zeros((2, 2))
        for seed in range(3):
            for row, azimuth in zip(times, (None, 45), strict=True):
                truth = model.sample(size, 1, 50 + seed, azimuth=azimuth).facies[0]
                wells = (
                    workload.logs(truth, 8, rng)
                    if truth.ndim == 3
                    else workload.drill(truth > 0, 50, rng)
                )
                row += [
                    seconds(model, one, size, k, azimuth=azimuth)
                    for one, k in ((None, 3 * n), (wells, n))
                ]
        rows[name] = dict(zip(("no wells", "wells"), times[1] / times[0], strict=True))
    return rows


def commands() -> dict[str, dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        rng = np.random.default_rng(0)
        cells = rng.integers(8, size=(1_000_000, 2))
        table = np.column_stack([8 * cells + 0.1 + 0.8 * rng.random(cells.shape), cells[:, 1] % 2])
        np.savetxt(Path(folder, "w.csv"), table, "%.4f,%.4f,%d", header="x,y,facies", comments="")
        rows = {
            "a million rows": workload.command("condition w.csv --grid 64 64 -n 1 -o a.npz", folder)
        }
        if workload.DATA.is_dir():
            case = DROGON.read_text().replace("DATA/", f"{workload.DATA.as_posix()}/")
            Path(folder, "drogon.toml").write_text(case)
            for title, options in (
                ("100 realizations", ""),
                ("100, as ROFF alone", "-o all.roff"),
                ("one member as a job", "--realization 7 -o one.roff"),
            ):
                rows[f"Drogon, {title}"] = workload.command(f"run drogon.toml {options}", folder)
    return rows


def main() -> None:
    arguments = workload.parser(__doc__, "fields", image=False).parse_args()
    parts = {
        "seconds a realization": volumes,
        "azimuth 45, times the plain run": azimuths,
        "command": commands,
    }
    results = {}
    for title, measure in parts.items():
        results[title] = measure()
        workload.show(title, results[title])
    workload.save(arguments.output, results)


if __name__ == "__main__":
    main()
