"""The methods that a request can name: what each needs, and its options."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

from lithogen.conditioning.constraints.base import Constraint
from lithogen.conditioning.problem import HOW_TO_AMORTIZE, Problem
from lithogen.conditioning.search import inpaint, mcmc
from lithogen.conditioning.search.descent import can_restart
from lithogen.conditioning.search.draw import Draw, Found
from lithogen.errors import InputError
from lithogen.messages import Caution
from lithogen.models import Manifest


@dataclass(frozen=True)
class Option:
    """A number that the user may set, with its range."""

    default: float
    least: float
    most: float


@dataclass(frozen=True)
class Method:
    """A way to find a latent."""

    name: str
    graph: str
    """The graph that it needs besides the generator."""
    search: Callable[[Sequence[Draw]], list[Found]] | None
    """Searches for a batch. None for the default method, which has the first four stages."""
    options: Mapping[str, Option] = field(default_factory=dict)
    takes_latents: bool = False
    """Whether it can start from an earlier ensemble. It then takes every kind of data too."""
    is_corrected: bool = True
    """Whether the correction follows, so that every well holds."""
    is_batched: bool = True
    """Whether a batch is any quicker than its members one by one."""


def _from_prior(draws: Sequence[Draw]) -> list[Found]:
    """Sample a model whose own network has learned the wells (Chan and Elsheikh 2019)."""
    return draws[0].at_all([draw.from_prior() for draw in draws])


def _as_given(draws: Sequence[Draw]) -> list[Found]:
    return draws[0].at_all([draw.given for draw in draws if draw.given])


def _one_by_one(search: Callable[[Draw], Found]) -> Callable[[Sequence[Draw]], list[Found]]:
    return lambda draws: list(map(search, draws))


DEFAULT = Method(
    "default",
    "misfit_gradient",
    None,
    {"steps": Option(20, 1, 1e5), "restarts": Option(1, 0, 10)},
    takes_latents=True,
)
MCMC = Method(
    "mcmc", "generator", _one_by_one(mcmc.search), {"steps": Option(2000, 1, 1e6)}, is_batched=False
)
INPAINT = Method(
    "inpaint",
    "prior_gradient",
    _one_by_one(inpaint.search),
    {
        "steps": Option(1500, 1, 1e6),
        "learning_rate": Option(0.01, 1e-6, 10),
        "prior_weight": Option(10, 1e-3, 1e6),
        "radius": Option(-1, -1, 1000),
    },
    is_corrected=False,
    is_batched=False,
)
AMORTIZED = Method("amortized", "generator", _from_prior)
DECODE = Method("decode", "generator", _as_given, takes_latents=True)
METHODS = {method.name: method for method in (DEFAULT, MCMC, INPAINT, AMORTIZED, DECODE)}


def choose(name: str, manifest: Manifest, graphs: frozenset[str], backend: str) -> Method:
    """Return the method of that name, or for "default" the best one that this model can run."""
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose {', '.join(METHODS)}.", "method")
    method = METHODS[name]
    if method is DEFAULT and method.graph not in graphs:
        method = AMORTIZED if manifest.conditioned_on else MCMC
    if manifest.conditioned_on and method not in (AMORTIZED, DECODE):
        raise InputError(f"{manifest.name} has learned its wells. Leave the method out.", "method")
    if method is AMORTIZED and not manifest.conditioned_on:
        raise InputError(
            "The amortized method needs a model trained for these wells. Make one with "
            f"{HOW_TO_AMORTIZE}.",
            "method",
        )
    if method.graph not in graphs:
        raise InputError(
            f"The {method.name} method needs the {method.graph} graph, which this model lacks on "
            f"{backend}. Export the model, or use the mcmc method.",
            "method",
        )
    return method


def settings(method: Method, problem: Problem) -> dict[str, float]:
    """Check the options that the request gives, and fill in the others."""
    given = problem.request.options
    for key, value in given.items():
        if key not in method.options:
            known = ", ".join(method.options) or "none"
            raise InputError(
                f"The {method.name} method has no option {key!r}. Its options: {known}.", "options"
            )
        option = method.options[key]
        is_number = isinstance(value, Real) and math.isfinite(value)
        if not (is_number and option.least <= value <= option.most):
            raise InputError(
                f"The option {key} must be from {option.least:g} to {option.most:g}, not {value}.",
                "options",
            )
    return {key: float(given.get(key, option.default)) for key, option in method.options.items()}


def unused_options(problem: Problem) -> tuple[str, ...]:
    """Warn of a request for more restarts than usual, from a model that makes none."""
    asked, usual = problem.request.options.get("restarts", 0), DEFAULT.options["restarts"].default
    if asked <= usual or can_restart(problem.layout, problem.levels):
        return ()
    unused = (
        f"The option restarts has no effect on {problem.manifest.name}, since layered and "
        "continuous models do not restart."
    )
    return (Caution(unused, "Raise the option steps instead."),)


def check_data(method: Method, problem: Problem, constraints: Sequence[Constraint]) -> None:
    """Raise InputError if the request has data that the method cannot use, or lacks some."""
    request = problem.request
    if method is DECODE and request.latents is None:
        raise InputError("The decode method needs latents. Give an ensemble's.", "latents")
    if method.takes_latents:
        return
    refused = [] if request.latents is None else ["latents"]
    for constraint in constraints:
        refused += sorted(request.data.keys() & constraint.needing_gradients())
    if refused:
        raise InputError(
            f"The {method.name} method takes no {refused[0]}. That needs the default method, on a "
            "model with gradients.",
            refused[0],
        )
