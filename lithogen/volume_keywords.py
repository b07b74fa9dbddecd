"""The keywords of `volumes` and of `upscale`, which a case's [volumes] takes too."""

from collections.abc import Sequence

from lithogen.keywords import (
    FILE,
    FLAG,
    NUMBER,
    PAIRS,
    TWO_NUMBERS,
    WORD,
    WORDS,
    Form,
    Group,
    Keyword,
    pairs,
)


def _by_part(option: str, given: Sequence[str]) -> dict[str, str]:
    """Read `1700 Lower=1720` as values by name, where "*" is all others."""
    return pairs(option, [text if "=" in text else f"*={text}" for text in given])


_BY_PART = Form(float | str | dict[str, float | str], PAIRS.parsing, convert=_by_part)

NET = Group(
    "net rock",
    (
        Keyword(
            "reservoir",
            WORDS,
            "FACIES",
            "the facies that are net, or '*' (default: all but each model's first and overprints)",
        ),
        Keyword(
            "cutoff",
            PAIRS,
            "PROPERTY=LEAST",
            "what net rock must have, as in porosity=0.1; write an upper limit as 'vsh=<0.4'",
        ),
    ),
)
FLUIDS = Group(
    "fluids",
    (
        Keyword(
            "contact",
            _BY_PART,
            "[PART=]DEPTH",
            "count only what lies above this depth, which is minus the elevation",
        ),
        Keyword(
            "water_saturation",
            _BY_PART,
            "[PART=]SW",
            "a fraction (default: the ensemble's property water_saturation)",
        ),
        Keyword(
            "volume_factor",
            _BY_PART,
            "[PART=]BO",
            "reservoir volume over surface volume; with a saturation, it gives oil in place",
        ),
    ),
    "Each is a number, or a distribution such as uniform:1670:1690 that every member draws from. "
    "A PART is a zone, a region or ZONE/REGION, and for the saturation a facies too.",
)
TALLY = Group(
    "parts and ranking",
    (
        Keyword("regions", FILE, "FILE", "polygons, a map of codes, or a grid's FILE:PROPERTY"),
        Keyword(
            "connected_to",
            WORDS,
            "WELL",
            "also count the net rock that is connected to any of these wells; NAME=X,Y is a new, "
            "vertical one",
        ),
        Keyword(
            "rank_by",
            WORD,
            "VOLUME",
            "the volume that names the P90, P50 and P10 members (default: the table's last)",
        ),
    ),
)
VOLUMES = (FLUIDS, NET, TALLY)
"""The keywords of `lithogen.volumes`, and the keys of a case's [volumes]."""

TARGET = Group(
    "coarse grid",
    (
        Keyword("origin", TWO_NUMBERS, ("X", "Y"), "of a grid whose file starts at (0, 0)"),
        Keyword("rotation", NUMBER, "DEG", "of such a grid, anticlockwise about its origin"),
        Keyword(
            "net_only",
            FLAG,
            None,
            "leave out the rock that is not net; Eclipse's files then have NTG, and the porosity "
            "and horizontal permeability of the net rock",
        ),
    ),
)
