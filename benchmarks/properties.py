"""Time one property on 2 million cells with 3,000 data, and watch the memory as members are drawn.

    python benchmarks/properties.py [--members 12]

The case states nothing but the log, so each facies has a nugget and two fitted ranges.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import psutil

import lithogen
from lithogen.gaussian.covariance import Covariance, Structure
from lithogen.gaussian.field import Field
from lithogen.gaussian.lattice import Lattice
from lithogen.properties import member_properties

SIZE = (200, 200, 50)
WELLS = 60
RANGES = (40.0, 25.0, 6.0)


def logs(facies: int) -> pd.DataFrame:
    """Log every layer of some columns of a made-up field."""
    rng = np.random.default_rng(0)
    field = Field(Covariance((Structure(0.95, RANGES[::-1]),), 0.05), Lattice.regular(SIZE[::-1]))
    j, i = np.divmod(rng.permutation(SIZE[0] * SIZE[1])[:WELLS].repeat(SIZE[2]), SIZE[0])
    k = np.tile(np.arange(SIZE[2]), WELLS)
    level = field.draw(rng)[k, j, i]
    codes = np.searchsorted(np.quantile(level, np.arange(1, facies) / facies), level)
    porosity = 0.1 + 0.08 * codes + 0.015 * field.draw(rng)[k, j, i]
    wells = [f"W{row // SIZE[2]}" for row in range(len(k))]
    place = {"well": wells, "x": i + 0.5, "y": j + 0.5, "elevation": k + 0.5}
    return pd.DataFrame(place | {"facies": codes, "PHIT": porosity})


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Give the seconds on the clock, and on the processor."""
    clock, processor = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - clock, time.process_time() - processor


def ours(facies: int, members: int) -> None:
    case = {
        "grid": {"size": SIZE},
        "wells": {"files": logs(facies)},
        "zones": {"All": {"fill": "sand"} if facies == 1 else {"model": "gaussian"}},
        "properties": {"porosity": {"log": "PHIT"}},
    }
    ensemble = lithogen.run(case, n=members, note=lambda _: None)
    times, memory = [], []
    for position in range(members):
        times.append(timed(partial(member_properties, ensemble, position)))
        memory.append(psutil.Process().memory_info().rss / 2**20)
    clock, processor = np.median(times[1:], axis=0)
    print(
        f"{facies} facies: {clock:.2f} s a realization ({processor:.2f} s of processor), and "
        f"{times[0][0]:.2f} s for the first. {memory[1]:.0f} MB after 2 members, and "
        f"{memory[-1]:.0f} MB after {members}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--members", type=int, default=12)
    arguments = parser.parse_args()
    for facies in (1, 2, 3):
        ours(facies, arguments.members)


if __name__ == "__main__":
    main()
