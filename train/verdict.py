"""Does a model draw what it was trained on? Volumes are judged by their cuts, as they learned."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.messages import Caution
from lithogen.networks.levelset import NORMAL
from lithogen.plotting.images import image_rows
from lithogen.plotting.palettes import Palette
from lithogen.statistics.two_point import connectivity_function, variogram
from train.data import measures
from train.data.measures import curve
from train.data.planes import Image, TrainingData, known

_MOST_LAG = 32
"""The longest lag that is compared, in cells. It is also at most a third of an image's side."""
_CUTS = 16
"""The cuts in each plane of a generated volume."""
_LIMITS = {"proportion": 0.02, "variogram": 0.1, "connectivity": 0.25}
"""The largest gaps that are good. That of the variogram is a share of the sill."""
_LEAST_DIVERSITY = 0.5
"""A model with less has collapsed. Independent realizations have about 1."""
_COLUMNS = 5
"""The windows in each row of a picture of samples."""


@dataclass(frozen=True)
class Verdict:
    """Each gap is the worst over facies, axes and lags, with a few words on where it is."""

    gaps: dict[str, tuple[float, str]]
    diversity: float
    """The variance of a cell between realizations, as a share of the training data's variance."""

    def figures(self) -> dict[str, float]:
        """Return the gaps and the diversity, as the manifest records them."""
        gaps = {name: round(gap, 4) for name, (gap, _) in self.gaps.items()}
        return {**gaps, "diversity": round(self.diversity, 4)}

    def is_good(self, share: float) -> bool:
        """Tell whether the realizations differ, and every gap is within that share of its limit."""
        within = (gap <= share * _LIMITS[name] for name, (gap, _) in self.gaps.items())
        return self.diversity >= _LEAST_DIVERSITY and all(within)

    def in_brief(self) -> str:
        """Give the measures on one line, but for the proportions, which a calibration sets."""
        gaps = (
            f"{name} {gap:.1%}" if name == "variogram" else f"{name} {gap:.3f}"
            for name, (gap, _) in self.gaps.items()
            if name != "proportion"
        )
        word = "good" if self.is_good(1) else "not yet good"
        return f"{', '.join(gaps)}, diversity {self.diversity:.0%}: {word}"

    def warning(self) -> Caution | None:
        """Return a warning if the model has collapsed or any gap is poor."""
        if not self.diversity >= _LEAST_DIVERSITY:
            return Caution(
                "The model has collapsed: its realizations hardly differ.",
                "Do not use it. Train for longer, or with another `seed` in a new folder.",
            )
        if poor := [name for name, (gap, _) in self.gaps.items() if not gap <= _LIMITS[name]]:
            return Caution(
                f"The model is poor in its {' and '.join(poor)}.",
                "Look at the picture of samples. More `minutes` may help, or `trend` if the images "
                "change from place to place.",
            )
        return None

    def __str__(self) -> str:
        lines = ["Verdict, against the training data:"]
        for name, (gap, where) in self.gaps.items():
            word = "good" if gap <= _LIMITS[name] else "POOR"
            size = f"{gap:.1%} of the sill" if name == "variogram" else f"{gap:.3f}"
            lines.append(f"  {name:<14}{word}  off by up to {size} ({where})")
        word = "good" if self.diversity >= _LEAST_DIVERSITY else "POOR"
        lines.append(f"  {'diversity':<14}{word}  {self.diversity:.0%} of the data's variance")
        return "\n".join(lines)


class Judge:
    """Compares samples with the data, in their proportions, variograms and connectivity functions.

    It keeps what it has measured of the data, since a run asks it many times.
    """

    def __init__(self, data: TrainingData) -> None:
        self._data = data
        self._of_the_data: dict[Hashable, _Curves] = {}

    def __call__(self, samples: NDArray[Any]) -> Verdict:
        """Judge samples shaped (count, bands, *grid), and coded as the training images are."""
        data = self._data
        found: dict[str, list[tuple[float, str]]] = {name: [] for name in _LIMITS}
        shares = []
        names = [f"facies {facies.name}" for facies in data.facies] or data.variable.part_names
        for position, name in enumerate(names):
            sill = data.sill(position)
            if data.facies:
                miss = float(np.mean(samples == position)) - data.facies[position].proportion
                found["proportion"].append((abs(miss), name))
            drawn = [data.part(one, position) for one in samples]
            shares.append(np.var(drawn, axis=0, ddof=1).mean() / sill)
            for plane in data.planes:
                for axis, letter in enumerate(plane[::-1]):
                    gaps = self._gaps(_planes_of(samples, plane), plane, position, axis)
                    where = f"{name}, along {letter}"
                    found["variogram"].append((float(np.nanmax(gaps.variogram)) / sill, where))
                    if data.facies:
                        worst = np.nan_to_num(gaps.connectivity).max(initial=0)
                        found["connectivity"].append((float(worst), where))
        return Verdict(
            {name: max(gaps) for name, gaps in found.items() if gaps}, float(np.mean(shares))
        )

    def _gaps(self, cuts: NDArray[Any], plane: str, part: int, axis: int) -> "_Curves":
        """Measure how far generated maps or cuts are from the plane's images, at each lag."""
        made = measures.thinned(list(map(np.ma.asarray, cuts)))
        images = measures.thinned(self._data.planes[plane])
        size = tuple(np.min([one.shape[1:] for one in (made[0], *images)], axis=0).tolist())
        if (key := (plane, part, axis, size)) not in self._of_the_data:
            self._of_the_data[key] = self._curves(images, part, axis, size)
        ours, theirs = self._curves(made, part, axis, size), self._of_the_data[key]
        return _Curves(*(np.abs(a - b) for a, b in zip(ours, theirs, strict=True)))

    def _curves(
        self, images: Sequence[Image], part: int, axis: int, size: tuple[int, ...]
    ) -> "_Curves":
        """Measure one facies or band along an axis. Bodies join within windows of that size."""
        data, lags = self._data, range(1, min(_MOST_LAG, size[axis] // 3) + 1)
        gamma = curve(variogram, data, part, images, axis, lags)
        if not data.facies:
            return _Curves(gamma, np.zeros(0))
        windows = measures.windows(images, size)
        return _Curves(gamma, curve(connectivity_function, data, part, windows, axis, lags[3::4]))


class _Curves(NamedTuple):
    """Two measures of one facies or band along one axis, or the gaps in them."""

    variogram: NDArray[np.float64]
    """At every lag."""
    connectivity: NDArray[np.float64]
    """At every fourth lag. A band has none."""


def draw_samples(path: Path, data: TrainingData, samples: NDArray[Any]) -> None:
    """Draw windows of the training data above generated maps or cuts, for each plane."""
    rng, rows = np.random.default_rng(0), []
    codes = np.array([facies.code for facies in data.facies])

    def shown(image: Image) -> Image:
        cells = codes[image.data] if data.facies else image.data
        return np.moveaxis(np.ma.masked_array(cells, np.ma.getmask(image)), 0, -1).squeeze()

    for plane, images in data.planes.items():
        made = np.ma.asarray(_planes_of(samples, plane))
        size = np.min([one.shape[1:] for one in (*images, made[0])], axis=0)
        real = [_fullest_window(images, size, rng) for _ in range(_COLUMNS)]
        fake = made[np.linspace(0, len(made) - 1, _COLUMNS, dtype=int), :, : size[0], : size[1]]
        view = f", {plane}" if data.axes == 3 else ""
        order = f", from low to high {data.trend['name']}" if data.trend and data.axes == 3 else ""
        rows.append((f"Training data{view}", list(map(shown, real))))
        rows.append((f"Generated{view}{order}", list(map(shown, fake))))
    path.parent.mkdir(exist_ok=True)
    image_rows(rows, Palette.of(data.variable), _COLUMNS).save(path)


def _fullest_window(
    images: Sequence[Image], size: NDArray[np.integer], rng: np.random.Generator
) -> Image:
    """Pick the window with the most data, of a few random ones."""
    windows = []
    for pick in rng.integers(len(images), size=5):
        y, x = rng.integers(images[pick].shape[1:] - size + 1)
        windows.append(images[pick][:, y : y + size[0], x : x + size[1]])
    return max(windows, key=lambda window: known(window).sum())


def _planes_of(samples: NDArray[Any], plane: str) -> NDArray[Any]:
    """Return maps as they are, or evenly spaced cuts of volumes."""
    if samples.ndim == 4:
        return samples
    stacks = np.moveaxis(samples, 2 + NORMAL[plane], 1)
    cuts = stacks[:, np.linspace(0, stacks.shape[1] - 1, _CUTS).astype(int)]
    return cuts.reshape(-1, *cuts.shape[2:])
