"""Small cases with property logs."""

import numpy as np
import pandas as pd

import lithogen

SIZE = (24, 20, 8)


def drilled(holes=14, seed=0, first=0):
    """Logs with one sample a cell. Permeability follows porosity within each facies."""
    rng = np.random.default_rng(seed)
    j, i = np.divmod(rng.permutation(SIZE[0] * SIZE[1])[:holes].repeat(SIZE[2]), SIZE[0])
    k, score = np.tile(np.arange(SIZE[2]), holes), rng.standard_normal(len(i))
    is_sand = rng.random(len(i) // 2).repeat(2) < 0.5
    logarithm = np.where(is_sand, 2.5, 0) + 0.3 * (0.8 * score + 0.6 * rng.standard_normal(len(i)))
    return pd.DataFrame(
        {
            "well": [f"W{first + row // SIZE[2]}" for row in range(len(i))],
            "x": i + 0.5,
            "y": j + 0.5,
            "elevation": k + 0.5,
            "facies": np.where(is_sand, "sand", "shale"),
            "PHIT": np.where(is_sand, 0.25, 0.08) + 0.015 * score,
            "KLOG": 10**logarithm,
        }
    )


def logged(wells, zone=(), **properties):
    """A case of one zone whose facies come from the wells."""
    return {
        "grid": {"size": SIZE},
        "wells": {"files": wells},
        "zones": {"Main": {"model": "gaussian", **dict(zone)}},
        "properties": properties or {"porosity": {"log": "PHIT"}, "permeability": {"log": "KLOG"}},
    }


def filled(size, wells=None, **properties):
    """A case of one facies."""
    case = {"grid": {"size": size}, "zones": {"Main": {"fill": "sand"}}, "properties": properties}
    return case if wells is None else case | {"wells": {"files": wells}}


def run(case, n=1, **keywords):
    return lithogen.run(case, n=n, note=lambda _: None, **keywords)


def cells_of(wells):
    return tuple(wells[axis].to_numpy().astype(int) for axis in ("elevation", "y", "x"))


def code(ensemble, name):
    return next(facies.code for facies in ensemble.legend if facies.name == name)


def said(ensemble):
    return " ".join([*ensemble.notes, *ensemble.warnings])
