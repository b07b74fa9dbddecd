"""The keywords of a request, of its grid and of its output, each declared once.

A declaration gives a keyword's name, the form of its value and its help. From it come the Python
keyword, the command's option, the key of a zone in a case, the check of that key's type, whether
the value may be a path, and the name under which an ensemble stores it. Only the proto repeats it.

This module imports nothing heavy, since `lithogen --help` reads it.
"""

import argparse
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lithogen.errors import InputError

DISTRIBUTIONS = {
    "normal": ("MEAN", "SD"),
    "lognormal": ("MEAN", "SD"),
    "uniform": ("LOW", "HIGH"),
    "loguniform": ("LOW", "HIGH"),
    "triangular": ("LOW", "MODE", "HIGH"),
}
"""The distributions that a value may be, each with the numbers that follow its name."""
_DISTRIBUTION = re.compile(rf"\s*({'|'.join(DISTRIBUTIONS)})\s*[:(]", re.IGNORECASE)


@dataclass(frozen=True)
class Form:
    """A kind of value: how a case writes it, and how a command parses it."""

    hint: Any
    """The type of what a case may hold."""
    parsing: Mapping[str, Any] | None = field(default_factory=dict)
    """Keywords for `argparse`'s `add_argument`. None if no option gives this value."""
    is_path: bool = False
    """Whether text in the value names a file."""
    convert: Callable[[str, Any], Any] = lambda option, parsed: parsed
    """Takes the option's name and what `argparse` parsed, and gives the keyword's value."""


@dataclass(frozen=True)
class Keyword:
    """One keyword. Its option is its name with dashes, unless `spelled` gives another."""

    name: str
    form: Form
    metavar: str | tuple[str, ...] | None
    help: str
    spelled: str = ""
    is_lasting: bool = True
    """Whether an ensemble keeps it, so that it holds in later updates too."""

    @property
    def option(self) -> str:
        return self.spelled or f"--{self.name.replace('_', '-')}"


@dataclass(frozen=True)
class Group:
    """Keywords that belong together, under one heading of a command's help."""

    title: str
    keywords: tuple[Keyword, ...]
    description: str | None = None

    def __iter__(self) -> Iterator[Keyword]:
        return iter(self.keywords)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(keyword.name for keyword in self.keywords)


def is_distribution(given: object) -> bool:
    """Tell text such as "uniform:120:180" from a number, a word or a file's name."""
    return isinstance(given, str) and _DISTRIBUTION.match(given) is not None


def number_or_file(text: str) -> float | str | Path:
    """Read a word of the command line as a number, or else as a path. A distribution stays text."""
    try:
        return float(text)
    except ValueError:
        return text if is_distribution(text) else Path(text)


def _uncertain_number(text: str) -> float | str:
    if isinstance(value := number_or_file(text), Path):
        raise argparse.ArgumentTypeError(f"{text!r} is no number, nor such as uniform:40:80")
    return value


def pairs(option: str, given: Sequence[str] | None) -> dict[str, str]:
    """Read `a=1 b=2` or `a=1,b=2` as a dictionary. A name or a value may hold a comma."""
    found: dict[str, str] = {}
    for text in given or ():
        for pair in re.findall(r"([^=]*=[^=]*?|.+)(?:,(?=[^=,]*=)|$)", text) or [text]:
            name, _, value = map(str.strip, pair.rpartition("="))
            if not name or not value:
                raise InputError(f"{option} takes pairs written NAME=VALUE, not {pair!r}.")
            if found.setdefault(name, value) != value:
                raise InputError(f"{option} gives {name!r} two values. Keep one.")
    return found


def _named_number(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write {text!r} as NAME=NUMBER") from None


def _for_facies(text: str) -> dict[str | None, float | str | Path]:
    """Read `[FACIES=]NUMBER` or `[FACIES=]FILE`. A file's own name may hold an equals sign."""
    facies, equals, source = text.partition("=")
    if equals and not Path(text).exists():
        return {facies: number_or_file(source)}
    return {None: number_or_file(text)}


class _Once(argparse.Action):
    """Refuses a second file, which would otherwise replace the first in silence."""

    def __call__(
        self, parser: Any, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        earlier = getattr(namespace, self.dest)
        if isinstance(earlier, Path) and earlier != values:
            raise argparse.ArgumentError(
                self, f"takes one file, not {earlier} and {values}. Put their data in one."
            )
        setattr(namespace, self.dest, values)


def _nested_table(option: str, given: Sequence[str]) -> dict[str, Any]:
    """Read `0.4 ranges=800,400 sand.nugget=0.1` as the table that a case would hold."""
    table: dict[str, Any] = {}
    for text in given:
        key, equals, value = text.rpartition("=")
        facies, _, name = (key if equals else "share").rpartition(".")
        words = [_plain_word(word) for word in value.split(",")]
        own = table.setdefault("facies", {}).setdefault(facies, {}) if facies else table
        if name in own or name == "facies":
            raise InputError(f"{option} takes each KEY=VALUE or FACIES.KEY=VALUE once: {text!r}.")
        own[name] = words if len(words) > 1 else words[0]
    return table


def _by_well(option: str, given: Sequence[str]) -> dict[str, float | bool | str]:
    """Read `0.9 A-1=0.5` as numbers by well, where "*" is all others."""
    named = pairs(option, [text if "=" in text else f"*={text}" for text in given])
    return {name: _plain_word(word) for name, word in named.items()}


def _plain_word(word: str) -> float | bool | str:
    try:
        return float(word)
    except ValueError:
        return {"true": True, "false": False}.get(word.casefold(), word)


def _names_or_codes(option: str, given: Sequence[str]) -> list[str] | dict[str, str]:
    return pairs(option, given) if any("=" in text for text in given) else list(given)


def choice(*words: str) -> Form:
    """Make the form of a value that is one of a few words."""
    return Form(str, {"choices": words})


_SEVERAL = {"nargs": "+", "action": "extend"}
_IN_PLACE: Any = list | dict
"""A case may spell out a small table or map, in place of naming its file."""

FLAG = Form(bool, {"action": "store_true", "default": None})
WHOLE_NUMBER = Form(int, {"type": int})
NUMBER = Form(float, {"type": float})
NUMBERS = Form(list[float], {"type": float, "nargs": "+"})
WHOLE_NUMBERS = Form(list[int], {"type": int, "nargs": "+"})
TWO_NUMBERS = Form(list[float], {"type": float, "nargs": 2})
WORD = Form(str)
WORDS = Form(str | int | list, _SEVERAL)
PAIRS = Form(dict, _SEVERAL, convert=pairs)
FILE = Form(str | _IN_PLACE, {"type": Path, "action": _Once}, is_path=True)
NUMBER_OR_FILE = Form(float | FILE.hint, {"type": number_or_file, "action": _Once}, is_path=True)
BY_FACIES = Form(NUMBER_OR_FILE.hint, {"type": _for_facies, **_SEVERAL}, is_path=True)
NAMED_NUMBERS = Form(
    dict[str, float],
    {"type": _named_number, "action": "append"},
    convert=lambda option, parsed: dict(parsed),
)
GROUPS_OF_WELLS = Form(list, {"nargs": "+", "action": "append"})
PAIRS_OF_WELLS = Form(list, {"nargs": 2, "action": "append"})
STORED = Form(Any, None)
"""What a reader makes of other keywords. An ensemble stores it, and it can be given again."""

SEARCH = Group(
    "search",
    (
        Keyword("method", WORD, "NAME", "default, mcmc, inpaint or amortized"),
        Keyword(
            "options",
            NAMED_NUMBERS,
            "NAME=VALUE",
            "a setting of the method, such as steps=200; may be repeated",
            spelled="--option",
        ),
        Keyword(
            "tolerance",
            NUMBER,
            "T",
            "how far a continuous model may be from a measured value (default: 1% of its range)",
        ),
        Keyword(
            "reliability",
            Form(float | dict[str, float], _SEVERAL, convert=_by_well),
            "[WELL=]R",
            "the chance that a log is right; below 1, it counts as soft data (default: 1)",
        ),
        Keyword(
            "active",
            FILE,
            "FILE",
            "polygons around the active cells, or an image of the grid with 0 in inactive ones",
        ),
    ),
)
PLACEMENT = Group(
    "direction and size",
    (
        Keyword(
            "azimuth",
            NUMBER_OR_FILE,
            "DEG|FILE",
            "where the model's x axis points, clockwise from north: a number, a map, or points "
            "to interpolate",
        ),
        Keyword(
            "model_cell",
            Form(list[float | str] | str, {"type": _uncertain_number, "nargs": "+"}),
            "D",
            "DX DY [DZ]: a model cell's size along the azimuth, across it and upwards, in the "
            "grid's unit",
        ),
        Keyword(
            "scale",
            NUMBER_OR_FILE,
            "FACTOR|FILE",
            "a factor on the size of bodies, or a map of factors",
        ),
    ),
    "By default, a model cell is a grid cell, along the grid's own x. Each member draws its own "
    "value from a distribution, such as uniform:120:180.",
)
SHARES = Group(
    "proportions",
    (
        Keyword(
            "proportion",
            BY_FACIES,
            "[FACIES=]P|FILE",
            "a facies' share of the active cells, or a table of shares by layer or depth",
        ),
        Keyword(
            "probability_map",
            BY_FACIES,
            "[FACIES=]FILE",
            "a map or a cube of a facies' probability",
        ),
        Keyword("proportions", STORED, None, "each facies' share or vertical curve"),
        Keyword("probability_maps", STORED, None, "each facies' map or cube"),
    ),
    "Where no facies is named, these speak of the model's last, such as the channel. A share "
    "may be a distribution, such as uniform:0.2:0.4.",
)
SOFT = Group(
    "soft points",
    (
        Keyword(
            "soft_points",
            FILE,
            "FILE",
            "points with the probability of the model's last facies",
            spelled="--soft",
        ),
        Keyword(
            "soft_facies",
            BY_FACIES,
            "FACIES=FILE",
            "points with the probability of any facies; one file may serve several",
        ),
        Keyword(
            "soft_neutral",
            NUMBER,
            "P",
            "the probability that says nothing (default: the facies' proportion)",
        ),
    ),
)
TREND = Group(
    "trend",
    (
        Keyword(
            "trend",
            NUMBER_OR_FILE,
            "FILE",
            "for a model that was trained with a trend: that variable on the grid",
        ),
    ),
)
CONNECTIONS = Group(
    "connections",
    (
        Keyword("connect", GROUPS_OF_WELLS, "WELL", "these wells lie in one body of reservoir"),
        Keyword("disconnect", PAIRS_OF_WELLS, "WELL", "these two do not"),
        Keyword(
            "reservoir",
            WORDS,
            "FACIES",
            "the facies that connect (default: all but the model's first)",
        ),
    ),
    "Each option may be repeated.",
)
RESIDUAL = Group(
    "Gaussian residual",
    (
        Keyword(
            "residual",
            Form(float | dict, _SEVERAL, convert=_nested_table),
            "KEY=VALUE",
            "add a Gaussian field to the learned bodies, as in share=0.4; other keys are ranges, "
            "long_ranges, long_share, nugget, shape and vertical_trend",
        ),
        Keyword(
            "overprints",
            WORDS,
            "FACIES",
            "facies that cover the model's in patches, as calcite does",
        ),
        Keyword(
            "belts",
            WORDS,
            "FACIES",
            "for the model gaussian: its facies in an order that they keep",
        ),
        Keyword(
            "legend",
            Form(list | dict, _SEVERAL, convert=_names_or_codes),
            "NAME[=CODE]",
            "for the model gaussian: its facies (default: those of the wells)",
        ),
    ),
    "What is not stated is estimated from the wells.",
)
GUIDES = Group(
    "history matching",
    (
        Keyword(
            "guides",
            STORED,
            None,
            "where one step of the smoother wants each facies",
            is_lasting=False,
        ),
    ),
)

DATA = (PLACEMENT, SHARES, SOFT, TREND, CONNECTIONS, RESIDUAL, GUIDES)
"""What realizations are conditioned on besides the wells. An ensemble keeps these as its `data`."""
REQUEST = (SEARCH, *DATA)
"""Every keyword of `Model.condition` that a zone of a case takes too."""

GRID = Group(
    "grid",
    (
        Keyword(
            "grid",
            WHOLE_NUMBERS,
            "N",
            "NX NY [NZ] (default: around the wells; without any, 128 128, or 64 64 64, or the "
            "model's fixed size)",
        ),
        Keyword("origin", NUMBERS, "X", "X Y [Z] of the lower corner; Z is elevation"),
        Keyword("cell", NUMBERS, "D", "DX DY [DZ]"),
        Keyword("rotation", NUMBER, "DEG", "anticlockwise, about the origin"),
        Keyword(
            "crs",
            Form(str | int),
            "EPSG:CODE",
            "the grid's coordinate system; inputs are projected to it, and outputs carry it",
        ),
        Keyword(
            "grid_from",
            FILE,
            "FILE",
            "take the grid of a ROFF, GRDECL, EGRID, MODFLOW, .npz or raster file; an origin and a "
            "rotation place one that starts at (0, 0)",
        ),
        Keyword("zone", WORD, "NAME|K1:K2", "take only this zone, or these layers, of that grid"),
        Keyword("map_view", FLAG, None, "take only x and y of that grid"),
        Keyword(
            "fine_cell",
            NUMBERS,
            "D",
            "DX DY [DZ]: split that grid's cells to about this size; a DISV grid needs it",
        ),
        Keyword(
            "fine_layers",
            Form(int | list[int], WHOLE_NUMBERS.parsing),
            "N",
            "split each of its layers into so many, or give a number for each",
        ),
    ),
)
SURFACES = Group(
    "layers between two surfaces",
    (
        Keyword(
            "top",
            NUMBER_OR_FILE,
            "FILE|Z",
            "an Irap, ZMAP, ESRI ASCII, GeoTIFF or .npy surface, or a number",
        ),
        Keyword("base", NUMBER_OR_FILE, "FILE|Z", "the same for the base"),
        Keyword(
            "layering",
            choice("proportional", "top", "base"),
            None,
            "squeezed between the two (the default), or parallel to one",
        ),
        Keyword("layers", WHOLE_NUMBER, "NZ", "how many, if the grid's size does not say"),
        Keyword("thickness", NUMBER, "DZ", "of a layer, if the cell's size does not say"),
        Keyword(
            "surface_z",
            choice("depth", "elevation"),
            None,
            "default: whichever puts the top above the base",
        ),
        Keyword("pinch_out", FLAG, None, "where a base rises above its top, cut it off there"),
    ),
)

FORMATS = Group(
    "formats",
    (
        Keyword(
            "layer",
            TWO_NUMBERS,
            ("TOP", "THICKNESS"),
            "the depth and thickness of a map in a 3D format (default: 0 1)",
        ),
        Keyword("flip_y", FLAG, None, "GRDECL, GeoTIFF: the highest y comes first"),
        Keyword("epsg", WHOLE_NUMBER, "CODE", "GeoTIFF, NetCDF: the projected coordinate system"),
    ),
)
ROCK = Group(
    "rock properties",
    (
        Keyword("porosity", PAIRS, "FACIES=PHI", "a fraction"),
        Keyword("permeability", PAIRS, "FACIES=MD", "in millidarcies"),
        Keyword("conductivity", PAIRS, "FACIES=K", "hydraulic, in the flow model's units"),
        Keyword("kv_kh", NUMBER, "RATIO", "vertical over horizontal (default: 1)"),
        Keyword(
            "rock_range",
            NUMBERS,
            "LENGTH",
            "the distributions' variogram range along each of the grid's axes (default: "
            "independent cells)",
        ),
    ),
    "For GRDECL, ROFF, VTK and MODFLOW. Each facies gets a number, or one of normal:MEAN:SD, "
    "lognormal:MEAN:SD, uniform:LOW:HIGH, loguniform:LOW:HIGH and triangular:LOW:MODE:HIGH. "
    "'*' stands for all other facies.",
)
OUTPUT = (FORMATS, ROCK)
"""The settings of `Ensemble.save`, and of a case's [output]."""


def by_name(groups: Sequence[Group]) -> dict[str, Keyword]:
    """Index the keywords of some groups by their names."""
    return {keyword.name: keyword for group in groups for keyword in group}
