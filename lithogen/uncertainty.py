"""Distributions as a user writes them, and the value that each member draws from one."""

import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lithogen.errors import InputError
from lithogen.keywords import DISTRIBUTIONS
from lithogen.keywords import is_distribution as is_distribution
from lithogen.messages import quoted
from lithogen.number_text import number

_STREAM = 0x64726177
"""Keeps these random numbers apart from those that draw facies and rock."""


@dataclass(frozen=True)
class Distribution:
    """One of `DISTRIBUTIONS`, or a "constant". A normal or a lognormal is cut off at the limits."""

    kind: str
    numbers: tuple[float, ...]
    least: float = -math.inf
    most: float = math.inf

    @classmethod
    def parse(
        cls, name: str, given: object, least: float = -math.inf, most: float = math.inf
    ) -> "Distribution":
        """Read a number, or text such as `normal:0.25:0.03` or `normal(0.25, 0.03)`.

        `name` is what an error calls the value, which must lie from `least` to `most`.
        """
        kind, *words = re.split(r"[\s:(),]+", str(given).strip().lower().removesuffix(")"))
        if kind not in DISTRIBUTIONS:
            kind, words = "constant", [str(float(given) if isinstance(given, Real) else given)]
        numbers = tuple(n for word in words if (n := number(word.strip())) is not None)
        if not len(numbers) == len(words) == len(DISTRIBUTIONS.get(kind, "1")):
            forms = ", ".join(":".join([form, *names]) for form, names in DISTRIBUTIONS.items())
            raise InputError(f"The {name} is {quoted(given)}. Give a number, or one of {forms}.")
        has_spread = kind.endswith("normal")
        values = numbers[:1] if has_spread else numbers
        if min(values) < least or max(numbers) > most:
            span = f"run from {least:g} to {most:g}" if most < math.inf else f"be {least:g} or more"
            raise InputError(f"The {name} must {span}, and {quoted(given)} does not.")
        if min(values) <= 0 and kind.startswith("log"):
            raise InputError(f"The {name} {quoted(given)} must be above 0. Give a small number.")
        if (has_spread and numbers[1] <= 0) or any(a > b for a, b in pairwise(values)):
            fix = "an SD above 0" if has_spread else "rising numbers"
            raise InputError(f"The {name} {quoted(given)} needs {fix}.")
        return cls(kind, numbers, least, most)

    def __str__(self) -> str:
        """Spell it as `parse` reads it."""
        words = list(map(repr, self.numbers))
        return words[0] if self.kind == "constant" else ":".join([self.kind, *words])

    @property
    def median(self) -> float:
        return float(self.at(np.zeros(())))

    def at(self, scores: NDArray[np.float64]) -> NDArray[np.float64] | float:
        """Give the values that have the same ranks as these standard normal scores."""
        from scipy.special import ndtr, ndtri

        first, last = self.numbers[0], self.numbers[-1]
        if self.kind == "constant":
            return first
        ranks = ndtr(scores)
        if self.kind == "normal":
            low, high = ndtr((np.array([self.least, self.most]) - first) / last)
            return (first + last * ndtri(low + ranks * (high - low))).clip(self.least, self.most)
        if self.kind == "lognormal":
            # The mean and the SD are those of the value itself, and not of its logarithm.
            sigma = math.sqrt(math.log1p((last / first) ** 2))
            mu = math.log(first) - sigma**2 / 2
            return np.exp(mu + sigma * ndtri(ranks * ndtr((math.log(self.most) - mu) / sigma)))
        if self.kind == "uniform":
            return first + ranks * (last - first)
        if self.kind == "loguniform":
            return first * (last / first) ** ranks
        left, right, width = self.numbers[1] - first, last - self.numbers[1], last - first
        rising, falling = np.sqrt(ranks * width * left), np.sqrt((1 - ranks) * width * right)
        return np.where(ranks * width < left, first + rising, last - falling)


def member_scores(name: str, seeds: ArrayLike) -> NDArray[np.float64]:
    """Draw a standard normal score for each member, from `name` and its row of `Results.seeds`.

    A member thus draws the same alone as in its ensemble, whatever else the case draws.
    """
    stream = [_STREAM, zlib.crc32(name.encode(errors="replace"))]
    rows = np.asarray(seeds).tolist()
    return np.array([np.random.default_rng([*stream, *row]).standard_normal() for row in rows])


def draws(distribution: Distribution, name: str, seeds: ArrayLike) -> NDArray[np.float64]:
    """Draw one value for each member. Different names draw independently."""
    scores = member_scores(name, seeds)
    return np.full(scores.shape, distribution.at(scores))


def weighted_draws(weights: Mapping[str, float], name: str, seeds: ArrayLike) -> NDArray[np.str_]:
    """Draw one of the keys for each member, with chances in proportion to the weights."""
    from scipy.special import ndtr

    limits = np.cumsum(list(weights.values())) / sum(weights.values())
    return np.array(list(weights))[np.searchsorted(limits[:-1], ndtr(member_scores(name, seeds)))]
