"""Drawing a zone whose members each have settings, or even a model, of their own.

Every member is then a request of its own. To the rest of lithogen the zone still looks like one
model. If it has several, its facies are all of theirs, and those with one name are one facies.

A latent's shape depends on the model and on how it is placed. So such a zone keeps each latent as
a flat row that starts with its shape, and the rows are padded to one length.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.constraints.proportion import Proportion
from lithogen.ensemble import Ensemble
from lithogen.errors import InputError
from lithogen.execution.gather import lasting
from lithogen.execution.source import Source, Stream
from lithogen.geology import Latents, Realization, Request, plain
from lithogen.keywords import PLACEMENT
from lithogen.messages import Caution
from lithogen.results.contents import Results
from lithogen.results.drawn import Drawn, drawn_name, member_data
from lithogen.results.recoding import recoded, recoded_wells
from lithogen.results.zone import ModelName, ZoneResults
from lithogen.runtime.backend import cores
from lithogen.uncertainty import Distribution, draws, weighted_draws

_AHEAD = 2
"""Finished members that may wait for each thread."""
_OUT_OF_REACH = Caution(
    "A proportion that was asked for was out of reach.",
    "The model cannot draw that, or the wells do not allow it. Narrow the range of `proportion`.",
)


@dataclass(frozen=True)
class Choice:
    """One of a zone's models."""

    zone: ZoneResults
    """The zone as this model would draw it alone."""
    source: Source
    request: Request
    """For all members, with the medians of whatever they draw."""


@dataclass(frozen=True)
class Variation:
    """A zone's models, and what each member drew."""

    zone: ZoneResults
    choices: Mapping[str, Choice]
    """By the keys of the zone's `models`."""
    drawn: Drawn
    distributions: Mapping[str, Distribution]

    @classmethod
    def drawing(
        cls,
        zone: ZoneResults,
        choices: Mapping[str, Choice],
        seed: int,
        distributions: Mapping[str, Distribution],
        weights: Mapping[str, float],
    ) -> "Variation":
        """Let each new member draw from the distributions, and its model by the `weights`."""
        request = next(iter(choices.values())).request
        numbers = range(request.start, request.start + request.n) if zone.drawn_names else ()
        seeds = [(seed, number) for number in numbers]
        drawn: dict[str, NDArray[Any]] = {
            name: draws(one, name, seeds) for name, one in distributions.items()
        }
        if zone.choices:
            name = drawn_name(zone.name, "model")
            models = weighted_draws(weights, name, seeds)
            for setting, values in drawn.items():
                users = [label for label, one in zone.choices.items() if setting in one.drawn_names]
                values[~np.isin(models, users)] = np.nan
            drawn[name] = models
        return cls(zone, choices, drawn, distributions)

    @property
    def first(self) -> Choice:
        return next(iter(self.choices.values()))

    @property
    def shares_one_prior(self) -> bool:
        """Whether the members differ only in the direction and the size of their bodies."""
        keywords = {setting.keyword for setting in self.zone.drawn_settings}
        return not self.zone.choices and keywords <= set(PLACEMENT.names)

    @cached_property
    def request(self) -> Request:
        """The request of the zone as a whole, in the zone's own codes."""
        asked = self.first.request
        if not self.zone.choices:
            return asked
        placed = {name: value for name, value in asked.data.items() if name in PLACEMENT.names}
        wells = recoded_wells(asked.wells, self.zone.codes_of(self.first.zone))
        kept = {name: getattr(asked, name) for name in ("n", "seed", "start", "method", "active")}
        return Request.of(asked.grid, placed, wells=wells, **kept)

    def check(self, check: Callable[[Source, Request], None]) -> None:
        """Pass `check` those members that are the likeliest to be refused."""
        for position in self._extremes():
            choice, request = self._member(position)
            with self._about(position):
                check(choice.source, request)

    def start(self, request: Request) -> Stream:
        """Begin the members that a part of `self.request` asks for."""
        first = request.start - self.request.start
        choice, own = self._member(first)
        with self._about(first):
            stream = choice.source.start(own)
        stream.realizations.close()
        threads = min(request.n, cores())
        return replace(
            stream,
            variable=self.zone.variable,
            provenance=self._provenance(stream),
            realizations=self._realizations(range(first, first + request.n), threads),
            working_bytes=threads * stream.working_bytes,
        )

    def described(self, ensemble: Ensemble, start: int) -> Ensemble:
        """Add all that it takes to draw again the members from `start` on, which it holds."""
        zone = replace(ensemble.zones[0], drawn_settings=self.zone.drawn_settings)
        if self.zone.choices:
            choices = {label: _described(choice) for label, choice in self.choices.items()}
            zone = replace(zone, model=self._model, choices=choices)
        first = start - self.request.start
        drawn = {name: self.drawn[name][first:][: len(ensemble)] for name in self.zone.drawn_names}
        return replace(ensemble, zones=(zone,), drawn=drawn, distributions=self.distributions)

    def _extremes(self) -> Iterator[int]:
        """Yield the positions of each model's members with the least and the most of anything."""
        models = np.array([self.zone.model_of(self.drawn, row) for row in range(self.request.n)])
        for label, choice in self.choices.items():
            if not len(rows := np.flatnonzero(models == label)):
                continue
            settings = choice.zone.drawn_settings
            columns = [self.drawn[setting.name][rows] for setting in settings]
            shares = [self.drawn[s.name][rows] for s in settings if s.keyword == "proportion"]
            columns.append(sum(shares, np.zeros(len(rows))))
            ends = {int(rows[end(column)]) for column in columns for end in (np.argmin, np.argmax)}
            yield from sorted(ends)

    def _member(self, position: int) -> tuple[Choice, Request]:
        """Return the model of the member at a position, and the request for that member alone."""
        choice = self.choices[self.zone.model_of(self.drawn, position)]
        shared, zone = choice.request.part(position, 1), choice.zone
        legend, settings = zone.variable.legend, zone.drawn_settings
        own = shared.with_data(member_data(shared.data, legend, settings, self.drawn, position))
        if own.latents is not None:
            latent = _unpacked(own.latents.values[0])
            own = replace(own, latents=Latents(latent[None], own.latents.offsets))
        return choice, own

    @contextmanager
    def _about(self, position: int) -> Iterator[None]:
        """Say in any error what the member drew."""
        try:
            yield
        except InputError as error:
            label = self.zone.model_of(self.drawn, position)
            settings = self.choices[label].zone.drawn_settings
            values = [f"{one.name} = {self.drawn[one.name][position]:.3g}" for one in settings]
            error.args = (f"A member drew {', '.join(filter(None, [label, *values]))}. {error}",)
            raise

    @cached_property
    def _model(self) -> ModelName:
        checksums = [choice.source.info.checksum for choice in self.choices.values()]
        return ModelName(" or ".join(self.choices), plain.checksum(checksums))

    def _provenance(self, stream: Stream) -> dict[str, object]:
        """Record the zone, and not the member that `stream` is of."""
        record = dict(stream.provenance)
        record["data"] = plain.summary(self.request.data)
        # With this, a run is not resumed after its distributions or its models' data changed.
        asked = [(one.request.data, one.request.wells) for one in self.choices.values()]
        values = {name: self.drawn[name].tolist() for name in self.zone.drawn_names}
        record["draws"] = plain.checksum([values, asked if self.zone.choices else []])
        if self.zone.choices:
            record.pop("residual", None)
            backends = {choice.source.info.backend for choice in self.choices.values()}
            record |= {"model": self._model.name, "model_checksum": self._model.checksum}
            record |= {"method": self.request.method, "options": {}}
            record["backend"] = ", ".join(sorted(filter(None, backends))) or record["backend"]
        return record

    def _realizations(self, positions: range, threads: int) -> Generator[Realization, None, None]:
        ahead: deque[Future[Realization]] = deque()
        pool = ThreadPoolExecutor(threads)
        try:
            for position in positions:
                ahead.append(pool.submit(self._realization, position))
                if len(ahead) > _AHEAD * threads:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def _realization(self, position: int) -> Realization:
        choice, request = self._member(position)
        with self._about(position):
            stream = choice.source.start(request)
            with closing(stream.realizations) as realizations:
                one = next(realizations)
        if not self.shares_one_prior and _misses_a_proportion(one, request, stream):
            one = replace(one, warnings=(*one.warnings, _OUT_OF_REACH))
        if self.zone.choices:
            one = self._in_the_zones_terms(one, choice)
        return replace(one, latent=_packed(one.latent))

    def _in_the_zones_terms(self, one: Realization, choice: Choice) -> Realization:
        """Give a model's realization the zone's codes, and the rows of the zone's wells."""
        old, new = choice.zone.variable, self.zone.variable
        table = self.zone.codes_of(choice.zone) | {int(old.inactive): int(new.inactive)}
        strained: list[int] = []
        if one.strained and choice.request.wells and self.request.wells:
            places = choice.request.wells.points[list(one.strained)]
            is_there = (self.request.wells.points[:, None] == places).all(axis=2).any(axis=1)
            strained = np.flatnonzero(is_there).tolist()
        cells = recoded(one.cells, table).astype(new.dtype)
        return replace(one, cells=cells, strained=tuple(strained))


def _described(choice: Choice) -> ZoneResults:
    zone, request, source = choice.zone, choice.request, choice.source
    folder = source.folder or (zone.model.folder if zone.model else "")
    if request.method != "decode":
        zone = replace(zone, method=request.method, options=request.options)
    return replace(
        zone,
        model=ModelName(source.info.name, source.info.checksum, folder),
        wells=request.wells,
        data=lasting(request.data),
        active=request.active,
        latents=None,
    )


def _misses_a_proportion(one: Realization, request: Request, stream: Stream) -> bool:
    latents = Latents(one.latent[None], [one.offset])
    legend, data = stream.variable.legend, request.data
    alone = Results(one.cells[None], request.grid, legend, latents, None, request.active, data=data)
    return bool(Proportion.review(alone))


def _packed(latent: NDArray[np.float32]) -> NDArray[np.float32]:
    """Make a flat row: the number of axes, their lengths, and then the values."""
    return np.concatenate([[latent.ndim, *latent.shape], latent.ravel()]).astype(np.float32)


def _unpacked(row: NDArray[np.float32]) -> NDArray[np.float32]:
    shape = row[1 : 1 + int(row[0])].astype(int).tolist()
    return row[1 + len(shape) :][: math.prod(shape)].reshape(shape)
