"""A real server process on loopback, for the benchmarks and the tests."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self
from urllib.request import ProxyHandler, build_opener

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

import lithogen

_WAIT_SECONDS = 120


class Server:
    """`python -m serve` on free ports. Entering it waits until the models are warm."""

    def __init__(
        self,
        *options: object,
        program: Sequence[str] = ("-m", "serve"),
        env: Mapping[str, str] | None = None,
    ) -> None:
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.scratch = Path(self._folder.name)
        """The server's temporary folder, which goes even if the server is killed."""
        self._log = self.scratch / "log"
        env = {**(env or os.environ), "TMPDIR": self._folder.name}
        command = [sys.executable, *program, "--port=0", "--metrics-port=0", *map(str, options)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log, env=env)

    def __enter__(self) -> Self:
        try:
            self.wait_for(event="serving")
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self._folder.cleanup()

    @cached_property
    def _listening(self) -> dict[str, Any]:
        return self.wait_for(event="listening")

    @property
    def port(self) -> int:
        return int(self._listening["address"].rpartition(":")[2])

    @property
    def address(self) -> str:
        return f"127.0.0.1:{self.port}"

    @property
    def log(self) -> str:
        return self._log.read_text()

    def wait_for(self, **fields: object) -> dict[str, Any]:
        """The first line of the log that has these fields."""
        deadline = time.monotonic() + _WAIT_SECONDS
        while True:
            hopeless = self.process.poll() is not None or time.monotonic() > deadline
            for line in self.log.split("\n")[:-1]:
                if line.startswith("{") and fields.items() <= (entry := json.loads(line)).items():
                    return entry
            if hopeless:
                raise lithogen.ServerError(f"The server never logged {fields}:\n{self.log[-3000:]}")
            time.sleep(0.02)

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the samples that have this name and these labels."""
        url = self._listening["metrics"]
        with build_opener(ProxyHandler({})).open(url, timeout=_WAIT_SECONDS) as page:
            families = text_string_to_metric_families(page.read().decode())
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )


def drill(model: lithogen.Model, grid: lithogen.Grid, count: int) -> lithogen.Wells:
    """Wells in different cells of one of the model's own realizations."""
    truth = model.sample(grid, n=1, seed=2**40).facies[0]
    cells = np.random.default_rng(0).choice(grid.cells, count, replace=False)
    positions = np.column_stack(np.unravel_index(cells, grid.shape)[::-1]) + 0.5
    return lithogen.Wells(grid.to_world(positions), truth.flat[cells])


def seconds(text: str) -> float:
    """A benchmark's duration, for argparse."""
    if not 1 <= float(text) <= 3600:
        raise argparse.ArgumentTypeError("give 1 to 3,600 seconds")
    return float(text)
