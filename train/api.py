"""`lithogen.train`: from training images to a model."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from export.api import export as export_graphs
from lithogen.errors import InputError, ModelError
from lithogen.messages import Caution, Note
from lithogen.model import Model, load
from lithogen.models import ModelFolder, open_folder
from train import run
from train.data import images as files
from train.data import objects as object_models
from train.data.planes import PLANES, TrainingData
from train.data.reading import Given, Reading
from train.gan.hardware import joined
from train.gan.loop import Budget
from train.gan.plan import suits_layers
from train.gan.presets import MINUTES, OBJECTS, PRESETS, Preset, Published

_MOST_WIDTH = 8
"""The limit on `width`. Memory and time grow with its square."""


def train(
    image: Given | Sequence[Given] | None = None,
    minutes: float | None = None,
    out: str | Path | None = None,
    *,
    sections: Mapping[str, Given | Sequence[Given]] | None = None,
    objects: str | None = None,
    trend: Given | None = None,
    start_from: str | Path | None = None,
    names: Mapping[int, str] | None = None,
    image_size: Sequence[int] | None = None,
    variable: str | None = None,
    window: Sequence[int] | None = None,
    missing: Sequence[float] | None = None,
    continuous: bool = False,
    mirror: bool = False,
    preset: str | None = None,
    width: float = 1.0,
    images: float | None = None,
    seed: int = 0,
    threads: int = 0,
    export: bool = True,
    note: Callable[[str], None] = print,
) -> Model:
    """Learn a geology, write it as an exported model folder, and load it.

    The same call resumes a stopped run, and a larger budget trains it further. The run prints its
    measures as it goes, and then a verdict. Under ``torchrun`` only the first process returns.

    Parameters
    ----------
    image : path, array, or a list of them
        Training images or folders of them. An array is shaped (ny, nx) or (nz, ny, nx), with row
        and layer 0 the lowest. NaN and masked cells have no data.
    minutes : float, optional
        The budget in time, which is used in full. With neither this nor `images`, the run ends
        once its verdict has been good and steady, or else after 20 minutes.
    out : str or Path, optional
        The model folder. By default it is ``runs/NAME``, after the data.
    sections : dict, optional
        In place of `image`, 2D sections of a 3D geology by their plane: "xy", "xz" or "yz".
    objects : str, optional
        In place of `image`, one of lithogen's object-based models: "fluvial", "channels3d",
        "fluvial3d", "turbidite3d", "braided3d", "meander3d", "delta3d" or "valleys3d". With no
        data it is the first.
    trend : str, path or array, optional
        A variable of the image's file, or a raster of its size, that says where each style lies.
    start_from : str or Path, optional
        A model folder or a bundled model, whose weights are the starting point. With neither this
        nor `preset`, a bundled model is taken if one is much like the image.
    names : dict, optional
        The name of each facies code. Named facies come last in the legend, in this order.
    image_size : sequence of int, optional
        (nx, ny[, nz]), for a file that states no size.
    variable : str, optional
        Which of the file's variables or bands to learn.
    window : sequence of int, optional
        (x0, x1, y0, y1[, z0, z1]): learn only the cells from x0 up to x1, and so on.
    missing : sequence of float, optional
        The image's no-data codes. By default the usual ones are recognized.
    continuous : bool
        Take even a few different values as a continuous variable.
    mirror : bool
        Learn from the mirror images in x and y too.
    preset : str, optional
        A named set-up. By default it is "map" in 2D, and "layered" or "volume" in 3D.
    width : float
        A factor on the number of channels in the networks.
    images : int, optional
        The budget in training crops, which makes a run repeatable.
    seed : int
    threads : int
        CPU threads. 0 takes all.
    export : bool
        Add the ONNX graphs, as `lithogen.export` does. Without them the model runs on torch.
    note : callable
        Is given each remark on how the data were understood, and each warning.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the data cannot be learned from, or the options contradict each other.
    TrainingError
        If `out` holds another run, or the training diverges.

    Examples
    --------
    >>> image = lithogen.load("strebelle").sample((120, 120), 1).facies[0]
    >>> quick = {"images": 16, "width": 0.25, "export": False}
    >>> model = lithogen.train(image, out="runs/mine", **quick)  # doctest: +ELLIPSIS
    Training on ...
    >>> model.sample((64, 32), 2).facies.shape
    (2, 32, 64)
    """
    budget = _budget(minutes, images)
    if not 0 < width <= _MOST_WIDTH:
        raise InputError(f"`width` is a factor, such as 0.25 or 2. Give up to {_MOST_WIDTH}.")
    if preset is not None and preset not in PRESETS:
        raise InputError(f"There is no preset {preset!r}. Choose one of {', '.join(PRESETS)}.")
    if sum(data is not None for data in (image, sections, objects)) > 1:
        raise InputError("Give one of `image`, `sections` and `objects`.")
    if start_from is not None and (preset or width != 1):
        raise InputError("`start_from` decides the networks' sizes. Drop `preset` and `width`.")
    if len({name.casefold() for name in (names or {}).values()}) < len(names or {}):
        raise InputError("`names` gives two facies one name. Give each its own.")
    source = None if start_from is None else open_folder(start_from)
    given = {
        "size": image_size,
        "variable": variable,
        "window": window,
        "names": names or None,
        "missing": missing,
        "trend": trend,
        "continuous": continuous or None,
        "mirror": mirror or None,
    }
    reading: dict[str, Any] = {name: value for name, value in given.items() if value is not None}

    with joined(threads) as processes:
        if image is not None or sections is not None:
            name, data = _read(image, sections, Reading(**reading, note=note))
        elif reading:
            keyword = next(iter(reading)).replace("size", "image_size")
            raise InputError(f"`{keyword}` has no effect without `image` or `sections`. Drop it.")
        else:
            solid = preset in ("diagan", "volume", "layered")
            name = objects or ("channels3d" if solid else "fluvial")
            data = _object_based(name, seed)
        presets = _presets(preset, data, source, name == "fluvial" and image is None)
        folder = Path("runs", name) if out is None else Path(out).expanduser()
        widened = [one.widened(width) for one in presets]
        is_free = source is None and preset is None and not (data.trend or data.volume_trends)
        asked = run.Run(
            folder,
            widened,
            source,
            chooses_source=is_free,
            seed=seed,
            budget=budget,
            keeps_order=bool(names),
            note=note,
        )
        run.train(data, asked, processes)
    if not processes.is_first:
        raise SystemExit(0)
    if export:
        _export(folder, note)
    return load(folder)


def _export(folder: Path, note: Note) -> None:
    """Export a model that has just been trained. It is worth keeping even if that fails."""

    def warnings_only(message: str) -> None:
        if isinstance(message, Caution):
            note(message)

    print("Exporting the model.", flush=True)
    try:
        export_graphs(folder, note=warnings_only)
    except ModelError as error:
        note(Caution(f"The model could not be exported. {error}", "It runs on torch as it is."))


def _budget(minutes: float | None, images: float | None) -> Budget:
    for name, limit in {"minutes": minutes, "images": images}.items():
        if limit is not None and not 0 < limit < math.inf:
            raise InputError(f"`{name}` is {limit}. Give a number above zero.")
    if minutes is None and images is None:
        return Budget(MINUTES, ends_when_good=True)
    return Budget(minutes or math.inf, images or math.inf)


def _read(
    image: Given | Sequence[Given] | None,
    sections: Mapping[str, Given | Sequence[Given]] | None,
    reading: Reading,
) -> tuple[str, TrainingData]:
    """Read the data, and return them with a name for the run."""
    if image is not None:
        sources = _listed(image)
        data = files.from_images(sources, reading)
    elif not sections or not sections.keys() <= PLANES.keys():
        raise InputError("`sections` takes images by their plane, which is 'xy', 'xz' or 'yz'.")
    else:
        sources = _listed(next(iter(sections.values())))
        data = files.from_sections({p: _listed(some) for p, some in sections.items()}, reading)
    return sources[0].resolve().stem if isinstance(sources[0], Path) else "image", data


def _listed(given: Given | Sequence[Given]) -> list[Any]:
    """Make a list of paths and arrays from one or several of them."""
    several: Any = [given] if isinstance(given, str | os.PathLike | np.ndarray) else list(given)
    if not several or not all(isinstance(one, str | os.PathLike | np.ndarray) for one in several):
        raise InputError("Give a training image as a path or a NumPy array, or a list of them.")
    return [one if isinstance(one, np.ndarray) else Path(one).expanduser() for one in several]


def _object_based(name: str, seed: int) -> TrainingData:
    if name not in OBJECTS:
        raise InputError(f"There are no objects {name!r}. Choose one of {', '.join(OBJECTS)}.")
    return object_models.training_data(name, seed)


def _presets(
    name: str | None, data: TrainingData, source: ModelFolder | None, plentiful: bool
) -> list[Preset | Published]:
    """List the preset to start with, then others that a resumed run may have been started with."""
    if name:
        if isinstance(PRESETS[name], Published) and (data.trend or data.volume_trends):
            raise InputError(f"The {name} preset cannot learn a trend. Leave out `preset`.")
        return [PRESETS[name]]
    if data.axes == 2:
        return [PRESETS["wide"]] if plentiful else [PRESETS["map"], PRESETS["lean"]]
    if source and not source.manifest.networks.get("generator", {}).get("layered"):
        return [PRESETS["volume"]]
    both = [PRESETS["layered"], PRESETS["volume"]]
    return both if source or data.volume_trends or suits_layers(data) else both[::-1]
