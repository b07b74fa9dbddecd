"""`lithogen fit` with its defaults at blind holes: on public boreholes, and on known geologies.

boreholes   the Brier score beside kriging's, with two facies and with all
known       Kasted and object-based truths, beside the right bundled model by itself
specks      whether wells lie in small bodies more often than other cells do
juda        which of three images made the wells
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import workload
from numpy.typing import NDArray
from scipy import ndimage

import lithogen
from lithogen.fitting.keys import summary
from lithogen.statistics.topology import dead_ends

Rows = dict[str, dict[str, float]]
Case = dict[str, Any]
FIELDS = workload.DATA / "fields"
SMALL_BODY = 5
"""Cells, in map view."""
_MOST_LAYERS = 100
"""Dead ends are counted in so many maps or layers of an ensemble."""
_SCOTT_TEXTURES = {name: name for name in ("clay", "sand", "gravel", "rock")}


def quiet(message: str) -> None:
    """Drop a note."""


def borehole_cases() -> dict[str, Case]:
    """The public sets with no zones, each with two facies and with all."""
    ccg = {"files": FIELDS / "ccg/reservoir_data.dat", "bad_rows": "trim"}
    scott = {"files": FIELDS / "scott/drillers_logs.csv", "columns": {"facies": "Texture"}}
    scott |= {"datum": 0, "bad_rows": "trim", "skip_outside": True}
    sets: dict[str, tuple[Case, Case, Case, Case]] = {
        "ccg": (
            {"size": [62, 69, 36], "origin": [104, 1192, 315], "cell": [16, 16, 2]},
            ccg,
            {"1": 1, "*": 0},
            {},
        ),
        "scott": (
            {"size": [49, 96, 24], "origin": [-249_000, 369_500, -48], "cell": [400, 400, 2]},
            scott,
            {"sand": "coarse", "gravel": "coarse", "unknown": "skip", "*": "fine"},
            _SCOTT_TEXTURES | {"unknown": "skip", "*": "other"},
        ),
        "roussillon": (
            {"size": [66, 56, 45], "origin": [664_400, 6_156_000, -270], "cell": [600, 600, 6]},
            {"files": FIELDS / "roussillon/hd_merge.csv"},
            {"0": 0, "*": 1},
            {},
        ),
    }
    return {
        f"{name}, {title}": {"grid": grid, "wells": wells | {"facies": mapping}}
        for name, (grid, wells, *mappings) in sets.items()
        for title, mapping in zip(("two facies", "all facies"), mappings, strict=True)
    }


def boreholes(n: int, seed: int) -> Rows:
    rows = {}
    for name, gaps in borehole_cases().items():
        started = time.process_time()
        case = lithogen.fit(gaps, note=quiet)
        seconds = time.process_time() - started
        scores = lithogen.validate(case, n=n, seed=seed, note=quiet)
        rows[name] = {method: score.value for method, score in scores.brier.items()} | {
            "above kriging %": 100 * scores.above_kriging.value / scores.brier["kriging"].value,
            "its error": 100 * scores.above_kriging.error / scores.brier["kriging"].value,
            "error over variance": scores.error_over_variance.value,
            "sure and wrong %": 100 * scores.sure_and_wrong / max(scores.sure, 1),
            "fit, CPU s": seconds,
        }
        print(f"{name}: {summary(case['zones']['Main'])}", rows[name], flush=True)
    return rows


def specks(n: int, seed: int) -> Rows:
    """Compare the wells' cells with those of a fifth of the holes, which the run has not seen.

    At those holes, also count the contacts between layers, in the realizations and in the logs.
    """
    rows = {}
    for name, gaps in borehole_cases().items():
        plain = gaps | {"zones": {"Main": {"model": "gaussian"}}}
        wells = lithogen.run(plain, n=1, note=quiet).wells
        assert wells is not None
        grid = lithogen.Grid(**gaps["grid"])
        cells = grid.locate(wells.points)[0]
        hole = np.unique(cells[:, 1:], axis=0, return_inverse=True)[1].ravel()
        is_blind = np.random.default_rng(seed).permutation(hole.max() + 1)[hole] % 5 == 0
        known = pd.DataFrame(wells.points[~is_blind], columns=["x", "y", "elevation"])
        known["facies"] = wells.observed["facies"][~is_blind]
        case = lithogen.fit(known, grid, fill=False, note=quiet)
        volumes = lithogen.run(case, n=max(2, n // 10), seed=seed, note=quiet).facies
        small = np.array([in_small_bodies(volume)[*cells.T] for volume in volumes])
        at_wells, at_blind = small[:, ~is_blind].mean(), small[:, is_blind].mean()
        rows[name] = {"at wells %": 100 * at_wells, "at blind holes %": 100 * at_blind}
        rows[name]["times"] = at_wells / at_blind
        logs = np.full(grid.shape, np.nan)
        logs[*cells[is_blind].T] = wells.observed["facies"][is_blind]
        steps = np.diff(logs, axis=0)
        pairs = np.isfinite(steps)
        drawn = np.mean([np.diff(volume, axis=0)[pairs] != 0 for volume in volumes])
        rows[name]["contacts over the logs'"] = drawn / np.mean(steps[pairs] != 0)
    return rows


def in_small_bodies(volume: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark the cells whose body, within their own layer, is small."""
    within_layers, found = np.zeros((3, 3, 3), bool), np.zeros(volume.shape, bool)
    within_layers[1] = True
    for code in np.unique(volume):
        bodies = ndimage.label(volume == code, within_layers)[0]
        found |= (bodies > 0) & (np.bincount(bodies.ravel())[bodies] <= SMALL_BODY)
    return found


def known(n: int, seed: int) -> Rows:
    """The bundled model is given the truth's own direction and size, which `fit` has to find."""
    rows = {"Kasted": kasted(n, seed)}
    for model, size, count, repeats in (
        ("fluvial", (128, 128), 100, 8),
        ("fluvial3d", (64, 64, 24), 30, 3),
        ("turbidite3d", (64, 64, 24), 30, 3),
    ):
        rng, legend, found = np.random.default_rng(seed), lithogen.load(model).legend, []
        for repeat in range(repeats):
            truth = object_truth(model, size, rng)
            if truth.ndim == 2:
                wells = workload.drill(truth, count, rng)
            else:
                wells = workload.logs(truth, count, rng)
            fitted = lithogen.fit(wells, size, note=quiet)
            print(f"{model}: {summary(fitted['zones']['Main'])}", flush=True)
            ours = lithogen.run(fitted, n=n, seed=repeat, note=quiet).facies
            theirs = lithogen.load(model).condition(wells, size, n, repeat, note=quiet).facies
            found.append([scored(one, truth, len(legend)) for one in (ours, theirs)])
        (brier, ends), (alone, own_ends) = np.mean(found, axis=0)
        rows[f"{model}'s objects"] = {"fit": brier, "the model alone": alone}
        rows[f"{model}'s objects"] |= {"dead ends": ends, "dead ends, alone": own_ends}
    return rows


def object_truth(model: str, size: tuple[int, ...], rng: np.random.Generator) -> NDArray[Any]:
    """Draw a geology by the rules that a bundled model was trained on."""
    from train.data import fluvial, reservoirs

    if model == "fluvial":
        return fluvial.fluvial_image(rng)
    draw = reservoirs.fluvial_volume if model == "fluvial3d" else reservoirs.turbidite_volume
    return draw(rng, size[::-1], 0.35)


def scored(ensemble: NDArray[Any], truth: NDArray[Any], count: int) -> tuple[float, float]:
    """Return the Brier score over all cells, and the last facies' dead ends in a layer."""
    shares = np.array([(ensemble == code).mean(axis=0) for code in range(count)])
    errors = np.square(shares - [truth == code for code in range(count)])
    errors -= shares * (1 - shares) / (len(ensemble) - 1)
    layers = (ensemble == count - 1).reshape(-1, *truth.shape[-2:])[:_MOST_LAYERS]
    return float(errors.sum(axis=0).mean() / 2), float(np.mean([dead_ends(one) for one in layers]))


def kasted(n: int, seed: int) -> dict[str, float]:
    path = workload.DATA / "wells/kasted_hard_well.dat"
    grid = lithogen.Grid.around(lithogen.read_wells(path, note=quiet).points)
    case = lithogen.fit(path, grid, note=quiet)
    print(f"Kasted: {summary(case['zones']['Main'])}", flush=True)
    alone = {"grid": case["grid"], "wells": case["wells"], "zones": {"Main": {"model": "fluvial"}}}
    ours, theirs = (lithogen.validate(one, n=n, seed=seed, note=quiet) for one in (case, alone))
    row = {"fit": ours.brier["lithogen"].value, "the model alone": theirs.brier["lithogen"].value}
    for title, one in (("dead ends", case), ("dead ends, alone", alone)):
        maps = lithogen.run(one, n=n, seed=seed, note=quiet).facies
        row[title] = float(np.mean([dead_ends(cells == 1) for cells in maps]))
    return row | {"kriging": ours.brier["kriging"].value}


def juda(n: int, seed: int) -> Rows:
    folder, rows = workload.DATA / "juda", {}
    images = [folder / f"{name}.gslib" for name in "ABC"]
    # The authors' test takes the images as they lie.
    zones = {"everything open": {}, "direction and size given": {"azimuth": 90, "scale": 1}}
    for title, zone in zones.items():
        started, right = time.process_time(), 0
        samples = sorted(folder.glob("sample_*.gslib"))
        for path in samples:
            gaps = {"grid": {"size": [100, 100]}, "wells": {"files": path}, "zones": {"A": zone}}
            best = lithogen.fit(gaps, models=images, note=quiet).ranking["A"][0]
            right += best.endswith(f"{path.name.split('_')[1]}.gslib")
        rows[title] = {"right": right, "of": len(samples), "CPU s": time.process_time() - started}
    return rows


def main() -> None:
    parts: dict[str, Callable[[int, int], Rows]] = {
        part.__name__: part for part in (boreholes, known, specks, juda)
    }
    parser = workload.parser(__doc__, "blind_wells", image=False)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("-n", type=int, default=20, help="realizations a fold (default: 20)")
    parser.add_argument("--seed", type=int, default=0)
    arguments, results = parser.parse_args(), {}
    for name in arguments.parts or parts:
        results[name] = parts[name](arguments.n, arguments.seed)
        workload.show(name, results[name])
    workload.save(arguments.output, results)


if __name__ == "__main__":
    main()
