"""The case file: its tables and keys, checked for spelling and form, with its paths resolved."""

import difflib
import glob
import json
import tomllib
import types
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time
from functools import cache
from math import inf
from os import PathLike
from os.path import exists, isfile
from pathlib import Path
from typing import Any

from lithogen.errors import InputError
from lithogen.formats import _text
from lithogen.geology import Grid
from lithogen.keywords import (
    GRID,
    OUTPUT,
    PAIRS,
    REQUEST,
    SURFACES,
    WHOLE_NUMBER,
    WORD,
    Form,
    Group,
    by_name,
    number_or_file,
)
from lithogen.messages import UNSTATED, quoted, shorten
from lithogen.models import bundled
from lithogen.models.folder import GAUSSIAN
from lithogen.volume_keywords import VOLUMES
from lithogen.well_keywords import WELLS

Table = dict[str, Any]
_MOST_BYTES = 2**24
"""A larger file is no case."""
_TOP = {"realizations": WHOLE_NUMBER, "seed": WHOLE_NUMBER}
_TABLES = (
    "grid",
    "wells",
    "zones",
    "codes",
    "properties",
    "volumes",
    "scalars",
    "output",
    "fitted",
)
_KEYS = {"grid": "size", "grid_from": "file"}
"""The keywords whose keys have another name."""
_GRID = {
    _KEYS.get(name, name): keyword.form
    for name, keyword in by_name([GRID, SURFACES]).items()
    if name != "zone"
}
FRAME = ("size", "origin", "cell", "rotation")
REFINING = ("fine_cell", "fine_layers")
LAYERING = ("base", "layering", "layers", "thickness")
ZONE = {
    "model": Form(str | dict),
    "fill": Form(str | float),
    "facies": PAIRS,
    "intervals": PAIRS,
    "names": Form(dict[str, str]),
    **{key: _GRID[key] for key in LAYERING},
    "layers": Form(str | int),
    "seed": WHOLE_NUMBER,
    "output": WORD,
}
"""A zone's own keys. Its others are the keywords of a request."""
_OF_THE_WHOLE_ZONE = (*LAYERING, "fill", "active", "seed", "output")
"""The keys that one of a zone's several models cannot have for itself."""
_FILES = {"files": Form(str | list[str])}
_FORMS = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}
_FORMS |= {dict: "a table", list: "a list in brackets"}


@dataclass(frozen=True)
class Case:
    """Every table has known keys, and its paths lead from the working folder."""

    name: str
    text: str
    realizations: int
    seed: int
    grid: Table
    wells: Table
    zones: dict[str, Table]
    codes: dict[str, int]
    properties: dict[str, Table]
    volumes: Table
    scalars: Table
    """The user's own distributions, which each member draws and history matching updates."""
    output: Table
    inputs: list[Path]
    """The files that the study reads, which no output may replace."""
    fitted: Table
    """What `fit` estimated in each zone, which `validate` estimates again. A run ignores it."""


def read_case(source: str | PathLike[str] | Mapping[str, Any], needs_zones: bool = True) -> Case:
    """Read and check a case. Only one that is yet to be fitted needs no zones."""
    if isinstance(source, Mapping):
        name, text, folder, given, inputs = "The case", "", Path(), dict(source), []
        if isinstance(given.get("grid"), Grid):
            given["grid"] = {"file": given["grid"]}
    else:
        path = Path(source)
        name, folder, inputs = str(path), path.parent, [path]
        text = _text.decode(_text.read_bytes(path, _MOST_BYTES), name)
        try:
            given = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            slashes = " Write a path with / or in 'single quotes'." if "\\" in text else ""
            raise InputError(f"{name} is not valid TOML: {error}.{slashes}") from None
    known = _known_keys()
    _check(given, "", known, name)
    tables = {title: dict(given.get(title, {})) for title in _TABLES}
    for title in ("grid", "wells", "volumes", "output"):
        _check(tables[title], title, known, name)
    for title, hint in (("zones", dict), ("properties", dict), ("codes", int)):
        for key, value in tables[title].items():
            if not _fits(value, hint) or not str(key).strip():
                form = f"a table, headed [{title}.NAME]" if hint is dict else "a whole number"
                raise InputError(f"{name}: {quoted(key)} in [{title}] must be {form}.")
    for zone, table in tables["zones"].items():
        _check(table, f"zones.{zone}", known, name)
        if isinstance(table.get("model"), Mapping):
            tables["zones"][zone] = {**table, "model": _models(table["model"], zone, known, name)}
    for title, table in tables["properties"].items():
        if not isinstance(logs := table.get("wells", {}), Mapping):
            raise InputError(
                f"{name}: wells in [properties.{title}] must be a table, like [wells]."
            )
        _check(logs, "wells", known, f"{name}, property {title}")
    for title, example in (("grid", '[grid] and file = "field.roff"'), ("zones", "[zones.NAME]")):
        if not tables[title] and (needs_zones or title != "zones"):
            raise InputError(f"{name} has no {title}. Add {example}.")
    if tables["wells"] and "files" not in tables["wells"]:
        raise InputError(f'{name} names no file under [wells]. Add files = ["wells/*.las"].')
    paths = _Paths(folder, name, inputs)
    return Case(
        name,
        text,
        given.get("realizations", 100),
        given.get("seed", 0),
        paths.table("grid", tables["grid"]),
        paths.table("wells", tables["wells"]),
        {zone: paths.table("zones", table) for zone, table in tables["zones"].items()},
        tables["codes"],
        {title: paths.property(table) for title, table in tables["properties"].items()},
        paths.table("volumes", tables["volumes"]),
        tables["scalars"],
        paths.outputs(tables["output"]),
        inputs,
        tables["fitted"],
    )


def as_keys(name: str, value: object) -> str | None:
    """Spell a keyword that a message names as the key of a case. This is a `Spelling`."""
    key = _KEYS.get(name, name) if name != "grid" else name
    if not any(key in keys for title, keys in _known_keys().items() if title):
        return None
    return f"`{key}`" if value is UNSTATED else f"`{key} = {_as_toml(value)}`"


def _as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        entries = (f"{_as_toml(str(key))} = {_as_toml(item)}" for key, item in value.items())
        return f"{{ {', '.join(entries)} }}"
    return json.dumps(value, ensure_ascii=False, default=str)


@cache
def _known_keys() -> dict[str, dict[str, Form]]:
    """List each table's keys, with the forms of their values."""

    def forms(groups: Sequence[Group]) -> dict[str, Form]:
        return {name: keyword.form for name, keyword in by_name(groups).items()}

    return {
        "": _TOP | dict.fromkeys(_TABLES, Form(dict)),
        "grid": _GRID,
        "wells": forms(WELLS) | _FILES,
        "zones": forms(REQUEST) | ZONE,
        "volumes": forms(VOLUMES),
        "output": forms(OUTPUT) | _FILES | {"report": WORD, "maps": Form(str | list[str])},
    }


def _check(table: Mapping[str, Any], title: str, known: Mapping[str, Table], name: str) -> None:
    keys, where = known[title.partition(".")[0]], f"in [{title}]" if title else "at its top"
    for key, value in table.items():
        if key not in keys:
            raise InputError(
                f"{name} has the unknown key {quoted(key)} {where}. {_hint(key, keys, known)}"
            )
        if not _fits(value, hint := keys[key].hint):
            raise InputError(
                f"{name}: {key} {where} must be {_form(hint)}, not {shorten(repr(value))}."
            )


def _models(given: Mapping[str, Any], zone: str, known: Mapping[str, Table], name: str) -> Table:
    """Check a zone's choice of models. Each becomes a table, with its `model` and its `weight`."""
    example = "as in model = { fluvial3d = 0.7, channels3d = 0.3 }"
    if not given:
        raise InputError(f"{name}: [zones.{zone}] chooses among no models. Name some, {example}.")
    found = {}
    for label, entry in given.items():
        own = dict(entry) if isinstance(entry, Mapping) else {"weight": entry}
        title, weight = f"zones.{zone}.model.{label}", own.pop("weight", None)
        if isinstance(weight, bool) or not (isinstance(weight, int | float) and 0 < weight < inf):
            raise InputError(f"{name}: [{title}] needs a weight above 0, {example}.")
        if wrong := [key for key in _OF_THE_WHOLE_ZONE if key in own]:
            raise InputError(f"{name}: {wrong[0]} holds for every model. Put it in [zones.{zone}].")
        _check(own, title, {**known, "zones": known["zones"] | {"model": WORD}}, name)
        found[str(label)] = {"model": label, "weight": weight} | own
    return found


def _hint(key: str, keys: Table, known: Mapping[str, Table]) -> str:
    spelled = str(key).lower().replace("-", "_")
    homes = [title for title, table in known.items() if spelled in table and table is not keys]
    titles = {"": "the top of the file, before any table", "zones": "[zones.NAME]"}
    near = difflib.get_close_matches(spelled, keys, 1, 0.8 if homes else 0.6)
    sentences = [f"Did you mean {word!r}?" for word in near]
    if homes:
        places = " or ".join(titles.get(home, f"[{home}]") for home in homes)
        sentences.insert(0, f"It is a key of {places}.")
    return " ".join(sentences) or f"The keys there are {', '.join(sorted(keys))}."


def _choices(hint: Any) -> list[tuple[Any, Any]]:
    """Split a type such as `str | list[float]` into kinds of value, and what each holds."""
    members = typing.get_args(hint) if isinstance(hint, types.UnionType) else (hint,)
    return [(typing.get_origin(one) or one, (Any, *typing.get_args(one))[-1]) for one in members]


def _fits(value: object, hint: Any) -> bool:
    """Check a value that TOML can hold. A case in Python may also have paths, arrays and so on."""
    if hint is Any or not isinstance(value, str | int | float | dict | list | date | time):
        return True
    items = []
    if isinstance(value, dict | list):
        items = list(value.values() if isinstance(value, dict) else value)
    return any(
        all(_fits(item, inner) for item in items)
        for kind, inner in _choices(hint)
        if (isinstance(value, kind) or (kind is float and isinstance(value, int)))
        and isinstance(value, bool) == (kind is bool)
    )


def _form(hint: Any) -> str:
    """Say in words what a type allows."""
    forms = [
        _FORMS[kind] if inner is Any else f"{_FORMS[kind]} (each entry {_form(inner)})"
        for kind, inner in _choices(hint)
    ]
    return " or ".join(dict.fromkeys(forms))


class _Paths:
    """Makes the case's paths lead from the working folder, and lists the files that they name."""

    def __init__(self, folder: Path, name: str, inputs: list[Path]) -> None:
        self._folder, self._name, self._inputs = folder, name, inputs

    def table(self, title: str, table: Mapping[str, Any]) -> Table:
        """Resolve the keys that take a path. Other text stays, whatever lies in the folder."""
        forms, found = _known_keys()[title], dict(table)
        for key, value in table.items():
            if key == "files":
                found[key] = self._matches(value)
            elif key == "model" and isinstance(value, Mapping):
                found[key] = {label: self.table(title, own) for label, own in value.items()}
            elif key == "model":
                found[key] = self._model(value)
            elif key == "output":
                found[key] = self._folder / value
            elif key in forms and forms[key].is_path:
                several = isinstance(value, list)
                found[key] = list(map(self._entry, value)) if several else self._entry(value)
        return found

    def property(self, table: Table) -> Table:
        """Resolve the files of a property whose logs are not those of [wells]."""
        return (
            {**table, "wells": self.table("wells", table["wells"])} if "wells" in table else table
        )

    def outputs(self, table: Table) -> Table:
        files = [self._folder / file for file in _listed(table.get("files", []))]
        report = self._folder / table["report"] if "report" in table else None
        maps = [self._folder / file for file in _listed(table.get("maps", []))]
        return table | {"files": files, "report": report, "maps": maps}

    def _model(self, model: str | PathLike[str]) -> str:
        """Tell a model folder from the name of a bundled or a served model."""
        if isinstance(model, PathLike):
            return str(Path(model).absolute())
        folder = self._folder / model
        is_name = model in (*bundled(), GAUSSIAN) or not ("/" in model or exists(folder))
        return model if is_name or not model.strip("./") else str(folder.absolute())

    def _entry(self, value: Any) -> Any:
        """Resolve a file, or a file for each facies. Rows and columns of data stay as they are."""
        if isinstance(value, dict):
            return {key: self._file(item) for key, item in value.items()}
        return self._file(value)

    def _file(self, value: Any) -> Any:
        if isinstance(value, PathLike):
            value = str(Path(value).absolute())
        if not isinstance(value, str) or not isinstance(number_or_file(value), Path):
            return value
        # The second is for FILE:VARIABLE.
        paths = self._folder / value, self._folder / value.rpartition(":")[0]
        self._inputs += filter(isfile, paths)
        return str(paths[0])

    def _matches(self, patterns: Any) -> Any:
        """In Python, the wells may be a table that is already in memory."""
        if not isinstance(patterns, str | PathLike | list):
            return patterns
        if not all(isinstance(pattern, str | PathLike) for pattern in _listed(patterns)):
            return patterns
        found: list[Path] = []
        for pattern in map(str, _listed(patterns)):
            names = (
                [pattern]
                if exists(self._folder / pattern)
                else sorted(glob.glob(pattern.replace("\0", ""), root_dir=self._folder))
            )
            if not names:
                raise InputError(
                    f"{self._name}: no file matches {quoted(pattern)}. Paths start from the case's "
                    f"own folder, {self._folder.absolute()}."
                )
            found += [self._folder / name for name in names]
        self._inputs += found
        return list(dict.fromkeys(found))


def _listed(files: Any) -> list[Any]:
    return [files] if isinstance(files, str | PathLike) else list(files)
