"""What the examples that use the command line share."""

import shlex
import sys

from lithogen.cli import main


def command(line):
    """Print a command and run it, as if it were typed after `lithogen`. Stop if it fails."""
    print(f"\n$ lithogen {line}", flush=True)
    if main(shlex.split(line)):
        sys.exit(1)
