"""Gathering a source's realizations into an ensemble, in memory or on disk."""

from array import array
from collections import Counter
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lithogen import keywords
from lithogen.ensemble import Ensemble
from lithogen.execution.source import Stream
from lithogen.geology import Latents, Realization, Request
from lithogen.messages import Caution, as_warning, from_plain, to_plain
from lithogen.system.resources import require_memory

ADVICE_TO_FIT = ", and `lithogen fit` chooses one"
"""A case that was fitted already leaves this out of its warnings."""
_STRAINED_SHARE = 0.1
"""A well gets a warning if the search leaves it far off in more than this share of realizations."""
_STRAINED_BY_CHANCE = 2
"""It must also be in more than so many, or in most of them."""


def facts(realization: Realization) -> dict[str, Any]:
    """Describe a realization, but for its two arrays, in JSON values."""
    return {
        "offset": list(map(int, realization.offset)),
        "diagnostics": {name: float(value) for name, value in realization.diagnostics.items()},
        "strained": list(map(int, realization.strained)),
        "warnings": list(map(to_plain, realization.warnings)),
    }


def lasting(data: Mapping[str, Any]) -> dict[str, Any]:
    """Keep those of a request's data that hold in later updates too."""
    declared = keywords.by_name(keywords.DATA)
    return {name: value for name, value in data.items() if declared[name].is_lasting}


def padded(latent: NDArray[Any], length: int) -> NDArray[Any]:
    """Add zeros along the last axis, for zones whose members' latents differ in length."""
    missing = length - latent.shape[-1]
    return np.pad(latent, [(0, 0)] * (latent.ndim - 1) + [(0, missing)]) if missing else latent


class Tally:
    """Adds up the `facts` of a request's realizations as they come."""

    def __init__(self) -> None:
        self.count = 0
        self._offsets = array("i")
        self._diagnostics: dict[str, array[float]] = {}
        self._strained: Counter[int] = Counter()
        self._warnings: Counter[str] = Counter()

    def add(self, facts: Mapping[str, Any]) -> None:
        self._offsets.extend(facts["offset"])
        for name, value in facts["diagnostics"].items():
            self._diagnostics.setdefault(name, array("d")).append(value)
        self._strained.update(facts["strained"])
        self._warnings.update(map(from_plain, facts["warnings"]))
        # Last, so that a realization that an interrupt cuts short here is left out.
        self.count += 1

    def ensemble(
        self, request: Request, stream: Stream, cells: NDArray[Any], latents: NDArray[Any]
    ) -> Ensemble:
        """Make the ensemble of the realizations so far, in the model's codes."""
        n, axes = self.count, len(request.grid.size)
        warnings = [_counted(warning, k, n) for warning, k in self._warnings.items()]
        # Where members draw their model, a figure that only some models give is left out.
        diagnostics = {
            name: np.array(v[:n]) for name, v in self._diagnostics.items() if len(v) >= n
        }
        if request.wells:
            diagnostics["mixed_cells"] = np.full(n, float(request.wells.mixed_cells))
        return Ensemble(
            cells=cells[:n],
            grid=request.grid,
            legend=stream.variable.legend,
            bands=stream.variable.bands,
            latents=Latents(latents[:n], np.reshape(self._offsets[: n * axes], (n, axes))),
            wells=request.wells,
            active=request.active,
            diagnostics=dict(sorted(diagnostics.items())),
            provenance=stream.provenance,
            warnings=(*self._strain(request), *warnings),
            data=lasting(request.data),
        )

    def _strain(self, request: Request) -> list[str]:
        # Among few realizations, one or two prove nothing.
        most = max(_STRAINED_SHARE * self.count, min(self.count / 2, _STRAINED_BY_CHANCE))
        rows = sorted(row for row, k in self._strained.items() if k > most)
        if not rows or request.wells is None:
            return []
        return [
            Caution(
                "The model's geology hardly explains some wells. They are honoured, but "
                "realizations may look wrong around them.",
                "Check their data, and the size and the direction of the bodies. A `residual` "
                f"takes up what the geology cannot explain{ADVICE_TO_FIT}.",
                [request.wells.names[row] or request.wells.labels[row] for row in rows],
                lapses=True,
            )
        ]


def _counted(message: str, count: int, n: int) -> Caution:
    """Say in how many realizations a warning arose, unless it did in all."""
    warning = as_warning(message).changed(lapses=True)
    if count >= n:
        return warning
    return warning.changed(problem=f"In {count} of {n} realizations: {warning.problem}")


class Store(Protocol):
    """Keeps a request's realizations. It may hold the first of them already."""

    tally: Tally

    def accept(self, stream: Stream) -> None:
        """Raise if the rest cannot be kept."""

    def add(self, realization: Realization) -> None: ...

    def ensemble(self, stream: Stream) -> Ensemble: ...


class Memory:
    """A store that holds the realizations in two arrays."""

    def __init__(self, request: Request) -> None:
        self.tally = Tally()
        self._request = request
        self._arrays: list[NDArray[Any]] = []

    def accept(self, stream: Stream) -> None:
        if self._arrays:
            return
        n = self._request.n
        require_memory(
            stream.working_bytes + n * stream.row_bytes(self._request.grid),
            f"Holding {n:,} realizations",
            'Pass spool="FOLDER" to keep them on disk, or ask for fewer.',
            "n",
        )

    def add(self, realization: Realization) -> None:
        rows = realization.cells, realization.latent
        if not self._arrays:
            self._arrays = [np.empty((self._request.n, *row.shape), row.dtype) for row in rows]
        cells, latents = self._arrays
        length = max(latents.shape[-1], realization.latent.shape[-1])
        self._arrays[1] = latents = padded(latents, length)
        cells[self.tally.count] = realization.cells
        latents[self.tally.count] = padded(realization.latent, length)
        self.tally.add(facts(realization))

    def ensemble(self, stream: Stream) -> Ensemble:
        return self.tally.ensemble(self._request, stream, *self._arrays)
