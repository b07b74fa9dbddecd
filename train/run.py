"""A whole training run: from data to a model folder, new or resumed."""

import json
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch
from torch import nn

from lithogen._version import __version__
from lithogen.errors import TrainingError
from lithogen.models import WEIGHTS, GridLayout, Manifest, ModelFolder
from lithogen.networks.store import load_networks, weights_file
from lithogen.system.files import make_folder
from train.calibration import Calibrated, calibrate
from train.data import rims
from train.data.patches import patches_by_plane
from train.data.planes import TrainingData
from train.gan import checkpoint, loop, transfer
from train.gan.base import Gan, to_device
from train.gan.levelset import LevelSetGan
from train.gan.plan import Plan, plan
from train.gan.presets import Preset, Published
from train.gan.processes import Processes
from train.gan.published import PublishedGan
from train.starting import train_starter
from train.verdict import Verdict, draw_samples, judge

_GAN_SHARE = 0.7
"""Of a budget in minutes, where a learned start takes the rest."""
_LEAST_BATCHES, _MOST_BATCHES = 500, 8000
_PICTURE_CELLS, _CELLS_A_STEP, _LEAST_STEPS = 600_000, 10_000, 40
"""A short run is calibrated on fewer cells, but at its end as if it had taken so many steps."""
_FINAL_CELLS = {2: 8_000_000, 3: 40_000_000}
"""By the number of axes. A volume has few bodies for its cells, so its proportion is noisier."""


def train(
    data: TrainingData,
    presets: list[Preset | Published],
    source: ModelFolder | None,
    seed: int,
    budget: loop.Budget,
    folder: Path,
    processes: Processes,
    named: bool = False,
) -> None:
    """A new run takes the first of `presets`, and a resumed one whichever it began with.

    A legend whose facies the user has `named` keeps its order.
    """
    checksum, data = data.checksum(), data.without_small_gaps()
    if source:
        presets = [transfer.adapted(preset, source, data.axes) for preset in presets]
    shared = {"processes": processes.size} | ({"from": source.checksum} if source else {})
    if resumed := (folder / checkpoint.FILE).exists():
        record = checkpoint.read_record(folder)
        preset, sizes = _resumable(folder, record, presets, shared, checksum, seed)
    elif (folder / "manifest.json").exists():
        raise TrainingError(f"{folder} already holds a model. Train into another with -o.")
    else:
        preset, sizes = presets[0], plan(data, presets[0])
        record = checkpoint.Record(_settings(preset, sizes, shared), checksum, seed)

    if isinstance(preset, Preset) and preset.matching:
        data = _with_rims_first(data, named)
    patches = patches_by_plane(data, preset, sizes, seed)
    gan: Gan
    if isinstance(preset, Published):
        gan = PublishedGan(data, preset, patches, seed, processes)
    else:
        gan = LevelSetGan(data, preset, sizes, patches, seed, processes)
        if source and not resumed:
            gan.start_from(load_networks(source, fold=False))
    make_folder(folder)
    if resumed:
        checkpoint.restore(folder, gan, record)
        minutes = record.seconds / 60
        print(f"Resuming after {record.steps * gan.batch:,} images, {minutes:.1f} minutes.")

    def calibrated(cells: int, least: int = 0) -> tuple[Calibrated, Path]:
        result = calibrate(gan, data, min(cells, _CELLS_A_STEP * max(gan.steps, least)))
        picture = folder / "samples" / f"{gan.steps * gan.batch:08d}.png"
        draw_samples(picture, data, result.samples)
        return result, picture

    print(_introduction(data, gan, sizes), flush=True)
    started = isinstance(preset, Preset) and data.axes == 2 and not data.trend
    gan_budget = replace(budget, minutes=budget.minutes * (_GAN_SHARE if started else 1))
    loop.run(gan, record, gan_budget, folder, lambda: calibrated(_PICTURE_CELLS))
    if processes.rank:
        return

    result, picture = calibrated(_FINAL_CELLS[data.axes], _LEAST_STEPS)
    verdict = judge(data, result.samples)
    model = _write_model(folder, gan, data, result, record, verdict)
    batches = min(_MOST_BATCHES, gan.steps // 2)
    if started and batches >= _LEAST_BATCHES:
        _add_starter(model, batches, seed, processes.device)
    print(f"{verdict}\nSamples beside the training data: {picture}")
    if warning := verdict.warning():
        print(f"warning: {warning}", file=sys.stderr)


def _with_rims_first(data: TrainingData, named: bool) -> TrainingData:
    ordered = rims.reordered(data, rims.covering_order(data))
    if ordered is not data:
        codes = ", ".join(str(facies.code) for facies in ordered.facies)
        order = "Give --names in the order" if named else "The legend's order is"
        print(f"A thin facies lines another, and is learned best before it. {order} {codes}.")
    return data if named else ordered


def _introduction(data: TrainingData, gan: Gan, sizes: Plan) -> str:
    stride, crop = (" x ".join(map(str, s[::-1])) for s in (gan.layout.stride, sizes.crop))
    facts = [f"{data.axes}D", f"{len(data.facies)} facies" if data.facies else "continuous"]
    if data.trend:
        facts.append("the trend {name} from {low:g} to {high:g}".format(**data.trend))
    facts.append(f"crops of {crop}")
    if isinstance(gan.layout, GridLayout):
        facts.append(f"stride {stride}")
    count = gan.processes.size
    facts.append(f"on {gan.device.type}" + (f" in {count} processes" if count > 1 else ""))
    return f"Training on {data.source}: {', '.join(facts)}."


def _settings(preset: Preset | Published, sizes: Plan, shared: dict[str, Any]) -> dict[str, Any]:
    """As they read back from a checkpoint."""
    return dict(json.loads(json.dumps(preset.settings() | {"plan": asdict(sizes)} | shared)))


def _resumable(
    folder: Path,
    record: checkpoint.Record,
    presets: list[Preset | Published],
    shared: dict[str, Any],
    checksum: str,
    seed: int,
) -> tuple[Preset | Published, Plan]:
    """The preset and the plan of the folder's run. Raises TrainingError if it is another run."""
    planned = record.recipe["plan"]
    sizes = Plan(tuple(planned["scale"]), tuple(planned["crop"]), planned["scarce"])
    same = [preset for preset in presets if _settings(preset, sizes, shared) == record.recipe]
    checks = {
        "seed": record.seed == seed,
        "set of training data": record.data == checksum,
        "preset, width, starting model or number of processes": bool(same),
    }
    for what, agrees in checks.items():
        if not agrees:
            raise TrainingError(
                f"{folder} holds a run with a different {what}. Repeat that run's options to "
                "resume it, or train into another folder with -o."
            )
    return same[0], sizes


def _write_model(
    folder: Path,
    gan: Gan,
    data: TrainingData,
    result: Calibrated,
    record: checkpoint.Record,
    verdict: Verdict,
) -> ModelFolder:
    generator = gan.settings["generator"] | {"sharpness": result.sharpness}
    manifest = Manifest(
        name=folder.resolve().name,
        description=f"Trained on {data.source}",
        facies=data.facies,
        layout=gan.layout,
        bands=data.bands,
        levels=result.levels,
        trend=data.trend,
        networks=gan.settings | {"generator": generator},
        training={
            "lithogen": __version__,
            "images": record.steps * gan.batch,
            "minutes": round(record.seconds / 60, 1),
            "seed": record.seed,
            "recipe": record.recipe,
            "verdict": verdict.figures(),
        },
    )
    networks = nn.ModuleDict({"generator": result.generator, "critic": gan.critic()})
    return ModelFolder.write(folder, manifest, {WEIGHTS: weights_file(networks)})


def _add_starter(model: ModelFolder, batches: int, seed: int, device: torch.device) -> None:
    """The model is whole before this, so a run that is stopped here leaves one that works."""
    manifest, layout, started = model.manifest, model.manifest.layout, time.monotonic()
    assert isinstance(layout, GridLayout)
    generator = to_device(load_networks(model)["generator"], device)
    starter = train_starter(generator, layout, bool(manifest.bands), batches, seed)
    if not all(weights.isfinite().all() for weights in starter.parameters()):
        print("The learned start did not converge, so the model will search without one.")
        return
    networks = load_networks(model, fold=False)
    networks["starter"] = starter
    settings = {
        "kind": "starter",
        "latent_channels": layout.channels,
        "stride": layout.stride,
        "trim": layout.trim,
        "fields": layout.fields,
    }
    spent = {"batches": batches, "minutes": round((time.monotonic() - started) / 60, 1)}
    manifest = replace(
        manifest,
        networks={**manifest.networks, "starter": settings},
        training={**manifest.training, "starter": spent},
    )
    ModelFolder.write(model.path, manifest, {WEIGHTS: weights_file(networks)})
