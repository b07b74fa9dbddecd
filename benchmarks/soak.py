"""A bounded soak of a real server on loopback.

Some clients cancel their calls, and some send bad requests. The rest condition, run a study or take
a step of history matching, and check every cell against a local run. Towards the end a served model
is replaced again and again. It fails on a wrong or missing realization, an error in the server's
log, or work, models or files left behind. It fails too if the server's memory moves by over 10%
between the warm-up and the first replacement.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import grpc
import numpy as np
import psutil
from serving import Server, drill, seconds

import lithogen
from lithogen.execution.revision import restart
from lithogen.geology import Request
from lithogen.models import ModelFolder, open_folder
from lithogen.options.command import run_command
from lithogen.rpc import arrays, realizations, requests, study_files
from lithogen.rpc.v1 import lithogen_pb2 as pb
from lithogen.rpc.v1.lithogen_pb2_grpc import LithogenServiceStub

MODEL = "strebelle"
ZONE_MODEL = "channels3d"
CLIENTS = 32
GRIDS = lithogen.Grid((128, 128)), lithogen.Grid((144, 100)), lithogen.Grid((64, 48))
KNOWN = 24
"""How many realizations are drawn locally on each grid, to check against."""
MEMBERS = 6
"""The same for the study, and for the ensemble that is history matched."""
STEADY = slice(20, 70)
"""The percentages of the time at which the warm-up has ended, and the model is first replaced."""
REPLACED = range(70, 92, 2)
"""Those at which it is replaced. Memory then holds several copies, and the allocator keeps some."""
MOST_DRIFT = 0.1
CASE = f"""
[grid]
size = [24, 16, 10]
[wells]
files = ["wells.csv"]
facies = {{ 10 = "background", 20 = "channel" }}
[zones.Upper]
layers = "1:4"
model = "{ZONE_MODEL}"
[zones.Seal]
layers = "5:6"
fill = 10
[zones.Lower]
layers = "7:10"
model = "{ZONE_MODEL}"
azimuth = "uniform:60:120"
[output]
porosity = {{ "*" = "normal:0.2:0.03" }}
"""
WELLS = "x,y,z,facies\n3.5,4.5,8.5,20\n3.5,4.5,1.5,10\n17.5,9.5,7.5,10\n17.5,9.5,2.5,20\n"
_CHANNEL = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]
_TIMEOUT = 60
_FAULTS: list[Callable[[Any], object]] = [
    lambda message: setattr(message, "model", "granite"),
    lambda message: setattr(message, "n", -1),
    lambda message: setattr(message, "proportion", float("nan")),
    lambda message: message.grid.size.append(2**31 - 1),
    lambda message: message.wells.x.pop(),
    lambda message: message.wells.facies.__setitem__(0, 99),
    lambda message: message.options.update(steps=1e12),
]


_STUDY_FAULTS: list[Callable[[Any], object]] = [
    lambda message: setattr(message, "n", -1),
    lambda message: setattr(message, "case_toml", CASE.replace(ZONE_MODEL, "granite")),
    lambda message: setattr(message, "case_toml", CASE.replace("wells.csv", "../../wells.csv")),
    lambda message: setattr(message.files[0], "name", "../wells.csv"),
    lambda message: setattr(message.files[0], "content", b"x,y,z,facies\n1,1,1,99\n"),
]


class Truths:
    """What the server must give, drawn in this process. The case is written into `folder`."""

    def __init__(self, backend: str, folder: Path) -> None:
        local = lithogen.load(MODEL, backend)
        self.maps = [local.condition(drill(local, g, g.cells // 327), g, KNOWN) for g in GRIDS]

        self.case = folder / "case.toml"
        self.case.write_text(CASE, "utf-8")
        (folder / "wells.csv").write_text(WELLS, "utf-8")
        load = partial(lithogen.load, backend=backend)
        study = lithogen.run(self.case, n=MEMBERS, load=load, note=_ignore)
        # A stream counts layers from the top.
        self.members = study.cells[:, ::-1]
        self.porosities = study.properties["porosity"][:, ::-1]

        prior = local.condition(self.maps[-1].wells, GRIDS[-1], MEMBERS)
        predicted = prior.facies[:, :12].mean(axis=(1, 2))[:, None]
        self.matched = local.assimilate(prior, predicted, [0.4], 0.05, seed=5).facies
        self.step = pb.AssimilateEnsembleRequest(
            ensemble=requests.write(MODEL, restart(prior, prior.zones[0], 5)),
            predicted=arrays.write(predicted),
            observed=[0.4],
            error=[0.05],
        )


def _ignore(message: str) -> None:
    """Pass over a note."""


def put_model(folder: Path, number: int) -> None:
    """Write the model into the served folder with a new description, so that it draws the same."""
    model = open_folder(MODEL)
    manifest = replace(model.manifest, description=f"Copy {number}")
    ModelFolder.write(folder, manifest, {name: model.read(name) for name in manifest.files})


@dataclass
class Soak:
    """Each kind of client runs until `stop` is set, and returns its counts."""

    address: str
    truths: Truths
    model_folder: Path
    stop: threading.Event = field(default_factory=threading.Event)

    def ordinary(self, rng: random.Random) -> Counter[str]:
        counts: Counter[str] = Counter()
        # With no patience, a broken call fails the soak and is not quietly resumed.
        with lithogen.Client(self.address, patience=0) as client:
            model = client.load(MODEL)
            while not self.stop.is_set():
                truth, start = rng.choice(self.truths.maps), rng.randrange(KNOWN)
                n = rng.randint(1, min(8, KNOWN - start))
                ensemble = model.condition(truth.wells, truth.grid, n, start=start)
                right = sum(map(np.array_equal, ensemble.facies, truth.facies[start:]))
                counts.update({"right realizations": right, "wrong or missing": n - right})
        return counts

    def studying(self, rng: random.Random) -> Counter[str]:
        counts: Counter[str] = Counter()
        truths = self.truths
        with lithogen.Client(self.address, patience=0) as client:
            while not self.stop.is_set():
                start = rng.randrange(MEMBERS)
                n = rng.randint(1, MEMBERS - start)
                right = sum(
                    np.array_equal(one.cells, truths.members[number])
                    and np.array_equal(one.properties["porosity"], truths.porosities[number])
                    for number, one in enumerate(
                        client.run_study(truths.case, n=n, start=start, note=_ignore), start
                    )
                )
                counts.update({"right members": right, "wrong or missing": n - right})
        return counts

    def matching(self, rng: random.Random) -> Counter[str]:
        counts: Counter[str] = Counter()
        with grpc.insecure_channel(self.address, _CHANNEL) as channel:
            while not self.stop.is_set():
                call = LithogenServiceStub(channel).AssimilateEnsemble(self.truths.step)
                drawn = realizations.join(part for each in call for part in each.realizations)
                right = sum(map(np.array_equal, [one.cells for one in drawn], self.truths.matched))
                counts.update({"right after matching": right, "wrong or missing": MEMBERS - right})
        return counts

    def cancelling(self, rng: random.Random) -> Counter[str]:
        def call(stub: Any) -> Any:
            rpc, message = rng.choice(
                [
                    (stub.ConditionRealizations, self._long_request(rng)),
                    (stub.RunStudy, self._long_study()),
                    (stub.AssimilateEnsemble, self.truths.step),
                ]
            )
            return rpc(message, rng.choice([_TIMEOUT, rng.uniform(0, 0.5)]))

        codes = {"CANCELLED", "DEADLINE_EXCEEDED", "OK"}  # History matching may have finished.
        return self._abandon(call, "cancelled calls", codes, lambda: rng.randint(0, 3))

    def mistaken(self, rng: random.Random) -> Counter[str]:
        def call(stub: Any) -> Any:
            rpc, message, faults = rng.choice(
                [
                    (stub.ConditionRealizations, self._long_request(rng), _FAULTS),
                    (stub.RunStudy, self._long_study(), _STUDY_FAULTS),
                ]
            )
            rng.choice(faults)(message)
            return rpc(message, _TIMEOUT)

        codes = {"INVALID_ARGUMENT", "NOT_FOUND"}
        # Notes may come before a study's error.
        return self._abandon(call, "refused requests", codes, lambda: 10)

    def _long_request(self, rng: random.Random) -> requests.Message:
        truth = rng.choice(self.truths.maps)
        return requests.write(MODEL, Request(truth.grid, truth.wells, 10_000))

    def _long_study(self) -> pb.RunStudyRequest:
        message = study_files.gathered(self.truths.case, ())
        message.n = 10_000
        return message

    def _abandon(
        self, call: Callable[[Any], Any], title: str, codes: set[str], patience: Callable[[], int]
    ) -> Counter[str]:
        """Make long calls, and cancel each after as many messages as `patience` gives."""
        counts: Counter[str] = Counter()
        with grpc.insecure_channel(self.address, _CHANNEL) as channel:
            while not self.stop.wait(0.05):
                stream = call(LithogenServiceStub(channel))
                with suppress(grpc.RpcError):
                    list(islice(stream, patience()))
                stream.cancel()
                counts[title if stream.code().name in codes else "wrong statuses"] += 1
        return counts


def load(soak: Soak, pid: int, duration: float) -> tuple[Counter[str], list[float]]:
    """The clients' counts, and the server's memory in MB at 100 even times."""
    tenth = round(CLIENTS / 10)
    kinds = [soak.cancelling, soak.mistaken, soak.studying] * tenth + [soak.matching]
    kinds += [soak.ordinary] * (CLIENTS - len(kinds))
    memory = []
    with ThreadPoolExecutor(CLIENTS) as pool:
        try:
            clients = [pool.submit(kind, random.Random(seed)) for seed, kind in enumerate(kinds)]
            for percent in range(100):
                if percent in REPLACED:
                    put_model(soak.model_folder, percent)
                if wait(clients, duration / 100, FIRST_EXCEPTION).done:
                    break
                memory.append(psutil.Process(pid).memory_info().rss / 1e6)
        finally:
            soak.stop.set()
    return sum((client.result() for client in clients), Counter()), memory


def run(
    folder: Path, duration: float, backend: str
) -> tuple[Counter[str], dict[str, int], list[float]]:
    """Soak a server. Returns what went well, what went wrong, and its memory over time."""
    truths, served = Truths(backend, folder), folder / "model"
    put_model(served, 0)
    print(f"{CLIENTS} clients for {duration:g} s, on {truths.maps[0].provenance['backend']}")
    options = "--model", served, ZONE_MODEL, "--backend", backend, "--reload-seconds=1"
    with Server(*options) as server:
        try:
            soak = Soak(server.address, truths, served)
            counts, memory = load(soak, server.process.pid, duration)
        finally:
            errors = [line for line in server.log.splitlines() if '"level": "info"' not in line]
            sys.stderr.writelines(f"{line}\n" for line in errors[:3])
        time.sleep(1)
        counts["models replaced"] = int(server.metric("lithogen_reloads_total", outcome="loaded"))
        faults = {
            "wrong or missing": counts.pop("wrong or missing", 0),
            "wrong statuses": counts.pop("wrong statuses", 0),
            "errors in the log": sum('"level": "warning"' not in line for line in errors),
            "calls left running": int(server.metric("lithogen_calls_running")),
            "draws left running": int(server.metric("lithogen_draws_running")),
            "models left open": int(server.metric("lithogen_models_retired")),
            "folders left behind": len(list(server.scratch.glob("lithogen-study-*"))),
        }
        server.process.terminate()
        faults["exit code on SIGTERM"] = server.process.wait(_TIMEOUT)
    return counts, faults, memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=seconds, default=300, help="default: 300")
    parser.add_argument("--backend", default="auto", help="default: auto, a GPU if there is one")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts, faults, memory = run(Path(folder), arguments.seconds, arguments.backend)
    for title, number in (*sorted(counts.items()), *faults.items()):
        print(f"{title:<22}{number:>9,}")
    warm = memory[STEADY]
    drift, kept = max(warm) / min(warm) - 1, memory[-1] / max(warm) - 1
    print(f"memory after warm-up: {min(warm):.0f} to {max(warm):.0f} MB, a drift of {drift:.1%}")
    print(f"memory after the replacements: {memory[-1]:.0f} MB, {kept:+.1%}")
    failed = [title for title, number in faults.items() if number]
    if drift > MOST_DRIFT:
        failed.append("memory")
    if failed:
        raise lithogen.ServerError(f"The soak failed on: {', '.join(failed)}.")
    print("The soak passed.")


if __name__ == "__main__":
    sys.exit(run_command("soak", main))
