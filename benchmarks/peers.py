"""The tools that geomodellers use today, run on the same wells: boitata, MPSlib and DeeSse."""

import importlib.util
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen import Wells

Maps = NDArray[np.bool_]


@dataclass(frozen=True)
class Snesim:
    """MPSlib's `mps_snesim_tree`, from the `scikit-mps` wheel."""

    template: int
    points: int
    multigrids: int

    def __call__(self, image: Maps, wells: Wells, size: int, each: int, processes: int) -> Maps:
        with ThreadPoolExecutor(processes) as pool:
            runs = pool.map(partial(self._run, image, wells, size, each), range(1, processes + 1))
            return np.concatenate(list(runs))

    def _run(self, image: Maps, wells: Wells, size: int, count: int, seed: int) -> Maps:
        side = f"{self.template} {self.template}"
        # The program reads these by their order, after each line's "#".
        settings = {
            "realizations": count, "seed": seed, "multigrids": self.multigrids,
            "least node count": 0, "points": self.points,
            "template x": side, "template y": side, "template z": "1 1",
            "nx": size, "ny": size, "nz": 1, "x0": 0, "y0": 0, "z0": 0, "dx": 1, "dy": 1, "dz": 1,
            "image": "image.dat", "output": ".", "random path": "1 4", "shuffle image": 1,
            "wells": "wells.dat", "well radius": 1, "categories": "0;1", "soft data": "none.dat",
            "threads": 1, "debug": -1, "mask": "none.dat", "entropy": 0, "estimation": 0,
        }  # fmt: skip
        rows = np.column_stack([np.floor(wells.points), np.zeros(len(wells)), wells.facies])
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            header = f"{image.shape[1]} {image.shape[0]} 1\n1\nfacies"
            np.savetxt(folder / "image.dat", image.ravel(), "%d", header=header, comments="")
            np.savetxt(folder / "wells.dat", rows, "%d", header="w\n4\nx\ny\nz\nf", comments="")
            (folder / "run.txt").write_text("".join(f"{k} # {v}\n" for k, v in settings.items()))
            subprocess.run([_program(), "run.txt"], cwd=folder, check=True, capture_output=True)
            maps = [np.loadtxt(path, skiprows=3) for path in sorted(folder.glob("*_sg_*.gslib"))]
        return np.reshape(maps, (count, size, size)) > 0.5


SNESIM_FAST = Snesim(template=5, points=24, multigrids=4)
SNESIM_CAREFUL = Snesim(template=7, points=49, multigrids=3)


@dataclass(frozen=True)
class Boitata:
    """A simulator of `boitata`, which uses every core, on a map or in a volume."""

    method: str
    settings: dict[str, Any]

    def __call__(
        self, image: NDArray[Any], wells: Wells, shape: tuple[int, ...], count: int
    ) -> NDArray[Any]:
        import boitata

        def grid(sides: tuple[int, ...]) -> Any:
            return boitata.BlockModel((0,) * len(sides), (1,) * len(sides), sides[::-1])

        training = grid(image.shape).with_column("facies", image.ravel().astype(float))
        simulator = getattr(boitata, self.method)(training, "facies", **self.settings)
        simulator = simulator.fit(wells.points, wells.facies.astype(float))
        drawn = simulator.simulate(grid(shape), n=count, keep=True).realizations
        return np.reshape(drawn, (count, *shape)).astype(np.int8)


BOITATA = {
    "boitata SNESIM": Boitata("SNESIM", {"template_size": 24}),
    "boitata quilting": Boitata("ImageQuilting", {}),
    "boitata SNESIM 12 points": Boitata("SNESIM", {"template_size": 12}),
    "boitata quilting patch 64": Boitata("ImageQuilting", {"patch_size": 64}),
    "boitata quilting patch 24": Boitata(
        "ImageQuilting", {"patch_size": 24, "overlap": 8, "n_best": 3}
    ),
}
"""Its example and its default, then each at its fastest, then its fewest dead ends on a map."""


def installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def deesse(image: Maps, wells: Wells, size: int, each: int, processes: int) -> Maps:
    """DeeSse from `geone`, with 24 neighbours and two pyramid levels."""
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        seeds = range(1, 1 + 1000 * processes, 1000)
        runs = pool.map(partial(deesse_run, image, wells, (size, size), each), seeds)
        return np.concatenate(list(runs)) > 0


def deesse_run(
    image: NDArray[Any], wells: Wells, shape: tuple[int, ...], count: int, seed: int
) -> NDArray[Any]:
    """On one thread, for a map or a volume. The pyramids leave thin beds as they are."""
    from geone import deesseinterface, img

    nx, ny, nz = (*shape[::-1], 1)[:3]
    rows = np.array([*[*wells.points.T, np.full(len(wells), 0.5)][:3], wells.facies])
    settings = deesseinterface.DeesseInput(
        nx=nx, ny=ny, nz=nz, nv=1, varname="facies",
        TI=img.Img(*(*image.shape[::-1], 1)[:3], nv=1, val=image.astype(float), varname="facies"),
        dataPointSet=img.PointSet(len(wells), 4, rows, ["x", "y", "z", "facies"]),
        distanceType="categorical", nneighboringNode=24, distanceThreshold=0.05,
        maxScanFraction=0.25,
        pyramidGeneralParameters=deesseinterface.PyramidGeneralParameters(
            npyramidLevel=2, kx=[2, 2], ky=[2, 2], kz=[0, 0]
        ),
        pyramidParameters=deesseinterface.PyramidParameters(
            nlevel=2, pyramidType="categorical_auto"
        ),
        npostProcessingPathMax=1, seed=seed, nrealization=count,
    )  # fmt: skip
    result = deesseinterface.deesseRun(settings, nthreads=1, verbose=0)
    return np.array([simulation.val.reshape(shape).astype(int) for simulation in result["sim"]])


def _program() -> Path:
    package = importlib.util.find_spec("mpslib")
    assert package and package.origin
    name = "mps_snesim_tree.exe" if sys.platform == "win32" else "mps_snesim_tree"
    return Path(package.origin).parent / "bin" / name
