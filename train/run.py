"""A whole training run, new or resumed: from the data to a model folder.

It plans the sizes, makes the targets, trains the GAN, calibrates its generator, judges it and
writes it. A model of maps then gets its learned start.
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from torch import nn

from lithogen._version import __version__
from lithogen.errors import TrainingError
from lithogen.messages import Note, Understood
from lithogen.models import WEIGHTS, GridLayout, Manifest, ModelFolder
from lithogen.models.targets import Targets
from lithogen.networks.store import load_networks, weights_file
from lithogen.system.files import make_folder
from train.calibration import Calibrated, calibrate
from train.data import rims
from train.data.patches import has_whole_volumes, patches_by_plane
from train.data.planes import TrainingData
from train.gan import checkpoint, loop, transfer
from train.gan.base import Gan
from train.gan.hardware import Processes
from train.gan.levelset import LevelSetGan
from train.gan.plan import Plan, plan
from train.gan.presets import Preset, Published
from train.gan.published import PublishedGan
from train.starting import add_starter
from train.verdict import Judge, Verdict, draw_samples

_GAN_SHARE = 0.7
"""The GAN's share of a budget in minutes, where a learned start takes the rest."""
_LEAST_STARTER_BATCHES = 500
"""The start gets a batch for every two of the GAN's steps, and is skipped with fewer than this."""
_MOST_STARTER_BATCHES = 8000
"""The limit on those batches, however long the GAN trains."""
_FINAL_CELLS = {2: 8_000_000, 3: 40_000_000}
"""The cells that calibrate and judge a model, by its axes. Volumes have few bodies a cell."""
_REVIEW_CELLS = {2: 1_500_000, 3: 15_000_000}
"""The same for a review in the course of a run."""
_TRIAL_CELLS = {2: 500_000, 3: 3_000_000}
"""The same for a bundled model that is tried as a start."""
_NEAR = 0.3
"""A model is a start if its variogram gap is under this. From further off it is no help."""
_CELLS_A_STEP = 10_000
"""A short run is calibrated on only so many cells for each of its steps, to keep it short."""
_LEAST_STEPS = 40
"""A run is calibrated as if it had taken at least so many steps."""


@dataclass(frozen=True)
class Run:
    """What the user asks of a run, besides its data."""

    folder: Path
    presets: list[Preset | Published]
    """A new run takes the first, and a resumed one whichever it began with."""
    source: ModelFolder | None
    """The model whose weights are the starting point."""
    chooses_source: bool
    """Whether, with no `source`, it may start from a bundled model."""
    seed: int
    budget: loop.Budget
    keeps_order: bool
    """Whether the user has chosen the legend's order, by naming the facies."""
    note: Note


def train(data: TrainingData, run: Run, processes: Processes) -> None:
    """Train on the data, and write the model into the run's folder."""
    checksum, data = data.checksum(), data.without_small_gaps()
    resumed = (run.folder / checkpoint.FILE).exists()
    preset, sizes, record = _set_up(data, checksum, run, processes, resumed)
    if isinstance(preset, Preset) and preset.matching:
        data = _with_rims_first(data, run)

    targets = Targets.of(record.recipe, data.fields, data.bands, has_whole_volumes(data))
    patches = patches_by_plane(data, targets, sizes, run.seed)
    judge = Judge(data)
    gan: Gan
    if isinstance(preset, Published):
        gan = PublishedGan(data, preset, patches, run.seed, processes)
    else:
        gan = LevelSetGan(data, preset, sizes, patches, run.seed, processes)
        if run.source and not resumed:
            gan.start_from(load_networks(run.source, fold=False))
        elif run.chooses_source and not resumed:
            trial = LevelSetGan(data, preset, sizes, patches, run.seed, processes)
            if alike := _most_alike(trial, transfer.kindred(preset, data), data, judge):
                record.started_from, networks = alike
                gan.start_from(networks)
    make_folder(run.folder)
    if resumed:
        checkpoint.restore(run.folder, gan, record)
        print(f"Resuming after {gan.images:,} images, {record.seconds / 60:.1f} minutes.")
    print(_introduction(data, gan, sizes), flush=True)

    if record.started_from:
        print(
            f"It starts from the bundled model {record.started_from}, which is much like the data."
        )

    def reviewed(is_final: bool) -> tuple[Calibrated, Verdict]:
        cells = (_FINAL_CELLS if is_final else _REVIEW_CELLS)[data.axes]
        cells = min(cells, _CELLS_A_STEP * max(gan.steps, _LEAST_STEPS))
        result = calibrate(gan, data, cells, fresh=is_final)
        draw_samples(_picture(run.folder, gan), data, result.samples)
        return result, judge(result.samples)

    learns_start = isinstance(preset, Preset) and data.axes == 2 and not data.trend
    budget = run.budget
    if learns_start:
        budget = replace(budget, minutes=_GAN_SHARE * budget.minutes)
    loop.run(gan, record, budget, run.folder, lambda: reviewed(is_final=False)[1])
    if not processes.is_first:
        return

    result, verdict = reviewed(is_final=True)
    model = _write_model(run.folder, gan, data, result, record, verdict)
    batches = min(_MOST_STARTER_BATCHES, gan.steps // 2)
    if learns_start and batches >= _LEAST_STARTER_BATCHES:
        add_starter(model, batches, run.seed, processes.device, run.note)
    print(f"{verdict}\nSamples beside the training data: {_picture(run.folder, gan)}")
    if warning := verdict.warning():
        run.note(warning)


def _most_alike(
    trial: LevelSetGan, models: list[ModelFolder], data: TrainingData, judge: Judge
) -> tuple[str, nn.ModuleDict] | None:
    """Choose the model that draws most like the data, if any comes near, with its networks.

    Each is tried in the `trial` networks, so at the data's own scale, along x and along y.
    """
    chosen, least = None, _NEAR
    for model in models:
        along_x = load_networks(model, fold=False)
        for networks in (along_x, transfer.transposed(along_x)):
            trial.start_from(networks)
            verdict = judge(calibrate(trial, data, _TRIAL_CELLS[data.axes], fresh=False).samples)
            (gap,) = trial.processes.mean([verdict.figures()["variogram"]])
            if gap < least:
                chosen, least = (model.manifest.name, networks), gap
    return chosen


def _picture(folder: Path, gan: Gan) -> Path:
    return folder / "samples" / f"{gan.images:08d}.png"


def _set_up(
    data: TrainingData, checksum: str, run: Run, processes: Processes, resumed: bool
) -> tuple[Preset | Published, Plan, checkpoint.Record]:
    """Plan a new run, or find the folder's own. Raises TrainingError if that is another run."""
    presets = run.presets
    shared: dict[str, Any] = {"processes": processes.size}
    if run.source:
        presets = [transfer.adapted(preset, run.source, data.axes) for preset in presets]
        shared["from"] = run.source.checksum

    def recipe(preset: Preset | Published, sizes: Plan) -> dict[str, Any]:
        """Return the settings as they read back from a checkpoint."""
        return json.loads(json.dumps(preset.settings() | {"plan": asdict(sizes)} | shared))

    if not resumed:
        refuse_other_model(run.folder)
        sizes = plan(data, presets[0])
        return presets[0], sizes, checkpoint.Record(recipe(presets[0], sizes), checksum, run.seed)

    record = checkpoint.read_record(run.folder)
    planned = record.recipe["plan"]
    sizes = Plan(tuple(planned["scale"]), tuple(planned["crop"]), planned["scarce"])
    earlier = [one.as_first_released() for one in presets if isinstance(one, Preset)]
    same = [preset for preset in (*presets, *earlier) if recipe(preset, sizes) == record.recipe]
    checks = {
        "seed": record.seed == run.seed,
        "set of training data": record.data == checksum,
        "preset, width, starting model or number of processes": bool(same),
    }
    for what, agrees in checks.items():
        if not agrees:
            raise TrainingError(
                f"{run.folder} holds a run with a different {what}. Repeat that run's options to "
                "resume it, or give another folder as `out`."
            )
    return same[0], sizes, record


def refuse_other_model(folder: Path) -> None:
    """Raise TrainingError if a new run would overwrite a model."""
    if (folder / "manifest.json").exists():
        raise TrainingError(f"{folder} already holds a model. Give another folder as `out`.")


def _with_rims_first(data: TrainingData, run: Run) -> TrainingData:
    """Put each thin facies before the one that it lines, or advise that if the order is kept."""
    order = rims.covering_order(data)
    if order == sorted(order):
        return data
    codes = ", ".join(str(data.facies[at].code) for at in order)
    reason = "A thin facies lines another, and is learned best before it."
    if run.keeps_order:
        run.note(Understood(f"{reason} Give `names` in the order {codes}.", "Facies"))
        return data
    run.note(Understood(f"{reason} The legend's order is {codes}.", "Facies"))
    return rims.reordered(data, order)


def _introduction(data: TrainingData, gan: Gan, sizes: Plan) -> str:
    """Say in one line what is about to be trained, and on what."""
    stride, crop = (" x ".join(map(str, s[::-1])) for s in (gan.layout.stride, sizes.crop))
    facts = [f"{data.axes}D", f"{len(data.facies)} facies" if data.facies else "continuous"]
    if data.trend:
        facts.append("the trend {name} from {low:g} to {high:g}".format(**data.trend))
    facts.append(f"crops of {crop}")
    if isinstance(gan.layout, GridLayout):
        facts.append(f"stride {stride}")
    facts.append(f"on {gan.device.type}")
    if gan.processes.size > 1:
        facts[-1] += f" in {gan.processes.size} processes"
    return f"Training on {data.source}: {', '.join(facts)}."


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
        learned_range=bool(data.volume_trends) and data.trend is None,
        networks=gan.settings | {"generator": generator},
        training={
            "lithogen": __version__,
            "images": gan.images,
            "minutes": round(record.seconds / 60, 1),
            "seed": record.seed,
            "recipe": record.recipe,
            "from_volumes": has_whole_volumes(data),
            **({"started_from": record.started_from} if record.started_from else {}),
            "verdict": verdict.figures(),
        },
    )
    networks = nn.ModuleDict({"generator": result.generator, "critic": gan.critic()})
    return ModelFolder.write(folder, manifest, {WEIGHTS: weights_file(networks)})
