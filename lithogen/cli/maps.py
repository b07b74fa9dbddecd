"""`lithogen maps`."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

from lithogen.cli import delivery
from lithogen.keywords import FORMATS, ROCK, Group
from lithogen.options.text import add_options, given_keywords, noting

_SYSTEM = Group("formats", tuple(keyword for keyword in FORMATS if keyword.name == "epsg"))
_ROCK = Group(ROCK.title, ROCK.keywords, "For an ensemble that has none of its own.")


def register(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    parser = add_parser("maps", help="write maps of an ensemble as GeoTIFF or Irap, by zone")
    add = parser.add_argument
    add("ensemble", type=Path, metavar="ENSEMBLE.npz")
    add("-o", "--output", type=Path, nargs="+", required=True, metavar="OUT",
        help="a .tif, .irap or .gri, to whose name each map adds its own")  # fmt: skip
    add("--only", nargs="+", default=(), metavar="KIND",
        help="probability, thickness, value, transmissivity, kh or pore_volume (default: all that "
        "the ensemble allows)")  # fmt: skip
    add("--realization", type=int, metavar="N", help="map this member alone")
    add_options(parser, _SYSTEM, _ROCK)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from tempfile import TemporaryDirectory

    from lithogen.ensemble import read_ensemble
    from lithogen.formats.writers.maps import write_maps

    settings = given_keywords(arguments, _SYSTEM, _ROCK)
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        ensemble = read_ensemble(arguments.ensemble, Path(scratch))
        if arguments.realization is not None:
            ensemble = ensemble.member(arguments.realization)
        paths = write_maps(
            ensemble, arguments.output, arguments.only, note=noting(arguments), **settings
        )
    print(f"Wrote {delivery.listed(paths)}")
