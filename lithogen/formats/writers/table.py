"""A table of results as CSV."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lithogen.system.files import atomic

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_table(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """Write named columns of equal length. NaN is left empty, and users' text stays text."""
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(map(_entry, row) for row in (columns, *rows))


def _entry(value: object) -> object:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, str) and value.startswith(_STARTS_A_FORMULA):
        return f"'{value}"  # A spreadsheet would otherwise compute it.
    return value
