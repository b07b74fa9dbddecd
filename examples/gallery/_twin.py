"""What the examples of history matching share: the loop, plain ES-MDA and the scores.

Each is a twin experiment. Its data come from a simulated truth, so the result can be checked.
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import covmats
import numpy as np
from _commands import command
from pyesmda import ESMDA

COLOURS = {"Prior": "0.6", "lithogen": "#0072B2", "Plain ES-MDA": "#D55E00"}


def start(members):
    """Go to the output folder, and return the numbers of members and of steps.

    The command line may give the folder, the members and the steps, in that order.
    """
    out, members, steps = [*sys.argv[1:], *["out", members, 4][len(sys.argv) - 1 :]]
    Path(out).mkdir(parents=True, exist_ok=True)
    os.chdir(out)
    return int(members), int(steps)


def match(simulate, steps, outputs):
    """Take `steps` from step0.npz to matched.npz. Returns the predictions before and after.

    `simulate(name)` runs the members of NAME.npz in the folders NAME/realization-N.
    """
    predictions = []
    for step in range(steps + 1):
        predictions.append(simulate(f"step{step}"))
        line = f"assimilate step{step}.npz --predicted 'step{step}/realization-*{outputs}'"
        if step < steps:
            command(f"{line} --observed observed.csv --inflation {steps} -o step{step + 1}.npz")
    command(f"{line} --observed observed.csv --score-only -o matched.npz --report matched.html")
    return predictions[0], predictions[-1]


@dataclass
class Data:
    """The truth's predictions with noise. Only those that are `used` are matched."""

    values: np.ndarray
    errors: np.ndarray
    used: np.ndarray

    @classmethod
    def measure(cls, exact, errors, used):
        return cls(np.random.default_rng(0).normal(exact, errors), errors, used)

    def plain_es_mda(self, unknowns, predicted, simulate, steps):
        """Run pyesmda on a row of unknowns for each member, within the prior's extremes.

        `predicted` is the prior's, and `simulate` takes one row. Returns the last unknowns and
        their predictions.
        """
        predictions = []

        def forward(columns):
            predictions.append(np.array([*map(simulate, columns.T)]) if predictions else predicted)
            return predictions[-1][:, self.used].T

        covariance = covmats.CovViaDiagonal(self.errors[self.used] ** 2)
        bounds = np.tile([unknowns.min(), unknowns.max()], (unknowns.shape[1], 1))
        solver = ESMDA(
            self.values[self.used],
            unknowns.T.astype(float),
            covariance,
            forward,
            n_assimilations=steps,
            m_bounds=bounds,
            random_state=0,
            is_parallel_analyse_step=False,
        )
        solver.solve()
        return solver.m_posterior.T, predictions[-1]

    def print_scores(self, predictions, fields, truth):
        """Print each ensemble's misfits, its cover of the data held back, and its field's error."""
        print("\n| | Misfit | Held back | Held back, in the 90% band | Error of log10 K |")
        print("|---|---|---|---|---|")
        for name, predicted in predictions.items():
            misses = (predicted - self.values) / self.errors
            used, held = (np.sqrt(np.mean(misses[:, at] ** 2, 1)) for at in (self.used, ~self.used))
            noisy = np.random.default_rng(1).normal(misses, 1, (100, *misses.shape))
            low, high = np.quantile(noisy[..., ~self.used], [0.05, 0.95], axis=(0, 1))
            covered = np.mean((low < 0) & (high > 0))
            error = np.sqrt(np.mean(np.log10(fields[name] / truth).mean(axis=0) ** 2))
            scores = f"{used.mean():.1f} | {held.mean():.1f} | {covered:.0%} | {error:.2f}"
            print(f"| {name} | {scores} |")
