"""`manifest.json`: what a model folder holds. `docs/models.md` describes the format."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import chain, pairwise
from math import inf
from typing import Any, TypedDict

from lithogen.geology import Band, Facies
from lithogen.geology.variable import Variable
from lithogen.models.layout import FixedLayout, GridLayout, Layout

FORMAT_VERSION = 1
FILE = "manifest.json"
WEIGHTS = "weights.safetensors"
"""The name of the file that holds a model's trained networks."""


class Trend(TypedDict):
    """A variable that says where each style lies. The latent's last channel holds it.

    There it runs from -1 at `low` to 1 at `high`, which are its extremes in the training data.
    """

    name: str
    low: float
    high: float


@dataclass(frozen=True)
class Manifest:
    """What a model's `manifest.json` holds.

    Parameters
    ----------
    name, description : str
    facies : tuple of Facies
        Each but the first has a field of the level set. Empty for a continuous model.
    layout : GridLayout or FixedLayout
    bands : tuple of Band
    levels : tuple
        For each band, the level at each of its quantiles.
    networks : mapping
        What it takes to rebuild the torch modules.
    training : mapping
        The budget, the settings and the verdict.
    conditioned_on : mapping, optional
        The grid and wells that an amortized model was trained for.
    files : mapping
        The SHA-256 of each file, by name.
    engines : mapping
        What each TensorRT engine was built with and for, by file name.
    trend : mapping, optional
        The name, low and high of the trend variable that it was trained with.
    learned_range : bool
        Whether it learned a range of net-to-gross, which it spans as the mean of the latent's last
        channel goes from -1 to 1.

    Examples
    --------
    >>> from lithogen import models
    >>> models.open_folder("fluvial").manifest.layout.stride
    (16, 16)
    """

    name: str
    description: str
    facies: tuple[Facies, ...]
    layout: Layout
    bands: tuple[Band, ...] = ()
    levels: tuple[tuple[float, ...], ...] = ()
    networks: Mapping[str, Any] = field(default_factory=dict)
    training: Mapping[str, Any] = field(default_factory=dict)
    conditioned_on: Mapping[str, Any] | None = None
    files: Mapping[str, str] = field(default_factory=dict)
    engines: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    trend: Trend | None = None
    learned_range: bool = False

    @property
    def variable(self) -> Variable:
        """Facies or values, whichever the model draws."""
        return Variable.of(self.facies, self.bands)

    @property
    def has_network(self) -> bool:
        """False only for the model "gaussian", whose layout has no axes."""
        return self.layout.axes > 0

    def to_json(self) -> str:
        """Write it as JSON. Optional entries that say nothing are left out, for older releases."""
        entries = asdict(self)
        if self.trend is None:
            del entries["trend"]
        if not self.learned_range:
            del entries["learned_range"]
        if self.layout.span == self.layout.stride:
            entries["layout"].pop("span", None)
        return json.dumps({"format_version": FORMAT_VERSION, **entries}, indent=2) + "\n"

    @classmethod
    def from_json(cls, text: bytes) -> "Manifest":
        """Read a manifest. Raises ValueError, with the cause, if this release cannot."""
        try:
            entries = dict(json.loads(text))
            version = entries.pop("format_version")
            if version != FORMAT_VERSION:
                raise ValueError(
                    f"it has format version {version}, and this release reads version "
                    f"{FORMAT_VERSION}: upgrade lithogen"
                )
            entries["facies"] = tuple(Facies(**facies) for facies in entries["facies"])
            entries["layout"] = _layout(entries["layout"])
            entries["bands"] = tuple(
                Band(band["name"], _rising(band["quantiles"])) for band in entries["bands"]
            )
            entries["levels"] = tuple(map(_rising, entries["levels"]))
            entries["files"] = dict(entries["files"])
            if trend := entries.get("trend"):
                low, high = _rising([trend["low"], trend["high"]])
                entries["trend"] = Trend(name=str(trend["name"]), low=low, high=high)
            manifest = cls(**entries)
            manifest._check_fields()
            return manifest
        except (KeyError, TypeError) as error:
            raise ValueError(f"an entry is missing or wrong: {error}") from error

    def _check_fields(self) -> None:
        codes, fields = {int(facies.code) for facies in self.facies}, self.layout.fields
        counts = len(codes), len(self.facies), len(self.bands)
        if counts not in ((fields + 1, fields + 1, 0), (0, 0, fields)):
            raise ValueError(
                f"its {fields} field(s) need {fields + 1} different facies, or {fields} band(s)"
            )
        if [len(band.quantiles) for band in self.bands] != list(map(len, self.levels)):
            raise ValueError("each band needs one level a quantile")


def _rising(entries: Sequence[float]) -> tuple[float, ...]:
    numbers = tuple(map(float, entries))
    if len(numbers) < 2 or not all(-inf < a < b < inf for a, b in pairwise(numbers)):
        raise ValueError("a band's quantiles and levels, and a trend's ends, must each rise")
    return numbers


def _layout(entries: Mapping[str, Any]) -> Layout:
    counts = {name: entries[name] for name in ("channels", "fields") if name in entries}
    shapes: dict[str, Any] = {name: tuple(entries[name]) for name in entries if name not in counts}
    sizes = chain(counts.values(), *shapes.values())
    if not all(isinstance(size, int) and size > 0 for size in sizes):
        raise ValueError("the sizes in its layout must be whole numbers above zero")
    if {len(shape) for name, shape in shapes.items() if name != "latent"} not in ({2}, {3}):
        raise ValueError("its layout must have two axes, or three")
    return (GridLayout if "stride" in entries else FixedLayout)(**counts, **shapes)
