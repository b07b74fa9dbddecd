"""The record that a step of history matching leaves, and the warnings that follow from records."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lithogen.assimilation.smoother import Step
from lithogen.messages import Caution, first_few

Record = Mapping[str, Any]

_QUANTILES = (0, 0.1, 0.5, 0.9, 1)
"""Those of each datum's predictions that are recorded."""
_INFLATION_SLACK = 1.01
"""The inverses of the inflations may add up to this, since users round them."""
_STALLED = 0.95
"""A step that leaves more than this share of the misfit has not lowered it."""
_MATCHED = 1.5
"""A misfit below this has no need to fall. The truth itself has 1."""
_OUTSIDE = 2.0
"""An observation is outside the prior if so many errors lie between it and every member."""
_COLLAPSED = 0.15
"""With less than this share of the prior's spread left, the members are nearly one."""
_OVERCONFIDENT = 3.0
"""They are too if their mean misses the data by so many times their spread and the error."""


def record(step: Step, members: Sequence[int]) -> dict[str, Any]:
    """Summarize a step in JSON values. The misfits are those from before it."""
    misfits = np.sqrt(np.square(step.misses).mean(axis=1))
    return {
        "misfit": float(misfits.mean()),
        "member_misfits": misfits.round(4).tolist(),
        "inflation": float(step.inflation),
        "observations": len(step.observed),
        "left_out": np.asarray(members)[~step.succeeded].tolist(),
    }


def each_datum(step: Step, names: Sequence[str]) -> dict[str, Any]:
    """Record each observation, and the least, P10, median, P90 and most of its predictions."""
    return {
        "names": list(names) or [str(number + 1) for number in range(len(step.observed))],
        "observed": step.observed.tolist(),
        "errors": np.broadcast_to(step.error, step.observed.shape).tolist(),
        "predicted": np.quantile(step.predicted[step.succeeded], _QUANTILES, axis=0).tolist(),
    }


def spent(history: Sequence[Record]) -> float:
    """Add up the inverses of the inflations. A record of a score alone has no inflation."""
    return sum(1 / one["inflation"] for one in history if one["inflation"])


def remarks(history: Sequence[Record], step: Step, renumbered: bool) -> Iterator[Caution]:
    """Warn about the last of an ensemble's steps, given the record of each.

    `renumbered` says whether the members after a failed one move up.
    """
    last = history[-1]
    if failed := last["left_out"]:
        numbers = "is numbered without gaps" if renumbered else "keeps the others' numbers"
        yield Caution(
            f"Left out {len(failed)} member(s) whose simulation failed: "
            f"{', '.join(map(str, failed))}. The new ensemble {numbers}.",
            "Check why they failed, since leaving out one kind of geology biases the ensemble.",
        )
    if last["inflation"] and (used := spent(history)) > _INFLATION_SLACK:
        yield Caution(
            f"The inverses of the inflations add up to {used:.2f} over {len(history)} steps.",
            "If the steps share their observations, make that 1, or the spread ends too narrow.",
        )
    is_same_match = len(history) > 1 and _have_the_same_data(history[-2], last)
    if not is_same_match:
        yield from _outside_the_prior(last["data"])
    elif last["misfit"] > max(_STALLED * history[-2]["misfit"], _MATCHED):
        yield Caution(
            f"Step {len(history) - 1} did not lower the misfit: it went from "
            f"{history[-2]['misfit']:.3g} to {last['misfit']:.3g}.",
            "Check that these predictions are of this ensemble, member by member. If they are, the "
            "data may depend on something that no member varies, such as the recharge or a fault. "
            "Add that under [scalars].",
        )
    yield from _collapsed(history, step, is_same_match)
    yield from _collapsed_scalars(history)


def _have_the_same_data(one: Record, other: Record) -> bool:
    """Earlier releases recorded only how many observations there were."""
    if "data" not in one:
        return bool(one["observations"] == other["observations"])
    return bool(one["data"]["observed"] == other["data"]["observed"])


def _outside_the_prior(data: Record) -> Iterator[Caution]:
    observed, margin = np.array(data["observed"]), _OUTSIDE * np.array(data["errors"])
    least, *_, most = np.array(data["predicted"])
    outside = np.flatnonzero((observed < least - margin) | (observed > most + margin))
    if len(outside):
        names = first_few([data["names"][row] for row in outside], 8)
        yield Caution(
            f"{len(outside)} of {len(observed)} observations lie outside the range of the prior's "
            f"predictions: {names}.",
            "The smoother cannot reach them, and harms the geology in trying. Check their units "
            "and times, widen the prior, or give them larger errors.",
        )


def _collapsed(history: Sequence[Record], step: Step, is_same_match: bool) -> Iterator[Caution]:
    advice = "Use more members, larger errors or fewer observations, or give those positions."
    variances = [one["variances"] for one in history if "variances" in one]
    if "variances" in history[-1] and variances[0][0]:
        left = float(np.sqrt(variances[-1][1] / variances[0][0]))
        if left < _COLLAPSED:
            yield Caution(f"The spread has collapsed, to {left:.0%} of the prior's.", advice)
            return
    bias = np.sqrt(np.square(step.misses.mean(axis=0)).mean())
    if is_same_match and bias > _OVERCONFIDENT * np.sqrt(1 + step.misses.var(axis=0).mean()):
        yield Caution(
            f"The spread has collapsed: the members agree, and all miss the data by about "
            f"{bias:.3g} errors.",
            advice,
        )


def _collapsed_scalars(history: Sequence[Record]) -> Iterator[Caution]:
    """Warn of each scalar or drawn setting that has lost its spread since its first step."""
    spreads, narrow = [one.get("spreads", {}) for one in history], []
    for name, (_, after) in spreads[-1].items():
        prior = next(one[name][0] for one in spreads if name in one)
        if after < _COLLAPSED * prior:
            narrow.append(f"{name} to {after / prior:.0%}")
    if narrow:
        yield Caution(
            f"The spread has collapsed, for {first_few(narrow, 8)} of the prior's.",
            "Trust that only if the data measure it so closely. Otherwise use more members, or "
            "errors that include your flow model's own.",
        )
