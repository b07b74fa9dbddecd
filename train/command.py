"""`python -m train`: learn a geology, or one set of wells, and write a model folder."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from lithogen.errors import InputError
from lithogen.keywords import pairs
from lithogen.options.command import run_command
from lithogen.options.grid import add_grid_options, read_wells_and_grid
from lithogen.options.text import noting
from lithogen.options.wells import add_well_options
from train.gan.presets import MINUTES, OBJECTS, PRESETS

_GEOLOGY = (
    *("image", "sections", "objects", "preset", "minutes", "images", "start_from", "trend"),
    *("image_size", "variable", "window", "names", "continuous", "mirror"),
)
"""The keywords of `lithogen.train` that the command passes on, and that --amortize refuses."""


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv, argparse.Namespace(parser=parser))
    return run_command("train", lambda: _train(arguments), parser)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m train",
        description="Learn a geology and write a model folder. Run the same command again to "
        "resume a stopped run, or with a larger budget to train it further.",
        conflict_handler="resolve",
    )
    add = parser.add_argument
    data = parser.add_argument_group("what to learn").add_mutually_exclusive_group().add_argument
    data("--image", type=Path, nargs="+", metavar="FILE",
        help="training images, 2D or 3D, or folders of them")  # fmt: skip
    data("--sections", type=_section, nargs="+", metavar="PLANE=FILE",
        help="2D sections of a 3D geology, such as xz=FILE yz=FILE; planes may repeat")  # fmt: skip
    data("--objects", choices=OBJECTS,
        help="one of our object-based models (default: fluvial)")  # fmt: skip
    add("--image-size", type=int, nargs="+", metavar="N", help="NX NY [NZ], if a file states none")
    add("--variable", metavar="NAME", help="which of the image's variables or bands")
    add("--window", type=_whole, nargs="+", metavar="N",
        help="X0 X1 Y0 Y1 [Z0 Z1]: learn only the cells from X0 up to X1, and so on")  # fmt: skip
    add("--names", nargs="+", action="extend", metavar="CODE=NAME", help="such as 0=shale 1=sand")
    add("--continuous", action="store_true", help="take even a few values as a continuous variable")
    add("--mirror", action="store_true", help="learn from mirror images in x and y too")
    add("--trend", metavar="VARIABLE|FILE",
        help="learn how the geology changes with this variable of the image")  # fmt: skip
    add("--from", dest="start_from", metavar="MODEL", help="start from this model's weights")
    add("--preset", choices=PRESETS, help="default: by the data")
    add("--width", type=_positive, default=1.0, metavar="W", help="scales the networks' channels")
    add("--minutes", type=_positive, metavar="M", help="a budget that is used in full (default: "
        f"until the verdict is good and steady, or {MINUTES:g})")  # fmt: skip
    add("--images", type=_positive, metavar="N", help="budget in training crops: a repeatable run")
    add("--seed", type=_whole, default=0, metavar="S", help="default: 0")
    add("--threads", type=_whole, default=0, metavar="T", help="CPU threads (default: all)")
    add("--no-export", dest="export", action="store_false", help="leave out the ONNX graphs")
    add(
        "-o",
        "--output",
        dest="out",
        type=Path,
        metavar="DIR",
        help="default: runs/NAME, after the data",
    )
    add = parser.add_argument_group("learn one set of wells instead").add_argument
    add("--amortize", metavar="MODEL", help="the model to condition; needs --wells and its grid")
    add("--steps", type=_whole, default=1000, metavar="N", help="default: 1000")
    add_well_options(parser, "--wells")
    add_grid_options(parser)
    parser.add_argument("--missing", nargs="*", metavar="CODE",
        help="the no-data codes of the image or the wells; give none to keep all")  # fmt: skip
    return parser


def _train(arguments: argparse.Namespace) -> None:
    if bool(arguments.amortize) != bool(arguments.wells):
        raise InputError("--amortize MODEL and --wells FILE go together. Give both, or neither.")
    folder = _learn_wells(arguments) if arguments.amortize else _learn_geology(arguments)
    if arguments.export and not arguments.amortize:
        print(f"Wrote the model to {folder}. Next: lithogen condition WELLS --model {folder}")
    else:
        print(f"Wrote the model to {folder}. Next: python -m export {folder}")


def _learn_geology(arguments: argparse.Namespace) -> Path:
    from train.api import train

    try:
        names = {int(code): name for code, name in pairs("--names", arguments.names).items()}
    except ValueError as error:
        raise InputError("--names takes a whole-number code, then a name: 1=sand.") from error
    try:
        missing = arguments.missing and list(map(float, arguments.missing))
    except ValueError as error:
        raise InputError("--missing takes an image's codes as numbers, such as -999.") from error
    sections: dict[str, list[Path]] = {}
    for plane, path in arguments.sections or ():
        sections.setdefault(plane, []).append(path)
    same = (*_GEOLOGY, "width", "seed", "threads", "export")
    options = {name: vars(arguments)[name] for name in same}
    options |= {"names": names, "missing": missing, "sections": sections or None}
    model = train(**options, out=arguments.out, note=noting(arguments))
    return Path(arguments.out or Path("runs", model.name))


def _learn_wells(arguments: argparse.Namespace) -> Path:
    from lithogen.model import describe
    from lithogen.models import open_folder
    from train import amortize
    from train.gan.hardware import joined

    for name in _GEOLOGY:
        if vars(arguments)[name]:
            raise InputError(f"`{name}` has no effect with --amortize. Its budget is --steps.")
    base = open_folder(arguments.amortize)
    wells, grid = read_wells_and_grid(arguments, describe(base))
    assert wells is not None
    folder = arguments.out or Path("runs", f"{base.manifest.name}-{arguments.wells[0].stem}")
    with joined(arguments.threads) as processes:
        if processes.size > 1:
            raise InputError("--amortize runs in one process. Start it without torchrun.")
        return amortize.train(base, wells, grid, arguments.steps, arguments.seed, folder).path


def _section(text: str) -> tuple[str, Path]:
    plane, _, path = text.partition("=")
    if (plane := "".join(sorted(plane.lower()))) not in ("xy", "xz", "yz") or not path:
        raise argparse.ArgumentTypeError(f"write {text!r} as xy=FILE, xz=FILE or yz=FILE")
    return plane, Path(path).expanduser()


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a number above zero")
    return float(text)


def _whole(text: str) -> int:
    if not 0 <= int(text) < 2**31:
        raise argparse.ArgumentTypeError(f"{text} is not from 0 to 2^31 - 1")
    return int(text)
