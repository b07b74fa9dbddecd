"""Turning a message into a job, unless it asks for more than the operator allows.

What is cheap is checked first: sizes and counts, then the method and its options, and only then
whatever needs the grid's geometry.
"""

import math
from functools import partial

from lithogen.conditioning import Job
from lithogen.errors import InputError
from lithogen.geology import Grid, Request
from lithogen.models import Layout
from lithogen.placement.frame import place
from lithogen.rpc import data, requests, tables
from lithogen.rpc.v1 import lithogen_pb2 as pb
from serve.served import ServedModel
from serve.settings import Settings
from serve.threads import Preparer

MOST_ENTRIES = 256
"""In a list that is no column of a table, such as the groups of `connect`."""
_PADDING = 4
"""How many times the limit on cells the generated field may have."""
_MOST_LATENT = 10_000
"""Far beyond this, a generator overflows."""
_CORNER_BYTES = 32
"""A cell has eight corners, each with an elevation of four bytes."""
_LARGE_CELLS = 2**19
"""A corner-point grid of more cells takes long to read, and much memory."""
_SEARCH_FIELDS = ("n", "seed", "start", "method", "options")


def from_settings(settings: Settings) -> pb.Limits:
    return pb.Limits(
        cells=settings.max_cells,
        wells=settings.max_wells,
        soft_points=settings.max_soft_points,
        realizations=settings.max_realizations,
        steps=settings.max_steps,
        request_bytes=settings.max_request_mib * 2**20,
        unpacked_bytes=settings.max_unpacked_mib * 2**20,
        prepare_seconds=settings.max_prepare_seconds,
        process_bytes=settings.max_process_mib * 2**20,
    )


async def checked_job(
    message: requests.Message, model: ServedModel, limits: pb.Limits, preparer: Preparer
) -> Job:
    """Make a message's job on a thread of the call's own. Raises InputError."""
    frame = requests.read_frame(message.grid)
    _check_sizes(message, frame, model, limits)
    is_large = message.grid.HasField("corner_point") and frame.cells > _LARGE_CELLS
    if is_large and isinstance(message, pb.ConditionRealizationsRequest):
        await preparer.run(partial(_check_search, message, model, limits))
    return await preparer.run(partial(_job, message, model, limits), is_long=is_large)


def _check_sizes(
    message: requests.Message, frame: Grid, model: ServedModel, limits: pb.Limits
) -> None:
    """Check what can be counted on the message, before any array is made from it."""
    bands = len(model.description.bands) or 1
    _check_grid(frame, model.layout, limits.cells)
    if message.grid.corner_point.HasField("packed_elevations"):
        what, fix = "bytes of corners once unpacked", "Use fewer cells, or send one zone at a time"
        check(_CORNER_BYTES * frame.cells, limits.unpacked_bytes, what, "grid.corner_point", fix)
    _check_rows(message.wells, limits.wells, "wells", bands)
    if isinstance(message, pb.DecodeLatentsRequest):
        count, field = next(iter(message.latents.values.shape), 0), "latents"
        _check_data(message.data, limits, bands)
    else:
        count, field = message.n, "n"
        _check_rows(message.earlier_wells, limits.wells, "earlier_wells", bands)
        _check_data(message, limits, bands)
        check(len(message.options), MOST_ENTRIES, "options", "options", "Give the method's own")
    check(count, limits.realizations, "realizations", field, "Split them between calls")


def _check_search(
    message: pb.ConditionRealizationsRequest, model: ServedModel, limits: pb.Limits
) -> None:
    """Try the method and its options on a grid of one cell, with no data."""
    legend = data.read(pb.ConditionRealizationsRequest(legend=message.legend))
    search = requests.read_search(message)
    if search["method"] == "decode":
        search["method"] = "default"  # It would lack its latents.
    try:
        _check_steps(model.job(Request.of(Grid((1, 1, 1)), legend, **search)), limits)
    except InputError as error:
        # Any other fault may be this stand-in's own.
        if error.field in _SEARCH_FIELDS:
            raise


def _job(message: requests.Message, model: ServedModel, limits: pb.Limits) -> Job:
    request = requests.read(message)
    if request.latents is not None:
        values = request.latents.values
        if (largest := max(values.max(), -values.min())) > _MOST_LATENT:
            raise InputError(
                f"A latent has a value of size {largest:g}, and the limit is {_MOST_LATENT:,}. "
                "Keep latents near a standard normal distribution.",
                "latents.values",
            )
    box = place(request, _PADDING * limits.cells).shape
    _check_padded(box, model.layout, limits.cells, "model_cell", "Use a larger model cell")
    stated = message.data if isinstance(message, pb.DecodeLatentsRequest) else message
    job = model.job(request, dict(stated.reliability))
    _check_steps(job, limits)
    return job


def _check_steps(job: Job, limits: pb.Limits) -> None:
    steps = math.ceil(job.settings.get("steps", 0))
    check(steps, limits.steps, "steps", "options", "Set the option steps lower")


def _check_grid(grid: Grid, layout: Layout, most: int) -> None:
    check(grid.cells, most, "cells", "grid.size", "Use fewer, larger cells")
    if layout.axes not in (0, len(grid.size)):
        raise InputError(
            f"The model is {layout.axes}D and the grid is {len(grid.size)}D. Give {layout.axes} "
            "grid sizes.",
            "grid.size",
        )
    _check_padded(grid.shape, layout, most, "grid.size", "Shorten it")


def _check_padded(shape: tuple[int, ...], layout: Layout, most: int, field: str, fix: str) -> None:
    """The generator pads every axis, so a long thin box costs far more than its cells."""
    if not layout.axes:
        return
    padded = math.prod(layout.field_shape(layout.latent_shape(shape)))
    check(padded, _PADDING * most, "cells with the model's padding", field, fix)


def _check_data(message: pb.ConditionRealizationsRequest, limits: pb.Limits, bands: int) -> None:
    for field, value in data.given(message):
        if isinstance(value, pb.Wells):
            _check_rows(value, limits.wells, field.name, bands)
        elif isinstance(value, pb.SoftPoints):
            _check_rows(value, limits.soft_points, field.name)
        elif isinstance(value, pb.Residual):
            for name, entries in (("facies", value.facies), ("order", value.order)):
                check(len(entries), MOST_ENTRIES, "entries", f"residual.{name}", "Give fewer")
        elif field.is_repeated:
            check(len(value), MOST_ENTRIES, "entries", field.name, "Give fewer")
    for entry in message.soft_facies:
        _check_rows(entry.points, limits.soft_points, "soft_facies")
    for name, groups in (("connect", message.connect), ("disconnect", message.disconnect)):
        most = max((len(group.names) for group in groups), default=0)
        check(most, limits.wells, "wells in a group", name, "Name each well once")
    check(len(message.reliability), limits.wells, "wells", "reliability", "Name each well once")


def _check_rows(table: pb.Wells | pb.SoftPoints, most: int, field: str, bands: int = 1) -> None:
    for entry, column in table.ListFields():
        rows = math.ceil(len(column) / (bands if entry.name in tables.MEASURED else 1))
        check(rows, most, "rows", field, "Keep one row a cell")


def check(asked: int, most: int, what: str, field: str, fix: str) -> None:
    """Raise InputError if a count is over its limit."""
    if asked > most:
        raise InputError(
            f"The request has {asked:,} {what}, and this server's limit is {most:,}. {fix}.", field
        )
