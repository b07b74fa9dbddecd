"""Drawing the zones of an ensemble, each from its own source, into memory or into spools."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from tqdm import tqdm

from lithogen.conditioning import constraints
from lithogen.ensemble import Ensemble
from lithogen.errors import InputError
from lithogen.execution import spool as spooling
from lithogen.execution.gather import Memory, Store
from lithogen.execution.source import Source, Stream
from lithogen.execution.variation import Variation
from lithogen.geology import Grid, Request
from lithogen.keywords import PLACEMENT
from lithogen.messages import as_warning
from lithogen.placement.frame import world_size
from lithogen.results.contents import select
from lithogen.statistics.bodies import body_size
from lithogen.system.resources import require_memory

_FIRST_TURN = 2
"""Zones are drawn in turns, so that an interrupt finds whole members. The first has this many."""
_TURN_GROWTH = 8
"""Each turn ends at this many times the members of the last, so that there are few turns."""
_SUMMARY_COPIES = 8
"""Summary maps and writers take about this many times a realization in 32 bits."""
_SAMPLES_FOR_SIZE = {2: 8, 3: 2}
"""How many maps, or volumes, the size of a model's bodies is measured on."""

_body_sizes: WeakKeyDictionary[Source, dict[str, Any]] = WeakKeyDictionary()


class Interrupted(KeyboardInterrupt):
    """A keyboard interrupt that carries the members that were finished before it."""

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__()
        self.ensemble = ensemble


@dataclass(frozen=True)
class Task:
    """One zone's request, and the source that is to draw it."""

    source: Source
    request: Request
    spool: Path | None = None
    """A folder that takes the realizations as they finish. Without one they stay in memory."""
    about: Callable[[], AbstractContextManager[object]] = nullcontext
    """A context that says, in any error, which zone it concerns."""
    variation: Variation | None = None
    """What each member has of its own, if anything."""
    sizes_bodies: bool = True
    """Whether to record the size of bodies, which takes longer than one member does."""

    @classmethod
    def of(cls, variation: Variation) -> "Task":
        """Make the task of a zone. If its members draw nothing, that is its one plain request."""
        task = cls(variation.first.source, variation.request)
        return replace(task, variation=variation) if variation.zone.drawn_names else task

    def start(self, request: Request) -> Stream:
        """Begin the task's request, or a part of it."""
        return (self.variation or self.source).start(request)

    def check(self, resume: bool = False) -> None:
        """Raise whatever drawing would raise at its start, and draw nothing."""
        with self.about():
            if self.variation:
                self.variation.check(lambda source, request: Task(source, request).check())
            stream = self.start(self.request)
            stream.realizations.close()
            _require_working_memory(self.request, stream)
            if resume and self.spool:
                spooling.require_same_run(self.spool, self.request, stream)


def draw(
    tasks: Sequence[Task],
    assemble: Callable[[list[Ensemble]], Ensemble],
    resume: bool = False,
    progress: bool = False,
) -> Ensemble:
    """Draw every task, and give `assemble` their ensembles, each in its model's codes.

    The tasks ask for the same number of members. On Ctrl-C this raises `Interrupted`, with the
    members that all of them have finished.
    """
    with ExitStack() as stack:
        zones = [_Gathering(task, _open_store(task, resume, stack)) for task in tasks]
        before, counts = _whole_members(zones), [task.request.n for task in tasks]
        hidden = None if progress else True  # None shows the bar on a terminal only.
        try:
            initial = sum(zone.count for zone in zones)
            with tqdm(total=sum(counts), initial=initial, disable=hidden, leave=False) as bar:
                for stop in _turns(counts):
                    for zone in zones:
                        zone.draw_until(stop, bar.update)
        except KeyboardInterrupt:
            finished = _whole_members(zones)
            if finished == before:
                raise
            parts = [select(zone.ensemble(), slice(finished)) for zone in zones]
            raise Interrupted(assemble(parts)) from None
        parts = [zone.ensemble() for zone in zones]
    pairs = zip(tasks, parts, strict=True)
    return assemble([_with_body_size(task, _reviewed(task, part)) for task, part in pairs])


def draw_in_parts(tasks: Sequence[Task], size: int) -> Generator[list[Ensemble], None, None]:
    """Yield the tasks' ensembles for `size` members at a time, and keep none of them.

    Every task's stream stays open meanwhile. Closing the generator ends their work.
    """
    with ExitStack() as stack:
        streams = []
        for task in tasks:
            with task.about():
                streams.append(task.start(task.request))
                stack.enter_context(closing(streams[-1].realizations))
                _require_working_memory(task.request, streams[-1])
        for first in range(0, tasks[0].request.n, size):
            parts = []
            for task, stream in zip(tasks, streams, strict=True):
                part = replace(task, request=task.request.part(first, size))
                store = Memory(part.request)
                with task.about():
                    store.accept(stream)
                    for realization in islice(stream.realizations, size):
                        store.add(realization)
                parts.append(_reviewed(part, _gathered(part, store, stream)))
            yield parts


class _Gathering:
    """A task that is under way."""

    def __init__(self, task: Task, store: Store) -> None:
        self._task, self._store = task, store
        self._first: Stream | None = None

    @property
    def count(self) -> int:
        return self._store.tally.count

    def draw_until(self, stop: int, tick: Callable[[], object]) -> None:
        """Go on until the store holds `stop` realizations."""
        request, missing = self._task.request, stop - self.count
        if missing <= 0 and self._first:
            return
        with self._task.about():
            # Even with nothing left to draw, the source must say that it is the same one.
            part = request.part(min(self.count, request.n - 1), max(missing, 1))
            stream = self._task.start(part)
            with closing(stream.realizations) as realizations:
                _require_working_memory(request, stream)
                self._store.accept(stream)
                self._first = self._first or stream
                for realization in realizations if missing > 0 else ():
                    self._store.add(realization)
                    tick()

    def ensemble(self) -> Ensemble:
        assert self._first is not None
        return _gathered(self._task, self._store, self._first)


def _gathered(task: Task, store: Store, stream: Stream) -> Ensemble:
    ensemble = store.ensemble(stream)
    (zone,) = ensemble.zones
    if zone.model:
        zone = replace(zone, model=replace(zone.model, folder=task.source.folder))
    ensemble = replace(ensemble, zones=(replace(zone, options=task.request.options),))
    return task.variation.described(ensemble, task.request.start) if task.variation else ensemble


def _open_store(task: Task, resume: bool, stack: ExitStack) -> Store:
    if task.spool is None:
        return Memory(task.request)
    with task.about():
        return stack.enter_context(spooling.open_spool(task.spool, task.request, resume))


def _whole_members(zones: Sequence[_Gathering]) -> int:
    return min((zone.count for zone in zones), default=0)


def _turns(counts: Sequence[int]) -> Iterator[int]:
    """Yield the number of members at the end of each turn. A lone zone needs only one turn."""
    stop = _FIRST_TURN
    while len(counts) > 1 and stop < counts[0]:
        yield stop
        stop *= _TURN_GROWTH
    yield from counts[:1]


def _reviewed(task: Task, ensemble: Ensemble) -> Ensemble:
    """Add the warnings that take the whole ensemble to see."""
    if task.variation and not task.variation.shares_one_prior:
        return ensemble  # Each member was reviewed by itself.
    found = [text for kind in constraints.kinds() for text in kind.review(ensemble)]
    warnings = [as_warning(text).changed(lapses=True) for text in found]
    return replace(ensemble, warnings=(*ensemble.warnings, *warnings))


def _with_body_size(task: Task, ensemble: Ensemble) -> Ensemble:
    """Record how large a placed model's bodies are in the grid's unit."""
    if not task.sizes_bodies or not task.request.data.keys() & PLACEMENT.names:
        return ensemble
    if ensemble.zones[0].choices or not (size := _body_size(task.source)):
        return ensemble
    bodies = world_size(size, task.request)
    return replace(ensemble, provenance={**ensemble.provenance, "bodies": bodies})


def _body_size(source: Source) -> dict[str, Any]:
    """Measure a model's bodies in its own cells. Gives nothing if a server refuses the sample."""
    if not source.info.has_network:
        return {}
    if source not in _body_sizes:
        request = Request(Grid(source.info.usual_size), n=_SAMPLES_FOR_SIZE[source.info.axes])
        try:
            sample = draw([Task(source, request)], lambda parts: parts[0])
            _body_sizes[source] = body_size(sample.cells, sample.variable)
        except InputError:
            _body_sizes[source] = {}
    return _body_sizes[source]


def _require_working_memory(request: Request, stream: Stream) -> None:
    grid = request.grid
    fewer_cores = "or fewer cores, as with taskset: each core draws a realization."
    sizing = [name for name in ("model_cell", "scale") if name in request.data]
    if sizing and stream.drawn_cells > grid.cells:
        require_memory(
            stream.working_bytes,
            f"With this `{sizing[0]}` the model draws {stream.drawn_cells:,} cells, which",
            f"Give a larger `{sizing[0]}`, in the grid's unit, {fewer_cores}",
            sizing[0],
        )
    summaries = _SUMMARY_COPIES * max(4 * grid.cells, stream.variable.nbytes(grid.cells))
    require_memory(
        max(stream.working_bytes, summaries),
        f"A grid of {grid.cells:,} cells",
        f"Use a smaller grid, {fewer_cores}",
        "grid.size",
    )
