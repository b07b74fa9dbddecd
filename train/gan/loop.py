"""The training loop: its budget, checkpoints, reviews of the model, and when to stop early."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from lithogen.errors import TrainingError
from train.gan import checkpoint
from train.gan.base import Gan
from train.verdict import Verdict

_STAGES = 10
"""A run is cut into so many equal stages, and each ends with a checkpoint."""
_CHECKPOINT_SECONDS = 60.0
"""The most work that a stopped run loses."""
_REVIEW_STEPS = 750
"""The steps between two reviews, so that reviews take about a twentieth of the time."""
_CLEARLY_GOOD = 0.75
"""A review counts towards an early end if every gap is within this share of its limit."""
_STEADY_REVIEWS = 4
"""The verdict is steady after so many such reviews in a row."""
_BAR = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


@dataclass(frozen=True)
class Budget:
    """How long to train, resumed parts included. The limit that is reached first ends the run."""

    minutes: float = math.inf
    images: float = math.inf
    ends_when_good: bool = False
    """Whether the run ends sooner, once its verdict is good and steady."""

    def used(self, seconds: float, images: int, steady_at: int = 0) -> float:
        """Return the share of the budget that is spent, from 0 to 1.

        A run that was steady at so many images goes on for as many again. The learning rate falls
        to zero in that second half, as it does in a whole budget.
        """
        most = 2 * steady_at if self.ends_when_good and steady_at else self.images
        return min(1.0, max(seconds / 60 / self.minutes, images / most))


def run(
    gan: Gan, record: checkpoint.Record, budget: Budget, folder: Path, review: Callable[[], Verdict]
) -> None:
    """Train until the budget is spent. However the run ends, its last checkpoint is whole."""
    started = time.monotonic() - record.seconds
    saved_at = record.seconds
    progress = budget.used(record.seconds, gan.images, record.steady_at)
    with tqdm(total=1.0, initial=progress, bar_format=_BAR, mininterval=1, smoothing=0) as bar:
        while progress < 1:
            *losses, seconds = gan.processes.mean([*gan.step(progress), time.monotonic() - started])
            if not all(map(math.isfinite, losses)):
                raise _diverged(gan, folder)
            record.steps, record.seconds = gan.steps, seconds
            if gan.steps % _REVIEW_STEPS == 0:
                _review(gan, record, review)
            before, progress = progress, budget.used(seconds, gan.images, record.steady_at)
            stage_ended = int(progress * _STAGES) > int(before * _STAGES)
            if stage_ended or seconds - saved_at > _CHECKPOINT_SECONDS:
                _save(gan, record, folder)
                saved_at = seconds
            bar.set_postfix_str(
                f"{gan.images:,} images, generator {losses[0]:.2f}, critic {losses[1]:.2f}",
                refresh=False,
            )
            bar.update(progress - before)


def _review(gan: Gan, record: checkpoint.Record, review: Callable[[], Verdict]) -> None:
    """Print the verdict's measures so far, and record when they have become good and steady."""
    is_good = False
    if gan.processes.is_first:
        verdict = review()
        tqdm.write(f"After {gan.images:,} images: {verdict.in_brief()}.")
        is_good = verdict.is_good(_CLEARLY_GOOD)
    # The other processes learn of it through the mean.
    (agreed,) = gan.processes.mean([float(is_good)])
    record.good_reviews = record.good_reviews + 1 if agreed else 0
    if record.good_reviews >= _STEADY_REVIEWS and not record.steady_at:
        record.steady_at = gan.images


def _save(gan: Gan, record: checkpoint.Record, folder: Path) -> None:
    """Write a checkpoint, unless the last step left weights that are not finite."""
    for network in gan.networks.values():
        if not all(weights.isfinite().all() for weights in network.state_dict().values()):
            raise _diverged(gan, folder)
    if gan.processes.is_first:
        checkpoint.save(folder, gan, record)


def _diverged(gan: Gan, folder: Path) -> TrainingError:
    message = f"The loss or the weights are not finite at image {gan.images:,}."
    if (folder / checkpoint.FILE).exists():
        message += f" The last good checkpoint is kept in {folder}."
    return TrainingError(f"{message} Try another `seed` in a new folder.")
