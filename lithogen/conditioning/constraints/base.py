"""What a kind of data is. It overrides only the hooks that it needs."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

from numpy.typing import NDArray

from lithogen.conditioning.problem import Problem
from lithogen.conditioning.search.draw import Draw, Found, Shifts, Start
from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.conditioning.search.stack import Stack
from lithogen.errors import InputError
from lithogen.geology import Grid, ModelInfo
from lithogen.messages import Note
from lithogen.results.contents import Results
from lithogen.runtime import Array


@dataclass(frozen=True)
class Reading:
    """What the user's data are read for."""

    grid: Grid
    model: ModelInfo
    active: NDArray[Any] | None
    note: Note
    bad_rows: str = "refuse"


class Constraint:
    """A kind of data. An instance is one request's data of that kind, checked against the model."""

    keywords: ClassVar[tuple[str, ...]] = ()
    """The names of its group in `lithogen.keywords`."""
    order: ClassVar[int] = 0
    """A kind with a higher number refines a realization later, and so has the last word."""
    needs_facies: ClassVar[bool] = True
    """Whether a continuous model must refuse it."""
    returns_to_given: ClassVar[bool] = False
    """Whether in an update it may go back to the given latent, which would undo a new draw."""

    warnings: tuple[str, ...] = ()
    """What every realization of the request is to be warned of."""

    # Where the request is made.

    @classmethod
    def read(cls, given: dict[str, Any], reading: Reading) -> dict[str, Any]:
        """Turn the user's values or paths into plain values, by the names of the proto's fields.

        It must accept its own results too, since an ensemble's data can be given again.
        """
        return given

    @classmethod
    def review(cls, ensemble: Results) -> list[str]:
        """Return the warnings that take a whole ensemble to see. It is one zone, in model codes."""
        return []

    # Where the realizations are drawn, in the order in which the stages call them.

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        """Say whether a request has data of this kind."""
        return any(name in problem.request.data for name in cls.keywords)

    def __init__(self, problem: Problem) -> None:
        """Raise InputError for wrong data. A server's callers reach this without `read`."""
        self.problem = problem

    def needing_gradients(self) -> tuple[str, ...]:
        """List the keywords that only the default method can honour."""
        return self.keywords

    def prepared(self, pilot: Draw, shifts: Shifts) -> tuple[Self, Shifts]:
        """Add to the shifts of the prior, once for a request. `pilot` has a fixed seed and none.

        What it learns goes into a copy of itself, which it returns and the stages then use.
        """
        return self, shifts

    def soft_wells(self, draw: Draw) -> Inequalities | None:
        """Draw inequalities in the model's cells, which a new realization should try to meet."""
        return None

    def held(self, draw: Draw, found: Found) -> Inequalities | None:
        """Say what another kind must keep of the generator's level, when it refines the latent."""
        return None

    def refined(self, draw: Draw, found: Found, stages: "Refining") -> Found:
        """Move the latent further, after the default search. Its level must stay in step."""
        return found

    def reshapes(self, levels: Stack, shifts: Shifts) -> bool:
        """Say whether `reshaped` may change one member's level. If not, a GPU keeps that level."""
        return type(self).reshaped is not Constraint.reshaped

    def reshaped(self, level: Array, shifts: Shifts) -> Array:
        """Change the shifted level on the domain, after any method and before the correction.

        The change must follow from the level and the request alone, so that latents decode.
        """
        return level

    def allows(self, cells: NDArray[Any]) -> bool:
        """Say whether cells that history matching has changed keep what it promises of each."""
        return True


class Refining(Protocol):
    """What a kind of data may ask of the other stages, while it refines a realization."""

    def drawn_again(self, draw: Draw, asker: Constraint, begin: Start | None = None) -> Found:
        """Draw a new realization, as far as the point where `asker` would refine it."""

    def held(self, draw: Draw, found: Found) -> Inequalities:
        """List what a move of the latent must keep: the wells, and what other kinds hold."""

    def on_grid(self, level: Array, correct: bool = True) -> Array:
        """Take a generator's level through the later stages, to the level in the user's cells."""


def continuous_error(model: str, keyword: str) -> InputError:
    """Make the error for data about facies that were given to a model of values."""
    return InputError(
        f"{model} is continuous, so it takes no `{keyword}`. Give values or intervals.", keyword
    )
