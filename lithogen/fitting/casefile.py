"""A fitted case as a TOML file: the user's own text, with the estimates and their comments."""

import glob
import os
import re
import textwrap
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from tomlkit.items import Item, Table

from lithogen.errors import OutputError
from lithogen.fitting.keys import Estimate
from lithogen.keywords import GRID, REQUEST, SURFACES, by_name, number_or_file
from lithogen.messages import shorten
from lithogen.models import bundled
from lithogen.models.folder import GAUSSIAN
from lithogen.volume_keywords import VOLUMES
from lithogen.well_keywords import WELLS

_MARK = "fit:"
"""Starts each line of a comment that `fit` wrote, so that a later fit can replace it."""
_WIDTH = 92
_NUMBERS_A_LINE = 12
_RECORD = (
    "What was estimated. `lithogen validate` estimates it again without the blind holes, and so "
    "does a later fit. A value that you change or remove becomes yours, and stays."
)
_KEYWORDS = by_name([GRID, SURFACES, *WELLS, *REQUEST, *VOLUMES])
_PATH_KEYS = {"files", "file", "report", "maps", "output", "model", "models", "attribute"} | {
    name for name, keyword in _KEYWORDS.items() if keyword.form.is_path
}


def move_paths(tables: Mapping[str, Any], old: Path, new: Path | None) -> None:
    """Make a case's paths lead from the folder `new` in place of `old`. None makes them whole."""
    for table in _tables(tables):
        for key in _PATH_KEYS & table.keys():
            value = table[key]
            moved: Any
            if key == "model" and isinstance(value, dict):
                # In a choice of models, each goes by its path unless its table has a `model`.
                moved = {
                    name if _names_model(own) else _moved(name, key, old, new): own
                    for name, own in value.items()
                }
            elif isinstance(value, dict):
                moved = {name: _moved(item, key, old, new) for name, item in value.items()}
            elif isinstance(value, list):
                moved = [_moved(item, key, old, new) for item in value]
            else:
                moved = _moved(value, key, old, new)
            if isinstance(moved, str | list | dict) and (new is None or moved != value):
                table[key] = moved


def _tables(tables: Mapping[str, Any]) -> Iterator[MutableMapping[str, Any]]:
    """Yield every table of a case that may have paths."""
    titles = "grid", "wells", "volumes", "output"
    yield from (tables[title] for title in titles if title in tables)
    yield from (one["wells"] for one in tables.get("properties", {}).values() if "wells" in one)
    for zone in tables.get("zones", {}).values():
        if isinstance(models := zone.get("model"), dict):
            yield from (own for own in models.values() if isinstance(own, dict))
        yield zone
    yield from tables.get("fitted", {}).values()


def _names_model(choice: object) -> bool:
    return isinstance(choice, dict) and "model" in choice


def _moved(value: Any, key: str, old: Path, new: Path | None) -> Any:
    if not isinstance(value, str | PathLike):
        return value
    text = os.fspath(value)
    is_name = isinstance(value, str) and key.startswith("model") and text in (*bundled(), GAUSSIAN)
    if is_name or (isinstance(value, str) and not isinstance(number_or_file(text), Path)):
        return value
    if Path(text).is_absolute() or old == new:
        return text
    is_pattern = key == "files" and not os.path.exists(old / text)  # noqa: PTH110
    folder = str(old) if new is None else relative(old, new)
    path = Path(os.path.normpath(Path(glob.escape(folder) if is_pattern else folder, text)))
    # A folder that has a bundled model's name must not be taken for that model.
    return f"./{path}" if key.startswith("model") and len(path.parts) == 1 else path.as_posix()


def relative(path: Path, folder: Path) -> str:
    """Give a path from a folder, or whole if it is on another drive."""
    try:
        return os.path.relpath(path, folder)
    except ValueError:
        return str(path)


def document(text: str, given: Mapping[str, Any]) -> tomlkit.TOMLDocument:
    """Parse the user's file without the comments of an earlier fit, or else write `given` out."""
    if text:
        return tomlkit.parse(re.sub(rf"(?m)^# {_MARK}.*\n", "", text))
    found = tomlkit.document()
    plain = _plain(given, "")
    for key in sorted(plain, key=lambda key: isinstance(plain[key], dict)):
        if key in ("zones", "properties", "fitted"):
            found[key] = tomlkit.table(is_super_table=True)
            found[key].update({name: _table(table) for name, table in plain[key].items()})
        else:
            found[key] = _table(plain[key]) if isinstance(plain[key], dict) else plain[key]
    return found


def add_zone(
    case: tomlkit.TOMLDocument, name: str, dropped: Sequence[str], estimates: Sequence[Estimate]
) -> None:
    """Write a zone's table anew: what the user wrote, less `dropped`, and then the estimates."""
    zones = case.setdefault("zones", tomlkit.table(is_super_table=True))
    old, table = zones.get(name, {}), tomlkit.table()
    replaced = {*dropped, *(one.key for one in estimates if one.value is not None)}
    body = old.value.body if isinstance(old, Table) else [(tomlkit.key(k), old[k]) for k in old]
    kept = [(key, item) for key, item in body if key is None or key.key not in replaced]
    for key, item in kept:
        if not isinstance(item, Table) and (
            key is not None or tomlkit.item(item).as_string().strip()
        ):
            table.append(key, item)
    headed = [one for one in estimates if _is_headed(one)]
    for one in estimates:
        if one not in headed:
            _comment(table, one.basis)
            if one.value is not None:
                table.append(one.key, _item(one.value))
    for key, item in kept:
        if isinstance(item, Table):
            table.append(key, item)
    for one in headed:
        table.append(one.key, _table(one.value, one.basis))
    table.add(tomlkit.nl())
    zones[name] = table


def add_record(case: tomlkit.TOMLDocument, fitted: Mapping[str, Any]) -> None:
    """Write the table [fitted] anew, at the end."""
    case.pop("fitted", None)
    table = tomlkit.table()
    _comment(table, _RECORD)
    for name, record in _plain(fitted, "fitted").items():
        table.append(name, _item(record))
    case["fitted"] = table


def as_text(case: tomlkit.TOMLDocument) -> str:
    """Give the file's text, with one empty line before each table."""
    return re.sub(r"\n{3,}", "\n\n", tomlkit.dumps(case)).strip() + "\n"


def _is_headed(estimate: Estimate) -> bool:
    """Say whether a value is too long for one line, and so gets a table with a heading."""
    value = estimate.value
    return isinstance(value, dict) and any(isinstance(v, dict | list) for v in value.values())


def _table(values: Mapping[str, Any], basis: str = "") -> Table:
    table = tomlkit.table()
    _comment(table, basis)
    nested = {
        key: value
        for key, value in values.items()
        if isinstance(value, dict) and value and all(isinstance(v, dict) for v in value.values())
    }
    for key, value in values.items():
        if key not in nested:
            table.append(key, _item(value))
    for key, value in nested.items():
        table.append(key, tomlkit.table(is_super_table=True))
        table[key].update({name: _table(inner) for name, inner in value.items()})
    return table


def _item(value: Any) -> Item:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _item(item) for key, item in value.items()})
        return table
    if isinstance(value, list) and len(value) > _NUMBERS_A_LINE:
        array = tomlkit.array()
        for first in range(0, len(value), _NUMBERS_A_LINE):
            array.add_line(*value[first : first + _NUMBERS_A_LINE])
        array.add_line(indent="")
        return array
    return tomlkit.item(value)


def _comment(table: Table, text: str) -> None:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    for line in textwrap.wrap(printable, _WIDTH):
        table.add(tomlkit.comment(f"{_MARK} {line}"))


def _plain(value: Any, where: str) -> Any:
    """Turn a value into what TOML holds. Raises OutputError for data that are only in memory."""
    if isinstance(value, Mapping) and not where.endswith(("files", "collars", "survey")):
        return {str(key): _plain(item, f"{where}.{key}") for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, where) for item in value]
    if isinstance(value, PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return value.item()
    if value is None:
        return "skip"  # Only a mapping of facies takes None.
    if not isinstance(value, str | int | float):
        raise OutputError(
            f"A case file can only name files, and {shorten(where.strip('.'))} is in "
            "memory. Save that, and fit from its path."
        )
    return value
