"""Public training images with the default settings. Runs go to out/runs, and resume there.

Beside the verdict, which the losses aim at, it has three measures that no loss sees: dead ends, the
size of bodies, and the effective permeability from a flow solution.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import darcy
import numpy as np
import papers
import workload
from numpy.typing import NDArray
from scipy import ndimage

import lithogen
from lithogen.formats import read_image
from lithogen.models import open_folder
from lithogen.statistics.topology import dead_ends

CONTRAST = 100
"""The permeability of the net facies, where that of the others is 1."""
WINDOW = {2: (128, 128), 3: (32, 56, 56)}
"""The flow is solved in windows of up to this shape, by the number of axes."""
MOST_WINDOWS = 24
"""Of the image, and of the realizations."""
DRAWS = 12


@dataclass(frozen=True)
class Case:
    """One public image, or some sections."""

    image: str = ""
    net: tuple[int, ...] = ()
    """The permeable codes. A continuous image has none."""
    trend: str | None = None
    sections: Mapping[str, str] = field(default_factory=dict)


CASES = {
    "west_africa": Case("volumes/west_africa_78x59x116.sgems", (1, 2, 3)),
    "fluvsim": Case("volumes/fluvsim_250x250x100.zip", (1, 3, 4)),
    "maules_creek": Case("volumes/maules_creek_340x200x80.zip", (1,)),
    "walker": Case("images/walker_3facies_400x400.sgems", (2,)),
    "ohau": Case("images/ohau_176x440.sgems", (1,)),
    "dunes": Case("images/dunes_3facies_114x114.sgems", (1, 2)),
    "bangladesh": Case("images/bangladesh_768x243.sgems", (1,)),
    "roussillon": Case("fields/roussillon/ti_roussillon.gslib", (1, 2, 3, 4, 5), trend="trend"),
    "stonewall": Case("images/stonewall_200x200.sgems"),
    "sundarbans": Case("images/sundarbans_1200x1750.zip"),
    "landsat": Case("images/landsat7_rgb.tif"),
    "brussels": Case(sections={"xz": "houthuys_xz_geone.txt", "yz": "houthuys_yz_geone.txt"}),
    "channel_sections": Case(
        sections={"xy": "channels_x.png", "xz": "channels_x.png", "yz": "channels_z.png"}
    ),
}


def grid_peak(maps: NDArray[Any], stride: int) -> float:
    """The most power at a harmonic of the upsampling period, over that of nearby frequencies."""
    maps = maps.reshape(*maps.shape[:3], -1).mean(axis=-1)
    peaks = []
    for axis in (1, 2):
        power = np.square(np.abs(np.fft.rfft(maps, axis=axis))).mean(axis=(0, 3 - axis))
        every = maps.shape[axis] // stride
        peaks.append((power / ndimage.median_filter(power, 9, mode="mirror"))[every::every].max())
    return float(max(peaks))


def effective_permeability(k: NDArray[np.float64], axis: int) -> float:
    """Solve the flow along an axis of cubic cells, with no flow through the other sides.

    k_eff = Q L / A,  for the flow Q under a unit fall in head, the length L and the section A
    """
    along = np.moveaxis(k, axis, -1)
    along = along.reshape(-1, *along.shape[-2:])
    head = darcy.heads(along, np.zeros(along.shape), vertical=1)
    return float(np.mean(2 * along[..., -1] * head[..., -1]) * along.shape[-1])


def windows(images: Sequence[NDArray[np.bool_]]) -> list[NDArray[np.bool_]]:
    """Cut images of one shape into windows that cover them, and keep an even spread of those."""
    shape = images[0].shape
    size = np.minimum(shape, WINDOW[len(shape)])
    starts = (
        np.linspace(0, n - side, -(-n // side), dtype=int)
        for n, side in zip(shape, size, strict=True)
    )
    places = [tuple(map(slice, start, start + size)) for start in product(*starts)]
    found = [image[place] for image in images for place in places]
    return [found[at] for at in np.random.default_rng(0).permutation(len(found))[:MOST_WINDOWS]]


def unseen_measures(images: Sequence[NDArray[np.bool_]]) -> dict[str, float]:
    """Measure the net facies by what no loss sees. Means over windows are geometric."""
    cut = windows(images)
    sizes = [np.bincount(ndimage.label(one)[0].ravel())[1:] for one in cut]
    layers = [layer for one in cut for layer in one.reshape(-1, *one.shape[-2:])[::4]]
    found = {
        "dead ends": float(np.mean([dead_ends(layer) for layer in layers])),
        # The size of the body that a net cell lies in, on average.
        "body size": float(np.square(np.hstack(sizes)).sum() / np.hstack(sizes).sum()),
    }
    for axis, letter in enumerate("zyx"[-images[0].ndim :]):
        solved = [effective_permeability(np.where(one, CONTRAST, 1.0), axis) for one in cut]
        found[f"k{letter}"] = float(np.exp(np.mean(np.log(solved))))
    return found


def against_the_image(model: lithogen.Model, case: Case) -> dict[str, float]:
    """Draw realizations of the image's size, and compare their measures with the image's."""
    path = papers.public(case.image)
    image = np.asarray(read_image(path))
    trend = np.asarray(read_image(path, variable=case.trend)) if case.trend else None
    drawn = model.sample(image.shape[::-1], DRAWS, trend=trend).facies
    ours, theirs = (unseen_measures(list(np.isin(one, case.net))) for one in (drawn, [image]))
    # An image may have no dead ends at all, so those are given as counts.
    ends = {"dead ends": ours.pop("dead ends"), "the image's ends": theirs["dead ends"]}
    ratios = {f"{name}, times": ours[name] / theirs[name] for name in ours}
    return {
        **ratios,
        **ends,
        "specks": float(np.mean([workload.specks(one) for one in drawn[:4]])),
        "the image's specks": workload.specks(image),
    }


def measure(name: str, options: dict[str, Any]) -> dict[str, float]:
    case, folder, started = CASES[name], Path("out", "runs", name), time.monotonic()
    if case.sections:
        files = {plane: papers.public(f"sections/{one}") for plane, one in case.sections.items()}
        model = lithogen.train(sections=files, out=folder, **options)
    else:
        model = lithogen.train(papers.public(case.image), out=folder, trend=case.trend, **options)
    manifest = open_folder(folder).manifest
    row = {
        "minutes": (time.monotonic() - started) / 60,
        "crops": manifest.training["images"],
        **manifest.training["verdict"],
    }
    if model.bands:
        maps = model.sample((512, 512), 8).values
        return row | {"grid peak": grid_peak(maps, manifest.layout.stride[-1])}
    return row | against_the_image(model, case) if case.net else row


def main() -> None:
    parser = workload.parser(__doc__, "geologies", image=False)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--minutes", type=float, help="a budget, in place of the default one")
    parser.add_argument("--images", type=int, help="a budget in crops")
    parser.add_argument("--threads", type=int, default=0)
    arguments = parser.parse_args()
    options = {name: vars(arguments)[name] for name in ("minutes", "images", "threads")}
    rows = {}
    for name in arguments.only:
        rows[name] = measure(name, options)
        workload.show("image", rows)
        workload.save(arguments.output, rows)


if __name__ == "__main__":
    main()
