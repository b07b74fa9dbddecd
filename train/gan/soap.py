"""SOAP: Adam in the principal axes of each layer's gradients (Vyas et al. 2024, arXiv:2409.11321).

A layer's channels, and the taps of its kernel, are strongly correlated. Adam scales each weight by
itself, so it learns the commonest patterns fast and all others slowly, and those others are the
thin and the rare bodies. SOAP first turns the gradient to its principal axes, and so takes steps of
about one length along them all.

It is written out here because checkpoints hold its state, which must resume in every later release.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

_MEMORY = 100
"""The steps in the running means of the covariances and the variances."""
_TURN_EVERY = 20
"""The steps from one set of principal axes to the next. Finding them costs more than a step."""
_EARLY_TURNS = (1, 5, 10)
"""They are also found after these steps, while the covariances still change quickly."""
_TINY = 1e-8
"""Added to a standard deviation before it divides."""


class Soap(torch.optim.Optimizer):
    """SOAP with no momentum, since each network's loss moves as the other learns.

    A convolution's gradient G has three axes: its two kinds of channel, and its taps. Along each
    axis i it has a running covariance C_i, whose eigenvectors are the columns of Q_i. A step is

        R = G x Q_1 x Q_2 x Q_3                         the gradient in its principal axes
        V <- V + (R^2 - V) / MEMORY
        W <- W - rate * (R / sqrt(V)) x Q_1' x Q_2' x Q_3'

    where x sums over an axis and ' transposes. A bias is not turned, so its step is Adam's.
    """

    def __init__(self, weights: Iterable[Tensor]) -> None:
        super().__init__(weights, {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        """Move every weight that has a gradient."""
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None:
                    direction = self._direction(weight.grad, self.state[weight])
                    weight.sub_(direction.view(weight.shape), alpha=group["lr"])

    def _direction(self, gradient: Tensor, state: dict[str, Tensor]) -> Tensor:
        """Return R / sqrt(V), turned back, and bring `state` up to date."""
        g = gradient.flatten(2).contiguous() if gradient.ndim > 2 else gradient
        axes = range(g.ndim if g.ndim > 1 else 0)
        if not state:
            state["step"], state["variance"] = torch.zeros(()), torch.zeros_like(g)
            for axis in axes:
                state[f"axes{axis}"] = torch.eye(g.shape[axis], device=g.device)
                state[f"covariance{axis}"] = torch.zeros_like(state[f"axes{axis}"])
        step = int(state["step"].add_(1))
        q, c = ([state[f"{name}{axis}"] for axis in axes] for name in ("axes", "covariance"))

        r = _turned(g, q, c)
        v = state["variance"].lerp_(r.square(), 1 / _MEMORY)
        # The running mean began at zero, and has reached this share of its level.
        filled = 1 - (1 - 1 / _MEMORY) ** step
        direction = _turned(r / (v / filled).sqrt_().add_(_TINY), [one.T for one in q])

        if q and (step % _TURN_EVERY == 0 or step in _EARLY_TURNS):
            # A run that diverges is reported by its loop, and should not fail here.
            new = [torch.linalg.eigh(one.nan_to_num(0, 0, 0)).eigenvectors for one in c]
            # A new axis takes the old ones' variances, by its squared cosine with each.
            v.copy_(_turned(v, [(old.T @ one).square() for old, one in zip(q, new, strict=True)]))
            for old, one in zip(q, new, strict=True):
                old.copy_(one)
        return direction


def _turned(g: Tensor, matrices: Sequence[Tensor], covariances: Sequence[Tensor] = ()) -> Tensor:
    """Multiply each axis of `g` by its matrix, and add to any running `covariances` on the way.

    Each product moves the first axis to the end, so the last leaves them in their order. Turning
    one axis does not change the covariance along another.
    """
    rows = g
    for axis, matrix in enumerate(matrices):
        rows = rows.reshape(len(matrix), -1)
        if covariances:
            covariances[axis].addmm_(rows, rows.T, beta=1 - 1 / _MEMORY, alpha=1 / _MEMORY)
        rows = rows.T @ matrix
    return rows.view(g.shape)
