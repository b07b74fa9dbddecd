"""Sampling the posterior by a Markov chain, with forward passes only.

Each realization is the end of a chain of its own. A move is preconditioned Crank-Nicolson (Cotter
et al. 2013), which leaves the prior of the latent z unchanged for any size b from 0 to 1:

    z' = sqrt(1 - b^2) z + b e,   where e is standard normal                          (1)

With the misfit E, the sum of how far off the wells are, it is accepted with the chance

    min(1, exp((E(z) - E(z')) / T))                                                   (2)

The temperature T falls until the chain honours the wells, and is zero from then on. The chain then
accepts just the moves that still do, which leaves the posterior unchanged.
"""

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search.draw import Draw, Found
from lithogen.conditioning.search.start import best_windows
from lithogen.messages import Caution
from lithogen.models import GridLayout
from lithogen.runtime import Array

_SMALLEST_MOVE = 0.03
"""The size b is log-uniform between this and 1, since no one size suits all sets of wells."""
_GLOBAL_SHARE = 0.25
"""The share of moves that change the whole latent. The others are local."""
_LOCAL_RADII = (1, 3)
"""The range of a local move's standard deviation, in latent points."""
_LOCAL_GAIN = 3
"""A local move disturbs few wells, so it can be this much larger."""
_HOT = 0.1
"""The temperature at the first step, in units of level."""
_COLD = 0.003
"""The temperature half way through the chain."""
_PROBES = 64
"""The number of random cells at which mixing is judged."""
_MIXED = 1.3
"""The greatest R-hat of a chain that counts as mixed."""


def search(draw: Draw) -> Found:
    """Run one chain from the best window, and say how well it mixed."""
    domain, rng, wells = draw.domain, draw.rng, draw.wells

    def misfit(field: Array, offset: NDArray[np.intp]) -> float:
        return float(np.maximum(-wells.fit(field[domain.window(offset)]), 0).sum())

    begin = best_windows([draw], wells)[0]
    if not len(wells):
        return draw.at(begin)
    latent, offset, field = begin.latent, begin.offset, draw.generate(begin.latent)
    steps, current = int(draw.settings["steps"]), misfit(field, offset)
    probes = tuple(rng.integers(domain.shape, size=(_PROBES, len(domain.shape))).T)
    trace: list[Array] = []
    accepted = 0
    for step in range(steps):
        size = _move_size(draw)
        proposal = np.sqrt(1 - size**2) * latent + size * draw.noise()  # (1)
        proposed_field = draw.generate(proposal)
        proposed = misfit(proposed_field, offset)
        temperature = _HOT * (_COLD / _HOT) ** (2 * step / steps) if current else 0.0
        if proposed <= current + temperature * rng.exponential():  # (2)
            latent, field, current, accepted = proposal, proposed_field, proposed, accepted + 1
        # Sliding the domain by a cell is a symmetric move too, and needs no forward pass.
        slid = offset + rng.integers(-1, 2, len(offset))
        if ((slid >= 0) & (slid < domain.layout.stride)).all() and misfit(field, slid) <= current:
            offset, current = slid, misfit(field, slid)
        if not current:
            trace.append(field[domain.window(offset)][:, *probes].ravel())

    r_hat = split_r_hat(np.array(trace))
    return Found(
        latent,
        offset,
        steps,
        generated=lambda: field[domain.window(offset)],
        diagnostics={"acceptance": accepted / steps, "r_hat": r_hat},
        warnings=_warnings(reached=not current, r_hat=r_hat),
    )


def _warnings(reached: bool, r_hat: float) -> tuple[str, ...]:
    if reached and r_hat <= _MIXED:
        return ()
    if reached:
        cause = f"R-hat is above {_MIXED}"
    else:
        cause = "it did not reach the wells, so the correction honoured them"
    return (Caution(f"The chain has not mixed: {cause}.", "Give it more steps."),)


def _move_size(draw: Draw) -> Array:
    """Draw b for each latent point. It must not depend on the chain's state."""
    rng, points = draw.rng, draw.domain.latent_shape[1:]
    size = np.array(_SMALLEST_MOVE ** rng.random(), np.float32)
    if not isinstance(draw.domain.layout, GridLayout) or rng.random() < _GLOBAL_SHARE:
        return size
    centre = rng.random(len(points)) * points
    squared = sum((axis - c) ** 2 for axis, c in zip(np.indices(points), centre, strict=True))
    bump = np.exp(-squared / (2 * rng.uniform(*_LOCAL_RADII) ** 2), dtype=np.float32)
    return np.minimum(_LOCAL_GAIN * size * bump, 1)


def split_r_hat(trace: NDArray[np.floating]) -> float:
    """Compare a chain's two halves, each of length n, as Gelman and Rubin (1992) do.

    R-hat is `sqrt((n - 1) / n + variance between the halves' means / variance within them)`. The
    result is its median over the columns of `trace`.
    """
    half = len(trace) // 2
    if half < 2:
        return np.inf
    halves = np.stack([trace[:half], trace[-half:]]).astype(float)
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    ratio = np.divide(between, within, out=np.full_like(within, np.inf), where=within > 0)
    return float(np.median(np.sqrt((half - 1) / half + ratio)))
