"""`AssimilateEnsemble`: decode the given ensemble, take the smoother's step, and draw again.

The step runs in a process, since one call of its linear algebra may take minutes.
"""

from contextlib import aclosing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.assimilation import review, smoother
from lithogen.assimilation.guides import Guides, can_redraw
from lithogen.conditioning import Job
from lithogen.errors import InputError
from lithogen.geology import Grid, Request
from lithogen.rpc import arrays, data, requests
from lithogen.rpc.v1 import lithogen_pb2 as pb
from serve import processes
from serve.processes import Kind, Parent
from serve.served import ServedModel
from serve.workshop import Workshop

_CELLS_IN_ALL = 32
"""The whole ensemble is held at once, and may have this many times the limit on a grid's cells."""


async def job(message: pb.AssimilateEnsembleRequest, model: ServedModel, shop: Workshop) -> Job:
    """Take the step, and make the job that draws its result. Raises InputError."""
    _check_sizes(message, shop.limits)
    step = await shop.preparer.run(partial(_step, message))
    given = (await shop.job(message.ensemble, model)).request
    decoding = await shop.preparer.run(
        partial(model.job, replace(given, method="decode", options={}))
    )
    async with shop.processes.taken(), processes.running(_take_step, shop.limits) as child:
        # The step needs only the active cells of the grid, and not its geometry.
        bare = replace(given, grid=Grid(given.grid.size))
        child.send(0, (bare, decoding.sizes.variable, step))
        async with aclosing(shop.batches(decoding, model)) as batches:
            async for batch in batches:
                child.send(0, [realization.cells for realization in batch])
        (answer,) = [payload async for _, _, payload in child.frames()]
    made = await shop.preparer.run(partial(_guided, given, answer, message.skip, model))
    members = range(given.start, given.start + given.n)
    made.provenance["assimilation"] = [review.record(step, members)]
    return made


def _check_sizes(message: pb.AssimilateEnsembleRequest, most: pb.Limits) -> None:
    ensemble = message.ensemble
    if not ensemble.HasField("latents"):
        raise InputError("There is no ensemble to update. Give its latents.", "ensemble.latents")
    each = requests.read_frame(ensemble.grid).cells
    # A grid that is too large by itself gets an error of its own.
    if each <= most.cells and (cells := ensemble.n * each) > _CELLS_IN_ALL * most.cells:
        raise InputError(
            f"The ensemble has {cells:,} cells in all, and this server's limit is "
            f"{_CELLS_IN_ALL * most.cells:,}. Use fewer members, or the Python client, which "
            "takes this step itself.",
            "ensemble.n",
        )
    if len(message.observed) > most.wells:
        raise InputError(
            f"There are {len(message.observed):,} observations, and this server's limit is "
            f"{most.wells:,}. Give fewer.",
            "observed",
        )


def _step(message: pb.AssimilateEnsembleRequest) -> smoother.Step:
    step = smoother.Step(
        arrays.read(message.predicted, "predicted", *data.FLOATS).astype(float),
        np.array(message.observed),
        np.array(message.error),
        message.inflation if message.HasField("inflation") else 4.0,
        message.ensemble.seed,
        message.spent,
    )
    if not 0 <= step.spent < np.inf:
        raise InputError(f"spent must be 0 or more, not {step.spent}.", "spent")
    if len(step.predicted) != message.ensemble.n:
        raise InputError(
            f"`predicted` has {len(step.predicted)} rows for {message.ensemble.n} members. Give a "
            "row for each, with NaN for one that failed.",
            "predicted",
        )
    if not 0 <= message.skip < (count := np.count_nonzero(step.succeeded)):
        raise InputError(f"skip must be from 0 to {count - 1}, not {message.skip}.", "skip")
    return step


def _take_step(parent: Parent) -> None:
    """In the child: gather the ensemble's cells, and send back the new latents and guides."""
    inbox = parent.inbox(0)
    request, variable, step = inbox.get()
    cells: list[NDArray[Any]] = []
    while len(cells) < request.n:
        cells += inbox.get()
    guides = Guides.of(request, np.array(cells), variable, step, can_redraw(request.data))
    guided = guides.given_to(request, step)
    result = Request.of(
        guided.grid, {"guides": guided.data["guides"]}, n=guided.n, latents=guided.latents
    )
    parent.send(Kind.RESULT, 0, requests.write("", result).SerializeToString())


def _guided(given: Request, answer: bytes, skip: int, model: ServedModel) -> Job:
    result = requests.read(pb.ConditionRealizationsRequest.FromString(answer))
    request = replace(
        given,
        n=result.n,
        method="default",
        latents=result.latents,
        earlier_wells=given.wells,
        extra={**(given.extra or {}), **result.data},
    )
    return model.job(request.part(skip))
