"""The facies that a request draws beyond its model's own: overprints, or all of the user's.

Wells are read against a legend, so it is settled first. The request then carries it as its keyword
`legend`, and a server or a later update needs nothing else. Overprints follow the first facies, so
that the first is still the background and the last is still the one that data speak of.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import count
from numbers import Integral, Real
from typing import Any

import numpy as np

from lithogen.conditioning.residual.settings import facies_codes, listed
from lithogen.errors import InputError
from lithogen.formats.points.codes import OTHERS, SKIP, code_in, describe, word_key
from lithogen.geology import Facies, Measurements, ModelInfo, Wells
from lithogen.messages import first_few, quoted

MOST_FACIES = 12
"""Each facies takes a field of its own, and a page cannot tell many more colours apart."""
_OVERPRINT_SHARE = 0.05
"""What an overprint is expected to cover, before any well is seen."""
_LARGEST_CODE = 2**31 - 2

Read = Callable[[], Wells | Measurements]
"""Reads the wells with no legend, so that their `own_facies` say what they hold."""


def settled(
    model: ModelInfo,
    given: Mapping[str, Any],
    axes: int,
    wells: Read | Wells | None = None,
    mapping: Mapping[Any, Any] | None = None,
) -> ModelInfo:
    """Return the model with the legend that it draws for these keywords, on so many axes.

    `mapping` is the user's `facies`, which may merge or skip what the wells logged.
    """
    belts, overprints = (_named(given, keyword) for keyword in ("belts", "overprints"))
    stated = given.get("legend")
    if model.bands or (model.has_network and not overprints and stated is None):
        return model
    axes = model.axes or axes
    if _is_stored(stated):
        return replace(model, axes=axes, legend=_from_stored(given["legend"], model))
    if model.has_network:
        if stated is not None:
            raise InputError(
                f"{model.name} has its own facies, so it takes no `legend`. Map yours to them with "
                "`facies`.",
                "legend",
            )
        known = _logged(wells, {}, ()) if isinstance(wells, Wells) else {}
        legend = _numbered([*model.legend, *_new(overprints, model, known)])
    else:
        named = [*belts, *overprints]
        own = _logged(wells, mapping or {}, named).items() if stated is None else _stated(stated)
        # Belts that the wells name by words are numbered in their order.
        words = [(key, "") for key in belts if isinstance(key, str)]
        legend = _numbered(_joined([*words, *own], named))
    return replace(model, axes=axes, legend=_arranged(legend, model, belts, overprints))


def stored(model: ModelInfo) -> list[dict[str, Any]]:
    """Turn a settled model's legend into the value of the keyword `legend`."""
    return [asdict(facies) for facies in model.legend]


def checked_legend(data: Mapping[str, Any], model: ModelInfo) -> tuple[Facies, ...]:
    """Return the legend that a request's data carry, or else the model's. Raises InputError."""
    if not data.get("legend"):
        if not model.has_network or data.get("overprints"):
            raise _no_facies()
        return model.legend
    legend = _from_stored(data["legend"], model)
    overprints = facies_codes(data.get("overprints", []), legend, "overprints")
    own = [one.code for one in legend if one.code not in overprints]
    if model.has_network and own != [one.code for one in model.legend]:
        raise InputError(
            f"Without its overprints, `legend` must be the model's: {describe(model.legend)}.",
            "legend",
        )
    if not own:
        raise InputError("Every facies is an overprint. Leave one to lie under them.", "overprints")
    return legend


_Own = tuple[int | str, str]
"""One of the user's facies: its code or its word, and any name that a code has."""


def _named(given: Mapping[str, Any], keyword: str) -> list[int | str]:
    keys = [] if given.get(keyword) is None else listed(given[keyword])
    return [_key(key, keyword) for key in keys]


def _key(given: object, keyword: str) -> int | str:
    """Read a facies' code, or else its name."""
    key = word_key(given)
    if isinstance(key, float) and key.is_integer() and abs(key) <= _LARGEST_CODE:
        return int(key)
    if not isinstance(given, str) or isinstance(key, float) or not key:
        raise InputError(
            f"`{keyword}` takes names or whole-number codes, not {quoted(given)}.", keyword
        )
    return " ".join(given.split())


def _is_stored(legend: object) -> bool:
    return isinstance(legend, list) and any(isinstance(entry, Mapping) for entry in legend)


def _from_stored(entries: Sequence[Any], model: ModelInfo) -> tuple[Facies, ...]:
    try:
        legend = tuple(Facies(**entry) for entry in entries)
    except TypeError:
        raise InputError(
            "An entry of `legend` has a code, a name and a proportion.", "legend"
        ) from None
    _check(legend, model)
    return legend


def _stated(legend: object) -> list[_Own]:
    """Read the keyword `legend`: names, or codes by name."""
    if not isinstance(legend, Mapping):
        return [(_key(name, "legend"), "") for name in listed(legend)]
    own = [(_key(code, "legend"), str(name)) for name, code in legend.items()]
    if any(isinstance(code, str) for code, _ in own):
        raise InputError('`legend` gives each name a code, as in `legend={"sand": 1}`.', "legend")
    return own


def _logged(
    wells: Read | Wells | None, mapping: Mapping[Any, Any], named: Sequence[int | str]
) -> dict[int | str, str]:
    """List the facies that the wells hold once they are mapped: codes in order, and then words.

    As with a model's own facies, "*" does not map one whose name is among those that are `named`.
    """
    if wells is None:
        return {}
    if isinstance(wells, Wells):
        names: dict[int, str] = {}
        for value, name in wells.own_facies.items():
            word = name or (value if isinstance(value, str) else "")
            names.setdefault(wells.taken_as.get(value, -1), word)
        return {code: names.get(code, "") for code in np.unique(wells.facies).tolist()}
    targets = {word_key(key): to for key, to in mapping.items()}
    found: dict[int | str, str] = {}
    for value, name in wells().own_facies.items():
        own = [word_key(value), word_key(name)]
        if not any(word_key(word) in own for word in named if isinstance(word, str)):
            own.append(OTHERS)
        keys = [key for key in own if key in targets]
        if not keys:
            found[value] = name
        elif not is_skip(targets[keys[0]]):
            found.setdefault(_key(targets[keys[0]], "facies"), "")
    return dict(sorted(found.items(), key=lambda own: (isinstance(own[0], str), own[0])))


def is_skip(target: object) -> bool:
    """Say whether a mapping of facies leaves out what it maps to this."""
    return target is None or word_key(target) == SKIP


def _joined(own: Iterable[_Own], more: Sequence[int | str]) -> list[Facies | str]:
    """Make facies of codes, and keep each word that is not yet the name of one."""
    own = [*own, *((key, "") for key in more)]
    coded: dict[int, Facies] = {}
    for code, name in own:
        if isinstance(code, int) and (name or code not in coded):
            if code in coded:
                raise InputError(f"`legend` gives two facies the code {code}.", "legend")
            coded[code] = Facies(code, name or f"facies {code}", 0)
    found: dict[float | str, Facies | str] = {}
    for key, _ in own:
        if (known := code_in(list(coded.values()), key)) is None:
            found.setdefault(word_key(key), str(key))
        else:
            found[known] = coded[known]
    return list(found.values())


def _new(
    overprints: Sequence[int | str], model: ModelInfo, logged: Mapping[int | str, str]
) -> list[Facies | str]:
    """Make the facies that overprint a learned model. `Wells` may have given them codes."""
    named = [(code, name) for code, name in logged.items() if code_in(model.legend, code) is None]
    for key in overprints:
        if code_in(model.legend, key) is not None:
            raise InputError(
                f"{quoted(key)} is a facies of {model.name} already, and an overprint is another. "
                "Give it a name of its own, and map the wells' code to that with `facies`.",
                "overprints",
            )
    keys = set(map(word_key, overprints))
    return _joined([own for own in named if keys & set(map(word_key, own))], overprints)


def _numbered(found: Sequence[Facies | str]) -> list[Facies]:
    """Give each word the next code after those that are taken."""
    free = count(1 + max((one.code for one in found if isinstance(one, Facies)), default=-1))
    return [one if isinstance(one, Facies) else Facies(next(free), one, 0) for one in found]


def _arranged(
    legend: Sequence[Facies],
    model: ModelInfo,
    belts: Sequence[int | str],
    overprints: Sequence[int | str],
) -> tuple[Facies, ...]:
    """Put the facies in order, and give each the share that is expected without wells."""
    _check(legend, model)
    over, ordered = ([code_in(legend, key) for key in keys] for keys in (overprints, belts))
    base = [one for one in legend if one.code not in over]
    base.sort(key=lambda one: ordered.index(one.code) if one.code in ordered else len(ordered))
    left = 1 - _OVERPRINT_SHARE * (len(legend) - len(base))
    base = [
        replace(one, proportion=left * (one.proportion if model.has_network else 1 / len(base)))
        for one in base
    ]
    above = [replace(one, proportion=_OVERPRINT_SHARE) for one in legend if one.code in over]
    return (*base[:1], *above, *base[1:])


def _check(legend: Sequence[Facies], model: ModelInfo) -> None:
    if not legend:
        raise _no_facies()
    if len(legend) > max(MOST_FACIES, len(model.legend)):
        names = first_few([one.name for one in legend], 2 * MOST_FACIES)
        raise InputError(
            f"There are {len(legend)} facies, and the limit is {MOST_FACIES}: {names}. Merge some "
            "with `facies`.",
            "legend",
        )
    is_valid = all(
        isinstance(one.code, Integral)
        and abs(one.code) <= _LARGEST_CODE
        and isinstance(one.proportion, Real)
        and 0 <= one.proportion <= 1
        for one in legend
    )
    codes, words = {one.code for one in legend}, {word_key(one.name) for one in legend}
    if not is_valid or "" in words or min(len(codes), len(words)) < len(legend):
        raise InputError(
            "Each facies of `legend` needs a name and a whole-number code of its own, and a "
            "proportion from 0 to 1.",
            "legend",
        )


def _no_facies() -> InputError:
    return InputError(
        "Nothing says which facies to draw. Give wells that have some in the grid, or name them "
        'as in `legend={"clay": 0, "sand": 1}`.',
        "legend",
    )
