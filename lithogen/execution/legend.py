"""One legend for all zones, in the user's own names and codes, where no code has two meanings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from lithogen.errors import InputError
from lithogen.formats.points.codes import OTHERS, code_in, describe, word_key
from lithogen.geology import Facies, Measurements, ModelInfo, Wells
from lithogen.messages import quoted
from lithogen.models.folder import GAUSSIAN

Logged = Mapping[int | str, str]
"""The codes or words that the wells hold, each with the name that their files give it, if any."""
_LARGEST_CODE = 2**31 - 2


@dataclass(frozen=True)
class Entry:
    """A facies of one zone's model, or a zone's fill."""

    zone: str
    own: int
    """Its code in the zone's realizations."""
    name: str
    code: int | None
    """The user's code for it."""
    share: float
    """Of the zone, in the model's training data."""
    model: str | None = None
    """The checksum of the model that named it, unless the user did."""


def entries(
    name: str,
    model: ModelInfo,
    mapping: Mapping[Any, Any],
    names: Mapping[Any, str],
    logged: Logged,
    inside: Logged,
) -> list[Entry]:
    """Each of the model's facies is known as the first of the user's that is mapped to it.

    `names` renames the model's facies. `inside` is what the wells hold within the zone.
    """
    legend = model.legend
    renamed = {_code(legend, key, "names"): text for key, text in names.items()}
    mapping = {key: to for key, to in mapping.items() if key != OTHERS}
    mapped = set(map(word_key, mapping))
    unmapped = [value for value, text in inside.items() if not mapped & _keys(value, text)]
    found = []
    for facies in legend:
        # Wells that use the model's own name, or its code with no name, need no mapping.
        keys = [v for v in unmapped if code_in(legend, logged[v] or v) == facies.code]
        targets = {key: to for key, to in mapping.items() if code_in(legend, to) == facies.code}
        keys += targets
        text, code = _identified(keys[0], logged) if keys else ("", None)
        if model.name == GAUSSIAN and any(isinstance(word_key(to), str) for to in targets.values()):
            text = facies.name  # This model has no names of its own, so the user made this one up.
        if facies.code in renamed:
            text = renamed[facies.code]
            code = next((c for c in (_identified(text, logged)[1], code) if c is not None), None)
        namer = None if text else model.checksum
        found.append(Entry(name, facies.code, text or facies.name, code, facies.proportion, namer))
    return found


def as_logged(model: ModelInfo, wells: Wells | Measurements | None) -> dict[str, Any]:
    """Work out a zone's `own_facies` and `mapping`, where one model is conditioned on wells."""
    if not isinstance(wells, Wells) or not wells.taken_as:
        return {"own_facies": model.legend, "mapping": {}}
    logged = wells.own_facies
    every = entries("", model, wells.taken_as, {}, logged, {})
    legend, codes = merged(every, {}, {"": 1}, logged)
    return {
        "own_facies": own_facies(model.legend, legend, codes[""]),
        "mapping": remembered(model, {}, wells),
    }


def own_facies(
    model: Sequence[Facies], legend: Sequence[Facies], codes: Mapping[int, int]
) -> tuple[Facies, ...]:
    """Give each of a model's facies the code and the name that it has in the user's legend."""
    names = {facies.code: facies.name for facies in legend}
    return tuple(Facies(codes[f.code], names[codes[f.code]], f.proportion) for f in model)


def remembered(
    model: ModelInfo, mapping: Mapping[Any, Any], wells: Wells | Measurements | None
) -> dict[str, Any]:
    """Join a mapping and what it did to the wells, as the mapping for later wells.

    Its keys are text, and its values the model's codes, or None for what is skipped.
    """
    found = {str(key): code_in(model.legend, to) for key, to in mapping.items()}
    for value, code in wells.taken_as.items() if wells else ():
        assert wells is not None
        for key in filter(None, (str(value), wells.own_facies.get(value))):
            if word_key(key) not in map(word_key, found):
                found[key] = code
    return found


def pooled(by_model: Sequence[Sequence[Entry]], weights: Sequence[float]) -> list[Entry]:
    """Join the facies of the models that one zone chooses among. Those with one name become one.

    Their own codes are their positions, and a facies' share is its weighted mean.
    """
    groups: dict[float | str, list[Entry]] = defaultdict(list)
    for entries, weight in zip(by_model, weights, strict=True):
        for entry in entries:
            share = entry.share * weight / sum(weights)
            groups[word_key(entry.name)].append(replace(entry, share=share))
    found = []
    for own, group in enumerate(groups.values()):
        # The user's word and code come before a model's.
        best = min(group, key=lambda entry: (entry.code is None, entry.model is not None))
        found.append(replace(best, own=own, share=sum(entry.share for entry in group)))
    return found


def filling(name: str, fill: object, logged: Logged) -> Entry:
    """A fill that is a code alone has no name yet."""
    text, code = _identified(fill, logged)
    if not text and code is None:
        raise InputError(f"The fill is a facies' name or its code, not {quoted(fill)}.")
    return Entry(name, 0, text, code, 1.0)


def merged(
    every: Sequence[Entry], codes: Mapping[str, int], cells: Mapping[str, int], logged: Logged
) -> tuple[tuple[Facies, ...], dict[str, dict[int, int]]]:
    """The legend, and for each zone the code in it of each of its own. `cells` counts by zone."""
    groups: dict[float | str, list[Entry]] = defaultdict(list)
    for entry in _told_apart(every, codes):
        groups[word_key(entry.name)].append(entry)
    numbers = _numbered(groups, codes, logged)
    legend, recoding = [], defaultdict[str, dict[int, int]](dict)
    for key, group in groups.items():
        share = sum(entry.share * cells[entry.zone] for entry in group) / sum(cells.values())
        name = next((entry for entry in group if entry.model is None), group[0]).name
        legend.append(Facies(numbers[key], name, share))
        for entry in group:
            recoding[entry.zone][entry.own] = numbers[key]
    return tuple(sorted(legend, key=lambda facies: facies.code)), dict(recoding)


def _told_apart(every: Sequence[Entry], codes: Mapping[str, int]) -> list[Entry]:
    """Two models may use one word for different rocks, so each then gets its zone's name too."""
    users = {word_key(m.name) for m in every if m.model is None} | set(map(word_key, codes))
    meanings = defaultdict(set)
    for entry in every:
        meanings[word_key(entry.name)].add((entry.model, entry.code))
    named = [
        replace(entry, name=f"{entry.zone} {entry.name}")
        if (key := word_key(entry.name)) not in users and len(meanings[key]) > 1
        else entry
        for entry in every
    ]
    known = {m.own if m.code is None else m.code: m.name for m in reversed(named) if m.name}
    known |= {code: name for name, code in codes.items()}
    return [m if m.name else replace(m, name=known.get(m.code or 0, m.zone)) for m in named]


def _numbered(
    groups: Mapping[float | str, list[Entry]], codes: Mapping[str, int], logged: Logged
) -> dict[float | str, int]:
    """[codes] comes first, then the wells' codes, then the models', then the next that is free."""
    numbers: dict[float | str, int] = {}
    for name, code in codes.items():
        if word_key(name) not in groups:
            names = ", ".join(group[0].name for group in groups.values())
            raise InputError(f"[codes] names {quoted(name)}. The zones have only {names}.")
        if code in numbers.values() or not 0 <= code <= _LARGEST_CODE:
            raise InputError(f"[codes] gives {name} {code}. Give each its own code, of 0 or more.")
        numbers[word_key(name)] = code
    for key, group in groups.items():
        wishes = (m.code for m in group if m.code is not None and m.code not in numbers.values())
        if key not in numbers and (wish := next(wishes, None)) is not None:
            numbers[key] = wish
    # A code that means another rock in the wells is not free.
    taken = {*numbers.values(), *(value for value in logged if not isinstance(value, str))}
    for key, group in groups.items():
        if key not in numbers:
            numbers[key] = next(code for code in count(max(0, group[0].own)) if code not in taken)
            taken.add(numbers[key])
    return numbers


def _identified(key: object, logged: Logged) -> tuple[str, int | None]:
    """The name and the code of one of the user's facies, as far as they are known."""
    for value, text in logged.items():
        if word_key(key) in _keys(value, text):
            key = value
            break
    else:
        text = ""
    if isinstance(number := word_key(key), str):
        return " ".join(str(key).split()), None
    return text, int(number) if number.is_integer() and abs(number) <= _LARGEST_CODE else None


def _keys(value: float | str, text: str) -> set[float | str]:
    return {word_key(value), word_key(text or value)}


def _code(legend: Sequence[Facies], given: object, key: str) -> int:
    if (code := code_in(legend, given)) is None:
        raise InputError(f"`{key}` has {quoted(given)}, and the model knows {describe(legend)}.")
    return code
