"""The `lithogen` command. Its modules import the library only once a command runs."""

import argparse
import shlex
import sys
from collections.abc import Sequence

from lithogen._version import __version__
from lithogen.cli import check, condition, evaluate, fit, info, maps, run, update, validate, volumes
from lithogen.options.command import run_command


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="lithogen", description="Geological realizations from a GAN, conditioned on wells."
    )
    parser.add_argument("--version", action="version", version=f"lithogen {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (condition, fit, validate, run, update, volumes, maps, evaluate, info, check):
        module.register(commands.add_parser)
    for command in commands.choices.values():
        command.set_defaults(parser=command)
    arguments = parser.parse_args(argv)
    arguments.command = shlex.join(["lithogen", *(sys.argv[1:] if argv is None else argv)])
    return run_command("lithogen", lambda: arguments.run(arguments), arguments.parser)
