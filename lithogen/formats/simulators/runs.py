"""The members' runs: whose each file or folder is, and which of its files hold the results."""

import glob
import re
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

from lithogen.errors import InputError
from lithogen.formats._support import reading
from lithogen.formats.points.sources import expanded
from lithogen.formats.simulators import modflow, summary
from lithogen.formats.simulators.data import FailedRun
from lithogen.formats.simulators.series import Series
from lithogen.messages import first_few

_RESIDUALS = (".res", ".rei")
"""PEST's final residuals, and those of its latest iteration."""


def matching(patterns: Iterable[str | PathLike[str]]) -> list[Path]:
    """List the files that patterns stand for, or the folders where a pattern matches no file."""
    paths = []
    for pattern in patterns:
        try:
            paths += expanded([pattern])
        except InputError:
            found = glob.glob(str(Path(pattern).expanduser()))  # noqa: PTH207
            if not (folders := sorted(filter(Path.is_dir, map(Path, found)))):
                raise
            paths += folders
    return list(dict.fromkeys(summary.specification(path) or path for path in paths))


def check_is_table(path: Path) -> None:
    """Refuse one run's results where those of the whole ensemble are expected."""
    if path.is_dir() or summary.specification(path) or (path.is_file() and modflow.is_output(path)):
        raise InputError(
            f"{path} is one run. Give every member's, by a pattern with * for its number, as in "
            "runs/realization-*.",
            "predicted",
        )


def by_member(paths: Sequence[Path]) -> dict[int, list[Path]]:
    """Sort paths by member, whose number is the one that differs between them or their folders."""
    folders = [path.parent for path in paths]
    numbers = _numbers(folders) if 1 < len(set(folders)) < len(paths) else None
    numbers = numbers or _numbers(paths)
    if numbers is None:
        raise InputError(
            f"It is unclear which member each of {first_few(list(map(str, paths)))} is for. Give "
            "paths that differ in the member's number alone, or one table with a row a member.",
            "predicted",
        )
    grouped: dict[int, list[Path]] = {}
    for number, path in zip(numbers, paths, strict=True):
        grouped.setdefault(number, []).append(path)
    return grouped


def _numbers(paths: Sequence[Path]) -> tuple[int, ...] | None:
    digits = [re.findall(r"\d+", str(path)) for path in paths]
    varying = {tuple(map(int, run)) for run in zip(*digits, strict=False) if len(set(run)) > 1}
    return varying.pop() if len(varying) == 1 and len(set(map(len, digits))) == 1 else None


def read(paths: Sequence[Path], by_name: bool) -> list[Series] | Path:
    """Read a member's simulated vectors, or give the one table that holds its results.

    Vectors are found `by_name`. Observations with no names can only go by position, in a table.
    """
    files = [file for path in paths for file in (_results(path) if path.is_dir() else [path])]
    for file in files:
        if not file.is_file() or not file.stat().st_size:
            raise FailedRun(f"{file} is missing or empty.")
    summaries = [file for file in files if summary.specification(file)]
    of_modflow = [file for file in files if file not in summaries and modflow.is_output(file)]
    if len(summaries) < 2 and len(summaries + of_modflow) == len(files) and by_name:
        return [*map(summary.read, summaries), *map(modflow.read, of_modflow)]
    if summaries and not by_name:
        raise InputError(f"To be found in {files[0]}, the observations need names.", "observed")
    if len(files) > 1:
        raise InputError(
            f"{first_few(list(map(str, files)))} are for the same member. Give a pattern that "
            "matches one of them.",
            "predicted",
        )
    return files[0]


def _results(folder: Path) -> list[Path]:
    """Find a run's summary, or else MODFLOW's observations, or else PEST's residuals."""
    with reading(folder, "a run's folder"):
        files = sorted(file for file in folder.rglob("*") if file.is_file())
    found = [file for file in files if summary.specification(file) == file]
    found = found or list(filter(modflow.is_output, files))
    for ending in _RESIDUALS:
        found = found or [file for file in files if file.suffix.lower() == ending]
    if not found:
        raise FailedRun(f"{folder} has no summary, observations of MODFLOW 6 or PEST residuals.")
    return found
